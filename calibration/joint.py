"""The correlation between two tasks that are fitted jointly, against the truth.

Compiling takes far longer than sampling. So each process compiles the model once for each number of
people, and gives it each study's counts in turn. The priors do not depend on those.
"""

import warnings
from concurrent.futures import Executor
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

import senspy_bayes as sb
from calibration.correlated_people import (
    CORRELATIONS,
    PEOPLE,
    STUDIES,
    TRIALS,
    YES_NO,
    correlation_row,
    raw_scores,
    yes_no,
)
from calibration.experiments import Rng
from calibration.rules import SEED, Rows
from senspy_bayes.design.variables import ANSWERS


def study(rng: Rng, people: int, rho: float) -> tuple[sb.JointModel, float]:
    """Return two yes/no tasks with unrelated criteria, and the correlation of their raw d′."""
    abilities = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], people).T
    tables = [yes_no(rng, 1.5 + 0.5 * own, rng.normal(0, 0.3, people), TRIALS) for own in abilities]
    models = {
        name: sb.Model(YES_NO, t, subject="who") for name, t in zip("ab", tables, strict=True)
    }
    return sb.JointModel(models), np.corrcoef([raw_scores(table)[0] for table in tables])[0, 1]


@cache
def _compiled(people: int) -> Any:
    import nutpie

    return nutpie.compile_pymc_model(study(np.random.default_rng(SEED), people, 0.5)[0].pymc_model)


def answers(people: int, rho: float, i: int) -> list[float]:
    """Return the correlation with its limits, and the raw one."""
    import nutpie

    joint, raw = study(np.random.default_rng([SEED, people, round(10 * rho), i]), people, rho)
    counts = {task: m.design.cells.counts.astype(np.int64) for task, m in joint.models.items()}
    model = _compiled(people).with_data(**{f"{task}::counts": n for task, n in counts.items()})
    trace = nutpie.sample(
        model, draws=500, chains=2, cores=1, target_accept=0.9, seed=i, progress_bar=False
    )
    observed = {f"{t}::{ANSWERS}": ((f"{t}::cell", f"{t}::answer"), n) for t, n in counts.items()}
    groups = {"posterior": trace["posterior"].to_dataset(), "observed_data": xr.Dataset(observed)}
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        both = joint.from_trace(xr.DataTree.from_dict(groups))
    found = both.correlation("a::d_prime", "b::d_prime")
    return [*found.loc[0, ["estimate", "lower", "upper"]], raw]


def joint_correlations(executor: Executor) -> Rows:
    """How often the 95% interval of a correlation across tasks holds the truth."""
    for people, rho in product(PEOPLE, CORRELATIONS):
        found = np.array([*executor.map(partial(answers, people, rho), range(STUDIES))])
        yield correlation_row("With another task", people, rho, found)
