"""The distribution of group effects, before their SDs and correlations are applied."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from senspy_bayes.numerics.ops import Array, Ops

# Gauss-Hermite nodes along each axis, by the number of axes. More axes take quasi-random nodes.
_HERMITE_NODES = {1: 41, 2: 13, 3: 7}
_QUASI_RANDOM_PAIRS = 256


@dataclass(frozen=True)
class GroupDistribution:
    """A spherical distribution of one group's standardised effects: the standard normal."""

    def log_density(self, ops: Ops, squares: Array, size: int) -> Array:
        """Return the log-density of `size` standardised effects, from their sum of squares."""
        return -0.5 * squares - size / 2 * float(np.log(2 * np.pi))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Return standardised effects, with one group's along the last axis."""
        return rng.standard_normal(shape)

    def __str__(self) -> str:
        return "normal"


def joint_nodes(parts: list[tuple[GroupDistribution, int]]) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for several independent groupings, each with so many effects."""
    return normal_nodes(sum(size for _, size in parts))


def normal_nodes(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights that integrate over independent standard normals."""
    if size in _HERMITE_NODES:
        x, w = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES[size])
        index = np.array(list(product(range(len(x)), repeat=size)))
        return x[index], (w / w.sum())[index].prod(axis=1)
    half = scipy.stats.qmc.MultivariateNormalQMC(np.zeros(size), rng=0).random(_QUASI_RANDOM_PAIRS)
    nodes = np.vstack([half, -half])
    whitened = nodes @ np.linalg.inv(np.linalg.cholesky(nodes.T @ nodes / len(nodes))).T
    return whitened, np.full(len(nodes), 1 / len(nodes))
