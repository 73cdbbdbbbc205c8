"""The designs that put many items on one scale, with their true values."""

from itertools import combinations, permutations
from typing import Any

import pandas as pd

import senspy_bayes as sb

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
