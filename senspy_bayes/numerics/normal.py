"""The standard normal distribution: its density, tail areas and critical values."""

import numpy as np
from scipy.special import ndtr, ndtri

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
ONE_SD_SHARES = np.array([0.1587, 0.5, 0.8413])  # What lies below −1, 0 and 1.


def upper_tail(z: np.ndarray) -> np.ndarray:
    """Return P(Z > z) for a standard normal.

    >>> upper_tail(np.array([0.0, 1.96])).round(3)
    array([0.5  , 0.025])
    """
    return np.asarray(ndtr(-z))


def critical_z(level: float) -> float:
    """Return the half-width of a central normal interval, in SDs."""
    return float(ndtri((1 + level) / 2))


def density(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def variance_of_z(z: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Return the delta method's variance of the z-score of a proportion of so many trials."""
    return ndtr(z) * ndtr(-z) / density(z) ** 2 / trials
