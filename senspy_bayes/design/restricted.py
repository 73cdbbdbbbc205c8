"""The designs of null hypotheses: a model without one term, or without one parameter."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import Block, Predictor, element_names, with_exact_zeros
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.indexed import IndexedMatrix, PlacedMatrix
from senspy_bayes.design.priors import Prior, make_prior, parse_prior
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.normal import ONE_SD_SHARES

_ROUNDING = 1e-9  # A singular value below this share of the largest is 0 but for rounding.
_STAND_IN_DF = 5.0  # Tails as heavy as this cover the exponential ones of a prior on a link scale.


@dataclass(frozen=True)
class RestrictedPredictor(Predictor):
    """A predictor that can move only along some `directions` of the `whole` one's coordinates.

    The directions are those of one element, as (coordinates of the whole, own coordinates).
    """

    whole: Predictor = field(kw_only=True)
    directions: np.ndarray = field(kw_only=True)

    @property
    def has_stand_in_priors(self) -> bool:
        """Whether its priors only resemble the whole one's, which the engines could not take.

        Those are not independent along these directions, unless one shared prior is all that stays.
        """
        if not self.directions.any():
            return False
        shared = all(len(_level_blocks(self.whole, each)) == 1 for each in self.whole.elements)
        return self.encoder is not None or not shared

    @property
    def coefficient_names(self) -> list[str]:
        return []  # Its directions have no meaning of their own to report.

    def matrix(self, frame: pd.DataFrame) -> IndexedMatrix:
        return with_exact_zeros(self.whole.matrix(frame).dense @ self.directions)

    def matrices(self, frame: pd.DataFrame) -> IndexedMatrix | PlacedMatrix:
        if isinstance(whole := self.whole.matrices(frame), IndexedMatrix):
            return with_exact_zeros(whole.dense @ self.directions)
        places = (with_exact_zeros(each.dense @ self.directions) for each in whole.places)
        return PlacedMatrix(tuple(places))

    def expanded(self, own: np.ndarray) -> np.ndarray:
        """Return rows of its coordinates as those of the whole predictor."""
        by_element = own.reshape(len(own), len(self.elements), -1)
        return (by_element @ self.directions.T).reshape(len(own), -1)


def without_term(design: Design, parameter: str, contrasts: np.ndarray) -> Design:
    """Return the design in which some contrasts of a parameter are 0. Group effects all stay."""
    whole = design.predictors[parameter]
    width = contrasts.shape[1]
    constant = whole.constant[:width]
    # Directions are measured in the prior's SDs, so that one prior will do for them all.
    centre, sd = (part[:width] for part in prior_moments(whole))
    orthogonal_to = np.vstack([contrasts * sd, *([constant / sd] if constant.any() else [])])
    orthogonal_to /= np.linalg.norm(orthogonal_to, axis=1, keepdims=True)
    others = scipy.linalg.null_space(orthogonal_to, _ROUNDING)
    if not (constant.any() or others.size):
        # The engines need something to estimate, so one direction stays that moves nothing.
        others = np.zeros((width, 1))
    blocks = []
    for name, element in zip(element_names(whole.parameter), whole.elements, strict=True):
        if constant.any():
            blocks.append(Block(name, whole.parameter.link, _level_prior(whole, element, name)))
        if size := others.shape[1]:
            prior = make_prior("StudentT", nu=_STAND_IN_DF, mu=centre / sd @ others, sigma=1.0)
            labels = tuple(map(str, range(1, size + 1)))
            blocks.append(Block(f"coef({name})", Link(), prior, labels, is_coefficient=True))
    directions, own_constant = sd[:, None] * others, np.zeros(others.shape[1])
    if constant.any():
        directions, own_constant = np.column_stack([constant, directions]), np.r_[1, own_constant]
    restricted = RestrictedPredictor(
        whole.parameter,
        tuple(blocks),
        np.tile(own_constant, len(whole.elements)),
        encoder=whole.encoder if others.size else None,
        whole=whole,
        directions=directions,
    )
    return _with_predictor(design, restricted)


def prior_moments(predictor: Predictor) -> tuple[np.ndarray, np.ndarray]:
    """Return a centre and a spread of each coordinate's prior, on the working scale."""
    quantiles = []
    for block in (each.separable for each in predictor.blocks):
        shares = np.repeat(ONE_SD_SHARES[:, None], len(block.labels or [0]), axis=1)
        quantiles.append(block.link.forward(numpy_ops, block.prior.quantile(shares)))
    low, middle, high = np.hstack(quantiles)
    return middle, np.abs(high - low) / 2


def _level_blocks(predictor: Predictor, element: slice) -> list[Block]:
    """Return the blocks that hold an element's values in its conditions, or at their centre."""
    own = (b for b in predictor.blocks if element.start <= b.start < element.stop)
    return [block for block in own if not block.is_coefficient]


def _level_prior(whole: Predictor, element: slice, name: str) -> Prior:
    """Return the prior that the conditions share, or the default if each has its own."""
    first, *more = _level_blocks(whole, element)
    if not more:
        return first.prior
    return parse_prior(whole.parameter.prior, name).within(*whole.parameter.link.bounds, name)


def with_parameter_held(design: Design, parameter: str, working: float) -> Design:
    """Return the design in which a parameter has one working value, for everyone and everywhere."""
    # The engines hold a parameter that has choices, and here there is only one.
    held = Predictor(replace(design.parameter(parameter), choices=(working,)), (), np.ones(1))
    # Its law goes too, with the parameters that no other law has.
    shared = {n for name, law in design.laws.items() if name != parameter for n in law.inputs}
    gone = {p.name for p in design.parameters if p.task_name == parameter}
    gone = gone - shared | {parameter}
    groupings = (_without_effects_on(grouping, gone) for grouping in design.groupings)
    predictors = dict(
        (parameter, held) if name in gone else (name, own)
        for name, own in design.predictors.items()
    )
    design = replace(
        design, predictors=predictors, groupings=tuple(each for each in groupings if each.effects)
    )
    return _with_predictor(design, held)


def _without_effects_on(grouping: Grouping, parameters: set[str]) -> Grouping:
    kept = tuple(effect for effect in grouping.effects if effect.parameter.name not in parameters)
    gone = sum(e.correlated for e in grouping.effects) - sum(e.correlated for e in kept)
    # The correlations that remain keep their prior: part of an LKJ matrix is LKJ with a larger η.
    eta = grouping.correlation_prior.arguments["eta"] + gone / 2
    prior = replace(grouping.correlation_prior, arguments={"eta": eta})
    return replace(grouping, effects=kept, correlation_prior=prior)


def _with_predictor(design: Design, new: Predictor) -> Design:
    predictors, size = {}, 0
    for name, predictor in {**design.predictors, new.parameter.name: new}.items():
        predictors[name] = predictor.placed_at(size)
        size = predictors[name].index.stop
    return replace(design, predictors=predictors)
