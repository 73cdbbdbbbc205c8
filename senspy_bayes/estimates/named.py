"""Estimates and draws by name: of a quantity, of a row of the summary, or of several of either."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.display import NotedTable, PandasStyleTable
from senspy_bayes.estimates.crossing.compared import crossing_grid
from senspy_bayes.estimates.crossing.table import CrossingRequest
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.estimates.summary import (
    Variable,
    estimated_quantities,
    named_estimand,
    summary_estimand,
    summary_notes,
    summary_variables,
    variable_on,
    with_performance,
)
from senspy_bayes.estimates.tables import estimate_table, quantity_of
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand, Estimates, joined
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Note, doubts_first, warn_doubts
from senspy_bayes.tables.labels import as_list
from senspy_bayes.tables.plain_types import with_columns

_RESULTS = (*Estimates._fields, "df")


class NamedEstimand(NamedTuple):
    """An estimand with a name for each of its columns, and the notes that go with them."""

    names: list[str]
    estimand: Estimand
    notes: list[Note]


def single_rows(
    design: Design, names: Sequence[object], request: GridRequest, fitted: Inference | None
) -> dict[str, NamedEstimand]:
    """Return the rows that some names stand for. A quantity's own name stands for none."""
    wanted = [name for name in names if isinstance(name, str) and name not in design.quantities]
    if not wanted:
        return {}
    rows = _rows_by_name(design, wanted, fitted)
    # A name may be typed with other spaces than it is printed with.
    spelt = {"".join(own.split()): own for own in rows}
    found = {}
    for name in wanted:
        if (own := name if name in rows else spelt.get("".join(name.split()))) is None:
            raise _no_such_name(design, name, list(rows))
        whole, j = rows[own]
        found[name] = NamedEstimand([own], whole.estimand.only(np.array([j])), whole.notes)
    asked = request.checked(design)
    if asked.geometric or asked.quantiles or not request.names_no_column:
        raise DataError(
            Message(
                "{name!r} is a single row, so it takes no {@by}, {@at}, {@average_over}, {@mean} "
                "or {@quantile}. For those, name one of {quantities:list:30}.",
                name=wanted[0],
                quantities=list(design.quantities),
            )
        )
    return found


def _rows_by_name(
    design: Design, wanted: list[str], fitted: Inference | None
) -> dict[str, tuple[NamedEstimand, int]]:
    """Return where each row of the summary is, and each of any other quantity that is `wanted`."""
    # `joined` leaves the kind of interval automatic, as it is in the summary.
    parts = [
        NamedEstimand(each.row_names, joined([each.estimand]), summary_notes(design, [each]))
        for each in summary_variables(design)
    ]
    for name in dict.fromkeys(each.partition("[")[0].strip() for each in wanted):
        if name in design.quantities and not design.quantities[name].summary:
            grid = make_grid(design, name, fitted=fitted)
            parts.append(_named(variable_on(grid), grid))
    return {own: (part, j) for part in parts for j, own in enumerate(part.names)}


def _no_such_name(design: Design, name: str, rows: list[str]) -> DataError:
    others = [own for own in rows if own not in design.quantities]
    more = f" The rows of its summary, such as {others[-1]!r}, have names too." if others else ""
    return DataError(
        f"This model has no quantity {name!r}.{did_you_mean(name, [*design.quantities, *others])} "
        f"It has {listing(design.quantities, most=30)}.{more}"
    )


def _as_names(design: Design, given: object) -> list[object]:
    if not (names := as_list(given)):
        raise DataError(f"Name at least one quantity: {listing(design.quantities, most=30)}.")
    return names


def check_names(design: Design, name: object, request: GridRequest) -> None:
    """Refuse before a fit what `estimates_by_name` would refuse after it."""
    names = _as_names(design, name)
    rows = single_rows(design, names, request, None)
    for each in names:
        if not (isinstance(each, str) and each in rows):
            make_grid(design, quantity_of(design, each), request)


def estimates_by_name(
    fit: FitState, name: object, request: GridRequest, conf_level: float | None
) -> pd.DataFrame:
    """Return the table of `Fit.estimates`, and raise its doubts."""
    several, names = pd.api.types.is_list_like(name), _as_names(fit.design, name)
    rows = single_rows(fit.design, names, request, fit.inference)
    tables = [
        _of_a_row(fit, rows[each], conf_level)
        if isinstance(each, str) and each in rows
        else estimate_table(fit, each, request, conf_level).warned()
        for each in names
    ]
    return _stacked([_label(fit.design, each) for each in names], tables) if several else tables[0]


def _of_a_row(fit: FitState, row: NamedEstimand, conf_level: float | None) -> pd.DataFrame:
    found = fit.inference.summarise(row.estimand, fit.level(conf_level))
    columns = {key: part[0] for key, part in found._asdict().items()}
    table = NotedTable(columns | fit.inference.degrees_of_freedom(row.estimand))
    table.attrs["notes"] = row.notes
    return table


def _label(design: Design, name: object) -> str:
    """Return what stands for a name in the column `quantity`."""
    if isinstance(name, str):
        return name
    own = quantity_of(design, name).name
    return f"{own}({float(name):g})" if isinstance(name, Real) else own


def _stacked(names: list[str], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return tables one under another. A label that some lack is missing in their rows."""
    whole = pd.concat(tables, ignore_index=True)
    labels = whole[[column for column in whole if column not in _RESULTS]].copy()
    for column in labels:
        had_integers = all(pd.api.types.is_integer_dtype(t[column]) for t in tables if column in t)
        if had_integers and labels[column].isna().any():
            labels[column] = labels[column].astype("Int64")
    results = {key: whole[key] for key in _RESULTS if key in whole}
    table = with_columns(labels, {"quantity": np.repeat(names, list(map(len, tables))), **results})
    table.insert(0, "quantity", table.pop("quantity"))
    notes = dict.fromkeys(each for own in tables for each in own.attrs["notes"])
    table.attrs = {"notes": doubts_first(notes)}
    return NotedTable.of(table)


def draws_table(
    fit: FitState,
    names: Sequence[object],
    request: GridRequest,
    crossing: CrossingRequest | None = None,
) -> pd.DataFrame:
    """Return a column of draws or replicates for each row of some names, and raise their doubts."""
    if (points := fit.inference.replicates) is None:
        raise DataError(
            Message("Without a bootstrap, {@draws} needs a posterior. Fit with {@method='bayes'}.")
        )
    if not (names or crossing) and request.names_no_column:
        labels, estimand = summary_estimand(fit.design)
        return pd.DataFrame(estimand(points), columns=labels)
    names = [
        each for name in names for each in (name if isinstance(name, list | tuple) else [name])
    ]
    if crossing:
        parts = [_of_crossing(fit, names, crossing, request)]
    else:
        parts = _parts(fit, names, request) if names else _usual_parts(fit, request)
    labels, estimand = (
        [n for part in parts for n in part.names],
        joined([p.estimand for p in parts]),
    )
    check_limit("stored values in a posterior", len(points) * len(labels), "Shorten `by`.")
    values = estimand(points)
    table = pd.DataFrame(np.where(estimand.is_absent(values), np.nan, values), columns=labels)
    table.attrs["notes"] = doubts_first(dict.fromkeys(n for part in parts for n in part.notes))
    warn_doubts(table.attrs["notes"])
    return PandasStyleTable.of(table)


def _parts(fit: FitState, names: Sequence[object], request: GridRequest) -> list[NamedEstimand]:
    """Return what some names stand for. Several thresholds are told apart by their performances."""
    several, parts = sum(isinstance(name, Real) for name in names) > 1, []
    rows = single_rows(fit.design, names, request, fit.inference)
    for name in names:
        if isinstance(name, str) and name in rows:
            parts.append(rows[name])
            continue
        grid = make_grid(fit.design, quantity_of(fit.design, name), request, fitted=fit.inference)
        variable = variable_on(grid)
        if several and isinstance(name, Real):
            variable = with_performance(variable, float(name))
        parts.append(_named(variable, grid))
    return parts


def _of_crossing(
    fit: FitState, names: Sequence[object], asked: CrossingRequest, request: GridRequest
) -> NamedEstimand:
    if len(names) > 1:
        raise DataError(Message("{@reaches} is for one quantity at a time."))
    asked = replace(asked, name=next(iter(names), None))
    grid = crossing_grid(fit.design, asked, request, fit.inference, fit.level(None))
    return _named(variable_on(grid), grid)


def _usual_parts(fit: FitState, request: GridRequest) -> list[NamedEstimand]:
    """Return the summary's quantities at the rows of a request."""
    design = fit.design
    grids = [
        make_grid(design, each, request, fitted=fit.inference)
        for each in estimated_quantities(design)
    ]
    # Unasked, a parameter that is the same in every row is no cause for a warning.
    grids = [grid for grid in grids if not grid.without_effect] or grids
    return [_named(variable_on(grid), grid) for grid in grids]


def _named(variable: Variable, grid: ReferenceGrid) -> NamedEstimand:
    return NamedEstimand(*named_estimand([variable]), grid.table_notes)
