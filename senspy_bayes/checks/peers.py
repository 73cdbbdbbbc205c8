"""Comparing each person with colleagues who met like conditions."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax, stdtr

from senspy_bayes.design.cells import sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.inference.multiplicity import holm

# People's mixes of conditions that differ by less than this are taken as the same.
_LEAST_IMBALANCE = 0.25
_FEWEST_DF = 2
# Abilities that pile up at guessing are skewed on any scale, so a second opinion must be clear.
_SKEW_MARGIN = 4
# Values of a person's d′, and of a panel's mean and SD, in steps that no panel could tell apart.
ABILITIES, _MEANS, _SDS = np.linspace(0, 8, 81), np.linspace(-1, 6, 57), np.linspace(0.03, 2.5, 25)
# The scale of a half-normal prior on that SD, and the prior share of guessers. Both were set by
# simulation, to name the most guessers while sound panels with an SD of up to 1 keep their risk.
_USUAL_SD, _GUESSERS = 0.6, 0.02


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


def below_colleagues(
    likelihood: np.ndarray,
    at_most: np.ndarray,
    mixes: np.ndarray,
    sound: np.ndarray,
    who: np.ndarray,
) -> np.ndarray:
    """Return, for the people `who`, the chance that one more of their colleagues does as badly.

    `likelihood` (people, `ABILITIES`) is that of each person's answers at each true d′, and
    `at_most` the chance there of doing no better. True d′ is normal over colleagues in like
    conditions, and cut off at 0. Its mean and SD are integrated out on a grid, which is exact for
    few colleagues and near the ends of the scale, where scores are far from normal.
    """
    means, sds = (grid.ravel() for grid in np.meshgrid(_MEANS, _SDS))
    edges = np.r_[-np.inf, (ABILITIES[1:] + ABILITIES[:-1]) / 2, np.inf]
    shares = np.diff(ndtr((edges[:, None] - means) / sds), axis=0)
    # A few colleagues may be guessing too. They must not widen the panel, and so hide each other.
    fits = np.log((1 - _GUESSERS) * likelihood @ shares + _GUESSERS * likelihood[:, :1] + 1e-300)
    chances = np.ones(len(likelihood))
    for i in np.flatnonzero(who):
        distance = np.linalg.norm(mixes - mixes[i], axis=1)
        distance[~sound], distance[i] = np.inf, np.inf
        if np.isfinite(reach := np.sort(distance)[:_FEWEST_DF].max()):
            near = distance <= max(reach, _LEAST_IMBALANCE) + 1e-9
            chances[i] = softmax(near @ fits - (sds / _USUAL_SD) ** 2 / 2) @ (at_most[i] @ shares)
    return chances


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
