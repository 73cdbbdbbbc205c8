"""Turning assembly text into machine code for this processor."""

import threading
from functools import cache, lru_cache

from llvmlite import binding as llvm

from senspy_bayes.engines.llvm import CompileError

_LONGEST_TO_OPTIMISE = 60_000  # Lines. Past this, optimising costs more than it saves.
_compiling = threading.Lock()


def machine_code(text: str) -> llvm.ExecutionEngine:
    """Return the engine that holds a module's compiled code."""
    with _compiling:
        return _compile(text, *processor())


@cache
def processor() -> tuple[str, str]:
    """Start LLVM, and return this processor's name and the instruction sets that it has."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


@lru_cache(maxsize=64)
def _compile(text: str, cpu: str, features: str) -> llvm.ExecutionEngine:
    level = 1 if text.count("\n") < _LONGEST_TO_OPTIMISE else 0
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
