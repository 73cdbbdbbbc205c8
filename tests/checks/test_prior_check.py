from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.checks.priors.faults import data_conflicts
from senspy_bayes.checks.priors.implications import PriorDraws
from senspy_bayes.plots import figure_of
from tests.commands import command  # noqa: F401
from tests.examples import TASKS, hierarchical, simulated

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
SHARES = [0.5, 0.025, 0.975]
YES_NO = sb.YesNo(stimulus="old", response=["no", "yes"])
# d′ is 1.68, and the criterion 0.
ONE = {"old": [0, 1], "no": [80, 20], "yes": [20, 80]}
TWO = {"light": ["dim"] * 2 + ["bright"] * 2, "old": [0, 1] * 2}
TWO |= {"no": [120, 80, 180, 20], "yes": [80, 120, 20, 180]}


def _quantiles(check, name):
    return check.table.set_index("name").loc[name, ["median", "lower", "upper"]].to_numpy(float)


def _kinds(check):
    return [each.kind for each in check.sentences]


def test_d_prime_and_the_rates_have_the_quantiles_of_the_priors():
    priors = {"d_prime": "Normal(1.5, 0.6)", "criterion": "Normal(0.2, 0.4)"}
    check = sb.Model(YES_NO, ONE, priors=priors).check(seed=1)
    z = stats.norm.ppf(SHARES)
    np.testing.assert_allclose(_quantiles(check, "d_prime"), 1.5 + 0.6 * z, atol=0.04)
    # z(H) = d′/2 − c and z(F) = −d′/2 − c are normal, with an SD of √(0.3² + 0.4²).
    for name, mean in (("hit_rate", 0.55), ("false_alarm_rate", -0.95)):
        np.testing.assert_allclose(
            _quantiles(check, name), stats.norm.cdf(mean + z / 2), atol=0.012
        )
    assert check.ok
    assert repr(check) == repr(sb.Model(YES_NO, ONE, priors=priors).check(seed=1))


def test_the_proportion_correct_is_the_psychometric_function_of_the_prior():
    family = sb.ForcedChoice("2afc", response="correct", trials="n")
    check = sb.Model(family, {"correct": [40], "n": [50]}).check(seed=1)
    expected = stats.norm.cdf(stats.halfnorm.ppf(SHARES, scale=2.5) / 2**0.5)
    np.testing.assert_allclose(_quantiles(check, "pc"), expected, atol=0.008)


def test_a_threshold_and_the_jnd_have_the_quantiles_of_the_priors():
    family = sb.Psychometric(stimulus="x", response="yes", trials="n", lapse=0)
    table = {"x": [1, 3, 5, 7], "yes": [1, 6, 14, 19], "n": [20] * 4}
    priors = {"location": "Normal(4, 1)", "scale": "LogNormal(0, 0.3)"}
    check = sb.Model(family, table, priors=priors).check(seed=1)
    np.testing.assert_allclose(_quantiles(check, "bias"), stats.norm.ppf(SHARES, 4), atol=0.06)
    jnd = np.log(3) * stats.lognorm.ppf(SHARES, 0.3)
    np.testing.assert_allclose(_quantiles(check, "jnd"), jnd, rtol=0.02)


def test_conditions_with_priors_of_their_own_get_rows_of_their_own():
    priors = {"d_prime[light=dim]": "Normal(1, 0.6)", "d_prime[light=bright]": "Normal(2, 0.8)"}
    check = sb.Model(YES_NO, TWO, "light", priors=priors).check(seed=1)
    rows = check.table[check.table["name"] == "d_prime"].set_index("where")["median"]
    assert rows.to_dict() == pytest.approx({"dim": 1, "bright": 2}, abs=0.03)
    assert "dim minus bright" in repr(check)
    expected = stats.norm.ppf(SHARES, -1, 1)
    np.testing.assert_allclose(_quantiles(check, "d_prime: light"), expected, atol=0.06)


@pytest.mark.parametrize("name", ["yesno", "pairs"])
def test_two_people_differ_by_a_half_normal_of_root_two_sds(name):
    family, table = simulated(name, subjects=6)
    model = sb.Model(family, table, subject="who", priors={"sd": "Uniform(0.499, 0.501)"})
    expected = stats.halfnorm.ppf(SHARES, scale=0.5 * 2**0.5)
    np.testing.assert_allclose(
        _quantiles(model.check(seed=1), "d_prime | who"), expected, atol=0.04
    )


@pytest.mark.parametrize(
    ("table", "formula", "priors", "words"),
    [
        (ONE, None, {"d_prime": "Normal(5, 0.2)"}, "answers like these"),
        (ONE, None, {"d_prime": "Normal(0, 0.1)"}, "answers like these"),
        (
            TWO,
            "light",
            {"d_prime[light=bright]": "Normal(0, 0.1)"},
            "answers like those for bright",
        ),
        (
            TWO,
            "light",
            dict.fromkeys(["coef(d_prime)", "coef(criterion)"], "Normal(0, 0.01)"),
            "difference between bright and dim",
        ),
    ],
)
def test_one_prior_that_rules_out_the_data_is_found_among_wide_ones(table, formula, priors, words):
    model = sb.Model(YES_NO, table, formula, priors=priors)
    check = model.check(seed=1)
    assert (check.ok, _kinds(check)[0]) == (False, "priors_rule_out_data")
    assert words in check.sentences[0]
    assert "rule out" in check.headline
    assert not model.fit("map").check(prior=True, seed=1).ok


def test_a_prior_that_piles_up_on_absurd_values_is_named_with_its_chance():
    check = sb.Model(YES_NO, ONE, priors={"d_prime": "Normal(0, 20)"}).check(seed=1)
    (found,) = (each for each in check.sentences if each.kind == "priors_absurd")
    assert "d′ below -10 or above 10" in found
    chance = float(found.values["chance"].rstrip("%")) / 100
    assert chance == pytest.approx(2 * stats.norm.sf(0.5), abs=0.015)
    assert not check.ok


def test_many_like_conditions_with_priors_of_their_own_raise_no_alarm():
    table = pd.DataFrame(ONE).merge(pd.DataFrame({"product": range(60)}), how="cross")
    assert sb.Model(YES_NO, table, "C(product)").check(seed=1).ok


@pytest.mark.slow
def test_the_defaults_of_many_predictors_added_up_raise_no_alarm():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.choice(list("pqr"), 300) for name in "abcd"})
    table = table.assign(age=rng.normal(40, 10, 300), old=rng.integers(2, size=300))
    table["said"] = (rng.standard_normal(300) + 1.5 * table["old"] > 0.75).astype(int)
    model = sb.Model(sb.YesNo(stimulus="old", response="said"), table, "a + b + c + d + age")
    assert model.check(seed=1).ok


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_the_defaults_pass_and_can_be_drawn_for_every_family(name):
    check = (model := hierarchical(name)).check(seed=1)
    assert check.ok
    assert np.isfinite(check.table[["median", "lower", "upper"]]).all(axis=None)
    assert "<table" in check._repr_html_()
    figure = figure_of(model.plot(name=check.table["name"].iloc[-1], seed=1))
    assert any(ax.has_data() for ax in figure.axes)


@pytest.mark.slow
def test_data_from_the_priors_are_seldom_said_to_conflict_with_them():
    rng = np.random.default_rng(0)
    design = sb.Model(YES_NO, TWO, "light", priors={"d_prime": "Normal(1, 0.5)"}).design
    points, alarms = PriorDraws.of(design, rng).points, 0
    for _ in range(300):
        # The cells are in order of the light, and then of the stimulus.
        z = np.outer(rng.normal(1, 0.5, 2), [-0.5, 0.5]) - rng.normal(0, 1.5, (2, 1))
        yes = rng.binomial(200, stats.norm.cdf(z.ravel()))
        cells = replace(design.cells, counts=np.c_[200 - yes, yes].astype(float))
        alarms += len(data_conflicts(replace(design, cells=cells), points, rng))
    assert alarms <= 5


@pytest.mark.slow
def test_a_pymc_prior_has_its_own_quantiles():
    check = sb.Model(YES_NO, ONE, priors={"d_prime": "Laplace(1, 0.5)"}).check(seed=1)
    np.testing.assert_allclose(
        _quantiles(check, "d_prime"), stats.laplace.ppf(SHARES, 1, 0.5), atol=0.08
    )


def test_the_plot_draws_one_panel_on_given_axes_and_refuses_what_it_lacks():
    from matplotlib.figure import Figure

    model, ax = sb.Model(YES_NO, ONE, priors={"d_prime": "Normal(1, 1)"}), Figure().subplots()
    assert model.plot("prior", name="d_prime", seed=1, ax=ax) is ax
    (interval,) = (line for line in ax.lines if line.get_gid() == "interval")
    np.testing.assert_allclose(interval.get_xdata(), [-0.96, 2.96], atol=0.06)
    rates = model.plot(name="answers", seed=1, ax=Figure().subplots())
    (data,) = (line for line in rates.lines if line.get_gid() == "data")
    np.testing.assert_allclose(data.get_xydata(), [[0.2, 0.8]])
    with pytest.raises(sb.DataError, match="Did you mean 'd_prime'"):
        model.plot(name="dprime")
    with pytest.raises(sb.DataError, match="only the plot 'prior'"):
        model.plot("roc")
    with pytest.raises(sb.DataError, match="5 panels"):
        model.plot(ax=ax)


def test_the_command_line_checks_the_priors_without_fitting(command, tmp_path):  # noqa: F811
    pd.DataFrame(ONE).to_csv(tmp_path / "one.csv", index=False)
    words = "fit yesno one.csv --stimulus old --response no,yes --check-priors --seed 1"
    assert command(words).out.startswith("Prior check: the priors allow")
    found = command(words, "--json", "--prior", "d_prime=Normal(5, 0.2)").json["prior_check"]
    assert (found["ok"], found["rows"][0]["median"]) == (False, pytest.approx(5, abs=0.02))
    assert command(words, "--out", "results").status == 2
    assert not (tmp_path / "results").exists()
