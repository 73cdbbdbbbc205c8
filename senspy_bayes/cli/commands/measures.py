"""`senspy-bayes measures`."""

from typing import Annotated

import typer

from senspy_bayes.cli import json_output, option_values, options as o, terminal
from senspy_bayes.cli.analysis.output_folder import refuse_to_overwrite
from senspy_bayes.cli.analysis.text_output import table_text
from senspy_bayes.detection import measures_table
from senspy_bayes.families.base import Family
from senspy_bayes.tables.files import local_path
from senspy_bayes.tables.read import read_table
from senspy_bayes.tables.write import write_csv


def measures(
    context: typer.Context,
    file: o.File,
    stimulus: o.Stimulus = None,
    response: o.Response = None,
    trials: o.Trials = None,
    count: o.Count = None,
    signal: o.Signal = None,
    levels: o.Levels = None,
    accuracy: o.Accuracy = False,
    by: Annotated[o.Texts, o.option("--by", "COL", o.COLUMNS, "Give a row for each group.")] = None,
    correction: Annotated[
        o.Text,
        o.option(
            "--correction", "NAME", None, "Of the rates: loglinear, proportional or half_count."
        ),
    ] = None,
    sheet: o.Sheet = None,
    sep: o.Sep = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    header: o.Header = None,
    where: o.Where = None,
    csv: Annotated[o.Text, o.option("--csv", "FILE", o.OUTPUT, "Save the table too.")] = None,
    as_json: o.Json = False,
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
    arguments = option_values.given(context.params, [*Family.option_names(), "by", "correction"])
    with terminal.caught_doubts() as doubts:
        table = measures_table(
            read_table(file, **option_values.file_options(context.params)), **arguments
        )
    notes = [note for note in table.attrs["notes"] if note not in doubts]
    if csv is not None:
        write_csv(table, csv)
    try:
        if as_json:
            record = {"correction": correction, "measures": table}
            terminal.show(json_output.dumps({**record, "warnings": doubts, "notes": notes}))
        else:
            terminal.show(table_text(table, table.columns.get_loc("hits")))
    finally:
        terminal.tell_notes(doubts, notes)
