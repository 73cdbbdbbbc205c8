"""Thurstonian and psychometric models for sensory science and psychophysics."""

from importlib import import_module
from typing import Any

from senspy_bayes.errors import DataError, FitWarning

__version__ = "0.1.0"

# Each name's module loads when the name is first used, which keeps every command quick to start.
_HOMES = {
    "families.base": ["Family"],
    "families.betabin": ["BetaBinomial"],
    "families.difference": ["DegreeOfDifference", "SameDifferent"],
    "families.forced_choice": ["ForcedChoice"],
    "families.links": ["Link"],
    "families.paired": ["PairedComparison"],
    "families.parameters": ["Parameter", "Quantity"],
    "families.protocols": ["proportion_correct", "rescale"],
    "families.psychometric": ["Psychometric"],
    "families.rating": ["Rating"],
    "families.registry": ["register_family"],
    "families.twoac": ["TwoAC"],
    "families.yesno": ["YesNo"],
    "tables.read": ["read_table"],
    "fit": ["Fit", "compare", "load"],
    "model": ["Model"],
    "each": ["fit_each"],
    "discrimination": [
        "betabin",
        "compare_d_primes",
        "discrim",
        "dod",
        "par2prob_dod",
        "samediff",
        "twoac",
    ],
    "detection": ["measures_table", "rating", "yesno"],
    "psychophysics": ["psychometric"],
    "planning.exact": ["critical_count", "power", "sample_size"],
    "planning.simulated": ["simulate_power"],
    "planning.designs": ["design_analysis"],
    "planning.recovery": ["recovery"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
_SUBMODULES = ("detection", "discrimination", "measures", "planning", "plots", "psychophysics")
__all__ = ["DataError", "FitWarning", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOME_OF, *_SUBMODULES})
