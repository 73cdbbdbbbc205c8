"""Rankings by ML: their time beside the same ballots as pairs, their memory, and their growth."""

import json
import sys
import time
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.timing import Row, duration, last_json, output_of, peak_gigabytes

_PRODUCTS, _BALLOTS = list("ABCDEFGH"), 1000
_VALUES = np.linspace(0, 1.4, len(_PRODUCTS))
_REPEATS = 3  # The quickest counts, so that what is loaded on first use counts for neither.


def many_rankings(folder: Path) -> Iterator[Row]:
    pairs, few, many = (
        last_json(output_of([sys.executable, "-m", "benchmarks.rankings", family, n]))
        for family, n in (("pairs", _BALLOTS), ("ranks", _BALLOTS), ("ranks", 10 * _BALLOTS))
    )
    work = f"ML of {_BALLOTS:,} simulated rankings of {len(_PRODUCTS)} products, with the summary"
    yield _timed(f"{work}: CPU time", few, 10, pairs, " for `Pairs` on the ballots split up")
    memory = f"{few['gigabytes']:.2f} GB"
    yield Row(
        "The same: peak memory", "a limit", memory, "1 GB", 1 / few["gigabytes"], 1, few["ok"]
    )
    yield _timed("The same with ten times the ballots: CPU time", many, 12, few, "")


def _timed(work: str, ours: dict[str, float], times: int, other: dict[str, float], of: str) -> Row:
    limit, against = times * other["seconds"], f"{times} times {duration(other['seconds'])}{of}"
    shown = duration(ours["seconds"]), duration(limit)
    return Row(work, against, *shown, limit / ours["seconds"], 1, bool(ours["ok"]))


def fit_once(name: str, ballots: int) -> dict[str, float]:
    """Fit ballots that come from the decision rule. It is `ok` if it finds the true values."""
    percepts = np.random.default_rng(0).normal(_VALUES, size=(ballots, len(_PRODUCTS)))
    table = pd.DataFrame((-percepts).argsort().argsort() + 1, columns=_PRODUCTS)
    family: sb.Family = sb.Ranks(response=_PRODUCTS)
    if name == "pairs":
        table = pd.concat(
            pd.DataFrame({"a": a, "b": b, "answer": (table[b] < table[a]).astype(int)})
            for a, b in combinations(_PRODUCTS, 2)
        )
        family = sb.Pairs(first="a", second="b", response="answer", levels=[0, 1])
    seconds = []
    for _ in range(_REPEATS):
        start = time.process_time()
        fit = sb.Model(family, table).fit("ml")
        found = fit.summary()
        seconds.append(time.process_time() - start)
    near = (abs(found["estimate"] - _VALUES) <= 5 * found["sd"]).all()
    ok = bool(near and fit.status == "ok")
    return {"seconds": min(seconds), "gigabytes": peak_gigabytes(), "ok": ok}


if __name__ == "__main__":
    print(json.dumps(fit_once(sys.argv[1], int(sys.argv[2]))))
