"""Point estimates with percentile intervals from a bootstrap."""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.engines.optimize.bootstrap import Replicates
from senspy_bayes.inference.base import Packed, Status
from senspy_bayes.inference.estimands import Estimand, Estimates
from senspy_bayes.inference.maximum import Maximum
from senspy_bayes.inference.posterior import central_quantiles


@dataclass(frozen=True)
class Bootstrapped(Maximum):
    """A maximum whose intervals are percentiles of its `refits` to simulated tables."""

    refits: Replicates = field(kw_only=True)

    @property
    def replicates(self) -> ParameterValues:
        return self.points(self.refits.coordinates)

    replicate_points = replicates

    @property
    def usable(self) -> bool:
        """Whether the fit can be resampled: one at infinity only simulates its own data again."""
        return self.statuses[0] in ("ok", "boundary")

    def summarise(self, estimand: Estimand, level: float | None) -> Estimates:
        if level is None or not self.usable:
            return super().summarise(estimand, level)
        values = estimand(self.replicates)
        # A replicate with no value could be anywhere, so it counts against both ends.
        lower, upper = (
            central_quantiles(np.where(np.isnan(values), end, values), level)[side]
            for end, side in zip(estimand.bounds.T, (0, 2), strict=True)
        )
        return super().summarise(estimand, None)._replace(lower=lower[None], upper=upper[None])

    @property
    def interval_source(self) -> str:
        return "bootstrap" if self.usable else super().interval_source

    def described_intervals(self, maximised: str) -> str:
        if not self.usable:
            return super().described_intervals(maximised)
        return (
            f"are percentiles of {len(self.refits.status):,} parametric bootstrap replicates (seed "
            f"{self.refits.seed}), of which {self.without_finite_fit:,} had no finite fit"
        )

    def pack(self) -> Packed:
        codes = (self.refits.status[:, None] == np.array(get_args(Status))).argmax(axis=1)
        more = {"replicates": self.refits.coordinates, "replicate_status": codes}
        return Packed({**super().pack().arrays, **more}, {"bootstrap_seed": self.refits.seed})

    def notes(self) -> list[str]:
        status, discrete = self.refits.status, self.design.discrete
        total = len(status)
        notes = [f"Intervals are percentiles of {total:,} parametric bootstrap replicates."]
        if not self.usable:
            notes = [
                f"The {total:,} bootstrap replicates of this fit say little, because it has no "
                "ordinary maximum. The intervals shown come from the likelihood."
            ]
        if failed := self.without_finite_fit:
            notes.append(
                f"{failed:,} of the {total:,} replicates had no finite fit. They are kept, with "
                "infinite or undefined values, and count towards the ends of the intervals."
            )
        chosen = self.modes.optima.coordinates[0, discrete]
        if flipped := int((self.refits.coordinates[:, discrete] != chosen).any(axis=1).sum()):
            notes.append(
                f"In {flipped:,} of the {total:,} replicates the slope changed sign. They are kept."
            )
        return notes

    @property
    def without_finite_fit(self) -> int:
        return int(np.count_nonzero(~np.isin(self.refits.status, ("ok", "boundary"))))
