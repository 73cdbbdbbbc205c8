"""The columns that are samples of people and of items: named by the user, or found by name."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows, labels_of
from senspy_bayes.design.formula import Formula, columns_of, quoted
from senspy_bayes.design.groups import MOST_LEVELS_A_TRIAL
from senspy_bayes.design.matrices import is_categorical
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.design.trials.column_names import names_a_person, names_a_trial, names_an_item
from senspy_bayes.design.trials.pooling import codes_of, count_pairs
from senspy_bayes.design.trials.rows import named_columns
from senspy_bayes.design.words import people_in
from senspy_bayes.families.base import Family
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message, Note, Setting, doubt
from senspy_bayes.tables.labels import distinct, find_column, fold, merge_labels

_LEAST_ITEMS = 5  # Fewer are kinds of stimulus, and no sample.


@dataclass(frozen=True)
class Samples:
    """The columns of people and of items, or `None`. `found_subject` is for one found by name."""

    subject: Hashable = None
    item: Hashable = None
    found_subject: bool = False

    @property
    def columns(self) -> list[Hashable]:
        return [column for column in (self.subject, self.item) if column is not None]


def named_samples(
    family: Family, table: pd.DataFrame, subject: Hashable, item: Hashable
) -> Samples:
    """Return the table's own names for the columns that the user gave, or refuse them."""
    found: dict[str, Hashable] = {}
    for role, name in {"subject": subject, "item": item}.items():
        if name is True:
            raise DataError(
                Message(
                    "{argument} must name a column, or be False to pool on purpose.",
                    argument=Argument(role),
                )
            )
        if name is not None and name is not False:
            found[role] = column = find_column(table.columns, name, role)
            if names_a_trial(column):
                raise DataError(
                    f"The {role} column {column!r} looks like a trial number. Name the column that "
                    f"identifies the {'person' if role == 'subject' else 'item'}. If you do mean "
                    f"it, write (1 | {quoted(column)}) in a formula."
                )
    if len(set(found.values())) < len(found):
        raise DataError(
            Message("{@subject} and {@item} both name {column!r}.", column=found["item"])
        )
    presentation = presentation_of(family)
    if "item" in found and not presentation.allows_item_sample:
        raise DataError(
            Message("On a scale each item has its own value already. Leave {@item} out.")
        )
    if "subject" in found:
        presentation.check_subject(found["subject"])
    return Samples(found.get("subject"), found.get("item"))


def usual_subject(
    family: Family, table: pd.DataFrame, used: Sequence[Hashable], by: Sequence[Hashable] = ()
) -> Hashable:
    """Return the column with a usual name for people, if several of them have several trials.

    `used` are the columns of the written formulas, and `by` those of groups that are fitted apart.
    """
    names = _likeliest_names_of_people(_unused(family, table, by))
    if not names or set(names) & set(used):
        return None
    rows = presentation_of(family).read(table, [])[0]
    group = group_rows(labels_of(table, by, []))[0][rows.position]
    trials, stimulus = rows.counts.sum(axis=1), pd.factorize(rows.stimulus)[0]
    found = {}
    for name in names:
        codes = codes_of(table[name], rows)
        people = count_pairs(codes, group)  # Someone in two groups counts in each.
        several_a_group = people > len(np.unique(group[codes >= 0]))
        if not several_a_group or people > MOST_LEVELS_A_TRIAL * trials[codes >= 0].sum():
            continue
        # An "id" that has one stimulus numbers the stimuli.
        if fold(name) == "id" and family.stimulus_kind != "none" and _is_nested(codes, stimulus):
            continue
        found[name] = codes
    return _only_one(found, "people", "subject")


def _likeliest_names_of_people(columns: list[Hashable]) -> list[Hashable]:
    # "name" alone is as likely to be a product's, and "id" gives way to a plainer name.
    names = [name for name in columns if names_a_person(name) and fold(name) != "name"]
    return [name for name in names if fold(name) != "id"] or names


def is_one_person(table: pd.DataFrame, subject: Hashable) -> bool:
    """Return whether a column of people names the same one in every row."""
    return subject is not None and not distinct(merge_labels(table[subject])[0])[0].any()


def rows_are_trials(family: Family, table: pd.DataFrame) -> bool:
    """Return whether a table without a subject shows that its rows are not different people."""
    names = _unused(family, table, ())
    if people := list(filter(names_a_person, names)):
        return all(is_one_person(table, name) for name in people)
    return any(map(names_a_trial, names))


def people_in_rates_alone(family: Family, written: Mapping[str, Formula]) -> list[Note]:
    """Return a doubt if only a rate, such as the lapse, tells people apart."""
    rates = {p.name: p.spoken for p in family.parameters() if not (p.is_main or p.size)}
    elsewhere = [c for name, f in written.items() if name not in rates for c in f.columns]
    return [
        doubt(
            "people_in_rate_alone",
            "Only {quantity} differs between the {who}, and everything else is estimated from "
            "their pooled answers. Give {@subject=column}, or {@subject=False} to pool on purpose.",
            rate=name,
            quantity=rates[name],
            who=people_in(family, column).many,
            column=column,
        )
        for name in rates
        for column in written.get(name, Formula()).columns
        if names_a_person(column) and column not in elsewhere
    ][:1]


def usual_item(
    family: Family,
    table: pd.DataFrame,
    cells: Cells,
    written: Mapping[str, Formula],
    by: Sequence[Hashable] = (),
) -> Hashable:
    """Return the column with a usual name for items, if they recur and are nested in the design.

    Their peculiarities would then pass for an effect. Those of crossed items mostly cancel.
    """
    assert cells.rows is not None
    if not presentation_of(family).allows_item_sample:
        return None
    rows, frame, cell = cells.rows, cells.labels, np.asarray(cells.cell_of_row)
    terms = tuple(term for formula in written.values() for term in formula.terms)
    factors = [f.column for term in terms for f in term if is_categorical(f, frame)]
    group = group_rows(frame, columns=by)[0][cell]
    condition = group_rows(frame, cells.stimulus, columns=dict.fromkeys(factors))[0][cell]
    outer = [pd.factorize(frame[column])[0][cell] for column in columns_of(terms)]
    outer.append(pd.factorize(rows.stimulus)[0])
    found = {}
    for name in filter(names_an_item, _unused(family, table, list(frame))):
        codes = codes_of(table[name], rows)
        known = codes >= 0
        size = len(np.unique(codes[known]))
        if size < max(_LEAST_ITEMS, len(np.unique(condition[known])) + 1):
            continue
        recurs = count_pairs(codes, group) <= MOST_LEVELS_A_TRIAL * rows.counts[known].sum()
        if recurs and any(_is_nested(codes, each) for each in outer):
            found[name] = codes
    return _only_one(found, "items", "item")


def _is_nested(codes: np.ndarray, outer: np.ndarray) -> bool:
    """Return whether each item has one value of something that varies. Blanks are left aside."""
    known = (codes >= 0) & (outer >= 0)
    varies = len(np.unique(outer[outer >= 0])) > 1
    return bool(
        varies
        and known.any()
        and count_pairs(codes[known], outer[known]) == len(np.unique(codes[known]))
    )


def _unused(family: Family, table: pd.DataFrame, used: Sequence[Hashable]) -> list[Hashable]:
    taken = (*named_columns(family, table), *used)
    return [name for name in table.columns.drop_duplicates(keep=False) if name not in taken]


def _only_one(found: Mapping[Hashable, np.ndarray], what: str, role: str) -> Hashable:
    """Return the first column, unless another divides the trials in another way."""
    if not found:
        return None
    (name, codes), *others = found.items()
    for other, its in others:
        # Two columns divide the trials alike if their pairs are as many as the values of each.
        if len({count_pairs(codes, its), count_pairs(codes, codes), count_pairs(its, its)}) > 1:
            raise DataError(
                Message(
                    "The columns {columns:list} both look like {what}, but they differ. Which is "
                    "it? Give {first} or {second}, or {neither} to pool.",
                    columns=[name, other],
                    what=what,
                    first=Setting(role, name),
                    second=Setting(role, other),
                    neither=Setting(role, False),
                )
            )
    return name
