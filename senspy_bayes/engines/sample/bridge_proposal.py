"""The distribution that a bridge fits to posterior draws, as a map from standard normal variables.

It is a normal distribution with only those correlations that a hierarchy's form leads one to
expect, since each that is estimated adds noise. The population's coordinates, SDs and correlations
are "shared", and all correlate. Each group's effects follow them by a linear regression. What is
left of one member's effects may correlate too, but different members are then independent.

The shared coordinates are often skewed, as an SD is that may be near 0. So each is first made
symmetric by y = z − t·√(1 + z²), which is a multiple of sinh(arsinh z − artanh t).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

_OUTER_SHARE = 0.025  # The quantiles that are made symmetric. Further out they are too noisy.
_MOST_SKEW = 0.7  # At a t of ±1 the map would no longer reach all values.
# Slopes are used only as far as their squares exceed this multiple of what noise would give. Most
# are 0 in truth, because partial centring has already removed them.
_SLOPE_MARGIN = 2.0


@dataclass(frozen=True)
class _Skew:
    """The map that makes each column of some draws symmetric."""

    mean: np.ndarray
    sd: np.ndarray
    t: np.ndarray

    @classmethod
    def fitted(cls, x: np.ndarray) -> Self:
        mean, sd = x.mean(axis=0), x.std(axis=0)
        z = (np.quantile(x, [_OUTER_SHARE, 0.5, 1 - _OUTER_SHARE], axis=0) - mean) / sd
        # The map keeps the order of values, so this t puts y's median midway between the others.
        t = np.diff(z, 2, axis=0)[0] / np.diff(np.hypot(1, z), 2, axis=0)[0]
        return cls(mean, sd, t.clip(-_MOST_SKEW, _MOST_SKEW))

    def removed(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.mean) / self.sd
        return z - self.t * np.hypot(1, z)

    def restored(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x, and the log of dy/dx."""
        rest = 1 - self.t**2
        z = (y + self.t * np.sqrt(y * y + rest)) / rest
        return self.mean + self.sd * z, np.log((1 - self.t * z / np.hypot(1, z)) / self.sd)


@dataclass(frozen=True)
class _Blocks:
    """Sets of columns (blocks, size), each with the Cholesky factor of its own covariance."""

    columns: np.ndarray
    factors: np.ndarray

    @classmethod
    def fitted(cls, centred: np.ndarray, columns: np.ndarray) -> Self:
        (n, _), (_, size) = centred.shape, columns.shape
        sds, own = centred.std(axis=0)[columns, None], centred.T[columns]
        correlations = own @ own.mT / (n * sds * sds.mT)
        # Shrink the correlations by the share of their squares that is noise.
        seen = (correlations**2).sum(axis=(1, 2), keepdims=True) - size
        kept = _share_above(size * (size - 1) / n, seen)
        shrunk = np.where(kept > 0, kept * correlations, 0) + (1 - kept) * np.eye(size)
        return cls(columns, sds * np.linalg.cholesky(shrunk))


@dataclass(frozen=True)
class Proposal:
    """y = `mean` + normal · `slopes` + each block's factor times its own normal variables.

    The `slopes` are (shared, coordinates), and 0 in the shared columns. y is x without its skew.
    """

    shared: np.ndarray
    skew: _Skew
    mean: np.ndarray
    slopes: np.ndarray
    blocks: list[_Blocks]

    @classmethod
    def fitted(cls, x: np.ndarray, shared: np.ndarray, owner: np.ndarray) -> Self:
        """Fit draws x. `owner` has the member of each coordinate, from 1, or 0 if it has none."""
        skew, y = _Skew.fitted(x[:, shared]), x.copy()
        y[:, shared] = skew.removed(x[:, shared])
        mean = y.mean(axis=0)
        y -= mean
        population = _Blocks.fitted(y, np.flatnonzero(shared)[None])
        normal = np.linalg.solve(population.factors[0], y[:, shared].T).T
        # These variables are uncorrelated and of variance 1, so a slope is a covariance.
        slopes = np.where(shared, 0, normal.T @ y / len(y))
        seen = ((slopes / y.std(axis=0)) ** 2).sum(axis=1, keepdims=True)
        slopes *= _share_above(_SLOPE_MARGIN * (~shared).sum() / len(y), seen)
        y -= normal @ slopes
        alone = np.flatnonzero(~shared & (owner == 0))[:, None]
        members = np.array([np.flatnonzero(owner == m + 1) for m in range(owner.max())])
        others = [_Blocks.fitted(y, columns) for columns in (alone, members) if columns.size]
        return cls(shared, skew, mean, slopes, [population, *others])

    def from_normal(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return rows of coordinates and their log-density, in a term for each coordinate.

        A member's terms add up to the density of their effects, given the shared coordinates.
        """
        x = self.mean + normal[:, self.shared] @ self.slopes
        terms = -0.5 * (normal * normal + np.log(2 * np.pi))
        for each in self.blocks:
            x.T[each.columns] += each.factors @ normal.T[each.columns]
            terms[:, each.columns] -= np.log(np.einsum("bii->bi", each.factors))
        x[:, self.shared], log_slopes = self.skew.restored(x[:, self.shared])
        terms[:, self.shared] += log_slopes
        return x, terms

    def to_normal(self, x: np.ndarray) -> np.ndarray:
        """Return the rows that `from_normal` turns into x."""
        y, normal = x.copy(), np.zeros_like(x)
        y[:, self.shared] = self.skew.removed(x[:, self.shared])
        # The shared block comes first, so its normal variables are known when the others need them.
        for each in self.blocks:
            rest = y - self.mean - normal[:, self.shared] @ self.slopes
            normal.T[each.columns] = np.linalg.solve(each.factors, rest.T[each.columns])
        return normal


def _share_above(noise: float, seen: np.ndarray) -> np.ndarray:
    """Return the share of each sum of squares that noise does not explain."""
    return np.divide(seen - noise, seen, out=np.zeros_like(seen), where=seen > noise)
