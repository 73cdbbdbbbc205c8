"""Things to estimate, each as a function of a model's unknowns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.design.likelihood import work_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.numerics import numpy_ops


class Estimates(NamedTuple):
    """Arrays with the shape (tables, columns of an estimand)."""

    estimate: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Estimand:
    """A function from points to (points, columns), with each column's range in `bounds`.

    `work` is about how many numbers it handles for each point. `curve` says that neighbouring
    columns are neighbouring points of a plot, and `bent` that the delta method would mislead.
    `profiled` asks a maximum for likelihood intervals, even where it is a regular one, and `wald`
    for the delta method there, even if a column happens to be one coordinate.
    """

    function: Callable[[ParameterValues], np.ndarray]
    bounds: np.ndarray
    work: int = 1
    curve: bool = False
    bent: bool = False
    profiled: bool = False
    wald: bool = False

    def __len__(self) -> int:
        return len(self.bounds)

    def only(self, columns: np.ndarray) -> "Estimand":
        """Return some of the columns."""
        return replace(
            self, function=lambda p: self.function(p)[:, columns], bounds=self.bounds[columns]
        )

    def is_absent(self, values: np.ndarray) -> np.ndarray:
        """Mark the values that do not exist: −∞, although the range has a floor."""
        return (values == -np.inf) & np.isfinite(self.bounds[:, 0])

    def reported(self, found: Estimates) -> Estimates:
        """Return estimates with NaN for what does not exist. An interval is then open below."""
        estimate, lower, upper = map(self.is_absent, (found.estimate, found.lower, found.upper))
        return Estimates(
            np.where(estimate, np.nan, found.estimate),
            np.where(estimate, np.nan, found.sd),
            np.select([upper, lower], [np.nan, self.bounds[:, 0]], found.lower),
            np.where(upper, np.nan, found.upper),
        )

    def room(self, values: np.ndarray) -> np.ndarray:
        """Return how far values (…, columns) are from the nearer end of their range."""
        return np.abs(values[..., None] - self.bounds).min(axis=-1)

    def __call__(self, points: ParameterValues) -> np.ndarray:
        with np.errstate(all="ignore"):
            parts = [self.function(part) for part in points.chunks(max(self.work, len(self)))]
        return parts[0] if len(parts) == 1 else np.vstack(parts)


def bounded(bounds: tuple[float, float], columns: int) -> np.ndarray:
    return np.full((columns, 2), bounds, dtype=float)


def joined(estimands: Sequence[Estimand]) -> Estimand:
    return Estimand(
        lambda points: np.hstack([estimand.function(points) for estimand in estimands]),
        np.vstack([estimand.bounds for estimand in estimands]),
        sum(estimand.work for estimand in estimands),
    )


def summarise_each(
    summarise: Callable[[Estimand], Estimates], estimands: Sequence[Estimand]
) -> Estimates:
    """Summarise estimands side by side, each with the kind of interval that it has alone."""
    kinds = np.repeat([each.profiled for each in estimands], list(map(len, estimands)))
    parts = [
        summarise(replace(joined([e for e in estimands if e.profiled == kind]), profiled=kind))
        for kind in np.unique(kinds).tolist()
    ]
    place = np.argsort(np.argsort(kinds, kind="stable"))
    return Estimates(*np.concatenate(parts, axis=2)[..., place])


def of_quantities(
    design: Design, quantities: Sequence[Quantity], layout: Layout | None = None, rows: int = 1
) -> Estimand:
    """Return quantities at the rows of a layout. Columns run over quantity, row and element."""
    ends = np.cumsum([rows * (quantity.size or 1) for quantity in quantities]).tolist()

    def function(points: ParameterValues) -> np.ndarray:
        values, result = (
            design.values(layout or Layout(), points),
            np.empty((len(points), ends[-1])),
        )
        for quantity, start, end in zip(quantities, [0, *ends], ends, strict=False):
            result[:, start:end].reshape(len(points), rows, -1)[...] = quantity.compute(values)
        return result

    bounds = np.array([q.bounds for q in quantities for _ in range(rows * (q.size or 1))], float)
    return Estimand(function, bounds, 4 * ends[-1])


@dataclass(frozen=True)
class Contrasts:
    """Each row of `columns` names an estimand's columns to add or subtract, by their `signs`.

    With `ratio` they multiply or divide.
    """

    columns: np.ndarray
    signs: np.ndarray
    ratio: bool = False

    @property
    def null(self) -> float:
        return 1.0 if self.ratio else 0.0

    def of(self, estimand: Estimand) -> Estimand:
        def function(points: ParameterValues) -> np.ndarray:
            terms = estimand.function(points)
            if not self.ratio:
                return (terms[:, self.columns] * self.signs).sum(2)
            terms = np.where(estimand.is_absent(terms), 0, terms)
            return (terms[:, self.columns] ** self.signs).prod(2)

        bounds = bounded((0 if self.ratio else -np.inf, np.inf), len(self.columns))
        # Which contrasts are single coefficients depends on the order of the levels.
        return Estimand(function, bounds, max(estimand.work, self.columns.size), wald=True)


def log_likelihood_of(design: Design, counts: np.ndarray) -> Estimand:
    """Return the log-likelihood of a whole table of counts."""

    def function(points: ParameterValues) -> np.ndarray:
        values = design.values(design.cell_layout, points)
        return design.family.log_likelihood(numpy_ops, values, design.stimulus, counts).sum(axis=1)

    return Estimand(function, bounded((-np.inf, 0), 1), 4 * work_of(design, counts))
