"""Tail areas and critical values of the standard normal distribution."""

from math import erfc, sqrt
from statistics import NormalDist

import numpy as np


def upper_tail(z: np.ndarray) -> np.ndarray:
    """Return P(Z > z) for a standard normal, without the cost of importing SciPy.

    >>> upper_tail(np.array([0.0, 1.96])).round(3)
    array([0.5  , 0.025])
    """
    return np.array([erfc(x / sqrt(2)) / 2 for x in np.ravel(z).tolist()]).reshape(np.shape(z))


def critical_z(level: float) -> float:
    """Return the half-width of a central normal interval, in SDs."""
    return NormalDist().inv_cdf((1 + level) / 2)
