"""Coverage of a hierarchy's ML intervals, and how often the cross-check raises an alarm."""

import warnings
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import senspy_bayes as sb
from calibration.rules import SEED, Rows

D_PRIME, SD, TRIALS = 1.5, 0.5, 20
LEAST, MOST = 0.92, 0.97
TOLERATED_ALARMS, LEAST_CAUGHT = 0.05, 0.9
_SIMULATIONS, _POSTERIORS, _SOUND, _SPOILED = 400, 100, 40, 6
_SPOILERS = {
    "Tight wrong prior on the mean": {"d_prime": "Normal(0.5, 0.03)"},
    "Tight wrong prior on the SD": {"sd(d_prime)": "Normal(2.5, 0.05)"},
}


def yes_no(rng: np.random.Generator, subjects: int) -> tuple[sb.Family, pd.DataFrame, float]:
    """Return a study in which d′ and the criterion vary, and the population's mean d′."""
    d_prime, criterion = rng.normal([D_PRIME, 0.2], [SD, 0.3], (subjects, 2)).repeat(2, axis=0).T
    table = pd.DataFrame({"who": np.arange(subjects).repeat(2), "old": [0, 1] * subjects})
    yes = rng.binomial(TRIALS, special.ndtr((table["old"] - 0.5) * d_prime - criterion))
    family = sb.YesNo(stimulus="old", response="k", trials="n")
    return family, table.assign(k=yes, n=TRIALS), D_PRIME


def triangle(rng: np.random.Generator, subjects: int) -> tuple[sb.Family, pd.DataFrame, float]:
    """The same for a panel whose d′ is the softplus of a normal value."""
    d_prime = np.logaddexp(0, rng.normal(D_PRIME, SD, subjects))
    right = rng.binomial(TRIALS, stats.ncf.sf(3, 1, 1, 2 * d_prime**2 / 3))
    table = pd.DataFrame({"who": range(subjects), "k": right, "n": TRIALS})
    mean = np.logaddexp(0, stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000, D_PRIME, SD)).mean()
    return sb.ForcedChoice("triangle", response="k", trials="n"), table, mean


_TASKS = {"Yes/no": yes_no, "Triangle": triangle}


def _fit(
    task: str, subjects: int, method: str, priors: dict[str, str], i: int
) -> tuple[sb.Fit, float]:
    warnings.simplefilter("ignore", sb.FitWarning)
    family, table, truth = _TASKS[task](np.random.default_rng([SEED, subjects, i]), subjects)
    model = sb.Model(family, table, subject="who", priors=priors)
    return model.fit(method, seed=i, chains=2, tune=400, progress=False), truth


def _covers(task: str, subjects: int, method: str, i: int) -> bool:
    fit, truth = _fit(task, subjects, method, {}, i)
    row = fit.estimates("d_prime", average_over="who").iloc[0]
    return bool(row["lower"] <= truth <= row["upper"])


def _flags(task: str, priors: dict[str, str], i: int) -> bool:
    return not _fit(task, (8, 15, 30)[i % 3], "bayes", priors, i)[0].crosscheck()["agrees"].all()


def marginal(executor: Executor) -> Rows:
    """Coverage of 95% intervals for a population's mean d′, with 20 trials a cell."""
    for subjects, method, n in (
        (30, "ml", _SIMULATIONS),
        (8, "ml", _SIMULATIONS),
        (8, "bayes", _POSTERIORS),
    ):
        for task in _TASKS:
            covered = executor.map(partial(_covers, task, subjects, method), range(n))
            share = np.mean(list(covered))
            yield {
                "Model": task,
                "Subjects": subjects,
                "Method": method,
                "Simulations": n,
                "Coverage": f"{share:.1%}",
                "Passed": bool(LEAST <= share <= MOST) if subjects == 30 else None,
            }


def alarms(executor: Executor) -> Rows:
    """How often the cross-check flags a posterior of 8, 15 or 30 subjects."""
    for name, priors in {"Default priors": {}, **_SPOILERS}.items():
        for task in _TASKS:
            n = _SPOILED if priors else _SOUND
            share = np.mean(list(executor.map(partial(_flags, task, priors), range(n))))
            yield {
                "Model": task,
                "Priors": name,
                "Simulations": n,
                "Flagged": f"{share:.0%}",
                "Passed": bool(share >= LEAST_CAUGHT if priors else share <= TOLERATED_ALARMS),
            }
