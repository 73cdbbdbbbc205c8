"""The designs that are simulated, with their true values. Their answers only hold places."""

from itertools import product
from typing import Any, NamedTuple

import pandas as pd

import senspy_bayes as sb

LEVELS = [-3, -2, -1, 0, 1, 2, 3]


class Study(NamedTuple):
    """`others` are the true values, but for a `main` d′, which is tried at several values."""

    family: type[sb.Family]
    options: dict[str, Any]
    categories: int
    others: dict[str, Any]
    main: str = "d_prime"

    def model(self, trials: int, subjects: int = 1, *, hierarchical: bool = False) -> sb.Model:
        """Return the model of a table with this many trials in each cell."""
        kind = self.family.stimulus_kind
        stimuli = {"binary": [0, 1], "numeric": LEVELS, "none": [0]}[kind]
        counts = {f"n{j}": trials * (j == 0) for j in range(self.categories)}
        table = pd.DataFrame(product(range(subjects), stimuli), columns=["who", "shown"])
        columns: Any = {"response": list(counts), "stimulus": None if kind == "none" else "shown"}
        family = self.family(**self.options, **columns)
        return sb.Model(family, table.assign(**counts), subject=hierarchical and "who")

    def values(self, d_prime: float) -> dict[str, Any]:
        return {**self.others, **({"d_prime": d_prime} if self.main == "d_prime" else {})}


_CURVE = {"location": 0.3, "scale": 0.8}
_CRITERIA = {"criterion": 0.1, "gaps": [0.6] * 4}
_CONFIDENCE = {"d_prime": 1.5, "m_ratio": 0.8, **_CRITERIA}
_WINDOW = {"location": 0.3, "width": 2.5, "scale": 0.7}
STUDIES = {
    "yesno": Study(sb.YesNo, {}, 2, {"criterion": 0.2}),
    "rating": Study(sb.Rating, {}, 5, {"sigma": 1.25, "criterion": 0.1, "gaps": [0.6, 0.6, 0.6]}),
    "samediff": Study(sb.SameDifferent, {}, 2, {"tau": 1.2}),
    "dod": Study(sb.DegreeOfDifference, {}, 4, {"tau": [0.6, 1.3, 2.2]}),
    "twoac": Study(sb.TwoAC, {}, 3, {"tau": 0.5}),
    "paired": Study(sb.PairedComparison, {}, 2, {}),
    "triangle": Study(sb.ForcedChoice, {"protocol": "triangle"}, 2, {}),
    "tetrad": Study(sb.ForcedChoice, {"protocol": "tetrad"}, 2, {}),
    "betabin": Study(sb.BetaBinomial, {"protocol": "triangle"}, 2, {"gamma": 0.2}),
    "psychometric": Study(
        sb.Psychometric, {"direction": "rising", "lapse": 0}, 2, _CURVE, "location"
    ),
    "2-AFC with a lapse": Study(
        sb.Psychometric,
        {"direction": "rising", "guess": 0.5, "lapse": "free"},
        2,
        {**_CURVE, "lapse": 0.03},
        "location",
    ),
    "metad": Study(sb.MetaD, {}, 6, _CONFIDENCE, "m_ratio"),
    "metad, absolute": Study(sb.MetaD, {"convention": "absolute"}, 6, _CONFIDENCE, "m_ratio"),
    "dualprocess": Study(
        sb.DualProcess, {}, 6, {"d_prime": 0.8, "recollection": 0.4, **_CRITERIA}, "recollection"
    ),
    "mixture": Study(
        sb.MixtureRating, {}, 6, {"d_prime": 2.0, "attended": 0.6, **_CRITERIA}, "attended"
    ),
    **{
        f"rating, {noise}": Study(sb.Rating, {"noise": noise}, 6, {"sigma": 1.25, **_CRITERIA})
        for noise in ("logistic", "gumbel_min", "gumbel_max")
    },
    "twointerval": Study(sb.TwoInterval, {}, 2, {"criterion": 0.3}),
    "samediff, independent": Study(
        sb.SameDifferent, {"rule": "independent"}, 2, {"log_beta": 0.03}
    ),
    "abx_independent": Study(sb.ForcedChoice, {"protocol": "abx_independent"}, 2, {}),
    "oddity_independent": Study(sb.ForcedChoice, {"protocol": "oddity_independent"}, 2, {}),
    "simultaneity": Study(sb.Simultaneity, {"lapse": 0}, 2, _WINDOW, "location"),
    "three answers with a lapse": Study(
        sb.Simultaneity, {"lapse": "free"}, 3, {**_WINDOW, "lapse": 0.03}, "location"
    ),
}
HIERARCHIES = ("yesno", "dod", "psychometric", "metad")
_PANEL = (10, 30)  # Trials, and assessors.


def pooled_model(name: str, trials: int) -> sb.Model:
    """Return a model without group terms. A beta-binomial is always of one realistic panel."""
    return STUDIES[name].model(*(_PANEL if name == "betabin" else (trials, 1)))
