"""The C functions by which nutpie calls compiled loops, on any core and without Python."""

import ctypes

import numpy as np
from llvmlite.binding import ExecutionEngine

# `data` holds the size of the state, then the addresses of the constants and the tables. Each call
# has a state and an adjoint of its own, so chains can share the rest. To nutpie, a positive status
# is a divergence and a negative one a failure.
ASSEMBLY = """
declare ptr @calloc(i64, i64)
declare void @free(ptr)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

define i64 @copy(i64 %size, i64 %same, ptr %source, ptr %target, ptr %unused) {
  %bytes = mul i64 %size, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %target, ptr %source, i64 %bytes, i1 false)
  ret i64 0
}

define i64 @density(i64 %size, ptr %x, ptr %gradient, ptr %value, ptr %data) {
  %parts = load {i64, ptr, ptr}, ptr %data
  %state_size = extractvalue {i64, ptr, ptr} %parts, 0
  %constants = extractvalue {i64, ptr, ptr} %parts, 1
  %tables = extractvalue {i64, ptr, ptr} %parts, 2
  %state = call ptr @calloc(i64 %state_size, i64 16)
  %failed = icmp eq ptr %state, null
  br i1 %failed, label %no_memory, label %run
no_memory:
  ret i64 -1
run:
  %adjoint = getelementptr double, ptr %state, i64 %state_size
  call i64 @copy(i64 %size, i64 %size, ptr %x, ptr %state, ptr null)
  %total = call double @loops(ptr %state, ptr %adjoint, ptr %constants, ptr %tables)
  call i64 @copy(i64 %size, i64 %size, ptr %adjoint, ptr %gradient, ptr null)
  call void @free(ptr %state)
  store double %total, ptr %value
  %zero_if_finite = fsub double %total, %total
  %diverged = fcmp une double %zero_if_finite, 0.0
  %status = zext i1 %diverged to i64
  ret i64 %status
}
"""
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


class CompiledDensity:
    """A compiled log-density with its data. Called from Python, it gives value and gradient."""

    def __init__(
        self, engine: ExecutionEngine, state_size: int, constants: np.ndarray, tables: np.ndarray
    ) -> None:
        self._kept_alive = (engine, constants, tables)
        self.address = engine.get_function_address("density")
        self.copy_address = engine.get_function_address("copy")
        self.data = np.array([state_size, constants.ctypes.data, tables.ctypes.data], np.uint64)
        self._function = _SIGNATURE(self.address)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient, value = np.empty(len(x)), np.empty(1)
        arrays = (np.ascontiguousarray(x, float), gradient, value, self.data)
        if self._function(len(x), *(array.ctypes.data for array in arrays)) < 0:
            raise MemoryError
        return value.item(), gradient
