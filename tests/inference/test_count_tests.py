"""The tests of a yes/no table, against SciPy's and against their own error rates."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import senspy_bayes as sb
from senspy_bayes.inference.count_tests import Barnard

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


def yesno(hits, signals, alarms, noises, **options):
    counts = {"misses": signals - hits, "correct_rejections": noises - alarms}
    return sb.yesno(hits=hits, false_alarms=alarms, **counts, **options)


@pytest.mark.parametrize("table", [(8, 25, 1, 25), (3, 10, 0, 10), (20, 30, 5, 12), (6, 20, 9, 20)])
def test_few_trials_get_barnards_test(table):
    hits, signals, alarms, noises = table
    counts = [[hits, alarms], [signals - hits, noises - alarms]]
    found = yesno(*table)
    assert found["statistic"] == "barnard"
    expected = stats.barnard_exact(counts, alternative="greater", n=256).pvalue
    assert found["p_value"] == approx(expected, rel=2e-3)
    fisher = yesno(*table, statistic="exact")
    assert fisher["p_value"] == approx(stats.fisher_exact(counts, alternative="greater").pvalue)
    assert "Fisher's exact p" in fisher["verdict"]


def test_many_trials_keep_the_likelihood_root_unless_an_answer_is_rare():
    g_test = stats.chi2_contingency([[60, 40], [45, 55]], correction=False, lambda_=0)
    assert yesno(60, 100, 45, 100)["p_value"] == approx(g_test.pvalue / 2)
    assert yesno(3, 100, 0, 100)["statistic"] == "barnard"


@pytest.mark.parametrize("d_prime", [0, 1, -0.7])
def test_the_level_holds_at_any_limit_and_criterion(d_prime):
    noises, signals = 8, 11
    tables = np.array(list(product(range(noises + 1), range(signals + 1))))
    tails = np.array(
        [
            Barnard(sb.YesNo(), np.array([[noises - f, f], [signals - h, h]])).tails(d_prime)
            for f, h in tables
        ]
    )
    rates = ndtr(np.array([-0.5, 0.5]) * d_prime - np.linspace(-2.5, 2.5, 51)[:, None, None])
    errors = stats.binom.pmf(tables, [noises, signals], rates).prod(axis=2) @ (tails <= 0.05)
    assert (errors.max(axis=0) <= 0.05).all()
    assert (errors.max(axis=0) > 0.015).all()


def test_simulated_power_is_that_of_the_same_test():
    rates = ndtr([-0.5, 0.5])
    expected = sum(
        stats.binom.pmf([f, h], 6, rates).prod()
        for f, h in product(range(7), repeat=2)
        if h > f and yesno(h, 6, f, 6)["passed"]
    )
    found = sb.simulate_power("yesno", n=6, d_prime=1, seed=1)
    assert found["statistic"] == "barnard"
    assert found["power"] == approx(expected, abs=3.5 * found["se_power"])
