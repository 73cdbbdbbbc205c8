"""Simulated 3-down-1-up staircases, and their likelihood intervals by brute force."""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import ndtr, ndtri, xlogy

PERFORMANCES = (0.6, 0.75, 0.9)
_START = 3.0  # In SDs above the 75% point, which is at 0.
_HALF_CRITICAL = stats.chi2.ppf(0.95, 1) / 2
_SLOPES = np.geomspace(1e-7, 1e4, 800)


def true_threshold(performance: float) -> float:
    return float(ndtri(2 * performance - 1))


def staircase(step: float, trials: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return one run of a 2-AFC observer whose curve is a normal ogive with an SD of 1."""
    level, streak, rows = _START + rng.uniform(-step, step) / 2, 0, []
    steps = 0
    for _ in range(trials):
        x = level + step * steps
        rows.append((x, right := int(rng.random() < 0.5 + ndtr(x) / 2)))
        streak = streak + 1 if right else 0
        if streak == 3 or not right:
            steps, streak = steps + (-1 if right else 1), 0
    return pd.DataFrame(rows, columns=["level", "right"])


def brute_force_interval(table: pd.DataFrame, performance: float) -> tuple[float, float]:
    """Return the outermost thresholds whose profile is within the 95% drop, from a dense grid."""
    cells = table.groupby("level")["right"].agg(["sum", "size"])
    x, right = cells.index.to_numpy(), cells["sum"].to_numpy()
    wrong = (cells["size"] - cells["sum"]).to_numpy()
    slopes = np.r_[-_SLOPES[::-1], _SLOPES][:, None]

    def profile(threshold: float) -> float:
        miss = ndtr(-(true_threshold(performance) + slopes * (x - threshold))) / 2
        return float((xlogy(right, 1 - miss) + xlogy(wrong, miss)).sum(axis=1).max())

    far = np.geomspace(0.05, 1e5, 40)
    near = np.r_[np.linspace(x[0], x[-1], 120), x - 1e-3, x, x + 1e-3]
    grid = np.sort(np.r_[x[0] - far, near, x[-1] + far])
    heights = np.array([profile(t) for t in grid])
    peak = int(heights.argmax())
    around = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    top = -optimize.minimize_scalar(lambda t: -profile(t), bounds=around).fun
    least = max(top, heights[peak]) - _HALF_CRITICAL
    first, last = np.flatnonzero(heights >= least)[[0, -1]]

    def end(inside: int, outside: int) -> float:
        if outside in (-1, len(grid)):
            return np.inf * (outside - inside)
        return float(optimize.brentq(lambda t: profile(t) - least, grid[inside], grid[outside]))

    return end(first, first - 1), end(last, last + 1)
