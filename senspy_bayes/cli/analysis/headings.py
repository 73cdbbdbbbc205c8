"""The heading of each question's table, in the task's words."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import and_list, capitalised, column_words, people, things_in
from senspy_bayes.estimates.columns import model_columns
from senspy_bayes.estimates.phrases import noun_of
from senspy_bayes.estimates.tables import quantity_of
from senspy_bayes.support.messages import as_note
from senspy_bayes.tables.labels import as_list, fold


def heading(design: Design, kind: str, asked: Mapping[str, Any], table: pd.DataFrame) -> str:
    """Return what the method `kind` gave for some arguments. Its notes say what was averaged."""
    if kind == "anova":
        return "Tests of the model's terms"
    if kind == "verdict":
        return f"Verdict on {_spoken(design, table['quantity'].iloc[0])}"
    subject = _subject(design, kind, asked, table)
    compared = [_plural(design, c) for c in model_columns(design, asked.get("column"), "column")]
    if kind == "ranking":
        return f"The {and_list(compared)} in order of {subject}"
    if kind == "contrast":
        return _of_a_contrast(subject, compared, ratio=fold(asked.get("scale")) == "ratio")
    kinds = {as_note(each).kind for each in table.attrs.get("notes", ())}
    if "crossing_of_quantile" in kinds:
        return f"{capitalised(subject)}, by quantile of the {people(design).many}"
    if "population_quantile" in kinds:
        return f"Estimates of {subject}, by quantile of the {people(design).many}"
    if "threshold_of_mean_curve" in kinds and "crossing" not in kinds:
        return f"Estimates of {subject}, on the mean curve of the {people(design).many}"
    whose = ", averaged over the population" if table.attrs.get("populations") else ""
    if "crossing" in table.attrs:
        return capitalised(subject) + (", in the population as a whole" if whose else "")
    return f"Estimates of {subject}{whose}"


def _subject(design: Design, kind: str, asked: Mapping[str, Any], table: pd.DataFrame) -> str:
    """Return what is estimated or compared: some quantities, their trend, or a place on a curve."""
    notes = map(as_note, table.attrs.get("notes", ()))
    if places := [each.values for each in notes if each.kind == "crossing"]:
        values = and_list(
            [f"{v:.7g}" for v in as_list(asked.get("reaches", asked.get("performance")))]
        )
        return f"the {places[0]['name']} at which {places[0]['quantity']} reaches {values}"
    names = as_list(asked.get("name", asked.get("performance")))
    subject = and_list([_spoken(design, name) for name in names])
    along = asked.get("over") if kind == "trend" else asked.get("trend_over")
    for over in model_columns(design, along, "over"):
        subject = f"the trend in {subject} over {column_words(over)}"
    return subject


def _of_a_contrast(subject: str, compared: list[str], *, ratio: bool) -> str:
    first, *others = compared
    text = f"{'Ratios of' if ratio else 'Differences in'} {subject} between the {first}"
    return f"{text}, compared across the {and_list(others)}" if others else text


def _spoken(design: Design, name: object) -> str:
    """Return a quantity's words. A single row, such as an SD, keeps the name as typed."""
    if isinstance(name, str) and name not in design.quantities:
        return name
    return quantity_of(design, name).spoken


def _plural(design: Design, column: Hashable) -> str:
    return (noun_of(design, column) or things_in(column)).many
