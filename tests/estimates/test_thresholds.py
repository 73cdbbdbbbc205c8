"""Thresholds, their likelihood intervals, and their means over subjects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import senspy_bayes as sb
from calibration.staircase_runs import PERFORMANCES, brute_force_interval, staircase
from tests.helpers import ROOT, study

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
CASES = ROOT / "tests" / "cases"
OGIVE = sb.Psychometric(stimulus="level", response="right", sigmoid="normal", guess=0.5, lapse=0)


def profiled(table):
    """Return a staircase's fit with the profile intervals that it withholds from users."""
    fit = sb.Model(OGIVE, table).fit("ml")
    return replace(fit, inference=replace(fit.inference, gives_intervals=True))


def test_neighbouring_performances_have_neighbouring_intervals():
    fit = profiled(CASES / "staircase.csv")
    found = fit.threshold([0.75, 0.7501, 0.794])
    assert list(found) == ["performance", "estimate", "sd", "lower", "upper"]
    expected = [[2.02, 5.99], [2.02, 5.99], [3.02, 6.08]]
    assert found[["lower", "upper"]].to_numpy() == approx(np.array(expected), abs=0.012)
    assert "performance" not in fit.threshold(0.75)


@pytest.mark.parametrize("method", ["ml", "map"])
def test_a_short_staircase_has_no_interval_by_any_route(method, tmp_path):
    rng = np.random.default_rng(2)
    short, long = staircase(0.5, 60, rng), staircase(0.5, 600, rng)
    counted = short.groupby("level", as_index=False)["right"].agg(right="sum", n="size")
    with pytest.warns(sb.FitWarning, match="none is given. Use method='bayes'"):
        fit = sb.Model(OGIVE, short).fit(method)
    fit.save(tmp_path / "fit.nc")
    same = sb.Model(replace(OGIVE, trials="n"), counted).fit(method)
    for each in (fit, same, sb.load(tmp_path / "fit.nc")):
        row = each.threshold(0.75).iloc[0]
        assert np.isfinite(row["estimate"])
        assert row[["lower", "upper"]].isna().all()
    with pytest.raises(sb.DataError, match="too few for a bootstrap"):
        fit.bootstrap(10)
    alone = sb.psychometric(short["level"], short["right"], guess=0.5, method=method)
    assert np.isnan(alone["ci_location"]).all()
    both = pd.concat([short.assign(run="a"), long.assign(run="b")])
    each = sb.fit_each(OGIVE, both, "run", method, threshold=0.75, conf_level=0.95)
    assert each["lower_threshold"].isna().tolist() == [True, False]
    assert each["notes"].str.contains("none is given").tolist() == [True, False]


@pytest.mark.parametrize("seed", range(5))
def test_few_trials_at_levels_chosen_in_advance_keep_their_ml_interval(seed):
    rng = np.random.default_rng(seed)
    for x in (rng.permutation(np.repeat(np.linspace(-2, 2, 6), 10)), rng.uniform(-2, 2, 60)):
        found = sb.psychometric(x, rng.logistic(2 * x) > 0)
        assert np.isfinite(found["ci_location"]).all()


def assert_staircases_match(step, trials, runs, seed):
    rng = np.random.default_rng(seed)
    for table in (staircase(step, trials, rng) for _ in range(runs)):
        found = profiled(table).threshold(PERFORMANCES)[["lower", "upper"]]
        expected = np.array([brute_force_interval(table, p) for p in PERFORMANCES])
        assert found.to_numpy() == approx(expected, abs=0.01, rel=0.02)


@pytest.mark.parametrize("step", [0.25, 0.5, 1])
@pytest.mark.parametrize("trials", [40, 100])
def test_staircase_intervals_equal_a_brute_force_profile(step, trials):
    assert_staircases_match(step, trials, runs=1, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.25, 0.5, 1])
@pytest.mark.parametrize("trials", [40, 100])
def test_many_staircases_do(step, trials):
    assert_staircases_match(step, trials, runs=10, seed=2)


@pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
def test_ample_data_get_no_warning():
    fit = sb.psychometric(range(1, 8), [1, 2, 5, 10, 15, 18, 19], 20, lapse=0)["fit"]
    assert fit.threshold(0.75)["lower"].item() == approx(fit.estimates("x75")["lower"].item())
    assert not fit.notes


def test_each_observer_alone_has_a_threshold():
    family = sb.Psychometric(stimulus="level", response="right", trials="n", guess=0.5, lapse=0)
    path = CASES / "two_observers.csv"
    found = sb.fit_each(family, path, by="observer", threshold=0.75)
    assert list(found["threshold"]) == approx([2.835, 3.503], abs=5e-4)
    several = sb.fit_each(family, path, by="observer", threshold=[0.6, 0.9], conf_level=0.9)
    formulas = dict.fromkeys(("location", "scale"), "observer")
    joint = sb.Model(family, path, formulas).fit("ml").threshold([0.6, 0.9], conf_level=0.9)
    for own, column in (("", "estimate"), ("lower_", "lower"), ("upper_", "upper")):
        each = several[[f"{own}threshold(0.6)", f"{own}threshold(0.9)"]].to_numpy().ravel()
        assert each == approx(joint[column].to_numpy(), abs=2e-3)
    with pytest.raises(sb.DataError, match=r"no threshold at 0\.4"):
        sb.fit_each(family, path, by="observer", threshold=0.4)


@pytest.fixture(scope="module")
def observers():
    """Return simulated observers whose thresholds are lognormal."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"who": np.arange(10).repeat(7), "x": np.tile(2.0 ** np.arange(7), 10)})
    location = rng.normal(3, 0.8, 10)[table["who"]]
    chance = 0.5 + 0.48 * expit(1.5 * (np.log2(table["x"]) - location))
    return table.assign(k=rng.binomial(60, chance), n=60)


def fitted(table, formulas, priors=None, **options):
    family = sb.Psychometric(
        stimulus="x", response="k", trials="n", guess=0.5, log_x=True, **options
    )
    return sb.Model(family, table, formulas, priors=priors).fit(seed=1, draws=250, chains=2)


def test_a_lognormal_population_has_both_means(observers):
    fit = fitted(observers, {"location": "1 + (1 | who)", "scale": "1"}, lapse=0)
    typical, sd = fit.draws()[["location", "sd(location | who)"]].to_numpy().T
    means = {"geometric": typical, "arithmetic": typical * np.exp((sd * np.log(10)) ** 2 / 2)}
    for mean, expected in means.items():
        found = fit.threshold(0.75, average_over="who", mean=mean)
        assert found["estimate"].item() == approx(np.median(expected), rel=1e-6)
        assert "population of subjects" in found.attrs["notes"][0]
    own = fit.draws(0.75, by="who")
    assert list(own)[:2] == ["threshold[who=0]", "threshold[who=1]"]
    assert own.median().to_numpy() == approx(fit.threshold(0.75, by="who")["estimate"].to_numpy())


@pytest.mark.parametrize(
    ("more", "options", "reason"),
    [
        ({"lapse": "1 + (1 | who)"}, {"lapse": "free"}, "never reaches"),
        ({}, {"priors": {"effect(who)": "StudentT(4)"}, "lapse": 0}, "Student-t"),
    ],
)
def test_without_a_populations_mean_the_observed_subjects_give_one(
    observers, more, options, reason
):
    fit = fitted(observers, {"location": "1 + (1 | who)", "scale": "1", **more}, **options)
    found = fit.threshold(0.75, average_over="who", mean="arithmetic")
    assert found["estimate"].item() == approx(fit.draws(0.75, by="who").mean(axis=1).median())
    assert "observed subjects" in found.attrs["notes"][0]
    assert reason in found.attrs["notes"][0]
    # The logarithm of a Student-t threshold is linear in the effect, and so has a mean.
    geometric = fit.threshold(0.75, average_over="who", mean="geometric").attrs["notes"][0]
    assert ("population of subjects" in geometric) == (reason == "Student-t")


def test_the_wallis_observers_have_a_finite_mean_threshold():
    columns = {"stimulus": "contrast", "response": "correct"}
    family = sb.Psychometric(**columns, sigmoid="weibull", guess=0.5, lapse="free")
    formulas, path = {"lapse": "1 + (1 | subject)"}, study("afc2_wallis_detection.csv")
    fit = sb.Model(family, path, formulas, subject="subject").fit(seed=1, draws=300)
    found = fit.threshold(0.75, average_over="subject", mean="arithmetic")
    own = fit.threshold(0.75, by="subject")
    assert found["estimate"].item() == approx(own["estimate"].mean(), rel=0.02)
    assert 0.16 < found["estimate"].item() < 0.19
    assert "observed subjects" in found.attrs["notes"][0]


def test_a_mean_that_its_rarest_members_decide_gives_way(observers):
    formulas = dict.fromkeys(("location", "scale"), "1 + (1 | who)")
    wide = fitted(observers, formulas, priors={"sd(scale | who)": "LogNormal(0, 0.05)"})
    notes = wide.threshold([0.6, 0.95], average_over="who", mean="arithmetic").attrs["notes"]
    assert "The 60% threshold is averaged over the population of subjects." in notes
    assert any("95% threshold is the mean of the observed" in note for note in notes)


@pytest.mark.parametrize("performance", [0.6, 0.9])
def test_with_free_lapses_an_interval_takes_in_the_second_peak(performance):
    x, correct = np.arange(1, 8), np.array([14, 20, 16, 31, 30, 38, 38])
    fit = sb.psychometric(x, correct, 40, sigmoid="gumbel", guess=0.5, lapse="free")["fit"]
    axes = np.linspace(2, 7, 150), np.geomspace(0.02, 3, 60), np.linspace(1e-4, 0.2, 50)
    location, scale, lapse = (each.reshape(-1, 1) for each in np.meshgrid(*axes))
    miss = lapse + (0.5 - lapse) * np.exp(-np.exp(np.minimum((x - location) / scale, 50)))
    loglik = np.log(1 - miss) @ correct + np.log(miss) @ (40 - correct)
    with np.errstate(all="ignore"):
        z = np.log(-np.log1p(-np.minimum((performance - 0.5) / (0.5 - lapse), 1)))
    allowed = (location + scale * z)[loglik > fit.loglik - 1.9207]
    found = fit.threshold(performance).iloc[0]
    assert found["lower"] <= allowed.min() < found["lower"] + 0.1
    assert found["upper"] >= allowed.max() >= found["upper"] - 0.1
