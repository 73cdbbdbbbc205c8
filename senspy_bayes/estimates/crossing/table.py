"""The table of thresholds along a predictor."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.estimates.crossing.curves import Curves, curves_of
from senspy_bayes.estimates.crossing.estimand import DIRECTIONS, Crossings, crossings_of
from senspy_bayes.estimates.crossing.limits import inverted_limits, linearised
from senspy_bayes.estimates.crossing.notes import (
    estimate_doubts,
    interval_notes,
    is_within,
    meaning_notes,
    replicate_notes,
)
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.grid_rows import repeat_rows
from senspy_bayes.estimates.phrases import opening
from senspy_bayes.estimates.reference_grid import GridTable, with_notes
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.estimates.tables import quantity_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.posterior import summarise_draws
from senspy_bayes.support.arguments import one_of
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubts_first
from senspy_bayes.tables.labels import as_list, fold
from senspy_bayes.tables.plain_types import with_columns


@dataclass(frozen=True, kw_only=True)
class CrossingRequest:
    """Which quantity is to reach which values along which column, as the user wrote it."""

    values: object
    name: object = None
    over: object = None
    direction: str | None = None

    def is_of_stimulus(self, design: Design) -> bool:
        """Return whether it asks for the threshold of a psychometric function itself."""
        stimulus = design.family.stimulus if design.family.stimulus_kind == "numeric" else None
        along_stimulus = self.over is None or (
            stimulus is not None and [fold(c) for c in as_list(self.over)] == [fold(stimulus)]
        )
        return self.name is None and self.direction is None and along_stimulus

    def checked(
        self, design: Design, request: GridRequest, fitted: Inference | None = None
    ) -> tuple[Curves, list[float]]:
        """Return the curves and the values that they are to reach, or refuse the request."""
        if self.direction is not None:
            one_of("crossing", self.direction, tuple(DIRECTIONS))
        name = main_quantities(design)[0] if self.name is None else self.name
        if isinstance(name, Quantity) and name is design.quantities.get(name.name):
            name = name.name  # So it is not taken for a user's own.
        quantity = quantity_of(design, name)
        curves = curves_of(design, quantity, self.over, request, fitted)
        return curves, _checked_values(quantity, self.values)


def _checked_values(quantity: Quantity, given: object) -> list[float]:
    values = as_list(given)
    if not values or not all(isinstance(v, Real) and np.isfinite(float(v)) for v in values):
        raise DataError(
            f"Give the value that {quantity.spoken} is to reach as a number, or as a list of "
            f"numbers; it is {given!r:.60}."
        )
    low, high = quantity.bounds
    if outside := [value for value in values if not low < value < high]:
        limits = [f"above {low:g}"] if np.isfinite(low) else []
        limits += [f"below {high:g}"] if np.isfinite(high) else []
        raise DataError(
            Message(
                "{quantity} cannot pass {value:g}, which is not inside its range. Give a value "
                "{limits}.",
                quantity=opening(quantity),
                value=float(outside[0]),
                limits=" and ".join(limits),
            )
        )
    return list(dict.fromkeys(map(float, values)))


class CrossingSummary(NamedTuple):
    """The result columns for some crossings, and what must be said of those numbers."""

    columns: dict[str, np.ndarray]
    notes: list[Note]


def crossing_table(
    fit: FitState, asked: CrossingRequest, request: GridRequest, conf_level: float | None
) -> GridTable:
    """Return a row for each condition and, within it, for each value."""
    level, inference = fit.level(conf_level), fit.inference
    curves, values = asked.checked(fit.design, request, inference)
    if asked.name is None:
        _refuse_performances(fit.design, curves, values)
    each = [crossings_of(curves, value, inference, asked.direction) for value in values]
    answers = [summarise_crossings(crossings, inference, level) for crossings in each]
    results = {
        key: np.column_stack([answer.columns[key] for answer in answers]).ravel()
        for key in answers[0].columns
    }
    if pd.api.types.is_list_like(asked.values):
        results = {"value": np.tile(values, len(curves)), **results}
    table = with_columns(repeat_rows(curves.grid.labels, len(values)), results)
    alike = len(each) > 1 and all(np.array_equal(c.signs, each[0].signs) for c in each)
    meaning = [said for c in each for said in meaning_notes(c, one_of_several=alike)]
    # A report draws the curves, and so must be able to ask for them again.
    if not curves.asked.quantiles:  # Its sentences are of one curve, and not of a share of people.
        table.attrs["crossing"] = {
            "asked": vars(replace(asked, values=values, over=curves.over)),
            "rows": {"by": curves.asked.by, "at": curves.asked.at, "mean": request.mean}
            | {"average_over": curves.asked.average_over},
            "conf_level": level,
        }
    grid = replace(curves.grid, whose=(*meaning, *curves.grid.whose))
    return with_notes(table, grid, doubts_first(n for answer in answers for n in answer.notes))


def _refuse_performances(design: Design, curves: Curves, values: list[float]) -> None:
    """Refuse to take what is a performance in `threshold(0.75)` for a parameter's value."""
    if design.family.stimulus_kind == "numeric" and all(0 < value < 1 for value in values):
        raise DataError(
            Message(
                "{value:g} could be a performance, or a value of {quantity}. For the threshold at "
                "that performance, leave out {@over} and {@crossing}. For where {quantity} reaches "
                "it, give {@name=name}.",
                value=values[0],
                quantity=curves.quantity.spoken,
                name=curves.quantity.name,
            )
        )


def has_replicates(curves: Curves, inference: Inference) -> bool:
    """Return whether draws or refits give the intervals. No refit has the data's own subjects."""
    if inference.draws is not None:
        return True
    return inference.interval_source == "bootstrap" and not curves.plan.groups.named


def summarise_crossings(
    crossings: Crossings, inference: Inference, level: float
) -> CrossingSummary:
    columns, notes = (_of_maximum if inference.draws is None else _of_draws)(
        crossings, inference, level
    )
    estimate, lower, upper = (columns[key] for key in ("estimate", "lower", "upper"))
    doubts = estimate_doubts(crossings, estimate)
    return CrossingSummary(
        columns, [*doubts, *interval_notes(crossings, estimate, lower, upper), *notes]
    )


def _of_draws(crossings: Crossings, inference: Inference, level: float) -> CrossingSummary:
    assert inference.draws is not None
    values = crossings.estimand(inference.draws.points)
    columns = {key: part[0] for key, part in summarise_draws(values, level)._asdict().items()}
    columns["prob_exists"] = np.isfinite(values).mean(axis=0)
    columns["prob_in_range"] = is_within(crossings.curves.tested, values).mean(axis=0)
    return CrossingSummary(columns, replicate_notes(crossings, values, "draws"))


def _of_maximum(crossings: Crossings, inference: Inference, level: float) -> CrossingSummary:
    estimate, tangent = linearised(crossings, inference)
    sd = np.where(np.isfinite(estimate), inference.summarise(tangent, None).sd[0], np.nan)
    if has_replicates(crossings.curves, inference) and (refits := inference.replicates):
        found = inference.summarise(crossings.estimand, level)
        lower, upper = found.lower[0], found.upper[0]
        notes = replicate_notes(crossings, crossings.estimand(refits), "bootstrap replicates")
    else:
        (lower, upper), notes = inverted_limits(crossings, inference, estimate, level), []
    columns = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}
    return CrossingSummary(columns | inference.degrees_of_freedom(tangent), notes)
