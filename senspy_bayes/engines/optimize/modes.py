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
from senspy_bayes.engines.optimize.newton import (
    Optima,
    best_of,
    eigen,
    follow,
    maximise,
    resolution,
    tie,
)
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import all_choices, conditions, default_starts
from senspy_bayes.engines.optimize.step_geometry import Geometry
from senspy_bayes.numerics import numpy_ops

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
        return ~self.states.any(axis=1)

    @cached_property
    def floors(self) -> dict[int, np.ndarray]:
        """By coordinate, the maxima at the bottom of its range that are known so far, or NaN."""
        return {}

    def local_optima(self, tables: np.ndarray, tolerance: float = 0.0) -> Optima:
        """Return where the search from every start ends, table after table."""
        _, count, size = self.starts.shape
        each, starts = tables.repeat(count), self.starts[tables].reshape(-1, size)
        return maximise(self.objective, starts, each, self.fixed_mask[each], tolerance)

    def limits(self) -> np.ndarray:
        """Return the estimates, with ±∞ and NaN in place of the stand-ins."""
        ends = [self.states == state for state in (State.LOW, State.HIGH, State.ANYWHERE)]
        return np.select(ends, [-np.inf, np.inf, np.nan], self.optima.coordinates)

    def covariance(self) -> np.ndarray:
        """Return the inverse of the observed information, over the directions that have any."""
        curvatures, directions = eigen(self.optima.hessian, self.fixed_mask)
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
        if self.optima.converged.all() and not self.states.any():
            return np.full(len(self.states), "ok", dtype="U13")
        design, natural = self.objective.design, self.limits()
        with np.errstate(all="ignore"):
            for block in design.blocks:
                link = block.sampling_link
                natural[:, block.index] = link.inverse(numpy_ops, natural[:, block.index])
        main = next(iter(design.predictors.values())).index
        cases = {
            "not_converged": ~self.optima.converged[:, None],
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
        fixed_mask = design.discrete[None].repeat(len(tables), axis=0)
        optima = best_of(objective, starts, tables, fixed_mask)
        if starts.shape[1] > 1 and design.cell_layout.matrices:
            optima = _restart_each_condition(objective, optima, fixed_mask)
        states = np.zeros(fixed_mask.shape, dtype=int)
        modes = Modes(objective, optima, states, optima.coordinates[:, None], starts, fixed_mask)
        pending = tables[_suspect(optima, fixed_mask).any(axis=1)]
        if not len(pending):
            return modes
        modes = replace(
            modes, equivalent_maxima=modes.equivalent_maxima.repeat(2 * design.size, axis=1)
        )
        # "Far" is measured from the family's own starts, whatever others were given.
        centres = (default_starts(objective) if given else starts).mean(axis=1)
        for _ in range(_ROUNDS):
            if not len(pending := _probe(modes, pending, centres[pending], keep_choices)):
                break
            optima[pending] = maximise(
                objective, optima.coordinates[pending], pending, fixed_mask[pending]
            )
        optima.converged[pending] = False
        if starts.shape[1] > 1 and len(spare := tables[_has_spare(modes, tables)]):
            modes = _with_equal_maxima(modes, spare)
    return modes


def _with_equal_maxima(modes: Modes, tables: np.ndarray) -> Modes:
    """Add as witnesses the ends of all searches that tie: pushing one maximum can miss others."""
    (_, count, size), optima = modes.starts.shape, modes.optima
    each, found = tables.repeat(count), modes.local_optima(tables)
    tied = found.value > optima.value[each] - tie(found.value)
    more = optima.coordinates[:, None].repeat(count, axis=1)
    ends = np.where(tied[:, None], found.coordinates, optima.coordinates[each])
    more[tables] = ends.reshape(-1, count, size)
    loose = (modes.states[tables] == State.INSIDE) & ~modes.fixed_mask[tables]
    modes.states[tables] = np.where(loose, State.PLATEAU, modes.states[tables])
    return replace(modes, equivalent_maxima=np.hstack([modes.equivalent_maxima, more]))


def maximum_at(
    modes: Modes,
    base: Optima,
    tables: np.ndarray,
    column: np.ndarray,
    target: np.ndarray,
    keep_choices: bool,
    tolerance: float = 0.0,
    goal: np.ndarray | float = -np.inf,
) -> Optima:
    """Return the maximum of each table when one coordinate is at its `target`.

    The search starts from `base`, from further along its ridge, and from the family's starts.
    """
    objective = modes.objective
    design, geometry = objective.design, objective.geometry
    profiled = column[:, None] == np.arange(design.size)
    fixed_mask, at = (
        modes.fixed_mask[tables] | profiled,
        np.where(profiled, target[:, None], base.coordinates),
    )
    starts = [at[:, None], follow(geometry, base, fixed_mask, at)[:, None]]
    given, own = np.where(fixed_mask, at, np.nan), objective.subset(tables)
    for choice in [at[:, design.discrete]] if keep_choices else all_choices(design):
        given[:, design.discrete] = choice
        starts.append(default_starts(own, given))
    # Where a scale has no ordinary estimate, a very small and a very large one compete.
    loose = (modes.states[tables] != State.INSIDE) & geometry.logarithmic & ~profiled
    if loose.any():
        for other in (np.clip(at, -_EXTREME_LOG, _EXTREME_LOG), _EXTREME_LOG):
            start = np.where(loose.any(axis=1, keepdims=True), np.where(loose, other, at), np.nan)
            starts.append(start[:, None])
    return best_of(objective, np.hstack(starts), tables, fixed_mask, tolerance, goal)


def _restart_each_condition(objective: Objective, optima: Optima, fixed_mask: np.ndarray) -> Optima:
    """Search each condition afresh, since one start cannot suit the local maxima of them all."""
    x, tables = optima.coordinates, np.arange(len(fixed_mask))
    for alone, own in conditions(objective):
        starts = np.hstack([x[:, None], default_starts(alone, np.where(own, np.nan, x))])
        x = best_of(objective, starts, tables, fixed_mask).coordinates
    return maximise(objective, x, tables, fixed_mask)


def _probe(
    modes: Modes, pending: np.ndarray, centres: np.ndarray, keep_choices: bool
) -> np.ndarray:
    """Settle the states of some tables. Return those for which a higher point turned up."""
    optima, here, size = modes.optima, modes.optima[pending], modes.fixed_mask.shape[1]
    geometry, x = modes.objective.geometry, here.coordinates
    modes.states[pending], modes.equivalent_maxima[pending] = State.INSIDE, x[:, None]
    row, slot = np.nonzero(np.tile(_suspect(here, modes.fixed_mask[pending]), 2))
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
    row, slot, equivalent_maxima = row[flat], slot[flat], probes[flat]
    modes.equivalent_maxima[pending[row], slot] = equivalent_maxima.coordinates
    states = _states(modes, pending, targets, runaway)

    if ((states == State.LOW) & geometry.logarithmic).any():
        here = _nearer_the_limit(modes, here, pending, states)
        equivalent_maxima = _nearer_the_limit(modes, equivalent_maxima, pending[row], states[row])
        optima.coordinates[pending] = here.coordinates
        modes.equivalent_maxima[pending] = here.coordinates[:, None]
        modes.equivalent_maxima[pending[row], slot] = equivalent_maxima.coordinates
    level = (
        _variances(here, modes.fixed_mask[pending]) > _FLAT_VARIANCE * (1 + geometry.extent(x)) ** 2
    )
    stretch = np.where(geometry.logarithmic & (x < -_LAST_STRETCH), State.LOW, State.PLATEAU)
    modes.states[pending] = np.where(level & (states == State.INSIDE), stretch, states)

    # A search that crawls along a ridge has still arrived if nothing further out is higher.
    optima.converged[pending[row]] = True
    order = np.argsort(gain)
    higher = order[gain[order] > 0.1 * tie(probes.value[order])]
    optima[table[higher]] = probes[higher]
    return np.unique(table[higher])


def _states(
    modes: Modes, pending: np.ndarray, targets: np.ndarray, runaway: np.ndarray
) -> np.ndarray:
    """Return the ends of its range that each coordinate can reach at no cost."""
    geometry, x = modes.objective.geometry, modes.optima.coordinates[pending]
    # A coordinate that another's probe carried far along is as free as if it had been pushed.
    equivalent_maxima, (low, high) = modes.equivalent_maxima[pending], np.hsplit(targets, 2)
    large = np.where(geometry.logarithmic, np.exp(x), geometry.extent(x)) > _LARGE
    gone = large & runaway[:, None]
    down = (equivalent_maxima.min(axis=1) <= low) | (gone & (x < 0))
    trials = modes.objective.counts[pending].sum(axis=(1, 2))[:, None]
    down |= geometry.logarithmic & (np.exp(x) * np.maximum(trials, 1e4) < _VANISHED)
    up = (equivalent_maxima.max(axis=1) >= high) | (gone & (x > 0))
    states = np.where(down & up, State.ANYWHERE, up.astype(int) - down) * ~modes.fixed_mask[pending]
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
    free = (~modes.fixed_mask[tables]).sum(axis=1) - (counts.shape[2] - used)
    exact = saturated_log_likelihood(counts)
    full = (counts > 0).sum(axis=(1, 2)) == cells * used
    matched = modes.optima.value[tables] > exact - 10 * tie(exact)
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


def _nearer_the_limit(
    modes: Modes, optima: Optima, tables: np.ndarray, states: np.ndarray
) -> Optima:
    """Shrink the vanishing parameters further, so that those that depend on them arrive too.

    A step function's likelihood stops rising long before its location has reached the step.
    """
    objective, optima = modes.objective, optima[np.arange(len(tables))]
    geometry, least = objective.geometry, optima.value - tie(optima.value)
    vanishing = (states == State.LOW) & geometry.logarithmic & (optima.coordinates > -_LAST_STRETCH)
    # A ridge in coefficients is curved, and takes short strides.
    effects = states * (np.abs(states) == 1) * geometry.log_effect * vanishing.any(1, keepdims=True)
    leap = -_LAST_STRETCH * (vanishing & ~effects.any(axis=1, keepdims=True))
    for stride in [leap, *[effects] * _LAST_STRETCH]:
        if len(rows := np.flatnonzero(stride.any(axis=1))):
            base, fixed_mask = optima[rows], modes.fixed_mask[tables[rows]] | (stride[rows] != 0)
            start = follow(geometry, base, fixed_mask, base.coordinates + stride[rows])
            found = maximise(objective, start, tables[rows], fixed_mask)
            same = found.value > least[rows]
            optima[rows[same]] = found[same]
    return optima


def _variances(optima: Optima, fixed_mask: np.ndarray) -> np.ndarray:
    curvatures, directions = eigen(optima.hessian, fixed_mask)
    return (directions**2 / np.maximum(curvatures, 1e-16)[:, None]).sum(axis=2)


def _suspect(optima: Optima, fixed_mask: np.ndarray) -> np.ndarray:
    """Mark the coordinates that may have no ordinary maximum."""
    most = np.minimum(_SUSPECT_VARIANCE, 1e-3 / resolution(optima.value))
    # Beside a vanishing scale's huge curvature, the small ones are lost in rounding.
    sharpest = np.abs(optima.hessian.diagonal(0, 1, 2)).max(axis=1)
    reliable = optima.converged & (sharpest < 1e10 * (1 + np.abs(optima.value)))
    return _variances(optima, fixed_mask) > (most * reliable)[:, None]
