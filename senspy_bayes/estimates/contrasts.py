"""Differences between the levels of a column, on a quantity's natural scale."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.arguments import Columns, as_numbers
from senspy_bayes.design.matrices import format_level, level_index
from senspy_bayes.design.tabulate import group_rows
from senspy_bayes.errors import DataError
from senspy_bayes.estimates.labelled import with_columns
from senspy_bayes.estimates.reference_grid import (
    groupings_of,
    make_grid,
    model_columns,
    predictors_of,
)
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.limits import check_limit


def contrast(
    fit: FitState,
    name: str | Quantity,
    column: Columns,
    *,
    reference: object = None,
    by: Columns = None,
    rope: object = None,
    average_over: Columns = None,
    conf_level: float | None = None,
) -> pd.DataFrame:
    design, level = fit.design, fit.level(conf_level)
    quantity, within = design.quantity(name), model_columns(design, by, "by")
    if len(compared := model_columns(design, column, "column")) != 1 or compared[0] in within:
        raise DataError("Name one column whose levels to compare, and other columns in `by`.")
    groups = [c for g in groupings_of(design, quantity) for c in design.groupings[g].columns]
    if compared[0] not in (*predictors_of(design, quantity), *groups):
        sources = [n for n in quantity.needs if design.predictors[n].parameter.takes_formula]
        raise DataError(
            f"In this model {quantity.name} does not depend on {compared[0]!r}, so every "
            "difference would be 0."
            + f" Put the column in the formula of {' or '.join(sources)}."
            * bool(sources)
        )
    grid = make_grid(design, quantity, [*within, *compared], average_over)
    first, second = _pairs(grid.labels, within, reference)
    size = quantity.size or 1
    left, right = ((rows[:, None] * size + np.arange(size)).ravel() for rows in (first, second))

    region = None if rope is None else _region(rope)
    found, tests = fit.inference.compare(grid.estimand, (left, right), level, region)
    if region:
        tests["equivalent"] = (found.lower[0] >= region[0]) & (found.upper[0] <= region[1])
    levels = [format_level(value) for value in grid.labels[compared[0]].tolist()]
    labels = grid.labels[within].iloc[first.repeat(size)].reset_index(drop=True)
    names = np.repeat(
        [f"{levels[a]} - {levels[b]}" for a, b in zip(first, second, strict=True)], size
    )
    element = {"element": left % size + 1} if quantity.size else {}
    results = {key: part[0] for key, part in found._asdict().items()}
    table = with_columns(labels, {"contrast": names, **element, **results, **tests})
    table.attrs["notes"] = list(grid.notes)
    return table


def _pairs(
    labels: pd.DataFrame, within: list[Any], reference: object
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows to subtract: each later level, and an earlier one or the reference."""
    codes, levels = pd.factorize(labels.iloc[:, -1])
    stratum, pairs = group_rows(labels[within])[0], []
    check_limit(
        "group effects",
        (np.bincount(stratum) ** 2).sum() / 2 * (reference is None),
        "Give a `reference`.",
    )
    if reference is not None:
        base = level_index(pd.Series([reference], name=labels.columns[-1]), levels.tolist())[0]
    for rows in (np.flatnonzero(stratum == s) for s in np.unique(stratum)):
        if reference is None:
            pairs += [(later, earlier) for earlier, later in combinations(rows, 2)]
        else:
            pairs += [(row, own) for own in rows[codes[rows] == base] for row in rows if row != own]
    if not pairs:
        raise DataError(f"No two levels of {labels.columns[-1]!r} occur together within `by`.")
    first, second = np.array(pairs).T
    return first, second


def _region(rope: object) -> tuple[float, float]:
    ends = as_numbers("rope", rope).ravel()
    ends = np.r_[-ends, ends] if len(ends) == 1 else ends
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise DataError(
            f"`rope` must be the largest difference that does not matter, or its lower and upper "
            f"limits; it is {rope!r:.60}."
        )
    return float(ends[0]), float(ends[1])
