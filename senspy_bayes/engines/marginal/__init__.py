"""Marginal maximum likelihood: the group effects are integrated out, and the rest is maximised.

One evaluation of the marginal likelihood passes through these modules:

1. `coordinates` lays out what is maximised: the population's coordinates, then each grouping's SDs
   and the angles that give its correlations.
2. `likelihood` turns those into each cell's offset and its loadings on the standardised effects.
3. `integral` finds the effects' mode, and integrates around it, with exact derivatives. It takes
   the cells' log-likelihoods from `engines.cells`. `effect_layout` says which effects each cell
   has, and `curvature` does the sparse linear algebra.
4. `quadrature` supplies the nodes. It opens with the whole account of how their number is chosen.

`search.fit_marginal` drives the fit:

5. `starts` gives a first point, and `search` works in rounds until nothing is higher.
6. `climb` is its BFGS, and probes the flat directions at which that may end.
7. `mode` holds the result, and says what kind of maximum it is.

Afterwards, `profile` gives intervals and tests of any function of the coordinates, by the searches
of `constrained`. `information` stands apart: it has the expected information, for the sampler's
pilot and for few groups.

There are thus two searches, one inside the other. The inner one, by Newton's method, finds the
effects' mode for given SDs, and starts from where it last ended. The outer one moves the population
and the SDs. A "floor" is where a link levels off, as at chance. Groups near one have far from
normal likelihoods, and most of the special cases here are for them.
"""
