"""Laws: a parameter that follows an equation in some columns and in parameters of its own.

`names` reads what the user wrote into an `Equation`, `named` has the laws that come with priors,
and `parameters` puts a law's parameters in the place of the one that it governs.
"""
