"""Compare labels, find columns and read numbers the way a person would."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Iterator
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from senspy_bayes.support.errors import DataError, clause_listing, did_you_mean, listing
from senspy_bayes.support.messages import Mention, Message, Note, note
from senspy_bayes.tables.numerals import shortened, to_number
from senspy_bayes.tables.origin import origin_of

# How a message names what a column or a test is wanted for: in plain words, or by an argument.
type Role = str | Mention

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none"}
    | {"nil", "missing", "undefined", ".", "-", "--", "---", "–", "—", "?", "[]", "\\n"}
    | {"#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#nv"}
)
_LIST_OF_ONE = re.compile(r"""\[(['"])([^'"]+)\1\]""")  # As PsychoPy records a key or a click.
_STOPS_AND_ACCENTS = re.compile(r"(?<![0-9])[.,;:'\"_ ]|[.,;:'\"_ ](?![0-9])|[\u0300-\u036f]")
# A label may be a slip if it is so many times rarer than the median one, and at least so similar
# to a common one. The similarity admits two swapped letters in four, as in 'Suop'.
_RARITY = 4
_LEAST_SIMILARITY = 0.75
_MOST_LISTED = 5  # A note names no more slips or merges than this, so that it stays short.
_MOST_COMPARED = 500  # The search for slips takes time with the square of the number of labels.
MOST_SUGGESTED = 1000  # A misspelt value is compared with only so many others, to bound the time.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
# East Asian keyboards type full-width forms, which Unicode puts at a fixed offset from ASCII.
_PLAIN_FORMS = _INVISIBLE | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def tidy(text: str) -> str:
    """Return text with single inner spaces, and no outer spaces or invisible marks."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_FORMS))
    return " ".join(text.split())


def fold(value: object) -> str:
    """Return the key by which labels are compared.

    >>> fold(" Soup  A"), fold(1.0), fold("007"), fold(True)
    ('soup a', '1', '007', 'true')
    """
    if isinstance(value, float):
        value = shortened(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    # pandas stores a day as its midnight, which must match the day as a user writes it.
    return tidy(str(value)).casefold().removesuffix(" 00:00:00")


def unwrapped(value: object) -> object:
    """Return the text in a list of one, such as "['left']", and any other value as it is."""
    listed = _LIST_OF_ONE.fullmatch(value.strip()) if isinstance(value, str) else None
    return listed[2] if listed else value


def code_key(value: object) -> str:
    """Return the key by which the codes of answers and stimuli are compared.

    >>> code_key("['Left']"), code_key(True), code_key(" "), code_key(None)
    ('left', '1', 'space', '')
    """
    value = unwrapped(value)
    if not isinstance(value, str) and is_missing(value):
        return ""
    key = "space" if value == " " else fold(value)
    return {"false": "0", "true": "1", "{space}": "space"}.get(key, key)


def is_missing(value: object) -> bool:
    """Say whether a value is absent, blank or a usual spelling of a missing value.

    >>> is_missing(" N/A"), is_missing(float("nan")), is_missing(0)
    (True, True, False)
    """
    if isinstance(value, str):
        return fold(value) in _MISSING
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or pd.isna(value) is True


def is_missing_but_not_space(value: object) -> bool:
    """Say whether a value is missing. A single space is not, as it may stand for the space bar."""
    return is_missing(value) and value != " "


def natural_order(label: object) -> list[int | str]:
    """Return a key that sorts 'S2' before 'S10'."""
    # The runs of digits are at the odd positions. They are cut short, as int refuses huge texts.
    pieces = re.split(r"(\d{1,18})", str(label).casefold(), flags=re.ASCII)
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]


def as_list(value: object) -> list[Any]:
    """Return one value, or any collection of values, as a list."""
    return list(value) if isinstance(value, Iterable) and is_list_like(value) else [value]


def find_column[T: Hashable](columns: Iterable[T], name: object, role: Role) -> T:
    """Return the column called `name`, allowing for letter case and stray spaces.

    >>> find_column(["Assessor ", "Rating"], "rating", "response")
    'Rating'
    """
    labels = list(columns)
    found = [label for label in labels if isinstance(name, Hashable) and label == name]
    found = found or [label for label in labels if fold(label) == fold(name)]
    if len(found) > 1:
        raise DataError(
            Message(
                "The {role} column {name} could be any of {count} columns: "
                "{columns}. Give each column a name of its own.",
                role=role,
                name=listing([name]),
                count=len(found),
                columns=listing(found),
            )
        )
    if not found:
        raise DataError(
            Message(
                "The {role} column {name} is not in the table.{hint} The columns are {columns}.",
                role=role,
                name=listing([name]),
                hint=did_you_mean(name, labels),
                columns=listing(labels, most=40),
            )
        )
    return found[0]


def column_of(table: pd.DataFrame, name: object, role: Role) -> pd.Series:
    return table[find_column(table.columns, name, role)]


def place(data: pd.DataFrame | pd.Series, position: int) -> str:
    """Say where the row at a position is: "line 17 of panel.csv", or else "index 14"."""
    (label,) = data.index[[position]].tolist()
    return origin_of(data, label) or f"index {listing([label])}"


def distinct(series: pd.Series) -> tuple[np.ndarray, list[Hashable]]:
    """Return a code for each row, -1 where it is absent, and the values that the codes index."""
    try:
        codes, values = series.factorize()
    except TypeError:
        position = next((i for i, v in enumerate(series) if not isinstance(v, Hashable)), 0)
        raise DataError(
            f"Column {series.name!r} holds a {type(series.iloc[position]).__name__} at "
            f"{place(series, position)}. Each cell must hold one value."
        ) from None
    return codes, values.tolist()


def merge_labels(series: pd.Series) -> tuple[pd.Series, list[Note]]:
    """Merge labels that differ only by case or spaces into their commonest spelling.

    Blank labels become missing. The notes say what was merged.

    >>> merged, notes = merge_labels(pd.Series(["Soup", "soup ", "Soup"], name="product"))
    >>> merged.tolist()
    ['Soup', 'Soup', 'Soup']
    """
    if series.dtype.kind != "O":
        return series, []
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    if categorical:
        codes, values = series.cat.codes.to_numpy(), series.cat.categories.tolist()
    else:
        codes, values = distinct(series)
    counts = np.bincount(codes[codes >= 0], minlength=len(values))
    keys = [fold(value) for value in values]
    chosen: dict[str, Hashable] = {"": None}
    for code in np.argsort(-counts, kind="stable").tolist():
        value = values[code]
        chosen.setdefault(keys[code], tidy(value) if isinstance(value, str) else value)
    labels = [chosen[key] for key in keys]
    if labels == values:
        return series, []

    known = [np.nan if label is None else label for label in labels]
    rows = np.fromiter([*known, np.nan], dtype=object)[codes]
    if categorical:
        order = [label for label in dict.fromkeys(labels) if label is not None]
        rows = pd.Categorical(rows, categories=order, ordered=series.cat.ordered)
    merged = pd.Series(rows, series.index, None if categorical else series.dtype, series.name)
    merged.attrs = series.attrs
    return merged, _merge_notes(series.name, values, labels)


def _merge_notes(column: Hashable, values: list[Hashable], labels: list[Hashable]) -> list[Note]:
    spellings: dict[Hashable, list[Hashable]] = {}
    for value, label in zip(values, labels, strict=True):
        if label is not None:
            spellings.setdefault(label, []).append(value)
    merges = [
        f"{listing(group, most=4)} as {listing([label])}"
        for label, group in spellings.items()
        if len(group) > 1
    ]
    if not merges:
        return []
    return [
        note(
            "labels_merged",
            "In column {quoted}, labels that differ only by case or spaces were merged: {merges}.",
            column=str(column),
            quoted=repr(column),
            labels=len(merges),
            merges=clause_listing(merges, _MOST_LISTED),
        )
    ]


def near_misses(series: pd.Series) -> list[Note]:
    """Return a note on labels that look like slips for others. They may be meant, and so are kept.

    >>> near_misses(pd.Series(["Soup"] * 9 + ["Stew"] * 9 + ["Suop"], name="dish"))[0][:72]
    "In column 'dish', 'Suop' (1 row) is nearly 'Soup', but counts as another"
    """
    counts = series.value_counts() if series.dtype.kind == "O" else {}
    rows = {label: n for label, n in counts.items() if isinstance(label, str) and n}
    if not 1 < len(rows) <= _MOST_COMPARED:
        return []
    slips = [
        f"{listing([label])} ({rows[label]:,} row{'s' if rows[label] > 1 else ''}) "
        f"is nearly {meant!r}"
        for label, meant in islice(_slips(rows), _MOST_LISTED)
    ]
    if not slips:
        return []
    return [
        note(
            "labels_nearly_equal",
            "In column {quoted}, {slips}, but counts as another "
            "label. If that is a slip, correct the table.",
            column=str(series.name),
            quoted=repr(series.name),
            slips="; ".join(slips),
        )
    ]


def _slips(rows: dict[str, int]) -> Iterator[tuple[str, str]]:
    """Yield each likely slip and the label meant. `rows` counts the labels, commonest first."""
    rare = np.median(list(rows.values())) / _RARITY
    commoner: dict[str, str] = {}  # The labels so far, by their form without stops and accents.
    for label, count in rows.items():
        bare = _STOPS_AND_ACCENTS.sub("", unicodedata.normalize("NFD", fold(label)))
        if bare in commoner:
            yield label, commoner[bare]
        elif count <= rare:
            # The digits must agree, since S11 is no slip for S1.
            candidates = [
                form
                for form, other in commoner.items()
                if rows[other] > rare and _digits(form) == _digits(bare)
            ]
            if close := get_close_matches(bare, candidates, n=1, cutoff=_LEAST_SIMILARITY):
                yield label, commoner[close[0]]
        commoner.setdefault(bare, label)


def _digits(text: str) -> list[str]:
    return re.findall(r"[0-9]+", text)


def as_number(value: object) -> float | None:
    """Return one value as a float: NaN if it is missing, and None if it is not a number."""
    if is_missing(value):
        return math.nan
    if isinstance(value, str):
        return to_number(tidy(value))
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None


def column_as_numbers(series: pd.Series, role: Role) -> np.ndarray:
    """Return a column as floats, with NaN for missing values; refuse anything else.

    >>> column_as_numbers(pd.Series(["1.5", "n/a", 2]), "stimulus")
    array([1.5, nan, 2. ])
    """
    if series.dtype.kind in "biuf":
        numbers = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        codes, values = distinct(series)
        # What is no number becomes infinite, so that it is refused below with the infinite ones.
        converted = [math.inf if (n := as_number(value)) is None else n for value in values]
        numbers = np.array([*converted, math.nan])[codes]
    bad = np.flatnonzero(np.isinf(numbers))
    if bad.size:
        others = f" ({bad.size:,} such rows in all)" if bad.size > 1 else ""
        raise DataError(
            Message(
                "The {role} column {name!r} must hold finite numbers, but "
                "{place} has {value}{others}. "
                "Correct the value, or leave the row out with {@where}.",
                role=role,
                name=series.name,
                place=place(series, int(bad[0])),
                value=listing([series.iloc[bad[0]]]),
                others=others,
            )
        )
    return numbers
