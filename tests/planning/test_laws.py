"""Plans, separate fits and predictions of models with a law."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import senspy_bayes as sb
from senspy_bayes.planning.studies import planned
from tests.helpers import refusal

TWO_AFC = sb.ForcedChoice("2afc", response="k", trials="n")
RATE = "= proportional(ppm, rate)"
PPM = np.array([2, 4, 8, 16])


def test_the_intervals_of_a_rate_have_the_width_that_its_information_gives():
    model = sb.Model(TWO_AFC, {"ppm": PPM, "k": [0] * 4, "n": [400] * 4}, RATE)
    found = sb.recovery(model, {"rate": 0.1}, method="ml", n_sim=100, seed=1, progress=False)
    z = 0.1 * PPM / 2**0.5
    information = (400 * PPM**2 / 2 * norm.pdf(z) ** 2 / (norm.cdf(z) * norm.sf(z))).sum()
    width = found.table.loc["rate", "median_width"]
    assert found.passed and width == pytest.approx(2 * 1.96 / information**0.5, rel=0.03)


@pytest.mark.slow
def test_a_plan_can_ask_about_a_laws_parameter_and_a_contrast_of_it():
    table = pd.DataFrame(product(range(6), "AB", PPM), columns=["who", "juice", "ppm"])
    formulas = {"d_prime": RATE, "rate": "juice + (1 | who)"}
    model = sb.Model(TWO_AFC, table.assign(k=0, n=9), formulas)
    plan = sb.design_analysis(
        model,
        {"rate": {"A": 0.05, "B": 0.2}, "sd(rate | who)": 0.2},
        subjects=[8, 32],
        trials=20,
        quantity="rate",
        decision=lambda fit: fit.contrast("rate", "juice")["lower"].item() > 0,
        method="ml",
        n_sim=4,
        seed=1,
        progress=False,
    )
    assert plan["juice"].tolist() == list("ABAB") and (plan["power"] == 1).all()
    few, many = plan["width"].to_numpy().reshape(2, 2)
    assert (few > 1.5 * many).all()


def test_a_smaller_panel_keeps_both_ends_of_a_laws_column():
    table = pd.DataFrame({"who": range(30), "age": np.arange(20, 50), "k": 30, "n": 50})
    law = {"d_prime": "= exponential(age, young, old, time)", "young": "1 + (1 | who)"}
    model = sb.Model(TWO_AFC, table, law | {"old": "1", "time": "1"})
    ages = planned(model.specification, {}, 6, 10)[1].design.cells.frame["age"]
    assert (len(ages), ages.min(), ages.max()) == (6, 20, 49)


def test_each_group_gets_the_fit_of_its_own_rows_and_its_own_range_of_x():
    table = pd.DataFrame({"lab": np.repeat(["a", "b"], 4), "ppm": [*PPM, *(1000 * PPM)], "n": 50})
    table["k"] = [28, 31, 38, 46, 27, 35, 36, 44]
    law = "= power(ppm, unit, exponent)"
    each = sb.fit_each(TWO_AFC, table, "lab", "map", formulas=law, progress=False).set_index("lab")
    for lab, rows in table.groupby("lab"):
        alone = sb.Model(TWO_AFC, rows, law).fit("map").summary()["estimate"]
        assert each.loc[lab, alone.index].tolist() == pytest.approx(alone.tolist(), rel=1e-6)


def test_predictions_follow_the_law_and_say_where_it_is_untested_or_undefined():
    table = {"x": [0, 1, 2, 4], "s": [0, 1, 1, 1], "k": [16, 31, 50, 84], "n": [100] * 4}
    family = sb.YesNo(stimulus="s", response="k", trials="n")
    fit = sb.Model(family, table, "= power(x, unit, exponent)").fit("ml")
    unit, exponent, criterion = fit.summary()["estimate"].iloc[:3]

    def kinds(predicted):
        return {note.kind for note in predicted.attrs["notes"]} - {"predicted"}

    assert not kinds(fit.predict({"x": [np.nan, 0, 3], "s": [0, 0, 1]}))
    with pytest.warns(sb.FitWarning):
        found = fit.predict({"x": [np.nan, 5, -1], "s": [0, 1, 1]})
    expected = norm.cdf(np.array([0, (5 / unit) ** exponent, np.nan]) - criterion)
    assert found["estimate"].tolist() == pytest.approx(expected, nan_ok=True)
    assert kinds(found) == {"extrapolated", "law_outside_range"}
    assert "'x', which d′ depends on, is empty" in refusal(fit.predict, {"x": [np.nan], "s": [1]})
    assert "needs the columns 'x'" in refusal(fit.predict, {"s": [1]})
