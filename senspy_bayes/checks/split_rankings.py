"""Rankings that were split into pairs, which a model of independent comparisons must not take.

The pairs of one ballot never go round in a circle. The model puts that down to large differences,
or to strong tastes of each person's own, and so finds effects that are far too large or too sure.
Such a table is known by every ballot being a whole order, where chance would hardly allow it.
"""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.formula import Formula
from senspy_bayes.design.items.ballots import scale_conditions
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.split import without_groups
from senspy_bayes.design.trials.column_names import names_a_person
from senspy_bayes.design.trials.pooling import codes_of
from senspy_bayes.design.trials.rows import named_columns
from senspy_bayes.inference.maximum import fit_maximum
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubt
from senspy_bayes.tables.labels import fold

_UNLIKELY = 0.001
_NAMES_OF_BALLOTS = ("ballot", "ranking")
_MOST_COLUMNS = 10  # Those that are tried for telling a person's ballots apart.
# The chance only falls with more ballots, so the first ones will do. Each is simulated this often.
_MOST_BALLOTS, _SIMULATIONS = 200, 200


def split_ranking_doubts(
    specification: Specification, written: Mapping[str, Formula], subject: Hashable
) -> list[Note]:
    """Refuse paired comparisons that are rankings; or doubt them, if the user wrote the model."""
    design, cells = specification.design, specification.design.cells
    in_pairs = design.items is not None and not design.ranked and len(design.items.columns) == 2
    if not in_pairs or cells.rows is None or cells.rows.counts.sum(axis=1).max() != 1:
        return []
    assert design.items is not None
    assert cells.frame is not None
    used = np.flatnonzero(cells.rows.counts.any(axis=1))
    cell, answer = np.asarray(cells.cell_of_row)[used], cells.rows.counts[used].argmax(axis=1)
    codes = design.items.terms(cells.frame)[0][cell]
    for columns in _possible_ballots(specification):
        keys = (codes_of(specification.table[name], cells.rows)[used] for name in columns)
        ballot = group_rows(pd.DataFrame(index=used), *keys)[0]
        if not (
            _are_complete(ballot, codes) and _in_order(design, ballot, codes, answer[None]).all()
        ):
            continue
        some = ballot < _MOST_BALLOTS
        if _log_chance(design, ballot[some], codes[some], cell[some]) < np.log(_UNLIKELY):
            found = _finding(columns, ballot.max() + 1)
            if subject is False or any(formula.groups for formula in written.values()):
                return [doubt("rankings_as_pairs", "{found}", found=found)]
            raise DataError(
                Message(
                    "{found} If each pair really was judged on its own, write the group term "
                    "yourself in {@formulas}.",
                    found=found,
                )
            )
    return []


def _finding(columns: list[Hashable], ballots: int) -> Message:
    return Message(
        "These pairs look like rankings that were split up: each of the {ballots:,} sets by "
        "{columns:list} has every pair once, and none goes round in a circle. Taken as separate "
        "comparisons they give differences that are too large or too sure. Fit the ballots "
        "themselves, with `Ranks`.",
        ballots=ballots,
        columns=columns,
    )


def _possible_ballots(specification: Specification) -> Iterator[list[Hashable]]:
    """Yield columns that may tell ballots apart: a person's, alone or with others."""
    table, design = specification.table, specification.design
    taken = named_columns(specification.family, table)
    others = [name for name in table.columns.drop_duplicates(keep=False) if name not in taken]
    named = [c for c in others if names_a_person(c) or fold(c).startswith(_NAMES_OF_BALLOTS)]
    conditions = [c for c in scale_conditions(design) if c in others]
    for person in dict.fromkeys([*(c for c in design.group_columns if c in others), *named]):
        for more in ([], conditions, *([c] for c in others[:_MOST_COLUMNS])):
            yield list(dict.fromkeys([person, *more]))


def _are_complete(ballot: np.ndarray, codes: np.ndarray) -> bool:
    """Whether each ballot has every pair of its items just once, and most have three or more."""
    size = codes.max() + 1
    pairs = (ballot * size + codes.min(axis=1)) * size + codes.max(axis=1)
    if len(np.unique(pairs)) < len(pairs) or (codes[:, 0] == codes[:, 1]).any():
        return False
    items = np.bincount(np.unique(ballot[:, None] * size + codes) // size)
    return bool((np.bincount(ballot) == items * (items - 1) // 2).all() and np.median(items) > 2)


def _in_order(
    design: Design, ballot: np.ndarray, codes: np.ndarray, answers: np.ndarray
) -> np.ndarray:
    """Mark, as (tables, ballots), where the item with more wins overall wins every pair."""
    own = np.unique(ballot[:, None] * (codes.max() + 1) + codes, return_inverse=True)[1]
    first, second = own.reshape(codes.shape).T
    size, found = own.max() + 1, []
    for lead in np.sign(answers - (len(design.cells.answers) - 1) / 2):
        score = np.bincount(second, lead, size) - np.bincount(first, lead, size)
        found.append(np.bincount(ballot, np.sign(score[second] - score[first]) != lead) == 0)
    return np.array(found)


def _log_chance(design: Design, ballot: np.ndarray, codes: np.ndarray, cell: np.ndarray) -> float:
    """Return the log of the chance that all the ballots are orders, under the pooled fit."""
    with np.errstate(all="ignore"):
        pooled = fit_maximum(without_groups(design), "ml", rough=True).modes.optima.coordinates
    point = ParameterValues(design.flat.from_sampling_scale(pooled))
    values = design.values(design.cell_layout.typical[cell], point)
    below = probabilities(design.family, values, design.stimulus[cell])[0].cumsum(axis=1)[:, :-1]
    # The seed is fixed, so that one table is always judged alike.
    answers = (np.random.default_rng(0).random((_SIMULATIONS, len(cell), 1)) > below).sum(axis=2)
    orders = _in_order(design, ballot, codes, answers).sum(axis=0)
    return float(np.log((orders + 1) / (_SIMULATIONS + 1)).sum())
