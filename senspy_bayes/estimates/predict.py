"""The probabilities of answers to new trials."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows
from senspy_bayes.design.design import Design, Layout, ParameterValues, acts_on
from senspy_bayes.design.display import NotedTable
from senspy_bayes.design.items.ballots import with_items, written_orders
from senspy_bayes.design.items.columns import ITEM
from senspy_bayes.design.known_parameters import known_formulas
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.design.matrices import level_index
from senspy_bayes.design.trials.ballots import read_ballots
from senspy_bayes.design.trials.coding import code_signal
from senspy_bayes.design.trials.protocol_column import in_known_protocols
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.design.words import and_list, members, people, person_column
from senspy_bayes.estimates.columns import encoders_of, model_columns, sample_columns, values_in_use
from senspy_bayes.estimates.grid_roles import groupings_of_a_person, require_people
from senspy_bayes.estimates.grid_rows import extrapolation, repeat_rows
from senspy_bayes.estimates.law_notes import outside_doubts, population_doubts
from senspy_bayes.estimates.phrases import one_of_each
from senspy_bayes.estimates.population.new_groups import (
    RowGroups,
    new_group_notes,
    of_new_groups,
    unseen_groups,
)
from senspy_bayes.estimates.population.quantile import OwnValues
from senspy_bayes.estimates.population.unnamed import Unnamed
from senspy_bayes.families.parameters import PROPORTION, Parameter, Quantity
from senspy_bayes.inference.estimands import Estimand, Estimates, Interval, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.patterns import Patterned, of_probabilities
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Note, doubt, note
from senspy_bayes.tables.labels import (
    as_list,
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
_COLUMNS_AT_ONCE, _COLUMNS_ON_AN_ELLIPSOID, _COLUMNS_OF_NEW_GROUPS = 2_000, 200, 20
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
    patterned = Patterned(function, lambda: of_probabilities(design, layout, stimulus, answers))
    return Estimand(patterned, bounds, work, interval=interval)


def predict(
    fit: FitState,
    new_data: object = None,
    conf_level: float | None = None,
    *,
    average_over: Columns = None,
    new_subjects: bool = False,
) -> pd.DataFrame:
    design, level = fit.design, fit.level(conf_level)
    answers, averaged = design.cells.answers, _averaged_columns(design, average_over)
    _check_new_subjects(design, new_subjects, new_data, averaged)
    integrated = [g for g, each in enumerate(design.groupings) if set(each.columns) & set(averaged)]
    if new_data is None:
        labels, stimulus, frame = _fitted_rows(fit, averaged)
        groups = RowGroups(
            [g for g in range(len(design.groupings)) if g not in integrated], integrated
        )
    else:
        labels, stimulus = (_ballots if design.ranked else _stimulus)(fit, read_table(new_data))
        rows_asked = in_known_protocols(design.family, labels)
        frame, groups = _predictors(design, rows_asked, integrated, new_subjects=new_subjects)
        _refuse_empty_law_columns(design, labels, stimulus)
    if design.ranked:
        orders = written_orders(design, Cells(stimulus, np.empty(0), answers, frame))
        labels = with_columns(
            labels.drop(columns=list(design.presented_columns)), {"order": orders}
        )
    shown = slice(1, 2) if len(answers) == 2 else slice(None)
    width = len(answers[shown])
    check_limit("rows in a table", len(labels) * width)
    unseen = unseen_groups(design, frame, stimulus, groups, allowed=new_subjects)
    found = np.empty((len(Estimates._fields), len(labels), width))
    for pattern in np.unique(unseen, axis=0):  # Rows whose new groups are of the same groupings.
        own = groups.with_new(np.flatnonzero(pattern).tolist())
        rows = np.flatnonzero((unseen == pattern).all(axis=1))
        copy_of, first = _copies(design, frame, stimulus, rows, own)
        step, parts = max(_columns_at_once(fit, own) // width, 1), []
        for some in np.split(rows[first], range(step, len(first), step)):
            part = None if frame is None else frame.iloc[some]
            parts.append(_summarise(fit, part, stimulus[some], own, shown, level))
        found[:, rows] = np.concatenate(parts, axis=2).reshape(len(found), -1, width)[:, copy_of]
    results = dict(zip(Estimates._fields, found.reshape(len(found), -1), strict=True))
    if width > 1:
        results = {"answer": np.tile(answers, len(labels)), **results}
    table = with_columns(repeat_rows(labels, width), results)
    doubts = []
    if new_data is not None and frame is not None:
        doubts = [
            *_beyond_curves(design, frame, groups.all),
            *_beyond_laws(design, frame, stimulus),
        ]
    if frame is not None and np.isnan(results["estimate"]).any():
        doubts += _undefined_doubts(fit, frame, stimulus, groups, unseen)
    everywhere = groups.with_new([g for g in groups.new if unseen[:, g].all()])
    notes = [*_notes(design, everywhere), *new_group_notes(design, frame, unseen, groups.new)]
    table.attrs = {"notes": [*doubts, *notes]}
    return NotedTable.of(table)


def _copies(
    design: Design,
    frame: pd.DataFrame | None,
    stimulus: np.ndarray,
    rows: np.ndarray,
    groups: RowGroups,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's number and each number's row. A population is slow, so like rows share."""
    if frame is None or not (groups.integrated or groups.new):
        return np.arange(len(rows)), np.arange(len(rows))
    named = {column for g in groups.named for column in design.groupings[g].columns}
    slopes = {
        c for each in encoders_of(design, design.predictors, groups.all) for c in each.columns
    }
    read = [c for c in frame if c in (*named, *slopes) or c not in design.group_columns]
    return group_rows(frame[read].iloc[rows].astype(object).map(repr), stimulus[rows])


def _columns_at_once(fit: FitState, groups: RowGroups) -> int:
    if groups.new:
        return _COLUMNS_OF_NEW_GROUPS
    # Under ML, the cost of ranges over the Wald ellipsoid grows with the square of their number.
    squared = fit.design.family._nonlinear_logits and fit.inference.draws is None
    return _COLUMNS_ON_AN_ELLIPSOID if squared or groups.integrated else _COLUMNS_AT_ONCE


def _summarise(
    fit: FitState,
    frame: pd.DataFrame | None,
    stimulus: np.ndarray,
    groups: RowGroups,
    answers: slice,
    level: float,
) -> Estimates:
    """Return the probabilities of some answers, in rows whose groups all have the same roles."""
    design, family = fit.design, fit.design.family
    if frame is None or not (groups.integrated or groups.new):
        layout = design.layout(frame, groups.named, stimulus)
        coded = family.code_stimulus(stimulus[:, None])
        return fit.inference.summarise(probability_estimand(design, layout, coded, answers), level)

    def own_values(rows: np.ndarray) -> OwnValues:
        part, given = frame.iloc[rows], stimulus[rows]
        coded, steep = family.code_stimulus(given[:, None]), family.stimulus_kind == "numeric"
        return OwnValues(
            design.layout(part, groups.named, given),
            Unnamed.of(design, part, groups.new, stimulus=given),
            Unnamed.of(design, part, groups.integrated, stimulus=given, steep=steep),
            lambda values: probabilities(family, values, coded)[..., answers],
            len(design.cells.answers[answers]),
        )

    if groups.new:
        return of_new_groups(fit.inference, own_values(np.arange(len(frame))), level)
    # A profile evaluates all of an estimand's columns at every step, so each row has its own.
    apart = len(frame) if fit.inference.replicates is None else 1
    parts = (_population_mean(own_values(rows)) for rows in np.split(np.arange(len(frame)), apart))
    return Estimates(*np.concatenate([fit.inference.summarise(p, level) for p in parts], axis=2))


def _population_mean(own: OwnValues) -> Estimand:
    def function(points: ParameterValues) -> np.ndarray:
        return own.at(points)(np.zeros((1, 1, 1, 0))).reshape(len(points), -1)

    return Estimand(function, bounded(PROPORTION, len(own.people.owner) * own.elements), own.work)


def _averaged_columns(design: Design, given: Columns) -> list[Hashable]:
    """Return the grouping columns over whose populations to average, or refuse other columns."""
    if given is not None and as_list(given) and not design.groupings:
        require_people(design, "average_over")
    columns = model_columns(design, given, "average_over")
    if others := [column for column in columns if column not in sample_columns(design)]:
        raise DataError(
            Message(
                "A prediction can be averaged over the population of {groups:list}, and {column!r} "
                "is a predictor. Give its values in the table, and leave it out of "
                "{@average_over}.",
                groups=sample_columns(design),
                column=others[0],
            )
        )
    return columns


def _check_new_subjects(
    design: Design, new_subjects: object, new_data: object, averaged: list[Hashable]
) -> None:
    if not isinstance(new_subjects, bool | np.bool_):
        raise DataError(f"`new_subjects` is True or False, not {new_subjects!r:.60}.")
    if not new_subjects:
        return
    require_people(design, "new_subjects")
    if new_data is None:
        raise DataError("`new_subjects` needs a table of the rows to predict, as `new_data`.")
    if person_column(design) in averaged:
        raise DataError(
            Message(
                "`new_subjects` predicts one new {one}, and {@average_over} the mean of them all. "
                "Ask for one of them at a time.",
                one=people(design).one,
            )
        )


def _fitted_rows(
    fit: FitState, averaged: list[Hashable]
) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame | None]:
    """Return the cells' labels, stimuli and predictors. Those that differ in no more are merged."""
    labels, cells = cell_labels(fit), fit.design.cells
    if not averaged or cells.frame is None:
        return labels, cells.stimulus, cells.frame
    labels = labels.drop(columns=averaged)
    first = group_rows(labels, cells.stimulus)[1]
    return labels.iloc[first], cells.stimulus[first], cells.frame.iloc[first]


def _undefined_doubts(
    fit: FitState, frame: pd.DataFrame, stimulus: np.ndarray, groups: RowGroups, unseen: np.ndarray
) -> list[Note]:
    """Say why some estimates are missing: a law leaves its range, or the fit leaves them open."""
    design, seen = fit.design, [g for g in groups.named if not unseen[:, g].any()]
    layout = design.layout(frame, seen, stimulus)
    doubts = outside_doubts(design, fit.inference, design.predictors, frame, layout)
    if doubts or seen == groups.all:
        return doubts
    return population_doubts(design, design.predictors) or [
        doubt(
            "population_undetermined",
            "This fit does not determine all that the population's probability depends on, such "
            "as a correlation, so some rows have no estimate. Use {@method='bayes'}.",
        )
    ]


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


def _notes(design: Design, groups: RowGroups) -> list[Note]:
    """Say what the probabilities are of, and whose they are where the rows do not say."""
    answers = design.cells.answers
    which = f"the answer {answers[1]!r}" if len(answers) == 2 else "the answer in its row"
    which = "the order in its row" if design.ranked else which
    notes = [note("predicted", "Each estimate is the probability of {answer}.", answer=which)]
    means = (members(design, design.groupings[g].members).many for g in groups.integrated)
    if many := list(dict.fromkeys(means)):
        notes.append(
            note(
                "population_mean",
                "It is averaged over the population of {members}, and its interval is that of "
                "their mean.",
                members=and_list(many),
            )
        )
    others = (each.members for g, each in enumerate(design.groupings) if g not in groups.all)
    if whose := one_of_each(design, others):
        notes.append(note("typical_group", "It is given for a typical {members}.", members=whose))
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


def _ballots(fit: FitState, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a row for each ballot of a table like the fitted one, and its pattern of ties."""
    design, family = fit.design, fit.design.family._as_ordering()
    assert family is not None
    assert design.items is not None
    ballots = read_ballots(replace(family, count=None, blank=family.blank or "not_served"), table)
    places = len(design.presented_columns)
    if ballots.items.shape[1] > places:
        raise DataError(f"To predict, a ballot may be no longer than the fitted ones: {places}.")
    known = np.r_[level_index(pd.Series(ballots.labels, name=ITEM), design.items.labels), -1]
    codes = np.pad(
        known[ballots.items], [(0, 0), (0, places - ballots.items.shape[1])], constant_values=-1
    )
    own = set(map(fold, [family.product, *as_list(family.response)]))
    rows = table.iloc[ballots.position][[name for name in table if fold(name) not in own]]
    return with_items(rows, design.items, codes), ballots.patterns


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


def _predictors(
    design: Design, table: pd.DataFrame, integrated: list[int], *, new_subjects: bool
) -> tuple[pd.DataFrame | None, RowGroups]:
    """Return the model's columns of a table, and what its rows say of their groups."""
    if design.cells.frame is None:
        return None, RowGroups([], [])
    present = set(map(fold, table.columns))
    known = [column for column in design.cells.frame if fold(column) in present]
    named = [g for g, each in enumerate(design.groupings) if set(each.columns) <= set(known)]
    new = groupings_of_a_person(design, known) if new_subjects else []
    groups = RowGroups(
        [g for g in named if g not in integrated],
        integrated,
        [g for g in new if g not in integrated],
    )
    needed = list(design.predictor_columns)
    needed += [c for g in groups.named for c in design.groupings[g].columns]
    for grouping in (design.groupings[g] for g in groups.all):
        needed += [c for e in grouping.effects if e.encoder for c in e.encoder.columns]
    if absent := [name for name in dict.fromkeys(needed) if fold(name) not in present]:
        raise DataError(f"To predict, the new table needs the columns {listing(absent)} too.")
    known_formulas(design.family, table)  # Refuses a guess rate that is out of range.
    columns = {name: table[find_column(table.columns, name, "formula")].array for name in needed}
    return pd.DataFrame(columns, index=range(len(table))), groups
