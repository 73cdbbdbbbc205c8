"""From the entries of a table of ranks to ballots: orders of products, which may have ties.

A blank is the one thing that a table leaves open. It may be a product that was not served, or one
that missed the top three, and the wrong reading pulls a whole scale together. So where the table
suggests the second, the user is asked.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from senspy_bayes.design.trials.ballot_entries import WORST, Entries, read_entries
from senspy_bayes.design.trials.column_names import names_a_count
from senspy_bayes.design.trials.rows import refuse_rows, whole_numbers
from senspy_bayes.families.scaling.base import Ordering
from senspy_bayes.numerics.orders import MOST_TERMS, count_terms, groups_of
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, doubt, note
from senspy_bayes.tables.labels import as_list, fold, place

_UNEVEN = 0.01  # Products that were served at random are this uneven in one study of 100.
_BLANKS = Message(
    "If only the top few were ranked, give {@blank='last'}; if only the best and the worst, "
    "{@blank='middle'}; and if the others were not served, {@blank='not_served'}."
)


@dataclass(frozen=True)
class Ballots:
    """The usable ballots. Arrays of (ballots, places) run from the best down, and end in −1.

    `position` is each ballot's first row, and `ballot_of_row` is −1 for the rows of no usable one.
    `items` are places in `labels`, and `rows` those of each product's own row.
    """

    labels: list[Hashable]
    position: np.ndarray
    ballot_of_row: np.ndarray
    items: np.ndarray
    rows: np.ndarray
    patterns: np.ndarray
    counts: np.ndarray
    notes: list[str]


def read_ballots(family: Ordering, table: pd.DataFrame) -> Ballots:
    notes: list[str] = []
    labels, ballot_of_row, entries = read_entries(family, table, notes)
    position = np.unique(ballot_of_row, return_index=True)[1]
    counts = _counts(family, table, ballot_of_row, position, entries)
    # A ballot with no rank at all is a missing answer, whatever a blank means on the others.
    ranked = np.bincount(entries.ballot, ~np.isnan(entries.rank), len(position)) > 0
    entries = entries[(ranked & (counts > 0))[entries.ballot]]
    if len(entries.ballot):
        entries = _with_blanks_read(family, table, entries, labels, counts, notes)
    entries = entries[np.lexsort((entries.item, entries.rank, entries.ballot))]
    sizes = np.bincount(entries.ballot, minlength=len(position))
    if family.levels is None:
        _refuse_impossible_ranks(table, entries, labels, sizes, position)
    if not (usable := sizes > 1).any():
        raise DataError("The table has no ballot that ranks two products or more.")
    notes += _left_out_notes(int((~usable & (counts > 0)).sum()))
    number = np.where(usable, usable.cumsum() - 1, -1)
    entries = entries[usable[entries.ballot]]
    entries = replace(entries, ballot=number[entries.ballot])
    labels, entries = _without_unserved(labels, entries, notes)
    _refuse_long_ballots(family, table, position[usable], sizes[usable])
    items, rows, patterns = _by_place(entries)
    _refuse_many_ties(table, position[usable], patterns)
    notes += _count_doubts(family, table)
    parts = position[usable], number[ballot_of_row], items, rows, patterns, counts[usable]
    return Ballots(labels, *parts, notes)


def _counts(
    family: Ordering,
    table: pd.DataFrame,
    ballot_of_row: np.ndarray,
    position: np.ndarray,
    entries: Entries,
) -> np.ndarray:
    if family.count is None:
        return np.ones(len(position))
    counts = whole_numbers(table, family.count, "count")
    ranked = np.unique(entries.row[~np.isnan(entries.rank)])
    refuse_rows(table, ranked[np.isnan(counts[ranked])], f"The count {family.count!r} is missing")
    own = np.zeros(len(position))
    own[ballot_of_row[ranked[::-1]]] = counts[ranked[::-1]]
    differs = ranked[counts[ranked] != own[ballot_of_row[ranked]]]
    refuse_rows(table, differs, f"The count {family.count!r} is not that of the rest of its ballot")
    return own


def _count_doubts(family: Ordering, table: pd.DataFrame) -> list[str]:
    """Notice a table with a row for each different order, whose column of counts was not named."""
    used = set(map(fold, [*as_list(family.response), *as_list(family.ballot)]))
    names = [name for name in table if names_a_count(name) and fold(name) not in used]
    if family.count is not None or not names:
        return []
    return [
        doubt(
            "counts_read_as_trials",
            "Each ballot is counted once. If column {column!r} says how many people gave it, set "
            "{@count=column}.",
            column=names[0],
        )
    ]


def _with_blanks_read(
    family: Ordering,
    table: pd.DataFrame,
    entries: Entries,
    labels: list[Hashable],
    counts: np.ndarray,
    notes: list[str],
) -> Entries:
    """Return the entries without those that were not served, and with a rank for all others."""
    blank = np.isnan(entries.rank)
    if family.blank is None:
        notes += _on_blanks(family, table, entries, labels, counts)
    if family.blank in (None, "not_served"):
        entries = entries[~blank]
    elif not blank.any():  # Then it is the products without a row that were left unranked.
        entries, rows = _with_absent_products(entries, len(labels)), len(blank)
        if len(entries.row) > rows:
            notes.append(
                note(
                    "absent_products_served",
                    "Every ballot is taken to have had all the {products} products that the table "
                    "names. One that nobody ranked is not among them, unless it has rows.",
                    products=len(labels),
                )
            )
    ballot, blank = entries.ballot, np.isnan(entries.rank)
    sizes = np.bincount(ballot)[ballot]
    rank = np.where(entries.rank == WORST, sizes, entries.rank)
    if family.blank == "last":
        # With `levels` a rank is only an ordinal, and may be larger than the ballot.
        return replace(entries, rank=np.where(blank, WORST, rank))
    if family.blank == "middle" and blank.any():
        rank = _with_middle(family, table, replace(entries, rank=rank), sizes)
    return replace(entries, rank=rank)


def _with_absent_products(entries: Entries, size: int) -> Entries:
    ballots = np.unique(entries.ballot)
    check_limit("cells in a table", len(ballots) * size)
    every = (ballots[:, None] * size + np.arange(size)).ravel()
    ballot, item = np.divmod(np.setdiff1d(every, entries.ballot * size + entries.item), size)
    return Entries(
        np.r_[entries.ballot, ballot],
        np.r_[entries.item, item],
        np.r_[entries.rank, np.full(len(item), np.nan)],
        np.r_[entries.row, np.full(len(item), -1)],
    )


def _with_middle(
    family: Ordering, table: pd.DataFrame, entries: Entries, sizes: np.ndarray
) -> np.ndarray:
    """Return ranks in which the blanks follow those that count from the top of their ballot."""
    ballot, rank, blank = entries.ballot, entries.rank, np.isnan(entries.rank)
    if family.levels is not None:
        if len(family.levels) != 2:
            raise DataError(
                Message("With {@blank='middle'}, {@levels} must be the codes of best and worst.")
            )
        return np.where(blank, 1.5, rank)
    # Blanks take up places, so a rank below them is larger than the number of ranks up to it.
    order = np.lexsort((rank, ballot))
    through = np.empty(len(rank))
    through[order] = _spans(entries[order])[1]
    above = np.bincount(ballot, rank <= through)[ballot]
    below = np.bincount(ballot, rank > through)[ballot]
    if (lacking := blank & ((above == 0) | (below == 0))).any():
        raise DataError(
            Message(
                "With {@blank='middle'} a ballot needs a best and a worst, but the one at {row} "
                "has ranks at only one end. Give the worst the rank of the last place, such as "
                "{size}, or list the codes of best and worst in {@levels}.",
                row=place(table, int(entries.row[ballot == ballot[lacking.argmax()]].max())),
                size=sizes[lacking.argmax()],
            )
        )
    return np.where(blank, above + 1, rank)


def _on_blanks(
    family: Ordering,
    table: pd.DataFrame,
    entries: Entries,
    labels: list[Hashable],
    counts: np.ndarray,
) -> list[str]:
    """Say that blanks are read as not served, or ask if the table suggests otherwise."""
    ranked = entries[~np.isnan(entries.rank)]
    sizes = np.bincount(ranked.ballot)[ranked.ballot]
    if not (short := sizes < len(labels)).any():
        return []
    blank = np.isnan(entries.rank)
    if family.product is not None and blank.any():
        row = place(table, int(entries.row[blank.argmax()]))
        _ask_about_blanks(f"The product at {row} is on a ballot, but has no rank.")
    if (ranked.rank[short] == WORST).any() and (sizes == 2).all():
        _ask_about_blanks("Each ballot has just a best and a worst.")
    # A top few are those that were liked. Products that were served are about equally frequent.
    weight = np.where(short, counts[ranked.ballot], 0)
    seen = np.bincount(ranked.item, weight, len(labels))
    variance = (weight * (1 - sizes / len(labels))).sum() / max(len(labels) - 1, 1)
    uneven = chdtrc(len(labels) - 1, ((seen - seen.mean()) ** 2).sum() / variance) < _UNEVEN
    if not uneven:
        return [
            note(
                "blanks_not_served",
                "A product that has no rank on a ballot is taken as not served. If it was served "
                "but missed the top few, give {@blank='last'}.",
            )
        ]
    often, seldom = seen.argmax(), seen.argmin()
    found = (
        f"Among the ballots that rank only some products, {listing([labels[often]])} is on "
        f"{seen[often]:,.0f} and {listing([labels[seldom]])} on {seen[seldom]:,.0f}, as if people "
        "had chosen which to rank."
    )
    lead = (sizes + 1) / 2 - np.minimum(ranked.rank, sizes)
    if (weight * lead) @ seen[ranked.item] >= 0:  # The frequent ones are also ranked higher.
        _ask_about_blanks(found)
    return [
        doubt(
            "blanks_uneven",
            "{found} The others were taken as not served. {remedy}",
            found=found,
            remedy=_BLANKS,
        )
    ]


def _ask_about_blanks(found: str) -> NoReturn:
    raise DataError(Message("{found} {remedy}", found=found, remedy=_BLANKS))


def _spans(entries: Entries) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first and the last place of each sorted entry's tie, and that tie's number."""
    ballot, rank = entries.ballot, entries.rank
    new = np.r_[True, (ballot[1:] != ballot[:-1]) | (rank[1:] != rank[:-1])][: len(rank)]
    top, tie = np.searchsorted(ballot, ballot), new.cumsum() - 1
    first = np.flatnonzero(new)[tie] - top + 1
    return first, first + np.bincount(tie)[tie] - 1, tie - tie[top] + 1


def _refuse_impossible_ranks(
    table: pd.DataFrame,
    entries: Entries,
    labels: list[Hashable],
    sizes: np.ndarray,
    position: np.ndarray,
) -> None:
    """A rank lies among the places that its tie takes up, unless the ties are simply numbered."""
    ballot, size = entries.ballot, sizes[entries.ballot]
    first, last, tie = _spans(entries)
    rank = np.where(entries.rank == WORST, last, entries.rank)
    numbered = np.bincount(ballot, rank != tie)[ballot] == 0
    outside = (rank < 1) | (rank > size)
    wrong = outside if outside.any() else ~numbered & ((rank < first) | (rank > last))
    if not wrong.any():
        return
    k, count = int(wrong.argmax()), len(np.unique(ballot[wrong]))
    remedy: str = Message("Correct the table, or leave such ballots out with {@where}.")
    if rank[k] == 0:
        remedy = Message(
            "Ranks start at 1. If 0 stands for a blank, read the table with {@missing=[0]}."
        )
    elif rank[k] > size[k] and rank[k] <= len(labels):
        remedy = Message(
            "If only the best and the worst were marked, give {@blank='middle'}. Otherwise correct "
            "the table, or leave such ballots out with {@where}."
        )
    elif count > len(position) / 2:
        remedy = Message("If these are scores, list them in {@levels}, from the best down.")
    raise DataError(
        Message(
            "The rank of {product:list} at {row} is {rank:g}, {fault}{more}. {remedy}",
            product=[labels[entries.item[k]]],
            row=place(table, int(entries.row[k] if entries.row[k] >= 0 else position[ballot[k]])),
            rank=rank[k],
            fault=f"but that ballot ranks {size[k]} product{'s' if size[k] > 1 else ''}"
            if outside.any()
            else "but the ballot's ranks "
            f"({', '.join(f'{each:g}' for each in rank[ballot == ballot[k]])}) make no order",
            more=f" ({count:,} such ballots in all)" if count > 1 else "",
            remedy=remedy,
        )
    )


def _left_out_notes(count: int) -> list[str]:
    if not count:
        return []
    return [
        note(
            "ballots_left_out",
            "{ballots:,} {were} left out for having fewer than two products ranked.",
            ballots=count,
            were="ballot was" if count == 1 else "ballots were",
        )
    ]


def _without_unserved(
    labels: list[Hashable], entries: Entries, notes: list[str]
) -> tuple[list[Hashable], Entries]:
    served, item = np.unique(entries.item, return_inverse=True)
    if unserved := [label for j, label in enumerate(labels) if j not in served]:
        notes.append(
            note(
                "never_ranked",
                "No ballot ranks {products:list}, so the scale is of the others.",
                products=unserved,
            )
        )
    return [labels[j] for j in served], replace(entries, item=item)


def _refuse_long_ballots(
    family: Ordering, table: pd.DataFrame, position: np.ndarray, sizes: np.ndarray
) -> None:
    refuse_rows(
        table,
        position[sizes > family.longest_ballot],
        f"A ballot has more than {family.longest_ballot} products",
        "This model is accurate only up to that many. The other kind of noise may allow more.",
    )


def _refuse_many_ties(table: pd.DataFrame, position: np.ndarray, patterns: np.ndarray) -> None:
    many = [each for each in np.unique(patterns) if count_terms(groups_of(each)) > MOST_TERMS]
    fault = f"A ballot's ties leave more than {MOST_TERMS:,} orders to sum over"
    refuse_rows(table, position[np.isin(patterns, many)], fault)


def _by_place(entries: Entries) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sorted entries' items and rows as (ballots, places), and the patterns of ties."""
    ballot = entries.ballot
    slot = np.arange(len(ballot)) - np.searchsorted(ballot, ballot)
    items, rows = np.full((2, ballot[-1] + 1, slot.max() + 1), -1)
    items[ballot, slot], rows[ballot, slot] = entries.item, entries.row
    ends_a_tie = _spans(entries)[1] == slot + 1
    return items, rows, np.bincount(ballot, ends_a_tie * 2.0**slot)
