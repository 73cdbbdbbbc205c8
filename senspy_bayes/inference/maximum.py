"""Inference from the maximum of a likelihood or of a posterior density."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.engines.optimize.bootstrap import bootstrap
from senspy_bayes.engines.optimize.modes import find_modes
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.settings import Method, Settings
from senspy_bayes.errors import DataError
from senspy_bayes.inference.base import Convergence, Packed
from senspy_bayes.inference.estimands import Estimand, Estimates, log_likelihood_of
from senspy_bayes.inference.likelihood_inference import LikelihoodInference
from senspy_bayes.inference.likelihood_intervals import LikelihoodIntervals

OPTIMA_ARRAYS = ("coordinates", "value", "gradient", "hessian", "converged")
# The names of arrays in a saved fit, and of the attributes of `Modes` that hold them.
MODES_ARRAYS = {
    "states": "states",
    "witnesses": "equivalent_maxima",
    "starts": "starts",
    "held": "fixed_mask",
}


@dataclass(frozen=True)
class Maximum(LikelihoodIntervals, LikelihoodInference):
    """The `Inference` of ML and MAP. What returns no array of tables is about the first table."""

    gives_intervals: bool = field(default=True, kw_only=True)
    distinct_points = 1

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        return super().summarise(estimand, level if self.gives_intervals else None)

    @property
    def loglik(self) -> float:
        if self.modes.objective.kind == "ml":
            return float(self.modes.optima.value[0])
        return float(log_likelihood_of(self.design, self.design.cells.counts)(self.best)[0, 0])

    @property
    def is_interior(self) -> bool:
        """Whether no coordinate at all is at the end of its range, or left open."""
        return bool(self.modes.regular[0])

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        return self.best[np.zeros(n, dtype=int)]

    def tails(self, estimand: Estimand, value: float) -> tuple[np.ndarray, np.ndarray]:
        if (objective := self.modes.objective).kind == "ml":
            return super().tails(estimand, value)
        # A p-value must owe nothing to a prior.
        return fit_tables(self.design, objective.counts, objective.stimulus).tails(estimand, value)

    def bootstrapped(
        self, n: int, seed: int, executor: Executor | None, progress: bool
    ) -> "Maximum":
        from senspy_bayes.inference.bootstrapped import Bootstrapped  # It is a subclass of this.

        if not self.gives_intervals:
            raise DataError(
                "These trials are too few for a bootstrap's intervals to cover. Use method='bayes'."
            )
        return Bootstrapped(self.modes, refits=bootstrap(self.modes, n, seed, executor, progress))

    def diagnose(self, names: Sequence[str], estimand: Estimand) -> Convergence:
        if self.statuses[0] == "ok":
            return Convergence(
                ["The maximum was found, inside the range of every main parameter."], []
            )
        return Convergence([f"The status of the maximum is '{self.statuses[0]}'."], [])

    def described(
        self, settings: Settings, figures: Mapping[str, float], versions: Mapping[str, str]
    ) -> list[str]:
        what = "posterior density" if settings.uses_priors else "likelihood"
        sentences = [
            f"Estimates maximise the {what}, with standard errors from its curvature there.",
        ]
        if self.gives_intervals:
            sentences.append(self.described_intervals(what, settings.conf_level))
        if self.statuses[0] != "ok":
            sentences.append(f"The status of the maximum was '{self.statuses[0]}'.")
        return sentences

    def also_profiled(self) -> list[str]:
        return ["means of bounded quantities"] if self.design.predictor_columns else []

    def pack(self) -> Packed:
        arrays = {name: getattr(self.modes.optima, name) for name in OPTIMA_ARRAYS}
        arrays |= {key: getattr(self.modes, name) for key, name in MODES_ARRAYS.items()}
        return Packed(arrays, {"gives_intervals": self.gives_intervals})


def fit_tables(
    design: Design, counts: np.ndarray, stimulus: np.ndarray | None = None, method: Method = "ml"
) -> Maximum:
    """Return the ML or MAP fits of many tables (tables, cells, categories) at once."""
    objective = Objective.of(design, method)
    return Maximum(find_modes(objective.of_tables(counts, stimulus)))
