"""The maximum of a marginal likelihood, and what kind of maximum it is."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.split import without_groups
from senspy_bayes.engines.hierarchy.marginal.climb import (
    Point,
    climb,
    information_at,
    point_at,
    safe_inverse,
)
from senspy_bayes.engines.hierarchy.marginal.flats import LARGEST_SD, TIE, Flats, find_flats, probe
from senspy_bayes.engines.hierarchy.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.hierarchy.marginal.nodes import (
    COARSE,
    FINE,
    check_size,
    enough_nodes,
    first_nodes,
    other_nodes,
    search_tolerance,
)
from senspy_bayes.engines.hierarchy.marginal.quadrature import Nodes
from senspy_bayes.engines.optimize.modes import find_modes
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.numerics import numpy_ops

_ROUNDS = 8
_POLISHING_STEPS, _FAR_MOVE = 6, 0.2
_SETTLED = 1e-9  # What may be left to gain, in the log-likelihood.
_SEARCH_SHARE = 0.07  # Of the most work. A search takes a hundred gradients, and the polish a few.
_NEAR = 0.05  # An SD or a cosine this small is tried at 0.
_START_SDS = (0.4, 2.0)  # As multiples of their typical size.
# Where a link flattens, a search cannot find its way back. So it starts within these values.
_STARTS = {"softplus": (-0.5, 6.0), "logit": (-3.5, 3.5), "log": (-5.0, 5.0)}


@dataclass(frozen=True)
class MarginalMode:
    """The maximum `x`, with finite stand-ins for what is infinite or undefined.

    `covariance` covers the directions that the data inform. `further` has a point further along
    each direction in which the likelihood rises without end, and `loose` one along each in which it
    is level. `nodes` gave `x` and `value`, and `search_nodes` the covariance. `error` is how far
    more nodes would move `value`, and `shift` how many standard errors they would move `x`.
    """

    likelihood: MarginalLikelihood
    x: np.ndarray
    value: float
    covariance: np.ndarray
    further: np.ndarray
    loose: np.ndarray
    converged: bool
    nodes: Nodes
    search_nodes: Nodes
    chosen: bool  # Whether the numbers of nodes were left to the search.
    error: float = 0.0
    shift: float = 0.0

    @cached_property
    def effects(self) -> np.ndarray:
        """The conditional mode of the standardised effects."""
        self.likelihood.mode = np.zeros_like(self.likelihood.mode)
        with np.errstate(all="ignore"):
            self.likelihood.values(self.x[None], self.search_nodes)
        return self.likelihood.mode

    @property
    def at_boundary(self) -> np.ndarray:
        """Mark the SDs of 0 and the partial correlations of ±1."""
        own = self.likelihood.coordinates
        return (own.signed & (self.x == 0)) | (own.is_angle & (np.abs(self.x) == np.pi / 2))

    def limits(self) -> np.ndarray:
        """Return the maximum, with ±∞ in place of the stand-ins."""
        heading = np.where(np.abs(self.further - self.x) > 1, self.further - self.x, 0).sum(axis=0)
        return np.where(heading == 0, self.x, np.copysign(np.inf, heading))

    @property
    def singular(self) -> bool:
        """Whether the maximum is where the model breaks down, as when a curve is a step."""
        design = self.likelihood.design
        marked = np.zeros(design.size, dtype=bool)
        for predictor in design.predictors.values():
            for block in predictor.blocks:
                marked[block.index] = predictor.parameter.singular and not block.narrowed
        return -np.inf in self.limits()[self.likelihood.coordinates.marks(marked)]

    @cached_property
    def status(self) -> str:
        design, own, limits = self.likelihood.design, self.likelihood.coordinates, self.limits()
        if not self.converged:
            return "not_converged"
        natural = np.zeros(design.size)
        natural[~design.discrete] = limits[: own.free]
        with np.errstate(all="ignore"):
            ends = [b.sampling_link.inverse(numpy_ops, natural[b.index]) for b in design.blocks]
        if self.singular or np.isinf(np.concatenate([*ends, limits[own.signed]])).any():
            return "unbounded"
        # An SD of 0 leaves its correlations open, and a mean at a floor leaves its SD open.
        loose, floor = (self.loose != self.x).any(axis=0), len(self.further) > 0
        explained = (own.is_angle & (floor or self.at_boundary.any())) | (own.is_sd & floor)
        if (loose & ~explained).any():
            return "unidentified"
        return "boundary" if floor or self.at_boundary.any() else "ok"


def fit_marginal(
    design: Design, priors: bool, nodes: int | None = None, *, rough: bool = False
) -> MarginalMode:
    """Return the ML or MAP fit, with so many nodes for each effect or else with enough."""
    check_size(design, nodes)
    design = design if priors else design.flat
    with np.errstate(all="ignore"):
        fixed = pooled_start(design)
        likelihood = MarginalLikelihood(design, fixed[design.discrete], priors)
        mode = search(likelihood, fixed[~design.discrete], nodes, rough=rough)
        return mode if rough else _with_errors(mode)


def search(
    likelihood: MarginalLikelihood, free: np.ndarray, nodes: int | None, *, rough: bool = False
) -> MarginalMode:
    """Search from the population's `free` coordinates, with moderate SDs and no correlations.

    A `rough` fit, for simulations, takes only the nodes that the shape of the likelihood needs.
    """
    own, found = likelihood.coordinates, []
    for sd in _START_SDS:
        start = np.r_[free, sd * own.signed[own.free :]]
        found.append(_Search(likelihood, nodes, rough).run(start))
        # Beside a floor such as chance, a few good subjects can make a second maximum.
        doubtful = (found[0].x[own.is_sd] == 0).any() or len(found[0].further) > 0
        if found[0].converged and not (own.floored.any() and doubtful):
            break
    best = max(mode.value for mode in found)
    return next(mode for mode in found if not mode.value < best - 100 * TIE)


def pooled_start(design: Design) -> np.ndarray:
    """Return coordinates from the ML fit without group terms."""
    modes = find_modes(Objective.of(without_groups(design), "ml"))
    fixed = modes.optima.coordinates[0]
    if modes.status()[0] not in ("ok", "boundary"):
        fixed = np.where(design.discrete | (modes.states[0] == 0), fixed, modes.starts[0, 0])
    return moderate(design, fixed, regular=bool(modes.regular[0]))


def moderate(design: Design, fixed: np.ndarray, *, regular: bool) -> np.ndarray:
    """Return coordinates to start from, given working values that may lie at a limit."""
    fixed = fixed.copy()
    for block in design.blocks:
        limits = _STARTS.get(block.link.kind, (-np.inf, np.inf) if regular else (-3, 3))
        fixed[block.index] = np.clip(fixed[block.index], *limits)
    return design.to_sampling_scale(fixed)


class _Search:
    def __init__(self, likelihood: MarginalLikelihood, nodes: int | None, rough: bool) -> None:
        self.likelihood, self.chosen, self.rough = likelihood, nodes is None, rough
        self.nodes = (nodes,) * len(likelihood.laplace) if nodes else first_nodes(likelihood)
        self.tolerance = search_tolerance(likelihood)
        self.limits = np.where(likelihood.coordinates.signed, LARGEST_SD, np.inf)
        likelihood.mode = np.zeros_like(likelihood.mode)

    def function(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.likelihood.gradients(x, self.nodes)

    def run(self, start: np.ndarray) -> MarginalMode:
        # A first guess of the curvature needs no quadrature, unless a floor spoils Laplace's.
        cheap = self.nodes if self.likelihood.coordinates.floored.any() else self.likelihood.laplace
        guide = partial(self.likelihood.gradients, nodes=cheap)
        inverse = safe_inverse(information_at(guide, here := point_at(guide, start)), 1.0)
        if cheap != self.nodes:
            here = point_at(self.function, climb(guide, here, inverse, 0.1, self.limits).x)
        for round_ in range(_ROUNDS):
            here = self._tidied(self._climb(here, inverse))
            information = information_at(self.function, here)
            if (gone := np.abs(here.x) > self.limits).any():
                return self._run_away(here, information, gone)
            if np.linalg.eigvalsh(information)[0] < 1e-3 * np.abs(information).max():
                # Telling a small curvature from none takes central differences.
                information = (information + information_at(self.function, here, -1)) / 2
            flats, inverse = find_flats(information), safe_inverse(information, 1e-6)
            higher = self._off_the_saddle(here, information)
            left = here.gradient @ flats.covariance @ here.gradient / 2
            ends, higher = probe(self.function, self.likelihood.coordinates, here, flats, higher)
            # A second climb that stalls has met the small jumps that a rule's error leaves.
            settled = here.value > -np.inf and left < (COARSE / 10 if round_ else 100 * TIE)
            if converged := settled and higher is None:
                break
            if higher is not None:
                here, inverse = higher, safe_inverse(information, 0.1)
        return self._finished(here._replace(x=ends.x), flats, ends.further, ends.loose, converged)

    def _run_away(self, here: Point, information: np.ndarray, gone: np.ndarray) -> MarginalMode:
        """Return a maximum whose SDs grow without end, as do the coordinates that follow them."""
        own = self.likelihood.coordinates
        ray = here.x * (gone | ((np.abs(here.x) > LARGEST_SD / 5) & ~own.is_angle))
        flats = find_flats(information * np.outer(~gone, ~gone))
        loose = here.x + flats.directions[~((flats.directions != 0) @ gone)] / 50
        return self._finished(here, flats, (here.x + ray)[None], loose, True, polish=False)

    def _climb(self, here: Point, inverse: np.ndarray) -> Point:
        """Climb, with more nodes wherever the search ends at a point that needs them."""
        while self.chosen and not self.likelihood.crossed:
            here = climb(self.function, here, inverse, COARSE / 10, self.limits)
            more, _ = enough_nodes(
                self.likelihood, here.x, self.tolerance, self.nodes, _SEARCH_SHARE
            )
            if more == self.nodes or (np.abs(here.x) > self.limits).any():
                break
            self.nodes, x = more, here.x
            here = point_at(self.function, x)
        tolerance = TIE / 10 if self.rough else _SETTLED
        return climb(self.function, here, inverse, tolerance, self.limits)

    def _tidied(self, here: Point) -> Point:
        """Put on its boundary each SD and angle that can lie there at no cost.

        That includes the angles that an SD of 0 leaves open. With those at π/2, the Hessian shows
        whether SDs would gain by leaving 0 together.
        """
        own = self.likelihood.coordinates
        x, singular = own.canonical(here.x[None])[0], False
        if not np.allclose(x, here.x):
            self.likelihood.mode = np.zeros_like(self.likelihood.mode)
        for j in (*np.flatnonzero(own.signed), *np.flatnonzero(own.is_angle)):
            trial = x.copy()
            trial[j] = np.copysign(np.pi / 2, x[j]) if own.is_angle[j] else 0
            near = abs(trial[j] - x[j]) < _NEAR or (singular and own.is_angle[j])
            if near and self.likelihood.values(trial[None], self.nodes)[0] > here.value - TIE:
                x, singular = trial, True
        return here if not singular and np.allclose(x, here.x) else point_at(self.function, x)

    def _off_the_saddle(self, here: Point, information: np.ndarray) -> Point | None:
        curvatures, directions = np.linalg.eigh(information)
        if curvatures[0] > -1e-4:
            return None
        trials = here.x + np.outer([0.01, -0.01, 0.05, -0.05, 0.3, -0.3], directions[:, 0])
        values = self.likelihood.values(trials, self.nodes)
        if values.max() < here.value + 10 * TIE:
            return None
        return point_at(self.function, trials[values.argmax()])

    def _finished(
        self,
        here: Point,
        flats: Flats,
        further: np.ndarray,
        loose: np.ndarray,
        converged: bool,
        *,
        polish: bool = True,
    ) -> MarginalMode:
        likelihood, nodes, error = self.likelihood, self.nodes, np.nan
        if self.chosen and converged and polish and not self.rough:
            nodes, error = enough_nodes(likelihood, here.x, FINE, nodes)
        found = MarginalMode(
            likelihood, here.x, here.value, flats.covariance, further, loose, bool(converged),
            nodes, self.nodes, self.chosen, error,
        )  # fmt: skip
        if nodes == self.nodes:
            return found
        finer, free = partial(likelihood.gradients, nodes=nodes), ~found.at_boundary
        end = climb(
            finer,
            point_at(finer, here.x),
            flats.covariance * np.outer(free, free),
            1e-7,
            steps=_POLISHING_STEPS,
        )
        if np.abs(move := end.x - here.x).max() > _FAR_MOVE:  # The curvature no longer holds.
            self.nodes, self.rough = nodes, True
            return self.run(end.x)
        return replace(found, x=end.x, value=end.value, further=further + move, loose=loose + move)


def _with_errors(mode: MarginalMode) -> MarginalMode:
    """Say what more nodes would change, unless they are known to change nothing."""
    likelihood, x = mode.likelihood, mode.x
    if not mode.converged or mode.error < COARSE / 10:
        return mode
    if mode.nodes == likelihood.laplace:
        error, gradient = likelihood.laplace_error(x)
    else:
        value, gradients = likelihood.gradients(x[None], other_nodes(likelihood, mode.nodes))
        error, gradient = value[0] - mode.value, gradients[0]
    shifts = np.abs(mode.covariance @ gradient) / np.sqrt(np.diag(mode.covariance))
    return replace(mode, error=float(error), shift=float(np.fmax.reduce(shifts, initial=0)))
