"""Cells that are orders of items, and new such cells from the decision rule.

Ten products have millions of orders, so a ballot's outcomes cannot be the columns of a table of
counts. A cell is instead one order that was given, and counts the ballots that gave it. Its
stimulus is its pattern of ties, and its columns name its items from the best down. New answers
therefore make new cells.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.items.columns import Items
from senspy_bayes.design.matrices import format_level
from senspy_bayes.families.scaling.base import Ordering
from senspy_bayes.numerics.orders import groups_of
from senspy_bayes.support.limits import check_limit


def mid_ranks(patterns: np.ndarray, places: int) -> np.ndarray:
    """Return the rank of each place (rows, places), with ties at their mean and NaN past the end.

    >>> mid_ranks(np.array([0b1101]), 5)
    array([[1. , 2.5, 2.5, 4. , nan]])
    """
    kinds, kind = np.unique(patterns, return_inverse=True)
    ranks = np.full((len(kinds), places), np.nan)
    for own, pattern in zip(ranks, kinds, strict=True):
        groups = np.array(groups_of(pattern))
        own[: groups.sum()] = (groups.cumsum() - (groups - 1) / 2).repeat(groups)
    return ranks[kind]


def with_items(frame: pd.DataFrame, items: Items, codes: np.ndarray) -> pd.DataFrame:
    """Return some rows with these items (rows, places), of which −1 is an empty place."""
    frame = frame.copy()
    for name, own in zip(items.columns, codes.T, strict=True):
        frame[name] = pd.Categorical.from_codes(own, items.labels)
    return frame


def written_orders(design: Design, cells: Cells) -> list[str]:
    """Return each cell's order as text, such as "B > A = D > C"."""
    items, frame, patterns = design.items, cells.frame, cells.stimulus
    assert items is not None
    assert frame is not None
    labels, ranks = list(map(format_level, items.labels)), mid_ranks(patterns, len(items.columns))
    signs = np.where(np.diff(ranks, prepend=np.nan) == 0, " = ", " > ")
    return [
        "".join(sign + labels[j] for sign, j in zip(own, codes, strict=True) if j >= 0)[3:]
        for own, codes in zip(signs, items.in_places(frame), strict=True)
    ]


@dataclass(frozen=True)
class SingleBallots:
    """Ballots one by one: the `cell` of each, and the `codes` and `ranks` of its places."""

    design: Design
    cell: np.ndarray
    codes: np.ndarray
    ranks: np.ndarray

    @classmethod
    def of(cls, design: Design, cell: np.ndarray | None = None) -> Self:
        """Return the ballots of all the cells, or one from each of some that may repeat."""
        cells, items = design.cells, design.items
        assert items is not None
        assert cells.frame is not None
        if cell is None:
            size = cells.trials.sum() * len(items.columns)
            check_limit("simulated counts", size, "Each ballot is simulated on its own.")
            cell = np.arange(len(cells)).repeat(np.rint(cells.trials).astype(np.int64))
        ranks = mid_ranks(cells.stimulus, len(items.columns))
        return cls(design, cell, items.in_places(cells.frame)[cell], ranks[cell])

    def __getitem__(self, some: np.ndarray) -> Self:
        return type(self)(self.design, self.cell[some], self.codes[some], self.ranks[some])

    def values(self, points: ParameterValues) -> np.ndarray:
        """Return the values (points, ballots, places), with −∞ in the empty places."""
        design, (cells, own) = self.design, np.unique(self.cell, return_inverse=True)
        with np.errstate(all="ignore"):
            values = design.values(design.cell_layout[cells], points)
            found = values[design.family.parameters()[0].name]
        found = np.broadcast_to(found, (len(points), len(cells), self.codes.shape[1]))
        return np.where(self.codes >= 0, found[:, own], -np.inf)

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return, for each new place from the best down, the former place of its item."""
        family = self.design.family
        assert isinstance(family, Ordering)
        return np.argsort(-values - family.draw_noise(rng, values.shape), axis=-1, kind="stable")

    def draw_ranks(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the new rank of the item in each place. Every ballot keeps its pattern of ties."""
        ranks = np.empty(values.shape)
        np.put_along_axis(ranks, self.draw(values, rng), self.ranks, axis=-1)
        return ranks

    def cells(self, ranks: np.ndarray) -> Cells:
        """Return the cells of these ballots, had their items been given these ranks."""
        design, items = self.design, self.design.items
        assert items is not None
        assert design.cells.frame is not None
        codes = np.take_along_axis(self.codes, np.lexsort((self.codes, ranks)), axis=1)
        frame = with_items(design.cells.frame.iloc[self.cell], items, codes)
        counts = np.tile([0.0, 1.0], (len(frame), 1))
        return Cells(design.cells.stimulus[self.cell], counts, design.cells.answers, frame).summed()


def fewest_wins(cells: Cells, items: Items) -> float:
    """Return the fewest times that any item was ranked above any other."""
    assert cells.frame is not None
    codes, ranks = items.in_places(cells.frame), mid_ranks(cells.stimulus, len(items.columns))
    row, upper, lower = np.nonzero(ranks[:, :, None] < ranks[:, None])
    pair = pd.factorize(codes[row, upper] * len(items) + codes[row, lower])[0]
    wins = np.bincount(pair, cells.trials[row])
    return float(wins.min()) if len(wins) == len(items) * (len(items) - 1) else 0.0


def served(cells: Cells, items: Items) -> Cells:
    """Return cells that say only what was served, and with what ties: the items go by label."""
    assert cells.frame is not None
    codes = items.in_places(cells.frame)
    codes = np.take_along_axis(codes, np.lexsort((codes, codes < 0)), axis=1)
    return replace(cells, frame=with_items(cells.frame, items, codes)).summed()


def have_same_ballots(design: Design, new: Cells) -> bool:
    """Return whether other cells serve the design's items, in its conditions and with its ties."""
    own, items = design.cells, design.items
    assert items is not None
    assert own.frame is not None
    assert new.frame is not None
    if list(new.frame) != list(own.frame) or not new.frame.dtypes.equals(own.frame.dtypes):
        return False
    a, b = served(own, items), served(new, items)
    assert a.frame is not None
    return a.frame.equals(b.frame) and np.array_equal(a.stimulus, b.stimulus)


def scale_conditions(design: Design) -> list[Hashable]:
    """Return the factors that have scales of their own."""
    predictors = (design.predictors[n] for n in design.sources([design.parameters[0].task_name]))
    encoders = [each.encoder for each in predictors if each.encoder]
    shown = design.presented_columns
    factors = (c for each in encoders for c in each.columns if c not in (*shown, *each.numeric))
    return list(dict.fromkeys(factors))


def in_pairs(cells: Cells, items: Items, columns: tuple[Hashable, ...]) -> Cells:
    """Return cells of two items each that link just those which the ballots do.

    The pairs are neighbours by label, so they depend on what was served and not on any answer.
    """
    assert cells.frame is not None
    codes = -np.sort(-items.in_places(cells.frame), axis=1)
    row, slot = np.nonzero(codes[:, 1:] >= 0)
    frame = cells.frame.drop(columns=list(items.columns)).iloc[row]
    for name, own in zip(columns, (codes[row, slot], codes[row, slot + 1]), strict=True):
        frame[name] = pd.Categorical.from_codes(own, items.labels)
    counts = np.outer(cells.trials[row], [0.5, 0.5])
    return Cells(np.zeros(len(row)), counts, cells.answers, frame).summed()
