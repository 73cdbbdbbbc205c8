"""One simulated study for each family, with the values that it was simulated from."""

from functools import cache
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import senspy_bayes as sb
from tests.helpers import as_written

PHI = stats.norm.cdf
X = np.linspace(1, 9, 7)
CUTS = np.array([-0.6, 0.1, 0.9])


def _between(cuts):
    return np.diff(np.r_[0, PHI(cuts), 1])


def _differences(tau, d_prime):
    within = PHI((np.array(tau) - d_prime) / 2**0.5) - PHI((-np.array(tau) - d_prime) / 2**0.5)
    return np.diff(np.r_[0, within, 1])


def _confidence(mean, criterion, m_ratio):
    sides = _between(m_ratio * (criterion - mean) + np.array([-0.6, 0, 0.7])).reshape(2, 2)
    return (sides.T / sides.sum(axis=1) * _between([criterion - mean])).T.ravel()


def _binary(p):
    return [1 - p, p]


# Name: (family, true values, the answers' probabilities at each stimulus given the main parameter).
TASKS = {
    "yesno": (
        sb.YesNo,
        {"d_prime": 1.2, "criterion": 0.3},
        lambda d, rng: {s: _binary(PHI((s - 0.5) * d - 0.3)) for s in (0, 1)},
    ),
    "rating": (
        sb.Rating,
        {"d_prime": 1.2, "sigma": 1.3, "criterion": 0.1},
        lambda d, rng: {s: _between((CUTS + (0.5 - s) * d) / 1.3**s) for s in (0, 1)},
    ),
    "samediff": (
        sb.SameDifferent,
        {"d_prime": 1.8, "tau": 1.1},
        lambda d, rng: {s: _differences([1.1], s * d) for s in (0, 1)},
    ),
    "dod": (
        sb.DegreeOfDifference,
        {"d_prime": 1.8, "tau[1]": 0.5, "tau[2]": 1.2, "tau[3]": 2.1},
        lambda d, rng: {s: _differences([0.5, 1.2, 2.1], s * d) for s in (0, 1)},
    ),
    "twoac": (
        sb.TwoAC,
        {"d_prime": -0.7, "tau": 0.4},
        lambda d, rng: {0: _between((np.array([-0.4, 0.4]) - d) / 2**0.5)},
    ),
    "paired": (
        sb.PairedComparison,
        {"d_prime": -0.5},
        lambda d, rng: {0: _binary(PHI(d / 2**0.5))},
    ),
    "forced_choice": (
        lambda **columns: sb.ForcedChoice("triangle", **columns),
        {"d_prime": 1.8},
        lambda d, rng: {0: _binary(stats.ncf.sf(3, 1, 1, 2 * d * d / 3))},
    ),
    "betabin": (
        lambda **columns: sb.BetaBinomial("triangle", **columns),
        {"mu": 0.4, "gamma": 1 / 6},
        lambda mu, rng: {0: _binary(1 / 3 + 2 / 3 * rng.beta(2, 3))},
    ),
    "psychometric": (
        lambda **columns: sb.Psychometric(guess=0.5, lapse="free", **columns),
        {"location": 4.5, "scale": 0.8, "lapse": 0.04},
        lambda m, rng: {x: _binary(0.5 + 0.46 / (1 + np.exp((m - x) / 0.8))) for x in X},
    ),
    "metad": (
        sb.MetaD,
        {"d_prime": 1.5, "criterion": 0.2, "m_ratio": 0.7},
        lambda d, rng: {s: _confidence((s - 0.5) * d, 0.2, 0.7) for s in (0, 1)},
    ),
    "dualprocess": (
        sb.DualProcess,
        {"d_prime": 1.2, "recollection": 0.3, "criterion": 0.1},
        lambda d, rng: {
            s: (1 - 0.3 * s) * _between(CUTS + (0.5 - s) * d) + [0, 0, 0, 0.3 * s] for s in (0, 1)
        },
    ),
    "mixture": (
        sb.MixtureRating,
        {"d_prime": 2.0, "attended": 0.7, "criterion": 0.1},
        lambda d, rng: {
            s: 0.7 * _between(CUTS + (0.5 - s) * d) + 0.3 * _between(CUTS + d / 2) for s in (0, 1)
        },
    ),
    "twointerval": (
        sb.TwoInterval,
        {"d_prime": 1.2, "criterion": 0.3},
        lambda d, rng: {s: _binary(PHI((2 * s - 1) * d / 2**0.5 - 0.3)) for s in (0, 1)},
    ),
    "simultaneity": (
        lambda **columns: sb.Simultaneity(lapse="free", **columns),
        {"location": 5.3, "width": 3.0, "scale": 0.8, "lapse": 0.04},
        lambda m, rng: {
            x: 0.96 * _between((m + np.array([-1.5, 1.5]) - x) / 0.8) + 0.04 / 3 for x in X
        },
    ),
    "pairs": (
        lambda **columns: sb.Pairs(first="s1", second="s2", order_effect=True, **columns),
        {"d_prime[item=2]": 0.8, "d_prime[item=3]": -0.4, "tau": 0.4, "order": 0.3},
        lambda d, rng: {
            (i, j): _between((np.array([-0.4, 0.4]) + v[i] - v[j] + 0.3) / 2**0.5)
            for v in [{1: 0, 2: d, 3: -0.4}]
            for i, j in permutations(v, 2)
        },
    ),
    "mlds": (
        lambda **columns: sb.DifferenceScaling(stimulus=["s1", "s2", "s3"], **columns),
        {"d_prime[item=2]": 0.8, "d_prime[item=3]": 1.2, "d_prime[item=4]": 2.1},
        lambda d, rng: {
            (i, j, k): _binary(PHI(v[k] - 2 * v[j] + v[i]))
            for v in [{1: 0, 2: d, 3: 1.2, 4: 2.1}]
            for i, j, k in combinations(v, 3)
        },
    ),
    "ranks": (
        lambda **columns: sb.Ranks(count="n", **columns),
        {"d_prime[item=2]": 0.8, "d_prime[item=3]": -0.4},
        None,  # Its answers are no columns of counts, so `_ballots` makes its table.
    ),
}
# With `subject=`, these have more correlated effects than PyTensor's Python mode can add up.
MANY_EFFECTS = ("metad", "dualprocess", "mixture")
_SLOW = (*MANY_EFFECTS, "twointerval", "simultaneity", "pairs", "mlds", "ranks")
# For sweeps that compile with PyTensor, or sample several times.
COSTLY = [pytest.param(name, marks=pytest.mark.slow if name in _SLOW else ()) for name in TASKS]


@cache
def simulated(name, subjects=20, trials=20, spread=0.0, seed=0, main=None):
    """Return the family and a table of counts, in which the main parameter has SD `spread`."""
    make, truth, probabilities = TASKS[name]
    rng, rows = np.random.default_rng(seed), []
    if probabilities is None:
        values = rng.normal([0, main or 0.8, -0.4], spread / 2**0.5, (subjects, 3))
        return make(product="shown", response="rank", ballot="ballot"), _ballots(
            values, trials, rng
        )
    for subject in range(subjects):
        value = (main or next(iter(truth.values()))) + spread * rng.standard_normal()
        for stimulus, p in probabilities(value, rng).items():
            counts = {f"n{j}": n for j, n in enumerate(rng.multinomial(trials, p))}
            shown = {"shown": stimulus}
            if isinstance(stimulus, tuple):  # Several items.
                shown = {"shown": 0} | {f"s{j + 1}": item for j, item in enumerate(stimulus)}
            rows.append({"who": f"S{subject}", "half": "ab"[subject % 2], **shown, **counts})
    table = pd.DataFrame(rows)
    stimulus = {"stimulus": "shown"} if table["shown"].nunique() > 1 else {}
    return make(response=list(counts), **stimulus), table


def _ballots(values, trials, rng):
    """Return a row for each product in each order that someone gave, with how often they did."""
    rows = []
    for subject, own in enumerate(values):
        ranks = (-rng.normal(own, size=(trials, len(own)))).argsort().argsort() + 1
        for k, (order, n) in enumerate(
            zip(*np.unique(ranks, axis=0, return_counts=True), strict=True)
        ):
            about = {"who": f"S{subject}", "half": "ab"[subject % 2], "ballot": f"{subject}.{k}"}
            rows += [about | {"shown": j + 1, "rank": rank, "n": n} for j, rank in enumerate(order)]
    return pd.DataFrame(rows)


def pooled(name, **options):
    family, table = simulated(name, **options)
    return sb.Model(family, table)


def hierarchical(name, **options):
    family, table = simulated(name, spread=0.3, **options)
    main, *others = (row.partition("[")[0] for row in TASKS[name][1])
    if name in MANY_EFFECTS:
        return as_written(family, table, {main: "half + (1 | who)", others[0]: "1 + (1 | who)"})
    return sb.Model(family, table, {main: "half"}, subject="who")
