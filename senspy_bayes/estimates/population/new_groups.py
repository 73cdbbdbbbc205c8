"""Predictions for people, or other groups, that a fit has not seen.

Such a person's probability is uncertain for two reasons: people differ, and the population is only
estimated. A posterior draws people from each of its draws. A maximum has no draws. There an
interval of z standard errors gives z·cos φ of them to the person, as a quantile of the population,
and z·sin φ to that quantile's own interval, at the angle φ that reaches furthest. For a normal mean
this is the usual z·√(SD² + SE²), and it needs no scale on which a probability is linear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.group_distribution import sobol_normals
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.matrices import format_level
from senspy_bayes.design.words import members, some_names
from senspy_bayes.estimates.grid_roles import person_columns
from senspy_bayes.estimates.population.quantile import PEOPLE, OwnValues, Quantiles
from senspy_bayes.families.parameters import PROPORTION
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand, Estimates, Interval
from senspy_bayes.inference.posterior import summarise_draws
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.batches import chunks
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, joined, note
from senspy_bayes.tables.labels import fold, is_missing

_LARGEST_SCORE = 7.0  # Further out, the share of people below a score rounds to 1.
_ANGLES = np.radians([15, 30, 45, 60, 75])  # With 0 and 90. No other reaches 1% further.


@dataclass(frozen=True)
class RowGroups:
    """The groupings in which some rows name a group, mean the whole population, or a new group."""

    named: list[int]
    integrated: list[int]
    new: Sequence[int] = ()

    @property
    def all(self) -> list[int]:
        return [*self.named, *self.integrated, *self.new]

    def with_new(self, new: list[int]) -> "RowGroups":
        return RowGroups([g for g in self.named if g not in new], self.integrated, new)


def unseen_groups(
    design: Design,
    frame: pd.DataFrame | None,
    stimulus: np.ndarray,
    groups: RowGroups,
    *,
    allowed: bool,
) -> np.ndarray:
    """Mark (rows, groupings) where a row's group is one that the fit lacks, or refuse such a row.

    The groups that the table does not name, and that may be `new`, are so where the person is.
    """
    unseen, named = np.zeros((len(stimulus), len(design.groupings)), dtype=bool), groups.named
    if frame is None or not (person := person_columns(design)):
        return unseen
    layout = design.layout(frame, named, stimulus, named=False)
    for g, _, weights in layout.memberships():  # A noise trial need not name a signal's item.
        unseen[:, g] |= weights.any(axis=1)
    for g in named:
        grouping = design.groupings[g].members
        unseen[:, g] &= ~_keys(frame, grouping).isin(_keys(grouping.levels, grouping))
        if not allowed and unseen[:, g].any():
            _refuse_unseen(design, grouping, frame[unseen[:, g]])
    of_people = [g for g in named if list(design.groupings[g].columns) == person]
    unseen[:, list(groups.new)] = unseen[:, of_people].all(axis=1, keepdims=True)
    return unseen & allowed


def _keys(table: pd.DataFrame, grouping: Grouping) -> pd.MultiIndex:
    folded = [table[column].astype(object).map(fold) for column in grouping.columns]
    return pd.MultiIndex.from_arrays(folded)


def _refuse_unseen(design: Design, grouping: Grouping, rows: pd.DataFrame) -> None:
    try:
        grouping.index(rows)
    except DataError as error:
        advice = Message(
            "To predict for {many} that the fit has not seen, give {@new_subjects=True}.",
            many=members(design, grouping).many,
        )
        raise DataError(joined([error.message, advice])) from None


def new_group_notes(
    design: Design, frame: pd.DataFrame | None, unseen: np.ndarray, unnamed: Sequence[int]
) -> list[Note]:
    """Say whose rows are drawn from a population, so that a misspelt label is noticed."""
    whose = []
    for g in np.flatnonzero(unseen.any(axis=0)).tolist():
        assert frame is not None
        noun = members(design, grouping := design.groupings[g].members)
        if g in unnamed:
            whose.append(f"a new {noun.one}")
            continue
        rows = frame.loc[unseen[:, g], list(grouping.columns)].drop_duplicates().to_numpy()
        labels = [
            ":".join("(blank)" if is_missing(value) else format_level(value) for value in row)
            for row in rows
        ]
        whose.append(f"{noun.one if len(labels) == 1 else noun.many} {some_names(labels)}")
    if not whose:
        return []
    return [
        note(
            "new_groups",
            "The predictions for {whose} are drawn from the population, as the fit has no trials "
            "of theirs. Each of those estimates is a median, and its interval also holds the "
            "differences within the population.",
            whose=" and for ".join(dict.fromkeys(whose)),
        )
    ]


def of_new_groups(inference: Inference, own: OwnValues, level: float) -> Estimates:
    """Return the median, the SD and the prediction interval of a new group's probabilities."""
    if inference.draws is not None:
        return summarise_draws(_drawn(own, inference.draws.points), level)

    def quantile(score: float) -> Estimand:
        shares = np.full(len(own.people.owner), ndtr(score))
        estimand = Quantiles(own, shares, np.arange(len(shares)), PROPORTION).estimand
        # A dozen profiles for each row would take too long.
        return replace(estimand, is_curve=True, interval=Interval.ELLIPSOID)

    z, median = critical_z(level), inference.summarise(quantile(0), level)
    # The SD at a maximum is too small if the groups are few. With Student's t for the person's
    # part, a normal mean gets nearly its exact prediction interval.
    groupings = (own.people.design.groupings[part.g].members for part in own.people.parts)
    fewest = min(len(grouping.levels) for grouping in groupings)
    t = min(stdtrit(fewest - 1, (1 + level) / 2), _LARGEST_SCORE)
    lower, upper = median.lower, median.upper
    for angle in _ANGLES:
        own_level = 2 * ndtr(z * np.sin(angle)) - 1
        below, above = (quantile(side * t * np.cos(angle)) for side in (-1, 1))
        lower = np.minimum(lower, inference.summarise(below, own_level).lower)
        upper = np.maximum(upper, inference.summarise(above, own_level).upper)
    lower = np.minimum(lower, quantile(-t)(inference.best))
    upper = np.maximum(upper, quantile(t)(inference.best))
    sd = np.hypot(median.sd, _drawn(own, inference.best).std(axis=0))
    return Estimates(median.estimate, sd, lower, upper)


def _drawn(own: OwnValues, points: ParameterValues) -> np.ndarray:
    """Return (people, columns), for people who are shared out evenly among some points.

    They are quasi-random, and the same for every table. A row's result therefore depends neither on
    the other rows nor on what its person is called.
    """
    count = max(PEOPLE, 2 ** (len(points) - 1).bit_length())
    owner = np.arange(len(points)).repeat(count // len(points))
    normal = sobol_normals(count, own.people.size)[: len(owner)]
    with np.errstate(all="ignore"):
        parts = [
            own.at(points[owner[part]])(normal[part, None, None])
            for part in chunks(len(owner), own.work)
        ]
    return np.concatenate(parts).reshape(len(owner), -1)
