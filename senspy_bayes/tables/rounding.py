"""Numbers that differ only by floating-point rounding, as 0.3 and 0.1 * 3 do."""

import numpy as np

# Relative. It covers a few hundred roundings, yet keeps the milliseconds of a Unix time apart.
_TOLERANCE = 1e-13
# Relative to a column's largest value. Steps such as -0.3 + 3 * 0.1 miss 0 by less than the first,
# and real values lie beyond the second, unless the column spans so many decades that none is lost.
_ZERO, _NOT_ZERO = 1e-14, 1e-8


def shortened(value: float) -> float:
    """Return the number of ten digits or fewer that a value stands for, or else the value.

    >>> shortened(0.1 * 3), shortened(1 / 3)
    (0.3, 0.3333333333333333)
    """
    short = float(f"{value:.10g}")
    near = abs(short - value) <= _TOLERANCE * abs(value)
    return short if near and not float(value).is_integer() else value


def merge_rounding(numbers: np.ndarray) -> np.ndarray:
    """Give values that differ only by rounding the one among them that is shortest to write.

    >>> merge_rounding(np.array([0.3, 0.1 * 3, np.float32(0.3), 0.1 * 3 - 0.3, 0.31])).tolist()
    [0.3, 0.3, 0.3, 0.0, 0.31]
    """
    if numbers.dtype != np.float64 or not (finite := np.isfinite(numbers)).any():
        return numbers
    values, index = np.unique(numbers[finite], return_inverse=True)
    sizes = np.abs(values) / (np.abs(values).max() or 1.0)
    if not ((sizes > _ZERO) & (sizes < _NOT_ZERO)).any():
        values[sizes <= _ZERO] = 0.0
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    shared = np.flatnonzero(single[1:] == single[:-1])
    for i in np.union1d(shared, shared + 1):  # One of them may have been stored as a float32.
        if values[i] == single[i] and values[i] % 1:
            short = float(str(single[i]))
            if np.isclose(values[max(i - 1, 0) : i + 2], short, rtol=_TOLERANCE, atol=0).any():
                values[i] = short
    twins = np.abs(np.diff(values)) <= _TOLERANCE * np.abs(values[1:])
    twins &= (values[1:] % 1 > 0) | (values[:-1] % 1 > 0)  # Long identifiers stay apart.
    edges = np.flatnonzero(np.diff(np.r_[False, twins, False]))
    for start, stop in edges.reshape(-1, 2):
        values[start : stop + 1] = min(
            values[start : stop + 1].tolist(), key=lambda v: len(repr(v))
        )
    merged = numbers.copy()
    merged[finite] = values[index]
    return merged
