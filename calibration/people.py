"""Correlations and reliabilities, against the true values of simulated people."""

import warnings
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

import senspy_bayes as sb
from calibration.correlated_people import (
    CORRELATIONS,
    PEOPLE,
    STUDIES,
    TRIALS,
    YES_NO,
    correlation_row,
    raw_scores,
    yes_no,
)
from calibration.experiments import Rng
from calibration.rules import SEED, Rows

TRIANGLE = sb.ForcedChoice("triangle", response="yes", trials="n")
MOST_OFF = 0.05
# For each kind: the formula, and what d′ is correlated with.
KINDS = {
    "With a score": ("score", "score"),
    "Test and retest": ("session", "session"),
    "With the criterion": (None, "criterion"),
}


def pair_study(
    rng: Rng, kind: str, people: int, rho: float
) -> tuple[pd.DataFrame, np.ndarray, float]:
    """Return a table, people's true d′ in its first session, and the raw scores' correlation."""
    first, second = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], people).T
    d_prime, other = 1.5 + 0.5 * first, KINDS[kind][1]
    criterion = 0.3 * (second if other == "criterion" else rng.normal(size=people))
    table = yes_no(rng, d_prime, criterion, TRIALS)
    raw, raw_other = raw_scores(table)
    if other == "score":
        table["score"], raw_other = 50 + 10 * second.repeat(2), second
    elif other == "session":
        again = yes_no(rng, 1.6 + 0.5 * second, criterion + rng.normal(0, 0.15, people), TRIALS)
        table = pd.concat([table.assign(session="a"), again.assign(session="b")])
        raw_other = raw_scores(again)[0]
    return table, d_prime, np.corrcoef(raw, raw_other)[0, 1]


def _fitted(model: sb.Model, method: str, seed: int) -> sb.Fit:
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        return model.fit(method, seed=seed, progress=False)


def _squared_correlation(fit: sb.Fit, truth: np.ndarray) -> float:
    """Return that of people's estimates, in the first session if there are two, with the truth."""
    at = {"session": "a"} if "session" in fit.design.predictor_columns else None
    estimates = fit.estimates("d_prime", by="who", at=at)["estimate"]
    return float(np.corrcoef(estimates, truth)[0, 1] ** 2) if np.ptp(estimates) else 0.0


def pair_answers(kind: str, people: int, rho: float, method: str, i: int) -> list[float]:
    """Return the correlation with its limits, the raw one, and the reliability's error."""
    rng = np.random.default_rng([SEED, crc32(kind.encode()), people, round(10 * rho), i])
    (table, truth, raw), (formula, other) = pair_study(rng, kind, people, rho), KINDS[kind]
    fit = _fitted(sb.Model(YES_NO, table, formula, subject="who"), method, i)
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        found = fit.correlation("d_prime", other).loc[0, ["estimate", "lower", "upper"]]
        error = fit.reliability("d_prime")["estimate"][0] - _squared_correlation(fit, truth)
    return [*found, raw, error]


def _correlations(method: str, executor: Executor) -> Rows:
    for kind, people, rho in product(KINDS, PEOPLE, CORRELATIONS):
        studies = executor.map(partial(pair_answers, kind, people, rho, method), range(STUDIES))
        found = np.array(list(studies))
        row, error = correlation_row(kind, people, rho, found[:, :-1]), found[:, -1].mean()
        passed = row.pop("Passed") and bool(abs(error) <= MOST_OFF)
        yield {**row, "Reliability − r²": f"{error:+.3f}", "Passed": passed}


def correlations(executor: Executor) -> Rows:
    """A posterior's 95% intervals, and its reliability less the squared correlation with truth."""
    return _correlations("bayes", executor)


def correlations_ml(executor: Executor) -> Rows:
    """The same by ML. An interval that is not given is a miss."""
    return _correlations("ml", executor)


class Population(NamedTuple):
    """People whose d′ is normal, or for triangles gamma, and the trials that each does."""

    family: sb.Family
    mean: float
    sd: float
    trials: int

    def study(self, rng: Rng, trials: int, people: int = 100) -> tuple[sb.Model, np.ndarray]:
        if self.family is YES_NO:
            d_prime = rng.normal(self.mean, self.sd, people)
            table = yes_no(rng, d_prime, rng.normal(0, 0.3, people), trials // 2)
        else:
            d_prime = rng.gamma((self.mean / self.sd) ** 2, self.sd**2 / self.mean, people)
            a, b, odd = rng.normal(size=(3, trials, people)) + np.outer([0, 0, 1], d_prime)[:, None]
            correct = np.abs(a - b) < np.minimum(np.abs(a - odd), np.abs(b - odd))
            table = pd.DataFrame({"who": range(people), "yes": correct.sum(axis=0), "n": trials})
        return sb.Model(self.family, table, subject="who"), d_prime


POPULATIONS = {
    "Yes/no, d′ = 1.5 ± 0.3": Population(YES_NO, 1.5, 0.3, 96),
    "Yes/no near ceiling, d′ = 3.5 ± 1": Population(YES_NO, 3.5, 1.0, 400),
    "Triangles, d′ = 1.8 ± 0.9": Population(TRIANGLE, 1.8, 0.9, 24),
}
MULTIPLES, PROJECTED_STUDIES = (0.25, 1, 4), 25


def projected_answers(name: str, method: str, i: int) -> list[list[float]]:
    """Return one study's projections, and the squared correlations in studies of those sizes."""
    rng, population = np.random.default_rng([SEED, crc32(name.encode()), i]), POPULATIONS[name]
    sizes, squared = [round(k * population.trials) for k in MULTIPLES], []
    for trials in sizes:
        model, truth = population.study(rng, trials)
        squared.append(_squared_correlation(fit := _fitted(model, method, i), truth))
        if trials == population.trials:
            projected = fit.reliability("d_prime", trials=sizes)["estimate"].tolist()
    return [projected, squared]


def projections(executor: Executor) -> Rows:
    """Reliabilities projected from 100 people, and in brackets the r² that such studies reach."""
    for name, method in product(POPULATIONS, ("bayes", "ml")):
        studies = executor.map(partial(projected_answers, name, method), range(PROJECTED_STUDIES))
        projected, squared = np.mean(list(studies), axis=0)
        shown = [f"{said:.2f} ({met:.2f})" for said, met in zip(projected, squared, strict=True)]
        yield {
            "People": name,
            "Trials": POPULATIONS[name].trials,
            "Method": method,
            **dict(zip(("A quarter as many", "As many", "Four times"), shown, strict=True)),
            "Passed": bool(np.abs(projected - squared).max() <= MOST_OFF),
        }
