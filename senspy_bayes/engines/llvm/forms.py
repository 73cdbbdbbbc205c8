"""The form of a traced equation: its operations, with its numbers and its data taken out.

Tracing an equation is quick, but differentiating and spelling it are not. Equations of one form
differ only in the arrays that their code is given, so the form is the key under which that is kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from senspy_bayes.engines.llvm.autodiff import Node, Scalar, in_order


class Step(NamedTuple):
    """An operation on earlier steps. A "load" or a "gather" reads the table from `address`."""

    op: str
    arguments: tuple[int, ...] = ()
    active: bool = False
    address: float | None = None


class Form(NamedTuple):
    """Steps are numbered after the equation's `inputs`. The last is its result."""

    steps: tuple[Step, ...]
    inputs: int

    def on(self, inputs: Sequence[Node]) -> tuple[list[Node], Node]:
        """Return a new graph of some inputs, as its nodes of data and its result."""
        nodes = list(inputs)
        for step in self.steps:
            address = () if step.address is None else (step.address,)
            nodes.append(Node(step.op, *address, *(nodes[k] for k in step.arguments)))
            nodes[-1].active = step.active
        return [node for node in nodes if node.op == "data"], nodes[-1]


def symbols(count: int) -> list[Node]:
    """Return inputs on which to trace an equation."""
    nodes = [Node("argument") for _ in range(count)]
    for node in nodes:
        node.varying = node.active = True
    return nodes


def form_of(
    inputs: Sequence[Node], result: Node, table: np.ndarray
) -> tuple[Form, np.ndarray, list[np.ndarray]]:
    """Return an equation's form, its table with its numbers added, and its columns of data."""
    steps: list[Step] = []
    places = {node: k for k, node in enumerate(inputs)}
    numbers: list[float] = []
    columns: list[np.ndarray] = []

    def place(x: Scalar) -> int:
        if isinstance(x, Node):
            return places[x]
        steps.append(Step("load", address=float(len(table) + len(numbers))))
        numbers.append(x)
        return len(inputs) + len(steps) - 1

    for node in in_order([result]):
        if node in places:
            continue
        if node.op == "gather":
            address, index = node.arguments
            assert isinstance(address, float)
            steps.append(Step("gather", (place(index),), address=address))
        else:
            arguments = tuple(map(place, node.arguments))
            steps.append(Step(node.op, arguments, node.active))
        places[node] = len(inputs) + len(steps) - 1
        columns += [] if node.values is None else [node.values]
    return Form(tuple(steps), len(inputs)), np.concatenate([table, numbers]), columns
