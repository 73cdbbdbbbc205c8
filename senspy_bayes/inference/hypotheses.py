"""A difference or similarity hypothesis, and the evidence on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from senspy_bayes.numerics.binomial import is_significant
from senspy_bayes.support.rounding import p_text

# From a value to the one-sided p-values of "it is above that" and of "it is below that".
type Tails = Callable[[float], tuple[np.ndarray, np.ndarray]]

STATISTIC_NAMES = {
    "weighted": "exact",
    "likelihood": "likelihood-ratio",
    "wald": "Wald",
    "fisher": "Fisher's exact",
    "barnard": "Barnard's exact",
    "wilcoxon": "Wilcoxon's",
}


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """That a value is above `limit` (a "difference" test) or below it ("similarity")."""

    test: str
    limit: float
    alpha: float
    two_sided: bool = False
    signed: bool = False  # A two-sided p-value is of the limit itself, and not of ± the limit.
    adjust: str | None = None
    alternative: str | None = None  # A signed value is "greater" or "less" than the limit itself.

    def p_values(self, tails: Tails, least: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the p-values of the hypothesis and of its opposite.

        `least` is the bottom of the value's range. A value that can be negative is similar when
        it is within ± the limit, by two one-sided tests. Where nothing is opposite, p is 1.
        """
        above, below = tails(self.limit)
        never = np.ones_like(above)
        if self.alternative:
            return (above, below) if self.alternative == "greater" else (below, above)
        if self.signed:
            both = np.minimum(2 * np.minimum(above, below), 1)
            return both, np.where(below < above, both, 1)
        differs = above
        alike = below if self.limit > least else never
        if least < 0 and (self.two_sided or self.test == "similarity"):
            above_minus, below_minus = tails(-self.limit) if self.limit else (above, below)
            alike = np.maximum(below, above_minus) if self.limit else never
            if self.two_sided:
                differs = np.minimum(2 * np.minimum(above, below_minus), 1)
        return (alike, differs) if self.test == "similarity" else (differs, alike)

    def is_shown(self, p_values: np.ndarray) -> np.ndarray:
        return is_significant(p_values, self.alpha)


class Evidence(NamedTuple):
    """For each column of an estimand: figures by name, and whether the data show the hypothesis
    or its opposite. `deciding` is the figure that the outcome rests on, and `phrases` word it."""

    columns: Mapping[str, np.ndarray]
    passed: np.ndarray
    failed: np.ndarray
    phrases: list[str]
    deciding: np.ndarray


def p_evidence(
    p_value: float, alpha: float, statistic: str = "likelihood", adjust: str | None = None
) -> str:
    """Return a test's p-value and its level, for the brackets after a verdict.

    >>> p_evidence(0.04348, 0.05, "exact"), p_evidence(0.02504, 0.025, "wald")
    ('exact p = 0.043, at α = 0.05', 'Wald p = 0.02504, at α = 0.025')
    """
    shown = p_text(p_value)
    # Rounding must not hide on which side of an unusual α the p-value lies.
    if shown == p_text(alpha):
        shown = f"p = {p_value:.4g}"
    how = {None: "", "holm": " after Holm's adjustment"}.get(adjust, " adjusted for all the tests")
    return f"{STATISTIC_NAMES.get(statistic, statistic)} {shown}{how}, at α = {alpha:g}"
