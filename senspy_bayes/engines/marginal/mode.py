"""The maximum of a marginal likelihood, and what kind of maximum it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.marginal.quadrature import SCATTERED, Nodes, node_count
from senspy_bayes.engines.optimize.modes import infinite_parameters, singular_coordinates, status_of

# A coordinate that runs off moves by several units when it is probed. One that merely adjusts
# to it moves by less than this, the size of an ordinary estimate, and stays finite.
_LEAST_RUN = 1


@dataclass(frozen=True)
class MarginalMode:
    """The maximum `x`, with finite stand-ins for what is infinite or undefined.

    `covariance` covers the directions that the data inform. `unbounded_points` has a point further
    along each direction in which the likelihood rises without end, and `flat_points` one along each
    in which it is level. `nodes` gave `x` and `value`, and `search_nodes` the covariance. `error`
    is how far more nodes would move `value`, and `shift` how many standard errors they would move
    `x`.
    """

    likelihood: MarginalLikelihood
    x: np.ndarray
    value: float
    covariance: np.ndarray
    unbounded_points: np.ndarray
    flat_points: np.ndarray
    converged: bool
    nodes: Nodes
    search_nodes: Nodes
    chosen: bool  # Whether the numbers of nodes were left to the search.
    error: float = 0.0
    shift: float = 0.0

    @property
    def shift_is_measured(self) -> bool:
        """Whether a finer rule has been tried on `x`. Until then `shift` is exactly 0."""
        return self.shift != 0

    @cached_property
    def effects(self) -> np.ndarray:
        """The conditional mode of the standardised effects."""
        self.likelihood.mode = np.zeros_like(self.likelihood.mode)
        with np.errstate(all="ignore"):
            self.likelihood.values(self.x[None], self.search_nodes)
            # A rule of many nodes settles for a rough mode, but standard errors difference it.
            return self.likelihood.integrand(self.x[None]).peak(self.likelihood.mode).mode

    @property
    def at_boundary(self) -> np.ndarray:
        """Mark the SDs of 0 and the partial correlations of ±1."""
        own = self.likelihood.coordinates
        return (own.signed & (self.x == 0)) | (own.is_angle & (np.abs(self.x) == np.pi / 2))

    @property
    def is_interior(self) -> bool:
        """Whether the likelihood falls in every direction."""
        return not (len(self.unbounded_points) or len(self.flat_points))

    @property
    def integration(self) -> str:
        """How the effects were integrated out, as a phrase."""
        if self.nodes == SCATTERED:
            return f"adaptive quadrature with {node_count(self.nodes)} quasi-random nodes"
        if max(self.nodes) == 1:
            return "Laplace's approximation"
        return f"adaptive Gauss-Hermite quadrature with {' × '.join(map(str, self.nodes))} nodes"

    def limits(self) -> np.ndarray:
        """Return the maximum, with ±∞ in place of the stand-ins."""
        moves = self.unbounded_points - self.x
        heading = np.where(np.abs(moves) > _LEAST_RUN, moves, 0).sum(axis=0)
        return np.where(heading == 0, self.x, np.copysign(np.inf, heading))

    @property
    def singular(self) -> bool:
        """Whether the maximum is where the model breaks down, as when a curve is a step."""
        marked = singular_coordinates(self.likelihood.design)
        return -np.inf in self.limits()[self.likelihood.coordinates.marks(marked)]

    @cached_property
    def status(self) -> str:
        """The status of the main parameters' population values. An SD of 0 is ordinary."""
        design, own, limits = self.likelihood.design, self.likelihood.coordinates, self.limits()
        population, main = np.zeros(design.size), own.marks(design.main)
        population[~design.discrete] = limits[: own.free]
        infinite = infinite_parameters(design, population)[design.main].any()
        status = status_of(
            converged=self.converged,
            # With an infinite SD there is no typical group to speak of.
            unbounded=self.singular or infinite or np.isinf(limits[own.signed]).any(),
            unidentified=(self.flat_points != self.x)[:, main].any(),
            on_boundary=np.isinf(limits[main]).any(),
        )
        return str(status)

    def shift_by(self, gradient: np.ndarray) -> float:
        """Return how many standard errors this slope would move a population value or an SD."""
        shifts = np.abs(self.covariance @ gradient) / np.sqrt(np.diag(self.covariance))
        counted = ~self.likelihood.coordinates.is_angle & ~self.at_boundary
        return float(np.fmax.reduce(shifts[counted], initial=0))
