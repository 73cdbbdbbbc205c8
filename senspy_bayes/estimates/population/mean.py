"""A quantity's mean over the population that subjects come from, and whether it has one."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import distinct_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.laws.values import laws_behind
from senspy_bayes.design.likelihood import evenly_spaced
from senspy_bayes.estimates.columns import acting_cells, encoders_of
from senspy_bayes.estimates.population.unnamed import Unnamed
from senspy_bayes.families.parameters import Parameter, Quantity, Values
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand, of_quantities
from senspy_bayes.numerics import numpy_ops

_LOGITS = np.linspace(-12, 12, 2400)  # Rates to within 1e-5 of 0 and 1, which rounding can tell.
_FAR = 30.0  # So far out on a link's scale that only a quantity's fastest growth shows.
_TAIL_SHARE = 0.25  # The few groups that a trimmed mean leaves out should not move it by so much.
_ROWS, _DRAWS = 10, 400  # Enough to see whether they do.
_HIGHEST_POWER = 4  # Faster growth than this is exponential.


@dataclass(frozen=True)
class _LogarithmOf:
    """Unlike closures, two of these are equal, so a geometric mean finds its earlier profiles."""

    compute: Callable[[Values], np.ndarray]

    def __call__(self, values: Values) -> np.ndarray:
        # A geometric mean falls to 0 as one of its terms does, and stays there beyond.
        return np.log(np.maximum(self.compute(values), 0))


def logarithm(quantity: Quantity) -> Quantity:
    """Return the logarithm of a quantity, whose mean gives the geometric mean."""
    return replace(quantity, compute=_LogarithmOf(quantity.compute), bounds=(-np.inf, np.inf))


def why_no_mean(
    design: Design, quantity: Quantity, g: int, geometric: bool, fitted: Inference | None
) -> str | None:
    """Return why a quantity has no mean in a grouping's population, or `None` if it has one."""
    if geometric and quantity.bounds[0] < 0:
        return f"{quantity.spoken} is below 0 in a part of it"
    arguments = design, quantity, g, geometric, fitted
    return _why_no_mean_of_a_law(*arguments) or _why_no_finite_mean(*arguments)


def _why_no_finite_mean(
    design: Design, quantity: Quantity, g: int, geometric: bool, fitted: Inference | None
) -> str | None:
    if np.isfinite(quantity.bounds).all():
        return None
    grouping = design.groupings[g]
    term = logarithm(quantity) if geometric else quantity
    varied = _varied_parameters(design, term, g)
    for rate in (p for p in varied if p.link.kind == "logit"):
        if not np.isfinite(_probed(design, term, {rate.name: _LOGITS})).all():
            return f"a part of it never reaches that performance, as {rate.spoken} varies"
    if np.isfinite(nu := grouping.distribution.nu):
        if not _has_student_mean(design, term, [p.name for p in varied], nu):
            return "its Student-t effects have too heavy a tail on this scale"
    elif fitted and not geometric and _rests_on_the_tail(design, term, g, fitted):
        return f"{term.spoken} grows without limit in its most extreme members"
    return None


def _varied_parameters(design: Design, quantity: Quantity, g: int) -> list[Parameter]:
    """Return the parameters that a quantity needs and that vary over a grouping."""
    varied = {effect.parameter.name: effect.parameter for effect in design.groupings[g].effects}
    return [varied[name] for name in quantity.needs if name in varied]


def _why_no_mean_of_a_law(
    design: Design, quantity: Quantity, g: int, geometric: bool, fitted: Inference | None
) -> str | None:
    """A law may leave its range, or outgrow any exponential, as a log-normal exponent makes it."""
    laws = laws_behind(design, quantity.needs)
    for governed in (design.quantity(law.governs.name) for law in laws):
        if fitted and np.isnan(_means_in_the_design(design, governed, g, fitted)).any():
            return f"the law for {governed.spoken} leaves its range in a part of it"
    names = [p.name for p in _varied_parameters(design, quantity, g) if p.part_of]
    if geometric or not (laws and names):
        return None
    steps = _FAR * np.hstack([np.eye(len(names)), -np.eye(len(names))])
    if np.isinf(_probed(design, quantity, dict(zip(names, steps, strict=True)))).any():
        return f"the law makes {quantity.spoken} grow without limit in its most extreme members"
    return None


def _has_student_mean(design: Design, quantity: Quantity, names: list[str], nu: float) -> bool:
    """Return whether a quantity has a mean when some parameters have Student-t effects."""
    # A Student-t has moments below the order nu, so the quantity must grow more slowly than that.
    near, far = (_largest_change(design, quantity, names, k * _FAR) for k in (1, 2))
    with np.errstate(all="ignore"):
        power = np.round(np.log2(np.divide(far, near)), 1) if far else 0
    return bool(power < min(nu, _HIGHEST_POWER))


def _rests_on_the_tail(design: Design, quantity: Quantity, g: int, fitted: Inference) -> bool:
    """Return whether the outermost groups decide a mean, in enough draws to move its interval.

    A threshold on a log axis can grow faster than exponentially in a scale that varies. Strictly it
    then has no mean, but with a small SD that is only for subjects too rare ever to meet.
    """
    names = [parameter.name for parameter in _varied_parameters(design, quantity, g)]
    has_bounds = np.isfinite(quantity.bounds).all()
    if has_bounds or np.isfinite(_largest_change(design, quantity, names, _FAR)):
        return False
    whole, inner = (
        _means_in_the_design(design, quantity, g, fitted, trimmed=each) for each in (False, True)
    )
    with np.errstate(all="ignore"):
        # A law may make both means 0.
        near = (np.abs(whole / inner - 1) < _TAIL_SHARE) | ((whole == 0) & (inner == 0))
    return bool((near.mean(axis=0) < 0.975).any())


def _means_in_the_design(
    design: Design, quantity: Quantity, g: int, fitted: Inference, *, trimmed: bool = False
) -> np.ndarray:
    """Return a population's means at some of a fit's points, in some of the design's conditions."""
    cells = design.cells
    assert cells.frame is not None
    inputs = [c for encoder in encoders_of(design, quantity.needs, [g]) for c in encoder.columns]
    acts = acting_cells(design, map(design.parameter, quantity.needs))
    rows = distinct_rows(cells.frame[list(dict.fromkeys(inputs))][acts].dropna())
    # The last row is among them, since a law is most extreme there.
    rows = rows.iloc[np.unique([*evenly_spaced(len(rows), _ROWS), len(rows) - 1])]
    points = fitted.sample(min(fitted.distinct_points, _DRAWS), np.random.default_rng(0))
    return population_mean(design, quantity, rows, [], [g], trimmed=trimmed)(points)


def _largest_change(design: Design, quantity: Quantity, names: list[str], distance: float) -> float:
    """Return how far a quantity can move when some parameters move by `distance`."""
    steps = distance * np.array(list(product((0, -1, 1), repeat=len(names)))).T
    values = _probed(design, quantity, dict(zip(names, steps, strict=True)))
    with np.errstate(all="ignore"):
        return float(np.abs(values - values[0]).max())


def _probed(design: Design, quantity: Quantity, given: dict[str, np.ndarray]) -> np.ndarray:
    """Return a quantity at some parameters' working values. A 0 stands for a harmless value."""
    working, count = {}, len(next(iter(given.values())))
    for p in design.parameters:
        usual = p.choices[0] if p.choices else _LOGITS[0] if p.link.kind == "logit" else 0.1
        if p.part_of and p.column is not None:  # A law is most extreme at its largest x.
            assert design.cells.frame is not None
            usual = p.link.forward(numpy_ops, design.cells.frame[p.column].max())
        value = given.get(p.name, np.zeros(count))
        working[p.name] = np.tile(np.where(value == 0, usual, value)[:, None, None], p.size or 1)
    with np.errstate(all="ignore"):
        return np.asarray(quantity.compute(Values(numpy_ops, design.parameters, working)))


def population_mean(
    design: Design,
    quantity: Quantity,
    full: pd.DataFrame,
    named: Sequence[int],
    integrated: Sequence[int],
    *,
    trimmed: bool = False,
) -> Estimand:
    """Return a quantity's mean over the `integrated` groupings' populations, by quadrature.

    The rows of `full` name their own groups in the `named` groupings. A `trimmed` mean leaves out
    the outermost groups.
    """
    population = Unnamed.of(design, full, integrated, needs=quantity.needs, trimmed=trimmed)
    layout = design.layout(full, named, needs=quantity.needs)
    at_rows = of_quantities(design, [quantity], layout, len(full))

    def function(points: ParameterValues) -> np.ndarray:
        working, moves = design.working(layout, points), population.moves(points)
        return population.mean(quantity.compute, working, moves).reshape(len(points), -1)

    def definition(m: int) -> Hashable:
        row = m // (quantity.size or 1)
        return "population mean", trimmed, population.identity(row), at_rows.identity(m)

    work = at_rows.work * population.node_count
    return Estimand(function, at_rows.bounds, work, definition=definition)
