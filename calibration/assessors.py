"""How often someone in a sound panel gets an adverse finding, and how often a guesser is named."""

import warnings
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import senspy_bayes as sb
from calibration.rules import SEED, Rows
from senspy_bayes.support.messages import Note, doubts_in, message_of

SIMULATIONS, TOLERATED, WANTED = 1000, 0.06, 0.9
CURVE_SIMULATIONS = 300
# The kinds of doubt which say that answers run the wrong way.
_WRONG_WAY = ("some_run_the_other_way", "flipped_coding", "confidence_backwards", "below_chance")


class Panel(NamedTuple):
    """True d′ is normal, and cut off at 0. That of the first few, the `guessers`, is 0."""

    task: str
    people: int
    trials: int
    mean: float
    sd: float
    guessers: int = 0


class Series(NamedTuple):
    """3-AFC tests at six doubling steps. A share of the people cannot detect even the strongest."""

    people: int
    repeats: int
    insensitive: float


PANELS = [
    Panel("triangle", 20, 24, 1.9, 0),
    Panel("triangle", 12, 40, 3, 0),
    Panel("2afc", 30, 40, 0, 0),
    Panel("yesno", 20, 60, 1, 0),
    Panel("yesno", 20, 60, 0, 0),
    Panel("triangle", 12, 40, 2.5, 0.7),
    Panel("tetrad", 30, 12, 1, 0.5),
    Panel("triangle", 20, 40, 1, 1),
    Panel("2afc", 20, 40, 2, 0.7),
    Panel("tetrad", 30, 12, 0.7, 0.7),
    Panel("2afc", 30, 40, 3, 1),
    Panel("yesno", 12, 80, 1.5, 0.5),
    Panel("triangle", 12, 40, 3, 0, guessers=1),
    Panel("triangle", 12, 40, 3, 0.3, guessers=1),
    Panel("2afc", 12, 40, 2, 0.3, guessers=1),
]
SERIES = [Series(40, 3, 0.1), Series(20, 10, 0.5)]


def _study(panel: Panel, seed: int) -> tuple[sb.Family, pd.DataFrame]:
    rng = np.random.default_rng([SEED, seed])
    d_prime = np.maximum(rng.normal(panel.mean, panel.sd, panel.people), 0)
    d_prime[: panel.guessers] = 0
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
    return family, table.assign(k=rng.binomial(table["n"], chance))


def named(panel: Panel, seed: int) -> tuple[bool, bool]:
    """Return whether anyone has an adverse finding, and the first is "not discriminating"."""
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        found = sb.Model(*_study(panel, seed)).fit("ml").assessors("who")["finding"]
    adverse = ~found.isin(["discriminates", "not shown to discriminate"])
    return bool(adverse.any()), found[0].startswith("not discriminating")


def alarmed(study: Panel | Series, seed: int) -> bool:
    """Return whether a warning says that someone's answers run the wrong way."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        if isinstance(study, Panel):
            sb.fit_each(*_study(study, seed), "who", progress=False)
        else:
            rng = np.random.default_rng([SEED, seed])
            who, step = np.divmod(np.arange(6 * study.people), 6)
            own = rng.normal(2.5, 1.2, study.people)
            own[rng.random(study.people) < study.insensitive] = np.inf
            correct = rng.binomial(study.repeats, (1 + 2 * expit((step - own[who]) / 0.6)) / 3)
            table = {"who": who, "x": 2.0**step, "k": correct, "n": study.repeats}
            family = sb.Psychometric(
                stimulus="x", response="k", trials="n", log_x=True, guess=1 / 3
            )
            formulas = {"location": "1 + (1 | who)", "scale": "1"}
            sb.Model(family, table, formulas).fit(seed=seed, draws=100, chains=2, progress=False)
    messages = [message_of(each.message) for each in caught if isinstance(each.message, Warning)]
    return any(map(_says_wrong_way, doubts_in(messages)))


def _says_wrong_way(about: Note) -> bool:
    if about.kind == "groups_in_doubt":  # From `fit_each`, which counts its groups' doubts.
        return bool(about.values["flags"]["doubted"])
    return about.kind in _WRONG_WAY


def assessors(executor: Executor) -> Rows:
    """Sound panels in which anyone has an adverse finding, and guessers who are named."""
    for panel in PANELS:
        results = executor.map(partial(named, panel), range(SIMULATIONS))
        adverse, guesser = np.mean(list(results), axis=0)
        yield {
            "Panel": f"{panel.task}, {panel.people} people × {panel.trials} trials",
            "True d′": f"{panel.mean} ± {panel.sd}{', one guesser' if panel.guessers else ''}",
            "Any adverse finding": "" if panel.guessers else f"{adverse:.1%}",
            "Not discriminating": f"{guesser:.1%}" if panel.guessers else "",
            "Passed": guesser >= WANTED if panel.guessers else adverse <= TOLERATED,
        }


def directions(executor: Executor) -> Rows:
    """Sound panels with a warning that someone's answers run the wrong way."""
    near_chance: list[Panel | Series] = [panel for panel in PANELS if panel.mean <= 1]
    for study in near_chance + SERIES:
        size = SIMULATIONS if isinstance(study, Panel) else CURVE_SIMULATIONS
        share = np.mean(list(executor.map(partial(alarmed, study), range(size))))
        yield {"Study": repr(study), "Alarms": f"{share:.1%}", "Passed": share <= TOLERATED}
