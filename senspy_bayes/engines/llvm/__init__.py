"""A model's log-density and gradient as machine code, compiled in a fraction of a second.

PyTensor needs tens of seconds for the same model, because it compiles array operations one by
one. Here the family's equation is traced for a single cell, and LLVM is handed one loop of vector
instructions.
"""


class CompileError(Exception):
    """A model that cannot be compiled here. The message says why, as a clause."""
