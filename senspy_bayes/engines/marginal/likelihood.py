"""A design's marginal log-likelihood, as a function of its population's values.

This module turns coordinates into what `Integrand` takes: each cell's offset, from the fixed
effects, and its loadings on the standardised group effects, from the SDs and correlations. The
integral comes back with its derivatives in those two, and the chain rule gives the gradient.
"""

from copy import copy
from dataclasses import replace

import numpy as np
import scipy

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import log_priors
from senspy_bayes.engines.cells.compiled import fastest
from senspy_bayes.engines.cells.jets import CellLikelihood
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
_MOST_DENSE = 30_000  # Entries of a design matrix. Up to here, a sparse one is slower.


class MarginalLikelihood:
    """With `priors`, the top-level priors' log-density on the natural scale is added.

    Each search for the effects' mode starts from the last one found, `mode`.
    """

    def __init__(self, design: Design, choices: np.ndarray, priors: bool) -> None:
        self.design, self.priors = design, priors
        self.coordinates = own = Coordinates(design, choices, priors)
        sizes = [g.size for g in design.groupings]
        # The largest grouping goes first, since `Curvature` eliminates the first block by block.
        self.order = np.argsort(np.negative(sizes), kind="stable").tolist()
        self.layout = EffectLayout([_levels(design.by_member, g) for g in self.order])
        self.laplace: Nodes = (1,) * self.layout.groupings[0].size
        self._take(self._cell_likelihood())
        self.fixed_matrix, self.effect_matrix = self._matrices()
        self._transposed = self.fixed_matrix.T
        # Each free coordinate moves only its own working value, so one direction serves to
        # difference them all. Each SD and angle has its own.
        self._directions = np.eye(own.size)[own.free - 1 :]
        self._directions[0, : own.free] = 1

    def _take(self, cells: CellLikelihood) -> None:
        self.cells, self.mode = cells, np.zeros(self.layout.size)
        self._copies = {1: (fastest(cells), self.layout)}

    def with_counts(self, counts: np.ndarray) -> "MarginalLikelihood":
        """Return the same function of other answers to the same trials."""
        other = copy(self)
        other._take(replace(self.cells, counts=counts))
        return other

    @property
    def crossed(self) -> bool:
        return self.layout.crossed

    def work(self, nodes: Nodes) -> int:
        """Return about how many numbers a gradient handles."""
        counts, inputs = self.cells.counts, self.fixed_matrix.shape[0]
        return node_count(nodes) * inputs * self.design.family._work(counts)

    def values(self, x: np.ndarray, nodes: Nodes) -> np.ndarray:
        """Return the function at rows of x."""
        value = self.log_prior(x)
        for part in self._passes(len(x), nodes):
            found = self._integral(self._mapped(x[part]), nodes, False, alone=len(x) == 1)
            value[part] += found.log_values.reshape(len(value[part]), -1).sum(axis=1)
        return np.fmax(value, -np.inf)  # That puts −∞ for NaN.

    def gradients(self, x: np.ndarray, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
        """Return the function and its gradient at rows of x. Where either fails, −∞ and 0."""
        value, gradient = self.log_prior(x), np.empty(x.shape)
        for part in self._passes(len(x), nodes):
            mapped, slopes = self._mapped_with_slopes(x[part])
            found = self._integral(mapped, nodes, True, alone=len(x) == 1)
            value[part] += found.log_values.reshape(len(mapped), -1).sum(axis=1)
            gradient[part] = self._chain(slopes, found.by_offset, found.by_loadings)
        if self.priors:
            gradient += [self._prior_gradient(row) for row in x]
        failed = ~np.isfinite(value + gradient.sum(axis=1))
        value[failed], gradient[failed] = -np.inf, 0
        return value, gradient

    def by_level(self, x: np.ndarray, nodes: Nodes) -> np.ndarray:
        """Return the log-likelihood of each level of a single grouping, at one point."""
        return self._integral(self._mapped(x[None]), nodes, False, alone=True).log_values

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        if not self.priors:
            return np.zeros(len(x))
        points = self.coordinates.points(self.coordinates.canonical(x))
        return np.sum(list(log_priors(self.design, points).values()), axis=0)

    def _prior_gradient(self, x: np.ndarray) -> np.ndarray:
        return central_difference(lambda step: self.log_prior(x + step * np.eye(len(x))), _STEP)

    def integrand(self, x: np.ndarray) -> Integrand:
        """Return the integrand of one copy of the cells for each row of x."""
        return self._integrand(self._mapped(x))

    def effects(self, x: np.ndarray, standard: np.ndarray) -> list[np.ndarray]:
        """Return each of the design's groupings' effects, from rows of standardised ones."""
        factors, found = self.factors(x), {}
        parts = zip(self.order, self.layout.split(standard), self.layout.columns, strict=True)
        for g, own, columns in parts:
            size = len(self.design.groupings[g].effects)
            found[g] = (own @ factors[:, columns, columns].mT).reshape(len(own), -1, size)
        return [found[g] for g in sorted(found)]

    def laplace_error(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return about what quadrature would add to Laplace's log-likelihood and its gradient.

        Each grouping is integrated in turn, with the others' effects held at their mode.
        """
        mapped, slopes = self._mapped_with_slopes(x[None])
        whole = self._integrand(mapped)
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
        return float(error), self._chain(slopes, by_offset, by_loadings)[0]

    def factors(self, x: np.ndarray) -> np.ndarray:
        """Return the factors of all groupings' covariances, along one diagonal."""
        size = self.layout.columns[-1].stop
        factors = np.zeros((len(x), size, size))
        for g, own in zip(self.order, self.layout.columns, strict=True):
            sd, cholesky = self.coordinates.spread(x, g)
            factor = sd[..., None] * cholesky
            # A subject who meets several items has a copy of the effects for each.
            if (copies := (own.stop - own.start) // sd.shape[1]) > 1:
                factor = np.kron(np.eye(copies), factor)
            # The rule's scales are upper triangular. With the columns reversed, the first effect,
            # which is often the hardest, therefore changes along a single axis of the rule.
            factors[:, own, own] = factor[..., ::-1]
        return factors

    def _passes(self, points: int, nodes: Nodes) -> list[slice]:
        """Several points can share one pass, as copies of the cells with groups of their own.

        Crossed groupings are one unit, and go one point at a time. The search for the mode takes
        memory too, so no rule counts as smaller than nine nodes.
        """
        work = self.work(max(nodes, (9,), key=node_count))
        return chunks(points, MEMORY_BUDGET if self.crossed else work)

    def _mapped(self, x: np.ndarray) -> np.ndarray:
        """Return the population's working values and then the flattened factors, for (…, size)."""
        rows = x.reshape(-1, x.shape[-1])
        parts = self.coordinates.fixed(rows), self.factors(rows).reshape(len(rows), -1)
        return np.concatenate(parts, axis=1).reshape(*x.shape[:-1], -1)

    def _mapped_with_slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That map is cheap and smooth, so it is differenced."""
        return value_and_slopes(self._mapped, x, self._directions, _STEP)

    def _integrand(self, mapped: np.ndarray) -> Integrand:
        if (copies := len(mapped)) not in self._copies:
            groupings = [levels.repeated(copies) for levels in self.layout.groupings]
            repeated = np.tile(np.arange(len(self.cells.counts)), copies)
            self._copies[copies] = self._copies[1][0].of_cells(repeated), EffectLayout(groupings)
        (cells, layout), (_, varying, size) = self._copies[copies], self.effect_matrix.shape
        fixed, factors = mapped[:, : self.design.size], mapped[:, self.design.size :]
        offset = (self.fixed_matrix @ fixed.T).T.reshape(len(layout.of_cell), -1)
        loadings = self.effect_matrix.reshape(-1, size) @ factors.reshape(-1, size, size)
        return Integrand(cells, layout, offset, loadings.reshape(-1, varying, size))

    def _integral(
        self, mapped: np.ndarray, nodes: Nodes, derivatives: bool, *, alone: bool
    ) -> Integral:
        rule, start = _rule(self.layout.groupings[0], nodes), self.mode[None].repeat(len(mapped), 0)
        found = self._integrand(mapped).integrate(start.ravel(), rule, derivatives)
        # A point that is asked for alone is a step of a search, whose next has its mode nearby.
        if alone and np.isfinite(found.log_values.sum()):
            self.mode = found.mode
        return found

    def _chain(
        self, slopes: np.ndarray, by_offset: np.ndarray | None, by_loadings: np.ndarray | None
    ) -> np.ndarray:
        """Return the gradient in x, from those in the cells' offsets and loadings."""
        if by_offset is None or by_loadings is None:
            return np.full((len(slopes), self.coordinates.size), np.nan)
        n, size, design = len(slopes), by_loadings.shape[-1], self.design
        by_fixed = (self._transposed @ by_offset.reshape(n, -1).T).T
        by_factors = self.effect_matrix.reshape(-1, size).T @ by_loadings.reshape(n, -1, size)
        by_free = (by_fixed * slopes[:, 0, : design.size])[:, ~design.discrete]
        by_spreads = np.matvec(slopes[:, 1:, design.size :], by_factors.reshape(n, -1))
        return np.concatenate([by_free, by_spreads], axis=1)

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

    def _matrices(self) -> tuple["np.ndarray | scipy.sparse.csr_array", np.ndarray]:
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
        parts = (inputs(p).reshape(len(p), -1) for p in rows.chunks(8 * cells))
        if design.size * cells * self.cells.width <= _MOST_DENSE:
            by_coordinate = np.vstack(list(parts))
        else:
            by_coordinate = scipy.sparse.vstack([*map(scipy.sparse.csr_array, parts)], format="csr")
        units = np.eye(self.layout.columns[-1].stop)
        effects = dict(
            zip(self.order, (units[:, None, c] for c in self.layout.columns), strict=True)
        )
        groups = tuple(
            replace(own, effects=np.broadcast_to(effects[g], own.effects.shape))
            for g, own in enumerate(origin(len(units)).groups)
        )
        by_effect = inputs(ParameterValues(np.zeros((len(units), design.size)), groups))
        return by_coordinate.T, by_effect[..., : self.cells.varying].transpose(1, 2, 0).copy()


def _levels(design: Design, g: int) -> Levels:
    grouping, index = design.groupings[g], design.cell_layout.groups[g][0]
    return Levels(index, len(grouping.levels), len(grouping.effects), grouping.distribution)


def _rule(levels: Levels, nodes: Nodes) -> Rule | None:
    if nodes == SCATTERED:
        return quasi_random(levels.size)
    # The nodes are reversed to match the columns of `_factors`.
    return None if max(nodes) == 1 else gauss_hermite(nodes[::-1], levels.distribution.nu)
