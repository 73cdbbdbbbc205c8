"""Plots of fits, measures and power. Matplotlib loads when the first one is drawn."""

from importlib import import_module
from typing import Any

_HOME_OF = {
    "figure_of": "kinds",
    "kinds_for": "kinds",
    "plot": "kinds",
    "largest_loglinear_bppd": "measures",
    "measure_against_measure": "measures",
    "roc_space": "measures",
    "power_curves": "power",
    "design_curves": "designs",
}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name in _HOME_OF.values():
        return import_module(f"{__name__}.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOME_OF})
