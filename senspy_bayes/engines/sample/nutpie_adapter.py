"""Running nutpie's chains on a log-density. Its one variable, `x`, is the whole vector.

nutpie implements NUTS, and tunes the step size and a diagonal mass matrix. It can call a C function
from threads of its own, so the compiled density runs on all cores with no Python in between.

It has two integrators. The usual leapfrog moves in straight lines, and errs a little in every
coordinate, so its steps must shrink as coordinates are added. The other turns position and momentum
as a standard normal density would, exactly, and takes leapfrog's kicks only from what the real
density adds to that. Both are reversible and keep volume, so both leave the posterior as it is.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
from xarray import DataTree

from senspy_bayes.engines.llvm.machine import CompiledDensity
from senspy_bayes.engines.sample.draws import PYMC_NAMES, finished_part
from senspy_bayes.engines.settings import Settings
from senspy_bayes.numerics.ops import Density
from senspy_bayes.support.batches import progress_bar

# nutpie does not promise to keep its C signatures or its choice of integrators, so other versions
# are served through Python, and use leapfrog.
_CHECKED_VERSIONS = ("0.16.",)
# A step is here an angle. On a nearly normal posterior every step is accepted, and tuning would
# raise it to π, where each draw only mirrors the last. With this limit a half turn takes five.
_ROTATING = {"exact_normal_trajectory": True, "max_step_size": 0.7}


@dataclass(frozen=True)
class Chains:
    """Positions (chains, draws, coordinates), and the sampler's statistics under PyMC's names."""

    positions: np.ndarray
    stats: dict[str, np.ndarray]
    interrupted: bool = False


def run_chains(
    density: Density,
    size: int,
    start: Callable[[int], np.ndarray],
    settings: Settings,
    progress: bool,
    *,
    rotating: bool,
) -> Chains:
    """Run the chains. With `progress` someone is watching, and their Ctrl-C keeps what is done.

    Without it the run may be one of a batch, which Ctrl-C must stop. `rotating` asks for the
    integrator that is exact for a normal density.
    """
    assert settings.tune is not None
    total, shown = settings.chains * (settings.tune + settings.draws), 0
    with progress_bar(total, "Sampling", progress) as advance:

        def report(chains: list[nutpie.ChainProgress]) -> None:
            nonlocal shown
            done = sum(chain.finished_draws for chain in chains)
            advance(done - shown)
            shown = done

        # A blocking call would swallow Ctrl-C and return unfinished chains.
        begin = partial(
            nutpie.sample,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            seed=settings.seed,
            target_accept=settings.target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=report if progress else None,
            blocking=False,
            **(_ROTATING if rotating and _is_checked_version() else {}),
        )
        sampler = _started(begin, density, size, start)
        try:
            return _chains(sampler.wait())
        except KeyboardInterrupt:
            with warnings.catch_warnings(action="ignore"):  # ArviZ doubts a trace with few draws.
                trace = sampler.abort()
            if progress and (kept := _finished_part(trace)):
                return kept
            raise


def _is_checked_version() -> bool:
    return nutpie.__version__.startswith(_CHECKED_VERSIONS)


def _chains(trace: DataTree) -> Chains:
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in PYMC_NAMES.items()}
    return Chains(trace["posterior"]["x"].to_numpy(), stats)


def _finished_part(trace: DataTree) -> Chains | None:
    if "posterior" not in trace.children or "x" not in trace["posterior"]:
        return None
    whole = _chains(trace)
    # nutpie pads an unfinished chain with NaN.
    if (part := finished_part(np.isfinite(whole.positions[..., 0]))) is None:
        return None
    stats = {name: values[part] for name, values in whole.stats.items()}
    return Chains(whole.positions[part], stats, interrupted=True)


def _started(
    begin: Callable[..., Any], density: Density, size: int, start: Callable[[int], np.ndarray]
) -> Any:
    """Return a running sampler: on the compiled code itself, or else by nutpie's public route."""
    if isinstance(density, CompiledDensity) and _is_checked_version():
        with suppress(Exception):  # The constructor is private, and may change in any way.
            return begin(_direct(density, size, start))
    model = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda x: {"x": x},
        [np.dtype("float64")],
        [(size,)],
        ["x"],
        make_initial_point_fn=start,
    )
    return begin(model, cores=1)  # More chains at once would wait for each other's turn in Python.


def _direct(density: CompiledDensity, size: int, start: Callable[[int], np.ndarray]) -> Any:
    """Present the compiled functions to nutpie as if it had compiled them from a PyMC model."""
    from nutpie.compile_pymc import CompiledPyMCModel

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
