"""A log-density as a model that nutpie can sample. Its one variable, `x`, is the whole vector."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import nutpie
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel

from senspy_bayes.engines.llvm.c_interface import CompiledDensity
from senspy_bayes.numerics.ops import Density

# nutpie does not promise to keep its C signatures, so other versions are served through Python.
_CHECKED_VERSIONS = ("0.16.",)


def nutpie_model(
    density: Density, size: int, start: Callable[[int], np.ndarray]
) -> tuple[CompiledModel, int | None]:
    """Return the model, and the most cores that it should run on."""
    if isinstance(density, CompiledDensity) and nutpie.__version__.startswith(_CHECKED_VERSIONS):
        return _direct(density, size, start), None
    model = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda x: {"x": x},
        [np.dtype("float64")],
        [(size,)],
        ["x"],
        make_initial_point_fn=start,
    )
    return model, 1  # More chains at once would wait for each other's turn in Python.


def _direct(
    density: CompiledDensity, size: int, start: Callable[[int], np.ndarray]
) -> CompiledModel:
    return CompiledPyMCModel(
        compiled_logp_func=SimpleNamespace(address=density.address),
        compiled_expand_func=SimpleNamespace(address=density.copy_address),
        user_data=density.data,
        initial_point_func=start,
        logp_func=density,  # nutpie holds the model, and so keeps the code alive.
        expand_func=None,
        shared_data={},
        shared_var_keys={},
        n_expanded=size,
        shape_info=(["x"], [slice(size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={"x": (size,)},
        _coords={},
    )
