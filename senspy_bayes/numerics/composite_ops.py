"""Operations built from simpler ones, for the back ends that differentiate automatically."""

from senspy_bayes.numerics.ops import Array, Ops


def logaddexp(ops: Ops, a: Array, b: Array) -> Array:
    first = a > b
    larger, smaller = ops.where(first, a, b), ops.where(first, b, a)
    return larger + ops.softplus(smaller - larger)


def log_ndtr_between(ops: Ops, lower: Array, upper: Array) -> Array:
    mirrored = lower + upper > 0
    near = ops.log_ndtr(ops.where(mirrored, -lower, upper))
    return near + ops.log1mexp(ops.log_ndtr(ops.where(mirrored, -upper, lower)) - near)


def horner(coefficients: list[Array], x: Array) -> Array:
    """Return a polynomial's value from its coefficients, lowest power first.

    >>> horner([1, 0, 2], 3)
    19
    """
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value
