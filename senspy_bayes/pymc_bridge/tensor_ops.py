"""`Ops` for PyTensor variables, with which a family's one equation builds a PyMC graph.

The module itself is the `Ops` object. Where PyTensor's own operation would lose a tail or its
gradient, it is composed from stable parts. Constants are made doubles, since PyTensor would
otherwise store a plain number in the smallest type that holds it.
"""

import sys
from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf
from pytensor.gradient import disconnected_grad

from senspy_bayes.numerics.numpy_ops import ops_of
from senspy_bayes.numerics.ops import (
    Array,
    Case,
    Piecewise,
    composed_log_ndtr_between,
    composed_logaddexp,
    horner,
)
from senspy_bayes.numerics.spline import Spline
from senspy_bayes.support.pytensor_cache import require_cache

# Every PyMC model of ours is built from these operations, so this one check covers them all.
require_cache()

_OPS = sys.modules[__name__]
ops_of.register(pt.TensorVariable, lambda _: _OPS)
exp, cos, softplus, log1mexp, gammaln = pt.exp, pt.cos, pt.softplus, pt.log1mexp, pt.gammaln


def log(x: Array) -> Array:
    return pt.log(as_double(x))


def where(condition: Array, a: Array, b: Array) -> Array:
    # A comparison of two constants is a plain bool, which PyTensor takes only in an array.
    condition = np.asarray(condition) if isinstance(condition, bool | np.bool_) else condition
    return pt.switch(condition, *(as_double(branch) for branch in (a, b)))


def logaddexp(a: Array, b: Array) -> Array:
    # PyTensor's own is stable only after rewrites, which its gradient does not get.
    return composed_logaddexp(_OPS, as_double(a), as_double(b))


def log_ndtr(x: Array) -> Array:
    return normal_lcdf(0.0, 1.0, x)


def log_ndtr_between(lower: Array, upper: Array) -> Array:
    return composed_log_ndtr_between(_OPS, lower, upper)


def spline(table: Spline, x: Array) -> Array:
    last = len(table.coefficients) - 1
    # The minimum keeps a huge x from overflowing the integer, and the clip also catches NaN.
    piece = pt.clip(pt.floor(pt.minimum(x / table.step, last)).astype("int64"), 0, last)
    coefficients = [pt.constant(column)[piece] for column in table.coefficients.T]
    return horner(coefficients, x - piece * table.step)


def count_to(x: Array) -> Array:
    return pt.arange(pt.max(x).astype("int64") + 1).astype("float64")


def total(x: Array) -> Array:
    return pt.sum(x, axis=-1, keepdims=True)


def cumsum(x: Array) -> Array:
    return x if x.type.shape[-1] in (0, 1) else pt.cumsum(x, axis=-1)


def logsumexp(x: Array) -> Array:
    # The shift only prevents overflow. It cancels in the result, and so needs no derivative.
    largest = disconnected_grad(pt.max(x, axis=-1, keepdims=True))
    return pt.log(total(pt.exp(x - largest))) + largest


def concatenate(parts: Sequence[Array]) -> Array:
    tensors = [part for part in map(as_double, parts) if part.type.shape[-1] != 0]
    return pt.concat_with_broadcast(
        [pt.atleast_Nd(part, n=max(t.ndim for t in tensors)) for part in tensors], axis=-1
    )


def matmul(x: Array, matrix: np.ndarray) -> Array:
    product = pt.dot(as_double(x), as_double(matrix))
    return pt.specify_shape(product, (*[None] * (product.ndim - 1), matrix.shape[1]))


def in_pieces(
    function: Piecewise, each: Sequence[Array], shared: Sequence[Array], least: int
) -> Array:
    return function(as_double(each[0]).type.shape[-1], each, shared)


def log_sum_by_case(x: Array, case: Array, cases: Mapping[int, Case]) -> Array:
    size = x.type.shape[-1]
    x, case = pt.broadcast_arrays(x, as_double(case))
    shape, x, case = x.shape[:-1], x.reshape((-1, size)), case[..., 0].ravel()
    logs = pt.full(
        (case.shape[0], max(len(each.places) for each in cases.values())), -np.inf, "float64"
    )
    # A term is in the graph once, with a row for each of its arrangements in each row of x.
    for term in dict.fromkeys(each.term for each in cases.values()):
        own = {k: each.places for k, each in cases.items() if each.term == term}
        numbers = np.repeat(list(own), [len(places) for places in own.values()])
        ways = pt.constant(np.concatenate([np.arange(len(places)) for places in own.values()]))
        places = np.vstack(list(own.values()))
        row, chosen = pt.eq(case[:, None], numbers).nonzero()
        values = x.ravel()[size * row[:, None] + pt.constant(places)[chosen]]
        found = term(_OPS, pt.specify_shape(values, (None, places.shape[1])))
        logs = logs[row, ways[chosen]].set(found[:, 0])
    return logsumexp(logs).reshape((*shape, 1))


def as_double(x: Array) -> Array:
    return x if hasattr(x, "owner") else pt.constant(np.asarray(x), dtype="float64")


def in_rows(x: Array, size: int) -> Array:
    """Return values as (rows or 1, size), with the last length known to PyTensor."""
    x = as_double(x).astype("float64")
    # PyTensor broadcasts an axis only if it knows its length to be 1.
    rows = 1 if None not in x.type.shape and np.prod(x.type.shape) == size else None
    return pt.specify_shape(x.reshape((-1, size)), (rows, size))
