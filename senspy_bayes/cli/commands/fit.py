"""`senspy-bayes fit`."""

from typing import Annotated

import typer

from senspy_bayes.cli import options as o
from senspy_bayes.cli.analysis.from_options import request_of
from senspy_bayes.cli.analysis.pipeline import analyse
from senspy_bayes.cli.options import Number, Text, Texts, Whole, option

_MODEL, _FAMILY, _QUESTIONS = "Model", "Options of single families", "Further results"
_FAMILIES = (
    "yesno, rating, samediff, dod, twoac, paired, betabin, psychometric, or a forced-choice "
    "protocol such as triangle."
)


def fit(
    context: typer.Context,
    family: Annotated[str, o.argument("FAMILY", _FAMILIES)],
    data: o.File,
    stimulus: o.Stimulus = None,
    response: o.Response = None,
    trials: o.Trials = None,
    count: o.Count = None,
    signal: o.Signal = None,
    levels: o.Levels = None,
    accuracy: o.Accuracy = False,
    subject: Annotated[
        Text, option("--subject", "COL", _MODEL, "Let the main parameters vary over subjects.")
    ] = None,
    formula: Annotated[
        Texts,
        option("--formula", "TEXT", _MODEL, '"d_prime ~ product + (1 | assessor)". Repeatable.'),
    ] = None,
    by: Annotated[
        Texts, option("--by", "COL", _MODEL, "Fit each group alone, by default by ml.")
    ] = None,
    origin: Annotated[
        Text, option("--origin", "NAME", _FAMILY, "yesno, rating: midpoint or noise.")
    ] = None,
    equal_variance: Annotated[
        bool, option("--equal-variance", None, _FAMILY, "rating: fix sigma at 1.")
    ] = False,
    protocol: Annotated[
        Text, option("--protocol", "NAME", _FAMILY, "betabin: such as triangle.")
    ] = None,
    uncorrected: Annotated[
        bool, option("--uncorrected", None, _FAMILY, "betabin: let pc vary, not pd.")
    ] = False,
    sigmoid: Annotated[
        Text,
        option("--sigmoid", "NAME", _FAMILY, "psychometric: logistic, normal, gumbel or weibull."),
    ] = None,
    log_x: Annotated[
        bool, option("--log-x", None, _FAMILY, "psychometric: use a log axis.")
    ] = False,
    guess: Annotated[
        Text, option("--guess", "RATE", _FAMILY, "psychometric: such as 0.5 or 1/3, free or lapse.")
    ] = None,
    lapse: Annotated[
        Text, option("--lapse", "RATE", _FAMILY, "psychometric: a number, or free.")
    ] = None,
    direction: Annotated[
        Text, option("--direction", "NAME", _FAMILY, "psychometric: rising or falling.")
    ] = None,
    overdispersion: Annotated[
        bool, option("--overdispersion", None, _FAMILY, "psychometric: let blocks vary.")
    ] = False,
    method: o.Method = None,
    prior: o.Prior = None,
    conf_level: o.ConfLevel = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    chains: o.Chains = None,
    tune: Annotated[Whole, option("--tune", "N", o.FITTING, "Warm-up steps of NUTS.")] = None,
    target_accept: Annotated[
        Number, option("--target-accept", "P", o.FITTING, "Nearer 1, NUTS takes smaller steps.")
    ] = None,
    engine: o.Engine = None,
    backend: Annotated[Text, option("--backend", "NAME", o.FITTING, "llvm or pytensor.")] = None,
    bootstrap: Annotated[
        Whole, option("--bootstrap", "N", o.FITTING, "With ml: intervals from N replicates.")
    ] = None,
    estimate: Annotated[
        Texts,
        option(
            "--estimate",
            "TEXT",
            _QUESTIONS,
            'A quantity, such as jnd, or by columns: "d_prime ~ product + assessor".',
        ),
    ] = None,
    contrast: Annotated[
        Texts,
        option(
            "--contrast",
            "TEXT",
            _QUESTIONS,
            'Differences between levels: product, or "d_prime ~ product | session".',
        ),
    ] = None,
    reference: Annotated[
        Text, option("--reference", "LEVEL", _QUESTIONS, "Contrast all others with this.")
    ] = None,
    rope: Annotated[
        Text,
        option(
            "--rope", "SIZE", _QUESTIONS, "The largest contrast that does not matter, or LOW,HIGH."
        ),
    ] = None,
    threshold: Annotated[
        Texts,
        option(
            "--threshold",
            "TEXT",
            _QUESTIONS,
            'The stimulus at a performance: 0.75, or "0.75 ~ subject".',
        ),
    ] = None,
    average_over: Annotated[
        Texts,
        option(
            "--average-over",
            "COL",
            _QUESTIONS,
            "For these, the population's mean, not a typical subject.",
        ),
    ] = None,
    test: o.Test = None,
    d_prime0: o.DPrime0 = None,
    pd0: o.Pd0 = None,
    alpha: o.Alpha = None,
    sheet: o.Sheet = None,
    sep: o.Sep = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    header: o.Header = None,
    replicates: Annotated[
        Texts,
        option(
            "--replicates",
            "COLS",
            o.READING,
            "Columns with one trial each. They become rows; use --response answer.",
        ),
    ] = None,
    where: o.Where = None,
    out: o.Out = None,
    title: Annotated[Text, option("--title", "TEXT", o.OUTPUT, "The title of the report.")] = None,
    as_json: o.Json = False,
    no_crosscheck: Annotated[
        bool,
        option("--no-crosscheck", None, o.OUTPUT, "Print no check but the diagnosis."),
    ] = False,
    no_progress: o.NoProgress = False,
) -> None:
    """Fit a task's model to a table.

    It prints the summary, a diagnosis and further checks. The default method is bayes.

    \b
    Examples:
      senspy-bayes fit yesno trials.csv --stimulus old --response said_old --subject id
      senspy-bayes fit dod panel.xlsx --stimulus pair --response rating --out results
        --formula "d_prime ~ product + (1 | assessor)" --contrast product
      senspy-bayes fit betabin panel.xlsx --protocol tetrad --response correct
        --subject assessor --method ml --test similarity --d-prime0 1
      senspy-bayes fit psychometric "runs/*.csv" --stimulus contrast --response correct
        --sigmoid weibull --guess 0.5 --by file
    """

    analyse(request_of(context.params), out, as_json)
