import numpy as np
import pytest
from scipy import stats

import senspy_bayes as sb


def test_protocols_compare_on_the_d_prime_scale():
    tests = {
        "triangle": (45, 90, "triangle"),
        "2-AFC": (60, 90, "2afc"),
        "tetrad": (30, 90, "tetrad"),
    }
    result = sb.compare_d_primes({name: sb.discrim(*counts) for name, counts in tests.items()})
    grid = np.linspace(0, 3, 30001)
    fits = sum(
        stats.binom.logpmf(k, n, sb.proportion_correct(p, grid)) for k, n, p in tests.values()
    )
    separate = sum(stats.binom.logpmf(k, n, k / n) for k, n, _ in tests.values())
    assert result["d_prime"] == pytest.approx(grid[fits.argmax()], abs=1e-3)
    assert result["p_value"] == pytest.approx(
        stats.chi2.sf(2 * (separate - fits.max()), 2), rel=1e-3
    )
    inside = grid[fits > fits.max() - stats.chi2.ppf(0.95, 1) / 2]
    np.testing.assert_allclose(result["ci_d_prime"], inside[[0, -1]], atol=1e-3)
    assert result["pairwise"]["contrast"].tolist() == [
        "2-AFC - triangle",
        "tetrad - triangle",
        "tetrad - 2-AFC",
    ]
    assert result["pairwise"]["upper"][1] < 0 < result["pairwise"]["upper"][2]
    assert "tetrad - 2-AFC" in repr(result)


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((45, 90, "triangle"), (70, 90, "2afc")),
        ((2, 5, "2afc"), (48, 100, "triangle")),
        ((30, 90, "triangle"), (36, 90, "tetrad")),
        ((34, 90, "triangle"), (45, 90, "3afc")),
        ((13, 20, "triangle"), (100, 100, "3afc")),
        ((20, 20, "2afc"), (16, 20, "2afc")),
        ((32, 100, "triangle"), (5, 5, "2afc")),
    ],
)
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_a_difference_has_its_profile_interval(first, second, level):
    grid = np.linspace(0, 12, 2401)
    a, b = (stats.binom.logpmf(k, n, sb.proportion_correct(p, grid)) for k, n, p in (first, second))
    allowed = np.add.outer(b, a) > a.max() + b.max() - stats.chi2.ppf(level, 1) / 2
    differences = np.subtract.outer(grid, grid)[allowed]
    lower = -np.inf if first[0] == first[1] else differences.min()
    upper = np.inf if second[0] == second[1] else differences.max()
    row = sb.compare_d_primes([sb.discrim(*first), sb.discrim(*second)], level)["pairwise"].iloc[0]
    np.testing.assert_allclose([row["lower"], row["upper"]], [lower, upper], atol=0.006)
    assert (row["lower"] < 0 < row["upper"]) == (row["p_value"] > 1 - level)


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
def test_two_perfect_scores_allow_any_difference():
    tests = [sb.discrim(20, 20, "triangle"), sb.discrim(9, 9, "2afc")]
    row = sb.compare_d_primes(tests)["pairwise"].iloc[0]
    assert (row["lower"], row["upper"], row["p_value"]) == (-np.inf, np.inf, 1)
