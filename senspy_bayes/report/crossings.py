"""A table of thresholds along a predictor in plain sentences, as for a shelf life."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.words import Noun, capitalised, column_words, names_in, noun
from senspy_bayes.estimates.crossing.curves import Curves
from senspy_bayes.estimates.crossing.estimand import crossings_of
from senspy_bayes.estimates.crossing.notes import is_within
from senspy_bayes.estimates.crossing.table import CrossingRequest
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.grid_rows import match_rows
from senspy_bayes.estimates.phrases import amount
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.support.rounding import with_limits

# A column whose name ends in one of these counts it, so that one can say "after 10 weeks".
_TIMES = ("second", "minute", "hour", "day", "week", "month", "year", "session", "trial")
MOST_IN_SENTENCES = 3


class Reached(NamedTuple):
    """A row of the table: where one `curve` reaches a `value`, rising (`sign` 1) or falling."""

    curve: int
    name: str
    value: float
    sign: int
    estimate: float
    lower: float
    upper: float

    @property
    def texts(self) -> tuple[str, str, str]:
        return with_limits(self.estimate, self.lower, self.upper)

    @property
    def beyond(self) -> str:
        """The side of the value that the quantity is on once it has passed it."""
        return "above" if self.sign > 0 else "below"

    @property
    def short_of(self) -> str:
        return "below" if self.sign > 0 else "above"


@dataclass(frozen=True)
class CrossingWords:
    """The `rows` of a table, with the `curves` that they lie on and their intervals' `level`."""

    curves: Curves
    rows: list[Reached]
    level: float

    @property
    def column(self) -> str:
        return column_words(self.curves.over)

    @property
    def unit(self) -> Noun | None:
        """What the predictor counts, if that is a time from a start near 0."""
        low, high = self.curves.tested[0].min(), self.curves.tested[1].max()
        word = (self.column.lower().split() or [""])[-1].removesuffix("s")
        return noun(word) if word in _TIMES and 0 <= low <= high - low else None

    def counted(self, number: str) -> str:
        return (
            f"{number} {self.unit.one if number == '1' else self.unit.many}"
            if self.unit
            else number
        )

    def at(self, number: str) -> str:
        return f"after {self.counted(number)}" if self.unit else f"when {self.column} is {number}"

    def goal(self, value: float) -> str:
        return f"{100 * value:.6g}%" if self.curves.quantity.is_proportion else f"{value:.7g}"

    def is_tested(self, row: Reached, x: float) -> bool:
        return bool(is_within(self.curves.tested[:, row.curve], np.array(x)))

    def tested(self, row: Reached) -> str:
        """Return "the tested weeks (0 to 24)"."""
        low, high = self.curves.tested[:, row.curve]
        what = self.unit.many if self.unit else f"range of {self.column}"
        return f"the tested {what} ({amount(low, high - low)} to {amount(high, high - low)})"

    def sentence(self, row: Reached) -> str:
        """Return where one curve reaches its value, and whether that lies within the data."""
        subject = self.curves.quantity.spoken
        subject = f"For {row.name}, {subject}" if row.name else capitalised(subject)
        goal, (estimate, _, _) = self.goal(row.value), row.texts
        verb = "reaches" if row.sign > 0 else "falls to"
        if np.isnan(row.estimate):
            return f"{subject} {verb} {goal} at a point that is not determined{self._range(row)}."
        if row.estimate == np.inf:
            return f"{subject} is estimated to stay {row.short_of} {goal}{self._range(row)}."
        if row.estimate == -np.inf:
            passed = f"{row.beyond} {goal} from the start"
            return f"{subject} is estimated to be {passed}{self._range(row)}."
        said = f"{subject} {verb} {goal} {self.at(f'about {estimate}')}{self._range(row)}."
        if not self.is_tested(row, row.estimate):
            return f"{said} That lies outside {self.tested(row)}."
        if all(self.is_tested(row, x) for x in (row.lower, row.upper) if not np.isnan(x)):
            return f"{said} That lies within {self.tested(row)}."
        return f"{said} That lies within {self.tested(row)}, but the interval goes beyond."

    def _range(self, row: Reached) -> str:
        """Return the interval, to follow the estimate in its sentence."""
        (_, lower, upper), interval = row.texts, f"{100 * self.level:g}% interval"
        if np.isnan([row.lower, row.upper]).any() or row.lower == row.upper:
            return ""
        if np.isinf(row.estimate):
            nearest, text = (row.lower, lower) if row.estimate > 0 else (row.upper, upper)
            if np.isinf(nearest):
                return f", but the data also allow the opposite (the {interval} has no limits)"
            end = "start" if row.estimate > 0 else "end"
            return f", but it might get there {self.at(text)} (the {end} of the {interval})"
        if np.isinf(row.lower):
            lower = "from the very start"
        return f" ({interval} {lower} to {'never' if np.isinf(row.upper) else upper})"


def crossing_words(fit: FitState, table: pd.DataFrame) -> CrossingWords | None:
    """Return the words for some rows of `Fit.threshold` along a predictor, or else `None`."""
    if (about := table.attrs.get("crossing")) is None or not len(table):
        return None
    asked = CrossingRequest(**about["asked"])
    curves, values = asked.checked(fit.design, GridRequest(**about["rows"]), fit.inference)
    labels = curves.grid.labels
    needed = {*labels, "estimate", "lower", "upper", *(["value"] if len(values) > 1 else [])}
    # A column of the user's that is called "value" has been renamed to make way for ours.
    if not needed <= set(table) or (len(values) > 1 and "value" in labels):
        return None
    # The user may have sorted the rows, or picked some out.
    known, given = match_rows(labels, pd.DataFrame(table))
    curve_of = dict(zip(known.tolist(), range(len(known)), strict=True))
    goals = table["value"].tolist() if len(values) > 1 else values * len(table)
    if not (set(given.tolist()) <= set(curve_of) and set(goals) <= set(values)):
        return None
    signs = {v: crossings_of(curves, v, fit.inference, asked.direction).signs for v in values}
    names, numbers = names_in(fit.design, labels), table[["estimate", "lower", "upper"]]
    rows = [
        Reached(m, names[m], value, int(signs[value][m]), *own)
        for m, value, own in zip(
            map(curve_of.__getitem__, given.tolist()), goals, numbers.to_numpy(float), strict=True
        )
    ]
    return CrossingWords(curves, rows, about["conf_level"])
