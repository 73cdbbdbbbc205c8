"""Group effects as variables in their own right, each given those before it.

Our own sampler computes effects from its coordinates. In a PyMC model the effects should themselves
be the named variables, so that users can read them, or set them with `pm.do`. So their joint prior
is factored by the chain rule into one normal or t for each effect. The partial centring of
`engines.sample` then becomes a linear transform of each, and both samplers work in the same
coordinates.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.group_covariance import (
    cholesky_rows,
    effect_sds,
    given_earlier,
    partial_correlations,
    spread_blocks,
)
from senspy_bayes.design.group_distribution import GroupDistribution
from senspy_bayes.design.groups import Grouping
from senspy_bayes.engines.sample.partial_centring import Centring, Standardisation
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.numpy_ops import ops_of
from senspy_bayes.numerics.ops import Array


class Conditional(NamedTuple):
    """An effect's prior is t(nu, location, scale). It is `offset + stretch` times a coordinate."""

    nu: float
    location: Array
    scale: Array
    offset: Array
    stretch: Array


def chain_effects(
    grouping: Grouping,
    centrings: Sequence[Centring],
    population: Array,
    spreads: Sequence[Array],
    supply: Callable[[int, Conditional], Array],
) -> list[Array]:
    """Return a grouping's effects, each as `supply(k, its conditional)` gives it."""
    sds, rows = effect_sds(grouping, spreads), cholesky_rows(grouping, spreads)
    return chain_by_factor(grouping.distribution, centrings, population, sds, rows, supply)


def chain_by_factor(
    distribution: GroupDistribution,
    centrings: Sequence[Centring],
    population: Array,
    sds: Sequence[Array],
    rows: Sequence[dict[int, Array]],
    supply: Callable[[int, Conditional], Array],
) -> list[Array]:
    """Return effects that have these SDs, and these rows of their correlations' Cholesky factor."""
    effects: list[Array] = []
    standard: list[Array] = []
    parts = _standardisations(centrings, population, sds, rows)
    for k, (part, sd, row) in enumerate(zip(parts, sds, rows, strict=True)):
        location, scale = given_earlier(sd, row, standard)
        shift, root = part.shift(standard), part.root
        nu, widening = distribution.given_earlier(standard)
        # The effect is location + scale · (coordinate + shift) / root, which is linear.
        offset, stretch = location + scale * shift / root, scale / root
        effects.append(supply(k, Conditional(nu, location, scale * widening, offset, stretch)))
        standard.append((effects[k] - location) / scale)
    return effects


def as_matrix(rows: Sequence[Mapping[int, Array]]) -> Array:
    """Return a square matrix from the entries of its rows, by column.

    They are looked up in one vector. A sum of unit matrices would do for a few effects, but PyMC
    cannot find a start if a sum has more than 31 terms.
    """
    entries = [entry[..., None] for row in rows for entry in row.values()]
    place = np.full((len(rows), len(rows)), len(entries))  # The last entry will be 0.
    i, j = np.array([(i, j) for i, row in enumerate(rows) for j in row]).T
    place[i, j] = np.arange(len(entries))
    return ops_of(entries[0]).concatenate([*entries, 0 * entries[0]])[..., place]


def _standardisations(
    centrings: Sequence[Centring],
    population: Array,
    sds: Sequence[Array],
    rows: Sequence[Mapping[int, Array]],
) -> list[Standardisation]:
    """Return `standardisations` by operations on whole matrices, (…, groups, effects, effects).

    Entry by entry, PyTensor's graph would grow with the cube of the number of effects.
    """
    unit = np.eye(len(centrings))
    # This is L, the Cholesky factor of the effects' covariance.
    scaled = [
        {j: sd * entry for j, entry in row.items()} for sd, row in zip(sds, rows, strict=True)
    ]
    factor = as_matrix(scaled)
    information = np.stack([own.information.T for own in centrings], axis=1)
    scores: Array = sum(
        (own.score - population @ own.coupling)[..., None] * unit[k]
        for k, own in enumerate(centrings)
    )
    # Broadcast sums give I·L, then Lᵀ·I·L, and then Lᵀ times the scores.
    information_times_l = (information[..., None] * factor[..., None, :, :]).sum(axis=-2)
    precision = (factor[..., None] * information_times_l[..., None, :]).sum(axis=-3)
    linear, found = (scores[..., None] * factor).sum(axis=-2), []
    for k in reversed(range(len(centrings))):
        root = (1 + precision[..., k, k]) ** 0.5
        intercept, slopes = linear[..., k] / root, precision[..., k, :] / root[..., None]
        found.append(Standardisation(intercept, [slopes[..., j] for j in range(k)], root))
        # Integrating effect k out leaves the Schur complement for the effects before it.
        linear = linear - slopes * intercept[..., None]
        precision = precision - slopes[..., None] * slopes[..., None, :]
    return found[::-1]


def sampler_coordinates(
    design: Design, centrings: Sequence[Sequence[Centring]], points: ParameterValues
) -> np.ndarray:
    """Return the rows that `unpack` turns into these points."""
    parts = [design.to_sampling_scale(points.fixed)[:, ~design.discrete]]

    def standardise(effects: np.ndarray, k: int, given: Conditional) -> np.ndarray:
        parts.append((effects[..., k] - given.offset) / given.stretch)
        return effects[..., k]

    for grouping, centring, own in zip(design.groupings, centrings, points.groups, strict=True):
        # A correlation's block has it on the range from 0 to 1.
        shares = ((1 + each) / 2 for each in partial_correlations(grouping, own))
        spreads = [*own.sd.T[grouping.with_own_sd, :, None], *shares]
        for block, values in zip(spread_blocks(grouping), spreads, strict=True):
            parts.append(block.sampling_link.forward(numpy_ops, values))
        chain_effects(grouping, centring, parts[0], spreads, partial(standardise, own.effects))
    return np.hstack(parts)
