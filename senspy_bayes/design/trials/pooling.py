"""Noticing what a model sums over: people's replicates, and columns in which answers cluster."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from senspy_bayes.design.cells import Cells, group_rows, sum_by
from senspy_bayes.design.items.ballots import mid_ranks
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.design.trials.column_names import (
    names_a_person,
    names_a_product,
    names_a_replicate,
    names_a_trial,
    names_confidence,
)
from senspy_bayes.design.trials.rows import Rows, named_columns
from senspy_bayes.families.base import Family
from senspy_bayes.families.two_products import chooses_between_two
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Note, doubt, note
from senspy_bayes.tables.labels import distinct, merge_labels
from senspy_bayes.tables.plain_types import holds_labels

_PANEL = 8  # More values than the orders of serving (6 in a triangle test) or the days of a week.
_FEW = 4  # Fewer runs of rows than this are as likely to be sessions or sites as people.
_UNEVEN = 0.35  # The largest SD of the groups' sizes, over their mean, that a plan would give.
# Every column is tried, so the test is strict. People are expected to differ, and need less.
_SIGNIFICANT, _SIGNIFICANT_FOR_PEOPLE = 0.001, 0.01
_MOST_CELLS = 5_000_000  # Bounds the time: of a larger table, only the first columns are tried.
ROWS = "the rows of counts"


class _Division(NamedTuple):
    """How a column divides the rows. The fields rank the likeliest people, in their order."""

    like_people: bool
    typical: bool  # Of a panel, many groups; of an experiment, a run of rows for each.
    answers_differ: bool
    labelled: bool
    size: int
    name: Hashable


def with_pooling(
    family: Family,
    table: pd.DataFrame,
    cells: Cells,
    people: Hashable = None,
    *,
    samples: Sequence[Hashable] = (),
    on_purpose: bool = False,
) -> Cells:
    """Return cells that know whether they pool people, and what their answers cluster in.

    `people` is the column of people that the model has, if any. Others are known by the table's
    shape, and by a usual name where the shape cannot tell: two observers look like two sessions.
    `samples` are all the columns that the model takes as samples, and not as conditions.
    """
    if cells.rows is None or cells.cell_of_row is None:
        return cells
    modelled = [people, *cells.labels]
    used = (*named_columns(family, table), *modelled)
    unused = [name for name in table.columns.drop_duplicates(keep=False) if name not in used]
    found = _divisions(family, table[unused], cells, samples)
    has_people = people is not None or any(map(names_a_person, modelled[1:]))
    pooled = [] if has_people else [each for each in found if each.like_people]
    summed = not has_people and _sums_rows_of_counts(family, cells)
    cells = replace(cells, pooled=bool(pooled or summed))
    if on_purpose:
        return cells
    clusters = _clusters(family, cells, found, summed=summed)
    notes = []
    if pooled and not pooled[0].answers_differ:  # If they do differ, a doubt says more.
        name = pooled[0].name
        notes.append(
            note(
                "pooled_over",
                "The answers were pooled over column {column!r}. If it says who answered, give "
                "{@subject=column}.",
                column=name,
            )
        )
    return replace(cells, clusters=clusters).with_notes(notes)


def _sums_rows_of_counts(family: Family, cells: Cells) -> bool:
    """Say whether cells add up rows of several trials each, which may be people's."""
    assert cells.rows is not None
    if cells.rows.single or family.overdispersed:
        return False
    return bool(
        np.count_nonzero(cells.rows.counts.sum(axis=1) > 1) > np.count_nonzero(cells.trials)
    )


def _clusters(family: Family, cells: Cells, found: list[_Division], *, summed: bool) -> list[str]:
    """Name the columns by which the answers differ, or else the `summed` rows if they do."""
    assert cells.rows is not None
    if columns := [repr(each.name) for each in found if each.answers_differ]:
        return columns
    if summed and _p_value(cells.rows.position, family, cells) < _SIGNIFICANT_FOR_PEOPLE:
        return [ROWS]
    return []


def cluster_doubts(cells: Cells) -> list[Note]:
    if not cells.clusters:
        return []
    if cells.clusters == [ROWS]:
        return [
            doubt(
                "summed_rows_differ",
                "The rows of counts differ by more than chance would explain, but the model adds "
                "them up. If they are different people or conditions, add a column that says "
                "which, and name it as {@subject} or in a formula. To pool them on purpose, give "
                "{@subject=False}.",
            )
        ]
    return [
        doubt(
            "pooled_answers_differ",
            "The answers differ by {clusters} more than chance would explain, but the model pools "
            "them, so its intervals may be too narrow. If such a column holds conditions, put it "
            "in a formula. If it holds people or stimuli, name it as {@subject} or {@item}. To "
            "pool on purpose, give {@item=False}.",
            clusters=" and by ".join(cells.clusters[:3]),
            differ_by=cells.clusters,
        )
    ]


@dataclass(frozen=True)
class _GroupShape:
    """The trials in each of a column's groups, and how the groups lie in the table.

    `in_runs` says that a group's rows stand together, and `labelled` that its values are text.
    """

    sizes: np.ndarray
    in_runs: bool
    labelled: bool
    large_enough: bool

    @property
    def many(self) -> bool:
        return len(self.sizes) >= _PANEL

    @property
    def planned(self) -> bool:
        """Whether the groups are blocks of rows, or all of one size."""
        return bool(self.in_runs or (self.large_enough and np.ptp(self.sizes) == 0))

    @property
    def designed(self) -> bool:
        """Whether they have replicates, and a plan or two lesser signs of one."""
        even = self.large_enough and self.sizes.std() <= _UNEVEN * self.sizes.mean()
        signs = np.count_nonzero([self.many, even, self.labelled])
        return bool(np.median(self.sizes) != 1 and (self.planned or signs >= 2))

    def suggests_people(self, *, rows_are_numbered: bool) -> bool:
        if rows_are_numbered:  # It takes more to outweigh a column that has a person for each row.
            return bool(self.planned and self.many and len(self.sizes) >= self.sizes.mean())
        return self.many or (self.in_runs and len(self.sizes) >= _FEW)


def _divisions(
    family: Family, others: pd.DataFrame, cells: Cells, samples: Sequence[Hashable]
) -> list[_Division]:
    """Return the columns that divide the trials as a plan would, the likeliest people first."""
    assert cells.rows is not None
    rows = cells.rows
    blocks = family.overdispersed and not rows.single  # Their own replicates are allowed for.
    trials = np.ones(len(rows.counts)) if blocks else rows.counts.sum(axis=1)
    answers = presentation_of(family).answer_columns(cells.labels)
    modelled = _numbered_without(cells, answers)
    condition = _numbered_without(cells, [*samples, *answers])
    others = others.iloc[:, : max(_MOST_CELLS // len(others), _PANEL)]
    columns = {name: codes_of(each, rows) for name, each in others.items() if _could_name(each)}
    # With one answer from each person, a column numbers the rows, and the others describe people.
    numbered = (
        family.stimulus_kind == "none"
        and trials.max() == 1
        and any(_numbers_rows(others[name], codes, condition) for name, codes in columns.items())
    )
    found = []
    for name, codes in columns.items():
        if _numbers_trials(others[name]) or not _varies_within(codes, modelled):
            continue
        if answers and count_pairs(codes, condition) == len(codes):
            continue  # It numbers the ballots, and a ballot that is counted is no group of people.
        if _replicates(codes, condition, trials):
            shape = _shape_of(family, others[name], codes, trials, modelled)
            found.append(_division(family, cells, name, codes, shape, numbered=bool(numbered)))
    return sorted(filter(None, found), key=lambda one: one[:-1], reverse=True)


def _numbered_without(cells: Cells, columns: Sequence[Hashable]) -> np.ndarray:
    """Number the table's rows by the labels of their cells, apart from some columns."""
    kept = [name for name in cells.labels if name not in columns]
    return group_rows(cells.labels, columns=kept)[0][np.asarray(cells.cell_of_row)]


def _shape_of(
    family: Family, column: pd.Series, codes: np.ndarray, trials: np.ndarray, modelled: np.ndarray
) -> _GroupShape:
    known = codes >= 0
    sizes = np.bincount(codes[known], trials[known])
    return _GroupShape(
        sizes,
        in_runs=bool(np.count_nonzero(np.diff(codes[known])) < count_pairs(codes, modelled)),
        labelled=holds_labels(column),
        # Reaction times also repeat now and then, but less often than a person's trials.
        large_enough=bool(family.stimulus_kind == "none" or sizes.mean() >= _FEW),
    )


def _division(
    family: Family,
    cells: Cells,
    name: Hashable,
    codes: np.ndarray,
    shape: _GroupShape,
    *,
    numbered: bool,
) -> _Division | None:
    """Judge a column by its name, its shape and the answers; `None` if it is no part of a plan."""
    assert cells.rows is not None
    rows, named, has_stimulus = cells.rows, names_a_person(name), family.stimulus_kind != "none"
    is_result = not family._as_ordering() and _follows_answers(name, codes, rows, shape.labelled)
    if not named and (not shape.designed or is_result):
        return None
    shaped = shape.suggests_people(rows_are_numbered=numbered)
    if shaped and has_stimulus:  # A person meets more than one stimulus.
        shaped = count_pairs(codes, rows.stimulus) > codes.max() + 1
    like_people = bool(shaped or named)
    alpha = _SIGNIFICANT_FOR_PEOPLE if like_people else _SIGNIFICANT
    return _Division(
        like_people,
        typical=named or (shape.in_runs if has_stimulus else shape.many),
        answers_differ=_p_value(codes, family, cells) < alpha,
        labelled=shape.labelled,
        size=len(shape.sizes),
        name=name,
    )


def _could_name(column: pd.Series) -> bool:
    kind = column.dtype.kind
    return holds_labels(column) or kind == "i" or (kind == "f" and not (column % 1).any())


def codes_of(column: pd.Series, rows: Rows) -> np.ndarray:
    """Number a column's labels in the usable rows, with −1 where there is none."""
    try:
        return distinct(merge_labels(column.iloc[rows.position])[0])[0]
    except DataError:  # Its cells hold lists.
        return np.full(len(rows.position), -1)


def count_pairs(codes: np.ndarray, other: np.ndarray) -> int:
    """Return the number of different pairs, in the rows that have a code."""
    index = pd.factorize(other)[0]
    return len(pd.unique((codes * (index.max() + 1) + index)[codes >= 0]))


def _numbers_trials(column: pd.Series) -> bool:
    """Say whether a column only counts the trials. An answer is meant to be a mean over those."""
    if names_a_trial(column.name) or names_a_replicate(column.name):
        return True
    if holds_labels(column) or names_a_product(column.name) or names_a_person(column.name):
        return False
    values = column.to_numpy(float, na_value=np.nan)
    again = values[1:] == values[0]
    return bool(
        again.sum() > _FEW and (again | (np.diff(values) == 1)).all() and values[0] in (0, 1)
    )


def _numbers_rows(column: pd.Series, codes: np.ndarray, condition: np.ndarray) -> bool:
    """Say whether a column tells apart the rows of each condition, and is no measurement."""
    # Numbers that count people lie close together, unlike reaction times.
    compact = holds_labels(column) or column.max() - column.min() < 2 * len(column)
    return bool(compact) and count_pairs(codes, condition) == len(codes)


def _varies_within(codes: np.ndarray, condition: np.ndarray) -> bool:
    """Say whether several groups share a condition."""
    known = codes >= 0
    return bool(codes.max() > 0) and count_pairs(codes, condition) > len(
        np.unique(condition[known])
    )


def _replicates(codes: np.ndarray, condition: np.ndarray, trials: np.ndarray) -> bool:
    """Say whether some group has several trials in one condition."""
    known = codes >= 0
    own = pd.factorize((codes * (condition.max() + 1) + condition)[known])[0]
    return bool(np.bincount(own, trials[known]).max() > 1)


def _follows_answers(name: Hashable, codes: np.ndarray, rows: Rows, labelled: bool) -> bool:
    """Say whether a column is a result: confidence, or something worked out from the answers."""
    if names_confidence(name):
        return True
    if labelled and not rows.single:
        return False
    answers = rows.counts.argmax(axis=1)[:, None] if rows.single else rows.counts
    outcome, first = group_rows(pd.DataFrame(answers), rows.stimulus)
    return count_pairs(outcome, codes) == len(first)


def _p_value(codes: np.ndarray, family: Family, cells: Cells) -> float:
    """Test whether groups answer alike within the cells."""
    assert cells.rows is not None
    if places := presentation_of(family).answer_columns(cells.labels):
        return _p_value_of_ranks(codes, places, cells)
    scorings = [np.arange(cells.rows.counts.shape[1])]
    if chooses_between_two(family) and len(scorings[0]) == 3:
        # Groups with the same net choice may still differ in their ties, as a placebo pair does.
        scorings.append(np.array([0, 1, 0]))
    return len(scorings) * min(_p_of_scores(codes, family, cells, each) for each in scorings)


def _p_of_scores(codes: np.ndarray, family: Family, cells: Cells, ranks: np.ndarray) -> float:
    """Test whether groups have the same mean of the answers' `ranks` (Mantel, 1963).

    With two stimuli there are two tests: of a bias, and of telling the stimuli apart.
    """
    assert cells.rows is not None
    known, counts, cell = codes >= 0, cells.rows.counts, np.asarray(cells.cell_of_row)
    stratum = cell
    if family.overdispersed:  # Whole blocks are then the units, within their conditions.
        stratum = group_rows(cells.labels, cells.stimulus)[0][cell]
    part, first = group_rows(pd.DataFrame({"cell": cell[known], "group": codes[known]}))
    totals, stratum, group = sum_by(part, counts[known], len(first)), stratum[known], codes[known]
    stratum, group, stimulus = stratum[first], group[first], cells.rows.stimulus[known][first]
    n, score, square = totals.sum(axis=1), totals @ ranks, totals @ ranks**2
    if family.overdispersed:
        score, n = score / np.maximum(n, 1), (n > 0).astype(float)
        square = score**2
    size = np.maximum(np.bincount(stratum, n), 1)[stratum]
    mean, mean_square = (np.bincount(stratum, x)[stratum] / size for x in (score, square))
    # The variance of a group's total score, were its trials drawn from their stratum at random.
    variance = (mean_square - mean**2) * n * (size - n) / np.maximum(size - 1, 1)
    spread = np.bincount(group, variance)
    if (groups := np.count_nonzero(informative := spread > 1e-9)) < 2:
        return 1.0
    signs = [1.0, 2 * stimulus - 1] if family.stimulus_kind == "binary" else [1.0]
    excess = np.array([np.bincount(group, sign * (score - n * mean)) for sign in signs])
    chi_square = (excess[:, informative] ** 2 / spread[informative]).sum(axis=1).max()
    # Deviations from their own mean lose a degree of freedom. Two tests get Bonferroni's factor.
    return float(len(signs) * chdtrc(groups - 1, chi_square * (groups - 1) / groups))


def _p_value_of_ranks(codes: np.ndarray, places: list[Hashable], cells: Cells) -> float:
    """Test whether groups rank alike within the conditions, by each item's mean centred rank."""
    assert cells.rows is not None
    frame, cell = cells.labels, np.asarray(cells.cell_of_row)
    items = np.column_stack([frame[name].cat.codes for name in places]).astype(np.int64)[cell]
    ranks = mid_ranks(cells.rows.stimulus, len(places))
    row, place = np.nonzero((items >= 0) & (codes >= 0)[:, None])
    score = (ranks - np.nanmean(ranks, axis=1, keepdims=True))[row, place]
    weight, item, size = cells.rows.counts.sum(axis=1)[row], items[row, place], items.max() + 1
    stratum = pd.factorize(_numbered_without(cells, places)[row] * size + item)[0]
    total = np.bincount(stratum, weight)
    score -= (np.bincount(stratum, weight * score) / total)[stratum]
    spread = np.bincount(stratum, weight * score**2) / np.maximum(total - 1, 1)
    part, first = group_rows(pd.DataFrame({"stratum": stratum, "group": codes[row]}))
    # The variance of a group's total score, were its ballots drawn from their stratum at random.
    n, own = np.bincount(part, weight), pd.factorize((codes[row] * size + item)[first])[0]
    variance = np.bincount(own, spread[stratum[first]] * n * (1 - n / total[stratum[first]]))
    excess, informative = np.bincount(own[part], weight * score), variance > 1e-9
    if (groups := len(np.unique(codes[row][informative[own[part]]]))) < 2:
        return 1.0
    # Deviations from their own mean lose a degree of freedom, over the groups and over the items.
    df = informative.sum() * (1 - 1 / groups) * (1 - 1 / size)
    return float(chdtrc(df, df * (excess[informative] ** 2 / variance[informative]).mean()))
