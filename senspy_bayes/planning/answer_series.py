"""The answers of a sequential test, in their order, from a list or from a table."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.trials.coding import (
    Coded,
    answer_pairs,
    code_answers,
    refuse_inverted_names,
    usual_levels,
)
from senspy_bayes.design.trials.column_names import (
    names_a_count,
    names_a_person,
    names_a_replicate,
    names_a_total,
)
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.families.forced_choice.family import ForcedChoice, below_chance
from senspy_bayes.one_call.panel import find_columns
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Message, doubt, note
from senspy_bayes.tables.labels import code_key, column_of, distinct, fold, is_missing, place
from senspy_bayes.tables.notes import notes_on
from senspy_bayes.tables.read import read_table

# Several values in a column of such a name mean that the table holds several tests.
_NAMES_OF_TESTS = ("product", "recipe", "formulation", "protocol")
_RARELY = 0.001  # Answers that chance would put in order less often than this were sorted.
_ONE_EACH = Message(
    "A sequential test takes one answer from each assessor: one person's answers are not "
    "independent, so its risks would not hold. Keep each person's first answer. If the test is of "
    "one person alone, give {@subject=False}."
)


class AnswerSeries(NamedTuple):
    """Whether each answer was right, and what was assumed in reading them."""

    correct: np.ndarray
    notes: list[str]


def read_series(
    answers: Any,
    protocol: str,
    *,
    response: Hashable,
    subject: Hashable,
    levels: Sequence[object] | None,
    where: Any,
) -> AnswerSeries:
    family = ForcedChoice(protocol, response=response, levels=levels, accuracy=True)
    if isinstance(answers, pd.Series) and len(answers):  # Its name and index may say what it holds.
        answers = answers.to_frame("answers" if answers.name is None else answers.name)
    if isinstance(answers, str | os.PathLike | Mapping) or hasattr(answers, "columns"):
        return _of_table(read_table(_with_people(answers), where=where), family, subject)
    if response is not None or where is not None or not (subject is None or subject is False):
        raise DataError(
            Message("{@response}, {@subject} and {@where} are for a table, and not for a list.")
        )
    if isinstance(answers, Set | bytes) or not isinstance(answers, Iterable):
        raise DataError(
            f"Give the answers in their order, as a list such as [1, 0, 0, 1] or as a table, and "
            f"not as {answers!r:.60}."
        )
    column = pd.Series(list(answers), dtype=object, name="answers")
    coded = _coded(column, family, in_table=False)
    return AnswerSeries(coded.index[coded.index >= 0] == 1, _blank_notes(coded, in_table=False))


def _with_people(data: Any) -> Any:
    """Return a table whose index names the assessors with those as a column."""
    if not isinstance(data, pd.DataFrame):
        return data
    people = [name for name in data.index.names if names_a_person(name) and name not in data]
    return data.reset_index(people) if people else data


def _of_table(table: pd.DataFrame, family: ForcedChoice, subject: Hashable) -> AnswerSeries:
    response, subject, notes = _columns(table, family, subject)
    family = ForcedChoice(family.protocol, response=response, levels=family.levels, accuracy=True)
    refuse_inverted_names(family, table)
    coded = _coded(column_of(table, response, "response"), family, in_table=True)
    _refuse_answer_as_heading(table, coded)
    answered, correct = table[coded.index >= 0], coded.index[coded.index >= 0] == 1
    others = answered.drop(columns=[coded.column.name])
    _refuse_several_tests(others)
    _refuse_counts(others, correct)
    notes += _check_people(others, subject)
    notes += [*notes_on(table, [coded.column.name, subject]), *_blank_notes(coded, in_table=True)]
    notes += _order_doubts(correct)
    notes += below_chance(np.bincount(correct, minlength=2), family.task.guess)
    return AnswerSeries(correct, notes)


def _columns(
    table: pd.DataFrame, family: ForcedChoice, subject: Hashable
) -> tuple[Hashable, Hashable, list[str]]:
    """Return the columns of the answers and of the assessors, and notes on those not named."""
    rest = [name for name in table if not names_a_person(name) and name != subject]
    notes: list[str] = []
    if family.response is None and len(rest) == 1:
        family = ForcedChoice(family.protocol, response=rest[0])
        if table.shape[1] > 1:
            notes.append(
                note(
                    "column_found",
                    "The column {column!r} was taken as the answers.",
                    column=rest[0],
                )
            )
    found = find_columns(table, family, subject, by=[])
    notes += [n for n in found.notes if n.values["column"] != found.family.trials]
    return found.family.response, False if subject is False else found.subject, notes


def _place(column: pd.Series, position: int, *, in_table: bool) -> str:
    return place(column, position) if in_table else f"place {position + 1:,} of the list"


def _coded(column: pd.Series, family: ForcedChoice, *, in_table: bool) -> Coded:
    """Code the answers as 0 and 1, or −1 where there is none yet."""
    codes, values = distinct(column)
    found = [value for value in values if not is_missing(value)]
    codings = answer_pairs(family)
    if family.levels is not None or (found and usual_levels(found, codings)):
        return code_answers(column, family)
    if not found:
        return Coded(column, [], np.full(len(column), -1), np.zeros(len(column), dtype=bool))
    # The values are in the order of their first use, so this is the first that fits no coding.
    odd = next(v for i, v in enumerate(found) if not usual_levels(found[: i + 1], codings))
    raise DataError(
        Message(
            "The answer {odd:list} at {place} cannot be read as right or wrong. Write all the "
            "answers in the same way, such as 1 and 0, yes and no, or right and wrong; or list "
            "your codes in {@levels}, the wrong one first.",
            odd=[odd],
            place=_place(column, int(np.argmax(codes == values.index(odd))), in_table=in_table),
        )
    )


def _blank_notes(coded: Coded, *, in_table: bool) -> list[str]:
    """Note the blanks among the answers. Those at the end are of assessors still to come."""
    last = np.flatnonzero(coded.index >= 0).max(initial=0)
    if not len(blank := np.flatnonzero(coded.index[:last] < 0)):
        return []
    return [
        note(
            "rows_left_out",
            "{rows:,} missing {answers_were} left out (first at {first}).",
            rows=len(blank),
            answers_were="answer was" if len(blank) == 1 else "answers were",
            first=_place(coded.column, int(blank[0]), in_table=in_table),
        )
    ]


def _keys(column: pd.Series) -> pd.Series:
    """Return labels as they are compared, so that "Ann" and "ann " are one. A blank is empty."""
    codes, values = distinct(column)
    return pd.Series(np.array([*("" if is_missing(v) else fold(v) for v in values), ""])[codes])


def _second_value(column: pd.Series) -> int | None:
    """Return the position at which a column first has another value, if it ever does."""
    keys = _keys(column)
    firsts = keys[keys != ""].drop_duplicates().index
    return int(firsts[1]) if len(firsts) > 1 else None


def _refuse_several_tests(table: pd.DataFrame) -> None:
    for name in (name for name in table if fold(name) in _NAMES_OF_TESTS):
        if (second := _second_value(table[name])) is not None:
            raise DataError(
                Message(
                    "The column {column!r} holds {values:list} (the second at {place}), but a "
                    "sequential test is of one pair of products by one protocol. Choose its rows "
                    "with {@where}.",
                    column=name,
                    values=distinct(table[name])[1],
                    place=place(table, second),
                )
            )


def _refuse_counts(table: pd.DataFrame, correct: np.ndarray) -> None:
    """Refuse rows that stand for several answers. A sheet's running tallies are no such counts."""
    tallies = (np.ones(len(correct)), np.arange(1, len(correct) + 1), np.cumsum(correct))
    for name in (name for name in table if names_a_total(name) or names_a_count(name)):
        numbers = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        if not any(((numbers == tally) | np.isnan(numbers)).all() for tally in tallies):
            refuse_rows(
                table,
                np.flatnonzero((numbers != 1) & ~np.isnan(numbers)),
                f"Column {name!r} seems to count answers, and is not 1",
                "A sequential test needs a row for each assessor, in the order of testing. If the "
                "column means something else, rename it.",
            )


def _check_people(table: pd.DataFrame, subject: Hashable) -> list[str]:
    """Refuse replicates, or return what was assumed about who answered."""
    if subject is False:
        return _pooling_doubts(table)
    if subject is not None:
        _refuse_repeats(table, subject)
        return []
    for name in filter(names_a_replicate, table):
        if (second := _second_value(table[name])) is not None:
            raise DataError(
                Message(
                    "The column {column!r} has a second replicate at {place}. {advice}",
                    column=name,
                    place=place(table, second),
                    advice=_ONE_EACH,
                )
            )
    if table.columns.empty:
        return []
    return [
        note(
            "rows_taken_as_people",
            "Each row was taken as another assessor. If a column says who answered, give it as "
            "{@subject}, so that replicates are noticed.",
        )
    ]


def _refuse_repeats(table: pd.DataFrame, subject: Hashable) -> None:
    keys = _keys(column := column_of(table, subject, "subject"))
    refuse_rows(table, np.flatnonzero(keys == ""), f"The assessor {subject!r} is missing")
    if len(again := np.flatnonzero(keys.duplicated())):
        raise DataError(
            Message(
                "Assessor {who} answers again at {second}, after {first}. {advice}",
                who=listing(column.iloc[again[:1]].tolist()),
                second=place(table, int(again[0])),
                first=place(table, int(np.argmax(keys == keys[again[0]]))),
                advice=_ONE_EACH,
            )
        )


def _pooling_doubts(table: pd.DataFrame) -> list[str]:
    """Doubt the replicates of several people, which were let through on purpose."""
    return [
        doubt(
            "replicates_in_sequential_test",
            "The column {column!r} names several people, and some answer more than once. If they "
            "differ in sensitivity, the risk of a false “similar” is higher than the plan says.",
            column=name,
        )
        for name in filter(names_a_person, table)
        if 1 < _keys(table[name]).nunique() < len(table)
    ]


def _refuse_answer_as_heading(table: pd.DataFrame, coded: Coded) -> None:
    """Refuse a file's only heading if it could be an answer, as "correct" could.

    If it is one, every later answer would be put one assessor too early.
    """
    name, codes = coded.column.name, {code_key(code) for level in coded.levels for code in level}
    alone = all(other in (name, "file", "sheet") for other in table)
    if alone and "origin" in table.attrs and isinstance(name, str) and code_key(name) in codes:
        raise DataError(
            f"The file's first line, {name!r}, could be a heading or an answer. Give the column a "
            "heading that is no answer, such as 'result', above the first assessor's answer."
        )


def _order_doubts(correct: np.ndarray) -> list[str]:
    if np.count_nonzero(np.diff(correct)) != 1:
        return []
    if math.comb(len(correct), int(correct.sum())) < 2 / _RARELY:  # Two of the orders are sorted.
        return []
    return [
        doubt(
            "answers_sorted",
            "All the {first} answers come first, so the table seems to be sorted by them. The "
            "outcome holds only if the rows are in the order of testing.",
            first="right" if correct[0] else "wrong",
        )
    ]
