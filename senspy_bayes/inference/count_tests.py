"""Tests of one condition's own counts: a binomial count, a 2 × 2 table, or two rows of ratings.

The likelihood root is only nearly normal, and with few trials it can reject too often. Where a
condition's own counts settle the question, an exact test holds its level at any size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
import scipy
from scipy.special import gammaln

from senspy_bayes.design.design import Design
from senspy_bayes.families.base import Family
from senspy_bayes.families.counts import rank_sum
from senspy_bayes.families.parameters import Values
from senspy_bayes.inference.mixed_counts import MixedCounts
from senspy_bayes.numerics import binomial, numpy_ops
from senspy_bayes.numerics.normal import upper_tail
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message

# With fewer trials of one kind, or with so rare an answer, the likelihood root of a 2 × 2 table
# rejects a true null up to twice as often as it should.
_FEW_TRIALS, _FEW_EXPECTED = 50, 5
_MOST_TABLES = 250_000  # That Barnard's test goes through, in about a tenth of a second.
_CRITERIA = np.linspace(-1, 1, 1201)  # Once scaled to their range, about 0.01 apart.
_SAME_SCORE = 2e-4  # Above the error from interpolating between those criteria.

BINOMIAL_LIMITS = {
    "exact": binomial.clopper_pearson,
    "score": binomial.wilson,
    "wald": binomial.wald,
}
LIMIT_NAMES = {
    "exact": "exact (Clopper–Pearson)",
    "score": "continuity-corrected Wilson",
    "wald": "Wald",
}
INTERVALS = (*BINOMIAL_LIMITS, "likelihood")


class CountTest(Protocol):
    @property
    def statistic(self) -> str: ...

    def tails(self, value: float) -> tuple[float, float]:
        """Return the p-values of "the quantity is above `value`" and of "it is below"."""


def all_tails(tests: Sequence[CountTest | None], value: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the `tails` of several tests, with NaN where there is none."""
    above, below = np.array([test.tails(value) if test else (np.nan, np.nan) for test in tests]).T
    return above, below


def is_one_count(family: Family) -> bool:
    """Return whether a condition's data are one binomial count, which gives its one parameter."""
    return (
        family.stimulus_kind == "none"
        and len(family.answers or ()) == 2
        and len(parameters := family.parameters()) == 1
        and parameters[0].name in family.closed_form(np.zeros((1, 1, 1)), np.ones((1, 1, 2)))
    )


def is_two_by_two(family: Family) -> bool:
    """Return whether a condition's data are a 2 × 2 table, with a signed d′ and a criterion."""
    shape = [(p.link.kind, p.size) for p in family.parameters()]
    two_answers = len(family.answers or ()) == 2
    return family.stimulus_kind == "binary" and two_answers and shape == [("identity", None)] * 2


def statistics_for(family: Family) -> tuple[str, ...]:
    """Return the tests that a family's verdicts can use."""
    if is_one_count(family):
        return "exact", "likelihood", "score", "wald"
    if family._protocol_column is not None:
        return "exact", "likelihood"
    if family._rates_distance:
        return "likelihood", "wilcoxon"
    return ("exact", "likelihood", "barnard") if is_two_by_two(family) else ("likelihood",)


def count_test(
    design: Design, quantity: str, counts: np.ndarray, statistic: str | None, limit: float
) -> CountTest | None:
    """Return the test of one condition's counts (kinds of trial, answers).

    `None` stands for the likelihood root. A `statistic` of `None` asks for the default.
    """
    family, trials = design.family, counts.sum(axis=1)
    if family._row_protocols and statistic != "likelihood" and trials.any():
        return MixedCounts(family._row_protocols, counts)
    if statistic == "likelihood" or not trials.all():
        return None
    if is_one_count(family):
        return Binomial(family, quantity, counts[0, 1], trials[0], statistic or "exact")
    if statistic == "wilcoxon":
        return RankSum(counts)
    if not is_two_by_two(family):
        return None
    if statistic == "exact" and not limit:
        return Fisher(counts)
    feasible = np.prod(trials + 1) <= _MOST_TABLES
    if statistic and not feasible:
        raise DataError(
            Message(
                "With {trials:list} trials there are too many possible tables for Barnard's exact "
                "test, and no need of it. Leave out {@statistic}.",
                trials=trials.astype(int),
            )
        )
    rarest = trials.min() * counts.sum(axis=0).min() / trials.sum()
    few = trials.min() < _FEW_TRIALS or rarest < _FEW_EXPECTED
    return Barnard(family, counts) if statistic or (few and feasible) else None


@dataclass(frozen=True)
class Binomial:
    """The exact, score or Wald test of one count."""

    family: Family
    quantity: str
    correct: float
    total: float
    statistic: str = "exact"

    def proportion_at(self, value: float) -> float:
        """Return the share of correct answers at a value of pd or of d′."""
        if self.quantity == "pd" and (chance := self.family.chance) is not None:
            return chance + value * (1 - chance)
        return float(np.exp(_log_probs(self.family, [np.array(value)], np.zeros((1, 1)))[0, 0, 1]))

    def tails(self, value: float) -> tuple[float, float]:
        k, n, pc = self.correct, self.total, self.proportion_at(value)
        if self.statistic == "exact":
            return float(binomial.at_least(k, n, pc)), float(binomial.at_most(k, n, pc))
        z = (k / n - pc) / np.sqrt(k * (n - k) / n**3) if 0 < k < n else np.nan
        if self.statistic == "score":
            z = (k / n - pc) / np.sqrt(pc * (1 - pc) / n)
        return float(upper_tail(np.array(z))), float(upper_tail(np.array(-z)))


@dataclass(frozen=True)
class Fisher:
    """Fisher's exact test, which is of d′ = 0 only."""

    counts: np.ndarray
    statistic = "fisher"

    def tails(self, value: float) -> tuple[float, float]:
        hits, yes, signals = self.counts[1, 1], self.counts[:, 1].sum(), self.counts[1].sum()
        given_margins = scipy.stats.hypergeom(int(self.counts.sum()), int(yes), int(signals))
        return float(given_margins.sf(hits - 1)), float(given_margins.cdf(hits))


@dataclass(frozen=True)
class RankSum:
    """The Wilcoxon-Mann-Whitney test, corrected for ties and continuity. It is of d′ = 0 only."""

    counts: np.ndarray
    statistic = "wilcoxon"

    def tails(self, value: float) -> tuple[float, float]:
        total, sd = rank_sum(*self.counts)
        if not sd:  # All the answers are the same.
            return 1.0, 1.0
        above, below = upper_tail((np.array([total, -total]) - 0.5) / sd)
        return float(above), float(below)


@dataclass(frozen=True)
class Barnard:
    """Barnard's exact unconditional test of any d′, with tables ordered by the score statistic.

    A p-value is the largest, over all criteria, of the chance of a table at least as extreme
    (Suissa and Shuster, 1985). So the test holds its level whatever the criterion.
    """

    family: Family
    counts: np.ndarray
    statistic = "barnard"

    def tails(self, value: float) -> tuple[float, float]:
        # At the ends of this range of criteria, every answer is the same.
        criteria = (6 + abs(value)) * _CRITERIA
        log_probs = _log_probs(self.family, [np.array(value), criteria], np.array([[0.0], [1.0]]))
        noise, signal = self.counts.sum(axis=1).astype(int).tolist()
        scores, alarms, hits = _all_tables(noise, signal, log_probs.tobytes())
        observed = scores[int(self.counts[0, 1]), int(self.counts[1, 1])]
        above, below = (
            min(float(np.vecdot(alarms @ extreme, hits).max()), 1.0)
            for extreme in (scores >= observed - _SAME_SCORE, scores <= observed + _SAME_SCORE)
        )
        return above, below


def _log_probs(family: Family, working: list[np.ndarray], stimulus: np.ndarray) -> np.ndarray:
    """Return (values, kinds of trial, answers) for parameters with identity links."""
    parameters = family.parameters()
    named = {p.name: np.reshape(w, (-1, 1, 1)) for p, w in zip(parameters, working, strict=True)}
    return np.asarray(family.log_probs(numpy_ops, Values(numpy_ops, parameters, named), stimulus))


@lru_cache(maxsize=4)
def _all_tables(noise: int, signal: int, curve: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return every table's score statistic, and by criterion the chances of each row's counts.

    `curve` holds the log-probabilities (criteria, kinds of trial, answers) under the null.
    """
    log_probs, totals = np.frombuffer(curve).reshape(-1, 2, 2), (noise, signal)
    yes = [np.arange(n + 1) for n in totals]
    logliks = [log_probs[:, i] @ np.array([totals[i] - yes[i], yes[i]]) for i in (0, 1)]
    slopes = [np.gradient(each, axis=0) for each in logliks]
    alarms, hits = np.meshgrid(*yes, indexing="ij")

    def slope(place: np.ndarray) -> np.ndarray:
        return slopes[0][place, alarms] + slopes[1][place, hits]

    # Bisection finds each table's best criterion under the null.
    low, high = np.zeros_like(hits), np.full_like(hits, len(log_probs) - 1)
    while (high - low > 1).any():
        rising = slope(middle := (low + high) // 2) > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    with np.errstate(all="ignore"):
        # Between the last two criteria, the slope is taken as linear.
        share = np.nan_to_num(np.clip(slope(low) / (slope(low) - slope(high)), 0, 1))
    rates = np.exp(log_probs[low] + share[..., None, None] * (log_probs[high] - log_probs[low]))
    observed, n = np.stack([alarms, hits], axis=-1), np.array(totals)
    # The score statistic is the root of Pearson's χ² there, with the sign of the excess d′.
    residuals = (observed - n * rates[..., 1]) / np.sqrt(n * rates.prod(axis=-1))
    scores = np.sign(residuals[..., 1] - residuals[..., 0]) * np.linalg.norm(residuals, axis=-1)
    alarm_chances, hit_chances = (
        np.exp(loglik + gammaln(k[-1] + 1) - gammaln(k + 1) - gammaln(k[::-1] + 1))
        for loglik, k in zip(logliks, yes, strict=True)
    )
    return scores, alarm_chances, hit_chances
