"""The standard figure: a quantity against a predictor, with the subjects and the data.

`plot` reads the arguments, `marks` computes what is shown from the fit and its `data`, `places`
arranges that, and `drawing` draws it.
"""
