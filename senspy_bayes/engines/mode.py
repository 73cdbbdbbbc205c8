"""Finding modes, and deciding from the likelihood whether each is an ordinary one.

An optimiser that has converged says nothing about separated or flat data. So each coordinate in
which the peak is flat gets pushed far down and far up, with the others free. If the maximum is
still reached on one side, the estimate is at that end of its range; if on both, it is not
identified.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from senspy_bayes.engines.newton import Peaks, best_of, eigen, growth, maximise, tie
from senspy_bayes.engines.objective import Objective
from senspy_bayes.engines.starts import default_starts, with_every_choice
from senspy_bayes.families import numpy_ops

_SUSPECT_VARIANCE = 1e3
_FLAT_VARIANCE = 1e6
_ROUNDS = 14


class State(IntEnum):
    """Where a coordinate's estimate lies."""

    LOW = -1
    INSIDE = 0
    HIGH = 1
    ANYWHERE = 2
    PLATEAU = 3  # Anywhere in a limited stretch.


@dataclass(frozen=True)
class Modes:
    """The maxima of an objective's tables.

    `peaks` holds finite stand-ins for estimates at infinity. `witnesses` (tables, any,
    coordinates) are other points with the same maximum: what differs among them has no estimate.
    """

    objective: Objective
    peaks: Peaks
    states: np.ndarray
    witnesses: np.ndarray
    starts: np.ndarray
    held: np.ndarray

    @property
    def regular(self) -> np.ndarray:
        return ~self.states.any(axis=1)

    def limits(self) -> np.ndarray:
        """Return the estimates, with ±∞ and NaN in place of the stand-ins."""
        ends = [self.states == state for state in (State.LOW, State.HIGH, State.ANYWHERE)]
        return np.select(ends, [-np.inf, np.inf, np.nan], self.peaks.coordinates)

    def covariance(self) -> np.ndarray:
        """Return the inverse of the observed information, over the directions that have any."""
        curvatures, directions = eigen(self.peaks.hessian, self.held)
        least = np.where(self.regular, 0, 1 / _FLAT_VARIANCE)[:, None] * (directions**2).sum(axis=1)
        inverse = np.divide(1, curvatures, out=np.zeros_like(least), where=curvatures > least)
        return (directions * inverse[:, None]) @ directions.transpose(0, 2, 1)

    def singular(self) -> np.ndarray:
        """Return, by coordinate, whether it is at an end where the model breaks down."""
        marked = np.zeros(self.objective.design.size, dtype=bool)
        for predictor in self.objective.design.predictors.values():
            for block in predictor.blocks:
                marked[block.index] = predictor.parameter.singular and not block.narrowed
        return marked & (self.states == State.LOW)

    def status(self) -> np.ndarray:
        design, natural = self.objective.design, self.limits()
        with np.errstate(all="ignore"):
            for block in design.blocks:
                link = block.sampling_link
                natural[:, block.index] = link.inverse(numpy_ops, natural[:, block.index])
        main = next(iter(design.predictors.values())).index
        cases = {
            "not_converged": ~self.peaks.converged[:, None],
            "unidentified": self.states[:, main] == State.ANYWHERE,
            "unbounded": np.isinf(natural) | self.singular(),
        }
        conditions = [case.any(axis=1) for case in cases.values()]
        conditions += [(self.states >= State.ANYWHERE).any(axis=1), ~self.regular]
        return np.select(conditions, [*cases, "unidentified", "boundary"], "ok")


def find_modes(
    objective: Objective, starts: np.ndarray | None = None, *, keep_choices: bool = False
) -> Modes:
    """Return the global maximum of each table, from `starts` or from the family's own."""
    design = objective.design
    with np.errstate(all="ignore"):
        starts = default_starts(objective) if starts is None else starts
        tables = np.arange(len(starts))
        held = np.tile(design.discrete, (len(tables), 1))
        peaks = best_of(objective, starts, tables, held)
        states = np.zeros(held.shape, dtype=int)
        modes = Modes(objective, peaks, states, peaks.coordinates[:, None], starts, held)
        pending = tables[(_variances(peaks, held) > _SUSPECT_VARIANCE).any(1) | ~peaks.converged]
        if not len(pending):
            return modes
        modes = replace(modes, witnesses=modes.witnesses.repeat(2 * design.size, axis=1))
        restarts = starts if keep_choices else with_every_choice(design, starts)
        for _ in range(_ROUNDS):
            peaks[pending] = maximise(objective, peaks.coordinates[pending], pending, held[pending])
            if not len(pending := _probe(modes, pending, restarts)):
                break
        peaks.converged[pending] = False
    return modes


def maximum_at(
    modes: Modes, tables: np.ndarray, fixed: np.ndarray, at: np.ndarray, restarts: np.ndarray | None
) -> Peaks:
    """Return the maximum of each table when its `fixed` coordinates have the values in `at`.

    The search starts from the rest of `at`, and from `restarts` (tables, starts, coordinates).
    """
    starts = at[:, None]
    if restarts is not None:
        starts = np.hstack([starts, np.where(fixed[:, None], starts, restarts[tables])])
    return best_of(modes.objective, starts, tables, modes.held[tables] | fixed)


def _probe(modes: Modes, pending: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """Settle the states of some tables. Return those for which a higher point turned up."""
    peaks, size = modes.peaks, modes.held.shape[1]
    variances = _variances(peaks[pending], modes.held[pending])
    least = np.where(peaks.converged[pending], _SUSPECT_VARIANCE, 0)[:, None]
    row, column = np.nonzero(variances > least)
    modes.states[pending], modes.witnesses[pending] = State.INSIDE, peaks.coordinates[pending, None]
    if not len(row):
        return row
    table = pending[row]
    estimate, centre = peaks.coordinates[table, column], restarts[table, :, column].mean(axis=1)
    down, up = (linear[column] for linear in growth(modes.objective))
    away = np.abs(estimate - centre)
    # A parameter with no bounds is tried as far out on the other side, where a mirror image may be.
    mirrored = down * (4 * away + 1)
    low = np.minimum(centre - np.maximum(mirrored, 3), estimate - 1)
    high = np.maximum(
        centre + np.maximum(mirrored, 3), estimate + 1 + up * (estimate > centre) * away
    )

    both, columns = np.tile(table, 2), np.tile(column, 2)
    fixed = np.eye(size, dtype=bool)[columns]
    at = np.where(fixed, np.r_[low, high][:, None], peaks.coordinates[both])
    probes = maximum_at(modes, both, fixed, at, restarts)
    gain = probes.value - peaks.value[both]
    flat = gain > -tie(peaks.value[both])
    slots = columns + np.repeat([0, size], len(table))
    modes.witnesses[both[flat], slots[flat]] = probes.coordinates[flat]
    flat_low, flat_high = flat.reshape(2, -1)
    modes.states[table, column] = np.select(
        [flat_low & flat_high, flat_low, flat_high, variances[row, column] > _FLAT_VARIANCE],
        [State.ANYWHERE, State.LOW, State.HIGH, State.PLATEAU],
        State.INSIDE,
    )
    # A search that crawls along a ridge has still arrived if nothing further out is higher.
    peaks.converged[both[flat]] = True
    order = np.argsort(gain)
    higher = order[gain[order] > 0.1 * tie(peaks.value[both[order]])]
    peaks[both[higher]] = probes[higher]
    return np.unique(both[higher])


def _variances(peaks: Peaks, held: np.ndarray) -> np.ndarray:
    curvatures, directions = eigen(peaks.hessian, held)
    return (directions**2 / np.maximum(curvatures, 1e-16)[:, None]).sum(axis=2)
