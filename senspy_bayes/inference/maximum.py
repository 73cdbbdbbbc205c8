"""Inference from the maximum of a likelihood or of a posterior density."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.engines.optimize.modes import find_modes
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.settings import Method, Settings
from senspy_bayes.inference.base import Convergence, Packed
from senspy_bayes.inference.estimands import Estimand, Estimates, differences, log_likelihood_of
from senspy_bayes.inference.hypotheses import Evidence, Hypothesis, p_evidence
from senspy_bayes.inference.likelihood_intervals import LikelihoodIntervals
from senspy_bayes.numerics.normal import upper_tail

OPTIMA_ARRAYS = ("coordinates", "value", "gradient", "hessian", "converged")
# The names of arrays in a saved fit, and of the attributes of `Modes` that hold them.
MODES_ARRAYS = {
    "states": "states",
    "witnesses": "equivalent_maxima",
    "starts": "starts",
    "held": "fixed_mask",
}


@dataclass(frozen=True)
class Maximum(LikelihoodIntervals):
    """The `Inference` of ML and MAP. What returns no array of tables is about the first table."""

    draws = None
    distinct_points = 1

    @property
    def replicates(self) -> ParameterValues | None:
        return None

    @property
    def interval_source(self) -> str:
        return "likelihood"

    @property
    def loglik(self) -> float:
        if self.modes.objective.kind == "ml":
            return float(self.modes.optima.value[0])
        return float(log_likelihood_of(self.design, self.design.cells.counts)(self.best)[0, 0])

    def sketch(self, estimand: Estimand, level: float) -> Estimates:
        return self.summarise(estimand, level)

    def at_best(self, estimand: Estimand) -> np.ndarray:
        return self.summarise(estimand, None).estimate

    def mixing(self, estimand: Estimand) -> dict[str, np.ndarray]:
        return {}

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        return self.best[np.zeros(n, dtype=int)]

    def p_values(self, estimand: Estimand, hypothesis: Hypothesis) -> np.ndarray:
        """Return the p-values of the likelihood-root test, as (tables, columns)."""
        limit, similarity = hypothesis.limit, hypothesis.test == "similarity"
        upper = self.root(estimand, limit)
        p_value = upper_tail(-upper if similarity else upper)
        if estimand.bounds[0, 0] >= 0 or not (similarity or hypothesis.two_sided):
            return p_value
        lower = self.root(estimand, -limit) if limit and not hypothesis.signed else upper
        other = upper_tail(lower if similarity else -lower)
        if similarity:
            return np.maximum(p_value, other)
        return np.minimum(2 * np.minimum(p_value, other), 1)

    def test(self, estimand: Estimand, hypothesis: Hypothesis) -> Evidence:
        p_value = self.p_values(estimand, hypothesis)[0]
        passed = p_value <= hypothesis.alpha
        if hypothesis.signed:
            passed &= self.at_best(estimand)[0] > hypothesis.limit
        phrases = [p_evidence(p, hypothesis.alpha) for p in p_value]
        return Evidence({"p_value": p_value}, passed, phrases)

    def compare(
        self,
        estimand: Estimand,
        pairs: tuple[np.ndarray, np.ndarray],
        level: float,
        rope: tuple[float, float] | None,
    ) -> tuple[Estimates, dict[str, np.ndarray]]:
        found = self.summarise(differences(estimand, *pairs), level)
        with np.errstate(all="ignore"):
            # A difference from an estimate on a boundary has no Wald test.
            exists = ~np.isnan(self.summarise(estimand, None).sd[0])
            sd = np.where(exists[pairs[0]] & exists[pairs[1]], found.sd, np.nan)
            p_value = 2 * upper_tail(np.abs(found.estimate / sd))[0]
        return found._replace(sd=sd), {"p_value": p_value}

    def diagnose(self, names: Sequence[str], estimand: Estimand) -> Convergence:
        if self.statuses[0] == "ok":
            return Convergence(["The maximum was found, inside the range of every parameter."], [])
        return Convergence([f"The status of the maximum is '{self.statuses[0]}'."], [])

    def described(
        self, settings: Settings, figures: Mapping[str, float], versions: Mapping[str, str]
    ) -> list[str]:
        what = "posterior density" if settings.uses_priors else "likelihood"
        sentences = [
            f"Estimates maximise the {what}, with standard errors from its curvature there.",
            f"The {100 * settings.conf_level:g}% intervals {self.described_intervals(what)}.",
        ]
        if self.statuses[0] != "ok":
            sentences.append(f"The status of the maximum was '{self.statuses[0]}'.")
        return sentences

    def described_intervals(self, maximised: str) -> str:
        return (
            f"come from the profile {maximised} for the main parameters, and otherwise from the "
            "delta method"
        )

    def described_test(self, hypothesis: Hypothesis) -> str:
        return f"by the likelihood root at α = {hypothesis.alpha:g}"

    def notes(self) -> list[str]:
        """Return what a reader should know of the intervals."""
        return []

    def pack(self) -> Packed:
        arrays = {name: getattr(self.modes.optima, name) for name in OPTIMA_ARRAYS}
        return Packed(arrays | {k: getattr(self.modes, n) for k, n in MODES_ARRAYS.items()}, {})


def fit_tables(
    design: Design, counts: np.ndarray, stimulus: np.ndarray | None = None, method: Method = "ml"
) -> Maximum:
    """Return the ML or MAP fits of many tables (tables, cells, categories) at once."""
    objective = Objective.of(design, method)
    return Maximum(find_modes(objective.of_tables(counts, stimulus)))
