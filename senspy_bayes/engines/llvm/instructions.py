"""Expressions in LLVM's assembly language, as scalars or as vectors of several iterations."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from senspy_bayes.engines.llvm.autodiff import LOADS, Node, Scalar, in_order
from senspy_bayes.engines.llvm.special import FUNCTIONS
from senspy_bayes.engines.llvm.traced_ops import Row

# Iterations in a vector. LLVM splits it into the registers that the processor has, and several
# registers at once hide each instruction's latency.
LANES = 8
VECTOR = f"<{LANES} x double>"
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}


def typed(varying: bool, element: str = "double") -> str:
    return f"<{LANES} x {element}>" if varying else element


class Instructions:
    """Writes the lines of one function. `names` has the register of each node computed so far."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        self.calls: set[tuple[str, int, bool]] = set()
        self._results: dict[Node, tuple[str, str]] = {}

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
            name = self.emit(f"uitofp {typed(x.varying, 'i1')} {name} to {typed(x.varying)}")
        return self.splat(name) if varying and not x.varying else name

    def constant(self, x: float, varying: bool) -> str:
        bits = f"0x{np.float64(x).view(np.uint64):016X}"
        return f"splat (double {bits})" if varying else bits

    def splat(self, name: str, element: str = "double") -> str:
        kind = typed(True, element)
        first = self.emit(f"insertelement {kind} poison, {element} {name}, i32 0")
        mask = f"{typed(True, 'i32')} zeroinitializer"
        return self.emit(f"shufflevector {kind} {first}, {kind} poison, {mask}")

    def read(self, node: Node) -> str:
        raise NotImplementedError

    def instruction(self, node: Node) -> str:
        op, varying, kind, first = node.op, node.varying, typed(node.varying), node.arguments[:1]
        if op in (*LOADS, "data"):
            return self.read(node)
        if op == "slope":
            assert isinstance(first[0], Node) and isinstance(node.arguments[1], int)
            results, call = self._results[first[0]]
            return self.emit(f"extractvalue {results} {call}, {node.arguments[1] + 1}")
        if op == "bits":
            whole, operand = typed(varying, "i64"), node.arguments[1]
            bits = self.emit(f"bitcast {kind} {self.value(first[0], varying)} to {whole}")
            operand_text = f"splat (i64 {operand})" if varying else operand
            bits = self.emit(f"{node.label} {whole} {bits}, {operand_text}")
            return self.emit(f"bitcast {whole} {bits} to {kind}")
        if op == "select":
            a, b = (self.value(x, varying) for x in node.arguments[1:])
            return self.emit(f"select {self._truth(first[0])}, {kind} {a}, {kind} {b}")
        names = [self.value(x, varying) for x in node.arguments]
        if op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[op]} contract {kind} {names[0]}, {names[1]}")
        if op == "less":
            return self.emit(f"fcmp olt {kind} {names[0]}, {names[1]}")
        if op == "scale":
            product = self.emit(f"fmul {kind} {names[0]}, {names[1]}")
            used = self.emit(f"fcmp une {kind} {names[0]}, zeroinitializer")
            choice = f"{kind} {product}, {kind} zeroinitializer"
            return self.emit(f"select {typed(varying, 'i1')} {used}, {choice}")
        given = ", ".join(f"{kind} {name}" for name in names)
        if op == "sqrt":
            return self.emit(f"call {kind} @llvm.sqrt.{f'v{LANES}' if varying else ''}f64({given})")
        self.calls.add((op, len(names), varying))
        results = definition(op, len(names), varying)[0]
        call = self.emit(f"call fastcc {results} @{op}.{varying}({given})")
        self._results[node] = results, call
        return self.emit(f"extractvalue {results} {call}, 0")

    def _truth(self, condition: Scalar) -> str:
        assert isinstance(condition, Node)
        name = self.names[condition]
        if condition.op != "less":
            name = self.emit(f"fcmp une {typed(condition.varying)} {name}, zeroinitializer")
        return f"{typed(condition.varying, 'i1')} {name}"


@cache
def definition(name: str, arity: int, varying: bool) -> tuple[str, str]:
    """Return the type that a special function returns, and its code."""
    code, kind = Instructions(), typed(varying)
    arguments = [Node("data" if varying else "argument") for _ in range(arity)]
    code.names = {argument: f"%x{i}" for i, argument in enumerate(arguments)}
    outputs = [row.items[0] for row in FUNCTIONS[name](*(Row([a]) for a in arguments))]
    code.compute(outputs, varying=varying)
    results, packed = f"{{{', '.join([kind] * len(outputs))}}}", "poison"
    for i, output in enumerate(outputs):
        value = code.value(output, varying)
        packed = code.emit(f"insertvalue {results} {packed}, {kind} {value}, {i}")
    taken = ", ".join(f"{kind} %x{i}" for i in range(arity))
    head = f"define internal fastcc {results} @{name}.{varying}({taken}) nounwind {{"
    return results, "\n".join([head, *code.lines, f"ret {results} {packed}", "}"])
