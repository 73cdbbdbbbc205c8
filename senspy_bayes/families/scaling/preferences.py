"""The ways in which a column says which of two items won."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from senspy_bayes.errors import DataError, listing
from senspy_bayes.limits import LIMITS
from senspy_bayes.tables.labels import as_number, column_of, distinct, fold, is_missing, place

_TIES = ("tie", "none", "neither", "same", "equal", "draw", "no preference", "no difference")
_FEW_STRAYS = 0.1
_FIRST, _TIE, _SECOND, _UNREAD = 0, 1, 2, -1


def read_preferences(
    column: pd.Series, table: pd.DataFrame, first: Hashable, second: Hashable
) -> pd.Series:
    """Return a column that names the winner or its side, or has signed grades, as ordered answers.

    Any other column is returned as it is.

    >>> table = pd.DataFrame({"a": ["X", "Y", "X"], "b": ["Y", "Z", "Z"], "won": ["Y", "Y", "tie"]})
    >>> read_preferences(table["won"], table, "a", "b").tolist()
    ['second', 'first', 'tie']
    """
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column
    codes, values = distinct(column)
    keys = _keys(column)
    tied = np.isin(keys, _TIES)
    answered = tied | np.array([*(not is_missing(value) for value in values), False])[codes]
    one, other = _keys(column_of(table, first, "first")), _keys(column_of(table, second, "second"))
    outcomes = [_FIRST, _SECOND, _TIE]
    sides = [np.isin(keys, names) for names in (("first", fold(first)), ("second", fold(second)))]
    by_side = np.select([*sides, tied], outcomes, _UNREAD)
    named = [keys == one, keys == other, tied, keys == "first", keys == "second"]
    by_name = np.select(named, [*outcomes, _FIRST, _SECOND], _UNREAD)
    if len(used := np.unique(keys[answered & ~tied])) == 2 and set(used) < {"0", "1", "2"}:
        by_side = np.select([keys == used[0], keys == used[1], tied], outcomes, _UNREAD)
        if (by_name[answered] == _UNREAD).any() and not tied.any():
            return column
    readings = [each for each in (by_side, by_name) if (each[answered] != _UNREAD).all()]
    # Numbered items would otherwise be taken for the grades of a preference.
    strays = np.flatnonzero(answered & (by_name == _UNREAD))
    if not readings and len(strays) < _FEW_STRAYS * answered.sum():
        raise DataError(
            f"Column {column.name!r} seems to name the winner, but at {place(column, strays[0])} "
            f"it has {listing([column.iloc[strays[0]]])}, which is neither of that row's items "
            f"({len(strays):,} such in all). Correct it; or if it holds grades, give `levels`."
        )
    if not readings or not answered.any():
        return _signed_grades(column, codes, values)
    if (readings[0] != readings[-1])[answered].any():
        raise DataError(
            f"Column {column.name!r} could name the winning item or its side, and the two readings "
            "differ. For sides, list the codes in `levels`. For items, make a column that is 1 "
            "where the second wins, with `compute`."
        )
    # Where an item meets itself, its name does not say which side won.
    known = answered & ((readings[0] is by_side) | (one != other) | tied)
    answers = np.array(["first", "tie", "second", None], dtype=object)
    levels = answers[:3] if (readings[0][known] == _TIE).any() else answers[::2]
    return _ordered(column, answers[np.where(known, readings[0], _UNREAD)], list(levels))


def _keys(column: pd.Series) -> np.ndarray:
    codes, values = distinct(column)
    return np.array([*map(fold, values), ""])[codes]


def _signed_grades(column: pd.Series, codes: np.ndarray, values: list[Hashable]) -> pd.Series:
    """Complete a scale such as −3 to 3, whose middle is 0 even if nobody used one of its ends."""
    numbers = np.array([as_number(value) for value in values], dtype=object)
    if None in numbers.tolist():
        return column
    rows = np.r_[numbers.astype(float), np.nan][codes]
    used = np.unique(rows[~np.isnan(rows)])
    if not len(used) or (used % 1).any() or not used[0] < 0 < used[-1]:
        return column
    reach = int(np.abs(used).max())
    # Wide gaps mean stray codes or round steps, which the reader of all scales looks into.
    if np.diff(used).max() > 2 or 2 * reach >= LIMITS["response categories"]:
        return column
    return _ordered(column, rows, [n for n in range(-reach, reach + 1) if n or 0 in used])


def _ordered(column: pd.Series, values: np.ndarray, levels: list[object]) -> pd.Series:
    coded = pd.Categorical.from_codes(pd.Index(levels).get_indexer(values), levels, ordered=True)
    result = pd.Series(coded, column.index, name=column.name)
    result.attrs = column.attrs
    return result
