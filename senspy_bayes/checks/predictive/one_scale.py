"""Whether one scale explains all the comparisons, and which of them it explains worst.

This is a score test with a parametric bootstrap. Each pair, triad or quadruple has a score: its
wins less those expected, with grades counted in equal steps. The part that refitting the
population's coordinates would absorb is projected out, so no replicate needs a fit of its own. The
standardised squares are summed. That sum's distribution is simulated from the fit, so one trial a
pair will do, where a chi-squared test would need many.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.checks.predictive.replicated_data import POOR
from senspy_bayes.design.cells import group_rows, sum_by
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.indexed import column_of
from senspy_bayes.design.items.ballots import scale_conditions
from senspy_bayes.design.likelihood import draw_counts, probabilities
from senspy_bayes.design.words import condition_names, level_labels, people
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import cell_jacobian
from senspy_bayes.support.batches import MEMORY_BUDGET, chunks
from senspy_bayes.support.messages import Message, Note, note
from senspy_bayes.support.rounding import p_text
from senspy_bayes.tables.plain_types import with_columns

# With the data as one more, these give p-values in steps of 1/300 to 1/2000, finer than `POOR`.
_FEWEST_REPLICATES, _MOST_REPLICATES = 299, 1999
# Counts in all the replicates together. A large table gets fewer replicates, to bound the time.
_BUDGET = 20_000_000
_LEAST_VARIANCE = 1e-9  # Below this, the scale itself takes up all that a pair can say.
# The least variance that a pair is given, so that one upset in a foregone match decides nothing.
_ONE_TRIAL = 0.25
# One sentence can name this many of the worst pairs. The table has the rest.
_NAMED = 3


class OneScale(NamedTuple):
    """`pairs` has a row for each set of items that were shown together, worst fit first."""

    pairs: pd.DataFrame
    p_value: float
    sentences: list[Note]

    @property
    def ok(self) -> bool:
        return not self.p_value < POOR


def check_one_scale(
    design: Design, best: ParameterValues, rng: np.random.Generator
) -> OneScale | None:
    """Return the check, or `None` for a design whose trials compare no items."""
    if not design.items:
        return None
    cells, values = design.cells, design.values(design.cell_layout, best)
    probs = probabilities(design.family, values, design.stimulus)[0]
    pair, first, sign = _pairs(design)
    slopes = _slopes(design, values, probs)
    signed = scipy.sparse.csr_array((sign, (pair, np.arange(len(pair)))))
    steps = np.linspace(0, 1, probs.shape[1])
    # `own` turns the counts into the pairs' scores, and `fitted` into the coordinates' scores.
    # `coupling` is the covariance of the two, and `covariance` the inverse of Fisher's information.
    own = signed @ _by_cell(steps - (probs @ steps)[:, None])
    fitted = _by_coordinate(design, slopes)
    weights = scipy.sparse.diags_array((probs * cells.trials[:, None]).ravel())
    coupling = own @ weights @ fitted.T
    covariance = np.linalg.pinv((fitted @ weights @ fitted.T).toarray(), 1e-10, hermitian=True)
    variance = (own @ weights).multiply(own).sum(axis=1)
    for part in chunks(len(first), design.size):
        variance[part] -= coupling[part].multiply(coupling[part] @ covariance).sum(axis=1)
    free = variance > _LEAST_VARIANCE
    spread = np.sqrt(np.maximum(variance, _ONE_TRIAL))

    def scores(tables: np.ndarray) -> np.ndarray:
        """Return each pair's score (pairs, tables), after one step of refitting."""
        counts = tables.reshape(len(tables), -1).T
        return own @ counts - coupling @ (covariance @ (fitted @ counts))

    def misfit(tables: np.ndarray) -> np.ndarray:
        return (free / spread**2) @ scores(tables) ** 2

    n = int(np.clip(_BUDGET // cells.counts.size, _FEWEST_REPLICATES, _MOST_REPLICATES))
    # The batches feed a random generator, so the way they are cut is part of a seeded result.
    batches = np.array_split(np.arange(n), min(1 + n * cells.counts.size // MEMORY_BUDGET, n))
    simulated = np.concatenate(
        [
            misfit(
                draw_counts(design.family, values, design.stimulus, cells.trials, rng, len(batch))
            )
            for batch in batches
        ]
    )
    worse = (simulated >= misfit(cells.counts[None]) * (1 - 1e-9)).sum()
    p_value = (worse + 1) / (n + 1) if free.any() else np.nan
    # Each pair is shown as its first cell has it, and z > 0 favours the last answer there.
    z = np.where(free, sign[first] * scores(cells.counts[None])[:, 0] / spread, np.nan)
    table = _table(design, pair, first, sign, probs, z)
    return OneScale(table, p_value, scale_sentences(design, table, p_value, n))


def _pairs(design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's pair, each pair's first cell, and −1 where a cell is reversed."""
    assert design.items is not None
    assert design.cells.frame is not None
    codes, weights = design.items.terms(design.cells.frame)
    # Cells show the same pair if they have the same items with the same net weights, in any order
    # and up to a change of sign. So the items are sorted, and the first weight is made positive.
    net = ((codes[:, :, None] == codes[:, None]) * weights[:, None]).sum(axis=2)
    order = np.argsort(codes, axis=1)
    codes, net = np.take_along_axis(codes, order, 1), np.take_along_axis(net, order, 1)
    sign = np.sign(net[np.arange(len(net)), (net != 0).argmax(axis=1)])
    # Adding 0.0 turns −0.0 into 0.0.
    keys = [*codes.T, *(net * sign[:, None] + 0.0).T]
    return *group_rows(design.cells.frame[scale_conditions(design)], *keys), sign


def _slopes(design: Design, values: Values, probs: np.ndarray) -> list[np.ndarray]:
    """Return the slopes (cells, answers) of the log-probabilities in each of the inputs."""

    def at(working: Mapping[str, np.ndarray]) -> np.ndarray:
        moved = Values(numpy_ops, design.parameters, working)
        return probabilities(design.family, moved, design.stimulus)[0]

    slopes = cell_jacobian(at, values.working, design.inputs)
    return [slope / np.maximum(probs, 1e-300) for slope in slopes]


def _by_cell(slopes: np.ndarray) -> scipy.sparse.csr_array:
    """Return the matrix that turns all the counts, in one column, into each cell's score."""
    cell = np.arange(len(slopes)).repeat(slopes.shape[1])
    return scipy.sparse.csr_array((slopes.ravel(), (cell, np.arange(slopes.size))))


def _by_coordinate(design: Design, slopes: list[np.ndarray]) -> scipy.sparse.csr_array:
    """Return the matrix that turns them into the scores of the population's coordinates."""
    parts = []
    for (name, _), own in zip(design.inputs, slopes, strict=True):
        matrix = design.cell_layout.matrices.get(name, column_of(np.ones(len(own))))
        if design.predictors[name].blocks:  # An offset lies in the span of the other columns.
            parts.append(matrix.sparse().T @ _by_cell(own))
    return scipy.sparse.vstack(parts, format="csr")


def _table(
    design: Design,
    pair: np.ndarray,
    first: np.ndarray,
    sign: np.ndarray,
    probs: np.ndarray,
    z: np.ndarray,
) -> pd.DataFrame:
    cells = design.cells
    assert design.items is not None
    assert cells.frame is not None
    steps = np.linspace(0, 1, probs.shape[1])
    marks = np.where((sign == sign[first][pair])[:, None], steps, 1 - steps)
    parts = [cells.trials, np.vecdot(cells.counts, marks), cells.trials * np.vecdot(probs, marks)]
    trials, observed, predicted = sum_by(pair, np.column_stack(parts), len(first)).T
    labels = cells.frame[[*scale_conditions(design), *design.items.columns]].iloc[first]
    results = {
        "trials": np.rint(trials).astype(np.int64),
        "observed": observed / np.maximum(trials, 1),
        "predicted": predicted / np.maximum(trials, 1),
        "z": z,
    }
    table = with_columns(labels.reset_index(drop=True), results)
    order = np.argsort(-np.abs(z), kind="stable")
    return table.iloc[order[(trials[order] > 0) & (sign[first][order] != 0)]].reset_index(drop=True)


def scale_sentences(
    design: Design, table: pd.DataFrame, p_value: float, replicates: int
) -> list[Note]:
    if np.isnan(p_value):
        return [
            note(
                "one_scale_untested",
                "These trials cannot show whether one scale is enough: a scale can match them all.",
            )
        ]
    # If no replicate was as bad, the true p-value may be smaller.
    bound = p_value * (replicates + 1) < 1.5 and p_value >= 0.001
    evidence = f"p ≤ {p_value:.2g}" if bound else p_text(p_value)
    facts = {"evidence": evidence, "p_value": p_value}
    if p_value >= POOR:
        return [
            note(
                "one_scale_fits",
                "The comparisons are consistent with one scale ({evidence}).",
                **facts,
            )
        ]
    disagree = Message(
        ", or {many} may disagree, which {@subject=} allows for", many=people(design).many
    )
    return [
        note(
            "one_scale_misfits",
            "One scale is not enough for these comparisons ({evidence}). The items may differ in "
            "several ways{other_cause}. It fits worst for {worst}.",
            other_cause="" if design.groupings or design.ranked else disagree,
            worst="; ".join(_worst(design, table.dropna().head(_NAMED))),
            **facts,
        )
    ]


def _worst(design: Design, table: pd.DataFrame) -> list[str]:
    """Put some rows of the table of pairs into words."""
    assert design.items is not None
    size, start = 2 if design.ranked else len(design.items.columns), len(scale_conditions(design))
    conditions, named = condition_names(table.iloc[:, :start]), []
    rows = table.iloc[:, start:].to_numpy(object).tolist()
    for (*items, _, observed, predicted, _), condition in zip(rows, conditions, strict=True):
        labels = level_labels(items)
        shown, winner = " against ".join(labels), labels[-1]
        if size > 2:
            shown, winner = "-".join(labels), "the second pair"
        where = f"{condition}: " if condition else ""
        named.append(
            f"{shown} ({where}{winner} scored {observed:.0%}, where the scale predicts "
            f"{predicted:.0%})"
        )
    return named
