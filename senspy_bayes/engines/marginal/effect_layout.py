"""Where each group's effects lie in the vector of all effects, and which cells they touch."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from senspy_bayes.design.group_distribution import GroupDistribution

_FEW_ENTRIES = 8000  # Up to here, a sparse product costs more to set up than to run.


@dataclass(frozen=True)
class Levels:
    """A grouping of `count` levels with `size` effects each. `index` is each cell's level."""

    index: np.ndarray
    count: int
    size: int
    distribution: GroupDistribution
    _places: dict[int, np.ndarray] = field(default_factory=dict, repr=False)

    def total(self, by_cell: np.ndarray) -> np.ndarray:
        """Sum (cells, …) over each level's cells."""
        width = by_cell[0].size
        if by_cell.size > _FEW_ENTRIES:
            sums = self._membership @ by_cell.reshape(-1, width)
        else:
            sums = np.bincount(self.places(width), by_cell.ravel(), self.count * width)
        return sums.reshape(self.count, *by_cell.shape[1:])

    def places(self, width: int) -> np.ndarray:
        """Return, cell after cell, where its level's numbers lie if each level has so many."""
        if width not in self._places:
            self._places[width] = (self.index[:, None] * width + np.arange(width)).ravel()
        return self._places[width]

    def repeated(self, copies: int) -> "Levels":
        """Return the grouping of so many copies of the cells, each with levels of its own."""
        index = (self.index + self.count * np.arange(copies)[:, None]).ravel()
        return Levels(index, self.count * copies, self.size, self.distribution)

    @cached_property
    def _membership(self) -> "scipy.sparse.csc_array":
        cells = len(self.index)
        parts = np.ones(cells), self.index, np.arange(cells + 1)
        return scipy.sparse.csc_array(parts, shape=(self.count, cells))


class EffectLayout:
    """All effects as one vector: grouping after grouping, and level after level in each.

    `of_cell` (cells, effects of all groupings) has the positions of each cell's own effects, and
    `columns` says which of its columns are each grouping's. The `units` are the parts that can be
    integrated apart: the levels of a single grouping, or several groupings together.
    """

    def __init__(self, groupings: list[Levels]) -> None:
        self.groupings, self.crossed = groupings, len(groupings) > 1
        self.parts = _slices([g.count * g.size for g in groupings])
        self.columns = _slices([g.size for g in groupings])
        self.size = self.parts[-1].stop
        self.units = 1 if self.crossed else groupings[0].count
        self.of_cell = np.hstack(
            [
                part.start + g.places(g.size).reshape(-1, g.size)
                for g, part in zip(groupings, self.parts, strict=True)
            ]
        )

    def split(self, effects: np.ndarray) -> list[np.ndarray]:
        """Return each grouping's part of (…, size) as (…, levels, effects)."""
        return [
            effects[..., part].reshape(*effects.shape[:-1], g.count, g.size)
            for g, part in zip(self.groupings, self.parts, strict=True)
        ]

    def total(self, by_cell: np.ndarray) -> np.ndarray:
        """Sum values shaped like `of_cell` into one for each effect."""
        return np.bincount(self.of_cell.ravel(), by_cell.ravel(), self.size)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each cell's entries lie in two flattened matrices of crossed groupings.

        The first has the first grouping's effects by the others', and the second the others' alone.
        """
        q, start = self.groupings[0].size, self.parts[0].stop
        own, others, width = self.of_cell[:, :q], self.of_cell[:, q:] - start, self.size - start
        return tuple(rows[:, :, None] * width + others[:, None] for rows in (own, others))


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
