"""The levels of a column from best to worst, with letter groups and chances of being best."""

from dataclasses import asdict
from itertools import combinations

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.estimates.contrasts import contrast_grid
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.reference_grid import GridTable, make_grid, with_notes
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.estimands import Contrasts, Estimand
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.multiplicity import checked_adjust, letter_groups, shown_to_differ
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Note, note
from senspy_bayes.tables.plain_types import with_columns

MOST_LETTERED = 50  # With more levels there are too many letters to read, and pairs to test.
_NORMAL_DRAWS = 20_000  # The Monte Carlo error of `prob_best` is then at most 0.004.


def ranking(
    fit: FitState,
    name: str | Quantity,
    column: Columns,
    request: GridRequest,
    *,
    conf_level: float | None = None,
    adjust: str | None = "simultaneous",
) -> GridTable:
    """Return the table of `Fit.ranking`."""
    level, adjust = fit.level(conf_level), checked_adjust(adjust)
    grid, compared = contrast_grid(fit.design, name, column, request)
    if grid.quantity.size:
        raise DataError(
            f"There are several values of {grid.quantity.spoken}, so it gives no one ranking."
        )
    found = fit.inference.summarise(grid.estimand, level)
    estimate, values = found.estimate[0], _plausible_values(fit, grid.estimand)
    stratum = group_rows(grid.labels, columns=[c for c in grid.labels if c not in compared])[0]
    best, letters = np.zeros(len(estimate)), np.full(len(estimate), "", dtype=object)
    for own in (np.flatnonzero(stratum == s) for s in np.unique(stratum)):
        top = values[:, own] == values[:, own].max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):  # Where a value is NaN, none is the top.
            best[own] = (top / top.sum(axis=1, keepdims=True)).mean(axis=0)
        if 1 < len(own) <= MOST_LETTERED:
            different = _different(fit, grid.estimand.only(own), level, adjust)
            letters[own] = letter_groups(estimate[own], different)
    results = {key: part[0] for key, part in found._asdict().items()}
    results |= fit.inference.degrees_of_freedom(grid.estimand)
    table = with_columns(
        grid.labels, {**results, "prob_best": best, "letters": letters.astype(str)}
    )
    table = table.iloc[np.lexsort((-best, -estimate, stratum))].reset_index(drop=True)
    # What was asked, so that a report can word the table and put the question to another fit.
    table.attrs["ranked"] = {
        "name": grid.quantity.name,
        "caption": grid.quantity.caption,
        "columns": list(compared),
        "request": asdict(request),
        "level": level,
        "adjust": adjust,
    }
    notes = _notes(fit, level, adjust, int(np.bincount(stratum).max()), bool(np.isnan(best).any()))
    return with_notes(table, grid, [*grid.absent_doubts(estimate), *notes])


def _plausible_values(fit: FitState, estimand: Estimand) -> np.ndarray:
    """Return draws or bootstrap replicates; or else normal values around the estimates."""
    if (points := fit.inference.replicates) is not None:
        return estimand(points)
    covariance, rng = fit.inference.covariance_of(estimand), np.random.default_rng(0)
    known = ~np.isnan(covariance.diagonal())
    values = np.full((_NORMAL_DRAWS, len(estimand)), np.nan)
    if known.any():
        mean, spread = fit.inference.at_best(estimand)[0, known], covariance[np.ix_(known, known)]
        values[:, known] = rng.multivariate_normal(mean, spread, _NORMAL_DRAWS, method="eigh")
    return values


def _different(
    fit: FitState, estimand: Estimand, level: float, adjust: str | None
) -> list[tuple[int, int]]:
    pairs = list(combinations(range(len(estimand)), 2))
    contrasts = Contrasts(np.array(pairs), np.array([-1, 1]))
    found, evidence = fit.inference.compare(estimand, contrasts, level, None, adjust)
    intervals = pd.DataFrame({"lower": found.lower[0], "upper": found.upper[0]})
    shown = shown_to_differ(intervals.assign(**evidence), 1 - level)
    # An infinite difference has no p-value, but it has an interval.
    shown = np.where(np.isnan(found.sd[0]), shown_to_differ(intervals, 1 - level), shown)
    return [pair for pair, differs in zip(pairs, shown, strict=True) if differs]


def _notes(fit: FitState, level: float, adjust: str | None, most: int, lost: bool) -> list[Note]:
    how = {None: "for each pair alone", "holm": "with Holm's adjustment"}.get(
        adjust, "for all pairs together"
    )
    notes = [
        note(
            "letter_groups",
            "Rows that share a letter are not shown to differ, at the {percent:g}% level {scope}.",
            percent=100 * level,
            scope=how,
        )
    ]
    if most > MOST_LETTERED:
        notes = [
            note(
                "no_letters",
                "More than {most} rows get no letters. Use {@contrast} with {@reference}.",
                most=MOST_LETTERED,
            )
        ]
    if lost:
        notes.append(
            note(
                "no_prob_best",
                "The chance of being best needs a standard error for every estimate, and some "
                "have none. Use {@method='bayes'}.",
            )
        )
    elif fit.inference.draws is None:
        resampled = fit.inference.replicates is not None
        source = "the bootstrap" if resampled else "the estimates and their standard errors"
        notes.append(
            note(
                "prob_best_approximate",
                "The chance of being best is approximate: it comes from {source}.",
                source=source,
            )
        )
    return notes


def scale_ranking(fit: FitState) -> pd.DataFrame:
    """Return the ranking of a scale's items, within each condition that has a scale of its own."""
    items = list(fit.design.relative_columns)
    by = [column for column in make_grid(fit.design, "d_prime").labels if column not in items]
    return ranking(fit, "d_prime", items, GridRequest(by=by)).table
