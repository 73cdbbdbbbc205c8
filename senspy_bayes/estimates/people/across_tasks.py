"""The correlation between quantities of two tasks that were fitted jointly.

It is found as within one task, over the people who did both. Their stand-ins have the effects of
both tasks, with the covariance that the joint fit gives those.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.linked.tasks import LinkedTasks
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.people.correlation import over_stand_ins, with_its_notes
from senspy_bayes.estimates.people.effects import PersonEffects, refuse_too_few, stand_ins
from senspy_bayes.estimates.people.pairing import PURPOSE, Pairing, meaning_note, paired_conditions
from senspy_bayes.estimates.people.traits import explained_notes, trait_of
from senspy_bayes.estimates.tables import quantity_of
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.posterior import summarise_draws
from senspy_bayes.support.batches import chunks
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import as_list, as_number, fold

_JITTER = 1e-10  # As a share of each variance. It lets a correlation be all but ±1.


class TaskName(NamedTuple):
    """The two parts of "memory::d_prime". A plain name has no `task`."""

    task: str | None
    name: Hashable

    @classmethod
    def of(cls, given: Hashable, tasks: Mapping[str, object]) -> "TaskName":
        if not isinstance(given, str) or "::" not in given:
            return cls(None, given)
        task, _, name = map(str.strip, given.partition("::"))
        if task not in tasks:
            raise DataError(no_such_task(task, tasks))
        return cls(task, name if as_number(name) is None else float(name))


def no_such_task(name: str, tasks: Mapping[str, object]) -> str:
    return f"There is no task {name!r}.{did_you_mean(name, tasks)} The tasks are {listing(tasks)}."


def request_of(task: str, fits: Mapping[str, FitState], request: GridRequest) -> GridRequest:
    """Return one task's part of a request. A plain name is for each task that has that column."""

    def columns(name: str) -> set[str]:
        frame = fits[name].design.by_condition.cells.frame
        return set() if frame is None else set(map(fold, frame))

    def own(given: Hashable) -> Hashable:
        of, column = TaskName.of(given, fits)
        # A column that no task has is kept, for the usual error.
        having = [name for name in fits if fold(column) in columns(name)] or [task]
        return column if task in ([of] if of else having) else None

    by = None if request.by is None else [c for c in map(own, as_list(request.by)) if c is not None]
    if not isinstance(request.at, Mapping):
        return replace(request, by=by)
    at = {own(given): values for given, values in request.at.items() if own(given) is not None}
    return replace(request, by=by, at=at or None)


def pairing_across(
    linked: LinkedTasks,
    fits: Mapping[str, FitState],
    names: Mapping[str, Hashable],
    request: GridRequest,
) -> Pairing:
    """Return each condition of one task's quantity paired with each of the other's."""
    traits, places = [], []
    for task, name in names.items():
        design = fits[task].design
        effects, own = PersonEffects.of(design, PURPOSE), request_of(task, fits, request)
        trait = trait_of(effects, quantity_of(design, name), own)
        notes = [*trait.notes, *explained_notes([trait])]
        conditions = trait.conditions.add_prefix(f"{task}::")
        traits.append(replace(trait, conditions=conditions, notes=notes))
        places.append(next(group.people for group in linked.groups if group.task == task))
    first, second = traits
    _, *people = np.intersect1d(places[0], places[1], return_indices=True)
    said = (f"{t.quantity.spoken} in {task}" for t, task in zip(traits, names, strict=True))
    notes = [meaning_note(first.effects.design, *said), *first.notes, *second.notes]
    pairing = paired_conditions(first, second, people, notes)
    if not len(pairing.pairs):
        raise DataError(Message("No one did both tasks in the conditions of {@at}."))
    refuse_too_few(first.effects.design, pairing.tested.sum(axis=1).min(), PURPOSE)
    return pairing


def table_across(
    linked: LinkedTasks,
    cholesky: np.ndarray,
    fits: Mapping[str, FitState],
    pairing: Pairing,
    level: float,
) -> pd.DataFrame:
    """Return the correlations of two `fits`, whose linked effects have a `cholesky` factor."""
    traits, effects = pairing.traits, [trait.effects for trait in pairing.traits]
    draws = [fit.posterior_for(PURPOSE).draws.points for fit in fits.values()]
    loadings = [_loadings(linked, cholesky, *each) for each in zip(fits, effects, strict=True)]
    shared = loadings[0] @ loadings[1].mT
    own = [(f := each.factor(points)) @ f.mT for each, points in zip(effects, draws, strict=True)]
    covariance = np.block([[own[0], shared], [shared.mT, own[1]]])
    factor = np.linalg.cholesky(covariance * (1 + _JITTER * np.eye(covariance.shape[-1])))
    factors = np.split(factor, [effects[0].size], axis=1)

    values = np.empty((len(factor), len(pairing.pairs)))
    for tested, rows in pairing.samples:
        standard = stand_ins(tested.sum(), *effects)
        for part in chunks(len(values), len(standard) * sum(trait.work for trait in traits)):
            sides = (
                traits[s].given_to(
                    pairing.people[s][tested], draws[s][part], standard, factors[s][part]
                )
                for s in (0, 1)
            )
            first, second = (side[:, :, pairing.pairs[rows, s]] for s, side in enumerate(sides))
            values[part, rows] = over_stand_ins(first, second)
    return with_its_notes(pairing, np.vstack(summarise_draws(values, level)).T)


def _loadings(
    linked: LinkedTasks, cholesky: np.ndarray, task: str, effects: PersonEffects
) -> np.ndarray:
    """Return each of a person's effects' rows of the joint factor. Some, by session, have none."""
    found = np.zeros((len(cholesky), effects.size, cholesky.shape[-1]))
    places = {part.g: np.unique(part.places) for part in effects.parts}
    for group in (group for group in linked.groups if group.task == task):
        found[:, places[group.g]] = cholesky[:, group.effects]
    return found
