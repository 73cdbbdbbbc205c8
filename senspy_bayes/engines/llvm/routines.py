"""Parts of an equation that are compiled once, as functions, and called wherever they recur.

Written out at every use, a product with a large matrix or a term of a long sum would make the code
too long to compile. Each routine knows its own derivative, so the graph that calls it stays small.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Self

import numpy as np

from senspy_bayes.engines.llvm.autodiff import Node, Scalar, apply, call, gradients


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
class Recomputed:
    """A function of a row with several results. Its derivative computes them again.

    So nothing that it works out is kept in between, which would take room on the stack.
    """

    name: str
    function: Callable[[Sequence[Scalar]], list[Scalar]] = field(compare=False)
    results: int

    @classmethod
    def of(cls, identity: str, function: Callable[..., list[Scalar]], results: int) -> Self:
        return cls(_name(identity.encode()), function, results)

    def body(self, arguments: Sequence[Scalar]) -> list[Scalar]:
        return self.function(arguments)

    def pull(self, node: Node, adjoints: dict[int, Scalar]) -> list[Scalar]:
        size = len(node.arguments)

        def backwards(given: Sequence[Scalar]) -> list[Scalar]:
            seeds = zip(self.function(given[:size]), given[size:], strict=True)
            return _slopes(list(seeds), given[:size])

        weights = [adjoints.get(j, 0.0) for j in range(self.results)]
        routine = self.of(f"derivative of {self.name}", backwards, size)
        return call(routine, [*node.arguments, *weights], size)


def _slopes(seeds: list[tuple[Scalar, Scalar]], arguments: Sequence[Scalar]) -> list[Scalar]:
    nodes = [each for each in arguments if isinstance(each, Node)]
    slopes = gradients(seeds, varying=any(node.varying for node in nodes))
    return [slopes.get(node, 0.0) for node in nodes]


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
        return [value, *_slopes([(value, 1.0)], arguments)]

    def pull(self, node: Node, adjoints: dict[int, Scalar]) -> list[Scalar]:
        slopes = (Node("result", node, j + 1) for j in range(len(node.arguments)))
        return [apply("mul", adjoints[0], slope) for slope in slopes]
