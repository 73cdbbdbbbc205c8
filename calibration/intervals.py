"""Coverage of ML intervals, and simulation-based calibration of posteriors."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import senspy_bayes as sb
from calibration.rules import LEAST, MOST, SEED, Rows, rank_row
from calibration.studies import HIERARCHIES, STUDIES, pooled_model

TRIALS = 100
USUAL, NEAR_ZERO = 1.5, 0.2


def coverage_of(name: str, d_prime: float, n_sim: int, executor: Executor | None = None) -> Any:
    study = STUDIES[name]
    options: Any = {"n_sim": n_sim, "seed": SEED, "executor": executor, "quantities": [study.main]}
    return sb.recovery(pooled_model(name, TRIALS), study.values(d_prime), method="ml", **options)


def coverage(executor: Executor) -> Rows:
    """Coverage of 95% ML intervals in 2,000 simulations, with 100 trials a cell."""
    for name, study in STUDIES.items():
        usual = coverage_of(name, USUAL, 2000, executor).table["coverage"]
        near_zero = None
        if study.main == "d_prime":
            near_zero = coverage_of(name, NEAR_ZERO, 2000, executor).table["coverage"]["d_prime"]
        others = usual.drop(study.main)
        yield {
            "Model": name,
            f"d′ = {USUAL}, or location": f"{usual[study.main]:.1%}",
            f"d′ = {NEAR_ZERO}": "" if near_zero is None else f"{near_zero:.1%}",
            "Other parameters": ", ".join(f"`{key}` {share:.1%}" for key, share in others.items()),
            "Passed": LEAST <= usual[study.main] <= MOST and (near_zero or 1) >= LEAST,
        }


def exact_coverage(protocol: str, d_prime: np.ndarray, n: int = TRIALS) -> np.ndarray:
    """Return the chance that `discrim` covers each d′, by summing over every possible count."""
    ends = np.array([sb.discrim(k, n, protocol)["ci_d_prime"] for k in range(n + 1)])
    chances = stats.binom.pmf(
        np.arange(n + 1)[:, None], n, sb.proportion_correct(protocol, d_prime)
    )
    return (chances * ((ends[:, :1] <= d_prime) & (d_prime <= ends[:, 1:]))).sum(axis=0)


def exact(executor: Executor) -> Rows:
    """Coverage of the exact intervals of `discrim` with 100 trials, for d′ from 0 to 4."""
    protocols = ("2afc", "duotrio", "triangle", "tetrad", "hexad")
    found = executor.map(partial(exact_coverage, d_prime=np.linspace(0, 4, 401)), protocols)
    for protocol, covered in zip(protocols, found, strict=True):
        shares = {"Least": f"{covered.min():.1%}", "Mean": f"{covered.mean():.1%}"}
        yield {"Protocol": protocol, **shares, "Passed": covered.min() >= 0.95}


def ranks(executor: Executor) -> Rows:
    """Ranks of true values drawn from the priors, with 30 trials a cell."""
    for name in STUDIES:
        model = pooled_model(name, 30)
        for engine, sampler in (("pymc", "NUTS"), ("numpy", "importance")):
            found = sb.recovery(model, n_sim=500, engine=engine, seed=SEED, executor=executor)
            yield rank_row(name, sampler, found)


def hierarchies(executor: Executor) -> Rows:
    """The same for 12 subjects with correlated effects, and 20 trials a cell."""
    for name in HIERARCHIES:
        model = STUDIES[name].model(20, 12, hierarchical=True)
        yield rank_row(name, "NUTS", sb.recovery(model, n_sim=200, seed=SEED, executor=executor))
