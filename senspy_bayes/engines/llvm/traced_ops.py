"""The array operations of `numerics.numpy_ops`, recorded for one cell instead of computed.

This is tracing by operator overloading. A family's equation treats all cells alike, and works along
a short last axis of answers or elements. So that axis is unrolled into a list of scalar
expressions, and the axis of cells is left to the compiled loop.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from types import EllipsisType

import numpy as np

from senspy_bayes.engines.llvm import CompileError
from senspy_bayes.engines.llvm.autodiff import Node, Scalar, apply, call, data
from senspy_bayes.engines.llvm.routines import MatrixProduct, Recomputed, WithSlopes
from senspy_bayes.numerics.ops import Array, Case, Piecewise, composed_logaddexp, horner
from senspy_bayes.numerics.spline import Spline

# A sum or a whole power is written out term by term, so the code and the time to compile it grow
# with its length. A model with a longer sum is left to PyMC.
_MOST_UNROLLED = 250
# Floats of this size lie 1 apart, so adding it and taking it off again rounds to a whole number.
# The factor 1.5 keeps the sum at that size for negative numbers too.
ROUNDER = 1.5 * 2.0**52


def _operator(op: str, *, swapped: bool = False) -> Callable[[TracedRow, Array], TracedRow]:
    return lambda a, b: elementwise(op, b, a) if swapped else elementwise(op, a, b)


class TracedRow:
    """The last axis of an array, as a list of scalar expressions."""

    __array_ufunc__ = None  # Makes `array * row` call the row's own operator.

    def __init__(self, entries: Iterable[Scalar]) -> None:
        self.entries = list(entries)

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swapped=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swapped=True)
    __lt__, __gt__ = _operator("less"), _operator("less", swapped=True)

    def __neg__(self) -> TracedRow:
        return 0.0 - self

    def __pow__(self, power: Array) -> TracedRow:
        if isinstance(power, int | float):
            if power == 0.5:
                return elementwise("sqrt", self)
            if power == round(power) and abs(power) <= _MOST_UNROLLED:  # The base may be negative.
                product = reduce(TracedRow.__mul__, [self] * abs(round(power)), TracedRow([1.0]))
                return product if power >= 0 else 1 / product
        return elementwise("exp", elementwise("log", self) * power)

    def __matmul__(self, other: TracedRow) -> TracedRow:
        return TracedOps.total(self * other)

    def __getitem__(self, index: tuple[EllipsisType, slice | np.ndarray]) -> TracedRow:
        if isinstance(places := index[-1], slice):
            return TracedRow(self.entries[places])
        return TracedRow(self.entries[place] for place in np.arange(len(self.entries))[places])


class LoopedRow(TracedRow):
    """A last axis that a loop runs along: one expression stands for all its elements."""


def scalars(x: Array) -> list[Scalar]:
    return x.entries if isinstance(x, TracedRow) else np.asarray(x, dtype=float).ravel().tolist()


def elementwise(op: str, *arguments: Array) -> TracedRow:
    """Record an operation on each entry of its arguments, which broadcast as in NumPy."""
    rows = [scalars(argument) for argument in arguments]
    if LoopedRow in map(type, arguments):
        # An array of constants along a looped axis becomes data, with one value for each iteration.
        return LoopedRow([apply(op, *(data(np.array(r)) if len(r) > 1 else r[0] for r in rows))])
    width = next((len(row) for row in rows if len(row) != 1), 1)
    broadcast = [row * width if len(row) == 1 else row for row in rows]
    return TracedRow(apply(op, *entries) for entries in zip(*broadcast, strict=True))


class TracedOps:
    """`store` keeps a table and returns its address. No cell has more than `most_trials`.

    `stage` adds a loop of so many iterations that leaves some values in the state, and returns the
    address of each.
    """

    exp = staticmethod(partial(elementwise, "exp"))
    cos = staticmethod(partial(elementwise, "cos"))
    log = staticmethod(partial(elementwise, "log"))
    log_ndtr = staticmethod(partial(elementwise, "log_ndtr"))
    log_ndtr_between = staticmethod(partial(elementwise, "log_ndtr_between"))
    gammaln = staticmethod(partial(elementwise, "gammaln"))
    where = staticmethod(partial(elementwise, "select"))
    logaddexp = composed_logaddexp

    def __init__(
        self,
        store: Callable[[np.ndarray], float],
        most_trials: float,
        stage: Callable[[int, list[Scalar]], list[float]] | None = None,
    ) -> None:
        self._store, self._most_trials, self._stage = store, most_trials, stage

    def softplus(self, x: Array) -> TracedRow:
        # log(1 + eˣ) = max(x, 0) + log(1 + exp(−|x|)), in which nothing can overflow.
        positive = elementwise("less", 0.0, x)
        small = self.exp(self.where(positive, -x, x))
        return self.where(positive, x, 0.0) + elementwise("log1p", small)

    def log1mexp(self, x: Array) -> TracedRow:
        return self.log(-elementwise("expm1", x))

    def spline(self, table: Spline, x: TracedRow) -> TracedRow:
        pieces, width = table.coefficients.shape
        position = TracedRow(map(_without_derivative, scalars(x / table.step)))
        # The piece is the floor of the position: the nearest whole number, less 1 if that is above.
        nearest = position + ROUNDER - ROUNDER
        piece = nearest - (nearest > position)
        # These two tests also send NaN to a piece that exists.
        piece = self.where(piece < pieces, self.where(piece > 0, piece, 0.0), pieces - 1)
        # The table has a row of `width` coefficients for each piece.
        start, rows = self._store(table.coefficients), scalars(piece * width)
        coefficients = [
            TracedRow(Node("gather", start + power, row, label="tables") for row in rows)
            for power in range(width)
        ]
        return horner(coefficients, x - piece * table.step)

    def count_to(self, x: TracedRow) -> TracedRow:
        # All cells share one body of code, so each counts as far as the largest must.
        if self._most_trials > _MOST_UNROLLED:
            raise CompileError(f"a cell has a sum over more than {_MOST_UNROLLED} trials")
        return TracedRow(map(float, range(int(self._most_trials) + 1)))

    @staticmethod
    def total(x: TracedRow) -> TracedRow:
        return TracedRow([reduce(partial(apply, "add"), x.entries) if x.entries else 0.0])

    def cumsum(self, x: TracedRow) -> TracedRow:
        return TracedRow(accumulate(x.entries, partial(apply, "add")))

    def logsumexp(self, x: TracedRow) -> TracedRow:
        largest = reduce(
            lambda a, b: self.where(a < b, b, a), (TracedRow([entry]) for entry in x.entries)
        )
        # The shift only prevents overflow. It cancels in the result, and so needs no derivative.
        largest = TracedRow(map(_without_derivative, largest.entries))
        return self.log(self.total(self.exp(x - largest))) + largest

    def concatenate(self, parts: Sequence[Array]) -> TracedRow:
        return TracedRow(entry for part in parts for entry in scalars(part))

    def matmul(self, x: Array, matrix: np.ndarray) -> TracedRow:
        product = MatrixProduct.of(matrix)
        if np.count_nonzero(matrix) <= 2 * max(matrix.shape):  # A call would be no shorter.
            return TracedRow(product.body(scalars(x)))
        return TracedRow(call(product, scalars(x), matrix.shape[1]))

    def in_pieces(
        self, function: Piecewise, each: Sequence[Array], shared: Sequence[Array], least: int
    ) -> TracedRow:
        found: list[Scalar] = []
        for start in range(0, len(scalars(each[0])), least):
            rows = [scalars(x)[start : start + least] for x in each] + list(map(scalars, shared))
            sizes = list(map(len, rows))

            def body(given: Sequence[Scalar], sizes: list[int] = sizes) -> list[Scalar]:
                parts = [TracedRow(given[a:b]) for a, b in pairwise(accumulate(sizes, initial=0))]
                return scalars(function(sizes[0], parts[: len(each)], parts[len(each) :]))

            routine = Recomputed.of(f"{function.__qualname__}{sizes}{len(each)}", body, sizes[0])
            found += call(routine, [entry for row in rows for entry in row], sizes[0])
        return TracedRow(found)

    def log_sum_by_case(self, x: TracedRow, case: Array, cases: Mapping[int, Case]) -> TracedRow:
        (numbers,) = scalars(case)
        if not isinstance(numbers, Node) or numbers.values is None or self._stage is None:
            raise CompileError("a case is not plain data")
        own = [cases[int(number)] for number in numbers.values]
        if len({(each.term, each.places.shape) for each in own}) > 1:
            raise CompileError("the cells of one loop have sums of several forms")
        term, (ways, size), cells = own[0].term, own[0].places.shape, len(own)
        routine = WithSlopes.of(repr(term), lambda given: term(self, TracedRow(given)).entries[0])
        places = np.stack([each.places for each in own], axis=1)
        if (places == np.arange(size)).all():
            return TracedRow(call(routine, x.entries[:size], 1))
        # A few cells would leave most lanes idle. So one loop stores the values, a second takes
        # every arrangement of every cell as an iteration, and the caller's adds up what that left.
        addresses = np.array(self._stage(cells, x.entries[:size]))[places]
        addresses = (addresses + np.arange(cells)[:, None]).reshape(-1, size)
        arranged = [Node("gather", 0.0, data(each), label="state") for each in addresses.T]
        (start,) = self._stage(ways * cells, call(routine, arranged, 1))
        logs = (Node("stream", start + way * cells, label="state") for way in range(ways))
        return self.logsumexp(TracedRow(logs))


def _without_derivative(x: Scalar) -> Scalar:
    """Return the same value, without a derivative."""
    # Adding 0 makes a new node, so other uses of x keep their derivative.
    if isinstance(held := apply("add", x, 0.0), Node):
        held.active = False
    return held
