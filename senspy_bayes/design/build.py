"""Assembling a design from what the user gave, and refusing what cannot be fitted."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design, acts_in
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.formula import Formula, parse_formula, quoted, with_backticks
from senspy_bayes.design.known_parameters import known_formulas, plain_cells
from senspy_bayes.design.laws.names import is_equation, read_equations, starts_with_law
from senspy_bayes.design.laws.parameters import model_parameters
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.design.priors import ChosenPriors, Priors
from senspy_bayes.design.trials.answers import confidence_column
from senspy_bayes.design.trials.rows import refuse_rows
from senspy_bayes.design.words import and_list, column_words, scale_of
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.families.validation import check_declaration
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, Note, doubt, note
from senspy_bayes.tables.labels import find_column, fold

type Formulas = Mapping[str, str] | str | None

# A predictor with so few whole numbers may hold codes, as of products or months. With more, a note
# that says so would seldom be right.
_FEW_VALUES = 12
_NOTABLE_SHARE = 0.01  # Of a prior that lies outside the range of a law's parameter.


def design_from_cells(
    family: Family,
    cells: Cells,
    formulas: Mapping[str, Formula] | None = None,
    priors: Priors | None = None,
) -> Design:
    """Return the design of some cells, with exactly these formulas."""
    presentation = presentation_of(family).bind(cells)
    family = presentation.family
    if family.overdispersed:
        check_limit("trials in an overdispersed row", cells.trials.max())
    chosen = ChosenPriors(priors)
    predictors: dict[str, Predictor] = {}
    used, group_terms, size = {}, [], 0
    for parameter in model_parameters(family, presentation, cells, formulas or {}, priors):
        name = parameter.name
        formula = (formulas or {}).get(name, Formula())
        used[name] = acts_in(parameter, family, cells)
        predictor = presentation.predictor(parameter, formula.terms, cells, used[name], chosen)
        presentation.check_predictor(predictor, cells)
        predictors[name] = predictor.placed_at(size)
        size = predictors[name].index.stop
        group_terms += [(parameter, term) for term in formula.groups]
    check_limit(
        "coefficients",
        size,
        "Give a column with many values, such as one of subjects, a group term instead.",
    )
    groupings = presentation.groupings(group_terms, cells, used, chosen)
    chosen.refuse_unused()
    return presentation.design(cells, predictors, groupings)


def plain_design(design: Design) -> Design:
    """Return the design of the same cells with no formulas and the default priors."""
    return design_from_cells(design.family, *plain_cells(design.family, design.cells))


def check_family(family: object) -> None:
    """Refuse a first argument that is no family, or one that is wrongly declared."""
    if not isinstance(family, Family):
        raise DataError(
            "The first argument must be a family, such as YesNo(stimulus=..., response=...), "
            f"not {family!r:.60}."
        )
    check_declaration(family)


def parse_formulas(
    family: Family, table: pd.DataFrame, formulas: Formulas, priors: Priors | None = None
) -> dict[str, Formula]:
    """Return what was written, by parameter. Text alone is the first parameter's formula.

    The keys of `priors` declare the parameters of equations.
    """
    if not isinstance(formulas, Mapping | str | None):
        raise DataError(
            Message(
                "{@formulas} must be text, such as 'product', or a dictionary, such as "
                "{{'d_prime': 'product'}}."
            )
        )
    presentation = presentation_of(family)
    parameters, reserved = tuple(presentation.parameters_in(table)), presentation.reserved_names
    columns = [*reserved, *(column for column in table.columns if fold(column) not in reserved)]
    estimated = [p.name for p in parameters if not p.choices]
    texts = _texts_by_parameter(formulas, estimated)
    equations = read_equations(family, parameters, texts, columns, ChosenPriors(priors).keys)
    of_laws = dict.fromkeys(n for each in equations.values() for n in each.parameter_names)
    parameters += tuple(Parameter(name) for name in of_laws if name not in estimated)
    estimated = [p.name for p in parameters if not p.choices]
    parsed = {name: Formula((), equation=equation) for name, equation in equations.items()}
    for name, text in ((name, text) for name, text in texts.items() if name not in equations):
        if name not in estimated:
            raise DataError(
                f"There is a formula for {name!r}, but the parameters that take one are "
                f"{listing(estimated)}.{did_you_mean(name, estimated)}"
            )
        _refuse_unmarked_equation(text, name, [*columns, *estimated], priors)
        parsed[name] = _parse(text, name, columns)
    parsed = presentation.normalised(parameters, parsed)
    _refuse_response_as_predictor(family, parsed)
    in_order = {name: parsed[name] for name in estimated if name in parsed}
    return in_order | known_formulas(family, table)


def _texts_by_parameter(formulas: Formulas, parameters: list[str]) -> Mapping[str, str]:
    if not isinstance(formulas, str):
        return formulas or {}
    left, tilde, _ = formulas.partition("~")
    named = tilde and left.strip() in parameters
    return {left.strip() if named else parameters[0]: formulas}


def _refuse_response_as_predictor(family: Family, formulas: Mapping[str, Formula]) -> None:
    for answer in (family.response, confidence_column(family)):
        for name, formula in formulas.items():
            if isinstance(answer, str) and fold(answer) in map(fold, formula.columns):
                raise DataError(f"The response {answer!r} cannot also predict {name}.")


def _refuse_unmarked_equation(
    text: object, parameter: str, known: Collection[Hashable], priors: Priors | None
) -> None:
    """Refuse an ordinary formula with a name in it that has a prior, and is nothing `known`."""
    if not isinstance(text, str) or is_equation(text):
        return
    words = set(re.findall(r"\w+", text)) - {
        word for name in known for word in re.findall(r"\w+", str(name))
    }
    if names := [key for key in ChosenPriors(priors).keys if key in words]:
        raise DataError(
            Message(
                "The formula for {parameter} uses {name!r}, which has a prior but is no column. An "
                "equation starts with an equals sign of its own: {@formulas=example}.",
                parameter=parameter,
                name=names[0],
                example={parameter: "= " + text.strip()[:200]},
            )
        )


def _parse(text: str, parameter: str, columns: Collection[Hashable]) -> Formula:
    """Parse a formula. If it fails on a column whose name needs backticks, say just that."""
    if is_equation(text):
        raise DataError(
            f"{parameter} is a parameter of an equation, and cannot have one of its own. Write it "
            "out in that equation."
        )
    if starts_with_law(text):
        raise DataError(
            f"The formula for {parameter} is a law, so start it with an equals sign: "
            f"{'= ' + text.strip()[:200]!r}."
        )
    try:
        return parse_formula(text, parameter, lambda c: find_column(columns, c, "formula"))
    except DataError:
        if (better := with_backticks(text, columns)) is None:
            raise
    raise DataError(
        f"The formula for {parameter} names a column that has spaces or signs in its name. Put "
        f"backticks around it: {better[:200]!r}. In a shell, keep the single quotes."
    )


def check_predictors(
    family: Family, table: pd.DataFrame, cells: Cells, formulas: Mapping[str, Formula]
) -> None:
    """Refuse rows in which a parameter acts, but one of its predictors is empty or infinite."""
    if cells.frame is None or cells.rows is None:
        return
    family = replace(family, categories=len(cells.answers))
    own = {p.name: p for p in family.parameters()}
    equations = {name: f.equation for name, f in formulas.items() if f.equation}
    # A law's parameter acts wherever the one that it is a part of does.
    readers = [(own[name], name) for name in formulas if name in own]
    readers += [(own[name], n) for name, e in equations.items() for n in e.parameter_names]
    for parameter, name in readers:
        used = acts_in(parameter, family, cells)
        formula = formulas.get(name, Formula())
        for column in (c for c in formula.columns if c in cells.frame):
            values = cells.frame[column].to_numpy()
            faults = {"empty": pd.isna(values), "infinite": np.isin(values, [-np.inf, np.inf])}
            for fault, marked in faults.items():
                refuse_rows(
                    table,
                    cells.rows.position[(marked & used)[cells.cell_of_row]],
                    f"Column {column!r}, which {parameter.spoken} depends on, is {fault}",
                )


def with_formula_notes(design: Design) -> Design:
    """Return the design with notes and doubts on how its formulas were read."""
    notes = (*_stray_text_doubts(design), *_numeric_notes(design), *_ratio_notes(design))
    return replace(design, notes=(*design.notes, *notes, *_cut_prior_notes(design)))


def _cut_prior_notes(design: Design) -> list[Note]:
    return [
        note(
            "prior_cut_by_law",
            "About {share:.0%} of the priors would take {quantity} outside its range. Those values "
            "are ruled out.",
            share=law.prior_outside,
            quantity=law.governs.spoken,
            parameter=name,
        )
        for name, law in design.laws.items()
        if law.prior_outside > _NOTABLE_SHARE
    ]


def _stray_text_doubts(design: Design) -> list[Note]:
    """Doubt a predictor of numbers that a few words have turned into labels."""
    encoders = [p.encoder for p in design.predictors.values() if p.encoder]
    strays = {column: words for encoder in encoders for column, words in encoder.stray_text.items()}
    return [
        doubt(
            "text_among_numbers",
            "Column {column!r} holds mostly numbers, but also {first_words}, so each value is "
            "fitted as a label and not on a line. Correct it, or write C({in_formula}) if that is "
            "meant.",
            column=column,
            words=list(words),
            first_words=listing(words, most=4),
            in_formula=quoted(column),
        )
        for column, words in strays.items()
    ]


def _numeric_notes(design: Design) -> list[Note]:
    notes = []
    lines: dict[Hashable, list[Parameter]] = {}
    for predictor in design.predictors.values():
        for column in predictor.encoder.linear if predictor.encoder else ():
            lines.setdefault(column, []).append(predictor.parameter)
    # A column that stands in an equation is meant as numbers.
    in_laws = [p.column for p in design.parameters if p.part_of]
    for column, parameters in (line for line in lines.items() if line[0] not in in_laws):
        assert design.cells.frame is not None
        values = design.cells.frame[column].dropna().unique()
        if 2 < len(values) <= _FEW_VALUES and np.all(values % 1 == 0):
            notes.append(_line_note(column, parameters, design.family.parameters()[0].name))
    for name, predictor in design.predictors.items():
        link = predictor.parameter.link
        if predictor.lacks_intercept:
            notes.append(
                note(
                    "no_intercept",
                    "The formula for {quantity} has no intercept, which fixes {quantity} at "
                    "{fixed_at:.3g} where its predictors are 0.",
                    quantity=predictor.parameter.spoken,
                    parameter=name,
                    fixed_at=link.inverse(numpy_ops, 0.0),
                )
            )
    return notes


def _line_note(column: Hashable, parameters: list[Parameter], first: str) -> Note:
    """Say that a column's effect is straight, and on which scale if a link bends it."""
    bend: Message | str = ""
    law: Message | str = ""
    if bent := next((p for p in parameters if scale_of(p.link)), None):
        bend = Message(
            " For {quantity} that line is on the {scale} scale, so {quantity} itself follows a "
            "curve.",
            quantity=bent.spoken,
            scale=scale_of(bent.link),
        )
        if bent.name == first:  # A bias or a spread is seldom meant to be 0 where the column is.
            law = Message(
                " To make it straight, give `{parameter}` a law such as "
                "`= proportional({x}, rate)`.",
                parameter=first,
                x=quoted(column),
            )
    return note(
        "numbers_as_line",
        "Column {column!r} holds numbers, so its effect is fitted as a straight line.{bend}{law} "
        "If {they} are codes, write C({in_formula}) to give each its own value.",
        column=column,
        in_formula=quoted(column),
        bend=bend,
        law=law,
        they="the numbers" if bent else "they",
    )


def _ratio_notes(design: Design) -> list[Note]:
    """Say so if a change in a denominator could pass for a change in its ratio."""
    notes = []
    for ratio in (p for p in design.family.parameters() if p.relative_to):
        shared = design.columns_behind(ratio.relative_to)
        if lacking := [c for c in design.columns_behind(ratio.name) if c not in shared]:
            notes.append(
                note(
                    "ratio_of_shared_parameter",
                    "In this model {ratio_words} depends on {named}, but {base_words} does not. "
                    "Since {ratio_words} is relative to {base_words}, a real difference in "
                    "{base_words} would pass for one in {ratio_words}. To avoid that, give "
                    "`{base}` the same formula.",
                    ratio_words=ratio.spoken,
                    base_words=design.parameter(ratio.relative_to).spoken,
                    named=and_list(list(map(column_words, lacking))),
                    ratio=ratio.name,
                    base=ratio.relative_to,
                    columns=lacking,
                )
            )
    return notes
