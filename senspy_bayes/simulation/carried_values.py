"""A fit's values under the names that the model of another table has for them."""

from collections.abc import Hashable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, GroupValues, ParameterValues, acts_in
from senspy_bayes.design.groups import Grouping
from senspy_bayes.estimates.columns import covariates, encoders_of, numeric_columns, values_in_use
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.grid_rows import usual_value
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.estimates.summary import Variable, named_estimand, summary_variables, variable_on
from senspy_bayes.simulation.read_values import given_by_laws
from senspy_bayes.support.errors import DataError, listing


def carried_values(
    source: Design, points: ParameterValues, design: Design
) -> list[dict[str, float]]:
    """Return, for each of the source's points, the population's values that apply to a design."""
    _refuse_moved_origin(source, design)
    left = _left_behind(source, design)
    theirs, own = (
        [v for v in summary_variables(d) if v.name not in left] for d in (source, design)
    )
    theirs = [_at_values_of(design, source, variable) for variable in theirs]
    spare = _rows_not_carried(theirs, own) | _coefficients_of_other_curves(source, design)
    names, estimand = named_estimand(theirs)
    return [
        {name: value for name, value in zip(names, row, strict=True) if name not in spare}
        for row in estimand(points).tolist()
    ]


def _refuse_moved_origin(source: Design, design: Design) -> None:
    """An exponential law starts at its table's smallest x, so its values hold for no other."""
    for name in source.laws.keys() & design.laws.keys():
        for old, new in zip(source.laws[name].origins, design.laws[name].origins, strict=False):
            if old != new:
                raise DataError(
                    f"The exponential law for {name} starts at its table's smallest x, which is "
                    f"{old:g} in the fit and {new:g} here. The fit's values would give another "
                    f"curve. Let this table start at {old:g}, and drop the rows that you do not "
                    "need afterwards; or give the values as a dictionary."
                )


def _at_values_of(design: Design, source: Design, variable: Variable) -> Variable:
    """Return one of the source's variables at the values that its laws' columns have here."""
    if variable.kind != "parameter" or variable.name not in design.quantities:
        return variable
    quantity, needs = source.quantity(variable.name), design.quantity(variable.name).needs
    of_laws = {p.column for p in source.parameters if p.part_of} & set(design.predictor_columns)
    amounts = numeric_columns(encoders_of(source, quantity.needs, ()))
    columns = [column for column in amounts if column in of_laws]
    if not columns:
        return variable
    used = {column: values_in_use(design, column, needs) for column in columns}
    at: dict[Hashable, object] = {column: np.unique(used[column]).tolist() for column in columns}
    # A summary has a covariate at its mean, and does not name it.
    held = [column for column in columns if column in covariates(design)]
    at |= {column: usual_value(design, column, used[column].index)[0] for column in held}
    return variable_on(make_grid(source, quantity, GridRequest(at=at, average_over=held)))


def _left_behind(source: Design, design: Design) -> set[str]:
    """Return the variables that laws make needless here."""
    # Under the same law a parameter follows from the law's own, wherever this table has its x.
    texts = {name: law.text for name, law in design.laws.items()}
    names = {name for name in given_by_laws(source) if texts.get(name) == source.laws[name].text}
    # With no law it takes the law's values, and the law's own parameters have no place.
    for name, predictor in source.predictors.items():
        if predictor.parameter.part_of not in ("", *design.laws):
            names |= {name, *predictor.coefficient_names}
    return names


def _rows_not_carried(theirs: list[Variable], own: list[Variable]) -> set[str]:
    """Return the rows of another model's variables that do not apply to this design's."""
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
        rows = cells.frame[acts_in(predictor.parameter, design.family, cells)]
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


def copy_effects(source: Grouping, old: GroupValues, target: Grouping, new: GroupValues) -> None:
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
