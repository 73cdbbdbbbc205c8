"""Estimates and intervals by condition, and subjects beside what their own data say."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import restates_a_law
from senspy_bayes.design.words import Noun, and_list, members, people
from senspy_bayes.estimates.columns import groupings_of, model_columns
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.estimates.tables import quantity_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.forest_rows import forest_rows
from senspy_bayes.plots.marks import IntervalAxis, Intervals, log_axis, on_log_scale
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.style import GUIDE_LINE, Drawn, Look, font, ink, plain
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.tables.labels import as_list

_MOST_NAMED = 45  # More subjects lose their names and share a fixed height, to fit on a page.
_POINTS_AN_INCH = 72
_HEAD, _MEMBER, _CROWD = 0.26, 0.135, 3.6  # Inches for a condition, a subject, and unnamed ones.


class _Words(NamedTuple):
    """For the key: the intervals' `level`, and what the members of a group are `called`."""

    level: float
    called: Noun


def plot_forest(
    fit: FitState,
    *,
    name: Columns = None,
    by: Columns = None,
    subjects: bool = True,
    all_names: bool = False,
    conf_level: float | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw a panel for each quantity in `name`. A proportion stands for the threshold at it."""
    design, level = fit.design, fit.level(conf_level)
    quantities = _quantities(design, name, ax)
    groups = _groups(design, quantities, by) if subjects else [()] * len(quantities)
    tables = [
        _placed(forest_rows(fit, quantity, group, level), all_names)
        for quantity, group in zip(quantities, groups, strict=True)
    ]
    panels = Panels(len(tables), ax, heights=[rows["height"].sum() + 0.75 for rows in tables])
    key: dict[str, Artist] = {}
    for each, quantity, group, rows in zip(panels.axes, quantities, groups, tables, strict=True):
        called = next((members(design, g) for g in design.groupings if g.columns == group), None)
        _draw_panel(each, design, quantity, rows, key, _Words(level, called or people(design)))
        _name_rows(each, rows, called, bool(design.groupings))
        each.set_xlabel(plain(look.axis_label(quantity)))
    typical = look.typical(design, design.groupings)
    heading = f"Estimates (diamonds, for a {typical})" if typical else "Estimates"
    return panels.finish(fit, heading, list(key.values()))


def _quantities(design: Design, name: Columns, ax: Drawn | None) -> list[Quantity]:
    """Return the quantities named, or else as many main ones as there are Axes for."""
    if name is not None:
        quantities = [quantity_of(design, each) for each in as_list(name)]
    else:
        main = [q for q in main_quantities(design) if not restates_a_law(design, q.name)]
        quantities = main if ax is None else main[: max(np.asarray(ax).size, 1)]
    if not quantities:
        raise DataError(f"`name` is empty. Choose from {listing(design.quantities, most=30)}.")
    return quantities


def _groups(design: Design, quantities: list[Quantity], by: Columns) -> list[tuple[Hashable, ...]]:
    """Return the columns whose levels each quantity shows: `by`, or its first grouping."""
    asked = set(model_columns(design, by, "by"))
    found = []
    for quantity in quantities:
        varying = [design.groupings[g].columns for g in groupings_of(design, quantity)]
        found.append(next((c for c in varying if not asked or set(c) == asked), ()))
    if asked and not any(found) and not asked <= set(design.predictor_columns):
        names = and_list([quantity.spoken for quantity in quantities])
        raise DataError(f"In this model {names} does not vary over {listing(asked)}. Omit `by`.")
    return found


def _placed(rows: pd.DataFrame, all_names: bool) -> pd.DataFrame:
    """Add each row's height and its distance from the top, in inches."""
    count, heads = rows["member"].sum(), (~rows["member"]).sum()
    member = _MEMBER if all_names or count <= _MOST_NAMED else _CROWD / count
    head = _HEAD if heads <= 30 else _MEMBER
    lines = np.array([look.wrapped(label).count("\n") for label in rows["label"]])
    height = np.where(rows["member"], member * (1 + lines), head + _MEMBER * lines)
    return rows.assign(height=height, y=np.cumsum(height) - height / 2)


def _limits(rows: pd.DataFrame, logarithmic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the axis, and the places for what lies beyond them."""
    scale = np.log10 if logarithmic else np.asarray
    values, own = (scale(rows[c].to_numpy(float)) for c in (["estimate", "lower", "upper"], "own"))
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([0.0, 1.0])
    span = np.ptp(values) or abs(values[0]) or 1.0
    # One wild unpooled value must not squeeze the rest.
    near = np.abs(own - np.median(values)) < 2.5 * span
    low, high = np.r_[values, own[near]].min(), np.r_[values, own[near]].max()
    margin = np.array([-1, 1]) * (high - low or span)
    ends, edges = np.array([low, high]) + 0.1 * margin, np.array([low, high]) + 0.07 * margin
    return (10**ends, 10**edges) if logarithmic else (ends, edges)


def _draw_panel(
    ax: Axes,
    design: Design,
    quantity: Quantity,
    rows: pd.DataFrame,
    key: dict[str, Artist],
    words: _Words,
) -> None:
    """Draw one quantity's rows, and add to the `key` each kind of mark that they need."""
    logarithmic = on_log_scale(design, quantity)
    ends, edges = _limits(rows, logarithmic)
    axis = IntervalAxis(ax, edges[0], edges[1])
    _draw_rows(axis, rows, key, words)
    _write_missing(ax, rows[~rows["member"]], quantity)
    if logarithmic:
        log_axis(ax, "x", *ends)
    ax.set(xlim=ends, ylim=(rows["height"].sum() + 0.08, -0.05))
    null = design.family.null
    if null and null.parameter == quantity.name and axis.low <= null.value <= axis.high:
        ax.axvline(null.value, zorder=0, **GUIDE_LINE)


def _draw_rows(
    axis: IntervalAxis, rows: pd.DataFrame, key: dict[str, Artist], words: _Words
) -> None:
    def mark(part: pd.DataFrame, column: str, label: str, shape: str, **style: Any) -> None:
        x, y = part[column].to_numpy(float), part["y"].to_numpy()
        inside = (x >= axis.low) & (x <= axis.high)
        if inside.any():
            axis.points(y[inside], x[inside], shape, gid=column, **style)
            key.setdefault(label, look.key_mark(label, shape, **{**style, "ms": 5}))
        _mark_beyond(axis, part, column, style["color"], key)

    heads, members = rows[~rows["member"]], rows[rows["member"]]
    size = float(np.clip(rows["height"].min() * 60, 2, 4.5))  # Dots shrink with their rows.
    # Lines that overlap are paler, so that the estimates show through them.
    overlap = max(1.0, size / 4 / (rows["height"].min() * _POINTS_AN_INCH))
    lines = ((heads, ink(), 1.8, 0.75), (members, look.colour(0), size / 4, 0.75 / overlap**2))
    for part, colour, width, alpha in lines:
        axis.bars(part["y"], Intervals.of(part), colour, linewidth=width, alpha=alpha)
        for end in ("lower", "upper"):
            _mark_beyond(axis, part, end, colour, key)
    mark(
        heads, "estimate", f"estimate and {look.interval_name(words.level)}", "D", color=ink(), ms=5
    )
    mark(
        members,
        "estimate",
        f"each {words.called.one}: shrunken estimate",
        "o",
        color=look.colour(0),
        ms=size,
    )
    own: Look = {"color": look.colour(1), "ms": size + 0.5, "mew": 0.9}
    mark(members[~members["unbounded"]], "own", "own data alone", "x", **own)
    mark(
        members[members["unbounded"]],
        "own",
        "own data alone, poorly determined",
        "s",
        mfc="white",
        **own,
    )
    # A dotted line carries each condition's estimate down through its members.
    for block, part in members.groupby("block"):
        top, bottom = part["y"].min() - _HEAD / 2, part["y"].max()
        for typical in heads.loc[heads["block"] == block, "estimate"]:
            axis.ax.vlines(typical, top, bottom, ink(), ":", lw=0.8)


def _mark_beyond(
    axis: IntervalAxis, rows: pd.DataFrame, column: str, colour: str, key: dict[str, Artist]
) -> None:
    """Draw filled arrowheads for infinite values, and hollow ones for others off the axis."""
    x, y = rows[column].to_numpy(float), rows["y"].to_numpy()
    kinds = (("infinite", np.isinf(x), colour), ("off the scale", ~np.isinf(x), "white"))
    for edge in axis.edges(x):
        for label, of_kind, fill in kinds:
            if len(places := y[edge.beyond & of_kind]):
                axis.mark_edge(edge, places, color=colour, mfc=fill, ms=5, gid=f"{column} {label}")
                key.setdefault(label, look.key_mark(label, edge.arrow, colour, mfc=fill))


def _write_missing(ax: Axes, heads: pd.DataFrame, quantity: Quantity) -> None:
    """Write in words or symbols the conditions' estimates that have no place on the axis."""
    style: Look = {"transform": ax.get_yaxis_transform(), "fontsize": font(9)}
    for estimate, y in zip(heads["estimate"], heads["y"], strict=True):
        if np.isnan(estimate):
            ax.text(0.5, y, look.no_value(quantity), ha="center", va="bottom", **style)
        elif estimate == np.inf:
            ax.text(1.0, y, "∞", ha="left", va="center", **style)
        elif estimate == -np.inf:
            ax.text(0.03, y, "−∞", ha="left", va="bottom", **style)


def _name_rows(ax: Axes, rows: pd.DataFrame, called: Noun | None, hierarchical: bool) -> None:
    # If any subject's row is too low for a name, no subject is named.
    too_low = (rows.loc[rows["member"], "height"] < _MEMBER).any()
    crowd = rows["member"] & too_low
    named = rows[~crowd]
    alone = "typical" if hierarchical else "all trials"
    ax.set_yticks(named["y"], [look.wrapped(label or alone) for label in named["label"]])
    for tick, member in zip(ax.get_yticklabels(), named["member"], strict=True):
        tick.set(fontsize=font(7 if member else 9), color=look.colour(0) if member else ink())
    if called and rows["member"].any():
        count = rows.loc[rows["member"], "label"].nunique()
        text = f"{called.counted(count)}, in order" if crowd.any() else called.many
        ax.set_ylabel(look.wrapped(text, 44), color=look.colour(0))
