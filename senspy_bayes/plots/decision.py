"""The estimates of a verdict against its limit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from senspy_bayes.estimates.question import Question
from senspy_bayes.plots.style import PALETTE, axes, ink, plain

_LOOKS = {
    "passed": (PALETTE[2], "o"),
    "failed": (PALETTE[1], "s"),
    "inconclusive": ("#555555", "D"),
}


def draw_decision(
    table: pd.DataFrame, names: Sequence[str], question: Question, label: str
) -> Axes:
    ax = axes(None, (7.2, 1.4 + min(0.45 * len(table), 1.5 + 0.13 * len(table))))
    limit = question.limit
    mirrored = question.two_sided and limit and not question.signed
    limits = [-limit, limit] if mirrored else [limit]
    numbers = draw_intervals(ax, table, [_LOOKS[outcome] for outcome in table["outcome"]], limits)
    for x in limits:
        ax.axvline(x, color=ink(), linewidth=1.2, linestyle="--")
    ax.annotate(
        "limit" if limit else "no difference",
        (limit, 1),
        xycoords=("data", "axes fraction"),
        ha="center",
        va="bottom",
    )
    if question.test == "similarity":
        ax.axvspan(-limit if mirrored else numbers[0], limit, color=PALETTE[2], alpha=0.1, lw=0)
    if question.quantity == "pd":
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_yticks(range(len(table)), map(plain, names))
    ax.set_xlabel(label)
    return ax


def draw_intervals(
    ax: Axes, table: pd.DataFrame, looks: Sequence[tuple[str, str]], marks: Sequence[float]
) -> tuple[float, float]:
    """Draw a row for each estimate, in its colour and marker. Return the ends of the axis.

    The axis takes in 0 and the `marks`. What is infinite runs to its end, and has an arrowhead.
    """
    numbers = table[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    finite = np.r_[numbers[np.isfinite(numbers)], marks, 0]
    margin = 0.05 * (np.ptp(finite) or 1)
    low, high = finite.min() - margin, finite.max() + margin
    for y, (row, (colour, marker)) in enumerate(zip(numbers, looks, strict=True)):
        estimate, lower, upper = np.clip(row, low, high)
        ax.plot([lower, upper], [y, y], color=colour, linewidth=2, solid_capstyle="butt")
        if np.isfinite(row[0]):
            ax.plot(estimate, y, marker, color=colour)
        for end, arrow in ((low, "<"), (high, ">")):
            if end in (lower, upper):
                ax.plot(end, y, arrow, color=colour, clip_on=False)
    ax.set(xlim=(low, high), ylim=(len(table) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    return low, high
