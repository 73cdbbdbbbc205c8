import numpy as np
import pytest
from scipy.stats import norm

import senspy_bayes as sb
from senspy_bayes.engines.llvm.machine import _compile
from senspy_bayes.plots import design_curves


def test_width_and_power_follow_the_variance_components_with_one_compile():
    values, compiled = {"d_prime": 0.3, "sd(d_prime | who)": 0.4}, _compile.cache_info().misses
    table = sb.design_analysis(
        "yesno",
        values,
        subjects=[20, 60],
        trials=40,
        test="difference",
        n_sim=12,
        seed=1,
        draws=250,
    )
    assert _compile.cache_info().misses - compiled <= 1
    within = 2 * norm.cdf(0.15) * norm.sf(0.15) / 40 / norm.pdf(0.15) ** 2
    errors = np.sqrt((0.4**2 + within) / table["subjects"])
    np.testing.assert_allclose(table["width"], 2 * 1.96 * errors, rtol=0.2)
    np.testing.assert_allclose(table["power"], norm.cdf(0.3 / errors - 1.645), atol=0.25)
    np.testing.assert_array_equal(design_curves(table).lines[0].get_ydata(), table["power"])


def test_ml_plans_a_panel_with_the_same_width_and_power():
    values, options = {"d_prime": 0.3, "sd(d_prime | who)": 0.4}, {"n_sim": 10, "seed": 1}
    table = sb.design_analysis(
        "yesno", values, subjects=40, trials=40, test="difference", method="ml", **options
    )
    error = np.sqrt((0.4**2 + 2 * norm.cdf(0.15) * norm.sf(0.15) / 40 / norm.pdf(0.15) ** 2) / 40)
    assert table["width"].item() == pytest.approx(2 * 1.96 * error, rel=0.1)
    assert table["power"].item() == pytest.approx(norm.cdf(0.3 / error - 1.645), abs=0.2)
    assert table["failed"].item() == 0


def test_a_users_own_decision_is_counted():
    panel = {"protocol": "triangle", "mu": 0.5, "gamma": 0.2}
    table = sb.design_analysis(
        "betabin",
        panel,
        subjects=30,
        trials=6,
        method="ml",
        n_sim=30,
        seed=1,
        decision=lambda fit: fit.estimates("mu")["estimate"].item() > 0.5,
    )
    assert table["power"].item() == pytest.approx(0.5, abs=0.25)


def test_a_plan_needs_differences_between_subjects():
    with pytest.raises(sb.DataError, match="Say how subjects differ"):
        sb.design_analysis("yesno", {"d_prime": 1}, subjects=10, trials=10)
