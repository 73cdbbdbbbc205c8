"""Where to look for a psychometric function's maximum. x runs from −1 to 1 here."""

import numpy as np
from scipy.special import xlogy

from senspy_bayes.numerics.ops import Array
from senspy_bayes.support.batches import MEMORY_BUDGET

# The most locations to try: at and between 100 levels for a step, whose likelihood changes from one
# level to the next, and at and between 10 for a smooth curve.
_STEP_PLACES, _CURVE_PLACES = 199, 19
_SCALES = (1.0, 0.25, 0.08, 0.02)  # From shallow to steep, as shares of half the stimulus range.
# Working values of rates and of the overdispersion, as logits: about 2%, 5% and 12%.
_SMALL_RATE, _MODEST_RATE, _LARGEST_GUESS = -4.0, -3.0, -2.0
_EXTRA_COUNT = 0.1  # Added to each answer's count, so that a rate's logit is finite.
# A table that needs more steps is left to the general optimiser.
_NEWTON_STEPS = 12
_CONVERGED = 1e-5  # Newton's error after a step of this size is about its square.
_LEAST_SLOPE = 1e-4  # A flatter line has no usable location, which is a ratio to the slope.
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
    stimulus: Array, counts: Array, directions: tuple[float, ...], *, free_rates: bool
) -> list[dict[str, Array]]:
    """Return starts for a curve with a floor or a ceiling, which can have several maxima.

    Each steepness gets its own search, from the best location at or between the stimulus levels.
    The last is nearly a step, which is often the best fit to sparse data.
    """
    steps, spacing, half = _candidates(stimulus, counts, directions, _STEP_PLACES)
    curves = [_candidates(stimulus, counts, directions, _CURVE_PLACES)[0]]
    if free_rates:
        guess = np.minimum(curves[0]["guess"], _LARGEST_GUESS)
        curves.append({**curves[0], "guess": guess, "lapse": _SMALL_RATE})
    return [
        *({**curve, "scale": np.log(scale * half)} for curve in curves for scale in _SCALES),
        {**steps, "scale": np.log(np.where(spacing > 0, spacing / 20, half / 200))},
    ]


def _candidates(
    stimulus: Array, counts: Array, directions: tuple[float, ...], places: int
) -> tuple[dict[str, Array], Array, Array]:
    """Return working values but for the scale, the levels' spacing there, and half their range."""
    catch = ~np.isfinite(stimulus)
    used = ~catch & (counts.sum(axis=-1, keepdims=True) > 0)
    # Sort each table's levels, the unused ones last, and accumulate their counts.
    order = np.argsort(np.where(used, stimulus, np.inf), axis=1)
    x = np.take_along_axis(np.where(used, stimulus, 0), order, axis=1)
    running = np.take_along_axis(counts * used, order, axis=1).cumsum(axis=1)
    running = np.concatenate([0 * running[:, :1], running], axis=1)
    last = np.maximum(used.sum(axis=1, keepdims=True) - 1, 0)

    def pick(values: Array, index: Array) -> Array:
        return np.take_along_axis(values, index, axis=1)

    # An even place is a level, and an odd one lies between two.
    shares = np.linspace(0, 1, min(2 * x.shape[1] - 1, places))[:, None]
    place = np.rint(shares * 2 * last).astype(int)
    left, right = place // 2, (place + 1) // 2
    # The counts below each place, and those above it.
    sides = pick(running, right), running[:, -1:] - pick(running, left + 1)
    gap_below = pick(x, right) - pick(x, np.maximum(right - 1, 0))
    gap_above = pick(x, np.minimum(left + 1, last)) - pick(x, left)
    spacing = np.where(gap_below * gap_above > 0, np.minimum(gap_below, gap_above), 0)
    spacing = np.where(spacing > 0, spacing, gap_below + gap_above)
    half = (pick(x, last) - x[:, :1]) / 2

    rows = []
    for direction in directions:
        floor, ceiling = (side + _EXTRA_COUNT for side in (sides if direction > 0 else sides[::-1]))
        floor = floor + (counts * catch).sum(axis=1, keepdims=True)
        # The logits of the rates on either side. A side with no trials says nothing of its rate.
        guess, lapse = (
            np.where(side.sum(-1, keepdims=True) > 0.5, sign * np.diff(np.log(side)), _MODEST_RATE)
            for side, sign in ((floor, 1), (ceiling, -1))
        )
        location = (pick(x, left) + pick(x, right)) / 2
        rows.append(np.broadcast_arrays(location, direction, guess, lapse, spacing))
    location, signs, guess, lapse, spacing = np.concatenate(rows, axis=2)
    values = {"location": location, "direction": signs, "guess": guess, "lapse": lapse}
    return {**values, "gamma": _MODEST_RATE}, spacing, np.where(half > 0, half, 1)


def best_rising(stimulus: Array, counts: Array) -> Array:
    """Return each table's log-likelihood under the best of all curves that never fall.

    That is isotonic regression, by its min-max formula: a level's proportion is the largest, over
    the starts of a run of levels around it, of the smallest over the ends of that run.

    >>> best_rising(np.array([[[0], [1]]]), np.array([[[1, 3], [3, 1]]])) / np.log(0.5)
    array([8.])
    """
    tables, levels, _ = counts.shape
    if tables * levels**2 > MEMORY_BUDGET:
        return np.full(tables, np.inf)
    order = np.argsort(np.broadcast_to(stimulus, (tables, levels, 1)), axis=1)
    counts = np.take_along_axis(counts, order, axis=1)
    after = counts.cumsum(axis=1)
    runs = after[:, None] - (after - counts)[:, :, None]  # (tables, start, end, answers)
    with np.errstate(all="ignore"):
        shares = runs[..., 1] / runs.sum(axis=-1)
    smallest = np.fmin.accumulate(shares[..., ::-1], axis=2)[..., ::-1]
    yes = np.fmax.reduce(np.where(np.tri(levels, dtype=bool).T, smallest, 0), axis=1)[..., None]
    terms = xlogy(counts, np.concatenate([1 - yes, yes], axis=-1))
    return np.where(counts > 0, terms, 0).sum(axis=(1, 2))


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
    """Return each table's (intercept, slope) by Newton's method. `powers` has 1, x and x²."""
    trials = counts[..., 0] + counts[..., 1]
    observed = counts[..., 1] @ powers[:, :2]
    line = np.tile(begin, (len(counts), 1))
    solved = np.full_like(line, np.nan)
    rows = np.arange(len(counts))
    for _ in range(_NEWTON_STEPS):
        p = 1 / (1 + np.exp(line @ -powers[:, :2].T))
        expected = trials * p
        score = observed - expected @ powers[:, :2]
        # The information matrix is [[a, b], [b, c]], which is solved by Cramer's rule.
        a, b, c = ((expected - expected * p) @ powers).T
        step = np.column_stack(
            [c * score[:, 0] - b * score[:, 1], a * score[:, 1] - b * score[:, 0]]
        )
        step /= (a * c - b * b)[:, None]
        size = np.abs(step).max(axis=1)
        # No step moves the line by more than a third of its size, so that none overshoots.
        line = line + step / np.maximum(size / (1 + np.abs(line).max(axis=1)) * 3, 1)[:, None]
        done = size < _CONVERGED
        sloped = done & (np.abs(line[:, 1]) > _LEAST_SLOPE)
        solved[rows[sloped]] = line[sloped]
        if done.any():
            rows, line, trials, observed = (x[~done] for x in (rows, line, trials, observed))
        if not len(rows):
            break
    return solved


def _mean(x: Array, weights: Array) -> Array:
    total = np.maximum(weights.sum(axis=-2, keepdims=True), 1)
    return (x * weights).sum(axis=-2, keepdims=True) / total
