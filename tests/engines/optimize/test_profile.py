import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import ndtri, xlogy

from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.profile import likelihood_root, profile_ends
from senspy_bayes.engines.optimize.search import find_modes
from senspy_bayes.families.differencing import DegreeOfDifference, SameDifferent
from senspy_bayes.families.forced_choice.family import ForcedChoice
from senspy_bayes.families.psychometric.family import Psychometric
from senspy_bayes.families.rating import Rating
from senspy_bayes.families.two_products import TwoAC
from senspy_bayes.numerics.normal import critical_z
from tests.engines.optimize.brute_force import ROOT_TWO, TASKS, fit, highest, softplus, yes_of
from tests.helpers import reference

DROP = stats.chi2.ppf(0.95, 1) / 2


def interval(modes, column=0, level=0.95):
    ends = profile_ends(modes, np.array([column]), level)[:, 0, :, column]
    return np.squeeze(np.stack([ends.min(axis=1), ends.max(axis=1)], axis=1))


def test_critical_z():
    assert critical_z(0.9) == approx(stats.norm.ppf(0.95))


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
@pytest.mark.parametrize("number", [3, pytest.param(40, marks=pytest.mark.slow)])
def test_brute_force_agrees_on_where_intervals_end(task, number):
    tables = task.tables(number, seed=10 + number)
    modes = find_modes(task.objective(tables))
    size = modes.objective.design.size
    ends = profile_ends(modes, np.arange(min(size, 2)), 0.95)
    for i, j in np.ndindex(ends.shape[:2]):
        points, least = ends[i, j, ends[i, j, :, j].argsort()], modes.optima.value[i] - DROP

        def likelihood(x, counts=tables[i]):
            return task.log_likelihood(x, counts)

        assert not points[0, j] > modes.limits()[i, j]
        assert not points[-1, j] < modes.limits()[i, j]
        for point, side in ((points[0], -1), (points[-1], 1)):
            if not np.isinf(point[j]):
                with np.errstate(all="ignore"):
                    assert modes.objective.value(point[None], np.array([i])) > least - 2e-3
                assert highest(likelihood, size, {j: point[j] + side * 1e-3}) < least + 1e-3


@pytest.mark.parametrize(("correct", "total"), [(25, 38), (9, 10), (700_000_000, 10**9)])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_one_parameter_against_root_finding(correct, total, level):
    def excess(p):
        shares = np.array([total - correct, correct]) / total
        deviance = 2 * total * xlogy(shares, shares / [1 - p, p]).sum()
        return deviance - stats.chi2.ppf(level, 1)

    p = [optimize.brentq(excess, correct / total, end, xtol=1e-14) for end in (1e-9, 1 - 1e-12)]
    found = interval(fit(ForcedChoice("2afc"), yes_of([correct], total)), level=level)
    assert softplus(found) == approx(np.maximum(ROOT_TWO * ndtri(p), 0), abs=1e-6)


@pytest.mark.parametrize("interval_first", [True, False])
def test_reference_limits_and_tests(interval_first):
    sensory = reference("sensory")
    cases = [
        (fit(SameDifferent(), np.reshape(c["counts"], (2, 2))), c["ci_delta"], c["p_value"])
        for c in sensory["same_different"]
    ] + [
        (
            fit(DegreeOfDifference(), [c["same_counts"], c["diff_counts"]]),
            c["ci_d_prime"],
            c["p_value"],
        )
        for c in sensory["degree_of_difference"]
    ]
    for modes, limits, p_value in cases:
        if interval_first:
            assert softplus(interval(modes)) == approx(limits, abs=1e-3)
        assert stats.norm.sf(likelihood_root(modes, 0, 0.0)) == approx(p_value, rel=1e-3, abs=1e-9)


def test_reference_two_ac():
    for case in reference("sensory")["two_ac"]:
        modes = fit(TwoAC(), [case["counts"]])
        assert interval(modes) == approx(case["ci_d_prime"], abs=1e-3)
        p_value = 2 * stats.norm.sf(abs(likelihood_root(modes, 0, 0.0)))
        assert p_value == approx(case["p_value"], abs=1e-4)


@pytest.mark.parametrize(
    ("family", "counts", "limits"),
    [
        (SameDifferent(), [[40, 60], [30, 70]], [0, 1.75646]),
        (SameDifferent(), [[80, 20], [0, 100]], [4.7046, np.inf]),
        (SameDifferent(), [[20, 0], [20, 0]], [0, np.inf]),
        (DegreeOfDifference(), [[25, 22, 33, 20], [18, 22, 33, 27]], [0, 1.39170]),
        (DegreeOfDifference(), [[10, 20, 70], [70, 20, 10]], [0, 0.34953]),
    ],
)
def test_one_sided_limits(family, counts, limits):
    assert softplus(interval(fit(family, counts))) == approx(limits, abs=1e-4)


def test_limits_on_a_ridge_to_infinite_sigma():
    counts = np.array([[10, 7, 5, 3], [6, 0, 0, 17]])
    modes = fit(Rating(), counts)
    low, high = interval(modes)
    best = highest(lambda x: TASKS["rating"].log_likelihood(x, counts), 5, {0: low})
    assert high == np.inf
    assert best == approx(modes.optima.value - DROP, abs=2e-3)


def test_a_separated_location_ends_at_the_levels_beside_it():
    modes = fit(Psychometric(lapse=0), yes_of([0, 0, 0, 20, 20, 20], 20))
    assert interval(modes) == approx([-0.2, 0.2], abs=1e-6)


def test_a_step_that_fits_almost_as_well_opens_the_interval_of_the_scale():
    modes = fit(Psychometric(sigmoid="normal", guess=0.5, lapse=0), yes_of([2, 2, 3, 2, 3, 3], 3))
    step = 12 * np.log(0.5) - 3 * np.log(0.5) + xlogy([1, 2], [1 / 3, 2 / 3]).sum()
    assert modes.status() == "ok"
    assert step > modes.optima.value - DROP
    assert interval(modes, 1)[0] == -np.inf


def test_a_step_beyond_a_dip_in_the_profile_lengthens_the_interval_of_the_location():
    counts, x = yes_of([1, 4, 3, 3, 4, 4, 5, 5], 5), np.linspace(-1, 1, 8)
    modes = fit(Psychometric(guess=0.5, lapse="free"), counts, x)
    rest = counts[1:].sum(axis=0)
    step = 5 * np.log(0.5) + xlogy(rest, rest / rest.sum()).sum()
    assert step > modes.optima.value - DROP
    assert interval(modes)[0] == approx(-1, abs=1e-6)


@pytest.mark.parametrize("direction", [1.0, -1.0])
def test_no_curve_beats_isotonic_regression(direction):
    tables = TASKS["lapse"].tables(20, seed=13)
    found = TASKS["lapse"].objective(tables).ceiling(np.array([direction]))
    for counts, ceiling in zip(tables, found, strict=True):
        shares = counts[:, 1] / counts.sum(axis=1)
        yes = optimize.isotonic_regression(shares, increasing=direction > 0).x
        assert ceiling == approx(xlogy(counts, yes_of(yes, 1)).sum())


@pytest.mark.parametrize("name", ["yesno", "samediff", "dod", "equal variance", "logistic"])
def test_the_null_of_no_effect_is_the_pooled_table(name):
    task = TASKS[name]
    tables = task.tables(30, seed=11)
    modes, null = find_modes(task.objective(tables)), task.family.null
    column = modes.objective.design.predictors[null.parameter].start
    pooled = tables.sum(axis=1)
    best = xlogy(pooled, pooled / pooled.sum(axis=1, keepdims=True)).sum(axis=1)
    root = likelihood_root(modes, column, null.value)
    assert root**2 / 2 == approx(modes.optima.value - best, abs=1e-6)
    profile_ends(modes, np.array([column]), 0.95)
    assert likelihood_root(modes, column, null.value) == approx(root, abs=1e-5)


def test_the_root_is_z_at_the_ends_of_each_interval_in_a_batch():
    task = TASKS["dod"]
    modes = find_modes(task.objective(task.tables(60, seed=12)))
    for ends, sign in zip(softplus(interval(modes)).T, (1, -1), strict=True):
        finite = (ends > 0) & (ends < np.inf)
        assert finite.sum() > 5
        root = likelihood_root(modes, 0, np.where(finite, ends, 1))
        assert root[finite] == approx(sign * stats.norm.ppf(0.975), abs=1e-4)


def test_an_ordinary_table_takes_few_evaluations(monkeypatch):
    calls, derivatives = [], Objective.derivatives
    monkeypatch.setattr(Objective, "derivatives", lambda *a: calls.append(1) or derivatives(*a))
    modes = fit(DegreeOfDifference(), [[25, 22, 33, 20], [18, 22, 33, 27]])
    interval(modes)
    likelihood_root(modes, 0, 0.0)
    assert len(calls) <= 9
