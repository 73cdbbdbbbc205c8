"""The summary of many conditions by ML: against an earlier commit, and as their number grows."""

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.inputs import BEFORE_SLOPES
from benchmarks.jobs import here_and_at, job
from benchmarks.rows import Rows, check_same_summary, first_fit_row, summary_figures, timed_row
from benchmarks.timing import Figures, race, warm
from measuring.cpu import with_seconds
from measuring.journal import Journal

_CONDITIONS = 300  # The most coefficients that the earlier commit takes under ML.
_TRIALS = 100


def many_conditions(journal: Journal) -> Rows:
    sides = *here_and_at(BEFORE_SLOPES, summarised, _CONDITIONS), job(summarised, _CONDITIONS // 10)
    ours, theirs, few = race(journal, *sides, rounds=3)
    check_same_summary(ours, theirs, 0.01)
    work = f"`summary()` of {_CONDITIONS} conditions by ML, warm"
    yield timed_row(work, BEFORE_SLOPES, ours["summary"], theirs["summary"], 30)
    against = f"ours with {_CONDITIONS // 10} conditions"
    yield timed_row("The same", against, ours["summary"], few["summary"], 1 / 20)
    work = "The same, with the fit"
    yield timed_row(work, BEFORE_SLOPES, ours["seconds"], theirs["seconds"], None)
    yield first_fit_row(BEFORE_SLOPES, ours, theirs)


def summarised(conditions: int) -> Figures:
    """Fit triangle tests. Each run fits again, since a fit keeps its intervals."""
    rng = np.random.default_rng(1)
    correct = rng.binomial(_TRIALS, rng.uniform(0.5, 0.85, conditions))
    names = [f"P{i}" for i in range(conditions)]
    table = pd.DataFrame({"product": names, "correct": correct, "total": _TRIALS})

    def work() -> Figures:
        family = sb.ForcedChoice("triangle", response="correct", trials="total")
        fit = sb.Model(family, table, {"d_prime": "product"}).fit("ml")
        summary, seconds = with_seconds(fit.summary)
        return {**summary_figures(summary), "summary": seconds}

    return warm(work)
