"""Design matrices from parsed terms. Formulaic sees only placeholder names, never users' text."""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.curves import CurveBasis
from senspy_bayes.design.formula import AS_LABELS, Factor, Term, columns_of, quoted
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.tables.labels import as_number, column_as_numbers, distinct, fold

_TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "sqrt": np.sqrt,
    "exp": np.exp,
}
_VARIABLE = re.compile(r"(v[\d_]+)(?:\[(?:T\.)?(\d+)\])?")  # With its level, in "v0[T.1]:v2_1".


class DesignMatrixEncoder:
    """Turns rows of predictors into matrix rows, as it learnt to from the fitted cells."""

    def __init__(self, terms: tuple[Term, ...], frame: pd.DataFrame, trials: np.ndarray) -> None:
        self.terms, self.columns = terms, columns_of(terms)
        self._factors: list[Factor] = list(
            dict.fromkeys(factor for term in terms for factor in term)
        )
        self._levels = {f: _levels_of(f, frame) for f in self._factors if is_categorical(f, frame)}
        self._moments: dict[Factor, tuple[float, float]] = {}
        self._bases: dict[Factor, CurveBasis] = {}
        for factor in (f for f in self._factors if f not in self._levels):
            self._learn(factor, frame[factor.column], trials)
        width = sum(prod(max(len(self._levels.get(f, ())) - 1, f.width) for f in t) for t in terms)
        remedy = "Give a column with many values a group term instead, as in (1 | subject)."
        check_limit("coefficients", width, remedy)
        conditions = len(group_rows(frame, columns=self.columns)[1])
        check_limit("entries in a design matrix", width * conditions, "Round numeric predictors.")
        names = [":".join(v) or "1" for term in terms for v in product(*map(self._variables, term))]
        sizes = [(v, self._indicators(f)) for f in self._factors for v in self._variables(f)]
        self._names = _column_names(" + ".join(["0", *names]), *sizes)
        self.labels = [self._label(name) for name in self._names]

    @property
    def numeric(self) -> list[Hashable]:
        """The columns that enter as numbers."""
        return [f.column for f in self._factors if f not in self._levels]

    @property
    def linear(self) -> list[Hashable]:
        """The numeric columns that were named bare and not otherwise, and so might be labels."""
        bent = [f.column for f in self._factors if f.function]
        return [f.column for f in self._factors if f not in self._levels and f.column not in bent]

    @property
    def curved(self) -> list[Hashable]:
        """The columns that are inside poly(), bs() or ns()."""
        return list(dict.fromkeys(f.column for f in self._bases))

    @property
    def splines(self) -> dict[str, list[int]]:
        """The matrix's columns that make up each spline, by its name.

        An interaction has one spline for each of its other columns, as in `product[B]:bs(x, 5)`.
        """
        own = "|".join(
            f"v{self._factors.index(f)}" for f, b in self._bases.items() if b.curve.is_spline
        )
        found: dict[str, list[int]] = {}
        for j, name in enumerate(self._names if own else ()):
            if (whole := re.sub(rf"\b({own})_\d+", r"\1", name)) != name:
                found.setdefault(self._label(whole), []).append(j)
        return found

    def curves(self, frame: pd.DataFrame) -> list[np.ndarray]:
        """Return the columns of each curve by itself, at some rows."""
        return [
            basis.columns(self._numbers(f.argument, frame[f.column]))
            for f, basis in self._bases.items()
        ]

    def pieces(self, column: Hashable, values: np.ndarray) -> np.ndarray:
        """Number a column's values so that no spline has a knot between those with one number."""
        between = [
            np.searchsorted(basis.knots, self._numbers(f.argument, pd.Series(values, name=column)))
            for f, basis in self._bases.items()
            if f.column == column
        ]
        return group_rows(pd.DataFrame(index=range(len(values))), *between)[0]

    @property
    def stray_text(self) -> dict[Hashable, list[Hashable]]:
        """By column that was named bare and is mostly numbers, its values that are not."""
        words = {
            f.column: ([v for v in levels if as_number(v) is None], len(levels))
            for f, levels in self._levels.items()
            if not f.function
        }
        return {column: w for column, (w, levels) in words.items() if 0 < len(w) < levels / 2}

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Each column is the product of the variables in its name, or of their levels' marks."""
        coded, matrix = self._coded(frame), np.ones((len(frame), len(self._names)), order="F")
        for column, name in zip(matrix.T, self._names, strict=True):
            for variable, level in _VARIABLE.findall(name):
                column *= coded[variable] == int(level) if level else coded[variable]
        return matrix

    def _indicators(self, factor: Factor) -> int:
        """Return the number of a factor's levels, or 0 if it enters as numbers or contrasts."""
        return 0 if factor.centred else len(self._levels.get(factor, ()))

    def combinations(self, frame: pd.DataFrame) -> list[tuple[int, ...]] | None:
        """Return each row's levels by their numbers, if all the predictors are labels."""
        if self.numeric or not self._levels:
            return None
        places = [level_index(frame[f.column], own).tolist() for f, own in self._levels.items()]
        return list(zip(*places, strict=True))

    def _variables(self, factor: Factor) -> list[str]:
        """Return a factor's placeholders: several for a curve, or for centred levels' contrasts."""
        name = f"v{self._factors.index(factor)}"
        if factor.width > 1:
            return [f"{name}_{j + 1}" for j in range(factor.width)]
        if factor.centred and factor in self._levels:
            return [f"{name}_{j}" for j in range(1, len(self._levels[factor]))]
        return [name]

    def _coded(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        coded: dict[str, np.ndarray] = {}
        for i, factor in enumerate(self._factors):
            column = frame[factor.column]
            if (levels := self._levels.get(factor)) and factor.centred:
                # Orthogonal contrasts, so that one SD for all treats all levels alike. At this
                # length it is the SD of the difference between any two levels.
                contrasts = -scipy.linalg.helmert(len(levels)).T / np.sqrt(2)
                columns = contrasts[level_index(column, levels)]
                coded |= zip(self._variables(factor), columns.T, strict=True)
            elif levels:
                coded[f"v{i}"] = level_index(column, levels)
            elif factor.curve:
                columns = self._bases[factor].columns(self._numbers(factor.argument, column))
                coded |= zip(self._variables(factor), columns.T, strict=True)
            else:
                coded[f"v{i}"] = self._numbers(factor, column)
        return coded

    def _learn(self, factor: Factor, column: pd.Series, trials: np.ndarray) -> None:
        """Keep a basis, or a centre and spread, over trials: the table's shape changes neither."""
        if factor.inner:
            self._learn(factor.inner, column, trials)
        centred = factor.centred or factor.function in ("center", "scale")
        if factor.curve:
            values = self._numbers(factor.argument, column)
            name, of = factor.spelt(quoted), factor.argument.spelt(quoted)
            self._bases[factor] = CurveBasis(
                factor.curve, values, trials, centred=centred, name=name, of=of
            )
        elif centred and factor not in self._moments:
            values = self._numbers(factor, column)
            mean = np.average(values, weights=trials)
            spread = np.sqrt(trials @ (values - mean) ** 2 / max(trials.sum() - 1, 1))
            self._moments[factor] = mean, (spread or 1.0) if factor.function == "scale" else 1.0

    def _numbers(self, factor: Factor, column: pd.Series) -> np.ndarray:
        given = column_as_numbers(column, "predictor")
        inner = self._numbers(factor.inner, column) if factor.inner else given
        centre, spread = self._moments.get(factor, (0.0, 1.0))
        with np.errstate(all="ignore"):
            numbers = _TRANSFORMS.get(factor.function, np.asarray)(inner) ** factor.power
        if not np.isfinite(numbers).all():
            bad = given[~np.isfinite(numbers)][0]
            raise DataError(
                f"The term {factor} has no finite value where {column.name!r} is {bad:g}."
            )
        return (numbers - centre) / spread

    def _label(self, name: str) -> str:
        """Turn formulaic's name for a column, as "v0[T.1]:v2_1", into the user's own words."""

        def restore(match: re.Match[str]) -> str:
            factor = self._factors[int(match[1])]
            if match[3] and factor.curve:
                is_contrast = factor.centred and factor.curve.is_spline
                return f"{factor}[{'contrast ' if is_contrast else ''}{match[3]}]"
            if match[3] and len(self._levels[factor]) > 2:
                return f"{factor}[contrast {match[3]}]"
            return f"{factor}[{self._levels[factor][int(match[2])]}]" if match[2] else str(factor)

        return re.sub(r"v(\d+)(?:\[(?:T\.)?(\d+)\]|_(\d+))?", restore, name)


@lru_cache(maxsize=256)
def _column_names(formula: str, *variables: tuple[str, int]) -> tuple[str, ...]:
    """Return the columns of full rank, given each variable's number of levels, or 0 for numbers."""
    # It takes 0.3 s, and many fits have no formula. A lazy module would break unpickling.
    from formulaic import Formula

    row = {name: pd.Categorical([0], range(size)) if size else [0.0] for name, size in variables}
    return tuple(Formula(formula).get_model_matrix(pd.DataFrame(row, [0])).model_spec.column_names)


def level_index(column: pd.Series, levels: Sequence[Hashable]) -> np.ndarray:
    """Return the place of each value among `levels`, or refuse a value that is not there."""
    codes, values = distinct(column)
    # An exact match comes first. A saved fit may have two levels that differ only by rounding.
    exact: dict[Hashable, int] = {
        level: i for i, level in enumerate(levels) if isinstance(level, float | str)
    }
    known = {} if exact.keys() >= set(values) else {fold(v): i for i, v in enumerate(levels)}
    places = (exact[value] if value in exact else known.get(fold(value), -1) for value in values)
    index = np.array([*places, -1])[codes]
    if (index < 0).any():
        value = column.iloc[int(np.argmin(index))]
        raise DataError(
            f"The model has no {listing([value])} in column {column.name!r}."
            f"{did_you_mean(value, levels)} It knows {listing(levels)}."
        )
    return index


def format_level(value: object) -> str:
    """Return a level as it appears in a name: 32.0 as '32'."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def name_rows(frame: pd.DataFrame) -> list[str]:
    """Return 'column=value, …' for each row."""
    return [
        ", ".join(f"{name}={format_level(value)}" for name, value in zip(frame, row, strict=True))
        for row in frame.astype(object).to_numpy()
    ]


def is_categorical(factor: Factor, frame: pd.DataFrame) -> bool:
    text = isinstance(frame[factor.column].dtype, pd.CategoricalDtype)
    if text and factor.function not in ("", *AS_LABELS):
        raise DataError(f"The term {factor} needs numbers, but {factor.column!r} holds labels.")
    return text or factor.function in AS_LABELS


def _levels_of(factor: Factor, frame: pd.DataFrame) -> list[Hashable]:
    levels = pd.factorize(frame[factor.column], sort=True)[1].tolist()
    if len(levels) < 2:
        raise DataError(
            f"The predictor {factor.column!r} has only one value, {listing(levels)}, so it can "
            "show no effect (it is aliased with the intercept). Leave it out of the formula."
        )
    return [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]
