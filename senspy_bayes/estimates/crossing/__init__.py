"""Where a quantity reaches a value along a numeric predictor: a shelf life, or a dose that is felt.

`curves` has the quantity as a function of the predictor, and `scan` finds where such a function
passes 0. `estimand` joins them, and settles which crossing is meant. Draws give its interval as
they give any other. A maximum has it from `limits`. `table` and `notes` are what a user sees,
and `compared` serves `contrast` and `draws`.
"""
