"""Whether the answers follow the stimulus in each condition, judged without the model."""

from collections.abc import Hashable

import numpy as np

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.matrices import name_rows
from senspy_bayes.estimates.columns import covariates


def null_trends(design: Design) -> tuple[np.ndarray, list[str]]:
    """Return z, pooled and within strata, for each condition of the parameter that has a null."""
    assert design.family.null is not None
    columns = design.predictors[design.family.null.parameter].columns
    condition, names = conditions_of(design, columns)
    strata = conditions_of(design, [*design.predictor_columns, *design.group_columns[:1]])[0]
    return np.array([_trend(design, condition, each) for each in (condition, strata)]), names


def conditions_of(design: Design, columns: list[Hashable]) -> tuple[np.ndarray, list[str]]:
    """Number the cells by their values in some columns, leaving out covariates and the stimulus."""
    frame, pooled = design.cells.frame, [*covariates(design), design.family.stimulus]
    if frame is None:
        return np.zeros(len(design.cells), dtype=int), [""]
    frame = frame[[c for c in dict.fromkeys(columns) if c not in pooled]]
    number, first = group_rows(frame)
    return number, name_rows(frame.iloc[first])


def _trend(design: Design, condition: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Return each condition's z for a trend within strata (Mantel, 1963), in the ranks of x."""
    cells = design.cells
    n, yes = cells.trials, cells.counts[:, -1]
    level = np.unique(cells.stimulus, return_inverse=True)[1]
    each = np.bincount(level, n)
    rank, total = (np.cumsum(each) - each / 2)[level], np.maximum(np.bincount(strata, n), 1)
    centred = rank - (np.bincount(strata, n * rank) / total)[strata]
    rate = np.bincount(strata, yes) / total
    variance = n * centred**2 * (rate * (1 - rate) * total / np.maximum(total - 1, 1))[strata]
    score, spread = np.bincount(condition, yes * centred), np.bincount(condition, variance)
    return np.divide(score, np.sqrt(spread), out=np.zeros(len(score)), where=spread > 1e-9)
