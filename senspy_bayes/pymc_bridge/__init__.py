"""All that makes a PyMC model, samples it, or reads or writes its trace.

- Making: `model` builds a design's PyMC model from the variables in `distributions`, with group
  effects as `conditionals` states them. `by_hand` puts a family into a model of the user's. Both
  run the family's equation on `tensor_ops`.
- Many effects: `fused_chain` states their conditionals in a few nodes of the kind that `fused`
  defines, and `loops` has what Numba runs for them.
- Running: `sampling` calls `pm.sample` and `pm.find_MAP`. `route` samples through it when the
  quick path will not do.
- Reading and writing: `trace` turns a trace into draws, after checking that it is this model's.
  `idata` turns any fit into ArviZ's groups, of which `units` supplies the large ones.
- Several tasks: `joint_model` builds them into one model, and `joint_trace` reads and writes its
  trace.
"""
