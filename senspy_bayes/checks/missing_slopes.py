"""Signs that subjects differ in the effect of a condition, where the model says that they do not.

The test is a score test. Each subject's Pearson residuals are regressed on what a slope of their
own would change, beyond what their intercepts can.
"""

from collections.abc import Hashable

import numpy as np
from scipy.special import chdtrc

from senspy_bayes.design.cells import group_rows, sum_by
from senspy_bayes.design.design import Design, ParameterValues, acts_on
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.estimates.columns import determines
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops

_FALSE_ALARMS = 0.005  # For all of a model's tests together.
_LEAST_PROBABILITY = 0.02  # Keeps a stray lapse from counting as a subject's own effect.
_STEP = 1e-4
_MOST_SLOPES = 4  # With more levels, one SD for all serves better than their correlations.
_LEAST_INFORMATION = 1e-6  # As a share of the most that any subject has.


def missing_slope_doubts(design: Design, best: ParameterValues) -> list[str]:
    if design.family.overdispersed or not (candidates := _candidates(design)):
        return []
    residuals, changes = _linearised(design, best)
    doubts, alpha = [], _FALSE_ALARMS / len(candidates)
    for grouping, name, column in candidates:
        if _p_value(design, grouping, name, column, residuals, changes) < alpha:
            doubts.append(
                f"The effect of {column!r} on {name} differs between the levels of "
                f"{grouping.name}, but the model has no slope for it, so intervals and tests of "
                f"that effect are too confident. Add {_term(design, grouping, name, column)} to "
                f"the formula of {name}."
            )
    return doubts


def _candidates(design: Design) -> list[tuple[Grouping, str, Hashable]]:
    """Return each (grouping, parameter, predictor) that varies within groups and has no slope."""
    found, frame = [], design.cells.frame
    for grouping in design.groupings:
        assert frame is not None
        for name in dict.fromkeys(e.parameter.name for e in grouping.effects):
            predictor = design.predictors[name]
            used = acts_on(predictor.parameter, design.family, design.cells.stimulus, len(frame))
            found += [
                (grouping, name, column)
                for column in predictor.columns
                if not (predictor.parameter.size or predictor.parameter.by_item)
                and not determines(frame[used], grouping.columns, column)
                and not _has_slope(design, grouping, name, column)
            ]
    return found


def _has_slope(design: Design, grouping: Grouping, name: str, column: Hashable) -> bool:
    """A finer grouping that tells the column's levels apart, as subject:session may, serves too."""
    frame = design.cells.frame
    assert frame is not None
    for other in design.groupings:
        effects = [e for e in other.effects if e.parameter.name == name]
        if effects and all(determines(frame, other.columns, c) for c in grouping.columns):
            slopes = [c for e in effects if e.encoder for c in e.encoder.columns]
            if determines(frame, [*other.columns, *slopes], column):
                return True
    return False


def _linearised(design: Design, best: ParameterValues) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return Pearson residuals (cells, answers), and their derivatives in each scalar parameter."""
    working, cells = design.working(design.cell_layout, best), design.cells

    def expected(name: str = "", step: float = 0.0) -> np.ndarray:
        moved = {key: value + step if key == name else value for key, value in working.items()}
        values = Values(numpy_ops, design.parameters, moved)
        return cells.trials[:, None] * probabilities(design.family, values, design.stimulus)[0]

    here = expected()
    sd = np.sqrt(np.maximum(here, _LEAST_PROBABILITY * np.maximum(cells.trials[:, None], 1)))
    names = {e.parameter.name for grouping in design.groupings for e in grouping.effects}
    changes = {name: (expected(name, _STEP) - here) / (_STEP * sd) for name in sorted(names)}
    return (cells.counts - here) / sd, changes


def _p_value(
    design: Design,
    grouping: Grouping,
    name: str,
    column: Hashable,
    residuals: np.ndarray,
    changes: dict[str, np.ndarray],
) -> float:
    frame, encoder = design.cells.frame, design.predictors[name].encoder
    assert frame is not None
    assert encoder is not None
    group, first = group_rows(frame[list(grouping.columns)])
    level, slope = group_rows(frame[[column]])[0], changes[name]
    if column in encoder.numeric:
        x = frame[column].to_numpy(float)
        level, slope = 0 * level, slope * np.nan_to_num((x - np.nanmean(x)) / np.nanstd(x))[:, None]
    varied = dict.fromkeys(e.parameter.name for e in grouping.effects)
    intercepts = np.stack([changes[each] for each in varied], axis=-1)

    # Each level of each group has a column of its own, and those do not overlap. So they are
    # fitted first, one at a time, and the intercepts then to what they leave.
    pair, lead = group_rows(frame[[]], group, level)
    information = np.bincount(pair, (slope**2).sum(axis=1))
    informed = information > _LEAST_INFORMATION * information.max()
    weight = np.divide(1, information, out=np.zeros(len(lead)), where=informed)
    score = np.bincount(pair, (slope * residuals).sum(axis=1))
    cross = sum_by(pair, np.einsum("ca,cak->ck", slope, intercepts), len(lead))
    left = intercepts - slope[..., None] * (weight[:, None] * cross)[pair, None]
    scale = (intercepts**2).sum(axis=(0, 1)) / len(first) + 1e-300
    (with_slopes, rank), (without, plain_rank) = (
        _explained(group, each / np.sqrt(scale), residuals) for each in (left, intercepts)
    )
    common = max(len(np.unique(level[informed[pair]])) - 1, 1)
    df = informed.sum() + rank - plain_rank - common
    return float(chdtrc(df, max(weight @ score**2 + with_slopes - without, 0))) if df > 0 else 1.0


def _explained(group: np.ndarray, columns: np.ndarray, residuals: np.ndarray) -> tuple[float, int]:
    """Return the sum of squares that each group's own regression explains, and their ranks."""
    size = group.max() + 1
    sizes, axes = np.linalg.eigh(sum_by(group, columns.mT @ columns, size))
    scores = (sum_by(group, residuals[:, None] @ columns, size) @ axes)[:, 0]
    kept = sizes > _LEAST_INFORMATION
    return float((scores[kept] ** 2 / sizes[kept]).sum()), int(kept.sum())


def _term(design: Design, grouping: Grouping, name: str, column: Hashable) -> str:
    frame, encoder = design.cells.frame, design.predictors[name].encoder
    assert frame is not None
    assert encoder is not None
    group, own = ":".join(map(quoted, grouping.columns)), quoted(column)
    if column in encoder.numeric:
        return f"(1 + {own} | {group})"
    if frame[column].nunique() > _MOST_SLOPES:
        return f"(1 | {group}:{own})"
    return f"(1 + {f'C({own})' if frame[column].dtype.kind in 'iuf' else own} | {group})"
