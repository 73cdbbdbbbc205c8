"""The questions that a request asks of its fit: checked before the fit, and answered after."""

import inspect
import re
from typing import Any, NamedTuple

import pandas as pd

from senspy_bayes.cli.analysis.headings import heading
from senspy_bayes.cli.analysis.request import QUESTIONS, Request
from senspy_bayes.design.design import Design
from senspy_bayes.estimates.anova import tested_terms
from senspy_bayes.estimates.columns import determines, model_columns, predictors_of
from senspy_bayes.estimates.contrasts import SCALES, contrast_grid
from senspy_bayes.estimates.crossing.compared import optional_crossing
from senspy_bayes.estimates.crossing.table import CrossingRequest
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.named import check_names
from senspy_bayes.estimates.question import make_question, refuse_p_values
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.estimates.tables import checked_performances, quantity_of
from senspy_bayes.estimates.trend.table import trend_grid
from senspy_bayes.fit import Fit
from senspy_bayes.inference.multiplicity import checked_adjust
from senspy_bayes.support.arguments import one_of
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Argument, Message
from senspy_bayes.tables.labels import as_list, fold

type Asked = dict[str, Any]  # Arguments of one of a fit's methods, which checks them.

_OF_THE_GRID = ("by", "average_over", "at", "mean", "quantile")
_OF_A_COLUMN = ("contrast", "trend")  # These may name a column and leave the quantity open.


class Answer(NamedTuple):
    """`kind` is the method of the fit that gave the table, and `asked` its arguments."""

    kind: str
    asked: Asked
    table: pd.DataFrame
    heading: str


def prepared(request: Request, design: Design, *, sampled: bool) -> list[tuple[str, Asked]]:
    """Return (kind, arguments) for each question, so that a slip is found before a long fit."""
    found = []
    for kind in QUESTIONS:
        for question in request.questions(kind):
            each = _for_each_quantity(design, question) if kind in _OF_A_COLUMN else [question]
            usual = _usual_ranking() if kind == "ranking" else {}
            found += [(kind, usual | asked) for asked in each]
    for kind, asked in found:
        _check(design, kind, asked)
        if sampled and asked.get("adjust") != "auto":
            refuse_p_values(asked.get("adjust"), asked.get("statistic"), asked.get("interval"))
    return found


def _usual_ranking() -> Asked:
    """Return what `Fit.ranking` ranks unless told, which the checks and the heading must know."""
    arguments = inspect.signature(Fit.ranking).parameters
    return {key: arguments[key].default for key in ("name", "column")}


def answer(fit: Fit, kind: str, asked: Asked, *, progress: bool = True) -> Answer:
    usual = {"progress": progress} if "progress" in QUESTIONS[kind] else {}
    table = getattr(fit, kind)(**usual | asked)
    return Answer(kind, asked, table, heading(fit.design, kind, asked, table))


def performances(request: Request) -> list[float] | None:
    """Return the `threshold` of `fit_each`, from the request's questions about thresholds."""
    asked = request.questions("threshold")
    if others := [key for question in asked for key in question if key != "performance"]:
        raise DataError(
            Message(
                "With {@by}, each group is fitted alone and gets its own threshold, so a "
                "threshold takes no {argument} of its own.",
                argument=Argument(others[0]),
            )
        )
    found = [p for question in asked for p in as_list(question["performance"])]
    return found or None


def _check(design: Design, kind: str, asked: Asked) -> None:
    # A psychometric threshold may name the stimulus as its `over`, which is in no formula.
    along = () if kind == "threshold" else ("over",)
    for key in ("column", *along, "trend_over", "by", "average_over"):
        model_columns(design, asked.get(key), f"{kind}: {key}")
    of_grid = {key: asked[key] for key in _OF_THE_GRID if key in asked}
    request = GridRequest(**{"mean": None} | of_grid)
    if kind == "anova":
        next(tested_terms(design))
    elif kind == "verdict":
        limits = {key: value for key, value in asked.items() if key not in of_grid}
        make_grid(design, make_question(design.family, **limits).quantity, request)
    elif kind == "threshold":
        _check_threshold(design, asked, request)
    elif kind == "estimates":
        check_names(design, asked["name"], request)
    elif kind == "trend":
        trend_grid(design, quantity_of(design, asked["name"]), asked["over"], request)
    else:
        _check_comparison(design, asked, request)


def _check_threshold(design: Design, asked: Asked, request: GridRequest) -> None:
    name, over, direction = map(asked.get, ("name", "over", "crossing"))
    wanted = CrossingRequest(values=asked["performance"], name=name, over=over, direction=direction)
    if wanted.is_of_stimulus(design):
        first = checked_performances(design.family, asked["performance"])[0]
        make_grid(design, quantity_of(design, first), request)
    else:
        wanted.checked(design, request)


def _check_comparison(design: Design, asked: Asked, request: GridRequest) -> None:
    quantity = quantity_of(design, asked["name"])
    one_of("scale", asked.get("scale", SCALES[0]), SCALES)
    if asked.get("adjust") != "auto":
        checked_adjust(asked.get("adjust"))
    crossing = optional_crossing(*map(asked.get, ("reaches", "over", "crossing")))
    contrast_grid(
        design, quantity, asked["column"], request, None, asked.get("trend_over"), crossing
    )


def _with_crossed_columns(design: Design, asked: Asked) -> Asked:
    """Read "group * session" as two columns, unless the table has a column of that name."""
    column, frame = asked.get("column"), design.cells.frame
    known = [] if frame is None else list(map(fold, frame))
    if not isinstance(column, str) or fold(column) in known or not re.search("[*:]", column):
        return asked
    asked = {**asked, "column": [name.strip(" `") for name in re.split("[*:]", column)]}
    if isinstance(asked.get("reference"), str):
        asked["reference"] = [level.strip() for level in asked["reference"].split(",")]
    return asked


def _for_each_quantity(design: Design, asked: Asked) -> list[Asked]:
    """Return a question or, if it names no quantity, one for each that depends on its columns."""
    design = design.by_condition
    asked, frame = _with_crossed_columns(design, asked), design.cells.frame
    if "name" in asked:
        return [asked]
    if "reaches" in asked:  # One value cannot suit several quantities.
        return [{"name": main_quantities(design)[0].name, **asked}]
    keys = ("column", "over", "trend_over")
    columns = [c for key in keys for c in model_columns(design, asked.get(key), key)]
    # A trend needs the column itself. Brands can be compared through their products.
    slopes = [c for key in keys[1:] for c in model_columns(design, asked.get(key), key)]
    names = [
        quantity.name
        for quantity in design.quantities.values()
        if quantity.summary
        and frame is not None
        and set(slopes) <= set(predictors_of(design, quantity))
        and all(determines(frame, predictors_of(design, quantity), c) for c in columns)
    ]
    if not names:
        raise DataError(f"Name the quantity: no formula has {listing(columns)} as a predictor.")
    return [{"name": name, **asked} for name in names]
