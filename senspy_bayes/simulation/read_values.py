"""Reading values that a user gives by the names of a summary's rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.matrices import format_level
from senspy_bayes.estimates.summary import Variable, summary_variables, variable_of
from senspy_bayes.support.errors import DataError, did_you_mean, listing

_SIGNS = {"rising": 1.0, "falling": -1.0}


@dataclass
class NamedValues:
    """`quantities` are (cells, elements), NaN where not given. `others` are single numbers."""

    quantities: dict[str, np.ndarray] = field(default_factory=dict)
    others: dict[str, float] = field(default_factory=dict)


def read_values(design: Design, values: Mapping[str, object]) -> NamedValues:
    """Check each name and each value, and spread the quantities over the design's cells."""
    named, singles = NamedValues(), _single_names(design)
    quantities = {_squash(name): quantity for name, quantity in design.quantities.items()}
    variables: dict[str, Variable] = {}
    # A value for one condition overrides a value for all, whichever is written first.
    for key in sorted(values, key=lambda key: "[" in str(key)):
        base, _, inside = str(key).partition("[")
        if _squash(key) in singles:
            name, bounds = singles[_squash(key)]
            given = values[key]
            if isinstance(given, str):
                given = _SIGNS.get(given, given)
            named.others[name] = _single(key, _numbers(key, given, bounds))
        elif quantity := quantities.get(_squash(base)):
            if quantity.name not in variables:
                variables[quantity.name] = variable_of(design, quantity)
                named.quantities[quantity.name] = np.full(
                    (len(design.cells), quantity.size or 1), np.nan
                )
            variable, table = variables[quantity.name], named.quantities[quantity.name]
            for condition, element, given in _parts(variable, key, inside[:-1], values[key]):
                numbers = _numbers(key, given, quantity.bounds)
                if element is None and numbers.shape != table.shape[1:]:
                    needed = "1 value" if table.shape[1] == 1 else f"{table.shape[1]} values"
                    raise DataError(f"{key!r} needs {needed} here, but it has {numbers.size}.")
                rows = _cells_in(design, variable, condition)
                if element is None:
                    table[rows] = numbers
                else:
                    table[rows, element] = _single(key, numbers)
        else:
            known = [*design.quantities, *(name for name, _ in singles.values())]
            raise DataError(
                f"This model has no value called {key!r}.{did_you_mean(key, known)} "
                + what_is_needed(design)
            )
    return named


def what_is_needed(design: Design) -> str:
    """Return a sentence that lists the values which settle a model."""
    variables = _free_variables(design)
    vectors = {v.name: np.zeros((1, v.size)) for v in variables if v.size}
    multipliers = {p.name for p in design.parameters if not p.prior and not p.size}
    implied = set(design.family.from_reported(vectors)) | multipliers - set(vectors)
    needed = [
        repr(v.name) + (f" ({v.size} values)" if (v.size or 1) > 1 else "")
        for v in variables
        if v.name not in implied
    ]
    varied = next((v for v in variables if v.conditions), None)
    by_level = (
        f" A value holds in all conditions, unless named like {varied.row_names[0]!r}."
        if varied
        else ""
    )
    return f"It needs {', '.join(needed)}.{by_level}"


def given_by_laws(design: Design) -> set[str]:
    """Return the quantities that laws give, but no vector that has its multiplier's name."""
    return {name for name in design.laws if not design.quantity(name).size}


def _free_variables(design: Design) -> list[Variable]:
    """Return the summary's parameters and SDs, but for those that follow from a law."""
    every, governed = summary_variables(design), given_by_laws(design)
    return [v for v in every if v.kind in ("parameter", "sd") and v.name not in governed]


def _single_names(design: Design) -> dict[str, tuple[str, tuple[float, float]]]:
    """Return the name and range of each SD, correlation, coefficient and choice, by spelling."""
    names = {
        _squash(v.name): (v.name, (v.estimand.bounds[0, 0], v.estimand.bounds[0, 1]))
        for v in summary_variables(design)
        if v.kind != "parameter"
    }
    for grouping in design.groupings:
        for k, j in grouping.pairs:
            names[_squash(grouping.correlation_name(j, k))] = names[
                _squash(grouping.correlation_name(k, j))
            ]
    return names | {
        _squash(p.name): (p.name, (-np.inf, np.inf))
        for p in design.parameters
        if p.choices and not p.part_of
    }


def _parts(
    variable: Variable, key: str, inside: str, given: Any
) -> Iterator[tuple[int | None, int | None, object]]:
    """Yield (condition, element, value), with `None` for all conditions or all elements."""
    first, _, rest = inside.partition(",")
    element = None
    if variable.size and first.strip() in map(str, range(1, variable.size + 1)):
        element, inside = int(first) - 1, rest
    # A whole vector is itself a list, so its values by condition are a list of lists.
    depth_of_one_value = 1 if variable.size and element is None else 0
    if inside.strip():
        yield _condition(variable, key, inside), element, given
    elif isinstance(given, Mapping) or (isinstance(given, pd.Series) and not variable.size):
        for level, value in given.items():
            label = (
                ", ".join(map(format_level, level))
                if isinstance(level, tuple)
                else format_level(level)
            )
            yield _condition(variable, key, label), element, value
    elif variable.conditions and _depth(given) > depth_of_one_value:
        if len(given) != len(variable.conditions):
            raise DataError(
                f"{key!r} has {len(given)} values, but its conditions are "
                f"{listing(variable.conditions)}."
            )
        yield from ((c, element, value) for c, value in enumerate(given))
    else:
        yield None, element, given


def _condition(variable: Variable, key: str, label: str) -> int:
    for spell in (str.strip, _squash):
        for labels in (variable.conditions, variable.levels):
            if spell(label) in (spelt := list(map(spell, labels))):
                return spelt.index(spell(label))
    has = listing(variable.row_names)
    raise DataError(f"In {key!r}, {label.strip()!r} is not part of this model. It has {has}.")


def _cells_in(design: Design, variable: Variable, condition: int | None) -> np.ndarray | slice:
    if condition is None or design.cells.frame is None:
        return slice(None)
    rows = design.cells.frame[list(variable.columns)].astype(object).to_numpy()
    wanted = variable.levels_by_column[condition]
    return np.array([tuple(map(format_level, row)) == wanted for row in rows])


def _numbers(key: str, given: object, bounds: tuple[float, float]) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if np.isnan(numbers).any():
        raise DataError(f"{key!r} must be a number or numbers, not {given!r:.60}.")
    low, high = bounds
    if ((numbers < low) | (numbers > high)).any():
        allowed = f"{low:g} or more" if high == np.inf else f"from {low:.4g} to {high:.4g}"
        raise DataError(f"{key!r} must be {allowed}, but it is {given!r:.60}.")
    return numbers


def _single(key: str, numbers: np.ndarray) -> float:
    if numbers.size != 1:
        raise DataError(f"{key!r} must be one number, but it has {numbers.size}.")
    return float(numbers.item())


def _depth(given: Any) -> int:
    """Return how many lists deep a value is: 0 for a number, 2 for a list of lists."""
    listed = pd.api.types.is_list_like(given)
    return 1 + _depth(next(iter(given), None)) if listed else 0


def _squash(name: object) -> str:
    """Return a name without its spaces, which users may place as they like."""
    return "".join(str(name).split())
