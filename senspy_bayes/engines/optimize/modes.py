"""The maxima of many tables, and where in its range each estimate lies.

Small tables often have no ordinary maximum: an estimate is infinite, or many values fit alike. A
search still ends at finite coordinates, and these are kept as stand-ins, so that everything can be
computed there. Each coordinate's `State` says what its stand-in means.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from senspy_bayes.design.design import Design
from senspy_bayes.engines.optimize.newton import Optima, climbs, maximise
from senspy_bayes.engines.optimize.newton_step import eigen
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.numerics import numpy_ops

# With a larger variance, the data say nothing about a direction: its standard error is a thousand
# times an ordinary estimate.
FLAT_VARIANCE = 1e6


class State(IntEnum):
    """Where a coordinate's estimate lies."""

    LOW = -1
    INSIDE = 0
    HIGH = 1
    ANYWHERE = 2
    PLATEAU = 3  # Anywhere in a limited stretch.


def at_an_end(states: np.ndarray) -> np.ndarray:
    return (states == State.LOW) | (states == State.HIGH)


def undetermined(states: np.ndarray) -> np.ndarray:
    """Mark the coordinates of which many values fit alike: `ANYWHERE`, or on a `PLATEAU`."""
    return states >= State.ANYWHERE


@dataclass(frozen=True)
class Modes:
    """The maxima of an objective's tables.

    `optima` holds finite stand-ins for estimates at infinity. `equivalent_maxima` (tables, any,
    coordinates) are other points with the same maximum: what differs among them has no estimate.
    """

    objective: Objective
    optima: Optima
    states: np.ndarray
    equivalent_maxima: np.ndarray
    starts: np.ndarray
    fixed_mask: np.ndarray

    @property
    def regular(self) -> np.ndarray:
        """Which tables have an ordinary maximum, with every state `INSIDE`, which is 0."""
        return ~self.states.any(axis=1)

    @property
    def multimodal(self) -> bool:
        """Whether the likelihood may have several peaks. A family gives one start for each."""
        return self.starts.shape[1] > 1

    @property
    def set_aside(self) -> np.ndarray:
        """Which coordinates are ratios held at 0, lest they overrule their denominator."""
        return self.fixed_mask & ~self.objective.design.discrete

    @cached_property
    def floors(self) -> dict[int, np.ndarray]:
        """By coordinate, the maxima at the bottom of its range that are known so far, or NaN."""
        return {}

    @cached_property
    def peaks(self) -> Optima:
        """The `local_optima` of all tables. Those that are not the best are only rough."""
        tables = np.arange(len(self.starts))
        return Optima.stacked(list(climbs(self.objective, self.starts, tables, self.fixed_mask)))

    def local_optima(self, tables: np.ndarray) -> Optima:
        """Return where the search from every start ends, table after table."""
        _, count, size = self.starts.shape
        each, starts = tables.repeat(count), self.starts[tables].reshape(-1, size)
        return maximise(self.objective, starts, each, self.fixed_mask[each])

    def limits(self) -> np.ndarray:
        """Return the estimates, with ±∞ and NaN in place of the stand-ins."""
        ends = [self.states == state for state in (State.LOW, State.HIGH, State.ANYWHERE)]
        return np.select(ends, [-np.inf, np.inf, np.nan], self.optima.coordinates)

    def covariance(self) -> np.ndarray:
        """Return the inverse of the observed information, over the directions that have any."""
        curvatures, directions = eigen(self.optima.hessian, self.fixed_mask)
        # At an irregular maximum the flat directions are left out, as in a pseudo-inverse.
        least = np.where(self.regular, 0, 1 / FLAT_VARIANCE)[:, None] * (directions**2).sum(axis=1)
        inverse = np.divide(1, curvatures, out=np.zeros_like(least), where=curvatures > least)
        return (directions * inverse[:, None]) @ directions.transpose(0, 2, 1)

    def singular(self) -> np.ndarray:
        """Return, by coordinate, whether it is at an end where the model breaks down."""
        return singular_coordinates(self.objective.design) & (self.states == State.LOW)

    def status(self, *, every: bool = False) -> np.ndarray:
        """Return the status of each table's main parameters, or of `every` parameter."""
        if self.optima.converged.all() and not self.states.any() and not self.set_aside.any():
            return np.full(len(self.states), "ok", dtype="U13")
        design = self.objective.design
        counted, first = design.main | every, next(iter(design.predictors.values())).index
        infinite = infinite_parameters(design, self.limits()) | self.singular()
        # Without an estimate of the parameter of interest, or with a ratio set aside, the fit is
        # unidentified even if some other parameter is infinite.
        lost = (self.states[:, first] == State.ANYWHERE).any(axis=1) | self.set_aside.any(axis=1)
        return status_of(
            converged=self.optima.converged,
            unbounded=infinite[:, counted].any(axis=1) & ~lost,
            unidentified=undetermined(self.states[:, counted]).any(axis=1) | lost,
            on_boundary=at_an_end(self.states[:, counted]).any(axis=1),
        )


def status_of(
    *, converged: ArrayLike, unbounded: ArrayLike, unidentified: ArrayLike, on_boundary: ArrayLike
) -> np.ndarray:
    """Return the status of maxima, with or without group terms. The gravest finding decides.

    >>> str(status_of(converged=True, unbounded=False, unidentified=True, on_boundary=True))
    'unidentified'
    """
    findings = {
        "not_converged": np.logical_not(converged),
        "unbounded": np.asarray(unbounded),
        "unidentified": np.asarray(unidentified),
        "boundary": np.asarray(on_boundary),
    }
    return np.select(list(findings.values()), [np.array(name) for name in findings], "ok")


def infinite_parameters(design: Design, limits: np.ndarray) -> np.ndarray:
    """Mark the coordinates (…, size) that are infinite on their natural scale too.

    Only those are "unbounded". A d′ of 0 has the coordinate −∞, but is merely on a boundary.
    """
    infinite = np.zeros(limits.shape, dtype=bool)
    with np.errstate(all="ignore"):
        for block in design.blocks:
            natural = block.sampling_link.inverse(numpy_ops, limits[..., block.index])
            infinite[..., block.index] = np.isinf(natural)
    return infinite


def singular_coordinates(design: Design) -> np.ndarray:
    """Mark the coordinates at whose lower end the model breaks down, unless a prior bars it."""
    marked = np.zeros(design.size, dtype=bool)
    for predictor in design.predictors.values():
        for block in predictor.blocks:
            marked[block.index] = predictor.parameter.singular and not block.narrowed
    return marked
