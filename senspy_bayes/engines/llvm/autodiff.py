"""Scalar expressions and their derivatives."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from itertools import count

import numpy as np
from scipy import special

type Scalar = Node | float

_serial = count()
_LOG_ROOT_TWO_PI = float(0.5 * np.log(2 * np.pi))
_OF_CONSTANTS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "less": operator.lt,
    "pow": np.power,
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "expm1", "sqrt", "floor")},
    **{name: getattr(special, name) for name in ("log_ndtr", "gammaln")},
}


class Node:
    """An operation on earlier nodes and constants.

    "load" reads `array[arguments[0] + offset]`, with `place` = (array, offset), and "iteration"
    is the counter of the enclosing loop. A node is `active` if it depends on the array "state".
    """

    __slots__ = ("active", "arguments", "op", "place", "serial")

    def __init__(self, op: str, *arguments: Scalar, place: tuple[str, int] = ("", 0)) -> None:
        self.op, self.arguments, self.place, self.serial = op, arguments, place, next(_serial)
        inherits = op not in ("load", "less", "floor", "gammaln")
        self.active: bool = place[0] == "state" or (
            inherits and any(isinstance(a, Node) and a.active for a in arguments)
        )


def apply(op: str, *arguments: Scalar) -> Scalar:
    """Return an operation's node, or its value if that is already known."""
    if op == "select" and not isinstance(arguments[0], Node):
        return arguments[1] if arguments[0] else arguments[2]
    if any(isinstance(argument, Node) for argument in arguments):
        return Node(op, *arguments)
    with np.errstate(all="ignore"):
        return float(_OF_CONSTANTS[op](*np.array(arguments, dtype=float)))


def in_order(roots: Iterable[Scalar]) -> list[Node]:
    """Return the nodes that the roots need, each after its arguments."""
    seen: set[Node] = set()
    waiting = list(roots)
    while waiting:
        if isinstance(node := waiting.pop(), Node) and node not in seen:
            seen.add(node)
            waiting += node.arguments
    return sorted(seen, key=lambda node: node.serial)


def gradients(seeds: Iterable[tuple[Scalar, Scalar]]) -> Mapping[Node, Scalar]:
    """Return the derivative of Σ weight · node in each load of the state, by the chain rule."""
    adjoints: dict[Node, Scalar] = {}

    def add(node: Scalar, part: Scalar) -> None:
        if isinstance(node, Node) and node.active:
            adjoints[node] = apply("add", adjoints[node], part) if node in adjoints else part

    for node, weight in seeds:
        add(node, weight)
    for node in reversed(in_order(adjoints)):
        if node.op == "load" or node not in adjoints:
            continue
        adjoint = adjoints.pop(node)
        for position, argument in enumerate(node.arguments):
            if isinstance(argument, Node) and argument.active:
                add(argument, _pull(node, position, adjoint))
    return adjoints


def _pull(node: Node, position: int, adjoint: Scalar) -> Scalar:
    x, other = node.arguments[position], node.arguments[position - 1]
    match node.op:
        case "add":
            return adjoint
        case "sub":
            return apply("sub", 0.0, adjoint) if position else adjoint
        case "select":
            branches = (adjoint, 0.0) if position == 1 else (0.0, adjoint)
            return apply("select", node.arguments[0], *branches)
        case "mul":
            slope = other
        case "div" if position == 0:
            slope = apply("div", 1.0, other)
        case "div":
            slope = apply("div", apply("sub", 0.0, node), x)
        case "exp":
            slope = node
        case "expm1":
            slope = apply("add", node, 1.0)
        case "log":
            slope = apply("div", 1.0, x)
        case "log1p":
            slope = apply("div", 1.0, apply("add", x, 1.0))
        case "sqrt":
            slope = apply("div", 0.5, node)
        case "pow":
            slope = apply("mul", other, apply("pow", x, apply("sub", other, 1.0)))
        case "log_ndtr":
            density = apply("sub", apply("mul", apply("mul", x, x), -0.5), _LOG_ROOT_TWO_PI)
            slope = apply("exp", apply("sub", density, node))
    # A branch that was not taken must add 0, even where its slope is infinite.
    return Node("scale", adjoint, slope)
