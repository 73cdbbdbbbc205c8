"""A fit as an xarray DataTree, in ArviZ's layout and with readable names."""

from typing import Any

import numpy as np
import xarray as xr

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import draw_counts, log_priors, work_of
from senspy_bayes.design.names import distinct_names, variable_name
from senspy_bayes.estimates.summary import summary_variables
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops

_MOST_CELL_VALUES = 4_000_000  # Past this, the groups with a value for each cell are left out.
_SAMPLE = ("chain", "draw")


def to_idata(fit: FitState) -> xr.DataTree:
    """Return the groups that apply. Under ML and MAP the "posterior" is the estimate alone."""
    design, inference = fit.design, fit.inference
    coords = {"cell": np.arange(len(design.cells)), "answer": distinct_names(design.cells.answers)}
    counts = design.cells.counts.astype(np.int64)
    groups = {"observed_data": xr.Dataset({"answers": (tuple(coords), counts)}, coords)}
    if (draws := inference.draws) is None:
        found = [inference.at_best(v.estimand) for v in summary_variables(design)]
        return xr.DataTree.from_dict({"posterior": _dataset(design, found, (), 1), **groups})
    posterior = draws_dataset(design, draws.points, draws.chains)
    sample = {name: posterior[name] for name in _SAMPLE}
    if draws.stats:
        stats = {name: (_SAMPLE, values) for name, values in draws.stats.items()}
        groups["sample_stats"] = xr.Dataset(stats, sample)
    priors = log_priors(design, draws.points)
    terms = ((_SAMPLE, term.reshape(draws.chains, -1)) for term in priors.values())
    prior_names = distinct_names(map(variable_name, priors))
    groups["log_prior"] = xr.Dataset(dict(zip(prior_names, terms, strict=True)), sample)
    if len(draws.points) * work_of(design, counts) <= _MOST_CELL_VALUES:
        values = design.values(design.cell_layout, draws.points)
        rng, shape = (
            np.random.default_rng(fit.settings.seed),
            (draws.chains, -1, *counts.shape),
        )
        with np.errstate(all="ignore"):
            by_cell = design.family.log_likelihood(numpy_ops, values, design.stimulus, counts)
        drawn = draw_counts(design.family, values, design.stimulus, design.cells.trials, rng)
        groups["log_likelihood"] = xr.Dataset(
            {"answers": ((*_SAMPLE, "cell"), by_cell.reshape(shape[:3]))},
            {**sample, "cell": coords["cell"]},
        )
        groups["posterior_predictive"] = xr.Dataset(
            {"answers": ((*_SAMPLE, *coords), drawn.reshape(shape).astype(np.int64))},
            {**sample, **coords},
        )
    return xr.DataTree.from_dict({"posterior": posterior, **groups})


def draws_dataset(design: Design, points: ParameterValues, chains: int = 1) -> xr.Dataset:
    """Return the summary's variables and each group's effects at some draws."""
    values = [variable.estimand(points) for variable in summary_variables(design)]
    return _dataset(design, values, tuple(group.effects for group in points.groups), chains)


def _dataset(
    design: Design, values: list[np.ndarray], effects: tuple[np.ndarray, ...], chains: int
) -> xr.Dataset:
    variables = summary_variables(design)
    names = distinct_names(variable_name(variable.name) for variable in variables)
    coords: dict[str, Any] = {
        "chain": np.arange(chains),
        "draw": np.arange(len(values[0]) // chains),
    }
    data = {}

    def dimension(name: str, labels: list[Any]) -> str:
        """Return a name for these labels that nothing else has."""
        name = variable_name(name)
        while name in names or name in _SAMPLE or coords.setdefault(name, labels) != labels:
            name += "_"
        return name

    def add(name: str, array: np.ndarray, dims: list[str]) -> None:
        data[name] = ((*_SAMPLE, *dims), array.reshape(chains, -1, *(len(coords[d]) for d in dims)))

    for name, variable, array in zip(names, variables, values, strict=True):
        dims = []
        if variable.columns:
            dims.append(
                dimension(", ".join(map(str, variable.columns)), distinct_names(variable.levels))
            )
        if variable.size:
            dims.append(dimension(f"{name}_element", list(range(1, variable.size + 1))))
        add(name, array, dims)
    for grouping, array in zip(design.groupings, effects, strict=False):
        dim = dimension(grouping.name, distinct_names(grouping.labels))
        for k, effect in enumerate(grouping.effects):
            add(variable_name(f"effect({effect.name} | {grouping.name})"), array[..., k], [dim])
    return xr.Dataset(data, coords)
