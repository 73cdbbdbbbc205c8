"""Coverage of thresholds' intervals from simulated staircases, by ML and from the posterior."""

from concurrent.futures import Executor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import senspy_bayes as sb
from calibration.intervals import SEED, Rows
from calibration.staircase_runs import PERFORMANCES, staircase, true_threshold
from senspy_bayes.estimates.information import THIN_INFORMATION

RUNS, ENOUGH = 300, 0.92
_AT_ONCE = 50
_NOISE = 2 * (ENOUGH * (1 - ENOUGH) / RUNS) ** 0.5  # Two Monte Carlo errors of a coverage.
_FAMILY = sb.Psychometric(stimulus="level", response="right", sigmoid="normal", guess=0.5)


def _covered(step: float, trials: int, first: int) -> np.ndarray:
    """Return for each run whether ML covers each threshold, whether Bayes does, and the warning."""
    rng = np.random.default_rng([SEED, int(100 * step), trials, first])
    table = pd.concat(staircase(step, trials, rng).assign(run=run) for run in range(_AT_ONCE))
    fit = partial(sb.fit_each, _FAMILY, table, "run", threshold=PERFORMANCES, progress=False)
    ml, bayes = fit(conf_level=0.95), fit("bayes", engine="numpy", seed=SEED, draws=500)
    covers = [
        (found[f"lower_threshold({p})"] <= true_threshold(p))
        & (found[f"upper_threshold({p})"] >= true_threshold(p))
        for found, p in product((ml, bayes), PERFORMANCES)
    ]
    return np.column_stack([*covers, ml["notes"].str.contains(THIN_INFORMATION, regex=False)])


def staircases(executor: Executor) -> Rows:
    """Coverage of 95% intervals of the 60%, 75% and 90% thresholds, in 300 3-down-1-up runs."""
    for trials, step in product((40, 100), (0.25, 0.5, 1.0)):
        parts = executor.map(partial(_covered, step, trials), range(0, RUNS, _AT_ONCE))
        runs = np.vstack(list(parts))
        ml, bayes, (warned,) = np.split(runs.mean(axis=0), [3, 6])
        # Where ML falls short its fits must say so, and the route that they name be no worse.
        excused = warned >= 0.8 and bayes.mean() >= ml.mean() - _NOISE
        yield {
            "Trials": trials,
            "Step (SDs)": step,
            "ML": ", ".join(f"{share:.0%}" for share in ml),
            "Posterior": ", ".join(f"{share:.0%}" for share in bayes),
            "ML fits that warn": f"{warned:.0%}",
            "Passed": bool(ml.min() >= ENOUGH - _NOISE or excused),
        }
