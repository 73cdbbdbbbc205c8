"""The Bayes factor against a family's null, from two marginal likelihoods."""

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import default_starts
from senspy_bayes.engines.sample.importance import weighted_sample
from senspy_bayes.errors import DataError, warn
from senspy_bayes.numerics import numpy_ops

_ESS = 100_000
_LARGEST_ERROR = 0.02


def log_bayes_factor(design: Design, seed: int) -> float:
    """Return the log of p(data | model) / p(data | null in every condition)."""
    null = design.family.null
    if design.groupings or null is None or not np.isfinite(null.value):
        raise DataError("A Bayes factor needs a model with a d′ parameter and no group terms.")
    tested = design.predictors[null.parameter]
    if not tested.constant.any() and tested.parameter.link.kind != "identity":
        raise DataError(
            f"Without an intercept, the formula of {null.parameter} can never make it "
            f"{null.value:g}, so there is no null to compare with. Give the formula an intercept."
        )
    objective, rng = Objective.of(design, "bayes"), np.random.default_rng(seed)
    whole = weighted_sample(objective, design.discrete, _ESS, rng)

    # The null may lie outside a narrow prior, so it is stated on the parameter's own link.
    restricted = Objective.of(design.widened([null.parameter]), "bayes")
    link, fixed_mask = tested.parameter.link, design.discrete.copy()
    fixed_mask[tested.index] = True
    with np.errstate(all="ignore"):
        starts = default_starts(restricted)[0]
        value = np.clip(link.forward(numpy_ops, np.float64(null.value)), *link.far)
        starts[:, tested.index] = value * tested.constant
        prior = restricted.log_prior(starts[:1]).value[0, tested.index].sum()
    if not np.isfinite(prior):
        raise DataError(f"The prior of {null.parameter} rules out {null.value:g}. Choose another.")
    samples = [whole]
    if fixed_mask.all():
        log_null = float(restricted.log_likelihood(starts[:1], np.zeros(1, dtype=int))[0])
    else:
        samples.append(weighted_sample(restricted, fixed_mask, _ESS, rng, starts=starts))
        log_null = samples[1].log_integral - prior
    error = np.sqrt(sum(max(1 / s.ess - 1 / len(s.log_weights), 0) for s in samples))
    if error > _LARGEST_ERROR / 2:
        warn(f"This Bayes factor is rough: its Monte Carlo error is {error:.0%} or more.")

    # Priors enter as kernels. The other parameters' constants are in both models, and cancel.
    log_constant = 0.0
    for block in tested.blocks:
        x = block.prior.quantile(np.full(len(block.labels or [0]), 0.5))
        log_constant += (block.prior.log_density(x) - block.prior.kernel(numpy_ops, x)).sum()
    return whole.log_integral + log_constant - log_null
