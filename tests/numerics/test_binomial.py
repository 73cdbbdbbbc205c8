from fractions import Fraction
from math import comb

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy import stats

from senspy_bayes.numerics import binomial

chances = st.fractions(Fraction(1, 50), Fraction(49, 50), max_denominator=50)
levels = st.sampled_from(["0.5", "0.1", "0.05", "0.01", "1e-9"]).map(Fraction)


def exact_tails(n, p, test):
    terms = [comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)]
    return [sum(terms[k:] if test == "difference" else terms[: k + 1]) for k in range(n + 1)]


@given(st.integers(1, 40), chances, chances, levels, st.sampled_from(["difference", "similarity"]))
def test_against_rational_arithmetic(n, pc0, pc, alpha, test):
    tails = exact_tails(n, pc0, test)
    found = binomial.p_value(np.arange(n + 1), n, float(pc0), test)
    assert found == approx([float(tail) for tail in tails], rel=1e-11, abs=0)

    significant = [k for k, tail in enumerate(tails) if tail <= alpha]
    critical = min(significant, default=n + 1)
    if test == "similarity":
        critical = max(significant, default=-1)
    assert binomial.critical_count(n, float(pc0), float(alpha), test) == critical

    power = exact_tails(n, pc, test)[critical] if significant else 0
    assert binomial.power(n, float(pc), float(pc0), float(alpha), test) == approx(float(power))


def test_a_p_value_equal_to_alpha_is_significant():
    assert binomial.critical_count(2, 0.1, 0.01) == 2
    assert binomial.critical_count(1, 1 / 20, 0.05) == 1


@pytest.mark.parametrize("alpha", [0.05, 1e-30])
def test_large_and_skewed_cases_broadcast(alpha):
    n, pc0 = np.array([[500], [10**6], [10**9]]), np.array([1e-4, 1 / 3])
    critical = binomial.critical_count(n, pc0, alpha)
    assert (stats.binom.sf(critical - 1, n, pc0) <= alpha).all()
    assert (stats.binom.sf(critical - 2, n, pc0) > alpha).all()


@pytest.mark.parametrize("correct", [0, 1, 9, 10, 19, 20])
def test_the_exact_interval(correct):
    expected = stats.binomtest(correct, 20)
    assert binomial.clopper_pearson(correct, 20, 0.9) == approx(tuple(expected.proportion_ci(0.9)))


def test_certain_outcomes():
    assert list(binomial.at_least([0, 1, 5], 5, 0.0)) == [1, 0, 0]
    assert list(binomial.at_most([0, 4, 5], 5, 1.0)) == [0, 0, 1]
