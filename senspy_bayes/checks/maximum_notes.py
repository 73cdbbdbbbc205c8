"""Notes on a maximum that is not an ordinary one, and on how a hierarchy's was found.

Standard errors assume a single maximum inside the parameters' ranges. The search has already found
whether it is on a boundary, at infinity or not unique. These notes name the estimates concerned,
and say what still holds. For a hierarchy they also cover SDs of 0, correlations of ±1, and the
accuracy of the integral over the group effects.
"""

import numpy as np

from senspy_bayes.checks.law_limits import limit_doubts
from senspy_bayes.checks.row_words import named_rows, row_words, some_of
from senspy_bayes.design.design import Design
from senspy_bayes.design.words import all_members, members
from senspy_bayes.engines.marginal.quadrature import COARSE, LARGE_SHIFT
from senspy_bayes.estimates.summary import named_estimand, sd_variables, summary_variables
from senspy_bayes.inference.marginal_solver import MarginalSolver
from senspy_bayes.inference.solver import Solver
from senspy_bayes.inference.table_solver import TableSolver
from senspy_bayes.support.messages import Message, Note, doubt, doubts_in, note

# An integral counts as exact if its error in the log-likelihood is a tenth of what a coarse rule
# may have, and it moves no estimate by enough standard errors to show in two decimals.
_NEGLIGIBLE_ERROR = COARSE / 10
_NEGLIGIBLE_SHIFT = 0.01
_BAYES_IS_FINITE = Message(
    "{@method='bayes'} gives a finite answer, which then depends on the prior."
)
STATUS_NOTES = {
    "boundary": note(
        "on_boundary", "An estimate is at the end of its range, where it has no standard error."
    ),
    "unbounded": doubt(
        "unbounded",
        "The likelihood rises without end, so an estimate is infinite or a curve a step.",
    ),
    "unidentified": doubt(
        "unidentified",
        "These data do not determine every parameter. What they leave open has no estimate.",
    ),
    "not_converged": doubt(
        "not_converged", "The search for the maximum did not finish. Do not use these numbers."
    ),
}


def describe_maximum(solver: Solver, *, explained: bool = False) -> list[Note]:
    """Return notes and doubts about the first table's maximum.

    With `explained`, other sentences already account for its status.
    """
    status = str(solver.statuses[0])
    if status == "not_converged":
        return [
            doubt(
                "not_converged",
                "{status} Simplify the model, or use {@method='bayes'}.",
                status=STATUS_NOTES[status],
            )
        ]
    if status == "ok" and solver.is_interior:
        return []
    notes = _describe_estimates(solver, status)
    if explained or status == "ok":
        return notes
    # A boundary needs some word of explanation, and anything worse needs a doubt.
    told = notes if status == "boundary" else doubts_in(notes)
    return notes if told else [*notes, STATUS_NOTES[status]]


def _describe_estimates(solver: Solver, status: str) -> list[Note]:
    """Name the parameters whose estimates are not ordinary numbers."""
    design = solver.design
    variables = [v for v in summary_variables(design) if v.kind == "parameter"]
    labels, estimand = named_estimand(variables)
    names, estimate = np.array(labels), solver.summarise(estimand, None).estimate[0]
    notes = limit_doubts(solver)
    # What is said of a law as a whole need not be said of each of its parameters.
    untold = ~np.isin(names, [name for each in notes for name in each.values["parameters"]])
    names, estimate, bounds = names[untold], estimate[untold], estimand.bounds[untold]
    finite = np.isfinite(estimate)
    if solver.singular[0]:
        notes.append(_step_doubt(solver))
    if status not in ("ok", "boundary"):
        notes += _unbounded_doubts(design, names[np.isinf(estimate)])
        notes += _undefined_doubts(solver, names[np.isnan(estimate)])
    else:
        if not finite.all():
            notes.append(
                note(
                    "nuisance_open",
                    "These data do not determine {named}. That is ordinary, and the other "
                    "estimates hold.",
                    named=named_rows(design, names[~finite]),
                    parameters=names[~finite],
                )
            )
        notes += _undefined_doubts(solver, np.array([], dtype=str))
    at_end = finite & (estimate[:, None] == bounds).any(axis=1)
    if at_end.any() and not solver.singular[0]:
        places = [
            f"{named_rows(design, names[at_end & (estimate == end)])} at {end:g}"
            for end in np.unique(estimate[at_end])
        ]
        notes.append(
            note(
                "on_boundary",
                "The best fit is on a boundary, with {named}. An estimate at the end of its range "
                "has no standard error, but its interval still holds.",
                named=some_of(places),
                parameters=names[at_end],
                estimates=estimate[at_end],
            )
        )
    return notes


def _step_doubt(solver: Solver) -> Note:
    separated = _separated(solver)
    return doubt(
        "curve_is_a_step",
        "{opening} the best curve is a step, and its slope is unbounded. Any location within the "
        "gap fits equally well: read the intervals, not the estimates. There are no standard "
        "errors. Add stimulus levels near the step; {remedy}",
        opening="The answers are perfectly separated, so" if separated else "For these data",
        remedy=_BAYES_IS_FINITE,
        separated=separated,
    )


def _unbounded_doubts(design: Design, names: np.ndarray) -> list[Note]:
    if not len(names):
        return []
    return [
        doubt(
            "unbounded",
            "These data leave {named} unbounded: the likelihood rises all the way to infinity. "
            "There is no standard error, so report the interval's finite limit. {remedy}",
            named=named_rows(design, names),
            remedy=_BAYES_IS_FINITE,
            parameters=names,
        )
    ]


def _undefined_doubts(solver: Solver, names: np.ndarray) -> list[Note]:
    set_aside = isinstance(solver, TableSolver) and solver.modes.set_aside[0].any()
    if not (set_aside or len(names)):
        return []
    facts = {"named": named_rows(solver.design, names) or "one of the ratios", "parameters": names}
    if set_aside:
        return [
            doubt(
                "ratio_set_aside",
                "There is no estimate of {named}: no ratio above 0 suits both its parts, which "
                "have opposite signs. The other estimates are made without it.",
                **facts,
            )
        ]
    return [
        doubt(
            "unidentified",
            "These data leave {named} unidentified: other values fit equally well, so there is "
            "no estimate. Collect more varied data, or simplify the model.",
            **facts,
        )
    ]


def _separated(solver: Solver) -> bool:
    """Return whether one answer stops where the other starts. With lapses, a step needs less."""
    cells = solver.design.cells
    first, last = (cells.stimulus[cells.counts[:, j] > 0] for j in (0, -1))
    return any(
        low.max(initial=-np.inf) <= high.min(initial=np.inf)
        for low, high in ((first, last), (last, first))
    )


def describe_integral(solver: MarginalSolver) -> list[Note]:
    """Return a note on how the effects were integrated out, or a doubt if that was too rough."""
    mode = solver.mode
    if not mode.converged:
        return []
    done = f"The random effects of {all_members(solver.design)} were integrated out"
    if np.isnan(mode.error):
        return [
            note(
                "integration",
                "{done} by {rule}.",
                done=done,
                rule=mode.integration,
            )
        ]
    if abs(mode.error) < _NEGLIGIBLE_ERROR and mode.shift < _NEGLIGIBLE_SHIFT:
        return [
            note(
                "integration_exact",
                "{done} by {rule}; more nodes would not change the answer.",
                done=done,
                rule=mode.integration,
            )
        ]
    if mode.chosen or mode.shift <= LARGE_SHIFT:  # A rule that we chose is refused if it is poor.
        return [
            note(
                "integration_rough",
                "{done} by {rule}: an exact integral would move "
                "the log-likelihood by about {error:.2g}, and no estimate by more than about "
                "{shift:.2f} standard errors.",
                done=done,
                rule=mode.integration,
                error=abs(mode.error),
                shift=max(mode.shift, _NEGLIGIBLE_SHIFT),
            )
        ]
    return [
        doubt(
            "integration_poor",
            "{done} by {rule}, as {@quadrature} asks, which is "
            "poor here: an exact integral would move an estimate by about {shift:.1f} standard "
            "errors. Leave out {@quadrature}, or use {@method='bayes'}.",
            done=done,
            rule=mode.integration,
            shift=mode.shift,
        )
    ]


def describe_spreads(solver: MarginalSolver) -> list[Note]:
    """Return notes on SDs of 0 and correlations of ±1, and doubts about SDs without an estimate."""
    design = solver.design
    names, estimand = named_estimand(sd_variables(design))
    sds, notes = solver.at_best(estimand)[0], []
    if zero := np.array(names)[sds == 0].tolist():
        notes.append(
            note(
                "sd_is_zero",
                "The best fit has {named} at 0: no more variation shows there than chance would "
                "give. That is ordinary, and the interval says how large the SD may be.",
                named=named_rows(design, zero),
                names=zero,
            )
        )
    notes += [
        each for g in range(len(design.groupings)) for each in _perfect_correlations(solver, g)
    ]
    if infinite := np.array(names)[np.isinf(sds)].tolist():
        notes.append(
            doubt(
                "sd_unbounded",
                "These data leave {named} unbounded: the best fit has some {members} at one "
                "extreme, such as chance, and the rest at the other. A typical value then says "
                "little. Read the intervals, or use {@method='bayes'}.",
                named=named_rows(design, infinite),
                members=all_members(design),
                names=infinite,
            )
        )
    if undefined := np.array(names)[np.isnan(sds)].tolist():
        notes.append(
            note(
                "sd_undetermined",
                "These data give no estimate of {named}: all values fit alike.",
                named=named_rows(design, undefined),
                names=undefined,
            )
        )
    return notes


def _perfect_correlations(solver: MarginalSolver, g: int) -> list[Note]:
    """Explain the correlations among the effects that vary, if some are ±1."""
    grouping, values = solver.design.groupings[g], solver.best.groups[g]
    undetermined = (solver.mode.flat_points != solver.mode.x).any(axis=0)
    varies = (values.sd[0] > 0) & ~undetermined[solver.coordinates.sds[g]]
    correlations = values.cholesky[0] @ values.cholesky[0].T
    perfect = {
        grouping.correlation_name(k, j): correlations[k, j]
        for k, j in grouping.pairs
        if varies[[k, j]].all() and abs(correlations[k, j]) > 1 - 1e-12
    }
    if not perfect:
        return []
    many, (first, value) = members(solver.design, grouping).many, next(iter(perfect.items()))
    named = f"{len(perfect)} of the correlations over {many} at 1 or -1"
    if len(perfect) == 1:
        named = f"{row_words(solver.design)[first]} at {value:.0f}"
    return [
        note(
            "perfect_correlation",
            "The best fit has {named}: the data cannot show that these effects vary separately. "
            "That is ordinary with few {many} or a small SD, and the other estimates hold.",
            named=named,
            many=many,
            correlations=list(perfect),
        )
    ]
