"""The commands for classical measures, which need no model: `measures`, `bet` and `rindex`."""

from math import isnan
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from senspy_bayes.cli import options as o, terminal
from senspy_bayes.cli.analysis import output_folder
from senspy_bayes.cli.analysis.output_folder import refuse_to_overwrite
from senspy_bayes.cli.formatting import json_text, table_text
from senspy_bayes.cli.option_values import number
from senspy_bayes.design.words import and_list
from senspy_bayes.detection import measures_table
from senspy_bayes.one_call.ascending import best_estimate_thresholds
from senspy_bayes.one_call.r_index import r_index
from senspy_bayes.support.messages import without_doubts
from senspy_bayes.support.rounding import significant, with_limits
from senspy_bayes.tables.files import local_path
from senspy_bayes.tables.read import read_table
from senspy_bayes.tables.write import write_csv

_OF_BET = ("levels", "double", "conf_level")
# The measures as the field abbreviates them. The rarer ones would take the table off the screen.
_USUAL = {"hits": "hits", "misses": "misses", "false_alarms": "FAs", "correct_rejections": "CRs"}
_USUAL |= {"hit_rate": "hit rate", "false_alarm_rate": "FA rate", "d_prime": "d′", "c_bias": "c"}
_USUAL |= {"beta": "β", "a_prime": "A′", "beta_doubleprime": "B″"}
_RARER = {"bppd": "B″D", "b_prime_h": "B′H", "a_mz": "A", "b_mz": "b"}
_Csv = Annotated[str | None, o.option("--csv", "FILE", "Output", "Save the table too.")]


@o.takes(*o.COLUMNS, *o.READING, "full")
def measures(
    file: o.File,
    by: Annotated[
        list[str] | None, o.option("--by", "COL", "Columns", "Give a row for each group.")
    ] = None,
    correction: Annotated[
        str | None,
        o.option(
            "--correction", "NAME", None, "Of the rates: loglinear, proportional or half_count."
        ),
    ] = None,
    csv: _Csv = None,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Count yes/no trials and give d′, c, A′ and more.

    These are closed forms, with no intervals; `fit yesno` gives those.

    \b
    Examples:
      senspy-bayes measures trials.csv --stimulus old --response said_old --by subject
      senspy-bayes measures run.json --where "task == response" --correction loglinear
        --stimulus correct_response --signal j --response response --levels f,j
    """
    if csv is not None:
        refuse_to_overwrite(file, [local_path(csv)])
    arguments = o.given({**options, "by": by}, [*o.COLUMNS, "by"])
    with terminal.caught_doubts() as doubts:
        data = read_table(file, **o.given(options, o.READING))
        table = measures_table(data, correction=correction, **arguments)
    notes = without_doubts(table.attrs["notes"])
    if csv is not None:
        write_csv(table, csv)
    try:
        if as_json:
            record = {"correction": correction, "measures": table}
            terminal.show(json_text({**record, "warnings": doubts, "notes": notes}))
        else:
            terminal.show(_measures_text(table, full=bool(options["full"])))
    finally:
        terminal.tell_notes(doubts, notes)


def _measures_text(table: pd.DataFrame, *, full: bool) -> str:
    labels = list(table).index("hits")
    names = (_USUAL | _RARER) if full else _USUAL
    shown = table[[*table.columns[:labels], *names]]
    text = table_text(shown.set_axis([*table.columns[:labels], *names.values()], axis=1), labels)
    return text if full else f"{text}\n--full adds {and_list(list(_RARER.values()))}."


@o.takes(*_OF_BET, *o.READING, "title", "brief")
def bet(
    file: o.File,
    stimulus: Annotated[str, o.option("--stimulus", "COL", "Columns", "The concentration.")],
    response: Annotated[str, o.option("--response", "COL", "Columns", "Right or wrong.")],
    subject: Annotated[str | None, o.option("--subject", "COL", "Columns", "The person.")] = None,
    series: Annotated[
        str | None, o.option("--series", "COL", "Columns", "A person's repeated series.")
    ] = None,
    protocol: Annotated[str, o.option("--protocol", "NAME", None, "3afc by default.")] = "3afc",
    dilution: Annotated[
        bool | None,
        o.option("--dilution/--no-dilution", None, "Columns", "A larger value is a weaker sample."),
    ] = None,
    csv: _Csv = None,
    out: Annotated[
        str | None, o.option("--out", "DIR", "Output", "Write the table and one page to a folder.")
    ] = None,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Give best-estimate thresholds from ascending forced-choice series.

    \b
    Example:
      senspy-bayes bet series.xlsx --stimulus ppm --response correct --subject assessor
    """
    if csv is not None:
        refuse_to_overwrite(file, [local_path(csv)])
    if out is None and (misplaced := list(o.given(options, ("title", "brief")))):
        raise output_folder.needed_for(misplaced[0])
    with terminal.caught_doubts() as doubts:
        table = best_estimate_thresholds(
            read_table(file, **o.given(options, o.READING)),
            stimulus=stimulus,
            response=response,
            subject=subject,
            series=series,
            protocol=protocol,
            dilution=dilution,
            **o.given(options, _OF_BET),
        )
    if csv is not None:
        write_csv(table, csv)
    about = {key: value for key, value in table.attrs.items() if key != "curve"}
    notes = without_doubts(about["notes"])
    group, lower, upper = with_limits(about["group"], *about["ci_group"])
    interval = f" ({100 * about['conf_level']:g}% interval {lower} to {upper})"
    if isnan(about["ci_group"][0]):  # One person gives no interval.
        interval = ""
    lines = [f"The group's best-estimate threshold is {group}{interval}."]
    if not isnan(curve := about["curve_threshold"]):
        lines.append(f"The fitted curve is halfway above guessing at {significant(curve)}.")
    text = "\n".join([*lines, "", table_text(table, list(table).index("trials"))])
    record = {"thresholds": table, **about, "warnings": doubts, "notes": notes}
    if out is not None:
        _write_thresholds(local_path(out), file, record, o.given(options, ("title",)).get("title"))
    try:
        terminal.show(json_text(record) if as_json else text)
    finally:
        terminal.tell_notes(doubts, notes)


def _write_thresholds(folder: Path, file: str, record: dict[str, Any], title: str | None) -> None:
    """Write a folder of results, whose only report is the brief one."""
    from senspy_bayes.report.brief.page import ascending_page

    files = ["report.html", output_folder.RECORD, "thresholds.csv"]
    output_folder.mend(folder)
    touched = [*files, *output_folder.earlier_files(folder)]
    refuse_to_overwrite(file, [folder / name for name in touched])
    with output_folder.staging(folder) as new:
        (new / "report.html").write_bytes(ascending_page(record["thresholds"], title))
        write_csv(record["thresholds"], new / "thresholds.csv")
        text = json_text({**record, "files": files})
        (new / output_folder.RECORD).write_text(text + "\n", encoding="utf-8")


@o.takes("conf_level")
def rindex(
    reference: Annotated[str, o.argument("REFERENCE", "The reference's counts of each answer.")],
    test: Annotated[str, o.argument("TEST", "The test product's.")],
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Give the R-index, with its interval and test.

    The counts run from "sure it is the reference" to "sure it is not".

    \b
    Example:
      senspy-bayes rindex 20,15,10,5 8,10,14,18
    """
    first, second = (
        [number(part, name) for part in text.split(",")]
        for name, text in (("REFERENCE", reference), ("TEST", test))
    )
    with terminal.caught_doubts() as doubts:
        result = r_index(first, second, **o.given(options))
    notes = without_doubts(result["notes"])
    result["notes"] = []  # They go to standard error, and not into the printed result.
    record = {**result, "warnings": doubts, "notes": notes}
    terminal.show(json_text(record) if as_json else repr(result))
    terminal.tell_notes(doubts, notes)
