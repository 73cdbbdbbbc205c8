"""The profile likelihood of any one function of a marginal likelihood's coordinates.

Both the end of an interval and the maximum at a given value are optimisations under one constraint.
`constrained` solves them. This module chooses where those searches start and with how many nodes,
and judges where they end.

SDs are searched up to `LARGEST_SD`: an SD that gets there has no upper limit.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from senspy_bayes.engines.marginal.climb import LARGEST_SD, Point
from senspy_bayes.engines.marginal.constrained import Kind, Problem, Smooth, Solution, minimise
from senspy_bayes.engines.marginal.mode import MarginalMode
from senspy_bayes.engines.marginal.quadrature import (
    Nodes,
    broad_nodes,
    enough_nodes,
    first_nodes,
    search_tolerance,
    searches_with_nodes,
)
from senspy_bayes.engines.marginal.starts import moderate
from senspy_bayes.engines.optimize.functions import Functions

_TOLERANCE = 1e-3  # In the log-likelihood. At z = 2 that is 0.0005 standard errors.
_MOST_AXES = 4  # A function of more coordinates is a mean, which no one of them decides.
_WIDEST = 2.0  # No direction is scaled as if its variance were larger.
_FAR = 40.0  # A coordinate that can move so far from an ordinary value has no limit.
_SMALL_SD, _LARGE_SD = 0.3, 2.0  # To start from, as multiples of the typical size.
_AT_THE_LIMIT = 0.99  # Past this share of the largest SD, a search has reached it.

# A solution at larger SDs may need more nodes than the maximum did. The three values are workable
# choices: stricter ones repeat more searches, and laxer ones leave the rule's error in the ends.
_WIDER = 1.2  # The rule is checked again if any SD has grown by this factor.
# Its error may be this many times a search's. The rule at the maximum may have only just met that
# tolerance, and a slightly larger error is not worth a second search.
_NODE_SLACK = 3
_PROFILE_SHARE = 0.03  # Of the most work. It is below the search's, since a fit has many profiles.

# Shares of the way from the estimate to a finite bound. With the first left to go, a search stops
# at once. If it has stopped for another reason, the second is near enough to report the bound.
_ALL_BUT_THERE, _NEARLY_THERE = 1e-3, 0.01
# A function has a finite limit if going as far again adds less than this share of its change so
# far. A linear one adds as much again, and a square root two fifths.
_LEVELLING_OFF = 0.25
# How far outside and inside the region a search may end, and still count as on its edge. A linear
# step then spends the difference.
_MOST_OUTSIDE, _MOST_INSIDE = 100 * _TOLERANCE, 10 * _TOLERANCE
_JUST_INSIDE = 1e-7  # How far from a bound, in the function's own units, a value on it is taken.
# A coordinate on its boundary has no slope. A seed that is still this near is moved off, by these
# shares of a standard error for an angle and for an SD: enough for a slope, but well in the region.
_STUCK, _ANGLE_NUDGE, _SD_NUDGE = 1e-3, 0.3, 0.5


class _SettledError(Exception):
    """Ends a search at an allowed point beyond which there is nothing to find."""


class Profile:
    """Every search starts afresh from the maximum, so no result depends on an earlier one."""

    def __init__(self, mode: MarginalMode) -> None:
        self.mode, self.likelihood = mode, mode.likelihood
        self.coordinates = own = mode.likelihood.coordinates
        flats = np.vstack([mode.unbounded_points, mode.flat_points]) - mode.x
        self.flats = flats / np.abs(flats).max(axis=1, keepdims=True)
        # The whitening axes. A flat direction has no variance to go by, and is given one of 1.
        variances, directions = np.linalg.eigh(mode.covariance + self.flats.T @ self.flats)
        self.axes = directions * np.sqrt(np.clip(variances, 1e-14, _WIDEST))
        # An SD whose estimate is already near the largest gets room to grow by half.
        self.largest = np.where(own.signed, np.maximum(LARGEST_SD, 1.5 * np.abs(mode.x)), np.inf)
        # With most groups at a floor, the region can have two arms: all groups a little above the
        # floor, or a few far above it. A search then starts in each, and chooses its nodes afresh.
        self.multimodal = bool(
            own.floored.any()
            and (len(mode.unbounded_points) or (mode.x[own.floored] > _LARGE_SD).any())
        )
        self.nodes = mode.search_nodes
        self.adapts = mode.chosen and searches_with_nodes(self.likelihood)
        self._tops: dict[Nodes, float] = {}
        self._last: Point | None = None

    def end(self, function: Functions, side: int, z: float) -> tuple[float, np.ndarray]:
        """Return the least (`side` −1) or greatest value within z of the maximum, and where it is.

        It is NaN if no search succeeds.
        """
        found = np.nan, self.mode.x
        for seed in self._variants(self._seed_of_end(function, side, z)):
            new = self._refined(
                lambda x: self._end_from(x, function, side, z),
                seed,
                (function.end(-1), function.end(1)),
            )
            if np.isnan(found[0]) or side * new[0] > side * found[0]:
                found = new
            if found[0] == function.end(side):
                break
        return found

    def drop(self, function: Functions, value: float) -> float:
        """Return how far the log-likelihood falls when the function is held at a value."""
        low, high = function.bounds[0]
        # Near a bound the function flattens, and the constraint with it. On a log or logit scale it
        # does not. A value on the bound is taken just inside it.
        stretched, stretch = function.unbounded()
        target = float(stretch(np.clip(value, low + _JUST_INSIDE, high - _JUST_INSIDE)))
        drops = []
        seeds = list(self._variants(self._seed_of_value(stretched, target)))
        if not low < value < high:
            seeds += self._seeds_on_one_axis(stretched, target)
        for seed in seeds:
            there = self._reach(stretched, target, seed)
            solve = partial(self._drop_from, function=stretched, target=target)
            drops.append(self._refined(solve, seed if there is None else there)[0])
        return max(float(np.fmin.reduce(drops)), 0.0)

    def _refined(
        self,
        solve: Callable[[np.ndarray], tuple[float, np.ndarray]],
        seed: np.ndarray,
        settled: tuple[float, ...] = (),
    ) -> tuple[float, np.ndarray]:
        """Solve, and do so again with more nodes if that fails, or the solution's SDs need them."""
        self._restart()
        found, sds = solve(seed), self.coordinates.is_sd
        # Where a likelihood is not concave, as under a law, a plain rule's jumps stall a search.
        if np.isnan(found[0]) and (broad := self._broad_nodes):
            self._restart()
            self.nodes = broad
            found = solve(seed)
        wider = (np.abs(found[1]) > _WIDER * np.abs(self.mode.x))[sds].any()
        if self.adapts and (wider or self.multimodal) and found[0] not in settled:
            tolerance = _NODE_SLACK * search_tolerance(self.likelihood)
            more, _ = enough_nodes(self.likelihood, found[1], tolerance, self.nodes, _PROFILE_SHARE)
            if more != self.nodes:
                self.nodes, self._last = more, None
                return solve(found[1])
        return found

    @property
    def _broad_nodes(self) -> Nodes | None:
        return broad_nodes(self.likelihood, self.nodes) if self.mode.chosen else None

    def _minimise(
        self, problem: Problem, kind: Kind, seed: np.ndarray, function: Functions, tolerance: float
    ) -> Solution:
        """A search that stalls is not pressed on, if it can start again with a smoother rule."""
        limits, persists = self._limits(function), not self._broad_nodes
        return minimise(problem, kind, seed, self.axes, limits, tolerance, persists=persists)

    def _restart(self) -> None:
        self._last, self.likelihood.mode = None, self.mode.effects
        afresh = self.multimodal and self.adapts
        self.nodes = first_nodes(self.likelihood) if afresh else self.mode.search_nodes

    def _point(self, x: np.ndarray) -> Point:
        """Return the log-likelihood less its maximum, and its gradient."""
        # SLSQP asks for a value and its gradient separately, so the last point is kept.
        if self._last is None or not np.array_equal(x, self._last.x):
            value, gradient = self.likelihood.gradients(x[None], self.nodes)
            # SLSQP cannot shorten a step from −∞, so a failed point is only very low.
            self._last = Point(x, max(value[0] - self._top, -1e10), gradient[0])
        return self._last

    @property
    def _top(self) -> float:
        """The maximum by the rule in use, whose error then cancels, unless that is too coarse."""
        nodes = tuple(np.maximum(self.nodes, self.mode.search_nodes).tolist())
        if nodes not in self._tops:
            start, self.likelihood.mode = self.likelihood.mode, self.mode.effects
            self._tops[nodes] = float(self.likelihood.values(self.mode.x[None], nodes)[0])
            self.likelihood.mode = start
        return self._tops[nodes]

    def _limits(self, function: Functions) -> tuple[np.ndarray, np.ndarray]:
        """An SD keeps its sign where the function reads it, or reads any correlation."""
        own = self.coordinates
        kept = own.signed & (function.needs[0] | function.needs[0][own.is_angle].any())
        return np.where(kept, 0, -self.largest), self.largest

    def _end_from(
        self, seed: np.ndarray, function: Functions, side: int, z: float
    ) -> tuple[float, np.ndarray]:
        """Take the function as far to one side as the likelihood allows, from one seed."""
        bound, centre = function.end(side), function(self.mode.x)

        def at_the_bound(x: np.ndarray) -> bool:
            return side * (bound - function(x)) < _ALL_BUT_THERE * abs(bound - centre)

        def room(x: np.ndarray) -> tuple[float, np.ndarray]:
            left = self._point(x).value + z * z / 2
            if left > 0 and (self._gone(x) or (np.isfinite(bound) and at_the_bound(x))):
                raise _SettledError(x)
            return left, self._point(x).gradient

        def problem(start: np.ndarray) -> tuple[Smooth, Smooth]:
            first, slope = function.with_slope(start)
            # Scaled so that the loss has the slope z, as the log-likelihood has at the end sought.
            # Where the function has gone flat, a hundredth of its change so far stands in.
            scale = max(np.linalg.norm(slope @ self.axes), 1e-2 * abs(first - centre), 1e-300) / z

            def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
                value, slope = function.with_slope(x)
                return -side * (value - first) / scale, -side * slope / scale

            return loss, room

        try:
            x, cut_short = self._minimise(problem, "ineq", seed, function, _TOLERANCE)
            left, gradient = room(x)
        except _SettledError as settled:
            return self._limit(function, side, settled.args[0]), settled.args[0]
        # The search ended well outside the region, or was still on its way. It has found nothing.
        if left < -_MOST_OUTSIDE or (cut_short and not self._capped(x)):
            return np.nan, x
        if left > _MOST_INSIDE or self._capped(x):  # It was not the likelihood that stopped it.
            return self._limit(function, side, x), x
        value, slope = function.with_slope(x)
        # What is left of the drop is spent by a linear step, at the function's rate of change for
        # each unit of log-likelihood. The latter's slope is usually z; its floor keeps the step
        # short where the likelihood is nearly level.
        rate = np.linalg.norm(slope @ self.axes) / max(np.linalg.norm(gradient @ self.axes), 0.1)
        return float(value + side * left * rate), x

    def _gone(self, x: np.ndarray) -> bool:
        """Return whether some coordinate has run so far that it has no limit."""
        return bool((np.abs(x) > np.abs(self.mode.x) + _FAR).any())

    def _capped(self, x: np.ndarray) -> bool:
        """Return whether some SD is as large as it may be."""
        return bool((np.abs(x) > _AT_THE_LIMIT * self.largest).any())

    def _limit(self, function: Functions, side: int, x: np.ndarray) -> float:
        """Return the function at an allowed point, or the end of its range if it heads there."""
        bound, centre, value = function.end(side), function(self.mode.x), function(x)
        if np.isfinite(bound):
            return bound if side * (bound - value) < _NEARLY_THERE * abs(bound - centre) else value
        if self._gone(x) or (self._capped(x) and function.needs[0].sum() == 1):
            # If going as far again adds little, the function has a finite limit.
            beyond = function(2 * x - self.mode.x)
            levels_off = side * (beyond - value) < _LEVELLING_OFF * abs(value - centre)
            return value if levels_off else bound
        return value

    def _drop_from(
        self, seed: np.ndarray, function: Functions, target: float
    ) -> tuple[float, np.ndarray]:
        """Return the least fall that holds the function at a target, and where, from one seed."""

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            return -self._point(x).value, -self._point(x).gradient

        def problem(start: np.ndarray) -> tuple[Smooth, Smooth]:
            # The gap is in tenths of a standard error, since SLSQP has one tolerance for it and for
            # the loss, and the gap must be the more exact.
            scale = max(np.linalg.norm(function.with_slope(start)[1] @ self.axes), 1e-300) / 10

            def gap(x: np.ndarray) -> tuple[float, np.ndarray]:
                value, slope = function.with_slope(x)
                return (value - target) / scale, slope / scale

            return loss, gap

        # A drop near 0 must be precise, since its root is taken. With two arms that is given
        # up, since there are two searches and each takes many nodes.
        tolerance = _TOLERANCE if self.multimodal else _TOLERANCE / 50
        x, cut_short = self._minimise(problem, "eq", seed, function, tolerance)
        _, gap = problem(x)
        on_target = abs(gap(x)[0]) < 0.01  # That is a thousandth of a standard error.
        return (loss(x)[0] if on_target and not cut_short else np.nan), x

    def _directions(self, function: Functions, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the Wald step of one standard error, and the directions that it is blind to."""
        whitened = function.with_slope(self.mode.x)[1] @ self.axes
        wald = side * self.axes @ whitened / max(np.linalg.norm(whitened), 1e-300)
        # A correlation of ±1 has no slope in its angle, so Wald's step would never leave it.
        folded = np.eye(len(wald))[self.mode.at_boundary & self.coordinates.is_angle]
        others = np.vstack([self.flats, folded])
        others = others[(others != 0) @ function.needs[0]]
        return wald, np.vstack([others, -others])

    def _seed_of_end(self, function: Functions, side: int, z: float) -> np.ndarray:
        """Return the end of Wald's interval, or the best edge of the region if some way is flat."""
        x, (wald, others) = self.mode.x, self._directions(function, side)
        if not len(others):
            return x + z * wald
        self._restart()
        edges = [x]
        for direction in (wald / max(np.abs(wald).max(), 1e-300), *others):
            reach = np.pi if self.coordinates.is_angle[direction != 0].all() else 3 * _FAR
            # A ray is followed only if the function is better a long way along it.
            if side * function(x + min(reach, 30) * direction) > side * function(x):
                edges.append(self._edge(direction, reach, z))
        return max(edges, key=lambda edge: side * function(edge))

    def _edge(self, direction: np.ndarray, reach: float, z: float) -> np.ndarray:
        """Return about the last allowed point on a ray from the maximum, by bisection."""
        x, inside = self.mode.x, 0.0
        outside = min(reach, ((self.largest - np.abs(x)) / np.abs(direction)).min())
        while outside - inside > 0.1:  # That is close enough for a seed.
            # The ray is walked outwards at first, since the integral is slow and poor far away.
            middle = min((inside + outside) / 2, 2 * inside + 4)
            value = self.likelihood.values((x + middle * direction)[None], self.nodes)[0]
            allowed = value > self._top - z * z / 2
            inside, outside = (middle, outside) if allowed else (inside, middle)
        return x + inside * direction

    def _seed_of_value(self, function: Functions, target: float) -> np.ndarray:
        """Return the likeliest of the points at which some rays from the maximum reach a value."""
        x, side = self.mode.x, 1 if target > function(self.mode.x) else -1
        wald, others = self._directions(function, side)
        seeds = [self._reach(function, target, x, direction) for direction in (wald, *others)]
        found = [seed for seed in [*seeds, self._reach(function, target, x)] if seed is not None]
        self._restart()
        return found[self.likelihood.values(np.array(found), self.nodes).argmax()] if found else x

    def _seeds_on_one_axis(self, function: Functions, target: float) -> list[np.ndarray]:
        """Return the likeliest point at which one coordinate alone reaches a value, if any does.

        A curve goes to its floor through one of its parameters, while the others would turn it.
        """
        x, (value, slope) = self.mode.x, function.with_slope(self.mode.x)
        moving = np.flatnonzero(slope[: self.coordinates.free])
        if not 1 < len(moving) <= _MOST_AXES:
            return []
        rays = np.eye(len(x))[moving] * np.sign((target - value) * slope)
        seeds = (self._reach(function, target, x, ray) for ray in rays)
        if not (found := [seed for seed in seeds if seed is not None]):
            return []
        self._restart()
        return [found[self.likelihood.values(np.array(found), self.nodes).argmax()]]

    def _reach(
        self, function: Functions, target: float, x: np.ndarray, direction: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Return where a ray first reaches a value. By default the SDs stay as they are."""
        value, slope = function.with_slope(x)
        side, distances = (1 if target > value else -1), np.r_[0, np.geomspace(1e-3, 1e3, 31)]
        if direction is None:
            direction = side * np.sign(slope) * (np.arange(len(x)) < self.coordinates.free)
        # A geometric grid brackets the crossing, and an even one refines it.
        for _ in range(2):
            rows = np.clip(x + np.outer(distances, direction), *self._limits(function))
            if not (passed := side * (function.at(rows)[:, 0] - target) >= 0).any():
                return None
            first = passed.argmax()
            distances = np.linspace(distances[max(first - 1, 0)], distances[first], 30)
        return rows[first]

    def _variants(self, seed: np.ndarray) -> Iterator[np.ndarray]:
        """Yield a seed, moved off the boundary's stationary points, and any others worth trying."""
        own, mode, errors = self.coordinates, self.mode, np.linalg.norm(self.axes, axis=1)
        stuck = mode.at_boundary & (np.abs(seed - mode.x) < _STUCK)
        seed = np.where(stuck & own.is_angle, seed - np.sign(seed) * _ANGLE_NUDGE * errors, seed)
        seed = np.where(stuck & own.is_sd, np.minimum(_SD_NUDGE * errors, _SMALL_SD), seed)
        yield seed
        if self.multimodal:  # Try the arm that the seed is not in.
            design = own.design
            free = moderate(design, own.fixed(mode.x[None])[0], regular=True)[~design.discrete]
            if np.abs(seed[own.floored]).max() > _LARGE_SD / 2:
                yield np.where(own.floored, _SMALL_SD, np.r_[free, seed[own.free :]])
            else:
                yield np.where(own.floored, _LARGE_SD, seed)
