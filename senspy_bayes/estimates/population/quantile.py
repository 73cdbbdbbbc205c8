"""A quantile, over the population of people, of anything that a person has a value of.

One person's value is a mean over the conditions and items that they could meet. What describes
people, such as their age or their group, instead divides the population into kinds of people. The
quantile is that of the mixture of those kinds.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from senspy_bayes.design.design import Layout, ParameterValues
from senspy_bayes.design.group_distribution import sobol_normals
from senspy_bayes.estimates.population import lines
from senspy_bayes.estimates.population.unnamed import Compute, Unnamed
from senspy_bayes.inference.estimands import Estimand, bounded
from senspy_bayes.support.batches import chunks
from senspy_bayes.support.messages import Note, doubt

PEOPLE = 2**14  # Drawn at a time. Sobol' points are balanced only if their number is a power of 2.
_STANDARD_ERRORS = 3.5  # Of a random count, which a quasi-random one seldom comes near.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class OwnValues:
    """The values that any of some `people` have, as means over the `integrated` populations.

    The rows of one owner in `people` are one person's. `combine` turns the values of the rows
    (points, rows, elements) into those of the owners.
    """

    layout: Layout
    people: Unnamed
    integrated: Unnamed
    compute: Compute
    elements: int
    combine: Callable[[np.ndarray], np.ndarray] = np.asarray

    @property
    def work(self) -> int:
        """About how many numbers it handles for each point and person."""
        return 4 * len(self.people.owner) * self.elements * self.integrated.node_count

    def at(self, points: ParameterValues) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function from standard normals to (points, nodes, owners, elements)."""
        working = self.people.design.working(self.layout, points)
        moves, further = self.people.moves(points), self.integrated.moves(points)

        def values_of(normal: np.ndarray) -> np.ndarray:
            members = self.people.members(working, moves, self.people.from_normal(normal))
            values = self.combine(self.integrated.mean(self.compute, members, further))
            return values.reshape(len(points), -1, *values.shape[1:])

        return values_of


@dataclass(frozen=True)
class Quantiles:
    """The quantile of some `own` values at each of some `shares`.

    Each owner of rows is a kind of people, whose `result` is the number of its share, and does not
    fall. Its part of that result's population is its part of the result's rows.
    """

    own: OwnValues
    shares: np.ndarray
    result: np.ndarray
    bounds: tuple[float, float]
    definition: Callable[[int], Hashable] | None = None

    @cached_property
    def estimand(self) -> Estimand:
        """It has a column for each share and, within it, for each element."""
        own, shares, result, (kinds, parts) = self.own, self.shares, self.result, self._mixtures
        size, scores = own.people.size, ndtri(shares)
        places = lines.quantile_places(size, scores)
        weights = (parts[..., None] * lines.across(size)[1]).reshape(len(shares), -1)

        def of_element(values_of: Callable[[np.ndarray], np.ndarray], element: int) -> np.ndarray:
            direction = lines.steepest(lambda z: values_of(z)[..., element], size, scores[result])
            values = values_of(lines.on_lines(direction, places[result].T[None]))[..., element]
            count = len(values)
            by_line = values.swapaxes(1, 2)[:, kinds].reshape(-1, weights.shape[1], places.shape[1])
            each = np.tile(np.arange(len(shares)), count)
            return lines.quantiles_on_lines(by_line, weights[each], places[each], shares[each])

        def function(points: ParameterValues) -> np.ndarray:
            values_of = own.at(points)
            found = [of_element(values_of, element) for element in range(own.elements)]
            return np.stack(found, axis=1).reshape(len(points), -1)

        work = own.work * len(lines.across(size)[1]) * places.shape[1]
        bounds = bounded(self.bounds, len(shares) * own.elements)
        return Estimand(function, bounds, work, definition=self.definition)

    def doubts(self, point: ParameterValues) -> list[Note]:
        """Count drawn people below each quantile, and doubt it if they are not its share.

        The lines can miss a sharp turn or a pole, as a ratio has.
        """
        found = self.estimand(point).reshape(len(self.shares), -1)[self.result]
        # People who all have one value may differ by rounding.
        slack = np.where(np.isfinite(found), _ROUNDING * np.abs(found), 0)
        normal, counts = sobol_normals(PEOPLE, self.own.people.size), np.zeros((2, *found.shape))
        with np.errstate(all="ignore"):
            values_of = self.own.at(point)
            for part in chunks(PEOPLE, self.own.work):
                values = values_of(normal[None, part, None])[0]
                counts += np.sum([values < found - slack, values > found + slack], axis=1)
        (kinds, parts), shares = self._mixtures, self.shares[:, None]
        below, above = (counts[:, kinds] * parts[..., None]).sum(axis=2) / PEOPLE
        miss = np.maximum(below - shares, above - (1 - shares))
        excess = miss - _STANDARD_ERRORS * np.sqrt(shares * (1 - shares) / PEOPLE) - 1 / PEOPLE
        if not (excess > 0).any():
            return []
        worst = np.unravel_index(excess.argmax(), excess.shape)
        return [
            doubt(
                "quantile_inexact",
                "This quantity changes so irregularly from one person to another that its "
                "quantiles are only approximate. The one given for {share:g} is nearer to that for "
                "{counted:.2g}.",
                share=self.shares[worst[0]],
                counted=(below[worst] + 1 - above[worst]) / 2,
            )
        ]

    @cached_property
    def _mixtures(self) -> tuple[np.ndarray, np.ndarray]:
        """Each result's kinds, and their parts. One with fewer kinds gets further parts of 0."""
        counts = np.bincount(self.result)[:, None]
        numbers = np.arange(counts.max())
        kinds = np.cumsum(counts)[:, None] - counts + np.minimum(numbers, counts - 1)
        parts = np.bincount(self.own.people.owner)[kinds] * (numbers < counts)
        return kinds, parts / parts.sum(axis=1, keepdims=True)
