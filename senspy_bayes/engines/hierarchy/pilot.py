"""A rough fit in NumPy, which tells the sampler where to start and how to centre each effect."""

from dataclasses import dataclass, replace

import numpy as np

from senspy_bayes.design.cells import sum_by
from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.group_covariance import spread_blocks
from senspy_bayes.design.likelihood import draw_counts
from senspy_bayes.design.split import without_groups
from senspy_bayes.engines.hierarchy.partial_centring import Centring
from senspy_bayes.engines.optimize.modes import find_modes
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops

_SWEEPS = 7
_DIFFERENCE_STEP = 1e-6
_SIMULATIONS = 12


@dataclass(frozen=True)
class Pilot:
    """The sampler's coordinates near the mode, and how widely to scatter chains around them."""

    centre: np.ndarray
    scatter: np.ndarray
    choices: np.ndarray
    centrings: tuple[tuple[Centring, ...], ...] = ()


def run_pilot(design: Design) -> Pilot:
    objective = Objective.of(without_groups(design), "bayes")
    modes, free = find_modes(objective), ~design.discrete
    fixed = modes.optima.coordinates[0]
    variance = np.diag(modes.covariance()[0])[free]
    if not design.groupings:
        return Pilot(fixed[free], np.minimum(2 * np.sqrt(variance), 1), fixed[~free])
    with np.errstate(all="ignore"):
        search = _Search(design, objective, fixed)
        for _ in range(_SWEEPS):
            for g in range(len(design.groupings)):
                search.improve(g)
        centrings = search.centrings()
    centre = [search.fixed[free]]
    scatter = [np.minimum(2 * np.sqrt(search.variance), 1)]
    for grouping, sds in zip(design.groupings, search.sds, strict=True):
        spreads = [*sds, *[0.5] * len(grouping.pairs)]
        blocks = zip(spread_blocks(grouping), spreads, strict=True)
        centre.append(np.array([b.sampling_link.forward(numpy_ops, value) for b, value in blocks]))
        effects = len(grouping.levels) * len(grouping.effects)
        centre.append(np.zeros(effects))
        scatter += [np.full(len(spreads), 0.5), np.ones(effects)]
    return Pilot(np.concatenate(centre), np.concatenate(scatter), fixed[~free], centrings)


class _Search:
    """Penalised Fisher scoring, one grouping at a time, with the effects taken as uncorrelated."""

    def __init__(self, design: Design, objective: Objective, fixed: np.ndarray) -> None:
        self.design, self.objective, self.fixed = design, objective, fixed
        self.free = np.flatnonzero(~design.discrete)
        self.variance = np.zeros(len(self.free))
        self.effects = [np.zeros((len(g.levels), len(g.effects))) for g in design.groupings]
        shares = np.array([0.02, 0.5, 0.98])
        self.likely_sds = [
            np.array([effect.prior.quantile(shares) for effect in grouping.effects]).T
            for grouping in design.groupings
        ]
        self.sds = [likely[1] for likely in self.likely_sds]

    def improve(self, g: int) -> None:
        """Take one step in the population coordinates and one grouping's effects and SDs."""
        outer_score, outer, score, coupling, within = self._quadratic(g)
        prior, sd = self.objective.log_prior(self.fixed[None]), self.sds[g]
        outer = outer + np.diag(np.maximum(-prior.hessian[0, 0, 0, self.free], 0.1))
        covariances = np.linalg.inv(within + np.diag(sd**-2.0))
        alone = (covariances @ (score - self.effects[g] / sd**2)[..., None])[..., 0]
        following = covariances @ coupling
        covariance = np.linalg.pinv(outer - np.einsum("gkp,gkq->pq", coupling, following))
        pull = outer_score + prior.gradient[0, 0, self.free]
        step = np.zeros(len(self.fixed))
        step[self.free] = covariance @ (pull - np.einsum("gkp,gk->p", coupling, alone))
        effect_step = alone - following @ step[self.free]
        before = self._log_posterior(self.fixed, g, self.effects[g])
        for share in (1, 0.4, 0.15, 0.05):
            fixed, effects = self.fixed + share * step, self.effects[g] + share * effect_step
            if self._log_posterior(fixed, g, effects) > before:
                self.fixed, self.effects[g] = fixed, effects
                break
        # MacKay's update, in which the prior's median counts as one more group.
        low, median, high = self.likely_sds[g]
        informed = (1 - np.einsum("gkk->gk", covariances) / sd**2).sum(axis=0)
        squares = (self.effects[g] ** 2).sum(axis=0) + median**2
        self.sds[g] = np.clip(np.sqrt(squares / (informed + 1)), low, high)
        self.variance = np.maximum(self.variance, np.diag(covariance))

    def centrings(self) -> tuple[tuple[Centring, ...], ...]:
        quadratics = [self._quadratic(g)[2:] for g in range(len(self.effects))]
        # Only one grouping can follow the population's level: the one that pins it least.
        looseness = []
        for (_, _, within), sd in zip(quadratics, self.sds, strict=True):
            information = np.einsum("gkk->gk", within)
            pinned = (information / (1 + information * sd**2)).sum(axis=0)
            looseness.append(np.nansum(np.log(information.sum(axis=0) / pinned)))
        leader = int(np.argmax(looseness))
        return tuple(
            self._eliminate(g, score, coupling * (g == leader), within)
            for g, (score, coupling, within) in enumerate(quadratics)
        )

    def _eliminate(
        self, g: int, score: np.ndarray, coupling: np.ndarray, within: np.ndarray
    ) -> tuple[Centring, ...]:
        """Describe each effect given the earlier ones, with the later ones integrated out."""
        score = score + (within @ self.effects[g][..., None])[..., 0]
        score = score + coupling @ self.fixed[self.free]
        centrings = []
        for k in reversed(range(score.shape[1])):
            information = np.maximum(within[:, k, k], 0)
            centrings.append(Centring(information, score[:, k], coupling[:, k].T, within[:, k].T))
            weight = within[:, :, k] / (information + self.sds[g][k] ** -2.0)[:, None]
            score = score - weight * score[:, k, None]
            coupling = coupling - weight[..., None] * coupling[:, k, None]
            within = within - weight[..., None] * within[:, k, None]
        return tuple(reversed(centrings))

    def _quadratic(self, g: int) -> tuple[np.ndarray, ...]:
        """Return the population's score and information, then each group's score, coupling to
        the population and own information."""
        design, size = self.design, len(self.free)
        family, counts, stimulus = design.family, design.cells.counts, design.stimulus
        sizes = [_DIFFERENCE_STEP * effect.typical_size for effect in design.groupings[g].effects]
        base = self._values(self.fixed, g, self.effects[g])
        shifted = [
            *(
                self._values(self.fixed + step, g, self.effects[g])
                for step in _DIFFERENCE_STEP * np.eye(design.size)[self.free]
            ),
            *(self._values(self.fixed, g, self.effects[g] + step) for step in np.diag(sizes)),
        ]
        if family.overdispersed:
            # The information is the variance of the score, here over a few simulated tables.
            rng = np.random.default_rng(0)
            drawn = draw_counts(family, base, stimulus, design.cells.trials, rng, _SIMULATIONS)
            tables = np.concatenate([counts[None], drawn])
            logs = [
                family.log_likelihood(numpy_ops, v, stimulus, tables).T for v in [base, *shifted]
            ]
            observed = np.eye(len(tables))[0]
            weights = (1 - observed) / _SIMULATIONS
        else:
            logs = [family.log_probs(numpy_ops, v, stimulus) for v in [base, *shifted]]
            observed, weights = counts, np.exp(logs[0][0]) * design.cells.trials[:, None]
        slopes = np.stack([(log - logs[0])[0] for log in logs[1:]], axis=-1)
        slopes = np.nan_to_num(slopes / [*[_DIFFERENCE_STEP] * size, *sizes], posinf=0, neginf=0)
        score = (observed[..., None] * slopes).sum(axis=1)
        roots = np.sqrt(weights)[..., None] * slopes
        outer = roots[..., :size].reshape(-1, size)
        index, groups = design.cell_layout.groups[g][0], len(self.effects[g])
        information = sum_by(index, roots[..., size:].transpose(0, 2, 1) @ roots, groups)
        return (
            score[:, :size].sum(axis=0),
            outer.T @ outer,
            sum_by(index, score[:, size:], groups),
            information[..., :size],
            information[..., size:],
        )

    def _values(self, fixed: np.ndarray, g: int, effects: np.ndarray) -> Values:
        unused = np.empty(0)
        groups = [GroupValues(unused, unused, each[None]) for each in self.effects]
        groups[g] = replace(groups[g], effects=effects[None])
        points = ParameterValues(self.design.from_sampling_scale(fixed[None]), tuple(groups))
        return self.design.values(self.design.cell_layout, points)

    def _log_posterior(self, fixed: np.ndarray, g: int, effects: np.ndarray) -> float:
        design = self.design
        values = self._values(fixed, g, effects)
        fit = design.family.log_likelihood(numpy_ops, values, design.stimulus, design.cells.counts)
        prior = self.objective.log_prior(fixed[None]).value.sum()
        return float(fit.sum() + prior - 0.5 * ((effects / self.sds[g]) ** 2).sum())
