"""Simulated comparisons, made from the decision rule itself."""

from itertools import permutations

import numpy as np
import pandas as pd

import senspy_bayes as sb

VALUES = {"A": 0.0, "B": 0.5, "C": 1.3, "D": -0.6}
COUNTS = ["one", "tie", "two"]


def comparisons(values=VALUES, trials=30, people=1, spread=0.0, tau=0.4, order=0.0, seed=0):
    """Each item gives a unit-normal percept, and a difference within `tau` is a tie."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(people):
        own = {item: v + spread / 2**0.5 * rng.standard_normal() for item, v in values.items()}
        for a, b in permutations(own, 2):
            lead = rng.normal(own[a] + order, 1, trials) - rng.normal(own[b], 1, trials)
            counts = (lead > tau).sum(), (abs(lead) <= tau).sum(), (lead < -tau).sum()
            rows.append((f"P{person}", a, b, *counts))
    return pd.DataFrame(rows, columns=["who", "a", "b", *COUNTS])


def pairs(response=COUNTS, **options):
    return sb.Pairs(first="a", second="b", response=response, **options)


def scale(fit, column="estimate"):
    table = fit.estimates("d_prime")
    return pd.Series(table[column].to_numpy(), table["item"].tolist())


def one_a_row(table):
    """Return the trials, with the answer 0, 1 or 2."""
    long = table.melt(["who", "a", "b"], COUNTS, "answer", "n")
    long = long.loc[long.index.repeat(long["n"])].drop(columns="n").reset_index(drop=True)
    return long.assign(answer=long["answer"].map(COUNTS.index))
