"""About how large a new test would settle an inconclusive verdict.

It must be a new one: to add answers until a test passes is to pass falsely more often than α.
"""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.split import split_cells
from senspy_bayes.design.words import Noun, members, noun, people_in
from senspy_bayes.estimates.grid_rows import match_rows
from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.reference_grid import ReferenceGrid
from senspy_bayes.inference.count_tests import is_one_count
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.messages import joined

USUAL_POWER = 0.8
# Beyond so many times the panel, the figure is mostly the estimate's own noise.
_MOST_GROWTH = 20


def people_columns(fit: FitState) -> list[Hashable]:
    """Return the columns that name the people: the model's subject, or its first grouping's."""
    specification, groupings = fit.specification, fit.design.groupings
    if specification.subject is not None:
        return [specification.subject]
    return list(groupings[0].columns) if groupings else []


def counts_people(fit: FitState) -> bool:
    """Return whether the units of `panel_sizes` are assessors, and not single trials."""
    family = fit.design.family
    alone = family.stimulus_kind == "none" and not fit.design.cells.pooled
    return bool(fit.design.groupings) or family.overdispersed or alone


def unit_of(fit: FitState) -> Noun:
    """Return what the units of `panel_sizes` are called."""
    design = fit.design
    if not counts_people(fit):
        return noun("trial")
    if design.groupings and fit.specification.subject is None:
        return members(design, design.groupings[0])
    return people_in(design.family, fit.specification.subject)


def panel_sizes(
    fit: FitState,
    question: Question,
    grid: ReferenceGrid,
    estimates: np.ndarray,
    evidence: Mapping[str, np.ndarray],
    undecided: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each row's assessors, and how many more a new test needs, if its estimate is true.

    The estimate's distance from the limit, in standard errors, grows with the root of the panel's
    size. The figure is infinite if the estimate is too near the limit.
    """
    assert question.power is not None
    family, present = fit.design.family, _present(fit, grid)
    alpha = question.alpha / question.tails / (len(present) if question.adjust else 1)
    spread, continuity = np.ones(len(present)), np.zeros(len(present))
    with np.errstate(all="ignore"):
        if "p_value" not in evidence:
            z = ndtri(evidence["prob_below"])
        elif is_one_count(family) and (guess := family.chance) and not fit.design.groupings:
            # An exact p-value is stepped, so the binomial's own variances are the better guide.
            pc, pc0 = (guess + (1 - guess) * share for share in (estimates, question.limit))
            z = (pc - pc0) * np.sqrt(present / (pc0 * (1 - pc0)))
            spread, continuity = np.sqrt(pc * (1 - pc) / (pc0 * (1 - pc0))), 1 / np.abs(pc - pc0)
        else:
            z = ndtri(evidence["p_value"] / question.tails)
        growth = ((spread * ndtri(question.power) - ndtri(alpha)) / z) ** 2
        more = np.maximum(np.ceil(present * (growth - 1) + continuity), 1)
    hopeless = (growth > _MOST_GROWTH) | (estimates == question.limit)
    more = np.where(undecided & (present > 0), np.where(hopeless, np.inf, more), np.nan)
    unit = "assessors" if counts_people(fit) else "trials"
    return {unit: present, f"more_{unit}": more}


def with_advice(
    fit: FitState, sentences: list[str], sizes: Mapping[str, np.ndarray], question: Question
) -> list[str]:
    """Return verdicts with a sentence on each figure of `panel_sizes`."""
    present, more = sizes.values()
    said, unit = list(sentences), unit_of(fit)
    for i in np.flatnonzero(~np.isnan(more)):
        said[i] = joined([said[i], advice(unit, present[i], more[i], question.power)])
    return said


def advice(unit: Noun, present: int, more: float, power: float | None = None) -> str:
    """Say how large a new test would settle a verdict, and with `power` how surely."""
    if np.isinf(more):
        return f"A new test would need over {unit.counted(present * _MOST_GROWTH)} to settle it."
    surely = f" with a chance of {power:.0%}, if the estimate is right" if power else ""
    return f"A new test with about {unit.counted(int(present + more))} would settle it{surely}."


def _present(fit: FitState, grid: ReferenceGrid) -> np.ndarray:
    """Return the number of assessors, or else of trials, behind each row of a grid."""
    design, cells = fit.design, fit.design.cells
    shared = [] if cells.frame is None else [c for c in grid.labels if c in cells.frame]
    split = split_cells(design.family, cells, shared)
    unit = np.arange(len(cells))
    if design.groupings and cells.frame is not None:
        unit = group_rows(cells.frame, columns=people_columns(fit))[0]
    used = pd.DataFrame({"unit": unit[split.cell], "trials": cells.trials[split.cell]})
    groups = used[used["trials"] > 0].groupby(pd.Series(split.group))
    by_person = design.groupings or design.family.overdispersed
    sizes = groups["unit"].nunique() if by_person else groups["trials"].sum()
    of_rows, of_groups = match_rows(grid.labels[shared], split.labels)
    by_label = sizes.set_axis(of_groups[sizes.index])
    return by_label.reindex(of_rows, fill_value=0).to_numpy(np.int64)
