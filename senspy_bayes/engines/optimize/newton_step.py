"""The choice of one Newton step, safe at any curvature and in flat directions."""

import numpy as np

from senspy_bayes.engines.optimize.step_geometry import DEEPEST_CUT, Geometry

_FAINT = 1e-6
_SAFE_CUT = 0.5


def eigen(hessian: np.ndarray, fixed_mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return |curvatures| c and directions V over the free coordinates: (−H)⁻¹ = V diag(1/c) Vᵀ."""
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
    # Shrinking a scale magnifies the errors in other directions, so wait until they are small.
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
    # Rounding decides the direction of so faint a ridge.
    slopes[(curvatures < _FAINT**2) & (np.abs(slopes) < _FAINT)] = 0
    damping = 10 * floor[:, None] * np.vecdot(directions, directions) + 1e-16
    return directions * (slopes / (curvatures + damping))[..., None]


def adapt(
    geometry: Geometry, parts: np.ndarray, previous: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the step to try, and the share of Newton's step that it is.

    Towards a boundary the steps repeat themselves, so a share above 1 lengthens those that do.
    """
    step = parts.sum(axis=1)
    repeats = np.abs(step - previous) < 0.4 * np.abs(step)
    if not repeats.any():
        share = np.minimum(share, 1)
        return step * share, share
    lengths = np.abs(parts).max(axis=2, keepdims=True)
    main = repeats * (parts * (lengths > 0.05 * lengths.max(axis=1, keepdims=True))).sum(axis=1)
    excess = geometry.excess(main)
    share = np.minimum(share, np.where((excess > 1e-3) & (excess < 0.5), 1 / excess, 1))
    return step * np.minimum(share, 1) + main * np.maximum(share - 1, 0), share
