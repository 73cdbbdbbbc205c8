"""Gathering a fit's results and checks, and filling in the page.

Whatever the page shows as a problem is among the `problems` of a table or of a check. The banner is
made of just those, so it cannot disagree with the sections.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from senspy_bayes.checks.crosscheck import disagreement, reading
from senspy_bayes.checks.diagnosis import Checks, Diagnosis, diagnose, run_checks
from senspy_bayes.checks.predictive.check import PredictiveCheck
from senspy_bayes.checks.priors.sensitivity import Sensitivity
from senspy_bayes.design.descriptions import (
    describe_conditions,
    describe_data,
    formula_rows,
    prior_rows,
)
from senspy_bayes.design.design import Design
from senspy_bayes.design.words import column_words
from senspy_bayes.estimates import rank_sums
from senspy_bayes.estimates.ranking import scale_ranking
from senspy_bayes.estimates.summary import shown_summary
from senspy_bayes.fitting.saved.netcdf import library_versions
from senspy_bayes.inference.fit_state import FitState, priors_hold
from senspy_bayes.plots.predictive import draw_check
from senspy_bayes.plots.standard import standard_figures
from senspy_bayes.report.contents import Figure, embedded, figures, render, report_tables
from senspy_bayes.report.methods import methods_paragraph, rule_for_claims
from senspy_bayes.report.phrases import interval_name
from senspy_bayes.report.prose import WrittenFindings, write_findings
from senspy_bayes.report.tables import (
    Table,
    comparison_tables,
    condition_tables,
    given_table,
    plain_table,
)
from senspy_bayes.support.messages import without_doubts
from senspy_bayes.tables.labels import fold
from senspy_bayes.tables.write import replacing

# After the standard figure, the first of these that a fit has is in view, and the rest are folded.
_PLOTS = ("fit", "roc", "zroc", "type2_roc", "latent", "forest", "bootstrap")
_MAIN_INSENSITIVE = "Prior sensitivity: no main estimate depends much on the priors."
_COMPLETION = "default_model"  # The kind of the note on what was added to the formulas.


class Check(NamedTuple):
    """A check that has no `problems` takes one line, `passed`, with the rest folded beneath it."""

    title: str
    passed: str
    problems: Sequence[str]
    details: Sequence[str]
    table: Table | None = None
    plots: Sequence[Figure] = ()


def write_report(
    fit: FitState,
    path: str | os.PathLike[str],
    title: str | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    checks: Checks | None = None,
) -> None:
    tables = report_tables(fit, tables)
    with replacing(path) as temporary:  # A bad path is refused before the work is done.
        content = _content(fit, tables, checks or run_checks(fit))
        temporary.write_bytes(
            render("page.html", title=title or fit.design.family.heading, **content)
        )


def _content(fit: FitState, tables: Mapping[str, pd.DataFrame], ran: Checks) -> dict[str, Any]:
    design, diagnosis = fit.design, diagnose(fit)
    found = write_findings(fit, tables, ran.sensitivity, ran.predictive)
    asked = _with_usual_tables(fit, found, tables)
    results = [
        *condition_tables(found.conditions, interval_name(fit)),
        *(given_table(design, heading, table) for heading, table in asked.items()),
        *_rank_sums(design),
    ]
    checks = list(_checks(fit, diagnosis, ran))
    problems = [each for check in checks for each in check.problems]
    problems += [each for table in results for each in table.problems]
    tests = [str(table.attrs["method"]) for table in asked.values() if "method" in table.attrs]
    methods = [methods_paragraph(fit, diagnosis), *tests, *found.methods]
    methods += rule_for_claims(found.comparisons, has_tests=found.tests is not None)
    plots = list(figures(fit, *_PLOTS))
    # These notes stand among the checks, or beside the formulas.
    said = {_COMPLETION, *(each.kind for each in diagnosis.findings)}
    return {
        "task": design.family.heading,
        "about": describe_data(fit.specification).removeprefix(f"{design.family.heading}: "),
        "problems": list(dict.fromkeys(problems)),
        "findings": found.paragraphs,
        "figure": [
            embedded(each.draw, each.caption) for each in standard_figures(fit, tables.values())
        ],
        "results": results,
        "comparisons": list(comparison_tables(found.comparisons, interval_name(fit))),
        "plots": plots[:1],
        "more_plots": plots[1:],
        "conditions": describe_conditions(design),
        "answers": _answers(design),
        "notes": [*_renamed(design), *(n for n in without_doubts(fit.notes) if n.kind not in said)],
        "checks": checks,
        "methods": " ".join(dict.fromkeys(methods)),
        "versions": library_versions(fit),
        **_for_reproducing(fit),
    }


def _with_usual_tables(
    fit: FitState, found: WrittenFindings, tables: Mapping[str, pd.DataFrame]
) -> Mapping[str, pd.DataFrame]:
    """Put first a scale's ranking and the terms' joint tests, unless the user gave them."""
    design, usual = fit.design, {}
    ranked = any("prob_best" in table for table in tables.values())
    if design.items and not design.items.ordered and not ranked:
        usual["The items in order"] = scale_ranking(fit)
    tested = any({"term", "p_value"} <= set(table) for table in tables.values())
    if found.tests is not None and not tested:
        usual["Tests of the model's terms"] = found.tests
    return {**usual, **tables}


def _rank_sums(design: Design) -> list[Table]:
    if rank_sums.obstacle(design):
        return []
    found = rank_sums.rank_sums(design)
    shown = rank_sums.shown_sums(found)
    table = plain_table(shown, shown.shape[1] - 2)
    return [table._replace(title=rank_sums.TITLE, notes=found.sentences)]


def _answers(design: Design) -> list[object]:
    """Return the answers in order, by the names of the user's columns of counts if it has them."""
    family = design.family
    if design.ranked:
        return [f"the ranks from 1, the highest, to {len(design.presented_columns)}"]
    counted = pd.api.types.is_list_like(family.response) and family.levels is None
    return list(family.response if counted else design.cells.answers)


def _renamed(design: Design) -> list[str]:
    """Tie the names in the findings to those in the user's table."""
    columns = dict.fromkeys([*design.predictor_columns, *design.group_columns])
    return [
        f"The column “{column}” is called {column_words(column)} here."
        for column in columns
        if fold(column_words(column)) != fold(str(column).replace("_", " "))
    ]


def _for_reproducing(fit: FitState) -> dict[str, Any]:
    """Return the tables that name things as code does."""
    formulas, priors = list(map(list, formula_rows(fit.specification))), None
    if priors_hold(fit):
        rows = list(map(list, prior_rows(fit.design)))
        priors = Table(["prior for", "distribution"], rows, 2)
    return {
        "formulas": Table(
            ["parameter", "link", "formula"],
            formulas,
            3,
            notes=[each for each in fit.notes if each.kind == _COMPLETION],
        ),
        "priors": priors,
        "summary": plain_table(shown_summary(fit).reset_index(names=""), 1),
        "grouped": bool(fit.design.groupings),
    }


def _checks(fit: FitState, diagnosis: Diagnosis, ran: Checks) -> Iterator[Check]:
    yield Check(
        "The fitting",
        diagnosis.headline,
        diagnosis.problems,
        diagnosis.findings,
        plots=list(figures(fit, "trace")),
    )
    yield _predictive(fit, ran.predictive)
    read, doubts = reading(ran.crosscheck), disagreement(ran.crosscheck)
    table = given_table(fit.design, "", read.table)._replace(notes=(), problems=())
    yield Check("Cross-check", read.headline, doubts, read.notes, table)
    if ran.sensitivity:
        yield _priors(fit, ran.sensitivity)


def _predictive(fit: FitState, check: PredictiveCheck) -> Check:
    flagged = check.subjects[check.subjects["flagged"]].drop(columns="flagged")
    return Check(
        "Predictive check",
        f"{check.headline}.",
        [] if check.ok else [f"{check.headline}."],
        check.sentences,
        plain_table(flagged, list(flagged).index("trials"))
        if len(flagged) and not check.model_at_fault
        else None,
        [
            embedded(
                partial(draw_check, fit, check, False), "Observed against predicted proportions."
            )
        ],
    )


def _priors(fit: FitState, found: Sensitivity) -> Check:
    """An SD or a correlation that leans on its prior is usual, and no reason for alarm."""
    passed = f"{found.headline}." if found.ok else _MAIN_INSENSITIVE
    first, *rest = found.sentences
    problems = [f"The main results depend partly on the priors. {first}"] if found.main else []
    plots = list(figures(fit, "prior_posterior"))
    return Check("Priors", passed, problems, rest if found.main else found.sentences, plots=plots)
