"""The combinations of predictors' values at which a quantity is evaluated.

They start from the combinations that the design has, so nested predictors and empty cells add
none. `at` then sets some columns. A covariate that it leaves is held at its usual value, which may
be each condition's own. In a mean over people, one that describes them takes their own values.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from senspy_bayes.design.cells import distinct_rows, group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import law_columns
from senspy_bayes.design.matrices import level_index, name_rows
from senspy_bayes.design.words import (
    and_list,
    column_words,
    condition_names,
    level_labels,
    members,
    people,
    some_names,
)
from senspy_bayes.estimates.columns import determines, encoders_of
from senspy_bayes.estimates.grid_roles import Roles
from senspy_bayes.estimates.phrases import amount, noun_of, opening
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Note, doubt, note

_MOST_LEVELS_NAMED = 5  # Of a column that is averaged over. More are only counted.
_POINTS, _POINTS_A_BEND, _POINTS_OF_A_LAW = 25, 8, 41  # Enough for a smooth line in a plot.
# Values whose largest is more times their smallest than this get a log axis. At this ratio, a
# linear axis squeezes the lower half of a geometric series into an eighth of its length. A smaller
# ratio would give log axes to evenly spaced values such as days 1 to 30.
_LOG_AXIS = 50
_ROUNDING = 1e-9  # A value so little outside the data, as a share of their largest, is inside.


@dataclass(frozen=True)
class GridRows:
    """Row i of `full` is one of those whose mean is row `owner[i]` of `labels`. `owner` rises.

    If the rows of `labels` are quantiles over people, `shares` has the share below each.
    """

    labels: pd.DataFrame
    full: pd.DataFrame
    owner: np.ndarray
    notes: list[Note]
    shares: np.ndarray | None = None

    def at_quantiles(self, shares: Sequence[float]) -> "GridRows":
        """Return the rows with each repeated for every quantile."""
        count = len(shares)
        owner = (self.owner[:, None] * count + np.arange(count)).ravel()
        order = np.argsort(owner, kind="stable")
        return GridRows(
            labels=repeat_rows(self.labels, count),
            full=self.full.iloc[order // count].reset_index(drop=True),
            owner=owner[order],
            notes=self.notes,
            shares=np.tile(shares, len(self.labels)),
        )

    def at_points(self, over: Hashable, points: list[np.ndarray]) -> "GridRows":
        """Return the rows with each repeated at its own points, and all that it is a mean of."""
        sizes, counts = list(map(len, points)), np.bincount(self.owner)
        check_limit("rows in a table", int(counts @ sizes), Message("List fewer columns in {@by}."))
        row_of_point = np.repeat(range(len(points)), sizes)
        parts = np.split(np.arange(len(self.full)), np.cumsum(counts)[:-1])
        owner = np.repeat(range(len(row_of_point)), counts[row_of_point])
        full = self.full.iloc[np.concatenate([parts[i] for i in row_of_point])]
        full = full.reset_index(drop=True)
        full[over] = np.concatenate(points)[owner]
        labels = self.labels.iloc[row_of_point].reset_index(drop=True)
        return GridRows(labels, full, owner, self.notes)


def grid_rows(
    design: Design, frame: pd.DataFrame, tested: np.ndarray, roles: Roles, quantity: Quantity
) -> GridRows:
    """Return the rows for a quantity, from cells of which the `tested` had trials."""
    discrete = [
        c for c in (*roles.listed, *roles.averaged) if c not in (*roles.numbers, roles.along)
    ]
    full = distinct_rows(frame[discrete])
    for column, values in roles.levels.items():
        full = _with_levels(full, frame, column, values)
    full, doubts = _tested_only(full, frame[tested], roles, quantity)
    scores = _scores_of_people(full, frame, roles)
    held = [column for column in roles.held if column not in scores]
    notes = [_hold(design, full, frame, column, roles.strata, quantity) for column in held]
    for column, numbers in roles.numbers.items():
        check_limit("rows in a table", len(full) * len(numbers), Message("Shorten {@at}."))
        full = full.merge(pd.DataFrame({column: numbers}), how="cross")
        doubts += extrapolation(full, frame, column, roles.strata, quantity)
    if roles.along is not None:
        strata = [c for c in roles.strata if c in roles.listed]
        full = _with_range(full, frame, roles.along, strata, _places_along(design, roles.along))
        doubts += extrapolation(full, frame, roles.along, roles.strata, quantity)
    notes = [*_averaging(design, full, roles, quantity), *notes]
    if scores.shape[1]:
        full = full.merge(scores, how="cross")
        notes.append(_own_values(design, list(scores), roles, quantity))
    owner, first = group_rows(full, columns=roles.listed)
    order = np.argsort(owner, kind="stable")
    return GridRows(
        labels=full[roles.listed].iloc[first].reset_index(drop=True),
        full=full.iloc[order].reset_index(drop=True),
        owner=owner[order],
        notes=[*doubts, *notes],
    )


def repeat_rows(table: pd.DataFrame, times: int) -> pd.DataFrame:
    """Return a table with each row so many times in a row, numbered afresh."""
    return table.iloc[np.arange(len(table)).repeat(times)].reset_index(drop=True)


def match_rows(rows: pd.DataFrame, cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows of two tables alike, by their values in the columns of the first."""
    if not rows.shape[1]:
        return np.zeros(len(rows), dtype=int), np.zeros(len(cells), dtype=int)
    number = group_rows(pd.concat([rows, cells[list(rows)]], ignore_index=True))[0]
    return number[: len(rows)], number[len(rows) :]


def _with_levels(
    full: pd.DataFrame, frame: pd.DataFrame, column: Hashable, values: list[object]
) -> pd.DataFrame:
    """Give a factor the levels asked for. If it is nested with another, that selects rows."""
    known = distinct_rows(frame[[column]])
    asked = pd.Series(values, name=column, dtype=object)
    chosen = known.iloc[np.unique(level_index(asked, known[column].tolist()))]
    others = [c for c in full if c != column]
    if any(determines(frame, [c], column) or determines(frame, [column], c) for c in others):
        full = full[full[column].isin(chosen[column])].reset_index(drop=True)
        if not len(full):
            raise DataError(
                Message(
                    "The data have no trials that combine {values:list} in {column!r} with the "
                    "rest of {@at}.",
                    column=column,
                    values=values,
                )
            )
        return full
    return distinct_rows(full[others]).merge(chosen, how="cross")


def _tested_only(
    full: pd.DataFrame, tested: pd.DataFrame, roles: Roles, quantity: Quantity
) -> tuple[pd.DataFrame, list[Note]]:
    """Leave the combinations with no trials out of the means, unless `at` asked for them."""
    asked = [c for c in roles.averaged if c in roles.levels]
    seen = np.isin(*match_rows(full.drop(columns=asked), tested))
    listed = full[[c for c in roles.listed if c in full]]
    owner = group_rows(listed)[0]
    empty = np.bincount(owner, seen)[owner] == 0
    doubts = []
    if empty.any() and roles.levels:
        untested = distinct_rows(listed[empty])
        doubts.append(
            doubt(
                "untested_conditions",
                "The data have no trials for {named}. There {quantity} rests on the model's "
                "formula alone.",
                named=some_names(condition_names(untested)),
                quantity=quantity.spoken,
                conditions=name_rows(untested),
            )
        )
    return full[seen | empty].reset_index(drop=True), doubts


def ranges_of(
    full: pd.DataFrame, frame: pd.DataFrame, column: Hashable, strata: list[Hashable]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest of a column's values in each row's stratum."""
    rows, cells = match_rows(full[strata], frame)
    values = pd.Series(frame[column].to_numpy(float))
    found = values.groupby(cells).agg(["min", "max"]).reindex(rows)
    # A combination that only `at` makes has no cells, and takes the whole range.
    low, high = found.fillna(values.agg(["min", "max"])).to_numpy().T
    return low, high


def _places_along(design: Design, column: Hashable) -> np.ndarray:
    """Return the shares of a range, from 0 to 1, that make a smooth line.

    A curve with more coefficients has more bends. A law often bends most where it starts.
    """
    if any(column in law_columns(design, law) for law in design.laws.values()):
        return np.linspace(0, 1, _POINTS_OF_A_LAW) ** 1.5
    terms = (term for e in encoders_of(design, design.predictors, ()) for term in e.terms)
    widths = (factor.width for term in terms for factor in term if factor.column == column)
    return np.linspace(0, 1, max(_POINTS, _POINTS_A_BEND * max(widths, default=1)))


def _with_range(
    full: pd.DataFrame,
    frame: pd.DataFrame,
    column: Hashable,
    strata: list[Hashable],
    places: np.ndarray,
) -> pd.DataFrame:
    """Repeat each row along its own stratum's range of a column."""
    low, high = ranges_of(full, frame, column, strata)
    share = places[:, None]
    if spans_decades(frame[column].to_numpy(float)):
        values = low ** (1 - share) * high**share
    else:
        values = low * (1 - share) + high * share
    full = repeat_rows(full, len(places))
    full[column] = np.where(low < high, values, low).T.ravel()
    return distinct_rows(full)


def spans_decades(values: np.ndarray) -> bool:
    """Return whether values are better seen on a log axis, as they crowd at the low end."""
    distinct = np.unique(values[~np.isnan(values)])
    low, high = distinct[0], distinct[-1]
    return bool(0 < _LOG_AXIS * low < high and np.median(distinct) < high / 4)


class Spread(NamedTuple):
    """A covariate's values with their weights, and in words what those count."""

    values: np.ndarray
    weights: np.ndarray
    units: str


def spread_of(design: Design, column: Hashable, among: ArrayLike) -> Spread:
    """Return a covariate's values `among` some cells.

    They are those of the subjects or items if each has one value, and otherwise of the trials.
    """
    cells = design.cells
    assert cells.frame is not None
    used = cells.frame.index.isin(among) & cells.frame[column].notna().to_numpy()
    if not cells.weighs_covariates:
        values = cells.frame[column][used].unique().astype(float)
        return Spread(values, np.ones(len(values)), "its distinct values")
    if cells.trials[used].any():
        used &= cells.trials > 0
    frame = cells.frame[used]
    values = frame[column].to_numpy(float)
    for grouping in sorted(design.groupings, key=lambda each: len(each.columns)):
        if determines(frame, grouping.columns, column):
            each = values[group_rows(frame, columns=grouping.columns)[1]]
            return Spread(each, np.ones(len(each)), f"the {members(design, grouping).many}")
    return Spread(values, np.maximum(cells.trials[used], 1), "the trials")


def usual_value(design: Design, column: Hashable, among: ArrayLike) -> tuple[float, str]:
    """Return the mean at which a covariate is held `among` some cells, and what that counts."""
    values, weights, units = spread_of(design, column, among)
    return float(np.average(values, weights=weights)), units


def _scores_of_people(full: pd.DataFrame, frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """Return a row for each person, with the covariates that describe people and not trials.

    All conditions get everybody's, which keeps them comparable, unless their ranges do not meet.
    """
    for person in roles.people:
        own = [c for c in roles.held if determines(frame, [person], c)]
        ranges = {c: ranges_of(full, frame, c, roles.strata) for c in own}
        if own := [c for c, (low, high) in ranges.items() if low.max() <= high.min()]:
            return frame[own].iloc[group_rows(frame, columns=[person])[1]]
    return pd.DataFrame()


def _hold(
    design: Design,
    full: pd.DataFrame,
    frame: pd.DataFrame,
    column: Hashable,
    strata: list[Hashable],
    quantity: Quantity,
) -> Note:
    """Add a covariate to `full`, and say where it is held.

    One value for all keeps conditions comparable, so it is used if every range has one in common.
    """
    low, high = ranges_of(full, frame, column, strata)
    mean, over = usual_value(design, column, frame.index)
    width = float(high.max() - low.min())
    facts = {"quantity": opening(quantity), "column": column, "name": column_words(column)}
    if low.max() <= high.min():
        full[column] = value = np.clip(mean, low.max(), high.min())
        facts |= {"value": value, "shown": amount(value, width)}
        if value == mean:
            return note(
                "held_at_mean",
                "{quantity} is given with {name} held at {shown}, its mean over {units}.",
                units=over,
                **facts,
            )
        return note(
            "held_near_mean",
            "{quantity} is given with {name} held at {shown}, the value nearest its mean that "
            "lies within every condition's range.",
            **facts,
        )
    rows, cells = match_rows(full[strata], frame)
    means = {
        s: usual_value(design, column, frame.index[cells == s])[0] for s in set(rows) & set(cells)
    }
    own_mean = np.array([means.get(stratum, mean) for stratum in rows])
    full[column] = own_mean
    first = group_rows(full[strata])[1]
    conditions, values = full[strata].iloc[first], own_mean[first]
    places = [
        f"{amount(value, width)} for {where}"
        for value, where in zip(values, condition_names(conditions), strict=True)
    ]
    return note(
        "held_at_own_means",
        "{quantity} is given at each condition's own mean {name}, as their ranges do not "
        "overlap: {named}.",
        named=some_names(list(dict.fromkeys(places))),
        conditions=name_rows(conditions),
        means=values,
        **facts,
    )


def extrapolation(
    full: pd.DataFrame,
    frame: pd.DataFrame,
    column: Hashable,
    strata: list[Hashable],
    quantity: Quantity,
) -> list[Note]:
    """Doubt the rows whose value of a column lies outside the data of their stratum."""
    low, high = ranges_of(full, frame, column, strata)
    values, slack = full[column].to_numpy(), _ROUNDING * frame[column].abs().max()
    outside = np.flatnonzero((values < low - slack) | (values > high + slack))
    if not len(outside):
        return []
    places = []
    for i, where in zip(outside, condition_names(full[strata].iloc[outside]), strict=True):
        at, least, most = (amount(x[i], high[i] - low[i]) for x in (values, low, high))
        data = f"run from {least} to {most}" if low[i] < high[i] else f"are all at {least}"
        places.append(f"{at}{f' for {where}' if where else ''} (the data {data})")
    return [
        doubt(
            "extrapolated",
            "{quantity} is extrapolated beyond the tested range of {name}, to {named}. There it "
            "rests on the model's formula alone.",
            quantity=opening(quantity),
            column=column,
            name=column_words(column),
            named=some_names(list(dict.fromkeys(places))),
            outside=np.unique(values[outside]),
        )
    ]


def _averaging(design: Design, full: pd.DataFrame, roles: Roles, quantity: Quantity) -> list[Note]:
    rows = len(group_rows(full, columns=roles.listed)[1])
    crossed = len(full) == rows * np.prod([full[c].nunique() for c in roles.averaged], dtype=float)

    def facts(columns: list[Hashable]) -> dict[str, Any]:
        return {
            "named": and_list([_with_its_values(design, full, column) for column in columns]),
            "which": "" if crossed else " for the combinations that were tested",
            "columns": columns,
            "crossed": crossed,
        }

    notes = []
    if averaged := [c for c in roles.averaged if c not in roles.mixed]:
        notes.append(
            note(
                "averaged",
                "{quantity} is averaged over {named}, with equal weights{which}.",
                quantity=opening(quantity),
                **facts(averaged),
            )
        )
    if mixed := [c for c in roles.averaged if c in roles.mixed]:
        notes.append(
            note(
                "mixed_population",
                "The population pools {named}, in equal parts{which}.",
                **facts(mixed),
            )
        )
    return notes


def _own_values(design: Design, scores: list[Hashable], roles: Roles, quantity: Quantity) -> Note:
    facts: dict[str, Any] = {"people": people(design).many, "columns": scores}
    facts["named"] = and_list(list(map(column_words, scores)))
    if roles.mixed:
        return note(
            "population_has_own_values",
            "The population has the values of {named} that the {people} have.",
            **facts,
        )
    return note(
        "averaged_over_own_values",
        "{quantity} is averaged over the values of {named} that the {people} have.",
        quantity=opening(quantity),
        **facts,
    )


def _with_its_values(design: Design, full: pd.DataFrame, column: Hashable) -> str:
    """Return "the 12 subjects", "dose (1, 2 and 4)" or "dose (9 values)"."""
    levels: Sequence[object] = distinct_rows(full[[column]])[column].tolist()
    if noun := noun_of(design, column):
        return f"the {noun.counted(len(levels))}"
    if len(levels) > _MOST_LEVELS_NAMED:
        return f"{column_words(column)} ({len(levels):,} values)"
    return f"{column_words(column)} ({and_list(level_labels(levels, column))})"
