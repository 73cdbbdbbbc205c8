"""The coordinates in which a marginal likelihood is maximised.

They are the design's own free coordinates, then each grouping's SDs and angles. An SD may take
either sign, and a partial correlation is the sine of its angle. An SD of 0 and a correlation of ±1
are then ordinary stationary points of a smooth function, which a search reaches in a few steps.
"""

from functools import cached_property

import numpy as np

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.groups import Effect
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import Link


class Coordinates:
    """`choices` are the discrete parameters' values. `bounded` keeps SDs in their priors' range.

    For each grouping, `sds` has the position of each effect's SD and `angles` those of its angles.
    `is_sd` and `is_angle` mark them all.
    """

    def __init__(self, design: Design, choices: np.ndarray, bounded: bool) -> None:
        self.design, self.choices = design, choices
        self.free = self.size = int((~design.discrete).sum())
        self.sds: list[np.ndarray] = []
        self.angles: list[np.ndarray] = []
        for grouping in design.groupings:
            self.sds.append(self.size + grouping.sd_of_effect)
            self.size += len(grouping.with_own_sd)
            self.angles.append(self.size + np.arange(len(grouping.pairs)))
            self.size += len(grouping.pairs)
        self.links = [[_link(e, bounded) for e in g.effects] for g in design.groupings]
        self.is_sd, self.is_angle, self.signed = np.zeros((3, self.size), dtype=bool)
        for sds, angles, links in zip(self.sds, self.angles, self.links, strict=True):
            self.is_sd[sds], self.is_angle[angles] = True, True
            self.signed[sds] = [link.kind == "identity" for link in links]

    @cached_property
    def floored(self) -> np.ndarray:
        """Mark the SDs of parameters whose link levels off at a floor, such as chance."""
        marked = np.zeros(self.size, dtype=bool)
        for grouping, sds in zip(self.design.groupings, self.sds, strict=True):
            marked[sds] = [e.parameter.link.kind in ("softplus", "logit") for e in grouping.effects]
        return marked & self.signed

    def fixed(self, x: np.ndarray) -> np.ndarray:
        """Return the design's working coordinates at rows of x."""
        design, fixed = self.design, np.empty((len(x), self.design.size))
        fixed[:, ~design.discrete], fixed[:, design.discrete] = x[:, : self.free], self.choices
        return design.from_sampling_scale(fixed)

    def marks(self, marked: np.ndarray) -> np.ndarray:
        """Return a mask of the design's coordinates as one of these."""
        return np.r_[marked[~self.design.discrete], np.zeros(self.size - self.free, dtype=bool)]

    def spread(self, x: np.ndarray, g: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a grouping's SDs, and its correlations' Cholesky factor up to its columns' signs.

        Each row of the factor is a unit vector in spherical coordinates: each angle in turn moves a
        share of what is left to its own column, and a right angle on the diagonal takes the rest.
        """
        sd = x.take(self.sds[g], axis=1)
        for k, link in enumerate(self.links[g]):
            sd[:, k] = link.inverse(numpy_ops, sd[:, k])
        size = sd.shape[1]
        angles = np.zeros((len(x), size * size))
        angles[:, self._places[g]], angles[:, :: size + 1] = x[:, self.angles[g]], np.pi / 2
        angles = angles.reshape(-1, size, size)
        factor = np.sin(angles)
        factor[..., 1:] *= np.cos(angles[..., :-1]).cumprod(axis=2)
        return sd, factor

    @cached_property
    def _places(self) -> list[np.ndarray]:
        """Where each grouping's angles lie in its flattened factor."""
        groupings = self.design.groupings
        return [np.array([k * len(g.effects) + j for k, j in g.pairs], int) for g in groupings]

    def points(self, x: np.ndarray, effects: list[np.ndarray] | None = None) -> ParameterValues:
        """Return rows of x with each grouping's `effects`, which by default are 0."""
        groups = []
        for g, grouping in enumerate(self.design.groupings):
            shape = len(x), len(grouping.levels), len(grouping.effects)
            own = np.broadcast_to(0.0 if effects is None else effects[g], shape)
            groups.append(GroupValues(*self.spread(x, g), own))
        return ParameterValues(self.fixed(x), tuple(groups))

    def of(self, points: ParameterValues) -> np.ndarray:
        """Return the coordinates of points, with positive SDs and angles within ±π/2."""
        design, x = self.design, np.empty((len(points), self.size))
        x[:, : self.free] = design.to_sampling_scale(points.fixed)[:, ~design.discrete]
        for g, (grouping, own) in enumerate(zip(design.groupings, points.groups, strict=True)):
            for link, j, sd in zip(self.links[g], self.sds[g], own.sd.T, strict=True):
                x[:, j] = link.forward(numpy_ops, np.abs(sd))
            # A negative SD turns its row of the factor. Turning a column changes no correlation,
            # and makes the diagonal positive again.
            factor = np.where(own.sd[..., None] < 0, -own.cholesky, own.cholesky)
            factor = np.where(np.diagonal(factor, 0, 1, 2)[:, None] < 0, -factor, factor)
            for (k, j), angle in zip(grouping.pairs, self.angles[g], strict=True):
                rest = np.linalg.norm(factor[:, k, j + 1 :], axis=1)
                x[:, angle] = np.arctan2(factor[:, k, j], rest)
        return x

    def canonical(self, x: np.ndarray) -> np.ndarray:
        """Return the same model with positive SDs and angles within ±π/2."""
        return np.where(self.signed | self.is_angle, self.of(self.points(x)), x)


def _link(effect: Effect, bounded: bool) -> Link:
    if bounded and effect.prior.bounds != (0, np.inf):
        return Link.onto(*effect.prior.bounds)
    return Link(stretch=effect.typical_size)
