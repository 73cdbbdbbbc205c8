"""Profile-likelihood intervals and likelihood-root tests, for any coordinate of any family.

The profile is the maximum over all other coordinates with one held. Its root, r = √(2·drop), is
nearly linear in that coordinate, so Newton's method soon finds the end of an interval, where r = z.

There are two ways there. Venzon and Moolgavkar's (1988) moves all coordinates at once, with one
evaluation a step, and serves wherever there is a single ordinary peak. The rest get a bracketed
search that maximises afresh at each step. That costs far more, but copes with infinite estimates,
jumps and several peaks. It lets the quick method propose its steps, so that as a rule its first
maximum only confirms the end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from senspy_bayes.engines.optimize.boundaries import maximum_at
from senspy_bayes.engines.optimize.modes import Modes, State, singular_coordinates
from senspy_bayes.engines.optimize.newton import Optima, best_of, follow, maximise
from senspy_bayes.engines.optimize.newton_step import Geometry, eigen, solved
from senspy_bayes.engines.optimize.search import find_modes
from senspy_bayes.engines.optimize.starts import all_choices, default_starts
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.batches import chunks

_MOST_STEPS = 60  # Enough to bisect any bracket down to rounding error.
_CLOSE = 2e-4  # In the likelihood root. A last Newton step then squares the error.
_INNER_TOLERANCE = 1e-6  # In the log-likelihood, for a point of the profile.
_ROUGH_TOLERANCE = 1e-4  # The same, to tell whether a point is inside the interval at all.
_QUICK_STEPS = 10  # Venzon and Moolgavkar's method takes about four where it works.
_QUICK_CLOSE = 1e-2  # In the likelihood root. A last Halley step then cubes the error.
_QUICK_STEP = 0.02  # The longest last step that is taken without being checked.
_LEAST_PROGRESS = 0.1  # As a share of what the root still lacks.
_FAR_GAIN = 1.0  # With more to gain, the other coordinates move alone.
_LONGEST_SHIFT = 1.5  # Of the profiled coordinate in one step, lest it overshoot into a flat tail.
_RARE = -1.0  # Below this a logit is about the log of its rate.
_DEEPEST_FALL = 0.99  # The share of such a rate that one step may take away.
_QUICK_GAIN = 1e-5  # What the other coordinates may still have to gain at that point.
_TEST_TOLERANCE = _INNER_TOLERANCE / 100  # A test takes the root of a drop that may be near 0.
_LEAST_CURVATURE = 1e-3  # As `eigen` scales it. A search that ends with less is in a flat region.
_DISTINCT = 0.01  # Rough searches that end closer together in a coordinate have found one peak.

# For the bracketed search. An estimate's "extent" is its size where its link is linear.
# An interval is endless if it passes both the link's far end and so many extents beyond the
# estimate. Fewer would call a wide interval endless, and more cost steps along a flat ridge.
_ENDLESS_EXTENTS = 30
_TRACKED_STEPS = 4  # An end that the quick method has not found by then is on no smooth profile.
_IDLE_RATE = -9.0  # As a logit.
_STEP_SCALE, _STEEP_SCALE = -4.0, -2.3  # Logs of shares of half the stimulus range.
_MOST_LEVELS = 12  # Beyond the end of a smooth curve's interval, at which a step is tried.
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
        hopeful = unsure & other & (modes.objective.ceiling(choice) > optima.value - z * z / 2)
        if not len(tables := np.flatnonzero(hopeful)):
            continue
        given, least = np.full((len(tables), design.size), np.nan), optima.value[tables] - z * z / 2
        given[:, design.discrete] = choice
        starts = default_starts(modes.objective, given, tables)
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
    every = _Ends(table, np.asarray(columns)[place], 2 * upper - 1, top[table])
    ends = np.full((len(table), size), np.nan)
    for method, wanted in ((_single_peak, _unimodal(modes)[table]), (_bracketed, True)):
        pending = np.flatnonzero(wanted & np.isnan(ends[:, 0]))
        for rows in (pending[part] for part in chunks(len(pending), size**2)):
            ends[rows] = method(modes, every.of(rows), z)
    return ends.reshape(n, len(columns), 2, size)


class _Ends(NamedTuple):
    """The ends that are sought. `side` is −1 or 1, and `top` the maximum that they lie below."""

    table: np.ndarray
    column: np.ndarray
    side: np.ndarray
    top: np.ndarray

    def of(self, rows: np.ndarray) -> "_Ends":
        return _Ends(*(part[rows] for part in self))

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
        shift = np.minimum(np.maximum(shift, -_LONGEST_SHIFT), _LONGEST_SHIFT)[:, None]
        step = self.climb + self.tangent * shift
        taken = step / np.maximum(geometry.excess(step), 1)
        # A rate's log-likelihood is about n·log(rate) − c·rate, highest at (1 + step)·rate.
        by_factor = np.log1p(np.maximum(taken, -_DEEPEST_FALL))
        taken = np.where(geometry.logit & (x < _RARE), by_factor, taken)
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


def _single_peak(modes: Modes, ends: _Ends, z: float) -> np.ndarray:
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
    found, value = _venzon_moolgavkar(modes, both, x, z, np.r_[np.full(n, -1), below], exact=True)
    # If the data allow the floor itself, the interval reaches it.
    endless = value[n:] > both.top[n:] - z * z / 2
    found[below[endless]] = np.where(profiled, -np.inf, found)[n:][endless]
    for j in set(both.column[n:].tolist()):
        rows = n + np.flatnonzero(both.column[n:] == j)
        known = modes.floors.setdefault(j, np.full(len(modes.fixed_mask), np.nan))
        known[both.table[rows]] = value[rows]
    return found[:n]


def _venzon_moolgavkar(
    modes: Modes, ends: _Ends, x: np.ndarray, z: float, floor_of: np.ndarray, *, exact: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Move all coordinates at once from x to the nearest end. Return the points and their values.

    The method is Venzon and Moolgavkar's (1988), with Halley's step. Both are NaN where it fails.
    A row that is the `floor_of` another, and not of −1, holds its coordinate, and ends the other if
    the data allow it. Unless it is to be `exact`, an end may be on a ridge that goes on rising.
    """
    objective, rows = modes.objective, np.arange(len(x))
    points, values = np.full(x.shape, np.nan), np.full(len(x), np.nan)
    most_gain, longest = (_QUICK_GAIN, _QUICK_STEP) if exact else (_CLOSE, np.inf)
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
            np.abs(shift) > _LONGEST_SHIFT
        )
        going = ~(done | level) & (value > -np.inf)
        if (allowed := done & pinned & (root < z)).any():
            going &= ~np.isin(rows, floor_of[rows[allowed]])
        if not going.any():
            break
        rows, x, last = rows[going], x[going], root[going]
    return points, values


def _outermost_peaks(modes: Modes, ends: _Ends, z: float) -> Optima:
    """Return the maxima, or else any lesser peak that the data allow and that lies further out."""
    base, count = modes.optima[ends.table], modes.starts.shape[1]
    every, discrete = np.arange(len(ends.table)), modes.objective.design.discrete
    for k in range(count if modes.multimodal else 0):
        row = ends.table * count + k
        gap = modes.peaks.coordinates[row] - base.coordinates
        beyond = (ends.side * gap[every, ends.column] > _DISTINCT) & ~gap[:, discrete].any(axis=1)
        if (beyond := beyond & (modes.peaks.value[row] > ends.top - z * z / 2)).any():
            base[beyond] = modes.peaks[row[beyond]]
    return base


def _bracketed(modes: Modes, ends: _Ends, z: float) -> np.ndarray:
    """Move each coordinate outwards until the likelihood root is z, and return those points."""
    brackets = _Brackets(modes, ends, z)
    state = modes.states[ends.table, ends.column]
    rows = np.flatnonzero((state != ends.side) & (state != State.ANYWHERE))
    for step in range(_MOST_STEPS):
        if not len(rows):
            break
        if step < _TRACKED_STEPS:
            brackets.track(rows)
        if not step:
            brackets.try_steps(rows)
        if step or not modes.multimodal:
            found = brackets.maxima(rows, brackets.trial[rows])
        else:
            rows, found = brackets.maxima_unless_endless(rows)
        rows = brackets.narrow(rows, found)
    return brackets.points


class _Brackets:
    """Searches that each keep a position `inside` an interval, and one `outside` if they know one.

    Positions are signed so that they grow outwards. `base` has the maxima at those inside, `trial`
    the next positions, and `guess` a start for each or NaN.
    """

    def __init__(self, modes: Modes, ends: _Ends, z: float) -> None:
        self.modes, self.ends, self.z, (table, column, side, _) = modes, ends, z, ends
        geometry, state = modes.objective.geometry, modes.states[table, column]
        self.base = base = _outermost_peaks(modes, ends, z)
        self.profiled = ends.profiled(len(geometry.far))
        self.fixed_mask = modes.fixed_mask[table] | self.profiled
        self.points = np.where(self.profiled, side[:, None] * np.inf, base.coordinates)
        self.inside = inside = side * base.coordinates[self.profiled]
        self.outside, self.miss = np.full((2, len(table)), np.inf)
        extent = geometry.extent(base.coordinates)[self.profiled] * (state == State.INSIDE)
        # A point at the `limit` that the data still allow shows that the interval has no end. The
        # small constant puts it beyond an estimate that has passed the far end already.
        far_end = np.where(side > 0, geometry.far[column, 1], geometry.far[column, 0])
        self.limit = np.maximum(side * far_end, inside + 1e-3 + _ENDLESS_EXTENTS * extent)
        self.first_stride = _LONGEST_SHIFT + extent / 2
        # An infinite estimate's finite stand-in is arbitrary, so search from the family's start.
        is_scale = singular_coordinates(modes.objective.design)[column] & (side > 0)
        start = side * np.where(is_scale, _STEEP_SCALE, modes.starts[table, 0, column])
        self.origin = np.where(state == -side, np.maximum(start, inside), inside)
        # The first trial is the end of Wald's interval, where there is one.
        wald = z * np.sqrt(modes.covariance()[table, column, column])
        is_rate = geometry.logit[column] & (side > 0) & (inside < _RARE)
        wald = np.where(is_rate, np.log1p(wald), wald)  # On the rate's own scale.
        first = np.clip(wald, _NARROWEST, self.first_stride)
        self.trial = self.origin + np.where(state == State.INSIDE, first, _BLIND_STEP)
        self.guess = np.full(base.coordinates.shape, np.nan)
        self.latest = base[np.arange(len(table))]

    def track(self, rows: np.ndarray) -> None:
        """Move the trials to where the quick method ends, if that is within their brackets.

        It sees only the peak that it starts on. The maximum there shows whether any is higher.
        """
        objective, latest, profiled = self.modes.objective, self.latest[rows], self.profiled[rows]
        start = self._followed(rows, latest, self.trial[rows])
        # A step cannot follow its location or its scale, so a steep curve starts in its place.
        steps = singular_coordinates(objective.design) & (latest.coordinates < _STEP_SCALE)
        steps &= ~objective.geometry.logit[self.ends.column[rows], None]
        steep = np.where(steps, _STEEP_SCALE, latest.coordinates)
        start = self._awake(rows, np.where(steps.any(axis=1)[:, None] & ~profiled, steep, start))
        own = self.ends.of(rows), start, self.z, np.full(len(rows), -1)
        points = _venzon_moolgavkar(self.modes, *own, exact=False)[0]
        where = self.ends.side[rows] * points[self.profiled[rows]]
        useful = (where > self.inside[rows]) & (where < np.fmin(self.outside, self.limit)[rows])
        self.trial[rows[useful]], self.guess[rows[useful]] = where[useful], points[useful]

    def maxima(self, rows: np.ndarray, where: np.ndarray, goal: ArrayLike = -np.inf) -> Optima:
        table, column, side, _ = self.ends.of(rows)
        guess = np.where((where == self.trial[rows])[:, None], self.guess[rows], np.nan)
        own = self.base[rows], table, column, side * where
        return maximum_at(self.modes, *own, True, _INNER_TOLERANCE, np.asarray(goal), guess)

    def maxima_unless_endless(self, rows: np.ndarray) -> tuple[np.ndarray, Optima]:
        """Return the searches whose intervals have an end, with the maxima at their trials.

        With several peaks the profile can dip and rise again. If the far end of the range is
        allowed, the interval reaches it.
        """
        n, least = len(rows), self.ends.top[rows] - self.z**2 / 2
        where, goal = np.r_[self.trial[rows], self.limit[rows]], np.r_[np.full(n, -np.inf), least]
        found = self.maxima(np.tile(rows, 2), where, goal)
        endless = found.value[n:] >= least
        far = np.where(self.profiled[rows], self.points[rows], found.coordinates[n:])
        self.points[rows[endless]] = far[endless]
        return rows[~endless], found[np.flatnonzero(~endless)]

    def narrow(self, rows: np.ndarray, found: Optima) -> np.ndarray:
        """Take in the maxima at the trials, and choose the next. Return the searches that go on."""
        (table, column, side, top), where, z = self.ends.of(rows), self.trial[rows], self.z
        root = np.sqrt(2 * np.maximum(top - found.value, 0))
        # With the others at their best, the profile's slope is the log-likelihood's own.
        root_slope = -side * found.gradient[self.profiled[rows]] / root
        newton = where + (z - root) / np.where(root_slope > 0, root_slope, 0)
        within, size = root < z, 1 + np.abs(where)
        self.inside[rows[within]], self.outside[rows[~within]] = where[within], where[~within]
        self.base[rows[within]], self.latest[rows] = found[within], found
        close = (np.abs(root - z) < _CLOSE) & (np.abs(newton - where) < _SHORT_LAST_STEP * size)
        if close.any():
            # The last Newton step is taken with the others following, unless that leaves the ridge.
            at = self._followed(rows[close], found[close], newton[close])
            kept = (
                self.modes.objective.value(at, table[close]) > found.value[close] - _OFF_THE_RIDGE
            )
            self.points[rows[close]] = np.where(kept[:, None], at, found.coordinates[close])
        # Where the profile jumps, the end is the last point inside.
        self.points[rows[~close]] = self.base.coordinates[rows[~close]]
        endless = within & (where >= self.limit[rows]) & ~close
        self.points[rows[endless], column[endless]] = side[endless] * np.inf
        going = ~(close | endless | (self.outside[rows] - self.inside[rows] < _NARROWEST * size))
        if going.any():
            self._choose(rows[going], newton[going], np.abs(root - z)[going])
        return rows[going]

    def _choose(self, rows: np.ndarray, newton: np.ndarray, miss: np.ndarray) -> None:
        """Set the next trials: by Newton's step if that is safe, and else by bisection."""
        where, low, high = self.trial[rows], self.inside[rows], self.outside[rows]
        # On a narrow ridge the slope is mostly rounding error. Bisect if Newton's last step did not
        # halve the miss.
        improved = miss < self.miss[rows] / 2
        self.miss[rows] = np.where(improved, miss, np.inf)
        bracketed = (newton > low) & (newton < high) & improved
        # Until a point outside is known, the distance from the origin may triple at each step.
        stride = where + np.maximum(self.first_stride[rows], 2 * (where - self.origin[rows]))
        outwards = np.minimum(
            np.minimum(stride, self.limit[rows]), np.where(bracketed, newton, np.inf)
        )
        # A bracket may span orders of magnitude, so it is halved on a scale that is linear near 0
        # and logarithmic far from it.
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        self.trial[rows] = np.where(high < np.inf, np.where(bracketed, newton, middle), outwards)
        self.guess[rows] = np.nan

    def try_steps(self, rows: np.ndarray) -> None:
        """Move a location to the furthest stimulus level at which the data allow a step.

        Its profile jumps there, which bisection would take two dozen steps to find. So the step is
        put just short of the level, and the next trial just past it.
        """
        objective = self.modes.objective
        design, scales = objective.design, singular_coordinates(objective.design)
        if design.family.stimulus_kind != "numeric" or scales.sum() != 1 or design.laws:
            return
        rows = rows[objective.geometry.down[self.ends.column[rows]] > 0]
        known = np.where(np.isnan(self.guess[rows, 0]), self.inside[rows], self.trial[rows])
        stimulus = objective.subset(self.ends.table[rows]).stimulus[..., 0]
        levels = np.sort(self.ends.side[rows, None] * stimulus, axis=1)
        margins = 0.4 * _NARROWEST * (1 + np.abs(levels))
        ahead = (levels - margins > known[:, None]) & (np.diff(levels, prepend=-np.inf) > 0)
        row, place = np.nonzero(ahead & (ahead.cumsum(axis=1) <= _MOST_LEVELS))
        if not len(row):
            return
        rows, level, margin = rows[row], levels[row, place], margins[row, place]
        table, _, side, top = self.ends.of(rows)
        start = np.where(
            scales, np.log(margin)[:, None], self._awake(rows, self.base.coordinates[rows])
        )
        start[self.profiled[rows]], least = side * (level - margin), top - self.z**2 / 2
        found = best_of(
            objective, start[:, None], table, self.fixed_mask[rows], _ROUGH_TOLERANCE, least
        )
        # The levels rise, so where several are allowed the furthest is written last.
        allowed = found.value > least
        rows, level, margin = rows[allowed], level[allowed], margin[allowed]
        self.base[rows], self.guess[rows] = found[allowed], np.nan
        self.inside[rows], self.trial[rows] = level - margin, level + margin

    def _awake(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return starts with no rate at 0, where it has no slope and so could not rise."""
        idle = self.modes.objective.geometry.logit & (x < _IDLE_RATE) & ~self.fixed_mask[rows]
        return np.where(idle, self.modes.starts[self.ends.table[rows], 0], x)

    def _followed(self, rows: np.ndarray, optima: Optima, where: np.ndarray) -> np.ndarray:
        """Return some positions, with the other coordinates predicted from maxima nearby."""
        at = np.where(
            self.profiled[rows], (self.ends.side[rows] * where)[:, None], optima.coordinates
        )
        return follow(self.modes.objective.geometry, optima, self.fixed_mask[rows], at)
