"""`senspy-bayes bet`."""

from typing import Annotated

from senspy_bayes.cli import json_output, options as o, terminal
from senspy_bayes.cli.analysis.output_folder import refuse_to_overwrite
from senspy_bayes.cli.analysis.text_output import table_text
from senspy_bayes.one_call.ascending import best_estimate_thresholds
from senspy_bayes.tables.files import local_path
from senspy_bayes.tables.read import read_table
from senspy_bayes.tables.write import write_csv

_OWN = ("levels", "double", "conf_level")


@o.takes(*_OWN, *o.READING)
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
    csv: Annotated[str | None, o.option("--csv", "FILE", "Output", "Save the table too.")] = None,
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
    with terminal.caught_doubts() as doubts:
        table = best_estimate_thresholds(
            read_table(file, **o.given(options, o.READING)),
            stimulus=stimulus,
            response=response,
            subject=subject,
            series=series,
            protocol=protocol,
            dilution=dilution,
            **o.given(options, _OWN),
        )
    if csv is not None:
        write_csv(table, csv)
    about = {key: value for key, value in table.attrs.items() if key != "curve"}
    notes = [note for note in about["notes"] if note not in doubts]
    lower, upper = about["ci_group"]
    text = (
        f"{table_text(table, list(table).index('trials'))}\n"
        f"The group's best-estimate threshold is {about['group']:.4g} "
        f"({100 * about['conf_level']:g}% interval {lower:.4g} to {upper:.4g}).\n"
        f"The fitted curve is halfway above guessing at {about['curve_threshold']:.4g}."
    )
    record = {"thresholds": table, **about, "warnings": doubts, "notes": notes}
    try:
        terminal.show(json_output.dumps(record) if as_json else text)
    finally:
        terminal.tell_notes(doubts, notes)
