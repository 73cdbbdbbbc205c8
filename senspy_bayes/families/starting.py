"""The part of a family that helps the optimiser and the sampler to start."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Self

from senspy_bayes.numerics.ops import Array

if TYPE_CHECKING:
    from senspy_bayes.families.base import Family


class StartingValues:
    """Starts and quick estimates. By default every working value starts at 0."""

    # Closed forms that only approximate the maximum-likelihood estimate.
    approximate: ClassVar[tuple[str, ...]] = ()

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        """Return working values from which to search; those left out are 0.

        Each dictionary is one search. Its arrays broadcast to (tables, candidates, elements),
        and the search begins at the best candidate.
        """
        return [{}]

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return, for each table, the quantities that can be had without fitting."""
        return {}

    def collapsed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        """Return, for each table, closed forms that hold once neighbouring answers are merged."""
        return {}

    def classical(self, stimulus: Array, counts: Array) -> "Family | None":
        """Return a family whose ML fit of one table is the field's older estimator, if any."""
        return None

    def shortcut(self, stimulus: Array, counts: Array, start: Array) -> Array | None:
        """Return ML working values by a quicker route, with NaN for the tables it cannot solve."""
        return None

    def holding(self, choices: Mapping[str, float]) -> Self:
        """Return a copy in which the discrete parameters have these values, whatever the data."""
        return self
