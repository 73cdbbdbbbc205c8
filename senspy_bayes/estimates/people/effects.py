"""All of one person's effects as a single vector, whichever group terms they come from.

A person has one level in `(1 | who)`, but several in `(1 | who:session)`, and one for each item of
a scale. Each level's effects take the next places in the vector.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.group_distribution import QUASI_RANDOM_NODES, balanced, sobol_normals
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.words import are_people, people, person_column
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message

LEAST_PEOPLE = 3  # Any two points lie on a line.
_MORE_FOR_TAILS = 8  # Times as many nodes, since few would miss much of a Student-t's variance.


class _Part(NamedTuple):
    """Grouping `g`'s levels, each with its `owner`, and its `places` (levels, effects)."""

    g: int
    owner: np.ndarray
    places: np.ndarray

    @property
    def blocks(self) -> list[slice]:
        """The runs of places that one level each takes."""
        return [slice(row[0], row[-1] + 1) for row in np.unique(self.places, axis=0)]


@dataclass(frozen=True)
class PersonEffects:
    """`who` has a level for each person."""

    design: Design
    who: Grouping

    @classmethod
    def of(cls, design: Design, purpose: str) -> Self:
        """Return the effects of a model's people, or refuse a `purpose` that has too few."""
        found = [grouping.members for grouping in design.groupings if are_people(design, grouping)]
        person, noun = person_column(design), people(design)
        if person is None or design.cells.frame is None or person not in design.cells.frame:
            raise DataError(
                Message(
                    "{purpose} is about how people differ, and this model has no effects by "
                    "person. It needs at least {least} people, and their column as {@subject}.",
                    purpose=purpose,
                    least=LEAST_PEOPLE,
                )
            )
        count = len(found[0].levels) if found else design.cells.frame[person].nunique()
        refuse_too_few(design, count, purpose)
        if not found:
            raise DataError(
                f"{purpose} is about the population that the {noun.many} come from, and this model "
                f"does not take its {count} as a sample of one. To do so, write "
                f"(1 | {quoted(person)}) in the formulas."
            )
        return cls(design, found[0])

    def __len__(self) -> int:
        return len(self.who.levels)

    @cached_property
    def parts(self) -> list[_Part]:
        parts, start = [], 0
        for g, grouping in enumerate(self.design.groupings):
            if set(self.who.columns) <= set(grouping.columns):
                owner, size = self.who.index(grouping.levels), len(grouping.effects)
                turn = pd.Series(owner).groupby(owner).cumcount().to_numpy()
                parts.append(_Part(g, owner, start + size * turn[:, None] + np.arange(size)))
                start += size * (turn.max() + 1)
        check_limit("entries in a design matrix", len(self) * start**2, "Simplify the group terms.")
        return parts

    @property
    def size(self) -> int:
        return int(self.parts[-1].places.max()) + 1

    def factor(self, points: ParameterValues) -> np.ndarray:
        """Return (points, size, size), which turns standardised effects into a person's."""
        factor = np.zeros((len(points), self.size, self.size))
        for part in self.parts:
            own = points.groups[part.g]
            for block in part.blocks:
                factor[:, block, block] = own.sd[..., None] * own.cholesky
        return factor

    @cached_property
    def may_covary(self) -> np.ndarray:
        """Mark the pairs of places whose covariance the model does not fix at 0."""
        marked = np.eye(self.size, dtype=bool)
        for part in self.parts:
            correlated = [effect.correlated for effect in self.design.groupings[part.g].effects]
            for block in part.blocks:
                marked[block, block] |= np.outer(correlated, correlated)
        return marked

    @cached_property
    def spread(self) -> np.ndarray:
        """The SD of each standardised effect. That of a Student-t is above 1."""
        spread = np.ones(self.size)
        for part in self.parts:
            grouping = self.design.groupings[part.g]
            if (nu := grouping.distribution.nu) <= 2:
                raise DataError(
                    f"With {grouping.distribution} effects, the {people(self.design).many} have no "
                    "finite variance. Give that prior more than 2 degrees of freedom."
                )
            spread[part.places] = (1 - 2 / nu) ** -0.5
        return spread

    def gathered(self, points: ParameterValues) -> np.ndarray:
        """Return people's effects as (points, people, size)."""
        effects = np.zeros((len(points), len(self), self.size))
        for g, owner, places in self.parts:
            effects[:, owner[:, None], places] = points.groups[g].effects
        return effects

    def placed(self, points: ParameterValues, effects: np.ndarray) -> ParameterValues:
        """Return each point with each of its sets of `effects` (points, sets, people, size)."""
        sets, effects = effects.shape[1], effects.reshape(-1, len(self), self.size)
        repeated = points[np.arange(len(points)).repeat(sets)]
        groups = list(repeated.groups)
        for g, owner, places in self.parts:
            groups[g] = replace(groups[g], effects=effects[:, owner[:, None], places])
        return replace(repeated, groups=tuple(groups))

    def among(self, matrix: "scipy.sparse.csr_array") -> np.ndarray:
        """Return each person's block (people, size, size) of a matrix over all groups' effects."""
        starts = np.cumsum([0, *(grouping.size for grouping in self.design.groupings)])
        owners, places = np.full((2, matrix.shape[0]), -1)
        for g, owner, own in self.parts:
            rows = slice(starts[g], starts[g + 1])
            owners[rows], places[rows] = owner.repeat(own.shape[1]), own.ravel()
        entries, blocks = matrix.tocoo(), np.zeros((len(self), self.size, self.size))
        kept = (owners[entries.row] >= 0) & (owners[entries.row] == owners[entries.col])
        row, column = entries.row[kept], entries.col[kept]
        blocks[owners[row], places[row], places[column]] = entries.data[kept]
        return blocks

    def from_normal(self, normal: np.ndarray) -> np.ndarray:
        """Give rows of standard normals the shape of each grouping's distribution."""
        shaped = normal.copy()
        for part in self.parts:
            distribution = self.design.groupings[part.g].distribution
            for block in part.blocks:
                shaped[:, block] = distribution.from_normal(normal[:, block])
        return shaped


def stand_ins(count: int, *each: PersonEffects) -> np.ndarray:
    """Return standardised effects (sets, count, size) that together stand for the population.

    Each of `count` people gets theirs in mirrored pairs, so they are unrelated to anything else
    about that person. Over all, their covariance is exact, and so is a linear trait's correlation.
    """
    ends = np.cumsum([own.size for own in each])
    spread = np.concatenate([own.spread for own in each])
    wanted = QUASI_RANDOM_NODES * (_MORE_FOR_TAILS if spread.max() > 1 else 1)
    pairs = ceil(max(wanted / 2, 2 * ends[-1]) / count)
    normal = np.split(sobol_normals(pairs * count, ends[-1]), ends[:-1], axis=1)
    half = np.hstack([own.from_normal(part) for own, part in zip(each, normal, strict=True)])
    return (balanced(half) * spread).reshape(2 * pairs, count, -1)


def refuse_too_few(design: Design, count: int, purpose: str) -> None:
    if count < LEAST_PEOPLE:
        noun = people(design)
        raise DataError(
            f"{purpose} needs at least {LEAST_PEOPLE} {noun.many}, and here there "
            f"{'is' if count == 1 else 'are'} only {count}."
        )
