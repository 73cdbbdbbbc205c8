"""The table of trends, and the estimand behind it.

A trend is the quantity's slope on its natural scale, averaged over the predictor's values. Where
the formula has no slope, or the data cannot show the shape of a curve, it is the slope of the
least-squares line through the estimates. Either is a weighted sum of the quantity at some values of
the predictor. So a trend is an estimand like any other, and all else in a grid keeps its role.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.formula import Factor, columns_of, quoted
from senspy_bayes.design.laws.values import columns_along, laws_behind
from senspy_bayes.design.matrices import DesignMatrixEncoder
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
    sample_columns,
    values_in_use,
)
from senspy_bayes.estimates.grid_request import EACH_CONDITION, CheckedRequest, GridRequest
from senspy_bayes.estimates.grid_roles import (
    GridPlan,
    formula_advice,
    plan_grid,
    refuse_one_value_each,
)
from senspy_bayes.estimates.grid_rows import Spread
from senspy_bayes.estimates.law_notes import may_have_either_side, set_by_law
from senspy_bayes.estimates.phrases import noun_of
from senspy_bayes.estimates.reference_grid import (
    GridTable,
    ReferenceGrid,
    grid_on,
    rows_of,
    with_notes,
)
from senspy_bayes.estimates.tables import quantity_of
from senspy_bayes.estimates.trend.laws import LawSlope, law_slope
from senspy_bayes.estimates.trend.slopes import (
    SlopeRule,
    derivative_within,
    least_squares,
    mean_derivative,
)
from senspy_bayes.estimates.trend.values import Course, course_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Contrasts, Estimand, Interval, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubt, doubts_first, note
from senspy_bayes.tables.labels import as_list, column_as_numbers

_OF_POSITIVE_NUMBERS = ("log", "log10", "log2", "sqrt")


def trend_table(
    fit: FitState,
    name: object,
    over: object,
    request: GridRequest = EACH_CONDITION,
    conf_level: float | None = None,
) -> GridTable:
    """Return the table of `Fit.trend`."""
    level = fit.level(conf_level)
    grid = trend_grid(fit.design, quantity_of(fit.design, name), over, request, fit.inference)
    # A contrast with one term tests that term against 0.
    each = Contrasts(np.arange(len(grid.estimand))[:, None], np.ones(1))
    found, evidence = fit.inference.compare(grid.estimand, each, level, None)
    table = grid.table(found, evidence)
    table.loc[table["estimate"].isna(), list(evidence)] = np.nan
    notes = [*grid.absent_doubts(found.estimate), *withhold_wald_tests(table, grid, each)]
    return with_notes(table, grid, [*notes, *_sign_notes(fit.design, grid)])


def _sign_notes(design: Design, grid: ReferenceGrid) -> list[Note]:
    """Say so if a law gives a trend its sign, which is then no finding."""
    is_of_law = laws_behind(design, grid.quantity.needs)
    if not is_of_law or may_have_either_side(design, grid.estimand).any():
        return []
    return [
        note(
            "trend_sign_assumed",
            "The law allows a trend in only one direction, so its sign is an assumption and no "
            "evidence of an effect. To test that, `compare` this model with one that has no law.",
        )
    ]


def withhold_wald_tests(table: pd.DataFrame, grid: ReferenceGrid, rows: Contrasts) -> list[Note]:
    """Take the errors and p-values from the rows whose trends are on a bound, and say why."""
    if not (void := np.isin(rows.columns, grid.on_a_bound).any(axis=1)).any():
        return []
    table.loc[void, table.columns.intersection(["sd", "p_value", "p_adjusted"])] = np.nan
    return [
        note(
            "trend_on_a_bound",
            "A trend that rests on an estimate at the end of its range has no standard error or "
            "p-value. Report its interval, or use {@method='bayes'}.",
        )
    ]


def trend_grid(
    design: Design,
    name: str | Quantity,
    column: object,
    request: GridRequest,
    fitted: Inference | None = None,
) -> ReferenceGrid:
    """Return a quantity's trend over a column, at the rows that a request asks for."""
    quantity, design = design.quantity(name), design.by_condition
    over = _checked_column(design, quantity, column)
    formulas = _Formulas.of(design, quantity, over)
    asked = _with_default_rows(design, quantity, formulas, request.checked(design))
    trend = replace(quantity, label=f"the trend in {quantity.spoken}")
    plan = plan_grid(design, quantity, asked, None, fitted)
    refuse_one_value_each(design, plan, over, "trend")
    # The column keeps its role only if the slope at each of its values is asked for.
    if not (formulas.is_numeric and over in plan.shown):
        plan = plan.without(over)
    rows = rows_of(design, trend, plan, asked)
    shape = {"as_line": formulas.as_line(asked), "is_straight": formulas.is_straight}
    course = course_of(design, quantity, plan, rows, asked, over, **shape)
    rules = _rules(course, formulas)
    values = grid_on(
        design, trend, plan, rows.at_points(over, [r.points for r in rules]), asked, fitted
    )

    alike = [c for c in plan.shown if not formulas.may_differ(plan.cells, c)]
    doubts = [
        no_trend_difference(design, quantity, over, c)
        for c in alike
        if c not in values.without_effect
    ]
    # A contrast of trends must know whether they were taken over the same values.
    at_values = rows.at_points(over, course.core)
    return replace(
        values,
        quantity=replace(trend, bounds=(-np.inf, np.inf)),
        labels=rows.labels[plan.shown],
        estimand=_weighted_sums(values.estimand, rules, quantity.size or 1),
        full=at_values.full,
        owner=np.repeat(range(len(rules)), list(map(len, course.core)))[at_values.owner],
        notes=tuple(doubts_first([*doubts, *course.doubts, *values.notes])),
        whose=(course.meaning, *values.whose, *_shrinkage_notes(design, plan)),
        on_a_bound=_on_a_bound(values.estimand, rules, quantity.size or 1, fitted),
        without_effect=tuple(dict.fromkeys([*values.without_effect, *alike])),
    )


@dataclass(frozen=True)
class _Formulas:
    """What a quantity's formulas say of its slope `over` a column.

    `modifiers` are the columns that share a term with it, and the groups in which it varies.
    The quantity `is_straight` if its slope is the same at every value of the column. If the column
    reaches it through a `law`, the modifiers include those that the equation makes.
    """

    over: Hashable
    values: np.ndarray
    modifiers: list[Hashable]
    is_numeric: bool
    above_zero: bool
    is_straight: bool
    encoders: list[DesignMatrixEncoder]
    law: LawSlope | None

    @classmethod
    def of(cls, design: Design, quantity: Quantity, over: Hashable) -> "_Formulas":
        encoders = encoders_of(design, quantity.needs, groupings_of(design, quantity))
        terms = tuple(t for e in encoders for t in e.terms if over in columns_of((t,)))
        modifiers = [*columns_of(terms), *design.relative_columns]
        # A protocol has a curve of its own from d′ to a proportion, and so a slope of its own.
        modifiers += set(predictors_of(design, quantity)) - set(design.condition_columns)
        if over in design.relative_columns:  # Every term of a scale acts through its items.
            modifiers += predictors_of(design, quantity)
        forms = [factor for term in terms for factor in term if factor.column == over]
        is_numeric = over in numeric_columns(encoders) and over not in design.group_columns
        own = design.predictors.get(quantity.name)
        is_linear = own is not None and own.parameter.link.kind == "identity"
        # A user's quantity may have the name of a parameter, and another meaning.
        is_linear &= design.quantities.get(quantity.name) is quantity
        in_use = values_in_use(design, over, quantity.needs)
        values = np.unique(column_as_numbers(in_use, "predictor"))
        if law := law_slope(design, quantity, over, values):
            modifiers += _columns_moving(design, law.modifiers)
        return cls(
            over,
            values,
            list(dict.fromkeys([*modifiers, *_groups_with_slopes(design, quantity, over)])),
            is_numeric=is_numeric,
            above_zero=any(map(_needs_positive, forms)),
            is_straight=is_numeric and is_linear and all(form.is_straight for form in forms),
            encoders=encoders,
            law=law,
        )

    def mean_slope(self, spread: Spread) -> SlopeRule:
        """Return the rule for the mean slope over some values."""
        if self.law:
            return derivative_within(spread.values, spread.weights, self.values)
        values, width = spread.values, float(np.ptp(self.values))
        by_formula = [e.pieces(self.over, values) for e in self.encoders]
        pieces = np.unique(by_formula, axis=1, return_inverse=True)[1]
        return mean_derivative(
            values, spread.weights, width, above_zero=self.above_zero, pieces=pieces
        )

    def as_line(self, asked: CheckedRequest) -> bool:
        """Return whether the trend is the slope of a line through the estimates."""
        if not self.is_numeric:
            return True
        if self.over in (*(asked.by or ()), *asked.at):
            return False
        # Between two values every curve fits alike, and a root has no finite slope at 0.
        has_no_slope = bool(self.above_zero and self.values[0] <= 0) or self.sharp_among(
            self.values
        )
        return len(self.values) == 2 or bool(has_no_slope)

    def sharp_among(self, values: np.ndarray) -> list[float]:
        """Return those of some values at which a law has no slope."""
        return [x for x in (self.law.sharp if self.law else ()) if x in values]

    def may_differ(self, cells: pd.DataFrame, column: Hashable) -> bool:
        """Return whether the formulas let each value of a column have its own slope."""
        others = [c for c in self.modifiers if c != self.over]
        return column == self.over or determines(cells, others, column)


def _columns_moving(design: Design, names: list[str]) -> list[Hashable]:
    """Return the predictors of some parameters, and the columns of the groups that they vary in."""
    groups = (g for g in design.groupings if any(e.parameter.name in names for e in g.effects))
    columns = [column for name in names for column in design.predictors[name].columns]
    return [*columns, *(column for grouping in groups for column in grouping.columns)]


def _groups_with_slopes(design: Design, quantity: Quantity, over: Hashable) -> list[Hashable]:
    """Return the columns of the groupings whose members each have their own effect of a column."""
    found: list[Hashable] = []
    for grouping in (design.groupings[g] for g in groupings_of(design, quantity)):
        own = (e.encoder for e in grouping.effects if e.parameter.name in quantity.needs)
        if over in grouping.columns or any(e and over in e.columns for e in own):
            found += grouping.columns
    return found


def _needs_positive(factor: Factor) -> bool:
    inner = factor.inner is not None and _needs_positive(factor.inner)
    return inner or factor.function in _OF_POSITIVE_NUMBERS


def _checked_column(design: Design, quantity: Quantity, given: object) -> Hashable:
    """Return the model's name for the column, which must hold numbers that a quantity reads."""
    if given is None or len(as_list(given)) != 1:
        raise DataError(Message("{@over} must name one numeric predictor, as in {@over='dose'}."))
    (over,) = model_columns(design, given, "over")
    if not holds_numbers(design, over):
        raise DataError(
            Message(
                "A trend needs a predictor that holds numbers, and {column!r} holds labels. To "
                "compare them, use {@contrast}.",
                column=over,
            )
        )
    if over not in predictors_of(design, quantity):
        raise DataError(
            f"In this model {quantity.spoken} does not depend on {over!r}, so its trend would be "
            f"0.{formula_advice(design, quantity, over)}"
        )
    return over


def _with_default_rows(
    design: Design, quantity: Quantity, formulas: _Formulas, asked: CheckedRequest
) -> CheckedRequest:
    """Unless told otherwise, list the predictors that the slope depends on."""
    over = formulas.over
    if asked.by is not None and over in asked.by and not formulas.is_numeric:
        raise DataError(
            Message(
                "This model has a separate value for each {name}, and no curve with a slope at "
                "each. Leave {column!r} out of {@by}, or compare its values with {@contrast}.",
                name=column_words(over),
                column=over,
            )
        )
    if asked.by is not None:
        return asked
    left_out = (over, *covariates(design), *(asked.average_over or ()))
    predictors = predictors_of(design, quantity)
    return replace(
        asked, by=[c for c in predictors if c in formulas.modifiers and c not in left_out]
    )


def _rules(course: Course, formulas: _Formulas) -> list[SlopeRule]:
    if course.as_line:
        return [least_squares(each.values) for each in course.spreads]
    if formulas.above_zero and (least := min(each.values[0] for each in course.spreads)) <= 0:
        raise DataError(
            Message(
                "The formula has no slope where {column!r} is {value:g}. Give {@at} values "
                "above 0.",
                column=formulas.over,
                value=least,
            )
        )
    if sharp := [x for each in course.spreads for x in formulas.sharp_among(each.values)]:
        raise DataError(
            Message(
                "The law may bend too sharply where {column!r} is {value:g} to have a slope "
                "there. Give {@at} other values.",
                column=formulas.over,
                value=sharp[0],
            )
        )
    # Rows often share their values, of which there may be very many.
    distinct = {id(each): each for each in course.spreads}
    rules = {key: formulas.mean_slope(each) for key, each in distinct.items()}
    return [rules[id(each)] for each in course.spreads]


def _weighted_sums(values: Estimand, rules: list[SlopeRule], size: int) -> Estimand:
    """Return each rule's slope, from an estimand that has `size` columns for each of its points."""
    weights = np.concatenate([rule.weights for rule in rules])[:, None]
    ends = np.cumsum([len(rule.points) for rule in rules])
    starts = np.r_[0, ends[:-1]]

    def function(points: ParameterValues) -> np.ndarray:
        terms = values.function(points)
        # What does not exist at some point has no slope, and not an infinite one.
        terms = np.where(values.is_absent(terms), np.nan, terms).reshape(len(points), -1, size)
        return np.add.reduceat(terms * weights, starts, axis=1).reshape(len(points), -1)

    def definition(m: int) -> Hashable:
        row, element = divmod(m, size)
        terms = (values.identity(i * size + element) for i in range(starts[row], ends[row]))
        return "trend", rules[row].weights.tobytes(), *terms

    bounds, work = bounded((-np.inf, np.inf), len(rules) * size), max(values.work, len(values))
    return Estimand(function, bounds, work, interval=Interval.DELTA, definition=definition)


def _on_a_bound(
    values: Estimand, rules: list[SlopeRule], size: int, fitted: Inference | None
) -> tuple[int, ...]:
    """Return the slopes that use a value with no standard error, which the delta method ignores."""
    if fitted is None or fitted.draws is not None:
        return ()
    lacking = np.isnan(fitted.summarise(values, None).sd[0])
    if fitted.design.laws and lacking.any():  # What a law sets, as at 0, needs no error.
        lacking &= ~set_by_law(fitted.design, values)
    starts = np.cumsum([0, *(len(rule.points) for rule in rules[:-1])])
    return tuple(np.flatnonzero(np.logical_or.reduceat(lacking.reshape(-1, size), starts)).tolist())


def _shrinkage_notes(design: Design, plan: GridPlan) -> list[Note]:
    nouns = [noun_of(design, c) for c in plan.shown if c in sample_columns(design)]
    return [
        note(
            "trends_shrunk",
            "Each {one}'s trend draws on the other {many} too, and so lies nearer theirs than a "
            "fit of that {one} alone would.",
            **noun._asdict(),
        )
        for noun in nouns
        if noun
    ]


def no_trend_difference(
    design: Design, quantity: Quantity, over: Hashable, column: Hashable
) -> Note:
    """Say that the model takes a column to make no difference to a slope."""
    noun, slope, other = noun_of(design, column), quoted(over), quoted(column)
    is_sample = column in sample_columns(design)
    term = f"({slope} | {other})" if is_sample else f"{slope} * {other}"
    where = "the formula"
    if over in columns_along(design, quantity.needs):
        term = f"(1 | {other})" if is_sample else other
        where = "the formula of the law's parameter that sets its slope"
    return doubt(
        "same_trend_assumed",
        "This model assumes that {name} has the same effect on {quantity} for every {one}, so it "
        "cannot show how their trends differ. For that, put {term} in {where}.",
        name=column_words(over),
        quantity=quantity.spoken,
        one=noun.one if noun else column_words(column),
        term=term,
        where=where,
        column=column,
    )
