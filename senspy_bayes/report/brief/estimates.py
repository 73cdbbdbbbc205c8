"""The brief page's answer where nothing is decided: thresholds, other estimates, or findings."""

from functools import partial

import numpy as np
import pandas as pd

from senspy_bayes.design.words import capitalised, condition_names
from senspy_bayes.estimates.grid_request import EACH_CONDITION
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.estimates.tables import estimate_table
from senspy_bayes.estimates.verdict_sentences import row_labels
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.ascending import ascending_series
from senspy_bayes.plots.standard import standard_figures
from senspy_bayes.report.brief.answer import (
    MOST_ROWS,
    PageAnswer,
    Row,
    as_many_as_fit,
    cut,
    heading_of,
    row_names,
    short_labels,
    with_ranges,
)
from senspy_bayes.report.brief.comparisons import plain_findings
from senspy_bayes.report.contents import Figure, embedded, figures
from senspy_bayes.support.rounding import p_number, probability, significant

_MOST_IN_A_SENTENCE = 3
# A table's one figure for each claim is the first of these that it has.
_EVIDENCE = {
    "p_adjusted": ("Adjusted p-value", p_number),
    "p_value": ("p-value", p_number),
    "prob_positive": ("Probability that it is above 0", probability),
}


def estimates_answer(fit: FitState) -> PageAnswer:
    """Return what a fit's conditions do to its main quantities, with a table of the first."""
    quantity = _main_quantity(fit)
    table = _by_condition(fit, quantity)
    found = plain_findings(fit)
    units = f", in {cut(quantity.units, 30)}" if quantity.units else ""
    heading = f"{capitalised(quantity.caption)}{units} (range)"
    has_table = 1 < len(table) <= MOST_ROWS
    headings, rows = _tabulated(table, heading) if has_table else ([], [])
    return PageAnswer(
        question=found.question,
        summary=as_many_as_fit(found.sentences),
        name_heading=heading_of(row_labels(table)),
        headings=headings,
        rows=rows,
        footnotes=[
            meaning_of(fit, quantity),
            *found.meanings,
            _ranges(fit.settings.conf_level),
            _whose(fit, quantity),
        ],
        picture=_picture(fit),
        notes=table.attrs["notes"],
    )


def table_answer(fit: FitState, heading: str, asked: pd.DataFrame) -> PageAnswer:
    """Return a table of estimates, thresholds or contrasts that the user asked for."""
    table = short_labels(asked)
    headings, rows = _tabulated(table.iloc[:MOST_ROWS], "Estimate (range)")
    footnotes = ["A range is what the data allow."]
    if len(rows) < len(table):
        footnotes.append(f"The table has the first {len(rows)} of {len(table):,} rows.")
    summary = [f"{cut(heading, 200)}:"]
    if _is_curve(fit):  # Differences between curves say little without the curves' own places.
        quantity = _main_quantity(fit)
        summary.insert(0, _in_a_sentence(quantity, _by_condition(fit, quantity)))
    return PageAnswer(
        question="What are the estimates?",
        summary=summary,
        name_heading=heading_of(row_labels(table)),
        headings=headings,
        rows=rows,
        footnotes=footnotes,
        picture=_picture(fit),
        notes=table.attrs.get("notes", []),
    )


def ascending_answer(thresholds: pd.DataFrame) -> PageAnswer:
    """Return the answer to a table of `best_estimate_thresholds`."""
    about, own = thresholds.attrs, thresholds["threshold"].dropna()
    stimulus = cut(about["curve"]["stimulus"], 40)
    group = pd.DataFrame(
        [[about["group"], *about["ci_group"]]], columns=["estimate", "lower", "upper"]
    )
    whose = "The group's" if len(own) > 1 else "The"
    summary = [f"{whose} threshold, in {stimulus}, is {with_ranges(group)[0]}."]
    if own.nunique() > 1:
        low, high = significant(own.min()), significant(own.max())
        summary.append(f"The {len(own):,} people's own thresholds run from {low} to {high}.")
    caption = "Each person's threshold, beneath the share of right answers at each step."
    return PageAnswer(
        question=f"At what {stimulus} do people begin to detect it?",
        summary=summary,
        footnotes=[
            "A person's threshold lies between the strongest sample that they missed and the next.",
            _ranges(about["conf_level"]) if len(own) > 1 else "",
        ],
        picture=embedded(partial(ascending_series, thresholds), caption),
        notes=about["notes"],
        method="Best-estimate thresholds are geometric means: of two steps, then over people.",
    )


def _main_quantity(fit: FitState) -> Quantity:
    design = fit.design
    highlights = [design.quantity(name) for name in design.family.highlights]
    return next(iter([q for q in highlights if q.needs] or main_quantities(design)))


def _by_condition(fit: FitState, quantity: Quantity) -> pd.DataFrame:
    return short_labels(estimate_table(fit, quantity, EACH_CONDITION, None).table)


def _in_a_sentence(quantity: Quantity, table: pd.DataFrame) -> str:
    units = f", in {cut(quantity.units, 30)}," if quantity.units else ""
    subject, names = capitalised(quantity.spoken) + units, condition_names(row_labels(table))
    values = [
        f"{value} for {name}" if name else value
        for value, name in zip(with_ranges(table), names, strict=True)
    ]
    known = np.flatnonzero(table["estimate"].notna())
    if len(table) <= _MOST_IN_A_SENTENCE:
        return f"{subject} is {'; '.join(values)}."
    if not len(known):
        return f"{subject} is not determined in any of the {len(table):,} conditions."
    order = known[np.argsort(table["estimate"].to_numpy()[known])]
    return f"{subject} runs from {values[order[0]]} to {values[order[-1]]}."


def _tabulated(table: pd.DataFrame, heading: str) -> tuple[list[str], list[Row]]:
    columns, labels = {heading: with_ranges(table)}, row_labels(table)
    if figure := next((name for name in _EVIDENCE if name in table), None):
        name, text = _EVIDENCE[figure]
        columns[name] = list(map(text, table[figure]))
    if "performance" in labels and labels["performance"].dtype.kind == "f":
        labels = labels.assign(performance=[f"{100 * p:g}%" for p in labels["performance"]])
    rows = zip(row_names(labels), *columns.values(), strict=True)
    return list(columns), [Row(name, numbers) for name, *numbers in rows]


def meaning_of(fit: FitState, quantity: Quantity) -> str:
    if quantity.name == "d_prime":
        return "d′ measures how easily people tell the two apart, and 0 means that they cannot."
    if quantity.name == "bias" and _is_curve(fit):
        return f"{capitalised(quantity.spoken)} is where the curve is halfway between its two ends."
    return quantity.meaning


def _whose(fit: FitState, quantity: Quantity) -> str:
    is_typical = fit.design.groupings and not quantity.is_proportion
    return "The estimates are for a typical person." if is_typical else ""


def _ranges(level: float) -> str:
    return f"A range, in brackets, is what the data allow (a {100 * level:g}% interval)."


def _is_curve(fit: FitState) -> bool:
    return fit.design.family.stimulus_kind == "numeric"


def _picture(fit: FitState) -> Figure:
    """Return the standard figure, or else the bare estimates. A single curve is drawn whole."""
    is_one_curve = _is_curve(fit) and not fit.design.predictor_columns
    if not is_one_curve and (standard := standard_figures(fit)):
        return embedded(standard[0].draw, standard[0].short_caption or standard[0].caption)
    return next(figures(fit, "fit" if _is_curve(fit) else "forest"))
