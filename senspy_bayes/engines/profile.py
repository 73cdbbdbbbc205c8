"""Profile-likelihood intervals and likelihood-root tests, for any coordinate of any family."""

from statistics import NormalDist

import numpy as np

from senspy_bayes.engines.mode import Modes, State, find_modes, maximum_at
from senspy_bayes.engines.newton import Peaks, best_of, eigen, growth
from senspy_bayes.engines.starts import all_choices, with_every_choice
from senspy_bayes.families import numpy_ops

_MOST_STEPS = 60
_CLOSE = 2e-3  # In the likelihood root. One more Newton step then leaves an error of about 1e-6.
_INNER_TOLERANCE = 1e-4


def critical_z(level: float) -> float:
    """Return the half-width of a central normal interval, in SDs."""
    return NormalDist().inv_cdf((1 + level) / 2)


def profile_ends(modes: Modes, columns: np.ndarray, level: float) -> np.ndarray:
    """Return the points at which the intervals of some coordinates end.

    The shape is (tables, columns, ends, coordinates). An interval that reaches the end of the
    range has ±∞ there. Each value of a discrete parameter that the data allow adds two ends.
    """
    design, z = modes.objective.design, critical_z(level)
    with np.errstate(all="ignore"):
        ends = [_ends(modes, modes.peaks.value, columns, z)]
        # Another branch joins this one only at infinity, so look there only if we got that far.
        open_ = np.flatnonzero(np.isinf(ends[0]).any(axis=(1, 2, 3)))
        choices = all_choices(design)
        for choice in choices if len(choices) > 1 and len(open_) else ():
            other = open_[
                (modes.peaks.coordinates[open_][:, design.discrete] != choice).any(axis=1)
            ]
            if len(other):
                starts, top = modes.starts[other], modes.peaks.value[other]
                starts[..., design.discrete] = choice
                branch = find_modes(modes.objective.subset(other), starts, keep_choices=True)
                allowed = branch.peaks.value > top - z * z / 2
                ends.append(ends[0].copy())
                ends[-1][other[allowed]] = _ends(branch, top, columns, z)[allowed]
    return np.concatenate(ends, axis=2)


def likelihood_root(modes: Modes, column: int, value: np.ndarray | float) -> np.ndarray:
    """Return each table's signed root of the deviance at one natural value of a coordinate."""
    design, peaks = modes.objective.design, modes.peaks
    link = next(b for b in design.blocks if b.index.start <= column < b.index.stop).sampling_link
    tables = np.arange(len(peaks.value))
    fixed = np.zeros_like(modes.held)
    fixed[:, column] = True
    with np.errstate(all="ignore"):
        natural = np.clip(np.broadcast_to(np.asarray(value, float), tables.shape), *link.bounds)
        null = link.forward(numpy_ops, natural)
        null = np.where(np.isinf(null), np.clip(null, *link.far), null)
        at = np.where(fixed, null[:, None], peaks.coordinates)
        easy = modes.regular & (modes.starts.shape[1] == 1) & ~design.discrete.any()
        best = np.empty(len(tables))
        for rows, restarts in ((easy, None), (~easy, with_every_choice(design, modes.starts))):
            if rows.any():
                best[rows] = maximum_at(modes, tables[rows], fixed[rows], at[rows], restarts).value
        side = np.sign(peaks.coordinates[:, column] - null)
        root = side * np.sqrt(2 * np.maximum(peaks.value - best, 0))
    state = modes.states[:, column]
    at_null = (state == State.ANYWHERE) | ((state == State.LOW) & (null == link.far[0]))
    return np.where(at_null, 0, root)


def _ends(modes: Modes, top: np.ndarray, columns: np.ndarray, z: float) -> np.ndarray:
    n, size = modes.held.shape
    table, column, side = (
        grid.ravel() for grid in np.meshgrid(np.arange(n), columns, [-1, 1], indexing="ij")
    )
    ends = np.empty((len(table), size))
    careful = ~modes.regular[table] | (modes.starts.shape[1] > 1)
    for rows, restart in ((~careful, False), (careful, True)):
        if rows.any():
            ends[rows] = _walk(modes, top, table[rows], column[rows], side[rows], z, restart)
    return ends.reshape(n, len(columns), 2, size)


def _walk(
    modes: Modes,
    top: np.ndarray,
    table: np.ndarray,
    column: np.ndarray,
    side: np.ndarray,
    z: float,
    restart: bool,
) -> np.ndarray:
    """Move each coordinate outwards until the likelihood root is z: Newton within a bracket."""
    objective, every = modes.objective, np.arange(len(table))
    fixed = np.eye(objective.design.size, dtype=bool)[column]
    held = modes.held[table] | fixed
    base = modes.peaks[table]
    origin, state = base.coordinates[every, column], modes.states[table, column]
    # From here on, positions are distances from the estimate.
    limit = np.maximum(side * (_far(modes)[column, (side + 1) // 2] - origin), 1e-3)
    down, up = growth(objective)
    first_stride = 1.5 + 0.5 * np.maximum(-down[column] * origin, up[column] * origin)
    variance = modes.covariance()[table, column, column]
    trial = np.where(state == State.INSIDE, np.minimum(z * np.sqrt(variance), first_stride), 1.0)
    inside, outside = np.zeros(len(table)), np.full(len(table), np.inf)
    ends = np.where(fixed, side[:, None] * np.inf, base.coordinates)
    rows = every[(state != side) & (state != State.ANYWHERE)]
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        j, where = column[rows], trial[rows]
        at = _predict(base[rows], held[rows], j, origin[rows] + side[rows] * where)
        starts = at[:, None]
        if restart:
            others = np.hstack([base.coordinates[rows, None], modes.starts[table[rows]]])
            starts = np.hstack([starts, np.where(held[rows, None], starts, others)])
        found = best_of(objective, starts, table[rows], held[rows], _INNER_TOLERANCE)
        root = np.sqrt(2 * np.maximum(top[table[rows]] - found.value, 0))
        rise = -side[rows] * found.gradient[np.arange(len(rows)), j] / root
        newton = where + (z - root) / np.where(rise > 0, rise, 0)
        within = root < z
        inside[rows[within]], outside[rows[~within]] = where[within], where[~within]
        usable = within | (root < z + 0.5)
        base[rows[usable]] = found[usable]

        low, high = inside[rows], outside[rows]
        bracketed = (newton > low) & (newton < high)
        stride = np.minimum(where + np.maximum(first_stride[rows], 2 * where), limit[rows])
        outwards = np.where(bracketed, np.minimum(newton, stride), stride)
        trial[rows] = np.where(
            high < np.inf, np.where(bracketed, newton, (low + high) / 2), outwards
        )
        close = (np.abs(root - z) < _CLOSE) & (np.abs(newton - where) < 0.01)
        endless = within & (where >= limit[rows]) & ~close
        ends[rows] = found.coordinates
        ends[rows, j] = origin[rows] + side[rows] * np.select(
            [close, endless], [newton, np.inf], where
        )
        rows = rows[~(close | endless | (high - low < 1e-9 * (1 + low)))]
    return ends


def _predict(base: Peaks, held: np.ndarray, column: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the point where a coordinate is at `target` and the others have followed linearly."""
    rows = np.arange(len(column))
    curvatures, directions = eigen(base.hessian, held)
    pull = (base.hessian[rows, column][:, None] @ directions)[:, 0] / (curvatures + 1e-6)
    follow = (directions @ pull[..., None])[..., 0] * (target - base.coordinates[rows, column])[
        :, None
    ]
    at = base.coordinates + follow / np.maximum(np.abs(follow).max(axis=1, keepdims=True) / 2, 1)
    at[rows, column] = target
    return at


def _far(modes: Modes) -> np.ndarray:
    far = np.zeros((modes.held.shape[1], 2))
    for block in modes.objective.design.blocks:
        far[block.index] = block.sampling_link.far
    return far
