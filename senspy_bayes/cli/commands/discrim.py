"""`senspy-bayes discrim`."""

from typing import Annotated

import typer

from senspy_bayes import discrimination
from senspy_bayes.cli import json_output, option_values, options as o, terminal

_ARGUMENTS = ("test", "d_prime0", "pd0", "alpha", "statistic", "two_sided")
_FITTING = ("method", "engine", "conf_level", "seed")


def discrim(
    context: typer.Context,
    protocol: o.Protocol,
    correct: Annotated[int, o.argument("CORRECT", "The number of correct answers.")],
    total: Annotated[int, o.argument("TOTAL", "The number of assessors.")],
    test: o.Test = None,
    d_prime0: o.DPrime0 = None,
    pd0: o.Pd0 = None,
    alpha: o.Alpha = None,
    statistic: Annotated[
        o.Text, o.option("--statistic", "NAME", o.DECISION, "exact (default), likelihood or wald.")
    ] = None,
    two_sided: Annotated[
        bool, o.option("--two-sided", None, o.DECISION, "2afc: either product may be chosen.")
    ] = False,
    method: o.Method = None,
    prior: o.Prior = None,
    conf_level: o.ConfLevel = None,
    seed: o.Seed = None,
    engine: o.Engine = None,
    as_json: o.Json = False,
) -> None:
    """Analyse a forced-choice test from its two counts.

    Each assessor must have answered once; for replicates use `fit`. The defaults are a difference
    test and the method ml, with exact intervals.

    \b
    Examples:
      senspy-bayes discrim triangle 15 30
      senspy-bayes discrim tetrad 38 100 --test similarity --d-prime0 1
    """

    arguments = option_values.given(context.params, (*_ARGUMENTS, *_FITTING))
    with terminal.caught_doubts() as doubts:
        result = discrimination.discrim(
            correct, total, protocol, priors=option_values.priors(prior or ()), **arguments
        )
    notes = [note for note in result["notes"] if note not in doubts]
    if as_json:
        record = {key: value for key, value in result.items() if key not in ("fit", "idata")}
        terminal.show(json_output.dumps({**record, "warnings": doubts, "notes": notes}))
    else:
        result["notes"] = []
        terminal.show(repr(result))
    terminal.tell_notes(doubts, notes)
