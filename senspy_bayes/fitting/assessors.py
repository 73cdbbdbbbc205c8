"""Each person's own estimate, and whether they discriminate, stand out or answer backwards.

A hierarchy shrinks an odd person towards the panel, so each is judged by their own answers alone.
They are tested against guessing by the binomial, sign or rank test, and against their colleagues
as `checks.subject_outliers` describes. The p-values allow for the size of the panel.
"""

import re
from collections.abc import Hashable
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

from senspy_bayes.checks.subject_outliers import (
    ABILITIES,
    backwards,
    below_colleagues,
    by_protocol,
    conditions_met,
    outlying_scores,
)
from senspy_bayes.design.build import plain_design
from senspy_bayes.design.cells import Cells, group_rows, stack_groups, sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.split import split_cells
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.design.words import names_in, people
from senspy_bayes.engines.settings import make_settings
from senspy_bayes.estimates.panel_size import people_columns
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.families.counts import by_stimulus, cumulative_shares
from senspy_bayes.families.parameters import Values
from senspy_bayes.fitting.groups import Job, fit_piece, make_pieces
from senspy_bayes.fitting.mixed_assessors import MixedPanel
from senspy_bayes.inference.fit_state import FitState, merge_rows, trials_of
from senspy_bayes.inference.multiplicity import holm
from senspy_bayes.numerics import binomial, numpy_ops
from senspy_bayes.numerics.normal import critical_z, variance_of_z
from senspy_bayes.support.arguments import Columns, checked_probability
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, joined, note
from senspy_bayes.tables.labels import find_column, fold
from senspy_bayes.tables.plain_types import with_columns

# The three adverse findings share the risk α. Backward answers are plain at any level.
_FOR_GUESSERS, _FOR_OUTLIERS, _FOR_BACKWARDS = 0.5, 0.4, 0.1
# A person's trials are capped, and their standard error is floored, where their likelihood would
# become so narrow as to fall between two points of the grid of abilities.
_MOST_TRIALS, _LEAST_ERROR = 400, 0.1
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = re.compile(rf"({'|'.join(_MONTHS)})[a-z]*\W*(\d{{2,4}})?")  # With any year after it.
_OF_A_SCALE = (
    "Each person has a whole scale, and no single d′. For their scales, call `estimates` with the "
    "subject column as `by`. `check` names those who stand out."
)


def obstacle(fit: FitState) -> str | None:
    """Return why a fit does not know who its people are, or `None` if it does."""
    if fit.design.presented_columns:
        return _OF_A_SCALE
    if people_columns(fit) or _has_a_row_each(fit.design):
        return None
    return Message("It does not say who answered. Give their column to the model as {@subject}.")


def assessor_table(
    fit: FitState, by: Columns = None, alpha: float = 0.05, over: Hashable = None
) -> pd.DataFrame:
    """Return the table of `Fit.assessors`. Each test is adjusted by Holm's method."""
    alpha = checked_probability("alpha", alpha)
    if fit.design.presented_columns:
        raise DataError(joined(["This fit has no table of assessors.", _OF_A_SCALE]))
    if over is None:
        return _judged(fit, *people_of(fit, by), alpha)
    return _by_period(fit, by, alpha, over)


def _by_period(fit: FitState, by: Columns, alpha: float, over: Hashable) -> pd.DataFrame:
    """Return a row for each person in each period, which is judged as a panel of its own."""
    rows, who = trials_of(fit), people_of(fit, by)[0]
    column = find_column(rows.table.columns, over, "over")
    if column in who:
        raise DataError(f"Column {column!r} names the people. Give a column of periods instead.")
    labels = rows.labels([column])
    empty = rows.position[labels[column].isna()]
    refuse_rows(rows.table, empty, f"The column of periods, {column!r}, is empty")
    period, first = group_rows(labels)
    periods = labels[column].iloc[first]
    order = _in_order_of_time(periods)
    parts = [_judged(fit, *people_of(fit, by, period == p), alpha) for p in order]
    lists = {k: [x for part in parts for x in part.attrs[k]] for k in ("abilities", "guesses")}
    quantity, table = parts[0].attrs["quantity"], pd.concat(parts, ignore_index=True)
    own = periods.iloc[order.repeat(list(map(len, parts)))].reset_index(drop=True)
    table.insert(who.shape[1], column, own)
    by_person = np.argsort(group_rows(table, columns=who)[0], kind="stable")
    table = table.iloc[by_person].reset_index(drop=True)
    said = note(
        "assessors_by_period",
        "Each {quantity} and its interval come from one {person}'s answers for one value of "
        "{over!r}. Each such period is judged by itself: if nothing is wrong with anyone, the "
        "risk of finding fault with someone is set at {percent:g}% in each. So act on a finding "
        "that comes back, or that a new test confirms.",
        quantity=fit.design.quantity(quantity).caption,
        person=people(fit.design).one,
        over=column,
        percent=100 * alpha,
    )
    notes = [said]
    if untested := int(table["p_outlier"].isna().sum()):
        notes.append(
            note(
                "assessors_not_compared",
                "In {untested:,} of the rows no comparison with the rest of the panel could be "
                "made, for want of an estimate or of others who did the same conditions.",
                untested=untested,
            )
        )
    table.attrs = {key: [values[i] for i in by_person] for key, values in lists.items()}
    table.attrs |= {"quantity": quantity, "notes": notes, "over": column}
    table.attrs["periods"] = periods.iloc[order].tolist()
    return table


def _in_order_of_time(periods: pd.Series) -> np.ndarray:
    """Return the order of some sorted periods. Only the names of months need another."""
    found = [_MONTH.fullmatch(fold(period)) for period in periods]
    dates = [(int(each[2] or 0), _MONTHS.index(each[1])) for each in found if each]
    if len(dates) < len(periods) or getattr(periods.dtype, "ordered", False):
        return np.arange(len(periods))
    return np.lexsort(np.transpose(dates)[::-1])


def _judged(
    fit: FitState,
    names: pd.DataFrame,
    cell: np.ndarray,
    person: np.ndarray,
    counts: np.ndarray,
    alpha: float,
) -> pd.DataFrame:
    """Return the table of one panel, whose people and answers are as `people_of` gives them."""
    design = fit.design
    mixed = _mixed_panel(design, cell, person, counts)
    trials = np.rint(np.bincount(person, counts.sum(axis=1))).astype(np.int64)
    quantity, own = _own_estimates(fit, cell, person, counts)
    better, worse = _against_guessing(design, cell, person, counts)
    score, variance = _scores(design, cell, person, counts, own, fit.settings.conf_level)
    p_adjusted, reversed_ = holm(better), holm(worse) <= alpha * _FOR_BACKWARDS
    conditions = conditions_met(design, list(names), cell, person, counts)
    # A panel whose d′ is normal has a skewed pc near guessing and near perfection.
    as_d_prime = None
    if mixed:
        score, as_d_prime = mixed.scores(score)
    elif design.family._is_forced_choice:
        as_d_prime = d_prime_at(design, np.sin(score) ** 2)
    level = alpha * _FOR_OUTLIERS
    mixes = conditions.predictors()
    t, p_outlier = outlying_scores(score, variance, mixes, ~reversed_, level, as_d_prime)
    # To be called no discriminator, one must seem to guess, and fall clearly short of one's panel.
    p_short = np.ones(len(names))
    if design.family.stimulus_kind != "numeric" and not np.isnan(worse).all():
        sound = ~reversed_ & np.isfinite(score)
        suspects = sound & (better > alpha / 2)
        if mixed:
            abilities = mixed.abilities(_MOST_TRIALS, suspects)
        else:
            abilities = _abilities(design, sum_by(person, counts, len(names)), score, variance)
        p_short = below_colleagues(*abilities, conditions, sound, suspects)
    # Adjust for the number of people, and for each test's share of the risk (Bonferroni's rule).
    p_short = len(names) * p_short / _FOR_GUESSERS
    short, discriminates = p_short <= alpha, p_adjusted <= alpha
    p_outlier = np.minimum(p_outlier / _FOR_OUTLIERS, 1)
    p_outlier = np.where(short, np.fmin(p_outlier, p_short), p_outlier)
    outlier = p_outlier <= alpha
    ability = np.select(
        [reversed_, discriminates, short, np.isnan(better)],
        ["answers backwards", "discriminates", "not discriminating", "not tested"],
        "not shown to discriminate",
    )
    standing = np.where((t > 0) & ~short, "; far above the panel", "; far below the panel")
    results = {"trials": trials, **own, "p_value": better, "p_adjusted": p_adjusted}
    results |= {"discriminates": discriminates, "p_outlier": p_outlier, "outlier": outlier}
    results["backwards"] = reversed_
    results["finding"] = np.char.add(ability, np.where(outlier, standing, "")).tolist()
    table = with_columns(names, results)
    notes = _panel_notes(design, quantity, alpha, discriminates, better, p_outlier)
    table.attrs = {"quantity": quantity, "notes": notes, "abilities": ability.tolist()}
    table.attrs["guesses"] = short.tolist()
    return table


def _panel_notes(
    design: Design,
    quantity: str,
    alpha: float,
    discriminates: np.ndarray,
    p_better: np.ndarray,
    p_outlier: np.ndarray,
) -> list[Note]:
    who = people(design)
    notes = [
        note(
            "assessors_own_estimates",
            "Each {person}'s {quantity} and its interval come from their own answers alone, over "
            "all their conditions. The tests allow for there being {panel}: if nothing is wrong "
            "with any of them, the risk of finding fault with someone is set at {percent:g}%.",
            person=who.one,
            panel=who.counted(len(discriminates)),
            quantity=design.quantity(quantity).caption,
            people=len(discriminates),
            percent=100 * alpha,
        )
    ]
    if discriminates.mean() < 0.5 and not np.isnan(p_better).all():
        notes.append(
            note(
                "panel_hardly_discriminates",
                "Most of the {who} are not shown to discriminate. The difference is too small, or "
                "the trials are too few, for this test to be used to select {who}.",
                who=who.many,
            )
        )
    if untested := int(np.isnan(p_outlier).sum()):
        notes.append(
            note(
                "assessors_not_compared",
                "Of the {panel}, {untested:,} could not be compared with the rest, because they "
                "have no estimate or because too few others did the same conditions.",
                panel=who.counted(len(discriminates)),
                untested=untested,
                people=len(discriminates),
            )
        )
    return notes


def answering_backwards(fit: FitState, alpha: float = 0.05) -> list[str]:
    """Return the names of those who do, in a fit that knows its people."""
    if obstacle(fit):
        return []
    names, *answers = people_of(fit, None)
    reversed_ = holm(_against_guessing(fit.design, *answers)[1]) <= alpha * _FOR_BACKWARDS
    return list(compress(names_in(fit.design, names), reversed_))


def _has_a_row_each(design: Design) -> bool:
    family = design.family
    return family.overdispersed and family.stimulus_kind == "none" and design.cells.frame is None


def people_of(
    fit: FitState, by: Columns, among: np.ndarray | None = None
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """Return the people's names, and the cell, person and counts of each row of their answers.

    `among` marks the rows of `trials_of` that count, if not all do.
    """
    if by is None and (reason := obstacle(fit)):
        raise DataError(
            joined(["This fit has no table of assessors.", reason, "Or give it here as `by`."])
        )
    rows = trials_of(fit)
    columns = people_columns(fit) if by is None else rows.columns(by)
    who = rows.labels(columns).dropna() if columns else pd.DataFrame({"row": rows.position + 1})
    who = who if among is None else who[among[who.index]]
    if who.empty:
        raise DataError("No trial has a value in the column of the assessors.")
    person, first = group_rows(who)
    merged = merge_rows(rows.cell[who.index], person, rows.counts[who.index])
    return who.iloc[first].reset_index(drop=True), *merged


def _mixed_panel(
    design: Design, cell: np.ndarray, person: np.ndarray, counts: np.ndarray
) -> MixedPanel | None:
    if not design.family._row_protocols:
        return None
    return MixedPanel(design, by_protocol(design, cell, person, counts))


def d_prime_at(design: Design, pc: np.ndarray) -> np.ndarray:
    """Return the d′ at which a forced-choice task has each proportion correct."""
    parameters = {p.name: p for p in design.family.parameters()}
    with np.errstate(all="ignore"):
        given = design.family.from_reported({"pc": pc.reshape(-1, 1)})
        working = {k: parameters[k].link.forward(numpy_ops, v) for k, v in given.items()}
        values = Values(numpy_ops, tuple(parameters.values()), working)
        return design.quantity("d_prime").compute(values).reshape(pc.shape)


def _abilities(
    design: Design, totals: np.ndarray, score: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, at each true d′, each person's likelihood and their chance of doing no better."""
    if not design.family._is_forced_choice:
        z = (score[:, None] - ABILITIES) / np.fmax(np.sqrt(variance), _LEAST_ERROR)[:, None]
        return softmax(-(np.nan_to_num(z) ** 2) / 2, axis=1), ndtr(z)
    shares = np.linspace(design.family.chance or 0, 1, 2001)[:-1]
    pc = np.interp(ABILITIES, d_prime_at(design, shares), shares)
    totals = totals / np.maximum(totals.sum(axis=1, keepdims=True) / _MOST_TRIALS, 1)
    likelihood = softmax(totals @ np.log([1 - pc, pc]), axis=1)
    return likelihood, binomial.at_most(totals[:, 1:], totals.sum(axis=1, keepdims=True), pc)


def _own_estimates(
    fit: FitState, cell: np.ndarray, person: np.ndarray, counts: np.ndarray
) -> tuple[str, pd.DataFrame]:
    """Return the main quantity's name, and its ML estimate and interval for each person."""
    design, family, level = fit.design, fit.design.family, fit.settings.conf_level
    if mixed := _mixed_panel(design, cell, person, counts):
        return "d_prime", mixed.own_estimates(level)
    if design.family._is_forced_choice:
        wrong, correct = sum_by(person, counts, person.max() + 1).T
        ends = binomial.clopper_pearson(correct, correct + wrong, level)
        d_prime = d_prime_at(design, np.column_stack([correct / (correct + wrong), *ends]))
        return "d_prime", pd.DataFrame(d_prime, columns=["estimate", "lower", "upper"])
    highlights = [design.quantity(name) for name in family.highlights]
    # Each person is fitted without the model's laws, and so has none of their parameters.
    main = main_quantities(plain_design(design) if design.laws else design)
    quantity = next((q for q in highlights + main if not q.size), None)
    if quantity is None:
        raise DataError(f"A {family.name} model has no single number to compare assessors by.")
    frame = pd.DataFrame({"person": person})
    cells = Cells(design.cells.stimulus[cell], counts, design.cells.answers, frame)
    settings = make_settings(method="ml", engine="numpy", conf_level=level, seed=0)
    job = Job(fit.specification.family, {}, None, settings, intervals=True)
    pieces = make_pieces(job, cells, split_cells(job.family, cells, ["person"]))
    rows = pd.concat([fit_piece(job, piece) for piece in pieces]).sort_index()
    parts = {"estimate": "", "lower": "lower_", "upper": "upper_"}
    wanted = [prefix + quantity.name for prefix in parts.values()]
    return quantity.name, rows.reindex(columns=wanted).set_axis(list(parts), axis="columns")


def _against_guessing(
    design: Design, cell: np.ndarray, person: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the p-values of doing better than guessing, and worse; NaN where there is none."""
    if mixed := _mixed_panel(design, cell, person, counts):
        return mixed.against_guessing()
    family, totals = design.family, sum_by(person, counts, person.max() + 1)
    untested = np.full(len(totals), np.nan)
    if family.stimulus_kind == "none" and family.chance is None:
        if not (family.null and family.null.two_sided):
            return untested, untested
        # No answer is wrong, so to discriminate is to favour either side: the sign test.
        sides = totals[:, [0, -1]]
        return np.minimum(2 * binomial.at_least(sides.max(1), sides.sum(1), 0.5), 1), untested
    if (worse := backwards(design, cell, person, counts)) is None:
        return untested, untested
    if family.stimulus_kind == "none" and family.chance is not None:
        return binomial.at_least(totals[:, -1], totals.sum(axis=1), family.chance), worse
    return 1 - worse, worse


def _scores(
    design: Design,
    cell: np.ndarray,
    person: np.ndarray,
    counts: np.ndarray,
    own: pd.DataFrame,
    level: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's performance on a scale with nearly normal errors, and its variance.

    A d′ will not do, since it can be infinite, or stuck at 0 with no standard error.
    """
    n, kind = person.max() + 1, design.family.stimulus_kind
    if kind == "none":  # Anscombe's arcsine transformation.
        totals = sum_by(person, counts, n)
        points, trials = totals @ np.linspace(0, 1, totals.shape[1]), totals.sum(axis=1)
        return np.arcsin(np.sqrt((points + 3 / 8) / (trials + 3 / 4))), 1 / (4 * trials + 2)
    if kind == "numeric":
        error = (own["upper"] - own["lower"]).to_numpy() / (2 * critical_z(level))
        return own["estimate"].to_numpy(), error**2
    stimuli, tables = stack_groups(person, design.cells.stimulus[cell], counts, n)
    rows = np.stack(by_stimulus(stimuli[..., None], tables), axis=1)
    # z(H) − z(F) at each person's most even cut of the scale, with the log-linear correction.
    cut = np.abs(cumulative_shares(rows.sum(axis=1)) - 0.5).argmin(axis=1)
    trials = rows.sum(axis=2)
    below = (rows.cumsum(axis=2)[np.arange(n), :, cut] + 0.5) / (trials + 1)
    z = ndtri(below)
    variance = variance_of_z(z, trials + 1).sum(axis=1)
    return np.where(trials.all(axis=1), z[:, 0] - z[:, 1], np.nan), variance
