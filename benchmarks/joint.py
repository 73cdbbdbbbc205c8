"""A joint fit of two tasks, against `pm.sample` of the same two in one model with no link.

Each fit has a process of its own, and all times are CPU times. They reach from the models to the
draws, with compilation, and leave out only the importing of libraries. Ours includes its checks.
"""

import importlib
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.jobs import job
from benchmarks.rows import (
    Row,
    Rows,
    check_same,
    with_ess,
)
from benchmarks.timing import Figures, race
from measuring.cpu import cpu_seconds
from measuring.journal import Journal

_PEOPLE, _CORRELATION, _TRIALS, _LEVELS = 100, 0.6, 50, (-2.0, -1.0, 0.0, 1.0, 2.0)
_COMPARED = ("memory::d_prime", "memory::criterion", "vision::location", "vision::scale")


def joint(journal: Journal) -> Rows:
    sides = job(sampled, "joint"), job(sampled, "unlinked")
    ours, theirs = race(journal, *sides, rounds=3, warm_up=True)
    for name in _COMPARED:
        check_same(ours[name], theirs[name], 0.3 * theirs[f"sd of {name}"])
    own, peer = (with_ess(side["seconds"], side["ess"]) for side in (ours, theirs))
    work, ratio = f"Two tasks of {_PEOPLE} people, jointly", theirs["seconds"] / ours["seconds"]
    yield Row(work, "`pm.sample` of both, unlinked", own, peer, ratio, 1 / 3)


def _models() -> dict[str, Any]:
    """Return a yes/no task and a psychometric one. In each, people differ in two parameters."""
    import senspy_bayes as sb

    rng = np.random.default_rng(0)
    first, second = rng.multivariate_normal(
        [0, 0], np.eye(2) + _CORRELATION * np.eye(2)[::-1], _PEOPLE
    ).T
    who, old = np.arange(_PEOPLE).repeat(2), np.tile([0, 1], _PEOPLE)
    evidence = rng.normal((old - 0.5) * (1.5 + 0.5 * first)[who], 1, (_TRIALS, len(who)))
    yes = (evidence > rng.normal(0.1, 0.3, _PEOPLE)[who]).sum(axis=0)
    memory = pd.DataFrame({"who": who, "old": old, "yes": yes, "n": _TRIALS})
    who, x = np.arange(_PEOPLE).repeat(len(_LEVELS)), np.tile(_LEVELS, _PEOPLE)
    percept = rng.logistic(x, rng.lognormal(-0.5, 0.3, _PEOPLE)[who], (_TRIALS, len(who)))
    yes = (percept > 0.5 * second[who]).sum(axis=0)
    vision = pd.DataFrame({"who": who, "x": x, "yes": yes, "n": _TRIALS})
    columns: dict[str, Any] = {"response": "yes", "trials": "n"}
    curve = sb.Psychometric(stimulus="x", lapse=0, **columns)
    return {
        "memory": sb.Model(sb.YesNo(stimulus="old", **columns), memory, subject="who"),
        "vision": sb.Model(curve, vision, subject="who"),
    }


def sampled(side: str) -> Figures:
    for name in ("nutpie", "numba", "senspy_bayes.joint"):
        importlib.import_module(name)
    import arviz_stats
    import pymc as pm

    import senspy_bayes as sb

    models, start = _models(), cpu_seconds()
    if side == "joint":
        both = sb.fit_jointly(models, progress=False)
        assert both.status == "ok"
        trace = both.idata
    else:
        with pm.Model():
            for name, model in models.items():
                model.build(name)
            trace = pm.sample(draws=1000, chains=4, progressbar=False)
    found, posterior = {"seconds": cpu_seconds() - start}, trace["posterior"].to_dataset()
    for name in _COMPARED:
        found |= {name: posterior[name].median(), f"sd of {name}": posterior[name].std()}
    # The population's values, the SDs and the correlations, those across tasks among them.
    judged = [n for n in posterior if n in _COMPARED or "sd(" in n or "cor(" in n]
    ess = arviz_stats.ess(posterior[[n for n in judged if not n.endswith("__")]])
    found["ess"] = min(float(each.min()) for each in ess.data_vars.values())
    return {key: float(value) for key, value in found.items()}
