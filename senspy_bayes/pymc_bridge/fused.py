"""An equation of many small steps as a single node of PyTensor's graph.

PyTensor rewrites, and Numba compiles, node by node, and the rewrites of a long chain of products
and quotients take far longer than its length suggests. A fused equation is opaque to both. Numba
runs loops of our own for its value and gradient. All else comes from the equation itself, which is
run on arrays where nothing is compiled, and on tensors for second derivatives and for JAX.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, disconnected_type, pullback
from pytensor.graph import Apply, Op, graph_replace, node_rewriter
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from senspy_bayes.numerics.ops import Array


@dataclass(frozen=True)
class Kernel:
    """An equation of so many `variables`, after which its arguments are constant arrays.

    `forward` has the same arguments and results, in loops. `backward` also takes the last result
    and a gradient for each result, and returns one for each variable. `shapes` gives those of the
    results from those of the arguments. One result stands alone, and several are a tuple.
    """

    equation: Callable[..., Any]
    forward: Callable[..., Any]
    backward: Callable[..., Any]
    shapes: Callable[..., list[tuple[int, ...]]]
    variables: int

    def __call__(self, *arguments: Array) -> Any:
        """Apply the equation to tensors, whose shapes PyTensor must know."""
        variables = (pt.as_tensor(x).astype("float64") for x in arguments[: self.variables])
        constants = (pt.constant(np.array(x, order="C")) for x in arguments[self.variables :])
        return Fused(self)(*variables, *constants)


class _KernelOp(Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        return self.loops.__name__

    @property
    def loops(self) -> Callable[..., Any]:
        raise NotImplementedError

    def unfused(self, inputs: Sequence[Array]) -> list[Array]:
        """Return the results as a graph of PyTensor's own operations."""
        raise NotImplementedError

    def infer_shape(self, node: Apply, _: object) -> list[tuple[int, ...]]:
        return [output.type.shape for output in node.outputs]


class Fused(_KernelOp):
    @property
    def loops(self) -> Callable[..., Any]:
        return self.kernel.forward

    def make_node(self, *inputs: Array) -> Apply:
        shapes = self.kernel.shapes(*(x.type.shape for x in inputs))
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            found = _listed(self.kernel.equation(*inputs))
        for output, value in zip(outputs, found, strict=True):
            output[0] = np.array(value, dtype=float)

    def unfused(self, inputs: Sequence[Array]) -> list[Array]:
        n = self.kernel.variables
        found = _listed(self.kernel.equation(*inputs[:n], *(x.data for x in inputs[n:])))
        shapes = self.kernel.shapes(*(x.type.shape for x in inputs))
        return list(map(pt.specify_shape, found, shapes))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < self.kernel.variables] * node.nout for i in range(node.nin)]

    def pullback(
        self, inputs: Sequence[Array], outputs: Sequence[Array], cotangents: Sequence[Array]
    ) -> list[Array]:
        given = _or_zeros(cotangents, outputs)
        found = FusedGradient(self.kernel)(*inputs, outputs[-1], *given, return_list=True)
        return [*found, *(disconnected_type() for _ in inputs[len(found) :])]


class FusedGradient(_KernelOp):
    @property
    def loops(self) -> Callable[..., Any]:
        return self.kernel.backward

    @property
    def _arguments(self) -> int:
        return len(inspect.signature(self.kernel.equation).parameters)

    def make_node(self, *inputs: Array) -> Apply:
        return Apply(self, inputs, [x.type() for x in inputs[: self.kernel.variables]])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, _listed(_compiled(self.loops)(*inputs)), strict=True):
            output[0] = value

    def unfused(self, inputs: Sequence[Array]) -> list[Array]:
        n, count = self.kernel.variables, self._arguments

        def equation(*variables: Array) -> list[Array]:
            return Fused(self.kernel).unfused([*variables, *inputs[n:count]])

        return _pulled_back(equation, inputs[:n], inputs[count + 1 :])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        # The last result only saves work. `unfused` computes it again from the variables.
        unused = range(self.kernel.variables, self._arguments + 1)
        return [[i not in unused] * node.nout for i in range(node.nin)]

    def pullback(
        self, inputs: Sequence[Array], outputs: Sequence[Array], cotangents: Sequence[Array]
    ) -> list[Array]:
        n, count = self.kernel.variables, self._arguments
        unused = inputs[n : count + 1]
        found = _pulled_back(
            lambda *used: self.unfused([*used[:n], *unused, *used[n:]]),
            [*inputs[:n], *inputs[count + 1 :]],
            _or_zeros(cotangents, outputs),
        )
        return [*found[:n], *(disconnected_type() for _ in unused), *found[n:]]


def _listed(results: Any) -> list[Array]:
    return list(results) if isinstance(results, tuple) else [results]


def _or_zeros(cotangents: Sequence[Array], outputs: Sequence[Array]) -> list[Array]:
    return [
        pt.zeros(output.type.shape) if isinstance(given.type, DisconnectedType) else given
        for given, output in zip(cotangents, outputs, strict=True)
    ]


def _pulled_back(
    function: Callable[..., list[Array]], inputs: Sequence[Array], cotangents: Sequence[Array]
) -> list[Array]:
    """Return a function's partial derivatives, even if one input is computed from another."""
    free = [x.type() for x in inputs]
    # PyTensor would give a result its cotangent alone, even if another result is computed from it.
    results = [each.copy() for each in function(*free)]
    found = pullback(results, free, list(cotangents), disconnected_inputs="ignore")
    found = [pt.specify_shape(x, each.type.shape) for x, each in zip(found, free, strict=True)]
    return graph_replace(found, dict(zip(free, inputs, strict=True)), strict=False)


@cache
def _compiled(loops: Callable[..., Any]) -> Callable[..., Any]:
    # A division by 0 must give a value that the sampler rejects, and not raise.
    return numba.njit(loops, error_model="numpy")


@register_funcify_and_cache_key(_KernelOp)
def _for_numba(op: _KernelOp, **_: object) -> tuple[Callable[..., Any], str]:
    # With the source in its key, PyTensor's cache cannot serve the loops of another release.
    source = inspect.getsource(inspect.getmodule(op.loops) or op.loops)
    return _compiled(op.loops), sha256(f"{op} {source}".encode()).hexdigest()


@node_rewriter([_KernelOp])
def _unfuse(_: object, node: Apply) -> list[Array]:
    return node.op.unfused(node.inputs)


# This comes before PyTensor's own rewrites, and only in the modes that ask for these tags.
optdb.register("senspy_bayes_unfuse", dfs_rewriter(_unfuse), "jax", "mlx", position=0.05)
