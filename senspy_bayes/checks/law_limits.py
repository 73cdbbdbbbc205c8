"""Fits that lie at an edge of what a law can do, each with the cause in words.

A free equation may press against the end of its parameter's range, which no search or sampler can
follow, or may leave it for a part of the population. And a law of the wrong shape may have no best
fit at all: a power law comes nearest to flat data as its exponent goes to 0.
"""

from dataclasses import replace

import numpy as np

from senspy_bayes.checks.row_words import named_rows
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.group_covariance import scaled_effects
from senspy_bayes.design.laws.values import (
    law_columns,
    law_parameters,
    law_values,
    law_words,
    probes,
)
from senspy_bayes.design.likelihood import evenly_spaced, expected_counts
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.split import without_groups
from senspy_bayes.design.words import all_members, and_list, capitalised, column_words
from senspy_bayes.engines.optimize.boundaries import ran_away
from senspy_bayes.estimates.columns import acting_cells
from senspy_bayes.estimates.summary import named_estimand, variable_of
from senspy_bayes.families.parameters import Law
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.estimands import Estimand, Interval, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import fit_maximum
from senspy_bayes.inference.solver import Solver
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubt
from senspy_bayes.support.rounding import significant

_POINTS, _MOST_CELLS = 400, 1000
# With this share outside a range, the end of a 95% interval or of the population is cut off.
_NOTABLE = 0.025
_ANY = 0.002  # Far less is enough to stop a search or a sampler.
# In working units. A failed search has no standard errors, and gets the first in their place. The
# second keeps a huge one from taking an equation to where it overflows.
_NUDGE, _LONGEST_MOVE = 0.02, 3.0
_SAME = 0.03  # Values within this share of their size are the same, as far as a limit shows.
_NO_TRIALS = 1e-3  # An expected count that is next to none.
_NARROW = 0.2  # Values that span less than this share of their size are far from 0.
_BY_IMPORTANCE = Message(
    " Or use {@method='bayes'} with {@engine='numpy'}, which can follow such an edge."
)


def range_doubts(fit: FitState) -> list[Note]:
    """Return a doubt about each law that the end of its parameter's range cuts short."""
    design, rng, doubts = fit.design, np.random.default_rng(0), []
    cell = evenly_spaced(len(design.cells), _MOST_CELLS)
    layout, least = design.cell_layout[cell], _NOTABLE if fit.converged else _ANY
    for law in design.laws.values():
        if design.groupings:
            outside = np.isnan(law_values(design, law, layout, _new_members(fit.inference, rng)))
            if (share := _worst_share(design, law, cell, outside)) > least:
                doubts.append(_population_doubt(design, law, share))
                continue
        if fit.settings.samples and fit.converged:  # Sound draws follow the cut posterior.
            continue
        # A typical subject's value is judged, since the others' were above.
        typical, points = layout.typical, _near_the_fit(fit.inference, rng)
        shares = np.isnan(law_values(design, law, typical, points)).mean(axis=0)
        if shares.max() > _NOTABLE:
            doubts.append(_edge_doubt(fit, law, int(cell[shares.argmax()])))
    return doubts


def refuse_far_origin(specification: Specification, uses_priors: bool) -> None:
    """Refuse a Weber's law whose x lies far from 0, as a year does.

    Its floor is its value at 0. A floor that is of an ordinary size, or just not negative, then
    leaves the line next to no slope, and the slope's interval is narrow whatever the data say.
    """
    design = specification.design
    for law in design.laws.values():
        if law.line_span is None:
            continue
        low, high = law.line_span
        own = law_parameters(design, law)
        is_bounded = any(np.isfinite(p.link.bounds).any() for p in own)
        by_default = uses_priors and any(p.name not in specification.priors for p in own)
        if high - low < _NARROW * max(abs(low), abs(high)) and (is_bounded or by_default):
            raise DataError(
                f"{capitalised(law_words(law))}, starts from 0, but was tested only from "
                f"{low:.10g} to {high:.10g}. The {'ranges' if is_bounded else 'default priors'} of "
                "its parameters would allow little change over those values, whatever the data "
                f"say. For any straight line, subtract {low:.10g} from its first argument. For one "
                "through 0, use `proportional`."
            )


def _new_members(inference: Inference, rng: np.random.Generator) -> ParameterValues:
    """Return points of a fit, with every group's effects drawn afresh from the population."""
    design, groups = inference.design, []
    n = int(np.clip(2e6 // design.unknowns, 20, _POINTS))
    points = inference.sample(n, rng) if inference.draws else inference.best[np.zeros(n, int)]
    for grouping, own in zip(design.groupings, points.groups, strict=True):
        standard = grouping.distribution.draw(rng, own.effects.shape)
        effects = scaled_effects(np.nan_to_num(own.sd), np.nan_to_num(own.cholesky), standard)
        groups.append(replace(own, effects=effects))
    return ParameterValues(points.fixed, tuple(groups))


def _worst_share(design: Design, law: Law, cell: np.ndarray, outside: np.ndarray) -> float:
    """Return the share of (points, cells) that are outside, in the condition that has most."""
    assert design.cells.frame is not None
    condition = group_rows(design.cells.frame[law_columns(design, law)].iloc[cell], 0 * cell)[0]
    shares = np.broadcast_to(outside.mean(axis=0), cell.shape)
    return float((np.bincount(condition, shares) / np.bincount(condition)).max())


def _near_the_fit(inference: Inference, rng: np.random.Generator) -> ParameterValues:
    """Return the population's values, drawn from a normal with the fit's covariance."""
    design, centre = inference.design, inference.best.fixed
    moved = np.zeros(design.size, dtype=bool)
    for name in design.sources(design.laws):
        predictor = design.predictors[name]
        moved[predictor.index] = not predictor.parameter.choices
    steps = np.zeros((_POINTS, design.size))
    if size := int(moved.sum()):
        bounds = bounded((-np.inf, np.inf), size)
        own = Estimand(lambda points: points.fixed[:, moved], bounds, interval=Interval.DELTA)
        covariance = np.atleast_2d(inference.covariance_of(own))
        known = np.isfinite(covariance.diagonal())
        covariance = np.where(np.outer(known, known), covariance, _NUDGE**2 * np.eye(size))
        steps[:, moved] = rng.multivariate_normal(
            np.zeros(size), np.nan_to_num(covariance), _POINTS, "ignore", method="eigh"
        )
    return ParameterValues(centre + steps.clip(-_LONGEST_MOVE, _LONGEST_MOVE))


def _cure(law: Law) -> str:
    link = law.governs.link
    wrapper = {"logit": "logistic", "softplus": "softplus"}.get(link.kind, "exp")
    around = f", or put {wrapper}() around the equation" if np.isfinite(link.bounds[0]) else ""
    return (
        "Give its parameters priors that rule this out, such as a HalfNormal for one that cannot "
        f"be negative{around}."
    )


def _edge_doubt(fit: FitState, law: Law, cell: int) -> Note:
    design, frame = fit.design, fit.design.cells.frame
    columns = law_columns(design, law) if frame is not None else []
    place = [f"{column_words(c)} is {frame[c].iloc[cell]:g}" for c in columns if frame is not None]
    effect = "The intervals do not allow for that, and may be wrong."
    if not fit.converged:
        stuck = "sampler" if fit.settings.samples else "search"
        effect = f"That is probably why the {stuck} did not converge."
    return doubt(
        "law_at_end_of_range",
        "The fit presses against the end of the range of {quantity}{where}: values of the "
        "parameters next to it would take {law}, outside that range. {effect} {cure}{other}",
        quantity=law.governs.spoken,
        where=f" where {and_list(place)}" if place else "",
        law=law_words(law),
        effect=effect,
        other="" if design.groupings else _BY_IMPORTANCE,
        cure=_cure(law),
        parameter=law.governs.name,
    )


def _population_doubt(design: Design, law: Law, share: float) -> Note:
    return doubt(
        "population_leaves_range",
        "{law}, leaves the range of {quantity} for about {percent}% of the {members} that this "
        "fit implies. The model rules those out, which distorts the typical values and the SDs, "
        "and can keep a fit from converging. {cure}",
        law=capitalised(law_words(law)),
        quantity=law.governs.spoken,
        share=share,
        percent=significant(100 * share, 1 if share < 0.1 else 2),
        members=all_members(design),
        cure=_cure(law),
        parameter=law.governs.name,
    )


def why_a_hierarchy_failed(design: Design) -> list[Note]:
    """Return what a law may have to do with a hierarchy whose maximum could not be found."""
    if not design.laws:
        return []
    with np.errstate(all="ignore"):
        pooled = fit_maximum(without_groups(design)).solver
    layout = pooled.design.cell_layout.typical[:_MOST_CELLS]
    limits = {each.values["parameter"] for each in limit_doubts(pooled)}
    causes = []
    for name, law in design.laws.items():
        if name in limits:
            cause = (
                f"has no best fit to the pooled answers. {_shape(pooled.design, law, pooled.best)}"
            )
        elif np.isnan(law_values(design, law, layout, probes(design))).mean() > _NOTABLE:
            cause = (
                f"can leave the range of {law.governs.spoken} for some of the "
                f"{all_members(design)}. {_cure(law)}"
            )
        else:
            continue
        causes.append(
            doubt(
                "law_stops_the_search",
                "A likely cause is that {law}, {cause}",
                law=law_words(law),
                cause=cause,
                parameter=name,
            )
        )
    return causes


def limit_doubts(solver: Solver) -> list[Note]:
    """Return a doubt about each law whose best fit is a limit, which no finite values reach."""
    design, doubts = solver.design, []
    far = ran_away(design, solver.best.fixed)[0]
    for law in design.laws.values():
        if not (own := law_parameters(design, law)):
            continue
        rows, estimand = named_estimand([variable_of(design, design.quantity(p.name)) for p in own])
        estimate = solver.at_best(estimand)[0]
        if np.isfinite(estimate).all() and not any(
            far[design.predictors[p.name].index].any() for p in own
        ):
            continue
        lost = ~np.isfinite(estimate) | (estimate[:, None] == estimand.bounds).any(axis=1)
        names = np.array(rows)[lost if lost.any() else ~lost]
        doubts.append(
            doubt(
                "law_at_a_limit",
                "These data give no usable estimate of {named} in {law}. {shape} "
                "{@method='bayes'} gives a finite answer, which then depends on the prior.",
                named=named_rows(design, names),
                law=law_words(law),
                shape=_shape(design, law, solver.best),
                parameter=law.governs.name,
                parameters=names,
            )
        )
    return doubts


def _shape(design: Design, law: Law, best: ParameterValues) -> str:
    """Say what the best fit looks like, and what to do about that."""
    cells, name, columns = design.cells, law.governs.spoken, law_columns(design, law)
    acts = acting_cells(design, [law.governs])
    expected = expected_counts(design, best)[acts]
    if (cells.trials[acts] - expected.max(axis=1) < _NO_TRIALS).all():
        return (
            f"The answers do not vary, so they give {name} a limit on one side only, and say "
            "nothing of the law's shape. Make the task harder."
        )
    value = law_values(design, law, design.cell_layout.typical, best)[0]
    value = np.broadcast_to(value, acts.shape)[acts]
    if np.abs(value).max() < _NO_TRIALS:
        return f"The best fit has {name} at 0 throughout, which says nothing of the law's shape."
    if len(columns) == 1 and cells.frame is not None:
        x, along = cells.frame[columns[0]].to_numpy(float)[acts], column_words(columns[0])
        others = [c for c in design.columns_behind(law.governs.name) if c not in columns]
        curve = group_rows(cells.frame[others][acts], 0 * x)[0]
        # A power law is 0 at 0 however flat it is beyond.
        if _is_polynomial(x[x != 0], value[x != 0], curve[x != 0], 0):
            beyond = " beyond 0" if not _is_polynomial(x, value, curve, 0) else ""
            return (
                f"In the best fit {name} does not change with {along}{beyond}, so the data are "
                "flat, or run the other way. Try another law."
            )
        if _is_polynomial(x, value, curve, 1):
            return (
                f"The best fit is a straight line in {along}, which never levels off. Try a law "
                "that is one, or test a wider range."
            )
    return (
        "The law fits best in a limit, such as a step between two levels. Read the intervals, and "
        "test more levels or try another law."
    )


def _is_polynomial(x: np.ndarray, value: np.ndarray, curve: np.ndarray, degree: int) -> bool:
    """Return whether each curve's values lie on a constant (degree 0) or on a straight line."""
    if not np.isfinite(value).all():
        return False
    for own in (curve == each for each in np.unique(curve)):
        powers = np.vander(x[own] - x[own].mean(), degree + 1)
        line = powers @ np.linalg.lstsq(powers, value[own])[0]
        size = np.ptp(value[own]) if degree else np.abs(value[own]).max()
        if np.abs(value[own] - line).max() > _SAME * size:
            return False
    return True
