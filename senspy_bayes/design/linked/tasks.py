"""All the effects that a person has in several tasks, laid out as one vector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.group_distribution import GroupDistribution
from senspy_bayes.design.groups import Effect, Grouping
from senspy_bayes.design.linked.correlations import CrossCorrelations
from senspy_bayes.design.linked.matching import matched_panels
from senspy_bayes.design.matrices import format_level
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.variables import distinct_names, variable_name
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Note


class LinkedTask(NamedTuple):
    """`effects` is a task's place among all K effects. They are those of its `groups`, in turn.

    `groups` has places in `design.groupings` and `ParameterValues.groups`. There is just one,
    except that a scale of items may have a second for its other parameters. The order and basis are
    those of `design.for_members(points)`, which only for a scale differs from `points`.
    """

    design: Design
    effects: slice
    groups: tuple[int, ...]


class LinkedGroup(NamedTuple):
    """A task's grouping number `g`. `people` has its members' places among all the people."""

    task: str
    g: int
    grouping: Grouping
    effects: slice
    people: np.ndarray

    @property
    def items(self) -> int:
        """How many times a person has each of the grouping's effects: once for each item."""
        return len(self.grouping.levels) // len(self.people)


class LinkedEffect(NamedTuple):
    """Effect `k` of a grouping, for one `item` if it is a scale's. `name` includes that item."""

    group: LinkedGroup
    k: int
    item: int
    name: str

    @property
    def effect(self) -> Effect:
        return self.group.grouping.effects[self.k]


@dataclass(frozen=True)
class LinkedTasks:
    """`people` has a label for everyone who did any task, and `notes` say how they were matched."""

    tasks: Mapping[str, LinkedTask]
    groups: tuple[LinkedGroup, ...]
    people: list[str]
    notes: list[Note]

    @classmethod
    def of(cls, specifications: Mapping[str, Specification]) -> Self:
        panels, notes = matched_panels(specifications)
        labels = {key: label for panel in panels for key, label in panel.labels.items()}
        place = {key: i for i, key in enumerate(labels)}
        tasks, groups, size = {}, [], 0
        for panel in panels:
            design, start = panel.specification.design, size
            for g in panel.groups:
                grouping = design.groupings[g]
                people = np.array([place[key] for key in panel.keys(grouping.members.levels)])
                effects = slice(size, size := size + grouping.size // len(people))
                groups.append(LinkedGroup(panel.name, g, grouping, effects, people))
            tasks[panel.name] = LinkedTask(design, slice(start, size), panel.groups)
        check_limit(
            "effects for each subject or item",
            size,
            "A joint fit has those of all its tasks, and on a scale one for each item. Simplify "
            "the group terms, or link fewer tasks.",
        )
        _check_distributions(groups)
        return cls(tasks, tuple(groups), distinct_names(map(format_level, labels.values())), notes)

    @property
    def distribution(self) -> GroupDistribution:
        return self.groups[0].grouping.distribution

    @cached_property
    def effects(self) -> list[LinkedEffect]:
        found = []
        for group in self.groups:
            for place, effect in enumerate(group.grouping.by_member().effects):
                item, k = divmod(place, len(group.grouping.effects))
                found.append(LinkedEffect(group, k, item, variable_name(effect.name)))
        return found

    @cached_property
    def cross(self) -> CrossCorrelations:
        sizes, main = [], []
        for task in self.tasks.values():
            own, order = self.effects[task.effects], list(task.design.predictors)
            # The main effect is that of the first parameter, and its intercept if it has one.
            ranks = [
                (order.index(e.effect.parameter.name), e.effect.name != e.effect.parameter.name)
                for e in own
            ]
            sizes.append(len(own))
            main.append(task.effects.start + ranks.index(min(ranks)))
        return CrossCorrelations(tuple(sizes), tuple(main))

    @cached_property
    def pair_names(self) -> list[str]:
        """Each of `cross.pairs`, as in "memory::d_prime, vision::location"."""
        names = [f"{each.group.task}::{each.name}" for each in self.effects]
        return [f"{names[j]}, {names[k]}" for k, j in self.cross.pairs]

    @cached_property
    def reported(self) -> np.ndarray:
        """The matrix that takes standardised effects to those whose correlations are reported.

        It changes only a scale's. No answer shows a shift of all of a person's items, so each item
        is taken relative to their mean, and standardised again.
        """
        blocks = []
        for group in self.groups:
            n = group.items
            centred = (np.eye(n) - 1 / n) / np.sqrt(1 - 1 / n) if n > 1 else np.eye(1)
            blocks.append(np.kron(centred, np.eye(len(group.grouping.effects))))
        return scipy.linalg.block_diag(*blocks)

    def people_of(self, task: str) -> set[int]:
        return {int(i) for group in self.groups if group.task == task for i in group.people}

    def spreads(self, points: Mapping[str, ParameterValues]) -> tuple[np.ndarray, np.ndarray]:
        """Return the SDs (draws, K), and the tasks' own Cholesky factors in one (draws, K, K)."""
        draws, size = len(next(iter(points.values()))), self.cross.size
        sd, within = np.empty((draws, size)), np.zeros((draws, size, size))
        for group in self.groups:
            own = self.tasks[group.task].design.for_members(points[group.task]).groups[group.g]
            sd[:, group.effects], within[:, group.effects, group.effects] = own.sd, own.cholesky
        return sd, within


def _check_distributions(groups: Sequence[LinkedGroup]) -> None:
    first = groups[0]
    for group in groups:
        if group.grouping.distribution != first.grouping.distribution:
            raise DataError(
                f"People's effects are {first.grouping.distribution} in {first.task!r} and "
                f"{group.grouping.distribution} in {group.task!r}, but a joint fit gives a "
                "person's effects one distribution. Give all the models the same prior for "
                f"effect({first.grouping.name}), under the name of their own column, or none."
            )
