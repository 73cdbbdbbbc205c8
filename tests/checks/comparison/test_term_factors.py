"""Bayes factors of terms, against integrals that use nothing of the package."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import senspy_bayes as sb
from senspy_bayes.engines.sample.bridge import Bridge
from tests.engines.marginal import integrals
from tests.examples import TASKS, simulated

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")

CHOICE = sb.PairedComparison(response="k", trials="n")
TRIANGLE = sb.ForcedChoice("triangle", response="k", trials="n")
TWO_BY_TWO = {"a": list("xxyy"), "b": list("uvuv"), "k": [7, 8, 9, 12], "n": [14] * 4}
SIGNS = {"a": [-1, -1, 1, 1], "b": [-1, 1, -1, 1], "a:b": [1, -1, -1, 1]}


def chosen(d_prime):
    return special.ndtr(d_prime / np.sqrt(2))


def triangle(d_prime):
    grid = np.linspace(0, 15, 1501)
    return np.interp(d_prime, grid, integrals.triangle(grid)[:, 1])


def likelihood(k, n, p):
    return p ** np.asarray(k) * (1 - p) ** (np.asarray(n) - k)


def posterior(family, table, formula, **options):
    return sb.Model(family, table, formula, **options).fit(engine="numpy", seed=1, draws=100)


@pytest.mark.parametrize("k", [[9, 10, 11], [10, 14, 24]])
def test_products_against_one_common_value(k):
    d_prime = (np.arange(3000) + 0.5) / 200
    prior = stats.halfnorm.pdf(d_prime, scale=2.5) / 200
    each = likelihood(k, 30, triangle(d_prime)[:, None])
    expected = (prior @ each).prod() / (prior @ each.prod(axis=1))
    fit = posterior(TRIANGLE, {"soup": list("ABC"), "k": k, "n": [30] * 3}, "soup")
    row = fit.anova().iloc[0]
    assert (row["parameter"], row["term"], row["df"]) == ("d_prime", "soup", 2)
    assert row["bayes_factor"] == approx(expected, rel=0.02)


def test_each_term_of_two_factors_under_priors_of_four_widths():
    found = posterior(CHOICE, TWO_BY_TWO, "a * b", priors={"d_prime": "Normal(0.5, 1)"}).anova()
    d_prime = np.random.default_rng(0).normal(0.5, 1, (400_000, 4))

    def evidence(signs, width):
        stretched = d_prime + (width - 1) * np.outer(d_prime @ signs, signs) / 4
        return likelihood(TWO_BY_TWO["k"], 14, chosen(stretched)).prod(axis=1).mean()

    columns = {"bayes_factor": 1, "quarter_width": 0.25, "half_width": 0.5, "double_width": 2}
    for (_, row), signs in zip(found.iterrows(), SIGNS.values(), strict=True):
        expected = [evidence(signs, width) / evidence(signs, 0) for width in columns.values()]
        assert list(row[list(columns)]) == approx(expected, rel=0.05)


def test_a_prior_that_is_not_normal_on_the_link_is_conditioned_there():
    found = posterior(TRIANGLE, TWO_BY_TWO, "a * b").anova()
    rng, k = np.random.default_rng(0), TWO_BY_TWO["k"]
    whole = likelihood(k, 14, triangle(np.abs(rng.normal(0, 2.5, (400_000, 4))))).prod(axis=1)
    # Without a, three cells are free on the softplus scale, and fix the fourth.
    free = np.log(np.expm1(np.abs(rng.normal(0, 2.5, (400_000, 3)))))
    working = np.column_stack([free, free @ [1, 1, -1]])
    last = working[:, 3]
    weights = stats.norm.pdf(integrals.softplus(last), scale=2.5) * special.expit(last)
    null = likelihood(k, 14, triangle(integrals.softplus(working))).prod(axis=1)
    assert found["bayes_factor"][0] == approx(whole.mean() / np.average(null, 0, weights), 0.05)


def test_evidence_for_no_effect_that_rests_on_a_wide_prior_says_so():
    table = {"soup": ["A", "B"], "k": [100, 112], "n": [200] * 2}
    found = posterior(CHOICE, table, "soup").anova()
    assert found["bayes_factor"].item() < 1 / 3
    assert "evidence against an effect of soup on d′ rests on a prior" in " ".join(
        found.attrs["notes"]
    )


def test_a_scale_against_items_that_are_all_alike():
    table = {"a": list("AAB"), "b": list("BCC"), "one": [6, 4, 5], "two": [9, 11, 10]}
    fit = posterior(sb.Pairs(first="a", second="b", response=["one", "two"]), table, None)
    items = np.random.default_rng(0).normal(0, 2.5 / np.sqrt(2), (400_000, 3))
    p = chosen(items[:, [1, 2, 2]] - items[:, [0, 0, 1]])
    expected = likelihood(table["two"], 15, p).prod(axis=1).mean() / 0.5**45
    assert fit.anova()["bayes_factor"].item() == approx(expected, rel=0.05)
    assert fit.bayes_factor() == approx(expected, rel=0.05)


COUNTS = np.array([[4, 8], [6, 9], [3, 7], [7, 6], [5, 10], [2, 8]])


def slopes_model(**priors):
    table = pd.DataFrame(
        {"who": np.repeat(range(6), 2), "cond": ["a", "b"] * 6, "k": COUNTS.ravel()}
    )
    priors = {"d_prime": "Normal(0.5, 1)", **priors}
    return sb.Model(CHOICE, table.assign(n=10), "cond + (1 + S(cond) | who)", priors=priors)


@pytest.fixture(scope="module")
def log_evidences():
    """With and without the effect, by drawing the population and each person from the prior."""
    rng, found = np.random.default_rng(0), []
    for means in (2, 1):
        mean = rng.normal(0.5, 1, (60_000, 1, means))
        sd, rho = np.abs(rng.normal(0, 1, (2, 60_000, 1))), rng.uniform(-1, 1, (60_000, 1))
        total = 1.0
        for k in COUNTS:
            z = rng.standard_normal((2, 60_000, 12))
            slope = sd[1] * (rho * z[0] + np.sqrt(1 - rho**2) * z[1])
            d_prime = mean + (sd[0] * z[0])[..., None] + slope[..., None] * [-0.5, 0.5]
            total *= likelihood(k, 10, chosen(d_prime)).prod(axis=2).mean(axis=1)
        found.append(np.log(total.mean()))
    return found


def test_a_hierarchy_keeps_the_slopes_of_the_term_that_it_loses(log_evidences):
    row = slopes_model().fit(seed=1).anova().iloc[0]
    assert row["bayes_factor"] == approx(np.exp(np.subtract(*log_evidences)), rel=0.08)
    assert row["error"] < 0.03


def test_averaging_over_each_subjects_effects_leaves_the_evidence(log_evidences, monkeypatch):
    monkeypatch.setattr(Bridge, "_enough_draws", lambda *_: 5)
    fit = slopes_model().fit(seed=1)
    found = Bridge(fit.design).evidence(fit.inference.draws, np.random.default_rng(0), lambda: None)
    assert found.log == approx(log_evidences[0], abs=0.06)


@pytest.mark.slow
def test_a_prior_that_only_pymc_can_sample(log_evidences):
    import pymc as pm

    same = pm.Truncated.dist(pm.Normal.dist(0, 1), lower=0, upper=50)
    model = slopes_model(sd=same, d_prime=pm.SkewNormal.dist(mu=0.5, sigma=1, alpha=0))
    row = model.fit(seed=1).anova().iloc[0]
    assert row["bayes_factor"] == approx(np.exp(np.subtract(*log_evidences)), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_a_term_that_can_be_written_out_has_that_models_factor(name):
    family, table = simulated(name, subjects=4)
    if name in (
        "pairs",
        "mlds",
        "ranks",
    ):  # On a scale, `half` would be an interaction with the items.
        fit = posterior(family, table, None, subject=False)
        factor = fit.bayes_factor()
    else:
        fit = posterior(family, table, "half", subject=False)
        first, formulas = next(iter(fit.model.formulas)), fit.model.formulas
        without = sb.Model(family, table, {**formulas, first: "1"}, subject=False)
        factor = fit.bayes_factor(without.fit("map"))
    assert fit.anova()["bayes_factor"][0] == approx(factor, rel=0.1)
