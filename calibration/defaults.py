"""False positives and coverage of the shortest calls, on experiments that they could get wrong."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

import senspy_bayes as sb
from calibration import experiments as ex
from calibration.families import CURVE, META_D, STAIRCASE, TRIANGLE, TWO_AFC, YES_NO
from calibration.rules import (
    LEAST_COVERED,
    LEAST_COVERED_IN_ALL,
    MOST_FALSE,
    MOST_FALSE_IN_ALL,
    SEED,
    Rows,
    share_error,
)
from calibration.staircase_runs import staircase

STUDIES = {"ml": 300, "map": 300, "bayes": 150}
MOST_POWER_LOST = 0.05


# Whether a fit misses the truth: 1 or 0, or NaN if it gives no interval.
type Miss = Callable[[sb.Fit], float]


class Case(NamedTuple):
    """`most` is the share of false positives allowed, or `None` where coverage is measured."""

    name: str
    experiment: ex.Experiment
    family: sb.Family
    formula: str | None
    miss: Miss
    most: float | None = MOST_FALSE
    methods: Sequence[str] = ("ml", "bayes")
    may_refuse: bool = False


def _outside(table: pd.DataFrame, truth: float) -> float:
    if table[["lower", "upper"]].isna().any(axis=None):
        return np.nan
    return float(((table["lower"] > truth) | (table["upper"] < truth)).any())


def differs(name: str | float, column: object = "cond", truth: float = 0, **more: object) -> Miss:
    return lambda fit: _outside(fit.contrast(name, column, **more), truth)  # type: ignore[arg-type]


def misses(name: str | float, truth: float) -> Miss:
    return lambda fit: _outside(fit.estimates(name), truth)


def any_pair_differs(fit: sb.Fit) -> float:
    """A posterior's contrasts hold one at a time, and its ranking is for all pairs together."""
    if fit.method == "bayes":
        return float(fit.ranking("d_prime", "cond")["letters"].ne("a").any())
    return differs("d_prime")(fit)


def misses_retest(fit: sb.Fit) -> float:
    return _outside(fit.summary().filter(regex=r"cor\(d_prime.*, d_prime", axis=0), 0.9)


def _yes_no(name: str, experiment: ex.Experiment, most: float = MOST_FALSE) -> Case:
    return Case(name, experiment, YES_NO, "cond", differs("d_prime"), most)


def _covers(name: str, experiment: ex.Experiment, family: sb.Family, miss: Miss) -> Case:
    return Case(name, experiment, family, None, miss, None)


def _lapses(task: str, family: sb.Family, guess: float, lapse: float) -> Case:
    experiment = partial(ex.lapsing, guess=guess, lapse=lapse)
    name = f"{task} with {lapse:.0%} lapses; `scale`"
    return _covers(name, experiment, family, misses("scale", 1))


def _staircase(trials: int, step: float) -> Case:
    name, run = (
        f"Staircase of {trials} trials, steps of {step} SD",
        partial(staircase, step, trials),
    )
    return Case(name, run, STAIRCASE, None, misses(0.75, 0), None, tuple(STUDIES), trials <= 100)


CASES = [
    _yes_no("Yes/no; only the criterion moves", partial(ex.two_conditions, shift=0.6)),
    Case(
        "Same-different; only τ moves",
        ex.same_different,
        sb.SameDifferent(stimulus="differ", response="said"),
        "cond",
        differs("d_prime"),
    ),
    Case(
        "Meta-d′; only d′ moves",
        partial(ex.confident, second_d_prime=1.8, stretch=1),
        META_D,
        "cond",
        differs("m_ratio"),
    ),
    Case(
        "Meta-d′; only the gaps move",
        partial(ex.confident, second_d_prime=1.2, stretch=0.6),
        META_D,
        "cond",
        differs("m_ratio"),
    ),
    Case("2-AFC; only the scale moves", ex.two_scales, TWO_AFC, "cond", differs(0.75)),
    _yes_no("Yes/no; the effect varies around 0", partial(ex.two_conditions, effect_sd=0.4)),
    Case(
        "A shift of the PSE varies around 0",
        partial(ex.matched, effect_sd=0.5),
        CURVE,
        "cond",
        differs("location"),
    ),
    Case(
        "A change of the scale varies around 0",
        partial(ex.matched, scale_sd=0.3),
        CURVE,
        "cond",
        differs("scale", scale="ratio", truth=1),
    ),
    _yes_no(
        "The criterion moves, and effects vary",
        partial(ex.two_conditions, effect_sd=0.4, shift=0.6, shift_sd=0.2),
    ),
    _yes_no("Two groups of 12", partial(ex.two_groups, each=12)),
    _yes_no("Words nested in the condition", ex.nested_words),
    _yes_no("Two groups of 4", partial(ex.two_groups, each=4), 0.08),
    _yes_no("Two groups of 6", partial(ex.two_groups, each=6)),
    Case("Any pair of six equal products", ex.equal_products, TRIANGLE, "cond", any_pair_differs),
    _yes_no("Unbalanced cells", ex.unbalanced),
    Case(
        "Any pair of four levels within subjects",
        ex.several_levels,
        YES_NO,
        "cond",
        any_pair_differs,
    ),
    Case(
        "Two factors within subjects",
        ex.two_factors,
        YES_NO,
        "cond * load",
        differs("d_prime", ["cond", "load"]),
    ),
    Case(
        "A numeric predictor within subjects",
        ex.numeric_predictor,
        YES_NO,
        "dose",
        differs("d_prime", "dose", at={"dose": [10, 45]}),
    ),
    Case(
        "A shared reference, under one label",
        ex.shared_reference,
        YES_NO,
        "cond",
        differs("d_prime", at={"cond": ex.BOTH}),
    ),
    _yes_no(
        "Two trials a condition, too few for slopes",
        partial(ex.two_conditions, effect_sd=0.4, people=60, trials=1),
    ),
    Case(
        "Six trials a condition; the criterion",
        partial(ex.two_conditions, shift_sd=0.3, people=40, trials=3),
        YES_NO,
        "cond",
        differs("criterion"),
    ),
    _lapses("2-AFC", TWO_AFC, 0.5, 0.02),
    _lapses("2-AFC", TWO_AFC, 0.5, 0.04)._replace(methods=tuple(STUDIES), may_refuse=True),
    _covers(
        "2-AFC, 80 trials at fixed levels; the threshold",
        partial(ex.lapsing, guess=0.5, lapse=0.02, trials=10),
        TWO_AFC,
        misses(0.75, ndtri(0.25 / 0.48)),
    ),
    _lapses("Yes/no curve", CURVE, 0.02, 0.02)._replace(methods=tuple(STUDIES), may_refuse=True),
    _covers(
        "Yes/no curve with 2% lapses; the threshold",
        partial(ex.lapsing, guess=0.02, lapse=0.02),
        CURVE,
        misses(0.75, ndtri(0.73 / 0.96)),
    ),
    _covers("`pd` of a triangle panel", ex.triangle_panel, TRIANGLE, misses("pd", ex.panel_pd())),
    _covers(
        "σ that varies by subject",
        ex.rated,
        sb.Rating(stimulus="old", response="rating"),
        misses("sigma", 1.25),
    ),
    Case(
        "An effect of 2 in d′ under `group + cond`",
        ex.large_effect,
        YES_NO,
        "group + cond",
        differs("d_prime", "group", 2),
        None,
    ),
    Case(
        "A retest correlation of 0.9",
        ex.retest,
        YES_NO,
        "0 + cond + (0 + cond | participant)",
        misses_retest,
        None,
    ),
    _staircase(40, 0.25),
    _staircase(40, 0.5),
    _staircase(100, 0.5),
]


def _own_d_primes(table: pd.DataFrame) -> pd.Series:
    z = pd.Series(ndtri((table["yes"] + 0.5) / (table["n"] + 1))) * (2 * table["old"] - 1)
    return z.groupby([table["participant"], table["cond"]]).sum()


def _own_pses(table: pd.DataFrame) -> pd.Series:
    """The Spearman-Kärber estimate, which needs no fit: the area above each curve."""
    return -(table["yes"] / table["n"]).groupby([table["participant"], table["cond"]]).sum()


# Each with a person's own estimates, for a paired t-test.
POWERS = [
    (
        _yes_no("Yes/no, 20 people; an effect of 0.25", partial(ex.two_conditions, effect=0.25)),
        _own_d_primes,
    ),
    (
        _yes_no(
            "The same, of 0.35 with an SD of 0.4",
            partial(ex.two_conditions, effect=0.35, effect_sd=0.4),
        ),
        _own_d_primes,
    ),
    (
        Case(
            "PSE, 10 people; a shift of 0.5 with an SD of 0.5",
            partial(ex.matched, effect=0.5, effect_sd=0.5),
            CURVE,
            "cond",
            differs("location"),
        ),
        _own_pses,
    ),
]
_BY_NAME = {case.name: case for case in (*CASES, *(case for case, _ in POWERS))}


def simulated(name: str, i: int) -> pd.DataFrame:
    return _BY_NAME[name].experiment(np.random.default_rng([SEED, crc32(name.encode()), i]))


def outcome(name: str, method: str, i: int) -> float:
    """Return whether one study's shortest call misses. Short chains give the same intervals."""
    case = _BY_NAME[name]
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        model = sb.Model(case.family, simulated(name, i), case.formula)
        try:
            return case.miss(
                model.fit(method, seed=i, chains=2, draws=600, tune=400, progress=False)
            )
        except sb.DataError:
            return np.nan


def _outcomes(executor: Executor, case: Case, method: str) -> np.ndarray:
    studies = range(STUDIES[method])
    return np.array(list(executor.map(partial(outcome, case.name, method), studies)))


def _rates(
    executor: Executor, cases: list[Case], most_in_all: float, shown: Callable[[float], float]
) -> Rows:
    """Yield each case's share of misses. A study with no interval is one, unless it may refuse."""
    every: dict[str, list[float]] = {method: [] for method in STUDIES}
    for case in cases:
        row, passed = dict.fromkeys(STUDIES, ""), True
        for method in case.methods:
            found = _outcomes(executor, case, method)
            excused = case.may_refuse and (
                method == "map" or (method == "ml" and case.family is STAIRCASE)
            )
            given = found[~np.isnan(found)] if excused else np.nan_to_num(found, nan=1)
            most, refused = case.most or 1 - LEAST_COVERED, len(found) - len(given)
            if len(given):
                row[method] = f"{shown(given.mean()):.1%}" + (
                    f" of {len(given)}" if refused else ""
                )
                passed &= bool(given.mean() <= most + 2 * share_error(most, len(given)))
            else:
                row[method] = "none given"
            every[method] += given.tolist()
        yield _row(case.name, row, passed)
    means = {method: float(np.mean(found)) for method, found in every.items() if found}
    row = dict.fromkeys(STUDIES, "") | {m: f"{shown(mean):.1%}" for m, mean in means.items()}
    yield _row("All", row, max(means.values()) <= most_in_all)


def _row(name: str, rates: dict[str, str], passed: bool) -> dict[str, object]:
    return {
        "Study": name,
        "ML": rates["ml"],
        "Bayes": rates["bayes"],
        "MAP": rates["map"],
        "Passed": passed,
    }


def false_positives(executor: Executor) -> Rows:
    """How often the shortest call finds an effect that is not there, at a nominal 5%."""
    cases = [case for case in CASES if case.most]
    for row in _rates(executor, cases, MOST_FALSE_IN_ALL, float):
        yield {key: value for key, value in row.items() if key != "MAP"}


def default_coverage(executor: Executor) -> Rows:
    """How often the shortest call's 95% interval holds the truth."""
    cases = [case for case in CASES if not case.most]
    return _rates(executor, cases, 1 - LEAST_COVERED_IN_ALL, lambda missed: 1 - missed)


def default_power(executor: Executor) -> Iterator[dict[str, object]]:
    """The shortest call's power, beside that of a paired t-test on people's own estimates."""
    for case, own in POWERS:
        for method in case.methods:
            found = np.nan_to_num(_outcomes(executor, case, method))
            pairs = (own(simulated(case.name, i)).unstack() for i in range(len(found)))
            by_t = np.mean([stats.ttest_rel(each["a"], each["b"]).pvalue < 0.05 for each in pairs])
            yield {
                "Study": case.name,
                "Method": method,
                "Power": f"{found.mean():.1%}",
                "Paired t-test": f"{by_t:.1%}",
                "Passed": bool(found.mean() >= by_t - MOST_POWER_LOST),
            }
