"""`senspy-bayes sequential`."""

import warnings
from typing import Annotated, Any

from senspy_bayes.cli import options as o, terminal
from senspy_bayes.cli.analysis.output_folder import refuse_to_overwrite
from senspy_bayes.cli.formatting import json_text
from senspy_bayes.cli.option_values import items, sample
from senspy_bayes.planning.sequential import SequentialPlan, sequential_plan
from senspy_bayes.support.errors import DataError, FitWarning
from senspy_bayes.support.messages import Argument, Message, without_doubts
from senspy_bayes.tables.files import local_path
from senspy_bayes.tables.read import read_table

_MATTERS, _PLAN, _ANSWERS = "The smallest difference that matters, as one of", "The plan", "Answers"


@o.takes("double", *o.FILE)
def sequential(
    protocol: o.Protocol,
    file: Annotated[
        str | None, o.argument("[FILE]", "The answers so far: a row for each assessor, in order.")
    ] = None,
    d_prime: Annotated[float | None, o.option("--d-prime", "D", _MATTERS, "d′.")] = None,
    pd: Annotated[
        float | None, o.option("--pd", "P", _MATTERS, "The share of discriminators.")
    ] = None,
    pc: Annotated[float | None, o.option("--pc", "P", _MATTERS, "The proportion correct.")] = None,
    alpha: Annotated[
        float, o.option("--alpha", "P", _PLAN, "The risk of a false “different”; 0.05 by default.")
    ] = 0.05,
    beta: Annotated[
        float, o.option("--beta", "P", _PLAN, "The risk of a false “similar”; 0.1 by default.")
    ] = 0.1,
    most: Annotated[int | None, o.option("--most", "N", _PLAN, "Stop at N assessors.")] = None,
    answers: Annotated[
        str | None, o.option("--answers", "A,B", _ANSWERS, "In place of FILE, in order: 1,0,0,1.")
    ] = None,
    response: Annotated[
        str | None, o.option("--response", "COL", _ANSWERS, "The column of right and wrong.")
    ] = None,
    subject: Annotated[
        str | None,
        o.option("--subject", "COL", _ANSWERS, "The assessors. false lets one person repeat."),
    ] = None,
    levels: Annotated[
        str | None, o.option("--levels", "A,B", _ANSWERS, "The codes of wrong, and then of right.")
    ] = None,
    plot: Annotated[
        str | None, o.option("--plot", "FILE", "Output", "Save the chart as .png, .pdf or .svg.")
    ] = None,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Plan a sequential test, and say after each assessor whether to go on.

    Without answers it prints the plan, with its exact risks. With them it says "Go on" or "Stop".
    Each assessor answers once. Keep to one plan from the first answer to the last.

    \b
    Examples:
      senspy-bayes sequential triangle --pd 0.3
      senspy-bayes sequential triangle --pd 0.3 --most 80 --answers 1,0,0,1
      senspy-bayes sequential tetrad panel.xlsx --d-prime 1 --plot chart.png
    """
    reading = o.given(options, o.FILE)
    columns = {"response": response, "subject": subject and sample(subject)}
    columns = {name: value for name, value in columns.items() if value is not None}
    _refuse_misplaced(file, answers, [*columns, *reading])
    if plot is not None and file is not None:
        refuse_to_overwrite(file, [local_path(plot)])
    how: dict[str, Any] = {**columns, "levels": None if levels is None else items(levels)}
    with terminal.caught_doubts() as doubts:
        plan = sequential_plan(
            protocol,
            d_prime=d_prime,
            pd=pd,
            pc=pc,
            alpha=alpha,
            beta=beta,
            most=most,
            double=bool(options["double"]),
        )
        so_far = _typed(answers) if file is None else read_table(file, **reading)
        result = plan if so_far is None else plan.decide(so_far, **how)
    notes = without_doubts(result["notes"])
    record = {**plan, **result, "warnings": doubts, "notes": notes}
    shown = type(result)(result, notes=[])  # They go to standard error.
    shown.title = result.title
    try:
        terminal.show(json_text(record) if as_json else repr(shown))
    finally:
        terminal.tell_notes(doubts, notes)
    if plot is not None:
        _save_chart(plan, so_far, how, plot)


def _refuse_misplaced(file: str | None, answers: str | None, for_a_file: list[str]) -> None:
    if file is None and for_a_file:
        raise DataError(
            Message("{argument} is for a file of answers.", argument=Argument(for_a_file[0]))
        )
    if file is not None and answers is not None:
        raise DataError(Message("Give the answers in a file or as {@answers}, but not both."))
    if file is not None and set(file) <= set("01, ") and not local_path(file).exists():
        raise DataError(
            Message("There is no file {file!r}. Type answers as in {@answers='1,0,1'}.", file=file)
        )


def _typed(answers: str | None) -> list[Any] | None:
    """Read the list of `--answers`, which a script may leave empty before the first assessor."""
    if answers is None:
        return None
    return items(answers) if answers.strip() else []


def _save_chart(plan: SequentialPlan, answers: object, how: dict[str, Any], path: str) -> None:
    from senspy_bayes.plots.style import detached, save

    with detached(), warnings.catch_warnings(action="ignore", category=FitWarning):  # Told above.
        save(plan.plot(answers, **how), local_path(path))
