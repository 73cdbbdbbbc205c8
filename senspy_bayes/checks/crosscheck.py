"""Closed forms, maximum likelihood and the posterior, side by side."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from senspy_bayes.design.build import plain_design
from senspy_bayes.design.design import Design
from senspy_bayes.design.likelihood import expected_counts
from senspy_bayes.design.matrices import name_rows
from senspy_bayes.design.split import Split, split_cells
from senspy_bayes.engines.sample.importance import sample_importance
from senspy_bayes.engines.settings import Settings
from senspy_bayes.errors import listing
from senspy_bayes.estimates.reference_grid import (
    ReferenceGrid,
    groupings_of,
    make_grid,
    predictors_of,
)
from senspy_bayes.estimates.summary import estimated_quantities
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import Maximum, fit_tables
from senspy_bayes.inference.posterior import Posterior

_FALSE_ALARMS = 0.004  # For each set of rows, in a sound fit.
_LOPSIDED = 3.0
_DRAWS = 200
_MOST_COUNTS_TO_SAMPLE = 40_000  # Past this, a posterior to set beside an ML fit takes too long.


def crosscheck(fit: FitState) -> pd.DataFrame:
    """Return a row for each quantity and group. The manual's page on checks gives the rules."""
    design = fit.design
    with np.errstate(all="ignore"):
        known = design.family.closed_form(design.stimulus[None], design.cells.counts[None])
        quantities = estimated_quantities(design, known)
        check = _Hierarchical(fit) if design.groupings else _Pooled(fit)
        parts = [check.rows(quantity) for quantity in quantities]
        if isinstance(check, _Hierarchical):
            parts += [
                check.rows(quantity, design.groupings[g].columns)
                for quantity in quantities
                for g in groupings_of(design, quantity)
                if not quantity.size
            ]
    return pd.concat(parts, ignore_index=True)


def disagreement(table: pd.DataFrame) -> list[str]:
    """Return a doubt if any row of a cross-check disagrees."""
    failed = table[~table["agrees"]]
    return [
        f"The cross-check disagrees in {len(failed):,} of {len(table):,} rows, for "
        f"{listing(failed['quantity'].unique(), most=5)}. Look at the priors, and at whether the "
        "formulas allow for those groups."
    ] * bool(len(failed))


class _Pooled:
    """Without group terms, ML is the same model's, and a saturated model has closed forms."""

    def __init__(self, fit: FitState) -> None:
        self.design, self.ml = fit.design, fit.inference
        self.posterior: Inference | None = fit.inference
        if fit.settings.uses_priors:
            self.ml = fit_tables(self.design, self.design.cells.counts[None])
            return
        self.posterior = None
        if self.design.cells.counts.size <= _MOST_COUNTS_TO_SAMPLE:
            draws = sample_importance(self.design, Settings(seed=fit.settings.seed))
            self.posterior = Posterior(self.design, draws) if draws.info["reliable"] else None

    def rows(self, quantity: Quantity) -> pd.DataFrame:
        design, cells = self.design, self.design.cells
        grid = make_grid(design, quantity)
        ml = self.ml.summarise(grid.estimand, 1 - _FALSE_ALARMS / len(grid.estimand))
        posterior = closed = np.full(len(grid.estimand), np.nan)
        if self.posterior:
            posterior = self.posterior.summarise(grid.estimand, None).estimate[0]
        saturated = (~design.discrete).sum() == (cells.trials > 0).sum() * (len(cells.answers) - 1)
        if not grid.notes and (saturated or not design.predictor_columns):
            split = split_cells(design.family, cells, design.predictor_columns)
            closed = _closed_form(design, quantity, split, grid)
        near = ~((posterior < ml.lower[0]) | (posterior > ml.upper[0]))
        return _table(design, grid, "all", closed, ml.estimate[0], ml.sd[0], posterior, near)


class _Hierarchical:
    """With group terms, closed forms and ML come from each group's own pooled counts.

    Pooling and shrinkage both move an estimate. So what is compared with the ML interval is the
    ML estimate from the counts that the posterior expects of the same trials.
    """

    def __init__(self, fit: FitState) -> None:
        self.design, self.posterior = fit.design, fit.posterior_for("A hierarchy")
        design, points = self.design, self.posterior.sample(_DRAWS, np.random.default_rng(0))
        self.expected = expected_counts(design, points)
        self.plain = plain_design(design)
        self.fits: dict[tuple[Hashable, ...], tuple[Split, Maximum, Maximum]] = {}

    def rows(self, quantity: Quantity, group: tuple[Hashable, ...] = ()) -> pd.DataFrame:
        design = self.design
        listed = make_grid(design, quantity).labels.columns
        columns = tuple(dict.fromkeys([*group, *listed]))
        grid = make_grid(design, quantity, list(columns))
        split, observed, expected = self._fit(columns)
        rows, estimand = (
            _match(split, grid),
            of_quantities(self.plain, [self.plain.quantity(quantity.name)]),
        )
        ml = observed.summarise(estimand, 1 - _FALSE_ALARMS / len(grid.estimand))
        estimate, sd, lower, upper = (part[rows].ravel() for part in ml)
        posterior = self.posterior.summarise(grid.estimand, None).estimate[0]
        implied = expected.summarise(estimand, None).estimate[rows].ravel()
        implied = posterior if design.family.overdispersed else implied
        near = ~((implied < lower) | (implied > upper))
        if not group:
            near &= not self._lopsided(quantity)
        closed = _closed_form(design, quantity, split, grid)
        level = ":".join(map(str, group)) or "all"
        return _table(design, grid, level, closed, estimate, sd, posterior, near)

    def _fit(self, columns: tuple[Hashable, ...]) -> tuple[Split, Maximum, Maximum]:
        if columns not in self.fits:
            design = self.design
            split, fits = split_cells(design.family, design.cells, columns), []
            for counts in (design.cells.counts, self.expected):
                whole = np.rint(counts) if design.family.overdispersed else counts
                stimulus, tables = split.tables(design.family, design.stimulus, whole)
                fits.append(fit_tables(self.plain, tables, stimulus))
            self.fits[columns] = split, fits[0], fits[1]
        return self.fits[columns]

    def _lopsided(self, quantity: Quantity) -> bool:
        """Return whether the groups lie to one side of the typical one, as a wrong prior has it."""
        for grouping, points in zip(
            self.design.groupings, self.posterior.draws.points.groups, strict=True
        ):
            offset = np.median(points.effects.mean(axis=1), axis=0)
            error = (
                np.median(points.effects.std(axis=1, ddof=1), axis=0) / len(grouping.levels) ** 0.5
            )
            needed = [effect.parameter.name in quantity.needs for effect in grouping.effects]
            if (np.abs(offset) > _LOPSIDED * error)[needed].any():
                return True
        return False


def _match(split: Split, grid: ReferenceGrid) -> np.ndarray:
    """Return the first group of a split that has each of a grid's labels."""
    own = name_rows(split.labels[list(grid.labels)])
    first = {name: i for i, name in reversed(list(enumerate(own)))}
    # The reference of several products has no table of its own. It takes one that includes it.
    if split.shared:
        rest = [c for c in grid.labels if c not in split.shared]
        spare = {name: i for i, name in enumerate(name_rows(split.labels[rest]))}
        pairs = zip(name_rows(grid.labels), name_rows(grid.labels[rest]), strict=True)
        return np.array([first.get(name, spare.get(other, 0)) for name, other in pairs])
    return np.array([first[name] for name in name_rows(grid.labels)])


def _closed_form(
    design: Design, quantity: Quantity, split: Split, grid: ReferenceGrid
) -> np.ndarray:
    tables = split.tables(design.family, design.stimulus, design.cells.counts)
    values = design.family.closed_form(*tables).get(quantity.name)
    if values is None or set(predictors_of(design, quantity)) - set(grid.labels):
        return np.full(len(grid.estimand), np.nan)
    return np.asarray(values, dtype=float)[_match(split, grid)].ravel()


def _table(
    design: Design,
    grid: ReferenceGrid,
    level: str,
    closed: np.ndarray,
    ml: np.ndarray,
    sd: np.ndarray,
    posterior: np.ndarray,
    near: np.ndarray,
) -> pd.DataFrame:
    quantity = grid.quantity
    tolerance = 1e-5 * (1 + np.abs(ml))
    if quantity.name in design.family.approximate:
        tolerance = np.where(np.isnan(sd), np.inf, 4 * sd + 0.02)
    equal = (
        np.isnan(closed) | (closed == ml) | (np.isfinite(ml) & (np.abs(closed - ml) <= tolerance))
    )
    equal |= np.isnan(ml) & (quantity.name in design.family.approximate)
    names = (
        [f"{quantity.name}[{j + 1}]" for j in range(quantity.size)]
        if quantity.size
        else [quantity.name]
    )
    groups = np.repeat([name or "all" for name in name_rows(grid.labels)], len(names))
    return pd.DataFrame(
        {
            "quantity": names * len(grid.labels),
            "group": groups,
            "level": "population" if level == "all" else level,
            "closed_form": closed,
            "ml": ml,
            "posterior": posterior,
            "agrees": equal & near,
        }
    )
