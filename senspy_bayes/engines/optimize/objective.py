"""The log-likelihood or log-posterior of a model without group terms, for many tables at once.

Its derivatives are exact, by forward-mode automatic differentiation. Jets carry them only in each
cell's few working values, so their cost does not grow with the number of coefficients. The chain
rule through the design matrix X then gives Xᵀg and XᵀHX.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Literal, Self

import numpy as np

from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.design.fixed import Block
from senspy_bayes.design.indexed import column_of
from senspy_bayes.engines.cells.tables import CompiledTables
from senspy_bayes.engines.optimize.newton_step import Geometry
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.jets import Jet
from senspy_bayes.numerics.ops import Array
from senspy_bayes.support.batches import CACHE_BUDGET, chunks


@dataclass(frozen=True)
class Objective:
    """A function of a design's coordinates, for each table in `counts` (tables, cells, categories).

    `kind` is "ml" for the likelihood, "map" to add the prior's density on the natural scale, and
    "bayes" to add the links' Jacobian as well. Every method takes rows of coordinates and, for
    each row, the number of its table.
    """

    design: Design
    stimulus: np.ndarray  # (tables or 1, cells, 1)
    counts: np.ndarray
    kind: Literal["ml", "map", "bayes"] = "ml"

    @classmethod
    def of(cls, design: Design, kind: Literal["ml", "map", "bayes"]) -> "Objective":
        """Return the objective of the design's own data."""
        design = design.flat if kind == "ml" else design
        return cls(design, design.stimulus[None], design.cells.counts[None], kind)

    def of_tables(self, counts: np.ndarray, stimulus: np.ndarray | None = None) -> "Objective":
        """Return the same function of other tables, by default at the same stimuli."""
        return replace(
            self, counts=counts, stimulus=self.stimulus if stimulus is None else stimulus
        )

    def subset(self, tables: np.ndarray | slice) -> Self:
        stimulus = self.stimulus if len(self.stimulus) == 1 else self.stimulus[tables]
        return replace(self, stimulus=stimulus, counts=self.counts[tables])

    @property
    def anchor(self) -> np.ndarray | None:
        """The values that every start should have, if any, with NaN in the other coordinates."""
        return None

    def log_likelihood(self, coordinates: np.ndarray, tables: np.ndarray) -> np.ndarray:
        design, total = self.design, np.zeros(len(coordinates))
        points = ParameterValues(design.from_sampling_scale(coordinates))
        for rows, cells, layout in self._pieces(len(tables), 1):
            working = design.working(layout, points[rows])
            total[rows] += self._by_cell(working, tables[rows], cells, order=0)[0].sum(axis=1)
        return total

    def value(self, coordinates: np.ndarray, tables: np.ndarray) -> np.ndarray:
        total = self.log_likelihood(coordinates, tables)
        if self.kind != "ml":
            for block in self.design.blocks:
                total += self._log_prior(block, coordinates[:, block.index]).sum(axis=1)
        return np.where(np.isnan(total), -np.inf, total)

    def derivatives(
        self, coordinates: np.ndarray, tables: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the value, gradient and Hessian. The value is −∞ where any is not finite."""
        design, (n, size) = self.design, coordinates.shape
        value, gradient, hessian = np.zeros(n), np.zeros((n, size)), np.zeros((n, size, size))
        points = ParameterValues(design.from_sampling_scale(coordinates))
        for rows, cells, layout in self._pieces(n, len(self.inputs)):
            working = design.working(layout, points[rows])
            own, first, second = self._by_cell(working, tables[rows], cells, order=2)
            value[rows] += own.sum(axis=1)
            self._add_derivatives(first, second, layout, gradient[rows], hessian[rows])
        diagonal = np.einsum("nii->ni", hessian)
        # Where a prior narrows a range, the working value is a function w(x) of the coordinate.
        # Then the gradient is g·w′, and the Hessian is w′Hw′ with g·w″ added to its diagonal.
        for block in (block for block in design.blocks if block.narrowed):
            moved = block.working(numpy_ops, _elementwise(coordinates[:, block.index]))
            hessian[:, block.index] *= moved.gradient[0][:, :, None]
            hessian[:, :, block.index] *= moved.gradient[0][:, None]
            diagonal[:, block.index] += gradient[:, block.index] * moved.hessian[0, 0]
            gradient[:, block.index] *= moved.gradient[0]
        if self.kind != "ml":
            prior = self.log_prior(coordinates)
            value += prior.value.sum(axis=1)
            gradient += prior.gradient[0]
            diagonal += prior.hessian[0, 0]
            for block in (block for block in design.blocks if block.coupling):
                hessian[:, block.index, block.index] += block.coupling
        return self.where_finite(value, gradient, hessian)

    @staticmethod
    def where_finite(
        value: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        finite = np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
        if not finite.all():
            value[~finite], gradient[~finite], hessian[~finite] = -np.inf, 0, 0
        return value, gradient, hessian

    def ceiling(self, choices: np.ndarray) -> np.ndarray:
        """Return what no table's value can exceed, with the discrete parameters at `choices`."""
        design = self.design
        if self.kind != "ml" or design.cell_layout.matrices or design.laws:
            return np.full(len(self.counts), np.inf)
        return design.family._ceiling(self.stimulus, self.counts, choices)

    def log_prior(self, coordinates: np.ndarray) -> Jet:
        """Return each coordinate's log-prior, up to a constant, with its own two derivatives."""
        parts = np.zeros((3, *coordinates.shape))
        for block in self.design.blocks:
            density = self._log_prior(block.separable, _elementwise(coordinates[:, block.index]))
            parts[0, :, block.index], parts[1, :, block.index] = density.value, density.gradient[0]
            parts[2, :, block.index] = 0 if density.hessian is None else density.hessian[0, 0]
            if block.coupling:  # `derivatives` adds its curvature, which is not diagonal.
                pull = block.coupling * coordinates[:, block.index].sum(axis=1, keepdims=True)
                parts[0, :, block.index] += pull * coordinates[:, block.index] / 2
                parts[1, :, block.index] += pull
        return Jet(parts[0], parts[1][None], parts[2][None, None])

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.design)

    @cached_property
    def proposals(self) -> list[dict[str, Array]]:
        """The family's candidates for each table's starts. Every profile draws on them again."""
        stimulus = np.broadcast_to(self.stimulus, (*self.counts.shape[:2], 1))
        return self.design.family.starts(stimulus, self.counts)

    @cached_property
    def inputs(self) -> list[tuple[str, slice]]:
        """The working values that derivatives are taken in: (parameter, its coordinates)."""
        return [(name, self.design.coordinates_of(name, j)) for name, j in self.design.inputs]

    def _by_cell(
        self, working: dict[str, Array], tables: np.ndarray, cells: slice, order: int
    ) -> list[np.ndarray]:
        """Return log-likelihoods (rows, cells), then for an `order` of 2 their two derivatives.

        Those are in the `inputs`, and have their own axes first.
        """
        if self._compiled:
            return self._compiled.by_cell(working, tables, cells)
        if order:
            working |= {name: Jet(working[name], seed) for name, seed in self._seeds.items()}
        values = Values(numpy_ops, self.design.parameters, working)
        stimulus, counts = (
            x[tables if len(x) > 1 else slice(None), cells] for x in (self.stimulus, self.counts)
        )
        found = self.design.family.log_likelihood(numpy_ops, values, stimulus, counts)
        parts = (found.value, found.gradient, found.hessian) if order else (found,)
        return [part[..., 0] for part in parts]

    @cached_property
    def _compiled(self) -> CompiledTables | None:
        """Compiling takes as long as hundreds of evaluations. Only several peaks call for those."""
        design = self.design
        if self.kind != "ml" or design.ranked:
            return None
        several = len(self.proposals) > 1 or any(p.starts for p in design.parameters)
        return CompiledTables.of(design, self.stimulus, self.counts) if several else None

    @cached_property
    def _seeds(self) -> dict[str, np.ndarray]:
        # Each input starts with a slope of 1 in itself, and of 0 in the others.
        names = np.array([name for name, _ in self.inputs])
        return {str(n): np.eye(len(names))[:, None, None, names == n] for n in set(names)}

    def _log_prior(self, block: Block, x: Array) -> Array:
        return block.log_prior(numpy_ops, x, jacobian=self.kind == "bayes")

    def _add_derivatives(
        self,
        first: np.ndarray,
        second: np.ndarray,
        layout: Layout,
        gradient: np.ndarray,
        hessian: np.ndarray,
    ) -> None:
        # With no formulas the inputs are the coordinates themselves, and sums over cells will do.
        if not (layout.matrices or layout.placed or self.design.groupings):
            free = len(first)
            if not self.design.discrete[:free].any():
                gradient[:, :free] += first.sum(axis=-1).T
                hessian[:, :free, :free] += second.sum(axis=-1).transpose(2, 0, 1)
                return
        ones = column_of(np.ones(first.shape[-1]))
        parts = [
            (r, layout.matrix(*self.design.inputs[r]) or ones, index)
            for r, (_, index) in enumerate(self.inputs)
            if index.stop > index.start
        ]
        for r, left, rows in parts:
            gradient[:, rows] += left.sums(first[r])
            for s, right, columns in parts:
                hessian[:, rows, columns] += left.products(second[r, s], right)

    def _pieces(self, count: int, inputs: int) -> Iterator[tuple[slice, slice, Layout]]:
        """Split rows and cells into pieces whose derivatives fit in little memory."""
        cells, whole = self.counts.shape[1], self.design.cell_layout.typical
        # This counts cells, each with a Hessian in the inputs. With only a handful at a time, the
        # cost of the calls would outweigh the cache's gain.
        budget = max(CACHE_BUDGET // (self._width * inputs**2), 16)
        for rows, part in product(chunks(count, cells, budget), chunks(cells, 1, budget)):
            yield rows, part, whole if cells <= budget else whole[part]

    @cached_property
    def _width(self) -> int:
        """How many numbers the likelihood of one cell works on."""
        if self.design.ranked:  # The integral over an order divides its own work.
            return 1
        return self.design.family._work(self.counts)


def _elementwise(x: np.ndarray) -> Jet:
    return Jet(x, np.ones((1, *x.shape)))
