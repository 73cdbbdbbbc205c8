"""The predictive check of each subject, and whether the fault is theirs or the model's."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks import subject_outliers
from senspy_bayes.checks.predictive.missing_terms import Sample
from senspy_bayes.checks.predictive.replicated_data import (
    Replicator,
    amounts_among,
    coarsen,
    spacing_advice,
)
from senspy_bayes.checks.row_words import effect_words, some_of
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.matrices import format_level
from senspy_bayes.design.trials.column_names import names_a_person
from senspy_bayes.design.words import Noun, members, people_in, things_in
from senspy_bayes.estimates.columns import sample_columns
from senspy_bayes.estimates.predict import cell_labels
from senspy_bayes.inference.data_warnings import FALSE_ALARMS
from senspy_bayes.inference.fit_state import FitState, merge_rows, trials_of
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Note, note
from senspy_bayes.tables.plain_types import with_columns

SUBJECT_COLUMNS = ("trials", "deviance", "p_value", "flagged", "reason")
# Once someone is flagged, this much evidence will do to say that they answer backwards.
_BACKWARDS = 0.01
# The level at which a subject is fitted badly, without allowing for the size of the panel. It only
# says whose fault a failed check is: a sound model fits more than half so badly hardly ever.
_BADLY = 0.05
_FEWEST_TO_SHARE = 3
# So many subjects, or such a share of them, may well be odd in ways of their own.
_FEW, _FEW_SHARE = 2, 0.1
_MOST_NAMED, _MOST_REASONS = 10, 3  # In one sentence. The table has the rest.


class SubjectMarks(NamedTuple):
    """Marks for each subject. The `peculiar` answer backwards, or have an outlying effect."""

    flagged: np.ndarray
    backwards: np.ndarray
    peculiar: np.ndarray
    fitted_badly: np.ndarray


@dataclass(frozen=True)
class SubjectCheck:
    """The `table` of subjects. Each row of `counts` is from one `cell` and one of the `sample`."""

    table: pd.DataFrame
    findings: SubjectMarks
    spacing: list[Note]
    sample: Sample
    cell: np.ndarray
    counts: np.ndarray
    has_effects: bool

    def names(self, marked: np.ndarray) -> list[str]:
        return subject_names(self.table.iloc[marked, : len(self.sample.columns)])

    def most(self, marked: np.ndarray) -> bool:
        return bool(marked.sum() >= _FEWEST_TO_SHARE and marked.mean() > 0.5)

    @property
    def odd(self) -> np.ndarray:
        """Those who stand out for reasons of their own, whatever is wrong with the model."""
        flagged, _, peculiar, fitted_badly = self.findings
        few = flagged.sum() <= max(_FEW, _FEW_SHARE * len(flagged))
        return flagged if few and not self.most(fitted_badly) else peculiar

    def reversed_coding(self) -> Note:
        return note(
            "most_answer_backwards",
            "{who} answer backwards, so the coding is probably reversed. Check {@signal=} and "
            "{@levels=}.",
            who=self._share(self.findings.backwards).capitalize(),
        )

    def shared_misfit(self, prior: bool) -> Note:
        well, total = ~self.findings.fitted_badly, self.sample.noun.counted(len(self.table))
        return note(
            "misfit_shared",
            "The {source} {fit} {few} of the {total} well, so the fault is probably the {whose}.",
            source="priors" if prior else "model",
            fit="predict" if prior else "fits",
            few=f"only {well.sum():,}" if well.any() else "none",
            total=total,
            whose="priors'" if prior else "model's",
            fitted_badly=len(well) - well.sum(),
        )

    def standing_out(self, marked: np.ndarray) -> Note:
        names, total = self.names(marked), self.sample.noun.counted(len(self.table))
        if not names:
            return note("nobody_stands_out", "None of the {total} stands out.", total=total)
        reasons = self.table.iloc[marked, -1]
        named = [f"{name} ({reason})" for name, reason in zip(names, reasons, strict=True)]
        return note(
            "subjects_stand_out",
            "Of the {total}, {flagged:,} {verb} out: {named}. Check how their answers were "
            "recorded, and whether the conclusion holds without them.",
            total=total,
            flagged=len(names),
            verb="stands" if len(names) == 1 else "stand",
            named=some_of(named if len(names) <= _MOST_REASONS else names, "; ", _MOST_NAMED),
            names=names,
        )

    def worst_fitted(self, marked: np.ndarray) -> Note:
        return note(
            "misfit_worst_for",
            "The misfit is clearest for {who}: {named}.",
            who=self._share(marked),
            named=some_of(self.names(marked), "; ", _MOST_NAMED),
        )

    def _share(self, marked: np.ndarray) -> str:
        total = self.sample.noun.counted(len(marked))
        return f"all {total}" if marked.all() else f"{marked.sum():,} of the {total}"


def subject_names(labels: pd.DataFrame) -> list[str]:
    return [":".join(map(format_level, row)) for row in labels.astype(object).to_numpy()]


def check_subjects(
    fit: FitState,
    columns: list[Hashable],
    points: ParameterValues,
    prior: bool,
    rng: np.random.Generator,
) -> SubjectCheck:
    design, rows = fit.design, trials_of(fit)
    people = rows.labels(columns).dropna()
    if people.empty:
        raise DataError(f"`by` names {listing(columns)}, but no trial has a value there.")
    subject, first = group_rows(people)
    names = people.iloc[first].reset_index(drop=True)
    cell, subject, counts = merge_rows(rows.cell[people.index], subject, rows.counts[people.index])

    conditions = cell_labels(fit).iloc[cell].reset_index(drop=True)
    conditions = conditions.drop(columns=sample_columns(design))
    numeric = amounts_among(design, conditions)
    conditions[object()] = subject  # No column of the user's can have this name.
    conditions, _ = coarsen(conditions, counts.sum(axis=1), numeric, design.predictor_columns)
    bins, first = group_rows(conditions)
    replicator = Replicator.of(design, points, cell, counts, bins, rng)

    g = _grouping(design, columns)
    backwards = subject_outliers.backwards(design, cell, subject, counts)
    effects = [] if prior or g is None else _effect_tests(design, g, names, points)
    results, findings = _tested(design, replicator, subject[first], backwards, effects, rng)
    trials = np.rint(np.bincount(subject, counts.sum(axis=1))).astype(np.int64)
    table = with_columns(names, dict(zip(SUBJECT_COLUMNS, (trials, *results), strict=True)))
    spacing = []
    if g is not None and not (prior or design.presented_columns):
        spacing = spacing_advice(design, design.groupings[g], replicator, subject[first], rng)
    sample = Sample(columns, _noun(design, columns), subject)
    return SubjectCheck(table, findings, spacing, sample, cell, counts, g is not None)


type _Test = tuple[np.ndarray, str | np.ndarray]  # A p-value and a reason for every subject.


def _tested(
    design: Design,
    replicator: Replicator,
    owner: np.ndarray,
    backwards: np.ndarray | None,
    effects: list[_Test],
    rng: np.random.Generator,
) -> tuple[tuple[np.ndarray, ...], SubjectMarks]:
    """Return each subject's deviance, p-value, flag and reason, and what the tests found."""
    how = ", far below chance" if design.family.stimulus_kind == "none" else ""
    # Later tests are less specific, so the first that fails gives the reason.
    tests: list[_Test] = [] if backwards is None else [(backwards, f"answers backwards{how}")]
    tests += effects
    # The risk of a false alarm is divided evenly among the subjects, and among these tests and the
    # test of misfit (Bonferroni's rule).
    share, level = 1 / (len(tests) + 1), FALSE_ALARMS / (owner.max() + 1)
    deviance, p_misfit = subject_outliers.misfit(replicator, owner, level * share, rng)
    tests.append((p_misfit, "answers unlike the model's predictions"))

    p_values = np.minimum(np.array([p for p, _ in tests]) / share, 1)
    flagged, failed = p_values.min(axis=0) <= level, p_values <= level
    reversed_ = np.zeros(len(flagged), dtype=bool)
    if backwards is not None:
        failed[0] = reversed_ = flagged & (backwards < _BACKWARDS)
    reasons = np.select(list(failed), [reason for _, reason in tests], "")
    findings = SubjectMarks(flagged, reversed_, failed[:-1].any(axis=0), p_misfit < _BADLY)
    return (deviance, p_values.min(axis=0), flagged, reasons), findings


def _grouping(design: Design, columns: list[Hashable]) -> int | None:
    groupings = enumerate(design.groupings)
    return next((g for g, each in groupings if set(each.columns) == set(columns)), None)


def _noun(design: Design, columns: list[Hashable]) -> Noun:
    if (g := _grouping(design, columns)) is not None:
        return members(design, design.groupings[g])
    if len(columns) > 1:
        return Noun("group", "groups")
    return people_in(design.family, *columns) if names_a_person(*columns) else things_in(*columns)


def _effect_tests(
    design: Design, g: int, names: pd.DataFrame, points: ParameterValues
) -> list[_Test]:
    """Return the test for outlying effects, if there are enough subjects to compare."""
    own = design.groupings[g].effects
    if len((grouping := design.groupings[g].by_member()).levels) < 3:
        return []
    effects = points.groups[g].effects.reshape(len(points), len(grouping.levels), -1)
    t, p = subject_outliers.outlying_effects(effects)
    worst, every = p.argmin(axis=1), np.arange(len(p))
    words = [effect_words(effect) for effect in own]
    if len(grouping.effects) > len(own):  # A person's scale has those effects for every item.
        assert design.items is not None
        words = [f"{w} of {format_level(item)}" for item in design.items.labels for w in words]
    reasons = [
        f"{words[k]} far {'above' if value > 0 else 'below'} the others'"
        for k, value in zip(worst, t[every, worst], strict=True)
    ]
    # Someone who met only noise trials may have no effect.
    known = pd.MultiIndex.from_frame(grouping.levels[list(names)].astype(object))
    level = known.get_indexer(pd.MultiIndex.from_frame(names.astype(object)))
    adjusted = p[every, worst] * p.shape[1]  # Bonferroni's rule, over a subject's effects.
    found = level >= 0
    return [(np.where(found, adjusted[level], 1), np.where(found, np.array(reasons)[level], ""))]
