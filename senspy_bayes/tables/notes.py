"""Keep with a table what the reader skipped, merged or assumed, and tell it briefly.

Three of a note's values have a meaning here. `file` names the file or sheet that it is about. A
note with a `column` concerns only the analyses that use that column, unless `column_is_used` says
that the reader itself used it, to choose rows or to compute another column.
"""

import json
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress

import pandas as pd

from senspy_bayes.support.errors import listing
from senspy_bayes.support.messages import Note, Setting, as_record, from_record, note
from senspy_bayes.tables.labels import fold

# More notes of one kind than this are told as one, so that a folder gives no note for each file.
_MOST_OF_A_KIND = 2
# Each of these names its own codes or values, which "likewise" would lose.
_NEVER_ALIKE = ("value_never_held", "read_as_missing")
# This entry of `attrs` has all the notes in full. It is one JSON string, because pandas deep-copies
# `attrs` at every step, and writes them to Parquet as JSON.
_RECORD = "note_record"


def record_notes(frame: pd.DataFrame, notes: list[Note]) -> None:
    """Keep the notes in the table's `attrs`: briefly for the user, and in full."""
    frame.attrs["notes"] = _briefly(notes)
    frame.attrs[_RECORD] = json.dumps([as_record(each) for each in notes])


def notes_of(frame: pd.DataFrame) -> list[Note]:
    """Return a table's notes in full, unless the user has put others in their place."""
    notes = [from_record(each) for each in json.loads(frame.attrs.get(_RECORD, "[]"))]
    shown = frame.attrs.get("notes")
    if shown == _briefly(notes):
        return notes
    if not isinstance(shown, list):
        return []
    texts = [text if isinstance(text, str) else str(text) for text in shown]
    return [note("from_user", "{text}", text=text) for text in texts]


def mark_used(notes: Iterable[Note], columns: Collection[Hashable]) -> list[Note]:
    """Return the notes, with those on `columns` made to concern every analysis."""
    used = set(map(fold, columns))
    return [
        Note.assembled(each.kind, each.parts, {**each.values, "column_is_used": True})
        if _is_only_for_its_column(each) and fold(each.values["column"]) in used
        else each
        for each in notes
    ]


def notes_on(frame: pd.DataFrame, columns: Collection[Hashable]) -> list[Note]:
    """Return the notes that concern an analysis of some columns."""
    marked = mark_used(notes_of(frame), columns)
    return _briefly(each for each in marked if not _is_only_for_its_column(each))


def storable_setting(name: str, value: object) -> Setting | str:
    """Return a mention of an argument with a copy of its value, or words if JSON cannot hold that.

    >>> storable_setting("missing", [9]), storable_setting("missing", range(7, 10))
    (Setting(name='missing', value=[9]), 'missing=range(7, 10)')
    """
    with suppress(TypeError, ValueError):
        copy = json.loads(json.dumps(value))
        if repr(copy) == repr(value):  # A tuple, for one, comes back as a list.
            return Setting(name, copy)
    return f"{name}={value!r}"


def _is_only_for_its_column(about: Note) -> bool:
    return "column" in about.values and not about.values.get("column_is_used")


def _subject(about: Note) -> object:
    """Return the column or else the file that a note is about, or None."""
    return about.values.get("column", about.values.get("file"))


def _briefly(notes: Iterable[Note]) -> list[Note]:
    """Return the notes without repeats, and with one in place of many that are alike."""
    groups: dict[Hashable, dict[Hashable, Note]] = {}
    for each in notes:
        if _subject(each) is None or each.kind in _NEVER_ALIKE:
            groups.setdefault(each, {each: each})  # No other note could stand for this one.
            continue
        identity = (each, _subject(each), _is_only_for_its_column(each))
        groups.setdefault((each.kind,), {}).setdefault(identity, each)
    return [told for alike in groups.values() for told in _merged(*alike.values())]


def _merged(first: Note, *others: Note) -> list[Note]:
    """Return the first note, with the columns or files of many others as its value `likewise`."""
    subjects = [name for name in dict.fromkeys(map(_subject, others)) if name != _subject(first)]
    files = dict.fromkeys(each.values.get("file") for each in others)
    likewise = subjects or [name for name in files if name not in (None, first.values.get("file"))]
    if len(others) < _MOST_OF_A_KIND or not likewise:
        return [first, *others]
    listed = listing(likewise, most=3, quote=bool(subjects) and _is_only_for_its_column(first))
    parts = [*first.parts, f" Likewise for {listed}."]
    return [Note.assembled(first.kind, parts, {**first.values, "likewise": likewise})]
