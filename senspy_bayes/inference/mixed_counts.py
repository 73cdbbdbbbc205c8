"""Exact tests and limits of one d′, from the counts of several forced-choice protocols.

The statistic is the number correct, with each answer weighted by how much its protocol says about
d′. It is a sum of scaled binomials, whose distribution is their convolution. The weights are fixed
and positive, so the statistic rises with d′ and its tails are exact at any limit. For one protocol
this is the binomial test, and its limits are Clopper and Pearson's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy
from scipy.special import gammaln, logit, xlog1py, xlogy

from senspy_bayes.families.forced_choice.protocols import Protocol

# The weights are the log odds ratios of a right answer at this d′ against guessing, which makes
# the test the most powerful one there (Neyman and Pearson). Most tests are planned for about this.
_USUAL_D_PRIME = 1.25
_HEAVIEST = 8  # Weights are rounded to whole numbers up to this, so that their sums lie on a grid.
_REACH = 12  # In SDs. A binomial's tails beyond that, below 1e-30, are left out.
_MOST_PRODUCTS = 1e7  # A longer convolution is done by FFT, whose tails are good to about 1e-15.
_FARTHEST = 40.0  # The search for a limit ends here, where every answer is right.


@dataclass(frozen=True)
class MixedCounts:
    """The wrong and right answers, as (protocols, 2), under each of some `tasks`."""

    tasks: Sequence[Protocol]
    counts: np.ndarray

    @property
    def statistic(self) -> str:
        return "exact" if len(self._used) == 1 else "weighted"

    @cached_property
    def _used(self) -> list[tuple[Protocol, int, int, int]]:
        """Each protocol that has trials, with its weight, its number correct and its total."""
        whole = np.rint(self.counts).astype(np.int64).tolist()
        used = [(t, k, k + wrong) for t, (wrong, k) in zip(self.tasks, whole, strict=True)]
        used = [each for each in used if each[2]]
        weights = _weights(tuple(task for task, *_ in used))
        return [(task, w, k, n) for w, (task, k, n) in zip(weights, used, strict=True)]

    def tails(self, value: float) -> tuple[float, float]:
        """Return the chances, at a d′, of doing at least as well and of doing no better."""
        return self.tails_at([float(task.pc(value)) for task, *_ in self._used])

    def tails_at(self, pcs: Sequence[float]) -> tuple[float, float]:
        """Return the same at the proportions correct of the protocols that have trials."""
        chances, place = np.ones(1), 0
        for (_, weight, correct, total), pc in zip(self._used, pcs, strict=True):
            least, own = _binomial(total, pc)
            spaced = np.zeros(weight * (len(own) - 1) + 1)
            spaced[::weight] = own
            chances, place = _convolved(chances, spaced), place + weight * (correct - least)
        chances /= chances.sum()
        above, below = chances[max(place, 0) :].sum(), chances[: max(place + 1, 0)].sum()
        return min(float(above), 1.0), min(float(below), 1.0)

    def limits(self, level: float, estimate: float) -> tuple[float, float]:
        """Return the values of d′ at which either tail is half of 1 − `level`.

        The likelihood weighs the protocols otherwise, so odd answers could put its `estimate`
        outside them. They are then widened to hold it.
        """
        tail = (1 - level) / 2

        def root(side: int, sign: int) -> float:
            def excess(d_prime: float) -> float:
                return sign * (self.tails(d_prime)[side] - tail)

            if excess(0.0) >= 0:
                return 0.0
            high = next((d for d in (2.0, 5.0, _FARTHEST) if excess(d) > 0), None)
            return np.inf if high is None else scipy.optimize.brentq(excess, 0, high, xtol=1e-7)

        return float(np.fmin(root(0, 1), estimate)), float(np.fmax(root(1, -1), estimate))


@lru_cache(maxsize=256)
def _weights(tasks: tuple[Protocol, ...]) -> list[int]:
    gains = np.array([logit(task.pc(_USUAL_D_PRIME)) - logit(task.guess) for task in tasks])
    whole = np.maximum(np.rint(_HEAVIEST * gains / gains.max(initial=0)), 1).astype(int)
    return list((whole // np.gcd.reduce(whole)).tolist())


def _binomial(total: int, pc: float) -> tuple[int, np.ndarray]:
    """Return the least count that matters, and the probabilities from there upwards."""
    reach = _REACH * (np.sqrt(total * pc * (1 - pc)) + _REACH)
    k = np.arange(max(int(total * pc - reach), 0), min(int(total * pc + reach), total) + 1)
    ways = gammaln(total + 1) - gammaln(k + 1) - gammaln(total - k + 1)
    return int(k[0]), np.exp(ways + xlogy(k, pc) + xlog1py(total - k, -pc))


def _convolved(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if len(a) * len(b) <= _MOST_PRODUCTS:
        return np.convolve(a, b)
    return np.asarray(np.maximum(scipy.signal.fftconvolve(a, b), 0))
