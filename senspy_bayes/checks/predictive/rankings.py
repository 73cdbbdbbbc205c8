"""The predictive check of rankings: whether the ballots look like some simulated from the model.

Nearly every order is given once or never, so the orders' own counts would show nothing. The check
uses three summaries that a person can read:

- How often each product has each rank. A product that some love and others hate shows here.
- How often each product beats each other, less what a refit of the scale would take up. That is
  found by regression on the rank sums, over the replicates. Circular preferences show here.
- How well each person agrees with the panel's scale. Someone who ranked backwards shows here.

Each replicate serves the same products on each ballot, and keeps its pattern of ties.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.predictive.subjects import SUBJECT_COLUMNS
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.items.ballots import SingleBallots, scale_conditions
from senspy_bayes.design.likelihood import sum_rows
from senspy_bayes.inference.data_warnings import FALSE_ALARMS
from senspy_bayes.inference.fit_state import FitState, trials_of
from senspy_bayes.simulation.true_values import with_new_groups
from senspy_bayes.tables.plain_types import with_columns

# Places in all the replicates together. A large table gets fewer replicates, to bound the time.
_BUDGET, _FEWEST_REPLICATES, _MOST_REPLICATES = 10_000_000, 299, 1999
# The batches feed a random generator, so their size is part of a seeded result.
_PLACES_AT_ONCE = 200_000
_ONE_BALLOT = 0.25  # The least variance of a count, so that one upset decides nothing.
_REPLICATES_A_PREDICTOR = 4  # With fewer, the regression on the rank sums would only fit noise.
_NO_VARIANCE = 1e-9
# A person this unusual is simulated further, until so many replicates should pass the level.
_SUSPECT, _BEYOND = 0.01, 10


class RankingCheck(NamedTuple):
    """`ranks` has a row for each product and rank, and `means` one for each product's mean rank."""

    ranks: pd.DataFrame
    ranks_p: float
    pairs: pd.DataFrame
    pairs_p: float
    means: pd.DataFrame
    replicates: int


def _replicates(
    ballots: SingleBallots, points: ParameterValues, n: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the ranks (some tables, ballots, places) of n tables, from the points in turn."""
    step = max(_PLACES_AT_ONCE // ballots.ranks.size, 1)
    for start in range(0, n, step):
        chosen = np.arange(start, min(start + step, n)) % len(points)
        yield ballots.draw_ranks(ballots.values(points[chosen]), rng)


def _count(ballots: SingleBallots) -> int:
    return int(np.clip(_BUDGET // ballots.ranks.size, _FEWEST_REPLICATES, _MOST_REPLICATES))


@dataclass
class _Tally:
    """Sums of ranks by product, by product and rank, and by pair, within each condition."""

    ballots: SingleBallots

    def __post_init__(self) -> None:
        design, codes = self.ballots.design, self.ballots.codes
        assert design.cells.frame is not None
        self.frame = design.cells.frame[scale_conditions(design)].iloc[self.ballots.cell]
        self.served = codes >= 0
        self.owner = self.served.nonzero()[0]
        self.item, self.first_item = group_rows(self.frame.iloc[self.owner], codes[self.served])
        self.ranks = np.unique(self.ballots.ranks[self.served])
        upper, lower = np.triu_indices(codes.shape[1], 1)
        self.ballot, pair = np.nonzero(self.served[:, lower])
        # In each pair, `left` is the place of the product that comes first by label.
        swap = codes[self.ballot, upper[pair]] > codes[self.ballot, lower[pair]]
        self.left, self.right = np.where(
            swap, [lower[pair], upper[pair]], [upper[pair], lower[pair]]
        )
        self.sides = codes[self.ballot, self.left], codes[self.ballot, self.right]
        self.pair, self.first_pair = group_rows(self.frame.iloc[self.ballot], *self.sides)

    def __call__(self, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the counts (tables, products, ranks), and the wins of each pair's second."""
        shape = len(ranks), len(self.first_item), len(self.ranks)
        rank = np.searchsorted(self.ranks, ranks[:, self.served])
        index = (np.arange(len(ranks))[:, None] * shape[1] + self.item) * shape[2] + rank
        lead = np.sign(ranks[:, self.ballot, self.left] - ranks[:, self.ballot, self.right])
        wins = sum_rows((lead + 1) / 2, self.pair, len(self.first_pair))
        return np.bincount(index.ravel(), minlength=np.prod(shape)).reshape(shape), wins

    def item_labels(self) -> pd.DataFrame:
        items, first = self.ballots.design.items, self.first_item
        assert items is not None
        rows = self.frame.iloc[self.owner[first]].reset_index(drop=True)
        return items.named(rows, self.ballots.codes[self.served][first])

    def pair_labels(self) -> pd.DataFrame:
        items, first = self.ballots.design.items, self.first_pair
        assert items is not None
        sides = (pd.Categorical.from_codes(side[first], items.labels) for side in self.sides)
        rows = self.frame.iloc[self.ballot[first]].reset_index(drop=True)
        return with_columns(rows, dict(zip(("first", "second"), sides, strict=True)))


def check_rankings(
    design: Design, points: ParameterValues, level: float, rng: np.random.Generator
) -> RankingCheck:
    ballots = SingleBallots.of(design)
    tally, n = _Tally(ballots), _count(ballots)
    # The data are the first table. They count as one more replicate, so no p-value is 0.
    parts = [tally(ballots.ranks[None]), *map(tally, _replicates(ballots, points, n, rng))]
    counts, wins = (np.concatenate(each) for each in zip(*parts, strict=True))
    served, sums = counts[0].sum(axis=1), counts @ tally.ranks
    labels, possible = tally.item_labels(), counts.any(axis=0)
    item, rank = possible.nonzero()
    ranks = with_columns(
        labels.iloc[item].reset_index(drop=True),
        {
            "answer": [f"rank {each:g}" for each in tally.ranks[rank]],
            **_against_replicates(counts[:, possible], served[item], level),
        },
    )
    means = with_columns(labels, _against_replicates(sums, served, level))
    # The rank sums say whether the scale is in the right place, and the rest whether it is enough.
    place_p = _p_value(_scores(sums - sums.mean(axis=0)))
    shape_p = _p_value(_scores(_residuals(counts[:, possible], sums)))
    z, met = _scores(_residuals(wins, sums)), np.bincount(tally.pair)
    shares = {"observed": wins[0] / met, "predicted": wins[1:].mean(axis=0) / met}
    pairs = with_columns(tally.pair_labels(), {"trials": met, **shares, "z": z[0]})
    pairs = pairs.iloc[np.argsort(-np.abs(z[0]), kind="stable")].reset_index(drop=True)
    # The fit has been drawn to the rank sums, so their test adds next to no false alarms.
    ranks_p = float(np.fmin(place_p, shape_p))
    return RankingCheck(ranks, ranks_p, pairs, _p_value(z), means, n)


def _against_replicates(totals: np.ndarray, trials: np.ndarray, level: float) -> dict[str, object]:
    tails = [(1 - level) / 2, (1 + level) / 2]
    lower, upper = np.quantile(totals[1:], tails, axis=0, method="inverted_cdf")
    return {
        "trials": trials,
        "observed": totals[0] / trials,
        "predicted": totals[1:].mean(axis=0) / trials,
        "lower": lower / trials,
        "upper": upper / trials,
        "outside": (totals[0] < lower) | (totals[0] > upper),
    }


def _residuals(totals: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Return some totals (tables, …) less their mean, and less what the rank sums explain."""
    totals, sums = totals - totals.mean(axis=0), sums - sums.mean(axis=0)
    if _REPLICATES_A_PREDICTOR * sums.shape[1] > len(sums):
        return totals
    return totals - sums @ np.linalg.lstsq(sums, totals, rcond=1e-9)[0]


def _scores(residuals: np.ndarray) -> np.ndarray:
    """Return z for each column, or NaN for one that never varies."""
    variance = residuals.var(axis=0)
    spread = np.sqrt(np.maximum(variance, _ONE_BALLOT))
    return residuals / np.where(variance > _NO_VARIANCE, spread, np.nan)


def _p_value(z: np.ndarray) -> float:
    misfit = np.nansum(z**2, axis=1)
    return np.nan if np.isnan(z).all() else float((misfit >= misfit[0] * (1 - 1e-9)).mean())


def rank_shares(design: Design, points: ParameterValues, rng: np.random.Generator) -> np.ndarray:
    """Return each product's mean place from 0 to 1, in the data and then in a table a point."""
    ballots = SingleBallots.of(design)
    served = ballots.codes >= 0
    item, last = (
        np.unique(ballots.codes[served], return_inverse=True)[1],
        served.sum(1)[:, None] - 1,
    )
    tables = (ballots.ranks[None], *_replicates(ballots, points, len(points), rng))
    parts = [sum_rows(((each - 1) / last)[:, served], item, int(item.max()) + 1) for each in tables]
    return np.concatenate(parts) / np.bincount(item)


def check_rankers(
    fit: FitState, columns: list[Hashable], points: ParameterValues, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a row for each person, with the chance that a new one agrees so little with the scale.

    `deviance` is the sum of the squared distances of their ranks from those of the typical scale.
    """
    design, rows = fit.design, trials_of(fit)
    labels, copies = rows.labels(columns), np.rint(rows.counts.sum(axis=1)).astype(np.int64)
    person, first = group_rows(labels)
    ballots, person = SingleBallots.of(design, rows.cell.repeat(copies)), person.repeat(copies)
    groups = tuple(replace(g, effects=np.zeros_like(g.effects)) for g in points.groups)
    typical = _replicates(ballots, replace(points, groups=groups), _FEWEST_REPLICATES, rng)
    usual = np.sum([each.sum(axis=0) for each in typical], axis=0) / _FEWEST_REPLICATES

    def distances(ranks: np.ndarray, own: np.ndarray) -> np.ndarray:
        return sum_rows(np.nansum((ranks - usual[own]) ** 2, axis=2), person[own], len(first))

    everyone = np.arange(len(person))
    observed = distances(ballots.ranks[None], everyone)[0]

    def p_values(own: np.ndarray, n: int) -> np.ndarray:
        worse, step = np.zeros(len(first)), max(_PLACES_AT_ONCE // design.unknowns, 1)
        for start in range(0, n, step):
            new = with_new_groups(design, points[np.arange(start, n)[:step] % len(points)], rng)
            for ranks in _replicates(ballots[own], new, len(new), rng):
                worse += (distances(ranks, own) >= observed * (1 - 1e-9)).sum(axis=0)
        return (worse + 1) / (n + 1)

    level, p_value = FALSE_ALARMS / len(first), p_values(everyone, _count(ballots))
    if (suspect := p_value < _SUSPECT).any():
        own = np.flatnonzero(suspect[person])
        n = min(
            round(_BEYOND / level), 2 * _BUDGET // max(ballots[own].ranks.size, design.unknowns)
        )
        p_value[suspect] = p_values(own, max(n, _MOST_REPLICATES))[suspect]
    middle = np.nanmean(ballots.ranks, axis=1, keepdims=True)
    agreement = np.bincount(person, np.nansum((ballots.ranks - middle) * (usual - middle), axis=1))
    reason = np.where(agreement < 0, "ranks against the panel", "ranks unlike the panel")
    flagged = p_value < level
    found = np.bincount(person), observed, p_value, flagged, np.where(flagged, reason, "")
    who = labels.iloc[first].reset_index(drop=True)
    return with_columns(who, dict(zip(SUBJECT_COLUMNS, found, strict=True)))
