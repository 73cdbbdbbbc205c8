"""Dividing cells into one table for each group, and pooling them over groups."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows, labels_of, stack_groups, sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.known_parameters import common_cells
from senspy_bayes.design.tabulate import tabulate
from senspy_bayes.design.trials.column_names import names_a_person
from senspy_bayes.families.base import Family
from senspy_bayes.support.messages import doubt
from senspy_bayes.tables.labels import as_list, find_column

_TRIALS_A_PARAMETER = 2  # With fewer, nearly every group's own maximum is infinite or undefined.


@dataclass(frozen=True)
class Split:
    """Groups of cells, a row of `labels` each. Cell `cell[i]` belongs to group `group[i]`.

    A cell of a shared reference belongs to several groups. `shared` names the columns that
    describe only the signal. `common` is the result of `common_cells`.
    """

    labels: pd.DataFrame
    group: np.ndarray
    cell: np.ndarray
    shared: tuple[Hashable, ...] = ()
    common: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def can_be_fitted_alone(self, cells: Cells, plain: Design) -> bool:
        """Return whether most groups have trials enough for the model without predictors."""
        trials = np.bincount(self.group, cells.trials[self.cell])
        return bool(np.median(trials) >= _TRIALS_A_PARAMETER * (~plain.discrete).sum())

    def tables(
        self, family: Family, stimulus: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's stimuli (groups, cells, 1) and counts, from those of all cells."""
        if self.common is not None:
            number, first = self.common
            place = self.group * len(first) + number[self.cell]
            sums = sum_by(place, counts[self.cell], len(self) * len(first))
            shown = np.tile(stimulus.reshape(-1, 1)[first], (len(self), 1, 1))
            return shown, sums.reshape(len(self), len(first), -1)
        stimuli, tables = stack_groups(
            self.group,
            stimulus.ravel()[self.cell],
            counts[self.cell],
            len(self),
            pool=not family.overdispersed,
        )
        return stimuli[..., None], tables


def describes_only_signal(cells: Cells, column: Hashable) -> bool:
    """Return whether a column is empty, or holds the reference's name, on all noise trials."""
    assert cells.frame is not None
    noise, signal = (cells.frame.loc[cells.stimulus == k, column].dropna() for k in (0, 1))
    both_kinds = (cells.stimulus == 0).any() and len(signal) > 0
    return bool(both_kinds and noise.nunique() <= 1 and not noise.isin(signal).any())


def split_cells(family: Family, cells: Cells, columns: Sequence[Hashable]) -> Split:
    """Group the cells by some of their columns."""
    every, common = np.arange(len(cells)), common_cells(family, cells)
    if cells.frame is None or not len(columns):
        return Split(pd.DataFrame(index=range(1)), np.zeros_like(every), every, common=common)
    frame = cells.frame[list(columns)]
    binary = family.stimulus_kind == "binary"
    shared = tuple(c for c in columns if binary and describes_only_signal(cells, c))
    own = every[cells.stimulus == 1] if shared else every
    group, first = group_rows(frame.iloc[own])
    labels = frame.iloc[own[first]].reset_index(drop=True)
    if not shared:
        return Split(labels, group, own, common=common)
    key = group_rows(frame.drop(columns=list(shared)))[0]
    noise = every[cells.stimulus == 0]
    pairs = pd.DataFrame({"key": key[own[first]], "group": np.arange(len(labels))}).merge(
        pd.DataFrame({"key": key[noise], "cell": noise})
    )
    return Split(labels, np.r_[group, pairs["group"]], np.r_[own, pairs["cell"]], shared, common)


def by_columns(table: pd.DataFrame, by: object) -> list[Hashable]:
    named = [] if by is None else as_list(by)
    return list(dict.fromkeys(find_column(table.columns, name, "by") for name in named))


def table_by_group(
    family: Family, table: pd.DataFrame, by: object, others: Sequence[Hashable] = ()
) -> tuple[Cells, Split]:
    """Return a table's cells, with the columns `others` too, and their groups in `by`."""
    columns = by_columns(table, by)
    cells = tabulate(family, table, list(dict.fromkeys([*columns, *others])))
    return cells_by_group(family, table, cells, columns)


def cells_by_group(
    family: Family, table: pd.DataFrame, cells: Cells, columns: list[Hashable]
) -> tuple[Cells, Split]:
    """Group a table's cells. A group in which every answer is missing gets an empty cell."""
    for name in columns:
        shared = family.stimulus_kind == "binary" and describes_only_signal(cells, name)
        on_own = cells.stimulus == 1 if shared else slice(None)
        if cells.frame is not None and cells.frame[name][on_own].isna().any():
            unlabelled = doubt(
                "rows_without_group",
                "Column {column!r} is empty in some rows, which form a group of their own. If each "
                "label is written only in the first of its rows, fill it down.",
                column=name,
            )
            cells = cells.with_notes([unlabelled])
    if columns and cells.rows is not None and len(np.unique(cells.rows.position)) < len(table):
        assert cells.frame is not None
        labels = labels_of(table, [name for name in cells.frame if name in table], [])
        group, first = group_rows(labels, columns=columns)
        silent = labels.iloc[first[np.setdiff1d(group, group[cells.rows.position])]].dropna(
            subset=columns
        )
        cells = replace(
            cells,
            stimulus=np.r_[cells.stimulus, np.full(len(silent), cells.stimulus.max())],
            counts=np.vstack([cells.counts, np.zeros((len(silent), len(cells.answers)))]),
            frame=pd.concat([cells.frame, silent], ignore_index=True),
        )
    cells = _with_shared_noise(family, cells, columns)
    return cells, split_cells(family, cells, columns)


def _with_shared_noise(family: Family, cells: Cells, columns: list[Hashable]) -> Cells:
    """Take a condition's label off noise trials that serve all its levels, as a `Model` does.

    Nobody borrows another person's, and nothing is shared where groups have lost their answers.
    """
    if family.stimulus_kind != "binary" or not cells.trials.all():
        return cells
    noise = cells.stimulus == 0
    for name in columns:
        assert cells.frame is not None
        labels = cells.frame[name]
        under_one_level = labels[noise].nunique() == 1 and labels[~noise].nunique() > 1
        people = names_a_person(name) or name in ("file", "sheet")
        if under_one_level and not people and not describes_only_signal(cells, name):
            shared = doubt(
                "noise_trials_shared",
                "All the {trials} trials have the same value of {column!r}, so they were used as "
                "the reference for its other values too. That is right if those are conditions. "
                "If they are people or sites, trust only the result of the one that has the "
                "{trials} trials.",
                trials=family.stimulus_names[0],
                column=name,
            )
            frame = cells.frame.copy()
            frame[name] = labels.mask(noise)
            cells = replace(cells, frame=frame).with_notes([shared])
    return cells


def without_groups(design: Design) -> Design:
    """Return the design with no group terms, and its cells summed over the groups."""
    if not design.groupings:
        return design

    cells = design.cells
    if not design.family.overdispersed:
        cells = replace(cells, frame=cells.labels[design.predictor_columns]).summed()
    return replace(design, cells=cells, groupings=())
