"""A scale of many items by ML: its memory, and how its time grows with the comparisons."""

from functools import partial

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.jobs import job
from benchmarks.known_scale import fit_scale
from benchmarks.rows import (
    Rows,
    memory_row,
    timed_row,
)
from benchmarks.timing import Figures, race, timed
from measuring.journal import Journal

_ITEMS, _COMPARISONS = 300, 50_000


def many_pairs(journal: Journal) -> Rows:
    few, many = race(journal, job(fitted, _COMPARISONS), job(fitted, 10 * _COMPARISONS), rounds=1)
    work = f"ML of {_ITEMS} items from {_COMPARISONS:,} simulated comparisons, with the summary"
    yield memory_row(f"{work}: peak memory", few)
    work, against = "The same with ten times the comparisons", f"ours with {_COMPARISONS:,}"
    yield timed_row(work, against, many["seconds"], few["seconds"], 1 / 15, many["ok"])


def fitted(comparisons: int) -> Figures:
    """Fit trials that come from the decision rule."""
    rng = np.random.default_rng(0)
    values, first = rng.standard_normal(_ITEMS), rng.integers(_ITEMS, size=comparisons)
    second = (first + rng.integers(1, _ITEMS, size=comparisons)) % _ITEMS
    answer = (rng.normal(values[second]) > rng.normal(values[first])).astype(int)
    table = pd.DataFrame({"a": first, "b": second, "answer": answer})
    family = sb.Pairs(first="a", second="b", response="answer", levels=[0, 1])
    return timed(partial(fit_scale, family, table, values))
