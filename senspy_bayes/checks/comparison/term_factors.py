"""A Bayes factor for each term of a model, against the same model without that term.

Whatever remains keeps the prior that the whole model gives it when the term is 0, so the factor is
about the term alone. That is the Savage–Dickey ratio. Where a single value remains, it has the
parameter's own prior instead, as in the model that a user would write.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.checks.comparison.bayes_factor import (
    UNRELIABLE,
    Integrator,
    integrator,
    is_usable,
    prior_in_range,
    rough_doubts,
)
from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.restricted import RestrictedPredictor, prior_moments, without_term
from senspy_bayes.design.terms import ModelTerm
from senspy_bayes.design.words import and_list
from senspy_bayes.engines.sample.evidence import ModelEvidence, trusted_error
from senspy_bayes.engines.sample.importance import WeightedSample, adapted_sample
from senspy_bayes.engines.sample.t_proposal import TMixture
from senspy_bayes.estimates.anova import (
    HIDDEN,
    may_be_hidden,
    term_notes,
    term_phrase,
    tested_terms,
)
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Note, doubt, doubts_first, note

# The columns that show a factor under other priors, and how wide each makes the term's prior.
WIDTHS = {"quarter_width": 0.25, "half_width": 0.5, "double_width": 2.0}
_LARGEST_WIDTH_ERROR = 0.1  # They come from reweighted draws, and are left out if rougher.
_PRIOR_ESS = 40_000  # For the prior's normalising constant, which is then good to 0.5%.
_ENOUGH_DRAWS = 200  # To tell whether a condition may lie at the end of its range.
_NOTABLE = 3.0  # The usual least factor that counts as evidence, for or (inverted) against.
_UNCUT = (
    0.98  # If a law's range leaves this much of the priors, a factor is within its usual error.
)
_RULED_OUT = (
    "The limits of a prior may leave no room for its absence. Fit the model without it, and give "
    "that fit to `bayes_factor`."
)


def term_factors(fit: FitState, progress: bool) -> pd.DataFrame:
    """Return a row for each parameter and term, with its Bayes factor under several priors."""
    fit.require_own_posterior("A Bayes factor")
    design, tested = fit.design, list(tested_terms(fit.design))
    if (share := prior_in_range(design, np.random.default_rng(0))[0]) < _UNCUT:
        raise DataError(
            f"The terms of this model have no Bayes factors, because {1 - share:.0%} of its priors "
            "take a law outside its parameter's range. Fit the model without a term, and give that "
            "fit to `bayes_factor`."
        )
    with integrator(1 + len(tested), fit.settings.seed, progress) as weigh:
        whole = weigh.of_fit(fit)
        table = pd.DataFrame([_row(design, whole, *each, weigh) for each in tested])
    names = np.array([term_phrase(design, term) for term, _ in tested])
    weak = [
        term
        for (term, _), factor in zip(tested, table["bayes_factor"], strict=True)
        if factor < _NOTABLE
    ]
    notes = [*_hidden_doubts(fit, weak), *_factor_notes(design, table, names), *term_notes(design)]
    table.attrs = {
        "notes": doubts_first(notes),
        "method": (
            "Each term's Bayes factor compares the model with and without its population "
            "coefficients, under the priors given. Marginal likelihoods were found by importance "
            "or bridge sampling."
        ),
    }
    return table


def _row(
    design: Design, whole: ModelEvidence, term: ModelTerm, contrasts: np.ndarray, weigh: Integrator
) -> dict[str, object]:
    predictor = design.predictors[term.parameter]
    null_log, null_error = _null_evidence(
        without_term(design, term.parameter, contrasts), term, weigh
    )
    error = float(np.hypot(whole.error, null_error))
    logs = {"bayes_factor": whole.log - null_log if is_usable(error) else np.nan}
    for column, width in WIDTHS.items():
        logs[column] = logs["bayes_factor"] + _change_with_width(whole, predictor, contrasts, width)
    with np.errstate(over="ignore"):
        factors = {column: float(np.exp(log)) for column, log in logs.items()}
    return {
        "parameter": term.parameter,
        "term": term.name,
        "df": len(contrasts) * len(predictor.elements),
        "bayes_factor": factors.pop("bayes_factor"),
        "error": error,
        **factors,
    }


def _null_evidence(null: Design, term: ModelTerm, weigh: Integrator) -> tuple[float, float]:
    """Return the log-evidence without a term and its error, under the prior that is meant."""
    restricted = null.predictors[term.parameter]
    assert isinstance(restricted, RestrictedPredictor)
    found = weigh.of_design(null)
    if not restricted.has_stand_in_priors:
        return found.log, found.error

    def meant(own: np.ndarray) -> np.ndarray:
        return _log_prior(restricted.whole, restricted.expanded(own))

    change, error = _change_with_prior(found, restricted, meant)
    if np.isnan(change):  # The prior may rule out 0 for the term, and then has no slice there.
        return np.nan, np.inf
    # The whole model's prior is a density on more dimensions, so its slice must be normalised.
    centre, sd = prior_moments(restricted)
    first = TMixture(np.ones(1), centre[None], np.diag(sd)[None])
    mass = adapted_sample(meant, first, _PRIOR_ESS, weigh.rng)
    errors = found.error, error, trusted_error(mass)
    return found.log + change - mass.log_integral, float(np.linalg.norm(errors))


def _change_with_width(
    whole: ModelEvidence, predictor: Predictor, contrasts: np.ndarray, width: float
) -> float:
    """Return the change in the log-evidence if the term's effects are a priori `width` as large."""
    if width > 1 and any(block.narrowed for block in predictor.blocks):
        return np.nan  # No draws lie beyond a prior's limits, to be reweighted.
    rows = np.kron(np.eye(len(predictor.elements)), contrasts)
    # The term's part of some coordinates is what the prior would expect, given their contrasts.
    sd = prior_moments(predictor)[1]
    part = sd[:, None] * scipy.linalg.pinv(rows * sd) @ rows

    def stretched(own: np.ndarray) -> np.ndarray:
        before = own + (1 / width - 1) * own @ part.T
        return _log_prior(predictor, before) - len(rows) * np.log(width)

    change, error = _change_with_prior(whole, predictor, stretched)
    return change if error <= _LARGEST_WIDTH_ERROR else np.nan


def _change_with_prior(
    evidence: ModelEvidence, predictor: Predictor, log_prior: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, float]:
    """Return how another prior on a parameter changes the log-evidence, and the error of that.

    The ratio of the two evidences is the posterior mean of the ratio of the two priors.
    """
    sample = evidence.posterior
    used = sample.weights > 0
    own, weights = sample.coordinates[used, predictor.index], sample.weights[used]
    with np.errstate(all="ignore"):
        ratios = np.fmax(log_prior(own) - _log_prior(predictor, own), -np.inf)  # Drops NaN.
        if not np.isfinite(ratios).any():
            return np.nan, np.inf
        reweighted = WeightedSample(own, np.log(weights) + ratios)
        if not np.isfinite(trusted_error(reweighted)):
            return np.nan, np.inf
        error = np.linalg.norm(reweighted.weights - weights)
        return float(np.logaddexp.reduce(reweighted.log_weights)), float(error)


def _log_prior(predictor: Predictor, own: np.ndarray) -> np.ndarray:
    """Return the prior's log-density at rows of a predictor's working values."""
    total = np.zeros(len(own))
    for block in predictor.placed_at(0).blocks:
        working = own[:, block.index]
        natural, (low, high) = block.link.inverse(numpy_ops, working), block.prior.bounds
        density = block.prior.log_density(natural) + block.link.log_slope(numpy_ops, working)
        total += np.where((natural >= low) & (natural <= high), density, -np.inf).sum(axis=1)
    return total


def _hidden_doubts(fit: FitState, weak: list[ModelTerm]) -> list[Note]:
    design, draws = fit.design, fit.inference.replicates
    assert draws is not None
    some = draws[:: max(len(draws) // _ENOUGH_DRAWS, 1)]
    names = [term_phrase(design, t) for t in weak if may_be_hidden(t, design, design, some)]
    if not names:
        return []
    return [
        doubt(
            "term_hidden",
            "The Bayes factor says little about {terms}. {reason}",
            terms=" or about ".join(names),
            reason=HIDDEN,
        )
    ]


def _factor_notes(design: Design, table: pd.DataFrame, names: np.ndarray) -> list[Note]:
    factors, others = table["bayes_factor"], table[list(WIDTHS)]
    notes = [
        note(
            "bayes_factor_meaning",
            "A factor above 1 favours the term, and one below 1 its absence. The last three "
            "columns give it for a prior on the term that is a quarter, half and twice as wide.",
        ),
        *rough_doubts(table["error"][factors.notna()].max()),
    ]
    if factors.isna().any():
        notes.append(
            doubt(
                "term_not_tested",
                "There is no Bayes factor for {terms}. {reason}",
                terms=and_list(list(names[factors.isna()])),
                reason=_RULED_OUT if any(b.narrowed for b in design.blocks) else UNRELIABLE,
            )
        )
    # Evidence is fragile if it counts under the fit's prior, and not under one of the others.
    lost = (factors <= 1 / _NOTABLE) & (others.max(axis=1) > 1 / _NOTABLE)
    if lost.any():
        notes.append(
            note(
                "absence_rests_on_prior",
                "The evidence against {terms} rests on a prior that expects large effects, and "
                "does not hold under a narrower one. Look at the contrasts, and before you claim "
                "that there is no effect, give a prior on the sizes that you would expect.",
                terms=and_list(list(names[lost])),
            )
        )
    lost = (factors >= _NOTABLE) & (others.min(axis=1) < _NOTABLE)
    if lost.any():
        notes.append(
            note(
                "presence_rests_on_prior",
                "The evidence for {terms} falls below 3 under one of those priors.",
                terms=and_list(list(names[lost])),
            )
        )
    return notes
