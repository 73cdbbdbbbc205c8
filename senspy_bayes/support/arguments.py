"""Checks of users' arguments, with messages that name the argument and the rule."""

from collections.abc import Callable, Hashable, Iterable
from numbers import Integral
from os import urandom
from typing import Any

import numpy as np
from numpy.typing import NDArray

from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Argument, Message

type Floats = NDArray[np.float64]
# A float, an array or a pandas object, following the input.
type Numbers = Any
# The label of a column, several labels, or None.
type Columns = Hashable | Iterable[Hashable]


def as_numbers(name: str, given: Any) -> Floats:
    """Return the argument called `name` as an array of floats, with NaN for what is missing."""
    try:
        if given is None or np.asarray(given).dtype.kind in "cmMSU":
            raise TypeError
        if isinstance(given, np.ma.MaskedArray):
            return np.ma.filled(given.astype(float), np.nan)
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise DataError(
            Message(
                "{argument} must be numeric, but it is {given!r:.80}.",
                argument=Argument(name),
                given=given,
            )
        ) from None


def as_proportions(name: str, given: Any) -> Floats:
    """Return the argument called `name` as an array of proportions, in which NaN may occur."""
    values = as_numbers(name, given)
    rule = "a proportion from 0 to 1 (75% is 0.75)"
    refuse_where((values < 0) | (values > 1), name, given, rule)
    return values


def refuse_where(wrong: NDArray[np.bool_], name: str, given: Any, rule: str) -> None:
    """Raise a `DataError` that names the first wrong value of an argument, and its place."""
    if not wrong.any():
        return
    first = np.argwhere(wrong)[0].tolist()
    place = f" at position {listing(first)}" if first else ""
    if is_labelled(given):
        place = f" at index {listing([given.index[first[0]]])}"
    raise DataError(
        Message(
            "{argument} must be {rule}, but it is {given}{place}.",
            argument=Argument(name),
            rule=rule,
            given=np.asarray(given)[*first],
            place=place,
        )
    )


def like_input(result: Floats, *inputs: Any) -> Numbers:
    """Return a result as a float, an array or a pandas object, as its inputs were."""
    for given in filter(is_labelled, inputs):
        if given.shape == result.shape:
            return type(given)(result, *given.axes)
    return float(result) if result.ndim == 0 else result


def is_labelled(given: Any) -> bool:
    return hasattr(given, "iloc")


def d_prime_limit(test: str, d_prime0: float | None) -> float:
    """Return the limit of a difference or similarity test on d′, which is 0 unless given."""
    tests = ("difference", "similarity")
    if test not in tests:
        raise DataError(
            Message(
                "{@test} must be 'difference' or 'similarity', but it is {given:list}.{suggestion}",
                given=[test],
                suggestion=did_you_mean(test, tests),
            )
        )
    given = 0 if d_prime0 is None else d_prime0
    limit = one_number("d_prime0", given, "finite, and 0 or more", lambda x: 0 <= x < np.inf)
    if test == "similarity" and limit == 0:
        raise DataError(
            Message(
                "A similarity test needs a limit above 0: the largest difference that does not "
                "matter. Give it as {@d_prime0}, or for a forced-choice test as {@pd0}."
            )
        )
    return limit


def one_number(name: str, given: Any, rule: str, obeys: Callable[[float], bool]) -> float:
    """Return the argument called `name` as a float, or refuse it by quoting its `rule`."""
    value = as_numbers(name, given)
    if value.ndim or np.asarray(given).dtype == bool:
        raise DataError(
            Message(
                "{argument} must be a single number, but it is {given!r:.80}.",
                argument=Argument(name),
                given=given,
            )
        )
    refuse_where(np.array(not obeys(float(value))), name, given, rule)
    return float(value)


def checked_assessors(n: object) -> int:
    """Return a user's `n` as the number of assessors in a planned test, or refuse it."""
    size = one_number("n", n, "a whole number, 1 or more", lambda x: x >= 1 and x.is_integer())
    check_limit("assessors in a planned test", size, "Plan for fewer.")
    return int(size)


def checked_probability(name: str, given: Any) -> float:
    """Return a user's significance level or power as a float, or refuse it."""
    return one_number(name, given, "above 0 and below 1 (5% is 0.05)", lambda x: 0 < x < 1)


def check_true_or_false(name: str, given: object) -> None:
    if not isinstance(given, bool | np.bool_):
        raise DataError(
            Message(
                "{argument} must be true or false, not {given!r:.60}.",
                argument=Argument(name),
                given=given,
            )
        )


def one_of[T: str](name: str, given: object, choices: tuple[T, ...]) -> T:
    for choice in choices:
        if isinstance(given, str) and given.casefold() == choice:
            return choice
    raise DataError(
        Message(
            "{argument} must be one of {choices:list}, not {given:list}.{suggestion}",
            argument=Argument(name),
            choices=choices,
            given=[given],
            suggestion=did_you_mean(given, choices),
        )
    )


def whole_number(name: str, given: Any, *, least: int, limit: str | None = None) -> int:
    whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
    if not whole or isinstance(given, bool) or given < least:
        raise DataError(
            Message(
                "{argument} must be a whole number, {least} or more, not {given!r:.60}.",
                argument=Argument(name),
                least=least,
                given=given,
            )
        )
    if limit:
        check_limit(
            limit, min(given, 1e300), Message("Make {argument} smaller.", argument=Argument(name))
        )
    return int(given)


def checked_level(conf_level: object) -> float:
    if isinstance(conf_level, float) and 0 < conf_level < 1:
        return float(conf_level)
    return checked_probability("conf_level", conf_level)


def checked_seed(seed: object) -> int:
    """Return the seed to use and to record: the user's, or a fresh one."""
    if seed is None:
        return int.from_bytes(urandom(4))
    if not isinstance(seed, Integral) and isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return whole_number("seed", seed, least=0)
