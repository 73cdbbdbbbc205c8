"""A table's column of protocols: reading its cells, and noticing one that an analysis ignores."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from senspy_bayes.design.trials.rows import read_rows, refuse_rows
from senspy_bayes.families.base import Family
from senspy_bayes.families.forced_choice.protocols import PROTOCOL_NAMES, Protocol, get_protocol
from senspy_bayes.families.forced_choice.spellings import (
    protocols_within,
    read_protocol,
    why_no_protocol,
)
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message, Note, doubt, joined, note
from senspy_bayes.tables.labels import distinct, find_column, fold, is_missing
from senspy_bayes.tables.notes import notes_of, record_notes
from senspy_bayes.tables.plain_types import holds_labels

# Only so many of a column's different values are searched for protocols, to bound the time.
_MOST_SPELLINGS = 200
_HEADINGS = {"protocol", "protocols", "method", "test"}


def with_protocols[F: Family](family: F, table: pd.DataFrame) -> tuple[F, pd.DataFrame]:
    """Return a family and its table once they are known to agree about the protocols.

    A column of protocols gets one spelling for each. If it holds only one, the family is that
    protocol's own, with all its exact tests.
    """
    if family._sole_protocol is not None:
        return family, _checked_for_one(family, table, family._sole_protocol)
    if family._protocol_column is None:
        return family, table
    column = _column_called(table, family._protocol_column)
    table, labels = _respelt(table, column, read_rows(family, table).position)
    bound = family._with_protocols(labels)
    if len(labels) > 1:
        return family, table
    said = note(
        "only_one_protocol",
        "Column {heading!r} names only one protocol, so all rows were analysed as {task}.",
        heading=column,
        task=bound._row_protocols[0].name,
    )
    return bound._as_one_protocol(), _with_note(table, said)


def in_known_protocols(family: Family, table: pd.DataFrame) -> pd.DataFrame:
    """Return new rows with their protocols spelt as a fitted family has them, or refuse them."""
    if family._sole_protocol is not None:
        return _checked_for_one(family, table, family._sole_protocol, np.arange(len(table)))
    name = family._protocol_column
    if name is None or fold(name) not in map(fold, table.columns):
        return table
    column = _column_called(table, name)
    table = _respelt(table, column, np.arange(len(table)))[0].copy()
    known = {read_protocol(label): label for label in family._protocol_labels}
    codes, cells = distinct(table[column])
    table[column] = np.array([known.get(read_protocol(c), c) for c in cells], dtype=object)[codes]
    return table


def _respelt(
    table: pd.DataFrame, column: Hashable, rows: np.ndarray
) -> tuple[pd.DataFrame, list[Hashable]]:
    """Give each protocol in some rows its commonest spelling. Return the table, and those."""
    codes, cells = distinct(table[column])
    tasks = list(map(read_protocol, cells))
    _refuse_unread(table, column, rows, codes[rows], cells, tasks)
    uses = np.bincount(codes[rows], minlength=len(cells))
    spellings: dict[Protocol | None, list[Hashable]] = {}
    for k in np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)]:
        spellings.setdefault(tasks[k], []).append(cells[k])
    pairs = zip(cells, tasks, strict=True)
    usual = [spellings[task][0] if task in spellings else cell for cell, task in pairs]
    labels = [own[0] for own in spellings.values()]
    if usual == cells:
        return table, labels
    table = table.copy()
    table[column] = np.array([*usual, None], dtype=object)[codes]
    merged = "; ".join(listing(own) for own in spellings.values() if len(own) > 1)
    said = note(
        "protocol_spellings",
        "In column {column!r}, these spellings were taken as one protocol, under the first of "
        "them: {merged}.",
        column=column,
        merged=merged,
    )
    return (_with_note(table, said) if merged else table), labels


def _with_note(table: pd.DataFrame, added: Note) -> pd.DataFrame:
    table = table.copy()
    record_notes(table, [*notes_of(table), added])
    return table


def _column_called(table: pd.DataFrame, name: str) -> Hashable:
    """Return a column of protocols. Without one, the name was most likely meant as a protocol's."""
    if fold(name) in map(fold, table.columns):
        return find_column(table.columns, name, "protocol")
    raise DataError(
        Message(
            "{unknown} Nor has the table a column of protocols with that name.{hint}",
            unknown=why_no_protocol(name),
            hint=did_you_mean(name, table.columns),
        )
    )


def _refuse_unread(
    table: pd.DataFrame,
    column: Hashable,
    rows: np.ndarray,
    codes: np.ndarray,
    cells: list[Hashable],
    tasks: list[Protocol | None],
) -> None:
    """Refuse those of some `rows` whose cell, given by its code, names no protocol."""
    empty = np.array([*map(is_missing, cells), True])[codes]
    refuse_rows(table, rows[empty], f"The column of protocols, {column!r}, is empty")
    unknown = np.array([task is None for task in tasks], dtype=bool)[codes]
    if unknown.any():
        cell = cells[codes[unknown][0]]
        refuse_rows(
            table,
            rows[unknown],
            f"Column {column!r} names no known protocol",
            Message(
                "There it has {cell:list}.{hint} The protocols are {names}, any other N-AFC, and "
                "double tests such as 'double triangle'. Correct the table, or leave such rows "
                "out with {@where}.",
                cell=[cell],
                hint=did_you_mean(cell, PROTOCOL_NAMES),
                names=listing(PROTOCOL_NAMES, most=len(PROTOCOL_NAMES)),
            ),
        )


def _checked_for_one(
    family: Family, table: pd.DataFrame, task: Protocol, rows: np.ndarray | None = None
) -> pd.DataFrame:
    """Refuse a table with a column that says its rows are not all of one protocol, `task`.

    One name among other words, such as a triangle among shapes, says nothing of the kind. A column
    that only suggests it gets a doubt. By default, the `rows` that count are those with an answer.
    """
    for position, name in enumerate(table.columns):
        column = table.iloc[:, position]
        if not any(map(protocols_within, _cells_of(column))):
            continue
        rows = read_rows(family, table).position if rows is None else rows
        cells = _cells_of(column.iloc[rows])
        named = {cell: own for cell in cells if (own := read_protocol(cell))}
        if not all(_may_mean(each, task) for each in named.values()):
            if len(set(map(_rule_of, named.values()))) > 1:
                raise _several(name, named, task)
            if len(named) == len(cells):
                raise _another(name, named, task)
        if _suggests_others(name, cells, task):
            table = _with_note(table, _perhaps_several(name, cells, task))
    return table


def _cells_of(column: pd.Series) -> list[Hashable]:
    """Return the different labels in a column."""
    if not holds_labels(column):
        return []
    try:
        return [cell for cell in distinct(column)[1][:_MOST_SPELLINGS] if not is_missing(cell)]
    except DataError:  # Its cells hold lists.
        return []


def _suggests_others(name: Hashable, cells: list[Hashable], task: Protocol) -> bool:
    """Return whether cells such as "Triangle 1" and "Tetrad 2" may be of another protocol.

    Under a heading such as "method", so may any cell that does not name this one.
    """
    within = list(map(protocols_within, cells))
    agrees = [any(_may_mean(each, task) for each in own) for own in within]
    headed = _HEADINGS & set(re.findall("[a-z]+", str(name).casefold()))
    rules = {_rule_of(each) for own in within for each in own}
    return not all(agrees) and (len(rules) > 1 or bool(headed and rules))


def _rule_of(task: Protocol) -> str:
    """Return one name for the protocols that are the same test, as oddity and the triangle are."""
    return re.sub("abx$", "duotrio", re.sub("oddity$", "triangle", task.name))


def _may_mean(named: Protocol, task: Protocol) -> bool:
    """Return whether a cell that names one protocol may stand for `task`, which can say more."""
    single = task.name.removeprefix("double_")
    general = re.sub("^specified_|_independent$|_forgiving$", "", single)
    return _rule_of(named) in (_rule_of(get_protocol(n)) for n in (task.name, single, general))


def _several(column: Hashable, named: dict[Hashable, Protocol], task: Protocol) -> DataError:
    kept = task if task in named.values() else next(iter(named.values()))
    return DataError(
        Message(
            "Column {column!r} names several protocols ({named:list}), but every row would be "
            "analysed as {task}, which gives a wrong d′. To give each row its own protocol, name "
            "that column in place of {task!r}. Or keep one protocol's rows, as with {@where=one}.",
            column=column,
            named=list(named),
            task=task.name,
            one=_keeping(column, [cell for cell, own in named.items() if own == kept]),
        )
    )


def _keeping(column: Hashable, cells: list[Hashable]) -> str:
    """Return the `where` that keeps the rows with some values."""
    name = column if str(column).isidentifier() else f"`{column}`"
    values = [str(c) if re.fullmatch(r"[\w-]+", str(c)) else f'"{c}"' for c in cells]
    return f"{name} in [{', '.join(values)}]" if values[1:] else f"{name} == {values[0]}"


def _another(column: Hashable, named: dict[Hashable, Protocol], task: Protocol) -> DataError:
    cell, own = next(iter(named.items()))
    said = f"Column {column!r} says {cell!r}, but the rows would be analysed as {task.name}."
    cure = f"Give {own.name!r} as the protocol. If the column means something else, recode it."
    return DataError(joined([said, cure]))


def _perhaps_several(column: Hashable, cells: list[Hashable], task: Protocol) -> Note:
    return doubt(
        "protocols_perhaps_mixed",
        "Column {heading!r} holds {cells}, but every row was analysed as {task}. If some rows are "
        "of another test, leave them out with {@where}.",
        heading=column,
        cells=listing(cells, most=6),
        task=task.name,
    )
