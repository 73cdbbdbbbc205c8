"""A quantity as one value for each person in each condition, on the scale where people add up."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.words import (
    and_list,
    column_words,
    condition_names,
    people,
    scale_of,
    some_names,
)
from senspy_bayes.estimates.columns import (
    covariates,
    determines,
    encoders_of,
    numeric_columns,
    predictors_of,
)
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.grid_roles import formula_advice
from senspy_bayes.estimates.people.effects import PersonEffects
from senspy_bayes.estimates.phrases import opening
from senspy_bayes.estimates.population.mean import logarithm
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.families.parameters import Quantity, Values
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.numerics.differences import COARSE_STEP, central_difference, finite_or_zero
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubt, note
from senspy_bayes.tables.labels import as_list


@dataclass(frozen=True)
class Trait:
    """Person i's value in row j of `conditions` is column `columns[j, i]` of the `estimand`.

    That is −1 if they were not tested there. `request` gives the same columns on the natural
    scale, and `scale` names the estimand's if it is another.
    """

    effects: PersonEffects
    quantity: Quantity
    request: GridRequest
    scale: str
    conditions: pd.DataFrame
    columns: np.ndarray
    estimand: Estimand
    notes: list[Note]

    @property
    def tested(self) -> np.ndarray:
        return self.columns >= 0

    def values(self, points: ParameterValues) -> np.ndarray:
        """Return (points, conditions, people). Those who were not `tested` have arbitrary ones."""
        return self.estimand(points)[:, self.columns]

    def given(self, points: ParameterValues, effects: np.ndarray) -> np.ndarray:
        """Return (points, sets, conditions, people) for other effects than people's own."""
        values = self.values(self.effects.placed(points, effects))
        return values.reshape(*effects.shape[:2], *self.columns.shape)

    def given_to(
        self, who: np.ndarray, points: ParameterValues, standard: np.ndarray, factor: np.ndarray
    ) -> np.ndarray:
        """Return the same for some people, whose effects a `factor` makes from `standard` ones."""
        effects = np.zeros((len(points), len(standard), len(self.effects), self.effects.size))
        effects[:, :, who] = standard @ factor.mT[:, None]
        return self.given(points, effects)[..., who]

    @property
    def work(self) -> int:
        """About how many numbers one set of effects takes."""
        return len(self.effects) * self.effects.size + self.estimand.work

    def slopes(self, point: ParameterValues) -> np.ndarray:
        """Return how each value moves with its person's effects, as (conditions, people, size)."""
        own, steps = self.effects.gathered(point)[:, None], np.eye(self.effects.size)[:, None]
        with np.errstate(all="ignore"):
            slopes = central_difference(lambda h: self.given(point, own + h * steps), COARSE_STEP)
        return finite_or_zero(slopes[0]).transpose(1, 2, 0) * self.tested[..., None]


def trait_of(
    effects: PersonEffects, quantity: Quantity, request: GridRequest, also: Sequence[Hashable] = ()
) -> Trait:
    """Return a trait in each condition of a request, and at each level of the columns `also`."""
    design, key = effects.design, list(effects.who.columns)
    _refuse_if_shared(effects, quantity)
    request = _by_person(effects, quantity, request, also)
    scaled, scale = _on_its_scale(design, quantity)
    grid = make_grid(design, scaled, request)
    rows = grid.rows()
    labels = rows.drop(columns=[c for c in key if c not in as_list(request.by)[len(key) :]])
    condition, first = group_rows(labels)
    columns = np.full((len(first), len(effects)), -1)
    columns[condition, effects.who.index(rows)] = np.arange(len(rows))
    notes = [each for each in grid.notes if each.kind != "column_without_effect"]
    if scale:
        notes.append(
            note(
                "link_scale",
                "{quantity} is taken on its {scale} scale, on which the differences between "
                "{people} are modelled.",
                quantity=opening(quantity),
                scale=scale,
                people=people(design).many,
            )
        )
    conditions = labels.iloc[first].reset_index(drop=True)
    return Trait(effects, quantity, request, scale, conditions, columns, grid.estimand, notes)


def is_personal(effects: PersonEffects, column: Hashable) -> bool:
    """Return whether each person has just one value of a column, as of their age or group."""
    frame = effects.design.by_condition.cells.frame
    assert frame is not None
    return determines(frame.dropna(subset=[column]), effects.who.columns, column)


def is_numeric(design: Design, column: Hashable) -> bool:
    return column in numeric_columns(
        encoders_of(design, design.predictors, range(len(design.groupings)))
    )


def explained_notes(traits: Sequence[Trait], but: Hashable = None) -> list[Note]:
    """Say which predictors' effects count among the differences between people."""
    design = traits[0].effects.design
    columns = [
        column
        for trait in traits
        for column in predictors_of(design.by_condition, trait.quantity)
        if column not in (but, *trait.conditions) and is_personal(trait.effects, column)
    ]
    if not columns:
        return []
    return [
        note(
            "includes_predictors",
            "The differences between {people} include those that go with their {named}.",
            people=people(design).many,
            named=and_list(list(map(column_words, dict.fromkeys(columns)))),
            columns=columns,
        )
    ]


def _refuse_if_shared(effects: PersonEffects, quantity: Quantity) -> None:
    design = effects.design
    varied = {e.parameter.name for part in effects.parts for e in design.groupings[part.g].effects}
    if not varied & set(quantity.needs):
        advice = formula_advice(design, quantity, effects.who.columns[-1])
        raise DataError(
            f"In this model {quantity.spoken} has no effects by {people(design).one}, so nothing "
            f"shows how they differ in it.{advice}"
        )


def _by_person(
    effects: PersonEffects, quantity: Quantity, request: GridRequest, also: Sequence[Hashable]
) -> GridRequest:
    """Return the request for each person's value. A score describes them, and is no condition."""
    design, key = effects.design.by_condition, list(effects.who.columns)
    asked, frame = request.checked(design), design.cells.frame
    assert frame is not None
    discrete = [c for c in predictors_of(design, quantity) if c not in covariates(design)]
    factors = [c for c in discrete if not (is_numeric(design, c) and is_personal(effects, c))]
    listed = list(dict.fromkeys([*(factors if asked.by is None else asked.by), *also]))
    if key[-1] in (*listed, *asked.at):
        raise DataError(
            Message(
                "This is a result over all the {people}, so neither {@by} nor {@at} can name "
                "{column!r}. For each one's own value, use {@estimates}.",
                people=people(design).many,
                column=key[-1],
            )
        )
    # Everyone's mean is over the same levels, or a missed session would pass for a difference.
    left_out = set(factors) - {*listed, *asked.at, *design.relative_columns}
    averaged = [c for c in factors if c in left_out and not is_personal(effects, c)]
    _refuse_missed_levels(effects, averaged)
    levels = {c: frame[c].dropna().unique().tolist() for c in averaged}
    return GridRequest(by=[*key, *listed], at=asked.at | levels or None, average_over=averaged)


def _refuse_missed_levels(effects: PersonEffects, averaged: list[Hashable]) -> None:
    """Under `(1 | who:session)`, a person has no effect for a session that they missed."""
    for part in effects.parts:
        grouping = effects.design.groupings[part.g]
        missed = [c for c in averaged if c in grouping.columns]
        if missed and np.ptp(np.bincount(part.owner)):
            raise DataError(
                Message(
                    "Some {people} lack a level of {column!r}, and so have no mean over them all. "
                    "Name it in {@by}.",
                    people=people(effects.design).many,
                    column=missed[0],
                )
            )


def _on_its_scale(design: Design, quantity: Quantity) -> tuple[Quantity, str]:
    """Return a parameter on its link's scale. What is derived keeps its own, or takes the log.

    A log-normal quantity's variance rests on its few largest values, and so would a correlation.
    """
    is_derived = any(derived.name == quantity.name for derived in design.family.derived())
    is_own = quantity is design.quantities.get(quantity.name)
    if is_own and quantity.name in design.predictors and not is_derived:
        link = design.parameter(quantity.name).link
        sign = np.sign(link.unit or 1) * np.sign(link.stretch or 1)
        working = partial(_working, quantity.name, sign)
        return replace(quantity, compute=working, bounds=(-np.inf, np.inf)), scale_of(link)
    varied = [e.parameter for grouping in design.groupings for e in grouping.effects]
    multiplies = any(p.name in quantity.needs and p.link.kind in ("log", "log10") for p in varied)
    if multiplies and quantity.bounds == (0, np.inf):
        return logarithm(quantity), "log"
    return quantity, ""


def _working(name: str, sign: float, values: Values) -> np.ndarray:
    return sign * values.working[name]


def pearson(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the correlation along the last axis. It is NaN if either side does not vary."""
    with np.errstate(all="ignore"):
        # Subtracting one of the values makes a constant exactly 0, which its mean might not.
        x, y = (each - each[..., :1] for each in (x, y))
        x, y = (each - each.mean(axis=-1, keepdims=True) for each in (x, y))
        return np.clip((x * y).sum(-1) / np.sqrt((x * x).sum(-1) * (y * y).sum(-1)), -1, 1)


def undefined_doubts(
    traits: Sequence[Trait], rows: pd.DataFrame, missing: np.ndarray
) -> list[Note]:
    """Say why some rows of a result have no estimate."""
    if not missing.any():
        return []
    design = traits[0].effects.design
    reasons = [trait.quantity.absent for trait in traits if trait.quantity.absent]
    return [
        doubt(
            "no_differences",
            "There is no estimate{where}, because in this fit {quantities} does not vary between "
            "{people}, or has no finite value for some.{reason}",
            where=f" for {some_names(condition_names(rows[missing]))}" if len(rows) > 1 else "",
            quantities=" or ".join(dict.fromkeys(trait.quantity.spoken for trait in traits)),
            people=people(design).many,
            reason=f" {reasons[0]}" if reasons else "",
        )
    ]
