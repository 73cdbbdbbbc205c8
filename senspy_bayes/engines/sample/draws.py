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


def mixing(values: np.ndarray, chains: int, measure: str) -> np.ndarray:
    """Return "r_hat", "split_r_hat", "ess_bulk" or "ess_tail" for each column of (draws, columns).

    It is NaN for a constant, and R-hat is for a single chain.
    """
    from arviz_stats.base import array_stats

    result = np.full(values.shape[1], np.nan)
    varies = ~np.isnan(values).any(axis=0) & (values != values[0]).any(axis=0)
    if not varies.any() or (chains == 1 and "r_hat" in measure):
        return result
    by_chain = np.clip(values[:, varies], -1e150, 1e150).T.reshape(varies.sum(), chains, -1)
    spread = np.ptp(by_chain, axis=(1, 2), keepdims=True)
    by_chain = by_chain / spread  # ArviZ takes a column of tiny numbers for a constant.
    with np.errstate(all="ignore"):
        if "r_hat" in measure:
            method = "rank" if measure == "r_hat" else "split"
            result[varies] = array_stats.rhat(by_chain, method=method)
        elif measure == "ess_bulk":
            result[varies] = array_stats.ess(by_chain, method="bulk")
        else:
            result[varies] = array_stats.ess(by_chain, method="tail", prob=(0.05, 0.95))
    return result
