"""Error rates with a column of protocols, from answers simulated by the decision rules."""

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


def _unpooled(seed: int, mean: float, sd: float, guessers: int = 0) -> sb.Fit:
    return sb.Model(FAMILY, _panel(seed, mean, sd, guessers), subject=False).fit("ml")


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


def _disagree(fit: sb.Fit) -> bool:
    return bool(protocol_doubts(fit, ON_REQUEST))


def _passes(fit: sb.Fit, limit: float | None = None) -> bool:
    return bool(fit.verdict(d_prime0=limit)["passed"].item())


def _any_adverse(fit: sb.Fit) -> bool:
    found = fit.assessors("who")
    return bool((found["outlier"] | found["backwards"]).any())


def _guesser_named(fit: sb.Fit) -> bool:
    return bool(fit.assessors("who")["finding"][0].startswith("not discriminating"))


_ONE, _PEOPLE = "60 tests of each protocol", "12 people × 48 tests"
_AT_0, _AT_1, _UNEQUAL = (f"{_ONE}, d′ = {d}" for d in (0, 1, "2 but 1 in 2-AFC"))
_VARIED, _ABLE, _WEAK, _GUESSER = (
    f"{_PEOPLE}, {d}" for d in ("1.5 ± 0.5", "2 ± 0.6", "0.8 ± 0.7", "2.5 ± 0.3 and a guesser")
)
_SEVERAL = "12 studies × 60 tests, 1.2 ± 0.3"
_FITS: dict[str, Callable[[int], sb.Fit]] = {
    _AT_0: partial(_pooled, d_primes=(0, 0, 0, 0)),
    _AT_1: partial(_pooled, d_primes=(1, 1, 1, 1)),
    _UNEQUAL: partial(_pooled, d_primes=(2, 2, 2, 1)),
    _VARIED: _hierarchy,
    _SEVERAL: _studies,
    _ABLE: partial(_unpooled, mean=2, sd=0.6),
    _WEAK: partial(_unpooled, mean=0.8, sd=0.7),
    _GUESSER: partial(_unpooled, mean=2.5, sd=0.3, guessers=1),
}
# The study, the event, its stated risk if it is an error, and the function that looks for it.
_EVENTS: list[tuple[str, str, float | None, Callable[[sb.Fit], bool]]] = [
    (_AT_0, "different", 0.05, _passes),
    (_AT_1, "similar at 1", 0.05, partial(_passes, limit=1)),
    (_VARIED, "similar at 1.5", 0.05, partial(_passes, limit=1.5)),
    (_AT_0, "protocols disagree", 0.01, _disagree),
    (_AT_1, "protocols disagree", 0.01, _disagree),
    (_VARIED, "protocols disagree", 0.01, _disagree),
    (_SEVERAL, "protocols disagree", 0.01, _disagree),
    (_UNEQUAL, "protocols disagree", None, _disagree),
    (_ABLE, "any adverse finding", 0.05, _any_adverse),
    (_WEAK, "any adverse finding", 0.05, _any_adverse),
    (_GUESSER, "the guesser is named", None, _guesser_named),
]


def _events_in(study: str, seed: int) -> dict[str, bool]:
    """Fit one simulation, and look for every event of its study."""
    fit = _FITS[study](seed)
    return {event: happens(fit) for own, event, _, happens in _EVENTS if own == study}


def protocols(executor: Executor) -> Rows:
    """A column of protocols. An error rate passes within 2.5 standard errors of its stated risk."""
    found = {}
    for study, event, risk, _ in _EVENTS:
        if study not in found:
            found[study] = list(executor.map(partial(_events_in, study), range(SIMULATIONS)))
        rate = np.mean([events[event] for events in found[study]])
        most = risk and risk + 2.5 * np.sqrt(risk * (1 - risk) / SIMULATIONS)
        yield {
            "Study": study,
            "Event": event,
            "Stated risk": f"{risk:.0%}" if risk else "",
            "Rate": f"{rate:.1%}",
            "Passed": bool(rate <= most) if most else None,
        }
