"""The search for the global maximum of each table.

Newton's method runs from each of the family's starts, and the highest end wins. A maximum whose
curvature leaves any doubt is then probed, to see whether it lies at the end of a range.

A ratio that cannot be negative needs one more step. Meta-d′ is the M-ratio times d′. If confidence
runs against a weak choice, the joint maximum gives d′ the sign of confidence, or lets d′ fall to 0
as the ratio rises without end. The choices alone determine d′ well, so such a ratio is held at 0,
where it has no say, and is reported as NaN.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.laws.values import leaves_a_range
from senspy_bayes.design.likelihood import draw_cells, draw_counts
from senspy_bayes.engines.optimize.boundaries import classify, suspect
from senspy_bayes.engines.optimize.modes import Modes, State, undetermined
from senspy_bayes.engines.optimize.newton import Optima, best_of, climbs, highest, maximise
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import conditions, default_starts

_LOG_OF_ZERO = -30.0  # A ratio of 1e-13, which changes no answer but keeps every term finite.
_SAME_SIGN = 1e-9  # A product of two estimates that is smaller has a factor that ran to 0.


def find_modes(
    objective: Objective,
    starts: np.ndarray | None = None,
    *,
    keep_choices: bool = False,
    held: np.ndarray | bool = False,
) -> Modes:
    """Return the global maximum of each table, from `starts` or from the family's own.

    The coordinates that are marked as `held` stay where they start.
    """
    with np.errstate(all="ignore"):
        given, starts = starts is not None, default_starts(objective) if starts is None else starts
        fixed_mask = np.tile(objective.design.discrete, (len(starts), 1)) | held
        modes = _search(objective, starts, fixed_mask, given, keep_choices)
        if (ratios := ~np.isnan(values := _ratios_to_hold(modes))).any():
            starts = np.where(ratios[:, None], values[:, None], starts)
            modes = _search(objective, starts, fixed_mask | ratios, given, keep_choices)
        return modes


def _search(
    objective: Objective,
    starts: np.ndarray,
    fixed_mask: np.ndarray,
    given: bool,
    keep_choices: bool,
) -> Modes:
    tables = np.arange(len(starts))
    peaks = Optima.stacked(list(climbs(objective, starts, tables, fixed_mask)))
    optima = highest(peaks, starts.shape[1])
    multimodal = starts.shape[1] > 1  # As in `Modes`, which does not exist yet.
    if multimodal and objective.design.cell_layout.matrices:
        optima = _restart_each_condition(objective, optima, fixed_mask)
    states = np.full(fixed_mask.shape, State.INSIDE, dtype=int)
    modes = Modes(objective, optima, states, optima.coordinates[:, None], starts, fixed_mask)
    if len(pending := tables[suspect(optima, fixed_mask).any(axis=1)]):
        # Distances are measured from the family's own starts, whatever others were given.
        centres = (default_starts(objective) if given else starts).mean(axis=1)
        modes = classify(modes, pending, centres, keep_choices)
    if multimodal:
        vars(modes)["peaks"] = peaks  # The cached property would only repeat these searches.
    return modes


def _restart_each_condition(objective: Objective, optima: Optima, fixed_mask: np.ndarray) -> Optima:
    """Search each condition afresh, since one start cannot suit the local maxima of them all."""
    x, tables = optima.coordinates, np.arange(len(fixed_mask))
    held = fixed_mask & ~objective.design.discrete
    for alone, own in conditions(objective):
        starts = np.hstack([x[:, None], default_starts(alone, np.where(own & ~held, np.nan, x))])
        x = best_of(objective, starts, tables, fixed_mask).coordinates
    return maximise(objective, x, tables, fixed_mask)


def _ratios_to_hold(modes: Modes) -> np.ndarray:
    """Return (tables, coordinates) with the value at which to hold such ratios, and else NaN."""
    objective, starts = modes.objective, modes.starts
    design, held = objective.design, np.full(modes.fixed_mask.shape, np.nan)
    for name, ratio in design.predictors.items():
        if objective.kind != "ml" or not (denominator := ratio.parameter.relative_to):
            continue
        own, zero = np.zeros(design.size, dtype=bool), np.zeros(design.size)
        own[ratio.index], zero[ratio.index] = True, ratio.uniform(_LOG_OF_ZERO)
        tables = np.arange(len(starts))
        # The denominator is estimated again with the ratio at 0, to see whether the ratio turned
        # it.
        alone = best_of(objective, np.where(own, zero, starts), tables, modes.fixed_mask | own)
        joint, apart = (
            design.values(design.cell_layout, ParameterValues(each.coordinates))[denominator]
            for each in (modes.optima, alone)
        )
        keeps_sign = ((joint * apart)[..., 0] > _SAME_SIGN) & objective.counts.any(axis=2)
        # Where conditions share a ratio, one that bears it out is enough.
        acts_on = np.ones((keeps_sign.shape[1], own.sum()), dtype=bool)
        if ratio.encoder and not any(block.is_coefficient for block in ratio.blocks):
            acts_on = np.asarray(design.cell_layout.matrices[name]) != 0
        held[:, own] = np.where(keeps_sign @ acts_on, np.nan, zero[own])
    return held


def refit_simulated(
    objective: Objective,
    estimate: np.ndarray,
    n: int,
    rng: np.random.Generator,
    alone: Callable[[Design], Modes] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate `n` tables at an estimate, and return each one's estimates and status.

    They are fitted as one batch, unless a function is given that fits one `alone`.
    """
    design = objective.design
    point = ParameterValues(design.from_sampling_scale(estimate[None]))
    if design.ranked:  # Each table has cells of its own, and so is fitted alone.
        designs = (replace(design, cells=draw_cells(design, point, rng)[0]) for _ in range(n))
        return _estimates(find_modes(Objective.of(each, objective.kind)) for each in designs)
    values = design.values(design.cell_layout, point)
    counts = draw_counts(design.family, values, design.stimulus, design.cells.trials, rng, n)
    if alone:
        cells = replace(design.cells, rows=None, cell_of_row=None)
        return _estimates(alone(replace(design, cells=replace(cells, counts=c))) for c in counts)
    # A family may have a quicker way for ordinary tables. It leaves NaN for the general search.
    coordinates = None
    if objective.kind == "ml" and not (design.predictor_columns or design.laws):
        coordinates = design.family._shortcut(design.stimulus, counts, estimate)
    if coordinates is None:
        coordinates = np.full((n, design.size), np.nan)
    status = np.full(n, "ok", dtype="U13")
    if (rest := np.isnan(coordinates).any(axis=1)).any():
        modes = find_modes(objective.of_tables(counts[rest]))
        # A law has no value where its limits meet, as in ∞⁰. There the finite stand-ins serve.
        with np.errstate(all="ignore"):
            limits = ParameterValues(design.from_sampling_scale(modes.limits()))
        lost = leaves_a_range(design, limits) & ~undetermined(modes.states).any(axis=1)
        coordinates[rest] = np.where(lost[:, None], modes.optima.coordinates, modes.limits())
        status[rest] = modes.status()
    return coordinates, status


def _estimates(fits: Iterable[Modes]) -> tuple[np.ndarray, np.ndarray]:
    limits, statuses = zip(*((each.limits(), each.status()) for each in fits), strict=True)
    return np.vstack(limits), np.concatenate(statuses).astype("U13")
