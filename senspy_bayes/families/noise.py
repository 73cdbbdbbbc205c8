"""The distributions of perceptual noise, each with location 0 and scale 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from senspy_bayes.families.thurstonian import log_intervals
from senspy_bayes.numerics import normal
from senspy_bayes.numerics.links import log_expit
from senspy_bayes.numerics.ops import Array, Ops

# The trapezoid rule on this grid integrates any of the densities to about 1e-12.
_STEP = 0.25
_GRID = np.arange(-30, 30 + _STEP, _STEP)


@dataclass(frozen=True)
class Noise:
    """A distribution F. `log_intervals(ops, cuts, categories)` is exact in both tails."""

    title: str
    log_intervals: Callable[[Ops, Array, int], Array]
    cdf: Callable[[Array], Array]
    density: Callable[[Array], Array]
    quantile: Callable[[Array], Array]

    def auc(self, d_prime: Array, sigma: Array) -> Array:
        """Return P(d′ + σY > X) for independent X and Y, integrating over the narrower."""
        weights = _STEP * self.density(_GRID)[:, None]
        over_signal = self.cdf(d_prime + sigma * _GRID) @ weights
        over_noise = 1 - self.cdf((_GRID - d_prime) / sigma) @ weights
        return np.clip(np.where(sigma <= 1, over_signal, over_noise), 0, 1)


def gumbel_tails(ops: Ops, z: Array) -> tuple[Array, Array]:
    """Return log(1 − F) and log F for F(z) = 1 − exp(−eᶻ)."""
    # Far to the left log F is z itself; far to the right, exp(z) would overflow.
    log_rest = -ops.exp(ops.where(z < -40, -40.0, ops.where(z > 100, 100.0, z)))
    return log_rest, ops.where(z < -40, z, ops.log1mexp(log_rest))


def _logistic(ops: Ops, cuts: Array, categories: int) -> Array:
    # F(b) − F(a) = F(b) · (1 − F(a)) · (1 − exp(a − b))
    below, above = log_expit(ops, cuts), log_expit(ops, -cuts)
    inner = below[..., 1:] + above[..., :-1] + ops.log1mexp(cuts[..., :-1] - cuts[..., 1:])
    return ops.concatenate([below[..., :1], inner, above[..., -1:]])


def _gumbel_min(ops: Ops, cuts: Array, categories: int) -> Array:
    # F(b) − F(a) = (1 − F(a)) · F(log(exp(b) − exp(a)))
    above, below = gumbel_tails(ops, cuts)
    log_rise = cuts[..., 1:] + ops.log1mexp(cuts[..., :-1] - cuts[..., 1:])
    inner = above[..., :-1] + gumbel_tails(ops, log_rise)[1]
    return ops.concatenate([below[..., :1], inner, above[..., -1:]])


def _gumbel_density(z: Array) -> Array:
    return np.exp(z - np.exp(z))


NORMAL = Noise("Gaussian", log_intervals, ndtr, normal.density, ndtri)
NOISES = {
    "normal": NORMAL,
    "logistic": Noise("logistic", _logistic, expit, lambda z: expit(z) * expit(-z), logit),
    "gumbel_min": Noise(
        "Gumbel (minimum)",
        _gumbel_min,
        lambda z: -np.expm1(-np.exp(np.minimum(z, 100))),
        _gumbel_density,
        lambda p: np.log(-np.log1p(-p)),
    ),
    "gumbel_max": Noise(
        "Gumbel (maximum)",
        lambda ops, cuts, categories: _gumbel_min(ops, -cuts[..., ::-1], categories)[..., ::-1],
        lambda z: np.exp(-np.exp(np.minimum(-z, 100))),
        lambda z: _gumbel_density(-z),
        lambda p: -np.log(-np.log(p)),
    ),
}
