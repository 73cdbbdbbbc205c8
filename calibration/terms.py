"""How often `anova` rejects a term that has no effect, while others may have one."""

import warnings
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

import senspy_bayes as sb
from calibration import experiments as ex
from calibration.families import CURVE, TRIANGLE, YES_NO
from calibration.rules import MOST_FALSE, SEED, Rows

STUDIES = 300


class NullTerm(NamedTuple):
    name: str
    experiment: ex.Experiment
    family: sb.Family
    formula: str
    term: str
    parameter: str = "d_prime"


def three_groups(rng: ex.Rng) -> pd.DataFrame:
    table = ex.crossed(participant=range(15), old=(0, 1))
    table["cond"] = pd.cut(table["participant"], [-1, 3, 8, 14], labels=list("abc")).astype(str)
    return ex.detected(rng, table, 0, 0, 80)


def mixed(rng: ex.Rng) -> pd.DataFrame:
    """Groups of 5 and 9 in three conditions. Both factors move d′, and they do not interact."""
    table = ex.crossed(participant=range(14), cond=list("abc"), old=(0, 1))
    table["group"] = np.where(table["participant"] < 5, "older", "young")
    own = ex.by(rng, 0.3, table["participant"], table["cond"])
    effects = 0.4 * (table["group"] == "young") - 0.3 * pd.factorize(table["cond"])[0]
    return ex.detected(rng, table, effects + own, 0, rng.integers(20, 60, len(table)))


def crossover(rng: ex.Rng) -> pd.DataFrame:
    """A condition helps under one load as much as it harms under the other."""
    table = ex.crossed(participant=range(10), cond=ex.BOTH, load=("low", "high"), old=(0, 1))
    sign = np.where((table["cond"] == "a") == (table["load"] == "low"), 1, -1)
    own = ex.by(rng, 0.3, table["participant"], table["cond"])
    return ex.detected(rng, table, 0.4 * sign + own, 0, 30)


def one_odd_level(rng: ex.Rng) -> pd.DataFrame:
    """People differ in their response to one of four levels alone, which breaks sphericity."""
    table = ex.crossed(participant=range(12), cond=list("abcd"), old=(0, 1))
    own = (table["cond"] == "d") * ex.by(rng, 0.6, table["participant"])
    return ex.detected(rng, table, own, 0, 40)


def weak_products(rng: ex.Rng) -> pd.DataFrame:
    return ex.answered(rng, ex.crossed(cond=list("abcd")), ex.triangle_pc(0.8), 40)


def replicated_panel(rng: ex.Rng) -> pd.DataFrame:
    table = ex.crossed(participant=range(16), cond=list("abc"))
    d_prime = ex.assessors_d_prime(rng.random(16))[table["participant"]] + 0.5
    d_prime *= np.exp(ex.by(rng, 0.2, table["participant"], table["cond"]))
    return ex.answered(rng, table, ex.triangle_pc(d_prime), 8)


CASES = {
    case.name: case
    for case in [
        NullTerm("Four levels within 12 subjects", ex.several_levels, YES_NO, "cond", "cond"),
        NullTerm("The same, varying in one level alone", one_odd_level, YES_NO, "cond", "cond"),
        NullTerm("Groups of 4, 5 and 6", three_groups, YES_NO, "cond", "cond"),
        NullTerm("Unbalanced cells", ex.unbalanced, YES_NO, "cond", "cond"),
        NullTerm("A mixed design; the interaction", mixed, YES_NO, "group * cond", "group:cond"),
        NullTerm("A crossover; a main effect", crossover, YES_NO, "cond * load", "cond"),
        NullTerm("A numeric predictor", ex.numeric_predictor, YES_NO, "dose", "dose"),
        NullTerm(
            "A curve's scale", partial(ex.matched, scale_sd=0.3), CURVE, "cond", "cond", "scale"
        ),
        NullTerm("Six products by triangle test", ex.equal_products, TRIANGLE, "cond", "cond"),
        NullTerm("Four products near chance", weak_products, TRIANGLE, "cond", "cond"),
        NullTerm("A replicated triangle panel", replicated_panel, TRIANGLE, "cond", "cond"),
    ]
}


def p_value(name: str, i: int) -> float:
    case = CASES[name]
    table = case.experiment(np.random.default_rng([SEED, crc32(name.encode()), i]))
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        try:
            tests = sb.Model(case.family, table, case.formula).fit("ml").anova()
        except sb.DataError:
            return np.nan
    return float(tests.set_index(["parameter", "term"]).loc[(case.parameter, case.term), "p_value"])


def null_terms(executor: Executor) -> Rows:
    """How often `anova` by ML rejects a true null at 5%. A row may reach 7%."""
    for name in CASES:
        found = np.array(list(executor.map(partial(p_value, name), range(STUDIES))))
        given = found[~np.isnan(found)]
        share = float((given <= 0.05).mean())
        yield {
            "Study": name,
            "Rejected": f"{share:.1%}",
            "No test": STUDIES - len(given),
            "Passed": share <= MOST_FALSE,
        }
