"""Where a quantity reaches a value along a predictor, against closed forms and separate fits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr, ndtr
from scipy.stats import chi2

import senspy_bayes as sb

# The doubts are read from the tables' notes.
pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")

PAIRED = sb.PairedComparison(response="chosen", trials="n")
WEEKS = (0, 4, 8, 12)
RISING, FLAT = (0, 0.4, 0.8, 1.2), (0.3, 0.35, 0.25, 0.28)
LIMITS = ["estimate", "lower", "upper"]


def counts(d_primes, weeks=WEEKS, n=100):
    chosen = np.round(n * ndtr(np.array(d_primes) / np.sqrt(2)))
    return pd.DataFrame({"week": weeks, "chosen": chosen, "n": n})


def fitted(d_primes, formula="week", weeks=WEEKS):
    return sb.Model(PAIRED, counts(d_primes, weeks), formula).fit("ml")


def two_packs(second, n=100):
    return pd.concat([counts(RISING, n=n).assign(pack="A"), counts(second, n=n).assign(pack="B")])


def kinds(table):
    return {each.kind for each in table.attrs["notes"]}


def deviance_at(table, x, value, transform=np.asarray):
    """The least deviance of the lines through (x, value), less that of the best of all lines."""
    week, chosen = transform(table["week"].to_numpy(float)), table["chosen"].to_numpy()

    def through(level):
        def deviance(slope):
            z = (level + slope * (week - transform(x))) / np.sqrt(2)
            return -2 * (chosen @ log_ndtr(z) + (table["n"].to_numpy() - chosen) @ log_ndtr(-z))

        return minimize_scalar(deviance).fun

    return through(value) - minimize_scalar(through).fun


def line_draws(fit, **at):
    start, end = fit.draws("d_prime", at={"week": [0, 1], **at}).to_numpy().T
    return start, end - start


@pytest.fixture(scope="module")
def posterior():
    model = sb.Model(PAIRED, two_packs((0.7, 0.75, 0.7, 0.8), n=40), "week * pack")
    return model.fit(engine="numpy", seed=1)


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"who": np.arange(12).repeat(4), "week": WEEKS * 12, "n": 30})
    d_prime = rng.normal(0, 0.7, 12)[table["who"]] + 0.12 * table["week"]
    table["chosen"] = rng.binomial(30, ndtr(d_prime / np.sqrt(2)))
    return sb.Model(PAIRED, table, "week + (1 | who)").fit("ml")


@pytest.mark.parametrize(
    ("d_primes", "weeks", "formula", "value"),
    [
        (RISING, WEEKS, "week", 0.8),
        (RISING, WEEKS, "week", 1.5),
        (RISING[::-1], WEEKS, "week", 0.5),
        (RISING, (-4, 0, 4, 8), "week", -0.6),
        ((2, 1.5, 1.1, 0.8), (1, 2, 4, 8), "log(week)", 3),
    ],
)
def test_the_limits_are_those_of_the_profile_likelihood(d_primes, weeks, formula, value):
    found = fitted(d_primes, formula, weeks).threshold(value, name="d_prime").iloc[0]
    transform = np.log if "log" in formula else np.asarray
    drops = [deviance_at(counts(d_primes, weeks), x, value, transform) for x in found[LIMITS]]
    assert drops == pytest.approx([0, *[chi2.ppf(0.95, 1)] * 2], abs=2e-3)
    assert found["lower"] < found["estimate"] < found["upper"]


def test_the_error_is_the_delta_methods_and_a_transformed_quantity_agrees():
    fit = fitted(RISING)
    found = fit.threshold(0.8, over="week")
    slope = fit.trend("d_prime", "week")["estimate"].item()
    there = fit.estimates("d_prime", at={"week": found["estimate"].item()})
    assert there["estimate"].item() == pytest.approx(0.8, abs=1e-9)
    assert found["sd"].item() == pytest.approx(there["sd"].item() / slope, rel=1e-5)
    assert list(found) == ["estimate", "sd", "lower", "upper"]
    assert kinds(found) == {"crossing"}
    cubed = sb.Quantity("cubed", lambda v: v["d_prime"] ** 3, ("d_prime",))
    for name, value in (("pc", ndtr(0.8 / np.sqrt(2))), (cubed, 0.8**3)):
        assert fit.threshold(value, name=name).to_numpy() == pytest.approx(found, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_the_predictor_changes_only_the_unit_of_the_answer(unit):
    weeks = np.array([1, 2, 4, 8])
    for formula in ("week", "log(week)"):
        usual, other = (
            fitted(RISING, formula, weeks * k).threshold([0.8, 2], over="week") for k in (1, unit)
        )
        assert other[LIMITS].to_numpy() / unit == pytest.approx(usual[LIMITS], rel=1e-3)


def test_leaving_the_data_is_said():
    fit = fitted(RISING)
    assert "interval_extrapolated" in kinds(fit.threshold(1.1, over="week"))
    with pytest.warns(sb.FitWarning, match=r"only outside the tested range of week \(0 to 12\)"):
        fit.threshold(1.5, over="week")
    passed = fit.threshold(-0.6, over="week")  # The line gets there before week 0.
    assert passed[LIMITS].iloc[0].tolist() == [-np.inf] * 3
    assert "already_passed" in kinds(passed)


def test_a_flat_curve_has_an_earliest_week_and_no_latest():
    fit = fitted(FLAT)
    earliest = brentq(lambda x: deviance_at(counts(FLAT), x, 1) - chi2.ppf(0.95, 1), 12, 100)
    for name, value in (("d_prime", 1), ("pc", ndtr(np.sqrt(0.5)))):
        found = fit.threshold(value, name=name)
        assert found[LIMITS].iloc[0].tolist() == pytest.approx([np.inf, earliest, np.inf], rel=1e-3)
        assert {"never_reached", "direction_assumed"} <= kinds(found)
    # A slope that is mere noise does not turn "always above the limit" into a long shelf life.
    assert fitted(np.add(FLAT, 1.7)).threshold(1, over="week")["estimate"].item() == -np.inf
    assert fit.threshold(1, over="week", crossing="falling")["estimate"].item() == -np.inf


def test_an_edge_that_rests_on_the_floor_of_d_prime_leaves_the_interval_open():
    table = pd.DataFrame({"week": WEEKS, "correct": [52, 56, 54, 60], "n": 120})
    family = sb.ForcedChoice("triangle", response="correct", trials="n")
    fit = sb.Model(family, table, "week").fit("ml")
    assert fit.estimates("d_prime: week")["lower"].item() < 0  # So d′ may never rise.
    assert fit.threshold(1.8, over="week")["upper"].item() == np.inf


def test_a_curve_that_crosses_twice_gives_the_first_unless_told():
    fit = fitted((0, 1.2, 1.3, 0.1), "week + I(week^2)")
    parabola = np.polyfit(WEEKS, fit.estimates("d_prime")["estimate"] - 1, 2)
    first, second = (fit.threshold(1, over="week", crossing=way) for way in (None, "falling"))
    found = [first["estimate"].item(), second["estimate"].item()]
    assert found == pytest.approx(np.sort(np.roots(parabola)), rel=1e-5)
    assert "crosses_again" in kinds(first) - kinds(second)
    assert first["upper"].item() < second["lower"].item()


def test_a_chosen_direction_is_doubted_only_if_it_comes_twice():
    fit = fitted((0, 2, 0, 2), "poly(week, 3)")
    rising, falling = (fit.threshold(1, over="week", crossing=way) for way in ("rising", "falling"))
    assert "crosses_again" in kinds(rising) - kinds(falling)
    assert "To choose" not in str(rising)
    assert "give `crossing`" in " ".join(str(fit.threshold(1, over="week")).split())


def test_draws_without_a_crossing_are_kept_on_their_own_side(posterior):
    found = posterior.threshold([1, 1.2], over="week")
    assert list(found)[:2] == ["pack", "value"]
    for row in found.itertuples():
        start, slope = line_draws(posterior, pack=row.pack)
        weeks = np.where(slope > 0, (row.value - start) / slope, np.inf)
        weeks[start > row.value] = -np.inf
        expected = np.quantile(weeks, [0.5, 0.025, 0.975], method="nearest")
        assert [row.estimate, row.lower, row.upper] == pytest.approx(expected, rel=0.02)
        assert row.prob_exists == pytest.approx(np.isfinite(weeks).mean(), abs=1e-3)
        assert row.prob_in_range == ((weeks >= 0) & (weeks <= 12)).mean()
    assert {"may_never_reach", "may_have_passed", "draws_without_crossing"} <= kinds(found)
    drawn = posterior.draws("d_prime", reaches=1.2, over="week")["threshold[pack=B]"]
    near = ~(np.isfinite(weeks) & (weeks > 1e5))
    assert drawn[near].to_numpy() == pytest.approx(weeks[near])


def test_crossings_are_compared(posterior):
    a, b = posterior.draws(reaches=1, over="week").to_numpy().T
    found = posterior.contrast("d_prime", "pack", reaches=1)
    assert found["prob_positive"].item() == (b > a).mean()
    assert found[["lower", "upper"]].iloc[0].tolist() == [-np.inf, np.inf]

    fit = sb.Model(PAIRED, two_packs((0, 0.7, 1.4, 2.1)), "week * pack").fit("ml")
    each, found = fit.threshold(0.8, over="week"), fit.contrast("d_prime", "pack", reaches=0.8)
    assert found["estimate"].item() == pytest.approx(each["estimate"].diff().iloc[1])
    assert found["sd"].item() == pytest.approx(np.hypot(*each["sd"]), rel=1e-4)

    flat = sb.Model(PAIRED, two_packs((0.2, 0.35, 0.3, 0.4)), "week * pack").fit("ml")
    found = flat.contrast("d_prime", "pack", reaches=1)
    assert found[["lower", "upper", "p_value"]].isna().all(axis=None)
    assert "contrast_of_open_crossing" in kinds(found)


def test_a_bootstrap_gives_the_percentiles_of_its_refits():
    fit = fitted(RISING).bootstrap(200, seed=1)
    start, slope = line_draws(fit)
    found = fit.threshold(0.8, over="week")[["lower", "upper"]].iloc[0]
    assert found.tolist() == pytest.approx(np.quantile((0.8 - start) / slope, [0.025, 0.975]))


def test_the_population_crosses_where_its_mean_curve_does(panel):
    start, end = panel.estimates("d_prime", at={"week": [0, 1]})["estimate"]
    sd = panel.estimates("sd(d_prime | who)")["estimate"].item()
    # The mean of Φ(d′/√2) over normal d′ is Φ(mean / √(2 + sd²)).
    for whose, variance in (("who", 2 + sd**2), ([], 2)):
        found = panel.threshold(ndtr(0.6), name="pc", average_over=whose)
        week = (0.6 * np.sqrt(variance) - start) / (end - start)
        assert found["estimate"].item() == pytest.approx(week, rel=1e-5)
        assert (
            ("crossing_of_mean" in kinds(found)) == bool(whose) != ("typical_group" in kinds(found))
        )
        assert found["lower"].item() < week < found["upper"].item()


def test_a_subjects_limits_are_where_their_band_reaches_the_value(panel):
    found = panel.threshold(1.5, "who", over="week")
    row = found[np.isfinite(found["lower"])].iloc[0]
    band = panel.estimates("d_prime", at={"who": row["who"], "week": row[LIMITS].tolist()})
    edges = np.diag(band.sort_values("week")[["upper", "estimate", "lower"]])
    assert len(found) == 12
    assert edges == pytest.approx(1.5, abs=1e-3)


def test_a_psychometric_threshold_can_itself_reach_a_value():
    table = pd.DataFrame(
        {"x": np.tile(np.arange(1, 9), 3), "day": np.repeat([1, 2, 3], 8), "n": 50}
    )
    table["yes"] = np.round(50 * ndtr(table["x"] - 7 + table["day"]))
    family = sb.Psychometric(stimulus="x", response="yes", trials="n", lapse=0)
    fit = sb.Model(family, table, {"location": "day", "scale": "1"}).fit("ml")
    day = fit.threshold(5.2, name=0.75)["estimate"].item()
    assert fit.threshold(0.75, at={"day": day})["estimate"].item() == pytest.approx(5.2)
    assert fit.threshold(0.75, over="x").equals(fit.threshold(0.75))
    with pytest.raises(sb.DataError, match=r"could be a performance.*name='location'"):
        fit.threshold(0.75, over="day")
    assert fit.threshold(5, over="day")["estimate"].item() == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(
    ("formula", "value", "arguments", "cure"),
    [
        ("C(week)", 1, {"over": "week"}, "as a number: by itself and not in C"),
        ("week + pack", 1, {"over": "pack"}, "holds labels"),
        ("1", 1, {"name": "d_prime"}, "no numeric predictor"),
        ("week + dose", 1, {"name": "d_prime"}, "must name the one predictor"),
        ("week", 1.2, {"name": "pc"}, "above 0 and below 1"),
        ("week", np.nan, {"over": "week"}, "as a number"),
        ("week", 1, {"over": "week", "at": {"week": 4}}, "leave that column out"),
        ("week", 1, {"over": "week", "crossing": "up"}, "rising"),
        ("week", 1, {}, "give `threshold` that predictor as `over`"),
    ],
)
def test_what_has_no_crossing_is_refused_with_the_cure(formula, value, arguments, cure):
    table = two_packs(RISING).assign(dose=[1, 2, 3, 1, 2, 3, 1, 2])
    with pytest.raises(sb.DataError, match=cure):
        sb.Model(PAIRED, table, formula).fit("ml").threshold(value, **arguments)


def test_a_proportional_law_gives_the_shelf_life():
    family = sb.DegreeOfDifference(stimulus="pair", response="rating", count="n")
    table = Path(__file__).parents[1] / "cases" / "shelf_linear.csv"  # d′ is a tenth of the week.
    fit = sb.Model(family, table, {"d_prime": "= proportional(week, rate)"}).fit("ml")
    rate, found = fit.estimates("rate").iloc[0], fit.threshold(1, over="week").iloc[0]
    assert (rate["estimate"], found["estimate"]) == pytest.approx((0.1, 10), rel=0.02)
    assert found[LIMITS].tolist() == pytest.approx(1 / rate[["estimate", "upper", "lower"]], 1e-3)


def test_a_law_is_followed_to_the_end_of_its_parameters_range():
    family = sb.ForcedChoice("2afc", response="chosen", trials="n")  # Its d′ is never below 0.
    priors = {"fresh": "Uniform(1.5, 3)", "loss": "Uniform(0, 0.1)"}
    table = counts((2, 1.8, 1.6, 1.4), n=2000)
    fit = sb.Model(family, table, "= fresh - loss * week", priors=priors).fit("ml")
    fresh, loss = fit.estimates(["fresh", "loss"])["estimate"]
    found = fit.threshold([0.02, 0.5], over="week")
    assert found["estimate"].tolist() == pytest.approx((fresh - found["value"]) / loss)
    drops = [deviance_at(table, x, 0.02) for x in found[["lower", "upper"]].iloc[0]]
    assert drops == pytest.approx([chi2.ppf(0.95, 1)] * 2, abs=0.01)
    # What is derived from d′ has no value once the line has passed 0, so its last step is a guess.
    derived = fit.threshold(ndtr(0.02 / np.sqrt(2)), name="pc")["estimate"].item()
    assert derived == pytest.approx(found["estimate"][0], rel=0.01)


def test_a_power_law_reaches_1_at_its_unit():
    table = counts((0, 0.5, 0.9, 1.3, 2), weeks=(0, 0.01, 0.1, 1, 10))
    model = sb.Model(PAIRED, table, {"d_prime": "= power(week, unit, exponent)"})
    for fit, close in ((model.fit("ml"), 2e-3), (model.fit(engine="numpy", seed=1), 1e-5)):
        found = fit.threshold(1, name="d_prime")[LIMITS].to_numpy()
        assert found == pytest.approx(fit.estimates("unit")[LIMITS], rel=close)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_conditions_that_a_law_makes_equal_have_no_probability_of_an_order(scale):
    law = {"d_prime": "= proportional(week, rate)", "rate": "pack"}
    fit = sb.Model(PAIRED, two_packs((0, 0.8, 1.6, 2.4)), law).fit(engine="numpy", seed=1)
    found = fit.contrast("d_prime", "pack", by="week", scale=scale)["prob_positive"]
    assert np.isnan(found[0])
    assert (found[1:] > 0.99).all()
