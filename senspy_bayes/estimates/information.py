"""Whether the data say enough for a fit's intervals to be trusted."""

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.errors import listing
from senspy_bayes.estimates.summary import variable_of
from senspy_bayes.estimates.trend import null_trends
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.inference.fit_state import FitState

# In simulated staircases, 95% intervals of thresholds cover under 92% where the standard error of
# the scale is typically above this share of it: `python -m calibration staircases`.
_LARGEST_RELATIVE_ERROR = 1 / 3
THIN_INFORMATION = (
    "These data say little about the slope. With so little information, and above all from a "
    "staircase, a 95% maximum-likelihood interval of a threshold may cover as little as 80% of the "
    "time. Use method='bayes', with a prior on `scale` if you know its likely size, or collect "
    "more trials."
)
_NULL_RULED_OUT = 3.0  # The z of a trend that keeps a posterior away from the null by itself.


def scale_of(design: Design) -> Estimand | None:
    """Return the parameter that is infinite where a curve is flat, if the family has one."""
    null = design.family.null
    if null is None or np.isfinite(null.value):
        return None
    return variable_of(design, design.quantity(null.parameter)).estimand


def is_thin(inference: Inference) -> np.ndarray | None:
    """Mark the tables in which some curve's slope is poorly known."""
    if (scale := scale_of(inference.design)) is None:
        return None
    found = inference.summarise(scale, None)
    return np.asarray(~(found.sd < _LARGEST_RELATIVE_ERROR * found.estimate).all(axis=1))


def thin_information(fit: FitState) -> list[str]:
    thin = None if fit.settings.uses_priors else is_thin(fit.inference)
    return [THIN_INFORMATION] if thin is not None and thin[0] else []


def priors_against_null(fit: FitState) -> list[str]:
    """Say where a posterior is kept from its null by priors that have no meaning there."""
    null = fit.design.family.null
    if null is None or null.shares_priors or not fit.settings.samples:
        return []
    trends, names = null_trends(fit.design)
    if not (weak := trends.max(axis=0) < _NULL_RULED_OUT).any():
        return []
    where = f" for {listing(np.array(names)[weak].tolist(), most=5)}" if len(names) > 1 else ""
    return [
        f"The answers do not rule out {null.parameter} = {null.value:g}{where}. In this model the "
        "priors of the other parameters count against values near it, so the posterior "
        "overstates the difference. Use method='ml'."
    ]
