"""Binomial tests, intervals and power. Arguments broadcast, and are taken as checked.

A "difference" test rejects its null proportion for many correct answers, a "similarity" test for
few.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc, betaincc, betainccinv, betaincinv, ndtri

from senspy_bayes.numerics.ops import Array

# A p-value that equals alpha, such as 0.1² and 0.01, is significant however it was rounded.
_ROUNDING = 1e-12


def at_least(correct: ArrayLike, total: ArrayLike, pc: ArrayLike) -> Array:
    """Return P(X ≥ correct) for X ~ Binomial(total, pc).

    >>> float(at_least(3, 3, 0.5))
    0.125
    """
    k, n = np.asarray(correct, dtype=float), np.asarray(total, dtype=float)
    return np.select([k <= 0, k > n], [1.0, 0.0], betainc(k, n - k + 1, pc))[()]


def at_most(correct: ArrayLike, total: ArrayLike, pc: ArrayLike) -> Array:
    """Return P(X ≤ correct) for X ~ Binomial(total, pc).

    >>> float(at_most(1, 3, 0.5))
    0.5
    """
    k, n = np.asarray(correct, dtype=float), np.asarray(total, dtype=float)
    return np.select([k < 0, k >= n], [0.0, 1.0], betaincc(k + 1, n - k, pc))[()]


_TAILS = {"difference": at_least, "similarity": at_most}


def p_value(
    correct: ArrayLike, total: ArrayLike, pc0: ArrayLike, test: str = "difference"
) -> Array:
    """Return the exact one-sided p-value against the null proportion `pc0`.

    >>> round(float(p_value(15, 30, 1 / 3)), 4)
    0.0435
    """
    return _TAILS[test](correct, total, pc0)


def is_significant(p_value: Array, alpha: Array) -> Array:
    return p_value <= alpha * (1 + _ROUNDING)


def clopper_pearson(
    correct: ArrayLike, total: ArrayLike, conf_level: float = 0.95
) -> tuple[Array, Array]:
    """Return the exact equal-tailed interval of a proportion (Clopper and Pearson, 1934).

    >>> np.round(clopper_pearson(10, 30), 4)
    array([0.1729, 0.5281])
    """
    k, n = np.asarray(correct, dtype=float), np.asarray(total, dtype=float)
    tail = (1 - conf_level) / 2
    lower = np.where(k == 0, 0.0, betaincinv(k, n - k + 1, tail))
    upper = np.where(k == n, 1.0, betainccinv(k + 1, n - k, tail))
    return lower[()], upper[()]


def wilson(correct: ArrayLike, total: ArrayLike, conf_level: float = 0.95) -> tuple[Array, Array]:
    """Return the score interval of a proportion, with the continuity correction (Wilson, 1927).

    >>> np.round(wilson(81, 263), 4)
    array([0.2535, 0.3682])
    """
    k, n, z = np.asarray(correct), np.asarray(total), -ndtri((1 - conf_level) / 2)

    def lower(count: Array) -> Array:
        c = np.maximum(count - 0.5, 0)
        return np.maximum(c + z**2 / 2 - z * np.sqrt(c * (n - c) / n + z**2 / 4), 0) / (n + z**2)

    return np.where(k == 0, 0.0, lower(k))[()], np.where(k == n, 1.0, 1 - lower(n - k))[()]


def wald(correct: ArrayLike, total: ArrayLike, conf_level: float = 0.95) -> tuple[Array, Array]:
    """Return the proportion ± z standard errors, within 0 and 1; NaN if all answers are alike.

    >>> np.round(wald(81, 263), 4)
    array([0.2522, 0.3638])
    """
    p = np.divide(correct, total)
    half = -ndtri((1 - conf_level) / 2) * np.sqrt(p * (1 - p) / total)
    half = np.where(half > 0, half, np.nan)
    return np.maximum(p - half, 0), np.minimum(p + half, 1)


def critical_count(
    total: ArrayLike, pc0: ArrayLike, alpha: ArrayLike = 0.05, test: str = "difference"
) -> Array:
    """Return the least extreme count of correct answers whose p-value is at most `alpha`.

    Where no count is significant, it is one that cannot occur: total + 1 in a difference test,
    and −1 in a similarity test.

    >>> critical_count([2, 30], 1 / 3)
    array([ 3, 15])
    """
    arrays = np.broadcast_arrays(total, pc0, alpha)
    n, p, level = (np.ravel(array).astype(float) for array in arrays)
    outwards = 1 if test == "difference" else -1
    # A bracket: `kept` is never significant, and `rejected` always is.
    kept, rejected = (0 * n, n + 1) if test == "difference" else (n.copy(), 0 * n - 1)

    def narrow(counts: NDArray[np.float64]) -> None:
        rows = np.flatnonzero((counts - kept) * (counts - rejected) < 0)
        significant = is_significant(p_value(counts[rows], n[rows], p[rows], test), level[rows])
        rejected[rows[significant]] = counts[rows[significant]]
        kept[rows[~significant]] = counts[rows[~significant]]

    # The normal approximation nearly always closes the bracket, and bisection does the rest.
    near = np.round(n * p + outwards * (1 - ndtri(level) * np.sqrt(n * p * (1 - p))))
    for offset in (0, -1, 1, -2, 2):
        narrow(near + offset)
    while (abs(rejected - kept) > 1).any():
        narrow((kept + rejected) // 2)
    return rejected.astype(np.int64).reshape(arrays[0].shape)[()]


def power(
    total: ArrayLike,
    pc: ArrayLike,
    pc0: ArrayLike,
    alpha: ArrayLike = 0.05,
    test: str = "difference",
) -> Array:
    """Return the probability that the exact test rejects `pc0` when the truth is `pc`.

    >>> round(float(power(30, 0.5, 1 / 3)), 4)
    0.5722
    """
    return _TAILS[test](critical_count(total, pc0, alpha, test), total, pc)
