"""What the families share in which a trial shows several items of one scale."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from senspy_bayes.families.base import FROM_DATA, Family
from senspy_bayes.families.parameters import Null, Parameter, Values
from senspy_bayes.families.topics import SCALE_VALUE, Topic
from senspy_bayes.numerics.ops import Array, Case, Ops
from senspy_bayes.support.arguments import one_of
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message

_MOST_PROFILED = 12  # With more items, a profile for each costs more than it corrects.
# If every item has beaten every other this often, the likelihood is so nearly quadratic that a
# profile, which costs several times the fit, moves a limit by a few hundredths of an SE.
_AMPLE_WINS = 100


@dataclass(frozen=True, kw_only=True)
class Scaling(Family):
    """A family whose equation sees `d_prime` as a weighted sum over the items of a trial.

    A subclass gives `items_shown`, `item_columns` and `item_weights`, and has `scale_parameter` as
    its first. `design.presentation` turns these into a design.
    """

    stimulus_kind = "none"
    null = Null("d_prime", two_sided=True)

    # How many items a trial may show.
    items_shown: ClassVar[tuple[int, ...]]
    # What the weighted sum means, for the axis of a plot.
    weighted_sum: ClassVar[str] = "Weighted sum of the items' d′"
    # Whether the items have an order of their own, as the levels of a stimulus do.
    ordered_items: ClassVar[bool] = False

    reference_item: object = None
    items: int = field(default=2, repr=False, metadata=FROM_DATA)

    @property
    def item_columns(self) -> dict[str, Hashable]:
        """By role, the columns that name a trial's items."""
        raise NotImplementedError

    def item_weights(self, codes: np.ndarray) -> np.ndarray:
        """Return the weight of each of the items in `codes`. A row's weights add up to 0."""
        raise NotImplementedError

    def scale_parameter(self, prior: str) -> Parameter:
        """Return d′, with the `prior` of the difference between any two items."""
        profiled = self.items <= _MOST_PROFILED
        return Parameter("d_prime", prior=prior, by_item=True, profiled=profiled, label="d′")

    def with_items(self, codes: np.ndarray, labels: Sequence[object]) -> Self:
        """Return a copy that suits some items. `codes` (cells, columns) are places in `labels`."""
        return replace(self, items=len(labels))

    def _topics(self) -> tuple[Topic, ...]:
        return (SCALE_VALUE,)

    def _as_scaling(self) -> Self:
        return self

    @property
    def _stimulus_columns(self) -> list[Hashable]:
        return list(self.item_columns.values())

    def limit(self, test: str, d_prime0: float | None, pd0: float | None) -> tuple[str, float]:
        raise DataError(
            Message(
                "A scale has no one d′ to give a verdict on. Compare its items with "
                "`contrast('d_prime', 'item')`, and give {@rope} for a test of similarity."
            )
        )


@dataclass(frozen=True, kw_only=True)
class Ordering(Scaling):
    """A family whose answer is an order of some items, and whose equation sees each one's value.

    A subclass gives `log_order`, the noise of its decision rule, and what it is for just two items.
    A cell is one order that was given, as `design.items.ballots` explains.
    """

    answers = ("another order", "this order")

    product: Hashable = None
    ballot: Any = None
    blank: str | None = None
    patterns: tuple[int, ...] = field(default=(3,), repr=False, metadata=FROM_DATA)
    fewest_wins: float = field(default=0.0, repr=False, metadata=FROM_DATA)

    def __post_init__(self) -> None:
        if self.blank is not None:
            choices = ("not_served", "last", "middle")
            object.__setattr__(self, "blank", one_of("blank", self.blank, choices))
        for name in ("stimulus", "trials", "signal", "accuracy"):
            if (given := getattr(self, name)) is not None and given is not False:
                raise DataError(
                    Message(
                        "Rankings take no {argument}. Name the ranks with {@response}, and any "
                        "column that counts the ballots with {@count}.",
                        argument=Argument(name),
                    )
                )

    def scale_parameter(self, prior: str) -> Parameter:
        found = super().scale_parameter(prior)
        return replace(found, profiled=False) if self.fewest_wins >= _AMPLE_WINS else found

    def log_order(self, ops: Ops, values: Values, pattern: Array) -> Array:
        """Return the log-probability of the items' order, with the ties of its `pattern`.

        The values by item lie along the last axis, from the best down.
        """
        raise NotImplementedError

    @property
    def cases(self) -> Mapping[int, Case]:
        """By pattern of ties, the sum that `log_order` takes."""
        raise NotImplementedError

    def draw_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Return what is added to the values, before they are put in order."""
        raise NotImplementedError

    @property
    def longest_ballot(self) -> int:
        """The most items that one ballot may have."""
        raise NotImplementedError

    def in_pairs(self) -> Scaling:
        """Return the family of ballots with two items."""
        raise NotImplementedError

    @property
    def places(self) -> int:
        """How many items the longest ballot has."""
        return max(self.patterns).bit_length()

    @property
    def item_columns(self) -> dict[str, Hashable]:
        return {name: name for name in map(place_column, range(self.places))}

    def bind(self, stimulus: Array, counts: Array) -> Self:
        return replace(self, patterns=tuple(int(each) for each in np.unique(stimulus)))

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        this = self.log_order(ops, values, stimulus)
        this = ops.where(this > 0, 0.0, this)  # An integral may pass 1 by its error.
        return ops.concatenate([ops.log1mexp(this), this])

    def log_likelihood(self, ops: Ops, values: Values, stimulus: Array, counts: Array) -> Array:
        # A table's own cells count no other orders. PyMC's predictions of them do.
        this = self.log_order(ops, values, stimulus)
        others = counts[..., :1] > 0
        other = ops.log1mexp(ops.where(others, ops.where(this > 0, 0.0, this), -1.0))
        return ops.where(counts[..., 1:] > 0, this, 0.0) * counts[..., 1:] + other * counts[..., :1]

    def _as_ordering(self) -> Self:
        return self

    @property
    def _stimulus_columns(self) -> list[Hashable]:
        return [self.product]


def place_column(place: int) -> str:
    """Return the name of the cells' column that has the item in a place, counted from 0."""
    return f"item in place {place + 1}"
