"""Damped Newton maximisation of many problems at once, which can follow a ridge to infinity.

A model without group terms has few coordinates, and jets give its exact Hessian cheaply. Newton's
method then needs few steps, each of which is a few NumPy calls for a whole batch of tables and
starts. That is what makes a bootstrap or a power analysis quick. A hierarchy has no cheap Hessian,
and so has a climber of its own in `marginal/climb.py`.

Each search keeps a step size, as a multiple of Newton's step. It falls when a step fails to climb,
and rises above 1 when the same step repeats, as it does on the way to an infinite estimate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from senspy_bayes.engines.optimize.newton_step import (
    Geometry,
    limited_parts,
    newton_parts,
    scaled_step,
)
from senspy_bayes.support.batches import chunks

_MOST_ITERATIONS = 120  # An ordinary peak takes under 10; a ridge to infinity takes dozens.
_PATIENCE = 10  # Iterations between checks on a search's progress.
_SMALLEST_STEP_SIZE = 1e-5  # A search that cannot climb with so little of its step has stalled.
_NEGLIGIBLE_STEP = 3e-6  # The Hessian hardly changes over it, and its square is rounding.
# A search is given up if, at its present rate, it needs more checks than this to reach its best
# rival. Fewer would drop slow searches that end highest, and more would wait on hopeless ones.
_MOST_CHECKS_TO_CATCH_UP = 100
# It is given up at once if it expects less of this step than of the last, and is so many such steps
# behind. It is then closing on a lower peak, or on a limit.
_HOPELESS = 1000
# A last step is taken unchecked only if it is shorter than this, plus so many times the root of the
# tolerance. The latter is about the step that a tolerance leaves, in standard errors, so the
# multiple is about the largest standard error that is trusted.
_TRUSTED_STEP, _TRUSTED_ERROR = 0.01, 30


class Differentiable(Protocol):
    """What Newton's method needs of an objective."""

    @property
    def geometry(self) -> Geometry: ...

    def derivatives(
        self, coordinates: np.ndarray, tables: np.ndarray, /
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the value, gradient and Hessian at each row, which belongs to one of `tables`."""


@dataclass(frozen=True)
class Optima:
    """Where some searches ended."""

    coordinates: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    converged: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Optima":
        return Optima(*(part[rows] for part in vars(self).values()))

    def __setitem__(self, rows: np.ndarray, other: "Optima") -> None:
        for name, part in vars(self).items():
            part[rows] = getattr(other, name)

    @classmethod
    def stacked(cls, parts: Sequence["Optima"]) -> "Optima":
        if len(parts) == 1:
            return parts[0]
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def resolution(value: np.ndarray) -> np.ndarray:
    """Return the smallest gain in a log-likelihood that rounding does not hide."""
    # That is some dozens of units in the last place. A value near 0 may be a difference of larger
    # terms, so none counts as smaller than 1000.
    return 1e-14 * np.maximum(np.abs(np.where(value > -np.inf, value, 0)), 1e3)


def tie(value: np.ndarray) -> np.ndarray:
    """Return the gap within which two maxima count as equal."""
    # Two searches for one maximum stop at different points, so this is well above rounding.
    return 1e-7 + 100 * resolution(value)


def near_tie(value: np.ndarray) -> np.ndarray:
    """Return the gain that makes one maximum replace another.

    It is well within a `tie`, so that the one kept still ties with whatever the other ties with.
    """
    return 0.1 * tie(value)


def maximise(
    objective: Differentiable,
    start: np.ndarray,
    tables: np.ndarray,
    fixed_mask: np.ndarray,
    tolerance: float = 0.0,
) -> Optima:
    """Climb from each row of `start`, keeping the `fixed_mask` coordinates where they are.

    A search ends when it expects to gain less than `tolerance`, or than rounding allows. Its last
    step is then taken without another evaluation, which squares the remaining error.
    """
    return best_of(objective, start[:, None], tables, fixed_mask, tolerance)


def best_of(
    objective: Differentiable,
    starts: np.ndarray,
    tables: np.ndarray,
    fixed_mask: np.ndarray,
    tolerance: float = 0.0,
    goal: np.ndarray | float = -np.inf,
) -> Optima:
    """Climb from each of `starts` (rows, starts, coordinates). Keep the first of the highest.

    A search is given up when, at its present rate, it would need a thousand iterations to reach the
    best of its row, or `goal`.
    """
    parts = climbs(objective, starts, tables, fixed_mask, tolerance, goal)
    return Optima.stacked([highest(part, starts.shape[1]) for part in parts])


def climbs(
    objective: Differentiable,
    starts: np.ndarray,
    tables: np.ndarray,
    fixed_mask: np.ndarray,
    tolerance: float = 0.0,
    goal: np.ndarray | float = -np.inf,
) -> Iterator[Optima]:
    """Yield where all the searches of `best_of` end, for a few of its rows at a time."""
    (n, count, size), goals = starts.shape, goal + np.zeros(len(starts))
    for i in chunks(n, count * size**2) or [slice(0)]:  # Each search holds a Hessian.
        own = starts[i].reshape(-1, size), tables[i].repeat(count), fixed_mask[i].repeat(count, 0)
        yield _run(_NewtonSearches(objective, *own, tolerance), count, goals[i])


def highest(optima: Optima, count: int) -> Optima:
    """Return the best of each `count` searches in turn."""
    if count == 1:
        return optima
    # Taking the first of those that all but tie keeps rounding from choosing among equal maxima.
    values = optima.value.reshape(-1, count)
    top = values.max(axis=1, keepdims=True)
    return optima[np.arange(len(top)) * count + np.argmax(values >= top - near_tie(top), axis=1)]


def _run(searches: "_NewtonSearches", count: int, goal: np.ndarray) -> Optima:
    """Return where every search ends. Each `count` of them in turn are rivals."""
    ended, values, checked = [], searches.value.copy(), searches.value.copy()
    for iteration in range(1, _MOST_ITERATIONS + 1):
        done = searches.plan() | (iteration == _MOST_ITERATIONS)
        rows, values[searches.rows] = searches.rows, searches.value
        gap = np.maximum(values.reshape(-1, count).max(axis=1), goal)[rows // count] - values[rows]
        done |= searches.fading & (gap > _HOPELESS * searches.gain)
        if iteration % _PATIENCE == 0:
            progress, checked = searches.value - checked[rows], values.copy()
            done |= progress < np.maximum(gap / _MOST_CHECKS_TO_CATCH_UP, searches.tolerance)
        if done.all():
            break
        if done.any():  # Those that have ended leave the batch, and cost nothing more.
            ended.append((rows[done], searches.result(done)))
            searches.keep(~done)
        searches.advance()
    last = searches.result(slice(None))
    if not ended:
        return last
    optima = last[np.zeros(len(values), dtype=int)]
    for rows, part in (*ended, (searches.rows, last)):
        optima[rows] = part
    return optima


class _NewtonSearches:
    """The searches that are still running. Every array has one row for each."""

    def __init__(
        self,
        objective: Differentiable,
        start: np.ndarray,
        tables: np.ndarray,
        fixed_mask: np.ndarray,
        tolerance: float,
    ) -> None:
        self.objective, self.geometry, self.tolerance = objective, objective.geometry, tolerance
        self.rows, self.x = np.arange(len(start)), start
        self.tables, self.fixed_mask = tables, fixed_mask
        self.value, self.gradient, self.hessian = objective.derivatives(start, tables)
        self.step_size, self.step = np.ones((len(start), 1)), np.full(start.shape, np.inf)
        self.gain: np.ndarray = np.zeros(len(start))

    def plan(self) -> np.ndarray:
        """Work out the next steps. Return the searches that need none."""
        self.least_gain, self.previous = resolution(self.value), self.step
        self.units = self.geometry.units(self.x, self.gradient, self.hessian)
        self.parts = limited_parts(
            self.geometry, self.gradient, self.hessian, self.fixed_mask, self.units, self.least_gain
        )
        self.step = self.parts.sum(axis=1)
        # What the quadratic model expects of the step: half of Newton's decrement.
        gain = 0.5 * np.vecdot(self.step * self.units, self.gradient)
        self.gain, self.fading = gain, gain < self.gain
        done = self.settled = self.gain < np.maximum(self.least_gain, self.tolerance)
        if not self.tolerance and done.any():
            # With huge counts, rounding hides the gain early. So a search goes on while each step
            # is at most a quarter of the last, as it is while Newton's method converges.
            length, before = np.abs(self.step).max(axis=1), np.abs(self.previous).max(axis=1)
            done = done & ((length < _NEGLIGIBLE_STEP) | (4 * length > before))
        return done | np.isnan(self.gain) | (self.step_size[:, 0] < _SMALLEST_STEP_SIZE)

    def advance(self) -> None:
        """Take the planned steps that climb, and shorten the others."""
        taken, size = scaled_step(self.geometry, self.parts, self.previous, self.step_size)
        trial = self.geometry.move(self.x, taken * self.units)
        new = trial, *self.objective.derivatives(trial, self.tables)
        # A shortened step recovers as fast as it fell, and a lengthened one grows with more care.
        self.step_size = size * np.where(size < 1, 4, 2)
        if (failed := new[1] < self.value - self.least_gain).any():
            self._correct(new, np.flatnonzero(failed), taken)
            failed = new[1] < self.value - self.least_gain
            old = self.x, self.value, self.gradient, self.hessian
            for after, before in zip(new, old, strict=True):
                after[failed] = before[failed]
            # A lengthened step that fails goes back to Newton's own, and any other to a quarter.
            self.step_size[failed] = np.where(size > 1, 1, size / 4)[failed]
        self.x, self.value, self.gradient, self.hessian = new

    def _correct(self, trial: tuple[np.ndarray, ...], rows: np.ndarray, taken: np.ndarray) -> None:
        """Apply a second-order correction to the trial points that have left a curved ridge."""
        x, value, gradient, hessian = (part[rows] for part in trial)
        units = self.units[rows]
        parts = newton_parts(gradient, hessian, self.fixed_mask[rows], units, self.least_gain[rows])
        # The short parts of a new step lead back to the ridge, and the long ones along it.
        short = np.abs(parts).max(axis=2) < 0.5 * np.abs(taken[rows]).max(axis=1, keepdims=True)
        step = (parts * short[..., None]).sum(axis=1) * units
        # The correction is evaluated only where its linear gain would make up the loss.
        if (hopeful := value + np.vecdot(step, gradient) > self.value[rows]).any():
            rows, x = rows[hopeful], self.geometry.move(x, step)[hopeful]
            corrected = x, *self.objective.derivatives(x, self.tables[rows])
            for part, better in zip(trial, corrected, strict=True):
                part[rows] = better

    def keep(self, rows: np.ndarray) -> None:
        for name, part in vars(self).items():
            if isinstance(part, np.ndarray):
                setattr(self, name, part[rows])

    def result(self, rows: np.ndarray | slice) -> Optima:
        """Return where some searches are, after their planned step if that can be trusted."""
        step, value, gain, settled = (
            part[rows] for part in (self.step, self.value, self.gain, self.settled)
        )
        # The quadratic model holds only over a short step.
        short = np.abs(step).max(axis=1) < _TRUSTED_STEP + _TRUSTED_ERROR * self.tolerance**0.5
        # With a tiny scale the likelihood is nearly a step function, so the last step must be
        # shorter than that scale.
        finest = np.exp((self.x[rows] * self.geometry.logarithmic).min(axis=1, keepdims=True))
        short &= (np.abs(step) * self.geometry.down < finest).all(axis=1)
        trusted = settled & short
        last, hessian = np.where(trusted[:, None], step * self.units[rows], 0), self.hessian[rows]
        return Optima(
            self.geometry.move(self.x[rows], last),
            value + np.where(trusted, gain, 0),
            self.gradient[rows] + np.vecdot(hessian, last[:, None]),
            hessian,
            (value > -np.inf) & (settled | (gain < tie(value))),
        )


def follow(
    geometry: Geometry, optima: Optima, fixed_mask: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Return `at` in the fixed coordinates, and a linear prediction of the best for the others."""
    x = optima.coordinates
    units = geometry.units(x, optima.gradient, optima.hessian)
    # Moving the fixed coordinates gives the others a gradient, which one Newton step removes.
    shift = np.where(fixed_mask, geometry.step_between(x, at), 0)
    pull = (optima.hessian @ shift[..., None])[..., 0]
    steps = newton_parts(pull, optima.hessian, fixed_mask, units, resolution(optima.value))
    return np.where(fixed_mask, at, geometry.move(x, steps.sum(axis=1) * units))
