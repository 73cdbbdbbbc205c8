"""A fit as ArviZ's groups, and as a file."""
