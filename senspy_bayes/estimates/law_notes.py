"""What to say of rows that come from a law: what it assumes, and where it has no value."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, GroupValues, Layout, ParameterValues
from senspy_bayes.design.laws.values import law_columns, law_values, law_words, laws_behind, probes
from senspy_bayes.design.words import (
    and_list,
    capitalised,
    column_words,
    condition_names,
    some_names,
)
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.support.messages import Note, doubt, note

_SOME = 0.03  # A smaller share of the points may be on one side by rounding alone.


def may_have_either_side(design: Design, estimand: Estimand, mark: float = 0.0) -> np.ndarray:
    """Mark the columns that other answers could have put above a value, and others below it.

    A power law rises, and stays above 0, whatever the answers. Neither is then a finding.
    """
    sides = np.sign(_whatever_the_answers(design, estimand) - mark)
    return np.minimum((sides < 0).mean(axis=0), (sides > 0).mean(axis=0)) > _SOME


def set_by_law(design: Design, estimand: Estimand) -> np.ndarray:
    """Mark the columns that have one value whatever the answers, as a power has at 0."""
    return np.asarray(np.ptp(_whatever_the_answers(design, estimand), axis=0) == 0)


def _whatever_the_answers(design: Design, estimand: Estimand) -> np.ndarray:
    fixed = probes(design).fixed
    groups = []
    for grouping in design.groupings:  # No one differs from the population.
        shape = len(fixed), len(grouping.levels), len(grouping.effects)
        cholesky = np.broadcast_to(np.eye(shape[2]), (shape[0], shape[2], shape[2]))
        groups.append(GroupValues(np.zeros(shape[::2]), cholesky, np.broadcast_to(0.0, shape)))
    return estimand(ParameterValues(fixed, tuple(groups)))


def verdict_notes(design: Design, quantity: Quantity, rows: pd.DataFrame) -> list[Note]:
    """Say that verdicts take a law for granted, and where it decides them whatever the answers."""
    notes = []
    for law in laws_behind(design, quantity.needs):
        if not (columns := law_columns(design, law)):
            continue
        layout = design.layout(rows, needs=quantity.needs)
        values = law_values(design, law, layout, probes(design))
        fixed = np.broadcast_to((values == values[0]).all(axis=0), len(rows))
        places = some_names(condition_names(rows[columns][fixed].drop_duplicates()))
        notes.append(
            note(
                "verdicts_rest_on_law",
                "These verdicts take {law}, for granted, so each draws on the answers at every "
                "value of {columns}.{fixed}",
                law=law_words(law),
                columns=and_list(list(map(column_words, columns))),
                fixed=f" At {places} the law fixes the value, whatever the answers."
                if places
                else "",
                parameter=law.governs.name,
            )
        )
    return notes


def outside_doubts(
    design: Design, fitted: Inference, needs: Iterable[str], rows: pd.DataFrame, layout: Layout
) -> list[Note]:
    """Return a doubt about each law that leaves its parameter's range in some of the rows."""
    points, doubts = fitted.draws.points if fitted.draws else fitted.best, []
    for law in laws_behind(design, needs):
        parts = (law_values(design, law, layout, part) for part in points.chunks(10 * len(rows)))
        outside = np.broadcast_to(sum(np.isnan(part).sum(axis=0) for part in parts), len(rows))
        if not outside.any():
            continue
        places = condition_names(rows[law_columns(design, law)][outside > 0].drop_duplicates())
        share = outside.max() / len(points)
        doubts.append(
            doubt(
                "law_outside_range",
                "{law}, leaves the range of {quantity}{where}{how_often}, so there is no estimate "
                "there. Stay nearer to the values that were tested.",
                law=capitalised(law_words(law)),
                quantity=law.governs.spoken,
                where=f" at {some_names(places)}" if any(places) else "",
                how_often=""
                if share == 1
                else f" in up to {np.ceil(100 * share):.0f}% of the draws",
                parameter=law.governs.name,
            )
        )
    return doubts


def population_doubts(design: Design, needs: Iterable[str]) -> list[Note]:
    """Return why a law may leave a result that needs every member of a population undefined."""
    return [
        doubt(
            "law_outside_range_in_population",
            "{law}, can leave the range of {quantity} in a part of the population, and where it "
            "does there is no estimate. Use a law that stays in range, or ask about each of those "
            "who were tested.",
            law=capitalised(law_words(law)),
            quantity=law.governs.spoken,
            parameter=law.governs.name,
        )
        for law in laws_behind(design, needs)
    ]
