"""What a sampler returns, and the limits by which its chains are judged."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from senspy_bayes.design.design import ParameterValues

LARGEST_R_HAT = 1.01
LEAST_ESS = 400
_LEAST_KEPT = 50  # Draws in each chain, after Ctrl-C.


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


def finished_part(drawn: np.ndarray) -> tuple[np.ndarray, slice] | None:
    """Return the chains and draws to keep after Ctrl-C, from which (chains, draws) were made.

    They are the most that chains of equal length can have, or `None` if those are too few to use.
    """
    lengths = drawn.sum(axis=1)
    order = np.argsort(-lengths, kind="stable")
    count = 1 + int(np.argmax(lengths[order] * np.arange(1, len(order) + 1)))
    length = lengths[order[count - 1]]
    return (np.sort(order[:count]), slice(length)) if length >= _LEAST_KEPT else None
