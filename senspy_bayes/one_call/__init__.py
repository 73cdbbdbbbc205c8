"""What the one-call functions share: counts in, a dictionary of results out."""
