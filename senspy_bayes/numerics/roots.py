"""The roots of many rising functions at once, by the secant method within brackets."""

from collections.abc import Callable

import numpy as np

_MOST_STEPS = 80  # Enough for bisection alone to settle.
_SECANT_STEPS = 25  # A search that has taken so many is on a jump or a plateau, and only bisects.
# The secant method's error after a step is far smaller than the step. That of bisection is not.
_LAST_SECANT_STEP, _NARROWEST = 1e-7, 1e-12


def rising_roots(
    function: Callable[[np.ndarray], np.ndarray],
    low: np.ndarray | float,
    high: np.ndarray | float,
    first: np.ndarray,
    second: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return where each function rises through 0, on an axis whose unit is an ordinary distance.

    The search starts at `first`, and goes on to the place that `second` chooses from the values
    there. A function that keeps one sign between `low` and `high` gives the nearer of those, and
    one that is NaN gives NaN.

    >>> cubes = np.array([8.0, 27.0])
    >>> rising_roots(lambda x: x**3 - cubes, 0, 9, np.ones(2), lambda _: np.full(2, 4.0)).round(9)
    array([2., 3.])
    """
    x, last, last_gap = first, first, first
    settled = np.zeros(first.shape, dtype=bool)
    for step in range(_MOST_STEPS):
        gap = function(x)
        low, high = np.where(gap < 0, x, low), np.where(gap < 0, high, x)
        with np.errstate(all="ignore"):
            secant = x - gap * (x - last) / (gap - last_gap) if step else second(gap)
        trusted = (secant >= low) & (secant <= high) & np.isfinite(gap + last_gap)
        trusted &= step < _SECANT_STEPS
        moved = np.where(trusted, secant, (low + high) / 2)
        moved = np.select([settled | (gap == 0), np.isnan(gap)], [x, np.nan], moved)
        settled |= ~(np.abs(moved - x) > np.where(trusted, _LAST_SECANT_STEP, _NARROWEST))
        last, last_gap, x = x, gap, moved
        if settled.all():
            break
    return x
