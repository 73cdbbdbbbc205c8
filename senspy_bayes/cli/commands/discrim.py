"""`senspy-bayes discrim`."""

from typing import Annotated, Any

import pandas as pd

from senspy_bayes import discrimination
from senspy_bayes.cli import options as o, terminal
from senspy_bayes.cli.analysis import output_folder
from senspy_bayes.cli.analysis.pipeline import analyse, analyse_table
from senspy_bayes.cli.analysis.request import Request
from senspy_bayes.cli.formatting import json_text
from senspy_bayes.estimates.panel_size import USUAL_POWER
from senspy_bayes.estimates.question import usual_test
from senspy_bayes.families.forced_choice.family import ForcedChoice
from senspy_bayes.families.forced_choice.protocols import get_protocol
from senspy_bayes.families.forced_choice.spellings import why_no_protocol
from senspy_bayes.families.two_products import PairedComparison
from senspy_bayes.one_call.panel import recommend
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message, joined, without_doubts
from senspy_bayes.tables.read import read_table

_COLUMNS = ("response", "trials", "count", "levels")
_OF_THE_TEST = (*o.DECISION, "statistic", "interval", "adjust", "power")
_OF_THE_REPORT = ("title", "brief", "plot_format")
_FOR_A_FILE = (
    *_COLUMNS,
    "subject",
    "item",
    "adjust",
    "power",
    "assessors",
    "assessors_over",
    *o.READING,
)
_FOR_COUNTS = ("method", "priors", "engine")


@o.takes(
    *dict.fromkeys(
        [*_OF_THE_TEST, *_FOR_A_FILE, "double", *_FOR_COUNTS, "conf_level", "seed", *_OF_THE_REPORT]
    ),
    "full",
)
def discrim(
    protocol: o.Protocol,
    correct: Annotated[
        str, o.argument("FILE|CORRECT", "A panel's table, or the number of correct answers.")
    ],
    total: Annotated[
        int | None, o.argument("[TOTAL]", "After CORRECT, the number of assessors.")
    ] = None,
    by: Annotated[
        list[str] | None, o.option("--by", "COL", "Columns", "The products, each with its verdict.")
    ] = None,
    two_sided: Annotated[
        bool, o.option("--two-sided", None, "Decision", "2afc: either product may be chosen.")
    ] = False,
    out: o.Out = None,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Decide a forced-choice test, from a panel's file or from two counts.

    A file may hold replicates and several products. The analysis is chosen to suit it. Its
    PROTOCOL may be a column of them. Two counts are of one answer from each assessor, and get the
    exact test and intervals. With a limit the default test is similarity.

    \b
    Examples:
      senspy-bayes discrim triangle 15 30
      senspy-bayes discrim tetrad 38 100 --test similarity --d-prime0 1
      senspy-bayes discrim tetrad panel.xlsx --response correct --subject assessor
        --by product --d-prime0 1 --adjust holm --out decision --brief
    """
    given = o.given({**options, "by": by})
    if total is not None or not why_no_protocol(protocol):  # A file may have a column of them.
        protocol = get_protocol(protocol, given.pop("double", False)).name
    if correct.lstrip("-").isdecimal() != (total is not None):
        raise DataError("After the protocol give a file, or two whole numbers: CORRECT and TOTAL.")
    if total is None:
        # A file is analysed by ML, so --method ml asks for nothing else and may stand.
        if misplaced := [name for name in _FOR_COUNTS if given.get(name, "ml") != "ml"]:
            name = misplaced[0]
            raise DataError(
                Message(
                    "{argument} is for two counts. To choose a file's analysis, use `fit`.",
                    argument=Argument(name),
                )
            )
        if two_sided:
            raise DataError(
                Message("{@two_sided} is for two counts. For a file, use `fit paired`.")
            )
        return _panel(protocol, correct, given, out, as_json)
    if misplaced := [name for name in (*_FOR_A_FILE, "by") if name in given]:
        raise DataError(
            Message(
                "{argument} is for a panel's file, and not for two counts.",
                argument=Argument(misplaced[0]),
            )
        )
    return _counts(protocol, int(correct), total, two_sided, given, out, as_json)


def _panel(protocol: str, file: str, given: dict[str, Any], out: str | None, as_json: bool) -> None:
    with terminal.caught_doubts():  # The analysis reads the table again, and reports them.
        table = read_table(file, **{name: given[name] for name in o.READING if name in given})
        columns = {name: given.pop(name) for name in _COLUMNS if name in given}
        family = ForcedChoice(protocol, double=given.get("double", False), **columns)
    test = given.get("test") or usual_test(given.get("d_prime0"), given.get("pd0"))
    subject, by = given.pop("subject", None), given.pop("by", None)
    with terminal.caught_doubts() as doubts:
        chosen = recommend(table, family, test, subject, given.get("item"), by)
    verdict = {"test": test, "power": USUAL_POWER}
    verdict |= _taken(given, _OF_THE_TEST) | ({"by": chosen.by} if chosen.by else {})
    keys = {name: getattr(chosen.family, name) for name in _COLUMNS} | {"subject": chosen.subject}
    keys = {name: value for name, value in keys.items() if value is not None}
    keys |= {"family": chosen.family.name, "protocol": protocol, "formulas": chosen.formulas}
    keys |= {
        "item": False,
        "data": file,
        "method": "ml",
        "crosscheck": False,
        "verdict": [verdict],
        **given,
    }
    analyse(Request(keys), out, as_json, reason=joined([chosen.reason, *doubts]))


def _counts(
    protocol: str,
    correct: int,
    total: int,
    two_sided: bool,
    given: dict[str, Any],
    out: str | None,
    as_json: bool,
) -> None:
    if (report := _taken(given, _OF_THE_REPORT)) and out is None:
        raise output_folder.needed_for(next(iter(report)))
    report |= _taken(given, ("full",))  # Without a report, all of the result is printed anyway.
    with terminal.caught_doubts() as doubts:
        result = discrimination.discrim(correct, total, protocol, two_sided=two_sided, **given)
    if out is not None:
        verdict = {"test": result["test"]} | _taken(given, _OF_THE_TEST)
        keys = {"family": PairedComparison.name if two_sided else protocol, "method": "ml"}
        keys |= {"response": "correct", "trials": "total"}
        table = pd.DataFrame({"correct": [correct], "total": [total]})
        return analyse_table(
            table, protocol, {**keys, **given, **report, "verdict": [verdict]}, out, as_json
        )
    notes = without_doubts(result["notes"])
    if as_json:
        record = {key: value for key, value in result.items() if key not in ("fit", "idata")}
        terminal.show(json_text({**record, "warnings": doubts, "notes": notes}))
    else:
        result["notes"] = []
        terminal.show(repr(result))
    return terminal.tell_notes(doubts, notes)


def _taken(given: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Remove some options from those given, and return them."""
    return {name: given.pop(name) for name in names if name in given}
