"""Wald's sequential probability ratio test of a proportion, and its exact risks.

The test compares the guessing rate with a higher proportion correct after each answer. Its log
likelihood ratio is linear in the numbers of answers and of correct ones, so it stops at two
parallel lines (Wald, 1945, Annals of Mathematical Statistics 16, 117-186).

Wald's lines only approximate the risks, since a count jumps over a line. The exact risks come from
a recursion over the lattice: the probability of each count that has not yet stopped is carried from
one answer to the next, and what reaches a line is added to that outcome.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, Self

import numpy as np

# A count that lies on a line has reached it, and rounding must not say otherwise.
_ON_THE_LINE = 1e-9
# The recursion ends when the runs still going are this small a share of the smaller risk.
_NEGLIGIBLE = 1e-11
_ROUNDING = 1 + 1e-9  # A risk that equals the one asked for keeps it.


@dataclass(frozen=True)
class Rule:
    """Two lines, and perhaps a cap of `most` answers, at which `count_at_cap` means "different"."""

    slope: float
    lower: float
    upper: float
    most: int | None = None
    count_at_cap: int | None = None

    @classmethod
    def of_wald(cls, pc0: float, pc1: float, alpha: float, beta: float) -> Self:
        wrong = math.log1p(-pc0) - math.log1p(-pc1)
        log_odds = math.log(pc1 / pc0) + wrong
        lower, upper = math.log(beta / (1 - alpha)), math.log((1 - beta) / alpha)
        return cls(wrong / log_odds, lower / log_odds, upper / log_odds)

    def counts(self, n: int) -> tuple[int, int]:
        """Return the most correct answers of n that say "similar", and the fewest for "different".

        >>> Rule(0.5, -1, 1).counts(4)
        (1, 3)
        """
        if n == self.most and self.count_at_cap is not None:
            return self.count_at_cap - 1, self.count_at_cap
        middle = self.slope * n
        return (
            math.floor(middle + self.lower + _ON_THE_LINE),
            math.ceil(middle + self.upper - _ON_THE_LINE),
        )

    def outcome(self, n: int, correct: int) -> str:
        similar, different = self.counts(n)
        if correct >= different:
            return "different"
        return "similar" if correct <= similar else "continue"

    def soonest_end(self, n: int, correct: int) -> int:
        """Return the fewest further answers that could end a run: all wrong, or all right."""
        return next(
            more
            for more in count(1)
            if {self.outcome(n + more, correct + k) for k in (0, more)} != {"continue"}
        )


class Stage(NamedTuple):
    """The runs after n answers. Each array has a row for each true proportion correct.

    `going` has the chance of each count that has not stopped, from `first` upwards. `different` and
    `similar` are the chances of having stopped so.
    """

    n: int
    first: int
    going: np.ndarray
    different: np.ndarray
    similar: np.ndarray


class Risks(NamedTuple):
    """The chances of a false "different" and of a false "similar"."""

    alpha: float
    beta: float


def stages(rule: Rule, pcs: Sequence[float], asked: Risks) -> Iterator[Stage]:
    """Yield the stage after each answer, until the runs that are left no longer matter."""
    right = np.array(pcs)[:, None]
    wrong, negligible = 1 - right, _NEGLIGIBLE * min(asked)
    first, going = 0, np.ones_like(right)
    different = similar = np.zeros(len(pcs))
    for n in count(1):
        after = np.zeros((len(pcs), going.shape[1] + 1))
        after[:, :-1] = going * wrong
        after[:, 1:] += going * right
        most_similar, least_different = rule.counts(n)
        start, stop = max(most_similar + 1 - first, 0), max(least_different - first, 0)
        if start:
            similar = similar + after[:, :start].sum(axis=1)
        if stop < after.shape[1]:
            different = different + after[:, stop:].sum(axis=1)
        first, going = first + start, after[:, start:stop]
        yield Stage(n, first, going, different, similar)
        if going.sum() < negligible:
            return


class Runs(NamedTuple):
    """What a rule does, for each true proportion. `longer[n]` is the chance of going beyond n."""

    different: np.ndarray
    similar: np.ndarray
    longer: np.ndarray

    @property
    def mean_n(self) -> np.ndarray:
        return self.longer.sum(axis=0)

    def beyond(self, n: int) -> np.ndarray:
        return self.longer[min(n, len(self.longer) - 1)]

    def ended_by(self, share: float) -> np.ndarray:
        """Return the fewest answers by which this share of the runs have stopped."""
        return np.argmax(self.longer <= 1 - share, axis=0)


def runs(rule: Rule, pcs: Sequence[float], asked: Risks) -> Runs:
    longer = [np.ones(len(pcs))]
    for stage in stages(rule, pcs, asked):
        longer.append(stage.going.sum(axis=1))
    return Runs(stage.different, stage.similar, np.array(longer))


def keeps(risk: float | np.ndarray, asked: float) -> bool | np.ndarray:
    return risk <= asked * _ROUNDING


class Cap(NamedTuple):
    """A cap, the count that says "different" there, and whether both risks are then kept."""

    most: int
    different_from: int
    keeps_risks: bool


def caps(lines: Rule, pc0: float, pc1: float, asked: Risks) -> Iterator[Cap]:
    """Yield each cap from 1 upwards, for as long as enough runs would reach it to matter."""
    return (_best_cap(lines, stage, asked) for stage in stages(lines, (pc0, pc1), asked))


def even_count(lines: Rule, n: int) -> int:
    """Return the fewest correct answers of n that are likelier with the difference than without."""
    similar, different = lines.counts(n)
    return min(max(math.floor(lines.slope * n + _ON_THE_LINE) + 1, similar + 1), different)


def _best_cap(lines: Rule, stage: Stage, asked: Risks) -> Cap:
    """Choose the count that divides the runs still going at a cap.

    It is the one nearest to `even_count` that keeps both risks. If none does, it is the lowest that
    keeps α, as in a fixed test, or failing that the upper line's.
    """
    null, alternative = stage.going
    # Element k is the risk if "different" takes the count `first` + k or more.
    false_different = stage.different[0] + np.append(np.cumsum(null[::-1])[::-1], 0)
    false_similar = stage.similar[1] + np.append(0, np.cumsum(alternative))
    # The first falls with k and the second rises, so counting finds where each is kept.
    lowest = int(np.count_nonzero(np.logical_not(keeps(false_different, asked.alpha))))
    highest = int(np.count_nonzero(keeps(false_similar, asked.beta))) - 1
    even = even_count(lines, stage.n) - stage.first
    chosen = min(max(min(even, highest), lowest), len(null))
    return Cap(stage.n, stage.first + chosen, lowest <= highest)
