"""A quantile, over the population of people, of anything that a person has a value of.

One person's value is a mean over the conditions and items that they could meet. What describes
people, such as their age or their group, instead divides the population into kinds of people. The
quantile is that of the mixture of those kinds.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from senspy_bayes.design.design import Layout, ParameterValues
from senspy_bayes.estimates import lines
from senspy_bayes.estimates.unnamed import Compute, Unnamed
from senspy_bayes.inference.estimands import Estimand, bounded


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


def population_quantiles(
    own: OwnValues,
    shares: np.ndarray,
    bounds: tuple[float, float],
    result_of_kind: np.ndarray | None = None,
    definition: Callable[[int], Hashable] | None = None,
) -> Estimand:
    """Return the quantile at each of some `shares`, and within it each element's.

    Each owner of rows is a kind of people, which belongs to one result: by default, to its own. Its
    part of that population is its part of the result's rows.
    """
    result = np.arange(len(shares)) if result_of_kind is None else result_of_kind
    kinds, parts = _mixtures(result, np.bincount(own.people.owner))
    size, scores = own.people.size, ndtri(shares)
    places = lines.quantile_places(size, scores)
    weights = (parts[..., None] * lines.across(size)[1]).reshape(len(shares), -1)

    def of_element(values_of: Callable[[np.ndarray], np.ndarray], element: int) -> np.ndarray:
        direction = lines.steepest(lambda z: values_of(z)[..., element], size, scores[result])
        values = values_of(lines.on_lines(direction, places[result].T[None]))[..., element]
        count = len(values)
        by_line = values.swapaxes(1, 2)[:, kinds].reshape(count * len(shares), -1, places.shape[1])
        for_each_point = (np.tile(each, (count, 1)) for each in (weights, places))
        return lines.quantiles_on_lines(by_line, *for_each_point, np.tile(shares, count))

    def function(points: ParameterValues) -> np.ndarray:
        values_of = own.at(points)
        found = [of_element(values_of, element) for element in range(own.elements)]
        return np.stack(found, axis=1).reshape(len(points), -1)

    work = own.work * len(lines.across(size)[1]) * places.shape[1]
    columns = len(shares) * own.elements
    return Estimand(function, bounded(bounds, columns), work, definition=definition)


def _mixtures(result: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each result's kinds and their parts. `result` rises. Short rows get parts of 0."""
    counts = np.bincount(result)[:, None]
    numbers = np.arange(counts.max())
    kinds = np.cumsum(counts)[:, None] - counts + np.minimum(numbers, counts - 1)
    parts = sizes[kinds] * (numbers < counts)
    return kinds, parts / parts.sum(axis=1, keepdims=True)
