"""Dose-response experiments, simulated from percepts and the decision rule, one trial at a time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.experiments import Rng, by, crossed

UNIT_SD, EXPONENT_SD, CRITERION_SD = 0.4, 0.2, 0.25  # Between people; the first two of logarithms.


class Transducer(NamedTuple):
    """A typical person's d′ is (ppm / unit)^exponent. A level of 0 is a blank."""

    unit: float
    exponent: float
    levels: tuple[float, ...]

    def crossing(self, d_prime: float) -> float:
        return float(self.unit * d_prime ** (1 / self.exponent))

    def trials(self, rng: Rng, people: int, each: int) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the trials and their d′. Several people each have a law of their own."""
        table = crossed(participant=range(people), ppm=self.levels, trial=range(each))
        unit, exponent = (
            typical * np.exp(by(rng, sd * (people > 1), table["participant"]))
            for typical, sd in ((self.unit, UNIT_SD), (self.exponent, EXPONENT_SD))
        )
        return table, (table["ppm"].to_numpy() / unit) ** exponent


ODOUR = Transducer(10.0, 0.8, (2.0, 4.0, 8.0, 16.0, 32.0))
CONTRAST = Transducer(6.0, 1.8, (0.0, 2.0, 4.0, 6.0, 8.0, 11.0))


def _counted(table: pd.DataFrame, yes: np.ndarray) -> pd.DataFrame:
    answers = table.assign(yes=1 * yes).groupby(["participant", "ppm"], as_index=False)["yes"]
    return answers.agg(yes="sum", n="size")


def three_afc(rng: Rng, people: int, trials: int) -> pd.DataFrame:
    """The answer is right if the odorant smells stronger than both blanks."""
    table, d_prime = ODOUR.trials(rng, people, trials)
    return _counted(table, rng.normal(d_prime) > rng.standard_normal((2, len(table))).max(axis=0))


def yes_no(rng: Rng, people: int, trials: int) -> pd.DataFrame:
    """The answer is yes if the percept passes the person's criterion, whatever the level."""
    table, d_prime = CONTRAST.trials(rng, people, trials)
    criterion = 0.9 + by(rng, CRITERION_SD * (people > 1), table["participant"])
    return _counted(table, rng.normal(d_prime) > criterion).eval("shown = 1 * (ppm > 0)")
