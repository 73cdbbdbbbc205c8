"""Arrays that carry their first and second derivatives through a calculation.

They give the NumPy engine exact gradients and Hessians of any family with nothing to compile. This
is forward-mode automatic differentiation, whose cost grows with the square of the number of inputs.
That suits the few working values of one cell.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import itemgetter

import numpy as np

from senspy_bayes.numerics.ops import Array

_WITH_HESSIANS = ContextVar("with_hessians", default=True)


@contextmanager
def gradients_only() -> Iterator[None]:
    """Leave out the Hessians, which cost the most, of all jets that are computed in this context.

    >>> with gradients_only():
    ...     square = Jet(3.0, 1.0) ** 2
    >>> square.gradient, square.hessian
    (6.0, None)
    """
    token = _WITH_HESSIANS.set(False)
    try:
        yield
    finally:
        _WITH_HESSIANS.reset(token)


class Jet:
    """A value with its gradient (one leading axis) and Hessian (two) in a few inputs.

    The derivatives need only broadcast against the value. A Hessian of `None` is zero.

    >>> x = Jet(np.array([3.0]), np.ones((1, 1)))
    >>> cube = x * x * x
    >>> cube.value.item(), cube.gradient.item(), cube.hessian.item()
    (27.0, 27.0, 18.0)
    """

    __slots__ = ("gradient", "hessian", "value")
    __array_ufunc__ = None  # Makes `array * jet` call the jet's own operator.

    def __init__(self, value: Array, gradient: Array, hessian: Array = None) -> None:
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def linear(self, function: Callable[[Array], Array]) -> Jet:
        """Apply a linear function that acts on the last axis."""
        value, gradient, hessian = self.value, self.gradient, self.hessian
        width = value.shape[-1]
        # A derivative that only broadcasts along that axis must be spelt out first.
        if gradient.shape[-1] != width:
            gradient = gradient.repeat(width, axis=-1)
        if hessian is not None and hessian.shape[-1] != width:
            hessian = hessian.repeat(width, axis=-1)
        hessian = None if hessian is None else function(hessian)
        return Jet(function(value), function(gradient), hessian)

    def chain(self, value: Array, first: Array, second: Array) -> Jet:
        """Apply a function, given its value and its derivatives here."""
        if not _WITH_HESSIANS.get():
            return Jet(value, first * self.gradient)
        # The chain rule: f(u)″ = f″·u′u′ᵀ + f′·u″.
        hessian = (second * self.gradient)[:, None] * self.gradient
        if self.hessian is not None:
            hessian = hessian + first * self.hessian
        return Jet(value, first * self.gradient, hessian)

    def __getitem__(self, index: object) -> Jet:
        return self.linear(itemgetter(index))

    def __neg__(self) -> Jet:
        return Jet(-self.value, -self.gradient, None if self.hessian is None else -self.hessian)

    def __add__(self, other: Array) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        hessian = _total(self.hessian, other.hessian)
        return Jet(self.value + other.value, self.gradient + other.gradient, hessian)

    def __mul__(self, other: Array) -> Jet:
        if not isinstance(other, Jet):
            hessian = None if self.hessian is None else self.hessian * other
            return Jet(self.value * other, self.gradient * other, hessian)
        gradient = self.gradient * other.value + other.gradient * self.value
        if not _WITH_HESSIANS.get():
            return Jet(self.value * other.value, gradient)
        # The product rule: (uv)″ = u′v′ᵀ + v′u′ᵀ + u″v + uv″.
        cross = self.gradient[:, None] * other.gradient
        hessian = _total(
            cross + cross.swapaxes(0, 1), _scaled(self, other.value), _scaled(other, self.value)
        )
        return Jet(self.value * other.value, gradient, hessian)

    def __sub__(self, other: Array) -> Jet:
        return self + -other

    def __rsub__(self, other: Array) -> Jet:
        return -self + other

    def __truediv__(self, other: Array) -> Jet:
        return self * (1 / other)

    def __rtruediv__(self, other: Array) -> Jet:
        inverse = 1 / self.value
        return self.chain(inverse, -(inverse**2), 2 * inverse**3) * other

    def __pow__(self, power: float) -> Jet:
        x = self.value
        return self.chain(
            x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2)
        )

    def __lt__(self, other: Array) -> Array:
        return self.value < value_of(other)

    def __gt__(self, other: Array) -> Array:
        return self.value > value_of(other)

    __radd__ = __add__
    __rmul__ = __mul__


def value_of(x: Array) -> Array:
    """Return an array without its derivatives."""
    return x.value if isinstance(x, Jet) else x


def chain_two(
    a: Array, b: Array, value: Array, first: tuple[Array, Array], second: tuple[Array, Array, Array]
) -> Jet:
    """Apply a function of two arguments, given its derivatives in (a, b) and (aa, ab, bb)."""
    if not isinstance(b, Jet):
        return a.chain(value, first[0], second[0])
    if not isinstance(a, Jet):
        return b.chain(value, first[1], second[2])
    gradient = first[0] * a.gradient + first[1] * b.gradient
    if not _WITH_HESSIANS.get():
        return Jet(value, gradient)
    hessian = _total(
        (second[0] * a.gradient + second[1] * b.gradient)[:, None] * a.gradient,
        (second[1] * a.gradient + second[2] * b.gradient)[:, None] * b.gradient,
        _scaled(a, first[0]),
        _scaled(b, first[1]),
    )
    return Jet(value, gradient, hessian)


def derivative_order(x: Array) -> int:
    """Return how many derivatives a function of x must supply: 0, 1 or 2."""
    return 1 + _WITH_HESSIANS.get() if isinstance(x, Jet) else 0


def chain_row(x: Jet, value: Array, first: Array, second: Array = None) -> Jet:
    """Apply a function of the whole last axis. Its derivatives have that axis, or two, in front."""
    first = np.moveaxis(first, 0, -1)
    inner = np.broadcast_to(x.gradient, (*x.gradient.shape[:-1], first.shape[-1]))
    gradient = np.vecdot(inner, first)[..., None]
    if second is None:
        return Jet(value, gradient)
    # The chain rule: f(u)″ = u′ᵀ f″ u′ + f′·u″.
    inner = np.moveaxis(inner, 0, -2)
    hessian = inner @ np.moveaxis(second, (0, 1), (-2, -1)) @ inner.mT
    hessian = np.moveaxis(hessian, (-2, -1), (0, 1))[..., None]
    if x.hessian is not None:
        hessian = hessian + (x.hessian * first).sum(axis=-1, keepdims=True)
    return Jet(value, gradient, hessian)


def _scaled(jet: Jet, factor: Array) -> Array:
    return None if jet.hessian is None else jet.hessian * factor


def _total(*parts: Array) -> Array:
    total = None
    for part in parts:
        if part is not None:
            total = part if total is None else total + part
    return total
