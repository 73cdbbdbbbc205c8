"""Posterior draws, by the No-U-Turn Sampler (NUTS) or by importance sampling.

Both start from a `Design` and end in `Draws`. The route through NUTS suits any model, and
`nuts.sample_nuts` drives it:

1. `pilot` makes a rough fit in NumPy. It finds where the posterior lies, and how much the data say
   about each group's effects.
2. `partial_centring` uses that to choose coordinates in which the group effects are nearly standard
   normal, whatever their SD.
3. `density` writes the log-posterior in those coordinates as loops, which `engines.llvm` compiles
   together with their gradient.
4. `accelerator` compares the compiled code with NumPy. If it differs, or cannot be compiled,
   `AcceleratorError` tells the caller to sample through PyMC instead.
5. `preconditioner` finds a linear map that removes the few strong correlations that are left.
6. `nutpie_adapter` runs the chains: for a large model, by an integrator that takes long steps where
   the density is nearly normal. Their positions are mapped back through steps 5 and 2 to the
   model's own unknowns.
7. `draws` gives R-hat and effective sample sizes. A poor run is repeated with more care.

Steps 1, 2 and 5 only choose coordinates and starts. A mistake in their approximations costs speed,
and leaves the posterior as it is.

The sampler's coordinates are one flat vector. First come the population's continuous coordinates,
block by block, each on an unbounded scale. Then each grouping has its SDs, its partial
correlations, and one run of all its groups for each effect. A discrete parameter, such as a curve's
direction, is not sampled: it stays at the value that the pilot found best, its "choice".

A model without group terms has few unknowns, so `importance` can sample it with nothing compiled,
from the proposal in `t_proposal`. The mean of the importance weights is also the model's
`evidence`. That of any other model comes from its draws, by `bridge` and `bridge_proposal`.
"""
