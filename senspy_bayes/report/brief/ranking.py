"""The brief page's answer on a scale, or on any other ranking: which is best, and how surely."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.words import and_list, capitalised, condition_names
from senspy_bayes.estimates import rank_sums
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.ranking import ranking
from senspy_bayes.estimates.verdict_sentences import row_labels
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.decision import draw_ranking
from senspy_bayes.report.brief import grounds
from senspy_bayes.report.brief.answer import (
    MOST_DRAWN,
    MOST_ROWS,
    PageAnswer,
    Row,
    as_many_as_fit,
    heading_of,
    percentage,
    ranges_caption,
    row_names,
    short_labels,
    with_ranges,
)
from senspy_bayes.report.contents import embedded

_MOST_RIVALS, _MOST_TESTS = 5, 4


def ranking_answer(fit: FitState, ranked: pd.DataFrame) -> PageAnswer:
    """Return the answer to a table of `Fit.ranking`."""
    about = ranked.attrs["ranked"]
    is_scale = set(about["columns"]) <= set(fit.design.relative_columns)
    scaling = fit.design.family._as_scaling()
    # The levels of a stimulus are more or less intense, and none is better than another.
    top = "best" if is_scale and scaling and not scaling.ordered_items else "highest"
    table, summary = short_labels(ranked), _leaders(ranked)
    labels, shown = row_labels(table), _top_rows(ranked, MOST_ROWS)
    columns = {
        f"{'Score' if is_scale else capitalised(about['caption'])} (range)": with_ranges(table),
        "Group": [letters or "–" for letters in table["letters"]],
        f"Chance of being {top}": [_chance(each) for each in table["prob_best"]],
    }
    if is_scale:
        columns |= _rank_sum_column(fit, ranked)
    names = row_names(labels)
    proviso, prior_effect = _effect_of_prior(fit, ranked, summary)
    drawn = _top_rows(ranked, MOST_DRAWN)
    axis = "Score (d′)" if is_scale else capitalised(about["caption"])
    draw = partial(draw_ranking, table.iloc[drawn], [names[i] for i in drawn], axis)
    return PageAnswer(
        question=_question(fit, about, top, is_scale=is_scale),
        proviso=proviso,
        summary=as_many_as_fit(summary),
        name_heading=heading_of(labels),
        headings=list(columns),
        rows=[Row(names[i], [column[i] for column in columns.values()]) for i in shown],
        footnotes=_footnotes(fit, ranked, len(shown), is_scale=is_scale),
        picture=embedded(draw, ranges_caption(about["level"], grounds.has_own_prior(fit))),
        prior_effect=prior_effect,
        notes=ranked.attrs["notes"],
    )


def _rank_sum_column(fit: FitState, ranked: pd.DataFrame) -> dict[str, list[str]]:
    """Return each row's rank sum, if the design has them and they are for these very rows."""
    if rank_sums.obstacle(fit.design):
        return {}
    shown = rank_sums.shown_sums(rank_sums.rank_sums(fit.design))
    labels, columns = row_labels(ranked), list(shown)[:-2]
    if set(labels) != set(columns):
        return {}
    sums = dict(zip(map(tuple, shown[columns].to_numpy()), shown["rank sum"], strict=True))
    return {"Rank sum": [sums.get(tuple(row), "–") for row in labels[columns].to_numpy()]}


def _question(fit: FitState, about: Mapping[str, Any], top: str, *, is_scale: bool) -> str:
    if not is_scale:
        return f"Which has the highest {about['caption']}, and how do the others rank?"
    if fit.design.ranked:
        return "Which product is ranked highest, and how do the others follow?"
    if top == "best":
        return "Which is best, in that it wins most comparisons, and how do the others rank?"
    return "Which is highest on the scale, and how do the others rank?"


def _chance(share: float) -> str:
    """Return a chance that comes from draws, and so is never certain."""
    return percentage(np.clip(share, 0.001, 0.999))


def _conditions(ranked: pd.DataFrame) -> pd.DataFrame:
    """Return the columns within whose values the rows are ranked."""
    return row_labels(ranked).drop(columns=ranked.attrs["ranked"]["columns"])


def _top_rows(ranked: pd.DataFrame, most: int) -> np.ndarray:
    """Return the places of at most so many rows: as many from the top of each condition."""
    place = ranked.groupby(group_rows(_conditions(ranked))[0]).cumcount().to_numpy()
    return np.sort(np.argsort(place, kind="stable")[:most])


def _leaders(ranked: pd.DataFrame) -> list[str]:
    """Say for each condition which leads, and whose letters show that it may be as high."""
    is_ranked = row_labels(ranked).columns.isin(ranked.attrs["ranked"]["columns"])
    labels = row_labels(short_labels(ranked))
    names = [f"“{name}”" for name in row_names(labels.loc[:, is_ranked])]
    conditions = condition_names(labels.loc[:, ~is_ranked])
    stratum, letters = group_rows(_conditions(ranked))[0], ranked["letters"].tolist()
    sentences = []
    for each in pd.unique(stratum):
        first, *others = np.flatnonzero(stratum == each)
        rivals = [names[i] for i in others if set(letters[i]) & set(letters[first])]
        said = f"{names[first]} ranks first{_lead(rivals, len(others)) if letters[first] else ''}."
        if not np.isfinite(ranked["estimate"].iloc[[first, *others]]).all():
            said += " Some scores have no finite estimate, so their order is in doubt."
        sentences.append(f"For {conditions[first]}, {said}" if conditions[first] else said)
    return sentences


def _lead(rivals: list[str], others: int) -> str:
    if not rivals:
        return f", and is shown to be ahead of {'all the others' if others > 1 else 'the other'}"
    if len(rivals) == others > 1:
        return ", but is not shown to be ahead of any of the others"
    named = and_list(rivals) if len(rivals) <= _MOST_RIVALS else f"{len(rivals):,} of the others"
    rest = ". It is shown to be ahead of the rest" if len(rivals) < others else ""
    return f", but is not shown to be ahead of {named}{rest}"


def _effect_of_prior(fit: FitState, ranked: pd.DataFrame, summary: list[str]) -> tuple[str, str]:
    """Return a proviso for the top of the page, and who leads by the answers alone."""
    about = ranked.attrs["ranked"]

    def leaders(each: FitState) -> list[str]:
        request, how = GridRequest(**about["request"]), {"adjust": about["adjust"]}
        again = ranking(
            each, about["name"], about["columns"], request, conf_level=about["level"], **how
        )
        return _leaders(again.table)

    if not grounds.has_own_prior(fit):
        return "", ""
    if (alone := grounds.without_own_prior(fit, leaders)) is None:
        return grounds.UNCHECKED
    if alone == summary:
        return "", "From the answers alone, the same is shown of which ranks first."
    return grounds.other_outcome(alone)


def _footnotes(fit: FitState, ranked: pd.DataFrame, shown: int, *, is_scale: bool) -> list[str]:
    about, said = ranked.attrs["ranked"], []
    if shown < len(ranked):
        said.append(f"The table has the top {shown} of {len(ranked):,} rows.")
    if is_scale:
        said.append("Scores and their ranges are measured from the item whose score is set at 0.")
    if ranked["letters"].any():
        scope = "allowing for the number of pairs" if about["adjust"] else "for each pair alone"
        said.append(
            "Those that share a letter are not shown to differ "
            f"(at {100 * about['level']:g}%, {scope})."
        )
    else:
        said.append("No groups were worked out, so the order alone shows no difference.")
    if not fit.settings.samples:
        said.append("The chances are approximate.")
    if is_scale and not rank_sums.obstacle(fit.design):
        tests = rank_sums.rank_sums(fit.design).sentences
        said += tests if len(tests) <= _MOST_TESTS else ["The full report has Friedman's tests."]
    return said
