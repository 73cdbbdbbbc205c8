"""From options as they are typed to the arguments that they stand for."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from senspy_bayes.errors import DataError, listing

type Item = int | str | list[Item]

_TOKEN = re.compile(
    r"""\s*(?:(?P<sign>[\[\],])|"(?P<double>[^"]*)"|'(?P<single>[^']*)'"""
    r"|(?P<bare>(?:[^\[\],]|\[[^\[\]]*\])+))"
)
_FRACTION = re.compile(r"\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})\s*")
_FILE_OPTIONS = ("sheet", "sep", "decimal", "encoding", "header", "where")


def given(options: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return those of the named options that were typed, as arguments."""
    found = {}
    for name in names:
        value = options.get(name)
        if value is None or value is False or value in ((), []):
            continue
        found[name] = _CONVERSIONS[name](value) if name in _CONVERSIONS else value
    return found


def file_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return given(options, _FILE_OPTIONS)


def items(text: str) -> list[Item]:
    """Split a list at its commas. Brackets make a list within it, and quotes protect a label.

    >>> items('[1, 2], 007, "salt, less", rt[ms]')
    [[1, 2], '007', 'salt, less', 'rt[ms]']
    """
    lists: list[list[Item]] = [[]]
    due = True  # Whether an item must come next.
    for token in _TOKEN.finditer(text.strip()):
        sign = token["sign"]
        if due != (sign in (None, "[")) or len(lists) > 3 or (sign == "]" and len(lists) == 1):
            break
        due = sign in (",", "[")
        if sign == "[":
            lists.append([])
        elif sign == "]":
            lists[-2].append(lists.pop())
        elif token["bare"] is not None:
            lists[-1].append(_code(token["bare"].strip()))
        elif sign is None:
            lists[-1].append(token["double"] or token["single"] or "")
    else:
        if not due and len(lists) == 1:
            return lists[0]
    raise DataError(
        f"{listing([text])} is not a list. Put one comma between items, close every bracket, and "
        "put quotes around an item that has a comma in it."
    )


def assignments(texts: Sequence[str], flag: str, example: str) -> dict[str, str]:
    """Return texts such as "d_prime ~ product" by the name on their left."""
    found: dict[str, str] = {}
    for text in texts:
        # The name of a prior may hold "=", as in d_prime[product=A].
        name, _, value = text.partition("~") if "~" in text else text.rpartition("=")
        if not (name := name.strip()) or not value.strip():
            raise DataError(
                f'{flag} needs a name, then ~, then the rest, all in quotes: {flag} "{example}". '
                f"It is {listing([text])}."
            )
        if name in found:
            raise DataError(f"{flag} is given twice for {listing([name])}. Keep one of them.")
        found[name] = value.strip()
    return found


def priors(texts: Sequence[str]) -> dict[str, str]:
    return assignments(texts, "--prior", "d_prime ~ HalfNormal(2)")


def _code(text: str) -> int | str:
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) else text


def _nested(texts: Sequence[str]) -> Item:
    """Return one value, or a list. An option that is repeated gives one entry each time."""
    return _alone([_alone(items(text)) for text in texts])


def _alone(values: list[Item]) -> Item:
    return values[0] if len(values) == 1 else values


def _flat(texts: Sequence[str]) -> list[Item]:
    values = (item for text in texts for item in items(text))
    return [one for value in values for one in (value if isinstance(value, list) else [value])]


def _columns(texts: Sequence[str]) -> Item:
    def named(value: Item) -> Item:
        return list(map(named, value)) if isinstance(value, list) else str(value)

    return named(_nested(texts))


def _names(texts: Sequence[str]) -> list[str]:
    return list(map(str, _flat(texts)))


def _rate(text: str) -> float | str:
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    try:
        return float(text)
    except ValueError:
        return text.casefold()


def _header(text: str) -> bool | int:
    if text.casefold() in ("none", "no", "false", "0"):
        return False
    if isinstance(line := _code(text), int):
        return line
    raise DataError(f"--header must be the number of a line, or none; it is {listing([text])}.")


_CONVERSIONS: dict[str, Callable[..., object]] = {
    "response": _columns,
    "replicates": _names,
    "levels": _nested,
    "signal": _flat,
    "by": _names,
    "average_over": _names,
    "guess": _rate,
    "lapse": _rate,
    "header": _header,
    "where": list,
    "sep": lambda text: "\t" if text == r"\t" else text,
}
