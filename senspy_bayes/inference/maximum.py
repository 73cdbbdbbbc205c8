"""Inference from the maximum of a likelihood or of a posterior density, with or without groups.

A `Solver` gives estimates, intervals and likelihood roots. From those this module makes tests,
contrasts and the words for them. Two kinds of interval can take the place of the solver's: the
percentiles of a bootstrap, and the binomial limits of what rests on a single count.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr, stdtr

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.indexed import column_of
from senspy_bayes.engines.marginal.search import fit_marginal
from senspy_bayes.engines.optimize.modes import Modes
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.search import find_modes
from senspy_bayes.engines.settings import Method, Settings
from senspy_bayes.inference import bootstrap
from senspy_bayes.inference.base import STATUS_WORDS, Convergence, Packed
from senspy_bayes.inference.condition_solver import ConditionSolver
from senspy_bayes.inference.count_tests import (
    BINOMIAL_LIMITS,
    LIMIT_NAMES,
    CountTest,
    all_tails,
    is_one_count,
)
from senspy_bayes.inference.estimands import Contrasts, Estimand, Estimates, Interval
from senspy_bayes.inference.hypotheses import Evidence, Hypothesis, p_evidence
from senspy_bayes.inference.marginal_solver import MarginalSolver
from senspy_bayes.inference.multiplicity import MaxNormal, holm, loadings_of
from senspy_bayes.inference.solver import Description, Solver
from senspy_bayes.inference.table_solver import TableSolver
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, note


@dataclass(frozen=True)
class Maximum:
    """The `Inference` of ML and MAP. What returns no array of tables is about the first table.

    `limits` is the kind of interval for what rests on one binomial count: one of `INTERVALS`.
    `refits` are those of a bootstrap, if there has been one.
    """

    solver: Solver
    gives_intervals: bool = True
    limits: str = "exact"
    refits: bootstrap.Replicates | None = None
    draws = None

    @property
    def design(self) -> Design:
        return self.solver.design

    @property
    def best(self) -> ParameterValues:
        return self.solver.best

    @property
    def loglik(self) -> float:
        return self.solver.loglik

    @property
    def statuses(self) -> np.ndarray:
        return self.solver.statuses

    @property
    def distinct_points(self) -> int:
        return self.solver.distinct_points

    @property
    def tables(self) -> TableSolver:
        """The solver, for callers that know the model to have no group terms."""
        assert isinstance(self.solver, TableSolver)
        return self.solver

    @property
    def modes(self) -> Modes:
        """The maxima of a model without group terms."""
        return self.tables.modes

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        return self.solver.sample(n, rng)

    def at_best(self, estimand: Estimand) -> np.ndarray:
        return self.solver.at_best(estimand)

    def covariance_of(self, estimand: Estimand) -> np.ndarray:
        return self.solver.covariance_of(estimand)

    def root(self, estimand: Estimand, value: float) -> np.ndarray:
        """Return the signed likelihood root against a value, as (tables, columns)."""
        return self.solver.root(estimand, value)

    def mixing(self, estimand: Estimand) -> dict[str, np.ndarray]:
        return {}

    def degrees_of_freedom(self, estimand: Estimand) -> dict[str, np.ndarray]:
        if not self.solver.allows_for_few:
            return {}
        df = self.solver.allowance(estimand).df
        return {"df": np.where(np.isinf(df), np.nan, df)}

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        if level is None or not self.gives_intervals:
            return self.solver.summarise(estimand, None)
        if self._by_percentiles:
            return self._with_percentiles(estimand, level)
        if self._by_binomial_limits and estimand.interval is not Interval.DELTA:
            return self._with_binomial_limits(estimand, level)
        return self.solver.summarise(estimand, level)

    def sketch(self, estimand: Estimand, level: float) -> Estimates:
        return self.summarise(estimand, level)

    # The bootstrap.

    def bootstrapped(
        self, n: int, seed: int, executor: Executor | None, progress: bool
    ) -> "Maximum":
        if not self.gives_intervals:
            raise DataError(
                Message(
                    "These trials are too few for a bootstrap's intervals to cover. Use "
                    "{@method='bayes'}."
                )
            )
        refits = bootstrap.run_bootstrap(self.solver.resampler(n), n, seed, executor, progress)
        return Maximum(self.solver, refits=refits)

    @property
    def replicates(self) -> ParameterValues | None:
        return self.solver.points(self.refits.coordinates) if self.refits else None

    @property
    def interval_source(self) -> str:
        return "bootstrap" if self._by_percentiles else "likelihood"

    @property
    def _by_percentiles(self) -> bool:
        return self.refits is not None and self.statuses[0] in bootstrap.USABLE

    def _with_percentiles(self, estimand: Estimand, level: float) -> Estimates:
        replicates, levels = self.replicates, np.full(len(estimand), level)
        assert replicates is not None
        if self.solver.allows_for_few:
            # Percentiles lack the same allowance as a normal interval, so they go further out.
            levels = 2 * ndtr(self.solver.allowance(estimand).standard_errors(level)) - 1
        ends = bootstrap.percentiles(estimand(replicates), estimand.bounds, levels)
        # Each replicate has new groups, and so says nothing of the data's own.
        if len(own := np.flatnonzero(self.solver.of_single_groups(estimand))):
            kept = self.solver.summarise(estimand.only(own), level)
            ends[:, own] = np.vstack([kept.lower, kept.upper])
        found = self.solver.summarise(estimand, None)
        return estimand.reported(found._replace(lower=ends[:1], upper=ends[1:]))

    # Binomial limits.

    @cached_property
    def own_counts(self) -> np.ndarray | None:
        """Each coordinate's (tables, coordinates, 2) answers, if each is the ML of one count."""
        design = self.design
        if design.groupings or self.modes.objective.kind != "ml" or not is_one_count(design.family):
            return None
        if design.laws or any(block.is_coefficient for block in design.blocks):
            return None
        # With no coefficients, the design matrix just marks each cell's condition.
        counts = self.modes.objective.counts
        owner = column_of(np.ones(counts.shape[1]))
        for matrix in design.cell_layout.matrices.values():
            owner = replace(matrix, weights=matrix.weights.round())
        return np.stack([owner.sums(each) for each in counts.transpose(2, 0, 1)], axis=-1)

    @property
    def _by_binomial_limits(self) -> bool:
        return self.own_counts is not None and self.limits in BINOMIAL_LIMITS

    def _with_binomial_limits(self, estimand: Estimand, level: float) -> Estimates:
        """Carry the limits of a proportion over to each column that depends on it alone."""
        with np.errstate(all="ignore"):
            single = self.tables.dependence(estimand).sum(axis=1) == 1
            limits = self.tables.values_at(estimand, self._at_binomial_limits(level))
        found, (lower, upper) = self.solver.summarise(estimand, None), np.sort(limits, axis=0)
        if len(others := np.flatnonzero(~single)):
            own = self.solver.summarise(estimand.only(others), level)
            lower[:, others], upper[:, others] = own.lower, own.upper
        return found._replace(lower=lower, upper=upper)

    def _at_binomial_limits(self, level: float) -> np.ndarray:
        """Return (2, tables, coordinates), with every coordinate at a limit of its proportion."""
        assert self.own_counts is not None
        family, correct, total = self.design.family, self.own_counts[..., 1], self.own_counts.sum(2)
        (parameter,) = family.parameters()
        ends = np.array(BINOMIAL_LIMITS[self.limits](correct, total, level))
        # The family's closed form turns a proportion into its parameter, if given as a table.
        known = np.nan_to_num(ends).reshape(-1, 1)
        tables = np.stack([1 - known, known], axis=-1)
        natural = family.closed_form(np.zeros((1, 1, 1)), tables)[parameter.name]
        working = parameter.link.forward(numpy_ops, natural.reshape(ends.shape))
        return np.where(np.isnan(ends), np.nan, working)

    # Tests and contrasts.

    def p_values(self, estimand: Estimand, hypothesis: Hypothesis) -> np.ndarray:
        """Return the p-values of the likelihood-root test, as (tables, columns)."""
        tails = partial(self.solver.tails, estimand)
        p_values, _ = hypothesis.p_values(tails, estimand.bounds[0, 0])
        return p_values

    def test(
        self, estimand: Estimand, hypothesis: Hypothesis, own: Sequence[CountTest | None] = ()
    ) -> Evidence:
        # A column's own test of its counts takes the place of the likelihood root.
        tests = list(own) or [None] * len(estimand)
        by_root = np.flatnonzero([test is None for test in tests])

        def tails(value: float) -> tuple[np.ndarray, np.ndarray]:
            found = np.array(all_tails(tests, value))
            if len(by_root):
                found[:, by_root] = np.vstack(self.solver.tails(estimand.only(by_root), value))
            return found[0], found[1]

        p_value, opposite = hypothesis.p_values(tails, estimand.bounds[0, 0])
        columns = {"p_value": p_value}
        if hypothesis.adjust:
            p_value, opposite = self._adjusted(estimand, hypothesis, p_value, opposite)
            columns["p_adjusted"] = p_value
        failed = hypothesis.is_shown(opposite)
        deciding = np.where(failed, opposite, p_value)
        phrases = [
            p_evidence(p, hypothesis.alpha, t.statistic if t else "likelihood", hypothesis.adjust)
            for p, t in zip(deciding, tests, strict=True)
        ]
        return Evidence(columns, hypothesis.is_shown(p_value) & ~failed, failed, phrases, deciding)

    def _adjusted(
        self, estimand: Estimand, hypothesis: Hypothesis, own: np.ndarray, opposite: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the adjusted p-values of a hypothesis and of its opposite."""
        if hypothesis.adjust == "holm":
            return holm(own), holm(opposite)
        loadings = loadings_of(self.covariance_of(estimand))
        similarity = hypothesis.test == "similarity"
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
                if contrasts.ratio:  # Ratios are differences of logarithms.
                    loadings /= value[:, None]
                joint = MaxNormal(contrasts.signs @ loadings[contrasts.columns], two_sided=True)
                # Each interval is widened until all of them together have the level.
                level = 1 - joint.single_alpha(1 - level)
            differences = contrasts.of(estimand)
            estimate, sd, lower, upper = self.summarise(differences, level)
            inflation, df = self.solver.allowance(differences)
            void = in_doubt[contrasts.columns].any(axis=1) | (contrasts.ratio & (estimate < 0))
            lower, upper = np.where(void, np.nan, [lower, upper])
            # A contrast with an estimate on a boundary has no Wald test. Infinite estimates may
            # cancel, as when a scale's reference item never wins.
            bound = (np.isnan(error) & (contrasts.ratio | ~np.isinf(value)))[contrasts.columns]
            sd = np.where(void | bound.any(axis=1), np.nan, sd * np.sqrt(inflation))
            # Wald's test of a ratio is on the log scale, where its error is sd/estimate.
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
            "weighted": "the exact test of the protocols' weighted counts",
            "wald": "the Wald test",
            "score": "the score test",
            "wilcoxon": "Wilcoxon's rank-sum test",
            "fisher": "Fisher's exact test",
            "barnard": "Barnard's exact unconditional test",
        }
        return f"by {' or '.join(names[name] for name in statistics)} at α = {hypothesis.alpha:g}"

    def notes(self) -> list[Note]:
        if self.refits is None:
            return []
        notes = bootstrap.percentile_notes(self.refits, self._by_percentiles)
        return [*notes, *self.solver.bootstrap_notes(self.refits)]

    def diagnose(self, names: Sequence[str], estimand: Estimand) -> Convergence:
        status, more = str(self.statuses[0]), self.solver.diagnosis()
        if status == "ok":
            found = note(
                "maximum_found",
                "The fit converged, and no main estimate is at the end of its range.",
            )
        else:
            found = note(
                "maximum_status",
                "The fit has {finding}: its status is `{status}`.",
                finding=STATUS_WORDS[status],
                status=status,
            )
        return replace(more, notes=[found, *more.notes])

    def described(
        self, settings: Settings, figures: Mapping[str, float], versions: Mapping[str, str]
    ) -> list[str]:
        words = self.solver.description(settings.uses_priors)
        sentences = [
            f"Estimates maximise the {words.maximised}, with standard errors from its curvature "
            "there.",
            *words.before_intervals,
        ]
        if self.gives_intervals:
            source = self._described_intervals(words)
            sentences.append(f"The {100 * settings.conf_level:g}% intervals {source}")
        sentences += words.after_intervals
        if self.statuses[0] != "ok":
            sentences.append(f"The fit had {STATUS_WORDS[str(self.statuses[0])]}.")
        return sentences

    def _described_intervals(self, words: Description) -> str:
        """Return the rest of a sentence that starts "The intervals"."""
        if self.refits is not None and self._by_percentiles:
            return f"{bootstrap.described_percentiles(self.refits)}."
        if self._by_binomial_limits:
            source = f"come from {LIMIT_NAMES[self.limits]} limits of the proportion."
            others = (
                "Those of means are by profile likelihood, and of contrasts by the delta method."
            )
            return f"{source} {others}" if self.design.size > 1 else source
        profiled = "any estimate on a bound"
        if names := [*_profiled_names(self.design), *words.also_profiled]:
            profiled = f"{', '.join(names)} and {profiled}"
        return (
            f"come from the profile {words.maximised} for {profiled}, and otherwise from the delta "
            "method."
        )

    def pack(self) -> Packed:
        packed = self.solver.pack()
        if not self.design.groupings:  # A hierarchy has neither choice.
            choices = {"gives_intervals": self.gives_intervals, "limits": self.limits}
            packed = packed._replace(about={**packed.about, **choices})
        return bootstrap.with_refits(packed, self.refits) if self.refits else packed


def _profiled_names(design: Design) -> list[str]:
    """Name what has a profile interval even at an ordinary maximum."""
    # A value that is a sum of coefficients, or that scales others, is not one coordinate.
    names = [
        predictor.parameter.spoken
        for predictor in design.predictors.values()
        if predictor.parameter.profiled
        and not (predictor.parameter.choices or predictor.parameter.scales)
        and not any(block.is_coefficient for block in predictor.blocks)
    ]
    if any(quantity.profiled for quantity in design.quantities.values()):
        names.append("thresholds")
    return names


def fit_maximum(
    design: Design,
    method: Method = "ml",
    *,
    starts: np.ndarray | None = None,
    nodes: int | None = None,
    rough: bool = False,
) -> Maximum:
    """Return the ML or MAP fit of a design's own data, by the engine that suits the design.

    `starts` are for a model without group terms, and `nodes` and `rough` for one with them.
    """
    if design.groupings:
        return Maximum(MarginalSolver(fit_marginal(design, method != "ml", nodes, rough=rough)))
    if method == "ml" and starts is None and (solver := ConditionSolver.fitted(design)):
        return Maximum(solver)
    return Maximum(TableSolver(find_modes(Objective.of(design, method), starts)))


def fit_tables(
    design: Design, counts: np.ndarray, stimulus: np.ndarray | None = None, method: Method = "ml"
) -> Maximum:
    """Return the fits of many tables (tables, cells, categories) without group terms, at once."""
    objective = Objective.of(design, method).of_tables(counts, stimulus)
    return Maximum(TableSolver(find_modes(objective)))


def unpack_maximum(design: Design, settings: Settings, packed: Packed) -> Maximum:
    """Return the inference that `Maximum.pack` described."""
    refits = bootstrap.refits_in(packed)
    if design.groupings:
        return Maximum(MarginalSolver.unpack(design, settings.uses_priors, packed), refits=refits)
    about, by_condition = packed.about, ConditionSolver.restored(design, packed)
    solver = by_condition or TableSolver.unpack(design, settings.method, packed)
    if refits:
        return Maximum(solver, refits=refits)
    return Maximum(solver, bool(about["gives_intervals"]), str(about["limits"]))
