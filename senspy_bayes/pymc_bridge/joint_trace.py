"""Reading the trace of a joint model as each task's draws, and writing their fits as one trace."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from senspy_bayes.design.linked.tasks import LinkedTasks
from senspy_bayes.design.variables import ANSWERS, SAMPLE, Named
from senspy_bayes.engines.sample.draws import Draws
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.pymc_bridge.idata import to_idata, variables_of
from senspy_bayes.pymc_bridge.trace import TraceReader, read_trace

PARTIALS = Named("partial cor(across tasks)", ("pair of effects",))
_BY_TASK = ("posterior", "posterior_predictive", "observed_data", "constant_data")


@dataclass(frozen=True)
class JointDraws:
    """Each task's draws, and draw for draw with them the `partials` (draws, pairs) across tasks.

    `extras` are the posterior's variables that are in no task's own `idata`.
    """

    linked: LinkedTasks
    tasks: Mapping[str, Draws]
    partials: np.ndarray
    extras: xr.Dataset

    @property
    def first(self) -> Draws:
        """One task's draws, for what all share: the chains, and the sampler's statistics."""
        return next(iter(self.tasks.values()))

    @cached_property
    def _spreads(self) -> tuple[np.ndarray, np.ndarray]:
        return self.linked.spreads({name: own.points for name, own in self.tasks.items()})

    @cached_property
    def cholesky(self) -> np.ndarray:
        """The Cholesky factor (draws, K, K) of the covariance of all a person's effects."""
        sd, within = self._spreads
        return sd[..., None] * (within @ self.linked.cross.factor(self.partials))

    @cached_property
    def correlations(self) -> np.ndarray:
        """The correlation of each pair of effects in different tasks, as (draws, pairs)."""
        return self.linked.cross.of_pairs(self.linked.reported @ self._spreads[1], self.partials)

    def with_info(self, **info: object) -> "JointDraws":
        tasks = {name: replace(own, info={**own.info, **info}) for name, own in self.tasks.items()}
        return replace(self, tasks=tasks)


def read_joint_trace(linked: LinkedTasks, trace: xr.DataTree, *, known: bool) -> JointDraws:
    """Return the draws. A `known` trace is one that we sampled, so that nothing was added."""
    tasks, own = {}, {PARTIALS.name, *correlation_names(linked)}
    for name, task in linked.tasks.items():
        draws = read_trace(task.design, trace, name, known=True).draws
        reader = TraceReader(variables := variables_of(task.design), trace, f"{name}::")
        extension = "joint" if known else "joint_trace"
        if f"{name}::{ANSWERS}" not in reader.observed:
            extension = "likelihood"
        tasks[name] = replace(draws, info={**draws.info, "extension": extension})
        own |= {f"{name}::{named.name}" for named in (*variables.free, *variables.reported)}
    # The last task's variables serve to read the partials, once they know the pairs' labels.
    variables.coords[PARTIALS.dims[0]] = linked.pair_names
    reader = TraceReader(variables, trace, "")
    if reader.find(PARTIALS.name) is None:
        reader.refuse(f"it lacks {PARTIALS.name!r}, so its tasks were not linked by this model")
    partials = reader.values(PARTIALS)
    if not (np.abs(partials) <= 1).all():
        reader.refuse(f"some of its {PARTIALS.name!r} are missing, or not between −1 and 1")
    return JointDraws(linked, tasks, partials, reader.others(own))


def correlation_names(linked: LinkedTasks) -> list[str]:
    return [f"cor({pair})" for pair in linked.pair_names]


def joint_idata(draws: JointDraws, fits: Mapping[str, FitState]) -> xr.DataTree:
    """Return the groups of all the tasks, with each one's name before its variables and dims."""
    shape, names = (draws.first.chains, -1), correlation_names(draws.linked)
    columns = zip(names, draws.correlations.T, strict=True)
    across = xr.Dataset({name: (SAMPLE, values.reshape(shape)) for name, values in columns})
    partials = draws.partials.reshape(*shape, len(names))
    across[PARTIALS.name] = (*SAMPLE, *PARTIALS.dims), partials
    across.coords[PARTIALS.dims[0]] = draws.linked.pair_names
    parts: dict[str, list[xr.Dataset]] = {"posterior": [across]}
    for name, fit in fits.items():
        for group, node in to_idata(fit).children.items():
            data = node.to_dataset()
            if group in _BY_TASK:
                own = {*data.variables, *data.dims} - set(SAMPLE)
                renamed = data.rename({each: f"{name}::{each}" for each in own})
                parts.setdefault(group, []).append(renamed)
            else:
                parts[group] = [data]
    # An extension's variable may have a task's dim, with the labels in the trace's own order.
    parts["posterior"].append(draws.extras)
    groups = {
        group: xr.merge(each, compat="override", join="outer", combine_attrs="drop")
        for group, each in parts.items()
    }
    info = draws.first.info
    groups["posterior"].attrs = {"inference_library": info["library"], "tuning_steps": info["tune"]}
    return xr.DataTree.from_dict(groups)
