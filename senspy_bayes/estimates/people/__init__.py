"""How people differ: the reliability of their estimates, and what their true values go with.

`effects` lays out all that one person has of their own, and `traits` makes a quantity into one
value for each person. `reliability` and `correlation` ask their questions of those, the latter
of a `pairing` within one task or `across_tasks`.
"""
