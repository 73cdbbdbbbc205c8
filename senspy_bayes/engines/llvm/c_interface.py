"""The C functions by which nutpie calls a compiled program, on any core and without Python."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from llvmlite.binding import ExecutionEngine

from senspy_bayes.engines.llvm.codegen import SUM_OF_LANES, pad_rows
from senspy_bayes.engines.llvm.instructions import LANES, VECTOR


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


# long += short · matrix
_SPREAD = _over_matrix(
    "spread",
    f"""%one = insertelement {VECTOR} poison, double %factor, i32 0
  %all = shufflevector {VECTOR} %one, {VECTOR} poison, <{LANES} x i32> zeroinitializer""",
    f"""%terms = fmul contract {VECTOR} %entries, %all
  %new = fadd contract {VECTOR} %old, %terms
  store {VECTOR} %new, ptr %in_long, align 8""",
    "",
)
# short += matrix · long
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
ASSEMBLY = f"""{_SPREAD}{_COLLECT}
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

    engine: ExecutionEngine
    state_size: int
    constants: np.ndarray
    tables: np.ndarray
    inward: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    outward: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def preconditioned(self, inward: np.ndarray, outward: np.ndarray) -> CompiledDensity:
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
        program = self.state_size, self.constants.ctypes.data, self.tables.ctypes.data
        matrices = self.inward.ctypes.data, self.outward.ctypes.data
        return np.array([*program, *self.inward.shape, *matrices], np.uint64)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient, value = np.empty(len(x)), np.empty(1)
        arrays = (np.ascontiguousarray(x, float), gradient, value, self.data)
        if _SIGNATURE(self.address)(len(x), *(array.ctypes.data for array in arrays)) < 0:
            raise MemoryError
        return value.item(), gradient
