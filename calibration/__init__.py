"""Simulations that test whether intervals and verdicts hold. `make calibrate` runs them."""
