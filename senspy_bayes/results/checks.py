"""The checks beyond the diagnosis, which the command line and the report share."""

from typing import NamedTuple

import pandas as pd

from senspy_bayes.results.analysis import Analysis
from senspy_bayes.results.crosscheck import crosscheck
from senspy_bayes.results.predictive import PredictiveCheck, predictive_check
from senspy_bayes.results.sensitivity import Sensitivity, prior_sensitivity


class Checks(NamedTuple):
    crosscheck: pd.DataFrame
    predictive: PredictiveCheck
    sensitivity: Sensitivity | None

    @property
    def in_words(self) -> dict[str, PredictiveCheck | Sensitivity]:
        """Those with a headline and sentences, by their names in JSON."""
        found: dict[str, PredictiveCheck | Sensitivity | None]
        found = {"predictive_check": self.predictive, "prior_sensitivity": self.sensitivity}
        return {name: check for name, check in found.items() if check is not None}


def run_checks(analysis: Analysis) -> Checks:
    return Checks(
        crosscheck(analysis),
        predictive_check(analysis),
        prior_sensitivity(analysis) if analysis.method == "bayes" else None,
    )
