"""A cross-check's closed forms: of the whole table, or else of one with answers merged."""

from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.matrices import name_rows
from senspy_bayes.design.split import Split
from senspy_bayes.estimates.columns import predictors_of
from senspy_bayes.estimates.reference_grid import ReferenceGrid
from senspy_bayes.inference.classical import classical_values

_SIMULATIONS = 200
_MOST_COUNTS_TO_SIMULATE = 20_000
_FAR = 5.0  # In SDs. A collapsed table's estimate is skewed, so the limit is wide.


class Closed(NamedTuple):
    """A value for each of a grid's columns, NaN where there is none."""

    values: np.ndarray
    collapsed: bool = False


def closed_forms(design: Design, split: Split, grid: ReferenceGrid) -> Closed:
    family, name = design.family, grid.quantity.name
    if not set(predictors_of(design, grid.quantity)) - set(grid.labels):
        tables = split.tables(family, design.stimulus, design.cells.counts)
        if (whole := classical_values(family, name, *tables)) is not None:
            return Closed(np.asarray(whole, dtype=float)[match(split, grid)].ravel())
        if (merged := family.collapsed_form(*tables).get(name)) is not None:
            return Closed(np.asarray(merged, dtype=float)[match(split, grid)].ravel(), True)
    return Closed(np.full(len(grid.estimand), np.nan))


def collapsed_is_expected(
    design: Design, split: Split, grid: ReferenceGrid, expected: np.ndarray
) -> np.ndarray:
    """Return whether tables like the `expected` counts give a collapsed form like the data's.

    Merging answers loses information, so such a form equals the ML estimate only on average.
    """
    family, rng = design.family, np.random.default_rng(0)
    stimulus, observed = split.tables(family, design.stimulus, design.cells.counts)
    if observed.size > _MOST_COUNTS_TO_SIMULATE:
        return np.ones(len(grid.estimand), dtype=bool)
    means, trials = split.tables(family, design.stimulus, expected)[1] + 1e-9, observed.sum(axis=-1)
    shares = means / means.sum(axis=-1, keepdims=True)
    drawn = rng.multinomial(np.rint(trials).astype(int), shares, (_SIMULATIONS, *trials.shape))
    tables = np.concatenate([observed, *drawn])
    values = family.collapsed_form(np.tile(stimulus, (_SIMULATIONS + 1, 1, 1)), tables)
    values = values[grid.quantity.name].reshape(_SIMULATIONS + 1, len(observed), -1)
    own, simulated = np.split(values[:, match(split, grid)].reshape(len(values), -1), [1])
    # Any infinite or undefined value makes the SD NaN: such a table is too small to judge.
    far = np.abs(own[0] - simulated.mean(axis=0)) > _FAR * simulated.std(axis=0) + 0.02
    return ~(far & np.isfinite(own[0]))


def match(split: Split, grid: ReferenceGrid) -> np.ndarray:
    """Return the first group of a split that has each of a grid's labels."""
    own = name_rows(split.labels[list(grid.labels)])
    first = {name: i for i, name in reversed(list(enumerate(own)))}
    # The reference of several products has no table of its own. It takes one that includes it.
    if split.shared:
        rest = [c for c in grid.labels if c not in split.shared]
        spare = {name: i for i, name in enumerate(name_rows(split.labels[rest]))}
        pairs = zip(name_rows(grid.labels), name_rows(grid.labels[rest]), strict=True)
        return np.array([first.get(name, spare.get(other, 0)) for name, other in pairs])
    return np.array([first[name] for name in name_rows(grid.labels)])
