"""The findings in plain words: what was higher, by how much, and what could not be told apart.

They rest on the same comparisons as the full report's, and so never claim more than it does.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.words import and_list, column_words, condition_names
from senspy_bayes.estimates.columns import covariates
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.report.effects import (
    Comparison,
    Difference,
    TermEffect,
    TermEffects,
    Value,
    leading,
)
from senspy_bayes.report.phrases import RowNames, Voice, columns_text, number, sentence, typeset
from senspy_bayes.report.prose import Claims, main_claims
from senspy_bayes.report.term_sentences import TermWriter
from senspy_bayes.support.rounding import with_limits

_MOST_CONDITIONS = 3  # An interaction is spelt out in so many, and otherwise counted.
_MOST_PAIRS = 2  # Pairs that could not be told apart are named up to here.


class PlainFindings(NamedTuple):
    """`sentences` come with the most important first. `meanings` explain their terms."""

    question: str
    sentences: list[str]
    meanings: list[str]


def plain_findings(fit: FitState) -> PlainFindings:
    """Return the question that a fit's conditions put, and what its main quantities answer."""
    found = main_claims(fit)
    if not found:
        return PlainFindings("What do the answers show?", [], [])
    terms = [term for each in found if each.effects for term in each.effects.of_terms]
    meanings = [each.voice.topic.plainly for each in found]
    if any(len(term.comparison.differences) > 1 for term in terms):
        meanings.append("The ranges of differences allow for the number of pairs compared.")
    sentences = [said for each in found for said in _of(fit, each, leads=each is found[0])]
    return PlainFindings(_question(found, terms), sentences, meanings)


def _question(found: Sequence[Claims], terms: Sequence[TermEffect]) -> str:
    # The model may hold a quantity constant, and then cannot say what it depends on.
    asked = [each for each in found if each.effects and each.effects.of_terms]
    concepts = and_list([each.voice.concept for each in asked or found])
    if not asked:
        return f"What do the answers show about {concepts}?"
    columns = dict.fromkeys(column_words(column) for term in terms for column in term.columns)
    return f"{'Do' if asked[1:] else 'Does'} {concepts} depend on {' or '.join(columns)}?"


def _of(fit: FitState, found: Claims, *, leads: bool) -> list[str]:
    """Return a quantity's comparisons, or else its value, and where it stands against chance."""
    said = list(_Comparer(found.voice, found.effects).sentences()) if found.effects else []
    # A side that holds at a covariate's mean need not hold in every condition.
    grid = found.conditions.grid
    is_held = any(c in grid.full and grid.full[c].nunique() == 1 for c in covariates(fit.design))
    side = "" if is_held else _side(found)
    if not said:
        rest = [side and f"It was {side}.", _no_clear_change(found)]
        return [" ".join(filter(None, [sentence(_level(found)), *rest]))]
    return [*said, sentence(f"{found.voice.concept} was {side}")] if side and leads else said


def _no_clear_change(found: Claims) -> str:
    """Say so if a law's two ends may be the same, lest their estimates be read as a change."""
    course = found.course
    if course is None or not course.changes:
        return ""
    if any(change is None or change.side_of(0) for change in course.changes):
        return ""
    return f"That is no clear change with {column_words(course.column)}."


def _level(found: Claims) -> str:
    voice, (grid, values) = found.voice, found.conditions
    rows = zip(values, condition_names(grid.labels) or [""], strict=True)
    known = sorted(row for row in rows if not np.isnan(row[0].estimate))
    if not known:
        return f"{voice.name} could not be determined"
    if np.allclose(values, values[0], rtol=1e-6, atol=0, equal_nan=True):
        known = [(values[0], "")]
    ends = [known[0], known[-1]]
    if found.course and grid.labels.shape[1] == 1:  # A curve is read from its start.
        ends.sort(key=lambda end: values.index(end[0]))
    low, high = (_ranged(value) + (f" for {name}" if name else "") for value, name in ends)
    name = voice.name + (f", in {voice.quantity.units}," if voice.quantity.units else "")
    return f"{name} was {low}" if len(known) == 1 else f"{name} ran from {low} to {high}"


def _side(found: Claims) -> str:
    """Say on which side of its neutral value a quantity lies, if that can be put simply."""
    topic, sides = found.voice.topic, found.sides
    if len(sides) == 1 and not sides[0]:
        at_floor = topic.neutral == found.voice.quantity.bounds[0]
        return f"not clearly {topic.sides[1]}" if at_floor else topic.unclear
    if len(shown := set(sides) - {0}) != 1:
        return ""
    words = f"clearly {topic.sides[shown.pop() > 0]}"
    if all(sides):
        return f"{words} in every condition" if sides[1:] else words
    return f"{words} in {np.count_nonzero(sides):,} of the {len(sides):,} conditions"


def _ranged(value: Value) -> str:
    """Return a value with its range, with words for what is infinite."""
    middle, low, high = map(typeset, with_limits(*value))
    if value.lower == value.upper == value.estimate and np.isfinite(value.estimate):
        return middle
    middle = middle if np.isfinite(value.estimate) else "too extreme to measure"
    match np.isfinite([value.lower, value.upper]).tolist():
        case [True, True]:
            return f"{middle} ({low} to {high})"
        case [True, False] if value.upper > 0:
            return f"{middle} (at least {low})"
        case [False, True] if value.lower < 0:
            return f"{middle} (at most {high})"
    return middle


@dataclass(frozen=True)
class _Comparer:
    """Words one quantity's terms."""

    voice: Voice
    effects: TermEffects

    def sentences(self) -> Iterator[str]:
        """Yield the interactions first, since a main effect must not be read without them."""
        openings, spelt_out = TermWriter(self.voice, self.effects), set()
        for term in sorted(self.effects.of_terms, key=lambda term: -len(term.columns)):
            opening = openings.opening(term)
            if len(term.columns) == 1:
                if term.columns[0] not in spelt_out:
                    yield self._main_effect(term, opening)
            elif said := self._interaction(term, opening):
                if len(said) > 2:  # The effect in each condition says more than its mean.
                    spelt_out.add(term.columns[0])
                yield " ".join(said)

    def _interaction(self, term: TermEffect, opening: str) -> list[str]:
        focal, *others = term.columns
        if term.comparison.confounded or opening:  # A wider interaction has said more.
            return []
        effect = f"the effect of {column_words(focal)} on {self.voice.concept}"
        rest = columns_text(others)
        if term.outcome == "mixed":
            return [sentence(f"{effect} may depend on {rest}, but that is borderline")]
        if not term.is_shown:
            return []
        return [sentence(f"{effect} depended on {rest}"), *self._in_each_condition(focal, others)]

    def _in_each_condition(self, focal: Hashable, others: Sequence[Hashable]) -> list[str]:
        found = self.effects.compare([focal], others)
        if found is None or found.confounded:
            return []
        places = RowNames(found.grid.labels[list(others)])
        stratum = group_rows(places.labels)[0]
        within: dict[int, list[Difference]] = {}
        for each in found.differences:
            within.setdefault(stratum[each.first], []).append(each)
        if len(within) > _MOST_CONDITIONS:
            clear = sum(any(each.is_shown for each in own) for own in within.values())
            return [f"It was clear in {clear or 'none'} of the {len(within):,} conditions."]
        return [
            sentence(places.at(own[0].first), self._differences(found, own, self.voice.concept))
            for own in within.values()
        ]

    def _main_effect(self, term: TermEffect, opening: str) -> str:
        found, concept = term.comparison, self.voice.concept
        column = column_words(term.columns[0])
        if found.confounded:
            return sentence(
                f"the effect of {column} on {concept} cannot be separated from that of "
                f"{columns_text(found.confounded)}"
            )
        if term.outcome == "mixed":
            return sentence(opening, f"{concept} may depend on {column}, but that is borderline")
        if term.outcome == "joint only":
            pairs = ", though no single pair could be told apart" if found.differences else ""
            return sentence(opening, f"{concept} depended on {column}{pairs}")
        if found.table is None:
            return sentence(f"{column} has too many values to compare {concept} pair by pair")
        return sentence(opening, self._differences(found, found.differences, self.voice.name))

    def _differences(self, found: Comparison, pairs: Sequence[Difference], subject: str) -> str:
        column = found.columns[0]
        places, largest = RowNames(found.grid.labels[[column]]), leading(pairs)
        if largest is None:
            return f"the effect of {column_words(column)} on {subject} could not be worked out"
        if not largest.is_shown:
            return self._unclear(places, pairs, subject)
        first, second, size = largest.positive()
        by = f"by {_ranged(size)}" if np.isfinite(size.estimate) else _by_at_least(size)
        if column in self.effects.lines:
            change = self.voice.topic.changes[largest.value.estimate > 0]
            start, end = places.name(largest.second), places.name(largest.first)
            return f"{subject} {change} from {start} to {end}, {by}"
        more = self.voice.topic.comparatives[1]
        said = f"{subject} was {more} {places.at(first)} than {places.at(second)}, {by}"
        return f"{said}. {_other_pairs(places, pairs)}" if pairs[1:] else said

    def _unclear(self, places: RowNames, pairs: Sequence[Difference], subject: str) -> str:
        """Say how large a difference may still be, lest "not clear" be read as "the same"."""
        if len(pairs) > 1:
            column, limits = places.labels.columns[0], np.abs([each.value[1:] for each in pairs])
            said = f"{subject} did not clearly depend on {column_words(column)}"
            if not np.isfinite(limits).all():
                return f"{said}, but large differences remain possible"
            most = number(limits.max(), pairs[int(limits.max(axis=1).argmax())].value)
            return f"{said}, though differences of up to {most} remain possible"
        first, second, value = pairs[0]
        if places.labels.columns[0] in self.effects.lines:
            span = f"from {places.name(second)} to {places.name(first)}"
            said = f"{subject} did not clearly change {span}: the change was"
        else:
            first, second, value = pairs[0].positive()
            both = f"{places.name(first)} and {places.name(second)}"
            said = f"{both} could not be told apart in {subject}: the difference was"
        return f"{said} {_ranged(value)}"


def _by_at_least(size: Value) -> str:
    return f"by at least {typeset(with_limits(*size)[1])}"


def _other_pairs(places: RowNames, pairs: Sequence[Difference]) -> str:
    unclear = [each for each in pairs if not each.is_shown]
    if len(unclear) == len(pairs) - 1:
        return "No other pair could be told apart"
    if not unclear:
        rest = "every other pair differed too"
    elif len(unclear) > _MOST_PAIRS:
        rest = f"{len(unclear):,} of the {len(pairs):,} pairs could not be told apart"
    else:
        named = (f"{places.name(each.second)} from {places.name(each.first)}" for each in unclear)
        rest = f"the answers could not tell {', or '.join(named)}"
    return f"That is the largest clear difference; {rest}"
