"""Choose rows by conditions such as `task == response`. The text is parsed, never run."""

import operator
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from senspy_bayes.errors import DataError, did_you_mean, listing
from senspy_bayes.limits import check_limit
from senspy_bayes.tables.labels import (
    as_list,
    as_number,
    column_as_numbers,
    distinct,
    find_column,
    fold,
    is_missing,
)

type Where = str | Sequence[str] | Mapping[str, object] | None

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MATCHES = {"==": True, "=": True, "in": True, "!=": False, "not in": False}
_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`|“[^”]*”|‘[^’]*’)"""
    r"|(?P<sign>[=!<>]=|&&?|\|\|?|[=<>\[\](),])"
    r"""|(?P<word>[^\s"'`=!<>&|\[\](),][^\s"`=!<>&|\[\](),]*))"""
)
_SYNONYMS = {"&": "and", "&&": "and", "|": "or", "||": "or"}
_KEYWORDS = ("and", "or", "in", "not")


@dataclass(frozen=True)
class _Condition:
    column: Hashable
    test: str
    values: Sequence[Hashable]


def choose_rows(frame: pd.DataFrame, where: Where) -> tuple[np.ndarray, list[str]]:
    """Return a mask of the rows that meet the conditions, and notes.

    >>> frame = pd.DataFrame({"task": ["fixation", "response", "response"], "rt": [0, 150, 420]})
    >>> choose_rows(frame, "task == response and rt > 200")[0]
    array([False, False,  True])
    """
    keep = np.ones(len(frame), dtype=bool)
    notes: list[str] = []
    for alternatives in _requirements(where):
        met = np.zeros(len(frame), dtype=bool)
        for conditions in alternatives:
            rows = keep.copy()
            for condition in conditions:
                rows[rows] = _meets(frame, rows, condition, notes)
            met |= rows
        if not met.any():
            names = [condition.column for conditions in alternatives for condition in conditions]
            raise DataError(f"No row meets where={where!r}. {_values_found(frame, names)}")
        keep = met
    if where:
        notes.append(f"Kept {keep.sum():,} of {len(frame):,} rows, by where={where!r}.")
    return keep, notes


def _requirements(where: Where) -> list[list[list[_Condition]]]:
    """Return requirements that must all hold; each is an `or` of `and`s of conditions."""
    if where is None:
        return []
    if isinstance(where, Mapping):
        return [[[_Condition(name, "in", as_list(values))]] for name, values in where.items()]
    texts = [where] if isinstance(where, str) else where
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise DataError(
            "`where` must be text such as 'task == response', a list of such texts, "
            "or a dict such as {'task': 'response'}."
        )
    return [_Parser(text).alternatives() for text in texts]


class _Parser:
    """Reads `condition (and|or condition)*` from (kind, text) tokens."""

    def __init__(self, text: str) -> None:
        check_limit("characters in a row filter", len(text), "Choose the rows beforehand.")
        self.text = text.strip()
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if match is None:
                raise self.error(f"cannot read {self.text[position:].strip()[:20]!r}")
            position = match.end()
            token = match[0].strip()
            if match["quoted"]:
                self.tokens.append(("quoted", token[1:-1]))
            elif match["sign"] or token.lower() in _KEYWORDS:
                self.tokens.append(("sign", _SYNONYMS.get(token, token.lower())))
            elif re.search(r"(^|\.)__\w+__", token):
                raise self.error(f"{token!r} looks like code, which is never run")
            else:
                self.tokens.append(("word", token))

    def alternatives(self) -> list[list[_Condition]]:
        alternatives = [[self.condition()]]
        while joiner := self.take("and", "or"):
            if joiner == "or":
                alternatives.append([])
            alternatives[-1].append(self.condition())
        if self.tokens:
            raise self.expected("'and' or 'or'")
        return alternatives

    def condition(self) -> _Condition:
        column = self.name("a column name")
        test = self.take(*_MATCHES, *_ORDERINGS, "not")
        if test == "not":
            test = self.take("in") and "not in"
        if not test:
            raise self.expected("==, !=, <, <=, >, >=, in or not in")
        if not test.endswith("in"):
            return _Condition(column, test, [self.name("a value")])
        if not self.take("[", "("):
            raise self.expected("a list such as [A, B]")
        values = [self.name("a value")]
        while self.take(","):
            values.append(self.name("a value"))
        if not self.take("]", ")"):
            raise self.expected("a closing bracket")
        return _Condition(column, test, values)

    def name(self, what: str) -> str:
        if self.tokens and self.tokens[0][0] == "quoted":
            return self.tokens.pop(0)[1]
        words = []
        while self.tokens and self.tokens[0][0] == "word":
            words.append(self.tokens.pop(0)[1])
        if not words:
            raise self.expected(what)
        return " ".join(words)

    def take(self, *signs: str) -> str:
        if self.tokens and self.tokens[0][0] == "sign" and self.tokens[0][1] in signs:
            return self.tokens.pop(0)[1]
        return ""

    def expected(self, what: str) -> DataError:
        found = f"before {self.tokens[0][1]!r}" if self.tokens else "at the end"
        return self.error(f"expected {what} {found}")

    def error(self, problem: str) -> DataError:
        return DataError(
            f"In where={self.text[:200]!r}: {problem}. Write conditions such as task == response, "
            "rt > 0.2 or product in [A, B], and quote names or values that hold other signs."
        )


def _meets(
    frame: pd.DataFrame, rows: np.ndarray, condition: _Condition, notes: list[str]
) -> np.ndarray:
    """Test the chosen rows only, so that an earlier condition can shield text from `>`."""
    column = frame[find_column(frame.columns, condition.column, "`where`")]
    if condition.test in _ORDERINGS:
        bound = as_number(condition.values[0])
        if bound is None or np.isnan(bound):
            raise DataError(
                f"In `where`, {condition.test} needs a number, not {condition.values[0]!r}. "
                "Choose labels with == or in [...]."
            )
        return _ORDERINGS[condition.test](column_as_numbers(column[rows], "`where`"), bound)

    codes, values = distinct(column)
    keys = np.array([fold(value) for value in values], dtype=object)
    numbers = np.array([np.nan if isinstance(v, str) else as_number(v) for v in values], float)
    matched = np.zeros(len(values) + 1, dtype=bool)  # The last entry stands for absent values.
    for wanted in condition.values:
        hits = np.append(keys == fold(wanted), False)
        if (number := as_number(wanted)) is not None:
            hits[:-1] |= numbers == number
        if is_missing(wanted):
            # NA means the label where there is one, as for a product called NA.
            hits[-1] = not hits.any() or not fold(wanted)
        elif not hits.any():
            notes.append(
                f"In `where`, column {column.name!r} never holds {listing([wanted])}."
                f"{did_you_mean(wanted, values[:1000])}"
            )
        matched |= hits
    return matched[codes[rows]] == _MATCHES[condition.test]


def _values_found(frame: pd.DataFrame, names: list[Hashable]) -> str:
    columns = dict.fromkeys(find_column(frame.columns, name, "`where`") for name in names)
    return " ".join(
        f"Column {column!r} holds {listing(distinct(frame[column])[1]) or 'no values'}."
        for column in columns
    )
