"""`senspy-bayes discrim`."""

from typing import Annotated

from senspy_bayes import discrimination
from senspy_bayes.cli import json_output, options as o, terminal


@o.takes(*o.DECISION, "method", "priors", "conf_level", "seed", "engine")
def discrim(
    protocol: o.Protocol,
    correct: Annotated[int, o.argument("CORRECT", "The number of correct answers.")],
    total: Annotated[int, o.argument("TOTAL", "The number of assessors.")],
    statistic: Annotated[
        str | None,
        o.option("--statistic", "NAME", "Decision", "exact (default), likelihood or wald."),
    ] = None,
    two_sided: Annotated[
        bool, o.option("--two-sided", None, "Decision", "2afc: either product may be chosen.")
    ] = False,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Analyse a forced-choice test from its two counts.

    Each assessor must have answered once; for replicates use `fit`. The defaults are a difference
    test and the method ml, with exact intervals.

    \b
    Examples:
      senspy-bayes discrim triangle 15 30
      senspy-bayes discrim tetrad 38 100 --test similarity --d-prime0 1
    """
    arguments = o.given(options)
    if statistic is not None:
        arguments["statistic"] = statistic
    with terminal.caught_doubts() as doubts:
        result = discrimination.discrim(correct, total, protocol, two_sided=two_sided, **arguments)
    notes = [note for note in result["notes"] if note not in doubts]
    if as_json:
        record = {key: value for key, value in result.items() if key not in ("fit", "idata")}
        terminal.show(json_output.dumps({**record, "warnings": doubts, "notes": notes}))
    else:
        result["notes"] = []
        terminal.show(repr(result))
    terminal.tell_notes(doubts, notes)
