"""Quantiles of people, the population's curve, and predictions for people not yet seen."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit, logit, ndtr, ndtri

import senspy_bayes as sb
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.reference_grid import make_grid
from tests.examples import simulated
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
TCA = ROOT / "tests" / "cases" / "tca.csv"
CHOICE = sb.PairedComparison(response="k", trials="n")
PEOPLE = np.random.default_rng(0).standard_normal((2, 400_000))


def crossed(**levels):
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def chosen(table, d_prime, rng, n=60):
    return table.assign(k=rng.binomial(n, ndtr(np.asarray(d_prime) / np.sqrt(2))), n=n)


def estimates(fit):
    return fit.summary()["estimate"]


def kinds(table):
    return [note.kind for note in table.attrs["notes"]]


@pytest.fixture(scope="module")
def taint():
    family = sb.Psychometric(stimulus="ng_L", response="Correct", log_x=True, guess=1 / 3)
    model = sb.Model(family, TCA, subject="Assessor")
    return {"ml": model.fit("ml"), "bayes": model.fit(seed=1, draws=400, chains=2)}


@pytest.fixture(scope="module")
def steep():
    """People's normal ogives are far steeper than their locations are spread."""
    rng, table = np.random.default_rng(1), crossed(who=range(20), x=np.linspace(-3, 3, 25))
    chance = ndtr((table["x"] - rng.normal(0, 1, 20)[table["who"]]) / 0.15)
    family = sb.Psychometric(stimulus="x", response="k", trials="n", sigmoid="normal", lapse=0)
    formulas = {"location": "1 + (1 | who)", "scale": "1"}
    return sb.Model(family, table.assign(k=rng.binomial(8, chance), n=8), formulas).fit("ml")


@pytest.fixture(scope="module")
def weeks():
    """d′ rises with the weeks, at a rate that differs between people."""
    rng, table = np.random.default_rng(2), crossed(who=range(24), week=range(0, 10, 2))
    start, rate = rng.normal([0.2, 0.2], [0.3, 0.05], (24, 2))[table["who"]].T
    table = chosen(table, start + rate * table["week"], rng, 200)
    model = sb.Model(CHOICE, table, "week + (1 + week | who)")
    return {"ml": model.fit("ml"), "bayes": model.fit(seed=1, draws=250, chains=2)}


@pytest.fixture(scope="module")
def words():
    """Two groups of people, crossed with words."""
    rng, table = np.random.default_rng(3), crossed(who=range(16), word=list("abcdefgh"))
    table["group"] = np.where(table["who"] < 8, "novice", "expert")
    d_prime = 0.5 + (table["group"] == "expert") + rng.normal(0, 0.4, 16)[table["who"]]
    table = chosen(table, d_prime + np.tile(rng.normal(0, 0.5, 8), 16), rng)
    return sb.Model(CHOICE, table, "group + (1 | who) + (1 | word)").fit("ml")


def line_of(values, week):
    """Return the mean and the SD of people's d′ in a week."""
    a, b = values["sd(d_prime | who)"], values["sd(d_prime: week | who)"] * week
    r = values["cor(d_prime, d_prime: week | who)"]
    mean = values["d_prime: Intercept"] + values["d_prime: week"] * week
    return mean, np.sqrt(a * a + b * b + 2 * r * a * b)


def tasters(fit):
    """Return the locations and scales of simulated people, and their lapse rate."""
    found = estimates(fit)
    r = found["cor(location, scale | Assessor)"]
    second = r * PEOPLE[0] + np.sqrt(max(1 - r * r, 0)) * PEOPLE[1]
    location = np.log10(found["location"]) + found["sd(location | Assessor)"] * PEOPLE[0]
    return location, found["scale"] * np.exp(found["sd(scale | Assessor)"] * second), found["lapse"]


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_the_curve_of_a_taint_holds_the_true_values(taint, method):
    fit = taint[method]
    curve = fit.predict({"ng_L": [1.07, 2]}, average_over="Assessor")
    true = 1 / 3 + 2 / 3 * np.array([0.10, 0.22])
    assert ((curve["lower"] < true) & (true < curve["upper"])).all()
    limit = fit.threshold(0.4, average_over="Assessor")
    assert limit["lower"].item() < 1.07 < limit["upper"].item() < 2.5
    assert kinds(limit) == ["threshold_of_mean_curve"]
    mean = fit.threshold(0.4, average_over="Assessor", mean="arithmetic")
    assert mean["estimate"].item() > 3
    assert "mean_of_thresholds" in kinds(mean)


def test_a_proportion_means_the_same_threshold_in_every_question(taint):
    fit = taint["bayes"]
    limit = fit.threshold(0.4, average_over="Assessor")["estimate"].item()
    assert fit.estimates(0.4, average_over="Assessor")["estimate"].item() == approx(limit)
    assert fit.draws(0.4, average_over="Assessor")["threshold_of_mean_curve"].median() == approx(
        limit
    )


def test_simulated_tasters_have_the_curve_and_the_quantiles(taint):
    fit = taint["ml"]
    location, scale, lapse = tasters(fit)
    limit = fit.threshold(0.5, average_over="Assessor")["estimate"].item()
    chance = 1 / 3 + (2 / 3 - lapse) * expit((np.log10(limit) - location) / scale)
    assert chance.mean() == approx(0.5, abs=0.001)
    own = 10 ** (location + scale * logit((0.4 - 1 / 3) / (2 / 3 - lapse)))
    found = fit.threshold(0.4, quantile=[0.01, 0.9])
    assert [(own < each).mean() for each in found["estimate"]] == approx([0.01, 0.9], abs=0.001)
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()


def test_steep_normal_curves_have_a_normal_mean_curve(steep):
    location, scale, sd = estimates(steep)[["location", "scale", "sd(location | who)"]]
    wide, x = np.hypot(scale, sd), np.array([-3, -0.4, 0.5])
    found = steep.predict({"x": x}, average_over="who")["estimate"].to_numpy()
    assert found == approx(ndtr((x - location) / wide), abs=1e-6)
    found = steep.threshold([0.01, 0.75], average_over="who")["estimate"].to_numpy()
    assert found == approx(location + wide * ndtri([0.01, 0.75]), abs=1e-4)
    assert len(steep.predict(average_over="who", conf_level=0.5)) == 25


def test_a_falling_curve_and_one_that_never_gets_there():
    rng, table = np.random.default_rng(4), crossed(who=range(12), x=np.linspace(-4, 4, 9))
    chance = 0.1 + 0.8 * ndtr(rng.normal(0, 1, 12)[table["who"]] - table["x"])
    family = sb.Psychometric(stimulus="x", response="k", trials="n", sigmoid="normal", lapse="free")
    formulas = {"location": "1 + (1 | who)", "scale": "1"}
    fit = sb.Model(family, table.assign(k=rng.binomial(60, chance), n=60), formulas).fit("ml")
    location, scale, lapse, sd = estimates(fit)
    found = fit.threshold([0.3, 0.02, 0.98], average_over="who")
    at = location - np.hypot(scale, sd) * ndtri((0.3 - lapse) / (1 - 2 * lapse))
    assert found["estimate"].tolist() == approx([at, np.inf, -np.inf], abs=1e-4)
    assert "does_not_exist" in kinds(found)


def test_a_quantile_of_one_linear_predictor_is_exact_in_every_draw(weeks):
    fit, shares = weeks["bayes"], np.array([1e-4, 0.1, 0.95])
    mean, sd = line_of(fit.draws(), 6)
    exact = mean.to_numpy()[:, None] + sd.to_numpy()[:, None] * ndtri(shares)
    for name, values in (("d_prime", exact), ("pc", ndtr(exact / np.sqrt(2)))):
        found = fit.estimates(name, at={"week": 6}, quantile=shares)
        assert found["quantile"].tolist() == shares.tolist()
        expected = np.quantile(values, [0.025, 0.5, 0.975], axis=0).T
        assert found[["lower", "estimate", "upper"]].to_numpy() == approx(expected, rel=1e-7)


def test_conditions_are_averaged_within_each_person(weeks):
    mean, sd = line_of(estimates(weeks["ml"]), 4)
    found = weeks["ml"].estimates("d_prime", by=[], quantile=0.1)
    assert found["estimate"].item() == approx(mean + sd * ndtri(0.1), rel=1e-6)


def test_groups_of_people_are_pooled_and_not_averaged(words):
    means, sd = words.estimates("d_prime")["estimate"], estimates(words)["sd(d_prime | who)"]
    found = words.estimates("d_prime", by=[], quantile=0.1)
    assert ndtr((found["estimate"].item() - means) / sd).mean() == approx(0.1, abs=1e-6)
    assert kinds(found) == ["population_quantile", "typical_group", "mixed_population"]


def test_a_persons_proportion_is_a_mean_over_words(words):
    found = estimates(words)
    d_prime = words.estimates("d_prime")["estimate"] + found["sd(d_prime | who)"] * ndtri(0.2)
    expected = ndtr(d_prime / np.sqrt(2 + found["sd(d_prime | word)"] ** 2))
    assert words.estimates("pc", quantile=0.2)["estimate"].to_numpy() == approx(expected, rel=1e-6)


def test_people_bring_their_ages_and_their_labs():
    rng, table = np.random.default_rng(5), crossed(who=range(30), block=range(2))
    ages = rng.uniform(20, 70, 30).round(1)
    table = table.assign(lab=table["who"] // 5, age=ages[table["who"]])
    labs, own = rng.normal(0, 0.4, 6)[table["lab"]], rng.normal(0, 0.3, 30)[table["who"]]
    table = chosen(table, 2 - 0.02 * table["age"] + labs + own, rng)
    fit = sb.Model(CHOICE, table, "age + (1 | who) + (1 | lab)").fit("ml")
    means = fit.estimates("d_prime", at={"age": ages})["estimate"]
    sd = np.hypot(*estimates(fit)[["sd(d_prime | who)", "sd(d_prime | lab)"]])
    found = fit.estimates("d_prime", quantile=0.05)
    assert ndtr((found["estimate"].item() - means) / sd).mean() == approx(0.05, abs=1e-5)
    assert "across all labs" in found.attrs["notes"][0]


def test_student_effects_have_students_quantiles():
    rng, table = np.random.default_rng(6), crossed(who=range(20))
    table = chosen(table, 1 + 0.4 * rng.standard_t(4, 20), rng)
    model = sb.Model(CHOICE, table, "1 + (1 | who)", priors={"effect(who)": "StudentT(4)"})
    fit = model.fit(seed=1, draws=250, chains=2)
    mean, scale = fit.draws().to_numpy().T
    expected = np.median(mean + scale * stats.t(4).ppf(0.01))
    assert fit.estimates("d_prime", quantile=0.01)["estimate"].item() == approx(expected)


def test_an_irregular_quantity_is_doubted(weeks):
    fit = weeks["ml"]
    mean, sd = line_of(estimates(fit), 0)
    distance = sb.Quantity("distance", lambda v: abs(v["d_prime"] - mean + 0.01), ("d_prime",))
    found = fit.estimates(distance, at={"week": 0}, quantile=0.5)
    assert found["estimate"].item() == approx(sd * ndtri(0.75), rel=0.01)
    assert "quantile_inexact" not in kinds(found)
    assert "quantile_inexact" in kinds(fit.estimates(distance, at={"week": 0}, quantile=0.001))


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_the_first_tenth_to_reach_a_value_are_the_highest(weeks, method):
    fit = weeks[method]
    found = fit.threshold(1, over="week", quantile=[0.1, 0.9])
    assert found["quantile"].tolist() == [0.1, 0.9]
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()
    mean, sd = line_of(estimates(fit), found["estimate"].to_numpy())
    assert ndtr((mean - 1) / sd) == approx([0.1, 0.9], abs=1e-5 if method == "ml" else 0.03)


def test_the_first_tenth_to_fall_to_a_value_are_the_lowest(weeks):
    errors = sb.Quantity("errors", lambda v: ndtr(-v["d_prime"] / np.sqrt(2)), ("d_prime",))
    week = (
        weeks["ml"].threshold(ndtr(-1 / np.sqrt(2)), name=errors, quantile=0.1)["estimate"].item()
    )
    mean, sd = line_of(estimates(weeks["ml"]), week)
    assert ndtr((mean - 1) / sd) == approx(0.1, abs=1e-4)


def test_a_law_reaches_its_unit_at_the_quantiles_of_the_unit():
    family = sb.ForcedChoice(protocol="2afc", response="k", trials="n")
    rng, table = np.random.default_rng(7), crossed(who=range(20), ppm=[1, 2, 4, 8])
    unit, power = rng.lognormal([1.2, 0], [0.5, 0.3], (20, 2))[table["who"]].T
    table = chosen(table, (table["ppm"] / unit) ** power, rng, 100)
    formulas = {"d_prime": "= power(ppm, unit, exponent)"}
    fit = sb.Model(family, table, formulas, subject="who").fit("ml")
    found = estimates(fit)
    expected = found["unit"] * np.exp(found["sd(unit | who)"] * ndtri(0.1))
    assert fit.estimates("unit", quantile=0.1)["estimate"].item() == approx(expected)
    assert fit.threshold(1, over="ppm", quantile=0.1)["estimate"].item() == approx(expected, 0.003)


def test_a_mean_probability_integrates_over_people_and_words(words):
    found, means = estimates(words), words.estimates("d_prime")["estimate"].to_numpy()
    rows = {"group": ["expert", "novice"], "who": [0, "anyone"]}
    for columns in (["who"], ["who", "word"]):
        variance = sum(found[f"sd(d_prime | {column})"] ** 2 for column in columns)
        table = words.predict(rows, average_over=columns)
        assert table["estimate"].to_numpy() == approx(ndtr(means / np.sqrt(2 + variance)))


def test_a_new_person_has_the_posterior_predictive_distribution(weeks):
    fit = weeks["bayes"]
    mean, sd = line_of(fit.draws(), 6)
    rows = pd.DataFrame({"week": 6, "who": ["new", 3, "other"]})
    found = fit.predict(rows, new_subjects=True)
    limits = np.sqrt(2) * ndtri(found.loc[0, ["lower", "estimate", "upper"]].to_numpy(float))
    below = [ndtr((limit - mean) / sd).mean() for limit in limits]
    assert below == approx([0.025, 0.5, 0.975], abs=0.002)
    numbers = found[["estimate", "sd", "lower", "upper"]].to_numpy()
    assert numbers[1] == approx(fit.predict(rows[1:2]).iloc[0, 2:].to_numpy(float))
    assert numbers[2] == approx(numbers[0])
    assert fit.predict({"week": [6]}, new_subjects=True).iloc[0, 1:].tolist() == approx(numbers[0])
    assert "new and other" in found.attrs["notes"][-1]


def test_by_ml_a_new_person_has_nearly_students_prediction_interval():
    rng = np.random.default_rng(8)
    d_prime = rng.normal(0.5, 0.5, 20)
    table = chosen(crossed(who=range(20)), d_prime, rng, 100_000)
    found = (
        sb.Model(CHOICE, table, "1 + (1 | who)")
        .fit("ml")
        .predict({"who": ["new"]}, new_subjects=True)
    )
    lower, upper = np.sqrt(2) * ndtri(found[["lower", "upper"]].to_numpy()[0])
    half = stats.t(19).ppf(0.975) * d_prime.std(ddof=1) * np.sqrt(1 + 1 / 20)
    assert (upper - lower) / 2 == approx(half, rel=0.02)
    assert (upper + lower) / 2 == approx(d_prime.mean(), abs=0.01)


def test_a_new_person_takes_their_group_and_may_meet_a_new_word(words):
    rows = {"group": ["novice", "expert", "expert"], "who": "new", "word": ["a", "a", "z"]}
    found = words.predict(pd.DataFrame(rows), new_subjects=True)
    typical = [words.predict({"group": ["novice", "expert"], "word": ["a"] * 2})["estimate"]]
    typical.append(words.predict({"group": ["expert"]})["estimate"])
    assert found["estimate"].to_numpy() == approx(np.concatenate(typical), abs=1e-6)
    widths = ndtri(found["upper"]) - ndtri(found["lower"])
    assert widths[2] > 1.1 * widths[1]


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda f: f.estimates("d_prime", quantile=10), "above 0 and below 1"),
        (lambda f: f.estimates("d_prime", quantile=[0.5, 0]), "above 0 and below 1"),
        (lambda f: f.estimates("d_prime", quantile=[]), "at least one"),
        (lambda f: f.estimates("d_prime", by="who", quantile=0.1), "one of them at a time"),
        (lambda f: f.estimates("d_prime", at={"who": 1}, quantile=0.1), "one of them at a time"),
        (lambda f: f.threshold(1, over="week", average_over="who", quantile=0.1), "their mean"),
        (lambda f: f.estimates("sd(d_prime | who)", quantile=0.1), "a single row"),
        (lambda f: f.predict({"week": [1], "who": ["new"]}), "new_subjects=True"),
        (lambda f: f.predict({"week": [1]}, average_over="week"), "is a predictor"),
        (lambda f: f.predict({"week": [1]}, average_over="who", new_subjects=True), "at a time"),
        (lambda f: f.predict(new_subjects=True), "needs a table"),
        (lambda f: f.predict({"week": [1]}, new_subjects="who"), "True or False"),
    ],
)
def test_what_has_no_answer_is_refused(weeks, ask, said):
    with pytest.raises(sb.DataError, match=said):
        ask(weeks["ml"])


def test_a_population_needs_people_who_differ(steep):
    with pytest.raises(sb.DataError, match="does not vary between"):
        steep.estimates("scale", quantile=0.1)
    fit = sb.Model(CHOICE, {"week": [0, 4], "k": [50, 70], "n": [100] * 2}, "week").fit("ml")
    for ask in (
        lambda: fit.estimates("d_prime", quantile=0.1),
        lambda: fit.threshold(0.5, over="week", quantile=0.1),
        lambda: fit.predict({"week": [1]}, average_over="who"),
        lambda: fit.predict({"week": [1]}, new_subjects=True),
    ):
        with pytest.raises(sb.DataError, match="this model has none"):
            ask()


def test_population_thresholds_can_be_compared_and_followed():
    rng, table = np.random.default_rng(9), crossed(who=range(12), day=[1, 2, 3], x=range(-3, 4))
    location = rng.normal(0, 0.8, 12)[table["who"]] - 0.3 * table["day"]
    table = table.assign(k=rng.binomial(20, ndtr(table["x"] - location)), n=20)
    family = sb.Psychometric(stimulus="x", response="k", trials="n", sigmoid="normal", lapse=0)
    fit = sb.Model(family, table, {"location": "day + (1 | who)", "scale": "1"}).fit("ml")
    found = estimates(fit)
    slope, wide = found["location: day"], np.hypot(found["scale"], found["sd(location | who)"])
    assert fit.trend(0.1, "day", average_over="who")["estimate"].item() == approx(slope, rel=1e-4)
    contrast = fit.contrast(0.1, "day", reference=1, average_over="who")
    assert contrast["estimate"].tolist() == approx([slope, 2 * slope], rel=1e-4)
    second = found["location: Intercept"] + 2 * slope + wide * ndtri(0.1)
    day = fit.threshold(second, name=0.1, over="day", average_over="who")
    assert day["estimate"].item() == approx(2, abs=1e-3)


@pytest.mark.parametrize(("task", "name"), [("rating", "thresholds"), ("mlds", "standard_scale")])
def test_vectors_and_scales_have_the_quantiles_of_simulated_people(task, name):
    fit = sb.Model(*simulated(task, 8, 60, seed=1, spread=0.4), subject="who").fit("ml")
    rng, points = np.random.default_rng(0), fit.inference.best[np.zeros(4000, dtype=int)]
    for group in points.groups:
        normal = rng.standard_normal(group.effects.shape)
        group.effects[:] = group.sd[:, None] * (normal @ group.cholesky[0].T)
    found = fit.estimates(name, quantile=0.1)["estimate"].to_numpy()
    own = make_grid(fit.design, name, GridRequest(by="who")).estimand(points)
    own = own.reshape(-1, len(found))
    varies = np.ptp(own, axis=0) > 1e-9
    assert varies.any()
    assert (own < found).mean(axis=0)[varies] == approx(0.1, abs=0.01)
