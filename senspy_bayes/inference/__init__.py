"""From what an engine found to estimates, intervals and tests of any function of the unknowns.

Three modules define the terms. `estimands` has the `Estimand`, the function that a question asks
about. `hypotheses` has what may be claimed of it. `base` has the `Inference`, which answers both.
There are two kinds of inference, and code above this layer does not tell them apart.

`posterior` applies an estimand to every draw, and takes quantiles. `sampler_checks` says whether
the draws can be trusted.

`maximum` serves ML and MAP, and takes more steps:

1. It asks a `Solver` for estimates, intervals and likelihood roots. `solver` has that protocol, and
   the rules for choosing between the delta method and the profile likelihood.
2. `table_solver` is the solver of models without group terms, on `engines.optimize`.
   `condition_solver` is one for many conditions, which finds the estimands' `patterns` and puts
   each to a batch of small tables.
3. `marginal_solver` is that of hierarchies, on `engines.marginal`. It takes standard errors from
   `marginal_errors` and intervals from `marginal_intervals`, and widens them by `few_groups`.
4. `bootstrap` can replace the solver's intervals by percentiles of refits. `count_tests` can
   replace its intervals and tests by exact ones, where a condition's own counts settle the
   question.

`multiplicity` adjusts either kind for several comparisons. `classical` gives the estimates that a
field used before joint models, and `data_warnings` says what in the data should give pause.
`fit_state` holds an inference together with its model, settings and notes, for the layers above.

Results are arrays of (tables, columns). An estimand has one column for each number that it gives.
Only `table_solver` ever has more than one table.
"""
