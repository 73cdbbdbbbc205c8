"""A model's prior and likelihood at many points, and draws from each.

The checks use these to reweight or replay a fit, and simulation to make new data. Priors are drawn
by their quantile functions, which serves truncated ones too. Draws at which the model is undefined
are rejected.
"""

from dataclasses import replace

import numpy as np

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.fixed import Block
from senspy_bayes.design.group_covariance import (
    cholesky_factor,
    effect_sds,
    scaled_effects,
    spread_blocks,
)
from senspy_bayes.design.items.ballots import SingleBallots
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.errors import DataError

# If only a tenth of the prior is usable, a draw fails so many times once in a billion.
_ATTEMPTS = 200
_EDGE = 1e-12  # Keeps a share off 0 and 1, whose quantiles may be infinite.


def log_priors(design: Design, points: ParameterValues) -> dict[str, np.ndarray]:
    """Return each top-level prior's log-density on the natural scale, up to a constant.

    The distribution of group effects belongs to the model, and is left out.
    """
    terms = {}
    with np.errstate(all="ignore"):
        for block in design.blocks:
            natural = block.link.inverse(numpy_ops, points.fixed[:, block.index])
            terms[block.name] = block.prior.kernel(numpy_ops, natural).sum(axis=1)
        for grouping, own in zip(design.groupings, points.groups, strict=True):
            for k in grouping.with_own_sd:
                prior = grouping.effects[k].prior
                terms[grouping.sd_name(k)] = prior.kernel(numpy_ops, own.sd[:, k])
            if grouping.pairs:
                log_determinant = 2 * np.log(np.diagonal(own.cholesky, 0, 1, 2)).sum(axis=1)
                eta = grouping.correlation_prior.arguments["eta"]
                terms[f"cor({grouping.name})"] = (eta - 1) * log_determinant
    return terms


def values_at(design: Design, points: ParameterValues, cell: np.ndarray) -> Values:
    """Return the parameters in some of the cells, which may repeat."""
    return design.values(design.cell_layout[cell], points)


def log_likelihoods(
    design: Design, points: ParameterValues, cell: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return (points, rows): the log-likelihood of each row of `counts`, were it in its `cell`."""
    stimulus = design.stimulus[cell]
    with np.errstate(all="ignore"):
        parts = [
            design.family.log_likelihood(numpy_ops, values_at(design, part, cell), stimulus, counts)
            for part in points.chunks(work_of(design, counts))
        ]
    return np.concatenate(parts)[..., 0]


def summed_log_likelihoods(
    design: Design,
    points: ParameterValues,
    cell: np.ndarray,
    counts: np.ndarray,
    unit: np.ndarray,
    n: int,
) -> np.ndarray:
    """Return (points, n): the same, summed over the rows that share a `unit`."""
    parts = points.chunks(work_of(design, counts))
    return np.vstack([sum_rows(log_likelihoods(design, p, cell, counts), unit, n) for p in parts])


def expected_counts(design: Design, points: ParameterValues) -> np.ndarray:
    """Return the counts that some points expect of each cell, on average."""
    family, layout = design.family, design.cell_layout
    # The equation holds several arrays of the counts' size at once, so chunks are made smaller.
    total = sum(
        probabilities(family, design.values(layout, part), design.stimulus).sum(axis=0)
        for part in points.chunks(10 * design.cells.counts.size)
    )
    return total / len(points) * design.cells.trials[:, None]


def work_of(design: Design, counts: np.ndarray) -> int:
    """Return about how many numbers the likelihood of some counts handles at one point."""
    return len(counts) * design.family._work(counts)


def sum_rows(values: np.ndarray, group: np.ndarray, n: int) -> np.ndarray:
    """Sum (points, rows, …) over the rows that share a group, into (points, n, …)."""
    order = np.argsort(group, kind="stable")
    present, starts = np.unique(group[order], return_index=True)
    sums = np.zeros((len(values), n, *values.shape[2:]))
    sums[:, present] = np.add.reduceat(values[:, order], starts, axis=1)
    return sums


def evenly_spaced(total: int, wanted: float) -> np.ndarray:
    """Return the positions of at most `wanted` draws, spread over all the chains.

    >>> evenly_spaced(10, 4).tolist()
    [0, 2, 5, 7]
    """
    n = int(min(total, wanted))
    return np.arange(n) * total // n


def probabilities(family: Family, values: Values, stimulus: np.ndarray) -> np.ndarray:
    """Return each answer's probability, as (points, cells, categories)."""
    with np.errstate(all="ignore"):
        probs = np.exp(family.log_probs(numpy_ops, values, stimulus))
    return np.broadcast_to(probs, np.broadcast_shapes(probs.shape, stimulus.shape))


def draw_counts(
    family: Family,
    values: Values,
    stimulus: np.ndarray,
    trials: np.ndarray,
    rng: np.random.Generator,
    tables: int | None = None,
) -> np.ndarray:
    """Return counts (tables, cells, categories): a table for each point, or many from one."""
    assert not family._as_ordering(), "New orders are new cells, which `draw_cells` makes."
    probs = probabilities(family, values, stimulus)
    probs = np.broadcast_to(probs, (tables or len(probs), *probs.shape[1:]))
    probs = family.draw_probs(rng, values, probs)
    whole = np.rint(trials).astype(np.int64)
    if probs.shape[-1] > 2:
        return rng.multinomial(whole, probs / probs.sum(axis=-1, keepdims=True)).astype(float)
    counts = np.empty(probs.shape)
    if (whole == 1).all():  # Unpooled trials are common, and uniform draws far quicker.
        counts[..., 1] = rng.random(probs.shape[:-1]) < probs[..., 1]
    else:
        counts[..., 1] = rng.binomial(whole, np.minimum(probs[..., 1], 1))
    counts[..., 0] = whole - counts[..., 1]
    return counts


def draw_cells(design: Design, points: ParameterValues, rng: np.random.Generator) -> list[Cells]:
    """Return the cells of a new table for each point, with the design's own trials."""
    if design.ranked:
        ballots = SingleBallots.of(design)
        parts = (ballots.values(part) for part in points.chunks(ballots.ranks.size))
        return [ballots.cells(ranks) for part in parts for ranks in ballots.draw_ranks(part, rng)]
    cells, layout = replace(design.cells, rows=None, cell_of_row=None), design.cell_layout
    return [
        replace(cells, counts=counts)
        for part in points.chunks(8 * cells.counts.size)
        for counts in draw_counts(
            design.family, design.values(layout, part), design.stimulus, cells.trials, rng
        )
    ]


def prior_points(
    design: Design, n: int, choices: np.ndarray, rng: np.random.Generator
) -> ParameterValues:
    """Return `n` draws, with the discrete parameters at `choices`.

    Draws at which the model is undefined, such as guess + lapse > 1, are drawn again.
    """
    points, pending = uncut_prior_points(design, n, choices, rng), np.arange(n)
    for _ in range(_ATTEMPTS):
        pending = pending[undefined_cells(design, points[pending]).any(axis=1)]
        if not len(pending):
            return points
        points[pending] = uncut_prior_points(design, len(pending), choices, rng)
    raise DataError("The model is undefined at nearly all values that its priors allow.")


def undefined_cells(design: Design, points: ParameterValues) -> np.ndarray:
    """Mark, as (points, cells), where the model gives the answers no probabilities."""
    if design.ranked:  # Any values have an order, so the costly integrals are not needed.
        ballots = SingleBallots.of(design, np.arange(len(design.cells)))
        found = (ballots.values(part) for part in points.chunks(ballots.ranks.size))
        return np.concatenate([np.isnan(each).any(axis=2) for each in found])
    parts = points.chunks(design.cells.counts.size)
    values = (design.values(design.cell_layout, part) for part in parts)
    probs = (probabilities(design.family, each, design.stimulus) for each in values)
    return np.concatenate([np.isnan(each).any(axis=2) for each in probs])


def uncut_prior_points(
    design: Design, n: int, choices: np.ndarray, rng: np.random.Generator
) -> ParameterValues:
    """Return `n` draws from the priors as they were stated, wherever the model is undefined."""

    def natural(block: Block) -> np.ndarray:
        return block.prior.quantile(rng.uniform(_EDGE, 1 - _EDGE, (n, len(block.labels or [0]))))

    fixed = np.empty((n, design.size))
    fixed[:, design.discrete] = choices
    with np.errstate(all="ignore"):
        for block in design.blocks:
            fixed[:, block.index] = block.link.forward(numpy_ops, natural(block))
    groups = []
    for grouping in design.groupings:
        size = len(grouping.effects)
        spreads = [natural(block) for block in spread_blocks(grouping)]
        sd, cholesky = np.hstack(effect_sds(grouping, spreads)), cholesky_factor(grouping, spreads)
        standard = grouping.distribution.draw(rng, (n, len(grouping.levels), size))
        groups.append(GroupValues(sd, cholesky, scaled_effects(sd, cholesky, standard)))
    return ParameterValues(fixed, tuple(groups))
