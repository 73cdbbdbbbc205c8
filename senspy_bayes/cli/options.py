"""Every option of an analysis, by the name of the Python argument that it sets.

A line in one of these tables makes an option of `fit` and a key of analysis files, and the table
that holds it says which function gets the value.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from typer.models import ArgumentInfo, OptionInfo

from senspy_bayes.cli import option_values as read


@dataclass(frozen=True)
class Option:
    """`kind` is `list` for one that may be repeated. `convert` turns its text into the argument."""

    metavar: str | None
    help: str
    kind: type = str
    convert: Callable[..., object] | None = None
    flag: str = ""  # If it is not the argument's name.


def _switch(text: str) -> Option:
    return Option(None, text, bool)


def _switch_off(flag: str, text: str) -> Option:
    return Option(None, text, bool, lambda _: False, flag)


# Arguments of `read_table`.
FILE = {
    "sheet": Option(
        "NAME", "A workbook's sheet, its number, or all. Repeatable.", list, read.sheets
    ),
    "sep": Option("SIGN", "One character, tab or space."),
    "decimal": Option("SIGN", "The decimal mark: . or ,"),
    "encoding": Option("NAME", "Such as cp1251."),
    "header": Option("LINE", "The line of the column names, or none.", str, read.header),
    "where": Option("TEST", 'Rows to keep: "task == response". Repeatable.', list, list),
    "missing": Option(
        "CODES",
        'Codes for no value: -10,99; or in one column: "rating = 9". Repeatable.',
        list,
        read.missing,
    ),
    "compute": Option("TEXT", 'A new column: "x = right - left". Repeatable.', list, list),
}
READING = FILE | {
    "replicates": Option(
        "COLS",
        "Columns with one trial each. They become rows; use --response answer.",
        list,
        read.names,
    )
}
# Arguments of the family.
COLUMNS = {
    "stimulus": Option("COL", "What was presented. For mlds, three or four columns: A,B,C."),
    "response": Option(
        "COL",
        "The answer; or successes, with --trials; or count columns in order: n_no,n_yes. For "
        "noise and signal counts in one row, give it twice, noise first. For ranks, each "
        "product's column: A,B,C.",
        list,
        read.columns,
    ),
    "trials": Option("COL", "The number of trials in each row."),
    "count": Option("COL", "How often each row occurred."),
    "signal": Option(
        "A,B", "The stimulus values that are signal or different pairs.", list, read.flat
    ),
    "levels": Option(
        "A,B",
        'The answers, from "no" or "same" upwards. Brackets join codes: "[1,2,3],[4,5,6]". '
        "null is no response, and space the space bar.",
        list,
        read.nested,
    ),
    "accuracy": _switch("The response is right or wrong, not the answer."),
}
FAMILY = {
    "origin": Option("NAME", "yesno and ratings: midpoint or noise."),
    "confidence": Option(
        "COL",
        'rating, metad: join this with the choice in --response. Or "COL = low,mid,high".',
        str,
        read.confidence,
    ),
    "noise": Option(
        "NAME", "normal; or rating, pairs: logistic; rating: gumbel_min, gumbel_max; ranks: gumbel."
    ),
    "first": Option("COL", "pairs: the first item. Answers run from its win to the second's."),
    "second": Option("COL", "pairs: the second item."),
    "order_effect": _switch("pairs: estimate the advantage of coming first."),
    "product": Option("COL", "ranks: the product, if each has a row of its own."),
    "ballot": Option("COLS", "ranks: what says which ballot such a row is on.", list, read.names),
    "blank": Option("NAME", "ranks: a product with no rank is not_served, last or middle."),
    "reference_item": Option("ITEM", "pairs, ranks, mlds: the item whose value is 0."),
    "convention": Option("NAME", "metad: relative or absolute."),
    "rule": Option("NAME", "samediff: differencing or independent."),
    "equal_variance": _switch("rating: fix sigma at 1."),
    "protocol": Option("NAME", "Such as triangle; forced_choice: or a column of them."),
    "double": _switch("Forced choice: a trial is two tests that must both be right."),
    "corrected": _switch_off("--uncorrected", "betabin: let pc vary, not pd."),
    "sigmoid": Option("NAME", "psychometric: logistic, normal, gumbel or weibull."),
    "log_x": _switch("psychometric: use a log axis."),
    "guess": Option("RATE", "psychometric: 0.5, 1/3, free, lapse or a column.", str, read.rate),
    "lapse": Option(
        "RATE", "psychometric, simultaneity: a number, or free, the default.", str, read.rate
    ),
    "direction": Option("NAME", "psychometric: rising or falling."),
    "overdispersion": _switch("psychometric: let blocks vary."),
}
# Arguments of `Model`.
MODEL = {
    "subject": Option(
        "COL", "The people; by default a column with a usual name. false pools.", str, read.sample
    ),
    "item": Option("COL", "A sample of words, images or the like. false pools.", str, read.sample),
    "formulas": Option(
        "TEXT",
        'A predictor of all main parameters: product. Or of one: "tau ~ 1". A law: '
        '"= power(ppm, unit, exponent)", or "d_prime == rate * week". Repeatable.',
        list,
        read.formulas,
        "--formula",
    ),
    "priors": Option(
        "TEXT", 'Such as "d_prime ~ HalfNormal(2)". Repeatable.', list, read.priors, "--prior"
    ),
}
# Arguments of `Model.fit` that `fit_each` does not take, and then all of them.
ONE_FIT = {
    "tune": Option("N", "Warm-up steps of NUTS.", int),
    "target_accept": Option("P", "Nearer 1, NUTS takes smaller steps.", float),
    "backend": Option("NAME", "llvm (default) or pymc."),
    "quadrature": Option("N", "ml with groups: nodes for each effect; 1 is Laplace.", int),
    "sampler_options": Option(
        "TEXT",
        'With --backend pymc, for pm.sample: "cores = 2". Repeatable.',
        list,
        read.sampler_options,
        "--sampler-option",
    ),
}
FITTING = {
    "method": Option("NAME", "bayes, ml or map."),
    "engine": Option("NAME", "pymc, or numpy without groups."),
    "conf_level": Option("P", "The level of the intervals; 0.95 by default.", float),
    "seed": Option("N", "Makes the random draws repeatable.", int),
    "draws": Option("N", "Draws a chain; 1000 by default.", int),
    "chains": Option("N", "4 by default.", int),
    **ONE_FIT,
}
# Keys that the command itself acts on.
STEPS = {
    "by": Option("COL", "Fit each group alone, by default by ml.", list, read.names),
    "bootstrap": Option("N", "With ml: intervals from N replicates.", int),
}
OUTPUT = {
    "title": Option("TEXT", "The title of the report."),
    "labels": Option(
        "TEXT",
        'A name to show in the report: "tms_site ~ stimulation site". Repeatable.',
        list,
        read.labels,
        "--label",
    ),
    "plot_format": Option("KIND", "For the plots in --out: png, pdf or svg."),
    "brief": _switch("With --out, make the report one page for whoever decides."),
    "assessors": _switch("List who discriminates, stands out or answers backwards."),
    "assessors_over": Option("COL", "List and chart them in each period of this column."),
    "full": _switch("Print every row, parameter and check, not only the answer."),
    "crosscheck": _switch_off("--no-crosscheck", "Print no check but the diagnosis."),
    "progress": _switch_off("--no-progress", "Show no progress bars."),
}
# Each of these asks a question of the fit, by the method of its name.
QUESTIONS = {
    "estimates": Option(
        "TEXT",
        'A quantity, such as jnd, or several by columns: "d_prime, criterion ~ product + day".',
        list,
        flag="--estimate",
    ),
    "contrast": Option(
        "TEXT",
        'Differences between levels: product, or "d_prime ~ product | session". Differences of '
        'differences: "group * session".',
        list,
    ),
    "trend": Option(
        "TEXT",
        'The mean slope over a numeric predictor: dose, or "d_prime ~ dose | group".',
        list,
    ),
    "anova": _switch("Test each term of the formulas, interactions included."),
    "ranking": Option(
        "TEXT",
        'From best to worst, with letters: item, or "d_prime ~ item | session".',
        list,
    ),
    "threshold": Option(
        "TEXT",
        'The stimulus at a performance: 0.75, or "0.6,0.8 ~ subject". With --over, where a '
        'quantity reaches a value: "d_prime = 1 ~ pack".',
        list,
    ),
}
# Arguments of those methods and of `verdict`. Each goes to every question that takes it.
DETAILS = {
    "reaches": Option("VALUE", "Contrast the places where the quantity reaches this.", float),
    "over": Option(
        "COL",
        "The predictor of a trend, or along which a value is reached. Write --trend then as you "
        "would --estimate.",
    ),
    "crossing": Option("WAY", "Whether the value is reached rising or falling."),
    "trend_over": Option("COL", "Contrast the trends over this numeric predictor."),
    "reference": Option("LEVEL", "Contrast all others with this."),
    "rope": Option(
        "SIZE", "The largest contrast that does not matter, or LOW,HIGH.", str, read.rope
    ),
    "average_over": Option(
        "COL",
        "For these, the population's mean, not a typical subject; or none.",
        list,
        read.averaged,
    ),
    "at": Option("TEXT", 'Values of a predictor: "dose = 1.5,3". Repeatable.', list, read.at),
    "mean": Option(
        "KIND",
        "arithmetic or geometric. With it, a population's threshold is the mean of people's own, "
        "and not that of their mean curve.",
    ),
    "quantile": Option(
        "SHARE", "The value that this share of people are below: 0.1, or 0.1,0.9.", str, read.shares
    ),
    "scale": Option("KIND", "Contrast by difference or ratio."),
    "adjust": Option("NAME", "For many comparisons: holm, simultaneous or none."),
    "statistic": Option(
        "NAME", "The test under ml: exact, likelihood, score, wald, barnard or wilcoxon."
    ),
    "interval": Option("NAME", "Of one count: exact, likelihood, score or wald."),
    "alternative": Option("SIDE", "Test a signed d′ on one side: greater or less."),
    "power": Option("P", "Say how large a new test would settle it with this chance.", float),
}
DECISION = {
    "test": Option(
        "KIND", 'difference or similarity. In fit, by columns too: "similarity ~ brand".'
    ),
    "d_prime0": Option("D", "The test's limit, as d′.", float),
    "pd0": Option("P", "The limit, as a proportion of discriminators.", float),
    "alpha": Option("P", "The error rate; 0.05 by default.", float),
}

SECTIONS = {
    "Columns": COLUMNS,
    "Model": MODEL | STEPS,
    "Options of single families": FAMILY,
    "Fitting": FITTING,
    "Further results": QUESTIONS | DETAILS,
    "Decision": DECISION,
    "Reading the file": READING,
    "Output": OUTPUT,
}
ALL = {name: one for section in SECTIONS.values() for name, one in section.items()}


def option(flag: str, metavar: str | None, section: str | None, text: str) -> OptionInfo:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel=section, show_default=False
    )


def argument(metavar: str, text: str) -> ArgumentInfo:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


File = Annotated[str, argument("FILE", "A table, a folder of tables, or a pattern in quotes.")]
Protocol = Annotated[
    str, argument("PROTOCOL", "triangle, tetrad, duotrio, 2afc, 3afc, hexad, twofive and others.")
]
Out = Annotated[
    str | None,
    option("--out", "DIR", "Output", "Write the report, plots, tables and fit to a folder."),
]
Json = Annotated[bool, option("--json", None, "Output", "Print the results as JSON.")]


def takes[F: Callable[..., None]](*names: str) -> Callable[[F], F]:
    """Give a command these options. It receives them as `**options`, to pass to `given`."""

    def decorate(command: F) -> F:
        own = list(inspect.signature(command).parameters.values())[:-1]
        needed = [p for p in own if p.default is p.empty]
        parameters = [*needed, *map(_parameter, names), *own[len(needed) :]]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def given(options: Mapping[str, Any], names: Iterable[str] | None = None) -> dict[str, Any]:
    """Return the options that were typed, or those of them among `names`, as arguments."""
    found = {}
    for name in options if names is None else names:
        value, convert = options.get(name), ALL[name].convert
        if value is not None and value is not False and value not in ((), []):
            found[name] = convert(value) if convert else value
    return found


def _parameter(name: str) -> inspect.Parameter:
    one = ALL[name]
    section = next(title for title, section in SECTIONS.items() if name in section)
    info = option(one.flag or "--" + name.replace("_", "-"), one.metavar, section, one.help)
    kind = {bool: bool, list: list[str] | None}.get(one.kind, one.kind | None)
    return inspect.Parameter(
        name,
        inspect.Parameter.POSITIONAL_OR_KEYWORD,
        default=False if one.kind is bool else None,
        annotation=Annotated[kind, info],
    )
