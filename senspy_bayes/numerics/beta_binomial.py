"""The beta-binomial, for counts whose probability varies from row to row.

With mean μ and γ = 1/(a + b + 1), every beta function that is needed is a product of terms
μ + jθ, where θ = γ/(1 − γ). Unlike differences of log-gammas, these stay exact as γ goes to 0.
"""

import numpy as np

from senspy_bayes.numerics.ops import Array, Ops


def log_likelihood(ops: Ops, log_probs: Array, log_theta: Array, counts: Array) -> Array:
    """Return log E[p^k (1 − p)^(n − k)] for p from a beta with the mean in `log_probs`."""
    trials = ops.total(counts)
    j = ops.count_to(trials)
    terms = (
        ops.where(j < counts[..., :1], _log_terms(ops, log_probs[..., :1], log_theta, j), 0.0)
        + ops.where(j < counts[..., 1:], _log_terms(ops, log_probs[..., 1:], log_theta, j), 0.0)
        - ops.where(j < trials, _log_terms(ops, 0.0, log_theta, j), 0.0)
    )
    return ops.total(terms)


def corrected_log_likelihood(
    ops: Ops, log_shares: Array, log_theta: Array, counts: Array, guess: float
) -> Array:
    """Return the same for p = guess + (1 − guess)·d, where it is d that follows a beta.

    The sum is over i, the number of correct answers that were not guesses.
    """
    wrong, correct = counts[..., :1], counts[..., 1:]
    trials = wrong + correct
    i = ops.count_to(trials)
    possible = i < correct + 1
    lucky = ops.where(possible, correct - i, 0.0)
    known = _log_terms(ops, log_shares[..., 1:], log_theta, i)
    # The product over the n − i guesses is the product over all n, less its last i terms.
    guessed = _log_terms(ops, log_shares[..., :1], log_theta, i)
    dropped = _log_terms(
        ops, log_shares[..., :1], log_theta, ops.where(i < trials, trials - 1 - i, 0.0)
    )
    whole = guessed - _log_terms(ops, 0.0, log_theta, i)
    swapped = known - dropped
    log_ways = ops.gammaln(correct + 1) - ops.gammaln(i + 1) - ops.gammaln(lucky + 1)
    terms = ops.cumsum(swapped) - swapped + log_ways + lucky * np.log(guess)
    return (
        ops.logsumexp(ops.where(possible, terms, -np.inf))
        + ops.total(ops.where(i < trials, whole, 0.0))
        + wrong * np.log1p(-guess)
    )


def draw(rng: np.random.Generator, mean: Array, gamma: Array) -> Array:
    """Return one beta draw for each mean."""
    mean, gamma = np.broadcast_arrays(mean, gamma)
    varies = (gamma > 0) & (gamma < 1) & (mean > 0) & (mean < 1)
    size = np.where(varies, 1 / np.where(varies, gamma, 1) - 1, 1)
    drawn = rng.beta(np.where(varies, mean * size, 1), np.where(varies, (1 - mean) * size, 1))
    return np.select([varies, gamma == 1], [drawn, rng.random(mean.shape) < mean], mean)


def _log_terms(ops: Ops, log_mean: Array, log_theta: Array, j: Array) -> Array:
    """Return log(μ + jθ)."""
    later = ops.logaddexp(log_mean, log_theta + ops.log(ops.where(j > 0, j, 1.0)))
    return ops.where(j > 0, later, log_mean)
