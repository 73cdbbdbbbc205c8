"""The distribution of group effects, before their SDs and correlations are applied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, lgamma, log, log2, pi
from typing import Self

import numpy as np
import scipy

from senspy_bayes.design.priors import ChosenPriors
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.errors import DataError

# Gauss-Hermite nodes along each axis, by the number of axes. A grid's size is their product, so
# each axis gets fewer as axes are added, and it stays below the number of quasi-random nodes.
_HERMITE_NODES = {1: 41, 2: 13, 3: 7}
# For four axes or more. Sobol' points are balanced only if their number is a power of 2.
QUASI_RANDOM_NODES = 512


@dataclass(frozen=True)
class GroupDistribution:
    """One group's standardised effects: multivariate Student-t, or normal if `nu` is infinite.

    A group's effects share one t, so someone who is odd in one way may be odd in the others.
    """

    nu: float = np.inf

    @classmethod
    def chosen(cls, priors: ChosenPriors, grouping: str) -> Self:
        """Return the distribution that the user gave for a grouping, by default the normal."""
        if (prior := priors.get(key := f"effect({grouping})", "effect")) is None:
            return cls()
        arguments = dict(prior.arguments)
        nu = arguments.pop("nu", np.inf)
        standard = arguments == {"mu": 0, "sigma": 1} and not prior.truncated
        if prior.name not in ("Normal", "StudentT") or not standard:
            raise DataError(
                f"The prior for {key} must be 'Normal()' or 'StudentT(nu)', not {prior}. Effects "
                "are centred on 0, and their scale has a prior of its own, under 'sd'."
            )
        return cls(nu)

    @property
    def normal(self) -> bool:
        return self.nu == np.inf

    def log_density(self, ops: Ops, squares: Array, size: int) -> Array:
        """Return the log-density of `size` standardised effects, from their sum of squares."""
        if self.normal:
            return -0.5 * squares - size / 2 * log(2 * pi)
        power = (self.nu + size) / 2
        constant = lgamma(power) - lgamma(self.nu / 2) - size / 2 * log(self.nu * pi)
        return constant - power * ops.log(1 + squares / self.nu)

    def slopes(self, squares: np.ndarray, size: int) -> tuple[Array, Array, Array]:
        """Return the first three derivatives of `log_density` in the sum of squares."""
        if self.normal:
            return -0.5, 0.0, 0.0
        power, inverse = (self.nu + size) / 2, 1 / (self.nu + squares)
        return -power * inverse, power * inverse**2, -2 * power * inverse**3

    def given_earlier(self, standard: Sequence[Array]) -> tuple[float, Array]:
        """Return the degrees of freedom and scale of one standardised effect, given some others."""
        nu = self.nu + len(standard)
        if self.normal or not standard:
            return nu, 1.0
        return nu, ((self.nu + sum(each * each for each in standard)) / nu) ** 0.5

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Return standardised effects, with one group's along the last axis."""
        normal = rng.standard_normal(shape)
        if self.normal:
            return normal
        return normal / np.sqrt(rng.chisquare(self.nu, (*shape[:-1], 1)) / self.nu)

    def from_normal(self, normal: np.ndarray) -> np.ndarray:
        """Stretch standard normal vectors, each along its own direction, into this distribution."""
        if self.normal:
            return normal
        size, squares = normal.shape[-1], (normal**2).sum(axis=-1, keepdims=True)
        # For a t, ν / (ν + squares) follows a beta distribution.
        share = scipy.special.betaincinv(self.nu / 2, size / 2, scipy.special.chdtrc(size, squares))
        return normal * np.sqrt(self.nu * (1 / share - 1) / np.maximum(squares, 1e-300))

    def __str__(self) -> str:
        return "normal" if self.normal else f"StudentT({self.nu:g})"


def joint_nodes(parts: Sequence[tuple[GroupDistribution, int]]) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for several independent groupings, each with so many effects."""
    nodes, weights = normal_nodes(sum(size for _, size in parts))
    return jointly_from_normal(parts, nodes), weights


def jointly_from_normal(
    parts: Sequence[tuple[GroupDistribution, int]], normal: np.ndarray
) -> np.ndarray:
    """Stretch standard normal vectors into the standardised effects of several groupings."""
    if all(kind.normal for kind, _ in parts):
        return normal
    ends = np.cumsum([size for _, size in parts])
    pieces = zip(parts, np.split(normal, ends[:-1], axis=-1), strict=True)
    return np.concatenate([kind.from_normal(piece) for (kind, _), piece in pieces], axis=-1)


def normal_nodes(
    size: int, hermite: Mapping[int, int] = _HERMITE_NODES, quasi_random: int = QUASI_RANDOM_NODES
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights that integrate over independent standard normals."""
    if not size:
        return np.zeros((1, 0)), np.ones(1)
    if size in hermite:
        x, w = np.polynomial.hermite_e.hermegauss(hermite[size])
        index = np.array(list(product(range(len(x)), repeat=size)))
        return x[index], (w / w.sum())[index].prod(axis=1)
    nodes = balanced(sobol_normals(quasi_random // 2, size))
    return nodes, np.full(len(nodes), 1 / len(nodes))


def sobol_normals(count: int, size: int) -> np.ndarray:
    """Return quasi-random rows of independent standard normals, always the same ones."""
    source = scipy.stats.qmc.MultivariateNormalQMC(np.zeros(size), rng=0)
    return source.random(2 ** ceil(log2(count)))[:count]


def balanced(half: np.ndarray) -> np.ndarray:
    """Return nodes and their mirror images, whitened: of mean 0, and of covariance the identity."""
    nodes = np.vstack([half, -half])
    return nodes @ np.linalg.inv(np.linalg.cholesky(nodes.T @ nodes / len(nodes))).T
