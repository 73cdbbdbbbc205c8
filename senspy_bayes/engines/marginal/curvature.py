"""The sparse information matrix H of all group effects: its solves, determinant and inverse.

Each cell touches one level of each grouping. So the first grouping, which is the largest, has a
small block for each level and nothing between them. It is eliminated block by block, and only the
other groupings' Schur complement is factored as a dense matrix.
"""

import numpy as np
import scipy

from senspy_bayes.engines.llvm.kernels import fused
from senspy_bayes.engines.marginal.effect_layout import EffectLayout

# A standardised effect's prior has the curvature 1. Where the likelihood cancels nearly all of it,
# the peak's width says nothing about the integral, so the curvature is not taken below this.
_LEAST_CURVATURE = 0.1
_DENSE = 0.05  # With a larger share of entries filled, dense products are quicker.


def curvature_of(
    layout: EffectLayout, cells: np.ndarray, priors: list[np.ndarray], broad: bool = False
) -> "Curvature":
    """Return H, as a sum over `cells` and of each grouping's `priors` (levels, size, size).

    For a `broad` rule no curvature is taken below the prior's: where a likelihood is not concave,
    as above a guess rate, the scales would otherwise jump about.
    """
    kind = CrossedCurvature if layout.crossed else Curvature
    return kind(layout, cells, priors, 1.0 if broad else _LEAST_CURVATURE)


class Curvature:
    """H of one grouping. Each level's `scales` are an upper triangular C, with CCᵀ = H⁻¹."""

    def __init__(
        self, layout: EffectLayout, cells: np.ndarray, priors: list[np.ndarray], least: float
    ) -> None:
        self.layout, self.first = layout, layout.groupings[0]
        q = self.first.size
        self.scales = inverse_roots(self.first.total(cells[:, :q, :q]) + priors[0], least)

    @property
    def log_volumes(self) -> np.ndarray:
        """−½ log det H of each unit."""
        return np.log(self.scales.diagonal(0, 1, 2)).sum(axis=1)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Return H⁻¹ times a vector."""
        return _solve_blocks(self.scales, vector.reshape(self.first.count, -1))[0].ravel()

    def scatter(self, standard: np.ndarray) -> np.ndarray:
        """Turn rows of independent standard normals into rows with the covariance H⁻¹."""
        by_level = standard.reshape(len(standard), self.first.count, -1)
        return np.matvec(self.scales, by_level).reshape(standard.shape)

    def inverse(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the entries of H⁻¹ among each cell's effects, and among each level's."""
        (blocks,) = _squared(self.scales)
        return blocks.take(self.first.index, axis=0), [blocks]


class CrossedCurvature(Curvature):
    """H as [[A, B], [Bᵀ, D]], with A the first grouping's blocks, whose `scales` are C.

    `coupling` is CᵀB, and `root` is the Cholesky factor of the Schur complement D − BᵀA⁻¹B.
    """

    def __init__(
        self, layout: EffectLayout, cells: np.ndarray, priors: list[np.ndarray], least: float
    ) -> None:
        super().__init__(layout, cells, priors, least)
        q, self.start = self.first.size, layout.parts[0].stop
        size, (across, among_others) = layout.size - self.start, layout.pairs
        self.cross, self.by_cell = cells[:, :q, q:], self.scales.take(self.first.index, axis=0)
        (scaled,) = _transposed_product(self.by_cell, self.cross)
        if scaled.size > _DENSE * self.start * size:
            self.coupling = _summed_into(across, scaled, (self.start, size))
        else:
            entries = scaled.ravel(), np.divmod(across.ravel(), size)
            self.coupling = scipy.sparse.csr_array(entries, shape=(self.start, size))
        rest = _summed_into(among_others, cells[:, q:, q:], (size, size))
        self.positions = layout.split(np.arange(layout.size) - self.start)[1:]
        for prior, position in zip(priors[1:], self.positions, strict=True):
            rest[position[:, :, None], position[:, None]] += prior
        self.root = _cholesky(rest - self.coupling.T @ self.coupling)

    @property
    def log_volumes(self) -> np.ndarray:
        return super().log_volumes.sum(keepdims=True) - np.log(self.root.diagonal()).sum()

    def solve(self, vector: np.ndarray) -> np.ndarray:
        # This is the forward half of a Cholesky solve, and `scatter` is the backward half.
        own = np.matvec(self.scales.mT, vector[: self.start].reshape(-1, self.first.size)).ravel()
        rest = scipy.linalg.solve_triangular(
            self.root, vector[self.start :] - self.coupling.T @ own, lower=True, check_finite=False
        )
        return self.scatter(np.concatenate([own, rest])[None])[0]

    def scatter(self, standard: np.ndarray) -> np.ndarray:
        own, rest = standard[:, : self.start], standard[:, self.start :]
        rest = scipy.linalg.solve_triangular(self.root.T, rest.T, check_finite=False).T
        return np.hstack([super().scatter(own - (self.coupling @ rest.T).T), rest])

    def inverse(self) -> tuple[np.ndarray, list[np.ndarray]]:
        (across, among_others), (blocks,) = self.layout.pairs, _squared(self.scales)
        rest = scipy.linalg.cho_solve((self.root, True), np.eye(len(self.root)), check_finite=False)
        cross, shares = _across(self.by_cell, (self.coupling @ rest).take(across), self.cross)
        # The diagonal blocks follow from those of H·H⁻¹ = I.
        blocks = blocks - blocks @ self.first.total(shares)
        (by_cell,) = _joined(blocks.take(self.first.index, axis=0), cross, rest.take(among_others))
        return by_cell, [blocks, *(rest[p[:, :, None], p[:, None]] for p in self.positions)]


def inverse_roots(matrices: np.ndarray, least: float) -> np.ndarray:
    """Return upper triangular C with CCᵀ each inverse, after raising curvatures to the `least`."""
    scales, excess = _inverse_roots(matrices, np.full(len(matrices), least))
    if not (sound := excess < np.inf).all():
        raised = _raised(matrices[~sound], least)
        scales[~sound] = _inverse_roots(raised, np.zeros(len(raised)))[0]
    return scales


@fused
def _inverse_roots(matrices: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the roots, and a number that is finite just if every curvature is above the least."""
    lowered = matrices - least[:, None, None] * np.eye(matrices.shape[1])
    return _inverse_root(matrices), _inverse_root(lowered)[:, -1, -1]


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """Return the transposed inverse of the Cholesky factor, built one column at a time."""
    scales = np.zeros_like(matrices)
    for k in range(matrices.shape[1]):
        done = scales[:, :k, :k]
        row = np.matvec(done.mT, matrices[:, :k, k])  # That of the Cholesky factor.
        scales[:, k, k] = 1 / (matrices[:, k, k] - (row * row).sum(axis=1)) ** 0.5
        scales[:, :k, k] = -np.matvec(done, row) * scales[:, k, k, None]
    return scales


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of one large matrix, with no curvature below the least."""
    try:
        # This succeeds just if every curvature is above the least, and is cheaper than eigenvalues.
        np.linalg.cholesky(matrix - _LEAST_CURVATURE * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        (matrix,) = _raised(matrix[None], _LEAST_CURVATURE)
    return np.linalg.cholesky(matrix) if np.isfinite(matrix).all() else matrix * np.nan


def _raised(matrices: np.ndarray, least: float) -> np.ndarray:
    """Return matrices with no eigenvalue below the least."""
    # A search may try a point where a law overflows. It then has no likelihood.
    finite = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, matrices, 0))
    # The relative floor keeps rounding in the largest curvature from undoing the absolute one.
    floor = least + 1e-13 * np.abs(values).max(axis=1, keepdims=True)
    return np.where(finite, vectors * np.maximum(values, floor)[:, None] @ vectors.mT, np.nan)


def _summed_into(places: np.ndarray, entries: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.bincount(places.ravel(), entries.ravel(), shape[0] * shape[1]).reshape(shape)


@fused
def _solve_blocks(scales: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, ...]:
    return (np.matvec(scales, np.matvec(scales.mT, vectors)),)


@fused
def _squared(scales: np.ndarray) -> tuple[np.ndarray, ...]:
    return (scales @ scales.mT,)


@fused
def _transposed_product(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    return (left.mT @ right,)


@fused
def _across(scales: np.ndarray, coupled: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a cell's entries of H⁻¹ between the groupings, and what they add to H·H⁻¹."""
    inverse = -scales @ coupled
    return inverse, cross @ inverse.mT


@fused
def _joined(own: np.ndarray, cross: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, ...]:
    return (np.block([[own, cross], [cross.mT, others]]),)
