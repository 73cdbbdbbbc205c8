"""Carrying out a request: reading, fitting, and answering its questions."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from senspy_bayes import __version__
from senspy_bayes.checks.crosscheck import disagreement
from senspy_bayes.checks.diagnosis import Checks, Diagnosis, run_checks
from senspy_bayes.cli import terminal
from senspy_bayes.cli.analysis import questions
from senspy_bayes.cli.analysis.request import Request
from senspy_bayes.cli.analysis.whole_model import Study
from senspy_bayes.cli.options import FITTING, MODEL, ONE_FIT
from senspy_bayes.design.descriptions import describe_conditions
from senspy_bayes.engines.settings import Settings, make_settings
from senspy_bayes.estimates import rank_sums
from senspy_bayes.families.base import Family
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.each import fit_each
from senspy_bayes.model import Model
from senspy_bayes.support.arguments import one_of, whole_number
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message, Note, warn_doubts, without_doubts
from senspy_bayes.tables.labels import find_column

_OF_A_DIAGNOSIS = ("ok", "findings", "problems", "figures")


@dataclass(frozen=True)
class Outcome:
    """What a request came to. Groups that were fitted apart have only the table "each"."""

    family: Family
    settings: Settings
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    answers: list[questions.Answer] = field(default_factory=list)
    fit: Fit | None = None
    diagnosis: Diagnosis | None = None
    checks: Checks | None = None
    plot_format: str = "png"
    reason: str = ""  # Why this analysis, if it was chosen for the user. Only its verdict matters.

    def record(self, doubts: list[str]) -> dict[str, object]:
        """Return everything, for JSON."""
        record: dict[str, Any] = {
            "version": __version__,
            "family": self.family.name,
            **asdict(self.settings),
        }
        if self.fit and self.diagnosis:
            record |= {"status": self.fit.status, "loglik": self.fit.loglik}
            record |= {"trials": int(self.fit.design.cells.trials.sum())}
            record |= {"formulas": self.fit.model.formulas}
            record |= {"conditions": describe_conditions(self.fit.design)}
            record |= {"diagnosis": {key: getattr(self.diagnosis, key) for key in _OF_A_DIAGNOSIS}}
        if self.checks:
            for name, check in self.checks.in_words.items():
                record[name] = {"ok": check.ok, "findings": check.sentences}
        record |= self.tables | ({"analysis": self.reason} if self.reason else {})
        for answer in self.answers:
            record.setdefault(answer.kind, []).append({**answer.asked, "rows": answer.table})
        return {**record, "warnings": doubts, "notes": without_doubts(self.notes)}


def settled(request: Request) -> Request:
    """Return a request with the method and the seed that it will run with."""
    method = request.keys.get("method", "ml" if "by" in request.keys else "bayes")
    settings = make_settings(**{**request.part(FITTING), "method": method})
    if "bootstrap" in request.keys:
        whole_number("bootstrap", request.keys["bootstrap"], least=1, limit="bootstrap replicates")
        if settings.samples:
            raise DataError(
                Message("{@bootstrap} needs {@method='ml'}. A posterior has its own intervals.")
            )
    return Request({**request.keys, "method": settings.method, "seed": settings.seed})


def carry_out(study: Study, reason: str = "") -> Outcome:
    """Return the outcome of a `settled` request. Doubts are raised as warnings."""
    request, model = study.request, study.model
    settings = make_settings(**request.part(FITTING))
    if model is None:
        return _fit_each_group(study, settings)
    # Mistakes in the request are refused first, since the fit may take long.
    plot_format = request.keys.get("plot_format", "png")
    plot_format = one_of("plot_format", plot_format, ("png", "pdf", "svg"))
    over = request.keys.get("assessors_over")
    if lists_assessors := request.keys.get("assessors") or over is not None:
        _require_assessors(model, study.family, over)
    asked = questions.prepared(request, model.design, sampled=settings.samples)

    fit = _fit(model, request, settings)
    tables = {"summary": fit.summary().rename_axis("name").reset_index()}
    answers = [questions.answer(fit, *each, progress=request.shows_progress) for each in asked]
    checks = None
    if request.keys.get("crosscheck", True):
        checks = _check(fit, request)
        tables["crosscheck"] = checks.crosscheck
    if not rank_sums.obstacle(fit.design):
        tables |= {"rank_sums": fit.rank_sums(), "friedman": fit.friedman()}
    if lists_assessors:
        tables["assessors"] = fit.assessors(over=over)
    return Outcome(
        family=study.family,
        settings=settings,
        tables=tables,
        notes=_notes(fit, answers, tables.get("assessors")),
        answers=answers,
        fit=fit,
        diagnosis=fit.diagnose(),
        checks=checks,
        plot_format=plot_format,
        reason=reason,
    )


def _fit_each_group(study: Study, settings: Settings) -> Outcome:
    request = study.request
    options = {key: getattr(settings, key) for key in FITTING if key not in ONE_FIT}
    options |= request.part(("by", *MODEL))
    options["threshold"] = questions.performances(request)
    each = fit_each(study.family, study.table, **options, progress=request.shows_progress)
    return Outcome(study.family, settings, {"each": each}, each.attrs["notes"])


def _require_assessors(model: Model, family: Family, over: str | None) -> None:
    if over is not None:
        find_column(model.data.columns, over, Argument("assessors_over"))
    named = model.specification.subject is not None
    if not (named or model.design.groupings or family.overdispersed):
        raise DataError(
            Message("{@assessors} needs several answers from each person, and {@subject}.")
        )


def _fit(model: Model, request: Request, settings: Settings) -> Fit:
    fit = model.fit(**asdict(settings), progress=request.shows_progress)
    if fit.inference.draws is not None and "interrupted" in fit.inference.draws.info:
        raise KeyboardInterrupt  # Part of a run must not replace the results of a whole one.
    if "bootstrap" in request.keys:
        return fit.bootstrap(request.keys["bootstrap"], progress=request.shows_progress)
    return fit


def _check(fit: Fit, request: Request) -> Checks:
    """Run the checks, and warn where the cross-check disagrees with the fit."""
    if request.shows_progress:
        terminal.progress("Checking the fit…")
    checks = run_checks(fit)
    warn_doubts(disagreement(checks.crosscheck))
    return checks


def _notes(fit: Fit, answers: list[questions.Answer], assessors: pd.DataFrame | None) -> list[Note]:
    """Return the notes of the fit and of its tables, each once."""
    # A verdict's sentences already say what its notes would.
    tables = [answer.table for answer in answers if answer.kind != "verdict"]
    if assessors is not None:
        tables.append(assessors)
    notes = [*fit.notes, *(note for table in tables for note in table.attrs["notes"])]
    return list(dict.fromkeys(notes))
