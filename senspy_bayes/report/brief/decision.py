"""The brief page's answer to a verdict: on one product or several, a series, or a preference."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from senspy_bayes.design.words import capitalised
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.ordered_series import series_in
from senspy_bayes.estimates.panel_size import USUAL_POWER, advice, unit_of
from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.verdict_sentences import (
    MOST_SERIES,
    overall_sentences,
    row_labels,
    row_states,
)
from senspy_bayes.estimates.verdicts import verdict_table
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.decision import Judged, draw_decision, draw_series, draw_shares
from senspy_bayes.report.brief import grounds, preference
from senspy_bayes.report.brief.answer import (
    MOST_DRAWN,
    MOST_ROWS,
    PageAnswer,
    Row,
    as_many_as_fit,
    cut,
    heading_of,
    percentage,
    ranges_caption,
    row_names,
    short_labels,
    with_ranges,
)
from senspy_bayes.report.brief.outcome_words import (
    OutcomeWords,
    in_the_limits_terms,
    measure_of,
    outcomes_of,
    question_text,
)
from senspy_bayes.report.contents import Figure, embedded
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import note
from senspy_bayes.support.rounding import UNDEFINED, p_number, probability

_MOST_ADVISED = 3  # With more unsettled rows, the advice for each would crowd out the answer.


@dataclass(frozen=True)
class _Verdict:
    """A table of verdicts in the terms of its limit, and the same without the user's prior.

    `alone` is `None` if there is no such prior, or if the data alone could not be judged.
    """

    fit: FitState
    question: Question
    table: pd.DataFrame
    alone: pd.DataFrame | None
    shares: list[pd.DataFrame]

    @property
    def by_posterior(self) -> bool:
        return bool(self.table.attrs["deciding"]["by_posterior"])

    @property
    def is_adjusted(self) -> bool:
        return bool(self.question.adjust) and len(self.table.attrs["deciding"]["figures"]) > 1

    @property
    def is_unchecked(self) -> bool:
        return self.alone is None and grounds.has_own_prior(self.fit)

    @cached_property
    def states(self) -> np.ndarray:
        return row_states(self.table)

    @cached_property
    def states_alone(self) -> np.ndarray:
        return self.states if self.alone is None else row_states(self.alone)

    @cached_property
    def outcomes(self) -> list[OutcomeWords]:
        """Each row's words. One that may be the prior's doing never looks like a plain pass."""
        words, found = outcomes_of(self.fit.design, self.question), []
        for state, alone in zip(self.states, self.states_alone, strict=True):
            outcome = words[state]
            if state != alone:
                said = f"From the answers alone: {words[alone].label}."
                outcome = OutcomeWords(
                    f"{outcome.label}, but only with the prior", said, "qualified"
                )
            elif self.is_unchecked and outcome.look != "inconclusive":
                outcome = OutcomeWords(f"{outcome.label}, given the prior", "", "qualified")
            found.append(outcome)
        return found


def decision(fit: FitState, asked: pd.DataFrame) -> PageAnswer:
    """Return the answer to a table of `Fit.verdict`."""
    verdict = _judged(fit, asked)
    design, question, table = fit.design, verdict.question, verdict.table
    headings, columns = _numbers(verdict)
    rows = _rows(verdict, columns) if len(table) <= MOST_ROWS else []
    summary = as_many_as_fit(overall_sentences(table)) if len(table) > 1 else []
    proviso, prior_effect = _effect_of_prior(verdict)
    notes = list(table.attrs["notes"])
    if len(table) < (judged := len(table.attrs["deciding"]["figures"])):
        notes.append(
            note(
                "results_chosen",
                "Only {shown:,} of the {judged:,} results were passed to this page.",
                shown=len(table),
                judged=judged,
            )
        )
    return PageAnswer(
        question=question_text(design, question),
        proviso=proviso,
        summary=summary,
        name_heading=heading_of(row_labels(table)),
        headings=headings,
        rows=rows,
        footnotes=_footnotes(verdict, has_rows=bool(rows)),
        picture=_picture(verdict),
        prior_effect=prior_effect,
        notes=[*notes, *grounds.trend_notes(design, row_labels(asked))],
        method=table.attrs["method"],
    )


def _judged(fit: FitState, asked: pd.DataFrame) -> _Verdict:
    """Put the question again, for panel sizes and the intervals that end where its test passes."""
    about = asked.attrs["asked"]
    question = Question(**about["question"])
    question = replace(question, power=question.power or USUAL_POWER)
    request = GridRequest(by=about["by"], at=about["at"])
    # A one-sided test at α passes where the 1 − 2α interval ends.
    level = max(1 - 2 * question.alpha / question.tails, 0.5)
    fit = replace(fit, settings=replace(fit.settings, conf_level=level))

    def judge(each: FitState) -> pd.DataFrame:
        return verdict_table(each, question, request).table.reindex(asked.index)

    table = judge(fit)
    if not np.allclose(table["estimate"], asked["estimate"], equal_nan=True):
        raise DataError("The verdict in `tables` must be this fit's own, with its rows' numbers.")
    shares = []
    if preference.is_preference(fit.design) and len(table) <= MOST_DRAWN:
        shares = preference.shares(fit, question, row_labels(table), about["at"])
    alone = grounds.without_own_prior(fit, judge)
    shown, table = in_the_limits_terms(fit.design, question, short_labels(table))
    return _Verdict(fit, shown, table, None if alone is None else short_labels(alone), shares)


def _effect_of_prior(verdict: _Verdict) -> tuple[str, str]:
    """Return a proviso for the top of the page, and what the answers alone show."""
    if verdict.is_unchecked:
        return grounds.UNCHECKED
    if verdict.alone is None:
        return "", ""
    if (verdict.states == verdict.states_alone).all():
        return "", "From the answers alone, the outcome is the same."
    if len(verdict.table) > 1:
        return grounds.other_outcome(overall_sentences(verdict.alone))
    outcome = outcomes_of(verdict.fit.design, verdict.question)[verdict.states_alone[0]]
    return grounds.other_outcome([f"{outcome.label}."])


def _numbers(verdict: _Verdict) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the columns of the table's numbers."""
    design, table = verdict.fit.design, verdict.table
    measure = measure_of(design, verdict.question)
    columns: list[tuple[str, list[str]]] = []
    in_shares_alone = _is_in_shares_alone(verdict)
    for heading, share in zip(preference.share_headings(design), verdict.shares, strict=False):
        ranged = with_ranges(share, percent=True)
        columns.append(
            (heading, ranged if in_shares_alone else [*map(percentage, share["estimate"])])
        )
    if not in_shares_alone:
        columns.append((measure.heading, with_ranges(table, percent=measure.percent)))
    columns.append(_evidence(verdict))
    # Shares leave no room for the sizes, and a value that was not tested has none.
    if len(table) > 1 and not verdict.shares and (sizes := _sizes(table)) and table[sizes[0]].all():
        columns.append(
            (capitalised(unit_of(verdict.fit).many), [f"{n:,}" for n in table[sizes[0]]])
        )
    return [heading for heading, _ in columns], [column for _, column in columns]


def _is_in_shares_alone(verdict: _Verdict) -> bool:
    """Return whether it is a preference with no limit, which needs no word of d′."""
    return bool(verdict.shares) and not verdict.question.limit


def _evidence(verdict: _Verdict) -> tuple[str, list[str]]:
    """Return the one figure that decided each row. A row with no verdict makes no claim."""
    figures = np.array(verdict.table.attrs["deciding"]["figures"])[verdict.table.index]
    heading = "Adjusted p-value" if verdict.is_adjusted else "p-value"
    heading, text = ("Probability", probability) if verdict.by_posterior else (heading, p_number)
    rows = zip(figures, verdict.states, strict=True)
    return heading, [UNDEFINED if state == "no verdict" else text(x) for x, state in rows]


def _sizes(table: pd.DataFrame) -> Sequence[str]:
    """Return the columns of `panel_sizes`, which stand last: the size, and how many more."""
    return list(table)[-2:] if list(table)[-1] != "outcome" else []


def _rows(verdict: _Verdict, columns: list[list[str]]) -> list[Row]:
    table, rows = verdict.table, []
    names, needed = row_names(row_labels(table)), _advice(verdict)
    for i, outcome in enumerate(verdict.outcomes):
        # Among several rows, the summary has explained the outcomes already.
        said = outcome.said if len(table) == 1 or outcome.look == "qualified" else ""
        if verdict.states[i] == "no verdict" and not _sizes(table):
            said = "This analysis needs a limit above 0."
        numbers = [column[i] for column in columns]
        said = f"{said} {needed[i]}".strip()
        rows.append(Row(names[i], numbers, outcome.look, cut(outcome.label, 90), said))
    return rows


def _advice(verdict: _Verdict) -> list[str]:
    """Return how large a new test would settle each row that is open."""
    table, unit = verdict.table, unit_of(verdict.fit)
    is_open = (verdict.states == "inconclusive") & (verdict.states == verdict.states_alone)
    if not _sizes(table) or is_open.sum() > _MOST_ADVISED:
        return [""] * len(table)
    present, more = (table[column].to_numpy() for column in _sizes(table))
    power = verdict.question.power if len(table) == 1 else None
    return [
        advice(unit, present[i], more[i], power) if is_open[i] and not np.isnan(more[i]) else ""
        for i in range(len(table))
    ]


def _footnotes(verdict: _Verdict, *, has_rows: bool) -> list[str]:
    question, table = verdict.question, verdict.table
    said = (
        [] if _is_in_shares_alone(verdict) else [measure_of(verdict.fit.design, question).meaning]
    )
    if not has_rows:
        counts = Counter(outcome.label for outcome in verdict.outcomes)
        tally = "; ".join(f"{cut(label, 90)}, {count:,}" for label, count in counts.items())
        return [f"Of the {len(table):,} results: {tally}.", *said]
    if (verdict.states != "no verdict").any():
        said.append(_rule(verdict))
    sizes = _sizes(table)
    if len(table) > 1 and any(_advice(verdict)) and np.isfinite(table[sizes[1]]).any():
        said.append(
            f"“Would settle it” means with a chance of {question.power:.0%}, if the estimate is "
            "right."
        )
    return said


def _rule(verdict: _Verdict) -> str:
    """Say what claim each figure is about, and how far it had to go."""
    question = verdict.question
    either_sign = question.two_sided and not question.limit
    figure, bar = "p-value", f"at most {question.alpha:g}"
    if verdict.by_posterior:
        figure, bar = "probability", f"at least {1 - question.alpha / (2 if either_sign else 1):g}"
        bar += ", and more to allow for the number of tests" if verdict.is_adjusted else ""
    claim = outcomes_of(verdict.fit.design, question)["passed"].label
    claim = "the side that leads" if either_sign else f"“{claim}”"
    said = f"An outcome counts as shown if its {figure} is {bar}."
    if (verdict.states == "inconclusive").any():
        said += f" Where nothing is shown, the {figure} is that for {claim}."
    return said


def _picture(verdict: _Verdict) -> Figure:
    design, question, table = verdict.fit.design, verdict.question, verdict.table
    labels, level = row_labels(table), verdict.fit.settings.conf_level
    if _is_in_shares_alone(verdict):
        estimates = np.column_stack([share["estimate"] for share in verdict.shares])
        draw = partial(draw_shares, estimates, row_names(labels), preference.share_headings(design))
        caption = f"The estimated shares. Ranges in the table are {100 * level:g}% intervals."
        return embedded(draw, caption)
    measure = measure_of(design, question)
    caption = ranges_caption(level, grounds.has_own_prior(verdict.fit))
    caption += _bars_against_outcomes(verdict)
    looks = [(each.look, cut(each.label, 45)) for each in verdict.outcomes]
    judged = Judged(table, looks, question, measure.axis, measure.percent)
    if (series := series_in(labels)) and len(series.runs) <= MOST_SERIES:
        return embedded(partial(draw_series, judged, series), caption)
    rows = np.arange(len(table))
    if len(table) > MOST_DRAWN:
        caption += f" Of {len(table):,} results, the {MOST_DRAWN} nearest the limit are drawn."
        size = table["estimate"].abs() if question.two_sided else table["estimate"]
        rows = np.sort(np.argsort((size - question.limit).abs().to_numpy())[:MOST_DRAWN])
    judged = judged._replace(table=table.iloc[rows], looks=[looks[i] for i in rows])
    return embedded(partial(draw_decision, judged, row_names(labels.iloc[rows])), caption)


def _bars_against_outcomes(verdict: _Verdict) -> str:
    """Return a sentence, with a leading space, if the bars could be read as other outcomes."""
    table, question = verdict.table, verdict.question
    if table.attrs["deciding"]["apart_from_estimates"]:
        return " The outcome comes from a test of the answers alone, and not from the bars."
    if verdict.is_adjusted:
        return " The outcomes allow for the number of tests, and so are stricter than the bars."
    limits = [question.limit, -question.limit] if question.two_sided else [question.limit]
    reaches = np.any([(table["lower"] <= x) & (x <= table["upper"]) for x in limits], axis=0)
    disagrees = (reaches != (verdict.states == "inconclusive")) & (verdict.states != "no verdict")
    return " Close to the line, the test decides and not the bar." if disagrees.any() else ""
