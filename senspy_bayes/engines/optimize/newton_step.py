"""One step of saddle-free Newton, which takes the Hessian's eigenvalues in absolute value.

The step climbs even where the function is not concave. It is kept as one part for each
eigenvector, so that a long part in a flat direction can be shortened without the others.
"""

import numpy as np

from senspy_bayes.engines.optimize.step_geometry import DEEPEST_CUT, Geometry

_FLAT_SLOPE = 1e-6  # With no curvature either, a smaller slope is rounding error.
_SAFE_CUT = 0.5  # The share of a positive parameter that any step may take away.
_SAME_STEP = 0.4  # A step within this share of the last one repeats it.


def eigen(hessian: np.ndarray, fixed_mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return |curvatures| c and directions V over the free coordinates: (−H)⁻¹ = V diag(1/c) Vᵀ."""
    # Scaling the diagonal to 1 keeps small eigenvalues accurate beside huge ones.
    weight = ~fixed_mask / np.sqrt(np.maximum(np.abs(hessian.diagonal(0, 1, 2)), 1))
    scaled = hessian * (weight[:, None] * weight[:, :, None])
    scaled[~np.isfinite(scaled)] = 0
    np.einsum("nii->ni", scaled)[fixed_mask] = -1
    curvatures, directions = np.linalg.eigh(scaled)
    return np.abs(curvatures), directions * weight[:, :, None]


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
    cut = np.clip(1 - 2 * left, _SAFE_CUT, DEEPEST_CUT)[:, None, None]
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
    lengths = np.abs(parts).max(axis=2, keepdims=True)
    main = repeats * (parts * (lengths > 0.05 * lengths.max(axis=1, keepdims=True))).sum(axis=1)
    excess = geometry.excess(main)
    size = np.minimum(size, np.where((excess > 1e-3) & (excess < 0.5), 1 / excess, 1))
    return step * np.minimum(size, 1) + main * np.maximum(size - 1, 0), size
