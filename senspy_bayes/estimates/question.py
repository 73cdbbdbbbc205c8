"""What a verdict is asked."""

from dataclasses import dataclass
from math import isfinite

from senspy_bayes.families.base import Family
from senspy_bayes.inference.count_tests import INTERVALS, is_one_count, statistics_for
from senspy_bayes.inference.hypotheses import Hypothesis
from senspy_bayes.inference.multiplicity import checked_adjust
from senspy_bayes.support.arguments import checked_probability, one_number, one_of
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message


@dataclass(frozen=True, kw_only=True)
class Question(Hypothesis):
    """A hypothesis about a `quantity`, which with `panel` is the mean over the subjects."""

    quantity: str
    panel: bool = False
    as_d_prime: float | None = None  # The limit as the user gave it, if it was converted.
    statistic: str | None = None  # `None` leaves the choice to the data's shape.
    interval: str | None = None  # Of one binomial count. `None` leaves it to the test.
    power: float | None = None  # Asks for the panel that would settle an inconclusive result.

    @property
    def is_of_size(self) -> bool:
        """Whether the test is of the distance from 0, on either side."""
        return self.two_sided and not self.signed

    @property
    def limits(self) -> tuple[float, ...]:
        return (-self.limit, self.limit) if self.is_of_size and self.limit else (self.limit,)

    @property
    def tails(self) -> int:
        """How many sides share α. Each of a similarity test's two has the whole of it."""
        return 2 if self.two_sided and self.test == "difference" else 1


def make_question(
    family: Family,
    test: str | None = None,
    d_prime0: float | None = None,
    pd0: float | None = None,
    alpha: float = 0.05,
    *,
    statistic: str | None = None,
    adjust: str | None = None,
    interval: str | None = None,
    alternative: str | None = None,
    power: float | None = None,
) -> Question:
    test = test or ("difference" if alternative else usual_test(d_prime0, pd0))
    two_sided = bool(family.null and family.null.two_sided)
    alternative = _one_side(alternative, test, two_sided)
    quantity, limit = _limit(family, test, d_prime0, pd0, has_sign=bool(alternative))
    if interval is not None:
        interval = one_of("interval", interval, INTERVALS)
        if not is_one_count(family):
            raise DataError(
                Message(
                    "{@interval} is for a forced-choice test of one protocol, without replicates."
                )
            )
    if statistic is not None:
        statistic = one_of("statistic", statistic, statistics_for(family))
    if statistic == "wilcoxon" and limit:
        raise DataError(
            Message("Wilcoxon's test is of d′ = 0 only. For a limit, leave out {@statistic}.")
        )
    return Question(
        test=test,
        limit=limit,
        alpha=checked_probability("alpha", alpha),
        two_sided=two_sided and not alternative,
        alternative=alternative,
        adjust=checked_adjust(adjust),
        quantity=quantity,
        panel=family.overdispersed,
        as_d_prime=None if quantity == "d_prime" else d_prime0,
        statistic=statistic,
        interval=interval,
        power=None if power is None else checked_probability("power", power),
    )


def usual_test(d_prime0: float | None, pd0: float | None) -> str:
    """Return the test that is meant if none is named: a limit is most often one of similarity."""
    return "similarity" if d_prime0 or pd0 else "difference"


def _limit(
    family: Family, test: str, d_prime0: float | None, pd0: float | None, *, has_sign: bool
) -> tuple[str, float]:
    """Return the quantity that is tested, and its limit. That of a one-sided test `has_sign`."""
    if not has_sign:
        return family.limit(test, d_prime0, pd0)
    signed = one_number("d_prime0", d_prime0 or 0, "finite", isfinite)
    quantity, size = family.limit(test, d_prime0 and abs(signed), pd0)
    return quantity, -size if signed < 0 else size


def _one_side(alternative: str | None, test: str, signed: bool) -> str | None:
    if alternative is None:
        return None
    spelt = str(alternative).replace(".", "-").replace("_", "-")
    side = one_of("alternative", spelt, ("two-sided", "greater", "less"))
    if (test != "difference" and side != "two-sided") or not signed:
        raise DataError(
            Message(
                "{@alternative} is for a difference test whose d′ has a sign, as in 2-AC. Leave "
                "it out."
            )
        )
    return None if side == "two-sided" else side


def refuse_p_values(
    adjust: str | None, statistic: str | None = None, interval: str | None = None
) -> None:
    """Refuse the options that a posterior cannot honour."""
    if checked_adjust(adjust) == "holm":
        raise DataError(
            Message(
                "Holm's method adjusts p-values, and a posterior has none. Use "
                "{@adjust='simultaneous'} for joint intervals, or fit with {@method='ml'}."
            )
        )
    if statistic is not None:
        raise DataError(
            Message("{@statistic} chooses a test with a p-value. Fit with {@method='ml'} for one.")
        )
    if interval is not None:
        raise DataError(
            Message("A posterior has its own intervals. For {@interval}, fit with {@method='ml'}.")
        )
