"""Tests and comparisons for any fit that has standard errors and a likelihood root."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
from scipy.special import stdtr

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.engines.optimize.bootstrap import Replicates
from senspy_bayes.families.parameters import Null
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.count_tests import CountTest, all_tails
from senspy_bayes.inference.estimands import Contrasts, Estimand, Estimates
from senspy_bayes.inference.few_groups import Allowance
from senspy_bayes.inference.hypotheses import Evidence, Hypothesis, p_evidence
from senspy_bayes.inference.multiplicity import MaxNormal, holm, loadings_of
from senspy_bayes.inference.percentiles import USABLE, described_percentiles
from senspy_bayes.numerics.normal import critical_z


class LikelihoodInference(ABC):
    """The part of an `Inference` that follows from `summarise`, `covariance_of` and `root`."""

    draws = None
    refits: Replicates | None = None  # Those of a bootstrap, in the subclasses that have one.

    @property
    @abstractmethod
    def design(self) -> Design: ...

    @property
    @abstractmethod
    def statuses(self) -> np.ndarray: ...

    @abstractmethod
    def also_profiled(self) -> list[str]:
        """Name what has a profile interval, besides parameters and estimates on a bound."""

    @abstractmethod
    def summarise(self, estimand: Estimand, level: float | None) -> Estimates: ...

    @abstractmethod
    def covariance_of(self, estimand: Estimand) -> np.ndarray: ...

    @abstractmethod
    def root(self, estimand: Estimand, value: float) -> np.ndarray:
        """Return the signed likelihood root against a value, as (tables, columns)."""

    @abstractmethod
    def bootstrapped(
        self, n: int, seed: int, executor: Executor | None, progress: bool
    ) -> Inference: ...

    @property
    def replicates(self) -> ParameterValues | None:
        return None

    @property
    def by_percentiles(self) -> bool:
        return self.refits is not None and self.statuses[0] in USABLE

    @property
    def interval_source(self) -> str:
        return "bootstrap" if self.by_percentiles else "likelihood"

    def described_intervals(self, maximised: str, level: float) -> str:
        if self.refits is not None and self.by_percentiles:
            return f"The {100 * level:g}% intervals {described_percentiles(self.refits)}."
        design = self.design
        # A value that is a sum of coefficients, or that scales others, is not one coordinate.
        names = [
            name
            for name, predictor in design.predictors.items()
            if predictor.parameter.profiled
            and not (predictor.parameter.choices or predictor.parameter.scales)
            and not any(block.is_coefficient for block in predictor.blocks)
        ]
        if any(quantity.profiled for quantity in design.quantities.values()):
            names.append("thresholds")
        profiled = ", ".join([*names, *self.also_profiled()])
        return (
            f"The {100 * level:g}% intervals come from the profile {maximised} for "
            f"{profiled and f'{profiled} and '}any estimate on a bound, and otherwise from the "
            "delta method."
        )

    def sketch(self, estimand: Estimand, level: float) -> Estimates:
        return self.summarise(estimand, level)

    def at_best(self, estimand: Estimand) -> np.ndarray:
        return self.summarise(estimand, None).estimate

    def mixing(self, estimand: Estimand) -> dict[str, np.ndarray]:
        return {}

    def allowance(self, estimand: Estimand) -> Allowance:
        """Return what each column's variance needs because it is itself estimated."""
        return Allowance.none(len(estimand))

    def degrees_of_freedom(self, estimand: Estimand) -> dict[str, np.ndarray]:
        return {}

    def notes(self) -> list[str]:
        return []

    def tails(self, estimand: Estimand, value: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the p-values of "above" and of "below" a value, as (tables, columns)."""
        root, null = self.root(estimand, value), self.design.family.null or Null("")
        return null.p_value(root, value), null.p_value(-root, value)

    def p_values(self, estimand: Estimand, hypothesis: Hypothesis) -> np.ndarray:
        """Return the p-values of the likelihood-root test, as (tables, columns)."""
        return hypothesis.p_values(lambda v: self.tails(estimand, v), estimand.bounds[0, 0])[0]

    def test(
        self, estimand: Estimand, hypothesis: Hypothesis, own: Sequence[CountTest | None] = ()
    ) -> Evidence:
        tests = list(own) or [None] * len(estimand)
        by_root = np.flatnonzero([test is None for test in tests])

        def tails(value: float) -> tuple[np.ndarray, np.ndarray]:
            found = np.array(all_tails(tests, value))
            if len(by_root):
                found[:, by_root] = np.vstack(self.tails(estimand.only(by_root), value))
            return found[0], found[1]

        p_value, opposite = hypothesis.p_values(tails, estimand.bounds[0, 0])
        columns = {"p_value": p_value}
        if hypothesis.adjust:
            p_value, opposite = self._adjusted(estimand, hypothesis, p_value, opposite)
            columns["p_adjusted"] = p_value
        failed = hypothesis.is_shown(opposite)
        phrases = [
            p_evidence(p, hypothesis.alpha, t.statistic if t else "likelihood", hypothesis.adjust)
            for p, t in zip(np.where(failed, opposite, p_value), tests, strict=True)
        ]
        return Evidence(columns, hypothesis.is_shown(p_value) & ~failed, failed, phrases)

    def _adjusted(
        self, estimand: Estimand, hypothesis: Hypothesis, own: np.ndarray, opposite: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the adjusted p-values of a hypothesis and of its opposite."""
        if hypothesis.adjust == "holm":
            return holm(own), holm(opposite)
        loadings, similarity = (
            loadings_of(self.covariance_of(estimand)),
            hypothesis.test == "similarity",
        )
        if similarity or hypothesis.two_sided:  # Each test is against the nearer of ± the limit.
            loadings *= np.where(self.at_best(estimand)[0] < 0, -1, 1)[:, None]
        differs, alike = MaxNormal(loadings, hypothesis.two_sided), MaxNormal(loadings, False)
        first, second = (alike, differs) if similarity else (differs, alike)
        return first.adjusted(own), second.adjusted(opposite)

    def compare(
        self,
        estimand: Estimand,
        contrasts: Contrasts,
        level: float,
        rope: tuple[float, float] | None,
        adjust: str | None = None,
    ) -> tuple[Estimates, dict[str, np.ndarray]]:
        terms, joint = self.summarise(estimand, None), None
        value, error = terms.estimate[0], terms.sd[0]
        with np.errstate(all="ignore"):
            # The ratio of values whose signs are in doubt has no finite interval.
            in_doubt = contrasts.ratio & (estimand.bounds[:, 0] < 0)
            in_doubt &= ~(np.abs(value) > critical_z(level) * error)
            if adjust == "simultaneous":
                loadings = loadings_of(self.covariance_of(estimand))
                loadings[error == 0] = 0  # A constant, such as a scale's reference item.
                loadings /= value[:, None] if contrasts.ratio else 1
                joint = MaxNormal(contrasts.signs @ loadings[contrasts.columns], two_sided=True)
                level = 1 - joint.single_alpha(1 - level)
            estimate, sd, lower, upper = self.summarise(
                differences := contrasts.of(estimand), level
            )
            inflation, df = self.allowance(differences)
            void = in_doubt[contrasts.columns].any(axis=1) | (contrasts.ratio & (estimate < 0))
            lower, upper = np.where(void, np.nan, [lower, upper])
            # A contrast with an estimate on a boundary has no Wald test. Infinite estimates may
            # cancel, as when a scale's reference item never wins.
            bound = (np.isnan(error) & (contrasts.ratio | ~np.isinf(value)))[contrasts.columns]
            sd = np.where(void | bound.any(axis=1), np.nan, sd * np.sqrt(inflation))
            t = np.log(estimate) * estimate / sd if contrasts.ratio else estimate / sd
        p_value = 2 * stdtr(df, -np.abs(t[0]))
        evidence = {**self.degrees_of_freedom(differences), "p_value": p_value}
        if adjust:
            evidence["p_adjusted"] = joint.adjusted(p_value) if joint else holm(p_value)
        return Estimates(estimate, sd, lower, upper), evidence

    def described_test(self, hypothesis: Hypothesis, statistics: Sequence[str]) -> str:
        names = {
            "likelihood": "the likelihood root",
            "exact": "the exact binomial test",
            "wald": "the Wald test",
            "score": "the score test",
            "wilcoxon": "Wilcoxon's rank-sum test",
            "fisher": "Fisher's exact test",
            "barnard": "Barnard's exact unconditional test",
        }
        return f"by {' or '.join(names[name] for name in statistics)} at α = {hypothesis.alpha:g}"
