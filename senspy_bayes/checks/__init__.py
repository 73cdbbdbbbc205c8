"""Whether a fit can be trusted: convergence, misfit, priors and the cross-check."""
