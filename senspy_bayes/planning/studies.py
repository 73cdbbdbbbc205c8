"""The design of a study that has not been run.

It starts from a task's name and its true values, or from an existing model, and is then resized to
the planned numbers of subjects and trials.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import INTERCEPT, Formula, GroupTerm
from senspy_bayes.design.items.ballots import served
from senspy_bayes.design.samples import Samples
from senspy_bayes.design.specification import Specification
from senspy_bayes.estimates.columns import values_in_use
from senspy_bayes.families.base import Family
from senspy_bayes.families.given_values import PossibleScales
from senspy_bayes.families.registry import FAMILIES, make_family
from senspy_bayes.simulation.true_values import fit_in, usual_choices
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message

# An unbiased observer, and equal variances, where nothing else is said.
_NEUTRAL = {"criterion": 0.0, "sigma": 1.0}
# The default model leaves out subjects' slopes that rest on few trials. With this many trials in a
# cell it keeps them all.
_AMPLE_TRIALS = 100
_TEMPLATE_TRIALS = 10  # A placeholder, which `planned` replaces by the planned number.
# How a user names an SD among the true values: sd(parameter | column).
_SD = re.compile(r"sd\(\s*(\w+)\s*\|\s*(.+?)\s*\)")


def planned_family(task: Any, given: Mapping[str, Any]) -> tuple[Family, dict[str, Any]]:
    """Return a task's family, with its scale as long as the values imply, and those values."""
    values = dict(given)
    if not isinstance(task, Family):
        options = {name: values.pop(name) for name in _family_options() & set(given)}
        task = make_family(task, options)
    task._require_no_column()
    if task._as_ordering():
        raise DataError(
            "A study of rankings needs its ballots. Make a `Model` of a table that has them, with "
            "any ranks, and give that to `design_analysis` or `recovery`."
        )
    if task.stimulus_kind == "numeric":
        raise DataError(
            f"A {task.name} study needs its stimulus values. Make a `Model` of a table that has "
            "them, and give that to `design_analysis` or `recovery`."
        )
    family = _sized(task, values)
    return family, values | _neutral_values(family, values)


def _family_options() -> set[str]:
    """Return the options that some family has of its own, such as `protocol`."""
    every = {f.name for family in FAMILIES.values() for f in fields(family)}
    return every - {f.name for f in fields(Family)}


def _neutral_values(family: Family, values: Mapping[str, Any]) -> dict[str, float]:
    """Return the neutral values of the parameters that `values` neither give nor imply."""
    vectors = {
        q.name: np.ones((1, q.size)) for q in family.derived() if q.size and q.name in values
    }
    settled = {*values, *family.from_reported(vectors)}
    unsettled = {p.name for p in family.parameters()} - settled
    return {name: value for name, value in _NEUTRAL.items() if name in unsettled}


def empty_counts(family: Family, trials: Any) -> np.ndarray:
    """Return counts (cells, categories) that stand for nothing but each cell's number of trials."""
    counts = np.zeros((len(trials), family.categories))
    counts[:, -1 if family._as_ordering() else 0] = trials
    return counts


def _sized(family: Family, values: Mapping[str, Any]) -> Family:
    """Return the family with the number of answers that the values imply, or refuse them."""
    scales = PossibleScales(family)
    vectors = [q for q in scales.longest.derived() if q.size]
    lengths = {}
    # One vector is enough. If another disagrees, reading the values will say what it needs.
    if given := next((q for q in vectors if q.name in values), None):
        length = lengths[given.name] = np.size(np.array(values[given.name], object))
        excess = length - (given.size or 0)
        check_limit("response categories", scales.longest.categories + excess)
    # A plan does not fall back on a scale so short that it has no boundaries to give.
    lacks_boundaries = vectors and not given and not family.answers
    if not lacks_boundaries and (sized := scales.suiting(lengths)):
        return sized
    raise DataError(
        f"The {family.name} task needs {listing(q.name for q in vectors if q.summary)}: a list of "
        "the boundaries between its categories, in increasing order."
    )


def make_template(task: Any, values: Any) -> tuple[Specification, Any]:
    """Return a study of cells to take as a pattern, and the true values for it."""
    given = getattr(fit_in(task) or task, "specification", None)
    if not isinstance(given, Specification):
        return _of_task(task, values)
    design = given.design
    # The direction of a curve is read from the table's answers, which the plan discards. So it is
    # fixed now, unless the true values give it.
    names = [p.name for p in design.choosers]
    named = isinstance(values, Mapping) and set(names) & set(values)
    family = design.family
    if not (named or values is None or fit_in(values)):
        family = family._holding(dict(zip(names, usual_choices(design), strict=True)))
    template = replace(given, family=family, source=None)
    return template, fit_in(task) if values is None else values


def planned(
    template: Specification, values: Any, subjects: int, trials: int
) -> tuple[Specification, Specification]:
    """Return the model to simulate a study of this size from, and the one that will analyse it.

    The analysis leaves out the slopes that few trials cannot bear, but people still differ in them.
    """

    def completed(cells: Cells) -> Specification:
        samples = replace(template.samples, found_subject=False)
        whole = Specification.of_cells(
            template.family, cells, template.written, samples, template.priors
        )
        return replace(whole, kept_priors=template.kept_priors)

    cells = _resized(template, subjects, trials)
    formulas = template.formulas
    if not fit_in(values):
        lone_ballots = template.design.ranked and not template.design.groupings
        ample = cells if lone_ballots else _resized(template, subjects, _AMPLE_TRIALS)
        formulas = completed(ample).formulas
    return replace(template, data=cells, formulas=formulas), completed(cells)


def _resized(template: Specification, subjects: int, trials: int) -> Cells:
    """Return the cells of new subjects, each with those of one of the template's."""
    design = template.design
    cells, column = design.cells, design.groupings[0].columns[0] if design.groupings else None
    column = template.subject if template.subject in design.group_columns else column
    if design.ranked:
        cells = _ballots_to_repeat(design, column, trials)
    if column is not None:
        assert cells.frame is not None
        person = pd.factorize(cells.frame[column])[0]
    elif design.ranked or (design.family.overdispersed and design.family.stimulus_kind == "none"):
        person = np.arange(len(cells))
    else:
        raise DataError(
            Message(
                "This model does not let subjects differ, so it cannot tell more subjects from "
                "more trials. Give it {@subject=}, or use `simulate_power` or `recovery`."
            )
        )
    own = np.split(np.argsort(person, kind="stable"), np.bincount(person + 1).cumsum())[1:-1]
    # This is systematic sampling: even steps through subjects who are sorted by their conditions
    # keep the share of each between-subjects group.
    if cells.frame is not None:
        condition = group_rows(cells.frame, columns=design.predictor_columns)[0]
        own.sort(key=lambda rows: sorted(condition[rows].tolist()))
    check_limit("simulated counts", subjects * cells.counts.size / len(own), "Plan fewer subjects.")
    places = [int((i + 0.5) * len(own) / subjects) for i in range(subjects)]
    chosen = [own[place] for place in _spanning_laws(design, own, places)]
    # Cells that belong to no subject, as a shared reference may, are kept once.
    chosen.append(np.flatnonzero(person < 0))
    cells = cells.take(np.concatenate(chosen))
    if column is not None:
        assert cells.frame is not None
        cells.frame[column] = np.r_[1 : subjects + 1, np.nan].repeat([len(part) for part in chosen])
    return replace(cells, counts=empty_counts(design.family, np.full(len(cells), trials)))


def _ballots_to_repeat(design: Design, person: Hashable, trials: int) -> Cells:
    """Return a cell for each kind of ballot that a person gets; or without people, for each one."""
    assert design.items is not None
    cells = served(design.cells, design.items)
    assert cells.frame is not None
    if person is not None:  # Of the ballots that differ only in their ties, the first will do.
        rows = group_rows(cells.frame)[1]
    elif trials > 1:
        raise DataError(
            Message(
                "This model takes each ballot to be another person's, so give {@trials=1}. To plan "
                "several ballots from each, start from a model with {@subject=}."
            )
        )
    else:
        rows = np.arange(len(cells)).repeat(np.rint(cells.trials).astype(np.int64))
    return cells.take(rows)


def _spanning_laws(design: Design, own: list[np.ndarray], places: list[int]) -> list[int]:
    """Return the places of the chosen subjects, with some who have each end of a law's column.

    A named law's priors follow the range of its x, and an exponential one starts at the smallest.
    """
    places, kept = list(places), set[int]()
    for known in (p for p in design.parameters if p.part_of and p.column is not None):
        values = values_in_use(design, known.column, [known.name])
        for end in (values.min(), values.max()):
            cells = values.index[values == end]
            holders = [k for k, rows in enumerate(own) if np.isin(rows, cells).any()]
            holding = [i for i, place in enumerate(places) if place in holders]
            if holders and (free := holding or set(range(len(places))) - kept):
                i = min(free, key=lambda i: abs(places[i] - holders[0]))
                places[i] = places[i] if holding else holders[0]
                kept.add(i)
    return places


def _of_task(task: Any, values: Any) -> tuple[Specification, dict[str, Any]]:
    """Return the smallest study of a task in which subjects differ as `values` say."""
    if not isinstance(values, Mapping) or fit_in(values):
        raise DataError(
            "With a task's name, `values` must be a dictionary, such as "
            "{'d_prime': 1, 'sd(d_prime | subject)': 0.5}. To plan from a fit, give it as `task`."
        )
    family, values = planned_family(task, values)
    varied = _varied_by_subject(family, values)
    # The template has two subjects, each with one cell for each kind of trial.
    stimulus = np.tile([0.0, 1.0] if family.stimulus_kind == "binary" else [0.0], 2)
    people = np.repeat([1, 2], len(stimulus) // 2)
    frame = pd.DataFrame(dict.fromkeys(varied.values(), people)) if varied else None
    counts = empty_counts(family, np.full(len(stimulus), _TEMPLATE_TRIALS))
    plain = Specification.of_counts(family, stimulus, counts)
    # The analysis varies every main parameter by subject, and any other that is given an SD.
    main = {p.name for p in family.parameters() if p.is_main and not family._rows_are_people}
    written = {
        name: Formula(groups=(GroupTerm((INTERCEPT,), (column,)),))
        for name, column in varied.items()
        if name not in main
    }
    cells, samples = replace(plain.data, frame=frame), Samples(next(iter(varied.values()), None))
    return Specification.of_cells(plain.family, cells, written, samples), values


def _varied_by_subject(family: Family, values: Mapping[str, Any]) -> dict[str, str]:
    """Return each parameter that is given an SD, with the user's name for the subjects."""
    varied = {found[1]: found[2] for key in values if (found := _SD.fullmatch(str(key)))}
    able = [p.name for p in family.parameters() if p.takes_formula]
    if len(set(varied.values())) != 1 and (varied or not family.overdispersed):
        raise DataError(
            f"Say how subjects differ, as in 'sd({able[0]} | subject)': 0.5, with one name for the "
            "subjects throughout. An SD may be 0."
        )
    if unknown := set(varied) - set(able):
        raise DataError(f"{listing(unknown)} cannot vary by subject, but {listing(able)} can.")
    return varied
