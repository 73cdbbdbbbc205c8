"""Exact power and sample size of forced-choice tests with one answer from each assessor."""

import math

import numpy as np

from senspy_bayes.arguments import checked_assessors, checked_probability, one_number
from senspy_bayes.errors import DataError, warn
from senspy_bayes.families.forced_choice.protocols import null_pc, proportion_correct
from senspy_bayes.limits import LIMITS
from senspy_bayes.numerics import binomial

_LIMIT = LIMITS["assessors in a planned test"]
# A power any nearer to alpha plans nothing, and its search can take minutes.
_LEAST_GAIN = 0.01


def critical_count(
    protocol: str,
    n: int,
    alpha: float = 0.05,
    *,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
) -> int:
    """Return the number of correct answers, out of n, at which the exact test is significant.

    That is the fewest that show a difference, or the most that show similarity, with p ≤ `alpha`.
    If n is too small for any count to do so, there is a warning, and the result is a count that
    cannot occur: n + 1 for a difference test and −1 for a similarity test.

    >>> critical_count("triangle", 30)
    15
    >>> critical_count("triangle", 60, test="similarity", pd0=0.3)
    25
    """
    pc0 = null_pc(protocol, test, d_prime0, pd0)
    n, alpha = checked_assessors(n), checked_probability("alpha", alpha)
    count = int(binomial.critical_count(n, pc0, alpha, test))
    if not 0 <= count <= n:
        warn(
            f"With n = {n:,}, no number of correct answers is significant at alpha = {alpha:g}, "
            "so the test has no power. Use more assessors."
        )
    return count


def power(
    protocol: str,
    *,
    d_prime: float,
    n: int,
    alpha: float = 0.05,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
) -> float:
    """Return the probability that the exact test is significant when the true d′ is `d_prime`.

    It is the binomial probability of reaching `critical_count`: 0, with a warning, if n is too
    small for any count to be significant.

    >>> round(power("triangle", d_prime=1, n=70), 3), round(power("tetrad", d_prime=1, n=70), 3)
    (0.38, 0.834)
    """
    count = critical_count(protocol, n, alpha, test=test, d_prime0=d_prime0, pd0=pd0)
    return float(binomial.p_value(count, n, _true_pc(protocol, d_prime), test))


def sample_size(
    protocol: str,
    *,
    d_prime: float,
    power: float = 0.8,
    alpha: float = 0.05,
    stable: bool = False,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
) -> int:
    """Return the fewest assessors with whom the exact test has the wanted power.

    Power rises with n in a saw-tooth, so a few more assessors can give less of it. With `stable`,
    the result is the smallest n that has the power together with every larger n.

    >>> sample_size("triangle", d_prime=1), sample_size("triangle", d_prime=1, stable=True)
    (202, 220)
    """
    pc0, pc = null_pc(protocol, test, d_prime0, pd0), _true_pc(protocol, d_prime)
    alpha = checked_probability("alpha", alpha)
    power = checked_probability("power", power)
    if power < alpha + _LEAST_GAIN:
        raise DataError(
            f"`power` ({power:g}) must be at least {_LEAST_GAIN} above `alpha` ({alpha:g}), "
            "which is how often the test may be significant by chance. A usual choice is 0.8."
        )
    side = "above" if test == "difference" else "below"
    if test == "similarity":
        # Few correct answers are many wrong ones, so one search serves both tests.
        pc0, pc = 1 - pc0, 1 - pc
    if pc <= pc0:
        limit = f"pd0 = {pd0:g}" if pd0 else f"d′ = {d_prime0 or 0:g}"
        raise DataError(
            f"No number of assessors gives a {test} test that power at d′ = {d_prime:g}. "
            f"`d_prime` must be {side} the limit of the test, {limit}."
        )

    size, last_short = _search(pc0, pc, alpha, power, _LIMIT)
    if stable and last_short < _LIMIT:
        size = _search(pc0, pc, alpha, power, _surely_enough(pc - pc0, alpha, power))[1] + 1
    if size > _LIMIT or (stable and last_short == _LIMIT):
        raise DataError(
            f"A power of {power:g} at d′ = {d_prime:g} needs more than {_LIMIT:,} assessors, the "
            f"most in a planned test. Plan for a d′ farther {side} the limit of the test, or for "
            "less power."
        )
    return size


def _true_pc(protocol: str, d_prime: float) -> float:
    d_prime = one_number("d_prime", d_prime, "0 or more", lambda x: x >= 0)
    return proportion_correct(protocol, d_prime)


def _surely_enough(gap: float, alpha: float, power: float) -> int:
    """Return an n from which on the power is certain, for two proportions `gap` apart.

    By Hoeffding's inequality, a sample proportion exceeds its mean by t with a probability of at
    most exp(−2nt²). At this n, the t for `alpha` and the t for 1 − `power` fit into the gap.
    """
    return math.ceil(
        (math.sqrt(-math.log(alpha)) + math.sqrt(-math.log1p(-power))) ** 2 / 2 / gap**2
    )


def _search(pc0: float, pc: float, alpha: float, power: float, most: int) -> tuple[int, int]:
    """Return the first n up to `most` that has the power (or most + 1), and the last without it.

    The critical count and the chance of reaching a given count both grow with n. So the ends of
    a range of n bound the power everywhere in it, and only ranges left in doubt are halved.
    """
    first, last_short = most + 1, 0
    low, high = np.array([1]), np.array([most])
    while low.size:
        enough = binomial.at_least(binomial.critical_count(high, pc0, alpha), low, pc) >= power
        short = binomial.at_least(binomial.critical_count(low, pc0, alpha), high, pc) < power
        first = int(low[enough].min(initial=first))
        last_short = int(high[short].max(initial=last_short))
        doubtful = ~enough & ~short & (low < high) & ((low < first) | (high > last_short))
        low, high = low[doubtful], high[doubtful]
        middle = (low + high) // 2
        low, high = np.r_[low, middle + 1], np.r_[middle, high]
    return first, last_short
