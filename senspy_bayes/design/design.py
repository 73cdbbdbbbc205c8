"""The whole description of a model: family, cells, predictors, groups and priors."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.fixed import Block, Predictor
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.indexed import IndexedMatrix, PlacedMatrix, RowIndex
from senspy_bayes.design.items.columns import Items
from senspy_bayes.design.priors import Prior
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import KnownLabel, Law, Parameter, Quantity, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.batches import chunks
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Note, doubts_in


@dataclass(frozen=True)
class GroupValues:
    """A grouping's SDs, the Cholesky factor of its correlations, and (n, groups, effects)."""

    sd: np.ndarray
    cholesky: np.ndarray
    effects: np.ndarray


@dataclass(frozen=True)
class ParameterValues:
    """Many values of all a model's unknowns: posterior draws, or points near a mode."""

    fixed: np.ndarray
    groups: tuple[GroupValues, ...] = ()

    def __len__(self) -> int:
        return len(self.fixed)

    def __getitem__(self, rows: RowIndex) -> ParameterValues:
        groups = (GroupValues(g.sd[rows], g.cholesky[rows], g.effects[rows]) for g in self.groups)
        return ParameterValues(self.fixed[rows], tuple(groups))

    def __setitem__(self, rows: RowIndex, other: ParameterValues) -> None:
        self.fixed[rows] = other.fixed
        for own, new in zip(self.groups, other.groups, strict=True):
            own.sd[rows], own.cholesky[rows], own.effects[rows] = new.sd, new.cholesky, new.effects

    def chunks(self, width: int) -> Iterator[ParameterValues]:
        """Split the points so that `width` numbers for each stay small in memory."""
        return (self[part] for part in chunks(len(self), width))


@dataclass(frozen=True)
class Layout:
    """Some rows' design matrices by parameter, and by grouping their (group index, weights).

    Where a row belongs to several levels of a grouping, `others` has those after the first. Where
    it is an order of items, a parameter by item has its matrices in `placed`.
    """

    matrices: Mapping[str, IndexedMatrix] = field(default_factory=dict)
    groups: Mapping[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    others: Mapping[int, list[tuple[np.ndarray, np.ndarray]]] = field(default_factory=dict)
    placed: Mapping[str, PlacedMatrix] = field(default_factory=dict)

    @property
    def typical(self) -> Layout:
        """The same rows without any group's effects."""
        return Layout(self.matrices, placed=self.placed)

    def matrix(self, name: str, element: int) -> IndexedMatrix | None:
        """Return the matrix of one of a parameter's working values, if it has a formula."""
        return self.placed[name].places[element] if name in self.placed else self.matrices.get(name)

    def memberships(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Return (grouping, index, weights) for each level that the rows belong to."""
        return [
            (g, index, weights)
            for g, first in self.groups.items()
            for index, weights in (first, *self.others.get(g, ()))
        ]

    def __getitem__(self, rows: RowIndex) -> Layout:
        return Layout(
            {name: matrix[rows] for name, matrix in self.matrices.items()},
            {g: (index[rows], weights[rows]) for g, (index, weights) in self.groups.items()},
            {g: [(i[rows], w[rows]) for i, w in each] for g, each in self.others.items()},
            {name: matrix[rows] for name, matrix in self.placed.items()},
        )


@dataclass(frozen=True)
class Design:
    """A model that is ready to fit. `items` are those of a scale, in an `ItemDesign`.

    `subject` is the column that was given or found as the people's, whatever its name suggests.
    """

    family: Family
    cells: Cells
    predictors: Mapping[str, Predictor]
    groupings: tuple[Grouping, ...] = ()
    notes: tuple[Note, ...] = ()
    items: Items | None = None
    subject: Hashable = None

    @property
    def doubts(self) -> list[Note]:
        return doubts_in(self.notes)

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [predictor.parameter for predictor in self.predictors.values()]

    @property
    def choosers(self) -> list[Parameter]:
        """The discrete parameters, such as a curve's direction."""
        return [p for p in self.parameters if p.choices]

    @cached_property
    def laws(self) -> dict[str, Law]:
        """By the parameter that each governs. Such a parameter has no predictor."""
        return {p.law.governs.name: p.law for p in self.parameters if p.law}

    def parameter(self, name: str) -> Parameter:
        """Return a parameter that has a predictor, or one that a law governs."""
        return self.laws[name].governs if name in self.laws else self.predictors[name].parameter

    def sources(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the parameters with predictors from which some parameters get their values."""
        parts = (self.sources(self.laws[n].inputs) if n in self.laws else [n] for n in names)
        return tuple(dict.fromkeys(name for part in parts for name in part))

    def columns_behind(self, name: str) -> list[Hashable]:
        """Return the predictors on which a parameter depends, directly or through its law."""
        columns = (c for each in self.sources([name]) for c in self.predictors[each].columns)
        return list(dict.fromkeys(columns))

    @cached_property
    def blocks(self) -> list[Block]:
        return [block for predictor in self.predictors.values() for block in predictor.blocks]

    @cached_property
    def discrete(self) -> np.ndarray:
        """Which coordinates are choices, and so neither optimised nor sampled."""
        predictors = self.predictors.values()
        return np.array([bool(p.parameter.choices) for p in predictors for _ in p.constant])

    @cached_property
    def main(self) -> np.ndarray:
        """Which coordinates are those of the first parameter, or of another main one."""
        predictors = enumerate(self.predictors.values())
        return np.array([p.parameter.is_main or k == 0 for k, p in predictors for _ in p.constant])

    @property
    def size(self) -> int:
        return len(self.discrete)

    @property
    def unknowns(self) -> int:
        """How many coordinates and group effects it has."""
        return self.size + sum(grouping.size for grouping in self.groupings)

    @cached_property
    def inputs(self) -> list[tuple[str, int]]:
        """The working values that coordinates or group effects move, as (parameter, element)."""
        grouped = {e.parameter.name for grouping in self.groupings for e in grouping.effects}
        return [
            (name, element)
            for name, predictor in self.predictors.items()
            if predictor.blocks or name in grouped
            for element in range(self.width(name))
        ]

    @property
    def ranked(self) -> bool:
        """Whether each cell is one order of items that was given, and not a set of trials."""
        return self.items is not None and self.items.by_place

    def width(self, name: str) -> int:
        """Return how many working values a parameter has in a cell: its elements, or the places."""
        predictor = self.predictors[name]
        if self.ranked and predictor.parameter.by_item and predictor.encoder:
            return len(self.presented_columns)
        return len(predictor.elements)

    def coordinates_of(self, name: str, element: int) -> slice:
        """Return the coordinates behind one of those working values. All places have the same."""
        elements = self.predictors[name].elements
        return elements[element % len(elements)]

    def effects_in(self, layout: Layout) -> Iterator[tuple[int, np.ndarray, np.ndarray, list[int]]]:
        """Yield the layout's memberships, each with the working value that each effect moves."""
        for g, first in layout.groups.items():
            for m, (index, weights) in enumerate((first, *layout.others.get(g, ()))):
                yield g, index, weights, self.groupings[g].elements(m)

    @cached_property
    def stimulus(self) -> np.ndarray:
        """The cells' stimuli as the family's equation takes them, (cells, 1)."""
        return self.family.code_stimulus(self.cells.stimulus[:, None])

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """All that can be reported: the parameters, then what the family derives from them."""

        def itself(p: Parameter) -> Quantity:
            return Quantity(
                p.name,
                lambda v: v[p.name],
                (p.name,),
                p.link.bounds,
                p.size,
                summary=True,
                label=p.label,
                # The delta method is poor for a curve, but a hierarchy's profiles are slow.
                profiled=p.name in self.laws and p.profiled and not self.groupings,
                meaning=p.meaning,
                units=p.units,
            )

        governed = [law.governs for law in self.laws.values()]
        own = [itself(p) for p in (*self.parameters, *governed) if not p.choices]
        of_laws = [p.name for p in self.parameters if p.part_of]
        # A function is part of an estimand's identity, and `partial` makes any callable hashable.
        derived = [replace(q, compute=partial(q.compute)) for q in self.family.derived()]
        derived = [self._under_laws(q) for q in derived if q.name not in of_laws]
        return {quantity.name: self.quantity(quantity) for quantity in (*own, *derived)}

    def _under_laws(self, derived: Quantity) -> Quantity:
        """Return a family's quantity without the laws that it only nominally needs.

        The PSE of a symmetric curve is computed from the scale too, yet does not move with it.
        """
        governed = [name for name in derived.needs if name in self.laws]
        if not governed or derived.size:
            return derived
        if len(derived.needs) == 1:  # It then gets the same kind of interval as the parameter.
            alike = self.parameter(governed[0]).profiled and not self.groupings
            return replace(derived, profiled=derived.profiled or alike)
        idle = [name for name in governed if not _reads(self.family, derived, name)]
        return replace(derived, needs=tuple(name for name in derived.needs if name not in idle))

    def quantity(self, name: str | Quantity) -> Quantity:
        """Return a quantity whose `needs` all have predictors, by its name or as it was given."""
        if isinstance(name, Quantity):
            through_a_law = self.laws.keys() & set(name.needs)
            return replace(name, needs=self.sources(name.needs)) if through_a_law else name
        if not isinstance(name, str) or name not in self.quantities:
            raise DataError(
                f"This model has no quantity {name!r}.{did_you_mean(name, self.quantities)} "
                f"It has {listing(self.quantities, most=30)}."
            )
        return self.quantities[name]

    @cached_property
    def predictor_columns(self) -> list[Hashable]:
        return list(dict.fromkeys(c for p in self.predictors.values() for c in p.columns))

    @cached_property
    def condition_columns(self) -> list[Hashable]:
        """The predictors, without a column that only says which protocol each trial had."""
        own = (p for p in self.predictors.values() if not isinstance(p.parameter, KnownLabel))
        return list(dict.fromkeys(c for p in own for c in p.columns))

    @cached_property
    def group_columns(self) -> list[Hashable]:
        return list(dict.fromkeys(c for grouping in self.groupings for c in grouping.columns))

    @cached_property
    def cell_layout(self) -> Layout:
        return self.layout(self.cells.frame, range(len(self.groupings)), self.cells.stimulus)

    @property
    def presented_columns(self) -> tuple[Hashable, ...]:
        """The columns that, beside the cells' stimulus, say what a trial presented."""
        return ()

    @property
    def presented_sizes(self) -> dict[str, int]:
        """How many things those columns name, by their plural noun."""
        return {}

    @property
    def relative_columns(self) -> tuple[Hashable, ...]:
        """The factors whose levels have values only relative to one of them, which is held at 0.

        A question can name them although the cells may have no such column.
        """
        return ()

    def end_rows(self, rows: pd.DataFrame) -> dict[Hashable, tuple[pd.DataFrame, pd.DataFrame]]:
        """Return, for each relative factor, some rows moved to its first level and to its last."""
        return {}

    @cached_property
    def by_condition(self) -> Design:
        """The same model with each cell in just one of the conditions that results are given for.

        That is already so, unless a trial presents several levels of a relative factor at once.
        """
        return self

    @cached_property
    def by_member(self) -> Design:
        """The same model with all of a subject's effects in one level. See `for_members`."""
        if all(grouping.members is grouping for grouping in self.groupings):
            return self
        groupings = tuple(grouping.by_member() for grouping in self.groupings)
        size = len(self.cells) * max(len(grouping.effects) for grouping in groupings) ** 2
        remedy = "This needs all of a subject's items at once, and here they are too many."
        check_limit("entries in a design matrix", size, remedy)
        return replace(self, groupings=groupings)

    def for_members(self, points: ParameterValues) -> ParameterValues:
        """Return points as `by_member` takes them."""
        if self.by_member is self:
            return points
        groups = []
        for grouping, own in zip(self.groupings, points.groups, strict=True):
            copies = len(grouping.levels) // len(grouping.members.levels)
            effects = own.effects.reshape(len(points), -1, copies * len(grouping.effects))
            cholesky = np.kron(np.eye(copies), own.cholesky)
            groups.append(GroupValues(np.tile(own.sd, copies), cholesky, effects))
        return ParameterValues(points.fixed, tuple(groups))

    @cached_property
    def flat(self) -> Design:
        """This design with no range narrowed by a prior, as maximum likelihood needs it."""
        if not any(block.narrowed for block in self.blocks):
            return self
        predictors = {}
        for name, predictor in self.predictors.items():
            blocks = predictor.blocks
            wide = (replace(b, prior=replace(b.prior, bounds=b.link.bounds)) for b in blocks)
            predictors[name] = replace(predictor, blocks=tuple(wide))
        return replace(self, predictors=predictors)

    @property
    def priors(self) -> dict[str, Prior]:
        """Every prior in force, by the name of its block, SD or correlation matrix."""
        found = {block.name: block.prior for block in self.blocks}
        for grouping in self.groupings:
            found |= {grouping.sd_name(k): grouping.effects[k].prior for k in grouping.with_own_sd}
            if grouping.pairs:
                found[f"cor({grouping.name})"] = grouping.correlation_prior
        return found

    def with_priors(self, priors: Mapping[str, Prior]) -> Design:
        """Return the design with some of its `priors` replaced. Its coordinates stay the same."""
        if not priors:
            return self
        predictors = {
            name: replace(
                p, blocks=tuple(replace(b, prior=priors.get(b.name, b.prior)) for b in p.blocks)
            )
            for name, p in self.predictors.items()
        }
        groupings = tuple(grouping.with_priors(priors) for grouping in self.groupings)
        return replace(self, predictors=predictors, groupings=groupings)

    def __getstate__(self) -> dict[str, object]:
        # The cached quantities hold closures, which cannot be sent to another process.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def layout(
        self,
        frame: pd.DataFrame | None,
        groupings: Sequence[int] = (),
        stimulus: np.ndarray | None = None,
        needs: Sequence[str] | None = None,
        *,
        named: bool = True,
    ) -> Layout:
        """Return the matrices of the parameters in `needs` (by default all) for some rows.

        If the rows' groups are not `named`, the first group of each grouping stands for any.
        """
        if frame is None:
            return Layout()
        rows = {
            p.name: acts_on(p, self.family, stimulus, len(frame))
            & (needs is None or p.name in needs)
            for p in self.parameters
        }
        matrices, placed = {}, {}
        for name in (name for name, predictor in self.predictors.items() if predictor.encoder):
            if not rows[name].any():
                matrices[name] = self.predictors[name].matrix(frame[:0]).placed_in(rows[name])
            elif isinstance(
                found := self.predictors[name].matrices(frame[rows[name]]), PlacedMatrix
            ):
                placed[name] = found
            else:
                matrices[name] = found.placed_in(rows[name])
        groups, others = {}, {}
        for g in groupings:
            grouping = self.groupings[g]
            weights = np.zeros((len(frame), len(grouping.effects)))
            for k, effect in enumerate(grouping.effects):
                if (used := rows[effect.parameter.name]).any():
                    weights[used, k] = effect.weights(frame[used])
            index = np.zeros(len(frame), dtype=np.int64)
            if named and (used := weights.any(axis=1)).any():
                index[used] = grouping.index(frame[used])
            groups[g], *others[g] = grouping.memberships(frame, index, weights)
        return Layout(matrices, groups, others, placed)

    def working(self, layout: Layout, points: ParameterValues) -> dict[str, np.ndarray]:
        """Return each parameter's working values, as (points, rows or 1, elements)."""
        working = {}
        for name, predictor in self.predictors.items():
            coordinates = points.fixed[:, predictor.index]
            if name in layout.placed:
                by_place = [each.times(coordinates) for each in layout.placed[name].places]
                working[name] = np.stack(by_place, axis=-1)
            elif name in layout.matrices:
                matrix = layout.matrices[name]
                by_element = matrix.times(coordinates.reshape(-1, matrix.shape[1]))
                shape = len(points), len(predictor.elements), matrix.shape[0]
                working[name] = by_element.reshape(shape).transpose(0, 2, 1)
            elif coordinates.shape[1]:
                working[name] = coordinates[:, None]
            else:
                working[name] = np.zeros((len(points), 1, 1))
        expanded = set()
        for g, index, weights, elements in self.effects_in(layout):
            for k, effect in enumerate(self.groupings[g].effects):
                if (name := effect.parameter.name) not in expanded:
                    expanded.add(name)
                    shape = len(points), len(index), working[name].shape[-1]
                    working[name] = np.broadcast_to(working[name], shape).astype(float, order="C")
                deviations = points.groups[g].effects[..., k].take(index, axis=1)
                working[name][..., elements[k]] += deviations * weights[:, k]
        return working

    def values(self, layout: Layout, points: ParameterValues) -> Values:
        return Values(numpy_ops, self.parameters, self.working(layout, points))

    def from_sampling_scale(self, coordinates: np.ndarray) -> np.ndarray:
        """Return working values from the coordinates that optimisers and samplers move in."""
        narrowed = [block for block in self.blocks if block.narrowed]
        working = coordinates.copy() if narrowed else coordinates
        for block in narrowed:
            working[..., block.index] = block.working(numpy_ops, coordinates[..., block.index])
        return working

    def to_sampling_scale(self, working: np.ndarray) -> np.ndarray:
        """Invert `from_sampling_scale`. A value outside its prior's range moves inside."""
        coordinates = working.copy()
        for block in (block for block in self.blocks if block.narrowed):
            natural = block.link.inverse(numpy_ops, working[..., block.index])
            with np.errstate(all="ignore"):
                moved = block.sampling_link.forward(numpy_ops, natural)
            coordinates[..., block.index] = np.where(np.isfinite(moved), moved, 0)
        return coordinates


def _reads(family: Family, quantity: Quantity, name: str) -> bool:
    """Return whether a quantity changes with a parameter, or needs it to have a value at all."""
    parameters, found = family.parameters(), []
    for others, own in product((0.3, -1.1), (0.3, -2.0, 2.0, np.nan)):
        working = {
            p.name: np.full((1, 1, p.size or 1), p.choices[0] if p.choices else others)
            for p in parameters
        }
        working[name] = np.full((1, 1, 1), own)
        with np.errstate(all="ignore"):
            found.append(quantity.compute(Values(numpy_ops, parameters, working)))
    return bool(np.ptp(np.reshape(found, (2, -1)), axis=1).any())


def acts_on(
    parameter: Parameter, family: Family, stimulus: np.ndarray | None, rows: int
) -> np.ndarray:
    """Return the rows on which a parameter has an effect."""
    if stimulus is not None and parameter.signal_only and family.stimulus_kind == "binary":
        return stimulus == 1
    return np.ones(rows, dtype=bool)


def acts_in(parameter: Parameter, family: Family, cells: Cells) -> np.ndarray:
    """Return the cells in which a parameter has an effect."""
    return acts_on(parameter, family, cells.stimulus, len(cells))
