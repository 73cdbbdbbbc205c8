"""Whether the protocols in a column agree about d′, by a score test against a value for each.

Like the test of a law, it is made in the linearised model. So it needs no refit, allows for the
other predictors and for group effects, and is cheap enough for every fit.
"""

from itertools import compress

import numpy as np
from scipy import sparse

from senspy_bayes.checks.linearised import Linearised, Slopes, directions, indicators
from senspy_bayes.checks.predictive.replicated_data import POOR
from senspy_bayes.checks.score_test import Scores, score_test, worth_naming
from senspy_bayes.design.formula import quoted
from senspy_bayes.design.known_parameters import protocol_column, protocol_of_cells
from senspy_bayes.design.laws.values import law_parameters
from senspy_bayes.design.words import and_list
from senspy_bayes.estimates.information import has_usable_estimates
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.messages import Note, doubt
from senspy_bayes.support.rounding import p_text

# Every fit is tested, at the first level. The predictive check has the second.
EVERY_FIT, ON_REQUEST = 1e-3, POOR
_LEFT_OVER = 0.01  # A contrast is tested if the model leaves this share of the information on it.
_ABSORBED = 1e-3  # With less than this share left, the model has taken up a change by itself.


def protocol_doubts(fit: FitState, level: float = EVERY_FIT) -> list[Note]:
    """Return a doubt if the model has one d′ for protocols whose answers show several."""
    design = fit.design
    if len(design.family._row_protocols) < 2 or not has_usable_estimates(fit):
        return []
    column, name = protocol_column(design), design.family.parameters()[0].name
    if column in design.columns_behind(name):
        return []
    with np.errstate(all="ignore"):
        p_value, z = _tested(fit, name)
    if not p_value < level:
        return []
    labels, named = design.family._protocol_labels, worth_naming(z)
    sides = [
        f"{side} than it expects in {and_list(list(map(str, own)))}"
        for side, sign in (("better", 1), ("worse", -1))
        if (own := list(compress(labels, named & (sign * z > 0))))
    ]
    owner = law_parameters(design, design.laws[name])[0].name if name in design.laws else name
    return [
        doubt(
            "protocols_disagree",
            "The protocols disagree about d′ ({evidence}), but the model gives them the same: "
            "people did {sides}. If the model pools products, studies or people that differ, put "
            "those in it. Otherwise add `{term}` to the formula of `{owner}`, which gives each "
            "protocol its own d′.",
            evidence=p_text(p_value),
            sides=", and ".join(sides),
            term=quoted(column),
            owner=owner,
            p_value=p_value,
        )
    ]


def _tested(fit: FitState, name: str) -> tuple[float, np.ndarray]:
    """Return the p-value, which is NaN if there is nothing to test, and each protocol's z."""
    design, best = fit.design, fit.inference.best
    cell, count = np.flatnonzero(design.cells.trials), len(design.family._row_protocols)
    marks = indicators(protocol_of_cells(design)[cell], count)

    def own_values(at: Slopes) -> sparse.csr_array:
        return directions(at.off_the_floor(name), marks)

    slopes = Slopes.at(design, best, cell, design.cells.counts[cell])
    if not (model := Linearised.of(slopes, best)).is_finite:
        return np.nan, np.zeros(count)
    bias = model.bias(slopes, best, own_values) if design.groupings else 0.0
    scores = Scores.of(model, own_values(slopes), bias)
    # A change that all protocols share is no disagreement. It is partialled out, since a law or the
    # floor of 0 may keep the model itself from making it.
    score, information, lengths, _ = scores
    overlap = information @ lengths
    if (shared := lengths @ overlap) > _ABSORBED * (lengths @ lengths):
        scores = scores._replace(
            score=score - overlap * (lengths @ score) / shared,
            information=information - np.outer(overlap, overlap) / shared,
        )
    return score_test(model, scores, np.eye(count), _LEFT_OVER, overdispersed=False)
