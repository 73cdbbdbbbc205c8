"""Where the search for a marginal maximum starts.

The population starts at the fit without group terms, and the SDs at a moderate size. That fit has
its effects shrunk by the people's differences, and the SDs may be far off. The curvature measured
there would mislead a climb for a dozen steps, so two cheap steps of the EM algorithm come first.
"""

import numpy as np
import scipy

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.split import without_groups
from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.optimize.modes import State
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.search import find_modes

# Where a link flattens, a search cannot find its way back. So it starts within these values.
_STARTS = {"softplus": (-0.5, 6.0), "logit": (-3.5, 3.5), "log": (-5.0, 5.0)}
_IRREGULAR_START = (-3, 3)  # The same for other links, if their values may stand in for infinity.
_EM_STEPS = 2  # Further ones gain less than a step of the climb does.
_ROUGH_MODE = 1e-2  # In SDs of the effects. A start needs them no closer.


def pooled_start(design: Design) -> np.ndarray:
    """Return coordinates from the ML fit without group terms."""
    modes = find_modes(Objective.of(without_groups(design), "ml"))
    fixed = modes.optima.coordinates[0]
    # An infinite or open estimate is no place to start, so the family's start takes its place.
    if modes.status(every=True)[0] not in ("ok", "boundary"):
        inside = modes.states[0] == State.INSIDE
        fixed = np.where(design.discrete | inside, fixed, modes.starts[0, 0])
    return moderate(design, fixed, regular=bool(modes.regular[0]))


def moderate(design: Design, fixed: np.ndarray, *, regular: bool) -> np.ndarray:
    """Return coordinates to start from, given working values that may lie at a limit."""
    fixed = fixed.copy()
    for block in design.blocks:
        limits = _STARTS.get(block.link.kind, (-np.inf, np.inf) if regular else _IRREGULAR_START)
        fixed[block.index] = np.clip(fixed[block.index], *limits)
    return design.to_sampling_scale(fixed)


def improved(likelihood: MarginalLikelihood, x: np.ndarray) -> np.ndarray:
    """Return a start that is nearer the maximum than x, which has no correlations, or else x."""
    own = likelihood.coordinates
    # Beside a floor the groups are far from normal. An SD of 0 or a narrow prior is left alone too.
    if own.floored.any() or (own.signed != own.is_sd).any() or not x[own.is_sd].all():
        return x
    for _ in range(_EM_STEPS):
        x = _after_em(likelihood, x)
    return x


def _after_em(likelihood: MarginalLikelihood, x: np.ndarray) -> np.ndarray:
    """Give each grouping the covariance of its effects given the data, and the population the mean.

    Moving the mean is the parameter expansion of Liu, Rubin and Wu (1998).
    """
    own, layout = likelihood.coordinates, likelihood.layout
    integrand, (factors,) = likelihood.integrand(x[None]), likelihood.factors(x[None])
    peak = integrand.peak(np.zeros(layout.size), _ROUGH_MODE)
    if not np.isfinite(peak.height.sum() + peak.curvature.log_volumes.sum()):
        return x
    groups, means = {}, []
    parts = likelihood.order, layout.columns, layout.split(peak.mode), peak.curvature.inverse()[1]
    for g, columns, effects, variances in zip(*parts, strict=True):
        means.append(effects.mean(axis=0))
        centred, factor = effects - means[-1], factors[columns, columns]
        standard = (centred.T @ centred + variances.sum(axis=0)) / len(effects)
        groups[g] = _spread_of(factor @ standard @ factor.T, len(own.sds[g]))
    shift, matrix = np.zeros(integrand.offset.shape), likelihood.fixed_matrix
    shift[:, : likelihood.cells.varying] = integrand.loadings @ np.concatenate(means)
    products = matrix.T @ matrix
    products = products.toarray() if scipy.sparse.issparse(products) else products
    fixed = own.fixed(x[None]) + np.linalg.lstsq(products, matrix.T @ shift.ravel())[0]
    return own.of(ParameterValues(fixed, tuple(groups[g] for g in sorted(groups))))[0]


def _spread_of(covariance: np.ndarray, size: int) -> GroupValues:
    """Return the SDs and correlations of `size` effects, of which a subject may have copies."""
    copies = len(covariance) // size
    shared = np.einsum("cacb->ab", covariance.reshape(copies, size, copies, size)) / copies
    sd = np.sqrt(shared.diagonal())
    return GroupValues(sd[None], np.linalg.cholesky(shared / np.outer(sd, sd))[None], np.zeros(0))
