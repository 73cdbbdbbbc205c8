"""`senspy-bayes rindex`."""

from typing import Annotated

from senspy_bayes.cli import json_output, options as o, terminal
from senspy_bayes.cli.option_values import number
from senspy_bayes.one_call.r_index import r_index


@o.takes("conf_level")
def rindex(
    reference: Annotated[str, o.argument("REFERENCE", "The reference's counts of each answer.")],
    test: Annotated[str, o.argument("TEST", "The test product's.")],
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Give the R-index, with its interval and test.

    The counts run from "sure it is the reference" to "sure it is not".

    \b
    Example:
      senspy-bayes rindex 20,15,10,5 8,10,14,18
    """
    first, second = (
        [number(part, name) for part in text.split(",")]
        for name, text in (("REFERENCE", reference), ("TEST", test))
    )
    with terminal.caught_doubts() as doubts:
        result = r_index(first, second, **o.given(options))
    notes, result["notes"] = [note for note in result["notes"] if note not in doubts], []
    record = {**result, "warnings": doubts, "notes": notes}
    terminal.show(json_output.dumps(record) if as_json else repr(result))
    terminal.tell_notes(doubts, notes)
