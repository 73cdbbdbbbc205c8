"""The sure way to the end of a coordinate's interval: Newton's method within a bracket.

Each step maximises afresh from all the family's starts. That costs dozens of evaluations, but copes
with infinite estimates, jumps and several peaks. The quick method proposes the steps, so that as a
rule the first of those maxima only confirms the end.
"""

import numpy as np
from numpy.typing import ArrayLike

from senspy_bayes.engines.optimize.boundaries import maximum_at
from senspy_bayes.engines.optimize.modes import Modes, State, singular_coordinates
from senspy_bayes.engines.optimize.newton import Optima, best_of, follow
from senspy_bayes.engines.optimize.profile_quick import LONGEST_SHIFT, RARE, Ends, venzon_moolgavkar

_MOST_STEPS = 60  # Enough to bisect any bracket down to rounding error.
_TRACKED_STEPS = 4  # An end that the quick method has not found by then is on no smooth profile.
_CLOSE = 2e-4  # In the likelihood root. A last Newton step then squares the error.
_INNER_TOLERANCE = 1e-6  # In the log-likelihood, for a point of the profile.
ROUGH_TOLERANCE = 1e-4  # The same, to tell whether a point is inside the interval at all.
_DISTINCT = 0.01  # Rough searches that end closer together in a coordinate have found one peak.
# An estimate's "extent" is its size where its link is linear. An interval is endless if it passes
# both the link's far end and so many extents beyond the estimate. Fewer would call a wide interval
# endless, and more cost steps along a flat ridge.
_ENDLESS_EXTENTS = 30
_BLIND_STEP = 0.5  # The first, where there is no standard error. The bracket mends a poor guess.
_SHORT_LAST_STEP = 1e-3  # As a share of 1 + |position|. A longer one is not taken unchecked.
_OFF_THE_RIDGE = 1e-3  # A last step that loses more log-likelihood than this is dropped.
_NARROWEST = 1e-7  # A bracket this narrow, as a share of 1 + |position|, holds a jump.
_IDLE_RATE = -9.0  # The logit of a rate so small that a search would not feel it.
# A curve is a step below the first of these logs of its scale, and steep but smooth at the second.
# The scale is a share of half the stimulus range.
_STEP_SCALE, _STEEP_SCALE = -4.0, -2.3
_MOST_LEVELS = 12  # Beyond the end of a smooth curve's interval, at which a step is tried.


def _outermost_peaks(modes: Modes, ends: Ends, z: float) -> Optima:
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


def bracketed_ends(modes: Modes, ends: Ends, z: float) -> np.ndarray:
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

    def __init__(self, modes: Modes, ends: Ends, z: float) -> None:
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
        self.first_stride = LONGEST_SHIFT + extent / 2
        # An infinite estimate's finite stand-in is arbitrary, so search from the family's start.
        is_scale = singular_coordinates(modes.objective.design)[column] & (side > 0)
        start = side * np.where(is_scale, _STEEP_SCALE, modes.starts[table, 0, column])
        self.origin = np.where(state == -side, np.maximum(start, inside), inside)
        # The first trial is the end of Wald's interval, where there is one.
        wald = z * np.sqrt(modes.covariance()[table, column, column])
        is_rate = geometry.logit[column] & (side > 0) & (inside < RARE)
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
        points = venzon_moolgavkar(self.modes, *own, exact=False)[0]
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
            objective, start[:, None], table, self.fixed_mask[rows], ROUGH_TOLERANCE, least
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
