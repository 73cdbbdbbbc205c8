"""A predictive check: observed against predicted proportions, and the subjects who stand out."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from senspy_bayes.plots import panels as look
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.style import GUIDE_LINE, PALETTE
from senspy_bayes.results.analysis import Analysis
from senspy_bayes.results.predictive import FALSE_ALARMS, PredictiveCheck, predictive_check

_USUAL, _ODD = PALETTE[:2]
_SMALLEST_P = 1e-8
_MOST_NAMED = 8


def plot_predictive(
    analysis: Analysis,
    *,
    by: Any = None,
    prior: bool = False,
    seed: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the result of `Fit.check`, which takes the same arguments."""
    return draw_check(analysis, predictive_check(analysis, by, prior=prior, seed=seed), prior, ax)


def draw_check(analysis: Analysis, check: PredictiveCheck, prior: bool, ax: Any = None) -> Any:
    with_subjects = len(check.subjects) > 0 and np.size(ax) > (ax is not None)
    panels = Panels(1 + with_subjects, ax, heights=[3.6, 2.4][: 1 + with_subjects])
    key = _draw_cells(panels.axes[0], check.cells, analysis.settings.conf_level)
    if with_subjects:
        key += _draw_subjects(panels.axes[1], check)
    heading = f"The data against what the {'priors predict' if prior else 'fit predicts'}"
    return panels.finish(analysis, heading, key)


def _draw_cells(ax: Axes, cells: pd.DataFrame, level: float) -> list[Artist]:
    many = len(cells) > 150
    band: dict[str, Any] = {
        "color": _USUAL,
        "alpha": 0.1 if many else 0.3,
        "linewidth": 2 if many else 4,
    }
    ax.vlines(cells["predicted"], cells["lower"], cells["upper"], gid="band", **band)
    for outside, shape, colour in ((False, "o", _USUAL), (True, "^", _ODD)):
        rows = cells[cells["outside"] == outside]
        dots: dict[str, Any] = {
            "color": colour,
            "ms": 3 if many and not outside else 5,
            "gid": f"data {shape}",
        }
        ax.plot(rows["predicted"], rows["observed"], shape, **dots)
    ax.axline((0, 0), slope=1, zorder=0, **GUIDE_LINE)
    shown = cells[["predicted", "observed", "lower", "upper"]].to_numpy()
    limits = shown.min() - 0.03, shown.max() + 0.03
    answers = cells["answer"].unique()
    what = look.wrapped(f"proportion “{answers[0]}”", 30) if len(answers) == 1 else "proportion"
    ax.set(xlim=limits, ylim=limits, xlabel=f"Predicted {what}", ylabel=f"Observed {what}")
    return [
        look.key_band(f"predicted {look.interval_name(level)}", _USUAL),
        look.key_mark("inside it", "o", _USUAL),
        look.key_mark("outside it, or flagged", "^", _ODD),
    ]


def _draw_subjects(ax: Axes, check: PredictiveCheck) -> list[Artist]:
    subjects = check.subjects
    p_values = np.maximum(subjects["p_value"].to_numpy(), _SMALLEST_P)
    place = np.argsort(np.argsort(p_values, kind="stable")) + 1
    flagged = subjects["flagged"].to_numpy()
    ax.plot(place[~flagged], p_values[~flagged], "o", color=_USUAL, ms=3.5)
    ax.plot(place[flagged], p_values[flagged], "^", color=_ODD, gid="flagged")
    named = sorted(zip(place[flagged], p_values[flagged], check.flagged, strict=True))
    for row, (x, y, name) in enumerate(named[:_MOST_NAMED]):
        ax.annotate(
            look.wrapped(name, 30),
            (x, y),
            (0.45, 0.94 - 0.1 * row),
            textcoords="axes fraction",
            fontsize=8,
            va="center",
            arrowprops={
                "arrowstyle": "-",
                "color": "#999999",
                "linewidth": 0.6,
                "relpos": (0, 0.5),
            },
        )
    limit = FALSE_ALARMS / len(subjects)
    ax.axhline(limit, **GUIDE_LINE)
    ax.set(yscale="log", ylim=(2, min(p_values.min(), limit) / 5), ylabel="p-value", xticks=[])
    columns = ":".join(map(str, subjects.columns[: list(subjects).index("trials")]))
    ax.set_xlabel(look.wrapped(f"{len(subjects):,} levels of {columns}, worst fit first", 70))
    return [look.key_line("agreement (top); limit for a flag (bottom)", **GUIDE_LINE)]
