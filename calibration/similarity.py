"""How often each analysis of a replicated panel wrongly finds the products similar.

Of 30 assessors with 4 triangle tests each, any one always discriminates with probability 0.3, and
otherwise guesses. The population's pd is then exactly the limit, so every pass is a false one.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

import senspy_bayes as sb
from calibration.rules import SEED, Rows

ASSESSORS, REPLICATES, LIMIT = 30, 4, 0.3
TOLERATED = 0.06
_TEST: dict[str, Any] = {"test": "similarity", "pd0": LIMIT}


def pooled(correct: np.ndarray) -> bool:
    return sb.discrim(correct.sum(), REPLICATES * ASSESSORS, "triangle", **_TEST)["passed"]


def beta_binomial(correct: np.ndarray, **options: Any) -> bool:
    return sb.betabin(correct, REPLICATES, "triangle", **_TEST, seed=SEED, **options)["passed"]


def thurstonian(correct: np.ndarray) -> tuple[bool, bool]:
    """Return the verdict on the panel's mean, and that which the typical assessor would give."""
    table = {"assessor": range(ASSESSORS), "correct": correct, "total": [REPLICATES] * ASSESSORS}
    family = sb.ForcedChoice("triangle", response="correct", trials="total")
    fit = sb.Model(family, table, subject="assessor").fit(seed=SEED, progress=False)
    typical = fit.draws("pd", average_over=[])
    return fit.verdict(**_TEST)["passed"].item(), np.mean(typical < LIMIT) >= 0.95


RECOMMENDED = "Chance-corrected beta-binomial, ML"
_ANALYSES: dict[tuple[str, ...], tuple[Callable[..., Any], int]] = {
    ("Pooled counts",): (pooled, 4000),
    (RECOMMENDED,): (beta_binomial, 4000),
    ("Chance-corrected beta-binomial, Bayes",): (
        partial(beta_binomial, method="bayes", engine="numpy"),
        2000,
    ),
    ("Plain beta-binomial, ML",): (partial(beta_binomial, corrected=False), 4000),
    ("Thurstonian hierarchy, the panel's mean", "The same, the typical assessor"): (
        thurstonian,
        500,
    ),
}


def panels(n: int) -> np.ndarray:
    """Return each simulated panel's numbers correct, in rising order."""
    rng = np.random.default_rng(SEED)
    keen = rng.random((n, ASSESSORS)) < LIMIT
    return np.sort(np.where(keen, REPLICATES, rng.binomial(REPLICATES, 1 / 3, keen.shape)), axis=1)


def _quietly(analysis: Callable[..., Any], correct: np.ndarray) -> Any:
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        return analysis(correct)


def similarity(executor: Executor) -> Rows:
    """False passes of a similarity test at pd = 0.3 and α = 0.05."""
    for names, (analysis, n) in _ANALYSES.items():
        distinct, times = np.unique(panels(n), axis=0, return_counts=True)
        passed = list(executor.map(partial(_quietly, analysis), distinct))
        for name, rate in zip(names, times @ np.reshape(passed, (len(times), -1)) / n, strict=True):
            yield {
                "Analysis": name,
                "Simulations": n,
                "False passes": f"{rate:.1%} ± {np.sqrt(rate * (1 - rate) / n):.1%}",
                "Passed": rate <= TOLERATED if name == RECOMMENDED else None,
            }
