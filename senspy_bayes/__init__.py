"""Thurstonian and psychometric models for sensory science and psychophysics."""

from senspy_bayes.errors import DataError, FitWarning

__version__ = "0.1.0"
__all__ = ["DataError", "FitWarning"]
