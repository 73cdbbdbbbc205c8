"""Profile-likelihood intervals of any functions: their ranges over the points that the data allow.

The method is sequential quadratic programming with Levenberg damping. Each step maximises a linear
model of the function within a quadratic model of the likelihood region, and a point is kept only
if the likelihood itself allows it.
"""

from dataclasses import dataclass

import numpy as np

from senspy_bayes.engines.optimize.black_box import BlackBox
from senspy_bayes.engines.optimize.mode_states import Modes, State
from senspy_bayes.engines.optimize.newton import maximise
from senspy_bayes.engines.optimize.starts import default_starts
from senspy_bayes.numerics.normal import critical_z

FEW_COORDINATES = 12  # Up to so many, extra searches cost little.
_STARTS = 4  # For each end of each function.
_MANY_CELLS = 150  # Searches then cost more, and the likelihood has fewer peaks.
_MANY_SEEDS = 150  # As `peaks_of_slices` gives. A small model then gets three times the starts.
_MOST_STEPS = 60
_DIFFERENCE_STEP = 1e-6
_SLACK = 1e-4  # How far outside the region a point may lie, in the log-likelihood.
_SETTLED = 2e-5  # A search ends when it expects less, as a share of the typical variation.
_ENDLESS = 300  # A function that gets so many typical variations away is taken to be unbounded.
_RETREATS = np.arange(0, 8, 0.5)  # From the ends of profiles, on the links' scales.
_SLICES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # As shares of a coordinate's interval.
_SLICED_RANGE = (-5, 3)  # On the links' scales. Beyond it a curve is a step or flat, or a rate 0.
_ROUGH_TOLERANCE = 1e-2  # In the log-likelihood: enough for a seed.
_NUMBERS_AT_ONCE = 2_000_000
_CURVE_POINTS, _LONGEST_STRIDE = 40, 12  # Of the points of a curve that get their own search.


def ranges(
    modes: Modes, functions: BlackBox, wanted: np.ndarray, seeds: np.ndarray, level: float
) -> np.ndarray:
    """Return (lower or upper, tables, columns), or NaN in tables where no column is `wanted`.

    `seeds` (tables, any, coordinates) are points to search from; those not allowed are ignored.
    The first is always used, and of the others a few of the most extreme.
    """
    least = modes.optima.value - critical_z(level) ** 2 / 2
    far, optima = modes.objective.geometry.far, modes.optima.coordinates[:, None]
    seeds = np.hstack([optima, np.select([seeds == -np.inf, seeds == np.inf], list(far.T), seeds)])
    result = np.full((2, *wanted.shape), np.nan)
    searched = _thinned(wanted) if functions.curve else wanted
    tables = np.flatnonzero(wanted.any(axis=1))
    each = seeds.shape[1] * max(wanted.shape[1], seeds[0].size)
    for part in _pieces(tables, each):
        result[:, part] = _ranges(modes, functions, part, searched[part], seeds[part], least)
    return result


def off_the_boundary(
    modes: Modes, columns: np.ndarray, ends: list[np.ndarray], level: float
) -> np.ndarray:
    """Return allowed points (tables, coordinates) where no estimate at an end is still there.

    At the end of its range a coordinate has no slope, so no search would move it. Yet a mean is
    often largest when several leave together. `ends` are the `profile_ends` of the `columns`.
    """
    optimum, tables = modes.optima.coordinates, np.arange(len(modes.states))
    target = optimum.copy()
    for j, own in zip(columns, ends, strict=True):
        inner = np.where(modes.states[:, j] == State.LOW, own[:, 1, j], own[:, 0, j])
        at_end = (np.abs(modes.states[:, j]) == 1) & np.isfinite(inner)
        target[at_end, j] = inner[at_end]
    # Half of the drop is left for the search to spend.
    least, inwards = modes.optima.value - critical_z(level) ** 2 / 4, np.sign(target - optimum)
    found, open_ = optimum.copy(), inwards.any(axis=1)
    for retreat in _RETREATS:
        if not open_.any():
            break
        x = target[open_] - retreat * inwards[open_]
        allowed = modes.objective.value(x, tables[open_]) > least[open_]
        found[tables[open_][allowed]] = x[allowed]
        open_[open_] = ~allowed
    return found


def peaks_of_slices(modes: Modes, columns: np.ndarray, ends: list[np.ndarray]) -> np.ndarray:
    """Return local maxima (tables, any, coordinates) with a coordinate held inside its interval.

    With a guess or lapse rate, a steep curve with many lucky answers rivals a shallow one with few.
    The region then has several arms, and the ends of the coordinates' profiles miss some of them.
    """
    objective, (n, size), found = modes.objective, modes.fixed_mask.shape, []
    for j, own in zip(columns, ends, strict=True):
        low, high = (
            np.clip(np.nan_to_num(end(own[..., j], axis=1)), *_SLICED_RANGE)
            for end in (np.min, np.max)
        )
        given = np.where(modes.fixed_mask, modes.optima.coordinates, np.nan).repeat(len(_SLICES), 0)
        given[:, j] = (low[:, None] + (high - low)[:, None] * _SLICES).ravel()
        tables = np.arange(n).repeat(len(_SLICES))
        starts = default_starts(objective.subset(tables), given)
        each, fixed_mask = (part.repeat(starts.shape[1], 0) for part in (tables, ~np.isnan(given)))
        peaks = maximise(objective, starts.reshape(-1, size), each, fixed_mask, _ROUGH_TOLERANCE)
        found.append(peaks.coordinates.reshape(n, -1, size))
    return np.hstack(found)


def _pieces(rows: np.ndarray, numbers: int) -> list[np.ndarray]:
    """Split rows that each handle so many numbers into pieces that fit in little memory."""
    most = max(_NUMBERS_AT_ONCE // numbers, 1)
    return [rows[start : start + most] for start in range(0, len(rows), most)]


def _thinned(wanted: np.ndarray) -> np.ndarray:
    """Keep some points of a curve. Those between them use what their neighbours' searches find."""
    stride = np.minimum(1 + wanted.sum(axis=1, keepdims=True) // _CURVE_POINTS, _LONGEST_STRIDE)
    return wanted & ((wanted.cumsum(axis=1) - 1) % stride == 0)


def _ranges(
    modes: Modes,
    functions: BlackBox,
    tables: np.ndarray,
    searched: np.ndarray,
    seeds: np.ndarray,
    least: np.ndarray,
) -> np.ndarray:
    sides, count = np.array([-1, 1])[:, None, None], seeds.shape[1]
    flat, owner = seeds.reshape(-1, seeds.shape[2]), tables.repeat(count)
    allowed = np.isfinite(flat).all(axis=1)
    allowed[allowed] = (
        modes.objective.value(flat[allowed], owner[allowed]) > least[owner[allowed]] - 2 * _SLACK
    )
    seeds = np.where(allowed.reshape(-1, count, 1), seeds, modes.optima.coordinates[tables, None])
    # Values are signed, so that every search climbs.
    values = np.fmax(sides[..., None] * functions.at(seeds), -np.inf)
    best = values.max(axis=2)
    side, row, column = np.nonzero(searched & (best < (sides * functions.bounds.T[:, None])))
    # The best seed may sit on a plateau, so lesser ones are tried too, ever more sparsely.
    same = (seeds[:, :, None] == seeds[:, None]).all(axis=3).argmax(axis=2)
    repeats = (same < np.arange(count))[row]
    order = np.lexsort([-values[side, row, :, column], repeats])
    starts = _STARTS if modes.objective.counts.shape[1] < _MANY_CELLS else 1
    if count > _MANY_SEEDS and seeds.shape[2] <= FEW_COORDINATES:
        starts *= 3
    places = np.outer((~repeats).sum(axis=1), np.arange(starts) ** 2) // starts**2
    chosen = np.c_[np.ones(len(row), int), np.take_along_axis(order, places, axis=1)]
    chosen = np.sort(same[row[:, None], chosen])  # Equal seeds need one search between them.
    search_of, k = np.nonzero(np.diff(chosen, prepend=-1))
    side, row, column, chosen = (
        side[search_of],
        row[search_of],
        column[search_of],
        chosen[search_of, k],
    )
    for i in _pieces(np.arange(len(row)), max(searched.shape[1], seeds.shape[2] ** 2)):
        search = _Search(modes, functions, tables[row[i]], column[i], 2 * side[i] - 1, least)
        found = functions.at(search.run(seeds[row[i], chosen[i]]))
        for own, sign in zip(best, sides.ravel(), strict=True):
            np.fmax.at(own, row[i], sign * found)
    middle, variation = functions.middle, functions.variation
    ends, best = functions.bounds.T[:, None], sides * best
    reached = (sides * (best - middle) > _ENDLESS * variation) & np.isinf(ends)
    reached |= np.abs(best - ends) < np.minimum(1e-7, _SETTLED * np.abs(best[1] - best[0]))
    return np.where(reached, ends, best)


@dataclass(frozen=True)
class _Search:
    modes: Modes
    functions: BlackBox
    table: np.ndarray
    column: np.ndarray
    sign: np.ndarray
    least: np.ndarray

    def run(self, x: np.ndarray) -> np.ndarray:
        objective, rows = self.modes.objective, np.arange(len(x))
        middle, variation = (
            self.functions.middle[self.column],
            self.functions.variation[self.column],
        )
        behind = self.sign * self.functions.bounds[self.column, (1 - self.sign) // 2]
        height, damping = self._height(x, rows), np.full(len(x), 0.03)
        value, gradient, hessian = objective.derivatives(x, self.table)
        for _ in range(_MOST_STEPS):
            here = x[rows], value[rows], gradient[rows], hessian[rows]
            step, inverse, expected = self._step(*here, damping[rows], rows)
            scale = np.minimum(variation[rows], height[rows] - behind[rows])
            going = (expected > _SETTLED * scale) & (damping[rows] < 1e8)
            going &= height[rows] < (self.sign * middle + _ENDLESS * variation)[rows]
            if not len(rows := rows[going]):
                break
            trial, *new = self._allowed(x[rows], step[going], inverse[going], rows)
            reached = self._height(trial, rows)
            better = (new[0] > self.least[self.table[rows]] - _SLACK) & (reached > height[rows])
            good = better & (reached - height[rows] > expected[going] / 3)
            damping[rows] *= np.where(good, 0.2, np.where(better, 1.5, 6))
            state = x, height, value, gradient, hessian
            for old, part in zip(state, (trial, reached, *new), strict=True):
                old[rows[better]] = part[better]
        return x

    def _height(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.sign[rows] * self.functions.value(x, self.column[rows])

    def _step(
        self,
        x: np.ndarray,
        value: np.ndarray,
        gradient: np.ndarray,
        hessian: np.ndarray,
        damping: np.ndarray,
        rows: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the step, the inverse of the damped information, and the expected climb."""
        geometry, free = self.modes.objective.geometry, ~self.modes.fixed_mask[self.table[rows]]
        units = geometry.units(x, gradient, hessian) * free
        # Far from 0, as with x in milliseconds since 1970, rounding would hide a short step.
        rounding = np.spacing(np.abs(self.functions.middle)) / self.functions.variation
        steps = np.clip(np.sqrt(rounding), _DIFFERENCE_STEP, 0.03)[self.column[rows], None] * units
        slope = self.functions.gradient(x, self.column[rows], steps) * self.sign[rows, None]
        curvatures, directions = np.linalg.eigh(hessian * units[:, None] * units[:, :, None])
        directions = directions * units[:, :, None]
        inverse = directions / (np.abs(curvatures) + damping[:, None])[:, None] @ directions.mT
        climb, along = np.vecdot(inverse, gradient[:, None]), np.vecdot(inverse, slope[:, None])
        room = 2 * (value - self.least[self.table[rows]]) + np.vecdot(climb, gradient)
        step = climb + along * np.sqrt(np.maximum(room, 0) / np.vecdot(along, slope))[:, None]
        step /= np.maximum(geometry.excess(step / np.where(free, units, 1)), 1)
        return step, inverse, np.vecdot(step, slope)

    def _allowed(
        self, x: np.ndarray, step: np.ndarray, inverse: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Take steps, and bring those that leave the region back to its edge."""
        objective, table = self.modes.objective, self.table[rows]
        x = objective.geometry.move(x, step)
        value, gradient, hessian = objective.derivatives(x, table)
        for _ in range(2):
            short = self.least[table] - value
            if (out := (short > _SLACK / 10) & (short < 3)).any():
                climb = np.vecdot(inverse[out], gradient[out, None])
                rise = np.vecdot(climb, gradient[out])
                share = 1 - np.sqrt(np.maximum(1 - 2 * short[out] / rise, 0))
                x[out] = objective.geometry.move(x[out], np.nan_to_num(climb * share[:, None]))
                value[out], gradient[out], hessian[out] = objective.derivatives(x[out], table[out])
        return x, value, gradient, hessian
