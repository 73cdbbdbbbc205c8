"""A fit as a linear mixed model near its estimates, to score terms that it lacks without refitting.

The counts' Pearson residuals are regressed on the slopes of the expected counts in every
coefficient and group effect, with the effects shrunk as their fitted distribution has it. That is
one step of Fisher scoring (Breslow and Clayton, 1993). What the regression leaves is misfit that no
refit of the same model could remove, and a further term is judged by its score against that.

Terms differ in size, from one coefficient to one for each subject. So each is taken as a random
effect with the SD that suits it best, and scored by the gain in marginal log-likelihood.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy
from scipy import sparse

from senspy_bayes.design.design import Design, GroupValues, Layout, ParameterValues
from senspy_bayes.design.likelihood import probabilities, values_at
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import cell_jacobian, finite_or_zero

# An answer is weighed as if this share of the trials, or one trial if that is less, were expected
# to give it. Otherwise one stray answer that was all but impossible would outweigh all the rest.
_LEAST_SHARE = 0.02
# Coefficients get this slight precision, so that one at the end of its range still has a solution.
_RIDGE = 1e-6
# The SDs that a new term may have, in working units. Each is 10% above the last.
_SDS = np.geomspace(1e-3, 10, 97)
# A law may put a d′ or a rate at 0, where its link has no slope. The slope is then taken here.
_LEAST_WORKING = {"softplus": -2.0, "logit": -6.0}
_PAIRS = 12  # Of draws for the bias of a score. They add a few percent to its variance.
_HELD = 1e12  # The precision of a coefficient that may not move.


@dataclass(frozen=True)
class Slopes:
    """Rows of counts, and how their expected counts move with a model's working `values`.

    Residuals and slopes have the shape (rows, answers), and are in units of `spread`.
    """

    design: Design
    values: Values
    cell: np.ndarray
    counts: np.ndarray

    @classmethod
    def at(
        cls, design: Design, best: ParameterValues, cell: np.ndarray, counts: np.ndarray
    ) -> Self:
        return cls(design, values_at(design, best, cell), cell, counts)

    @cached_property
    def trials(self) -> np.ndarray:
        return self.counts.sum(axis=1, keepdims=True)

    @cached_property
    def expected(self) -> np.ndarray:
        return self.expected_of(self.design.family, self.values.working)

    @cached_property
    def spread(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.expected, np.minimum(_LEAST_SHARE * self.trials, 1)))

    @property
    def residuals(self) -> np.ndarray:
        return np.asarray((self.counts - self.expected) / self.spread).ravel()

    @cached_property
    def layout(self) -> Layout:
        return self.design.cell_layout[self.cell]

    @cached_property
    def by_parameter(self) -> dict[str, list[np.ndarray]]:
        """The slopes in each element of each parameter that is not a choice."""
        family, working = self.design.family, self.values.working
        return {
            p.name: [
                finite_or_zero(slope) / self.spread
                for slope in cell_jacobian(
                    lambda moved: self.expected_of(family, moved),
                    {**working, p.name: working[p.name] + np.zeros(p.size or 1)},
                    [(p.name, element) for element in range(p.size or 1)],
                )
            ]
            for p in self.design.parameters
            if not p.choices
        }

    @cached_property
    def by_law(self) -> dict[str, np.ndarray]:
        """The slopes in each parameter that follows a law, as if it had a working value."""
        return {name: self.off_the_floor(name) for name in self.design.laws}

    def off_the_floor(self, name: str) -> np.ndarray:
        """Return the slopes in a scalar parameter, even where it is at the end of its range."""
        family, working, link = (
            self.design.family,
            self.values.working,
            self.design.parameter(name).link,
        )
        own = np.clip(working[name], _LEAST_WORKING.get(link.kind, -np.inf), None)
        (slope,) = cell_jacobian(
            lambda moved: self.expected_of(family, moved), {**working, name: own}, [(name, 0)]
        )
        return finite_or_zero(slope) / self.spread

    def expected_of(self, family: Family, working: Mapping[str, np.ndarray]) -> np.ndarray:
        values = Values(numpy_ops, (*self.design.parameters, *family.parameters()), working)
        return self.trials * probabilities(family, values, self.design.stimulus[self.cell])[0]


def directions(slope: np.ndarray, matrix: sparse.csr_array) -> sparse.csr_array:
    """Return how all the residuals move with each column of a design matrix for one input."""
    row = np.arange(len(slope)).repeat(slope.shape[1])
    return sparse.csr_array(sparse.diags_array(slope.ravel()) @ matrix[row])


def indicators(index: np.ndarray, size: int, weights: np.ndarray | None = None) -> sparse.csr_array:
    """Return a matrix whose row i has 1, or its weight, in the column `index[i]`."""
    entries = np.ones(len(index)) if weights is None else weights
    return sparse.csr_array((entries, (np.arange(len(index)), index)), shape=(len(index), size))


class Gain(NamedTuple):
    """What a new term adds to the log-likelihood, at the `sd` that suits it."""

    log_likelihood: float
    sd: float


@dataclass(frozen=True)
class Linearised:
    """A regression of a working `response` on `columns`, whose coefficients have a `precision`.

    If the model is right, its penalised sum of squares is about `usual`, with the SD `noise`.
    """

    response: np.ndarray
    columns: sparse.csr_array
    precision: np.ndarray
    usual: float
    noise: float

    @classmethod
    def of(cls, slopes: Slopes, best: ParameterValues) -> Self:
        response = slopes.residuals
        fixed, standard = _fixed_columns(slopes), []
        for g, own in enumerate(best.groups):
            columns = _effect_columns(slopes, g)
            # The effects are estimated again from 0, so what they explained is put back.
            response = response + columns @ own.effects[0].ravel()
            standard.append(columns @ _effects_of_standard(own))
        columns = sparse.hstack([fixed, *standard], format="csr")
        precision = np.where(np.arange(columns.shape[1]) < fixed.shape[1], _RIDGE, 1.0)

        # The mean and variance of Pearson's statistic. Small counts add to its variance.
        share, weight = slopes.expected / slopes.trials, slopes.spread**-2
        usual = float((slopes.expected * (1 - share) * weight).sum())
        skew = float((slopes.expected * ((1 - 2 * share) * weight) ** 2).sum())
        model = cls(response, columns, precision, usual - fixed.shape[1], (2 * usual + skew) ** 0.5)
        if slopes.design.laws and model.is_finite:
            return model._with_steps_above(_least_steps(slopes.design, best))
        return model

    def _with_steps_above(self, least: np.ndarray) -> Self:
        """Hold at its `least` each of the first coefficients that would fall below that.

        Otherwise a power law would seem to fit falling data, by a step to a negative exponent.
        """
        steps = self._solve(self.columns.T @ self.response)[: len(least)]
        if not (below := (steps < least) & (self.precision[: len(least)] < _HELD)).any():
            return self
        j = int(np.where(below, steps / least, 0).argmax())
        own = np.arange(len(self.precision)) == j
        return replace(
            self,
            response=self.response - self.columns @ (least[j] * own),
            precision=np.where(own, _HELD, self.precision),
        )._with_steps_above(least)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.response).all() and np.isfinite(self.columns.data).all())

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        information = self.columns.T @ self.columns + sparse.diags_array(self.precision)
        # This ordering suits a symmetric matrix, and keeps the subjects' blocks apart.
        factors = scipy.sparse.linalg.splu(information.tocsc(), "MMD_AT_PLUS_A", 0)
        return factors.solve

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.response - self.columns @ self._solve(self.columns.T @ self.response)

    @property
    def excess(self) -> float:
        """The misfit beyond what chance would leave."""
        return float(self.response @ self.residuals - self.usual)

    def score(self, term: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Return a new term's scores, and the information on it that the model leaves."""
        overlap = (self.columns.T @ term).toarray()
        information = (term.T @ term).toarray() - overlap.T @ self._solve(overlap)
        return term.T @ self.residuals, information

    def bias(
        self, slopes: Slopes, best: ParameterValues, term: Callable[[Slopes], sparse.csr_array]
    ) -> np.ndarray:
        """Return by how much a term's scores in a hierarchy exceed those of the exact likelihood.

        The exact score is the mean of the plain one over each group's likely effects (Fisher's
        identity), and not its value at their estimates. The gap adds up over the subjects, so a
        test must allow for it. What the effects could take up is subtracted first. That leaves a
        function with no slope at the estimates, whose mean a few mirrored normal draws give well.
        """
        taken_up = self._solve((self.columns.T @ term(slopes)).toarray())

        def score(at: Slopes) -> np.ndarray:
            effects = (
                _effect_columns(at, g) @ _effects_of_standard(own)
                for g, own in enumerate(best.groups)
            )
            columns = sparse.hstack([_fixed_columns(at), *effects], format="csr")
            residuals = finite_or_zero(at.residuals)
            return np.asarray(term(at).T @ residuals - (columns.T @ residuals) @ taken_up)

        drawn = [
            score(Slopes.at(slopes.design, point, slopes.cell, slopes.counts))
            for point in self._likely_effects(best)
        ]
        return np.asarray(score(slopes) - np.mean(drawn, axis=0))

    def _likely_effects(self, best: ParameterValues) -> Iterator[ParameterValues]:
        """Yield mirrored pairs of points, whose effects vary as much as the data leave open."""
        rng, sizes = np.random.default_rng(0), [own.effects[0].size for own in best.groups]
        first = self.columns.shape[1] - sum(sizes)
        effects = replace(self, columns=self.columns[:, first:], precision=self.precision[first:])
        for _ in range(_PAIRS):
            # This sum has the information as its covariance, so the solution has the inverse.
            noise = effects.columns.T @ rng.standard_normal(len(self.response))
            standard = effects._solve(noise + rng.standard_normal(sum(sizes)))
            moves = [
                (_effects_of_standard(own) @ part).reshape(own.effects.shape)
                for own, part in zip(
                    best.groups, np.split(standard, np.cumsum(sizes)), strict=False
                )
            ]
            for sign in (1, -1):
                groups = zip(best.groups, moves, strict=True)
                moved = (replace(own, effects=own.effects + sign * move) for own, move in groups)
                yield ParameterValues(best.fixed, tuple(moved))

    def imitated(self, term: sparse.csr_array, coefficients: np.ndarray) -> np.ndarray:
        """Return the part of a term's information that some `coefficients` could take up alone."""
        own = self.columns[:, coefficients]
        information = (own.T @ own).toarray() + np.diag(self.precision[coefficients])
        overlap = (own.T @ term).toarray()
        return np.asarray(overlap.T @ np.linalg.solve(information, overlap))

    def gain(self, term: sparse.csr_array, copies: int = 1) -> Gain:
        """Score a term. If it has `copies`, as one for each subject, their mean does not count."""
        score, information = self.score(term)
        if copies > 1:
            score = _centred(score, copies)
            information = _centred(_centred(information, copies).T, copies)
        # Along the eigenvectors the scores are independent, and the likelihood is a product.
        amounts, axes = np.linalg.eigh(information)
        ratios = _SDS[:, None] ** 2 * np.maximum(amounts, 0)
        explained = (_SDS[:, None] * (score @ axes)) ** 2 / (1 + ratios)
        gains = (explained - np.log1p(ratios)).sum(axis=1) / 2
        return Gain(float(gains.max()), float(_SDS[gains.argmax()]))

    def with_term(self, term: sparse.csr_array, sd: float) -> Self:
        return replace(
            self,
            columns=sparse.hstack([self.columns, sd * term], format="csr"),
            precision=np.r_[self.precision, np.ones(term.shape[1])],
        )


def _centred(values: np.ndarray, copies: int) -> np.ndarray:
    """Subtract the mean of the copies, which follow one another along the first axis."""
    by_copy = values.reshape(copies, -1)
    return (by_copy - by_copy.mean(axis=0)).reshape(values.shape)


def _effects_of_standard(own: GroupValues) -> sparse.csr_array:
    """Return the matrix that turns standard normal values into all of a grouping's effects."""
    factor = np.nan_to_num(own.sd[0, :, None] * own.cholesky[0])
    return sparse.csr_array(sparse.kron(sparse.eye_array(own.effects.shape[1]), factor))


def _least_steps(design: Design, best: ParameterValues) -> np.ndarray:
    """Return for each free coordinate the linear step that takes a law's parameter to its floor.

    One in a column's units, such as a time constant, acts through its logarithm and has no floor.
    """
    least = np.full(design.size, -np.inf)
    for predictor in design.predictors.values():
        parameter, working = predictor.parameter, best.fixed[0, predictor.index]
        plain = predictor.blocks and not any(block.is_coefficient for block in predictor.blocks)
        if parameter.part_of and plain and not parameter.units:
            room = parameter.link.inverse(numpy_ops, working) - parameter.link.bounds[0]
            least[predictor.index] = -room / np.exp(parameter.link.log_slope(numpy_ops, working))
    return least[~design.discrete]


def _fixed_columns(slopes: Slopes) -> sparse.csr_array:
    parts = [sparse.csr_array((slopes.counts.size, 0))]
    for name, elements in slopes.by_parameter.items():
        if slopes.design.predictors[name].blocks:
            own = slopes.layout.matrices.get(name)
            # A matrix's offset lies in the span of its other columns, and so can be left out.
            matrix = (
                sparse.csr_array(np.ones((len(slopes.cell), 1))) if own is None else own.sparse()
            )
            parts += [directions(slope, matrix) for slope in elements]
    return sparse.hstack(parts, format="csr")


def _effect_columns(slopes: Slopes, g: int) -> sparse.csr_array:
    """Return a column for each effect of each level of a grouping."""
    grouping = slopes.design.groupings[g]
    width, size = len(grouping.effects), len(grouping.levels) * len(grouping.effects)
    total = sparse.csr_array((slopes.counts.size, size))
    for index, weights in (rest for own, *rest in slopes.layout.memberships() if own == g):
        for k, effect in enumerate(grouping.effects):
            slope = slopes.by_parameter[effect.parameter.name][effect.element]
            total += directions(slope, indicators(index * width + k, size, weights[:, k]))
    return total
