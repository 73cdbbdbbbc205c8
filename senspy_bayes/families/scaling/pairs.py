"""Paired comparisons of many items: Thurstone's case V and Bradley-Terry, with ties or grades."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from senspy_bayes.families.noise import NOISES
from senspy_bayes.families.parameters import Held, Parameter, Quantity, Values
from senspy_bayes.families.scaling.base import Scaling
from senspy_bayes.families.scaling.preferences import read_preferences
from senspy_bayes.families.thurstonian import (
    ROOT_TWO,
    TIE_BOUNDARY,
    boundary_parameters,
    boundary_quantities,
    increments_of,
    summed_boundaries,
)
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.arguments import check_true_or_false, one_of
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message, doubt, note
from senspy_bayes.tables.labels import as_list, fold

# The SD of a difference between two percepts, or the scale of its logistic.
_SPREADS = {"normal": ROOT_TWO, "logistic": 1.0}
_ORDER = Parameter("order", prior="Normal(0, 1)", effect_scale=0.5, label="the order effect")


@described
@dataclass(frozen=True, kw_only=True)
class Pairs(Scaling):
    r"""Many items on one scale, from comparisons of two. The higher item wins more often.

    .. math:: P(\text{first}) = \Phi\left(\frac{v_1 - v_2 + \eta - \tau}{\sqrt2}\right), \quad
              P(\text{second}) = \Phi\left(\frac{v_2 - v_1 - \eta - \tau}{\sqrt2}\right)

    v is `d_prime` by `item`, and η is `order`. With two answers τ is 0. A graded preference has
    several τ, on both sides of 0.

    Parameters
    ----------
    response
        Count columns, from "the first wins" to "the second wins"; or a column that names the
        winner or its side, or whose codes `levels` lists in that order. With `trials`, it counts
        the wins of the second.
    reference_item
        The item whose value is 0. By default it is the first in natural sort order.
    items
        The number of items. A model sets it from its table.
    first, second
        The columns that name the two items.
    noise
        "normal", or "logistic" for the models of Bradley and Terry and of Rao and Kupper, which
        have the logistic function in place of Φ and no √2.
    order_effect
        Whether to estimate the advantage of coming first.

    References
    ----------
    Thurstone (1927), Psychological Review 34, 273-286.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> table = {"a": list("AAB"), "b": list("BCC"), "a_wins": [12, 5, 9], "b_wins": [18, 25, 21]}
    >>> family = Pairs(first="a", second="b", response=["a_wins", "b_wins"])
    >>> sb.Model(family, table).fit("ml").estimates("d_prime")[["item", "estimate"]].round(2)
      item  estimate
    0    A      0.00
    1    B      0.44
    2    C      1.26
    """

    name = "pairs"
    title = "Paired comparisons"
    answers = None
    items_shown = (2,)
    person = "assessor"
    weighted_sum = "d′ of the first item minus that of the second"

    first: Hashable = None
    second: Hashable = None
    noise: str = "normal"
    order_effect: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise", one_of("noise", self.noise, tuple(_SPREADS)))
        check_true_or_false("order_effect", self.order_effect)
        if self.stimulus is not None:
            raise DataError(Message("Name the two items' columns with {@first=} and {@second=}."))

    @property
    def item_columns(self) -> dict[str, Hashable]:
        return {"first": self.first, "second": self.second}

    def item_weights(self, codes: np.ndarray) -> np.ndarray:
        return np.broadcast_to([1.0, -1.0], codes.shape)

    def _answer_column(self, table: pd.DataFrame) -> pd.Series:
        column = super()._answer_column(table)
        if self.levels is not None:
            return column
        return read_preferences(column, table, self.first, self.second)

    @property
    def _boundaries(self) -> int:
        """How many τ there are. An even number of answers has one more boundary, at 0."""
        return (self.categories - 1) // 2

    def parameters(self) -> tuple[Parameter, ...]:
        found = [self.scale_parameter("Normal(0, 2.5)")]
        if (size := self._boundaries) == 1:
            found.append(TIE_BOUNDARY)
        elif size:
            prior = f"Gamma(1.5, {size * 2 / 3:.3g})"  # Any number of grades spans about the same.
            found += boundary_parameters(prior, size, profiled=False)
        return (*found, _ORDER) if self.order_effect else tuple(found)

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        lead = values["d_prime"] + values["order"] if self.order_effect else values["d_prime"]
        cuts = lead
        if self._boundaries:
            tau = values["tau"] if self._boundaries == 1 else summed_boundaries(values)
            middle = [] if self.categories % 2 else [np.zeros(1)]
            cuts = ops.concatenate([-tau[..., ::-1], *middle, tau]) + lead
        return NOISES[self.noise].log_intervals(ops, cuts / _SPREADS[self.noise], self.categories)

    def derived(self) -> tuple[Quantity, ...]:
        return boundary_quantities(self._boundaries) if self._boundaries > 1 else ()

    def from_reported(self, given: Mapping[str, Array]) -> dict[str, Array]:
        if "tau" not in given or self._boundaries < 2:
            return {}
        return {"tpar": increments_of(given["tau"])}

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        if not (size := self._boundaries):
            return [{}]
        # Start with all items alike, so that the answers are symmetric. Half a trial in each keeps
        # the boundaries finite and apart.
        totals = counts.sum(axis=-2, keepdims=True) + 0.5
        shares = (totals + totals[..., ::-1]).cumsum(axis=-1) / (2 * totals.sum(-1, keepdims=True))
        tau = _SPREADS[self.noise] * NOISES[self.noise].quantile(shares[..., -size - 1 : -1])
        return [{"tau" if size == 1 else "tpar": np.log(np.diff(tau, prepend=0))}]

    def _held(self) -> list[Held]:
        return [] if self.order_effect else [Held("order", 0, "order_effect", True)]

    @property
    def misfit_advice(self) -> str:
        return Message(
            "One scale may not be enough: `check()` names the pairs that fit worst. If people "
            "disagree, give each a scale with {@subject=}."
        )

    def described(self) -> str:
        model = "Thurstone's case V model" if self.noise == "normal" else "the Bradley-Terry model"
        extras = {"ties": self.categories == 3, "graded preferences": self.categories > 3}
        extras["an order effect"] = self.order_effect
        allowed = " and ".join(name for name, present in extras.items() if present)
        return f"{model} of paired comparisons" + (f", with {allowed}" if allowed else "")

    def _reading_notes(self, answers: Sequence[str]) -> list[str]:
        if is_list_like(self.response) or answers[0] == "first":
            return []
        if self.trials is not None:
            return [
                note(
                    "wins_of_second",
                    "Column {column!r} is read as the wins of {second!r}, the second.",
                    column=self.response,
                    second=self.second,
                )
            ]
        if self.levels is not None:
            return []
        tie = f" {answers[len(answers) // 2]!r} is a tie." if len(answers) % 2 else ""
        return [
            note(
                "answers_order",
                "The answers are read from {first!r}, the first item wins, to {last!r}, the "
                "second wins.{tie} If they run otherwise, or the scale is longer, give {@levels}.",
                first=answers[0],
                last=answers[-1],
                tie=tie,
            )
        ]

    def doubts(self, stimulus: Array, counts: Array) -> list[str]:
        names, counted = as_list(self.response), is_list_like(self.response) or self.trials
        first, second = {"first", fold(self.first)}, {"second", fold(self.second)}
        words = {fold(names[-1]), *re.findall(r"[^\W_]+", fold(names[-1]))}
        if not counted or not words & first or words & second:
            return []
        remedy: str = Message("Check the order in {@response}.")
        if self.trials is not None:
            remedy = "If so, give the count columns of both items, the first item's first."
        return [
            doubt(
                "wins_swapped",
                "Column {column:list} is read as wins of the second item, but its name suggests "
                "the first, which would turn the scale upside down. {remedy}",
                column=names[-1:],
                remedy=remedy,
            )
        ]
