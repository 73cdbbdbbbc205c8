"""Rao's score test of a term that a linearised model lacks, such as a free value at each level."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from senspy_bayes.checks.linearised import Linearised

_NO_SLOPE = 1e-100  # Answers that are this certain say nothing, and the inverse square overflows.
_NAMED_Z = 2.0  # A level is named if its own residual is this large.
# The rows within the levels show overdispersion if they have so many degrees of freedom, and vary
# by so many SDs more than chance would have them.
_LEAST_DF, _OVERDISPERSED = 4, 3.0


class Scores(NamedTuple):
    """A term's scores and the information that the model leaves on it.

    Both are for its columns divided by their `lengths`, so the information is a share of the whole.
    """

    score: np.ndarray
    information: np.ndarray
    lengths: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, model: Linearised, term: sparse.csr_array, bias: np.ndarray | float = 0.0) -> Self:
        score, information = model.score(term)
        lengths = np.sqrt(term.power(2).sum(axis=0))
        scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > _NO_SLOPE)
        return cls(score - bias, information, lengths, np.ones(len(scale))).times(scale)

    def times(self, factors: np.ndarray) -> Self:
        """Return the scores for columns that are multiplied by some factors. A 0 leaves one out."""
        return self._replace(
            score=self.score * factors,
            information=self.information * np.outer(factors, factors),
            scale=self.scale * factors,
        )


def score_test(
    model: Linearised, scores: Scores, shapes: np.ndarray, least: float, *, overdispersed: bool
) -> tuple[float, np.ndarray]:
    """Return the p-value, which is NaN if there is nothing to test, and each level's z.

    The test is of the combinations of `shapes` that have more than the `least` information.
    """
    amounts, axes = np.linalg.eigh(shapes.T @ scores.information @ shapes)
    if not (kept := amounts > least).any():
        return np.nan, np.zeros(len(shapes))
    amounts, axes = amounts[kept], shapes @ axes[:, kept]
    along = scores.score @ axes
    p_value = _p_value(model, float((along**2 / amounts).sum()), len(amounts), overdispersed)
    return p_value, axes @ along / np.sqrt(np.maximum(axes**2 @ amounts, least))


def worth_naming(z: np.ndarray) -> np.ndarray:
    """Mark the levels that miss clearly, or else the one that misses most."""
    return np.abs(z) >= min(_NAMED_Z, np.abs(z).max())


def _p_value(model: Linearised, statistic: float, df: int, overdispersed: bool) -> float:
    """Refer a statistic to χ², or to F if the rows within the levels vary by more than chance.

    Some other fault of the model then adds noise, which must not be put down to the term.
    """
    left, usual = model.excess + model.usual - statistic, model.usual - df
    if usual < _LEAST_DF:
        return np.nan if overdispersed else float(chdtrc(df, statistic))
    if overdispersed or left > usual + _OVERDISPERSED * model.noise:
        return float(fdtrc(df, usual, statistic / df / max(left / usual, 1)))
    return float(chdtrc(df, statistic))
