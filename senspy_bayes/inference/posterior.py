"""Medians, SDs and equal-tailed intervals of any estimand, from posterior draws."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NoReturn

import numpy as np

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.engines.sample.draws import LEAST_ESS, Draws, ess_bulk, ess_tail, r_hat
from senspy_bayes.engines.settings import Settings
from senspy_bayes.inference.base import Convergence, Packed
from senspy_bayes.inference.count_tests import CountTest
from senspy_bayes.inference.estimands import Contrasts, Estimand, Estimates, log_likelihood_of
from senspy_bayes.inference.hypotheses import Evidence, Hypothesis
from senspy_bayes.inference.multiplicity import single_alpha_of_draws
from senspy_bayes.inference.sampler_checks import check_sampler
from senspy_bayes.support import rounding
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Note

_NUMBERS_IN_A_SKETCH = 3e7  # A plot's band thins the draws to about so much work, to stay quick.


@dataclass(frozen=True)
class Posterior:
    """The `Inference` of posterior draws."""

    design: Design
    draws: Draws
    interval_source = "posterior"

    @cached_property
    def best(self) -> ParameterValues:
        """The median of every unknown."""
        points = self.draws.points

        def median(values: np.ndarray) -> np.ndarray:
            return np.median(values, axis=0, keepdims=True)

        groups = (GroupValues(*map(median, (g.sd, g.cholesky, g.effects))) for g in points.groups)
        return ParameterValues(median(points.fixed), tuple(groups))

    def sample(self, n: int, rng: np.random.Generator) -> ParameterValues:
        """Return `n` of the draws, none of them twice if there are enough."""
        total = len(self.draws.points)
        return self.draws.points[rng.choice(total, n, replace=n > total)]

    @property
    def loglik(self) -> float:
        return float(log_likelihood_of(self.design, self.design.cells.counts)(self.best).item())

    @property
    def replicates(self) -> ParameterValues:
        return self.draws.points

    @property
    def distinct_points(self) -> int:
        return len(self.draws.points)

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        return estimand.reported(summarise_draws(estimand(self.draws.points), level or 0.95))

    def sketch(self, estimand: Estimand, level: float) -> Estimates:
        wanted = max(int(_NUMBERS_IN_A_SKETCH / estimand.work), LEAST_ESS)
        step = max(self.distinct_points // wanted, 1)
        return estimand.reported(summarise_draws(estimand(self.draws.points[::step]), level))

    def at_best(self, estimand: Estimand) -> np.ndarray:
        return estimand(self.best)

    def covariance_of(self, estimand: Estimand) -> np.ndarray:
        return np.cov(estimand(self.draws.points), rowvar=False)

    def mixing(self, estimand: Estimand) -> dict[str, np.ndarray]:
        values, chains = estimand(self.draws.points), self.draws.chains
        # Shuffled resampled draws look more independent than they are.
        most = self.draws.info.get("ess", np.inf)
        return {
            "r_hat": r_hat(values, chains),
            "ess_bulk": np.minimum(ess_bulk(values, chains), most),
            "ess_tail": np.minimum(ess_tail(values, chains), most),
        }

    def degrees_of_freedom(self, estimand: Estimand) -> dict[str, np.ndarray]:
        return {}

    def test(
        self, estimand: Estimand, hypothesis: Hypothesis, own: Sequence[CountTest | None] = ()
    ) -> Evidence | None:
        if not hypothesis.limit and estimand.bounds[0, 0] >= 0:
            return None  # The prior already rules out exactly 0.
        return _weigh_draws(estimand(self.draws.points), hypothesis)

    def compare(
        self,
        estimand: Estimand,
        contrasts: Contrasts,
        level: float,
        rope: tuple[float, float] | None,
        adjust: str | None = None,
    ) -> tuple[Estimates, dict[str, np.ndarray]]:
        stored = len(contrasts.columns) * self.distinct_points
        check_limit("stored values in a posterior", stored, Message("Give a {@reference}."))
        values = contrasts.of(estimand)(self.draws.points)
        # What a law fixes at no difference has no sign, and a share of 0 would read as "lower".
        has_sign = ((values > contrasts.null) | (values < contrasts.null)).any(axis=0)
        above = (values > contrasts.null).mean(axis=0)
        evidence = {"prob_positive": np.where(has_sign, above, np.nan)}
        if rope:
            evidence["prob_in_rope"] = ((values >= rope[0]) & (values <= rope[1])).mean(axis=0)
        level = 1 - _single_alpha(values, 1 - level, adjust, True) if adjust else level
        return summarise_draws(values, level), evidence

    def bootstrapped(
        self, n: int, seed: int, executor: Executor | None, progress: bool
    ) -> NoReturn:
        raise DataError(Message("A bootstrap needs a fit with {@method='ml'} or 'map'."))

    def notes(self) -> list[Note]:
        return []

    def diagnose(self, names: Sequence[str], estimand: Estimand) -> Convergence:
        return check_sampler(self.design, self.draws, names, estimand)

    def described(
        self, settings: Settings, figures: Mapping[str, float], versions: Mapping[str, str]
    ) -> list[str]:
        draws, info = self.draws, self.draws.info
        if draws.sampler == "importance":
            how = (
                "The posterior was approximated by adaptive importance sampling "
                f"({info['proposals']:,} proposals, effective sample size {info['ess']:,.0f}, "
                f"Pareto k {info['pareto_k']:.2f}, seed {settings.seed})."
            )
        else:
            how = (
                f"{self._described_chains(settings, versions)} {_described_mixing(draws, figures)}"
            )
        intervals = f"{100 * settings.conf_level:g}% equal-tailed credible intervals"
        return [how, f"Results are posterior medians with {intervals}."]

    def _described_chains(self, settings: Settings, versions: Mapping[str, str]) -> str:
        draws, info = self.draws, self.draws.info
        thin = info.get("thin", 1)
        thinned = f", keeping 1 in {thin}" if thin > 1 else ""
        chains = (
            f"{draws.chains} chains of {len(draws.points) // draws.chains * thin:,} draws after "
            f"{info['tune']:,} of warm-up{thinned}"
        )
        if info.get("backend") == "pymc":  # The user may have run it, with a seed of their own.
            sampler = "MCMC" if draws.sampler == "mcmc" else "NUTS"
            return (
                f"The posterior was sampled in PyMC {versions['pymc']} ({sampler}, by "
                f"{info['library']}) in {chains}."
            )
        return (
            f"The posterior was sampled by NUTS (nutpie {versions['nutpie']}) in {chains} (target "
            f"acceptance {info['target_accept']}, seed {settings.seed})."
        )

    def described_test(self, hypothesis: Hypothesis, statistics: Sequence[str]) -> str:
        return f"and required a posterior probability of {1 - hypothesis.alpha:g}"

    def pack(self) -> Packed:
        draws = self.draws
        arrays = {"fixed": draws.points.fixed}
        for g, group in enumerate(draws.points.groups):
            arrays |= {f"{part.name}{g}": getattr(group, part.name) for part in fields(group)}
        about = {"sampler": draws.sampler, "chains": draws.chains, "info": draws.info}
        return Packed(arrays, about)


def _described_mixing(draws: Draws, figures: Mapping[str, float]) -> str:
    return (
        f"The largest R-hat was {figures['r_hat']:.3f}, the smallest bulk effective sample size "
        f"{figures['ess_bulk']:,.0f}, and the number of divergences {draws.divergences}."
    )


def _weigh_draws(values: np.ndarray, hypothesis: Hypothesis) -> Evidence:
    """Decide by the posterior probabilities of a hypothesis and of its opposite."""
    similarity = hypothesis.test == "similarity" or hypothesis.alternative == "less"
    either_sign = hypothesis.two_sided and not hypothesis.limit
    differs, alike = _margins(values, hypothesis)
    below = (alike > 0).mean(axis=0)
    if either_sign:  # The claim is then that the value has whichever sign is the likelier.
        differs = np.where(below > 0.5, -differs, differs)
    claim, opposite = (alike, differs) if similarity else (differs, alike)
    support, against = (claim > 0).mean(axis=0), (opposite > 0).mean(axis=0)
    alpha = _single_alpha(claim, hypothesis.alpha, hypothesis.adjust, either_sign)
    to_pass = 1 - (alpha / 2 if either_sign else alpha)
    to_fail = 1 - _single_alpha(opposite, hypothesis.alpha, hypothesis.adjust, either_sign)
    passed = support >= to_pass
    if either_sign:  # Nothing is opposite to that claim.
        failed, is_below = np.zeros_like(passed), below > 0.5
    else:
        failed = (against >= to_fail) & ~passed
        is_below = ~failed if similarity else failed
    # A value that some draws lack, as where a law leaves its range, has no probabilities.
    lost = np.isnan(values).any(axis=0)
    passed, failed = passed & ~lost, failed & ~lost
    below, support = np.where(lost, np.nan, [below, support])
    needed = np.where(failed, to_fail, to_pass) if hypothesis.adjust else [None] * len(passed)
    deciding = np.where(failed, against, support)
    phrases = list(map(_phrase, is_below, deciding, needed))
    return Evidence({"prob_below": below}, passed, failed, phrases, deciding)


def _margins(values: np.ndarray, hypothesis: Hypothesis) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each draw is on the side of "differs", and on that of "alike"."""
    limit = hypothesis.limit
    outside_either_limit = hypothesis.two_sided and limit
    within_both = (
        hypothesis.test == "similarity" or outside_either_limit
    ) and not hypothesis.alternative
    differs = (np.abs(values) if outside_either_limit else values) - limit
    return differs, limit - (np.abs(values) if within_both else values)


def _phrase(is_below: bool, probability: float, needed: float | None) -> str:
    side = "below" if is_below else "above"
    phrase = f"the probability of being {side} is {rounding.probability(probability)}"
    if needed is None:
        return phrase
    return f"{phrase}; for all the tests together it must be {rounding.probability(needed)}"


def _single_alpha(draws: np.ndarray, alpha: float, adjust: str | None, two_sided: bool) -> float:
    return single_alpha_of_draws(draws, alpha, two_sided=two_sided) if adjust else alpha


def summarise_draws(values: np.ndarray, level: float) -> Estimates:
    lower, median, upper = central_quantiles(values, level)
    with np.errstate(all="ignore"):
        sd = np.where(np.isinf(values).any(axis=0), np.inf, (values - median).std(axis=0, ddof=1))
    return Estimates(median[None], sd[None], lower[None], upper[None])


def central_quantiles(values: np.ndarray, level: float) -> np.ndarray:
    """Return each column's lower limit, median and upper limit. Infinite values count."""
    ordered = np.sort(values, axis=0)
    # np.quantile would give NaN between a number and infinity.
    position = np.array([1 - level, 1, 1 + level]) / 2 * (len(values) - 1)
    below, above = ordered[np.floor(position).astype(int)], ordered[np.ceil(position).astype(int)]
    with np.errstate(all="ignore"):
        between = below + (position % 1)[:, None] * (above - below)
    quantiles = np.select([np.isinf(below), np.isinf(above)], [below, above], between)
    return np.where(np.isnan(ordered[-1]), np.nan, quantiles)
