"""One analysis as plain data. An analysis file and the options of `fit` both become this."""

import inspect
import re
from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from senspy_bayes.cli import options as o
from senspy_bayes.cli.option_values import FIRST, number
from senspy_bayes.cli.options import MODEL
from senspy_bayes.design.laws.names import is_equation
from senspy_bayes.estimates.question import usual_test
from senspy_bayes.families.base import option_names
from senspy_bayes.families.registry import FAMILIES, make_family
from senspy_bayes.fit import Fit
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Argument, Message, joined
from senspy_bayes.tables.labels import fold

# The methods of a fit that a request may call, each with the names of its arguments.
QUESTIONS = {
    kind: list(inspect.signature(getattr(Fit, kind)).parameters)[1:]
    for kind in (*o.QUESTIONS, "verdict")
}
# The format of analysis files. A file with no `format` was written before the default model.
FORMAT = 2
# The argument that each of these questions cannot do without.
_NEEDED = {"estimates": "name", "contrast": "column", "trend": "over", "threshold": "performance"}
# A comma between names, and not within one such as cor(d_prime, criterion | who).
_BETWEEN_NAMES = re.compile(r",(?![^()]*\))(?![^\[\]]*\])")
# The options of `fit` that ask a question, where they are not named after its method.
_FLAGS = {"estimates": "estimate", "verdict": "test"}
_DISTRIBUTION = re.compile(r"\s*[A-Z]\w+\(")
_TEXTS = ("title", "assessors_over", "family", "data", "sep", "decimal", "encoding")
_ONE_FIT_ONLY = (
    "bootstrap",
    "brief",
    "assessors",
    "assessors_over",
    *o.ONE_FIT,
    *(k for k in QUESTIONS if k != "threshold"),
)


def family_keys() -> list[str]:
    """Return the options of all families, each once."""
    return list(dict.fromkeys(k for family in FAMILIES.values() for k in option_names(family)))


def all_keys() -> list[str]:
    """Return every key, in the order in which an analysis file is written."""
    keys = ["format", "title", "family", "data", *o.READING, *family_keys(), *MODEL, *o.STEPS]
    return list(dict.fromkeys([*keys, *o.OUTPUT, *o.FITTING, *QUESTIONS]))


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table`, the family, `Model`, `fit` and the fit's methods, by name."""

    keys: Mapping[str, Any]

    def __post_init__(self) -> None:
        _refuse_unknown(self.keys, all_keys(), "key")
        for name, example in (("family", "yesno"), ("data", "trials.csv")):
            if name not in self.keys:
                raise DataError(
                    f'The key {name!r} is missing. Add a line like {name} = "{example}".'
                )
        if (format_ := self.keys.get("format", FORMAT)) != FORMAT:
            raise DataError(
                f"The key 'format' is {format_!r:.60}, but this release reads format {FORMAT}, and "
                "files with no format. Upgrade senspy_bayes, or correct the key."
            )
        for name, value in self.keys.items():
            _refuse_swallowed_keys(name, value, self.names_in_laws)
            _check_kind(name, value)
        for name, arguments in QUESTIONS.items():
            for question in self.questions(name):
                _refuse_misplaced(name, question.keys() - set(arguments))
                _refuse_unknown(question, arguments, f"key of [[{name}]]")
                if name in _NEEDED and _NEEDED[name] not in question:
                    raise DataError(f"[[{name}]] needs the key {_NEEDED[name]!r}.")
        if self.keys.get("brief") and len(self.questions("verdict")) > 1:
            raise DataError(Message("A {@brief} report answers one question. Ask for one verdict."))
        if "by" in self.keys and (clash := [key for key in _ONE_FIT_ONLY if key in self.keys]):
            raise DataError(
                Message(
                    "{@fit_each} fits every group alone, and so takes no {argument}. Leave out "
                    "one of the two. For one model of all groups, put the column in a formula.",
                    argument=Argument(clash[0]),
                )
            )

    @property
    def names_in_laws(self) -> set[str]:
        """The words of any equations among the formulas."""
        given = self.keys.get("formulas")
        texts = given.values() if isinstance(given, dict) else [given]
        return {
            word for text in filter(is_equation, texts) for word in re.findall(r"\w+", str(text))
        }

    @property
    def shows_progress(self) -> bool:
        return self.keys.get("progress", True)

    def refuse_keys_among_labels(self, columns: Iterable[Hashable]) -> None:
        """Refuse keys that slipped into [labels]. Only the table tells `product` from a key."""
        known = set(map(fold, columns))
        _refuse_misplaced("labels", [k for k in self.keys.get("labels", ()) if k not in known])

    def part(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.keys[name] for name in names if name in self.keys}

    def questions(self, name: str) -> list[dict[str, Any]]:
        asked = self.keys.get(name, [])
        if isinstance(asked, bool):  # A question that needs no arguments may be a switch.
            return [{}] if asked else []
        return asked if isinstance(asked, list) else [asked]


def _refuse_unknown(given: Iterable[str], known: list[str], what: str) -> None:
    for key in given:
        if key not in known:
            choices = f" Choose from {listing(known, most=60)}." if known else " It takes none."
            hint = did_you_mean(key, known) or choices
            raise DataError(f"{listing([key])} is not a {what}.{hint}")


def _refuse_misplaced(section: str, keys: Container[str]) -> None:
    if stray := [key for key in all_keys() if key in keys]:
        raise DataError(
            f"The key {stray[0]!r} comes after [{section}], and so counts as part of it. Move it "
            "above the first line that is in square brackets."
        )


def _refuse_swallowed_keys(name: str, value: object, of_laws: set[str]) -> None:
    """Refuse top-level keys that were written below a section's heading, and so fell into it."""
    if not isinstance(value, dict):
        return
    if name in ("formulas", "priors"):
        # These are parameters as well as options, so they may stand here. A law's own may be too.
        own = of_laws | {key for key, text in value.items() if _DISTRIBUTION.match(str(text))}
        _refuse_misplaced(name, value.keys() - {"guess", "lapse", "direction"} - own)
    elif name == "compute":
        # A new column may be named like a key, but its value is then an expression. A plain
        # value, as in `subject = "id"`, marks a key that has slipped into the section.
        plain = [k for k, v in value.items() if not isinstance(v, str) or v.isidentifier()]
        _refuse_misplaced(name, plain)


def _check_kind(name: str, value: object) -> None:
    """Refuse what a function would misread: the text "false", for one, counts as true."""
    if name in QUESTIONS or name in ("formulas", "priors", "labels"):
        wanted = _wanted_section(name, value)
    else:
        wanted = _wanted_value(name, value)
    if wanted:
        raise DataError(f"The key {name!r} must be {wanted}, but it is {value!r:.60}.")


def _wanted_section(name: str, value: object) -> str | None:
    """Return what a section must be, or `None` if it is that."""
    if _is_switch(name) and isinstance(value, bool):
        return None
    if name in QUESTIONS:
        each = value if isinstance(value, list) else [value]
        return None if all(isinstance(one, dict) for one in each) else f"a section, [[{name}]]"
    if isinstance(value, dict) or (name == "formulas" and isinstance(value, str)):
        return None
    return f'a section, [{name}], of lines like {"dose" if name == "labels" else "d_prime"} = "…"'


def _wanted_value(name: str, value: object) -> str | None:
    """Return what a plain key must be, or `None` if it is that or its function will check it."""
    if _is_switch(name):
        fits, wanted = isinstance(value, bool), "true or false, without quotes"
    elif name in _TEXTS:
        fits, wanted = isinstance(value, str), "text in quotes"
    elif name == "stimulus" and isinstance(value, list):  # A trial may show several items.
        fits, wanted = len(value) > 2, "a single name or number, or the columns of a triad or more"
    elif name in ("subject", "item"):
        fits, wanted = isinstance(value, str | int) and value is not True, "a single name, or false"
    elif (option := o.ALL.get(name)) and option.kind is str and not option.convert:
        fits, wanted = isinstance(value, str | int), "a single name or number"
    else:
        return None
    return None if fits else wanted


def _is_switch(name: str) -> bool:
    if name in o.ALL and o.ALL[name].kind is bool:
        return True
    return any(
        f.name == name and f.type is bool for family in FAMILIES.values() for f in fields(family)
    )


def request_of(family: str, data: str, options: Mapping[str, object]) -> Request:
    """Return the request that the arguments and options of the command `fit` make."""
    keys = o.given(options)
    if isinstance(formulas := keys.get("formulas"), dict) and FIRST in formulas:
        own = {key: keys[key] for key in family_keys() if key in keys}
        if (first := make_family(family, own).parameters()[0].name) in formulas:
            raise DataError(f"--formula is given twice for {first!r}. Keep one of them.")
        keys["formulas"] = {name or first: text for name, text in formulas.items()}
    questions = _take_questions(keys)
    for name in [name for name in o.DETAILS | o.DECISION if name in keys]:
        _give_to_questions(questions, name, keys.pop(name))
    keys |= {kind: asked for kind, asked in questions.items() if asked}
    return Request({"family": family, "data": data, **keys})


def _take_questions(keys: dict[str, Any]) -> dict[str, list[dict[str, object]]]:
    """Remove the options that ask questions from `keys`, and return the questions by kind."""
    questions: dict[str, list[dict[str, object]]] = {
        "estimates": [_estimates(text, "--estimate") for text in keys.pop("estimates", ())],
        "contrast": [_of_a_column(text, "--contrast") for text in keys.pop("contrast", ())],
        "trend": [_trend(text, has_over="over" in keys) for text in keys.pop("trend", ())],
        "anova": [{}] if keys.pop("anova", False) else [],
        "ranking": [_of_a_column(text, "--ranking") for text in keys.pop("ranking", ())],
        "threshold": [_threshold(text) for text in keys.pop("threshold", ())],
        "verdict": [],
    }
    if "test" in keys:
        questions["verdict"] = [_split(keys.pop("test"), "test")]
    elif keys.keys() & {"d_prime0", "pd0"}:  # A limit alone asks for a verdict too.
        questions["verdict"] = [{"test": usual_test(keys.get("d_prime0"), keys.get("pd0"))}]
    return questions


def _give_to_questions(
    questions: Mapping[str, list[dict[str, object]]], name: str, value: object
) -> None:
    """Add an argument to every question that takes it. There must be one."""
    kinds = [kind for kind, arguments in QUESTIONS.items() if name in arguments]
    asked = [question for kind in kinds for question in questions[kind]]
    if name in ("over", "crossing"):
        asked = _along_a_predictor(asked)
        kinds = [*(kind for kind in kinds if kind != "contrast"), "reaches"]
    if not asked:
        flags = joined([Argument(_FLAGS.get(kind, kind)) for kind in kinds], " or ")
        raise DataError(
            Message("{argument} needs {flags} too.", argument=Argument(name), flags=flags)
        )
    for question in asked:
        question[name] = value


def _along_a_predictor(asked: list[dict[str, object]]) -> list[dict[str, object]]:
    """Leave out the plain contrasts and psychometric thresholds, which are whole as they are."""
    asked = [q for q in asked if "column" not in q or "reaches" in q]
    # A threshold that names no quantity needs the predictor only if nothing else does.
    return [q for q in asked if "performance" not in q or "name" in q] or asked


def _split(text: str, key: str) -> dict[str, object]:
    """Read "what ~ column + column"."""
    what, _, by = text.partition("~")
    return {key: what.strip(), **_by(by)}


def _by(text: str) -> dict[str, list[str]]:
    return {"by": [name.strip(" `") for name in text.split("+")]} if text.strip() else {}


def _threshold(text: str) -> dict[str, object]:
    """Read "what = value, value ~ column + column", of which only a value is needed.

    >>> _threshold("d_prime = 1 ~ pack")
    {'performance': 1.0, 'by': ['pack'], 'name': 'd_prime'}
    """
    asked = _split(text, "performance")
    name, _, values = str(asked["performance"]).rpartition("=")
    if name.strip():
        asked["name"] = _name(name.strip(), "--threshold")
    each = [number(part, "--threshold") for part in values.split(",")]
    return asked | {"performance": each if len(each) > 1 else each[0]}


def _name(text: str, flag: str) -> str | float:
    """Read a quantity. A proportion such as 0.75 names the threshold at that performance."""
    return number(text, flag) if text.startswith(("0", ".")) else text


def _estimates(text: str, flag: str) -> dict[str, object]:
    """Read "what, what ~ column + column".

    >>> _estimates("0.75, cor(location, scale | who)", "--estimate")
    {'name': [0.75, 'cor(location, scale | who)']}
    """
    asked = _split(text, "name")
    names = [_name(each.strip(), flag) for each in _BETWEEN_NAMES.split(str(asked["name"]))]
    return asked | {"name": names if len(names) > 1 else names[0]}


def _trend(text: str, *, has_over: bool) -> dict[str, object]:
    return _estimates(text, "--trend") if has_over else _of_a_column(text, "--trend", "over")


def _of_a_column(text: str, flag: str, key: str = "column") -> dict[str, object]:
    """Read "what ~ column | column + column", of which only the first column is needed.

    >>> _of_a_column("0.75 ~ condition | session", "--contrast")
    {'name': 0.75, 'column': 'condition', 'by': ['session']}
    """
    name, _, rest = (part.strip() for part in text.rpartition("~"))
    column, _, by = rest.partition("|")
    what = {"name": _name(name, flag)} if name else {}
    return {**what, key: column.strip(" `"), **_by(by)}
