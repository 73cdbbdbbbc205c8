"""How much a quantity changes for each unit of a numeric predictor.

`table` builds the estimand. `values` chooses where its slope is taken, `slopes` has the numerical
rules, and `laws` finds what an equation allows.
"""
