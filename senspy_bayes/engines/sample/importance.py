"""Adaptive importance sampling, for models without group terms. Nothing is compiled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.engines.optimize.newton import maximise
from senspy_bayes.engines.optimize.newton_step import eigen
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import all_choices, default_starts
from senspy_bayes.engines.sample.draws import Draws
from senspy_bayes.engines.sample.t_proposal import Mixture
from senspy_bayes.engines.settings import Settings

LARGEST_PARETO_K = 0.7
_ROUNDS = 8
_HOPELESS = 20.0  # In log-density, below the best of a family's starts.
_STRAIGHT_SDS = 1.5
_GOOD_EFFICIENCY = 0.6
_LEAST_EFFICIENCY = 0.04
_MOST_PROPOSALS = 2_000_000


@dataclass(frozen=True)
class Weighted:
    """Proposed coordinates with their log-weights, whose mean estimates the density's integral."""

    coordinates: np.ndarray
    log_weights: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return _normalised(self.log_weights)

    @property
    def ess(self) -> float:
        return _ess(self.log_weights)

    @property
    def log_integral(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights) - np.log(len(self.log_weights)))

    def pareto_k(self) -> float:
        from arviz_stats.base import array_stats

        # In the far tail of a bounded density, a weight of 0 would be refused.
        log_weights = np.maximum(self.log_weights - self.log_weights.max(), -600)
        return float(array_stats.psislw(-log_weights, r_eff=1.0)[1])


def sample_importance(design: Design, settings: Settings) -> Draws:
    """Return equally weighted draws. `info` has the ESS and Pareto k, and whether they will do."""
    rng, n = np.random.default_rng(settings.seed), settings.draws * settings.chains
    objective = Objective.of(design, "bayes")
    with np.errstate(all="ignore"):
        starts = default_starts(objective)[0]
        clear_choice = design.discrete.any() and _is_clear_choice(objective, starts)
    for effort in (1, 4):
        wanted = max(1.1 * n, 3000)
        sample = weighted_sample(
            objective, design.discrete, wanted, rng, starts=starts, effort=effort
        )
        pareto_k, ess = sample.pareto_k(), sample.ess
        efficiency = ess / len(sample.log_weights)
        # Weights that are all alike give a meaningless k, and are no danger.
        even = sample.weights.max() * len(sample.log_weights) < 10
        if reliable := efficiency >= _LEAST_EFFICIENCY and (pareto_k < LARGEST_PARETO_K or even):
            break
    # Each chain is resampled from its own proposals, so that R-hat can compare them.
    parts = np.array_split(np.arange(len(sample.log_weights)), settings.chains)
    chosen = np.concatenate(
        [part[_resample(sample.log_weights[part], settings.draws, rng)] for part in parts]
    )
    repeats = np.bincount(chosen)
    info = {
        "proposals": len(sample.log_weights),
        "ess": min(ess, n * n / float(repeats @ repeats)),
        "pareto_k": pareto_k,
        "reliable": bool(reliable),
        **({"clear_choice": True} if clear_choice else {}),
    }
    points = ParameterValues(design.from_sampling_scale(sample.coordinates[chosen]))
    return Draws(points, settings.chains, "importance", {}, info)


def _is_clear_choice(objective: Objective, starts: np.ndarray) -> bool:
    """Return whether the starts alone rule out all values of the discrete parameters but one.

    That saves a search for the best falling curve in data that plainly rise, which is a long one.
    """

    def values_of(starts: np.ndarray) -> np.ndarray:
        return objective.value(starts, np.zeros(len(starts), dtype=int))

    design, values = objective.design, values_of(starts)
    given, rivals = np.full((1, design.size), np.nan), []
    for choices in all_choices(design):
        if (choices != starts[values.argmax(), design.discrete]).any():
            given[0, design.discrete] = choices
            rivals.append(values_of(default_starts(objective, given)[0]).max())
    return bool(rivals) and max(rivals) < values.max() - _HOPELESS


def weighted_sample(
    objective: Objective,
    fixed_mask: np.ndarray,
    ess: float,
    rng: np.random.Generator,
    *,
    starts: np.ndarray | None = None,
    effort: int = 1,
) -> Weighted:
    """Sample the coordinates that are not `fixed_mask`, until the ESS is about `ess`."""
    with np.errstate(all="ignore"):
        mode, optima = _laplace(objective, fixed_mask, starts)
        # Near the end of a range a posterior's tail is long in one coordinate alone, which no t
        # covers well. So proposals are made in u, where x = mode + reach · sinh(u).
        reach = _STRAIGHT_SDS * np.linalg.norm(optima.factors[0], axis=1)
        centres = np.arcsinh((optima.centres - mode[~fixed_mask]) / reach)
        factors = optima.factors / (reach * np.cosh(centres))[..., None]

        def placed(u: np.ndarray) -> np.ndarray:
            coordinates = np.full((len(u), len(mode)), mode, order="F")
            coordinates[:, ~fixed_mask] += reach * np.sinh(u)
            return coordinates

        def propose(proposal: Mixture, n: int) -> Weighted:
            u = proposal.draw(n, rng)
            density = objective.value(placed(u), np.zeros(n, dtype=int))
            density += np.log(reach * np.cosh(np.minimum(np.abs(u), 700))).sum(axis=1)
            return Weighted(u, density - proposal.log_density(u))

        size = effort * (1_000 + 100 * len(reach))
        first = Mixture(optima.weights, centres, factors)
        proposal, efficiency = _adapt(first, propose, size, effort > 1, rng)
        most = min(_MOST_PROPOSALS, 20_000_000 // len(fixed_mask))
        sample = propose(proposal, int(min(ess / max(efficiency, _LEAST_EFFICIENCY), most)))
        return Weighted(placed(sample.coordinates), sample.log_weights)


def _laplace(
    objective: Objective, fixed_mask: np.ndarray, starts: np.ndarray | None
) -> tuple[np.ndarray, Mixture]:
    """Return the highest mode, and a component for each distinct mode with the same choices."""
    starts = default_starts(objective)[0] if starts is None else starts
    every = np.tile(fixed_mask, (len(starts), 1))
    optima = maximise(objective, starts, np.zeros(len(starts), dtype=int), every, 0.02)
    order = np.argsort(-optima.value)
    optima, kept = optima[order], [0]
    for i, x in enumerate(optima.coordinates):
        new = (np.abs(x - optima.coordinates[kept]).max(axis=1) > 0.05).all()
        alike = (x[fixed_mask] == optima.coordinates[0, fixed_mask]).all()
        if new and alike and optima.value[i] > optima.value[0] - 15:
            kept.append(i)
    curvatures, directions = eigen(optima.hessian[kept], every[kept])
    scales = (
        directions / np.maximum(curvatures, 0.02 * (directions**2).sum(1))[:, None].clip(1e-300)
    ) @ directions.transpose(0, 2, 1)
    factors = np.linalg.cholesky(scales[:, ~fixed_mask][:, :, ~fixed_mask])
    weights = np.full(len(kept), 1 / len(kept))
    return optima.coordinates[0], Mixture(
        weights, optima.coordinates[kept][:, ~fixed_mask], factors
    )


def _adapt(
    mixture: Mixture,
    propose: Callable[[Mixture, int], Weighted],
    size: int,
    thorough: bool,
    rng: np.random.Generator,
) -> tuple[Mixture, float]:
    """Return a proposal and its efficiency, which is the ESS for each draw."""
    best = mixture.guarded(), 0.0
    for step in range(_ROUNDS):
        proposal = mixture.guarded()
        sample = propose(proposal, size)
        efficiency = sample.ess / size
        best = (proposal, efficiency) if efficiency >= 0.9 * best[1] else best
        if efficiency > _GOOD_EFFICIENCY - 0.04 * step and not (thorough and step < 4):
            return proposal, efficiency
        # Flatten weights so uneven that a few draws would decide the next proposal.
        power = 1.0
        while _ess(power * sample.log_weights) < 0.05 * size and power > 1e-3:
            power /= 1.5
        x, weights = sample.coordinates, _normalised(power * sample.log_weights)
        if step in (0, 2, 4):
            mixture = mixture.split(2, x, weights, rng)
        mixture = mixture.adapted(x, weights)
    return best


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _ess(log_weights: np.ndarray) -> float:
    weights = _normalised(log_weights)
    return float(1 / (weights @ weights))


def _resample(log_weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return `n` indices by systematic resampling, which repeats the fewest, in random order."""
    marks = (rng.random() + np.arange(n)) / n
    chosen = np.searchsorted(np.cumsum(_normalised(log_weights)), marks)
    return rng.permutation(np.minimum(chosen, len(log_weights) - 1))
