"""The classical fit of meta-d′, against metadpy."""

from contextlib import suppress

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.inputs import study
from benchmarks.rows import (
    Rows,
    check_same,
    timed_row,
)
from benchmarks.timing import in_turn
from measuring.journal import Journal


def meta_d(journal: Journal) -> Rows:
    from metadpy.mle import fit_metad

    def peer(each: np.ndarray) -> dict[str, float]:
        return dict(fit_metad(*(each + 1 / 8), nRatings=4, nCriteria=7))

    table = pd.read_csv(study("metad_maniscalco2017_counts.csv"))
    counts = []
    for each in table.filter(regex="^r[12]_").to_numpy().reshape(-1, 2, 8):
        with suppress(ZeroDivisionError):  # On some processors metadpy fails on a table.
            peer(each)
            counts.append(each)
    (ours, found), (theirs, expected) = in_turn(
        lambda: [sb.meta_d(first, second, padding=1 / 8) for first, second in counts],
        lambda: [peer(each) for each in counts],
        repeats=2,
    )
    for key, other, tolerance in (("meta_d_prime", "meta_d", 2e-3), ("loglik", "logL", 0.01)):
        check_same([r[key] for r in found[0]], [r[other] for r in expected[0]], tolerance)
    work = f"`meta_d` with its intervals, mean of {len(counts)} real subjects"
    yield timed_row(work, "metadpy", ours / len(counts), theirs / len(counts), 30)
