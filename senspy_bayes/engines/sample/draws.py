"""What a sampler returns, and the limits by which its chains are judged."""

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
