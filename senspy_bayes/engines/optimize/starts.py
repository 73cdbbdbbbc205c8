"""Starting points for the search for a mode.

A family proposes working values from the counts, such as a closed form or a coarse grid. It gives
one set of candidates for each maximum that the likelihood may have, and the best of each set starts
a search. So a model with more than one start is one that may have several peaks, and the profiles
take more care with it.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise, product

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.engines.optimize.objective import Objective

# Three find the highest peak of a named law. A broken stick has a peak between any two levels.
_LAW_SEARCHES = 6


def default_starts(
    objective: Objective, given: np.ndarray | None = None, tables: np.ndarray | None = None
) -> np.ndarray:
    """Return the family's starts for some `tables` or for all, as (tables, starts, coordinates).

    They keep the values in `given` (tables, coordinates), except where it is NaN.
    """
    design = objective.design
    tables = np.arange(len(objective.counts)) if tables is None else tables
    searches = [
        to_coordinates(design, {name: _rows(x, tables) for name, x in working.items()}, len(tables))
        for working in objective.proposals
    ]
    starts = _best_candidates(objective, tables, searches, given)
    if any(parameter.starts for parameter in design.parameters):
        starts = _best_candidates(objective, tables, _searches_of_laws(design, starts), given)
    return starts


def _rows(values: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """Return some tables' part of what broadcasts to (tables, candidates, elements)."""
    return values[tables] if np.ndim(values) == 3 and len(values) > 1 else values


def _searches_of_laws(design: Design, starts: np.ndarray) -> list[np.ndarray]:
    """Return the family's starts with each of the candidates of the laws' parameters.

    A law may have several peaks, as an early drop and a slow drift both fit. So the candidates are
    divided by the size of the last parameter, which in a named law sets the curve's shape.
    """
    of_laws = {p.name: np.array(p.starts)[:, None] for p in design.parameters if p.starts}
    own = np.array(
        [p.parameter.name in of_laws for p in design.predictors.values() for _ in p.constant]
    )
    candidates = to_coordinates(design, of_laws)[0]
    order = np.argsort([*of_laws.values()][-1][:, 0])
    parts = np.array_split(order, _LAW_SEARCHES if len(of_laws) > 1 else 1)
    return [
        np.where(own, candidates[parts[k % len(parts)]], starts[:, k % starts.shape[1], None])
        for k in range(max(len(parts), starts.shape[1]))
    ]


def _best_candidates(
    objective: Objective, tables: np.ndarray, searches: list[np.ndarray], given: np.ndarray | None
) -> np.ndarray:
    """Return the best of each search's candidates (tables, candidates, coordinates)."""
    design, candidates = objective.design, np.concatenate(searches, axis=1)
    for kept in (each[..., None, :] for each in (objective.anchor, given) if each is not None):
        candidates = np.where(np.isnan(kept), candidates, kept)
    if (count := candidates.shape[1]) == len(searches):
        return candidates
    with np.errstate(all="ignore"):  # Some candidates are impossible.
        values = objective.value(candidates.reshape(-1, design.size), tables.repeat(count))
    # The candidates of all the searches stand side by side, and `edges` says whose are whose.
    values, edges = values.reshape(-1, count), np.cumsum([0, *(s.shape[1] for s in searches)])
    best = [start + values[:, start:end].argmax(axis=1) for start, end in pairwise(edges)]
    return candidates[np.arange(len(tables))[:, None], np.column_stack(best)]


def without_repeats(starts: np.ndarray) -> np.ndarray:
    """Return starts (rows, starts, coordinates) with NaN, which ends a search, for any repeat."""
    equal = (starts[:, :, None] == starts[:, None]).all(axis=3)
    return np.where(np.tril(equal, -1).any(axis=2)[..., None], np.nan, starts)


def conditions(objective: Objective) -> Iterator[tuple[Objective, np.ndarray]]:
    """Yield each condition that has coordinates of its own: its data alone, and which they are."""
    design = objective.design
    uses = np.ones((objective.counts.shape[1], design.size), dtype=bool)
    for name, matrix in design.cell_layout.matrices.items():
        predictor = design.predictors[name]
        uses[:, predictor.index] = np.tile(np.asarray(matrix) != 0, predictor.parameter.size or 1)
    for name, placed in design.cell_layout.placed.items():
        uses[:, design.predictors[name].index] = np.any(
            [m.dense != 0 for m in placed.places], axis=0
        )
    # A condition is a set of cells that use the same coordinates. Its own are those that no other
    # condition uses.
    patterns, condition = np.unique(uses, axis=0, return_inverse=True)
    for k, own in enumerate(patterns & (patterns.sum(axis=0) == 1)):
        if own.any() and len(patterns) > 1:
            yield objective.of_tables(objective.counts * (condition == k)[:, None]), own


def to_coordinates(
    design: Design, working: Mapping[str, np.ndarray], tables: int = 1
) -> np.ndarray:
    """Return (tables, candidates, coordinates) that give every cell the same working values."""
    given = {name: np.asarray(working[name]) for name in design.predictors if name in working}
    shape = np.broadcast_shapes((tables, 1), *(value.shape[:-1] for value in given.values()))
    coordinates = np.zeros((*shape, design.size))
    for name, predictor in design.predictors.items():
        choices = predictor.parameter.choices
        default = (*choices, *predictor.parameter.starts, 0)[0]
        value = default if len(choices) == 1 else given.get(name, default)
        coordinates[..., predictor.index] = predictor.uniform(value)
    return design.to_sampling_scale(coordinates)


def all_choices(design: Design) -> np.ndarray:
    """Return every combination of the discrete parameters' values, one a row."""
    return np.array(list(product(*(p.choices for p in design.choosers))))
