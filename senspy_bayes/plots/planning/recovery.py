"""Plots of a recovery check: ranks against the uniform distribution, and coverage."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from senspy_bayes.numerics.binomial import clopper_pearson
from senspy_bayes.plots.style import GUIDE_LINE, axes, line_style, palette, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rank_plot(ranks: Mapping[str, np.ndarray], *, ax: Axes | None = None) -> Axes:
    """Draw how far the cumulative share of each quantity's ranks is from uniform.

    A calibrated curve stays wholly inside the band 99 times in 100. An arch means estimates that
    are too high, a bowl too low, and a wave intervals of the wrong width.
    """
    from scipy.stats import kstwo

    ax, grid = axes(ax, (7.6, 4.2)), np.linspace(0, 1, 201)
    known = {name: np.sort(values[~np.isnan(values)]) for name, values in ranks.items()}
    n = max(min(map(len, known.values())), 1)
    reach = kstwo.isf(0.01, n)
    ax.fill_between(grid, -reach, reach, color="#80808033", label="99% band for one curve")
    for index, (name, values) in enumerate(known.items()):
        share = np.searchsorted(values, grid, side="right") / max(len(values), 1)
        ax.plot(grid, share - grid, label=plain(name), linewidth=1.2, **line_style(index))
    ax.axhline(0, **GUIDE_LINE)
    ax.set(
        xlabel="Share of the posterior below the true value",
        ylabel="Cumulative share, less uniform",
    )
    ax.set(xlim=(0, 1), title=f"Calibration ranks in {n:,} simulations")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def coverage_plot(
    covered: Mapping[str, int], n: int, level: float, *, ax: Axes | None = None
) -> Axes:
    """Draw the share of `n` intervals that held the true value, with its own 95% interval."""
    ax, counts = axes(ax, (6.4, 1.6 + 0.3 * len(covered))), np.array(list(covered.values()))
    rows = np.arange(len(counts))
    ax.hlines(rows, *clopper_pearson(counts, n, 0.95), color=palette()[0])
    ax.plot(counts / n, rows, "o", color=palette()[0])
    ax.axvline(level, **GUIDE_LINE)
    ax.set_yticks(rows, [plain(name) for name in covered])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Share of intervals that hold the true value")
    ax.set_title(f"Coverage of {100 * level:g}% intervals in {n:,} simulations")
    return ax
