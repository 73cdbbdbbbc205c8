"""A quantity as a function of one numeric predictor, for each of the rows that a request asks for.

All else in a grid keeps its role. So the curve of a population is its mean curve, and the curve of
a row that averages over conditions is the mean of theirs. The curve of a quantile is that quantile
of people's values at each place.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import column_words
from senspy_bayes.estimates.columns import (
    covariates,
    determines,
    encoders_of,
    groupings_of,
    holds_numbers,
    model_columns,
    numeric_columns,
    predictors_of,
)
from senspy_bayes.estimates.crossing.scan import STEPS, Mesh
from senspy_bayes.estimates.grid_request import CheckedRequest, GridRequest
from senspy_bayes.estimates.grid_roles import (
    GridPlan,
    formula_advice,
    plan_grid,
    refuse_one_value_each,
    require_people,
)
from senspy_bayes.estimates.grid_rows import GridRows, ranges_of
from senspy_bayes.estimates.phrases import opening
from senspy_bayes.estimates.reference_grid import ReferenceGrid, grid_on, rows_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import as_list


@dataclass(frozen=True)
class Curves:
    """The curves of a `quantity` `over` a column, one for each of the labels of `rows`.

    The quantiles of the curves that are marked `from_above` count people from the highest down.
    """

    design: Design
    quantity: Quantity
    over: Hashable
    plan: GridPlan
    rows: GridRows
    asked: CheckedRequest
    fitted: Inference | None
    from_above: np.ndarray | bool = False
    _stretches: dict[int, Estimand | None] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows.labels)

    @cached_property
    def grid(self) -> ReferenceGrid:
        """The quantity at each curve's lowest tested value, with the labels and notes of all."""
        grid = self._grid_at(np.arange(len(self)), self.tested[0])
        if self.rows.shares is None:
            return grid
        # The labels and notes must describe the crossings' quantiles, and not the curves'.
        whose = tuple(each for each in grid.whose if each.kind != "population_quantile")
        return replace(grid, labels=grid.labels.assign(quantile=self.rows.shares), whose=whose)

    @cached_property
    def tested_values(self) -> np.ndarray:
        return np.unique(self._cells[self.over].to_numpy(float))

    @cached_property
    def places(self) -> Mesh:
        return Mesh.around(self.tested_values)

    @cached_property
    def tested(self) -> np.ndarray:
        """Return (lowest or highest, curves). A mean has the range that its conditions share."""
        low, high = ranges_of(self.rows.full, self._cells, self.over, self.plan.roles.strata)
        starts = np.searchsorted(self.rows.owner, np.arange(len(self)))
        shared = np.maximum.reduceat(low, starts), np.minimum.reduceat(high, starts)
        whole = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        return np.where(shared[0] < shared[1], shared, whole)

    @cached_property
    def reach(self) -> np.ndarray:
        """The places that the formulas can be followed to."""
        first, last = self.places.first // STEPS, self.places.last // STEPS
        while first and self.stretch(first - 1) is not None:
            first -= 1
        while last < self.places.stretches and self.stretch(last) is not None:
            last += 1
        return self.places.x[first * STEPS : last * STEPS + 1]

    def at(self, curves: np.ndarray, x: np.ndarray) -> Estimand:
        """Return some curves, whose numbers do not fall, each at a value of its own."""
        return self._grid_at(curves, x).estimand

    def stretch(self, number: int) -> Estimand | None:
        """Return every curve at the places of a stretch, or `None` if a term has no value there."""
        if number not in self._stretches:
            x = self.places.stretch(number)
            try:
                found = self.at(np.arange(len(self)).repeat(len(x)), np.tile(x, len(self)))
            except DataError:
                if self.places.first <= number * STEPS < self.places.last:
                    raise
                found = None
            self._stretches[number] = found
        return self._stretches[number]

    @cached_property
    def _cells(self) -> pd.DataFrame:
        return self.plan.cells[self.plan.complete & self.plan.tested]

    def _grid_at(self, curves: np.ndarray, x: np.ndarray) -> ReferenceGrid:
        points = np.split(x, np.searchsorted(curves, np.arange(1, len(self))))
        rows = self.rows.at_points(self.over, points)
        if (shares := self.rows.shares) is not None:
            rows = replace(rows, shares=np.where(self.from_above, 1 - shares, shares)[curves])
        return grid_on(self.design, self.quantity, self.plan, rows, self.asked, self.fitted)


def curves_of(
    design: Design,
    quantity: Quantity,
    column: object,
    request: GridRequest,
    fitted: Inference | None = None,
) -> Curves:
    """Return a quantity's curves over a column, which by default is its only numeric predictor."""
    computed, design = _unconfined(design, quantity, request), design.by_condition
    if request.quantile is not None:
        require_people(design, "quantile")
    if quantity.size:
        raise DataError(
            Message(
                "{quantity} is a set of {size} numbers, and a threshold is of a single one. Give "
                "another quantity in {@name}.",
                quantity=opening(quantity),
                size=quantity.size,
            )
        )
    over = _checked_column(design, quantity, column)
    asked = _with_default_rows(design, quantity, over, request.checked(design))
    plan = plan_grid(design, quantity, asked, None, fitted)
    if determines(plan.cells, [], over):
        raise DataError(f"Only one value of {over!r} was tested, so no curve was seen along it.")
    refuse_one_value_each(design, plan, over, "curve")
    plan = plan.without(over)
    rows = rows_of(design, quantity, plan, asked)
    return Curves(design, computed, over, plan, rows, asked, fitted)


def _unconfined(design: Design, quantity: Quantity, request: GridRequest) -> Quantity:
    """Return a parameter that follows a law as the bare equation, and any other quantity as it is.

    A limit of the interval may lie where the fitted line has already left the parameter's range.
    """
    law, derived = design.laws.get(quantity.name), (q.name for q in design.family.derived())
    is_itself = quantity is design.quantities.get(quantity.name) and quantity.name not in derived
    if law is None or not is_itself or request.mean not in (None, "arithmetic"):
        return quantity
    return replace(quantity, compute=law.unchecked, bounds=(-np.inf, np.inf))


def _numeric_predictors(design: Design, quantity: Quantity) -> list[Hashable]:
    encoders = encoders_of(design, quantity.needs, groupings_of(design, quantity))
    return [c for c in numeric_columns(encoders) if c in predictors_of(design, quantity)]


def _checked_column(design: Design, quantity: Quantity, given: object) -> Hashable:
    """Return the model's name for the column, along which the quantity must have a curve."""
    numeric = _numeric_predictors(design, quantity)
    if given is None:
        given = numeric or predictors_of(design, quantity)[:1]
    if not as_list(given):
        raise DataError(
            f"In this model {quantity.spoken} has no numeric predictor, so there is no curve on "
            "which it could reach a value. Put one in the formula."
        )
    if len(as_list(given)) > 1:
        raise DataError(
            Message(
                "{@over} must name the one predictor along which to look. For {quantity} this "
                "model has {numeric:list}.",
                quantity=quantity.spoken,
                numeric=numeric or predictors_of(design, quantity),
            )
        )
    (over,) = model_columns(design, given, "over")
    if over not in numeric:
        raise DataError(_why_no_curve(design, quantity, over))
    return over


def _why_no_curve(design: Design, quantity: Quantity, over: Hashable) -> Message:
    if not holds_numbers(design, over):
        return Message(
            "A threshold lies along a predictor that holds numbers, and {column!r} holds labels. "
            "Name a numeric one in {@over}. For a threshold for each label, give {@by=column}.",
            column=over,
        )
    if over not in predictors_of(design, quantity):
        return Message(
            "In this model {quantity} does not depend on {column!r}, so it reaches no value along "
            "it. Give another quantity in {@name}, or change the model.{advice}",
            quantity=quantity.spoken,
            column=over,
            advice=formula_advice(design, quantity, over),
        )
    return Message(
        "This model has a separate value for each {name}, and no curve between them. Fit one with "
        "{column!r} as a number: by itself and not in C(), or in a law.",
        name=column_words(over),
        column=over,
    )


def _with_default_rows(
    design: Design, quantity: Quantity, over: Hashable, asked: CheckedRequest
) -> CheckedRequest:
    """Unless told otherwise, list the quantity's other predictors."""
    if over in (*(asked.by or ()), *asked.at, *(asked.average_over or ())):
        raise DataError(
            Message(
                "The answer is itself a value of {column!r}, so leave that column out of {@by}, "
                "{@at} and {@average_over}.",
                column=over,
            )
        )
    if asked.by is not None:
        return asked
    left_out = (over, *covariates(design), *(asked.average_over or ()))
    return replace(asked, by=[c for c in predictors_of(design, quantity) if c not in left_out])
