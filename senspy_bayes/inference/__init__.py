"""From what an engine found to estimates, intervals and tests of any function."""
