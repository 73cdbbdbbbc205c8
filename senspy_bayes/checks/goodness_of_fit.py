"""Whether a model's expected counts match the observed ones, by tests that need no simulation.

They are cheap enough to run with every fit, which the predictive check is not.

- The deviance (G²) test sets a model without group terms against the saturated model.
- Pearson's test, on bins of neighbouring stimulus levels, finds a curve that misses its data badly.
  Binning lets it work with one trial at each level, where the deviance is not chi-squared.
- A test for trend finds data that show no slope, and so have no threshold.
"""

from math import factorial, prod
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from senspy_bayes.design.cells import group_rows, saturated_log_likelihood, sum_by
from senspy_bayes.design.design import Design, Layout
from senspy_bayes.design.likelihood import expected_counts, probabilities
from senspy_bayes.estimates.information import (
    conditions_of,
    curve_scale,
    for_conditions,
    null_trends,
)
from senspy_bayes.estimates.phrases import stimulus_words
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import Maximum
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.numerics.orders import groups_of
from senspy_bayes.support.messages import Note, doubt, note
from senspy_bayes.support.rounding import p_text

_LEAST_EXPECTED = 2.5  # Mean answers in a category. With fewer, the deviance is not chi-squared.
# Every ML fit is tested, so the level is strict: one sound fit in 100 gets the note.
_POOR = 0.01

# A slope counts as shown if its 95% interval would exclude 0.
_SLOPE_SHOWN = critical_z(0.95)
_CLEAR_SLOPE = 4.0  # With a trend of this z, the likelihood need not be asked.
# More bins would follow a curve more closely, but leave fewer trials to test each by.
_BINS_IN_A_CURVE = 12
# Only gross misses are sought, so a rough average over the posterior will do.
_CURVE_DRAWS = 30
# A miss is bad only if chance hardly ever gives it, and it is large enough to see in a plot. So the
# curve must fail Pearson's test at this level, and one bin must be off by this proportion and z.
_FALSE_ALARMS = 1e-3
_BAD_MISS = 0.15
_BAD_Z = 3.0
_LEAST_VARIANCE = 0.02  # Of one trial, so that a stray lapse at the top of a curve is no alarm.
# Data count as bell-shaped if their middle lies this far beyond both ends, as a proportion. It only
# chooses the advice for a curve that has failed already.
_BELL = 0.25
_LOOK = "Look at the plot of the fit, and at the predictive check."


class GoodnessOfFit(NamedTuple):
    deviance: float
    df: int
    p_value: float


def goodness_of_fit(design: Design, loglik: float) -> GoodnessOfFit | None:
    """Return the test, or `None` with no degrees of freedom left or too few trials in a cell."""
    if design.ranked:
        return _of_orders(design, loglik)
    counts = design.cells.counts[design.cells.trials > 0]
    used = counts.sum(axis=0) > 0
    # An unused category takes one free proportion from each cell, and one boundary from the model.
    df = int(len(counts) * (used.sum() - 1) - (~design.discrete).sum() + (~used).sum())
    sparse = np.median(counts.sum(axis=1)) < _LEAST_EXPECTED * used.sum()
    if design.groupings or design.family.overdispersed or used.sum() < 2 or df < 1 or sparse:
        return None

    deviance = max(2 * float(saturated_log_likelihood(counts) - loglik), 0.0)
    return GoodnessOfFit(deviance, df, float(chdtrc(df, deviance)))


def _of_orders(design: Design, loglik: float) -> GoodnessOfFit | None:
    """Ballots of the same items, conditions and ties are one multinomial, over all their orders."""
    cells, items = design.cells, design.items
    assert items is not None
    assert cells.frame is not None
    conditions = cells.frame.drop(columns=list(items.columns))
    kind, first = group_rows(conditions, cells.stimulus, *np.sort(items.in_places(cells.frame)).T)
    groups = map(groups_of, cells.stimulus[first])
    orders = np.array([factorial(sum(g)) / prod(map(factorial, g)) for g in groups])
    ballots, df = np.bincount(kind, cells.trials), (orders - 1).sum() - (~design.discrete).sum()
    if design.groupings or df < 1 or ballots.sum() < _LEAST_EXPECTED * orders.sum():
        return None
    if np.median((ballots / orders)[orders > 1]) < _LEAST_EXPECTED:
        return None
    deviance = max(2 * float(xlogy(cells.trials, cells.trials / ballots[kind]).sum() - loglik), 0.0)
    return GoodnessOfFit(deviance, int(df), float(chdtrc(df, deviance)))


def goodness_notes(design: Design, loglik: float) -> list[Note]:
    if (test := goodness_of_fit(design, loglik)) is None or test.p_value >= _POOR:
        return []
    return [
        note(
            "poor_fit",
            "The model fits these counts poorly (deviance {deviance:.1f} on {df} df, "
            "{evidence}). {advice}",
            evidence=p_text(test.p_value),
            deviance=test.deviance,
            df=test.df,
            p_value=test.p_value,
            # A law is likelier to be at fault than what the family would suspect.
            advice=_LOOK if design.laws else design.family.misfit_advice or _LOOK,
        )
    ]


class _Miss(NamedTuple):
    """The stimulus `x` at which a curve is furthest from its data, and the two proportions."""

    x: float
    predicted: float
    observed: float
    advice: str


def fitted_counts(fit: FitState, most_draws: int) -> np.ndarray:
    """Return the counts that a fit expects of each cell, on average over some of its draws."""
    n = min(fit.inference.distinct_points, most_draws)
    # The seed is fixed, so that a check of one fit always says the same.
    return expected_counts(fit.design, fit.inference.sample(n, np.random.default_rng(0)))


def separately_fitted_counts(fits: Maximum, member: np.ndarray) -> np.ndarray:
    """Return the counts expected of each cell i by the maximum of its own table, `member[i]`."""
    design = fits.design
    with np.errstate(all="ignore"):
        values = design.values(Layout(), fits.best[member])
        probs = probabilities(design.family, values, design.stimulus[:, None])[:, 0]
        return design.cells.trials[:, None] * probs


def curve_doubts(fit: FitState) -> list[Note]:
    """Return doubts about curves that miss their data badly, or whose data show no slope."""
    with np.errstate(all="ignore"):
        return [*_misfit_doubts(fit), *_slope_doubts(fit)]


def separate_curve_doubts(
    fits: Maximum, member: np.ndarray, loglik: np.ndarray
) -> list[list[Note]]:
    """Return the same doubts for many tables. Cell i of the design is in table `member[i]`."""
    doubts: list[list[Note]] = [[] for _ in loglik]
    design, cells, family = fits.design, fits.design.cells, fits.design.family
    if family.stimulus_kind != "numeric" or family.overdispersed:
        return doubts
    with np.errstate(all="ignore"):
        expected = separately_fitted_counts(fits, member)
        for table, miss in _bad_misses(design, member, expected, 1).items():
            doubts[table].append(_miss_doubt(design, miss, [], 1))
    if curve_scale(design) is not None:
        # The likelihood-ratio test of each curve against a flat line.
        flat = saturated_log_likelihood(sum_by(member, cells.counts, len(loglik))[:, None])
        for table in np.flatnonzero(2 * (loglik - flat) < _SLOPE_SHOWN**2).tolist():
            doubts[table].append(_flat_doubt(design, [], 1))
    return doubts


def _misfit_doubts(fit: FitState) -> list[Note]:
    design = fit.design
    if design.family.stimulus_kind != "numeric" or design.family.overdispersed:
        return []
    condition, names = conditions_of(design, design.predictor_columns)
    expected = fitted_counts(fit, _CURVE_DRAWS)
    missed = _bad_misses(design, condition, expected, len(names))
    if not missed:
        return []
    first = next(iter(missed.values()))
    return [_miss_doubt(design, first, [names[i] for i in missed], len(names))]


def _miss_doubt(design: Design, miss: _Miss, conditions: list[str], among: int) -> Note:
    return doubt(
        "curve_misses",
        "The curve misses the data badly{where}: at {stimulus} {x:.4g} it gives {predicted:.0%} "
        "where the data have {observed:.0%}. Do not rely on its estimates. {advice}",
        where=for_conditions(conditions, among),
        conditions=conditions,
        stimulus=stimulus_words(design),
        **miss._asdict(),
    )


def _flat_doubt(design: Design, conditions: list[str], among: int) -> Note:
    return doubt(
        "no_slope",
        "No slope in {stimulus} is shown{where}, so there is no threshold or PSE to report: a "
        "flat line fits about as well. Use a wider range of stimuli, or more trials.",
        stimulus=stimulus_words(design),
        where=for_conditions(conditions, among),
        conditions=conditions,
    )


def _bad_misses(
    design: Design, condition: np.ndarray, expected: np.ndarray, tests: int
) -> dict[int, _Miss]:
    """Describe the worst miss of each condition that fails Pearson's test by a wide margin."""
    x, counts, used = design.cells.stimulus, design.cells.counts, design.cells.trials > 0
    condition, x, counts, expected = condition[used], x[used], counts[used], expected[used]
    trials = counts.sum(axis=1, keepdims=True)
    bins, first = _bins(condition, x, trials[:, 0])
    variance = np.maximum(expected * (1 - expected / trials), _LEAST_VARIANCE * trials)
    n, seen, model, bin_variance, summed_x = (
        sum_by(bins, part, len(first))
        for part in (trials, counts, expected, variance, trials * x[:, None])
    )
    condition_of_bin, answers = condition[first], counts.shape[1]
    z = np.abs(seen - model) / np.sqrt(bin_variance)
    # A bin's counts have a fixed sum, so it adds one degree of freedom fewer than it has answers.
    df = np.bincount(condition_of_bin) * (answers - 1)
    chi_squared = np.bincount(condition_of_bin, (z**2).mean(axis=1) * (answers - 1))
    fails = chdtrc(np.maximum(df, 1), chi_squared) < _FALSE_ALARMS / tests  # Bonferroni's rule.
    miss = np.where(z > _BAD_Z, np.abs(seen - model) / n, 0)
    bad = (miss.max(axis=1) > _BAD_MISS) & fails[condition_of_bin]
    found = {}
    for each in np.unique(condition_of_bin[bad]).tolist():
        own = np.flatnonzero(condition_of_bin == each)
        worst = own[miss[own].max(axis=1).argmax()]
        j = 1 if answers == 2 else int(miss[worst].argmax())
        found[each] = _Miss(
            x=(summed_x / n)[worst, 0],
            predicted=(model / n)[worst, j],
            observed=(seen / n)[worst, j],
            advice=_advice(design, (seen / n)[own, -1]),
        )
    return found


def _slope_doubts(fit: FitState) -> list[Note]:
    design = fit.design
    if (scale := curve_scale(design)) is None:
        return []
    trends, names = null_trends(design)
    z = np.abs(trends).max(axis=0)
    flat = z < _SLOPE_SHOWN
    # A prior makes any scale finite, but the likelihood's own interval is the better judge.
    by_likelihood = not (fit.settings.uses_priors or design.groupings) and len(scale) == len(z)
    if by_likelihood and len(unclear := np.flatnonzero(z < _CLEAR_SLOPE)):
        flat[unclear] = ~(fit.inference.summarise(scale.only(unclear), 0.95).upper[0] < np.inf)
    if not flat.any():
        return []
    return [_flat_doubt(design, np.array(names)[flat].tolist(), len(names))]


def _bins(
    condition: np.ndarray, x: np.ndarray, trials: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join neighbouring stimulus levels of each condition into bins of about equal trials.

    Return each row's bin, and each bin's first row.
    """
    level, first = group_rows(pd.DataFrame({"condition": condition, "x": x}))
    owner, each = condition[first], np.bincount(level, trials)
    totals = np.bincount(owner, each)
    # The trials of a level's own condition that lie below the middle of that level.
    before = np.cumsum(each) - each / 2 - (np.cumsum(totals) - totals)[owner]
    place = (_BINS_IN_A_CURVE * before / totals[owner]).astype(int)
    _, start, number = np.unique(
        owner * _BINS_IN_A_CURVE + place, return_index=True, return_inverse=True
    )
    return number[level], first[start]


def _advice(design: Design, shares: np.ndarray) -> str:
    ends = shares[[0, -1]]
    bell = max(shares.max() - ends.max(), ends.min() - shares.min()) > _BELL
    if bell and design.family._monotone:
        return (
            "The data rise and fall, which this curve cannot. For judgements of simultaneity or "
            "sameness, use the simultaneity family."
        )
    return design.family.misfit_advice or _LOOK
