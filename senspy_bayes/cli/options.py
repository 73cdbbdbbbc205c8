"""Options that several commands share. Each has the name of the Python argument that it sets."""

from typing import Annotated

import typer
from typer.models import ArgumentInfo, OptionInfo

READING = "Reading the file"
COLUMNS = "Columns"
FITTING = "Fitting"
DECISION = "Decision"
OUTPUT = "Output"


def option(flag: str, metavar: str | None, section: str | None, text: str) -> OptionInfo:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel=section, show_default=False
    )


def argument(metavar: str, text: str) -> ArgumentInfo:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


Text = str | None
Texts = list[str] | None
Whole = int | None
Number = float | None

File = Annotated[str, argument("FILE", "A table, a folder of tables, or a pattern in quotes.")]
Protocol = Annotated[
    str, argument("PROTOCOL", "triangle, tetrad, duotrio, 2afc, 3afc, hexad, twofive and others.")
]

Sheet = Annotated[Text, option("--sheet", "NAME", READING, "A workbook's sheet, or its number.")]
Sep = Annotated[Text, option("--sep", "SIGN", READING, "One character, tab or space.")]
Decimal = Annotated[Text, option("--decimal", "SIGN", READING, "The decimal mark: . or ,")]
Encoding = Annotated[Text, option("--encoding", "NAME", READING, "Such as cp1251.")]
Header = Annotated[
    Text, option("--header", "LINE", READING, "The line of the column names, or none.")
]
Where = Annotated[
    Texts, option("--where", "TEST", READING, 'Rows to keep: "task == response". Repeatable.')
]

Stimulus = Annotated[Text, option("--stimulus", "COL", COLUMNS, "What was presented.")]
Response = Annotated[
    Texts,
    option(
        "--response",
        "COL",
        COLUMNS,
        "The answer; or successes, with --trials; or count columns in order: n_no,n_yes. For "
        "noise and signal counts in one row, give it twice, noise first.",
    ),
]
Trials = Annotated[Text, option("--trials", "COL", COLUMNS, "The number of trials in each row.")]
Count = Annotated[Text, option("--count", "COL", COLUMNS, "How often each row occurred.")]
Signal = Annotated[
    Texts,
    option("--signal", "A,B", COLUMNS, "The stimulus values that are signal or different pairs."),
]
Levels = Annotated[
    Texts,
    option(
        "--levels",
        "A,B",
        COLUMNS,
        'The answers, from "no" or "same" upwards. Brackets join codes: "[1,2,3],[4,5,6]".',
    ),
]
Accuracy = Annotated[
    bool, option("--accuracy", None, COLUMNS, "The response is right or wrong, not the answer.")
]

Method = Annotated[Text, option("--method", "NAME", FITTING, "bayes, ml or map.")]
Engine = Annotated[Text, option("--engine", "NAME", FITTING, "pymc, or numpy without groups.")]
Prior = Annotated[
    Texts, option("--prior", "TEXT", FITTING, 'Such as "d_prime ~ HalfNormal(2)". Repeatable.')
]
ConfLevel = Annotated[
    Number, option("--conf-level", "P", FITTING, "The level of the intervals; 0.95 by default.")
]
Seed = Annotated[Whole, option("--seed", "N", FITTING, "Makes the random draws repeatable.")]
Draws = Annotated[Whole, option("--draws", "N", FITTING, "Draws a chain; 1000 by default.")]
Chains = Annotated[Whole, option("--chains", "N", FITTING, "4 by default.")]

Test = Annotated[Text, option("--test", "KIND", DECISION, "difference or similarity.")]
DPrime0 = Annotated[Number, option("--d-prime0", "D", DECISION, "The test's limit, as d′.")]
Pd0 = Annotated[
    Number, option("--pd0", "P", DECISION, "The limit, as a proportion of discriminators.")
]
Alpha = Annotated[Number, option("--alpha", "P", DECISION, "The error rate; 0.05 by default.")]

Out = Annotated[
    Text, option("--out", "DIR", OUTPUT, "Write the report, plots, tables and fit to a folder.")
]
Json = Annotated[bool, option("--json", None, OUTPUT, "Print the results as JSON.")]
NoProgress = Annotated[bool, option("--no-progress", None, OUTPUT, "Show no progress bars.")]
