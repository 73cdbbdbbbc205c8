"""Sampling a design's posterior by the No-U-Turn Sampler (NUTS), through nutpie.

NUTS follows the gradient, so it copes with the hundreds of unknowns in a hierarchy, and its
divergences show when it has missed part of the posterior. The first run has cheap settings that
suit most models. Only a run that diverges or mixes slowly is repeated with costlier ones.
"""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.engines.sample.accelerator import (
    checked_density,
    compare_with_numpy,
)
from senspy_bayes.engines.sample.draws import LARGEST_R_HAT, LEAST_ESS, Draws, ess_bulk, r_hat
from senspy_bayes.engines.sample.partial_centring import unpack
from senspy_bayes.engines.sample.pilot import Pilot, run_pilot
from senspy_bayes.engines.sample.preconditioner import Preconditioner, precondition
from senspy_bayes.engines.settings import Settings
from senspy_bayes.numerics.ops import Density
from senspy_bayes.support.imports import collector_paused
from senspy_bayes.support.messages import Message, Setting, joined

# The warm-up can be short, because the chains start near the mode in coordinates that are already
# nearly standard. A repeated run doubles it.
_TUNE = 400
# The acceptance rate to aim at, at first and after each run that diverges. A higher one means
# smaller steps, which follow tighter curves but need more gradients for each draw.
_TARGETS = (0.88, 0.97, 0.995)
# The SD of a few groups is poorly known, which leaves a funnel. Such a model is cheap to sample.
_FEW_GROUPS, _TARGET_WITH_FEW = 12, 0.94
# From this many coordinates on, the rotating integrator needs about half of leapfrog's gradients.
# With fewer it saves little, and its shorter paths explore the tails less well.
_MANY_COORDINATES = 300
_TOLERATED_DIVERGENCES = 0.002  # Well under the share that makes a fit "not_converged".
_MOST_WORK_TO_REPEAT = 4e9  # Gradients times counts: about a minute.
_DRAWS_CHECKED = 3  # The first, the last and the lowest. Each costs five evaluations in NumPy.
# With fewer draws the user asked for a quick look, which even good chains might not pass.
_LEAST_DRAWS_TO_JUDGE = 5 * LEAST_ESS
# These are stricter than the fit's own checks, which also judge what is derived from the unknowns.
_WANTED_ESS, _WANTED_R_HAT = 1.25 * LEAST_ESS, LARGEST_R_HAT - 0.002


@dataclass(frozen=True)
class _Target:
    """What the chains sample: a `density` of coordinates that `linear` maps to the pilot's."""

    design: Design
    pilot: Pilot
    linear: Preconditioner
    density: Density

    @classmethod
    def of(cls, design: Design) -> "_Target":
        pilot = run_pilot(design)
        plain = checked_density(design, pilot)
        linear = precondition(plain, design, pilot)
        return cls(design, pilot, linear, plain.preconditioned(linear.inward, linear.outward))


def sample_nuts(design: Design, settings: Settings, progress: bool) -> Draws:
    """Return posterior draws, or raise `AcceleratorError` if the compiled path will not do."""
    run = partial(_run, _Target.of(design), progress=progress)
    draws = repeat_until_good(run, [design], settings, progress)
    return replace(draws, info={**draws.info, "backend": "llvm"})


def repeat_until_good(
    run: Callable[[Settings, int], Draws],
    designs: Sequence[Design],
    settings: Settings,
    progress: bool,
) -> Draws:
    """Return the last `run(settings, thin)` of a model that is made of some designs.

    Unless the user set `target_accept` or `tune`, a run that diverges is repeated with smaller
    steps, and one that mixes slowly is repeated at greater length and thinned.
    """
    acceptances, thin = _acceptance_rates(designs), 1
    acceptance = next(acceptances)
    runs: list[Draws] = []
    while True:
        tried = _settings_of_attempt(settings, len(runs), acceptance)
        try:
            runs.append(run(tried, thin))
        except KeyboardInterrupt:
            if not (runs and progress):
                raise
            break  # The run before is whole, and its checks say what it lacks.
        if not _may_repeat(designs, settings, runs):
            break
        divergences, slow = _excess_divergences(runs[-1]), _mixes_slowly(runs[-1])
        if not (divergences or slow):
            break
        if divergences:
            acceptance = next(acceptances)
        if slow:
            thin *= 2
        if progress:
            print(_why_again(divergences, slow, acceptance), file=sys.stderr)
    draws = runs[-1]
    return replace(draws, info={**draws.info, "attempts": len(runs)})


def _acceptance_rates(designs: Sequence[Design]) -> Iterator[float]:
    """Yield the acceptance rates to aim at, from the cheapest to the most careful."""
    few = any(len(g.levels) <= _FEW_GROUPS for design in designs for g in design.groupings)
    yield _TARGET_WITH_FEW if few else _TARGETS[0]
    yield from _TARGETS[1:]


def _settings_of_attempt(settings: Settings, attempt: int, acceptance: float) -> Settings:
    """Fill in what the user left open. Attempts count from 0, and each has a seed of its own."""
    tune = _TUNE if attempt == 0 else 2 * _TUNE
    return replace(
        settings.with_seed(attempt),
        tune=settings.tune or tune,
        target_accept=settings.target_accept or acceptance,
    )


def _may_repeat(designs: Sequence[Design], settings: Settings, runs: list[Draws]) -> bool:
    """Return whether the user left the tuning to us, and another run is affordable."""
    info = runs[-1].info
    automatic = settings.target_accept is None and settings.tune is None
    counts = sum(design.cells.counts.size for design in designs)
    costly = info["gradients"] * counts > _MOST_WORK_TO_REPEAT
    return automatic and not costly and "interrupted" not in info and len(runs) < len(_TARGETS)


def _excess_divergences(draws: Draws) -> int:
    """Return the number of divergences, or 0 if they are few enough to tolerate."""
    divergences = draws.info["divergences"]
    return divergences if divergences > _TOLERATED_DIVERGENCES * len(draws.points) else 0


def _run(target: _Target, settings: Settings, thin: int, progress: bool) -> Draws:
    """Run chains `thin` times as long as asked for, and keep one draw in `thin`."""
    with collector_paused():
        from senspy_bayes.engines.sample.nutpie_adapter import run_chains

    design, pilot, linear, density = target.design, target.pilot, target.linear, target.density
    size = len(pilot.centre)

    def start(seed: int) -> np.ndarray:
        # Chains start apart, or R-hat could not show that they fail to meet.
        offset = pilot.scatter * np.random.default_rng(seed).uniform(-1, 1, size)
        return linear.invert(pilot.centre + offset)

    longer = replace(settings, draws=settings.draws * thin)
    chains = run_chains(
        density, size, start, longer, progress, rotating=_rotates(size, settings, thin)
    )
    positions, stats = chains.positions[:, ::thin].reshape(-1, size), chains.stats
    # The compiled code is checked again where the sampler really went. The draw of the lowest
    # density is the furthest into a tail.
    checked = [*np.linspace(0, len(positions) - 1, _DRAWS_CHECKED - 1, dtype=int)]
    checked.append(stats["lp"][:, ::thin].argmin())
    compare_with_numpy(density, design, pilot, positions[checked], "at the draws", linear.apply)
    with np.errstate(all="ignore"):
        points, _ = unpack(design, pilot.centrings, pilot.choices, linear.apply(positions))
    info = {
        "tune": settings.tune,
        "target_accept": settings.target_accept,
        "thin": thin,
        "divergences": int(stats["diverging"].sum()),
        "gradients": int(stats["n_steps"].sum()),
        **({"interrupted": True} if chains.interrupted else {}),
    }
    return Draws(points, len(chains.positions), "nuts", thinned_stats(stats, thin), info)


def _rotates(size: int, settings: Settings, thin: int) -> bool:
    """Return whether a run should use the integrator that is exact for a normal posterior.

    One that needs small steps or thinning is far from normal, and so is left to leapfrog.
    """
    assert settings.target_accept is not None
    return size >= _MANY_COORDINATES and thin == 1 and settings.target_accept < _TARGETS[1]


def thinned_stats(stats: Mapping[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """Return the sampler's statistics (chains, draws) of one draw in `thin`."""
    thinned = {name: values[:, ::thin] for name, values in stats.items()}
    # Thinning must not hide a divergence, so a kept draw answers for those dropped after it.
    starts = np.arange(0, stats["diverging"].shape[1], thin)
    thinned["diverging"] = np.logical_or.reduceat(stats["diverging"], starts, axis=1)
    return thinned


def _why_again(divergences: int, slow: bool, target: float) -> Message:
    reasons: list[str] = []
    remedies: list[str] = []
    if divergences:
        reasons.append(f"{divergences:,} of the draws diverged")
        remedies.append(Message("smaller steps ({to})", to=Setting("target_accept", target)))
    if slow:
        reasons.append("the chains mixed slowly")
        remedies.append("twice the length")
    return Message(
        "Sampling again with {remedies}, because {reasons}.",
        remedies=joined(remedies, " and "),
        reasons=joined(reasons, " and "),
    )


def _mixes_slowly(draws: Draws) -> bool:
    """Judge the population's coordinates, SDs and correlations, but not each group's effects."""
    points = draws.points
    if len(points) < _LEAST_DRAWS_TO_JUDGE:
        return False
    spreads = [part.reshape(len(points), -1) for g in points.groups for part in (g.sd, g.cholesky)]
    values = np.hstack([points.fixed, *spreads])
    if (ess_bulk(values, draws.chains) < _WANTED_ESS).any():
        return True
    return bool((r_hat(values, draws.chains) > _WANTED_R_HAT).any())
