"""How many quadrature nodes are enough."""

from bisect import bisect
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.engines.hierarchy.marginal.likelihood import MOST_WORK, MarginalLikelihood
from senspy_bayes.engines.hierarchy.marginal.quadrature import LADDER, Nodes
from senspy_bayes.errors import DataError, listing

# Errors in the log-likelihood, summed over the levels without cancelling.
FINE = 5e-5  # For the estimates and the log-likelihood that are reported.
COARSE = 1e-2  # For searches, standard errors and profiles, which depend only on its shape.
_LITTLE_WORK = 50_000  # As much as the fixed cost of NumPy's calls in one gradient.
_MOST_ASKED_WORK = 10 * MOST_WORK  # About a gigabyte.
_MOST_ITEMS = 4  # Each item of a subject's scale is one more dimension to fill with nodes.
_MOST_DENSE_ENTRIES = 40_000_000


def check_size(design: Design, nodes: int | None) -> None:
    """Refuse a number of nodes that the design cannot take, or too many crossed effects."""
    *others, largest = sorted(len(g.levels) * len(g.effects) for g in design.groupings)
    if sum(others) * (largest + sum(others)) > _MOST_DENSE_ENTRIES:
        raise DataError(
            f"This model has too many group effects for a maximum: {largest:,} of one grouping, "
            f"and {sum(others):,} of the others. Use method='bayes'."
        )
    if nodes is None or nodes == 1:
        return
    if others:
        raise DataError(
            f"quadrature={nodes} needs a single grouping, and this model has "
            f"{listing(g.name for g in design.groupings)}. Leave it out, and Laplace's "
            "approximation is used."
        )
    size, counts = len(design.by_member.groupings[0].effects), design.cells.counts
    work = len(counts) * len(design.inputs) * design.family.work(counts)
    if nodes > (most := max(min(int((_MOST_ASKED_WORK / work) ** (1 / size)), LADDER[-1]), 1)):
        raise DataError(
            f"quadrature={nodes} is too many nodes for each of this model's {size} effects: the "
            f"most is {most}. Leave it out, and enough will be taken."
        )


def first_nodes(likelihood: MarginalLikelihood) -> Nodes:
    """Return the rule to start on. With little data, a good one is cheaper than climbing twice."""
    size = len(likelihood.laplace)
    usual = [
        (n,) * size for n in LADDER if n <= (15 if size == 1 else 7) and not likelihood.crossed
    ]
    nodes = max((n for n in usual if likelihood.work(n) < _LITTLE_WORK), default=likelihood.laplace)
    floored = likelihood.coordinates.floored[likelihood.coordinates.sds[0]]
    if likelihood.crossed or not floored.any():
        return nodes
    # Too few nodes near a floor leave false maxima, and jumps that stall a search.
    for least, most_work in ((95, 1), (45, 1), (21, 2), (11, 20)):
        more = tuple(
            max(n, least) if hard else min(max(n, 3), 5)
            for n, hard in zip(nodes, floored, strict=True)
        )
        if likelihood.work(more) < most_work * _LITTLE_WORK:
            return more
    return nodes


def search_tolerance(likelihood: MarginalLikelihood) -> float:
    """With one effect nodes cost little, and a smoother function is climbed sooner."""
    return COARSE / 10 if len(likelihood.laplace) == 1 else COARSE


def enough_nodes(
    likelihood: MarginalLikelihood, x: np.ndarray, tolerance: float, least: Nodes, share: float = 1
) -> tuple[Nodes, float]:
    """Return the fewest nodes that more would change by less than `tolerance`, and that change.

    Each effect gets its own number, from `least` up. Together they may take this `share` of the
    most work, or more if five nodes each need it. Where only Laplace will do, the change is NaN.
    """
    size, by_level = len(least), cache(partial(likelihood.by_level, x))
    many = size > _MOST_ITEMS and likelihood.design.items is not None
    if likelihood.crossed or many or likelihood.work((3,) * size) > MOST_WORK:
        return least, np.nan
    most = max(share * MOST_WORK, min(likelihood.work((5,) * size), MOST_WORK))

    def change(nodes: Nodes, other: Nodes) -> float:
        return float(np.abs(by_level(other) - by_level(nodes)).sum())

    if least == likelihood.laplace and (error := change(least, (3,) * size)) < tolerance:
        return least, error
    nodes, errors = tuple(max(n, 3) for n in least), np.zeros(size)
    unsettled: Sequence[int] = range(size)
    while len(unsettled):
        for k in unsettled:  # At the top of the ladder, the rung below bounds the error.
            errors[k] = change(nodes, _moved(nodes, k, 1 if nodes[k] < LADDER[-1] else -1))
        if errors.sum() < tolerance:
            break
        unsettled = []
        for k in np.argsort(-errors).tolist():
            more = _moved(nodes, k, 1)
            if errors[k] > tolerance / size and more != nodes and likelihood.work(more) <= most:
                nodes, unsettled = more, [*unsettled, k]
    return nodes, float(errors.sum())


def other_nodes(likelihood: MarginalLikelihood, nodes: Nodes) -> Nodes:
    """Return a rule to check another by: a finer one, or a coarser if that is out of reach."""
    for rungs in (2, 1):
        finer = tuple(_moved((n,), 0, rungs)[0] for n in nodes)
        if max(nodes) < LADDER[-1] and likelihood.work(finer) <= 4 * MOST_WORK:
            return finer
    return tuple(_moved((n,), 0, -1)[0] for n in nodes)


def _moved(nodes: Nodes, k: int, rungs: int) -> Nodes:
    rung = np.clip(bisect(LADDER, nodes[k]) - 1 + rungs, 0, len(LADDER) - 1)
    return (*nodes[:k], LADDER[rung], *nodes[k + 1 :])
