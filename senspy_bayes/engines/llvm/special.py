"""Special functions as arithmetic without branches, which works on whole vectors.

A C library takes one number at a time. These are as accurate, to about 1e-15 of their value, and
leave the compiled code no outside symbol to find. Each returns its value, then any derivatives.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from senspy_bayes.engines.llvm.autodiff import Node
from senspy_bayes.engines.llvm.traced_ops import ROUNDER, Row, TracedOps

# log 2 in two parts. The first has so few digits that its multiples are exact (Cody and Waite).
_LOG_TWO_HEAD = round(np.log(2) * 2**32) / 2**32
_LOG_TWO_TAIL = -4.2009150726810846e-11
_EXPM1_SERIES = [1 / factorial(k + 2) for k in range(12)]  # Of (eʳ − 1 − r)/r², for |r| < 0.35.
_ARTANH_SERIES = [2 / (2 * k + 3) for k in range(10)]  # Of (2 artanh s − 2s)/s³, for |s| < 0.18.
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
_DENSITY_AT_ZERO = 1 / np.sqrt(2 * np.pi)
# Shepherd and Laframboise (1981), Mathematics of Computation 36, 249-253, with their k = 3.75.
_TAIL_PIVOT, _TAIL_DEGREE = 3.75 * np.sqrt(2), 22

where = TracedOps.where


def exp(x: Row) -> list[Row]:
    excess, first, second = _exp_parts(x)
    return [(excess + 1) * first * second]


def expm1(x: Row) -> list[Row]:
    excess, first, second = _exp_parts(x)
    power = first * second
    return [where(x > 40, (excess + 1) * first * second, excess * power + (power - 1))]


def log(x: Row) -> list[Row]:
    tiny = x < np.finfo(float).tiny
    # x = m · 2ⁿ with m between √½ and √2, and log m = 2 artanh((m − 1)/(m + 1)).
    moved = _bits("add", where(tiny, x * 2.0**64, x), (_EXPONENT_BIAS << 52) - _ROOT_HALF_BITS)
    m = _bits("add", _bits("and", moved, 2**_FRACTION_BITS - 1), _ROOT_HALF_BITS)
    n = _bits("or", _bits("lshr", moved, _FRACTION_BITS), int(np.float64(ROUNDER).view(np.int64)))
    n = n - where(tiny, ROUNDER + _EXPONENT_BIAS + 64, ROUNDER + _EXPONENT_BIAS)
    s = (m - 1) / (m + 1)
    square = s * s
    small = s * square * _polynomial(_ARTANH_SERIES, square) + n * _LOG_TWO_TAIL
    value = n * _LOG_TWO_HEAD + (2 * s + small)
    return [where(x < np.inf, where(x > 0, value, where(x < 0, np.nan, -np.inf)), x)]


def log1p(x: Row) -> list[Row]:
    whole = 1 + x
    lost = (x - (whole - 1)) / whole  # What rounding took from the sum.
    return [log(whole)[0] + where(_size(lost) < 1, lost, 0.0)]


def log_ndtr(x: Row) -> list[Row]:
    half_square, tail = 0.5 * x * x, _scaled_tail(_size(x))
    return _log_area(x < 0, half_square, tail, tail)


def log_ndtr_between(lower: Row, upper: Row) -> list[Row]:
    # By symmetry, put the interval's middle below 0, where Φ does not round to 1.
    mirrored = lower + upper > 0
    near, far = where(mirrored, -lower, upper), where(mirrored, -upper, lower)
    (density_ratio,) = exp(0.5 * (near - far) * (near + far))
    own, beyond = _scaled_tail(_size(near)), density_ratio * _scaled_tail(_size(far))
    value, by_near = _log_area(near < 0, 0.5 * near * near, own - beyond, own + beyond)
    by_far = by_near * density_ratio
    return [value, -where(mirrored, by_near, by_far), where(mirrored, by_far, by_near)]


FUNCTIONS: dict[str, Callable[..., list[Row]]] = {
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "log_ndtr": log_ndtr,
    "log_ndtr_between": log_ndtr_between,
}


def _log_area(below: Row, half_square: Row, inside: Row, outside: Row) -> list[Row]:
    """Return the log of an area that ends at z, and φ(z) over that area.

    With h = z²/2, the area is `inside` · e⁻ʰ where z is `below` 0, and else 1 − `outside` · e⁻ʰ.
    """
    (decay,) = exp(-half_square)
    missing = outside * decay
    area = where(below, inside, 1 - missing)
    inverse = 1 / area
    lost = (1 - area - missing) * inverse
    value = log(area)[0] + where(below, -half_square, where(area > 0, lost, 0.0))
    return [value, inverse * where(below, _DENSITY_AT_ZERO, decay * _DENSITY_AT_ZERO)]


def _scaled_tail(z: Row) -> Row:
    """Return Φ(−z) · exp(z²/2) for z ≥ 0."""
    inverse = 1 / (z + _TAIL_PIVOT)
    return inverse * _polynomial(_tail_series(), 1 - 2 * _TAIL_PIVOT * inverse)


@cache
def _tail_series() -> list[float]:
    def scaled(t: np.ndarray) -> np.ndarray:
        z = _TAIL_PIVOT * (1 + t) / (1 - t)
        return (z + _TAIL_PIVOT) * erfcx(z / np.sqrt(2)) / 2

    nodes = chebyshev.chebpts1(20 * _TAIL_DEGREE)  # Many nodes average away their rounding.
    series = chebyshev.chebfit(nodes, scaled(nodes), _TAIL_DEGREE)
    series += chebyshev.chebfit(
        nodes, scaled(nodes) - chebyshev.chebval(nodes, series), _TAIL_DEGREE
    )
    return chebyshev.cheb2poly(series).tolist()


def _exp_parts(x: Row) -> tuple[Row, Row, Row]:
    """Return (e, a, b) with eˣ = (1 + e) · a · b. Two powers of 2 reach the ends of the range."""
    x = where(x < -746, -746.0, where(x > 710, 710.0, x))
    n = x * (1 / np.log(2)) + ROUNDER - ROUNDER
    r = x - n * _LOG_TWO_HEAD - n * _LOG_TWO_TAIL
    half = 0.5 * n + ROUNDER - ROUNDER
    first, second = (
        _bits("shl", k + (ROUNDER + _EXPONENT_BIAS), _FRACTION_BITS) for k in (half, n - half)
    )
    return r + r * r * _polynomial(_EXPM1_SERIES, r), first, second


def _polynomial(coefficients: Sequence[float], x: Row) -> Row:
    """Estrin's scheme, whose steps need not wait for each other as Horner's must."""
    terms = [Row([c]) for c in coefficients]
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _size(x: Row) -> Row:
    return _bits("and", x, 2**63 - 1)


def _bits(instruction: str, x: Row, operand: int) -> Row:
    """Apply an integer instruction to the bits of a float."""
    return Row(Node("bits", item, operand, label=instruction) for item in x.items)
