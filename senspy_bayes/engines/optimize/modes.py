"""The search for the global maximum of each table."""

import numpy as np

from senspy_bayes.engines.optimize.boundaries import classify, suspect
from senspy_bayes.engines.optimize.mode_states import Modes
from senspy_bayes.engines.optimize.newton import Optima, best_of, maximise
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.ratios import ratios_to_hold
from senspy_bayes.engines.optimize.starts import conditions, default_starts


def find_modes(
    objective: Objective, starts: np.ndarray | None = None, *, keep_choices: bool = False
) -> Modes:
    """Return the global maximum of each table, from `starts` or from the family's own."""
    with np.errstate(all="ignore"):
        given, starts = starts is not None, default_starts(objective) if starts is None else starts
        fixed_mask = objective.design.discrete[None].repeat(len(starts), axis=0)
        modes = _search(objective, starts, fixed_mask, given, keep_choices)
        if (held := ~np.isnan(values := ratios_to_hold(modes))).any():
            starts = np.where(held[:, None], values[:, None], starts)
            modes = _search(objective, starts, fixed_mask | held, given, keep_choices)
        return modes


def _search(
    objective: Objective,
    starts: np.ndarray,
    fixed_mask: np.ndarray,
    given: bool,
    keep_choices: bool,
) -> Modes:
    tables = np.arange(len(starts))
    optima = best_of(objective, starts, tables, fixed_mask)
    if starts.shape[1] > 1 and objective.design.cell_layout.matrices:
        optima = _restart_each_condition(objective, optima, fixed_mask)
    states = np.zeros(fixed_mask.shape, dtype=int)
    modes = Modes(objective, optima, states, optima.coordinates[:, None], starts, fixed_mask)
    if not len(pending := tables[suspect(optima, fixed_mask).any(axis=1)]):
        return modes
    # Distances are measured from the family's own starts, whatever others were given.
    centres = (default_starts(objective) if given else starts).mean(axis=1)
    return classify(modes, pending, centres, keep_choices)


def _restart_each_condition(objective: Objective, optima: Optima, fixed_mask: np.ndarray) -> Optima:
    """Search each condition afresh, since one start cannot suit the local maxima of them all."""
    x, tables = optima.coordinates, np.arange(len(fixed_mask))
    held = fixed_mask & ~objective.design.discrete
    for alone, own in conditions(objective):
        starts = np.hstack([x[:, None], default_starts(alone, np.where(own & ~held, np.nan, x))])
        x = best_of(objective, starts, tables, fixed_mask).coordinates
    return maximise(objective, x, tables, fixed_mask)
