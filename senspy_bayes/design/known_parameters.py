"""Parameters that are not estimated but read from a column, such as a guess rate by row."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows, sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import Factor, Formula
from senspy_bayes.design.matrices import level_index
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import KnownLabel
from senspy_bayes.support.messages import Argument, Message
from senspy_bayes.tables.labels import column_as_numbers, find_column


def known_formulas(family: Family, table: pd.DataFrame) -> dict[str, Formula]:
    """Return `0 + column` for each known parameter, and refuse values that it cannot have."""
    formulas = {}
    for parameter in (p for p in family.parameters() if p.column is not None):
        name, (low, high) = parameter.name, parameter.column_bounds
        column = find_column(table.columns, parameter.column, name)
        if isinstance(parameter, KnownLabel):
            formulas[name] = Formula(((Factor(column, "C"),),))
            continue
        values = column_as_numbers(table[column], name)
        if len(outside := np.flatnonzero((values < low) | (values >= high))):
            refuse_rows(
                table,
                outside,
                Message(
                    "Column {column!r}, which {argument} names, is out of range",
                    column=column,
                    argument=Argument(name),
                ),
                Message(
                    "There it is {value:g}, but {argument} must be {low:g} or more and below "
                    "{high:g}. To derive it from another column, use {@compute}.",
                    value=values[outside[0]],
                    argument=Argument(name),
                    low=low,
                    high=high,
                ),
            )
        # I(…) keeps the column from being read as labels.
        formulas[name] = Formula(((Factor(column, "I"),),))
    return formulas


def known_columns(family: Family, cells: Cells) -> dict[str, Hashable]:
    """Return, by known parameter, the name of its column in the cells' frame."""
    return {
        p.name: find_column(cells.labels.columns, p.column, p.name)
        for p in family.parameters()
        if p.column is not None
    }


def protocol_column(design: Design) -> Hashable:
    """Return the cells' column of protocols, or `None` if they have none."""
    name, frame = design.family._protocol_column, design.cells.frame
    return None if name is None or frame is None else find_column(frame.columns, name, "protocol")


def protocol_of_cells(design: Design) -> np.ndarray:
    """Return the place of each cell's protocol among the family's."""
    assert design.cells.frame is not None
    return level_index(design.cells.frame[protocol_column(design)], design.family._protocol_labels)


def pooled_by_protocol(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return the stimuli and counts of all the cells, with a row for each of any protocols."""
    if not (count := len(design.family._row_protocols)):
        return design.stimulus, design.cells.counts
    return np.zeros((count, 1)), sum_by(protocol_of_cells(design), design.cells.counts, count)


def common_cells(family: Family, cells: Cells) -> tuple[np.ndarray, np.ndarray] | None:
    """Number the distinct combinations of what was presented and of known values, if any.

    Tables that are fitted together share one design matrix, so they must all be laid out on
    these. Return each cell's number, and each number's first cell.
    """
    if cells.frame is None:
        return None
    known = known_columns(family, cells).values()
    presented = presentation_of(family).columns_in(cells.frame)
    if not (columns := list(dict.fromkeys([*known, *presented]))):
        return None
    if family.overdispersed:
        return np.arange(len(cells)), np.arange(len(cells))
    return group_rows(cells.frame, cells.stimulus, columns=columns)


def plain_cells(family: Family, cells: Cells) -> tuple[Cells, dict[str, Formula]]:
    """Return the cells, and the formulas, of a model with no predictors but the known ones."""
    if (common := common_cells(family, cells)) is None:
        return Cells(cells.stimulus, cells.counts, cells.answers), {}
    number, first = common
    plain = replace(cells.take(first), counts=sum_by(number, cells.counts, len(first)))
    return plain, known_formulas(family, plain.labels)
