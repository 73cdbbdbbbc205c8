"""Sampling a design's posterior by NUTS, through nutpie."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import nutpie

from senspy_bayes.design.design import Design
from senspy_bayes.engines.hierarchy.partial_centring import unpack
from senspy_bayes.engines.hierarchy.pilot import Pilot, run_pilot
from senspy_bayes.engines.llvm.density import compiled_density
from senspy_bayes.engines.llvm.traced_ops import TooLongError
from senspy_bayes.engines.sample.draws import LARGEST_R_HAT, LEAST_ESS, Draws, mixing
from senspy_bayes.engines.sample.nutpie_adapter import nutpie_model
from senspy_bayes.engines.settings import Settings
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.ops import Density

_TUNE = 400
_TARGETS = (0.88, 0.97, 0.995)
_MOST_WORK_TO_REPEAT = 1e9  # Gradients times counts: about a minute.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample_nuts(design: Design, settings: Settings, progress: bool) -> Draws:
    """Return posterior draws.

    Unless the user set `target_accept` or `tune`, a run that diverges is repeated with smaller
    steps, and one that mixes slowly is repeated at greater length and thinned.
    """
    pilot = run_pilot(design)
    density, backend = _density(design, pilot, settings.backend)
    _compare_with_numpy(density, design, pilot)
    automatic = settings.target_accept is None and settings.tune is None
    care, thin = 0, 1
    for attempt in range(len(_TARGETS)):
        tried = replace(
            settings.with_seed(attempt),
            tune=settings.tune or _TUNE * (1 + bool(attempt)),
            target_accept=settings.target_accept or _TARGETS[care],
        )
        draws, work = _run(design, pilot, density, tried, thin, progress)
        diverged, slow = draws.info["divergences"] > 0, _mixes_slowly(draws)
        if not (automatic and (diverged or slow)) or work > _MOST_WORK_TO_REPEAT:
            break
        care, thin = care + diverged, thin * (2 if slow else 1)
    return replace(draws, info={**draws.info, "attempts": attempt + 1, "backend": backend})


def _density(design: Design, pilot: Pilot, backend: str) -> tuple[Density, str]:
    if backend == "llvm":
        with suppress(TooLongError):
            return compiled_density(design, pilot), backend
    from senspy_bayes.engines.pymc.density import pymc_density

    return pymc_density(design, pilot), "pytensor"


def _compare_with_numpy(density: Density, design: Design, pilot: Pilot) -> None:
    offsets = np.sin(np.outer([1, 2], np.arange(1, len(pilot.centre) + 1)))
    flat = pilot.centre + pilot.scatter * offsets / 2
    with np.errstate(all="ignore"):
        points, expected = unpack(design, pilot.centrings, pilot.choices, flat)
        values, counts = design.values(design.cell_layout, points), design.cells.counts
        fit = design.family.log_likelihood(numpy_ops, values, design.stimulus, counts)
        expected = expected + fit.sum(axis=(1, 2))
        gaps = [density(x)[0] - value for x, value in zip(flat, expected, strict=True)]
        differs = abs(gaps[0] - gaps[1]) > 1e-4 + 1e-9 * np.abs(expected).max()
    if differs:
        raise RuntimeError(
            "The compiled model and NumPy give different log-densities. If this family is your "
            "own, its equation must use only the operations in `ops`."
        )


def _run(
    design: Design,
    pilot: Pilot,
    density: Density,
    settings: Settings,
    thin: int,
    progress: bool,
) -> tuple[Draws, float]:
    size = len(pilot.centre)

    def start(seed: int) -> np.ndarray:
        return pilot.centre + pilot.scatter * np.random.default_rng(seed).uniform(-1, 1, size)

    model, cores = nutpie_model(density, size, start)
    # A blocking call would swallow Ctrl-C and return unfinished chains.
    sampler = nutpie.sample(
        model,
        draws=settings.draws * thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=settings.seed,
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=progress,
        blocking=False,
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    flat = trace["posterior"]["x"].to_numpy()[:, ::thin].reshape(-1, size)
    with np.errstate(all="ignore"):
        points, _ = unpack(design, pilot.centrings, pilot.choices, flat)
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in _STATS.items()}
    info = {
        "tune": settings.tune,
        "target_accept": settings.target_accept,
        "thin": thin,
        "divergences": int(stats["diverging"].sum()),
    }
    work = float(stats["n_steps"].sum()) * design.cells.counts.size
    thinned = {name: values[:, ::thin] for name, values in stats.items()}
    # Thinning must not hide a divergence.
    thinned["diverging"] = stats["diverging"].reshape(settings.chains, -1, thin).any(axis=2)
    return Draws(points, settings.chains, "nuts", thinned, info), work


def _mixes_slowly(draws: Draws) -> bool:
    points = draws.points
    if len(points) < 5 * LEAST_ESS:  # The user asked for a quick look.
        return False
    spreads = [part.reshape(len(points), -1) for g in points.groups for part in (g.sd, g.cholesky)]
    values = np.hstack([points.fixed, *spreads])
    # The margins allow for what is derived from these values.
    if (mixing(values, draws.chains, "ess_bulk") < 1.25 * LEAST_ESS).any():
        return True
    return bool((mixing(values, draws.chains, "r_hat") > LARGEST_R_HAT - 0.002).any())
