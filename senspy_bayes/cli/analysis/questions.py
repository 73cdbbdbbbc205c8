"""Estimates, contrasts, thresholds and verdicts that a request asks of its fit."""

from typing import Any, NamedTuple

import pandas as pd

from senspy_bayes.cli.analysis.request import QUESTIONS, Request
from senspy_bayes.design.design import Design
from senspy_bayes.errors import DataError, listing
from senspy_bayes.estimates.reference_grid import model_columns, predictors_of
from senspy_bayes.estimates.verdicts import make_question
from senspy_bayes.fit import Fit


class Answer(NamedTuple):
    """`kind` is the method of the fit that gave the table, and `asked` its arguments."""

    kind: str
    asked: dict[str, Any]
    table: pd.DataFrame

    @property
    def heading(self) -> str:
        if self.kind == "verdict":
            return f"Verdict on {self.table['quantity'].iloc[0]}"
        subject = self.asked.get("name", self.asked.get("performance"))
        if isinstance(subject, float):
            subject = f"the threshold at {subject:g}"
        heading = f"Estimates of {subject}"
        if self.kind == "contrast":
            heading = f"Differences in {subject} between the levels of {self.asked['column']}"
        return heading + ", as the mean of the population" * ("average_over" in self.asked)


def prepared(request: Request, design: Design) -> list[tuple[str, dict[str, Any]]]:
    """Return (kind, arguments) for each question, so that a slip is found before a long fit."""
    found = []
    for kind in QUESTIONS:
        for question in request.questions(kind):
            _check(design, kind, question)
            if kind == "contrast" and "name" not in question:
                found += [(kind, {"name": n, **question}) for n in _varying(design, question)]
            else:
                found.append((kind, question))
    return found


def answer(fit: Fit, kind: str, asked: dict[str, Any]) -> Answer:
    return Answer(kind, asked, getattr(fit, kind)(**asked))


def _check(design: Design, kind: str, question: dict[str, Any]) -> None:
    for key in ("column", "by", "average_over"):
        model_columns(design, question.get(key), f"{kind}: {key}")
    name = question.get("name")
    if kind == "verdict":
        limits = {key: value for key, value in question.items() if key != "by"}
        make_question(design.family, **{"test": "similarity", **limits})
    elif kind == "threshold" or (kind == "contrast" and isinstance(name, float)):
        design.family.threshold(question["performance" if kind == "threshold" else "name"])
    elif name is not None:
        design.quantity(str(name))


def _varying(design: Design, question: dict[str, Any]) -> list[str]:
    """Return the quantities of the summary that depend on a contrast's column."""
    columns = set(model_columns(design, question["column"], "column"))
    names = [
        quantity.name
        for quantity in design.quantities.values()
        if quantity.summary and columns & set(predictors_of(design, quantity))
    ]
    if not names:
        raise DataError(
            f"Name the quantity to compare between the levels of {listing(columns)}: no formula "
            "has that column as a predictor."
        )
    return names
