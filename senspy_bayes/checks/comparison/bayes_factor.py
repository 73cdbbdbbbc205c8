"""The Bayes factor of a model against its null or against another model.

It is the ratio of the two models' evidence, and each is computed directly. The Savage–Dickey ratio
would instead need the posterior's density at the null, which draws estimate badly when the null
lies in a tail or at the end of a parameter's range.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

import numpy as np

from senspy_bayes.checks.comparison.differences import describe_differences
from senspy_bayes.checks.comparison.match_trials import align
from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import leaves_a_range
from senspy_bayes.design.likelihood import uncut_prior_points
from senspy_bayes.design.restricted import with_parameter_held
from senspy_bayes.engines.optimize.starts import all_choices
from senspy_bayes.engines.sample.bridge import Bridge
from senspy_bayes.engines.sample.draws import Draws
from senspy_bayes.engines.sample.evidence import ModelEvidence, evidence_by_importance
from senspy_bayes.engines.settings import Settings
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.pymc_bridge.route import sample_by_nuts
from senspy_bayes.support.batches import chunks, progress_bar
from senspy_bayes.support.errors import DataError, warn
from senspy_bayes.support.limits import LIMITS
from senspy_bayes.support.messages import Message, Note, doubt

# The standard error to reach in a log-evidence, so that a ratio of two is good to 3%. With many
# unknowns that would take minutes more, for no change of any conclusion, and 5% will do.
_WANTED_ERROR, _WANTED_WITH_MANY, _MANY_UNKNOWNS = 0.021, 0.035, 200
# Monte Carlo errors, as shares of the factor. Above the first there is a warning. Above the second
# the estimate of the error fails too, and there is no number.
_ROUGH, _LARGEST_ERROR = 0.06, 0.25
_MOST_FOR_IMPORTANCE = 30  # With more coordinates, NUTS and a bridge are quicker.
_LEAST_DRAWS = 2000  # From fewer, neither a proposal nor an error can be estimated well.
# A hundred ordinary runs, which divide the error by ten. What still has no precision then has a
# posterior that the sampler or the proposal cannot follow.
_MOST_DRAWS = 400_000
_PRIOR_DRAWS, _MOST_PRIOR_ROUNDS = 4000, 25  # To find how much of a prior a law's range leaves.
_STEPS = 100  # Of the progress bar, for each model.


class BayesFactor(float):
    """A Bayes factor. `log` is its natural logarithm, and `error` the Monte Carlo SE of that.

    `notes` say what the two models differ in.
    """

    log: float
    error: float
    notes: Sequence[Note] = ()

    def __new__(cls, log: float, error: float) -> Self:
        with np.errstate(over="ignore"):
            factor = super().__new__(cls, np.exp(log))
        factor.log, factor.error = float(log), float(error)
        return factor

    def __getnewargs__(self) -> tuple[float, float]:  # type: ignore[override]
        return self.log, self.error

    def __str__(self) -> str:
        return float.__repr__(self)

    def __repr__(self) -> str:
        figures = f"{self:.4g} (log {self.log:.3f}, Monte Carlo error {self.error:.1%})"
        return "\n".join([figures, *self.notes])


class Integrator:
    """Finds the evidence of one model after another, each to the wanted precision."""

    def __init__(self, seed: int, advance: Callable[[int], None]) -> None:
        self.rng, self._advance, self._shown = np.random.default_rng(seed), advance, 0

    def of_fit(self, fit: FitState) -> ModelEvidence:
        """Return the evidence of a fit's model. Its draws save a run, if they are sound."""
        draws = fit.inference.draws
        usable = draws and draws.sampler == "nuts" and len(draws.points) >= _LEAST_DRAWS
        return self.of_design(fit.design, draws if usable and fit.converged else None)

    def of_design(self, design: Design, draws: Draws | None = None) -> ModelEvidence:
        self._shown, found = 0, None
        if not design.groupings and design.size <= _MOST_FOR_IMPORTANCE:
            found = evidence_by_importance(design, self.rng)
        if found is None or found.error > _WANTED_ERROR:
            found = self._by_bridge(design, draws)
        self._show(1)
        # A prior that a law's range cuts must be scaled up, to have a total of 1 again.
        share, error = prior_in_range(design, self.rng)
        with np.errstate(divide="ignore"):
            log = found.log - float(np.log(share))
        return found._replace(log=log, error=float(np.hypot(found.error, error)))

    def _by_bridge(self, design: Design, draws: Draws | None) -> ModelEvidence:
        """Sample and bridge in independent rounds, which count by their numbers of draws."""
        bridge, rounds = Bridge(design), list[ModelEvidence]()
        wanted = _WANTED_WITH_MANY if design.unknowns > _MANY_UNKNOWNS else _WANTED_ERROR
        draws = draws or self._sample(design, 0)
        while True:
            rounds.append(bridge.evidence(draws, self.rng, lambda: self._advance(0)))
            sizes = np.array([len(each.posterior.log_weights) for each in rounds])
            shares, drawn = sizes / sizes.sum(), sizes.sum()
            log = float(shares @ [each.log for each in rounds])
            error = float(np.linalg.norm(shares * [each.error for each in rounds]))
            if not wanted < error < np.inf or drawn >= _MOST_DRAWS:
                return ModelEvidence(log, error, rounds[sizes.argmax()].posterior)
            # The error falls with the root of the number of draws, which says how many are needed.
            needed = min(drawn * (error / wanted) ** 2, _MOST_DRAWS)
            self._show(drawn / needed)
            draws = self._sample(design, int(needed - drawn))

    def _sample(self, design: Design, wanted: int) -> Draws:
        """Return an ordinary run's draws, or up to ten times as many if they are `wanted`."""
        usual = Settings(seed=int(self.rng.integers(2**32)))
        room = LIMITS["stored values in a posterior"] // (usual.chains * design.unknowns)
        each = min(max(wanted // usual.chains, usual.draws), 10 * usual.draws, room)
        return sample_by_nuts(design, replace(usual, draws=each), progress=False)[0]

    def _show(self, share: float) -> None:
        steps = max(int(_STEPS * share) - self._shown, 0)
        self._shown += steps
        self._advance(steps)


def prior_in_range(design: Design, rng: np.random.Generator) -> tuple[float, float]:
    """Return the share of the priors that keeps every law in range, and the error of its log.

    That takes in the group effects, since the likelihood is 0 if any one subject is outside.
    """
    if not design.laws:
        return 1.0, 0.0
    choices, inside, drawn = all_choices(design)[0], 0, 0
    for _ in range(_MOST_PRIOR_ROUNDS):
        for part in chunks(_PRIOR_DRAWS, design.unknowns):
            n = len(range(_PRIOR_DRAWS)[part])
            inside += n - int(
                leaves_a_range(design, uncut_prior_points(design, n, choices, rng)).sum()
            )
        drawn += _PRIOR_DRAWS
        error = np.sqrt(1 / inside - 1 / drawn) if inside else np.inf
        if error < _WANTED_ERROR / 3:
            break
    return inside / drawn, float(error)


@contextmanager
def integrator(models: int, seed: int, progress: bool) -> Iterator[Integrator]:
    """Yield an `Integrator` whose progress through so many models shows as one bar."""
    with progress_bar(models * _STEPS, "Weighing the models", progress) as advance:
        yield Integrator(seed, advance)


def bayes_factor(fit: FitState, other: object = None, progress: bool = True) -> BayesFactor:
    """Return how much likelier the data are under one fit's priors than under the other's."""
    fit.require_own_posterior("A Bayes factor")
    null, notes = None, []
    if other is None:
        null = _null_design(fit.design)
    elif isinstance(other, FitState):
        other.require_own_posterior("A Bayes factor")
        align({"this fit": fit, "the other": other})
        fits = {"This fit": _with_priors(fit), "the other": _with_priors(other)}
        notes = describe_differences(fits)
    else:
        raise DataError(f"`other` must be a fit of the same data, not {other!r:.60}.")
    with integrator(2, fit.settings.seed, progress) as weigh:
        own = weigh.of_fit(fit)
        its = weigh.of_design(null) if null else weigh.of_fit(other)  # type: ignore[arg-type]
    factor = BayesFactor(own.log - its.log, float(np.hypot(own.error, its.error)))
    if not is_usable(factor.error):
        raise DataError(f"This Bayes factor cannot be computed. {UNRELIABLE}")
    for each in rough_doubts(factor.error):
        warn(each)
    factor.notes = notes
    return factor


UNRELIABLE = (
    "The posterior is too irregular for more draws to help, as when a prior and the data conflict "
    "or the data leave some parameter open. Simplify the model, or use `compare`."
)


def is_usable(error: float) -> bool:
    return error <= _LARGEST_ERROR


def rough_doubts(error: float) -> list[Note]:
    if not error > _ROUGH:
        return []
    return [
        doubt(
            "bayes_factor_rough",
            "A Bayes factor here is rough: its Monte Carlo error is {error:.0%}.",
            error=error,
        )
    ]


def _with_priors(fit: FitState) -> FitState:
    """A Bayes factor weighs a model's priors, whichever method fitted it."""
    return replace(fit, settings=replace(fit.settings, method="bayes"))


def _null_design(design: Design) -> Design:
    """Return the design of the family's null, or say why this model cannot be compared with it."""
    null = design.family.null
    if null is None or not np.isfinite(null.value):
        raise DataError(
            Message(
                "This task has no hypothesis of no effect to compare with. Give another fit, or "
                "use {@anova} for the Bayes factor of each term."
            )
        )
    tested, name = design.predictors.get(null.parameter), design.quantity(null.parameter).spoken
    if not null.shares_priors:
        raise DataError(
            Message(
                "This model has no Bayes factor: where {parameter} is {value:g} its other "
                "parameters lose their meaning, and so do their priors. Use the `verdict` of a "
                "fit with {@method='ml'}.",
                parameter=name,
                value=null.value,
            )
        )
    link = design.parameter(null.parameter).link
    if tested and not tested.constant.any() and link.kind != "identity":
        raise DataError(
            f"Without an intercept, the formula of {name} can never make it {null.value:g}, so "
            "there is no null to compare with. Give the formula an intercept."
        )
    with np.errstate(all="ignore"):
        # A null at the end of a range is infinite on the link, so a far value stands in for it.
        held = np.clip(link.forward(numpy_ops, np.float64(null.value)), *link.far)
    return with_parameter_held(design, null.parameter, float(held))
