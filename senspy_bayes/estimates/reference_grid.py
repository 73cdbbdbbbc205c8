"""A quantity by condition, by subject, or averaged over conditions and over the population."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.display import NotedTable
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.trials.column_names import names_a_person
from senspy_bayes.design.words import column_words, members, people
from senspy_bayes.estimates.columns import determines
from senspy_bayes.estimates.grid_request import EACH_CONDITION, CheckedRequest, GridRequest
from senspy_bayes.estimates.grid_roles import GridPlan, GroupRoles, is_person, plan_grid
from senspy_bayes.estimates.grid_rows import GridRows, grid_rows
from senspy_bayes.estimates.law_notes import outside_doubts
from senspy_bayes.estimates.phrases import noun_of, opening
from senspy_bayes.estimates.population import logarithm, population_mean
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

    @property
    def table_notes(self) -> list[Note]:
        """The notes, with what a table has no heading to say: whose values it has, and of what."""
        notes = doubts_first([*self.whose, *self.notes])
        if meaning := self.quantity.meaning:
            notes.append(note("meaning", "{meaning}", meaning=meaning, quantity=self.quantity.name))
        return notes

    def absent_doubts(self, estimates: np.ndarray) -> list[Note]:
        """Return the reason, if the quantity can fail to exist and some estimate does."""
        reason = self.quantity.absent
        if not reason or np.isfinite(estimates).all():
            return []
        return [doubt("does_not_exist", "{reason}", reason=reason, quantity=self.quantity.name)]

    def rows(self) -> pd.DataFrame:
        """Return the labels of the estimand's columns. A vector's elements count from 1."""
        size = self.quantity.size
        rows = self.labels.iloc[np.arange(len(self.labels)).repeat(size or 1)].reset_index(
            drop=True
        )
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
    if design.cells.frame is None:
        return _single_row(design, quantity)
    plan = plan_grid(design, quantity, asked, along, fitted)
    return grid_on(design, quantity, plan, rows_of(design, quantity, plan), asked, fitted)


def rows_of(design: Design, quantity: Quantity, plan: GridPlan) -> GridRows:
    complete = plan.complete
    return grid_rows(design, plan.cells[complete], plan.tested[complete], plan.roles, quantity)


def grid_on(
    design: Design,
    quantity: Quantity,
    plan: GridPlan,
    rows: GridRows,
    asked: CheckedRequest,
    fitted: Inference | None,
) -> ReferenceGrid:
    """Return a quantity at some rows, for the groups that a plan has chosen."""
    is_mean = bool(plan.groups.integrated) or len(rows.full) > len(rows.labels)
    without_effect = [c for c in plan.shown if not determines(plan.cells, plan.inputs, c)]
    notes = [_no_effect_doubt(design, quantity, column) for column in without_effect]
    notes += [*plan.groups.notes, *rows.notes, *_observer_notes(design, plan)]
    estimand = _estimand(
        design, quantity, rows, plan.groups, is_mean=is_mean, geometric=asked.geometric
    )
    if fitted and asked.at and design.laws:
        layout = design.layout(rows.full, plan.groups.named, needs=quantity.needs)
        notes += outside_doubts(design, fitted, quantity.needs, rows.full, layout)
    if is_mean and asked.geometric:
        notes.append(note("geometric_mean", "The mean is geometric."))
        _refuse_nonpositive(quantity, estimand, fitted)
    return ReferenceGrid(
        quantity=quantity,
        labels=rows.labels[plan.shown],
        estimand=estimand,
        full=rows.full,
        owner=rows.owner,
        notes=tuple(doubts_first(notes)),
        without_effect=tuple(without_effect),
        populations=tuple(design.groupings[g].name for g in plan.groups.integrated),
        typical=tuple(design.groupings[g].name for g in plan.groups.typical),
        whose=tuple(_whose(design, quantity, plan.groups)),
    )


def _whose(design: Design, quantity: Quantity, groups: GroupRoles) -> list[Note]:
    """Say whether the values are those of a population or of its typical member."""
    facts = [
        {"quantity": opening(quantity), "grouping": grouping.name}
        | members(design, grouping.members)._asdict()
        for grouping in design.groupings
    ]
    means = (
        note("population_mean", "{quantity} is averaged over the population of {many}.", **facts[g])
        for g in groups.integrated
    )
    typical = (
        note("typical_group", "{quantity} is given for a typical {one}.", **facts[g])
        for g in groups.typical
    )
    return list(dict.fromkeys([*means, *typical]))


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
    if quantity.end_to_end:
        for column, ends in design.end_rows(rows.full).items():
            if geometric:
                raise DataError(
                    Message(
                        "{quantity} is 0 for the first {column}. Use {@mean='arithmetic'}.",
                        quantity=opening(quantity),
                        column=column,
                    )
                )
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


def _share(estimand: Estimand, low: Estimand, high: Estimand) -> Estimand:
    """Return how far each column is along the way from `low` to `high`."""

    def function(points: ParameterValues) -> np.ndarray:
        start = low.function(points)
        return (estimand.function(points) - start) / (high.function(points) - start)

    def definition(m: int) -> Hashable:
        return "share", estimand.identity(m), low.identity(m), high.identity(m)

    return replace(estimand, function=function, work=3 * estimand.work, definition=definition)


def formula_advice(design: Design, quantity: Quantity, column: Hashable) -> str:
    """Return a sentence, with a leading space, on how to make a quantity depend on a column."""
    sources = [n for n in quantity.needs if design.predictors[n].parameter.takes_formula]
    term = f"(1 | {quoted(column)})" if is_person(design, column) else quoted(column)
    names = " or ".join(f"`{name}`" for name in sources)
    return f" Put {term} in the formula of {names}." if sources else ""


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
        means = (np.add.reduceat(values, starts, axis=1) / counts[:, None]).reshape(len(points), -1)
        if geometric and quantity.absent:  # A mean of what does not exist is not 0.
            return np.where(means == -np.inf, means, np.exp(means))
        return np.exp(means) if geometric else means

    def definition(m: int) -> Hashable:
        mean, element = divmod(m, size)
        rows = range(starts[mean], starts[mean] + counts[mean])
        return "mean", geometric, *(estimand.identity(row * size + element) for row in rows)

    low, high = quantity.bounds
    bounds = bounded((max(low, 0) if geometric else low, high), len(counts) * size)
    return Estimand(function, bounds, estimand.work, definition=definition)
