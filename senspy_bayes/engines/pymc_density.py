"""The log-density and gradient of a design's PyMC model, as PyTensor compiles them."""

import threading

import numpy as np
import pytensor

from senspy_bayes.design.design import Design
from senspy_bayes.engines import compile_folder
from senspy_bayes.engines.nutpie_model import Density
from senspy_bayes.engines.pilot import Pilot
from senspy_bayes.engines.pymc_model import build_model

_compiling = threading.Lock()  # PyTensor's settings are global.


def pymc_density(design: Design, pilot: Pilot, mode: str = "NUMBA") -> Density:
    """Compile through PyTensor's cache on disk, or without it if that fails."""
    model = build_model(design, pilot.choices, pilot.centrings)

    def compiled(cache: bool) -> Density:
        # Without fast-math, code from the cache and fresh code give the same draws from a seed.
        with pytensor.config.change_flags(numba__fastmath=False, numba__cache=cache):
            function = model.logp_dlogp_function(ravel_inputs=True, mode=mode)
            function.set_extra_values({})

            def density(x: np.ndarray) -> tuple[float, np.ndarray]:
                value, gradient = function(x)
                return float(value), gradient

            density(pilot.centre)  # Numba compiles at the first call.
        return density

    with _compiling:
        try:
            density = compiled(pytensor.config.numba__cache)
        except Exception:  # A damaged cache can raise anything.
            compile_folder.remove_damaged(pytensor.config.base_compiledir / "numba")
            density = compiled(False)
    return density
