"""The likelihood-ratio test of a model against a special case of it, and whether it is one.

Twice the gain in log-likelihood is referred to a chi-squared distribution. Where the special case
lies on a boundary, as with an SD of 0, it is referred to a mixture of two.

Nesting is decided from the models' behaviour, since formulas cannot show that one family is a case
of another. At random values of the smaller model's parameters and group effects, least squares must
find values of the larger model's that reproduce its probabilities in every cell.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import chdtrc

from senspy_bayes.checks.row_words import convergence_of
from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.laws.values import leaves_a_range
from senspy_bayes.design.likelihood import log_likelihoods
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics.differences import central_difference

# Models that are not nested hardly ever agree at one random point. Each point costs a search.
_TEST_POINTS = 3
_LAW_CANDIDATES = 30  # For those points, since a law may leave its range at some.
# Probabilities this close count as equal. A search for a value at the end of a range only
# approaches it, so rounding error alone would be too strict.
_EXACT = 1e-7
# The map between two models' effects comes from finite differences, and so is less exact.
_EXACT_EFFECTS = 1e-5
_ORDINARY = 2.5  # Working values within this are far from any end of a range.
# A working value beyond this is at the end of its range: e⁻⁷ is under 0.001.
_AT_END = 7.0


class Embedding(NamedTuple):
    """Where a smaller model lies on the boundary of a larger one.

    `ends` marks the larger's coordinates that it holds at an end of their range, and `variances`
    counts the larger's group effects that it holds at a variance of 0.
    """

    ends: np.ndarray
    variances: int


def embedding(
    small: FitState, large: FitState, small_cell: np.ndarray, large_cell: np.ndarray
) -> Embedding | None:
    """Return how one fit's model lies in the other's, given each row's cell in both, if it does."""
    sides = (small.design.by_member, small_cell), (large.design.by_member, large_cell)
    matches = _matching_groupings(
        small.design.by_member, large.design.by_member, small_cell, large_cell
    )
    if matches is None:
        return None
    rng = np.random.default_rng(0)
    kinds = np.hstack([_kind_of_cell(design, rng)[cell] for design, cell in sides])
    rows = np.unique(kinds, axis=0, return_index=True)[1]
    answers = np.eye(len(small.design.cells.answers))
    # Runs of one answer have probabilities that show overdispersion too.
    overdispersed = small.design.family.overdispersed or large.design.family.overdispersed
    tables = np.vstack([answers, 2 * answers, 3 * answers]) if overdispersed else answers
    counts = np.tile(tables, (len(rows), 1))
    smaller, larger = (
        _Probabilities(d, cell[rows].repeat(len(tables)), counts) for d, cell in sides
    )

    free = ~large.design.discrete
    at_end = np.ones(large.design.size, dtype=bool)
    for point in _test_points(small, rng):
        if (match := _first_match(smaller(point[None])[0], larger, _centres(large))) is None:
            return None
        if not all(
            _holds_effects(smaller, larger, point, match, g, h, rng) for g, h in matches.items()
        ):
            return None
        at_end &= np.abs(match) > _AT_END
    predictors = large.design.predictors.values()
    bounded = [np.isfinite(p.parameter.link.bounds).any() for p in predictors for _ in p.constant]
    own, its = (sum(len(g.with_own_sd) for g in fit.design.groupings) for fit in (small, large))
    return Embedding(at_end & free & np.array(bounded), its - own)


@dataclass(frozen=True)
class _Probabilities:
    """A design's probabilities of rows of `counts`, each in its `cell`."""

    design: Design
    cell: np.ndarray
    counts: np.ndarray

    def __call__(self, fixed: np.ndarray, effects: Mapping[int, np.ndarray] = {}) -> np.ndarray:
        points = _points(self.design, fixed, effects)
        return np.exp(log_likelihoods(self.design, points, self.cell, self.counts))

    def by_effect(self, fixed: np.ndarray, g: int) -> np.ndarray:
        """Return the slopes (rows, effects) in a grouping's effects, each per typical size."""
        sizes = np.diag([e.typical_size for e in self.design.groupings[g].effects])
        fixed = np.tile(fixed, (len(sizes), 1))
        return central_difference(lambda step: self(fixed, {g: step * sizes})).T


def _points(
    design: Design, fixed: np.ndarray, effects: Mapping[int, np.ndarray]
) -> ParameterValues:
    """Return points at which all levels of a grouping have the same `effects`, by default 0."""
    groups, unused = [], np.empty(len(fixed))
    for g, grouping in enumerate(design.groupings):
        own = effects.get(g, np.zeros((1, len(grouping.effects))))[:, None]
        shape = len(fixed), len(grouping.levels), len(grouping.effects)
        groups.append(GroupValues(unused, unused, np.broadcast_to(own, shape)))
    return ParameterValues(fixed, tuple(groups))


def _kind_of_cell(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Return rows that are equal for cells that differ only in their groups' levels."""
    effects = {g: rng.random((1, len(own.effects))) for g, own in enumerate(design.groupings)}
    points = _points(design, rng.random((1, design.size)), effects)
    parts = [value[0] for value in design.working(design.cell_layout, points).values()]
    return np.hstack([design.stimulus, *(p for p in parts if len(p) == len(design.cells))])


def _matching_groupings(
    small: Design, large: Design, small_cell: np.ndarray, large_cell: np.ndarray
) -> dict[int, int] | None:
    """Return, for each of the smaller model's groupings, the larger's that has the same groups."""
    matches = {}
    for g, (index, weights) in small.cell_layout.groups.items():
        acts = weights[small_cell].any(axis=1)
        for h, (other, _) in large.cell_layout.groups.items():
            pairs = np.unique(np.column_stack([index[small_cell], other[large_cell]])[acts], axis=0)
            alike = small.groupings[g].distribution == large.groupings[h].distribution
            if alike and all(len(np.unique(side)) == len(pairs) for side in pairs.T):
                matches[g] = h
        if g not in matches:
            return None
    return matches


def _first_match(
    wanted: np.ndarray, larger: _Probabilities, starts: np.ndarray
) -> np.ndarray | None:
    matches = (_reproduce(wanted, larger, start) for start in starts)
    return next((match for match in matches if match is not None), None)


def _reproduce(wanted: np.ndarray, larger: _Probabilities, start: np.ndarray) -> np.ndarray | None:
    """Return the larger model's coordinates that give some probabilities, if any do."""
    free = ~larger.design.discrete
    if np.isnan(wanted).any():
        return None

    def placed(x: np.ndarray) -> np.ndarray:
        fixed = np.tile(start, (len(x), 1))
        fixed[:, free] = x
        return fixed

    def slopes(x: np.ndarray) -> np.ndarray:
        slope = central_difference(lambda step: larger(placed(x + step * np.eye(len(x)))))
        return np.nan_to_num(slope).T

    def gap(x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(larger(placed(x[None]))[0] - wanted, nan=1.0)

    def stop_when_exact(intermediate_result: dict[str, np.ndarray]) -> None:
        if np.abs(intermediate_result["fun"]).max() < _EXACT / 100:
            raise StopIteration

    with np.errstate(all="ignore"):
        found = scipy.optimize.least_squares(
            gap, start[free], slopes, xtol=1e-12, gtol=None, max_nfev=100, callback=stop_when_exact
        )
    return placed(found.x[None])[0] if np.abs(found.fun).max() <= _EXACT else None


def _holds_effects(
    smaller: _Probabilities,
    larger: _Probabilities,
    point: np.ndarray,
    match: np.ndarray,
    g: int,
    h: int,
    rng: np.random.Generator,
) -> bool:
    """Return whether grouping h of the larger model can act as grouping g of the smaller."""
    own, its = smaller.design.groupings[g].effects, larger.design.groupings[h].effects
    # `carry` is the linear map from the smaller model's effects to the larger's that does the same
    # to the probabilities, to first order. Random effects then test whether it does so exactly.
    carry = np.linalg.lstsq(larger.by_effect(match, h), smaller.by_effect(point, g), rcond=1e-7)[0]
    trial = rng.uniform(-0.5, 0.5, (1, len(own)))
    wanted = smaller(point[None], {g: trial * [e.typical_size for e in own]})
    found = larger(match[None], {h: trial @ carry.T * [e.typical_size for e in its]})
    # Every covariance that the smaller allows must be carried to one that the larger allows.
    inside, outside = (
        np.eye(len(correlated), dtype=bool) | np.outer(correlated, correlated)
        for correlated in ([e.correlated for e in effects] for effects in (own, its))
    )
    spread = np.abs(carry) @ inside @ np.abs(carry).T
    return bool(
        np.nanmax(np.abs(found - wanted)) < _EXACT_EFFECTS and (spread < 1e-4)[~outside].all()
    )


def _centres(fit: FitState) -> np.ndarray:
    """Return the estimates' working values, moved away from the ends of their ranges.

    A law can be extreme there, or outside its range. So it gets a second point: its first start.
    """
    design = fit.design
    own = np.clip(np.nan_to_num(fit.inference.best.fixed), -_ORDINARY, _ORDINARY)
    if not design.laws:
        return own
    start = own.copy()
    for predictor in (p for p in design.predictors.values() if p.parameter.starts):
        start[0, predictor.index] = predictor.uniform(predictor.parameter.starts[0])
    return np.vstack([own, start] if fit.status == "ok" else [start, own])


def _test_points(fit: FitState, rng: np.random.Generator) -> np.ndarray:
    """Return ordinary values of a model's coordinates, at which its laws are in range."""
    design, centres = fit.design, _centres(fit)
    points = centres.repeat(_LAW_CANDIDATES if design.laws else _TEST_POINTS, axis=0)
    points += rng.uniform(-0.3, 0.3, points.shape) * ~design.discrete
    outside = leaves_a_range(design, _points(design, points, {}))
    return points[np.argsort(outside, kind="stable")[:_TEST_POINTS]]


class RatioTest(NamedTuple):
    lr: float
    df: int
    p_value: float
    reference: str


def free_parameters(design: Design) -> int:
    """Count the coefficients, SDs and correlations. Group effects are integrated out."""
    return int((~design.discrete).sum()) + sum(
        len(g.with_own_sd) + len(g.pairs) for g in design.groupings
    )


def integration_error(fit: FitState) -> float:
    """Return about what an exact integral over group effects would add to an ML log-likelihood."""
    figures = convergence_of(fit.inference).figures
    return float(np.nan_to_num(figures.get("integration_error", 0.0)))


def _count_at_ends(design: Design, ends: np.ndarray) -> int:
    """Count the values at an end. A coefficient may take all its predictor's conditions there."""
    return sum(
        len(p.constant) if any(b.is_coefficient for b in p.blocks) else int(ends[p.index].sum())
        for p in design.predictors.values()
        if ends[p.index].any()
    )


def ratio_test(
    small: FitState, large: FitState, small_cell: np.ndarray, large_cell: np.ndarray, lr: float
) -> RatioTest | None:
    """Return the test of two ML fits, or `None` if it does not hold.

    The cells are each row's in both, and `lr` is twice the gain in log-likelihood.
    """
    df = free_parameters(large.design) - free_parameters(small.design)
    if df < 1 or {small.status, large.status} & {"unidentified", "not_converged"}:
        return None
    # A larger model cannot fit worse than its special case, but for the errors of the searches and
    # of the integrals.
    if not lr > -1e-4 - 4 * (abs(integration_error(small)) + abs(integration_error(large))):
        return None
    if (found := embedding(small, large, small_cell, large_cell)) is None:
        return None
    # A gain within the tolerance of the search is none. That matters at a boundary, where half of
    # the distribution lies at exactly 0.
    lr = lr if lr > (1e-4 if found.variances else 1e-6) else 0.0
    p_value = float(chdtrc(df, lr))
    at_ends = _count_at_ends(large.design, found.ends)
    if not at_ends + found.variances:
        return RatioTest(lr, df, p_value, "chi-squared")
    if at_ends and at_ends + found.variances > 1:
        return RatioTest(lr, df, p_value, "chi-squared (conservative)")
    # This mixture is exact for one parameter at the end of its range (Self and Liang, 1987), or one
    # effect with its correlations (Stram and Lee, 1994). For more it is a bound (Perlman, 1969).
    fewer = float(chdtrc(df - 1, lr)) if df > 1 else float(lr == 0)
    reference = "boundary mixture" if found.variances < 2 else "boundary mixture (conservative)"
    return RatioTest(lr, df, (p_value + fewer) / 2, reference)
