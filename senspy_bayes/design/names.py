"""Users' labels as the names of variables and coordinates."""

from collections import Counter
from collections.abc import Iterable

# What ArviZ calls the dimensions that it makes. It fails on a posterior that has one already.
ARVIZ_DIMS = (
    *("chain", "draw", "sample", "group", "label", "summary", "variable", "column", "model"),
    *("ci_bound", "kde_dim", "plot", "plot_axis"),
)


def variable_name(name: object) -> str:
    """Return a name that PyMC and netCDF accept: both give '/' a meaning, and PyMC '::'.

    >>> variable_name("sd(d_prime | lab/site)")
    'sd(d_prime | lab∕site)'
    """
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    text = text.replace("/", "\N{DIVISION SLASH}").replace("::", ": :").strip() or "unnamed"
    return text if text.strip(".") else f"{text}_"  # In netCDF, as in a path, "." is the group.


def distinct_names(labels: Iterable[object]) -> list[str]:
    """Return labels as text, with repeats numbered.

    >>> distinct_names(["a", "b", "a"])
    ['a', 'b', 'a (2)']
    """
    seen: Counter[str] = Counter()
    names = []
    for label in map(str, labels):
        seen[label] += 1
        names.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return names
