import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import senspy_bayes as sb
from senspy_bayes.checks.law_misses import law_misses

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")

TWO_AFC = sb.ForcedChoice("2afc", response="correct", trials="total")
YES_NO = sb.YesNo(stimulus="signal", response="yes", trials="total")
POWER, LINE = "= power(ppm, unit, exponent)", "= a + b * ppm"
LINE_PRIORS = {"a": "Normal(0.3, 0.4)", "b": "HalfNormal(0.2)"}
PPM = np.array([1, 2, 4, 8, 16.0])


def chance_correct(d_prime):
    return stats.norm.cdf(np.asarray(d_prime) / 2**0.5)


def table(d_prime, x=PPM, total=200, seed=None):
    """Return counts that are drawn, or with no seed as near as can be to their expectation."""
    p = chance_correct(d_prime)
    correct = np.rint(total * p) if seed is None else np.random.default_rng(seed).binomial(total, p)
    return pd.DataFrame({"ppm": x, "correct": correct, "total": total})


def ml(data, formula=POWER, **options):
    return sb.Model(TWO_AFC, data, formula, **options).fit("ml")


def panel(curve, seed, people=15, total=12):
    x = np.tile(PPM, people)
    keenness = np.exp(np.random.default_rng(seed).normal(0, 0.5, people)).repeat(len(PPM))
    return table(curve(x * keenness), x, total, seed).assign(who=np.arange(len(x)) // len(PPM))


def of_kind(notes, kind):
    return [each for each in notes if each.kind == kind]


def levelling_off(x):
    return 2.2 * x**3 / (x**3 + 27)


@pytest.fixture(scope="module")
def hierarchy():
    return ml(panel(lambda x: x / 5, 3), subject="who")


# Whether a law misses.


def test_the_score_test_of_a_pooled_law_is_pearsons():
    data = table(levelling_off(PPM), total=100)
    fit = ml(data)
    p = fit.predict()["estimate"].to_numpy()
    pearson = ((data["correct"] - 100 * p) ** 2 / (100 * p * (1 - p))).sum()
    (miss,) = law_misses(fit)
    assert miss.p_value == pytest.approx(stats.chi2.sf(pearson, 3), rel=1e-3)


def test_the_check_names_the_law_the_levels_and_the_cure_once():
    fit = ml(table(levelling_off(PPM)))
    check = fit.check(seed=1)
    (told,) = of_kind(check.sentences, "law_misses")
    assert check.model_at_fault
    assert not of_kind(check.sentences, "misfit_cause")
    assert "ppm 4" in told.values["too_low"]
    assert "ppm 16" in told.values["too_high"]
    assert "`power(ppm, unit, exponent)`" in told
    assert "`C(ppm)`" in told


def test_a_covariate_is_cut_into_ranges():
    x = np.arange(1, 401)
    (told,) = of_kind(ml(table(2 * np.sin(x / 140), x, 4, seed=0)).doubts, "law_misses_badly")
    assert told.values["too_high"][-1] == "ppm 351 to 400"
    assert "`bs(ppm, 5)`" in told


@pytest.mark.slow
def test_a_hierarchy_passes_with_the_right_law_and_fails_with_the_wrong_one(hierarchy):
    assert hierarchy.check(seed=1).ok
    wrong = ml(panel(levelling_off, 1, total=30), subject="who")
    assert of_kind(wrong.check(seed=1).sentences, "law_misses")


@pytest.mark.slow
def test_large_panels_with_few_trials_raise_no_false_alarm():
    panels = (panel(lambda x: x / 4, seed, people=100, total=4) for seed in range(8))
    fits = (
        sb.Model(TWO_AFC, each, POWER, subject="who").fit("ml", quadrature=5) for each in panels
    )
    assert sum(bool(law_misses(fit)) for fit in fits) <= 1


def test_a_law_that_misses_badly_shows_no_similarity():
    verdicts = ml(table(levelling_off(PPM))).verdict(d_prime0=1.5, at={"ppm": 1})
    assert not verdicts["passed"].any()


@pytest.mark.parametrize(("scale", "misses"), [(np.sqrt, False), (levelling_off, True)])
def test_a_law_of_a_scales_items_is_tested_item_by_item(scale, misses):
    rng = np.random.default_rng(1)
    shown = np.sort([rng.choice(np.r_[0, PPM], 3, replace=False) for _ in range(600)])
    second = scale(shown) @ [1, -2, 1] + rng.standard_normal(600) > 0
    data = pd.DataFrame(shown, columns=list("ijk")).assign(second=second * 1)
    family = sb.DifferenceScaling(stimulus=list("ijk"), response="second")
    check = sb.Model(family, data, "= power(item, unit, exponent)").fit("ml").check(seed=1)
    assert bool(of_kind(check.sentences, "law_misses")) == misses
    assert check.ok != misses


# Comparisons.


@pytest.mark.parametrize(
    ("smaller", "larger", "lowest", "df", "reference"),
    [
        (POWER, "C(ppm)", 1, 3, "chi-squared"),
        (POWER, "C(ppm)", 0, 3, "boundary mixture"),
        ("= proportional(ppm, rate)", POWER, 1, 1, "chi-squared"),
        ("= proportional(ppm, rate)", "= weber(ppm, floor, fraction)", 1, 1, "boundary mixture"),
        ("= proportional(ppm, rate)", "ppm", 1, None, None),
        (POWER, "= exponential(ppm, initial, final, time)", 1, None, None),
    ],
)
def test_a_likelihood_ratio_is_given_only_for_a_special_case(
    smaller, larger, lowest, df, reference
):
    x = np.r_[lowest, PPM[1:]]
    data = table((x / 6) ** 0.8, x, seed=4)
    small, large = ml(data, smaller), ml(data, larger)
    row = sb.compare({"small": small, "large": large}).loc["large"]
    if df is None:
        assert np.isnan(row["p_value"])
        return
    ratio = 2 * (large.loglik - small.loglik)
    expected = stats.chi2.sf(ratio, df)
    if reference == "boundary mixture":
        expected = (expected + (stats.chi2.sf(ratio, df - 1) if df > 1 else 0)) / 2
    assert (row["df"], row["reference"]) == (df, reference)
    assert row["p_value"] == pytest.approx(expected)


def test_a_comparison_names_both_forms_and_knows_a_law_under_other_names():
    data = table(PPM / 6)
    law = ml(data)
    (told,) = sb.compare({"law": law, "free": ml(data, "C(ppm)")}).attrs["notes"]
    assert len(told.values["differences"]) == 1
    assert "`power(ppm, unit, exponent)` in the first and a free value" in told
    with pytest.raises(sb.DataError, match="same model"):
        sb.compare({"law": law, "again": ml(data, "=power(ppm,u,k)")})


def test_a_bayes_factor_scales_up_a_prior_that_the_range_cuts():
    data = table(0.5 + 0.1 * (x := np.array([0, 4, 8.0])), x, total=30)
    # The line is in range exactly where a ≥ 0.
    a, b = np.meshgrid(np.linspace(0.002, 2.498, 625), np.linspace(0.001, 0.999, 500))
    prior = stats.norm.pdf(a, 0.3, 0.4) * stats.halfnorm.pdf(b, scale=0.2)
    p = chance_correct(a[..., None] + b[..., None] * x)
    likelihood = stats.binom.pmf(data["correct"], 30, p).prod(axis=-1)
    null = stats.binom.pmf(data["correct"], 30, 0.5).prod()
    fit = sb.Model(TWO_AFC, data, LINE, priors=LINE_PRIORS).fit("map", seed=1)
    expected = np.log((prior * likelihood).sum() / prior.sum() / null)
    assert fit.bayes_factor(progress=False).log == pytest.approx(expected, abs=0.03)


def test_a_fixed_criterion_gets_no_closed_form_and_no_exact_test():
    data = {"signal": [0, 1], "yes": [5, 14], "total": [20, 20]}
    fit = sb.Model(YES_NO, data, {"criterion": "= 0"}).fit("ml", seed=1)
    assert fit.crosscheck()["agrees"].all()
    # With no bias both kinds of trial have one chance of being right, which is 29 in 40.
    ratio = 2 * (stats.binom.logpmf(29, 40, 29 / 40) - stats.binom.logpmf(29, 40, 0.5))
    assert fit.verdict()["p_value"].item() == pytest.approx(stats.norm.sf(ratio**0.5), rel=1e-3)
    with pytest.raises(sb.DataError, match="cannot allow for this model's law"):
        fit.verdict(statistic="barnard")


@pytest.mark.slow
def test_a_posterior_that_a_law_keeps_above_0_shows_no_difference_by_that():
    data = {"signal": [0, 1, 1, 1], "ppm": [0, 1, 2, 4], "yes": [20] * 4, "total": [50] * 4}
    model = sb.Model(YES_NO, data, "= k * ppm", priors={"k": "HalfNormal(1)"})
    assert not model.fit(engine="numpy", seed=1).verdict()["passed"].any()


# The edges of what a law can do.


@pytest.mark.parametrize("d_prime", [[0.7, 0.65, 0.6, 0.55, 0.5], [2, 1.6, 1.2, 0.8, 0.4]])
def test_a_power_law_on_falling_data_gives_their_common_value_and_says_why(d_prime):
    data = table(d_prime)
    fit = ml(data)
    common = 2**0.5 * stats.norm.ppf(data["correct"].sum() / data["total"].sum())
    (told,) = of_kind(fit.doubts, "law_at_a_limit")
    assert fit.status in ("boundary", "unbounded")
    assert "does not change with ppm" in told
    assert fit.predict()["estimate"].tolist() == pytest.approx(
        [chance_correct(common)] * 5, abs=2e-3
    )


@pytest.mark.slow
def test_an_exponential_that_never_levels_off_gives_the_straight_line():
    data = table(0.3 + 0.02 * PPM**1.6)
    fit = ml(data, "= exponential(ppm, initial, final, time)")

    def loss(line):
        return -stats.binom.logpmf(
            data["correct"], 200, chance_correct(np.polyval(line, PPM))
        ).sum()

    line = np.polyval(optimize.minimize(loss, [0.1, 0.2]).x, PPM)
    assert "straight line" in of_kind(fit.doubts, "law_at_a_limit")[0]
    assert fit.predict()["estimate"].tolist() == pytest.approx(chance_correct(line), abs=1e-3)


@pytest.mark.slow
def test_a_tiny_unit_with_a_small_exponent_is_an_ordinary_estimate():
    d_prime = 1.6 * PPM**0.012
    fit = ml(table(d_prime, total=10**6))
    assert fit.status == "ok"
    assert fit.predict()["estimate"].tolist() == pytest.approx(chance_correct(d_prime), abs=1e-5)


@pytest.mark.slow
def test_replicates_that_are_flat_do_not_open_a_bootstraps_interval():
    fit = ml(table([1.3, 1.35, 1.4, 1.45, 1.5])).bootstrap(100, seed=1, progress=False)
    found = fit.estimates("d_prime")
    assert (found["lower"] > 1).all()
    assert (found["upper"] < 2).all()


YEARS = table(0.3 + 0.1 * np.arange(10), x=np.arange(2015, 2025))
SIGNED = sb.PairedComparison(response="correct", trials="total")


@pytest.mark.parametrize(("task", "method"), [(SIGNED, "map"), (TWO_AFC, "ml")])
def test_webers_law_far_from_0_is_refused_where_that_would_flatten_it(task, method):
    with pytest.raises(sb.DataError, match=r"only from 2015 to 2024.*subtract 2015"):
        sb.Model(task, YEARS, "= weber(ppm, floor, fraction)").fit(method)
    slope = sb.Model(task, YEARS, "= weber(ppm - 2015, floor, fraction)").fit(method)
    found = slope.estimates("fraction")
    assert found["estimate"].item() == pytest.approx(0.1, abs=0.01)
    assert ("cannot be negative" in " ".join(str(found).split())) == (task == TWO_AFC)


def test_webers_law_far_from_0_is_a_plain_line_with_no_bound_or_prior():
    fit = sb.Model(SIGNED, YEARS, "= weber(ppm, floor, fraction)").fit("ml")
    assert fit.estimates("fraction")["estimate"].item() == pytest.approx(0.1, abs=0.01)


def test_an_equation_at_the_end_of_its_range_says_so():
    x = np.array([0, 2, 4, 6, 8.0])
    pressed = ml(table([0, 0, 0.3, 0.9, 1.5], x), LINE, priors=LINE_PRIORS)
    assert "where ppm is 0" in of_kind(pressed.doubts, "law_at_end_of_range")[0]
    inside = ml(table(0.8 + 0.1 * x, x), LINE, priors=LINE_PRIORS)
    assert not inside.doubts
    beyond = inside.estimates("d_prime", at={"ppm": [-20, 3]})
    assert beyond["estimate"].isna().tolist() == [True, False]
    assert "at ppm -20" in of_kind(beyond.attrs["notes"], "law_outside_range")[0]
    assert of_kind(inside.predict({"ppm": [-20]}).attrs["notes"], "law_outside_range")


def test_draws_outside_the_range_give_no_verdict():
    model = sb.Model(TWO_AFC, table(0.8 + 0.1 * PPM), LINE, priors=LINE_PRIORS)
    verdicts = model.fit(engine="numpy", seed=1).verdict(d_prime0=1.0, at={"ppm": [-7]})
    assert verdicts["verdict"].item().startswith("No verdict")


def test_a_power_law_has_no_mean_over_a_population_whose_exponent_varies(hierarchy):
    asked = {"average_over": "who", "at": {"ppm": 8}}
    assert of_kind(
        hierarchy.estimates("d_prime", **asked).attrs["notes"], "mean_of_observed_groups"
    )
    assert of_kind(hierarchy.estimates("pc", **asked).attrs["notes"], "population_mean")


def test_the_prior_check_sees_an_equation_whose_values_are_absurd():
    data = table(PPM / 6)
    assert sb.Model(TWO_AFC, data, POWER).check(seed=1).ok
    vague = sb.Model(TWO_AFC, data, "= k * ppm", priors={"k": "HalfNormal(50)"})
    assert of_kind(vague.check(seed=1).sentences, "priors_absurd")


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The search")
def test_a_hierarchy_can_test_its_strongest_dose_against_no_difference():
    family = sb.ForcedChoice("3afc", response="correct", trials="total")
    law = {"d_prime": "= power(ppm, unit, exponent)", "unit": "juice + (1 | assessor)"}
    model = sb.Model(family, sb.example("off_flavour"), law | {"exponent": "1"}, subject=False)
    assert model.fit("ml").verdict("difference", at={"ppm": 32})["passed"].all()


def test_a_level_whose_answers_are_all_certain_is_left_out_of_the_test():
    x, shown = np.geomspace(0.05348, 1, 8).repeat(6), np.tile(np.linspace(-2.5, 2.5, 6), 8)
    yes = [0, 0, 0, 0, 7, 7] * 4 + [0, 0, 0, 1, 7, 7] * 2 + [0, 0, 0, 2, 6, 7, 1, 0, 0, 4, 6, 7]
    data = pd.DataFrame({"x": x, "shown": shown, "yes": yes, "n": 7})
    family = sb.Psychometric(
        stimulus="shown", response="yes", trials="n", sigmoid="normal", lapse=0
    )
    fit = sb.Model(family, data, {"scale": "= power(x, unit, exponent)", "location": "1"}).fit("ml")
    assert fit.status == "ok"
    assert not law_misses(fit, only_gross=True)
