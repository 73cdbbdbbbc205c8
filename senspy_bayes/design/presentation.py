"""What a trial presents, and so how a parameter's formula becomes its value in that trial.

In most tasks a trial presents one stimulus, and a formula gives the parameter directly. In a
scaling task it presents several items, and the parameter is a weighted sum of their values, or
in a ranking each of those values.
`presentation_of` chooses among the three, so that the code which reads a table, and parses,
completes and builds a model, asks the same questions of any. Code that is given the finished
`Design` asks that, or its predictors and groupings, which `design.items.scale` overrides likewise.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows, labels_of
from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import Predictor, build_predictor
from senspy_bayes.design.formula import Formula, GroupTerm, Term, columns_of
from senspy_bayes.design.groups import MOST_LEVELS_A_TRIAL, Grouping, build_groupings
from senspy_bayes.design.items.ballots import fewest_wins, in_pairs
from senspy_bayes.design.items.columns import (
    ITEM,
    Items,
    bind_items,
    find_item_columns,
    read_items,
    summed_over_items,
    with_plain_groups,
)
from senspy_bayes.design.items.law import ShownItem, ShownItemPredictor
from senspy_bayes.design.items.scale import (
    ItemDesign,
    ItemGrouping,
    ItemPredictor,
    check_connected,
    item_predictor,
)
from senspy_bayes.design.priors import ChosenPriors
from senspy_bayes.design.trials.ballots import read_ballots
from senspy_bayes.design.trials.rows import Rows, read_rows, refuse_rows
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.families.scaling.base import Ordering, Scaling, place_column
from senspy_bayes.families.validation import check_equations
from senspy_bayes.numerics.ops import Array
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import as_list, find_column, fold


def presentation_of(family: Family) -> "Presentation":
    if (ordering := family._as_ordering()) is not None:
        return OrderPresentation(ordering)
    scaling = family._as_scaling()
    return Presentation(family) if scaling is None else ItemPresentation(scaling)


@dataclass(frozen=True)
class Presentation:
    """Trials of one stimulus each, or of none. They have no `items`."""

    family: Family
    items: Items | None = None

    # Reading what the user wrote.

    @property
    def reserved_names(self) -> list[Hashable]:
        """The names that a formula may use although they are no columns of the table."""
        return []

    @property
    def allows_item_sample(self) -> bool:
        """Whether a column of words, images or the like can be taken as a random sample."""
        return True

    def check_subject(self, column: Hashable) -> None:
        """Refuse a column that cannot identify people."""

    def columns_in(self, frame: pd.DataFrame) -> list[Hashable]:
        """Return the columns that, beside the cells' stimulus, say what a trial presented."""
        return []

    def answer_columns(self, frame: pd.DataFrame) -> list[Hashable]:
        """Return those of them that also hold the answer, as the places of an order do."""
        return []

    def read(self, table: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[Rows, pd.DataFrame]:
        """Return the usable rows as counts, and their labels in `columns` and in `columns_in`."""
        rows = read_rows(self.family, table)
        return rows, labels_of(table, columns, rows.notes).iloc[rows.position]

    def per_trial(self, given: dict[str, Array], stimulus: Array) -> tuple[dict[str, Array], Array]:
        """Return values and a stimulus that were given with no table, as the equation sees them."""
        return given, stimulus

    def parameters_in(self, table: pd.DataFrame) -> tuple[Parameter, ...]:
        """Return the parameters that formulas for this table can be written for."""
        return self.family.parameters()

    def normalised(
        self, parameters: Sequence[Parameter], formulas: dict[str, Formula]
    ) -> dict[str, Formula]:
        """Return parsed formulas in the form that the rest of the design takes, or refuse them."""
        return formulas

    def bind(self, cells: Cells) -> "Presentation":
        """Return a copy that knows these cells, as the methods below need."""
        family = self.family.bind(cells.stimulus[:, None], cells.counts)
        if (name := family._protocol_column) is not None and cells.frame is not None:
            column = cells.frame[find_column(cells.frame.columns, name, "protocol")]
            family = family._with_protocols(pd.factorize(column, sort=True)[1].tolist())
        check_equations(family, cells.stimulus[:, None], cells.counts)
        return replace(self, family=family)

    # Completing the formulas.

    def comparisons(self, cells: Cells) -> tuple["Presentation", Cells]:
        """Return trials that identify what these do, and whose cells do not depend on answers."""
        return self, cells

    def barred_columns(self, parameter: Parameter) -> list[Hashable]:
        """Return the columns of the cells that a parameter's formula may not name."""
        return []

    def terms_that_act(self, parameter: Parameter, terms: tuple[Term, ...]) -> list[Term]:
        """Return those of a formula's terms that can change an answer."""
        return list(terms)

    # Building the design.

    def predictor(
        self,
        parameter: Parameter,
        terms: tuple[Term, ...],
        cells: Cells,
        used: np.ndarray,
        priors: ChosenPriors,
    ) -> Predictor:
        """Return the predictor of a parameter that acts on the cells marked `used`."""
        return build_predictor(parameter, terms, cells, used, priors)

    def check_predictor(self, predictor: Predictor, cells: Cells) -> None:
        """Refuse a predictor that could be built, but that these trials cannot estimate."""

    def groupings(
        self,
        terms: list[tuple[Parameter, GroupTerm]],
        cells: Cells,
        used: Mapping[str, np.ndarray],
        priors: ChosenPriors,
    ) -> tuple[Grouping, ...]:
        """Return the groupings of all the parameters' group terms."""
        return build_groupings(terms, cells, used, priors) if terms else ()

    def design(
        self, cells: Cells, predictors: Mapping[str, Predictor], groupings: tuple[Grouping, ...]
    ) -> Design:
        return Design(self.family, cells, predictors, groupings, tuple(cells.notes))


@dataclass(frozen=True)
class ItemPresentation(Presentation):
    """Trials that compare several items. `bind` finds the `items`."""

    family: Scaling
    own_columns_hold: ClassVar[str] = "stands for items"

    @property
    def own_columns(self) -> list[Hashable]:
        """The table's columns for which a formula says `item`."""
        return list(self.family.item_columns.values())

    @property
    def reserved_names(self) -> list[Hashable]:
        return [ITEM]

    @property
    def allows_item_sample(self) -> bool:
        return False

    def check_subject(self, column: Hashable) -> None:
        if fold(column) in map(fold, [*self.own_columns, ITEM]):
            raise DataError(
                Message(
                    "{@subject} names {column!r}, which here {holds}, not people.",
                    column=column,
                    holds=self.own_columns_hold,
                )
            )

    def columns_in(self, frame: pd.DataFrame) -> list[Hashable]:
        return find_item_columns(self.family, frame)

    def read(self, table: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[Rows, pd.DataFrame]:
        rows, frame = super().read(table, columns)
        items = read_items(table, self.columns_in(table), rows.position, rows.notes)
        return rows, frame.join(items)

    def per_trial(self, given: dict[str, Array], stimulus: Array) -> tuple[dict[str, Array], Array]:
        sums = {
            p.name: summed_over_items(self.family, p.name, given[p.name], stimulus)
            for p in self.family.parameters()
            if p.by_item and p.name in given
        }
        # The stimulus only said which items each trial showed, so the sums use it up.
        return (given | sums, None) if sums else (given, stimulus)

    def parameters_in(self, table: pd.DataFrame) -> tuple[Parameter, ...]:
        # Ties and grades bring parameters of their own, so the answers must be counted first.
        categories = len(read_rows(self.family, table).answers)
        return replace(self.family, categories=categories).parameters()

    def normalised(
        self, parameters: Sequence[Parameter], formulas: dict[str, Formula]
    ) -> dict[str, Formula]:
        return with_plain_groups(parameters, formulas, self.own_columns)

    def bind(self, cells: Cells) -> "ItemPresentation":
        family, items = bind_items(self.family.bind(cells.stimulus[:, None], cells.counts), cells)
        check_equations(family, cells.stimulus[:, None], cells.counts)
        return replace(self, family=family, items=items)

    def barred_columns(self, parameter: Parameter) -> list[Hashable]:
        assert self.items is not None
        return list(self.items.columns) if parameter.by_item else []

    def terms_that_act(self, parameter: Parameter, terms: tuple[Term, ...]) -> list[Term]:
        # Once a formula names `item`, a term without it moves all items alike.
        if parameter.by_item and ITEM in columns_of(terms):
            return [term for term in terms if ITEM in columns_of((term,))]
        return list(terms)

    def predictor(
        self,
        parameter: Parameter,
        terms: tuple[Term, ...],
        cells: Cells,
        used: np.ndarray,
        priors: ChosenPriors,
    ) -> Predictor:
        if not parameter.by_item:
            return super().predictor(parameter, terms, cells, used, priors)
        assert self.items is not None
        if isinstance(parameter, ShownItem):
            return ShownItemPredictor.of(parameter, self.items)
        return item_predictor(parameter, terms, cells, self.items, priors)

    def check_predictor(self, predictor: Predictor, cells: Cells) -> None:
        if isinstance(predictor, ItemPredictor) and predictor.blocks:
            check_connected(predictor, cells)

    def groupings(
        self,
        terms: list[tuple[Parameter, GroupTerm]],
        cells: Cells,
        used: Mapping[str, np.ndarray],
        priors: ChosenPriors,
    ) -> tuple[Grouping, ...]:
        assert self.items is not None
        by_item = [(parameter, term) for parameter, term in terms if parameter.by_item]
        by_trial = [(parameter, term) for parameter, term in terms if not parameter.by_item]
        people = super().groupings(by_item, cells, used, priors)
        scales = [ItemGrouping.of(grouping, self.items) for grouping in people]
        return (*scales, *super().groupings(by_trial, cells, used, priors))

    def design(
        self, cells: Cells, predictors: Mapping[str, Predictor], groupings: tuple[Grouping, ...]
    ) -> Design:
        return ItemDesign(self.family, cells, predictors, groupings, tuple(cells.notes), self.items)


@dataclass(frozen=True)
class OrderPresentation(ItemPresentation):
    """Ballots that put several items in order. A cell's columns have them from the best down."""

    family: Ordering
    own_columns_hold = "holds products or ranks"

    @property
    def own_columns(self) -> list[Hashable]:
        return [c for c in (self.family.product, *as_list(self.family.response)) if c is not None]

    def columns_in(self, frame: pd.DataFrame) -> list[Hashable]:
        # A table has none of these yet, but every ballot fills the first two.
        names = map(place_column, range(self.family.longest_ballot))
        return [name for j, name in enumerate(names) if j < 2 or name in frame]

    answer_columns = columns_in

    def read(self, table: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[Rows, pd.DataFrame]:
        ballots = read_ballots(self.family, table)
        frame, position = labels_of(table, columns, ballots.notes), ballots.position
        used = np.flatnonzero(ballots.ballot_of_row >= 0)
        for name in frame:
            codes = pd.factorize(frame[name])[0]
            refuse_rows(
                table,
                used[codes[used] != codes[position[ballots.ballot_of_row[used]]]],
                f"Column {name!r} changes within a ballot",
                Message(
                    "Apart from the products, a formula can use only what holds for a whole "
                    "ballot. If this column tells ballots apart, list it in {@ballot} too."
                ),
            )
        frame = frame.iloc[position].copy()
        for j, codes in enumerate(ballots.items.T):
            frame[place_column(j)] = pd.Categorical.from_codes(codes, ballots.labels)
        counts, answers = np.outer(ballots.counts, [0.0, 1.0]), list(self.family.answers)
        return Rows(position, ballots.patterns, counts, answers, True, ballots.notes), frame

    def parameters_in(self, table: pd.DataFrame) -> tuple[Parameter, ...]:
        return self.family.parameters()

    def normalised(
        self, parameters: Sequence[Parameter], formulas: dict[str, Formula]
    ) -> dict[str, Formula]:
        if any(formula.equation for formula in formulas.values()):
            raise DataError(
                "Rankings take no law. For products that are numbers, a formula such as "
                "`log(item)` or `poly(item, 2)` puts their values on a curve."
            )
        return super().normalised(parameters, formulas)

    def bind(self, cells: Cells) -> ItemPresentation:
        bound = super().bind(cells)
        assert bound.items is not None
        family: Any = bound.family
        return replace(bound, family=replace(family, fewest_wins=fewest_wins(cells, bound.items)))

    def comparisons(self, cells: Cells) -> tuple[Presentation, Cells]:
        assert self.items is not None
        family, columns = self.family.in_pairs(), self.items.columns[:2]
        items = replace(self.items, columns=columns, weigh=family.item_weights, by_place=False)
        return _Pairwise(family, items), in_pairs(cells, self.items, columns)

    def check_predictor(self, predictor: Predictor, cells: Cells) -> None:
        if isinstance(predictor, ItemPredictor) and predictor.blocks:
            pairwise, pairs = self.comparisons(cells)
            assert pairwise.items is not None
            check_connected(predictor.over(pairwise.items), pairs)

    def groupings(
        self,
        terms: list[tuple[Parameter, GroupTerm]],
        cells: Cells,
        used: Mapping[str, np.ndarray],
        priors: ChosenPriors,
    ) -> tuple[Grouping, ...]:
        assert self.items is not None
        assert cells.frame is not None
        codes = self.items.in_places(cells.frame)
        for columns in dict.fromkeys(term.columns for p, term in terms if p.by_item):
            member = group_rows(cells.frame, columns=columns)[0]
            row = (codes >= 0).nonzero()[0]
            met = member[row] * len(self.items) + codes[codes >= 0]
            if (np.bincount(met, cells.trials[row])[met] > 1).mean() < 1 - MOST_LEVELS_A_TRIAL:
                raise DataError(
                    Message(
                        "A scale for each value of {column!r} needs them to rank the same "
                        "products more than once, and here hardly any do. From one ballot, a "
                        "person's own taste cannot be told from noise. Give {@subject=False} and "
                        "no group term: the one scale then allows for both.",
                        column=":".join(map(str, columns)),
                    )
                )
        return super().groupings(terms, cells, used, priors)


@dataclass(frozen=True)
class _Pairwise(ItemPresentation):
    """Pairs that stand in for ballots. Their family names no columns, so `items` does."""

    def columns_in(self, frame: pd.DataFrame) -> list[Hashable]:
        assert self.items is not None
        return list(self.items.columns)
