"""Columns of an estimand that are one function, each of a few coordinates of its own.

Each condition's d′ is the same function of that condition's coordinate, and each coefficient the
same difference of two. A solver that knows this can treat a thousand such columns as one column of
a thousand small tables. Nothing has to say so: a column with no pattern is only slower.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.indexed import combine
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.families.parameters import Quantity, Values
from senspy_bayes.numerics import numpy_ops


class Pattern(NamedTuple):
    """Column `columns[i]` is `function` of `coordinates[i]`: from (points, those) to (points,)."""

    columns: np.ndarray
    coordinates: np.ndarray
    function: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Patterned:
    """An estimand's function with its patterns, which thus go if the function is replaced."""

    function: Callable[[ParameterValues], np.ndarray]
    patterns: Callable[[], Iterable[Pattern]]

    def __call__(self, points: ParameterValues) -> np.ndarray:
        return self.function(points)


def merged(patterns: Iterable[Pattern]) -> list[Pattern]:
    """Return one pattern for each function."""
    alike = defaultdict(list)
    for pattern in patterns:
        alike[pattern.function].append(pattern[:2])
    return [
        Pattern(np.concatenate([c for c, _ in parts]), np.vstack([j for _, j in parts]), function)
        for function, parts in alike.items()
    ]


def chosen(patterns: list[Pattern], size: int, columns: np.ndarray) -> Iterator[Pattern]:
    """Yield the patterns of some of `size` columns, numbered by their places in `columns`."""
    for pattern in patterns:
        row = _rows_in(pattern, size)[columns]
        if len(kept := np.flatnonzero(row >= 0)):
            yield Pattern(kept, pattern.coordinates[row[kept]], pattern.function)


def combined(
    patterns: list[Pattern],
    size: int,
    terms: np.ndarray,
    function: Callable[[np.ndarray], np.ndarray],
) -> Iterator[Pattern]:
    """Yield the patterns of new columns, each a function of a row of `terms` among `size` old ones.

    `function` takes their values as (points, terms).
    """
    # Each old column's pattern and its row there. The first line makes both −1 if it has none.
    rows = np.array([np.full(size, -1), *(_rows_in(each, size) for each in patterns)])
    owner, row = rows.argmax(axis=0) - 1, rows.max(axis=0)
    # New columns share a pattern if their terms, in order, have the same ones.
    kinds, kind = np.unique(owner[terms], axis=0, return_inverse=True)
    for k in np.flatnonzero((kinds >= 0).all(axis=1)):
        columns, parts = np.flatnonzero(kind == k), [patterns[i] for i in kinds[k]]
        read = [part.coordinates[row[terms[columns, t]]] for t, part in enumerate(parts)]
        yield Pattern(columns, np.hstack(read), partial(_of_terms, parts, function))


def _of_terms(
    parts: list[Pattern], function: Callable[[np.ndarray], np.ndarray], x: np.ndarray
) -> np.ndarray:
    """Return a function of terms, whose coordinates stand side by side in x."""
    own = np.hsplit(x, np.cumsum([part.coordinates.shape[1] for part in parts[:-1]], dtype=int))
    return function(np.column_stack([p.function(y) for p, y in zip(parts, own, strict=True)]))


def _rows_in(pattern: Pattern, size: int) -> np.ndarray:
    """Return each column's row in a pattern, or −1."""
    rows = np.full(size, -1)
    rows[pattern.columns] = np.arange(len(pattern.columns))
    return rows


@dataclass(frozen=True)
class WeightedSum:
    """The function of a coefficient's pattern. Equal weights make equal functions."""

    weights: tuple[float, ...]
    offset: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return combine(x, np.array([self.weights]))[:, 0] + self.offset


def of_quantity(
    design: Design, quantity: Quantity, layout: Layout, rows: int, first: int
) -> Iterator[Pattern]:
    """Yield a pattern for each element of a quantity, if each row is one of the fitted conditions.

    The quantity's columns start at `first`.
    """
    if layout.groups or layout.placed:
        return
    # Each row's place among a parameter's coordinates, or −1 where its working value is 0.
    places = np.full((rows, len(design.predictors)), -1)
    for k, (name, predictor) in enumerate(design.predictors.items()):
        if name in layout.matrices:
            if (picked := layout.matrices[name].picked) is None:
                return
            places[:, k] = picked
        elif len(predictor.constant) and not predictor.encoder:
            places[:, k] = 0
    # Rows share a pattern if they read the same parameters. A reference condition reads fewer.
    kinds, kind = np.unique(places >= 0, axis=0, return_inverse=True)
    size = quantity.size or 1
    for k in np.flatnonzero(kinds.any(axis=1)).tolist():
        own, read = np.flatnonzero(kind == k), list(compress(design.predictors.values(), kinds[k]))
        starts = [element.start for predictor in read for element in predictor.elements]
        widths = [len(predictor.elements) for predictor in read]
        coordinates = places[own][:, kinds[k]].repeat(widths, axis=1) + starts
        for j in range(size):
            function = partial(_element, design, quantity, read, j)
            yield Pattern(first + size * own + j, coordinates, function)


def of_probabilities(
    design: Design, layout: Layout, stimulus: np.ndarray, answers: slice
) -> Iterator[Pattern]:
    """Yield the patterns of some answers' probabilities, by row and then by answer."""
    if design.family.stimulus_kind == "numeric":  # Each of its many values would be a pattern.
        return
    width = len(design.cells.answers[answers])

    def at(shown: np.ndarray, values: Values) -> np.ndarray:
        return probabilities(design.family, values, shown)[..., answers]

    for value in np.unique(stimulus):
        rows = np.flatnonzero(stimulus == value)
        quantity = Quantity("probability", partial(at, stimulus[rows[:1]]), (), size=width)
        for pattern in of_quantity(design, quantity, layout[rows], len(rows), 0):
            row, answer = np.divmod(pattern.columns, width)
            yield pattern._replace(columns=rows[row] * width + answer)


def _element(
    design: Design, quantity: Quantity, read: list[Predictor], j: int, x: np.ndarray
) -> np.ndarray:
    """Return element j of a quantity, from the working values of the parameters that are `read`."""
    working, start = {p.name: np.zeros((len(x), 1, p.size or 1)) for p in design.parameters}, 0
    for predictor in read:
        working[predictor.parameter.name] = x[:, None, start : start + len(predictor.elements)]
        start += len(predictor.elements)
    values = quantity.compute(Values(numpy_ops, design.parameters, working))
    return np.broadcast_to(values, (len(x), 1, quantity.size or 1))[:, 0, j]
