"""Newton's method for many problems at once, built to run all the way to a boundary."""

from dataclasses import dataclass, fields

import numpy as np

from senspy_bayes.engines.objective import Objective

_MOST_ITERATIONS = 120
_LONGEST_STEP = 3.0
_SMALLEST_SHARE = 1e-5


@dataclass(frozen=True)
class Peaks:
    """Where some searches ended."""

    coordinates: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    converged: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Peaks":
        return Peaks(*(getattr(self, f.name)[rows] for f in fields(self)))

    def __setitem__(self, rows: np.ndarray, other: "Peaks") -> None:
        for f in fields(self):
            getattr(self, f.name)[rows] = getattr(other, f.name)


def resolution(value: np.ndarray) -> np.ndarray:
    """Return the smallest gain in a log-likelihood that rounding does not hide."""
    return 1e-14 * np.maximum(np.abs(np.where(value > -np.inf, value, 0)), 1e3)


def tie(value: np.ndarray) -> np.ndarray:
    """Return the gap within which two maxima count as equal."""
    return 1e-7 + 100 * resolution(value)


def growth(objective: Objective) -> tuple[np.ndarray, np.ndarray]:
    """Mark the coordinates whose links are linear far down and far up, where steps may grow."""
    down, up = np.zeros((2, objective.design.size))
    for block in objective.design.blocks:
        low, high = block.sampling_link.far
        down[block.index], up[block.index] = low < -100, high > 100
    return down, up


def eigen(hessian: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return |curvatures| c and directions V over the free coordinates: (−H)⁻¹ = V diag(1/c) Vᵀ."""
    scale = np.sqrt(np.maximum(np.abs(np.einsum("nii->ni", hessian)), 1))
    weight = ~held / scale
    scaled = hessian * (weight[:, None] * weight[:, :, None])
    np.einsum("nii->ni", scaled)[held] = -1
    curvatures, directions = np.linalg.eigh(scaled)
    return np.abs(curvatures), directions * weight[:, :, None]


def maximise(
    objective: Objective,
    start: np.ndarray,
    tables: np.ndarray,
    held: np.ndarray,
    tolerance: float = 0.0,
) -> Peaks:
    """Climb from each row of `start`, keeping the `held` coordinates where they are.

    A search ends when it expects to gain less than `tolerance`, or than rounding allows. Its last
    step is then taken on trust, which squares the remaining error.
    """
    n = len(start)
    here = Peaks(start.copy(), *objective.derivatives(start, tables), np.zeros(n, dtype=bool))
    down, up = growth(objective)
    step, previous = np.zeros((2, *start.shape))
    gain, share, stretch = np.zeros(n), np.ones(n), np.ones(start.shape)
    active = moved = np.flatnonzero(here.value > -np.inf)
    for _ in range(_MOST_ITERATIONS):
        if len(moved):
            x, floor = here.coordinates[moved], resolution(here.value[moved])
            longest = _LONGEST_STEP + np.maximum(-down * x, up * x)
            new = _step(here.gradient[moved], here.hessian[moved], held[moved], longest, floor)
            gain[moved] = 0.5 * (new * here.gradient[moved]).sum(axis=1)
            here.converged[moved] = gain[moved] < np.maximum(floor, tolerance)
            # Towards a boundary the steps repeat themselves, so lengthen those that do.
            repeats = (np.abs(new - previous[moved]) < 0.4 * np.abs(new)) & (np.abs(new) > 0.02)
            stretch[moved] = np.where(
                repeats, np.minimum(2 * stretch[moved], longest / abs(new)), 1
            )
            step[moved] = previous[moved] = new
        active = active[~here.converged[active] & (share[active] > _SMALLEST_SHARE)]
        if not len(active):
            break
        trial = here.coordinates[active] + share[active, None] * stretch[active] * step[active]
        value, gradient, hessian = objective.derivatives(trial, tables[active])
        better = value >= here.value[active] - resolution(value)
        moved, failed = active[better], active[~better]
        here.coordinates[moved], here.value[moved] = trial[better], value[better]
        here.gradient[moved], here.hessian[moved] = gradient[better], hessian[better]
        share[moved] = np.minimum(4 * share[moved], 1)
        if len(failed):
            share[failed] *= np.where((stretch[failed] != 1).any(axis=1), 1, 0.25)
            stretch[failed] = 1
    trusted = here.converged & (np.abs(step).max(axis=1) < 0.01 + 30 * tolerance**0.5)
    last = step * trusted[:, None]
    return Peaks(
        here.coordinates + last,
        here.value + gain * trusted,
        here.gradient + (here.hessian @ last[..., None])[..., 0],
        here.hessian,
        here.converged | ((here.value > -np.inf) & (gain < tie(here.value))),
    )


def best_of(
    objective: Objective,
    starts: np.ndarray,
    tables: np.ndarray,
    held: np.ndarray,
    tolerance: float = 0.0,
) -> Peaks:
    """Climb from each of `starts` (rows, starts, coordinates). Keep the first of the highest."""
    n, count, size = starts.shape
    if count == 1:
        return maximise(objective, starts[:, 0], tables, held, tolerance)
    peaks = maximise(
        objective, starts.reshape(-1, size), tables.repeat(count), held.repeat(count, 0), tolerance
    )
    values = peaks.value.reshape(n, count)
    top = values.max(axis=1, keepdims=True)
    return peaks[np.arange(n) * count + np.argmax(values >= top - 0.1 * tie(top), axis=1)]


def _step(
    gradient: np.ndarray,
    hessian: np.ndarray,
    held: np.ndarray,
    longest: np.ndarray,
    floor: np.ndarray,
) -> np.ndarray:
    """Return a Newton step that climbs whatever the curvature, and is short in flat directions."""
    curvatures, directions = eigen(hessian, held)
    reach = np.abs(directions / longest[:, :, None]).max(axis=1)
    slopes = (gradient[:, None] @ directions)[:, 0]
    damped = curvatures + 10 * floor[:, None] * (directions**2).sum(axis=1)
    lengths = slopes / np.maximum(damped, np.abs(slopes) * reach + 1e-300)
    return (directions @ lengths[..., None])[..., 0]
