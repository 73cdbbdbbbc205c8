"""Several designs as one PyMC model, in which people's effects are correlated across the tasks.

Each task is built as it would be alone, under its name, except for its people's effects. Those of
all tasks make one chain of conditionals, with the joint Cholesky factor and what each task's data
say of them. So the partial centring also allows for what the other tasks show of a person.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from senspy_bayes.design.linked.tasks import LinkedGroup, LinkedTasks
from senspy_bayes.design.variables import Named, variable_name
from senspy_bayes.engines.sample.partial_centring import Centring
from senspy_bayes.engines.sample.pilot import Pilot, run_pilot
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array
from senspy_bayes.pymc_bridge import distributions, tensor_ops
from senspy_bayes.pymc_bridge.conditionals import Conditional
from senspy_bayes.pymc_bridge.fused_chain import fused_chain, sds_and_factor
from senspy_bayes.pymc_bridge.idata import variables_of
from senspy_bayes.pymc_bridge.joint_trace import PARTIALS
from senspy_bayes.pymc_bridge.model import ModelBuilder


def build_joint_model(linked: LinkedTasks) -> pm.Model:
    pilots = {name: run_pilot(task.design) for name, task in linked.tasks.items()}
    with pm.Model(model=None) as model:
        builders, populations = {}, {}
        for name, task in linked.tasks.items():
            with pm.Model(name) as part:
                builder = ModelBuilder(variables_of(task.design), pilots[name].choices, part)
                builders[name], populations[name] = builder, builder.add_population(flat=False)
                for g, centring in enumerate(pilots[name].centrings):
                    if g not in task.groups:
                        builder.add_grouping(g, centring, populations[name])
        sds, within = _own_spreads(linked, builders)
        model.add_coord(PARTIALS.dims[0], linked.pair_names)
        factor = within @ linked.cross.factor(_partials(linked, linked.reported @ within))
        population = pt.concatenate(list(populations.values()))
        supply = partial(_effect, linked, builders)
        centrings = _centrings(linked, pilots)
        effects = fused_chain(
            linked.distribution, centrings, population, sds[:, None] * factor, supply
        )
        for group in linked.groups:
            _add_to_cells(builders[group.task], group, effects[group.effects])
        for builder in builders.values():
            with builder.model:
                builder.observe()
    return model


def _own_spreads(linked: LinkedTasks, builders: Mapping[str, ModelBuilder]) -> tuple[Array, Array]:
    """Add each task's SDs and correlations. Return all SDs, and the tasks' factors as a matrix."""
    parts = []
    for group in linked.groups:
        with builders[group.task].model:
            parts += [(group.grouping, builders[group.task].add_spreads(group.g))] * group.items
    return sds_and_factor(parts)


def _partials(linked: LinkedTasks, directions: Array) -> Array:
    cross, count = linked.cross, len(linked.cross.pairs)

    def draw(given: np.ndarray, _: np.ndarray, rng: np.random.Generator, size: Array) -> np.ndarray:
        shape = given.shape[:-2] if size is None else tuple(size)
        each = np.broadcast_to(given, (*shape, *given.shape[-2:])).reshape(-1, *given.shape[-2:])
        return np.reshape([cross.draw(rng, own) for own in each], (*shape, count))

    # PyMC learns the number of pairs from an input of that length.
    return pm.CustomDist(
        PARTIALS.name,
        directions,
        np.zeros(count),
        logp=lambda value, given, _: cross.log_prior(tensor_ops, given, value)[..., 0],
        random=draw,
        support_point=lambda variable, *_: pt.zeros_like(variable),
        signature="(k,k),(p)->(p)",
        default_transform=distributions.VectorLinkTransform(Link.onto(-1.0, 1.0)),
        class_name="AcrossTasks",
        dims=PARTIALS.dims,
    )


def _centrings(linked: LinkedTasks, pilots: Mapping[str, Pilot]) -> list[Centring]:
    """Return what each task's data say of its effects, with zeros for those who did not do it."""
    size, people = linked.cross.size, len(linked.people)
    widths = [np.count_nonzero(~task.design.discrete) for task in linked.tasks.values()]
    starts = dict(zip(linked.tasks, np.cumsum([0, *widths]), strict=False))
    found = []
    for place, (group, k, item, _) in enumerate(linked.effects):
        own, levels = pilots[group.task].centrings[group.g][k], slice(item, None, group.items)
        wide = Centring(np.zeros((size, people)), np.zeros(people), np.zeros((sum(widths), people)))
        effects = place - k + np.arange(len(own.information))
        coordinates = starts[group.task] + np.arange(len(own.coupling))
        wide.information[np.ix_(effects, group.people)] = own.information[:, levels]
        wide.score[group.people] = own.score[levels]
        wide.coupling[np.ix_(coordinates, group.people)] = own.coupling[:, levels]
        found.append(wide)
    return found


def _effect(
    linked: LinkedTasks, builders: Mapping[str, ModelBuilder], place: int, given: Conditional
) -> Array:
    """Add one effect, and return it for all the people."""
    group, k, _, name = linked.effects[place]
    builder, zeros = builders[group.task], np.zeros(len(linked.people))
    # Someone who skipped this task needs its effects only as steps to those of a later one.
    later = [i for each in linked.groups if each.effects.start > place for i in each.people]
    absent = np.setdiff1d(later, group.people).astype(int)
    with builder.model as model:
        named = builder.variables.groups[group.g].effects[k]
        if group.items > 1:  # Each item is a step of its own. `_add_to_cells` gathers them.
            named = _of_some(linked, model, group, f"effect({name}", "all", group.people)
        if np.array_equal(group.people, np.arange(len(zeros))):  # A smaller graph compiles sooner.
            return builder.effect(named, given)
        parts = [(named, group.people)]
        if len(absent):
            named = _of_some(linked, model, group, f"untested effect({name}", "untested", absent)
            parts.append((named, absent))
        values = pt.as_tensor(zeros)
        for named, people in parts:
            own = Conditional(given.nu, *(each[people] for each in given[1:]))
            values = values[people].set(builder.effect(named, own))
    return values


def _of_some(
    linked: LinkedTasks, model: pm.Model, group: LinkedGroup, start: str, which: str, people: Array
) -> Named:
    """Name a variable that a task alone does not have, and give it a dim of some people."""
    whose = variable_name(group.grouping.name)
    dim = f"{whose} ({which})".replace(",", ";")
    model.add_coord(model.name_for(dim), [linked.people[i] for i in people])
    return Named(f"{start} | {whose})", (dim,))


def _add_to_cells(builder: ModelBuilder, group: LinkedGroup, effects: Sequence[Array]) -> None:
    names = builder.variables.groups[group.g].effects
    with builder.model as model:
        if group.items > 1:
            for k, named in enumerate(names):
                by_item = pt.stack(effects[k :: len(names)], axis=1)[group.people]
                pm.Deterministic(named.name, by_item.ravel(), dims=builder.dims(named))
        builder.add_effects(group.g, [model[model.name_for(named.name)] for named in names])
