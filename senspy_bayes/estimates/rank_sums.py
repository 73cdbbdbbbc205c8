"""Rank sums and Friedman's test, which laboratories report beside a scale of rankings.

Neither rests on the model. The statistic is Friedman's (1937) in the form that allows for ties:
k − 1 times the sum of the squared centred rank sums, over the sum of the squared centred ranks.
Where people gave several ballots, each person's totals take the place of a ballot's ranks, so that
the test is still one of independent blocks.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from senspy_bayes.design.cells import group_rows, sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.display import NotedTable
from senspy_bayes.design.items.ballots import mid_ranks, scale_conditions
from senspy_bayes.design.items.columns import ITEM
from senspy_bayes.design.words import condition_names, people, person_column
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Note, note
from senspy_bayes.support.rounding import p_text
from senspy_bayes.tables.plain_types import with_columns

TITLE = "Rank sums (1 is the highest rank)"
_FEW_BLOCKS = 10  # With fewer, the chi-squared distribution is only a rough guide.


class RankSums(NamedTuple):
    """`sums` has a row for each item in each condition, and `tests` one for each condition."""

    sums: pd.DataFrame
    tests: pd.DataFrame
    sentences: list[Note]


def obstacle(design: Design) -> str | None:
    """Return why a design has no rank sums, if it has none."""
    if not design.ranked:
        return "Rank sums and Friedman's test are for rankings, and this task has none."
    assert design.items is not None
    assert design.cells.frame is not None
    places = design.items.columns
    if len(places) < len(design.items) or design.cells.frame[places[-1]].hasnans:
        return (
            "Rank sums and Friedman's test need every product on every ballot, and here some were "
            "not served. Use `ranking()` and `anova()`, which allow for that."
        )
    return None


def rank_sums(design: Design) -> RankSums:
    if reason := obstacle(design):
        raise DataError(reason)
    cells, items = design.cells, design.items
    assert items is not None
    assert cells.frame is not None
    size, trials, columns = len(items), cells.trials, scale_conditions(design)
    ranks = np.empty((len(cells), size))
    np.put_along_axis(ranks, items.in_places(cells.frame), mid_ranks(cells.stimulus, size), axis=1)
    condition, first = group_rows(cells.frame, columns=columns)
    ballots, sums = (sum_by(condition, x, len(first)) for x in (trials, ranks * trials[:, None]))
    centred, person = ranks - (size + 1) / 2, _person(design, columns)
    if person is None:
        owner, blocks, squares = condition, trials, trials * (centred**2).sum(axis=1)
    else:
        block, start = group_rows(cells.frame, condition, columns=[person])
        totals = sum_by(block, centred * trials[:, None], len(start))
        owner, blocks, squares = condition[start], np.ones(len(start)), (totals**2).sum(axis=1)
    blocks, squares = (sum_by(owner, x, len(first)) for x in (blocks, squares))
    between = ((sums - ballots[:, None] * (size + 1) / 2) ** 2).sum(axis=1)
    with np.errstate(invalid="ignore"):  # Ballots that tie everything give no test.
        statistic = (size - 1) * between / squares
    labels = cells.frame[columns].iloc[first].reset_index(drop=True)
    counted = np.rint(ballots).astype(np.int64)
    tests = with_columns(
        labels,
        {
            "ballots": counted,
            "statistic": statistic,
            "df": np.full(len(first), size - 1),
            "p_value": chdtrc(size - 1, statistic),
            "concordance": statistic / (blocks * (size - 1)),
        },
    )
    by_item = {"rank_sum": sums.ravel(), "mean_rank": (sums / ballots[:, None]).ravel()}
    table = with_columns(items.crossed_with(labels), {"ballots": counted.repeat(size), **by_item})
    notes = _notes(design, bool((ballots > blocks).any()), blocks.min())
    tests.attrs = {"notes": notes}
    sentences = [*_results(tests, labels, tied=_has_ties(ranks)), *notes]
    table.attrs = {"notes": sentences}
    return RankSums(NotedTable.of(table), NotedTable.of(tests), sentences)


def _has_ties(ranks: np.ndarray) -> bool:
    return bool((np.diff(np.sort(ranks)) == 0).any())


def _person(design: Design, conditions: list[Hashable]) -> Hashable:
    """Return the column of the people who have scales of their own, if any have."""
    column = person_column(design)
    return column if column in design.group_columns and column not in conditions else None


def _results(tests: pd.DataFrame, labels: pd.DataFrame, *, tied: bool) -> list[Note]:
    rows = zip(condition_names(labels), tests.to_dict("records"), strict=True)
    return [
        note(
            "friedman",
            "Friedman's test{condition}{ties}: χ²({df}) = {statistic:.2f}, {evidence}.",
            condition=f" for {name}" if name else "",
            ties=", corrected for ties" if tied else "",
            df=row["df"],
            statistic=row["statistic"],
            evidence=p_text(row["p_value"]),
            p_value=row["p_value"],
        )
        for name, row in rows
        if not np.isnan(row["statistic"])
    ]


def _notes(design: Design, replicated: bool, fewest_blocks: float) -> list[Note]:
    notes = []
    if replicated:
        notes.append(
            note(
                "friedman_by_person",
                "Friedman's test takes each {person}'s ballots together as one block, since they "
                "are not independent.",
                person=people(design).one,
            )
        )
    if fewest_blocks < _FEW_BLOCKS:
        notes.append(
            note(
                "friedman_is_rough",
                "With fewer than {few} {people}, the p-value of Friedman's test is only rough.",
                few=_FEW_BLOCKS,
                people=people(design).many,
            )
        )
    return notes


def shown_sums(found: RankSums) -> pd.DataFrame:
    """Return the sums as they are read: from the best down, and with no digit that they lack."""
    table = pd.DataFrame(found.sums)
    labels = [c for c in table.columns[:-3] if c != ITEM]
    table = table.iloc[np.lexsort((table.iloc[:, -2], group_rows(table, columns=labels)[0]))]
    return table.iloc[:, :-3].assign(
        **{
            "rank sum": [f"{each:,.1f}".removesuffix(".0") for each in table.iloc[:, -2]],
            "mean rank": [f"{each:.2f}" for each in table.iloc[:, -1]],
        }
    )
