"""From a table in any of the accepted shapes to a stimulus and a vector of counts for each row."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from senspy_bayes.design.trials.answers import confidence_column, read_answers
from senspy_bayes.design.trials.coding import RIGHT_OR_WRONG, check_categories, code_signal
from senspy_bayes.design.trials.column_names import (
    answers_look_swapped,
    names_a_total,
    names_accuracy,
    sides_look_swapped,
)
from senspy_bayes.design.trials.scales import confidence_alone_doubts, two_sided_doubts
from senspy_bayes.families.base import Family, option_names
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Note, Placeholder, doubt, joined, note
from senspy_bayes.tables.labels import (
    as_list,
    as_number,
    column_as_numbers,
    column_of,
    distinct,
    find_column,
    fold,
    is_missing,
    place,
)

_SEVERAL = 5  # In fewer rows, true counts may well be all 0 or 1.
_REPLICATES_ADVICE = Message(
    "If each column is one trial, name them as {@replicates} when the file is read, and use "
    "{@response='answer'}."
)


@dataclass(frozen=True)
class Rows:
    """The usable rows of a table. A row with noise and signal counts appears twice.

    `position` is where each stands in the table, and `single` says that each holds one kind of
    answer rather than a block of trials.
    """

    position: np.ndarray
    stimulus: np.ndarray
    counts: np.ndarray
    answers: list[str]
    single: bool
    notes: list[str]
    accuracy: bool = False


def read_rows(family: Family, table: pd.DataFrame) -> Rows:
    """Return the table's rows as counts, leaving out those with no answer."""
    _check_options(family)
    sides = wide_columns(family, table)
    rows = _wide(family, table, sides) if sides else _long(family, table)
    answered = ~np.isnan(rows.counts[:, 0])
    if not np.nansum(rows.counts):
        raise DataError("The table has no trials: every answer is missing or every count is 0.")
    if left_out := len(np.unique(rows.position[~answered])):
        rows.notes.append(
            note(
                "rows_left_out",
                "{rows:,} {rows_were} left out because the {missing} is missing.",
                rows=left_out,
                rows_were="row was" if left_out == 1 else "rows were",
                missing="answer" if family.confidence is None else "answer or its confidence",
            )
        )
    unknown = answered & np.isnan(rows.stimulus)
    refuse_rows(table, rows.position[unknown], f"The stimulus {family.stimulus!r} is missing")
    counts, stimulus = rows.counts[answered], rows.stimulus[answered]
    if rows.accuracy and family.stimulus_kind == "binary":
        # On a noise trial, the right answer is the lower one.
        counts = np.where(stimulus[:, None] == 0, counts[:, ::-1], counts)
    rows = replace(
        rows,
        position=rows.position[answered],
        stimulus=stimulus,
        counts=counts,
        answers=_answer_names(family, rows),
    )
    rows.notes.extend(_scale_doubts(family, table, rows))
    return rows


def _answer_names(family: Family, rows: Rows) -> list[str]:
    """Return the categories' names. Those of right and wrong give way to the answers' own."""
    if family.answers and (rows.accuracy or family.levels is None):
        return list(family.answers)
    if rows.accuracy and family.confidence is not None:
        (noise, signal), grades = family.stimulus_names, range(1, len(rows.answers) // 2 + 1)
        return [f"{noise}: {j}" for j in reversed(grades)] + [f"{signal}: {j}" for j in grades]
    return rows.answers


def _scale_doubts(family: Family, table: pd.DataFrame, rows: Rows) -> list[Note]:
    """Doubt a scale that seems to be of another kind than the family reads it as."""
    if family._rates_distance:
        return two_sided_doubts(family, table, rows.answers, rows.stimulus, rows.counts)
    if rows.single and "confidence" in option_names(family) and family.confidence is None:
        others = table.drop(columns=named_columns(family, table))
        return confidence_alone_doubts(family, others, rows.position, rows.stimulus, rows.counts)
    return []


def named_columns(family: Family, table: pd.DataFrame) -> list[Hashable]:
    """Return the table's own names for the columns of stimuli, answers and counts."""
    responses = wide_columns(family, table) or [as_list(family.response)]
    names = [*family._stimulus_columns, family.trials, family.count, confidence_column(family)]
    names += [name for side in responses for name in side]
    return [find_column(table.columns, name, "named") for name in names if name is not None]


def wide_columns(family: Family, table: pd.DataFrame) -> list[list[Hashable]] | None:
    """Return the noise and the signal count columns, if the table has both in one row."""
    response = family.response
    if isinstance(response, Mapping):
        return _columns_by_stimulus(family, response)
    named = as_list(response)
    if len(named) == 2 and all(is_list_like(side) for side in named):
        return [as_list(side) for side in named]
    usual = {name for side in family._usual_columns for name in side}
    present = set(map(fold, table.columns if response is None else named))
    if usual and family.stimulus is None and usual <= present:
        return [list(side) for side in family._usual_columns]
    return None


def _columns_by_stimulus(family: Family, response: Mapping[object, object]) -> list[list[Hashable]]:
    given = {fold(key): value for key, value in response.items()}
    for keys in (family.stimulus_names, ("noise", "signal"), ("new", "old"), ("0", "1")):
        if set(given) == set(map(fold, keys)):
            return [as_list(given[fold(key)]) for key in keys]
    raise DataError(
        Message(
            "The keys of {@response} must be {wanted:list}, not {given:list}.",
            wanted=family.stimulus_names,
            given=response,
        )
    )


def refuse_rows(table: pd.DataFrame, positions: np.ndarray, fault: str, remedy: str = "") -> None:
    """Raise an error that names the first of the rows at `positions`, if there are any."""
    if len(positions):
        n = len(np.unique(positions))
        rows = "1 row" if n == 1 else f"{n:,} rows"
        remedy = remedy or Message("Correct the table, or leave such rows out with {@where}.")
        raise DataError(
            Message(
                "{fault} in {rows} (first at {first}). {remedy}",
                fault=fault,
                rows=rows,
                first=place(table, int(positions[0])),
                remedy=remedy,
            )
        )


def _check_options(family: Family) -> None:
    if family.trials is not None and family.count is not None:
        raise DataError(
            Message(
                "Give {@trials=} for a column of successes, or {@count=} for counted answers, not "
                "both."
            )
        )
    joined = family.confidence is not None
    if joined and (family.trials is not None or is_list_like(family.response)):
        raise DataError(
            Message(
                "{@confidence=} needs one choice a row in {@response}. Columns of counts are "
                "already a scale: list them from sure of the first stimulus to sure of the second."
            )
        )
    if family.accuracy and len(family.answers or ()) != 2 and not joined:
        raise DataError(
            Message("{@accuracy=True} needs a task with two answers; this one has a scale.")
        )
    if family.stimulus_kind != "binary" and family.signal is not None:
        raise DataError(
            Message(
                "The {family} family has no noise trials, so it takes no {@signal=}.",
                family=family.name,
            )
        )
    if family.stimulus is not None and not family._stimulus_columns:
        raise DataError(
            Message(
                "The {family} family takes no {@stimulus=}. To compare products, put {column!r} "
                "in a formula.",
                family=family.name,
                column=family.stimulus,
            )
        )


def _wide(family: Family, table: pd.DataFrame, sides: list[list[Hashable]]) -> Rows:
    if family.stimulus_kind != "binary" or family.stimulus is not None:
        raise DataError(
            Message(
                "Two lists of count columns suit only a table with noise and signal counts in one "
                "row, which needs no {@stimulus=}."
            )
        )
    if len(sides[0]) != len(sides[1]):
        raise DataError(
            Message(
                "{@response} lists {noise_columns} columns for {noise} trials but "
                "{signal_columns} for {signal} trials. The two must match.",
                noise_columns=len(sides[0]),
                noise=family.stimulus_names[0],
                signal_columns=len(sides[1]),
                signal=family.stimulus_names[1],
            )
        )
    counts = np.vstack([_count_columns(family, table, side) for side in sides])
    answers = [str(j + 1) for j in range(counts.shape[1])]
    position = np.tile(np.arange(len(table)), 2)
    stimulus = np.repeat([0.0, 1.0], len(table))
    doubts = [each for side in sides for each in _order_doubts(family, side)]
    if sides_look_swapped(*sides):
        doubts.append(
            doubt(
                "stimulus_columns_swapped",
                "{columns:list} are read as the {trials} trials, which come first, but their "
                "names suggest the opposite. Check the order in {@response}.",
                columns=sides[0],
                trials=family.stimulus_names[0],
            )
        )
    return Rows(
        position,
        stimulus,
        counts,
        answers,
        single=False,
        notes=list(doubts),
        accuracy=family.accuracy,
    )


def _order_doubts(family: Family, names: list[Hashable]) -> list[Note]:
    binary_accuracy = family.accuracy and family.stimulus_kind == "binary"
    if binary_accuracy or not family.answers or not answers_look_swapped(names):
        return []
    return [
        doubt(
            "answer_columns_swapped",
            "Column {first_column!r} is read as the count of {first_answer!r} and "
            "{second_column!r} as that of {second_answer!r}, but their names suggest the "
            "opposite. Check the order in {@response}.",
            first_column=names[0],
            first_answer=family.answers[0],
            second_column=names[1],
            second_answer=family.answers[1],
        )
    ]


def _long(family: Family, table: pd.DataFrame) -> Rows:
    if family.response is None:
        raise DataError(
            Message(
                "Name the column of answers with {@response=}: {columns:list}.",
                columns=table.columns,
            )
        )
    notes: list[str] = []
    accuracy, single = family.accuracy, False
    if is_list_like(family.response):
        counts = _count_columns(family, table, list(family.response))
        answers = list(map(str, family.response))
        notes += _order_doubts(family, list(family.response))
        if _look_like_trials(counts):
            notes.append(
                doubt(
                    "trials_read_as_counts",
                    "Columns {columns:list} are read as counts of each answer, but hold only 0 "
                    "and 1. {advice}",
                    columns=answers,
                    advice=_REPLICATES_ADVICE,
                )
            )
    elif family.trials is not None:
        counts, answers = _successes(family, table), list(family.answers or ("1", "2"))
    else:
        coded = read_answers(family, table)
        counts = _counted(family, table, coded.category, len(coded.names))
        answers, single = coded.names, True
        accuracy = accuracy or tuple(map(fold, coded.parts[0].names)) in RIGHT_OR_WRONG
        notes += coded.notes
    if family.stimulus_kind == "binary" and not accuracy and names_accuracy(family.response):
        notes.append(
            doubt(
                "accuracy_read_as_answer",
                "Column {column!r} is read as the answer given, but its name suggests right or "
                "wrong. If that is what it holds, set {@accuracy=True}.",
                column=family.response,
            )
        )
    if accuracy and not family.accuracy and family.stimulus_kind == "binary":
        notes.append(
            note(
                "read_as_accuracy",
                "Column {column!r} holds right or wrong, and was read as accuracy.",
                column=family.response,
            )
        )
    stimulus = _stimulus(family, table, ~np.isnan(counts[:, 0]), notes)
    return Rows(np.arange(len(table)), stimulus, counts, answers, single, notes, accuracy)


def _look_like_trials(counts: np.ndarray) -> bool:
    """Whether counts are all 0 or 1 in several rows, without being one answer a row."""
    counts = counts[~np.isnan(counts[:, 0])]
    return len(counts) >= _SEVERAL and counts.max() == 1 and bool((counts.sum(axis=1) != 1).any())


def _stimulus(
    family: Family, table: pd.DataFrame, answered: np.ndarray, notes: list[str]
) -> np.ndarray:
    stimulus = np.zeros(len(table))
    if family.stimulus_kind == "none":
        return stimulus
    if family.stimulus is None:
        advice = [
            Message(
                "Name the column that says what was presented with {@stimulus=}: {columns:list}.",
                columns=table.columns,
            )
        ]
        if family.stimulus_kind == "binary":
            columns = [Placeholder("columns")]
            advice.append(
                Message(
                    "For noise and signal counts in one row, give {@response=example} instead.",
                    example={"noise": columns, "signal": columns},
                )
            )
        raise DataError(joined(advice))
    column = column_of(table, family.stimulus, "stimulus")
    if isinstance(family.response, str) and fold(family.response) == fold(column.name):
        raise DataError(f"Column {column.name!r} cannot be both the stimulus and the response.")
    if family.stimulus_kind == "numeric":
        stimulus[answered] = column_as_numbers(column[answered], "stimulus")
    elif answered.any():
        stimulus[answered] = code_signal(column[answered], family, notes)
    return stimulus


def _counted(family: Family, table: pd.DataFrame, category: np.ndarray, size: int) -> np.ndarray:
    check_limit("entries in a design matrix", len(table) * size, "Count the rows first.")
    counts = np.vstack([np.eye(size), np.full(size, np.nan)])[category]
    if family.count is not None:
        weights = whole_numbers(table, family.count, "count")
        absent = np.flatnonzero(np.isnan(weights) & (category >= 0))
        refuse_rows(table, absent, f"The count {family.count!r} is missing")
        counts *= weights[:, None]
    return counts


def _successes(family: Family, table: pd.DataFrame) -> np.ndarray:
    check_categories(2, family, Message("Successes out of {@trials} make"))
    if family.levels is not None:
        raise DataError(
            Message("{@levels} names answers, but with {@trials=} the response is a count.")
        )
    successes = whole_numbers(table, family.response, "response")
    trials = whole_numbers(table, family.trials, "trials")
    absent = np.flatnonzero(np.isnan(trials) & ~np.isnan(successes))
    refuse_rows(table, absent, f"The number of trials {family.trials!r} is missing")
    if len(over := np.flatnonzero(successes > trials)):
        refuse_rows(
            table,
            over,
            f"Column {family.response!r} exceeds column {family.trials!r}",
            Message(
                "There, {successes:.0f} > {trials:.0f}. Pass the number of successes as "
                "{@response} and the number of tests as {@trials}.",
                successes=successes[over[0]],
                trials=trials[over[0]],
            ),
        )
    return np.column_stack([trials - successes, successes])


def _count_columns(family: Family, table: pd.DataFrame, names: list[Hashable]) -> np.ndarray:
    if family.trials is not None or family.count is not None:
        raise DataError(Message("A list of count columns needs neither {@trials=} nor {@count=}."))
    if family.answers and len(names) != len(family.answers):
        raise DataError(
            Message(
                "{@response} lists {columns} columns of counts, but this task has {size} answers "
                "({answers:list}). {advice}",
                columns=len(names),
                size=len(family.answers),
                answers=family.answers,
                advice=_REPLICATES_ADVICE,
            )
        )
    check_categories(len(names), family, Message("{@response} lists"))
    if len(names) == 2 and names_a_total(names[1]):
        raise DataError(
            Message(
                "{@response} lists a count for each answer, but {total!r} looks like a total. "
                "Give {@response=successes} and {@trials=total}, or else rename the column.",
                total=names[1],
                successes=names[0],
            )
        )
    if words := [n for n in names if _holds_answers(column_of(table, n, "response"))]:
        raise DataError(
            Message(
                "Column {column!r} holds words, not counts. {advice}",
                column=words[0],
                advice=_REPLICATES_ADVICE,
            )
        )
    if len(set(map(fold, names))) < len(names):
        raise DataError(Message("{@response} lists a column twice: {columns:list}.", columns=names))
    counts = np.column_stack([whole_numbers(table, name, "response") for name in names])
    missing = np.isnan(counts)
    partly = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    fault = f"Some of the counts {listing(names)} are missing"
    refuse_rows(table, partly, fault, "Write 0 for an answer that was never given.")
    return counts


def _holds_answers(column: pd.Series) -> bool:
    found = [value for value in distinct(column)[1] if not is_missing(value)]
    return bool(found) and all(isinstance(v, str) and as_number(v) is None for v in found)


def whole_numbers(table: pd.DataFrame, name: Hashable, role: str) -> np.ndarray:
    numbers = column_as_numbers(column_of(table, name, role), role)
    if len(bad := np.flatnonzero((numbers < 0) | (numbers % 1 > 0))):
        refuse_rows(
            table,
            bad,
            f"Column {name!r} is negative or fractional",
            f"There it is {numbers[bad[0]]:g}. It must hold counts, not proportions.",
        )
    check_limit("trials in a row", np.nanmax(numbers, initial=0), f"Check column {name!r}.")
    return numbers
