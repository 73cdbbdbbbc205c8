"""The items that a table's trials compare, and what `item` means in a formula.

Several columns name a trial's items, and share one list of labels. A formula never names those
columns: it says `item`, which stands for all of them.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows, item_labels
from senspy_bayes.design.formula import AS_LABELS, INTERCEPT, Factor, Formula, GroupTerm, Term
from senspy_bayes.design.matrices import level_index
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.families.given_values import length_of, whole_numbers
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.families.scaling.base import Ordering, Scaling
from senspy_bayes.numerics.ops import Array
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Argument, Message
from senspy_bayes.tables.labels import find_column, fold

ITEM = "item"  # In formulas and questions, the things that a trial compares.
EACH_ITEM: Term = (Factor(ITEM),)


@dataclass(frozen=True)
class Items:
    """The `labels` that `columns` hold. `weigh` gives their weights, from their places in `labels`.

    Without `weigh`, a row stands for one item, and is measured from the `reference`. `ordered` says
    that the items have an order of their own, and `sum_label` what their weighted sum means. With
    `by_place` a row is an order, and the equation gets the value of the item in each column.
    """

    columns: tuple[Hashable, ...]
    labels: list[Hashable]
    reference: int
    ordered: bool
    sum_label: str
    weigh: Callable[[np.ndarray], np.ndarray] | None = None
    by_place: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def alone(self) -> Self:
        """The same items, for rows that each name just one, in the column `item`."""
        return replace(self, columns=(ITEM,), weigh=None, by_place=False)

    def in_places(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the places of each row's items among the labels, with −1 where it has no more."""
        codes = np.full((len(frame), len(self.columns)), -1)
        for own, name in zip(codes.T, self.columns, strict=True):
            present = frame[name].notna().to_numpy()
            own[present] = level_index(frame[name][present], self.labels)
        return codes

    def each_place(self, frame: pd.DataFrame) -> list[pd.DataFrame]:
        """Return the rows once for each place, with its `item`. An empty one has the reference."""
        codes = self.in_places(frame)
        return [self.named(frame, own) for own in np.where(codes < 0, self.reference, codes).T]

    def terms(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of each row's items among the labels, and their weights."""
        assert not self.by_place
        codes = np.column_stack([level_index(frame[name], self.labels) for name in self.columns])
        if self.weigh is not None:
            return codes, self.weigh(codes)
        codes = np.column_stack([codes, np.full(len(codes), self.reference)])
        return codes, np.broadcast_to([1.0, -1.0], codes.shape)

    def named(self, frame: pd.DataFrame, codes: np.ndarray | int) -> pd.DataFrame:
        """Return some rows with these items in the column `item`."""
        items = pd.Categorical.from_codes(np.broadcast_to(codes, len(frame)), self.labels)
        return frame.assign(**{ITEM: items})

    def crossed_with(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return each row once for each item."""
        check_limit("rows in a table", len(frame) * len(self), "Round numeric predictors.")
        rows = frame.iloc[np.arange(len(frame)).repeat(len(self))].reset_index(drop=True)
        return self.named(rows, np.tile(np.arange(len(self)), len(frame)))

    def cells_by_item(self, cells: Cells, kept: list[Hashable]) -> Cells:
        """Return a cell for each item in each of the conditions that the columns `kept` make."""
        assert cells.frame is not None
        condition, first = group_rows(cells.frame, columns=kept)
        frame = self.crossed_with(cells.frame[kept].iloc[first])
        tested = np.bincount(condition, cells.trials).repeat(len(self)) > 0
        counts = np.outer(tested, np.ones(len(cells.answers)))
        return Cells(np.full(len(frame), cells.stimulus[0]), counts, cells.answers, frame)


def find_item_columns(family: Scaling, table: pd.DataFrame) -> list[Hashable]:
    """Return the table's own names for the columns that name a trial's items."""
    if roles := [role for role, name in family.item_columns.items() if name is None]:
        raise DataError(
            Message(
                "Say which columns name the items, with {argument}: {columns:list}.",
                argument=Argument(roles[0], as_keyword=True),
                columns=table,
            )
        )
    found = [find_column(table.columns, name, role) for role, name in family.item_columns.items()]
    if len(set(found)) < len(found):
        raise DataError(f"The items of a trial need a column each, but these are {listing(found)}.")
    return found


def read_items(
    table: pd.DataFrame, columns: list[Hashable], position: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Return some rows of the columns that name items, with one list of labels for them all."""
    stacked = pd.concat([table[name].iloc[position] for name in columns], ignore_index=True)
    labels = item_labels(stacked.rename(ITEM), notes)
    frame = pd.DataFrame(index=position)
    for j, name in enumerate(columns):
        frame[name] = labels[j * len(position) : (j + 1) * len(position)]
        refuse_rows(table, position[frame[name].isna()], f"The item in column {name!r} is missing")
    return frame


def bind_items(family: Scaling, cells: Cells) -> tuple[Scaling, Items]:
    """Return the family as it suits the cells' items, and those items."""
    if cells.frame is None:
        raise DataError(f"The {family.name} family needs a table that names the items.")
    named = family.item_columns.items()
    columns = tuple(find_column(cells.frame.columns, name, role) for role, name in named)
    labels = cells.frame[columns[0]].cat.categories.tolist()
    if len(labels) < 2:
        raise DataError(
            f"A scale needs two items or more, and the table has only {listing(labels)}."
        )
    check_limit("coefficients", len(labels), "Each item has one.")
    codes = np.column_stack([cells.frame[name].cat.codes for name in columns]).astype(np.int64)
    family = family.with_items(codes[cells.trials > 0], labels)
    return family, Items(
        columns=columns,
        labels=labels,
        reference=_reference(family, labels),
        ordered=family.ordered_items,
        sum_label=family.weighted_sum,
        weigh=None if family._as_ordering() else family.item_weights,
        by_place=family._as_ordering() is not None,
    )


def _reference(family: Scaling, labels: list[Hashable]) -> int:
    if (given := family.reference_item) is None:
        return 0
    if fold(given) not in (keys := list(map(fold, labels))):
        raise DataError(
            Message(
                "{@reference_item} is {given:list}, which is not among the items.{suggestion} "
                "They are {labels:list}.",
                given=[given],
                suggestion=did_you_mean(given, labels),
                labels=labels,
            )
        )
    return keys.index(fold(given))


def summed_over_items(family: Scaling, name: str, values: Array, stimulus: Array) -> Array:
    """Return each row's weighted sum of its items' values. `stimulus` has the items' places."""
    size = length_of(values)
    codes = np.atleast_2d(
        np.arange(size) if stimulus is None else whole_numbers("stimulus", stimulus)
    )
    if codes.ndim > 2 or codes.shape[1] not in family.items_shown or codes.max() >= size:
        raise DataError(
            Message(
                "{argument} needs a value for each item, and {@stimulus} the places of each row's "
                "{shown} items among them, from 0. Here {name} has {size}, and {@stimulus} is "
                "{stimulus!r:.60}.",
                argument=Argument(name),
                shown=" or ".join(map(str, family.items_shown)),
                name=name,
                size=size,
                stimulus=stimulus,
            )
        )
    weights = np.zeros((len(codes), size))
    # An item may stand twice in a row, and then its weights add up.
    np.add.at(weights, (np.arange(len(codes))[:, None], codes), family.item_weights(codes))
    return (values * weights).sum(axis=-1)


def ordered_over_items(family: Ordering, name: str, values: Array, stimulus: Array) -> Array:
    """Return each row's values from the best down. `stimulus` has the items' places in `values`."""
    size = length_of(values)
    codes = np.atleast_2d(
        np.arange(size) if stimulus is None else whole_numbers("stimulus", stimulus)
    )
    repeats = codes.ndim == 2 and (np.diff(np.sort(codes)) == 0).any()
    usable = codes.ndim == 2 and 2 <= codes.shape[1] <= family.longest_ballot
    if repeats or not usable or codes.max() >= size:
        raise DataError(
            Message(
                "{argument} needs a value for each item, and {@stimulus} a row for each order: the "
                "places among them of 2 to {most} different items, from 0, with the best first. "
                "Here {name} has {size}, and {@stimulus} is {stimulus!r:.60}.",
                argument=Argument(name),
                most=family.longest_ballot,
                name=name,
                size=size,
                stimulus=stimulus,
            )
        )
    return (values[..., None, :] * (codes[..., None] == np.arange(size))).sum(axis=-1)


def split_term(term: Term) -> tuple[Term, Term]:
    """Return a term's factors of `item`, and its others. Unless transformed, `item` is a label."""
    own = (f if f.function not in AS_LABELS else Factor(ITEM) for f in term if f.column == ITEM)
    return tuple(dict.fromkeys(own)), tuple(f for f in term if f.column != ITEM)


def terms_by_item(terms: tuple[Term, ...], parameter: str) -> dict[Term, tuple[Term, ...]]:
    """Return, for each function of `item`, the terms that it is crossed with.

    A formula that does not name `item` holds for each item. In one that does, a term without it
    moves all items alike, and so drops out.
    """
    found: dict[Term, list[Term]] = {}
    for own, rest in map(split_term, terms):
        found.setdefault(own, []).append(rest)
    common = found.pop(INTERCEPT, [])
    if not found:
        return {EACH_ITEM: tuple(common) or (INTERCEPT,)}
    crossed = [set(rest) for others in found.values() for rest in others]
    if unseen := [term for term in common if term and set(term) not in crossed]:
        name = ":".join(map(str, unseen[0]))
        raise DataError(
            f"In the formula for {parameter}, {name!r} moves all items alike, which no comparison "
            f"can show. For a scale that depends on it, write item * {name}."
        )
    return {own: tuple(dict.fromkeys(others)) for own, others in found.items()}


def with_plain_groups(
    parameters: Sequence[Parameter], formulas: Mapping[str, Formula], item_columns: list[Hashable]
) -> dict[str, Formula]:
    """Take `item` out of the group terms, which hold for each item, and refuse it elsewhere."""
    result, sides = dict(formulas), set(map(fold, item_columns))
    for parameter in (p for p in parameters if p.name in formulas):
        name, formula = parameter.name, formulas[parameter.name]
        if not parameter.by_item:
            if ITEM in formula.columns:
                raise DataError(
                    f"{name} belongs to a whole trial, so its formula cannot use `item`."
                )
            continue
        if named := [c for c in formula.columns if c != ITEM and fold(c) in sides]:
            raise DataError(
                f"The formula for {name} names {named[0]!r}, which holds just one of a trial's "
                "items. Write `item` for the things compared."
            )
        result[name] = replace(formula, groups=tuple(_plain(g, name) for g in formula.groups))
    return result


def _plain(group: GroupTerm, parameter: str) -> GroupTerm:
    columns: tuple[Hashable, ...] = tuple(c for c in group.columns if c != ITEM)
    parts = [split_term(term) for term in group.terms]
    if not columns or any(own not in (INTERCEPT, EACH_ITEM) for own, _ in parts):
        raise DataError(
            f"A group term of {parameter} gives each person or group a scale of their own, as in "
            "(1 | subject). It cannot group by `item` alone, or take a function of it."
        )
    return replace(group, terms=tuple(dict.fromkeys(rest for _, rest in parts)), columns=columns)
