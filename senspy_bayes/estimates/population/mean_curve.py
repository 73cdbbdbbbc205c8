"""The stimulus at which a population's mean curve reaches a performance.

The mean of people's curves is flatter than any of theirs. Low on it, the most sensitive people
supply the right answers, so it gets there well before the mean of their own thresholds.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logit

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.estimates.population.unnamed import Unnamed
from senspy_bayes.families.parameters import Quantity, Values
from senspy_bayes.inference.estimands import Estimand, Interval, bounded, of_quantities
from senspy_bayes.numerics.roots import rising_roots

# The search runs over asinh of the stimulus, in half-widths of the tested range from its middle. So
# it follows a curve for some 10,000 times that range, as a crossing is followed.
_FURTHEST = 10.6
_LARGEST_LOG = 700.0  # Of a stimulus that floating point can hold.
_USUAL_SLOPE = 4.0  # In logits for each half-width. It only sets the first step.


@dataclass(frozen=True)
class ThresholdAt:
    """Unlike closures, two of these are equal, so a threshold finds its earlier profiles."""

    performance: float
    compute: Callable[[Values], np.ndarray] = field(compare=False)

    def __call__(self, values: Values) -> np.ndarray:
        return self.compute(values)


def performance_of(design: Design, quantity: Quantity) -> float | None:
    """Return the performance, if a quantity is the stimulus at which a curve reaches one."""
    has_curve = design.family.stimulus_kind == "numeric" and len(design.cells.answers) == 2
    if has_curve and isinstance(quantity.compute, ThresholdAt):
        return quantity.compute.performance
    return None


def threshold_of_mean_curve(
    design: Design,
    quantity: Quantity,
    full: pd.DataFrame,
    owner: np.ndarray,
    named: Sequence[int],
    integrated: Sequence[int],
) -> Estimand:
    """Return the threshold of the mean curve of each owner's rows, over the `integrated` groups."""
    family, performance = design.family, performance_of(design, quantity)
    population = Unnamed.of(design, full, integrated, needs=quantity.needs, steep=True)
    layout = design.layout(full, named, needs=quantity.needs)
    counts, is_log = np.bincount(owner), quantity.bounds[0] == 0
    starts, stimulus_at = np.cumsum(counts) - counts, _axis(design.cells.stimulus, is_log)

    def function(points: ParameterValues) -> np.ndarray:
        members = population.at_nodes(design.working(layout, points), population.moves(points))

        def curve(place: np.ndarray) -> np.ndarray:
            coded = family.code_stimulus(stimulus_at(place))[:, owner, None]
            compute = partial(
                probabilities, family, stimulus=coded.repeat(population.node_count, axis=0)
            )
            means = population.mean_at_nodes(compute, members, len(points))[..., 1]
            return np.add.reduceat(means, starts, axis=1) / counts

        middle = np.zeros((len(points), len(counts)))
        left, right = curve(middle - _FURTHEST), curve(middle + _FURTHEST)
        # How far the performance is from one end of the curve to the other.
        share = (performance - left) / (right - left)

        def gap(place: np.ndarray) -> np.ndarray:
            # As logits between its asymptotes the curve is nearly straight.
            gaps = logit(np.clip((curve(place) - left) / (right - left), 0, 1)) - logit(share)
            return np.where((share > 0) & (share < 1), gaps, 0)

        place = rising_roots(gap, -_FURTHEST, _FURTHEST, middle, lambda g: -g / _USUAL_SLOPE)
        ends = [np.isnan(share), share <= 0, share >= 1]
        return np.select(ends, [np.nan, -np.inf, np.inf], stimulus_at(place))

    at_rows = of_quantities(design, [quantity], layout, len(full))

    def definition(m: int) -> Hashable:
        rows = range(starts[m], starts[m] + counts[m])
        return "mean curve", *((population.identity(i), at_rows.identity(i)) for i in rows)

    bounds, work = bounded(quantity.bounds, len(counts)), 20 * len(full) * population.node_count
    return Estimand(function, bounds, work, interval=Interval.PROFILE, definition=definition)


def _axis(tested: np.ndarray, is_log: bool) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from the places of the search to the stimulus."""
    values = np.log(tested[tested > 0]) if is_log else tested
    middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2 or 1.0

    def stimulus_at(place: np.ndarray) -> np.ndarray:
        value = middle + half * np.sinh(place)
        return np.exp(np.clip(value, -_LARGEST_LOG, _LARGEST_LOG)) if is_log else value

    return stimulus_at
