"""Each assessor's own estimate in every period, beside the panel's."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.words import column_words, level_labels, people_in
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.marks import IntervalAxis, Intervals
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.style import Drawn, Look, ink

_MEDIAN: Look = {"color": look.INK, "linestyle": "--", "linewidth": 1}
_RING: Look = {"markersize": 11, "markerfacecolor": "none"}


def draw_control_chart(
    fit: FitState,
    table: pd.DataFrame,
    over: Hashable,
    looks: list[tuple[str, str]],
    ax: Drawn | None,
) -> Drawn:
    """Draw a table of assessors by period, whose rows have these colours and markers."""
    people = table.iloc[:, : list(table).index("trials")].drop(columns=[over])
    person, first = group_rows(people)
    # The table is in order of time within each person, who may have missed some periods.
    periods = pd.Index(table.attrs["periods"])
    place = periods.get_indexer(pd.Index(table[over].tolist()))
    median = table["estimate"].groupby(place).median().to_numpy()
    numbers = np.array(Intervals.of(table))
    low, high = Intervals.of(table).span(0.06)
    panels, places = Panels(len(first), ax, aspect=0.7), np.arange(len(periods))
    for i, each in enumerate(panels.axes):
        axis = IntervalAxis(each, low, high, vertical=True)
        each.plot(places, np.clip(median, low, high), gid="median", **_MEDIAN)
        for row in np.flatnonzero(person == i):
            (colour, marker), own, x = looks[row], Intervals(*numbers[:, [row]]), place[[row]]
            axis.bars(x, own, colour, linewidth=1.2)
            shown = np.clip(own.estimate, low, high)
            axis.points(x, own.estimate, marker, color=colour, markersize=4, gid="own")
            axis.mark_beyond(x.repeat(2), np.r_[own.lower, own.upper], colour)
            if table["outlier"].iloc[row]:
                axis.points(x, shown, "o", color=ink(), clip_on=False, gid="outlier", **_RING)
        each.set_ylim(low, high)
        panels.name_places(each, places, level_labels(periods.tolist()))
    names = [", ".join(level_labels(row)) for row in people.iloc[first].astype(object).to_numpy()]
    quantity = fit.design.quantity(table.attrs["quantity"]).caption
    panels.label(names, column_words(over), f"Own {quantity}")
    kinds = dict(zip(table.attrs["abilities"], looks, strict=True))
    key = [look.key_mark(label, marker, colour) for label, (colour, marker) in kinds.items()]
    if table["outlier"].any():
        key.append(look.key_mark("far from the panel", "o", ink(), **_RING))
    key.append(look.key_line("the panel's median", **_MEDIAN))
    who = people_in(fit.design.family, people.columns[0]).one
    level = look.interval_name(fit.settings.conf_level)
    return panels.finish(None, f"Each {who}'s own estimate, with its {level}", key)
