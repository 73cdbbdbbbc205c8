"""The values of a predictor over which each row's trend is taken, and the words for them.

A predictor with few values counts each of those that a row was tested at once. A covariate counts
its subjects, items or trials, as it does when it is held at its mean. All rows then get the same
values, which keeps them comparable, unless that would take some row far outside its own data.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import and_list, column_words
from senspy_bayes.estimates.columns import covariates
from senspy_bayes.estimates.grid_request import CheckedRequest, as_finite
from senspy_bayes.estimates.grid_roles import GridPlan
from senspy_bayes.estimates.grid_rows import (
    GridRows,
    Spread,
    extrapolation,
    match_rows,
    spread_of,
)
from senspy_bayes.estimates.phrases import amount
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, note
from senspy_bayes.tables.labels import as_number

# No sample of a covariate reaches the extremes of all the others, so a row's data need to span only
# the values between these quantiles.
_CORE = (0.1, 0.9)
_MOST_NAMED = 6  # Values that a note lists. Of more, it gives the range.


@dataclass(frozen=True)
class Course:
    """Each row's distinct values in rising order, and the `core` of them that its data should span.

    `meaning` says what the trend is, and `doubts` where it is extrapolated.
    """

    spreads: list[Spread]
    core: list[np.ndarray]
    as_line: bool
    meaning: Note
    doubts: list[Note]


def course_of(
    design: Design,
    quantity: Quantity,
    plan: GridPlan,
    rows: GridRows,
    asked: CheckedRequest,
    over: Hashable,
    *,
    as_line: bool,
    is_straight: bool,
) -> Course:
    """Return the values of the column `over` for each of some rows.

    If the quantity `is_straight`, they make no difference to its slope, and so raise no doubt.
    """
    if over in plan.shown:
        spreads = [_equally([value]) for value in rows.labels[over]]
        meaning = note(
            "trend_at_values",
            "The trend is the change in {quantity} per unit of {name}, at each value shown.",
            quantity=quantity.spoken,
            name=column_words(over),
            column=over,
        )
        return Course(spreads, list(map(_core, spreads)), as_line, meaning, [])
    cells = plan.cells[plan.complete & plan.tested].copy()
    cells[over] = [as_number(value) for value in cells[over]]
    if over in asked.at:
        spreads = [_chosen(over, asked.at[over], as_line)] * len(rows.labels)
    else:
        spreads = _observed(design, plan, rows, cells, over, as_line, is_straight)
    core = list(map(_core, spreads))
    ends = pd.concat([rows.full] * 2, ignore_index=True)
    ends[over] = np.array([[own[0], own[-1]] for own in core])[rows.owner].T.ravel()
    doubts = [] if is_straight else extrapolation(ends, cells, over, plan.roles.strata, quantity)
    return Course(spreads, core, as_line, _meaning(quantity, over, spreads, as_line), doubts)


def _equally(values: object) -> Spread:
    distinct = np.unique(np.asarray(values, dtype=float))
    return Spread(distinct, np.ones(len(distinct)), units="")


def _chosen(over: Hashable, given: list[object], as_line: bool) -> Spread:
    spread = _equally(as_finite(over, given))
    if as_line and len(spread.values) < 2:
        raise DataError(
            Message(
                "This model has a separate value for each {name}, so a trend needs at least two "
                "of them in {@at}.",
                name=column_words(over),
            )
        )
    return spread


def _observed(
    design: Design,
    plan: GridPlan,
    rows: GridRows,
    cells: pd.DataFrame,
    over: Hashable,
    as_line: bool,
    is_straight: bool,
) -> list[Spread]:
    """Return the values that each row has in the data, or those of all the rows together."""
    weighted = over in covariates(design) and not as_line

    def among(used: np.ndarray) -> Spread:
        if not weighted:
            return _equally(cells[over][used])
        values, weights, units = spread_of(design, over, cells.index[used])
        distinct, place = np.unique(values, return_inverse=True)
        return Spread(distinct, np.bincount(place, weights), units)

    roles, x = plan.roles, cells[over].to_numpy()
    named = [c for c in (*roles.listed, *roles.averaged) if c not in roles.numbers]
    of_full, of_cell = match_rows(rows.full[named], cells)
    own = [np.isin(of_cell, of_full[rows.owner == i]) for i in range(len(rows.labels))]
    # A row with one value, or with none since only `at` made it, has no course of its own.
    varies = [used.any() and np.ptp(x[used]) > 0 for used in own]
    shared = among(np.any(own, axis=0) if all(varies) else np.ones(len(cells), dtype=bool))
    if is_straight or (weighted and _all_span([x[used] for used in own], shared)):
        return [shared] * len(own)
    return [among(used) if ok else shared for used, ok in zip(own, varies, strict=True)]


def _all_span(samples: list[np.ndarray], spread: Spread) -> bool:
    low, high = _core(spread)[[0, -1]]
    return all(x.min() <= low and high <= x.max() for x in samples if len(x))


def _core(spread: Spread) -> np.ndarray:
    if not spread.units:
        return spread.values
    return np.quantile(spread.values, _CORE, weights=spread.weights, method="inverted_cdf")


def _meaning(quantity: Quantity, over: Hashable, spreads: list[Spread], as_line: bool) -> Note:
    first = spreads[0]
    low, high = min(s.values[0] for s in spreads), max(s.values[-1] for s in spreads)
    span = f"from {amount(low, high - low)} to {amount(high, high - low)}"
    if not all(np.array_equal(each.values, first.values) for each in spreads):
        values = f"each row's own values (in all, {span})"
    elif first.units:
        values = f"{first.units} ({column_words(over)} {span})"
    elif len(first.values) > _MOST_NAMED:
        values = f"its {len(first.values):,} values {span}"
    else:
        values = and_list([amount(value, high - low) for value in first.values])
        values = f"the value{'s' if len(first.values) > 1 else ''} {values}"
    if not as_line:
        how = f"its mean slope over {values}"
    elif max(len(each.values) for each in spreads) == 2:
        how = f"the slope of the straight line between its estimates at {values}"
    else:
        how = f"the slope of the straight line that best fits its estimates at {values}"
    return note(
        "trend_line" if as_line else "trend_mean_slope",
        "The trend is the change in {quantity} per unit of {name}: {how}.",
        quantity=quantity.spoken,
        name=column_words(over),
        how=how,
        column=over,
        low=low,
        high=high,
    )
