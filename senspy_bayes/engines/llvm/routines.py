"""Parts of an equation that are compiled once, as functions, and called wherever they recur.

Written out at every use, a product with a large matrix or a term of a long sum would make the code
too long to compile. Each routine knows its own derivative, so the graph that calls it stays small.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Self

import numpy as np

from senspy_bayes.engines.llvm.autodiff import Node, Scalar, apply, call, gradients, in_order


def _name(text: bytes) -> str:
    # The name stands for the code, so the same model has the same text and is not compiled again.
    return f"routine_{sha256(text).hexdigest()[:16]}"


@dataclass(frozen=True)
class MatrixProduct:
    """A row times a constant matrix."""

    name: str
    matrix: np.ndarray = field(compare=False)

    @classmethod
    def of(cls, matrix: np.ndarray) -> Self:
        return cls(_name(repr(matrix.shape).encode() + matrix.astype(float).tobytes()), matrix)

    def body(self, arguments: Sequence[Scalar]) -> list[Scalar]:
        # Row by row, so that the sums of all the columns advance together and none waits.
        sums: list[Scalar | None] = [None] * self.matrix.shape[1]
        for i, j in zip(*self.matrix.nonzero(), strict=True):
            weight = float(self.matrix[i, j])
            part = arguments[i] if weight == 1 else apply("mul", arguments[i], weight)
            sums[j] = part if (before := sums[j]) is None else apply("add", before, part)
        return [0.0 if each is None else each for each in sums]

    def pull(self, node: Node, adjoints: dict[int, Scalar]) -> list[Scalar]:
        rows, columns = self.matrix.shape
        return call(self.of(self.matrix.T), [adjoints.get(j, 0.0) for j in range(columns)], rows)


@dataclass(frozen=True)
class WithSlopes:
    """A function of a row with one value, which it returns with its slope in each argument."""

    name: str
    function: Callable[[Sequence[Scalar]], Scalar] = field(compare=False)

    @classmethod
    def of(cls, identity: str, function: Callable[[Sequence[Scalar]], Scalar]) -> Self:
        return cls(_name(identity.encode()), function)

    def body(self, arguments: Sequence[Scalar]) -> list[Scalar]:
        value = self.function(arguments)
        slopes = gradients([(value, 1.0)], varying=any(n.varying for n in in_order(arguments)))
        return [value, *(slopes.get(each, 0.0) for each in in_order(arguments))]

    def pull(self, node: Node, adjoints: dict[int, Scalar]) -> list[Scalar]:
        slopes = (Node("result", node, j + 1) for j in range(len(node.arguments)))
        return [Node("scale", adjoints[0], slope) for slope in slopes]
