"""The functions of a model's coordinates whose profile likelihoods are wanted.

They may be any code, such as a mean of thresholds, so their slopes come from finite differences.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from senspy_bayes.numerics.differences import finite_or_zero, value_and_slopes
from senspy_bayes.support.batches import chunks


@dataclass(frozen=True)
class Functions:
    """One function or several: `at` takes coordinates (…, size) to values (…, columns).

    `bounds` (columns, 2) are their ranges, and `needs` (columns, size) marks the coordinates that
    each depends on. `typical` has their values at a few ordinary points, which gives each a scale.
    `is_curve` says that neighbouring columns are neighbouring points of a plot.
    """

    at: Callable[[np.ndarray], np.ndarray]
    bounds: np.ndarray
    needs: np.ndarray
    typical: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    is_curve: bool = False

    @cached_property
    def middle(self) -> np.ndarray:
        return np.ma.masked_invalid(self.typical).mean(axis=0).filled(0)

    @cached_property
    def variation(self) -> np.ndarray:
        """The range of each column's typical values. It is never 0, so it can divide."""
        return np.fmax(np.ma.masked_invalid(self.typical).ptp(axis=0).filled(1), 1e-300)

    def value(self, x: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return at each row of x the value of that row's own column."""
        return self.at(x)[np.arange(len(x)), column]

    def gradient(self, x: np.ndarray, column: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return those columns' gradients by forward differences, with 0 where the step is 0.

        The differences of `numerics.differences` move every row alike, by one step. Here each row
        moves a coordinate of its own by a step of its own, so that many searches share one call.
        """
        needs, slopes = self.needs[column], np.zeros(x.shape)
        # Pass k moves the k-th of the coordinates that a row's column depends on, and pass 0 none.
        # So a contrast of two conditions takes three, however many conditions there are.
        turn = needs * needs.cumsum(axis=1)
        passes, values = np.arange(turn.max() + 1), []
        for part in chunks(len(passes), x.size + len(x) * len(self.bounds)):
            moved = x + np.where(needs & (turn == passes[part, None, None]), steps, 0)
            values.append(self.at(moved)[:, np.arange(len(x)), column])
        found, (row, j) = np.vstack(values), needs.nonzero()
        slopes[row, j] = (found[turn[row, j], row] - found[0, row]) / steps[row, j]
        return finite_or_zero(slopes)

    # A search that runs alone, as a hierarchy's does, takes one column at one point.

    def __call__(self, x: np.ndarray) -> float:
        """Return the only column at one point."""
        return self.at(x[None]).item()

    def with_slope(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the only column at one point, and its gradient by central differences."""
        (needs,), gradient = self.needs, np.zeros(len(x))
        value, slopes = value_and_slopes(self.at, x, np.eye(len(x))[needs])
        gradient[needs] = slopes[:, 0]
        return value.item(), finite_or_zero(gradient)

    def end(self, side: int) -> float:
        """Return the bottom (`side` −1) or the top of the only column's range."""
        low, high = self.bounds[0].tolist()
        return high if side > 0 else low

    def unbounded(self) -> tuple["Functions", Callable[[np.ndarray], np.ndarray]]:
        """Return the only column on a log or logit scale, and the map to that scale."""
        low, high = self.bounds[0]

        def stretch(values: np.ndarray) -> np.ndarray:
            if np.isinf(low) and np.isinf(high):
                return values
            above = np.log(np.maximum(values - low, 1e-300)) if np.isfinite(low) else 0
            below = np.log(np.maximum(high - values, 1e-300)) if np.isfinite(high) else 0
            return np.asarray(above - below)

        whole_line = np.array([[-np.inf, np.inf]])
        return Functions(lambda x: stretch(self.at(x)), whole_line, self.needs), stretch
