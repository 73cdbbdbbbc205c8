"""A predictive check: observed against predicted proportions, and the subjects who stand out."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from senspy_bayes.checks.predictive.check import PredictiveCheck, predictive_check
from senspy_bayes.design.design import Design
from senspy_bayes.design.words import members, names_in, people
from senspy_bayes.inference.data_warnings import FALSE_ALARMS
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.style import GUIDE_LINE, Drawn, Look, font
from senspy_bayes.support.arguments import Columns

_SMALLEST_P = 1e-8  # A log axis cannot show 0, and one tiny p-value would squeeze the rest.
_MOST_NAMED = 8  # So many names fit down the panel.


def plot_predictive(
    fit: FitState,
    *,
    by: Columns = None,
    prior: bool = False,
    seed: int | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw the result of `Fit.check`, which takes the same arguments."""
    return draw_check(fit, predictive_check(fit, by, prior=prior, seed=seed), prior, ax)


def draw_check(
    fit: FitState, check: PredictiveCheck, prior: bool, ax: Drawn | None = None
) -> Drawn:
    has_room = ax is None or np.asarray(ax).size > 1
    with_subjects = len(check.subjects) > 0 and has_room
    heights = [3.6, 2.4] if with_subjects else [3.6]
    panels = Panels(len(heights), ax, heights=heights)
    key = _draw_cells(fit.design, panels.axes[0], check.cells, fit.settings.conf_level)
    if with_subjects:
        key += _draw_subjects(fit.design, panels.axes[1], check)
    heading = f"The data against what the {'priors predict' if prior else 'fit predicts'}"
    return panels.finish(fit, heading, key)


def _draw_cells(design: Design, ax: Axes, cells: pd.DataFrame, level: float) -> list[Artist]:
    cells, size = cells.sort_values("predicted", kind="stable"), 3 if len(cells) > 100 else 5
    place, edges = np.arange(len(cells)), np.arange(len(cells) + 1) - 0.5
    band: Look = {"color": look.colour(0), "alpha": look.BAND_ALPHA, "linewidth": 0}
    ax.stairs(cells["upper"], edges, baseline=cells["lower"], fill=True, gid="band", **band)
    ax.stairs(cells["predicted"], edges, baseline=None, color=look.colour(0), gid="model")
    observed, outside = cells["observed"].to_numpy(), cells["outside"].to_numpy()
    ax.plot(place[~outside], observed[~outside], "o", color=look.INK, ms=size, gid="data")
    ax.plot(place[outside], observed[outside], "^", color=look.colour(1), ms=5, gid="outside")
    answers = cells["answer"].unique()
    what = look.share_label(design, answers[0]) if len(answers) == 1 else "Proportion"
    ax.use_sticky_edges = False
    ax.set(xticks=[], ylabel=look.wrapped(what, 40))
    ax.set_xlabel(f"{len(cells):,} proportions, in order of their prediction")
    return [
        look.key_line("predicted", look.colour(0)),
        look.key_band(look.interval_name(level), look.colour(0)),
        look.key_mark("observed", "o"),
        look.key_mark("outside it, or flagged", "^", look.colour(1)),
    ]


def _draw_subjects(design: Design, ax: Axes, check: PredictiveCheck) -> list[Artist]:
    subjects = check.subjects
    p_values = np.maximum(subjects["p_value"].to_numpy(), _SMALLEST_P)
    place = np.argsort(np.argsort(p_values, kind="stable")) + 1
    flagged = subjects["flagged"].to_numpy()
    ax.plot(place[~flagged], p_values[~flagged], "o", color=look.INK, ms=3.5)
    ax.plot(place[flagged], p_values[flagged], "^", color=look.colour(1), gid="flagged")
    who = subjects.iloc[:, : list(subjects).index("trials")]
    names = names_in(design, who[flagged])
    named = sorted(zip(place[flagged], p_values[flagged], names, strict=True))
    for row, (x, y, name) in enumerate(named[:_MOST_NAMED]):
        ax.annotate(
            look.wrapped(name, 30),
            (x, y),
            (0.45, 0.94 - 0.1 * row),
            textcoords="axes fraction",
            fontsize=font(8),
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
    grouped = (members(design, g) for g in design.groupings if set(g.columns) == set(who))
    called = next(grouped, people(design))
    ax.set_xlabel(look.wrapped(f"{called.counted(len(subjects))}, worst fit first", 70))
    return [look.key_line("limit for a flag", **GUIDE_LINE)]
