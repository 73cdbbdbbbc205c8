"""One step of saddle-free Newton, and the geometry in which it is taken.

Newton's own step leads to the nearest stationary point, which may be a saddle. With the Hessian's
eigenvalues taken in absolute value, the step climbs even where the function is not concave. It is
kept as one part for each eigenvector, so that a long part in a flat direction can be shortened
without the others.

In location-scale models a ridge to a boundary is straight on the natural scale: d′ grows in
proportion to σ, say. So a step of δ in a coordinate with a log link multiplies the parameter by 1 +
δ. That agrees with adding δ to first order, and it stays on such a ridge however long it is.
"""

import numpy as np

from senspy_bayes.design.design import Design

# In `Geometry.units`. Longer steps reach a limit sooner, but overshoot into a link's flat tail.
_LONGEST_STEP = 3.0
_DEEPEST_CUT = 0.95  # The share of a positive parameter that one step may take away.
_LARGE_LOG = 2.0  # A scale above e² lengthens the steps of locations.
_FLAT_SLOPE = 1e-6  # With no curvature either, a smaller slope is rounding error.
_LEAST_CURVATURE = 1e-12  # Added to every curvature, so that none divides by 0.
_SAFE_CUT = 0.5  # The share of a positive parameter that any step may take away.
_SAME_STEP = 0.4  # A step within this share of the last one repeats it.
_MINOR_PART = 0.05  # A part below this share of the longest is a correction across a ridge.
# Lengthening is tried only on a step between these shares of the longest allowed. A shorter one is
# next to nothing, and a longer one could not even be doubled.
_WORTH_LENGTHENING = (1e-3, 0.5)


class Geometry:
    """The shape of each coordinate's range.

    `far` (coordinates, 2) stands for its ends. `down` and `up` are 1 where the link is linear on
    that side, so that steps may grow with the distance from 0. `log_effect` marks the
    coefficients of parameters with a log link, and `scalar` the coordinates of parameters that are
    no vectors.
    """

    def __init__(self, design: Design) -> None:
        self.far = np.zeros((design.size, 2))
        self.logarithmic, self.logit = np.zeros((2, design.size), dtype=bool)
        for block in design.blocks:
            link = block.sampling_link
            self.far[block.index], self.logarithmic[block.index] = link.far, link.kind == "log"
            self.logit[block.index] = link.kind == "logit"
        self.log_effect = np.zeros(design.size, dtype=bool)
        self.scalar = np.zeros(design.size, dtype=bool)
        for predictor in design.predictors.values():
            self.scalar[predictor.index] = predictor.parameter.size is None
            for block in (block for block in predictor.blocks if block.is_coefficient):
                self.log_effect[block.index] = predictor.parameter.link.kind == "log"
        # A link's stand-in for an end is ±500 where it is linear, and ±25 where it saturates.
        self.down, self.up = (np.abs(self.far.T) > 100).astype(float)

    @property
    def has_floor(self) -> np.ndarray:
        """Mark the coordinates whose link levels off below and is linear above, as for d′ ≥ 0."""
        return self.up > self.down

    def extent(self, x: np.ndarray) -> np.ndarray:
        """Return |x| where the link is linear, and 0 elsewhere."""
        return np.maximum(-self.down * x, self.up * x)

    def units(self, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """Return the length of a moderate step in each coordinate."""
        # Far from 0, the longest step can about double a coordinate, so infinity nears quickly.
        units = 1 + self.extent(x) / _LONGEST_STEP
        logs = x * self.logarithmic
        if (logs > _LARGE_LOG).any():
            # When a scale is huge, a location must move by about that scale to have any effect.
            scale = np.exp(logs.max(axis=1, keepdims=True)) - np.exp(_LARGE_LOG)
            # But no unit is so long that it would change the log-likelihood by more than about 1.
            effect = np.abs(gradient) + np.sqrt(np.abs(np.einsum("nii->ni", hessian)))
            units += self.down * np.clip(scale, 0, 1 / (effect + 1e-100))
        return units

    def excess(self, step: np.ndarray, cut: np.ndarray | float = _DEEPEST_CUT) -> np.ndarray:
        """Return how many times longer than allowed some steps are, given in `units`."""
        fall = np.where(self.logarithmic, cut, _LONGEST_STEP)
        return np.maximum(step / _LONGEST_STEP, -step / fall).max(axis=-1, keepdims=True)

    def move(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the end of a step."""
        # A step of −1 would take a positive parameter to 0, from which it could not return.
        return x + np.where(self.logarithmic, np.log1p(np.maximum(step, -0.99)), step)

    def step_between(self, x: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the step that leads from x to `end`."""
        return np.where(self.logarithmic, np.expm1(end - x), end - x)


def eigen(hessian: np.ndarray, fixed_mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return |curvatures| c and directions V over the free coordinates: (−H)⁻¹ = V diag(1/c) Vᵀ."""
    scaled, weight = _scaled(hessian, fixed_mask)
    curvatures, directions = np.linalg.eigh(scaled)
    return np.abs(curvatures), directions * weight[:, :, None]


def solved(hessian: np.ndarray, fixed_mask: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return (−H)⁻¹ of `eigen` times `vectors` (rows, any, coordinates), kept finite."""
    scaled, weight = _scaled(hessian, fixed_mask)
    information = _LEAST_CURVATURE * np.eye(scaled.shape[1]) - scaled
    weighted = (vectors * weight[:, None]).mT
    try:
        np.linalg.cholesky(information)
    except np.linalg.LinAlgError:  # Only then are eigenvectors needed, which cost ten times more.
        curvatures, directions = np.linalg.eigh(scaled)
        along = directions.mT @ weighted / (np.abs(curvatures) + _LEAST_CURVATURE)[..., None]
        return (directions @ along).mT * weight[:, None]
    return np.linalg.solve(information, weighted).mT * weight[:, None]


def _scaled(hessian: np.ndarray, fixed_mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hessian in new units, and each coordinate's unit."""
    # Scaling the diagonal to 1 keeps small eigenvalues accurate beside huge ones.
    weight = ~fixed_mask / np.sqrt(np.maximum(np.abs(hessian.diagonal(0, 1, 2)), 1))
    scaled = hessian * (weight[:, None] * weight[:, :, None])
    scaled[~np.isfinite(scaled)] = 0
    # A fixed coordinate gets a curvature of its own, and its weight of 0 keeps it still.
    np.einsum("nii->ni", scaled)[fixed_mask] = -1
    return scaled, weight


def limited_parts(
    geometry: Geometry,
    gradient: np.ndarray,
    hessian: np.ndarray,
    fixed_mask: np.ndarray,
    units: np.ndarray,
    floor: np.ndarray,
) -> np.ndarray:
    """Return the parts of a Newton step, with those in flat directions cut short."""
    parts = newton_parts(gradient, hessian, fixed_mask, units, floor)
    if np.abs(parts).sum(axis=1).max(initial=0) < _SAFE_CUT:
        return parts
    # Shrinking a scale magnifies the errors in other directions. So it may shrink by more than
    # `_SAFE_CUT` only when little is left to gain in those.
    gains = np.vecdot(parts, (gradient * units)[:, None])
    deep = (parts * geometry.logarithmic).min(axis=2) < -_SAFE_CUT
    left = np.sqrt(np.abs(np.vecdot(gains, ~deep) / (np.vecdot(gains, deep) + 1e-300)))
    # `left` compares the two gains as lengths. The cut deepens as that falls below a quarter.
    cut = np.clip(1 - 2 * left, _SAFE_CUT, _DEEPEST_CUT)[:, None, None]
    # Each part is limited alone, and then their sum.
    parts = parts / np.maximum(geometry.excess(parts, cut), 1)
    return parts / np.maximum(geometry.excess(parts.sum(axis=1, keepdims=True), cut), 1)


def newton_parts(
    gradient: np.ndarray,
    hessian: np.ndarray,
    fixed_mask: np.ndarray,
    units: np.ndarray,
    floor: np.ndarray,
) -> np.ndarray:
    """Return a step that climbs at any curvature, as (rows, directions, coordinates) in `units`."""
    curvatures, columns = eigen(hessian * (units[:, None] * units[:, :, None]), fixed_mask)
    directions = columns.swapaxes(1, 2)
    slopes = np.vecdot(directions, (gradient * units)[:, None])
    slopes[(curvatures < _FLAT_SLOPE**2) & (np.abs(slopes) < _FLAT_SLOPE)] = 0
    # Levenberg damping, at the size of rounding error, keeps a step finite with no curvature.
    damping = 10 * floor[:, None] * np.vecdot(directions, directions) + 1e-16
    return directions * (slopes / (curvatures + damping))[..., None]


def scaled_step(
    geometry: Geometry, parts: np.ndarray, previous: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the step to try, and its size as a multiple of Newton's step.

    When the maximum is at infinity, Newton takes the same step again and again. A size above 1
    lengthens only the coordinates that repeat in this way.
    """
    step = parts.sum(axis=1)
    repeats = np.abs(step - previous) < _SAME_STEP * np.abs(step)
    if not repeats.any():
        size = np.minimum(size, 1)
        return step * size, size
    # Short parts are corrections across the ridge, and would overshoot if they were lengthened.
    lengths = np.abs(parts).max(axis=2, keepdims=True)
    main = repeats * (parts * (lengths > _MINOR_PART * lengths.max(axis=1, keepdims=True))).sum(
        axis=1
    )
    excess = geometry.excess(main)
    shortest, longest = _WORTH_LENGTHENING
    # Lengthening stops at the longest step allowed.
    size = np.minimum(size, np.where((excess > shortest) & (excess < longest), 1 / excess, 1))
    return step * np.minimum(size, 1) + main * np.maximum(size - 1, 0), size
