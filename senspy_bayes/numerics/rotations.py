"""The Cholesky factor of a correlation matrix, from partial correlations, by Givens rotations.

Each row starts as a direction of its own, and is turned towards earlier directions by angles whose
sines are the partial correlations. Rows that share one copy of those directions stay orthogonal to
each other, since each meets only what the others have left of them.
"""

from collections.abc import Iterable
from functools import singledispatch
from typing import NamedTuple, Self

import numpy as np

from senspy_bayes.numerics.numpy_ops import ops_of
from senspy_bayes.numerics.ops import Array


class Turn(NamedTuple):
    """Turns a `row` towards a `copy` of a `direction`, by the sine at the place `sine`."""

    sine: int
    row: int
    direction: int
    copy: int


class Rotations(NamedTuple):
    """`start` has the factor's rows and then the copies. `steps` are (sine, row, other row)."""

    start: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, size: int, turns: Iterable[Turn]) -> Self:
        places: dict[tuple[int, int], int] = {}
        steps = []
        # The earliest direction comes last, so that its sine is a plain correlation.
        for turn in sorted(turns, key=lambda turn: (turn.row, -turn.direction)):
            other = places.setdefault((turn.copy, turn.direction), size + len(places))
            steps.append((turn.sine, turn.row, other))
        start = np.eye(size)[[*range(size), *(direction for _, direction in places)]]
        return cls(start, np.array(steps, dtype=np.int64))

    def factor(self, sines: Array) -> Array:
        """Return the factor (…, size, size), from the partial correlations (…, sines)."""
        return rotated(sines, self.start, self.steps)[..., : self.start.shape[1], :]


@singledispatch
def rotated(sines: Array, start: np.ndarray, steps: np.ndarray) -> Array:
    """Return all rows after the steps. A back end may register a faster form for its arrays."""
    rows: list[Array] = list(start)
    cosines = ((1 - sines) * (1 + sines)) ** 0.5
    for i, a, b in steps.tolist():
        sine, cosine = sines[..., i, None], cosines[..., i, None]
        rows[a], rows[b] = cosine * rows[a] + sine * rows[b], cosine * rows[b] - sine * rows[a]
    batch = (sines.shape[axis] for axis in range(sines.ndim - 1))
    return ops_of(sines).concatenate(rows).reshape((*batch, *start.shape))
