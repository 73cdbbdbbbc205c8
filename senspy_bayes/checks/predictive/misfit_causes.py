"""Why a model misses its data, where one can show why.

Every term that the model lacks is scored against the misfit, and the best are added in turn. Causes
are named only if each has strong evidence, no other term would do as well in its place, and
together they account for most of the misfit. Otherwise nothing is said, since the fault may be one
that no term describes. This runs only once a check has failed, and so raises no alarm of its own.
"""

from collections.abc import Sequence

import numpy as np

from senspy_bayes.checks.linearised import Gain, Linearised, Slopes
from senspy_bayes.checks.predictive.missing_terms import MissingTerm, Sample, missing_terms
from senspy_bayes.design.likelihood import evenly_spaced
from senspy_bayes.estimates.information import has_usable_estimates
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.messages import Note, note

# A cause must raise the log-likelihood by this much. For one coefficient that is a z of 4.6, which
# leaves room for the dozens of terms that are tried.
_STRONG = 8.0
# A rival does as well if its gain falls short by less than this much and this share. The share
# allows for the error of one linear step, which grows with the misfit.
_MARGIN, _RELATIVE_MARGIN = 3.0, 0.03
# Shares of the misfit. The causes must explain the first together, and each the second. At the
# third the search stops, since the linear step can leave that much of a fault that it has found.
_MOST, _LEAST_EACH, _ENOUGH = 2 / 3, 0.1, 0.8
_CHANCE = 3.0  # Misfit within so many SDs of none needs no explaining.
_MOST_CAUSES = 4
# These bound the time. So many subjects show any cause that most of them share.
_MOST_SUBJECTS = 80
_MOST_COEFFICIENTS = 1000
_MOST_ENTRIES = 2e7


def misfit_causes(
    fit: FitState, cell: np.ndarray, counts: np.ndarray, samples: Sequence[Sample]
) -> list[Note]:
    """Return a sentence for each cause that some rows of counts show, the largest first."""
    # Overdispersed counts are not multinomial.
    if fit.design.family.overdispersed or not has_usable_estimates(fit) or not len(cell):
        return []
    kept = _some_subjects(samples[0].member) if samples else np.arange(len(cell))
    samples = [
        sample._replace(member=np.unique(sample.member[kept], return_inverse=True)[1])
        for sample in samples
    ]
    with np.errstate(all="ignore"):
        slopes = Slopes.at(fit.design, fit.inference.best, cell[kept], counts[kept])
        model = Linearised.of(slopes, fit.inference.best)
        if not model.is_finite:
            return []
        widest = min(_MOST_COEFFICIENTS, _MOST_ENTRIES / max(model.columns.shape[1], 1))
        causes = _chosen(model, missing_terms(slopes, samples, widest))
    opening = "The likely cause is" if len(causes) == 1 else "One likely cause is"
    return [
        note(
            "misfit_cause",
            "{opening} that {claim}. {remedy}",
            opening=opening,
            claim=cause.claim,
            remedy=cause.remedy,
            fault=cause.fault,
            parameter=cause.parameter,
            columns=cause.about,
        )
        for cause in causes
    ]


def _some_subjects(subject: np.ndarray) -> np.ndarray:
    everyone = np.unique(subject)
    return np.flatnonzero(np.isin(subject, everyone[evenly_spaced(len(everyone), _MOST_SUBJECTS)]))


def _chosen(model: Linearised, terms: list[MissingTerm]) -> list[MissingTerm]:
    """Return the terms that explain a model's misfit, by forward selection; or none."""
    whole, chosen = model.excess, list[MissingTerm]()
    while terms and len(chosen) < _MOST_CAUSES:
        gains = [model.gain(term.columns, term.copies) for term in terms]
        place = int(np.argmax([gain.log_likelihood for gain in gains]))
        term, gain = terms.pop(place), gains.pop(place)
        if gain.log_likelihood < _STRONG or _has_a_rival(model, term, gain, terms, gains):
            break
        larger = model.with_term(term.columns, gain.sd)
        if model.excess - larger.excess < _LEAST_EACH * whole:
            break
        model, chosen = larger, [*chosen, term]
        if model.excess < (1 - _ENOUGH) * whole:
            break
    return chosen if model.excess < max((1 - _MOST) * whole, _CHANCE * model.noise) else []


def _has_a_rival(
    model: Linearised, term: MissingTerm, gain: Gain, others: list[MissingTerm], gains: list[Gain]
) -> bool:
    """Return whether another term explains the same misfit about as well."""
    near = gain.log_likelihood * (1 - _RELATIVE_MARGIN) - _MARGIN
    rivals = (
        model.with_term(other.columns, its.sd)
        for other, its in zip(others, gains, strict=True)
        if its.log_likelihood > near
    )
    left = (rival.gain(term.columns, term.copies).log_likelihood for rival in rivals)
    return any(each < gain.log_likelihood / 2 for each in left)
