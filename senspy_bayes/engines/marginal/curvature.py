"""The sparse information matrix of all group effects: its solves, determinant and inverse.

Each cell touches one level of each grouping. So the first grouping, which is the largest, has a
small block for each level and nothing between them. It is eliminated block by block, and only the
other groupings' Schur complement is factored as a dense matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from senspy_bayes.design.group_distribution import GroupDistribution

# A standardised effect's prior has the curvature 1. Where the likelihood cancels nearly all of it,
# the peak's width says nothing about the integral, so the curvature is not taken below this.
_LEAST_CURVATURE = 0.1
_DENSE = 0.05  # With a larger share of entries filled, dense products are quicker.


@dataclass(frozen=True)
class Levels:
    """A grouping of `count` levels with `size` effects each. `index` is each cell's level."""

    index: np.ndarray
    count: int
    size: int
    distribution: GroupDistribution

    def total(self, by_cell: np.ndarray) -> np.ndarray:
        """Sum (cells, …) over each level's cells."""
        sums = self._membership @ by_cell.reshape(len(by_cell), -1)
        return sums.reshape(self.count, *by_cell.shape[1:])

    def repeated(self, copies: int) -> "Levels":
        """Return the grouping of so many copies of the cells, each with levels of its own."""
        index = (self.index + self.count * np.arange(copies)[:, None]).ravel()
        return Levels(index, self.count * copies, self.size, self.distribution)

    @cached_property
    def _membership(self) -> "scipy.sparse.csc_array":
        cells = len(self.index)
        parts = np.ones(cells), self.index, np.arange(cells + 1)
        return scipy.sparse.csc_array(parts, shape=(self.count, cells))


class EffectLayout:
    """All effects as one vector: grouping after grouping, and level after level in each.

    `of_cell` (cells, effects of all groupings) has the positions of each cell's own effects, and
    `columns` says which of its columns are each grouping's.
    """

    def __init__(self, groupings: list[Levels]) -> None:
        self.groupings = groupings
        self.parts = _slices([g.count * g.size for g in groupings])
        self.columns = _slices([g.size for g in groupings])
        self.size = self.parts[-1].stop
        self.of_cell = np.hstack(
            [
                part.start + g.index[:, None] * g.size + np.arange(g.size)
                for g, part in zip(groupings, self.parts, strict=True)
            ]
        )

    def split(self, effects: np.ndarray) -> list[np.ndarray]:
        """Return each grouping's part of (…, size) as (…, levels, effects)."""
        return [
            effects[..., part].reshape(*effects.shape[:-1], g.count, g.size)
            for g, part in zip(self.groupings, self.parts, strict=True)
        ]

    def total(self, by_cell: np.ndarray) -> np.ndarray:
        """Sum values shaped like `of_cell` into one for each effect."""
        return np.bincount(self.of_cell.ravel(), by_cell.ravel(), self.size)


class Curvature:
    """The matrix H, as a sum over `cells` and of each grouping's `priors` (levels, size, size).

    `scales` holds, for each level of the first grouping, an upper triangular C with CCᵀ the inverse
    of that level's block. For a `broad` rule no curvature is taken below the prior's: where a
    likelihood is not concave, as above a guess rate, the scales would otherwise jump about.
    """

    def __init__(
        self, layout: EffectLayout, cells: np.ndarray, priors: list[np.ndarray], broad: bool = False
    ) -> None:
        self.layout, self.first = layout, layout.groupings[0]
        q, self.start = self.first.size, layout.parts[0].stop
        roots = _cholesky(
            self.first.total(cells[:, :q, :q]) + priors[0], 1.0 if broad else _LEAST_CURVATURE
        )
        self.scales = np.linalg.inv(roots).mT if q > 1 else 1 / roots
        self.log_scales = np.log(np.diagonal(self.scales, 0, 1, 2)).sum(axis=1)
        self.crossed = layout.size > self.start
        if self.crossed:
            self.cross = cells[:, :q, q:]
            self._eliminate(cells[:, q:, q:], priors[1:])

    def _eliminate(self, cells: np.ndarray, priors: list[np.ndarray]) -> None:
        layout, q, size = self.layout, self.first.size, self.layout.size - self.start
        self.own, self.other = layout.of_cell[:, :q], layout.of_cell[:, q:] - self.start
        # Write H as [[A, B], [Bᵀ, D]], with A the first grouping's blocks. `coupling` is CᵀB, and
        # `root` is the Cholesky factor of the Schur complement D − BᵀA⁻¹B.
        scaled = self.scales[self.first.index].mT @ self.cross
        coupling = _assemble(scaled, self.own, self.other, (self.start, size))
        dense = scaled.size > _DENSE * self.start * size
        self.coupling = coupling.toarray() if dense else coupling.tocsr()
        rest = _assemble(cells, self.other, self.other, (size, size)).toarray()
        self.positions = layout.split(np.arange(layout.size) - self.start)[1:]
        for prior, position in zip(priors, self.positions, strict=True):
            rest[position[:, :, None], position[:, None]] += prior
        self.root = _cholesky(rest - self.coupling.T @ self.coupling)

    @property
    def log_volume(self) -> float:
        """−½ log det H."""
        rest = np.log(np.diag(self.root)).sum() if self.crossed else 0.0
        return float(self.log_scales.sum() - rest)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Return H⁻¹ times a vector."""
        # This is the forward half of a Cholesky solve, and `scatter` is the backward half.
        own = matvec(self.scales.mT, vector[: self.start].reshape(-1, self.first.size)).ravel()
        rest = vector[self.start :]
        if self.crossed:
            rest = scipy.linalg.solve_triangular(
                self.root, rest - self.coupling.T @ own, lower=True, check_finite=False
            )
        return self.scatter(np.concatenate([own, rest])[None])[0]

    def scatter(self, standard: np.ndarray) -> np.ndarray:
        """Turn rows of independent standard normals into rows with the covariance H⁻¹."""
        own, rest = standard[:, : self.start], standard[:, self.start :]
        if self.crossed:
            rest = scipy.linalg.solve_triangular(self.root.T, rest.T, check_finite=False).T
            own = own - (self.coupling @ rest.T).T
        own = matvec(self.scales, own.reshape(len(own), -1, self.first.size))
        return np.hstack([own.reshape(len(own), -1), rest])

    def inverse(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the entries of H⁻¹ among each cell's effects, and among each level's."""
        index, blocks = self.first.index, self.scales @ self.scales.mT
        if not self.crossed:
            return blocks[index], [blocks]
        rest = scipy.linalg.cho_solve((self.root, True), np.eye(len(self.root)), check_finite=False)
        cross = (self.coupling @ rest)[self.own[:, :, None], self.other[:, None]]
        cross = -self.scales[index] @ cross
        # The diagonal blocks follow from those of H·H⁻¹ = I.
        blocks = blocks - blocks @ self.first.total(self.cross @ cross.mT)
        among_others = rest[self.other[:, :, None], self.other[:, None]]
        by_cell = np.block([[blocks[index], cross], [cross.mT, among_others]])
        return by_cell, [blocks, *(rest[p[:, :, None], p[:, None]] for p in self.positions)]


def matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return each matrix times its vector, as `np.matvec` does from NumPy 2.2."""
    return (matrices @ vectors[..., None])[..., 0]


def _assemble(
    blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> "scipy.sparse.coo_array":
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
    return scipy.sparse.coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


def _cholesky(matrices: np.ndarray, least: float = _LEAST_CURVATURE) -> np.ndarray:
    """Return lower Cholesky factors, after raising any curvature that is below the `least`."""
    if matrices.shape[-1] == 1:
        return np.sqrt(np.maximum(matrices, least))
    if not (finite := np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)).all():
        # A search may try a point where a law overflows. It then has no likelihood.
        sound = np.where(finite, matrices, np.eye(matrices.shape[-1]))
        return np.where(finite, _cholesky(sound, least), np.nan)
    try:
        # This succeeds just if every curvature is above the least, and is cheaper than eigenvalues.
        np.linalg.cholesky(matrices - least * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        # The relative floor keeps rounding in the largest curvature from undoing the absolute one.
        floor = least + 1e-13 * np.abs(values).max(axis=-1, keepdims=True)
        matrices = vectors * np.maximum(values, floor)[..., None, :] @ vectors.mT
    return np.linalg.cholesky(matrices)


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
