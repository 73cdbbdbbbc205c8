"""A crossing's estimate, standard error and interval at a maximum.

The profile likelihood of "the crossing is at x" is that of "the curve has the value at x". So the
limits are where the two edges of the curve's own profile interval reach the value, which is
Fieller's (1954) construction. A search on the crossing itself would give the same where it is
finite, but has no slope to follow where it is not. And a product that never reaches its limit at
the maximum still needs the earliest week that the data allow.

Wald's band, which costs no fits, shows where to start. The secant method does the rest.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.estimates.crossing.estimand import Crossings
from senspy_bayes.estimates.crossing.scan import STEPS, Roots
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand, Interval, bounded
from senspy_bayes.numerics.normal import critical_z

_MOST_ROUNDS = 40
# A search ends when the edge misses the value by this share of its distance from the estimate. A
# profile is little more exact, and one more secant step is taken on trust.
_CLOSE = 1e-3
_LAST_STEP = 0.1  # The longest that this step may be, in places.
_NARROWEST = 1e-4  # Where an edge jumps, a search ends at this share of the step between places.
_FIRST_STRIDE, _LONGEST_STRIDE = 2, 8  # In places. Longer ones could pass over all that matters.
# A band that is narrower than this share of its distance from the value has collapsed.
_COLLAPSED = 1e-6


class AtMaximum(NamedTuple):
    """The crossings at a maximum, and an estimand with their values and first derivatives there."""

    estimate: np.ndarray
    tangent: Estimand


def linearised(crossings: Crossings, inference: Inference) -> AtMaximum:
    """Return the crossings as the delta method takes them.

    The solvers learn what an estimand depends on by probing it far from the maximum. A crossing may
    be infinite at every such point, but its tangent never is.
    """
    x, slope = (part[0] for part in crossings.roots(lambda each, _: inference.at_best(each), 1))
    curves, exists = crossings.curves, np.isfinite(x) & (slope > 0)
    there = curves.at(np.arange(len(x)), np.where(exists, x, curves.tested[1]))
    rate = np.where(exists, crossings.signs * slope, np.nan)

    def function(points: ParameterValues) -> np.ndarray:
        return np.where(exists, x - (there.function(points) - crossings.value) / rate, x)

    tangent = Estimand(function, bounded((-np.inf, np.inf), len(x)), there.work)
    return AtMaximum(x, tangent)


def inverted_limits(
    crossings: Crossings, inference: Inference, estimate: np.ndarray, level: float
) -> np.ndarray:
    """Return (lower or upper, curves)."""
    walks = _first_walks(crossings, inference, estimate, level)
    for _ in range(_MOST_ROUNDS):
        if not (going := [walk for walk in walks if walk.limit is None]):
            break
        curve, side, x = map(np.array, zip(*((w.curve, w.side, w.x) for w in going), strict=True))
        edges = _edges(crossings, inference, curve, side, x, level)
        for walk, gap, arm in zip(going, *edges, strict=True):
            with np.errstate(all="ignore"):
                walk.advance(gap, arm)
    limits = [np.nan if walk.limit is None else walk.limit for walk in walks]
    lower, upper = np.reshape(limits, (-1, 2)).T
    return np.where([lower > estimate, upper < estimate], estimate, [lower, upper])


@dataclass
class _Walk:
    """The search for one curve's lower (`side` −1) or upper limit, among the places in `reach`.

    It seeks the x at which a gap rises through 0. That is known to be above the place `short`, and
    below the place `past`. `slope` is the gap's, as far as it is known.
    """

    curve: int
    side: int
    reach: np.ndarray
    x: float
    slope: float
    limit: float | None = None
    short: float = -np.inf
    past: float = np.inf
    last: tuple[float, float] | None = None
    stride: int = _FIRST_STRIDE

    def advance(self, gap: float, arm: float) -> None:
        """Take the gap at `x`, and the length of the interval's arm there. Choose the next x."""
        if np.isnan(gap):
            self.limit = self._without_an_answer()
            return
        improved = self.last is None or abs(gap) < abs(self.last[1]) / 2
        if self.last is not None:
            self.slope = (gap - self.last[1]) / (self.x - self.last[0])
        self.last = self.x, gap
        self.short, self.past = (self.x, self.past) if gap < 0 else (self.short, self.x)
        secant = self.x - gap / self.slope if 0 < self.slope < np.inf else np.nan
        low = max(self.short, self._moved(-self.stride))
        high = min(self.past, self._moved(self.stride))
        # A small gap is not enough. Far out the arm is long, while its edge may rest on a floor.
        if abs(gap) <= _CLOSE * arm and self._moved(-_LAST_STEP) <= secant <= self._moved(
            _LAST_STEP
        ):
            self.limit = secant
        elif improved and low < secant < high:
            self.x = secant
        else:
            self._step_blindly(1 if gap < 0 else -1)

    def _step_blindly(self, heading: int) -> None:
        """Halve the bracket, or if there is none yet, stride on."""
        if np.isfinite(width := self.past - self.short):
            self.x = self.short + width / 2
            if width < _NARROWEST * (self._moved(1) - self._moved(-1)):
                self.limit = self.x
        elif self.x == self.reach[-1 if heading > 0 else 0]:
            self.limit = heading * np.inf
        else:
            self.x = self._moved(heading * self.stride)
            self.stride = min(2 * self.stride, _LONGEST_STRIDE)

    def _without_an_answer(self) -> float:
        """Return the limit where the curve has no interval: as far out as was ruled out, if any."""
        if self.last is None:
            return np.nan
        return self.past if self.side > 0 else self.short

    def _moved(self, places: float) -> float:
        numbers = np.arange(len(self.reach))
        return float(
            np.interp(np.interp(self.x, self.reach, numbers) + places, numbers, self.reach)
        )


def _first_walks(
    crossings: Crossings, inference: Inference, estimate: np.ndarray, level: float
) -> list[_Walk]:
    """Return each curve's two searches, which start where Wald's band reaches the value."""
    curves, wald = crossings.curves, _wald_limits(crossings, inference, level)
    start = curves.places.x[crossings.starts]
    furthest = np.where(
        np.isfinite(estimate), np.fmax(estimate, curves.tested[1]), curves.tested[1]
    )
    x = np.where(np.isfinite(wald.x), wald.x, np.where(wald.x > 0, furthest, start))
    # Near a floor Wald's band is too narrow, and could hide that the value may have been passed
    # from the start. So that is checked wherever a band of twice the width allows it.
    if len(unsure := np.flatnonzero((wald.x[0] > start) & ~(wald.x[2] > start))):
        lower = np.full(len(unsure), -1)
        passed = unsure[_edges(crossings, inference, unsure, lower, start[unsure], level)[0] > 0]
        x[0, passed], wald.slope[0, passed] = start[passed], np.nan
    walks = []
    for m, end in np.ndindex(len(curves), 2):
        side = 2 * end - 1
        limit = estimate[m] if estimate[m] == side * np.inf else None
        first, slope = np.float64(x[end, m]), np.float64(wald.slope[end, m])
        walks.append(_Walk(m, side, curves.reach, first, slope, limit))
    return walks


def _wald_limits(crossings: Crossings, inference: Inference, level: float) -> Roots:
    """Return the lower and upper limits by Wald's band, and the lower by one twice as wide."""
    errors = critical_z(level) * np.outer([1, -1, 2], crossings.signs.repeat(STEPS + 1))

    def edges(stretch: Estimand, used: np.ndarray) -> np.ndarray:
        found = inference.summarise(stretch, None)
        return found.estimate + errors[used] * np.nan_to_num(found.sd)

    return crossings.roots(edges, len(errors))


def _edges(
    crossings: Crossings,
    inference: Inference,
    curve: np.ndarray,
    side: np.ndarray,
    x: np.ndarray,
    level: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far past the value the edge is that gives each limit, and how far off the curve.

    The lower limit is that of the edge which gets to the value first.
    """
    curves, sign = crossings.curves, crossings.signs[curve]
    # A subject's own curve has no profile. The ellipsoid gives Fieller's limits on the link scale.
    kind = Interval.ELLIPSOID if curves.plan.groups.named else Interval.PROFILE
    found = inference.summarise(replace(curves.at(curve, x), interval=kind), level)
    estimate, _, lower, upper = (part[0] for part in found)
    edge = np.where(sign * side < 0, upper, lower)
    with np.errstate(all="ignore"):
        gap, arm = sign * (edge - crossings.value), np.abs(edge - estimate)
        # Far beyond the data a proportion rounds to 0 or 1, and its interval to a point. That
        # cannot close an interval which was open so far.
        low, high = curves.tested[:, curve]
        is_far = np.where(side > 0, x > 2 * high - low, x < np.minimum(low, 0) - (high - low))
        collapsed = is_far & (upper - lower < _COLLAPSED * np.abs(gap))
    return np.where(collapsed, -side * np.abs(gap), gap), arm
