"""The terms of a model's formulas, each with the hypothesis that it has no effect.

A term's hypothesis is that some contrasts of a parameter's working values are 0: differences in the
term's own columns, averaged over the others with equal weights. These are the type III hypotheses,
and they do not depend on the order or the coding of the levels.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from math import prod

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.design.cells import distinct_rows
from senspy_bayes.design.curves import MOST_DEGREE
from senspy_bayes.design.design import Design, acts_in
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.formula import Term, columns_of, term_name
from senspy_bayes.support.limits import check_limit

_ROUNDING = 1e-9  # A singular value below this share of the largest is 0 but for rounding.
# Between a spline's knots, a numeric column is compared at no more of its values than this, which
# show any curve that a formula can give it.
_MOST_VALUES = MOST_DEGREE + 2

type Columns = frozenset[Hashable]


@dataclass(frozen=True)
class ModelTerm:
    """A main effect or an interaction in the formula of a parameter.

    The functions of one numeric column, such as x and I(x^2), count as one term. `columns` are in
    the order in which they were written.
    """

    parameter: str
    name: str
    columns: tuple[Hashable, ...]


def model_terms(design: Design) -> list[ModelTerm]:
    """Return the population's terms, parameter by parameter, with main effects first."""
    found = []
    for parameter, predictor in design.predictors.items():
        if not predictor.blocks or predictor.encoder is None:
            continue
        alike: dict[Columns, list[Term]] = {}
        for term in sorted(filter(None, predictor.encoder.terms), key=len):
            alike.setdefault(frozenset(columns_of((term,))), []).append(term)
        found += [
            ModelTerm(parameter, " + ".join(map(term_name, terms)), tuple(columns_of((terms[0],))))
            for terms in alike.values()
        ]
    return found


def term_contrasts(design: Design, term: ModelTerm, held: Mapping[Hashable, float]) -> np.ndarray:
    """Return (df, coordinates): what is 0 without the term, for one element of its parameter.

    Covariates outside the term are `held` at the values given. The rows are orthonormal contrasts
    between conditions, so another order of the levels only rotates them.
    """
    siblings = [frozenset(t.columns) for t in model_terms(design) if t.parameter == term.parameter]
    design = design.by_condition
    predictor, cells = design.predictors[term.parameter], design.cells
    assert cells.frame is not None
    frame = cells.frame[acts_in(predictor.parameter, design.family, cells)]
    rows = np.vstack(
        [
            _interaction(predictor, frame, compared, siblings, held)
            for compared in _effects_within(term, siblings, design.relative_columns)
        ]
    )
    rotation, lengths, _ = np.linalg.svd(rows, full_matrices=False)
    return rotation[:, lengths > _ROUNDING * max(lengths[0], 1)].T @ rows


def _effects_within(
    term: ModelTerm, siblings: list[Columns], relative: tuple[Hashable, ...]
) -> Iterator[Columns]:
    """Yield the term's own columns, and each part of them that has no term of its own.

    In a + a:b, for one, the second term also holds the main effect of b. A part that leaves out a
    relative factor would move all its levels alike, which means nothing.
    """
    whole = frozenset(term.columns)
    smaller = [columns for columns in siblings if columns < whole]
    for size in range(1, len(whole) + 1):
        for part in map(frozenset, combinations(term.columns, size)):
            if whole & set(relative) <= part and not any(part <= each for each in smaller):
                yield part


def _interaction(
    predictor: Predictor,
    frame: pd.DataFrame,
    compared: Columns,
    siblings: list[Columns],
    held: Mapping[Hashable, float],
) -> np.ndarray:
    """Return the contrasts of the interaction of some columns, or of one's main effect."""
    # A column that shares no term with those compared drops out of their differences.
    crossed = set().union(*(columns for columns in siblings if compared <= columns))
    levels, weights = [], []
    for column in predictor.columns:
        values = _values_of(predictor, frame, column)
        if column in compared:
            weights.append(scipy.linalg.helmert(len(values)))
        else:
            if column not in crossed:
                values = values.iloc[:1]
            elif column in held:
                values = pd.DataFrame({column: [held[column]]})
            weights.append(np.full((1, len(values)), 1 / len(values)))
        levels.append(values)
    size = prod(map(len, levels)) * len(predictor.constant)
    check_limit("entries in a design matrix", size, "Leave out high-order interactions.")
    x = predictor.matrix(reduce(lambda a, b: a.merge(b, how="cross"), levels)).dense
    # Each column has an axis of the grid, along which its weights are applied.
    x = x.reshape(*map(len, levels), -1)
    for axis, own in enumerate(weights):
        x = np.moveaxis(np.tensordot(own, x, (1, axis)), 0, axis)
    return x.reshape(-1, x.shape[-1])


def _values_of(predictor: Predictor, frame: pd.DataFrame, column: Hashable) -> pd.DataFrame:
    """Return a column's levels, or enough of its numbers to cover their range."""
    assert predictor.encoder is not None
    values = distinct_rows(frame[[column]].dropna())
    if column not in predictor.encoder.numeric or len(values) <= _MOST_VALUES:
        return values
    piece = predictor.encoder.pieces(column, values[column].to_numpy(float))
    chosen = [
        own[np.linspace(0, len(own) - 1, _MOST_VALUES).round().astype(int)]
        for own in (np.flatnonzero(piece == each) for each in np.unique(piece))
    ]
    return values.iloc[np.unique(chosen)]
