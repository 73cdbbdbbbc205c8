"""Delta-method intervals that stay inside a quantity's range."""

import numpy as np


def delta_interval(
    estimate: np.ndarray, half_width: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return intervals that are symmetric on the log scale for one bound, the logit for two.

    >>> delta_interval(np.array([1.0]), np.array([np.log(2)]), np.array([[0, np.inf]]))
    (array([0.5]), array([2.]))
    """
    low, high = bounds.T
    with np.errstate(all="ignore"):
        above, below = estimate - low, high - estimate
        growth = np.exp(np.multiply.outer([-1, 1], half_width * (1 / above + 1 / below)))
        ends = np.select(
            [
                ~(half_width > 0) | (above <= 0) | (below <= 0),
                np.isinf(low) & np.isinf(high),
                np.isinf(high),
                np.isinf(low),
            ],
            [
                estimate + 0 * half_width,
                estimate + np.multiply.outer([-1, 1], half_width),
                low + above * growth,
                high - below / growth,
            ],
            low + (high - low) / (1 + below / (above * growth)),
        )
    return np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)
