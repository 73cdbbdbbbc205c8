"""The model, with its interval, over the observed proportions."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from senspy_bayes.design.known_parameters import protocol_of_cells
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.curves import draw_curves
from senspy_bayes.plots.marks import Intervals, draw_band, draw_observed
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.scale import plot_comparisons
from senspy_bayes.plots.series import MOST_COLOURS, Blend, View, make_view
from senspy_bayes.plots.style import Drawn, Look, font
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message

_MOST_NAMED_ROWS = 60  # More names would overlap in the tallest panel.


class _Shares(NamedTuple):
    """Answers' proportions, with a row for each `series` at each `stimulus` that it has."""

    series: np.ndarray
    stimulus: np.ndarray
    values: np.ndarray  # As (estimate, lower, upper and observed; rows; answers).


def plot_fit(
    fit: FitState,
    *,
    by: Columns = None,
    only: object = None,
    log_x: bool | None = None,
    conf_level: float | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw curves for a numeric stimulus, and otherwise the proportion of each answer."""
    family, level = fit.design.family, fit.level(conf_level)
    if fit.design.presented_columns:
        if any(option is not None for option in (by, only, log_x)):
            raise DataError(
                Message("This plot of a scale takes no `by`, `only` or {@log_x}. Try 'scale'.")
            )
        return plot_comparisons(fit, ax)
    two_answers = len(fit.design.cells.answers) == 2
    if family.stimulus_kind == "numeric":
        view = make_view(fit, by, only, MOST_COLOURS if two_answers else 1)
        panels, key = draw_curves(view, log_x, level, ax)
    elif log_x is not None:
        raise DataError(Message("{@log_x} suits only a model of a numeric stimulus. Leave it out."))
    else:
        view = make_view(fit, by, only, np.inf if two_answers else 1)
        draw = _draw_rates if two_answers else _draw_scales
        panels, key = draw(view, level, ax)
    pooled = f", both pooled over {view.pooled_over}" if view.pooled_over else ""
    key.append(look.key_interval(f"model, {look.interval_name(level)}"))
    return panels.finish(fit, f"Data (dots) and model (lines){pooled}", key)


def _draw_rates(view: View, level: float, ax: Drawn | None) -> tuple[Panels, list[Artist]]:
    """Draw the rate of the second answer, with a row for each condition."""
    family = view.design.family
    names = _stimulus_names(view)
    if family.stimulus_kind == "none":  # A panel would hold a single dot.
        merged = [replace(s, panel="", label=s.title) for s in view.series]
        view = replace(view, series=merged)
    shares = _shares(view, slice(1, 2), level)
    if view.labels == [""]:  # With no conditions to compare, each kind of stimulus gets a row.
        labels, key = names, []
        place, width = shares.stimulus, 0.7
    else:
        labels, key = view.labels, look.key_series(names)
        row = np.array([labels.index(view.series[i].label) for i in shares.series])
        width = 0.7 / len(names)
        place = row + (shares.stimulus - (len(names) - 1) / 2) * width
    panels = _rate_panels(len(view.panels), labels, len(names), ax)
    panel = np.array([view.series[i].panel for i in shares.series])
    for name, each in zip(view.panels, panels.axes, strict=True):
        for k in range(len(names)):
            here = (panel == name) & (shares.stimulus == k)
            _draw_boxes(each, place[here], shares.values[:, here, 0], width, k)
        if family.chance is not None:
            each.axvline(family.chance, color=look.INK, linestyle=":", linewidth=1, gid="chance")
    if family._row_protocols:  # Each row is of one protocol, and has that one's guessing rate.
        own = protocol_of_cells(view.design)[[view.series[i].cells[0] for i in shares.series]]
        guess = np.array([task.guess for task in family._row_protocols])[own]
        dotted: Look = {"color": look.INK, "linestyle": ":", "linewidth": 1}
        panels.axes[0].vlines(guess, place - 0.5, place + 0.5, gid="chance", **dotted)
        key.append(look.key_line("chance", **dotted))
    _name_rows(panels, labels)
    panels.label(view.panels, look.share_label(view.design), "")
    if family.chance is not None:
        where: Look = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        small: Look = {"color": look.INK, "fontsize": font(8), "ha": "right", "va": "top"}
        panels.axes[0].annotate("chance", (family.chance, 1), (-3, 0), **where, **small)
    return panels, [*key, look.key_mark("data", "o")]


def _rate_panels(count: int, labels: list[str], stimuli: int, ax: Drawn | None) -> Panels:
    """Return panels whose height grows with their rows."""
    rows, lines = len(labels), max(look.wrapped(text, 30).count("\n") + 1 for text in labels)
    if count == 1:
        return Panels(1, ax, heights=[float(np.clip(0.9 + 0.2 * rows * max(stimuli, lines), 2, 9))])
    return Panels(count, ax, aspect=min(0.3 + 0.12 * rows * lines, 2))


def _name_rows(panels: Panels, labels: list[str]) -> None:
    step = ceil(len(labels) / _MOST_NAMED_ROWS)
    ticks = [look.wrapped(label, 14 if panels.crowded else 30) for label in labels[::step]]
    for i, ax in enumerate(panels.axes):
        ax.set_yticks(range(0, len(labels), step), ticks if any(labels) else ["all trials"])
        ax.tick_params(labelleft=i % panels.columns == 0)
        ax.tick_params("y", labelsize=font(7 if len(labels) > 35 else 8))
        ax.set(xlim=(-0.03, 1.03), ylim=(len(labels) - 0.4, -0.6))
        if panels.crowded:
            ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])


def _draw_scales(view: View, level: float, ax: Drawn | None) -> tuple[Panels, list[Artist]]:
    """Draw every answer's share, with a panel for each condition."""
    answers, names = view.design.cells.answers, _stimulus_names(view)
    panels, places = Panels(len(view.series), ax, aspect=0.7), np.arange(len(answers))
    shares = _shares(view, slice(None), level)
    top = min(1.08 * np.nanmax(shares.values), 1.03)
    for row, (i, k) in enumerate(zip(shares.series, shares.stimulus, strict=True)):
        *model, observed = shares.values[:, row]
        each, colour = panels.axes[i], look.colour(k)
        draw_band(each, places, Intervals(*model), colour, linewidth=1.2)
        draw_observed(each, places, observed, look.marker(k), color=colour, ms=5)
    for each in panels.axes:
        panels.name_places(each, places, answers)
        each.set_ylim(-0.03 * top, top)
    panels.label([s.title for s in view.series], "Answer", "Proportion")
    return panels, [*look.key_series(names), look.key_mark("data", "o")]


def _stimulus_names(view: View) -> list[str]:
    family = view.design.family
    return list(family.stimulus_names) if family.stimulus_kind == "binary" else [""]


def _shares(view: View, answers: slice, level: float) -> _Shares:
    present = [
        (i, k)
        for i, series in enumerate(view.series)
        for k in range(len(_stimulus_names(view)))
        if len(view.cells_at(series, k))
    ]
    index, stimulus = np.array(present).T
    totals = view.totals(view.design.cells.counts)[index, stimulus]
    observed = (totals / totals.sum(axis=-1, keepdims=True))[:, answers]
    if view.pooled_over:
        parts = [view.cells_at(view.series[i], k) for i, k in present]
        owner, cells = np.arange(len(parts)).repeat(list(map(len, parts))), np.concatenate(parts)
        weights = view.design.cells.trials[cells] / totals.sum(axis=-1)[owner]
        blend = Blend(owner, cells, stimulus[owner].astype(float), weights)
        model = view.blended(blend, answers, level)
    else:
        model = view.probabilities(index, stimulus.astype(float), answers, level)
    return _Shares(index, stimulus, np.concatenate([model, observed[None]]))


def _draw_boxes(ax: Axes, place: np.ndarray, shares: np.ndarray, width: float, k: int) -> None:
    """Draw the model as a rule in the box of its interval, and the data as a dot."""
    estimate, lower, upper, observed = shares
    colour, size = look.colour(k), 5.5 if len(place) <= _MOST_NAMED_ROWS else 3
    known = ~np.isnan(upper - lower)
    box = place[known], (upper - lower)[known], 0.9 * width, lower[known]
    ax.barh(*box, color=colour, alpha=look.BAND_ALPHA, linewidth=0, gid="band")
    ax.vlines(estimate, place - 0.45 * width, place + 0.45 * width, color=colour, gid="model")
    draw_observed(ax, observed, place, look.marker(k), color=colour, ms=size)
