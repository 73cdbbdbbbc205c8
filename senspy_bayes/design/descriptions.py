"""A study and its model in words: who did what, how the conditions vary, formulas and priors."""

from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.split import describes_only_signal
from senspy_bayes.design.words import (
    Noun,
    and_list,
    are_people,
    members,
    people,
    person_column,
    things_in,
)
from senspy_bayes.support.messages import Note, note

_MOST_CONDITIONS = 30


def describe_data(specification: Specification) -> str:
    """Return the task, and who did how much of it."""
    design = specification.design
    family, trials = design.family, design.cells.trials
    # Sensory scientists call a forced choice among samples a test.
    unit = Noun("test", "tests") if family._is_forced_choice else Noun("trial", "trials")
    unit = Noun("ballot", "ballots") if design.ranked else unit
    panel = next((g for g in design.groupings if are_people(design, g)), None)
    if panel is not None:
        size = _who_did_what(design, panel.columns, unit)
    elif (observers := person_column(design)) is not None and not family._rows_are_people:
        size = _who_did_what(design, [observers], unit)  # A few people stand in the formulas.
    elif family._rows_are_people:
        size = _who_did_what_by_row(specification, unit)
    else:
        size = unit.counted(round(trials.sum()))
    others = [f"{count:,} {noun}" for noun, count in design.presented_sizes.items()]
    others += [
        members(design, g).counted(len(g.members.levels))
        for g in design.groupings
        if not are_people(design, g)
    ]
    more = f", with {and_list(list(dict.fromkeys(others)))}" if others else ""
    return f"{family.heading}: {size}{more}"


def _who_did_what(design: Design, named_by: Sequence[Hashable], unit: Noun) -> str:
    """Say how many trials the people did: in each condition or each, if all did as many."""
    frame, trials = design.cells.frame, design.cells.trials
    assert frame is not None
    frame, trials = frame[trials > 0], trials[trials > 0]
    columns = [c for c in named_by if c not in design.presented_columns]
    person, first = group_rows(frame, columns=columns)
    who = f"{people(design).counted(len(first))} did"
    if np.ptp(own := np.bincount(person, trials)):
        return f"{who} {unit.counted(round(trials.sum()))} in all{_where(design, columns)}"
    varied = [c for c in _condition_columns(design) if c not in columns]
    condition, distinct = group_rows(frame, columns=varied)
    each = np.bincount(group_rows(frame[[]], person, condition)[0], trials)
    # Many values with one trial each are those of a covariate, such as the trial's number.
    are_conditions = len(distinct) > 1 and (len(distinct) <= _MOST_CONDITIONS or each[0] > 1)
    if are_conditions and len(each) == len(first) * len(distinct) and not np.ptp(each):
        return f"{who} {unit.counted(round(each[0]))} {_in_each(varied, len(distinct))}"
    return f"{who} {unit.counted(round(own[0]))} each"


def _where(design: Design, people_columns: Sequence[Hashable]) -> str:
    """Say how many conditions there were, unless they are the many values of a covariate."""
    cells = design.cells
    assert cells.frame is not None
    varied = [c for c in _condition_columns(design) if c not in people_columns]
    used = cells.trials > 0
    # The label of a reference that all products share is not one more product.
    if design.family.stimulus_kind == "binary" and any(
        describes_only_signal(cells, column) for column in varied
    ):
        used &= cells.stimulus == 1
    count = len(group_rows(cells.frame.loc[used, varied])[1])
    if not 1 < count <= _MOST_CONDITIONS:
        return ""
    return f", {_in_each(varied, count, each='')}"


def _who_did_what_by_row(specification: Specification, unit: Noun) -> str:
    """Say the same where each cell is one person's in one condition, and no cell says whose."""
    design = specification.design
    varied, trials = _condition_columns(design), design.cells.trials
    condition = group_rows(design.cells.labels, columns=varied)[0]
    condition, trials = condition[trials > 0], trials[trials > 0]
    sizes = np.unique(condition, return_counts=True)[1]
    total = unit.counted(round(trials.sum()))
    if np.ptp(sizes):
        many = f"{sizes.min():,} to {people(design).counted(int(sizes.max()))}"
        return f"{total}, by {many} {_in_each(varied, len(sizes))}"
    who = people(design).counted(int(sizes[0]))
    where = f" {_in_each(varied, len(sizes))}" if len(sizes) > 1 else ""
    if np.ptp(trials):
        return f"{total}, by {who}{where}"
    each = unit.counted(round(trials[0]))
    if not where:
        return f"{who} did {each} each"
    if _people_named(specification) == sizes[0]:
        return f"{who} did {each}{where}"
    return f"{each} by each of {who}{where}"  # They need not be the same people throughout.


def _people_named(specification: Specification) -> int | None:
    """Return how many people the rows that were fitted name, if a column names them."""
    column, rows = specification.samples.subject, specification.design.cells.rows
    if column is None or rows is None or column not in specification.table:
        return None
    return int(specification.table[column].iloc[rows.position].nunique())


def _condition_columns(design: Design) -> list[Hashable]:
    present = [column for column in design.condition_columns if column in design.cells.labels]
    return [column for column in present if column not in design.presented_columns]


def _in_each(columns: Sequence[Hashable], count: int, each: str = "each of ") -> str:
    things = things_in(columns[0]).many
    if len(columns) == 1 and things in ("products", "recipes"):
        return f"on {each}{count:,} {things}"
    return f"in {each}{count:,} conditions"


def describe_conditions(design: Design) -> list[str]:
    """Return a sentence for each predictor and group column: does it vary within or between?"""
    if (frame := design.cells.frame) is None:
        return []
    sentences = []
    for grouping, column in product(design.groupings, design.predictor_columns):
        seen = frame[design.cells.trials > 0]
        if column in (*grouping.columns, *design.presented_columns):
            continue
        if design.family.stimulus_kind == "binary" and describes_only_signal(design.cells, column):
            seen = seen[design.cells.stimulus[design.cells.trials > 0] == 1]
        each = seen.groupby(list(grouping.columns), observed=True)[column].nunique()
        each, levels = each[each > 0], seen[column].nunique()
        who = members(design, grouping)
        verb = "met" if are_people(design, grouping) else "came with"
        sentences.append(_how_it_varies(column, levels, who, verb, met=each.to_numpy()))
    return list(dict.fromkeys(sentences))


def _how_it_varies(column: Hashable, levels: int, who: Noun, verb: str, met: np.ndarray) -> Note:
    """Say whether a column varies between groups or within them. Each group `met` some levels."""
    thing = things_in(column)
    if thing.one == "group":
        verb = "were in" if 1 < (met > 1).sum() < len(met) else "was in"
    facts = {"column": column, "groups": who.counted(len(met)), "verb": verb}
    if (met == 1).all():
        return note(
            "varies_between",
            "Each of the {groups} {verb} only one {thing}.",
            thing=thing.one,
            **facts,
        )
    if (met == levels).all():
        return note(
            "varies_within",
            "Each of the {groups} {verb} {every} {things}.",
            every="both" if levels == 2 else f"all {levels:,}",
            things=thing.many,
            **facts,
        )
    return note(
        "varies_partly_within",
        "{some} of the {groups} {verb} several {things}.",
        some="Each" if (met > 1).all() else f"{(met > 1).sum():,}",
        things=thing.many,
        **facts,
    )


def formula_rows(specification: Specification) -> list[tuple[str, str, str]]:
    """Return (parameter, link, formula) for each parameter that has a formula or is estimated."""
    texts, design = specification.formula_texts, specification.design
    rows = {}
    for name, predictor in design.predictors.items():
        if governed := predictor.parameter.part_of:
            rows[governed] = (governed, "none", texts[governed])
        if predictor.blocks or texts.get(name, "1") != "1":
            rows[name] = (name, predictor.parameter.link.kind, texts.get(name, "1"))
    return list(rows.values())


def prior_rows(design: Design) -> list[tuple[str, str]]:
    """Return (key in `priors=`, prior) for all that has a prior."""
    keys = {block.name: block.prior_key for block in design.blocks}
    rows = [(keys.get(name) or name, str(prior)) for name, prior in design.priors.items()]
    heavy_tailed = (g for g in design.groupings if not g.distribution.normal)
    rows += [(f"effect({g.name})", str(g.distribution)) for g in heavy_tailed]
    return list(dict.fromkeys(rows))  # Several splines have one key and one prior.
