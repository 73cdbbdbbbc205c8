"""The maximum of a model with many conditions, found and kept one condition at a time.

Given the coordinates that they share, the conditions are a batch of tables for `find_modes`. The
shared coordinates are then moved by Newton's method on the sum of the conditions' profiles, and the
two steps alternate until neither gains. That is trusted only if it ends with the shared coordinates
well determined or on a floor, and with no doubt about a discrete choice. Anything else is left to
the search among all the coordinates, which can follow a ridge that runs through every condition.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from senspy_bayes.engines.optimize.boundaries import suspect
from senspy_bayes.engines.optimize.conditions import Conditions
from senspy_bayes.engines.optimize.modes import Modes, State, singular_coordinates
from senspy_bayes.engines.optimize.newton import Optima, best_of, maximise, near_tie
from senspy_bayes.engines.optimize.newton_step import Geometry
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.search import find_modes
from senspy_bayes.engines.optimize.shared import (
    AmongOthers,
    Others,
    profile_at,
    profiles,
    sum_without,
)
from senspy_bayes.engines.optimize.starts import all_choices, default_starts
from senspy_bayes.support.batches import chunks

_ROUNDS = 10  # Two are enough, unless conditions change their peaks as the shared coordinates move.
# A discrete choice is settled if every other loses this much log-likelihood. No interval reaches so
# far, and a p-value there is below 1e-13.
_SETTLED_CHOICE = 30.0
_ROUGH_TOLERANCE = 1e-3  # Of each condition's search, where only that is asked.
_ON_A_FLOOR = -12.0  # A coordinate that is still falling here has a parameter below 1e-5.
_SAME_START = 0.5  # Starts of the shared coordinates that are closer than this lead to one peak.


@dataclass(frozen=True)
class ConditionModes:
    """A model's maximum, as `each` condition's part of it. Shared coordinates are not held."""

    conditions: Conditions
    each: Modes

    def whole(self) -> Modes:
        """Return the same maximum in all the coordinates."""
        objective = Objective.of(self.conditions.design, "ml")
        return self._joined(objective, self.conditions.each.T, self.conditions.places)

    def of_sets(self, sets: np.ndarray, depth: float) -> Modes:
        """Return it as a table for each of some `sets` (sets, members) of conditions.

        Their profiles are those of the whole model, down to `depth` below the maximum.
        """
        conditions, each = self.conditions, self.each
        objective = conditions.objective(sets, each.optima.coordinates[0, conditions.discrete])
        slots = conditions.slots(sets.shape[1])
        if not conditions.shared.any():
            return self._joined(objective, sets, slots)
        shared = slots[0, conditions.shared]
        objective = AmongOthers(
            objective.design,
            objective.stimulus,
            objective.counts,
            others=self._others,
            sets=sets,
            shared=shared,
            depth=depth,
        )
        modes = self._joined(objective, sets, slots)
        # The conditions outside a set add the slope and curvature of their profiles.
        _, gradient, hessian = profile_at(each.optima, self._held, conditions.shared)
        modes.optima.gradient[:, shared] += sum_without(gradient, sets)
        modes.optima.hessian[:, shared[:, None], shared] += sum_without(hessian, sets)
        return modes

    def covariance(self) -> np.ndarray:
        """Return the covariance of all the coordinates, by the inverse of a matrix in blocks."""
        conditions, each, size = self.conditions, self.each, self.conditions.design.size + 1
        places, shared = conditions.places, conditions.shared
        # Given the shared coordinates, the conditions are independent. The variance of those is
        # then added, as it passes to every coordinate that follows them.
        within = replace(each, fixed_mask=self._held).covariance()
        covariance = np.zeros((size, size))  # The last row and column are for the place −1.
        if shared.any():
            tangent = np.zeros((size, shared.sum()))
            tangent[places] = within @ each.optima.hessian[..., shared]
            tangent[places[0, shared]] = np.eye(shared.sum())
            of_shared = self.of_sets(conditions.each[:1], np.inf).covariance()[0]
            covariance = tangent @ of_shared[np.ix_(shared, shared)] @ tangent.T
        covariance[places[:, :, None], places[:, None]] += within
        return covariance[None, :-1, :-1]

    def followed(self, points: np.ndarray) -> np.ndarray:
        """Return points of the whole design, with each idle condition moved to its best.

        A condition is idle at a point that has its own coordinates as they are at the maximum.
        """
        each, places, shared = self.each, self.conditions.places, self.conditions.shared
        own = (places >= 0) & ~shared & ~self.conditions.discrete
        low, high = each.objective.geometry.far[shared].T
        points = points.copy()
        for part in chunks(len(points), each.optima.hessian.size):
            at = points[part][:, places]  # (points, conditions, coordinates)
            idle = ((at == each.optima.coordinates) | ~own).all(axis=2)
            common = at[:, 0, shared]
            common = np.where(np.isinf(common), np.clip(common, low, high), common)
            best = profiles(each, shared, common, afresh=each.multimodal)[1].coordinates
            at = np.where(idle[..., None], best.reshape(at.shape), at)
            points[part, places[own]] = at[:, own]
        return points

    @cached_property
    def core(self) -> np.ndarray:
        """The conditions that every set must include."""
        return self._others.core if self.conditions.shared.any() else np.zeros(0, dtype=int)

    @cached_property
    def _others(self) -> Others:
        return Others(self.each, self.conditions.shared)

    @cached_property
    def _held(self) -> np.ndarray:
        return self.each.fixed_mask | self.conditions.shared

    def _joined(self, objective: Objective, sets: np.ndarray, slots: np.ndarray) -> Modes:
        """Return the conditions of each set side by side, with member i at `slots[i]`."""
        # One more coordinate takes whatever has the slot −1, and is then dropped.
        each, n, size = self.each, len(sets), objective.design.size + 1

        def side_by_side(part: np.ndarray) -> np.ndarray:
            joined = np.empty((n, *part.shape[1:-1], size), dtype=part.dtype)
            joined[..., slots] = np.moveaxis(part[sets], 1, -2)
            return joined

        x, table = side_by_side(each.optima.coordinates), np.arange(n)[:, None, None]
        gradient, hessian = np.zeros((n, size)), np.zeros((n, size, size))
        np.add.at(gradient, (table, slots), each.optima.gradient[sets])
        entries = table[..., None], slots[:, :, None], slots[:, None]
        np.add.at(hessian, entries, each.optima.hessian[sets])
        converged = np.full(n, each.optima.converged.all())
        value = each.optima.value[sets].sum(axis=1)
        optima = Optima(x[:, :-1], value, gradient[:, :-1], hessian[:, :-1, :-1], converged)
        equivalent = self._equivalent_maxima(x, sets, slots)[..., :-1]
        states, starts, fixed_mask = (
            side_by_side(part)[..., :-1] for part in (each.states, each.starts, each.fixed_mask)
        )
        return Modes(objective, optima, states, equivalent, starts, fixed_mask)

    def _equivalent_maxima(self, x: np.ndarray, sets: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Return the sets' maxima x, and then copies with one member at another of its maxima.

        Two members that moved together could leave their difference unchanged, and so make it seem
        known.
        """
        ties = self.each.equivalent_maxima[sets]  # (sets, members, ties, coordinates)
        moves = (ties != self.each.optima.coordinates[sets][:, :, None]).any(axis=(0, 3))
        member, tie = np.nonzero(moves)
        points = x[:, None].repeat(1 + len(member), axis=1)
        copies = 1 + np.arange(len(member))
        points[:, copies[:, None], slots[member]] = ties[:, member, tie]
        return points


def find_by_condition(conditions: Conditions) -> ConditionModes | None:
    """Return the maximum of the likelihood, or `None` if it needs a search of the whole."""
    design = conditions.design
    if any(p.relative_to and p.name not in conditions.levels for p in design.parameters):
        return None  # Whether to set a shared ratio aside depends on all the conditions.
    with np.errstate(all="ignore"):
        objective, rival = _likeliest_choice(conditions)
        given = np.where(conditions.places < 0, 0, np.nan)  # A reference is held at 0.
        if conditions.shared.any():
            each = _with_shared(objective, conditions.shared, given)
        else:
            each = find_modes(objective, default_starts(objective, given), held=given == 0)
    if each is None or not each.optima.value.sum() > rival + _SETTLED_CHOICE:
        return None
    return ConditionModes(conditions, each)


def _likeliest_choice(conditions: Conditions) -> tuple[Objective, float]:
    """Return the conditions under the best discrete choices, and the most that others could reach.

    That is an upper limit, because here each condition has its own value of what they share.
    """
    choices = all_choices(conditions.design)
    objectives = [conditions.objective(conditions.each, choice) for choice in choices]
    if len(objectives) == 1:
        return objectives[0], -np.inf
    totals = [each.ceiling(c).sum() for each, c in zip(objectives, choices, strict=True)]
    # The family's limits cost no search. But they are loose, and so serve only if far apart.
    if not np.diff(np.sort(totals)[-2:]) > _SETTLED_CHOICE + 2 * len(conditions.design.cells):
        tables = np.arange(len(conditions))
        held = np.tile(objectives[0].design.discrete, (len(tables), 1))
        totals = [
            best_of(each, default_starts(each), tables, held, _ROUGH_TOLERANCE).value.sum()
            for each in objectives
        ]
    return objectives[int(np.argmax(totals))], np.sort(totals)[-2]


def _with_shared(objective: Objective, shared: np.ndarray, given: np.ndarray) -> Modes | None:
    """Return the best maximum from the family's starts, if it settles the shared coordinates.

    `given` (conditions, coordinates) has the values of those that are held, and else NaN.
    """
    starts = np.median(default_starts(objective, given)[..., shared], axis=0)
    near = np.abs(starts[:, None] - starts).max(axis=2) < _SAME_START
    best, repeats = None, np.tril(near, -1).any(axis=1)
    for start in starts[~repeats]:
        given[:, shared] = start
        found = _alternate(objective, shared, given, best)
        if found is None:
            return None
        best = found if best is None or _gains(_top(found), _top(best)) else best
    return None if best is None else _released(best, shared)


def _alternate(
    objective: Objective, shared: np.ndarray, given: np.ndarray, known: Modes | None
) -> Modes | None:
    """Return the maximum from a start, or the `known` one if the search leads there again."""
    given, tables, last = given.copy(), np.zeros(1, dtype=int), None
    for _ in range(_ROUNDS):
        # First each condition is searched afresh, since its highest peak may have changed.
        starts = default_starts(objective, given)
        if last is not None and starts.shape[1] > 1:
            starts[:, 0] = last.optima.coordinates
        each = find_modes(objective, starts, held=~np.isnan(given))
        if last is not None and not _gains(_top(each), _top(last)):
            return each
        # Then the shared coordinates move, with each condition following the peak that it is on.
        summed = _Summed(each, shared)
        top = maximise(summed, each.optima.coordinates[:1], tables, ~shared[None])
        if not top.converged[0]:
            return None
        if known and _ties(top.value[0], _top(known)):
            return known
        given[:, shared], last = top.coordinates[:, shared], summed.each
        last.optima.coordinates[:, shared] = top.coordinates[:, shared]
    return None


def _top(each: Modes) -> float:
    return float(each.optima.value.sum())


def _gains(new: float, old: float) -> bool:
    return bool(new > old + 100 * near_tie(np.array(old)))


def _ties(one: float, other: float) -> bool:
    return not (_gains(one, other) or _gains(other, one))


def _released(each: Modes, shared: np.ndarray) -> Modes | None:
    """Return the modes with the shared coordinates' states, unless those are in doubt."""
    design, optima = each.objective.design, each.optima
    value, gradient, hessian = (p.sum(axis=0) for p in profile_at(optima, each.fixed_mask, shared))
    x = optima.coordinates[0, shared]
    has_floor = ((each.objective.geometry.down == 0) & ~singular_coordinates(design))[shared]
    # Near a floor the parameter is eˣ. The slope in it must be clear, or it may be anywhere.
    low = has_floor & (x < _ON_A_FLOOR) & (gradient < -np.exp(x))
    top = Optima(x[None], value[None], gradient[None], hessian[None], np.ones(1, dtype=bool))
    if suspect(top, low[None]).any():
        return None
    states = each.states.copy()
    states[:, shared] = np.where(low, State.LOW, State.INSIDE)
    # A coordinate on its floor fits as well further down, which shows what depends on it.
    lower = optima.coordinates - (states == State.LOW) * shared
    equivalent = np.hstack([each.equivalent_maxima, lower[:, None]])
    return Modes(each.objective, optima, states, equivalent, each.starts, each.fixed_mask & ~shared)


@dataclass
class _Summed:
    """The sum of the conditions' profiles. Their searches start from the best point so far."""

    each: Modes
    shared: np.ndarray

    @property
    def geometry(self) -> Geometry:
        return self.each.objective.geometry

    def derivatives(
        self, x: np.ndarray, tables: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        each, optima = profiles(self.each, self.shared, x[:, self.shared])
        if each.value.sum() > _top(self.each):
            self.each = replace(self.each, optima=optima)
        gradient, hessian = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        gradient[:, self.shared] = each.gradient.sum(axis=1)
        hessian[0][np.ix_(self.shared, self.shared)] = each.hessian.sum(axis=(0, 1))
        return each.value.sum(axis=1), gradient, hessian
