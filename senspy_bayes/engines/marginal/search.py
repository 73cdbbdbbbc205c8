"""The search for the maximum of a marginal likelihood.

From the point that `starts` gives, it climbs by BFGS with a cheap quadrature rule. It then works in
rounds. Each puts on its boundary any SD or correlation that belongs there, measures the
curvature, and looks for a higher point: off a saddle, or along a flat direction. When there is
none, a finer rule polishes the maximum.

Fine rules cost the most, and move the maximum little. That is why they come last. `quadrature`
opens with the whole account of how the rules are chosen.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.group_covariance import scaled_effects
from senspy_bayes.design.likelihood import draw_cells, draw_counts
from senspy_bayes.design.split import without_groups
from senspy_bayes.engines.marginal.climb import (
    CLEAR_GAIN,
    LARGEST_SD,
    RIDGE_STEP,
    TIE,
    Ends,
    Flats,
    Point,
    climb,
    find_flats,
    information_at,
    point_at,
    probe,
    safe_inverse,
    straight_on,
)
from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.marginal.mode import MarginalMode
from senspy_bayes.engines.marginal.quadrature import (
    COARSE,
    FINE,
    LARGE_SHIFT,
    LITTLE_WORK,
    NOTICEABLE,
    REFUSED_SHIFT,
    SCATTERED,
    SEARCH_SHARE,
    Nodes,
    broad_nodes,
    check_size,
    enough_nodes,
    finer_nodes,
    first_nodes,
    has_few_effects,
    other_nodes,
    search_tolerance,
    searches_with_nodes,
)
from senspy_bayes.engines.marginal.starts import improved, moderate, pooled_start
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message

_ROUNDS = 8  # An ordinary fit takes one. Each higher point or new rule takes another.
# A climb that stops with this much log-likelihood left to gain has met the jumps of a poor rule.
_ROUNDS_TO_STALL, _STALLED = 3, 0.05
# A finer rule's maximum is a few steps away, unless some coordinate must move as far as this.
_POLISHING_STEPS, _FAR_MOVE = 6, 0.2
_SADDLE = -1e-4  # A curvature below this is negative, and not just the error of a difference.
_SADDLE_STEPS = (0.01, -0.01, 0.05, -0.05, 0.3, -0.3)  # It is not known how far the rise goes on.
# What a climb may leave to gain, in the log-likelihood. A gain of g is a move of √(2g) standard
# errors. Going further only costs gradients, and stopping sooner leaves that error in the
# estimates.
_SETTLED = 1e-9  # For an ordinary fit.
_ROUGHLY_SETTLED = TIE / 10  # For a rough one, or with a costly rule. Ties are still decided.
_POLISHED = 1e-7  # For the polish of few effects.
_POLISHED_FOR_MANY = NOTICEABLE**2 / 20  # This leaves about a third of a noticeable shift.
_APPROACHED = 0.1  # For Laplace's approximation, when a better rule is about to take over.
# A gain or an error this small in the log-likelihood is worth no more nodes, and no further round.
_NEGLIGIBLE = COARSE / 10
_ALMOST_TIED = 100 * TIE  # Separate climbs to one maximum end within this of each other.
# The least curvature that a guess of the information may have. The larger it is, the shorter are
# the first steps along flat directions, so it grows with the doubt about where it was measured.
_CURVATURE_HERE, _CURVATURE_NEARBY, _CURVATURE_AT_START = 1e-6, 0.1, 1.0
# A one-sided difference errs by about its step of 1e-4, as a share of the largest curvature. So a
# curvature below this share is measured from the other side as well.
_DOUBTFUL_CURVATURE = 1e-3
_LARGE = LARGEST_SD / 5  # A coordinate beyond this is large, beside an SD that has run off.
_NEAR = 0.05  # An SD or a cosine this small is tried at 0.
# As multiples of their typical size. The second is tried only if the first leaves a doubt.
_START_SDS = (0.4, 2.0)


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
        mode = mode if rough else _with_errors(mode)
    if mode.chosen and not rough and (mode.shift > REFUSED_SHIFT or not mode.converged):
        raise DataError(
            Message(
                "The group effects of this model cannot be integrated out well enough for a "
                "maximum. That happens when groups have few trials each, or many are at chance or "
                "ceiling. Use {@method='bayes'}. For Laplace's approximation all the same, give "
                "{@quadrature=1}."
            )
        )
    return mode


def search(
    likelihood: MarginalLikelihood, free: np.ndarray, nodes: int | None, *, rough: bool = False
) -> MarginalMode:
    """Search from the population's `free` coordinates, with moderate SDs and no correlations.

    A `rough` fit, for simulations, takes only the nodes that the shape of the likelihood needs.
    """
    own, found = likelihood.coordinates, []
    # If like trials all had one answer, nobody differs. Any SD fits as well far enough out, so a
    # search that began with one could end with it infinite, and lose the population's value.
    for sd in (0.0,) if _is_unanimous(likelihood) else _START_SDS:
        start = improved(likelihood, np.r_[free, sd * own.signed[own.free :]])
        found.append(_MarginalSearch(likelihood, nodes, rough).run(start))
        # Beside a floor such as chance, a few good subjects can make a second maximum.
        doubtful = (found[0].x[own.is_sd] == 0).any() or len(found[0].unbounded_points) > 0
        if found[0].converged and not (own.floored.any() and doubtful):
            break
    best = max(mode.value for mode in found)
    # Of maxima that all but tie, the first is kept, so that noise does not choose.
    return next(mode for mode in found if not mode.value < best - _ALMOST_TIED)


def _is_unanimous(likelihood: MarginalLikelihood) -> bool:
    design, counts = likelihood.design, likelihood.cells.counts
    if likelihood.priors or np.count_nonzero(counts) > len(counts):
        return False
    pooled = without_groups(replace(design, cells=replace(design.cells, counts=counts))).cells
    return bool(((pooled.counts > 0).sum(axis=1) <= 1).all() and pooled.trials.min() > 1)


def refit_simulated_groups(
    likelihood: MarginalLikelihood,
    x: np.ndarray,
    nodes: int | None,
    n: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate `n` studies at x, each with new groups. Return each one's estimates and status."""
    design, own = likelihood.design, likelihood.coordinates
    effects = []
    for grouping, group in zip(design.groupings, own.points(x[None]).groups, strict=True):
        standard = grouping.distribution.draw(rng, (n, *group.effects.shape[1:]))
        effects.append(scaled_effects(group.sd, group.cholesky, standard))
    points = own.points(np.tile(x, (n, 1)), effects)
    if design.ranked:  # Each table has cells of its own.
        designs = (replace(design, cells=cells) for cells in draw_cells(design, points, rng))
        studies = [MarginalLikelihood(each, own.choices, likelihood.priors) for each in designs]
    else:
        values = design.values(design.cell_layout, points)
        tables = draw_counts(design.family, values, design.stimulus, design.cells.trials, rng)
        studies = list(map(likelihood.with_counts, tables))
    with np.errstate(all="ignore"):
        start = moderate(design, own.fixed(x[None])[0], regular=True)[~design.discrete]
        modes = [search(study, start, nodes, rough=True) for study in studies]
    statuses = np.array([mode.status for mode in modes], "U13")
    return np.array([mode.limits() for mode in modes]), statuses


class _MarginalSearch:
    """One search from one start. `nodes` is the rule in use, which only ever gets finer."""

    def __init__(self, likelihood: MarginalLikelihood, nodes: int | None, rough: bool) -> None:
        self.likelihood, self.chosen = likelihood, nodes is None
        self.may_polish = self.chosen and not rough
        self.left_to_gain = _ROUGHLY_SETTLED if rough else _SETTLED
        self.nodes = (nodes,) * len(likelihood.laplace) if nodes else first_nodes(likelihood)
        self.tolerance = search_tolerance(likelihood)
        self.limits = np.where(likelihood.coordinates.signed, LARGEST_SD, np.inf)
        self.main = likelihood.coordinates.marks(likelihood.design.main)
        likelihood.mode = np.zeros_like(likelihood.mode)

    def function(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.likelihood.gradients(x, self.nodes)

    def run(self, start: np.ndarray) -> MarginalMode:
        here, first_inverse = self._approach(start)
        inverse, leaders = first_inverse, None
        for round_ in range(_ROUNDS):
            end = self._climb(here, inverse, watched=self.main & (round_ < _ROUNDS // 2))
            # The mark belongs to this climb. Left on the point, it would end every later one too.
            here = self._tidied(end._replace(crawled=False))
            leaders = self.main if end.crawled else leaders
            information = information_at(self.function, here)
            if (gone := np.abs(here.x) > self.limits).any():
                return self._run_away(here, information, gone)
            information = self._sharpened(here, information)
            flats = find_flats(information, leaders)
            # Once it is on a ridge, the search only crosses it.
            crossing = len(flats.ridges) > 0
            inverse = flats.covariance if crossing else safe_inverse(information, _CURVATURE_HERE)
            if end.crawled:
                here, leaders = self._past_the_ridge(here, flats)
                continue
            higher = self._off_the_saddle(here, information)
            left = here.gradient @ flats.covariance @ here.gradient / 2  # What Newton would gain.
            ends, higher = probe(self.function, self.likelihood.coordinates, here, flats, higher)
            # A second climb that stops short has met the small jumps that a rule's error leaves,
            # so less is asked of it than of the first.
            settled = here.value > -np.inf and left < (_NEGLIGIBLE if round_ else _ALMOST_TIED)
            if converged := settled and higher is None:
                break
            if left > _STALLED and self._took_a_broad_rule():
                here, inverse = point_at(self.function, start), first_inverse
            elif left > _STALLED and round_ >= _ROUNDS_TO_STALL:
                break
            elif higher is not None:
                # The curvature was measured elsewhere, so the first steps are kept short.
                here, inverse = higher, safe_inverse(information, _CURVATURE_NEARBY)
        return self._finished(here.value, ends, flats, converged)

    def _approach(self, start: np.ndarray) -> tuple[Point, np.ndarray]:
        """Return a point from which to climb, and a first guess of the inverse information."""
        # A first guess of the curvature needs no quadrature, unless a floor spoils Laplace's.
        cheap = self.nodes if self.likelihood.coordinates.floored.any() else self.likelihood.laplace
        guide = partial(self.likelihood.gradients, nodes=cheap)
        here = point_at(guide, start)
        inverse = safe_inverse(information_at(guide, here), _CURVATURE_AT_START)
        if cheap != self.nodes:
            here = point_at(self.function, climb(guide, here, inverse, _APPROACHED, self.limits).x)
        return here, inverse

    def _past_the_ridge(self, here: Point, flats: Flats) -> tuple[Point, np.ndarray | None]:
        """Return the far end of a straight ridge, or else `here` and what may lead a curved one."""
        effects = self.likelihood.mode
        if far := straight_on(self.function, here, flats):
            return far, None
        # Differences of gradients are noise unless all start from the same rough mode.
        self.likelihood.mode = effects
        return here, self.main

    def _sharpened(self, here: Point, information: np.ndarray) -> np.ndarray:
        """Return the information by central differences, if a curvature must be told from none."""
        if np.linalg.eigvalsh(information)[0] < _DOUBTFUL_CURVATURE * np.abs(information).max():
            return (information + information_at(self.function, here, -1)) / 2
        return information

    def _took_a_broad_rule(self) -> bool:
        """Change to a rule without jumps, if the choice is ours and one is within reach."""
        if not (self.chosen and (broad := broad_nodes(self.likelihood, self.nodes))):
            return False
        self.nodes, self.likelihood.mode = broad, np.zeros_like(self.likelihood.mode)
        return True

    def _run_away(self, here: Point, information: np.ndarray, gone: np.ndarray) -> MarginalMode:
        """Return a maximum whose SDs grow without end, as do the coordinates that follow them."""
        own = self.likelihood.coordinates
        # A coordinate that has grown large beside such an SD is taken to grow in proportion to it.
        ray = here.x * (gone | ((np.abs(here.x) > _LARGE) & ~own.is_angle))
        flats = find_flats(information * np.outer(~gone, ~gone))
        flat_points = here.x + flats.directions[~((flats.directions != 0) @ gone)] * RIDGE_STEP
        ends = Ends(here.x, (here.x + ray)[None], flat_points)
        return self._finished(here.value, ends, flats, converged=True, polish=False)

    def _climb(self, here: Point, inverse: np.ndarray, watched: np.ndarray) -> Point:
        """Climb, with more nodes wherever the search ends at a point that needs them."""
        up = partial(climb, self.function, inverse=inverse, limits=self.limits, watched=watched)
        while self.chosen and searches_with_nodes(self.likelihood) and self.nodes != SCATTERED:
            here = up(here, tolerance=_NEGLIGIBLE)
            more, _ = enough_nodes(
                self.likelihood, here.x, self.tolerance, self.nodes, SEARCH_SHARE
            )
            if more == self.nodes or (np.abs(here.x) > self.limits).any():
                break
            self.nodes, x = more, here.x
            here = point_at(self.function, x)
        return here if here.crawled else up(here, tolerance=self.left_to_gain)

    def _tidied(self, here: Point) -> Point:
        """Put on its boundary each SD and angle that can lie there at no cost.

        That includes the angles that an SD of 0 leaves open. With those at π/2, the Hessian shows
        whether SDs would gain by leaving 0 together.
        """
        own = self.likelihood.coordinates
        x, singular = own.canonical(here.x[None])[0], False
        # Turning an SD's sign turns its standardised effects, so their last mode is no guide.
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
        """Return a higher point along the direction that curves upwards most, if there is one.

        An SD of 0 and a correlation of ±1 are stationary points in these coordinates, whether or
        not they are maxima. So a climb can end on one with no slope to lead it off.
        """
        curvatures, directions = np.linalg.eigh(information)
        if curvatures[0] > _SADDLE:
            return None
        trials = here.x + np.outer(_SADDLE_STEPS, directions[:, 0])
        values = self.likelihood.values(trials, self.nodes)
        if values.max() < here.value + CLEAR_GAIN:
            return None
        return point_at(self.function, trials[values.argmax()])

    def _finished(
        self, value: float, ends: Ends, flats: Flats, converged: bool, *, polish: bool = True
    ) -> MarginalMode:
        """Return the maximum, polished by a finer rule if the choice of nodes is ours."""
        likelihood = self.likelihood
        found = MarginalMode(
            likelihood,
            x=ends.x,
            value=value,
            covariance=flats.covariance,
            unbounded_points=ends.unbounded_points,
            flat_points=ends.flat_points,
            converged=bool(converged),
            nodes=self.nodes,
            search_nodes=self.nodes,
            chosen=self.chosen,
            error=np.nan,
        )
        if not (self.may_polish and converged and polish):
            return found
        if has_few_effects(likelihood):
            nodes, error = enough_nodes(likelihood, found.x, FINE, self.nodes)
            end = _polished(replace(found, error=error), nodes)
            far = np.abs(end.x - found.x).max() > _FAR_MOVE
        else:
            end = _refined(found)
            moves = np.abs(end.x - found.x) / np.sqrt(np.diag(found.covariance))
            far = np.fmax.reduce(moves[: likelihood.coordinates.free]) > LARGE_SHIFT
        if not far:
            return end
        # The curvature no longer holds, nor would a profile by the search's rule. So the search is
        # run again with the finer rule. That run is not polished, and so is the last.
        self.nodes, self.may_polish, self.left_to_gain = end.nodes, False, _ROUGHLY_SETTLED
        return self.run(end.x)


def _polished(mode: MarginalMode, nodes: Nodes) -> MarginalMode:
    """Return the maximum by a finer rule, which a few steps reach from that by a coarser."""
    if nodes == mode.nodes:
        return mode
    finer, free = partial(mode.likelihood.gradients, nodes=nodes), ~mode.at_boundary
    # What is on its boundary stays there.
    inverse = mode.covariance * np.outer(free, free)
    tolerance = _POLISHED if has_few_effects(mode.likelihood) else _POLISHED_FOR_MANY
    end = climb(finer, point_at(finer, mode.x), inverse, tolerance, steps=_POLISHING_STEPS)
    move = end.x - mode.x
    unbounded_points, flat_points = mode.unbounded_points + move, mode.flat_points + move
    return replace(
        mode,
        x=end.x,
        value=end.value,
        unbounded_points=unbounded_points,
        flat_points=flat_points,
        nodes=nodes,
    )


def _refined(mode: MarginalMode) -> MarginalMode:
    """Take finer rules for as long as they move an estimate noticeably."""
    while finer := finer_nodes(mode.likelihood, mode.nodes):
        there = point_at(partial(mode.likelihood.gradients, nodes=finer), mode.x)
        error, shift = there.value - mode.value, mode.shift_by(there.gradient)
        # Where nodes cost next to nothing, the log-likelihood is settled too.
        settled = abs(error) < _NEGLIGIBLE or mode.likelihood.work(finer) > LITTLE_WORK
        if shift < NOTICEABLE and settled:
            return replace(mode, error=error, shift=shift)
        mode = _polished(mode, finer)
    return mode


def _with_errors(mode: MarginalMode) -> MarginalMode:
    """Say what more nodes would change, unless that is known already."""
    likelihood, x = mode.likelihood, mode.x
    known = mode.error < _NEGLIGIBLE or mode.shift_is_measured
    # The quasi-random rule has no finer one to be compared with.
    if known or not mode.converged or mode.nodes == SCATTERED:
        return mode
    if mode.nodes == likelihood.laplace:
        error, gradient = likelihood.laplace_error(x)
    else:
        value, gradients = likelihood.gradients(x[None], other_nodes(likelihood, mode.nodes))
        error, gradient = value[0] - mode.value, gradients[0]
    return replace(mode, error=float(error), shift=mode.shift_by(gradient))
