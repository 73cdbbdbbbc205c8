"""The log-density and gradient of a design's PyMC model, as PyTensor compiles them."""

import threading

import numpy as np
import pytensor

from senspy_bayes.design.design import Design
from senspy_bayes.engines.hierarchy.pilot import Pilot
from senspy_bayes.engines.pymc.model import build_model
from senspy_bayes.numerics.ops import Density

_compiling = threading.Lock()  # PyTensor's settings are global.


def pymc_density(design: Design, pilot: Pilot, mode: str = "NUMBA") -> Density:
    """Return the log-density and gradient of the sampler's coordinates."""
    model = build_model(design, pilot.choices, pilot.centrings)
    # Without fast-math, code from the cache and fresh code give the same draws from a seed.
    with _compiling, pytensor.config.change_flags(numba__fastmath=False):
        function = model.logp_dlogp_function(ravel_inputs=True, mode=mode)
        function.set_extra_values({})
        function(pilot.centre)  # Numba compiles at the first call.

    def density(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(x)
        return float(value), gradient

    return density
