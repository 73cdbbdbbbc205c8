"""Crossings as the rows of a grid, which `contrast` compares and `draws` lists."""

from dataclasses import replace

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import column_words
from senspy_bayes.estimates.crossing.estimand import crossings_of
from senspy_bayes.estimates.crossing.limits import linearised
from senspy_bayes.estimates.crossing.notes import meaning_notes
from senspy_bayes.estimates.crossing.table import (
    CrossingRequest,
    has_replicates,
    summarise_crossings,
)
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.reference_grid import ReferenceGrid
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.bootstrap import percentiles
from senspy_bayes.inference.estimands import Contrasts
from senspy_bayes.inference.posterior import central_quantiles
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubt, doubts_first, doubts_in


def optional_crossing(
    reaches: object, over: object, direction: str | None
) -> CrossingRequest | None:
    """Return the crossing that some arguments ask for in place of the quantity itself, if any."""
    if reaches is not None:
        return CrossingRequest(values=reaches, over=over, direction=direction)
    if over is not None or direction is not None:
        raise DataError(
            Message(
                "{@over} and {@crossing} go with {@reaches}, the value whose threshold is wanted. "
                "To compare slopes, give {@trend_over}."
            )
        )
    return None


def crossing_grid(
    design: Design,
    asked: CrossingRequest,
    request: GridRequest,
    fitted: Inference | None = None,
    level: float = 0.95,
) -> ReferenceGrid:
    """Return where a quantity reaches one value. Without a fit, only the rows are to be used.

    At a maximum the crossings whose intervals at that `level` are open count as `on_a_bound`.
    """
    curves, (value, *others) = asked.checked(design, request, fitted)
    if others:
        raise DataError(Message("{@reaches} takes one value at a time."))
    if fitted is None:
        return curves.grid
    crossings = crossings_of(curves, value, fitted, asked.direction)
    found, notes = summarise_crossings(crossings, fitted, level)
    estimand, is_open = crossings.estimand, np.zeros(len(curves), dtype=bool)
    if fitted.draws is None:
        is_open = ~np.isfinite([found["estimate"], found["lower"], found["upper"]]).all(axis=0)
    if not has_replicates(curves, fitted):
        estimand = linearised(crossings, fitted).tangent
    label = f"the {column_words(curves.over)} at which {curves.quantity.spoken} reaches {value:g}"
    meaning = meaning_notes(crossings)
    return replace(
        curves.grid,
        quantity=Quantity("threshold", curves.quantity.compute, curves.quantity.needs, label=label),
        estimand=estimand,
        notes=tuple(doubts_first([*doubts_in([*notes, *meaning]), *curves.grid.notes])),
        whose=(*(each for each in meaning if not each.is_doubt), *curves.grid.whose),
        on_a_bound=tuple(np.flatnonzero(is_open).tolist()),
    )


def mend_open_contrasts(
    table: pd.DataFrame,
    grid: ReferenceGrid,
    contrasts: Contrasts,
    inference: Inference,
    level: float,
    adjust: str | None,
) -> list[Note]:
    """Correct the rows that compare crossings which may not exist, and say what was done."""
    if inference.draws is not None:
        values = contrasts.of(grid.estimand)(inference.draws.points)
        return _count_undefined(table, values, None if adjust else level)
    if not (void := np.isin(contrasts.columns, grid.on_a_bound).any(axis=1)).any():
        return []
    limits = [] if inference.interval_source == "bootstrap" else ["lower", "upper"]
    table.loc[void, table.columns.intersection(["sd", "p_value", "p_adjusted", *limits])] = np.nan
    if limits and "equivalent" in table:
        table.loc[void, "equivalent"] = False
    return [
        doubt(
            "contrast_of_open_crossing",
            "The data allow that a threshold which is compared does not exist, so its contrasts "
            "have no {lacking}. Use {@method='bayes'}.",
            lacking="interval or p-value" if limits else "p-value",
        )
    ]


def _count_undefined(table: pd.DataFrame, values: np.ndarray, level: float | None) -> list[Note]:
    """Count the draws in which neither crossing exists against both ends of the interval.

    Intervals that must hold together have no one `level`, and are left undefined.
    """
    undefined = np.isnan(values)
    if not len(rows := np.flatnonzero(undefined.any(axis=0))):
        return []
    for m in rows[undefined[:, rows].mean(axis=0) < 0.5]:
        table.loc[m, "estimate"] = central_quantiles(values[~undefined[:, m]][:, [m]], 0.5)[1, 0]
    if level is not None:
        whole_line = np.full((len(rows), 2), (-np.inf, np.inf))
        limits = percentiles(values[:, rows], whole_line, np.full(len(rows), level))
        table.loc[rows, ["lower", "upper"]] = limits.T
    return [
        doubt(
            "contrast_undefined_in_draws",
            "In up to {most:,} of the {total:,} draws, neither of two thresholds exists. Their "
            "contrast could then be anything, so those draws count against both ends of its "
            "interval, and not towards the probability that it is higher.",
            most=undefined.sum(axis=0).max(),
            total=len(values),
        )
    ]
