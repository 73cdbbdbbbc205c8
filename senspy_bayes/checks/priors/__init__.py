"""What priors do: before a fit in `check`, and to a posterior in `sensitivity`.

`check` shows their `implications` for familiar quantities, and looks for two `faults`.
"""
