"""The predictive check: whether the data look like data simulated from the model.

`check` compares the cells with `replicated_data`, and adds the tests of `subjects`, `one_scale` and
`rankings`. If one fails, `misfit_causes` seeks the reason among the model's `missing_terms`.
"""
