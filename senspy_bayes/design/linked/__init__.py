"""Several tasks whose people's effects are correlated, for a joint fit.

`matching` finds who is who in the tasks' tables, `tasks` lays all their effects out in one vector,
and `correlations` gives the correlations across tasks their unknowns and their prior.
"""
