"""From options as they are typed to the arguments that they stand for."""

import re
import tomllib
from collections.abc import Sequence

from senspy_bayes.design.laws.names import is_equation, starts_with_law
from senspy_bayes.support.errors import DataError, listing

type Item = int | str | list[Item]

_TOKEN = re.compile(
    r"""\s*(?:(?P<sign>[\[\],])|"(?P<double>[^"]*)"|'(?P<single>[^']*)'"""
    r"|(?P<bare>(?:[^\[\],]|\[[^\[\]]*\])+))"
)
_DEEPEST = 3  # A list within a list within the whole; no option needs more.
# A name ends at the first "=" or "~", unless that is inside brackets, as in bs(x, df=5).
_NAMED_FORMULA = re.compile(r"([^(=~`]*)([=~])(.*)", re.DOTALL)
_NAMED_PRIOR = re.compile(r"^((?:[^=\[(]|\[[^\]]*\]|\([^)]*\))+)=")
FIRST = ""  # Stands for the name of a family's first parameter, which only the family knows.
_FRACTION = re.compile(r"\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})\s*")


def items(text: str) -> list[Item]:
    """Split a list at its commas. Brackets make a list within it, and quotes protect a label.

    >>> items('[1, 2], 007, "salt, less", rt[ms]')
    [[1, 2], '007', 'salt, less', 'rt[ms]']
    """
    lists: list[list[Item]] = [[]]
    due = True  # Whether an item must come next.
    for token in _TOKEN.finditer(text.strip()):
        sign = token["sign"]
        starts_an_item = sign in (None, "[")
        closes_nothing = sign == "]" and len(lists) == 1
        if starts_an_item != due or closes_nothing or len(lists) > _DEEPEST:
            break
        due = sign in (",", "[")
        if sign == "[":
            lists.append([])
        elif sign == "]":
            closed = lists.pop()
            lists[-1].append(closed)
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


def sample(text: str) -> str | bool:
    return False if text.casefold() in ("false", "none") else text


def averaged(texts: Sequence[str]) -> list[str]:
    return [name for name in names(texts) if sample(name)]


def formulas(texts: Sequence[str]) -> dict[str, str] | str:
    """Return formulas by parameter. One that names none is the first parameter's.

    >>> formulas(["= power(ppm, unit, exponent)", "unit=juice", "criterion== 0"])
    {'': '= power(ppm, unit, exponent)', 'unit': 'juice', 'criterion': '= 0'}
    """
    plain = [text for text in texts if is_equation(text) or not _NAMED_FORMULA.fullmatch(text)]
    if len(plain) == len(texts) == 1:
        return plain[0]
    # Of several ordinary formulas, any that has no name gets the usual error.
    first = next((text for text in plain if is_equation(text)), None)
    others = [_with_tilde(text) for text in texts if text != first]
    named = assignments(others, "--formula", "d_prime ~ product")
    return named if first is None else {FIRST: first} | named


def _with_tilde(text: str) -> str:
    if is_equation(text) or not (found := _NAMED_FORMULA.fullmatch(text)):
        return text
    name, sign, rest = found.groups()
    # In "d_prime = power(…)" one equals sign will do, since a named law is no ordinary formula.
    return f"{name}~= {rest.strip()}" if sign == "=" and starts_with_law(rest) else f"{name}~{rest}"


def priors(texts: Sequence[str]) -> dict[str, str]:
    # Both sides may hold "=" within brackets, as in d_prime[product=A] = Normal(mu=1, sigma=2).
    texts = [text if "~" in text else _NAMED_PRIOR.sub(r"\1~", text, count=1) for text in texts]
    return assignments(texts, "--prior", "d_prime ~ HalfNormal(2)")


def labels(texts: Sequence[str]) -> dict[str, str]:
    return assignments(texts, "--label", "tms_site ~ stimulation site")


def _code(text: str) -> int | str:
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) else text


def nested(texts: Sequence[str]) -> Item:
    """Return one value, or a list. An option that is repeated gives one entry each time."""
    texts = [re.sub(r"^\s*,", '"",', text) for text in texts]  # ",space" starts with no response.
    return _alone([_alone(items(text)) for text in texts])


def _alone(values: list[Item]) -> Item:
    return values[0] if len(values) == 1 else values


def flat(texts: Sequence[str]) -> list[Item]:
    values = (item for text in texts for item in items(text))
    return [one for value in values for one in (value if isinstance(value, list) else [value])]


def columns(texts: Sequence[str]) -> Item:
    def named(value: Item) -> Item:
        return list(map(named, value)) if isinstance(value, list) else str(value)

    return named(nested(texts))


def names(texts: Sequence[str]) -> list[str]:
    return list(map(str, flat(texts)))


def rate(text: str) -> float | str:
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    try:
        return float(text)
    except ValueError:
        return text.casefold() if text.casefold() in ("free", "lapse") else text


def header(text: str) -> bool | int:
    if text.casefold() in ("none", "no", "false", "0"):
        return False
    if isinstance(line := _code(text), int):
        return line
    raise DataError(f"--header must be the number of a line, or none; it is {listing([text])}.")


def confidence(text: str) -> str | dict[str, list[Item]]:
    column, listed, codes = text.partition("=")
    return {column.strip(): items(codes)} if listed else text


def sampler_options(texts: Sequence[str]) -> dict[str, object]:
    try:
        return tomllib.loads("\n".join(texts))
    except (ValueError, RecursionError):
        raise DataError(
            "--sampler-option takes a key and a value as in an analysis file, such as cores=2 or "
            f"nuts_sampler='pymc' with its quotes. It is {listing(texts)}."
        ) from None


def sheets(texts: Sequence[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)


def missing(texts: Sequence[str]) -> list[Item] | dict[str, list[Item]]:
    by_column: dict[str, list[Item]] = {}
    for column, _, codes in (text.rpartition("=") for text in texts):
        by_column.setdefault(column.strip(" `"), []).extend(flat([codes]))
    if "" in by_column and len(by_column) > 1:
        raise DataError("Give --missing either for all columns or by column, but not both.")
    return by_column.get("", by_column)


def at(texts: Sequence[str]) -> dict[str, list[Item]]:
    by_column: dict[str, list[Item]] = {}
    for text in texts:
        column, _, values = text.partition("=")
        if not (column.strip() and values.strip()):
            raise DataError(
                f'--at needs a column and its values, as in "dose = 1.5,3", not {listing([text])}.'
            )
        by_column.setdefault(column.strip(" `"), []).extend(flat([values]))
    return by_column


def rope(text: str) -> float | list[float]:
    ends = [number(end, "--rope") for end in text.split(",")]
    return ends if len(ends) > 1 else ends[0]


def shares(text: str) -> list[float]:
    return [number(share, "--quantile") for share in text.split(",")]


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"{flag} needs a number such as 0.75, not {listing([text])}.") from None
