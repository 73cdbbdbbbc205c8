"""The numbers behind a report's findings: for each term of a model, what it does to a quantity.

Every term is put as the same question. A factor's levels are compared in pairs, a covariate at the
two ends of its range, and an interaction by differences of such differences. The intervals of one
term hold all together, so a claim allows for the number of comparisons that it was picked from.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb, isnan, prod
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Layout
from senspy_bayes.design.formula import Factor
from senspy_bayes.design.laws.values import laws_behind
from senspy_bayes.design.terms import model_terms
from senspy_bayes.design.words import person_column
from senspy_bayes.estimates.anova import JointTest, joint_tests
from senspy_bayes.estimates.columns import (
    MOST_LISTED_VALUES,
    encoders_of,
    numeric_columns,
    values_in_use,
)
from senspy_bayes.estimates.contrasts import ContrastRequest, contrast, pair_rows
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.phrases import amount
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.families.parameters import Quantity, Values
from senspy_bayes.inference.estimands import Estimates
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.errors import DataError

# All the pairs of 20 levels. More take seconds, and their intervals lie too far out in the tails.
MOST_COMPARISONS = 190

type Outcome = Literal["shown", "not shown", "joint only", "mixed", "unknown"]


class Value(NamedTuple):
    estimate: float
    lower: float
    upper: float

    @property
    def is_known(self) -> bool:
        """Whether it has an interval that rules something out."""
        return not isnan(self.estimate) and bool(np.isfinite([self.lower, self.upper]).any())

    def side_of(self, mark: float = 0) -> int:
        """Return 1 or −1 if the whole interval is above or below a mark, and otherwise 0."""
        return int(self.lower > mark) - int(self.upper < mark) if self.is_known else 0

    def times(self, factor: float) -> "Value":
        ends = (self.lower, self.upper) if factor > 0 else (self.upper, self.lower)
        return Value(self.estimate * factor, ends[0] * factor, ends[1] * factor)


class Difference(NamedTuple):
    """The `first` row of a grid minus the `second`.

    In a difference of differences, those two rows name the two levels of every column.
    """

    first: int
    second: int
    value: Value

    @property
    def is_shown(self) -> bool:
        return bool(self.value.side_of(0))

    def reversed(self) -> "Difference":
        return Difference(self.second, self.first, self.value.times(-1))

    def positive(self) -> "Difference":
        """Return a plain difference with the larger value first."""
        return self.reversed() if self.value.estimate < 0 else self


@dataclass(frozen=True)
class Comparison:
    """The levels of some `columns`, compared `within` each combination of some others.

    `means` are the estimates in the grid's rows. With too many pairs there is no `table`, and no
    `differences`. The levels were not tested at the same values of the `confounded` columns.
    """

    columns: tuple[Hashable, ...]
    within: tuple[Hashable, ...]
    grid: ReferenceGrid
    means: np.ndarray
    differences: Sequence[Difference] = ()
    table: pd.DataFrame | None = None
    confounded: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class TermEffect:
    """A term's comparison, and its joint test if it has one. The first column is the focal one."""

    comparison: Comparison
    test: JointTest | None
    alpha: float

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return self.comparison.columns

    @property
    def outcome(self) -> Outcome:
        """What may be claimed. Where there is a joint test too, an effect needs both."""
        differences = self.comparison.differences
        by_interval = any(each.is_shown for each in differences)
        is_known = any(each.value.is_known for each in differences)
        if self.test is None:
            if not is_known:
                return "unknown"
            return "shown" if by_interval else "not shown"
        by_test = self.test.p_value <= self.alpha
        if differences and not (is_known or by_test):  # As at ceiling, where any size would fit.
            return "unknown"
        if by_test == by_interval:
            return "shown" if by_test else "not shown"
        return "joint only" if by_test and len(differences) != 1 else "mixed"

    @property
    def is_shown(self) -> bool:
        return self.outcome in ("shown", "joint only")


def values_of(found: Estimates) -> list[Value]:
    rows = np.vstack([found.estimate[0], found.lower[0], found.upper[0]]).T
    return [Value(*row) for row in rows.tolist()]


def leading(differences: Sequence[Difference]) -> Difference | None:
    """Return the largest difference that is shown, or else the largest that is known."""
    known = [each for each in differences if each.value.is_known]
    return max(known, key=lambda each: (each.is_shown, abs(each.value.estimate)), default=None)


def joint_table(fit: FitState) -> pd.DataFrame | None:
    """Return the joint tests of the model's terms, for a fit whose claims rest on p-values."""
    if fit.method != "ml":
        return None
    try:
        return joint_tests(fit)
    except DataError:  # The model has no terms, or the search for its maximum failed.
        return None


@dataclass(frozen=True)
class TermEffects:
    """Puts the terms of a model to one quantity. `tests` is the fit's `joint_table`."""

    fit: FitState
    quantity: Quantity
    tests: pd.DataFrame | None

    @cached_property
    def of_terms(self) -> list[TermEffect]:
        """The main effects, and then the interactions from the simplest up."""
        alpha, found = 1 - self.fit.settings.conf_level, []
        for columns in self._terms:
            if comparison := self.compare(columns):
                found.append(TermEffect(comparison, self._test_of(columns), alpha))
        return found

    @cached_property
    def lines(self) -> dict[Hashable, tuple[float, float]]:
        """The range of each covariate whose effect goes one way, and so has a mean slope."""
        return {
            column: _range_of(values)
            for column, values in self._covariates.items()
            if len(forms := self._forms_of(column)) == 1 and _keeps_order(*forms)
        }

    def is_straight(self, column: Hashable) -> bool:
        """Return whether the quantity has the same slope all along a covariate."""
        predictors = self.fit.design.predictors
        if laws_behind(self.fit.design, self.quantity.needs):
            return False
        linear = self.source is not None and predictors[self.source].parameter.link.kind
        return linear == "identity" and all(form.is_straight for form in self._forms_of(column))

    @property
    def has_terms_outside_laws(self) -> bool:
        """Whether a term moves the quantity through a parameter that is not a law's."""
        design = self.fit.design
        moving = (t.parameter for t in model_terms(design) if t.parameter in self.sources)
        return any(not design.parameter(name).part_of for name in moving)

    @cached_property
    def source(self) -> str | None:
        """The one parameter through which conditions and people move the quantity, if just one."""
        return self.sources[0] if len(self.sources) == 1 else None

    @cached_property
    def sources(self) -> list[str]:
        """The parameters through which conditions and people move the quantity.

        The PSE of a symmetric curve is computed from the scale too, yet does not move with it.
        """
        design = self.fit.design
        grouped = {e.parameter.name for grouping in design.groupings for e in grouping.effects}
        varied = [n for n in self.quantity.needs if design.predictors[n].encoder or n in grouped]
        if len(self.quantity.needs) == 1:
            return varied
        return [n for n in varied if design.predictors[n].parameter.size or self._moves_with(n)]

    def _moves_with(self, name: str) -> bool:
        low, high = self.at_working(name, [0.2, 0.9])
        return not np.isclose(low, high, rtol=1e-9, atol=0)

    def at_working(self, name: str, values: Sequence[float]) -> np.ndarray:
        """Return the quantity at some working values of one parameter.

        Constant parameters are at their estimates, and the others at an ordinary value.
        """
        design = self.fit.design
        working = design.working(Layout(), self.fit.inference.best)
        for other, predictor in design.predictors.items():
            if predictor.encoder:
                working[other] = np.full((1, 1, len(predictor.elements)), 0.3)
        working[name] = np.reshape(values, (1, -1, 1))
        with np.errstate(all="ignore"):
            found = self.quantity.compute(Values(numpy_ops, design.parameters, working))
        return np.broadcast_to(np.ravel(found), len(values))

    def compare(
        self, columns: Sequence[Hashable], within: Sequence[Hashable] = ()
    ) -> Comparison | None:
        """Compare some columns' levels, unless the design has no two of them side by side."""
        fit, named = self.fit, [*within, *columns]
        at = {column: values for column, values in self._points.items() if column in named}
        try:
            grid = make_grid(fit.design, self.quantity, GridRequest(by=named, at=at))
            means = fit.inference.summarise(grid.estimand, None).estimate[0]
            sizes = grid.labels.nunique()
            count = prod(comb(int(sizes[c]), 2) if c in columns else int(sizes[c]) for c in named)
            if count > MOST_COMPARISONS:
                return Comparison(tuple(columns), tuple(within), grid, means)
            asked = ContrastRequest(column=list(columns), adjust="simultaneous")
            table, grid = contrast(fit, self.quantity, asked, GridRequest(by=list(within), at=at))
        except DataError:
            return None
        values = table.iloc[:, len(within) :][["estimate", "lower", "upper"]].to_numpy().tolist()
        differences = [
            Difference(rows[0], rows[-1], Value(*value))
            for rows, value in zip(pair_rows(grid, list(columns)).tolist(), values, strict=True)
        ]
        confounded = tuple(
            each.values["column"]
            for each in table.attrs["notes"]
            if each.kind == "confounded_contrast"
        )
        return Comparison(
            tuple(columns), tuple(within), grid, means, differences, table, confounded
        )

    @cached_property
    def _written(self) -> dict[str, frozenset[Hashable]]:
        """The columns of each term that moves the quantity, by the term's name."""
        terms = model_terms(self.fit.design)
        return {t.name: frozenset(t.columns) for t in terms if t.parameter in self.sources}

    @cached_property
    def _terms(self) -> list[tuple[Hashable, ...]]:
        """The terms, with any margins that a formula such as `a:b` leaves unsaid."""
        design = self.fit.design.by_condition
        used = set().union(*self._written.values())
        relative = set(design.relative_columns) & used
        order = [c for name in self.quantity.needs for c in design.predictors[name].columns]
        order = list(dict.fromkeys(order))
        found = {
            part
            for columns in self._written.values()
            for size in range(1, len(columns) + 1)
            for part in combinations([c for c in order if c in columns], size)
            # A mean over a scale's items would depend on which of them is the reference.
            if relative <= set(part)
        }
        person = person_column(design)

        def focal_first(column: Hashable) -> tuple[bool, bool, bool]:
            return column not in relative, column not in self.lines, column == person

        ordered = sorted(found, key=lambda part: (len(part), [order.index(c) for c in part]))
        return [tuple(sorted(part, key=focal_first)) for part in ordered]

    def _test_of(self, columns: Sequence[Hashable]) -> JointTest | None:
        """Return the joint test of just these columns, if one term holds all of their effect."""
        names = [name for name, own in self._written.items() if own == set(columns)]
        relative = self.fit.design.relative_columns  # A margin without these means nothing.
        margins = (frozenset(columns) - {column} for column in columns if column not in relative)
        complete = all(not margin or margin in self._written.values() for margin in margins)
        if self.tests is None or len(names) != 1 or not complete:
            return None
        tests = self.tests
        rows = tests[(tests["parameter"] == self.source) & (tests["term"] == names[0])]
        rows = rows.dropna(subset="p_value")
        return JointTest(*rows.iloc[0][list(JointTest._fields)]) if len(rows) else None

    @cached_property
    def _covariates(self) -> dict[Hashable, np.ndarray]:
        """The distinct values of each numeric predictor. One with just two is a factor."""
        design = self.fit.design
        if (frame := design.cells.frame) is None:
            return {}
        numeric = numeric_columns(encoders_of(design, self.quantity.needs, ()))
        values = {
            c: np.unique(values_in_use(design, c, self.quantity.needs).to_numpy(float))
            for c in numeric
            if c in frame and c not in design.relative_columns
        }
        return {column: own for column, own in values.items() if len(own) > 2}

    @cached_property
    def _points(self) -> Mapping[Hashable, list[float]]:
        """Where covariates are compared: a line at its ends, and a curve between them too."""
        points = {column: list(ends) for column, ends in self.lines.items()}
        for column, values in self._covariates.items():
            if column not in points and len(values) > MOST_LISTED_VALUES:
                # A cubic may have the same value at both ends and in the middle.
                width = sum(form.width for form in self._forms_of(column))
                count = 3 if width <= 2 else 5 if width <= 5 else 9
                spaced = np.linspace(*_range_of(values), count)
                # No one did trial 30.75.
                points[column] = (spaced if (values % 1).any() else spaced.round()).tolist()
        return points

    def _forms_of(self, column: Hashable) -> set[Factor]:
        encoders = encoders_of(self.fit.design, self.quantity.needs, ())
        terms = [term for encoder in encoders for term in encoder.terms]
        return {factor for term in terms for factor in term if factor.column == column}


def _keeps_order(form: Factor) -> bool:
    return form.power == form.width == 1 and (form.inner is None or _keeps_order(form.inner))


def _range_of(values: np.ndarray) -> tuple[float, float]:
    """Return the least and greatest of some sorted values, to figures that a sentence can hold."""
    low, high = float(values[0]), float(values[-1])
    if len(values) <= MOST_LISTED_VALUES:
        return low, high
    return float(amount(low, high - low)), float(amount(high, high - low))
