"""Keep a ratio that cannot be negative from taking its denominator with it.

Meta-d′ is the M-ratio times d′. If confidence runs against a weak choice, the joint maximum gives
d′ the sign of confidence, or lets d′ fall to 0 as the ratio rises without end. The choices alone
determine d′ well, so such a ratio is held at 0, where it has no say, and is reported as NaN.
"""

import numpy as np

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.engines.optimize.mode_states import Modes
from senspy_bayes.engines.optimize.newton import best_of

_LOG_OF_ZERO = -30.0
_SAME_SIGN = 1e-9  # A product of two estimates that is smaller has a factor that ran to 0.


def ratios_to_hold(modes: Modes) -> np.ndarray:
    """Return (tables, coordinates) with the value at which to hold such ratios, and else NaN."""
    objective, starts = modes.objective, modes.starts
    design, held = objective.design, np.full(modes.fixed_mask.shape, np.nan)
    for name, ratio in design.predictors.items():
        if objective.kind != "ml" or not (denominator := ratio.parameter.relative_to):
            continue
        own, zero = np.zeros(design.size, dtype=bool), np.zeros(design.size)
        own[ratio.index], zero[ratio.index] = True, ratio.uniform(_LOG_OF_ZERO)
        tables = np.arange(len(starts))
        alone = best_of(objective, np.where(own, zero, starts), tables, modes.fixed_mask | own)
        joint, apart = (
            design.values(design.cell_layout, ParameterValues(each.coordinates))[denominator]
            for each in (modes.optima, alone)
        )
        keeps_sign = ((joint * apart)[..., 0] > _SAME_SIGN) & objective.counts.any(axis=2)
        # Where conditions share a ratio, one that bears it out is enough.
        acts_on = np.ones((keeps_sign.shape[1], own.sum()), dtype=bool)
        if ratio.encoder and not any(block.is_coefficient for block in ratio.blocks):
            acts_on = np.asarray(design.cell_layout.matrices[name]) != 0
        held[:, own] = np.where(keeps_sign @ acts_on, np.nan, zero[own])
    return held
