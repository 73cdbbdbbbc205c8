"""Functions of a design's coordinates that are known only by their values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class BlackBox:
    """Several functions at once: `at` takes coordinates (…, size) to values (…, columns).

    `bounds` (columns, 2) are their ranges. `typical` has their values at a few arbitrary points,
    which gives each a scale. `needs` (columns, size) marks the coordinates that each depends on.
    `curve` says that neighbouring columns are neighbouring points of a plot.
    """

    at: Callable[[np.ndarray], np.ndarray]
    bounds: np.ndarray
    typical: np.ndarray
    needs: np.ndarray
    curve: bool

    @cached_property
    def middle(self) -> np.ndarray:
        return np.ma.masked_invalid(self.typical).mean(axis=0).filled(0)

    @cached_property
    def variation(self) -> np.ndarray:
        return np.fmax(np.ma.masked_invalid(self.typical).ptp(axis=0).filled(1), 1e-300)

    def value(self, x: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return one column's value at each row of x."""
        return self.at(x)[np.arange(len(x)), column]

    def gradient(self, x: np.ndarray, column: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return that column's gradient by forward differences, with 0 where the step is 0."""
        slopes, here, needs = np.zeros(x.shape), self.value(x, column), self.needs[column]
        # Each pass moves the k-th of the coordinates that a row's column depends on.
        for k in range(1, needs.sum(axis=1).max() + 1):
            step = steps * (moved := needs & (needs.cumsum(axis=1) == k))
            slopes[moved] = ((self.value(x + step, column) - here)[:, None] / step)[moved]
        return np.nan_to_num(slopes, posinf=0, neginf=0)
