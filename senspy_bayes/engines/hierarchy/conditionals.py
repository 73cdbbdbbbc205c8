"""Group effects as variables in their own right, each given those before it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.group_covariance import (
    cholesky_rows,
    given_earlier,
    partial_correlations,
    spread_blocks,
)
from senspy_bayes.design.groups import Grouping
from senspy_bayes.engines.hierarchy.partial_centring import Centring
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
    rows = cholesky_rows(grouping, spreads[len(grouping.effects) :])
    effects: list[Array] = []
    standard: list[Array] = []
    for k, (centring, sd, row) in enumerate(zip(centrings, spreads, rows, strict=False)):
        location, scale = given_earlier(sd, row, standard)
        shift, root = centring.standardisation(population, effects, location, scale)
        nu, widening = grouping.distribution.given_earlier(standard)
        offset, stretch = location + scale * shift / root, scale / root
        effects.append(supply(k, Conditional(nu, location, scale * widening, offset, stretch)))
        standard.append((effects[k] - location) / scale)
    return effects


def sampler_coordinates(
    design: Design, centrings: Sequence[Sequence[Centring]], points: ParameterValues
) -> np.ndarray:
    """Return the rows that `unpack` turns into these points."""
    parts = [design.to_sampling_scale(points.fixed)[:, ~design.discrete]]

    def standardise(effects: np.ndarray, k: int, given: Conditional) -> np.ndarray:
        parts.append((effects[..., k] - given.offset) / given.stretch)
        return effects[..., k]

    for grouping, centring, own in zip(design.groupings, centrings, points.groups, strict=True):
        shares = ((1 + each) / 2 for each in partial_correlations(grouping, own))
        spreads = [*own.sd.T[..., None], *shares]
        for block, values in zip(spread_blocks(grouping), spreads, strict=True):
            parts.append(block.sampling_link.forward(numpy_ops, values))
        chain_effects(grouping, centring, parts[0], spreads, partial(standardise, own.effects))
    return np.hstack(parts)
