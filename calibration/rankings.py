"""Coverage, posterior ranks and false positives of `Ranks`.

Ballots come from the experiment: each product's value plus noise, sorted, and then written down as
a real ballot would be. The rules were fixed before any result: every interval covers at least 92%,
the ranks pass the test of `recovery`, and equal products differ in at most 7% of studies.
"""

import warnings
from concurrent.futures import Executor
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

import senspy_bayes as sb
from calibration.rules import SEED, Rows, rank_row

_LEAST_COVERAGE, _MOST_FALSE = 0.92, 0.07
_PRODUCTS, _VALUES = list("ABCDE"), np.array([0, 0.2, 0.8, 1.5, -0.5])


class Panel(NamedTuple):
    """`ballot` is what people write down, and `taste` the SD of a difference between products."""

    people: int = 30
    ballot: str = "whole"
    noise: str = "normal"
    replicates: int = 1
    taste: float = 0.0

    def table(self, values: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        own = rng.normal(values, self.taste / np.sqrt(2), (self.people, len(values)))
        own = own.repeat(self.replicates, axis=0)
        draw = rng.standard_normal if self.noise == "normal" else rng.gumbel
        percepts = pd.DataFrame(own + draw(size=own.shape), columns=_PRODUCTS[: len(values)])
        if self.ballot == "three of five":  # Each set of three is served in turn.
            served = [[(k >> j) & 1 for j in range(5)] for k in range(32) if k.bit_count() == 3]
            percepts = percepts.where(np.resize(np.array(served, dtype=bool), own.shape))
        ranks = percepts.rank(axis=1, ascending=False)
        if self.ballot == "top two":
            ranks = ranks.where(ranks <= 2)
        elif self.ballot == "best and worst":
            ranks = ranks.where(ranks.isin([1, len(values)]))
        elif self.ballot == "a tie":  # Two neighbours, anywhere, are given their mid-rank.
            upper = rng.integers(1, len(values), (len(ranks), 1))
            ranks = ranks.mask((ranks == upper) | (ranks == upper + 1), ranks * 0 + upper + 0.5)
        elif self.ballot == "close calls tied":  # Ties that depend on the percepts themselves.
            ranks = (2 * percepts).round().rank(axis=1, ascending=False)
        return ranks.assign(who=np.arange(self.people).repeat(self.replicates))

    def model(self, values: np.ndarray, rng: np.random.Generator) -> sb.Model:
        blank = {"top two": "last", "best and worst": "middle"}.get(self.ballot)
        family = sb.Ranks(response=_PRODUCTS[: len(values)], noise=self.noise, blank=blank)
        subject = "who" if self.replicates > 1 else False
        return sb.Model(family, self.table(values, rng), subject=subject)


PANELS = {
    "whole rankings by 30": Panel(),
    "whole rankings by 10": Panel(10),
    "Gumbel noise": Panel(noise="gumbel"),
    "three of five, by 60": Panel(60, "three of five"),
    "top two, by 60": Panel(60, "top two"),
    "best and worst, by 60": Panel(60, "best and worst"),
    "a tie on every ballot": Panel(ballot="a tie"),
    "close calls tied": Panel(ballot="close calls tied"),
    "12 people's own scales, 3 ballots each": Panel(12, replicates=3, taste=0.7),
}


def _fitted(panel: Panel, values: np.ndarray, seed: int) -> sb.Fit:
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        return panel.model(values, np.random.default_rng([SEED, seed])).fit("ml")


def _covers(panel: Panel, seed: int) -> np.ndarray:
    found = _fitted(panel, _VALUES, seed).estimates("d_prime")
    return ((found["lower"] <= _VALUES) & (found["upper"] >= _VALUES)).to_numpy()[1:]


def ranking_coverage(executor: Executor) -> Rows:
    """Coverage of 95% ML intervals for five ranked products."""
    for name, panel in PANELS.items():
        n = 200 if panel.replicates > 1 else 600
        shares = np.mean(list(executor.map(_covers, repeat(panel), range(n))), axis=0)
        yield {
            "Ballots": name,
            "Simulations": n,
            "Coverage": f"{shares.min():.1%} to {shares.max():.1%}",
            "Passed": bool(shares.min() >= _LEAST_COVERAGE),
        }


def _differences(panel: Panel, seed: int) -> list[bool]:
    fit = _fitted(panel, np.zeros(len(_VALUES)), seed)
    pairs = fit.contrast("d_prime", "item")
    return [
        bool(fit.anova()["p_value"].iloc[0] < 0.05),
        bool(((pairs["lower"] > 0) | (pairs["upper"] < 0)).any()),
        bool(fit.friedman()["p_value"].iloc[0] < 0.05)
        if panel.ballot != "three of five"
        else False,
    ]


def ranking_false_positives(executor: Executor) -> Rows:
    """How often five equal products are found to differ, at the 5% level."""
    names = ("whole rankings by 30", "whole rankings by 10", "three of five, by 60")
    for name in (*names, "top two, by 60", "12 people's own scales, 3 ballots each"):
        panel = PANELS[name]
        n = 200 if panel.replicates > 1 else 1000
        found = executor.map(_differences, repeat(panel), range(n))
        term, pair, friedman = np.mean(list(found), axis=0)
        yield {
            "Ballots": name,
            "Simulations": n,
            "`anova`": f"{term:.1%}",
            "Any pair": f"{pair:.1%}",
            "Friedman": "" if panel.ballot == "three of five" else f"{friedman:.1%}",
            "Passed": bool(max(term, pair, friedman) <= _MOST_FALSE),
        }


def ranking_ranks(executor: Executor) -> Rows:
    """Ranks of true scales of four products drawn from the priors, from 12 ballots or 6 × 2."""
    panels = {
        "whole rankings": Panel(12),
        "a tie on every ballot": Panel(12, "a tie"),
        "top two, Gumbel noise": Panel(12, "top two", "gumbel"),
        "people's own scales": Panel(6, replicates=2, taste=0.7),
    }
    for name, panel in panels.items():
        model = panel.model(_VALUES[:4], np.random.default_rng(SEED))
        n_sim = 100 if panel.replicates > 1 else 200
        yield rank_row(name, "NUTS", sb.recovery(model, n_sim=n_sim, seed=SEED, executor=executor))
