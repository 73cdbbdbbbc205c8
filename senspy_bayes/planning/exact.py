"""Exact power and sample size of forced-choice tests with one answer from each assessor.

Power is the binomial probability of reaching the critical count. It rises with n in a saw-tooth,
so bisection could miss the smallest sufficient n. Sample sizes are found by branch and bound
instead, and Hoeffding's inequality says beyond which n no search is needed.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from senspy_bayes.families.forced_choice.protocols import Protocol, get_protocol, null_pc
from senspy_bayes.numerics import binomial
from senspy_bayes.support.arguments import checked_assessors, checked_probability, one_number
from senspy_bayes.support.errors import DataError, warn
from senspy_bayes.support.glossary import described
from senspy_bayes.support.limits import LIMITS
from senspy_bayes.support.messages import Argument, Message, doubt

_LIMIT = LIMITS["assessors in a planned test"]
# A power any nearer to alpha plans nothing, and its search can take minutes.
_LEAST_GAIN = 0.01
_ROUNDING = 1e-9  # Lets α = 0.1 equal β = 1 − 0.9, which is 0.0999… in floating point.


class Truth(NamedTuple):
    """The true proportion correct, with the argument that gave it and its value in words."""

    pc: float
    argument: str
    words: str


class _SampleSizes(NamedTuple):
    """The first n that has the wanted power, and the last n that lacks it."""

    first_enough: int
    last_short: int


@described
def critical_count(
    protocol: str,
    n: int,
    alpha: float = 0.05,
    *,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
    two_sided: bool = False,
    double: bool = False,
) -> int:
    """Return the number of correct answers, out of n, at which the exact test is significant.

    That is the fewest that show a difference, or the most that show similarity, with p ≤ `alpha`.
    With `two_sided` it applies to the larger of the two counts. If n is too small for any count to
    be significant, there is a warning, and the result is a count that cannot occur: n + 1 for a
    difference test and −1 for a similarity test.

    Parameters
    ----------
    n
        The number of assessors.

    Examples
    --------
    >>> critical_count("triangle", 30)
    15
    >>> critical_count("triangle", 60, test="similarity", pd0=0.3)
    25
    """
    plan = _exact_test(get_protocol(protocol, double), alpha, test, d_prime0, pd0, two_sided)
    return plan.critical_count(checked_assessors(n))


@described
def power(
    protocol: str,
    *,
    d_prime: float | None = None,
    n: int,
    alpha: float = 0.05,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
    pd: float | None = None,
    pc: float | None = None,
    two_sided: bool = False,
    double: bool = False,
) -> float:
    """Return the probability that the exact test of n assessors is significant, which is 1 − β.

    It is the binomial probability of reaching `critical_count`: 0, with a warning, if n is too
    small for any count to be significant.

    Parameters
    ----------
    n
        The number of assessors.

    Examples
    --------
    >>> round(power("triangle", d_prime=1, n=70), 3), round(power("tetrad", d_prime=1, n=70), 3)
    (0.38, 0.834)
    """
    task = get_protocol(protocol, double)
    plan, n = _exact_test(task, alpha, test, d_prime0, pd0, two_sided), checked_assessors(n)
    plan.critical_count(n)  # It warns if there is none.
    return float(
        plan.chance(plan.needed(n), n, true_difference(task, d_prime, pd, pc, two_sided).pc)
    )


@described
def sample_size(
    protocol: str,
    *,
    d_prime: float | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    stable: bool = False,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
    pd: float | None = None,
    pc: float | None = None,
    beta: float | None = None,
    two_sided: bool = False,
    double: bool = False,
) -> int:
    """Return the fewest assessors with whom the exact test has the wanted power.

    Parameters
    ----------
    d_prime, pd, pc
        The true difference, as one of d′, the proportion of discriminators and the proportion
        correct.
    power, beta
        The chance of a significant result, by default 0.8, or the risk β = 1 − power of none.
    stable
        Power rises with n in a saw-tooth, so a few more assessors can give less of it. With
        `stable`, the result is the smallest n that has the power together with every larger n.

    Examples
    --------
    >>> sample_size("triangle", d_prime=1), sample_size("triangle", d_prime=1, stable=True)
    (202, 220)
    >>> sample_size("triangle", pd=0.3, beta=0.2), sample_size("2afc", pc=0.65, two_sided=True)
    (40, 90)
    """
    task = get_protocol(protocol, double)
    plan = _exact_test(task, alpha, test, d_prime0, pd0, two_sided)
    truth = true_difference(task, d_prime, pd, pc, two_sided)
    power = wanted_power(power, beta)
    if power < plan.alpha + _LEAST_GAIN:
        raise DataError(
            Message(
                "{@power} ({power:g}) must be at least {least_gain} above {@alpha} ({alpha:g}), "
                "which is how often the test may be significant by chance. A usual choice is 0.8.",
                power=power,
                least_gain=_LEAST_GAIN,
                alpha=plan.alpha,
            )
        )
    side = "above" if test == "difference" else "below"
    if plan.gap(truth.pc) <= 0:
        limit = f"pd0 = {pd0:g}" if pd0 else f"d′ = {d_prime0 or 0:g}"
        raise DataError(
            Message(
                "No number of assessors gives a {test} test that power at {truth}. {argument} "
                "must be {side} the limit of the test, {limit}.",
                test=test,
                truth=truth.words,
                argument=Argument(truth.argument),
                side=side,
                limit=limit,
            )
        )
    size = _fewest_assessors(plan, truth.pc, power, stable=stable)
    if size > _LIMIT:
        raise DataError(
            f"A power of {power:g} at {truth.words} needs more than {_LIMIT:,} assessors, the "
            f"most in a planned test. Plan for a d′ farther {side} the limit of the test, or for "
            "less power."
        )
    if plan.similarity and plan.alpha > 1 - power + _ROUNDING:
        warn(_other_naming(plan, truth.pc, round(1 - power, 10)))
    return size


def fixed_panel(task: Protocol, pc: float, alpha: float, beta: float, *, most: int) -> int:
    """Return the fewest assessors for a difference test, or `most` + 1 if that is too few."""
    test = _ExactTest(task.guess, alpha, similarity=False, two_sided=False)
    return _search(test, pc, 1 - beta, most).first_enough


def _fewest_assessors(plan: "_ExactTest", pc: float, power: float, *, stable: bool) -> int:
    """Return the sample size, or a number above the limit if none within it will do."""
    found = _search(plan, pc, power, _LIMIT)
    if not stable:
        return found.first_enough
    if found.last_short == _LIMIT:
        return _LIMIT + 1
    # A two-sided similarity test can fail on either side, so each side gets half of β.
    one_sided_power = (1 + power) / 2 if plan.two_sided else power
    enough = _surely_enough(plan.gap(pc), plan.tail, one_sided_power)
    return _search(plan, pc, power, enough).last_short + 1


def _other_naming(plan: "_ExactTest", pc: float, beta: float) -> str:
    swapped = replace(plan, alpha=beta)
    n = _search(swapped, pc, 1 - plan.alpha, _LIMIT).first_enough
    return doubt(
        "iso_naming",
        "In a similarity test, {@alpha} ({alpha:g}) is the risk of a false “similar”, and β "
        "({beta:g}) that of missing a true one. A larger α than β looks like the naming of ISO "
        "4120, which has them the other way round. For that, give {@alpha=iso_alpha} and "
        "{@beta=iso_beta}. That plan needs {n:,} assessors, of whom at most {most:,} may be right.",
        alpha=plan.alpha,
        beta=beta,
        iso_alpha=float(f"{beta:g}"),
        iso_beta=float(f"{plan.alpha:g}"),
        most=n - int(swapped.needed(n)),
        n=n,
    )


def wanted_power(power: float | None, beta: float | None) -> float:
    if beta is None:
        return checked_probability("power", 0.8 if power is None else power)
    if power is not None:
        raise DataError(Message("Give {@power} or {@beta}, which is 1 − power, but not both."))
    return 1 - checked_probability("beta", beta)


@dataclass(frozen=True)
class _ExactTest:
    """An exact binomial test against the proportion correct `pc0`.

    A difference test needs many correct answers. A similarity test needs few, which is to say many
    wrong ones. So both are computed as the chance of reaching a least count.
    """

    pc0: float
    alpha: float
    similarity: bool
    two_sided: bool

    @property
    def tail(self) -> float:
        """The size of one tail of the test."""
        return self.alpha / 2 if self.two_sided and not self.similarity else self.alpha

    def gap(self, pc: float) -> float:
        """Return how far a true proportion lies beyond the limit, on the side that passes."""
        return self.pc0 - pc if self.similarity else pc - self.pc0

    def needed(self, n: ArrayLike) -> np.ndarray:
        """Return the fewest correct answers, or for similarity wrong ones, that are significant."""
        return binomial.critical_count(n, 1 - self.pc0 if self.similarity else self.pc0, self.tail)

    def chance(self, needed: ArrayLike, n: ArrayLike, pc: float) -> np.ndarray:
        """Return the chance that n assessors give the `needed` count.

        In a two-sided test, either answer may reach it to show a difference, and both must reach
        it to show similarity.
        """
        correct, wrong = binomial.at_least(needed, n, pc), binomial.at_least(needed, n, 1 - pc)
        if not self.two_sided:
            return wrong if self.similarity else correct
        return np.maximum(correct + wrong - 1, 0) if self.similarity else correct + wrong

    def critical_count(self, n: int) -> int:
        needed = int(self.needed(n))
        if needed > (n // 2 if self.two_sided and self.similarity else n):
            needed = n + 1
            warn(
                doubt(
                    "no_power",
                    "With a panel of {n:,}, no number of correct answers is significant at α = "
                    "{alpha:g}, so the test has no power. Use more assessors.",
                    n=n,
                    alpha=self.alpha,
                )
            )
        return n - needed if self.similarity else needed


def _exact_test(
    task: Protocol,
    alpha: float,
    test: str,
    d_prime0: float | None,
    pd0: float | None,
    two_sided: bool,
) -> _ExactTest:
    if two_sided:
        task.require_two_sides()
    pc0 = null_pc(task, test, d_prime0, pd0)
    return _ExactTest(
        pc0, checked_probability("alpha", alpha), test == "similarity", bool(two_sided)
    )


def true_difference(
    task: Protocol, d_prime: float | None, pd: float | None, pc: float | None, two_sided: bool
) -> Truth:
    given = len([value for value in (d_prime, pd, pc) if value is not None])
    if given != 1:
        raise DataError(
            Message(
                "Give the true difference as one of {@d_prime}, {@pd} and {@pc}; {count} were "
                "given. A similarity test is often planned for {@pd=0}.",
                count=given,
            )
        )
    if d_prime is not None:
        d_prime = one_number(
            "d_prime", d_prime, "0 or more", lambda x: x >= 0 or (two_sided and x < 0)
        )
        return Truth(task.pc(abs(d_prime)), "d_prime", f"d′ = {d_prime:g}")
    if pd is not None:
        pd = one_number("pd", pd, "from 0 to 1 (30% is 0.3)", lambda x: 0 <= x <= 1)
        return Truth(task.pc_from_pd(pd), "pd", f"pd = {pd:g}")
    least = 0 if two_sided else task.guess
    rule = f"from {least:.6g}{'' if two_sided else ', the guessing rate,'} to 1 (65% is 0.65)"
    pc = one_number("pc", pc, rule, lambda x: least <= x <= 1)
    return Truth(max(pc, 1 - pc) if two_sided else pc, "pc", f"pc = {pc:g}")


def _surely_enough(gap: float, alpha: float, power: float) -> int:
    """Return an n from which on the power is certain, for two proportions `gap` apart.

    By Hoeffding's inequality, a sample proportion exceeds its mean by t with a probability of at
    most exp(−2nt²). At this n, the t for `alpha` and the t for 1 − `power` fit into the gap.
    """
    return math.ceil(
        (math.sqrt(-math.log(alpha)) + math.sqrt(-math.log1p(-power))) ** 2 / 2 / gap**2
    )


def _search(plan: _ExactTest, pc: float, power: float, most: int) -> _SampleSizes:
    """Search from 1 to `most` by branch and bound. If no n is enough, the first is most + 1.

    The critical count and the chance of reaching a given count both grow with n. So the ends of
    a range of n bound the power everywhere in it, and only ranges left in doubt are halved.
    """
    first, last_short = most + 1, 0
    low, high = np.array([1]), np.array([most])
    while low.size:
        enough = plan.chance(plan.needed(high), low, pc) >= power
        short = plan.chance(plan.needed(low), high, pc) < power
        first = int(low[enough].min(initial=first))
        last_short = int(high[short].max(initial=last_short))
        doubtful = ~enough & ~short & (low < high) & ((low < first) | (high > last_short))
        low, high = low[doubtful], high[doubtful]
        middle = (low + high) // 2
        low, high = np.r_[low, middle + 1], np.r_[middle, high]
    return _SampleSizes(first, last_short)
