"""What a law needs of a scale's items: the number and the weight of each that a trial shows.

The equation gives an item's value from its number, and a trial's is the weighted sum of those.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.indexed import IndexedMatrix
from senspy_bayes.design.items.columns import Items
from senspy_bayes.design.items.scale import ItemPredictor, JointEncoder
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.tables.labels import as_number


@dataclass(frozen=True)
class ShownItem(Parameter):
    """A known parameter: the number, or else the weight, of the item in one `place` of a trial."""

    place: int = 0
    is_weight: bool = False


def item_numbers(items: Items) -> np.ndarray:
    numbers = [as_number(label) for label in items.labels]
    if None in numbers:
        raise DataError(
            f"An equation in `item` needs items that are numbers, but they are "
            f"{listing(items.labels)}."
        )
    return np.array(numbers, dtype=float)


def shown_items(items: Items, governed: str) -> list[tuple[ShownItem, ShownItem]]:
    """Return the number and the weight of each of a trial's items."""

    def known(what: str, place: int) -> ShownItem:
        return ShownItem(
            f"{what} of {items.columns[place]} for {governed}",
            choices=(1.0,),
            by_subject=False,
            by_item=True,
            part_of=governed,
            place=place,
            is_weight=what == "weight",
        )

    return [(known("number", j), known("weight", j)) for j in range(len(items.columns))]


@dataclass(frozen=True)
class ShownItemPredictor(ItemPredictor):
    parameter: ShownItem = field()

    @classmethod
    def of(cls, parameter: ShownItem, items: Items) -> Self:
        encoder = JointEncoder(items, (), [])
        return cls(parameter, (), np.ones(1), encoder=encoder, items=items, parts=())

    def matrix(self, frame: pd.DataFrame) -> IndexedMatrix:
        if frame.empty:
            return IndexedMatrix.of(np.zeros((0, 1)))
        codes, weights = self.items.terms(frame)
        # A row that names one item has only two places: that item, and the reference.
        place = min(self.parameter.place, codes.shape[1] - 1)
        values = item_numbers(self.items)[codes[:, place]]
        if self.parameter.is_weight:
            values = weights[:, place] * (place == self.parameter.place)
        return IndexedMatrix.of(values[:, None].astype(float))

    uniform = Predictor.uniform

    @property
    def typical_is_mean(self) -> bool:
        return False
