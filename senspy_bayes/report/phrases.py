"""The pieces that findings are made of: numbers as a paper sets them, and places in a design."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import isfinite, isnan

import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import (
    UNCOUNTED,
    Noun,
    and_list,
    capitalised,
    column_words,
    level_labels,
    level_names,
    noun,
    things_in,
)
from senspy_bayes.estimates.anova import JointTest
from senspy_bayes.estimates.ordered_series import positions_of
from senspy_bayes.estimates.phrases import amount
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.estimates.verdict_sentences import side_names
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.families.topics import Topic
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.report.effects import Value
from senspy_bayes.support import rounding

MOST_NAMED = 6  # A sentence counts any more levels or conditions than these.

_INTERVALS = {"bayes": "CrI", "ml": "CI", "map": "interval"}
_CONTAINERS = ("condition", "group", "session", "block", "task", "phase", "experiment", "lab")
_SWITCHED_ON = ("yes", "true")
_NO_ADJECTIVES = frozenset(
    {"yes", "no", "true", "false", "on", "off", "none", "with", "without", "all", "both"}
    | {"before", "after", "one", "two", "three", "four", "ii", "iii", "iv"}
)
# Columns that count their own unit, so that a slope is "per week".
_UNITS = ("minute", "hour", "day", "week", "month", "year", "trial", "block", "session", "visit")


def interval_name(fit: FitState) -> str:
    return f"{100 * fit.settings.conf_level:g}% {_INTERVALS[fit.method]}"


def typeset(number: str) -> str:
    """Return numbers with true minus signs."""
    return re.sub(r"(?<!e)-", "−", number)


def sentence(*clauses: str) -> str:
    """Return clauses as a sentence. A symbol that opens it keeps its case.

    >>> sentence("", "the PSE was 8.5"), sentence("d′ was 1.2")
    ('The PSE was 8.5.', 'd′ was 1.2.')
    """
    return capitalised(", ".join(filter(None, clauses))) + "."


def aside(*parts: str) -> str:
    """Return statistics in brackets, after a space, or nothing if there are none."""
    return f" ({'; '.join(filter(None, parts))})" if any(parts) else ""


def statistic_text(test: JointTest | None) -> str:
    """Return a joint test. With no error degrees of freedom, df times F is a χ².

    >>> statistic_text(JointTest(2, 37.3, 4.118, 0.0242, "Wald"))
    'F(2, 37.3) = 4.12, p = 0.024'
    >>> statistic_text(JointTest(2, float("inf"), 4.118, 0.0163, "Wald"))
    'χ²(2) = 8.24, p = 0.016'
    """
    if test is None:
        return ""
    df, p_value = rounding.short(test.df), rounding.p_text(test.p_value)
    if not isfinite(test.df_error):
        return f"χ²({df}) = {test.df * test.statistic:.2f}, {p_value}"
    return f"F({df}, {rounding.short(test.df_error)}) = {test.statistic:.2f}, {p_value}"


def columns_text(columns: Sequence[Hashable]) -> str:
    return and_list([column_words(column) for column in columns])


def label_list(labels: Sequence[str]) -> str:
    """Return labels as a list. Words that follow the number in each of them are said once.

    >>> label_list(["32 ms", "64 ms"]), label_list(["1 day", "2 days"])
    ('32 and 64 ms', '1 day and 2 days')
    """
    parts = [re.fullmatch(r"([\d.]+%?) (\D+)", label) for label in labels]
    if all(parts) and len({part[2] for part in parts if part}) == 1:
        labels = [*(part[1] for part in parts[:-1] if part), labels[-1]]
    return and_list(labels)


def held_at(column: Hashable, value: float) -> str:
    return f"with {column_words(column)} at {typeset(amount(value))}"


def per_unit(column: Hashable) -> str:
    name = column_words(column)
    unit = name.lower().removesuffix("s")
    return f"per {unit}" if unit in _UNITS else f"per unit of {name}"


@dataclass(frozen=True)
class RowNames:
    """Names the rows of a table of conditions.

    >>> places = RowNames(pd.DataFrame({"week": [0, 8], "cue": ["valid", "invalid"]}))
    >>> places.at(1)
    'at week 8 for the invalid cue'
    >>> RowNames(pd.DataFrame({"product": ["A", "B", "C"]})).at(0, 2)
    'for products A and C'
    >>> RowNames(pd.DataFrame({"feedback": [False, True]})).at(0)
    'in the no-feedback condition'
    """

    labels: pd.DataFrame

    def name(self, *rows: int) -> str:
        """Return some levels of the first column, whose own name is said once if it is needed."""
        column, values = self.labels.columns[0], self.labels.iloc[:, 0].tolist()
        bare, names = level_labels(values, column), level_names(column, values)
        listed, name = and_list([bare[row] for row in rows]), column_words(column)
        if self._is_switch:
            return self._switched(rows)
        things = things_in(column)
        is_noun = things.one == name.lower()
        if all(_describes(label, name) for label in bare):
            if name.lower() in UNCOUNTED:
                return f"{listed} {name.lower()}"
            if is_noun or _is_phrase(name):
                return (
                    f"the {listed} {_singular_or_plural(things if is_noun else noun(name), rows)}"
                )
        if len(rows) == 1 or names == bare:
            return label_list([names[row] for row in rows])
        return f"{things.many if is_noun else name} {listed}"

    def _switched(self, rows: Sequence[int]) -> str:
        column = self.labels.iloc[:, 0]
        bare, name = level_labels(column.tolist(), column.name), column_words(column.name)
        lacking = f"{'non' if name.endswith('ed') else 'no'}-{name}"
        kinds = [name if bare[row].lower() in _SWITCHED_ON else lacking for row in rows]
        return f"the {and_list(kinds)} {_singular_or_plural(noun('condition'), rows)}"

    def at(self, *rows: int) -> str:
        """Return some rows as places: "at" an amount, "in" a group, and "for" anything else."""
        if self.labels.shape[1] > 1:
            return and_list([self._at_each_column(row) for row in rows])
        return f"{self._preposition} {self.name(*rows)}"

    @property
    def _is_switch(self) -> bool:
        """Whether the first column says only if something held, as yes and no do."""
        column = self.labels.iloc[:, 0]
        labels = {label.lower() for label in level_labels(column.tolist(), column.name)}
        return labels in ({"yes", "no"}, {"true", "false"})

    @property
    def _preposition(self) -> str:
        column = self.labels.iloc[:, 0]
        if self._is_switch or things_in(column.name).one in _CONTAINERS:
            return "in"
        return "for" if positions_of(column) is None else "at"

    def _at_each_column(self, row: int) -> str:
        each = (RowNames(self.labels[[column]]) for column in self.labels)
        return " ".join(
            f"{word} {' with '.join(places.name(row) for places in alike)}"
            for word, alike in groupby(each, lambda places: places._preposition)
        )


def _singular_or_plural(things: Noun, rows: Sequence[int]) -> str:
    return things.one if len(rows) == 1 else things.many


def _is_phrase(name: str) -> bool:
    """Return whether a name is several plain words, such as "retention interval"."""
    return " " in name and name.islower()


def _describes(label: str, name: str) -> bool:
    """Return whether a label can stand before its column's name, as in "the valid cue"."""
    is_word = bool(re.fullmatch("[a-z][a-z-]+", label))
    return is_word and label not in _NO_ADJECTIVES and name.lower() not in label


@dataclass(frozen=True)
class Voice:
    """How one quantity is spoken of. `interval` is the name of the fit's intervals."""

    quantity: Quantity
    topic: Topic
    interval: str

    @classmethod
    def of(cls, fit: FitState, topic: Topic) -> "Voice":
        quantity = fit.design.quantity(topic.quantity)
        if topic.of_size and _is_negative(fit, quantity):
            (less, more), (fell, rose) = topic.comparatives, topic.changes
            topic = replace(topic, comparatives=(more, less), changes=(rose, fell))
        # An abbreviation or a Greek letter can stand before an equals sign. A word cannot.
        is_symbol = not re.search(r"\s|^[a-z_]+$", quantity.caption)
        topic = replace(
            _with_products(topic, fit.design),
            concept=topic.concept or quantity.spoken,
            symbol=topic.symbol or (quantity.caption if is_symbol else ""),
        )
        return cls(quantity, topic, interval_name(fit))

    @property
    def concept(self) -> str:
        return self.topic.concept

    @property
    def name(self) -> str:
        """The concept, and its symbol if values are to follow without one."""
        return self.concept + aside(self.topic.symbol if self.equals else "")

    @property
    def equals(self) -> str:
        """What goes before a value, if the sentence's subject is not the symbol itself."""
        symbol = self.topic.symbol
        return f"{symbol} = " if symbol and symbol not in self.concept else ""

    @property
    def delta(self) -> str:
        return f"Δ{self.topic.symbol}" if self.topic.symbol else "difference"

    def value(self, value: Value) -> str:
        """Return an estimate and its interval, for use within brackets."""
        estimate, limits = self._parts(value)
        return f"{estimate}, {limits}"

    def stated(self, value: Value) -> str:
        """Return an estimate with its interval in brackets."""
        estimate, limits = self._parts(value)
        return f"{estimate} ({limits})"

    def stated_or_fixed(self, value: Value) -> str:
        """Return the same, or the bare value if it is fixed by definition."""
        return f"{value.estimate:g}" if value.lower == value.upper else self.stated(value)

    def _parts(self, value: Value) -> tuple[str, str]:
        estimate, lower, upper = map(typeset, rounding.with_limits(*value))
        if isnan(value.estimate):
            estimate = "not determined"
        if isnan(value.lower) and isnan(value.upper):
            return estimate, "no interval"
        return estimate, f"{self.interval} [{lower}, {upper}]"


def number(estimate: float, like: Value | None = None) -> str:
    """Return an estimate with no interval, to the decimal place of another that has one."""
    if isnan(estimate):
        return "not determined"
    if like is None:
        return typeset(rounding.significant(estimate))
    return typeset(rounding.rounded(estimate, rounding.decimals(*like)))


def _is_negative(fit: FitState, quantity: Quantity) -> bool:
    """Return whether a quantity is below 0, as the slope of a falling curve is."""
    grid = make_grid(fit.design, quantity, fitted=fit.inference)
    return bool((fit.inference.at_best(grid.estimand) < 0).any())


def _with_products(topic: Topic, design: Design) -> Topic:
    """Put the user's names for two products into the words of a preference."""
    names = side_names(design)

    def filled(words: tuple[str, str]) -> tuple[str, str]:
        return words[0].format(names[0]), words[1].format(names[1])

    return replace(
        topic,
        sides=filled(topic.sides),
        comparatives=filled(topic.comparatives),
        changes=filled(topic.changes),
    )
