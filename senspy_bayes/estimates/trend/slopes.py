"""Mean slopes as weighted sums of a function's values, so that any estimand can have one."""

from typing import NamedTuple

import numpy as np

# The half-width of a central difference, as a share of the distance over which the function bends.
# Its error is the square of this. A shorter step would leave too much rounding error for the delta
# method, which takes differences of these differences.
_STEP = 1e-3
_MOST_POINTS = 32  # A rule with so many is exact for a slope that is a polynomial of degree 63.

_PIECES = 8


class SlopeRule(NamedTuple):
    """A slope is the sum of a function at `points`, times `weights`."""

    points: np.ndarray
    weights: np.ndarray


def least_squares(values: np.ndarray) -> SlopeRule:
    """Return the rule for the slope of the straight line that best fits a function at some values.

    >>> least_squares(np.array([1.0, 3.0])).weights
    array([-0.5,  0.5])
    """
    centred = values - values.mean()
    return SlopeRule(values, centred / (centred @ centred))


def mean_derivative(
    values: np.ndarray,
    weights: np.ndarray,
    width: float,
    *,
    above_zero: bool,
    pieces: np.ndarray | None = None,
) -> SlopeRule:
    """Return the rule for the weighted mean of a function's derivative at some distinct values.

    `width` is the range of its argument. A function that exists only `above_zero`, such as a
    logarithm, bends over a distance as short as the argument itself. A spline is smooth only
    between its knots, so each value may say which of such `pieces` it lies in.

    >>> rule = mean_derivative(np.array([1.0, 4.0]), np.ones(2), 3, above_zero=True)
    >>> print(round(np.log(rule.points) @ rule.weights, 5))
    0.625
    """
    weights = weights / weights.sum()
    if len(values) > _MOST_POINTS:
        pieces = np.zeros(len(values)) if pieces is None else pieces
        own = (pieces == each for each in np.unique(pieces))
        rules = [_fewer(values[used], weights[used], above_zero=above_zero) for used in own]
        values, weights = map(np.concatenate, zip(*rules, strict=True))
    step = _STEP * (np.minimum(values, width) if above_zero else width)
    below, above = values - step, values + step
    return SlopeRule(np.r_[below, above], np.r_[-weights, weights] / np.tile(above - below, 2))


def derivative_within(values: np.ndarray, weights: np.ndarray, tested: np.ndarray) -> SlopeRule:
    """Return the same rule for a function that may not exist beyond 0 or its `tested` values.

    At such an end the difference is one-sided, and still of the second order.

    >>> rule = derivative_within(np.array([0.0, 4.0]), np.ones(2), np.array([0.0, 2.0, 4.0]))
    >>> print(rule.points.min(), rule.points.max(), round(rule.points**2 @ rule.weights, 5))
    0.0 4.0 4.0
    """
    # The function may have kinks, which a rule for a short piece of the range hardly feels.
    parts = np.array_split(np.arange(len(values)), min(_PIECES, len(values)))
    rules = [_fewer(values[i], weights[i] / weights.sum(), above_zero=False) for i in parts]
    values, weights = map(np.concatenate, zip(*rules, strict=True))
    low, high, width = tested[0], tested[-1], np.ptp(tested) or abs(tested[0])
    step = np.full(len(values), _STEP * width)
    if low >= 0:  # A power bends over a distance as short as its argument.
        least = max(tested[tested > 0][0], _STEP**2 * width)
        step = _STEP * np.minimum(np.maximum(values, least), width)
    forward = np.any([(values - step < end) & (values >= end) for end in (0, low)], axis=0)
    backward = (values + step > high) & (values <= high) & ~forward
    side = (1.0 * forward - backward)[:, None]
    offsets = np.where(side, side * [0, 1, 2], [-1, 0, 1])
    shares = np.where(side, side * [-1.5, 2, -0.5], [-0.5, 0, 0.5])
    points, used = values[:, None] + step[:, None] * offsets, shares != 0
    return SlopeRule(points[used], (shares * (weights / step)[:, None])[used])


def _fewer(
    values: np.ndarray, weights: np.ndarray, *, above_zero: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a few values and weights that give a smooth function the same weighted sum."""
    if len(values) <= _MOST_POINTS:
        return values, weights
    # On a log axis the slope of a logarithm is smooth even across many decades.
    nodes, shares = _gauss_rule(np.log(values) if above_zero else values, weights / weights.sum())
    return np.exp(nodes) if above_zero else nodes, shares * weights.sum()


def _gauss_rule(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few nodes and weights that have the moments of many (Golub and Welsch, 1969).

    A covariate may have a value for every trial, and each would cost a pass over all the draws.
    """
    centre, width = weights @ values, np.ptp(values)
    x = (values - centre) / width
    # Lanczos' process gives the orthonormal polynomials at the values. Taking out the earlier ones
    # twice keeps them orthogonal in spite of rounding.
    basis = np.sqrt(weights)[None]
    while len(basis) < _MOST_POINTS:
        new = x * basis[-1]
        for _ in range(2):
            new -= basis @ new @ basis
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    nodes, vectors = np.linalg.eigh(basis * x @ basis.T)
    return centre + width * nodes, vectors[0] ** 2
