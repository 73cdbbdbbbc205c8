"""A small panel's Bayes factor, against the fit that it starts from."""

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.inputs import BEFORE_SLOPES
from benchmarks.jobs import job
from benchmarks.rows import Rows, check_same, timed_row
from benchmarks.timing import Figures, race, warm
from measuring.cpu import with_seconds
from measuring.journal import Journal

_ASSESSORS, _TRIALS, _TAU = 6, 30, np.array([0.6, 1.3, 2.2])
_FORMULAS = {"d_prime": "1 + (1 | who)", "tau": "1 + (1 | who)", "tpar": "1"}
_PRIORS = {
    "d_prime": "HalfNormal(2.5)",
    "tpar": "Gamma(2, 1.73)",
    "sd(d_prime | who)": "HalfNormal(1)",
    "sd(tau | who)": "HalfNormal(0.5)",
    "cor(who)": "LKJ(1)",
}


def dod_bayes_factor(journal: Journal) -> Rows:
    (ours,) = race(journal, job(warm_factor), rounds=3)
    (theirs,) = race(journal, job(fit_and_factor, commit=BEFORE_SLOPES), rounds=1)
    check_same(ours["log"], theirs["log"], 4 * np.hypot(ours["error"], theirs["error"]))
    work = f"A Bayes factor for a degree-of-difference panel of {_ASSESSORS}, warm"
    yield timed_row(work, "its fit", ours["factor"], ours["fit"], 1 / 4)
    work = "The fit and the factor, as the first of a process, with its imports"
    yield timed_row(work, BEFORE_SLOPES, ours["first"], theirs["fit"] + theirs["factor"], None)


def warm_factor() -> Figures:
    return warm(fit_and_factor)


def fit_and_factor() -> Figures:
    def fitted() -> sb.Fit:
        family = sb.DegreeOfDifference(stimulus="differ", response="rating")
        return sb.Model(family, table, _FORMULAS, priors=_PRIORS).fit(seed=1, progress=False)

    table = _panel()
    fit, fitting = with_seconds(fitted)
    factor, weighing = with_seconds(fit.bayes_factor)
    return {"fit": fitting, "factor": weighing, "log": factor.log, "error": factor.error}


def _panel() -> pd.DataFrame:
    """Simulate assessors who each have a d′, and stretch the boundaries in their own way."""
    rng, (who, differ, _) = np.random.default_rng(1), np.indices((_ASSESSORS, 2, _TRIALS))
    d_prime, stretch = rng.lognormal([0.3, 0], [0.3, 0.2], (_ASSESSORS, 2)).T
    felt = np.abs(rng.normal(differ * d_prime[who], np.sqrt(2)))
    rating = 1 + np.searchsorted(_TAU, felt / stretch[who])
    return pd.DataFrame({"who": who.ravel(), "differ": differ.ravel(), "rating": rating.ravel()})
