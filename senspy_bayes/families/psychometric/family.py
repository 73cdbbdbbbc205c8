"""Psychometric functions of a numeric stimulus."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Self

import numpy as np

from senspy_bayes.families.base import FROM_DATA
from senspy_bayes.families.counts import span_of
from senspy_bayes.families.forced_choice.family import below_chance
from senspy_bayes.families.lapses import LAPSE, Lapsing
from senspy_bayes.families.noise import LOGISTIC, SIGMOIDS
from senspy_bayes.families.parameters import (
    POSITIVE,
    Held,
    Null,
    Parameter,
    Quantity,
    Values,
    dispersion,
    known,
)
from senspy_bayes.families.psychometric import starts
from senspy_bayes.families.topics import JND, PSE, SLOPE, Topic
from senspy_bayes.numerics import beta_binomial, numpy_ops
from senspy_bayes.numerics.links import Link, log_expit
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Argument, Message
from senspy_bayes.tables.labels import fold

_DIRECTIONS = {None: (1.0, -1.0), "rising": (1.0,), "falling": (-1.0,)}
_CATCH = -1e300  # Only a catch trial, at −∞ on a log axis, lies below this.
_LEAST_FORCED_GUESS = 0.1  # A guess rate of 1/N, for N up to 10, marks a forced choice.
_RATES = (
    Parameter("guess", Link("logit"), "Beta(1, 3)", by_subject=False, label="the guess rate"),
    LAPSE,
)


@described
@dataclass(frozen=True, kw_only=True)
class Psychometric(Lapsing):
    r"""A psychometric function, rising or falling.

    .. math:: P = \text{guess} + (1 - \text{guess} - \text{lapse})\,
                  S\left(\pm\frac{x - \text{location}}{\text{scale}}\right)

    References
    ----------
    Wichmann and Hill (2001), Perception & Psychophysics 63, 1293-1313.

    Examples
    --------
    >>> Psychometric(stimulus="contrast", response="correct", sigmoid="weibull", guess=0.5).log_x
    True
    """

    name = "psychometric"
    title = "Psychometric function"
    stimulus_kind = "numeric"
    null = Null("scale", np.inf, two_sided=True)

    sigmoid: str = "logistic"
    log_x: bool = False
    guess: float | str = "lapse"
    lapse: float | str | None = None
    direction: str | None = None
    overdispersion: bool = False
    # The middle and half the width of the stimulus range, on the axis that S runs on.
    span: tuple[float, float] = field(default=(0.0, 1.0), repr=False, metadata=FROM_DATA)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.sigmoid, str) or self.sigmoid not in SIGMOIDS:
            raise DataError(
                Message(
                    "{@sigmoid} must be one of {choices:list}, not {given:list}.{suggestion}",
                    choices=SIGMOIDS,
                    given=[self.sigmoid],
                    suggestion=did_you_mean(self.sigmoid, SIGMOIDS),
                )
            )
        if self.direction not in tuple(_DIRECTIONS):
            raise DataError(
                Message(
                    "{@direction} must be 'rising' or 'falling', not {given!r}.",
                    given=self.direction,
                )
            )
        for name, words in (("guess", ("free", "lapse")), ("lapse", ("free",))):
            rate = getattr(self, name)
            if name == "guess" and self._guess_column:
                continue
            if rate not in words and not (isinstance(rate, Real) and 0 <= float(rate) < 1):
                raise DataError(
                    Message(
                        "{argument} must be a proportion below 1, or {words}; it is {given:list}.",
                        argument=Argument(name),
                        words=" or ".join(map(repr, words)),
                        given=[rate],
                    )
                )
        if self._fixed("guess") + self._fixed("lapse") >= 1:
            raise DataError(
                Message("{@guess} and {@lapse} add up to 1 or more, which leaves no curve.")
            )
        if self.sigmoid == "weibull":
            object.__setattr__(self, "log_x", True)

    @property
    def highlights(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("bias", "slope") if self._scores_accuracy else ("bias", "jnd")

    @property
    def _scores_accuracy(self) -> bool:
        guess = self._fixed("guess")
        forced = self._guess_column or (
            guess >= _LEAST_FORCED_GUESS and guess != self._fixed("lapse")
        )
        return forced or self.accuracy or fold(self.response) in ("correct", "accuracy")

    @property
    def overdispersed(self) -> bool:
        return self.overdispersion

    @property
    def _nonlinear_logits(self) -> bool:
        return not self._has_no_rates or SIGMOIDS[self.sigmoid] is not LOGISTIC

    @property
    def misfit_advice(self) -> str:
        if self.lapse == "free":
            return ""
        return Message("Lapses flatten a curve that does not allow for them: try {@lapse='free'}.")

    def parameters(self) -> tuple[Parameter, ...]:
        # The priors and links follow the stimulus range, so that no result depends on its units.
        middle, half = self.span
        if self.log_x:
            location = f"LogNormal({middle * np.log(10):.17g}, {1.5 * half * np.log(10):.17g})"
        else:
            location = f"Normal({middle:.17g}, {1.5 * half:.17g})"
        # A short staircase spans little of its curve, so the range may be narrow for the scale.
        scale = f"LogNormal({np.log(half):.17g}, 1.5)"
        return (
            Parameter(
                "location",
                self._axis,
                location,
                effect_scale=0.5,
                label="the location of the curve",
            ),
            Parameter(
                "scale",
                Link("log", np.log(half)),
                scale,
                effect_scale=0.75,
                singular=True,
                label="the scale of the curve",
            ),
            *(rate for rate in _RATES if getattr(self, rate.name) == "free"),
            *([dispersion("Beta(1, 19)")] if self.overdispersion else []),
            Parameter(
                "direction", choices=_DIRECTIONS[self.direction], label="the direction of the curve"
            ),
            *(
                [known("guess", self.guess, (0, 1 - self._fixed("lapse")), "the guess rate")]
                if self._guess_column
                else []
            ),
        )

    def code_stimulus(self, stimulus: Array) -> Array:
        """Return x on a scale from −1 to 1, with −∞ for catch trials."""
        if self.log_x and (stimulus < 0).any():
            raise DataError(
                Message(
                    "A log axis needs stimulus values of 0 or more, but the smallest is "
                    "{smallest:g}. If they are logarithms already, leave out {@log_x} and use "
                    "{@sigmoid='gumbel'} in place of 'weibull'.",
                    smallest=stimulus.min(),
                )
            )
        with np.errstate(divide="ignore"):
            axis = np.log10(stimulus) if self.log_x else stimulus
        return (axis - self.span[0]) / self.span[1]

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        catch = stimulus < _CATCH
        x = ops.where(catch, 0.0, stimulus) if self.log_x else stimulus
        steepness = values["direction"] * ops.exp(-values.working["scale"])
        log_probs = SIGMOIDS[self.sigmoid].log_probs(
            ops, (x - values.working["location"]) * steepness
        )
        if self.log_x:
            log_probs = ops.where(catch, np.array([0.0, -np.inf]), log_probs)
        if self._has_no_rates:
            return log_probs
        log_probs = log_probs + ops.log(
            1 - self._rate("guess", values) - self._rate("lapse", values)
        )
        no, yes = log_probs[..., :1], log_probs[..., 1:]
        return ops.concatenate(
            [self._plus_rate(ops, no, "lapse", values), self._plus_rate(ops, yes, "guess", values)]
        )

    def log_likelihood(self, ops: Ops, values: Values, stimulus: Array, counts: Array) -> Array:
        if not self.overdispersion:
            return super().log_likelihood(ops, values, stimulus, counts)
        log_probs = self.log_probs(ops, values, stimulus)
        return beta_binomial.log_likelihood(ops, log_probs, values.working["gamma"], counts)

    def draw_probs(self, rng: np.random.Generator, values: Values, probs: Array) -> Array:
        if not self.overdispersion:
            return probs
        yes = beta_binomial.draw(rng, probs[..., 1:], values["gamma"])
        return np.concatenate([1 - yes, yes], axis=-1)

    def derived(self) -> tuple[Quantity, ...]:
        curve, x_range = ("location", "scale"), self._axis.bounds
        sigmoid = SIGMOIDS[self.sigmoid]
        width = curve if self.log_x else ("scale",)
        rates = tuple(p.name for p in self.parameters() if p.name in ("guess", "lapse"))

        def acuity(v: Values) -> Array:
            if self.log_x:
                return np.abs(self._x_at(v, 0.75) - self._x_at(v, 0.25))
            return v["scale"] * (sigmoid.quantile(0.75) - sigmoid.quantile(0.25))

        def b1(v: Values) -> Array:
            return v["direction"] / v["scale"]

        def b0(v: Values) -> Array:
            return -b1(v) * (self.span[0] + self.span[1] * v.working["location"])

        def slope(v: Values) -> Array:
            rise = (1 - self._rate("guess", v) - self._rate("lapse", v)) * sigmoid.slope_at_half
            return rise * b1(v) / (self._x_at(v, 0.5) * np.log(10) if self.log_x else 1)

        quantities = [
            Quantity(
                "bias",
                lambda v: self._x_at(v, 0.5),
                curve,
                x_range,
                label=self._midpoint,
                units=self._units,
                profiled=True,
            ),
            Quantity("slope", slope, (*width, *rates), label="the slope"),
            Quantity(
                "x25",
                lambda v: self._x_at(v, 0.25),
                curve,
                x_range,
                profiled=True,
                label="the 25% point",
            ),
            Quantity(
                "x75",
                lambda v: self._x_at(v, 0.75),
                curve,
                x_range,
                profiled=True,
                label="the 75% point",
            ),
            Quantity(
                "acuity", acuity, width, POSITIVE, label="the interquartile range of the curve"
            ),
            Quantity(
                "jnd", lambda v: acuity(v) / 2, width, POSITIVE, label="the JND", units=self._units
            ),
            Quantity("b0", b0, curve, label="the regression intercept"),
            Quantity("b1", b1, ("scale",), label="the regression slope"),
        ]
        if self.guess == "lapse" and self.lapse == "free":
            quantities.append(
                Quantity("guess", lambda v: v["lapse"], rates, (0.0, 1.0), label="the guess rate")
            )
        if self.sigmoid == "weibull":
            quantities += [
                Quantity(
                    "weibull_alpha",
                    lambda v: v["location"],
                    ("location",),
                    POSITIVE,
                    label="Weibull's α",
                ),
                Quantity(
                    "weibull_beta",
                    lambda v: abs(b1(v)) / np.log(10),
                    ("scale",),
                    POSITIVE,
                    label="Weibull's β",
                ),
            ]
        return tuple(quantities)

    def threshold(self, performance: float) -> Quantity:
        floor, ceiling = self._fixed("guess"), 1 - self._fixed("lapse")
        if not (isinstance(performance, Real) and floor < performance < ceiling):
            raise DataError(
                f"The curve runs from {floor:g} to {ceiling:g}, so it has no threshold at "
                f"{listing([performance])}. Give a proportion between the two."
            )

        def threshold(v: Values) -> Array:
            guess = self._rate("guess", v)
            share = (performance - guess) / (1 - guess - self._rate("lapse", v))
            x = self._x_at(v, np.clip(share, 0, 1))
            # Where the curve never gets there, x is infinite. A log axis would hide −∞ as 0.
            return np.where((x == 0) & self.log_x, -np.inf, x)

        needs = tuple(p.name for p in self.parameters() if p.name not in ("direction", "gamma"))
        bounds = self._axis.bounds
        label = f"the {100 * performance:.4g}% threshold"
        absent = f"A curve never reaches {performance:g}, or is flat, so it has no threshold there."
        return Quantity(
            "threshold",
            threshold,
            needs,
            bounds,
            label=label,
            profiled=True,
            absent=absent,
            units=self._units,
        )

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        directions = _DIRECTIONS[self.direction]
        if self._has_no_rates and not self.overdispersion:
            return [starts.single_start(stimulus, counts, directions)]
        free_rates = "free" in (self.guess, self.lapse)
        found = starts.many_starts(stimulus, counts, directions, free_rates=free_rates)
        estimated = {p.name for p in self.parameters() if p.column is None}
        return [{name: start[name] for name in estimated & start.keys()} for start in found]

    def _shortcut(self, stimulus: Array, counts: Array, start: Array) -> Array | None:
        simple = self._has_no_rates and not (self.overdispersion or self.log_x or self.direction)
        if not simple or SIGMOIDS[self.sigmoid] is not LOGISTIC:
            return None
        return starts.logistic_regression(stimulus.ravel(), counts, start)

    def _ceiling(self, stimulus: Array, counts: Array, choices: Array) -> Array:
        if self.overdispersion or self._guess_column:
            return super()._ceiling(stimulus, counts, choices)
        # A catch trial is at the foot of the curve, whichever way that runs.
        return starts.best_rising(
            np.where(stimulus < _CATCH, -np.inf, choices[0] * stimulus), counts
        )

    def doubts(self, stimulus: Array, counts: Array) -> list[str]:
        return below_chance(counts, self._fixed("guess")) if self._fixed("guess") else []

    def bind(self, stimulus: Array, counts: Array) -> Self:
        axis = replace(self, span=(0.0, 1.0)).code_stimulus(stimulus)
        catch = np.isinf(axis)
        if self._is_zero("guess") and (catch * counts[..., 1:]).any():
            raise DataError(
                Message(
                    "On a log axis x = 0 is a catch trial, answered at the guess rate. That rate "
                    "is 0 here, yet some catch trials were answered 'yes'. Set {@guess} to a "
                    "number or 'free'."
                )
            )
        if catch.all():
            raise DataError("Every stimulus value is 0, so a log axis has nothing on it.")
        return replace(self, span=span_of(axis[~catch]))

    def _topics(self) -> tuple[Topic, ...]:
        return (Topic("bias"), SLOPE) if self._scores_accuracy else (PSE, JND)

    def described(self) -> str:
        def rate(name: str, given: float | str | None) -> str:
            if given is None or given == "free":
                return f"an estimated {name} rate"
            if isinstance(given, str):
                return f"a {name} rate from the column {given!r}"
            return f"a {name} rate of {given:g}"

        rates = f"{rate('lapse', self.lapse)} shared by both asymptotes"
        if self.guess != "lapse":
            rates = f"{rate('guess', self.guess)} and {rate('lapse', self.lapse)}"
        axis = " of log₁₀ x" if self.log_x else ""
        errors = ", allowing for beta-binomial overdispersion" if self.overdispersion else ""
        return f"a {self.sigmoid} psychometric function{axis} with {rates}{errors}"

    def _held(self) -> list[Held]:
        guess = [] if isinstance(self.guess, str) else [Held("guess", self.guess, "guess", "free")]
        return [*super()._held(), *guess]

    def _holding(self, choices: Mapping[str, float]) -> Self:
        return replace(self, direction="rising" if choices["direction"] > 0 else "falling")

    def _rate(self, name: str, values: Values) -> Array:
        """Return the guess or the lapse rate."""
        name = self._source(name)
        return values[name] if isinstance(getattr(self, name), str) else getattr(self, name)

    @property
    def _axis(self) -> Link:
        """The link of the location."""
        return Link("log10" if self.log_x else "identity", *self.span)

    @property
    def _guess_column(self) -> bool:
        return isinstance(self.guess, str) and self.guess not in ("free", "lapse")

    @property
    def _midpoint(self) -> str:
        if not self._scores_accuracy:
            return "the PSE"
        if self._guess_column or "free" in (self.guess, self.lapse):
            return "the midpoint threshold"
        return f"the {50 * (1 + self._fixed('guess') - self._fixed('lapse')):.3g}% threshold"

    @property
    def _units(self) -> str:
        return "" if self.stimulus is None else str(self.stimulus)

    def _is_zero(self, name: str) -> bool:
        return getattr(self, self._source(name)) == 0

    @property
    def _has_no_rates(self) -> bool:
        return self._is_zero("guess") and self._is_zero("lapse")

    def _source(self, name: str) -> str:
        """Return the field that gives a rate: with guess="lapse", both rates are the lapse."""
        return "lapse" if getattr(self, name) == "lapse" else name

    def _fixed(self, name: str) -> float:
        """Return a rate if it is fixed, and otherwise 0."""
        rate = getattr(self, self._source(name))
        return 0.0 if isinstance(rate, str) else float(rate)

    def _plus_rate(self, ops: Ops, log_prob: Array, name: str, values: Values) -> Array:
        """Return log(probability + rate)."""
        if self._is_zero(name):
            return log_prob
        if self._fixed(name):
            return ops.logaddexp(log_prob, np.log(self._fixed(name)))
        if name == "guess" and self._guess_column:
            return ops.logaddexp(log_prob, ops.log(values[name] + 1e-300))  # It may be 0.
        return ops.logaddexp(log_prob, log_expit(ops, values.working[self._source(name)]))

    def _x_at(self, values: Values, share: Array) -> Array:
        """Return the stimulus value at which S equals `share`."""
        z = SIGMOIDS[self.sigmoid].quantile(share)
        step = np.where(z == 0, 0, values["direction"] * np.exp(values.working["scale"]) * z)
        return self._axis.inverse(numpy_ops, values.working["location"] + step)
