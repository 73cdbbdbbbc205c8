"""Summaries, contrasts, checks and storage of a fitted model."""
