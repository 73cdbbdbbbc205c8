"""Matching the trials of several fits, whatever the order or the shape of their tables."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows, sum_by
from senspy_bayes.design.items.ballots import written_orders
from senspy_bayes.design.matrices import format_level
from senspy_bayes.inference.fit_state import FitState, Trials, trials_of
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Message, joined
from senspy_bayes.tables.labels import fold

_REMEDY = Message(
    "Fit every model to one table, with the same {@where}, {@signal}, {@levels} and {@accuracy}."
)


@dataclass(frozen=True)
class Alignment:
    """The `rows` of one of the tables, and for each fit the cell that holds each row."""

    rows: Trials
    cells: Mapping[str, np.ndarray]


def align(fits: Mapping[str, FitState], by: Sequence[Hashable] = ()) -> Alignment:
    """Find the same trials in every fit, or refuse. The rows come with the columns in `by`."""
    _compare_totals(fits)
    tables = {name: _rows_of(fit) for name, fit in fits.items()}
    wanted = set(map(fold, by))
    needed = wanted | {fold(c) for fit in fits.values() for c in _model_columns(fit)}
    # Overdispersed rows must stay whole, so the others are matched to them.
    blocks = [name for name, fit in fits.items() if fit.design.family.overdispersed]
    # The others are matched to the table that has the columns in `by`, and most of the models'.
    reference = max(
        blocks or fits,
        key=lambda name: (
            wanted <= set(_names(tables[name])),
            len(needed & set(_names(tables[name]))),
        ),
    )
    rows, cells = tables[reference], {}
    for name, other in tables.items():
        cell = rows.cell if name == reference else None
        if cell is None and set(map(fold, _model_columns(fits[name]))) <= set(_names(rows)):
            cell = _by_labels(rows, other, needed, whole_rows=name in blocks)
        if cell is None and _same_rows(rows, other):
            cell = other.cell
        if cell is None or not _same_orders(fits[reference], rows.cell, fits[name], cell):
            raise DataError(
                Message(
                    "{first!r} and {second!r} are fits of different data, as far as their tables "
                    "show: the totals agree, but the rows cannot be matched. {remedy}",
                    first=reference,
                    second=name,
                    remedy=_REMEDY,
                )
            )
        cells[name] = cell
    return Alignment(rows, cells)


def _same_orders(fit: FitState, cell: np.ndarray, other: FitState, its: np.ndarray) -> bool:
    """Whether rows hold the same rankings, which their counts do not show."""
    designs = fit.design, other.design
    if not any(design.ranked for design in designs):
        return True
    if not all(design.ranked for design in designs):
        return False
    first, second = (np.array(written_orders(d, d.cells)) for d in designs)
    return np.array_equal(first[cell], second[its])


def _rows_of(fit: FitState) -> Trials:
    cells = fit.design.cells
    summed = cells.rows is not None and len(cells.rows.counts) > len(cells)
    return trials_of(fit, whole_cells=fit.design.family.overdispersed and summed)


def _model_columns(fit: FitState) -> list[Hashable]:
    return [] if fit.design.cells.frame is None else list(fit.design.cells.frame)


def _names(rows: Trials) -> dict[str, Hashable]:
    return {fold(column): column for column in rows.table.columns}


def _compare_totals(fits: Mapping[str, FitState]) -> None:
    (name, first), *others = ((name, fit.design.cells) for name, fit in fits.items())
    for other, cells in others:
        if first.trials.sum() != cells.trials.sum():
            fault = f"they have {first.trials.sum():,.0f} and {cells.trials.sum():,.0f} trials"
        elif len(first.answers) != len(cells.answers):
            fault = f"their answers are {listing(first.answers)} and {listing(cells.answers)}"
        elif not _equal_sums(first.stimulus, first.counts, cells.stimulus, cells.counts):
            fault = "their stimuli or answers differ, or are coded differently"
        else:
            continue
        raise DataError(
            joined([f"{name!r} and {other!r} are fits of different data: {fault}.", _REMEDY])
        )


def _equal_sums(key: np.ndarray, counts: np.ndarray, other: np.ndarray, its: np.ndarray) -> bool:
    values, index = np.unique(np.r_[key, other], return_inverse=True)
    return not sum_by(index, np.vstack([counts, -its]), len(values)).any()


def _same_rows(rows: Trials, other: Trials) -> bool:
    return np.array_equal(rows.stimulus, other.stimulus) and np.array_equal(
        rows.counts, other.counts
    )


def _by_labels(
    rows: Trials, other: Trials, needed: set[str], *, whole_rows: bool
) -> np.ndarray | None:
    """Return the other fit's cell for each row, if both have equal counts under every label."""
    shared = sorted(needed & set(_names(rows)) & set(_names(other)))
    labels = pd.DataFrame(np.vstack([_as_text(side, shared) for side in (rows, other)]))
    counts = np.vstack([rows.counts, other.counts])
    key, first = group_rows(
        labels, np.r_[rows.stimulus, other.stimulus], *(counts.T if whole_rows else ())
    )
    own, its = np.split(key, [len(rows.cell)])
    if not _equal_sums(own, rows.counts, its, other.counts):
        return None
    cell = np.zeros(len(first), dtype=np.int64)
    cell[its] = other.cell
    return cell[own]


def _as_text(rows: Trials, folded: Sequence[str]) -> np.ndarray:
    """Return labels in a form that does not depend on how a table was stored."""
    text = np.empty((len(rows.cell), len(folded)), dtype=object)
    labels = rows.labels([_names(rows)[name] for name in folded])
    for j, column in enumerate(labels):
        codes, values = pd.factorize(labels[column])
        exact = [f"{v:.17g}" if isinstance(v, float) else format_level(v) for v in values.tolist()]
        text[:, j] = np.array([*exact, ""], dtype=object)[codes]
    return text
