"""A model whose conditions have coordinates of their own, as a batch of small tables.

With a coordinate for each condition, the log-likelihood is a sum of terms that have in common only
the parameters with no formula, such as a lapse rate. Given those, each condition is a table of the
model with no formulas. A search among all n coordinates costs n³ a step; one of the batch costs n.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from senspy_bayes.design.cells import Cells, group_rows
from senspy_bayes.design.design import Design, Layout, acts_on
from senspy_bayes.design.indexed import picking
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.numerics.links import Link


@dataclass(frozen=True)
class _SmallDesign(Design):
    """The design of a few conditions with equally many cells. They have numbers, but no labels."""

    given_layout: Layout = field(default_factory=Layout)

    @cached_property
    def cell_layout(self) -> Layout:
        return self.given_layout


@dataclass(frozen=True)
class Conditions:
    """The conditions of a `design`.

    `cells` (conditions, any) has the cells of each, padded with −1. `levels` has, for each
    parameter with a formula, each condition's column in its design matrix. That is −1 for a
    reference condition, whose table then has a coordinate that must be held at 0.
    """

    design: Design
    cells: np.ndarray
    levels: dict[str, np.ndarray]

    @classmethod
    def of(cls, design: Design) -> Self | None:
        """Return the conditions, if each cell has at most one, and all formulas have the same."""
        matrices = design.cell_layout.matrices
        if design.items or design.laws or design.cells.frame is None or not matrices:
            return None
        picked = {name: m.picked for name, m in matrices.items() if m.picked is not None}
        if len(picked) < len(matrices) or not all(design.predictors[n].blocks for n in picked):
            return None
        condition, count = _condition_of_cells(design, picked)
        if count < 2:
            return None
        levels = {}
        for name, columns in picked.items():
            if (level := _levels(design, name, columns, condition, count)) is None:
                return None
            levels[name] = level
        order, sizes = np.argsort(condition, kind="stable"), np.bincount(condition)
        cells = np.full((count, sizes.max()), -1)
        cells[np.arange(sizes.max()) < sizes[:, None]] = order
        return cls(design, cells, levels)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def each(self) -> np.ndarray:
        """The sets that hold one condition each."""
        return np.arange(len(self))[:, None]

    @cached_property
    def places(self) -> np.ndarray:
        """Where each condition's coordinates are among the whole design's, or −1."""
        return self.places_of(self.each)

    @cached_property
    def shared(self) -> np.ndarray:
        """Which of a condition's coordinates are estimated, and common to all conditions."""
        first, second = self.slots(2)  # In a set of two, only what is common has a single slot.
        return (first == second) & ~self.discrete

    @cached_property
    def discrete(self) -> np.ndarray:
        return self.design.discrete[self.places[0]] & (self.places[0] >= 0)

    @cached_property
    def owner(self) -> np.ndarray:
        """The condition of each of the whole design's coordinates, or −1 if it is common to all."""
        owner = np.full(self.design.size, -1)
        own = ~self.shared & ~self.discrete & (self.places >= 0)
        owner[self.places[own]] = own.nonzero()[0]
        return owner

    def places_of(self, sets: np.ndarray) -> np.ndarray:
        """Return (sets, coordinates): the same for `sets` (sets, members) of conditions."""
        parts = []
        for name, predictor in self.design.predictors.items():
            for element in predictor.elements:
                if name in self.levels:
                    level = self.levels[name][sets]
                    parts.append(np.where(level < 0, -1, element.start + level))
                else:
                    parts.append(np.tile(np.arange(element.start, element.stop), (len(sets), 1)))
        return np.hstack(parts)

    def slots(self, members: int) -> np.ndarray:
        """Return where each member's coordinates are among those of a set."""
        has_formula = np.array(
            [
                name in self.levels
                for name, predictor in self.design.predictors.items()
                for _ in predictor.elements
                if predictor.constant.size
            ]
        )
        # An element with a formula has a slot for each member in turn. Any other has one for all.
        widths = np.where(has_formula, members, 1)
        first_slots = np.cumsum(widths) - widths
        return first_slots + np.outer(np.arange(members), has_formula)

    def objective(self, sets: np.ndarray, choices: np.ndarray) -> Objective:
        """Return the likelihood of each set's cells, with the discrete parameters at `choices`."""
        cells = self.cells[sets].reshape(len(sets), -1)
        counts = self.design.cells.counts[cells] * (cells >= 0)[..., None]
        # Padding repeats a cell's stimulus, at which the model is known to be defined.
        cells = np.where(cells < 0, cells[:, :1], cells)
        first = Cells(self.design.cells.stimulus[cells[0]], counts[0], self.design.cells.answers)
        design = self._small_design(first, sets.shape[1], choices)
        return Objective(design, self.design.stimulus[cells], counts)

    def _small_design(self, cells: Cells, members: int, choices: np.ndarray) -> Design:
        """Return the design of one set, whose formulas have a coordinate for each member."""
        predictors, start, chosen = {}, 0, iter(choices.tolist())
        for name, predictor in self.design.predictors.items():
            parameter, own = predictor.parameter, predictor
            if name in self.levels:
                size = members * (parameter.size or 1)
                block = replace(predictor.blocks[0], labels=tuple(map(str, range(size))))
                block = replace(block, link=Link()) if block.is_coefficient else block
                encoder = predictor.encoder if members > 1 else None
                constant = np.full(size, predictor.constant[0])
                own = replace(own, blocks=(block,), constant=constant, encoder=encoder)
            elif parameter.choices:
                own = replace(own, parameter=replace(parameter, choices=(next(chosen),)))
            predictors[name] = own.placed_at(start)
            start = predictors[name].index.stop
        matrix = picking(np.arange(members).repeat(self.cells.shape[1]), members)
        layout = Layout(dict.fromkeys(self.levels, matrix) if members > 1 else {})
        return _SmallDesign(self.design.family, cells, predictors, given_layout=layout)


def _condition_of_cells(design: Design, picked: dict[str, np.ndarray]) -> tuple[np.ndarray, int]:
    """Return each cell's condition, and their number, by the formula that parts the cells most.

    `picked` has, for each parameter with a formula, each cell's column in its matrix or −1.
    """
    matrices = design.cell_layout.matrices
    finest = max(picked, key=lambda name: (matrices[name].shape[1], (picked[name] >= 0).sum()))
    # A cell on which no formula acts, as a noise trial may be, could join any condition. It goes to
    # the one with its labels, if there is one, since it helps that one's starts.
    label = group_rows(design.cells.labels, columns=design.predictor_columns)[0]
    with_label = np.zeros(label.max() + 1, dtype=int)
    np.maximum.at(with_label, label, picked[finest])
    condition = np.where(picked[finest] < 0, with_label[label], picked[finest])
    return condition, matrices[finest].shape[1]


def _levels(
    design: Design, name: str, picked: np.ndarray, condition: np.ndarray, count: int
) -> np.ndarray | None:
    """Return each condition's column in a parameter's matrix, unless they do not pair off."""
    used = acts_on(design.parameter(name), design.family, design.cells.stimulus, len(picked))
    level = np.full(count, -1)
    level[condition[used]] = picked[used]
    columns = range(design.cell_layout.matrices[name].shape[1])
    each_column_once = np.array_equal(np.sort(level[level >= 0]), columns)
    cells_agree = (level[condition] == picked)[used].all()
    return level if each_column_once and cells_agree else None
