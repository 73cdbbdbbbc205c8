"""Group effects as variables in their own right, each given those before it.

Our own sampler computes effects from its coordinates. In a PyMC model the effects should themselves
be the named variables, so that users can read them, or set them with `pm.do`. So their joint prior
is factored by the chain rule into one normal or t for each effect. The partial centring of
`engines.sample` then becomes a linear transform of each, and both samplers work in the same
coordinates.
"""

from collections.abc import Callable, Sequence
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
from senspy_bayes.engines.sample.partial_centring import Centring, Standardisation, standardisations
from senspy_bayes.numerics import numpy_ops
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
    effects: list[Array] = []
    standard: list[Array] = []
    for k, part in enumerate(standardisations(centrings, population, sds, rows)):
        given = conditional(grouping.distribution, part, sds[k], rows[k], standard)
        effects.append(supply(k, given))
        standard.append((effects[k] - given.location) / (sds[k] * rows[k][k]))
    return effects


def conditional(
    distribution: GroupDistribution,
    part: Standardisation,
    sd: Array,
    row: dict[int, Array],
    standard: Sequence[Array],
) -> Conditional:
    """Return an effect's conditional, given the standardised values of those before it."""
    location, scale = given_earlier(sd, row, standard)
    nu, widening = distribution.given_earlier(standard)
    # The effect is location + scale · (coordinate + shift) / root, which is linear.
    stretch = scale / part.root
    offset = location + stretch * part.shift(standard)
    return Conditional(nu, location, scale * widening, offset, stretch)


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
