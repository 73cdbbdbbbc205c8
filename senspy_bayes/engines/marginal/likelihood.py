"""A design's marginal log-likelihood, as a function of its population's values.

This module turns coordinates into what `Integrand` takes: each cell's offset, from the fixed
effects, and its loadings on the standardised group effects, from the SDs and correlations. The
integral comes back with its derivatives in those two, and the chain rule gives the gradient.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
import scipy

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import log_priors
from senspy_bayes.engines.marginal.cell_likelihood import CellLikelihood
from senspy_bayes.engines.marginal.compiled_cells import fastest
from senspy_bayes.engines.marginal.coordinates import Coordinates
from senspy_bayes.engines.marginal.effect_layout import EffectLayout, Levels
from senspy_bayes.engines.marginal.integral import Integral, Integrand
from senspy_bayes.engines.marginal.quadrature import (
    SCATTERED,
    Nodes,
    Rule,
    gauss_hermite,
    node_count,
    quasi_random,
)
from senspy_bayes.numerics.differences import central_difference, value_and_slopes
from senspy_bayes.support.batches import MEMORY_BUDGET, chunks

# For central differences of the coordinates' map and of the priors. The usual step would be as
# accurate. But profiles stop at a tolerance, and any change in the gradient's rounding moves the
# fourth digit of their ends.
_STEP = 1e-6
# Laplace's approximation is checked by the first of these numbers of nodes on each axis that keeps
# their product within the limit: 15, 7², 5³ or 3⁴. Only the size of its error is wanted.
_CHECKING_COUNTS, _FEW_NODES = (15, 7, 5, 3), 130


class MarginalLikelihood:
    """With `priors`, the top-level priors' log-density on the natural scale is added.

    Each search for the effects' mode starts from the last one found, `mode`.
    """

    def __init__(self, design: Design, choices: np.ndarray, priors: bool) -> None:
        self.design, self.priors = design, priors
        self.coordinates = Coordinates(design, choices, priors)
        sizes = [g.size for g in design.groupings]
        # The largest grouping goes first, since `Curvature` eliminates the first block by block.
        self.order = np.argsort(np.negative(sizes), kind="stable").tolist()
        self.layout = EffectLayout([_levels(design.by_member, g) for g in self.order])
        self.cells = self._cell_likelihood()
        self.fixed_matrix, self.effect_matrix = self._matrices()
        self.mode = np.zeros(self.layout.size)
        self.laplace: Nodes = (1,) * self.layout.groupings[0].size
        self._copies = {1: (fastest(self.cells), self.layout)}

    def with_counts(self, counts: np.ndarray) -> "MarginalLikelihood":
        """Return the same function of other answers to the same trials."""
        other = copy(self)
        other.cells, other.mode = replace(self.cells, counts=counts), np.zeros(self.layout.size)
        other._copies = {1: (fastest(other.cells), self.layout)}
        return other

    @property
    def crossed(self) -> bool:
        return len(self.order) > 1

    def work(self, nodes: Nodes) -> int:
        """Return about how many numbers a gradient handles."""
        counts, inputs = self.cells.counts, self.fixed_matrix.shape[0]
        return node_count(nodes) * inputs * self.design.family._work(counts)

    def values(self, x: np.ndarray, nodes: Nodes) -> np.ndarray:
        """Return the function at rows of x."""
        parts = [
            found.log_values.reshape(len(rows), -1).sum(axis=1)
            for rows, found in self._integrals(x, nodes, False)
        ]
        return np.nan_to_num(np.concatenate(parts) + self.log_prior(x), nan=-np.inf, neginf=-np.inf)

    def gradients(self, x: np.ndarray, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
        """Return the function and its gradient at rows of x. Where either fails, −∞ and 0."""
        values, gradients = [], []
        for rows, found in self._integrals(x, nodes, True):
            values.append(found.log_values.reshape(len(rows), -1).sum(axis=1))
            gradients.append(self._chain(rows, found.by_offset, found.by_loadings))
        value, gradient = np.concatenate(values) + self.log_prior(x), np.vstack(gradients)
        if self.priors:
            gradient += [self._prior_gradient(row) for row in x]
        failed = ~np.isfinite(value + gradient.sum(axis=1))
        value[failed], gradient[failed] = -np.inf, 0
        return value, gradient

    def by_level(self, x: np.ndarray, nodes: Nodes) -> np.ndarray:
        """Return the log-likelihood of each level of a single grouping, at one point."""
        return next(self._integrals(x[None], nodes, False))[1].log_values

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        if not self.priors:
            return np.zeros(len(x))
        points = self.coordinates.points(self.coordinates.canonical(x))
        return np.sum(list(log_priors(self.design, points).values()), axis=0)

    def _prior_gradient(self, x: np.ndarray) -> np.ndarray:
        return central_difference(lambda step: self.log_prior(x + step * np.eye(len(x))), _STEP)

    def integrand(self, x: np.ndarray) -> Integrand:
        """Return the integrand of one copy of the cells for each row of x."""
        copies, points = len(x), self.coordinates.points(x)
        if copies not in self._copies:
            groupings = [levels.repeated(copies) for levels in self.layout.groupings]
            self._copies[copies] = self._copies[1][0].repeated(copies), EffectLayout(groupings)
        (cells, layout), (_, varying, size) = self._copies[copies], self.effect_matrix.shape
        offset = (self.fixed_matrix @ points.fixed.T).T.reshape(len(layout.of_cell), -1)
        loadings = self.effect_matrix.reshape(-1, size) @ self._factors(points)
        return Integrand(cells, layout, offset, loadings.reshape(-1, varying, size))

    def effects(self, x: np.ndarray, standard: np.ndarray) -> list[np.ndarray]:
        """Return each of the design's groupings' effects, from rows of standardised ones."""
        factors, found = self._factors(self.coordinates.points(x)), {}
        parts = zip(self.order, self.layout.split(standard), self.layout.columns, strict=True)
        for g, own, columns in parts:
            size = len(self.design.groupings[g].effects)
            found[g] = (own @ factors[:, columns, columns].mT).reshape(len(own), -1, size)
        return [found[g] for g in sorted(found)]

    def laplace_error(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return about what quadrature would add to Laplace's log-likelihood and its gradient.

        Each grouping is integrated in turn, with the others' effects held at their mode.
        """
        whole = self.integrand(x[None])
        mode, error = whole.peak(self.mode).mode, 0.0
        by_offset, by_loadings = np.zeros_like(whole.offset), np.zeros_like(whole.loadings)
        for g, levels in enumerate(self.layout.groupings):
            count = next((n for n in _CHECKING_COUNTS if n**levels.size <= _FEW_NODES), 0)
            rule = _rule(levels, (count,) * levels.size) if count else quasi_random(levels.size)
            part, start = whole.given_others(mode, g), mode[self.layout.parts[g]]
            # The error is the integral by the rule, less that by Laplace's approximation.
            for sign, each in ((1, rule), (-1, None)):
                found = part.integrate(start, each, True)
                error += sign * found.log_values.sum()
                if found.by_offset is not None and found.by_loadings is not None:
                    by_offset += sign * found.by_offset
                    by_loadings[..., self.layout.columns[g]] += sign * found.by_loadings
        return float(error), self._chain(x[None], by_offset, by_loadings)[0]

    def _integrals(
        self, x: np.ndarray, nodes: Nodes, derivatives: bool
    ) -> Iterator[tuple[np.ndarray, Integral]]:
        rule = _rule(self.layout.groupings[0], nodes)
        # Several points can share one pass, as copies of the cells with groups of their own.
        # Crossed groupings are one unit, and go one point at a time. The search for the mode takes
        # memory too, so no rule counts as smaller than nine nodes.
        work = self.work(max(nodes, (9,), key=node_count))
        for part in chunks(len(x), MEMORY_BUDGET if self.crossed else work):
            rows = x[part]
            found = self.integrand(rows).integrate(np.tile(self.mode, len(rows)), rule, derivatives)
            # A single point is a step of a search, whose next point will have its mode nearby.
            if len(x) == 1 and np.isfinite(found.log_values).all():
                self.mode = found.mode
            yield rows, found

    def _factors(self, points: ParameterValues) -> np.ndarray:
        """Return the factors of all groupings' covariances, along one diagonal."""
        size, points = self.layout.columns[-1].stop, self.design.for_members(points)
        factors = np.zeros((len(points), size, size))
        for g, own in zip(self.order, self.layout.columns, strict=True):
            # The rule's scales are upper triangular. With the columns reversed, the first effect,
            # which is often the hardest, therefore changes along a single axis of the rule.
            factors[:, own, own] = (
                points.groups[g].sd[..., None] * points.groups[g].cholesky[..., ::-1]
            )
        return factors

    def _chain(
        self, x: np.ndarray, by_offset: np.ndarray | None, by_loadings: np.ndarray | None
    ) -> np.ndarray:
        """Return the gradient in x, from those in the cells' offsets and loadings."""
        if by_offset is None or by_loadings is None:
            return np.full(x.shape, np.nan)
        coordinates, n, size = self.coordinates, len(x), by_loadings.shape[-1]
        by_fixed = (self._transposed @ by_offset.reshape(n, -1).T).T
        by_factors = self.effect_matrix.reshape(-1, size).T @ by_loadings.reshape(n, -1, size)
        # The map from coordinates is cheap and smooth, so it is differenced. Each free coordinate
        # moves only its own working value, so one direction serves them all. Each SD and angle
        # has its own.
        directions = np.eye(coordinates.size)[coordinates.free - 1 :]
        directions[0, : coordinates.free] = 1

        def fixed_and_factors(around: np.ndarray) -> np.ndarray:
            points = coordinates.points(around.reshape(-1, coordinates.size))
            both = np.hstack([points.fixed, self._factors(points).reshape(len(points), -1)])
            return both.reshape(*around.shape[:2], -1)

        slopes = value_and_slopes(fixed_and_factors, x, directions, _STEP)[1]
        fixed, factors = slopes[..., : self.design.size], slopes[..., self.design.size :]
        by_free = (by_fixed * fixed[:, 0])[:, ~self.design.discrete]
        return np.hstack([by_free, np.matvec(factors[:, 1:], by_factors.reshape(n, -1))])

    def _cell_likelihood(self) -> CellLikelihood:
        design, inputs, size, varying = self.design, {}, 0, 0
        grouped = {e.parameter.name for g in design.groupings for e in g.effects}
        origin = self.coordinates.points(np.zeros((1, self.coordinates.size)))
        working = design.working(design.cell_layout, origin)
        constants = {name: value.swapaxes(0, 1) for name, value in working.items()}
        # Parameters with group effects come first, so that the varying inputs are one slice.
        for name in sorted(design.predictors, key=lambda name: name not in grouped):
            if name in grouped or design.predictors[name].blocks:
                inputs[name] = slice(size, size := size + constants.pop(name).shape[-1])
                varying = size if name in grouped else varying
        data = design.stimulus, design.cells.counts
        return CellLikelihood(design.family, design.parameters, inputs, varying, constants, *data)

    def _matrices(self) -> tuple["scipy.sparse.csc_array", np.ndarray]:
        """Return what a unit of each coordinate, and of each effect, adds to the cells' inputs."""
        design, cells = self.design.by_member, len(self.design.cells)

        def origin(n: int) -> ParameterValues:
            zeros = self.coordinates.points(np.zeros((n, self.coordinates.size)))
            return self.design.for_members(zeros)

        def inputs(points: ParameterValues) -> np.ndarray:
            working = design.working(design.cell_layout, points)
            parts = (working[name] for name in self.cells.inputs)
            return np.dstack([np.broadcast_to(p, (len(points), cells, p.shape[2])) for p in parts])

        # Working values are linear in both, so unit vectors give the columns of the matrices.
        rows = replace(origin(design.size), fixed=np.eye(design.size))
        columns = [
            scipy.sparse.csr_array(inputs(p).reshape(len(p), -1)) for p in rows.chunks(8 * cells)
        ]
        self._transposed = scipy.sparse.vstack(columns, format="csr")
        units = np.eye(self.layout.columns[-1].stop)
        effects = dict(
            zip(self.order, (units[:, None, c] for c in self.layout.columns), strict=True)
        )
        groups = tuple(
            replace(own, effects=np.broadcast_to(effects[g], own.effects.shape))
            for g, own in enumerate(origin(len(units)).groups)
        )
        by_effect = inputs(ParameterValues(np.zeros((len(units), design.size)), groups))
        return self._transposed.T, by_effect[..., : self.cells.varying].transpose(1, 2, 0).copy()


def _levels(design: Design, g: int) -> Levels:
    grouping, index = design.groupings[g], design.cell_layout.groups[g][0]
    return Levels(index, len(grouping.levels), len(grouping.effects), grouping.distribution)


def _rule(levels: Levels, nodes: Nodes) -> Rule | None:
    if nodes == SCATTERED:
        return quasi_random(levels.size)
    # The nodes are reversed to match the columns of `_factors`.
    return None if max(nodes) == 1 else gauss_hermite(nodes[::-1], levels.distribution.nu)
