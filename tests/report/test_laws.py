"""What a fit with a law prints, says and draws, and its trends, against closed forms."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import senspy_bayes as sb
from senspy_bayes.checks.diagnosis import diagnose
from senspy_bayes.plots import standard_figures
from senspy_bayes.plots.style import detached
from senspy_bayes.report.methods import methods_paragraph
from tests.plots.test_effect import dots, drawn

PAIRED = sb.ForcedChoice("2afc", response="k", trials="n")
DOSES = np.array([0.0, 1, 2, 4])
UNITS = {"apple": 1.0, "pear": 3.0}


@pytest.fixture(autouse=True)
def _without_pyplot():
    with detached():
        yield


def answers(d_prime, n=400):
    return {"k": np.round(n * ndtr(d_prime / 2**0.5)).astype(int), "n": n}


def roots():
    parts = [{"juice": j, "dose": DOSES, **answers((DOSES / u) ** 0.5)} for j, u in UNITS.items()]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


@cache
def power():
    formulas = {"d_prime": "= power(dose, a, b)", "a": "juice", "b": "1"}
    return sb.Model(PAIRED, roots(), formulas).fit("ml")


@cache
def practice(gain):
    trial = np.arange(1, 41)
    table = pd.DataFrame({"trial": trial, **answers(1.5 - gain * np.exp((1 - trial) / 8), 200)})
    table["k"] += np.resize([2, -2, -1, 1], len(table))
    return sb.Model(PAIRED, table, "= exponential(trial, start, end, T)").fit("ml")


def values(fit, name, **options):
    return fit.estimates(name, **options)["estimate"].to_numpy()


def test_the_printed_fit_leads_with_the_law():
    text = str(power())
    order = ["d′ is (dose / a)^b.", "unit a", "at which d′ is 1", "0.00 (by the law)"]
    assert sorted(order, key=text.index) == order
    assert "mean change" not in text


def test_the_findings_compare_the_parameters_and_claim_nothing_that_the_law_assumes():
    said = power().findings()
    assert "d′ was modelled as (dose / a)^b, where a is the value of dose at which d′ is 1" in said
    assert "The unit a was higher for the pear juice than for the apple juice" in said
    assert "The exponent b was 0.50" in said
    assert not any(claim in said for claim in ("above chance", "rose", "barely"))


def test_learning_is_claimed_only_if_the_data_show_it():
    said = practice(1.2).findings()
    assert "end + (start − end) × exp(−(trial − 1) / T)" in said
    assert "It clearly rose" in said
    flat = practice(0.03).findings()
    assert "barely determined" in flat
    assert "There was no clear evidence of a change" in flat


def test_the_methods_have_the_equation_and_the_ranges():
    said = methods_paragraph(power(), diagnose(power()))
    assert "(dose / a)^b" in said
    assert "The unit a and the exponent b had to be positive." in said


def test_the_curve_is_drawn_over_each_levels_own_estimate():
    fit, table = power(), roots()
    ax = fit.plot("effect")
    for line, unit in zip(drawn(ax, "model"), values(fit, "a"), strict=True):
        x, y = line.get_data()
        assert len(x) > 30
        assert y == pytest.approx((x / unit) ** values(fit, "b"), rel=1e-6)
    own = 2**0.5 * ndtri(table["k"] / table["n"]).to_numpy()
    assert dots(ax, "data")[:, 1].tolist() == pytest.approx(own, abs=1e-4)
    bars = np.vstack([each.get_segments() for each in drawn(ax, "interval")])[..., 1]
    assert ((bars[:, 0] <= own) & (own < bars[:, 1])).all()
    assert "under the law" in standard_figures(fit)[0].caption


def test_a_laws_parameter_has_no_own_estimates():
    ax = power().plot("effect", name="a")
    assert drawn(ax, "model")[0].get_ydata() == pytest.approx(values(power(), "a"))
    assert not len(dots(ax, "data"))


def test_the_trend_of_a_proportional_law_is_its_rate_even_at_0():
    table = roots()
    table = table.assign(**answers(0.5 * table["dose"] / table["juice"].map(UNITS)))
    formulas = {"d_prime": "= proportional(dose, rate)", "rate": "juice"}
    fit = sb.Model(PAIRED, table, formulas).fit("ml")
    trend, rate = fit.trend("d_prime", over="dose"), fit.estimates("rate")
    assert trend[["estimate", "sd"]].to_numpy() == pytest.approx(
        rate[["estimate", "sd"]].to_numpy(), rel=1e-4
    )
    assert "trend_sign_assumed" in [each.kind for each in trend.attrs["notes"]]
    difference = fit.contrast("d_prime", "juice", trend_over="dose")["estimate"].item()
    assert difference == pytest.approx(np.diff(rate["estimate"]).item())


def test_a_root_has_no_slope_at_0():
    fit = power()
    unit, exponent = values(fit, "a"), values(fit, "b")
    lines = [np.polyfit(DOSES, (DOSES / each) ** exponent, 1)[0] for each in unit]
    assert fit.trend("d_prime", over="dose")["estimate"].tolist() == pytest.approx(lines)
    at_4 = fit.trend("d_prime", over="dose", at={"dose": 4})["estimate"]
    assert at_4.tolist() == pytest.approx(exponent / 4 * (4 / unit) ** exponent, rel=1e-4)
    with pytest.raises(sb.DataError, match="bend too sharply"):
        fit.trend("d_prime", over="dose", at={"dose": 0})


def test_the_trend_of_a_learning_curve_is_its_mean_derivative():
    fit = practice(1.2)
    start, end, time = (values(fit, name).item() for name in ("start", "end", "T"))
    slopes = (end - start) / time * np.exp(-np.arange(40) / time)
    found = fit.trend("d_prime", over="trial")["estimate"].item()
    assert found == pytest.approx(slopes.mean(), rel=1e-4)


def test_a_quantity_that_a_law_does_not_move_is_not_given_along_it():
    x, base = np.tile(np.linspace(-1, 1, 5), 3), np.repeat([1, 2, 4], 5)
    table = pd.DataFrame({"x": x, "base": base, "n": 100})
    table["yes"] = np.round(100 * ndtr((x - 0.1) / (0.2 + 0.1 * base)))
    family = sb.Psychometric(stimulus="x", response="yes", trials="n", lapse=0)
    fit = sb.Model(family, table, {"location": "1", "scale": "= weber(base, c, k)"}).fit("ml")
    assert len(fit.estimates("bias")) == 1
    assert len(fit.estimates("jnd")) == 3


def test_an_roc_is_traced_through_a_criterion_that_is_fixed():
    table = {"s": [0, 1], "yes": [30, 70], "n": 100}
    family = sb.YesNo(stimulus="s", response="yes", trials="n")
    fit = sb.Model(family, pd.DataFrame(table), {"criterion": "= 0"}).fit("ml")
    x, y = drawn(fit.plot("zroc"), "model")[0].get_data()
    assert y == pytest.approx(x + 2 * ndtri(0.7), abs=1e-3)
    assert "The criterion is fixed at 0." in str(fit)
