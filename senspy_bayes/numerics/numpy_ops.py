"""`Ops` for NumPy arrays and jets.

Each operation computes its value in a form that stays accurate far into the tails, so no
probability is ever clipped. For a jet it also gives its own two derivatives to the chain rule.
Code that is given an array but no `Ops` asks `ops_of` for them.
"""

import sys
from collections.abc import Mapping, Sequence
from functools import lru_cache, singledispatch
from typing import cast

import numpy as np
from scipy import special

from senspy_bayes.numerics import spline as splines
from senspy_bayes.numerics.jets import Jet, chain_row, chain_two, derivative_order, value_of
from senspy_bayes.numerics.normal import LOG_ROOT_TWO_PI
from senspy_bayes.numerics.ops import Array, Case, Ops, Piecewise, Term
from senspy_bayes.support.batches import CACHE_BUDGET, chunks

# Below this, the second derivative of log Φ has lost half its digits to cancellation, and a few
# terms of its series do better.
_FAR_TAIL = -100.0
_broadcast_shapes = lru_cache(maxsize=256)(np.broadcast_shapes)


@singledispatch
def ops_of(array: Array) -> Ops:
    """Return NumPy's operations, unless a back end has registered the array's type."""
    return cast(Ops, sys.modules[__name__])  # This module's functions are those operations.


def exp(x: Array) -> Array:
    value = np.exp(value_of(x))
    return x.chain(value, value, value) if isinstance(x, Jet) else value


def log(x: Array) -> Array:
    if not isinstance(x, Jet):
        return np.log(x)
    return x.chain(np.log(x.value), 1 / x.value, -1 / x.value**2)


def cos(x: Array) -> Array:
    value = np.cos(value_of(x))
    return x.chain(value, -np.sin(x.value), -value) if isinstance(x, Jet) else value


def softplus(x: Array) -> Array:
    """Return log(1 + exp(x))."""
    plain = value_of(x)
    value = np.maximum(plain, 0) + np.log1p(np.exp(-np.abs(plain)))
    if not isinstance(x, Jet):
        return value
    first = np.exp(plain - value)
    return x.chain(value, first, first * np.exp(-value))


def log1mexp(x: Array) -> Array:
    """Return log(1 − exp(x)) for x ≤ 0."""
    plain = value_of(x)
    # Each form is accurate on its own side of eˣ = ½.
    value = np.where(plain < -0.7, np.log1p(-np.exp(plain)), np.log(-np.expm1(plain)))
    if not isinstance(x, Jet):
        return value
    odds = np.exp(plain - value)
    return x.chain(value, -odds, -odds * (1 + odds))


def logaddexp(a: Array, b: Array) -> Array:
    """Return log(exp(a) + exp(b))."""
    if not (isinstance(a, Jet) or isinstance(b, Jet)):
        # np.logaddexp uses no vector instructions, and takes four times as long over many draws.
        with np.errstate(invalid="ignore"):
            gap = np.fmin(np.abs(a - b), np.inf)  # Not NaN between like infinities.
        return np.maximum(a, b) + np.log1p(np.exp(-gap))
    value = np.logaddexp(value_of(a), value_of(b))
    shares = np.exp(value_of(a) - value), np.exp(value_of(b) - value)
    curvature = shares[0] * shares[1]
    return chain_two(a, b, value, shares, (curvature, -curvature, curvature))


def log_ndtr(x: Array) -> Array:
    """Return log Φ(x)."""
    plain = value_of(x)
    value = special.log_ndtr(plain)
    if not isinstance(x, Jet):
        return value
    first = _density_over(plain, value)
    second = -first * (plain + first)
    if (far := plain < _FAR_TAIL).any():
        # There the density and Φ agree in all their digits, so use the series of their ratio.
        inverse = 1 / np.minimum(plain, _FAR_TAIL)
        first = np.where(far, 2 * inverse**3 - inverse - plain, first)
        second = np.where(far, inverse**2 - 6 * inverse**4 - 1, second)
    return x.chain(value, first, second)


def log_ndtr_between(lower: Array, upper: Array) -> Array:
    """Return log(Φ(upper) − Φ(lower)) for finite bounds."""
    low, high = value_of(lower), value_of(upper)
    # By symmetry, work in the left tail, where Φ does not round to 1.
    near = log_ndtr(np.minimum(high, -low))
    value = near + log1mexp(log_ndtr(np.minimum(low, -high)) - near)
    if not (isinstance(lower, Jet) or isinstance(upper, Jet)):
        return value
    by_low, by_high = -_density_over(low, value), _density_over(high, value)
    second = -by_low * (low + by_low), -by_low * by_high, -by_high * (high + by_high)
    return chain_two(lower, upper, value, (by_low, by_high), second)


def spline(table: splines.Spline, x: Array) -> Array:
    """Return a piecewise polynomial's value."""
    if not isinstance(x, Jet):
        return splines.evaluate(table, x)
    return x.chain(*(splines.evaluate(table, x.value, order) for order in range(3)))


def gammaln(x: Array) -> Array:
    """Return log Γ(x), for data only: it takes no derivatives."""
    return special.gammaln(x)


def count_to(x: Array) -> Array:
    """Return 0, 1, …, max(x) as floats, for data only."""
    return np.arange(np.max(x) + 1.0)


def where(condition: Array, a: Array, b: Array) -> Array:
    value = np.where(condition, value_of(a), value_of(b))
    if not (isinstance(a, Jet) or isinstance(b, Jet)):
        return value
    (first_a, second_a), (first_b, second_b) = _derivatives(a), _derivatives(b)
    inputs = len(first_a if isinstance(a, Jet) else first_b)
    hessian = np.asarray(np.where(condition, second_a, second_b))
    # If neither branch has a Hessian, this has only the condition's shape, and is left out.
    curved = hessian.ndim == np.ndim(value) + 2 and len(hessian) == inputs
    return Jet(value, np.where(condition, first_a, first_b), hessian if curved else None)


def total(x: Array) -> Array:
    """Sum along the last axis, and keep that axis."""
    if isinstance(x, Jet):
        return x.linear(total)
    return x @ _ones(x.shape[-1])  # Far quicker than `sum` over a short axis.


def cumsum(x: Array) -> Array:
    return x.linear(cumsum) if isinstance(x, Jet) else np.add.accumulate(x, axis=-1)


def logsumexp(x: Array) -> Array:
    """Return log Σ exp(x) along the last axis, and keep that axis."""
    largest = value_of(x).max(axis=-1, keepdims=True)
    return log(total(exp(x - largest))) + largest


def concatenate(parts: Sequence[Array]) -> Array:
    """Join arrays along the last axis, broadcasting the others."""
    values = list(map(value_of, parts))
    widths = [value.shape[-1] for value in values]
    value = _join(values, widths)
    if Jet not in map(type, parts):
        return value
    firsts, seconds = zip(*map(_derivatives, parts), strict=True)
    curved = np.ndarray in map(type, seconds)
    return Jet(value, _join(firsts, widths), _join(seconds, widths) if curved else None)


def matmul(x: Array, matrix: np.ndarray) -> Array:
    if isinstance(x, Jet):
        return x.linear(lambda part: matmul(part, matrix))
    # As one product of two matrices, and not a stack of small ones.
    return (x.reshape(-1, len(matrix)) @ matrix).reshape(*x.shape[:-1], -1)


def in_pieces(
    function: Piecewise, each: Sequence[Array], shared: Sequence[Array], least: int
) -> Array:
    return function(value_of(each[0]).shape[-1], each, shared)


def log_sum_by_case(x: Array, case: Array, cases: Mapping[int, Case]) -> Array:
    """Return log Σ exp(term(x[places])) for each row's own case."""
    plain, order = value_of(x), derivative_order(x)
    shape, size = _broadcast_shapes(plain.shape[:-1], case.shape[:-1]), plain.shape[-1]
    rows = np.broadcast_to(plain, (*shape, size)).reshape(-1, size)
    case = np.broadcast_to(case[..., 0], shape).ravel()
    found = [np.zeros((*[size] * k, len(rows))) for k in range(order + 1)]
    for number in np.unique(case):
        own, (term, places) = np.flatnonzero(case == number), cases[int(number)]
        used = slice(places.shape[1])
        for part in chunks(len(own), places.size * term.work * (1 + order), CACHE_BUDGET):
            sums = _log_sum(rows[own[part]], term, places, order)
            for k, each in enumerate(sums):
                found[k][(used,) * k][..., own[part]] = each
    value, *derivatives = (each.reshape(each.shape[:-1] + shape) for each in found)
    return chain_row(x, value[..., None], *derivatives) if order else value[..., None]


def _log_sum(rows: np.ndarray, term: Term, places: np.ndarray, order: int) -> list[np.ndarray]:
    """Return one case's values (rows,) and their derivatives, with the derivatives' axes first."""
    ways, size = places.shape
    arranged = rows[:, places].reshape(-1, size)
    parts = term.derivatives(arranged, order) if order else [term(ops_of(rows), arranged)[:, 0]]
    if ways == 1 and (places == np.arange(size)).all():
        return parts
    logs, *slopes = (each.reshape(*each.shape[:-1], -1, ways) for each in parts)
    found = [logsumexp(logs)[:, 0]]
    # The log of a sum has the mean gradient of its terms, by their shares. Its Hessian is their
    # mean Hessian plus the covariance of their gradients. `back` undoes each arrangement.
    shares, back, way = np.exp(logs - found[0][:, None]), np.argsort(places).T, np.arange(ways)
    if order > 0:
        gradients = slopes[0][back, :, way]
        found.append(np.einsum("itr,rt->ir", gradients, shares))
    if order > 1:
        centred = gradients - found[1][:, None]
        hessians = slopes[1][back[:, None], back, :, way] + centred[:, None] * centred
        found.append(np.einsum("ijtr,rt->ijr", hessians, shares))
    return found


def _join(parts: Sequence[Array], widths: list[int]) -> Array:
    shapes = [part.shape[:-1] for part in parts if isinstance(part, np.ndarray)]
    shape = _broadcast_shapes(*shapes)
    # With the first axis innermost, NumPy's loops run along the many draws and not the few answers.
    joined = np.empty((*shape, sum(widths)), order="F" if shape[:1] > (100,) else "C")
    start = 0
    for part, width in zip(parts, widths, strict=True):
        joined[..., start : start + width] = part
        start += width
    return joined


@lru_cache(maxsize=64)
def _ones(length: int) -> Array:
    return np.ones((length, 1))


def _derivatives(x: Array) -> tuple[Array, Array]:
    if not isinstance(x, Jet):
        return 0.0, 0.0
    return x.gradient, 0.0 if x.hessian is None else x.hessian


def _density_over(x: Array, log_probability: Array) -> Array:
    return np.exp(-0.5 * x * x - LOG_ROOT_TWO_PI - log_probability)
