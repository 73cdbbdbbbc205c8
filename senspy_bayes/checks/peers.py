"""Comparing each person with colleagues who met like conditions."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.special import stdtr

from senspy_bayes.design.cells import sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.inference.multiplicity import holm

# People's mixes of conditions that differ by less than this are taken as the same.
_LEAST_IMBALANCE = 0.25
_FEWEST_DF = 2
# Abilities that pile up at guessing are skewed on any scale, so a second opinion must be clear.
_SKEW_MARGIN = 4


def mixes(
    design: Design, people: list[Hashable], cell: np.ndarray, person: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return predictors (people, k) that stand for the conditions that each person met."""
    ones, frame = np.ones((person.max() + 1, 1)), design.cells.frame
    columns = [c for c in design.predictor_columns if c not in people]
    if frame is None or not columns:
        return ones
    amounts = {c for p in design.predictors.values() if p.encoder for c in p.encoder.numeric}
    parts = [
        (frame[c] - frame[c].mean()) / (2 * frame[c].std())
        if c in amounts
        else pd.get_dummies(frame[c])
        for c in columns
    ]
    coded = np.nan_to_num(pd.concat(parts, axis="columns").to_numpy(dtype=float))[cell]
    trials = counts.sum(axis=1, keepdims=True)
    means = sum_by(person, coded * trials, len(ones)) / sum_by(person, trials, len(ones))
    directions, sizes, _ = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)
    return np.hstack([ones, directions[:, sizes > _LEAST_IMBALANCE]])


def colleagues_median(estimates: np.ndarray, mixes: np.ndarray) -> np.ndarray:
    """Return for each person the median estimate of those whose conditions are most like theirs."""
    medians, known = np.full(len(estimates), np.nan), np.flatnonzero(~np.isnan(estimates))
    for i in known:
        distance = np.linalg.norm(mixes[known] - mixes[i], axis=1)
        near = distance <= np.sort(distance)[: _FEWEST_DF + 1].max() + 1e-9
        medians[i] = np.quantile(estimates[known[near]], 0.5, method="lower")
    return medians


def outliers(
    score: np.ndarray,
    variance: np.ndarray,
    mixes: np.ndarray,
    sound: np.ndarray,
    alpha: float,
    rescaled: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return t and its adjusted p-value. An outlier leaves the rest, since it would hide others.

    With `rescaled`, the same scores on another scale, an outlier must be one on both.
    """
    t, adjusted = np.full((2, len(score)), np.nan)
    named = np.zeros(len(score), dtype=bool)
    while True:
        new_t, p_value = _against_the_rest(score, variance, mixes, sound & ~named)
        if rescaled is not None:
            exact = np.full(len(score), 1e-6)
            second = _against_the_rest(rescaled, exact, mixes, sound & ~named)[1]
            p_value = np.maximum(p_value, _SKEW_MARGIN * second)
        tested = ~named & ~np.isnan(p_value)
        t[tested], adjusted[tested] = new_t[tested], holm(p_value)[tested]
        if not (tested & (adjusted <= alpha)).any():
            return t, adjusted
        named = adjusted <= alpha


def _against_the_rest(
    score: np.ndarray, variance: np.ndarray, mixes: np.ndarray, sound: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Student's t and its two-sided p-value for each score, as predicted from the others.

    This is the studentised deleted residual of a random-effects meta-regression, so a sound panel
    may have any normal spread.
    """
    t, df = np.full((2, len(score)), np.nan)
    usable = np.flatnonzero(np.isfinite(score) & np.isfinite(variance) & (variance > 0))
    for i in usable:
        others = usable[(usable != i) & sound[usable]]
        x, y, v = mixes[others], score[others], variance[others]
        rank = np.linalg.matrix_rank(x) if len(x) else 0
        if len(x) - rank < _FEWEST_DF or np.linalg.matrix_rank(np.vstack([x, mixes[i]])) > rank:
            continue
        df[i], between = len(x) - rank, 0.0
        for _ in range(20):  # Paule and Mandel's estimate of the variance between people.
            weights = 1 / (v + between)
            covariance = np.linalg.pinv((x.T * weights) @ x)
            slopes = covariance @ (x.T * weights) @ y
            squares = (y - x @ slopes) ** 2
            if (excess := weights @ squares - df[i]) < 1e-3:
                break
            between += excess / (weights**2 @ squares) * (1 + excess / df[i])
        spread = variance[i] + max(between, 0) + mixes[i] @ covariance @ mixes[i]
        t[i] = (score[i] - mixes[i] @ slopes) / np.sqrt(spread)
    return t, 2 * stdtr(df, -np.abs(t))
