"""Each cell's log-likelihood, and its derivatives in that cell's own working values.

This is the innermost loop of a search for a maximum. `jets` computes it in NumPy, for any family.
`compiled` gives the same numbers as machine code, for the families that it can trace.
"""
