"""Tables of estimates and thresholds over a reference grid."""

from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.grid_rows import repeat_rows
from senspy_bayes.estimates.population.mean_curve import ThresholdAt
from senspy_bayes.estimates.reference_grid import GridTable, make_grid, with_notes
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.estimands import Interval, joined
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import without_doubts
from senspy_bayes.tables.labels import as_list
from senspy_bayes.tables.plain_types import with_columns


def quantity_of(design: Design, name: object) -> Quantity:
    """Return a quantity by its name. A proportion stands for the threshold at it."""
    if isinstance(name, Real):
        quantity = design.quantity(design.family.threshold(float(name)))
        return replace(quantity, compute=ThresholdAt(float(name), quantity.compute))
    if isinstance(name, Quantity):
        # A user's function may read a variable that has changed since it was last asked about.
        # `partial` makes it a new function, which finds no earlier profiles.
        return design.quantity(replace(name, compute=partial(name.compute)))
    return design.quantity(name)  # type: ignore[arg-type]


def checked_performances(family: Family, given: object) -> tuple[float, ...]:
    """Return one or several performances at which the family has a threshold."""
    if not (performances := as_list(given)):
        raise DataError("Give at least one performance for a threshold, such as 0.75.")
    for each in performances:
        family.threshold(each)
    return tuple(dict.fromkeys(map(float, performances)))


def estimate_table(
    fit: FitState, name: object, request: GridRequest, conf_level: float | None
) -> GridTable:
    """Return a row for each condition, and within it for each element of a vector."""
    grid = make_grid(fit.design, quantity_of(fit.design, name), request, fitted=fit.inference)
    level = fit.level(conf_level)
    found = fit.inference.summarise(grid.estimand, level)
    table = grid.table(found, fit.inference.degrees_of_freedom(grid.estimand))
    doubts = [*grid.absent_doubts(found.estimate), *grid.quantile_doubts(fit.inference)]
    return with_notes(table, grid, doubts)


def threshold_table(
    fit: FitState, performance: object, request: GridRequest, conf_level: float | None
) -> GridTable:
    """Return a row for each condition and, within it, for each performance."""
    level = fit.level(conf_level)
    performances = checked_performances(fit.design.family, performance)
    grids = [
        make_grid(fit.design, quantity_of(fit.design, each), request, fitted=fit.inference)
        for each in performances
    ]
    estimand = replace(joined([grid.estimand for grid in grids]), interval=Interval.PROFILE)
    rows, count = len(grids[0].labels), len(grids)
    found = fit.inference.summarise(estimand, level)._asdict()
    found |= fit.inference.degrees_of_freedom(estimand)
    results = {key: part.reshape(count, rows).T.ravel() for key, part in found.items()}
    asked = np.tile(np.array(performances, dtype=float), rows)
    if pd.api.types.is_list_like(performance):
        results = {"performance": asked, **results}
    labels = repeat_rows(grids[0].labels, count)
    notes = []
    for grid, estimates in zip(grids, found["estimate"].reshape(count, rows), strict=True):
        notes += [*grid.absent_doubts(estimates), *grid.quantile_doubts(fit.inference)]
    for grid in grids[1:]:  # Their doubts are the first grid's, since they have its rows.
        notes += without_doubts(grid.table_notes)
    return with_notes(with_columns(labels, results), grids[0], notes)
