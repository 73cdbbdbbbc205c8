"""Thurstonian and psychometric models for sensory science and psychophysics."""

import gc as _gc

import lazy_loader

from senspy_bayes.support.console import allow_any_text as _allow_any_text

__version__ = "0.1.0"
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_allow_any_text()


def __getattr__(name: str) -> object:
    """Import a public name when it is first used."""
    # Our modules make tens of thousands of objects, all of which stay. Python would meanwhile
    # search them for garbage again and again, so its collector waits until they are loaded.
    collecting = _gc.isenabled()
    _gc.disable()
    try:
        return _load(name)
    finally:
        if collecting:
            _gc.enable()
