"""Where to look for a psychometric function's maximum. x runs from −1 to 1 here."""

import numpy as np

from senspy_bayes.families.jets import Array

_MOST_LEVELS = 16
_SCALES = (0.01, 0.06, 0.25, 1.0)
_LOGIT_LAPSES = (-5.0, -2.5)
_NEWTON_STEPS = 12
_CELLS_AT_ONCE = 40_000  # Keeps the working arrays in the processor's cache.


def single_start(stimulus: Array, counts: Array, directions: tuple[float, ...]) -> dict[str, Array]:
    """Return the start for a curve from 0 to 1, whose log-likelihood has one maximum.

    Its slope has the sign of the covariance of x and the answer.
    """
    finite = np.isfinite(stimulus)
    x, yes = np.where(finite, stimulus, 0), counts[..., 1:] * finite
    n = counts.sum(axis=-1, keepdims=True) * finite
    middle = _mean(x, n)
    spread = np.sqrt(_mean((x - middle) ** 2, n))
    rises = ((x - middle) * yes).sum(axis=-2, keepdims=True) >= 0
    return {
        "location": middle,
        "scale": np.log(np.where(spread > 0, spread, 1)),
        "direction": np.where(rises, directions[0], directions[-1]),
    }


def many_starts(
    stimulus: Array, counts: Array, directions: tuple[float, ...]
) -> list[dict[str, Array]]:
    """Return starts for a curve with a floor or a ceiling, which can have several maxima.

    Each steepness gets its own search, from the best location at or between the stimulus levels.
    """
    used = np.isfinite(stimulus[..., 0]) & (counts.sum(axis=-1) > 0)
    ordered = np.sort(np.where(used, stimulus[..., 0], np.inf), axis=-1)
    ordered = np.where(np.isfinite(ordered), ordered, 0)
    last = np.maximum(used.sum(axis=-1, keepdims=True) - 1, 0)
    shares = np.linspace(0, 1, min(ordered.shape[-1], _MOST_LEVELS))
    levels = np.take_along_axis(ordered, np.rint(shares * last).astype(int), axis=-1)
    half = (levels[:, -1:] - levels[:, :1]) / 2
    half = np.where(half > 0, half, 1)
    locations = np.hstack([levels, (levels[:, 1:] + levels[:, :-1]) / 2])
    index, direction, lapse = (
        grid.ravel()
        for grid in np.meshgrid(np.arange(locations.shape[1]), directions, _LOGIT_LAPSES)
    )
    shared = {
        "location": locations[:, index, None],
        "direction": direction[:, None],
        "lapse": lapse[:, None],
        "guess": -2.0,
        "gamma": -3.0,
    }
    return [{**shared, "scale": np.log(scale * half)[..., None]} for scale in _SCALES]


def logistic_regression(x: Array, counts: Array, start: Array) -> Array:
    """Return (location, log scale, direction) for many tables, NaN where they do not converge.

    The logistic's score and information are two matrix products, which is what lets a
    bootstrap of thousands of replicates finish in a fraction of a second.
    """
    slope = start[2] * np.exp(-start[1])
    powers = np.vander(x, 3, increasing=True)
    size = max(_CELLS_AT_ONCE // len(x), 1)
    begin = np.array([-slope * start[0], slope])
    with np.errstate(all="ignore"):
        chunks = [_newton(powers, counts[i : i + size], begin) for i in range(0, len(counts), size)]
        intercepts, slopes = np.vstack(chunks).T
        return np.column_stack([-intercepts / slopes, -np.log(np.abs(slopes)), np.sign(slopes)])


def _newton(powers: Array, counts: Array, begin: Array) -> Array:
    trials = counts[..., 0] + counts[..., 1]
    observed = counts[..., 1] @ powers[:, :2]
    line = np.tile(begin, (len(counts), 1))
    solved = np.full_like(line, np.nan)
    rows = np.arange(len(counts))
    for _ in range(_NEWTON_STEPS):
        p = 1 / (1 + np.exp(line @ -powers[:, :2].T))
        expected = trials * p
        score = observed - expected @ powers[:, :2]
        a, b, c = ((expected - expected * p) @ powers).T
        step = np.column_stack(
            [c * score[:, 0] - b * score[:, 1], a * score[:, 1] - b * score[:, 0]]
        )
        step /= (a * c - b * b)[:, None]
        size = np.abs(step).max(axis=1)
        line = line + step / np.maximum(size / (1 + np.abs(line).max(axis=1)) * 3, 1)[:, None]
        done = size < 1e-5
        sloped = done & (np.abs(line[:, 1]) > 1e-4)
        solved[rows[sloped]] = line[sloped]
        if done.any():
            rows, line, trials, observed = (x[~done] for x in (rows, line, trials, observed))
        if not len(rows):
            break
    return solved


def _mean(x: Array, weights: Array) -> Array:
    total = np.maximum(weights.sum(axis=-2, keepdims=True), 1)
    return (x * weights).sum(axis=-2, keepdims=True) / total
