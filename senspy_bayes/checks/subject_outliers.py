"""The ways in which one subject can stand out from a panel, each as a p-value for every subject.

The predictive check judges subjects within the fitted model:

- `misfit` is a Monte Carlo test of each subject's deviance, which stops early for clear cases.
- `backwards` tests for answers worse than chance, by the binomial or a rank test.
- `outlying_effects` is the externally studentised residual of each subject's effects.

The table of assessors judges each person's own score against those of colleagues, because a
hierarchy shrinks an odd person's estimate towards the rest. Both tests allow for the conditions:

- `outlying_scores` is the studentised deleted residual of a random-effects meta-regression of
  everyone's scores on the conditions that they met.
- `below_colleagues` is the predictive probability of so low a score, computed on a grid, from only
  those colleagues who met like conditions.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, softmax, stdtr

from senspy_bayes.checks.predictive.replicated_data import Replicator, fits_as_badly
from senspy_bayes.design.cells import stack_groups, sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.known_parameters import protocol_of_cells
from senspy_bayes.design.likelihood import sum_rows
from senspy_bayes.families.counts import by_stimulus, rank_z
from senspy_bayes.inference.mixed_counts import MixedCounts
from senspy_bayes.inference.multiplicity import holm
from senspy_bayes.numerics.binomial import at_most

# A subject's simulation stops once this many replicates fit as badly. The p-value then has a
# relative error of about 1/√20, or 22%.
_ENOUGH_WORSE = 20
# Every subject gets this many replicates, from which their mean and variance are taken.
_FEWEST_REPLICATES = 500
# At most, a subject gets enough for this many replicates to be expected beyond the test's level.
_EXPECTED_IN_TAIL = 5
# The chunks feed a random generator, so a change here changes seeded results.
_NUMBERS_AT_ONCE = 2_000_000
# A deviance this many SDs above the replicates' mean will not be matched by simulating more.
_HOPELESS = 20

# Two people count as having met like conditions if moving at most this share of one's trials to
# other conditions would match the other's. Otherwise a few missed trials would leave a person with
# no colleagues.
_LEAST_IMBALANCE = 0.25
_ROUNDING = 1e-9  # Distances that differ by less than this are equal.
# The spread of a panel is not estimated from fewer degrees of freedom, or colleagues, than this.
_FEWEST_DF = 2
# A score is tested on a second scale too, and that p-value is multiplied by this. Where many people
# are near guessing, scores are skewed on either scale, so a test that assumes normality finds
# outliers too easily. The value is not derived, but is borne out by simulation. In sound panels
# near guessing or perfection, a test at 2% named someone in up to 6% of them with a margin of 1,
# in 3.7% with 2, and in 2.6% with 4. A wider margin would miss more real outliers.
_SKEW_MARGIN = 4
# The grids over which a person's true d′, and the panel's mean and SD of d′, are integrated. Their
# steps of about 0.1 are finer than a panel's data can resolve.
ABILITIES = np.linspace(0, 8, 81)
_MEANS = np.linspace(-1, 6, 57)
_SDS = np.linspace(0.03, 2.5, 25)
# The panel's SD of d′ has a half-normal prior with the scale `_USUAL_SD`, and each colleague has
# the prior probability `_GUESSERS` of merely guessing. Both were chosen by simulation: they find as
# many guessers as possible while sound panels, with an SD of up to 1, raise no more false alarms
# than the stated risk.
_USUAL_SD = 0.6
_GUESSERS = 0.02


def misfit(
    replicator: Replicator, owner: np.ndarray, level: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each owner's deviance over its bins, and the share of replicates that fit as badly.

    Replicates are added for the suspects alone, until a p-value below `level` can be told.
    """
    n = owner.max() + 1
    observed = np.bincount(owner, replicator.deviance(replicator.observed), n)
    drawn, worse, total, squares = np.zeros((4, n))
    pending, hopeless = np.ones(n, dtype=bool), np.zeros(n, dtype=bool)
    while pending.any():
        bins = np.flatnonzero(pending[owner])
        part = replicator[bins]
        size = int(np.clip(_NUMBERS_AT_ONCE // max(part.observed.size, n), 1, 2000))
        deviance = sum_rows(part.deviance(part.draw(size, rng, int(drawn.max()))), owner[bins], n)
        drawn[pending] += size
        worse[pending] += fits_as_badly(deviance, observed).sum(axis=0)[pending]
        total, squares = total + deviance.sum(axis=0), squares + (deviance**2).sum(axis=0)
        mean = total / drawn
        variance = np.maximum(squares / drawn - mean**2, 2)
        hopeless |= (worse == 0) & (observed > mean + _HOPELESS * np.sqrt(variance))
        undecided = (worse < _ENOUGH_WORSE) & (drawn < _EXPECTED_IN_TAIL / level) & ~hopeless
        pending = (drawn < _FEWEST_REPLICATES) | undecided
    # No replicate reaches a hopeless subject, so counting gives only a bound. Their p-value is from
    # a scaled chi-squared with the replicates' mean and variance (Satterthwaite's approximation).
    scale = variance / (2 * np.maximum(mean, 1))
    far = chdtrc(np.maximum(mean, 1) / scale, observed / scale)
    return observed, np.where(hopeless & (worse == 0), far, (worse + 1) / (drawn + 1))


def backwards(
    design: Design, cell: np.ndarray, subject: np.ndarray, counts: np.ndarray
) -> np.ndarray | None:
    """Return one-sided p-values against answering at random, or `None` if no answer is wrong.

    They use no estimate, so a subject's own effect cannot explain them away.
    """
    n, kind = subject.max() + 1, design.family.stimulus_kind
    if tasks := design.family._row_protocols:
        tables = by_protocol(design, cell, subject, counts)
        return np.array([MixedCounts(tasks, table).tails(0.0)[1] for table in tables])
    if kind == "none":
        chance, totals = design.family.chance, sum_by(subject, counts, n)
        return np.asarray(at_most(totals[:, -1], totals.sum(axis=1), chance)) if chance else None
    stimuli, tables = stack_groups(subject, design.cells.stimulus[cell], counts, n)
    if kind == "binary":
        return ndtr(list(map(rank_z, *by_stimulus(stimuli[..., None], tables))))
    if not design.family._monotone:
        return None
    z = np.array([rank_z(table[:, 0], table[:, -1]) for table in tables])
    return ndtr(z if np.median(z) >= 0 else -z)  # A curve may rise or fall: the panel decides.


def by_protocol(
    design: Design, cell: np.ndarray, subject: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the wrong and right answers, as (subjects, protocols, 2)."""
    n, each = subject.max() + 1, len(design.family._row_protocols)
    place = subject * each + protocol_of_cells(design)[cell]
    return sum_by(place, counts, n * each).reshape(n, each, -1)


def outlying_effects(effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Student's t and its two-sided p-value for each of (draws, subjects, effects).

    Each subject is set against the mean and SD of the others, which it cannot inflate. The
    result is the median over the draws.
    """
    n = effects.shape[1]
    centred = effects - effects.mean(axis=1, keepdims=True)
    own = centred**2 * n / (n - 1)
    others = np.maximum((centred**2).sum(axis=1, keepdims=True) - own, 1e-300) / (n - 2)
    t = np.median(np.sign(centred) * np.sqrt(own) / np.sqrt(others), axis=0)
    return t, 2 * stdtr(n - 2, -np.abs(t))


@dataclass(frozen=True)
class ConditionsMet:
    """The conditions that each of some people met, as one array (people, k) for each column.

    For a column of labels, `shares` has the share of each person's trials at each level. For one
    of numbers, `amounts` has each person's mean, in units of two SDs. That gives it the same spread
    as an even column of 0 and 1.
    """

    people: int
    shares: list[np.ndarray]
    amounts: list[np.ndarray]

    def distances_from(self, person: int) -> np.ndarray:
        """Return how unlike each person's conditions are to this one's, in the most unlike column.

        For labels this is the total variation distance: the share of trials that would have to
        move. It is 1 between people with no level in common, whatever the size of the panel.
        """
        moved = [np.abs(each - each[person]).sum(axis=1) / 2 for each in self.shares]
        apart = [np.abs(each - each[person])[:, 0] for each in self.amounts]
        return np.max([np.zeros(self.people), *moved, *apart], axis=0)

    def predictors(self) -> np.ndarray:
        """Return an intercept and the principal components of the conditions, as (people, k).

        In a balanced design everyone's conditions are alike, and only the intercept remains. The
        components are scaled to unit length, so they suit a regression but measure no distance.
        """
        ones = np.ones((self.people, 1))
        if not self.shares and not self.amounts:
            return ones
        means = np.hstack([*self.shares, *self.amounts])
        directions, sizes, _ = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)
        # If one person accounts for all of a component, its singular value is about that person's
        # difference from the rest. Below the limit for like conditions, it is too slight to be
        # worth a degree of freedom.
        return np.hstack([ones, directions[:, sizes > _LEAST_IMBALANCE]])


def conditions_met(
    design: Design, people: list[Hashable], cell: np.ndarray, person: np.ndarray, counts: np.ndarray
) -> ConditionsMet:
    """Return each person's conditions, by all predictors but the columns that name `people`."""
    n, frame = int(person.max()) + 1, design.cells.frame
    if frame is None:
        return ConditionsMet(n, [], [])
    trials = counts.sum(axis=1, keepdims=True)

    def mean_by_person(values: pd.DataFrame) -> np.ndarray:
        coded = np.nan_to_num(values.to_numpy(dtype=float))[cell]
        return sum_by(person, coded * trials, n) / sum_by(person, trials, n)

    numeric = {c for p in design.predictors.values() if p.encoder for c in p.encoder.numeric}
    shares, amounts = [], []
    for column in (c for c in design.condition_columns if c not in people):
        values = frame[column]
        if column in numeric:
            amounts.append(
                mean_by_person(((values - values.mean()) / (2 * values.std())).to_frame())
            )
        else:
            shares.append(mean_by_person(pd.get_dummies(values)))
    return ConditionsMet(n, shares, amounts)


def below_colleagues(
    likelihood: np.ndarray,
    at_most: np.ndarray,
    conditions: ConditionsMet,
    sound: np.ndarray,
    who: np.ndarray,
) -> np.ndarray:
    """Return, for the people `who`, the chance that one more of their colleagues does as badly.

    `likelihood` (people, `ABILITIES`) is that of each person's answers at each true d′, and
    `at_most` the chance there of doing no better. True d′ is normal over colleagues in like
    conditions, and cut off at 0. Its mean and SD are integrated out on a grid, which is exact for
    few colleagues and near the ends of the scale, where scores are far from normal. The chance is
    1 for someone with too few colleagues.
    """
    means, sds = (grid.ravel() for grid in np.meshgrid(_MEANS, _SDS))
    edges = np.r_[-np.inf, (ABILITIES[1:] + ABILITIES[:-1]) / 2, np.inf]
    # The share of a panel at each ability (rows), for each mean and SD (columns).
    shares = np.diff(ndtr((edges[:, None] - means) / sds), axis=0)
    # A few colleagues may be guessing too. They must not widen the panel, and so hide each other.
    mixture = (1 - _GUESSERS) * likelihood @ shares + _GUESSERS * likelihood[:, :1]
    log_likelihood = np.log(mixture + 1e-300)
    chances = np.ones(len(likelihood))
    for i in np.flatnonzero(who):
        near = sound & (conditions.distances_from(int(i)) <= _LEAST_IMBALANCE + _ROUNDING)
        near[i] = False
        # People in other conditions cannot stand in, since a hard product would pass for guessing.
        if near.sum() >= _FEWEST_DF:
            posterior = softmax(near @ log_likelihood - (sds / _USUAL_SD) ** 2 / 2)
            chances[i] = posterior @ (at_most[i] @ shares)
    return chances


def outlying_scores(
    score: np.ndarray,
    variance: np.ndarray,
    mixes: np.ndarray,
    sound: np.ndarray,
    alpha: float,
    rescaled: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return t and its adjusted p-value. An outlier leaves the rest, since it would hide others.

    With `rescaled`, the same scores on another scale, an outlier must be one on both.
    """
    t, adjusted = np.full((2, len(score)), np.nan)
    named = np.zeros(len(score), dtype=bool)
    while True:
        new_t, p_value = _against_the_rest(score, variance, mixes, sound & ~named)
        if rescaled is not None:
            exact = np.full(len(score), 1e-6)
            second = _against_the_rest(rescaled, exact, mixes, sound & ~named)[1]
            p_value = np.maximum(p_value, _SKEW_MARGIN * second)
        tested = ~named & ~np.isnan(p_value)
        t[tested], adjusted[tested] = new_t[tested], holm(p_value)[tested]
        if not (tested & (adjusted <= alpha)).any():
            return t, adjusted
        named = adjusted <= alpha


def _against_the_rest(
    score: np.ndarray, variance: np.ndarray, mixes: np.ndarray, sound: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Student's t and its two-sided p-value for each score, as predicted from the others.

    This is the studentised deleted residual of a random-effects meta-regression, so a sound panel
    may have any normal spread.
    """
    t, df = np.full((2, len(score)), np.nan)
    usable = np.flatnonzero(np.isfinite(score) & np.isfinite(variance) & (variance > 0))
    for i in usable:
        others = usable[(usable != i) & sound[usable]]
        x, y, v = mixes[others], score[others], variance[others]
        rank = np.linalg.matrix_rank(x) if len(x) else 0
        if len(x) - rank < _FEWEST_DF or np.linalg.matrix_rank(np.vstack([x, mixes[i]])) > rank:
            continue
        df[i] = len(x) - rank
        slopes, covariance, between = _meta_regression(x, y, v, df[i])
        spread = variance[i] + max(between, 0) + mixes[i] @ covariance @ mixes[i]
        t[i] = (score[i] - mixes[i] @ slopes) / np.sqrt(spread)
    return t, 2 * stdtr(df, -np.abs(t))


def _meta_regression(
    x: np.ndarray, y: np.ndarray, variance: np.ndarray, df: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the slopes, their covariance, and the variance between people.

    The last is Paule and Mandel's estimate: it is raised until the weighted sum of squared
    residuals falls to its degrees of freedom. Each step is Newton's, on the reciprocal of that sum.
    """
    between = 0.0
    for _ in range(20):
        weights = 1 / (variance + between)
        covariance = np.linalg.pinv((x.T * weights) @ x)
        slopes = covariance @ (x.T * weights) @ y
        squares = (y - x @ slopes) ** 2
        if (excess := weights @ squares - df) < 1e-3:
            break
        between += excess / (weights**2 @ squares) * (1 + excess / df)
    return slopes, covariance, between
