"""The probabilities of answers to new trials."""

from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design, Layout, ParameterValues, acts_on
from senspy_bayes.design.display import NotedTable
from senspy_bayes.design.known_parameters import known_formulas
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.design.matrices import level_index
from senspy_bayes.design.trials.coding import code_signal
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.design.words import and_list, members
from senspy_bayes.estimates.columns import encoders_of, values_in_use
from senspy_bayes.estimates.grid_rows import extrapolation
from senspy_bayes.estimates.law_notes import outside_doubts
from senspy_bayes.families.parameters import PROPORTION, Parameter, Quantity
from senspy_bayes.inference.estimands import Estimand, Interval, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Note, note
from senspy_bayes.tables.labels import (
    column_as_numbers,
    column_of,
    distinct,
    find_column,
    fold,
    is_missing,
)
from senspy_bayes.tables.plain_types import with_columns
from senspy_bayes.tables.read import read_table

# The columns of one estimand share the points that their intervals are searched from, so these
# sizes are part of the result, and do not follow the memory budget.
_COLUMNS_AT_ONCE, _COLUMNS_ON_AN_ELLIPSOID = 2_000, 200
_PROBABILITY = Quantity("probability", lambda _: np.nan, needs=(), label="the probability")


def probability_estimand(
    design: Design, layout: Layout, stimulus: np.ndarray, answers: slice
) -> Estimand:
    """Return some answers' probabilities at coded stimuli (rows, 1), by row and then by answer."""
    width = len(design.cells.answers[answers])

    def function(points: ParameterValues) -> np.ndarray:
        probs = probabilities(design.family, design.values(layout, points), stimulus)
        return probs[..., answers].reshape(len(points), -1)

    bounds, work = bounded(PROPORTION, len(stimulus) * width), 20 * stimulus.size * width
    interval = Interval.ELLIPSOID if design.family._nonlinear_logits else Interval.AUTOMATIC
    return Estimand(function, bounds, work, interval=interval)


def predict(
    fit: FitState, new_data: object = None, conf_level: float | None = None
) -> pd.DataFrame:
    design, level = fit.design, fit.level(conf_level)
    answers = design.cells.answers
    if new_data is None:
        labels, stimulus = cell_labels(fit), design.cells.stimulus
        frame, groupings = design.cells.frame, list(range(len(design.groupings)))
    else:
        labels, stimulus = _stimulus(fit, read_table(new_data))
        frame, groupings = _predictors(design, labels)
        _refuse_empty_law_columns(design, labels, stimulus)
    shown = slice(1, 2) if len(answers) == 2 else slice(None)
    width = len(answers[shown])
    check_limit("rows in a table", len(labels) * width)
    # Under ML, the cost of ranges over the Wald ellipsoid grows with the square of their number.
    squared = design.family._nonlinear_logits and fit.inference.draws is None
    parts, step = [], (_COLUMNS_ON_AN_ELLIPSOID if squared else _COLUMNS_AT_ONCE) // width
    for rows in (slice(start, start + step) for start in range(0, len(labels), step)):
        layout = design.layout(
            None if frame is None else frame.iloc[rows], groupings, stimulus[rows]
        )
        coded = design.family.code_stimulus(stimulus[rows, None])
        parts.append(
            fit.inference.summarise(probability_estimand(design, layout, coded, shown), level)
        )
    results = dict(zip(parts[0]._fields, np.concatenate(parts, axis=2)[:, 0], strict=True))
    if width > 1:
        results = {"answer": np.tile(answers, len(labels)), **results}
    table = with_columns(
        labels.iloc[np.arange(len(labels)).repeat(width)].reset_index(drop=True), results
    )
    doubts = []
    if new_data is not None and frame is not None:
        doubts = [*_beyond_curves(design, frame, groupings), *_beyond_laws(design, frame, stimulus)]
    if design.laws and frame is not None and np.isnan(results["estimate"]).any():
        layout = design.layout(frame, groupings, stimulus)
        doubts += outside_doubts(design, fit.inference, design.predictors, frame, layout)
    table.attrs = {"notes": [*doubts, *_notes(design, groupings)]}
    return NotedTable.of(table)


def _beyond_curves(design: Design, frame: pd.DataFrame, groupings: list[int]) -> list[Note]:
    """Doubt rows outside the data of a polynomial or spline, which soon runs wild there."""
    encoders = encoders_of(design, design.predictors, groupings)
    doubts = []
    for column in dict.fromkeys(c for encoder in encoders for c in encoder.curved):
        asked = pd.DataFrame({column: column_as_numbers(frame[column], "predictor")})
        tested = values_in_use(design, column, design.predictors).to_frame()
        doubts += extrapolation(asked, tested, column, [], _PROBABILITY)
    return doubts


def _law_columns(design: Design) -> list[Parameter]:
    """Return the known parameters through which laws read their columns."""
    return [p for p in design.parameters if p.part_of and p.column is not None]


def _beyond_laws(design: Design, frame: pd.DataFrame, stimulus: np.ndarray) -> list[Note]:
    """Doubt the rows in which a law acts outside its data."""
    doubts = []
    for known in _law_columns(design):
        used = acts_on(known, design.family, stimulus, len(frame))
        asked = pd.DataFrame(
            {known.column: column_as_numbers(frame[known.column][used], "predictor")}
        )
        tested = values_in_use(design, known.column, [known.name]).to_frame()
        doubts += extrapolation(asked, tested, known.column, [], _PROBABILITY)
    return list(dict.fromkeys(doubts))


def _notes(design: Design, named: list[int]) -> list[Note]:
    """Say what the probabilities are of, and whose they are where the rows do not say."""
    answers = design.cells.answers
    which = f"the answer {answers[1]!r}" if len(answers) == 2 else "the answer in its row"
    notes = [note("predicted", "Each estimate is the probability of {answer}.", answer=which)]
    others = (each for g, each in enumerate(design.groupings) if g not in named)
    if whose := list(dict.fromkeys(members(design, each.members).one for each in others)):
        notes.append(
            note("typical_group", "It is given for a typical {members}.", members=and_list(whose))
        )
    return notes


def _refuse_empty_law_columns(design: Design, table: pd.DataFrame, stimulus: np.ndarray) -> None:
    for known in _law_columns(design):
        empty = column_of(table, known.column, "equation's").isna().to_numpy()
        refuse_rows(
            table,
            np.flatnonzero(empty & acts_on(known, design.family, stimulus, len(table))),
            f"Column {known.column!r}, which {design.parameter(known.part_of).spoken} depends on, "
            "is empty",
        )


def cell_labels(fit: FitState) -> pd.DataFrame:
    """Return each cell's predictors, groups and stimulus."""
    cells, family = fit.design.cells, fit.design.family
    labels = pd.DataFrame(index=range(len(cells))) if cells.frame is None else cells.frame.copy()
    name = "stimulus" if family.stimulus is None else family.stimulus
    if family.stimulus_kind == "binary":
        name = f"{name} (kind)" if name in labels else name
        labels[name] = np.array(family.stimulus_names)[cells.stimulus.astype(int)]
    elif family.stimulus_kind == "numeric":
        labels[name] = cells.stimulus
    return labels


def _stimulus(fit: FitState, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows to predict and their stimuli. Without a stimulus, a row gets both kinds."""
    family = fit.design.family
    if family.stimulus_kind == "none":
        return table, np.zeros(len(table))
    name = "stimulus" if family.stimulus is None else family.stimulus
    if family.stimulus_kind == "numeric":
        stimulus = column_as_numbers(column_of(table, name, "stimulus"), "stimulus")
        refuse_rows(table, np.flatnonzero(np.isnan(stimulus)), f"The stimulus {name!r} is missing")
        return table, stimulus
    if fold(name) not in map(fold, table.columns):
        both = table.iloc[np.arange(len(table)).repeat(2)].copy()
        both[name] = np.tile(family.stimulus_names, len(table))
        return both, np.tile([0.0, 1.0], len(table))
    kinds: dict[Any, float] = dict(zip(family.stimulus_names, (0.0, 1.0), strict=True))
    column, stimulus = column_of(table, name, "stimulus"), np.zeros(len(table))
    absent = np.array([is_missing(value) for value in column])
    if family.stimulus is not None:
        fitted = column_of(fit.specification.table, name, "stimulus")
        rows = fit.design.cells.rows
        fitted = fitted if rows is None else fitted.iloc[rows.position]
        seen = pd.Series(distinct(fitted)[1], name=name, dtype=object)
        kinds |= dict(zip(seen, code_signal(seen, family, []), strict=True))
        # As in the fitted table, an empty cell is the reference.
        absent &= bool(fitted.isna().any())
    else:
        absent[:] = False
    stimulus[~absent] = np.array(list(kinds.values()))[level_index(column[~absent], list(kinds))]
    return table, stimulus


def _predictors(design: Design, table: pd.DataFrame) -> tuple[pd.DataFrame | None, list[int]]:
    """Return the model's columns of a table, and the groupings that they identify."""
    if design.cells.frame is None:
        return None, []
    present = set(map(fold, table.columns))
    groupings = [
        g for g, each in enumerate(design.groupings) if set(map(fold, each.columns)) <= present
    ]
    needed = list(design.predictor_columns)
    for grouping in (design.groupings[g] for g in groupings):
        needed += [
            *grouping.columns,
            *(c for e in grouping.effects if e.encoder for c in e.encoder.columns),
        ]
    if absent := [name for name in dict.fromkeys(needed) if fold(name) not in present]:
        raise DataError(f"To predict, the new table needs the columns {listing(absent)} too.")
    known_formulas(design.family, table)  # Refuses a guess rate that is out of range.
    columns = {name: table[find_column(table.columns, name, "formula")].array for name in needed}
    return pd.DataFrame(columns, index=range(len(table))), groupings
