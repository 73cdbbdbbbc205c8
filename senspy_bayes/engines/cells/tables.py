"""The compiled cells of many tables of one design, without group terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.engines.cells.compiled import CompiledCells, fastest
from senspy_bayes.engines.cells.jets import CellLikelihood


@dataclass(frozen=True)
class CompiledTables:
    """`numbers` (tables, cells) places each among all the `cells`, and `inputs` each parameter."""

    cells: CompiledCells
    numbers: np.ndarray
    inputs: Mapping[str, slice]

    @classmethod
    def of(cls, design: Design, stimulus: np.ndarray, counts: np.ndarray) -> Self | None:
        """Return them for `counts` (tables, cells, categories), unless they do not compile."""
        # A discrete choice differs from row to row, so even what needs no derivative is an input.
        names = list(dict.fromkeys([*(name for name, _ in design.inputs), *design.predictors]))
        edges = accumulate((max(design.width(name), 1) for name in names), initial=0)
        inputs = {name: slice(*own) for name, own in zip(names, pairwise(edges), strict=True)}
        numbers = np.arange(counts[..., 0].size).reshape(counts.shape[:2])
        stimulus = np.broadcast_to(stimulus, (*numbers.shape, 1))
        data = stimulus.reshape(numbers.size, -1), counts.reshape(numbers.size, -1)
        cells = fastest(
            CellLikelihood(design.family, design.parameters, inputs, len(design.inputs), {}, *data)
        )
        return cls(cells, numbers, inputs) if isinstance(cells, CompiledCells) else None

    def by_cell(
        self, working: Mapping[str, np.ndarray], tables: np.ndarray, cells: slice
    ) -> list[np.ndarray]:
        """Return log-likelihoods (rows, cells), and two derivatives with their own axes first."""
        numbers = self.numbers[tables if len(self.numbers) > 1 else 0 * tables, cells]
        inputs = np.empty((*numbers.shape, self.cells.code.form.inputs))
        for name, own in self.inputs.items():
            inputs[..., own] = working[name]
        found = self.cells.of_cells(numbers.ravel()).at(inputs)
        return [part.T.reshape(*part.shape[1:], *numbers.shape) for part in found]
