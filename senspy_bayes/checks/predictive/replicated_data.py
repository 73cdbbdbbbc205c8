"""Replicated data: answers simulated from a model for the same trials, and summed into bins.

A predictive check compares the data's deviance (G²) with that of such replicates. Simulating its
distribution, where a chi-squared could be assumed, keeps the p-value valid for small counts and
for overdispersed answers. `spacing_advice` applies the test to how subjects use a rating scale.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from senspy_bayes.design.cells import group_rows, sum_by
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.likelihood import probabilities, sum_rows, values_at
from senspy_bayes.design.words import members
from senspy_bayes.support.messages import Note, note

_LEAST_TRIALS = 3  # In the average bin. With fewer, a proportion shows nothing.
# Up to this many bins are kept however few their trials, since dropping a column would hide its
# misfit.
_FEW_BINS = 100
# This bounds the time of a check, which simulates every bin thousands of times.
_MOST_BINS = 4000
# A numeric column is cut into this many ranges. More show more shape, with fewer trials each.
_RANGES = 8

# Five of so many replicates lie beyond the level of a test, which is enough for a yes or no. The
# chunks feed a random generator, so a change in their size changes seeded results.
_REPLICATES, _AT_ONCE = 500, 50
# Each test of the predictive check reports a misfit below this p-value. It is strict because every
# report runs them.
POOR = 0.01


@dataclass(frozen=True)
class Replicator:
    """Bins of trials, whose answers can be simulated again.

    `observed` counts and `mean` probabilities have the shape (bins, answers). `probs` has the
    probabilities at each point of the parameters, with the shape (points, bins, answers).
    """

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


def fits_as_badly(replicated: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return where replicates' deviances reach the data's. Ties count, whatever the rounding."""
    return replicated >= observed * (1 - 1e-9) - 1e-9


def amounts_among(design: Design, labels: pd.DataFrame) -> list[Hashable]:
    """Return the label columns that hold amounts rather than names."""
    amounts = {c for p in design.predictors.values() if p.encoder for c in p.encoder.numeric}
    names = {*design.predictor_columns, *design.group_columns} - amounts
    return [c for c in labels if c not in names and labels[c].dtype.kind in "iuf"]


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


def number_ranges(x: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Cut values into ranges that hold about equally many trials, and return each one's number."""
    edges = np.quantile(x, np.arange(1, _RANGES) / _RANGES, weights=trials, method="inverted_cdf")
    return np.unique(np.searchsorted(edges, x), return_inverse=True)[1]


def _range_means(x: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Replace each value by the mean of its range."""
    known, result = ~np.isnan(x), x.copy()
    x, trials = x[known], trials[known]
    which = number_ranges(x, trials)
    result[known] = np.bincount(which, x * trials)[which] / np.bincount(which, trials)[which]
    return result


def spacing_advice(
    design: Design,
    grouping: Grouping,
    replicator: Replicator,
    subject: np.ndarray,
    rng: np.random.Generator,
) -> list[Note]:
    """Advise a formula if subjects use the answers more variously than the model allows.

    `subject` owns each bin. Summing a subject's bins hides the faults of d′ and σ, which move
    the stimuli apart, and leaves how often each answer was used.
    """
    varied = {effect.parameter.name for effect in grouping.effects}
    shared = [p.name for p in design.parameters if (p.size or 0) > 1 and p.name not in varied]
    if not shared:
        return []
    n = subject.max() + 1
    observed = sum_by(subject, replicator.observed, n)
    expected = sum_by(subject, replicator.mean * replicator.trials[:, None], n)
    usage = Replicator(observed, expected / observed.sum(axis=1, keepdims=True), np.empty(0))
    deviance, worse = usage.deviance(observed).sum(), 0
    for start in range(0, _REPLICATES, _AT_ONCE):
        drawn = sum_rows(replicator.draw(_AT_ONCE, rng, start), subject, n)
        worse += (usage.deviance(drawn).sum(axis=1) >= deviance).sum()
        # The p-value can only grow from here, so the rest need not be simulated.
        if (worse + 1) / (_REPLICATES + 1) >= POOR:
            return []
    columns = ":".join(map(quoted, grouping.columns))
    return [
        note(
            "own_spacing",
            "The {many} space the answers in ways of their own, and the model gives them one "
            "spacing (p < {alpha}). Let it vary, as in {{{parameter!r}: '1 + (1 | {columns})'}}.",
            many=members(design, grouping).many,
            alpha=POOR,
            parameter=shared[0],
            columns=columns,
        )
    ]
