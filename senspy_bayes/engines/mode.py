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

from senspy_bayes.design.cells import saturated_log_likelihood
from senspy_bayes.engines.geometry import Geometry
from senspy_bayes.engines.newton import Peaks, best_of, eigen, follow, maximise, resolution, tie
from senspy_bayes.engines.objective import Objective
from senspy_bayes.engines.starts import all_choices, conditions, default_starts
from senspy_bayes.families import numpy_ops

_SUSPECT_VARIANCE = 1e3
_FLAT_VARIANCE = 1e6
_ROUNDS = 14
_RUNAWAY = (1e4, 1e7)  # No finite estimate is larger, with few trials and with many.
_LARGE = 100
_VANISHED = 1e-6  # A scale or gap this small, times the number of trials, is 0.
_EXTREME_LOG = 2.5
_LAST_STRETCH = 14  # How much further a vanishing parameter is taken down, on the log scale.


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

    def local_peaks(self, tables: np.ndarray, tolerance: float = 0.0) -> Peaks:
        """Return where the search from every start ends, table after table."""
        _, count, size = self.starts.shape
        each, starts = tables.repeat(count), self.starts[tables].reshape(-1, size)
        return maximise(self.objective, starts, each, self.held[each], tolerance)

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
        if self.peaks.converged.all() and not self.states.any():
            return np.full(len(self.states), "ok", dtype="U13")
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
        if starts.shape[1] > 1 and design.cell_layout.matrices:
            peaks = _restart_each_condition(objective, peaks, held)
        states = np.zeros(held.shape, dtype=int)
        modes = Modes(objective, peaks, states, peaks.coordinates[:, None], starts, held)
        pending = tables[_suspect(peaks, held).any(axis=1)]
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
        if starts.shape[1] > 1 and len(spare := tables[_has_spare(modes, tables)]):
            modes = _with_equal_maxima(modes, spare)
    return modes


def _with_equal_maxima(modes: Modes, tables: np.ndarray) -> Modes:
    """Add as witnesses the ends of all searches that tie: pushing one maximum can miss others."""
    (_, count, size), peaks = modes.starts.shape, modes.peaks
    each, found = tables.repeat(count), modes.local_peaks(tables)
    tied = found.value > peaks.value[each] - tie(found.value)
    more = peaks.coordinates[:, None].repeat(count, axis=1)
    ends = np.where(tied[:, None], found.coordinates, peaks.coordinates[each])
    more[tables] = ends.reshape(-1, count, size)
    loose = (modes.states[tables] == State.INSIDE) & ~modes.held[tables]
    modes.states[tables] = np.where(loose, State.PLATEAU, modes.states[tables])
    return replace(modes, witnesses=np.hstack([modes.witnesses, more]))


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


def _restart_each_condition(objective: Objective, peaks: Peaks, held: np.ndarray) -> Peaks:
    """Search each condition afresh, since one start cannot suit the local maxima of them all."""
    x, tables = peaks.coordinates, np.arange(len(held))
    for alone, own in conditions(objective):
        starts = np.hstack([x[:, None], default_starts(alone, np.where(own, np.nan, x))])
        x = best_of(objective, starts, tables, held).coordinates
    return maximise(objective, x, tables, held)


def _probe(
    modes: Modes, pending: np.ndarray, centres: np.ndarray, keep_choices: bool
) -> np.ndarray:
    """Settle the states of some tables. Return those for which a higher point turned up."""
    peaks, here, size = modes.peaks, modes.peaks[pending], modes.held.shape[1]
    geometry, x = modes.objective.geometry, here.coordinates
    modes.states[pending], modes.witnesses[pending] = State.INSIDE, x[:, None]
    row, slot = np.nonzero(np.tile(_suspect(here, modes.held[pending]), 2))
    if not len(row):
        return row
    targets, table, base = _targets(geometry, x, centres), pending[row], here[row]
    probes = maximum_at(
        modes, base, table, slot % size, targets[row, slot], keep_choices, goal=base.value
    )
    # A ridge that was still rising where rounding hides the rest has no end, and an inexact top.
    furthest = geometry.extent(x).max(axis=1)
    runaway = furthest > np.clip(-1e3 * here.value, *_RUNAWAY)
    slack = tie(here.value) + np.where(
        runaway, np.fmin(1e3 * np.abs(here.value) / furthest, 1e-4), 0
    )
    gain = probes.value - base.value
    flat = gain > -slack[row]
    row, slot, witnesses = row[flat], slot[flat], probes[flat]
    modes.witnesses[pending[row], slot] = witnesses.coordinates
    states = _states(modes, pending, targets, runaway)

    if ((states == State.LOW) & geometry.logarithmic).any():
        here = _nearer_the_limit(modes, here, pending, states)
        witnesses = _nearer_the_limit(modes, witnesses, pending[row], states[row])
        peaks.coordinates[pending] = here.coordinates
        modes.witnesses[pending] = here.coordinates[:, None]
        modes.witnesses[pending[row], slot] = witnesses.coordinates
    level = _variances(here, modes.held[pending]) > _FLAT_VARIANCE * (1 + geometry.extent(x)) ** 2
    stretch = np.where(geometry.logarithmic & (x < -_LAST_STRETCH), State.LOW, State.PLATEAU)
    modes.states[pending] = np.where(level & (states == State.INSIDE), stretch, states)

    # A search that crawls along a ridge has still arrived if nothing further out is higher.
    peaks.converged[pending[row]] = True
    order = np.argsort(gain)
    higher = order[gain[order] > 0.1 * tie(probes.value[order])]
    peaks[table[higher]] = probes[higher]
    return np.unique(table[higher])


def _states(
    modes: Modes, pending: np.ndarray, targets: np.ndarray, runaway: np.ndarray
) -> np.ndarray:
    """Return the ends of its range that each coordinate can reach at no cost."""
    geometry, x = modes.objective.geometry, modes.peaks.coordinates[pending]
    # A coordinate that another's probe carried far along is as free as if it had been pushed.
    witnesses, (low, high) = modes.witnesses[pending], np.hsplit(targets, 2)
    large = np.where(geometry.logarithmic, np.exp(x), geometry.extent(x)) > _LARGE
    gone = large & runaway[:, None]
    down = (witnesses.min(axis=1) <= low) | (gone & (x < 0))
    trials = modes.objective.counts[pending].sum(axis=(1, 2))[:, None]
    down |= geometry.logarithmic & (np.exp(x) * np.maximum(trials, 1e4) < _VANISHED)
    up = (witnesses.max(axis=1) >= high) | (gone & (x > 0))
    states = np.where(down & up, State.ANYWHERE, up.astype(int) - down) * ~modes.held[pending]
    one_of_many = (np.abs(states) == 1) & geometry.scalar & _has_spare(modes, pending)[:, None]
    return np.where(one_of_many, State.PLATEAU, states)


def _has_spare(modes: Modes, tables: np.ndarray) -> np.ndarray:
    """Mark the tables that are matched exactly, with no zeros and with parameters to spare.

    An end of a parameter's range is then only one of many ways to match them.
    """
    objective, counts = modes.objective, modes.objective.counts[tables]
    if objective.kind != "ml" or objective.design.family.overdispersed:
        return np.zeros(len(tables), dtype=bool)
    trials, answers = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True) > 0
    cells, used = (trials > 0).sum(axis=(1, 2)), answers.sum(axis=(1, 2))
    free = (~modes.held[tables]).sum(axis=1) - (counts.shape[2] - used)
    exact = saturated_log_likelihood(counts)
    full = (counts > 0).sum(axis=(1, 2)) == cells * used
    matched = modes.peaks.value[tables] > exact - 10 * tie(exact)
    return full & matched & (used > 1) & (free > cells * (used - 1))


def _targets(geometry: Geometry, x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return a far lower value of every coordinate, followed by a far higher one."""
    away = np.abs(x - centres)
    # A parameter with no bounds is tried as far out on the other side, where a mirror image may be.
    reach = np.maximum(geometry.down * (4 * away + 1), 3)
    # Very far out, ridges rise so slowly that only long strides reach their top.
    stride = 1 + geometry.extent(x) * np.where(away > _LARGE, 30, 1)
    stride[geometry.logarithmic & (x < -5)] = 3
    low = np.minimum(centres - reach, x - np.where(x < 0, stride, 1))
    high = np.maximum(centres + reach, x + np.where(x > 0, stride, 1))
    return np.hstack([low, high])


def _nearer_the_limit(modes: Modes, peaks: Peaks, tables: np.ndarray, states: np.ndarray) -> Peaks:
    """Shrink the vanishing parameters further, so that those that depend on them arrive too.

    A step function's likelihood stops rising long before its location has reached the step.
    """
    objective, peaks = modes.objective, peaks[np.arange(len(tables))]
    geometry, least = objective.geometry, peaks.value - tie(peaks.value)
    vanishing = (states == State.LOW) & geometry.logarithmic & (peaks.coordinates > -_LAST_STRETCH)
    # A ridge in coefficients is curved, and takes short strides.
    effects = states * (np.abs(states) == 1) * geometry.log_effect * vanishing.any(1, keepdims=True)
    leap = -_LAST_STRETCH * (vanishing & ~effects.any(axis=1, keepdims=True))
    for stride in [leap, *[effects] * _LAST_STRETCH]:
        if len(rows := np.flatnonzero(stride.any(axis=1))):
            base, held = peaks[rows], modes.held[tables[rows]] | (stride[rows] != 0)
            start = follow(geometry, base, held, base.coordinates + stride[rows])
            found = maximise(objective, start, tables[rows], held)
            same = found.value > least[rows]
            peaks[rows[same]] = found[same]
    return peaks


def _variances(peaks: Peaks, held: np.ndarray) -> np.ndarray:
    curvatures, directions = eigen(peaks.hessian, held)
    return (directions**2 / np.maximum(curvatures, 1e-16)[:, None]).sum(axis=2)


def _suspect(peaks: Peaks, held: np.ndarray) -> np.ndarray:
    """Mark the coordinates that may have no ordinary maximum."""
    most = np.minimum(_SUSPECT_VARIANCE, 1e-3 / resolution(peaks.value))
    # Beside a vanishing scale's huge curvature, the small ones are lost in rounding.
    sharpest = np.abs(peaks.hessian.diagonal(0, 1, 2)).max(axis=1)
    reliable = peaks.converged & (sharpest < 1e10 * (1 + np.abs(peaks.value)))
    return _variances(peaks, held) > (most * reliable)[:, None]
