"""Families that put many items on one scale."""
