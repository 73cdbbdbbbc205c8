"""What all the other conditions have to say about the coordinates that a few share with them.

A profile of one condition's d′ must let a shared lapse rate move, and with it every other
condition. Those others matter only through their own profile in the shared coordinates. It is
exact when each of them is maximised afresh, but that would make a thousand intervals cost a million
searches. One condition among many hardly moves what they all share, so a cubic polynomial mostly
does as well. Its error is measured, and wherever that could matter the exact profile is taken.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from senspy_bayes.engines.optimize.modes import Modes, State
from senspy_bayes.engines.optimize.newton import Optima, best_of, follow
from senspy_bayes.engines.optimize.newton_step import solved
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import without_repeats
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.jets import Jet
from senspy_bayes.support.batches import chunks

_TOLERANCE = 1e-10  # Of each condition's search, in the log-likelihood. Thousands are summed.
# The polynomial's greatest error in the log-likelihood. It moves the end of an interval by half as
# many standard errors.
_ALLOWED_ERROR = 1e-5
# The same for the predictions from two nodes. Most of their difference is the further one's error.
_NODES_AGREE = 5 * _ALLOWED_ERROR
# A point that lies below the region of interest may be off by this share of its shortfall too.
_SHARE_OF_SHORTFALL = 0.02
# The distances from the centre, in standard errors, at which that error is measured.
_RADII = 4 * 0.5 ** np.arange(7)[::-1]
# In standard errors too: the step that gives third derivatives, and that between exact profiles.
_STEP = 0.03
# A condition with so much of the information on the shared coordinates is part of every table. It
# then counts only a little towards those standard errors, so that they stay finite.
_CORE_SHARE, _CORE_WEIGHT = 0.5, 0.01
_JUST_ABOVE_ZERO = 1e-4  # The furthest that the centre is moved off a floor.
_ZERO = 1e-13  # Stands for that floor.
_REMEMBERED = 300  # Exact profiles that are kept: all that one shared coordinate can need.


class Quadratic(NamedTuple):
    """Values (…) with their gradients (…, shared) and Hessians (…, shared, shared)."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray

    def put(self, rows: np.ndarray, new: "Quadratic") -> None:
        for part, own in zip(self, new, strict=True):
            part[rows] = own


def profiles(
    each: Modes, shared: np.ndarray, points: np.ndarray, *, afresh: bool = False
) -> tuple[Quadratic, Optima]:
    """Return each condition's maximum at some values of the `shared` coordinates.

    The first result has the axes (points, conditions), and derivatives in those coordinates. The
    searches start from `each` condition's maximum at other values of them, and if `afresh` from the
    family's starts as well.
    """
    geometry, count = each.objective.geometry, len(each.states)
    tables = np.tile(np.arange(count), len(points))
    base, held = each.optima[tables], each.fixed_mask[tables] | shared
    at = base.coordinates.copy()
    at[:, shared] = points.repeat(count, axis=0)
    # A linear prediction is no guide for an estimate at the end of its range.
    starts = np.where(each.regular[tables, None], follow(geometry, base, held, at), at)[:, None]
    # On a floor a coordinate has no slope, so it would stay there even if it should now leave.
    if (floored := ((each.states == State.LOW) & (geometry.down == 0))[tables] & ~held).any():
        lifted = np.where(floored, each.starts[tables, 0], at)
        lifted[~floored.any(axis=1)] = np.nan
        starts = np.hstack([starts, lifted[:, None]])
    if afresh:
        others = np.where(held[:, None], at[:, None], each.starts[tables])
        starts = np.hstack([starts, without_repeats(others)])
    found = best_of(each.objective, starts, tables, held, _TOLERANCE)
    parts = profile_at(found, held, shared)
    return Quadratic(*(part.reshape(len(points), count, *part.shape[1:]) for part in parts)), found


def profile_at(optima: Optima, held: np.ndarray, shared: np.ndarray) -> Quadratic:
    """Return the profiles through maxima in all but the `held` coordinates: a Schur complement."""
    cross = optima.hessian[:, shared]
    tangent = solved(optima.hessian, held, cross)
    gradient = optima.gradient[:, shared] + np.vecdot(tangent, optima.gradient[:, None])
    return Quadratic(optima.value, gradient, cross[..., shared] + tangent @ cross.mT)


def sum_without(each: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Return for each set the sum of `each` (conditions, …) over the conditions outside it."""
    return np.asarray(each.sum(axis=0) - each[sets].sum(axis=1))


@dataclass(frozen=True)
class Others:
    """The summed profiles of all conditions but a few, as a gain over their value at the maximum.

    The few must include the `core`. The polynomial is in the softplus of each coordinate that can
    reach a floor, as a rate can. That is about the parameter itself there, whose log-likelihood is
    far from any polynomial in its log.
    """

    each: Modes
    shared: np.ndarray
    _errors: dict[int, tuple[float, float]] = field(default_factory=dict, repr=False)
    _recent: dict[bytes, Quadratic] = field(default_factory=dict, repr=False)

    def at(self, points: np.ndarray, sets: np.ndarray, own: np.ndarray, depth: float) -> Quadratic:
        """Return the sum for all but `sets[i]` at `points[i]`, where that set gains `own[i]`.

        It need not be exact where the two together lose more than `depth`.
        """
        natural = self._natural(points)
        shift = natural.value - self._centre
        distance = np.sqrt(np.vecdot(shift @ self._metric, shift))
        terms = [
            total - each[sets].sum(axis=1)
            for total, each in zip(self._sums, self._terms, strict=True)
        ]
        # Far out the cubic term would turn the polynomial upwards.
        terms[3] *= (distance <= _RADII[-1])[:, None, None, None]
        value, gradient, hessian = found = _taylor(shift, *terms)
        rows = np.flatnonzero(np.isfinite(own + value))
        if len(rows := rows[~self._will_do(distance[rows], (own + value)[rows], depth)]):
            found.put(rows, self._exact(natural.value[rows], sets[rows], -depth - own[rows]))
        # The chain rule leads back from the polynomial's scale to the coordinates.
        first, second = natural.gradient[0], natural.hessian[0, 0]
        hessian = hessian * first[:, None] * first[:, :, None]
        hessian += np.eye(len(self._centre)) * (gradient * second)[:, None]
        return Quadratic(value, gradient * first, hessian)

    @cached_property
    def centre(self) -> np.ndarray:
        """The coordinates around which the polynomial is taken: the maximum, but off any floor."""
        estimate = self.each.optima.coordinates[0, self.shared]
        slope = self.each.optima.gradient[:, self.shared].sum(axis=0)
        # The slope in the parameter itself is slope / eˣ. The lift costs `_STEP` of log-likelihood.
        lifted = np.minimum(_STEP * np.exp(estimate) / np.abs(slope), _JUST_ABOVE_ZERO)
        return np.where(self.each.states[0, self.shared] == State.LOW, np.log(lifted), estimate)

    @cached_property
    def core(self) -> np.ndarray:
        """The condition, if any, that nearly alone determines some shared direction.

        A reference does, whose spread is 1 or whose noise trials serve all. An interval that is
        relative to it moves it by its whole standard error, which no polynomial could follow.
        """
        each, inside = self.each, self.each.states[0, self.shared] == State.INSIDE
        hessian = profile_at(each.optima, each.fixed_mask | self.shared, self.shared).hessian
        hessian = hessian[:, inside][..., inside]
        # A condition's share is the trace of its information times the inverse of the total.
        shares = np.vecdot(hessian, np.linalg.inv(hessian.sum(axis=0))).sum(axis=1)
        return np.flatnonzero((shares > _CORE_SHARE) & (shares == shares.max()))[:1]

    def _will_do(self, distance: np.ndarray, gain: np.ndarray, depth: float) -> np.ndarray:
        """Mark the points at which the polynomial is good enough."""
        shortfall, ring = np.maximum(-depth - gain, 0), np.searchsorted(_RADII, distance)
        error = np.full(len(distance), np.inf)
        for k in np.unique(ring[ring < len(_RADII)]).tolist():
            # The error grows at least as the square, as it does where a condition leaves a floor.
            error[ring == k] = self._measured(k)[0] * (distance[ring == k] / _RADII[k]) ** 2
        # Beyond the last radius nothing is of interest, if the whole profile is too low there.
        if (far := (ring == len(_RADII)) & (shortfall > 1)).any():
            far &= self._measured(len(_RADII) - 1)[1] > depth + 1
        return np.asarray(far | (error < _ALLOWED_ERROR + _SHARE_OF_SHORTFALL * shortfall))

    def _measured(self, ring: int) -> tuple[float, float]:
        """Return the polynomial's greatest error at one of the radii, and the least drop there."""
        if ring not in self._errors:
            ends = self._centre + _RADII[ring] * self._directions()
            inside = np.where(self._floored, np.maximum(ends, _ZERO), ends)
            exact = self._profiles(inside).value
            errors = exact - _taylor((inside - self._centre)[:, None], *self._terms).value
            errors[:, self.core] = 0
            # Leaving a few conditions out changes the sum by their own errors.
            error = np.abs(errors.sum(axis=1)) + 2 * np.abs(errors).max(axis=1)
            drops = -exact.sum(axis=1)[(inside == ends).all(axis=1)]
            self._errors[ring] = float(error.max()), float(drops.min(initial=np.inf))
        return self._errors[ring]

    def _directions(self) -> np.ndarray:
        """Return steps of one standard error: both ways along each axis, and some between them."""
        size = len(self._centre)
        axes = np.linalg.inv(np.linalg.cholesky(self._metric))
        if size == 1:
            return np.vstack([axes, -axes])
        # Sines of squares are as scattered as random numbers, and need no seed.
        slanted = np.sin(np.arange(size * size) ** 2 + 1).reshape(size, size)
        slanted /= np.linalg.norm(slanted, axis=1, keepdims=True)
        return np.vstack([axes, -axes, slanted @ axes])

    def _exact(self, natural: np.ndarray, sets: np.ndarray, least: np.ndarray) -> Quadratic:
        """Return the sums from fresh maxima. Those that are below `least` may be rough.

        Searches pass close to each other, so the maxima are taken at the nodes of a fine grid, and
        one node serves many points.
        """
        # Nodes lie halfway between the multiples of a step, so that none is on a floor.
        nearest = np.floor(natural / self._steps) + 0.5
        beyond = nearest + np.sign(natural / self._steps - nearest)
        found, check = (
            _taylor(natural - nodes, *self._sums_at(nodes, sets))
            for nodes in (nearest * self._steps, beyond * self._steps)
        )
        # The curvature jumps wherever a condition reaches its floor, and no one node can show that.
        # So the node on the point's other side must agree, or else the point gets its own maxima.
        allowed = _NODES_AGREE + _SHARE_OF_SHORTFALL * np.maximum(least - found.value, 0)
        if (coarse := ~(np.abs(found.value - check.value) < allowed)).any():
            found.put(coarse, self._sums_at(natural[coarse], sets[coarse]))
        return found

    def _sums_at(self, natural: np.ndarray, sets: np.ndarray) -> Quadratic:
        """Return the exact sum for all but `sets[i]` at `natural[i]`. Recent points are kept."""
        distinct, which = np.unique(natural, axis=0, return_inverse=True)
        size, recent = len(self._centre), self._recent
        found = Quadratic(*(np.empty((len(natural), *[size] * k)) for k in range(3)))
        for part in chunks(len(distinct), self.each.optima.hessian.size):
            keys = [point.tobytes() for point in distinct[part]]
            if new := [k for k, key in enumerate(keys) if key not in recent]:
                parts = zip(*self._profiles(distinct[part][new]), strict=True)
                recent.update({keys[k]: Quadratic(*own) for k, own in zip(new, parts, strict=True)})
            for k, key in enumerate(keys, part.start):
                rows = which == k
                for total, each in zip(found, recent[key], strict=True):
                    total[rows] = sum_without(each, sets[rows])
            for key in list(recent)[:-_REMEMBERED]:
                del recent[key]
        return found

    def _profiles(self, natural: np.ndarray) -> Quadratic:
        """Return every condition's gain, with derivatives on the polynomial's scale."""
        points = np.where(self._floored, natural + numpy_ops.log1mexp(-natural), natural)
        value, gradient, hessian = profiles(
            self.each, self.shared, points, afresh=self.each.multimodal
        )[0]
        # This undoes the chain rule of `at`.
        jet = self._natural(points)
        first, second = jet.gradient[0][:, None], jet.hessian[0, 0][:, None]
        gradient = gradient / first
        hessian = hessian - np.eye(points.shape[1]) * (gradient * second)[..., None]
        hessian /= first[..., None] * first[..., None, :]
        return Quadratic(value - self.each.optima.value, gradient, hessian)

    @cached_property
    def _floored(self) -> np.ndarray:
        """Mark the shared coordinates whose parameter is at 0, or can reach it."""
        geometry, low = self.each.objective.geometry, self.each.states[0] == State.LOW
        return (low | ((geometry.down == 0) & ~geometry.logarithmic))[self.shared]

    def _natural(self, points: np.ndarray) -> Jet:
        """Return points on the polynomial's scale, with each element's two derivatives."""
        x = Jet(points, np.ones((1, *points.shape)), np.zeros((1, 1, *points.shape)))
        return numpy_ops.where(self._floored, numpy_ops.softplus(x), x)

    @cached_property
    def _centre(self) -> np.ndarray:
        return self._natural(self.centre[None]).value[0]

    @cached_property
    def _at_centre(self) -> Quadratic:
        return Quadratic(*(part[0] for part in self._profiles(self._centre[None])))

    @cached_property
    def _metric(self) -> np.ndarray:
        """The information that measures distance. On a floor, the slope limits how far one goes."""
        weights = np.ones(len(self.each.states))
        weights[self.core] = _CORE_WEIGHT
        curvatures, axes = np.linalg.eigh(np.tensordot(weights, self._at_centre.hessian, 1))
        slope = self._at_centre.gradient.sum(axis=0)
        return (axes * np.abs(curvatures)) @ axes.T + np.diag(slope**2)

    @cached_property
    def _steps(self) -> np.ndarray:
        return _STEP / np.sqrt(self._metric.diagonal())

    @cached_property
    def _terms(self) -> list[np.ndarray]:
        """Each condition's value and first three derivatives at the centre."""
        moved = self._profiles(self._centre + np.diag(self._steps)).hessian
        third = np.moveaxis(moved - self._at_centre.hessian, 0, -1) / self._steps
        return [*self._at_centre, (third + third.swapaxes(1, 3) + third.swapaxes(2, 3)) / 3]

    @cached_property
    def _sums(self) -> list[np.ndarray]:
        return [each.sum(axis=0) for each in self._terms]


def _taylor(shift: np.ndarray, *terms: np.ndarray) -> Quadratic:
    """Return Taylor's polynomial at a shift, given a value and two or three derivatives."""
    value, gradient, hessian, *third = terms
    bend = np.vecdot(third[0], shift[..., None, None, :]) if third else 0.0

    def times_shift(matrix: np.ndarray) -> np.ndarray:
        return np.vecdot(matrix, shift[..., None, :])

    return Quadratic(
        value + np.vecdot(gradient + times_shift(hessian / 2 + bend / 6), shift),
        gradient + times_shift(hessian + bend / 2),
        hessian + bend,
    )


@dataclass(frozen=True, kw_only=True)
class AmongOthers(Objective):
    """The log-likelihood of `sets` of conditions, plus the gain of all the `others`.

    `shared` numbers the coordinates that they have in common. Values that lie more than `depth`
    below a set's maximum are rough.
    """

    others: Others
    sets: np.ndarray
    shared: np.ndarray
    depth: float

    @property
    def anchor(self) -> np.ndarray:
        anchor = np.full(self.design.size, np.nan)
        anchor[self.shared] = self.others.centre
        return anchor

    def subset(self, tables: np.ndarray | slice) -> Self:
        return replace(super().subset(tables), sets=self.sets[tables])

    def value(self, coordinates: np.ndarray, tables: np.ndarray) -> np.ndarray:
        own = super().value(coordinates, tables)
        total = own + self._others(coordinates, tables, own).value
        return np.where(np.isnan(total), -np.inf, total)

    def derivatives(
        self, coordinates: np.ndarray, tables: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, gradient, hessian = super().derivatives(coordinates, tables)
        others, shared = self._others(coordinates, tables, value), self.shared
        gradient[:, shared] += others.gradient
        hessian[:, shared[:, None], shared] += others.hessian
        return self.where_finite(value + others.value, gradient, hessian)

    def _others(self, coordinates: np.ndarray, tables: np.ndarray, own: np.ndarray) -> Quadratic:
        sets = self.sets[tables]
        top = self.others.each.optima.value[sets].sum(axis=1)
        return self.others.at(coordinates[:, self.shared], sets, own - top, self.depth)
