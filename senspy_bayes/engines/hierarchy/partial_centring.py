"""The coordinates in which a hierarchy is sampled.

Centred effects suit groups with much data, and non-centred ones groups with little. Here each
effect is standardised by a normal approximation to its own conditional posterior, which is the one
or the other at the extremes and in between otherwise. This changes coordinates only: a poor
approximation costs speed, and the posterior stays the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.fixed import Block
from senspy_bayes.design.group_covariance import (
    cholesky_factor,
    cholesky_rows,
    given_earlier,
    spread_blocks,
)
from senspy_bayes.design.groups import Grouping
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.ops import Array, Ops


@dataclass(frozen=True)
class Centring:
    """What the data say about one effect e of every group, as the log-likelihood S·e − I·e²/2.

    I is `information`. S is `score`, less `coupling` (coordinates, groups) times the population
    coordinates, less `earlier` (effects, groups) times the same group's earlier effects.
    """

    information: Array
    score: Array
    coupling: Array
    earlier: Array

    def standardisation(
        self, population: Array, effects: Sequence[Array], location: Array, scale: Array
    ) -> tuple[Array, Array]:
        """Return (shift, root): the standardised effect is (coordinate + shift) / root.

        `effects` are the same groups' earlier ones, which give this one its prior `location`.
        """
        score = self.score - population @ self.coupling
        for j, effect in enumerate(effects):
            score = score - self.earlier[j] * effect
        root = (1 + scale * scale * self.information) ** 0.5
        return scale * (score - self.information * location) / root, root


def group_effects(
    ops: Ops,
    grouping: Grouping,
    centrings: Sequence[Centring],
    population: Array,
    spreads: Sequence[Array],
    coordinates: Sequence[Array],
) -> tuple[list[Array], Array]:
    """Return a grouping's effects, and the log-prior of the sampler's `coordinates` for them.

    Both have the groups along the last axis.
    """
    size = len(grouping.effects)
    rows = cholesky_rows(grouping, spreads[size:])
    effects: list[Array] = []
    standard: list[Array] = []
    log_roots: Array = 0.0
    for centring, sd, row, z in zip(centrings, spreads, rows, coordinates, strict=False):
        location, scale = given_earlier(sd, row, standard)
        shift, root = centring.standardisation(population, effects, location, scale)
        standard.append((z + shift) / root)
        effects.append(location + scale * standard[-1])
        log_roots = log_roots + ops.log(root)
    squares = sum(each * each for each in standard)
    return effects, grouping.distribution.log_density(ops, squares, size) - log_roots


def unpack(
    design: Design, centrings: Sequence[Sequence[Centring]], choices: np.ndarray, flat: np.ndarray
) -> tuple[ParameterValues, np.ndarray]:
    """Return rows of the sampler's coordinates as points, and their log-prior up to a constant."""
    position, log_prior = 0, np.zeros(len(flat))

    def take(size: int) -> np.ndarray:
        nonlocal position
        position += size
        return flat[:, position - size : position]

    def natural(block: Block) -> np.ndarray:
        x = take(len(block.labels or [0]))
        log_prior[:] += block.log_prior(numpy_ops, x).sum(axis=1)
        return block.sampling_link.inverse(numpy_ops, x)

    for block in design.blocks:
        natural(block)
    population = flat[:, :position]
    fixed = np.empty((len(flat), design.size))
    fixed[:, ~design.discrete], fixed[:, design.discrete] = population, choices
    groups = []
    for grouping, centring in zip(design.groupings, centrings, strict=True):
        size = len(grouping.effects)
        spreads = [natural(block) for block in spread_blocks(grouping)]
        coordinates = [take(len(grouping.levels)) for _ in range(size)]
        effects, density = group_effects(
            numpy_ops, grouping, centring, population, spreads, coordinates
        )
        log_prior += density.sum(axis=1)
        cholesky = cholesky_factor(grouping, spreads)
        groups.append(GroupValues(np.hstack(spreads[:size]), cholesky, np.stack(effects, axis=-1)))
    return ParameterValues(design.from_sampling_scale(fixed), tuple(groups)), log_prior
