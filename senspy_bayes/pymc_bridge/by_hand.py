"""A family's equation at values given by name, with no table: for models written by hand.

A fit learns the number of answers from its table, and the working values from its formulas. Here
both must come from the values that the user names. `_prepared` finds them, and the family's one
equation is then evaluated in NumPy, or in PyTensor if any value is a tensor.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from senspy_bayes.design.build import check_family
from senspy_bayes.design.items.columns import ordered_over_items
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.families.base import Family
from senspy_bayes.families.given_values import (
    PossibleScales,
    is_tensor,
    length_of,
    shape_of,
    whole_numbers,
)
from senspy_bayes.families.parameters import Parameter, Values
from senspy_bayes.families.scaling.base import Ordering
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.arguments import as_numbers, refuse_where
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Argument, Message, joined

if TYPE_CHECKING:
    import pytensor.tensor as pt

# Medians from a summary need not add up, but values that differ by more contradict each other.
_AGREEMENT = 0.05


class _EquationInputs(NamedTuple):
    """The `family` at its size, `working` values (rows or 1, elements) and `stimulus` (rows, 1)."""

    family: Family
    working: dict[str, Array]
    stimulus: Array


def probabilities(family: Family, stimulus: ArrayLike | None = None, **values: Array) -> Array:
    """Return the probability of each answer, as (rows, answers).

    Numbers give an array. If any value is a PyTensor variable, so is the result.

    Parameters
    ----------
    family
        The task, such as ``YesNo()``. It needs no columns.
    stimulus
        Each row's stimulus: 0 for noise and 1 for signal, or a level. Some tasks have none.
        For a scale, it is (rows, items shown): their places, from 0, in `d_prime`, which has one
        value for each item. Without it, `d_prime` holds the values of the items shown.
    **values
        Each parameter on its natural scale, by its name in a summary: one value, or one for each
        row. A vector, such as `thresholds`, lies along the last axis, and sets the number of
        answers. A curve has no lapses unless it is given a `lapse`.

    Examples
    --------
    >>> from senspy_bayes import YesNo
    >>> probabilities(YesNo(), stimulus=[0, 1], d_prime=2, criterion=0).round(3)
    array([[0.841, 0.159],
           [0.159, 0.841]])
    """
    ops = _ops_for([stimulus, *values.values()])
    family, working, shown = _prepared(ops, family, stimulus, values)
    with np.errstate(all="ignore"):
        log_probs = family.log_probs(ops, Values(ops, family.parameters(), working), shown)
        # Adding zeros gives every row a result, even if the equation ignores the stimulus.
        probs = ops.exp(log_probs) + 0 * (shown > 0)
    if ops is numpy_ops and np.isnan(probs).any():
        raise DataError(f"The {family.name} model is undefined at these values.")
    return probs


def likelihood(
    name: str,
    family: Family,
    stimulus: ArrayLike | None = None,
    observed: ArrayLike | None = None,
    *,
    trials: ArrayLike | None = None,
    dims: str | tuple[str, ...] | None = None,
    **values: Array,
) -> pt.TensorVariable:
    """Add a family's answers to the PyMC model that is being built, and return that variable.

    Its log-density has no multinomial constant. PyMC can predict it from the prior and a trace.

    Parameters
    ----------
    name
        The variable's name.
    family, stimulus, **values
        As for `probabilities`.
    observed
        Counts as (rows, answers), or one answer a row, counted from 0.
    trials
        With nothing observed, each row's number of trials; by default it gives one answer.
    dims
        The variable's dims, as in PyMC.

    Examples
    --------
    >>> import pymc as pm
    >>> from senspy_bayes import YesNo
    >>> with pm.Model() as model:
    ...     d, c = pm.Normal("d", 0, 2), pm.Normal("c", 0, 1)
    ...     counts = [[40, 10], [10, 40]]
    ...     _ = likelihood("answers", YesNo(), [0, 1], counts, d_prime=d, criterion=c)
    >>> model.observed_RVs
    [answers]
    """
    from senspy_bayes.pymc_bridge import distributions, tensor_ops

    if observed is not None and trials is not None:
        raise DataError(
            Message("{@observed} already says how many trials there are. Leave out {@trials}.")
        )
    if observed is not None:
        answers = whole_numbers("observed", observed)
        inputs = _prepared_for_answers(tensor_ops, family, stimulus, values, answers)
        # A tensor is passed on as it is, so that `pm.set_data` can still change it.
        data: Array = observed if is_tensor(observed) else answers
        observed, trials = data, data.sum(axis=-1) if answers.ndim == 2 else None
    elif trials is not None:
        rows = _row_count(whole_numbers("trials", trials))
        inputs = _prepared(tensor_ops, family, stimulus, values, rows)
        # Adding zeros repeats a single number of trials for every row.
        trials = tensor_ops.as_double(trials) + np.zeros(1) * (inputs.stimulus[:, 0] > 0)
    else:
        inputs = _prepared(tensor_ops, family, stimulus, values)
    named = (dims,) if isinstance(dims, str) else dims
    return distributions.answers_variable(
        name,
        inputs.family,
        inputs.family.parameters(),
        inputs.working,
        inputs.stimulus,
        trials,
        observed,
        named,
    )


def _ops_for(values: list[object]) -> Ops:
    if not any(map(is_tensor, values)):
        return numpy_ops
    from senspy_bayes.pymc_bridge import tensor_ops

    return tensor_ops


def _row_count(numbers: np.ndarray) -> int | None:
    return len(numbers) if numbers.ndim else None


def _prepared_for_answers(
    ops: Ops, family: Family, stimulus: Array, values: Mapping[str, Array], answers: np.ndarray
) -> _EquationInputs:
    """Return the equation's inputs, and refuse observed answers that do not suit them."""
    check_family(family)
    if answers.ndim == 2:
        # Counts show how many answers there are, unless a vector of values says otherwise.
        family = replace(family, categories=answers.shape[1])
    inputs = _prepared(ops, family, stimulus, values, _row_count(answers))
    k = inputs.family.categories
    if answers.shape[1:] != (k,) and not (answers.ndim == 1 and (answers < k).all()):
        raise DataError(
            f"At these values the task has {k} answers, so `observed` must be counts of the shape "
            f"(rows, {k}), or one answer a row, from 0 to {k - 1}. Its shape is {answers.shape}, "
            f"and its largest value {answers.max(initial=0)}."
        )
    return inputs


def _prepared(
    ops: Ops, family: Family, stimulus: Array, values: Mapping[str, Array], rows: int | None = None
) -> _EquationInputs:
    """Check what the user gave, and return it as the family's equation takes it."""
    check_family(family)
    given = {name: _numbers_or_tensor(name, value) for name, value in values.items()}
    if stimulus is not None:
        stimulus = _numbers_or_tensor("stimulus", stimulus)
    if (ordering := family._as_ordering()) is not None:
        return _prepared_orders(ops, ordering, stimulus, given, rows)
    given, stimulus = presentation_of(family).per_trial(given, stimulus)
    family = _sized(family._given_only(given), given)
    sizes = _sizes(family)
    _check_names(family, given, sizes)
    by_row = given if stimulus is None else {**given, "stimulus": stimulus}
    rows = _common_rows(by_row, sizes, rows)
    given = {name: _in_rows(ops, value, sizes[name] or 1) for name, value in given.items()}
    shown = _stimulus(ops, family, stimulus, rows)
    return _EquationInputs(family, _working(ops, family, given, sizes), shown)


def _prepared_orders(
    ops: Ops, family: Ordering, stimulus: Array, given: dict[str, Array], rows: int | None
) -> _EquationInputs:
    """Return the same for rows that are each one order of the items, with no ties."""
    _check_names(family, given, _sizes(family))
    name = family.parameters()[0].name
    by_place = ordered_over_items(family, name, given[name], stimulus)
    places = length_of(given[name]) if stimulus is None else shape_of(stimulus)[-1]
    rows = _common_rows({name: by_place}, {name: places}, rows)
    pattern = 2**places - 1
    shown = _in_rows(ops, np.full(rows, float(pattern)), 1)
    working = {name: _in_rows(ops, by_place, places)}
    return _EquationInputs(replace(family, patterns=(pattern,)), working, shown)


def _numbers_or_tensor(name: str, value: Array) -> Array:
    return value if is_tensor(value) else as_numbers(name, value)


def _common_rows(
    values: Mapping[str, Array], sizes: Mapping[str, int | None], observed_rows: int | None
) -> int:
    """Return the number of rows to which all the values broadcast."""
    lengths = {} if observed_rows is None else {"observed": observed_rows}
    for name, value in values.items():
        shape = shape_of(value)
        by_row = shape[:-1] if sizes.get(name) else shape  # A vector lies along the last axis.
        if len(by_row) > 1:
            raise DataError(
                Message(
                    "{name} must have one value, or one a row; its shape is {shape}.",
                    name=Argument(name),
                    shape=shape,
                )
            )
        lengths[name] = by_row[0] if by_row else 1
    rows = max(lengths.values())
    # One value can serve many rows, but one row of answers cannot.
    if len(set(lengths.values()) - {1}) > 1 or (observed_rows == 1 and rows > 1):
        each = (Message("{name} has {n}", name=Argument(name), n=n) for name, n in lengths.items())
        raise DataError(
            Message(
                "The numbers of rows must be the same, or 1: {found}.", found=joined(each, ", ")
            )
        )
    return rows


def _in_rows(ops: Ops, value: Array, size: int) -> Array:
    if ops is numpy_ops:
        return value.reshape(-1, size)
    from senspy_bayes.pymc_bridge import tensor_ops

    return tensor_ops.in_rows(value, size)


def _sizes(family: Family) -> dict[str, int | None]:
    """Return the names that can be given, each with its length if it is a vector."""
    own = {p.name: p.size for p in family.parameters() if p.prior or p.choices}
    # A derived vector that the summary reports may be given in place of the parameters behind it.
    return own | {q.name: q.size for q in family.derived() if q.size and q.summary}


def _sized(family: Family, given: Mapping[str, Array]) -> Family:
    """Return the family with the number of answers that the values imply, or refuse them."""
    family._require_no_column()
    scales = PossibleScales(family)
    sizes = _sizes(scales.longest)
    lengths = {name: length_of(value) for name, value in given.items() if sizes.get(name)}
    if sized := scales.suiting(lengths):
        return sized
    _check_names(family, given, sizes)  # A misspelt vector is the likeliest cause.
    if lengths:
        raise DataError(f"No number of answers suits vectors of these lengths: {lengths}.")
    vectors = listing(name for name, size in sizes.items() if size)
    raise DataError(f"The {family.name} family needs a vector: one of {vectors}.")


def _check_names(family: Family, given: Mapping[str, Array], known: Mapping[str, object]) -> None:
    for name in given:
        if name not in known:
            raise DataError(
                f"The {family.name} family has no parameter {name!r}.{did_you_mean(name, known)} "
                f"It takes {listing(known)}."
            )


def _stimulus(ops: Ops, family: Family, stimulus: Array, rows: int) -> Array:
    """Return the stimulus as (rows, 1), coded as the family's equation takes it."""
    if (stimulus is None) != (family.stimulus_kind == "none"):
        need = "needs" if stimulus is None else "takes no"
        raise DataError(
            Message("The {family} family {need} {@stimulus}.", family=family.name, need=need)
        )
    if is_tensor(stimulus):
        # A tensor's values cannot be checked here, and a family may code its stimulus in NumPy
        # alone.
        column = _in_rows(ops, stimulus, 1)
        try:
            return family.code_stimulus(
                column + np.zeros((rows, 1)) if shape_of(column)[0] == 1 else column
            )
        except TypeError:
            raise DataError(
                Message("For this {family} model, give {@stimulus} as numbers.", family=family.name)
            ) from None
    numbers = np.zeros(1) if stimulus is None else stimulus
    refuse_where(~np.isfinite(numbers), "stimulus", numbers, "finite")
    if family.stimulus_kind == "binary":
        rule = "0 for {} or 1 for {} trials".format(*family.stimulus_names)
        refuse_where(~np.isin(numbers, (0, 1)), "stimulus", numbers, rule)
    return _in_rows(ops, family.code_stimulus(np.broadcast_to(numbers, rows)[:, None]), 1)


def _working(
    ops: Ops, family: Family, given: dict[str, Array], sizes: Mapping[str, int | None]
) -> dict[str, Array]:
    """Return every parameter on the scale of its link."""
    parameters = family.parameters()
    direct = {
        p.name: given[p.name] for p in parameters if p.name in given and sizes[p.name] == p.size
    }
    # The other values are derived vectors, such as thresholds, from which parameters follow.
    vectors = [name for name in given if name not in direct]
    implied = _implied(ops, family, given, direct, vectors)
    natural, working = {**direct, **implied}, {}
    for p in parameters:
        if p.name not in natural:
            working[p.name] = _in_rows(ops, _default_working(p, sizes), 1)
            continue
        if ops is numpy_ops:  # A tensor has no values to check yet.
            _check_range(p, natural[p.name], vectors if p.name in implied else [])
        with np.errstate(all="ignore"):
            working[p.name] = p.link.forward(ops, natural[p.name])
    return working


def _implied(
    ops: Ops, family: Family, given: dict[str, Array], direct: dict[str, Array], vectors: list[str]
) -> Mapping[str, Array]:
    """Return the parameters that follow from `vectors`, if those given `direct` agree with them."""
    with np.errstate(all="ignore"):
        implied = family.from_reported(given) if vectors else {}
    for name in set(implied) & set(direct):
        if ops is not numpy_ops or np.abs(implied[name] - direct[name]).max() > _AGREEMENT:
            raise DataError(
                Message(
                    "{name} follows from {vectors}. Give one or the other.",
                    name=Argument(name),
                    vectors=listing(vectors),
                )
            )
    return implied


def _default_working(parameter: Parameter, sizes: Mapping[str, int | None]) -> np.ndarray:
    """Return the working value of a parameter that was not given, if it may be left out."""
    if parameter.prior or parameter.column is not None:
        raise DataError(
            Message(
                "{name} needs a value. This family takes {known}.",
                name=Argument(parameter.name),
                known=listing(sizes),
            )
        )
    # A choice takes its first value. A multiplier is 1, which is 0 on its log scale.
    return np.array(parameter.choices[:1] or [0.0])


def _check_range(parameter: Parameter, values: np.ndarray, source: list[str]) -> None:
    """Refuse values outside a parameter's range, and blame the `source` vectors if it has any."""
    low, high = parameter.link.bounds
    allowed = (values >= low) & (values <= high)
    rule = f"from {low:g} to {high:g}"
    if parameter.choices and parameter.column is None:
        allowed, rule = np.isin(values, parameter.choices), f"one of {listing(parameter.choices)}"
    # The user did not give this parameter, so naming it would not help.
    if source and not allowed.all():
        raise DataError(
            f"{listing(source)} must be in increasing order, and the other parameters given too."
        )
    refuse_where(~allowed.ravel(), parameter.name, values.ravel(), rule)
