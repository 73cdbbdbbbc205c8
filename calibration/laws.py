"""A power law's intervals and ranks, and whether any named law's answer depends on x's unit."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

import senspy_bayes as sb
from calibration import law_experiments as ex
from calibration.experiments import Rng
from calibration.rules import LEAST_COVERED, LEAST_COVERED_IN_ALL, SEED, Rows, rank_row, share_error

POWER = "= power(ppm, unit, exponent)"
THREE_AFC = sb.ForcedChoice("3afc", response="yes", trials="n")
YES_NO = sb.YesNo(stimulus="shown", response="yes", trials="n")
CROSSED_AT = 1.5  # At a d′ of 1, the crossing would be the law's own unit.


class Study(NamedTuple):
    family: sb.Family
    experiment: Callable[[Rng, int, int], pd.DataFrame]
    truth: ex.Transducer
    people: int
    trials: int
    repeats: int

    def model(self, rng: Rng) -> sb.Model:
        return sb.Model(self.family, self.experiment(rng, self.people, self.trials), POWER)


STUDIES = {
    "3-AFC, one observer": Study(THREE_AFC, ex.three_afc, ex.ODOUR, 1, 50, 400),
    "Yes/no, one observer": Study(YES_NO, ex.yes_no, ex.CONTRAST, 1, 50, 400),
    "3-AFC, 15 people": Study(THREE_AFC, ex.three_afc, ex.ODOUR, 15, 12, 200),
    "Yes/no, 10 people": Study(YES_NO, ex.yes_no, ex.CONTRAST, 10, 20, 200),
}


def _answers(fit: sb.Fit, names: list[str]) -> np.ndarray:
    """Return the estimate and both limits of some parameters, and last those of the crossing."""
    tables = [*map(fit.estimates, names), fit.threshold(CROSSED_AT, name="d_prime", over="ppm")]
    return np.vstack([table[["estimate", "lower", "upper"]].to_numpy(float) for table in tables])


def intervals(name: str, method: str, i: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        model = STUDIES[name].model(np.random.default_rng([SEED, crc32(name.encode()), i]))
        try:
            return _answers(model.fit(method, seed=i, progress=False), ["unit", "exponent"])
        except sb.DataError:
            return np.full((3, 3), np.nan)


def _coverage_row(name: str, method: str, covered: np.ndarray, least: float) -> dict[str, object]:
    shares = dict(zip(("`unit`", "`exponent`", "Crossing"), covered.mean(axis=0), strict=True))
    return {
        "Study": name,
        "Method": method,
        "Simulations": len(covered),
        **{column: f"{share:.1%}" for column, share in shares.items()},
        "Passed": bool(min(shares.values()) >= least),
    }


def laws(executor: Executor) -> Rows:
    """How often a power law's 95% intervals hold the truth. One that is not given is a miss."""
    for method in ("ml", "bayes"):
        every = []
        for name, study in STUDIES.items():
            repeats = range(study.repeats)
            found = np.array([*executor.map(partial(intervals, name, method), repeats)])
            truth = study.truth.unit, study.truth.exponent, study.truth.crossing(CROSSED_AT)
            every.append((found[..., 1] <= truth) & (found[..., 2] >= truth))
            least = LEAST_COVERED - 2 * share_error(LEAST_COVERED, study.repeats)
            yield _coverage_row(name, method, every[-1], least)
        yield _coverage_row("All", method, np.vstack(every), LEAST_COVERED_IN_ALL)


def law_ranks(executor: Executor) -> Rows:
    """Ranks of a power law's true values, drawn from the priors, in the same designs."""
    for name, study in STUDIES.items():
        model, n_sim = study.model(np.random.default_rng(SEED)), study.repeats // 2
        found = sb.recovery(model, n_sim=n_sim, seed=SEED, executor=executor)
        yield rank_row(name, "NUTS", found)


# Each law's parameters, with the power of x's unit that they are measured in.
DIMENSIONS = {
    "power": {"unit": 1, "exponent": 0},
    "proportional": {"rate": -1},
    "exponential": {"initial": 0, "final": 0, "time": 1},
    "weber": {"floor": 0, "fraction": -1},
}
FACTORS = (1e-9, 1e6)
# As shares of an interval's width. A search stops at a tolerance, and chains that are rounded
# differently part ways, so that two posteriors differ by their Monte Carlo errors.
MOST_SHIFT = {"ml": 0.01, "bayes": 0.15}


def unit_shift(law: str, people: int, method: str) -> float:
    """Return the most that an estimate or a limit moves with x's unit, in its interval's widths."""
    table = ex.three_afc(np.random.default_rng(SEED), people, 1200 // people)
    names, powers = list(DIMENSIONS[law]), np.array([*DIMENSIONS[law].values(), 1])[:, None]

    def answers(factor: float) -> np.ndarray:
        scaled = table.assign(ppm=table["ppm"] * factor)
        with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
            model = sb.Model(THREE_AFC, scaled, f"= {law}(ppm, {', '.join(names)})")
            return _answers(model.fit(method, seed=SEED, progress=False), names) / factor**powers

    plain, *others = map(answers, (1.0, *FACTORS))
    width = plain[:, 2:] - plain[:, 1:2]
    with np.errstate(invalid="ignore"):  # An open interval must stay open, and has no width.
        shifts = np.abs(others - plain) / np.where(np.isfinite(width), width, np.abs(plain))
    return float(np.where(others == plain, 0, shifts).max())


def law_units(executor: Executor) -> Rows:
    """The largest shift of any answer, in widths of its interval, if x is times 1e-9 or 1e6."""
    for law in DIMENSIONS:
        row, passed = {}, True
        fits = list(product((1, 12), MOST_SHIFT))
        shifts = executor.map(partial(unit_shift, law), *zip(*fits, strict=True))
        for (people, method), shift in zip(fits, shifts, strict=True):
            row[f"{'Pooled' if people == 1 else 'By subject'}, {method}"] = f"{shift:.1g}"
            passed &= shift <= MOST_SHIFT[method]
        yield {"Law": law, **row, "Passed": passed}
