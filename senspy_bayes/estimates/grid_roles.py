"""What a reference grid does with each column and each grouping of a model.

A column is listed, averaged over, or held at one value. A grouping's levels are named, integrated
out, or left at their typical value. A request decides this for some, and defaults for the rest.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.known_parameters import protocol_column
from senspy_bayes.design.words import are_people, column_words, members, people, person_column
from senspy_bayes.estimates.columns import (
    acting_cells,
    covariates,
    determines,
    encoders_of,
    groupings_of,
    numeric_columns,
    predictors_of,
    sample_columns,
)
from senspy_bayes.estimates.grid_request import CheckedRequest, as_finite
from senspy_bayes.estimates.phrases import noun_of, opening
from senspy_bayes.estimates.population.mean import why_no_mean
from senspy_bayes.estimates.population.mean_curve import performance_of
from senspy_bayes.families.parameters import KnownLabel, Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message, Note, note


@dataclass(frozen=True, kw_only=True)
class Roles:
    """What becomes of each column.

    The result has a row for each value of the `listed` ones, and is a mean over the `averaged`.
    Covariates are `held`. `levels` and `numbers` are the values that `at` gives to some listed or
    averaged factors and numeric columns. A numeric column's range is that of the cells that agree
    in the `strata`. The listed column `along` runs through that range in even steps, for a plot.
    The result is a mean over the populations of `people`, and so over their own covariates. For a
    quantile, the columns that describe people are `mixed` in the population, and not averaged.
    """

    listed: list[Hashable]
    averaged: list[Hashable]
    held: list[Hashable]
    levels: dict[Hashable, list[object]]
    numbers: dict[Hashable, list[float]]
    strata: list[Hashable]
    along: Hashable
    people: Sequence[Hashable]
    mixed: Sequence[Hashable] = ()


@dataclass(frozen=True)
class GroupRoles:
    """What becomes of each grouping, by its number.

    The rows name their own groups in the `named` ones. They are means over the populations of the
    `integrated` ones, quantiles over those of the `ranked` ones, and have effects of 0 in the
    `typical` ones. A threshold that is `of_mean_curve` is no mean of separate thresholds.
    """

    named: list[int]
    integrated: list[int]
    typical: list[int]
    ranked: list[int]
    of_mean_curve: bool
    notes: list[Note]


@dataclass(frozen=True, kw_only=True)
class GridPlan:
    """The roles, and the `cells` from which a grid's rows are made. The `tested` ones had trials.

    `shown` are the listed columns that label the rows. `inputs` are all that the quantity reads.
    """

    shown: list[Hashable]
    inputs: list[Hashable]
    roles: Roles
    groups: GroupRoles
    cells: pd.DataFrame
    tested: np.ndarray

    @property
    def complete(self) -> np.ndarray:
        """Which cells have a value for all of the inputs."""
        return self.cells[self.inputs].notna().all(axis=1).to_numpy()

    def without(self, column: Hashable) -> "GridPlan":
        """Return the plan with no role for a column, which a trend or a curve runs along."""

        def others(columns: list[Hashable]) -> list[Hashable]:
            return [c for c in columns if c != column]

        roles = replace(
            self.roles,
            listed=others(self.roles.listed),
            averaged=others(self.roles.averaged),
            held=others(self.roles.held),
            strata=others(self.roles.strata),
            levels={c: given for c, given in self.roles.levels.items() if c != column},
            numbers={c: given for c, given in self.roles.numbers.items() if c != column},
        )
        return replace(self, shown=others(self.shown), roles=roles)


def plan_grid(
    design: Design,
    quantity: Quantity,
    asked: CheckedRequest,
    along: Hashable,
    fitted: Inference | None,
) -> GridPlan:
    """Give each column and grouping its role. `along` and `fitted` are as for `make_grid`."""
    continuous, predictors = covariates(design), predictors_of(design, quantity)
    shown = _shown_columns(design, quantity, asked, predictors, continuous)
    cells, tested = _cells_of(design, quantity, [*shown, *asked.at, *predictors])
    # A listed subject brings along what describes them, such as their age or their lab.
    spoken_for = [*asked.at, *(asked.average_over or ())]
    listed = shown + [c for c in _implied(design, cells, shown) if c not in spoken_for]
    _refuse_part_of_a_grouping(design, shown, listed)

    ranked = _ranked_groupings(design, quantity, asked, listed) if asked.quantiles else []
    groups = _group_roles(design, quantity, asked, [*listed, *asked.at], ranked, fitted)
    inputs, numeric = _inputs(design, quantity, groups)
    numbers = {
        c: as_finite(c, given) for c, given in asked.at.items() if c in (*numeric, *continuous)
    }
    averaged, held = _averaged_and_held(asked, inputs, listed, continuous)
    person = person_columns(design) if ranked else []
    roles = Roles(
        listed=listed,
        averaged=averaged,
        held=held,
        levels={c: given for c, given in asked.at.items() if c not in numbers},
        numbers=numbers,
        strata=_conditions_among(design, [*listed, *averaged], [*numbers, *continuous, along]),
        along=along,
        people=[person_column(design)] if ranked else _people_in(design, groups.integrated),
        mixed=[c for c in (*averaged, *held) if person and determines(cells, person, c)],
    )
    return GridPlan(
        shown=shown, inputs=inputs, roles=roles, groups=groups, cells=cells, tested=tested
    )


def _shown_columns(
    design: Design,
    quantity: Quantity,
    asked: CheckedRequest,
    predictors: list[Hashable],
    continuous: list[Hashable],
) -> list[Hashable]:
    """Return the columns that label the rows."""
    averaged = asked.average_over or []
    if asked.by is None:
        shown = [c for c in predictors if c not in (*averaged, *continuous)]
    else:
        shown = list(asked.by)
    shown += [c for c in asked.at if c not in (*shown, *averaged)]
    # Some factors' levels have values only relative to a reference level, which is held at 0. A
    # mean over those would depend on the choice of that level.
    apart = list(design.relative_columns)
    # Nor is a mean over protocols of much use, for a quantity that each has on a scale of its own.
    if any(isinstance(design.parameter(name), KnownLabel) for name in quantity.needs):
        apart.append(protocol_column(design))
    shown += [c for c in apart if c in predictors and c not in (*shown, *averaged)]
    return shown


def _group_roles(
    design: Design,
    quantity: Quantity,
    asked: CheckedRequest,
    known: list[Hashable],
    ranked: list[int],
    fitted: Inference | None,
) -> GroupRoles:
    """Give each grouping its role, where the rows have values for the `known` columns."""
    averaged = set(asked.average_over or ())
    # A proportion is a mean over people, unless an empty `average_over` asks for no mean at all.
    if quantity.is_proportion and asked.average_over != []:
        averaged |= set(sample_columns(design)) - set(known)
    varying = [g for g in groupings_of(design, quantity) if g not in ranked]
    groups_of = {person_column(design), *(c for g in varying for c in design.groupings[g].columns)}
    is_threshold = performance_of(design, quantity) is not None
    of_mean_curve = (
        is_threshold and asked.mean is None and not ranked and bool(groups_of & averaged)
    )
    named, integrated, typical, notes = [], [], [], []
    for g in varying:
        columns = set(design.groupings[g].columns)
        if columns <= set(known):
            named.append(g)
        elif not columns & averaged:
            typical.append(g)
        elif of_mean_curve:  # Probabilities always have a mean.
            integrated.append(g)
        elif reason := why_no_mean(design, quantity, g, asked.geometric, fitted):
            named.append(g)
            notes.append(
                note(
                    "mean_of_observed_groups",
                    "{quantity} is the mean of the observed {members}. The population that they "
                    "come from has no mean, because {reason}.",
                    quantity=opening(quantity),
                    members=members(design, design.groupings[g].members).many,
                    grouping=design.groupings[g].name,
                    reason=reason,
                )
            )
        else:
            integrated.append(g)
    return GroupRoles(named, integrated, typical, ranked, of_mean_curve, notes)


def person_columns(design: Design) -> list[Hashable]:
    """Return the columns that together name a person, if the model has a population of people."""
    return next((list(g.columns) for g in design.groupings if are_people(design, g)), [])


def groupings_of_a_person(design: Design, known: Sequence[Hashable]) -> list[int]:
    """Return the groupings in which naming a person would name a group, beside `known` columns.

    They are those of the person, of the person in a known condition, and of their lab or the like.
    """
    assert design.cells.frame is not None
    person = person_columns(design)
    with_person = {*known, *person, *_implied(design, design.cells.frame, person)}
    columns = (set(grouping.columns) for grouping in design.groupings)
    return [g for g, own in enumerate(columns) if own <= with_person and not own <= set(known)]


def require_people(design: Design, argument: str) -> None:
    """Refuse an argument that is about the population of people, if the model has none."""
    if person_columns(design):
        return
    advice = Message(
        "Fit it with {@subject} naming the column of people, and with that column in no formula "
        "as a predictor."
    )
    if design.family.overdispersed:
        advice = Message(
            "Its overdispersion stands in for them, and its estimates are their mean. Fit a model "
            "without overdispersion, with {@subject} naming the column of people."
        )
    raise DataError(
        Message(
            "{argument} needs effects that vary between people, and this model has none. {advice}",
            argument=Argument(argument),
            advice=advice,
        )
    )


def _ranked_groupings(
    design: Design, quantity: Quantity, asked: CheckedRequest, listed: list[Hashable]
) -> list[int]:
    """Return the groupings over which a quantile is taken, or refuse it."""
    person, noun = person_column(design), people(design)
    given = {"by": asked.by, "at": asked.at, "average_over": asked.average_over}
    if argument := next((k for k, columns in given.items() if person in (columns or ())), None):
        raise DataError(
            Message(
                "{@quantile} gives a percentile of all {many}, and {argument} with {column!r} "
                "gives {other}. Ask for one of them at a time.",
                many=noun.many,
                argument=Argument(argument),
                column=person,
                other="their mean"
                if argument == "average_over"
                else f"a single {noun.one}'s value",
            )
        )
    ranked = [
        g for g in groupings_of_a_person(design, listed) if g in groupings_of(design, quantity)
    ]
    if not ranked:
        raise DataError(
            Message(
                "In this model {quantity} does not vary between {many}, so it has no quantiles."
                "{advice}",
                quantity=quantity.spoken,
                many=noun.many,
                advice=formula_advice(design, quantity, person),
            )
        )
    return ranked


def formula_advice(design: Design, quantity: Quantity, column: Hashable) -> str:
    """Return a sentence, with a leading space, on how to make a quantity depend on a column."""
    sources = [n for n in quantity.needs if design.predictors[n].parameter.takes_formula]
    term = f"(1 | {quoted(column)})" if column in sample_columns(design) else quoted(column)
    names = " or ".join(f"`{name}`" for name in sources)
    return f" Put {term} in the formula of {names}." if sources else ""


def _inputs(
    design: Design, quantity: Quantity, groups: GroupRoles
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the columns that a quantity reads, and those of them that it takes as numbers."""
    encoders = encoders_of(
        design, quantity.needs, [*groups.named, *groups.integrated, *groups.ranked]
    )
    inputs = [c for encoder in encoders for c in encoder.columns]
    inputs += [c for g in groups.named for c in design.groupings[g].columns]
    return list(dict.fromkeys(inputs)), numeric_columns(encoders)


def _averaged_and_held(
    asked: CheckedRequest,
    inputs: list[Hashable],
    listed: list[Hashable],
    continuous: list[Hashable],
) -> tuple[list[Hashable], list[Hashable]]:
    """Divide the columns that are not listed. A covariate is held, unless `at` gives its values."""
    omitted = [c for c in dict.fromkeys([*inputs, *asked.at]) if c not in listed]
    held = [c for c in omitted if c in continuous and c not in asked.at]
    return [c for c in omitted if c not in held], held


def _conditions_among(
    design: Design, columns: list[Hashable], amounts: list[Hashable]
) -> list[Hashable]:
    """Return the columns that are neither `amounts` nor people."""
    return [c for c in columns if c not in (*amounts, *sample_columns(design))]


def _people_in(design: Design, groupings: list[int]) -> list[Hashable]:
    return [
        c for g in groupings for c in design.groupings[g].columns if c in sample_columns(design)
    ]


def _cells_of(
    design: Design, quantity: Quantity, columns: list[Hashable]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the cells where a quantity acts and `columns` are filled, and which had trials."""
    cells = design.cells
    assert cells.frame is not None
    used = cells.frame[list(dict.fromkeys(columns))].notna().all(axis=1).to_numpy()
    used = used & acting_cells(design, (design.predictors[n].parameter for n in quantity.needs))
    return cells.frame[used], cells.trials[used] > 0


def _implied(design: Design, frame: pd.DataFrame, listed: list[Hashable]) -> list[Hashable]:
    """Return the other columns that have one value for each subject in `listed`."""
    if not (named := [c for c in listed if c in sample_columns(design)]):
        return []
    others = (c for c in frame if c not in listed and frame[c].notna().all())
    return [c for c in others if determines(frame, named, c)]


def _refuse_part_of_a_grouping(
    design: Design, listed: list[Hashable], known: list[Hashable]
) -> None:
    for column in (c for c in listed if c in sample_columns(design)):
        holding = [g.columns for g in design.groupings if column in g.columns]
        if not any(set(each) <= set(known) for each in holding):
            raise DataError(
                Message(
                    "In this model {column!r} has effects only together with other columns. Give "
                    "all of {columns:list} in {@by}.",
                    column=column,
                    columns=list(holding[0]),
                )
            )


def refuse_one_value_each(design: Design, plan: GridPlan, over: Hashable, what: str) -> None:
    """Refuse a trend or a curve in rows where its column never varies, as age in a person."""
    listed = [c for c in plan.shown if c != over]
    if not listed or not determines(plan.cells, listed, over):
        return
    alone = [c for c in listed if determines(plan.cells, [c], over)]
    noun = noun_of(design, alone[0]) if alone else None
    raise DataError(
        Message(
            "Each {one} has only one value of {name}, and so has no {what} of its own. For the "
            "{what} across them, leave {columns:list} out of {@by}.",
            one=noun.one if noun else "row",
            name=column_words(over),
            what=what,
            columns=alone or listed,
        )
    )
