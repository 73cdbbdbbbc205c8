"""Estimates, standard errors and intervals from the maxima of many tables without group terms.

Standard errors come from the delta method, with the inverse of the observed information. At an
ordinary maximum most intervals do too. Where a column depends on a coordinate at the end of its
range, its interval is its range over the likelihood region: the points whose log-likelihood is
within z²/2 of the maximum. For a function of one coordinate that follows from the ends of the
coordinate's own profile, which are kept. Any other needs a search of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.laws.values import shape_is_idle
from senspy_bayes.engines.optimize.constrained import constrained_maxima
from senspy_bayes.engines.optimize.functions import Functions
from senspy_bayes.engines.optimize.modes import Modes, State, at_an_end, undetermined
from senspy_bayes.engines.optimize.newton import Optima
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.profile import likelihood_root, profile_ends
from senspy_bayes.engines.optimize.profile_of_function import (
    FEW_COORDINATES,
    off_the_boundary,
    peaks_of_slices,
    ranges,
)
from senspy_bayes.engines.optimize.search import find_modes, refit_simulated
from senspy_bayes.engines.settings import Method
from senspy_bayes.families.parameters import Null
from senspy_bayes.inference.base import Convergence, Packed
from senspy_bayes.inference.bootstrap import Replicates, Resampler
from senspy_bayes.inference.estimands import Estimand, Estimates, Interval, log_likelihood_of
from senspy_bayes.inference.few_groups import Allowance
from senspy_bayes.inference.solver import (
    Description,
    changed_by_probes,
    delta_interval,
    marked_blocks,
    near_a_bound,
    ordinary_points,
    probes_from,
    profiled_coordinates,
)
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import (
    CENTRAL_STEP,
    LONGEST_STEP,
    finite_or_zero,
    value_and_slopes,
)
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Note, note

# These judge an estimand at an irregular maximum, where its limit cannot be computed outright.
# Tied maxima agree on it if they differ by less than this share of its size, and of its distance
# from a bound. Either may be 0, so each is padded, in the estimand's own units.
_SAME, _SIZE_PADDING, _ROOM_PADDING = 1e-3, 0.01, 1e-3
_LEAP = 100  # A limit is suspect if it lies so many times that tolerance from the stand-in.
_HALF_A_STRIDE = 0.5  # A probe goes at least 1 beyond a coordinate's stand-in.
_AT_A_BOUND = 1e-7  # In its own units too: about what a search leaves of the way to a bound.
# In its own units again, as suits a d′ or a criterion. It is a workable choice: if lower, a value
# that is merely undetermined is called infinite, and if higher, an infinite one is reported as NaN.
_LARGE_VALUE = 4
# A slope below this share of a value may be the rounding error of a central difference. It is taken
# again over a longer step if the value is beyond the second number.
_HIDDEN_SLOPE, _FAR_FROM_ZERO = 1e-6, 1e3
_RARE = -8.0  # The logit of a rate so low that every threshold is finite.
_FEWER_LAPSES = (0, 0.2, 0.5, 1)  # Falls in the rates' logits, each giving a start for a search.
# Centres for `ordinary_points`: a low, a middling and a high value, such as a d′ of 0.2, 0.9 and
# 1.9 through a softplus link. Their range is thus about that of real estimates. `marginal_errors`
# needs smaller ones, which serve as angles too.
_ORDINARY = (-1.3, 0.4, 1.7)
# The size of a bootstrap's pieces, in counts and in tables. Each piece has its own random stream,
# so a change here changes seeded results.
_COUNTS_AT_ONCE, _TABLES_AT_ONCE = 800_000, 2_500
_RANKINGS_AT_ONCE = 50  # These are fitted one by one, so a piece of many would hold up the bar.

# The names of arrays in a saved fit, and of the attributes of `Optima` and `Modes` that hold them.
_OPTIMA_ARRAYS = ("coordinates", "value", "gradient", "hessian", "converged")
_MODES_ARRAYS = {
    "states": "states",
    "witnesses": "equivalent_maxima",
    "starts": "starts",
    "held": "fixed_mask",
}


def packed_modes(modes: Modes) -> dict[str, np.ndarray]:
    arrays = {name: getattr(modes.optima, name) for name in _OPTIMA_ARRAYS}
    return arrays | {key: getattr(modes, name) for key, name in _MODES_ARRAYS.items()}


def unpacked_modes(objective: Objective, arrays: Mapping[str, np.ndarray]) -> Modes:
    optima = Optima(**{name: arrays[name] for name in _OPTIMA_ARRAYS})
    return Modes(objective, optima, **{name: arrays[key] for key, name in _MODES_ARRAYS.items()})


@dataclass(frozen=True)
class TableSolver:
    """The `Solver` of a model without group terms, for one table or for many."""

    modes: Modes
    _ends: dict[tuple[int, float], np.ndarray] = field(default_factory=dict, repr=False)
    distinct_points = 1
    allows_for_few = False

    @classmethod
    def unpack(cls, design: Design, method: Method, packed: Packed) -> Self:
        """Return the solver that `pack` described."""
        return cls(unpacked_modes(Objective.of(design, method), packed.arrays))

    def pack(self) -> Packed:
        return Packed(packed_modes(self.modes), {})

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

    @property
    def is_interior(self) -> bool:
        return bool(self.modes.regular[0])

    @property
    def loglik(self) -> float:
        if self.modes.objective.kind == "ml":
            return float(self.modes.optima.value[0])
        return float(log_likelihood_of(self.design, self.design.cells.counts)(self.best)[0, 0])

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        return self.best[np.zeros(n, dtype=int)]

    def allowance(self, estimand: Estimand) -> Allowance:
        return Allowance.none(len(estimand))

    def of_single_groups(self, estimand: Estimand) -> np.ndarray:
        return np.zeros(len(estimand), dtype=bool)

    def resampler(self, n: int) -> Resampler:
        objective, estimate = self.modes.objective, self.modes.optima.coordinates[0]
        check_limit("stored values in a posterior", n * len(estimate), "Ask for fewer replicates.")
        at_once = min(max(_COUNTS_AT_ONCE // objective.counts.size, 1), _TABLES_AT_ONCE)
        at_once = min(at_once, _RANKINGS_AT_ONCE) if self.design.ranked else at_once
        return Resampler(partial(refit_simulated, objective, estimate), at_once)

    def bootstrap_notes(self, refits: Replicates) -> list[Note]:
        discrete, total = self.design.discrete, len(refits.status)
        chosen = self.modes.optima.coordinates[0, discrete]
        if not (flipped := int((refits.coordinates[:, discrete] != chosen).any(axis=1).sum())):
            return []
        return [
            note(
                "replicates_reversed",
                "In {reversed:,} of the {replicates:,} replicates the slope changed sign. They "
                "are kept.",
                reversed=flipped,
                replicates=total,
            )
        ]

    def diagnosis(self) -> Convergence:
        return Convergence([])

    def description(self, uses_priors: bool) -> Description:
        means = ["means of bounded quantities"] if self.design.predictor_columns else []
        laws = self.design.laws.items()
        governed = [name for name, law in laws if law.inputs[1:] and law.governs.profiled]
        curves = [self.design.parameter(name).spoken for name in governed]
        return Description(
            "posterior density" if uses_priors else "likelihood", also_profiled=[*curves, *means]
        )

    def at_best(self, estimand: Estimand) -> np.ndarray:
        return self.summarise(estimand, None).estimate

    def tails(self, estimand: Estimand, value: float) -> tuple[np.ndarray, np.ndarray]:
        objective = self.modes.objective
        if objective.kind != "ml":  # A p-value must owe nothing to a prior.
            flat = Objective.of(self.design, "ml").of_tables(objective.counts, objective.stimulus)
            return TableSolver(find_modes(flat)).tails(estimand, value)
        root, null = self.root(estimand, value), self.design.family.null or Null("")
        if shape_is_idle(self.design) or self.design.family._spread_is_idle_at_chance:
            null = replace(null, idle=True)
        return null.p_value(root, value), null.p_value(-root, value)

    def points(self, coordinates: np.ndarray) -> ParameterValues:
        with np.errstate(all="ignore"):
            return ParameterValues(
                self.design.from_sampling_scale(coordinates.reshape(-1, self.design.size))
            )

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        """Return estimates with standard errors, and with intervals if there is a `level`."""
        with np.errstate(all="ignore"):
            estimate, slopes = self._estimate(estimand)
            # The delta method's variance is gᵀVg, which rounding can take just below 0.
            regular_sd = np.sqrt(np.maximum((slopes @ self.covariance * slopes).sum(axis=2), 0))
            sd = np.where(self._has_error(estimand, estimate), regular_sd, np.nan)
            ends = np.full((2, *sd.shape), np.nan)
            if level is not None:
                ends = self._interval(estimand, estimate, regular_sd, slopes, level)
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
            needs = self.dependence(estimand)
            levels = marked_blocks(self.design, lambda block: not block.is_coefficient)
            # A quantity rises with its one coordinate, unless that is a coefficient.
            simple = (needs.sum(axis=1) == 1) & (needs & levels).any(axis=1)
            roots = np.empty((len(self.statuses), len(estimand)))
            # Holding one coordinate is a plain search in the others, and far quicker than the
            # penalty method that holds any function.
            if len(others := np.flatnonzero(~simple)):
                best = constrained_maxima(
                    self.modes, self._functions(estimand, needs), others, value
                )
                side = np.sign(
                    self.values_at(estimand, self.modes.optima.coordinates)[:, others] - value
                )
                drop = np.maximum(self.modes.optima.value[:, None] - best, 0)
                roots[:, others] = side * np.sqrt(2 * drop)
            for m in np.flatnonzero(simple).tolist():
                j = int(needs[m].argmax())
                roots[:, m] = likelihood_root(self.modes, j, self._solve(estimand, m, j, value))
        return roots

    def _functions(self, estimand: Estimand, needs: np.ndarray) -> Functions:
        ordinary = self._ordinary(estimand).reshape(-1, len(estimand))
        at = partial(self.values_at, estimand)
        return Functions(at, estimand.bounds, needs, ordinary, estimand.is_curve)

    def _has_error(self, estimand: Estimand, estimate: np.ndarray) -> np.ndarray:
        inside = (estimate > estimand.bounds[:, 0]) & (estimate < estimand.bounds[:, 1])
        # An estimate that only rounds to the end of its range still has a standard error.
        usable = self.modes.optima.converged & ~self.singular
        return (inside | self.modes.regular[:, None]) & usable[:, None] & ~np.isnan(estimate)

    def values_at(self, estimand: Estimand, coordinates: np.ndarray) -> np.ndarray:
        return estimand(self.points(coordinates)).reshape(*coordinates.shape[:-1], -1)

    def _estimate(self, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        """Return estimates, and their slopes as (tables, columns, coordinates)."""
        estimate, slopes = self._differences(estimand, CENTRAL_STEP)
        # Far from 0, as with x in milliseconds since 1970, rounding hides so short a step.
        size = np.abs(estimate)
        hidden = (np.abs(slopes).max(axis=2) < _HIDDEN_SLOPE * size) & (size > _FAR_FROM_ZERO)
        if hidden.any():
            slopes[hidden] = self._differences(estimand, LONGEST_STEP)[1][hidden]
        if len(odd := np.flatnonzero(~self.modes.regular)):
            estimate[odd] = self._limit(estimand, odd, estimate[odd], slopes[odd])
        return np.where(self._set_aside(estimand), np.nan, estimate), slopes

    def _set_aside(self, estimand: Estimand) -> np.ndarray | bool:
        """Mark the (tables, columns) that depend on a ratio which the fit had to do without."""
        held = self.modes.set_aside
        return bool(held.any()) and held @ self.dependence(estimand).T

    def _differences(self, estimand: Estimand, step: float) -> tuple[np.ndarray, np.ndarray]:
        at, optima = partial(self.values_at, estimand), self.modes.optima.coordinates
        value, slopes = value_and_slopes(at, optima, np.diag(1.0 * ~self.design.discrete), step)
        return value, slopes.mT

    def _limit(
        self, estimand: Estimand, odd: np.ndarray, stand_in: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return the value at irregular maxima: its limit, or NaN if the maxima disagree.

        Each coordinate's own limit is known here, and is put into the estimand. A hierarchy knows
        only directions, so `Linearisation.value` must judge by movement alone.
        """
        limits, states = self.modes.limits()[odd], self.modes.states[odd]
        # Any point of the gap will do for a step's location, and the note says so.
        plateau = (states == State.PLATEAU) & ~self.singular[odd, None]
        limit = self.values_at(estimand, np.where(plateau, np.nan, limits))
        size, room = np.abs(stand_in) + _SIZE_PADDING, estimand.room(stand_in) + _ROOM_PADDING
        tolerance = _SAME * np.minimum(size, room)
        # Most quantities can be computed with ±∞ in them. The rest is for forms such as ∞ − ∞,
        # which give NaN, and such as 1^∞, which leap from the stand-in to an end of the range.
        leaps = (np.abs(limit - stand_in) > _LEAP * tolerance) & self._went_further(odd)[:, None]
        if not (np.isnan(limit) | leaps).any():
            return limit
        moves = self.values_at(estimand, self.modes.equivalent_maxima[odd]) - stand_in[:, None]
        up = (moves > tolerance[:, None]).any(axis=1)
        down = (moves < -tolerance[:, None]).any(axis=1)
        for end in estimand.bounds.T:
            stand_in = np.where(np.abs(stand_in - end) < _AT_A_BOUND, end, stand_in)

        # First case: all points that tie with the maximum give one value, which is the estimate.
        agreed = ~up & ~down & ~np.isnan(moves).any(axis=1)
        agreed &= self._slope_on_plateau(odd, slopes, plateau) <= tolerance
        # Second case: the value is already large, and those points only take it further from 0. It
        # is then on its way to the end of its range. In any other case it has no estimate.
        is_open = (self.dependence(estimand) & undetermined(states)[:, None]).any(axis=2)
        only_outwards = np.where(stand_in > 0, up & ~down, down & ~up)
        running = only_outwards & ~is_open & (np.abs(stand_in) > _LARGE_VALUE)
        end = np.where(stand_in > 0, estimand.bounds[:, 1], estimand.bounds[:, 0])
        computed = ~np.isnan(limit) & ~(leaps & agreed)
        return np.select([computed, agreed, running], [limit, stand_in, end], np.nan)

    def _went_further(self, odd: np.ndarray) -> np.ndarray:
        """Mark the tables whose tied maxima reach a stride further towards each of their limits."""
        moved = np.ptp(self.modes.equivalent_maxima[odd], axis=1) > _HALF_A_STRIDE
        return np.asarray((moved | ~at_an_end(self.modes.states[odd])).all(axis=1))

    def _slope_on_plateau(
        self, odd: np.ndarray, slopes: np.ndarray, plateau: np.ndarray
    ) -> np.ndarray:
        """Return each column's steepest slope along a plateau, which no tied point need show."""
        # What the information pins down is unchanged by projecting onto the informed directions.
        informed = -self.modes.optima.hessian[odd] @ self.covariance[odd]
        return np.abs((slopes - slopes @ informed.mT) * plateau[:, None]).max(axis=2)

    def _ordinary(self, estimand: Estimand) -> np.ndarray:
        """Return an estimand at a few ordinary points, and a step from each in every coordinate."""
        discrete, points = self.design.discrete, ordinary_points(_ORDINARY, self.design.size)
        points = np.where(discrete, self.modes.optima.coordinates[0], points)
        # A threshold is finite only if lapses are rare, so such points are added.
        if self._rates.any() and estimand.interval is Interval.PROFILE:
            points = np.vstack([points, points + _RARE * self._rates])
        return self.values_at(estimand, probes_from(points, ~discrete))

    def dependence(self, estimand: Estimand) -> np.ndarray:
        """Return (columns, coordinates): which coordinates each column depends on."""
        return changed_by_probes(self._ordinary(estimand))

    def _interval(
        self,
        estimand: Estimand,
        estimate: np.ndarray,
        sd: np.ndarray,
        slopes: np.ndarray,
        level: float,
    ) -> np.ndarray:
        """Return (lower or upper, tables, columns)."""
        half_width = critical_z(level) * sd
        if estimand.interval is Interval.ELLIPSOID:
            ends = self._over_ellipsoid(estimand, slopes, level)
        else:
            ends = np.array(delta_interval(estimate, half_width, estimand.bounds))
        # A column may be flat at every ordinary point, and yet have a slope at the maximum.
        has_slope = np.abs(slopes) > _HIDDEN_SLOPE * np.abs(estimate[..., None]) + 1e-300
        needs = self.dependence(estimand) | has_slope.any(axis=0)
        uses = self._profiles_used(estimand, needs, near_a_bound(estimand, estimate, half_width))
        if not uses.any():
            return ends
        reach = self._over_region(estimand, estimate, needs, uses, level)
        lower, upper = np.where(uses.any(axis=2), reach, ends)
        low, high = estimand.bounds.T
        return np.array([np.maximum(lower, low), np.minimum(upper, high)])

    @property
    def _irregular(self) -> np.ndarray:
        """Mark the (tables, coordinates) of which the curvature at the maximum says nothing."""
        return (self.modes.states != State.INSIDE) | (
            self.singular[:, None] & ~self.design.discrete
        )

    @cached_property
    def _floored(self) -> np.ndarray:
        """Mark the coordinates that a softplus link holds above 0.

        A formula's coefficients are not among them, whereas in `MarginalIntervals` they are.
        """
        return marked_blocks(self.design, lambda block: block.link.kind == "softplus")

    def _profiles_used(self, estimand: Estimand, needs: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Mark, as (tables, columns, coordinates), the profiles that each interval draws on."""
        if estimand.interval is Interval.PROFILE:
            asked = needs
        elif estimand.interval is Interval.DELTA:
            asked = np.zeros_like(needs)
        else:
            asked = (needs.sum(axis=1) == 1)[:, None] & profiled_coordinates(self.design)
        uses = needs & (asked | self._irregular[:, None] | (self._floored & near[..., None]))
        return uses & ~np.asarray(self._set_aside(estimand))[..., None]

    def _over_region(
        self,
        estimand: Estimand,
        estimate: np.ndarray,
        needs: np.ndarray,
        uses: np.ndarray,
        level: float,
    ) -> np.ndarray:
        """Return the range over the likelihood region of the columns that use any profile."""
        single, reach = needs.sum(axis=1) == 1, np.array([estimate, estimate])
        # A function of one coordinate is extreme where that coordinate is.
        columns = np.flatnonzero((uses & single[:, None]).any(axis=(0, 1)))
        for j, points in zip(columns, self._profile(columns, level), strict=True):
            values = np.where(
                (uses[..., j] & single)[:, None], self.values_at(estimand, points), np.nan
            )
            reach[0] = np.fmin(reach[0], np.fmin.reduce(values, axis=1))
            reach[1] = np.fmax(reach[1], np.fmax.reduce(values, axis=1))
        if not (joint := uses.any(axis=2) & ~single).any():
            return reach
        seeds = self._seeds(estimand, uses.any(axis=(0, 1)), level)
        functions = self._functions(estimand, needs)
        found = np.array([ranges(self.modes, functions, joint, each, level) for each in seeds])
        low, high = np.fmin.reduce(found[:, 0]), np.fmax.reduce(found[:, 1])
        return np.where(joint, [np.fmin(low, estimate), np.fmax(high, estimate)], reach)

    def _seeds(self, estimand: Estimand, used: np.ndarray, level: float) -> list[np.ndarray]:
        """Return sets of points (tables, any, coordinates) from which to search for the extremes.

        `profile_of_function.ranges` uses only a few of each set, so a point added to one could
        crowd out a better.
        """
        few, several_peaks = self._searches_are_cheap, self.modes.multimodal
        if few:  # Any profile can lead to another region.
            used = ~self.design.discrete
        elif not several_peaks:  # With one peak, only the edges hide anything.
            used = used & self._irregular.any(axis=0)
        profiles = self._ends_as_seeds(columns := np.flatnonzero(used), level)
        inner = off_the_boundary(self.modes, columns, profiles, level)
        seeds = [inner[:, None], *profiles, self.modes.equivalent_maxima]
        if estimand.interval is Interval.PROFILE and few and several_peaks:
            peaks = peaks_of_slices(self.modes, columns, profiles)
            if not self._rates.any():
                return [np.hstack(seeds), peaks]
            # At a peak with so many lapses that the threshold is infinite, a search has no slope.
            seeds += [peaks - fall * self._rates for fall in _FEWER_LAPSES]
        return [np.hstack(seeds)]

    def _ends_as_seeds(self, columns: np.ndarray, level: float) -> list[np.ndarray]:
        """Return the points of `_profile`, with every coordinate where the data allow it."""
        return self._profile(columns, level)

    @property
    def _searches_are_cheap(self) -> bool:
        return self.design.size <= FEW_COORDINATES

    def _over_ellipsoid(self, estimand: Estimand, slopes: np.ndarray, level: float) -> np.ndarray:
        """Return an estimand's range at the points where the Wald ellipsoid is extreme.

        Every column is tried at every point, which copes with one that turns inside the ellipsoid.
        A hierarchy has too many axes for that, and tries each column at its own two points.
        """
        # A linear function with the slope g is largest on the ellipsoid at z·Vg/√(gᵀVg). That point
        # is tried for each column and each coordinate, with its opposite and the centre.
        axes = np.broadcast_to(np.eye(self.design.size), self.covariance.shape)
        slopes = np.nan_to_num(np.hstack([slopes, axes]))
        steps = slopes @ self.covariance
        steps = finite_or_zero(steps / np.sqrt(np.vecdot(steps, slopes))[..., None])
        steps = critical_z(level) * np.hstack([steps, -steps, 0 * steps[:, :1]])
        values = self.values_at(estimand, self.modes.optima.coordinates[:, None] + steps)
        return np.array([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])

    @cached_property
    def _rates(self) -> np.ndarray:
        """The step that adds 1 to the logit of every guess or lapse rate, in all conditions."""
        step = np.zeros(self.design.size)
        for predictor in self.design.predictors.values():
            if predictor.parameter.link.kind == "logit":
                step[predictor.index] = predictor.constant
        return step

    def _profile(self, columns: np.ndarray, level: float) -> list[np.ndarray]:
        """Return the points at which some coordinates' intervals end. They are kept for reuse."""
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
        if link.kind != "logit" and abs(self.values_at(estimand, at)[0, m] - value) < 1e-12:
            return value  # The column is the parameter itself.
        low, high = link.far
        # Each round narrows the bracket 256 times, so six leave 4e-15 of it. A grid costs one call
        # of the estimand, where bisection would take eight.
        for _ in range(6):
            at = np.tile(self.modes.optima.coordinates[0], (257, 1))
            at[:, j] = np.linspace(low, high, len(at))
            last = int(np.clip((self.values_at(estimand, at)[:, m] <= value).sum(), 1, len(at) - 1))
            low, high = at[last - 1 : last + 1, j]
        natural = float(link.inverse(numpy_ops, low))
        # So near the bottom of the range, the null is that end itself, such as d′ = 0.
        return link.bounds[0] if natural - link.bounds[0] < 1e-6 else natural
