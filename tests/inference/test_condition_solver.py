"""Models with many conditions, against closed forms and likelihoods that are written afresh."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import expit, ndtr, ndtri, xlogy

import senspy_bayes as sb
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.estimates.summary import summary_estimand
from senspy_bayes.inference.condition_solver import ConditionSolver
from senspy_bayes.support.limits import LIMITS

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
Z = stats.norm.ppf(0.975)
DROP = Z**2 / 2
COLUMNS = {"stimulus": "x", "response": "yes", "trials": "n"}
ENDS = ["lower", "upper"]


def table_of(yes, n, x=(0, 1)):
    names = np.repeat([f"c{k:03d}" for k in range(len(yes))], len(x))
    return pd.DataFrame({"cond": names, "x": np.tile(x, len(yes)), "yes": np.ravel(yes), "n": n})


def fitted(family, table, formulas):
    fit = sb.Model(family, table, formulas).fit("ml")
    assert isinstance(fit.inference.solver, ConditionSolver)
    return fit


def binomial(yes, n, p):
    return xlogy(yes, p) + xlogy(n - yes, 1 - p)


def top_of(function, low, high):
    options = {"bounds": (low, high), "method": "bounded", "options": {"xatol": 1e-9}}
    return -optimize.minimize_scalar(lambda x: -function(x), **options).fun


def climbed(function, start, held=None):
    """Return the maximum near a start, with some coordinates held."""
    free = np.setdiff1d(np.arange(len(start)), list(held or {}))

    def loss(values):
        x = np.array(start, dtype=float)
        x[free], x[list(held or {})] = values, list((held or {}).values())
        return -function(x)

    with np.errstate(all="ignore"):
        return -optimize.minimize(loss, np.array(start)[free], jac="3-point", tol=1e-7).fun


def yes_no(count):
    rng = np.random.default_rng(count)
    return rng.binomial(60, ndtr(rng.uniform(0.2, 0.7, (count, 1)) * [-1, 1]))


def test_yes_no_has_its_closed_forms_in_any_number_of_conditions():
    yes = yes_no(200)
    fit = fitted(sb.YesNo(**COLUMNS), table_of(yes, 60), "cond")
    assert fit.design.size > LIMITS["coefficients without NUTS"]
    summary, z = fit.summary(), ndtri(yes / 60)
    d_prime = z[:, 1] - z[:, 0]
    variance = (yes / 60 * (1 - yes / 60) / 60 / stats.norm.pdf(z) ** 2).sum(axis=1)
    own, effects = summary.iloc[:200], summary.filter(like="d_prime: cond", axis=0)
    assert own["estimate"].to_numpy() == approx(d_prime, abs=1e-6)
    assert own["sd"].to_numpy() == approx(np.sqrt(variance), rel=1e-4)
    assert effects["estimate"].to_numpy() == approx(d_prime[1:] - d_prime[0], abs=1e-6)
    assert effects["sd"].to_numpy() == approx(np.sqrt(variance[1:] + variance[0]), rel=1e-4)
    mean = fit.estimates("d_prime", by=[]).iloc[0]
    assert [mean["estimate"], mean["sd"]] == approx(
        [d_prime.mean(), np.sqrt(variance.sum()) / 200], rel=1e-4
    )
    assert fit.predict()["estimate"].to_numpy() == approx(yes.ravel() / 60, abs=1e-6)
    for k in (0, 77, 199):
        for end in own.iloc[k][ENDS]:
            best = top_of(
                lambda c, k=k, d=end: binomial(yes[k], 60, ndtr(c + np.array([0, d]))).sum(), -3, 3
            )
            assert binomial(yes[k], 60, yes[k] / 60).sum() - best == approx(DROP, abs=1e-4)


def test_a_difference_from_a_condition_at_ceiling_is_bounded_on_one_side():
    yes = yes_no(12)
    yes[5, 1] = 60
    fit = fitted(sb.YesNo(**COLUMNS), table_of(yes, 60), "cond")
    row = fit.summary().loc["d_prime: cond[c005]"]

    def likelihood(x):
        z = np.array([[x[0], x[0] + x[1]], [x[2], x[2] + x[1] + x[3]]])
        return binomial(yes[[0, 5]], 60, ndtr(z)).sum()

    top = binomial(yes[[0, 5]], 60, yes[[0, 5]] / 60).sum()
    assert (fit.status, row["estimate"], row["upper"]) == ("unbounded", np.inf, np.inf)
    assert top - climbed(likelihood, [0, 1, 0, 0], {3: row["lower"]}) == approx(DROP, abs=1e-3)


def test_a_difference_of_two_conditions_at_ceiling_has_no_estimate():
    yes = yes_no(12)
    yes[[0, 5]] = 20, 60
    summary = fitted(sb.YesNo(**COLUMNS), table_of(yes, 60), "cond").summary()
    assert np.isnan(summary.loc["d_prime: cond[c005]", "estimate"])
    assert summary.loc["d_prime: cond[c004]", "estimate"] == -np.inf


def different(d_prime, tau):
    return ndtr((d_prime - tau) / np.sqrt(2)) + ndtr((-d_prime - tau) / np.sqrt(2))


@pytest.mark.parametrize("count", [15, 150])
@pytest.mark.parametrize("one_reference", [False, True])
def test_intervals_and_tests_let_a_shared_criterion_move(count, one_reference):
    rng = np.random.default_rng(3)
    yes = rng.binomial(50, different(np.c_[np.zeros(count), rng.uniform(0.5, 2.5, count)], 1.3))
    yes[1:3, 1] = 50, 10
    table, noise = table_of(yes, 50), yes[: 1 if one_reference else None, 0]
    if one_reference:
        table = table[(table["x"] == 1) | (table.index == 0)].copy()
        table.loc[0, "cond"] = "reference"
    fit = fitted(sb.SameDifferent(**COLUMNS), table, {"d_prime": "cond", "tau": "1"})

    def profile(tau, k=0, d_prime=None):
        # Each condition matches its own proportion, unless that is below chance.
        p = np.maximum(yes[:, 1] / 50, different(0, tau))
        p[k] = p[k] if d_prime is None else different(d_prime, tau)
        return binomial(noise, 50, different(0, tau)).sum() + binomial(yes[:, 1], 50, p).sum()

    def drop(k, d_prime):
        return top - top_of(lambda tau: profile(tau, k, d_prime), 0.3, 3)

    top, summary = top_of(profile, 0.3, 3), fit.summary()
    assert [top - profile(end) for end in summary.loc["tau", ENDS]] == approx([DROP] * 2, abs=1e-4)
    assert summary["estimate"].iloc[1:3].tolist() == [np.inf, 0]
    for k in range(12):
        for end in summary.iloc[k][ENDS]:
            if 0 < end < np.inf:
                assert drop(k, end) == approx(DROP, abs=1e-4)
    estimand = summary_estimand(fit.design)[1].only(np.arange(3, 8))
    roots = fit.inference.root(estimand, 3.0)[0]
    assert roots**2 / 2 == approx([drop(k, 3.0) for k in range(3, 8)], abs=1e-4)


def test_a_profile_feels_another_condition_reach_chance():
    yes = np.array([16, 28, 13, 51, 33, 19, 30, 38, 27, 28, 18, 16, 37, 18, 23, 31])
    n = np.array([44, 44, 30, 68, 65, 33, 63, 49, 63, 36, 33, 31, 56, 29, 51, 45])
    table = table_of(yes, n, x=[1])
    table.loc[0, "x"] = 0
    fit = fitted(sb.SameDifferent(**COLUMNS), table, {"d_prime": "cond", "tau": "1"})

    def profile(tau, k, d_prime):
        p = np.maximum(yes / n, different(0, tau))
        p[[0, k]] = different(0, tau), different(d_prime, tau)
        return binomial(yes, n, p).sum()

    top = binomial(yes, n, yes / n).sum()
    for k, end in enumerate(fit.estimates("d_prime", conf_level=0.8)["lower"], 1):
        if end > 0:
            drop = top - top_of(lambda tau, k=k, end=end: profile(tau, k, end), 0.3, 3)
            assert drop == approx(stats.norm.ppf(0.9) ** 2 / 2, abs=1e-4)


def test_a_rating_scale_is_stretched_from_its_reference_condition():
    def probabilities(x):
        d, middle, sigma = x[:6, None], x[6:12, None], np.exp(x[12])
        cuts = middle + np.exp(np.r_[0, x[13:18]])[:, None] * [-np.exp(x[18]), 0, np.exp(x[19])]
        below = ndtr(np.stack([cuts, (cuts - d) / sigma], axis=1))
        return np.diff(below, prepend=0, append=1)

    truth = np.r_[np.linspace(0.6, 1.6, 6), np.full(6, 0.5), 0.2, np.zeros(5), -0.5, -0.5]
    counts = np.random.default_rng(1).multinomial(120, probabilities(truth))
    cond, x, answer = np.indices(counts.shape).reshape(3, -1)
    table = {"cond": np.array(list("abcdef"))[cond], "x": x, "a": answer + 1, "n": counts.ravel()}
    family = sb.Rating(stimulus="x", response="a", count="n")
    summary = fitted(family, table, {"d_prime": "cond", "sigma": "1"}).summary()

    def likelihood(x):
        return xlogy(counts, probabilities(x)).sum()

    top = climbed(likelihood, truth)
    for k in (0, 4):
        for end in summary.loc[f"d_prime[cond={'abcdef'[k]}]", ENDS]:
            assert top - climbed(likelihood, truth, {k: end}) == approx(DROP, abs=1e-4)


@pytest.mark.parametrize("lapse", [0, 0.05])
def test_curves_share_a_lapse_rate(lapse):
    x, truth = np.linspace(-3, 3, 7), np.r_[np.linspace(-0.5, 0.5, 7), np.full(7, -0.5)]

    def curves(values, rate):
        return rate + (1 - 2 * rate) * expit((x - values[:7, None]) / np.exp(values[7:14, None]))

    yes = np.random.default_rng(2).binomial(100, curves(truth, lapse))
    family = sb.Psychometric(**COLUMNS, lapse="free")
    summary = fitted(family, table_of(yes, 100, x), "cond").summary()
    assert (summary.loc["lapse", "estimate"] == 0) == (lapse == 0)

    def likelihood(values):  # A squared sine keeps the rate in range, and lets it reach 0.
        return binomial(yes, 100, curves(values, np.sin(values[14]) ** 2 / 4)).sum()

    start = np.r_[truth, 0.4]
    top, ends = climbed(likelihood, start), summary[ENDS].to_numpy()
    most = np.arcsin(2 * np.sqrt(summary.loc["lapse", "upper"]))
    held = [{3: ends[3, 0]}, {9: np.log(ends[9, 0])}, {14: most}]
    assert [top - climbed(likelihood, start, h) for h in held] == approx([DROP] * 3, abs=2e-4)


def test_conditions_may_change_their_peaks_as_a_shared_lapse_rate_rises():
    x = np.linspace(-3, 3, 6)
    yes = np.array(
        [
            [14, 17, 28, 36, 36, 35],
            [25, 20, 25, 32, 39, 35],
            [17, 24, 21, 26, 38, 34],
            [30, 21, 23, 30, 34, 34],
            [22, 24, 21, 33, 34, 37],
            [22, 19, 26, 33, 37, 39],
        ]
    )
    family = sb.Psychometric(**COLUMNS, guess=0.5, lapse="free")
    lapse = fitted(family, table_of(yes, 40, x), "cond").estimates("lapse").iloc[0]
    # A curve is set by its z at one level and by its scale, so that the grid includes the steps.
    level, z, scale = np.meshgrid(x, np.linspace(-4, 4, 161), np.geomspace(0.01, 3, 80))
    shape = expit(z.ravel()[:, None] + (x - level.ravel()[:, None]) / scale.ravel()[:, None])

    def profile(rate):
        p = 0.5 + (0.5 - rate) * shape
        return (np.log(p) @ yes.T + np.log1p(-p) @ (40 - yes).T).max(axis=0).sum()

    assert profile(lapse["estimate"]) - profile(lapse["upper"]) == approx(DROP, abs=0.01)


def test_a_step_leaves_its_own_level_free_though_the_lapse_rate_is_shared():
    x = np.linspace(-3, 3, 7)
    yes = np.random.default_rng(0).binomial(50, 0.04 + 0.92 * expit(np.tile(x, (7, 1)) / 0.6))
    yes[1] = 3, 4, 0, 14, 50, 47, 47
    fit = fitted(sb.Psychometric(**COLUMNS, lapse="free"), table_of(yes, 50, x), "cond")
    # A step can give any probability at its level, so the interval is that of 14 in 50.
    lower = fit.predict().query("cond == 'c001' and x == 0")["lower"].item()
    assert binomial(14, 50, 14 / 50) - binomial(14, 50, lower) == approx(DROP, abs=0.01)


def test_the_work_grows_with_the_conditions_and_no_faster(monkeypatch):
    work, derivatives = [], Objective.derivatives

    def counted(objective, x, tables):
        work[-1] += x.size * objective.counts[0].size
        return derivatives(objective, x, tables)

    monkeypatch.setattr(Objective, "derivatives", counted)
    for count in (30, 300):
        work.append(0)
        yes = yes_no(count)
        yes[1::10, 1] = 60
        fitted(sb.SameDifferent(**COLUMNS), table_of(yes, 60), {"d_prime": "cond"}).summary()
    assert work[1] < 15 * work[0]


def test_a_saved_fit_and_a_bootstrap_keep_to_the_conditions(tmp_path):
    yes = yes_no(25)
    fit = fitted(sb.YesNo(**COLUMNS), table_of(yes, 60), "cond")
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sb.load(tmp_path / "fit.nc").summary(), fit.summary())
    d_primes = fit.bootstrap(40, seed=1).inference.replicates.fixed[:, :25]
    errors = (d_primes - np.diff(ndtri(yes / 60)).T) / fit.summary()["sd"].to_numpy()[:25]
    assert [errors.mean(), errors.std()] == approx([0, 1], abs=0.15)


def test_patterns_go_with_the_function_that_they_describe():
    fit = fitted(sb.YesNo(**COLUMNS), table_of(yes_no(8), 60), "cond")
    estimand = summary_estimand(fit.design)[1]
    doubled = replace(estimand, function=lambda points: 2 * estimand.function(points))
    assert fit.inference.at_best(doubled) == approx(2 * fit.inference.at_best(estimand))


def test_what_needs_all_the_coordinates_at_once_is_refused_if_they_are_too_many(monkeypatch):
    yes = yes_no(10)
    yes[1, 1] = 60
    table, family = table_of(yes, 60), sb.YesNo(**COLUMNS)
    monkeypatch.setitem(LIMITS, "coefficients without NUTS", 10)
    monkeypatch.setitem(LIMITS, "coefficients in a profile over all conditions", 10)
    with pytest.raises(sb.DataError, match="profile over all conditions"):
        fitted(family, table, "cond").estimates("d_prime", by=[])
    table["half"] = np.repeat(["early", "late"], 10)
    with pytest.raises(sb.DataError, match="coefficients without NUTS"):
        sb.Model(family, table, {"d_prime": "cond", "criterion": "half"}).fit("ml")


@pytest.mark.parametrize("count", [3, 15])
def test_a_coefficient_has_no_limit_if_its_condition_may_be_at_chance(count):
    correct = np.r_[12, 16, 40, np.full(count - 3, 25)]
    table = {"cond": [f"c{k:03d}" for k in range(count)], "yes": correct, "n": 40}
    fit = sb.Model(sb.ForcedChoice("triangle", response="yes", trials="n"), table, "cond").fit("ml")
    # The data allow d′ = 0, which is −∞ on the coefficients' scale.
    assert binomial(16, 40, 16 / 40) - binomial(16, 40, 1 / 3) < DROP
    assert fit.summary().loc["d_prime: cond[c001]", "lower"] == -np.inf
