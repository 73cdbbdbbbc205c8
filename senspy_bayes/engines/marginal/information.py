"""The score and Fisher information of a hierarchy's unknowns, built up from those of its cells.

The information is the expected one: the variance of the score. Unlike the observed one it needs
only first derivatives, and is never negative, even far from a maximum. The sampler's pilot and the
allowance for few groups both rely on that.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import scipy

from senspy_bayes.design.cells import sum_by
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.indexed import IndexedMatrix, column_of
from senspy_bayes.design.likelihood import draw_counts
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import cell_jacobian, finite_or_zero
from senspy_bayes.numerics.jets import Jet
from senspy_bayes.support.batches import chunks

# Tables for a variance that has no closed form. More would cost time for precision that a scale
# for steps, or a count of degrees of freedom, hardly needs.
_SIMULATIONS = 12
# Each chunk simulates from the same seed, so a change in this budget changes results.
_CHUNK_BUDGET = 200_000


@dataclass(frozen=True)
class Information:
    """Each cell's `score` (cells, inputs) and information (cells, inputs, inputs).

    They are taken in `design.inputs`, so their cost does not grow with the number of coefficients.
    """

    design: Design
    score: np.ndarray
    matrix: np.ndarray

    @classmethod
    def at(cls, design: Design, point: ParameterValues) -> "Information":
        width = design.cells.counts.shape[1] * len(design.inputs)
        parts = [
            (_of_orders if design.ranked else _of_cells)(design, point, cells)
            for cells in chunks(len(design.cells), width, _CHUNK_BUDGET)
        ]
        return cls(design, *map(np.concatenate, zip(*parts, strict=True)))

    def of_all(self) -> tuple[np.ndarray, "scipy.sparse.csr_array"]:
        """Return the score and information of all groups' effects, and then the coordinates."""
        columns, cells = _columns(self.design), len(self.matrix)
        blocks = scipy.sparse.bsr_array((self.matrix, np.arange(cells), np.arange(cells + 1)))
        return columns.T @ self.score.ravel(), (columns.T @ blocks @ columns).tocsr()

    def of_population(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the score and information of the population's working coordinates."""
        size, parts = self.design.size, self._predictors()
        score, matrix = np.zeros(size), np.zeros((size, size))
        for r, left, rows in parts:
            score[rows] = left.sums(self.score[None, :, r])[0]
            for s, right, columns in parts:
                matrix[rows, columns] = left.products(self.matrix[None, :, r, s], right)[0]
        return score, matrix

    def of_groups(self, g: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each group's score, its coupling to the population, and its own information.

        Where a cell belongs to several levels, what it says of one given another is left out.
        """
        memberships = self.design.effects_in(self.design.cell_layout)
        parts = [self._of_levels(*each) for each in memberships if each[0] == g]
        score, coupling, within = (reduce(np.add, part) for part in zip(*parts, strict=True))
        return score, coupling, within

    def _of_levels(
        self, g: int, index: np.ndarray, weights: np.ndarray, elements: list[int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design, grouping = self.design, self.design.groupings[g]
        groups = len(grouping.levels)
        moved = zip(grouping.effects, elements, strict=True)
        own = [design.inputs.index((effect.parameter.name, j)) for effect, j in moved]
        by_input = self.matrix[:, own] * weights[..., None]
        members = IndexedMatrix(index[:, None], np.ones((len(index), 1)), np.zeros(groups))
        coupling = np.zeros((groups, len(own), design.size))
        for r, matrix, columns in self._predictors():
            coupling[..., columns] = members.products(by_input[..., r].T, matrix).swapaxes(0, 1)
        within = sum_by(index, by_input[..., own] * weights[:, None], groups)
        return sum_by(index, self.score[:, own] * weights, groups), coupling, within

    def _predictors(self) -> list[tuple[int, IndexedMatrix, slice]]:
        """Return each input that has coordinates, with its design matrix and those coordinates."""
        design, ones = self.design, column_of(np.ones(len(self.score)))
        return [
            (r, design.cell_layout.matrix(name, j) or ones, design.coordinates_of(name, j))
            for r, (name, j) in enumerate(design.inputs)
            if design.predictors[name].blocks
        ]


def _columns(design: Design) -> "scipy.sparse.csr_array":
    """Return [Z X]: what each effect and each coordinate adds to each input of each cell."""
    cells, inputs, layout = len(design.cells), design.inputs, design.cell_layout
    starts = np.cumsum([0, *(g.size for g in design.groupings)])
    first_input, entries = np.arange(cells) * len(inputs), []
    for g, index, weights, elements in design.effects_in(layout):
        effects = design.groupings[g].effects
        for k, effect in enumerate(effects):
            rows = first_input + inputs.index((effect.parameter.name, elements[k]))
            entries.append((weights[:, k], rows, starts[g] + index * len(effects) + k))
    for r, (name, element) in enumerate(inputs):
        if design.predictors[name].blocks:
            x = matrix.dense if (matrix := layout.matrix(name, element)) else np.ones((cells, 1))
            cell, j = x.nonzero()
            place = starts[-1] + design.coordinates_of(name, element).start + j
            entries.append((x[cell, j], first_input[cell] + r, place))
    values, rows, places = map(np.concatenate, zip(*entries, strict=True))
    shape = cells * len(inputs), starts[-1] + design.size
    return scipy.sparse.csr_array((values, (rows, places)), shape=shape)


def _of_cells(
    design: Design, point: ParameterValues, cells: slice
) -> tuple[np.ndarray, np.ndarray]:
    family, counts, stimulus = design.family, design.cells.counts[cells], design.stimulus[cells]
    working = design.working(design.cell_layout[cells], point)
    values, trials = partial(Values, numpy_ops, design.parameters), counts.sum(axis=1)
    if family.overdispersed:
        # The outcomes are whole rows of counts: the observed one, then a few simulated ones.
        rng = np.random.default_rng(0)
        drawn = draw_counts(family, values(working), stimulus, trials, rng, _SIMULATIONS)
        tables = np.concatenate([counts[None], drawn])

    def log_probs(at: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return (cells, outcomes)."""
        if family.overdispersed:
            return family.log_likelihood(numpy_ops, values(at), stimulus, tables).T[0]
        logs = family.log_probs(numpy_ops, values(at), stimulus)
        return np.broadcast_to(logs, (1, *counts.shape))[0]

    here = log_probs(working)
    if family.overdispersed:
        observed = np.eye(len(tables))[0]
        weights = (1 - observed) / _SIMULATIONS
    else:
        observed, weights = counts, np.exp(here) * trials[:, None]
    slopes = finite_or_zero(np.stack(cell_jacobian(log_probs, working, design.inputs, here), -1))
    # The score sums the slopes of what was observed. The information sums their outer products over
    # what was expected.
    roots = np.sqrt(weights)[..., None] * slopes
    return (observed[..., None] * slopes).sum(axis=1), roots.swapaxes(1, 2) @ roots


def _of_orders(
    design: Design, point: ParameterValues, cells: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Orders are too many to average over, so this is the observed information.

    An order's log-probability is concave in the items' values, so that is never negative either.
    What the integral's error makes so is left out.
    """
    working = design.working(design.cell_layout[cells], point)
    names = np.array([name for name, _ in design.inputs])
    seeds = np.eye(len(names))[:, None, None]
    jets = {name: Jet(working[name], seeds[..., names == name]) for name in set(names.tolist())}
    values = Values(numpy_ops, design.parameters, working | jets)
    counts = design.cells.counts[cells]
    found = design.family.log_likelihood(numpy_ops, values, design.stimulus[cells], counts)
    spreads, directions = np.linalg.eigh(-finite_or_zero(found.hessian[:, :, 0, :, 0]).T)
    matrix = (directions * np.maximum(spreads, 0)[:, None]) @ directions.mT
    return finite_or_zero(found.gradient[:, 0, :, 0]).T, matrix
