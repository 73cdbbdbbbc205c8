"""A whole model as data, and the way to it from what the user gave."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from senspy_bayes.design.build import (
    Formulas,
    check_family,
    check_predictors,
    design_from_cells,
    parse_formulas,
    with_formula_notes,
)
from senspy_bayes.design.cells import Cells
from senspy_bayes.design.completion import complete
from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import Formula, formula_text
from senspy_bayes.design.priors import Prior, Priors, plain_priors
from senspy_bayes.design.samples import (
    Samples,
    is_one_person,
    named_samples,
    people_in_rates_alone,
    rows_are_trials,
    usual_item,
    usual_subject,
)
from senspy_bayes.design.tabulate import tabulate
from senspy_bayes.design.trials.coding import refuse_inverted_names
from senspy_bayes.design.trials.pooling import with_pooling
from senspy_bayes.design.trials.protocol_column import with_protocols
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.design.words import people_in, things_in
from senspy_bayes.families.base import Family
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message, note


@dataclass(frozen=True)
class Specification:
    """A family, cells, complete formulas and the user's priors. Nothing more is ever added.

    `source` is the table that the cells came from, unless counts were given directly. `written`
    and `samples` are what the formulas were completed from. `kept_priors` are a saved fit's, by
    name, which hold whatever today's defaults are.
    """

    family: Family
    data: Cells
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    priors: Priors = field(default_factory=dict)
    source: pd.DataFrame | None = None
    written: Mapping[str, Formula] = field(default_factory=dict)
    samples: Samples = field(default_factory=Samples)
    kept_priors: Mapping[str, Prior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.priors, Mapping):  # So that a model can be saved and pickled.
            object.__setattr__(self, "priors", plain_priors(self.priors))

    @classmethod
    def of_table(
        cls,
        family: Family,
        table: pd.DataFrame,
        formulas: Formulas = None,
        subject: Hashable = None,
        item: Hashable = None,
        priors: Priors | None = None,
    ) -> Self:
        """Specify the default model of a table, from the arguments of `Model`."""
        check_family(family)
        family, table = with_protocols(family, table)
        written = parse_formulas(family, table, formulas, priors)
        cells, samples = read_cells(family, table, written, subject, item)
        if family.stimulus_kind == "binary":
            for kind, name in enumerate(family.stimulus_names):
                if not cells.trials[cells.stimulus == kind].any():
                    raise DataError(
                        Message(
                            "The table has no {kind} trials, and the model needs both kinds. "
                            "Check {@stimulus=}, {@signal=} and {@where}.",
                            kind=name,
                        )
                    )
        found = cls.of_cells(family, cells, written, samples, priors)
        check_predictors(found.family, table, found.data, found.formulas)
        return replace(found, source=table)

    @classmethod
    def of_cells(
        cls,
        family: Family,
        cells: Cells,
        written: Mapping[str, Formula],
        samples: Samples,
        priors: Priors | None = None,
    ) -> Self:
        """Specify the default model of cells."""
        whole = complete(family, cells, written, samples, priors)
        cells = whole.cells.with_notes(whole.notes)
        priors = {} if priors is None else priors
        return cls(whole.family, cells, whole.formulas, priors, written=written, samples=samples)

    @classmethod
    def of_counts(
        cls,
        family: Family,
        stimulus: ArrayLike,
        counts: np.ndarray,
        priors: Priors | None = None,
    ) -> Self:
        """Specify a model of counts (cells, categories), in the order of the stimulus values."""
        answers = list(family.answers or map(str, range(1, counts.shape[1] + 1)))
        column = {"binary": "stimulus", "numeric": "x", "none": None}[family.stimulus_kind]
        cells = Cells(np.asarray(stimulus, dtype=float), counts, answers)
        family = replace(family, stimulus=column, response=answers)
        return cls(family, cells, priors={} if priors is None else priors)

    @property
    def subject(self) -> Hashable:
        return self.samples.subject

    @cached_property
    def design(self) -> Design:
        design = design_from_cells(self.family, self.data, self.formulas, self.priors)
        design = replace(design, subject=self.subject)
        return with_formula_notes(design.with_priors(self.kept_priors))

    @cached_property
    def without_priors(self) -> Self:
        """The model that ML fits: this one, less any parameter that only a prior could fix."""
        cells = self.data
        family = self.family._without_priors(cells.stimulus, cells.counts)
        if family is self.family:
            return self
        held = [p.name for p in self.family.parameters() if p not in family.parameters()]
        keys = (str(key).partition(":")[0] for key in (*self.formulas, *self.priors))
        if {word for key in keys for word in re.findall(r"\w+", key)} & set(held):
            return self  # The user has said something of it, and so wants it.
        notes = [
            note(
                "rate_held",
                "These trials are too few to estimate the {rate} rate by maximum likelihood, so "
                "it is held at {held_at:g}. Give another value as {argument}, or estimate it with "
                "{@method='bayes'}.",
                rate=name,
                held_at=getattr(family, name),
                argument=Argument(name),
            )
            for name in held
        ]
        return replace(self, family=family, data=cells.with_notes(notes))

    @property
    def formula_texts(self) -> dict[str, str]:
        """The formula of each main parameter, and of any other that has one."""
        texts = {}
        for name, predictor in self.design.predictors.items():
            parameter, formula = predictor.parameter, self.formulas.get(name, Formula())
            if parameter.part_of:
                texts[parameter.part_of] = formula_text(self.formulas[parameter.part_of])
            if not parameter.choices and (parameter.is_main or formula != Formula()):
                texts[name] = formula_text(predictor.spelt_out(formula))
        return texts

    @cached_property
    def table(self) -> pd.DataFrame:
        """The data as a table that the family can read."""
        if self.source is not None:
            return self.source
        table = pd.DataFrame(self.data.counts.astype(np.int64), columns=self.data.answers)
        if self.family.stimulus is not None:
            kind = np.int64 if self.family.stimulus_kind == "binary" else float
            table.insert(0, self.family.stimulus, self.data.stimulus.astype(kind))
        return table


def read_cells(
    family: Family,
    table: pd.DataFrame,
    written: Mapping[str, Formula],
    subject: Hashable,
    item: Hashable,
    by: Sequence[Hashable] = (),
) -> tuple[Cells, Samples]:
    """Return a table's cells, split by all that the default model may use, and its samples.

    `by` are the columns of groups that will be fitted apart.
    """
    refuse_inverted_names(family, table)
    samples, notes = named_samples(family, table, subject, item), []
    columns = _ModelColumns.of(written, by)
    if subject is None:
        found = usual_subject(family, table, columns.named, by)
        if found is not None and found != samples.item:
            samples = replace(samples, subject=found, found_subject=True)
            notes.append(
                note(
                    "subject_found",
                    "Column {column!r} was taken to say which {person} answered. To pool them all "
                    "instead, give {@subject=False}.",
                    person=people_in(family, found).one,
                    column=found,
                )
            )
    alone = not family._rows_are_people and is_one_person(table, samples.subject)
    if alone:
        notes.append(
            note(
                "one_person",
                "Column {column!r} names only one {person}, so the results hold for them alone.",
                person=people_in(family, samples.subject).one,
                column=samples.subject,
            )
        )
        samples = replace(samples, subject=None)

    cells = _tabulated(family, table, columns, samples)
    if item is None and (found := usual_item(family, table, cells, written, by)) is not None:
        samples = replace(samples, item=found)
        notes.append(
            note(
                "item_found",
                "Column {column!r} was taken to name a sample of {things}, which may differ from "
                "each other. To pool them instead, give {@item=False}.",
                things=things_in(found).many,
                column=found,
            )
        )
        cells = _tabulated(family, table, columns, samples)
    _refuse_empty_subject(table, cells, samples.subject)
    cells = cells.with_notes([*notes, *family._reading_notes(cells.answers)])

    on_purpose = subject is False or item is False
    people, sampled = columns.people(samples), columns.sampled(samples)
    cells = with_pooling(family, table, cells, people, samples=sampled, on_purpose=on_purpose)
    if samples.subject is None:
        # In a task without a stimulus, one person's trials would be counted as so many assessors.
        if family.stimulus_kind == "none" and (alone or rows_are_trials(family, table)):
            cells = replace(cells, pooled=True)
        if subject is None:
            cells = cells.with_notes(people_in_rates_alone(family, written))
    return cells, samples


class _ModelColumns(NamedTuple):
    """The columns of `by` and of the written formulas: `named` has all of them."""

    predictors: list[Hashable]
    groups: list[Hashable]
    named: list[Hashable]

    @classmethod
    def of(cls, written: Mapping[str, Formula], by: Sequence[Hashable]) -> Self:
        formulas = written.values()
        predictors = [*by, *(c for formula in formulas for c in formula.predictors)]
        groups = [c for formula in formulas for group in formula.groups for c in group.columns]
        named = [*predictors, *(c for formula in formulas for c in formula.columns)]
        return cls(predictors, groups, named)

    def people(self, samples: Samples) -> Hashable:
        """Return the subject, or else the first grouping column, which is taken for people."""
        return next(iter(self.groups), None) if samples.subject is None else samples.subject

    def sampled(self, samples: Samples) -> list[Hashable]:
        """Return the columns that the model takes as samples, and not as conditions."""
        return [c for c in (*samples.columns, *self.groups) if c not in self.predictors]


def _tabulated(
    family: Family, table: pd.DataFrame, columns: _ModelColumns, samples: Samples
) -> Cells:
    block = samples.subject if family._rows_are_people else None
    sampled = [column for column in samples.columns if column != block]
    # Completion keeps this order, so that the completed formulas give the very same cells.
    in_order = list(dict.fromkeys([*columns.predictors, *sampled, *columns.named]))
    return tabulate(family, table, in_order, block)


def _refuse_empty_subject(table: pd.DataFrame, cells: Cells, subject: Hashable) -> None:
    if subject is not None and subject in cells.labels:
        assert cells.rows is not None
        nobody = cells.labels[subject].isna().to_numpy()[cells.cell_of_row]
        refuse_rows(table, cells.rows.position[nobody], f"The subject column {subject!r} is empty")
