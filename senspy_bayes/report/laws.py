"""A law in sentences: its equation, how well its shape is known, and its course over the data."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, log10

import numpy as np

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.named import SHAPE_ROLES
from senspy_bayes.design.laws.spelling import written_out
from senspy_bayes.design.laws.values import (
    columns_along,
    law_columns,
    law_parameters,
    laws_behind,
)
from senspy_bayes.design.words import and_list, column_words
from senspy_bayes.estimates.columns import acting_cells, covariates, values_in_use
from senspy_bayes.estimates.grid_rows import ranges_of
from senspy_bayes.estimates.law_notes import may_have_either_side
from senspy_bayes.estimates.phrases import punctuated
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.families.parameters import Law, Parameter, Quantity
from senspy_bayes.inference.estimands import Contrasts
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.report.effects import Value, values_of
from senspy_bayes.report.phrases import RowNames, Voice, aside, sentence, typeset
from senspy_bayes.support.rounding import Limited
from senspy_bayes.tables.labels import fold

_WIDE = 20  # An interval whose ends are further apart than this factor says little of a shape.
_MOST_CURVES = 3  # More are left to the tables.


def equation_of(design: Design, law: Law) -> str:
    """Return a law written out, with the task's own quantities and the columns in words."""
    words = {fold(column): column_words(column) for column in law_columns(design, law)}
    own = {p.name: p.name for p in law_parameters(design, law)}
    own |= {p.name: p.spoken.removeprefix("the ") for p in design.family.parameters()}
    return written_out(law, lambda name: own.get(name) or words.get(fold(name), name))


def is_constant(design: Design, law: Law) -> bool:
    return len(design.sources([law.governs.name])) == 1  # That one only carries the law.


def modelled_as(design: Design, law: Law) -> str:
    """Return the sentence that states a law, and what its parameters stand for."""
    name, equation = law.governs.spoken, equation_of(design, law)
    if is_constant(design, law):
        return sentence(f"{name} was fixed at {equation}")
    clauses = [f"{p.name} is {p.stands_for}" for p in law_parameters(design, law) if p.stands_for]
    stop = ";" if any("," in clause for clause in clauses) else ","
    where = punctuated(clauses, f"{stop} ", f"{stop} and ")
    return sentence(f"{name} was modelled as {equation}", where and f"where {where}")


def ranges_sentence(design: Design) -> str:
    """Say which values the laws' parameters were allowed, or nothing if they were allowed any."""
    alike: dict[str, list[str]] = {}
    for parameter in (p for p in design.parameters if p.part_of and not p.choices):
        if allowed := _range_words(*parameter.link.bounds):
            alike.setdefault(allowed, []).append(parameter.spoken)
    clauses = [f"{and_list(names)} had to be {allowed}" for allowed, names in alike.items()]
    return sentence(", and ".join(clauses)) if clauses else ""


def _range_words(low: float, high: float) -> str:
    if np.isfinite(low) and np.isfinite(high):
        return typeset(f"between {low:.4g} and {high:.4g}")
    if np.isfinite(low):
        return typeset(f"above {low:.4g}") if low else "positive"
    if np.isfinite(high):
        return typeset(f"below {high:.4g}") if high else "negative"
    return ""


def is_vague(parameter: Parameter, values: Sequence[Limited]) -> bool:
    """Return whether the data barely determine a law's parameter, in some of its conditions."""
    _, lower, upper = np.reshape(values, (-1, 3)).T
    low, high = parameter.link.bounds
    vague = (lower <= low) & (upper >= high)
    if parameter.role in SHAPE_ROLES:
        vague |= upper > _WIDE * lower
    elif not parameter.role and (low, high) == (0, np.inf):
        # It may be a gain, whose interval is wide on a log axis if it is merely next to 0.
        is_large = upper > _WIDE**0.5 * parameter.link.inverse(numpy_ops, 0.0)
        vague |= (upper > _WIDE * lower) & is_large
    return bool(vague.any())


def vague_sentence(law: Law, vague: Sequence[Parameter], verb: str) -> str:
    """Say what follows from parameters that are barely determined. `verb` has the tense."""
    what = "the shape of the law is uncertain"
    if any(parameter.role == "time" for parameter in vague):
        what = f"they do not show the time course of any change in {law.governs.spoken}"
    return sentence(f"the data barely {verb} {and_list([p.spoken for p in vague])}, so {what}")


def points_along(design: Design, quantity: Quantity) -> dict[Hashable, list[float]]:
    """Return both ends and the middle of a law's covariates, whose mean would say little.

    They lie within the data of every condition, and there are none if those do not overlap.
    """
    cells, points = design.cells, {}
    for column in (c for c in columns_along(design, quantity.needs) if c in covariates(design)):
        assert cells.frame is not None
        grid = make_grid(design, quantity)
        acts = acting_cells(design, (law.governs for law in laws_behind(design, quantity.needs)))
        lows, highs = ranges_of(grid.full, cells.frame[acts], column, list(grid.labels))
        if (low := lows.max()) < (high := highs.min()):
            whole = not (values_in_use(design, column, quantity.needs) % 1).any()
            places = 0 if whole else 3 - floor(log10(high - low))
            points[column] = _three_values(low, high, places)
    return points


def _three_values(low: float, high: float, places: int) -> list[float]:
    """Return the ends of a range, rounded inwards, and its middle."""
    unit = 10.0**places
    ends = ceil(round(low * unit, 6)), floor(round(high * unit, 6))
    return [round(x / unit, places) for x in (ends[0], sum(ends) // 2, ends[1])]


@dataclass(frozen=True)
class LawCourse:
    """A quantity's `values` in the rows of a `grid`, along the one `column` of its law."""

    fit: FitState
    voice: Voice
    grid: ReferenceGrid
    values: Sequence[Value]
    column: Hashable

    @cached_property
    def _ends(self) -> list[tuple[int, int]]:
        """The first and the last row of each curve. Many curves are left to the tables."""
        curve, first = group_rows(self.grid.labels.drop(columns=[self.column]))
        x = self.grid.labels[self.column].to_numpy(float)
        each = (np.flatnonzero(curve == k) for k in range(len(first)))
        ends = [(rows[x[rows].argmin()], rows[x[rows].argmax()]) for rows in each]
        return ends if len(ends) <= _MOST_CURVES else []

    @cached_property
    def changes(self) -> list[Value | None]:
        """Each curve's change from end to end, unless the law alone gives that its sign."""
        fit, found = self.fit, []
        for start, end in self._ends:
            pair = Contrasts(np.array([[end, start]]), np.array([1.0, -1.0]))
            # The delta method is poor for a curve, but a hierarchy's profiles are slow.
            change = pair.of(self.grid.estimand).profiled_if(not fit.design.groupings)
            value = None
            if start != end and may_have_either_side(fit.design, change).all():
                (value,) = values_of(fit.inference.summarise(change, fit.level(None)))
            found.append(value)
        return found

    def sentences(self, *, vague: bool) -> Iterator[str]:
        """Yield each curve's two ends, and whether they differ.

        If the law's shape is `vague`, a change is given as an estimate, and never called clear.
        """
        others = self.grid.labels.drop(columns=[self.column])
        for k, ((start, end), change) in enumerate(zip(self._ends, self.changes, strict=True)):
            where = [RowNames(others).at(start)] if others.shape[1] else []
            ends = and_list([self._value_at(row) for row in dict.fromkeys([start, end])])
            if k:
                yield sentence(*where, f"it was {ends}")
            else:
                yield sentence("under this law", " ".join([self.voice.name, *where, "was", ends]))
            if change:
                yield self._change(change, vague=vague)

    def _value_at(self, row: int) -> str:
        value, place = self.values[row], RowNames(self.grid.labels[[self.column]]).name(row)
        return f"{self.voice.stated_or_fixed(value)} at {place}"

    def _change(self, value: Value, *, vague: bool) -> str:
        voice = self.voice
        figures = aside(f"change = {voice.value(value)}")
        if not value.is_known:
            return "The change between the two could not be estimated."
        if not value.side_of(0):
            return f"There was no clear evidence of a change between the two{figures}."
        if vague:
            return f"The estimated change between the two was {voice.stated(value)}."
        return f"It clearly {voice.topic.changes[value.estimate > 0]} between the two{figures}."
