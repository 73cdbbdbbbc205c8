"""What a user is told of the default model: what it added, and what it does without.

The sentences say what the model lets differ, in the task's words. `Model.formulas` has the same as
code, and so do the notes' values.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from senspy_bayes.design.formula import (
    INTERCEPT,
    Factor,
    Formula,
    GroupTerm,
    Term,
    formula_text,
    group_term_text,
)
from senspy_bayes.design.words import Noun, and_list, members_by, quantity_list, term_words
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.support.messages import Note, note

_MOST_LISTED = 3

type Columns = tuple[Hashable, ...]


class Ingredient(NamedTuple):
    """A term of a parameter's formula: for everyone, or for each of the groups of some columns."""

    parameter: Parameter
    term: Term = INTERCEPT
    columns: Columns = ()

    @property
    def as_code(self) -> tuple[str, str]:
        """The term as it is written, and the name of the parameter whose formula takes it."""
        terms = (INTERCEPT, self.term)
        if self.columns:
            return group_term_text(GroupTerm(terms, self.columns)), self.parameter.name
        return formula_text(Formula(terms)), self.parameter.name


def ingredients_added(
    parameters: Sequence[Parameter], written: Mapping[str, Formula], formulas: Mapping[str, Formula]
) -> list[Ingredient]:
    """Return what some formulas have, and those that were written do not."""
    added = []
    for p in (p for p in parameters if p.name in formulas):
        before, after = written.get(p.name, Formula()), formulas[p.name]
        added += [Ingredient(p, term) for term in after.terms if term not in before.terms]
        added += [
            Ingredient(p, term, group.columns)
            for group in after.groups
            if group not in before.groups
            for term in group.terms
        ]
    return added


@dataclass(frozen=True)
class Narrator:
    """Words for a model's ingredients. `person` and `conditions` are its columns of each."""

    family: Family
    parameters: Sequence[Parameter]
    person: Hashable
    conditions: Sequence[Hashable]

    def changes(self, added: Sequence[Ingredient], left_out: Sequence[Ingredient]) -> Note:
        """Return the note on what the default model added, and what it had to leave out."""
        sentences = []
        if shared := _gathered(each for each in added if not each.columns):
            clauses = [f"{_spoken(names)} depend on {_terms(terms)}" for names, terms in shared]
            sentences.append(f"The default model also lets {', and lets '.join(clauses)}.")
        for columns, own in _by_columns(map(self._as_slope, added)).items():
            opening = "Each" if sentences else "In the default model, each"
            sentences.append(f"{opening} {self._has_their_own(columns, own)}.")
        if left_out:
            sentences.append(
                f"The model leaves out what the design cannot show: {self.effects(left_out)}."
            )
        return note(
            "default_model",
            "{changes}",
            changes=" ".join(sentences),
            added=[each.as_code for each in added],
            left_out=[each.as_code for each in left_out],
        )

    def missing_variation(self, lacking: Sequence[Ingredient]) -> Note:
        """Return the note on how people could differ, but in the model as written do not."""
        whose: dict[str, list[str]] = {}
        for columns, own in _by_columns(lacking).items():
            whose.setdefault(and_list(_effects(own, _spoken)), []).append(self._noun(columns).one)
        clauses = [
            f"{what} to be the same for every {and_list(who)}" for what, who in whose.items()
        ]
        term, parameter = lacking[0].as_code
        return note(
            "slopes_lacking",
            "As written, the model takes {terms}. To let that vary, use a term such as "
            "`{example}` in the formula for `{parameter}`.",
            terms=", and ".join(clauses),
            example=term,
            parameter=parameter,
            lacking=[each.as_code for each in lacking],
        )

    def effects(self, ingredients: Sequence[Ingredient]) -> str:
        """Return a phrase such as "the effect of dose on d′; differences between words in τ"."""
        phrases = _effects([each for each in ingredients if not each.columns], _spoken)
        phrases += [
            f"differences between {self._noun(columns).many} in {and_list(_effects(own, _spoken))}"
            for columns, own in _by_columns(ingredients).items()
        ]
        return "; ".join(phrases)

    def _as_slope(self, ingredient: Ingredient) -> Ingredient:
        """Return an effect for each person and condition as that condition's slope by person."""
        parameter, term, columns = ingredient
        within = columns[1:]
        if within and columns[0] == self.person and all(c in self.conditions for c in within):
            return Ingredient(parameter, (*map(Factor, within), *term), columns[:1])
        return ingredient

    def _has_their_own(self, columns: Columns, ingredients: Sequence[Ingredient]) -> str:
        own = "their own" if columns == (self.person,) else "its own"
        varied = [each.parameter for each in ingredients if each.term == INTERCEPT]
        if self._is_everything(varied):
            return self._has_everything(columns, own, ingredients)
        parts = [quantity_list([p.spoken.removeprefix("the ") for p in varied])] if varied else []

        def on(parameters: Sequence[Parameter]) -> str:
            every = len(varied) > 1 and list(parameters) == varied
            return "each of these" if every else _spoken(parameters)

        slopes = _effects([each for each in ingredients if each.term != INTERCEPT], on)
        parts += [phrase.removeprefix("the ") for phrase in slopes]
        return f"{self._noun(columns).one} has {own} " + f", and {own} ".join(parts)

    def _is_everything(self, varied: Sequence[Parameter]) -> bool:
        """Return whether some parameters are all that there are, and too many to list."""
        every = {p.name for p in self.parameters if not (p.part_of and p.choices)}
        return len(varied) > _MOST_LISTED and {p.name for p in varied} == every

    def _has_everything(self, columns: Columns, own: str, ingredients: Sequence[Ingredient]) -> str:
        every = {p.name for p in self.parameters if p.takes_formula}
        parts = ["value of every parameter"]
        for parameters, terms in _gathered(each for each in ingredients if each.term != INTERCEPT):
            on = "" if {p.name for p in parameters} >= every else f" on {_spoken(parameters)}"
            many = len(terms) > 1 or not on
            parts.append(f"{'effects' if many else 'effect'} of {_terms(terms)}{on}")
        return f"{self._noun(columns).one} has {own} " + f", and {own} ".join(parts)

    def _noun(self, columns: Columns) -> Noun:
        return members_by(self.family, columns, self.person, self.conditions)


def _by_columns(ingredients: Iterable[Ingredient]) -> dict[Columns, list[Ingredient]]:
    groups: dict[Columns, list[Ingredient]] = {}
    for each in ingredients:
        if each.columns:
            groups.setdefault(each.columns, []).append(each)
    return groups


def _gathered(ingredients: Iterable[Ingredient]) -> list[tuple[list[Parameter], list[str]]]:
    """Return each set of parameters, with the words for the terms that just those have."""
    owners: dict[str, dict[str, Parameter]] = {}
    for each in ingredients:
        owners.setdefault(term_words(each.term), {})[each.parameter.name] = each.parameter
    alike: dict[tuple[str, ...], list[str]] = {}
    for term, own in owners.items():
        alike.setdefault(tuple(own), []).append(term)
    return [(list(owners[terms[0]].values()), terms) for terms in alike.values()]


def _effects(
    ingredients: Sequence[Ingredient], named: Callable[[Sequence[Parameter]], str]
) -> list[str]:
    """Return phrases for some parameters themselves, and for the effects of terms on them."""
    phrases = [each.parameter.spoken for each in ingredients if each.term == INTERCEPT]
    for parameters, terms in _gathered(each for each in ingredients if each.term != INTERCEPT):
        effect = "effect" if len(terms) == 1 else "effects"
        phrases.append(f"the {effect} of {_terms(terms)} on {named(parameters)}")
    return list(dict.fromkeys(phrases))


def _spoken(parameters: Sequence[Parameter]) -> str:
    return quantity_list([p.spoken for p in parameters])


def _terms(terms: Sequence[str]) -> str:
    if len(terms) == 3 and terms[2] == f"{terms[0]} × {terms[1]}":
        return f"{terms[0]}, {terms[1]} and their interaction"
    return and_list(terms)
