"""Tables simulated from a model, at values that are given or drawn."""
