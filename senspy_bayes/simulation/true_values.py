"""The true values of a simulation: given by name, or drawn from the prior or from a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.group_covariance import scaled_effects
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.likelihood import prior_points, undefined_cells
from senspy_bayes.estimates.summary import summary_estimand
from senspy_bayes.families.counts import DOUBTFUL_Z, trend_z
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.simulation.carried_values import carried_values, copy_effects
from senspy_bayes.simulation.law_range import (
    redraw_outside,
    refuse_values_outside,
    warn_if_many_redrawn,
)
from senspy_bayes.simulation.read_values import given_by_laws, read_values, what_is_needed
from senspy_bayes.simulation.solve_values import solve_coordinates
from senspy_bayes.support.errors import DataError

# Added to the diagonal, so that a correlation of exactly 1 still has a Cholesky factor.
_JITTER = 1e-12


def true_points(design: Design, values: Any, n: int, rng: np.random.Generator) -> ParameterValues:
    """Return `n` sets of values from a mapping by name, "prior", a fit or a one-call result."""
    points = _points_from(design, values, n, rng)
    return _within_range(design, points, rng)


def new_studies(design: Design, values: Any, n: int, rng: np.random.Generator) -> ParameterValues:
    """Return the same with fresh subjects, even where the values are those of a fit."""
    points = with_new_groups(design, _points_from(design, values, n, rng), rng)
    return _within_range(design, points, rng)


def _within_range(
    design: Design, points: ParameterValues, rng: np.random.Generator
) -> ParameterValues:
    share = redraw_outside(design, points, lambda some: with_new_groups(design, some, rng))
    warn_if_many_redrawn(design, share)
    return points


def _points_from(design: Design, values: Any, n: int, rng: np.random.Generator) -> ParameterValues:
    if fit := fit_in(values):
        points = fit.inference.sample(n, rng)
        # Under ML a subject's effects come from a normal approximation, which knows no range.
        redraw_outside(fit.design, points, lambda some: fit.inference.sample(len(some), rng))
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
    rows, given = set(summary_estimand(design)[0]), set(dict(values))
    whole_summary = rows <= given and (given - rows).isdisjoint(given_by_laws(design))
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
    return dict(zip(names, estimand(point)[0].tolist(), strict=True)) | _choices(design, point)


def _choices(design: Design, point: ParameterValues) -> dict[str, float]:
    choosers = design.choosers
    chosen = zip(choosers, point.fixed[0, design.discrete].tolist(), strict=True)
    return {p.name: choice for p, choice in chosen if not p.part_of}


def usual_choices(design: Design) -> np.ndarray:
    """Return the direction of a curve: rising, unless the model or the table's answers say not."""
    counts = design.cells.counts
    falls = trend_z(design.cells.stimulus, counts[:, 0], counts[:, -1]) < -DOUBTFUL_Z
    choices = [p.choices for p in design.choosers]
    return np.array([min(signs) if falls else max(signs) for signs in choices])


def _point(design: Design, values: Mapping[Any, Any], *, strict: bool) -> ParameterValues:
    design = design.by_condition  # Values are given by condition, as a summary has them.
    named = read_values(design, values)
    fixed = solve_coordinates(design, named, strict=strict)
    choosers = design.choosers
    for p, usual in zip(choosers, usual_choices(design), strict=True):
        if (choice := named.others.get(p.name, usual)) not in p.choices:
            raise DataError(
                f"In this model {p.name!r} can be only {' or '.join(f'{c:g}' for c in p.choices)}."
            )
        fixed[design.predictors[p.name].index] = choice
    point = ParameterValues(
        fixed[None], tuple(_population(design, g, named.others) for g in design.groupings)
    )
    refuse_values_outside(design, point)
    if undefined_cells(design, point).any():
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
    moved = [
        _point(design, values | _choices(source, points[[i]]), strict=True)
        for i, values in enumerate(carried_values(source, points, design))
    ]
    result = moved[0][np.zeros(len(points), int)]
    for i, point in enumerate(moved):
        result[[i]] = point
    result = with_new_groups(design, result, rng)
    for grouping, new in zip(design.groupings, result.groups, strict=True):
        for other, old in zip(source.groupings, points.groups, strict=True):
            if list(other.levels) == list(grouping.levels):
                copy_effects(other, old, grouping, new)
    return result
