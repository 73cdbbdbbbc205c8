"""Whether the data say enough for a fit's intervals to be trusted.

That is judged in part without the model, by whether the answers follow the stimulus at all.
"""

from collections.abc import Hashable

import numpy as np

from senspy_bayes.design.cells import Cells, group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.words import names_in, some_names
from senspy_bayes.estimates.columns import covariates
from senspy_bayes.estimates.summary import variable_of
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.messages import Note, doubt


def has_usable_estimates(fit: FitState) -> bool:
    """Chains that mix slowly still show where the posterior is. A failed search shows nothing."""
    return fit.converged or fit.settings.samples


def null_trends(design: Design) -> tuple[np.ndarray, list[str]]:
    """Return z, pooled and within strata, for each condition of the parameter that has a null."""
    assert design.family.null is not None
    columns = design.columns_behind(design.family.null.parameter)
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
    return number, names_in(design, frame.iloc[first])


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


# With no more trials than this, ML's 95% intervals from a staircase cover 85% to 91%, and MAP's far
# less in any design: `python -m calibration default_coverage`.
SHORT_RUN = 120
# Beyond that, MAP's fall short where the scale's standard error is above this share of it.
_LARGEST_RELATIVE_ERROR = 1 / 3
_LEAST_MOVES, _LEAST_LEVELS = 6, 4
_OBEDIENT = 0.95  # The share of a staircase's moves that follow its rule, with room for a restart.
_UNEVEN = 0.3  # The SD of the trials at each level, over their mean, that no fixed design has.
NO_INTERVALS = {
    "ml": (
        doubt(
            "short_staircase",
            "These trials come from a short staircase, for which the intervals of maximum "
            "likelihood miss the truth too often, so none is given. Use {@method='bayes'}.",
        )
    ),
    "map": (
        doubt(
            "slope_poorly_known",
            "These trials say too little about the slope for an interval around the posterior's "
            "mode, so none is given. Use {@method='bayes'}.",
        )
    ),
}
_NULL_RULED_OUT = 3.0  # The z of a trend that keeps a posterior away from the null by itself.


def curve_scale(design: Design) -> Estimand | None:
    """Return the parameter that is infinite where a curve is flat, if the family has one."""
    null = design.family.null
    if null is None or np.isfinite(null.value):
        return None
    return variable_of(design, design.quantity(null.parameter)).estimand


def too_few_for_intervals(cells: Cells, curve: np.ndarray, method: str) -> np.ndarray:
    """Mark the curves whose design rules out a maximum's intervals. Cell i is on `curve[i]`."""
    short = np.bincount(curve, cells.trials) <= SHORT_RUN
    if method == "ml":
        for k in np.flatnonzero(short).tolist():
            short[k] = _is_staircase(cells, curve == k)
    return short


def slope_is_open(inference: Inference) -> np.ndarray:
    """Mark the tables in which some curve's scale is poorly known."""
    scale = curve_scale(inference.design)
    assert scale is not None
    found = inference.summarise(scale, None)
    return np.asarray(~(found.sd < _LARGEST_RELATIVE_ERROR * found.estimate).all(axis=1))


def lacks_intervals(inference: Inference, method: str) -> bool:
    """Return whether the maximum of one table of curves has no intervals that would cover."""
    design = inference.design
    if design.family.null is None or curve_scale(design) is None:
        return False
    curve = conditions_of(design, design.columns_behind(design.family.null.parameter))[0]
    few = too_few_for_intervals(design.cells, curve, method).any()
    return bool(few or (method == "map" and slope_is_open(inference)[0]))


def _is_staircase(cells: Cells, own: np.ndarray) -> bool:
    """Return whether the stimulus followed the answers, by the trials' order if it is known."""
    trials = np.bincount(np.unique(cells.stimulus[own], return_inverse=True)[1], cells.trials[own])
    if len(trials := trials[trials > 0]) < _LEAST_LEVELS:
        return False
    if (rows := cells.rows) is not None and (used := own[cells.cell_of_row]).sum() == trials.sum():
        x, second = rows.stimulus[used], rows.counts[used, -1] > 0
        moves = np.sign(np.diff(x))
        if min((moves > 0).sum(), (moves < 0).sum()) > 1:  # The table has not been sorted.
            follows = ((moves > 0) == second[:-1])[moves != 0]
            obeys = max(follows.mean(), 1 - follows.mean()) >= _OBEDIENT
            # In a random order an easy level is mostly followed by a harder one too, but by any.
            return bool(
                obeys and len(follows) >= _LEAST_MOVES and np.corrcoef(x[1:], x[:-1])[0, 1] > 0
            )
    return bool(trials.std() > _UNEVEN * trials.mean())


def priors_against_null(fit: FitState) -> list[Note]:
    """Say where a posterior is kept from its null by priors that have no meaning there."""
    null = fit.design.family.null
    if null is None or null.shares_priors or not fit.settings.samples:
        return []
    trends, names = null_trends(fit.design)
    if not (weak := trends.max(axis=0) < _NULL_RULED_OUT).any():
        return []
    conditions = np.array(names)[weak].tolist()
    return [
        doubt(
            "priors_against_null",
            "The answers do not rule out that {quantity} is {null:g}{where}. In this model the "
            "priors of the other parameters count against values near it, so the posterior "
            "overstates the difference. Use {@method='ml'}.",
            parameter=null.parameter,
            quantity=fit.design.quantity(null.parameter).spoken,
            null=null.value,
            where=for_conditions(conditions, len(names)),
            conditions=conditions,
        )
    ]


def for_conditions(names: list[str], among: int) -> str:
    """Return " for" and some conditions' names, or nothing if they are `among` only one."""
    return f" for {some_names(names, most=5)}" if among > 1 else ""
