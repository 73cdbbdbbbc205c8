"""The fused equations as loops for Numba, each with its gradient by reverse accumulation.

`d_x` is the gradient with respect to x. Groups lie along the last axis and in the innermost loops,
which the compiler can then vectorise. Array expressions would be shorter, but are slow to compile.
The tests hold each function equal to its equation, or to the slopes of that.
"""

import numpy as np
from numba.extending import register_jitable

type Floats = np.ndarray

_helper = register_jitable(error_model="numpy")


def rotate(sines: Floats, start: Floats, steps: np.ndarray) -> Floats:
    """Return `numerics.rotations.rotated`."""
    rows = start.copy()
    for step in range(len(steps)):
        _turn(rows, steps[step, 1], steps[step, 2], sines[steps[step, 0]])
    return rows


def rotate_back(
    sines: Floats, start: Floats, steps: np.ndarray, result: Floats, d_result: Floats
) -> Floats:
    # A rotation is undone by its transpose, which also carries the gradient back.
    rows, d_rows, d_sines = result.copy(), d_result.copy(), np.zeros(len(sines))
    for step in range(len(steps) - 1, -1, -1):
        i, a, b = steps[step, 0], steps[step, 1], steps[step, 2]
        d_angle = 0.0
        for c in range(rows.shape[1]):
            d_angle += d_rows[a, c] * rows[b, c] - d_rows[b, c] * rows[a, c]
        d_sines[i] += d_angle / np.sqrt((1 - sines[i]) * (1 + sines[i]))
        _turn(rows, a, b, -sines[i])
        _turn(d_rows, a, b, -sines[i])
    return d_sines


@_helper
def _turn(rows: Floats, a: int, b: int, sine: float) -> None:
    cosine = np.sqrt((1 - sine) * (1 + sine))
    for c in range(rows.shape[1]):
        x, y = rows[a, c], rows[b, c]
        rows[a, c], rows[b, c] = cosine * x + sine * y, cosine * y - sine * x


def standardise(
    factor: Floats, population: Floats, information: Floats, score: Floats, coupling: Floats
) -> Floats:
    """Return `fused_chain.standardisation_table`."""
    size, groups = score.shape
    right = _right_side(factor, population, information, score, coupling)
    table = np.zeros((size, size + 1, groups))
    for k in range(size):
        for i in range(k, size):
            for c in range(k + 2):
                for g in range(groups):
                    table[k, c, g] += factor[i, k] * right[i, c, g]
    _eliminate(table)
    return table


def standardise_back(
    factor: Floats,
    population: Floats,
    information: Floats,
    score: Floats,
    coupling: Floats,
    table: Floats,
    d_result: Floats,
) -> tuple[Floats, Floats]:
    size, groups = score.shape
    right = _right_side(factor, population, information, score, coupling)
    d_table, d_right, d_factor = d_result.copy(), np.zeros(right.shape), np.zeros((size, size))
    _eliminate_back(table, d_table)
    for k in range(size):
        for i in range(k, size):
            total = 0.0
            for c in range(k + 2):
                for g in range(groups):
                    total += d_table[k, c, g] * right[i, c, g]
                    d_right[i, c, g] += d_table[k, c, g] * factor[i, k]
            d_factor[i, k] = total
    return d_factor, _right_side_back(information, coupling, d_right, d_factor)


@_helper
def _right_side(
    factor: Floats, population: Floats, information: Floats, score: Floats, coupling: Floats
) -> Floats:
    """Return the scores in column 0, and after it the lower triangle of I·L."""
    size, groups = score.shape
    right = np.zeros((size, size + 1, groups))
    for i in range(size):
        for g in range(groups):
            right[i, 0, g] = score[i, g]
        for p in range(len(population)):
            for g in range(groups):
                right[i, 0, g] -= population[p] * coupling[i, p, g]
        for j in range(i + 1):
            for m in range(j, size):
                for g in range(groups):
                    right[i, j + 1, g] += information[i, m, g] * factor[m, j]
    return right


@_helper
def _right_side_back(
    information: Floats, coupling: Floats, d_right: Floats, d_factor: Floats
) -> Floats:
    """Add to `d_factor`, and return the gradient of the population's coordinates."""
    size, coordinates, groups = coupling.shape
    d_population = np.zeros(coordinates)
    for i in range(size):
        for p in range(coordinates):
            total = 0.0
            for g in range(groups):
                total += d_right[i, 0, g] * coupling[i, p, g]
            d_population[p] -= total
        for j in range(i + 1):
            for m in range(j, size):
                total = 0.0
                for g in range(groups):
                    total += d_right[i, j + 1, g] * information[i, m, g]
                d_factor[m, j] += total
    return d_population


@_helper
def _eliminate(table: Floats) -> None:
    size, _, groups = table.shape
    for k in range(size - 1, -1, -1):
        for g in range(groups):
            table[k, k + 1, g] = np.sqrt(1 + table[k, k + 1, g])
        for c in range(k + 1):
            for g in range(groups):
                table[k, c, g] /= table[k, k + 1, g]
        for i in range(k):
            for c in range(i + 2):
                for g in range(groups):
                    table[i, c, g] -= table[k, i + 1, g] * table[k, c, g]


@_helper
def _eliminate_back(table: Floats, d_table: Floats) -> None:
    size, _, groups = table.shape
    for k in range(size):
        for i in range(k):
            for c in range(i + 2):
                for g in range(groups):
                    d_table[k, i + 1, g] -= d_table[i, c, g] * table[k, c, g]
                    d_table[k, c, g] -= d_table[i, c, g] * table[k, i + 1, g]
        for c in range(k + 1):
            for g in range(groups):
                d_table[k, c, g] /= table[k, k + 1, g]
                d_table[k, k + 1, g] -= d_table[k, c, g] * table[k, c, g]
        for g in range(groups):
            d_table[k, k + 1, g] /= 2 * table[k, k + 1, g]


def advance(
    factor: Floats, table: Floats, before: Floats, last: Floats, place: np.ndarray, nu: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return `fused_chain.next_conditional`."""
    k, groups, standard = place.item(), len(last), before.copy()
    location, scale = np.empty(groups), np.empty(groups)
    offset, stretch = np.empty(groups), np.empty(groups)
    for g in range(groups):
        if k:
            residual = last[g]
            for j in range(k - 1):
                residual -= factor[k - 1, j] * standard[j, g]
            standard[k - 1, g] = residual / _divisor(factor[k - 1, k - 1])
        location[g], shift, widening = _given(factor, table, standard, k, g, nu.item())
        scale[g], stretch[g] = factor[k, k] * widening, factor[k, k] / table[k, k + 1, g]
        offset[g] = location[g] + stretch[g] * shift
    return offset, stretch, location, scale, standard


def advance_back(
    factor: Floats,
    table: Floats,
    before: Floats,
    last: Floats,
    place: np.ndarray,
    nu: Floats,
    standard: Floats,
    d_offset: Floats,
    d_stretch: Floats,
    d_location: Floats,
    d_scale: Floats,
    d_standard: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    k, d_factor, d_table = place.item(), np.zeros(factor.shape), np.zeros(table.shape)
    d_before, d_last = d_standard.copy(), np.zeros(len(last))
    for g in range(len(last)):
        _, shift, widening = _given(factor, table, standard, k, g, nu.item())
        root = table[k, k + 1, g]
        d_mean, d_shift = d_location[g] + d_offset[g], d_offset[g] * factor[k, k] / root
        d_ratio = (d_stretch[g] + d_offset[g] * shift) / root
        # This is 0 for normal effects, whose nu is infinite.
        d_squares = d_scale[g] * factor[k, k] / (2 * widening * (nu.item() + k))
        d_factor[k, k] += d_scale[g] * widening + d_ratio
        d_table[k, 0, g], d_table[k, k + 1, g] = d_shift, -d_ratio * factor[k, k] / root
        for j in range(k):
            d_factor[k, j] += d_mean * standard[j, g]
            d_table[k, j + 1, g] = -d_shift * standard[j, g]
            d_before[j, g] += d_mean * factor[k, j] - d_shift * table[k, j + 1, g]
            d_before[j, g] += 2 * d_squares * standard[j, g]
        if k:
            d_last[g], d_before[k - 1, g] = d_before[k - 1, g] / _divisor(factor[k - 1, k - 1]), 0.0
            for j in range(k):
                d_factor[k - 1, j] -= d_last[g] * standard[j, g]
            for j in range(k - 1):
                d_before[j, g] -= d_last[g] * factor[k - 1, j]
    return d_factor, d_table, d_before, d_last


@_helper
def _given(
    factor: Floats, table: Floats, standard: Floats, k: int, g: int, nu: float
) -> tuple[float, float, float]:
    """Return the location, shift and widening of effect k in group g."""
    location, shift, squares = 0.0, table[k, 0, g], 0.0
    for j in range(k):
        location += factor[k, j] * standard[j, g]
        shift -= table[k, j + 1, g] * standard[j, g]
        squares += standard[j, g] * standard[j, g]
    return location, shift, 1.0 if nu == np.inf else np.sqrt((nu + squares) / (nu + k))


@_helper
def _divisor(scale: float) -> float:
    return scale if scale > 0 else 1.0
