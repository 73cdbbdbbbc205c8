"""Profile-likelihood intervals and likelihood-root tests, for any coordinate of any family.

The profile is the maximum over all other coordinates with one held. Its root, r = √(2·drop), is
nearly linear in that coordinate, so Newton's method soon finds the end of an interval, where r = z.

There are two ways there. Venzon and Moolgavkar's (1988) moves all coordinates at once, with one
evaluation a step, and serves wherever there is a single ordinary peak. The rest get a bracketed
search that maximises afresh at each step. That costs far more, but copes with infinite estimates,
jumps and several peaks.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from senspy_bayes.engines.optimize.boundaries import maximum_at
from senspy_bayes.engines.optimize.modes import Modes, State
from senspy_bayes.engines.optimize.newton import Optima, best_of, follow, maximise
from senspy_bayes.engines.optimize.newton_step import eigen, inverse_information
from senspy_bayes.engines.optimize.search import find_modes
from senspy_bayes.engines.optimize.starts import all_choices, default_starts
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.batches import chunks

_MOST_STEPS = 60  # Enough to bisect any bracket down to rounding error.
_CLOSE = 2e-4  # In the likelihood root. A last Newton step then squares the error.
_INNER_TOLERANCE = 1e-6  # In the log-likelihood, for a point of the profile.
_ROUGH_TOLERANCE = 1e-4  # The same, to tell whether a point is inside the interval at all.
_QUICK_STEPS = 8  # Venzon and Moolgavkar's method takes about four where it works.
_QUICK_CLOSE = 1e-2  # In the likelihood root. A last Halley step then cubes the error.
_QUICK_STEP = 0.02  # The longest last step that is taken without being checked.
_LONGEST_SHIFT = 1.5  # Of the profiled coordinate in one step, lest it overshoot into a flat tail.
_QUICK_GAIN = 1e-5  # What the other coordinates may still have to gain at that point.
_TEST_TOLERANCE = _INNER_TOLERANCE / 100  # A test takes the root of a drop that may be near 0.
_LEAST_CURVATURE = 1e-3  # As `eigen` scales it. A search that ends with less is in a flat region.
_DISTINCT = 0.01  # Rough searches that end closer together in a coordinate have found one peak.

# For the bracketed search. An estimate's "extent" is its size where its link is linear.
# An interval is endless if it passes both the link's far end and so many extents beyond the
# estimate. Fewer would call a wide interval endless, and more cost steps along a flat ridge.
_ENDLESS_EXTENTS = 30
_BLIND_STEP = 0.5  # The first, where there is no standard error. The bracket mends a poor guess.
_SHORT_LAST_STEP = 1e-3  # As a share of 1 + |position|. A longer one is not taken unchecked.
_OFF_THE_RIDGE = 1e-3  # A last step that loses more log-likelihood than this is dropped.
_NARROWEST = 1e-7  # A bracket this narrow, as a share of 1 + |position|, holds a jump.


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
        if not len(tables := np.flatnonzero(unsure & other)):
            continue
        given, least = np.full((len(tables), design.size), np.nan), optima.value[tables] - z * z / 2
        given[:, design.discrete] = choice
        starts = default_starts(modes.objective.subset(tables), given)
        best = best_of(
            modes.objective, starts, tables, modes.fixed_mask[tables], _ROUGH_TOLERANCE, least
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
    column, side = np.asarray(columns)[place], 2 * upper - 1
    ends = np.full((len(table), size), np.nan)
    for method, wanted in (
        (_venzon_moolgavkar, _unimodal(modes)[table]),
        (_bracketed_newton, True),
    ):
        pending = np.flatnonzero(wanted & np.isnan(ends[:, 0]))
        for rows in (pending[part] for part in chunks(len(pending), size**2)):
            ends[rows] = method(modes, top[table[rows]], table[rows], column[rows], side[rows], z)
    return ends.reshape(n, len(columns), 2, size)


class _LocalProfile(NamedTuple):
    """The profile near some points, by the quadratic model of the log-likelihood there.

    `climb` takes the other coordinates to their best, which gains `gain`, and `tangent` keeps them
    there as the profiled one moves by 1. `slope` and `curvature` are the profile's.
    """

    climb: np.ndarray
    tangent: np.ndarray
    gain: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray

    def halley_shift(self, root: np.ndarray, z: float) -> np.ndarray:
        """Return Halley's step towards a root of z. It is kept within twice Newton's."""
        root_slope = -self.slope / root
        newton = (z - root) / root_slope
        correction = 1 - newton * (self.curvature + root_slope**2) / (2 * root * root_slope)
        return newton / np.maximum(correction, 0.5)


def _local_profile(
    gradient: np.ndarray, hessian: np.ndarray, fixed_mask: np.ndarray, profiled: np.ndarray
) -> _LocalProfile:
    inverse, cross = inverse_information(hessian, fixed_mask), hessian[profiled]
    climb, tangent = np.vecdot(inverse, gradient[:, None]), np.vecdot(inverse, cross[:, None])
    return _LocalProfile(
        climb,
        tangent,
        gain=np.vecdot(climb, gradient) / 2,
        slope=gradient[profiled] + np.vecdot(cross, climb),
        curvature=cross[profiled] + np.vecdot(cross, tangent),
    )


def _venzon_moolgavkar(
    modes: Modes, top: np.ndarray, table: np.ndarray, column: np.ndarray, side: np.ndarray, z: float
) -> np.ndarray:
    """Move all coordinates at once to the end of each interval. Return NaN where that fails.

    The method is Venzon and Moolgavkar's (1988), with Halley's step. A parameter such as d′ ≥ 0 is
    fitted at 0 in the same batch, since its interval may end there and its test needs that fit.
    """
    objective, geometry, n = modes.objective, modes.objective.geometry, len(table)
    # The first n rows seek ends. After them come the rows that are `pinned` at a floor.
    bounded_below = np.flatnonzero((side < 0) & geometry.has_floor[column])
    own = np.concatenate([np.arange(n), bounded_below])
    table, column, side, top = table[own], column[own], side[own], top[own]
    every = np.arange(len(own))
    profiled, pinned = column[:, None] == np.arange(modes.fixed_mask.shape[1]), every >= n
    optima, fixed_mask = modes.optima[table], modes.fixed_mask[table] | profiled
    x, value, gradient, hessian = optima.coordinates, optima.value, optima.gradient, optima.hessian
    origin, ends, floor = x[profiled], np.full(x.shape, np.nan), np.full(len(own), np.nan)
    open_ = np.ones(len(own), dtype=bool)
    for iteration in range(_QUICK_STEPS + 1):
        local = _local_profile(gradient, hessian, fixed_mask, profiled)
        gain, root = local.gain, np.sqrt(2 * (top - value - local.gain))
        if iteration:
            shift = np.where(pinned, 0, local.halley_shift(root, z))
        else:  # At the maximum the root has no slope to follow, so the first step is Wald's.
            shift = side * z / np.sqrt(-local.curvature)
        shift = np.minimum(np.maximum(shift, -_LONGEST_SHIFT), _LONGEST_SHIFT)
        step = local.climb + local.tangent * shift[:, None]
        x = (
            geometry.move(x, step / np.maximum(geometry.excess(step), 1))
            + profiled * shift[:, None]
        )
        if not iteration:
            x[every[n:], column[n:]] = geometry.far[column[n:], 0]
        else:
            steady = open_ & (value > -np.inf) & (gain < _QUICK_GAIN)
            steady &= np.abs(step).max(axis=1) < _QUICK_STEP
            close = (np.abs(root - z) < _QUICK_CLOSE) & (np.abs(shift) < _QUICK_STEP)
            # An end counts only on its own side of the maximum, and where the profile falls
            # outwards.
            close &= (
                steady & ~pinned & (side * local.slope < 0) & (side * (x[profiled] - origin) > 0)
            )
            ends[close], floor = x[close], np.where(steady & pinned, value + gain, floor)
            open_ &= ~(close | (steady & pinned))
            # If the data allow the floor itself, the interval reaches it.
            endless = floor[n:] > top[n:] - z * z / 2
            ends[bounded_below[endless]] = np.where(profiled, -np.inf, x)[n:][endless]
            open_[bounded_below[endless]] = False
            if iteration == _QUICK_STEPS or not open_.any():
                break
        value[open_], gradient[open_], hessian[open_] = objective.derivatives(
            x[open_], table[open_]
        )
    for j in set(column[n:].tolist()):
        rows = pinned & (column == j)
        known = modes.floors.setdefault(j, np.full(len(modes.fixed_mask), np.nan))
        known[table[rows]] = floor[rows]
    return ends[:n]


def _move_to_outermost_peak(
    modes: Modes,
    base: Optima,
    least: np.ndarray,
    table: np.ndarray,
    column: np.ndarray,
    side: np.ndarray,
) -> None:
    """Put in `base` any lesser maximum that the data allow, and that lies further out."""
    (tables, own), count = np.unique(table, return_inverse=True), modes.starts.shape[1]
    local = modes.local_optima(tables, _ROUGH_TOLERANCE)
    every, discrete = np.arange(len(table)), modes.objective.design.discrete
    for k in range(count):
        peak = local[own * count + k]
        gap = peak.coordinates - base.coordinates
        beyond = (side * gap[every, column] > _DISTINCT) & ~gap[:, discrete].any(axis=1)
        beyond &= peak.value > least
        base[beyond] = peak[beyond]


def _bracketed_newton(
    modes: Modes, top: np.ndarray, table: np.ndarray, column: np.ndarray, side: np.ndarray, z: float
) -> np.ndarray:
    """Move each coordinate outwards until the likelihood root is z: Newton within a bracket."""
    geometry, every = modes.objective.geometry, np.arange(len(table))
    base, state = modes.optima[table], modes.states[table, column]
    if modes.multimodal:
        _move_to_outermost_peak(modes, base, top - z * z / 2, table, column, side)
    profiled = column[:, None] == np.arange(modes.fixed_mask.shape[1])
    ends = np.where(profiled, side[:, None] * np.inf, base.coordinates)
    # Positions are signed so that they grow outwards.
    inside, outside = side * base.coordinates[profiled], np.full(len(table), np.inf)
    extent = geometry.extent(base.coordinates)[profiled] * (state == State.INSIDE)
    # A point at the `limit` that the data still allow shows that the interval has no end. The
    # small constant puts it beyond an estimate that has passed the far end already.
    far_end = np.where(side > 0, geometry.far[column, 1], geometry.far[column, 0])
    limit = np.maximum(side * far_end, inside + 1e-3 + _ENDLESS_EXTENTS * extent)
    first_stride = _LONGEST_SHIFT + extent / 2
    wald = z * np.sqrt(modes.covariance()[table, column, column])
    # An infinite estimate's finite stand-in is arbitrary, so search from the family's start.
    start = modes.starts[table, 0, column]
    origin = np.where(state == -side, np.maximum(side * start, inside), inside)
    # The first trial is the end of Wald's interval, where there is one.
    trial = origin + np.where(
        state == State.INSIDE, np.clip(wald, _NARROWEST, first_stride), _BLIND_STEP
    )
    miss = np.full(len(table), np.inf)
    rows = every[(state != side) & (state != State.ANYWHERE)]
    if len(rows) and modes.multimodal:
        # With several maxima the profile can dip and rise again. If the far end of the range is
        # allowed, the interval reaches it.
        least, far = top[rows] - z * z / 2, (side * limit)[rows]
        found = maximum_at(
            modes, base[rows], table[rows], column[rows], far, True, _ROUGH_TOLERANCE, least
        )
        endless = found.value >= least
        ends[rows[endless]] = np.where(profiled[rows], ends[rows], found.coordinates)[endless]
        rows = rows[~endless]
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        j, where, sign = column[rows], trial[rows], side[rows]
        found = maximum_at(modes, base[rows], table[rows], j, sign * where, True, _INNER_TOLERANCE)
        root = np.sqrt(2 * np.maximum(top[rows] - found.value, 0))
        # With the others at their best, the profile's slope is the log-likelihood's own.
        root_slope = -sign * found.gradient[profiled[rows]] / root
        newton = where + (z - root) / np.where(root_slope > 0, root_slope, 0)
        within = root < z
        inside[rows[within]], outside[rows[~within]] = where[within], where[~within]
        base[rows[within]] = found[within]

        low, high = inside[rows], outside[rows]
        # On a narrow ridge the slope is mostly rounding error. Bisect if Newton's last step
        # did not halve the miss.
        improved, miss[rows] = np.abs(root - z) < miss[rows] / 2, np.abs(root - z)
        bracketed = (newton > low) & (newton < high) & improved
        miss[rows[~improved]] = np.inf
        # Until a point outside is known, the distance from the origin may triple at each step.
        stride = where + np.maximum(first_stride[rows], 2 * (where - origin[rows]))
        outwards = np.minimum(np.minimum(stride, limit[rows]), np.where(bracketed, newton, np.inf))
        # A bracket may span orders of magnitude, so it is halved on a scale that is linear near 0
        # and logarithmic far from it.
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        trial[rows] = np.where(high < np.inf, np.where(bracketed, newton, middle), outwards)
        size = 1 + np.abs(where)
        close = (np.abs(root - z) < _CLOSE) & (np.abs(newton - where) < _SHORT_LAST_STEP * size)
        endless = within & (where >= limit[rows]) & ~close
        if close.any():
            # The last Newton step is taken with the others following, unless that leaves the ridge.
            at = np.where(profiled[rows], (sign * newton)[:, None], found.coordinates)
            fixed_mask = modes.fixed_mask[table[rows]] | profiled[rows]
            at = follow(geometry, found[close], fixed_mask[close], at[close])
            kept = (
                modes.objective.value(at, table[rows[close]]) > found.value[close] - _OFF_THE_RIDGE
            )
            ends[rows[close]] = np.where(kept[:, None], at, found.coordinates[close])
        # Where the profile jumps, the end is the last point inside.
        ends[rows[~close]] = base.coordinates[rows[~close]]
        ends[rows[endless], j[endless]] = sign[endless] * np.inf
        rows = rows[~(close | endless | (high - low < _NARROWEST * size))]
    return ends
