"""Assembling a design from what the user gave, and refusing what cannot be fitted."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design, acts_on
from senspy_bayes.design.fixed import Predictor, build_predictor
from senspy_bayes.design.formula import Formula, parse_formula, quoted, with_backticks
from senspy_bayes.design.groups import Grouping, build_groupings
from senspy_bayes.design.items.columns import bind_items
from senspy_bayes.design.items.connected import check_connected
from senspy_bayes.design.items.formulas import with_plain_groups
from senspy_bayes.design.items.grouping import ItemGrouping
from senspy_bayes.design.items.predictor import item_predictor
from senspy_bayes.design.known import known_formulas, plain_cells
from senspy_bayes.design.priors import ChosenPriors, Priors
from senspy_bayes.design.split import describes_only_signal
from senspy_bayes.design.subject_terms import refuse_redundant_terms, with_subject
from senspy_bayes.design.tabulate import tabulate
from senspy_bayes.design.trials.answers import confidence_column
from senspy_bayes.design.trials.column_names import names_a_trial
from senspy_bayes.design.trials.pooling import pooling_notes
from senspy_bayes.design.trials.rows import read_rows, refuse_rows
from senspy_bayes.errors import DataError, did_you_mean, listing
from senspy_bayes.families.base import Family
from senspy_bayes.families.reading import ITEM
from senspy_bayes.limits import check_limit
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.tables.labels import find_column, fold

_FEW_VALUES = 12


def design_from_table(
    family: Family,
    table: pd.DataFrame,
    formulas: Mapping[str, str] | None = None,
    subject: Hashable = None,
    priors: Priors | None = None,
) -> Design:
    check_family(family)
    parsed = parse_formulas(family, table, formulas, subject)
    columns = list(dict.fromkeys(c for formula in parsed.values() for c in formula.columns))
    # Where overdispersion is all that subjects differ by, each one's trials are one block.
    in_blocks = family.overdispersed and not any(p.by_subject for p in family.parameters())
    block = find_column(table.columns, subject, "subject") if in_blocks and subject else None
    cells = tabulate(family, table, columns, block)
    if family.stimulus_kind == "binary":
        for kind, name in enumerate(family.stimulus_names):
            if not cells.trials[cells.stimulus == kind].any():
                raise DataError(
                    f"The table has no {name} trials, and the model needs both kinds. Check "
                    "`stimulus=`, `signal=` and `where`."
                )
        family, cells = _allow_shared_reference(family, cells, parsed)
    _check_predictors(family, table, cells, parsed)
    design = design_from_cells(family, cells, parsed, priors)
    grouped = bool(design.groupings)
    pooling = () if block else tuple(pooling_notes(family, table, cells, grouped=grouped))
    read_as = design.family.reading_notes(cells.answers)
    notes = (*design.notes, *read_as, *_numeric_notes(design), *_ratio_notes(design), *pooling)
    doubts = (*design.doubts, *_stray_text_doubts(design))
    return replace(design, notes=notes, doubts=doubts, pooling=pooling)


def design_from_cells(
    family: Family,
    cells: Cells,
    formulas: Mapping[str, Formula] | None = None,
    priors: Priors | None = None,
) -> Design:
    family, items = bind_items(family.bind(cells.stimulus[:, None], cells.counts), cells)
    if family.overdispersed:
        check_limit("trials in an overdispersed cell", cells.trials.max())
    chosen = ChosenPriors(priors)
    predictors: dict[str, Predictor] = {}
    used, group_terms, size = {}, [], 0
    for parameter in family.parameters():
        name = parameter.name
        formula = (formulas or {}).get(name, Formula())
        used[name] = acts_on(parameter, family, cells.stimulus, len(cells))
        if items and parameter.by_item:
            scale = item_predictor(parameter, formula.terms, cells, items, chosen)
            check_connected(scale, cells)
            predictor: Predictor = scale
        else:
            predictor = build_predictor(parameter, formula.terms, cells, used[name], chosen)
        predictors[name] = predictor.placed_at(size)
        size = predictors[name].index.stop
        group_terms += [(parameter, term) for term in formula.groups]
    check_limit("coefficients", size, "Give columns with many levels a group term instead.")
    groupings: tuple[Grouping, ...] = ()
    if items and (by_item := [pair for pair in group_terms if pair[0].by_item]):
        people = build_groupings(by_item, cells, used, chosen)
        groupings = tuple(ItemGrouping.of(each, items) for each in people)
    if by_trial := [pair for pair in group_terms if not pair[0].by_item]:
        groupings += build_groupings(by_trial, cells, used, chosen)
    chosen.refuse_unused()
    notes, doubts = tuple(cells.notes), tuple(cells.doubts)
    return Design(family, cells, predictors, groupings, notes, doubts, items=items)


def plain_design(design: Design) -> Design:
    """Return the design of the same cells with no formulas and the default priors."""
    return design_from_cells(design.family, *plain_cells(design.family, design.cells))


def check_family(family: object) -> None:
    if not isinstance(family, Family):
        raise DataError(
            "The first argument must be a family, such as YesNo(stimulus=..., response=...), "
            f"not {family!r:.60}."
        )


def parse_formulas(
    family: Family, table: pd.DataFrame, formulas: Mapping[str, str] | None, subject: Hashable
) -> dict[str, Formula]:
    if not isinstance(formulas, Mapping | None):
        raise DataError("`formulas` must be a dictionary, such as {'d_prime': 'product'}.")
    known = table.columns
    if family.item_columns:  # Its parameters depend on the answers, and `item` is no column.
        family = replace(family, categories=len(read_rows(family, table).answers))
        known = [ITEM, *(column for column in known if fold(column) != ITEM)]
    open_parameters = [p.name for p in family.parameters() if not p.choices]
    parsed = {}
    for name, text in (formulas or {}).items():
        if name not in open_parameters:
            raise DataError(
                f"There is a formula for {name!r}, but the parameters that take one are "
                f"{listing(open_parameters)}.{did_you_mean(name, open_parameters)}"
            )
        parsed[name] = _parse(text, name, known)
    parsed = with_plain_groups(family, parsed)
    if subject is not None:
        column = find_column(table.columns, subject, "subject")
        if fold(column) in map(fold, [*family.item_columns.values(), ITEM]) and family.item_columns:
            raise DataError(f"`subject` names {column!r}, which here stands for items, not people.")
        if names_a_trial(column):
            raise DataError(
                f"The subject column {column!r} looks like a trial number. Name the column that "
                f"identifies the person. If you do mean it, write (1 | {quoted(column)}) in a "
                "formula."
            )
        parsed = with_subject(family.parameters(), parsed, column)
    refuse_redundant_terms(family.parameters(), parsed)
    for answer in (family.response, confidence_column(family)):
        for name, formula in parsed.items():
            if isinstance(answer, str) and fold(answer) in map(fold, formula.columns):
                raise DataError(f"The response {answer!r} cannot also predict {name}.")
    return parsed | known_formulas(family, table)


def _parse(text: str, parameter: str, columns: Collection[Hashable]) -> Formula:
    """Parse a formula. If it fails on a column whose name needs backticks, say just that."""
    try:
        return parse_formula(text, parameter, lambda c: find_column(columns, c, "formula"))
    except DataError:
        if (better := with_backticks(text, columns)) is None:
            raise
    raise DataError(
        f"The formula for {parameter} names a column that has spaces or signs in its name. Put "
        f"backticks around it: {better[:200]!r}. In a shell, keep the single quotes."
    )


def _allow_shared_reference(
    family: Family, cells: Cells, formulas: Mapping[str, Formula]
) -> tuple[Family, Cells]:
    """Measure from the noise if the main parameter varies by a column that only signals have."""
    main = family.parameters()[0]
    if main.signal_only or main.name not in formulas or cells.frame is None:
        return family, cells
    for column in formulas[main.name].columns:
        shared = family.for_shared_reference()
        if shared != family and describes_only_signal(cells, column):
            note = (
                f"Column {column!r} describes only the {family.stimulus_names[1]} trials, so "
                "`criterion` is measured from the shared reference, as with origin='noise'."
            )
            return shared, replace(cells, notes=[*cells.notes, note])
    return family, cells


def _check_predictors(
    family: Family, table: pd.DataFrame, cells: Cells, formulas: Mapping[str, Formula]
) -> None:
    if cells.frame is None or cells.rows is None:
        return
    family = replace(family, categories=len(cells.answers))
    for parameter in (p for p in family.parameters() if p.name in formulas):
        used = acts_on(parameter, family, cells.stimulus, len(cells))
        formula = formulas[parameter.name]
        for column in (c for c in formula.columns if c in cells.frame):
            values = cells.frame[column]
            faults = {"empty": values.isna(), "infinite": values.isin([-np.inf, np.inf])}
            for fault, marked in faults.items():
                refuse_rows(
                    table,
                    cells.rows.position[(marked.to_numpy() & used)[cells.cell_of_row]],
                    f"Column {column!r}, which {parameter.name} depends on, is {fault}",
                )


def _stray_text_doubts(design: Design) -> list[str]:
    """Doubt a predictor of numbers that a few words have turned into labels."""
    encoders = [p.encoder for p in design.predictors.values() if p.encoder]
    return [
        f"Column {column!r} holds mostly numbers, but also {listing(words, most=4)}, so each value "
        f"is fitted as a label and not on a line. Correct it, or write C({quoted(column)}) if "
        "that is meant."
        for column, words in {
            c: w for encoder in encoders for c, w in encoder.stray_text.items()
        }.items()
    ]


def _numeric_notes(design: Design) -> list[str]:
    notes = []
    encoders = [p.encoder for p in design.predictors.values() if p.encoder]
    for column in dict.fromkeys(column for encoder in encoders for column in encoder.linear):
        assert design.cells.frame is not None
        values = design.cells.frame[column].dropna().unique()
        if 2 < len(values) <= _FEW_VALUES and np.all(values % 1 == 0):
            notes.append(
                f"Column {column!r} holds numbers, so its effect is fitted as a straight line. If "
                f"they are codes, write C({quoted(column)}) to give each its own value."
            )
    for name, predictor in design.predictors.items():
        link = predictor.parameter.link
        has_level = predictor.parameter.prior and not predictor.parameter.by_item
        if predictor.encoder and has_level and not predictor.constant.any():
            notes.append(
                f"The formula of {name} has no intercept, which fixes {name} at "
                f"{link.inverse(numpy_ops, 0.0):.3g} where its predictors are 0."
            )
    return notes


def _ratio_notes(design: Design) -> list[str]:
    """Say so if a change in a denominator could pass for a change in its ratio."""
    notes = []
    for ratio in (p for p in design.parameters if p.relative_to):
        shared = design.predictors[ratio.relative_to].columns
        if lacking := [c for c in design.predictors[ratio.name].columns if c not in shared]:
            notes.append(
                f"{ratio.name} is relative to {ratio.relative_to}, which this model holds equal "
                f"over {listing(lacking)}. If it does differ, that will pass for a difference in "
                f"{ratio.name}: give {ratio.relative_to} the same formula."
            )
    return notes
