"""A whole model as arrays and JSON, and back: its formulas, coded cells and priors in force.

Loading reads no table and completes no formula, so later rules for either cannot change a fit.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.curves import Curve
from senspy_bayes.design.formula import Factor, Formula, GroupTerm, Term
from senspy_bayes.design.laws.equation import Equation
from senspy_bayes.design.priors import Prior
from senspy_bayes.design.samples import Samples
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.trials.rows import Rows
from senspy_bayes.families.base import option_names
from senspy_bayes.families.registry import FAMILIES, saved_family
from senspy_bayes.fitting.saved.table import pack_table, unpack_table
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.json_values import encoded, plain_value
from senspy_bayes.support.messages import as_record, from_record

GROUPS = ("table", "cells", "frame")
_OF_CELLS = ("answers", "pooled", "clusters", "weighs_covariates")


def pack_model(model: Specification) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    family, cells = model.family, model.data
    options = {name: getattr(family, name) for name in option_names(family)}
    if getattr(FAMILIES.get(family.name), "__name__", None) != type(family).__name__:
        raise DataError(
            f"`load` would not know its family, {type(family).__name__}. Give the class a `name` "
            "of its own, and pass it to `sb.register_family`"
        )
    arrays = {"stimulus": ("cell", cells.stimulus), "counts": (("cell", "answer"), cells.counts)}
    about = {name: getattr(cells, name) for name in _OF_CELLS}
    about["notes"] = [as_record(each) for each in cells.notes]
    groups = {}
    if cells.frame is not None:
        groups["frame"], about["frame"] = pack_table(cells.frame, needed=True)
    groups["table"], columns = pack_table(model.table, needed=False)
    if (rows := cells.rows) is not None:
        arrays |= {
            "position": ("row", rows.position),
            "cell_of_row": ("row", np.asarray(cells.cell_of_row)),
            "counts_of_row": (("row", "answer"), rows.counts),
        }
        about["rows"] = {"single": rows.single, "accuracy": rows.accuracy}
    groups["cells"] = xr.Dataset(arrays)
    for variable in groups["cells"].values():
        variable.encoding = {"zlib": True, "complevel": 1}
    return groups, {
        "family": family.name,
        "options": encoded(options),
        "formulas": _pack_formulas(model.formulas),
        "written": _pack_formulas(model.written),
        "samples": encoded(asdict(model.samples)),
        "priors": plain_value(model.priors),
        "priors_in_force": plain_value({k: asdict(p) for k, p in model.design.priors.items()}),
        "columns": columns,
        "cells": about,
    }


def unpack_model(tree: xr.DataTree, record: Mapping[str, Any]) -> Specification:
    cells, table = _cells(tree, record["cells"]), tree["table"].to_dataset()
    model = Specification(
        saved_family(record["family"], record["options"]),
        cells,
        _formulas(record["formulas"]),
        record["priors"],
        None if cells.rows is None else unpack_table(table, record["columns"]),
        _formulas(record["written"]),
        Samples(**record["samples"]),
    )
    saved = record["priors_in_force"]
    return with_kept_priors(model, lambda name, today: _changed_prior(today, saved[name]))


def with_kept_priors(
    model: Specification, changed: Callable[[str, Prior], Prior | None]
) -> Specification:
    """Return a model that keeps the priors of its saved fit where today's defaults differ.

    `changed` takes a name and today's prior. It returns the saved one, or `None` if they are equal.
    """
    found = {name: changed(name, today) for name, today in model.design.priors.items()}
    kept = {name: prior for name, prior in found.items() if prior is not None}
    return replace(model, kept_priors=kept) if kept else model


def _cells(tree: xr.DataTree, about: Mapping[str, Any]) -> Cells:
    arrays = {name: array.to_numpy() for name, array in tree["cells"].data_vars.items()}
    cells = Cells(arrays["stimulus"], arrays["counts"], **{key: about[key] for key in _OF_CELLS})
    cells = replace(cells, notes=[from_record(each) for each in about["notes"]])
    if "frame" in about:
        cells = replace(cells, frame=unpack_table(tree["frame"].to_dataset(), about["frame"]))
    if "rows" in about:
        cell, kind = arrays["cell_of_row"], about["rows"]
        parts = arrays["position"], cells.stimulus[cell], arrays["counts_of_row"], cells.answers
        rows = Rows(*parts, kind["single"], [], kind["accuracy"])
        cells = replace(cells, rows=rows, cell_of_row=cell)
    return cells


def _pack_formulas(formulas: Mapping[str, Formula]) -> dict[str, Any]:
    return {name: encoded(asdict(formula)) for name, formula in formulas.items()}


def _formulas(saved: Mapping[str, Any]) -> dict[str, Formula]:
    def factor(each: dict[str, Any]) -> Factor:
        inner = factor(each["inner"]) if each.get("inner") else None
        if curve := each.get("curve"):
            curve = replace(Curve(**curve), knots=tuple(curve["knots"]))
        return replace(Factor(**each), inner=inner, curve=curve)

    def terms(listed: list[list[dict[str, Any]]]) -> tuple[Term, ...]:
        return tuple(tuple(map(factor, term)) for term in listed)

    def group(each: dict[str, Any]) -> GroupTerm:
        columns: tuple[Hashable, ...] = tuple(each["columns"])
        return GroupTerm(terms(each["terms"]), columns, each["correlated"])

    def formula(each: dict[str, Any]) -> Formula:
        found = Formula(terms(each["terms"]), tuple(map(group, each["groups"])))
        if not (equation := each.get("equation")):
            return found
        columns = tuple(map(tuple, equation["columns"]))
        return replace(found, equation=Equation(equation["text"], columns))

    return {name: formula(each) for name, each in saved.items()}


def _changed_prior(today: Prior, saved: Mapping[str, Any]) -> Prior | None:
    """Return a prior as it was saved, or `None` if that is today's."""
    if plain_value(asdict(today)) == saved:
        return None
    # An argument may have a value for each coefficient.
    arguments = {
        k: np.array(v) if isinstance(v, list) else v for k, v in saved["arguments"].items()
    }
    return replace(today, name=saved["name"], arguments=arguments, bounds=tuple(saved["bounds"]))
