"""A design as a PyMC model."""

from senspy_bayes.pytensor_cache import require_cache

require_cache()
