from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.estimates.people.effects import PersonEffects, stand_ins
from tests import examples
from tests.helpers import refusal, study, study_reference

YES_NO = sb.YesNo(stimulus="old", response="yes", trials="n")
LIMITS = ["estimate", "lower", "upper"]


@cache
def sessions(people=40, trials=50, sd=0.5, seed=1):
    """Yes/no in two sessions. d′ goes with a score, and is higher in the second of two groups."""
    rng, rows = np.random.default_rng(seed), []
    scores = stats.zscore(rng.normal(size=people), ddof=0)
    for i, score in enumerate(scores):
        own, criterion = 1.4 + sd * (0.6 * score + 0.7 * rng.normal() + i % 2), rng.normal(0, 0.3)
        for session in "ab":
            d_prime, mood = own + rng.normal(0, 0.5 * sd), rng.normal()
            for old in (0, 1):
                yes = (rng.normal(d_prime * (old - 0.5), size=trials) > criterion).sum()
                rows.append((f"P{i:02}", "xy"[i % 2], score, session, mood, old, yes, trials))
    return pd.DataFrame(
        rows, columns=["who", "group", "score", "session", "mood", "old", "yes", "n"]
    )


@cache
def fitted(formula=None, method="ml", one_session=False, **options):
    table = sessions(**options)
    table = table[table["session"] == "a"] if one_session else table
    return sb.Model(YES_NO, table, formula, subject="who", item=False).fit(method, seed=1)


def kinds(table):
    return {each.kind for each in table.attrs["notes"]}


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_two_parameters_have_the_correlation_of_their_effects(method):
    fit = fitted(None, method, one_session=True)
    expected = fit.summary().loc["cor(d_prime, criterion | who)", LIMITS].to_numpy(float)
    found = fit.correlation("d_prime", "criterion")
    assert list(found) == ["estimate", "sd", "lower", "upper"]
    assert found[LIMITS].to_numpy()[0] == pytest.approx(expected, abs=2e-3)


def test_a_score_has_its_slope_over_the_whole_sd():
    fit = fitted("score", "bayes", one_session=True)
    slope, sd = fit.draws("d_prime: score", "sd(d_prime | who)").to_numpy().T
    latent, found = slope / np.hypot(slope, sd), fit.correlation("d_prime", "score")
    assert found["estimate"].item() == pytest.approx(np.median(latent), abs=1e-6)
    assert fit.correlation("score", "d_prime").equals(found)
    lower, upper = np.quantile(latent, [0.025, 0.975])
    assert lower - 0.04 < found["lower"].item() < lower < upper < found["upper"].item()


def test_with_no_trial_noise_a_score_has_fishers_interval():
    table = sessions(trials=20_000).query("session == 'a'").assign(score=lambda t: 7 - 30 * t.score)
    z = stats.norm.ppf(table["yes"] / table["n"]).reshape(-1, 2)
    raw = stats.pearsonr(z[:, 1] - z[:, 0], table["score"][::2])
    found = (
        sb.Model(YES_NO, table, "score", subject="who", item=False)
        .fit("ml")
        .correlation("d_prime", "score")
    )
    assert found[LIMITS].to_numpy()[0] == pytest.approx(
        [raw.statistic, *raw.confidence_interval()], abs=0.015
    )


def test_a_score_of_few_values_is_no_condition():
    table = sessions().query("session == 'a'").assign(score=lambda t: t.score.round())
    fit = sb.Model(YES_NO, table, "score", subject="who", item=False).fit("ml")
    slope, sd = fit.estimates(["d_prime: score", "sd(d_prime | who)"])["estimate"]
    explained = slope * table["score"].std(ddof=0)
    found = fit.correlation("d_prime", "score")["estimate"].item()
    assert found == pytest.approx(explained / np.hypot(explained, sd))
    assert len(fit.reliability("d_prime")) == 1


def test_groups_are_listed_unless_they_are_pooled():
    fit = fitted("group + score", one_session=True)
    names = ["d_prime: score", "d_prime: group[y]", "sd(d_prime | who)"]
    slope, gap, sd = fit.estimates(names)["estimate"]
    people = sessions().drop_duplicates("who")
    explained = slope * people["score"] + gap * (people["group"] == "y")

    def expected(chosen):
        (own, shared), (_, score) = np.cov(explained[chosen], people["score"][chosen], ddof=0)
        return shared / np.sqrt(score * (own + sd**2))

    each, pooled = (fit.correlation("d_prime", "score", by=by) for by in (None, []))
    assert each["estimate"].tolist() == pytest.approx([expected(people.group == g) for g in "xy"])
    assert pooled["estimate"].item() == pytest.approx(expected(people.group != ""))
    assert "includes_predictors" in kinds(pooled) - kinds(each)


def test_a_retest_is_the_same_however_its_model_is_written():
    nested = fitted("session + (1 | who) + (1 | who:session)")
    stable, passing = nested.estimates(["sd(d_prime | who)", "sd(d_prime | who:session)"]).estimate
    found = nested.correlation("d_prime", "session")
    assert found["between"].tolist() == ["a and b"]
    assert found["estimate"].item() == pytest.approx(stable**2 / (stable**2 + passing**2))
    usual = fitted("session").correlation("d_prime", "session")
    assert usual[LIMITS].to_numpy() == pytest.approx(found[LIMITS], abs=0.03)


def test_a_missed_session_is_no_difference_between_people():
    table = sessions().assign(yes=lambda t: t.yes // (1 + (t.session == "b") * t.old))
    table = table[(table.session == "a") | (table.who > "P19")]
    fit = sb.Model(YES_NO, table, "session + (1 | who)").fit("ml")
    # With no slope by person, the mean of two sessions is the first but for a constant.
    mean, first = fit.reliability("d_prime", by=[]), fit.reliability("d_prime")[:1]
    assert mean[LIMITS].to_numpy() == pytest.approx(first[LIMITS], abs=1e-3)


@pytest.mark.parametrize("effects", ["Normal()", "StudentT(5)"])
def test_derived_quantities_are_those_of_simulated_people(effects):
    table, priors = sessions().query("session == 'a'"), {"effect(who)": effects}
    fit = sb.Model(YES_NO, table, priors=priors, subject="who", item=False).fit("map")
    d_prime, criterion, *sds, r = fit.summary()["estimate"]
    nu, shape = 5 if "5" in effects else 1e6, np.outer(sds, sds) * [[1, r], [r, 1]]
    d, c = stats.multivariate_t([d_prime, criterion], shape, nu, seed=1).rvs(400_000).T
    expected = np.corrcoef(stats.norm.cdf([d / 2 - c, -d / 2 - c]))[0, 1]
    found = fit.correlation("hit_rate", "false_alarm_rate")["estimate"].item()
    assert found == pytest.approx(expected, abs=0.015)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(3, 700))
def test_stand_ins_have_exact_moments_for_any_number_of_people(count):
    found = stand_ins(count, PersonEffects.of(fitted("session").design, "This"))
    assert found.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert np.cov(found.reshape(-1, 4).T, ddof=0) == pytest.approx(np.eye(4), abs=1e-9)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_equal_information_gives_spearman_and_browns_formula(method):
    rng, sd = np.random.default_rng(1), 0.15
    chosen = rng.binomial(200, stats.norm.cdf(rng.normal(0, sd, 300) / 2**0.5))
    table = {"who": np.arange(300), "chosen": chosen, "n": [200] * 300}
    fit = sb.Model(
        sb.PairedComparison(response="chosen", trials="n"), table, subject="who", item=False
    ).fit(method, seed=1)
    own = 1 - 0.25 / 200 / np.var(chosen / 200)
    found = fit.reliability("d_prime", trials=[50, 200, 800])
    times = found["trials"].to_numpy() / 200
    assert found["estimate"].to_numpy() == pytest.approx(
        times * own / (1 + (times - 1) * own), abs=0.015
    )
    assert fit.reliability("d_prime")[LIMITS].to_numpy() == pytest.approx(found[LIMITS][1:2])


def test_people_who_do_not_differ_have_no_reliability_and_no_correlation():
    table = sessions().query("session == 'a'").assign(yes=lambda t: 12 + 26 * t.old)
    fit = sb.Model(YES_NO, table, subject="who", item=False).fit("ml")
    found = fit.reliability("d_prime")
    assert (found["estimate"].item(), found["lower"].item()) == (0, 0)
    assert 0 < found["upper"].item() < 0.3
    with pytest.warns(sb.FitWarning, match="does not vary between subjects"):
        assert fit.correlation("d_prime", "criterion")["estimate"].isna().all()


@pytest.mark.parametrize("name", examples.COSTLY)
def test_every_family_has_a_reliability_that_grows_with_trials(name):
    fit = examples.hierarchical(name, subjects=8).fit("map")
    if not fit.design.groupings:
        pytest.skip("this task has no effects by subject")
    found = fit.reliability(fit.quantities[0], trials=[50, 500]).dropna(subset="estimate")
    few, many = found["estimate"].to_numpy().reshape(-1, 2).T
    assert len(few)
    assert ((few >= 0) & (few <= many) & (many < 1)).all()


def test_a_link_scale_is_named():
    fit = examples.hierarchical("psychometric", subjects=8).fit("map")
    assert "log scale" in " ".join(str(fit.reliability("scale")).split())
    assert "link_scale" not in kinds(fit.reliability("location"))


@pytest.mark.parametrize(
    ("formula", "other", "words"),
    [
        ("session", "score", "does not depend on 'score'"),
        ("session", "scroe", "Did you mean 'score'"),
        ("session", "old", "a part of each trial"),
        ("session", "d_prime", "Both sides are d′"),
        ("group", "group", "use `contrast`"),
        ("mood + (1 | who)", "mood", "'mood' varies within 40 of them: P00 has"),
        ("session + (1 | who)", "session", "put (session | who) in the formula"),
        ("(0 + session || who) + session", "session", "d′ at each level as uncorrelated"),
        ("(1 || who)", "criterion", "d′ and on the criterion as uncorrelated"),
    ],
)
@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
def test_a_correlation_that_the_model_does_not_estimate_is_refused(formula, other, words):
    assert words in refusal(fitted(formula).correlation, "d_prime", other)


def test_one_mistyped_score_is_found():
    table = sessions().assign(score=lambda t: t.score.round())
    table.loc[(table.who == "P07") & (table.session == "b"), "score"] = 9
    fit = sb.Model(YES_NO, table, "session + score", subject="who", item=False).fit("ml")
    assert "varies within 1 of them: P07 has" in refusal(fit.correlation, "d_prime", "score")


@pytest.mark.parametrize(
    ("people", "subject", "words"),
    [(2, "who", "at least 3 subjects"), (1, None, "at least 3"), (40, False, "as `subject`")],
)
@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
def test_too_few_people_are_refused(people, subject, words):
    fit = sb.Model(YES_NO, sessions()[: 4 * people], subject=subject).fit("ml")
    assert words in refusal(fit.reliability, "d_prime")
    assert words in refusal(fit.correlation, "d_prime", "criterion")


def test_the_plot_has_each_person_and_both_correlations():
    fit = fitted("score", one_session=True)
    ax, table = fit.plot("correlation"), sessions().query("session == 'a'")
    z = stats.norm.ppf((table["yes"] + 0.5) / 51).reshape(-1, 2)
    raw, latent = (
        np.corrcoef(z[:, 1] - z[:, 0], table.score[::2])[0, 1],
        fit.correlation("d_prime", "score"),
    )
    assert f"latent r = {latent.estimate[0]:.2f}" in ax.get_title()
    assert f"raw r = {raw:.2f}" in ax.get_title()
    (dots,) = (line for line in ax.lines if line.get_gid() == "model")
    own = fit.estimates("d_prime", by="who")["estimate"]
    assert dots.get_xydata() == pytest.approx(np.column_stack([table.score[::2], own]))


def test_the_findings_give_the_reliability():
    fit = fitted(one_session=True)
    estimate = fit.reliability("d_prime")["estimate"].item()
    said = fit.findings().partition("d′ for single subjects had a reliability of ")[2]
    assert float(said.split()[0]) == pytest.approx(estimate, abs=0.006)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_go_no_go_has_its_published_reliability_and_stability(method):
    expected, table = (
        study_reference("reliability"),
        pd.read_csv(study("gonogo_hedge2018_counts.csv")),
    )
    family = sb.YesNo(stimulus="go", response="pressed", trials="trials")
    both = sb.Model(family, table, "session").fit(method, seed=1)
    retest = both.correlation("d_prime", "session")["estimate"].item()
    assert retest == pytest.approx(expected["cor"][2][3], abs=0.015)
    ax = both.plot("correlation")
    assert f"raw r = {expected['naive_retest_r_loglinear']:.2f}" in ax.get_title()

    published = expected["published_brms"]
    clipped = table.assign(pressed=table["pressed"].clip(1, table["trials"] - 1))
    for j, unclipped in enumerate([0.891, 0.929]):
        models = (sb.Model(family, t, where=f"session == s{j + 1}") for t in (table, clipped))
        own, as_published = (m.fit(method, seed=1).reliability("d_prime") for m in models)
        assert own["estimate"].item() == pytest.approx(unclipped, abs=0.01)
        assert as_published[LIMITS].to_numpy()[0] == pytest.approx(
            [published["rmu"][j], *published["rmu_interval"][j]], abs=0.02
        )
