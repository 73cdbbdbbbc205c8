"""The true values of a simulation: given by name, or drawn from the prior or from a fit."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, GroupValues, ParameterValues, acts_on
from senspy_bayes.design.group_covariance import scaled_effects
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.likelihood import prior_points, probabilities
from senspy_bayes.estimates.columns import covariates
from senspy_bayes.estimates.summary import Variable, summary_estimand, summary_variables
from senspy_bayes.families.counts import DOUBTFUL_Z, trend_z
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.simulation.read_values import read_values, what_is_needed
from senspy_bayes.simulation.solve_values import solve_coordinates
from senspy_bayes.support.errors import DataError, listing

# Added to the diagonal, so that a correlation of exactly 1 still has a Cholesky factor.
_JITTER = 1e-12


def true_points(design: Design, values: Any, n: int, rng: np.random.Generator) -> ParameterValues:
    """Return `n` sets of values from a mapping by name, "prior", a fit or a one-call result."""
    if fit := fit_in(values):
        points = fit.inference.sample(n, rng)
        return points if fit.design is design else _carried_over(fit.design, points, design, rng)
    if isinstance(values, str) and values == "prior":
        return prior_points(design, n, usual_choices(design), rng)
    if isinstance(values, pd.DataFrame) and "estimate" in values:
        values = values["estimate"]
    if not isinstance(values, Mapping | pd.Series):
        raise DataError(
            f"`values` must be a dictionary, 'prior' or a fit, not {values!r:.60}. "
            + what_is_needed(design)
        )
    # The medians of a posterior need not add up, so a whole summary may disagree with itself.
    whole_summary = set(summary_estimand(design)[0]) <= set(dict(values))
    return with_new_groups(
        design, _point(design, dict(values), strict=not whole_summary)[np.zeros(n, int)], rng
    )


def fit_in(values: Any) -> FitState | None:
    """Return the fit, if `values` is one or is the result of a one-call function."""
    fit = values.get("fit") if isinstance(values, Mapping) else values
    return fit if isinstance(fit, FitState) else None


def with_new_groups(
    design: Design, points: ParameterValues, rng: np.random.Generator
) -> ParameterValues:
    """Return the points with fresh subjects from their populations."""
    groups = []
    for grouping, own in zip(design.groupings, points.groups, strict=True):
        standard = grouping.distribution.draw(
            rng, (len(points), len(grouping.levels), len(grouping.effects))
        )
        groups.append(
            GroupValues(own.sd, own.cholesky, scaled_effects(own.sd, own.cholesky, standard))
        )
    return ParameterValues(points.fixed, tuple(groups))


def values_by_name(design: Design, point: ParameterValues) -> dict[str, float]:
    """Return one point as the rows of a summary, and the choices, which a summary leaves out."""
    names, estimand = summary_estimand(design)
    choices = [p.name for p in design.parameters if p.choices]
    numbers = np.r_[estimand(point)[0], point.fixed[0, design.discrete]]
    return dict(zip([*names, *choices], numbers.tolist(), strict=True))


def usual_choices(design: Design) -> np.ndarray:
    """Return the direction of a curve: rising, unless the model or the table's answers say not."""
    counts = design.cells.counts
    falls = trend_z(design.cells.stimulus, counts[:, 0], counts[:, -1]) < -DOUBTFUL_Z
    choices = [p.choices for p in design.parameters if p.choices]
    return np.array([min(signs) if falls else max(signs) for signs in choices])


def _point(design: Design, values: Mapping[Any, Any], *, strict: bool) -> ParameterValues:
    design = design.by_condition  # Values are given by condition, as a summary has them.
    named = read_values(design, values)
    fixed = solve_coordinates(design, named, strict=strict)
    choosers = [p for p in design.parameters if p.choices]
    for p, usual in zip(choosers, usual_choices(design), strict=True):
        if (choice := named.others.get(p.name, usual)) not in p.choices:
            raise DataError(
                f"In this model {p.name!r} can be only {' or '.join(f'{c:g}' for c in p.choices)}."
            )
        fixed[design.predictors[p.name].index] = choice
    point = ParameterValues(
        fixed[None], tuple(_population(design, g, named.others) for g in design.groupings)
    )
    at_cells = design.values(design.cell_layout, point)
    if np.isnan(probabilities(design.family, at_cells, design.stimulus)).any():
        raise DataError(f"The model is undefined at these values: {values!r:.200}.")
    return point


def _population(design: Design, grouping: Grouping, given: Mapping[str, float]) -> GroupValues:
    """Return a grouping's SDs and correlations. Some SD must be given, and the others are 0."""
    size = len(grouping.effects)
    names = [grouping.sd_name(k) for k in range(size)]
    sd = np.array([[given.get(name, 0.0) for name in names]])
    # A grouping by several columns, such as subject by condition, may go without any SD.
    needs_an_sd = len(grouping.columns) <= 1 and given.keys().isdisjoint(names)
    if needs_an_sd or not np.isfinite(sd).all():
        lacking = next(name for name in names if not np.isfinite(given.get(name, np.nan)))
        raise DataError(f"The model lacks a value for {lacking!r}. {what_is_needed(design)}")
    correlations = np.eye(size) * (1 + _JITTER)
    for k, j in grouping.pairs:
        correlations[k, j] = correlations[j, k] = given.get(grouping.correlation_name(k, j), 0)
    try:
        cholesky = np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        raise DataError(
            f"No population has these correlations over {grouping.name}: they contradict each "
            "other. Those left out are 0. Move some nearer to 0, or give them all."
        ) from None
    return GroupValues(sd, cholesky[None], np.zeros((1, len(grouping.levels), size)))


def _carried_over(
    source: Design, points: ParameterValues, design: Design, rng: np.random.Generator
) -> ParameterValues:
    """Return another model's points in this design's terms. Subjects of both keep their effects."""
    spare = _rows_not_carried(source, design) | _coefficients_of_other_curves(source, design)
    moved = []
    for i in range(len(points)):
        values = values_by_name(source, points[[i]])
        kept = {name: value for name, value in values.items() if name not in spare}
        moved.append(_point(design, kept, strict=True))
    result = moved[0][np.zeros(len(points), int)]
    for i, point in enumerate(moved):
        result[[i]] = point
    result = with_new_groups(design, result, rng)
    for grouping, new in zip(design.groupings, result.groups, strict=True):
        for other, old in zip(source.groupings, points.groups, strict=True):
            if list(other.levels) == list(grouping.levels):
                _copy_effects(other, old, grouping, new)
    return result


def _rows_not_carried(source: Design, design: Design) -> set[str]:
    """Return the rows of the source's summary that do not apply to this design."""
    theirs, own = summary_variables(source), summary_variables(design)
    parameters = {v.name for v in own if v.kind == "parameter"}
    by_condition = [v for v in theirs if v.name in parameters and v.conditions]
    # These are the conditions that this design lacks.
    own_rows = _rows(own)
    spare = {name for row, name in _rows(by_condition).items() if row not in own_rows}
    # Coefficients mean something else when the two designs differ in their conditions.
    if spare or own_rows.keys() - _rows(theirs).keys():
        spare |= {v.name for v in theirs if v.kind == "coefficient"}
    return spare


def _coefficients_of_other_curves(source: Design, design: Design) -> set[str]:
    """Return the coefficients that mean something else here, since a curve's basis is another.

    The values by condition then carry the curve over. Along a covariate there are none.
    """
    spare, cells = set(), design.cells
    for name, predictor in design.predictors.items():
        other = source.predictors.get(name)
        own, theirs = predictor.encoder, other.encoder if other else None
        if not (own and theirs and own.curved and own.labels == theirs.labels):
            continue
        assert cells.frame is not None
        rows = cells.frame[acts_on(predictor.parameter, design.family, cells.stimulus, len(cells))]
        if all(
            np.allclose(a, b) for a, b in zip(own.curves(rows), theirs.curves(rows), strict=True)
        ):
            continue
        if along := [column for column in own.curved if column in covariates(design)]:
            raise DataError(
                f"The fit's curve in {listing(along)} was built on other values than this table "
                "has, so its coefficients cannot be carried over. Simulate a table with the fit's "
                "own values, or give the coefficients as a dictionary."
            )
        spare |= set(predictor.coefficient_names)
    return spare


class _SummaryRow(NamedTuple):
    variable: str
    columns: tuple[Hashable, ...]
    levels: tuple[str, ...]
    element: int


def _rows(variables: Iterable[Variable]) -> dict[_SummaryRow, str]:
    """Return the name of each row of some variables, by what the row stands for."""
    rows = {}
    for variable in variables:
        places = product(variable.levels_by_column or [()], range(variable.size or 1))
        for (levels, element), name in zip(places, variable.row_names, strict=True):
            rows[_SummaryRow(variable.name, variable.columns, levels, element)] = name
    return rows


def _copy_effects(source: Grouping, old: GroupValues, target: Grouping, new: GroupValues) -> None:
    """Give each subject of `target` who is also in `source` the effects that they have there."""
    place = pd.Index(source.labels).get_indexer(target.labels)
    shared = place >= 0
    names = [effect.name for effect in source.effects]
    if lacking := [effect.name for effect in target.effects if effect.name not in names]:
        raise DataError(
            f"In this model {listing(lacking)} varies over {target.name}, but the fit has only "
            f"{listing(names)}, so its effects cannot be carried over. Simulate a table with the "
            "fit's own conditions and formulas, and then keep the rows that you need; or give the "
            "values as a dictionary."
        )
    order = [names.index(effect.name) for effect in target.effects]
    new.effects[:, shared] = old.effects[:, place[shared]][..., order]
