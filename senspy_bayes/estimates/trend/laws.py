"""What the laws behind a quantity say of its slope over a column.

An equation may have any form. So it is not read, but tried at widely scattered values of its
parameters, none of which depends on the answers.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import laws_behind, probes
from senspy_bayes.design.likelihood import evenly_spaced
from senspy_bayes.estimates.columns import acting_cells
from senspy_bayes.families.parameters import Law, Quantity, Values
from senspy_bayes.numerics import numpy_ops

_MOST_CELLS = 30
_MOVE = 0.7  # In working units.
_ROUNDING = 1e-9  # A difference below this share of the values is 0 but for rounding.
_LAST_DIGITS = 1e-13  # A difference below this share has too few digits to give a slope.
_STEPS = np.array([1e-6, 1e-9])  # As shares of the column's range.
# The slope over the shorter step is this share of that over the longer: 1 for a straight line,
# 0.001 for a parabola at its vertex, and 1000^(1 − b) for a power b at 0.
_AS_A_LINE, _AS_A_PARABOLA = (0.9, 1.1), 0.005
_SOME = 0.05  # Of the trials of an equation. Fewer may be its extremes, where rounding rules.


@dataclass(frozen=True)
class LawSlope:
    """The parameters on which the slope depends, and the `sharp` values at which there is none."""

    modifiers: list[str]
    sharp: list[float]


def law_slope(
    design: Design, quantity: Quantity, over: Hashable, values: np.ndarray
) -> LawSlope | None:
    """Return what is known of the slope over a column that has these sorted `values`.

    It is `None` unless the column reaches the quantity through a law.
    """
    laws = laws_behind(design, quantity.needs)
    trials = [_Trial.of(design, w) for w in laws if over in design.columns_behind(w.governs.name)]
    if not trials or over in design.relative_columns:
        return None
    ends = dict.fromkeys([0.0, float(values[0]), float(values[-1])])
    width = float(np.ptp(values)) or 1.0
    with np.errstate(all="ignore"):
        return LawSlope(
            [name for trial in trials for name in trial.modifiers(over)],
            [x for x in ends if any(trial.is_sharp(over, x, width) for trial in trials)],
        )


@dataclass(frozen=True)
class _Trial:
    """A law, with the `working` values of its model at scattered points and in some cells."""

    design: Design
    law: Law
    working: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, design: Design, law: Law) -> "_Trial":
        acting = np.flatnonzero(acting_cells(design, [law.governs]))
        layout = design.cell_layout.typical[acting[evenly_spaced(len(acting), _MOST_CELLS)]]
        return cls(design, law, design.working(layout, probes(design)))

    def _value(self, changed: Mapping[str, np.ndarray]) -> np.ndarray:
        values = Values(numpy_ops, self.design.parameters, {**self.working, **changed})
        return np.asarray(self.law.unchecked(values))

    def _moved(self, *names: str) -> np.ndarray:
        return self._value({name: self.working[name] + _MOVE * names.count(name) for name in names})

    def modifiers(self, over: Hashable) -> list[str]:
        """Return the inputs that change the effect of those which a column moves."""
        predictors = self.design.predictors
        inputs = self.design.sources([self.law.governs.name])
        inputs = tuple(name for name in inputs if not predictors[name].parameter.law)
        moved = [name for name in inputs if over in predictors[name].columns]
        return [other for other in inputs if any(self._interact(own, other) for own in moved)]

    def _interact(self, one: str, other: str) -> bool:
        corners = self._moved(), self._moved(one), self._moved(other), self._moved(one, other)
        mixed = corners[0] - corners[1] - corners[2] + corners[3]
        return bool((np.abs(mixed) > _ROUNDING * sum(map(np.abs, corners))).any())

    def is_sharp(self, over: Hashable, x: float, width: float) -> bool:
        """Return whether ever shorter steps from a value find no one slope, as for a root at 0."""
        inputs = map(self.design.parameter, self.design.sources([self.law.governs.name]))
        known = [p for p in inputs if p.part_of and p.column == over]

        def at(place: float) -> np.ndarray:
            column = np.full((1, 1, 1), place)
            return self._value({p.name: p.link.forward(numpy_ops, column) for p in known})

        for steps in (width * _STEPS, -width * _STEPS):
            longer, shorter = (np.abs(at(x + step) - at(x)) for step in steps)
            ratio = shorter / longer * _STEPS[0] / _STEPS[1]
            odd = (ratio > _AS_A_LINE[1]) | ((ratio > _AS_A_PARABOLA) & (ratio < _AS_A_LINE[0]))
            if (odd & (shorter > _LAST_DIGITS * np.abs(at(x)))).mean() > _SOME:
                return True
        return False
