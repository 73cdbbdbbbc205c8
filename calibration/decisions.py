"""Error rates of difference tests with few trials, and of adjustments for many comparisons."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

import senspy_bayes as sb
from calibration.intervals import SEED, Rows
from senspy_bayes.design.specification import Specification
from senspy_bayes.estimates.question import make_question
from senspy_bayes.planning.simulated import run_tests

MOST_ERRORS = 0.06
SIZES = range(10, 31)
PRODUCTS, STUDIES, TRIALS = 8, 1500, 100
_CRITERIA = np.linspace(-2.5, 2.5, 101)


def yesno_level(sizes: tuple[int, int], statistic: str | None) -> float:
    """Return the largest chance, over all criteria, that d′ = 0 is rejected, from every table."""
    n = np.array(sizes)
    yes = np.array(list(product(*(range(each + 1) for each in sizes))))
    tables = np.stack([n - yes, yes], axis=-1).astype(float)
    design = Specification.of_counts(sb.YesNo(), np.arange(2), tables[len(yes) // 2]).design
    rejected = run_tests(design, make_question(design.family, statistic=statistic), tables)[0]
    chances = stats.binom.pmf(yes, n, ndtr(_CRITERIA)[:, None, None]).prod(axis=2)
    return float((chances @ rejected).max())


def count_level(protocol: str, n: int, statistic: str | None) -> float:
    """Return the chance that guessing passes, when each count is a product in one table."""
    table = {"k": range(n + 1), "n": [n] * (n + 1), "product": range(n + 1)}
    family = sb.ForcedChoice(protocol, response="k", trials="n")
    fit = sb.Model(family, table, {"d_prime": "C(product)"}).fit("ml")
    rejected = fit.verdict("difference", statistic=statistic)["passed"]
    return float(stats.binom.pmf(np.arange(n + 1), n, family.chance) @ rejected)


def few_trials(executor: Executor) -> Rows:
    """The largest rate at which a 5% difference test rejects d′ = 0, summed over every table."""
    designs = {
        "yes/no, 10 to 30 of each kind": (yesno_level, [(n, n) for n in SIZES]),
        "yes/no, unequal": (yesno_level, [(10, 20), (10, 30), (30, 10), (15, 25), (30, 20)]),
        **{
            f"{name}, 10 to 30": (partial(count_level, name), list(SIZES))
            for name in ("2afc", "triangle", "hexad")
        },
    }
    for name, (level, sizes) in designs.items():
        default, root = (
            max(executor.map(partial(level, statistic=statistic), sizes))
            for statistic in (None, "likelihood")
        )
        rates = {"By default": f"{default:.1%}", "Likelihood root": f"{root:.1%}"}
        yield {"Task and trials": name, **rates, "Passed": default <= MOST_ERRORS}


QUESTIONS = ("All pairs", "Against a control", "Verdicts")
ADJUSTMENTS = (None, "holm", "simultaneous")


def false_claims(seed: int) -> list[list[bool]]:
    """Return whether each question and adjustment claims anything of eight equal products."""
    rng, names = np.random.default_rng([SEED, seed]), list(range(PRODUCTS))
    table = {"product": names, "k": rng.binomial(TRIALS, 0.5, PRODUCTS), "n": [TRIALS] * PRODUCTS}
    family = sb.PairedComparison(response="k", trials="n")
    fit = sb.Model(family, table, {"d_prime": "C(product)"}).fit("ml")
    asked = [
        partial(fit.contrast, "d_prime", "product"),
        partial(fit.contrast, "d_prime", "product", reference=0),
        partial(fit.verdict, "difference"),
    ]
    return list(map(_claims, asked))


def _claims(ask: Callable[..., pd.DataFrame]) -> list[bool]:
    holm = ask(adjust="holm")
    if not (holm["p_value"] <= 0.05).any():  # An adjusted p-value is never the smaller.
        return [False] * 3
    return [True, *((t["p_adjusted"] <= 0.05).any() for t in (holm, ask(adjust="simultaneous")))]


def many_comparisons(executor: Executor) -> Rows:
    """Family-wise error at 5%, in 1,500 paired comparisons of 8 equal products by 100 people."""
    claims = list(executor.map(false_claims, range(STUDIES), chunksize=50))
    for name, rates in zip(QUESTIONS, np.mean(claims, axis=0), strict=True):
        shown = {
            f"`adjust={a!r}`": f"{rate:.1%}" for a, rate in zip(ADJUSTMENTS, rates, strict=True)
        }
        yield {"Question": name, **shown, "Passed": bool(rates[1:].max() <= MOST_ERRORS)}
