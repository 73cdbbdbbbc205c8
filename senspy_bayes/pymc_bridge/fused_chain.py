"""The chain of `conditionals` in a graph that grows by one node for each further effect.

It has three fused equations: the rotations that make the correlations' factor, the partial centring
of all effects, and the step from one effect to the next. Each only arranges the package's own
equations into arrays.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt

from senspy_bayes.design.group_covariance import effect_sds, given_earlier
from senspy_bayes.design.group_distribution import GroupDistribution
from senspy_bayes.design.groups import Grouping
from senspy_bayes.engines.sample.partial_centring import Centring, Standardisation, standardisations
from senspy_bayes.numerics.numpy_ops import ops_of
from senspy_bayes.numerics.ops import Array
from senspy_bayes.numerics.rotations import Rotations, Turn, rotated
from senspy_bayes.pymc_bridge import loops, tensor_ops
from senspy_bayes.pymc_bridge.conditionals import Conditional, conditional
from senspy_bayes.pymc_bridge.fused import Kernel


def sds_and_factor(parts: Sequence[tuple[Grouping, Sequence[Array]]]) -> tuple[Array, Array]:
    """Return the SDs and the correlations' Cholesky factor of independent groupings' effects.

    Each grouping comes with the values of its spread blocks.
    """
    sds: list[Array] = []
    shares: list[Array] = []
    turns = []
    for grouping, spreads in parts:
        start = len(sds)
        # If each row has a copy of the earlier directions to itself, the rotations are a C-vine.
        for i, (k, j) in enumerate(grouping.pairs, len(shares)):
            turns.append(Turn(i, start + k, start + j, copy=start + k))
        sds += effect_sds(grouping, spreads)
        shares += spreads[len(grouping.with_own_sd) :]
    if not turns:
        return pt.stack(sds), tensor_ops.as_double(np.eye(len(sds)))
    # A correlation's block has it on the range from 0 to 1.
    return pt.stack(sds), Rotations.of(len(sds), turns).factor(2 * pt.stack(shares) - 1)


def fused_chain(
    distribution: GroupDistribution,
    centrings: Sequence[Centring],
    population: Array,
    factor: Array,
    supply: Callable[[int, Conditional], Array],
) -> list[Array]:
    """Return effects as `chain_effects` does. `factor` is that of their covariance."""
    information, score, coupling = (
        np.array([getattr(own, name) for own in centrings], dtype=float)
        for name in ("information", "score", "coupling")
    )
    size, groups = score.shape
    factor = pt.specify_shape(factor, (size, size))
    population = pt.specify_shape(population, coupling.shape[1])
    table = STANDARDISE(factor, population, information, score, coupling)
    standard, effects = np.zeros((size, groups)), [np.zeros(groups)]
    for k in range(size):
        last = pt.specify_shape(effects[-1], groups)
        found = ADVANCE(factor, table, standard, last, k, float(distribution.nu))
        offset, stretch, location, scale, standard = found
        given = Conditional(distribution.nu + k, location, scale, offset, stretch)
        effects.append(supply(k, given))
    return effects[1:]


def standardisation_table(
    factor: Array, population: Array, information: Array, score: Array, coupling: Array
) -> Array:
    """Return `standardisations` as (effects, 1 + effects, groups).

    An effect's row has its intercept, its slopes, its root, and then zeros.
    """
    size, groups = score.shape
    centrings = list(map(Centring, information, score, coupling))
    rows = [_row(factor, k) for k in range(size)]
    entries: list[Array] = []
    for k, part in enumerate(standardisations(centrings, population, [1.0] * size, rows)):
        entries += [part.intercept, *part.slopes, part.root, np.zeros((size - k - 1) * groups)]
    return ops_of(factor).concatenate(entries).reshape((size, size + 1, groups))


def next_conditional(
    factor: Array, table: Array, before: Array, last: Array, place: Array, nu: Array
) -> tuple[Array, ...]:
    """Return the conditional of the effect at `place`, and the standardised effects up to there.

    `last` is the effect just before it, which is not yet among those standardised `before`.
    """
    ops, k = ops_of(factor), int(place)
    standard, after = [before[j] for j in range(k - 1)], before
    if k:
        location, scale = given_earlier(1.0, _row(factor, k - 1), standard)
        # `pm.do` may set an SD to 0, which must not spoil the other effects.
        standard.append((last - location) / ops.where(scale > 0, scale, 1.0))
        after = ops.where(np.arange(_shape(before)[0])[:, None] == k - 1, standard[-1], before)
    part = Standardisation(table[k, 0], [table[k, j + 1] for j in range(k)], table[k, k + 1])
    given = conditional(GroupDistribution(float(nu)), part, 1.0, _row(factor, k), standard)
    zeros = np.zeros(_shape(last))
    # PyMC copies this step for each later effect, and PyTensor merges the copies only if their
    # first results are in use. The offset always is.
    parts = given.offset, given.stretch, given.location, given.scale
    return *(each + zeros for each in parts), after


def _row(factor: Array, k: int) -> dict[int, Array]:
    return {j: factor[k, j] for j in range(k + 1)}


def _shape(x: Array) -> tuple[int, ...]:
    return x.shape if isinstance(x, np.ndarray) else x.type.shape


ROTATE = Kernel(
    rotated.dispatch(object),
    loops.rotate,
    loops.rotate_back,
    shapes=lambda sines, start, steps: [start],
    variables=1,
)
STANDARDISE = Kernel(
    standardisation_table,
    loops.standardise,
    loops.standardise_back,
    shapes=lambda factor, population, information, score, _: [(score[0], score[0] + 1, score[1])],
    variables=2,
)
ADVANCE = Kernel(
    next_conditional,
    loops.advance,
    loops.advance_back,
    shapes=lambda factor, table, before, last, *_: [*[last] * 4, before],
    variables=4,
)


@rotated.register(pt.TensorVariable)
def _rotated_tensor(sines: Array, start: np.ndarray, steps: np.ndarray) -> Array:
    if sines.ndim > 1:  # The loops take one matrix at a time.
        return ROTATE.equation(sines, start, steps)
    return ROTATE(pt.specify_shape(sines, steps[:, 0].max() + 1), start, steps)
