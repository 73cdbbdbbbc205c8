"""From the values in a column to answer categories, or to noise and signal."""

import re
from collections.abc import Hashable, Sequence
from math import gcd

import numpy as np
import pandas as pd

from senspy_bayes.errors import DataError, did_you_mean, listing
from senspy_bayes.families.base import Family
from senspy_bayes.limits import LIMITS, check_limit
from senspy_bayes.tables.labels import as_list, as_number, distinct, fold, is_missing, place

RIGHT_OR_WRONG = (("incorrect", "correct"), ("wrong", "correct"))
_TRUTH_VALUES = (("0", "1"), ("false", "true"), ("no", "yes"), *RIGHT_OR_WRONG)
_PAIRS = (*_TRUTH_VALUES, ("same", "different"), ("new", "old"), ("noise", "signal"))
_LIST_OF_ONE = re.compile(r"^\['([^']+)'\]$")  # As PsychoPy records a key or a click.
_ROUND_STEP = 5  # A scale of 0, 20, 40… has no empty categories between its marks.


def code_answers(column: pd.Series, family: Family) -> tuple[np.ndarray, list[str]]:
    """Return each row's category, −1 where the answer is missing, and the categories' names."""
    codes, values = distinct(column)
    found = [value for value in values if not is_missing(value)]
    if not found and family.levels is None:
        raise DataError(f"The response column {column.name!r} has no answers.")
    levels = answer_codes(column, family)
    category = {_key(code): i for i, level in enumerate(levels) for code in level}
    unknown = [value for value in found if _key(value) not in category]
    if unknown:
        first = int(np.argmax(codes == values.index(unknown[0])))
        raise DataError(
            f"The response column {column.name!r} holds {listing(unknown)} (first at "
            f"{place(column, first)}), but `levels` lists only "
            f"{listing(code for level in levels for code in level)}. Add the missing codes, or "
            "leave those rows out with `where`."
        )
    coded = np.array([*(category.get(_key(value), -1) for value in values), -1])[codes]
    return coded, ["/".join(map(str, level)) for level in levels]


def answer_codes(column: pd.Series, family: Family) -> list[list[Hashable]]:
    """Return the codes of each category, whether or not the column uses them."""
    if family.levels is not None:
        return _given_levels(family)
    return _guess(column, [value for value in distinct(column)[1] if not is_missing(value)], family)


def code_signal(column: pd.Series, family: Family, notes: list[str]) -> np.ndarray:
    """Return 1 on signal rows, 0 on noise rows and NaN where the stimulus is missing."""
    codes, values = distinct(column)
    noise_name, signal_name = family.stimulus_names
    found = [value for value in values if not is_missing(value)]
    if family.signal is None:
        pair = _pair_of(found, _PAIRS)
        if pair is None:
            raise DataError(
                f"The stimulus column {column.name!r} holds {listing(found)}. Say with `signal=` "
                f"which of these values are {signal_name} trials."
            )
        signal = {pair[1]}
    else:
        signal = {_key(value) for value in as_list(family.signal)}
        for value in as_list(family.signal):
            if _key(value) not in map(_key, values):
                raise DataError(
                    f"`signal` names {listing([value])}, but the stimulus column {column.name!r} "
                    f"holds only {listing(found)}.{did_you_mean(value, found)}"
                )
    noise = [value for value in found if _key(value) not in signal]
    if len(set(map(_key, noise))) > 1:
        notes.append(
            f"In column {column.name!r}, {listing(noise)} all count as {noise_name} trials."
        )
    # A column that names only the signals may be empty on the other trials.
    absent = 0.0 if family.signal is not None and not noise else np.nan
    kinds = [1.0 if _key(v) in signal else absent if is_missing(v) else 0.0 for v in values]
    return np.array([*kinds, absent])[codes]


def _key(value: object) -> str:
    key = _LIST_OF_ONE.sub(r"\1", fold(value))
    return {"false": "0", "true": "1"}.get(key, key)


def _pair_of(found: list[Hashable], pairs: Sequence[tuple[str, ...]]) -> tuple[str, ...] | None:
    keys = set(map(_key, found))
    return next((pair for pair in pairs if keys <= set(pair)), None)


def _given_levels(family: Family) -> list[list[Hashable]]:
    levels = [as_list(level) for level in as_list(family.levels)]
    keys = [_key(code) for level in levels for code in level]
    if len(set(keys)) < len(keys):
        raise DataError(f"`levels` lists a code twice: {family.levels!r}.")
    check_categories(len(levels), family, "`levels` lists")
    return levels


def check_categories(size: int, family: Family, source: str) -> None:
    """Refuse a number of categories that the family cannot have."""
    check_limit("response categories", size, "Join neighbouring answers with `levels`.")
    if size < 2 or (family.answers and size != len(family.answers)):
        need = (
            f"{len(family.answers)} ({listing(family.answers)})" if family.answers else "2 or more"
        )
        raise DataError(
            f"{source} {size} categories, but this task has {need}. Several codes for one answer "
            "go in one list, as in levels=[[1, 2, 3], [4, 5, 6]]."
        )


def _guess(column: pd.Series, found: list[Hashable], family: Family) -> list[list[Hashable]]:
    pairs: Sequence[tuple[str, ...]] = _PAIRS
    if family.accuracy:
        pairs = (*_TRUTH_VALUES, ("wrong", "right"))
    if family.answers and len(family.answers) > 2:
        pairs = (family.answers,)
    if not family.answers and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        check_categories(len(column.cat.categories), family, f"Column {column.name!r} has")
        return [[level] for level in column.cat.categories]
    if pair := _pair_of(found, pairs):
        return [[level] for level in pair]
    numbers = [number for value in found if (number := as_number(value)) is not None]
    numeric = len(numbers) == len(found)
    if numeric and not family.answers and (scale := _numbered_scale(numbers)):
        return [[level] for level in scale]
    shown = listing(
        np.sort(np.array(found, object)) if all(not isinstance(v, str) for v in found) else found
    )
    if numeric and len(found) > 12:
        raise DataError(
            f"The response column {column.name!r} looks continuous: it has {len(found):,} "
            f"different values ({shown}). Choose the column of answers. For counts of successes "
            "give `trials=` too, and for a long scale join its points with `levels=`."
        )
    first = family.answers[0] if family.answers else "lowest"
    order = "wrong, then right" if family.accuracy else f"from the '{first}' answer upwards"
    counts = " If these are counts of successes, give `trials=` instead." if numeric else ""
    raise DataError(
        f"The response column {column.name!r} holds {shown}, which is not a coding that can be "
        f"read without help. List the answers in `levels=`, {order}.{counts}"
    )


def _numbered_scale(numbers: list[float]) -> range | None:
    if len(set(numbers)) < 2 or not all(number.is_integer() for number in numbers):
        return None
    low, high = int(min(numbers)), int(max(numbers))
    step = gcd(*(int(number) - low for number in numbers))
    step = step if step >= _ROUND_STEP and len(numbers) > 2 else 1
    fits = (high - low) // step < LIMITS["response categories"]
    return range(low, high + 1, step) if fits else None
