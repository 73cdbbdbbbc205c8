"""Hierarchical yes/no posteriors, in whole processes: against bambi, and as the data grow."""

import sys
import tempfile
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
    duration,
    in_turn,
    last_json,
    output_of,
    study,
    timed_row,
)

_TRUE_D_PRIME = 1.0
# Now and then one of bambi's chains sticks for many minutes. Counting such runs would flatter us.
_STUCK_SECONDS = 120
_RECOGNITION = "yesno_confcontr.csv"


def recognition(folder: Path) -> Iterator[Row]:
    ours, theirs = _race([["ours", study(_RECOGNITION)], ["bambi", study(_RECOGNITION)]], 5)
    own, peer = (f"{duration(side['whole'])}, ESS {side['ess']:,.0f}" for side in (ours, theirs))
    ratio, enough = theirs["whole"] / ours["whole"], ours["ess"] >= theirs["ess"]
    yield Row("31 subjects, 3,100 real trials", "bambi", own, peer, ratio, 2, enough)


def first_run(folder: Path) -> Iterator[Row]:
    jobs = [["ours", study(_RECOGNITION)], ["bambi", study(_RECOGNITION)]]
    ours, theirs = _race(jobs, 3, cold=True)
    yield timed_row("The same, with empty caches", "bambi", ours["whole"], theirs["whole"], 1)


def second_fit(folder: Path) -> Iterator[Row]:
    tables = [study(_RECOGNITION), _simulated(folder, 31, 100)]
    ours, theirs = _race([["ours", *tables], ["bambi", *tables]], 3)
    work = "The same structure on new data, in one process"
    yield timed_row(work, "bambi's second fit", ours["seconds"], theirs["seconds"], 4)


def ess_rate(folder: Path) -> Iterator[Row]:
    table = _simulated(folder, 40, 200)
    sides = _race([[side, table] for side in ("ours", "bambi", "bambi-counts")], 3)
    ours, *peers = (side["ess"] / side["whole"] for side in sides)
    work, names = "40 subjects × 200 trials", ("bambi on trials", "bambi on counts")
    for name, rate, target in zip(names, peers, (10, 2), strict=True):
        yield Row(work, name, f"{ours:.0f} ESS/s", f"{rate:.0f} ESS/s", ours / rate, target)


def more_trials(folder: Path) -> Iterator[Row]:
    large, small = _growth(folder, (200, 1000), (200, 100))
    work = "200 subjects × 1,000 trials"
    yield timed_row(work, "ours with 100 trials", large["whole"], small["whole"], 1 / 1.5)


def more_subjects(folder: Path) -> Iterator[Row]:
    large, small = _growth(folder, (1000, 1000), (100, 1000))
    own, peer = (
        f"{duration(side['whole'])}, {side['gigabytes']:.2f} GB" for side in (large, small)
    )
    ratio, fits = small["whole"] / large["whole"], large["gigabytes"] < 2
    yield Row(
        "1,000 subjects × 1,000 trials", "ours with 100 subjects", own, peer, ratio, 1 / 20, fits
    )


def _growth(folder: Path, *sizes: tuple[int, int]) -> list[dict[str, float]]:
    sides = _race([["ours", _simulated(folder, *size)] for size in sizes], 3, tolerance=0.15)
    check_same(sides[0]["d_prime"], _TRUE_D_PRIME, 0.1)
    return sides


def _race(
    jobs: list[list[Any]], repeats: int, *, cold: bool = False, tolerance: float = 0.03
) -> list[dict[str, float]]:
    """Return the medians of what each job prints, and of its `whole` time."""

    def run(job: list[Any]) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as empty:
            caches = {"PYTENSOR_FLAGS": f"base_compiledir={empty}", "NUMBA_CACHE_DIR": empty}
            limit = None if job[0] == "ours" else _STUCK_SECONDS
            command = [sys.executable, "-m", "benchmarks.hierarchy_job", *job]
            return last_json(output_of(command, caches if cold else None, limit))

    timings = in_turn(*(partial(run, job) for job in jobs), repeats=repeats, warm_up=not cold)
    sides = [
        {"whole": whole, **{key: median(run[key] for run in runs) for key in runs[0]}}
        for whole, runs in timings
    ]
    check_same([side["d_prime"] for side in sides], sides[0]["d_prime"], tolerance)
    return sides


def _simulated(folder: Path, subjects: int, trials: int) -> Path:
    rng, who = np.random.default_rng(subjects), np.arange(subjects).repeat(trials)
    d_prime, criterion = rng.normal(_TRUE_D_PRIME, 0.4, subjects), rng.normal(0.1, 0.2, subjects)
    old = np.arange(len(who)) % 2
    said = (old - 0.5) * d_prime[who] + rng.standard_normal(len(who)) > criterion[who]
    path = folder / f"simulated_{subjects}_{trials}.csv"
    pd.DataFrame({"subno": who, "isold": old, "sayold": 1 * said}).to_csv(path, index=False)
    return path
