"""The summary of many conditions by ML: against an earlier commit, and as their number grows."""

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.inputs import BEFORE_SLOPES
from benchmarks.jobs import here_and_at, job
from benchmarks.rows import (
    Rows,
    check_same,
    check_same_summary,
    first_fit_row,
    summary_figures,
    timed_row,
)
from benchmarks.timing import Figures, race, warm
from measuring.cpu import with_seconds
from measuring.journal import Journal

_COEFFICIENTS = 300  # The most that the earlier commit takes under ML.
_TRIALS = 100


def many_conditions(journal: Journal) -> Rows:
    """Triangle tests. Their intervals are now exact, where the earlier commit has profiles."""
    ours, theirs, few = _race(journal, "triangle", _COEFFICIENTS)
    check_same_summary(ours, theirs, 0.01, columns=("estimate", "sd"))
    _check_exact(ours)
    work = f"`summary()` of {_COEFFICIENTS} conditions by ML, triangle tests, warm"
    yield from _rows(work, ours, theirs, few, 30, 1 / 20)


def many_profiles(journal: Journal) -> Rows:
    """A d′ and a criterion for each condition, which have profile intervals on both sides."""
    ours, theirs, few = _race(journal, "yes/no", _COEFFICIENTS // 2)
    check_same_summary(ours, theirs, 0.01)
    work = f"`summary()` of {_COEFFICIENTS // 2} conditions by ML, yes/no, warm"
    yield from _rows(work, ours, theirs, few, None, None)


def _race(journal: Journal, task: str, conditions: int) -> list[Figures]:
    sides = here_and_at(BEFORE_SLOPES, summarised, task, conditions)
    return race(journal, *sides, job(summarised, task, conditions // 10), rounds=3)


def _rows(
    work: str,
    ours: Figures,
    theirs: Figures,
    few: Figures,
    gain: float | None,
    growth: float | None,
) -> Rows:
    yield timed_row(work, BEFORE_SLOPES, ours["summary"], theirs["summary"], gain)
    against = "ours with a tenth of the conditions"
    yield timed_row("The same", against, ours["summary"], few["summary"], growth)
    work = "The same, with the fit"
    yield timed_row(work, BEFORE_SLOPES, ours["seconds"], theirs["seconds"], None)
    yield first_fit_row(BEFORE_SLOPES, ours, theirs)


def _check_exact(found: Figures) -> None:
    """Compare each condition's limits with those of Clopper and Pearson."""
    from scipy.special import betaincinv

    table = _counts("triangle", _COEFFICIENTS)
    rows = [found["rows"].index(f"d_prime[product={name}]") for name in table["product"]]
    right, wrong = table["yes"], _TRIALS - table["yes"]
    expected = betaincinv(right, wrong + 1, 0.025), betaincinv(right + 1, wrong, 0.975)
    for column, limits in zip(("lower", "upper"), expected, strict=True):
        shares = sb.proportion_correct("triangle", found[column][rows])
        check_same(shares, np.maximum(limits, 1 / 3), 1e-4)


def summarised(task: str, conditions: int) -> Figures:
    """Each run fits again, since a fit keeps its intervals."""
    table = _counts(task, conditions)

    def work() -> Figures:
        if task == "triangle":
            family = sb.ForcedChoice("triangle", response="yes", trials="n")
            model = sb.Model(family, table, {"d_prime": "product"})
        else:
            formulas = dict.fromkeys(["d_prime", "criterion"], "product")
            model = sb.Model(sb.YesNo(stimulus="old", response="yes", trials="n"), table, formulas)
        summary, seconds = with_seconds(model.fit("ml").summary)
        return {**summary_figures(summary), "summary": seconds}

    return warm(work)


def _counts(task: str, conditions: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    chance = rng.uniform(0.5, 0.85, conditions)
    table = pd.DataFrame({"product": [f"P{i}" for i in range(conditions)], "n": _TRIALS})
    table["yes"] = rng.binomial(_TRIALS, chance)
    if task == "triangle":
        return table
    noise = table.assign(old=0, yes=rng.binomial(_TRIALS, rng.uniform(0.15, 0.4, conditions)))
    return pd.concat([noise, table.assign(old=1)], ignore_index=True)
