"""Which rows a table of estimates is to have: the arguments that a fit's questions share."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.estimates.columns import model_columns
from senspy_bayes.support.arguments import Columns, one_number, one_of
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import as_list, as_number

type At = Mapping[Hashable, object] | Mapping[str, object] | None

MEANS = ("arithmetic", "geometric")


@dataclass(frozen=True, kw_only=True)
class GridRequest:
    """The rows that are asked for, as the user wrote them.

    There is a row for each value of `by`, which by default is all of a quantity's predictors.
    Predictors that are left out are averaged over, and covariates held. Groups that are left out
    are typical ones, unless `average_over` asks for the mean of their population, as it does by
    default for a proportion. The columns of `at` are listed at its values, or averaged over them
    if `average_over` names them too.

    With no `mean` chosen, means are arithmetic, but the threshold of a population is that of its
    mean curve. A `quantile`, or several, is taken over the population of people.
    """

    by: Columns = None
    at: At = None
    average_over: Columns = None
    mean: str | None = "arithmetic"
    quantile: float | Sequence[float] | None = None

    @property
    def names_no_column(self) -> bool:
        return self.by is None and self.at is None and self.average_over is None

    def checked(self, design: Design) -> "CheckedRequest":
        """Return the request in a model's own terms, or refuse it."""
        mean = None if self.mean is None else one_of("mean", self.mean, MEANS)
        averaged = model_columns(design, self.average_over, "average_over")
        listed, values = model_columns(design, self.by, "by"), read_at(design, self.at)
        if clash := [column for column in listed if column in averaged]:
            raise DataError(
                Message("{columns:list} cannot be in both `by` and {@average_over}.", columns=clash)
            )
        return CheckedRequest(
            by=None if self.by is None else listed,
            at=values,
            average_over=None if self.average_over is None else averaged,
            mean=mean,
            quantiles=_checked_quantiles(self.quantile),
        )


EACH_CONDITION = GridRequest()


@dataclass(frozen=True, kw_only=True)
class CheckedRequest:
    """A request with the model's own names of columns. `None` asks for a default; [] does not."""

    by: list[Hashable] | None
    at: dict[Hashable, list[object]]
    average_over: list[Hashable] | None
    mean: str | None
    quantiles: tuple[float, ...]

    @property
    def geometric(self) -> bool:
        return self.mean == "geometric"


def _checked_quantiles(given: object) -> tuple[float, ...]:
    if given is None:
        return ()
    if not (shares := as_list(given)):
        raise DataError(Message("Give at least one {@quantile}, such as 0.1, or leave it out."))
    rule = "above 0 and below 1 (the tenth percentile is 0.1)"
    return tuple(
        dict.fromkeys(one_number("quantile", q, rule, lambda x: 0 < x < 1) for q in shares)
    )


def read_at(design: Design, at: object) -> dict[Hashable, list[object]]:
    """Return `at` with the model's own column names, and a list of values for each."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise DataError(
            Message(
                "{@at} must map columns to values, as in {@at=example}; it is {given!r:.60}.",
                example={"dose": [1.5, 3]},
                given=at,
            )
        )
    found = {model_columns(design, [name], "at")[0]: as_list(given) for name, given in at.items()}
    for column, values in found.items():
        if not values or not all(isinstance(value, Hashable) for value in values):
            raise DataError(
                Message("{@at} must give {column!r} one value or a list of values.", column=column)
            )
    return found


def as_finite(column: Hashable, values: Sequence[object]) -> list[float]:
    """Return the distinct numbers that `at` gives a numeric column."""
    numbers = []
    for value in values:
        if (number := as_number(value)) is None or not np.isfinite(number):
            raise DataError(
                Message(
                    "{column!r} is a numeric predictor, so {@at} must give it finite numbers, not "
                    "{given:list}.",
                    column=column,
                    given=[value],
                )
            )
        numbers.append(float(number))
    return list(dict.fromkeys(numbers))
