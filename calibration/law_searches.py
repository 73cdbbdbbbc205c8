"""Whether a law's fit finds the highest peak, and whether its chains diverge, in varied designs.

The designs are drawn at random, and many are poor on purpose. The likelihood and the search that
judge the fit are written here, and share nothing with the package.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import erf, ndtr, xlogy

import senspy_bayes as sb
from calibration.experiments import Rng, crossed
from calibration.rules import SEED, Rows

MAXIMA, POSTERIORS = 120, 40
MOST_MISSED, MOST_UNSOUND = 0.02, 0.05
_SHORTFALL = 0.01  # A log-likelihood that is lower by more than this has missed the maximum.
_CANDIDATES, _CLIMBS = 20_000, 8
_COUNTS: dict[str, Any] = {"response": "yes", "trials": "n"}


class Curve(NamedTuple):
    """A law on an x of at most 1: its `value`, and a function that draws `true` parameters.

    The parameters in `levels` have the sign of the law's value, and the others are positive.
    """

    text: str
    value: Callable[..., np.ndarray]
    true: Callable[[Rng], list[float]]
    levels: tuple[int, ...]


def _between(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


CURVES = {
    "power": Curve(
        "= power(x, unit, exponent)",
        lambda x, unit, exponent: (x / unit) ** exponent,
        lambda rng: [_between(rng, 0.2, 1.2), _between(rng, 0.4, 3)],
        (),
    ),
    "proportional": Curve(
        "= proportional(x, rate)", lambda x, rate: rate * x, lambda r: [_between(r, 0.3, 5)], (0,)
    ),
    "exponential": Curve(
        "= exponential(x, initial, final, time)",
        lambda x, first, last, time: last + (first - last) * np.exp((x[x > 0].min() - x) / time),
        lambda rng: [_between(rng, 0.3, 3), _between(rng, 0.3, 3), _between(rng, 0.05, 1)],
        (0, 1),
    ),
    "weber": Curve(
        "= weber(x, floor, fraction)",
        lambda x, floor, fraction: floor + fraction * x,
        lambda rng: [_between(rng, 0.05, 1), _between(rng, 0.3, 3)],
        (0, 1),
    ),
}


class Task(NamedTuple):
    """`chance` is that of a yes, from the table's columns, the law's value and a bias."""

    family: sb.Family
    chance: Callable[[dict[str, np.ndarray], np.ndarray, np.ndarray | float], np.ndarray]
    governed: str = "d_prime"
    bias: str | None = None


TASKS = (
    Task(sb.ForcedChoice("2afc", **_COUNTS), lambda t, d, _: ndtr(d / np.sqrt(2))),
    Task(
        sb.ForcedChoice("duotrio", **_COUNTS),
        lambda t, d, _: 0.5 + 0.5 * erf(d / 2) * erf(d / np.sqrt(12)),
    ),
    Task(
        sb.YesNo(stimulus="shown", **_COUNTS),
        lambda t, d, criterion: ndtr(np.where(t["shown"], d, 0) - criterion),
        bias="criterion",
    ),
    Task(
        sb.Psychometric(stimulus="shown", sigmoid="normal", lapse=0, **_COUNTS),
        lambda t, scale, location: ndtr((t["shown"] - location) / scale),
        "scale",
        "location",
    ),
)


def simulated(law: str, i: int) -> tuple[Task, pd.DataFrame]:
    """Return 4 to 8 levels of 10 to 100 trials, spaced evenly or by ratios, in any unit."""
    rng, task = np.random.default_rng([SEED, crc32(law.encode()), i]), TASKS[i % len(TASKS)]
    count, trials = rng.integers(4, 9), round(_between(rng, 10, 100))
    x = np.geomspace(_between(rng, 0.01, 0.25), 1, count)
    if rng.random() < 0.5:
        x = np.arange(1, count + 1) / count
    table = pd.DataFrame({"x": x, "shown": 1, "n": trials})
    if task.bias == "criterion":
        table.loc[count] = [0, 0, 2 * trials]
    elif task.bias:
        table = crossed(x=x, shown=np.linspace(-2.5, 2.5, 6)).assign(n=trials // 3)
    curve, columns = CURVES[law], {name: table[name].to_numpy() for name in table}
    chance = task.chance(columns, curve.value(columns["x"], *curve.true(rng)), rng.random())
    yes = rng.binomial(table["n"].astype(int), chance)
    return task, table.assign(yes=yes, x=table["x"] * _between(rng, 1e-4, 1e4))


def highest(law: str, task: Task, table: pd.DataFrame) -> float:
    """Return the highest log-likelihood of many candidates, after climbing from the best few."""
    curve, rng = CURVES[law], np.random.default_rng(0)
    columns = {name: table[name].to_numpy(float) for name in table}
    x, yes, n = columns["x"] / columns["x"].max(), columns["yes"], columns["n"]
    signed = curve.levels if task.bias == "criterion" else ()  # Only there can d′ be negative.

    def loss(z: np.ndarray) -> np.ndarray:
        *own, bias = z[..., None]
        values = [np.sinh(each) if k in signed else np.exp(each) for k, each in enumerate(own)]
        chance = task.chance(columns, curve.value(x, *values), bias)
        total = (xlogy(yes, chance) + xlogy(n - yes, 1 - chance)).sum(axis=-1)
        return np.asarray(np.where(np.isfinite(total), -total, 1e9))

    size = len(curve.true(rng))
    candidates = rng.normal(0, [*[2] * size, 1], (_CANDIDATES, size + 1))
    # Each climb starts in its own band of the last parameter, which sets the curve's shape.
    bands = np.array_split(candidates[candidates[:, -2].argsort()], _CLIMBS)
    with np.errstate(all="ignore"):
        starts = [band[loss(band.T).argmin()] for band in bands]
        least = min(optimize.minimize(loss, start, method="L-BFGS-B").fun for start in starts)
    return -float(least)


def fitted(law: str, method: str, i: int) -> sb.Fit:
    task, table = simulated(law, i)
    formulas = {task.governed: CURVES[law].text} | ({task.bias: "1"} if task.bias else {})
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        return sb.Model(task.family, table, formulas).fit(method, seed=i, progress=False)


def maximum(law: str, i: int) -> tuple[float, str]:
    """Return how far a fit's log-likelihood lies below the highest, and its status."""
    fit = fitted(law, "ml", i)
    return highest(law, *simulated(law, i)) - fit.loglik, fit.status


def posterior(law: str, i: int) -> tuple[int, int, str]:
    """Return the number of runs, the last run's divergences, and the fit's status."""
    fit = fitted(law, "bayes", i)
    info = fit.posterior_for("This check").draws.info
    return info["attempts"], info["divergences"], fit.status


def law_searches(executor: Executor) -> Rows:
    """Pooled fits of each named law to tables of varied designs, at the defaults."""
    for law in CURVES:
        maxima = executor.map(partial(maximum, law), range(MAXIMA))
        shortfall, status = map(np.array, zip(*maxima, strict=True))
        missed, stuck = shortfall > _SHORTFALL, status == "not_converged"
        posteriors = executor.map(partial(posterior, law), range(POSTERIORS))
        runs, divergences, ending = map(np.array, zip(*posteriors, strict=True))
        yield {
            "Law": law,
            f"Of {MAXIMA} by ML: missed the maximum": missed.sum(),
            "`not_converged`": stuck.sum(),
            f"Of {POSTERIORS} by Bayes: repeated": (runs > 1).sum(),
            "Any divergence left": (divergences > 0).sum(),
            "Not `ok`": (ending != "ok").sum(),
            "Passed": bool(
                (missed | stuck).mean() <= MOST_MISSED and (ending != "ok").mean() <= MOST_UNSOUND
            ),
        }
