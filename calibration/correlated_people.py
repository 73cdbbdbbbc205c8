"""Yes/no studies of people whose abilities are correlated, and the row that sums them up."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

import senspy_bayes as sb
from calibration.experiments import Rng

YES_NO = sb.YesNo(stimulus="shown", response="yes", trials="n")
PEOPLE, CORRELATIONS, STUDIES, TRIALS = (30, 100), (0.0, 0.5, 0.9), 100, 50
LEAST_COVERED = 0.90


def yes_no(rng: Rng, d_prime: np.ndarray, criterion: np.ndarray, trials: int) -> pd.DataFrame:
    """Return the counts of people who say yes if their percept passes their criterion."""
    who, shown = np.arange(len(d_prime)).repeat(2), np.tile([0, 1], len(d_prime))
    percepts = rng.normal(d_prime[who] * (shown - 0.5), size=(trials, len(who)))
    yes = (percepts > criterion[who]).sum(axis=0)
    return pd.DataFrame({"who": who, "shown": shown, "yes": yes, "n": trials})


def raw_scores(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's d′ and criterion, with half a trial added to each count."""
    noise, signal = ndtri((table["yes"] + 0.5) / (table["n"] + 1)).to_numpy().reshape(-1, 2).T
    return signal - noise, -(signal + noise) / 2


def correlation_row(kind: str, people: int, rho: float, found: np.ndarray) -> dict[str, object]:
    """Sum up studies, each with its estimate, limits and raw correlation."""
    estimate, lower, upper, raw = found.T
    covered = ((lower <= rho) & (rho <= upper)).mean()
    return {
        "Correlation of d′": kind,
        "People": people,
        "True": rho,
        "Covered": f"{covered:.0%}",
        "Bias": f"{np.nanmean(estimate) - rho:+.2f}",
        "Bias of raw scores": f"{raw.mean() - rho:+.2f}",
        "Passed": bool(covered >= LEAST_COVERED),
    }
