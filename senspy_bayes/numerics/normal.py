"""Tail areas and critical values of the standard normal distribution."""

import numpy as np
from scipy.special import ndtr, ndtri


def upper_tail(z: np.ndarray) -> np.ndarray:
    """Return P(Z > z) for a standard normal.

    >>> upper_tail(np.array([0.0, 1.96])).round(3)
    array([0.5  , 0.025])
    """
    return np.asarray(ndtr(-z))


def critical_z(level: float) -> float:
    """Return the half-width of a central normal interval, in SDs."""
    return float(ndtri((1 + level) / 2))
