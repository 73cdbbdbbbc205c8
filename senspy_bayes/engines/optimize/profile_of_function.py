"""Profile-likelihood intervals of any functions: their ranges over the points that the data allow.

Those points are the likelihood region, where the log-likelihood is within z²/2 of its maximum.
Seeking a function's extremes there needs no reparametrisation in which it is a coordinate.

The method is sequential quadratic programming with Levenberg damping. Each step maximises a linear
model of the function within a quadratic model of the region, and a point is kept only if the
likelihood itself allows it. So a search can stop short of the true end, but cannot pass it. Only
the final rounding can lengthen an interval: an end that has run very far off is reported as
infinite, and one that has all but reached a bound as that bound.

The region may have several arms, and most of the care goes into seeds that reach them all. That has
two stages. `TableSolver._seeds`, in `inference.table_solver`, decides which points are offered: the
ends of the coordinates' profiles, which it keeps, and those of `off_the_boundary` and
`peaks_of_slices`. Then `_chosen_seeds` picks a few of them for each end of each function.
"""

from dataclasses import dataclass

import numpy as np

from senspy_bayes.engines.optimize.functions import Functions
from senspy_bayes.engines.optimize.modes import Modes, State, at_an_end
from senspy_bayes.engines.optimize.newton import maximise
from senspy_bayes.engines.optimize.starts import default_starts
from senspy_bayes.numerics.differences import FORWARD_STEP, LONGEST_STEP
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.batches import chunks

FEW_COORDINATES = 12  # Up to so many, extra searches cost little.
# The next four are workable choices. Each start costs a whole search, and each that is left out may
# be the only one on the arm that reaches furthest, which leaves an interval too short.
_STARTS = 4  # For each end of each function: the most extreme seed, and three lesser ones.
# From this many cells there is one start, besides the caller's first seed. A search's cost grows
# with the cells, and so many leave the likelihood fewer peaks.
_MANY_CELLS = 150
# That this is the same number is chance. A small model gets so many seeds only from
# `peaks_of_slices`, which gives five for each coordinate and start, and is used where the region
# has several arms. The most extreme seeds then tend to lie on one arm, so the starts are
# multiplied.
_MANY_SEEDS = 150
_MORE_STARTS = 3
_MOST_STEPS = 60  # A search that is cut short still ends at an allowed point.
# A coordinate that went this far in the later half of those steps is running off. It is then tried
# at these multiples of that distance further on. The greater can overflow under a log link.
_RUNNING, _LEAPS = 20.0, (5, 100)
# The damping is added to the curvatures, in a step's units. It starts small, so that only flat
# directions feel it. At the most, steps are too short to matter.
_FIRST_DAMPING, _MOST_DAMPING = 0.03, 1e8
# Its factors after a good step, a poor one and a failed one. Their sizes affect mainly the speed.
_AFTER_GOOD, _AFTER_POOR, _AFTER_FAILED = 0.2, 1.5, 6
# A step that leaves the region is brought back in at most so many corrections. One that is further
# outside than this, in the log-likelihood, is left to fail: the quadratic model does not hold
# there.
_CORRECTIONS, _FAR_OUTSIDE = 2, 3
_AT_A_BOUND = 1e-7  # In the function's own units. An end that is further off is never put on it.
_SLACK = 1e-4  # How far outside the region a point may lie, in the log-likelihood.
_SETTLED = 2e-5  # A search ends when it expects less, as a share of the typical variation.
_ENDLESS = 300  # A function that gets so many typical variations away is taken to be unbounded.
_RETREATS = np.arange(0, 8, 0.5)  # From the ends of profiles, on the links' scales.
_SLICES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # As shares of a coordinate's interval.
_SLICED_RANGE = (-5, 3)  # On the links' scales. Beyond it a curve is a step or flat, or a rate 0.
_ROUGH_TOLERANCE = 1e-2  # In the log-likelihood: enough for a seed.
_CURVE_POINTS, _LONGEST_STRIDE = 40, 12  # Of the points of a curve that get their own search.


def ranges(
    modes: Modes, functions: Functions, wanted: np.ndarray, seeds: np.ndarray, level: float
) -> np.ndarray:
    """Return (lower or upper, tables, columns), or NaN in tables where no column is `wanted`.

    `seeds` (tables, any, coordinates) are points to search from; those not allowed are ignored.
    The first is always used, and of the others a few of the most extreme.
    """
    least = modes.optima.value - critical_z(level) ** 2 / 2
    # An infinite end of a profile becomes the link's finite stand-in for it.
    far, optima = modes.objective.geometry.far, modes.optima.coordinates[:, None]
    seeds = np.hstack([optima, np.select([seeds == -np.inf, seeds == np.inf], list(far.T), seeds)])
    result = np.full((2, *wanted.shape), np.nan)
    searched = _thinned(wanted) if functions.is_curve else wanted
    tables = np.flatnonzero(wanted.any(axis=1))
    each = seeds.shape[1] * max(wanted.shape[1], seeds[0].size)
    for part in (tables[rows] for rows in chunks(len(tables), each)):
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
        at_end = at_an_end(modes.states[:, j]) & np.isfinite(inner)
        target[at_end, j] = inner[at_end]
    # Half of the drop is left for the search to spend.
    least, inwards = modes.optima.value - critical_z(level) ** 2 / 4, np.sign(target - optimum)
    found, open_ = optimum.copy(), inwards.any(axis=1)
    # Each coordinate may go to its own inner end alone, but not all at once. So they retreat
    # together towards their estimates until the data allow the point.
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
    objective, (n, size) = modes.objective, modes.fixed_mask.shape
    # Each slice holds one coordinate, and is climbed from every one of the family's starts.
    held = np.where(modes.fixed_mask, modes.optima.coordinates, np.nan)
    given = np.tile(held[:, None, None], (1, len(columns), len(_SLICES), 1))
    for k, (j, own) in enumerate(zip(columns, ends, strict=True)):
        low, high = (
            np.clip(np.nan_to_num(end(own[..., j], axis=1)), *_SLICED_RANGE)
            for end in (np.min, np.max)
        )
        given[:, k, :, j] = low[:, None] + (high - low)[:, None] * _SLICES
    given, tables = given.reshape(-1, size), np.arange(n).repeat(len(columns) * len(_SLICES))
    starts = default_starts(objective, given, tables)
    each, fixed_mask = (part.repeat(starts.shape[1], 0) for part in (tables, ~np.isnan(given)))
    peaks = maximise(objective, starts.reshape(-1, size), each, fixed_mask, _ROUGH_TOLERANCE)
    return peaks.coordinates.reshape(n, -1, size)


def _thinned(wanted: np.ndarray) -> np.ndarray:
    """Keep some points of a curve. Those between them use what their neighbours' searches find."""
    stride = np.minimum(1 + wanted.sum(axis=1, keepdims=True) // _CURVE_POINTS, _LONGEST_STRIDE)
    return wanted & ((wanted.cumsum(axis=1) - 1) % stride == 0)


def _ranges(
    modes: Modes,
    functions: Functions,
    tables: np.ndarray,
    searched: np.ndarray,
    seeds: np.ndarray,
    least: np.ndarray,
) -> np.ndarray:
    """Return (lower or upper, tables, columns) for some of the tables."""
    seeds = _allowed_seeds(modes, tables, seeds, least)
    # Values are signed by their side, so that every search climbs.
    signs, ends = np.array([-1, 1]), functions.bounds.T[:, None]
    sides = signs[:, None, None]
    values = np.fmax(sides[..., None] * functions.at(seeds), -np.inf)
    best = values.max(axis=2)
    # An end needs a search unless some seed has reached the end of the function's range.
    side, row, column = np.nonzero(searched & (best < sides * ends))
    end, seed = _chosen_seeds(seeds, row, values[side, row, :, column], _start_count(modes, seeds))
    side, row, column = side[end], row[end], column[end]
    for i in chunks(len(row), max(searched.shape[1], seeds.shape[2] ** 2)):
        search = _RegionSearches(modes, functions, tables[row[i]], column[i], signs[side[i]], least)
        found = functions.at(search.run(seeds[row[i], seed[i]]))
        # Any allowed point serves every column and both sides, whichever it was sought for.
        for own, sign in zip(best, signs, strict=True):
            np.fmax.at(own, row[i], sign * found)
    best = sides * best
    # What has run far off, or come within the search's tolerance of a bound, is at that bound.
    reached = (sides * (best - functions.middle) > _ENDLESS * functions.variation) & np.isinf(ends)
    reached |= np.abs(best - ends) < np.minimum(_AT_A_BOUND, _SETTLED * np.abs(best[1] - best[0]))
    return np.where(reached, ends, best)


def _allowed_seeds(
    modes: Modes, tables: np.ndarray, seeds: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """Return the seeds, with the maximum in place of those that the data do not allow."""
    _, count, size = seeds.shape
    flat, owner = seeds.reshape(-1, size), tables.repeat(count)
    allowed = np.isfinite(flat).all(axis=1)
    heights = modes.objective.value(flat[allowed], owner[allowed])
    # The end of a profile lies on the region's edge, and may miss it by a little.
    allowed[allowed] = heights > least[owner[allowed]] - 2 * _SLACK
    return np.where(allowed.reshape(-1, count, 1), seeds, modes.optima.coordinates[tables, None])


def _start_count(modes: Modes, seeds: np.ndarray) -> int:
    _, count, size = seeds.shape
    starts = _STARTS if modes.objective.counts.shape[1] < _MANY_CELLS else 1
    return starts * _MORE_STARTS if count > _MANY_SEEDS and size <= FEW_COORDINATES else starts


def _chosen_seeds(
    seeds: np.ndarray, row: np.ndarray, values: np.ndarray, starts: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each search the end that it seeks, and the number of the seed that it starts from.

    End i belongs to table `row[i]`, and `values[i]` are its signed values at that table's seeds.
    """
    # Many seeds are equal, and need only one search. Each is known by the first of its kind.
    first_equal = _first_equal(seeds)
    repeats = (first_equal < np.arange(seeds.shape[1]))[row]
    ranked = np.lexsort([-values, repeats])  # The best first, and repeats last.
    # The best seed may sit on a plateau, so lesser ones are tried too, ever more sparsely. With
    # four starts, they lie 0, 1/16, 4/16 and 9/16 of the way down the ranking.
    ranks = np.outer((~repeats).sum(axis=1), np.arange(starts) ** 2) // starts**2
    # The caller's first seed is always searched. It is number 1, since `ranges` put the maximum
    # before it. The maximum has no such privilege, and is searched only if its rank is chosen.
    chosen = np.column_stack([np.ones(len(row), int), np.take_along_axis(ranked, ranks, axis=1)])
    chosen = np.sort(first_equal[row[:, None], chosen])
    end, place = np.nonzero(np.diff(chosen, prepend=-1))  # Those that differ from the one before.
    return end, chosen[end, place]


def _first_equal(seeds: np.ndarray) -> np.ndarray:
    """Return (tables, seeds): the number of the first of its table's seeds that each equals."""
    tables, count, size = seeds.shape
    rows = np.column_stack([np.arange(tables).repeat(count), seeds.reshape(-1, size)])
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first[kind].reshape(tables, count) % count


@dataclass(frozen=True)
class _RegionSearches:
    """Searches that each raise `sign` times a `column`, keeping a `table` above its `least`."""

    modes: Modes
    functions: Functions
    table: np.ndarray
    column: np.ndarray
    sign: np.ndarray
    least: np.ndarray

    def run(self, x: np.ndarray) -> np.ndarray:
        objective, rows = self.modes.objective, np.arange(len(x))
        middle = self.functions.middle[self.column]
        variation = self.functions.variation[self.column]
        low, high = self.functions.bounds[self.column].T
        # The signed bound that a search moves away from.
        behind = np.where(self.sign > 0, low, -high)
        height, damping = self._height(x, rows), np.full(len(x), _FIRST_DAMPING)
        value, gradient, hessian = objective.derivatives(x, self.table)
        for count in range(_MOST_STEPS):
            if count == _MOST_STEPS // 2:
                halfway = x.copy()
            here = x[rows], value[rows], gradient[rows], hessian[rows]
            step, inverse, expected = self._step(*here, damping[rows], rows)
            # Just off a bound, a small gain is a large share of the value, and so still counts.
            scale = np.minimum(variation[rows], height[rows] - behind[rows])
            going = (expected > _SETTLED * scale) & (damping[rows] < _MOST_DAMPING)
            going &= height[rows] < (self.sign * middle + _ENDLESS * variation)[rows]
            if not len(rows := rows[going]):
                return x
            trial, *new = self._allowed(x[rows], step[going], inverse[going], rows)
            reached = self._height(trial, rows)
            better = (new[0] > self.least[self.table[rows]] - _SLACK) & (reached > height[rows])
            # As in a trust region: a step that gains a third of what it expected earns less
            # damping, and one that fails gets much more.
            good = better & (reached - height[rows] > expected[going] / 3)
            damping[rows] *= np.where(
                good, _AFTER_GOOD, np.where(better, _AFTER_POOR, _AFTER_FAILED)
            )
            state = x, height, value, gradient, hessian
            for old, part in zip(state, (trial, reached, *new), strict=True):
                old[rows[better]] = part[better]
        x[rows] = self._leapt(x[rows], (x - halfway)[rows], rows)
        return x

    def _leapt(self, x: np.ndarray, moved: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the points of searches that ran out of steps, much further on if the data allow.

        Steps have a greatest length. Without this, an end that is infinite would be reported as
        however far they had got.
        """
        table, stride = self.table[rows], np.where(np.abs(moved) > _RUNNING, moved, 0)
        for leap in _LEAPS:
            trial = x + leap * stride
            allowed = self.modes.objective.value(trial, table) > self.least[table] - _SLACK
            better = allowed & (self._height(trial, rows) > self._height(x, rows))
            x = np.where(better[:, None], trial, x)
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
        steps = (
            np.clip(np.sqrt(rounding), FORWARD_STEP, LONGEST_STEP)[self.column[rows], None] * units
        )
        slope = self.functions.gradient(x, self.column[rows], steps) * self.sign[rows, None]
        curvatures, directions = np.linalg.eigh(hessian * units[:, None] * units[:, :, None])
        directions = directions * units[:, :, None]
        inverse = directions / (np.abs(curvatures) + damping[:, None])[:, None] @ directions.mT
        climb, along = np.vecdot(inverse, gradient[:, None]), np.vecdot(inverse, slope[:, None])
        # The quadratic model's region is an ellipsoid. `climb` leads to its centre, `room` is its
        # squared radius, and the function's linear model is largest on its edge in the direction
        # `along`.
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
        for _ in range(_CORRECTIONS):
            short = self.least[table] - value
            if (out := (short > _SLACK / 10) & (short < _FAR_OUTSIDE)).any():
                climb = np.vecdot(inverse[out], gradient[out, None])
                rise = np.vecdot(climb, gradient[out])
                # The share t of Newton's step gains rise·(t − t²/2), which is solved for the
                # shortfall.
                share = 1 - np.sqrt(np.maximum(1 - 2 * short[out] / rise, 0))
                x[out] = objective.geometry.move(x[out], np.nan_to_num(climb * share[:, None]))
                value[out], gradient[out], hessian[out] = objective.derivatives(x[out], table[out])
        return x, value, gradient, hessian
