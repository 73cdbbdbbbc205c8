"""The operations that suit an array, for code that is given no `Ops`."""

from functools import singledispatch

from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.ops import Array, Ops


@singledispatch
def ops_of(array: Array) -> Ops:
    """Return NumPy's operations, unless a back end has registered the array's type."""
    return numpy_ops
