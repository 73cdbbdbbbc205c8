"""Expressions compiled as one loop over the rows of some arrays, to be called from Python.

NumPy spends about a microsecond on each operation before it touches a number, and far more on a
stack of small matrices. A kernel does a whole row's arithmetic at once, and so pays that only once.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache, wraps
from math import prod
from typing import NamedTuple, cast

import numpy as np

from senspy_bayes.engines.llvm.autodiff import Node, Scalar
from senspy_bayes.engines.llvm.instructions import LANES, VECTOR, Instructions, typed
from senspy_bayes.engines.llvm.traced_ops import TracedRow, scalars

# Entries in a row of any one array. The code grows with the cube of a matrix's side, and past this
# NumPy's own loops are long enough to be quick.
_MOST_FUSED = 100
# In NumPy's C interface, an array's first field after Python's header points at its numbers. Asking
# for that address in Python would take longer than many a kernel runs.
_DATA_FIELD = object.__basicsize__


class Argument(NamedTuple):
    """An array with these `entries` for each row, or for each item of each row."""

    entries: Sequence[Node]
    by_item: bool = False


class Kernel:
    """Computes `outputs` from the `arguments`, and from a table that "load" and "gather" read.

    If `varying`, each row has many items, which are taken a vector at a time, and the outputs are
    stored as (outputs, rows, items). Otherwise the sequences of outputs are (rows, entries) apiece.

    `run` takes the numbers of rows and items, then the table, the arguments and the outputs. It
    checks nothing: all must be contiguous arrays of floats, of the right sizes.
    """

    def __init__(
        self, arguments: Sequence[Argument], outputs: Sequence[Sequence[Scalar]], *, varying: bool
    ) -> None:
        from senspy_bayes.engines.llvm.machine import compiled

        self._engine = compiled(_KernelWriter(arguments, varying).text(outputs))
        arrays = [ctypes.py_object] * (1 + len(arguments) + len(outputs))
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, *arrays)
        self.run = signature(self._engine.get_function_address("kernel"))


def fused[Function: Callable[..., tuple[np.ndarray, ...]]](function: Function) -> Function:
    """Compile a function of stacks of small matrices, which treats each member of a stack alike.

    It may use arithmetic, `@`, slices and sums. It is traced on one member, once for each size.
    """

    @cache
    def for_shapes(*shapes: tuple[int, ...]) -> tuple[Kernel, list[tuple[int, ...]]] | None:
        if max(map(prod, shapes)) > _MOST_FUSED:
            return None
        arguments = [Argument([Node("argument") for _ in range(prod(own))]) for own in shapes]
        symbols = [np.empty((1, *shape), dtype=object) for shape in shapes]
        for array, argument in zip(symbols, arguments, strict=True):
            for k, node in enumerate(argument.entries):
                array.flat[k] = TracedRow([node])
        results = function(*symbols)
        outputs = [[scalars(entry)[0] for entry in result.flat] for result in results]
        return Kernel(arguments, outputs, varying=False), [result.shape[1:] for result in results]

    @wraps(function)
    def run(*stacks: np.ndarray) -> tuple[np.ndarray, ...]:
        if (found := for_shapes(*[stack.shape[1:] for stack in stacks])) is None:
            return function(*stacks)
        (kernel, shapes), rows = found, len(stacks[0])
        if min(map(len, stacks)) < rows:  # The code would read past an end.
            raise ValueError(f"{function.__name__} needs stacks of one length")
        given = [np.ascontiguousarray(stack, float) for stack in stacks]
        results = tuple([np.empty((rows, *shape)) for shape in shapes])
        kernel.run(rows, 1, given[0], *given, *results)
        return results

    return cast(Function, run)


class _KernelWriter(Instructions):
    """Writes a loop over rows around one over items. `_items` has each lane's item, among all."""

    def __init__(self, arguments: Sequence[Argument], varying: bool) -> None:
        super().__init__()
        self.arguments, self.varying, self._items = arguments, varying, [""]

    def text(self, outputs: Sequence[Sequence[Scalar]]) -> str:
        arrays = ["table", *(f"in{k}" for k in range(len(self.arguments)))]
        arrays += [f"out{k}" for k in range(len(outputs))]
        self.lines += ["start:"]
        for name in arrays:
            field = self.emit(f"getelementptr i8, ptr %{name}.array, i64 {_DATA_FIELD}")
            self.lines += [f"%{name} = load ptr, ptr {field}"]
        size = self.emit("mul i64 %row_count, %item_count")
        empty = self.emit(f"icmp eq i64 {size}, 0")
        self.lines += [f"br i1 {empty}, label %done, label %rows", "rows:"]
        self.lines += ["%row = phi i64 [0, %start], [%next_row, %row_done]"]
        self.lines += ["%first = mul i64 %row, %item_count", "%last = sub i64 %item_count, 1"]
        self.lines += ["br label %items", "items:"]
        self.lines += ["%item = phi i64 [0, %rows], [%next_item, %items]"]
        self._body(outputs)
        self.lines += [f"%next_item = add i64 %item, {LANES}"]
        self._repeat("item", "items", "row_done")
        self.lines += ["%next_row = add i64 %row, 1"]
        self._repeat("row", "rows", "done")
        pointers = ", ".join(f"ptr %{name}.array" for name in arrays)
        head = f"define void @kernel(i64 %row_count, i64 %item_count, {pointers}) nounwind {{"
        return "\n".join([*self.needed(), head, *self.lines, "ret void", "}"])

    def _repeat(self, counter: str, start: str, end: str) -> None:
        again = self.emit(f"icmp slt i64 %next_{counter}, %{counter}_count")
        self.lines += [f"br i1 {again}, label %{start}, label %{end}", f"{end}:"]

    def _body(self, outputs: Sequence[Sequence[Scalar]]) -> None:
        # Lanes past a row's end repeat its last item, so nothing is read or written out of bounds.
        lanes = range(LANES if self.varying else 0)
        self._items = [self._item(lane) for lane in lanes]
        for k, argument in enumerate(self.arguments):
            self._read_argument(f"%in{k}", argument)
        roots = [entry for output in outputs for entry in output]
        self.compute(roots, varying=False)
        self.compute(roots, varying=self.varying)
        for k, output in enumerate(outputs):
            (self._store_vectors if self.varying else self._store_row)(f"%out{k}", output)

    def _item(self, lane: int) -> str:
        item = self.emit(f"add i64 %item, {lane}")
        within = self.emit(f"icmp slt i64 {item}, %last")
        item = self.emit(f"select i1 {within}, i64 {item}, i64 %last")
        return self.emit(f"add i64 %first, {item}")

    def _read_argument(self, array: str, argument: Argument) -> None:
        width = len(argument.entries)
        places = self._items if argument.by_item else ["%row"]
        starts = [self.advanced(array, self.emit(f"mul i64 {place}, {width}")) for place in places]
        for k, node in enumerate(argument.entries):
            pointers = [self.advanced(start, str(k)) for start in starts]
            if argument.by_item:
                self.names[node] = self.gathered(pointers)
            else:
                one = self.load(pointers[0], False)
                self.names[node] = self.splat(one) if node.varying else one

    def _store_row(self, array: str, output: Sequence[Scalar]) -> None:
        start = self.advanced(array, self.emit(f"mul i64 %row, {len(output)}"))
        for k, entry in enumerate(output):
            self.store(self.value(entry, False), self.advanced(start, str(k)), False)

    def _store_vectors(self, array: str, output: Sequence[Scalar]) -> None:
        size = self.emit("mul i64 %row_count, %item_count")
        for entry in output:
            vector = self.value(entry, True)
            for lane, item in enumerate(self._items):
                one = self.emit(f"extractelement {VECTOR} {vector}, i32 {lane}")
                self.store(one, self.advanced(array, item), False)
            array = self.advanced(array, size)

    def read(self, node: Node) -> str:
        """Write the reading of the table, at an address or at the place that a node computes."""
        start = self.advanced("%table", str(int(cast(float, node.arguments[0]))))
        if node.op == "load":
            return self.load(start, False)
        index, kind = self.value(node.arguments[1], node.varying), typed(node.varying, "i64")
        index = self.emit(f"fptosi {typed(node.varying)} {index} to {kind}")
        if not node.varying:
            return self.load(self.advanced(start, index), False)
        lanes = [self.emit(f"extractelement {kind} {index}, i32 {k}") for k in range(LANES)]
        return self.gathered([self.advanced(start, lane) for lane in lanes])
