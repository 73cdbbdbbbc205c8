"""The files that `--out` writes."""

from collections import Counter
from pathlib import Path

import pandas as pd

from senspy_bayes.cli.analysis.execute import Outcome
from senspy_bayes.design.names import distinct_names
from senspy_bayes.fit import Fit
from senspy_bayes.tables.write import write_csv

ANALYSIS = "analysis.toml"
_PLOTS = ("fit", "forest", "scale", "roc", "zroc", "type2_roc", "trace")
# Those whose names are known before the fit.
USUAL_FILES = (ANALYSIS, "report.html", "fit.nc", "summary.csv", "crosscheck.csv", "each.csv")


def write_results(
    outcome: Outcome, title: str | None, folder: Path, *, brief: bool = False
) -> None:
    tables, seen = dict(outcome.tables), Counter[str]()
    for kind, question, table in outcome.answers:
        seen[kind] += 1
        about: dict[str, object] = {
            k: question[k]
            for k in ("name", "performance")
            if not isinstance(question.get(k, []), list)
        }
        tables[kind if seen[kind] == 1 else f"{kind}_{seen[kind]}"] = _labelled(table, about)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if outcome.fit is not None:
        from senspy_bayes.report.page import write_report

        outcome.fit.save(folder / "fit.nc")
        _draw(outcome.fit, folder, [*_PLOTS, *tables.keys() & {"assessors"}], outcome.plot_format)
        headings = distinct_names(answer.heading for answer in outcome.answers)
        asked = {name: answer.table for name, answer in zip(headings, outcome.answers, strict=True)}
        if "assessors" in tables:
            asked["Assessors"] = tables["assessors"]
        if brief:
            outcome.fit.report(folder / "report.html", title=title, tables=asked, brief=True)
        else:
            write_report(outcome.fit, folder / "report.html", title, asked, outcome.checks)


def _labelled(table: pd.DataFrame, about: dict[str, object]) -> pd.DataFrame:
    """Return a table that says what its estimates are of."""
    table = table.copy()
    for key, value in about.items():
        table.insert(0, "quantity" if key == "name" else key, value, allow_duplicates=True)
    return table


def _draw(fit: Fit, folder: Path, kinds: list[str], plot_format: str) -> None:
    from senspy_bayes.plots.files import save
    from senspy_bayes.plots.kinds import telling_kinds
    from senspy_bayes.plots.style import detached

    with detached():
        for kind in telling_kinds(fit, kinds):
            save(fit.plot(kind), folder / f"{kind}.{plot_format}")
