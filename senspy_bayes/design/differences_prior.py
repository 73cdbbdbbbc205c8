"""A prior that treats some values alike, although they are measured from one of them.

The values are a scale's items, or the heights that a spline's coefficients give along its range.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from senspy_bayes.design.priors import Prior
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.ops import Array, Ops


@dataclass(frozen=True)
class DifferencesPrior(Prior):
    """Independent normal values, less one of them: any two differ by Normal(0, σ).

    The differences lie along the last axis, and have the covariance σ²(I + 11ᵀ)/2. Only the sum of
    `kernel` or `log_density` along that axis has a meaning.
    """

    between: ClassVar[str] = "items"

    @property
    def own_sd(self) -> float:
        return float(self.arguments["sigma"] / np.sqrt(2))

    def kernel(self, ops: Ops, x: Array) -> Array:
        return -0.5 * x * (x - ops.total(x) / (x.shape[-1] + 1)) / self.own_sd**2

    def log_density(self, x: np.ndarray) -> np.ndarray:
        size = x.shape[-1]
        constant = np.log(2 * np.pi * self.own_sd**2) + np.log(size + 1) / size
        return self.kernel(numpy_ops, x) - constant / 2

    def quantile(self, share: np.ndarray) -> np.ndarray:
        """Turn independent uniform shares into differences."""
        z, size = ndtri(share), share.shape[-1]
        return self.own_sd * (z + (np.sqrt(size + 1) - 1) * z.mean(axis=-1, keepdims=True))

    def __str__(self) -> str:
        return f"{super().__str__()} between any two {self.between}"


@dataclass(frozen=True)
class HeightsPrior(DifferencesPrior):
    """A spline's coefficients, which are heights above its start.

    Independent priors on them would hold the start, alone of all points, close to the curve's mean.
    """

    between: ClassVar[str] = "heights of a spline"
