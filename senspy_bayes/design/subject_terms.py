"""How people vary in the default model: their intercepts, and the slopes that the data can bear."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows, sum_by
from senspy_bayes.design.curves import polynomial
from senspy_bayes.design.design import acts_in
from senspy_bayes.design.formula import (
    INTERCEPT,
    Factor,
    Formula,
    GroupTerm,
    Term,
    centred,
    columns_of,
    term_name,
)
from senspy_bayes.design.identification import rank_of
from senspy_bayes.design.matrices import DesignMatrixEncoder, is_categorical
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import LIMITS

type Columns = tuple[Hashable, ...]

# The trials that the median person needs at a term's levels, for a slope on the first parameter
# and on any other. With fewer, the noise of a person's effect hides any usual spread of it, so
# tests hold their level without the slope: `python -m calibration false_positives`.
_TRIALS_FOR_FIRST, _TRIALS_FOR_OTHERS = 4, 8
FEW_PEOPLE = 5  # Fewer say next to nothing of a population.
# Correlations grow with the square of the effects: 8 have 28. With more, slopes are independent.
MOST_CORRELATED = 8
# A term with more contrasts gets an effect for each person and level instead. That is far quicker,
# and with so many levels the effects' mean is near 0 without being held there.
_MOST_CONTRASTS = 7
# Where a curve has too many coefficients for each person to have their own, people depart from the
# population's curve by a polynomial of this degree.
_SMOOTH_DEGREE = 3
_MOST_EFFECTS = LIMITS["effects for each subject or item"]


def multipliers_of(vector: Parameter, parameters: Sequence[Parameter]) -> list[Parameter]:
    """Return the parameters that stretch all the elements of a vector alike."""
    return [
        p
        for p in parameters
        if vector.size is not None
        and not p.prior
        and not p.choices
        and p.scales in (None, vector.name)
    ]


def left_to_vectors(
    parameters: Sequence[Parameter], formulas: Mapping[str, Formula], columns: Columns
) -> set[str]:
    """Return the multipliers whose vector already varies over some groups, element by element."""
    return {
        multiplier.name
        for vector in parameters
        for multiplier in multipliers_of(vector, parameters)
        if groups_over(formulas.get(vector.name, Formula()), columns)
    }


def groups_over(formula: Formula, columns: Columns) -> list[GroupTerm]:
    return [group for group in formula.groups if set(group.columns) == set(columns)]


@dataclass
class People:
    """The levels of some grouping `columns`, and what each one's trials can show of a parameter."""

    family: Family
    parameters: Sequence[Parameter]
    cells: Cells
    columns: Columns
    _supported_slopes: dict[tuple[object, ...], list[Term]] = field(default_factory=dict)
    _acting: dict[bool, tuple[pd.DataFrame, np.ndarray, np.ndarray]] = field(default_factory=dict)

    def have_trials_for(self, parameter: Parameter) -> bool:
        _, trials, person = self._cells_of(parameter)
        return bool(np.median(np.bincount(person, trials)) >= parameter.least_trials)

    def slopes(self, parameter: Parameter, terms: Sequence[Term]) -> list[Term]:
        """Return the parts of some terms that vary within people, where the data can bear it."""
        first = parameter.task_name == self.family.parameters()[0].name
        least = max(_TRIALS_FOR_FIRST if first else _TRIALS_FOR_OTHERS, parameter.least_trials)
        if (key := (parameter.signal_only, least, *terms)) not in self._supported_slopes:
            frame, trials, person = self._cells_of(parameter)
            kept: list[Term] = []
            for term in _parts(terms, frame):
                showing = _varies_within(term, frame, trials, person, least)
                if showing.any() and _adds_to(kept, term, frame, trials, person, showing):
                    kept.append(term)
            self._supported_slopes[key] = kept
        return self._supported_slopes[key]

    def contrasts(self, parameter: Parameter, term: Term) -> int:
        return _contrasts(term, self._cells_of(parameter)[0])

    def effects_in(self, parameter: Parameter, group: GroupTerm) -> int:
        width = 1
        if group.terms != (INTERCEPT,):
            frame, trials, _ = self._cells_of(parameter)
            width = len(DesignMatrixEncoder(group.terms, frame, trials).labels)
        return width * (parameter.size or 1)

    def _cells_of(self, parameter: Parameter) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Return the cells in which a parameter acts, their trials, and their people from 0."""
        if parameter.signal_only not in self._acting:
            cells = self.cells
            used = acts_in(parameter, self.family, cells) & (cells.trials > 0)
            frame = cells.labels[used]
            people = group_rows(frame, columns=self.columns)[0]
            self._acting[parameter.signal_only] = frame, cells.trials[used], people
        return self._acting[parameter.signal_only]


class _Slopes(NamedTuple):
    """A parameter's slopes by person, by how they enter its formula."""

    single: list[Term]  # One contrast each, so they can be correlated with the intercept.
    every: list[Term]  # These, and terms of a few contrasts that share an SD.
    nested: list[GroupTerm]  # For longer terms, an effect for each person and level.


def with_variation(
    people: People, formulas: Mapping[str, Formula], wanted: Mapping[str, Sequence[Term]]
) -> dict[str, Formula]:
    """Return the formulas with an intercept and slopes by person for each `wanted` parameter.

    `wanted` has the terms that may vary. A vector's elements vary independently around what their
    multiplier does: a long vector would otherwise bring hundreds of correlations.
    """
    parameters, columns = people.parameters, people.columns
    effects, correlated = _effects_so_far(people, formulas)
    varied = [p for p in parameters if p.name in wanted and people.have_trials_for(p)]
    redundant = left_to_vectors(parameters, formulas, columns)
    intercepts = [p for p in varied if p.name not in redundant]
    room = _MOST_EFFECTS - effects - sum(p.size or 1 for p in intercepts)
    slopes = _allot_slopes(people, formulas, varied, wanted, room)

    correlated += len([p for p in intercepts if not p.size])
    correlated += sum(len(own.single) for own in slopes.values())
    result = dict(formulas)
    for p in varied:
        added = _group_terms(
            p,
            slopes[p.name],
            columns,
            intercept=p in intercepts,
            correlate_slopes=correlated <= MOST_CORRELATED,
        )
        formula = result.get(p.name, Formula())
        result[p.name] = replace(formula, groups=(*added, *formula.groups))
    return result


def _effects_so_far(people: People, formulas: Mapping[str, Formula]) -> tuple[int, int]:
    """Return how many effects the formulas give each person, and how many are correlated."""
    effects = correlated = 0
    for parameter in people.parameters:
        for group in groups_over(formulas.get(parameter.name, Formula()), people.columns):
            size = people.effects_in(parameter, group)
            effects += size
            if group.correlated:
                correlated += size
    return effects, correlated


def _allot_slopes(
    people: People,
    formulas: Mapping[str, Formula],
    varied: list[Parameter],
    wanted: Mapping[str, Sequence[Term]],
    room: int,
) -> dict[str, _Slopes]:
    """Share out `room` effects a person among the slopes, main effects before interactions."""
    slopes = {p.name: _Slopes([], [], []) for p in varied}
    nested = Counter[frozenset[Hashable]]()  # The effects of each person and level.
    candidates = [(p, term) for p in varied for term in people.slopes(p, wanted[p.name])]
    for p, term in sorted(candidates, key=lambda pair: _complexity(pair[1])):
        if _has_finer_groups(formulas.get(p.name, Formula()), people.columns, term):
            continue
        own, most = slopes[p.name], min(room, _MOST_CONTRASTS)
        smoother = (_smoothed(term, degree) for degree in range(_SMOOTH_DEGREE, 1, -1))
        group = _by_person_and_level(people, _smoothed(term, _SMOOTH_DEGREE))
        options = [term] if group else [term, *smoother]
        if slope := next((t for t in options if people.contrasts(p, t) <= most), None):
            room -= (size := people.contrasts(p, slope))
            own.every.append(centred(slope))
            if size == 1:
                own.single.append(centred(slope))
        elif group:
            nested[level := frozenset(group.columns)] += people.contrasts(p, group.terms[0])
            if nested[level] <= _MOST_EFFECTS:
                own.nested.append(group)
    return slopes


def _smoothed(term: Term, degree: int, *, above: int = 0) -> Term:
    """Return a term with a polynomial in place of each curve that is wider than it and `above`."""
    return tuple(
        replace(f, function="poly", curve=polynomial(degree)) if f.width > max(degree, above) else f
        for f in term
    )


def _group_terms(
    parameter: Parameter,
    slopes: _Slopes,
    columns: Columns,
    *,
    intercept: bool,
    correlate_slopes: bool,
) -> list[GroupTerm]:
    """Return a parameter's correlated, independent and nested group terms, where it has any."""
    correlated = list(slopes.single) if correlate_slopes else []
    independent = [term for term in slopes.every if term not in correlated]
    if intercept and parameter.size:
        independent.insert(0, INTERCEPT)
    elif intercept:
        correlated.insert(0, INTERCEPT)
    groups = [
        GroupTerm(tuple(correlated), columns, correlated=True),
        GroupTerm(tuple(independent), columns, correlated=False),
    ]
    return [group for group in groups if group.terms] + slopes.nested


def missing_slopes(people: People, parameter: Parameter, formula: Formula) -> list[Term]:
    """Return the slopes by person that the data could bear, and that a formula lacks."""
    groups = groups_over(formula, people.columns)
    sloped = [set(columns_of((term,))) for group in groups for term in group.terms]
    return [
        term
        for term in people.slopes(parameter, formula.terms)
        if not any(set(columns_of((term,))) <= columns for columns in sloped)
        and not _has_finer_groups(formula, people.columns, term)
    ]


def _has_finer_groups(formula: Formula, columns: Columns, term: Term) -> bool:
    """Return whether a term varies by person through groups of person and level."""
    needed = {*columns, *columns_of((term,))}
    return any(
        needed == {*group.columns, *columns_of((own,))} and len(group.columns) > len(columns)
        for group in formula.groups
        for own in group.terms
    )


def _by_person_and_level(people: People, term: Term) -> GroupTerm | None:
    assert people.cells.frame is not None
    levels = tuple(f for f in term if is_categorical(f, people.cells.frame))
    numbers = centred(tuple(f for f in term if f not in levels))
    columns = (*people.columns, *columns_of((levels,)))
    return GroupTerm((numbers,), columns, correlated=False) if levels else None


def _parts(terms: Sequence[Term], frame: pd.DataFrame) -> list[Term]:
    """Return every main effect and interaction that some terms contain, the simplest first.

    A curve contains a straight line. People differ most in that, so one SD for the whole curve
    would make the population's trend look surer than it is.
    """
    parts: dict[frozenset[Factor], Term] = {}
    for term in terms:
        smooth = _smoothed(term, _SMOOTH_DEGREE, above=_MOST_CONTRASTS)
        curved = [replace(f, centred=False) for f in smooth if f.column in frame]
        straight = list(dict.fromkeys(f.argument if f.width > 1 else f for f in curved))
        for factors, size in product((straight, curved), range(1, len(curved) + 1)):
            for part in combinations(factors, size):
                parts.setdefault(frozenset(part), part)
    return sorted(parts.values(), key=_complexity)


def _complexity(term: Term) -> tuple[int, bool]:
    return len(term), any(factor.width > 1 for factor in term)


def _varies_within(
    term: Term, frame: pd.DataFrame, trials: np.ndarray, person: np.ndarray, least: int
) -> np.ndarray:
    """Mark the people within whom a term varies, or none if most of those have too few trials.

    One contrast is enough, so a rare level does not count against the others. The levels of a
    number are below and above the person's mean.
    """
    keys = []
    for factor in term:
        values = frame[factor.column]
        if not is_categorical(factor, frame):
            by_person = values.groupby(person)
            varies = by_person.transform("min") < by_person.transform("max")
            values = varies & (values > by_person.transform("mean"))
        keys.append(pd.factorize(values)[0])
    level, first = group_rows(frame[[]], person, *keys)
    totals, owner = np.bincount(level, trials), person[first]
    # Rank each person's combinations of levels by their trials. One contrast of a term of k factors
    # needs 2^k combinations, so it is as well supported as the last of those.
    order = np.lexsort((-totals, owner))
    place = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    last_needed = order[place == 2 ** len(term) - 1]
    showing = np.bincount(owner[last_needed], minlength=person.max() + 1) > 0
    for key in keys:
        showing &= pd.Series(key).groupby(person).nunique().to_numpy() > 1
    enough = showing.sum() >= min(FEW_PEOPLE, len(showing) // 2 + 1)
    return showing & bool(enough and np.median(totals[last_needed]) >= least)


def _adds_to(
    kept: list[Term],
    term: Term,
    frame: pd.DataFrame,
    trials: np.ndarray,
    person: np.ndarray,
    showing: np.ndarray,
) -> bool:
    """Return whether most people's trials tell a term from those kept.

    They do not where a condition and its session go together within each person.
    """
    small = [each for each in kept if _contrasts(each, frame) <= _MOST_CONTRASTS]
    if not small or _contrasts(term, frame) > _MOST_CONTRASTS:
        return True
    # Compare the rank of each person's design matrix with the term and without it.
    first = group_rows(frame, person, columns=columns_of((*small, term)))[1]
    encoder = DesignMatrixEncoder((INTERCEPT, *map(centred, (*small, term))), frame, trials)
    x, before = encoder.matrix(frame.iloc[first]), 1 + sum(_contrasts(t, frame) for t in small)
    gram = np.stack([sum_by(person[first], x * column[:, None], len(showing)) for column in x.T], 1)
    return bool(np.median((rank_of(gram) - rank_of(gram[:, :before, :before]))[showing]) > 0)


def _contrasts(term: Term, frame: pd.DataFrame) -> int:
    return prod(
        frame[f.column].nunique() - 1 if is_categorical(f, frame) else f.width for f in term
    )


def refuse_redundant_terms(
    parameters: Sequence[Parameter], formulas: Mapping[str, Formula]
) -> None:
    """Refuse a term that stands in the formulas of both a vector and its multiplier."""
    for vector in (p for p in parameters if p.name in formulas):
        for multiplier in (m for m in multipliers_of(vector, parameters) if m.name in formulas):
            if shared := _shared_terms(formulas[vector.name], formulas[multiplier.name]):
                raise DataError(
                    f"The formulas of {vector.name} and {multiplier.name} both have {shared[0]}. "
                    f"{multiplier.name} only stretches {vector.name}, so the data cannot tell the "
                    f"two apart. Leave it out of the formula of {multiplier.name}."
                )


def _shared_terms(vector: Formula, multiplier: Formula) -> list[str]:
    """Return a phrase for each term of a multiplier that its vector's formula makes redundant."""
    shared = [
        repr(term_name(term))
        for term in vector.terms
        if term != INTERCEPT and set(term) in map(set, multiplier.terms)
    ]
    # Uncorrelated elements have no common stretch, so a multiplier can add one.
    for own in (group for group in vector.groups if group.correlated):
        if any(set(own.terms) & set(other.terms) for other in groups_over(multiplier, own.columns)):
            shared.append(f"a group term for {':'.join(map(str, own.columns))!r}")
    return shared
