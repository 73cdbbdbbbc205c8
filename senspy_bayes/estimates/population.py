"""A quantity's mean over the population that subjects come from, and whether it has one."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import distinct_rows
from senspy_bayes.design.design import Design, GroupValues, ParameterValues, acts_on
from senspy_bayes.design.group_covariance import scaled_effects
from senspy_bayes.design.group_distribution import joint_nodes
from senspy_bayes.design.laws.values import laws_behind
from senspy_bayes.design.likelihood import evenly_spaced
from senspy_bayes.estimates.columns import encoders_of
from senspy_bayes.families.parameters import Parameter, Quantity, Values
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand, bounded, of_quantities
from senspy_bayes.numerics import numpy_ops

_LOGITS = np.linspace(-12, 12, 2400)  # Rates to within 1e-5 of 0 and 1, which rounding can tell.
_FAR = 30.0  # So far out on a link's scale that only a quantity's fastest growth shows.
_NEGLIGIBLE_WEIGHT = 1e-4  # Of nodes so far out that a quantity overflows there.
_TRIMMED, _TAIL_SHARE = 0.002, 0.25  # So few groups should not move a mean by so much.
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
    needed = (design.parameter(name) for name in quantity.needs)
    acts = np.all([acts_on(p, design.family, cells.stimulus, len(cells)) for p in needed], axis=0)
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
    wanted = {
        g: [
            k
            for k, e in enumerate(design.groupings[g].effects)
            if e.parameter.name in quantity.needs
        ]
        for g in integrated
    }
    nodes, weights = joint_nodes(
        [(design.groupings[g].distribution, len(ks)) for g, ks in wanted.items()]
    )
    if trimmed:
        outwards = np.argsort(np.linalg.norm(nodes, axis=1))
        kept = outwards[np.cumsum(weights[outwards]) - weights[outwards] < 1 - _TRIMMED]
        nodes, weights = nodes[kept], weights[kept] / weights[kept].sum()
    rows, count = len(full), len(nodes)
    each = np.arange(rows).repeat(count)
    layout = design.layout(full, named, needs=quantity.needs)[each]
    groups = dict(layout.groups)
    for g, effects in wanted.items():  # Each node stands for one group.
        scales = np.zeros((rows, len(design.groupings[g].effects)))
        for k in effects:
            scales[:, k] = design.groupings[g].effects[k].weights(full)
        groups[g] = np.tile(np.arange(count), rows), scales[each]
    at_nodes = of_quantities(design, [quantity], replace(layout, groups=groups), rows * count)

    def function(points: ParameterValues) -> np.ndarray:
        parts, used = list(points.groups), 0
        for g, effects in wanted.items():
            own = parts[g]
            marginal = own.cholesky[:, effects] @ own.cholesky[:, effects].transpose(0, 2, 1)
            factor = np.linalg.cholesky(marginal + 1e-12 * np.eye(len(effects)))
            at_node = np.zeros((len(points), count, own.sd.shape[1]))
            standard = nodes[:, used : used + len(effects)]
            at_node[..., effects] = scaled_effects(own.sd[:, effects], factor, standard)
            parts[g], used = GroupValues(own.sd, own.cholesky, at_node), used + len(effects)
        values = at_nodes.function(replace(points, groups=tuple(parts)))
        values = values.reshape(len(points), rows, count, -1)
        if (lost := ~np.isfinite(values)).any():
            negligible = (weights @ lost < _NEGLIGIBLE_WEIGHT)[:, :, None]
            values = np.where(lost & negligible, 0, values)
        return (weights @ values).reshape(len(points), -1)

    size = quantity.size or 1

    def definition(m: int) -> Hashable:
        row, element = divmod(m, size)
        at_first_node = at_nodes.identity(row * count * size + element)
        return "population mean", tuple(integrated), trimmed, at_first_node

    bounds = bounded(quantity.bounds, rows * size)
    return Estimand(function, bounds, at_nodes.work, definition=definition)
