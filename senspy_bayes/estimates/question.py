"""What a verdict is asked."""

from dataclasses import dataclass

from senspy_bayes.arguments import checked_probability, one_of
from senspy_bayes.errors import DataError
from senspy_bayes.families.base import Family
from senspy_bayes.inference.count_tests import statistics_for
from senspy_bayes.inference.hypotheses import Hypothesis
from senspy_bayes.inference.multiplicity import checked_adjust


@dataclass(frozen=True, kw_only=True)
class Question(Hypothesis):
    """A hypothesis about a `quantity`, which with `panel` is the mean over the subjects."""

    quantity: str
    panel: bool = False
    as_d_prime: float | None = None  # The limit as the user gave it, if it was converted.
    statistic: str | None = None  # `None` leaves the choice to the data's shape.


def make_question(
    family: Family,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
    alpha: float = 0.05,
    *,
    statistic: str | None = None,
    adjust: str | None = None,
) -> Question:
    quantity, limit = family.limit(test, d_prime0, pd0)
    if statistic is not None:
        statistic = one_of("statistic", statistic, statistics_for(family))
    return Question(
        test=test,
        limit=limit,
        alpha=checked_probability("alpha", alpha),
        two_sided=bool(family.null and family.null.two_sided),
        adjust=checked_adjust(adjust),
        quantity=quantity,
        panel=family.overdispersed,
        as_d_prime=None if quantity == "d_prime" else d_prime0,
        statistic=statistic,
    )


def refuse_p_values(adjust: str | None, statistic: str | None = None) -> None:
    """Refuse the options that a posterior cannot honour."""
    if checked_adjust(adjust) == "holm":
        raise DataError(
            "Holm's method adjusts p-values, and a posterior has none. Use adjust='simultaneous' "
            "for joint intervals, or fit with method='ml'."
        )
    if statistic is not None:
        raise DataError("`statistic` chooses a test with a p-value. Fit with method='ml' for one.")
