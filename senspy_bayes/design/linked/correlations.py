"""The correlations of people's effects across tasks, as unknowns with a prior.

The joint correlation matrix is W·C·Wᵀ. W has each task's own Cholesky factor on its diagonal, and C
has identity matrices there. So whatever C is, each task keeps its own correlations with their
prior, and its zeros. C is built from a partial correlation for each pair of effects in different
tasks, given the effects before the one in its own task, and all effects before the other. As in
the vines of Lewandowski, Kurowicka and Joe (2009), any values of those give a valid matrix, and
independent beta priors on them make C uniform.

That alone would give each correlation the prior Beta(K/2, K/2) on (−1, 1), for K effects in all,
which holds a high one down. So the prior is a mixture. One pair's correlation is uniform, and
given that, C is uniform as before. With probability ½ the pair is of two tasks' main effects, and
otherwise it is any pair. Each component integrates to 1 for every W, so the mixture does too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import scipy

from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.numerics.rotations import Rotations, Turn


@dataclass(frozen=True)
class CrossCorrelations:
    """Tasks with so many effects each. `main` has each task's main effect, by its place in all."""

    sizes: tuple[int, ...]
    main: tuple[int, ...]

    @property
    def size(self) -> int:
        return sum(self.sizes)

    @property
    def _spans(self) -> Iterator[tuple[int, int]]:
        return pairwise([0, *accumulate(self.sizes)])

    @cached_property
    def _starts(self) -> list[int]:
        """For each effect, the first of its task."""
        return [a for a, b in self._spans for _ in range(a, b)]

    @cached_property
    def pairs(self) -> np.ndarray:
        """The effects (k, j) in different tasks, with j < k, as (pairs, 2)."""
        return np.array([(k, j) for k, start in enumerate(self._starts) for j in range(start)])

    @cached_property
    def are_main(self) -> np.ndarray:
        return np.isin(self.pairs, self.main).all(axis=1)

    @cached_property
    def _given(self) -> list[list[int]]:
        """The effects that each pair's partial correlation is given."""
        return [[*range(j), *range(self._starts[k], k)] for k, j in self.pairs]

    def factor(self, partials: Array) -> Array:
        """Return the Cholesky factor (…, K, K) of C, from partial correlations (…, pairs).

        Each row starts as a direction of its own, and is turned towards what is left of each
        earlier task's directions by a Givens rotation. That keeps one task's rows orthonormal.
        """
        turns = (
            Turn(i, k, j, copy=self._starts[k]) for i, (k, j) in enumerate(self.pairs.tolist())
        )
        return Rotations.of(self.size, turns).factor(partials)

    def of_pairs(self, directions: Array, partials: Array) -> Array:
        """Return each pair's correlation. `directions` are the rows of W, or unit sums of them."""
        rows = directions @ self.factor(partials)
        k, j = self.pairs.T
        return (rows[..., k, :] * rows[..., j, :]).sum(axis=-1)

    @property
    def _weights(self) -> np.ndarray:
        return (self.are_main / self.are_main.sum() + 1 / len(self.pairs)) / 2

    def log_prior(self, ops: Ops, directions: Array, partials: Array) -> Array:
        """Return the log-density of the partial correlations, with a last axis of length 1."""
        shapes = np.array([(self.size - len(given)) / 2 for given in self._given])
        uniform = ops.total(_log_beta(ops, partials, shapes))
        # A component swaps one correlation's density under the uniform C for a flat ½.
        tight = _log_beta(ops, self.of_pairs(directions, partials), self.size / 2)
        return uniform + ops.logsumexp(-tight + np.log(self._weights / 2))

    def draw(self, rng: np.random.Generator, directions: np.ndarray) -> np.ndarray:
        """Return one draw of the partial correlations from their prior.

        C is uniform if it holds the cosines between orthonormal frames, one for each task, that
        are oriented at random in K + 1 dimensions. One is then turned to give a pair its angle.
        """
        normals = (rng.standard_normal((size, self.size + 1)) for size in self.sizes)
        frames = np.vstack([np.linalg.solve(np.linalg.cholesky(x @ x.T), x) for x in normals])
        k, j = rng.choice(self.pairs, p=self._weights)
        fixed, moved = directions[[j, k]] @ frames
        across = moved - (moved @ fixed) * fixed
        plane = np.array([fixed, across / np.linalg.norm(across)])
        angle = np.arccos(rng.uniform(-1, 1)) - np.arccos(moved @ fixed)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        own = next(slice(a, b) for a, b in self._spans if a <= k < b)
        frames[own] += frames[own] @ plane.T @ (turn - np.eye(2)) @ plane
        partials = []
        for pair, given in zip(self.pairs, self._given, strict=True):
            rows = frames[[*pair, *given]]
            precision = np.linalg.inv(rows @ rows.T)
            partials.append(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
        return np.array(partials)


def _log_beta(ops: Ops, correlation: Array, shape: np.ndarray | float) -> Array:
    """Return the log-density of Beta(shape, shape), stretched onto the range from −1 to 1."""
    return ops.log(1 - correlation**2) * (shape - 1) - scipy.special.betaln(0.5, shape)
