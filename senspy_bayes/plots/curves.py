"""Curves of a numeric stimulus over the observed proportions."""

from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from senspy_bayes.design.cells import group_rows, sum_by
from senspy_bayes.design.words import noun
from senspy_bayes.estimates.phrases import stimulus_words
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.bins import Dots, bin_levels, pool
from senspy_bayes.plots.marks import Intervals, draw_band, log_ticks
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.series import Blend, View
from senspy_bayes.plots.style import Drawn
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message

# A curve has fewer points if many are computed, as one is for each subject in a mean.
_ALL_POINTS, _FEWEST_POINTS, _MOST_POINTS = 5000, 31, 161


class _StimulusAxis(NamedTuple):
    """Where curves are drawn. A log axis has no 0, so any catch trials stand at `zero`."""

    grid: np.ndarray
    log: bool
    zero: float | None = None


def draw_curves(
    view: View, log_x: bool | None, level: float, ax: Drawn | None
) -> tuple[Panels, list[Artist]]:
    """Draw the second answer's curve for each condition, or one for every answer of a scale."""
    family, cells = view.design.family, view.design.cells
    log_x = bool(getattr(family, "log_x", False)) if log_x is None else log_x
    axis = _stimulus_axis(cells.stimulus, log_x, _grid_size(view))
    two_answers = len(cells.answers) == 2
    answers = slice(1, 2) if two_answers else slice(None)
    bins = [_bins(view, series.cells, axis) for series in view.series]
    dots = [_dots(view, s.cells, b, axis, answers) for s, b in zip(view.series, bins, strict=True)]
    model = _model_curves(view, axis, bins, dots, answers, level)
    most = max(each.trials.max() for each in dots)

    panels = Panels(len(view.panels), ax, aspect=0.62)
    largest_area, most_ticks = (50, 7) if panels.columns == 1 else (24, 4)
    for i, (series, own) in enumerate(zip(view.series, dots, strict=True)):
        each = panels.axes[view.panels.index(series.panel)]
        # A dot's area grows with its trials, from a size that can still be seen.
        areas = largest_area * (0.12 + 0.88 * own.trials / most)
        for j in range(own.observed.shape[1]):
            k = view.labels.index(series.label) if two_answers else j
            _draw_model(each, axis, model[:, i, :, j], look.colour(k))
            dot = {"marker": look.marker(k), "edgecolors": "white", "linewidths": 0.4, "zorder": 3}
            each.scatter(own.x, own.observed[:, j], areas, color=look.colour(k), gid="data", **dot)
    floor = _floor(model, dots)
    for each in panels.axes:
        each.set_ylim(floor - 0.04, 1.04)
        _scale_x(each, axis, most_ticks)
    panels.label(view.panels, _axis_name(view, log_x), look.share_label(view.design))
    key = look.key_series(view.labels if two_answers else cells.answers)
    what = "data in bins" if _any_binned(view, dots) else "data"
    trials = noun("trial").counted(round(most))
    return panels, [*key, look.key_mark(f"{what} (up to {trials} a dot)", "o")]


def _grid_size(view: View) -> int:
    curves = len(view.series)
    if view.pooled_over:
        curves = sum(len(_units(view, series.cells)[1]) for series in view.series)
    return int(np.clip(_ALL_POINTS // curves, _FEWEST_POINTS, _MOST_POINTS))


def _units(view: View, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the cells that share a curve, as a subject's do. Also return one of each number."""
    design = view.design
    assert design.cells.frame is not None
    frame = design.cells.frame.iloc[chosen]
    return group_rows(frame.drop(columns=[design.family.stimulus], errors="ignore"))


def _stimulus_axis(stimulus: np.ndarray, log_x: bool, size: int) -> _StimulusAxis:
    if log_x and (stimulus.min() < 0 or stimulus.max() == 0):
        raise DataError(
            Message(
                "A log axis needs positive stimulus values, but they run from {lowest:g} to "
                "{highest:g}. Leave out {@log_x}.",
                lowest=stimulus.min(),
                highest=stimulus.max(),
            )
        )
    places = np.log10(stimulus[stimulus > 0]) if log_x else stimulus
    low, high = places.min(), places.max()
    span = high - low or abs(high) or 1.0
    if not log_x:  # A family's equation need not hold beyond the range of the data.
        margin = 0 if high > low else span / 20
        return _StimulusAxis(np.linspace(low - margin, high + margin, size), log=False)
    grid = np.logspace(low - span / 30, high + span / 30, size)
    zero = 10 ** (low - span / 6) if (stimulus == 0).any() else None
    return _StimulusAxis(grid, log=True, zero=zero)


def _axis_name(view: View, log_x: bool) -> str:
    name = stimulus_words(view.design)
    return f"{name} (log scale)" if log_x else name


def _model_curves(
    view: View,
    axis: _StimulusAxis,
    bins: list[np.ndarray],
    dots: list[Dots],
    answers: slice,
    level: float,
) -> np.ndarray:
    """Return (estimate, lower and upper; series; the grid and then any catch trials; answers)."""
    stimuli = axis.grid if axis.zero is None else np.r_[axis.grid, 0]
    count = len(view.series)
    if view.pooled_over:
        parts = [_blend(view, i, stimuli, bins[i], dots[i].x) for i in range(count)]
        model = view.blended(Blend(*map(np.concatenate, zip(*parts, strict=True))), answers, level)
    else:
        index = np.arange(count).repeat(len(stimuli))
        model = view.probabilities(index, np.tile(stimuli, count), answers, level)
    return model.reshape(3, count, len(stimuli), -1)


def _blend(view: View, i: int, stimuli: np.ndarray, bins: np.ndarray, x: np.ndarray) -> Blend:
    """Return a series' mean curve, in which each subject counts as much as in the dots nearby.

    In a staircase the best observers have most of the faint trials, so equal weights would put
    the curve beside data that the model fits.
    """
    chosen = view.series[i].cells
    unit, first = _units(view, chosen)
    trials = sum_by(bins * len(first) + unit, view.design.cells.trials[chosen], len(x) * len(first))
    shares = trials.reshape(len(x), -1) / trials.reshape(len(x), -1).sum(axis=1, keepdims=True)
    nearness = np.array([np.interp(stimuli, x, one_bin) for one_bin in np.eye(len(x))])
    weights = nearness.T @ shares
    point, used = np.nonzero(weights)
    return Blend(
        i * len(stimuli) + point, chosen[first[used]], stimuli[point], weights[point, used]
    )


def _bins(view: View, chosen: np.ndarray, axis: _StimulusAxis) -> np.ndarray:
    """Number the `chosen` cells' bins. On a log axis, catch trials have the first to themselves."""
    cells = view.design.cells
    x, trials = cells.stimulus[chosen], cells.trials[chosen]
    catch, bins = axis.log & (x == 0), np.zeros(len(x), dtype=int)
    if not catch.all():
        first = 1 if catch.any() else 0
        bins[~catch] = first + bin_levels(x[~catch], trials[~catch])
    return bins


def _dots(
    view: View, chosen: np.ndarray, bins: np.ndarray, axis: _StimulusAxis, answers: slice
) -> Dots:
    cells = view.design.cells
    x = cells.stimulus[chosen]
    places = np.log10(np.where(x == 0, axis.zero or 1, x)) if axis.log else x
    dots = pool(bins, places, cells.trials[chosen], cells.counts[chosen])
    return Dots(10**dots.x if axis.log else dots.x, dots.trials, dots.observed[:, answers])


def _any_binned(view: View, dots: list[Dots]) -> bool:
    """Whether any dot stands for several levels of the stimulus."""
    stimulus = view.design.cells.stimulus
    return any(
        len(own.x) < len(np.unique(stimulus[series.cells]))
        for series, own in zip(view.series, dots, strict=True)
    )


def _floor(model: np.ndarray, dots: list[Dots]) -> float:
    """Return where the y axis starts: at 0, 0.2 or 0.4, to leave out the space below guessing."""
    lowest = min(np.nanmin(model, initial=1), *(each.observed.min() for each in dots))
    if lowest >= 0.6:  # No guessing rate is this high, so show how near the ceiling all of it is.
        return 0.0
    return max(float(np.floor(lowest * 5)) / 5, 0.0)


def _draw_model(ax: Axes, axis: _StimulusAxis, model: np.ndarray, colour: str) -> None:
    draw_band(ax, axis.grid, Intervals(*model[:, : len(axis.grid)]), colour, linewidth=1.5)
    if axis.zero is not None:  # A short level line, which stops well before the curve begins.
        reach = (axis.grid[0] / axis.zero) ** 0.25
        x = np.array([axis.zero / reach, axis.zero * reach])
        draw_band(ax, x, Intervals(*model[:, [-1, -1]]), colour, linewidth=1.5)


def _scale_x(ax: Axes, axis: _StimulusAxis, most: int) -> None:
    low, high, zero = axis.grid[0], axis.grid[-1], axis.zero
    if not axis.log:
        ax.set_xlim(low - (high - low) / 25, high + (high - low) / 25)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))
        return
    ax.set_xscale("log")
    ticks = log_ticks(low, high, most)
    labels = [f"{tick:g}" for tick in ticks]
    if zero is not None:
        gap = (low / zero) ** 0.5
        ax.axvline(zero * gap, color="#999999", linewidth=0.8, linestyle=":")
        ticks, labels, low = [zero, *ticks], ["0", *labels], zero / gap
    ax.set_xticks(ticks, labels)
    ax.set_xticks([], minor=True)
    ax.set_xlim(low, high)
