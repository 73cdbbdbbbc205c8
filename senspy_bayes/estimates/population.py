"""A quantity's mean over the population that subjects come from, and whether it has one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.group_covariance import scaled_effects
from senspy_bayes.design.group_distribution import joint_nodes
from senspy_bayes.families.parameters import Quantity, Values
from senspy_bayes.inference.estimands import Estimand, bounded, of_quantities
from senspy_bayes.numerics import numpy_ops

_EXTREME_LOGIT = 12.0  # A rate within 1e-5 of 0 or 1, which rounding still tells from them.
_FAR = 100.0  # So far out on a link's scale that only a quantity's fastest growth shows.
_HIGHEST_POWER = 4  # Faster growth than this is exponential.


def logarithm(quantity: Quantity) -> Quantity:
    """Return the logarithm of a quantity, whose mean gives the geometric mean."""

    def compute(values: Values) -> np.ndarray:
        # A geometric mean falls to 0 as one of its terms does, and stays there beyond.
        return np.log(np.maximum(quantity.compute(values), 0))

    return replace(quantity, compute=compute, bounds=(-np.inf, np.inf))


def why_no_mean(design: Design, quantity: Quantity, g: int, geometric: bool) -> str | None:
    """Return why a quantity has no mean in a grouping's population, or `None` if it has one."""
    if geometric and quantity.bounds[0] < 0:
        return f"{quantity.name} is below 0 in a part of it"
    if np.isfinite(quantity.bounds).all():
        return None
    grouping, quantity = design.groupings[g], logarithm(quantity) if geometric else quantity
    varied = {e.parameter.name: e.parameter for e in grouping.effects}
    names = [name for name in quantity.needs if name in varied]
    rates = [name for name in names if varied[name].link.kind == "logit"]
    if rates and not np.isfinite(_far_out(design, quantity, rates, _EXTREME_LOGIT)).all():
        return f"a part of it never reaches that performance, as {' or '.join(rates)} varies"
    if np.isinf(nu := getattr(grouping.distribution, "nu", np.inf)):
        return None
    # A Student-t has moments below the order nu, so the quantity must grow more slowly than that.
    near, far = (np.abs(_far_out(design, quantity, names, k * _FAR)).max() for k in (1, 2))
    with np.errstate(all="ignore"):
        power = np.round(np.log2(far / near), 1)
    if power < min(nu, _HIGHEST_POWER):
        return None
    return "its Student-t effects have too heavy a tail on this scale"


def _far_out(design: Design, quantity: Quantity, names: list[str], distance: float) -> np.ndarray:
    """Return a quantity where some parameters are far from usual values, in every direction."""
    steps = distance * np.array(list(product((-1, 0, 1), repeat=len(names))))
    working = {}
    for p in design.parameters:
        usual = p.choices[0] if p.choices else -_EXTREME_LOGIT if p.link.kind == "logit" else 0.1
        value = np.full(len(steps), usual)
        if p.name in names:
            step = steps[:, names.index(p.name)]
            value = np.where(step == 0, usual, step)
        working[p.name] = np.tile(value[:, None, None], (1, 1, p.size or 1))
    with np.errstate(all="ignore"):
        return np.asarray(quantity.compute(Values(numpy_ops, design.parameters, working)))


def population_mean(
    design: Design,
    quantity: Quantity,
    full: pd.DataFrame,
    named: Sequence[int],
    drawn: Sequence[int],
) -> Estimand:
    """Return the quantity's mean over the `drawn` groupings' populations, by quadrature.

    The rows of `full` name their own groups in the `named` groupings.
    """
    wanted = {
        g: [
            k
            for k, e in enumerate(design.groupings[g].effects)
            if e.parameter.name in quantity.needs
        ]
        for g in drawn
    }
    nodes, weights = joint_nodes(
        [(design.groupings[g].distribution, len(ks)) for g, ks in wanted.items()]
    )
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
            values = np.zeros((len(points), count, own.sd.shape[1]))
            standard = nodes[:, used : used + len(effects)]
            values[..., effects] = scaled_effects(own.sd[:, effects], factor, standard)
            parts[g], used = GroupValues(own.sd, own.cholesky, values), used + len(effects)
        values = at_nodes.function(replace(points, groups=tuple(parts)))
        return (weights @ values.reshape(len(points), rows, count, -1)).reshape(len(points), -1)

    return Estimand(function, bounded(quantity.bounds, rows * (quantity.size or 1)), at_nodes.work)
