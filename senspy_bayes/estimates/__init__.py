"""The answers that a fit gives: its summary, estimates, contrasts and verdicts."""
