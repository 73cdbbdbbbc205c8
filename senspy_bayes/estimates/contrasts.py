"""Differences and ratios between the levels of a column, and differences of such differences."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import distinct_rows, group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.matrices import format_level, level_index
from senspy_bayes.design.words import column_words
from senspy_bayes.estimates.columns import (
    covariates,
    determines,
    encoders_of,
    model_columns,
    numeric_columns,
)
from senspy_bayes.estimates.crossing.compared import crossing_grid, mend_open_contrasts
from senspy_bayes.estimates.crossing.table import CrossingRequest
from senspy_bayes.estimates.grid_request import EACH_CONDITION, GridRequest, read_at
from senspy_bayes.estimates.grid_roles import formula_advice
from senspy_bayes.estimates.phrases import amount, opening
from senspy_bayes.estimates.question import refuse_p_values
from senspy_bayes.estimates.reference_grid import (
    GridTable,
    ReferenceGrid,
    make_grid,
    with_notes,
)
from senspy_bayes.estimates.trend.table import no_trend_difference, trend_grid, withhold_wald_tests
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Contrasts
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.multiplicity import checked_adjust
from senspy_bayes.support.arguments import Columns, as_numbers, one_of
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Note, doubt, note
from senspy_bayes.tables.labels import as_list
from senspy_bayes.tables.plain_types import with_columns

type Pair = tuple[int, int]  # The numbers of two levels of a column.

SCALES = ("difference", "ratio")


@dataclass(frozen=True, kw_only=True)
class ContrastRequest:
    """Which levels to compare and how, as the user wrote it. See `Fit.contrast`."""

    column: Columns
    reference: object = None
    rope: object = None
    scale: str = "difference"
    adjust: str | None = "auto"
    trend_over: Hashable = None
    crossing: CrossingRequest | None = None


def contrast(
    fit: FitState,
    name: str | Quantity,
    asked: ContrastRequest,
    request: GridRequest = EACH_CONDITION,
    conf_level: float | None = None,
) -> GridTable:
    """Return the table of `Fit.contrast`."""
    design, level = fit.design, fit.level(conf_level)
    adjust = None if asked.adjust == "auto" else checked_adjust(asked.adjust)
    if fit.settings.samples:
        refuse_p_values(adjust)
    ratio = one_of("scale", asked.scale, SCALES) == "ratio"
    region = None if asked.rope is None else _region(asked.rope, ratio)
    grid, compared = contrast_grid(
        design, name, asked.column, request, fit.inference, asked.trend_over, asked.crossing, level
    )
    within = [c for c in grid.labels if c not in compared]
    references = _references(design, compared, asked.reference)
    rows, names = _combinations(grid.labels, within, references, ratio)
    contrasts = _of_each_element(rows, grid.quantity.size or 1, len(compared), ratio)
    count = len(contrasts.columns)
    if asked.adjust == "auto" and count > 1 and not fit.settings.samples:
        adjust = "simultaneous"

    found, evidence = fit.inference.compare(grid.estimand, contrasts, level, region, adjust)
    figures = {key: part[0] for key, part in found._asdict().items()} | evidence
    table = _labelled(grid, within, rows, names, figures, region)
    notes = _confounding(design, grid, compared, rows)
    if asked.crossing:
        notes += mend_open_contrasts(table, grid, contrasts, fit.inference, level, adjust)
    else:
        notes += withhold_wald_tests(table, grid, contrasts)
    if grid.quantity.absent:
        terms = fit.inference.summarise(grid.estimand, None).estimate[0]
        notes += grid.absent_doubts(terms)
        table.loc[np.isnan(terms[contrasts.columns]).any(axis=1), list(figures)] = np.nan
    if ratio and grid.quantity.bounds[0] < 0:
        notes += _sign_doubts(fit, grid, contrasts.columns, level)
    return with_notes(table, grid, [*notes, *_adjustment_notes(adjust, count, level)])


def contrast_grid(
    design: Design,
    name: str | Quantity,
    column: Columns,
    request: GridRequest,
    fitted: Inference | None = None,
    trend_over: Hashable = None,
    crossing: CrossingRequest | None = None,
    level: float = 0.95,
) -> tuple[ReferenceGrid, list[Hashable]]:
    """Return the values, trends or crossings to compare, and the columns that they belong to."""
    within = model_columns(design, request.by, "by")
    compared = model_columns(design, column, "column")
    if not compared or set(compared) & set(within):
        raise DataError(Message("Name the columns to compare, and other columns in {@by}."))
    quantity, at = design.quantity(name), read_at(design, request.at)
    _refuse_covariates(design, quantity, [c for c in compared if c not in at])
    averaged = model_columns(design, request.average_over, "average_over")
    over = model_columns(design, trend_over, "trend_over")
    within += [c for c in at if c not in (*within, *compared, *averaged, *over)]
    request = replace(request, by=[*within, *compared])
    if crossing and over:
        raise DataError(Message("Give {@reaches} or {@trend_over}, and not both."))
    if crossing:
        grid = crossing_grid(design, replace(crossing, name=quantity), request, fitted, level)
    elif trend_over is None:
        grid = make_grid(design, quantity, request, fitted=fitted)
    else:
        grid = trend_grid(design, quantity, over, request, fitted)
    _refuse_without_effect(
        design, quantity, [c for c in compared if c in grid.without_effect], over
    )
    return grid, compared


def _refuse_without_effect(
    design: Design, quantity: Quantity, columns: list[Hashable], trend_over: list[Hashable]
) -> None:
    """Refuse to compare the levels of a column that the model takes to make no difference."""
    if columns and trend_over:
        raise DataError(no_trend_difference(design, quantity, trend_over[0], columns[0]))
    if columns:
        raise DataError(
            f"In this model {quantity.spoken} does not depend on {columns[0]!r}, so every "
            f"difference would be 0.{formula_advice(design, quantity, columns[0])}"
        )


def _refuse_covariates(design: Design, quantity: Quantity, columns: list[Hashable]) -> None:
    """Refuse to compare every value of a covariate with every other."""
    if not (found := [column for column in columns if column in covariates(design)]):
        return
    assert design.cells.frame is not None
    values = design.cells.frame[found[0]]
    width = values.max() - values.min()
    raise DataError(
        Message(
            "{column!r} is a number with {count:,} different values, too many to compare with "
            "each other. For the slope of {quantity} over it, use {@trend} with {@over=column}. "
            "To compare some of its values, choose them, as in {@at=example}.",
            column=found[0],
            count=values.nunique(),
            quantity=quantity.spoken,
            example={found[0]: [float(amount(q, width)) for q in values.quantile([0.25, 0.75])]},
        )
    )


def pair_rows(grid: ReferenceGrid, compared: list[Hashable]) -> np.ndarray:
    """Return the rows of a grid that each contrast of all pairs is made of, later levels first."""
    within = [c for c in grid.labels if c not in compared]
    return _combinations(grid.labels, within, dict.fromkeys(compared), ratio=False)[0]


def _of_each_element(rows: np.ndarray, size: int, factors: int, ratio: bool) -> Contrasts:
    """Turn contrasts of a grid's rows into those of its estimand, with `size` columns a row."""
    columns = rows[:, None] * size + np.arange(size)[:, None]
    # Each factor gives its two levels the signs + and −, and a term's sign is their product.
    signs = np.prod(list(product([1, -1], repeat=factors)), axis=1)
    return Contrasts(columns.reshape(-1, rows.shape[1]), signs, ratio)


def _labelled(
    grid: ReferenceGrid,
    within: list[Hashable],
    rows: np.ndarray,
    names: list[str],
    figures: dict[str, np.ndarray],
    region: tuple[float, float] | None,
) -> pd.DataFrame:
    """Return the contrasts' figures beside their names, and whether each is inside the `region`."""
    size = grid.quantity.size or 1
    labels = grid.labels[within].iloc[rows[:, 0].repeat(size)].reset_index(drop=True)
    columns = {"contrast": np.repeat(names, size)}
    if grid.quantity.size:
        columns["element"] = np.tile(np.arange(1, size + 1), len(names))
    columns |= figures
    if region:
        columns["equivalent"] = (figures["lower"] >= region[0]) & (figures["upper"] <= region[1])
    return with_columns(labels, columns)


def _references(
    design: Design, compared: list[Hashable], reference: object
) -> dict[Hashable, object]:
    """Return the reference level of each compared column, or `None` for all its pairs."""
    if isinstance(reference, Mapping):
        given = {model_columns(design, [c], "reference")[0]: v for c, v in reference.items()}
    else:
        levels = [None] * len(compared) if reference is None else as_list(reference)
        given = dict(zip(compared, levels, strict=False)) if len(levels) == len(compared) else {}
    if not given or not set(given) <= set(compared):
        raise DataError(
            Message(
                "{@reference} must give one level for each of {columns:list}, or map some of "
                "those columns to a level; it is {given!r:.60}.",
                columns=compared,
                given=reference,
            )
        )
    return {column: given.get(column) for column in compared}


def _combinations(
    labels: pd.DataFrame, within: list[Hashable], references: dict[Hashable, object], ratio: bool
) -> tuple[np.ndarray, list[str]]:
    """Return the rows (contrasts, terms) that each contrast is made of, and the contrasts' names.

    A pair is a later level and an earlier one, or the reference. Several columns give every
    combination of their pairs for which the design has all the cells.
    """
    levels = [distinct_rows(labels[[c]])[c].tolist() for c in references]
    codes = np.column_stack([group_rows(labels, columns=[c])[0] for c in references])
    bases = [
        None if base is None else level_index(pd.Series([base], name=c), known)[0]
        for (c, base), known in zip(references.items(), levels, strict=True)
    ]
    stratum, found, names, total = group_rows(labels, columns=within)[0], [], [], 0.0
    for own in (np.flatnonzero(stratum == s) for s in np.unique(stratum)):
        row_of = dict(zip(map(tuple, codes[own].tolist()), own.tolist(), strict=True))
        present = [np.unique(each).tolist() for each in codes[own].T]
        total += np.prod(list(map(_most_pairs, present, bases)))
        check_limit(
            "group effects", total, Message("Give a {@reference}, to make fewer contrasts.")
        )
        for pairs, terms in _complete_pairs(row_of, present, bases):
            found.append(terms)
            names.append(_name(levels, pairs, ratio))
    if not found:
        raise DataError(
            Message(
                "There is nothing to compare: no two values of {columns:list}{crossed} occur "
                "together within {@by}.",
                columns=list(references),
                crossed=", crossed with each other," if len(references) > 1 else "",
            )
        )
    return np.array(found), names


def _complete_pairs(
    row_of: dict[tuple[int, ...], int], present: list[list[int]], bases: list[int | None]
) -> Iterator[tuple[tuple[Pair, ...], list[int]]]:
    """Yield a pair of levels for each column, with the rows of their cells if all exist."""
    for pairs in product(*map(_pairs, present, bases)):
        if all(cell in row_of for cell in product(*pairs)):
            yield pairs, [row_of[cell] for cell in product(*pairs)]


def _most_pairs(present: list[int], base: int | None) -> float:
    """Bound the number of `_pairs`, so that too many are refused before they are made."""
    return len(present) ** 2 / 2 if base is None else len(present)


def _pairs(present: list[int], base: int | None) -> list[Pair]:
    if base is None:
        return [(later, earlier) for earlier, later in combinations(present, 2)]
    return [(level, base) for level in present if level != base]


def _name(levels: list[list[object]], pairs: tuple[Pair, ...], ratio: bool) -> str:
    """Return a name such as "B - A", or for two columns "(B - A at late) - (B - A at early)"."""
    operator = " / " if ratio else " - "
    first, *others = (
        [format_level(own[i]) for i in pair] for own, pair in zip(levels, pairs, strict=True)
    )
    name = operator.join(first)
    for pair in others:
        name = operator.join(f"({name} at {level})" for level in pair)
    return name


def _confounding(
    design: Design, grid: ReferenceGrid, compared: list[Hashable], rows: np.ndarray
) -> list[Note]:
    """Doubt a contrast whose terms differ in another predictor, unless the two are nested."""
    numeric = numeric_columns(encoders_of(design, grid.quantity.needs, ()))
    others = [c for c in grid.full if c not in grid.labels and c in design.predictor_columns]
    return [
        doubt(
            "confounded_contrast",
            "The conditions that are compared were not all tested at the same values of {name}, "
            "so a contrast includes some of its effect. To compare like with like, give "
            "{column!r} in {@by}, or its values in {@at} and its name in {@average_over}.",
            compared=compared,
            name=column_words(column),
            column=column,
        )
        for column in others
        if _is_confounded(grid, compared, rows, column, is_numeric=column in numeric)
    ]


def _is_confounded(
    grid: ReferenceGrid,
    compared: list[Hashable],
    rows: np.ndarray,
    column: Hashable,
    *,
    is_numeric: bool,
) -> bool:
    """Return whether some contrast's terms have different values of a column that is not nested."""
    values = [tuple(sorted(own)) for _, own in grid.full[column].groupby(grid.owner)]
    unlike = [terms for terms in rows if len({values[i] for i in terms}) > 1]
    if not unlike:
        return False
    if is_numeric:  # Ranges that do not meet are part of what the levels are.
        least, greatest = np.array([[own[0], own[-1]] for own in values]).T
        return not all(least[terms].max() > greatest[terms].min() for terms in unlike)
    inside = any(determines(grid.full, [column], c) for c in compared)
    return not (inside or determines(grid.full, compared, column))


def _sign_doubts(
    fit: FitState, grid: ReferenceGrid, columns: np.ndarray, level: float
) -> list[Note]:
    found = fit.inference.summarise(grid.estimand, level)
    positive, negative = found.lower[0][columns] > 0, found.upper[0][columns] < 0
    if (positive.all(axis=1) | negative.all(axis=1)).all():
        return []
    return [
        doubt(
            "ratio_sign_unclear",
            "{quantity} may be 0, or of either sign, in some of these conditions, and then a "
            "ratio says little. Use {@scale='difference'}.",
            quantity=opening(grid.quantity),
        )
    ]


def _adjustment_notes(adjust: str | None, count: int, level: float) -> list[Note]:
    if count == 1:
        return []
    every = "both" if count == 2 else f"all {count:,}"
    if adjust == "holm":
        return [
            note(
                "holm_adjusted",
                "The adjusted p-values allow for {every} contrasts, by Holm's method. "
                "The intervals are not adjusted.",
                contrasts=count,
                every=every,
            )
        ]
    if adjust:
        return [
            note(
                "simultaneous_intervals",
                "The {percent:g}% intervals hold for {every} contrasts together.",
                percent=100 * level,
                contrasts=count,
                every=every,
            )
        ]
    return [
        note(
            "not_adjusted",
            "The {contrasts:,} intervals are not adjusted for multiple comparisons. For intervals "
            "that hold together, give {@adjust='simultaneous'}.",
            contrasts=count,
        )
    ]


def _region(rope: object, ratio: bool) -> tuple[float, float]:
    ends = as_numbers("rope", rope).ravel()
    if len(ends) == 1:
        ends = np.r_[1 / ends if ends[0] > 0 else np.nan, ends] if ratio else np.r_[-ends, ends]
    if len(ends) != 2 or not ends[0] < ends[1]:
        largest = "ratio, above 1," if ratio else "difference"
        raise DataError(
            Message(
                "{@rope} must be the largest {kind} that does not matter, or its lower and upper "
                "limits; it is {given!r:.60}.",
                kind=largest,
                given=rope,
            )
        )
    return float(ends[0]), float(ends[1])
