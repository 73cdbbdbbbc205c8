"""Detection or recognition with confidence ratings, which trace out an ROC."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from senspy_bayes import measures
from senspy_bayes.errors import DataError
from senspy_bayes.families.base import Family
from senspy_bayes.families.counts import by_stimulus, cumulative_shares
from senspy_bayes.families.parameters import POSITIVE, PROPORTION, Parameter, Quantity, Values
from senspy_bayes.families.reporting import Latent
from senspy_bayes.families.thurstonian import (
    CRITERION,
    ORIGINS,
    ROOT_TWO,
    SIGNED_D_PRIME,
    check_origin,
    log_intervals,
    threshold_from,
)
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array, Ops

_SIGMA = Parameter(
    "sigma",
    Link("log"),
    "LogNormal(0, 0.5)",
    effect_scale=0.5,
    by_subject=False,
    signal_only=True,
    profiled=False,
)


@dataclass(frozen=True, kw_only=True)
class Rating(Family):
    r"""Signal detection with ratings: noise is N(0, 1) and signal is N(d′, σ²).

    .. math:: P(\text{rating} \le j \mid \text{signal}) = \Phi((t_j - d') / \sigma)

    `criterion` places the middle threshold, from the `origin` as in `YesNo`. The others lie at
    positive `gaps` from it, which `spread` multiplies, so no two can cross. `equal_variance`
    fixes σ at 1. `Family` has the other arguments.

    References
    ----------
    Macmillan and Creelman (2005), Detection Theory: A User's Guide, chapter 3.

    Examples
    --------
    >>> [p.name for p in Rating(stimulus="old", response="confidence").parameters()]
    ['d_prime', 'sigma', 'criterion', 'spread', 'gaps']
    """

    name = "rating"
    title = "Rating signal detection"
    answers = None
    approximate = ("a_z",)
    highlights = ("d_prime", "sigma", "a_z")

    equal_variance: bool = False
    origin: str = "midpoint"

    def __post_init__(self) -> None:
        check_origin(self.origin)

    @property
    def misfit_advice(self) -> str:
        if self.equal_variance:
            return "Try it without `equal_variance`."
        return "Subjects share one sigma unless its formula has a term for them."

    def parameters(self) -> tuple[Parameter, ...]:
        gap_prior = f"Gamma(1.5, {self.categories / 3:.3g})"
        return (
            replace(SIGNED_D_PRIME, signal_only=self.origin == "noise"),
            *([] if self.equal_variance else [_SIGMA]),
            CRITERION,
            Parameter("spread", Link("log"), effect_scale=0.5, scales="gaps"),
            Parameter("gaps", Link("log"), gap_prior, size=self.categories - 2, profiled=False),
        )

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        cuts = self._thresholds(values) - stimulus * values["d_prime"]
        if not self.equal_variance:
            cuts = cuts * ops.exp(-stimulus * values.working["sigma"])
        return log_intervals(ops, cuts, self.categories)

    def derived(self) -> tuple[Quantity, ...]:
        sigma = () if self.equal_variance else ("sigma",)
        shape = ("d_prime", *sigma)
        cuts = ("criterion", "spread", "gaps", *(["d_prime"] if self.origin == "midpoint" else []))

        def d_a(v: Values) -> Array:
            return v["d_prime"] / np.sqrt((1 + self._sigma(v) ** 2) / 2)

        def gaps(v: Values) -> Array:
            return v["gaps"] * v["spread"]

        return (
            Quantity("sigma", self._sigma, sigma, POSITIVE, summary=True),
            Quantity("gaps", gaps, ("spread", "gaps"), POSITIVE, self.categories - 2),
            Quantity("thresholds", self._thresholds, cuts, size=self.categories - 1, summary=True),
            Quantity("d_a", d_a, shape),
            Quantity("a_z", lambda v: ndtr(d_a(v) / ROOT_TWO), shape, PROPORTION),
            Quantity("z_intercept", lambda v: v["d_prime"] / self._sigma(v), shape),
            Quantity("z_slope", lambda v: 1 / self._sigma(v), sigma, POSITIVE),
        )

    def from_reported(self, given: Mapping[str, Array]) -> dict[str, Array]:
        if "thresholds" not in given:
            return {}
        origin = threshold_from(self.origin, 0, given.get("d_prime", np.nan))
        cuts = given["thresholds"]
        return {"criterion": self._middle(cuts) - origin, "gaps": cuts[..., 1:] - cuts[..., :-1]}

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return A_z from a least-squares line through the finite points of the z-ROC."""
        x, y = (-ndtri(cumulative_shares(c)) for c in by_stimulus(stimulus, counts))
        finite = np.isfinite(x) & np.isfinite(y)
        # A point counts for less the further out it is, where z is noisy.
        weights = np.where(finite, np.exp(-(x**2 + y**2) / 4), 0)
        weights = weights / weights.sum(axis=-1, keepdims=True)
        x, y = np.where(finite, x, 0), np.where(finite, y, 0)
        mean_x, mean_y = (weights * x).sum(axis=-1), (weights * y).sum(axis=-1)
        dx, dy = x - mean_x[:, None], y - mean_y[:, None]
        spread = (weights * dx**2).sum(axis=-1)
        fitted = np.where(spread > 1e-12, (weights * dx * dy).sum(axis=-1) / spread, np.nan)
        slope = 1.0 if self.equal_variance else np.where(fitted > 1e-9, fitted, np.nan)
        return {"a_z": measures.a_z(mean_y - slope * mean_x, slope)}

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        noise, signal = (
            ndtri(cumulative_shares(c[:, None], 0.5)) for c in by_stimulus(stimulus, counts)
        )
        d_prime = (noise - signal).mean(axis=-1, keepdims=True)
        cuts = (noise + signal + d_prime) / 2
        criterion = self._middle(cuts) - threshold_from(self.origin, 0, d_prime)
        return [{"d_prime": d_prime, "criterion": criterion, "gaps": np.log(np.diff(cuts))}]

    def latent(self, values: Values) -> Latent:
        signal = (values["d_prime"].item(), self._sigma(values).item())
        thresholds = self._thresholds(values).ravel()
        return Latent({"noise": (0.0, 1.0), "signal": signal}, thresholds, "Evidence (noise SDs)")

    def bind(self, stimulus: Array, counts: Array) -> Self:
        if counts.shape[-1] < 3:
            raise DataError(
                f"A rating model needs at least 3 categories, and these data have "
                f"{counts.shape[-1]}. Use the yes/no model, or give the whole scale in `levels=`."
            )
        return super().bind(stimulus, counts)

    def described(self) -> str:
        return (
            f"an {'equal' if self.equal_variance else 'unequal'}-variance Gaussian signal "
            f"detection model for {self.categories} ordered ratings, {ORIGINS[self.origin]}"
        )

    def for_shared_reference(self) -> Self:
        return replace(self, origin="noise")

    def _sigma(self, values: Values) -> Array:
        return np.ones_like(values["d_prime"]) if self.equal_variance else values["sigma"]

    def _thresholds(self, values: Values) -> Array:
        # Summed outwards from the middle, so that an infinite outer gap moves no other threshold.
        ops, gaps, half = values.ops, values["gaps"], (self.categories - 2) // 2
        if self.categories % 2:
            centre = gaps[..., half : half + 1] / 2
            below = ops.concatenate([gaps[..., :half], centre])
            above = ops.concatenate([centre, gaps[..., half + 1 :]])
            middle = []
        else:
            below, above, middle = gaps[..., :half], gaps[..., half:], [np.zeros(1)]
        offsets = [-ops.cumsum(below[..., ::-1])[..., ::-1], *middle, ops.cumsum(above)]
        origin = threshold_from(self.origin, values["criterion"], values["d_prime"])
        return origin + values["spread"] * ops.concatenate(offsets)

    def _middle(self, cuts: Array) -> Array:
        low, high = (self.categories - 2) // 2, (self.categories - 1) // 2
        return (cuts[..., low : low + 1] + cuts[..., high : high + 1]) / 2
