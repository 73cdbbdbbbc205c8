"""Where the effect plot puts each condition: its panel, its series and its place on the axis."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import distinct_rows, group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.matrices import level_index
from senspy_bayes.design.words import level_labels, names_in, person_column
from senspy_bayes.estimates.grid_rows import match_rows
from senspy_bayes.estimates.reference_grid import ReferenceGrid
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.plots.series import MOST_COLOURS

# Labels that have an order of their own, which the alphabet would upset.
_SEQUENCES = (
    ("baseline", "pre", "pretest", "before", "during", "post", "posttest", "after", "followup"),
    ("none", "low", "medium", "mid", "middle", "moderate", "high"),
    ("short", "small", "weak", "easy", "slow", "medium", "long", "large", "strong", "hard", "fast"),
    ("young", "younger", "middleaged", "old", "older"),
    ("first", "second", "third", "fourth", "fifth", "last"),
)
_REFERENCES = ("baseline", "control", "placebo", "sham")  # These come before other conditions.


class ConditionValues(NamedTuple):
    """Some conditions, and (rows, elements) of values in them, which may have two `limits`."""

    labels: pd.DataFrame
    values: np.ndarray
    limits: np.ndarray | None = None


@dataclass(frozen=True)
class Places:
    """Each of the `rows` is a series, with a panel and a label. `values` are the axis's levels.

    A numeric axis has no `values`.
    """

    quantity: Quantity
    column: Hashable
    rows: pd.DataFrame
    panels: list[str]
    labels: list[str]
    values: pd.DataFrame | None

    @classmethod
    def of(
        cls,
        design: Design,
        grid: ReferenceGrid,
        column: Hashable,
        at: Mapping[Hashable, list[object]],
        *,
        numeric: bool,
    ) -> Self:
        series = [c for c in grid.labels if c != column]
        rows, size = _in_order(grid.labels[series], at), grid.quantity.size or 1
        # The first columns get panels instead of colours, until the colours suffice.
        panelled, coloured = [], list(series)
        while coloured and len(distinct_rows(rows[coloured])) * size > MOST_COLOURS:
            panelled.append(coloured.pop(0))
        if len(coloured) > 1 and coloured[0] == person_column(design):
            panelled.append(coloured.pop(0))
        values = None if numeric else _in_order(grid.labels.drop(columns=series), at)
        panels, labels = names_in(design, rows[panelled]), names_in(design, rows[coloured])
        return cls(grid.quantity, column, rows, panels, labels, values)

    @property
    def levels(self) -> list[str] | None:
        if self.values is None:
            return None
        return (
            [""]
            if self.column is None
            else level_labels(self.values[self.column].tolist(), self.column)
        )

    def marks(self, found: ConditionValues | None, who: Sequence[Hashable] = ()) -> pd.DataFrame:
        """Return a mark for each value, leaving out the conditions that the plot does not have."""
        if found is None:
            return pd.DataFrame({name: [] for name in ("panel", "series", "x", "who", "value")})
        labels, size = found.labels, self.quantity.size or 1
        row = _position(labels, self.rows)
        if self.values is None:
            x, known = labels[self.column].to_numpy(float), row >= 0
        else:
            x = _position(labels, self.values).astype(float)
            known = (row >= 0) & (x >= 0)
        series = np.array(self.labels, dtype=object)[row].repeat(size).tolist()
        if self.quantity.size:
            elements = [f"{self.quantity.caption} {j + 1}" for j in range(size)] * len(labels)
            series = [", ".join(filter(None, p)) for p in zip(elements, series, strict=True)]
        marks = {
            "panel": np.array(self.panels, dtype=object)[row].repeat(size),
            "series": series,
            "x": x.repeat(size),
            "who": group_rows(labels, columns=who)[0].repeat(size),
            "value": found.values.ravel(),
        }
        if found.limits is not None:
            marks["lower"], marks["upper"] = found.limits.reshape(2, -1)
        order = np.lexsort((x.repeat(size), row.repeat(size)))
        table = pd.DataFrame(marks)
        return table.iloc[order[known.repeat(size)[order]]].reset_index(drop=True)


def _position(labels: pd.DataFrame, distinct: pd.DataFrame) -> np.ndarray:
    """Return which of the `distinct` rows each label agrees with, or −1."""
    known, asked = match_rows(distinct, labels)
    return pd.Index(known).get_indexer(pd.Index(asked))


def _in_order(labels: pd.DataFrame, at: Mapping[Hashable, list[object]]) -> pd.DataFrame:
    """Return the distinct rows in the order for reading."""
    rows = distinct_rows(labels)
    ranks = [_ranks(rows[column], at.get(column)) for column in rows]
    return rows.iloc[np.lexsort(ranks[::-1])].reset_index(drop=True) if ranks else rows


def _ranks(column: pd.Series, asked: list[object] | None) -> np.ndarray:
    """Rank labels as `at` lists them, or as their words imply, or else as the model does."""
    codes, found = pd.factorize(column, sort=True)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return codes
    if asked:
        given = pd.Series(asked, name=column.name, dtype=object)
        categories = column.cat.categories.tolist()
        order = pd.unique(level_index(given, categories))
        return pd.Index(order).get_indexer(pd.Index(column.cat.codes))
    words = ["".join(filter(str.isalnum, str(level))).casefold() for level in found]
    sequence = next((each for each in _SEQUENCES if set(words) <= set(each)), None)
    if words != sorted(words):  # Any other order was the user's choice.
        return codes
    if sequence:
        return np.array([sequence.index(word) for word in words])[codes]
    return codes - len(words) * np.isin(words, _REFERENCES)[codes]
