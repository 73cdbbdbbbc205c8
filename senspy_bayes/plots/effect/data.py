"""The data of the effect plot: values from each row's own trials, laid out as its estimates are."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import distinct_rows, sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import columns_along, task_needs
from senspy_bayes.design.split import describes_only_signal
from senspy_bayes.estimates.columns import covariates, sample_columns
from senspy_bayes.estimates.grid_request import GridRequest, read_at
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.plots.bins import equal_bins
from senspy_bayes.plots.effect.places import ConditionValues
from senspy_bayes.plots.own_values import own_values

# A covariate's values are pooled into bins of about so many trials, if they have fewer each.
_TRIALS_A_BIN, _FEWEST_BINS, _MOST_BINS = 60, 3, 10
_MOST_WITH_INTERVALS = 60  # Each takes a profile of the likelihood, and more would hide the law.
BLOCK = object()  # A column that numbers the cells, under a name that no user's column has.


def conditions_of(design: Design, grid: ReferenceGrid, rows: GridRequest) -> pd.DataFrame:
    """Return a grid's full rows, less the held covariates and the groups that it averages over."""
    named = [*grid.labels, *read_at(design, rows.at)]
    pooled = [*covariates(design), *sample_columns(design)]
    return grid.full[[c for c in grid.full if c in named or c not in pooled]]


def by_block(design: Design, population: ReferenceGrid) -> ConditionValues | None:
    """Return each person's own value, where the model has no groups since a row is a person."""
    cells, columns = design.cells, list(population.labels)
    is_mean = len(population.full) > len(population.labels)
    # One person's answers say nothing of how people differ.
    of_level = task_needs(design, population.quantity.needs) == (
        design.family.parameters()[0].name,
    )
    rows_are_people = design.family._rows_are_people and not design.groupings
    if not rows_are_people or cells.frame is None or is_mean or not of_level:
        return None
    frame = cells.frame.copy()
    frame[BLOCK] = np.arange(len(cells))
    rows = frame.loc[cells.trials > 0, [*columns, BLOCK]]
    numbered = replace(design, cells=replace(cells, frame=frame))
    return ConditionValues(rows, own_values(numbered, population.quantity, rows).values)


def own_means(
    design: Design, grid: ReferenceGrid, conditions: pd.DataFrame, rows: GridRequest
) -> np.ndarray:
    """Return own values, averaged over conditions as the grid's estimates are."""
    values, counts = own_values(design, grid.quantity, conditions).values, np.bincount(grid.owner)
    geometric = rows.mean == "geometric" and counts.max() > 1
    sums = sum_by(grid.owner, np.log(values) if geometric else values, len(counts))
    return np.exp(sums / counts[:, None]) if geometric else sums / counts[:, None]


def by_condition(
    design: Design, population: ReferenceGrid, rows: GridRequest, column: Hashable, level: float
) -> tuple[ConditionValues | None, bool]:
    """Return each condition's own value, and whether a covariate's values were put into bins.

    Along a law they have intervals, by which to judge how far it misses them. Those would be too
    narrow for trials that are pooled over a hierarchy, and a mean of conditions has none.
    """
    if design.presented_columns:
        return None, False
    conditions = population.labels.drop(columns=[column], errors="ignore")
    in_bins = column in covariates(design) and column not in read_at(design, rows.at)
    coarse = _binned(design, column, len(distinct_rows(conditions))) if in_bins else design
    grid = make_grid(coarse, population.quantity, rows)
    each, limits = conditions_of(coarse, grid, rows), None
    are_few = len(each) == len(grid.labels) <= _MOST_WITH_INTERVALS
    if are_few and not design.groupings and column in columns_along(design, grid.quantity.needs):
        own, _, limits = own_values(coarse, grid.quantity, each, level)
    else:
        own = own_means(coarse, grid, each, rows)
    known = ~np.isnan(own).all(axis=1)
    limits = None if limits is None else limits[:, known]
    return ConditionValues(grid.labels[known], own[known], limits), coarse is not design


def _binned(design: Design, column: Hashable, series: int) -> Design:
    """Return the design with a covariate at the means of its bins, if its values are sparse."""
    cells = design.cells
    assert cells.frame is not None
    x = cells.frame[column].to_numpy(float, copy=True)
    used = ~np.isnan(x) & (cells.trials > 0)
    if design.family.stimulus_kind == "binary" and describes_only_signal(cells, column):
        used &= cells.stimulus == 1
    values, value = np.unique(x[used], return_inverse=True)
    trials = np.bincount(value, cells.trials[used])
    if np.median(trials) >= _TRIALS_A_BIN * series:
        return design
    count = int(np.clip(trials.sum() // (_TRIALS_A_BIN * series), _FEWEST_BINS, _MOST_BINS))
    bins = equal_bins(trials, count)
    x[used] = (np.bincount(bins, trials * values) / np.bincount(bins, trials))[bins[value]]
    frame = cells.frame.copy()
    frame[column] = x
    return replace(design, cells=replace(cells, frame=frame))


def unless_repeated(data: pd.DataFrame, population: pd.DataFrame) -> pd.DataFrame:
    """Leave out data that are the estimates over again, as they are in a saturated fit by ML."""
    if len(data) > len(population):
        return data
    estimates = population["value"].to_numpy()[: len(data)]
    same = np.allclose(data["value"].to_numpy(float), estimates, rtol=1e-4, atol=1e-4)
    return data.iloc[:0] if same else data
