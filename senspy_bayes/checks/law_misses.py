"""Whether a law follows the data, by a score test against a free value for each level.

The free values are a term that the linearised model lacks, so the test needs no refit, allows for
the subjects' effects, and is cheap enough for every fit. A column with many values is cut into
ranges. Where the law's parameters differ by condition, each condition's levels are tested too.
"""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from senspy_bayes.checks.linearised import Linearised, Slopes, directions, indicators
from senspy_bayes.checks.predictive.replicated_data import POOR, number_ranges
from senspy_bayes.checks.score_test import Scores, score_test, worth_naming
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.items.columns import ITEM
from senspy_bayes.design.laws.values import law_columns, law_parameters, law_words
from senspy_bayes.design.words import (
    and_list,
    capitalised,
    column_words,
    level_names,
    names_in,
    some_names,
)
from senspy_bayes.estimates.columns import MOST_LISTED_VALUES, acting_cells, covariates
from senspy_bayes.estimates.information import has_usable_estimates
from senspy_bayes.families.parameters import Law
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.messages import Note, doubt, note
from senspy_bayes.support.rounding import p_text

# Every fit is tested, so a doubt needs a miss that chance hardly ever gives, and that shows in a
# plot. Its size is Cohen's w at the worst level: 0.2 is 60% where the law has 50%.
_FALSE_ALARMS, _GROSS = 1e-3, 0.2
_MOST_LEVELS = 120  # Bounds the time, and with more the test has little power.
# Shares of the information on a shape. With more than the first the law's own parameters can take
# that shape. It has no degree of freedom either if the whole model leaves less than the second.
_IMITATED, _LEFT_OVER = 0.5, 0.05
_AT_THE_FLOOR = 1e-4


class LawLevels(NamedTuple):
    """The places at which a law is tested: the rows' `weights` in each, and their `names`.

    They divide the table's `columns`. `remedy` says how to free the parameter there.
    """

    law: Law
    columns: tuple[Hashable, ...]
    weights: sparse.csr_array
    names: list[str]
    remedy: str


class LawMiss(NamedTuple):
    """A test's p-value, which allows for the number of tests, and each level's `z` and `size`."""

    levels: LawLevels
    p_value: float
    z: np.ndarray
    size: np.ndarray

    @property
    def is_gross(self) -> bool:
        return self.p_value < _FALSE_ALARMS and bool(
            (self.size[worth_naming(self.z)] > _GROSS).any()
        )


def law_doubts(fit: FitState) -> list[Note]:
    """Return a doubt about each law that misses its data badly."""
    return [
        doubt(
            "law_misses_badly",
            "{law}, misses the data badly{along} ({evidence}): {sides}. Do not rely on its "
            "estimates. {remedy}",
            **_facts(miss),
        )
        for miss in law_misses(fit, only_gross=True)
    ]


def law_faults(fit: FitState) -> list[Note]:
    """Return a sentence on each law that misses its data, for the predictive check."""
    return [
        note("law_misses", "{law}, misses the data{along} ({evidence}): {sides}. {remedy}", **facts)
        for facts in map(_facts, law_misses(fit))
    ]


def _facts(miss: LawMiss) -> dict[str, object]:
    law, columns, _, names, remedy = miss.levels
    named = worth_naming(miss.z)
    higher, lower = (
        [names[j] for j in np.flatnonzero(named & (sign * miss.z > 0))] for sign in (1, -1)
    )
    sides = [
        f"{side} for {some_names(own)}" if any(own) else side
        for side, own in (("too low", higher), ("too high", lower))
        if own
    ]
    return {
        "law": capitalised(law_words(law)),
        "along": f" over {and_list(list(map(column_words, columns)))}" if columns else "",
        "evidence": p_text(miss.p_value),
        "sides": f"it makes {law.governs.spoken} {', and '.join(sides)}",
        "remedy": remedy,
        "parameter": law.governs.name,
        "columns": columns,
        "too_low": higher,
        "too_high": lower,
        "p_value": miss.p_value,
    }


def law_misses(fit: FitState, *, only_gross: bool = False) -> list[LawMiss]:
    """Return the first test that each law fails."""
    design, best = fit.design, fit.inference.best
    if not design.laws or not has_usable_estimates(fit):
        return []
    cell = np.flatnonzero(design.cells.trials)
    with np.errstate(all="ignore"):
        slopes = Slopes.at(design, best, cell, design.cells.counts[cell])
        if not (model := Linearised.of(slopes, best)).is_finite:
            return []
        every = [each for law in design.laws.values() for each in levels_of(design, law, cell)]
        tests = [test for each in every if (test := _tested(model, slopes, each))]
        return list(_failures(model, slopes, best, tests, only_gross))


def _failures(
    model: Linearised, slopes: Slopes, best: ParameterValues, tests: list[LawMiss], only_gross: bool
) -> Iterator[LawMiss]:
    missed = set()
    for test in tests:
        # The bias takes far longer than the test, and is too small to hide a gross miss.
        if test.levels.law in missed or (only_gross and not test.is_gross):
            continue
        if slopes.design.groupings:
            bias = model.bias(slopes, best, partial(free_values, levels=test.levels))
            test = _tested(model, slopes, test.levels, bias) or test._replace(p_value=1)
        test = test._replace(p_value=test.p_value * len(tests))  # Bonferroni's rule.
        if test.is_gross if only_gross else test.p_value < POOR:
            missed.add(test.levels.law)
            yield test


def free_values(slopes: Slopes, levels: LawLevels) -> sparse.csr_array:
    """Return the term that frees a law's parameter at each of some levels."""
    return directions(slopes.by_law[levels.law.governs.name], levels.weights)


def _tested(
    model: Linearised, slopes: Slopes, levels: LawLevels, bias: np.ndarray | float = 0.0
) -> LawMiss | None:
    """Return the score test, or `None` if the law can reach any values at these levels."""
    design, term = slopes.design, free_values(slopes, levels)
    scores = Scores.of(model, term, bias)
    # No value could fit answers that are below the end of the range, as when worse than chance.
    scores = scores.times(~(_at_the_floor(slopes, levels) & (scores.score < 0)))
    # Only shapes that the law cannot take are tested. In a hierarchy the linear step errs in those
    # that it can, by several standard errors.
    imitated = model.imitated(term, _coefficients(design, levels.law))
    shares, shapes = np.linalg.eigh(imitated * np.outer(scores.scale, scores.scale))
    shapes, overdispersed = shapes[:, shares < _IMITATED], design.family.overdispersed
    p_value, z = score_test(model, scores, shapes, _LEFT_OVER, overdispersed=overdispersed)
    if np.isnan(p_value):
        return None
    trials = abs(levels.weights).T @ slopes.trials[:, 0]
    return LawMiss(levels, p_value, z, np.abs(scores.score) / np.sqrt(np.maximum(trials, 1)))


def _coefficients(design: Design, law: Law) -> np.ndarray:
    """Return the places of a law's coordinates among those that are estimated."""
    own = np.zeros(design.size, dtype=bool)
    for parameter in law_parameters(design, law):
        own[design.predictors[parameter.name].index] = True
    return np.flatnonzero(own[~design.discrete])


def _at_the_floor(slopes: Slopes, levels: LawLevels) -> np.ndarray:
    governed = levels.law.governs
    room = slopes.values[governed.name][0, :, 0] - governed.link.bounds[0]
    return abs(levels.weights).T @ np.broadcast_to(room > _AT_THE_FLOOR, slopes.cell.shape) == 0


def levels_of(design: Design, law: Law, cell: np.ndarray) -> Iterator[LawLevels]:
    """Yield the levels of each of a law's columns in some cells, and then those by condition."""
    if law.governs.by_item:
        yield _items(design, law, cell)
        return
    own, cells = law_columns(design, law), design.cells
    frame = pd.DataFrame(index=cell) if cells.frame is None else cells.frame.iloc[cell]
    acts = acting_cells(design, [law.governs])[cell]
    frame = frame[acts := acts & frame[own].notna().all(axis=1).to_numpy()]

    def levels(
        columns: list[Hashable], number: np.ndarray, names: list[str], how: str
    ) -> LawLevels:
        index = np.zeros(len(cell), dtype=np.int64)
        index[acts] = number
        return LawLevels(law, tuple(columns), indicators(index, len(names), 1.0 * acts), names, how)

    # A law with no column of its own is tested in all the model's conditions.
    others = design.columns_behind(law.governs.name) if own else design.predictor_columns
    factors = [c for c in others if c not in (*covariates(design), *design.presented_columns)]
    for column in own:
        number, names = _places(frame[column], cells.trials[cell][acts])
        remedy = _remedy(law, column, cut=len(names) < frame[column].nunique())
        yield levels([column], number, names, remedy)
        if not (crossed := [c for c in factors if c != column]):
            continue
        joint, first = group_rows(frame, number, columns=crossed)
        if len(names) < len(first) <= _MOST_LEVELS:
            conditions = names_in(design, frame[crossed].iloc[first])
            both = [f"{c} at {names[j]}" for c, j in zip(conditions, number[first], strict=True)]
            remedy = _crossed_remedy(law, crossed)
            yield levels([column, *crossed], joint, both, remedy)
    if not own:
        number, first = group_rows(frame[factors], np.zeros(len(frame)))
        if len(first) <= _MOST_LEVELS:
            remedy = f"Give `{law.governs.name}` an ordinary formula, or another equation."
            yield levels(factors, number, names_in(design, frame[factors].iloc[first]), remedy)


def _places(column: pd.Series, trials: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Number a column's values, or ranges of them with about equally many trials, and name them."""
    values, number = np.unique(x := column.to_numpy(float), return_inverse=True)
    if len(values) <= MOST_LISTED_VALUES:
        return number, level_names(column.name, values.tolist())
    number = number_ranges(x, trials)
    ends = pd.Series(x).groupby(number).agg(["min", "max"]).to_numpy()
    spans = (" to ".join(dict.fromkeys(f"{end:.6g}" for end in each)) for each in ends)
    return number, [f"{column_words(column.name)} {span}" for span in spans]


def _items(design: Design, law: Law, cell: np.ndarray) -> LawLevels:
    """Return a scale's items. A trial has a weight in each of those that it shows."""
    items, frame = design.items, design.cells.frame
    assert items is not None
    assert frame is not None
    codes, weights = items.terms(frame.iloc[cell])
    row = np.arange(len(cell)).repeat(codes.shape[1])
    matrix = sparse.csr_array(
        (1.0 * weights.ravel(), (row, codes.ravel())), (len(cell), len(items))
    )
    remedy = f"Try another law, or give `{law.governs.name}` the formula `{ITEM}`."
    return LawLevels(law, (), matrix, level_names(ITEM, list(items.labels)), remedy)


def _remedy(law: Law, column: Hashable, *, cut: bool) -> str:
    free, what = (
        (f"bs({quoted(column)}, 5)", "a curve of any shape")
        if cut
        else (f"C({quoted(column)})", "a free value at each level")
    )
    return f"Try another law, or give `{law.governs.name}` the formula `{free}` for {what}."


def _crossed_remedy(law: Law, crossed: list[Hashable]) -> str:
    return (
        f"The curve's shape may differ with {and_list(list(map(column_words, crossed)))}. Allow "
        f"for that in the formulas of the law's parameters, or try another law for "
        f"`{law.governs.name}`."
    )
