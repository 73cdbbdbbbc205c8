"""Design matrices that keep only each row's few entries, so that a factor may have many levels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

type RowIndex = np.ndarray | slice | list[int]

# A dense product handles about this many entries in the time that one look-up takes.
_DENSE_ADVANTAGE = 24
_ROUNDING = 1e-9  # Where an offset and a weight cancel, they leave less than this.


@dataclass(frozen=True)
class IndexedMatrix:
    """Row r has `weights[r]` in the columns `index[r]`, plus `weights[r, 0]` times `offset`.

    Centring a factor's columns would fill them. `offset` holds that part, which all rows share.
    It is 0 unless the first column is the intercept.

    >>> matrix = IndexedMatrix.of(np.array([[1, -0.5, -0.5], [1, 0.5, -0.5], [1, -0.5, 0.5]]))
    >>> matrix.index.tolist(), matrix.offset.tolist()
    ([[0, 0], [0, 1], [0, 2]], [0.0, -0.5, -0.5])
    >>> matrix[[2]].times(np.array([[1.0, 2, 4]]))
    array([[2.]])
    """

    index: np.ndarray
    weights: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray) -> IndexedMatrix:
        """Return the indexed form of a dense matrix."""
        offset = np.zeros(dense.shape[1])
        if len(dense) and (dense[:, 0] == 1).all():
            # A value that most rows of a column share is its median, and goes into the offset.
            usual = np.quantile(dense[:, 1:], 0.5, axis=0, method="lower")
            offset[1:] = np.where((dense[:, 1:] == usual).mean(axis=0) > 0.5, usual, 0)
        rest = dense - offset
        width = np.count_nonzero(rest, axis=1).max(initial=1)
        index = np.argsort(rest == 0, axis=1, kind="stable")[:, :width]
        weights = np.take_along_axis(rest, index, axis=1)
        return cls(np.where(weights == 0, 0, index), weights, offset)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), len(self.offset)

    @property
    def is_sparse(self) -> bool:
        """Whether NumPy is quicker to look the entries up than to multiply all the columns."""
        return len(self.offset) > _DENSE_ADVANTAGE * self.index.shape[1]

    @cached_property
    def picked(self) -> np.ndarray | None:
        """The column that each row picks, or −1, if the rows hold at most a single 1 each."""
        weights = self.weights[:, 0]
        if (
            self.weights[:, 1:].any()
            or self.offset.any()
            or ((weights != 0) & (weights != 1)).any()
        ):
            return None
        return np.where(weights == 1, self.index[:, 0], -1)

    def __getitem__(self, rows: RowIndex) -> IndexedMatrix:
        return IndexedMatrix(self.index[rows], self.weights[rows], self.offset)

    def placed_in(self, marked: np.ndarray) -> IndexedMatrix:
        """Return a matrix with these rows where `marked` is true, and zeros in the others."""
        shape = len(marked), self.index.shape[1]
        index, weights = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        index[marked], weights[marked] = self.index, self.weights
        return IndexedMatrix(index, weights, self.offset)

    def sparse(self) -> scipy.sparse.csr_array:
        """Return the matrix without its offset."""
        rows = np.arange(len(self.index)).repeat(self.index.shape[1])
        entries = self.weights.ravel(), (rows, self.index.ravel())
        return scipy.sparse.csr_array(entries, shape=self.shape)

    @cached_property
    def dense(self) -> np.ndarray:
        dense = self.weights[:, :1] * self.offset
        for index, weights in zip(self.index.T, self.weights.T, strict=True):
            dense[np.arange(len(dense)), index] += weights
        return np.where(np.abs(dense) < _ROUNDING, 0, dense) if self.offset.any() else dense

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        return self.dense.copy()

    def times(self, coordinates: np.ndarray) -> np.ndarray:
        """Return (points, rows) from coordinates (points, columns)."""
        if self.is_sparse and self.picked is not None:
            return np.where(self.picked < 0, 0.0, coordinates.take(self.picked, axis=1))
        if not self.is_sparse or not np.isfinite(coordinates).all():
            return combine(coordinates, self.dense)
        result = (coordinates @ self.offset)[:, None] * self.weights[:, 0]
        for index, weights in zip(self.index.T, self.weights.T, strict=True):
            result += coordinates.take(index, axis=1) * weights
        return result

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """Return (points, columns): the sum of the rows, with `weights` (points, rows)."""
        if not self.is_sparse:
            return weights @ self.dense
        return weights @ self.sparse() + (weights @ self.weights[:, :1]) * self.offset

    def products(self, weights: np.ndarray, other: IndexedMatrix) -> np.ndarray:
        """Return (points, columns, other's columns): Aᵀ diag(w) B for each row w of `weights`."""
        if not (self.is_sparse or other.is_sparse):
            return (weights[:, None] * self.dense.T) @ other.dense
        size, other_size = len(self.offset), len(other.offset)
        places = (self.index[:, :, None] * other_size + other.index[:, None]).ravel()
        entries = self.weights[:, :, None] * other.weights[:, None]
        sums = [
            np.bincount(places, (w[:, None, None] * entries).ravel(), size * other_size)
            for w in weights
        ]
        result = np.reshape(sums, (len(weights), size, other_size))
        # An offset is a multiple of the first column, which is then the intercept.
        if self.offset.any():
            result += self.offset[:, None] * result[:, :1]
        if other.offset.any():
            result += other.offset * result[:, :, :1]
        return result


@dataclass(frozen=True)
class PlacedMatrix:
    """A matrix for each of the `places` of a row, all on the same coordinates."""

    places: tuple[IndexedMatrix, ...]

    def __getitem__(self, rows: RowIndex) -> PlacedMatrix:
        return PlacedMatrix(tuple(each[rows] for each in self.places))


def column_of(values: np.ndarray) -> IndexedMatrix:
    """Return a matrix of one column."""
    return IndexedMatrix(np.zeros((len(values), 1), dtype=np.int64), values[:, None], np.zeros(1))


def picking(columns: np.ndarray, size: int) -> IndexedMatrix:
    """Return a matrix whose rows each pick one of `size` columns."""
    return IndexedMatrix(columns[:, None], np.ones((len(columns), 1)), np.zeros(size))


def combine(coordinates: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return `coordinates @ matrix.T`, where a zero weight cancels even an infinite coordinate."""
    if len(matrix) == 1 and len(used := np.flatnonzero(matrix)) < matrix.size:
        coordinates, matrix = coordinates[:, used], matrix[:, used]
    infinite = ~np.isfinite(coordinates)
    if not infinite.any():
        return coordinates @ matrix.T
    result = np.where(infinite, 0, coordinates) @ matrix.T
    for j in np.flatnonzero(infinite.any(axis=0)):
        reaches = infinite[:, j, None] & (matrix[:, j] != 0)
        result += np.where(reaches, coordinates[:, j, None], 0) * matrix[:, j]
    return result
