"""A quantity's terms in sentences, interactions included, and its place beside a neutral value."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.words import and_list, column_words
from senspy_bayes.estimates.phrases import punctuated
from senspy_bayes.report.effects import (
    Comparison,
    Outcome,
    TermEffect,
    TermEffects,
    Value,
    leading,
)
from senspy_bayes.report.level_sentences import LevelWriter, largest_word
from senspy_bayes.report.phrases import (
    MOST_NAMED,
    RowNames,
    Voice,
    aside,
    columns_text,
    held_at,
    sentence,
    statistic_text,
)


@dataclass
class TermWriter:
    """Writes one quantity's terms. `comparisons` gathers all that the sentences rest on.

    `interactions` are the sentences without which a main effect should not be read.
    """

    voice: Voice
    effects: TermEffects
    comparisons: list[Comparison] = field(default_factory=list)
    interactions: list[str] = field(default_factory=list)

    def sentences(self) -> list[str]:
        said, unclear, before = [], [], None
        for effect in self.effects.of_terms:
            if effect.comparison.confounded:
                said += self._confounded(effect)
                continue
            self.comparisons.append(effect.comparison)
            if len(effect.columns) == 1:
                said += self._main_effect(effect, again=before == "not shown")
                before = effect.outcome
            elif effect.outcome == "not shown":
                unclear.append(f"of {columns_text(effect.columns)}{self._figures(effect)}")
            else:
                said += self._interaction(effect)
        if unclear:
            listed = punctuated(unclear, ", ", " or ")
            said.append(sentence(f"there was no clear interaction {listed}"))
        return said

    def _qualifiers(self, effect: TermEffect) -> list[Hashable]:
        """Return the other columns of any clear interactions that a term is part of."""
        own = set(effect.columns)
        wider = (e for e in self.effects.of_terms if own < set(e.columns) and e.is_shown)
        return list(dict.fromkeys(c for each in wider for c in each.columns if c not in own))

    def opening(self, effect: TermEffect) -> str:
        """Say what a term was averaged over or held at, if its effect depends on that."""
        others, full = self._qualifiers(effect), effect.comparison.grid.full
        held = [c for c in others if c in full and full[c].nunique() == 1]
        parts = [held_at(c, full[c].iloc[0]) for c in held]
        if averaged := [c for c in others if c not in held]:
            parts.insert(0, f"averaged over {columns_text(averaged)}")
        return and_list(parts)

    def _main_effect(self, effect: TermEffect, *, again: bool) -> list[str]:
        found, opening = effect.comparison, self.opening(effect)
        rows, test = list(range(len(found.means))), statistic_text(effect.test)
        levels = LevelWriter(
            self.voice, self.effects, found, rows, found.differences, effect.outcome, test
        )
        return replace(levels, again=again and not opening).sentences(opening)

    def _confounded(self, effect: TermEffect) -> list[str]:
        """Compare like with like, where a mean over other columns would mix in their effects."""
        others = effect.comparison.confounded
        said = sentence(
            f"the design did not fully cross {columns_text(effect.columns)} with "
            f"{columns_text(others)}, so no overall effect on {self.voice.concept} is given"
        )
        if len(effect.columns) > 1 or self._qualifiers(effect):
            return [said]
        discrete = [c for c in others if c not in self.effects.lines]
        return [said, *self._simple_effects(effect.columns[0], discrete)]

    def _interaction(self, effect: TermEffect) -> list[str]:
        focal, *others = effect.columns
        term, concept = columns_text(effect.columns), self.voice.concept
        figures = self._figures(effect)
        if effect.outcome == "unknown":
            why = "estimated" if effect.comparison.table is not None else "tested pair by pair"
            return [sentence(f"the interaction of {term} could not be {why}")]
        if effect.outcome == "mixed":
            return [sentence(f"the evidence for an interaction of {term} was mixed{figures}")]
        claim = f"the effect of {column_words(focal)} on {concept} depended on "
        claim += columns_text(others) + (" jointly" if len(others) > 1 else "")
        if opening := self.opening(effect):  # The wider interaction gives the simple effects.
            return [sentence(opening, claim + figures)]
        qualified = (e for e in self.effects.of_terms if set(e.columns) < set(effect.columns))
        however = "however" if any(e.is_shown for e in qualified) and not self.interactions else ""
        self.interactions.append(sentence(however, claim + figures))
        return [self.interactions[-1], *self._simple_effects(focal, others)]

    def _figures(self, effect: TermEffect) -> str:
        """Return the size of an interaction, and its test. Simple effects give its direction."""
        found, test = effect.comparison, statistic_text(effect.test)
        if not (largest := leading(found.differences)):
            return aside(test)
        value, name = largest.positive().value, "difference of differences"
        lines = [ends for column, ends in self.effects.lines.items() if column in effect.columns]
        if len(effect.columns) > 2 or len(lines) > 1:
            name = "interaction contrast"
        elif lines:
            name, value = "difference in slopes", value.times(1 / (lines[0][1] - lines[0][0]))
        if len(found.differences) > 1:
            name = f"{largest_word(largest, found.differences)} {name}"
        size = f"{name} = {self.voice.value(value)}"
        if effect.outcome == "joint only":
            return aside(test, "no single contrast was clear", size)
        return aside(size, test)

    def _simple_effects(self, focal: Hashable, others: Sequence[Hashable]) -> Iterator[str]:
        found = self.effects.compare([focal], others) if others else None
        if found is None or found.confounded or not found.differences:
            return
        self.comparisons.append(found)
        conditions = RowNames(found.grid.labels[list(others)])
        stratum = group_rows(conditions.labels)[0]
        each = [self._within(found, np.flatnonzero(stratum == s)) for s in np.unique(stratum)]
        each = [levels for levels in each if levels.differences]
        if len(each) > MOST_NAMED:
            clear = sum(levels.outcome == "shown" for levels in each)
            yield sentence(
                f"the effect of {column_words(focal)} was clear in {clear or 'none'} of the "
                f"{len(each)} conditions, taken one by one"
            )
            return
        for levels in each:
            yield from levels.sentences(conditions.at(levels.rows[0]))

    def _within(self, found: Comparison, rows: np.ndarray) -> LevelWriter:
        own = [each for each in found.differences if each.first in rows]
        outcome: Outcome = "unknown"
        if largest := leading(own):
            outcome = "shown" if largest.is_shown else "not shown"
        return LevelWriter(self.voice, self.effects, found, rows.tolist(), own, outcome)


def sides_sentence(
    voice: Voice, labels: pd.DataFrame, sides: list[int], nearest: Value, test: str, opening: str
) -> str:
    """Say which conditions lie above (1) or below (−1) a neutral value, such as chance.

    `nearest` is the estimate that comes closest to that value.
    """
    words = {1: voice.topic.sides[1], -1: voice.topic.sides[0], 0: voice.topic.unclear}
    start = f"{voice.concept} was {words[sides[0]]}"
    if len(sides) == 1:
        return sentence(opening, start + aside(voice.equals + voice.value(nearest), test))
    if not any(sides):
        return sentence(opening, f"{start} in any one condition")
    if len(set(sides)) == 1:
        end = f"{'lowest' if sides[0] > 0 else 'highest'} {voice.equals or 'value = '}"
        return sentence(
            opening, f"{start} in every condition{aside(end + voice.value(nearest), test)}"
        )
    order = sorted(set(sides), key=lambda side: (not side, sides.index(side)))
    clauses = [
        f"{words[side]} {_some_of(labels, [i for i, s in enumerate(sides) if s == side])}"
        for side in order
    ]
    if _are_many(labels, sides.count(order[-1])):
        clauses[-1] = f"{words[order[-1]]} in the other {sides.count(order[-1]):,} conditions"
    last = " and " if len(order) > 2 or 0 not in sides else " but "
    return sentence(opening, f"{voice.concept} was {', '.join(clauses[:-1])},{last}{clauses[-1]}")


def _are_many(labels: pd.DataFrame, rows: int) -> bool:
    return rows * labels.shape[1] > MOST_NAMED


def _some_of(labels: pd.DataFrame, rows: list[int]) -> str:
    if _are_many(labels, len(rows)):
        return f"in {len(rows):,} of the {len(labels):,} conditions"
    return RowNames(labels).at(*rows)


def minor_sentence(
    voice: Voice, effects: Sequence[TermEffect], values: str, *, with_size: bool
) -> str:
    """Say in one sentence what moved a lesser quantity. `values` is a clause on its range."""
    named = _worth_naming(effects)
    start = f"{voice.concept} {values}{' and ' if values else ''}"
    if not named:
        return sentence(f"{voice.concept} {values}") if values else ""
    test = statistic_text(named[0].test) if len(named) == 1 else ""
    figures = aside(_largest_among(voice, named) if with_size else "", test)
    return sentence(f"{start}{_claim(named)}{figures}")


def _worth_naming(effects: Sequence[TermEffect]) -> list[TermEffect]:
    """Return the clear terms; or else those with mixed evidence; or else the main effects."""
    usable = [e for e in effects if not e.comparison.confounded and e.outcome != "unknown"]
    return (
        [effect for effect in usable if effect.is_shown]
        or [effect for effect in usable if effect.outcome == "mixed"]
        or [effect for effect in usable if len(effect.columns) == 1]
    )


def _claim(effects: Sequence[TermEffect]) -> str:
    """Return what is said of some terms that have the same outcome."""
    terms = list(map(_term_name, effects))
    if effects[0].is_shown:
        return f"depended on {and_list(terms)}"
    if effects[0].outcome == "mixed":
        return f"showed mixed evidence of an effect of {and_list(terms)}"
    return f"showed no clear effect of {' or '.join(terms)}"


def _term_name(effect: TermEffect) -> str:
    columns = columns_text(effect.columns)
    return f"the interaction of {columns}" if len(effect.columns) > 1 else columns


def _largest_among(voice: Voice, effects: Sequence[TermEffect]) -> str:
    """Return the leading difference of some main effects, with the levels that it is between."""
    found = {
        difference: RowNames(effect.comparison.grid.labels[list(effect.columns)])
        for effect in effects
        if len(effect.columns) == 1
        for difference in effect.comparison.differences
    }
    if not (largest := leading(list(found))):
        return ""
    first, second, value = largest.positive()
    text = (
        f"{found[largest].name(first)} minus {found[largest].name(second)} = {voice.value(value)}"
    )
    if len(found) == 1:
        return text
    return f"{largest_word(largest, list(found))} difference: {text}"
