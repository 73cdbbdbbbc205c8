"""A quantity by condition, by subject, or averaged over conditions and over the population."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.display import NotedTable
from senspy_bayes.design.known_parameters import protocol_column
from senspy_bayes.design.matrices import level_index
from senspy_bayes.design.trials.column_names import names_a_person
from senspy_bayes.design.words import and_list, column_words, members, people
from senspy_bayes.estimates.columns import determines
from senspy_bayes.estimates.grid_request import EACH_CONDITION, CheckedRequest, GridRequest
from senspy_bayes.estimates.grid_roles import (
    GridPlan,
    GroupRoles,
    formula_advice,
    person_columns,
    plan_grid,
    require_people,
)
from senspy_bayes.estimates.grid_rows import GridRows, grid_rows, repeat_rows
from senspy_bayes.estimates.law_notes import outside_doubts, population_doubts
from senspy_bayes.estimates.phrases import noun_of, opening
from senspy_bayes.estimates.population.mean import logarithm, population_mean
from senspy_bayes.estimates.population.mean_curve import performance_of, threshold_of_mean_curve
from senspy_bayes.estimates.population.quantile import OwnValues, Quantiles
from senspy_bayes.estimates.population.unnamed import Unnamed
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand, Estimates, bounded, of_quantities
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import (
    Message,
    Note,
    doubt,
    doubts_first,
    doubts_in,
    note,
    warn_doubts,
)
from senspy_bayes.tables.plain_types import with_columns


@dataclass(frozen=True)
class ReferenceGrid:
    """An estimand with one column for each row of `labels` and each element of the quantity.

    Row i of `labels` is the mean over the rows of `full` whose `owner` is i. `notes` say what was
    averaged and held, and doubt a question that may not suit the model. `without_effect` are the
    listed columns that make no difference, and `populations` the groupings that were integrated.
    The rows are those of a typical level of the groupings in `typical`. `whose` says so in words.
    The columns `on_a_bound` are made of estimates at the end of their range, and have no Wald test.
    The doubts `if_undefined` explain an estimate that is NaN. Rows that are `quantiles` over
    people can be checked.
    """

    quantity: Quantity
    labels: pd.DataFrame
    estimand: Estimand
    full: pd.DataFrame
    owner: np.ndarray
    notes: tuple[Note, ...] = ()
    without_effect: tuple[Hashable, ...] = ()
    populations: tuple[str, ...] = ()
    typical: tuple[str, ...] = ()
    whose: tuple[Note, ...] = ()
    on_a_bound: tuple[int, ...] = ()
    if_undefined: tuple[Note, ...] = ()
    quantiles: Quantiles | None = None

    @property
    def table_notes(self) -> list[Note]:
        """The notes, with what a table has no heading to say: whose values it has, and of what."""
        notes = doubts_first([*self.whose, *self.notes])
        if meaning := self.quantity.meaning:
            notes.append(note("meaning", "{meaning}", meaning=meaning, quantity=self.quantity.name))
        return notes

    def absent_doubts(self, estimates: np.ndarray) -> list[Note]:
        """Return the reason, if the quantity can fail to exist and some estimate does."""
        reason, name = self.quantity.absent, self.quantity.name
        doubts = list(self.if_undefined) if np.isnan(estimates).any() else []
        if reason and not np.isfinite(estimates).all():
            doubts.append(doubt("does_not_exist", "{reason}", reason=reason, quantity=name))
        return doubts

    def quantile_doubts(self, fitted: Inference) -> list[Note]:
        return self.quantiles.doubts(fitted.best) if self.quantiles else []

    def rows(self) -> pd.DataFrame:
        """Return the labels of the estimand's columns. A vector's elements count from 1."""
        size = self.quantity.size
        rows = repeat_rows(self.labels, size or 1)
        return with_columns(rows, {"element": np.arange(len(rows)) % size + 1} if size else {})

    def table(self, found: Estimates, more: Mapping[str, np.ndarray] = {}) -> pd.DataFrame:
        table = with_columns(self.rows(), {**{k: v[0] for k, v in found._asdict().items()}, **more})
        table.attrs["notes"] = self.table_notes
        return table


class GridTable(NamedTuple):
    """A table of results, and the grid that its rows come from. Making one raises no warning."""

    table: pd.DataFrame
    grid: ReferenceGrid

    def warned(self) -> pd.DataFrame:
        """Return the table for a user, after raising the question's doubts and the answer's."""
        warn_doubts(dict.fromkeys([*self.grid.notes, *self.table.attrs["notes"]]))
        return NotedTable.of(self.table)


def with_notes(table: pd.DataFrame, grid: ReferenceGrid, more: Sequence[Note] = ()) -> GridTable:
    """Record with a table its grid's notes and some `more`, each once."""
    notes = [*doubts_in(more), *grid.table_notes, *more]
    table.attrs["notes"] = list(dict.fromkeys(notes))
    if grid.populations:
        table.attrs["populations"] = list(grid.populations)
    return GridTable(table, grid)


def make_grid(
    design: Design,
    name: str | Quantity,
    request: GridRequest = EACH_CONDITION,
    *,
    along: Hashable = None,
    fitted: Inference | None = None,
) -> ReferenceGrid:
    """Return a quantity at the rows that a request asks for.

    A numeric column of `by` that is also `along` runs through its range, for a line in a plot.
    What was `fitted` can show that a population has no mean, where the model alone does not.
    """
    quantity, design = design.quantity(name), design.by_condition
    asked = request.checked(design)
    if asked.quantiles:
        require_people(design, "quantile")
    if design.cells.frame is None:
        return _single_row(design, quantity)
    plan = plan_grid(design, quantity, asked, along, fitted)
    return grid_on(design, quantity, plan, rows_of(design, quantity, plan, asked), asked, fitted)


def rows_of(design: Design, quantity: Quantity, plan: GridPlan, asked: CheckedRequest) -> GridRows:
    complete = plan.complete
    if plan.groups.of_mean_curve:  # The notes must say that the curves are averaged.
        quantity = replace(quantity, label="the curve")
    rows = grid_rows(design, plan.cells[complete], plan.tested[complete], plan.roles, quantity)
    return rows.at_quantiles(asked.quantiles) if asked.quantiles else rows


def grid_on(
    design: Design,
    quantity: Quantity,
    plan: GridPlan,
    rows: GridRows,
    asked: CheckedRequest,
    fitted: Inference | None,
) -> ReferenceGrid:
    """Return a quantity at some rows, for the groups that a plan has chosen."""
    groups, labels = plan.groups, rows.labels[plan.shown]
    is_mean = bool(groups.integrated) or len(rows.full) > len(rows.labels)
    without_effect = [c for c in plan.shown if not determines(plan.cells, plan.inputs, c)]
    notes = [_no_effect_doubt(design, quantity, column) for column in without_effect]
    notes += [*groups.notes, *rows.notes, *_observer_notes(design, plan)]
    whose, quantiles = _whose(design, quantity, groups), None
    if groups.ranked:
        quantiles = _quantiles(design, quantity, rows, plan, geometric=is_mean and asked.geometric)
        estimand, labels = quantiles.estimand, with_columns(labels, {"quantile": rows.shares})
    elif groups.of_mean_curve:
        estimand = threshold_of_mean_curve(
            design, quantity, rows.full, rows.owner, groups.named, groups.integrated
        )
        label = f"{quantity.spoken} of the mean curve"
        quantity = replace(quantity, name="threshold_of_mean_curve", label=label)
    else:
        estimand = _estimand(
            design, quantity, rows, groups, is_mean=is_mean, geometric=asked.geometric
        )
    estimand = _with_own_floors(design, quantity, estimand, labels)
    if fitted and asked.at and design.laws:
        layout = design.layout(rows.full, groups.named, needs=quantity.needs)
        notes += outside_doubts(design, fitted, quantity.needs, rows.full, layout)
    if is_mean and asked.geometric:
        notes.append(note("geometric_mean", "The mean is geometric."))
        _refuse_nonpositive(quantity, estimand, fitted)
    needs_everyone = groups.ranked or (groups.of_mean_curve and groups.integrated)
    return ReferenceGrid(
        quantity=quantity,
        labels=labels,
        estimand=estimand,
        full=rows.full,
        owner=rows.owner,
        notes=tuple(doubts_first(notes)),
        without_effect=tuple(without_effect),
        populations=tuple(design.groupings[g].name for g in groups.integrated),
        typical=tuple(design.groupings[g].name for g in groups.typical),
        whose=tuple(whose),
        quantiles=quantiles,
        if_undefined=tuple(population_doubts(design, quantity.needs) if needs_everyone else ()),
    )


def _with_own_floors(
    design: Design, quantity: Quantity, estimand: Estimand, labels: pd.DataFrame
) -> Estimand:
    """Let the proportion correct in each of several protocols end at that one's guessing rate."""
    family, column = design.family, protocol_column(design)
    if column is None or column not in labels or quantity is not design.quantities.get("pc"):
        return estimand
    own, bounds = level_index(labels[column], family._protocol_labels), estimand.bounds.copy()
    bounds[:, 0] = np.array([task.guess for task in family._row_protocols])[own]
    return replace(estimand, bounds=bounds)


def _whose(design: Design, quantity: Quantity, groups: GroupRoles) -> list[Note]:
    """Say whether the values are those of a population or of its typical member."""
    facts = [
        {"quantity": opening(quantity), "grouping": grouping.name}
        | members(design, grouping.members)._asdict()
        for grouping in design.groupings
    ]
    means = [
        note("population_mean", "{quantity} is averaged over the population of {many}.", **facts[g])
        for g in groups.integrated
    ]
    typical = (
        note("typical_group", "{quantity} is given for a typical {one}.", **facts[g])
        for g in groups.typical
    )
    if groups.ranked:
        means.insert(0, _quantile_note(design, groups))
    elif groups.of_mean_curve:
        means = [_mean_curve_note(design, groups)]
    elif means and (performance := performance_of(design, quantity)):
        means.append(
            note(
                "mean_of_thresholds",
                "That is the mean of their own thresholds. Their mean curve can reach "
                "{performance:.4g}% at quite another value, which is the threshold that is "
                "given without {@mean}.",
                performance=100 * performance,
            )
        )
    return list(dict.fromkeys([*means, *typical]))


def _quantile_note(design: Design, groups: GroupRoles) -> Note:
    person = set(person_columns(design))
    wider = (g for g in groups.ranked if not person <= set(design.groupings[g].columns))
    across = and_list([members(design, design.groupings[g].members).many for g in wider])
    return note(
        "population_quantile",
        "Each estimate is a quantile of the population{across}: that share of {many} have a lower "
        "value of their own.",
        many=people(design).many,
        across=f", across all {across}" if across else "",
    )


def _mean_curve_note(design: Design, groups: GroupRoles) -> Note:
    whose = [members(design, design.groupings[g].members).many for g in groups.integrated]
    many = and_list(list(dict.fromkeys(whose))) or people(design).many
    return note(
        "threshold_of_mean_curve",
        "The threshold is where the mean curve of {whole} {many} reaches the performance. It is "
        "not the mean of their own thresholds, which {@mean='arithmetic'} gives.",
        whole="the population of" if whose else "the",
        many=many,
    )


def _refuse_nonpositive(quantity: Quantity, means: Estimand, fitted: Inference | None) -> None:
    """Refuse geometric means of values that are not all above 0."""
    if fitted and quantity.bounds[0] < 0 and (fitted.at_best(means) == 0).any():
        raise DataError(
            Message(
                "A geometric mean needs values above 0, and here {quantity} is 0 or negative in "
                "some of what is averaged. Use {@mean='arithmetic'}.",
                quantity=quantity.spoken,
            )
        )


def _single_row(design: Design, quantity: Quantity) -> ReferenceGrid:
    """Return the grid of a model that has no predictors and no groups."""
    row = pd.DataFrame(index=range(1))
    estimand = of_quantities(design, [quantity]).profiled_if(quantity.profiled)
    return ReferenceGrid(quantity, row, estimand, row, np.zeros(1, dtype=int))


def _observer_notes(design: Design, plan: GridPlan) -> list[Note]:
    """Say that a mean over people who are levels of a factor holds for those people alone."""
    return [
        note(
            "mean_of_observers",
            "That describes these {observers} {people}, and not people in general.",
            people=people(design).many,
            observers=plan.cells[column].nunique(),
            column=column,
        )
        for column in plan.roles.averaged
        if names_a_person(column) and column not in design.group_columns
    ]


def _estimand(
    design: Design,
    quantity: Quantity,
    rows: GridRows,
    groups: GroupRoles,
    *,
    is_mean: bool,
    geometric: bool,
) -> Estimand:
    """Return a quantity at the full rows, or its means over them if it `is_mean`."""
    term = logarithm(quantity) if geometric and is_mean else quantity
    estimand = _at_rows(design, term, rows.full, groups)
    for ends in _end_rows(design, quantity, rows.full, geometric):
        first, last = (_at_rows(design, term, end, groups) for end in ends)
        estimand = _share(estimand, first, last)
    if not is_mean:
        return estimand.profiled_if(quantity.profiled)
    means = _mean_of_rows(estimand, rows.owner, quantity, geometric)
    # The delta method knows nothing of a term that sits at its bound, as d′ = 0 does.
    return means.profiled_if(quantity.profiled or bool(np.isfinite(means.bounds).any()))


def _at_rows(
    design: Design, quantity: Quantity, rows: pd.DataFrame, groups: GroupRoles
) -> Estimand:
    typical_is_mean = any(design.predictors[name].typical_is_mean for name in quantity.needs)
    if groups.integrated and not typical_is_mean:
        return population_mean(design, quantity, rows, groups.named, groups.integrated)
    layout = design.layout(rows, groups.named, needs=quantity.needs)
    return of_quantities(design, [quantity], layout, len(rows))


def _quantiles(
    design: Design, quantity: Quantity, rows: GridRows, plan: GridPlan, *, geometric: bool
) -> Quantiles:
    """Return quantiles over people of each person's own mean over their rows."""
    shares, groups, needs = rows.shares, plan.groups, quantity.needs
    assert shares is not None
    describing = rows.full[[c for c in plan.roles.mixed if c in rows.full]]
    kind = np.unique(np.c_[rows.owner, group_rows(describing)[0]], axis=0, return_inverse=True)[
        1
    ].ravel()
    order, counts = np.argsort(kind, kind="stable"), np.bincount(kind)
    starts, full = np.cumsum(counts) - counts, rows.full.iloc[order].reset_index(drop=True)
    # A person's scale is rescaled by that person's own first and last items.
    ends = [end for pair in _end_rows(design, quantity, full, geometric) for end in pair]
    whole, copies = pd.concat([full, *ends], ignore_index=True), 1 + len(ends)

    def combine(values: np.ndarray) -> np.ndarray:
        if ends:
            values, first, last = np.split(values, copies, axis=1)
            values = (values - first) / (last - first)
        if len(counts) == len(full) and not geometric:
            return values
        return _means(values, starts, counts, quantity, geometric)

    own = OwnValues(
        design.layout(whole, groups.named, needs=needs),
        Unnamed.of(design, whole, groups.ranked, needs=needs, owner=np.tile(kind[order], copies)),
        Unnamed.of(design, whole, groups.integrated, needs=needs),
        (logarithm(quantity) if geometric else quantity).compute,
        quantity.size or 1,
        combine,
    )
    at_rows = of_quantities(design, [quantity], own.layout, len(whole))

    def definition(m: int) -> Hashable:
        result, element = divmod(m, own.elements)
        used = np.flatnonzero(rows.owner == result).tolist()
        populations = ((own.people.identity(i), own.integrated.identity(i)) for i in used)
        terms = (at_rows.identity(i * own.elements + element) for i in used)
        kinds = tuple(kind[order][used] - kind[used].min())
        return "quantile", shares[result], geometric, copies, kinds, *populations, *terms

    low, high = quantity.bounds
    bounds = max(low, 0) if geometric else low, high
    return Quantiles(own, shares, rows.owner[starts], bounds, definition)


def _end_rows(
    design: Design, quantity: Quantity, rows: pd.DataFrame, geometric: bool
) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Return the rows at which a quantity that is rescaled from end to end is 0 and 1."""
    ends = design.end_rows(rows) if quantity.end_to_end else {}
    if ends and geometric:
        raise DataError(
            Message(
                "{quantity} is 0 for the first {column}. Use {@mean='arithmetic'}.",
                quantity=opening(quantity),
                column=next(iter(ends)),
            )
        )
    return list(ends.values())


def _share(estimand: Estimand, low: Estimand, high: Estimand) -> Estimand:
    """Return how far each column is along the way from `low` to `high`."""

    def function(points: ParameterValues) -> np.ndarray:
        start = low.function(points)
        return (estimand.function(points) - start) / (high.function(points) - start)

    def definition(m: int) -> Hashable:
        return "share", estimand.identity(m), low.identity(m), high.identity(m)

    return replace(estimand, function=function, work=3 * estimand.work, definition=definition)


def _no_effect_doubt(design: Design, quantity: Quantity, column: Hashable) -> Note:
    noun = noun_of(design, column)
    return doubt(
        "column_without_effect",
        "In this model {quantity} does not depend on {name}, so the rows are not separate "
        "estimates.{advice}",
        quantity=quantity.spoken,
        name=f"the {noun.one}" if noun else column_words(column),
        column=column,
        advice=formula_advice(design, quantity, column),
    )


def _mean_of_rows(
    estimand: Estimand, owner: np.ndarray, quantity: Quantity, geometric: bool
) -> Estimand:
    """Return the mean of each owner's rows. For a geometric one, the rows hold logarithms."""
    size, counts = quantity.size or 1, np.bincount(owner)
    starts = np.cumsum(counts) - counts

    def function(points: ParameterValues) -> np.ndarray:
        values = estimand.function(points).reshape(len(points), -1, size)
        return _means(values, starts, counts, quantity, geometric).reshape(len(points), -1)

    def definition(m: int) -> Hashable:
        mean, element = divmod(m, size)
        rows = range(starts[mean], starts[mean] + counts[mean])
        return "mean", geometric, *(estimand.identity(row * size + element) for row in rows)

    low, high = quantity.bounds
    bounds = bounded((max(low, 0) if geometric else low, high), len(counts) * size)
    return Estimand(function, bounds, estimand.work, definition=definition)


def _means(
    values: np.ndarray, starts: np.ndarray, counts: np.ndarray, quantity: Quantity, geometric: bool
) -> np.ndarray:
    """Return the means of runs of rows, from values (points, rows, elements)."""
    means = np.add.reduceat(values, starts, axis=1) / counts[:, None]
    if geometric and quantity.absent:  # A mean of what does not exist is not 0.
        return np.where(means == -np.inf, means, np.exp(means))
    return np.exp(means) if geometric else means
