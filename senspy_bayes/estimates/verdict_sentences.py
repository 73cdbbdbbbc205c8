"""A verdict in words: each row's, and that of a whole table."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import and_list, condition_names, level_labels, level_names
from senspy_bayes.estimates.ordered_series import OrderedSeries, are_dates, series_in
from senspy_bayes.estimates.phrases import punctuated
from senspy_bayes.estimates.question import Question
from senspy_bayes.families.two_products import chooses_between_two
from senspy_bayes.inference.count_tests import LIMIT_NAMES
from senspy_bayes.support.messages import Message
from senspy_bayes.support.rounding import with_limits
from senspy_bayes.tables.labels import fold

NO_LIMIT = Message(
    "No verdict: this d′ cannot be negative, so any posterior puts it above 0. Give the smallest "
    "difference that matters as {@d_prime0}, or use the Bayes factor or {@method='ml'}."
)
NO_VALUE = "No verdict: the law gives no value here that could be tested."
NO_P_VALUE = "No verdict: this test has no p-value for these counts."

# Beyond these numbers, a summary of a table would be as hard to read as the table.
_MOST_NAMED = 8
MOST_SERIES = 6
_MOST_STRETCHES = 5
_UNSETTLED = ("inconclusive", "no verdict")
# Codes of answers that say which sample was chosen, and not what it was.
_BARE_CODES = ("-1", "0", "1", "2", "3", "no", "yes", "false", "true")


class Finding(NamedTuple):
    """One row of a verdict. It is `withheld` if likeness could be an artefact."""

    outcome: str
    withheld: bool
    evidence: str
    estimate: float
    lower: float
    upper: float


def sentence(design: Design, question: Question, finding: Finding) -> str:
    said = _decision(design, question, finding)
    shown_to_differ = "failed" if question.test == "similarity" else "passed"
    one_side = question.alternative and not question.limit and finding.outcome != "inconclusive"
    if one_side or (question.two_sided and finding.outcome == shown_to_differ):
        return f"{said} The data favour {_side(design, finding.estimate > 0)}."
    return said


def method_sentence(design: Design, question: Question, rule: str, limits: str | None) -> str:
    """Return the test's part of a methods paragraph. `limits` is the kind of a count's own."""
    adjusted = {
        None: "",
        "holm": ", with Holm's adjustment for the number of tests",
        "simultaneous": ", for all the tests together",
    }[question.adjust]
    compared = f"{_subject(design, question)} with {_limit(question)}"
    said = f"A {question.test} test compared {compared}, {rule}{adjusted}."
    if limits == "weighted":
        return f"{said} The intervals given with it come from the exact test."
    if limits not in LIMIT_NAMES:
        return said
    kind = LIMIT_NAMES[limits]
    return f"{said} The intervals given with it come from {kind} limits of the proportion."


def risk_sentence(question: Question, by_posterior: bool, rows: int = 1) -> str:
    """Say in words what α is the risk of. The standards for similarity call that risk β."""
    claim, truth = "different", "there is no difference"
    if question.test == "similarity":
        claim, truth = "similar", "the difference is really as large as the limit"
    elif question.limit:
        truth = "the difference is really no more than the limit"
    scope = "" if rows == 1 else " in any row" if question.adjust else " in each row"
    given = "given the priors" if by_posterior else f"when {truth}"
    return f"The risk of a false “{claim}”{scope}, {given}, is set at {100 * question.alpha:g}%."


def _decision(design: Design, question: Question, finding: Finding) -> str:
    if question.test == "similarity" and finding.withheld:
        return (
            f"No verdict ({finding.evidence}): the data run against the model, or the fit is "
            "unsound, so a small estimate is no evidence that they are alike. Read the notes."
        )
    if question.alternative:
        return _one_sided_decision(design, question, finding)
    if question.test == "similarity":
        return _similarity_decision(design, question, finding)
    return _difference_decision(design, question, finding)


def _one_sided_decision(design: Design, question: Question, finding: Finding) -> str:
    what, limit, evidence = _subject(design, question), _limit(question), finding.evidence
    side = "above" if question.alternative == "greater" else "below"
    if finding.outcome == "failed":
        return f"The data show the opposite: {what} is not {side} {limit} ({evidence})."
    shown = "shown" if finding.outcome == "passed" else "not shown"
    return f"It is {shown} that {what} is {side} {limit} (one-sided {evidence})."


def _similarity_decision(design: Design, question: Question, finding: Finding) -> str:
    what, limit, evidence = _subject(design, question), _limit(question), finding.evidence
    things, (beyond, within) = design.family.compared, _beyond_and_within(question)
    if finding.outcome == "passed":
        how = " on average" if chooses_between_two(design.family) else ""
        return f"{things} are similar{how}: {what} is {within} {limit} ({evidence})."
    if finding.outcome == "failed":
        return (
            f"{things} differ by more than the limit: {what} is {_value(finding)}, and so "
            f"{beyond} {limit} ({evidence})."
        )
    return f"Similarity is not shown: {what} may reach {limit} ({evidence})."


def _difference_decision(design: Design, question: Question, finding: Finding) -> str:
    what, limit, evidence = _subject(design, question), _limit(question), finding.evidence
    beyond, within = _beyond_and_within(question)
    if finding.outcome == "passed":
        relation = "not" if question.two_sided and not question.limit else beyond
        return f"{design.family.compared} differ: {what} is {relation} {limit} ({evidence})."
    if finding.outcome == "failed":
        opening = (
            "The difference is within the limit" if question.limit else "The data show the opposite"
        )
        return f"{opening}: {what} is {_value(finding)}, and so {within} {limit} ({evidence})."
    if question.signed:
        return f"It is not shown that {what} is above {limit} (two-sided {evidence})."
    if question.limit:
        return (
            f"It is not settled whether {what} is {beyond} {limit} ({evidence}). That does not "
            "show that it is within the limit."
        )
    return f"No difference is shown ({evidence}). That alone does not show that they are alike."


def _beyond_and_within(question: Question) -> tuple[str, str]:
    """Return the words for each side of the limit. A two-sided test has ± the limit."""
    if question.is_of_size:
        return "further from 0 than", "nearer to 0 than"
    return "above", "below"


def _subject(design: Design, question: Question) -> str:
    quantity = design.quantity(question.quantity)
    if not question.panel:
        return quantity.spoken
    whose = "the panel's" if design.family.person == "assessor" else "the population's"
    return f"{whose} mean {quantity.caption}"


def _limit(question: Question) -> str:
    given = f", which is d′ = {question.as_d_prime:.3g}" if question.as_d_prime else ""
    return f"{question.limit:.3g}{given}"


def _value(finding: Finding) -> str:
    if np.isnan([finding.estimate, finding.lower, finding.upper]).any():
        return "not determined exactly"
    return "{} ({} to {})".format(*with_limits(finding.estimate, finding.lower, finding.upper))


def _side(design: Design, positive: bool) -> str:
    """Name the product that a sign of d′ favours, by the user's own label for it too."""
    if design.family.answers is None:
        return "a positive d′" if positive else "a negative d′"
    usual, own = _answer_names(design, -1 if positive else 0)
    return f"the {usual}" if fold(own) == fold(usual) else f"the {usual}, “{own}”"


def _answer_names(design: Design, end: int) -> tuple[str, str]:
    """Return the family's name for its first or last answer, and the user's."""
    family = design.family
    assert family.answers is not None
    own = str(design.cells.answers[end])
    if pd.api.types.is_list_like(family.response) and family.levels is None:
        own = str(list(family.response)[end])
    elif family.trials is not None:
        own = str(family.response) if end else family.answers[end]
    return family.answers[end], own


def side_names(design: Design) -> list[str]:
    """Return what a negative and a positive d′ favour: the products, by the user's names."""
    family = design.family
    if family.answers is None or not (family.null and family.null.two_sided):
        return ["a negative d′", "a positive d′"]
    names = []
    for usual, own in (_answer_names(design, end) for end in (0, -1)):
        if fold(own) in (fold(usual), *_BARE_CODES):
            names.append(f"the {usual} product")
        elif family.trials is not None:  # The heading of a column of counts may name no product.
            names.append(f"the {usual} product (“{own}”)")
        else:
            names.append(f"“{own}”")
    return names


def overall_sentences(table: pd.DataFrame) -> list[str]:
    """Sum up a table of `Fit.verdict`, or some of its rows.

    A series, such as the weeks of a shelf life, is told by where it passes the limit. Other rows
    are listed by their outcome. A single row has its own verdict.

    >>> import senspy_bayes as sb
    >>> shelf = {"week": [0, 4, 8, 12, 16, 20], "correct": [33, 35, 38, 50, 66, 75], "total": 100}
    >>> verdicts = sb.discrim_panel(pd.DataFrame(shelf), "triangle", by="week", pd0=0.25)
    >>> print(*overall_sentences(verdicts["verdicts"]), sep="\\n")
    The product stays within the limit up to week 8.
    It is not settled at week 12, and is beyond the limit from week 16.
    Nothing is claimed between or beyond the 6 points that were judged.
    """
    labels = row_labels(table)
    if len(table) <= 1:
        rows = zip(condition_names(labels), table["verdict"], strict=True)
        return [f"For {name}: {said}" if name else said for name, said in rows]
    states, series = row_states(table), series_in(labels)
    if series is not None and len(series.runs) <= MOST_SERIES:
        subject, predicates = _predicates(table, in_series=True)
        return _series_sentences(subject, predicates, states, labels, series)
    subject, predicates = _predicates(table, in_series=False)
    names, clauses = np.array(condition_names(labels), dtype=object), []
    for state, predicate in predicates.items():
        if own := names[states == state].tolist():
            clauses.append(f"{predicate} for {_some_of(own, len(table))}")
    return [f"{'It' if i else subject} {clause}." for i, clause in enumerate(clauses)]


def row_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that say what each row of a table of estimates is about."""
    return table.iloc[:, : list(table).index("estimate")]


def row_states(table: pd.DataFrame) -> np.ndarray:
    """Return each row's outcome, or "no verdict". If a row names a winner, it is that "side"."""
    question = Question(**table.attrs["asked"]["question"])
    states = table["outcome"].to_numpy(dtype=object, copy=True)
    if question.is_of_size:
        differs = states == ("failed" if question.test == "similarity" else "passed")
        sides = np.where(table["estimate"] > 0, "second side", "first side")
        states = np.where(differs, sides, states)
    return np.where(table.index.isin(table.attrs["no_verdict"]), "no verdict", states)


def _predicates(table: pd.DataFrame, *, in_series: bool) -> tuple[str, dict[str, str]]:
    """Return a subject for sentences, and what each of the `row_states` says of it."""
    question, wording = Question(**table.attrs["asked"]["question"]), table.attrs["wording"]
    sides = dict(zip(("first side", "second side"), wording["sides"], strict=True))
    subject, unsettled = "The difference", "is not settled"
    if question.alternative or question.signed:
        ways = ["below", "above"] if question.alternative == "less" else ["above", "below"]
        passed, failed = (f"is {way} d′ = {question.limit:.3g}" for way in ways)
        said = {"passed": passed, "failed": failed}
    elif question.limit:
        within = "passed" if question.test == "similarity" else "failed"
        said = {"passed": "is beyond the limit", "failed": "is beyond the limit"}
        said[within] = "is within the limit"
        said |= {s: f"is beyond the limit, in favour of {name}," for s, name in sides.items()}
        if in_series and wording["compared"] == "The products" and not question.two_sided:
            subject = "The product"
    elif question.two_sided:
        subject, unsettled = "The panel", "shows no clear choice"
        said = {side: f"favours {name}" for side, name in sides.items()}
    else:
        subject, unsettled = "A difference", "is not shown"
        said = {"passed": "is shown", "failed": "is shown in the wrong direction"}
    return subject, said | {"inconclusive": unsettled, "no verdict": "could not be judged"}


def _series_sentences(
    subject: str,
    predicates: dict[str, str],
    states: np.ndarray,
    labels: pd.DataFrame,
    series: OrderedSeries,
) -> list[str]:
    values = labels[series.column].tolist()
    # "Up to date 2026-03-01" would say something else.
    named = level_labels(values) if are_dates(values) else level_names(series.column, values)
    points = np.array(named, dtype=object)
    conditions = condition_names(labels.drop(columns=[series.column]))
    sentences = []
    for rows in series.runs:
        first, *later = _stretches(predicates, states[rows].tolist(), points[rows].tolist())
        opening = subject
        if condition := conditions[rows[0]]:
            opening = f"For {condition}, {subject[0].lower()}{subject[1:]}"
        said = [f"{opening} {first}."]
        if later:
            said.append(f"It {punctuated(later, ', ', ', and ')}.")
        if _turns_back(states[rows].tolist()):
            said.append("The outcome goes back and forth, so there is no one point of change.")
        sentences += [" ".join(said)] if condition else said
    judged = len(set(points))
    return [
        *sentences,
        f"Nothing is claimed between or beyond the {judged:,} points that were judged.",
    ]


def _stretches(predicates: dict[str, str], states: list[str], points: list[str]) -> list[str]:
    """Return what is said of each stretch of a series that has one outcome."""
    pairs = list(zip(states, points, strict=True))
    stretches = [(s, [p for _, p in own]) for s, own in groupby(pairs, key=lambda pair: pair[0])]
    if len(stretches) > _MOST_STRETCHES:
        places = {state: [p for s, p in pairs if s == state] for state in states}
        return [f"{predicates[s]} at {_some_of(own, len(points))}" for s, own in places.items()]
    clauses = []
    for i, (state, own) in enumerate(stretches):
        predicate, is_first, is_last = predicates[state], i == 0, i == len(stretches) - 1
        if len(own) == 1:
            clauses.append(f"{predicate} at {own[0]}")
        elif is_first == is_last:
            clauses.append(f"{predicate} from {own[0]} to {own[-1]}")
        elif is_first:
            clauses.append(f"{predicate.replace('is within', 'stays within')} up to {own[-1]}")
        else:
            clauses.append(f"{predicate} from {own[0]}")
    return clauses


def _turns_back(states: list[str]) -> bool:
    """Return whether a settled outcome gives way to another, and then comes again."""
    settled = [state for state, _ in groupby(s for s in states if s not in _UNSETTLED)]
    return len(settled) > len(set(settled))


def _some_of(names: Sequence[str], total: int) -> str:
    """List names, or count them and list the first few."""
    if len(names) > _MOST_NAMED and len(names) == total:
        return f"each of the {total:,} that were judged"
    shown = list(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        shown.append(f"{len(names) - _MOST_NAMED:,} more")
    has_commas = any(", " in name or " and " in name for name in shown)
    listed = punctuated(shown, "; ", "; and ") if has_commas else and_list(shown)
    return f"{len(names):,} of the {total:,}: {listed}" if len(names) > _MOST_NAMED else listed
