import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import senspy_bayes as sb
from senspy_bayes.estimates.trend.slopes import mean_derivative
from tests.examples import TASKS, simulated

DOSES = np.array([1.0, 2, 4, 8])
TABLE = pd.DataFrame(
    {
        "group": np.repeat(["a", "b"], 4),
        "dose": np.tile(DOSES, 2),
        "k": [58, 66, 77, 88, 55, 57, 64, 66],
        "n": 100,
    }
)
FAMILY = sb.PairedComparison(response="k", trials="n")
RATES = TABLE["k"].to_numpy().reshape(2, 4) / 100
D_PRIME = 2**0.5 * norm.ppf(RATES)
VARIANCE = 2 * RATES * (1 - RATES) / 100 / norm.pdf(norm.ppf(RATES)) ** 2


def fitted(formula, table=TABLE):
    return sb.Model(FAMILY, table, formula, subject=False, item=False).fit("ml")


def kinds(table):
    return {each.kind: each for each in table.attrs["notes"]}


@pytest.fixture(scope="module")
def panel():
    """Return the fit of 14 people with their own ages and slopes."""
    rng = np.random.default_rng(3)
    people = pd.DataFrame({"who": range(14), "age": rng.uniform(20, 70, 14).round(1)})
    people[["level", "slope"]] = rng.normal([0.3, 0.15], [0.3, 0.08], (14, 2))
    table = people.merge(pd.DataFrame({"dose": DOSES, "n": 80}), how="cross")
    d_prime = table["level"] + table["slope"] * table["dose"]
    table["k"] = rng.binomial(80, norm.cdf(d_prime / 2**0.5))
    return fitted("dose + log(age) + (dose | who)", table)


def test_the_trend_of_a_straight_line_is_its_coefficient():
    fit = fitted("group * dose")
    found, rows = fit.trend("d_prime", over="dose"), fit.summary()
    slope, more = rows.loc["d_prime: dose"], rows.loc["d_prime: group[b]:dose"]
    assert list(found) == ["group", "estimate", "sd", "lower", "upper", "p_value"]
    assert list(found["estimate"]) == pytest.approx(np.cumsum([slope.estimate, more.estimate]))
    assert found["p_value"][0] == pytest.approx(2 * norm.sf(slope.estimate / slope.sd), rel=1e-3)
    assert "mean slope over the values 1, 2, 4 and 8." in found.attrs["notes"][0]
    difference = fit.contrast("d_prime", "group", trend_over="dose").iloc[0]
    assert difference["contrast"] == "b - a"
    assert [difference.estimate, difference.sd] == pytest.approx([more.estimate, more.sd], rel=1e-4)
    mean = fit.trend("d_prime", "dose", average_over="group")
    assert mean["estimate"].item() == pytest.approx(found["estimate"].mean())


def test_the_slope_of_a_curve_is_on_the_natural_scale():
    fit = fitted("log(dose)")
    a, b = fit.summary().loc[["d_prime: Intercept", "d_prime: log(dose)"], "estimate"]

    def trend(name="d_prime", **options):
        return fit.trend(name, "dose", **options)["estimate"].to_numpy()

    assert trend() == pytest.approx(np.mean(b / DOSES), rel=1e-5)
    assert trend(by="dose") == pytest.approx(b / DOSES, rel=1e-5)
    assert trend(at={"dose": [3, 5]}) == pytest.approx([b / 3, b / 5], rel=1e-5)
    assert trend(at={"dose": [3, 5]}, average_over="dose") == pytest.approx(b * 4 / 15, rel=1e-5)
    chain = norm.pdf((a + b * np.log(DOSES)) / 2**0.5) / 2**0.5 * b / DOSES
    assert trend("pc") == pytest.approx(chain.mean(), rel=1e-5)
    with pytest.warns(sb.FitWarning, match="extrapolated"):
        trend(at={"dose": [4, 16]}, average_over="dose")


def test_separate_values_get_the_least_squares_line():
    fit, weights = fitted("group * C(dose)"), np.linalg.pinv(np.vander(DOSES, 2))[0]
    found = fit.trend("d_prime", "dose")
    expected = [D_PRIME @ weights, np.sqrt(VARIANCE @ weights**2)]
    np.testing.assert_allclose(found[["estimate", "sd"]].T, expected, rtol=1e-4)
    assert "trend_line" in kinds(found)
    between = fit.trend("d_prime", "dose", at={"dose": [2, 8]})["estimate"]
    assert list(between) == pytest.approx((D_PRIME[:, 3] - D_PRIME[:, 1]) / 6, rel=1e-5)


@pytest.mark.parametrize("formula", ["dose", "log(dose)", "C(dose)"])
def test_two_values_give_their_difference_per_unit_under_any_formula(formula):
    found = fitted(formula, TABLE.iloc[[0, 3]]).trend("d_prime", "dose")["estimate"].item()
    assert found == pytest.approx((D_PRIME[0, 3] - D_PRIME[0, 0]) / 7, rel=1e-5)


def test_rows_that_were_tested_at_other_values_keep_their_own():
    fit = fitted("group * log(dose)", TABLE.drop(index=7))
    found, slopes = fit.trend("d_prime", "dose"), fit.trend("d_prime", "dose", at={"dose": 1})
    expected = slopes["estimate"] * [np.mean(1 / DOSES), np.mean(1 / DOSES[:3])]
    assert list(found["estimate"]) == pytest.approx(list(expected), rel=1e-5)
    assert "each row's own values" in kinds(found)["trend_mean_slope"]
    with pytest.warns(sb.FitWarning, match="not all tested at the same values"):
        fit.contrast("d_prime", "group", trend_over="dose")


def test_a_model_without_the_interaction_cannot_tell_trends_apart():
    fit = fitted("group + dose")
    assert len(fit.trend("d_prime", "dose")) == 1
    with pytest.warns(sb.FitWarning, match=r"put dose \* group in the formula"):
        fit.trend("pc", "dose", by="group")
    with pytest.raises(sb.DataError, match="cannot show how their trends differ"):
        fit.contrast("pc", "group", trend_over="dose")


def test_a_hierarchy_allows_for_few_people_and_gives_each_a_trend(panel):
    found, rows = panel.trend("d_prime", "dose").iloc[0], panel.summary()
    columns = ["estimate", "lower", "upper", "df"]
    assert list(found[columns]) == pytest.approx(list(rows.loc["d_prime: dose", columns]), rel=1e-3)
    own = panel.estimates("d_prime", by="who", at={"dose": [2, 3]})["estimate"].to_numpy()
    each = panel.trend("d_prime", "dose", by="who")
    assert list(each["estimate"]) == pytest.approx(own[1::2] - own[::2])


def test_a_covariate_of_people_counts_each_of_them_once(panel):
    ages = panel.specification.table["age"].unique()
    expected = panel.summary().loc["d_prime: log(age)", "estimate"] * np.mean(1 / ages)
    found = panel.trend("d_prime", "age")
    assert found["estimate"].item() == pytest.approx(expected, rel=1e-5)
    assert f"the assessors (age from {ages.min()} to {ages.max()})" in found.attrs["notes"][0]
    with pytest.raises(sb.DataError, match="Each assessor has only one value of age"):
        panel.trend("d_prime", "age", by="who")


def test_a_contrast_of_a_covariate_points_to_the_trend(panel):
    with pytest.raises(sb.DataError, match=r"14 different values.*`trend` with over='age'.*at="):
        panel.contrast("d_prime", "age")
    assert len(panel.contrast("d_prime", "age", at={"age": [30, 50]})) == 1
    assert len(panel.contrast("d_prime", "dose")) == 6


def test_a_posterior_trend_comes_from_the_draws():
    fit = sb.Model(FAMILY, TABLE.iloc[4:], "dose").fit(seed=1, engine="numpy")
    slope, found = fit.draws()["d_prime: dose"], fit.trend("d_prime", "dose").iloc[0]
    expected = [*slope.quantile([0.5, 0.025]), (slope > 0).mean()]
    assert list(found[["estimate", "lower", "prob_positive"]]) == pytest.approx(expected)


def test_a_trend_through_a_perfect_score_has_no_wald_test():
    with pytest.warns(sb.FitWarning, match="unbounded"):
        fit = fitted("group * C(dose)", TABLE.replace({"k": {88: 100}}))
    found = fit.trend("pc", "dose")
    assert found[["sd", "p_value"]].isna().to_numpy().tolist() == [[True, True], [False, False]]
    assert (found["lower"] < found["estimate"]).all()
    assert "trend_on_a_bound" in kinds(found)
    assert fit.contrast("pc", "group", trend_over="dose")["p_value"].isna().all()


def test_a_threshold_has_a_trend():
    parts = [simulated("psychometric", main=3.0 + day)[1].assign(day=day) for day in range(3)]
    model = sb.Model(simulated("psychometric")[0], pd.concat(parts), "day", subject=False)
    fit = model.fit("ml")
    ends = fit.threshold(0.75, at={"day": [0, 2]})["estimate"]
    found = fit.trend(0.75, "day").iloc[0]
    assert found.estimate == pytest.approx((ends[1] - ends[0]) / 2, rel=0.01)
    assert found.lower < 1 < found.upper


@pytest.mark.parametrize("name", TASKS)
def test_every_family_has_trends(name):
    family, table = simulated(name)
    main = next(iter(TASKS[name][1])).partition("[")[0]
    table = table.assign(week=4 * (table["half"] == "b"))
    formula = "item * week" if "s1" in table else "week"
    fit = sb.Model(family, table, {main: formula}, subject=False).fit("ml")
    found, change = fit.trend(main, "week"), fit.contrast(main, "week", adjust=None)
    np.testing.assert_allclose(4 * found["estimate"], change["estimate"], atol=1e-9)
    np.testing.assert_allclose(found["p_value"], change["p_value"], rtol=1e-4)


@pytest.mark.parametrize("above_zero", [False, True])
def test_a_few_points_stand_for_a_thousand_values(above_zero):
    rng = np.random.default_rng(0)
    values, weights = np.sort(rng.lognormal(0, 2, 1000)), rng.integers(1, 9, 1000)
    rule = mean_derivative(values, weights, np.ptp(values), above_zero=above_zero)
    function, slopes = (np.log, 1 / values) if above_zero else (np.square, 2 * values)
    assert len(rule.points) == 64
    assert function(rule.points) @ rule.weights == pytest.approx(
        np.average(slopes, weights=weights), rel=1e-5
    )


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("group + dose", {"over": "group"}, "holds labels"),
        ("dose", {"over": "doses"}, "Did you mean 'dose'"),
        ("group + dose", {"over": ["dose", "group"]}, "one numeric predictor"),
        ("C(dose)", {"over": "dose", "by": "dose"}, "no curve"),
        ("C(dose)", {"over": "dose", "at": {"dose": 2}}, "at least two"),
        ("C(dose)", {"over": "dose", "at": {"dose": [2, 3]}}, "It knows 1, 2, 4, 8"),
        ("log(dose)", {"over": "dose", "at": {"dose": 0}}, "no slope where"),
    ],
)
def test_bad_requests(formula, arguments, message):
    with pytest.raises(sb.DataError, match=message):
        fitted(formula).trend("d_prime", **arguments)


def test_straight_lines_are_compared_without_doubt_over_any_values():
    fit = fitted("group * dose", TABLE.drop(index=7))
    found = fit.contrast("d_prime", "group", trend_over="dose")
    assert found["estimate"].item() == pytest.approx(fit.summary()["estimate"].iloc[-1], rel=1e-5)
    assert "confounded_contrast" not in kinds(found)
