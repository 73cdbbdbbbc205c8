"""Mode finding, profiles, the bootstrap and the two samplers."""
