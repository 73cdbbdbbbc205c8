"""Psychometric functions: the family, its sigmoids and its starting values."""
