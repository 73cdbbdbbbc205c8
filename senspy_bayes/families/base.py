"""The interface of a family: one task's equation, and all that the shared code asks about it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from senspy_bayes.arguments import d_prime_limit
from senspy_bayes.errors import DataError
from senspy_bayes.families.parameters import Null, Parameter, Quantity, Values
from senspy_bayes.numerics.ops import Array, Ops

# A one-sided z beyond this, a 1% event, makes us doubt how the data are coded.
DOUBTFUL_Z = 2.326
# Marks a field that `bind` fills in, and that is no option of the user's.
FROM_DATA = {"from_data": True}


@dataclass(frozen=True)
class Latent:
    """Normal densities on the decision axis, by label as (mean, SD), and the boundaries on it."""

    densities: Mapping[str, tuple[float, float]]
    boundaries: Sequence[float]
    axis: str


@dataclass(frozen=True, kw_only=True)
class Family:
    """A task: a function from latent parameters to the log-probability of each answer.

    A subclass gives `name`, `parameters` and `log_probs`. All other methods are optional.
    In them, `stimulus` has the shape (…, cells, 1) and `counts` (…, cells, categories).

    Parameters
    ----------
    stimulus
        The column that says what was presented.
    response
        A column with one answer a row; a column of successes, with `trials`; a list of count
        columns in category order; or, for noise and signal counts in one row, two such lists as
        ``{"noise": [...], "signal": [...]}``.
    trials, count
        The column of numbers of trials, or of the times that each row occurred.
    signal
        The stimulus value or values that are signal trials or different pairs.
    levels
        The answers from "no" or "same" upwards. A list in the list joins several codes.
    accuracy
        Whether `response` holds right or wrong rather than the answer.
    """

    name: ClassVar[str]
    title: ClassVar[str] = "Signal detection"
    stimulus_kind: ClassVar[Literal["binary", "numeric", "none"]] = "binary"
    stimulus_names: ClassVar[tuple[str, str]] = ("noise", "signal")
    # The categories in order, or `None` for a scale whose length comes from the data.
    answers: ClassVar[tuple[str, ...] | None] = ("no", "yes")
    # Count columns that need no `response=`, as (noise columns, signal columns).
    usual_columns: ClassVar[tuple[tuple[str, ...], ...]] = ()
    null: ClassVar[Null | None] = Null("d_prime")
    # Closed forms that only approximate the maximum-likelihood estimate.
    approximate: ClassVar[tuple[str, ...]] = ()
    # The quantities that a report puts into words, if not the parameters.
    highlights: ClassVar[tuple[str, ...]] = ()

    stimulus: Hashable = None
    response: Any = None
    trials: Hashable = None
    count: Hashable = None
    signal: Any = None
    levels: Sequence[Any] | None = None
    accuracy: bool = False
    categories: int = field(default=2, repr=False, metadata=FROM_DATA)

    def parameters(self) -> tuple[Parameter, ...]:
        """Return the inputs of the equation, the main one first."""
        raise NotImplementedError

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        """Return the log-probability of each answer, along the last axis."""
        raise NotImplementedError

    def derived(self) -> tuple[Quantity, ...]:
        """Return further quantities. One with a parameter's name is reported in its place."""
        return ()

    def from_reported(self, given: Mapping[str, Array]) -> dict[str, Array]:
        """Return the parameters that values of derived quantities imply: `derived` backwards.

        Arrays are (conditions, elements). A vector includes the effect of its multiplier.
        """
        return {}

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        """Return working values from which to search; those left out are 0.

        Each dictionary is one search. Its arrays broadcast to (tables, candidates, elements),
        and the search begins at the best candidate.
        """
        return [{}]

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return, for each table, the quantities that can be had without fitting."""
        return {}

    def shortcut(self, stimulus: Array, counts: Array, start: Array) -> Array | None:
        """Return ML working values by a quicker route, with NaN for the tables it cannot solve."""
        return None

    def doubts(self, stimulus: Array, counts: Array) -> list[str]:
        """Return sentences about one table that runs against the model."""
        if self.stimulus_kind != "binary" or rank_z(*by_stimulus(stimulus, counts)) > -DOUBTFUL_Z:
            return []
        noise, signal = self.stimulus_names
        return [
            f"The coding looks flipped or the scale reversed: the answers are clearly lower for "
            f"{signal} than for {noise} trials. Check `signal=`, and list the answers in `levels=` "
            "(or the counts) in the opposite order if they run from high to low."
        ]

    def latent(self, values: Values) -> Latent | None:
        """Return the Thurstonian picture at one set of values, if the task has one."""
        return None

    @property
    def heading(self) -> str:
        """The task, for the top of a table."""
        return self.title

    @property
    def chance(self) -> float | None:
        """The share of the second answer that guessing gives, if the task fixes it."""
        return None

    @property
    def bent(self) -> bool:
        """Whether the logits of the probabilities are far from linear, as above a guess rate."""
        return self.chance is not None

    @property
    def misfit_advice(self) -> str:
        """A sentence on what to try first if the model misses the data."""
        return ""

    @property
    def replicate_advice(self) -> str:
        """A sentence on another family that allows for replicates."""
        return ""

    def described(self) -> str:
        """Return the model as a phrase for a methods paragraph."""
        return f"the model “{self.title}”"

    def bind(self, stimulus: Array, counts: Array) -> Self:
        """Return a copy that knows what it needs of the data, or refuse them."""
        return replace(self, categories=counts.shape[-1])

    def code_stimulus(self, stimulus: Array) -> Array:
        """Return the stimulus values in the form that every method but `bind` is given them."""
        return stimulus

    def threshold(self, performance: float) -> Quantity:
        """Return the stimulus value at which the model reaches a performance."""
        raise DataError(
            f"Only psychometric functions have thresholds; this is a {self.name} model."
        )

    def limit(self, test: str, d_prime0: float | None, pd0: float | None) -> tuple[str, float]:
        """Return the quantity that a difference or similarity test is about, and its limit."""
        if self.null is None or self.null.parameter != "d_prime":
            raise DataError(f"The {self.name} family has no d′ to test. Use `contrast` instead.")
        if pd0 is not None:
            raise DataError("`pd0` suits forced-choice tests only. Give the limit as `d_prime0`.")
        return "d_prime", d_prime_limit(test, d_prime0)

    def holding(self, choices: Mapping[str, float]) -> Self:
        """Return a copy in which the discrete parameters have these values, whatever the data."""
        return self

    def for_shared_reference(self) -> Self:
        """Return a form of the family in which noise trials have no d′ of their own."""
        return self

    @property
    def overdispersed(self) -> bool:
        """Whether rows vary more than multinomially, so that they must not be summed."""
        return False

    def work(self, counts: Array) -> int:
        """Return about how many numbers the likelihood of one of these cells handles."""
        return int(counts.sum(axis=-1).max() + 1 if self.overdispersed else counts.shape[-1])

    def log_likelihood(self, ops: Ops, values: Values, stimulus: Array, counts: Array) -> Array:
        """Return each cell's log-likelihood without the multinomial constant, as (…, cells, 1)."""
        log_probs = self.log_probs(ops, values, stimulus)
        return ops.total(ops.where(counts > 0, log_probs, 0.0) * counts)

    def draw_probs(self, rng: np.random.Generator, values: Values, probs: Array) -> Array:
        """Return the probabilities of single cells, given their means."""
        return probs

    @classmethod
    def option_names(cls) -> list[str]:
        """Return the names of the arguments that a user can give."""
        return [f.name for f in fields(cls) if not f.metadata.get("from_data")]


def by_stimulus(stimulus: Array, counts: Array) -> tuple[Array, Array]:
    """Return the total counts on noise trials and on signal trials."""
    return ((1 - stimulus) * counts).sum(axis=-2), (stimulus * counts).sum(axis=-2)


def cumulative_shares(counts: Array, extra: float = 0.0) -> Array:
    """Return the share of answers at or below each boundary, after adding `extra` to each count."""
    running = np.cumsum(counts + extra, axis=-1)
    return running[..., :-1] / running[..., -1:]


def rank_z(first: Array, second: Array) -> float:
    """Return the Mann-Whitney z of two rows of ordered counts, positive if `second` is higher."""
    both = first + second
    n = both.sum()
    ranks = np.cumsum(both) - both / 2 - n / 2
    variance = first.sum() * second.sum() * (both @ ranks**2) / max(n * (n - 1), 1)
    return float(second @ ranks / np.sqrt(variance)) if variance > 0 else 0.0
