"""The numerical methods that fit a `Design`: they find its maximum, or draw from its posterior.

`settings` holds the user's choice of method, and `fitting.run` takes the route that it names:

1. `optimize` finds the ML or MAP estimates of a model without group terms, for many tables at once.
   Such a model has few coordinates and cheap exact Hessians, so it uses Newton's method.
2. `marginal` finds those of a hierarchy. It integrates the group effects out, which makes each
   evaluation costly, so it uses BFGS. It starts from a fit by `optimize`.
3. `sample` draws from the posterior of either kind of model, by NUTS or by importance sampling. It
   too starts from a fit by `optimize`.
4. `cells` gives the first two each cell's log-likelihood with its derivatives.
5. `llvm` compiles those, and the log-density that NUTS needs. It knows nothing of designs.

Each package opens with a tour of its own. An engine knows nothing of the user's questions: it gives
values of the model's unknowns, and `inference` turns those into estimates, intervals and tests.

A value has up to three scales. The "natural" one is what users see. The "working" one is before the
link, where formulas act. A "coordinate" is what an engine moves: it is unbounded, near 1 in size
for an ordinary estimate, and differs from the working scale only where a prior narrows a range.
"""
