"""Polynomials and splines in formulas. R's figures are from tables with a row for each trial."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import senspy_bayes as sb
from senspy_bayes.cli.option_values import formulas
from senspy_bayes.design.likelihood import prior_points
from senspy_bayes.report.methods import methods_paragraph
from tests.examples import TASKS, simulated
from tests.helpers import refusal, study, study_reference

YES_NO = sb.YesNo(stimulus="signal", response="yes", trials="n")
PAIRED = sb.PairedComparison(response="k", trials="n")


@pytest.fixture(scope="module")
def table():
    """Two products on 30 days, with more trials late than early, so that weights matter."""
    rng = np.random.default_rng(3)
    rows = pd.MultiIndex.from_product(
        [["A", "B"], range(1, 31), [0, 1]], names=["product", "day", "signal"]
    ).to_frame(index=False)
    rows["n"] = 5 + rows["day"]
    d_prime = 1 + 0.6 * np.sin(rows["day"] / 5) + 0.3 * (rows["product"] == "B")
    z = d_prime * (rows["signal"] - 0.5) - 0.01 * rows["day"]
    rows["yes"] = [(rng.normal(size=n) < each).sum() for n, each in zip(rows["n"], z, strict=True)]
    return rows


@pytest.fixture(scope="module")
def panel():
    """Twelve people's psychometric functions, whose locations follow parabolas over 8 weeks."""
    rng = np.random.default_rng(2)
    rows = pd.MultiIndex.from_product(
        [range(12), range(1, 9), range(-2, 3)], names=["who", "week", "x"]
    ).to_frame(index=False)
    a, b, c = (rng.normal(size=(12, 3)) * [0.6, 0.4, 0.3])[rows["who"]].T
    z = (rows["week"] - 4.5) / 2.3
    return rows.assign(n=12, k=rng.binomial(12, expit(rows["x"] + a + b * z + (0.3 + c) * z**2)))


# glm(yes ~ I(signal - 0.5) * <formula>, binomial("probit")): logLik, and B's d′ on three days.
@pytest.mark.parametrize(
    ("formula", "loglik", "d_primes"),
    [
        ("poly(log(day), degree=3)", -1466.216300, [0.49091, 1.33567, 0.38406]),
        ("poly(day, 2, raw=TRUE)", -1465.918025, [2.49065, 1.30659, 0.54404]),
        ("product * poly(day, 2)", -1462.302386, [2.77525, 1.42240, 0.77963]),
        ("bs(day, 5)", -1460.801138, [1.53283, 1.50541, 0.93476]),
        ("bs(day, knots=c(10, 20), degree=2)", -1461.002393, [1.47782, 1.46730, 1.07074]),
        ("product * bs(day, df=4, degree=1)", -1453.068138, [2.24859, 1.74018, 1.03880]),
        ("ns(day, 4)", -1461.182540, [1.92684, 1.54054, 0.92436]),
    ],
)
def test_a_curve_is_rs_within_the_data_and_beyond(table, formula, loglik, d_primes):
    fit = sb.Model(YES_NO, table, formula).fit("ml")
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    at = {"day": [0.5, 12.5, 33]} | ({"product": "B"} if "product" in formula else {})
    with pytest.warns(sb.FitWarning, match="extrapolated"):
        assert list(fit.estimates("d_prime", at=at)["estimate"]) == pytest.approx(
            d_primes, abs=1e-4
        )
    with pytest.warns(sb.FitWarning, match="probability is extrapolated .* to 33"):
        fit.predict({"day": [33], "product": ["A"]})


@pytest.mark.parametrize(
    ("formula", "coefficients"),
    [
        ("poly(day, 2)", np.array([-22.53875, 5.70728]) / np.sqrt(2460)),
        ("bs(day, 5)", [0.857655, -0.413675, -1.209100, -0.999917, -0.880673]),
    ],
)
def test_coefficients_are_rs(table, formula, coefficients):
    found = sb.Model(YES_NO, table, formula).fit("ml").summary()["estimate"]
    np.testing.assert_allclose(found.filter(like=f"d_prime: {formula}["), coefficients, atol=1e-5)


def test_a_long_spline_is_one_term_with_all_its_degrees_of_freedom(table):
    row = sb.Model(YES_NO, table, "bs(day, 15)").fit("ml").anova().iloc[0]
    # R's Wald statistic has the expected information, and ours the observed.
    assert (row["term"], row["df"]) == ("bs(day, 15)", 15)
    assert row["statistic"] == pytest.approx(5.388, rel=1e-3)


# glm and glmer of cbind(k, n - k) ~ x + <formula>, less the binomial coefficients.
@pytest.mark.parametrize(
    ("formula", "loglik", "predicted"),
    [
        ("bs(week, 4)", -3111.5181, [0.79142, 0.71679]),
        ("poly(week, 2) + (poly(week, 2) | who)", -2879.0611, [0.82421, 0.73315]),
    ],
)
def test_a_curve_of_a_location_is_a_logistic_regression(panel, formula, loglik, predicted):
    family = sb.Psychometric(stimulus="x", response="k", trials="n", lapse=0)
    fit = sb.Model(family, panel, {"location": formula, "scale": "1"}, subject=False).fit("ml")
    assert fit.loglik == pytest.approx(loglik, abs=2e-3)
    found = fit.predict({"x": [1, 1], "week": [1, 6]})["estimate"]
    assert list(found) == pytest.approx(predicted, abs=1e-4)


@pytest.mark.parametrize("formula", ["poly(day, 3)", "bs(day, 6)", "ns(day, 3)"])
def test_neither_the_tables_shape_nor_the_unit_matters_even_with_priors(table, formula):
    trials = table.loc[table.index.repeat(table["n"])]
    trials["yes"] = (trials.groupby(level=0).cumcount() < trials["yes"]).astype(int)
    trials = trials.drop(columns="n").sample(frac=1, random_state=0)
    trials["day"] = 1e9 - 1e4 * trials["day"]  # It runs backwards, too.
    counted = sb.Model(YES_NO, table, formula).fit("map")
    single = sb.Model(sb.YesNo(stimulus="signal", response="yes"), trials, formula).fit("map")
    days = np.array([1, 12.5, 30])
    one = counted.predict({"day": days})[["estimate", "sd"]]
    other = single.predict({"day": 1e9 - 1e4 * days})[["estimate", "sd"]]
    np.testing.assert_allclose(one, other, atol=1e-6)


@pytest.mark.parametrize("formula", ["bs(day, 4)", "bs(day, 15)"])
def test_the_ends_of_a_spline_differ_a_priori_as_two_levels_do(table, formula):
    design = sb.Model(YES_NO, table, formula).design
    points = prior_points(design, 4000, np.zeros(0), np.random.default_rng(0))
    first, last = design.working(design.layout(pd.DataFrame({"day": [1, 30]})), points)[
        "d_prime"
    ].T[0]
    assert (last - first).std() == pytest.approx(2.5, rel=0.05)
    assert first.std() == pytest.approx(last.std(), rel=0.05)


def test_the_trend_of_a_broken_line_counts_the_trials_on_each_piece():
    x = np.arange(0.5, 100)
    k = np.random.default_rng(0).binomial(200, expit(np.abs(x - 30) / 50))
    fit = sb.Model(PAIRED, {"x": x, "k": k, "n": 200}, "bs(x, knots=[30], degree=1)").fit("ml")
    a, b, c = fit.estimates("d_prime", at={"x": [10, 30, 50]})["estimate"]
    expected = (0.3 * (b - a) + 0.7 * (c - b)) / 20
    assert fit.trend("d_prime", over="x")["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "by_person"),
    [
        ("poly(day, 2)", "(1 + S(day) | who) + (0 + S(poly(day, 2)) || who)"),
        ("bs(log(day), 5)", "(1 + S(log(day)) | who) + (0 + S(bs(log(day), 5)) || who)"),
        ("bs(day, 15)", "(1 + S(day) | who) + (0 + S(poly(day, 3)) || who)"),
    ],
)
def test_people_get_a_slope_and_a_curve_of_their_own(table, formula, by_person):
    people = pd.concat([table.assign(who=who) for who in "abcdef"])
    model = sb.Model(YES_NO, people, formula, subject="who")
    assert model.formulas == dict.fromkeys(("d_prime", "criterion"), f"{formula} + {by_person}")
    assert "poly" not in model.notes[0] and "bs(" not in model.notes[0]
    assert sb.Model(YES_NO, people, model.formulas, subject=False).formulas == model.formulas


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_every_family_takes_a_curve_crossed_with_a_factor(name):
    family, rows = simulated(name, subjects=6)
    rows = pd.concat([rows.assign(day=day, kind=kind) for day in range(9) for kind in "pqr"])
    if "ballot" in rows:
        rows["ballot"] += rows["kind"] + rows["day"].astype(str)
    assert sb.Model(family, rows, "kind * bs(day, 6)", subject="who").design.size > 20


@pytest.mark.parametrize(
    ("x", "formula", "fault"),
    [
        ([1, 2, 3] * 4, "poly(x, 3)", "at least 4 different values of x, and the trials have 3"),
        ([0] * 7 + [1, 2, 3, 4, 5], "bs(x, 4)", "fall on each other or on an end"),
        (range(12), "bs(x, knots=11)", "which are 0 and 11"),
        (range(12), "bs(x, knots=c(3.1, 3.2, 3.3), degree=1)", "too few in parts of their range"),
        (range(12), "poly(log(x), 2)", "no finite value where 'x' is 0"),
        (list("abc") * 4, "poly(x, 2)", "needs numbers"),
    ],
)
def test_a_curve_that_the_values_cannot_bear_is_refused(x, formula, fault):
    assert fault in refusal(sb.Model, PAIRED, {"x": list(x), "k": 6, "n": 10}, formula)


def test_a_saved_fit_keeps_its_curve_and_the_methods_name_it(table, tmp_path):
    fit = sb.Model(YES_NO, table, "bs(log(day), knots=[1.5, 2.5])").fit("ml")
    fit.save(tmp_path / "fit.nc")
    again = sb.load(tmp_path / "fit.nc")
    assert again.model.formulas["d_prime"] == "bs(log(day), knots=c(1.5, 2.5))"
    pd.testing.assert_frame_equal(again.predict({"day": [7.5]}), fit.predict({"day": [7.5]}))
    methods = methods_paragraph(again, again.diagnose())
    assert "day (as a cubic B-spline with 5 degrees of freedom in log(day))" in methods


def test_a_curve_is_carried_only_to_a_table_with_the_same_basis(table):
    fit = sb.Model(YES_NO, table, "poly(day, 2)").fit("ml")
    larger = sb.Model(YES_NO, table.assign(n=3 * table["n"]), "poly(day, 2)")
    assert len(larger.simulate(fit, seed=1))
    shorter = sb.Model(YES_NO, table[table["day"] < 20], "poly(day, 2)")
    assert "built on other values" in refusal(shorter.simulate, fit)


@pytest.mark.parametrize(
    ("curve", "same"), [("poly(item, 2)", "I(item) + I(item^2)"), ("bs(item, 5)", "item")]
)
def test_numbered_items_can_lie_on_a_curve(curve, same):
    pairs = pd.DataFrame([(a, b) for b in range(6) for a in range(b)], columns=["a", "b"])
    pairs = pairs.assign(n=40, k=np.random.default_rng(0).binomial(40, 0.6, len(pairs)))
    family = sb.Pairs(first="a", second="b", response="k", trials="n")
    one, other = (sb.Model(family, pairs, f).fit("ml").estimates("d_prime") for f in (curve, same))
    np.testing.assert_allclose(one[["estimate", "sd"]], other[["estimate", "sd"]], atol=1e-5)


def test_a_check_asks_for_a_wider_curve_and_not_for_an_aliased_square():
    rows = pd.DataFrame({"week": range(12), "n": 400})
    rows["k"] = np.random.default_rng(0).binomial(400, expit(np.sin(rows["week"] / 1.5)))
    check = sb.Model(PAIRED, rows, "poly(week, 2)").fit("ml").check()
    assert "Write `poly(week, 3)` for `poly(week, 2)`" in " ".join(str(check).split())


def test_an_argument_on_the_command_line_is_not_taken_for_a_parameter():
    assert formulas(["bs(x, df=5)"]) == "bs(x, df=5)"
    assert formulas(["tau=bs(x, df=5)"]) == {"tau": "bs(x, df=5)"}


def test_the_note_on_a_line_names_its_scale_where_the_link_bends():
    def said(family, formula):
        notes = sb.Model(family, {"week": [0, 4, 8, 12], "k": 6, "n": 10}, formula).notes
        return " ".join(each for each in notes if each.kind == "numbers_as_line")

    triangle = sb.ForcedChoice("triangle", response="k", trials="n")
    assert "on the softplus scale" in said(triangle, "week")
    assert "= proportional(week, rate)" in said(triangle, "week")
    assert "straight line. If they are codes" in said(PAIRED, "week")
    assert not said(triangle, "week + I(week^2)")


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")  # The rat lapses, as glm ignores.
def test_a_rats_trial_history_is_an_ordinary_predictor():
    trials, r = pd.read_csv(study("history_rat_w053.csv")), study_reference("history")["glm_logit"]
    trials["x"] = trials["s1"] - trials["s2"]
    signs = 2 * trials[["choice", "answer"]] - 1
    trials[["pc", "pa"]] = signs.groupby(trials["day"]).shift().fillna(0)
    family = sb.Psychometric(stimulus="x", response="choice", lapse=0)
    fit = sb.Model(family, trials, {"location": "pc + pa", "scale": "1"}).fit("ml")
    assert fit.loglik == pytest.approx(r["logLik"], abs=1e-5)
    assert sb.Model(family, trials).fit("ml").loglik == pytest.approx(r["logLik_no_history"])
    bias = sb.Quantity("bias", lambda v: -v["location"] / v["scale"], needs=("location", "scale"))
    weights = {
        "(Intercept)": fit.estimates(bias, at={"pc": 0, "pa": 0}),
        "x": fit.estimates(sb.Quantity("weight", lambda v: 1 / v["scale"], needs=("scale",))),
        "pc": fit.trend(bias, over="pc"),
        "pa": fit.trend(bias, over="pa"),
    }
    for name, found in weights.items():
        expected = [r["coef"][name], r["se"][name]]
        assert found[["estimate", "sd"]].iloc[0].tolist() == pytest.approx(expected, abs=1e-6)
