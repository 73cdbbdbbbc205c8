"""What a `Maximum` needs of the search that found it, and the rules that all searches share.

There are two solvers. `TableSolver` has the maxima of many tables without group terms, and profiles
them all at once with exact Hessians; `ConditionSolver` is one that parts a table's conditions into
such a batch. `MarginalSolver` has the one maximum of a hierarchy, where each evaluation is an
integral, and allows for few groups.

Both start from the delta method, which costs next to nothing, and turn to the profile likelihood
where that would mislead: at the end of a range, near a floor, and where an estimand asks for it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.fixed import Block
from senspy_bayes.inference.base import Convergence, Packed
from senspy_bayes.inference.bootstrap import Replicates, Resampler
from senspy_bayes.inference.estimands import Estimand, Estimates
from senspy_bayes.inference.few_groups import Allowance
from senspy_bayes.support.messages import Note

# How far each coordinate is moved to see whether it matters. It is long enough to stand clear of
# rounding, and no multiple of it leads from one ordinary point to another.
_PROBE_STEP = 0.37


class Description(NamedTuple):
    """A solver's part of a methods paragraph: sentences, and what else has a profile interval."""

    maximised: str
    before_intervals: Sequence[str] = ()
    after_intervals: Sequence[str] = ()
    also_profiled: Sequence[str] = ()


class Solver(Protocol):
    """The maxima of a likelihood, or of a posterior density. Arrays have a first axis of tables."""

    @property
    def design(self) -> Design:
        """The model and its data."""

    @property
    def best(self) -> ParameterValues:
        """The maxima, with finite stand-ins for what is infinite or undefined."""

    @property
    def statuses(self) -> np.ndarray:
        """Each table's `Status`."""

    @property
    def singular(self) -> np.ndarray:
        """Which tables have their maximum where the model breaks down."""

    @property
    def is_interior(self) -> bool:
        """Whether no coordinate of the first table is at the end of its range, or left open."""

    @property
    def loglik(self) -> float:
        """The first table's log-likelihood, without any prior."""

    @property
    def distinct_points(self) -> int:
        """How many different values `sample` can return."""

    @property
    def allows_for_few(self) -> bool:
        """Whether intervals and tests rest on Student's t."""

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        """Return estimates with standard errors, and with intervals if there is a `level`."""

    def at_best(self, estimand: Estimand) -> np.ndarray:
        """Return the estimates alone."""

    def covariance_of(self, estimand: Estimand) -> np.ndarray:
        """Return the first table's covariance matrix of an estimand, NaN where it has none."""

    def root(self, estimand: Estimand, value: float) -> np.ndarray:
        """Return the signed likelihood root against a value, as (tables, columns)."""

    def tails(self, estimand: Estimand, value: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the p-values of "above" and of "below" a value. They owe nothing to a prior."""

    def allowance(self, estimand: Estimand) -> Allowance:
        """Return what each column's variance needs because it is itself estimated."""

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        """Return `n` values that stand for the fit in a simulation."""

    def resampler(self, n: int) -> Resampler:
        """Return the means to simulate `n` studies from the fit, and to fit each the same way."""

    def points(self, coordinates: np.ndarray) -> ParameterValues:
        """Return the values of the unknowns at rows of coordinates, such as those of refits."""

    def of_single_groups(self, estimand: Estimand) -> np.ndarray:
        """Mark the columns that read the effects of the data's own groups."""

    def bootstrap_notes(self, refits: Replicates) -> list[Note]:
        """Return what a reader should know of this kind of refit."""

    def diagnosis(self) -> Convergence:
        """Return what there is to say of the search, besides its status."""

    def description(self, uses_priors: bool) -> Description:
        """Return the words for a methods paragraph."""

    def pack(self) -> Packed:
        """Return what a saved fit needs to restore the solver."""


def marked_blocks(design: Design, chosen: Callable[[Block], bool]) -> np.ndarray:
    """Mark the coordinates of the `chosen` blocks."""
    marked = np.zeros(design.size, dtype=bool)
    for block in design.blocks:
        marked[block.index] = chosen(block)
    return marked


def profiled_coordinates(design: Design) -> np.ndarray:
    """Mark the coordinates of the parameters whose family asks for profile intervals."""
    return np.array([p.parameter.profiled for p in design.predictors.values() for _ in p.constant])


def ordinary_points(centres: Sequence[float], size: int) -> np.ndarray:
    """Return a point near each centre, with no two coordinates alike.

    Equal coordinates would hide a dependence: a product with a difference of 0 does not move. The
    sines of whole numbers never repeat, and need no seed.

    The centres should have both signs, since a quantity may be flat on one side, as at a floor. Any
    such centres show a dependence. But the solvers also take a quantity's range over these points
    as the scale of their tolerances, so other centres would move the last digits of results.
    """
    return np.array(centres)[:, None] + 0.1 * np.sin(np.arange(size))


def probes_from(points: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """Return (points, 1 + coordinates, coordinates): each point, and a step in each coordinate."""
    steps = np.vstack([np.zeros(len(movable)), _PROBE_STEP * np.diag(movable)])
    return points[:, None] + steps


def changed_by_probes(values: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """Return (columns, steps): which steps change which columns of (points, 1 + steps, columns).

    What a quantity declares that it `needs` is only an upper limit. The first element of a vector
    may read one coordinate of many, a contrast cancels what its conditions share, and the mean of
    a linear quantity does not depend on the SD. The kind of interval turns on such cases, so
    dependence is measured. A change below the share `noise` of a column's largest does not count.
    """
    change, size = np.abs(values[:, 1:] - values[:, :1]), np.abs(values[:, :1])
    change[~np.isfinite(change)] = 0
    largest = change.max(axis=1, keepdims=True)
    # Rounding usually spoils no more than the last five digits. A value far from 0 may vary only in
    # those. There a change counts if it is a thousandth of the largest, and above the last digit.
    rounding = np.clip(1e-3 * largest, 1e-15 * size, 1e-11 * size)
    return (change > np.maximum(rounding, noise * largest)).any(axis=0).T


def near_a_bound(estimand: Estimand, estimate: np.ndarray, half_width: np.ndarray) -> np.ndarray:
    """Mark the estimates so near the end of their range that the delta method would mislead.

    Its log scale suits a parameter that cannot reach 0, but inflates the interval of a d′ that can.
    If the half-width is the share h of the room, the far arm is (eʰ − 1)/h times as long as the
    plain one: 1.3 times at h = ½, and 1.7 times at h = 1. So the line is drawn at a half.
    """
    return 2 * half_width > estimand.room(estimate)


def delta_interval(
    estimate: np.ndarray, half_width: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return intervals that are symmetric on the log scale for one bound, the logit for two.

    >>> delta_interval(np.array([1.0]), np.array([np.log(2)]), np.array([[0, np.inf]]))
    (array([0.5]), array([2.]))
    """
    low, high = bounds.T
    with np.errstate(all="ignore"):
        above, below = estimate - low, high - estimate
        growth = np.exp(np.multiply.outer([-1, 1], half_width * (1 / above + 1 / below)))
        ends = np.select(
            [
                ~(half_width > 0) | (above <= 0) | (below <= 0),
                np.isinf(low) & np.isinf(high),
                np.isinf(high),
                np.isinf(low),
            ],
            [
                estimate + 0 * half_width,
                estimate + np.multiply.outer([-1, 1], half_width),
                low + above * growth,
                high - below / growth,
            ],
            low + (high - low) / (1 + below / (above * growth)),
        )
    return np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)
