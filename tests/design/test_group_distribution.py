import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats

import senspy_bayes as sb
from senspy_bayes.design.group_distribution import GroupDistribution, joint_nodes
from senspy_bayes.numerics import numpy_ops


@given(st.floats(0.5, 50), st.lists(st.floats(-30, 30), min_size=1, max_size=4))
def test_the_density_is_the_multivariate_t_and_the_product_of_its_conditionals(nu, values):
    kind, x = GroupDistribution(nu), np.array(values)
    expected = stats.multivariate_t(np.zeros(len(x)), df=nu).logpdf(x)
    assert kind.log_density(numpy_ops, x @ x, len(x)) == pytest.approx(expected)
    steps = [kind.given_earlier(values[:k]) for k in range(len(x))]
    chained = [stats.t(df, 0, scale).logpdf(v) for (df, scale), v in zip(steps, x, strict=True)]
    assert sum(chained) == pytest.approx(expected)


def test_draws_have_the_radius_of_a_multivariate_t():
    drawn = GroupDistribution(4).draw(np.random.default_rng(0), (5000, 3))
    assert stats.kstest((drawn**2).mean(axis=1), stats.f(3, 4).cdf).pvalue > 0.01


@pytest.mark.parametrize(("size", "tolerance"), [(1, 1e-4), (2, 1e-3), (3, 3e-3), (5, 1e-2)])
def test_nodes_integrate_over_a_t(size, tolerance):
    nodes, weights = joint_nodes([(GroupDistribution(4), size)])
    expected = integrate.quad(lambda x: stats.norm.cdf(1 + x) * stats.t(4).pdf(x), -np.inf, np.inf)
    assert weights @ stats.norm.cdf(1 + nodes[:, 0]) == pytest.approx(expected[0], abs=tolerance)


def simulated_panel(d_primes, trials=400):
    rng, rows = np.random.default_rng(3), []
    for who, d in enumerate(d_primes):
        second = rng.binomial(trials, stats.norm.cdf(d / 2**0.5))
        rows.append({"who": f"A{who}", "first": trials - second, "second": second})
    return pd.DataFrame(rows)


def test_one_wild_assessor_leaves_the_scale_of_a_t_near_that_of_the_others():
    others = 1 + 0.3 * stats.norm.ppf((np.arange(19) + 0.5) / 19)
    family, table = (
        sb.PairedComparison(response=["first", "second"]),
        simulated_panel([*others, -3]),
    )

    def scale(priors):
        fit = sb.Model(family, table, subject="who", priors=priors).fit(seed=1)
        return fit.summary().loc["sd(d_prime | who)", "estimate"]

    observed = np.std(2**0.5 * stats.norm.ppf(table["second"][:-1] / 400), ddof=1)
    assert scale({"effect(who)": "StudentT(4)"}) == pytest.approx(observed, rel=0.1)
    assert scale(None) > 2.2 * observed


@pytest.mark.parametrize("prior", ["StudentT(4, 1)", "StudentT(4, sigma=2)", "Cauchy(0, 1)"])
def test_effects_take_no_location_or_scale_of_their_own(prior):
    family = sb.PairedComparison(response=["first", "second"])
    with pytest.raises(sb.DataError, match=r"effect\(who\) must be 'Normal\(\)' or 'StudentT"):
        sb.Model(family, simulated_panel([1, 2]), subject="who", priors={"effect(who)": prior})
