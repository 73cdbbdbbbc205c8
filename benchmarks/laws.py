"""A hierarchical power law, against a straight line and against the same model written in PyMC.

Each fit has a process of its own, and all times are CPU times. That of a fit reaches from the table
to the summary, with compilation, and leaves out only the importing of libraries.
"""

import importlib

import numpy as np
import pandas as pd

from benchmarks.jobs import job
from benchmarks.rows import (
    Row,
    Rows,
    check_same,
    timed_row,
    with_ess,
)
from benchmarks.timing import Figures, race
from measuring.cpu import cpu_seconds
from measuring.journal import Journal

_SUBJECTS, _TRIALS, _LEVELS = 30, 40, (0.0, 2.0, 4.0, 6.0, 8.0, 11.0)
_TRUTH = {"unit": 6.0, "exponent": 1.8, "criterion": 0.9}
_LAW, _LINE = "= power(x, unit, exponent)", "x"


def power_law(journal: Journal) -> Rows:
    law, line, by_hand = _race(journal, ["bayes", _LAW], ["bayes", _LINE], ["pymc", _LAW])
    for name in _TRUTH:
        check_same(law[name], by_hand[name], 0.2 * by_hand[f"sd of {name}"])
        check_same(law[f"sd of {name}"] / by_hand[f"sd of {name}"], 1, 0.15)
    work = f"A power law's posterior, {_SUBJECTS} subjects"
    yield timed_row(work, "a straight line", law["seconds"], line["seconds"], 1 / 3)
    own, peer = (with_ess(side["seconds"], side["ess"]) for side in (law, by_hand))
    ratio, enough = by_hand["seconds"] / law["seconds"], law["ess"] >= by_hand["ess"]
    yield Row("The same", "PyMC by hand", own, peer, ratio, 5, enough)
    yield timed_row(
        "The same, with imports", "PyMC by hand", law["with imports"], by_hand["with imports"], 2
    )


def power_law_ml(journal: Journal) -> Rows:
    law, line = _race(journal, ["ml", _LAW], ["ml", _LINE])
    for name, truth in _TRUTH.items():
        check_same(law[name], truth, 3 * law[f"sd of {name}"])
    work = f"A power law by ML, {_SUBJECTS} subjects"
    yield timed_row(work, "a straight line", law["seconds"], line["seconds"], 1 / 3)


def _race(journal: Journal, *jobs: list[str]) -> list[Figures]:
    return race(journal, *(job(fitted, *each) for each in jobs), rounds=3, warm_up=True)


def _simulated() -> pd.DataFrame:
    """Return yes/no counts of people who each have a unit, an exponent and a criterion."""
    rng = np.random.default_rng(0)
    who, x = np.arange(_SUBJECTS).repeat(len(_LEVELS)), np.tile(_LEVELS, _SUBJECTS)
    own = rng.normal(0, [0.4, 0.2, 0.25], (_SUBJECTS, 3))[who].T
    d_prime = (x / (_TRUTH["unit"] * np.exp(own[0]))) ** (_TRUTH["exponent"] * np.exp(own[1]))
    yes = (rng.normal(d_prime, 1, (_TRIALS, len(x))) > _TRUTH["criterion"] + own[2]).sum(axis=0)
    return pd.DataFrame({"who": who, "x": x, "shown": 1 * (x > 0), "yes": yes, "n": _TRIALS})


def _ours(method: str, formula: str, table: pd.DataFrame) -> pd.DataFrame:
    import senspy_bayes as sb

    family = sb.YesNo(stimulus="shown", response="yes", trials="n")
    fit = sb.Model(family, table, formula, subject="who").fit(method, progress=False)
    assert fit.status == "ok"
    return fit.summary()


def _by_hand(table: pd.DataFrame) -> pd.DataFrame:
    """The same priors, on counts, with non-centred effects and a probit that keeps its tails."""
    import arviz_stats
    import pymc as pm
    from pymc.distributions.dist_math import normal_lcdf

    who, x, yes, n = (table[name].to_numpy() for name in ("who", "x", "yes", "n"))
    log_x = np.log(np.where(x > 0, x, 1))
    with pm.Model():
        unit = pm.LogNormal("unit", np.log(_LEVELS[1] * _LEVELS[-1]) / 2, 1.5)
        exponent, criterion = pm.LogNormal("exponent", 0, 0.75), pm.Normal("criterion", 0, 1.5)
        sds = pm.HalfNormal.dist([1, 0.4, 0.75])
        factor, *_ = pm.LKJCholeskyCov("people", n=3, eta=1, sd_dist=sds)
        own = (factor @ pm.Normal("z", shape=(3, _SUBJECTS)))[:, who]
        log_d_prime = exponent * pm.math.exp(own[1]) * (log_x - pm.math.log(unit) - own[0])
        z = (x > 0) * pm.math.exp(log_d_prime) - criterion - own[2]
        pm.Potential("answers", yes * normal_lcdf(0, 1, z) + (n - yes) * normal_lcdf(0, 1, -z))
        posterior = pm.sample(draws=1000, chains=4, progressbar=False)["posterior"].to_dataset()
    draws = posterior[[*_TRUTH, "people_stds"]]
    ess = min(float(each.min()) for each in arviz_stats.ess(draws).data_vars.values())
    rows = {name: [float(draws[name].median()), float(draws[name].std()), ess] for name in _TRUTH}
    return pd.DataFrame(rows, ["estimate", "sd", "ess_bulk"]).T


def fitted(side: str, formula: str) -> Figures:
    libraries = {
        "ml": ["senspy_bayes", "formulaic"],
        "bayes": ["senspy_bayes", "formulaic", "nutpie", "llvmlite.binding"],
        "pymc": ["pymc", "nutpie", "numba", "arviz_stats"],
    }
    for name in libraries[side]:
        importlib.import_module(name)
    table, start = _simulated(), cpu_seconds()
    summary = _by_hand(table) if side == "pymc" else _ours(side, formula, table)
    found = {"seconds": cpu_seconds() - start, "with imports": cpu_seconds()}
    for name in summary.index.intersection(list(_TRUTH)):
        found |= {name: summary["estimate"][name], f"sd of {name}": summary["sd"][name]}
    if side != "ml":
        found["ess"] = summary["ess_bulk"].min()
    return found
