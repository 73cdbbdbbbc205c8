"""Rankings by ML: their time beside the same ballots as pairs, their memory, and their growth."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.jobs import job
from benchmarks.known_scale import fit_scale
from benchmarks.rows import Rows, memory_row, timed_row
from benchmarks.timing import Figures, race, warm
from measuring.journal import Journal

_PRODUCTS, _BALLOTS = list("ABCDEFGH"), 1000
_VALUES = np.linspace(0, 1.4, len(_PRODUCTS))


def many_rankings(journal: Journal) -> Rows:
    sizes = ("pairs", _BALLOTS), ("ranks", _BALLOTS), ("ranks", 10 * _BALLOTS)
    pairs, few, many = race(journal, *(job(fitted, *each) for each in sizes), rounds=1)
    work = f"ML of {_BALLOTS:,} rankings of {len(_PRODUCTS)} products with the summary, warm"
    against = "`Pairs` on the ballots split up"
    yield timed_row(work, against, few["seconds"], pairs["seconds"], 1 / 10, few["ok"])
    yield memory_row("The same: peak memory", few)
    work, against = "The same with ten times the ballots", f"ours with {_BALLOTS:,}"
    yield timed_row(work, against, many["seconds"], few["seconds"], 1 / 12, many["ok"])


def fitted(name: str, ballots: int) -> Figures:
    """Fit ballots that come from the decision rule."""
    percepts = np.random.default_rng(0).normal(_VALUES, size=(ballots, len(_PRODUCTS)))
    table = pd.DataFrame((-percepts).argsort().argsort() + 1, columns=_PRODUCTS)
    family: sb.Family = sb.Ranks(response=_PRODUCTS)
    if name == "pairs":
        table = pd.concat(
            pd.DataFrame({"a": a, "b": b, "answer": (table[b] < table[a]).astype(int)})
            for a, b in combinations(_PRODUCTS, 2)
        )
        family = sb.Pairs(first="a", second="b", response="answer", levels=[0, 1])
    return warm(partial(fit_scale, family, table, _VALUES))
