"""The check of the cells and the subjects, and what it concludes.

This is a posterior predictive check with the deviance (G²) as its discrepancy, for all the cells
together and for each subject. An ML fit simulates from its estimates, and a prior predictive check
from the priors. Simulation serves every family and method alike, however small the counts.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.law_misses import law_faults
from senspy_bayes.checks.predictive.misfit_causes import misfit_causes
from senspy_bayes.checks.predictive.missing_terms import Sample
from senspy_bayes.checks.predictive.one_scale import check_one_scale, scale_sentences
from senspy_bayes.checks.predictive.rankings import check_rankers, check_rankings
from senspy_bayes.checks.predictive.replicated_data import (
    POOR,
    Replicator,
    amounts_among,
    coarsen,
    fits_as_badly,
)
from senspy_bayes.checks.predictive.subjects import (
    SUBJECT_COLUMNS,
    SubjectCheck,
    check_subjects,
    subject_names,
)
from senspy_bayes.checks.priors.faults import data_conflicts
from senspy_bayes.checks.priors.implications import PriorDraws
from senspy_bayes.checks.protocol_agreement import ON_REQUEST, protocol_doubts
from senspy_bayes.design import display
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import prior_points
from senspy_bayes.design.words import (
    and_list,
    column_words,
    condition_names,
    level_labels,
    members,
    people_in,
    some_names,
)
from senspy_bayes.estimates.grid_rows import repeat_rows
from senspy_bayes.estimates.predict import cell_labels
from senspy_bayes.inference.fit_state import FitState, trials_of
from senspy_bayes.support.arguments import Columns, checked_seed
from senspy_bayes.support.messages import Message, Note, note
from senspy_bayes.support.rounding import p_text
from senspy_bayes.tables.labels import fold
from senspy_bayes.tables.plain_types import with_columns

# With this many, 20 replicates lie beyond the level `POOR`, and p < 0.001 can be told.
_REPLICATES = 2000
# A printed check should fit on a screen.
_MOST_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(display.Shown):
    """How the data compare with data simulated from the model.

    Attributes
    ----------
    cells
        Observed and predicted proportions, with the interval that replicated ones fall in. For
        rankings they are the shares of its ballots on which each product has each rank.
    subjects
        Each subject's deviance, p-value and, if flagged, the reason. Empty without subjects.
    flagged
        The names of the subjects who stand out, allowing for the size of the panel.
    ok
        Whether the cells as a whole fit, and nobody is flagged.
    pairs
        For a scale, each set of items that were shown together, worst fit first: the observed and
        predicted share of the last answer, with grades counted in equal steps, and its z. For
        rankings it is each pair of products, and the share of ballots with the second above.
    model_at_fault
        Whether the misfit is put down to the model, and not only to the subjects who are flagged.
    """

    cells: pd.DataFrame
    subjects: pd.DataFrame
    flagged: list[str]
    sentences: list[Note]
    ok: bool
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame)
    model_at_fault: bool = False
    headline: str = ""

    def _show(self, table: display.Render, page: display.Render) -> str:
        if self.ok:
            return page(self.headline, "", [])
        if self.model_at_fault:
            shown = self.cells[self.cells["outside"]].drop(columns="outside")
            # A miss of a given size says more the more trials it rests on.
            size = (shown["observed"] - shown["predicted"]).abs() * shown["trials"] ** 0.5
        else:
            shown = self.subjects[self.subjects["flagged"]].drop(columns="flagged")
            size = -shown["p_value"]
        worst = shown.iloc[np.sort(np.argsort(-size.to_numpy(), kind="stable")[:_MOST_ROWS_SHOWN])]
        body = (
            display.table_in_words(worst, table, list(shown).index("trials")) if len(worst) else ""
        )
        sentences: list[str] = list(self.sentences)
        if len(shown) > len(worst):
            sentences.append(f"The table shows the worst {len(worst)} of those {len(shown):,}.")
        return page(self.headline, body, sentences)


class _Whole(NamedTuple):
    """The check of all the cells together: whether they fit, the sentence on that, and details."""

    cells: pd.DataFrame
    fits: bool
    verdict: Note
    details: list[Note]


def predictive_check(
    fit: FitState, by: Columns = None, *, prior: bool = False, seed: int | None = None
) -> PredictiveCheck:
    """Check a fit, or with `prior` its priors. `by` may be any columns of the table."""
    fit.require_own_likelihood("A predictive check")
    if prior:
        fit.require_own_posterior("A prior predictive check")
    rng = np.random.default_rng(fit.settings.seed if seed is None else checked_seed(seed))
    columns = _subject_columns(fit, by)
    points = _points(fit, prior, rng)
    if fit.design.ranked:
        return _of_rankings(fit, columns, points, prior, rng)
    whole = _check_cells(fit, columns, points, prior, rng)
    faults = [] if whole.fits else [whole.verdict]
    pairs, details = pd.DataFrame(), whole.details
    if prior:  # The deviance misses one narrow prior among wide ones, which this test finds.
        drawn = PriorDraws.of(fit.design, rng)
        faults += data_conflicts(drawn.sample, drawn.points, rng)
    else:
        pairs, found, more = _check_shapes(fit, rng)
        faults, details = faults + found, details + more
    if not columns:
        faults = _with_causes(faults, _explained(fit, None) if faults and not prior else [])
        sentences = [*(faults or [whole.verdict]), *details]
        headline = _headline(prior, bool(faults), None)
        return PredictiveCheck(
            whole.cells, _nobody(), [], sentences, not faults, pairs, bool(faults), headline
        )
    subjects = check_subjects(fit, columns, points, prior, rng)
    faults, on_subjects = _apportioned(fit, subjects, faults, prior)
    flagged = subjects.names(subjects.findings.flagged)
    panel = subjects.sample.noun.counted(len(subjects.table)), len(flagged)
    return PredictiveCheck(
        whole.cells,
        subjects.table,
        flagged,
        [*(faults or [whole.verdict]), *on_subjects, *details],
        ok=not (faults or flagged),
        pairs=pairs,
        model_at_fault=bool(faults),
        headline=_headline(prior, bool(faults), panel),
    )


def _nobody() -> pd.DataFrame:
    return pd.DataFrame(columns=SUBJECT_COLUMNS).astype({"flagged": bool})


def _of_rankings(
    fit: FitState,
    columns: list[Hashable],
    points: ParameterValues,
    prior: bool,
    rng: np.random.Generator,
) -> PredictiveCheck:
    design, level = fit.design, fit.settings.conf_level
    found = check_rankings(design, points, level, rng)
    verdict, details = _verdict(found.ranks_p, prior), [_count_outside(found.ranks, level, prior)]
    faults = [verdict] if found.ranks_p < POOR else []
    if prior:
        drawn = PriorDraws.of(design, rng)
        faults += data_conflicts(drawn.sample, drawn.points, rng)
    else:
        faults += [_worst_ranks(design, found.ranks)] if faults else []
        on_pairs = scale_sentences(design, found.pairs, found.pairs_p, found.replicates)
        (faults if found.pairs_p < POOR else details).extend(on_pairs)
    table, flagged = _nobody(), []
    headline, sentences = _headline(prior, bool(faults), None), [*(faults or [verdict])]
    if columns:
        table = check_rankers(fit, columns, points, rng)
        flagged = subject_names(table[table["flagged"]].iloc[:, : len(columns)])
        total = people_in(design.family, columns[0]).counted(len(table))
        headline = _headline(prior, bool(faults), (total, len(flagged)))
        sentences += [_odd_rankers(total, flagged)] if flagged else []
    pairs = pd.DataFrame() if prior else found.pairs
    ok, sentences = not (faults or flagged), [*sentences, *details]
    return PredictiveCheck(
        found.ranks, table, flagged, sentences, ok, pairs, bool(faults), headline
    )


def _worst_ranks(design: Design, ranks: pd.DataFrame) -> Note:
    *conditions, item, rank, trials, observed, predicted = ranks.iloc[:, :-3].T.to_numpy()
    worst = int((np.abs(observed - predicted) * trials**0.5).argmax())
    where = condition_names(ranks.iloc[[worst], : len(conditions)])[0]
    return note(
        "ranks_misfit",
        "The worst miss is {item}{where}, which has {rank} on {observed:.0%} of its ballots, where "
        "the scale predicts {predicted:.0%}. People may be divided over a product, or the formula "
        "may lack a term.{noise}",
        item=level_labels([item[worst]])[0],
        where=f" ({where})" if where else "",
        rank=rank[worst],
        observed=observed[worst],
        predicted=predicted[worst],
        noise=Message(" The other {@noise} may also suit them better."),
    )


def _odd_rankers(total: str, flagged: list[str]) -> Note:
    return note(
        "odd_rankers",
        "Of the {total}, {named} agreed with the panel less than chance would explain. Check "
        "whether they gave 1 to the lowest product in place of the highest.",
        total=total,
        named=some_names(flagged, most=10),
        subjects=flagged,
    )


def _check_shapes(
    fit: FitState, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[Note], list[Note]]:
    """Test any laws, protocols and scale. Return the scale's pairs, the faults, and details."""
    faults = [*law_faults(fit), *protocol_doubts(fit, ON_REQUEST)]
    if (scale := check_one_scale(fit.design, fit.inference.best, rng)) is None:
        return pd.DataFrame(), faults, []
    if faults:  # Where a law misses, one scale may well be enough.
        return scale.pairs, faults, []
    return (scale.pairs, [], scale.sentences) if scale.ok else (scale.pairs, scale.sentences, [])


def _headline(prior: bool, model_at_fault: bool, panel: tuple[str, int] | None) -> str:
    """`panel` says how many people there are, in words, and how many of them are flagged."""
    title = "Prior predictive check" if prior else "Predictive check"
    if model_at_fault:
        return f"{title}: the {'priors miss' if prior else 'model misses'} part of the data"
    if panel is None:
        return f"{title}: no misfit found"
    total, count = panel
    if not count:
        return f"{title}: no misfit found, and none of the {total} stands out"
    return f"{title}: {count:,} of the {total} {'stands' if count == 1 else 'stand'} out"


def _apportioned(
    fit: FitState, subjects: SubjectCheck, faults: list[Note], prior: bool
) -> tuple[list[Note], list[Note]]:
    """Return all that is wrong with the model, and then what is to be said of single subjects."""
    flagged, backwards, _, fitted_badly = subjects.findings
    if not (faults or subjects.spacing or flagged.any()):
        return [], [subjects.standing_out(flagged)]
    if subjects.most(backwards):
        return [subjects.reversed_coding(), *faults], []
    odd, shared = subjects.odd, subjects.most(fitted_badly)
    faults = [subjects.shared_misfit(prior), *faults] if shared else faults
    causes = []
    if not prior and (faults or subjects.spacing or (flagged & ~odd).any()):
        causes = _explained(fit, subjects, advise=bool(faults))
    shown = any(each.kind == "misfit_cause" for each in causes)
    causes = _with_spacing(causes, subjects.spacing) if shown else causes + subjects.spacing
    faults = _with_causes(faults, causes)
    if shared or shown:
        return faults, _despite_the_model(subjects, shared)
    return faults, [subjects.standing_out(flagged), *_without_effects(subjects, prior)]


def _with_causes(faults: list[Note], causes: list[Note]) -> list[Note]:
    """Return the faults and then their causes. A law's miss is both, and is told only once."""
    missed = [each.values["parameter"] for each in faults if each.kind == "law_misses"]

    def is_told(cause: Note) -> bool:
        if cause.kind == "misfit_advice":
            return bool(missed)
        return cause.values.get("fault") == "law" and cause.values["parameter"] in missed

    return [*faults, *(cause for cause in causes if not is_told(cause))]


def _with_spacing(causes: list[Note], spacing: list[Note]) -> list[Note]:
    """Add the advice on spacing only if it is among the causes, since others can look like it.

    It then takes that cause's place, as it says the same more plainly.
    """
    advice = {each.values["parameter"]: each for each in spacing}
    others = [cause for cause in causes if cause.values["parameter"] not in advice]
    return causes if len(others) == len(causes) else [*others, *spacing]


def _despite_the_model(subjects: SubjectCheck, shared: bool) -> list[Note]:
    """Return what is still worth saying of single subjects once the model has been blamed."""
    odd = subjects.odd
    sentences = [subjects.standing_out(odd)] if odd.any() else []
    if (others := subjects.findings.flagged & ~odd).any() and not shared:
        sentences.append(subjects.worst_fitted(others))
    return sentences


def _without_effects(subjects: SubjectCheck, prior: bool) -> list[Note]:
    if prior or subjects.has_effects or subjects.findings.flagged.sum() <= 2:
        return []
    return [
        note(
            "group_term_lacking",
            "The model treats all the {many} alike. If they differ, allow for that with "
            "{@subject=} or in a formula.",
            many=subjects.sample.noun.many,
            columns=subjects.sample.columns,
        )
    ]


def _explained(fit: FitState, subjects: SubjectCheck | None, *, advise: bool = True) -> list[Note]:
    """Return the causes of a misfit that can be shown, or else any advice of the family's own."""
    design = fit.design
    if subjects is None:
        cell = np.flatnonzero(design.cells.trials)
        causes = misfit_causes(fit, cell, design.cells.counts[cell], [])
    else:  # One odd person could pass for a term that the model lacks, and so is left out.
        kept = ~subjects.odd[subjects.sample.member]
        own = subjects.sample._replace(member=subjects.sample.member[kept])
        samples = _samples(design, own, cell := subjects.cell[kept])
        causes = misfit_causes(fit, cell, subjects.counts[kept], samples)
    # Advice about a held parameter, or about one scale, has been put to the test by now.
    tested = design.presented_columns or (design.family._held() and not design.family.overdispersed)
    if causes or tested or not (advise and design.family.misfit_advice):
        return causes
    return [note("misfit_advice", "{advice}", advice=design.family.misfit_advice)]


def _samples(design: Design, subjects: Sample, cell: np.ndarray) -> list[Sample]:
    """Return the subjects, unless they are a predictor, and the model's other groupings."""
    samples = [] if set(subjects.columns) <= set(design.predictor_columns) else [subjects]
    for grouping in design.groupings:
        if set(grouping.columns) != set(subjects.columns):
            assert design.cells.frame is not None
            member = group_rows(design.cells.frame[list(grouping.columns)].iloc[cell])[0]
            samples.append(Sample(grouping.columns, members(design, grouping), member))
    return samples


def _subject_columns(fit: FitState, by: Columns) -> list[Hashable]:
    if by is not None:
        return trials_of(fit).columns(by)
    groupings, subject = fit.design.groupings, fit.specification.subject
    named = [g for g in groupings if subject is not None and fold(g.name) == fold(subject)]
    return list((named or groupings)[0].columns) if groupings else []


def _points(fit: FitState, prior: bool, rng: np.random.Generator) -> ParameterValues:
    """Return the parameter values to simulate from: fewer for a large table, to bound the time."""
    design, inference = fit.design, fit.inference
    # Each point gives an overdispersed row one probability, so its tails need many points.
    most, budget = (20_000, 5e6) if design.family.overdispersed else (1000, 1e7)
    n = int(np.clip(budget // design.cells.counts.size, 100, most))
    if prior:
        return prior_points(design, min(n, 4000), inference.best.fixed[0, design.discrete], rng)
    varies = inference.distinct_points > 1 or design.family.overdispersed
    return inference.sample(n if varies else 1, rng)


def _check_cells(
    fit: FitState,
    subject: list[Hashable],
    points: ParameterValues,
    prior: bool,
    rng: np.random.Generator,
) -> _Whole:
    design, level = fit.design, fit.settings.conf_level
    cell = np.flatnonzero(design.cells.trials)
    full, counts = cell_labels(fit).iloc[cell], design.cells.counts[cell]
    # If the cells must be pooled, groups go first, the finest of them first and subjects last.
    # Predictors go only after them.
    spare = sorted(design.group_columns, key=lambda c: (c in subject, -full[c].nunique()))
    spare += [c for c in design.predictor_columns if c not in spare]
    labels, cut = coarsen(full, counts.sum(axis=1), amounts_among(design, full), spare)
    dropped = [column for column in full if column not in labels]
    if cut or dropped:
        bins, first = group_rows(labels)
    else:
        bins = first = np.arange(len(cell))
    replicator = Replicator.of(design, points, cell, counts, bins, rng)
    replicated = _replicate(replicator, level, rng)
    table = _cell_table(labels.iloc[first], design.cells.answers, replicator, replicated)

    details = [_count_outside(table, level, prior)]
    if cut or dropped:
        details.append(_pooling_note(design, cut, dropped))
    fits = bool(replicated.p_value >= POOR)
    return _Whole(table, fits, _verdict(replicated.p_value, prior), details)


class _Replicated(NamedTuple):
    """The interval of each bin's replicated counts, and the p-value of the total deviance."""

    lower: np.ndarray
    upper: np.ndarray
    p_value: float


def _replicate(replicator: Replicator, level: float, rng: np.random.Generator) -> _Replicated:
    observed = replicator.observed
    lower, upper = np.empty((2, *observed.shape))
    deviance, tails = np.zeros(_REPLICATES), [(1 - level) / 2, (1 + level) / 2]
    # The chunks feed a random generator, so a change in their size changes seeded results.
    for part in np.array_split(np.arange(len(observed)), 1 + observed.size // 1000):
        drawn = replicator[part].draw(_REPLICATES, rng)
        lower[part], upper[part] = np.quantile(drawn, tails, axis=0, method="inverted_cdf")
        deviance += replicator[part].deviance(drawn).sum(axis=1)
    worse = fits_as_badly(deviance, replicator.deviance(observed).sum())
    # The data count as one more replicate, so that the p-value is never 0.
    return _Replicated(lower, upper, (worse.sum() + 1) / (_REPLICATES + 1))


def _cell_table(
    labels: pd.DataFrame, answers: list[str], replicator: Replicator, replicated: _Replicated
) -> pd.DataFrame:
    """Return a row for each bin and answer. Of two answers, the first is implied and left out."""
    observed, trials = replicator.observed, replicator.trials[:, None]
    shown = slice(1, 2) if len(answers) == 2 else slice(None)
    width = len(answers[shown])
    results = {
        "observed": observed / trials,
        "predicted": replicator.mean,
        "lower": replicated.lower / trials,
        "upper": replicated.upper / trials,
        "outside": (observed < replicated.lower) | (observed > replicated.upper),
    }
    return with_columns(
        repeat_rows(labels, width),
        {
            "answer": np.tile(answers[shown], len(labels)),
            "trials": np.rint(trials).astype(np.int64).repeat(width),
            **{name: values[:, shown].ravel() for name, values in results.items()},
        },
    )


def _pooling_note(design: Design, cut: list[Hashable], dropped: list[Hashable]) -> Note:
    nouns = {g.columns[0]: members(design, g).many for g in design.groupings if len(g.columns) == 1}
    steps = [f"within ranges of {and_list(list(map(column_words, cut)))}"] if cut else []
    if dropped:
        steps.append(f"over {and_list([nouns.get(c) or column_words(c) for c in dropped])}")
    return note(
        "cells_pooled",
        "For this check the trials were pooled {steps}, since the single proportions were too "
        "many, or had too few trials each.",
        steps=" and ".join(steps),
    )


def _count_outside(table: pd.DataFrame, level: float, prior: bool) -> Note:
    outside = table["outside"].sum()
    source = "the priors predict" if prior else "the fit predicts"
    if len(table) == 1:
        return note(
            "proportions_outside",
            "The observed proportion lies {side} the {percent:g}% interval that {source}.",
            side="outside" if outside else "within",
            percent=100 * level,
            source=source,
            outside=outside,
            total=1,
        )
    return note(
        "proportions_outside",
        "Of {total:,} observed proportions, {count} outside the {percent:g}% interval that "
        "{source}. Up to {usual:.3g}% is usual.",
        count=f"{outside:,} lie" if outside > 1 else "one lies" if outside else "none lies",
        percent=100 * level,
        source=source,
        outside=outside,
        total=len(table),
        usual=100 * (1 - level),
    )


def _verdict(p_value: float, prior: bool) -> Note:
    source = "the priors" if prior else "the fit"
    evidence = "p > 0.99" if p_value > 0.99 else p_text(p_value)
    if p_value >= POOR:
        return note(
            "predictions_fit",
            "As a whole, the data look like data simulated from {source} ({evidence}).",
            source=source,
            evidence=evidence,
            p_value=p_value,
        )
    return note(
        "predictions_misfit",
        "The data do not look like data simulated from {source} ({evidence}){consequence}",
        source=source,
        evidence=evidence,
        consequence=(
            ". Check that the priors are on the right scale, or widen them."
            if prior
            else ", so its estimates and intervals may mislead."
        ),
        p_value=p_value,
    )
