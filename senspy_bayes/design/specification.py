"""What the user asked for: a family, a table, formulas and priors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from senspy_bayes.design.build import design_from_cells, design_from_table
from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design
from senspy_bayes.design.priors import Priors, plain_priors
from senspy_bayes.families.base import Family


@dataclass(frozen=True)
class Specification:
    """A model's arguments. `data` is the table, or its cells where counts were given directly.

    `formulas` are text for a table, and already parsed for cells.
    """

    family: Family
    data: pd.DataFrame | Cells
    formulas: Mapping[str, Any] = field(default_factory=dict)
    subject: Hashable = None
    priors: Priors = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.priors, Mapping):  # So that a model can be saved and pickled.
            object.__setattr__(self, "priors", plain_priors(self.priors))

    @classmethod
    def of_counts(
        cls,
        family: Family,
        stimulus: ArrayLike,
        counts: np.ndarray,
        priors: Priors | None = None,
    ) -> Self:
        """Specify a model of counts (cells, categories), in the order of the stimulus values."""
        answers = list(family.answers or map(str, range(1, counts.shape[1] + 1)))
        column = {"binary": "stimulus", "numeric": "x", "none": None}[family.stimulus_kind]
        cells = Cells(np.asarray(stimulus, dtype=float), counts, answers)
        family = replace(family, stimulus=column, response=answers)
        return cls(family, cells, priors={} if priors is None else priors)

    @cached_property
    def design(self) -> Design:
        if isinstance(self.data, Cells):
            return design_from_cells(self.family, self.data, self.formulas, self.priors)
        return design_from_table(self.family, self.data, self.formulas, self.subject, self.priors)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The data as a table that the family can read."""
        if not isinstance(self.data, Cells):
            return self.data

        table = pd.DataFrame(self.data.counts.astype(np.int64), columns=self.data.answers)
        if self.family.stimulus is not None:
            kind = np.int64 if self.family.stimulus_kind == "binary" else float
            table.insert(0, self.family.stimulus, self.data.stimulus.astype(kind))
        return table
