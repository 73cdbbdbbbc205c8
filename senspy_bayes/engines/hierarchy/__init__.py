"""What group effects need of an engine: a pilot fit, and coordinates that suit them."""
