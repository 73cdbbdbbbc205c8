"""A hierarchical power law, against a straight line and against the same model written in PyMC.

Each fit has a process of its own, and all times are CPU times. That of a fit reaches from the table
to the summary, with compilation, and leaves out only the importing of libraries.
"""

import importlib
import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import (
    Row,
    check_same,
    cpu_seconds,
    duration,
    in_turn,
    last_json,
    output_of,
    timed_row,
)

_SUBJECTS, _TRIALS, _LEVELS = 30, 40, (0.0, 2.0, 4.0, 6.0, 8.0, 11.0)
_TRUTH = {"unit": 6.0, "exponent": 1.8, "criterion": 0.9}
_LAW, _LINE = "= power(x, unit, exponent)", "x"


def power_law(folder: Path) -> Iterator[Row]:
    law, line, by_hand = _race(folder, ["bayes", _LAW], ["bayes", _LINE], ["pymc", _LAW])
    for name in _TRUTH:
        check_same(law[name], by_hand[name], 0.2 * by_hand[f"sd of {name}"])
        check_same(law[f"sd of {name}"] / by_hand[f"sd of {name}"], 1, 0.15)
    work = f"A power law's posterior, {_SUBJECTS} subjects"
    yield timed_row(work, "a straight line", law["seconds"], line["seconds"], 1 / 3)
    own, peer = (f"{duration(side['seconds'])}, ESS {side['ess']:,.0f}" for side in (law, by_hand))
    ratio, enough = by_hand["seconds"] / law["seconds"], law["ess"] >= by_hand["ess"]
    yield Row("The same", "PyMC by hand", own, peer, ratio, 5, enough)
    yield timed_row("The same, with imports", "PyMC by hand", law["whole"], by_hand["whole"], 2)


def power_law_ml(folder: Path) -> Iterator[Row]:
    law, line = _race(folder, ["ml", _LAW], ["ml", _LINE])
    for name, truth in _TRUTH.items():
        check_same(law[name], truth, 3 * law[f"sd of {name}"])
    work = f"A power law by ML, {_SUBJECTS} subjects"
    yield timed_row(work, "a straight line", law["seconds"], line["seconds"], 1 / 3)


def _race(folder: Path, *jobs: list[str]) -> list[dict[str, float]]:
    """Return the medians of what each job prints."""
    _simulated().to_csv(path := folder / "transducer.csv", index=False)

    def run(job: list[str]) -> dict[str, Any]:
        return last_json(output_of([sys.executable, "-m", "benchmarks.laws", *job, path]))

    timings = in_turn(*(partial(run, job) for job in jobs), repeats=3)
    return [{key: median(run[key] for run in runs) for key in runs[0]} for _, runs in timings]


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


def main(side: str, formula: str, path: str) -> None:
    libraries = {
        "ml": ["senspy_bayes", "formulaic"],
        "bayes": ["senspy_bayes", "formulaic", "nutpie", "llvmlite.binding"],
        "pymc": ["pymc", "nutpie", "numba", "arviz_stats"],
    }
    for name in libraries[side]:
        importlib.import_module(name)
    table, start = pd.read_csv(path), cpu_seconds()
    summary = _by_hand(table) if side == "pymc" else _ours(side, formula, table)
    found = {"seconds": cpu_seconds() - start, "whole": cpu_seconds()}
    for name in summary.index.intersection(list(_TRUTH)):
        found |= {name: summary["estimate"][name], f"sd of {name}": summary["sd"][name]}
    if side != "ml":
        found["ess"] = summary["ess_bulk"].min()
    print("\n" + json.dumps({key: float(value) for key, value in found.items()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
