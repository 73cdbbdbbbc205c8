"""A scale of items with its intervals, and the comparisons that it was fitted to."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.artist import Artist

from senspy_bayes.checks.predictive.rankings import check_rankings
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.items.ballots import scale_conditions
from senspy_bayes.design.items.columns import ITEM
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.design.words import and_list, column_words, condition_names, level_labels
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.ranking import ranking
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.bins import Dots, equal_bins, pool
from senspy_bayes.plots.marks import IntervalAxis, Intervals
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.style import GUIDE_LINE, Drawn, font
from senspy_bayes.support.arguments import Columns

_MOST_NAMED = 60  # More names would overlap in the tallest panel.
_MOST_DOTS, _BINS = 40, 20  # More cells than the first are pooled into the second.
_MARGIN = 0.08
_DRAWS = 500  # Of a posterior, to simulate rankings from.
_TALLEST = 16  # Panels that together need more inches than this go in a grid, not a column.


def obstacle(fit: FitState) -> str | None:
    return None if fit.design.items else "its family puts no items on a scale."


def plot_scale(
    fit: FitState,
    *,
    name: str = "d_prime",
    by: Columns = None,
    conf_level: float | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw the items from best to worst with their letters, or in an order of their own."""
    design, level = fit.design, fit.level(conf_level)
    grid = make_grid(design, name, GridRequest(by=by))
    assert design.items is not None
    conditions = [c for c in grid.labels if c != ITEM]
    what = _scale_label(design, grid.quantity)
    heading = _heading(design, conditions)
    if design.items.ordered:
        table = grid.table(fit.inference.summarise(grid.estimand, level))
        panels, infinite = _plot_levels(table, conditions, what, ax), "D"
    else:
        table = ranking(fit, name, ITEM, GridRequest(by=conditions), conf_level=level).table
        panels, infinite = _plot_ranks(table, conditions, what, ax, len(design.items)), ">"
        if table["letters"].any():
            heading += " (a shared letter: not shown to differ)"
    key: list[Artist] = [look.key_mark(f"estimate and {look.interval_name(level)}", "o")]
    if np.isinf(table["estimate"]).any():
        key.append(look.key_mark("infinite", infinite, look.colour(1)))
    return panels.finish(fit, heading, key)


def _scale_label(design: Design, quantity: Quantity) -> str:
    assert design.items is not None
    if quantity.end_to_end:
        return look.axis_label(quantity)
    reference = level_labels(design.items.labels, ITEM)[design.items.reference]
    return f"{look.axis_label(quantity)}, relative to item {reference}"


def _heading(design: Design, conditions: list[Hashable]) -> str:
    # A grouping whose members are not its own levels is one in which each person has a scale.
    own_scales = [g for g in design.groupings if g.members is not g and g.name not in conditions]
    return f"The scale of a {look.typical(design, own_scales)}" if own_scales else "The scale"


def scale_caption(fit: FitState) -> str:
    """Return a caption for the plot of a scale, as it is drawn by default."""
    design, items = fit.design, fit.design.items
    assert items is not None
    grid = make_grid(design, "d_prime")
    conditions = [c for c in grid.labels if c != ITEM]
    by = f", by {and_list([column_words(c) for c in conditions])}" if conditions else ""
    caption = (
        f"{_heading(design, conditions)}{by}. Points show the {look.estimates_name(fit)} of "
        f"{_scale_label(design, grid.quantity)}, with their {look.intervals_name(fit)}."
    )
    if items.ordered:
        return caption
    return f"{caption} Items that share a letter were not shown to differ."


def _panels_of_items(count: int, items: int, ax: Drawn | None) -> Panels:
    """Return panels with a row for each item."""
    height = min(0.9 + 0.24 * items, 9)
    heights = [height] * count if count * height < _TALLEST else []
    return Panels(count, ax, aspect=height / 2, heights=heights)


def _plot_ranks(
    table: pd.DataFrame, conditions: list[Hashable], label: str, ax: Drawn | None, items: int
) -> Panels:
    """Draw a row for each item, from best to worst, with a panel for each condition."""
    panel, first = group_rows(table, columns=conditions)
    panels, limits = _panels_of_items(len(first), items, ax), Intervals.of(table).span(_MARGIN)
    for i, each in enumerate(panels.axes):
        _draw_ranks(IntervalAxis(each, *limits), table[panel == i])
    panels.label(condition_names(table[conditions].iloc[first]), label, "")
    for each in panels.axes:  # Each panel has an order of its own, so each names its rows.
        each.tick_params(labelleft=True)
    return panels


def _plot_levels(
    table: pd.DataFrame, conditions: list[Hashable], label: str, ax: Drawn | None
) -> Panels:
    """Draw the scale against the items' own order, with a panel for each condition."""
    panel, first = group_rows(table, columns=conditions)
    panels, limits = Panels(len(first), ax), Intervals.of(table).span(_MARGIN)
    for i, each in enumerate(panels.axes):
        _draw_levels(panels, IntervalAxis(each, *limits, vertical=True), table[panel == i])
    panels.label(condition_names(table[conditions].iloc[first]), "Stimulus level", label)
    return panels


def _draw_ranks(axis: IntervalAxis, rows: pd.DataFrame) -> None:
    ax, intervals = axis.ax, Intervals.of(rows)
    y, named = np.arange(len(rows)), len(rows) <= _MOST_NAMED
    ax.axvline(0, zorder=0, **GUIDE_LINE)
    width, size = (1.6, 5) if named else (0.5, 1.5)
    axis.bars(y, intervals, look.colour(0), linewidth=width)
    axis.points(y, intervals.estimate, "o", color=look.INK, ms=size, gid="estimate")
    axis.mark_beyond(y, intervals.estimate, look.colour(1))
    ax.set(xlim=(axis.low, axis.high), ylim=(len(rows) - 0.4, -0.6))
    if not named:
        ax.set(yticks=[], ylabel=f"{len(rows):,} items, in order")
        return
    ax.set_yticks(y, [look.wrapped(item, 24) for item in level_labels(rows[ITEM].tolist(), ITEM)])
    letters = ax.secondary_yaxis("right")
    letters.set_ticks(y, rows["letters"].tolist())
    letters.tick_params(length=0, labelsize=font(9, "ytick.labelsize"))
    letters.spines["right"].set_visible(False)


def _draw_levels(panels: Panels, axis: IntervalAxis, rows: pd.DataFrame) -> None:
    x, intervals = np.asarray(rows[ITEM].tolist()), Intervals.of(rows)
    if x.dtype.kind not in "iuf":  # Levels that are not numbers are spaced equally.
        x = np.arange(len(rows))
        panels.name_places(axis.ax, x, level_labels(rows[ITEM].tolist(), ITEM))
    axis.bars(x, intervals, look.colour(0), linewidth=1.6)
    axis.points(x, intervals.estimate, "o-", color=look.INK, ms=4, lw=0.8, gid="estimate")
    axis.mark_beyond(x, intervals.estimate, look.colour(1), shape="D")
    axis.ax.set(ylim=(axis.low, axis.high))


def plot_comparisons(fit: FitState, ax: Drawn | None) -> Drawn:
    """Draw the share of each answer against what the scale makes of a trial's items."""
    if fit.design.ranked:
        return _plot_mean_ranks(fit, ax)
    design, answers = fit.design, fit.design.cells.answers
    pooled = bool(np.count_nonzero(design.cells.trials) > _MOST_DOTS)
    dots, model = _comparison_dots(fit, pooled)
    panels = Panels(1, ax)
    shown = range(len(answers)) if len(answers) > 2 else [1]
    for k, j in enumerate(shown):
        style = {"color": look.colour(k), "ms": 4}
        panels.axes[0].plot(dots.x, model.observed[:, j], "-", gid="model", **style)
        panels.axes[0].plot(dots.x, dots.observed[:, j], look.marker(k), gid="data", **style)
    panels.axes[0].set_ylim(-0.03, 1.03 if len(answers) == 2 else None)
    assert design.items is not None
    panels.label([""], design.items.sum_label, look.share_label(design))
    heading = f"{'Pooled data' if pooled else 'Data'} (dots) and model (lines)"
    key = look.key_series(answers) if len(answers) > 2 else []
    return panels.finish(fit, heading, key)


def _comparison_dots(fit: FitState, pooled: bool) -> tuple[Dots, Dots]:
    """Return the data and the model by fitted d′, each cell alone or `pooled` with neighbours."""
    design = fit.design
    used, values = design.cells.trials > 0, design.values(design.cell_layout, fit.inference.best)
    counts, trials = design.cells.counts[used], design.cells.trials[used]
    x = values["d_prime"][0, used, 0]
    expected = probabilities(design.family, values, design.stimulus)[0, used] * trials[:, None]
    order, bins = np.argsort(x, kind="stable"), np.empty(len(x), dtype=np.int64)
    bins[order] = equal_bins(trials[order], _BINS) if pooled else np.arange(len(x))
    return pool(bins, x, trials, counts), pool(bins, x, trials, expected)


def _plot_mean_ranks(fit: FitState, ax: Drawn | None) -> Drawn:
    """Draw each item's mean rank against those of rankings that are simulated from the fit."""
    design, level = fit.design, fit.settings.conf_level
    assert design.items is not None
    rng = np.random.default_rng(fit.settings.seed)
    points = fit.inference.sample(min(fit.inference.distinct_points, _DRAWS), rng)
    table = check_rankings(design, points, level, rng).means
    conditions = table.iloc[:, : len(scale_conditions(design))]
    panel, first = group_rows(conditions)
    panels = _panels_of_items(len(first), len(design.items), ax)
    for i, each in enumerate(panels.axes):
        rows = table[panel == i].sort_values("predicted", kind="stable")
        y, band = np.arange(len(rows)), {"color": look.colour(0), "alpha": look.BAND_ALPHA}
        each.barh(y, rows["upper"] - rows["lower"], 0.6, rows["lower"], gid="band", **band)
        each.vlines(rows["predicted"], y - 0.3, y + 0.3, color=look.colour(0), gid="model")
        each.plot(rows["observed"], y, "o", color=look.INK, ms=5, gid="data")
        each.set(
            xlim=(0.9, len(design.items.columns) + 0.1), ylim=(len(rows) - 0.4, -0.6), yticks=[]
        )
        if len(rows) <= _MOST_NAMED:
            names = level_labels(rows[ITEM].tolist(), ITEM)
            each.set_yticks(y, [look.wrapped(name, 24) for name in names])
    panels.label(condition_names(conditions.iloc[first]), "Mean rank (1 is the highest)", "")
    for each in panels.axes:
        each.tick_params(labelleft=True)
    key: list[Artist] = [
        look.key_mark("observed", "o"),
        look.key_line("predicted", look.colour(0)),
        look.key_band(f"{level:.0%} of simulated studies", look.colour(0)),
    ]
    return panels.finish(fit, "Mean ranks, in the data and in the model", key)
