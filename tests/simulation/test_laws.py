"""Tables simulated from a law, against the decision rule and closed forms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, truncnorm

import senspy_bayes as sb
from tests.helpers import refusal

POWER = "= power(ppm, unit, exponent)"
TWO_AFC = sb.ForcedChoice("2afc", response="k", trials="n")
LINE = {"a": "Normal(1, 0.3)", "b": "HalfNormal(0.1)"}


def doses(ppm=(2, 4, 8, 16), people=1, n=200_000):
    table = pd.DataFrame(product(range(people), ppm), columns=["who", "ppm"])
    return table.assign(k=0, n=n).drop(columns=[] if people > 1 else "who")


def d_primes(table):
    return 2**0.5 * norm.ppf(table["k"] / table["n"])


def test_people_who_follow_a_power_law_answer_as_the_decision_rule_says():
    family = sb.ForcedChoice("3afc", response="k", trials="n")
    model = sb.Model(family, doses(people=1500, n=20), POWER, subject="who")
    table = model.simulate({"unit": 8, "exponent": 0.9, "sd(unit | who)": 0.5}, seed=1)
    ours = table.pivot_table("k", "who", "ppm").to_numpy()

    rng = np.random.default_rng(2)
    d_prime = (np.array([2, 4, 8, 16]) / (8 * np.exp(rng.normal(0, 0.5, (1500, 1))))) ** 0.9
    felt = rng.standard_normal((3, 20, 1500, 4))
    theirs = (felt[0] + d_prime > felt[1:].max(axis=0)).sum(axis=0)
    assert ours.mean(axis=0) == pytest.approx(theirs.mean(axis=0), abs=0.35)
    assert np.cov(ours.T) == pytest.approx(np.cov(theirs.T), abs=1.3)


def test_the_values_used_give_the_same_model_and_name_nothing_else():
    model = sb.Model(TWO_AFC, doses(), POWER)
    values = model.simulate(seed=1).attrs["values"]
    assert list(values) == ["unit", "exponent", *(f"d_prime[ppm={x}]" for x in (2, 4, 8, 16))]
    assert model.simulate(values).attrs["values"] == pytest.approx(values)
    assert model.simulate(values | {"unit": 4}).attrs["values"]["d_prime[ppm=4]"] == pytest.approx(
        1
    )


def test_a_parameter_that_follows_a_law_takes_no_value_of_its_own():
    model = sb.Model(TWO_AFC, doses(), POWER)
    said = refusal(model.simulate, {"d_prime": 1})
    assert "follows from the equation" in said and said.endswith("It needs 'unit', 'exponent'.")
    assert "make it 0.25" in refusal(model.simulate, {"unit": 8, "exponent": 1, "d_prime": 1})
    family = sb.YesNo(stimulus="s", response="k", trials="n")
    unbiased = sb.Model(family, {"s": [0, 1], "k": [3, 7], "n": [9, 9]}, {"criterion": "= 0"})
    assert "make it 0" in refusal(unbiased.simulate, {"d_prime": 1, "criterion": 1})


def test_people_are_drawn_within_an_equations_range():
    table = doses((0, 1), people=1000)
    model = sb.Model(TWO_AFC, table, "= a + b * ppm", subject="who", priors=LINE)
    with pytest.warns(sb.FitWarning, match=r"outside its range for \d\d% of the simulated"):
        table = model.simulate({"a": 0.25, "b": 0.5, "sd(a | who)": 0.5}, seed=1)
    cut = truncnorm(-0.5, np.inf, 0.25, 0.5)
    found = d_primes(table.query("ppm == 0"))
    assert [found.mean(), found.std()] == pytest.approx([cut.mean(), cut.std()], abs=0.03)
    values = {"a": -0.5, "b": 1, "sd(a | who)": 0.1}
    assert "gives -0.5 for ppm 0, which d′ cannot be" in refusal(model.simulate, values)


def test_a_fit_carries_its_law_to_other_values_of_x():
    truth = {"unit": 8, "exponent": 0.5}
    fit = sb.Model(TWO_AFC, sb.Model(TWO_AFC, doses(), POWER).simulate(truth, 1), POWER).fit("ml")
    others = np.array([1, 3, 30])
    for formula in (POWER, "C(ppm)"):
        table = sb.Model(TWO_AFC, doses(others), formula).simulate(fit, seed=1)
        assert d_primes(table) == pytest.approx((others / 8) ** 0.5, abs=0.02)


def test_a_bias_that_took_the_laws_column_goes_with_it():
    family, law = sb.YesNo(stimulus="s", response="k", trials="n"), "= proportional(ppm, rate)"
    table = doses().merge(pd.DataFrame({"s": [0, 1]}), how="cross")
    truth = {"rate": 0.1, "criterion: Intercept": 0, "criterion: ppm": 0.02}
    fit = sb.Model(family, sb.Model(family, table, law).simulate(truth, 1), law).fit("ml")
    later = sb.Model(family, table.assign(ppm=table["ppm"] + 1), law).simulate(fit, seed=1)
    expected = norm.cdf(later["ppm"] * (0.1 * (later["s"] - 0.5) - 0.02))
    assert (later["k"] / later["n"]).tolist() == pytest.approx(expected, abs=0.005)


def test_an_exponential_law_is_not_carried_to_a_table_that_starts_elsewhere():
    law = "= exponential(ppm, first, last, time)"
    table = sb.Model(TWO_AFC, doses(), law).simulate({"first": 0.5, "last": 2, "time": 5}, 1)
    fit = sb.Model(TWO_AFC, table, law).fit("ml")
    assert "2 in the fit and 4 here" in refusal(
        sb.Model(TWO_AFC, doses((4, 6, 9)), law).simulate, fit
    )
    longer = sb.Model(TWO_AFC, doses((2, 7, 50)), law).simulate(fit, seed=1)
    assert d_primes(longer) == pytest.approx([0.5, 2 - 1.5 / np.e, 2], abs=0.03)


@pytest.mark.parametrize("days", [4, 14], ids=["listed", "held at the mean"])
def test_boundaries_are_given_and_carried_with_the_law_that_stretches_them(days):
    family = sb.DegreeOfDifference(stimulus="s", response=list("abc"))

    def model(first):
        table = pd.DataFrame(product(range(first, first + days), (0, 1)), columns=["day", "s"])
        return table.assign(a=100_000, b=0, c=0), {"tau": "= exp(drift * day)", "d_prime": "1"}

    priors = {"drift": "Normal(0, 0.1)"}
    # At day 0 the boundaries are 1 and 2. With many days, they are given for the mean day.
    tau = {"tau[day=0]": [1, 2]} if days == 4 else {"tau": np.exp(0.05 * 6.5) * np.array([1, 2])}
    table, formulas = model(0)
    values = {"d_prime": 1, "drift": 0.05, **tau}
    table = sb.Model(family, table, formulas, priors=priors).simulate(values, seed=1)
    fit = sb.Model(family, table, formulas, priors=priors).fit("ml")
    later = sb.Model(family, *model(5), priors=priors).simulate(fit, seed=1)
    for same in (table.query("s == 0"), later.query("s == 0")):
        expected = 2 * norm.cdf(np.exp(0.05 * same["day"]) / 2**0.5) - 1
        assert (same["a"] / 100_000).tolist() == pytest.approx(expected, abs=0.007)
