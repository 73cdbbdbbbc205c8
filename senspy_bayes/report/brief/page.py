"""The brief page: the question that a fit answers, with what it rests on, its panel and method."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd

from senspy_bayes.checks.diagnosis import diagnose
from senspy_bayes.design.words import capitalised, people_in
from senspy_bayes.estimates.panel_size import counts_people, people_columns, unit_of
from senspy_bayes.estimates.question import make_question
from senspy_bayes.estimates.ranking import scale_ranking
from senspy_bayes.estimates.verdicts import verdict_table
from senspy_bayes.fitting import assessors
from senspy_bayes.fitting.saved.netcdf import library_versions
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.report.brief import grounds
from senspy_bayes.report.brief.answer import PageAnswer, cut, listed
from senspy_bayes.report.brief.crossing import crossing_answer
from senspy_bayes.report.brief.decision import decision
from senspy_bayes.report.brief.estimates import ascending_answer, estimates_answer, table_answer
from senspy_bayes.report.brief.preference import is_preference
from senspy_bayes.report.brief.ranking import ranking_answer
from senspy_bayes.report.contents import render, report_tables
from senspy_bayes.report.crossings import crossing_words
from senspy_bayes.report.laws import equation_of
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import as_note, doubts_in
from senspy_bayes.tables.write import replacing

_LONGEST_TITLE, _LONGEST_QUESTION = 110, 260
_MOST_WARNINGS, _WARNING_LETTERS = 4, 750
_MOST_GROUNDS, _GROUND_LETTERS = 6, 900
# At the usual size of type, a line holds about so many letters, and so many lines leave room for
# the picture. A fuller page is set in smaller type.
_POINTS, _LEAST_POINTS, _LETTERS_IN_A_LINE, _LINES = 10, 7, 95, 30
_UNSOUND = (
    "The computation did not settle, so the numbers may be off. Ask the analyst to repeat it."
)
# What a manager needs of the doubts that are written for an analyst, by their kinds.
_PLAINLY = {
    "unbounded": (
        "Some answers were so one-sided, such as all right or all alike, that their estimate is "
        "infinite. Only the finite end of its range says something."
    ),
    "direction_assumed": (
        "The data show no clear rise or fall over the tested range, so they say little about "
        "what happens beyond it."
    ),
    "crosses_again": "A curve passes the limit more than once. The page gives only one such place.",
    "not_converged": _UNSOUND,
    "chains_disagree": _UNSOUND,
    "divergences": _UNSOUND,
    "too_few_draws": _UNSOUND,
}


def write_brief(
    fit: FitState,
    path: str | os.PathLike[str],
    title: str | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write the page of `Fit.report` with `brief=True`."""
    tables = report_tables(fit, tables)
    series = [each for each in tables.values() if "ci_group" in each.attrs and len(each)]
    with replacing(path) as temporary:
        page = ascending_page(series[0], title) if series else _page_of_fit(fit, title, tables)
        temporary.write_bytes(page)


def _page_of_fit(fit: FitState, title: str | None, tables: Mapping[str, pd.DataFrame]) -> bytes:
    answer = _answer(fit, tables)
    rows, pooling = grounds.row_sentences(fit.notes, answer.notes), grounds.pooling_sentences(fit)
    return _page(
        answer,
        title=title or fit.design.family.heading,
        notes=fit.notes,
        prior=grounds.prior_sentences(fit, answer.prior_effect),
        rests_on=[_panel(fit, is_pooled=bool(pooling)), *pooling, *rows],
        cautions=[*doubts_in(answer.notes), *diagnose(fit).problems, *_backwards(fit)],
        method=f"{_method(fit)} {answer.method}",
    )


def ascending_page(thresholds: pd.DataFrame, title: str | None = None) -> bytes:
    """Return the page for a table of `best_estimate_thresholds`, which has no fit."""
    answer, notes = ascending_answer(thresholds), thresholds.attrs["notes"]
    who = "One person" if len(thresholds) == 1 else f"{len(thresholds):,} people"
    panel = f"{who} gave {thresholds['trials'].sum():,} answers."
    return _page(
        answer,
        title=title or "Best-estimate thresholds",
        notes=notes,
        prior=[],
        rests_on=[panel, *grounds.row_sentences([], notes)],
        cautions=doubts_in(notes),
        method=answer.method,
    )


def _only_verdict(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    verdicts = [table for table in tables.values() if "verdict" in table]
    if len(verdicts) > 1 or not all("asked" in table.attrs and len(table) for table in verdicts):
        raise DataError(
            "A brief report answers one question. Ask for one verdict, and pass its table whole."
        )
    return verdicts[0] if verdicts else None


def _answer(fit: FitState, tables: Mapping[str, pd.DataFrame]) -> PageAnswer:
    """Return the answer to what was asked, or else to the question that the task itself puts."""
    usable = {name: table for name, table in tables.items() if len(table)}
    if (verdict := _only_verdict(tables)) is not None:
        return decision(fit, verdict)
    for heading, table in usable.items():
        if words := crossing_words(fit, table):
            return _naming_the_others(crossing_answer(fit, words, table), heading, usable)
    return _undecided_answer(fit, usable)


def _undecided_answer(fit: FitState, usable: Mapping[str, pd.DataFrame]) -> PageAnswer:
    """Return a ranking, the first table of estimates, or the answer to the task's own question."""
    design = fit.design
    for table in usable.values():
        if "ranked" in table.attrs and "letters" in table:
            return ranking_answer(fit, table)
    if design.relative_columns:
        return ranking_answer(fit, scale_ranking(fit))
    for heading, table in usable.items():
        # A table of assessors is about the panel, and not about what it judged.
        if {"estimate", "lower", "upper"} <= set(table) and "finding" not in table:
            return _naming_the_others(table_answer(fit, str(heading), table), heading, usable)
    if is_preference(design):
        return decision(fit, verdict_table(fit, make_question(design.family)).table)
    return estimates_answer(fit)


def _naming_the_others(answer: PageAnswer, shown: str, headings: Iterable[str]) -> PageAnswer:
    """Add a footnote with the headings of the tables for which there is no room."""
    if not (others := [str(heading) for heading in headings if heading != shown]):
        return answer
    left_out = f"Not on this page: {listed(others, 200)}."
    return replace(answer, footnotes=[*answer.footnotes, left_out])


def _page(
    answer: PageAnswer,
    *,
    title: str,
    notes: Sequence[str],
    prior: Sequence[str],
    rests_on: Sequence[str],
    cautions: Sequence[str],
    method: str,
) -> bytes:
    simulated = [each for each in map(as_note, notes) if each.kind == "simulated_data"]
    title, footnote = cut(title, _LONGEST_TITLE), " ".join(filter(None, answer.footnotes))
    answer = replace(answer, question=cut(answer.question, _LONGEST_QUESTION))
    panel, *others = rests_on
    rests_on = [panel, *prior, *_shortened(others, _MOST_GROUNDS, _GROUND_LETTERS, "notes")]
    cautions = [_PLAINLY.get(as_note(each).kind, each) for each in cautions]
    cautions = _shortened(cautions, _MOST_WARNINGS, _WARNING_LETTERS, "warnings")
    paragraphs = [title, title, *simulated, footnote, method, *rests_on, *cautions]
    return render(
        "brief.html",
        title=title,
        simulated=simulated,
        answer=answer,
        footnote=footnote,
        rests_on=rests_on,
        cautions=cautions,
        method=method,
        points=_type_size(answer, paragraphs),
    )


def _type_size(answer: PageAnswer, paragraphs: Sequence[str]) -> float:
    """Return the size of type, in points, at which the text leaves room for the picture."""
    texts = [answer.question, answer.proviso, *answer.summary, answer.picture.caption, *paragraphs]
    lines = sum(ceil(len(text) / _LETTERS_IN_A_LINE) for text in texts)
    # A name has about a quarter of a row's width, and an outcome a third. Rows are also padded.
    widths = ((4 * len(row.name), 3 * len(row.label + row.said)) for row in answer.rows)
    rows = sum(0.4 + ceil(max(*own, 1) / _LETTERS_IN_A_LINE) for own in widths)
    # Smaller type makes the lines both fewer and lower.
    shrink = min((_LINES / (lines + rows)) ** (2 / 3), 1)
    return round(max(_POINTS * shrink, _LEAST_POINTS), 1)


def _shortened(sentences: Sequence[str], most: int, letters: int, what: str) -> list[str]:
    """Return every sentence, with the long ones cut short if together they would fill the page."""
    sentences = list(dict.fromkeys(sentences))
    # A sentence takes more room than its letters, since its last line is partly empty.
    if sum(len(each) + 50 for each in sentences) <= letters:
        return sentences
    shown = sentences[:most]
    shortened = [cut(each, letters // len(shown) + 30) for each in shown]
    if shortened == sentences:
        return shortened
    return [*shortened, f"The full report has all the {what}, whole."]


def _panel(fit: FitState, *, is_pooled: bool) -> str:
    design, answers = fit.design, int(fit.design.cells.trials.sum())
    given = f"{answers:,} {'ranking' if design.ranked else 'answer'}{'' if answers == 1 else 's'}"
    if columns := people_columns(fit):
        who = unit_of(fit) if counts_people(fit) else people_in(design.family, columns[0])
        return f"{who.counted(len(assessors.people_of(fit, columns)[0]))} gave {given}."
    if named := grounds.unmodelled_people(fit):
        column, count = named
        who = people_in(design.family, column)
        return f"{'One person' if count == 1 else who.counted(count)} gave {given}."
    if not counts_people(fit) or (design.family.overdispersed and design.cells.frame is not None):
        return f"There were {given}."
    if design.family.overdispersed:
        return f"{unit_of(fit).counted(int(np.count_nonzero(design.cells.trials)))} gave {given}."
    if design.relative_columns or is_pooled:
        return f"There were {given}, each taken to be independent of the others."
    each = " for each condition" if design.condition_columns else ""
    return f"There were {given}, taken to be one from each {unit_of(fit).one}{each}."


def _method(fit: FitState) -> str:
    priors = "the analyst's prior" if grounds.has_own_prior(fit) else "the default priors"
    if fit.extension == "joint" and not fit.specification.priors:
        priors = "the default priors of a joint fit"
    how = f"a Bayesian analysis with {priors}" if fit.settings.uses_priors else "maximum likelihood"
    version = library_versions(fit)["senspy_bayes"]
    said = f"Analysed with {fit.design.family.described()}, by {how} (senspy_bayes {version})."
    return " ".join([said, *_laws(fit)])


def _laws(fit: FitState) -> list[str]:
    """Name any laws, since the answer rests on their shape."""
    return [
        f"{capitalised(law.governs.spoken)} is taken to be {cut(equation_of(fit.design, law), 80)}."
        for law in fit.design.laws.values()
    ]


def _backwards(fit: FitState) -> list[str]:
    if not (names := assessors.answering_backwards(fit)):
        return []
    return [
        f"Answers far worse than guessing came from {listed(names, 120)}. That can hide "
        "a difference: check how they were recorded."
    ]
