"""Coverage of the intervals of the classical fit of meta-d′."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

import senspy_bayes as sb
from calibration.rules import LEAST, MOST, SEED, Rows

_SIMULATIONS = 2000
_OBSERVERS = (  # Trials for each stimulus, and the true values.
    (200, {"d_prime": 1.5, "criterion": 0.0, "m_ratio": 0.8}),
    (100, {"d_prime": 1.0, "criterion": 0.5, "m_ratio": 1.2}),
    (75, {"d_prime": 1.5, "criterion": 0.2, "m_ratio": 0.8}),
)


def _covers(true: dict[str, float], counts: np.ndarray) -> list[bool] | None:
    try:
        found = sb.meta_d(*counts)
    except sb.DataError:  # A table with no finite d′ has no interval.
        return None
    return [found[f"ci_{k}"][0] < x < found[f"ci_{k}"][1] for k, x in true.items()]


def classical_meta_d(executor: Executor) -> Rows:
    """Coverage of the 95% intervals of `meta_d` in 2,000 simulations, with three ratings."""
    rng = np.random.default_rng(SEED)
    for trials, truth in _OBSERVERS:
        shares = sb.probabilities(sb.MetaD(), stimulus=[0, 1], gaps=[0.6] * 4, **truth)
        true = {"meta_d_prime": truth["m_ratio"] * truth["d_prime"], "m_ratio": truth["m_ratio"]}
        tables = rng.multinomial(trials, shares, (_SIMULATIONS, 2))
        covered = [each for each in executor.map(partial(_covers, true), tables) if each]
        coverage = np.mean(covered, axis=0)
        yield {
            "Trials": 2 * trials,
            "d′, c, M": ", ".join(f"{value:g}" for value in truth.values()),
            "Fitted": len(covered),
            "meta-d′": f"{coverage[0]:.1%}",
            "M": f"{coverage[1]:.1%}",
            "Passed": bool(((coverage >= LEAST) & (coverage <= MOST)).all()),
        }
