"""The likelihood of a new subject's answers: that subject's own effects are integrated out.

For each posterior draw this is defensive importance sampling. Most nodes come from a normal fitted
to the subject's effects, given the rest of the draw. The others come from the population, and bound
the weights.

`engines.marginal` also integrates over effects. Both use the same likelihood and
`GroupDistribution`, but the integrals differ:

- It has no posterior, so at every point it searches for the effects' mode and curvature. Here a
  regression on the draws says where the effects lie, for a thousand draws at once and no search.
- It integrates out every grouping. Here only the grouping that is left out is integrated, and the
  others keep their drawn effects.
- Quadrature needs more nodes with every effect. Here their number is fixed.
- The evidence needs one total, so it weights all subjects' effects jointly, as drawn from a t. Here
  each subject has weights of their own, for a score of their own.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy.special import logsumexp

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.group_distribution import GroupDistribution
from senspy_bayes.design.likelihood import summed_log_likelihoods
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.batches import progress_bar

# Nodes for each draw and subject. Each costs one likelihood, and the noise that remains is measured
# and reported. A multiple of 4 gives two halves of mirrored pairs.
NODES = 48
# With a sixth of the nodes from the population, no weight exceeds six times the likelihood.
_FROM_POPULATION = 8
# The fitted normal is widened a little, since a proposal that is too narrow costs more accuracy
# than one that is too wide.
_WIDENING = 1.1


class _Proposal:
    """A distribution of effects: `mean` plus a triangular `factor` times standardised effects."""

    def __init__(self, standard: GroupDistribution, mean: np.ndarray, factor: np.ndarray) -> None:
        self.standard, self.mean, self.factor = standard, mean, factor
        self.inverse = np.linalg.inv(factor)

    def mirrored_pair(self, rng: np.random.Generator, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Draw effects, and their mirror image, which cancels the error that comes from skew."""
        deviations = _times(self.factor, self.standard.draw(rng, shape))
        return [self.mean + deviations, self.mean - deviations]

    def log_density(self, effects: np.ndarray) -> np.ndarray:
        log_scale = np.log(np.diagonal(self.inverse, 0, -2, -1)).sum(axis=-1)
        squares = (_times(self.inverse, effects - self.mean) ** 2).sum(axis=-1)
        return log_scale + self.standard.log_density(numpy_ops, squares, effects.shape[-1])


def marginal_log_likelihoods(
    design: Design,
    draws: ParameterValues,
    chosen: np.ndarray,
    g: int,
    cell: np.ndarray,
    counts: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Return (chosen draws, levels of grouping `g`) for rows of counts in the given cells.

    The second result is the Monte Carlo variance, summed over levels. It is also about how much
    that noise lowers a leave-one-out score.
    """
    centres, factors = _conditional_normal(draws, g)
    level, n = design.cell_layout.groups[g][0][cell], len(design.groupings[g].levels)
    parts, noise = [], 0.0
    with progress_bar(len(chosen), "Integrating", True) as advance:
        for some in np.array_split(chosen, 1 + len(chosen) * centres[0].size // 200_000):
            points, centre = draws[some], centres[some]
            own = points.groups[g]
            spread = (own.sd[..., None] * own.cholesky)[:, None]
            population = _Proposal(design.groupings[g].distribution, np.zeros(1), spread)
            fitted = _Proposal(GroupDistribution(), centre, factors[None])
            weights = np.empty((NODES, len(some), n))
            for node, (effects, log_ratio) in enumerate(_nodes(population, fitted, rng)):
                groups = list(points.groups)
                groups[g] = GroupValues(own.sd, own.cholesky, effects)
                moved = ParameterValues(points.fixed, tuple(groups))
                weights[node] = summed_log_likelihoods(design, moved, cell, counts, level, n)
                # Effects that take a law outside its range give NaN, and have no weight.
                weights[node] = np.fmax(weights[node] + log_ratio, -np.inf)
            # Mirrored pairs go to the two halves in turn, so the halves are independent.
            half = np.arange(NODES) // 2 % 2 == 0
            first, second = logsumexp(weights[half], axis=0), logsumexp(weights[~half], axis=0)
            parts.append(np.logaddexp(first, second) - np.log(NODES))
            noise += float(((first - second) ** 2).sum()) / 4 / len(chosen)
            advance(len(some))
    return np.vstack(parts), noise


def _nodes(
    population: _Proposal, fitted: _Proposal, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield effects, each with the log of the population's density over that of the mixture."""
    log_shares = np.log([_FROM_POPULATION, NODES - _FROM_POPULATION]) - np.log(NODES)
    for node in range(0, NODES, 2):
        source = population if node < _FROM_POPULATION else fitted
        for effects in source.mirrored_pair(rng, fitted.mean.shape):
            prior = population.log_density(effects)
            mixture = np.logaddexp(
                log_shares[0] + prior, log_shares[1] + fitted.log_density(effects)
            )
            yield effects, prior - mixture


def _conditional_normal(draws: ParameterValues, g: int) -> tuple[np.ndarray, np.ndarray]:
    """Regress the effects on the population's values. Return the fits and residual factors."""
    own, n = draws.groups[g], len(draws)
    x = np.hstack([draws.fixed, own.sd])
    # With fewer than five draws for each predictor the regression would fit noise, so only the mean
    # is used.
    x = x - x.mean(axis=0) if x.shape[1] < n / 5 else x[:, :0]
    effects = own.effects.reshape(n, -1)
    fitted = effects.mean(axis=0) + x @ (np.linalg.pinv(x) @ effects)
    residuals = (effects - fitted).reshape(own.effects.shape).transpose(1, 0, 2)
    covariance = residuals.transpose(0, 2, 1) @ residuals / n
    covariance += 1e-6 * covariance * np.eye(covariance.shape[-1])
    return fitted.reshape(own.effects.shape), _WIDENING * np.linalg.cholesky(covariance)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return matrices times vectors, column by column, since there are many and all are small."""
    return reduce(
        np.add, (matrices[..., j] * vectors[..., j, None] for j in range(vectors.shape[-1]))
    )
