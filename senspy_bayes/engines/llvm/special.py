"""Special functions as arithmetic without branches, which works on whole vectors.

A C library takes one number at a time. These are as accurate, to about 1e-15 of their value, and
leave the compiled code no outside symbol to find. Each returns its value, then any derivatives.

All follow one method: reduce the argument to a short interval, and evaluate a polynomial there.
The normal integral is computed with its factor exp(−z²/2) taken out, so that its log stays finite
far into the tails. Where a function has cases, each lane computes them all and selects one.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from senspy_bayes.engines.llvm.autodiff import Node
from senspy_bayes.engines.llvm.traced_ops import ROUNDER, TracedOps, TracedRow

# log 2 in two parts. The first has so few digits that its multiples are exact (Cody and Waite).
_LOG_TWO_HEAD = round(np.log(2) * 2**32) / 2**32
_LOG_TWO_TAIL = -4.2009150726810846e-11
# Each Taylor series ends where its next term would be lost in rounding, over the reduced range.
_EXPM1_SERIES = [1 / factorial(k + 2) for k in range(12)]  # Of (eʳ − 1 − r)/r², for |r| < 0.35.
_ARTANH_SERIES = [2 / (2 * k + 3) for k in range(10)]  # Of (2 artanh s − 2s)/s³, for |s| < 0.18.
_COS_SERIES = [(-1) ** k / factorial(2 * k) for k in range(11)]  # In r², for |r| ≤ π/2.
_SIN_SERIES = [(-1) ** k / factorial(2 * k + 1) for k in range(11)]  # Of (sin r)/r, likewise.
# A float has a sign bit, then an exponent with this bias added, and then the bits of its fraction.
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
_DENSITY_AT_ZERO = 1 / np.sqrt(2 * np.pi)
# Shepherd and Laframboise (1981), Mathematics of Computation 36, 249-253, with their k = 3.75.
_TAIL_PIVOT, _TAIL_DEGREE = 3.75 * np.sqrt(2), 22

_SUBNORMAL_SHIFT = 64  # Any power of 2 from the 52nd up makes the least float a normal one.
_EXP_UNDERFLOW, _EXP_OVERFLOW = -746.0, 710.0  # From these on, eˣ rounds to 0 and to ∞.
_ONE_IS_LOST = 40  # Beyond this, eˣ − 1 rounds to eˣ.

where = TracedOps.where


def exp(x: TracedRow) -> list[TracedRow]:
    excess, first, second = _exp_parts(x)
    return [(excess + 1) * first * second]


def expm1(x: TracedRow) -> list[TracedRow]:
    excess, first, second = _exp_parts(x)
    power = first * second
    # Near 0 the power is 1, so the excess is returned with all its digits. For a large x the power
    # alone may overflow, so there the factors are applied one by one.
    return [where(x > _ONE_IS_LOST, (excess + 1) * first * second, excess * power + (power - 1))]


def log(x: TracedRow) -> list[TracedRow]:
    tiny = x < np.finfo(float).tiny
    # x = m · 2ⁿ with m between √½ and √2, and log m = 2 artanh((m − 1)/(m + 1)).
    normal = where(tiny, x * 2.0**_SUBNORMAL_SHIFT, x)
    # Adding the bits of 1 less those of √½ makes the exponent step up at √2 and not at 2. The
    # fraction that is left, put back on top of √½, is m.
    moved = _bits("add", normal, (_EXPONENT_BIAS << _FRACTION_BITS) - _ROOT_HALF_BITS)
    m = _bits("add", _bits("and", moved, 2**_FRACTION_BITS - 1), _ROOT_HALF_BITS)
    # Set into the last bits of `ROUNDER`, the exponent reads as a float: `ROUNDER` + bias + n.
    n = _bits("or", _bits("lshr", moved, _FRACTION_BITS), int(np.float64(ROUNDER).view(np.int64)))
    n = n - where(tiny, ROUNDER + _EXPONENT_BIAS + _SUBNORMAL_SHIFT, ROUNDER + _EXPONENT_BIAS)
    s = (m - 1) / (m + 1)
    square = s * s
    # The small terms are added first, so that the large ones do not round them away.
    small = s * square * _polynomial(_ARTANH_SERIES, square) + n * _LOG_TWO_TAIL
    value = n * _LOG_TWO_HEAD + (2 * s + small)
    # As in NumPy, ∞ and NaN pass through, 0 gives −∞, and a negative number gives NaN.
    return [where(x < np.inf, where(x > 0, value, where(x < 0, np.nan, -np.inf)), x)]


def log1p(x: TracedRow) -> list[TracedRow]:
    whole = 1 + x
    lost = (x - (whole - 1)) / whole  # What rounding took from the sum.
    # To first order the loss adds itself to the log. It is NaN at x = −1 and ∞, and then left out.
    return [log(whole)[0] + where(_absolute(lost) < 1, lost, 0.0)]


def log_ndtr(x: TracedRow) -> list[TracedRow]:
    half_square, tail = 0.5 * x * x, _scaled_tail(_absolute(x))
    return _log_area(x < 0, half_square, tail, tail)


def log_ndtr_between(lower: TracedRow, upper: TracedRow) -> list[TracedRow]:
    # By symmetry, put the interval's middle below 0, where Φ does not round to 1.
    mirrored = lower + upper > 0
    near, far = where(mirrored, -lower, upper), where(mirrored, -upper, lower)
    # This is φ(far)/φ(near), which puts both tails on the scale of the nearer end.
    (density_ratio,) = exp(0.5 * (near - far) * (near + far))
    own, beyond = _scaled_tail(_absolute(near)), density_ratio * _scaled_tail(_absolute(far))
    value, by_near = _log_area(near < 0, 0.5 * near * near, own - beyond, own + beyond)
    by_far = by_near * density_ratio
    return [value, -where(mirrored, by_near, by_far), where(mirrored, by_far, by_near)]


def cos(x: TracedRow) -> list[TracedRow]:
    # Write x = n·π + r, with |r| at most π/2. An odd n turns the sign. The error grows with |x|,
    # and is about 1e-16 of it.
    n = x * (1 / np.pi) + ROUNDER - ROUNDER
    r = x - n * np.pi
    sign, square = 1 - 2 * _absolute(n - 2 * (0.5 * n + ROUNDER - ROUNDER)), r * r
    return [sign * _polynomial(_COS_SERIES, square), -sign * r * _polynomial(_SIN_SERIES, square)]


FUNCTIONS: dict[str, Callable[..., list[TracedRow]]] = {
    "cos": cos,
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "log_ndtr": log_ndtr,
    "log_ndtr_between": log_ndtr_between,
}


def _log_area(
    below: TracedRow, half_square: TracedRow, inside: TracedRow, outside: TracedRow
) -> list[TracedRow]:
    """Return the log of an area that ends at z, and φ(z) over that area.

    With h = z²/2, the area is `inside` · e⁻ʰ where z is `below` 0, and else 1 − `outside` · e⁻ʰ.
    """
    (decay,) = exp(-half_square)
    missing = outside * decay
    area = where(below, inside, 1 - missing)
    inverse = 1 / area
    # As in `log1p`, this restores what rounding took from an area near 1.
    lost = (1 - area - missing) * inverse
    value = log(area)[0] + where(below, -half_square, where(area > 0, lost, 0.0))
    return [value, inverse * where(below, _DENSITY_AT_ZERO, decay * _DENSITY_AT_ZERO)]


def _scaled_tail(z: TracedRow) -> TracedRow:
    """Return Φ(−z) · exp(z²/2) for z ≥ 0."""
    # With k the pivot, t = (z − k)/(z + k) maps all z ≥ 0 into [−1, 1). Times z + k, the scaled
    # tail is so smooth in t that one polynomial serves for the whole range.
    inverse = 1 / (z + _TAIL_PIVOT)
    return inverse * _polynomial(_tail_series(), 1 - 2 * _TAIL_PIVOT * inverse)


@cache
def _tail_series() -> list[float]:
    """Return the coefficients of that polynomial in t, by a Chebyshev fit to SciPy's `erfcx`."""

    def scaled(t: np.ndarray) -> np.ndarray:
        z = _TAIL_PIVOT * (1 + t) / (1 - t)
        return (z + _TAIL_PIVOT) * erfcx(z / np.sqrt(2)) / 2

    nodes = chebyshev.chebpts1(20 * _TAIL_DEGREE)  # Many nodes average away their rounding.
    series = chebyshev.chebfit(nodes, scaled(nodes), _TAIL_DEGREE)
    # A second fit, to the residuals, removes the rounding error of the first.
    series += chebyshev.chebfit(
        nodes, scaled(nodes) - chebyshev.chebval(nodes, series), _TAIL_DEGREE
    )
    return chebyshev.cheb2poly(series).tolist()


def _exp_parts(x: TracedRow) -> tuple[TracedRow, TracedRow, TracedRow]:
    """Return (e, a, b) with eˣ = (1 + e) · a · b. Two powers of 2 reach the ends of the range."""
    x = where(x < _EXP_UNDERFLOW, _EXP_UNDERFLOW, where(x > _EXP_OVERFLOW, _EXP_OVERFLOW, x))
    # Write x = n·log 2 + r, with n the nearest whole number, so that |r| is at most (log 2)/2.
    n = x * (1 / np.log(2)) + ROUNDER - ROUNDER
    r = x - n * _LOG_TWO_HEAD - n * _LOG_TWO_TAIL
    half = 0.5 * n + ROUNDER - ROUNDER
    # Adding `ROUNDER` leaves k + bias in the last bits. Shifted into the exponent, that is 2ᵏ.
    first, second = (
        _bits("shl", k + (ROUNDER + _EXPONENT_BIAS), _FRACTION_BITS) for k in (half, n - half)
    )
    return r + r * r * _polynomial(_EXPM1_SERIES, r), first, second


def _polynomial(coefficients: Sequence[float], x: TracedRow) -> TracedRow:
    """Estrin's scheme, whose steps need not wait for each other as Horner's must."""
    terms = [TracedRow([c]) for c in coefficients]
    while len(terms) > 1:
        # Each pass joins neighbours, which leaves a polynomial in x² with half as many terms.
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        unpaired = terms[2 * len(pairs) :]
        terms, x = pairs + unpaired, x * x
    return terms[0]


def _absolute(x: TracedRow) -> TracedRow:
    """Return |x|, by clearing the sign bit."""
    return _bits("and", x, 2**63 - 1)


def _bits(instruction: str, x: TracedRow, operand: int) -> TracedRow:
    """Apply an integer instruction to the bits of a float."""
    return TracedRow(Node("bits", entry, operand, label=instruction) for entry in x.entries)
