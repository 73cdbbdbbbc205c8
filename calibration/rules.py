"""The seed, the bounds and the rows that several checks share.

No check's module imports another's, so that editing one leaves the others' saved results valid.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

type Rows = Iterator[dict[str, Any]]

SEED = 1
LEAST, MOST = 0.93, 0.97  # The coverage of a 95% interval in 2,000 simulations.
MOST_FALSE, LEAST_COVERED = 0.07, 0.92  # For a row, which may miss by two Monte Carlo errors.
MOST_FALSE_IN_ALL, LEAST_COVERED_IN_ALL = 0.065, 0.93


def share_error(share: float, studies: int) -> float:
    return float(np.sqrt(share * (1 - share) / max(studies, 1)))


def rank_row(name: str, sampler: str, found: Any) -> dict[str, Any]:
    table = found.table
    return {
        "Model": name,
        "Sampler": sampler,
        "Simulations": len(found.truth),
        "Quantities": len(table),
        "Smallest p": f"{table['p_uniform'].min():.3f}",
        "Coverage": f"{table['coverage'].min():.1%} to {table['coverage'].max():.1%}",
        "Mixed poorly": int((found.found.status == "mixed_poorly").sum()),
        "Passed": found.passed and not found.failed,
    }
