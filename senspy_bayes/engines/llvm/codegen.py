"""Loops of scalar expressions as a function compiled by LLVM, which also gives their gradient."""

import ctypes
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np
from llvmlite import binding as llvm
from scipy.special import cython_special

from senspy_bayes.engines.llvm.autodiff import Node, Scalar, gradients, in_order
from senspy_bayes.engines.llvm.c_interface import ASSEMBLY

_ARRAYS = ("state", "adjoint", "constants", "tables")
_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTRINSICS = {"exp": 1, "log": 1, "sqrt": 1, "floor": 1, "pow": 2}
_FROM_SCIPY = ("log1p", "expm1", "log_ndtr", "gammaln")
_LONGEST_TO_OPTIMISE = 12_000  # Lines. Past this, optimising costs more than it saves.
_compiling = threading.Lock()


@dataclass
class Loop:
    """Iterations that each add `term` to the total, and write values to places in the state.

    A place is given as the node that loads from it.
    """

    iterations: int
    term: Scalar = 0.0
    writes: list[tuple[Node, Scalar]] = field(default_factory=list)


def compile_loops(loops: Sequence[Loop]) -> tuple[llvm.ExecutionEngine, np.ndarray]:
    """Return the engine that holds the compiled code, and the constants to give it.

    Its function `loops` returns the total and adds the gradient to `adjoint`. No number enters the
    code, so other data, sizes and priors find it already compiled.
    """
    writer = _Writer()
    for loop in loops:
        if loop.writes:
            writer.loop(loop.iterations, stores=loop.writes)
    for loop in reversed(loops):
        seeds = [(value, _adjoint(place)) for place, value in loop.writes]
        slopes = gradients([(loop.term, 1.0), *seeds])
        adds = [(_adjoint(place), slope) for place, slope in slopes.items()]
        writer.loop(loop.iterations, adds=adds, term=loop.term)
    with _compiling:
        return _machine_code(writer.text()), np.array(writer.constants)


def _adjoint(place: Node) -> Node:
    return Node("load", *place.arguments, place=("adjoint", place.place[1]))


class _Writer:
    """Writes LLVM's assembly language."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.constants: list[float] = []
        self.names: dict[Node, str] = {}
        self.iteration = ""

    def loop(
        self,
        iterations: int,
        stores: Sequence[tuple[Node, Scalar]] = (),
        adds: Sequence[tuple[Node, Scalar]] = (),
        term: Scalar | None = None,
    ) -> None:
        self.names = {}
        end = self.emit(f"fptosi double {self.name(float(iterations))} to i64")
        label = f"loop{len(self.lines)}"
        self.lines += [f"br label %{label}.entry", f"{label}.entry:", f"br label %{label}"]
        self.lines.append(f"{label}:")
        counter = self.emit(f"phi i64 [0, %{label}.entry], [%{label}.next, %{label}]")
        self.iteration = self.emit(f"sitofp i64 {counter} to double")
        roots = [x for place, value in (*stores, *adds) for x in (*place.arguments, value)]
        for node in in_order([*roots, term or 0.0]):
            self.names[node] = self.compute(node)
        for place, value in stores:
            self.lines.append(f"store double {self.name(value)}, ptr {self.pointer(place)}")
        for place, value in adds:
            self.add_to(self.pointer(place), value)
        if term is not None:
            self.add_to("%total", term)
        self.lines.append(f"%{label}.next = add i64 {counter}, 1")
        again = self.emit(f"icmp slt i64 %{label}.next, {end}")
        self.lines += [f"br i1 {again}, label %{label}, label %{label}.done", f"{label}.done:"]

    def compute(self, node: Node) -> str:
        if node.op == "iteration":
            return self.iteration
        if node.op == "load":
            return self.emit(f"load double, ptr {self.pointer(node)}")
        names = [self.name(argument) for argument in node.arguments]
        if node.op == "less":  # A truth value is kept as 0 or 1, so that it can be multiplied.
            return self.emit(
                f"uitofp i1 {self.emit(f'fcmp olt double {names[0]}, {names[1]}')} to double"
            )
        if node.op in _INSTRUCTIONS:
            return self.emit(f"{_INSTRUCTIONS[node.op]} double {names[0]}, {names[1]}")
        if node.op == "scale":
            names = [names[0], self.emit(f"fmul double {names[0]}, {names[1]}"), "0.0"]
        if node.op in ("scale", "select"):
            taken = self.emit(f"fcmp une double {names[0]}, 0.0")
            return self.emit(f"select i1 {taken}, double {names[1]}, double {names[2]}")
        given = ", ".join(f"double {name}" for name in names)
        if node.op in _INTRINSICS:
            return self.emit(f"call double @llvm.{node.op}.f64({given})")
        return self.emit(f"call double @senspy_bayes_{node.op}({given}, i32 0)")

    def pointer(self, place: Node) -> str:
        array, offset = place.place
        start = self.emit(f"fptosi double {self.name(place.arguments[0])} to i64")
        row = self.emit(f"getelementptr double, ptr %{array}, i64 {start}")
        return self.emit(f"getelementptr double, ptr {row}, i64 {offset}")

    def add_to(self, pointer: str, value: Scalar) -> None:
        before = self.emit(f"load double, ptr {pointer}")
        after = self.emit(f"fadd double {before}, {self.name(value)}")
        self.lines.append(f"store double {after}, ptr {pointer}")

    def name(self, scalar: Scalar) -> str:
        if isinstance(scalar, Node):
            return self.names[scalar]
        self.constants.append(scalar)
        slot = self.emit(f"getelementptr double, ptr %constants, i64 {len(self.constants) - 1}")
        return self.emit(f"load double, ptr {slot}")

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def text(self) -> str:
        declarations = [
            *(
                f"declare double @llvm.{name}.f64({', '.join(['double'] * n)})"
                for name, n in _INTRINSICS.items()
            ),
            *(
                f"declare double @senspy_bayes_{name}(double, i32) nounwind willreturn memory(none)"
                for name in _FROM_SCIPY
            ),
        ]
        arguments = ", ".join(f"ptr noalias %{array}" for array in _ARRAYS)
        start = [f"define double @loops({arguments}) noinline {{", "%total = alloca double"]
        start.append("store double 0.0, ptr %total")
        end = ["%result = load double, ptr %total", "ret double %result", "}"]
        return "\n".join([*declarations, *start, *self.lines, *end, ASSEMBLY])


@lru_cache(maxsize=64)
def _machine_code(text: str) -> llvm.ExecutionEngine:
    level = 1 if text.count("\n") < _LONGEST_TO_OPTIMISE else 0
    machine = _target().create_target_machine(opt=level, jit=True)
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.verify()
    if level:
        builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(level))
        builder.getModulePassManager().run(module, builder)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


@cache
def _target() -> llvm.Target:
    """Start LLVM, and show it SciPy's special functions, which are the NumPy engine's too."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    real = b"double (double, int __pyx_skip_dispatch)"
    # Cython puts a prefix such as __pyx_fuse_1 before a function that also takes complex numbers.
    capsules = {
        name.removeprefix("__pyx_fuse_").lstrip("0123456789"): capsule
        for name, capsule in cython_special.__pyx_capi__.items()
        if signature_of(capsule) == real
    }
    for name in _FROM_SCIPY:
        llvm.add_symbol(f"senspy_bayes_{name}", address_of(capsules[name], real))
    return llvm.Target.from_triple(llvm.get_process_triple())
