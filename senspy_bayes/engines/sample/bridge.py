"""The evidence of any model from its posterior draws, by bridge sampling (Meng and Wong, 1996).

A `Proposal` is fitted to the draws, in the sampler's coordinates, where the posterior is nearly
normal. The ratio of the two densities is then read at draws from each. Unlike importance sampling,
this needs only that the two overlap, and not that the proposal has the heavier tails.

Each subject's effects depart a little from the proposal, and over hundreds of subjects that would
leave no overlap. So each subject's ratio is averaged over several draws of their own effects. That
is exact for any number of draws, provided that at a posterior draw one of them is the draw's own
(Andrieu and Roberts, 2009).
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy
from scipy.special import log_expit, logsumexp

from senspy_bayes.design.design import Design
from senspy_bayes.design.group_covariance import spread_blocks
from senspy_bayes.design.likelihood import work_of
from senspy_bayes.engines.sample.bridge_proposal import Proposal
from senspy_bayes.engines.sample.draws import Draws, ess_bulk
from senspy_bayes.engines.sample.evidence import ModelEvidence, log_constant
from senspy_bayes.engines.sample.importance import WeightedSample
from senspy_bayes.engines.sample.partial_centring import pack, unpack_by_level
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.batches import chunks

# Averaging n draws of each subject's effects divides their share of the log-ratio's variance by
# about n. Once that is down to this, more posterior draws lower the error at less cost.
_TOLERABLE_VARIANCE = 3.0
_MOST_AVERAGED = 32  # Bounds the cost where a subject's effects are far from normal.
_TRIAL_DRAWS = 100  # Enough to know that variance to a tenth or so.


class Bridge:
    """The bridge between one design's posterior and a proposal.

    Densities are kept in parts: one for each member of the grouping that has the most effects,
    usually the subjects, and a first part for all else. `owner` is each coordinate's part.
    Points are held as the standard normal variables that the proposal turns into them.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.pilot = design, run_pilot(design)
        sizes = [g.size for g in design.groupings]
        self.largest = int(np.argmax(sizes)) if sizes else None
        # For each coordinate and each term of the prior its part, and −1 for the population's.
        coordinates, terms = [np.full((~design.discrete).sum(), -1)], [np.zeros(1, dtype=int)]
        for g, grouping in enumerate(design.groupings):
            terms.append(self._parts(g, np.arange(len(grouping.levels))))
            coordinates += [np.full(len(spread_blocks(grouping)), -1)]
            coordinates += [terms[-1]] * len(grouping.effects)
        cells = np.zeros(len(design.cells), dtype=int)
        if self.largest is not None:
            cells = self._parts(self.largest, design.cell_layout.groups[self.largest][0])
        self.shared = np.concatenate(coordinates) < 0
        self.owner = np.maximum(np.concatenate(coordinates), 0)
        # This sums the prior's terms, the cells' log-likelihoods and the proposal's terms by part.
        parts = np.concatenate([*terms, cells, self.owner])
        self.sums = scipy.sparse.csr_array((np.ones(len(parts)), (parts, np.arange(len(parts)))))

    def _parts(self, g: int, levels: np.ndarray) -> np.ndarray:
        grouping = self.design.groupings[g]
        if g != self.largest:
            return np.zeros_like(levels)
        return 1 + levels // (len(grouping.levels) // len(grouping.members.levels))

    @cached_property
    def _constant(self) -> float:
        spreads = (block for grouping in self.design.groupings for block in spread_blocks(grouping))
        return log_constant([*self.design.blocks, *spreads])

    def evidence(
        self, draws: Draws, rng: np.random.Generator, tick: Callable[[], None]
    ) -> ModelEvidence:
        """Return the evidence by some draws. `tick` is called now and then, to show progress."""
        with np.errstate(all="ignore"):
            x = pack(self.design, self.pilot.centrings, draws.points)
            at_posterior, at_proposal = list[np.ndarray](), list[np.ndarray]()
            for own, other in _folds(x):
                proposal = Proposal.fitted(other, self.shared, self.owner)
                trial = proposal.to_normal(other[:: max(len(other) // _TRIAL_DRAWS, 1)])
                averaged = self._enough_draws(trial, proposal, rng)
                for found, rows in (
                    (at_posterior, proposal.to_normal(own)),
                    (at_proposal, rng.standard_normal(own.shape)),
                ):
                    for part in chunks(len(rows), self._work):
                        found.append(self._log_ratios(rows[part], proposal, averaged, rng))
                        tick()
            log, error = _solve(np.hstack(at_posterior), np.hstack(at_proposal), draws.chains)
        posterior = WeightedSample(draws.points.fixed, np.zeros(len(x)))
        return ModelEvidence(log + self._constant, error, posterior)

    @property
    def _work(self) -> int:
        return max(work_of(self.design, self.design.cells.counts), len(self.owner))

    def _by_part(self, normal: np.ndarray, proposal: Proposal) -> np.ndarray:
        """Return the log of prior times likelihood over the proposal, as (rows, parts)."""
        design, pilot = self.design, self.pilot
        x, proposed = proposal.from_normal(normal)
        points, prior = unpack_by_level(design, pilot.centrings, pilot.choices, x)
        values = design.values(design.cell_layout, points)
        fit = design.family.log_likelihood(numpy_ops, values, design.stimulus, design.cells.counts)
        parts = self.sums @ np.hstack([prior, fit[..., 0], -proposed]).T
        return np.where(np.isnan(parts), -np.inf, parts).T

    def _with_new_effects(self, normal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.where(self.owner > 0, rng.standard_normal(normal.shape), normal)

    def _enough_draws(
        self, normal: np.ndarray, proposal: Proposal, rng: np.random.Generator
    ) -> int:
        """Return how many draws of each member's effects to average."""
        change = [
            self._by_part(normal[part], proposal)
            - self._by_part(self._with_new_effects(normal[part], rng), proposal)
            for part in chunks(len(normal), self._work)
        ]
        variance = np.nan_to_num(np.vstack(change).var(axis=0).sum() / 2, nan=np.inf)
        return int(np.clip(np.round(variance / _TOLERABLE_VARIANCE), 1, _MOST_AVERAGED))

    def _log_ratios(
        self, normal: np.ndarray, proposal: Proposal, averaged: int, rng: np.random.Generator
    ) -> np.ndarray:
        total = self._by_part(normal, proposal)
        for _ in range(averaged - 1):
            more = self._by_part(self._with_new_effects(normal, rng), proposal)
            total = np.logaddexp(total, more)
        return np.asarray((total - np.log(averaged)).sum(axis=1))


def _folds(x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each fifth of the draws, with the two fifths after it, to fit its proposal to.

    A proposal must not be judged at the draws that it was fitted to. Nor may two sets of draws fit
    each other's: their errors would then agree, and the estimate would seem better than it is.
    """
    fifths = np.array_split(x, 5)
    for i, own in enumerate(fifths):
        yield own, np.vstack([fifths[(i + 1) % 5], fifths[(i + 2) % 5]])


def _solve(at_posterior: np.ndarray, at_proposal: np.ndarray, chains: int) -> tuple[float, float]:
    """Return the log-evidence of the optimal bridge, and its standard error.

    The estimate is where draws from the two sides, in equal numbers, are mistaken for each other's
    equally often. The error is Frühwirth-Schnatter's (2004), with the chains' ESS.
    """
    if not (np.isfinite(at_posterior).all() and np.isfinite(at_proposal).any()):
        return np.nan, np.inf

    def overlaps(log: float) -> tuple[np.ndarray, np.ndarray]:
        return log_expit(log - at_posterior), log_expit(at_proposal - log)

    def imbalance(log: float) -> float:
        return float(np.subtract(*map(logsumexp, overlaps(log))))

    both = np.r_[at_posterior, at_proposal[np.isfinite(at_proposal)]]
    margin = np.log(len(both))  # So far beyond all the ratios, the imbalance has a known sign.
    log = scipy.optimize.brentq(imbalance, both.min() - margin, both.max() + margin, maxiter=500)
    own, proposed = (np.exp(each - each.max()) for each in overlaps(log))
    ess = np.fmin(ess_bulk(own[:, None], chains)[0], len(own))
    variance = own.var() / own.mean() ** 2 / ess + proposed.var() / proposed.mean() ** 2 / len(own)
    return float(log), float(np.sqrt(variance))
