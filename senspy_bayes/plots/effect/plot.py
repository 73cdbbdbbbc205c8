"""The effect plot's arguments, its default quantity, and its heading."""

from collections.abc import Hashable, Sequence
from math import isfinite

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import columns_along
from senspy_bayes.design.words import and_list, column_words
from senspy_bayes.estimates.columns import groupings_of, model_columns, predictors_of
from senspy_bayes.estimates.grid_request import At, GridRequest
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.estimates.tables import quantity_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.effect.drawing import draw_effects
from senspy_bayes.plots.effect.marks import EffectMarks, EffectRequest, effect_marks, usual_axis
from senspy_bayes.plots.style import Drawn
from senspy_bayes.support.arguments import Columns, one_number
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Message, warn_doubts, without_doubts
from senspy_bayes.tables.labels import as_list


def obstacle(fit: FitState) -> str | None:
    if fit.design.condition_columns or fit.design.groupings:
        return None
    return "its formulas have no predictor and no subjects."


def plot_effect(
    fit: FitState,
    *,
    name: str | float | Sequence[str | float] | None = None,
    over: Hashable = None,
    by: Columns = None,
    at: At = None,
    average_over: Columns = None,
    mean: str = "arithmetic",
    conf_level: float | None = None,
    ax: Drawn | None = None,
    subjects: bool = True,
    data: bool = True,
    limit: float | Sequence[float] | None = None,
    title: str | None = None,
) -> Drawn:
    """Draw the quantity `name` against the column `over`, with a series for each value of `by`.

    A proportion as `name` stands for the threshold at it, and several names get a panel each. By
    default `by` is the quantity's other predictors. A numeric predictor gets a line, or a law's
    curve, drawn over each series' own range. A `limit`, or a pair of them, is drawn for the first
    quantity.
    """
    design, level = fit.design.by_condition, fit.level(conf_level)
    rows = GridRequest(by=by, at=at, average_over=average_over, mean=mean)
    limits = _checked_limits(limit)
    for option, value in (("subjects", subjects), ("data", data)):
        if not isinstance(value, bool | np.bool_):
            raise DataError(f"`{option}` is True or False, not {value!r:.60}.")
    effects = []
    for i, (quantity, column) in enumerate(_chosen(design, name, over, average_over)):
        request = EffectRequest(
            quantity=quantity,
            over=column,
            rows=rows,
            subjects=subjects,
            data=data,
            limits=() if i else limits,
        )
        effects.append(effect_marks(fit, request, level))
    warn_doubts(dict.fromkeys(note for each in effects for note in each.grid.notes))
    if title is None:
        title = ". ".join([subject_matter(effects), *what_was_held(effects)])
    return draw_effects(fit, effects, level, str(title), ax)


def subject_matter(effects: Sequence[EffectMarks], names: Sequence[str] = ()) -> str:
    """Return what is drawn against what. `names` stand in for those of the quantities."""
    what = and_list(names or [each.grid.quantity.caption for each in effects])
    over = effects[0].request.over
    numeric = all(each.levels is None and each.request.over == over for each in effects)
    in_order = (c for each in effects for c in (each.request.over, *each.grid.labels))
    columns = [c for c in dict.fromkeys(in_order) if c is not None and not (numeric and c == over)]
    parts = [f"against {column_words(over)}"] if numeric else []
    if columns:
        parts.append(f"by {and_list(list(map(column_words, columns)))}")
    return f"{what} {', '.join(parts)}".strip()


def what_was_held(effects: Sequence[EffectMarks]) -> list[str]:
    """Return as one text what was averaged or held, or nothing."""
    notes = dict.fromkeys(str(n) for each in effects for n in without_doubts(each.grid.notes))
    return [" ".join(notes)] if notes else []


def _checked_limits(limit: object) -> tuple[float, ...]:
    given = [] if limit is None else as_list(limit)
    return tuple(sorted({one_number("limit", each, "finite", isfinite) for each in given}))


def _chosen(
    design: Design, name: object, over: Hashable, average_over: Columns
) -> list[tuple[Quantity, Hashable]]:
    """Return each quantity with its axis. Unnamed, it is the first that depends on a predictor."""
    columns = model_columns(design, over, "over")
    if len(columns) > 1:
        raise DataError(
            Message(
                "{@over} is one column, not {columns:list}. Give the others in {@by}.",
                columns=columns,
            )
        )
    if name is None:
        quantities = [_first_to_vary(design, columns)]
    elif not (quantities := [quantity_of(design, each) for each in as_list(name)]):
        raise DataError(f"`name` is empty. Choose from {listing(design.quantities, most=30)}.")
    for quantity in quantities:
        if not (columns or predictors_of(design, quantity) or design.groupings):
            raise DataError(f"In this model {quantity.spoken} has no predictor to draw it against.")
    averaged = model_columns(design, average_over, "average_over")
    return [(q, columns[0] if columns else usual_axis(design, q, averaged)) for q in quantities]


def _first_to_vary(design: Design, columns: list[Hashable]) -> Quantity:
    """Return the first main quantity that depends on the columns, or else on any or on people.

    One that follows a law along some column comes before the others.
    """
    main, wanted = main_quantities(design), set(columns or design.condition_columns)
    moving = [q for q in main if wanted & set(predictors_of(design, q))]
    moving.sort(key=lambda q: not columns_along(design, q.needs))
    return (moving or [q for q in main if groupings_of(design, q)] or main)[0]
