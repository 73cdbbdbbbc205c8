"""The request that the options of `fit` make."""

from collections.abc import Mapping
from typing import Any

from senspy_bayes.cli import option_values
from senspy_bayes.cli.analysis.request import QUESTIONS, Request, all_keys
from senspy_bayes.errors import DataError, listing

_SWITCHED_OFF = {
    "uncorrected": "corrected",
    "no_crosscheck": "crosscheck",
    "no_progress": "progress",
}
# Options that mean nothing without one of some others.
_NEEDS = {
    **dict.fromkeys(("reference", "rope"), ("contrast",)),
    **dict.fromkeys(("d_prime0", "pd0", "alpha"), ("test",)),
    "average_over": ("estimate", "contrast", "threshold"),
}


def request_of(options: Mapping[str, Any]) -> Request:
    for name, others in _NEEDS.items():
        if option_values.given(options, [name]) and not option_values.given(options, others):
            raise DataError(f"`{name}` needs {' or '.join(f'`{other}`' for other in others)} too.")
    keys = option_values.given(options, [key for key in all_keys() if key not in QUESTIONS])
    keys |= {key: False for flag, key in _SWITCHED_OFF.items() if options[flag]}
    if options["formula"]:
        keys["formulas"] = option_values.assignments(
            options["formula"], "--formula", "d_prime ~ product"
        )
    if options["prior"]:
        keys["priors"] = option_values.priors(options["prior"])
    return Request(keys | {kind: asked for kind, asked in _questions(options).items() if asked})


def _questions(options: Mapping[str, Any]) -> dict[str, list[dict[str, object]]]:
    mean = option_values.given(options, ["average_over"])
    compared = option_values.given(options, ["reference"]) | mean
    if options["rope"] is not None:
        ends = [_number(end, "--rope") for end in options["rope"].split(",")]
        compared["rope"] = ends if len(ends) > 1 else ends[0]
    verdict = option_values.given(options, ("test", "d_prime0", "pd0", "alpha"))
    return {
        "estimates": [_split(text, "name") | mean for text in options["estimate"] or ()],
        "contrast": [_contrast(text) | compared for text in options["contrast"] or ()],
        "threshold": [_threshold(text) | mean for text in options["threshold"] or ()],
        "verdict": [verdict] if verdict else [],
    }


def _split(text: str, key: str) -> dict[str, object]:
    """Read "what ~ column + column"."""
    what, _, by = text.partition("~")
    return {key: what.strip(), **_by(by)}


def _by(text: str) -> dict[str, list[str]]:
    return {"by": [name.strip(" `") for name in text.split("+")]} if text.strip() else {}


def _threshold(text: str) -> dict[str, object]:
    asked = _split(text, "performance")
    return asked | {"performance": _number(str(asked["performance"]), "--threshold")}


def _contrast(text: str) -> dict[str, object]:
    """Read "what ~ column | column + column", of which only the first column is needed.

    >>> _contrast("0.75 ~ condition | session")
    {'name': 0.75, 'column': 'condition', 'by': ['session']}
    """
    name, _, rest = (part.strip() for part in text.rpartition("~"))
    column, _, by = rest.partition("|")
    what = {"name": _number(name, "--contrast") if name[0] in "0." else name} if name else {}
    return {**what, "column": column.strip(" `"), **_by(by)}


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"{flag} needs a number such as 0.75, not {listing([text])}.") from None
