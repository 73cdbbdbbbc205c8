"""A program's text as machine code for this processor, in a function that C or Python can call.

The text from `codegen` is joined to a fixed wrapper with the C signature that nutpie expects, so
that chains run on any core without Python. The wrapper also applies the sampler's preconditioner.
LLVM's just-in-time compiler then builds the whole in memory, so no C compiler or cache on disk is
needed. The compiled code is kept by its text, and a model of the same form reuses it.
"""

from __future__ import annotations

import ctypes
import threading
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache

import numpy as np
from llvmlite import binding as llvm

from senspy_bayes.engines.llvm import CompileError
from senspy_bayes.engines.llvm.codegen import SUM_OF_LANES, pad_rows
from senspy_bayes.engines.llvm.instructions import LANES, VECTOR

_LONGEST_TO_OPTIMISE = 60_000  # Lines. Past this, optimising costs more than it saves.
# Compiled programs to keep. More would hold more memory, and fewer would compile again in a session
# that goes back and forth between models.
_PROGRAMS_KEPT = 64
_compiling = threading.Lock()  # Threads share LLVM's one context, and the cache.


def _over_matrix(name: str, before: str, inside: str, after: str) -> str:
    """Return a function that visits each row of a matrix, and each vector along the row."""
    return f"""
define internal void @{name}(ptr %matrix, ptr %short, ptr %long, i64 %rows, i64 %width) nounwind {{
start:
  br label %test
test:
  %i = phi i64 [0, %start], [%next_i, %finish]
  %more = icmp slt i64 %i, %rows
  br i1 %more, label %begin, label %done
begin:
  %first = mul i64 %i, %width
  %row = getelementptr double, ptr %matrix, i64 %first
  %own = getelementptr double, ptr %short, i64 %i
  %factor = load double, ptr %own
  {before}
  br label %along
along:
  %j = phi i64 [0, %begin], [%next_j, %along]
  %sum = phi {VECTOR} [zeroinitializer, %begin], [%new, %along]
  %in_row = getelementptr double, ptr %row, i64 %j
  %in_long = getelementptr double, ptr %long, i64 %j
  %entries = load {VECTOR}, ptr %in_row, align 8
  %old = load {VECTOR}, ptr %in_long, align 8
  {inside}
  %next_j = add i64 %j, {LANES}
  %again = icmp slt i64 %next_j, %width
  br i1 %again, label %along, label %finish
finish:
  {after}
  %next_i = add i64 %i, 1
  br label %test
done:
  ret void
}}"""


# `spread` adds short · matrix to long, where short has a number for each row of the matrix.
_SPREAD = _over_matrix(
    "spread",
    f"""%one = insertelement {VECTOR} poison, double %factor, i32 0
  %all = shufflevector {VECTOR} %one, {VECTOR} poison, <{LANES} x i32> zeroinitializer""",
    f"""%terms = fmul contract {VECTOR} %entries, %all
  %new = fadd contract {VECTOR} %old, %terms
  store {VECTOR} %new, ptr %in_long, align 8""",
    "",
)
# `collect` adds matrix · long to short. It is the transpose of `spread`, and so gives its gradient.
_COLLECT = _over_matrix(
    "collect",
    "",
    f"""%terms = fmul contract {VECTOR} %entries, %old
  %new = fadd contract {VECTOR} %sum, %terms""",
    f"""%total = call reassoc double {SUM_OF_LANES}(double %factor, {VECTOR} %new)
  store double %total, ptr %own""",
)
# `data` holds the fields of `CompiledDensity.data`. Each call has a state and an adjoint of its
# own, so chains can share the rest. To nutpie, a positive status is a divergence and a negative one
# a failure.
_DATA = "{i64, ptr, ptr, i64, i64, ptr, ptr}"
# `density` allocates one zeroed block for the state and the adjoint, each followed by a number for
# every direction of the preconditioner. It maps the point by the preconditioner, runs `program`,
# and maps the gradient back by the transpose. The total less itself is 0 only if the total is
# finite. `copy` is what nutpie calls to turn a position into a draw.
_C_INTERFACE = f"""{_SPREAD}{_COLLECT}
declare ptr @calloc(i64, i64)
declare void @free(ptr)
declare ptr @memcpy(ptr, ptr, i64)

define i64 @copy(i64 %size, i64 %same, ptr %source, ptr %target, ptr %unused) {{
  %bytes = mul i64 %size, 8
  call ptr @memcpy(ptr %target, ptr %source, i64 %bytes)
  ret i64 0
}}

define i64 @density(i64 %size, ptr %x, ptr %gradient, ptr %value, ptr %data) {{
  %parts = load {_DATA}, ptr %data
  %state_size = extractvalue {_DATA} %parts, 0
  %constants = extractvalue {_DATA} %parts, 1
  %tables = extractvalue {_DATA} %parts, 2
  %rank = extractvalue {_DATA} %parts, 3
  %width = extractvalue {_DATA} %parts, 4
  %inward = extractvalue {_DATA} %parts, 5
  %outward = extractvalue {_DATA} %parts, 6
  %half = add i64 %state_size, %rank
  %state = call ptr @calloc(i64 %half, i64 16)
  %failed = icmp eq ptr %state, null
  br i1 %failed, label %no_memory, label %run
no_memory:
  ret i64 -1
run:
  %adjoint = getelementptr double, ptr %state, i64 %half
  %along = getelementptr double, ptr %state, i64 %state_size
  %back = getelementptr double, ptr %adjoint, i64 %state_size
  call i64 @copy(i64 %size, i64 %size, ptr %x, ptr %state, ptr null)
  call void @collect(ptr %inward, ptr %along, ptr %state, i64 %rank, i64 %width)
  call void @spread(ptr %outward, ptr %along, ptr %state, i64 %rank, i64 %width)
  %total = call double @program(ptr %state, ptr %adjoint, ptr %constants, ptr %tables)
  call void @collect(ptr %outward, ptr %back, ptr %adjoint, i64 %rank, i64 %width)
  call void @spread(ptr %inward, ptr %back, ptr %adjoint, i64 %rank, i64 %width)
  call i64 @copy(i64 %size, i64 %size, ptr %adjoint, ptr %gradient, ptr null)
  call void @free(ptr %state)
  store double %total, ptr %value
  %zero_if_finite = fsub double %total, %total
  %diverged = fcmp une double %zero_if_finite, 0.0
  %status = zext i1 %diverged to i64
  ret i64 %status
}}
"""
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@dataclass(frozen=True, eq=False)
class CompiledDensity:
    """A compiled log-density with its data. Called from Python, it gives value and gradient.

    At u it evaluates the program at u + (`inward` · u) · `outward`, which by default is u.
    """

    engine: llvm.ExecutionEngine
    state_size: int
    constants: np.ndarray
    tables: np.ndarray
    inward: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    outward: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def preconditioned(self, inward: np.ndarray, outward: np.ndarray) -> CompiledDensity:
        """Return the same code with a linear map, whose rows are padded to whole vectors."""
        inward, outward = (np.ascontiguousarray(pad_rows(m), float) for m in (inward, outward))
        return replace(self, inward=inward, outward=outward)

    @cached_property
    def address(self) -> int:
        return self.engine.get_function_address("density")

    @property
    def copy_address(self) -> int:
        return self.engine.get_function_address("copy")

    @cached_property
    def data(self) -> np.ndarray:
        """The sizes and pointers that the C function takes, in the order of `_DATA`."""
        program = self.state_size, self.constants.ctypes.data, self.tables.ctypes.data
        matrices = self.inward.ctypes.data, self.outward.ctypes.data
        return np.array([*program, *self.inward.shape, *matrices], np.uint64)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient, value = np.empty(len(x)), np.empty(1)
        arrays = (np.ascontiguousarray(x, float), gradient, value, self.data)
        if _SIGNATURE(self.address)(len(x), *(array.ctypes.data for array in arrays)) < 0:
            raise MemoryError
        return value.item(), gradient


def machine_code(text: str) -> llvm.ExecutionEngine:
    """Return the engine that holds a program's compiled code, with the C functions around it."""
    return compiled(text + _C_INTERFACE)


def compiled(text: str) -> llvm.ExecutionEngine:
    """Return the engine that holds the compiled code of some functions."""
    with _compiling:
        return _compile(text, *processor())


@cache
def processor() -> tuple[str, str]:
    """Start LLVM, and return this processor's name and the instruction sets that it has."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


@lru_cache(maxsize=_PROGRAMS_KEPT)
def _compile(text: str, cpu: str, features: str) -> llvm.ExecutionEngine:
    # The text is already in vectors, so the lowest level of optimisation is all that is asked for.
    # Routines do nearly all the work of a program that has them, and so are always worth it.
    level = 1 if text.count("\n") < _LONGEST_TO_OPTIMISE or "@routine_" in text else 0
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(cpu, features, opt=level, jit=True)
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.verify()
    engine = llvm.create_mcjit_compiler(module, machine)
    # LLVM answers a missing symbol by ending the process, so look for each one first.
    for function in module.functions:
        outside = function.is_declaration and not function.name.startswith("llvm.")
        if outside and not llvm.address_of_symbol(function.name):
            raise CompileError(f"the C function {function.name!r} was not found")
    engine.finalize_object()
    return engine
