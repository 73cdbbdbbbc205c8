"""The three routes to an estimate that a cross-check compares, and why they may disagree.

One of maximum likelihood and the posterior is the fit itself. The other is computed here, roughly,
and is left out if it would take too long. Closed forms come from the family: of the whole table if
it has one, and otherwise of a table with neighbouring answers merged.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from senspy_bayes.checks.goodness_of_fit import fitted_counts
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import log_priors
from senspy_bayes.design.matrices import name_rows
from senspy_bayes.design.split import Split, split_cells
from senspy_bayes.engines.sample.accelerator import AcceleratorError
from senspy_bayes.engines.sample.importance import sample_importance
from senspy_bayes.engines.settings import Settings
from senspy_bayes.estimates.columns import predictors_of
from senspy_bayes.estimates.reference_grid import ReferenceGrid
from senspy_bayes.estimates.summary import summary_estimand
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.classical import classical_values
from senspy_bayes.inference.estimands import Estimand, log_likelihood_of
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import fit_maximum
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.normal import critical_z
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import LIMITS
from senspy_bayes.support.messages import Note, note

_MOST_COUNTS_TO_SAMPLE = 40_000  # Past this, a posterior to set beside an ML fit takes too long.
_MOST_FOR_IMPORTANCE = 16  # With more coordinates, importance sampling is slow and mostly fails.
_MOST_MARGINAL_WORK = 1e6  # Counts, times inputs, times coordinates: about five seconds.
_MOST_EFFECTS = 4  # With more, the maximum is slow to find, and nearly always singular.
_LARGEST_R_HAT = 1.05  # A median is all that is wanted of a short run.
# In standard errors. No likelihood is so skewed that its wide interval ends here.
_SURELY_INSIDE = 1.5
# A prior is blamed if its log-density is lower by this much at the ML estimate than at the
# posterior's. A normal prior falls as far over two SDs from its centre.
_CONFLICT = 2.0
# Draws to average the expected counts over. More would only refine a rough comparison.
_DRAWS = 200

# This many tables give the SD of a collapsed form to about 5%.
_SIMULATIONS = 200
# A larger table is passed without a test, to bound the time and memory of simulating it.
_MOST_COUNTS_TO_SIMULATE = 20_000
_FAR_FROM_SIMULATED = 5.0  # In SDs. A collapsed table's estimate is skewed, so the limit is wide.


class Compared(NamedTuple):
    """An estimand by two routes. `near` says where the posterior lies inside ML's interval."""

    ml: np.ndarray
    sd: np.ndarray
    posterior: np.ndarray
    near: np.ndarray


@dataclass(frozen=True)
class Routes:
    """A fit's model by ML and by its priors. One of them is the fit; the other may be `None`."""

    fit: FitState
    _splits: dict[tuple[Hashable, ...], Split] = field(default_factory=dict)

    def split(self, columns: Sequence[Hashable]) -> Split:
        """Return the cells in groups by some columns. Many quantities need the same split."""
        key, design = tuple(columns), self.fit.design
        if key not in self._splits:
            self._splits[key] = split_cells(design.family, design.cells, key)
        return self._splits[key]

    @cached_property
    def ml(self) -> Inference | None:
        design, settings = self.fit.design, self.fit.settings
        if not settings.uses_priors:
            return self.fit.inference
        if design.size > LIMITS["coefficients without NUTS"] or _too_slow_to_integrate(design):
            return None
        try:
            ml = fit_maximum(design, rough=True)
        except DataError:
            if not design.groupings:
                raise
            return None  # It has too many crossed effects.
        may_fail = design.groupings or design.laws
        return None if may_fail and ml.statuses[0] == "not_converged" else ml

    @cached_property
    def posterior(self) -> Inference | None:
        design, settings = self.fit.design, self.fit.settings
        if settings.uses_priors:
            return self.fit.inference
        if design.cells.counts.size > _MOST_COUNTS_TO_SAMPLE:
            return None
        if design.groupings or design.size > _MOST_FOR_IMPORTANCE:
            return _short_run(design, settings.seed)
        draws = sample_importance(design, Settings(seed=settings.seed))
        return Posterior(design, draws) if draws.info["reliable"] else None

    @cached_property
    def expected(self) -> np.ndarray:
        """The counts that the fit expects of each cell."""
        return fitted_counts(self.fit, _DRAWS)

    @property
    def notes(self) -> list[Note]:
        whole = " of the whole hierarchy" if self.fit.design.groupings else ""
        missing = {f"maximum-likelihood fit{whole}": self.ml, "posterior": self.posterior}
        return [
            note(
                "route_missing",
                "The cross-check has no {route}, which would take too long or did not converge.",
                route=name,
            )
            for name, route in missing.items()
            if route is None
        ]

    def compared(self, estimand: Estimand, level: float) -> Compared:
        """Return the ML estimates and their SDs, the posterior's, and where that is near ML's."""
        ml = sd = posterior = np.full(len(estimand), np.nan)
        near = np.ones(len(estimand), dtype=bool)
        if self.posterior:
            posterior = self.posterior.summarise(estimand, None).estimate[0]
        if self.ml:
            found = self.ml.summarise(estimand, None)
            ml, sd = found.estimate[0], found.sd[0]
            # Profiles cost far more than the fit, so only the columns in doubt get them.
            unsure = ~(np.abs(posterior - ml) < _SURELY_INSIDE * sd) & ~np.isnan(posterior + ml)
            if unsure.any() and self.posterior and not self.fit.design.groupings:
                lower, upper = _inner_interval(self.ml, self.posterior, estimand, level)
                unsure &= ~((posterior >= lower) & (posterior <= upper))
            if len(columns := np.flatnonzero(unsure)):
                found = self.ml.summarise(estimand.only(columns), level)
                lower, upper = found.lower[0], found.upper[0]
                near[columns] = ~((posterior[columns] < lower) | (posterior[columns] > upper))
        return Compared(ml, sd, posterior, near)

    @cached_property
    def cause(self) -> str:
        """Why the posterior would lie far from maximum likelihood, to follow "because"."""
        conflicts = _conflicts(self.fit.design, self.ml, self.posterior)
        if conflicts and conflicts[name := max(conflicts, key=conflicts.__getitem__)] > _CONFLICT:
            return f"the prior for {name} is at odds with the data, and a wider one is needed"
        if not self.fit.converged:
            return "the fit did not converge"
        return "the data are too few to outweigh the priors"


def _too_slow_to_integrate(design: Design) -> bool:
    if not design.groupings:
        return False
    size = design.size + sum(len(g.effects) + len(g.pairs) for g in design.groupings)
    work = design.cells.counts.size * len(design.inputs) * size
    most_effects = max(len(g.effects) for g in design.groupings)
    return work > _MOST_MARGINAL_WORK or most_effects > _MOST_EFFECTS


def _inner_interval(
    ml: Inference, posterior: Inference, estimand: Estimand, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a range that lies inside each column's likelihood interval, found without a search.

    One coordinate at a time is moved to either side of the posterior's, and kept if the data allow.
    """
    design, alone = ml.design, np.eye(ml.design.size, dtype=bool)[~ml.design.discrete]
    moved = [np.where(alone, posterior.best.fixed + step, ml.best.fixed) for step in (-0.1, 0.1)]
    points = ParameterValues(np.vstack([ml.best.fixed, *moved]))
    heights = log_likelihood_of(design, design.cells.counts)(points)[:, 0]
    values = estimand(points[heights >= heights[0] - critical_z(level) ** 2 / 2])
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _short_run(design: Design, seed: int) -> Posterior | None:
    from senspy_bayes.engines.sample.nuts import sample_nuts

    try:
        draws = sample_nuts(design, Settings(seed=seed, draws=500, chains=2, tune=400), False)
    except (AcceleratorError, DataError):
        return None
    posterior = Posterior(design, draws)
    r_hat = posterior.mixing(summary_estimand(design)[1])["r_hat"]
    return None if (r_hat > _LARGEST_R_HAT).any() else posterior


def _conflicts(
    design: Design, ml: Inference | None, posterior: Inference | None
) -> dict[str, float]:
    """Return how much less likely each prior finds the ML estimate than the posterior's."""
    if ml is None or posterior is None:
        return {}
    at_ml, own = log_priors(design, _off_the_ends(ml.best)), log_priors(design, posterior.best)
    priors = {block.name: block.prior for block in design.blocks}
    values = {b.name: b.link.inverse(numpy_ops, ml.best.fixed[0, b.index]) for b in design.blocks}
    for grouping, group in zip(design.groupings, ml.best.groups, strict=True):
        for k, effect in enumerate(grouping.effects):
            priors[grouping.sd_name(k)], values[grouping.sd_name(k)] = effect.prior, group.sd[0, k]
    conflicts = {}
    for name, prior in priors.items():
        outside = np.any((values[name] < prior.bounds[0]) | (values[name] > prior.bounds[1]))
        drop = np.inf if outside else float(np.nan_to_num(own[name] - at_ml[name])[0])
        conflicts[f"`{name}`, {prior},"] = drop
    return conflicts


def _off_the_ends(points: ParameterValues) -> ParameterValues:
    """Move estimates off the ends of their ranges, where many a sound prior has no density."""
    points = points[np.arange(1)]  # Indexing by an array makes a copy.
    np.clip(points.fixed, -5, 5, out=points.fixed, where=np.abs(points.fixed) > 10)
    for group in points.groups:
        np.maximum(group.sd, 0.01 * group.sd.max() + 1e-3, out=group.sd)
    return points


class ClosedForms(NamedTuple):
    """A value for each of a grid's columns, NaN where there is none."""

    values: np.ndarray
    collapsed: bool = False


def closed_forms(design: Design, split: Split, grid: ReferenceGrid) -> ClosedForms:
    """Return the closed forms on a grid. There are none if it averages over a predictor."""
    family, name = design.family, grid.quantity.name
    if set(predictors_of(design, grid.quantity)) <= set(grid.labels):
        tables = split.tables(family, design.stimulus, design.cells.counts)
        if (whole := classical_values(family, name, *tables)) is not None:
            return ClosedForms(np.asarray(whole, dtype=float)[groups_of_grid(split, grid)].ravel())
        if (merged := family._collapsed_form(*tables).get(name)) is not None:
            return ClosedForms(
                np.asarray(merged, dtype=float)[groups_of_grid(split, grid)].ravel(), collapsed=True
            )
    return ClosedForms(np.full(len(grid.estimand), np.nan))


def collapsed_is_expected(
    design: Design, split: Split, grid: ReferenceGrid, expected: np.ndarray
) -> np.ndarray:
    """Return whether tables like the `expected` counts give a collapsed form like the data's.

    Merging answers loses information, so such a form equals the ML estimate only on average.
    """
    family, rng = design.family, np.random.default_rng(0)
    stimulus, observed = split.tables(family, design.stimulus, design.cells.counts)
    if observed.size > _MOST_COUNTS_TO_SIMULATE:
        return np.ones(len(grid.estimand), dtype=bool)
    means, trials = split.tables(family, design.stimulus, expected)[1] + 1e-9, observed.sum(axis=-1)
    shares = means / means.sum(axis=-1, keepdims=True)
    drawn = rng.multinomial(np.rint(trials).astype(int), shares, (_SIMULATIONS, *trials.shape))
    tables = np.concatenate([observed, *drawn])
    values = family._collapsed_form(np.tile(stimulus, (_SIMULATIONS + 1, 1, 1)), tables)
    values = values[grid.quantity.name].reshape(_SIMULATIONS + 1, len(observed), -1)
    own, simulated = np.split(values[:, groups_of_grid(split, grid)].reshape(len(values), -1), [1])
    # Any infinite or undefined value makes the SD NaN: such a table is too small to judge.
    far = (
        np.abs(own[0] - simulated.mean(axis=0)) > _FAR_FROM_SIMULATED * simulated.std(axis=0) + 0.02
    )
    return ~(far & np.isfinite(own[0]))


def groups_of_grid(split: Split, grid: ReferenceGrid) -> np.ndarray:
    """Return the first group of a split that has each of a grid's labels."""
    own = name_rows(split.labels[list(grid.labels)])
    first = {name: i for i, name in reversed(list(enumerate(own)))}
    # The reference of several products has no table of its own. It takes one that includes it.
    if split.shared:
        rest = [c for c in grid.labels if c not in split.shared]
        spare = {name: i for i, name in enumerate(name_rows(split.labels[rest]))}
        pairs = zip(name_rows(grid.labels), name_rows(grid.labels[rest]), strict=True)
        return np.array([first.get(name, spare.get(other, 0)) for name, other in pairs])
    return np.array([first[name] for name in name_rows(grid.labels)])
