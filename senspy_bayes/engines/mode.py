"""Finding modes, and deciding from the likelihood whether each is an ordinary one.

An optimiser that has converged says nothing about separated or flat data. So each coordinate in
which the peak is flat gets pushed far down and far up, with the others free. If the maximum is
still reached on one side, the estimate is at that end of its range; if on both, it is not
identified.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from senspy_bayes.engines.newton import Peaks, best_of, eigen, follow, maximise, resolution, tie
from senspy_bayes.engines.objective import Objective
from senspy_bayes.engines.starts import all_choices, default_starts
from senspy_bayes.families import numpy_ops

_SUSPECT_VARIANCE = 1e3
_FLAT_VARIANCE = 1e6
_ROUNDS = 14
_RUNAWAY = 1e7
_EXTREME_LOG = 2.5
_LAST_STRETCH = 14.0  # How much further a vanishing parameter is taken down, on the log scale.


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

    @cached_property
    def floors(self) -> dict[int, np.ndarray]:
        """By coordinate, the maxima at the bottom of its range that are known so far, or NaN."""
        return {}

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
    design, given = objective.design, starts is not None
    with np.errstate(all="ignore"):
        starts = default_starts(objective) if starts is None else starts
        tables = np.arange(len(starts))
        held = design.discrete[None].repeat(len(tables), axis=0)
        peaks = best_of(objective, starts, tables, held)
        states = np.zeros(held.shape, dtype=int)
        modes = Modes(objective, peaks, states, peaks.coordinates[:, None], starts, held)
        pending = tables[_suspect(peaks, _variances(peaks, held)).any(axis=1)]
        if not len(pending):
            return modes
        modes = replace(modes, witnesses=modes.witnesses.repeat(2 * design.size, axis=1))
        # "Far" is measured from the family's own starts, whatever others were given.
        centres = (default_starts(objective) if given else starts).mean(axis=1)
        for _ in range(_ROUNDS):
            if not len(pending := _probe(modes, pending, centres[pending], keep_choices)):
                break
            peaks[pending] = maximise(objective, peaks.coordinates[pending], pending, held[pending])
        peaks.converged[pending] = False
    return modes


def maximum_at(
    modes: Modes,
    base: Peaks,
    tables: np.ndarray,
    column: np.ndarray,
    target: np.ndarray,
    keep_choices: bool,
    tolerance: float = 0.0,
    goal: np.ndarray | float = -np.inf,
) -> Peaks:
    """Return the maximum of each table when one coordinate is at its `target`.

    The search starts from `base`, from further along its ridge, and from the family's starts.
    """
    objective = modes.objective
    design, geometry = objective.design, objective.geometry
    fixed = column[:, None] == np.arange(design.size)
    held, at = modes.held[tables] | fixed, np.where(fixed, target[:, None], base.coordinates)
    starts = [at[:, None], follow(geometry, base, held, at)[:, None]]
    given, own = np.where(held, at, np.nan), objective.subset(tables)
    for choice in [at[:, design.discrete]] if keep_choices else all_choices(design):
        given[:, design.discrete] = choice
        starts.append(default_starts(own, given))
    # Where a scale has no ordinary estimate, a very small and a very large one compete.
    loose = (modes.states[tables] != State.INSIDE) & geometry.logarithmic & ~fixed
    if loose.any():
        for other in (np.clip(at, -_EXTREME_LOG, _EXTREME_LOG), _EXTREME_LOG):
            start = np.where(loose.any(axis=1, keepdims=True), np.where(loose, other, at), np.nan)
            starts.append(start[:, None])
    return best_of(objective, np.hstack(starts), tables, held, tolerance, goal)


def _probe(
    modes: Modes, pending: np.ndarray, centres: np.ndarray, keep_choices: bool
) -> np.ndarray:
    """Settle the states of some tables. Return those for which a higher point turned up."""
    geometry, peaks, here = modes.objective.geometry, modes.peaks, modes.peaks[pending]
    variances, x = _variances(here, modes.held[pending]), here.coordinates
    suspect = _suspect(here, variances)
    modes.states[pending], modes.witnesses[pending] = State.INSIDE, x[:, None]
    if not suspect.any():
        return pending[:0]
    targets = _targets(modes, x, centres)
    row, slot = np.nonzero(np.hstack([suspect, suspect]))
    table, column = pending[row], slot % x.shape[1]
    probes = maximum_at(
        modes, here[row], table, column, targets[row, slot], keep_choices, goal=here.value[row]
    )
    gain = probes.value - here.value[row]
    flat = gain > -tie(here.value[row])
    modes.witnesses[table[flat], slot[flat]] = probes.coordinates[flat]

    states = _states(modes, pending, targets, variances)
    modes.states[pending] = states
    vanishing = (states == State.LOW) & geometry.logarithmic
    peaks.coordinates[pending] = _nearer_the_limit(modes, here, pending, vanishing)
    modes.witnesses[pending] = peaks.coordinates[pending, None]
    modes.witnesses[table[flat], slot[flat]] = _nearer_the_limit(
        modes, probes[flat], table[flat], vanishing[row[flat]]
    )

    # A search that crawls along a ridge has still arrived if nothing further out is higher.
    peaks.converged[table[flat]] = True
    order = np.argsort(gain)
    higher = order[gain[order] > 0.1 * tie(probes.value[order])]
    peaks[table[higher]] = probes[higher]
    return np.unique(table[higher])


def _states(
    modes: Modes, pending: np.ndarray, targets: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return the states that the witnesses show."""
    geometry, x = modes.objective.geometry, modes.peaks.coordinates[pending]
    # A coordinate that another's probe carried far along is as free as if it had been pushed.
    witnesses, (low, high) = modes.witnesses[pending], np.hsplit(targets, 2)
    flat_low, flat_high = witnesses.min(axis=1) <= low, witnesses.max(axis=1) >= high
    # A ridge that was still rising where rounding hides the rest has no end.
    extent = geometry.extent(x)
    large = np.where(geometry.logarithmic, np.exp(x), extent) > _RUNAWAY / 1000
    gone = large & (extent > _RUNAWAY).any(axis=1, keepdims=True)
    flat_low, flat_high = flat_low | (gone & (x < 0)), flat_high | (gone & (x > 0))
    level = variances > _FLAT_VARIANCE * (1 + extent) ** 2
    return np.select(
        [modes.held[pending], flat_low & flat_high, flat_low, flat_high, level],
        [State.INSIDE, State.ANYWHERE, State.LOW, State.HIGH, State.PLATEAU],
        State.INSIDE,
    )


def _targets(modes: Modes, x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return a far lower value of every coordinate, followed by a far higher one."""
    geometry, away = modes.objective.geometry, np.abs(x - centres)
    # A parameter with no bounds is tried as far out on the other side, where a mirror image may be.
    reach = np.maximum(geometry.down * (4 * away + 1), 3)
    # Very far out, ridges rise so slowly that only long strides reach their top.
    stride = 1 + geometry.extent(x) * np.where(away > 100, 30, 1)
    low = np.minimum(centres - reach, x - np.where(x < 0, stride, 1))
    high = np.maximum(centres + reach, x + np.where(x > 0, stride, 1))
    return np.hstack([low, high])


def _nearer_the_limit(
    modes: Modes, peaks: Peaks, tables: np.ndarray, vanishing: np.ndarray
) -> np.ndarray:
    """Shrink the `vanishing` parameters further, so that those that depend on them arrive too.

    A step function's likelihood stops rising long before its location has reached the step.
    """
    objective, x = modes.objective, peaks.coordinates.copy()
    if not (vanishing := vanishing & (x > -_LAST_STRETCH)).any():
        return x
    held = modes.held[tables] | vanishing
    at = follow(objective.geometry, peaks, held, x - _LAST_STRETCH * vanishing)
    if len(rows := np.flatnonzero((np.abs(at - x) * ~held).max(axis=1) > 1e-6)):
        found, before = maximise(objective, at[rows], tables[rows], held[rows]), peaks.value[rows]
        same = found.value > before - tie(before)
        x[rows[same]] = found.coordinates[same]
    return x


def _variances(peaks: Peaks, held: np.ndarray) -> np.ndarray:
    curvatures, directions = eigen(peaks.hessian, held)
    return (directions**2 / np.maximum(curvatures, 1e-16)[:, None]).sum(axis=2)


def _suspect(peaks: Peaks, variances: np.ndarray) -> np.ndarray:
    """Mark the coordinates that may have no ordinary maximum."""
    most = np.minimum(_SUSPECT_VARIANCE, 1e-3 / resolution(peaks.value))
    return variances > (most * peaks.converged)[:, None]
