"""Where many curves first pass 0, from their values at fixed places along a predictor.

A design matrix is slow to build, so no curve is evaluated at places of its own. The places come in
stretches, and a stretch is evaluated only for the points that still have a curve to settle. Between
two places, a curve and the predictor are both interpolated in the places' number, by a polynomial
through six of them. That is exact for a straight line, and good to about six digits for a power or
a logarithm. All places are relative to the tested values, and so to the predictor's unit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log
from typing import NamedTuple, Self

import numpy as np
import scipy

STEPS = 16  # In one stretch, which shares its end places with its neighbours.
# Within the tested range no step is longer than this share of it.
_LONGEST_STEP = 1 / 32
# Near the lowest value, and outside the range, each step is longer than the last by this logarithm.
_GROWTH = 0.25
# The steps outside the range start as those inside it end, and go so many times its width away.
_FIRST_REACH, _HORIZON = _LONGEST_STEP / _GROWTH, 1e4
_NEAREST_TO_ZERO = 1e-6  # As a share of the lowest value, for a predictor that is above 0.
_STENCIL = 6
# For each step of a stencil, the matrix from its values to a polynomial that starts at that step.
_TO_POLYNOMIAL = np.linalg.inv(
    [np.vander(np.arange(_STENCIL) - float(k), increasing=True) for k in range(_STENCIL - 1)]
)
_MOST_ITERATIONS, _SETTLED = 50, 1e-13  # Of the search within one step, whose length is 1.

# From a stretch's number and some of the points to (those points, curves, places in the stretch).
type Gaps = Callable[[int, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Mesh:
    """Rising values `x` of a predictor. Those from number `first` to `last` span its tested range.

    A predictor that has no negative values is taken to allow none.

    >>> places = Mesh.around(np.array([0.0, 4, 8]))
    >>> places.x[[0, places.first, places.last]].tolist()
    [0.0, 0.0, 8.0]
    """

    x: np.ndarray
    first: int
    last: int

    @classmethod
    def around(cls, tested: np.ndarray) -> Self:
        """Return the places for at least two distinct values, which are in rising order."""
        low, high = tested[[0, -1]]
        reach = _FIRST_REACH * (high - low)
        outwards = reach * _growing(_HORIZON / _FIRST_REACH)
        if low > 0:  # These close in on 0, where a logarithm has no value.
            share = min(reach / low, 1)
            below = low / (1 + share * _growing(1 / (share * _NEAREST_TO_ZERO)))
        else:
            below = low - outwards if low else np.zeros(0)
        within = _within(tested)
        x = np.r_[below[::-1], within, high + outwards]
        return cls(x, len(below), len(below) + len(within) - 1)

    @property
    def stretches(self) -> int:
        return len(self.x) // STEPS

    def stretch(self, number: int) -> np.ndarray:
        return self.x[number * STEPS : (number + 1) * STEPS + 1]


def _whole_stretches(steps: float) -> int:
    return STEPS * ceil(steps / STEPS)


def _growing(furthest: float) -> np.ndarray:
    """Return distances that start evenly, and then grow geometrically to beyond `furthest`."""
    return np.expm1(_GROWTH * np.arange(1, _whole_stretches(log(furthest) / _GROWTH) + 1))


def _within(tested: np.ndarray) -> np.ndarray:
    """Return places that crowd at the low end, where a power or a learning curve bends fastest."""
    low, high = tested[[0, -1]]
    # The places are even in u + log u, where u is the distance from a point just below the range.
    offset = (high - low) / 100
    if low >= 0:
        offset = min(offset, max(low or tested[1] / 100, 1e-12 * high))
    unit = _FIRST_REACH * (high - low)
    ends = np.array([offset, high - low + offset]) / unit
    start, end = ends + np.log(ends)
    even = np.linspace(start, end, _whole_stretches((end - start) / _GROWTH) + 1)
    inner = low + (unit * scipy.special.wrightomega(even[1:-1]) - offset)
    return np.r_[low, inner, high]


class Roots(NamedTuple):
    """Where curves pass 0, and their slopes there, as (points, curves)."""

    x: np.ndarray
    slope: np.ndarray


def first_roots(places: Mesh, gaps: Gaps, starts: np.ndarray, points: int) -> Roots:
    """Return where each curve rises through 0, as seen from the place whose number is its start.

    A curve that is below 0 there is followed upwards, and gives +∞ if it never gets to 0. One that
    is above 0 is followed back, and gives −∞ if it was so all along.
    """
    found = Roots(*np.full((2, points, len(starts)), np.nan))
    for number in range(starts.min() // STEPS, places.stretches):
        start = starts - number * STEPS
        begins = np.flatnonzero((start >= 0) & (start < STEPS))
        open_ = (found.x == np.inf).any(axis=1) | bool(len(begins))
        if len(used := np.flatnonzero(open_)):
            values = _bridged(places, gaps, number, used)
            if len(begins):
                first = values[:, begins, start[begins]]
                found.x[:, begins] = np.select([first <= 0, first > 0], [np.inf, -np.inf], np.nan)
            passed = (values[..., 1:] >= 0) & (np.arange(STEPS) >= start[:, None])
            wanted = passed.any(axis=2) & (found.x[used] == np.inf)
            _settle(found, used, wanted, passed.argmax(axis=2), values, places.stretch(number))
    for number in range((starts.max() - 1) // STEPS, -1, -1):
        if len(used := np.flatnonzero((found.x == -np.inf).any(axis=1))):
            values, start = _bridged(places, gaps, number, used), starts - number * STEPS
            short = (values[..., :-1] <= 0) & (np.arange(STEPS) < start[:, None])
            wanted = short.any(axis=2) & (found.x[used] == -np.inf)
            last = STEPS - 1 - short[..., ::-1].argmax(axis=2)
            _settle(found, used, wanted, last, values, places.stretch(number))
    return found


def _bridged(places: Mesh, gaps: Gaps, number: int, used: np.ndarray) -> np.ndarray:
    """Return a stretch's values, with each curve that ends carried one place on in a straight line.

    A law has no value outside its parameter's range, and may pass 0 just before it gets there.
    """
    values = gaps(number, used)
    if not (lacking := np.isnan(values)).any() or lacking.all():
        return values
    # The line may need a place of the next stretch, on either side.
    before, after = max(number - 1, 0), min(number + 1, places.stretches - 1)
    wide = np.dstack([gaps(before, used)[..., -2:-1], values, gaps(after, used)[..., 1:2]])
    x = np.r_[places.stretch(before)[-2], places.stretch(number), places.stretch(after)[1]]
    slopes, steps = np.diff(wide) / np.diff(x), np.diff(x[1:-1])
    onwards = values[..., :-1] + slopes[..., :-2] * steps
    back = values[..., 1:] - slopes[..., 2:] * steps
    values[..., 1:] = np.where(lacking[..., 1:], onwards, values[..., 1:])
    values[..., :-1] = np.where(np.isnan(values[..., :-1]), back, values[..., :-1])
    return values


def _settle(
    found: Roots,
    used: np.ndarray,
    wanted: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
) -> None:
    """Fill in the `wanted` roots of the points `used`, each of which lies in one of its `steps`."""
    point, curve = np.nonzero(wanted)
    step = steps[point, curve]
    left = np.clip(step - (_STENCIL // 2 - 1), 0, STEPS + 1 - _STENCIL)
    stencil = left[:, None] + np.arange(_STENCIL)
    near = values[point[:, None], curve[:, None], stencil]
    before, after = values[point, curve, step], values[point, curve, step + 1]
    gap, place = np.empty((2, _STENCIL, len(step)))
    for k, matrix in enumerate(_TO_POLYNOMIAL):
        own = step - left == k
        gap[:, own] = matrix @ near[own].T
        place[:, own] = matrix @ (x[stencil[own]] - x[step[own], None]).T
    # Near a value that is not finite a line must do, and next to one the middle of the step.
    rough = ~np.isfinite(near).all(axis=1)
    jumps = np.isinf(after - before)
    before, after = np.where(jumps, -1, before), np.where(jumps, 1, after)
    gap[:, rough], place[:, rough] = 0, 0
    place[1, rough] = np.diff(x)[step[rough]]
    gap[:2, rough] = before[rough], (after - before)[rough]
    share = _root_in_step(gap, before / (before - after))
    moved, speed = _with_slope(place, share)
    found.x[used[point], curve] = x[step] + moved
    found.slope[used[point], curve] = np.where(jumps, np.nan, _with_slope(gap, share)[1] / speed)


def _with_slope(polynomial: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return polynomials and their derivatives, by Horner's rule."""
    value, slope = polynomial[-1], np.zeros(len(t))
    for coefficient in polynomial[-2::-1]:
        value, slope = value * t + coefficient, slope * t + value
    return value, slope


def _root_in_step(polynomial: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Return the roots of polynomials that rise through 0 between 0 and 1: Newton in a bracket."""
    root, rows = guess.copy(), np.flatnonzero(~np.isnan(guess))
    low, high = np.zeros(len(rows)), np.ones(len(rows))
    for _ in range(_MOST_ITERATIONS):
        t = root[rows]
        value, slope = _with_slope(polynomial[:, rows], t)
        low, high = np.where(value < 0, t, low), np.where(value < 0, high, t)
        newton = t - value / slope
        root[rows] = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        if not (going := np.abs(root[rows] - t) > _SETTLED).any():
            break
        rows, low, high = rows[going], low[going], high[going]
    return root
