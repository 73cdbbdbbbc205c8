"""Whether a fit can be trusted, in plain words.

`diagnose` reports how the fitting went: R-hat, effective sample sizes and divergences for a
posterior, and the state of the search for a maximum. `suitability_doubts` asks whether the model
suits the data. Every fit gets that check, since a wrong answer would otherwise look like a right
one. The cross-check, the predictive check and the check of the priors cost more. `run_checks` runs
them, only on request.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.crosscheck import crosscheck
from senspy_bayes.checks.goodness_of_fit import curve_doubts
from senspy_bayes.checks.law_misses import law_doubts
from senspy_bayes.checks.predictive.check import PredictiveCheck, predictive_check
from senspy_bayes.checks.priors.sensitivity import Sensitivity, prior_sensitivity
from senspy_bayes.checks.protocol_agreement import protocol_doubts
from senspy_bayes.checks.row_words import convergence_of
from senspy_bayes.design import display
from senspy_bayes.design.words import Noun
from senspy_bayes.estimates.information import has_usable_estimates, priors_against_null
from senspy_bayes.inference.base import Convergence
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.messages import Note

_WENT_WELL = "The fitting went well"
_FIGURES = {
    "r_hat": "largest R-hat {:.3f}",
    "ess_bulk": "smallest effective sample size {:,.0f}",
    "pareto_k": "Pareto k {:.2f}",
}


@dataclass(frozen=True, repr=False)
class Diagnosis(display.Shown, Convergence):
    """How the fitting went, with every doubt about the fit among the `problems`."""

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def headline(self) -> str:
        return f"{_WENT_WELL}." if self.ok else "Read this before you use the results."

    def _show(self, table: display.Render, page: display.Render) -> str:
        if not self.ok:
            return page(self.headline, "", [*self.problems, *self.findings])
        figures = figures_in_words(self.figures)
        return page(f"{_WENT_WELL}: {figures}." if figures else self.headline, "", [])


def figures_in_words(figures: Mapping[str, float]) -> str:
    """Return a sampler's figures as a short list. A maximum has none."""
    if "ess_tail" in figures:  # The smallest effective sample size is often that of the tails.
        figures = {**figures, "ess_bulk": min(figures["ess_bulk"], figures["ess_tail"])}
    said = [words.format(figures[name]) for name, words in _FIGURES.items() if name in figures]
    if "divergences" in figures:
        count = int(figures["divergences"])
        said.append(Noun("divergence", "divergences").counted(count) if count else "no divergences")
    return ", ".join(said)


def diagnose(fit: FitState) -> Diagnosis:
    """Return the engine's own diagnosis, together with the fit's doubts, each said once."""
    found = convergence_of(fit.inference)
    return Diagnosis(list(dict.fromkeys([*found.notes, *fit.doubts])), found.figures)


def suitability_doubts(fit: FitState) -> list[Note]:
    """Return doubts about how a fit's model suits its data."""
    if not has_usable_estimates(fit) or fit.extension == "likelihood":
        return []
    with np.errstate(all="ignore"):
        return [
            *curve_doubts(fit),
            *law_doubts(fit),
            *protocol_doubts(fit),
            *priors_against_null(fit),
        ]


class Checks(NamedTuple):
    crosscheck: pd.DataFrame
    predictive: PredictiveCheck
    sensitivity: Sensitivity | None

    @property
    def in_words(self) -> dict[str, PredictiveCheck | Sensitivity]:
        """Those with a headline and sentences, by their names in JSON."""
        found: dict[str, PredictiveCheck | Sensitivity] = {"predictive_check": self.predictive}
        if self.sensitivity is not None:
            found["prior_sensitivity"] = self.sensitivity
        return found


def run_checks(fit: FitState) -> Checks:
    """Run the checks that the command line and the report share, beyond the diagnosis."""
    return Checks(crosscheck(fit), predictive_check(fit), sensitivity_of(fit))


def sensitivity_of(fit: FitState) -> Sensitivity | None:
    """Return the check of the priors, if the fit has draws of its own model to make it from."""
    return prior_sensitivity(fit) if fit.inference.draws and not fit.extension else None
