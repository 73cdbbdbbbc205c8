"""A difference or similarity hypothesis, and the evidence on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """That a value is above `limit` (a "difference" test) or below it ("similarity")."""

    test: str
    limit: float
    alpha: float
    two_sided: bool = False
    signed: bool = False  # A two-sided p-value is of the limit itself, and not of ± the limit.


class Evidence(NamedTuple):
    """For each column of an estimand: figures by name, the decision, and the figures in words."""

    columns: Mapping[str, np.ndarray]
    passed: np.ndarray
    phrases: list[str]


def p_evidence(p_value: float, alpha: float, statistic: str = "likelihood") -> str:
    shown = "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.4g}"
    return f"{statistic.replace('wald', 'Wald')} {shown}, at α = {alpha:g}"


def probability_text(p: float) -> str:
    return "over 0.999" if p > 0.999 else "under 0.001" if p < 0.001 else f"{p:.3f}"
