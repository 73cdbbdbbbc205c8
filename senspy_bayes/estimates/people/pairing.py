"""What a correlation is between: two quantities, one and a score, or two levels of a factor.

A model can give only the correlations that it estimates. One that it has left out, or has fixed by
its form, would come back as a number too, so each of those is refused here.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Real

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.laws.values import columns_along
from senspy_bayes.design.matrices import format_level
from senspy_bayes.design.words import column_words, people, some_names
from senspy_bayes.estimates.columns import MOST_LISTED_VALUES, model_columns, predictors_of
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.grid_roles import formula_advice
from senspy_bayes.estimates.grid_rows import match_rows
from senspy_bayes.estimates.people.effects import PersonEffects, refuse_too_few
from senspy_bayes.estimates.people.traits import (
    Trait,
    explained_notes,
    is_numeric,
    is_personal,
    trait_of,
)
from senspy_bayes.estimates.phrases import amount
from senspy_bayes.estimates.tables import quantity_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message, Note, note
from senspy_bayes.tables.labels import fold
from senspy_bayes.tables.plain_types import with_columns

PURPOSE = "A correlation"


@dataclass(frozen=True)
class Score:
    """Each person's value in a `column`."""

    column: Hashable
    values: np.ndarray


@dataclass(frozen=True)
class Pairing:
    """Row i of `labels` pairs the conditions `pairs[i]` of two traits, or one's with a score.

    `people` has, for each side, the places there of those whom both have. `factor` is the column
    whose levels are paired, if both sides are the same trait.
    """

    first: Trait
    second: Trait | Score
    labels: pd.DataFrame
    pairs: np.ndarray
    people: Sequence[np.ndarray]
    notes: list[Note]
    factor: Hashable = None

    @property
    def traits(self) -> list[Trait]:
        return [each for each in (self.first, self.second) if isinstance(each, Trait)]

    @property
    def tested(self) -> np.ndarray:
        """Mark the people (rows, people) who have both values."""
        sides = zip(self.traits, self.pairs.T, self.people, strict=False)
        return np.all([trait.tested[rows][:, who] for trait, rows, who in sides], axis=0)

    @property
    def samples(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Mark each set of people that some rows are about, and those rows."""
        sets, of_row = np.unique(self.tested, axis=0, return_inverse=True)
        return [(tested, of_row == s) for s, tested in enumerate(sets)]


def pairing_of(fit: FitState, name: object, other: object, request: GridRequest) -> Pairing:
    """Return the pairs that a user's two names stand for, in either order."""
    design = fit.design
    effects = PersonEffects.of(design, PURPOSE)
    if _is_quantity(design, other) and not _is_quantity(design, name):
        name, other = other, name
    quantity = quantity_of(design, name)
    if _is_quantity(design, other):
        pairing = _of_quantities(effects, quantity, quantity_of(design, other), request)
    elif is_personal(effects, column := _column(fit, quantity, other)):
        pairing = _with_score(effects, quantity, column, request)
    else:
        pairing = _between_levels(effects, quantity, column, request)
    refuse_too_few(design, pairing.tested.sum(axis=1).min(), PURPOSE)
    _refuse_if_assumed(fit, pairing)
    return pairing


def _is_quantity(design: Design, name: object) -> bool:
    if isinstance(name, str):
        return name in design.quantities and name not in design.predictor_columns
    return isinstance(name, Real | Quantity)


def _column(fit: FitState, quantity: Quantity, name: object) -> Hashable:
    """Return a column on which the quantity depends."""
    design = fit.design.by_condition
    assert design.cells.frame is not None
    columns = [*design.cells.frame, *fit.specification.table.columns]
    if fold(name) not in map(fold, columns):
        names = [*design.quantities, *columns]
        raise DataError(
            f"{name!r:.60} is neither one of this model's quantities nor a column of its table."
            f"{did_you_mean(name, names)} The quantities are {listing(design.quantities, most=30)}."
        )
    column = next(
        c for c in columns if c == name or (name not in columns and fold(c) == fold(name))
    )
    if column in (design.family.stimulus, design.family.response):
        raise DataError(f"{column!r} is a part of each trial, and not a score or a session.")
    effects = (e for g in design.groupings for e in g.effects if e.parameter.name in quantity.needs)
    slopes = [c for effect in effects if effect.encoder for c in effect.encoder.columns]
    if column not in (*predictors_of(design, quantity), *slopes, *design.group_columns):
        raise DataError(
            f"In this model {quantity.spoken} does not depend on {column!r}. The estimates were "
            "then made as if the two were unrelated, and their correlation would come out too "
            f"small.{formula_advice(design, quantity, column)}"
        )
    return model_columns(design, [column], "other")[0]


def paired_conditions(
    first: Trait, second: Trait, people: Sequence[np.ndarray], notes: list[Note]
) -> Pairing:
    """Pair the conditions that agree in any columns that both have, if someone met both."""
    left, right = first.conditions, second.conditions
    shared = [column for column in left if column in right]
    ours, theirs = match_rows(left[shared], right)
    met = first.tested[:, people[0]] @ second.tested[:, people[1]].T
    pairs = np.argwhere((ours[:, None] == theirs) & met)
    sides = left.iloc[pairs[:, 0]], right.drop(columns=shared).iloc[pairs[:, 1]]
    labels = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
    return Pairing(first, second, labels, pairs, people, notes)


def _everyone(effects: PersonEffects) -> list[np.ndarray]:
    return [np.arange(len(effects))] * 2


def _of_quantities(
    effects: PersonEffects, quantity: Quantity, other: Quantity, request: GridRequest
) -> Pairing:
    if quantity == other:
        raise DataError(
            f"Both sides are {quantity.spoken}. For its correlation between two sessions or "
            "conditions, give their column second."
        )
    first, second = (trait_of(effects, each, request) for each in (quantity, other))
    meaning = meaning_note(effects.design, quantity.spoken, other.spoken)
    notes = [meaning, *first.notes, *second.notes, *explained_notes([first, second])]
    return paired_conditions(first, second, _everyone(effects), notes)


def _with_score(
    effects: PersonEffects, quantity: Quantity, column: Hashable, request: GridRequest
) -> Pairing:
    design = effects.design
    if not is_numeric(design, column):
        raise DataError(
            Message(
                "{column!r} sorts the {people} into groups, and a correlation needs a score in "
                "numbers, or a factor that varies within them. To compare groups, use {@contrast}.",
                column=column,
                people=people(design).many,
            )
        )
    trait = trait_of(effects, quantity, request)
    if column in trait.conditions:
        raise DataError(
            Message(
                "{column!r} is the score, so neither {@by} nor {@at} can name it.", column=column
            )
        )
    assert design.cells.frame is not None
    frame = design.cells.frame.dropna(subset=[column, *effects.who.columns])
    values = np.full(len(effects), np.nan)
    values[effects.who.index(frame)] = frame[column].to_numpy(float)
    meaning = meaning_note(design, quantity.spoken, column_words(column))
    notes = [meaning, *trait.notes, *explained_notes([trait], but=column)]
    pairs = np.arange(len(trait.conditions))[:, None]
    return Pairing(trait, Score(column, values), trait.conditions, pairs, _everyone(effects), notes)


def _between_levels(
    effects: PersonEffects, quantity: Quantity, column: Hashable, request: GridRequest
) -> Pairing:
    _refuse_a_varying_score(effects, column)
    _refuse_a_common_effect(effects, quantity, column)
    trait = trait_of(effects, quantity, request, also=[column])
    others = trait.conditions.drop(columns=column)
    stratum = group_rows(others)[0] if others.shape[1] else np.zeros(len(others))
    found = [
        (j, k)
        for j, k in combinations(range(len(others)), 2)
        if stratum[j] == stratum[k] and (trait.tested[j] & trait.tested[k]).any()
    ]
    if not found:
        raise DataError(
            Message(
                "No {person} has two levels of {column!r} in the same condition. Leave the other "
                "conditions out with {@by=[]}, or give {@at} two levels.",
                person=people(effects.design).one,
                column=column,
            )
        )
    pairs = np.array(sorted(found, key=lambda pair: stratum[pair[0]]))
    levels = list(map(format_level, trait.conditions[column]))
    labels = with_columns(
        others.iloc[pairs[:, 0]].reset_index(drop=True),
        {"between": [f"{levels[j]} and {levels[k]}" for j, k in pairs]},
    )
    meaning = meaning_note(
        effects.design, f"{quantity.spoken} at one level of {column_words(column)}", "at another"
    )
    notes = [meaning, *trait.notes, *explained_notes([trait])]
    return Pairing(trait, trait, labels, pairs, _everyone(effects), notes, column)


def meaning_note(design: Design, first: str, second: str) -> Note:
    return note(
        "meaning",
        "This is the correlation over {people} between {first} and {second}. It is that of their "
        "true values, free of trial noise.",
        people=people(design).many,
        first=first,
        second=second,
    )


def _refuse_a_varying_score(effects: PersonEffects, column: Hashable) -> None:
    """Numbers that vary within people are levels only if they are few, and most are shared."""
    design = effects.design.by_condition
    assert design.cells.frame is not None
    if not is_numeric(design, column):
        return
    frame = design.cells.frame.dropna(subset=[column, *effects.who.columns])
    values = frame[column].groupby(effects.who.index(frame))
    own, in_all = values.nunique(), frame[column].nunique()
    if in_all > MOST_LISTED_VALUES or own.median() <= in_all / 2:
        person = int((own > 1).idxmax())
        raise DataError(
            Message(
                "A score must have one value for each {person}, but {column!r} varies within "
                "{varying:,} of them: {label} has {values}. Give each one a single score, "
                "such as their mean. For its effect within them, use {@trend}.",
                person=people(design).one,
                column=column,
                varying=int((own > 1).sum()),
                label=effects.who.labels[person],
                values=some_names(list(map(amount, np.unique(values.get_group(person))))),
            )
        )


def _refuse_a_common_effect(effects: PersonEffects, quantity: Quantity, column: Hashable) -> None:
    design = effects.design
    if column in design.relative_columns:
        raise DataError(
            f"This model takes each {people(design).one}'s values of the items as unrelated, so it "
            "has no correlation between them."
        )
    own = list(columns_along(design, quantity.needs))
    for grouping in (design.groupings[part.g] for part in effects.parts):
        for effect in (e for e in grouping.effects if e.parameter.name in quantity.needs):
            own += [*grouping.columns, *(effect.encoder.columns if effect.encoder else ())]
    if column not in own:
        term = f"({quoted(column)} | {':'.join(map(quoted, effects.who.columns))})"
        raise DataError(
            f"In this model {column!r} has the same effect on {quantity.spoken} for every "
            f"{people(design).one}, which assumes a perfect correlation between its levels. To "
            f"estimate it, put {term} in the formula."
        )


def _refuse_if_assumed(fit: FitState, pairing: Pairing) -> None:
    """Refuse two traits whose effects the model takes as independent."""
    if len(traits := pairing.traits) < 2:
        return
    first, second = (trait.slopes(fit.inference.best).any(axis=1) for trait in traits)
    first, second = first[pairing.pairs[:, 0]], second[pairing.pairs[:, 1]]
    linked = ((first @ pairing.first.effects.may_covary) & second).any(axis=1)
    if (first.any(axis=1) & second.any(axis=1) & ~linked).any():
        spoken = [trait.quantity.spoken for trait in traits]
        what = " and on ".join(spoken) if pairing.factor is None else f"{spoken[0]} at each level"
        raise DataError(
            f"This model takes each {people(fit.design).one}'s effects on {what} as uncorrelated, "
            "so it has no estimate of their correlation. Write their group terms with `|`, and not "
            "with `||`."
        )
