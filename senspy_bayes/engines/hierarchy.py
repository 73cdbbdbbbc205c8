"""The coordinates in which a hierarchy is sampled.

Centred effects suit groups with much data, and non-centred ones groups with little. Here each
effect is standardised by a normal approximation to its own conditional posterior, which is the one
or the other at the extremes and in between otherwise. This changes coordinates only: a poor
approximation costs speed, and the posterior stays the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from senspy_bayes.design.design import Design, GroupPoints, Points
from senspy_bayes.design.fixed import Block
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.priors import make_prior
from senspy_bayes.families import numpy_ops
from senspy_bayes.families.jets import Array
from senspy_bayes.families.links import Link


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


def spread_blocks(grouping: Grouping) -> list[Block]:
    """Return a grouping's SDs, then its partial correlations moved onto (0, 1)."""
    blocks = [
        Block(grouping.sd_name(k), Link("softplus", stretch=effect.typical_size / 2), effect.prior)
        for k, effect in enumerate(grouping.effects)
    ]
    for k, j in grouping.pairs:
        prior = make_prior("Beta", alpha=grouping.partial_shape(j), beta=grouping.partial_shape(j))
        blocks.append(Block(f"partial {grouping.correlation_name(k, j)}", Link("logit"), prior))
    return blocks


def cholesky_rows(grouping: Grouping, partials: Sequence[Array]) -> list[dict[int, Array]]:
    """Return the entries of each row of the correlations' Cholesky factor, by column."""
    rows: list[dict[int, Array]] = [{k: 1.0} for k in range(len(grouping.effects))]
    for (k, j), partial in zip(grouping.pairs, partials, strict=True):
        rows[k][j] = (2 * partial - 1) * rows[k][k]
        rows[k][k] = 2 * (partial * (1 - partial)) ** 0.5 * rows[k][k]
    return rows


def cholesky_factor(grouping: Grouping, spreads: Sequence[np.ndarray]) -> np.ndarray:
    """Return the factor as (points, effects, effects), from each spread block's (points, 1)."""
    size = len(grouping.effects)
    factor = np.zeros((len(spreads[0]), size, size))
    for k, row in enumerate(cholesky_rows(grouping, spreads[size:])):
        for j, entry in row.items():
            factor[:, k, j : j + 1] = entry
    return factor


def group_effects(
    grouping: Grouping,
    centrings: Sequence[Centring],
    population: Array,
    spreads: Sequence[Array],
    coordinate: Callable[[int, Array, Array], Array],
) -> list[Array]:
    """Return each effect of a grouping, with the groups along the last axis.

    `coordinate(k, mean, sd)` supplies the sampler's coordinate of effect k, given the normal
    prior that the coordinate must have for the effects to have theirs.
    """
    size = len(grouping.effects)
    rows = cholesky_rows(grouping, spreads[size:])
    effects: list[Array] = []
    standard: list[Array] = []
    for k, (data, sd, row) in enumerate(zip(centrings, spreads, rows, strict=False)):
        own = sd * row[k]
        score = data.score - population @ data.coupling
        for j in range(k):
            score = score - data.earlier[j] * effects[j]
        expected = sum(sd * row[j] * standard[j] for j in row if j < k)
        root = (1 + own * own * data.information) ** 0.5
        shift = own * (score - data.information * expected) / root
        standard.append((coordinate(k, -shift, root) + shift) / root)
        effects.append(expected + own * standard[k])
    return effects


def unpack(
    design: Design, centrings: Sequence[Sequence[Centring]], choices: np.ndarray, flat: np.ndarray
) -> tuple[Points, np.ndarray]:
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

    def coordinate(k: int, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        z = take(mean.shape[1])
        log_prior[:] -= (0.5 * ((z - mean) / sd) ** 2 + np.log(sd)).sum(axis=1)
        return z

    for block in design.blocks:
        natural(block)
    population = flat[:, :position]
    fixed = np.empty((len(flat), design.size))
    fixed[:, ~design.discrete], fixed[:, design.discrete] = population, choices
    groups = []
    for grouping, centring in zip(design.groupings, centrings, strict=True):
        size = len(grouping.effects)
        spreads = [natural(block) for block in spread_blocks(grouping)]
        effects = group_effects(grouping, centring, population, spreads, coordinate)
        cholesky = cholesky_factor(grouping, spreads)
        groups.append(GroupPoints(np.hstack(spreads[:size]), cholesky, np.stack(effects, axis=-1)))
    return Points(design.from_sampling_scale(fixed), tuple(groups)), log_prior
