"""Things to estimate, each as a function of a model's unknowns.

Every question that is put to a fit becomes an `Estimand`. A posterior applies it to each draw, and
a maximum differentiates or profiles it. So no question is written once for each method.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.design.likelihood import work_of
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.patterns import (
    Pattern,
    Patterned,
    chosen,
    combined,
    merged,
    of_quantity,
)
from senspy_bayes.numerics import numpy_ops


class Estimates(NamedTuple):
    """Arrays with the shape (tables, columns of an estimand)."""

    estimate: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Interval(Enum):
    """The kind of interval that an estimand asks of an ordinary maximum. Draws need no choice."""

    # The profile likelihood for a parameter whose family asks for it, and else the delta method.
    AUTOMATIC = auto()
    # The profile likelihood.
    PROFILE = auto()
    # The delta method, even if a column of a model without group terms is one coordinate.
    DELTA = auto()
    # The range over the Wald ellipsoid of the coordinates, for what is far from linear in them.
    ELLIPSOID = auto()


@dataclass(frozen=True)
class Estimand:
    """A function from points to (points, columns), with each column's range in `bounds`.

    `work` is about how many numbers it handles for each point. `is_curve` says that neighbouring
    columns are neighbouring points of a plot. `definition` returns what defines a column; whoever
    replaces the `function` must replace that too.
    """

    function: Callable[[ParameterValues], np.ndarray]
    bounds: np.ndarray
    work: int = 1
    is_curve: bool = False
    interval: Interval = Interval.AUTOMATIC
    definition: Callable[[int], Hashable] | None = None

    def __len__(self) -> int:
        return len(self.bounds)

    def identity(self, column: int) -> Hashable:
        """Return a key that only the same function of the same design's unknowns has.

        Each question builds its estimands anew, and this lets it find the profiles of an earlier
        one. A column with no `definition` equals only itself.
        """
        return self.definition(column) if self.definition else (self.function, column)

    def only(self, columns: np.ndarray) -> "Estimand":
        """Return some of the columns."""
        return replace(
            self,
            function=Patterned(
                lambda points: self.function(points)[:, columns],
                lambda: chosen(self.patterns(), len(self), columns),
            ),
            bounds=self.bounds[columns],
            definition=lambda m: self.identity(int(np.arange(len(self))[columns][m])),
        )

    def patterns(self) -> list[Pattern]:
        """Return the columns that are known to be the same function of a few coordinates each."""
        return merged(self.function.patterns()) if isinstance(self.function, Patterned) else []

    def profiled_if(self, wanted: bool) -> "Estimand":
        return replace(self, interval=Interval.PROFILE) if wanted else self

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
    """Return estimands side by side, with the automatic kind of interval."""

    def definition(m: int) -> Hashable:
        part, column = _locate(m, [len(estimand) for estimand in estimands])
        return estimands[part].identity(column)

    def patterns() -> Iterator[Pattern]:
        firsts = accumulate(map(len, estimands), initial=0)
        for estimand, first in zip(estimands, firsts, strict=False):
            if isinstance(estimand.function, Patterned):
                yield from (
                    p._replace(columns=p.columns + first) for p in estimand.function.patterns()
                )

    return Estimand(
        Patterned(
            lambda points: np.hstack([each.function(points) for each in estimands]), patterns
        ),
        np.vstack([estimand.bounds for estimand in estimands]),
        sum(estimand.work for estimand in estimands),
        definition=definition,
    )


def _locate(column: int, widths: Sequence[int]) -> tuple[int, int]:
    """Return which of some parts that stand side by side has a column, and where."""
    part = int(np.searchsorted(np.cumsum(widths), column, side="right"))
    return part, column - sum(widths[:part])


def summarise_each(
    summarise: Callable[[Estimand], Estimates], estimands: Sequence[Estimand]
) -> Estimates:
    """Summarise estimands side by side, each with the kind of interval that it has alone."""
    kinds = np.repeat([each.interval.value for each in estimands], list(map(len, estimands)))
    parts = []
    for kind in map(Interval, np.unique(kinds).tolist()):
        alike = joined([each for each in estimands if each.interval is kind])
        parts.append(summarise(replace(alike, interval=kind)))
    # The parts have the columns sorted by kind. This permutation undoes that.
    place = np.argsort(np.argsort(kinds, kind="stable"))
    return Estimates(*np.concatenate(parts, axis=2)[..., place])


def of_quantities(
    design: Design, quantities: Sequence[Quantity], layout: Layout | None = None, rows: int = 1
) -> Estimand:
    """Return quantities at the rows of a layout. Columns run over quantity, row and element."""
    widths = [rows * (quantity.size or 1) for quantity in quantities]
    ends, layout = np.cumsum(widths).tolist(), layout or Layout()

    def definition(m: int) -> Hashable:
        part, column = _locate(m, widths)
        quantity = quantities[part]
        row, element = divmod(column, quantity.size or 1)
        return _quantity_identity(design, quantity, layout[row : row + 1], element)

    def function(points: ParameterValues) -> np.ndarray:
        values, result = design.values(layout, points), np.empty((len(points), ends[-1]))
        for quantity, start, end in zip(quantities, [0, *ends], ends, strict=False):
            result[:, start:end].reshape(len(points), rows, -1)[...] = quantity.compute(values)
        return result

    def patterns() -> Iterator[Pattern]:
        for quantity, start in zip(quantities, [0, *ends], strict=False):
            yield from of_quantity(design, quantity, layout, rows, start)

    bounds = np.array([q.bounds for q in quantities for _ in range(rows * (q.size or 1))], float)
    return Estimand(Patterned(function, patterns), bounds, 4 * ends[-1], definition=definition)


def _quantity_identity(design: Design, quantity: Quantity, row: Layout, element: int) -> Hashable:
    """Return what defines one element of a quantity at a layout of one row."""
    matrices = {
        name: row.matrices[name].dense[0] for name in quantity.needs if name in row.matrices
    }
    groups = [(g, index.item(), weights.tobytes()) for g, index, weights in row.memberships()]
    if not groups and quantity.name in matrices and _is_linear_parameter(design, quantity):
        # It may be the same function as a coefficient, as at the reference level of a factor.
        link = design.predictors[quantity.name].parameter.link
        weights = matrices[quantity.name] * (link.unit or 1)
        return linear_identity(quantity.name, weights, link.shift or 0)
    where = *((name, matrix.tobytes()) for name, matrix in matrices.items()), *groups
    return quantity.compute, tuple(quantity.bounds), element, where


def _is_linear_parameter(design: Design, quantity: Quantity) -> bool:
    """Return whether a quantity with a parameter's name is that scalar, with a linear link."""
    link = design.predictors[quantity.name].parameter.link
    linear = link.kind == "identity" and link.offset is None and link.stretch is None
    itself = quantity is design.quantities.get(quantity.name) and not any(
        derived.name == quantity.name for derived in design.family.derived()
    )
    return linear and itself and not quantity.size


def linear_identity(parameter: str, weights: np.ndarray, offset: float) -> Hashable:
    """Return the identity of a weighted sum of a parameter's coordinates, plus an offset."""
    return "linear", parameter, tuple(weights.tolist()), float(offset)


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
        signs = np.broadcast_to(self.signs, self.columns.shape)
        floored = np.isfinite(estimand.bounds[self.columns, 0])

        def of_terms(rows: int | slice, terms: np.ndarray) -> np.ndarray:
            if not self.ratio:
                return (terms * signs[rows]).sum(axis=-1)
            absent = (terms == -np.inf) & floored[rows]
            return (np.where(absent, 0, terms) ** signs[rows]).prod(axis=-1)

        def patterns() -> Iterator[Pattern]:
            if (signs == signs[:1]).all() and (floored == floored[:1]).all():
                yield from combined(
                    estimand.patterns(), len(estimand), self.columns, partial(of_terms, 0)
                )

        function = Patterned(
            lambda points: of_terms(slice(None), estimand.function(points)[:, self.columns]),
            patterns,
        )

        def definition(m: int) -> Hashable:
            terms = tuple(map(estimand.identity, self.columns[m].tolist()))
            return "contrast", self.ratio, terms, tuple(signs[m].tolist())

        bounds = bounded((0 if self.ratio else -np.inf, np.inf), len(self.columns))
        work = max(estimand.work, self.columns.size)
        # Which contrasts are single coefficients depends on the order of the levels, and the kind
        # of interval should not.
        return Estimand(function, bounds, work, interval=Interval.DELTA, definition=definition)


def of_group_sd(g: int, k: int) -> Estimand:
    """Return the SD of effect k in grouping g."""
    return Estimand(
        lambda points: points.groups[g].sd[:, k, None],
        bounded((0, np.inf), 1),
        definition=lambda _: ("sd", g, k),
    )


def log_likelihood_of(design: Design, counts: np.ndarray) -> Estimand:
    """Return the log-likelihood of a whole table of counts."""

    def function(points: ParameterValues) -> np.ndarray:
        values = design.values(design.cell_layout, points)
        return design.family.log_likelihood(numpy_ops, values, design.stimulus, counts).sum(axis=1)

    return Estimand(function, bounded((-np.inf, 0), 1), 4 * work_of(design, counts))
