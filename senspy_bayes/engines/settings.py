"""The arguments of a fit, checked once."""

import os
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from senspy_bayes.errors import DataError, did_you_mean, listing
from senspy_bayes.families.binomial import checked_probability
from senspy_bayes.limits import check_limit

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


def one_of(name: str, given: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(given, str) or given.casefold() not in choices:
        raise DataError(
            f"`{name}` must be one of {listing(choices)}, not {listing([given])}."
            + did_you_mean(given, choices)
        )
    return given.casefold()


def whole_number(name: str, given: Any, *, least: int, limit: str | None = None) -> int:
    whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
    if not whole or isinstance(given, bool) or given < least:
        raise DataError(f"`{name}` must be a whole number, {least} or more, not {given!r:.60}.")
    if limit:
        check_limit(limit, min(given, 1e300), f"Make `{name}` smaller.")
    return int(given)


def checked_level(conf_level: Any) -> float:
    if isinstance(conf_level, float) and 0 < conf_level < 1:
        return float(conf_level)
    return checked_probability("conf_level", conf_level)


def checked_seed(seed: Any) -> int:
    """Return the seed to use and to record: the user's, or a fresh one."""
    if seed is None:
        return int.from_bytes(os.urandom(4))
    if not isinstance(seed, Integral) and isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return whole_number("seed", seed, least=0)
