"""Medians, SDs and equal-tailed intervals of any estimand, from posterior draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.engines.sample.draws import Draws
from senspy_bayes.inference.estimands import Estimand, Estimates


@dataclass(frozen=True)
class Posterior:
    design: Design
    draws: Draws

    @cached_property
    def best(self) -> ParameterValues:
        """The median of every unknown."""
        points = self.draws.points

        def median(values: np.ndarray) -> np.ndarray:
            return np.median(values, axis=0, keepdims=True)

        groups = (GroupValues(*map(median, (g.sd, g.cholesky, g.effects))) for g in points.groups)
        return ParameterValues(median(points.fixed), tuple(groups))

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        """Return `n` of the draws, none of them twice if there are enough."""
        total = len(self.draws.points)
        return self.draws.points[rng.choice(total, n, replace=n > total)]

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        return summarise_draws(estimand(self.draws.points), level or 0.95)


def summarise_draws(values: np.ndarray, level: float) -> Estimates:
    lower, median, upper = central_quantiles(values, level)
    with np.errstate(all="ignore"):
        sd = np.where(np.isinf(values).any(axis=0), np.inf, (values - median).std(axis=0, ddof=1))
    return Estimates(median[None], sd[None], lower[None], upper[None])


def central_quantiles(values: np.ndarray, level: float) -> np.ndarray:
    """Return each column's lower limit, median and upper limit. Infinite values count."""
    ordered = np.sort(values, axis=0)
    # np.quantile would give NaN between a number and infinity.
    position = np.array([1 - level, 1, 1 + level]) / 2 * (len(values) - 1)
    below, above = ordered[np.floor(position).astype(int)], ordered[np.ceil(position).astype(int)]
    with np.errstate(all="ignore"):
        between = below + (position % 1)[:, None] * (above - below)
    quantiles = np.select([np.isinf(below), np.isinf(above)], [below, above], between)
    return np.where(np.isnan(ordered[-1]), np.nan, quantiles)
