"""Detection or recognition with confidence ratings, which trace out an ROC."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from senspy_bayes import measures
from senspy_bayes.families.base import Confidence
from senspy_bayes.families.counts import boundary_nearest, by_stimulus, cumulative_shares
from senspy_bayes.families.noise import NOISES
from senspy_bayes.families.parameters import (
    POSITIVE,
    PROPORTION,
    Held,
    Latent,
    Parameter,
    Quantity,
    Values,
)
from senspy_bayes.families.rating_scale import RatingScale, observed_cuts
from senspy_bayes.families.thurstonian import ORIGINS, SIGNED_D_PRIME, check_origin
from senspy_bayes.families.topics import SENSITIVITY, Topic, response_bias
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.arguments import one_of
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message

_SIGMA = Parameter(
    "sigma",
    Link("log"),
    "LogNormal(0, 0.5)",
    effect_scale=0.5,
    signal_only=True,
    profiled=False,
    least_trials=20,
    label="the SD ratio σ",
)


@described
@dataclass(frozen=True, kw_only=True)
class Rating(RatingScale):
    r"""Signal detection with ratings: noise is N(0, 1) and signal is N(d′, σ²).

    .. math:: P(\text{rating} \le j \mid \text{signal}) = \Phi((t_j - d') / \sigma)

    `criterion` places the middle threshold, from the `origin` as in `YesNo`. The others lie at
    positive `gaps` from it, which `spread` multiplies, so no two can cross.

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
    approximate = ("a_z",)

    equal_variance: bool = False
    origin: str = "midpoint"
    noise: str = "normal"
    confidence: Confidence = None

    def __post_init__(self) -> None:
        check_origin(self.origin)
        object.__setattr__(self, "noise", one_of("noise", self.noise, tuple(NOISES)))

    @property
    def highlights(self) -> tuple[str, ...]:  # type: ignore[override]
        return "d_prime", "sigma", "a_z" if self.noise == "normal" else "auc"

    @property
    def heading(self) -> str:
        return self.title if self.noise == "normal" else f"{self.title} ({self.noise} noise)"

    @property
    def misfit_advice(self) -> str:
        return Message("Try it without {@equal_variance}.") if self.equal_variance else ""

    def _held(self) -> list[Held]:
        return [Held("sigma", 1, "equal_variance", False)] if self.equal_variance else []

    def parameters(self) -> tuple[Parameter, ...]:
        d_prime = replace(SIGNED_D_PRIME, signal_only=self.origin == "noise")
        return d_prime, *([] if self.equal_variance else [_SIGMA]), *self.criteria()

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        cuts = self.thresholds(values) - stimulus * values["d_prime"]
        if not self.equal_variance:
            cuts = cuts * ops.exp(-stimulus * values.working["sigma"])
        return NOISES[self.noise].log_intervals(ops, cuts, self.categories)

    def derived(self) -> tuple[Quantity, ...]:
        sigma = () if self.equal_variance else ("sigma",)
        shape = ("d_prime", *sigma)
        always = (
            Quantity("sigma", self._sigma, sigma, POSITIVE, summary=True, label="the SD ratio σ"),
            *super().derived(),
        )

        def auc(v: Values) -> Array:
            return NOISES[self.noise].auc(v["d_prime"], self._sigma(v))

        def d_a(v: Values) -> Array:
            return v["d_prime"] / np.sqrt((1 + self._sigma(v) ** 2) / 2)

        area = Quantity("auc", auc, shape, PROPORTION, label="the AUC")
        if self.noise != "normal":
            return *always, area
        return (
            *always,
            Quantity("d_a", d_a, shape, label="dₐ"),
            area,
            replace(area, name="a_z", label="the ROC area Az"),
            Quantity(
                "z_intercept",
                lambda v: v["d_prime"] / self._sigma(v),
                shape,
                label="the z-ROC intercept",
            ),
            Quantity(
                "z_slope", lambda v: 1 / self._sigma(v), sigma, POSITIVE, label="the z-ROC slope"
            ),
        )

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return A_z from a least-squares line through the finite points of the z-ROC."""
        if self.noise != "normal":
            return {}
        x, y = (-ndtri(cumulative_shares(c)) for c in by_stimulus(stimulus, counts))
        finite = np.isfinite(x) & np.isfinite(y)
        # A point counts for less the further out it is, where z is noisy.
        weights = np.where(finite, np.exp(-(x**2 + y**2) / 4), 0)
        weights = weights / weights.sum(axis=-1, keepdims=True)
        x, y = np.where(finite, x, 0), np.where(finite, y, 0)
        mean_x, mean_y = (weights * x).sum(axis=-1), (weights * y).sum(axis=-1)
        dx, dy = x - mean_x[:, None], y - mean_y[:, None]
        spread = (weights * dx**2).sum(axis=-1)
        # There is no line through points that coincide, nor a σ for one that does not rise.
        fitted = np.where(spread > 1e-12, (weights * dx * dy).sum(axis=-1) / spread, np.nan)
        slope = 1.0 if self.equal_variance else np.where(fitted > 1e-9, fitted, np.nan)
        return {"a_z": measures.a_z(mean_y - slope * mean_x, slope)}

    def _collapsed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return the z-ROC through one point near its middle or, to give σ too, through two."""
        quantile, found = NOISES[self.noise].quantile, {}
        noise, signal = (quantile(cumulative_shares(c)) for c in by_stimulus(stimulus, counts))
        cuts = [boundary_nearest(counts, 0.5)]
        if not self.equal_variance:
            low = min(boundary_nearest(counts, 0.25), self.categories - 3)
            cuts = [low, max(boundary_nearest(counts, 0.75), low + 1)]
            found["sigma"] = np.diff(noise[:, cuts]) / np.diff(signal[:, cuts])
        d_prime = (noise - found.get("sigma", 1.0) * signal)[:, cuts[:1]]
        criterion = self.from_reported({"thresholds": noise, "d_prime": d_prime})["criterion"]
        return {"d_prime": d_prime, "criterion": criterion, "thresholds": noise, **found}

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        noise, signal = observed_cuts(stimulus, counts, NOISES[self.noise].quantile)
        d_prime = (noise - signal).mean(axis=-1, keepdims=True)
        return [{"d_prime": d_prime, **self.start_at((noise + signal + d_prime) / 2, d_prime)}]

    def latent(self, values: Values) -> Latent:
        signal = (values["d_prime"].item(), self._sigma(values).item())
        return Latent(
            {"noise": (0.0, 1.0), "signal": signal},
            self.thresholds(values).ravel(),
            "Evidence (noise SDs)" if self.noise == "normal" else "Evidence (noise scales)",
            shape=NOISES[self.noise].density,
        )

    def _definitions(self) -> dict[str, str]:
        if self.equal_variance:
            return super()._definitions()
        unit = "standard deviation" if self.noise == "normal" else "scale"
        return {
            "d_prime": f"is in units of the noise distribution's {unit}",
            "sigma": f"is the signal distribution's {unit} divided by that of the noise",
            **super()._definitions(),
        }

    def _topics(self) -> tuple[Topic, ...]:
        return SENSITIVITY, *response_bias(self.origin)

    def described(self) -> str:
        return (
            f"an {'equal' if self.equal_variance else 'unequal'}-variance "
            f"{NOISES[self.noise].title} signal detection model for {self.categories} ordered "
            f"ratings, {ORIGINS[self.origin]}"
        )

    def _sigma(self, values: Values) -> Array:
        return np.ones_like(values["d_prime"]) if self.equal_variance else values["sigma"]
