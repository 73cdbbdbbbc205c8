"""A fit's findings, as paragraphs for the results section of a paper.

The first says who did what. Each main quantity then has one, which answers the model's terms, says
where the quantity stands against a value such as chance, and how much people differ in it. A law
comes before these, with its equation and its parameters.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.predictive.check import PredictiveCheck
from senspy_bayes.checks.priors.sensitivity import Sensitivity
from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import columns_along, law_parameters, laws_behind, task_needs
from senspy_bayes.design.words import and_list, condition_names, members
from senspy_bayes.estimates.columns import covariates
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.information import has_usable_estimates
from senspy_bayes.estimates.law_notes import may_have_either_side
from senspy_bayes.estimates.question import Question, make_question
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.estimates.summary import estimated_quantities
from senspy_bayes.estimates.verdict_sentences import overall_sentences, row_labels
from senspy_bayes.estimates.verdicts import estimates_for, verdict_table
from senspy_bayes.families.parameters import Law
from senspy_bayes.families.topics import Topic
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.report.effects import Comparison, TermEffects, Value, joint_table, values_of
from senspy_bayes.report.laws import (
    LawCourse,
    is_constant,
    is_vague,
    modelled_as,
    points_along,
    vague_sentence,
)
from senspy_bayes.report.methods import checks_sentences, opening_paragraph
from senspy_bayes.report.phrases import (
    RowNames,
    Voice,
    held_at,
    number,
    sentence,
)
from senspy_bayes.report.spread_sentences import SpreadWriter
from senspy_bayes.report.term_sentences import (
    TermWriter,
    minor_sentence,
    sides_sentence,
)
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.rounding import p_text

_LONG_PARAGRAPH = 4  # After more sentences on its parameters, the values of a law start a new one.
_NOT_ABOVE_CHANCE = "not clearly above chance"
_BONFERRONI = (
    "Where only some conditions lay on one side of a reference value, their intervals had a "
    "Bonferroni correction."
)
_RELIABILITY = {
    True: "Reliability is the correlation over people between independent draws of their values.",
    False: "Reliability is the share of the variance between people that their trials resolve.",
}


class Conditions(NamedTuple):
    """A quantity's estimate in each of its conditions."""

    grid: ReferenceGrid
    values: list[Value]


@dataclass
class WrittenFindings:
    """The paragraphs, and what they rest on, each by the quantity's name in words.

    `methods` are sentences on any tests that the paragraphs needed beyond the fit's own.
    """

    tests: pd.DataFrame | None
    paragraphs: list[str] = field(default_factory=list)
    conditions: list[Conditions] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return "\n\n".join(self.paragraphs)


def write_findings(
    fit: FitState,
    tables: Mapping[str, pd.DataFrame],
    sensitivity: Sensitivity | None,
    predictive: PredictiveCheck | None = None,
) -> WrittenFindings:
    """Return the findings. Any verdicts among the `tables` come straight after the opening."""
    found = WrittenFindings(joint_table(fit))
    verdicts = [
        _verdicts(table) for table in tables.values() if {"verdict", "estimate"} <= set(table)
    ]
    main = [_Writer(fit, topic, found) for topic in _topics(fit.design)]
    paragraphs = verdicts + _main_paragraphs(fit, found, main, has_verdict=bool(verdicts))
    others = (_Writer(fit, Topic(name), found) for name in _lesser(fit.design, main))
    lesser = [said for each in others if (said := each.in_brief())]
    grids = [each.grid for each in found.conditions]
    opening = opening_paragraph(fit, grids, found.comparisons)
    laid_out = [
        opening,
        *_laid_out(paragraphs, lesser),
        checks_sentences(fit, sensitivity, predictive),
    ]
    found.paragraphs = [" ".join(filter(None, each)) for each in laid_out if each]
    return found


def _main_paragraphs(
    fit: FitState, found: WrittenFindings, main: list["_Writer"], *, has_verdict: bool
) -> list[list[str]]:
    """Return a paragraph for each law, and then for each main quantity that follows none."""
    laws = (law for law in fit.design.laws.values() if not is_constant(fit.design, law))
    of_laws, others = {law: _law_paragraphs(fit, law, found, main) for law in laws}, []
    caveats = [each.voice.topic.caveat for each in main if each.moved_by & main[0].moved_by]
    for each in main:
        said = each.paragraph(caveats if each is main[0] else [], has_verdict=has_verdict)
        said += each.reliability() if each is main[0] else []
        if each.laws:
            of_laws[each.laws[0]][-1] += said
        else:
            others.append(said)
    return [*(paragraph for own in of_laws.values() for paragraph in own), *others]


def _laid_out(paragraphs: list[list[str]], lesser: list[str]) -> list[list[str]]:
    """Add the sentences on lesser quantities, and join what is too short to stand apart."""
    if all(len(each) == 1 for each in paragraphs):
        return [[said for each in [*paragraphs, lesser] for said in each]]
    if len(lesser) == 1 or len(paragraphs[-1]) == 1:
        return [*paragraphs[:-1], paragraphs[-1] + lesser]
    return [*paragraphs, lesser]


class Claims(NamedTuple):
    """What may be claimed of a main quantity, for a page that has its own words for it.

    `effects` is `None` if the fit failed. `sides` has for each of the `conditions` 1 or −1 if it is
    shown to be above or below the topic's neutral value, or else 0. It is empty without a test.
    A quantity that follows a law along one column has a `course`.
    """

    voice: Voice
    conditions: Conditions
    effects: TermEffects | None
    sides: list[int]
    course: LawCourse | None = None


def main_claims(fit: FitState) -> list[Claims]:
    """Return what the findings on each main quantity rest on."""
    found = WrittenFindings(joint_table(fit))
    return [_Writer(fit, topic, found).unworded() for topic in _topics(fit.design)]


def _verdicts(table: pd.DataFrame) -> list[str]:
    """Sum up a table of verdicts. The summary of several rows does not name the limit itself."""
    if "asked" not in table.attrs:  # Joining tables, or reading one from a file, loses that.
        rows = zip(condition_names(row_labels(table)), table["verdict"], strict=True)
        return [f"For {name}: {said}" if name else str(said) for name, said in rows]
    test = table.attrs["method"].removesuffix(table.attrs["risk"]).strip()
    return [*([test] if len(table) > 1 else []), *overall_sentences(table)]


def _topics(design: Design) -> list[Topic]:
    """Return the family's own topics; or else its highlights; or else its main parameters."""
    family = design.family
    main = [p.name for k, p in enumerate(family.parameters()) if p.is_main or not k]
    topics = family._topics() or [Topic(name) for name in family.highlights or main]
    return [topic for topic in topics if _is_estimated(design, topic.quantity)]


def _lesser(design: Design, main: list["_Writer"]) -> list[str]:
    """Return the other quantities that are worth a sentence."""
    said = {each.voice.topic.quantity for each in main}
    # The PSE and the JND say all that a curve's location and scale would.
    derived = (each.voice.quantity for each in main)
    needed = {name for q in derived for name in task_needs(design, q.needs)}
    restated = {name for name in needed if design.parameter(name).is_main}
    said |= {*design.laws, *(p.name for p in design.parameters if p.part_of)}
    others = [q.name for q in estimated_quantities(design) if q.name not in restated]
    names = dict.fromkeys([*design.family.highlights, *others])
    return [name for name in names if name not in said and _is_estimated(design, name)]


def _is_estimated(design: Design, name: str) -> bool:
    """Return whether a quantity is one number that the data had a say in."""
    quantity = design.quantities.get(name)
    if quantity is None or quantity.size:
        return False
    return any(design.predictors[each].blocks for each in quantity.needs)


class _Writer:
    """Writes of one quantity, and adds to the findings the numbers that it used."""

    def __init__(self, fit: FitState, topic: Topic, found: WrittenFindings) -> None:
        self.fit, self.found = fit, found
        self._can_compare = has_usable_estimates(fit)
        self.voice = Voice.of(fit, topic)
        self.effects = TermEffects(fit, self.voice.quantity, found.tests)
        self.terms = TermWriter(self.voice, self.effects)

    def paragraph(self, caveats: list[str], *, has_verdict: bool) -> list[str]:
        said = [*self.claims(has_verdict=has_verdict), *filter(None, caveats)]
        return said + list(self._spreads.sentences()) if self._can_compare else said

    def reliability(self) -> list[str]:
        said = list(self._spreads.reliability()) if self._can_compare else []
        if said:
            self.found.methods.append(_RELIABILITY[self.fit.settings.samples])
        return said

    @property
    def _spreads(self) -> SpreadWriter:
        return SpreadWriter(self.fit, self.voice, self.effects, self.values)

    def unworded(self) -> Claims:
        if not self._can_compare:
            return Claims(self.voice, self._conditions, None, [])
        neutral, sides = self.voice.topic.neutral, []
        known = any(value.is_known for value in self._conditions.values)
        if neutral is not None and known and not self._side_is_assumed(neutral):
            if neutral != self.voice.quantity.bounds[0]:
                sides = [value.side_of(neutral) for value in self._corrected(neutral)]
            elif tested := self._tested_at_floor():
                sides = tested[0].tolist()
        return Claims(self.voice, self._conditions, self.effects, sides, self.course)

    def claims(self, *, has_verdict: bool = False) -> list[str]:
        grid = self._conditions.grid
        # The paragraph of its law has given its values, and the terms of the law's parameters.
        in_brief = [] if self.laws else [sentence(f"{self.voice.name} {self._range()}")]
        if not self._can_compare:
            return in_brief
        said = self.terms.sentences() if self._has_own_terms else []
        self.found.comparisons += self.terms.comparisons
        # A verdict has tested d′ already, and one claim should have one p-value.
        decided = has_verdict and grid.quantity.name == "d_prime"
        if self.voice.topic.neutral is not None and not decided:
            said += self._against_neutral(self.voice.topic.neutral)
        return said or in_brief

    @cached_property
    def laws(self) -> list[Law]:
        """The laws that give the quantity its values. A constant is only a part of the model."""
        design = self.fit.design
        behind = laws_behind(design, self.voice.quantity.needs)
        return [law for law in behind if not is_constant(design, law)]

    @property
    def values(self) -> list[Value]:
        return self._conditions.values

    @cached_property
    def course(self) -> LawCourse | None:
        """The quantity along its law, if that has one column."""
        grid, values = self._conditions
        columns = columns_along(self.fit.design, grid.quantity.needs)
        if len(columns) != 1 or columns[0] not in grid.labels or not self._can_compare:
            return None
        return LawCourse(self.fit, self.voice, grid, values, columns[0])

    def under_law(self, *, vague: bool) -> list[str]:
        """Say which values a law gives the quantity, and whether they change along it."""
        said = list(self.course.sentences(vague=vague)) if self.course else []
        return said or [sentence("under this law", f"{self.voice.name} {self._range()}")]

    def _side_is_assumed(self, neutral: float) -> bool:
        """Return whether a law may put the quantity on one side of a value, whatever the answers.

        Along a column it always may, since each level then borrows from all the others.
        """
        design, grid = self.fit.design, self._conditions.grid
        if columns_along(design, grid.quantity.needs):
            return True
        return bool(self.laws) and not may_have_either_side(design, grid.estimand, neutral).all()

    def in_brief(self) -> str:
        """Return one sentence. Only a parameter has its terms answered: the rest restate others."""
        design, quantity = self.fit.design, self.voice.quantity
        predictor = design.predictors.get(quantity.name)
        effects = self.effects.of_terms if predictor and self._can_compare else []
        self.found.comparisons += [e.comparison for e in effects if not e.comparison.confounded]
        # A parameter with no prior is a multiplier, set to 1 in the first condition.
        is_relative = predictor is not None and predictor.parameter.prior is None
        if is_relative and not effects:
            return ""
        means = [g for g in design.groupings if g.name in self._conditions.grid.populations]
        over = and_list([members(design, grouping).many for grouping in means])
        concept = self.voice.concept + (f", averaged over {over}," if over else "")
        if is_relative:
            concept += f", as a multiple of that {self._where_it_is_one()},"
        voice = replace(self.voice, topic=replace(self.voice.topic, concept=concept))
        # Ratios to one condition, with their intervals, are the sizes of its effects already.
        return minor_sentence(voice, effects, self._range(), with_size=not is_relative)

    @property
    def _has_own_terms(self) -> bool:
        """Terms that act through a law alone are answered for the law's parameters."""
        return not self.laws or self.effects.has_terms_outside_laws

    @cached_property
    def moved_by(self) -> set[frozenset[Hashable]]:
        """The terms that have a clear effect, each as its columns."""
        effects = self.effects.of_terms if self._can_compare and self._has_own_terms else []
        return {frozenset(effect.columns) for effect in effects if effect.is_shown}

    def _where_it_is_one(self) -> str:
        grid, values = self._conditions
        fixed = [i for i, value in enumerate(values) if value.lower == value.upper]
        return RowNames(grid.labels).at(fixed[0]) if fixed else "where the predictors are 0"

    @cached_property
    def _conditions(self) -> Conditions:
        fit = self.fit
        rows = GridRequest(at=points_along(fit.design, self.voice.quantity) or None)
        grid = make_grid(fit.design, self.voice.quantity, rows, fitted=fit.inference)
        if fit.question:  # The report of a result repeats the intervals that it printed.
            found, _ = estimates_for(fit, Question(**fit.question), grid)
        else:
            found = fit.inference.summarise(grid.estimand, fit.settings.conf_level)
        self.found.conditions.append(conditions := Conditions(grid, values_of(found)))
        return conditions

    def _range(self) -> str:
        """Return a predicate that gives the quantity's value, or the range of its values."""
        values = self._conditions.values
        if not (known := sorted(value for value in values if not np.isnan(value.estimate))):
            return "could not be determined"
        if np.allclose(values, values[0], rtol=1e-6, atol=0, equal_nan=True):
            return f"was {self.voice.stated(values[0])}"
        like = next((value for value in known if value.lower < value.upper), None)
        low, high = (number(value.estimate, like) for value in (known[0], known[-1]))
        if low == high:
            return f"was about {low} throughout"
        places = RowNames(self._conditions.grid.labels)
        stated = self.voice.stated_or_fixed
        ends = (f"{stated(v)} {places.at(values.index(v))}" for v in (known[0], known[-1]))
        return "ranged from {} to {}".format(*ends)

    def _against_neutral(self, neutral: float) -> list[str]:
        """Say where the quantity lies on one side of a value such as chance."""
        voice, (grid, values) = self.voice, self._conditions
        known = [value for value in values if value.is_known]
        if not known or self._side_is_assumed(neutral):
            return []
        # Of estimates that would print alike, the one with the wider interval is the weaker case.
        nearest = min(known, key=lambda v: (round(abs(v.estimate - neutral), 2), v.lower - v.upper))
        if neutral != voice.quantity.bounds[0]:
            return [self._by_intervals(neutral, nearest)]
        if not (tested := self._tested_at_floor()):
            return []
        sides, test = tested
        voice = replace(voice, topic=replace(voice.topic, unclear=_NOT_ABOVE_CHANCE))
        opening = and_list(self._held)
        return [sides_sentence(voice, grid.labels, sides.tolist(), nearest, test, opening)]

    def _by_intervals(self, neutral: float, nearest: Value) -> str:
        grid, values = self._conditions
        corrected, opening, after = self._corrected(neutral), self._held, []
        sides = [value.side_of(neutral) for value in corrected]
        uneven = len(values) > 1 and set(sides) not in ({1}, {-1})
        lost = [i for i, value in enumerate(values) if value.side_of(neutral) != sides[i]]
        if uneven and (mean := self._overall()):
            sides, nearest, opening = [mean.side_of(neutral)], mean, ["overall"]
        elif lost:  # Without this, the sentence would seem to contradict the table.
            opening.append(f"with a Bonferroni correction for {len(sides)} tests")
            weakest = min(lost, key=lambda i: abs(values[i].estimate - neutral))
            voice = replace(self.voice, interval=f"corrected {self.voice.interval}")
            value = f"{voice.quantity.spoken} was {voice.stated(corrected[weakest])}"
            after = [sentence(RowNames(grid.labels).at(weakest), value)]
            self.found.methods.append(_BONFERRONI)
        said = sides_sentence(self.voice, grid.labels, sides, nearest, "", and_list(opening))
        return " ".join([said, *after])

    @property
    def _held(self) -> list[str]:
        """A phrase for each covariate that has one value in all the conditions."""
        grid = self._conditions.grid
        held = (c for c in covariates(self.fit.design) if c in grid.full and _is_fixed(grid, c))
        return [held_at(column, grid.full[column].iloc[0]) for column in held]

    def _overall(self) -> Value | None:
        """Return the mean over the conditions, if nothing has shown that they differ."""
        fit = self.fit
        if self.laws or any(effect.outcome != "not shown" for effect in self.effects.of_terms):
            return None
        grid = make_grid(fit.design, self.voice.quantity, GridRequest(by=[]), fitted=fit.inference)
        mean, *others = values_of(fit.inference.summarise(grid.estimand, fit.settings.conf_level))
        return mean if mean.is_known and not others else None

    def _corrected(self, neutral: float) -> list[Value]:
        """Return the intervals by which each condition is put on one side of a value, or on none.

        That all are on one side needs no allowance for their number, since each must pass (Berger,
        1982). To pick out some of them does, and here it is Bonferroni's.
        """
        grid, values = self._conditions
        sides = np.array([value.side_of(neutral) for value in values])
        if (sides == sides[0]).all():
            return values
        level, rows = 1 - (1 - self.fit.settings.conf_level) / len(sides), np.flatnonzero(sides)
        wider = values_of(self.fit.inference.summarise(grid.estimand.only(rows), level))
        return list(
            (dict(enumerate(values)) | dict(zip(rows.tolist(), wider, strict=True))).values()
        )

    def _tested_at_floor(self) -> tuple[np.ndarray, str] | None:
        """Test a d′ that cannot be negative. Its credible interval is above 0 whatever the data."""
        fit, (grid, values) = self.fit, self._conditions
        # A formula that ties conditions together puts all of them above 0 as soon as one is.
        source = fit.design.predictors[self.effects.source or grid.quantity.needs[0]]
        if len(source.constant) != len(values):
            return None
        alpha = round(1 - fit.settings.conf_level, 10)
        adjust = "simultaneous" if len(values) > 1 else None
        try:
            question = make_question(fit.design.family, "difference", alpha=alpha, adjust=adjust)
            table = verdict_table(fit, question, GridRequest(by=list(grid.labels))).table
        except DataError:
            return None
        p_values = table.get("p_adjusted", table.get("p_value"))
        if p_values is None or p_values.isna().any() or len(table) != len(values):
            return None
        self.found.methods.append(table.attrs["method"])
        test = f"one-sided {p_text(p_values.max())}"
        return table["passed"].to_numpy(int), test if len(values) == 1 else f"largest {test}"


def _law_paragraphs(
    fit: FitState, law: Law, found: WrittenFindings, main: list[_Writer]
) -> list[list[str]]:
    """Return a law's equation, its parameters, and the values that it gives.

    Those are of the `main` quantities that follow it, or else of the parameter that it governs.
    """
    said, vague = [modelled_as(fit.design, law)], []
    following = [each for each in main if law in each.laws[:1]]
    # A parameter that two laws share is given with the first.
    for parameter in (p for p in law_parameters(fit.design, law) if p.part_of == law.governs.name):
        writer = _Writer(fit, Topic(parameter.name), found)
        said += writer.paragraph([], has_verdict=False)
        vague += [parameter] if is_vague(parameter, writer.values) else []
        for each in following:
            each.moved_by |= writer.moved_by
    if vague:
        said.append(vague_sentence(law, vague, "determined"))
    values = []
    for writer in following or [_Writer(fit, Topic(law.governs.name), found)]:
        values += writer.under_law(vague=bool(vague))
    return [said, values] if len(said) > _LONG_PARAGRAPH else [said + values]


def _is_fixed(grid: ReferenceGrid, column: Hashable) -> bool:
    return grid.full[column].nunique() == 1
