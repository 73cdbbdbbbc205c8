"""From a request to printed results and, if wanted, a folder of files."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from senspy_bayes.cli import terminal
from senspy_bayes.cli.analysis import output_folder
from senspy_bayes.cli.analysis.execute import Outcome, carry_out, settled
from senspy_bayes.cli.analysis.from_toml import analysis_text
from senspy_bayes.cli.analysis.request import Request
from senspy_bayes.cli.analysis.whole_model import Study
from senspy_bayes.cli.formatting import json_text
from senspy_bayes.cli.printed_outcome import notes_left, outcome_text
from senspy_bayes.design.variables import distinct_names
from senspy_bayes.design.words import display_names
from senspy_bayes.fit import Fit
from senspy_bayes.report.names import report_names
from senspy_bayes.tables.files import local_path
from senspy_bayes.tables.write import WriteError, write_csv

_ANALYSIS = "analysis.toml"
_PLOTS = ("fit", "forest", "roc", "zroc", "type2_roc", "trace")
# The files whose names are known before the fit.
_USUAL_FILES = (_ANALYSIS, "report.html", "fit.nc", "summary.csv", "crosscheck.csv", "each.csv")
_KEPT_TABLE = "_data.csv"


def analyse(
    request: Request,
    out: str | None = None,
    as_json: bool = False,
    *,
    analysis_file: str | None = None,
    keep_data: bool = False,
    reason: str = "",
) -> None:
    """Carry out a request. With `keep_data`, the folder gets a copy of its table.

    A `reason` says why the analysis was chosen, and is printed with its verdict.
    """
    if request.keys.get("brief") and out is None:
        raise output_folder.needed_for("brief")
    if out is not None:
        output_folder.mend(local_path(out))
    request = settled(request)
    files: list[str] = []
    finished: list[Outcome] = []  # It holds the outcome even if writing the files then fails.
    try:
        with terminal.caught_doubts() as doubts:
            study = Study.of(request)
            if analysis_file is not None and "format" not in request.keys:
                terminal.tell_notes([], study.earlier_model())
            if out is None:
                finished.append(carry_out(study, reason))
            else:
                # Files come before printing, so that a pipe that closes early costs none of them.
                folder = local_path(out)
                files = _into_folder(
                    study, folder, doubts, analysis_file, keep_data, finished, reason
                )
    except WriteError:
        for outcome in finished:  # A full disk must not cost the results of a long fit as well.
            _print(request, outcome, as_json, doubts, files)
        raise
    _print(request, finished[0], as_json, doubts, files)
    if files:
        terminal.tell(f"Wrote to {out}: {', '.join(files)}")


def _print(
    request: Request, outcome: Outcome, as_json: bool, doubts: list[str], files: list[str]
) -> None:
    title, full = request.keys.get("title"), bool(request.keys.get("full"))
    try:
        if as_json:
            terminal.show(json_text({**outcome.record(doubts), "files": files}))
        else:
            terminal.show(outcome_text(outcome, title, doubts, full=full))
    finally:
        terminal.tell_notes(doubts, outcome.notes if as_json else notes_left(outcome))


def analyse_table(
    table: pd.DataFrame, name: str, keys: Mapping[str, object], out: str, as_json: bool = False
) -> None:
    """Analyse a table that has no file yet. It is saved with the results, as NAME_data.csv."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / (name + _KEPT_TABLE)
        write_csv(table, path)
        analyse(Request({**keys, "data": str(path)}), out, as_json, keep_data=True)


def _into_folder(
    study: Study,
    out: Path,
    doubts: list[str],
    analysis_file: str | None,
    keep_data: bool,
    finished: list[Outcome],
    reason: str,
) -> list[str]:
    """Return the names of the files written. `finished` gains the outcome before they are."""
    request = study.request
    if study.model is not None:  # A misspelt label is refused before a long fit.
        report_names(study.model.design, request.keys.get("labels"))
    data = local_path(request.keys["data"])
    kept = {"data": str(out / data.name)} if keep_data else {}
    repeated = Request({**request.keys, **study.completed_keys(), **kept})
    text = analysis_text(repeated, out).encode(errors="backslashreplace")
    earlier = output_folder.earlier_files(out)
    # A table that an earlier run saved stays while it is the input.
    keep_data = keep_data or _is_kept_table(data, out, earlier)
    touched = [out / name for name in (*_USUAL_FILES, output_folder.RECORD, *earlier)]
    if not keep_data:
        output_folder.refuse_to_overwrite(request.keys["data"], touched)
    if analysis_file is not None and not _holds(local_path(analysis_file), text):
        output_folder.refuse_to_overwrite(analysis_file, touched)
    output_folder.refuse_foreign_files(out, [*_USUAL_FILES, output_folder.RECORD])
    with output_folder.staging(out) as new:
        finished.append(outcome := carry_out(study, reason))
        if request.shows_progress:
            terminal.progress("Writing the results…")
        _write_results(outcome, request, new)
        (new / _ANALYSIS).write_bytes(text)
        if keep_data:
            shutil.copyfile(data, new / data.name)
        files = sorted([output_folder.RECORD, *(path.name for path in new.iterdir())])
        record = json_text({**outcome.record(doubts), "files": files})
        (new / output_folder.RECORD).write_text(record + "\n", encoding="utf-8")
    return files


def _is_kept_table(data: Path, out: Path, earlier: list[str]) -> bool:
    ours = data.name in earlier and data.name.endswith(_KEPT_TABLE)
    return ours and output_folder.same_file(data, out / data.name)


def _holds(path: Path, text: bytes) -> bool:
    return path.is_file() and path.read_bytes() == text


def _write_results(outcome: Outcome, request: Request, folder: Path) -> None:
    tables, seen = dict(outcome.tables), Counter[str]()
    for kind, question, table, _ in outcome.answers:
        seen[kind] += 1
        tables[kind if seen[kind] == 1 else f"{kind}_{seen[kind]}"] = _labelled(table, question)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if outcome.fit is not None:
        from senspy_bayes.report.page import write_report

        outcome.fit.save(folder / "fit.nc")
        headings = distinct_names(answer.heading for answer in outcome.answers)
        asked = {name: answer.table for name, answer in zip(headings, outcome.answers, strict=True)}
        if "assessors" in tables:
            asked["Assessors"] = tables["assessors"]
        fit, page = outcome.fit, folder / "report.html"
        title, labels = request.keys.get("title"), request.keys.get("labels")
        with display_names(report_names(fit.design, labels)):
            _draw(fit, folder, tables, outcome.plot_format)
            if request.keys.get("brief"):
                fit.report(page, title=title, tables=asked, brief=True, labels=labels)
            else:
                write_report(fit, page, title, asked, outcome.checks)


def _labelled(table: pd.DataFrame, question: Mapping[str, object]) -> pd.DataFrame:
    """Return a table that says what its estimates are of, if that is one thing throughout."""
    table = table.copy()
    for key in ("trend_over", "reaches", "over", "name", "performance"):
        if key in question and not isinstance(question[key], list):
            column = "quantity" if key == "name" else key
            table.insert(0, column, question[key], allow_duplicates=True)
    return table


def _draw(fit: Fit, folder: Path, tables: Mapping[str, pd.DataFrame], plot_format: str) -> None:
    from senspy_bayes.plots.kinds import informative_kinds
    from senspy_bayes.plots.standard import standard_figures
    from senspy_bayes.plots.style import detached, save

    with detached():
        for figure in standard_figures(fit, tables.values()):
            save(figure.draw(), folder / f"{figure.name}.{plot_format}")
        for kind in informative_kinds(fit, [*_PLOTS, *tables.keys() & {"assessors"}]):
            over = tables["assessors"].attrs.get("over") if kind == "assessors" else None
            save(
                fit.plot(kind, **({} if over is None else {"over": over})),
                folder / f"{kind}.{plot_format}",
            )
