"""Earlier formats of saved fits. All their rules are here.

Formats 1 and 2 hold a model's arguments and not the model. Such a fit was made with no default
model: only what was written, and intercepts for `subject`.

Format 3 brought the whole model. Format 4 brought a checksum, and labels with their own types.
Format 5 brought the kinds, values and mentions of notes, which until then were plain text.
Format 6 brought equations and curves in formulas, and format 7 maxima that are kept by condition.
Both only add, so formats 5 and 6 are read as they are.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from senspy_bayes.design.build import parse_formulas
from senspy_bayes.design.cells import Cells
from senspy_bayes.design.fixed import COEFFICIENT_WIDTH
from senspy_bayes.design.formula import INTERCEPT, Formula, GroupTerm
from senspy_bayes.design.priors import Prior, parse_prior
from senspy_bayes.design.samples import Samples
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.split import describes_only_signal
from senspy_bayes.design.subject_terms import groups_over, left_to_vectors
from senspy_bayes.design.tabulate import tabulate
from senspy_bayes.families.base import Family
from senspy_bayes.families.registry import make_family, saved_family
from senspy_bayes.families.scaling.pairs import Pairs
from senspy_bayes.families.scaling.preferences import TIES
from senspy_bayes.fitting.saved.model import unpack_model, with_kept_priors
from senspy_bayes.fitting.saved.table import unpack_table
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Note, as_doubt, as_note, as_record
from senspy_bayes.tables.labels import (
    as_list,
    as_number,
    code_key,
    column_of,
    find_column,
    is_missing,
)

_FIRST_WHOLE_MODEL, _FIRST_CHECKSUM, _FIRST_TYPED_LABELS = 3, 4, 4
_FIRST_KINDS_OF_NOTES = 5
_NO_RESPONSE = ("", "null", "none")


def is_needed(record: Mapping[str, Any]) -> bool:
    return bool(record["format_version"] < _FIRST_KINDS_OF_NOTES)


def has_checksum(record: Mapping[str, Any]) -> bool:
    return bool(record["format_version"] >= _FIRST_CHECKSUM)


def migrated_record(tree: xr.DataTree, record: dict[str, Any]) -> dict[str, Any]:
    """Return the record of an earlier format in today's form, as far as it goes."""
    record = {"question": None, **record, "notes": _note_records(record["notes"], record["doubts"])}
    if cells := record.get("cells"):  # They kept their doubts out of their notes.
        notes = _note_records([*cells["doubts"], *cells["notes"]], cells["doubts"])
        record["cells"] = cells | {"notes": notes}
    if record["format_version"] < _FIRST_TYPED_LABELS:
        return _with_implied_settings(tree, _with_types(tree, record))
    return record


def migrated_model(tree: xr.DataTree, record: Mapping[str, Any]) -> Specification:
    """Return the model of a `migrated_record`."""
    if record["format_version"] >= _FIRST_WHOLE_MODEL:
        return unpack_model(tree, record)
    return _model_from_arguments(tree, record)


def with_bootstrap_kinds(fit: FitState) -> FitState:
    """Give a bootstrap's notes their kinds, by which another bootstrap replaces them."""
    known: dict[str, Note] = {each: each for each in fit.inference.notes()}
    return replace(fit, notes=[known.get(each, each) for each in fit.notes])


def _note_records(notes: list[str], doubts: list[str]) -> list[dict[str, Any]]:
    """Return sentences as notes whose kind is "unknown"."""
    return [as_record(as_doubt(text) if text in doubts else as_note(text)) for text in notes]


def _with_types(tree: xr.DataTree, record: dict[str, Any]) -> dict[str, Any]:
    """Return a record whose names and labels have the types that they had before it was saved."""
    record = record | {"columns": _typed_columns(tree["table"], record["columns"])}
    if record["format_version"] < _FIRST_WHOLE_MODEL:
        return record
    if "frame" in (cells := record["cells"]):
        record["cells"] = cells | {"frame": _typed_columns(tree["frame"], cells["frame"])}
    record["samples"] = {key: _label(value) for key, value in record["samples"].items()}
    for key in ("formulas", "written"):
        record[key] = {name: _typed_formula(formula) for name, formula in record[key].items()}
    return record


def _label(saved: Any) -> Any:
    """Return a name or a label. A tuple was saved as a list."""
    return tuple(saved) if isinstance(saved, list) else saved


def _typed_columns(arrays: Any, columns: list[dict[str, Any]]) -> list[dict[str, Any]]:
    typed = []
    for i, saved in enumerate(columns):
        about = saved | {"name": _label(saved["name"])}
        if "labels" in about:
            about["labels"] = list(map(_label, about["labels"]))
        # Whole numbers with gaps were saved as floats.
        if about.get("whole") and arrays[f"column_{i}"].dtype.kind == "f":
            about["dtype"] = "Int64"
        typed.append(about)
    return typed


def _typed_formula(part: Any) -> Any:
    """Return a saved formula, or a part of one, with the names of its columns restored."""
    if isinstance(part, list):
        return list(map(_typed_formula, part))
    if not isinstance(part, dict):
        return part
    typed = {key: _typed_formula(value) for key, value in part.items()}
    if "column" in typed:
        typed["column"] = _label(typed["column"])
    if "columns" in typed:
        typed["columns"] = list(map(_label, typed["columns"]))
    return typed


def _with_implied_settings(tree: xr.DataTree, record: dict[str, Any]) -> dict[str, Any]:
    """Return a record with what its format left unsaid: a maximum's intervals, and some codings."""
    plain = {"allows_for_few": False, "gives_intervals": True, "limits": "likelihood"}
    record = record | {"inference": plain | record["inference"]}
    options = record["options"]
    one_answer = not isinstance(options["response"], list) and options["trials"] is None
    if record["family"] == Pairs.name and one_answer and options["levels"] is None:
        table = unpack_table(tree["table"].to_dataset(), record["columns"])
        answers = tree["observed_data"]["answer"].to_numpy().tolist()
        levels = _preference_levels(make_family(Pairs.name, options), table, answers)
        record["options"] = options | {"levels": levels}
    return record


def _preference_levels(family: Family, table: pd.DataFrame, answers: list[str]) -> list[Any] | None:
    """Return the `levels` that were guessed for paired comparisons, if today they must be given."""
    with suppress(DataError):
        if list(map(str, family._answer_column(table).cat.categories)) == answers:
            return None
    if answers[0] != "first":
        return answers
    # Two numbers stood for the sides, and words for a tie.
    found = column_of(table, family.response, "response").dropna().unique().tolist()
    sides = sorted({code_key(value) for value in found} & {"0", "1", "2"})
    ties = [[tie for tie in TIES if tie in map(code_key, found)]] if len(answers) == 3 else []
    return [sides[0], *ties, sides[1]] if len(sides) == 2 else None


def _model_from_arguments(tree: xr.DataTree, record: Mapping[str, Any]) -> Specification:
    table = unpack_table(tree["table"].to_dataset(), record["columns"])
    family = saved_family(record["family"], record["options"])
    subject = record["subject"]
    subject = None if subject is None else find_column(table.columns, subject, "subject")
    written = record["formulas"]
    parsed = parse_formulas(family, table, written)
    # Cells are sorted by their columns, in the order in which the formulas were given.
    formulas = with_intercepts(family, {name: parsed[name] for name in written}, subject)
    formulas |= {name: formula for name, formula in parsed.items() if name not in written}
    columns = list(dict.fromkeys(c for formula in formulas.values() for c in formula.columns))
    read = _format_1_cells if record.get("first_rules", True) else tabulate
    cells = read(family, table, columns, subject if family._rows_are_people else None)
    if not np.array_equal(cells.counts, tree["observed_data"]["answers"].to_numpy()):
        raise ValueError("the table no longer gives the saved counts")

    cells = replace(cells, weighs_covariates=False)
    first = formulas.get(family.parameters()[0].name, Formula())
    binary = family.stimulus_kind == "binary"
    if binary and any(describes_only_signal(cells, column) for column in first.columns):
        family = family._for_shared_reference()
    model = Specification(
        family, cells, formulas, record["priors"], table, parsed, Samples(subject)
    )
    return _with_saved_priors(model, dict(record["priors_in_force"]))


def _with_saved_priors(model: Specification, saved: Mapping[str, str]) -> Specification:
    """Keep the priors that are not today's. They were saved as text, by their keys in `priors=`."""
    keys = {block.name: block.prior_key for block in model.design.blocks}
    return with_kept_priors(
        model, lambda name, today: _changed_prior(today, saved[keys.get(name) or name])
    )


def with_intercepts(
    family: Family, written: Mapping[str, Formula], subject: Hashable
) -> dict[str, Formula]:
    """Return the formulas as `subject=` left them, when it varied neither slopes nor σ."""
    formulas = dict(written)
    if subject is None or family._rows_are_people:
        return formulas
    redundant = left_to_vectors(family.parameters(), written, (subject,))
    for p in family.parameters():
        formula = formulas.get(p.name, Formula())
        varied = p.elements_by_subject or (p.is_main and not p.least_trials)
        if varied and not groups_over(formula, (subject,)) and p.name not in redundant:
            group = GroupTerm((INTERCEPT,), (subject,), correlated=not p.elements_by_subject)
            formulas[p.name] = replace(formula, groups=(group, *formula.groups))
    return formulas


def _changed_prior(today: Prior, text: str) -> Prior | None:
    """Return the prior that was saved as text, or `None` if that is today's."""
    if text == str(today):
        return None
    # The text of a prior on coefficients is rounded, so that prior is remade from today's.
    if today.name == "Normal":
        sigma = today.arguments["sigma"] / COEFFICIENT_WIDTH
        if str(narrow := replace(today, arguments={**today.arguments, "sigma": sigma})) == text:
            return narrow
    return parse_prior(text, "a saved fit", correlation=today.name == "LKJ")


def _format_1_cells(
    family: Family, table: pd.DataFrame, columns: list[Hashable], block: Hashable
) -> Cells:
    """Return the cells that format 1 read, by recoding the table so that today's rules agree.

    It merged no numbers that differ by rounding, took no blank for an answer, and refused no scale.
    """
    coded, numbers = table.copy(), {}
    for name in (c for c in columns if c in table and table[c].dtype.kind == "f"):
        if name != family.stimulus:
            codes, numbers[name] = pd.factorize(table[name], sort=True)
            coded[name] = np.where(codes < 0, np.nan, codes)
    answers = None
    if family.trials is None and isinstance(family.response, str):
        column = column_of(table, family.response, "response")
        family, coded[column.name], answers = _format_1_answers(family, column)
    cells = tabulate(family, coded, columns, block)
    for name, values in numbers.items():
        assert cells.frame is not None
        cells.frame[name] = cells.frame[name].map(dict(enumerate(values)))
    return replace(cells, answers=answers or cells.answers)


def _format_1_answers(
    family: Family, column: pd.Series
) -> tuple[Family, pd.Series, list[str] | None]:
    """Return a family and a column that give the same answers, and the names of a scale's."""
    column = column.mask(column.map(is_missing).astype(bool))
    found = column.dropna().unique().tolist()
    if family.levels is not None:
        levels, names = _listed_levels(family, found)
    elif points := _signed_scale(family, column, found):
        levels, names = [[point] for point in points], list(map(str, points))
    else:
        return family, column, None
    if family.answers:
        return (
            replace(family, levels=[v or [f"unused {j}"] for j, v in enumerate(levels)]),
            column,
            None,
        )
    place = {code_key(code): j for j, level in enumerate(levels) for code in level}
    recoded = column.astype(object).map(lambda value: place.get(code_key(value)), "ignore")
    return replace(family, levels=list(range(len(levels)))), recoded, names


def _listed_levels(family: Family, found: list[Any]) -> tuple[list[list[Any]], list[str]]:
    """Return the levels, less any word for no response that was not `found`, and their names."""
    keys = set(map(code_key, found))
    listed = [as_list(level) for level in as_list(family.levels)]
    levels = [
        [c for c in level if code_key(c) in keys or code_key(c) not in _NO_RESPONSE]
        for level in listed
    ]
    return levels, ["/".join(map(str, level)) for level in listed]


def _signed_scale(family: Family, column: pd.Series, found: list[Any]) -> range | None:
    """Return the points of a scale of whole numbers that starts below 0, if the answers are one."""
    numbers = np.array([as_number(value) for value in found], dtype=float)
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    if family.answers or ordered or (numbers % 1).any() or numbers.min() >= 0:
        return None
    return range(int(numbers.min()), int(numbers.max()) + 1)
