"""Each person's value of one quantity against another, or against a score."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from senspy_bayes.design.words import column_words, condition_names, people
from senspy_bayes.estimates.columns import predictors_of
from senspy_bayes.estimates.grid_request import At, GridRequest
from senspy_bayes.estimates.people.correlation import correlation_table
from senspy_bayes.estimates.people.effects import LEAST_PEOPLE
from senspy_bayes.estimates.people.pairing import Pairing, Score, pairing_of
from senspy_bayes.estimates.people.traits import Trait, is_numeric, pearson
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.marks import IntervalAxis, Intervals, log_axis
from senspy_bayes.plots.own_values import own_values
from senspy_bayes.plots.panels import (
    INK,
    Panels,
    axis_label,
    colour,
    interval_name,
    key_mark,
    wrapped,
)
from senspy_bayes.plots.style import Drawn, font
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import warn_doubts
from senspy_bayes.support.rounding import rounded, with_interval

_ADDED = 0.5  # To each count, so that a perfect score has a raw value (Hautus, 1995).
_MARGIN = 0.05


class _Side(NamedTuple):
    """One axis, with values as (conditions, people). A score's `raw` values are its only ones."""

    fitted: Intervals
    raw: np.ndarray
    labels: list[str]
    is_log: bool = False

    def row(self, j: int, who: np.ndarray) -> "_Side":
        fitted = Intervals(*(part[j, who] for part in self.fitted))
        return self._replace(fitted=fitted, raw=self.raw[j, who], labels=[self.labels[j]])

    @property
    def spaced(self) -> np.ndarray:
        """The raw values as the axis spaces them."""
        return np.log(self.raw) if self.is_log else self.raw


def obstacle(fit: FitState) -> str | None:
    if _usual_pairing(fit, None, GridRequest()) is None:
        return "it needs people who differ in a quantity, and a score or a second quantity."
    return None


def plot_correlation(
    fit: FitState,
    name: str | float | Quantity | None = None,
    other: Hashable = None,
    by: Columns = None,
    at: At = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw a panel for each row of `Fit.correlation`, with `name` up and `other` across."""
    request = GridRequest(by=by, at=at)
    pairing = _usual_pairing(fit, name, request) if other is None else None
    pairing = pairing or pairing_of(fit, name or fit.design.parameters[0].name, other, request)
    return draw_correlations((fit, fit), pairing, correlation_table(fit, pairing), ax)


def draw_correlations(
    fits: Sequence[FitState],
    pairing: Pairing,
    table: pd.DataFrame,
    ax: Drawn | None,
    tasks: Sequence[str] = ("", ""),
) -> Drawn:
    """Draw a table's rows. Each side of the pairing has one of the `fits`, and of the `tasks`."""
    warn_doubts(table.attrs["notes"])
    fit = fits[0]
    up = _side(fit, pairing.first, tasks[0], pairing.factor)
    across = up if pairing.factor is not None else _side(fits[1], pairing.second, tasks[1])
    # Of two sessions the earlier goes across. A score has one row.
    rows = pairing.pairs[:, ::-1] if pairing.factor is not None else pairing.pairs
    rows = np.pad(rows, [(0, 0), (0, 2 - rows.shape[1])])
    panels = Panels(len(table), ax, aspect=0.8)
    titles = condition_names(pairing.labels.drop(columns="between", errors="ignore"))
    panels.label(titles, "", "")
    for i, (each, tested) in enumerate(zip(panels.axes, pairing.tested, strict=True)):
        y, x = (
            own.row(rows[i, s], pairing.people[s][tested]) for s, own in enumerate((up, across))
        )
        _draw(each, x, y, table.iloc[i])
    one, level = people(fit.design).one, interval_name(fit.settings.conf_level)
    key = [key_mark(f"Each {one}, with {level}", "o", colour(0), ms=4)]
    if np.isfinite(up.raw).any() and np.isfinite(across.raw).any():
        key.append(key_mark("Raw: from their own trials alone", "x", ms=4, mew=0.8))
    heading = f"How {people(fit.design).counted(len(pairing.people[0]))} differ"
    return panels.finish(fit, heading, key)


def _usual_pairing(fit: FitState, name: object, request: GridRequest) -> Pairing | None:
    """Return the first that the model estimates: with a score, a factor or another parameter."""
    design = fit.design
    names = [p.name for p in design.parameters if p.name in design.quantities and not p.size]
    if not design.groupings or not names:
        return None
    name = name or names[0]
    columns = predictors_of(design, design.quantity(name)) if name in names else []
    for other in (*sorted(columns, key=lambda c: not is_numeric(design, c)), *names):
        with suppress(DataError):
            return pairing_of(fit, name, other, request)
    return None


def _side(fit: FitState, of: Trait | Score, task: str, factor: Hashable = None) -> _Side:
    if isinstance(of, Score):
        values = of.values[None]
        return _Side(Intervals(values, values, values), values, [column_words(of.column)])
    grid = make_grid(fit.design, of.quantity, of.request)
    found = fit.inference.sketch(grid.estimand, fit.settings.conf_level)
    fitted = Intervals(
        *(part[0, of.columns] for part in (found.estimate, found.lower, found.upper))
    )
    raw = own_values(fit.design, of.quantity, grid.labels, added=_ADDED).values.ravel()[of.columns]
    label = axis_label(of.quantity) + (task and f" in {task}")
    levels = [] if factor is None else condition_names(of.conditions[[factor]])
    labels = [f"{label}, {level}" for level in levels] or [label] * len(of.conditions)
    return _Side(fitted, raw, labels, of.scale.startswith("log") and of.quantity.bounds[1] > 1)


def _draw(ax: Axes, x: _Side, y: _Side, found: pd.Series) -> None:
    for side, places, which in ((x, y, "x"), (y, x, "y")):
        low, high = _limits(side)
        if side.is_log:
            log_axis(ax, "x" if which == "x" else "y", low, high)
        ax.set(**{f"{which}lim": (low, high)})
        axis = IntervalAxis(ax, low, high, vertical=which == "y")
        axis.bars(places.fitted.estimate, side.fitted, colour(0), lw=0.7, alpha=0.3)
    ax.plot(x.raw, y.raw, "x", color=INK, ms=3.5, mew=0.6, gid="data")
    ax.plot(x.fitted.estimate, y.fitted.estimate, "o", color=colour(0), ms=3.5, gid="model")
    ax.set_xlabel(wrapped(x.labels[0]), fontsize=font(9, "axes.labelsize"))
    ax.set_ylabel(wrapped(y.labels[0]), fontsize=font(9, "axes.labelsize"))
    latent = with_interval(found["estimate"], found["lower"], found["upper"], 2)
    said = "\n".join(filter(None, [f"latent r = {latent}", _raw_correlation(x, y)]))
    title = f"{ax.get_title()}\n{said}".strip()
    ax.set_title(title, fontsize=font(9, "axes.titlesize"))


def _raw_correlation(x: _Side, y: _Side) -> str:
    has_both = np.isfinite(x.spaced + y.spaced)
    if has_both.sum() < LEAST_PEOPLE:
        return ""
    some = "" if has_both.all() else f" ({has_both.sum()} of {len(has_both)})"
    return f"raw r = {rounded(float(pearson(x.spaced[has_both], y.spaced[has_both])), 2)}{some}"


def _limits(side: _Side) -> tuple[float, float]:
    """Return a range for the estimates and most of the rest. One wild value would flatten them."""
    rest = np.concatenate([side.fitted.lower, side.fitted.upper, side.raw])
    each = [np.log(values) if side.is_log else values for values in (side.fitted.estimate, rest)]
    estimates, rest = (values[np.isfinite(values)] for values in each)
    low, high = np.quantile(rest, [0.1, 0.9]) if len(rest) else (0, 1)
    shown = np.r_[estimates, rest[(rest >= 2 * low - high) & (rest <= 2 * high - low)], low, high]
    margin = _MARGIN * (np.ptp(shown) or 1)
    ends = np.array([shown.min() - margin, shown.max() + margin])
    low, high = np.exp(ends) if side.is_log else ends
    return low, high
