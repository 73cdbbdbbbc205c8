"""From a table of ranks, with a row for each ballot or for each product on one, to its entries."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from senspy_bayes.design.cells import group_rows, item_labels, labels_of
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.families.scaling.base import Ordering
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Placeholder
from senspy_bayes.tables.labels import (
    as_list,
    as_number,
    code_key,
    column_of,
    distinct,
    find_column,
    fold,
    is_missing,
    place,
)

_ORDINALS = [
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
]
WORST = np.inf  # Stands for a ballot's last rank, until its length is known.
_WORDS = {word: float(rank) for rank, word in enumerate(_ORDINALS, 1)}
_WORDS |= {"best": 1.0, "most": 1.0, "worst": WORST, "least": WORST, "last": WORST}
_DECORATED = re.compile(r"(?:rank|#|=|t)?\s*(\d+(?:\.5)?)\s*(?:st|nd|rd|th|\.)?\s*=?")
_NAMES_A_PLACE = re.compile(rf"(rank|place|position|choice)\W*_?\d+|({'|'.join(_ORDINALS)}).*")
_IF_PRODUCTS = Message(
    " If it is a product, and the columns are places, make a table with a row for each product on "
    "a ballot, and give {@product} and {@ballot}."
)


@dataclass(frozen=True)
class Entries:
    """One product on one ballot in each place of the arrays. `rank` is NaN for a blank.

    `row` is its position in the table, and −1 for a product that has no row.
    """

    ballot: np.ndarray
    item: np.ndarray
    rank: np.ndarray
    row: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Entries":
        return Entries(self.ballot[index], self.item[index], self.rank[index], self.row[index])


def read_entries(
    family: Ordering, table: pd.DataFrame, notes: list[str]
) -> tuple[list[Hashable], np.ndarray, Entries]:
    """Return the products, the ballot of each of the table's rows, and the entries."""
    listed, named = is_list_like(family.response), (family.product, family.ballot)
    if listed and named == (None, None):
        return _by_ballot(family, table, notes)
    if not listed and family.response is not None and None not in named:
        return _by_product(family, table, notes)
    raise DataError(
        Message(
            "For a table with a row for each ballot, list the products' columns of ranks in "
            "{@response=several}. For one with a row for each product on a ballot, name the one "
            "column of ranks as {@response}, and give both {@product} and {@ballot}. The columns "
            "are {columns:list}.",
            several=[Placeholder("columns")],
            columns=table.columns,
        )
    )


def _by_ballot(
    family: Ordering, table: pd.DataFrame, notes: list[str]
) -> tuple[list[Hashable], np.ndarray, Entries]:
    names = [find_column(table.columns, name, "response") for name in family.response]
    if len(set(names)) < max(len(names), 2):
        raise DataError(
            Message(
                "{@response} must list two columns or more, each once, but has {columns:list}.",
                columns=names,
            )
        )
    if all(_NAMES_A_PLACE.fullmatch(fold(name)) for name in names):
        raise DataError(
            Message(
                "The columns {columns:list} are named like places, but each must be one product's, "
                "and hold its rank. If they hold the products that came first, second and so on, "
                "make a table with a row for each product on a ballot, and give {@product} and "
                "{@ballot}. Otherwise, name them after the products.",
                columns=names,
            )
        )
    check_limit("cells in a table", len(table) * len(names))
    products = item_labels(pd.Series(names, dtype=object, name="product"), notes)
    labels, codes = products.categories.tolist(), products.codes.astype(np.int64)
    ranks = np.column_stack([_ranks(family, table[name]) for name in names])
    row = np.arange(len(table)).repeat(len(names))
    entries = Entries(row, np.tile(codes, len(table)), ranks.ravel(), row)
    return labels, np.arange(len(table)), entries


def _by_product(
    family: Ordering, table: pd.DataFrame, notes: list[str]
) -> tuple[list[Hashable], np.ndarray, Entries]:
    product = column_of(table, family.product, "product")
    ranks = column_of(table, family.response, "response")
    names = [find_column(table.columns, name, "ballot") for name in as_list(family.ballot)]
    if len({product.name, ranks.name, *names}) < len(names) + 2 or not names:
        raise DataError(Message("{@product}, {@response} and {@ballot} need a column each."))
    products = item_labels(product, notes)
    labels, item = products.categories.tolist(), products.codes.astype(np.int64)
    refuse_rows(table, np.flatnonzero(item < 0), f"The product {product.name!r} is missing")
    keys = labels_of(table, names, [])
    for name in names:
        refuse_rows(table, np.flatnonzero(keys[name].isna()), f"The ballot {name!r} is missing")
    ballot = pd.factorize(group_rows(keys)[0])[0]
    others = table.drop(columns=[product.name, ranks.name, *names])
    if (again := pd.Series(ballot * len(labels) + item).duplicated().to_numpy()).any():
        _refuse_repeats(product, others, names, ballot, item, again)
    entries = Entries(ballot, item, _ranks(family, ranks), np.arange(len(table)))
    _refuse_joined_ballots(others, names, entries)
    return labels, ballot, entries


def _refuse_joined_ballots(others: pd.DataFrame, names: list[Hashable], entries: Entries) -> None:
    """Refuse ballots of different products that are read as one: their ranks would pass as ties."""
    ballot, first = entries.ballot, entries.rank == 1
    if not (np.bincount(ballot, first) > 1).any():
        return
    for name, column in others.items():
        within = group_rows(column.astype(str).to_frame(), ballot)[0]
        ranked = np.bincount(within, ~np.isnan(entries.rank))
        each_is_whole = (np.bincount(within, first) > 0) & (ranked > 1)
        if each_is_whole[ranked > 0].all() and each_is_whole.sum() > len(np.unique(ballot[first])):
            raise DataError(
                Message(
                    "The ranks start again from 1 for each value of {column!r}, so those are "
                    "separate ballots and not ties. Give {@ballot=both}.",
                    column=name,
                    both=[*names, name],
                )
            )


def _refuse_repeats(
    product: pd.Series,
    others: pd.DataFrame,
    names: list[Hashable],
    ballot: np.ndarray,
    item: np.ndarray,
    again: np.ndarray,
) -> NoReturn:
    row = int(again.argmax())
    first = int(((ballot == ballot[row]) & (item == item[row])).argmax())
    remedy = Message(
        "Correct the table; or if people ranked several times, list in {@ballot} the column that "
        "says which time."
    )
    for name, column in others.items():
        within = group_rows(column.astype(str).to_frame(), ballot)[0]
        separates = not pd.Series(within * (item.max() + 1) + item).duplicated().any()
        if separates and np.median(np.bincount(within)) > 1:
            remedy = Message("If they are two ballots, give {@ballot=both}.", both=[*names, name])
            break
    raise DataError(
        Message(
            "The product {product:list} is on one ballot twice, at {first} and at {second}{more}. "
            "{remedy}",
            product=[product.iloc[row]],
            first=place(product, first),
            second=place(product, row),
            more=f" ({again.sum():,} such repeats in all)" if again.sum() > 1 else "",
            remedy=remedy,
        )
    )


def _ranks(family: Ordering, column: pd.Series) -> np.ndarray:
    """Return a column's ranks as numbers, with NaN for a blank."""
    codes, values = distinct(column)
    given = {
        code_key(code): float(rank)
        for rank, level in enumerate(family.levels or (), 1)
        for code in as_list(level)
    }
    found = [
        given.get(code_key(value), np.nan if is_missing(value) else None) if given else _rank(value)
        for value in values
    ]
    if None in found:
        row = int(np.isin(codes, [j for j, rank in enumerate(found) if rank is None]).argmax())
        raise DataError(
            Message(
                "Column {column!r} has {value:list} at {row}, which is {fault}. Correct it, or "
                "list all the ranks in {@levels}, from the best down. If it stands for a blank, "
                "read the table with {@missing=value}.{layout}",
                layout=_IF_PRODUCTS if family.product is None and not given else "",
                column=column.name,
                value=[values[codes[row]]],
                row=place(column, row),
                fault=Message("not in {@levels}") if given else "not a rank",
            )
        )
    return np.array([*found, np.nan], dtype=float)[codes]


def _rank(value: object) -> float | None:
    if (number := as_number(value)) is not None:
        return None if np.isinf(number) or isinstance(value, bool | np.bool_) else number
    decorated = _DECORATED.fullmatch(fold(value))
    return float(decorated[1]) if decorated else _WORDS.get(fold(value))
