"""The place where each of some curves reaches a value, as a function of a model's unknowns.

A curve may reach a value twice, or not at all, and one draw may rise where the next falls. So each
row has one direction, which the fitted curve sets, and all draws are asked the same question: where
does the curve first get there that way? One that never does gives +∞. One that is past the value
from the lowest possible place gives −∞. No draw is left out, and an interval can be open.

A quantile of people's crossings is where that share of people are past the value. For the first
tenth to rise to it, that is where the curve of the highest tenth does. This is the quantile of
their own crossings as long as no one's curve turns back through the value.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.estimates.crossing.curves import Curves
from senspy_bayes.estimates.crossing.scan import STEPS, Roots, first_roots
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Contrasts, Estimand, bounded

DIRECTIONS = {"rising": 1, "falling": -1}
_CLEAR = 2  # A change over the tested range shows a direction if it is so many standard errors.

# From the curves in one stretch, and the numbers of some points, to (those points, its columns).
type Evaluate = Callable[[Estimand, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Crossings:
    """Where some `curves` reach a `value`, as they rise (a sign of 1) or fall (−1).

    Each is followed from the place whose number is its start. The fitted curves that `recross` pass
    the value more than once within the data: in their own direction, if that was `chosen` by the
    user. The directions that are `assumed` rest on no evidence.
    """

    curves: Curves
    value: float
    signs: np.ndarray
    starts: np.ndarray
    recross: np.ndarray
    assumed: np.ndarray
    chosen: bool

    def roots(self, evaluate: Evaluate, points: int) -> Roots:
        """Return the crossings of any values of the curves, such as the edges of their bands."""

        def gaps(number: int, used: np.ndarray) -> np.ndarray:
            shape = len(used), len(self.curves), STEPS + 1
            if (stretch := self.curves.stretch(number)) is None:
                return np.full(shape, np.nan)
            return (evaluate(stretch, used).reshape(shape) - self.value) * self.signs[:, None]

        with np.errstate(all="ignore"):
            return first_roots(self.curves.places, gaps, self.starts, points)

    @cached_property
    def estimand(self) -> Estimand:
        at_lowest = self.curves.grid.estimand

        def function(points: ParameterValues) -> np.ndarray:
            return self.roots(lambda stretch, used: stretch(points[used]), len(points)).x

        def definition(m: int) -> Hashable:
            which = self.curves.over, self.value, self.signs[m], self.starts[m]
            return "crossing", *which, at_lowest.identity(m)

        bounds = bounded((-np.inf, np.inf), len(self.curves))
        return Estimand(function, bounds, len(bounds) * (STEPS + 1), definition=definition)


def crossings_of(
    curves: Curves, value: float, inference: Inference, direction: str | None = None
) -> Crossings:
    """Return the crossings that a question means: by default, the first ones within the data."""
    chosen = np.full(len(curves), DIRECTIONS[direction]) if direction else None
    if (shares := curves.rows.shares) is None:
        return _crossings(curves, value, inference, chosen)
    # The median person sets the direction, and so says which end of the population comes first.
    medians = replace(curves, rows=replace(curves.rows, shares=np.full_like(shares, 0.5)))
    usual = _crossings(medians, value, inference, chosen)
    found = _crossings(replace(curves, from_above=usual.signs > 0), value, inference, usual.signs)
    recross = found.recross | usual.recross
    return replace(found, recross=recross, assumed=usual.assumed, chosen=usual.chosen)


def _crossings(
    curves: Curves, value: float, inference: Inference, chosen: np.ndarray | None
) -> Crossings:
    places, has_direction = curves.places, chosen is not None
    low = np.searchsorted(places.x, curves.tested[0], side="right") - 1
    high = np.searchsorted(places.x, curves.tested[1])
    numbers = np.arange(places.first, places.last + 1)
    is_own = (numbers >= low[:, None]) & (numbers <= high[:, None])
    gaps = np.where(is_own, _fitted_within_data(curves, inference) - value, np.nan)
    # The side of the value that each curve is on, or was last on.
    sides = pd.DataFrame(np.where(gaps == 0, np.nan, np.sign(gaps))).ffill(axis=1).to_numpy()
    passes = np.nan_to_num(np.diff(sides, axis=1)) / 2
    if chosen is not None:
        signs, assumed = chosen, np.zeros(len(curves), bool)
    else:
        first = np.take_along_axis(passes, (passes != 0).argmax(axis=1)[:, None], axis=1)[:, 0]
        signs, assumed = _directions(curves, inference, first, sides[:, -1])
    recross = np.count_nonzero(passes == signs[:, None] if has_direction else passes, axis=1) > 1
    starts = low.copy()
    for m, (own, sign) in enumerate(zip(passes, signs, strict=True)):
        # A curve that first passes the other way is followed from where it turns back.
        if (wanted := np.flatnonzero(own == sign)).size and own[: wanted[0]].any():
            starts[m] = places.first + np.nanargmin(sign * gaps[m, : wanted[0] + 1])
    return Crossings(curves, value, signs, starts, recross, assumed, has_direction)


def _fitted_within_data(curves: Curves, inference: Inference) -> np.ndarray:
    """Return (curves, places) over the whole tested range."""
    parts = []
    for number in range(curves.places.first // STEPS, curves.places.last // STEPS):
        stretch = curves.stretch(number)
        assert stretch is not None
        parts.append(stretch(inference.best).reshape(len(curves), -1))
    return np.hstack([parts[0][:, :1], *(part[:, 1:] for part in parts)])


def _directions(
    curves: Curves, inference: Inference, first: np.ndarray, side: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each curve's direction, and which of them are only assumed.

    `first` is the direction in which a curve first passes the value within the data, or 0. The
    others stay on one `side` of it. The sign of a slope that is mere noise must not decide between
    "never reached" and "already passed".
    """
    if first.all():
        return first.astype(int), np.zeros(len(curves), dtype=bool)
    count = len(curves)
    ends = curves.at(np.arange(count).repeat(2), curves.tested.T.ravel())
    changes = Contrasts(np.arange(2 * count).reshape(-1, 2), np.array([-1, 1])).of(ends)
    change, error, *_ = (part[0] for part in inference.summarise(changes, None))
    clear = np.where(np.abs(change) > _CLEAR * error, np.sign(change), 0)
    # First what passes the value or clearly heads for it, and then what the other rows agree on.
    signs = np.where(first != 0, first, np.where(clear == -side, clear, 0))
    signs = _filled(signs, _agreed(signs))
    signs = _filled(_filled(signs, clear), _agreed(clear))
    # A limit on performance is one that it rises to. Anything else has yet to get to the value.
    is_performance = curves.quantity.name == "d_prime" or curves.quantity.is_proportion
    usual = np.where(is_performance | ~(side > 0), 1, -1)
    return _filled(signs, usual).astype(int), signs == 0


def _filled(signs: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(signs != 0, signs, otherwise)


def _agreed(signs: np.ndarray) -> float:
    """Return the sign that all have which have one, or else 0."""
    known = np.unique(signs[signs != 0])
    return float(known[0]) if len(known) == 1 else 0.0
