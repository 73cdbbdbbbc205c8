"""Planning by pd or pc, on one side or two, against sums over every possible count."""

import numpy as np
import pytest
from scipy.stats import binom

import senspy_bayes as sb
from senspy_bayes.planning.size_table import sample_size_table


def two_sided_power(n, pc, test, pc0):
    k = np.arange(n + 1)
    larger = np.maximum(k, n - k)
    p = 2 * binom.sf(larger - 1, n, pc0) if test == "difference" else binom.cdf(larger, n, pc0)
    return binom.pmf(k, n, pc)[p <= 0.05].sum()


def test_the_sizes_that_the_standards_print():
    assert sb.sample_size("2afc", pc=0.65, two_sided=True) == 90
    assert sb.sample_size("2afc", pc=0.35, two_sided=True, beta=0.2) == 90
    assert sb.sample_size("triangle", pd=0.3) == 40
    assert sb.power("triangle", pc=0.5, n=30) == pytest.approx(binom.sf(14, 30, 0.5))


@pytest.mark.parametrize(
    ("test", "pd0", "pc"),
    [("difference", 0, 0.7), ("difference", 0.2, 0.8), ("similarity", 0.4, 0.5),
     ("similarity", 0.5, 0.55)],
)  # fmt: skip
def test_two_sided_plans_match_enumeration(test, pd0, pc):
    plan = {"pc": pc, "test": test, "pd0": pd0, "two_sided": True}
    powers = np.array([two_sided_power(n, pc, test, 0.5 + pd0 / 2) for n in range(1, 160)])
    assert sb.sample_size("2afc", **plan) == 1 + np.argmax(powers >= 0.8)
    assert sb.sample_size("2afc", **plan, stable=True) == 2 + np.flatnonzero(powers < 0.8)[-1]
    assert sb.power("2afc", n=41, **plan) == pytest.approx(powers[40])


def test_each_row_of_a_table_holds_both_risks():
    table = sample_size_table("tetrad", test="similarity", alpha=[0.05, 0.1])
    assert len(table) == 5 * 2 * 3
    count, n, limit = table["critical_count"], table["n"], (1 + 2 * table["pd0"]) / 3
    assert (binom.cdf(count, n, limit) <= table["alpha"]).all()
    assert (binom.cdf(count + 1, n, limit) > table["alpha"]).all()
    assert (binom.cdf(count, n, 1 / 3) >= 1 - table["beta"]).all()


def test_a_table_of_critical_counts():
    assert list(sample_size_table("triangle", n=[18, 24, 30])["critical_count"]) == [10, 13, 15]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one of `d_prime`, `pd` and `pc`"),
        ({"pd": 0.3, "d_prime": 1}, "2 were given"),
        ({"pd": 30}, "30% is 0.3"),
        ({"pc": 0.2}, "guessing rate"),
        ({"pd": 0.3, "power": 0.8, "beta": 0.1}, "not both"),
        ({"pd": 0.3, "two_sided": True}, "Only a 2-AFC"),
    ],
)
def test_bad_plans_are_refused(arguments, message):
    with pytest.raises(sb.DataError, match=message):
        sb.sample_size("triangle", **arguments)
