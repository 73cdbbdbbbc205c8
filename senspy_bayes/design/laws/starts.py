"""Values of a law's parameters from which a search can start, and whether there are any.

They are draws from the priors at which every equation stays within its parameter's range. The same
draws show how much of the priors lies outside it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from senspy_bayes.design.laws.named import Spread, usual_prior
from senspy_bayes.design.likelihood import evenly_spaced
from senspy_bayes.design.priors import ChosenPriors
from senspy_bayes.design.words import and_list, column_words
from senspy_bayes.families.parameters import Law, Parameter, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import central_difference, finite_or_zero
from senspy_bayes.support.errors import DataError

_DRAWS, _STARTS, _MOST_ROWS = 400, 48, 200
# A prior may reach a little beyond the range, which then cuts it. With more than this share outside
# it no longer says what the user believes, and a fit is likely to press against the range's end.
_MOST_OUTSIDE = 1 / 3
_NO_SLOPE = 1e-6  # As a share of the steepest. It lies well above the error of a difference.


def with_starts(
    parameters: Sequence[Parameter], inputs: Mapping[str, np.ndarray], chosen: ChosenPriors
) -> tuple[Parameter, ...]:
    """Return the parameters with their `starts`, or refuse a law that leaves its range.

    `inputs` are the working values of the laws' known parameters in the cells.
    """
    laws = [p.law for p in parameters if p.law]
    drawn = [p for p in parameters if not p.choices and any(p.name in law.inputs for law in laws)]
    working, distance = _candidates(drawn, chosen)
    rows = _distinct_inputs(inputs)
    known = {name: column[rows] for name, column in inputs.items()}
    values = Values(numpy_ops, parameters, working | known)
    usable, outside = np.ones(len(distance), dtype=bool), {}
    for law in laws:
        value = np.broadcast_to(law.value(values), (len(distance), len(rows), 1))[..., 0]
        possible = _is_possible(law.governs, value)
        outside[law] = 1 - possible[:_DRAWS].all(axis=1).mean()
        if outside[law] > _MOST_OUTSIDE:
            raise _out_of_range(law, parameters, values, possible[:_DRAWS], outside[law])
        usable &= possible.all(axis=1)
        usual = Spread.of(usual_prior(law.governs))
        distance += (np.arcsinh((np.nan_to_num(value) - usual.middle) / usual.sd) ** 2).mean(axis=1)
    # The design's identification is judged at the first. So it is the most ordinary of those at
    # which the most parameters act: a broken stick's bend does nothing outside the tested range.
    order = np.random.default_rng(0).permutation(np.flatnonzero(usable))
    acting = _directions_that_act(parameters, working, known)
    kept = np.r_[order[np.lexsort((distance[order], -acting[order]))[0]], order[: _STARTS - 1]]

    def completed(p: Parameter) -> Parameter:
        if p.law:
            return replace(p, law=replace(p.law, prior_outside=float(outside[p.law])))
        if p.part_of and not p.choices:
            return replace(p, starts=tuple(working[p.name][kept].ravel().tolist()))
        return p

    return tuple(map(completed, parameters))


def _candidates(
    parameters: Sequence[Parameter], chosen: ChosenPriors
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return working values (candidates, 1, 1), and how far each is from the priors' middle.

    First come draws from the priors, and then as many from near their middle. Of those, some are
    taken towards 0 by up to a thousandfold, since a vague prior has next to no ordinary values.
    """
    rng = np.random.default_rng(0)
    working, distance = {}, np.zeros(2 * _DRAWS)
    for p in parameters:
        prior = (chosen.get(p.name) or usual_prior(p)).within(*p.link.bounds, p.name)
        z = rng.standard_normal(2 * _DRAWS) * np.repeat([1, 0.4], _DRAWS)
        decades = rng.uniform(-3, 3, 2 * _DRAWS).clip(min=0) * np.repeat([0, 1], _DRAWS)
        natural = prior.quantile(ndtr(z))
        if prior.bounds[0] <= 0 <= prior.bounds[1]:
            natural = natural / 10**decades
        working[p.name] = p.link.forward(numpy_ops, natural)[:, None, None]
        distance += z**2 + decades**2 / 2
    return working, distance


def _directions_that_act(
    parameters: Sequence[Parameter],
    working: Mapping[str, np.ndarray],
    known: Mapping[str, np.ndarray],
) -> np.ndarray:
    """Return, for each candidate, the rank of the slopes of the laws' values in the parameters."""
    shape = 2 * _DRAWS, len(next(iter(known.values()))), 1

    def of_laws(name: str, step: float) -> np.ndarray:
        values = Values(numpy_ops, parameters, {**working, **known, name: working[name] + step})
        return np.hstack([np.broadcast_to(p.law.value(values), shape) for p in parameters if p.law])

    if not working:
        return np.zeros(2 * _DRAWS, dtype=int)
    slopes = finite_or_zero(np.dstack([central_difference(partial(of_laws, n)) for n in working]))
    return np.asarray(np.linalg.matrix_rank(slopes, rtol=_NO_SLOPE))


def _distinct_inputs(inputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the cells with distinct inputs: all, or a spread of them and the extremes."""
    table = np.hstack(list(inputs.values()))
    distinct = np.unique(table, axis=0, return_index=True)[1]
    extremes = table.argmin(axis=0), table.argmax(axis=0), np.abs(table).argmin(axis=0)
    return np.unique(np.r_[distinct[evenly_spaced(len(distinct), _MOST_ROWS)], *extremes])


def _is_possible(governed: Parameter, value: np.ndarray) -> np.ndarray:
    """Mark the values in a range. A d′ may be 0, but what acts through its logarithm may not."""
    if governed.link.kind == "softplus":
        return np.isfinite(value)
    with np.errstate(all="ignore"):
        inside = np.isfinite(governed.link.forward(numpy_ops, value))
    return np.isfinite(value) if governed.link.kind == "logit" else inside


def _out_of_range(
    law: Law, parameters: Sequence[Parameter], values: Values, possible: np.ndarray, share: float
) -> DataError:
    """Return an error that shows the equation in the cell where it most often fails."""
    row = int(possible.mean(axis=0).argmin())
    failed = np.flatnonzero(~possible[:, row])
    value = np.broadcast_to(law.unchecked(values), (2 * _DRAWS, possible.shape[1], 1))[:, row, 0]
    draw = failed[np.argsort(value[failed])[len(failed) // 2]]
    columns = [p for p in parameters if p.name in law.inputs and p.column is not None]
    place = [f"{column_words(p.column)} is {values[p.name][row, 0]:g}" for p in columns]
    where = f" where {and_list(place)}" if place else ""
    name, (low, high) = law.governs.spoken, law.governs.link.bounds
    opening = f"The equation for {law.governs.name}, {law.text!r},"
    if not np.isfinite(value[draw]):
        return DataError(
            f"{opening} has no finite value{where}. It divides by 0 there, or takes the logarithm "
            "or a power of a number that is not positive."
        )
    inside = "lie between 0 and 1" if np.isfinite(high) else f"be above {low:g}"
    if law.governs.link.kind == "softplus":
        inside = "not be negative"
    how_often = "whatever its parameters are" if share == 1 else f"for {share:.0%} of its priors"
    return DataError(
        f"{opening} leaves the range of {name} {how_often}. It gives values such as "
        f"{value[draw]:.3g}{where}, but {name} must {inside}. Give its parameters priors that rule "
        f"this out, or put {'logistic' if np.isfinite(high) else 'exp'}() around the equation."
    )
