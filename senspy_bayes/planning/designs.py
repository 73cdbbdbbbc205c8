"""More subjects or more trials? What each design of a replicated study can be expected to show.

Widths and powers are Monte Carlo estimates: each design is simulated many times with new subjects,
and each simulated study is analysed as the real one would be.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design
from senspy_bayes.design.likelihood import draw_cells
from senspy_bayes.design.specification import Specification
from senspy_bayes.engines.settings import Settings, make_settings
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.information import priors_against_null
from senspy_bayes.estimates.question import Question, make_question
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.estimates.verdicts import judge
from senspy_bayes.families.base import Family
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.run import check_engine
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.model import Model
from senspy_bayes.planning import refit
from senspy_bayes.planning.studies import make_template, planned
from senspy_bayes.simulation.true_values import new_studies
from senspy_bayes.support.arguments import whole_number
from senspy_bayes.support.batches import run_batch
from senspy_bayes.support.errors import DataError, warn
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Argument, Message, doubt
from senspy_bayes.tables.labels import as_list
from senspy_bayes.tables.plain_types import with_columns


@dataclass(frozen=True)
class _Goal:
    """The quantity whose interval matters, and at most one way to decide on a study."""

    quantity: str
    question: Question | None
    decision: Callable[[Fit], bool] | None


class _StudyResult(NamedTuple):
    """What one simulated study showed. The arrays have an element for each condition."""

    width: np.ndarray
    passed: np.ndarray
    untested: np.ndarray
    mixed_poorly: bool


@described
def design_analysis(
    task: str | Family | Model | Fit,
    values: object = None,
    *,
    subjects: int | Iterable[int],
    trials: int | Iterable[int],
    test: str | None = None,
    d_prime0: float | None = None,
    pd0: float | None = None,
    alpha: float = 0.05,
    decision: Callable[[Fit], bool] | None = None,
    quantity: str | None = None,
    conf_level: float = 0.95,
    n_sim: int = 100,
    seed: int | None = None,
    method: str = "bayes",
    draws: int = 500,
    chains: int = 2,
    executor: Executor | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate and fit a study for each number of `subjects` and of `trials`.

    Parameters
    ----------
    task
        A task's name or family; or a `Model` or `Fit`, whose conditions, formulas and priors are
        kept. Its formulas are completed afresh for each size, as the analysis would complete them.
    values
        True values, as for `Model.simulate`. They need an SD such as ``"sd(d_prime | assessor)"``,
        and any other that is left out is 0. A `Fit` gives each simulation its own posterior draw,
        and is the default when it is the `task`.
    subjects
        The number of subjects, or several numbers to try.
    trials
        Each subject's trials for each stimulus in each condition.
    test, d_prime0, pd0, alpha
        The decision about the panel's mean, as in `Fit.verdict`.
    decision
        In place of `test`, a function that takes a `Fit` and says whether the goal was reached.
    quantity
        What the interval is for, as the panel's mean. By default d′, or the first parameter.
        A law's parameter will do too.
    method
        As for `Model.fit`. "ml" needs no sampling.

    Returns
    -------
    pandas.DataFrame
        A row for each design and condition: the mean interval `width` and, with a decision, the
        chance `power` of reaching it, each with its Monte Carlo error. Fits that `failed`, or gave
        no test, count as not reaching it; those that `mixed_poorly` are included.

    Examples
    --------
    >>> panel = {"protocol": "triangle", "mu": 0.1, "gamma": 0.3}
    >>> options = {"test": "similarity", "pd0": 0.3, "method": "ml", "n_sim": 20, "seed": 1}
    >>> table = design_analysis("betabin", panel, subjects=[10, 100], trials=4, **options)
    >>> (table["power"] > 0.8).tolist()
    [False, True]
    """
    template, values = make_template(task, values)
    sizes = list(product(_sizes("subjects", subjects, 2), _sizes("trials", trials, 1)))
    truths, plans = zip(*(planned(template, values, *size) for size in sizes), strict=True)
    first = plans[0].design
    engine = None if first.groupings else "numpy"
    settings = make_settings(
        method=method, engine=engine, conf_level=conf_level, seed=seed, draws=draws, chains=chains
    )
    goal = _goal(first, quantity, decision, test=test, d_prime0=d_prime0, pd0=pd0, alpha=alpha)
    pieces = []
    for size, truth, plan in zip(sizes, truths, plans, strict=True):
        design, own = truth.design, settings.with_seed(*size)
        check_engine(plan.design, settings)
        n_sim, rng = refit.checked_simulations(n_sim, design), np.random.default_rng(own.seed)
        points = new_studies(design, values, n_sim, rng)
        plan = replace(plan, family=refit.with_choices_held(design, points).family)
        plan = plan if settings.uses_priors else plan.without_priors
        tables = draw_cells(design, points, rng)
        pieces += [(plan, table, own.with_seed(i), goal) for i, table in enumerate(tables)]
    found = run_batch(_analyse, pieces, executor=executor, progress=progress)
    parts = [
        _summarise(plan.design, size, goal, found[k * n_sim : (k + 1) * n_sim])
        for k, (size, plan) in enumerate(zip(sizes, plans, strict=True))
    ]
    table = pd.concat(parts, ignore_index=True)
    if reasons := [reason for reason in found if isinstance(reason, str)]:
        warn(
            doubt(
                "fits_failed",
                "{failed:,} of {total:,} fits failed. The first failure was this: {reason}",
                failed=len(reasons),
                total=len(found),
                reason=reasons[0],
            )
        )
    table.attrs = {
        "quantity": goal.quantity,
        "label": first.quantity(goal.quantity).caption,
        "conf_level": settings.conf_level,
        "n_sim": n_sim,
        "seed": settings.seed,
    }
    return table


def _sizes(name: str, given: object, least: int) -> list[int]:
    sizes = [
        whole_number(name, n, least=least, limit="assessors in a planned test")
        for n in as_list(given)
    ]
    if not sizes:
        raise DataError(
            Message(
                "{argument} is empty. Give a number, or a list such as [10, 20].",
                argument=Argument(name),
            )
        )
    return list(dict.fromkeys(sizes))


def _goal(
    design: Design,
    quantity: str | None,
    decision: Any,
    *,
    test: str | None,
    d_prime0: float | None,
    pd0: float | None,
    alpha: float,
) -> _Goal:
    usual = "d_prime" if "d_prime" in design.quantities else design.parameters[0].task_name
    shown = design.quantity(quantity or usual)
    if decision is not None and (test is not None or not callable(decision)):
        raise DataError(
            Message("`decision` must be a function of a Fit, given in place of {@test}.")
        )
    if test is None:
        if d_prime0 is not None or pd0 is not None:
            raise DataError(Message("A limit needs {@test='similarity'} or {@test='difference'}."))
        return _Goal(shown.name, None, decision)
    question = make_question(design.family, test, d_prime0, pd0, alpha)
    tested = design.quantity(question.quantity)
    conditions = {len(_panel_mean(design, q.name).estimand) for q in (shown, tested)}
    if len(conditions) > 1:
        raise DataError(
            f"{shown.name!r} has other conditions than the test. Leave out one of them."
        )
    return _Goal(shown.name, question, None)


def _panel_mean(design: Design, quantity: str, fitted: Inference | None = None) -> ReferenceGrid:
    people = [c for c in design.group_columns if c not in design.predictor_columns]
    # Under a law, only the fit may show that the population has no mean.
    fitted = fitted if design.laws else None
    return make_grid(design, quantity, GridRequest(average_over=people), fitted=fitted)


def _analyse(
    plan: Specification, cells: Cells, settings: Settings, goal: _Goal
) -> _StudyResult | str:
    """Return what one simulated study showed, or why its fit failed."""
    answers: dict[str, Any] = {"counts": cells.counts}
    if plan.family._as_ordering():  # New orders are new cells.
        answers |= {"stimulus": cells.stimulus, "frame": cells.frame}
    specification = replace(plan, data=replace(plan.data, **answers))
    design = specification.design
    try_fit = refit.try_posterior if settings.samples else refit.try_maximum
    inference = try_fit(design, settings)
    if isinstance(inference, str):
        return inference
    fit = FitState(specification, settings, inference)
    estimand = _panel_mean(design, goal.quantity, inference).estimand
    found = inference.summarise(estimand, settings.conf_level)
    passed: bool | np.ndarray = False
    untested = np.zeros(len(estimand), dtype=bool)
    poor = refit.mixed_poorly(inference, estimand)
    if goal.question:
        if reasons := priors_against_null(fit):
            return reasons[0]
        tested = _panel_mean(design, goal.question.quantity, inference)
        if decided := judge(fit, goal.question, tested):
            passed = decided.columns["passed"]
            untested |= np.isnan(decided.columns.get("p_value", 0.0))
    elif goal.decision:
        passed = bool(goal.decision(Fit.of(fit)))
    with np.errstate(all="ignore"):
        width = found.upper[0] - found.lower[0]
    return _StudyResult(width, np.broadcast_to(passed, width.shape), untested, poor)


def _summarise(
    design: Design, size: tuple[int, int], goal: _Goal, found: list[_StudyResult | str]
) -> pd.DataFrame:
    rows = _panel_mean(design, goal.quantity).rows()
    fitted = [study for study in found if not isinstance(study, str)]
    shape = (len(fitted), len(rows))
    with np.errstate(all="ignore"):
        widths = pd.DataFrame(np.reshape([study.width for study in fitted], shape))
        results = {"width": widths.mean().to_numpy(), "se_width": widths.sem().to_numpy()}
    if goal.question or goal.decision:
        passed = np.reshape([study.passed for study in fitted], shape)
        power = passed.sum(axis=0) / len(found)
        results |= {"power": power, "se_power": refit.share_error(power, len(found))}
    poorly_mixed = [study for study in fitted if study.mixed_poorly]
    untested = np.reshape([study.untested for study in fitted], shape).sum(axis=0, dtype=int)
    counted = {"failed": len(found) - len(fitted) + untested, "mixed_poorly": len(poorly_mixed)}
    plan = dict(zip(("subjects", "trials"), size, strict=True))
    table = with_columns(rows, {**plan, **results, **counted})
    return table[[*plan, *(column for column in table if column not in plan)]]
