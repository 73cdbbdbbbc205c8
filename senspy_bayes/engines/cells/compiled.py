"""The cells' log-likelihoods and their exact derivatives, as machine code.

The family's equation is traced for one cell, and differentiated as a graph. Equations of one form
share their code within a process, so only the first fit compiles. The code has its own special
functions, and meets families and processors that no test has met. So each fit first compares it
with `jets`, and keeps those if the two differ.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from senspy_bayes.engines.cells.jets import CellFunction, CellLikelihood
from senspy_bayes.engines.llvm import CompileError
from senspy_bayes.engines.llvm.autodiff import Node, Scalar, apply, data, gradients, tangents
from senspy_bayes.engines.llvm.codegen import Tables
from senspy_bayes.engines.llvm.forms import Form, form_of, symbols
from senspy_bayes.engines.llvm.kernels import Argument, Kernel
from senspy_bayes.engines.llvm.traced_ops import TracedOps, TracedRow
from senspy_bayes.families.parameters import Values

# Operations, times the varying inputs. The Hessian's code grows with that product, and past this it
# takes seconds to compile.
_LONGEST = 4000
_CHECKED_CELLS, _CHECKED_RANGE = 48, 1.5  # Their working values are spread over ± this.
_TOLERANCE = 1e-5  # Far above what another order of operations changes.
_FORMS_KEPT = 64


def fastest(cells: CellLikelihood) -> CellFunction:
    """Return the cells' function compiled, or as it is if that fails or gives other numbers."""
    try:
        found = CompiledCells.of(cells)
        return found if _agree(found, cells) else cells
    except Exception:  # A user's family may fail to trace in any way.
        return cells


@dataclass(frozen=True)
class CompiledCells:
    """An equation's `code`, the `table` of its numbers, and its `columns` of data for each cell."""

    code: "_Code"
    table: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, cells: CellLikelihood) -> Self:
        tables, inputs = Tables(), symbols(cells.width)
        ops = TracedOps(tables.store, cells.counts.sum(axis=1).max())
        working = {name: TracedRow(inputs[own]) for name, own in cells.inputs.items()}
        working |= {name: _row(value[:, 0]) for name, value in cells.constants.items()}
        values = Values(ops, cells.parameters, working)
        stimulus, counts = (TracedRow(map(data, x.T)) for x in (cells.stimulus, cells.counts))
        (result,) = cells.family.log_likelihood(ops, values, stimulus, counts).entries
        form, table, columns = form_of(inputs, result, np.concatenate(tables.parts))
        if len(form.steps) * cells.varying > _LONGEST:
            raise CompileError("its equation is too long")
        return cls(_code(form, cells.varying), table, np.column_stack(columns))

    def of_cells(self, cells: np.ndarray) -> Self:
        return type(self)(self.code, self.table, self.columns.take(cells, axis=0))

    def at(self, working: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        r, cells = self.code.varying, len(self.columns)
        found = np.empty((1 + r + r * r, cells))
        working = _contiguous(working, (cells, self.code.form.inputs))
        self.code.with_hessian.run(1, cells, self.table, working, self.columns, found)
        return found[0], found[1 : r + 1].T, found[r + 1 :].T.reshape(cells, r, r)

    def around(
        self, working: np.ndarray, shifts: np.ndarray, *, slopes: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        # The slopes cost too little beside the value to be worth a second compilation without them.
        cells, count = len(self.columns), shifts.shape[1]
        found = np.empty((1 + self.code.form.inputs, cells, count))
        working = _contiguous(working, (cells, self.code.form.inputs))
        shifts = _contiguous(shifts, (cells, count, self.code.varying))
        self.code.with_gradient.run(cells, count, self.table, working, self.columns, shifts, found)
        return found[0], found[1:]


@dataclass(frozen=True)
class _Code:
    """The kernels of one form of equation. Each is compiled when it is first needed."""

    form: Form
    varying: int

    def __reduce__(self) -> tuple[object, ...]:
        # Machine code cannot be sent to another process, which compiles its own.
        return _code, (self.form, self.varying)

    @cached_property
    def with_hessian(self) -> Kernel:
        """Its items are the cells."""
        inputs, r = symbols(self.form.inputs), self.varying
        columns, value = self.form.on(inputs)
        first = _gradient(value, inputs[:r])
        lower = [tangents(first[: k + 1], inputs[k]) for k in range(r)]
        second = [lower[max(j, k)][min(j, k)] for j, k in np.ndindex(r, r)]
        arguments = [Argument(inputs, by_item=True), Argument(columns, by_item=True)]
        return Kernel(arguments, [_unless_failed(value, [*first, *second])], varying=True)

    @cached_property
    def with_gradient(self) -> Kernel:
        """Its rows are the cells, and its items their shifts."""
        centre, shifts = symbols(self.form.inputs), symbols(self.varying)
        moved = [Node("add", *pair) for pair in zip(centre, shifts, strict=False)]
        columns, value = self.form.on([*moved, *centre[self.varying :]])
        arguments = [Argument(centre), Argument(columns), Argument(shifts, by_item=True)]
        return Kernel(arguments, [_unless_failed(value, _gradient(value, centre))], varying=True)


@lru_cache(maxsize=_FORMS_KEPT)
def _code(form: Form, varying: int) -> _Code:
    return _Code(form, varying)


def _gradient(value: Node, inputs: list[Node]) -> list[Scalar]:
    slopes = gradients([(value, 1.0)], varying=True)
    return [slopes.get(node, 0.0) for node in inputs]


def _unless_failed(value: Node, derivatives: list[Scalar]) -> list[Scalar]:
    total = TracedOps.total(TracedRow([value, *derivatives])).entries[0]
    finite = apply("less", apply("sub", total, total), 1.0)  # ∞ − ∞ is NaN, which fails any test.
    zeroed = (apply("select", finite, each, 0.0) for each in derivatives)
    return [apply("select", finite, value, -np.inf), *zeroed]


def _row(values: np.ndarray) -> TracedRow:
    """Return (cells or 1, elements) as data, or as numbers if all cells share them."""
    return TracedRow(map(data, values.T) if len(values) > 1 else values[0].tolist())


def _contiguous(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Machine code cannot check the size of an array, so that is done here."""
    return np.ascontiguousarray(array, float).reshape(shape)


def _agree(compiled: CompiledCells, plain: CellLikelihood) -> bool:
    """Compare the two on some of the cells, at scattered working values."""
    count, r = min(len(plain.counts), _CHECKED_CELLS), plain.varying
    cells = np.arange(count) * len(plain.counts) // count
    working = _CHECKED_RANGE * np.sin(np.arange(count * plain.width) ** 2.0).reshape(count, -1)
    compiled, plain = compiled.of_cells(cells), plain.of_cells(cells)

    def results(function: CellFunction) -> np.ndarray:
        around = function.around(working, working[::-1, None, :r], slopes=True)
        return np.concatenate([part.ravel() for part in (*function.at(working), *around)])

    with np.errstate(all="ignore"):
        return np.allclose(results(compiled), results(plain), _TOLERANCE, _TOLERANCE)
