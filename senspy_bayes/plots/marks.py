"""The marks that plots share: intervals, arrowheads for what is off the axis, bands and dots."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import task_needs
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.plots.panels import BAND_ALPHA, INK


class Intervals(NamedTuple):
    """Estimates with their limits, in arrays of one shape."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        return cls(*table[["estimate", "lower", "upper"]].to_numpy(float).T)

    def span(self, margin: float, marks: Sequence[float] = ()) -> tuple[float, float]:
        """Return the ends of an axis for all that is finite, 0 and the `marks`, with a margin."""
        values = np.r_[np.ravel(self), marks, 0]
        finite = values[np.isfinite(values)]
        room = margin * (np.ptp(finite) or 1)
        return finite.min() - room, finite.max() + room


class Edge(NamedTuple):
    """One end of an axis, the marker that points past it, and which values lie beyond it."""

    value: float
    arrow: str
    beyond: np.ndarray


@dataclass(frozen=True)
class IntervalAxis:
    """The axis along which intervals run, from `low` to `high`. Their `places` are on the other.

    An estimate or a limit can be infinite. So bars stop at the edges, and an arrowhead there says
    that the value lies further out.
    """

    ax: Axes
    low: float
    high: float
    vertical: bool = False

    def bars(self, places: ArrayLike, intervals: Intervals, colour: str, **style: Any) -> None:
        lower, upper = np.clip([intervals.lower, intervals.upper], self.low, self.high)
        lines = self.ax.vlines if self.vertical else self.ax.hlines
        lines(places, lower, upper, colour, gid="interval", **style)

    def points(self, places: ArrayLike, values: ArrayLike, shape: str, **style: Any) -> None:
        x, y = (places, values) if self.vertical else (values, places)
        self.ax.plot(x, y, shape, **style)

    def edges(self, values: np.ndarray) -> tuple[Edge, Edge]:
        down, up = ("v", "^") if self.vertical else ("<", ">")
        return Edge(self.low, down, values < self.low), Edge(self.high, up, values > self.high)

    def mark_edge(self, edge: Edge, places: np.ndarray, shape: str = "", **style: Any) -> None:
        """Draw at one edge an arrowhead, or another `shape`, for each place."""
        if len(places):
            self.points(places, np.full(len(places), edge.value), shape or edge.arrow, **style)

    def mark_beyond(
        self, places: np.ndarray, values: np.ndarray, colour: str, shape: str = ""
    ) -> None:
        """Mark the values that are off the axis, each at the edge that it passes."""
        for edge in self.edges(values):
            passing = places[edge.beyond]
            self.mark_edge(edge, passing, shape, color=colour, clip_on=False, gid="infinite")


def draw_band(ax: Axes, x: np.ndarray, model: Intervals, colour: str, **line: Any) -> None:
    """Draw a model's curve over the band of its intervals."""
    ax.fill_between(x, model.lower, model.upper, color=colour, alpha=BAND_ALPHA, lw=0, gid="band")
    ax.plot(x, model.estimate, color=colour, gid="model", **line)


def draw_observed(ax: Axes, x: np.ndarray, y: np.ndarray, shape: str, **style: Any) -> None:
    """Draw data as dots, whose white rims keep them apart from the model's lines."""
    ax.plot(x, y, shape, mec="white", mew=0.5, gid="data", **style)


def draw_expected(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str = INK) -> None:
    """Draw as crosses what the model expects of trials that are pooled as the data are."""
    ax.plot(x, y, "x", color=colour, ms=4, mew=0.8, gid="pooled")


def on_log_scale(design: Design, quantity: Quantity) -> bool:
    """Return whether a quantity is in the units of a stimulus that was fitted by its logarithm."""
    links = [design.parameter(name).link for name in task_needs(design, quantity.needs)]
    return bool(links) and links[0].kind == "log10" and quantity.bounds[0] == 0


def log_axis(ax: Axes, which: Literal["x", "y"], low: float, high: float) -> None:
    """Make an axis logarithmic, with plain numbers at its ticks."""
    ax.set(**{f"{which}scale": "log"})
    axis, ticks = ax.xaxis if which == "x" else ax.yaxis, log_ticks(low, high)
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def log_ticks(low: float, high: float, most: int = 7) -> list[float]:
    """Return round values between two positive ones.

    >>> log_ticks(0.8, 60)
    [1.0, 2.0, 5.0, 10.0, 20.0, 50.0]
    """
    if high < 6 * low:  # Too short a range to hold several of 1, 2 and 5 times a power of ten.
        ticks = ticker.MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [float(tick) for tick in ticks if low <= tick <= high]
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for steps in ([1, 2, 5], [1, 3], [1]):
        found = [float(t) for t in np.outer(decades, steps).flat if low <= t <= high]
        if len(found) <= most:
            break
    return found[:: ceil(len(found) / most)]
