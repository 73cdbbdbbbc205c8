"""The default model: the one step from the formulas that were written to those that are fitted.

A parameter that is held equal over a condition hands its own changes to the others, and an effect
that is held equal over people looks surer than it is. So whatever was not written is filled in:

1. A main parameter with no formula takes the terms of the others.
2. People get an intercept, and a slope for what varies within them. Items get an intercept.
3. What the design cannot identify is left out. What it identifies only in part is refused.

A law's parameters are main ones. Its columns go to a bias alone, as plain predictors.

The step reads the design and never the answers, so it costs a test nothing.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NoReturn

from senspy_bayes.design.cells import Cells, group_rows
from senspy_bayes.design.completion_notes import Ingredient, Narrator, ingredients_added
from senspy_bayes.design.design import acts_in
from senspy_bayes.design.formula import (
    INTERCEPT,
    Factor,
    Formula,
    GroupTerm,
    Term,
    columns_of,
    unique_terms,
)
from senspy_bayes.design.identification import Identification
from senspy_bayes.design.laws.parameters import model_parameters, unidentified_law
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.design.priors import Priors
from senspy_bayes.design.samples import Samples
from senspy_bayes.design.subject_terms import (
    FEW_PEOPLE,
    MOST_CORRELATED,
    People,
    groups_over,
    left_to_vectors,
    missing_slopes,
    multipliers_of,
    refuse_redundant_terms,
    with_variation,
)
from senspy_bayes.design.trials.column_names import names_an_item
from senspy_bayes.design.words import and_list, column_words, people_in, person_among
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, note

_NOISE, _SIGNAL = 0, 1


@dataclass(frozen=True)
class Completed:
    """A whole model. `notes` say how it differs from what was written."""

    family: Family
    cells: Cells
    formulas: dict[str, Formula]
    notes: list[Note]


def complete(
    family: Family,
    cells: Cells,
    written: Mapping[str, Formula],
    samples: Samples,
    priors: Priors | None = None,
) -> Completed:
    """Return the default model of some cells, which have all the columns that it may use."""
    if cells.frame is None:
        return Completed(family, cells, dict(written), [])
    return _Completion(family, cells, written, samples, priors).completed()


class _Completion:
    """The completion of one model, whose `formulas` grow rule by rule.

    `given` is the user's family, and `family` the same bound to the cells. `left_out` lists what a
    rule would have added if the design could show it.
    """

    def __init__(
        self,
        family: Family,
        cells: Cells,
        written: Mapping[str, Formula],
        samples: Samples,
        priors: Priors | None,
    ) -> None:
        assert cells.frame is not None
        self.given, self.cells, self.frame = family, cells, cells.frame
        self.presentation = presentation_of(family).bind(cells)
        self.family = self.presentation.family
        self.written, self.samples, self.formulas = written, samples, dict(written)
        self.priors = priors
        self.left_out: list[Ingredient] = []
        self.notes: list[Note] = []

    def completed(self) -> Completed:
        self.measure_from_the_noise()
        self.refuse_unidentified_laws()
        subject = self.samples.subject
        observers = self.has_observers and self.cross_with_observers()
        if observers:  # Their terms may be the first that the noise trials do not cover.
            self.measure_from_the_noise()
        self.pass_on_terms()
        self.pass_on_group_terms()
        if subject is not None and not observers and not self.family._rows_are_people:
            self.vary_by_subject()
        if self.samples.item is not None:
            self.add_item_intercepts()
        refuse_redundant_terms(self.parameters, self.formulas)
        notes = [*self.describe_changes(), *self.notes, *self.describe_missing_slopes()]
        return Completed(self.given, replace(self.cells, frame=self.frame), self.formulas, notes)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return model_parameters(
            self.family, self.presentation, self.cells, self.written, self.priors
        )

    @property
    def main(self) -> list[Parameter]:
        return [p for p in self.parameters if p.is_main]

    def is_first(self, parameter: Parameter) -> bool:
        """Whether it is the parameter of interest, or a part of that one's law."""
        return parameter.task_name == self.family.parameters()[0].name

    @property
    def unwritten(self) -> list[Parameter]:
        return [p for p in self.main if p.name not in self.written]

    def formula(self, parameter: Parameter) -> Formula:
        return self.formulas.get(parameter.name, Formula())

    @property
    def terms(self) -> dict[str, tuple[Term, ...]]:
        return {name: formula.terms for name, formula in self.formulas.items()}

    def add_groups(self, name: str, groups: Iterable[GroupTerm]) -> None:
        formula = self.formulas.get(name, Formula())
        self.formulas[name] = replace(formula, groups=(*formula.groups, *groups))

    def shared_terms(self) -> list[Term]:
        """Return the terms of the main parameters so far, by columns alone, the simplest first."""
        terms = (term for p in self.main for term in self.formula(p).terms)
        return _without(terms, self.presentation.reserved_names)

    @cached_property
    def identification(self) -> Identification:
        return self.identification_of(self.parameters)

    def identification_of(self, parameters: Sequence[Parameter]) -> Identification:
        columns = [c for f in self.written.values() for c in f.predictors if c in self.frame]
        columns += [self.samples.subject] if self.has_observers else []
        return Identification(self.family, parameters, self.presentation, self.cells, columns)

    # Laws.

    @property
    def law_columns(self) -> list[Hashable]:
        return [c for f in self.written.values() if f.equation for c in f.predictors]

    def is_bias(self, parameter: Parameter) -> bool:
        """Whether it says where the answer changes: a criterion, a boundary or a curve's place."""
        if parameter.part_of or parameter.signal_only or parameter.relative_to:
            return False
        return self.is_first(parameter) == (self.family.stimulus_kind == "numeric")

    def terms_for(self, parameter: Parameter, shared: list[Term]) -> list[Term]:
        """Return the terms that an unwritten parameter would take, if the design allowed."""
        if parameter.part_of:
            return _without(shared, self.law_columns)
        if not self.is_bias(parameter):
            return shared
        plain = [(Factor(c),) for c in self.law_columns if c not in columns_of(tuple(shared))]
        return _without([*shared, *plain], self.presentation.reserved_names)

    def refuse_unidentified_laws(self) -> None:
        has_laws = any(formula.equation for formula in self.written.values())
        if has_laws and 0 < self.identification.open_directions(self.terms) < float("inf"):
            lost = self.identification.open_parameters(self.terms)
            if self.family.overdispersed:  # A dispersion moves no probability, yet can be fitted.
                rates = [p.name for p in self.family.parameters() if not p.is_main]
                lost = [p for p in lost if p.task_name not in rates]
            if any(p.part_of for p in lost):
                raise unidentified_law(
                    self.family, self.presentation, self.cells, self.formulas, lost
                )

    # Rule 3, for the noise trials.

    def places_a_boundary(self, parameter: Parameter) -> bool:
        """Whether it acts on noise trials, which alone can show where a boundary lies."""
        on_noise = not (self.is_first(parameter) or parameter.signal_only)
        return self.family.stimulus_kind == "binary" and on_noise

    @cached_property
    def signal_columns(self) -> list[Hashable]:
        """The columns that do not vary over the noise trials: blank there, or with one label."""
        if self.family.stimulus_kind != "binary":
            return []
        noise = self.frame[(self.cells.stimulus == 0) & (self.cells.trials > 0)]
        return [c for c in self.frame if noise[c].nunique() < min(2, self.frame[c].nunique())]

    def measure_from_the_noise(self) -> None:
        """Keep d′ off the noise trials, if it has a term that either kind of trial lacks.

        A criterion midway between the means would otherwise move with d′.
        """
        if self.family.stimulus_kind != "binary":
            return
        # A law is not yet bound to the trials, as this decides which of them it acts on.
        own = self.family.parameters()
        sources = [own[0]] if own[0].name in self.written else [p for p in own if p.is_main]
        formulas = [each for p in sources for each in self.formulas_behind(p.name)]
        terms = tuple(term for formula in formulas for term in _plain_terms(formula))
        if own[0].name not in self.written or len(formulas) > 1:
            terms = tuple(_without(terms, self.presentation.reserved_names))
        columns = [c for formula in formulas for c in formula.columns] + [self.samples.item]
        lacking = [c for c in dict.fromkeys(columns) if c in self.signal_columns]
        if self.given._for_shared_reference() != self.given:
            if lacking:
                self.move_origin_to_noise(_NOISE, lacking)
            elif (kind := self.kind_that_lacks(terms)) is not None:
                lacking = columns_of(terms)
                self.move_origin_to_noise(kind, lacking)
        if self.family.parameters()[0].signal_only:
            self.share_the_noise(lacking)

    def formulas_behind(self, name: str) -> list[Formula]:
        """Return a parameter's formula, and those of the parameters in its equation."""
        formula = self.formulas.get(name, Formula())
        inner = formula.equation.parameter_names if formula.equation else []
        return [formula, *(each for part in inner for each in self.formulas_behind(part))]

    def kind_that_lacks(self, terms: tuple[Term, ...]) -> int | None:
        """Return the first kind of trial that cannot show all these terms by itself, if any."""
        if all(term == INTERCEPT for term in terms):
            return None
        identification = self.identification_of(())
        for kind in (_NOISE, _SIGNAL):
            if not identification.shown_by(kind, (INTERCEPT, *terms)):
                return kind
        return None

    def move_origin_to_noise(self, kind: int, lacking: list[Hashable]) -> None:
        """Change the family, and say that it is because one `kind` of trial lacks some columns."""
        self.given = self.given._for_shared_reference()
        self.family = self.family._for_shared_reference()
        for cached in ("parameters", "identification"):  # They hold for the former family.
            vars(self).pop(cached, None)
        reference = "shared reference" if kind == _NOISE else "noise"
        self.notes.append(
            note(
                "origin_at_noise",
                "The {trials} trials do not cover all the values of {named}, so the criterion "
                "is measured from the {reference}, as with {@origin='noise'}.",
                named=and_list(list(map(column_words, lacking))),
                trials=self.family.stimulus_names[kind],
                columns=lacking,
                reference=reference,
            )
        )

    def share_the_noise(self, columns: list[Hashable]) -> None:
        """Take a condition's label off noise trials that serve all its levels."""
        on_noise = [p for p in self.family.parameters() if not p.signal_only]
        needed = [c for p in on_noise for f in self.formulas_behind(p.name) for c in f.columns]
        noise = self.cells.stimulus == 0
        for column in (c for c in columns if c in self.signal_columns and c not in needed):
            values = self.frame[column]
            if values[noise].dropna().isin(values[~noise]).any():
                self.frame = self.frame.copy()
                self.frame[column] = values.mask(noise)

    def unusable_columns(self, parameter: Parameter) -> list[Hashable]:
        """Return the columns that a parameter cannot take from another."""
        used = acts_in(parameter, self.family, self.cells)
        values = {name: column.array[used] for name, column in self.frame.items()}
        found = [c for c, own in values.items() if own.isna().any() or len(own.unique()) < 2]
        if self.places_a_boundary(parameter):
            found += self.signal_columns
        return found + self.presentation.barred_columns(parameter)

    # Rule 1.

    def pass_on_terms(self) -> None:
        every = self.shared_terms()
        in_part: list[Ingredient] = []
        for parameter in self.unwritten:
            if not (shared := self.terms_for(parameter, every)):
                continue
            wanted = _without(shared, self.unusable_columns(parameter))
            kept: list[Term] = wanted
            if wanted and not self.can_take(parameter, wanted):
                kept = []
                for term in wanted:
                    if self.can_take(parameter, [*kept, term]):
                        kept.append(term)
            self.formulas[parameter.name] = Formula((INTERCEPT, *kept))
            lost = [term for term in shared if set(term) not in map(set, kept)]
            self.left_out += [Ingredient(parameter, term) for term in lost]
            in_part += [
                Ingredient(parameter, term)
                for term in wanted
                if term not in kept and self.shows_part_of(term, parameter)
            ]
        if in_part:
            self.refuse_partial_terms(in_part)

    def shows_part_of(self, term: Term, parameter: Parameter) -> bool:
        """Return whether the design shows some contrast of a term that a parameter does without."""
        own, every = self.formula(parameter).terms, self.parameters
        stretched = [p for p in every if parameter in multipliers_of(p, every)]
        if any(any(self.formula(vector).terms) for vector in stretched):
            return False  # A vector with terms of its own needs no multiplier's.
        if self.identification.open_directions(self.terms) == float("inf"):
            return False  # What was written is at fault, and gets its own error.
        if self.places_a_boundary(parameter):
            noise = partial(self.identification.rank_in, _NOISE, own)
            return noise((INTERCEPT, term)) > noise()
        shown = self.identification.shown_directions
        return shown({**self.terms, parameter.name: (*own, term)}) > shown(self.terms)

    def refuse_partial_terms(self, in_part: list[Ingredient]) -> NoReturn:
        """Without such a term, conditions that are complete would get false effects."""
        names = list(dict.fromkeys(f"`{each.parameter.name}`" for each in in_part))
        lack, share = "too few stimulus levels", "a value"
        if self.family.stimulus_kind == "binary":
            lack, share = "only one kind of trial", f"their {self.family.stimulus_names[0]} trials"
        raise DataError(
            Message(
                "Some conditions have {lack}, so the design shows only a part of {terms}. Leave "
                "those conditions out with {@where}, or write a formula for {parameters}: a "
                "column that groups the conditions that share {share}, or '1' if all do.",
                lack=lack,
                terms=self.narrator.effects(in_part),
                parameters=and_list(names),
                share=share,
            )
        )

    def can_take(self, parameter: Parameter, terms: list[Term]) -> bool:
        """Return whether the design identifies these terms, beside all that the model has."""
        own = (INTERCEPT, *terms)
        if self.places_a_boundary(parameter) and not self.identification.shown_by(_NOISE, own):
            return False
        return self.is_identified({parameter.name: own})

    def is_identified(self, changes: Mapping[str, tuple[Term, ...]]) -> bool:
        before = self.identification.open_directions(self.terms)
        after = self.identification.open_directions({**self.terms, **changes})
        return after <= before and after < float("inf")

    def pass_on_group_terms(self) -> None:
        written = [g for p in self.main if p.name in self.written for g in self.formula(p).groups]
        for columns in dict.fromkeys(group.columns for group in written):
            groups = list(dict.fromkeys(g for g in written if g.columns == columns))
            self.pass_on_groups_of(self.people(columns), groups)

    def pass_on_groups_of(self, people: People, groups: list[GroupTerm]) -> None:
        """Give the unwritten parameters the group terms that were written for some people."""
        passed = {p.name: self.groups_for(p, people, groups) for p in self.unwritten}
        effects = sum(
            people.effects_in(p, group)
            for p in self.main
            for group in passed.get(p.name, groups_over(self.formula(p), people.columns))
        )
        slopes = {
            name: [term for group in own for term in group.terms if term != INTERCEPT]
            for name, own in passed.items()
            if own
        }
        if effects > MOST_CORRELATED and any(slopes.values()):
            # Copies would bring too many correlations, so each term gets one SD instead.
            self.formulas = with_variation(people, self.formulas, slopes)
            return
        for name, own in passed.items():
            self.add_groups(name, own)

    def people(self, columns: tuple[Hashable, ...]) -> People:
        return People(self.family, self.parameters, replace(self.cells, frame=self.frame), columns)

    def groups_for(
        self, parameter: Parameter, people: People, groups: list[GroupTerm]
    ) -> list[GroupTerm]:
        """Return what a parameter can take of the group terms over some columns."""
        columns, unusable = people.columns, self.unusable_columns(parameter)
        if parameter.name in left_to_vectors(self.parameters, self.written, columns):
            return []
        one_kind = self.meets_one_stimulus(columns)
        if (
            set(columns) & set(unusable)
            or (one_kind and not self.family.parameters()[0].signal_only)
            or not people.have_trials_for(parameter)
        ):
            self.left_out.append(Ingredient(parameter, columns=columns))
            return []
        usable = [
            replace(
                group,
                terms=tuple(t for t in group.terms if not set(columns_of((t,))) & set(unusable)),
                correlated=group.correlated and not one_kind,
            )
            for group in groups
        ]
        return _merged(usable, columns)

    def meets_one_stimulus(self, columns: tuple[Hashable, ...]) -> bool:
        """Whether each group is only ever signal or noise, so that it has no d′ beside its bias."""
        frame, kinds = self.frame[list(columns)], self.cells.stimulus
        binary = self.family.stimulus_kind == "binary"
        return binary and len(group_rows(frame, kinds)[1]) == len(group_rows(frame)[1])

    # Rule 2, and people and items.

    @property
    def has_observers(self) -> bool:
        """Whether people who were found unasked are too few to stand for a population."""
        if not self.samples.found_subject or self.family._rows_are_people:
            return False
        return self.frame[self.samples.subject].nunique() < FEW_PEOPLE

    def cross_with_observers(self) -> bool:
        """Give each observer their own values, if all did enough of the conditions for that."""
        column = self.samples.subject
        person = (Factor(column, "C" if self.frame[column].dtype.kind in "iuf" else ""),)
        crossed = {}
        for p in [p for p in self.main if p.name in self.written] or self.main[:1]:
            terms = self.formula(p).terms
            by_person = [term + person for term in self.presentation.terms_that_act(p, terms)]
            crossed[p.name] = tuple(unique_terms([*terms, *by_person]))
        who = people_in(self.family, column).many
        facts = {"who": who, "people": self.frame[column].nunique(), "column": column}
        if not self.is_identified(crossed):
            self.notes.append(
                note(
                    "small_population",
                    "The {people} {who} did not all do every condition, so they are fitted as a "
                    "sample from a population. With so few of them, the intervals are wide.",
                    **facts,
                )
            )
            return False
        for name, terms in crossed.items():
            self.formulas[name] = replace(self.formulas.get(name, Formula()), terms=terms)
        self.notes.append(
            note(
                "few_observers",
                "The {people} {who} are too few to stand for a population, so each gets estimates "
                "of their own, and the results hold for them alone. To fit them as a sample from "
                "a population all the same, give {@subject=column}.",
                **facts,
            )
        )
        return True

    def vary_by_subject(self) -> None:
        """Let people vary in each main parameter whose formula does not tell them apart yet."""
        column = self.samples.subject
        wanted = {
            p.name: () if p.size else self.formula(p).terms
            for p in self.parameters
            if (p.is_main or p.elements_by_subject)
            and not any(self.are_the_people(g.columns) for g in self.formula(p).groups)
            and column not in columns_of(self.formula(p).terms)
        }
        people = self.people((column,))
        self.formulas = with_variation(people, self.formulas, wanted)

    def are_the_people(self, columns: tuple[Hashable, ...]) -> bool:
        """Whether some columns' groups are the subjects, as those of `lab:subject` may be."""
        column = self.samples.subject
        return column in columns and (
            len(group_rows(self.frame, columns=columns)[1]) == self.frame[column].nunique()
        )

    def add_item_intercepts(self) -> None:
        """Let a sample of words or images vary in the first parameter, and in a bias if any."""
        column = self.samples.item
        first, *others = self.main or self.parameters[:1]
        others = [p for p in others if p.task_name != first.task_name]
        bias = [p for p in others if not p.signal_only and self.family.stimulus_kind != "numeric"]
        varied = [p for p in (first, *bias[:1]) if column not in self.unusable_columns(p)]
        one_kind = self.meets_one_stimulus((column,))
        if one_kind and not first.signal_only and len(varied) > 1:
            self.left_out.append(Ingredient(varied.pop(0), columns=(column,)))
        for p in (p for p in varied or [first] if not groups_over(self.formula(p), (column,))):
            self.add_groups(p.name, [GroupTerm((INTERCEPT,), (column,), correlated=not one_kind)])

    # What a user is told.

    @property
    def narrator(self) -> Narrator:
        formulas = self.formulas.values()
        conditions = [c for f in formulas for c in f.predictors]
        person = self.samples.subject
        if person is None:
            grouped = [c for f in formulas for group in f.groups for c in group.columns]
            person = person_among([c for c in grouped if c != self.samples.item], conditions)
        return Narrator(self.family, self.parameters, person, conditions)

    def describe_changes(self) -> list[Note]:
        """Return a note on what was added and left out, unless that is just people's intercepts."""
        added = ingredients_added(self.parameters, self.written, self.formulas)
        if all((each.term, each.columns) == (INTERCEPT, (self.samples.subject,)) for each in added):
            added = []
        return [self.narrator.changes(added, self.left_out)] if added or self.left_out else []

    def describe_missing_slopes(self) -> list[Note]:
        """Return a line on the slopes that written group terms do without."""
        lacking = []
        grouped = [group.columns for formula in self.written.values() for group in formula.groups]
        for columns in dict.fromkeys(grouped):
            if len(columns) == 1 and not names_an_item(columns[0]):
                lacking += self.missing_variation(columns)
        return [self.narrator.missing_variation(lacking)] if lacking else []

    def missing_variation(self, columns: tuple[Hashable, ...]) -> list[Ingredient]:
        """Return how people could vary but in the model do not."""
        people, lacking = self.people(columns), []
        varies = any(groups_over(self.formula(p), columns) for p in self.main)
        if not varies and not left_to_vectors(self.parameters, self.written, columns):
            lacking += [Ingredient(p, columns=columns) for p in self.main[:1]]
        for p in self.main:
            if p.name in self.written and columns[0] not in self.unusable_columns(p):
                slopes = missing_slopes(people, p, self.formula(p))
                lacking += [Ingredient(p, term, columns) for term in slopes]
        return lacking


def _merged(groups: list[GroupTerm], columns: tuple[Hashable, ...]) -> list[GroupTerm]:
    """Return one correlated group term, and one uncorrelated with the terms that are left."""
    merged: list[GroupTerm] = []
    for correlated in (True, False):
        taken = [term for group in merged for term in group.terms]
        terms = [term for g in groups if g.correlated == correlated for term in g.terms]
        if terms := [term for term in unique_terms(terms) if term not in taken]:
            merged.append(GroupTerm(tuple(terms), columns, correlated))
    return merged


def _plain_terms(formula: Formula) -> tuple[Term, ...]:
    """Return a formula's terms, or a plain one for each column of its equation."""
    return tuple((Factor(c),) for c in formula.predictors) if formula.equation else formula.terms


def _without(terms: Iterable[Term], columns: list[Hashable]) -> list[Term]:
    """Return what is left of some terms without some columns, the simplest first."""
    parts = (tuple(f for f in term if f.column not in columns) for term in terms)
    return sorted(unique_terms([part for part in parts if part]), key=len)
