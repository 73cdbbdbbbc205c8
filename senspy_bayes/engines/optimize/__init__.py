"""Maxima of a likelihood or a posterior, their profiles, and the bootstrap."""
