from itertools import product

import numpy as np
import pytest
from scipy import stats

import senspy_bayes as sb


def assert_near(found, expected):
    assert abs(found["power"] - expected) < 3.5 * found["se_power"]


@pytest.mark.parametrize(
    "options", [{"d_prime": 1.2}, {"d_prime": 0.3, "test": "similarity", "pd0": 0.25}]
)
def test_forced_choice_has_its_exact_power(options):
    assert_near(
        sb.simulate_power("tetrad", n=40, seed=1, **options), sb.power("tetrad", n=40, **options)
    )


@pytest.mark.parametrize(
    ("task", "values", "rates"),
    [
        ("yesno", {"d_prime": 0.7, "criterion": 0.2}, stats.norm.cdf([-0.55, 0.15])),
        (
            "samediff",
            {"d_prime": 1.6, "tau": 1.0},
            1 - np.diff(stats.norm.cdf((np.array([-1, 1]) - [[0], [1.6]]) / 2**0.5)).ravel(),
        ),
        (
            "dod",
            {"d_prime": 1.6, "tau": [1.0]},
            1 - np.diff(stats.norm.cdf((np.array([-1, 1]) - [[0], [1.6]]) / 2**0.5)).ravel(),
        ),
    ],
)
def test_two_rates_have_the_power_of_a_one_sided_g_test(task, values, rates):
    n, expected = 25, 0.0
    for low, high in product(range(n + 1), repeat=2):
        if high > low:
            table = [[low, n - low], [high, n - high]]
            p_value = stats.chi2_contingency(table, correction=False, lambda_=0).pvalue / 2
            expected += (p_value <= 0.05) * stats.binom.pmf([low, high], n, rates).prod()
    assert_near(sb.simulate_power(task, n=n, seed=1, statistic="likelihood", **values), expected)


def test_twoac_has_the_power_of_a_g_test_of_the_two_preferences():
    n, expected = 40, 0.0
    probs = np.diff(np.r_[0, stats.norm.cdf((np.array([-0.4, 0.4]) - 0.5) / 2**0.5), 1])
    for first, second in product(range(n + 1), repeat=2):
        if 0 < first + second <= n:
            p_value = stats.power_divergence([first, second], lambda_=0).pvalue
            expected += (p_value <= 0.05) * stats.multinomial.pmf(
                [first, n - first - second, second], n, probs
            )
    assert_near(sb.simulate_power("twoac", n=n, d_prime=0.5, tau=0.4, seed=1), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task": "dod", "d_prime": 1}, "needs 'tau'"),
        ({"task": "dod", "d_prime": 1, "tau": [2, 1]}, "increasing"),
        ({"task": "samediff", "dprime": 1, "tau": 1}, "Did you mean 'd_prime'"),
        ({"task": "yesno", "d_prime": 1, "n_sim": 10**9}, "Too many simulations"),
    ],
)
def test_bad_plans(arguments, message):
    with pytest.raises(sb.DataError, match=message):
        sb.simulate_power(n=50, **arguments)
