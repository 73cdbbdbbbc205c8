"""Cells: the counts of all trials that share a stimulus and the same predictors."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from senspy_bayes.design.trials.rows import Rows
from senspy_bayes.support.messages import Note, as_note, doubts_first
from senspy_bayes.tables.labels import distinct, merge_labels, natural_order, near_misses
from senspy_bayes.tables.numerals import merge_rounding
from senspy_bayes.tables.plain_types import EXACT_FLOATS, plain_column


@dataclass(frozen=True)
class Cells:
    """What the likelihood sees, whatever the shape of the table.

    `stimulus` is (cells,) and `counts` (cells, categories). `frame` has the cells' predictors and
    groups, and is `None` when there are none.
    `cell_of_row` leads from each of the table's `rows` to its cell. `pooled` says that one
    person's replicates may have been summed, and `clusters` names what was summed over, unasked,
    although the answers differ by it. `weighs_covariates` says that their means go by people or
    trials, and not by distinct values.
    """

    stimulus: np.ndarray
    counts: np.ndarray
    answers: list[str]
    frame: pd.DataFrame | None = None
    rows: Rows | None = None
    cell_of_row: np.ndarray | None = None
    notes: list[Note] = field(default_factory=list)
    pooled: bool = False
    clusters: list[str] = field(default_factory=list)
    weighs_covariates: bool = True

    def __len__(self) -> int:
        return len(self.counts)

    def with_notes(self, more: Sequence[str]) -> Self:
        """Return the cells with more notes. The doubts among all of them come first."""
        return replace(self, notes=doubts_first([*self.notes, *map(as_note, more)]))

    @property
    def trials(self) -> np.ndarray:
        return self.counts.sum(axis=1)

    @property
    def labels(self) -> pd.DataFrame:
        """The `frame`, with no columns in place of `None`."""
        return pd.DataFrame(index=range(len(self))) if self.frame is None else self.frame

    def take(self, index: np.ndarray) -> "Cells":
        """Return some of the cells, without their notes or the table's rows."""
        frame = None if self.frame is None else self.frame.iloc[index].reset_index(drop=True)
        return Cells(self.stimulus[index], self.counts[index], self.answers, frame)

    def summed(self) -> "Cells":
        """Return one cell for all those that have the same labels and stimulus."""
        cell, first = group_rows(self.labels, self.stimulus)
        return replace(self.take(first), counts=sum_by(cell, self.counts, len(first)))


def group_rows(
    frame: pd.DataFrame, *more: np.ndarray | pd.Series, columns: Iterable[Hashable] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows in sorted order. Return each row's number, and each number's row.

    Naming the `columns` that count is much quicker than selecting them from the frame.
    """
    number = first = np.zeros(len(frame), dtype=np.int64)
    keys = [*(frame[name].values for name in (frame if columns is None else columns)), *more]
    for key in keys:
        if isinstance(key, pd.Categorical):
            codes, values = key.codes, key.categories
        else:
            codes, values = pd.factorize(key, sort=True)
        combined = number * (len(values) + 1) + codes + 1
        _, first, number = np.unique(combined, return_index=True, return_inverse=True)
    return number, first if keys else first[:1]


def sum_by(index: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum the rows of `values` that share an `index`, into `size` rows."""
    flat = values.reshape(len(values), -1)
    sums = [np.bincount(index, column, minlength=size) for column in flat.T]
    return np.stack(sums, axis=-1).reshape(size, *values.shape[1:])


def saturated_log_likelihood(counts: np.ndarray) -> np.ndarray:
    """Return the log-likelihood of tables (…, cells, categories) at their own proportions."""
    with np.errstate(all="ignore"):
        terms = counts * np.log(counts / counts.sum(axis=-1, keepdims=True))
    return np.where(counts > 0, terms, 0).sum(axis=(-2, -1))


def stack_groups(
    group: np.ndarray, stimulus: np.ndarray, counts: np.ndarray, size: int, *, pool: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return a stimulus (size, cells) and counts (size, cells, categories), one table a group.

    Shorter tables are filled up with empty cells. With `pool`, equal stimuli share a cell.
    """
    order = np.lexsort((stimulus, group))
    group, stimulus, counts = group[order], stimulus[order], counts[order]
    new = np.ones(len(group), dtype=bool)
    if pool:
        new[1:] = (group[1:] != group[:-1]) | (stimulus[1:] != stimulus[:-1])
    counts = np.add.reduceat(counts, np.flatnonzero(new))
    group, stimulus = group[new], stimulus[new]
    slot = np.arange(len(group)) - np.searchsorted(group, group)
    stimuli = np.full((size, slot.max() + 1), stimulus.max())
    tables = np.zeros((*stimuli.shape, counts.shape[1]))
    stimuli[group, slot], tables[group, slot] = stimulus, counts
    return stimuli, tables


def distinct_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Return each distinct row once, in sorted order."""
    return frame.iloc[group_rows(frame)[1]].reset_index(drop=True)


def labels_of(table: pd.DataFrame, columns: Sequence[Hashable], notes: list[str]) -> pd.DataFrame:
    """Return columns as numbers or as ordered labels, adding to `notes` what was merged."""
    frame: dict[Hashable, ArrayLike] = {}
    for name in columns:
        column, merged = merge_labels(table[name])
        notes += [*merged, *near_misses(column)]
        column = plain_column(column)
        # Beside a gap, whole numbers become floats. Those too long for that are labels.
        long = column.dtype == "Int64" and column.abs().max() >= EXACT_FLOATS
        if column.dtype.kind in "if" and not long:
            numbers = column.to_numpy(na_value=np.nan) if column.hasnans else column.to_numpy()
            frame[name] = merge_rounding(numbers)
        elif isinstance(column.dtype, pd.CategoricalDtype):
            frame[name] = column.array
        else:
            levels = sorted(distinct(column)[1], key=natural_order)
            frame[name] = pd.Categorical(column, categories=levels)
    return pd.DataFrame(frame, index=pd.RangeIndex(len(table)))


def item_labels(column: pd.Series, notes: list[str]) -> pd.Categorical:
    """Return the items that a column names, in natural order. Whole numbers lose their point."""
    labels = pd.Categorical(labels_of(column.to_frame(), [column.name], notes)[column.name])
    labels = labels.remove_unused_categories()
    if labels.categories.dtype.kind == "f" and not (labels.categories.to_numpy() % 1).any():
        return labels.rename_categories(int)
    return labels
