"""The `Solver` of a hierarchy that was fitted by maximising its marginal likelihood.

It takes estimates and standard errors from `marginal_errors`, intervals from `marginal_intervals`,
and the allowance for few groups from `few_groups`. Its own tests use the signed likelihood root,
which unlike Wald's statistic does not depend on the scale of the quantity. It also says how such a
fit is bootstrapped, saved and described.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.laws.values import shape_is_idle
from senspy_bayes.design.words import all_members
from senspy_bayes.engines.marginal.coordinates import Coordinates
from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.marginal.mode import MarginalMode
from senspy_bayes.engines.marginal.search import fit_marginal, refit_simulated_groups
from senspy_bayes.inference.base import Convergence, Packed
from senspy_bayes.inference.bootstrap import Replicates, Resampler
from senspy_bayes.inference.estimands import Estimand, Estimates
from senspy_bayes.inference.few_groups import Allowance, WorkingModel
from senspy_bayes.inference.marginal_errors import Dependence, Linearisation
from senspy_bayes.inference.marginal_intervals import MarginalIntervals, warn_if_failed
from senspy_bayes.inference.solver import (
    Description,
)
from senspy_bayes.numerics.differences import COARSE_STEP, central_difference, finite_or_zero
from senspy_bayes.numerics.normal import upper_tail
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, note

# The size of a bootstrap's pieces. Each has its own random stream, so a change here changes seeded
# results.
_FITS_AT_ONCE = 10

# The names of arrays in a saved fit, and of the attributes of `MarginalMode` that hold them.
_ARRAYS = {
    "x": "x",
    "covariance": "covariance",
    "further": "unbounded_points",
    "loose": "flat_points",
}
_FIGURES = ("value", "converged", "chosen", "error", "shift")
_NODES = ("nodes", "search_nodes")


@dataclass(frozen=True)
class MarginalSolver:
    """The `Solver` of a hierarchy. Results have a first axis of one table."""

    mode: MarginalMode
    allows_for_few: bool = True  # Fits that were saved in the first formats do not.
    distinct_points = 1_000_000  # `sample` draws the groups' effects afresh each time.

    @classmethod
    def unpack(cls, design: Design, priors: bool, packed: Packed) -> Self:
        """Return the solver that `pack` described."""
        arrays = packed.arrays
        likelihood = MarginalLikelihood(
            design if priors else design.flat, arrays["choices"], priors
        )
        if arrays["covariance"].shape != (likelihood.coordinates.size,) * 2:
            raise ValueError("the estimates do not fit the model")
        parts: dict[str, Any] = {name: arrays[key] for key, name in _ARRAYS.items()}
        parts |= {name: tuple(arrays[name].tolist()) for name in _NODES}
        parts |= {name: arrays[name].item() for name in _FIGURES}
        return cls(MarginalMode(likelihood, **parts), bool(packed.about["allows_for_few"]))

    def pack(self) -> Packed:
        arrays = {key: np.array(getattr(self.mode, name)) for key, name in _ARRAYS.items()}
        arrays |= {name: np.array(getattr(self.mode, name)) for name in _NODES}
        arrays |= {name: np.array([getattr(self.mode, name)]) for name in _FIGURES}
        arrays["choices"] = self.coordinates.choices
        return Packed(arrays, {"allows_for_few": self.allows_for_few})

    def __getstate__(self) -> dict[str, object]:
        # The keys of the kept profiles hold closures, which cannot be sent to another process.
        return {"mode": self.mode, "allows_for_few": self.allows_for_few}

    @property
    def statuses(self) -> np.ndarray:
        return np.array([self.mode.status])

    @property
    def singular(self) -> np.ndarray:
        return np.array([self.mode.singular])

    @property
    def is_interior(self) -> bool:
        return self.mode.is_interior

    @property
    def loglik(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.mode.value - self.mode.likelihood.log_prior(self.mode.x[None])[0])

    @property
    def design(self) -> Design:
        return self.mode.likelihood.design

    @property
    def coordinates(self) -> Coordinates:
        return self.mode.likelihood.coordinates

    @property
    def best(self) -> ParameterValues:
        return self._linear.best

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        return self._linear.sample(n, rng)

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        """Return estimates with standard errors, and with intervals if there is a `level`."""
        with np.errstate(all="ignore"):
            dependence = self._linear.dependence(estimand)
            estimate, slopes = self._linear.estimate(estimand, dependence)
            # The axes are uncorrelated, each one standard error long, so the slopes add in squares.
            sd, ends = np.linalg.norm(slopes, axis=0), np.full((2, len(estimand)), np.nan)
            if level is not None and self.mode.converged:
                allowance = self._allowance(estimand, dependence)
                ends = self._intervals.interval(
                    estimand, dependence, estimate, slopes, allowance, level
                )
            # An error wider than the whole range, as an ill-determined correlation has, says
            # nothing.
            informative = self._linear.has_error(estimand, estimate) & ~(
                sd > np.ptp(estimand.bounds, axis=1)
            )
            sd = np.where(informative, sd, np.nan)
        return estimand.reported(Estimates(estimate[None], sd[None], ends[:1], ends[1:]))

    def allowance(self, estimand: Estimand) -> Allowance:
        with np.errstate(all="ignore"):
            return self._allowance(estimand, self._linear.dependence(estimand))

    def at_best(self, estimand: Estimand) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._linear.value(estimand)[None]

    def covariance_of(self, estimand: Estimand) -> np.ndarray:
        """Return the covariance matrix of an estimand's columns, NaN where it has none."""
        with np.errstate(all="ignore"):
            estimate, slopes = self._linear.estimate(estimand, self._linear.dependence(estimand))
            slopes = np.where(self._linear.has_error(estimand, estimate), slopes, np.nan)
        return slopes.T @ slopes

    def root(self, estimand: Estimand, value: float) -> np.ndarray:
        """Return the signed likelihood root against a value of each column of an estimand.

        It is on the scale of a normal deviate, once few groups are allowed for. A group's own
        quantity has no profile, and gets Wald's statistic.
        """
        with np.errstate(all="ignore"):
            dependence = self._linear.dependence(estimand)
            estimate, slopes = self._linear.estimate(estimand, dependence)
            gap = np.where(np.isnan(estimate), estimand(self.best)[0], estimate) - value
            roots = np.where(gap == 0, 0, gap / np.linalg.norm(slopes, axis=0))
            for m in np.flatnonzero(~dependence.own & (gap != 0)).tolist():
                function = self._intervals.function(estimand, dependence.needs[m], m)
                drop = self._intervals.profile.drop(function, value)
                roots[m] = np.sign(gap[m]) * np.sqrt(2 * drop)
            roots = self._allowance(estimand, dependence).normal_of_root(roots)
        warn_if_failed(roots[~dependence.own], "the best fit under a test's null hypothesis")
        return np.where(self.mode.converged, roots, np.nan)[None]

    def tails(self, estimand: Estimand, value: float) -> tuple[np.ndarray, np.ndarray]:
        if self.mode.likelihood.priors:  # A p-value must owe nothing to a prior.
            return self._without_priors.tails(estimand, value)
        with np.errstate(all="ignore"):
            dependence, at_floor = self._linear.dependence(estimand), value <= estimand.bounds[:, 0]
        if (dependence.own & at_floor).any():
            raise DataError(
                Message(
                    "This model assumes that every one of the {members} is above {value:g}, so it "
                    "cannot test that. Give the smallest difference that matters, or fit each one "
                    "alone with {@fit_each}.",
                    members=all_members(self.design),
                    value=value,
                )
            )
        root = self.root(estimand, value)
        # A mean can leave its floor in two ways: all groups a little, or a few of them far. The
        # test then needs the χ² mixture ¼, ½, ¼ (Self and Liang, 1987), or it rejects too often.
        second_way = at_floor & (dependence.needs @ self.coordinates.floored)
        # So it does under a law, whose shape the fit may choose as it leaves the null.
        null = self.design.family.null
        second_way |= bool(null and value == null.value and shape_is_idle(self.design))
        two_degrees = np.where(second_way, np.exp(-root * root / 2) / 4, 0)
        return upper_tail(root) + two_degrees, upper_tail(-root)

    def resampler(self, n: int) -> Resampler:
        refit = partial(
            refit_simulated_groups, self.mode.likelihood, self.mode.x, self._asked_nodes
        )
        return Resampler(refit, _FITS_AT_ONCE)

    def points(self, coordinates: np.ndarray) -> ParameterValues:
        """A refit's groups are not those of the data, whose effects are therefore NaN."""
        unknown = [np.array(np.nan)] * len(self.design.groupings)
        with np.errstate(all="ignore"):
            return self.coordinates.points(coordinates, unknown)

    def of_single_groups(self, estimand: Estimand) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._linear.dependence(estimand).own

    def bootstrap_notes(self, refits: Replicates) -> list[Note]:
        return [
            note(
                "replicates_have_new_groups",
                "Each bootstrap replicate simulates new {members}, so the intervals for single "
                "{members} are still those of the fit.",
                members=all_members(self.design),
            )
        ]

    def diagnosis(self) -> Convergence:
        figures = {"nodes": max(self.mode.nodes), "integration_error": self.mode.error}
        how = note(
            "integration",
            "The random effects of {members} were integrated out by {rule}.",
            members=all_members(self.design),
            rule=self.mode.integration,
        )
        return Convergence([how], figures)

    def description(self, uses_priors: bool) -> Description:
        members = all_members(self.design)
        after = [
            f"Estimates for single {members} are conditional modes, with normal-approximation "
            "intervals."
        ]
        if self.allows_for_few:
            after.append(
                f"Intervals and tests for the population allow for the number of {members}, by "
                "removing the bias of the variances as in REML and by using Satterthwaite's "
                "degrees of freedom."
            )
        return Description(
            "marginal posterior density" if uses_priors else "marginal likelihood",
            before_intervals=self.diagnosis().findings,
            after_intervals=after,
            also_profiled=["SDs", "correlations", "population means"],
        )

    @cached_property
    def _linear(self) -> Linearisation:
        return Linearisation(self.mode)

    @cached_property
    def _intervals(self) -> MarginalIntervals:
        return MarginalIntervals(self._linear)

    @property
    def _asked_nodes(self) -> int | None:
        """The user's number of nodes, which any other fit of this model must take too."""
        return None if self.mode.chosen else self.mode.nodes[0]

    @cached_property
    def _without_priors(self) -> "MarginalSolver":
        mode = fit_marginal(self.design, priors=False, nodes=self._asked_nodes)
        return MarginalSolver(mode, self.allows_for_few)

    def _allowance(self, estimand: Estimand, dependence: Dependence) -> Allowance:
        """Return the allowance for few groups. An SD, or a group's own value, has none."""
        if not (self.allows_for_few and self.mode.converged):
            return Allowance.none(len(estimand))
        directions = np.diag(self._informed)
        groups = self.best[np.zeros(self.design.size, dtype=int)].groups

        def shifted(step: float) -> np.ndarray:
            return estimand(ParameterValues(self.best.fixed + step * directions, groups))

        slopes = finite_or_zero(central_difference(shifted, COARSE_STEP))
        # The allowance does not shrink with the slopes, so their rounding error must not earn one.
        reads_the_population = dependence.needs[:, : self.coordinates.free].any(axis=1)
        counted = reads_the_population & ~dependence.own
        return self._working_model.allowance(np.where(counted, slopes, 0))

    @cached_property
    def _informed(self) -> np.ndarray:
        """Mark the design's coordinates that are neither choices nor at the end of their range."""
        marked = ~self.design.discrete
        marked[~self.design.discrete] = np.isfinite(self.mode.limits()[: self.coordinates.free])
        return marked

    @cached_property
    def _working_model(self) -> WorkingModel:
        return WorkingModel(self.design, self.best, self._informed)
