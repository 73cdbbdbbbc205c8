"""Estimates, standard errors and intervals of any target, from the maxima of a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import erfc, sqrt

import numpy as np

from senspy_bayes.design.design import Design, Points
from senspy_bayes.design.fixed import Block
from senspy_bayes.engines.constrained import constrained_maxima
from senspy_bayes.engines.functions import Functions
from senspy_bayes.engines.mode import Modes, State, find_modes
from senspy_bayes.engines.objective import Objective
from senspy_bayes.engines.profile import critical_z, likelihood_root, profile_ends
from senspy_bayes.engines.region import ranges
from senspy_bayes.families import numpy_ops
from senspy_bayes.results.delta import delta_interval
from senspy_bayes.results.targets import Estimates, Target

_STEP, _LONG_STEP = 1e-5, 0.03
_SAME = 1e-3  # Maxima whose values of a target differ by less agree on it.
_FEW_COORDINATES = 12
_GENERIC = np.array([[-1.3], [0.4], [1.7]])


@dataclass(frozen=True)
class PointEstimates:
    """Inference from the modes of one table or of many."""

    modes: Modes
    _ends: dict[tuple[int, float], np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def design(self) -> Design:
        return self.modes.objective.design

    @cached_property
    def statuses(self) -> np.ndarray:
        return self.modes.status()

    @property
    def best(self) -> Points:
        """The maxima, with finite stand-ins for what is infinite or undefined."""
        return self.points(self.modes.peaks.coordinates)

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.modes.covariance()

    @cached_property
    def singular(self) -> np.ndarray:
        """Which tables have their maximum where the model breaks down."""
        return self.modes.singular().any(axis=1)

    def points(self, coordinates: np.ndarray) -> Points:
        with np.errstate(all="ignore"):
            return Points(
                self.design.from_sampling_scale(coordinates.reshape(-1, self.design.size))
            )

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        """Return points that stand for the fit in a simulation: the estimate, `n` times."""
        return self.best[np.zeros(n, dtype=int)]

    def summarise(self, target: Target, level: float | None) -> Estimates:
        """Return estimates with standard errors, and with intervals if there is a `level`."""
        with np.errstate(all="ignore"):
            estimate, slopes = self._estimate(target)
            regular_sd = np.sqrt(np.maximum((slopes @ self.covariance * slopes).sum(axis=2), 0))
            sd = np.where(self._has_error(target, estimate), regular_sd, np.nan)
            if level is None:
                return Estimates(estimate, sd, *np.full((2, *sd.shape), np.nan))
            return Estimates(
                estimate, sd, *self._interval(target, estimate, regular_sd, slopes, level)
            )

    def covariance_of(self, target: Target) -> np.ndarray:
        """Return the first table's covariance matrix of a target, NaN where it has none."""
        with np.errstate(all="ignore"):
            estimate, slopes = self._estimate(target)
            slopes = np.where(self._has_error(target, estimate)[..., None], slopes, np.nan)[0]
            return slopes @ self.covariance[0] @ slopes.T

    def root(self, target: Target, value: float) -> np.ndarray:
        """Return the signed likelihood root against a value of each column of a target."""
        with np.errstate(all="ignore"):
            needs = self._dependence(target)
            levels = self._in_blocks(lambda block: not block.is_coefficient)
            # A quantity rises with its one coordinate, unless that is a coefficient.
            simple = (needs.sum(axis=1) == 1) & (needs & levels).any(axis=1)
            roots = np.empty((len(self.statuses), len(target)))
            if len(others := np.flatnonzero(~simple)):
                best = constrained_maxima(self.modes, self._functions(target, needs), others, value)
                side = np.sign(self._at(target, self.modes.peaks.coordinates)[:, others] - value)
                drop = np.maximum(self.modes.peaks.value[:, None] - best, 0)
                roots[:, others] = side * np.sqrt(2 * drop)
            for m in np.flatnonzero(simple).tolist():
                j = int(needs[m].argmax())
                roots[:, m] = likelihood_root(self.modes, j, self._solve(target, m, j, value))
        return roots

    def _in_blocks(self, chosen: Callable[[Block], bool]) -> np.ndarray:
        marked = np.zeros(self.design.size, dtype=bool)
        for block in self.design.blocks:
            marked[block.index] = chosen(block)
        return marked

    def _functions(self, target: Target, needs: np.ndarray) -> Functions:
        ordinary = self._ordinary(target).reshape(-1, len(target))
        return Functions(partial(self._at, target), target.bounds, ordinary, needs, target.curve)

    def _has_error(self, target: Target, estimate: np.ndarray) -> np.ndarray:
        inside = (estimate > target.bounds[:, 0]) & (estimate < target.bounds[:, 1])
        # An estimate that only rounds to the end of its range still has a standard error.
        usable = self.modes.peaks.converged & ~self.singular
        return (inside | self.modes.regular[:, None]) & usable[:, None]

    def _at(self, target: Target, coordinates: np.ndarray) -> np.ndarray:
        return target(self.points(coordinates)).reshape(*coordinates.shape[:-1], -1)

    def _estimate(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        """Return estimates, and their slopes as (tables, columns, coordinates)."""
        estimate, slopes = self._differences(target, _STEP)
        # Far from 0, as with x in milliseconds since 1970, rounding hides so short a step.
        hidden = (np.abs(slopes).max(axis=2) < 1e-6 * np.abs(estimate)) & (np.abs(estimate) > 1e3)
        if hidden.any():
            slopes[hidden] = self._differences(target, _LONG_STEP)[1][hidden]
        if len(odd := np.flatnonzero(~self.modes.regular)):
            estimate[odd] = self._limit(target, odd, estimate[odd], slopes[odd])
        return estimate, slopes

    def _differences(self, target: Target, step: float) -> tuple[np.ndarray, np.ndarray]:
        steps = np.diag(step * ~self.design.discrete)
        peaks = self.modes.peaks.coordinates[:, None]
        around = self._at(target, peaks + np.concatenate([steps[:1] * 0, steps, -steps]))
        above, below = np.split(around[:, 1:], 2, axis=1)
        return around[:, 0].copy(), (above - below).mT / (2 * step)

    def _limit(
        self, target: Target, odd: np.ndarray, stand_in: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return a target's value at irregular maxima: its limit, or NaN if the maxima disagree."""
        limits, states = self.modes.limits()[odd], self.modes.states[odd]
        # Any point of the gap will do for a step's location, and the note says so.
        loose = (states == State.PLATEAU) & ~self.singular[odd, None]
        limit = self._at(target, np.where(loose, np.nan, limits))
        if not np.isnan(limit).any():
            return limit
        moves = self._at(target, self.modes.witnesses[odd]) - stand_in[:, None]
        tolerance = _SAME * np.minimum(np.abs(stand_in) + 0.01, target.room(stand_in) + 1e-3)
        up, down = (
            (moves > tolerance[:, None]).any(axis=1),
            (moves < -tolerance[:, None]).any(axis=1),
        )
        # What the information pins down is unchanged by projecting onto the informed directions.
        informed = -self.modes.peaks.hessian[odd] @ self.covariance[odd]
        drift = np.abs((slopes - slopes @ informed.transpose(0, 2, 1)) * loose[:, None]).max(axis=2)
        settled = ~up & ~down & (drift <= tolerance) & ~np.isnan(moves).any(axis=1)
        for end in target.bounds.T:
            stand_in = np.where(np.abs(stand_in - end) < 1e-7, end, stand_in)
        undefined = (self._dependence(target) & (states >= State.ANYWHERE)[:, None]).any(axis=2)
        runs = (up != down) & ~undefined & (np.abs(stand_in) > 4)
        end = np.where(stand_in > 0, target.bounds[:, 1], target.bounds[:, 0])
        away = runs & (up == (stand_in > 0))
        return np.select([~np.isnan(limit), settled, away], [limit, stand_in, end], np.nan)

    def _ordinary(self, target: Target) -> np.ndarray:
        """Return a target at a few ordinary points, and a step from each in every coordinate."""
        size, discrete = self.design.size, self.design.discrete
        generic = np.where(
            discrete, self.modes.peaks.coordinates[0], _GENERIC + 0.1 * np.sin(np.arange(size))
        )
        return self._at(target, generic[:, None] + 0.37 * np.eye(size + 1, size, -1) * ~discrete)

    def _dependence(self, target: Target) -> np.ndarray:
        """Return which coordinates each column depends on."""
        values = self._ordinary(target)
        change, size = np.abs(values[:, 1:] - values[:, :1]), np.abs(values[:, :1])
        rounding = np.clip(1e-3 * change.max(axis=1, keepdims=True), 1e-15 * size, 1e-11 * size)
        return (change > rounding).any(axis=0).T

    def _interval(
        self, target: Target, estimate: np.ndarray, sd: np.ndarray, slopes: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        if target.bent:
            ends = self._over_ellipsoid(target, slopes, level)
        else:
            ends = np.array(delta_interval(estimate, critical_z(level) * sd, target.bounds))
        needs = self._dependence(target) | (
            np.abs(slopes) > 1e-6 * np.abs(estimate[..., None]) + 1e-300
        ).any(axis=0)
        single = needs.sum(axis=1) == 1
        irregular = self.modes.states != State.INSIDE
        irregular |= self.singular[:, None] & ~self.design.discrete
        # Marks, as (tables, columns, coordinates), the profiles that each interval draws on.
        uses = needs & (irregular[:, None] | (single[:, None] & self._profiled))
        # Near d′ = 0 the delta method's log scale inflates an interval.
        floored = needs & self._in_blocks(lambda block: block.link.kind == "softplus")
        uses |= floored & (critical_z(level) * sd > target.room(estimate))[..., None]
        if not len(columns := np.flatnonzero(uses.any(axis=(0, 1)))):
            return ends[0], ends[1]
        profiles, reach = self._profile(columns, level), np.array([estimate, estimate])
        for j, points in zip(columns, profiles, strict=True):
            values = np.where((uses[..., j] & single)[:, None], self._at(target, points), np.nan)
            reach[0] = np.fmin(reach[0], np.fmin.reduce(values, axis=1))
            reach[1] = np.fmax(reach[1], np.fmax.reduce(values, axis=1))
        if (joint := uses.any(axis=2) & ~single).any():
            if self.design.size <= _FEW_COORDINATES:  # Other profiles can lead to other regions.
                profiles = self._profile(np.flatnonzero(~self.design.discrete), level)
            seeds = np.hstack([*profiles, self.modes.witnesses])
            low, high = ranges(self.modes, self._functions(target, needs), joint, seeds, level)
            reach = np.where(joint, [np.fmin(low, estimate), np.fmax(high, estimate)], reach)
        ends = np.where(uses.any(axis=2), reach, ends)
        return np.maximum(ends[0], target.bounds[:, 0]), np.minimum(ends[1], target.bounds[:, 1])

    def _over_ellipsoid(self, target: Target, slopes: np.ndarray, level: float) -> np.ndarray:
        """Return a target's range at the points where the Wald ellipsoid is extreme."""
        axes = np.broadcast_to(np.eye(self.design.size), self.covariance.shape)
        slopes = np.nan_to_num(np.hstack([slopes, axes]))
        steps = slopes @ self.covariance
        steps = np.nan_to_num(
            steps / np.sqrt(np.vecdot(steps, slopes))[..., None], posinf=0, neginf=0
        )
        steps = critical_z(level) * np.hstack([steps, -steps, 0 * steps[:, :1]])
        values = self._at(target, self.modes.peaks.coordinates[:, None] + steps)
        return np.array([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])

    @property
    def _profiled(self) -> np.ndarray:
        predictors = self.design.predictors.values()
        return np.array([p.parameter.profiled for p in predictors for _ in p.constant])

    def _profile(self, columns: np.ndarray, level: float) -> list[np.ndarray]:
        if new := [j for j in columns if (j, level) not in self._ends]:
            ends = profile_ends(self.modes, np.array(new), level)
            self._ends.update({(j, level): ends[:, i] for i, j in enumerate(new)})
        return [self._ends[j, level] for j in columns]

    def _solve(self, target: Target, m: int, j: int, value: float) -> float:
        """Return the largest natural value of coordinate j at which column m is at most `value`."""
        link = next(b for b in self.design.blocks if j < b.index.stop).sampling_link
        at = self.modes.peaks.coordinates[:1].copy()
        at[0, j] = link.forward(numpy_ops, np.clip(np.float64(value), *link.bounds))
        if link.kind != "logit" and abs(self._at(target, at)[0, m] - value) < 1e-12:
            return value  # The column is the parameter itself.
        low, high = link.far
        for _ in range(6):
            at = np.tile(self.modes.peaks.coordinates[0], (257, 1))
            at[:, j] = np.linspace(low, high, len(at))
            last = int(np.clip((self._at(target, at)[:, m] <= value).sum(), 1, len(at) - 1))
            low, high = at[last - 1 : last + 1, j]
        natural = float(link.inverse(numpy_ops, low))
        return link.bounds[0] if natural - link.bounds[0] < 1e-6 else natural


def fit_tables(
    design: Design, counts: np.ndarray, stimulus: np.ndarray | None = None, method: str = "ml"
) -> PointEstimates:
    """Return the ML or MAP fits of many tables (tables, cells, categories) at once."""
    objective = Objective.of(design, "ml" if method == "ml" else "map")
    return PointEstimates(find_modes(objective.of_tables(counts, stimulus)))


def upper_tail(z: np.ndarray) -> np.ndarray:
    """Return P(Z > z) for a standard normal, without the cost of importing SciPy.

    >>> upper_tail(np.array([0.0, 1.96])).round(3)
    array([0.5  , 0.025])
    """
    return np.array([erfc(x / sqrt(2)) / 2 for x in np.ravel(z).tolist()]).reshape(np.shape(z))
