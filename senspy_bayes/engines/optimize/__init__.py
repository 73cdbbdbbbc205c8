"""Maxima and profile likelihoods of models without group terms, for many tables at once.

`search.find_modes` leads from an `Objective` to its `Modes`:

1. `objective` is the log-likelihood or log-posterior, with its exact gradient and Hessian.
2. `starts` asks the family for one starting point for each peak that the likelihood may have.
3. `newton` climbs from them all in one batch. `newton_step` makes each step, in a geometry that
   lets it follow a ridge to infinity.
4. `boundaries` probes each coordinate in which the maximum is flat, to learn whether its estimate
   is at the end of its range, or is not identified.
5. `modes` holds the result, with each coordinate's `State` and each table's status.

Intervals and tests then start from those `Modes`:

- `profile` gives both for a single coordinate, by `profile_quick` or else by `profile_brackets`.
- `profile_of_function` gives the interval of any function of the coordinates, and `constrained` its
  test. Both take it as `functions.Functions`.

A model with coordinates for each of many conditions is a batch of tables too:

- `conditions` parts its cells and coordinates.
- `by_condition` finds its maximum, and gives any few conditions as `Modes` of their own.
- `shared` adds to those what all the others say of the coordinates that they have in common.

`search.refit_simulated` makes a bootstrap's replicates, as one more batch of tables.

Arrays have a first axis of tables, or of searches. In the latter case an array `tables` says which
table each row belongs to, and `fixed_mask` marks the coordinates that it must not move. An infinite
estimate is kept as a finite "stand-in", at which everything can still be computed.
"""
