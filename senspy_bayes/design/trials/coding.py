"""From the values in a column to answer categories, or to noise and signal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from senspy_bayes.design.trials.column_names import names_errors, names_the_lower
from senspy_bayes.design.trials.scales import numbered_scale
from senspy_bayes.families.base import Family
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Argument, Message, Note, note
from senspy_bayes.tables.labels import (
    as_list,
    as_number,
    code_key,
    column_of,
    distinct,
    fold,
    is_missing,
    natural_order,
    place,
)

type Levels = list[list[Hashable]]  # The codes of each category.
type Codings = Sequence[tuple[str, ...]]

RIGHT_OR_WRONG = (("incorrect", "correct"), ("wrong", "correct"))
_TRUTH_VALUES = (("0", "1"), ("no", "yes"), ("n", "y"), *RIGHT_OR_WRONG)
_PAIRS: Codings = (
    *_TRUTH_VALUES,
    ("same", "different"),
    ("new", "old"),
    ("noise", "signal"),
    ("absent", "present"),
    *((f"no{gap}go", "go") for gap in ("", "-", "_", " ")),
)
# `levels` can make an answer of not responding. The blank code (None or "") always takes the blank
# and missing cells. Each of these words stands for it, unless the column holds that very word: then
# it takes only the cells with the word, and the blank ones are left out as missing.
_WORDS_FOR_BLANK = ("null", "none")
_LEVELS = Argument("levels")
_MOST_CODES = 12  # A column with more different numbers than this is taken for a measurement.


@dataclass(frozen=True)
class Coded:
    """A column with each row's place among the `levels`, or −1 where it has none.

    `withheld` marks the rows in which no response counts as an answer.
    """

    column: pd.Series
    levels: Levels
    index: np.ndarray
    withheld: np.ndarray
    doubts: list[Note] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return ["/".join(map(_code_name, level)) for level in self.levels]


def code_column(
    column: pd.Series, levels: Levels, source: Argument = _LEVELS, doubts: Sequence[Note] = ()
) -> Coded:
    """Place each row among the levels, which `source` gave, or refuse a code that they lack."""
    codes, values = distinct(column)
    category = {code_key(code): i for i, level in enumerate(levels) for code in level}
    if len(category) < sum(map(len, levels)):
        raise DataError(
            Message(
                "{source} lists a code twice: {codes:list}.", source=source, codes=chain(*levels)
            )
        )
    keys = [code_key(value) for value in values]
    unknown = [j for j, key in enumerate(keys) if key not in category and not is_missing(values[j])]
    if unknown:
        raise DataError(
            Message(
                "The column {column!r} holds {unknown} (first at {first}), but {source} lists "
                "only {codes:list}. Add the other codes, declare them as {@missing} when the "
                "table is read, or leave those rows out with {@where}.",
                column=column.name,
                unknown=listing(values[j] for j in unknown),
                first=place(column, int(np.argmax(codes == unknown[0]))),
                source=source,
                codes=chain(*levels),
            )
        )
    # An empty cell has the code −1, and so takes the entry that is put last in each look-up.
    blank = _category_of_blanks(levels, keys)
    index = np.array([*(category.get(key, blank) for key in keys), blank])[codes]
    silent = [key not in category or _says_no_response(key, levels) for key in keys]
    withheld = np.array([*silent, True])[codes] & (index >= 0)
    return Coded(column, levels, index, withheld, list(doubts))


def code_answers(column: pd.Series, family: Family) -> Coded:
    """Code a column of single answers, by `levels` or else by the usual codes."""
    if family.levels is not None:
        levels = [as_list(level) for level in as_list(family.levels)]
        check_categories(len(levels), family, Message("{@levels} lists"))
        return code_column(column, levels)
    found = values_in(column)
    if not family.answers and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        check_categories(len(column.cat.categories), family, f"Column {column.name!r} has")
        return code_column(column, [[level] for level in column.cat.categories])
    many = family.answers and len(family.answers) > 2
    if usual := usual_levels(found, [family.answers or ()] if many else answer_pairs(family)):
        return code_column(column, usual)
    if not family.answers and (scale := numbered_scale(column, _LEVELS)):
        return code_column(column, [[point] for point in scale.points], doubts=scale.doubts)
    raise _unknown_coding(column, found, family)


def values_in(column: pd.Series) -> list[Hashable]:
    """Return the different values of a column of answers, which must have some."""
    if found := [value for value in distinct(column)[1] if not is_missing(value)]:
        return found
    raise DataError(
        Message(
            "The column {column!r} has no answers. If a blank or the space bar is one, list it in "
            "{@levels} as null or space.",
            column=column.name,
        )
    )


def answer_pairs(family: Family) -> Codings:
    """Return the pairs of codes that can be read as a family's two answers, its own first."""
    if family.accuracy:
        return (*_TRUTH_VALUES, ("wrong", "right"))
    if family.answers is None or len(family.answers) != 2:
        return (*family.usual_codes, *_PAIRS)
    return (family.answers, *family.usual_codes, *_pairs_that_suit(family.answers))


def _pairs_that_suit(names: tuple[str, ...]) -> Codings:
    """Return the usual pairs, or none if a family's own names run against them, as yes, no do."""
    return () if tuple(map(code_key, reversed(names))) in _PAIRS else _PAIRS


def usual_levels(found: list[Hashable], codings: Codings) -> Levels | None:
    """Return the first of some codings that has all the values, whatever their letter case."""
    keys = set(map(code_key, found))
    coding = next((coding for coding in codings if keys <= set(map(code_key, coding))), None)
    return None if coding is None else [[code] for code in coding]


def code_signal(column: pd.Series, family: Family, notes: list[str]) -> np.ndarray:
    """Return 1 on signal rows, 0 on noise rows and NaN where the stimulus is missing."""
    codes, values = distinct(column)
    found = [value for value in values if not is_missing(value)]
    signal = signal_keys(column, family)
    noise = [value for value in found if code_key(value) not in signal]
    if len(set(map(code_key, noise))) > 1:
        notes.append(
            note(
                "several_noise_codes",
                "In column {column!r}, {codes:list} all count as {trials} trials.",
                column=column.name,
                codes=noise,
                trials=family.stimulus_names[0],
            )
        )
    if len(signal) > 1:
        notes.append(
            note(
                "several_signal_codes",
                "In column {column!r}, {codes:list} all count as {trials} trials. They are "
                "pooled, unless a formula has that column.",
                column=column.name,
                codes=[v for v in found if v not in noise],
                trials=family.stimulus_names[1],
            )
        )
    # A column that names only the signals may be empty on the other trials.
    absent = 0.0 if family.signal is not None and not noise else np.nan

    def kind_of(value: Hashable) -> float:
        if code_key(value) in signal:
            return 1.0
        return absent if is_missing(value) else 0.0

    return np.array([*map(kind_of, values), absent])[codes]


def signal_keys(column: pd.Series, family: Family) -> set[str]:
    """Return the keys of the stimulus values that mark signal trials."""
    values = distinct(column)[1]
    found = [value for value in values if not is_missing(value)]
    if family.signal is not None:
        for value in as_list(family.signal):
            if code_key(value) not in map(code_key, values):
                raise DataError(
                    Message(
                        "{@signal} names {value:list}, but the stimulus column {column!r} holds "
                        "only {found:list}.{suggestion}",
                        value=[value],
                        column=column.name,
                        found=found,
                        suggestion=did_you_mean(value, found),
                    )
                )
        return set(map(code_key, as_list(family.signal)))
    names = family.stimulus_names
    codings = [names, *_pairs_that_suit(names), *family.usual_codes]
    if family.confidence is not None:  # A choice between two stimuli has no natural signal.
        if family.levels is not None and not family.accuracy:
            codings.insert(0, tuple(map(code_key, as_list(family.levels))))
        codings.append(tuple(sorted(set(map(code_key, found)), key=natural_order)))
    if pair := usual_levels(found, [coding for coding in codings if len(coding) == 2]):
        return {code_key(pair[1][0])}
    raise DataError(
        Message(
            "The stimulus column {column!r} holds {found:list}. Say with {@signal=} which of "
            "these values are {signal} trials.",
            column=column.name,
            found=found,
            signal=family.stimulus_names[1],
        )
    )


def check_categories(size: int, family: Family, source: str) -> None:
    """Refuse a number of categories that the family cannot have."""
    check_limit("response categories", size, Message("Join neighbouring answers with {@levels}."))
    if size < 2 or (family.answers and size != len(family.answers)):
        need = (
            f"{len(family.answers)} ({listing(family.answers)})" if family.answers else "2 or more"
        )
        raise DataError(
            Message(
                "{source} {size} categories, but this task has {need}. Several codes for one "
                "answer go in one list, as in {@levels=[[1, 2, 3], [4, 5, 6]]}.",
                source=source,
                size=size,
                need=need,
            )
        )


def refuse_inverted_names(family: Family, table: pd.DataFrame) -> None:
    """Ask about a column of 0 and 1 that is named for what its 0 would be read as.

    If the stimuli and the answers are both read the wrong way round, d′ is still positive.
    """
    if family.stimulus_kind == "binary" and family.signal is None and family.stimulus is not None:
        _refuse_inverted_stimulus(family, column_of(table, family.stimulus, "stimulus"))
    one_answer = isinstance(family.response, str) and family.trials is None
    if one_answer and family.levels is None and family.answers and len(family.answers) == 2:
        column = column_of(table, family.response, "response")
        _refuse_inverted_response(family, column, family.answers[0])


def _refuse_inverted_stimulus(family: Family, column: pd.Series) -> None:
    noise, signal = family.stimulus_names
    if names_the_lower(column.name, (noise, "new", "absent")) and _is_true_or_false(column):
        raise DataError(
            Message(
                "The stimulus column {column!r} holds 0 and 1, or true and false. If 1 marks "
                "{noise} trials, give {@signal=0}. If it marks {signal} trials, give {@signal=1}.",
                column=column.name,
                noise=noise,
                signal=signal,
            )
        )


def _refuse_inverted_response(family: Family, column: pd.Series, lower: str) -> None:
    if family.accuracy or fold(lower) == "incorrect":
        meaning, inverted = "wrong", names_errors(column.name)
    else:
        meaning, inverted = lower, names_the_lower(column.name, (lower, "new", "absent"))
    if inverted and _is_true_or_false(column):
        raise DataError(
            Message(
                "The response column {column!r} holds 0 and 1, or true and false. If 1 means "
                "{meaning!r}, give {@levels=[1, 0]}. If 0 does, give {@levels=[0, 1]}.",
                column=column.name,
                meaning=meaning,
            )
        )


def _is_true_or_false(column: pd.Series) -> bool:
    return {code_key(value) for value in distinct(column)[1] if not is_missing(value)} == {"0", "1"}


def _says_no_response(key: str, levels: Levels) -> bool:
    """Return whether a cell with this listed code records that no response was given.

    It does not decide the cell's category, only whether the row is counted as `withheld`.
    """
    if key == "none":  # On a longer scale it is a rating, as in None, Slight and Large.
        return len(levels) == 2
    return key == "" or key in _WORDS_FOR_BLANK


def _category_of_blanks(levels: Levels, keys: list[str]) -> int:
    """Return the category that blank cells count for, or −1. `keys` are those of the column."""
    # A listed word that the column lacks has usually been read as missing, as pandas reads "None"
    # and "null". So it takes the blanks on a scale of any length, and a note counts those rows.
    takes_blanks = {"", *(word for word in _WORDS_FOR_BLANK if word not in keys)}
    found = {i for i, level in enumerate(levels) if takes_blanks & set(map(code_key, level))}
    if len(found) > 1:
        raise DataError(
            Message("{@levels} lists no response for two answers. It can stand for only one.")
        )
    return found.pop() if found else -1


def _code_name(code: Hashable) -> str:
    if code == " ":
        return "space"
    return str(code) if code_key(code) else "no response"


def _unknown_coding(column: pd.Series, found: list[Hashable], family: Family) -> DataError:
    numeric = all(as_number(value) is not None for value in found)
    shown = listing(sorted(found, key=lambda v: as_number(v) or 0) if numeric else found)
    if numeric and len(found) > _MOST_CODES:
        return DataError(
            Message(
                "The response column {column!r} looks continuous: it has {size:,} different "
                "values ({values}). Choose the column of answers. For counts of successes give "
                "{@trials=} too, and for a long scale join its points with {@levels=}.",
                column=column.name,
                size=len(found),
                values=shown,
            )
        )
    first = family.answers[0] if family.answers else "lowest"
    order = "wrong, then right" if family.accuracy else f"from the '{first}' answer upwards"
    advice: str = ""
    if len(found) == 1:
        advice = " If not responding is an answer, list it as null."
    elif numeric:
        advice = Message(
            " If these are counts of successes, give {@trials=} instead. A code for no answer goes "
            "in {@missing} when the table is read."
        )
    return DataError(
        Message(
            "The response column {column!r} holds {shown}, which is not a coding that can be read "
            "without help. List the answers in {@levels=}, {order}.{advice}",
            column=column.name,
            shown=shown,
            order=order,
            advice=advice,
        )
    )
