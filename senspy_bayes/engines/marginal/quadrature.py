"""Rules that integrate over one group's effects, and how many nodes they need.

The effects are first centred and scaled at their mode, which makes the integrand nearly a standard
normal density. Gauss-Hermite quadrature is exact for that times a polynomial, and with one node it
is Laplace's approximation.

More nodes make the integral more exact and every gradient dearer. With one or two effects in a
group they cost little, and are taken until the log-likelihood is settled. With more, the number of
nodes is a power, and a plain rule's error barely changes with the estimates. So the search uses
Laplace's approximation, and finer rules follow only while they move an estimate. There are two
exceptions. Near a floor such as chance Laplace's approximation gives false maxima, so the search
takes nodes even for more effects, if it can afford them. Crossed or nested groupings always get
Laplace's. `searches_with_nodes` tells these cases apart.

A fit chooses its rule in these steps, which `search` takes in turn:

1. Start. `first_nodes` gives a rule that costs next to nothing, with more nodes near a floor.
2. Climb. If the search takes nodes, `enough_nodes` adds them wherever a climb ends, until the error
   is below `search_tolerance` or the work reaches `SEARCH_SHARE` of the most.
3. Stall. If a climb sticks on the jumps of a poor rule, it starts again with `broad_nodes`.
4. Polish. For few effects, `enough_nodes` now brings the error below `FINE`. For more,
   `finer_nodes` goes up one rung at a time, until the next would not move any estimate by a
   `NOTICEABLE` amount. If this took the maximum far, the search is run once more from there, with
   the finer rule.
5. Check. Unless step 4 has measured the error that is left, `other_nodes` gives a rule to compare
   with. Laplace's approximation is checked by `MarginalLikelihood.laplace_error`. A fit whose
   estimates would move by more than `REFUSED_SHIFT` is refused.

A profile starts on the search's rule, and calls `enough_nodes` again if it ends at larger SDs.
Where most groups are at a floor, it starts on `first_nodes` instead, and checks its rule anyway.
One that stalls starts again with `broad_nodes`.

A rough fit, for simulations, stops after step 3. A user's number of nodes replaces steps 1 to 4:
`check_size` refuses one that is too large, and step 5 measures its error but does not refuse it.

Costs are counted as "work", the numbers that one gradient handles, and not as time. So the same
model gets the same rule on every machine.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import product
from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from senspy_bayes.design.design import Design
from senspy_bayes.design.group_distribution import QUASI_RANDOM_NODES, normal_nodes
from senspy_bayes.numerics.normal import LOG_ROOT_TWO_PI
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Message

if TYPE_CHECKING:
    from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood

# The numbers of nodes that are tried in turn. Past the last, the outer weights underflow.
# They are odd, so that one lies at the mode, and each is about half as many again as the last.
LADDER = (1, 3, 5, 7, 11, 15, 21, 31, 45, 65, 95, 141, 211, 315)
BROAD = 5  # Nodes on each axis. They reach to nearly three SDs.
_HEAVIEST_STRETCH = 0.6  # A stronger sinh map reaches further, but leaves few nodes near the mode.

# How many nodes each of a group's effects has. All 1 is Laplace's approximation.
type Nodes = tuple[int, ...]
SCATTERED: Nodes = (0,)  # Stands for the quasi-random rule, which has no count for each effect.


@dataclass(frozen=True)
class Rule:
    """∫ f(z) dz ≈ Σ exp(log_weights) · f(nodes), with `nodes` as (nodes, effects).

    A `broad` rule reaches far enough that it need never be spread wider than the effects' prior.
    """

    nodes: np.ndarray
    log_weights: np.ndarray
    broad: bool = False

    @cached_property
    def with_one(self) -> np.ndarray:
        """Each node z as (1, z)."""
        return np.column_stack([np.ones(len(self.nodes)), self.nodes])

    @cached_property
    def products(self) -> np.ndarray:
        """The products of each pair of those, so that a quadratic form is one matrix product."""
        return (self.with_one[:, :, None] * self.with_one[:, None]).reshape(len(self.nodes), -1)


@lru_cache(maxsize=32)
def gauss_hermite(counts: Nodes, nu: float = np.inf) -> Rule:
    """Return the product rule with so many nodes along each axis.

    For Student-t effects with `nu` degrees of freedom, the nodes are spread by a sinh map, since
    polynomials follow such tails slowly.

    >>> rule = gauss_hermite((20,))
    >>> total = np.exp(rule.log_weights - rule.nodes[:, 0] ** 2).sum()
    >>> bool(np.isclose(total, np.sqrt(np.pi)))
    True
    """
    axes = [np.array(roots_hermitenorm(count)).T for count in counts]
    z, weights = np.array(list(product(*axes))).transpose(2, 0, 1)
    # The rule's weights hold the normal density, which the integrand has already.
    log_weights = np.log(weights) + z * z / 2
    if stretch := min(nu**-0.5, _HEAVIEST_STRETCH):
        z, log_weights = np.sinh(stretch * z) / stretch, log_weights + np.log(np.cosh(stretch * z))
    return Rule(z.copy(), log_weights.sum(axis=1), min(counts) >= BROAD and not stretch)


def node_count(nodes: Nodes) -> int:
    return QUASI_RANDOM_NODES if nodes == SCATTERED else prod(nodes)


@lru_cache(maxsize=8)
def quasi_random(size: int) -> Rule:
    """Return a rough rule of a few hundred nodes, for more effects than a product rule can take."""
    z, weights = normal_nodes(size)
    return Rule(z, np.log(weights) + (z * z).sum(axis=1) / 2 + size * LOG_ROOT_TWO_PI, True)


# Errors in the log-likelihood, summed over the levels without cancelling.
FINE = 5e-5  # For the estimates and the log-likelihood that are reported.
COARSE = 1e-2  # For searches, standard errors and profiles, which depend only on its shape.
# How far a finer rule may move an estimate, in standard errors. A bias of the first size is lost in
# any table. One of the second costs an interval a point of its coverage, and the third three.
NOTICEABLE, LARGE_SHIFT, REFUSED_SHIFT = 0.03, 0.3, 0.5
MOST_WORK = 15_000_000  # Numbers in one gradient, about a second's worth.
SEARCH_SHARE = 0.07  # Of the most work. A search takes a hundred gradients, and the polish a few.
_MOST_PRODUCT = 3000  # Nodes. Beyond this many, scattered ones do better for their cost.
LITTLE_WORK = 50_000  # As much as the fixed cost of NumPy's calls in one gradient.
_MOST_ASKED_WORK = 10 * MOST_WORK  # About a gigabyte.
# Where trials present several things, each adds an effect, and so a dimension to fill with nodes.
_MOST_PRESENTED_EFFECTS = 4
_MOST_DENSE_ENTRIES = 40_000_000  # Of the matrix that couples crossed groupings: 320 MB.
_FEWEST = 3  # Nodes on an axis, short of Laplace's one.
_USUAL_NODES = {1: 15, 2: 7}  # To start on, by the number of effects. More effects get the fewest.
# A search beside a floor takes nodes for many effects only if the fewest cost less than this. That
# leaves room within its share to give the floor's own effect 11 nodes in place of 3.
_MOST_WORK_OF_FEWEST = SEARCH_SHARE * MOST_WORK / 4
# The error that a search allows, by the number of effects. A smoother function is climbed in fewer
# steps, which repays the nodes of one effect, but not their cube. Each factor of ten is only a
# workable choice: with less error the gradients cost more, and with more the climbs stall on jumps.
_SEARCH_TOLERANCES, _SEARCH_TOLERANCE_OF_MANY = {1: COARSE / 10, 2: COARSE}, 10 * COARSE
# A broad rule serves a whole search, and so gets less than the most work. A check takes a single
# gradient, and so gets more.
_MOST_BROAD_WORK, _MOST_CHECKING_WORK = MOST_WORK / 2, 4 * MOST_WORK


class _FloorRule(NamedTuple):
    """So many `nodes` for each effect near a floor, if that is under `work` × `LITTLE_WORK`."""

    nodes: int
    work: int


# Above a floor such as chance, a group's likelihood is flat on one side and far from normal. Too
# few nodes then leave false maxima, and jumps that stall a search. The first of these rules that is
# affordable is taken. Many nodes must be next to free, but the last few are worth a slower fit.
_FLOOR_RULES = (_FloorRule(95, 1), _FloorRule(45, 1), _FloorRule(21, 2), _FloorRule(11, 20))


def check_size(design: Design, nodes: int | None) -> None:
    """Refuse a number of nodes that the design cannot take, or too many crossed effects."""
    *others, largest = sorted(g.size for g in design.groupings)
    if sum(others) * (largest + sum(others)) > _MOST_DENSE_ENTRIES:
        raise DataError(
            Message(
                "This model has too many group effects for a maximum: {largest:,} of one "
                "grouping, and {others:,} of the others. Use {@method='bayes'}.",
                largest=largest,
                others=sum(others),
            )
        )
    if nodes is None or nodes == 1:
        return
    if others:
        raise DataError(
            Message(
                "{@quadrature=nodes} needs a single grouping, and this model has {groupings}. "
                "Leave it out, and Laplace's approximation is used.",
                nodes=nodes,
                groupings=listing(g.name for g in design.groupings),
            )
        )
    size, counts = len(design.by_member.groupings[0].effects), design.cells.counts
    # The work of one node. A product rule has nodes ** size of them.
    work = len(counts) * len(design.inputs) * design.family._work(counts)
    if nodes > (most := max(min(int((_MOST_ASKED_WORK / work) ** (1 / size)), LADDER[-1]), 1)):
        raise DataError(
            Message(
                "{@quadrature=nodes} is too many nodes for each of this model's {effects} "
                "effects: the most is {most}. Leave it out, and enough will be taken.",
                nodes=nodes,
                effects=size,
                most=most,
            )
        )


def first_nodes(likelihood: MarginalLikelihood) -> Nodes:
    """Return the rule to start on. With little data, a good one is cheaper than climbing twice."""
    size = len(likelihood.laplace)
    if not searches_with_nodes(likelihood):
        return likelihood.laplace
    usual = [(n,) * size for n in LADDER if n <= _USUAL_NODES.get(size, _FEWEST)]
    nodes = max((n for n in usual if likelihood.work(n) < LITTLE_WORK), default=likelihood.laplace)
    floored = likelihood.coordinates.floored[likelihood.coordinates.sds[0]]
    if not floored.any():
        return nodes
    if not has_few_effects(likelihood):  # A slope moves people far less than their intercept does.
        effects = likelihood.design.groupings[0].effects
        floored &= [effect.encoder is None for effect in effects]
    for rule in _FLOOR_RULES:
        # The other effects get 3 to 5 nodes, which leaves most of the work for the hard ones.
        more = tuple(
            max(n, rule.nodes) if hard else min(max(n, _FEWEST), BROAD)
            for n, hard in zip(nodes, floored, strict=True)
        )
        if likelihood.work(more) < rule.work * LITTLE_WORK:
            return more
    return nodes


def has_few_effects(likelihood: MarginalLikelihood) -> bool:
    """Return whether a group has so few effects that nodes can settle the log-likelihood."""
    return len(likelihood.laplace) <= 2


def searches_with_nodes(likelihood: MarginalLikelihood) -> bool:
    """Return whether the search itself takes nodes: if they are cheap, or a floor demands them."""
    if likelihood.crossed:
        return False
    if has_few_effects(likelihood):
        return True
    affordable = likelihood.work(_fewest_nodes(likelihood)) < _MOST_WORK_OF_FEWEST
    return bool(likelihood.coordinates.floored.any() and affordable)


def _fewest_nodes(likelihood: MarginalLikelihood) -> Nodes:
    return (_FEWEST,) * len(likelihood.laplace)


def finer_nodes(likelihood: MarginalLikelihood, nodes: Nodes) -> Nodes | None:
    """Return the next rule to try on a maximum, or `None` if none is within reach."""
    if likelihood.crossed or nodes == SCATTERED:
        return None
    finer = tuple(_up_the_ladder(n, 1) for n in nodes)
    if nodes == likelihood.laplace and node_count(finer) > _MOST_PRODUCT:
        finer = SCATTERED
    return finer if finer != nodes and likelihood.work(finer) <= MOST_WORK else None


def broad_nodes(likelihood: MarginalLikelihood, nodes: Nodes) -> Nodes | None:
    """Return a rule that is smooth where a plain one jumps, or `None` if none is within reach."""
    if likelihood.crossed or nodes == SCATTERED or min(nodes) >= BROAD:
        return None
    broad = tuple(max(n, BROAD) for n in nodes)
    broad = broad if node_count(broad) <= _MOST_PRODUCT else SCATTERED
    return broad if likelihood.work(broad) <= _MOST_BROAD_WORK else None


def search_tolerance(likelihood: MarginalLikelihood) -> float:
    """Return the error in the log-likelihood that a search's rule may have."""
    return _SEARCH_TOLERANCES.get(len(likelihood.laplace), _SEARCH_TOLERANCE_OF_MANY)


def _takes_a_product_rule(likelihood: MarginalLikelihood) -> bool:
    size = len(likelihood.laplace)
    too_many = size > _MOST_PRESENTED_EFFECTS and bool(likelihood.design.presented_columns)
    too_costly = likelihood.work(_fewest_nodes(likelihood)) > MOST_WORK
    return not (likelihood.crossed or too_many or too_costly)


def enough_nodes(
    likelihood: MarginalLikelihood, x: np.ndarray, tolerance: float, least: Nodes, share: float = 1
) -> tuple[Nodes, float]:
    """Return the fewest nodes that more would change by less than `tolerance`, and that change.

    Each effect gets its own number, from `least` up. Together they may take this `share` of the
    most work, or more if five nodes each need it. Where only Laplace will do, the change is NaN.
    """
    size, by_level = len(least), cache(partial(likelihood.by_level, x))
    if least == SCATTERED or not _takes_a_product_rule(likelihood):
        return least, np.nan
    most = max(share * MOST_WORK, min(likelihood.work((BROAD,) * size), MOST_WORK))

    def change(nodes: Nodes, other: Nodes) -> float:
        return float(np.abs(by_level(other) - by_level(nodes)).sum())

    if least == likelihood.laplace and (error := change(least, (_FEWEST,) * size)) < tolerance:
        return least, error
    nodes, errors = tuple(max(n, _FEWEST) for n in least), np.zeros(size)
    unsettled: Sequence[int] = range(size)
    while len(unsettled):
        for k in unsettled:  # At the top of the ladder, the rung below bounds the error.
            errors[k] = change(nodes, _moved(nodes, k, 1 if nodes[k] < LADDER[-1] else -1))
        if errors.sum() < tolerance:
            break
        # Each effect with more than its share of the tolerance goes up a rung, the worst first.
        unsettled = []
        for k in np.argsort(-errors).tolist():
            more = _moved(nodes, k, 1)
            if errors[k] > tolerance / size and more != nodes and likelihood.work(more) <= most:
                nodes, unsettled = more, [*unsettled, k]
    return nodes, float(errors.sum())


def other_nodes(likelihood: MarginalLikelihood, nodes: Nodes) -> Nodes:
    """Return a rule to check another by: a finer one, or a coarser if that is out of reach."""
    for rungs in (2, 1):
        finer = tuple(_up_the_ladder(n, rungs) for n in nodes)
        if max(nodes) < LADDER[-1] and likelihood.work(finer) <= _MOST_CHECKING_WORK:
            return finer
    return tuple(_up_the_ladder(n, -1) for n in nodes)


def _up_the_ladder(count: int, rungs: int) -> int:
    """Return the number of nodes so many rungs above a count's own, within the ladder."""
    return LADDER[np.clip(bisect(LADDER, count) - 1 + rungs, 0, len(LADDER) - 1)]


def _moved(nodes: Nodes, k: int, rungs: int) -> Nodes:
    return (*nodes[:k], _up_the_ladder(nodes[k], rungs), *nodes[k + 1 :])
