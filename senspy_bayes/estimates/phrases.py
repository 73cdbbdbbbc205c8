"""Parts of the sentences that stand beneath tables."""

from collections.abc import Hashable, Iterable, Sequence

from senspy_bayes.design.design import Design
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.words import (
    Noun,
    and_list,
    capitalised,
    column_words,
    members,
    people,
    person_column,
    things_in,
)
from senspy_bayes.estimates.columns import sample_columns
from senspy_bayes.families.parameters import Quantity


def opening(quantity: Quantity) -> str:
    """Return a quantity's name to start a sentence. A symbol, such as d′, keeps its case."""
    return capitalised(quantity.spoken)


def noun_of(design: Design, column: Hashable) -> Noun | None:
    """Return what the values of a column are called, if they are people or other groups."""
    if column == person_column(design):
        return people(design)
    if column in sample_columns(design):
        return things_in(column)
    return None


def amount(value: float, width: float = 0.0) -> str:
    """Return a predictor's value, with the digits that place it in a range of some `width`.

    >>> amount(34.2189), amount(2019.46, 6), amount(25000.0)
    ('34.22', '2019.46', '25000')
    """
    whole = len(f"{abs(value):.0f}")
    shared = len(f"{abs(value) / width:.0f}") if width > 0 else 1
    return f"{value:.{min(max(4, whole, 3 + shared), 15)}g}".rstrip(".")


def one_of_each(design: Design, groupings: Iterable[Grouping]) -> str:
    """Return what one member of each of some groupings is called: "subject and word"."""
    return and_list(list(dict.fromkeys(members(design, each).one for each in groupings)))


def punctuated(clauses: Sequence[str], between: str, before_last: str) -> str:
    """Return clauses as a list whose last is set off in its own way.

    >>> punctuated(["a", "b", "c"], "; ", "; and "), punctuated(["a"], ", ", " or ")
    ('a; b; and c', 'a')
    """
    return before_last.join(filter(None, [between.join(clauses[:-1]), *clauses[-1:]]))


def stimulus_words(design: Design) -> str:
    return "x" if design.family.stimulus is None else column_words(design.family.stimulus)
