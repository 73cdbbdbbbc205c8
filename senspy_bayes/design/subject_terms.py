"""The group terms that `subject=` adds, and the terms that a vector's formula makes redundant."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from senspy_bayes.design.formula import INTERCEPT, Formula, GroupTerm
from senspy_bayes.errors import DataError
from senspy_bayes.families.parameters import Parameter


def multipliers_of(vector: Parameter, parameters: Sequence[Parameter]) -> list[Parameter]:
    """Return the parameters that stretch all the elements of a vector alike."""
    return [
        p
        for p in parameters
        if vector.size is not None
        and not p.prior
        and not p.choices
        and p.scales in (None, vector.name)
    ]


def with_subject(
    parameters: Sequence[Parameter], formulas: Mapping[str, Formula], subject: Hashable
) -> dict[str, Formula]:
    """Return the formulas with an intercept by subject, where they say nothing of the subject.

    A vector whose own formula varies it by subject leaves its multiplier nothing to do. One that
    has `elements_by_subject` keeps the multiplier, for what the elements share, and they vary
    independently around it: a long vector would otherwise bring hundreds of correlations.
    """

    def varies(parameter: Parameter) -> bool:
        groups = formulas.get(parameter.name, Formula()).groups
        return any(group.columns == (subject,) for group in groups)

    replaced = {m.name for p in parameters if varies(p) for m in multipliers_of(p, parameters)}
    result = dict(formulas)
    for p in parameters:
        wanted = p.elements_by_subject or (p.takes_formula and p.by_subject)
        if wanted and not varies(p) and p.name not in replaced:
            formula = result.get(p.name, Formula())
            term = GroupTerm((INTERCEPT,), (subject,), correlated=not p.elements_by_subject)
            groups = (term, *formula.groups)
            result[p.name] = replace(formula, groups=groups)
    return result


def refuse_redundant_terms(
    parameters: Sequence[Parameter], formulas: Mapping[str, Formula]
) -> None:
    """Refuse a term that stands in the formulas of both a vector and its multiplier."""
    for vector in (p for p in parameters if p.name in formulas):
        for multiplier in (m for m in multipliers_of(vector, parameters) if m.name in formulas):
            own, other = formulas[vector.name], formulas[multiplier.name]
            shared = [
                repr(":".join(map(str, term)))
                for term in own.terms
                if term != INTERCEPT and set(term) in map(set, other.terms)
            ]
            # Uncorrelated elements have no common stretch, so a multiplier can add one.
            shared += [
                f"a group term for {':'.join(map(str, mine.columns))!r}"
                for mine in own.groups
                for theirs in other.groups
                if mine.correlated
                and set(mine.columns) == set(theirs.columns)
                and set(mine.terms) & set(theirs.terms)
            ]
            if shared:
                raise DataError(
                    f"The formulas of {vector.name} and {multiplier.name} both have {shared[0]}. "
                    f"{multiplier.name} only stretches {vector.name}, so the data cannot tell the "
                    f"two apart. Leave it out of the formula of {multiplier.name}."
                )
