"""What a sampler returns, and how well its chains have mixed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from senspy_bayes.design.design import ParameterValues

LARGEST_R_HAT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True)
class Draws:
    """Posterior draws, chain after chain.

    `sampler` is "nuts" or "importance". `stats` has (chain, draw) arrays, and `info` the sampler's
    own figures and final settings.
    """

    points: ParameterValues
    chains: int
    sampler: str
    stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    info: Mapping[str, Any] = field(default_factory=dict)

    @property
    def divergences(self) -> int:
        return int(np.sum(self.stats.get("diverging", 0)))


def r_hat(values: np.ndarray, chains: int, method: str = "rank") -> np.ndarray:
    """Return R-hat for each column of (draws, columns); NaN for a constant or a single chain."""
    if chains == 1:
        return np.full(values.shape[1], np.nan)
    return _by_column(values, chains, "rhat", method=method)


def ess_bulk(values: np.ndarray, chains: int) -> np.ndarray:
    """Return the bulk effective sample size of each column; NaN for a constant."""
    return _by_column(values, chains, "ess", method="bulk")


def ess_tail(values: np.ndarray, chains: int) -> np.ndarray:
    """Return the smaller effective sample size of each column's 5% and 95% quantiles."""
    return _by_column(values, chains, "ess", method="tail", prob=(0.05, 0.95))


def _by_column(values: np.ndarray, chains: int, statistic: str, **options: object) -> np.ndarray:
    from arviz_stats.base import array_stats

    result = np.full(values.shape[1], np.nan)
    varies = ~np.isnan(values).any(axis=0) & (values != values[0]).any(axis=0)
    if not varies.any():
        return result
    by_chain = np.clip(values[:, varies], -1e150, 1e150).T.reshape(varies.sum(), chains, -1)
    spread = np.ptp(by_chain, axis=(1, 2), keepdims=True)
    by_chain = by_chain / spread  # ArviZ takes a column of tiny numbers for a constant.
    with np.errstate(all="ignore"):
        result[varies] = getattr(array_stats, statistic)(by_chain, **options)
    return result


def mixing(values: np.ndarray, chains: int, measure: str) -> np.ndarray:
    return r_hat(values, chains) if measure == "r_hat" else ess_bulk(values, chains)
