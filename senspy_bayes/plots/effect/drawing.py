"""Drawing the effect plot: the data at the back, then the subjects, and the population on top."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import and_list, column_words, members
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.effect.marks import EffectMarks, EffectRequest
from senspy_bayes.plots.marks import IntervalAxis, Intervals, draw_band, log_axis, on_log_scale
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.series import MOST_COLOURS
from senspy_bayes.plots.style import Drawn, Look, font, ink

_CROWD = 60  # A series with this many points gets thinner bars and smaller dots.
_MOST_APART = 24  # With more places along the axis, series share them.
_MOST_IN_HALF = 6  # A panel with more places than this needs the whole width of the page.
_LETTERS_IN_HALF = 80  # So does one whose places' names are together longer than this.
_MOST_TICKED = 8  # A numeric predictor with so few values has a tick at each.
_WIDEST = 1.5  # Inches for one condition's marks, so that they are seen to belong together.
_GAP = 0.4  # Between the places of two series, which are otherwise 1 apart.
_DASHES = ("-", "--", "-.", ":")  # For print in black and white.
_LIMIT: Look = {"linewidth": 1.1, "linestyle": (0, (5, 3))}
_POPULATION, _SUBJECTS, _DATA, _OTHER = range(4)  # The order of the key.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples fill an interval evenly, and need no seed.


def draw_effects(
    fit: FitState, effects: Sequence[EffectMarks], level: float, heading: str, ax: Drawn | None
) -> Drawn:
    """Draw one figure, with a panel or several for each quantity."""
    parts = [(each, title) for each in effects for title in each.population["panel"].unique()]
    series = list(dict.fromkeys(s for each in effects for s in each.population["series"] if s))
    wide = any(map(_needs_whole_width, effects))
    stacked = [2.9] * len(parts) if wide and 1 < len(parts) <= 4 else []
    panels = Panels(len(parts), ax, aspect=0.62 if len(parts) == 1 else 0.8, heights=stacked)
    key = _Key(fit.design, level, {}, {})
    for (marks, title), each in zip(parts, panels.axes, strict=True):
        _draw_panel(panels, each, marks, title, series, key)
    titles = [title for _, title in parts]
    x_labels = [_x_label(marks) for marks, _ in parts]
    y_labels = [look.axis_label(marks.grid.quantity) for marks, _ in parts]
    if len(effects) == 1:
        panels.label(titles, x_labels[0], y_labels[0])
    else:
        panels.label_each(titles, x_labels, y_labels)
    return panels.finish(fit, heading, key.entries)


def population_name(design: Design, marks: EffectMarks) -> str:
    """Return whose value the bold marks are, or nothing if the model has no groups."""
    grid, nouns = marks.grid, {g.name: members(design, g) for g in design.groupings}
    means = and_list(list(dict.fromkeys(nouns[name].many for name in grid.populations)))
    typical = look.typical(design, [g for g in design.groupings if g.name in grid.typical])
    if not means:  # What does not differ between people is a typical one's too.
        return typical or (
            f"typical {marks.called.one}" if marks.called and design.groupings else ""
        )
    return f"mean over {means}" + (f" for a {typical}" if typical else "")


class _Key(NamedTuple):
    """The entries of the key by their labels, which panels add as they draw each kind of mark."""

    design: Design
    level: float
    series: dict[str, Artist]
    marks: dict[tuple[int, str], Artist]

    def add(self, rank: int, entry: Artist) -> None:
        self.marks.setdefault((rank, str(entry.get_label())), entry)

    @property
    def entries(self) -> list[Artist]:
        return [*self.series.values(), *(self.marks[label] for label in sorted(self.marks))]


def _x_label(marks: EffectMarks) -> str:
    return "" if marks.request.over is None else column_words(marks.request.over)


def _stand_apart(marks: EffectMarks) -> bool:
    """Return whether each series has a stretch of the axis, so that people's marks do not mix."""
    places = marks.population.groupby("panel").size().max()
    return marks.levels is not None and marks.shows_people and places <= _MOST_APART


def _needs_whole_width(marks: EffectMarks) -> bool:
    levels = marks.levels or []
    places = marks.population.groupby("panel").size().max() if _stand_apart(marks) else len(levels)
    longest = max(map(len, levels), default=0)
    return bool(places > _MOST_IN_HALF or places * longest > _LETTERS_IN_HALF)


@dataclass(frozen=True)
class _Series:
    """One series in one panel. Its levels `x` stand at `places`, each with room of `width`."""

    axis: IntervalAxis
    marks: EffectMarks
    x: np.ndarray
    places: np.ndarray
    width: float
    index: int
    alone: bool  # Whether no other series shares its stretch of the axis.

    @property
    def colour(self) -> str:
        return look.colour(self.index)

    def at(self, x: pd.Series, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """Return where some values of x are drawn, moved by a share of the room that they have."""
        values, by = x.to_numpy(float), shift * self.width
        if self.marks.levels is not None:
            return self.places[np.searchsorted(self.x, values)] + by
        return values * 10.0**by if self.marks.log_x else values + by


def _draw_panel(
    panels: Panels, ax: Axes, marks: EffectMarks, title: str, series: list[str], key: _Key
) -> None:
    logarithmic = on_log_scale(key.design, marks.grid.quantity)
    axis = IntervalAxis(ax, *_limits(marks, logarithmic), vertical=True)
    rows = marks.population[marks.population["panel"] == title]
    labels, apart = list(rows["series"].unique()), _stand_apart(marks)
    drawn, start = [], 0.0
    for k, label in enumerate(labels):
        x = rows.loc[rows["series"] == label, "x"].to_numpy()
        if marks.levels is None:
            places, width = x, _room(marks)
        elif apart:
            places, width = start + np.arange(len(x)), min(_WIDEST * len(rows) / panels.across, 1)
            start = places[-1] + 1 + _GAP
        else:  # Side by side, so that bars do not overlap.
            width = min(0.8 / len(labels), 1.0 if len(marks.data) or len(marks.subjects) else 0.12)
            places = x + width * (k - (len(labels) - 1) / 2)
        index, alone = series.index(label) if label else 0, apart or len(labels) == 1
        drawn.append(one := _Series(axis, marks, x, places, width, index, alone))
        population, subjects, data = (
            part[(part["panel"] == title) & (part["series"] == label)]
            for part in (marks.population, marks.subjects, marks.data)
        )
        _draw_population(one, population, key, named=bool(label) and not apart)
        _draw_subjects(one, subjects, key)
        _draw_data(one, data, key)
    _draw_limits(ax, marks.request, key)
    _draw_neutral(axis, ax, marks, key.design)
    if logarithmic:
        log_axis(ax, "y", axis.low, axis.high)
    ax.set_ylim(axis.low, axis.high)
    if marks.levels is None:
        _scale_x(ax, marks)
    elif apart:
        _name_stretches(panels, ax, drawn, labels)
    else:
        panels.name_places(ax, np.arange(len(marks.levels)), marks.levels)


def _limits(marks: EffectMarks, logarithmic: bool) -> tuple[float, float]:
    """Return the ends of an axis that holds all of the model, and the data that are not wild."""

    def finite(*parts: object) -> np.ndarray:
        values = np.concatenate([np.asarray(part, dtype=float).ravel() for part in parts])
        values = np.log10(values) if logarithmic else values
        return values[np.isfinite(values)]

    intervals = marks.population[["value", "lower", "upper"]]
    shown = finite(intervals, marks.subjects["value"], marks.request.limits)
    if len(own := finite(marks.data.filter(["value", "lower", "upper"]))):
        # One wild value must not squeeze the rest.
        middle = np.r_[shown, np.quantile(own, [0.25, 0.75])]
        reach = 1.5 * np.ptp(middle) or np.inf
        shown = np.r_[shown, own[(own >= middle.min() - reach) & (own <= middle.max() + reach)]]
    if not len(shown):
        shown = np.array([0.0, 1.0])
    margin = 0.06 * (np.ptp(shown) or abs(shown[0]) or 1)
    low, high = shown.min() - margin, shown.max() + margin
    return (10**low, 10**high) if logarithmic else (low, high)


def _tested_values(marks: EffectMarks) -> np.ndarray:
    return np.unique(np.r_[marks.subjects["x"], marks.data["x"]].astype(float))


def _room(marks: EffectMarks) -> float:
    """Return how far people may be spread around a number: not at all, if it is a covariate."""
    x = _tested_values(marks)
    if not 1 < len(x) <= _MOST_TICKED or not (marks.shows_people or "lower" in marks.data):
        return 0.0
    steps = np.diff(np.log10(x) if marks.log_x else x)
    return float(min(steps.min(), steps.sum() / 5))


class _Pen(NamedTuple):
    """How a series' population is drawn. It is `bold` if it must stand out from other marks."""

    colour: str
    shape: str
    dashes: str
    bold: bool


def _pen(one: _Series, rows: pd.DataFrame) -> _Pen:
    is_mean = "is_mean" in rows and bool(rows["is_mean"].all())
    bold = one.marks.called is not None or is_mean
    if is_mean or (bold and one.alone):
        return _Pen(ink(), "D", "-", bold)
    dashes = "-" if one.alone else _DASHES[one.index % len(_DASHES)]
    return _Pen(one.colour, look.marker(one.index), dashes, bold)


def _draw_population(one: _Series, rows: pd.DataFrame, key: _Key, *, named: bool) -> None:
    marks, axis, pen = one.marks, one.axis, _pen(one, rows)
    intervals = Intervals(*rows[["value", "lower", "upper"]].to_numpy(float).T)
    what = population_name(key.design, marks) or ("the law" if marks.follows_law else "estimate")
    label = f"{what}, {look.interval_name(key.level)}"
    in_key, shape = (pen.colour, pen.shape) if one.alone else (look.INK, "o")
    beside = marks.levels is not None and len(marks.subjects) > 0 and not marks.joins_subjects
    x = one.at(rows["x"], 0.25 if beside else 0.0)
    if marks.levels is None and len(rows) > 1:
        pen = pen._replace(shape="")
        lower, upper = np.clip([intervals.lower, intervals.upper], axis.low, axis.high)
        line: Look = {"linestyle": pen.dashes, "linewidth": 2.4 if pen.bold else 1.5, "zorder": 5}
        draw_band(axis.ax, x, Intervals(intervals.estimate, lower, upper), pen.colour, **line)
        key.add(_POPULATION, look.key_interval(label, in_key))
    else:
        pen = pen if _joins_population(one, key.design) else pen._replace(dashes="none")
        _draw_estimates(axis, x, intervals, pen)
        _write_missing(one, x[np.isnan(intervals.estimate)], pen.colour)
        key.add(_POPULATION, look.key_line(label, in_key, marker=shape, ms=5))
    axis.mark_beyond(x, intervals.estimate, pen.colour)
    if np.isinf(intervals.estimate).any():
        key.add(_OTHER, _beyond_in_key())
    if named:
        name = rows["series"].iloc[0]
        entry = look.key_line(name, pen.colour, linestyle=pen.dashes, marker=pen.shape)
        key.series.setdefault(name, entry)


def _joins_population(one: _Series, design: Design) -> bool:
    """Return whether a line follows people, or one series among others, from level to level."""
    marks = one.marks
    if len(one.x) >= _CROWD or marks.request.over in design.group_columns:
        return False
    if len(marks.subjects):
        return marks.joins_subjects
    return marks.joins_data or not one.alone


def _draw_estimates(axis: IntervalAxis, x: np.ndarray, intervals: Intervals, pen: _Pen) -> None:
    colour, shape, dashes, bold = pen
    width, size = (0.5, 2.0) if len(x) >= _CROWD else (1.8, 6.0) if bold else (1.4, 5.5)
    # A limit that could not be found leaves the other half of its bar.
    ends = np.where(np.isnan(intervals), intervals.estimate, intervals)
    axis.bars(x, Intervals(*ends), colour, linewidth=width, zorder=5)
    rim: Look = {"mec": "white", "mew": 0.1 * size, "linewidth": 0.9 * width, "zorder": 6}
    axis.points(x, intervals.estimate, shape, color=colour, ms=size, ls=dashes, gid="model", **rim)
    for end in (intervals.lower, intervals.upper):
        if bold:  # Caps show where a bar ends among the people's marks.
            axis.points(x, end, "_", color=colour, ms=1.6 * size, mew=0.8 * width, zorder=5)
        # An interval that is open at one end would otherwise seem to stop at the edge.
        open_ = np.isinf(end) & np.isfinite(intervals.estimate)
        axis.mark_beyond(x[open_], end[open_], colour)


def _write_missing(one: _Series, places: np.ndarray, colour: str) -> None:
    ax, text = one.axis.ax, look.no_value(one.marks.grid.quantity)
    upright: Look = {"rotation": 90, "ha": "center", "va": "center", "fontsize": font(8)}
    for place in places:
        ax.text(place, 0.5, text, color=colour, transform=ax.get_xaxis_transform(), **upright)


def _spread(rows: pd.DataFrame) -> np.ndarray:
    """Return for each person a number from −1 to 1, which is the same in all their conditions."""
    return 2 * ((rows["who"].to_numpy(float) * _GOLDEN + 0.5) % 1) - 1


def _faintness(one: _Series, rows: pd.DataFrame) -> tuple[float, float]:
    """Return the area and the opacity of people's marks, which fade as they grow in number."""
    many = max(rows["who"].nunique(), len(rows) / _MOST_APART, 1)
    if one.marks.levels is not None:
        many *= max(len(one.marks.levels) / _MOST_IN_HALF, 1)
    return float(np.clip(65 / many**0.5, 5, 16)), float(np.clip(3.2 / many**0.5, 0.35, 0.7))


def _draw_subjects(one: _Series, rows: pd.DataFrame, key: _Key) -> None:
    if not len(rows):
        return
    marks, (area, alpha) = one.marks, _faintness(one, rows)
    assert marks.called is not None
    label, in_key = f"each {marks.called.one}: shrunken estimate", _key_colour(one)
    continuous = marks.levels is None and not one.width
    spread = 0.0 if marks.joins_subjects else 0.09 * _spread(rows)
    x = one.at(rows["x"], spread)
    if marks.joins_subjects or (marks.within and continuous):
        dashes = ":" if marks.one_effect_for_all else "-"
        _join(one, rows, x, "subject lines", color=one.colour, alpha=0.75 * alpha, linestyle=dashes)
        label += " (same slope assumed for all)" if marks.one_effect_for_all else ""
        marker = "" if continuous else "o"
        key.add(
            _SUBJECTS, look.key_line(label, in_key, marker=marker, ms=3, lw=0.8, linestyle=dashes)
        )
    else:
        label += " (same effect for all: not joined)" if marks.one_effect_for_all else ""
        key.add(_SUBJECTS, look.key_mark(label, "o", in_key, ms=4))
    # Someone who met a single value has no line.
    dotted = ~rows["who"].duplicated(keep=False).to_numpy() | (not (marks.within and continuous))
    dot: Look = {"color": one.colour, "alpha": alpha, "linewidths": 0, "zorder": 3}
    _scatter(one, x[dotted], rows["value"].to_numpy()[dotted], area, "subjects", key, dot)


def _draw_data(one: _Series, rows: pd.DataFrame, key: _Key) -> None:
    if not len(rows):
        return
    marks, colour = one.marks, look.INK if one.alone else one.colour
    area, alpha = (
        _faintness(one, rows)
        if marks.data_by_person
        else (26.0 if len(rows) < _CROWD else 6.0, 1.0)
    )
    x = one.at(rows["x"], _data_shift(one, rows))
    dot: Look = {"facecolors": "none", "edgecolors": colour, "linewidths": 0.7, "zorder": 2}
    alpha = min(1.2 * alpha, 1.0)
    _scatter(one, x, rows["value"].to_numpy(), area, "data", key, {**dot, "alpha": alpha})
    if "lower" in rows:
        own = Intervals(*rows[["value", "lower", "upper"]].to_numpy(float).T)
        one.axis.bars(x, own, colour, linewidth=0.7, alpha=0.7, zorder=2)
    joined = marks.joins_data
    if joined:
        _join(one, rows, x, "data lines", color=colour, alpha=0.4 * alpha)
    ring: Look = {"marker": "o", "mfc": "none", "mew": 0.8, "ms": 4.5, "lw": 0.6}
    name = _data_name(marks) + (f", {100 * key.level:g}% interval" if "lower" in rows else "")
    key.add(_DATA, look.key_line(name, linestyle="-" if joined else "", **ring))


def _data_name(marks: EffectMarks) -> str:
    if marks.called and marks.data_by_person:
        return f"each {marks.called.one}: own data alone"
    name = f"data of all {marks.called.many}, pooled" if marks.called else "data"
    return f"{name} in bins" if marks.binned else name


def _data_shift(one: _Series, rows: pd.DataFrame) -> np.ndarray | float:
    """Return how far the data stand from the model's marks, as a share of the room."""
    marks = one.marks
    spread = 0.07 * _spread(rows) if marks.data_by_person else 0.0
    if "lower" in rows:  # The bars of several series stand side by side.
        return 0.0 if one.alone else 0.05 * (one.index % MOST_COLOURS - 0.5)
    if not marks.shows_people:
        return 0.0 if marks.levels is None else -0.25 * min(0.5 / one.width, 1)
    # Beside the last place the data stand on the right, clear of the lines that arrive there.
    last = (rows["x"].to_numpy() >= one.x[-1]) & marks.joins_subjects & (len(one.x) > 1)
    return np.where(last, 1, -1) * (0.2 if marks.joins_subjects else 0.25) + spread


def _key_colour(one: _Series) -> str:
    return one.colour if one.marks.population["series"].nunique() == 1 else look.INK


def _scatter(
    one: _Series, x: np.ndarray, y: np.ndarray, area: float, gid: str, key: _Key, dot: Look
) -> None:
    """Draw dots, and at the edges an arrowhead for each value that is infinite or far out."""
    axis = one.axis
    inside = (y >= axis.low) & (y <= axis.high)
    axis.ax.scatter(x[inside], y[inside], area, gid=gid, **dot)
    for edge in axis.edges(y):
        if not edge.beyond.any():
            continue
        at_edge = np.full(edge.beyond.sum(), edge.value)
        arrow: Look = {"marker": edge.arrow, "clip_on": False, "gid": f"{gid} beyond"}
        axis.ax.scatter(x[edge.beyond], at_edge, 1.4 * area, **dot, **arrow)
        key.add(_OTHER, _beyond_in_key())


def _beyond_in_key() -> Artist:
    return look.key_mark("infinite, or off the scale", "^", mfc="none", mew=0.8, ms=5)


def _join(one: _Series, rows: pd.DataFrame, x: np.ndarray, gid: str, **line: object) -> None:
    """Join each person's values. No line crosses a level that they did not meet."""
    order = np.lexsort((rows["x"], rows["who"]))
    who, y = rows["who"].to_numpy()[order], rows["value"].to_numpy(float)[order]
    shown = (y >= one.axis.low) & (y <= one.axis.high)
    joined = (who[1:] == who[:-1]) & shown[1:] & shown[:-1]
    if one.marks.levels is not None:
        joined &= np.diff(np.searchsorted(one.x, rows["x"].to_numpy()[order])) == 1
    runs = np.split(np.c_[x[order], y], np.flatnonzero(~joined) + 1)
    lines = LineCollection([run for run in runs if len(run) > 1], linewidths=0.7, gid=gid, zorder=2)
    lines.set(**line)
    one.axis.ax.add_collection(lines)


def _draw_neutral(axis: IntervalAxis, ax: Axes, marks: EffectMarks, design: Design) -> None:
    """Mark faintly a value that means something by itself, such as no bias, if it is in view."""
    for topic in design.family._topics():
        own = topic.quantity == marks.grid.quantity.name
        if own and topic.neutral is not None and axis.low < topic.neutral < axis.high:
            ax.axhline(
                topic.neutral, color=ink(), alpha=0.25, linewidth=0.8, zorder=0, gid="neutral"
            )


def _draw_limits(ax: Axes, request: EffectRequest, key: _Key) -> None:
    for limit in request.limits:
        ax.axhline(limit, color=ink(), zorder=4, gid="limit", **_LIMIT)
    if request.limits:
        key.add(_OTHER, look.key_line(limit_name(request), ink(), **_LIMIT))


def limit_name(request: EffectRequest) -> str:
    """Return the limits in words, with the d′ that the user gave if it was converted."""
    limits, question = request.limits, request.question
    given = question.as_d_prime if question and request.quantity.name != "d_prime" else None
    values = and_list([f"{limit:.{3 if given else 6}g}".replace("-", "−") for limit in limits])
    return f"limit{'s' if len(limits) > 1 else ''} of {values}" + (
        f" (d′ = {given:g})" if given else ""
    )


def _scale_x(ax: Axes, marks: EffectMarks) -> None:
    x, tested = marks.population["x"], _tested_values(marks)
    if marks.log_x:
        log_axis(ax, "x", x.min(), x.max())
    if 1 < len(tested) <= _MOST_TICKED and not marks.binned:
        steps = np.diff(np.log10(tested) if marks.log_x else tested)
        if steps.min() > steps.sum() / 15:  # Closer ticks would overlap.
            ax.set_xticks(tested, [f"{value:.4g}".replace("-", "−") for value in tested])


def _name_stretches(panels: Panels, ax: Axes, drawn: list[_Series], labels: list[str]) -> None:
    """Name the levels below each series' stretch of the axis, and the series above it."""
    levels = drawn[0].marks.levels
    assert levels is not None
    places = np.concatenate([one.places for one in drawn])
    panels.name_places(ax, places, [levels[int(x)] for one in drawn for x in one.x])
    if not any(labels):
        return
    above = ax.secondary_xaxis("top")
    letters = max(int(panels.letters_across / len(labels)), 8)
    middles = [float(one.places.mean()) for one in drawn]
    above.set_ticks(middles, [look.wrapped(label, letters) for label in labels])
    above.tick_params(length=0, labelsize=font(9, "xtick.labelsize"))
    above.spines["top"].set_visible(False)
    for tick, one in zip(above.get_xticklabels(), drawn, strict=True):
        tick.set_color(one.colour)
    marks = drawn[0].marks
    series = [column_words(c) for c in marks.grid.labels if c != marks.request.over]
    if len(series) == 1 and not marks.grid.quantity.size and series[0] not in labels[0]:
        above.set_xlabel(look.wrapped(series[0]), fontsize=font(9, "axes.labelsize"))
