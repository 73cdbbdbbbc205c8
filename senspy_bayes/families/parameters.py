"""What a family declares: its parameters, its quantities, its null hypothesis and its picture."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.normal import upper_tail
from senspy_bayes.numerics.ops import Array, Ops

_SURE = 750.0  # The logit of a probability that is exactly 0 or 1 in floating point.


@dataclass(frozen=True)
class Parameter:
    """An input of a family's equation.

    Parameters
    ----------
    name
        Its name in formulas and summaries.
    link
        The map from the scale that formulas act on to the natural one.
    prior
        The default prior on the natural scale, such as "HalfNormal(2.5)". Without one the
        parameter is held at a working value of 0, and only the effects in its formula are
        estimated. With the log link that makes it a multiplier, 1 at the intercept.
    size
        The length of a vector parameter; `None` for a scalar.
    effect_scale
        The size of an ordinary effect, in working units. It scales the default priors of
        coefficients and group SDs.
    by_subject
        Whether it is a main parameter: one that can move with a condition or a person, and so bias
        the others. It then takes their terms, and `subject=` varies it.
    signal_only
        Whether it has no effect on noise trials or same pairs.
    choices
        The values of a discrete parameter. It is chosen by likelihood and then held.
    singular
        Whether the model breaks down at the lower end of its range, so that an estimate there
        is "unbounded" and leaves no standard errors.
    profiled
        Whether its ML interval is by profile likelihood. If not, that is so only at a boundary.
    prior_alias
        Another key under which `priors=` finds it.
    scales
        For a multiplier, the vector that it multiplies. By default it multiplies every vector.
    column, column_bounds
        For a parameter that is known and not estimated, the column with its value in each row,
        and the values that it may hold. `known` makes one.
    elements_by_subject
        Whether `subject=` varies each element of a vector, independently.
    relative_to
        For a ratio, the parameter that is its denominator.
    by_item
        Whether it has a value for each item. The equation then gets the sum over a trial's items,
        with the weights that the family gives as a subclass of `Scaling`; or, as one of
        `Ordering`, the value of each of them.
    least_trials
        The trials that most people need for it to vary between them unasked.
    neutral
        Its value in a simulation that gives it none.
    label
        Its name in sentences and plots, in the task's own words, such as "the criterion".
    meaning, units
        As for a `Quantity`.
    part_of, law, starts
        Set by a model with laws, and never by a family. A law's parameters are `part_of` the one
        that it governs, and have working values to start a search from. One of them is known, and
        carries the `law` itself.
    role, stands_for
        Set by a named law: the parameter's place in it, such as "time", and a phrase for that.
    """

    name: str
    link: Link = field(default_factory=Link)
    prior: str | None = None
    size: int | None = None
    effect_scale: float = 1.0
    by_subject: bool = True
    signal_only: bool = False
    choices: tuple[float, ...] = ()
    singular: bool = False
    profiled: bool = True
    prior_alias: str | None = None
    scales: str | None = None
    column: Hashable = None
    column_bounds: tuple[float, float] = (-np.inf, np.inf)
    elements_by_subject: bool = False
    relative_to: str = ""
    by_item: bool = False
    least_trials: int = 0
    neutral: float | None = None
    label: str = ""
    meaning: str = ""
    units: str = ""
    part_of: str = ""
    law: "Law | None" = field(default=None, repr=False)
    starts: tuple[float, ...] = field(default=(), repr=False)
    role: str = field(default="", repr=False)
    stands_for: str = field(default="", repr=False)

    @property
    def task_name(self) -> str:
        """The name of the family's parameter that it is, or is a part of."""
        return self.part_of or self.name

    @property
    def spoken(self) -> str:
        """Its name within a sentence, with any article: "the criterion", "d′"."""
        return self.label or self.name.replace("_", " ")

    @property
    def takes_formula(self) -> bool:
        return self.size is None and not self.choices

    @property
    def is_main(self) -> bool:
        return self.by_subject and self.takes_formula


@dataclass(frozen=True)
class KnownLabel(Parameter):
    """A known parameter whose column holds labels. Its value is a label's place, from 1."""


@dataclass(frozen=True, eq=False)
class Law:
    """The equation that `governs` a family's parameter, with its `text` and its `inputs`.

    `value` is NaN outside that parameter's range, and `unchecked` is not. `prior_outside` is the
    share of the priors that puts some cell there. `origins` are the smallest x of each exponential
    law in it, where that law has its initial value. If it is Weber's law, with both parameters
    free, `line_span` has the smallest and the largest x.
    """

    governs: Parameter
    text: str
    inputs: tuple[str, ...]
    unchecked: "Callable[[Values], Array]"
    value: "Callable[[Values], Array]"
    prior_outside: float = 0.0
    origins: tuple[float, ...] = ()
    line_span: tuple[float, float] | None = None


class Values:
    """Parameter values by name, on the natural scale. The last axis holds a vector's elements.

    `working` has the same values before their links, which can keep more precision.
    `ops` has the operations that suit them. A parameter that follows a law is computed when it is
    first read, unless it is among the working values that were given.
    """

    def __init__(
        self, ops: Ops, parameters: Sequence[Parameter], working: Mapping[str, Array]
    ) -> None:
        self.ops = ops
        self._laws = {p.law.governs.name: p.law for p in parameters if p.law}
        governed = (law.governs for law in self._laws.values())
        self._links = {p.name: p.link for p in (*parameters, *governed)}
        self._natural: dict[str, Array] = {}
        self._given = working

    @property
    def working(self) -> Mapping[str, Array]:
        return _WithLaws(self) if self._laws else self._given

    def __getitem__(self, name: str) -> Array:
        if name not in self._natural:
            if name in self._laws and name not in self._given:
                self._natural[name] = self._laws[name].value(self)
            else:
                self._natural[name] = self._links[name].inverse(self.ops, self._given[name])
        return self._natural[name]


class _WithLaws(dict[str, Array]):
    """The given working values. That of a governed parameter can be read, but is not among them."""

    def __init__(self, values: Values) -> None:
        super().__init__(values._given)
        self._values = values

    def __missing__(self, name: str) -> Array:
        ops, link, natural = self._values.ops, self._values._links[name], self._values[name]
        if link.kind != "logit":
            return link.forward(ops, natural)
        # A law can hold a rate at an end of its range, as where x is 0. Its slope there is 0, which
        # the link's infinite slope would turn into NaN.
        low, high = link.bounds

        def unless_at_an_end(inside: Array, at_low: float, at_high: float) -> Array:
            return ops.where(natural > low, ops.where(natural < high, inside, at_high), at_low)

        working = link.forward(ops, unless_at_an_end(natural, (low + high) / 2, (low + high) / 2))
        return unless_at_an_end(working, -_SURE, _SURE) + 0 * natural  # NaN stays NaN.


@dataclass(frozen=True)
class Quantity:
    """Something to report, computed from the parameters that it `needs`.

    Parameters
    ----------
    name
        Its name in `estimates`.
    compute
        A function of the parameters' values. A scalar may be computed with NumPy; a vector uses
        `values.ops`, so that a prior can be put on it in PyMC.
    needs
        All the parameters that it reads. A model refuses a quantity that depends on another.
    bounds
        The range of its values.
    size
        The length of a vector.
    summary
        Whether it is a row of `Fit.summary()`.
    label
        Its name in sentences and plots, in the task's own words.
    profiled
        Whether it gets a likelihood interval, where the delta method covers too rarely.
    end_to_end
        Whether a quantity by item is rescaled to run from 0 at the first item to 1 at the last.
    meaning
        A sentence for its tables, if its name could be taken for something else.
    absent
        A sentence on why it may not exist. It is then infinite, or NaN in place of a finite bound.
    units
        What it is measured in, for an axis: the stimulus column, in the case of a threshold.
    """

    name: str
    compute: Callable[[Values], Array]
    needs: tuple[str, ...]
    bounds: tuple[float, float] = (-np.inf, np.inf)
    size: int | None = None
    summary: bool = False
    label: str = ""
    profiled: bool = False
    end_to_end: bool = False
    meaning: str = ""
    absent: str = ""
    units: str = ""

    @property
    def spoken(self) -> str:
        """Its name within a sentence, with any article: "the criterion", "d′"."""
        return self.label or self.name.replace("_", " ")

    @property
    def caption(self) -> str:
        """Its name on an axis or over a column, which has no article."""
        return self.spoken.removeprefix("the ")

    @property
    def is_proportion(self) -> bool:
        """Whether it is a derived share of answers or of people, whose mean is what one counts.

        Such a share is reported as a mean over people, and anything else for a typical person.
        """
        if self.summary:  # It must agree with its row of the summary, which is a typical person's.
            return False
        if self.name == "pd":  # In a paired comparison this share has a sign, and runs from −1.
            return True
        return self.bounds[0] >= 0 and self.bounds[1] <= 1


@dataclass(frozen=True)
class Null:
    """The hypothesis of no effect: that `parameter` has this natural `value`.

    Parameters
    ----------
    parameter, value
        The parameter, and its natural value if there is no effect.
    two_sided
        Whether an effect may have either sign.
    shares_priors
        Whether the other parameters mean the same there, as a Bayes factor needs.
    idle
        Whether some other parameter has no effect on the answers there, as the M-ratio has none
        when d′ is 0. Such a nuisance parameter is identified only under the alternative, which
        makes the usual p-value too small. If this is true, the p-value allows for it.
    """

    parameter: str
    value: float = 0.0
    two_sided: bool = False
    shares_priors: bool = True
    idle: bool = False

    def p_value(self, root: np.ndarray, value: float) -> np.ndarray:
        """Return the one-sided p-value of a likelihood root against a value of the parameter.

        A parameter that has no effect under the null (`idle`) lets the fit choose its direction
        away from it. Davies' (1977) bound allows for that, here for directions that span a right
        angle.
        """
        if not (self.idle and value == self.value):
            return upper_tail(root)
        return np.minimum(upper_tail(root) + np.exp(-(np.maximum(root, 0) ** 2) / 2) / 4, 1)


@dataclass(frozen=True)
class Latent:
    """Densities on the decision axis, and the boundaries on it.

    Parameters
    ----------
    densities
        By label, the (location, scale) of each density.
    boundaries
        The places on the axis where the answer changes.
    axis
        The axis's label.
    weights
        By label, the area of a density that is one part of a mixture.
    shape
        The density at location 0 and scale 1. By default it is the normal.
    """

    densities: Mapping[str, tuple[float, float]]
    boundaries: Sequence[float]
    axis: str
    weights: Mapping[str, float] | None = None
    shape: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Held:
    """A `parameter` that is held at a `value`, unless the family's `option` has this `setting`."""

    parameter: str
    value: float
    option: str
    setting: Any


POSITIVE = (0.0, np.inf)
PROPORTION = (0.0, 1.0)


def known(name: str, column: Hashable, bounds: tuple[float, float], label: str) -> Parameter:
    """Return a parameter whose value is read from a column, from `bounds[0]` to below `bounds[1]`.

    It is that column times a coefficient that is held at 1, so it splits cells, and reaches the
    equation and every prediction, as any predictor does.
    """
    return Parameter(
        name, choices=(1.0,), by_subject=False, column=column, column_bounds=bounds, label=label
    )


def dispersion(prior: str) -> Parameter:
    """Return the parameter γ, whose working value is log θ."""
    return Parameter(
        "gamma",
        Link("logit"),
        prior,
        by_subject=False,
        profiled=False,
        label="the overdispersion γ",
    )
