"""Estimates that have been judged, each in its outcome's colour: verdicts, rankings, assessors."""

from collections.abc import Hashable, Sequence
from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from senspy_bayes.design.words import column_words, condition_names, level_labels, people_in
from senspy_bayes.estimates.ordered_series import OrderedSeries
from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.verdict_sentences import row_labels
from senspy_bayes.fitting.assessors import assessor_table
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.control_chart import draw_control_chart
from senspy_bayes.plots.marks import IntervalAxis, Intervals
from senspy_bayes.plots.panels import interval_name
from senspy_bayes.plots.style import (
    GUIDE_LINE,
    PALETTE,
    Drawn,
    Look,
    axes,
    font,
    ink,
    line_style,
    new_figure,
    plain,
)
from senspy_bayes.support.arguments import Columns

_MOST_NAMED = 80  # In a larger panel the plot grows no taller, and names only the odd assessors.
_LOOKS = {
    "passed": (PALETTE[2], "o"),
    "failed": (PALETTE[1], "s"),
    "inconclusive": ("#555555", "D"),
    "qualified": (PALETTE[4], "^"),
}
_MOST_ABREAST = 3
_LETTERS_ALONG_AN_AXIS = 80
_LEAST_LABELLED = 0.05  # A narrower share has no room for its number.


class Judged(NamedTuple):
    """The rows of a verdict, each with its look and the name of its outcome, and their axis."""

    table: pd.DataFrame
    looks: Sequence[tuple[str, str]]
    question: Question
    label: str
    percent: bool

    @property
    def limit_name(self) -> str:
        return "limit" if self.question.limit else "no difference"

    def similar_range(self, axis: IntervalAxis) -> tuple[float, float] | None:
        """Return the part of an axis that a similarity test is to show the estimate in."""
        if self.question.test != "similarity":
            return None
        *lower, upper = self.question.limits
        return (lower[0] if lower else axis.low), upper


def _percent(share: float, place: float) -> str:
    return f"{round(100 * share, 6):zg}%"


def draw_decision(judged: Judged, names: Sequence[str]) -> Axes:
    """Draw the rows of a verdict against its limit."""
    ax = _axes_for_rows(len(names))
    axis = _draw_rows(
        ax, judged.table, [_LOOKS[look] for look, _ in judged.looks], judged.question.limits
    )
    for x in judged.question.limits:
        ax.axvline(x, color=ink(), linewidth=1.2, linestyle="--")
        where: Look = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
        ax.annotate(judged.limit_name, (x, 1), **where)
    if similar := judged.similar_range(axis):
        ax.axvspan(*similar, color=PALETTE[2], alpha=0.1, lw=0)
    if judged.percent:
        ax.xaxis.set_major_formatter(_percent)
    ax.set_yticks(range(len(names)), map(plain, names))
    ax.set_xlabel(plain(judged.label))
    return ax


def draw_series(judged: Judged, series: OrderedSeries) -> np.ndarray:
    """Draw a verdict along its series, with a panel for each of the other conditions.

    The points are not joined, since nothing was judged between them.
    """
    labels, panels = row_labels(judged.table), len(series.runs)
    shape = (1, panels) if panels <= _MOST_ABREAST else (2, (panels + 1) // 2)
    figure = new_figure(7.2, 1.1 + 2.1 * shape[0])
    grid = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False).ravel()
    titles = condition_names(labels.drop(columns=[series.column]))
    for ax, rows in zip(grid, series.runs, strict=False):
        _draw_run(ax, judged, series, rows)
        ax.set_title(plain(fill(titles[rows[0]], 90 // shape[1])), fontsize=font(10))
    for ax in grid[panels:]:
        ax.set_visible(False)
    places, first = np.unique(series.position, return_index=True)
    ticks = np.array(level_labels(labels[series.column].tolist()), dtype=object)[first]
    # Name only as many points as there is room for.
    step = 1 + len(ticks) * (max(map(len, ticks)) + 2) * shape[1] // _LETTERS_ALONG_AN_AXIS
    grid[0].set_xticks(places[::step], map(plain, ticks[::step]))
    for ax in grid[-shape[1] :]:
        ax.set_xlabel(plain(column_words(series.column)))
    figure.supylabel(plain(fill(judged.label, 30 * shape[0])), fontsize=font(10), ma="center")
    keys = [
        Line2D([], [], color=_LOOKS[look][0], marker=_LOOKS[look][1], ls="", label=plain(name))
        for look, name in dict.fromkeys(judged.looks)
    ]
    keys.append(Line2D([], [], color=ink(), ls="--", label=judged.limit_name.capitalize()))
    columns = 4 if max(len(name) for _, name in judged.looks) < 20 else 2
    figure.legend(handles=keys, loc="outside upper center", ncols=columns, frameon=False)
    return grid[:panels]


def _draw_run(ax: Axes, judged: Judged, series: OrderedSeries, rows: np.ndarray) -> None:
    axis = _axis_for(ax, judged.table, judged.question.limits, vertical=True)
    looks = [_LOOKS[judged.looks[i][0]] for i in rows]
    _draw_marks(axis, series.position[rows], judged.table.iloc[rows], looks)
    for y in judged.question.limits:
        ax.axhline(y, color=ink(), linewidth=1.2, linestyle="--")
    if similar := judged.similar_range(axis):
        ax.axhspan(*similar, color=PALETTE[2], alpha=0.1, lw=0)
    if judged.percent:
        ax.yaxis.set_major_formatter(_percent)
    ax.set_ylim(axis.low, axis.high)
    ax.spines[["top", "right"]].set_visible(False)


def draw_shares(shares: np.ndarray, names: Sequence[str], answers: Sequence[str]) -> Axes:
    """Draw how the answers (columns) divide in each row, as one bar from 0 to 100%."""
    ax, shares = _axes_for_rows(len(names)), np.nan_to_num(shares)
    colours = [PALETTE[0], "#BBBBBB", PALETTE[4]] if len(answers) > 2 else [PALETTE[0], PALETTE[4]]
    # Medians need not add up to exactly 1, but the bars must.
    widths = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)
    starts = widths.cumsum(axis=1) - widths
    for j, (answer, colour) in enumerate(zip(answers, colours, strict=True)):
        bars = ax.barh(range(len(names)), widths[:, j], 0.7, starts[:, j], color=colour)
        bars.set_label(plain(answer))
        texts = [f"{share:.0%}" if share > _LEAST_LABELLED else "" for share in shares[:, j]]
        ax.bar_label(bars, texts, label_type="center", color="black" if j else "white")
    ax.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    ax.set_yticks(range(len(names)), map(plain, names))
    ax.tick_params(axis="y", length=0)
    ax.xaxis.set_major_formatter(_percent)
    columns = len(answers) if sum(map(len, answers)) < 75 else 1
    ax.figure.legend(loc="outside upper center", ncols=columns, frameon=False)
    return ax


def draw_ranking(table: pd.DataFrame, names: Sequence[str], label: str) -> Axes:
    """Draw the rows of a ranking from the top down, each with its letters."""
    ax = _axes_for_rows(len(names))
    _draw_rows(ax, table, [(PALETTE[0], "o")] * len(table), [])
    ax.set_yticks(range(len(names)), map(plain, names))
    for y, letters in enumerate(table["letters"]):
        ax.annotate(letters, (1.01, y), xycoords=("axes fraction", "data"), va="center")
    ax.set_xlabel(plain(label))
    return ax


def _axes_for_rows(rows: int) -> Axes:
    return axes(None, (7.2, 1.1 + min(0.4 * rows, 1.2 + 0.13 * rows)))


def _axis_for(
    ax: Axes, table: pd.DataFrame, marks: Sequence[float], *, vertical: bool = False
) -> IntervalAxis:
    """Return an axis that takes in the intervals, 0 and the `marks`."""
    return IntervalAxis(ax, *Intervals.of(table).span(0.05, marks), vertical)


def _draw_marks(
    axis: IntervalAxis, places: np.ndarray, table: pd.DataFrame, looks: Sequence[tuple[str, str]]
) -> None:
    """Draw each estimate and its interval, in its colour and marker."""
    numbers = np.array(Intervals.of(table))
    for i, (place, (colour, marker)) in enumerate(zip(places, looks, strict=True)):
        row = Intervals(*numbers[:, [i]])
        axis.bars([place], row, colour, linewidth=2)
        axis.points([place], row.estimate, marker, color=colour)
        ends = np.unique([row.lower, row.upper])
        axis.mark_beyond(np.full(len(ends), place), ends, colour)


def _draw_rows(
    ax: Axes, table: pd.DataFrame, looks: Sequence[tuple[str, str]], marks: Sequence[float]
) -> IntervalAxis:
    """Draw a table's rows from the top down."""
    axis = _axis_for(ax, table, marks)
    _draw_marks(axis, np.arange(len(table)), table, looks)
    ax.set(xlim=(axis.low, axis.high), ylim=(len(table) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    return axis


def _assessor_look(*, backwards: bool, discriminates: bool, guesses: bool) -> tuple[str, str]:
    """Return a person's colour and marker. Grey is for those of whom nothing is shown."""
    if backwards:
        return ink(), "X"
    if discriminates:
        return line_style(0)["color"], "o"
    if guesses:
        return line_style(1)["color"], "s"
    return "#888888", "D"


def plot_assessors(
    fit: FitState,
    by: Columns = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
    over: Hashable = None,
) -> Drawn:
    """Draw the rows of `Fit.assessors`: from the highest estimate down, or `over` periods."""
    table = assessor_table(fit, by, alpha, over)
    if over is None:
        table = table.sort_values("estimate", ascending=False, kind="stable")
    looks = [
        _assessor_look(
            backwards=table["backwards"][row],
            discriminates=table["discriminates"][row],
            guesses=table.attrs["guesses"][row],
        )
        for row in table.index
    ]
    if over is not None:
        return draw_control_chart(fit, table, table.attrs["over"], looks, ax)
    own_figure = ax is None
    ax = axes(ax, (7.5, 1.6 + 0.2 * min(len(table), _MOST_NAMED)))
    _draw_rows(ax, table, looks, [])
    labels = [table.attrs["abilities"][row] for row in table.index]
    for label, (colour, marker) in dict(zip(labels, looks, strict=True)).items():
        ax.plot([], [], marker, color=colour, label=label)
    if np.isfinite(middle := table["estimate"].median()):
        ax.axvline(middle, **GUIDE_LINE, label="the panel's median")
    people = table.iloc[:, : list(table).index("trials")]
    names = [plain(", ".join(level_labels(row))) for row in people.astype(object).to_numpy()]
    odd = (table["outlier"] | table["backwards"]).to_numpy()
    named = np.flatnonzero(odd | (len(table) <= _MOST_NAMED))
    ax.set_yticks(
        named, [names[i] + (" (outlier)" if table["outlier"].iloc[i] else "") for i in named]
    )
    level = interval_name(fit.settings.conf_level)
    ax.set_xlabel(f"Own {fit.design.quantity(table.attrs['quantity']).caption}, with its {level}")
    ax.set_ylabel(plain(", ".join(map(str, people))))
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    if own_figure:
        who = people_in(fit.design.family, people.columns[0]).one
        ax.figure.suptitle(f"Each {who}'s own estimate", fontsize=font(10, "figure.titlesize"))
    return ax
