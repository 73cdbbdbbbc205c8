"""Estimates, standard errors and intervals of any estimand, from the maxima of a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.fixed import Block, Predictor
from senspy_bayes.engines.optimize.black_box import BlackBox
from senspy_bayes.engines.optimize.constrained import constrained_maxima
from senspy_bayes.engines.optimize.mode_states import Modes, State
from senspy_bayes.engines.optimize.profile import likelihood_root, profile_ends
from senspy_bayes.engines.optimize.profile_of_function import (
    FEW_COORDINATES,
    off_the_boundary,
    peaks_of_slices,
    ranges,
)
from senspy_bayes.inference.delta_method import delta_interval
from senspy_bayes.inference.estimands import Estimand, Estimates
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.normal import critical_z

_STEP, _LONG_STEP = 1e-5, 0.03
_SAME = 1e-3  # Maxima whose values of an estimand differ by less agree on it.
_RARE = -8.0  # The logit of a rate so low that every threshold is finite.
_FEWER_LAPSES = (0, 0.2, 0.5, 1)  # Falls in the rates' logits, each giving a start for a search.
# Coordinates with no pattern in them, at which an estimand shows what it depends on.
_GENERIC = np.array([[-1.3], [0.4], [1.7]])


@dataclass(frozen=True)
class LikelihoodIntervals:
    """The numerical part of a `Maximum`, for one table or for many."""

    modes: Modes
    _ends: dict[tuple[int, float], np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def design(self) -> Design:
        return self.modes.objective.design

    @cached_property
    def statuses(self) -> np.ndarray:
        return self.modes.status()

    @property
    def best(self) -> ParameterValues:
        """The maxima, with finite stand-ins for what is infinite or undefined."""
        return self.points(self.modes.optima.coordinates)

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.modes.covariance()

    @cached_property
    def singular(self) -> np.ndarray:
        """Which tables have their maximum where the model breaks down."""
        return self.modes.singular().any(axis=1)

    def points(self, coordinates: np.ndarray) -> ParameterValues:
        with np.errstate(all="ignore"):
            return ParameterValues(
                self.design.from_sampling_scale(coordinates.reshape(-1, self.design.size))
            )

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        """Return estimates with standard errors, and with intervals if there is a `level`."""
        with np.errstate(all="ignore"):
            estimate, slopes = self._estimate(estimand)
            regular_sd = np.sqrt(np.maximum((slopes @ self.covariance * slopes).sum(axis=2), 0))
            sd = np.where(self._has_error(estimand, estimate), regular_sd, np.nan)
            ends = np.full((2, *sd.shape), np.nan)
            if level is not None:
                ends = np.array(self._interval(estimand, estimate, regular_sd, slopes, level))
                ends = np.where(self._set_aside(estimand), estimand.bounds.T[:, None], ends)
        return estimand.reported(Estimates(estimate, sd, *ends))

    def covariance_of(self, estimand: Estimand) -> np.ndarray:
        """Return the first table's covariance matrix of an estimand, NaN where it has none."""
        with np.errstate(all="ignore"):
            estimate, slopes = self._estimate(estimand)
            slopes = np.where(self._has_error(estimand, estimate)[..., None], slopes, np.nan)[0]
            return slopes @ self.covariance[0] @ slopes.T

    def root(self, estimand: Estimand, value: float) -> np.ndarray:
        """Return the signed likelihood root against a value of each column of an estimand."""
        with np.errstate(all="ignore"):
            needs = self._dependence(estimand)
            levels = self._in_blocks(lambda block: not block.is_coefficient)
            # A quantity rises with its one coordinate, unless that is a coefficient.
            simple = (needs.sum(axis=1) == 1) & (needs & levels).any(axis=1)
            roots = np.empty((len(self.statuses), len(estimand)))
            if len(others := np.flatnonzero(~simple)):
                best = constrained_maxima(
                    self.modes, self._functions(estimand, needs), others, value
                )
                side = np.sign(self._at(estimand, self.modes.optima.coordinates)[:, others] - value)
                drop = np.maximum(self.modes.optima.value[:, None] - best, 0)
                roots[:, others] = side * np.sqrt(2 * drop)
            for m in np.flatnonzero(simple).tolist():
                j = int(needs[m].argmax())
                roots[:, m] = likelihood_root(self.modes, j, self._solve(estimand, m, j, value))
        return roots

    def _in_blocks(self, chosen: Callable[[Block], bool]) -> np.ndarray:
        marked = np.zeros(self.design.size, dtype=bool)
        for block in self.design.blocks:
            marked[block.index] = chosen(block)
        return marked

    def _functions(self, estimand: Estimand, needs: np.ndarray) -> BlackBox:
        ordinary = self._ordinary(estimand).reshape(-1, len(estimand))
        return BlackBox(
            partial(self._at, estimand), estimand.bounds, ordinary, needs, estimand.curve
        )

    def _has_error(self, estimand: Estimand, estimate: np.ndarray) -> np.ndarray:
        inside = (estimate > estimand.bounds[:, 0]) & (estimate < estimand.bounds[:, 1])
        # An estimate that only rounds to the end of its range still has a standard error.
        usable = self.modes.optima.converged & ~self.singular
        return (inside | self.modes.regular[:, None]) & usable[:, None] & ~np.isnan(estimate)

    def _at(self, estimand: Estimand, coordinates: np.ndarray) -> np.ndarray:
        return estimand(self.points(coordinates)).reshape(*coordinates.shape[:-1], -1)

    def _estimate(self, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        """Return estimates, and their slopes as (tables, columns, coordinates)."""
        estimate, slopes = self._differences(estimand, _STEP)
        # Far from 0, as with x in milliseconds since 1970, rounding hides so short a step.
        hidden = (np.abs(slopes).max(axis=2) < 1e-6 * np.abs(estimate)) & (np.abs(estimate) > 1e3)
        if hidden.any():
            slopes[hidden] = self._differences(estimand, _LONG_STEP)[1][hidden]
        if len(odd := np.flatnonzero(~self.modes.regular)):
            estimate[odd] = self._limit(estimand, odd, estimate[odd], slopes[odd])
        return np.where(self._set_aside(estimand), np.nan, estimate), slopes

    def _set_aside(self, estimand: Estimand) -> np.ndarray | bool:
        """Mark the (tables, columns) that depend on a ratio which the fit had to do without."""
        held = self.modes.set_aside
        return bool(held.any()) and held @ self._dependence(estimand).T

    def _differences(self, estimand: Estimand, step: float) -> tuple[np.ndarray, np.ndarray]:
        steps = np.diag(step * ~self.design.discrete)
        optima = self.modes.optima.coordinates[:, None]
        around = self._at(estimand, optima + np.concatenate([steps[:1] * 0, steps, -steps]))
        above, below = np.split(around[:, 1:], 2, axis=1)
        return around[:, 0].copy(), (above - below).mT / (2 * step)

    def _limit(
        self, estimand: Estimand, odd: np.ndarray, stand_in: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return the value at irregular maxima: its limit, or NaN if the maxima disagree."""
        limits, states = self.modes.limits()[odd], self.modes.states[odd]
        # Any point of the gap will do for a step's location, and the note says so.
        loose = (states == State.PLATEAU) & ~self.singular[odd, None]
        limit = self._at(estimand, np.where(loose, np.nan, limits))
        if not np.isnan(limit).any():
            return limit
        moves = self._at(estimand, self.modes.equivalent_maxima[odd]) - stand_in[:, None]
        tolerance = _SAME * np.minimum(np.abs(stand_in) + 0.01, estimand.room(stand_in) + 1e-3)
        up, down = (
            (moves > tolerance[:, None]).any(axis=1),
            (moves < -tolerance[:, None]).any(axis=1),
        )
        # What the information pins down is unchanged by projecting onto the informed directions.
        informed = -self.modes.optima.hessian[odd] @ self.covariance[odd]
        drift = np.abs((slopes - slopes @ informed.transpose(0, 2, 1)) * loose[:, None]).max(axis=2)
        settled = ~up & ~down & (drift <= tolerance) & ~np.isnan(moves).any(axis=1)
        for end in estimand.bounds.T:
            stand_in = np.where(np.abs(stand_in - end) < 1e-7, end, stand_in)
        undefined = (self._dependence(estimand) & (states >= State.ANYWHERE)[:, None]).any(axis=2)
        runs = (up != down) & ~undefined & (np.abs(stand_in) > 4)
        end = np.where(stand_in > 0, estimand.bounds[:, 1], estimand.bounds[:, 0])
        away = runs & (up == (stand_in > 0))
        return np.select([~np.isnan(limit), settled, away], [limit, stand_in, end], np.nan)

    def _ordinary(self, estimand: Estimand) -> np.ndarray:
        """Return an estimand at a few ordinary points, and a step from each in every coordinate."""
        size, discrete = self.design.size, self.design.discrete
        generic = np.where(
            discrete, self.modes.optima.coordinates[0], _GENERIC + 0.1 * np.sin(np.arange(size))
        )
        if self._rates and estimand.profiled:  # A threshold is finite only if lapses are rare.
            rare = generic.copy()
            for predictor in self._rates:
                rare[:, predictor.index] += _RARE * predictor.constant
            generic = np.vstack([generic, rare])
        return self._at(estimand, generic[:, None] + 0.37 * np.eye(size + 1, size, -1) * ~discrete)

    def _dependence(self, estimand: Estimand) -> np.ndarray:
        """Return which coordinates each column depends on."""
        values = self._ordinary(estimand)
        change, size = np.abs(values[:, 1:] - values[:, :1]), np.abs(values[:, :1])
        change[~np.isfinite(change)] = 0
        rounding = np.clip(1e-3 * change.max(axis=1, keepdims=True), 1e-15 * size, 1e-11 * size)
        return (change > rounding).any(axis=0).T

    def _interval(
        self,
        estimand: Estimand,
        estimate: np.ndarray,
        sd: np.ndarray,
        slopes: np.ndarray,
        level: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        if estimand.bent:
            ends = self._over_ellipsoid(estimand, slopes, level)
        else:
            ends = np.array(delta_interval(estimate, critical_z(level) * sd, estimand.bounds))
        needs = self._dependence(estimand) | (
            np.abs(slopes) > 1e-6 * np.abs(estimate[..., None]) + 1e-300
        ).any(axis=0)
        single = needs.sum(axis=1) == 1
        irregular = self.modes.states != State.INSIDE
        irregular |= self.singular[:, None] & ~self.design.discrete
        # Marks, as (tables, columns, coordinates), the profiles that each interval draws on.
        alone = single[:, None] & self._profiled & (not estimand.wald)
        uses = needs & (irregular[:, None] | alone | estimand.profiled)
        # Near d′ = 0 the delta method's log scale inflates an interval.
        floored = needs & self._in_blocks(lambda block: block.link.kind == "softplus")
        uses |= floored & (critical_z(level) * sd > estimand.room(estimate))[..., None]
        uses &= ~np.asarray(self._set_aside(estimand))[..., None]
        joint, reach = uses.any(axis=2) & ~single, np.array([estimate, estimate])
        columns = np.flatnonzero((uses & single[:, None]).any(axis=(0, 1)))
        for j, points in zip(columns, self._profile(columns, level), strict=True):
            values = np.where((uses[..., j] & single)[:, None], self._at(estimand, points), np.nan)
            reach[0] = np.fmin(reach[0], np.fmin.reduce(values, axis=1))
            reach[1] = np.fmax(reach[1], np.fmax.reduce(values, axis=1))
        if joint.any():
            seeds = self._seeds(estimand, uses.any(axis=(0, 1)), irregular.any(axis=0), level)
            functions = self._functions(estimand, needs)
            found = np.array([ranges(self.modes, functions, joint, each, level) for each in seeds])
            low, high = np.fmin.reduce(found[:, 0]), np.fmax.reduce(found[:, 1])
            reach = np.where(joint, [np.fmin(low, estimate), np.fmax(high, estimate)], reach)
        elif not len(columns):
            return ends[0], ends[1]
        ends = np.where(uses.any(axis=2), reach, ends)
        return np.maximum(ends[0], estimand.bounds[:, 0]), np.minimum(
            ends[1], estimand.bounds[:, 1]
        )

    def _seeds(
        self, estimand: Estimand, used: np.ndarray, irregular: np.ndarray, level: float
    ) -> list[np.ndarray]:
        """Return sets of points (tables, any, coordinates) from which to search for the extremes.

        Only a few of each set are used, so a point added to one could crowd out a better.
        """
        few, several_peaks = self.design.size <= FEW_COORDINATES, self.modes.starts.shape[1] > 1
        if few:  # Any profile can lead to another region.
            used = ~self.design.discrete
        elif not several_peaks:  # With one peak, only the edges hide anything.
            used = used & irregular
        profiles = self._profile(columns := np.flatnonzero(used), level)
        inner = off_the_boundary(self.modes, columns, profiles, level)
        seeds = [inner[:, None], *profiles, self.modes.equivalent_maxima]
        if estimand.profiled and few and several_peaks:
            peaks, rates = peaks_of_slices(self.modes, columns, profiles), np.zeros(len(used))
            if not self._rates:
                return [np.hstack(seeds), peaks]
            for predictor in self._rates:
                rates[predictor.index] = predictor.constant
            # At a peak with so many lapses that the threshold is infinite, a search has no slope.
            seeds += [peaks - fall * rates for fall in _FEWER_LAPSES]
        return [np.hstack(seeds)]

    def _over_ellipsoid(self, estimand: Estimand, slopes: np.ndarray, level: float) -> np.ndarray:
        """Return an estimand's range at the points where the Wald ellipsoid is extreme."""
        axes = np.broadcast_to(np.eye(self.design.size), self.covariance.shape)
        slopes = np.nan_to_num(np.hstack([slopes, axes]))
        steps = slopes @ self.covariance
        steps = np.nan_to_num(
            steps / np.sqrt(np.vecdot(steps, slopes))[..., None], posinf=0, neginf=0
        )
        steps = critical_z(level) * np.hstack([steps, -steps, 0 * steps[:, :1]])
        values = self._at(estimand, self.modes.optima.coordinates[:, None] + steps)
        return np.array([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])

    @property
    def _rates(self) -> list[Predictor]:
        return [p for p in self.design.predictors.values() if p.parameter.link.kind == "logit"]

    @property
    def _profiled(self) -> np.ndarray:
        predictors = self.design.predictors.values()
        return np.array([p.parameter.profiled for p in predictors for _ in p.constant])

    def _profile(self, columns: np.ndarray, level: float) -> list[np.ndarray]:
        if new := [j for j in columns if (j, level) not in self._ends]:
            ends = profile_ends(self.modes, np.array(new), level)
            held = self.modes.set_aside[:, new, None, None]
            ends = np.where(held, self.modes.optima.coordinates[:, None, None], ends)
            self._ends.update({(j, level): ends[:, i] for i, j in enumerate(new)})
        return [self._ends[j, level] for j in columns]

    def _solve(self, estimand: Estimand, m: int, j: int, value: float) -> float:
        """Return the largest natural value of coordinate j at which column m is at most `value`."""
        link = next(b for b in self.design.blocks if j < b.index.stop).sampling_link
        at = self.modes.optima.coordinates[:1].copy()
        at[0, j] = link.forward(numpy_ops, np.clip(np.float64(value), *link.bounds))
        if link.kind != "logit" and abs(self._at(estimand, at)[0, m] - value) < 1e-12:
            return value  # The column is the parameter itself.
        low, high = link.far
        for _ in range(6):
            at = np.tile(self.modes.optima.coordinates[0], (257, 1))
            at[:, j] = np.linspace(low, high, len(at))
            last = int(np.clip((self._at(estimand, at)[:, m] <= value).sum(), 1, len(at) - 1))
            low, high = at[last - 1 : last + 1, j]
        natural = float(link.inverse(numpy_ops, low))
        return link.bounds[0] if natural - link.bounds[0] < 1e-6 else natural
