"""A quantity by condition, by subject, or averaged over conditions and over the population."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.design.coding import as_list
from senspy_bayes.design.design import Design, GroupValues, Layout, ParameterValues, acts_on
from senspy_bayes.design.group_covariance import scaled_effects
from senspy_bayes.design.group_distribution import joint_nodes
from senspy_bayes.design.tabulate import distinct_rows, group_rows
from senspy_bayes.errors import DataError, did_you_mean, listing
from senspy_bayes.estimates.labelled import with_columns
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.estimands import Estimand, Estimates, bounded, of_quantities
from senspy_bayes.limits import check_limit
from senspy_bayes.tables.labels import fold

MOST_LISTED_VALUES = 12


@dataclass(frozen=True)
class ReferenceGrid:
    """A target with one column for each row of `labels` and each element of the quantity."""

    quantity: Quantity
    labels: pd.DataFrame
    estimand: Estimand
    notes: tuple[str, ...] = ()

    def rows(self) -> pd.DataFrame:
        """Return the labels of the estimand's columns. A vector's elements count from 1."""
        size = self.quantity.size
        rows = self.labels.iloc[np.arange(len(self.labels)).repeat(size or 1)].reset_index(
            drop=True
        )
        return with_columns(rows, {"element": np.arange(len(rows)) % size + 1} if size else {})

    def table(self, found: Estimates) -> pd.DataFrame:
        table = with_columns(self.rows(), {k: v[0] for k, v in found._asdict().items()})
        table.attrs["notes"] = list(self.notes)
        return table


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


def model_columns(design: Design, given: Any, role: str) -> list[Hashable]:
    """Return the model's own names for columns that the user gave."""
    known = [] if design.cells.frame is None else list(design.cells.frame)
    spelt = {fold(column): column for column in known} | {column: column for column in known}
    found = []
    for name in [] if given is None else as_list(given):
        if name not in known and fold(name) not in spelt:
            have = f"It uses {listing(known)}." if known else "It has no predictors or groups."
            raise DataError(
                f"`{role}` names {name!r}, which is in none of the model's formulas."
                f"{did_you_mean(name, known)} {have}"
            )
        found.append(spelt[name if name in known else fold(name)])
    return list(dict.fromkeys(found))


def make_grid(
    design: Design, name: str | Quantity, by: Any = None, average_over: Any = None
) -> ReferenceGrid:
    """Return a quantity for each value of `by`, which by default is all its predictors.

    Predictors that are left out are averaged over, with equal weights. Groups that are left out
    are typical ones, unless `average_over` asks for the mean of their population.
    """
    quantity = design.quantity(name)
    averaged, columns = (
        model_columns(design, average_over, "average_over"),
        model_columns(design, by, "by"),
    )
    if clash := set(averaged) & set(columns):
        raise DataError(f"{listing(clash)} cannot be in both `by` and `average_over`.")
    if design.cells.frame is None:
        return ReferenceGrid(
            quantity, pd.DataFrame(index=range(1)), of_quantities(design, [quantity])
        )
    frame, predictors = _cells_of(design, quantity), predictors_of(design, quantity)
    if by is None:
        columns = [c for c in predictors if c not in averaged and not is_covariate(frame[c])]
    frame = frame.dropna(subset=[*columns, *predictors])
    known = [*columns, *_implied(design, frame, columns)]
    relevant = groupings_of(design, quantity)
    active = [g for g in relevant if set(design.groupings[g].columns) <= set(known)]
    drawn = [
        g for g in relevant if g not in active and set(design.groupings[g].columns) & set(averaged)
    ]
    _refuse_idle(design, columns, known)
    slopes = [
        column
        for g in (*active, *drawn)
        for effect in design.groupings[g].effects
        if effect.encoder and effect.parameter.name in quantity.needs
        for column in effect.encoder.columns
    ]
    omitted = [c for c in dict.fromkeys([*predictors, *slopes]) if c not in known]
    labels = distinct_rows(frame[known])
    full, notes = _crossed(labels, frame, omitted, quantity.name)
    layout = design.layout(full, active, needs=quantity.needs)
    if drawn:
        estimand = _population_mean(design, quantity, full, layout, drawn)
    else:
        estimand = of_quantities(design, [quantity], layout, len(full))
    if omitted:
        estimand = _mean_of_rows(estimand, len(labels), quantity)
    return ReferenceGrid(quantity, labels[columns], estimand, tuple(notes))


def _cells_of(design: Design, quantity: Quantity) -> pd.DataFrame:
    cells = design.cells
    assert cells.frame is not None
    used = np.ones(len(cells), dtype=bool)
    for name in quantity.needs:
        used &= acts_on(
            design.predictors[name].parameter, design.family, cells.stimulus, len(cells)
        )
    return cells.frame[used]


def is_covariate(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.nunique() > MOST_LISTED_VALUES


def _implied(design: Design, frame: pd.DataFrame, columns: list[Hashable]) -> list[Hashable]:
    """Return the other columns that have one value for each subject in `columns`."""
    people = [c for c in columns if c in design.group_columns and c not in design.predictor_columns]
    if not people:
        return []
    groups = len(group_rows(frame[people])[1])
    others = (c for c in frame if c not in columns and frame[c].notna().all())
    return [c for c in others if len(group_rows(frame[[*people, c]])[1]) == groups]


def _refuse_idle(design: Design, columns: list[Hashable], known: list[Hashable]) -> None:
    for column in (c for c in columns if c not in design.predictor_columns):
        holding = [g.columns for g in design.groupings if column in g.columns]
        if holding and not any(set(each) <= set(known) for each in holding):
            raise DataError(
                f"Groups are identified by {listing(holding[0])}. Give them all in `by`."
            )


def _crossed(
    labels: pd.DataFrame, frame: pd.DataFrame, omitted: list[Hashable], name: str
) -> tuple[pd.DataFrame, list[str]]:
    """Return each row of labels with every value of the omitted columns."""
    full, notes = labels, []
    for column in omitted:
        values = distinct_rows(frame[[column]].dropna())
        if is_covariate(frame[column]):
            values = values.mean().to_frame().T
            notes.append(
                f"{name} is given at {column} = {values.iloc[0, 0]:.4g}, the mean of its values."
            )
        else:
            notes.append(f"{name} is averaged over {column!r}, with equal weights.")
        check_limit("entries in a design matrix", 100 * len(full) * len(values), "Shorten `by`.")
        full = full.merge(values, how="cross")
    return full, notes


def _mean_of_rows(estimand: Estimand, rows: int, quantity: Quantity) -> Estimand:
    size = quantity.size or 1

    def function(points: ParameterValues) -> np.ndarray:
        values = estimand.function(points).reshape(len(points), rows, -1, size)
        return values.mean(axis=2).reshape(len(points), -1)

    return Estimand(function, bounded(quantity.bounds, rows * size), estimand.work)


def _population_mean(
    design: Design, quantity: Quantity, full: pd.DataFrame, layout: Layout, drawn: Sequence[int]
) -> Estimand:
    """Return the quantity's mean over the distributions that some groups come from."""
    wanted = {
        g: [
            k
            for k, e in enumerate(design.groupings[g].effects)
            if e.parameter.name in quantity.needs
        ]
        for g in drawn
    }
    nodes, weights = joint_nodes(
        [(design.groupings[g].distribution, len(ks)) for g, ks in wanted.items()]
    )
    rows, count = len(full), len(nodes)
    each = np.arange(rows).repeat(count)
    matrices = {name: matrix[each] for name, matrix in layout.matrices.items()}
    groups = {g: (i.repeat(count), w.repeat(count, axis=0)) for g, (i, w) in layout.groups.items()}
    for g, effects in wanted.items():
        scales = np.zeros((rows, len(design.groupings[g].effects)))
        for k in effects:
            scales[:, k] = design.groupings[g].effects[k].weights(full)
        groups[g] = np.tile(np.arange(count), rows), scales.repeat(count, axis=0)
    at_nodes = of_quantities(design, [quantity], Layout(matrices, groups), rows * count)

    def function(points: ParameterValues) -> np.ndarray:
        parts, used = list(points.groups), 0
        for g, effects in wanted.items():
            own = parts[g]
            marginal = own.cholesky[:, effects] @ own.cholesky[:, effects].transpose(0, 2, 1)
            factor = np.linalg.cholesky(marginal + 1e-12 * np.eye(len(effects)))
            values = np.zeros((len(points), count, own.sd.shape[1]))
            standard = nodes[:, used : used + len(effects)]
            values[..., effects] = scaled_effects(own.sd[:, effects], factor, standard)
            parts[g], used = GroupValues(own.sd, own.cholesky, values), used + len(effects)
        values = at_nodes.function(ParameterValues(points.fixed, tuple(parts)))
        return (weights @ values.reshape(len(points), rows, count, -1)).reshape(len(points), -1)

    return Estimand(function, bounded(quantity.bounds, rows * (quantity.size or 1)), at_nodes.work)
