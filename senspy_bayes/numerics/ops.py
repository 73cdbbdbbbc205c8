"""The array operations in which every equation is written.

The functions at the end build some of them from simpler ones, for the back ends that differentiate
automatically.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from senspy_bayes.numerics.spline import Spline

# A NumPy array, a jet, a PyTensor variable or a traced row, according to the `Ops` in use.
type Array = Any
# A log-density and its gradient, at a vector of a sampler's coordinates.
type Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
# An equation for `Ops.in_pieces`.
type Piecewise = Callable[[int, Sequence[Array], Sequence[Array]], Array]


class Term(Protocol):
    """An equation from a row of values to one log. It is hashable, and its `repr` identifies it."""

    # About how many numbers it handles for each value.
    work: ClassVar[int]

    def __call__(self, ops: "Ops", values: Array, /) -> Array:
        """Return the log, keeping the last axis."""

    def derivatives(self, values: np.ndarray, order: int, /) -> list[np.ndarray]:
        """Return the logs (rows,), and their derivatives up to `order` with those axes first."""


class Case(NamedTuple):
    """A sum of one `term` over several arrangements of the first values, one a row of `places`."""

    term: Term
    places: np.ndarray


class Ops(Protocol):
    """What an equation may call, besides + − * / **, < and >, and slices of the last axis.

    NumPy, PyTensor and the LLVM tracer each provide these, so one equation serves all three.
    An operation that works along an axis uses the last one.
    """

    def exp(self, x: Array, /) -> Array:
        """Return eˣ."""

    def log(self, x: Array, /) -> Array:
        """Return the natural logarithm."""

    def cos(self, x: Array, /) -> Array:
        """Return the cosine."""

    def softplus(self, x: Array, /) -> Array:
        """Return log(1 + eˣ)."""

    def log1mexp(self, x: Array, /) -> Array:
        """Return log(1 − eˣ) for x ≤ 0."""

    def logaddexp(self, a: Array, b: Array, /) -> Array:
        """Return log(eᵃ + eᵇ)."""

    def log_ndtr(self, x: Array, /) -> Array:
        """Return log Φ(x)."""

    def log_ndtr_between(self, lower: Array, upper: Array, /) -> Array:
        """Return log(Φ(upper) − Φ(lower)) for finite bounds."""

    def spline(self, table: Spline, x: Array, /) -> Array:
        """Return a piecewise polynomial's value."""

    def gammaln(self, x: Array, /) -> Array:
        """Return log Γ(x). For data only: it has no derivatives."""

    def count_to(self, x: Array, /) -> Array:
        """Return 0, 1, …, max(x) as floats. For data only."""

    def where(self, condition: Array, a: Array, b: Array, /) -> Array:
        """Return `a` where the condition holds, and `b` elsewhere."""

    def total(self, x: Array, /) -> Array:
        """Return the sum, keeping the axis."""

    def cumsum(self, x: Array, /) -> Array:
        """Return the running sum."""

    def logsumexp(self, x: Array, /) -> Array:
        """Return log Σ eˣ, keeping the axis."""

    def concatenate(self, parts: Sequence[Array], /) -> Array:
        """Join arrays, broadcasting their other axes."""

    def matmul(self, x: Array, matrix: np.ndarray, /) -> Array:
        """Return the product with a constant matrix."""

    def in_pieces(
        self, function: Piecewise, each: Sequence[Array], shared: Sequence[Array], least: int, /
    ) -> Array:
        """Return `function(n, each, shared)`, which like all of `each` has the length n.

        A compiler cuts `each` into pieces of `least` elements, which must not change the result,
        and has one copy of the code for all pieces and all uses. It knows the function by its name.
        """

    def log_sum_by_case(self, x: Array, case: Array, cases: Mapping[int, Case], /) -> Array:
        """Return log Σ exp(term(x[places])) for each row's own case, whose number is data."""


def composed_logaddexp(ops: Ops, a: Array, b: Array) -> Array:
    # Taking out the larger leaves an exponent of at most 0, which cannot overflow.
    first = a > b
    larger, smaller = ops.where(first, a, b), ops.where(first, b, a)
    return larger + ops.softplus(smaller - larger)


def composed_log_ndtr_between(ops: Ops, lower: Array, upper: Array) -> Array:
    # By symmetry, work in the left tail, where Φ does not round to 1.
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
