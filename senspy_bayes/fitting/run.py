"""Running the engine that the settings name, and noting what came of it.

NUTS has two routes: our compiled density, and the PyMC model that it stands for.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from senspy_bayes.checks.diagnosis import suitability_doubts
from senspy_bayes.checks.goodness_of_fit import fitted_counts, goodness_notes
from senspy_bayes.checks.law_limits import range_doubts, refuse_far_origin, why_a_hierarchy_failed
from senspy_bayes.checks.maximum_notes import describe_integral, describe_maximum, describe_spreads
from senspy_bayes.checks.row_words import convergence_of
from senspy_bayes.design.design import Design
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.trials.pooling import cluster_doubts
from senspy_bayes.design.words import and_list
from senspy_bayes.engines.marginal.quadrature import check_size
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import default_starts
from senspy_bayes.engines.sample.importance import sample_importance
from senspy_bayes.engines.settings import Settings
from senspy_bayes.estimates.information import NO_INTERVALS, lacks_intervals
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.condition_solver import ConditionSolver
from senspy_bayes.inference.data_warnings import (
    data_doubts,
    data_notes,
    direction_doubts,
    refuse_unusable,
    unidentified,
)
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.marginal_solver import MarginalSolver
from senspy_bayes.inference.maximum import Maximum, fit_maximum
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.pymc_bridge.route import sample_by_nuts
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import LIMITS, check_limit
from senspy_bayes.support.messages import (
    Message,
    Note,
    doubt,
    doubts_first,
    doubts_in,
    joined,
    note,
)

_DRAWS = 100  # Enough for the counts that a fit expects.


def run(
    specification: Specification,
    settings: Settings,
    *,
    progress: bool = True,
    start: np.ndarray | None = None,
    posterior: Posterior | None = None,
    any_intervals: bool = False,
) -> FitState:
    """Fit a model, or take a `posterior` that was sampled elsewhere, and note what came of it.

    `start` is one more point from which to search for the maximum. `any_intervals` keeps those of a
    maximum however thin the data, for a caller that reports them as another program does.
    """
    specification = specification if settings.uses_priors else specification.without_priors
    design = specification.design
    check_engine(design, settings, alone=True)
    refuse_far_origin(specification, settings.uses_priors)
    if posterior is not None:
        fit = _diagnosed(specification, settings, posterior, [])
    elif settings.samples:
        fit = _diagnosed(specification, settings, *sample_posterior(design, settings, progress))
    else:
        fit = _maximise(specification, settings, start)
    if odd_data := data_doubts(design):
        with np.errstate(all="ignore"):
            refuse_unusable(design, fitted_counts(fit, _DRAWS))
    unsuited = suitability_doubts(fit)
    maximum = fit.inference
    may_withhold = not (any_intervals or design.groupings)
    if may_withhold and isinstance(maximum, Maximum) and lacks_intervals(maximum, fit.method):
        fit = replace(fit, inference=replace(maximum, gives_intervals=False))
        unsuited.append(NO_INTERVALS[fit.method])
    draws = fit.inference.draws
    chose_for_posterior = bool(draws and "clear_choice" not in draws.info)
    notes = [
        *design.notes,
        *cluster_doubts(design.cells),
        *odd_data,
        *direction_doubts(design, fit.inference.best, chose_for_posterior),
        *data_notes(design),
        *range_doubts(fit),
        *fit.notes,
        *unsuited,
        *_unused_settings(fit),
    ]
    return replace(fit, notes=doubts_first(notes))


def _unused_settings(fit: FitState) -> list[Note]:
    notes = []
    # The prior of a free equation's parameter gives its range, and so has an effect under ML too.
    ranges = [p.name for p in fit.design.parameters if p.part_of and not p.meaning]
    if set(fit.specification.priors) - set(ranges) and not fit.settings.uses_priors:
        notes.append(
            note(
                "priors_unused",
                "Your priors had no effect, because {@method='ml'} uses none. Use {@method='map'} "
                "or 'bayes' for them to count.",
            )
        )
    if fit.settings.quadrature and (fit.settings.samples or not fit.design.groupings):
        notes.append(
            note(
                "quadrature_unused",
                "{@quadrature} has no effect here: it is for group terms under ML or MAP.",
            )
        )
    return notes


def check_engine(design: Design, settings: Settings, *, alone: bool = False) -> None:
    """Refuse a model that the chosen engine cannot fit, or that would be too large for it.

    A table that is fitted `alone` by ML may be of any size if its conditions can be fitted one at a
    time. That turns on their answers, so the search itself decides.
    """
    if design.groupings and settings.samples and settings.engine == "numpy":
        raise DataError(
            Message(
                "{@engine='numpy'} cannot sample group terms. Use {@engine='pymc'}, the default."
            )
        )
    if design.groupings and not settings.samples:
        if settings.engine == "pymc":
            raise DataError(
                Message(
                    "{@engine='pymc'} cannot maximise over group terms, because the joint mode of "
                    "a hierarchy is degenerate. Leave out {@engine}, and the effects are "
                    "integrated out."
                )
            )
        check_size(design, settings.quadrature)
    may_part = alone and settings.method == "ml" and settings.engine != "pymc"
    if (design.groupings or not may_part) and (not settings.samples or settings.engine == "numpy"):
        _check_coefficients(design)
    if settings.samples:
        stored = settings.draws * settings.chains * design.unknowns
        check_limit(
            "stored values in a posterior", stored, Message("Ask for fewer {@draws} or {@chains}.")
        )


def _check_coefficients(design: Design) -> None:
    remedy = Message("Use {@method='bayes'} with the default engine, or {@fit_each}.")
    check_limit("coefficients without NUTS", design.size, remedy)


def sample_posterior(
    design: Design, settings: Settings, progress: bool
) -> tuple[Posterior, list[Note]]:
    """Sample by importance sampling if that was asked for and proves reliable, or else by NUTS."""
    notes = []
    if settings.engine == "numpy":
        draws = sample_importance(design, settings)
        if draws.info["reliable"]:
            return Posterior(design, draws), []
        notes.append(
            note(
                "importance_unreliable",
                "Importance sampling was unreliable here (Pareto k {pareto_k:.2f}, ESS {ess:,.0f} "
                "from {proposals:,} proposals), so NUTS was used.",
                pareto_k=draws.info["pareto_k"],
                ess=draws.info["ess"],
                proposals=draws.info["proposals"],
            )
        )
    draws, route = sample_by_nuts(design, settings, progress)
    return Posterior(design, draws), [*notes, *route]


def _diagnosed(
    specification: Specification, settings: Settings, posterior: Posterior, notes: list[Note]
) -> FitState:
    doubts = convergence_of(posterior).problems
    undetermined, status = _left_to_the_prior(posterior)
    status = "not_converged" if doubts else status
    return FitState(specification, settings, posterior, status, [*notes, *doubts, *undetermined])


def _left_to_the_prior(inference: Inference) -> tuple[list[Note], str]:
    """Return a doubt about what no answers could determine, and the status that follows."""
    if not (names := unidentified(inference.design, inference.best)):
        return [], "ok"
    left = doubt(
        "left_to_the_prior",
        "No answers to these trials could determine {quantities}, so what the fit says of that "
        "comes from the prior. Collect more varied data, or simplify the model.",
        quantities=and_list([inference.design.predictors[n].parameter.spoken for n in names]),
        parameters=names,
    )
    design = inference.design
    main = any(design.main[design.predictors[name].index].any() for name in names)
    return [left], "unidentified" if main else "ok"


def _maximise(
    specification: Specification, settings: Settings, start: np.ndarray | None
) -> FitState:
    design, pymc_point, optim_result = specification.design, None, None
    starts = None if design.groupings else _starts(design, settings, start)
    if starts is not None and settings.engine == "pymc":
        from senspy_bayes.pymc_bridge.sampling import find_map

        pymc_point, optim_result = find_map(Objective.of(design, settings.method), starts[0])
        # The likelihood must say whether PyMC's point is the global maximum, and of what kind.
        starts = np.hstack([pymc_point[None, None], starts])
    inference = _maximum(design, settings, starts)
    status = str(inference.statuses[0])
    if isinstance(inference.solver, MarginalSolver):
        notes = _describe_hierarchy(inference.solver)
        return FitState(specification, settings, inference, status, notes)
    notes = describe_maximum(inference.solver)
    if pymc_point is not None and status == "ok":
        notes += _shortfall(inference, pymc_point)
    if not settings.uses_priors:
        notes += goodness_notes(design, inference.loglik)
    elif not doubts_in(notes):
        undetermined, left = _left_to_the_prior(inference)
        notes += undetermined
        status = status if left == "ok" else left
    return FitState(specification, settings, inference, status, notes, optim_result=optim_result)


def _maximum(design: Design, settings: Settings, starts: np.ndarray | None) -> Maximum:
    if design.size > LIMITS["coefficients without NUTS"]:
        if solver := ConditionSolver.fitted(design):
            return Maximum(solver)
        _check_coefficients(design)
    try:
        return fit_maximum(design, settings.method, starts=starts, nodes=settings.quadrature)
    except DataError as error:
        if not (design.groupings and (causes := why_a_hierarchy_failed(design))):
            raise
        raise DataError(
            joined(
                [
                    "No maximum of this hierarchy's likelihood was found.",
                    *causes,
                    Message("Or use {@method='bayes'}, and read its checks."),
                ]
            )
        ) from error


def _starts(design: Design, settings: Settings, start: np.ndarray | None) -> np.ndarray | None:
    """Return the family's starts with the caller's, or `None` if the search can make its own."""
    if start is None and settings.engine != "pymc":
        return None
    objective = Objective.of(design, settings.method)
    with np.errstate(all="ignore"):
        starts = default_starts(objective)
    if start is None:
        return starts
    return np.hstack([starts, objective.design.to_sampling_scale(start)[None, None]])


def _shortfall(inference: Maximum, pymc_point: np.ndarray) -> list[Note]:
    """Return a note if PyMC's search ended noticeably below the maximum."""
    modes = inference.modes
    with np.errstate(all="ignore"):
        short = modes.optima.value[0] - modes.objective.value(pymc_point[None], np.zeros(1, int))[0]
    if short > 1e-4:
        return [
            note(
                "find_map_short",
                "pm.find_MAP stopped {shortfall:.2g} below the maximum. The results are those of "
                "the true maximum.",
                shortfall=short,
            )
        ]
    return []


def _describe_hierarchy(solver: MarginalSolver) -> list[Note]:
    """Return notes and doubts about a marginal maximum, its SDs and its integral."""
    spreads = describe_spreads(solver) if solver.mode.converged else []
    maximum = describe_maximum(solver, explained=bool(spreads))
    causes = [] if solver.mode.converged else why_a_hierarchy_failed(solver.design)
    return [*maximum, *causes, *spreads, *describe_integral(solver)]
