"""What two models of the same data differ in, so that a comparison says what it tests."""

import re
from collections.abc import Collection, Mapping
from itertools import chain, combinations

from senspy_bayes.design.descriptions import prior_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import AS_LABELS, INTERCEPT, Formula, Term, formula_text
from senspy_bayes.design.laws.values import law_columns, law_parameters
from senspy_bayes.design.words import and_list, column_words, members
from senspy_bayes.families.base import Family, option_names
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message, Note, joined, note


def differences(fit: FitState, other: FitState) -> list[str]:
    """Return the terms that only one of two models has, and whatever else sets them apart."""
    unlike = _differing_laws(fit, other)
    own, its = _terms(fit, unlike), _terms(other, unlike)
    # Two ways to write one effect, as a line and as a factor, are one difference.
    found = list({name: None for key, name in (own | its).items() if (key in own) != (key in its)})
    found = [*chain(*unlike.values()), *found]
    first, second = fit.design.family, other.design.family
    if first.name != second.name:
        return ["the family", *found]
    found += _differing_options(first, second)
    if fit.settings.uses_priors:
        priors, others = (dict(prior_rows(each.design)) for each in (fit, other))
        changed = [key for key in priors.keys() & others.keys() if priors[key] != others[key]]
        found += [f"the prior for `{key}`" for key in sorted(changed)]
        if not found and priors != others:
            return ["the priors"]
    return found or _differing_structure(fit.design, other.design)


def _differing_laws(fit: FitState, other: FitState) -> dict[str, list[str]]:
    """Return the differences in each parameter that does not follow the same law in both models."""
    return {
        name: _differing_forms(fit, other, name)
        for name in {**fit.design.laws, **other.design.laws}
        if _equation(fit, name) != _equation(other, name)
    }


def _equation(fit: FitState, name: str) -> object:
    """Return what defines a parameter's law, whatever its spaces and its parameters' names."""
    if (law := fit.design.laws.get(name)) is None:
        return None
    own = law_parameters(fit.design, law)
    numbers = {p.name: f"#{j}" for j, p in enumerate(own)}
    words = [numbers.get(word, word) for word in re.findall(r"`[^`]*`|[\w.]+|\S", law.text)]
    return words, [p.link.bounds for p in own]


def _differing_forms(fit: FitState, other: FitState, name: str) -> list[str]:
    """Say how two models give a parameter that follows a law in at least one."""
    designs = [d for d in (fit.design, other.design) if name in (*d.laws, *d.predictors)]
    if len(designs) < 2:
        return []
    spoken, first, second = designs[0].parameter(name).spoken, _form(fit, name), _form(other, name)
    form = f"the form of {spoken}, which is {first} in the first and {second} in the second"
    if first == second:
        form = f"the ranges of the parameters in the law for {spoken}"
    return [form, *_differing_influences(designs, name)]


def _differing_influences(designs: list[Design], name: str) -> list[str]:
    """Name the columns and groups that move a parameter, since its terms have no counterparts."""
    spoken = designs[0].parameter(name).spoken
    along = [c for d in designs if name in d.laws for c in law_columns(d, d.laws[name])]
    own, its = (d.columns_behind(name) for d in designs)
    lone = [c for c in (*own, *its) if (c in own) != (c in its) and c not in along]
    found = [f"the effect of {column_words(column)} on {spoken}" for column in lone]
    varied = (
        members(d, g).many
        for d in designs
        for g in d.groupings
        if any(effect.parameter.task_name == name for effect in g.effects)
    )
    return [*found, *(f"how {spoken} varies between {many}" for many in dict.fromkeys(varied))]


def _form(fit: FitState, name: str) -> str:
    formula = fit.specification.formulas.get(name, Formula())
    if formula.equation:
        constant = not (formula.predictors or formula.equation.parameter_names)
        return f"{'fixed at' if constant else 'the law'} `{formula.equation.text}`"
    if not formula.predictors:
        return (
            "a free value for each item" if fit.design.parameter(name).by_item else "one free value"
        )
    text = f"`{formula_text(Formula(formula.terms))}`"
    predictor = fit.design.predictors[name]
    if any(block.is_coefficient for block in predictor.blocks):
        return f"the formula {text}"
    return f"a free value for each level of {text}"


def _differing_options(family: Family, other: Family) -> list[Message]:
    """Name the options that differ. Those that all families have only say how to read a table."""
    options = [name for name in option_names(family) if name not in option_names(Family)]
    return [
        Message("{option}", option=Argument(name))
        for name in options
        if getattr(family, name) != getattr(other, name)
    ]


def _differing_structure(design: Design, other: Design) -> list[str]:
    """Name what sets apart two designs whose terms, options and priors are the same."""
    if [g.distribution for g in design.groupings] != [g.distribution for g in other.groupings]:
        return ["the distribution of the random effects"]
    if len(design.cells) != len(other.cells):
        return ["how the trials are divided into rows"]
    return []


def describe_differences(fits: Mapping[str, FitState]) -> list[Note]:
    """Return a sentence for each pair of fits, or refuse two that are the same model."""
    sentences = []
    for (name, fit), (other_name, other) in combinations(fits.items(), 2):
        if not (found := differences(fit, other)):
            raise DataError(
                f"{name} and {other_name} are the same model, so there is nothing to compare. A "
                "parameter with no formula takes the terms of the others: to leave a term out of "
                "one, write its formula, as in {'d_prime': 'condition', 'criterion': '1'}."
            )
        together = " The comparison is of all of these together." if len(found) > 1 else ""
        sentences.append(
            note(
                "models_differ",
                "{first} and {second} differ in {listed}.{together}",
                first=name,
                second=other_name,
                listed=joined(found, "; "),
                together=together,
                differences=found,
            )
        )
    return sentences


def _terms(fit: FitState, without: Collection[str]) -> dict[object, str]:
    """Return a model's terms, by keys that do not depend on how they were spelt.

    It is `without` those of some parameters, and of their laws.
    """
    design, found = fit.design, dict[object, str]()
    nouns = {frozenset(g.columns): members(design, g).many for g in design.groupings}
    places = {
        p.name: (governed, j)
        for governed, law in design.laws.items()
        for j, p in enumerate(law_parameters(design, law))
    }
    for written, formula in fit.specification.formulas.items():
        if formula.equation or design.parameter(written).task_name in without:
            continue
        predictor, name = design.predictors[written], places.get(written, written)
        spoken = predictor.parameter.spoken
        for term in filter(None, formula.terms):
            found[name, frozenset(term)] = _term_words(term, spoken)
        if INTERCEPT not in formula.terms and not predictor.constant.any():
            found[name, INTERCEPT] = f"the intercept of {spoken}"
        for group in formula.groups:
            for term in group.terms:
                key = name, frozenset(term), frozenset(group.columns), group.correlated
                many = nouns[frozenset(group.columns)]
                found[key] = f"how {_term_words(term, spoken)} varies between {many}"
    return found


def _term_words(term: Term, parameter: str) -> str:
    if term == INTERCEPT:
        return parameter
    factors = [column_words(f.column) if f.function in ("", *AS_LABELS) else f"`{f}`" for f in term]
    if len(term) == 1:
        return f"the effect of {factors[0]} on {parameter}"
    return f"the interaction of {and_list(factors)} in {parameter}"
