"""Profile-likelihood intervals and likelihood-root tests, for any coordinate of any family.

The profile is the maximum over all other coordinates with one held. Its root, r = √(2·drop), is
nearly linear in that coordinate, so Newton's method soon finds the end of an interval, where r = z.

There are two ways there. `profile_quick` serves wherever there is a single ordinary peak, and the
rest go to `profile_brackets`.
"""

from collections.abc import Iterator

import numpy as np

from senspy_bayes.engines.optimize.boundaries import maximum_at
from senspy_bayes.engines.optimize.modes import Modes, State
from senspy_bayes.engines.optimize.newton import best_of, maximise
from senspy_bayes.engines.optimize.newton_step import eigen
from senspy_bayes.engines.optimize.profile_brackets import ROUGH_TOLERANCE, bracketed_ends
from senspy_bayes.engines.optimize.profile_quick import Ends, ends_of_single_peaks
from senspy_bayes.engines.optimize.search import find_modes
from senspy_bayes.engines.optimize.starts import all_choices, default_starts
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.batches import chunks

_TEST_TOLERANCE = 1e-8  # In the log-likelihood. A test takes the root of a drop that may be near 0.
_LEAST_CURVATURE = 1e-3  # As `eigen` scales it. A search that ends with less is in a flat region.


def profile_ends(modes: Modes, columns: np.ndarray, level: float) -> np.ndarray:
    """Return the points at which the intervals of some coordinates end.

    The shape is (tables, columns, ends, coordinates). An interval that reaches the end of the
    range has ±∞ there. Each value of a discrete parameter that the data allow adds two ends.
    """
    objective, z = modes.objective, critical_z(level)
    with np.errstate(all="ignore"):
        ends = [_ends(modes, modes.optima.value, columns, z)]
        if objective.design.discrete.any():
            # With a single maximum, the data allow another choice only if an interval is infinite.
            several = objective.kind != "ml" or modes.multimodal
            unsure = several | np.isinf(ends[0]).any(axis=(1, 2, 3))
            for tables, branch in _other_branches(modes, unsure, z):
                ends.append(ends[0].copy())
                ends[-1][tables] = _ends(branch, modes.optima.value[tables], columns, z)
    return np.concatenate(ends, axis=2)


def likelihood_root(modes: Modes, column: int, value: np.ndarray | float) -> np.ndarray:
    """Return each table's signed root of the deviance at one natural value of a coordinate."""
    objective, optima, state = modes.objective, modes.optima, modes.states[:, column]
    blocks = objective.design.blocks
    link = next(b for b in blocks if b.index.start <= column < b.index.stop).sampling_link
    with np.errstate(all="ignore"):
        null = link.forward(numpy_ops, np.clip(value + np.zeros(len(state)), *link.bounds))
        # A null at the end of the range, such as d′ = 0, is fitted at the link's stand-in for it.
        lowest, highest = null == -np.inf, null == np.inf
        null = np.where(lowest, link.far[0], np.where(highest, link.far[1], null))
        # No search is needed if the estimate is there already, or if an interval has made that fit.
        reached = (lowest & (state == State.LOW)) | (highest & (state == State.HIGH))
        best = np.where(lowest, modes.floors.get(column, np.nan), np.nan)
        best = np.where(reached | (state == State.ANYWHERE), optima.value, best)
        if len(tables := np.flatnonzero(np.isnan(best))):
            best[tables] = _constrained(modes, tables, column, null[tables])
        side = np.sign(optima.coordinates[:, column] - null)
        # Adding 0 turns −0 into 0.
        return side * np.sqrt(2 * np.maximum(optima.value - best, 0)) + 0.0


def _other_branches(
    modes: Modes, unsure: np.ndarray, z: float
) -> Iterator[tuple[np.ndarray, Modes]]:
    """For each choice of the discrete parameters, yield the tables that allow it as well."""
    design, optima = modes.objective.design, modes.optima
    for choice in all_choices(design):
        other = (optima.coordinates[:, design.discrete] != choice).any(axis=1)
        hopeful = unsure & other & (modes.objective.ceiling(choice) > optima.value - z * z / 2)
        if not len(tables := np.flatnonzero(hopeful)):
            continue
        given, least = np.full((len(tables), design.size), np.nan), optima.value[tables] - z * z / 2
        given[:, design.discrete] = choice
        starts = default_starts(modes.objective, given, tables)
        best = best_of(
            modes.objective, starts, tables, modes.fixed_mask[tables], ROUGH_TOLERANCE, least
        )
        if (allowed := best.value > least).any():
            own = modes.objective.subset(tables[allowed])
            yield tables[allowed], find_modes(own, starts[allowed], keep_choices=True)


def _constrained(modes: Modes, tables: np.ndarray, column: int, null: np.ndarray) -> np.ndarray:
    """Return the maximum of some tables when a coordinate is at `null`."""
    objective, best = modes.objective, np.full(len(tables), np.nan)
    if (easy := _unimodal(modes)[tables] & ~objective.design.discrete.any()).any():
        at, fixed_mask = modes.optima.coordinates[tables[easy]], modes.fixed_mask[tables[easy]]
        at[:, column], fixed_mask[:, column] = null[easy], True
        found = maximise(objective, at, tables[easy], fixed_mask, _TEST_TOLERANCE)
        # A search that ended in a flat region may have overshot the peak, so it is redone.
        curved = eigen(found.hessian, fixed_mask)[0].min(axis=1) > _LEAST_CURVATURE
        best[easy] = np.where(found.converged & curved, found.value, np.nan)
    if (hard := np.isnan(best)).any():
        own, columns = tables[hard], np.full(hard.sum(), column)
        best[hard] = maximum_at(modes, modes.optima[own], own, columns, null[hard], False).value
    return best


def _unimodal(modes: Modes) -> np.ndarray:
    """Mark the tables with an ordinary peak, in a model that is not known to have several."""
    return modes.regular & modes.optima.converged & (not modes.multimodal)


def _ends(modes: Modes, top: np.ndarray, columns: np.ndarray, z: float) -> np.ndarray:
    n, size = modes.fixed_mask.shape
    # There is one search for each table, coordinate and side. What the quick method leaves as NaN
    # goes to the sure one.
    table, place, upper = np.indices((n, len(columns), 2)).reshape(3, -1)
    every = Ends(table, np.asarray(columns)[place], 2 * upper - 1, top[table])
    ends = np.full((len(table), size), np.nan)
    for method, wanted in ((ends_of_single_peaks, _unimodal(modes)[table]), (bracketed_ends, True)):
        pending = np.flatnonzero(wanted & np.isnan(ends[:, 0]))
        for rows in (pending[part] for part in chunks(len(pending), size**2)):
            ends[rows] = method(modes, every.of(rows), z)
    return ends.reshape(n, len(columns), 2, size)
