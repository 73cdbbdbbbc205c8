"""Estimates, intervals and tests of a model with many conditions, in time that grows with them.

Most columns read one condition, or a few. Those with one `Pattern` are a single column of a batch
of small tables, which an ordinary `TableSolver` answers by its ordinary rules. Any other column,
such as a mean over all the conditions, is answered in all the coordinates.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.engines.optimize.by_condition import ConditionModes, find_by_condition
from senspy_bayes.engines.optimize.conditions import Conditions
from senspy_bayes.engines.optimize.modes import Modes
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.profile_of_function import FEW_COORDINATES
from senspy_bayes.engines.optimize.search import find_modes
from senspy_bayes.engines.optimize.shared import AmongOthers
from senspy_bayes.inference.base import Packed
from senspy_bayes.inference.bootstrap import Resampler
from senspy_bayes.inference.estimands import Estimand, Estimates, Interval
from senspy_bayes.inference.patterns import Pattern
from senspy_bayes.inference.table_solver import TableSolver, packed_modes, unpacked_modes
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message

_MOST_MEMBERS = 4  # The conditions in a table. An interaction of two factors reads four.
# Up to so many coordinates, a batch of replicates in all of them is quicker than each by condition.
_REFITTED_TOGETHER = 40
_PREFIX = "condition_"  # Of the names of arrays in a saved fit.


class _Column(NamedTuple):
    """A small table's column, which reads the `slots` among its coordinates.

    In table i it stands for the estimand's column `columns[i]`.
    """

    columns: np.ndarray
    slots: np.ndarray
    function: Callable[[np.ndarray], np.ndarray]


class _Batch(NamedTuple):
    """Sets of conditions, and an estimand of each, which stands for `columns` (sets, its own)."""

    sets: np.ndarray
    estimand: Estimand
    columns: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _PartSolver(TableSolver):
    """The solver of sets of conditions. If the model `breaks_down` anywhere, it does for all."""

    breaks_down: bool

    @cached_property
    def singular(self) -> np.ndarray:
        return np.full(len(self.modes.states), self.breaks_down)

    @property
    def _searches_are_cheap(self) -> bool:
        return super()._searches_are_cheap and not isinstance(self.modes.objective, AmongOthers)


@dataclass(frozen=True, kw_only=True)
class ConditionSolver(TableSolver):
    """The `Solver` of one table whose maximum likelihood was found `apart`, by condition."""

    apart: ConditionModes
    _solvers: dict[tuple[object, ...], TableSolver] = field(default_factory=dict, repr=False)

    @classmethod
    def fitted(cls, design: Design) -> Self | None:
        """Return the solver of a design's ML fit, if it has many conditions that can be parted."""
        if design.size <= FEW_COORDINATES or not (conditions := Conditions.of(design.flat)):
            return None
        apart = find_by_condition(conditions)
        return cls(apart.whole(), apart=apart) if apart else None

    @classmethod
    def restored(cls, design: Design, packed: Packed) -> Self | None:
        """Return the solver that `pack` described, if it was one of these."""
        arrays = {n.removeprefix(_PREFIX): a for n, a in packed.arrays.items() if _PREFIX in n}
        if not (arrays and (conditions := Conditions.of(design.flat))):
            return None
        choices = arrays["coordinates"][0, conditions.discrete]
        each = unpacked_modes(conditions.objective(conditions.each, choices), arrays)
        apart = ConditionModes(conditions, each)
        return cls(apart.whole(), apart=apart)

    def pack(self) -> Packed:
        return Packed({_PREFIX + n: a for n, a in packed_modes(self.apart.each).items()}, {})

    def resampler(self, n: int) -> Resampler:
        together = super().resampler(n)
        if self.design.size <= _REFITTED_TOGETHER:
            return together
        alone = partial(_refit, self.apart.conditions)
        return together._replace(refit=partial(together.refit, alone=alone))  # type: ignore[call-arg]

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.apart.covariance()

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        found = np.empty((len(Estimates._fields), 1, len(estimand)))
        batches, rest = self._batches(estimand)
        for sets, own, columns in batches:
            found[:, 0, columns] = self._solver(sets, _depth(level)).summarise(own, level)
        if len(rest):
            found[..., rest] = super().summarise(estimand.only(rest), level)
        return Estimates(*found)

    def root(self, estimand: Estimand, value: float) -> np.ndarray:
        roots = np.empty((1, len(estimand)))
        batches, rest = self._batches(estimand)
        for sets, own, columns in batches:
            roots[0, columns] = self._solver(sets, np.inf).root(own, value)
        if len(rest):
            self._check_size()
            roots[:, rest] = super().root(estimand.only(rest), value)
        return roots

    def dependence(self, estimand: Estimand) -> np.ndarray:
        needs = np.zeros((len(estimand), self.design.size), dtype=bool)
        batches, rest = self._batches(estimand)
        for sets, own, columns in batches:
            column, slot = self._solver(sets, 0).dependence(own).nonzero()
            needs[columns[:, column], self.apart.conditions.places_of(sets)[:, slot]] = True
        if len(rest):
            needs[rest] = super().dependence(estimand.only(rest))
        return needs

    def _seeds(self, estimand: Estimand, used: np.ndarray, level: float) -> list[np.ndarray]:
        self._check_size()
        return super()._seeds(estimand, used, level)

    def _ends_as_seeds(self, columns: np.ndarray, level: float) -> list[np.ndarray]:
        # An end lies on the likelihood region's edge. If it has moved what the conditions share,
        # the others must follow, or else it falls outside and no search starts from it.
        ends = self._profile(columns, level)
        if not (ends and self.apart.conditions.shared.any()):
            return ends
        points = self.apart.followed(np.vstack(ends).reshape(-1, self.design.size))
        return list(points.reshape(len(ends), *ends[0].shape))

    def _check_size(self) -> None:
        """Refuse a search among all the coordinates if it would take hours."""
        remedy = Message("Ask about each condition, or use {@method='bayes'}.")
        check_limit("coefficients in a profile over all conditions", self.design.size, remedy)

    def _profile(self, columns: np.ndarray, level: float) -> list[np.ndarray]:
        """Return the ends of coordinates' intervals, with other conditions left at the maximum."""
        pattern = Pattern(np.arange(len(columns)), columns[:, None], np.ravel)  # Each is itself.
        optimum = np.r_[self.modes.optima.coordinates[0], 0]  # The last is for the place −1.
        points = np.tile(optimum, (len(columns), 2, 1))
        for sets, column in self._small_columns(pattern, np.zeros((len(columns), 2))):
            (ends,) = self._solver(sets, _depth(level))._profile(column.slots, level)
            places = self.apart.conditions.places_of(sets)
            points[column.columns[:, None], :, places] = ends.mT
        return list(points[:, None, :, :-1])

    def _solver(self, sets: np.ndarray, depth: float) -> TableSolver:
        """Return the solver of some sets. It is kept, since it keeps their profiles."""
        # If nothing is shared, a set's likelihood is exact at any depth, so one solver serves.
        key = sets.shape, sets.tobytes(), depth if self.apart.conditions.shared.any() else None
        if key not in self._solvers:
            with np.errstate(all="ignore"):
                modes = self.apart.of_sets(sets, depth)
            self._solvers[key] = _PartSolver(modes, breaks_down=bool(self.singular[0]))
        return self._solvers[key]

    def _batches(self, estimand: Estimand) -> tuple[list[_Batch], np.ndarray]:
        """Return the columns that small tables can answer, and the numbers of the rest."""
        together: dict[tuple[int, bytes], list[_Column]] = defaultdict(list)
        # Wald's ellipsoid has an axis for every coordinate, so no small table has all of it.
        patterns = [] if estimand.interval is Interval.ELLIPSOID else estimand.patterns()
        # Columns that read the same sets share a batch, and so its profiles.
        for pattern in patterns:
            for sets, column in self._small_columns(pattern, estimand.bounds):
                together[sets.shape[1], sets.tobytes()].append(column)
        batches, left = [], np.ones(len(estimand), dtype=bool)
        for (members, key), parts in together.items():
            columns = np.column_stack([part.columns for part in parts])
            bounds = estimand.bounds[columns[0]]
            own = Estimand(partial(_values, parts), bounds, interval=estimand.interval)
            batches.append(_Batch(np.frombuffer(key, int).reshape(-1, members), own, columns))
            left[columns] = False
        return batches, np.flatnonzero(left)

    def _small_columns(
        self, pattern: Pattern, bounds: np.ndarray
    ) -> Iterator[tuple[np.ndarray, _Column]]:
        """Yield a pattern's columns in groups that read their sets of conditions alike."""
        for rows, sets in self._sets_read(pattern):
            places, columns = self.apart.conditions.places_of(sets), pattern.columns[rows]
            slots = (pattern.coordinates[rows, :, None] == places[:, None]).argmax(axis=2)
            # A profile is made for a whole batch, so those that need few are kept from the others.
            regular = self.apart.each.regular[sets].all(axis=1)
            traits = np.column_stack([slots, bounds[columns], regular])
            while len(traits):
                alike = (traits == traits[0]).all(axis=1)
                yield sets[alike], _Column(columns[alike], slots[0], pattern.function)
                traits, sets, columns, slots = (a[~alike] for a in (traits, sets, columns, slots))

    def _sets_read(self, pattern: Pattern) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield a pattern's rows that read equally many conditions, and those as (rows, members).

        Every set includes the core. Rows that read too many for a small table are left out.
        """
        core = np.tile(self.apart.core, (len(pattern.columns), 1))
        owners = self.apart.conditions.owner[pattern.coordinates]
        owners = np.sort(np.hstack([owners, core]), axis=1)
        # This marks each condition once, and never the −1 of a shared coordinate.
        is_member = np.diff(owners, prepend=-1) > 0
        sizes = is_member.sum(axis=1)
        for size in np.unique(sizes[sizes <= _MOST_MEMBERS + core.shape[1]]).tolist():
            rows = np.flatnonzero(sizes == size)
            if size:
                yield rows, owners[rows][is_member[rows]].reshape(-1, size)
            else:  # What reads only shared coordinates can be asked of any one condition.
                yield rows, np.zeros((len(rows), 1), dtype=int)


def _refit(conditions: Conditions, design: Design) -> Modes:
    """Return the maximum of other answers in the same conditions."""
    apart = find_by_condition(replace(conditions, design=design))
    return apart.whole() if apart else find_modes(Objective.of(design, "ml"))


def _values(columns: list[_Column], points: ParameterValues) -> np.ndarray:
    return np.column_stack([each.function(points.fixed[:, each.slots]) for each in columns])


def _depth(level: float | None) -> float:
    """Return how far below the maximum the intervals of a level end."""
    return 0.0 if level is None else critical_z(level) ** 2 / 2
