"""The correlation between people's true values, as a function of the population's parameters.

People's own estimates are shrunken towards the model, and their correlation would be biased. So
each person keeps their predictors, and gets in turn several sets of effects that stand for the
population. With a standardised score, its slope β and the residual SD σ, that gives β/√(β² + σ²).
"""

from functools import partial

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.design.display import NotedTable
from senspy_bayes.estimates.people.effects import stand_ins
from senspy_bayes.estimates.people.pairing import Pairing, Score
from senspy_bayes.estimates.people.traits import pearson, undefined_doubts
from senspy_bayes.inference.estimands import Estimand, Estimates, Interval, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.messages import doubts_first
from senspy_bayes.tables.plain_types import with_columns


def correlation_table(
    fit: FitState, pairing: Pairing, conf_level: float | None = None
) -> pd.DataFrame:
    level = fit.level(conf_level)
    found = np.vstack(fit.inference.summarise(_estimand(pairing), level)).T
    if isinstance(pairing.second, Score):
        scores = (pairing.second.values[tested] for tested in pairing.tested)
        found = np.array(list(map(partial(_for_sampled_scores, level), found, scores)))
    return with_its_notes(pairing, found)


def with_its_notes(pairing: Pairing, found: np.ndarray) -> pd.DataFrame:
    """Return the table of each row's estimate, SD and limits."""
    table = with_columns(pairing.labels, dict(zip(Estimates._fields, found.T, strict=True)))
    undefined = undefined_doubts(pairing.traits, pairing.labels, np.isnan(found[:, 0]))
    table.attrs["notes"] = doubts_first(dict.fromkeys([*undefined, *pairing.notes]))
    return NotedTable.of(table)


def _estimand(pairing: Pairing) -> Estimand:
    effects, samples = pairing.first.effects, pairing.samples
    each = [stand_ins(tested.sum(), effects) for tested, _ in samples]

    def function(points: ParameterValues) -> np.ndarray:
        result, factor = np.empty((len(points), len(pairing.pairs))), effects.factor(points)
        for (tested, rows), standard in zip(samples, each, strict=True):
            who = np.flatnonzero(tested)
            sides = [
                trait.given_to(who, points, standard, factor)[:, :, conditions]
                for trait, conditions in zip(pairing.traits, pairing.pairs[rows].T, strict=False)
            ]
            if isinstance(pairing.second, Score):
                sides.append(np.broadcast_to(pairing.second.values[who], sides[0].shape))
            result[:, rows] = over_stand_ins(*sides)
        return result

    work = max(map(len, each)) * sum(trait.work for trait in pairing.traits)
    return Estimand(function, bounded((-1, 1), len(pairing.pairs)), work, interval=Interval.PROFILE)


def over_stand_ins(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the correlations (points, rows) of values (points, sets, rows, people)."""
    points, _, rows, _ = first.shape
    return pearson(*(side.swapaxes(1, 2).reshape(points, rows, -1) for side in (first, second)))


def _for_sampled_scores(level: float, found: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Widen an estimate's SD and limits, since a model takes the spread of the scores as known.

    Fisher's z of a correlation r moves by r for each unit of the log of the scores' SD. That error
    is added at each limit itself, so it has no say in whether the interval holds 0.
    """
    estimate, sd, *ends = found
    if not abs(estimate) < 1:
        return found
    error = np.sqrt(max(scipy.stats.kurtosis(scores, fisher=False) - 1, 0) / (4 * len(scores)))
    centre, reach = np.arctanh(estimate), critical_z(level) * error

    def widened(end: float, side: int) -> float:
        if not abs(end) < 1:
            return end
        own = abs(np.arctanh(end) - centre)

        def excess(distance: float) -> float:
            return distance - np.hypot(own, reach * np.tanh(centre + side * distance))

        return np.tanh(centre + side * scipy.optimize.brentq(excess, own, own + reach + 1e-9))

    sd = np.hypot(sd, (1 - estimate**2) * estimate * error)
    return np.array([estimate, sd, *map(widened, ends, (-1, 1))])
