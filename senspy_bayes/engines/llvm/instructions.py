"""Expressions in LLVM's assembly language, as scalars or as vectors of several iterations.

Each node becomes a few instructions, with its result in a register of its own. A node that varies
with the iteration is a vector with one lane for each iteration, and any other is a scalar. We write
the vectors ourselves, so no pass of LLVM's has to find them, and compiling stays quick.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from senspy_bayes.engines.llvm import CompileError
from senspy_bayes.engines.llvm.autodiff import LOADS, Node, Routine, Scalar, in_order
from senspy_bayes.engines.llvm.special import FUNCTIONS
from senspy_bayes.engines.llvm.traced_ops import TracedRow

# Iterations in a vector. LLVM splits it into the registers that the processor has, and several
# registers at once hide each instruction's latency.
LANES = 8
VECTOR = f"<{LANES} x double>"
# Lines in a chain of calls. Around a call, nearly every line may leave a vector on the stack: up to
# 50 bytes a line were measured. A sampler's thread has 2 MB.
_DEEPEST = 36_000
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_SQUARE_ROOTS = f"""
declare double @llvm.sqrt.f64(double)
declare {VECTOR} @llvm.sqrt.v{LANES}f64({VECTOR})
"""


def typed(varying: bool, element: str = "double") -> str:
    return f"<{LANES} x {element}>" if varying else element


class Instructions:
    """Writes the lines of one function. `names` has the register of each node computed so far."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        self.definitions: dict[str, str] = {}  # The code of all the functions that it needs.
        self.called = 0  # The greatest depth of the routines that it calls.
        self._results: dict[Node, tuple[str, str]] = {}

    def depth(self) -> int:
        """Return the lines of this function and of its longest chain of routines.

        Too many are refused, since overflowing the stack would end the whole process.
        """
        if self.called and len(self.lines) + self.called > _DEEPEST:
            raise CompileError("a part of its equation is too long")
        return len(self.lines) + self.called

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def compute(self, roots: Iterable[Scalar], *, varying: bool) -> None:
        """Write those of the nodes behind some roots that vary, or those that do not."""
        for node in in_order(roots):
            if node.varying == varying and node not in self.names:
                self.names[node] = self.instruction(node)

    def value(self, x: Scalar, varying: bool) -> str:
        """Return an operand that holds a number, as a vector if `varying`."""
        if not isinstance(x, Node):
            return self.constant(x, varying)
        name = self.names[x]
        if x.op == "less":
            # A comparison gives one bit, which arithmetic needs as 0.0 or 1.0.
            name = self.emit(f"uitofp {typed(x.varying, 'i1')} {name} to {typed(x.varying)}")
        return self.splat(name) if varying and not x.varying else name

    def constant(self, x: float, varying: bool) -> str:
        # Written as its bits, a number reaches LLVM exactly, even if it is infinite or NaN.
        bits = f"0x{np.float64(x).view(np.uint64):016X}"
        return f"splat (double {bits})" if varying else bits

    def splat(self, name: str, element: str = "double") -> str:
        """Return a vector that has one scalar in every lane."""
        kind = typed(True, element)
        first = self.emit(f"insertelement {kind} poison, {element} {name}, i32 0")
        mask = f"{typed(True, 'i32')} zeroinitializer"
        return self.emit(f"shufflevector {kind} {first}, {kind} poison, {mask}")

    def advanced(self, pointer: str, steps: str) -> str:
        """Return a pointer that lies so many floats after another."""
        return self.emit(f"getelementptr double, ptr {pointer}, i64 {steps}")

    def load(self, pointer: str, varying: bool) -> str:
        return self.emit(f"load {typed(varying)}, ptr {pointer}, align 8")

    def store(self, value: str, pointer: str, varying: bool) -> None:
        self.lines.append(f"store {typed(varying)} {value}, ptr {pointer}, align 8")

    def gathered(self, pointers: Iterable[str]) -> str:
        """Fill a vector one lane at a time."""
        vector = "poison"  # LLVM's word for no value yet.
        for lane, pointer in enumerate(pointers):
            one = self.load(pointer, False)
            vector = self.emit(f"insertelement {VECTOR} {vector}, double {one}, i32 {lane}")
        return vector

    def needed(self) -> list[str]:
        """Return the declarations and the functions that must go with these lines."""
        return [_SQUARE_ROOTS, *(self.definitions[name] for name in sorted(self.definitions))]

    def read(self, node: Node) -> str:
        raise NotImplementedError

    def instruction(self, node: Node) -> str:
        """Write a node whose arguments are already written, and return its register."""
        if node.op in (*LOADS, "data"):
            return self.read(node)
        if node.op in ("slope", "result"):
            return self._result(node)
        if node.op == "bits":
            return self._on_bits(node)
        if node.op == "select":
            condition, *branches = node.arguments
            a, b = (self.value(x, node.varying) for x in branches)
            kind = typed(node.varying)
            return self.emit(f"select {self._truth(condition)}, {kind} {a}, {kind} {b}")
        operands = [self.value(x, node.varying) for x in node.arguments]
        if node.op in (*_ARITHMETIC, "less", "scale"):
            return self._binary(node, *operands)
        return self._call(node, operands)

    def _result(self, node: Node) -> str:
        function, position = node.arguments
        assert isinstance(function, Node) and isinstance(position, int)
        results, call = self._results[function]
        # A special function returns its value first, and then its slope in each argument.
        return self.emit(f"extractvalue {results} {call}, {position + (node.op == 'slope')}")

    def _on_bits(self, node: Node) -> str:
        """Write the integer instruction in a node's label, applied to the bits of a float."""
        x, operand = node.arguments
        kind, integer = typed(node.varying), typed(node.varying, "i64")
        bits = self.emit(f"bitcast {kind} {self.value(x, node.varying)} to {integer}")
        operand_text = f"splat (i64 {operand})" if node.varying else operand
        bits = self.emit(f"{node.label} {integer} {bits}, {operand_text}")
        return self.emit(f"bitcast {integer} {bits} to {kind}")

    def _binary(self, node: Node, a: str, b: str) -> str:
        kind = typed(node.varying)
        if node.op in _ARITHMETIC:
            # `contract` lets a product and a sum fuse. Any freer rewriting would undo the tricks
            # with rounding on which the special functions rely.
            return self.emit(f"{_ARITHMETIC[node.op]} contract {kind} {a}, {b}")
        if node.op == "less":
            return self.emit(f"fcmp olt {kind} {a}, {b}")
        # What is left is "scale": the product, but 0 wherever a is 0.
        product = self.emit(f"fmul {kind} {a}, {b}")
        used = self.emit(f"fcmp une {kind} {a}, zeroinitializer")
        choice = f"{kind} {product}, {kind} zeroinitializer"
        return self.emit(f"select {typed(node.varying, 'i1')} {used}, {choice}")

    def _call(self, node: Node, operands: list[str]) -> str:
        """Write a call of LLVM's own square root, of a special function or of a routine."""
        op, varying, kind = node.op, node.varying, typed(node.varying)
        given = ", ".join(f"{kind} {name}" for name in operands)
        if op == "sqrt":
            suffix = f"v{LANES}f64" if varying else "f64"
            return self.emit(f"call {kind} @llvm.sqrt.{suffix}({given})")
        name, results, needed, depth = definition(node.routine or op, len(operands), varying)
        self.definitions |= needed
        self.called = max(self.called, depth if node.routine else 0)
        call = self.emit(f"call fastcc {results} @{name}({given})")
        self._results[node] = results, call  # Its slopes are taken from the same call.
        return self.emit(f"extractvalue {results} {call}, 0")

    def _truth(self, condition: Scalar) -> str:
        """Return a condition as a typed operand of bits. Any number but 0 is true."""
        assert isinstance(condition, Node)
        name = self.names[condition]
        if condition.op != "less":
            name = self.emit(f"fcmp une {typed(condition.varying)} {name}, zeroinitializer")
        return f"{typed(condition.varying, 'i1')} {name}"


class Definition(NamedTuple):
    """A function's name, the type that it returns, and by name its code and all that it calls."""

    name: str
    results: str
    code: dict[str, str]
    depth: int


@cache
def definition(function: str | Routine, arity: int, varying: bool) -> Definition:
    """Return a special function, by its name, or a routine."""
    code, kind = Instructions(), typed(varying)
    arguments = [Node("argument") for _ in range(arity)]
    for i, argument in enumerate(arguments):
        # All that follows from a varying argument is a vector.
        argument.varying, argument.active, code.names[argument] = varying, True, f"%x{i}"
    if isinstance(function, str):
        rows = FUNCTIONS[function](*(TracedRow([a]) for a in arguments))
        name, outputs = f"{function}.{varying}", [row.entries[0] for row in rows]
    else:
        name, outputs = f"{function.name}.{varying}", function.body(arguments)
    code.compute(outputs, varying=False)
    code.compute(outputs, varying=varying)
    results, packed = f"{{{', '.join([kind] * len(outputs))}}}", "poison"
    for i, output in enumerate(outputs):
        value = code.value(output, varying)
        packed = code.emit(f"insertvalue {results} {packed}, {kind} {value}, {i}")
    taken = ", ".join(f"{kind} %x{i}" for i in range(arity))
    head = f"define internal fastcc {results} @{name}({taken}) nounwind {{"
    text = "\n".join([head, *code.lines, f"ret {results} {packed}", "}"])
    return Definition(name, results, code.definitions | {name: text}, code.depth())
