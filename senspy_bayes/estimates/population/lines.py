"""Integrals and quantiles of functions of standard normals, along parallel lines.

Gauss-Hermite nodes suit a smooth function, and not the step that a quantile or a steep curve makes.
So the lines run in the direction in which the function changes fastest, with many nodes on each.
What a whole line contributes changes slowly from one line to the next, and a few Gauss-Hermite
nodes across them are enough. This is line sampling (Koutsourelakis, Pradlwarter and Schuëller,
2004), with fixed nodes in place of random ones.

Nodes have the shape (points, nodes, columns, dimensions), since every point and column has a
direction of its own.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from senspy_bayes.design.group_distribution import normal_nodes
from senspy_bayes.numerics.roots import rising_roots

# Gauss-Hermite nodes along each axis across the lines, by the number of such axes.
_ACROSS, _QUASI_RANDOM_LINES = {1: 9, 2: 7}, 64
_REACH = 5.0  # In SDs. Beyond it lies less than a millionth of a population.
# Steps from the middle of a line to its end: if it is the only line, and if there are several.
_STEPS_OF_A_MEAN, _STEPS_OF_A_QUANTILE = (150, 25), (50, 12)
_NUDGE = 1e-3  # In SDs, for a slope by central differences.
_STEEPEST = np.exp(3)  # A step that rises more times as much as its neighbour is at a turn.
_UNDEFINED = 1e-3  # A function may lack a value in this share of the tail beyond a quantile.

# From nodes to (points, nodes, columns).
type Function = Callable[[np.ndarray], np.ndarray]


@cache
def across(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where the lines lie in `size` dimensions, as (lines, size − 1), and their weights."""
    # The quasi-random nodes are whitened, which needs more of them than there are dimensions.
    lines = max(_QUASI_RANDOM_LINES, 2 ** int(4 * size - 1).bit_length())
    return normal_nodes(size - 1, _ACROSS, lines)


def steepest(function: Function, size: int, reach: np.ndarray | None = None) -> np.ndarray:
    """Return the direction (points, columns, size) in which a function rises fastest.

    That is at 0, or at each column's `reach` along the direction found there.
    """
    direction = np.eye(size)[:1, None]
    if size == 1:
        return direction
    nudges = _NUDGE * np.vstack([np.eye(size), -np.eye(size)])[:, None]
    for distance in (0.0,) if reach is None else (0.0, reach[:, None]):
        values = function((distance * direction)[:, None] + nudges)
        slopes = (values[:, :size] - values[:, size:]).transpose(0, 2, 1)
        slopes = slopes / np.abs(slopes).max(axis=2, keepdims=True)  # Squares could underflow.
        unit = slopes / np.linalg.norm(slopes, axis=2, keepdims=True)
        direction = np.where(np.isnan(unit), direction, unit)
    return direction


def on_lines(direction: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the nodes at some places (lines or 1, places, columns or 1) along every line."""
    size = direction.shape[-1]
    # A Householder reflection turns the other axes across the direction. Either of two will do,
    # unless its mirror vanishes. They change over where no ordinary direction lies.
    mirror = direction + np.where(direction[..., :1] > -0.618, 1, -1) * np.eye(size)[0]
    mirror = (mirror / np.linalg.norm(mirror, axis=2, keepdims=True))[:, None]
    offsets = np.pad(across(size)[0], ((0, 0), (1, 0)))[:, None]
    offsets = offsets - 2 * (offsets * mirror).sum(axis=3, keepdims=True) * mirror
    nodes = offsets[:, :, None] + places[..., None] * direction[:, None, None]
    return nodes.reshape(len(nodes), -1, *nodes.shape[3:])


@cache
def mean_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places for `on_lines` and the nodes' weights, for the mean of a bounded function.

    Each line has the trapezoidal rule. Their places are staggered, so that their errors at a step
    cancel: each is shifted by the share of the weight that comes before it.
    """
    of_lines, steps = across(size)[1], _STEPS_OF_A_MEAN[size > 1]
    shifts = np.cumsum(of_lines) - of_lines / 2 - 0.5
    places = _REACH / steps * (np.arange(-steps, steps + 1) + shifts[:, None])
    density = np.exp(-(places**2) / 2)
    weights = of_lines[:, None] * density / density.sum(axis=1, keepdims=True)
    return places[..., None], weights.ravel()


def quantile_places(size: int, scores: np.ndarray) -> np.ndarray:
    """Return even places (columns, places) along a line, among which is each column's normal score.

    The quantile of a function that rises along the lines, and is level across them, is then exact.
    """
    steps = _STEPS_OF_A_QUANTILE[size > 1]
    step = np.maximum(_REACH, np.abs(scores) + 2) / steps
    numbers = np.arange(-steps, steps + 1) - np.round(scores / step)[:, None]
    return scores[:, None] + step[:, None] * numbers


def quantiles_on_lines(
    values: np.ndarray, weights: np.ndarray, places: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Return the value below which each share lies, from values (columns, lines, places).

    The lines' `weights` are (columns, lines). A function need not be monotone or finite.
    """
    undefined = np.zeros(len(values), dtype=bool)
    if (lost := np.isnan(values)).any():
        density = np.exp(-(places**2) / 2)
        share = np.einsum("clp,cl,cp->c", lost, weights, density) / density.sum(axis=1)
        undefined = share > _UNDEFINED * np.minimum(shares, 1 - shares)
        values = np.where(lost, np.inf, values)
    # Bisection among the values themselves needs no scale, and copes with ties and infinities.
    ordered, columns = np.sort(values.reshape(len(values), -1), axis=1), np.arange(len(values))
    below, above = np.full(len(values), -1), np.full(len(values), ordered.shape[1] - 1)
    while (above - below > 1).any():
        middle = (below + above + 1) // 2
        cut = ordered[columns, middle]
        enough = (_share_below(values, weights, places, cut)(cut) >= shares) | (middle == above)
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    low, high = ordered[columns, np.maximum(below, 0)], ordered[columns, above]
    share_below = _share_below(values, weights, places, low)
    is_between = np.isfinite(high - low) & (share_below(high) > shares)

    def gap(part: np.ndarray) -> np.ndarray:
        return np.where(is_between, share_below(low + part * (high - low)) - shares, 0)

    part = rising_roots(gap, 0.0, 1.0, np.zeros(len(values)), np.ones_like)
    return np.select([undefined, is_between], [np.nan, low + part * (high - low)], high)


def _share_below(
    values: np.ndarray, weights: np.ndarray, places: np.ndarray, cut: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the distribution function, from a `cut` up to the next of the values.

    A line adds the normal probability of the place where it rises through a value, and takes away
    that of the place where it falls. Between two places it is taken to be an exponential curve,
    which bends as the steps on either side do.
    """
    count = values.shape[2]
    is_below = values <= cut[:, None, None]
    line, step = np.divmod(np.flatnonzero(is_below[..., 1:] != is_below[..., :-1]), count - 1)
    column, flat = line // values.shape[1], values.ravel()
    before, start, end, after = (
        flat[line * count + np.clip(step + k, 0, count - 1)] for k in (-1, 0, 1, 2)
    )
    rise = end - start
    earlier, later = (
        np.clip(each / rise, 1 / _STEEPEST, _STEEPEST) for each in (start - before, after - end)
    )
    bend = np.log(later / earlier) / 2
    bend[~(np.abs(bend) > 1e-12)] = 1e-12  # A straight line.
    growth, signed = np.expm1(bend), np.sign(rise) * weights.ravel()[line]
    first, width = places[column, step], (places[:, 1] - places[:, 0])[column]
    at_the_end = (is_below[..., -1] * weights).sum(axis=1)

    def share_below(value: np.ndarray) -> np.ndarray:
        part = np.where(np.isinf(rise), np.isinf(start), (value[column] - start) / rise)
        passed = ndtr(first + width * np.log1p(part * growth) / bend)
        return at_the_end + np.bincount(column, signed * passed, len(values))

    return share_below
