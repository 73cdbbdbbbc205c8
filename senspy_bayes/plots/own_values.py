"""What a subject's or a condition's own trials say, with no help from any others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.build import plain_design
from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import task_needs
from senspy_bayes.design.split import split_cells
from senspy_bayes.estimates.grid_rows import match_rows
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.inference.maximum import fit_tables


class OwnValues(NamedTuple):
    """`values` are (rows, elements), and NaN where a row has none.

    `unbounded` marks the rows whose fit has no ordinary maximum, as for the location of a step.
    `limits` are (lower and upper, rows, elements), and NaN unless a level was given.
    """

    values: np.ndarray
    unbounded: np.ndarray
    limits: np.ndarray


def own_values(
    design: Design,
    quantity: Quantity,
    rows: pd.DataFrame,
    level: float | None = None,
    added: float = 0,
) -> OwnValues:
    """Return a quantity from the trials of each row alone: in closed form, or else by ML.

    Unless something is `added` to each count, a perfect score gives an infinite d′. No law is
    assumed.
    """
    family, size = design.family, quantity.size or 1
    blank = np.full((3, len(rows), size), np.nan)
    own = OwnValues(blank[0], np.zeros(len(rows), dtype=bool), blank[1:])
    if design.presented_columns:  # A trial's answer then belongs to several rows at once.
        return own
    split, plain = split_cells(family, design.cells, list(rows)), plain_design(design)
    needs = task_needs(design, quantity.needs)
    # A law's own parameters describe several levels together, and one alone has none of them.
    if not (split.can_be_fitted_alone(design.cells, plain) and set(needs) <= set(plain.predictors)):
        return own
    stimulus, counts = split.tables(family, design.stimulus, design.cells.counts)
    counts = counts + added * counts.any(axis=-1, keepdims=True)
    # A user's quantity may have the name of one of the family's, and another meaning.
    is_family_own = design.quantities.get(quantity.name) is quantity
    values = family.closed_form(stimulus, counts).get(quantity.name) if is_family_own else None
    unbounded, limits = np.zeros(len(split), dtype=bool), np.full((2, len(split), size), np.nan)
    if values is None or quantity.name in family.approximate or level:
        from_column = any(plain.predictors[n].parameter.column is not None for n in needs)
        if from_column or not any(plain.predictors[name].blocks for name in needs):
            return own  # The quantity is not estimated from one row's counts alone.
        fits = fit_tables(plain, counts, stimulus)
        estimand = of_quantities(plain, [replace(quantity, needs=needs)])
        values, _, *ends = fits.summarise(estimand.profiled_if(bool(level)), level)
        limits, unbounded = np.array(ends), fits.statuses == "unbounded"
        values[fits.statuses == "not_converged"] = np.nan
    asked, groups = match_rows(rows, split.labels)
    group = pd.Index(groups).get_indexer(pd.Index(asked))
    found = group >= 0
    own.values[found] = np.reshape(values, (len(split), size))[group[found]]
    own.unbounded[found] = unbounded[group[found]]
    own.limits[:, found] = limits[:, group[found]]
    return own
