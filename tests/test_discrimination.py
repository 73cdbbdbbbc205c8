import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

import senspy_bayes as sb
from senspy_bayes.discrimination import dod, par2prob_dod, samediff
from tests.helpers import assert_sound, reference

SENSORY = reference("sensory")


def assert_matches(result, case, skip=()):
    for key in (key for key in case if key in result and key not in ("protocol", *skip)):
        precise = not key.startswith(("se_", "ci_", "p_value"))
        # The reference has seven significant digits.
        np.testing.assert_allclose(
            result[key], case[key], atol=1e-4 if precise else 1e-3, rtol=5e-7, err_msg=key
        )


@pytest.mark.parametrize("case", SENSORY["same_different"])
def test_samediff_matches_the_reference(case):
    assert_matches(samediff(*case["counts"]), case)


@pytest.mark.parametrize("case", SENSORY["degree_of_difference"])
def test_dod_matches_the_reference(case):
    assert_matches(dod(case["same_counts"], case["diff_counts"]), case)


@pytest.mark.parametrize("case", SENSORY["two_ac"])
def test_twoac_matches_the_reference(case):
    assert_matches(sb.twoac(case["counts"]), case)


@pytest.mark.parametrize("case", SENSORY["forced_choice"])
def test_discrim_matches_the_reference(case):
    counts = case["correct"], case["total"], case["protocol"]
    assert_matches(sb.discrim(*counts), case)
    likelihood = sb.discrim(*counts, statistic="likelihood")
    assert likelihood["p_value"] == pytest.approx(case["likelihood_p_value"], abs=1e-3)
    similarity = sb.discrim(*counts, test="similarity", pd0=0.4)
    assert similarity["p_value"] == pytest.approx(case["similarity_p_value_at_pd_0.4"], abs=1e-6)


def test_samediff_has_the_documented_keys():
    result = samediff(40, 60, 30, 70)
    assert_matches(
        result,
        {
            "delta": 1.12321,
            "d_prime": 1.12321,
            "tau": 0.74161,
            "ci_delta": [0, 1.75646],
            "p_value": 0.06885,
        },
    )
    assert result["nsamediff"] == 30
    assert result["initial_params"].tolist() == [1, 1]
    assert result["optim_result"].x.tolist() == [result["tau"], result["delta"]]
    assert result["optim_result"].fun == -result["loglik"]
    assert result.delta == result["delta"]
    assert samediff(27, 73, 21, 79)["vcov"][1, 1] == pytest.approx(0.2724, abs=1e-4)


def test_samediff_at_ceiling_is_unbounded_but_its_posterior_is_finite():
    with pytest.warns(sb.FitWarning, match="d′ unbounded"):
        result = samediff(80, 20, 0, 100)
    assert_matches(
        result, {"delta": np.inf, "ci_delta": [4.7046, np.inf], "tau": 1.81239, "se_delta": np.nan}
    )
    assert (result["status"], result["convergence_status"]) == ("unbounded", True)
    with pytest.warns(sb.FitWarning):
        assert_matches(
            dod([80, 20], [0, 100]), {k: result[k] for k in ("d_prime", "ci_d_prime", "loglik")}
        )
    posterior = samediff(80, 20, 0, 100, method="bayes", seed=1)
    assert 4.7 < posterior["delta"] < posterior["ci_delta"][1] < 12
    assert "d_prime" in posterior["idata"]["posterior"]
    assert not {"p_value", "optim_result", "initial_params"} & set(posterior)


@pytest.mark.parametrize(
    "counts", [(5, 0, 0, 0), (-1, 5, 5, 5), (2.5, 5, 5, 5), ("5", 5, 5, 5), (np.nan, 5, 5, 5)]
)
def test_samediff_refuses_bad_counts(counts):
    with pytest.raises(sb.DataError, match=r"nsamesame|two of the four"):
        samediff(*counts)


@pytest.mark.parametrize(
    ("same", "different", "expected"),
    [
        (
            [40, 30, 30],
            [35, 30, 35],
            {"d_prime": 0.67667, "ci_d_prime": [0, 1.30201], "p_value": 0.20686},
        ),
        ([25, 22, 33, 20], [18, 22, 33, 27], {"d_prime": 0.83612, "ci_d_prime": [0, 1.39170]}),
    ],
)
def test_dod_known_answers(same, different, expected):
    result = dod(same, different)
    assert_matches(result, expected)
    np.testing.assert_allclose(np.cumsum(result["tpar"]), result["tau"])
    errors = np.sqrt(np.diag(result["vcov_optim_params"]))
    np.testing.assert_allclose(errors, [*result["se_tpar"], result["se_d_prime"]])
    assert result["ci_tau"].shape == (len(same) - 1, 2)
    expected_counts = par2prob_dod(result["tau"], result["d_prime"]) * 100
    test = stats.power_divergence(
        [*same, *different], expected_counts.ravel(), len(same) + 1, lambda_=0
    )
    assert result["gof_p_value"] == pytest.approx(test.pvalue)


def test_a_reversed_scale_is_never_similar():
    with pytest.warns(sb.FitWarning, match="reversed.*opposite order"):
        result = dod([10, 20, 70], [70, 20, 10], test="similarity", d_prime0=1)
    assert_matches(result, {"d_prime": 0, "ci_d_prime": [0, 0.34953], "tau": [0.74161, 1.19023]})
    assert result["loglik"] == pytest.approx(-210.984, abs=1e-3)
    assert (result["status"], result["passed"]) == ("boundary", False)
    assert result["verdict"].startswith("No verdict")
    with pytest.warns(sb.FitWarning, match="reversed"):
        assert_matches(dod([5, 15, 40, 40], [20, 35, 35, 10]), {"ci_d_prime": [0, 0.416]})


def test_an_empty_category_gives_two_equal_boundaries():
    result, without = dod([30, 0, 20, 10], [10, 0, 20, 30]), dod([30, 20, 10], [10, 20, 30])
    assert_matches(
        result, {k: without[k] for k in ("d_prime", "se_d_prime", "ci_d_prime", "gof_df")}
    )
    assert result["tau"][0] == result["tau"][1] < result["tau"][2]
    assert any("Nobody gave the answer '2'" in note for note in result["notes"])


@pytest.mark.parametrize(("tau", "d_prime"), [([1e-6, 2e-6], 0), ([40, 90], 60), ([0.5, 1], -3)])
def test_poor_starts_change_nothing(tau, d_prime):
    usual = dod([40, 30, 30], [20, 30, 50])
    assert_matches(
        dod([40, 30, 30], [20, 30, 50], tau, d_prime),
        {k: usual[k] for k in ("d_prime", "tau", "ci_d_prime")},
    )
    assert_matches(samediff(40, 60, 30, 70, tau[0], d_prime), {"delta": 1.12321})


def test_a_similarity_test_at_the_profile_limit_has_that_p_value():
    upper = dod([40, 30, 30], [35, 30, 35], conf_level=0.9)["ci_d_prime"][1]
    assert dod([40, 30, 30], [35, 30, 35], test="similarity", d_prime0=upper)[
        "p_value"
    ] == pytest.approx(0.05, abs=1e-4)
    counts = [1, 2, 2, 3, 4, 5, 6, 7, 8, 3], 8, "triangle"
    for corrected in (True, False):
        upper = sb.betabin(*counts, corrected=corrected, conf_level=0.9)["ci_pd"][1]
        result = sb.betabin(*counts, corrected=corrected, test="similarity", pd0=upper)
        assert result["p_value"] == pytest.approx(0.05, abs=1e-4)


def test_par2prob_dod_is_the_closed_form():
    within = [
        stats.norm.cdf((np.array([1, 2]) - d) / 2**0.5)
        - stats.norm.cdf((-np.array([1, 2]) - d) / 2**0.5)
        for d in (0, 1.5)
    ]
    np.testing.assert_allclose(par2prob_dod([1, 2], 1.5).cumsum(axis=1)[:, :2], within)
    np.testing.assert_allclose(*par2prob_dod([1, 2], 0))
    with pytest.raises(sb.DataError, match="increasing"):
        par2prob_dod([2, 1], 1)


def test_forced_choice_known_answers():
    assert_matches(sb.discrim(10, 30, "triangle"), {"d_prime": 0, "ci_d_prime": [0, 1.6117]})
    with pytest.warns(sb.FitWarning, match="unbounded"):
        result = sb.discrim(30, 30, "triangle")
    assert_matches(result, {"d_prime": np.inf, "ci_d_prime": [3.8510, np.inf]})
    assert sb.discrim(10, 30, "hexad")["d_prime"] == pytest.approx(1.212, abs=1e-3)
    result = sb.twoac([5, 0, 15])
    assert_matches(result, {"tau": 0, "d_prime": 0.95387})
    assert 0 < result["ci_d_prime"][0] < 0.95 < result["ci_d_prime"][1] < 2


@pytest.mark.parametrize(
    "options", [{}, {"statistic": "likelihood"}, {"method": "bayes", "engine": "numpy"}]
)
def test_far_below_chance_is_never_similar(options):
    with pytest.warns(sb.FitWarning, match="far below chance"):
        result = sb.discrim(5, 30, "2afc", test="similarity", pd0=0.3, seed=1, **options)
    assert not result["passed"]


def test_two_sided_and_wald_tests():
    result = sb.discrim(8, 30, "2afc", two_sided=True)
    test = stats.binomtest(8, 30)
    assert result["p_value"] == pytest.approx(test.pvalue)
    np.testing.assert_allclose(result["ci_d_prime"], 2**0.5 * stats.norm.ppf(test.proportion_ci()))
    assert (result["passed"], result["critical_count"]) == (True, 21)
    z = (0.5 - 1 / 3) / np.sqrt(0.25 / 30)
    assert sb.discrim(15, 30, "triangle", statistic="Wald")["p_value"] == pytest.approx(
        stats.norm.sf(z)
    )


def test_posterior_probability_and_bayes_factor_match_quadrature():
    def joint(d):
        return stats.halfnorm.pdf(d, scale=2.5) * stats.binom.pmf(
            26, 60, stats.ncf.sf(3, 1, 1, 2 * d * d / 3)
        )

    total = integrate.quad(joint, 0, 8)[0]
    result = sb.discrim(
        26, 60, "triangle", test="similarity", d_prime0=1.2, method="bayes", engine="numpy", seed=1
    )
    assert result["prob_below"] == pytest.approx(
        integrate.quad(joint, 0, 1.2)[0] / total, abs=0.025
    )
    assert result["fit"].bayes_factor() == pytest.approx(
        total / stats.binom.pmf(26, 60, 1 / 3), rel=0.02
    )


@pytest.mark.parametrize("counts", [(40, 60, 30, 70), (50, 50, 50, 50), (80, 20, 0, 100)])
def test_bayes_factor_with_a_nuisance_parameter_matches_quadrature(counts):
    d, tau = np.linspace(0, 15, 1501)[:, None], np.linspace(0.01, 4, 800)
    same = stats.norm.cdf((tau - d) / 2**0.5) - stats.norm.cdf((-tau - d) / 2**0.5)
    likelihood = stats.binom.pmf(counts[0], sum(counts[:2]), same[0]) * stats.binom.pmf(
        counts[2], sum(counts[2:]), same
    )
    by_d = likelihood @ stats.gamma.pdf(tau, 2)
    expected = integrate.trapezoid(by_d * stats.halfnorm.pdf(d[:, 0], scale=2.5), d[:, 0]) / by_d[0]
    fit = samediff(*counts, method="bayes", engine="numpy", seed=1)["fit"]
    assert fit.bayes_factor() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_one_trial_an_assessor_leaves_the_dispersion_unidentified(method):
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        result = sb.betabin([1, 0, 1, 1, 0, 1, 0, 1], 1, "triangle", method=method, seed=1)
    assert (result["status"], "overdispersion γ" in result["notes"][0]) == ("ok", True)
    if method == "ml":
        assert np.isnan(result["gamma"])
        assert result["pc"] == pytest.approx(5 / 8)


def test_betabin_with_many_trials_matches_scipy():
    correct = [430, 520, 610, 700, 480, 555]
    result = sb.betabin(correct, 1200, "triangle", corrected=False)
    bounds = {"n": (1200, 1200), "a": (1, 200), "b": (1, 200)}
    found = stats.fit(stats.betabinom, correct, bounds, optimizer=_seeded).params
    assert result["mu"] == pytest.approx(found.a / (found.a + found.b), abs=1e-4)
    assert result["gamma"] == pytest.approx(1 / (found.a + found.b + 1), abs=1e-4)
    corrected = sb.betabin(correct, 1200, "triangle")
    assert corrected["status"] == "ok"
    assert corrected["pc"] == pytest.approx(result["pc"], abs=0.01)


def _seeded(*arguments, **options):
    from scipy.optimize import differential_evolution

    return differential_evolution(*arguments, **options, rng=1, tol=1e-9)


SMALL = st.sampled_from([0, 0, 1, 2, 3, 7])


@pytest.mark.parametrize(
    ("function", "size"),
    [
        (lambda c: samediff(*c), 4),
        (lambda c: dod(c[:3], c[3:]), 6),
        (sb.twoac, 3),
        (lambda c: sb.discrim(c[0], sum(c), "tetrad"), 2),
        (lambda c: sb.betabin(c[:2], np.add(c[:2], c[2:]), "duotrio"), 4),
    ],
    ids=["samediff", "dod", "twoac", "discrim", "betabin"],
)
@settings(max_examples=30)
@given(data=st.data())
def test_small_tables_give_sound_results(function, size, data):
    assert_sound(function, data.draw(st.lists(SMALL, min_size=size, max_size=size)))


def test_ml_loads_none_of_the_heavy_libraries():
    script = """
import sys, senspy_bayes as sb
sb.dod([40, 30, 30], [35, 30, 35]), sb.samediff(40, 60, 30, 70), sb.discrim(15, 30, "triangle")
sb.yesno(hits=8, misses=2, false_alarms=3, correct_rejections=7)
print(sb.psychometric([1, 2, 3, 4], [0, 1, 0, 1], lapse=0, n_boot=20), file=sys.stderr)
heavy = {"pymc", "pytensor", "arviz", "nutpie", "llvmlite", "matplotlib"}
print(sorted(heavy & set(sys.modules)))
sb.psychometric([1, 2, 3, 4], [0, 1, 0, 1])  # A lapse rate brings several peaks, and compiled code.
print(sorted(heavy & set(sys.modules)))
"""
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert found.stdout == "[]\n['llvmlite']\n"


def test_two_ac_tests_d_prime0_from_both_sides():
    limits = sb.twoac([20, 20, 60])["ci_d_prime"]
    below, above = (sb.twoac([20, 20, 60], d_prime0=limit, alpha=0.06) for limit in limits)
    assert [below["p_value"], above["p_value"]] == pytest.approx([0.05, 0.05], abs=1e-4)
    assert (below["passed"], above["passed"]) == (True, False)


def test_an_undefined_wald_test_gives_no_verdict():
    with pytest.warns(sb.FitWarning):
        assert sb.discrim(30, 30, "triangle", statistic="wald")["verdict"].startswith("No verdict")
