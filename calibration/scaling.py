"""Coverage and ranks of the families that put many items on one scale."""

from concurrent.futures import Executor

import senspy_bayes as sb
from calibration.rules import LEAST, MOST, SEED, Rows, rank_row
from calibration.scales import SCALES, scale_model


def scale_coverage(executor: Executor) -> Rows:
    """Coverage of 95% ML intervals on a scale in 2,000 simulations, with 30 trials a cell."""
    for name, (*_, values) in SCALES.items():
        model = scale_model(name, 30)
        found = sb.recovery(model, values, method="ml", n_sim=2000, seed=SEED, executor=executor)
        shares = found.table["coverage"]
        yield {
            "Model": name,
            "Quantities": len(shares),
            "Coverage": f"{shares.min():.1%} to {shares.max():.1%}",
            "Passed": bool(shares.between(LEAST, MOST).all()),
        }


def scale_ranks(executor: Executor) -> Rows:
    """Ranks of true scales drawn from the priors: 10 trials a cell, or 6 subjects with 3 each."""
    for subjects, trials, n_sim in ((1, 10, 200), (6, 3, 100)):
        for name in ("pairs with ties", "quadruples"):
            model = scale_model(name, trials, subjects)
            found = sb.recovery(model, n_sim=n_sim, seed=SEED, executor=executor)
            yield rank_row(name if subjects == 1 else f"{name}, by subject", "NUTS", found)
