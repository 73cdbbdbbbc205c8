"""Error rates with a column of protocols, from answers simulated by the decision rules."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

import senspy_bayes as sb
from calibration.rules import SEED, Rows
from scripts.make_examples import right_answers
from senspy_bayes.checks.protocol_agreement import ON_REQUEST, protocol_doubts

PROTOCOLS = ("Triangle", "Tetrad", "Duo-trio", "2-AFC")
FAMILY = sb.ForcedChoice("protocol", response="k", trials="n")
SIMULATIONS = 200


def _table(rows: list[tuple[int, str, float, int]], rng: np.random.Generator) -> pd.DataFrame:
    """Return the answers to some rows of (who, protocol, d′, trials)."""
    table = pd.DataFrame(rows, columns=["who", "protocol", "d", "n"])
    return table.assign(k=[right_answers(*row[1:], rng) for row in rows]).drop(columns="d")


def _panel(seed: int, mean: float, sd: float, guessers: int = 0) -> pd.DataFrame:
    """Return 12 people's 48 tests, which each divides between the protocols in their own way."""
    rng, rows = np.random.default_rng([SEED, seed]), []
    for who in range(12):
        d_prime = 0 if who < guessers else max(rng.normal(mean, sd), 0)
        trials = rng.multinomial(48, rng.dirichlet(np.ones(4)))
        rows += [(who, p, d_prime, n) for p, n in zip(PROTOCOLS, trials, strict=True) if n]
    return _table(rows, rng)


def _assessors(seed: int, mean: float, sd: float, guessers: int = 0) -> bool:
    model = sb.Model(FAMILY, _panel(seed, mean, sd, guessers), subject=False)
    found = model.fit("ml").assessors("who")
    if guessers:
        return bool(found["finding"][0].startswith("not discriminating"))
    return bool((found["outlier"] | found["backwards"]).any())


def _pooled(seed: int, d_primes: tuple[float, ...]) -> sb.Fit:
    rng = np.random.default_rng([SEED, seed])
    rows = [(0, p, d, 60) for p, d in zip(PROTOCOLS, d_primes, strict=True)]
    return sb.Model(FAMILY, _table(rows, rng)).fit("ml")


def _hierarchy(seed: int) -> sb.Fit:
    return sb.Model(FAMILY, _panel(seed, 1.5, 0.5), subject="who").fit("ml")


def _studies(seed: int) -> sb.Fit:
    rng = np.random.default_rng([SEED, seed])
    rows = [(k, PROTOCOLS[k % 4], max(rng.normal(1.2, 0.3), 0), 60) for k in range(12)]
    return sb.Model(FAMILY, _table(rows, rng), "1 + (1 | who)").fit("ml")


def _disagree(seed: int, fitted: Callable[[int], sb.Fit]) -> bool:
    return bool(protocol_doubts(fitted(seed), ON_REQUEST))


def _passes(seed: int, fitted: Callable[[int], sb.Fit], limit: float | None) -> bool:
    return bool(fitted(seed).verdict(d_prime0=limit)["passed"].item())


def _quietly(event: Callable[[int], bool], seed: int) -> bool:
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        return event(seed)


_AT_0, _AT_1, _UNEQUAL = (partial(_pooled, d_primes=d) for d in [(0,) * 4, (1,) * 4, (2, 2, 2, 1)])
_ONE, _PEOPLE = "60 tests of each protocol", "12 people × 48 tests"
# The study, the event, its stated risk if it is an error, and the function that looks for it.
_EVENTS: list[tuple[str, str, float | None, Callable[[int], bool]]] = [
    (f"{_ONE}, d′ = 0", "different", 0.05, partial(_passes, fitted=_AT_0, limit=None)),
    (f"{_ONE}, d′ = 1", "similar at 1", 0.05, partial(_passes, fitted=_AT_1, limit=1)),
    (
        f"{_PEOPLE}, 1.5 ± 0.5",
        "similar at 1.5",
        0.05,
        partial(_passes, fitted=_hierarchy, limit=1.5),
    ),
    (f"{_ONE}, d′ = 0", "protocols disagree", 0.01, partial(_disagree, fitted=_AT_0)),
    (f"{_ONE}, d′ = 1", "protocols disagree", 0.01, partial(_disagree, fitted=_AT_1)),
    (f"{_PEOPLE}, 1.5 ± 0.5", "protocols disagree", 0.01, partial(_disagree, fitted=_hierarchy)),
    (
        "12 studies × 60 tests, 1.2 ± 0.3",
        "protocols disagree",
        0.01,
        partial(_disagree, fitted=_studies),
    ),
    (
        f"{_ONE}, d′ = 2 but 1 in 2-AFC",
        "protocols disagree",
        None,
        partial(_disagree, fitted=_UNEQUAL),
    ),
    (f"{_PEOPLE}, 2 ± 0.6", "any adverse finding", 0.05, partial(_assessors, mean=2, sd=0.6)),
    (f"{_PEOPLE}, 0.8 ± 0.7", "any adverse finding", 0.05, partial(_assessors, mean=0.8, sd=0.7)),
    (
        f"{_PEOPLE}, 2.5 ± 0.3 and a guesser",
        "the guesser is named",
        None,
        partial(_assessors, mean=2.5, sd=0.3, guessers=1),
    ),
]


def protocols(executor: Executor) -> Rows:
    """A column of protocols. An error rate passes within 2.5 standard errors of its stated risk."""
    for study, event, risk, happens in _EVENTS:
        rate = np.mean(list(executor.map(partial(_quietly, happens), range(SIMULATIONS))))
        most = risk and risk + 2.5 * np.sqrt(risk * (1 - risk) / SIMULATIONS)
        yield {
            "Study": study,
            "Event": event,
            "Stated risk": f"{risk:.0%}" if risk else "",
            "Rate": f"{rate:.1%}",
            "Passed": bool(rate <= most) if most else None,
        }
