"""`senspy-bayes measures`."""

from typing import Annotated

from senspy_bayes.cli import json_output, options as o, terminal
from senspy_bayes.cli.analysis.output_folder import refuse_to_overwrite
from senspy_bayes.cli.analysis.text_output import table_text
from senspy_bayes.detection import measures_table
from senspy_bayes.tables.files import local_path
from senspy_bayes.tables.read import read_table
from senspy_bayes.tables.write import write_csv


@o.takes(*o.COLUMNS, *o.READING)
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
    csv: Annotated[str | None, o.option("--csv", "FILE", "Output", "Save the table too.")] = None,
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
