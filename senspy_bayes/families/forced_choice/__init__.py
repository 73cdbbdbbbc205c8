"""Tests whose answers are right or wrong: the protocols and their families."""
