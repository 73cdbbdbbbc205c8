"""Sampling a PyMC model with a fit's settings."""

import threading

import pymc as pm
import pytensor
import xarray as xr

from senspy_bayes.engines.settings import Settings

# PyMC's own 0.8 lets about one run in five of an ordinary hierarchy diverge.
_TARGET_ACCEPT = 0.9

_sampling = threading.Lock()  # PyTensor's settings are global.


def sample(model: pm.Model, settings: Settings, progress: bool) -> xr.DataTree:
    """Return the trace of `pm.sample`. The `sampler_options` override the other settings."""
    given = dict(settings.sampler_options or {})
    options: dict[str, object] = {
        "draws": settings.draws,
        "tune": settings.tune,
        "chains": settings.chains,
        "random_seed": settings.seed,
        "progressbar": progress,
        "quiet": not progress,
        "compute_convergence_checks": False,  # The fit makes its own.
    }
    if "target_accept" not in given and "step" not in given:
        nuts = given.pop("nuts", {})
        assert isinstance(nuts, dict)
        options["nuts"] = {"target_accept": settings.target_accept or _TARGET_ACCEPT, **nuts}
    # Without fast-math, code from the cache and fresh code give the same draws from a seed.
    with _sampling, pytensor.config.change_flags(numba__fastmath=False):
        return pm.sample(**(options | given), model=model)
