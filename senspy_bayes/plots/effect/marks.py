"""What the effect plot shows: the population, each subject, and the data.

A subject appears only in the conditions in which they had trials. The data are each subject's own
values where their trials suffice for any, and otherwise each condition's.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.laws.values import columns_along
from senspy_bayes.design.words import (
    Noun,
    are_people,
    members,
    people,
    person_column,
)
from senspy_bayes.estimates.columns import (
    MOST_LISTED_VALUES,
    covariates,
    determines,
    encoders_of,
    groupings_of,
    model_columns,
    numeric_columns,
    predictors_of,
)
from senspy_bayes.estimates.grid_request import GridRequest, read_at
from senspy_bayes.estimates.grid_roles import formula_advice
from senspy_bayes.estimates.grid_rows import match_rows, spans_decades
from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.estimates.verdicts import estimates_for
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.effect.data import (
    BLOCK,
    by_block,
    by_condition,
    conditions_of,
    own_means,
    unless_repeated,
)
from senspy_bayes.plots.effect.places import ConditionValues, Places
from senspy_bayes.plots.series import band
from senspy_bayes.support.errors import DataError

# If fewer of the subjects' own values than this share are finite, they show next to nothing.
_LEAST_FINITE = 1 / 3
_NO_SD = 1e-3  # An SD that is this share of an ordinary one has been estimated as 0.
_FEWEST_IN_A_SERIES = 4  # Of doses such as 2, 4, 8 and 16, which get a log axis.
_MOST_FROM_DRAWS = 5000  # More estimates of subjects are taken at the central values.


@dataclass(frozen=True, kw_only=True)
class EffectRequest:
    """One quantity against the column `over`. A verdict's `question` chooses the intervals."""

    quantity: Quantity
    over: Hashable
    rows: GridRequest
    subjects: bool = True
    data: bool = True
    limits: tuple[float, ...] = ()
    question: Question | None = None


@dataclass(frozen=True, kw_only=True)
class EffectMarks:
    """Three tables with the columns panel, series, x and value.

    `population` also has lower and upper, as `data` may, and the others `who`, which numbers the
    people. If the axis has `levels`, x counts them. The people are `called` so, if any are drawn.
    The axis varies `within` them or not, and the model may give them their `own_effects` of it.
    """

    request: EffectRequest
    grid: ReferenceGrid
    levels: list[str] | None
    population: pd.DataFrame
    subjects: pd.DataFrame
    data: pd.DataFrame
    called: Noun | None
    within: bool
    own_effects: bool
    data_by_person: bool
    binned: bool
    log_x: bool
    follows_law: bool

    @property
    def shows_people(self) -> bool:
        return len(self.subjects) > 0 or self.data_by_person

    @property
    def joins_subjects(self) -> bool:
        return self.within and self.own_effects and len(self.subjects) > 0

    @property
    def joins_data(self) -> bool:
        """Whether people's own values are joined, as they are if no estimates of theirs are."""
        few = self.levels is not None or self.data["x"].nunique() <= MOST_LISTED_VALUES
        return self.data_by_person and self.within and few and not self.joins_subjects

    @property
    def one_effect_for_all(self) -> bool:
        """Whether lines through the subjects' estimates would be parallel whatever the data."""
        return self.within and not self.own_effects


def shown_grouping(design: Design, listed: Sequence[Hashable] = ()) -> Grouping | None:
    """Return the grouping whose members are drawn: the people, or else the first plain one.

    There is none if its columns are `listed`, since its members are then the conditions.
    """
    plain = [g for g in design.groupings if not set(g.columns) <= set(design.predictor_columns)]
    found = next((g for g in plain if are_people(design, g)), plain[0] if plain else None)
    return None if found is None or set(found.columns) & set(listed) else found


def varies_within(design: Design, column: Hashable) -> bool:
    """Return whether some subject met several of a column's values."""
    grouping, frame = shown_grouping(design), design.cells.frame
    if grouping is None or frame is None or column is None:
        return False
    return not determines(frame[frame[column].notna()], grouping.columns, column)


def _value_count(design: Design, column: Hashable) -> int:
    assert design.cells.frame is not None
    return int(design.cells.frame[column].nunique())


def usual_axis(design: Design, quantity: Quantity, apart: Sequence[Hashable] = ()) -> Hashable:
    """Return the predictor that shows most along the axis, or `None` if there is none."""
    continuous = covariates(design)
    numeric = numeric_columns(encoders_of(design, quantity.needs, ()))

    def rank(column: Hashable) -> int:
        if column == person_column(design):  # A few observers are better told apart by colour.
            return 4
        if column in columns_along(design, quantity.needs):
            return -1
        if column in continuous:
            return 2
        if column in numeric and _value_count(design, column) > 2:
            return 0
        return 1 if varies_within(design, column) else 3

    columns = [c for c in predictors_of(design, quantity) if c not in apart]
    return min(columns, key=rank, default=None)


def effect_marks(fit: FitState, request: EffectRequest, level: float) -> EffectMarks:
    design, quantity, column = fit.design.by_condition, request.quantity, request.over
    rows = _with_axis(design, request)
    at = read_at(design, rows.at)
    numeric = _is_numeric(design, quantity, column, given=column in at)
    along = column if numeric and column not in at and not _is_judged(design, request) else None
    grid = make_grid(design, quantity, rows, fitted=fit.inference, along=along)
    if column in grid.without_effect:
        raise DataError(
            f"In this model {quantity.spoken} does not depend on {column!r}."
            + formula_advice(design, quantity, column)
        )
    places = Places.of(design, grid, column, at, numeric=numeric)
    found = _intervals(fit, grid, request.question, along, level)
    population = places.marks(ConditionValues(grid.labels, found[0], found[1:]))
    if list(places.rows) == [person_column(design)]:
        population = _with_mean_of_observers(fit, population, places, rows, along, level)

    grouping = shown_grouping(design, list(grid.labels))
    subjects, data = _by_person(fit, request, grid, rows, grouping)
    who, called = (grouping.columns, members(design, grouping)) if grouping else ((), None)
    pooled, binned = None, False
    if request.data and data is None:
        if _shows_much(blocks := by_block(design, grid)):
            data, who, called = blocks, (BLOCK,), people(design)
        else:
            pooled, binned = by_condition(design, grid, rows, column, level)
    return EffectMarks(
        request=request,
        grid=grid,
        levels=places.levels,
        population=population,
        subjects=places.marks(subjects, who),
        data=places.marks(data, who) if data else unless_repeated(places.marks(pooled), population),
        called=called,
        within=grouping is not None and varies_within(design, column),
        own_effects=_has_own_effects(fit, quantity, who, column),
        data_by_person=data is not None,
        binned=binned,
        log_x=numeric and _spans_decades(design, grid, column, along),
        follows_law=column in columns_along(design, quantity.needs),
    )


def _with_axis(design: Design, request: EffectRequest) -> GridRequest:
    """Return the request for the population's rows: the series, and then the axis."""
    rows, column = request.rows, request.over
    averaged = model_columns(design, rows.average_over, "average_over")
    if rows.by is None:
        hidden = [*averaged, *covariates(design)]
        series = [c for c in predictors_of(design, request.quantity) if c not in hidden]
        series.sort(key=lambda c: c != person_column(design))  # Observers are first to get panels.
    else:
        series = model_columns(design, rows.by, "by")
    named = dict.fromkeys([*series, *read_at(design, rows.at)])
    series = [c for c in named if c not in (column, *averaged)]
    return replace(rows, by=series if column is None else [*series, column])


def _is_numeric(design: Design, quantity: Quantity, column: Hashable, *, given: bool) -> bool:
    """Return whether the axis is one of numbers, whose values may have been `given` in `at`."""
    if column not in numeric_columns(encoders_of(design, quantity.needs, ())):
        return False
    # Two values are two conditions: without a law, nothing is known of the line between them.
    fewest = 2 if column in columns_along(design, quantity.needs) else 3
    return given or _value_count(design, column) >= fewest


def _is_judged(design: Design, request: EffectRequest) -> bool:
    """Return whether a verdict is on each of the axis's values, so that just those are drawn."""
    return request.question is not None and request.over not in covariates(design)


def _spans_decades(design: Design, grid: ReferenceGrid, column: Hashable, along: Hashable) -> bool:
    frame = grid.labels if along is None else design.cells.frame
    assert frame is not None
    values = frame[column].to_numpy(float)
    values = np.unique(values[values >= grid.labels[column].min()])
    is_dose = column in columns_along(design, grid.quantity.needs) and _is_geometric(values)
    return is_dose or spans_decades(values)


def _is_geometric(values: np.ndarray) -> bool:
    """Return whether each of several sorted values is about the same multiple of the one before."""
    if len(values) < _FEWEST_IN_A_SERIES or values[0] <= 0:
        return False
    steps = np.diff(np.log(values))
    return bool(steps.max() < 1.5 * steps.min() and values[-1] >= 8 * values[0])


def _intervals(
    fit: FitState, grid: ReferenceGrid, question: Question | None, along: Hashable, level: float
) -> np.ndarray:
    if along is not None:  # A hierarchy's profile at each point of a line would cost a whole fit.
        is_curve = bool(fit.design.groupings or columns_along(fit.design, grid.quantity.needs))
        return band(fit, replace(grid.estimand, is_curve=is_curve), level)
    if question is None:
        return band(fit, grid.estimand, level)
    found, _ = estimates_for(fit, question, grid)
    return np.vstack([found.estimate, found.lower, found.upper])


def _with_mean_of_observers(
    fit: FitState,
    population: pd.DataFrame,
    places: Places,
    rows: GridRequest,
    along: Hashable,
    level: float,
) -> pd.DataFrame:
    """Add the mean of people who are too few for a hierarchy, and so are levels of a factor."""
    design, (person,) = fit.design.by_condition, places.rows.columns
    chosen = person in read_at(design, rows.at) or person in design.group_columns
    if chosen or any(places.panels) or places.column is None or places.quantity.size:
        return population
    averaged = [*model_columns(design, rows.average_over, "average_over"), person]
    mean_rows = replace(rows, by=[places.column], average_over=averaged)
    grid = make_grid(design, places.quantity, mean_rows, fitted=fit.inference, along=along)
    if len(grid.full) < len(grid.labels) * len(places.rows):  # Not everyone met every condition.
        return population
    found = band(fit, grid.estimand, level)
    label = f"mean of the {people(design).counted(len(places.rows))}"
    one_series = replace(places, rows=pd.DataFrame(index=range(1)), panels=[""], labels=[label])
    mean = one_series.marks(ConditionValues(grid.labels, found[0], found[1:]))
    return pd.concat([population.assign(is_mean=False), mean.assign(is_mean=True)])


def _by_person(
    fit: FitState,
    request: EffectRequest,
    population: ReferenceGrid,
    rows: GridRequest,
    grouping: Grouping | None,
) -> tuple[ConditionValues | None, ConditionValues | None]:
    """Return each person's estimates and own values, of which either may be missing."""
    if grouping is None or not (request.subjects or request.data):
        return None, None
    design, quantity = fit.design.by_condition, request.quantity
    averaged = model_columns(design, rows.average_over, "average_over")
    others = (
        None if rows.average_over is None else [c for c in averaged if c not in grouping.columns]
    )
    by = [*population.labels, *grouping.columns]
    grid = make_grid(
        design, quantity, replace(rows, by=by, average_over=others), fitted=fit.inference
    )
    conditions = conditions_of(design, grid, rows)
    if not (met := _were_met(design, grid, conditions)).any():
        return None, None
    labels, estimates, data = grid.labels[met], None, None
    varying = (design.groupings[g].columns for g in groupings_of(design, quantity))
    if request.subjects and any(set(grouping.columns) <= set(columns) for columns in varying):
        estimates = ConditionValues(labels, _estimates(fit, grid).reshape(len(met), -1)[met])
    if request.data:
        data = ConditionValues(labels, own_means(design, grid, conditions, rows)[met])
    return estimates, data if _shows_much(data) else None


def _shows_much(data: ConditionValues | None) -> bool:
    return data is not None and bool(np.isfinite(data.values).mean() >= _LEAST_FINITE)


def _were_met(design: Design, grid: ReferenceGrid, conditions: pd.DataFrame) -> np.ndarray:
    """Mark the rows that had trials in all the conditions which they are a mean of."""
    assert design.cells.frame is not None
    tested = np.isin(*match_rows(conditions, design.cells.frame[design.cells.trials > 0]))
    return np.bincount(grid.owner, ~tested) == 0


def _estimates(fit: FitState, grid: ReferenceGrid) -> np.ndarray:
    """Return estimates without intervals, which by ML would cost far more."""
    if fit.inference.draws is None or len(grid.estimand) > _MOST_FROM_DRAWS:
        values = fit.inference.at_best(grid.estimand)[0]
        return np.where(grid.estimand.is_absent(values), np.nan, values)
    return band(fit, grid.estimand, fit.settings.conf_level)[0]


def _has_own_effects(
    fit: FitState, quantity: Quantity, who: Sequence[Hashable], column: Hashable
) -> bool:
    """Return whether the fit lets a column's effect on a quantity differ between people."""
    along = columns_along(fit.design, quantity.needs)
    for grouping, values in zip(fit.design.groupings, fit.inference.best.groups, strict=True):
        if not who or not set(who) <= set(grouping.columns):
            continue
        # A grouping of people and conditions, or of people's scales, has an effect for each.
        crossed = column in grouping.columns or (
            grouping.members is not grouping and column in fit.design.relative_columns
        )
        for k, effect in enumerate(grouping.effects):
            slope = effect.encoder is not None and column in effect.encoder.columns
            # Each person's own parameters of a law give them their own curve.
            slope |= bool(effect.parameter.part_of) and column in along
            varies = values.sd[0, k] > _NO_SD * effect.typical_size
            if effect.parameter.name in quantity.needs and (slope or crossed) and varies:
                return True
    return False
