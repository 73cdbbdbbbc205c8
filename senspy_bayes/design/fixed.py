"""Population-level effects: how each parameter is built from the fitted coordinates.

The coordinates are chosen so that priors do not depend on units or on which level comes first.
A formula with as many coefficients as conditions has one coordinate for each condition, with the
parameter's own prior. Any other has the parameter at the centre of the design, and coefficients.
Each element of a vector has such a set of coordinates.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, distinct_rows, group_rows
from senspy_bayes.design.differences_prior import DifferencesPrior, HeightsPrior
from senspy_bayes.design.formula import INTERCEPT, Factor, Formula, Term, quoted, term_name
from senspy_bayes.design.indexed import IndexedMatrix, PlacedMatrix, picking
from senspy_bayes.design.matrices import DesignMatrixEncoder, is_categorical, name_rows
from senspy_bayes.design.priors import ChosenPriors, Prior, make_prior, parse_prior
from senspy_bayes.design.words import condition_names, some_names
from senspy_bayes.families.parameters import KnownLabel, Parameter
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import find_column

# An entry of a design matrix, whose columns are of the order of 1, is 0 below this.
_ROUNDING = 1e-9
# A column of unit length is aliased if it lies this near to the span of those before it. That is
# above rounding error, and yet lets a predictor vary by very little around a large value.
_ALIASED = 1e-11
_LEAST_PARTNER = 1e-6  # An error names the columns that have more weight than this in an alias.
_RELATIVE_ROUNDING = 1e-13  # What inverting a matrix leaves of a 0, beside its row's largest entry.
# The default prior of a coefficient, in multiples of the parameter's `effect_scale`. For d′ it is
# then as wide as that of one condition, so that `a + b` shrinks an effect no more than `a * b`.
COEFFICIENT_WIDTH = 2.5


@dataclass(frozen=True)
class Block:
    """Coordinates that share a prior: one random variable of the PyMC model.

    `link` maps working values to the variable's. `labels` is `None` for a scalar. `prior_key` is
    its key in `priors=`, where that is not its name.
    """

    name: str
    link: Link
    prior: Prior
    labels: tuple[str, ...] | None = None
    is_coefficient: bool = False
    start: int = 0
    prior_key: str | None = None

    @property
    def index(self) -> slice:
        return slice(self.start, self.start + len(self.labels or [0]))

    @cached_property
    def narrowed(self) -> bool:
        """Whether the prior allows less than the link does, and so needs a link of its own."""
        return self.prior.bounds != self.link.bounds

    @cached_property
    def sampling_link(self) -> Link:
        if not self.narrowed:
            return self.link
        onto = Link.onto(*self.prior.bounds)
        unit = self.link.unit if self.link.kind == "identity" and onto.kind != "logit" else None
        return onto if unit is None else replace(onto, stretch=(onto.stretch or 1) * unit)

    @property
    def separable(self) -> "Block":
        """The block with only the part of its prior that is a product over its coordinates."""
        return self

    @property
    def coupling(self) -> float:
        """The rest of the log-prior is half this times the square of the coordinates' sum."""
        return 0.0

    @property
    def prior_cholesky(self) -> np.ndarray | None:
        """For a prior that is jointly normal around 0, the Cholesky factor of its covariance."""
        return None

    def log_prior(self, ops: Ops, coordinate: Array, *, jacobian: bool = True) -> Array:
        """Return the prior's log-density up to a constant; with `jacobian`, the coordinate's."""
        link = self.sampling_link
        density = self.prior.kernel(ops, link.inverse(ops, coordinate))
        return density + link.log_slope(ops, coordinate) if jacobian else density

    def working(self, ops: Ops, coordinate: Array) -> Array:
        if not self.narrowed:
            return coordinate
        return self.link.forward(ops, self.sampling_link.inverse(ops, coordinate))


@dataclass(frozen=True)
class DifferencesBlock(Block):
    """The values of all items but the reference, or the coefficients of a spline."""

    prior: DifferencesPrior

    @property
    def separable(self) -> Block:
        prior = make_prior("Normal", mu=0.0, sigma=self.prior.own_sd)
        return Block(self.name, self.link, prior, self.labels, self.is_coefficient, self.start)

    @property
    def coupling(self) -> float:
        return float(
            ((self.link.unit or 1) / self.prior.own_sd) ** 2 / (len(self.labels or ()) + 1)
        )

    @property
    def prior_cholesky(self) -> np.ndarray:
        return self.prior.own_sd * np.linalg.cholesky(np.eye(len(self.labels or ())) + 1)


@dataclass(frozen=True)
class Predictor:
    """A parameter's working values: element j is `matrix(rows)` times `coordinates[elements[j]]`.

    `constant` is the coordinates that give 1 everywhere. `basis` turns the encoder's columns, and
    in its last row a column of ones, into the coordinates'. `coefficients` and `coefficient_offset`
    turn coordinates into the formula's own coefficients, on the link scale in the data's units.
    If each combination of labels has a coordinate of its own, `places` has them.
    """

    parameter: Parameter
    blocks: tuple[Block, ...]
    constant: np.ndarray
    start: int = 0
    encoder: DesignMatrixEncoder | None = None
    basis: np.ndarray = field(default_factory=lambda: np.eye(0))
    coefficients: np.ndarray = field(default_factory=lambda: np.eye(0))
    coefficient_offset: np.ndarray = field(default_factory=lambda: np.zeros(0))
    places: dict[tuple[int, ...], int] = field(default_factory=dict)

    @property
    def index(self) -> slice:
        return slice(self.start, self.start + len(self.constant))

    @cached_property
    def elements(self) -> list[slice]:
        """The coordinates of each element. A scalar has one element."""
        count = self.parameter.size or 1
        width = len(self.constant) // count
        return [slice(self.start + j * width, self.start + (j + 1) * width) for j in range(count)]

    @property
    def columns(self) -> list[Hashable]:
        return self.encoder.columns if self.encoder else []

    @property
    def coefficient_names(self) -> list[str]:
        """The summary's name for each row of `coefficients`."""
        labels = self.encoder.labels if self.encoder else []
        return [f"{name}: {label}" for name in element_names(self.parameter) for label in labels]

    def uniform(self, working: np.ndarray | float) -> np.ndarray:
        """Return the coordinates that give every cell the same working values (…, elements)."""
        if self.encoder and np.shape(working)[-1:] > (1,):
            working = np.repeat(working, len(self.constant) // len(self.elements), axis=-1)
        return working * self.constant

    def matrix(self, frame: pd.DataFrame) -> IndexedMatrix:
        """Return the design matrix of some rows, which all the elements share."""
        assert self.encoder is not None
        if not len(frame):
            return IndexedMatrix.of(np.zeros((0, self.basis.shape[1])))
        condition, first = group_rows(frame[self.columns])
        # Looking conditions up takes linear time, and the product with the basis cubic.
        labels = self.encoder.combinations(frame.iloc[first]) if self.places else None
        if labels and all(each in self.places for each in labels):
            return picking(np.array([self.places[k] for k in labels]), len(self.places))[condition]
        matrix = self.encoder.matrix(frame.iloc[first]) @ self.basis[:-1] + self.basis[-1]
        return with_exact_zeros(matrix)[condition]

    def matrices(self, frame: pd.DataFrame) -> IndexedMatrix | PlacedMatrix:
        """Return that matrix; or one for each place, if the rows are orders of items."""
        return self.matrix(frame)

    @property
    def lacks_intercept(self) -> bool:
        """Whether its formula fixes a parameter that would otherwise have a level to estimate."""
        return bool(self.encoder and self.parameter.prior and not self.constant.any())

    @property
    def typical_is_mean(self) -> bool:
        """Whether what is reported of it for a typical group is known to be the mean of all."""
        return False

    def presented(self, frame: pd.DataFrame) -> list[tuple[pd.DataFrame, np.ndarray]]:
        """Return the conditions whose working values add up to some cells', with their weights.

        The weights broadcast to (cells, the parameter's working values in a cell).
        """
        return [(frame, np.ones((1, 1)))]

    def spelt_out(self, formula: Formula) -> Formula:
        """Return its formula with any terms that went without saying, for showing to a user."""
        return formula

    def placed_at(self, start: int) -> Self:
        blocks, position = [], start
        for block in self.blocks:
            blocks.append(replace(block, start=position))
            position = blocks[-1].index.stop
        return replace(self, start=start, blocks=tuple(blocks))


def with_exact_zeros(matrix: np.ndarray) -> IndexedMatrix:
    """Return a design matrix whose zeros keep one condition's infinite estimate out of others."""
    return IndexedMatrix.of(np.where(np.abs(matrix) < _ROUNDING, 0, matrix))


def element_names(parameter: Parameter) -> list[str]:
    """Return a scalar's name, or those of a vector's elements, which count from 1."""
    if parameter.size is None:
        return [parameter.name]
    return [f"{parameter.name}[{j + 1}]" for j in range(parameter.size)]


def build_predictor(
    parameter: Parameter,
    terms: tuple[Term, ...],
    cells: Cells,
    used: np.ndarray,
    priors: ChosenPriors,
) -> Predictor:
    """Return the predictor of a parameter that acts on the cells marked `used`."""
    if parameter.choices:
        return _known(parameter, cells, used)
    if terms == (INTERCEPT,) or (not terms and not parameter.prior):
        if not parameter.prior:
            return Predictor(parameter, (), np.ones(0))
        labels = tuple(str(j + 1) for j in range(parameter.size)) if parameter.size else None
        blocks = _level_blocks(parameter, None, labels, priors)
        return Predictor(parameter, blocks, np.ones(parameter.size or 1))
    if not terms:
        raise DataError(f"The formula for {parameter.name} needs an intercept or a predictor.")
    return _with_predictors(parameter, terms, cells, used, priors)


def _known(parameter: Parameter, cells: Cells, used: np.ndarray) -> Predictor:
    """Return a coordinate that is held, times a column if the parameter is read from one."""
    marks_signal = parameter.law is not None and parameter.signal_only
    if (frame := cells.frame) is None or (parameter.column is None and not marks_signal):
        return Predictor(parameter, (), np.ones(1))
    if isinstance(parameter, KnownLabel):
        return _known_label(parameter, cells)
    term: Term = INTERCEPT  # With no column, the matrix only marks the trials that it acts on.
    if parameter.column is not None:
        # I(…) keeps the column from being read as labels.
        term = (Factor(find_column(frame.columns, parameter.column, parameter.name), "I"),)
    return Predictor(
        parameter,
        (),
        np.ones(1),
        encoder=DesignMatrixEncoder((term,), frame[used], cells.trials[used]),
        basis=np.eye(2, 1) / (parameter.link.unit or 1),
        coefficients=np.zeros((1, 1)),
        coefficient_offset=np.zeros(1),
    )


def _known_label(parameter: KnownLabel, cells: Cells) -> Predictor:
    """Return a coordinate that is held at 1, times the place of each row's label."""
    assert cells.frame is not None
    column = find_column(cells.frame.columns, parameter.column, parameter.name)
    if (count := cells.frame[column].nunique()) == 1:
        return Predictor(parameter, (), np.ones(1))
    return Predictor(
        parameter,
        (),
        np.ones(1),
        encoder=DesignMatrixEncoder(((Factor(column, "C"),),), cells.frame, cells.trials),
        basis=np.r_[1.0 : count + 1, 0][:, None],
        coefficients=np.zeros((count, 1)),
        coefficient_offset=np.zeros(count),
    )


class _Coordinates(NamedTuple):
    """The blocks of all a parameter's elements, and one element's `basis` and `constant`."""

    blocks: list[Block]
    basis: np.ndarray
    constant: np.ndarray


def _with_predictors(
    parameter: Parameter,
    terms: tuple[Term, ...],
    cells: Cells,
    used: np.ndarray,
    priors: ChosenPriors,
) -> Predictor:
    assert cells.frame is not None
    encoder = DesignMatrixEncoder(terms, cells.frame[used], cells.trials[used])
    conditions = distinct_rows(cells.frame.loc[used, encoder.columns])
    _refuse_empty_cells(terms, conditions, parameter.name)
    x = encoder.matrix(conditions)
    intercept = _constant_in(x, encoder.labels, parameter.name)
    if intercept is None and parameter.link.shift is not None:
        raise DataError(f"The formula for {parameter.name} needs an intercept.")
    has_level = intercept is not None and parameter.prior is not None
    if intercept is None:
        intercept = np.zeros(x.shape[1])
    # The parameter's level takes the place of the first column that makes up the intercept.
    kept = np.delete(np.arange(x.shape[1]), np.flatnonzero(intercept)[:1])
    # Each spline's columns share a prior, so they stand together, after the others.
    in_splines = [j for columns in encoder.splines.values() for j in columns]
    kept = np.array([*np.setdiff1d(kept, in_splines), *in_splines], dtype=int)
    labels = tuple(encoder.labels[j] for j in kept)
    chosen = _coefficient_priors(parameter, labels, priors, by_label=INTERCEPT in terms)
    saturated, places = has_level and len(x) == x.shape[1], {}
    if saturated and not any(map(any, chosen)):
        found = _by_condition(parameter, x, conditions, priors)
        places = {each: k for k, each in enumerate(encoder.combinations(conditions) or ())}
    else:
        found = _by_coefficient(parameter, x, kept, encoder, chosen, priors, has_level=has_level)

    link, elements = parameter.link, len(chosen)
    coefficients = (found.basis[:-1] + np.outer(intercept, found.basis[-1])) * (link.unit or 1)
    largest = np.abs(coefficients).max(axis=1, keepdims=True)
    coefficients[np.abs(coefficients) < _RELATIVE_ROUNDING * largest] = 0
    return Predictor(
        parameter,
        tuple(found.blocks),
        constant=np.tile(found.constant, elements),
        encoder=encoder,
        basis=found.basis,
        coefficients=np.kron(np.eye(elements), coefficients),
        coefficient_offset=np.tile(intercept * (link.shift or 0), elements),
        places=places,
    )


def _coefficient_priors(
    parameter: Parameter, labels: tuple[str, ...], priors: ChosenPriors, *, by_label: bool
) -> list[list[Prior | None]]:
    """Return the priors that the user gave, by element and coefficient."""
    return [
        [
            priors.get(
                f"{name}: {label}" if by_label else None, f"coef({name})", f"coef({parameter.name})"
            )
            for label in labels
        ]
        for name in element_names(parameter)
    ]


def _by_condition(
    parameter: Parameter, x: np.ndarray, conditions: pd.DataFrame, priors: ChosenPriors
) -> _Coordinates:
    """Return a coordinate for each condition, whose rows make the square matrix `x`."""
    labels, blocks = tuple(name_rows(conditions)), list[Block]()
    for j in range(parameter.size or 1):
        blocks += _level_blocks(parameter, j if parameter.size else None, labels, priors)
    return _Coordinates(blocks, np.vstack([np.linalg.inv(x), np.zeros(len(x))]), np.ones(len(x)))


def _by_coefficient(
    parameter: Parameter,
    x: np.ndarray,
    kept: np.ndarray,
    encoder: DesignMatrixEncoder,
    chosen: list[list[Prior | None]],
    priors: ChosenPriors,
    *,
    has_level: bool,
) -> _Coordinates:
    """Return any level at the centre of the design, and coefficients for the columns `kept`."""
    centre = x[:, kept].mean(axis=0) if has_level else np.zeros(len(kept))
    # Two SDs of a number are as large a change as that between a balanced factor's two levels.
    dummy = np.isin(x[:, kept], (0, 1)).all(axis=0)
    spread = np.where(dummy, 1, 2 * np.sqrt(((x[:, kept] - centre) ** 2).mean(axis=0)))
    splines = {name: np.isin(kept, columns) for name, columns in encoder.splines.items()}
    for own in splines.values():  # Like a dummy, a spline's column rises from 0 to about 1.
        spread[own] = np.abs(x[:, kept[own]]).max()
    labels = tuple(encoder.labels[j] for j in kept)
    basis = np.vstack([np.eye(x.shape[1])[:, kept], -centre]) / spread
    constant = np.zeros(len(kept))
    if has_level:
        basis, constant = np.column_stack([np.eye(len(basis))[-1], basis]), np.r_[1.0, constant]
    blocks = []
    for j, name in enumerate(element_names(parameter)):
        if has_level:
            (level,) = _level_blocks(parameter, j if parameter.size else None, None, priors)
            blocks.append(replace(level, name=f"{name}: centre", prior_key=name))
        blocks += _coefficient_blocks(parameter, name, labels, spread, chosen[j], splines)
    return _Coordinates(blocks, basis, constant)


def _level_blocks(
    parameter: Parameter, element: int | None, labels: tuple[str, ...] | None, priors: ChosenPriors
) -> tuple[Block, ...]:
    """Return the blocks for the values of a parameter, or of one `element` of it, from 0."""
    name = parameter.name if element is None else element_names(parameter)[element]
    link, given = parameter.link, priors.get(name, parameter.name, parameter.prior_alias)
    shared = given or parse_prior(parameter.prior, name)
    within = "" if element is None else f"{element + 1}, "
    keys = [f"{parameter.name}[{within}{label}]" for label in labels or ()]
    own = [priors.get(key) for key in keys]
    if not any(own):
        return (Block(name, link, shared.within(*link.bounds, name), labels),)
    return tuple(
        Block(key, link, (prior or shared).within(*link.bounds, key))
        for key, prior in zip(keys, own, strict=True)
    )


def _coefficient_blocks(
    parameter: Parameter,
    name: str,
    labels: tuple[str, ...],
    spread: np.ndarray,
    chosen: list[Prior | None],
    splines: dict[str, np.ndarray],
) -> tuple[Block, ...]:
    def block(name: str, unit: Array, prior: Prior | None, labels: tuple[str, ...] | None) -> Block:
        default = make_prior(
            "Normal", mu=0.0, sigma=COEFFICIENT_WIDTH * parameter.effect_scale * unit
        )
        return Block(name, Link(unit=unit), prior or default, labels, is_coefficient=True)

    units = (parameter.link.unit or 1) / spread
    if any(chosen):
        return tuple(
            block(f"{name}: {label}", unit, prior, None)
            for label, unit, prior in zip(labels, units, chosen, strict=True)
        )
    key, plain = f"coef({name})", len(labels) - sum(map(np.count_nonzero, splines.values()))
    blocks = [block(key, units[:plain], None, labels[:plain])] if plain else []
    for spline, own in splines.items():
        each = block(f"coef({name}: {spline})", units[own][0], None, tuple(compress(labels, own)))
        joint = HeightsPrior(each.prior.name, each.prior.arguments)
        blocks.append(DifferencesBlock(**{**vars(each), "prior": joint, "prior_key": key}))
    return tuple(blocks)


def _refuse_empty_cells(terms: tuple[Term, ...], conditions: pd.DataFrame, parameter: str) -> None:
    """Refuse an interaction of factors that needs a combination of levels which has no trials."""
    for term in terms:
        columns = list(dict.fromkeys(f.column for f in term if is_categorical(f, conditions)))
        if len(columns) < 2:
            continue
        levels = [distinct_rows(conditions[[column]]) for column in columns]
        every = reduce(lambda a, b: a.merge(b, how="cross"), levels)
        both = every.merge(distinct_rows(conditions[columns]), how="left", indicator="_found")
        if empty := condition_names(every[(both["_found"] == "left_only").to_numpy()]):
            raise DataError(
                Message(
                    "In the formula for `{parameter}`, `{term}` needs every combination of their "
                    "levels, but there are no trials for {empty}. Write {main_effects!r} without "
                    "the interaction, or leave out a level with {@where}. If one factor is nested "
                    "in another, write it alone.",
                    parameter=parameter,
                    term=term_name(term),
                    empty=some_names(empty),
                    main_effects=" + ".join(f.spelt(quoted) for f in term),
                )
            )


def _constant_in(x: np.ndarray, labels: list[str], parameter: str) -> np.ndarray | None:
    """Return the coefficients that give 1 in every row, if any do. Refuse aliased columns."""
    norms = np.linalg.norm(x, axis=0)
    scaled = x / np.where(norms > 0, norms, 1)
    # In a QR decomposition, R's diagonal has each column's distance from those before it.
    independent = np.zeros(x.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
    independent[: len(diagonal)] = diagonal
    if (independent < _ALIASED).any():
        j = int(np.argmax(independent < _ALIASED))
        weights = np.linalg.lstsq(scaled[:, :j], scaled[:, j])[0]
        partners = [
            label for label, w in zip(labels, weights, strict=False) if abs(w) > _LEAST_PARTNER
        ]
        cause = "has no trials (it is aliased), so the data cannot show its effect"
        if partners:
            cause = (
                f"is aliased with {listing(partners)}: they always go together, so the data "
                "cannot tell their effects apart"
            )
        raise DataError(
            f"In the formula for {parameter}, {labels[j]!r} {cause}. Leave one of the terms out."
        )
    if labels[0] == "Intercept" and (x[:, 0] == 1).all():
        return np.eye(x.shape[1])[0]
    if (x.sum(axis=1) == 1).all():  # As with a column for each level of a factor.
        return np.ones(x.shape[1])
    weights = np.linalg.lstsq(scaled, np.ones(len(x)))[0]
    if not np.allclose(scaled @ weights, 1, rtol=0, atol=_ROUNDING):
        return None
    return np.where(np.abs(weights) < _ROUNDING, 0, weights) / norms
