"""Point estimates with percentile intervals from a bootstrap."""

from dataclasses import dataclass, field

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.engines.optimize.bootstrap import Replicates
from senspy_bayes.inference import percentiles
from senspy_bayes.inference.base import Packed
from senspy_bayes.inference.estimands import Estimand, Estimates
from senspy_bayes.inference.maximum import Maximum


@dataclass(frozen=True)
class Bootstrapped(Maximum):
    """A maximum whose intervals are percentiles of its `refits` to simulated tables."""

    refits: Replicates = field(kw_only=True)

    @property
    def replicates(self) -> ParameterValues:
        return self.points(self.refits.coordinates)

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        if level is None or not self.by_percentiles:
            return super().summarise(estimand, level)
        ends = percentiles.percentiles(estimand(self.replicates), estimand.bounds, level)
        found = super().summarise(estimand, None)
        return estimand.reported(found._replace(lower=ends[:1], upper=ends[1:]))

    def pack(self) -> Packed:
        return percentiles.with_refits(super().pack(), self.refits)

    def notes(self) -> list[str]:
        notes = percentiles.percentile_notes(self.refits, self.by_percentiles)
        discrete = self.design.discrete
        chosen = self.modes.optima.coordinates[0, discrete]
        if flipped := int((self.refits.coordinates[:, discrete] != chosen).any(axis=1).sum()):
            total = len(self.refits.status)
            notes.append(
                f"In {flipped:,} of the {total:,} replicates the slope changed sign. They are kept."
            )
        return notes

    @property
    def without_finite_fit(self) -> int:
        return percentiles.without_finite_fit(self.refits)
