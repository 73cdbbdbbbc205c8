"""The plots of a fit, by name, and which of them suit it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from inspect import signature
from typing import NamedTuple

import numpy as np
from matplotlib import pyplot

from senspy_bayes.fitting.assessors import obstacle as assessor_obstacle
from senspy_bayes.inference.fit_state import EXTENSIONS, FitState
from senspy_bayes.plots import (
    correlation,
    decision,
    draws,
    fitted,
    forest,
    latent,
    predictive,
    roc,
    scale,
)
from senspy_bayes.plots.effect import plot as effect
from senspy_bayes.plots.style import Drawn
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message


class Kind(NamedTuple):
    """`obstacle` returns why a fit has no such plot, or `None` if it has one."""

    draw: Callable[..., Drawn]
    obstacle: Callable[[FitState], str | None] = lambda fit: None


KINDS = {
    "fit": Kind(fitted.plot_fit),
    "latent": Kind(latent.plot_latent, latent.obstacle),
    "roc": Kind(roc.plot_roc, roc.without_two_stimuli),
    "zroc": Kind(roc.plot_zroc, roc.without_two_stimuli),
    "type2_roc": Kind(roc.plot_type2_roc, roc.without_confidence),
    "forest": Kind(forest.plot_forest),
    "scale": Kind(scale.plot_scale, scale.obstacle),
    "effect": Kind(effect.plot_effect, effect.obstacle),
    "correlation": Kind(correlation.plot_correlation, correlation.obstacle),
    "predictive": Kind(predictive.plot_predictive),
    "assessors": Kind(decision.plot_assessors, assessor_obstacle),
    "bootstrap": Kind(draws.plot_bootstrap, draws.without_replicates),
    "trace": Kind(draws.plot_trace, draws.without_draws),
    "rank": Kind(draws.plot_rank, draws.without_chains),
    "pair": Kind(draws.plot_pair, draws.without_pairs),
    "energy": Kind(draws.plot_energy, draws.without_nuts),
    "prior_posterior": Kind(draws.plot_prior_posterior, draws.without_draws),
}


# A trace may come from a PyMC model that the user extended. These plots read only its draws, and
# so stay true whatever was changed.
_OF_DRAWS_ALONE = ("forest", "scale", "effect", "trace", "rank", "pair", "energy")


def _obstacle(fit: FitState, kind: str) -> str | None:
    if fit.extension == "likelihood" and kind not in _OF_DRAWS_ALONE:
        return EXTENSIONS[fit.extension]
    if fit.extension and kind == "prior_posterior":  # Any extension may have changed the priors.
        return EXTENSIONS[fit.extension]
    return KINDS[kind].obstacle(fit)


def kinds_for(analysis: FitState) -> list[str]:
    """Return the kinds of plot that a fit has.

    Parameters
    ----------
    analysis
        A `Fit`.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> kinds_for(sb.discrim(20, 30, "triangle")["fit"])
    ['fit', 'latent', 'forest', 'predictive']
    """
    return [kind for kind in KINDS if _obstacle(analysis, kind) is None]


def informative_kinds(fit: FitState, kinds: Iterable[str]) -> list[str]:
    """Return those of the kinds that are worth drawing by default: a z-ROC needs several points."""
    has_ratings = len(fit.design.cells.answers) > 2
    return [k for k in kinds if (has_ratings or k != "zroc") and _obstacle(fit, k) is None]


def plot(fit: FitState, kind: str = "fit", **options: object) -> Drawn:
    """Draw a plot of a fit. Return its Axes, or a flat array of them if it has several panels."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise DataError(
            f"There is no plot {listing([kind])}.{did_you_mean(kind, KINDS)} This fit has "
            f"{listing(kinds_for(fit))}."
        )
    draw = KINDS[kind].draw
    # A model without subjects has assessors too, if `by` names their column. And a correlation that
    # was asked for by name gives its own reason if there is none.
    names_people = kind == "assessors" and options.get("by") is not None
    names_a_pair = kind == "correlation" and "other" in options and fit.extension != "likelihood"
    if not (names_people or names_a_pair) and (reason := _obstacle(fit, kind)):
        raise DataError(
            Message(
                "This fit has no {kind!r} plot: {reason} It has {kinds:list}.",
                kind=kind,
                reason=reason,
                kinds=kinds_for(fit),
            )
        )
    known = list(signature(draw).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        name = unknown[0]
        takes = f"It takes {listing(known)}." if known else "It takes none."
        own = " ArviZ draws it on a figure of its own." if name == "ax" else ""
        raise DataError(
            f"The {kind!r} plot has no option {name!r}.{own or did_you_mean(name, known)} {takes}"
        )
    with _closing_on_failure(), np.errstate(all="ignore"):
        return draw(fit, **options)


@contextmanager
def _closing_on_failure() -> Iterator[None]:
    before = set(pyplot.get_fignums())
    try:
        yield
    except BaseException:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)
        raise
