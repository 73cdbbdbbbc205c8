"""Models without group terms: against senspy, plain PyMC, psignifit and Python's start-up.

Times are CPU times in a warm process, except the command's, which is a whole process by the clock.
"""

import shutil
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.inputs import BEFORE_SLOPES, scratch, study
from benchmarks.jobs import here_and_at, whole_process
from benchmarks.rows import (
    Rows,
    check_same,
    first_fit_row,
    timed_row,
)
from benchmarks.timing import Figures, in_turn, race, warm
from measuring.journal import Journal

SAME, DIFFERENT = [25, 22, 33, 20], [18, 22, 33, 27]
TAU, D_PRIME = [0.6, 1.3, 2.2], 1.0
_LEAST_ESS = 2000


def dod_ml(journal: Journal) -> Rows:
    import senspy

    counts = _simulated_tables(40)  # Both sides' times vary several-fold from table to table.
    (ours, found), (theirs, expected) = in_turn(
        lambda: [sb.dod(*each) for each in counts],
        lambda: [senspy.dod(*each) for each in counts],
        repeats=5,
    )
    check_same([r["loglik"] for r in found[0]], [r.log_lik for r in expected[0]], 1e-3)
    work = "`dod` by ML with its interval, mean of 40 tables"
    yield timed_row(work, "senspy", ours / len(counts), theirs / len(counts), 20)


def dod_batch(journal: Journal) -> Rows:
    import senspy

    counts, some = _simulated_tables(10_000), 30
    table = pd.DataFrame(counts.reshape(-1, 4), columns=list("abcd"))
    table = table.assign(test=np.arange(len(table)) // 2, pair=np.arange(len(table)) % 2)
    family = sb.DegreeOfDifference(stimulus="pair", response=list("abcd"))
    (ours, found), (theirs, expected) = in_turn(
        lambda: sb.fit_each(family, table, "test", progress=False),
        lambda: [senspy.dod(*each) for each in counts[:some]],
        repeats=5,
    )
    # Near d′ = 0 the likelihood is flat, so the maxima are compared and not their places.
    check_same(found[0]["loglik"][:some], [each.log_lik for each in expected[0]], 1e-3)
    work = "`fit_each` of 10,000 `dod` tables, for each fit"
    yield timed_row(work, "senspy", ours / len(counts), theirs / some, 500)


def dod_power(journal: Journal) -> Rows:
    import senspy

    counts = _simulated_tables(25)
    (ours, found), (theirs, expected) = in_turn(
        lambda: sb.simulate_power("dod", n=100, d_prime=D_PRIME, tau=TAU, seed=1, progress=False),
        lambda: [senspy.dod(*each) for each in counts],
        repeats=5,
    )
    p_values = np.array([np.ravel(each.p_value)[0] for each in expected[0]])
    check_same([sb.dod(*each)["p_value"] for each in counts], p_values, 2e-3)
    check_same(found[0]["power"], np.mean(p_values <= 0.05), 0.3)
    yield timed_row("10,000 simulated `dod` tests", "25 calls of senspy", ours, theirs, 1)


def dod_posterior(journal: Journal) -> Rows:
    import pymc as pm

    def plain() -> float:
        with pm.Model():
            d_prime = pm.HalfNormal("d_prime", 2.5)
            tau = pm.math.cumsum(pm.Gamma("tpar", 2, 3**0.5, shape=3))
            for name, delta, counts in (("same", 0, SAME), ("different", d_prime, DIFFERENT)):
                upper, lower = (pm.math.invprobit((t - delta) / 2**0.5) for t in (tau, -tau))
                within = pm.math.concatenate([[0.0], upper - lower, [1.0]])
                pm.Multinomial(name, sum(counts), within[1:] - within[:-1], observed=counts)
            return float(pm.sample(1000, chains=4, quiet=True)["posterior"]["d_prime"].median())

    (ours, found), (theirs, expected) = in_turn(
        lambda: sb.dod(SAME, DIFFERENT, method="bayes", engine="numpy"), plain, repeats=5
    )
    check_same(np.median([each["d_prime"] for each in found]), np.median(expected), 0.05)
    enough = min(each["ess"] for each in found) >= _LEAST_ESS
    yield timed_row("`dod` posterior, NumPy engine", "`pm.sample`", ours, theirs, 50, enough)


def lapse_posterior(journal: Journal) -> Rows:
    import psignifit
    from scipy.special import logit

    x, correct = _curve()
    options: Any = {"guess": 0.5, "lapse": "free", "method": "bayes", "engine": "numpy"}
    (ours, found), (theirs, expected) = in_turn(
        lambda: sb.psychometric(x, correct, 60, **options),
        lambda: psignifit.psignifit(
            np.column_stack([x, correct, np.full(len(x), 60)]),
            experiment_type="2AFC",
            sigmoid="logistic",
            fixed_parameters={"eta": 0},
        ),
        repeats=9,
    )
    peer = expected[0].parameter_estimate_mean
    ends = [found[0]["location"], 2 * logit(0.95) * found[0]["scale"]]
    check_same(np.divide(ends, [peer["threshold"], peer["width"]]), 1, 0.1)  # The priors differ.
    enough = min(each["ess"] for each in found) >= _LEAST_ESS
    yield timed_row("2-AFC posterior with a free lapse", "psignifit", ours, theirs, 5, enough)


def lapse_ml(journal: Journal) -> Rows:
    ours, theirs = race(journal, *here_and_at(BEFORE_SLOPES, lapse_with_intervals), rounds=3)
    check_same(ours["answer"], theirs["answer"], 1e-3)
    work = "2-AFC curve with a free lapse, by ML with its intervals, warm"
    yield timed_row(work, BEFORE_SLOPES, ours["seconds"], theirs["seconds"], 3)
    yield first_fit_row(BEFORE_SLOPES, ours, theirs)
    ours, theirs = race(journal, *here_and_at(BEFORE_SLOPES, lapse_summary), rounds=3)
    check_same(ours["answer"], theirs["answer"], 1e-3)
    work = "The same curve as a `Model`, with its `summary()`, warm"
    yield timed_row(work, BEFORE_SLOPES, ours["seconds"], theirs["seconds"], 3)


def lapse_summary() -> Figures:
    table = pd.DataFrame(dict(zip(("x", "correct"), _curve(), strict=True))).assign(n=60)
    family = sb.Psychometric(stimulus="x", response="correct", trials="n", guess=0.5, lapse="free")

    def work() -> Figures:
        rows = sb.Model(family, table).fit("ml").summary().loc[["location", "scale", "lapse"]]
        return {"answer": rows[["estimate", "lower", "upper"]].to_numpy().tolist()}

    return warm(work)


def lapse_with_intervals() -> Figures:
    x, correct = _curve()

    def work() -> Figures:
        found = sb.psychometric(x, correct, 60, sigmoid="logistic", guess=0.5, lapse="free")
        return {"answer": [[found[k], *found[f"ci_{k}"]] for k in ("location", "scale", "lapse")]}

    return warm(work)


def command(journal: Journal) -> Rows:
    data = shutil.copyfile(study("exdata"), scratch() / "exdata")
    program = Path(sys.executable).with_name("senspy-bayes")

    def analyse() -> Figures:
        process = whole_process([program, "psychometric", data, 10_000])
        return {**process, "answer": np.loadtxt(f"{data}_params")[:2]}

    start_up = partial(whole_process, [sys.executable, "-c", "import numpy, scipy.special"])
    ours, theirs = race(journal, analyse, start_up, rounds=15, warm_up=True)
    check_same(ours["answer"], [0.60414, 0.48711], 1e-4)  # The C program's.
    work = "`psychometric FILE 10000`, whole process"
    yield timed_row(
        work, "importing NumPy and `scipy.special`", ours["whole"], theirs["whole"], 1 / 3.5
    )


def _curve() -> tuple[np.ndarray, np.ndarray]:
    """Return nine levels of a 2-AFC task, and the number correct of 60 trials at each."""
    x = np.linspace(1, 9, 9)
    return x, np.random.default_rng(1).binomial(60, 0.5 + 0.47 / (1 + np.exp((5 - x) / 0.8)))


def _simulated_tables(n: int) -> np.ndarray:
    return np.random.default_rng(1).multinomial(100, sb.par2prob_dod(TAU, D_PRIME), (n, 2))
