"""Replicated data: what a model expects of the same trials, summed into bins."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from senspy_bayes.design.cells import group_rows, sum_by
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import probabilities, sum_rows, values_at

_LEAST_TRIALS = 3  # In the average bin. With fewer, a proportion shows nothing.
_FEW_BINS = 100
_MOST_BINS = 4000
_RANGES = 8


@dataclass(frozen=True)
class Replicator:
    """Bins of trials: `observed` counts, `mean` probabilities, and (points, bins, answers)."""

    observed: np.ndarray
    mean: np.ndarray
    probs: np.ndarray

    @classmethod
    def of(
        cls,
        design: Design,
        points: ParameterValues,
        cell: np.ndarray,
        counts: np.ndarray,
        bins: np.ndarray,
        rng: np.random.Generator,
    ) -> "Replicator":
        """Sum rows of counts, each from one `cell`, into their `bins`."""
        size, family = bins.max() + 1, design.family
        observed = sum_by(bins, counts, size)
        share = (counts.sum(axis=1) / observed.sum(axis=1)[bins])[:, None]
        total, drawn = np.zeros(counts.shape), []
        for part in points.chunks(counts.size):
            values = values_at(design, part, cell)
            probs = probabilities(family, values, design.stimulus[cell])
            total += probs.sum(axis=0)
            drawn.append(sum_rows(share * family.draw_probs(rng, values, probs), bins, size))
        probs = np.concatenate(drawn)
        probs /= probs.sum(axis=2, keepdims=True)
        return cls(observed, sum_by(bins, share * total / len(points), size), probs)

    def __getitem__(self, bins: np.ndarray) -> "Replicator":
        return Replicator(self.observed[bins], self.mean[bins], self.probs[:, bins])

    @property
    def trials(self) -> np.ndarray:
        return self.observed.sum(axis=1)

    def draw(self, n: int, rng: np.random.Generator, start: int = 0) -> np.ndarray:
        """Return counts (n, bins, answers), from the points in turn, beginning at `start`."""
        chosen = (start + np.arange(n)) % len(self.probs)
        return rng.multinomial(np.rint(self.trials).astype(np.int64), self.probs[chosen])

    def deviance(self, counts: np.ndarray) -> np.ndarray:
        """Return G² for each bin: twice the sum of count · log(count / expected count)."""
        expected = self.mean * self.trials[:, None]
        return 2 * (xlogy(counts, counts) - xlogy(counts, expected)).sum(axis=-1)


def coarsen(
    labels: pd.DataFrame, trials: np.ndarray, numeric: Sequence[Hashable], spare: Sequence[Hashable]
) -> tuple[pd.DataFrame, list[Hashable]]:
    """Return labels that make bins full enough to show something, and the columns cut to ranges.

    First the `numeric` columns are cut into ranges, then the `spare` ones are dropped in turn.
    """

    def too_fine(tolerated: int) -> bool:
        bins = len(group_rows(labels)[1])
        return bins > _MOST_BINS or (bins > tolerated and trials.sum() < _LEAST_TRIALS * bins)

    cut = [c for c in numeric if labels[c].nunique() > _RANGES] if too_fine(0) else []
    labels = labels.copy()
    for column in cut:
        labels[column] = _range_means(labels[column].to_numpy(float), trials)
    for column in spare:
        if too_fine(_FEW_BINS):
            labels = labels.drop(columns=[column])
    return labels, [column for column in cut if column in labels]


def _range_means(x: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Replace each value by the mean of its range. The ranges hold about equally many trials."""
    known, result = ~np.isnan(x), x.copy()
    x, trials = x[known], trials[known]
    shares = np.arange(1, _RANGES) / _RANGES
    edges = np.quantile(x, shares, weights=trials, method="inverted_cdf")
    which = np.searchsorted(edges, x)
    result[known] = np.bincount(which, x * trials)[which] / np.bincount(which, trials)[which]
    return result
