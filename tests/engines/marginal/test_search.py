"""Panels on which a plain search for the marginal maximum, or along its profile, goes wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import senspy_bayes as sb
from tests.engines.marginal import integrals

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


def triangle_panel(correct, n):
    table = pd.DataFrame({"who": range(len(correct)), "k": correct, "n": n})
    family = sb.ForcedChoice("triangle", response="k", trials="n")
    return sb.Model(family, table, subject="who").fit("ml")


def test_the_search_leaves_a_saddle_on_the_boundary():
    hits, alarms = np.array([15, 15, 16, 14, 15]), np.array([1, 7, 6, 8, 5])
    table = {"hits": hits, "misses": 20 - hits, "false_alarms": alarms}
    table = pd.DataFrame({"who": range(5), **table, "correct_rejections": 20 - alarms})
    fit = sb.Model(sb.YesNo(), table, subject="who").fit("ml")
    u, log_weights = integrals.grid(1, 101)

    def loss(x):
        """Return minus the log-likelihood when one effect moves both rates' z-scores."""
        z = x[:2] + u * x[2:]
        counts = table[["hits", "false_alarms", "misses", "correct_rejections"]].to_numpy()
        return -integrals.marginal(special.ndtr(np.hstack([z, -z])), counts, log_weights)

    best = optimize.minimize(loss, [0.6, -0.6, 0.1, 0.3])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)


def test_a_panel_at_a_floor_starts_with_enough_nodes_for_the_search_to_finish():
    correct = np.array([1, 2, 3, 3, 3, 4, 5, 5, 5, 6, 6, 10])
    fit = triangle_panel(correct, 10)
    best = fit.inference.best
    counts, nodes = np.column_stack([10 - correct, correct]), integrals.grid(1, 4001)
    exact = integrals.triangle_loglik(counts, best.fixed.item(), best.groups[0].sd.item(), nodes)
    assert fit.loglik == pytest.approx(exact, abs=0.01)


def test_a_profile_near_a_floor_tries_both_small_and_large_sds():
    correct, pd_mean = np.array([1, 2, 3, 4, 4, 7, 10, 10]), 0.08
    counts, (u, log_weights) = np.column_stack([10 - correct, correct]), integrals.grid(1, 801)

    def with_that_mean(sd):
        def gap(mean):
            right = integrals.triangle(integrals.softplus(mean + sd * u[:, 0]))[:, 1]
            return np.exp(log_weights) @ (1.5 * right - 0.5) - pd_mean

        return integrals.triangle_loglik(counts, optimize.brentq(gap, -100, 5), sd)

    fit = triangle_panel(correct, 10)
    assert 2 * (fit.loglik - with_that_mean(sd=10)) < stats.chi2.ppf(0.95, 1)
    assert fit.estimates("pd", average_over="who")["lower"].item() < pd_mean


def test_ratings_that_never_cross_the_middle_get_no_made_up_limits():
    rng, (who, old, _) = np.random.default_rng(1), np.indices((4, 2, 100))
    d_prime, shift = rng.normal([2, 0], [0.4, 0.25], (4, 2)).T
    evidence = rng.normal(old * (rng.random(who.shape) < 0.7) * d_prime[who]) - shift[who]
    rating = 1 + np.searchsorted([-0.4, 0.2, 0.8, 1.4, 2.0], evidence)
    rating = np.where((rating > 3) == old, rating, 7 - rating)
    table = pd.DataFrame({"who": who.ravel(), "old": old.ravel(), "rating": rating.ravel()})
    fit = sb.Model(sb.MixtureRating(stimulus="old", response="rating"), table, subject="who").fit(
        "ml"
    )
    assert fit.status == "unidentified"
    # Any larger d′ parts signal from noise as well, with the criterion anywhere between them.
    d_prime = fit.estimates("d_prime").iloc[0]
    assert (
        4 < d_prime["lower"] < 7 and not np.isfinite(d_prime[["estimate", "upper"]].tolist()).any()
    )
    assert not np.isfinite(fit.estimates("criterion")[["lower", "upper"]].to_numpy()).any()
    # None of 400 signals was rated like noise.
    least = np.exp(-stats.chi2.ppf(0.95, 1) / 2 / 400)
    assert fit.estimates("attended")["lower"].item() == pytest.approx(least, abs=5e-4)


def yes_no_panel(seed, d_primes, n):
    rng, (who, cond, x) = np.random.default_rng(seed), np.indices((8, len(d_primes), 2))
    own = rng.normal(0, [0.4, 0.3], (8, 2))[who]
    z = x * (np.array(d_primes)[cond] + own[..., 0]) - 0.6 - own[..., 1]
    table = {"who": who, "cond": np.array(["a", "b"])[cond], "x": x}
    table["yes"] = rng.binomial(n, special.ndtr(z))
    table = pd.DataFrame({name: column.ravel() for name, column in table.items()}).assign(n=n)
    return sb.YesNo(stimulus="x", response="yes", trials="n"), table


@pytest.mark.parametrize("seed", [0, 2])
def test_a_slow_climb_to_the_end_of_a_prior_gets_there(seed):
    priors = {"d_prime": "Uniform(0.2, 0.8)"}
    fit = sb.Model(*yes_no_panel(seed, [1.5], 60), subject="who", priors=priors).fit("map")
    assert fit.status == "boundary"
    assert fit.estimates("d_prime")["estimate"].item() == pytest.approx(0.8)


@pytest.mark.parametrize("seed", range(3))
def test_a_condition_with_no_misses_is_unbounded_however_slow_the_climb(seed):
    formulas = dict.fromkeys(["d_prime", "criterion"], "cond + (1 | who)")
    fit = sb.Model(*yes_no_panel(seed, [1.2, 20], 10), formulas).fit("ml")
    assert fit.status == "unbounded"
    assert fit.estimates("d_prime")["estimate"].iloc[1] == np.inf
