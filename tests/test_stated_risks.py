"""Decisions about people and products say what they risk, and keep to it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from scipy.stats import binomtest, norm

import senspy_bayes as sb
from calibration.assessors import Panel, Series, alarmed, named
from tests.helpers import CASES, advice_in, refusal

pytestmark = pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
DILUTIONS = {"stimulus": "dilution", "response": "correct", "subject": "panelist"}


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"listener": "me"}, {}),
        ({"ear": "left"}, {"subject": "ear"}),
        ({"trial": range(1, 41)}, {}),
        ({"listener": "me"}, {"subject": False}),
    ],
)
def test_one_listeners_trials_get_the_exact_test(columns, options, tmp_path):
    table = pd.DataFrame({"correct": [1, 1, 0, 1] * 10, **columns})
    result = sb.discrim_panel(table, "duotrio", **options)
    row = result["verdicts"].iloc[0]
    assert row["p_value"] == pytest.approx(binomtest(30, 40, 0.5, "greater").pvalue)
    assert (row["trials"], "assessors" in row) == (40, False)
    result.report(tmp_path / "brief.html", brief=True)
    assert "assessor" not in (tmp_path / "brief.html").read_text(encoding="utf-8")


def test_nobody_is_singled_out_among_identical_assessors():
    fit = sb.discrim_panel(CASES / "equal_panel_triangle.csv", "triangle")["fit"]
    assert set(fit.assessors()["finding"]) == {"discriminates", "not shown to discriminate"}
    assert "fault with someone is set at 5%" in fit.assessors().attrs["notes"][0]
    assert sum(named(Panel("triangle", 20, 24, 1.9, 0), i)[0] for i in range(40)) <= 2


def test_guessers_do_not_hide_each_other():
    fit = sb.betabin([12, 14, 33, 30, 35, 31, 34, 32, 30, 33, 31, 32], 40, "triangle")["fit"]
    found = fit.assessors()["finding"].str.startswith("not discriminating")
    assert np.flatnonzero(found).tolist() == [0, 1]


def test_an_insensitive_assessor_does_not_run_the_other_way_but_a_reversed_one_does():
    family = sb.Psychometric(stimulus="ng_L", response="Correct", log_x=True, guess=1 / 3)
    table = pd.read_csv(CASES / "tca.csv")
    sb.Model(family, table, subject="Assessor").fit(seed=1, draws=1000)
    assert not any(alarmed(Series(12, 4, 0.5), seed) for seed in range(3))
    yes = {"A": [2, 6, 15, 24, 28], "B": [1, 7, 14, 25, 29], "C": [27, 22, 15, 7, 3]}
    table = pd.DataFrame(yes).assign(x=range(5)).melt("x", var_name="who").assign(n=30)
    with pytest.warns(sb.FitWarning) as caught:
        sb.Model(sb.Psychometric(stimulus="x", response="value", trials="n"), table, "who").fit(
            "ml"
        )
    assert any("other way for subject C" in str(each.message) for each in caught)


def test_a_doubt_about_one_of_many_groups_allows_for_their_number():
    family = sb.ForcedChoice("2afc", response="k", trials="n")
    table = {"who": range(30), "k": [37, *[50] * 29], "n": 100}  # Alone, 37 has p = 0.006.
    assert not sb.fit_each(family, table, "who").attrs["notes"]
    with pytest.warns(sb.FitWarning, match="1 had answers that run against"):
        sb.fit_each(family, table | {"k": [20, *[50] * 29]}, "who")


def test_a_dilution_is_asked_about_and_then_read_from_its_weak_end(command):
    path = CASES / "e679_dilution.csv"
    message = refusal(sb.best_estimate_thresholds, path, **DILUTIONS)
    assert advice_in(message, "dilution") == [True, False]
    found = sb.best_estimate_thresholds(path, **DILUTIONS, dilution=True)
    assert found.attrs["group"] == pytest.approx(143.5, abs=0.05)
    strength = sb.best_estimate_thresholds(path, **DILUTIONS | {"stimulus": "conc"})
    np.testing.assert_allclose(found["threshold"] * strength["threshold"], 3645)
    assert found.attrs["curve_threshold"] * strength.attrs["curve_threshold"] == pytest.approx(3645)
    words = "bet --stimulus dilution --response correct --subject panelist --json"
    assert re.findall(r"give (--[\w-]+)", command(words, path).err) == [
        "--dilution",
        "--no-dilution",
    ]
    assert command(words, path, "--dilution").json["group"] == found.attrs["group"]


def test_one_short_series_that_falls_is_asked_about_too():
    table = {"d": [10, 100, 1000, 10_000], "right": [1, 1, 0, 0]}
    options = {"stimulus": "d", "response": "right"}
    assert "dilution=True" in refusal(sb.best_estimate_thresholds, table, **options)
    found = sb.best_estimate_thresholds(table, **options, dilution=True)
    assert found["threshold"].item() == pytest.approx(10**2.5)
    panel = {"who": np.repeat(range(5), 4), **{name: each * 5 for name, each in table.items()}}
    options |= {"subject": "who", "dilution": False}
    assert "Check `dilution`" in refusal(sb.best_estimate_thresholds, panel, **options)


def test_a_plan_names_both_risks_and_doubts_the_standards_naming(command):
    words = "power triangle --test similarity --pd0 0.3"
    swapped = command(f"{words} --alpha 0.2 --beta 0.05")
    assert "α = 0.2 is the risk of a false “similar”" in swapped.out
    assert "--alpha 0.05 and --beta 0.2. That plan needs 39 assessors" in swapped.err
    assert "at most 15 may be right" in swapped.err
    followed = command(f"{words} --alpha 0.05 --beta 0.2")
    assert ("15 or fewer correct answers of 39" in followed.out, followed.err) == (True, "")
    with pytest.warns(sb.FitWarning, match="ISO 4120"):
        sb.sample_size("tetrad", pd=0, test="similarity", d_prime0=1, alpha=0.3, power=0.9)
    sb.sample_size_table("triangle", test="similarity", pd0=0.3, alpha=[0.2, 0.05])
    sb.sample_size("triangle", pd=0.3, alpha=0.2, beta=0.05)


@pytest.mark.parametrize(("correct", "limit"), [(27, {"pd0": 0.3}), (25, {})])
def test_an_unsettled_test_gives_the_size_of_a_new_one(correct, limit):
    row = sb.discrim(correct, 60, "triangle")["fit"].verdict(**limit, power=0.8).iloc[0]
    n = int(re.search(r"A new test with about (\d+) assessors", row["verdict"])[1])
    test = "similarity" if limit else "difference"
    power = sb.power("triangle", pc=correct / 60, n=n, test=test, **limit)
    assert (power, n) == (pytest.approx(0.8, abs=0.04), 60 + row["more_assessors"])


@pytest.mark.parametrize(
    "result",
    [sb.dod([95, 63, 47, 35], [58, 58, 52, 72]), sb.samediff(70, 30, 35, 65)],
    ids=["dod", "samediff"],
)
def test_each_area_says_what_it_is_the_area_of(result):
    d_prime, tau = result["d_prime"], np.linspace(12, 0, 4001)
    alarms, hits = (norm.sf((tau - d) / 2**0.5) + norm.sf((tau + d) / 2**0.5) for d in (0, d_prime))
    assert result["roc_area"] == pytest.approx(trapezoid(hits, alarms), abs=1e-5)
    assert "yes/no task" in result["fit"].estimates("auc").attrs["notes"][0]
    assert "use `dod`" in " ".join(repr(sb.r_index([95, 63, 47, 35], [58, 58, 52, 72])).split())


@pytest.mark.parametrize("equal_variance", [False, True])
def test_a_normal_rating_model_has_an_auc(equal_variance):
    result = sb.rating([95, 63, 47, 35], [38, 58, 52, 92], equal_variance=equal_variance)
    found = result["fit"].estimates("auc")
    assert found.equals(result["fit"].estimates("a_z"))
    expected = norm.cdf(result["d_prime"] / np.hypot(1, result["sigma"]))
    assert found["estimate"].item() == pytest.approx(expected)


def test_one_name_among_blanks_is_not_one_person():
    table = {"who": ["a"] * 20 + [None] * 20, "right": [1, 1, 0, 1] * 10}
    assert "is empty" in refusal(
        sb.Model, sb.ForcedChoice("2afc", response="right"), table, subject="who"
    )


@pytest.mark.parametrize("panel", [(20, 2), (20, 4), (30, 10)])
def test_a_replicated_panel_of_guessers_is_called_different_about_as_often_as_stated(panel):
    guessers = {"protocol": "tetrad", "mu": 1e-9, "gamma": 0.3}
    found = sb.simulate_power("betabin", n=panel, n_sim=1500, seed=1, progress=False, **guessers)
    assert 0.02 < found["power"] < 0.062
