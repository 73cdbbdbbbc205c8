"""Simulating many tables of one design, and fitting them without a full diagnosis."""

from dataclasses import replace
from typing import Any

import numpy as np

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.engines.sample.draws import r_hat
from senspy_bayes.engines.settings import Settings
from senspy_bayes.fitting.run import sample_posterior
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.inference.maximum import Maximum, fit_maximum, fit_tables
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.support.arguments import whole_number
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, joined

# Short runs are judged more leniently than a fit that is to be reported.
_LARGEST_R_HAT = 1.05
_MOST_DIVERGENCES = 0.01


def checked_simulations(n_sim: object, design: Design) -> int:
    n_sim = whole_number("n_sim", n_sim, least=2, limit="simulations")
    remedy = Message("Make {@n_sim} smaller.")
    check_limit("simulated counts", n_sim * design.cells.counts.size, remedy)
    return n_sim


def with_choices_held(design: Design, point: ParameterValues) -> Design:
    """Return the design with each discrete parameter, such as a direction, fixed as in a point."""
    names = [p.name for p in design.choosers]
    choices = dict(zip(names, point.fixed[0, design.discrete].tolist(), strict=True))
    predictors = dict(design.predictors)
    for name, choice in choices.items():
        parameter = replace(predictors[name].parameter, choices=(choice,))
        predictors[name] = replace(predictors[name], parameter=parameter)
    return replace(design, family=design.family._holding(choices), predictors=predictors)


def try_posterior(design: Design, settings: Settings) -> Posterior | str:
    """Return a posterior, or the reason why the sampler gave up."""
    try:
        return sample_posterior(design, settings, progress=False)[0]
    except (DataError, RuntimeError, np.linalg.LinAlgError) as error:
        return joined([type(error).__name__, error], ": ")


def maxima(design: Design, settings: Settings, tables: list[Cells]) -> Maximum:
    """Return the ML or MAP fits of some tables. Those of hierarchies and rankings come singly."""
    if len(tables) > 1:
        return fit_tables(design, np.array([t.counts for t in tables]), method=settings.method)
    return fit_maximum(replace(design, cells=tables[0]), settings.method, rough=True)


def try_maximum(design: Design, settings: Settings) -> Maximum | str:
    """Return an ML or MAP fit, or the reason why there is none."""
    inference = fit_maximum(design, settings.method, rough=True)
    return "No maximum was found." if inference.statuses[0] == "not_converged" else inference


def mixed_poorly(inference: Inference, estimand: Estimand) -> bool:
    """Return whether NUTS diverged often, or its chains disagree on an estimand."""
    draws = inference.draws
    if draws is None or draws.sampler != "nuts":
        return False
    values = estimand(draws.points)
    disagree = (r_hat(values, draws.chains) > _LARGEST_R_HAT).any()
    return bool(disagree or draws.divergences > _MOST_DIVERGENCES * len(values))


def share_error(share: Any, n: int) -> Any:
    """Return the Monte Carlo standard error of a share of `n` simulations."""
    return np.sqrt(share * (1 - share) / n)
