"""The integral over the group effects, with its exact derivatives.

Cell c has the working values η = offset + A·u, where u are standardised effects and A its
loadings. With h(u) the log of the likelihood times the density of u, the integral of exp h is taken
at the mode û with the scale C, where CCᵀ = H⁻¹ and H = −h″(û): by adaptive Gauss-Hermite quadrature
(Liu and Pierce, 1994) for one grouping, or by Laplace's approximation. H is the observed
information.

The derivatives allow for how û and H move (Skaug and Fournier, 2006), so they are those of the
approximation itself, whatever the number of nodes.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from senspy_bayes.engines.cells.jets import CellFunction
from senspy_bayes.engines.llvm.kernels import fused
from senspy_bayes.engines.marginal.curvature import Curvature, curvature_of
from senspy_bayes.engines.marginal.effect_layout import EffectLayout, Levels
from senspy_bayes.engines.marginal.quadrature import Rule
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.normal import LOG_ROOT_TWO_PI

# Of Newton's method, in a full search and a rough one. From the last mode it takes only a few.
_MOST_STEPS, _MOST_ROUGH_STEPS = 60, 12
# The last step in a standardised effect. Laplace's value moves in proportion to an error in the
# mode.
_SETTLED = 1e-7
_ROUGHLY = 1e-3  # The same for a rule of many nodes, which hardly depends on its centre.
_MANY_NODES = 10  # A workable line. With fewer, a rough centre would leave jumps in the value.
_LONGEST_STEP = 2.0  # In SDs of the effects' own distribution.
# Third derivatives are second differences of exact gradients. Those have the errors h² and e/h², so
# the step is about the fourth root of the gradients' own error, e = 1e-14.
_SECOND_DIFFERENCE_STEP = 3e-4
_RESTARTS = 2  # From a node that is higher than the mode. Each costs another pass over the nodes.
_HIGHER = 1e-6  # By how much, in h. A rough search may stop about so far below its own mode.


class Integral(NamedTuple):
    """Log-integrals of the independent units, and the derivatives of their sum."""

    log_values: np.ndarray
    mode: np.ndarray
    by_offset: np.ndarray | None = None
    by_loadings: np.ndarray | None = None


class Peak(NamedTuple):
    """Some effects, and there the cells' working values, each unit's h, h′ and H."""

    mode: np.ndarray
    working: np.ndarray
    height: np.ndarray
    score: np.ndarray
    curvature: Curvature


@dataclass(frozen=True)
class Integrand:
    """`offset` is (cells, inputs), and `loadings` (cells, varying inputs, effects of a cell)."""

    cells: CellFunction
    layout: EffectLayout
    offset: np.ndarray
    loadings: np.ndarray

    def integrate(self, start: np.ndarray, rule: Rule | None, derivatives: bool) -> Integral:
        """Search for the mode from `start`, and integrate by `rule`, or else by Laplace."""
        tolerance = _SETTLED if rule is None or len(rule.nodes) < _MANY_NODES else _ROUGHLY
        peak = self.peak(start, tolerance, broad=bool(rule and rule.broad))
        if rule is not None:
            return self._by_quadrature(peak, rule, derivatives)
        # Laplace's approximation is h(û) − ½ log det H, and ½ log 2π for each effect.
        constant = self.layout.size / self.layout.units * LOG_ROOT_TWO_PI
        found = Integral(peak.height + peak.curvature.log_volumes + constant, peak.mode)
        if not derivatives:
            return found
        inverse = peak.curvature.inverse()
        return Integral(*found[:2], *self._through_the_peak(peak, peak.score, *inverse, direct=1.0))

    def peak(self, start: np.ndarray, tolerance: float = _SETTLED, *, broad: bool = False) -> Peak:
        """Climb by Newton's method. Each unit shortens its own steps until they gain."""
        here, units = self._at(start), self.layout.units
        share = np.ones(units)
        for _ in range(_MOST_STEPS if tolerance < _ROUGHLY else _MOST_ROUGH_STEPS):
            step = here.curvature.solve(here.score).reshape(units, -1)
            length = np.abs(step.T, order="C").max(axis=0)
            if not (length * share).max() > tolerance:
                break
            step *= (share / np.maximum(length / _LONGEST_STEP, 1))[:, None]
            new = self._at(here.mode + step.ravel())
            # A unit that fell by more than rounding stays where it was, and the others move on.
            gained = new.height >= here.height - 1e-13 * np.abs(here.height)
            if gained.all():
                here = new
            elif gained.any():
                here = self._at(here.mode + np.where(gained[:, None], step, 0).ravel())
            share = np.where(gained, np.minimum(2 * share, 1), share / 4)
        return self._at(here.mode, broad) if broad else here

    def given_others(self, mode: np.ndarray, g: int) -> "Integrand":
        """Return the integrand of one grouping's effects, with the others held at `mode`."""
        others = mode.copy()
        others[self.layout.parts[g]] = 0
        (offset,) = _moved(self.offset, self.loadings, others.take(self.layout.of_cell))
        loadings = np.ascontiguousarray(self.loadings[..., self.layout.columns[g]])
        return Integrand(self.cells, EffectLayout([self.layout.groupings[g]]), offset, loadings)

    def _at(self, effects: np.ndarray, broad: bool = False) -> Peak:
        layout = self.layout
        (working,) = _moved(self.offset, self.loadings, effects.take(layout.of_cell))
        value, first, second = self.cells.at(working)
        scores, information = _in_effects(self.loadings, first, second)
        by_grouping = map(_prior, layout.groupings, layout.split(effects))
        densities, slopes, priors = zip(*by_grouping, strict=True)
        if layout.crossed:
            height = value.sum(keepdims=True) + sum(density.sum() for density in densities)
        else:
            height = layout.groupings[0].total(value) + densities[0]
        score = layout.total(scores) + np.concatenate(slopes, axis=None)
        curvature = curvature_of(layout, information, list(priors), broad)
        return Peak(effects, working, height, score, curvature)

    def _by_quadrature(self, peak: Peak, rule: Rule, derivatives: bool) -> Integral:
        (levels,), r = self.layout.groupings, self.loadings.shape[1]
        for restart in range(_RESTARTS + 1):
            # A level's nodes are û + Cz, which is its `frame` [û C] times (1, z). They shift its
            # cells' working values by ACz.
            scales = peak.curvature.scales
            frame = np.concatenate([peak.mode.reshape(levels.count, -1, 1), scales], axis=2)
            shifts = rule.nodes @ (self.loadings @ scales.take(levels.index, axis=0)).mT
            value, gradient = self.cells.around(peak.working, shifts, slopes=derivatives)
            squares = (frame.mT @ frame).reshape(levels.count, -1) @ rule.products.T
            heights = levels.total(value)
            heights += levels.distribution.log_density(numpy_ops, squares, levels.size)
            # A node above the peak shows that the search stopped at a lesser mode.
            higher = heights.max(axis=1) > peak.height + _HIGHER
            if restart == _RESTARTS or not higher.any():
                break
            best = np.matvec(frame, rule.with_one[heights.argmax(axis=1)])
            start = np.where(higher[:, None], best, frame[..., 0]).ravel()
            peak = self.peak(start, _ROUGHLY, broad=rule.broad)
        # The weighted sum is taken on the log scale, and det C undoes the change of variable.
        heights += rule.log_weights
        top = heights.max(axis=1, keepdims=True)
        shares = np.exp(heights - top)
        total = shares.sum(axis=1, keepdims=True)
        found = Integral((top + np.log(total))[:, 0] + peak.curvature.log_volumes, peak.mode)
        if not derivatives or not np.isfinite(top).all():
            return found

        # Means over the nodes: of the cells' gradients and of h′, alone and times z.
        shares /= total
        gradient *= shares.take(levels.index, axis=0)
        moments = (gradient @ rule.with_one).transpose(1, 0, 2)
        radial = 2 * levels.distribution.slopes(squares, levels.size)[0] * shares
        slopes = levels.total(self.loadings.mT @ moments[:, :r])
        slopes += frame @ (radial @ rule.products).reshape(levels.count, levels.size + 1, -1)
        # The derivative in C, carried back to H through its Cholesky factor (Murray, 2016).
        pull = np.eye(levels.size) + slopes[..., 1:].mT @ scales
        blocks = scales @ np.where(np.tri(levels.size), pull, pull.mT) @ scales.mT
        by_offset, by_loadings = self._through_the_peak(
            peak, slopes[..., 0].ravel(), blocks.take(levels.index, axis=0), [blocks], direct=0.0
        )
        by_loadings += moments[:, :r] @ frame.mT.take(levels.index, axis=0)
        return found._replace(by_offset=moments[..., 0] + by_offset, by_loadings=by_loadings)

    def _through_the_peak(
        self,
        peak: Peak,
        by_mode: np.ndarray,
        by_cell: np.ndarray,
        by_level: list[np.ndarray],
        direct: float,
    ) -> tuple[np.ndarray, ...]:
        """Return the derivatives in the offset and loadings that come of û and H moving.

        The integral changes by `by_mode`·dû − ½ tr(M dH). M is given among each cell's effects and
        among each level's. To that is added `direct` times the change of h at a fixed peak.
        """
        layout, loadings = self.layout, self.loadings
        first, second, third = self._three_derivatives(peak.working)
        weighted, by_curvature, pulls = _through_the_curvature(loadings, by_cell, third)
        priors = map(_prior_by_curvature, layout.groupings, layout.split(peak.mode), by_level)
        pull = by_mode + layout.total(pulls) + np.concatenate(list(priors), axis=None)
        # The mode keeps h′ at 0, so dû = H⁻¹·dh′. One solve with all that pulls on û then serves
        # every offset and loading, where solving for each dû would take one apiece.
        adjoint, mode = (u.take(layout.of_cell) for u in (peak.curvature.solve(pull), peak.mode))
        at_a_fixed_mode = by_curvature + direct * first
        return _through_the_mode(loadings, mode, adjoint, first, second, weighted, at_a_fixed_mode)

    def _three_derivatives(self, working: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each cell's, as (inputs), (inputs, varying) and (inputs, varying, varying)."""
        cells, r, _ = self.loadings.shape
        shifts, for_second, for_third = _stencil(r)
        gradients = self.cells.around(working, shifts[None].repeat(cells, axis=0), slopes=True)[1]
        second, third = ((gradients @ each).swapaxes(0, 1) for each in (for_second, for_third))
        return gradients[..., 0].T, second, third.reshape(cells, -1, r, r)


@fused
def _moved(offset: np.ndarray, loadings: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, ...]:
    working = offset.copy()
    working[:, : loadings.shape[1]] += np.matvec(loadings, effects)
    return (working,)


@fused
def _in_effects(
    loadings: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return what a cell adds to h′ and to H: Aᵀℓ′ and −Aᵀℓ″A."""
    return np.matvec(loadings.mT, first), loadings.mT @ -second @ loadings


@fused
def _through_the_curvature(
    loadings: np.ndarray, among_effects: np.ndarray, third: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return AM, and the slope of −½ tr(M H) in a cell's working values and in its effects."""
    weighted = loadings @ among_effects
    slope = (third * (weighted @ loadings.mT)[:, None]).sum(axis=(2, 3)) * 0.5
    return weighted, slope, np.matvec(loadings.mT, slope[:, : loadings.shape[1]])


@fused
def _through_the_mode(
    loadings: np.ndarray,
    mode: np.ndarray,
    adjoint: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weighted: np.ndarray,
    at_a_fixed_mode: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return the whole slope in a cell's offset, and in its loadings."""
    r = loadings.shape[1]
    by_offset = at_a_fixed_mode + np.matvec(second, np.matvec(loadings, adjoint))
    through_working = by_offset[:, :r, None] * mode[:, None]
    through_score = first[:, :r, None] * adjoint[:, None]
    return by_offset, through_working + through_score + second[:, :r] @ weighted


@cache
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return shifts, and the weights that make central first and second differences of them."""
    a, b = np.triu_indices(size)
    axes = np.eye(size)
    half = np.where((a == b)[:, None], axes[a], axes[a] + axes[b])
    shifts = np.vstack([np.zeros(size), half, -half])
    # The differences are the coefficients of the quadratic through the values at the shifts.
    squares = (shifts[:, :, None] * shifts[:, None]).reshape(len(shifts), -1) / 2
    # Each mixed square appears twice, and the default cutoff can mistake that for a small value.
    weights = np.linalg.pinv(np.hstack([np.ones((len(shifts), 1)), shifts, squares]), 1e-8).T
    step = _SECOND_DIFFERENCE_STEP
    return shifts * step, weights[:, 1 : size + 1] / step, weights[:, size + 1 :] / step**2


def _prior(levels: Levels, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each level's log-density, its gradient, and minus its Hessian."""
    squares, unit = np.vecdot(effects, effects), _identity(levels.size)
    density = levels.distribution.log_density(numpy_ops, squares, levels.size)
    if levels.distribution.normal:
        return density, -effects, unit
    # The log-density is f(uᵀu), so its gradient is 2f′u and its Hessian 2f′I + 4f″uuᵀ.
    first, second, _ = levels.distribution.slopes(squares[:, None], levels.size)
    outer = (second * effects)[:, :, None] * effects[:, None]
    return density, 2 * first * effects, -2 * first[..., None] * unit - 4 * outer


_identity = cache(np.eye)


def _prior_by_curvature(levels: Levels, effects: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the gradient of ½ tr(weights · the log-density's Hessian), level by level."""
    if levels.distribution.normal:
        return np.zeros(effects.shape)
    _, second, third = levels.distribution.slopes(np.vecdot(effects, effects), levels.size)
    turned = np.matvec(weights, effects)
    along = 2 * second * weights.trace(0, 1, 2) + 4 * third * np.vecdot(effects, turned)
    return along[:, None] * effects + 4 * second[:, None] * turned
