"""Which terms a design can tell apart, judged from its cells alone and before any fit.

A model is locally identified if the slopes of all the answers' probabilities in its coordinates are
linearly independent (Rothenberg, 1971). They are taken where all conditions are alike, so a term
does not count as identified merely because a link bends.
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from senspy_bayes.design.cells import Cells, group_rows, sum_by
from senspy_bayes.design.design import acts_in
from senspy_bayes.design.formula import INTERCEPT, Term, columns_of
from senspy_bayes.design.laws.parameters import law_inputs
from senspy_bayes.design.presentation import Presentation
from senspy_bayes.design.priors import ChosenPriors
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import cell_jacobian
from senspy_bayes.support.errors import DataError

type TermsOf = Mapping[str, tuple[Term, ...]]

_DEPENDENT = 1e-11  # An eigenvalue of the slopes' correlation matrix that is 0 but for rounding.
_NO_LENGTH = 1e-8  # Beside the longest, a shorter vector is only the error of those differences.
_LEAST_PART = 0.01  # Of a coordinate in a direction of unit length.
_ANYWHERE = Parameter("", prior="Normal(0, 1)")  # It acts on all trials, so it shows terms alone.


class Identification:
    """The conditions of a study, and what each of a bound family's parameters does in them."""

    def __init__(
        self,
        family: Family,
        parameters: Sequence[Parameter],
        presentation: Presentation,
        cells: Cells,
        columns: Sequence[Hashable],
    ) -> None:
        presentation, cells = presentation.comparisons(cells)
        family = presentation.family
        assert cells.frame is not None
        frame = cells.frame[list(dict.fromkeys([*columns, *presentation.columns_in(cells.frame)]))]
        condition, first = group_rows(frame, cells.stimulus)
        frame = frame.iloc[first].reset_index(drop=True)
        counts = sum_by(condition, cells.counts, len(first))
        self.cells = Cells(cells.stimulus[first], counts, cells.answers, frame)
        self.family, self.presentation = family, presentation
        # A lapse rate never costs a main parameter its terms: a prior fixes it, or ML holds it.
        self.parameters = [p for p in parameters if not p.choices and p.neutral is None]
        known = law_inputs(parameters, family, presentation, self.cells)
        self.slopes = _slopes(family, parameters, self.parameters, self.cells, known)
        self._matrices: dict[tuple[str, tuple[Term, ...]], np.ndarray] = {}

    def open_directions(self, terms: TermsOf) -> float:
        """Return how many combinations of coordinates change no answer, or ∞ if terms are unusable.

        Parameters that are not in `terms` are the same in all conditions.
        """
        try:
            gram = self._gram(terms)
        except DataError:
            return np.inf
        return len(gram) - int(rank_of(gram))

    def open_parameters(self, terms: TermsOf) -> list[Parameter]:
        """Return the parameters that have a part in a direction that changes no answer."""
        spreads, directions = np.linalg.eigh(_correlations(self._gram(terms)))
        is_open = (np.abs(directions[:, spreads <= _DEPENDENT]) > _LEAST_PART).any(axis=1)
        owners = [
            p
            for p in self.parameters
            for _ in range(
                self._matrix(p, terms.get(p.name, (INTERCEPT,))).shape[1] * (p.size or 1)
            )
        ]
        return list(dict.fromkeys(p for p, marked in zip(owners, is_open, strict=True) if marked))

    def shown_directions(self, terms: TermsOf) -> int:
        """Return how many combinations of coordinates change an answer; 0 if terms are unusable."""
        try:
            return int(rank_of(self._gram(terms)))
        except DataError:
            return 0

    def shown_by(self, stimulus: int, terms: tuple[Term, ...]) -> bool:
        """Return whether the trials of one stimulus alone give every coefficient of these terms."""
        try:
            size = self._matrix(_ANYWHERE, terms).shape[1]
        except DataError:
            return False
        return self.rank_in(stimulus, terms) == size

    def rank_in(self, stimulus: int, *models: tuple[Term, ...]) -> int:
        """Return how many coefficients of some models together the trials of one stimulus give."""
        try:
            matrix = np.hstack([self._matrix(_ANYWHERE, terms) for terms in models])
        except DataError:
            return 0
        own = matrix[(self.cells.stimulus == stimulus) & (self.cells.trials > 0)]
        return int(rank_of(own.T @ own))

    def _gram(self, terms: TermsOf) -> np.ndarray:
        """Return the inner products of the slopes of the probabilities in all the coordinates."""
        matrices = [self._matrix(p, terms.get(p.name, (INTERCEPT,))) for p in self.parameters]
        parts = [
            (slope, matrix)
            for p, matrix in zip(self.parameters, matrices, strict=True)
            for slope in self.slopes[p.name]
        ]
        return np.block([[(x.T * np.vecdot(a, b)) @ y for b, y in parts] for a, x in parts])

    def _matrix(self, parameter: Parameter, terms: tuple[Term, ...]) -> np.ndarray:
        if (key := (parameter.name, terms)) not in self._matrices:
            cells, priors = self.cells, ChosenPriors(None)
            assert cells.frame is not None
            used = acts_in(parameter, self.family, cells)
            named = [column for column in columns_of(terms) if column in cells.frame]
            if cells.frame.loc[used, named].isna().any(axis=None):
                raise DataError("A predictor is empty where this parameter acts.")
            predictor = self.presentation.predictor(parameter, terms, cells, used, priors)
            if predictor.encoder:
                matrix = predictor.matrix(cells.frame[used]).placed_in(used).dense
            else:
                matrix = np.ones((len(cells), 1 if predictor.blocks else 0))
            self._matrices[key] = matrix
        return self._matrices[key]


def rank_of(gram: np.ndarray) -> np.ndarray:
    """Return the rank of each matrix of inner products, whatever the units of its vectors."""
    return (np.linalg.eigvalsh(_correlations(gram)) > _DEPENDENT).sum(axis=-1)


def _correlations(gram: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.diagonal(gram, 0, -2, -1))
    lengths = np.where(
        lengths > _NO_LENGTH * lengths.max(-1, keepdims=True, initial=0), lengths, np.inf
    )
    return gram / lengths[..., None] / lengths[..., None, :]


def _slopes(
    family: Family,
    parameters: Sequence[Parameter],
    wanted: list[Parameter],
    cells: Cells,
    known: Mapping[str, np.ndarray],
) -> dict[str, list[np.ndarray]]:
    """Return, for each element of some parameters, the slopes (cells, answers) of probabilities."""
    stimulus = family.code_stimulus(cells.stimulus[:, None])
    working = {p.name: _ordinary_values(p, place) for place, p in enumerate(parameters)}
    working |= known

    def probabilities(moved: Mapping[str, np.ndarray]) -> np.ndarray:
        values = Values(numpy_ops, parameters, moved)
        with np.errstate(all="ignore"):
            found = np.exp(family.log_probs(numpy_ops, values, stimulus))
        return np.where(cells.trials[:, None] > 0, np.nan_to_num(found), 0)

    return {
        p.name: cell_jacobian(probabilities, working, [(p.name, j) for j in range(p.size or 1)])
        for p in wanted
    }


def _ordinary_values(parameter: Parameter, place: int) -> np.ndarray:
    """Return working values (1, elements) at which to take slopes.

    The numbers are arbitrary. They keep rates small and all else moderate, and make no two values
    equal, since a coincidence could make slopes dependent that elsewhere are not.
    """
    if parameter.starts:
        value = parameter.starts[0]
    elif parameter.column is not None:
        value = 0.25
    elif parameter.choices:
        value = parameter.choices[0]
    else:
        value = (-2.0 if parameter.link.kind == "logit" else 0.4) - 0.13 * place
    return value - 0.07 * np.arange(parameter.size or 1)[None]
