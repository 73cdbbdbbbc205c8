"""How often `fit.assessors()` names someone in a sound panel, and how often it names a guesser."""

import warnings
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import senspy_bayes as sb
from calibration.intervals import SEED, Rows

SIMULATIONS, TOLERATED, WANTED = 1000, 0.06, 0.9


class Panel(NamedTuple):
    """True d′ is normal, and cut off at 0. With `guesser`, the first person's is 0."""

    task: str
    people: int
    trials: int
    mean: float
    sd: float
    guesser: bool = False


PANELS = [
    Panel("triangle", 12, 40, 3, 0),
    Panel("triangle", 12, 40, 2.5, 0.7),
    Panel("tetrad", 30, 12, 1, 0.5),
    Panel("triangle", 20, 40, 1, 1),
    Panel("2afc", 20, 40, 2, 0.7),
    Panel("tetrad", 30, 12, 0.7, 0.7),
    Panel("2afc", 30, 40, 3, 1),
    Panel("yesno", 12, 80, 1.5, 0.5),
    Panel("triangle", 12, 40, 3, 0.3, guesser=True),
    Panel("2afc", 12, 40, 2, 0.3, guesser=True),
]


def named(panel: Panel, seed: int) -> tuple[bool, bool]:
    """Return whether anyone is an outlier, and whether the first person is "not discriminating"."""
    rng = np.random.default_rng([SEED, seed])
    d_prime = np.maximum(rng.normal(panel.mean, panel.sd, panel.people), 0)
    d_prime[0] *= not panel.guesser
    table = pd.DataFrame({"who": range(panel.people), "n": panel.trials})
    family: sb.Family
    if panel.task == "yesno":
        table = table.merge(pd.DataFrame({"old": [0, 1]}), how="cross").assign(n=panel.trials // 2)
        criterion = rng.normal(0, 0.3, panel.people)
        chance = ndtr(d_prime[table["who"]] * (table["old"] - 0.5) - criterion[table["who"]])
        family = sb.YesNo(stimulus="old", response="k", trials="n")
    else:
        chance = sb.proportion_correct(panel.task, d_prime)
        family = sb.ForcedChoice(panel.task, response="k", trials="n")
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        fit = sb.Model(family, table.assign(k=rng.binomial(table["n"], chance))).fit("ml")
    found = fit.assessors("who")
    outliers = found["outlier"].iloc[: 1 if panel.guesser else None]
    return bool(outliers.any()), found["finding"][0].startswith("not discriminating")


def assessors(executor: Executor) -> Rows:
    """Panels in which anyone, or else the guesser, is an outlier; and guessers who are named."""
    for panel in PANELS:
        results = executor.map(partial(named, panel), range(SIMULATIONS), chunksize=100)
        outlier, guesser = np.mean(list(results), axis=0)
        yield {
            "Panel": f"{panel.task}, {panel.people} people × {panel.trials} trials",
            "True d′": f"{panel.mean} ± {panel.sd}{', one guesser' if panel.guesser else ''}",
            "Outlier": f"{outlier:.1%}",
            "Not discriminating": f"{guesser:.1%}" if panel.guesser else "",
            "Passed": guesser >= WANTED if panel.guesser else outlier <= TOLERATED,
        }
