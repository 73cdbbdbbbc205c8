"""The shapes of psychometric functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from senspy_bayes.families.noise import NOISES, gumbel_tails
from senspy_bayes.families.thurstonian import log_intervals
from senspy_bayes.numerics.links import log_expit
from senspy_bayes.numerics.ops import Array, Ops


@dataclass(frozen=True)
class Sigmoid:
    """A rising function S(z): `log_probs` gives log(1 − S) and log S, and `quantile` inverts S."""

    log_probs: Callable[[Ops, Array], Array]
    quantile: Callable[[Array], Array]
    slope_at_half: float


LOGISTIC = Sigmoid(
    lambda ops, z: log_expit(ops, ops.concatenate([-z, z])),
    lambda p: np.log(p) - np.log1p(-p),
    1 / 4,
)
_GUMBEL = Sigmoid(
    lambda ops, z: ops.concatenate(gumbel_tails(ops, z)),
    NOISES["gumbel_min"].quantile,
    np.log(2) / 2,
)
SIGMOIDS = {
    "logistic": LOGISTIC,
    "normal": Sigmoid(lambda ops, z: log_intervals(ops, -z, 2), ndtri, 1 / np.sqrt(2 * np.pi)),
    "gumbel": _GUMBEL,
    "weibull": _GUMBEL,
}
