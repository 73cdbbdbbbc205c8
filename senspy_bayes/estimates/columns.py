"""The columns that a quantity depends on, and whether each is a factor or a covariate."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, acts_in
from senspy_bayes.design.matrices import DesignMatrixEncoder
from senspy_bayes.families.parameters import Parameter, Quantity
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Argument, Message, Placeholder
from senspy_bayes.tables.labels import as_list, as_number, fold

MOST_LISTED_VALUES = 12  # A numeric predictor with more is held at its mean, and not listed.


def predictors_of(design: Design, quantity: Quantity) -> list[Hashable]:
    return list(
        dict.fromkeys(c for name in quantity.needs for c in design.predictors[name].columns)
    )


def groupings_of(design: Design, quantity: Quantity) -> list[int]:
    """Return the groupings over which a quantity varies."""
    return [
        g
        for g, grouping in enumerate(design.groupings)
        if any(effect.parameter.name in quantity.needs for effect in grouping.effects)
    ]


def sample_columns(design: Design) -> list[Hashable]:
    """Return the columns that only name groups, such as people or words, and are no predictors."""
    return [c for c in design.group_columns if c not in design.predictor_columns]


def acting_cells(design: Design, parameters: Iterable[Parameter]) -> np.ndarray:
    """Mark the cells on which all of some parameters act."""
    cells, marked = design.cells, np.ones(len(design.cells), dtype=bool)
    for parameter in parameters:
        marked &= acts_in(parameter, design.family, cells)
    return marked


def encoders_of(
    design: Design, needs: Iterable[str], groupings: Iterable[int]
) -> list[DesignMatrixEncoder]:
    """Return the formulas of some parameters, and of their slopes in some groupings."""
    names = list(needs)
    effects = (e for g in groupings for e in design.groupings[g].effects)
    encoders = [design.predictors[name].encoder for name in names]
    encoders += [effect.encoder for effect in effects if effect.parameter.name in names]
    return [encoder for encoder in encoders if encoder]


def numeric_columns(encoders: Iterable[DesignMatrixEncoder]) -> list[Hashable]:
    """Return the columns that these formulas take as numbers, and never as a factor."""
    uses = [(c, c in encoder.numeric) for encoder in encoders for c in encoder.columns]
    return list(dict.fromkeys(column for column, _ in uses if (column, False) not in uses))


def covariates(design: Design) -> list[Hashable]:
    """Return the numeric predictors with too many values to list. A column in C() is never one."""
    frame = design.cells.frame
    if frame is None:
        return []
    encoders = encoders_of(design, design.predictors, range(len(design.groupings)))
    return [c for c in numeric_columns(encoders) if frame[c].nunique() > MOST_LISTED_VALUES]


def holds_numbers(design: Design, column: Hashable) -> bool:
    """Return whether a column's values are amounts, even if a formula takes them as levels."""
    assert design.cells.frame is not None
    values = design.cells.frame[column].dropna().unique()
    are_numbers = all(as_number(v) is not None and not pd.api.types.is_bool(v) for v in values)
    return are_numbers and column not in sample_columns(design)


def values_in_use(design: Design, column: Hashable, needs: Iterable[str]) -> pd.Series:
    """Return a predictor's values in the cells where it acts on one of some parameters.

    Noise trials may have a 0 for the signal's strength, which is no strength that was tested.
    """
    cells = design.cells
    assert cells.frame is not None
    readers = (design.predictors[n] for n in needs if column in design.predictors[n].columns)
    acting = [acting_cells(design, [p.parameter]) for p in readers]
    values = cells.frame[column]
    return (values[np.any(acting, axis=0)] if acting else values).dropna()


def model_columns(design: Design, given: object, role: str) -> list[Hashable]:
    """Return the model's own names for columns that the user gave."""
    if isinstance(given, Mapping):
        written = repr(dict(given))
        values = dict(given) if len(written) <= 80 else Placeholder(written[:80])
        raise DataError(
            Message(
                "{argument} takes names of columns, not values. To choose their values, give "
                "{@at=values}.",
                argument=Argument(role),
                values=values,
            )
        )
    known = [] if design.cells.frame is None else list(design.cells.frame)
    known += [column for column in design.relative_columns if column not in known]
    spelt = {fold(column): column for column in known} | {column: column for column in known}
    found = []
    for name in [] if given is None else as_list(given):
        if name not in known and fold(name) not in spelt:
            have = (
                f"The model uses {listing(known)}."
                if known
                else "The model has no predictors or groups."
            )
            raise DataError(
                Message(
                    "{argument} names {given!r}, which is in none of the model's "
                    "formulas.{suggestion} {known}",
                    argument=Argument(role),
                    given=name,
                    suggestion=did_you_mean(name, known),
                    known=have,
                )
            )
        found.append(spelt[name if name in known else fold(name)])
    return list(dict.fromkeys(found))


def determines(frame: pd.DataFrame, columns: Iterable[Hashable], other: Hashable) -> bool:
    """Return whether rows that agree in `columns` agree in `other`, as products do in brand."""
    given = list(dict.fromkeys(columns))
    if other in given:
        return True
    both, alone = (group_rows(frame, columns=each)[1] for each in ([*given, other], given))
    return len(both) == len(alone)
