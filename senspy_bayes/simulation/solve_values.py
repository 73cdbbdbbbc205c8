"""The coordinates at which a model has given values.

On the link scale each value is a linear equation in the coordinates. Users may give more values
than are needed, and defaults add more, so the equations are listed in order of priority. Modified
Gram-Schmidt picks the earliest that are independent, and those are solved exactly. Least squares
would instead blend a default into a value that the user gave.
"""

from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import Design, Layout, ParameterValues, acts_in, acts_on
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.subject_terms import multipliers_of
from senspy_bayes.estimates.columns import covariates
from senspy_bayes.estimates.grid_rows import usual_value
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.simulation.read_values import NamedValues, given_by_laws, what_is_needed
from senspy_bayes.support.errors import DataError

# Values agree if they are this close, relatively, since those from a printed summary are rounded.
_TOLERANCE = 2e-3
# An equation of length 1 adds nothing if less than this is left of it after the earlier ones are
# projected out. It is far above rounding error, and far below what a real condition leaves.
_DEPENDENT = 1e-7


class _Equations(NamedTuple):
    """The linear system ``rows @ coordinates == values``."""

    rows: np.ndarray
    values: np.ndarray


def solve_coordinates(design: Design, named: NamedValues, *, strict: bool) -> np.ndarray:
    """Return the population's coordinates. If `strict`, values that go unused must agree."""
    natural = _parameter_values(design, named)
    summarised = _summarised_layout(design)
    coordinates = _solved(design, summarised, named, natural)
    # A multiplier that follows a law is not linear in the coordinates. It is known once the law's
    # parameters are, and then leaves the vector that it multiplies to be solved again.
    governed = [law.governs for law in design.laws.values()]
    vectors = [p for p in design.parameters if p.name in natural]
    if scaled := [(p, m) for p in vectors for m in multipliers_of(p, governed)]:
        values = design.values(summarised, ParameterValues(coordinates[None]))
        for vector, multiplier in scaled:
            with np.errstate(all="ignore"):
                natural[vector.name] = natural[vector.name] / values[multiplier.name][0]
        coordinates = _solved(design, summarised, named, natural)
    if strict:
        _check(design, summarised, named, coordinates)
    return coordinates


def _solved(
    design: Design, summarised: Layout, named: NamedValues, natural: dict[str, np.ndarray]
) -> np.ndarray:
    # Where equations conflict, the earlier one holds.
    equations = [
        *(_of_conditions(design, summarised, p, natural) for p in design.parameters),
        *(_of_coefficients(design, p, named) for p in design.predictors.values()),
        *_of_absent_slopes(design, named, natural),
        *_of_defaults(design),
    ]
    coordinates, unknown = _solve(equations)
    if unknown.any():
        raise DataError(_what_is_lacking(design, natural, unknown))
    return coordinates


def _parameter_values(design: Design, named: NamedValues) -> dict[str, np.ndarray]:
    """Return the parameters in each cell, as given or else as derived quantities imply them."""
    given = named.quantities
    with np.errstate(all="ignore"):
        natural = {**design.family.from_reported(given)}
    for p in map(design.parameter, [*design.predictors, *design.laws]):
        if p.name in given and design.quantity(p.name).size == p.size:
            implied = natural.get(p.name, np.nan)
            natural[p.name] = np.where(np.isnan(given[p.name]), implied, given[p.name])
    return natural


def _of_absent_slopes(
    design: Design, named: NamedValues, natural: dict[str, np.ndarray]
) -> list[_Equations]:
    """Where no coefficient is given, let a value hold along the whole of a covariate."""
    sloped = {
        name for name, p in design.predictors.items() if named.others.keys() & p.coefficient_names
    }
    return [
        _of_conditions(design, design.cell_layout, p, natural)
        for p in design.parameters
        if not sloped & {p.name, *(m.name for m in multipliers_of(p, design.parameters))}
    ]


def _of_defaults(design: Design) -> list[_Equations]:
    """Set each discrete choice to 1, for the caller to replace, and the rest to neutral values."""
    choices = _Equations(np.eye(design.size)[design.discrete], np.ones(design.discrete.sum()))
    neutral = {
        p.name: np.full((len(design.cells), 1), p.neutral)
        for p in design.parameters
        if p.neutral is not None
    }
    others = [_of_conditions(design, design.cell_layout, p, neutral) for p in design.parameters]
    return [choices, *others]


def _what_is_lacking(design: Design, natural: dict[str, np.ndarray], unknown: np.ndarray) -> str:
    """Return a message that names the first parameter with an `unknown` coordinate."""
    name = next(name for name, p in design.predictors.items() if unknown[p.index].any())
    predictor = design.predictors[name]
    lacking = "some values"
    if predictor.parameter.takes_formula and predictor.parameter.prior:
        lacking = f"a value for {name!r}"
        if predictor.encoder and name in natural:
            lacking += " in some conditions"
    follows = ""
    if (governed := predictor.parameter.part_of) in natural:
        follows = (
            f" A value for {governed!r} cannot take its place, since that follows from the "
            f"equation {design.laws[governed].text!r}."
        )
    return f"The model lacks {lacking}.{follows} {what_is_needed(design)}"


def _summarised_layout(design: Design) -> Layout:
    """Return the cells of a typical subject, with covariates at their mean as in a summary."""
    frame = design.cells.frame
    if frame is None:
        return Layout()
    amounts = [c for c in design.predictor_columns if c in covariates(design)]
    if not amounts:
        return design.cell_layout.typical
    frame = frame.copy()
    for column in amounts:
        parameter = next(p.parameter for p in design.predictors.values() if column in p.columns)
        used = acts_on(parameter, design.family, design.cells.stimulus, len(frame))
        frame[column] = usual_value(design, column, frame.index[used])[0]
    return design.layout(frame, stimulus=design.cells.stimulus)


def _of_conditions(
    design: Design, layout: Layout, parameter: Parameter, natural: dict[str, np.ndarray]
) -> _Equations:
    """Return the equations that give a parameter its values in the cells of a layout."""
    cells, link, size = design.cells, parameter.link, parameter.size or 1
    values = natural.get(parameter.name, np.full((len(cells), size), np.nan))
    used = ~np.isnan(values) & acts_in(parameter, design.family, cells)[:, None]
    if (values[used] < link.bounds[0]).any():
        raise DataError("Boundaries and thresholds must be given in increasing order.")
    parts = [parameter, *multipliers_of(parameter, design.parameters)]
    matrices = {p.name: layout.matrices[p.name] for p in parts if p.name in layout.matrices}
    # Cells of one condition give the same equation, which is needed once.
    keys = [
        np.where(used, values, np.inf),
        *(a for m in matrices.values() for a in (m.index, m.weights)),
    ]
    first = np.sort(np.unique(np.hstack([used, *keys]), axis=0, return_index=True)[1])
    values, used = values[first], used[first]
    rows = np.zeros((len(first), size, design.size))
    for p in parts:
        elements = design.predictors[p.name].elements
        entries = matrices[p.name][first].dense if p.name in matrices else 1.0
        for j in range(size):
            rows[:, j, elements[j if p.size else 0]] = entries
    with np.errstate(all="ignore"):
        working = link.forward(numpy_ops, values[used])
    # A value at the edge of its range, such as a rate of 0, is infinite on the link scale.
    return _Equations(rows[used], np.nan_to_num(working, neginf=link.far[0], posinf=link.far[1]))


def _of_coefficients(design: Design, predictor: Predictor, named: NamedValues) -> _Equations:
    """Return an equation for each of a formula's coefficients that is given by name."""
    labels = predictor.coefficient_names
    values = np.array([named.others.get(label, np.nan) for label in labels])
    rows, used = np.zeros((len(labels), design.size)), np.isfinite(values)
    if labels:
        rows[:, predictor.index] = predictor.coefficients
    return _Equations(rows[used], (values - predictor.coefficient_offset)[used])


def _solve(equations: list[_Equations]) -> tuple[np.ndarray, np.ndarray]:
    """Solve the earliest independent equations. Return the solution and what it leaves open."""
    rows = np.concatenate([part.rows for part in equations])
    values = np.concatenate([part.values for part in equations])
    norms = np.linalg.norm(rows, axis=1)
    rows, values = rows[norms > 0] / norms[norms > 0, None], values[norms > 0] / norms[norms > 0]
    rest, chosen = rows.copy(), []
    while len(new := np.flatnonzero(np.linalg.norm(rest, axis=1) > _DEPENDENT)):
        chosen.append(new[0])
        direction = rest[new[0]] / np.linalg.norm(rest[new[0]])
        rest -= np.outer(rest @ direction, direction)
    inverse = np.linalg.pinv(rows[chosen])
    # inverse @ rows projects onto what the equations determine. A coordinate that they settle
    # has a 1 on its diagonal.
    return inverse @ values[chosen], np.diag(inverse @ rows[chosen]) < 1 - _DEPENDENT


def _check(design: Design, layout: Layout, named: NamedValues, coordinates: np.ndarray) -> None:
    """Refuse any given value that the solution does not reproduce."""
    cells, point = design.cells, ParameterValues(coordinates[None])
    for name, given in named.quantities.items():
        quantity = design.quantity(name)
        found = of_quantities(design, [quantity], layout, len(cells))(point).reshape(given.shape)
        used = np.isfinite(given)
        for parameter in (design.predictors[need].parameter for need in quantity.needs):
            used &= acts_in(parameter, design.family, cells)[:, None]
        # What follows from a law has the units of the parameter that it governs.
        parts = (design.parameter(need) for need in quantity.needs)
        whole = (p if p.name == name else design.parameter(p.task_name) for p in parts)
        unit = min((p.link.unit or 1 for p in whole), default=1)
        _refuse_unequal(design, name, given[used], found[used], unit)
    for name, predictor in design.predictors.items():
        rows, values = _of_coefficients(design, predictor, named)
        for row, value in zip(rows, values, strict=True):
            size = np.linalg.norm(row)
            if abs(row @ coordinates - value) > _TOLERANCE * (size + abs(value)):
                raise DataError(
                    f"The coefficients of {name} contradict its other values. Give either its "
                    f"value in each condition, or all its coefficients with '{name}: Intercept'."
                )


def _refuse_unequal(
    design: Design, name: str, given: np.ndarray, found: np.ndarray, unit: float
) -> None:
    if len(off := np.flatnonzero(np.abs(found - given) > _TOLERANCE * (unit + np.abs(given)))):
        remedy = (
            ": it follows from its equation"
            if name in given_by_laws(design)
            else ", or let the formula vary it"
        )
        raise DataError(
            f"{name!r} is given as {given[off[0]]:.4g}, but the other values and the model's "
            f"formulas make it {found[off[0]]:.4g}. Leave it out{remedy}."
        )
