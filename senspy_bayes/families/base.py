"""The interface of a family: the parameters of one task, its equation, and what it may add.

The public names of `Family` are those that CONTRIBUTING.md documents for an author. The private
hooks, which only the package's own families override, stand together at the end of the class.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast

import numpy as np
import pandas as pd

from senspy_bayes.families.counts import DOUBTFUL_Z, by_stimulus, rank_z
from senspy_bayes.families.parameters import Held, Latent, Null, Parameter, Quantity, Values
from senspy_bayes.families.topics import Topic
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.arguments import d_prime_limit
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message, doubt
from senspy_bayes.tables.labels import column_of

if TYPE_CHECKING:
    from senspy_bayes.families.forced_choice.protocols import Protocol
    from senspy_bayes.families.scaling.base import Ordering, Scaling

# Marks a field that `bind` fills in, and that is no option of the user's.
FROM_DATA = {"from_data": True}

# A column of confidence ratings, alone or with its codes from unsure to sure.
type Confidence = Hashable | Mapping[Hashable, Sequence[object]]


@described
@dataclass(frozen=True, kw_only=True)
class Family:
    """A task: a function from latent parameters to the log-probability of each answer.

    A subclass gives `name`, `parameters` and `log_probs`. The rest is optional.
    In all methods, `stimulus` has the shape (…, cells, 1) and `counts` (…, cells, categories).
    """

    stimulus: Hashable = None
    response: Any = None
    trials: Hashable = None
    count: Hashable = None
    signal: object = None
    levels: Sequence[object] | None = None
    accuracy: bool = False
    categories: int = field(default=2, repr=False, metadata=FROM_DATA)

    # ---- What every family gives ----

    name: ClassVar[str]

    def parameters(self) -> tuple[Parameter, ...]:
        """Return the inputs of the equation, the main one first."""
        raise NotImplementedError

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        """Return the log-probability of each answer, along the last axis."""
        raise NotImplementedError

    # ---- Reading a table ----

    stimulus_kind: ClassVar[Literal["binary", "numeric", "none"]] = "binary"
    stimulus_names: ClassVar[tuple[str, str]] = ("noise", "signal")
    # The categories in order, or `None` for a scale whose length comes from the data.
    answers: ClassVar[tuple[str, ...] | None] = ("no", "yes")
    # Further pairs of codes that need no `signal=` or `levels=`.
    usual_codes: ClassVar[tuple[tuple[str, str], ...]] = ()
    # A family whose scale can be a choice joined with its confidence declares this as a field.
    confidence = cast(Confidence, None)

    def bind(self, stimulus: Array, counts: Array) -> Self:
        """Return a copy that knows what it needs of the data, or refuse them."""
        return replace(self, categories=counts.shape[-1])

    def code_stimulus(self, stimulus: Array) -> Array:
        """Return the stimulus values in the form that every method but `bind` is given them."""
        return stimulus

    def doubts(self, stimulus: Array, counts: Array) -> list[str]:
        """Return sentences about one table that runs against the model. Plain text will do."""
        if self.stimulus_kind != "binary" or rank_z(*by_stimulus(stimulus, counts)) > -DOUBTFUL_Z:
            return []
        noise, signal = self.stimulus_names
        return [
            doubt(
                "flipped_coding",
                "The coding looks flipped or the scale reversed: the answers are clearly lower "
                "for {signal} than for {noise} trials. Check {@signal=}, and list the answers in "
                "{@levels=} (or the counts) in the opposite order if they run from high to low.",
                signal=signal,
                noise=noise,
            )
        ]

    # ---- Counts that are not multinomial ----

    def log_likelihood(self, ops: Ops, values: Values, stimulus: Array, counts: Array) -> Array:
        """Return each cell's log-likelihood without the multinomial constant, as (…, cells, 1)."""
        log_probs = self.log_probs(ops, values, stimulus)
        return ops.total(ops.where(counts > 0, log_probs, 0.0) * counts)

    @property
    def overdispersed(self) -> bool:
        """Whether rows vary more than multinomially, so that they must not be summed."""
        return False

    def draw_probs(self, rng: np.random.Generator, values: Values, probs: Array) -> Array:
        """Return the probabilities of single cells, given their means."""
        return probs

    # ---- Starts and quick estimates ----

    # Closed forms that only approximate the maximum-likelihood estimate.
    approximate: ClassVar[tuple[str, ...]] = ()

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        """Return working values from which to search; those left out are 0.

        Each dictionary is one search. Its arrays broadcast to (tables, candidates, elements),
        and the search begins at the best candidate.
        """
        return [{}]

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return, for each table, the quantities that can be had without fitting."""
        return {}

    # ---- What to report, test and draw ----

    null: ClassVar[Null | None] = Null("d_prime")
    # The quantities that a report puts into words, if not the parameters.
    highlights: ClassVar[tuple[str, ...]] = ()

    def derived(self) -> tuple[Quantity, ...]:
        """Return further quantities. One with a parameter's name is reported in its place."""
        return ()

    def from_reported(self, given: Mapping[str, Array]) -> dict[str, Array]:
        """Return the parameters that values of derived quantities imply: `derived` backwards.

        Arrays are (conditions, elements). A vector includes the effect of its multiplier.
        They may be PyTensor tensors, so use only arithmetic and slices.
        """
        return {}

    def threshold(self, performance: float) -> Quantity:
        """Return the stimulus value at which the model reaches a performance."""
        raise DataError(
            Message(
                "Only psychometric functions have thresholds of their own; this is a {task} model. "
                "For where d′ or another quantity reaches a value along a numeric predictor, give "
                "{@threshold} that predictor as {@over}.",
                task=self.name,
            )
        )

    def limit(self, test: str, d_prime0: float | None, pd0: float | None) -> tuple[str, float]:
        """Return the quantity that a difference or similarity test is about, and its limit."""
        if self.null is None or self.null.parameter != "d_prime":
            raise DataError(
                Message(
                    "This task ({task}) has no d′ to test. Use {@contrast} instead.",
                    task=self.title,
                )
            )
        if pd0 is not None:
            raise DataError(
                Message("{@pd0} suits forced-choice tests only. Give the limit as {@d_prime0}.")
            )
        return "d_prime", d_prime_limit(test, d_prime0)

    @property
    def chance(self) -> float | None:
        """The share of the second answer that guessing gives, if the task fixes it."""
        return None

    def latent(self, values: Values) -> Latent | None:
        """Return the Thurstonian picture at one set of values, if the task has one."""
        return None

    # ---- Wording ----

    title: ClassVar[str] = "Signal detection"
    # What a verdict calls the things that it compares.
    compared: ClassVar[str] = "The products"
    # What someone who answers is called, unless their column has a name that says.
    person: ClassVar[str] = "subject"

    @property
    def heading(self) -> str:
        """The task, for the top of a table."""
        return self.title

    @property
    def misfit_advice(self) -> str:
        """A sentence on what to try first if the model misses the data."""
        return ""

    def described(self) -> str:
        """Return the model as a phrase for a methods paragraph."""
        return f"the model “{self.title}”"

    # ---- Private hooks ----
    #
    # No code outside `families/` may test a family's name or type. Where it must treat one of our
    # families differently, it calls one of these hooks, and that family overrides it. So here the
    # underscore means private to the package, and not to the class. Each default is right for an
    # ordinary task. An author needs none of them, and any release may change them.

    def _topics(self) -> tuple[Topic, ...]:
        """Return the quantities that have a paragraph of findings, if not the `highlights`."""
        return ()

    def _definitions(self) -> dict[str, str]:
        """Return, by quantity, the rest of a sentence that a reader needs to make sense of it."""
        return {}

    # Private hooks for reading tables and values.

    # Count columns that need no `response=`, as (noise columns, signal columns).
    _usual_columns: ClassVar[tuple[tuple[str, ...], ...]] = ()
    # Whether the scale rates the size of a difference, so that it starts at "none" and has no sign.
    _rates_distance: ClassVar[bool] = False

    @property
    def _stimulus_columns(self) -> list[Hashable]:
        """The columns that say what a trial presented, with `None` for one that is not named."""
        return [] if self.stimulus_kind == "none" else [self.stimulus]

    def _answer_column(self, table: pd.DataFrame) -> pd.Series:
        """Return the column with one answer a row, recoded if its meaning depends on others."""
        return column_of(table, self.response, "response")

    def _reading_notes(self, answers: Sequence[str]) -> list[str]:
        """Return sentences on what was assumed in reading a table that has these answers."""
        return []

    def _given_only(self, names: Collection[str]) -> Self:
        """Return the family to evaluate by hand, when only these parameters are given values."""
        return self

    # Private hooks for building the model.

    def _as_scaling(self) -> "Scaling | None":
        """Return the family if its trials compare several items. `Scaling` says how they do."""
        return None

    def _as_ordering(self) -> "Ordering | None":
        """Return the family if its answers are orders, so that a cell is an outcome of a trial."""
        return None

    @property
    def _spread_is_idle_at_chance(self) -> bool:
        """Whether a mean can leave chance in two ways: by all people a little, or a few far."""
        return False

    @property
    def _rows_are_people(self) -> bool:
        """Whether the overdispersion is how people differ, so that each person is one block."""
        return self.overdispersed and not any(p.is_main for p in self.parameters())

    def _for_shared_reference(self) -> Self:
        """Return a form of the family in which noise trials have no d′ of their own."""
        return self

    def _without_priors(self, stimulus: Array, counts: Array) -> Self:
        """Return the family to fit by ML, with any parameter held that only a prior could fix."""
        return self

    def _holding(self, choices: Mapping[str, float]) -> Self:
        """Return a copy in which the discrete parameters have these values, whatever the data."""
        return self

    # Private hooks for forced-choice protocols.

    @property
    def _sole_protocol(self) -> "Protocol | None":
        """The protocol of all the trials, if they have one."""
        return None

    @property
    def _protocol_column(self) -> str | None:
        """The name of the column that gives each trial its protocol, if there is one."""
        return None

    @property
    def _protocol_labels(self) -> tuple[Hashable, ...]:
        """That column's labels in a model's cells, in order, once `_with_protocols` has them."""
        return ()

    @property
    def _row_protocols(self) -> "tuple[Protocol, ...]":
        """The protocols that those labels name. A `Split` lays its tables out with a row each."""
        return ()

    def _with_protocols(self, labels: Sequence[Hashable]) -> Self:
        """Return a copy that knows the labels in its column of protocols, or refuse them."""
        return self

    def _require_no_column(self) -> None:
        """Refuse a column of protocols where there is no table to read it from."""

    def _as_one_protocol(self) -> Self:
        """Return the family of the only protocol in its column."""
        return self

    @property
    def _is_forced_choice(self) -> bool:
        """Whether there is no stimulus, and guessing is right at a known rate in every trial."""
        known = self._protocol_column is not None or self.chance is not None
        return self.stimulus_kind == "none" and known

    # Private hooks for fitting.

    def _work(self, counts: Array) -> int:
        """Return about how many numbers the likelihood of one of these cells handles."""
        return int(counts.sum(axis=-1).max() + 1 if self.overdispersed else counts.shape[-1])

    @property
    def _nonlinear_logits(self) -> bool:
        """Whether the logits of the probabilities are far from linear, as above a guess rate.

        The delta method then gives poor intervals for predictions.
        """
        return self._is_forced_choice or self.chance is not None

    def _shortcut(self, stimulus: Array, counts: Array, start: Array) -> Array | None:
        """Return ML working values by a quicker route, with NaN for the tables it cannot solve."""
        return None

    def _ceiling(self, stimulus: Array, counts: Array, choices: Array) -> Array:
        """Return a limit to each table's log-likelihood, with the discrete parameters given."""
        return np.full(len(counts), np.inf)

    def _why_unusable(self, stimulus: Array, counts: Array, expected: Array) -> str:
        """Return why a fit that expects these counts of a doubted table must be refused, if so."""
        return ""

    # Private hooks for checks and plots.

    def _held(self) -> list[Held]:
        """Return the parameters that the options hold, so that a misfit can be traced to one."""
        return []

    def _classical(self, stimulus: Array, counts: Array) -> "Family | None":
        """Return a family whose ML fit of one table is the field's older estimator, if any."""
        return None

    def _collapsed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return, for each table, closed forms that hold once neighbouring answers are merged."""
        return {}

    @property
    def _monotone(self) -> bool:
        """Whether the last answer only gains, or only loses, on the first as x rises."""
        return True

    @property
    def _scores_accuracy(self) -> bool:
        """Whether the second answer means "correct", whatever the table calls it."""
        return self.accuracy and self.stimulus_kind != "binary"

    def _type2_roc(self, values: Values, false_alarms: Array) -> Array | None:
        """Return the type-2 hit rates of the first choice and then of the second, if it has any."""
        return None


def option_names(family: Family | type[Family]) -> list[str]:
    """Return the names of the arguments that a user can give to a family."""
    return [f.name for f in fields(family) if not f.metadata.get("from_data")]
