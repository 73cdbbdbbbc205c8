"""Functions of a design's coordinates that are known only by their values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class BlackBox:
    """`at` takes coordinates (…, size) to values (…, columns). `ordinary` has a few such rows.

    `needs` (columns, size) marks what each depends on, and `curve` says that neighbours are alike.
    """

    at: Callable[[np.ndarray], np.ndarray]
    bounds: np.ndarray
    ordinary: np.ndarray
    needs: np.ndarray
    curve: bool

    @cached_property
    def middle(self) -> np.ndarray:
        return np.ma.masked_invalid(self.ordinary).mean(axis=0).filled(0)

    @cached_property
    def variation(self) -> np.ndarray:
        return np.fmax(np.ma.masked_invalid(self.ordinary).ptp(axis=0).filled(1), 1e-300)

    def own(self, x: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return one column's value at each row of x."""
        return self.at(x)[np.arange(len(x)), column]

    def slopes(self, x: np.ndarray, column: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return its gradient by forward differences, with 0 where the nudge is 0."""
        slopes, here, needs = np.zeros(x.shape), self.own(x, column), self.needs[column]
        for turn in range(1, needs.sum(axis=1).max() + 1):
            step = steps * (moved := needs & (needs.cumsum(axis=1) == turn))
            slopes[moved] = ((self.own(x + step, column) - here)[:, None] / step)[moved]
        return np.nan_to_num(slopes, posinf=0, neginf=0)
