"""The ranges, links and priors of a law's parameters.

A named law derives them from its x and from the parameter that it governs, so they follow the units
of both. Any other parameter takes its range, and the scale of its link, from the user's prior.

No link depends on a default prior. Saved fits hold working values, and those priors may change.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from senspy_bayes.design.priors import Prior, parse_prior
from senspy_bayes.design.words import column_words
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.normal import ONE_SD_SHARES
from senspy_bayes.support.errors import DataError

# These say nothing of the size of the law's value, and so have their priors wherever a law stands.
SHAPE_ROLES = ("unit", "exponent", "time")
_LONGEST_SYMBOL = 2  # A longer name may be a word, which needs quotes in a sentence.
_LABELS = {
    "initial": "the initial value",
    "final": "the final value",
    "time": "the time constant",
    "fraction": "the Weber fraction",
}


class Spread(NamedTuple):
    """A prior's median, and the quantiles that lie an SD from it in a normal."""

    low: float
    middle: float
    high: float

    @classmethod
    def of(cls, prior: Prior) -> Self:
        return cls(*prior.quantile(ONE_SD_SHARES).tolist())

    @property
    def sd(self) -> float:
        return (self.high - self.low) / 2


def usual_prior(parameter: Parameter) -> Prior:
    """Return a parameter's default prior. A multiplier has none, and gets one around 1."""
    text = parameter.prior or f"LogNormal(0, {parameter.effect_scale})"
    return parse_prior(text, parameter.name).within(*parameter.link.bounds, parameter.name)


def logarithm_of(parameter: Parameter) -> Parameter:
    """Return the logarithm of a positive parameter, for a law that stands inside exp()."""
    spread = Spread(*np.log(Spread.of(usual_prior(parameter))))
    return Parameter(
        parameter.name,
        Link("identity", np.log(_ordinary(parameter))),
        _text("Normal", spread.middle, spread.sd),
        effect_scale=parameter.effect_scale,
        label=f"the logarithm of {parameter.spoken}",
    )


def _ordinary(parameter: Parameter) -> float:
    """Return a positive parameter's value at the middle of its link, which follows its units."""
    return float(parameter.link.inverse(numpy_ops, 0.0))


def label_of(name: str, role: str = "") -> str:
    """Return a parameter's name in sentences. One that the user chose follows what it is.

    >>> label_of("unit", "unit"), label_of("T", "time"), label_of("gain")
    ('the unit', 'the time constant T', 'the parameter “gain”')
    """
    what = _LABELS.get(role, f"the {role or 'parameter'}")
    if name == role or what == f"the {name.replace('_', ' ')}":
        return what
    return f"{what} {name}" if len(name) <= _LONGEST_SYMBOL else f"{what} “{name}”"


def from_prior(name: str, prior: Prior) -> Parameter:
    """Return a parameter whose range is the support of a prior, centred on that prior's median."""
    spread = Spread.of(prior)
    # The user's prior is the one in force. This one serves where only the design is examined.
    stand_in = _text("Normal", spread.middle, spread.sd)
    return Parameter(
        name, _link(prior.bounds, spread.middle, spread.sd), stand_in, label=label_of(name)
    )


def _link(bounds: tuple[float, float], middle: float, sd: float = 1.0) -> Link:
    """Return a link onto a range, on which values near the `middle` are near 0."""
    low, high = bounds
    if np.isfinite(low) and np.isfinite(high):
        return Link.onto(low, high)
    if np.isfinite(low):
        return Link("log", np.log(middle - low), offset=low or None)
    if np.isfinite(high):
        return replace(Link.onto(low, high), stretch=middle - high)
    return Link("identity", middle or None, sd)


@dataclass(frozen=True)
class NamedLaw:
    """One use of a named law: the values of its `x`, and the parameter whose `value` it gives.

    `column` is what x is called. Inside a longer equation there is no such parameter.
    """

    function: str
    x: np.ndarray
    column: str
    value: Parameter | None

    def parameter(self, role: str, name: str) -> Parameter:
        """Return the parameter that has one of the law's roles."""
        found = {
            "unit": self._unit,
            "exponent": self._exponent,
            "time": self._time,
            "rate": self._rate,
            "fraction": self._rate,
            "floor": self._floor,
            "initial": self._level,
            "final": self._level,
        }[role]()
        phrase = self._meaning(role)
        # Weber's law looks like any straight line, so a reader must hear if it cannot fall.
        cannot_fall = role == "fraction" and found.link.bounds[0] == 0
        return replace(
            found,
            name=name,
            label=label_of(name, role),
            meaning=f"`{name}` is {phrase}{', and cannot be negative' if cannot_fall else ''}.",
            role=role,
            stands_for=phrase,
        )

    def _meaning(self, role: str) -> str:
        # A scale is reported from its reference item, and so is not the law's value itself.
        is_reported = self.value is not None and not self.value.by_item
        value = self.value.spoken if self.value and is_reported else "the law's value"
        x = column_words(self.column)
        return {
            "unit": f"the value of {x} at which {value} is 1",
            "exponent": f"the power of {x} with which {value} grows",
            "time": f"the increase in {x} over which {value} covers 63% of its remaining change",
            "rate": f"the change in {value} for each unit of {x}",
            "fraction": f"the change in {value} for each unit of {x}",
            "floor": f"{value} where {x} is 0",
            "initial": f"{value} where {x} is {self.x.min():.4g}, its smallest value",
            "final": f"the value at which {value} levels off",
        }[role]

    def _unit(self) -> Parameter:
        """It lies in or near the tested range, on a log axis."""
        if self.x.min() < 0:
            raise DataError(
                f"A power law needs values of 0 or more, but {self.column!r} goes down to "
                f"{self.x.min():g}. For a signed stimulus, write abs() around it."
            )
        logs = np.log(self.x[self.x > 0])
        centre, width = (logs.max() + logs.min()) / 2, max(0.75 * np.ptp(logs), 1.5)
        if self.value and (link := self.value.link).shift is not None:
            # A value in the data's own units may be far from 1, and the unit then far from x.
            size = np.log(
                link.unit if link.kind == "identity" and link.unit else _ordinary(self.value)
            )
            centre, width = centre - size, width + abs(size)
        return Parameter(
            "", Link("log", centre), _text("LogNormal", centre, width), units=self.column
        )

    def _exponent(self) -> Parameter:
        # From 0.23 to 4.3 with 95%, which holds both the compressed and the accelerating senses.
        return Parameter("", Link("log"), "LogNormal(0, 0.75)", effect_scale=0.4)

    def _time(self) -> Parameter:
        """From a fiftieth of the tested range to six times that range, with 95%."""
        centre = np.log((np.ptp(self.x) or 1.0) / 3)
        prior = _text("LogNormal", centre, 1.5)
        return Parameter("", Link("log", centre), prior, effect_scale=0.75, units=self.column)

    def _level(self) -> Parameter:
        """It is the governed parameter itself, at one end of the curve."""
        assert self.value is not None
        prior = self.value.prior or str(usual_prior(self.value))
        return Parameter("", self.value.link, prior, effect_scale=self.value.effect_scale)

    def _floor(self) -> Parameter:
        """It may well be next to 0, which the prior of a scale would rule out."""
        assert self.value is not None
        return self._level() if self.value.link.bounds[0] < 0 else self._times(1.0)

    def _rate(self) -> Parameter:
        """It makes an ordinary value at the x that is farthest from 0."""
        return self._times(1 / self.x[np.abs(self.x).argmax()])

    def _times(self, factor: float) -> Parameter:
        """Return a parameter that is like the governed one times a factor, and may be next to 0."""
        assert self.value is not None
        low, high = sorted(factor * end + 0.0 for end in self.value.link.bounds)
        sd = abs(factor) * self._size()
        prior = _text("HalfNormal", sd) if low == 0 else _text("Normal", 0, sd)
        if np.isfinite(low) or np.isfinite(high):
            link = _link((low, high), factor * _ordinary(self.value))
            return Parameter("", link, prior, effect_scale=0.75)
        # Its effects, too, are those of the governed parameter.
        unit = abs(factor) * (self.value.link.unit or 1)
        return Parameter("", Link(unit=unit), prior, effect_scale=self.value.effect_scale)

    def _size(self) -> float:
        """Return the SD of a normal around 0 that reaches about as far as the value's prior."""
        assert self.value is not None
        prior = usual_prior(self.value)
        if self.value.link.bounds[0] == 0:
            return float(prior.quantile(np.array([0.6827]))[0])
        spread = Spread.of(prior)
        return float(np.hypot(spread.middle, spread.sd))


def _text(name: str, *arguments: float) -> str:
    return f"{name}({', '.join(f'{argument:.17g}' for argument in arguments)})"
