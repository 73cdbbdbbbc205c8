"""A fit and its verdicts as they print: any warnings, the answer, and the checks in a line."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from senspy_bayes.checks.diagnosis import figures_in_words
from senspy_bayes.checks.row_words import convergence_of
from senspy_bayes.design import display
from senspy_bayes.design.descriptions import describe_data
from senspy_bayes.design.design import Design
from senspy_bayes.design.words import and_list, condition_names
from senspy_bayes.estimates import rank_sums
from senspy_bayes.estimates.summary import estimated_quantities
from senspy_bayes.estimates.verdict_sentences import overall_sentences, row_labels
from senspy_bayes.inference.base import Convergence
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.report.overview import main_estimates, shown_quantities
from senspy_bayes.support.messages import doubts_in, joined, without_doubts

_STATUSES = {
    "boundary": "a main parameter is at the end of its range.",
    "unbounded": "a main parameter has no finite estimate, or the curve is a step.",
    "unidentified": "the data do not determine every main parameter.",
    "not_converged": "the fitting did not settle, so do not use these numbers.",
}
# The columns of a verdict that its sentences say, or that are the same in every row.
_SAID_IN_WORDS = ("sd", "quantity", "limit", "passed", "verdict")
_MOST_REASONS = 3
_MOST_SUMS = 60  # Rows. More would push the estimates off the screen.


def printed_fit(fit: FitState, table: display.Render, page: display.Render) -> str:
    """Return what `print(fit)` shows, as text or as HTML."""
    found = convergence_of(fit.inference)
    # A fit's doubts include the engine's, unless it was saved before those were kept.
    doubts = fit.doubts if fit.doubts and not fit.converged else [*fit.doubts, *found.problems]
    passed = [f"Checks passed: {said}."] if (said := passed_fitting(fit, found)) else []
    pointer = f"`summary()` has {the_rest(fit.design)}; `estimates()` gives any other quantity."
    sections = [
        page(describe_data(fit.specification), "", []),
        warnings_section(fit.status, doubts, page),
        main_estimates(fit, table, page, [*passed, *without_doubts(fit.notes), pointer]),
        rank_sums_section(fit.design, table, page),
    ]
    return "\n\n".join(filter(None, sections))


def rank_sums_section(design: Design, table: display.Render, page: display.Render) -> str:
    """Return the rank sums and Friedman's test, if the design has them."""
    if rank_sums.obstacle(design):
        return ""
    found = rank_sums.rank_sums(design)
    shown = rank_sums.shown_sums(found)
    rows = shown.astype(object).to_numpy().tolist()
    body = table(list(map(str, shown)), rows, shown.shape[1] - 2) if len(rows) <= _MOST_SUMS else ""
    return page(rank_sums.TITLE, body, found.sentences if body else ["`rank_sums()` has them."])


def status_sentences(status: str) -> list[str]:
    """Return what a status means, unless it is "ok"."""
    name = status.replace("_", " ")
    return [f"The status is “{name}”: {_STATUSES[status]}"] if status in _STATUSES else []


def warnings_section(status: str, notes: Sequence[str], page: display.Render) -> str:
    """Return a status other than "ok" and the doubts among some notes, or else nothing."""
    said = [*status_sentences(status), *dict.fromkeys(doubts_in(notes))]
    return page("Read this before you use the results", "", said) if said else ""


def passed_fitting(fit: FitState, found: Convergence) -> str:
    """Return the engine's checks as an item of a list of those that passed, if they did."""
    if found.problems or not fit.converged:
        return ""
    if figures := figures_in_words(found.figures):
        return f"sampling ({figures})"
    return "the search for the maximum" if fit.status == "ok" else ""


def the_rest(design: Design) -> str:
    """Name what a summary has beyond the main estimates."""
    shown = {quantity.name for quantity in shown_quantities(design)}
    others = [q.spoken for q in estimated_quantities(design) if q.name not in shown]
    parts = others if len(others) == 1 else ["the other parameters"] if others else []
    if design.groupings:
        parts.append("all group SDs")
    if any(predictor.encoder and predictor.blocks for predictor in design.predictors.values()):
        parts.append("the coefficients")
    return and_list(parts or ["the parameters in full"])


def verdict_lead(verdicts: pd.DataFrame) -> list[str]:
    """Return the answer of a table of verdicts, and the reasons why any row has none."""
    if len(verdicts) == 1:
        return row_sentences(verdicts)
    withheld = verdicts.index.isin(verdicts.attrs["no_verdict"])
    reasons = [said for said, own in zip(row_sentences(verdicts), withheld, strict=True) if own]
    return [*overall_sentences(verdicts), *reasons[:_MOST_REASONS]]


def row_sentences(verdicts: pd.DataFrame) -> list[str]:
    rows = zip(condition_names(row_labels(verdicts)), verdicts.attrs["sentences"], strict=True)
    return [joined([f"For {name}:", said]) if name else said for name, said in rows]


def verdict_title(fit: FitState, verdicts: pd.DataFrame) -> str:
    """Return what the numbers of a table of verdicts are, and whose."""
    name = fit.design.quantity(verdicts["quantity"].iloc[0]).caption
    whose = "mean " if verdicts.attrs["asked"]["question"]["panel"] else ""
    how = display.describe_estimates(fit.method, fit.settings.conf_level)
    limit = verdicts["limit"].iloc[0]
    return f"{how}: {whose}{name}" + (f", against a limit of {limit:.3g}" if limit else "")


def verdict_numbers(verdicts: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the columns of a table of verdicts that are printed, and sentences to go beneath."""
    shown = pd.DataFrame(verdicts).drop(columns=list(_SAID_IN_WORDS), errors="ignore")
    sentences = [verdicts.attrs["risk"]]
    for unit in ("assessors", "trials"):
        if (more := f"more_{unit}") not in shown:
            continue
        if len(shown) == 1 or shown[more].isna().all():  # A single row's sentence has the advice.
            del shown[more]
            continue
        power = verdicts.attrs["asked"]["question"]["power"]
        sentences.append(
            f"A new test with that many more {unit} would settle an open row with a chance of "
            f"{power:.0%}, if its estimate is right."
            + (" ∞ stands for too many to be practical." if np.isinf(shown[more]).any() else "")
        )
    return shown, sentences
