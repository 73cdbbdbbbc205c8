"""Hierarchical yes/no posteriors, in whole processes: against bambi, and as the data grow.

Times are by the clock, except where a row says that it is in CPU time.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.hierarchy_job import sampled
from benchmarks.inputs import BEFORE_SLOPES, scratch, study
from benchmarks.jobs import here_and_at, job
from benchmarks.rows import Row, Rows, check_same, duration, timed_row, with_ess
from benchmarks.timing import Figures, race
from measuring.journal import Journal

_TRUE_D_PRIME = 1.0
# Now and then one of bambi's chains sticks for many minutes. Counting such runs would flatter us.
_STUCK_SECONDS = 120
_RECOGNITION = "yesno_confcontr.csv"


def recognition(journal: Journal) -> Rows:
    ours, theirs = _race(
        journal, [["ours", study(_RECOGNITION)], ["bambi", study(_RECOGNITION)]], 5
    )
    own, peer = (with_ess(side["whole"], side["ess"]) for side in (ours, theirs))
    ratio, enough = theirs["whole"] / ours["whole"], ours["ess"] >= theirs["ess"]
    yield Row("31 subjects, 3,100 real trials", "bambi", own, peer, ratio, 2, enough)


def recognition_since(journal: Journal) -> Rows:
    sides = here_and_at(BEFORE_SLOPES, sampled, "written out", study(_RECOGNITION))
    ours, theirs = race(journal, *sides, rounds=7, warm_up=True)
    check_same(ours["d_prime"], theirs["d_prime"], 0.03)
    own, peer = (with_ess(side["whole_cpu"], side["ess"]) for side in (ours, theirs))
    work = "31 subjects, 3,100 real trials: CPU time of the whole process"
    yield Row(work, BEFORE_SLOPES, own, peer, theirs["whole_cpu"] / ours["whole_cpu"], 1)


def first_run(journal: Journal) -> Rows:
    jobs = [["ours", study(_RECOGNITION)], ["bambi", study(_RECOGNITION)]]
    ours, theirs = _race(journal, jobs, 3, cold=True)
    yield timed_row("The same, with empty caches", "bambi", ours["whole"], theirs["whole"], 1)


def second_fit(journal: Journal) -> Rows:
    tables = [study(_RECOGNITION), _simulated(31, 100)]
    ours, theirs = _race(journal, [["ours", *tables], ["bambi", *tables]], 3)
    work = "The same structure on new data, in one process: CPU time"
    yield timed_row(work, "bambi's second fit", ours["seconds"], theirs["seconds"], 4)


def ess_rate(journal: Journal) -> Rows:
    table = _simulated(40, 200)
    sides = _race(journal, [[side, table] for side in ("ours", "bambi", "bambi on counts")], 3)
    ours, *peers = (side["ess"] / side["whole"] for side in sides)
    work, names = "40 subjects × 200 trials", ("bambi on trials", "bambi on counts")
    for name, rate, target in zip(names, peers, (10, 2), strict=True):
        yield Row(work, name, f"{ours:.0f} ESS/s", f"{rate:.0f} ESS/s", ours / rate, target)


def more_trials(journal: Journal) -> Rows:
    large, small = _growth(journal, (200, 1000), (200, 100))
    work = "200 subjects × 1,000 trials"
    yield timed_row(work, "ours with 100 trials", large["whole"], small["whole"], 1 / 1.5)


def more_subjects(journal: Journal) -> Rows:
    large, small = _growth(journal, (1000, 1000), (100, 1000))
    own, peer = (
        f"{duration(side['whole'])}, {side['gigabytes']:.2f} GB" for side in (large, small)
    )
    ratio, fits = small["whole"] / large["whole"], large["gigabytes"] < 2
    yield Row(
        "1,000 subjects × 1,000 trials", "ours with 100 subjects", own, peer, ratio, 1 / 20, fits
    )


def _growth(journal: Journal, *sizes: tuple[int, int]) -> list[Figures]:
    sides = _race(journal, [["ours", _simulated(*size)] for size in sizes], 3, tolerance=0.15)
    check_same(sides[0]["d_prime"], _TRUE_D_PRIME, 0.1)
    return sides


def _race(
    journal: Journal,
    jobs: list[list[Any]],
    rounds: int,
    *,
    cold: bool = False,
    tolerance: float = 0.03,
) -> list[Figures]:
    runs = [
        job(sampled, side, *tables, cold=cold, limit=None if side == "ours" else _STUCK_SECONDS)
        for side, *tables in jobs
    ]
    sides = race(journal, *runs, rounds=rounds, warm_up=not cold)
    check_same([side["d_prime"] for side in sides], sides[0]["d_prime"], tolerance)
    return sides


def _simulated(subjects: int, trials: int) -> Path:
    rng, who = np.random.default_rng(subjects), np.arange(subjects).repeat(trials)
    d_prime, criterion = rng.normal(_TRUE_D_PRIME, 0.4, subjects), rng.normal(0.1, 0.2, subjects)
    old = np.arange(len(who)) % 2
    said = (old - 0.5) * d_prime[who] + rng.standard_normal(len(who)) > criterion[who]
    path = scratch() / f"simulated_{subjects}_{trials}.csv"
    pd.DataFrame({"subno": who, "isold": old, "sayold": 1 * said}).to_csv(path, index=False)
    return path
