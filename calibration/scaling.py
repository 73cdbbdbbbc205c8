"""Coverage and ranks of the families that put many items on one scale."""

from concurrent.futures import Executor
from itertools import combinations, permutations
from typing import Any

import pandas as pd

import senspy_bayes as sb
from calibration.intervals import LEAST, MOST, SEED, Rows, _rank_row

_PAIRS = {"d_prime": [0, 0.2, 0.8, 1.5, -0.5], "order": 0.3}
_LEVELS = {"d_prime": [0, 0.9, 1.6, 2.1, 2.5, 2.8]}
# Name: (answers, items in a trial, options, true values).
SCALES: dict[str, tuple[int, int, dict[str, Any], dict[str, Any]]] = {
    "pairs": (2, 2, {}, _PAIRS),
    "pairs with ties": (3, 2, {}, {**_PAIRS, "tau": 0.5}),
    "graded pairs, logistic": (5, 2, {"noise": "logistic"}, {**_PAIRS, "tau": [0.4, 1.3]}),
    "triads": (2, 3, {}, _LEVELS),
    "quadruples": (2, 4, {}, _LEVELS),
}


def scale_model(name: str, trials: int, subjects: int = 1) -> sb.Model:
    """Return the model of every pair in both orders, or of every triad or quadruple."""
    answers, size, options, values = SCALES[name]
    shown = (permutations if size == 2 else combinations)(range(len(values["d_prime"])), size)
    columns, counts = list("abcd"[:size]), {f"n{j}": trials * (j == 0) for j in range(answers)}
    table = pd.DataFrame(shown, columns=columns).assign(**counts)
    table = table.merge(pd.DataFrame({"who": range(subjects)}), how="cross")
    family: sb.Family = sb.Pairs(
        first="a", second="b", response=list(counts), order_effect=True, **options
    )
    if size > 2:
        family = sb.DifferenceScaling(stimulus=columns, response=list(counts))
    return sb.Model(family, table, subject="who" if subjects > 1 else None)


def scale_coverage(executor: Executor) -> Rows:
    """Coverage of 95% ML intervals on a scale in 2,000 simulations, with 30 trials a cell."""
    for name, (*_, values) in SCALES.items():
        model = scale_model(name, 30)
        found = sb.recovery(model, values, method="ml", n_sim=2000, seed=SEED, executor=executor)
        shares = found.table["coverage"]
        yield {
            "Model": name,
            "Quantities": len(shares),
            "Coverage": f"{shares.min():.1%} to {shares.max():.1%}",
            "Passed": bool(shares.between(LEAST, MOST).all()),
        }


def scale_ranks(executor: Executor) -> Rows:
    """Ranks of true scales drawn from the priors: 10 trials a cell, or 6 subjects with 3 each."""
    for subjects, trials, n_sim in ((1, 10, 200), (6, 3, 100)):
        for name in ("pairs with ties", "quadruples"):
            model = scale_model(name, trials, subjects)
            found = sb.recovery(model, n_sim=n_sim, seed=SEED, executor=executor)
            yield _rank_row(name if subjects == 1 else f"{name}, by subject", "NUTS", found)
