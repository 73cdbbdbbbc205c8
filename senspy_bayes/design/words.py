"""The task's own words for a model's people and conditions, for sentences and plots.

Keys such as `d_prime[product=A]` are for code. Whatever a person reads takes its words from here,
and a quantity's from `Quantity.spoken`. The words rest on the design alone, so a saved fit
speaks as the original does.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.formula import Term
from senspy_bayes.design.matrices import format_level
from senspy_bayes.design.trials.column_names import (
    names_a_person,
    names_an_item,
    names_other_groups,
    word_for_a_person,
    word_for_a_thing,
)
from senspy_bayes.families.base import Family
from senspy_bayes.numerics.links import Link
from senspy_bayes.support.errors import clause_listing, listing

if TYPE_CHECKING:  # The errors of their own modules use these words.
    from senspy_bayes.design.design import Design
    from senspy_bayes.design.groups import Grouping

_IRREGULAR = {"person": "people", "child": "children", "mouse": "mice", "stimulus": "stimuli"}
# Labels that could be those of any column.
_VAGUE = frozenset(
    {"yes", "no", "true", "false", "on", "off", "none", "with", "without", "present", "absent"}
    | {"high", "low", "hi", "lo", "medium", "mid", "middle", "other", "all", "both"}
    | {"first", "second", "third", "last", "one", "two", "three", "ii", "iii", "iv"}
)
# Nouns that take no article: one says "full attention", but "the valid cue".
UNCOUNTED = ("attention", "feedback", "noise", "light", "lighting", "contrast", "load", "training")
_MISSING = "not given"
# How a paper spells some abbreviations in columns' names. None of them is an English word.
_IN_CAPITALS = ("tms", "snr", "soa", "isi", "iti", "eeg", "meg", "rt", "itd", "ild", "spl")
_SPELT = {"pct": "percentage"} | {word: word.upper() for word in _IN_CAPITALS}

# Names to show: a column's by (column,), and a level's by its column and its usual label.
type DisplayNames = Mapping[tuple[Hashable, ...], str]

_SHOWN: ContextVar[DisplayNames | None] = ContextVar("display_names", default=None)


@contextmanager
def display_names(names: DisplayNames) -> Iterator[None]:
    """Give some columns and levels other names, in all the sentences and plots made meanwhile.

    >>> with display_names({("hz",): "vibration", ("hz", "0"): "none"}):
    ...     level_names("hz", [0, 32])
    ['vibration none', 'vibration 32']
    """
    token = _SHOWN.set(names)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def _shown(*key: Hashable) -> str:
    return (_SHOWN.get() or {}).get(key, "")


class Noun(NamedTuple):
    """What one of some things is called, and several.

    >>> Noun("assessor", "assessors").counted(1200)
    '1,200 assessors'
    """

    one: str
    many: str

    def counted(self, count: int) -> str:
        return f"{count:,} {self.one if count == 1 else self.many}"


def noun(word: str) -> Noun:
    """Return a word with its plural.

    >>> [noun(word).many for word in ("lab", "batch", "study", "day", "person")]
    ['labs', 'batches', 'studies', 'days', 'people']
    """
    if word in _IRREGULAR:
        return Noun(word, _IRREGULAR[word])
    if re.search("[^aeiou]y$", word):
        return Noun(word, f"{word[:-1]}ies")
    return Noun(word, word + ("es" if word.endswith(("s", "x", "ch", "sh")) else "s"))


def people(design: Design) -> Noun:
    """Return what the people who answered are called."""
    return people_in(design.family, person_column(design))


def people_in(family: Family, column: Hashable) -> Noun:
    """Return what the people in a column are called: by its own word, or else by the task's."""
    return noun(_shown(column) or word_for_a_person(column) or family.person)


def things_in(column: Hashable) -> Noun:
    """Return what the values of a column are called, if they are not people.

    >>> [things_in(column).many for column in ("Word", "lab_id", "img", "X7")]
    ['words', 'labs', 'images', 'values of X7']
    """
    name, word = column_words(column), word_for_a_thing(_shown(column) or column)
    if word in UNCOUNTED:
        return noun(f"{word} condition")
    return noun(word) if word else Noun(f"value of {name}", f"values of {name}")


def person_column(design: Design) -> Hashable:
    """Return the column that says who answered, or `None` if the model has none."""
    conditions = _condition_columns(design)
    if design.subject is not None and design.subject in (*design.group_columns, *conditions):
        return design.subject
    return person_among(design.group_columns, conditions)


def person_among(grouped: Sequence[Hashable], conditions: Sequence[Hashable]) -> Hashable:
    """Return the column of people, among those of a model's group terms and of its conditions.

    It has a usual name for people. Failing that, it is the first grouping column whose name
    suggests nothing else, since the default model puts the terms of `subject=` first.
    """
    named = (c for c in (*grouped, *conditions) if names_a_person(c) or c == "who")
    unknown = (
        column
        for column in grouped
        if not (names_an_item(column) or names_other_groups(column) or column in conditions)
    )
    return next(named, next(unknown, None))


def _condition_columns(design: Design) -> list[Hashable]:
    return [*design.predictor_columns, *design.presented_columns]


def are_people(design: Design, grouping: Grouping) -> bool:
    """Return whether each of a grouping's levels is a person, as those of `lab:subject` may be."""
    person = person_column(design)
    if person is None or person not in grouping.columns:
        return False
    others = [column for column in grouping.columns if column != person]
    if not others:
        return True
    coarser = any(person in g.columns and len(g.columns) <= len(others) for g in design.groupings)
    if coarser or set(others) & set(design.presented_columns):
        return False
    # Labs may each number their people from 1, so a label that recurs need not be one person.
    return grouping.members.levels[person].is_unique or grouping.columns[-1] == person


def members(design: Design, grouping: Grouping) -> Noun:
    """Return what the members of a grouping are called. `grouping.members` lists them."""
    if are_people(design, grouping):
        return people(design)
    person, conditions = person_column(design), _condition_columns(design)
    return members_by(design.family, grouping.columns, person, conditions)


def all_members(design: Design) -> str:
    """Return all that a model takes to vary at random, as in "subjects and words"."""
    # The effects of a person in each condition are that person's too.
    person = (person_column(design),)
    has_people = any(g.columns == person for g in design.groupings)
    names = [
        members(design, g).many
        for g in design.groupings
        if not (has_people and len(g.columns) > 1 and person[0] in g.columns)
    ]
    return and_list(list(dict.fromkeys(names)))


def members_by(
    family: Family, columns: Sequence[Hashable], person: Hashable, conditions: Sequence[Hashable]
) -> Noun:
    """Return what the groups that some columns make are called, before there is a design."""
    *outer, inner = columns
    if not outer:
        return people_in(family, inner) if inner == person else things_in(inner)
    # A subject's sessions are sessions, but a subject's products are not further products.
    if inner != person and inner not in conditions and names_other_groups(inner):
        return things_in(inner)
    parts = and_list(
        [people_in(family, c).one if c == person else column_words(c) for c in columns]
    )
    return Noun(f"combination of {parts}", f"combinations of {parts}")


def term_words(term: Term) -> str:
    """Return a formula's term for a sentence, as in "dose × time of day"."""
    plain = (f.argument if f.curve else f for f in term)  # Its arguments are for the methods.
    return " × ".join(str(f) if str(f) != str(f.column) else column_words(f.column) for f in plain)


def scale_of(link: Link) -> str:
    """Return the name of the scale that effects add up on, unless it is the natural one."""
    return {"identity": "", "log10": "log₁₀"}.get(link.kind, link.kind)


def column_words(column: Hashable) -> str:
    """Return a column's name for a sentence. It stays the user's own, spelt as a paper would.

    >>> column_words("tms_site"), column_words("pct_old"), column_words("PRODID")
    ('TMS site', 'percentage old', 'PRODID')
    """
    words = re.sub(r"(?<=[^\W_])_(?=[^\W_])", " ", str(column)).split(" ")
    return _shown(column) or " ".join(_SPELT.get(word, word) for word in words)


def condition_names(frame: pd.DataFrame) -> list[str]:
    """Return each row's condition in words. A label that says little alone follows its column.

    >>> condition_names(pd.DataFrame({"light": ["dim", "bright"], "week": [0, 8]}))
    ['dim, week 0', 'bright, week 8']
    >>> condition_names(pd.DataFrame({"cue": ["left", "right"], "target": ["left", "left"]}))
    ['cue left, target left', 'cue right, target left']
    """
    levels = [frame.iloc[:, j].tolist() for j in range(frame.shape[1])]
    columns = [level_names(column, own) for column, own in zip(frame, levels, strict=True)]
    used = [set(names) for names in columns]
    for j, column in enumerate(frame):
        # A label that two columns share does not say whose it is.
        if any(used[j] & other for k, other in enumerate(used) if k != j):
            columns[j] = _after_column(column, level_labels(levels[j], column))
    return [", ".join(row) for row in zip(*columns, strict=True)] if columns else [""] * len(frame)


def names_in(design: Design, frame: pd.DataFrame) -> list[str]:
    """Return `condition_names` for rows that may be people: "assessor 7", and not "id 7"."""
    person = person_column(design)
    return condition_names(
        frame if person is None else frame.rename(columns={person: people(design).one})
    )


def some_names(names: Sequence[str], most: int = 4) -> str:
    """Return the first few names of conditions as a list in a sentence, and count the rest.

    >>> some_names(["dim", "dark", "bright"], most=2), some_names(["dim, week 0", "dim, week 8"])
    ('dim, dark and 1 more', 'dim, week 0; dim, week 8')
    """
    if any(", " in name for name in names[:most]):
        return clause_listing(names, most)
    return listing(names, most, quote=False) if len(names) > most else and_list(names)


def level_names(column: Hashable, levels: Sequence[object]) -> list[str]:
    """Return a column's levels in words, all with the column's name or all without it.

    >>> level_names("product", ["A", "B"]), level_names("masked", [False, True])
    (['product A', 'product B'], ['masked: no', 'masked: yes'])
    """
    labels = level_labels(levels, column)
    name = column_words(column).lower()
    alone = [_stands_alone(label) or _starts_with(label, name) for label in labels]
    # Beside "aPFC" and "DLPFC", "S1" is a name too.
    codes = [bool(re.fullmatch("[A-Za-z][0-9]+", label)) for label in labels]
    if all(alone) or (any(alone) and all(map(max, alone, codes))):
        return labels
    return _after_column(column, labels)


def level_labels(levels: Sequence[object], column: Hashable = None) -> list[str]:
    """Return levels as a person writes them, for where a heading already names their column.

    >>> level_labels([32.0, True, pd.Timestamp("2024-03-01"), np.nan])
    ['32', 'yes', '2024-03-01', 'not given']
    """
    return [_shown(column, label) or label for label in map(_label, levels)]


def _label(level: object) -> str:
    if isinstance(level, bool | np.bool_):
        return "yes" if level else "no"
    if pd.isna(level) is True:
        return _MISSING
    if isinstance(level, datetime.datetime) and level.time() == datetime.time():
        return level.date().isoformat()
    # A table's dates are text by the time that they are levels.
    return re.sub(r"^(\d{4}-\d\d-\d\d)[ T]00:00:00$", r"\1", format_level(level))


def _after_column(column: Hashable, labels: Sequence[str]) -> list[str]:
    name = column_words(column)
    # "masked no" cannot be said aloud, as "week 8" and "dose high" can.
    answers = ("yes", "no", "true", "false", _MISSING)
    return [f"{name}{':' if label.lower() in answers else ''} {label}" for label in labels]


def _starts_with(label: str, name: str) -> bool:
    return len(name) > 1 and label.lower().startswith(name)


def _stands_alone(label: str) -> bool:
    """Return whether a label says what it is a level of, as "dim" does, and "8" or "A" do not."""
    return sum(map(str.isalpha, label)) > 1 and label.lower() not in (*_VAGUE, _MISSING)


def quantity_list(names: Sequence[str]) -> str:
    """Return quantities as a list in a sentence. What neighbours are both of is said once.

    >>> quantity_list(["the location of the curve", "the scale of the curve", "the lapse rate"])
    'the location and scale of the curve and the lapse rate'
    """
    phrases = []
    for whose, alike in groupby(names, lambda name: name.partition(" of the ")[2] or name):
        first, *others = alike
        if not others:
            phrases.append(first)
            continue
        parts = [first, *(name.removeprefix("the ") for name in others)]
        phrases.append(f"{and_list([p.partition(' of the ')[0] for p in parts])} of the {whose}")
    return and_list(phrases)


def capitalised(text: str) -> str:
    """Start a text with a capital, unless it starts with a symbol.

    >>> [capitalised(text) for text in ("the PSE", "a soup", "d′ was", "pH 7", "c = 1")]
    ['The PSE', 'A soup', 'd′ was', 'pH 7', 'c = 1']
    """
    return text[0].upper() + text[1:] if re.match("[a-z]{2}|a [a-z]", text) else text


def and_list(words: Sequence[str]) -> str:
    """Return words as a list in a sentence.

    >>> and_list(["A", "B", "C"])
    'A, B and C'
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
