"""How a search moves in a design's coordinates.

In location-scale models a ridge to a boundary is straight on the natural scale: d′ grows in
proportion to σ, say. So a step of δ in a coordinate with a log link multiplies the parameter by
1 + δ. That agrees with adding δ to first order, and it stays on such a ridge however long it is.
"""

import numpy as np

from senspy_bayes.design.design import Design

_LONGEST_STEP = 3.0  # In `Geometry.units`.
DEEPEST_CUT = 0.95  # The share of a positive parameter that one step may take away.
_LARGE_LOG = 2.0  # A scale above e² lengthens the steps of locations.


class Geometry:
    """The shape of each coordinate's range.

    `far` (coordinates, 2) stands for its ends. `down` and `up` are 1 where the link is linear on
    that side, so that steps may grow with the distance from 0. `log_effect` marks the
    coefficients of parameters with a log link.
    """

    def __init__(self, design: Design) -> None:
        self.far = np.zeros((design.size, 2))
        self.logarithmic = np.zeros(design.size, dtype=bool)
        for block in design.blocks:
            link = block.sampling_link
            self.far[block.index], self.logarithmic[block.index] = link.far, link.kind == "log"
        self.log_effect = np.zeros(design.size, dtype=bool)
        self.scalar = np.zeros(design.size, dtype=bool)
        for predictor in design.predictors.values():
            self.scalar[predictor.index] = predictor.parameter.size is None
            for block in (block for block in predictor.blocks if block.is_coefficient):
                self.log_effect[block.index] = predictor.parameter.link.kind == "log"
        self.down, self.up = (np.abs(self.far.T) > 100).astype(float)

    def extent(self, x: np.ndarray) -> np.ndarray:
        """Return |x| where the link is linear, and 0 elsewhere."""
        return np.maximum(-self.down * x, self.up * x)

    def units(self, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """Return the length of a moderate step in each coordinate."""
        units = 1 + self.extent(x) / _LONGEST_STEP
        logs = x * self.logarithmic
        if (logs > _LARGE_LOG).any():
            # When a scale is huge, a location must move by about that scale to have any effect.
            scale = np.exp(logs.max(axis=1, keepdims=True)) - np.exp(_LARGE_LOG)
            effect = np.abs(gradient) + np.sqrt(np.abs(np.einsum("nii->ni", hessian)))
            units += self.down * np.clip(scale, 0, 1 / (effect + 1e-100))
        return units

    def excess(self, step: np.ndarray, cut: np.ndarray | float = DEEPEST_CUT) -> np.ndarray:
        """Return how many times longer than allowed some steps are, given in `units`."""
        fall = np.where(self.logarithmic, cut, _LONGEST_STEP)
        return np.maximum(step / _LONGEST_STEP, -step / fall).max(axis=-1, keepdims=True)

    def move(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the end of a step."""
        return x + np.where(self.logarithmic, np.log1p(np.maximum(step, -0.99)), step)

    def step_between(self, x: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the step that leads from x to `end`."""
        return np.where(self.logarithmic, np.expm1(end - x), end - x)
