"""Deciding from the likelihood whether a maximum is an ordinary one.

An optimiser that has converged says nothing about separated or flat data. So each coordinate in
which the maximum is flat is held far down and far up, with the others free. If the maximum is
still reached on one side, the estimate is at that end of its range; if on both, it is not
identified.

A hierarchy's `marginal.climb.probe` asks the same question of flat directions instead. Each of its
evaluations is an integral, so it cannot afford this fresh search for every coordinate and side.
"""

from dataclasses import replace

import numpy as np

from senspy_bayes.design.cells import saturated_log_likelihood
from senspy_bayes.design.design import Design
from senspy_bayes.engines.optimize.modes import FLAT_VARIANCE, Modes, State, at_an_end
from senspy_bayes.engines.optimize.newton import (
    Optima,
    best_of,
    follow,
    maximise,
    near_tie,
    resolution,
    tie,
)
from senspy_bayes.engines.optimize.newton_step import Geometry, eigen
from senspy_bayes.engines.optimize.starts import all_choices, default_starts, without_repeats

# Coordinates are scaled so that ordinary estimates are near 1. The limits below lie far from that,
# and from what a search reaches on its way to infinity. Each trades a needless probe, or a huge
# estimate that is called infinite, against a limit that is missed.
_SUSPECT_VARIANCE = 1e3  # A coordinate with a smaller variance is not probed.
_LARGE = 100  # A coordinate beyond this may be on its way to infinity.
# A probe that finds a higher point starts a new round from there, so a slow ridge is climbed in
# stages. The number is only a workable cap. With too few rounds such a table ends "not_converged";
# more cost time only for the tables that never settle.
_ROUNDS = 14
# More trials can support a more extreme estimate, and |log-likelihood| grows with the trials. So no
# finite estimate is taken to exceed this multiple of it, kept within the two limits.
_RUNAWAY_MULTIPLE, _RUNAWAY_LIMITS = 1e3, (1e4, 1e7)
# A runaway search's shortfall: a margin on its rough size, and a cap in the log-likelihood.
_SHORTFALL_MARGIN, _MOST_SHORTFALL = 1e3, 1e-4
_VANISHED = 1e-6  # A scale or gap this small, times the number of trials, is 0.
_FEWEST_TRIALS = 1e4  # Smaller tables count as this large there, so a gap above 1e-10 never is.
_EXTREME_LOG = 2.5  # The log of a very large scale, as a starting value.
# How much further a vanishing parameter is taken down, on the log scale: about a millionfold.
# A scale that is already as far below 1, and has no curvature, is taken to have vanished.
_LAST_STRETCH = 14
# A curvature beyond this multiple of the log-likelihood leaves the others about six of their
# sixteen digits, which is too few to tell a small one from none.
_SHARPEST = 1e10

# How far a probe goes. If it is too near, a broad but finite peak ties with it and is called
# infinite. If it is too far, its search cannot find the ridge again, and a true limit is missed.
# The values are workable choices between the two, and none is derived.
_LEAST_REACH = 3  # From the centre: twentyfold on a log scale, or from 0.5 to 0.95 on a logit one.
_MIRROR_REACH = 4  # In distances of the estimate from the centre. Its mirror image lies at 1.
_LONG_STRIDE = 30  # As a multiple of a coordinate that is more than `_LARGE` from its centre.
_SMALL_LOG, _SMALL_LOG_STRIDE = -5, 3  # A scale below 0.007 is probed at a twentieth of itself.
# On the log scale, a law's parameter beyond the first has run away. One below the second has gone
# with it, as an exponent goes to 0 while its unit goes to infinity.
_RAN_AWAY, _WENT_WITH_IT = 100, -3
_STILL_FELT = -7.0  # At so small an exponent a power law is flat, but its unit still moves it.


def classify(modes: Modes, pending: np.ndarray, centres: np.ndarray, keep_choices: bool) -> Modes:
    """Return the modes with the states of the `pending` tables settled.

    `centres` (tables, coordinates) are ordinary values, from which the probes move away.
    """
    objective, optima = modes.objective, modes.optima
    # Each coordinate has two slots, for where its downward and its upward probe ended.
    slots = modes.equivalent_maxima.repeat(2 * objective.design.size, axis=1)
    modes = replace(modes, equivalent_maxima=slots)
    for _ in range(_ROUNDS):
        if not len(pending := _probe(modes, pending, centres[pending], keep_choices)):
            break
        optima[pending] = maximise(
            objective, optima.coordinates[pending], pending, modes.fixed_mask[pending]
        )
    optima.converged[pending] = False
    _settle_runaway_laws(modes)
    tables = np.arange(len(centres))
    if modes.multimodal and len(spare := tables[_has_spare(modes, tables)]):
        return _with_equal_maxima(modes, spare)
    return modes


def ran_away(design: Design, coordinates: np.ndarray) -> np.ndarray:
    """Mark the coordinates (tables, size) of laws that are far beyond any that data could mean."""
    return _logs_of_laws(design) & (np.abs(coordinates) > _RAN_AWAY)


def _logs_of_laws(design: Design) -> np.ndarray:
    parameters = (p.parameter for p in design.predictors.values() for _ in p.constant)
    return np.array([bool(p.part_of) and p.link.kind == "log" for p in parameters])


def _settle_runaway_laws(modes: Modes) -> None:
    """Put at their ends the parameters of a law that overflows before it reaches its limit.

    A power law is flat where the exponent is 0, and then log(unit) must grow as 1/exponent. No
    probe can follow that far, but what is left to gain there is a small share of a standard error.
    """
    design, x = modes.objective.design, modes.optima.coordinates
    if not design.laws:
        return
    _restore_small_units(modes)
    far = _search_after_a_collapse(modes) | ran_away(design, x)
    tables = np.flatnonzero(far.any(axis=1))
    gone = (far | (_logs_of_laws(design) & (x < _WENT_WITH_IT)))[tables]
    modes.states[tables] = np.where(gone, np.sign(x[tables]), modes.states[tables])
    modes.equivalent_maxima[tables] = x[tables, None]
    modes.optima.converged[tables] = np.isfinite(modes.optima.value[tables])


def _restore_small_units(modes: Modes) -> None:
    """Take off its floor a law's parameter that is tiny and yet matters.

    With an exponent of 0.01, a unit of 1e-20 makes an ordinary d′, and a unit of 0 an infinite one.
    """
    optima, logs = modes.optima, _logs_of_laws(modes.objective.design)
    tiny = logs & (modes.states == State.LOW) & (optima.coordinates < -_LAST_STRETCH)
    if len(tables := np.flatnonzero(tiny.any(axis=1))):
        smaller = (optima.coordinates * np.where(tiny, 2, 1))[tables]
        loss = optima.value[tables] - modes.objective.value(smaller, tables)
        matters = tiny[tables] & (loss > _MOST_SHORTFALL)[:, None]
        modes.states[tables] = np.where(matters, State.INSIDE, modes.states[tables])


def _search_after_a_collapse(modes: Modes) -> np.ndarray:
    """Search again where one of a law's parameters vanished before another could run away.

    An exponent of 0 makes a power law 1, whatever its unit. Mark the coordinates that then gain.
    """
    optima, logs = modes.optima, _logs_of_laws(modes.objective.design)
    vanished = logs & (modes.states == State.LOW) & (optima.coordinates < _STILL_FELT)
    idle = logs & (modes.states == State.ANYWHERE)
    moved = np.zeros(idle.shape, dtype=bool)
    if len(tables := np.flatnonzero(vanished.any(axis=1) & idle.any(axis=1))):
        start = np.where(vanished, _STILL_FELT, optima.coordinates)[tables]
        found = maximise(modes.objective, start, tables, (modes.fixed_mask | vanished)[tables])
        higher = found.value > optima.value[tables] + tie(found.value)
        optima[tables[higher]], moved[tables[higher]] = found[higher], idle[tables[higher]]
    return moved


def maximum_at(
    modes: Modes,
    base: Optima,
    tables: np.ndarray,
    column: np.ndarray,
    target: np.ndarray,
    keep_choices: bool,
    tolerance: float = 0.0,
    goal: np.ndarray | float = -np.inf,
    guess: np.ndarray | None = None,
) -> Optima:
    """Return the maximum of each table when one coordinate is at its `target`.

    The search starts from `base`, from further along its ridge, and from the family's starts. A
    `guess` that is not NaN takes the place of the second.
    """
    objective = modes.objective
    design, geometry = objective.design, objective.geometry
    profiled = column[:, None] == np.arange(design.size)
    fixed_mask = modes.fixed_mask[tables] | profiled
    at = np.where(profiled, target[:, None], base.coordinates)
    along = follow(geometry, base, fixed_mask, at)
    starts = [
        at[:, None],
        (along if guess is None else np.where(np.isnan(guess), along, guess))[:, None],
    ]
    given = np.where(fixed_mask, at, np.nan)
    for choice in [at[:, design.discrete]] if keep_choices else all_choices(design):
        # No search is made with a choice that cannot reach the goal in any table.
        if not keep_choices and (objective.ceiling(choice)[tables] < goal - tie(base.value)).all():
            continue
        given[:, design.discrete] = choice
        starts.append(default_starts(objective, given, tables))
    # A scale with no ordinary estimate may have maxima at both extremes, so start from each.
    irregular = (modes.states[tables] != State.INSIDE) & geometry.logarithmic & ~profiled
    if irregular.any():
        for other in (np.clip(at, -_EXTREME_LOG, _EXTREME_LOG), _EXTREME_LOG):
            start = np.where(
                irregular.any(axis=1, keepdims=True), np.where(irregular, other, at), np.nan
            )
            starts.append(start[:, None])
    return best_of(
        objective, without_repeats(np.hstack(starts)), tables, fixed_mask, tolerance, goal
    )


def _with_equal_maxima(modes: Modes, tables: np.ndarray) -> Modes:
    """Add the other starts' maxima that tie with the best, since probing one can miss them."""
    (_, count, size), optima = modes.starts.shape, modes.optima
    each, found = tables.repeat(count), modes.local_optima(tables)
    tied = found.value > optima.value[each] - tie(found.value)
    more = optima.coordinates[:, None].repeat(count, axis=1)
    ends = np.where(tied[:, None], found.coordinates, optima.coordinates[each])
    more[tables] = ends.reshape(-1, count, size)
    free = (modes.states[tables] == State.INSIDE) & ~modes.fixed_mask[tables]
    modes.states[tables] = np.where(free, State.PLATEAU, modes.states[tables])
    return replace(modes, equivalent_maxima=np.hstack([modes.equivalent_maxima, more]))


def _probe(
    modes: Modes, pending: np.ndarray, centres: np.ndarray, keep_choices: bool
) -> np.ndarray:
    """Settle the states of some tables. Return those for which a higher point turned up."""
    optima, here, size = modes.optima, modes.optima[pending], modes.fixed_mask.shape[1]
    geometry, x = modes.objective.geometry, here.coordinates
    modes.states[pending], modes.equivalent_maxima[pending] = State.INSIDE, x[:, None]
    # There is one probe for each suspect coordinate and side. Slot j holds coordinate j far down,
    # and slot size + j holds it far up.
    row, slot = np.nonzero(np.tile(suspect(here, modes.fixed_mask[pending]), 2))
    if not len(row):
        return row
    targets, table, base = _targets(geometry, x, centres), pending[row], here[row]
    probes = maximum_at(
        modes, base, table, slot % size, targets[row, slot], keep_choices, goal=base.value
    )
    runaway, slack = _runaway(geometry, here)
    # A probe that ties with the maximum is another maximum, and is kept as a witness of that.
    gain = probes.value - base.value
    flat = gain > -slack[row]
    row, slot, tied = row[flat], slot[flat], probes[flat]
    modes.equivalent_maxima[pending[row], slot] = tied.coordinates
    states = _states(modes, pending, targets, runaway)

    if ((states == State.LOW) & geometry.logarithmic).any():
        here = _nearer_the_limit(modes, here, pending, states)
        tied = _nearer_the_limit(modes, tied, pending[row], states[row])
        optima.coordinates[pending] = here.coordinates
        modes.equivalent_maxima[pending] = here.coordinates[:, None]
        modes.equivalent_maxima[pending[row], slot] = tied.coordinates
    # A coordinate may have no curvature and yet reach neither end. It then lies on a plateau, or
    # has vanished if it is a scale that is already tiny.
    variances = _variances(here, modes.fixed_mask[pending])
    level = variances > FLAT_VARIANCE * (1 + geometry.extent(x)) ** 2
    stretch = np.where(geometry.logarithmic & (x < -_LAST_STRETCH), State.LOW, State.PLATEAU)
    modes.states[pending] = np.where(level & (states == State.INSIDE), stretch, states)

    # A slow search along a ridge counts as converged if a probe on either side only ties with it.
    optima.converged[pending[row]] = True
    # A probe that is higher replaces the maximum. They go in rising order, so the best is last.
    order = np.argsort(gain)
    higher = order[gain[order] > near_tie(probes.value[order])]
    optima[table[higher]] = probes[higher]
    return np.unique(table[higher])


def _runaway(geometry: Geometry, optima: Optima) -> tuple[np.ndarray, np.ndarray]:
    """Mark the searches that ran off to infinity. Return also the slack in each one's ties.

    Such a log-likelihood was still rising when its gains fell below rounding error. The estimate
    is infinite, and the value found is only a lower bound on the supremum, so ties get more slack.

    The slowest usual approach is that of a ratio to its limit, as when d′ and σ grow together. At
    the distance x each trial then lacks about 1/x, and the table about |log-likelihood|/x. That is
    only an order of magnitude, so it gets a wide margin. The cap keeps a probe that is really lower
    from passing as a tie, and it is what applies until x is 1e7 times |log-likelihood|.
    """
    largest = geometry.extent(optima.coordinates).max(axis=1)
    runaway = largest > np.clip(-_RUNAWAY_MULTIPLE * optima.value, *_RUNAWAY_LIMITS)
    shortfall = np.fmin(_SHORTFALL_MARGIN * np.abs(optima.value) / largest, _MOST_SHORTFALL)
    return runaway, tie(optima.value) + np.where(runaway, shortfall, 0)


def _states(
    modes: Modes, pending: np.ndarray, targets: np.ndarray, runaway: np.ndarray
) -> np.ndarray:
    """Return the ends of its range that each coordinate can reach at no cost."""
    geometry, x = modes.objective.geometry, modes.optima.coordinates[pending]
    # Every probe counts: holding one coordinate far out can carry another past its own target.
    equivalent_maxima, (low, high) = modes.equivalent_maxima[pending], np.hsplit(targets, 2)
    large = np.where(geometry.logarithmic, np.exp(x), geometry.extent(x)) > _LARGE
    gone = large & runaway[:, None]
    down = (equivalent_maxima.min(axis=1) <= low) | (gone & (x < 0))
    trials = modes.objective.counts[pending].sum(axis=(1, 2))[:, None]
    # A gap so narrow that no trial would fall in it has vanished, whatever the probes found.
    down |= geometry.logarithmic & (np.exp(x) * np.maximum(trials, _FEWEST_TRIALS) < _VANISHED)
    up = (equivalent_maxima.max(axis=1) >= high) | (gone & (x > 0))
    states = np.select(
        [modes.fixed_mask[pending], down & up, down, up],
        [State.INSIDE, State.ANYWHERE, State.LOW, State.HIGH],
        State.INSIDE,
    )
    one_of_many = at_an_end(states) & geometry.scalar & _has_spare(modes, pending)[:, None]
    return np.where(one_of_many, State.PLATEAU, states)


def _has_spare(modes: Modes, tables: np.ndarray) -> np.ndarray:
    """Mark the tables that are matched exactly, with no zeros and with parameters to spare.

    An end of a parameter's range is then only one of many ways to match them.
    """
    objective, counts = modes.objective, modes.objective.counts[tables]
    if objective.kind != "ml" or objective.design.family.overdispersed:
        return np.zeros(len(tables), dtype=bool)
    # An answer that nobody gave uses up one coordinate, which gives it no width. Each cell has one
    # free proportion fewer than the answers in use.
    trials, answers = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True) > 0
    cells, used = (trials > 0).sum(axis=(1, 2)), answers.sum(axis=(1, 2))
    free = (~modes.fixed_mask[tables]).sum(axis=1) - (counts.shape[2] - used)
    exact = saturated_log_likelihood(counts)
    full = (counts > 0).sum(axis=(1, 2)) == cells * used
    # The exact value is a supremum, which a search only nears, so the tie is taken wider.
    matched = modes.optima.value[tables] > exact - 10 * tie(exact)
    return full & matched & (used > 1) & (free > cells * (used - 1))


def _targets(geometry: Geometry, x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return a far lower value of every coordinate, followed by a far higher one.

    Each must be far in two senses: a `reach` from the ordinary value at the centre, and a `stride`
    beyond the estimate. On the side that faces 0, a stride of 1 will do.
    """
    away = np.abs(x - centres)
    # Where a link is linear below as well, which `geometry.down` marks, the opposite sign may fit
    # alike. The probe on the other side of the centre must then get well past the mirror image.
    reach = np.maximum(geometry.down * (_MIRROR_REACH * away + 1), _LEAST_REACH)
    # Where a link is linear, the stride doubles the coordinate. Far out the likelihood changes so
    # slowly that only a much longer one shows a difference, and so it is with a tiny scale.
    stride = 1 + geometry.extent(x) * np.where(away > _LARGE, _LONG_STRIDE, 1)
    stride[geometry.logarithmic & (x < _SMALL_LOG)] = _SMALL_LOG_STRIDE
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
    # One long step would leave the curved ridge that coefficients follow, so they take short ones.
    # The states LOW and HIGH are −1 and 1, which is also the way that each must go.
    follows = at_an_end(states) & geometry.log_effect & vanishing.any(axis=1, keepdims=True)
    effects = np.where(follows, states, 0)
    leap = np.where(vanishing & ~follows.any(axis=1, keepdims=True), -_LAST_STRETCH, 0)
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


def suspect(optima: Optima, fixed_mask: np.ndarray) -> np.ndarray:
    """Mark the coordinates that may have no ordinary maximum."""
    # With huge counts rounding stops a search sooner, while its variance is still small. On the way
    # to a limit the curvature is about what is left to gain, so a search stops at a variance near
    # 1/resolution. A thousandth of that is already suspect.
    most = np.minimum(_SUSPECT_VARIANCE, 1e-3 / resolution(optima.value))
    # A scale near 0 has so large a curvature that the Hessian's small eigenvalues are rounding.
    sharpest = np.abs(optima.hessian.diagonal(0, 1, 2)).max(axis=1)
    reliable = optima.converged & (sharpest < _SHARPEST * (1 + np.abs(optima.value)))
    # Where the Hessian is not reliable, every free coordinate is suspect.
    return _variances(optima, fixed_mask) > np.where(reliable, most, 0)[:, None]
