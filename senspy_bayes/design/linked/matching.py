"""Who is who in several tasks, and whether the tasks can be linked through those people.

Labels are compared as everywhere else, by `fold`. Those that only nearly match are asked about,
since a person who is taken for two weakens a correlation and nothing else would show it.
"""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.matrices import format_level
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.words import are_people, person_column
from senspy_bayes.support.errors import DataError, clause_listing, listing
from senspy_bayes.support.messages import Message, Note, note
from senspy_bayes.tables.labels import as_list, as_number, fold

FEWEST_IN_COMMON = 3  # Any two points lie on a line.
_SHOWN = 4

type Key = tuple[str, ...]


@dataclass(frozen=True)
class Panel:
    """A task's people. The last of the `columns` has their labels, and any others their lab."""

    name: str
    specification: Specification
    groups: tuple[int, ...]
    columns: tuple[Hashable, ...]

    def keys(self, frame: pd.DataFrame) -> list[Key]:
        return [tuple(map(fold, row)) for row in self._rows(frame)]

    def _rows(self, frame: pd.DataFrame) -> np.ndarray:
        return frame[list(self.columns)].astype(object).to_numpy()

    @cached_property
    def labels(self) -> dict[Key, object]:
        """Each person's label as the table has it, by the key that it is compared by."""
        found: dict[Key, object] = {}
        for g in self.groups:
            levels = self.specification.design.groupings[g].members.levels
            rows = self._rows(levels)
            labels = (row[0] if len(row) == 1 else ":".join(map(format_level, row)) for row in rows)
            found |= zip(self.keys(levels), labels, strict=True)
        return found

    def totals(self, people: list[Key]) -> np.ndarray:
        """Return how often some people gave each answer."""
        cells = self.specification.design.cells
        assert cells.frame is not None
        place = {key: i for i, key in enumerate(people)}
        rows = [place.get(key, -1) for key in self.keys(cells.frame)]
        return pd.DataFrame(cells.counts).groupby(np.array(rows)).sum().loc[0:].to_numpy()


def matched_panels(specifications: Mapping[str, Specification]) -> tuple[list[Panel], list[Note]]:
    """Return each task's people, and notes on how they were matched; or refuse the tasks."""
    groups = {name: _groups_of_people(name, each) for name, each in specifications.items()}
    first = {name: specifications[name].design.groupings[own[0]] for name, own in groups.items()}
    persons = {name: person_column(each.design) for name, each in specifications.items()}
    columns = _naming_columns({name: each.members for name, each in first.items()}, persons)
    panels = [
        Panel(name, each, groups[name], columns[name]) for name, each in specifications.items()
    ]
    notes = []
    for one, other in combinations(panels, 2):
        common = [key for key in one.labels if key in other.labels]
        _refuse_near_misses(one, other)
        _refuse_too_few(one, other, common)
        _refuse_same_answers(one, other, common)
        notes += _respelt(one, other, common)
    return panels, notes


def _groups_of_people(name: str, specification: Specification) -> tuple[int, ...]:
    design = specification.design
    found = [g for g, grouping in enumerate(design.groupings) if are_people(design, grouping)]
    if not found:
        raise DataError(
            Message(
                "In the model of {name!r} nothing varies between people, so there is nothing to "
                "correlate with another task. Give it the column of people as {@subject=}.",
                name=name,
            )
        )
    # A scale of items has two groupings of the same people: one for the items, one for the rest.
    columns = set(design.groupings[found[0]].columns)
    return tuple(g for g in found if set(design.groupings[g].columns) == columns)


def _naming_columns(
    groupings: Mapping[str, Grouping], persons: Mapping[str, Hashable]
) -> dict[str, tuple[Hashable, ...]]:
    """Return the columns that tell each task's people apart, as when labs each count from 1."""
    outer = {
        name: sorted((c for c in grouping.columns if c != persons[name]), key=fold)
        for name, grouping in groupings.items()
    }
    if len({tuple(map(fold, columns)) for columns in outer.values()}) == 1:
        return {name: (*outer[name], persons[name]) for name in groupings}
    for name, grouping in groupings.items():
        if outer[name] and not grouping.levels[persons[name]].is_unique:
            raise DataError(
                f"In {name!r} a label in {persons[name]!r} names a person only together with "
                f"{listing(outer[name])}, and not every task has its people within that. Give each "
                "person a label of their own, the same in all the tables."
            )
    return {name: (persons[name],) for name in groupings}


def _loosely(key: Key) -> tuple[object, ...]:
    """Return what is left of a label without stops, accents and leading zeros.

    >>> _loosely(("p-007",)) == _loosely(("p7",)), _loosely(("1-11",)) == _loosely(("11-1",))
    (True, False)
    """
    parts: list[object] = []
    for text in key:
        number = as_number(text)
        plain = text if number is None or np.isnan(number) else fold(number)
        plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", plain))
        runs = re.findall(r"[0-9]+|[^0-9]+", plain)
        bare = (re.sub(r"^0+(?=.)|[\W_]", "", run) for run in runs)
        parts.append(tuple(filter(None, bare)) or text)
    return tuple(parts)


def _refuse_near_misses(one: Panel, other: Panel) -> None:
    left = {_loosely(key): label for key, label in one.labels.items() if key not in other.labels}
    pairs = [
        f"{listing([left[_loosely(key)]])} and {listing([label])}"
        for key, label in other.labels.items()
        if key not in one.labels and _loosely(key) in left
    ]
    if pairs:
        raise DataError(
            f"Some labels in {one.name!r} and {other.name!r} are nearly the same: "
            f"{clause_listing(pairs, _SHOWN)}. If they are the same people, write them alike in "
            "both tables. If not, give them labels that differ more."
        )


def _refuse_too_few(one: Panel, other: Panel, common: list[Key]) -> None:
    if len(common) >= FEWEST_IN_COMMON:
        return
    shared = listing(one.labels[key] for key in common)
    has = [
        f"{each.name!r} has {listing(each.labels.values(), _SHOWN)} in column {each.columns[-1]!r}"
        for each in (one, other)
    ]
    fault = (
        f"have only {shared} in common, and a correlation needs at least {FEWEST_IN_COMMON} people"
        if common
        else "have no one in common"
    )
    raise DataError(
        f"The tasks {one.name!r} and {other.name!r} {fault}. People are matched by their labels: "
        f"{has[0]}; {has[1]}. Give each person the same label in both tables, or fit the models "
        "separately."
    )


def _refuse_same_answers(one: Panel, other: Panel, common: list[Key]) -> None:
    if _share_rows(one, other) or np.array_equal(one.totals(common), other.totals(common)):
        raise DataError(
            Message(
                "The models of {one!r} and {other!r} hold the same answers. A joint fit would "
                "count them twice, and take their noise for a correlation. Give each model its own "
                "trials, with {@where} if they are in one table.",
                one=one.name,
                other=other.name,
            )
        )


def _share_rows(one: Panel, other: Panel) -> bool:
    """Return whether both read the same columns of answers, in some rows of the same table."""
    tables, answers = [], []
    for specification in (one.specification, other.specification):
        rows, table = specification.design.cells.rows, specification.table
        if rows is None or not table.index.is_unique:
            return False
        tables.append(table.iloc[np.unique(rows.position)])
        answers.append(set(map(fold, as_list(specification.family.response))))
    first, second = tables
    shared, columns = (
        first.index.intersection(second.index),
        first.columns.intersection(second.columns),
    )
    if shared.empty or not answers[0] & answers[1] & set(map(fold, columns)):
        return False
    return (
        first.loc[shared, columns].astype(object).equals(second.loc[shared, columns].astype(object))
    )


def _respelt(one: Panel, other: Panel, common: list[Key]) -> list[Note]:
    """Return a note if any text matched other text only by disregarding case or spaces."""
    pairs = [(one.labels[key], other.labels[key]) for key in common]
    differing = [(a, b) for a, b in pairs if isinstance(a, str) and isinstance(b, str) and a != b]
    if not differing:
        return []
    return [
        note(
            "people_matched",
            "Labels that differ only by case or spaces were taken for the same person, as "
            "{first!r} in {one} and {second!r} in {other}.",
            first=differing[0][0],
            second=differing[0][1],
            one=one.name,
            other=other.name,
        )
    ]
