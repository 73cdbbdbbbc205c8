"""The share of the variance between people's estimates that is real.

Under Bayes it is the correlation over people between two independent draws of their values
(Bignardi, Kievit and Bürkner, 2025).

Under ML it is 1 less the share of the population's variance that is left, on average, once a
person's trials are seen. That comes from the normal model in which those trials have their Fisher
information. With normal likelihoods it equals the variance of the conditional modes over that of
the population. Near ceiling it does not, as the modes are then too close together.

The same model says how either moves with the number of trials. For one effect and equal information
that is Spearman and Brown's formula. But people at ceiling gain less from more trials.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.design.display import NotedTable
from senspy_bayes.design.words import people
from senspy_bayes.engines.marginal.information import Information
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.grid_rows import repeat_rows
from senspy_bayes.estimates.people.effects import PersonEffects, refuse_too_few
from senspy_bayes.estimates.people.traits import (
    Trait,
    explained_notes,
    pearson,
    trait_of,
    undefined_doubts,
)
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.estimands import Estimand, Estimates, Interval, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.posterior import summarise_draws
from senspy_bayes.support.arguments import whole_number
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubts_first, note
from senspy_bayes.tables.labels import as_list
from senspy_bayes.tables.plain_types import with_columns

_PURPOSE = "A reliability"


def reliability_table(
    fit: FitState,
    quantity: Quantity,
    request: GridRequest,
    trials: object = None,
    conf_level: float | None = None,
) -> pd.DataFrame:
    """Return a row for each condition and, within it, for each number of `trials`."""
    level, planned = fit.level(conf_level), _checked_trials(fit, trials)
    trait = trait_of(PersonEffects.of(fit.design, _PURPOSE), quantity, request)
    refuse_too_few(fit.design, trait.tested.sum(axis=1).min(), _PURPOSE)
    model = _NormalModel(trait, fit.inference.best)
    if fit.inference.draws:
        pairs = _between_draws(trait, fit.inference.draws.points)
        each = [summarise_draws(_moved(pairs, model.gain(n)), level) for n in planned]
    else:
        each = [fit.inference.summarise(model.estimand(n), level) for n in planned]
    results = dict(zip(Estimates._fields, np.hstack(each).transpose(0, 2, 1), strict=True))
    undefined = undefined_doubts([trait], trait.conditions, np.isnan(results["estimate"][:, 0]))
    results = {key: part.ravel() for key, part in results.items()}
    if trials is not None:
        results = {"trials": np.tile(np.array(planned), len(trait.conditions)), **results}
    table = with_columns(repeat_rows(trait.conditions, len(planned)), results)
    meaning = _meaning(model, projected=trials is not None)
    notes = [*undefined, *meaning, *trait.notes, *explained_notes([trait])]
    table.attrs["notes"] = doubts_first(notes)
    return NotedTable.of(table)


def _checked_trials(fit: FitState, trials: object) -> list[int | None]:
    if trials is None:
        return [None]
    fit.require_own_likelihood("The reliability with other numbers of trials")
    if not (given := as_list(trials)):
        raise DataError(
            Message("{@trials} must be a number of trials for each person, or several.")
        )
    return [whole_number("trials", each, least=1) for each in given]


def _between_draws(trait: Trait, points: ParameterValues) -> np.ndarray:
    """Return (pairs, conditions). Neighbours in a chain are alike, so the draws are shuffled."""
    values = trait.values(points[np.random.default_rng(0).permutation(len(points))])
    own = (values[:, j, tested] for j, tested in enumerate(trait.tested))
    return np.maximum(np.column_stack([pearson(x, np.roll(x, 1, axis=0)) for x in own]), 0)


def _moved(share: np.ndarray, gain: np.ndarray | float) -> np.ndarray:
    """Return a share whose odds are `gain` times as high."""
    return gain * share / (1 + (gain - 1) * share)


@dataclass(frozen=True)
class _NormalModel:
    """A trait and the likelihood, both made linear in each person's effects at the `best` point."""

    trait: Trait
    best: ParameterValues

    def share(self, points: ParameterValues, trials: int | None = None) -> np.ndarray:
        """Return the reliability (points, conditions) with so many `trials`, or with the data's."""
        information = self._information
        if trials is not None:
            information = information * (trials / np.maximum(self.trials, 1))[:, None, None]
        factor = (self.trait.effects.factor(points) * self.trait.effects.spread)[:, None]
        # In standardised effects, a person's covariance is the identity before their trials, and
        # the inverse of `precision` after them.
        precision = np.eye(factor.shape[-1]) + factor.mT @ information @ factor
        slopes = factor.mT @ self._slopes.transpose(1, 2, 0)
        left = (slopes * np.linalg.solve(precision, slopes)).sum(axis=(1, 2)) / self._count
        variance = self._variance(points)
        share = np.divide(variance - left, variance, out=0 * variance, where=variance > 0)
        return np.where(self._slopes.any(axis=(1, 2)), np.maximum(share, 0), np.nan)

    def gain(self, trials: int | None) -> np.ndarray | float:
        """Return the factor by which another number of trials moves the odds."""
        if trials is None:
            return 1.0
        now, then = self.share(self.best), self.share(self.best, trials)
        with np.errstate(all="ignore"):
            return then * (1 - now) / (now * (1 - then))

    def estimand(self, trials: int | None) -> Estimand:
        return Estimand(
            partial(self.share, trials=trials),
            bounded((0, 1), len(self.trait.conditions)),
            self.trait.effects.size * self.trait.work,
            interval=Interval.PROFILE,
        )

    @cached_property
    def trials(self) -> np.ndarray:
        """How many each person did."""
        effects = self.trait.effects
        cells = effects.design.cells
        assert cells.frame is not None
        named = cells.frame[list(effects.who.columns)].notna().all(axis=1).to_numpy()
        return np.bincount(effects.who.index(cells.frame[named]), cells.trials[named], len(effects))

    def _variance(self, points: ParameterValues) -> np.ndarray:
        """Return the population's variance: what people's predictors explain, and the rest."""
        effects = self.trait.effects
        typical = self.trait.given(points, np.zeros((len(points), 1, len(effects), effects.size)))
        slopes = self._slopes @ (effects.factor(points) * effects.spread)[:, None]
        explained = np.var(typical[:, 0], axis=-1, where=self.trait.tested)
        return explained + (slopes**2).sum(axis=(2, 3)) / self._count

    @cached_property
    def _count(self) -> np.ndarray:
        return self.trait.tested.sum(axis=1)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return self.trait.slopes(self.best)

    @cached_property
    def _information(self) -> np.ndarray:
        effects = self.trait.effects
        return effects.among(Information.at(effects.design, self.best).of_all()[1])


def _meaning(model: _NormalModel, *, projected: bool) -> list[Note]:
    trait = model.trait
    noun, count = people(trait.effects.design), len(trait.effects)
    notes = [
        note(
            "meaning",
            "This is the share of the variance between the estimates of {quantity} for "
            "{people} that is real, and not trial noise. It does not say whether they would score "
            "the same on another day.",
            quantity=trait.quantity.spoken,
            people=noun.counted(count),
        )
    ]
    if (trait.tested.sum(axis=0) > (trait.quantity.size or 1)).any():
        notes.append(
            note(
                "borrows_from_conditions",
                "The estimates in each condition draw on the others too. For one condition alone, "
                "fit it alone with {@where}.",
            )
        )
    if projected:
        notes.append(
            note(
                "projected",
                "{@trials} counts all of one {person}'s trials, in the proportions of this study, "
                "which had {mean:,.0f} on average.",
                person=noun.one,
                mean=model.trials.mean(),
            )
        )
    return notes
