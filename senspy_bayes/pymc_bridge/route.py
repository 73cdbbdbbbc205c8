"""The way into PyMC, which is slow to import, and so is loaded only when a model needs it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from senspy_bayes.design.design import Design
from senspy_bayes.engines.sample.accelerator import AcceleratorError
from senspy_bayes.engines.sample.draws import Draws, finished_part
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.engines.settings import Settings
from senspy_bayes.support.messages import Note, note

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


def pymc_model(design: Design, name: str | None = None) -> pm.Model:
    """Return a design's PyMC model; with a `name`, as part of the model that is being built."""
    from senspy_bayes.pymc_bridge.idata import variables_of
    from senspy_bayes.pymc_bridge.model import build_model

    pilot = run_pilot(design)
    return build_model(variables_of(design), pilot.choices, pilot.centrings, name=name)


def sample_by_nuts(design: Design, settings: Settings, progress: bool) -> tuple[Draws, list[Note]]:
    """Return the draws, and a note if they did not come by the route that was asked for."""
    notes = []
    if settings.backend == "llvm":
        from senspy_bayes.engines.sample.nuts import sample_nuts

        try:
            return sample_nuts(design, settings, progress), []
        except AcceleratorError as reason:
            notes.append(
                note(
                    "sampled_through_pymc",
                    "The model was sampled through PyMC, which is slower to start, because "
                    "{reason}.",
                    reason=reason,
                )
            )
    from senspy_bayes.pymc_bridge.trace import read_trace

    trace, interrupted = finished_trace(pymc_model(design), settings, progress)
    draws = read_trace(design, trace, known=True).draws
    return replace(draws, info={**draws.info, "interrupted": True}) if interrupted else draws, notes


def finished_trace(model: pm.Model, settings: Settings, progress: bool) -> tuple[xr.DataTree, bool]:
    """Return the draws that `pm.sample` finished, and whether Ctrl-C cut it short."""
    from senspy_bayes.pymc_bridge.sampling import draws_made, sample

    trace, interrupted = sample(model, settings, progress)
    if not interrupted:
        return trace, False
    # After an interrupt, a user who is watching keeps the draws so far, but a batch of fits stops.
    if not progress or (part := finished_part(draws_made(trace))) is None:
        raise KeyboardInterrupt
    for warm_up in [name for name in trace.children if name.startswith("warmup")]:
        del trace[warm_up]
    chains, finished = part
    return trace.isel(chain=chains, draw=finished), True
