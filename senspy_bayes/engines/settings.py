"""The arguments of a fit, checked once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from senspy_bayes.arguments import (
    checked_level,
    checked_probability,
    checked_seed,
    one_of,
    whole_number,
)

DEFAULT_ENGINES = {"bayes": "pymc", "map": "numpy", "ml": "numpy"}
ENGINES = ("pymc", "numpy")
BACKENDS = ("llvm", "pytensor")


@dataclass(frozen=True)
class Settings:
    """How a model is fitted. `tune` and `target_accept` of `None` leave the sampler to choose."""

    method: str = "bayes"
    engine: str = "pymc"
    conf_level: float = 0.95
    seed: int = 0
    draws: int = 1000
    chains: int = 4
    tune: int | None = None
    target_accept: float | None = None
    backend: str = "llvm"

    def with_seed(self, *path: int) -> "Settings":
        """Return the settings of one member of a batch, with a random stream of its own."""
        state = np.random.SeedSequence([self.seed, *path]).generate_state(1)
        return replace(self, seed=int(state[0]))


def make_settings(
    method: Any = "bayes",
    engine: Any = None,
    conf_level: Any = 0.95,
    seed: Any = None,
    draws: Any = 1000,
    chains: Any = 4,
    tune: Any = None,
    target_accept: Any = None,
    backend: Any = "llvm",
) -> Settings:
    method = one_of("method", method, tuple(DEFAULT_ENGINES))
    if target_accept is not None:
        target_accept = checked_probability("target_accept", target_accept)
    return Settings(
        method,
        DEFAULT_ENGINES[method] if engine is None else one_of("engine", engine, ENGINES),
        checked_level(conf_level),
        checked_seed(seed),
        whole_number("draws", draws, least=10, limit="draws in a chain"),
        whole_number("chains", chains, least=1, limit="chains"),
        None if tune is None else whole_number("tune", tune, least=10, limit="draws in a chain"),
        target_accept,
        one_of("backend", backend, BACKENDS),
    )
