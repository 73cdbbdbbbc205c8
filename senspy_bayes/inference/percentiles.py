"""Percentile intervals from a bootstrap's refits, and the words for them."""

from typing import get_args

import numpy as np

from senspy_bayes.engines.optimize.bootstrap import Replicates
from senspy_bayes.inference.base import Packed, Status
from senspy_bayes.inference.posterior import central_quantiles

# A fit at infinity only simulates its own data again, so only these can be resampled.
USABLE = ("ok", "boundary")


def percentiles(values: np.ndarray, bounds: np.ndarray, level: float) -> np.ndarray:
    """Return the two limits of each column of (replicates, columns)."""
    # A replicate with no value could be anywhere, so it counts against both ends.
    ends = zip(bounds.T, (0, 2), strict=True)
    return np.array(
        [central_quantiles(np.where(np.isnan(values), e, values), level)[side] for e, side in ends]
    )


def without_finite_fit(refits: Replicates) -> int:
    return int(np.count_nonzero(~np.isin(refits.status, USABLE)))


def described_percentiles(refits: Replicates) -> str:
    return (
        f"are percentiles of {len(refits.status):,} parametric bootstrap replicates (seed "
        f"{refits.seed}), of which {without_finite_fit(refits):,} had no finite fit"
    )


def percentile_notes(refits: Replicates, usable: bool) -> list[str]:
    total = len(refits.status)
    notes = [f"Intervals are percentiles of {total:,} parametric bootstrap replicates."]
    if not usable:
        notes = [
            f"The {total:,} bootstrap replicates of this fit say little, because it has no "
            "ordinary maximum. The intervals shown come from the likelihood."
        ]
    if failed := without_finite_fit(refits):
        notes.append(
            f"{failed:,} of the {total:,} replicates had no finite fit. They are kept, with "
            "infinite or undefined values, and count towards the ends of the intervals."
        )
    return notes


def with_refits(packed: Packed, refits: Replicates) -> Packed:
    codes = (refits.status[:, None] == np.array(get_args(Status))).argmax(axis=1)
    arrays = {**packed.arrays, "replicates": refits.coordinates, "replicate_status": codes}
    return Packed(arrays, {**packed.about, "bootstrap_seed": refits.seed})


def refits_in(packed: Packed) -> Replicates:
    status = np.array(get_args(Status))[packed.arrays["replicate_status"]]
    return Replicates(packed.arrays["replicates"], status, int(str(packed.about["bootstrap_seed"])))
