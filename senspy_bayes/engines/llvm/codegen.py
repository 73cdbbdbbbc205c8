"""A program of loops and matrix products as one function, which also gives its gradient.

This is reverse-mode differentiation with recomputation. The forward pass runs only the steps that
write to the state. The backward pass takes all steps in reverse, and each loop computes its values
again together with their derivatives. So nothing is stored for each iteration, and the loop over
the cells, which writes nothing and costs the most, runs only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from senspy_bayes.engines.llvm.autodiff import Node, Scalar, gradients, in_order
from senspy_bayes.engines.llvm.instructions import LANES, VECTOR, Instructions, typed

SUM_OF_LANES = f"@llvm.vector.reduce.fadd.v{LANES}f64"
_ARRAYS = ("state", "adjoint", "constants", "tables")
_DECLARATION = f"declare double {SUM_OF_LANES}(double, {VECTOR})"


@dataclass
class Loop:
    """Iterations that each add `term` to the total, and write values to places in the state.

    A place is given as the node that reads it. With `iterations` of `None`, nothing varies.
    """

    iterations: int | None
    term: Scalar = 0.0
    writes: list[tuple[Node, Scalar]] = field(default_factory=list)


@dataclass(frozen=True)
class Product:
    """Adds the state from the address `source` on, times `matrix`, to the state at `target`."""

    matrix: np.ndarray
    source: float
    target: float


class Tables:
    """The data that compiled code reads, as one array."""

    def __init__(self) -> None:
        self.parts, self.size = [np.zeros(0)], 0

    def store(self, table: np.ndarray) -> float:
        """Keep a table, and return its address."""
        self.parts.append(np.ravel(table).astype(float))
        self.size += table.size
        return float(self.size - table.size)


def padded(size: int) -> int:
    """Return a size rounded up to whole vectors."""
    return (size + LANES - 1) // LANES * LANES


def pad_rows(matrix: np.ndarray) -> np.ndarray:
    return np.pad(matrix, [(0, 0), (0, padded(matrix.shape[1]) - matrix.shape[1])])


def assemble(steps: Sequence[Loop | Product], tables: Tables) -> tuple[str, np.ndarray]:
    """Return the code of a function `program`, and the constants to give it.

    It returns the total and adds the gradient to `adjoint`. No number enters the code, so other
    data, sizes and priors find it already compiled.
    """
    writer = _ProgramWriter(tables)
    for step in steps:
        if isinstance(step, Product):
            writer.product(step, "spread", "state")
        elif step.writes:
            writer.forward(step)
    for step in reversed(steps):
        if isinstance(step, Product):
            writer.product(step, "collect", "adjoint")
        else:
            writer.apart(step)
    return writer.text(), np.array(writer.constants)


def _adjoint(place: Node) -> Node:
    """Return the node that reads the same place in the adjoint as `place` does in the state."""
    return Node(place.op, *place.arguments, label="adjoint")


class _ProgramWriter(Instructions):
    """Writes the steps of `program`. `total` is the register with the log-density so far.

    Within a loop, `_counter` is the first iteration of the current vector, `_row` points at that
    vector's data, and `_mask` says which of its lanes are real iterations.
    """

    def __init__(self, tables: Tables) -> None:
        super().__init__()
        self.tables, self.total = tables, "0.0"
        self.constants: list[float] = []
        self._matrices: dict[int, float] = {}
        self._columns: dict[Node, int] = {}
        self._lanes: dict[Node, list[str]] = {}
        self._counter = self._row = self._mask = ""

    def product(self, step: Product, function: str, array: str) -> None:
        matrix = pad_rows(step.matrix)
        # Both passes use the same matrix, which is stored once.
        if id(step) not in self._matrices:
            self._matrices[id(step)] = self.tables.store(matrix)
        places = ("tables", self._matrices[id(step)]), (array, step.source), (array, step.target)
        given = [f"ptr {self.address(*place)}" for place in places]
        given += [f"i64 {self.integer(size)}" for size in matrix.shape]
        self.lines.append(f"call void @{function}({', '.join(given)})")

    def forward(self, loop: Loop) -> None:
        """Write the code that stores a loop's values in the state."""
        self.names, varying = {}, loop.iterations is not None
        # What is the same in all iterations is computed before the loop.
        values = [value for _, value in loop.writes]
        self.compute(values, varying=False)
        if loop.iterations is not None:
            label, end, _ = self.open(loop.iterations, values, 0)
        for place, value in loop.writes:
            self.store(self.value(value, varying), self.pointer(place), varying)
        if varying:
            self.close(label, end)

    def apart(self, loop: Loop) -> None:
        """Write a loop's backward pass as a function, so that the loops share the stack in turn."""
        outer, self.lines, self.called = self.lines, [], 0
        term, name = self.backward(loop), f"step{len(outer)}"
        self.depth()
        self.definitions[name] = _function(name, self.lines, term)
        self.lines = outer
        found = self.emit(f"call double @{name}({', '.join(f'ptr %{a}' for a in _ARRAYS)})")
        self.total = self.emit(f"fadd double {self.total}, {found}")

    def backward(self, loop: Loop) -> str:
        """Write the code that adds a loop's slopes to the adjoint, and return its terms' sum."""
        self.names, term = {}, loop.term
        # The term enters the total with a weight of 1. A written value enters through later steps,
        # which have already left its weight in the adjoint.
        seeds: list[tuple[Scalar, Scalar]] = [(term, 1.0)]
        seeds += [(value, _adjoint(place)) for place, value in loop.writes]
        if loop.iterations is not None:
            slopes = gradients(seeds, varying=True)
            # What all iterations share gathers its derivative in the loop, and passes it on after.
            shared = [node for node in slopes if not node.varying]
            adds = [(place, slope) for place, slope in slopes.items() if place.varying]
            term, *sums = self.sums(loop.iterations, [term, *map(slopes.__getitem__, shared)], adds)
            seeds = list(zip(shared, sums, strict=True))
        slopes = gradients(seeds, varying=False)
        self.compute([term, *slopes.values()], varying=False)
        for place, slope in slopes.items():
            self.add_to(self.pointer(_adjoint(place)), self.value(slope, False), False)
        return self.value(term, False)

    def sums(
        self, iterations: int, terms: list[Scalar], adds: list[tuple[Node, Scalar]]
    ) -> list[Node]:
        """Write a loop that adds to the adjoints of some places, and return the sums of `terms`."""
        roots = [*terms, *(x for add in adds for x in add)]
        self.compute(roots, varying=False)
        label, end, running = self.open(iterations, roots, len(terms))
        for place, slope in adds:
            slopes, start = self.masked(slope), self.pointer(_adjoint(place))
            if place.op == "stream":
                self.add_to(start, slopes, True)
                continue
            # A gather's slopes are added lane by lane, since several may have the same place.
            for lane, pointer in enumerate(self.lane_pointers(start, place)):
                one = self.emit(f"extractelement {VECTOR} {slopes}, i32 {lane}")
                self.add_to(pointer, one, False)
        for i, (before, term) in enumerate(zip(running, terms, strict=True)):
            self.lines.append(f"%{label}.sum{i} = fadd {VECTOR} {before}, {self.masked(term)}")
        self.close(label, end)
        # Each lane has kept a sum of its own. Those are now added, and named as nodes for later
        # use.
        sums = [Node("sum") for _ in terms]
        for i, node in enumerate(sums):
            reduce = f"{SUM_OF_LANES}(double 0.0, {VECTOR} %{label}.sum{i})"
            self.names[node] = self.emit(f"call reassoc double {reduce}")
        return sums

    def open(self, iterations: int, roots: list[Scalar], sums: int) -> tuple[str, str, list[str]]:
        """Begin a loop and compute its nodes. Return its label, its end and its running sums."""
        columns = [node for node in in_order(roots) if node.op == "data"]
        # The loop's table has the mask as its column 0, and then a column for each node of data.
        self._columns, self._lanes = {node: j + 1 for j, node in enumerate(columns)}, {}
        # The last vector is filled up with copies of the last iteration, which a mask leaves out.
        rows = np.arange(padded(iterations))
        values = [np.asarray(node.values).take(rows, mode="clip") for node in columns]
        table = np.array([rows < iterations, *values])
        # As (vectors, columns, lanes), the table is read from start to end as the loop runs.
        by_vector = table.reshape(len(table), -1, LANES).swapaxes(0, 1)
        start, end = self.address("tables", self.tables.store(by_vector)), self.integer(iterations)
        label = f"loop{len(self.lines)}"
        self.lines += [f"br label %{label}.entry", f"{label}.entry:", f"br label %{label}"]
        self.lines.append(f"{label}:")
        # A `phi` takes its first value on entering the loop, and its second on each return.
        self._counter = self.emit(f"phi i64 [0, %{label}.entry], [%{label}.next, %{label}]")
        running = [
            self.emit(
                f"phi {VECTOR} [zeroinitializer, %{label}.entry], [%{label}.sum{i}, %{label}]"
            )
            for i in range(sums)
        ]
        # Every earlier iteration has one number in each column.
        self._row = self.advanced(start, self.emit(f"mul i64 {self._counter}, {len(table)}"))
        self.compute(roots, varying=True)
        self._mask = self.emit(f"fcmp one {VECTOR} {self.load(self._row, True)}, zeroinitializer")
        return label, end, running

    def close(self, label: str, end: str) -> None:
        self.lines.append(f"%{label}.next = add i64 {self._counter}, {LANES}")
        again = self.emit(f"icmp slt i64 %{label}.next, {end}")
        self.lines += [f"br i1 {again}, label %{label}, label %{label}.done", f"{label}.done:"]

    def read(self, node: Node) -> str:
        """Write the reading of a node of data, or of a place in one of the arrays."""
        if node.op == "data":
            return self.load(self.advanced(self._row, str(self._columns[node] * LANES)), True)
        start = self.pointer(node)
        if node.op != "gather":
            return self.load(start, node.varying)
        if not node.varying:
            index = self.emit(f"fptosi double {self.value(node.arguments[1], False)} to i64")
            return self.load(self.advanced(start, index), False)
        return self.gathered(self.lane_pointers(start, node))

    def lane_pointers(self, start: str, place: Node) -> list[str]:
        """Return where each lane of a gather points. Gathers by one index share its conversion."""
        index, kind = place.arguments[1], typed(True, "i32")
        assert isinstance(index, Node)
        if index not in self._lanes:
            indices = self.emit(f"fptosi {VECTOR} {self.value(index, True)} to {kind}")
            lanes = [self.emit(f"extractelement {kind} {indices}, i32 {i}") for i in range(LANES)]
            self._lanes[index] = [self.emit(f"zext i32 {lane} to i64") for lane in lanes]
        return [self.advanced(start, lane) for lane in self._lanes[index]]

    def pointer(self, place: Node) -> str:
        address = place.arguments[0]
        assert isinstance(address, float)
        start = self.address(place.label, address)
        return self.advanced(start, self._counter) if place.op == "stream" else start

    def address(self, array: str, address: float) -> str:
        return self.advanced(f"%{array}", self.integer(address))

    def masked(self, x: Scalar) -> str:
        """Return a vector with 0 in the lanes that lie past the loop's last iteration."""
        choice = f"{VECTOR} {self.value(x, True)}, {VECTOR} zeroinitializer"
        return self.emit(f"select {typed(True, 'i1')} {self._mask}, {choice}")

    def add_to(self, pointer: str, value: str, varying: bool) -> None:
        after = self.emit(f"fadd {typed(varying)} {self.load(pointer, varying)}, {value}")
        self.store(after, pointer, varying)

    def constant(self, x: float, varying: bool) -> str:
        name = self.load(self._slot(x), False)
        return self.splat(name) if varying else name

    def integer(self, x: float) -> str:
        """Return an integer from the constants, where it lies as its own bits."""
        return self.emit(f"load i64, ptr {self._slot(np.int64(x).view(np.float64))}")

    def _slot(self, x: float) -> str:
        self.constants.append(x)
        return self.advanced("%constants", str(len(self.constants) - 1))

    def text(self) -> str:
        return "\n".join(
            [_DECLARATION, *self.needed(), _function("program", self.lines, self.total)]
        )


def _function(name: str, lines: list[str], result: str) -> str:
    arguments = ", ".join(f"ptr noalias %{array}" for array in _ARRAYS)
    head = f"define internal double @{name}({arguments}) nounwind {{"
    return "\n".join([head, *lines, f"ret double {result}", "}"])
