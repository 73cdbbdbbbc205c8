"""Questions about the population that a fit's subjects or items come from.

`unnamed` stands for any of its members. `mean`, `mean_curve`, `quantile` and `new_groups` each put
one question to it, and `lines` integrates what is too steep for ordinary quadrature.
"""
