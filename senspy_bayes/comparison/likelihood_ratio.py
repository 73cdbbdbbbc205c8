"""Whether one model is a special case of another, and the likelihood-ratio test if it is.

Nesting is decided from the models' behaviour, not their formulas: the larger must reproduce the
smaller one's probabilities in every cell, at arbitrary values of the smaller one's parameters.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import chdtrc

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import log_likelihoods
from senspy_bayes.inference.fit_state import FitState

_PROBES = 3
_EXACT = 1e-7
_ORDINARY = 2.5  # Working values within this are far from any end of a range.
_AT_END = 7.0
_STEP = 1e-6


class RatioTest(NamedTuple):
    lr: float
    df: int
    p_value: float
    reference: str


def free_parameters(design: Design) -> int:
    return int((~design.discrete).sum())


def ratio_test(
    small: FitState, large: FitState, small_cell: np.ndarray, large_cell: np.ndarray
) -> RatioTest | None:
    """Return the test of two ML fits, given each row's cell in both; `None` if it does not hold."""
    df = free_parameters(large.design) - free_parameters(small.design)
    lr = 2 * (large.loglik - small.loglik)
    unusable = {small.status, large.status} & {"unidentified", "not_converged"}
    if df < 1 or not lr > -1e-4 or unusable:
        return None
    pairs = np.unique(np.column_stack([small_cell, large_cell]), axis=0)
    ends = _embedding(small, large, pairs[:, 0], pairs[:, 1])
    if ends is None:
        return None
    lr = lr if lr > 1e-6 else 0.0
    p_value = float(chdtrc(df, lr))
    predictors = [p for p in large.design.predictors.values() if ends[p.index].any()]
    if not predictors:
        return RatioTest(lr, df, p_value, "chi-squared")
    if sum(len(p.constant) for p in predictors) > 1:
        return RatioTest(lr, df, p_value, "chi-squared (conservative)")
    # One parameter is tested at the end of its range (Self and Liang, 1987).
    fewer = float(chdtrc(df - 1, lr)) if df > 1 else float(lr == 0)
    return RatioTest(lr, df, (p_value + fewer) / 2, "boundary mixture")


def _embedding(
    small: FitState, large: FitState, small_cell: np.ndarray, large_cell: np.ndarray
) -> np.ndarray | None:
    """Return which of the larger model's coordinates the smaller holds at an end of their range."""
    inner, outer, rng = small.design, large.design, np.random.default_rng(0)
    answers = np.eye(len(inner.cells.answers))
    # Runs of one answer have probabilities that show overdispersion too.
    overdispersed = inner.family.overdispersed or outer.family.overdispersed
    tables = np.vstack([answers, 2 * answers, 3 * answers]) if overdispersed else answers
    counts = np.tile(tables, (len(small_cell), 1))

    def behaviour(design: Design, cell: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        return np.exp(
            log_likelihoods(design, ParameterValues(fixed), cell.repeat(len(tables)), counts)
        )

    free = ~outer.discrete
    start = _ordinary(large)

    def reproduce(x: np.ndarray) -> np.ndarray:
        fixed = np.tile(start, (len(x), 1))
        fixed[:, free] = x
        return behaviour(outer, large_cell, fixed)

    def slopes(x: np.ndarray, _: np.ndarray) -> np.ndarray:
        steps = _STEP * np.eye(len(x))
        return np.nan_to_num(reproduce(x + steps) - reproduce(x - steps)).T / (2 * _STEP)

    def gap(x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return np.nan_to_num(reproduce(x[None])[0] - wanted, nan=1.0)

    def stop_when_exact(intermediate_result: dict[str, np.ndarray]) -> None:
        if np.abs(intermediate_result["fun"]).max() < _EXACT / 100:
            raise StopIteration

    probes = _ordinary(small) + rng.uniform(-0.3, 0.3, (_PROBES, inner.size)) * ~inner.discrete
    far = np.ones(outer.size, dtype=bool)
    for wanted in behaviour(inner, small_cell, probes):
        if np.isnan(wanted).any():
            return None
        with np.errstate(all="ignore"):
            options = {
                "args": (wanted,),
                "gtol": None,
                "max_nfev": 100,
                "callback": stop_when_exact,
            }
            found = scipy.optimize.least_squares(gap, start[free], slopes, xtol=1e-12, **options)
        if np.abs(found.fun).max() > _EXACT:
            return None
        far[free] &= np.abs(found.x) > _AT_END
    bounded = [
        np.isfinite(p.parameter.link.bounds).any()
        for p in outer.predictors.values()
        for _ in p.constant
    ]
    return far & free & np.array(bounded)


def _ordinary(fit: FitState) -> np.ndarray:
    """Return the estimates' working values, moved away from the ends of their ranges."""
    return np.clip(np.nan_to_num(fit.inference.best.fixed[0]), -_ORDINARY, _ORDINARY)
