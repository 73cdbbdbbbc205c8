"""The largest inputs that the package takes. Past one, it refuses before it takes the memory."""

from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import joined

LIMITS = {
    "bytes in a file": 250_000_000,
    "bytes in a JSON file": 100_000_000,
    "bytes in an unpacked workbook": 400_000_000,
    "files in a folder": 10_000,
    "cells in a table": 25_000_000,
    "cells in a sheet": 10_000_000,
    "bytes in an analysis file": 1_000_000,
    "characters in a row filter": 10_000,
    "rows in a table": 5_000_000,
    "columns in a table": 5_000,
    "response categories": 50,
    "trials in a row": 1_000_000_000,
    "trials in an overdispersed row": 20_000,
    "coefficients": 6_000,
    "coefficients without NUTS": 300,
    "coefficients in a profile over all conditions": 1_000,
    "effects for each subject or item": 24,
    "group effects": 50_000,
    "entries in a design matrix": 50_000_000,
    "characters in a formula": 10_000,
    "levels of brackets in a formula": 8,
    "terms in a formula": 128,
    "chains": 64,
    "draws in a chain": 100_000,
    "stored values in a posterior": 50_000_000,
    "values read from idata at once": 1_000_000_000,
    "bootstrap replicates": 1_000_000,
    "simulations": 1_000_000,
    "simulated counts": 50_000_000,
    "assessors in a planned test": 1_000_000,
    "assessors in a sequential plan's fixed panel": 10_000,
}


def check_limit(what: str, size: float, remedy: str = "") -> None:
    """Refuse a size above the limit called `what`."""
    if size > LIMITS[what]:
        fault = f"Too many {what}: {size:,.0f}, and the limit is {LIMITS[what]:,}."
        raise DataError(joined([fault, remedy]) if remedy else fault)
