"""Sentences about a hierarchy's marginal maximum: its integral, its boundaries and its size."""

import numpy as np

from senspy_bayes.engines.hierarchy.marginal.nodes import COARSE
from senspy_bayes.errors import listing
from senspy_bayes.estimates.summary import named_estimand, summary_variables
from senspy_bayes.inference.marginal import Marginal

_LARGEST_SHIFT = 0.25  # In standard errors. A bias of this size costs 0.7 points of coverage.
_LARGEST_ERROR = 0.2  # In the log-likelihood.
_FEW_LEVELS = 15  # With fewer, each measured precisely, 95% intervals cover under 93.7%.


def describe_integral(inference: Marginal) -> tuple[list[str], list[str]]:
    """Return a note on how the effects were integrated out, or a doubt if that was too rough."""
    mode, how = inference.mode, f"The group effects were integrated out by {inference.integration}"
    if not mode.converged:
        return [], []
    if abs(mode.error) < COARSE / 10 and mode.shift < 0.01:
        return [f"{how}; more nodes would not change the answer."], []
    effect = (
        f"an exact integral would move the log-likelihood by about {abs(mode.error):.2g}, and no "
        "estimate by more than about "
        f"{max(mode.shift, 0.01):.2f} standard errors"
    )
    # Laplace's error changes slowly with the estimates. That of too few nodes does not.
    if mode.shift <= _LARGEST_SHIFT and (max(mode.nodes) == 1 or abs(mode.error) < _LARGEST_ERROR):
        return [f"{how}: {effect}."], []
    advice = (
        "Use method='bayes'."
        if mode.chosen or mode.likelihood.crossed
        else ("Leave out `quadrature`, so that enough nodes are taken.")
    )
    return [], [
        f"{how}, which is poor here: an exact integral would move an estimate by about "
        f"{mode.shift:.1f} standard errors, and the log-likelihood by {abs(mode.error):.2g}. That "
        f"happens when groups have few trials each, or many are at chance or ceiling. {advice}"
    ]


def describe_spreads(inference: Marginal) -> tuple[list[str], list[str]]:
    """Return notes on SDs of 0 and correlations of ±1, and doubts about SDs without an estimate."""
    design, mode = inference.design, inference.mode
    variables = [v for v in summary_variables(design) if v.kind == "sd"]
    names, estimand = named_estimand(variables)
    sds, notes, doubts = inference.at_best(estimand)[0], [], []
    if zero := np.array(names)[sds == 0].tolist():
        are = "is" if len(zero) == 1 else "are"
        notes.append(
            f"{listing(zero)} {are} 0, a boundary: the groups differ there no more than "
            "chance alone would make them. That does not show that they are alike: the interval "
            "says how large the SD may be. It has no standard error, and its correlations no value."
        )
    notes += [note for g in range(len(design.groupings)) for note in _singular(inference, g)]
    if infinite := np.array(names)[np.isinf(sds)].tolist():
        doubts.append(
            f"These data leave {listing(infinite)} unbounded: the best fit has some groups at one "
            "extreme, such as chance, and the rest at the other. A typical group's value then says "
            "little. Read the intervals, or use method='bayes'."
        )
    if (undefined := np.array(names)[np.isnan(sds)].tolist()) and mode.status == "boundary":
        notes.append(
            f"{listing(undefined)} has no estimate, because the parameter itself is at the end of "
            "its range in every group."
        )
    elif undefined:
        doubts.append(
            f"These data leave {listing(undefined)} unidentified: other values fit equally well, "
            "so the result is NaN. Give each group more varied trials, or drop that group term."
        )
    return notes, doubts


def _singular(inference: Marginal, g: int) -> list[str]:
    """Explain the correlations among the effects that vary, if they are on their boundary."""
    grouping, values = inference.design.groupings[g], inference.best.groups[g]
    own, loose = inference.coordinates, (inference.mode.loose != inference.mode.x).any(axis=0)
    varies = (values.sd[0] > 0) & ~loose[own.sds[g]]
    correlations = values.cholesky[0] @ values.cholesky[0].T
    if not varies.any() or np.linalg.eigvalsh(correlations[varies][:, varies])[0] > 1e-12:
        return []
    perfect = [
        f"{grouping.correlation_name(k, j)} is {correlations[k, j]:.0f}"
        for k, j in grouping.pairs
        if varies[[k, j]].all() and abs(correlations[k, j]) > 1 - 1e-12
    ]
    what = ", ".join(perfect) or f"One effect of {grouping.name} follows exactly from the others"
    return [
        f"{what}, a boundary: the data cannot show that these effects vary separately. That is "
        "common when an SD is small or the groups are few, and the other estimates still hold. "
        "Read the intervals, or drop the effect with the smallest SD."
    ]


def describe_size(inference: Marginal) -> list[str]:
    """Return a note if a grouping has too few levels for the intervals to cover as they say."""
    fewest = min(
        (g.members for g in inference.design.groupings), key=lambda grouping: len(grouping.levels)
    )
    if len(fewest.levels) >= _FEW_LEVELS:
        return []
    return [
        f"With only {len(fewest.levels)} levels of {fewest.name}, a maximum underestimates their "
        "SD, so intervals can be too narrow and p-values too small. Use method='bayes', whose "
        "intervals allow for that."
    ]
