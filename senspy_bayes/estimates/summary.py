"""The rows of a fit's summary: parameters, then group SDs, correlations and coefficients."""

from collections.abc import Collection, Container, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.indexed import combine
from senspy_bayes.design.matrices import format_level, name_rows
from senspy_bayes.design.words import and_list, members
from senspy_bayes.estimates.columns import groupings_of
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.phrases import opening
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.families.parameters import Parameter, Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import (
    Estimand,
    Estimates,
    bounded,
    joined,
    linear_identity,
    of_group_sd,
    of_quantities,
    summarise_each,
)
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.patterns import Pattern, Patterned, WeightedSum
from senspy_bayes.inference.solver import changed_by_probes, ordinary_points, probes_from
from senspy_bayes.support.messages import Note, note, without_doubts

MIXING = ("r_hat", "ess_bulk", "ess_tail")


@dataclass(frozen=True)
class Variable:
    """Rows of the summary that belong together.

    The estimand's columns run over `conditions`, which are values of `columns`, and then over the
    `size` elements of a vector. `levels` are the conditions without their columns' names, and
    `levels_by_column` has each as one level for each of the `columns`. `notes` say what was held,
    or on which scale the rows are.
    """

    name: str
    kind: Literal["parameter", "sd", "correlation", "coefficient"]
    estimand: Estimand
    columns: tuple[Hashable, ...] = ()
    conditions: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    size: int | None = None
    levels_by_column: tuple[tuple[str, ...], ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def row_names(self) -> list[str]:
        elements = [[str(j + 1)] for j in range(self.size)] if self.size else [[]]
        keys = [[*e, c] if c else e for c in self.conditions or [""] for e in elements]
        return [f"{self.name}[{', '.join(key)}]" if key else self.name for key in keys]


def estimated_quantities(design: Design, also: Container[str] = ()) -> list[Quantity]:
    """Return the summary's quantities, and those named in `also`, unless they are constants."""
    return [
        quantity
        for quantity in design.quantities.values()
        if (quantity.summary or quantity.name in also)
        and any(design.predictors[name].blocks for name in quantity.needs)
    ]


def main_quantities(design: Design) -> list[Quantity]:
    """Return d′ if the model has one, and the scalar parameters that are estimated."""
    found = estimated_quantities(design, ["d_prime"])
    scalars = [quantity for quantity in found if not quantity.size]
    return sorted(scalars or found, key=lambda quantity: quantity.name != "d_prime")


def sd_variables(design: Design) -> list[Variable]:
    variables = []
    for g, grouping in enumerate(design.groupings):
        for k in grouping.with_own_sd:
            scale = _scale_notes(grouping.effects[k].parameter)
            variables.append(Variable(grouping.sd_name(k), "sd", of_group_sd(g, k), notes=scale))
    return variables


def summary_variables(design: Design) -> list[Variable]:
    variables = [variable_of(design, quantity) for quantity in estimated_quantities(design)]
    variables += sd_variables(design)
    for g, grouping in enumerate(design.groupings):
        variables += [
            Variable(grouping.correlation_name(k, j), "correlation", _correlation(g, k, j))
            for k, j in grouping.pairs
        ]
    for predictor in design.predictors.values():
        scale = _scale_notes(predictor.parameter)
        variables += [
            Variable(name, "coefficient", _coefficient(predictor, j), notes=scale)
            for j, name in enumerate(predictor.coefficient_names)
            if predictor.coefficients[j].any()
        ]
    return variables


def _scale_notes(parameter: Parameter) -> tuple[Note, ...]:
    if parameter.link.kind == "identity":
        return ()
    on_link = note(
        "link_scale",
        "Coefficients and SDs of {quantity} are on the {link} scale.",
        quantity=parameter.spoken,
        link=parameter.link.kind,
    )
    return (on_link,)


def summary_notes(design: Design, variables: Collection[Variable]) -> list[Note]:
    """Say whose values some rows of the summary are, what was held, and on which scale they lie."""
    notes = [each for variable in variables for each in without_doubts(variable.notes)]
    names = [variable.name for variable in variables if variable.kind == "parameter"]
    varied = sorted({g for name in names for g in groupings_of(design, design.quantity(name))})
    whose = dict.fromkeys(members(design, design.groupings[g].members).one for g in varied)
    if whose:
        typical = note(
            "typical_group",
            "{what} given for a typical {members}.",
            what="The parameters are" if names[1:] else f"{opening(design.quantity(names[0]))} is",
            members=and_list(list(whose)),
        )
        notes.insert(0, typical)
    return list(dict.fromkeys(notes))


def variable_of(design: Design, quantity: Quantity) -> Variable:
    """Return a quantity for a typical subject, in each of the conditions that it depends on."""
    if not any(design.predictors[name].encoder for name in quantity.needs):
        estimand = of_quantities(design, [quantity]).profiled_if(quantity.profiled)
        return Variable(quantity.name, "parameter", estimand, size=quantity.size)
    return variable_on(make_grid(design, quantity, GridRequest(average_over=())))


def variable_on(grid: ReferenceGrid) -> Variable:
    quantity = grid.quantity
    columns, conditions = tuple(grid.labels), tuple(name_rows(grid.labels))
    rows = tuple(tuple(map(format_level, row)) for row in grid.labels.astype(object).to_numpy())
    if not columns:
        conditions = rows = ()
    levels = tuple(map(", ".join, rows))
    return Variable(
        quantity.name,
        "parameter",
        grid.estimand,
        columns,
        conditions,
        levels,
        quantity.size,
        rows,
        grid.notes,
    )


def with_performance(threshold: Variable, performance: float) -> Variable:
    """Name one of several thresholds."""
    return replace(threshold, name=f"{threshold.name}({performance:g})")


def constant_rows(design: Design, variables: Collection[Variable]) -> np.ndarray:
    """Mark the rows that are fixed by definition, as a relative factor's reference level is."""
    return np.concatenate(
        [
            _depends_on_nothing(design, variable.estimand)
            if design.relative_columns and variable.kind == "parameter"
            else np.zeros(len(variable.estimand), dtype=bool)
            for variable in variables
        ]
    )


def _depends_on_nothing(design: Design, estimand: Estimand) -> np.ndarray:
    centre = np.where(design.discrete, 1, ordinary_points([0.5], design.size))
    (probes,) = probes_from(centre, ~design.discrete)
    return ~changed_by_probes(estimand(ParameterValues(probes))[None]).any(axis=1)


def summary_estimand(design: Design) -> tuple[list[str], Estimand]:
    return named_estimand(summary_variables(design))


def named_estimand(variables: Collection[Variable]) -> tuple[list[str], Estimand]:
    """Return the names of some variables' rows, and one estimand with a column for each."""
    names = [name for variable in variables for name in variable.row_names]
    return names, joined([variable.estimand for variable in variables])


def summarise_variables(
    inference: Inference, variables: Collection[Variable], level: float | None
) -> Estimates:
    """Return some variables' rows, each with the kind of interval that it has alone."""
    estimands = [variable.estimand for variable in variables]
    return summarise_each(partial(inference.summarise, level=level), estimands)


def summary(fit: FitState, conf_level: float | None = None) -> pd.DataFrame:
    variables = summary_variables(fit.design)
    names, estimand = named_estimand(variables)
    found = fit.inference.summarise(estimand, fit.level(conf_level))
    checks = {**dict.fromkeys(MIXING, np.nan), **fit.inference.mixing(estimand)}
    columns = {name: part[0] for name, part in found._asdict().items()}
    checks |= fit.inference.degrees_of_freedom(estimand)
    table = pd.DataFrame({**columns, **checks}, index=names)
    table.attrs["notes"] = summary_notes(fit.design, variables)
    return table


def shown_summary(fit: FitState) -> pd.DataFrame:
    """Return the summary without the sampler's checks, if it has none."""
    table = summary(fit)
    return table.drop(columns=[name for name in MIXING if table[name].isna().all()])


def _correlation(g: int, k: int, j: int) -> Estimand:
    def function(points: ParameterValues) -> np.ndarray:
        factor = points.groups[g].cholesky
        return (factor[:, k] * factor[:, j]).sum(axis=1, keepdims=True)

    return Estimand(function, bounded((-1, 1), 1), definition=lambda _: ("correlation", g, k, j))


def _coefficient(predictor: Predictor, j: int) -> Estimand:
    def function(points: ParameterValues) -> np.ndarray:
        combined = combine(points.fixed[:, predictor.index], predictor.coefficients[j : j + 1])
        return combined + predictor.coefficient_offset[j]

    def definition(_: int) -> Hashable:
        weights, offset = predictor.coefficients[j], predictor.coefficient_offset[j]
        return linear_identity(predictor.parameter.name, weights, offset)

    def patterns() -> list[Pattern]:
        (used,) = (predictor.coefficients[j] != 0).nonzero()
        weights, offset = predictor.coefficients[j, used], predictor.coefficient_offset[j]
        own = WeightedSum(tuple(weights.tolist()), offset)
        return [Pattern(np.zeros(1, dtype=int), predictor.start + used[None], own)]

    bounds = bounded((-np.inf, np.inf), 1)
    return Estimand(Patterned(function, patterns), bounds, definition=definition)
