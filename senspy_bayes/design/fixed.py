"""Population-level effects: how each parameter is built from the fitted coordinates.

The coordinates are chosen so that priors do not depend on units or on which level comes first.
A formula with as many coefficients as conditions has one coordinate for each condition, with the
parameter's own prior. Any other has the parameter at the centre of the design, and coefficients.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.formula import INTERCEPT, Term
from senspy_bayes.design.matrices import DesignMatrixEncoder, name_rows
from senspy_bayes.design.priors import ChosenPriors, Prior, make_prior, parse_prior
from senspy_bayes.design.tabulate import distinct_rows
from senspy_bayes.errors import DataError, listing
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array, Ops

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Block:
    """Coordinates that share a prior: one random variable of the PyMC model.

    `link` maps working values to the variable's. `labels` is `None` for a scalar.
    """

    name: str
    link: Link
    prior: Prior
    labels: tuple[str, ...] | None = None
    is_coefficient: bool = False
    start: int = 0

    @property
    def index(self) -> slice:
        return slice(self.start, self.start + len(self.labels or [0]))

    @property
    def narrowed(self) -> bool:
        """Whether the prior allows less than the link does, and so needs a link of its own."""
        return self.prior.bounds != self.link.bounds

    @property
    def sampling_link(self) -> Link:
        if not self.narrowed:
            return self.link
        onto = Link.onto(*self.prior.bounds)
        unit = self.link.unit if self.link.kind == "identity" and onto.kind != "logit" else None
        return onto if unit is None else replace(onto, stretch=(onto.stretch or 1) * unit)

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
class Predictor:
    """A parameter's working value, as `matrix(rows) @ coordinates[index]`.

    `constant` is the coordinates that give 1 everywhere. `coefficients` and `coefficient_offset`
    turn coordinates into the formula's own coefficients, on the link scale in the data's units.
    """

    parameter: Parameter
    blocks: tuple[Block, ...]
    constant: np.ndarray
    start: int = 0
    encoder: DesignMatrixEncoder | None = None
    basis: np.ndarray = field(default_factory=lambda: np.eye(0))
    coefficients: np.ndarray = field(default_factory=lambda: np.eye(0))
    coefficient_offset: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def index(self) -> slice:
        return slice(self.start, self.start + len(self.constant))

    @property
    def columns(self) -> list[Hashable]:
        return self.encoder.columns if self.encoder else []

    @property
    def coefficient_names(self) -> list[str]:
        """The summary's name for each row of `coefficients`."""
        labels = self.encoder.labels if self.encoder else []
        return [f"{self.parameter.name}: {label}" for label in labels]

    def uniform(self, working: np.ndarray | float) -> np.ndarray:
        """Return the coordinates that give every cell the same working values (…, elements)."""
        return working * self.constant

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        assert self.encoder is not None
        matrix = self.encoder.matrix(frame) @ self.basis[:-1] + self.basis[-1]
        # Exact zeros keep one condition's infinite estimate out of the others.
        return np.where(np.abs(matrix) < _ROUNDING, 0, matrix)

    def placed_at(self, start: int) -> Self:
        blocks, position = [], start
        for block in self.blocks:
            blocks.append(replace(block, start=position))
            position = blocks[-1].index.stop
        return replace(self, start=start, blocks=tuple(blocks))


def build_predictor(
    parameter: Parameter,
    terms: tuple[Term, ...],
    cells: Cells,
    used: np.ndarray,
    priors: ChosenPriors,
) -> Predictor:
    """Return the predictor of a parameter that acts on the cells marked `used`."""
    if parameter.choices:
        return Predictor(parameter, (), np.ones(1))
    if terms == (INTERCEPT,) or (not terms and not parameter.prior):
        if not parameter.prior:
            return Predictor(parameter, (), np.ones(0))
        labels = tuple(str(j + 1) for j in range(parameter.size)) if parameter.size else None
        blocks = _level_blocks(parameter, labels, priors)
        return Predictor(parameter, blocks, np.ones(parameter.size or 1))
    if not terms:
        raise DataError(f"The formula for {parameter.name} needs an intercept or a predictor.")
    return _with_predictors(parameter, terms, cells, used, priors)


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
    x = encoder.matrix(conditions)
    constant = _constant_in(x, encoder.labels, parameter.name)
    if constant is None and parameter.link.shift is not None:
        raise DataError(f"The formula for {parameter.name} needs an intercept.")
    kept = np.arange(x.shape[1])
    if constant is not None:
        kept = np.delete(kept, np.flatnonzero(constant)[0])
    labels = tuple(encoder.labels[j] for j in kept)
    keys = [f"{parameter.name}: {label}" if INTERCEPT in terms else None for label in labels]
    chosen = [priors.get(key, f"coef({parameter.name})") for key in keys]
    has_level = constant is not None and parameter.prior is not None

    if has_level and len(x) == x.shape[1] and not any(chosen):
        blocks = _level_blocks(parameter, tuple(name_rows(conditions)), priors)
        basis, ones = np.vstack([np.linalg.inv(x), np.zeros(len(x))]), np.ones(len(x))
    else:
        centre = x[:, kept].mean(axis=0) if has_level else np.zeros(len(kept))
        dummy = np.isin(x[:, kept], (0, 1)).all(axis=0)
        spread = np.where(dummy, 1, 2 * np.sqrt(((x[:, kept] - centre) ** 2).mean(axis=0)))
        basis = np.vstack([np.eye(x.shape[1])[:, kept], -centre]) / spread
        blocks = _coefficient_blocks(parameter, labels, spread, chosen)
        ones = np.zeros(len(kept))
        if has_level:
            level = replace(
                _level_blocks(parameter, None, priors)[0], name=f"{parameter.name}: centre"
            )
            basis = np.column_stack([np.eye(len(basis))[-1], basis])
            blocks, ones = (level, *blocks), np.r_[1.0, ones]
    constant = np.zeros(x.shape[1]) if constant is None else constant
    coefficients = (basis[:-1] + np.outer(constant, basis[-1])) * (parameter.link.unit or 1)
    coefficients[np.abs(coefficients) < 1e-13 * np.abs(coefficients).max(axis=1, keepdims=True)] = 0
    offset = constant * (parameter.link.shift or 0)
    return Predictor(parameter, blocks, ones, 0, encoder, basis, coefficients, offset)


def _level_blocks(
    parameter: Parameter, labels: tuple[str, ...] | None, priors: ChosenPriors
) -> tuple[Block, ...]:
    name, link = parameter.name, parameter.link
    shared = priors.get(name, parameter.prior_alias) or parse_prior(parameter.prior, name)
    keys = [f"{name}[{label}]" for label in labels or ()]
    own = [priors.get(key) for key in keys]
    if not any(own):
        return (Block(name, link, shared.within(*link.bounds, name), labels),)
    return tuple(
        Block(key, link, (prior or shared).within(*link.bounds, key))
        for key, prior in zip(keys, own, strict=True)
    )


def _coefficient_blocks(
    parameter: Parameter, labels: tuple[str, ...], spread: np.ndarray, chosen: list[Prior | None]
) -> tuple[Block, ...]:
    def block(
        name: str, unit: float | np.ndarray, prior: Prior | None, labels: tuple[str, ...] | None
    ) -> Block:
        default = make_prior("Normal", mu=0.0, sigma=parameter.effect_scale * unit)
        return Block(name, Link(unit=unit), prior or default, labels, is_coefficient=True)

    units = (parameter.link.unit or 1) / spread
    if labels and not any(chosen):
        return (block(f"coef({parameter.name})", units, None, labels),)
    return tuple(
        block(f"{parameter.name}: {label}", unit, prior, None)
        for label, unit, prior in zip(labels, units, chosen, strict=True)
    )


def _constant_in(x: np.ndarray, labels: list[str], parameter: str) -> np.ndarray | None:
    """Return the coefficients that give 1 in every row, if any do. Refuse aliased columns."""
    norms = np.linalg.norm(x, axis=0)
    scaled = x / np.where(norms > 0, norms, 1)
    independent = np.zeros(x.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
    independent[: len(diagonal)] = diagonal
    if (independent < 1e-11).any():
        j = int(np.argmax(independent < 1e-11))
        weights = np.linalg.lstsq(scaled[:, :j], scaled[:, j])[0]
        partners = [label for label, w in zip(labels, weights, strict=False) if abs(w) > 1e-6]
        cause = (
            f"is aliased with {listing(partners)}" if partners else "has no trials (it is aliased)"
        )
        raise DataError(
            f"In the formula for {parameter}, {labels[j]!r} {cause}, so the data cannot tell "
            "their effects apart. Leave one of the terms out."
        )
    if labels[0] == "Intercept" and (x[:, 0] == 1).all():
        return np.eye(x.shape[1])[0]
    weights = np.linalg.lstsq(scaled, np.ones(len(x)))[0]
    if not np.allclose(scaled @ weights, 1, rtol=0, atol=_ROUNDING):
        return None
    return np.where(np.abs(weights) < _ROUNDING, 0, weights) / norms
