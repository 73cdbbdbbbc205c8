"""A scale of items, as a predictor, a grouping and a design that stand in for the ordinary ones.

Only differences between items can be seen, so one item, the reference, is held at 0. Each of the
others has the coordinates of an ordinary formula. A group term gives each person a scale of their
own: an effect for each person and item, all with the same SD.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import scipy

from senspy_bayes.design.cells import Cells, group_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.differences_prior import DifferencesPrior
from senspy_bayes.design.fixed import Block, DifferencesBlock, Predictor, build_predictor
from senspy_bayes.design.formula import INTERCEPT, Formula, Term, term_name
from senspy_bayes.design.groups import Effect, Grouping
from senspy_bayes.design.indexed import IndexedMatrix, PlacedMatrix
from senspy_bayes.design.items.columns import EACH_ITEM, ITEM, Items, terms_by_item
from senspy_bayes.design.matrices import DesignMatrixEncoder, format_level
from senspy_bayes.design.priors import ChosenPriors, Prior
from senspy_bayes.design.words import condition_names
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.support.errors import DataError, clause_listing, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import as_number

# With this weight on each item's effect, the SD is that of a difference between two items.
_ITEM_WEIGHT = np.sqrt(0.5)
_MOST_SETS_NAMED = 6  # Keeps the error about unconnected items short enough to read.
_ROUNDING = 1e-10  # An eigenvalue below this share of the largest is 0 but for rounding.
_LEAST_MOVE = 1e-6  # Along a direction of unit length, an item that moves less is fixed.


@dataclass(frozen=True)
class ItemDesign(Design):
    """A design whose cells each compare several `items`."""

    @property
    def presented_columns(self) -> tuple[Hashable, ...]:
        assert self.items is not None
        return self.items.columns

    @property
    def presented_sizes(self) -> dict[str, int]:
        assert self.items is not None
        return {"items": len(self.items)}

    @property
    def relative_columns(self) -> tuple[Hashable, ...]:
        return (ITEM,)

    def end_rows(self, rows: pd.DataFrame) -> dict[Hashable, tuple[pd.DataFrame, pd.DataFrame]]:
        assert self.items is not None
        return {ITEM: (self.items.named(rows, 0), self.items.named(rows, len(self.items) - 1))}

    @cached_property
    def by_condition(self) -> Design:
        """The same model with a cell for each item in each condition."""
        items = self.items
        assert items is not None
        assert self.cells.frame is not None
        if items == items.alone:
            return self
        predictors = {
            name: p.by_item() if isinstance(p, ItemPredictor) else p
            for name, p in self.predictors.items()
        }
        groupings = tuple(g.by_item() if isinstance(g, ItemGrouping) else g for g in self.groupings)
        used = [c for p in predictors.values() for c in p.columns] + self.group_columns
        kept = [c for c in self.cells.frame if c not in items.columns or c in used]
        cells = items.cells_by_item(self.cells, [c for c in kept if c != ITEM])
        return replace(
            self, cells=cells, predictors=predictors, groupings=groupings, items=items.alone
        )


@dataclass(frozen=True)
class ItemTerm:
    """Item i has `values[i, k]` times the `column[i, k]`-th copy of the predictor `conditions`.

    A label has a copy for each item, and a numeric function of the item one for each of its
    coefficients. `labels` name the copies, and `spread` is what the function's columns were divided
    by. `own` is that function, or the label, as a formula has it.
    """

    own: Term
    conditions: Predictor
    column: np.ndarray
    values: np.ndarray
    labels: tuple[str, ...]
    spread: np.ndarray | float = 1.0

    @property
    def size(self) -> int:
        return len(self.conditions.constant) * len(self.labels)

    def entries(
        self, frame: pd.DataFrame, codes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns and values of each row's entries in the design matrix."""
        x = self.conditions.matrix(frame).dense if self.conditions.encoder else np.ones((1, 1))
        # Keep only the columns in which a row has entries, and cross each with the row's items.
        most_entries = np.count_nonzero(x, axis=1).max(initial=1)
        used = np.argsort(x == 0, axis=1, kind="stable")[:, :most_entries]
        column = self.column[codes].reshape(len(codes), 1, -1)
        values = (self.values[codes] * weights[..., None]).reshape(len(codes), 1, -1)
        index = used[:, :, None] * len(self.labels) + column
        entries = np.take_along_axis(x, used, 1)[:, :, None] * values
        width = used.shape[1] * column.shape[2]
        return index.reshape(-1, width), entries.reshape(-1, width)


class JointEncoder(DesignMatrixEncoder):
    """What the encoders of all the parts know of their columns, after the items' own columns."""

    def __init__(self, items: Items, parts: tuple[ItemTerm, ...], labels: list[str]) -> None:
        encoders = [part.conditions.encoder for part in parts if part.conditions.encoder]
        self.columns = list(
            dict.fromkeys([*items.columns, *(c for e in encoders for c in e.columns)])
        )
        self._factors, self._levels, self._moments, self._bases = [], {}, {}, {}
        for encoder in encoders:
            self._factors += encoder._factors
            self._levels |= encoder._levels
            self._moments |= encoder._moments
            self._bases |= encoder._bases
        self.labels = labels
        self.terms = tuple(
            part.own + term
            for part in parts
            for term in (part.conditions.encoder.terms if part.conditions.encoder else [INTERCEPT])
        )


@dataclass(frozen=True)
class ItemPredictor(Predictor):
    """A row's value is the weighted sum of the values of its items."""

    items: Items = field(kw_only=True)
    parts: tuple[ItemTerm, ...] = field(kw_only=True)

    def matrix(self, frame: pd.DataFrame) -> IndexedMatrix:
        if frame.empty:
            return IndexedMatrix.of(np.zeros((0, len(self.constant))))
        terms = self.items.terms(frame)
        indices, entries = zip(*(part.entries(frame, *terms) for part in self.parts), strict=True)
        starts = np.cumsum([0, *(part.size for part in self.parts)])
        index = np.hstack([own + start for own, start in zip(indices, starts, strict=False)])
        return IndexedMatrix(index, np.hstack(entries), np.zeros(len(self.constant)))

    def uniform(self, working: np.ndarray | float) -> np.ndarray:
        return self.constant  # Items that are all alike are all 0.

    @property
    def lacks_intercept(self) -> bool:
        return False  # No comparison could show one.

    @property
    def typical_is_mean(self) -> bool:
        return True  # A scale is linear in its effects.

    def presented(self, frame: pd.DataFrame) -> list[tuple[pd.DataFrame, np.ndarray]]:
        if self.items.by_place:
            places = self.items.each_place(frame)
            return list(zip(places, np.eye(len(places))[:, None], strict=True))
        codes, weights = self.items.terms(frame)
        return [
            (self.items.named(frame, code), weight[:, None])
            for code, weight in zip(codes.T, weights.T, strict=True)
        ]

    def spelt_out(self, formula: Formula) -> Formula:
        if formula.terms != (INTERCEPT,):
            return formula
        return replace(formula, terms=(INTERCEPT, EACH_ITEM))

    def matrices(self, frame: pd.DataFrame) -> IndexedMatrix | PlacedMatrix:
        if not self.items.by_place:
            return self.matrix(frame)
        return PlacedMatrix(tuple(map(self.by_item().matrix, self.items.each_place(frame))))

    def by_item(self) -> Self:
        """Return the predictor of rows that name one `item` each."""
        return self.over(self.items.alone)

    def over(self, items: Items) -> Self:
        """Return the predictor of rows that present the same items in another way."""
        assert self.encoder is not None
        encoder = JointEncoder(items, self.parts, self.encoder.labels)
        return replace(self, items=items, encoder=encoder)


def item_predictor(
    parameter: Parameter, terms: tuple[Term, ...], cells: Cells, items: Items, priors: ChosenPriors
) -> ItemPredictor:
    every = np.ones(len(cells), dtype=bool)
    parts, blocks, labels, coefficients = [], [], [], []
    for own, others in terms_by_item(terms, parameter.name).items():
        conditions = build_predictor(parameter, others, cells, every, priors)
        if own == EACH_ITEM:
            part = _each_item(conditions, items)
            blocks += [_over_items(block, part.labels) for block in _singles(conditions)]
            names = [f"{ITEM}[{label}]" for label in part.labels]
        else:
            part = _function_of_item(conditions, items, own)
            names = list(part.labels)
            blocks += [_over_function(block, part) for block in _singles(conditions)]
        parts.append(part)
        if conditions.encoder:
            inner, matrix = conditions.encoder.labels, conditions.coefficients
        else:  # The items' own values are in the summary already.
            inner = [] if own == EACH_ITEM else ["Intercept"]
            matrix = np.ones((len(inner), 1))
        labels += [n if term == "Intercept" else f"{n}:{term}" for term in inner for n in names]
        coefficients.append(np.kron(matrix, np.eye(len(names)) / part.spread))
    return ItemPredictor(
        parameter,
        tuple(blocks),
        np.zeros(sum(part.size for part in parts)),
        encoder=JointEncoder(items, tuple(parts), labels),
        coefficients=scipy.linalg.block_diag(*coefficients),
        coefficient_offset=np.zeros(len(labels)),
        items=items,
        parts=tuple(parts),
    )


def _each_item(conditions: Predictor, items: Items) -> ItemTerm:
    free = np.arange(len(items)) != items.reference
    labels = tuple(format_level(items.labels[j]) for j in np.flatnonzero(free))
    column = np.maximum(free.cumsum() - 1, 0)
    return ItemTerm(EACH_ITEM, conditions, column[:, None], free[:, None].astype(float), labels)


def _function_of_item(conditions: Predictor, items: Items, term: Term) -> ItemTerm:
    name, numbers = term_name(term), [as_number(label) for label in items.labels]
    if None in numbers or not all(factor.function for factor in term):
        raise DataError(
            f"The term {name} needs items that are numbers, and cannot be crossed with `item` "
            f"itself. The items are {listing(items.labels)}."
        )
    frame = pd.DataFrame({ITEM: numbers})
    encoder = DesignMatrixEncoder((term,), frame, np.ones(len(frame)))
    values = encoder.matrix(frame)
    # Like any numeric predictor, it is measured in units of two SDs, and a spline by its height.
    spread = np.abs(values).max() if encoder.splines else 2 * values.std(axis=0)
    spread = np.where(spread > 0, spread, 1.0)
    values = (values - values[items.reference]) / spread
    column = np.tile(np.arange(values.shape[1]), (len(items), 1))
    return ItemTerm(term, conditions, column, values, tuple(encoder.labels), spread)


def _over_items(block: Block, labels: tuple[str, ...]) -> Block:
    """Return a block for the items that `labels` names, from the block of a single difference."""
    prior = block.prior
    if len(labels) == 1:
        return replace(block, labels=labels)
    if (
        type(prior) is not Prior
        or prior.name != "Normal"
        or prior.arguments["mu"]
        or prior.truncated
    ):
        raise DataError(
            f"The prior for {block.name} is that of the difference between any two items, so it "
            f"must be Normal(0, sigma), not {prior}. Any other would depend on the reference item."
        )
    joint = DifferencesPrior(prior.name, prior.arguments)
    return DifferencesBlock(
        block.name, block.link, joint, labels, block.is_coefficient, prior_key=block.prior_key
    )


def _over_function(block: Block, part: ItemTerm) -> Block:
    """Return a block for the coefficients of a function of the item."""
    block = replace(block, name=f"{block.name}: {term_name(part.own)} (scaled)", prior_key=None)
    if len(part.labels) == 1:
        return block
    if any(factor.curve and factor.curve.is_spline for factor in part.own):
        return _over_items(block, part.labels)
    return replace(block, labels=part.labels)


def _singles(predictor: Predictor) -> Iterator[Block]:
    """Yield a block for each coordinate."""
    for block in predictor.blocks:
        if block.labels is None:
            yield block
            continue
        for j, label in enumerate(block.labels):
            link, prior = block.link, block.prior
            if isinstance(prior, DifferencesPrior):  # A spline's; a block cannot be joint two ways.
                prior = Prior(prior.name, prior.arguments)
            # Coefficients have units, and default priors, of their own.
            if np.asarray(link.unit).ndim:
                sigma = float(prior.arguments["sigma"][j])
                link = replace(link, unit=float(np.asarray(link.unit)[j]))
                prior = replace(prior, arguments={**prior.arguments, "sigma": sigma})
            yield Block(f"{block.name}[{label}]", link, prior, None, block.is_coefficient)


def check_connected(predictor: ItemPredictor, cells: Cells) -> None:
    """Refuse a design in which some coordinates of the scale change no trial."""
    assert cells.frame is not None
    frame, items = cells.frame[cells.trials > 0], predictor.items
    matrix = predictor.matrix(frame).sparse()
    spreads, directions = np.linalg.eigh((matrix.T @ matrix).toarray())
    if not (flat := spreads <= _ROUNDING * spreads[-1]).any():
        return
    # Some direction is flat. Name the plainest cause: items never compared at all, items never
    # compared within one condition, or else the items that the direction moves.
    _refuse_sets(items, frame, "")
    others = [c for c in predictor.columns if c not in items.columns]
    condition, first = group_rows(frame, columns=others)
    assert predictor.encoder is not None
    if others and not predictor.encoder.numeric:
        for c, name in enumerate(condition_names(frame[others].iloc[first])):
            _refuse_sets(items, frame[condition == c], f" for {name}")
    rows = items.crossed_with(frame[others].iloc[first])
    moved = np.abs(predictor.by_item().matrix(rows).sparse() @ directions[:, flat]).max(axis=1)
    unfixed = np.flatnonzero(moved.reshape(-1, len(items)).max(axis=0) > _LEAST_MOVE)
    if not len(unfixed):
        raise DataError(
            f"In the formula for {predictor.parameter.name}, the terms with `item` are aliased, so "
            "the data cannot tell their effects apart. Leave one of them out."
        )
    raise DataError(
        f"These trials do not fix the values of {listing(items.labels[j] for j in unfixed)}: other "
        "values would predict the same answers to all of them. Add other combinations of items, "
        "or simplify the formula."
    )


def _refuse_sets(items: Items, frame: pd.DataFrame, where: str) -> None:
    codes = items.terms(frame)[0]
    ends = codes[:, :1].repeat(codes.shape[1], axis=1).ravel(), codes.ravel()
    links = scipy.sparse.coo_array((np.ones(codes.size), ends), shape=(len(items),) * 2)
    count, member = scipy.sparse.csgraph.connected_components(links, directed=False)
    if count == 1:
        return
    # The small sets are the ones to look into, so they come first.
    order = np.argsort(np.bincount(member), kind="stable")
    sets = [f"{{{listing(items.labels[j] for j in np.flatnonzero(member == s))}}}" for s in order]
    raise DataError(
        Message(
            "In the trials{condition}, the items fall into {count:,} unconnected sets, which were "
            "never compared with each other: {sets}. They have no scale in common. Fit each "
            "set alone with {@where}, or add comparisons between them.",
            condition=where,
            count=count,
            sets=clause_listing(sets, _MOST_SETS_NAMED),
        )
    )


@dataclass(frozen=True)
class ItemGrouping(Grouping):
    """`levels` has each of the `people`'s levels once for each item, and a trial has several."""

    people: Grouping = field(kw_only=True)
    items: Items = field(kw_only=True)

    @classmethod
    def of(cls, people: Grouping, items: Items) -> Self:
        if not people.distribution.normal:
            raise DataError(
                f"People's scales can only be normally distributed. Leave the prior for "
                f"effect({people.name}) out."
            )
        size = len(people.levels) * len(items) * len(people.effects)
        check_limit("group effects", size, f"Each value of {people.name!r} has one for each item.")
        levels = items.crossed_with(people.levels)
        parts = people.columns, levels, people.effects, people.correlation_prior
        return cls(*parts, people=people, items=items)

    @property
    def members(self) -> Grouping:
        return self.people

    def index(self, frame: pd.DataFrame) -> np.ndarray:
        return self.people.index(frame)

    def memberships(
        self, frame: pd.DataFrame, index: np.ndarray, weights: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        if not weights.any():  # The rows need not name any items.
            return [(index, weights)]
        if self.items.by_place:
            codes = np.maximum(self.items.in_places(frame), 0)
            return [(index * len(self.items) + code, weights * _ITEM_WEIGHT) for code in codes.T]
        codes, signs = self.items.terms(frame)
        return [
            (index * len(self.items) + code, weights * _ITEM_WEIGHT * sign[:, None])
            for code, sign in zip(codes.T, signs.T, strict=True)
        ]

    def elements(self, membership: int) -> list[int]:
        return [membership if self.items.by_place else 0] * len(self.effects)

    def with_priors(self, priors: Mapping[str, Prior]) -> Self:
        return self.of(self.people.with_priors(priors), self.items)

    @property
    def membership_names(self) -> list[str]:
        return [f"{self.name}:{column}" for column in self.items.columns]

    def by_item(self) -> Self:
        """Return the grouping of rows that name one `item` each."""
        return replace(self, items=self.items.alone)

    def by_member(self) -> Grouping:
        effects = tuple(
            _ItemEffect(
                **{**vars(effect), "name": f"{effect.name} of {format_level(label)}", "term": ""},
                items=self.items,
                item=j,
            )
            for j, label in enumerate(self.items.labels)
            for effect in self.effects
        )
        if not self.items.by_place:
            return replace(self.people, effects=effects)
        parts = self.columns, self.people.levels, effects, self.correlation_prior
        return _MembersByPlace(*parts, items=self.items)


@dataclass(frozen=True)
class _MembersByPlace(Grouping):
    """People with effects for every item, each of which moves the place that its item has."""

    items: Items = field(kw_only=True)

    def memberships(
        self, frame: pd.DataFrame, index: np.ndarray, weights: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        item = np.arange(len(self.items)).repeat(len(self.effects) // len(self.items))
        return [
            (index, weights * (code[:, None] == item)) for code in self.items.in_places(frame).T
        ]

    def elements(self, membership: int) -> list[int]:
        return [membership] * len(self.effects)


@dataclass(frozen=True)
class _ItemEffect(Effect):
    items: Items = field(kw_only=True)
    item: int = field(kw_only=True)

    def weights(self, frame: pd.DataFrame) -> np.ndarray:
        if self.items.by_place:  # The grouping then says in which place it acts.
            return super().weights(frame) * _ITEM_WEIGHT
        codes, signs = self.items.terms(frame)
        return super().weights(frame) * _ITEM_WEIGHT * (signs * (codes == self.item)).sum(axis=1)
