"""Groups that are known only to come from their population, such as a person not yet tested.

A group acts on a row only through the working values that its effects move. However many slopes or
items it has, those are a few linear combinations of its effects, which are normal or Student-t as
the effects are. Means, quantiles and predictions all run over just those combinations.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.design.group_distribution import (
    GroupDistribution,
    joint_nodes,
    jointly_from_normal,
)
from senspy_bayes.estimates.population import lines
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops

_NEGLIGIBLE_WEIGHT = 1e-4  # Of nodes so far out that a quantity overflows there.
_TRIMMED = 0.002  # The share of a population that a trimmed mean leaves out.
_DEPENDENT = 1e-9  # A combination of which the earlier ones leave a smaller share adds nothing.
_JITTER = 1e-12  # Lets a correlation be ±1.

# By parameter, (points, rows or 1, elements).
type Working = dict[str, np.ndarray]
type Compute = Callable[[Values], np.ndarray]


class _Combinations(NamedTuple):
    """The combinations of grouping g's effects that reach some rows.

    `basis` is (owners, combinations, levels, effects), as a person's scale has a level for each
    item. `weights` are (rows, inputs, combinations).
    """

    g: int
    basis: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Unnamed:
    """Any group of each of some groupings, at rows that share their groups if they share an owner.

    `inputs` are the working values that the groups move, as (parameter, element). A `steep` mean is
    of a curve that may rise within a small part of the population. A `trimmed` one leaves out the
    outermost groups.
    """

    design: Design
    owner: np.ndarray
    inputs: list[tuple[str, int]]
    parts: list[_Combinations]
    steep: bool = False
    trimmed: bool = False

    @classmethod
    def of(
        cls,
        design: Design,
        rows: pd.DataFrame,
        groupings: Sequence[int],
        *,
        stimulus: np.ndarray | None = None,
        needs: Sequence[str] | None = None,
        owner: np.ndarray | None = None,
        steep: bool = False,
        trimmed: bool = False,
    ) -> Self:
        """`stimulus` and `needs` are as for a layout. By default each row is its own owner."""
        owner = np.arange(len(rows)) if owner is None else owner
        layout = design.layout(rows, groupings, stimulus, needs, named=False)
        effects = (effect for g in groupings for effect in design.groupings[g].effects)
        varied = {(effect.parameter.name, effect.element) for effect in effects}
        inputs = [key for key in design.inputs if key in varied]
        inputs = [key for key in inputs if needs is None or key[0] in needs]
        parts = [_combinations(design, layout, g, inputs, owner) for g in groupings]
        return cls(design, owner, inputs, parts, steep and bool(parts), trimmed)

    @property
    def size(self) -> int:
        """How many standard normals make one group of each grouping."""
        return sum(size for _, size in self._distributions)

    @property
    def node_count(self) -> int:
        return len(self.weights)

    @property
    def weights(self) -> np.ndarray:
        """The weights of the nodes of a mean."""
        return (lines.mean_rule(self.size) if self.steep else self._smooth_rule)[1]

    def identity(self, row: int) -> Hashable:
        """Return what defines the population at a row, for an estimand's definition."""
        return tuple(
            (part.g, part.basis[self.owner[row]].tobytes(), part.weights[row].tobytes())
            for part in self.parts
        )

    def moves(self, points: ParameterValues) -> np.ndarray:
        """Return how far standardised effects move the inputs: (points, rows, inputs, size)."""
        found = [np.zeros((len(points), len(self.owner), len(self.inputs), 0))]
        for g, basis, weights in self.parts:
            own, size = points.groups[g], basis.shape[1]
            spread = basis.reshape(-1, basis.shape[3]) @ (own.sd[..., None] * own.cholesky)
            spread = spread.reshape(len(points), *basis.shape[:2], -1)
            sd = np.linalg.norm(spread, axis=3, keepdims=True)
            with np.errstate(all="ignore"):
                unit = np.nan_to_num(spread / sd, posinf=0, neginf=0)
            correlations = np.where(np.eye(size), 1 + _JITTER, unit @ unit.swapaxes(2, 3))
            found.append(weights @ (sd * np.linalg.cholesky(correlations))[:, self.owner])
        return np.concatenate(found, axis=3)

    def from_normal(self, normal: np.ndarray) -> np.ndarray:
        """Return standardised effects from standard normals (points, nodes, owners, size)."""
        standard = jointly_from_normal(self._distributions, normal)
        return standard if standard.shape[2] == 1 else standard[:, :, self.owner]

    def members(self, working: Working, moves: np.ndarray, standard: np.ndarray) -> Working:
        """Return the working values of some groups, with each point repeated for its nodes.

        `standard` has their standardised effects, as (points or 1, nodes, rows or 1, size).
        """
        shape = len(moves) * standard.shape[1], len(self.owner)
        found = {name: values.repeat(standard.shape[1], axis=0) for name, values in working.items()}
        for name in dict(self.inputs):
            found[name] = np.broadcast_to(found[name], (*shape, found[name].shape[2])).astype(float)
        shifts = moves @ standard.transpose(0, 2, 3, 1)
        for k, (name, element) in enumerate(self.inputs):
            found[name][..., element] += shifts[:, :, k].swapaxes(1, 2).reshape(shape)
        return found

    def evaluate(self, compute: Compute, members: Working, points: int) -> np.ndarray:
        """Return a function of some `members`' values, as (points, nodes, rows, elements)."""
        values = np.asarray(compute(Values(numpy_ops, self.design.parameters, members)))
        shape = len(next(iter(members.values()))), len(self.owner), values.shape[-1]
        return np.broadcast_to(values, shape).reshape(points, -1, *shape[1:])

    def at_nodes(self, working: Working, moves: np.ndarray) -> Working:
        """Return the `members` over which a mean is taken."""
        if not self.steep:
            return self.members(working, moves, self._smooth_rule[0][None, :, None])
        # A family puts first the parameter that moves its curve along the stimulus.
        location = self.design.family.parameters()[0].name

        def locations(normal: np.ndarray) -> np.ndarray:
            members = self.members(working, moves, self.from_normal(normal))
            return self.evaluate(lambda v: v.working[location], members, len(moves))[..., 0]

        nodes = lines.on_lines(lines.steepest(locations, self.size), lines.mean_rule(self.size)[0])
        return self.members(working, moves, self.from_normal(nodes))

    def mean_at_nodes(self, compute: Compute, members: Working, points: int) -> np.ndarray:
        """Return a function's mean (points, rows, elements) over the members from `at_nodes`."""
        values = self.evaluate(compute, members, points)
        flat = values.reshape(points, self.node_count, -1)
        if self.parts and (lost := ~np.isfinite(flat)).any():
            negligible = (self.weights @ lost < _NEGLIGIBLE_WEIGHT)[:, None]
            flat = np.where(lost & negligible, 0, flat)
        return (self.weights @ flat).reshape(points, *values.shape[2:])

    def mean(self, compute: Compute, working: Working, moves: np.ndarray) -> np.ndarray:
        """Return a function's mean over the populations, as (points, rows, elements).

        `working` may have several members of other populations for each of the points of `moves`.
        """
        points = len(next(iter(working.values())))
        if not self.parts:
            return self.evaluate(compute, working, points)[:, 0]
        members = self.at_nodes(working, moves.repeat(points // len(moves), axis=0))
        return self.mean_at_nodes(compute, members, points)

    @cached_property
    def _distributions(self) -> list[tuple[GroupDistribution, int]]:
        return [(self.design.groupings[g].distribution, b.shape[1]) for g, b, _ in self.parts]

    @cached_property
    def _smooth_rule(self) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = joint_nodes(self._distributions)
        if not self.trimmed:
            return nodes, weights
        outwards = np.argsort(np.linalg.norm(nodes, axis=1))
        kept = outwards[np.cumsum(weights[outwards]) - weights[outwards] < 1 - _TRIMMED]
        return nodes[kept], weights[kept] / weights[kept].sum()


def _combinations(
    design: Design, layout: Layout, g: int, inputs: list[tuple[str, int]], owner: np.ndarray
) -> _Combinations:
    effects, rows = design.groupings[g].effects, np.arange(len(owner))
    memberships = [(index, weights) for own, index, weights in layout.memberships() if own == g]
    levels = max(index.max() for index, _ in memberships) + 1
    # In units of the effects' usual sizes, so that no result depends on those of the data.
    units = np.array([effect.typical_size for effect in effects])
    matrix = np.zeros((len(owner), len(inputs), levels, len(effects)))
    for k, effect in enumerate(effects):
        if (key := (effect.parameter.name, effect.element)) in inputs:
            for index, weights in memberships:
                matrix[rows, inputs.index(key), index, k] += weights[:, k] * units[k]
    matrix = matrix.reshape(len(owner), len(inputs), -1)
    place = pd.Series(owner).groupby(owner).cumcount().to_numpy()
    by_owner = np.zeros((owner.max() + 1, place.max() + 1, *matrix.shape[1:]))
    by_owner[owner, place] = matrix
    basis = _orthonormal(by_owner.reshape(len(by_owner), -1, matrix.shape[2]))
    weights = matrix @ basis[owner].swapaxes(1, 2)
    return _Combinations(g, basis.reshape(*basis.shape[:2], levels, -1) / units, weights)


def _orthonormal(matrices: np.ndarray) -> np.ndarray:
    """Return a basis of each matrix's rows, filled up with zeros to the highest rank.

    Gram and Schmidt's basis, unlike a singular one, moves smoothly with a predictor. So does the
    error of a quadrature, which a slope by differences would otherwise magnify.
    """
    left, basis = matrices.copy(), list[np.ndarray]()
    floors = _DEPENDENT * np.linalg.norm(matrices, axis=2)
    while (is_new := np.linalg.norm(left, axis=2) > floors).any() or not basis:
        row = left[np.arange(len(left)), is_new.argmax(axis=1)] * is_new.any(axis=1)[:, None]
        unit = row / np.maximum(np.linalg.norm(row, axis=1, keepdims=True), 1e-300)
        left -= (left @ unit[..., None]) * unit[:, None]
        basis.append(unit)
    return np.stack(basis, axis=1)
