"""Error rates of difference tests with few trials, and of adjustments for many comparisons."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

import senspy_bayes as sb
from calibration.rules import SEED, Rows
from senspy_bayes.design.specification import Specification
from senspy_bayes.estimates.question import make_question
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.inference.count_tests import count_test
from senspy_bayes.inference.estimands import Contrasts
from senspy_bayes.inference.maximum import fit_tables
from senspy_bayes.planning.simulated import run_tests

MOST_ERRORS = 0.06
SIZES = range(10, 31)
PRODUCTS, STUDIES, TRIALS = 8, 1500, 100
_AT_ONCE = 250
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
    designs: dict[str, tuple[Callable[..., float], Iterable[Any]]] = {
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


def false_claims(first: int) -> np.ndarray:
    """Return whether each (study, question, adjustment) claims anything of equal products."""
    table = {"product": range(PRODUCTS), "k": [TRIALS // 2] * PRODUCTS, "n": [TRIALS] * PRODUCTS}
    family = sb.PairedComparison(response="k", trials="n")
    fit = sb.Model(family, table, {"d_prime": "C(product)"}).fit("ml")
    # The grid is the same in every study, and making it is most of the cost of a question.
    design, estimand = fit.design, make_grid(fit.design, "d_prime").estimand
    pairs, signs = np.array(list(combinations(range(PRODUCTS), 2)))[:, ::-1], np.array([1, -1])
    chosen = np.random.default_rng([SEED, first]).binomial(TRIALS, 0.5, (_AT_ONCE, PRODUCTS, 1))

    def claims(counts: np.ndarray) -> list[list[bool]]:
        ml = fit_tables(design, counts[None])
        tests = [count_test(design, "d_prime", row[None], None, 0) for row in counts]

        def compared(columns: np.ndarray, adjust: str) -> Mapping[str, np.ndarray]:
            return ml.compare(estimand, Contrasts(columns, signs), 0.95, None, adjust)[1]

        def judged(adjust: str) -> Mapping[str, np.ndarray]:
            return ml.test(estimand, make_question(family, adjust=adjust), tests).columns

        contrasts = (partial(compared, columns) for columns in (pairs, pairs[: PRODUCTS - 1]))
        return [*map(_claims, contrasts), _claims(judged)]

    return np.array(list(map(claims, np.dstack([TRIALS - chosen, chosen]).astype(float))))


def _claims(ask: Callable[[str], Mapping[str, np.ndarray]]) -> list[bool]:
    holm = ask("holm")
    if not (holm["p_value"] <= 0.05).any():  # An adjusted p-value is never the smaller.
        return [False] * 3
    return [True, *(bool((t["p_adjusted"] <= 0.05).any()) for t in (holm, ask("simultaneous")))]


def many_comparisons(executor: Executor) -> Rows:
    """Family-wise error at 5%, in 1,500 paired comparisons of 8 equal products by 100 people."""
    claims = np.vstack(list(executor.map(false_claims, range(0, STUDIES, _AT_ONCE))))
    for name, rates in zip(QUESTIONS, claims.mean(axis=0), strict=True):
        shown = {f"`adjust={a!r}`": f"{r:.1%}" for a, r in zip(ADJUSTMENTS, rates, strict=True)}
        yield {"Question": name, **shown, "Passed": bool(rates[1:].max() <= MOST_ERRORS)}
