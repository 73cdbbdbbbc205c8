"""The figure of `senspy-bayes psychometric --plot`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from senspy_bayes.plots.style import GUIDE_LINE, PALETTE, plain

_JITTER = 0.03
_MOST_DOTS = 5000
_REACH = 1.0  # How far a histogram runs past the central 98% of values, in widths of that range.


def psychometric_figure(
    trials: np.ndarray,
    curve: np.ndarray,
    spreads: Mapping[str, tuple[np.ndarray, float, float, float]],
    title: str,
    kind: str,
) -> Figure:
    """Draw jittered trials with the curve, and below them a histogram for each of `spreads`.

    `trials` and `curve` have the columns x and y. A spread is (values, estimate, lower, upper),
    and `kind` says what the values are.
    """
    figure = Figure(figsize=(8, 7 if spreads else 4.2), layout="constrained")
    rows = [["curve"] * len(spreads), list(spreads)] if spreads else [["curve"]]
    axes = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    _trials_and_curve(axes["curve"], trials, curve)
    axes["curve"].set_title(plain(title))
    for name, spread in spreads.items():
        _histogram(axes[name], name, kind, *spread)
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def _trials_and_curve(ax: Axes, trials: np.ndarray, curve: np.ndarray) -> None:
    rng = np.random.default_rng(0)
    x, y = trials[rng.permutation(len(trials))[:_MOST_DOTS]].T
    label = "trials, jittered" if len(x) == len(trials) else f"{len(x):,} of the trials, jittered"
    jitter = rng.uniform(-_JITTER, _JITTER, len(x))
    ax.plot(x, y + jitter, "o", color=PALETTE[0], markersize=3.5, alpha=0.4, label=label)
    ax.plot(*curve.T, color=PALETTE[1], linewidth=2, label="model")
    ax.set(xlabel="Stimulus level", ylabel="P(response = 1)", ylim=(-0.08, 1.08))
    ax.legend(frameon=False, loc="center right" if curve[-1, 1] > 0.75 else "center left")


def _histogram(
    ax: Axes, name: str, kind: str, values: np.ndarray, estimate: float, *interval: float
) -> None:
    shown = values[np.isfinite(values)]
    if len(shown):
        low, high = np.quantile(shown, [0.01, 0.99])
        reach = _REACH * (high - low)
        shown = shown[(shown >= low - reach) & (shown <= high + reach)]
        ax.hist(shown, bins=40 if reach > 1e-9 * abs(high) else 1, color=PALETTE[0], alpha=0.6)
    if np.isfinite(estimate):
        ax.axvline(estimate, color=PALETTE[1], label="estimate")
    for i, end in enumerate(filter(np.isfinite, interval)):
        ax.axvline(end, **GUIDE_LINE, label=None if i else "interval")
    ax.set(xlabel=name.capitalize(), ylabel=kind.capitalize())
    if ax.lines:
        ax.legend(frameon=False, fontsize="small")
    if hidden := len(values) - len(shown):
        ax.set_title(f"{hidden:,} of {len(values):,} are off the axis or undefined", size="small")
