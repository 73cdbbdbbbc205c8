"""A study and its analysis in sentences: the opening of the findings, and the methods paragraph."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

import pandas as pd

from senspy_bayes.checks.diagnosis import Diagnosis, diagnose, figures_in_words
from senspy_bayes.checks.predictive.check import PredictiveCheck
from senspy_bayes.checks.priors.sensitivity import Sensitivity
from senspy_bayes.checks.row_words import is_intercept
from senspy_bayes.design.descriptions import describe_conditions
from senspy_bayes.design.design import Design
from senspy_bayes.design.display import ESTIMATES
from senspy_bayes.design.formula import Factor, columns_of
from senspy_bayes.design.groups import Effect, Grouping
from senspy_bayes.design.items.columns import ITEM
from senspy_bayes.design.laws.values import columns_along
from senspy_bayes.design.terms import model_terms
from senspy_bayes.design.trials.column_names import names_a_person
from senspy_bayes.design.words import (
    Noun,
    and_list,
    are_people,
    column_words,
    level_labels,
    level_names,
    members,
    people,
    person_column,
    scale_of,
)
from senspy_bayes.estimates.columns import covariates, values_in_use
from senspy_bayes.estimates.phrases import amount, one_of_each, punctuated
from senspy_bayes.estimates.reference_grid import ReferenceGrid
from senspy_bayes.fitting.saved.netcdf import library_versions
from senspy_bayes.inference.fit_state import EXTENSIONS, FitState, priors_hold, trials_of
from senspy_bayes.report.effects import Comparison
from senspy_bayes.report.laws import is_constant, modelled_as, ranges_sentence
from senspy_bayes.report.phrases import (
    MOST_NAMED,
    columns_text,
    label_list,
    sentence,
    typeset,
)
from senspy_bayes.support.messages import Note

_ABBREVIATIONS = {"bayes": " (CrI)", "ml": " (CI)", "map": ""}
_STATUSES = {
    "boundary": "Some estimates lay at the end of their range.",
    "unbounded": "Some estimates were infinite, so the data only bound them on one side.",
    "unidentified": "The data did not determine every parameter of the model.",
    "not_converged": "The fit did not converge, so none of the following numbers is reliable.",
}
_HOW_VARIED = {
    "varies_within": "within {}",
    "varies_between": "between {}",
    "varies_partly_within": "within {}, in incomplete blocks",
    "": "between conditions",
}


def opening_paragraph(
    fit: FitState, grids: Sequence[ReferenceGrid], comparisons: Sequence[Comparison]
) -> list[str]:
    """Say who did what, and what the numbers are that come from these grids and comparisons."""
    design = fit.design
    estimates, intervals = ESTIMATES[fit.method]
    intervals += _ABBREVIATIONS[fit.method]
    typical = {name for grid in grids for name in grid.typical}
    values = f"values are {estimates.lower()}"
    if whose := one_of_each(design, (g for g in design.groupings if g.name in typical)):
        values += f" for a typical {whose}"
    said = [
        f"We analysed {_sample(design)}, using {design.family.described()}.",
        *(modelled_as(design, law) for law in design.laws.values() if is_constant(design, law)),
        _approach(fit),
        *_conditions(design, grids),
        *_caveats(fit),
        sentence(values, f"with {100 * fit.settings.conf_level:g}% {intervals}"),
        *_units(design, grids),
        *_definitions(design, grids),
        *_averaged_and_held(design, grids, comparisons),
    ]
    if comparisons:
        clear = "a difference is called clear if its interval excludes zero"
        if any(len(each.differences) > 1 for each in comparisons):
            clear += ", and the pairwise differences within an effect have simultaneous intervals"
        said.append(sentence(clear))
    return [*said, _STATUSES.get(fit.status, "")]


def _approach(fit: FitState) -> str:
    """Say that a model is hierarchical, and over what. Other sentences name the method."""
    design = fit.design
    if not design.groupings:
        return ""
    kind = "hierarchical and Bayesian" if fit.settings.samples else "hierarchical"
    varied = _gathered(
        (members(design, grouping).one, effect.parameter.spoken)
        for grouping in design.groupings
        for effect in grouping.effects
        if not effect.parameter.size and not _slope_of(effect)
    )
    parts = [f"by-{who} random intercepts for {names}" for who, names in varied.items()]
    has_slopes = any(_slope_of(e) for grouping in design.groupings for e in grouping.effects)
    if has_slopes:
        parts.append("random slopes")
    said = f"The model was {kind}" + (f", with {', and '.join(parts)}." if parts else ".")
    in_laws = columns_along(design, design.predictors)
    if not has_slopes and set(design.condition_columns) - {*design.presented_columns, *in_laws}:
        who, other = members(design, design.groupings[0]).many, "other " if in_laws else ""
        said += f" The effects of the {other}conditions were assumed to be equal across {who}."
    return said


def _definitions(design: Design, grids: Sequence[ReferenceGrid]) -> Iterator[str]:
    defined, said = design.family._definitions(), {g.quantity.name: g.quantity for g in grids}
    if clauses := [f"{said[name].spoken} {text}" for name, text in defined.items() if name in said]:
        yield sentence("here", punctuated(clauses, ", ", ", and "))


def checks_sentences(
    fit: FitState, sensitivity: Sensitivity | None, predictive: PredictiveCheck | None
) -> list[str]:
    """Say that the sampler converged, if it did, and what any checks that were run have found."""
    said, diagnosis = [], diagnose(fit)
    if fit.converged and "divergences" in diagnosis.figures:
        said.append(f"The chains converged ({figures_in_words(diagnosis.figures)}).")
    if predictive:
        found = "no misfit" if predictive.ok else "that the model missed part of the data"
        said.append(
            f"A {'posterior ' if fit.settings.samples else ''}predictive check found {found}."
        )
    if sensitivity is None:
        return said
    if sensitivity.ok:
        found = "no estimate that was sensitive to the priors"
    elif sensitivity.main:
        found = f"some dependence on the priors {sensitivity.extent}"
    else:
        found = (
            "the main estimates insensitive to the priors. There was some prior dependence "
            f"{sensitivity.extent}"
        )
    return [*said, f"A power-scaling check found {found}."]


def _sample(design: Design) -> str:
    """Return the number of trials, and of the people and things that they came from."""
    frame, trials = design.cells.frame, design.cells.trials
    who = [people(design).counted(count)] if (count := _head_count(design)) else []
    others = [f"{count:,} {noun}" for noun, count in design.presented_sizes.items()]
    others += [
        members(design, g).counted(len(g.members.levels))
        for g in design.groupings
        if frame is not None and not are_people(design, g)
    ]
    unit = Noun("ranking", "rankings") if design.ranked else Noun("trial", "trials")
    text = unit.counted(round(trials.sum()))
    text += f" from {who[0]}" if who else ""
    return text + (f" with {and_list(list(dict.fromkeys(others)))}" if others else "")


def _head_count(design: Design) -> int:
    """Return how many people took part, or 0 if the model does not say."""
    frame, person = design.cells.frame, person_column(design)
    if panel := next((g for g in design.groupings if are_people(design, g)), None):
        return len(panel.members.levels)
    if frame is not None and person in frame:
        return int(frame[person].nunique())
    alone = design.family._rows_are_people and not design.predictor_columns
    return int((design.cells.trials > 0).sum()) if alone else 0


def _conditions(design: Design, grids: Sequence[ReferenceGrid]) -> Iterator[str]:
    """Name the predictors and their values, and say whether each varied within people."""
    frame, person = design.cells.frame, person_column(design)
    skipped = (person, *design.presented_columns, *design.relative_columns)
    columns = [c for c in design.predictor_columns if frame is not None and c in frame]
    kinds: dict[Hashable, str] = {}
    if any(are_people(design, g) for g in design.groupings[:1]):
        for each in describe_conditions(design):  # Those of the people come first.
            assert isinstance(each, Note)
            kinds.setdefault(each.values["column"], each.kind)
    by_kind: dict[str, list[str]] = {}
    for column in (c for c in columns if c not in skipped):
        named = f"{column_words(column)} ({_values_of(design, column, grids)})"
        by_kind.setdefault(kinds.get(column, ""), []).append(named)
    if list(by_kind) == [""]:
        yield f"The conditions differed in {and_list(by_kind[''])}."
    elif by_kind:
        many = people(design).many
        clauses = [
            f"{and_list(named)} varied {_HOW_VARIED[kind].format(many)}"
            for kind, named in by_kind.items()
        ]
        yield f"In this design, {', and '.join(clauses)}."


def _values_of(design: Design, column: Hashable, grids: Sequence[ReferenceGrid]) -> str:
    # The label of a shared reference is in the table, and yet is no condition that has estimates.
    # A covariate is listed at only a few of its values.
    is_whole = column not in covariates(design)
    listed = [grid.labels[column] for grid in grids if is_whole and column in grid.labels]
    found = pd.concat(listed or [values_in_use(design, column, design.predictors)])
    values = found.dropna().drop_duplicates().sort_values().tolist()
    if len(values) <= MOST_NAMED:
        return label_list(level_labels(values, column))
    if column in covariates(design):
        ends = (typeset(amount(v, values[-1] - values[0])) for v in (values[0], values[-1]))
        return "from {} to {}".format(*ends)
    return f"{len(values):,} values"


def _caveats(fit: FitState) -> Iterator[str]:
    """Say what limits the scope of the numbers."""
    design, kinds = fit.design, {each.kind for each in fit.notes}
    many = people(design).many
    if "origin_at_noise" in kinds:
        yield "Each condition was compared with a common reference, which served as the noise."
    person, table = person_column(design), fit.specification.source
    named = [] if table is None else list(filter(names_a_person, table.columns))
    if design.ranked and table is not None:  # With a ballot each, people are the trials themselves.
        named = [c for c in named if table[c].nunique() < len(trials_of(fit).cell)]
    if person is None and not design.family._rows_are_people and (design.cells.pooled or named):
        yield "Trials were pooled, so the intervals ignore any differences between people."
    if person in design.predictor_columns and person not in design.group_columns:
        yield f"The results describe these {many}, and not a wider population."
    if design.items:
        reference = level_names(ITEM, design.items.labels)[design.items.reference]
        yield f"Scale values are measured from {reference}, which is set to 0."


def _units(design: Design, grids: Sequence[ReferenceGrid]) -> Iterator[str]:
    of_laws = [p.name for p in design.parameters if p.part_of]  # Their meanings give their units.
    measured = [g.quantity for g in grids if g.quantity.units and g.quantity.name not in of_laws]
    in_full = {topic.quantity: topic.in_full for topic in design.family._topics()}
    if measured:
        names = and_list([in_full.get(each.name) or each.spoken for each in measured])
        # Counts that were given directly have no column to name.
        units = "the stimulus" if design.cells.rows is None else column_words(measured[0].units)
        yield sentence(f"{names} {'is' if len(measured) == 1 else 'are'} in units of {units}")


def _averaged_and_held(
    design: Design, grids: Sequence[ReferenceGrid], comparisons: Sequence[Comparison]
) -> Iterator[str]:
    continuous = covariates(design)
    others = {c for each in comparisons for c in each.grid.full if c not in each.grid.labels}
    if (others & set(design.predictor_columns)) - set(continuous):
        yield "Each effect is averaged over the other factors, with equal weights."
    held: dict[Hashable, str] = {}
    for grid in [*grids, *(each.grid for each in comparisons)]:
        for each in grid.notes:
            column = each.values.get("column")
            if each.kind == "held_at_own_means":
                held[column] = "at each condition's own mean"
            elif each.kind in ("held_at_mean", "held_near_mean"):
                held.setdefault(column, f"at {typeset(amount(grid.full[column].iloc[0]))}")
    if held:
        places = [f"{column_words(column)} is held {where}" for column, where in held.items()]
        yield f"Unless stated otherwise, {and_list(places)}."


def rule_for_claims(comparisons: Sequence[Comparison], *, has_tests: bool) -> Iterator[str]:
    """Say for a methods paragraph how the findings decided what to claim."""
    if any(len(each.differences) > 1 for each in comparisons):
        yield (
            "The comparisons within an effect had simultaneous intervals, which hold all together; "
            "no allowance was made for the number of effects."
        )
    if has_tests and comparisons:
        yield (
            "An effect was called clear if both its test and an interval showed it, and the "
            "evidence was called mixed if they disagreed."
        )


def methods_paragraph(fit: FitState, diagnosis: Diagnosis) -> str:
    """Say how the fit was made: the data, the model, any priors, and the engine."""
    design, versions = fit.design, library_versions(fit)
    said = [
        f"We analysed {_sample(design)} in senspy_bayes {versions['senspy_bayes']}, using "
        f"{design.family.described()}.",
        *(modelled_as(design, law) for law in design.laws.values()),
        *filter(None, [ranges_sentence(design)]),
        *_population_terms(design),
        *(each for grouping in design.groupings for each in _group_terms(design, grouping)),
        *_scales(design),
    ]
    if fit.extension:
        said.append(EXTENSIONS[fit.extension])
    if priors_hold(fit):
        said += _priors(design)
    if fit.extension == "joint":
        said.append(
            "The prior of the correlations across tasks was a mixture, in each part of which one "
            "of them was uniform, and the others were jointly uniform given that one."
        )
    return " ".join([*said, *fit.inference.described(fit.settings, diagnosis.figures, versions)])


def _gathered(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Return for each key the list, in words, of the distinct names that come with it."""
    found: dict[str, dict[str, None]] = {}
    for key, name in pairs:
        found.setdefault(key, {})[name] = None
    return {key: and_list(list(names)) for key, names in found.items()}


def _population_terms(design: Design) -> Iterator[str]:
    terms, pairs = model_terms(design), []
    for name, predictor in design.predictors.items():
        own = [term.columns for term in terms if term.parameter == name]
        main = [_form_of(design, name, columns[0]) for columns in own if len(columns) == 1]
        wider = [f"the interaction of {columns_text(c)}" for c in own if len(c) > 1]
        if len(main) > 1 and len(own) == 2 ** len(main) - 1:
            wider = ["their interaction" if len(main) == 2 else "all their interactions"]
        if own:
            pairs.append((and_list([*main, *wider]), predictor.parameter.spoken))
    if clauses := [f"{names} to depend on {terms}" for terms, names in _gathered(pairs).items()]:
        yield f"The model allowed {'; '.join(clauses)}."


def _form_of(design: Design, parameter: str, column: Hashable) -> str:
    """Return a predictor's name, and how it entered if it is a number."""
    encoder, frame = design.predictors[parameter].encoder, design.by_condition.cells.frame
    assert encoder is not None
    assert frame is not None
    forms = {factor for term in encoder.terms for factor in term if factor.column == column}
    name = column_words(column)
    if column not in encoder.numeric or frame[column].nunique() <= 2:
        return name
    if all(form.is_straight for form in forms):
        return f"{name} (as a linear term)"
    return f"{name} (as {and_list(sorted(map(_function_words, forms)))})"


def _function_words(form: Factor) -> str:
    if form.curve is None:
        return form.spelt(column_words)
    return form.curve.described + (f" in {form.inner.spelt(column_words)}" if form.inner else "")


def _group_terms(design: Design, grouping: Grouping) -> Iterator[str]:
    who, effects = members(design, grouping), grouping.effects
    intercepts = dict.fromkeys(e.parameter.spoken for e in effects if not _slope_of(e))
    slopes = _gathered((_slope_of(e), e.parameter.spoken) for e in effects if _slope_of(e))
    parts = [f"random intercepts for {and_list(list(intercepts))}"] if intercepts else []
    alike = _gathered((names, columns) for columns, names in slopes.items())
    parts += [f"random slopes of {columns} for {names}" for names, columns in alike.items()]
    yield sentence(f"variation between {who.many} was modelled by {', and by '.join(parts)}")
    shape = "normally distributed"
    if not grouping.distribution.normal:
        shape = (
            f"distributed as Student's t with {grouping.distribution.nu:g} degrees of freedom, "
            "whose scale is reported as the SD"
        )
    if grouping.pairs:
        shape += f", and {_correlated(effects)} could be correlated"
    yield f"These effects were {shape}."


def _correlated(effects: Sequence[Effect]) -> str:
    free = [effect for effect in effects if effect.correlated]
    if len(free) == len(effects):
        return "all"
    if any(map(_slope_of, free)):
        return f"{len(free)} of the {len(effects)}"
    return f"the intercepts of {and_list(list(dict.fromkeys(e.parameter.spoken for e in free)))}"


def _slope_of(effect: Effect) -> str:
    """Return the columns that a group effect is a slope of. An intercept has none."""
    encoder = effect.encoder
    if encoder is None or is_intercept(effect):
        return ""
    terms = filter(None, encoder.terms)
    return and_list([" × ".join(map(column_words, columns_of((term,)))) for term in terms])


def _scales(design: Design) -> Iterator[str]:
    grouped = {e.parameter.name for grouping in design.groupings for e in grouping.effects}
    varied = (p for n, p in design.predictors.items() if n in grouped or (p.encoder and p.blocks))
    pairs = ((scale_of(p.parameter.link), p.parameter.spoken) for p in varied)
    for scale, names in _gathered(pairs).items():
        if scale:
            yield f"Effects on {names} were additive on the {scale} scale."


def _priors(design: Design) -> Iterator[str]:
    own = (
        (str(block.prior), f"{'effects on ' if block.is_coefficient else ''}{p.parameter.spoken}")
        for p in design.predictors.values()
        for block in p.blocks
        if not p.parameter.choices
    )
    if listed := _for_each(own):
        yield f"The priors were {listed}."
    for grouping in design.groupings:
        sds = (
            (str(e.prior), f"{'slopes of ' if _slope_of(e) else ''}{e.parameter.spoken}")
            for e in grouping.effects
        )
        who = members(design, grouping).many
        yield f"The standard deviations between {who} had the priors {_for_each(sds)}."
        if grouping.pairs:
            yield f"The correlations had the prior {grouping.correlation_prior}."


def _for_each(pairs: Iterable[tuple[str, str]]) -> str:
    clauses = [f"{typeset(prior)} for {names}" for prior, names in _gathered(pairs).items()]
    return punctuated(clauses, "; ", "; and ")
