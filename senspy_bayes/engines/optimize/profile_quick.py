"""The quick way to the end of a coordinate's interval, by Venzon and Moolgavkar's (1988) method.

It moves all coordinates at once, with one evaluation a step. It sees only the peak that it starts
on, and may fail, so it gives the answer only where there is a single ordinary peak.
"""

from typing import NamedTuple

import numpy as np

from senspy_bayes.engines.optimize.modes import Modes
from senspy_bayes.engines.optimize.newton_step import Geometry, solved

_QUICK_STEPS = 10  # It takes about four where it works.
_QUICK_CLOSE = 1e-2  # In the likelihood root. A last Halley step then cubes the error.
_QUICK_STEP = 0.02  # The longest last step that is taken without being checked.
_QUICK_GAIN = 1e-5  # What the other coordinates may still have to gain at that point.
_ROUGH_GAIN = 2e-4  # The same, for an end that a bracketed search will confirm.
_FAR_GAIN = 1.0  # With more to gain, the other coordinates move alone.
_LEAST_PROGRESS = 0.1  # Of a longest step, as a share of what the root still lacks.
LONGEST_SHIFT = 1.5  # Of the profiled coordinate in one step, lest it overshoot into a flat tail.
RARE = -1.0  # Below this a logit is about the log of its rate.
_DEEPEST_FALL = 0.99  # The share of such a rate that one step may take away.


class Ends(NamedTuple):
    """The ends that are sought. `side` is −1 or 1, and `top` the maximum that they lie below."""

    table: np.ndarray
    column: np.ndarray
    side: np.ndarray
    top: np.ndarray

    def of(self, rows: np.ndarray) -> "Ends":
        return Ends(*(part[rows] for part in self))

    def profiled(self, size: int) -> np.ndarray:
        return self.column[:, None] == np.arange(size)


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
    profiled: np.ndarray

    def moved(
        self, geometry: Geometry, x: np.ndarray, shift: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the points after a shift along the profile, and how far the others must move."""
        shift = np.minimum(np.maximum(shift, -LONGEST_SHIFT), LONGEST_SHIFT)[:, None]
        step = self.climb + self.tangent * shift
        taken = step / np.maximum(geometry.excess(step), 1)
        # A rate's log-likelihood is about n·log(rate) − c·rate, highest at (1 + step)·rate.
        by_factor = np.log1p(np.maximum(taken, -_DEEPEST_FALL))
        taken = np.where(geometry.logit & (x < RARE), by_factor, taken)
        return geometry.move(x, taken) + self.profiled * shift, np.abs(step).max(axis=1)

    def halley_shift(self, root: np.ndarray, z: float) -> np.ndarray:
        """Return Halley's step towards a root of z. It is kept within twice Newton's."""
        root_slope = -self.slope / root
        newton = (z - root) / root_slope
        correction = 1 - newton * (self.curvature + root_slope**2) / (2 * root * root_slope)
        return newton / np.maximum(correction, 0.5)


def _local_profile(
    gradient: np.ndarray, hessian: np.ndarray, fixed_mask: np.ndarray, profiled: np.ndarray
) -> _LocalProfile:
    cross = hessian[profiled]
    climb, tangent = solved(hessian, fixed_mask, np.stack([gradient, cross], axis=1)).swapaxes(0, 1)
    return _LocalProfile(
        climb,
        tangent,
        gain=np.vecdot(climb, gradient) / 2,
        slope=gradient[profiled] + np.vecdot(cross, climb),
        curvature=cross[profiled] + np.vecdot(cross, tangent),
        profiled=profiled,
    )


def ends_of_single_peaks(modes: Modes, ends: Ends, z: float) -> np.ndarray:
    """Return the points at some ends, by the quick method from Wald's. They are NaN if it fails.

    A parameter such as d′ ≥ 0 is fitted at 0 in the same batch, since its interval may end there
    and its test needs that fit.
    """
    geometry, n = modes.objective.geometry, len(ends.table)
    # The first n rows seek ends. After them come the rows that are pinned at a floor.
    below = np.flatnonzero((ends.side < 0) & geometry.has_floor[ends.column])
    both = ends.of(np.concatenate([np.arange(n), below]))
    optima, profiled = modes.optima[both.table], both.profiled(len(geometry.far))
    fixed_mask = modes.fixed_mask[both.table] | profiled
    local = _local_profile(optima.gradient, optima.hessian, fixed_mask, profiled)
    x = local.moved(geometry, optima.coordinates, both.side * z / np.sqrt(-local.curvature))[0]
    x[n:][profiled[n:]] = geometry.far[both.column[n:], 0]
    found, value = venzon_moolgavkar(modes, both, x, z, np.r_[np.full(n, -1), below], exact=True)
    # If the data allow the floor itself, the interval reaches it.
    endless = value[n:] > both.top[n:] - z * z / 2
    found[below[endless]] = np.where(profiled, -np.inf, found)[n:][endless]
    for j in set(both.column[n:].tolist()):
        rows = n + np.flatnonzero(both.column[n:] == j)
        known = modes.floors.setdefault(j, np.full(len(modes.fixed_mask), np.nan))
        known[both.table[rows]] = value[rows]
    return found[:n]


def venzon_moolgavkar(
    modes: Modes, ends: Ends, x: np.ndarray, z: float, floor_of: np.ndarray, *, exact: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Move all coordinates at once from x to the nearest end. Return the points and their values.

    The profiled coordinate takes Halley's step. Both results are NaN where the method fails.
    A row that is the `floor_of` another, and not of −1, holds its coordinate, and ends the other if
    the data allow it. Unless it is to be `exact`, an end may be on a ridge that goes on rising.
    """
    objective, rows = modes.objective, np.arange(len(x))
    points, values = np.full(x.shape, np.nan), np.full(len(x), np.nan)
    most_gain, longest = (_QUICK_GAIN, _QUICK_STEP) if exact else (_ROUGH_GAIN, np.inf)
    last = np.full(len(x), np.nan)
    for _ in range(_QUICK_STEPS):
        own, pinned = ends.of(rows), floor_of[rows] >= 0
        profiled = own.profiled(x.shape[1])
        value, gradient, hessian = objective.derivatives(x, own.table)
        local = _local_profile(gradient, hessian, modes.fixed_mask[own.table] | profiled, profiled)
        root, falls = np.sqrt(2 * (own.top - value - local.gain)), own.side * local.slope < 0
        # Far from the profile, its quadratic model only says how to get there. Where it rises
        # outwards, the step goes that way by as much again as it has come.
        reach = np.abs(x - modes.optima.coordinates[own.table])[profiled] + _QUICK_STEP
        shift = np.where(falls, local.halley_shift(root, z), np.sign(z - root) * own.side * reach)
        shift = np.where(pinned | np.isnan(shift) | (local.gain > _FAR_GAIN), 0, shift)
        x, length = local.moved(objective.geometry, x, np.clip(shift, -2 * reach, 2 * reach))
        steady = (value > -np.inf) & (local.gain < most_gain) & (length < longest)
        close = (np.abs(root - z) < _QUICK_CLOSE) & (np.abs(shift) < _QUICK_STEP)
        # An end counts only on its own side of the maximum, and where the profile falls outwards.
        beyond = own.side * (x - modes.optima.coordinates[own.table])[profiled] > 0
        done = steady & (pinned | (close & beyond & falls))
        points[rows[done]], values[rows[done]] = x[done], (value + local.gain)[done]
        # A profile that does not change over the longest of steps has levelled off.
        level = (np.abs(root - last) < _LEAST_PROGRESS * (z - root)) & (
            np.abs(shift) > LONGEST_SHIFT
        )
        going = ~(done | level) & (value > -np.inf)
        if (allowed := done & pinned & (root < z)).any():
            going &= ~np.isin(rows, floor_of[rows[allowed]])
        if not going.any():
            break
        rows, x, last = rows[going], x[going], root[going]
    return points, values
