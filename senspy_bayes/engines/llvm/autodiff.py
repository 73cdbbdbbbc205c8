"""Scalar expressions and their derivatives, by reverse-mode automatic differentiation.

A log-density has one value and many inputs, so one backward pass gives its whole gradient for a
small multiple of the value's cost. The derivatives are built as more nodes of the same graph, and
are compiled with it. A node's "adjoint" is the derivative of the total in that node.

Second derivatives are `tangents` of the first ones: the forward mode, one pass for each input.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import count
from typing import Protocol

import numpy as np
from scipy import special

from senspy_bayes.engines.llvm import CompileError
from senspy_bayes.numerics import numpy_ops

type Scalar = Node | float

LOADS = ("load", "stream", "gather")
# A node is made after its arguments, so sorting by serial number gives an order of evaluation.
_serial = count()
# These compute an operation at once, where its arguments are known before sampling.
_IN_NUMPY: dict[str, Callable[..., np.ndarray]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "less": np.less,
    "select": np.where,
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "expm1", "sqrt", "cos")},
    "log_ndtr": special.log_ndtr,
    "log_ndtr_between": numpy_ops.log_ndtr_between,
    "gammaln": special.gammaln,
}
# Their code returns the derivatives too.
_WITH_SLOPES = ("log_ndtr", "log_ndtr_between", "cos")
# The derivative of each function of one argument, from its argument x and its value y.
_DERIVATIVES: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "exp": lambda x, y: y,
    "expm1": lambda x, y: apply("add", y, 1.0),
    "log": lambda x, y: apply("div", 1.0, x),
    "log1p": lambda x, y: apply("div", 1.0, apply("add", x, 1.0)),
    "sqrt": lambda x, y: apply("div", 0.5, y),
}


class Routine(Protocol):
    """A function of several scalars, with several results, that is compiled on its own."""

    @property
    def name(self) -> str:
        """What its code is called."""

    def __hash__(self) -> int: ...

    def body(self, arguments: Sequence[Scalar]) -> list[Scalar]:
        """Return its results, as expressions of its arguments."""

    def pull(self, node: Node, adjoints: dict[int, Scalar]) -> list[Scalar]:
        """Return what a call adds to each argument's adjoint, given those of its results."""


class Node:
    """An operation on earlier nodes and constants.

    "data" has a value in `values` for each iteration of a loop. Three operations read the array
    that `label` names, from the address in their first argument: "load" there, "stream" at that
    address plus the iteration, and "gather" at that address plus the second argument. "slope" is
    the derivative of a special function, its first argument, in the input that its second numbers.
    "scale" is a product that is 0 wherever its first argument is, even if the second is infinite.
    "call" runs a `routine`, whose own inputs are "argument". "result" picks one of what it returns.

    A node is `active` if it depends on the array "state", and `varying` if on the iteration.
    """

    __slots__ = ("active", "arguments", "label", "op", "routine", "serial", "values", "varying")

    def __init__(
        self, op: str, *arguments: Scalar, label: str = "", values: np.ndarray | None = None
    ) -> None:
        self.op, self.arguments, self.label, self.values = op, arguments, label, values
        self.serial = next(_serial)
        self.routine: Routine | None = None
        nodes = [argument for argument in arguments if isinstance(argument, Node)]
        self.varying: bool = op in ("data", "stream") or any(node.varying for node in nodes)
        # No derivative passes through a comparison, or through the index of a look-up.
        self.active: bool = label == "state" or (
            op not in (*LOADS, "less") and any(node.active for node in nodes)
        )


def data(values: np.ndarray) -> Node:
    return Node("data", values=np.asarray(values, dtype=float))


def apply(op: str, *arguments: Scalar) -> Scalar:
    """Return an operation's node, or its value if that is already known."""
    if op == "select" and not isinstance(arguments[0], Node):
        return arguments[1] if arguments[0] else arguments[2]
    if not any(isinstance(argument, Node) for argument in arguments):
        with np.errstate(all="ignore"):
            return float(_IN_NUMPY[op](*np.array(arguments, dtype=float)))
    node = Node(op, *arguments)
    # There is no compiled log-gamma. It is allowed only of the data, and NumPy computes it now.
    return data(_of_data(node)) if op == "gammaln" else node


def call(routine: Routine, arguments: Sequence[Scalar], results: int) -> list[Scalar]:
    """Return the first results of a routine, as nodes or as their values if those are known."""
    if not any(isinstance(argument, Node) for argument in arguments):
        return routine.body(arguments)[:results]
    node = Node("call", *arguments)
    node.routine = routine
    return [Node("result", node, j) for j in range(results)]


def _of_data(root: Node) -> np.ndarray:
    """Compute an expression of the data alone, for all iterations."""
    found: dict[Scalar, np.ndarray] = {}
    for node in in_order([root]):
        if node.values is not None:
            found[node] = node.values
        elif node.op in _IN_NUMPY:
            with np.errstate(all="ignore"):
                found[node] = _IN_NUMPY[node.op](*(found.get(a, a) for a in node.arguments))
        else:
            raise CompileError(f"the model takes {root.op} of a parameter")
    return found[root]


def in_order(roots: Iterable[Scalar]) -> list[Node]:
    """Return the nodes that the roots need, each after its arguments."""
    seen: set[Node] = set()
    waiting = list(roots)
    while waiting:
        if isinstance(node := waiting.pop(), Node) and node not in seen:
            seen.add(node)
            waiting += node.arguments
    return sorted(seen, key=lambda node: node.serial)


def gradients(seeds: Iterable[tuple[Scalar, Scalar]], *, varying: bool) -> dict[Node, Scalar]:
    """Return the derivative of Σ weight · node in each read of the state, by the chain rule.

    With `varying`, stop also at the nodes that are the same in every iteration.
    """
    adjoints: dict[Node, Scalar] = {}
    of_results: dict[Scalar, dict[int, Scalar]] = {}

    def add(node: Scalar, part: Scalar) -> None:
        if isinstance(node, Node) and node.active:
            adjoints[node] = apply("add", adjoints[node], part) if node in adjoints else part

    for node, weight in seeds:
        add(node, weight)
    # Going backwards, a node's adjoint is complete before it is passed on to its arguments.
    for node in reversed(in_order(adjoints)):
        if node.routine and node in of_results:
            parts = node.routine.pull(node, of_results[node])
        elif node.op in (*LOADS, "argument") or node not in adjoints or node.varying != varying:
            continue
        elif node.op == "result":  # A call passes on the adjoints of all its results at once.
            source, position = node.arguments
            of_results.setdefault(source, {})[position] = adjoints.pop(node)  # type: ignore[index]
            continue
        else:
            parts = _pulls(node, adjoints.pop(node))
        for argument, part in zip(node.arguments, parts, strict=True):
            add(argument, part)
    return adjoints


def tangents(roots: Sequence[Scalar], source: Node) -> list[Scalar]:
    """Return the derivative of each root in one input. Routines have none."""
    found: dict[Scalar, Scalar] = {source: 1.0}
    for node in in_order(roots):
        if node.op == "slope":
            parts = _bends(node, found)
        else:
            # A pull is a product with a partial derivative, and so serves in either direction.
            moved = (pair for pair in enumerate(node.arguments) if _is_in(pair[1], found))
            parts = [_pull(node, k, found[each]) for k, each in moved] if node.active else []
        if parts:
            found[node] = reduce(partial(apply, "add"), parts)
    return [found[root] if _is_in(root, found) else 0.0 for root in roots]


def _is_in(x: Scalar, found: dict[Scalar, Scalar]) -> bool:
    return isinstance(x, Node) and x in found


def _bends(slope: Node, moves: dict[Scalar, Scalar]) -> list[Scalar]:
    """Return what the move of each of a special function's arguments adds to one of its slopes."""
    function, own = slope.arguments
    assert isinstance(function, Node)
    parts: list[Scalar] = []
    for k, x in enumerate(function.arguments):
        if not _is_in(x, moves):
            continue
        if function.op == "cos":
            bend: Scalar = function
        else:
            # The log of a normal area has the slopes s, and the Hessian −ssᵀ − diag(s·x).
            other = apply("add", slope, x) if k == own else Node("slope", function, k)
            bend = Node("scale", slope, other)
        parts.append(apply("sub", 0.0, Node("scale", moves[x], bend)))
    return parts


def _pulls(node: Node, adjoint: Scalar) -> list[Scalar]:
    return [
        _pull(node, position, adjoint) if isinstance(argument, Node) and argument.active else 0.0
        for position, argument in enumerate(node.arguments)
    ]


def _pull(node: Node, position: int, adjoint: Scalar) -> Scalar:
    """Return what a node with this adjoint adds to that of its argument at `position`."""
    match node.op:
        case "add":
            return adjoint
        case "sub":
            return adjoint if position == 0 else apply("sub", 0.0, adjoint)
        case "select":
            branches = (adjoint, 0.0) if position == 1 else (0.0, adjoint)
            return apply("select", node.arguments[0], *branches)
        case "scale" if position == 1:
            return Node("scale", node.arguments[0], adjoint)
    slope = _partial_derivative(node, position)
    # Data and finite constants can be multiplied plainly, which saves a comparison.
    is_finite = slope.op == "data" if isinstance(slope, Node) else np.isfinite(slope)
    if is_finite:
        return apply("mul", adjoint, slope)
    # A branch that was not taken must add 0, even where its slope is infinite.
    return Node("scale", adjoint, slope)


def _partial_derivative(node: Node, position: int) -> Scalar:
    """Return a node's derivative in one argument, from the node's own value where that serves."""
    if node.op in _WITH_SLOPES:
        return Node("slope", node, position)
    if len(node.arguments) == 1:
        return _DERIVATIVES[node.op](node.arguments[0], node)
    left, right = node.arguments
    if node.op in ("mul", "scale"):
        return right if position == 0 else left
    assert node.op == "div"
    # The derivatives of a/b are 1/b and −(a/b)/b.
    numerator = 1.0 if position == 0 else apply("sub", 0.0, node)
    return apply("div", numerator, right)
