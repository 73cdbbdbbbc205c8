"""The chart of a sequential test: the number correct against the number of assessors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from senspy_bayes.plots.style import axes, font, ink, line_style
from senspy_bayes.support.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 1.15  # Room to the right of a path that outgrows the usual chart.
_MOST_MARKERS = 100  # More would run into one another.


def sequential_chart(
    plan: Mapping[str, Any], answers: object = None, *, ax: Axes | None = None, **columns: Any
) -> Axes:
    """Draw a sequential test's two lines, its three regions and the answers up to the stop.

    Parameters
    ----------
    plan
        The result of `sequential_plan`.
    answers, **columns
        As for the plan's `decide`. Without answers the chart is empty, to be filled in by hand.
    ax
        The Matplotlib Axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> sequential_chart(sb.sequential_plan("triangle", pd=0.3), [1, 0, 0, 1]).get_xlabel()
    'Assessors'
    """
    from matplotlib.ticker import MaxNLocator

    if not hasattr(plan, "decide"):
        raise DataError("`plan` must be what `sequential_plan` returned.")
    found = plan.decide([] if answers is None else answers, **columns)
    # An empty chart has room for a long run. One with answers spans at least the fixed panel.
    usual = plan["fixed_n"] if found["n"] else plan["long_n_between"]
    width = max(usual, _MARGIN * found["n"], 5)
    if plan["most"] is not None and plan["most"] <= max(width, plan["long_n_between"]):
        width = plan["most"]
    height = 1.08 * (plan["slope"] * width + plan["upper"]) + 1
    ax = axes(ax, (6.4, 4.8))
    _regions(ax, plan, width, height)
    _name_corridor(ax, plan, width, found["n"])
    if width == plan["most"]:
        _cap(ax, plan)
    if found["n"]:
        _path(ax, found)
    ax.set(xlim=(0, 1.02 * width), ylim=(0, height), xlabel="Assessors", ylabel="Correct answers")
    ax.set_title(
        f"Sequential test ({plan['protocol']}) for pd = {plan['pd']:.3g}\nRisk of a false "
        f"“different” {100 * plan['false_different']:.3g}%, of a false “similar” "
        f"{100 * plan['false_similar']:.3g}%",
        fontsize=font(11, "axes.titlesize"),
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.grid(alpha=0.25, linewidth=0.5)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, frameon=False)
    return ax


def _colours() -> tuple[str, str]:
    """Return the colours of "similar" and of "different"."""
    return line_style(0)["color"], line_style(1)["color"]


def _regions(ax: Axes, plan: Mapping[str, Any], width: float, height: float) -> None:
    n, (similar, different) = np.array([0, width]), _colours()
    lower, upper = (plan["slope"] * n + plan[key] for key in ("lower", "upper"))
    rise = f"{plan['slope']:.4f} × n"
    ax.plot(n, upper, color=different, label=f"Upper line, {rise} + {plan['upper']:.4f}")
    ax.plot(n, lower, color=similar, label=f"Lower line, {rise} − {-plan['lower']:.4f}")
    ax.fill_between(n, upper, height, color=different, alpha=0.12, linewidth=0)
    ax.fill_between(n, lower[0], lower, color=similar, alpha=0.12, linewidth=0)
    ax.text(0.03 * width, 0.96 * height, "Stop: different", color=different, va="top")
    if lower[1] > 0.12 * height:  # Under a low cap the region is too small for its name.
        ax.text(0.97 * width, 0.03 * height, "Stop: similar", color=similar, ha="right")


def _name_corridor(ax: Axes, plan: Mapping[str, Any], width: float, answered: int) -> None:
    """Write "Go on" along the corridor, or in the legend if the path would run through it."""
    if answered > 0.82 * width:
        ax.plot([], [], " ", label="Between the lines: go on")
        return
    n = 0.9 * width
    lower, upper = (max(plan["slope"] * n + plan[key], 0) for key in ("lower", "upper"))
    along: dict[str, Any] = {"rotation": np.degrees(np.arctan(plan["slope"]))}
    along |= {"transform_rotates_text": True, "rotation_mode": "anchor"}
    ax.text(n, (lower + upper) / 2, "Go on", color="#808080", ha="center", va="center", **along)


def _cap(ax: Axes, plan: Mapping[str, Any]) -> None:
    """Close the corridor with an upright line, coloured by the outcome of each count."""
    most, count, (similar, different) = plan["most"], plan["count_at_cap"], _colours()
    lower, upper = (plan["slope"] * most + plan[key] for key in ("lower", "upper"))
    divide = np.clip(count - 0.5, lower, upper)
    label = f"Cap: {count:,} of {most:,} is different"
    ax.plot([most, most], [lower, divide], color=similar, linewidth=3, solid_capstyle="butt")
    ax.plot(
        [most, most],
        [divide, upper],
        color=different,
        linewidth=3,
        solid_capstyle="butt",
        label=label if count <= most else None,
    )


def _path(ax: Axes, found: Mapping[str, Any]) -> None:
    n, outcome = found["n"], found["outcome"]
    said = "go on" if outcome == "continue" else outcome
    look: dict[str, Any] = {"color": ink(), "clip_on": False, "zorder": 3}
    ax.plot(
        range(n + 1),
        [0, *found["path"]],
        marker="o" if n <= _MOST_MARKERS else "",
        markersize=3,
        markevery=slice(1, None),
        linewidth=1,
        label=f"{found['correct']:,} correct of {n:,}: {said}",
        **look,
    )
    if outcome != "continue":
        ax.plot(n, found["correct"], "o", markersize=9, markerfacecolor="none", **look)
