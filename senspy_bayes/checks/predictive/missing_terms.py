"""The ways in which a model could be wrong and be mended, each as a term that it lacks.

They are made from the family's parameters and the design's columns, and so serve any family: a
column that a formula lacks, a trend that bends, an interaction, a parameter or an effect that
differs between subjects, a parameter that an option holds, and a law of the wrong shape.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from senspy_bayes.checks.law_misses import free_values, levels_of
from senspy_bayes.checks.linearised import Slopes, directions
from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import element_names
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.laws.values import law_columns
from senspy_bayes.design.words import Noun, column_words
from senspy_bayes.estimates.columns import MOST_LISTED_VALUES, encoders_of, numeric_columns
from senspy_bayes.families.parameters import Held, Parameter
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import finite_or_zero
from senspy_bayes.support.messages import Message, Setting

_MOST_ENTRIES = 2e6  # In one term's columns. This bounds the memory that all of them take.
# A freed parameter starts this far from where it was held, which may be the end of its range.
_FIRST_STEP = 0.02
_UNDEFINED = 1e6  # The residual where the model is undefined, so that the search turns back.
_MOST_STEPS = 20  # Only the direction of the fit is used, so it need not be exact.


class Sample(NamedTuple):
    """Subjects, items or the like: the `columns` that name them, and each row's `member`."""

    columns: Sequence[Hashable]
    noun: Noun
    member: np.ndarray


class MissingTerm(NamedTuple):
    """A term's `columns` in the linearised model, what it would mean, and how to add it.

    `fault` is "predictor", "bend", "interaction", "variation", "slope", "held" or "law", and
    `about` has the table's columns that it concerns. It has so many `copies`, one for each subject
    or item.
    """

    fault: str
    parameter: str
    about: tuple[Hashable, ...]
    columns: sparse.csr_array
    claim: str
    remedy: str
    copies: int = 1


class _PredictorColumn(NamedTuple):
    """A predictor as a formula `spelt` it, with its matrix as it enters and for any `shape`."""

    name: Hashable
    spelt: str
    matrix: np.ndarray
    shape: np.ndarray


def missing_terms(slopes: Slopes, samples: Sequence[Sample], widest: float) -> list[MissingTerm]:
    """Return the terms that a model could gain, with at most `widest` coefficients each."""
    design, every = slopes.design, _columns(slopes)
    terms = []
    for parameter in design.parameters:
        # A vector of one element is no different from the scalar that multiplies it.
        if parameter.choices or parameter.size in (0, 1):
            continue
        # A law's parameters are constants along its own columns.
        along = law_columns(design, design.laws[parameter.part_of]) if parameter.part_of else []
        columns = [c for c in every if parameter.takes_formula and c.name not in along]
        ideas = list(_of_predictors(design, parameter, columns))
        ideas += [idea for each in samples for idea in _of_sample(design, parameter, columns, each)]
        terms += [term for idea in ideas if (term := _built(slopes, parameter, idea, widest))]
    return [*terms, *_of_laws(slopes), *(_freed(slopes, held) for held in design.family._held())]


def _of_laws(slopes: Slopes) -> Iterator[MissingTerm]:
    """Yield a free value at each level of a law's column, so that no other term takes its blame."""
    for name, law in slopes.design.laws.items():
        for levels in levels_of(slopes.design, law, slopes.cell):
            if len(levels.columns) <= 1:
                claim, term = (
                    f"{law.governs.spoken} does not follow its law",
                    free_values(slopes, levels),
                )
                yield MissingTerm("law", name, levels.columns, term, claim, levels.remedy)


def _columns(slopes: Slopes) -> list[_PredictorColumn]:
    design = slopes.design
    encoders = encoders_of(design, design.predictors, [])
    numeric = numeric_columns(encoders)
    curves = {f.column: f for e in encoders for term in e.terms for f in term if f.curve}
    found = []
    for name in design.predictor_columns:
        if name in design.presented_columns:
            continue
        assert design.cells.frame is not None
        values = design.cells.frame[name].iloc[slopes.cell]
        if values.nunique() < 2:
            continue
        if name not in numeric:
            spelt = f"C({quoted(name)})" if values.dtype.kind in "iuf" else quoted(name)
            found.append(_PredictorColumn(name, spelt, _levels(values), _levels(values)))
            continue
        line = np.nan_to_num(((values - values.mean()) / values.std()).to_numpy(float))[:, None]
        few = values.nunique() <= MOST_LISTED_VALUES
        shape = _levels(values) if few else line ** np.arange(1, 4)
        spelt = curves[name].spelt(quoted) if name in curves else quoted(name)
        found.append(_PredictorColumn(name, spelt, line, shape))
    return found


def _levels(values: pd.Series) -> np.ndarray:
    """Return a column for each level. Each row sums to 0, so no level is the reference."""
    codes, levels = pd.factorize(values)
    marks = (codes[:, None] == np.arange(len(levels))).astype(float)
    return marks - marks.mean(axis=1, keepdims=True)


class _Idea(NamedTuple):
    """A term before it is built: the product of some `factors`, for each member of any `sample`."""

    fault: str
    about: tuple[Hashable, ...]
    factors: list[np.ndarray]
    claim: str
    written: str
    sample: Sample | None = None
    in_place_of: str = ""


def _of_predictors(
    design: Design, parameter: Parameter, columns: Sequence[_PredictorColumn]
) -> Iterator[_Idea]:
    used, spoken = design.predictors[parameter.name].columns, parameter.spoken
    for column in columns:
        words, about = column_words(column.name), (column.name,)
        if column.name not in used:
            claim = f"{spoken} changes with {words}, which the model does not allow for"
            yield _Idea("predictor", about, [column.shape], claim, column.spelt)
        elif column.shape.shape[1] > 2 and column.matrix.shape[1] == 1:
            claim = f"{spoken} changes with {words} along a curve that the model cannot follow"
            yield _bend(design, parameter, column, claim)
    # An interaction that the formula has already can explain nothing, and so is never chosen.
    for a, b in combinations([column for column in columns if column.name in used], 2):
        claim = (
            f"the effect of {column_words(a.name)} on {spoken} depends on {column_words(b.name)}, "
            "which the model does not allow for"
        )
        written = f"{a.spelt}:{b.spelt}"
        yield _Idea("interaction", (a.name, b.name), [a.matrix, b.matrix], claim, written)


def _bend(design: Design, parameter: Parameter, column: _PredictorColumn, claim: str) -> _Idea:
    """Return the idea of a square, or of one more coefficient for a curve that is there already."""
    idea = _Idea("bend", (column.name,), [column.shape], claim, f"I({quoted(column.name)}^2)")
    encoder = design.predictors[parameter.name].encoder
    terms = encoder.terms if encoder else ()
    if not (own := [f for term in terms for f in term if f.curve and f.column == column.name]):
        return idea
    wider = f"{own[0].function}({own[0].argument.spelt(quoted)}, {own[0].width + 1})"
    return idea._replace(written=wider, in_place_of=own[0].spelt(quoted))


def _of_sample(
    design: Design, parameter: Parameter, columns: Sequence[_PredictorColumn], sample: Sample
) -> Iterator[_Idea]:
    effects = [
        effect
        for grouping in design.groupings
        for effect in grouping.effects
        if set(grouping.columns) == set(sample.columns) and effect.parameter.name == parameter.name
    ]
    group, spoken = ":".join(map(quoted, sample.columns)), parameter.spoken
    differ, alike = f"the {sample.noun.many} differ in", "which the model does not allow for"
    if not any(effect.name in element_names(parameter) for effect in effects):
        claim = f"{differ} {spoken}, {alike}"
        yield _Idea("variation", tuple(sample.columns), [], claim, f"(1 | {group})", sample)
    varied = [c for effect in effects if effect.encoder for c in effect.encoder.columns]
    for column in columns:
        if column.name not in varied and _varies_within(sample.member, column.matrix):
            claim = f"{differ} how {spoken} changes with {column_words(column.name)}, {alike}"
            about, written = (column.name, *sample.columns), f"(0 + S({column.spelt}) || {group})"
            yield _Idea("slope", about, [column.matrix], claim, written, sample)


def _built(slopes: Slopes, parameter: Parameter, idea: _Idea, widest: float) -> MissingTerm | None:
    """Return an idea as a term, unless that would take too long to score."""
    # A term shifts an ordinary parameter as a whole, but a scale item by item.
    whole = sparse.csr_array(np.ones((len(slopes.cell), 1)))
    matrix = slopes.layout.matrices[parameter.name].sparse() if parameter.by_item else whole
    own = [directions(slope, matrix) for slope in slopes.by_parameter[parameter.name]]
    term = sparse.hstack(own, format="csr")
    copies = int(idea.sample.member.max()) + 1 if idea.sample else 1
    width = prod(factor.shape[1] for factor in idea.factors)
    if copies * width * term.shape[1] > widest or width * term.nnz > _MOST_ENTRIES:
        return None
    row = np.arange(len(slopes.cell)).repeat(slopes.counts.shape[1])
    for factor in idea.factors:
        term = sparse.hstack([sparse.diags_array(x[row]) @ term for x in factor.T], format="csr")
    if idea.sample:  # Each member's entries move to columns of their own.
        entries, size = term.tocoo(), term.shape[1]
        column = idea.sample.member[row[entries.row]] * size + entries.col
        term = sparse.csr_array((entries.data, (entries.row, column)), (len(row), copies * size))
    remedy = f"Add `{idea.written}` to the formula of `{parameter.name}`."
    if idea.in_place_of:
        remedy = (
            f"Write `{idea.written}` for `{idea.in_place_of}` in the formula of `{parameter.name}`."
        )
    return MissingTerm(idea.fault, parameter.name, idea.about, term, idea.claim, remedy, copies)


def _varies_within(member: np.ndarray, matrix: np.ndarray) -> bool:
    """Return whether most members met more than one value of a predictor."""
    values = pd.Series(matrix @ np.arange(1, matrix.shape[1] + 1))
    return bool((values.groupby(member).nunique() > 1).mean() > 0.5)


def _freed(slopes: Slopes, held: Held) -> MissingTerm:
    """Return the term of a held parameter: the way from the fit to one in which it is free.

    A slope would not do. A curve without lapses has grown shallow to make up for them, and near
    that curve a lapse rate does little that its scale cannot. So the parameter is fitted by least
    squares, together with a shift of each of the others that is the same in all rows.
    """
    design, working = slopes.design, slopes.values.working
    family = replace(design.family, **{held.option: held.setting})
    parameter = next(p for p in family.parameters() if p.name == held.parameter)
    others = [name for name, predictor in design.predictors.items() if predictor.blocks]
    others = [name for name in others if not design.predictors[name].parameter.by_item]

    def expected(x: np.ndarray) -> np.ndarray:
        moved = {name: working[name] + shift for name, shift in zip(others, x[1:], strict=True)}
        moved[parameter.name] = np.full((1, 1, 1), x[0])
        return slopes.expected_of(family, {**working, **moved})

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.nan_to_num((slopes.counts - expected(x)) / slopes.spread, nan=_UNDEFINED).ravel()

    start = np.zeros(1 + len(others))
    start[0] = parameter.link.forward(numpy_ops, np.array(held.value + _FIRST_STEP))
    found = scipy.optimize.least_squares(residuals, start, max_nfev=_MOST_STEPS).x
    way = finite_or_zero((expected(found) - slopes.expected) / slopes.spread)
    return MissingTerm(
        "held",
        parameter.name,
        (),
        sparse.csr_array(way.reshape(-1, 1)),
        f"the model holds {parameter.spoken} at {held.value:g}",
        Message("Estimate it with {setting}.", setting=Setting(held.option, held.setting)),
    )
