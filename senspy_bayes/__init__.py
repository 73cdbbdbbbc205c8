"""Thurstonian and psychometric models for sensory science and psychophysics."""

import lazy_loader

from senspy_bayes.support.console import allow_any_text as _allow_any_text
from senspy_bayes.support.imports import collector_paused as _collector_paused

__version__ = "0.1.0"
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_allow_any_text()


def __getattr__(name: str) -> object:
    """Import a public name when it is first used."""
    with _collector_paused():
        return _load(name)
