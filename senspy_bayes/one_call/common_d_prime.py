"""Independent tests, of any protocols, compared on the d′ scale.

Under ML the tests' deviances add. The common d′ minimises their sum, which is also the
likelihood-ratio statistic, and its interval and those of the differences are profile intervals.
These hold where an estimate is 0 or infinite and so has no standard error. Under Bayes the
differences are those of posterior draws.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import chdtrc

from senspy_bayes.design.known_parameters import protocol_column
from senspy_bayes.estimates.question import refuse_p_values
from senspy_bayes.fit import Fit
from senspy_bayes.inference.estimands import Estimand, of_quantities
from senspy_bayes.inference.hypotheses import p_evidence
from senspy_bayes.inference.multiplicity import (
    MaxNormal,
    checked_adjust,
    holm,
    letter_groups,
    shown_to_differ,
    single_alpha_of_draws,
)
from senspy_bayes.inference.posterior import summarise_draws
from senspy_bayes.numerics.normal import critical_z, upper_tail
from senspy_bayes.one_call.result import Result
from senspy_bayes.support.arguments import checked_level
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message, doubt, warn_doubts
from senspy_bayes.support.rounding import with_interval

# The search for a common d′ ends here. An interval that gets this far is taken to have no end.
_FARTHEST = 20.0
# Angles stay this far from the axes, where one of the two intervals would have a level of 0.
_NEAR_AXIS = 1e-4
# Draws for each posterior difference. More would lessen the Monte Carlo error, and take longer.
_DRAWS = 20_000
# Brent's root-finder needs finite values, so an infinite deviance is replaced by this one.
_HUGE_DEVIANCE = 1e6


class DPrimeComparison(Result):
    """The result of `compare_d_primes`, which prints its pairs and their letters."""

    title = "Differences in d′"

    def _numbers(self) -> tuple[pd.DataFrame, list[str]]:
        letters = "; ".join(f"{row.name}: {row.letters}" for row in self["groups"].itertuples())
        how = "adjusted for the number of pairs" if self["adjust"] else "not adjusted"
        grouping = f"Those that share a letter are not shown to differ ({how}). {letters}."
        return self["pairwise"], [grouping]


class _Minimum(NamedTuple):
    at: float
    value: float


@described
def compare_d_primes(
    results: Mapping[str, Result | Fit] | Sequence[Result | Fit],
    conf_level: float = 0.95,
    *,
    adjust: str | None = None,
) -> Result:
    """Test whether independent results share one d′, and give their pairwise differences.

    The results must be all by ML or all by Bayes. `pairwise` is a table. ML adds the common
    `d_prime` with `ci_d_prime`, and the likelihood-ratio `statistic`, `df` and `p_value`. In the
    table `groups`, results that share a letter are not shown to differ at α = 1 − `conf_level`.

    Parameters
    ----------
    results
        Results of `discrim`, `dod` or any function that gives one d′, by name or in a list.
    adjust
        Allows for the number of pairs. Under ML, "holm" and "simultaneous" (Tukey's method) add
        `p_adjusted`. "simultaneous" also widens the intervals, and is the one for Bayes.

    Examples
    --------
    >>> from senspy_bayes import discrim
    >>> tests = {"triangle": discrim(45, 90, "triangle"), "2-AFC": discrim(70, 90, "2afc")}
    >>> round(compare_d_primes(tests)["p_value"], 2)
    0.28
    """
    level = checked_level(conf_level)
    named = dict(results) if isinstance(results, Mapping) else dict(enumerate(results, 1))
    fits = [_checked(name, result) for name, result in named.items()]
    if len(fits) < 2 or {fit.method for fit in fits} not in ({"ml"}, {"bayes"}):
        raise DataError(
            Message("Give two or more results, all with {@method='ml'} or all with 'bayes'.")
        )
    names = list(named)
    pairs = [(later, earlier) for earlier, later in combinations(range(len(fits)), 2)]
    result = DPrimeComparison(method=fits[0].method, conf_level=level)
    result["notes"] = [
        doubt("doubt_of_one_result", "{name}: {doubt}", name=name, doubt=each)
        for name, fit in zip(names, fits, strict=True)
        for each in fit.doubts
    ]
    d_primes, errors = np.transpose([_d_prime_and_sd(fit) for fit in fits])
    result["adjust"] = adjust = checked_adjust(adjust)
    if fits[0].inference.draws:
        refuse_p_values(adjust)
        table = _posterior_differences(fits, pairs, level, adjust)
    else:
        table = _ml_differences(fits, errors, pairs, level, adjust)
        result |= _common(fits, level)
    table.insert(0, "contrast", [f"{names[a]} - {names[b]}" for a, b in pairs])
    letters = letter_groups(d_primes, compress(pairs, shown_to_differ(table, 1 - level)))
    result["pairwise"] = table
    result["groups"] = pd.DataFrame({"name": names, "d_prime": d_primes, "letters": letters})
    warn_doubts(result["notes"])
    return result


def _checked(name: object, result: object) -> Fit:
    fit = result.get("fit") if isinstance(result, dict) else result
    if not isinstance(fit, Fit) or "d_prime" not in fit.quantities or _has_conditions(fit):
        raise DataError(
            Message(
                "{name:list} must be a result with one d′, such as that of discrim(45, 90, "
                "'triangle'). To compare conditions of one model, use its {@contrast}.",
                name=[name],
            )
        )
    return fit


def _has_conditions(fit: Fit) -> bool:
    frame = fit.design.cells.frame
    return frame is not None and (
        list(frame) != [protocol_column(fit.design)] or bool(fit.design.condition_columns)
    )


def _estimand(fit: Fit) -> Estimand:
    return of_quantities(fit.design, [fit.design.quantity("d_prime")])


def _d_prime_and_sd(fit: Fit) -> tuple[float, float]:
    found = fit.inference.summarise(_estimand(fit), None)
    return found.estimate.item(), found.sd.item()


def _posterior_differences(
    fits: Sequence[Fit], pairs: list[tuple[int, int]], level: float, adjust: str | None
) -> pd.DataFrame:
    # Two fits with one seed have correlated draws, so they are paired at random.
    rng = np.random.default_rng(fits[0].settings.seed)
    draws = [_estimand(fit)(fit.inference.sample(_DRAWS, rng)) for fit in fits]
    values = np.hstack([draws[a] - draws[b] for a, b in pairs])
    if adjust:
        level = 1 - single_alpha_of_draws(values, 1 - level, two_sided=True)
    found = {key: part.ravel() for key, part in summarise_draws(values, level)._asdict().items()}
    return pd.DataFrame({**found, "prob_positive": (values > 0).mean(axis=0)})


def _ml_differences(
    fits: Sequence[Fit],
    errors: np.ndarray,
    pairs: list[tuple[int, int]],
    level: float,
    adjust: str | None,
) -> pd.DataFrame:
    each = np.diag(errors)
    joint = MaxNormal(np.array([each[a] - each[b] for a, b in pairs]), two_sided=True)
    if adjust == "simultaneous":
        level = 1 - joint.single_alpha(1 - level)
    table = pd.DataFrame([_ml_difference(fits[a], fits[b], level) for a, b in pairs])
    if adjust:
        p_values = table["p_value"].to_numpy()
        table["p_adjusted"] = holm(p_values) if adjust == "holm" else joint.adjusted(p_values)
    return table


def _ml_difference(first: Fit, second: Fit, level: float) -> dict[str, float]:
    (a, sd_a), (b, sd_b) = _d_prime_and_sd(first), _d_prime_and_sd(second)
    p_value = 2 * float(upper_tail(np.sqrt(_best([first, second]).value)))
    lower, upper = _least_difference(first, second, level), -_least_difference(second, first, level)
    sd = float(np.hypot(sd_a, sd_b))
    return {"estimate": a - b, "sd": sd, "lower": lower, "upper": upper, "p_value": p_value}


def _least_difference(first: Fit, second: Fit, level: float) -> float:
    """Return the lower profile limit of the first d′ less the second.

    Deviances of independent tests add, so the limit lies where the two likelihood roots are on a
    circle of the critical radius.
    """
    z = critical_z(level)

    def at(angle: float) -> float:
        first_lower, _ = _limits(first, z * np.cos(angle))
        _, second_upper = _limits(second, z * np.sin(angle))
        return first_lower - second_upper

    angles = np.linspace(_NEAR_AXIS, np.pi / 2 - _NEAR_AXIS, 5)
    return _minimum(at, angles, tolerance=1e-4).value


def _limits(fit: Fit, root: float) -> tuple[float, float]:
    """Return the two values of d′ at which the likelihood root has a given size."""
    level = 1 - 2 * float(upper_tail(np.array(root)))
    maximum = fit.maximum_for("A difference in d′")
    found = replace(maximum, limits="likelihood").summarise(_estimand(fit), level)
    return found.lower.item(), found.upper.item()


def _minimum(function: Callable[[float], float], grid: np.ndarray, tolerance: float) -> _Minimum:
    """Return a function's minimum, by Brent's method around the best point of a grid."""
    values = [function(x) for x in grid]
    i = int(np.argmin(values))
    if np.isfinite(values[i]):
        bracket = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)] + 1e-12
        found = scipy.optimize.minimize_scalar(
            function, bounds=bracket, options={"xatol": tolerance}
        )
        # Brent's method never tries the ends, so the grid's point stays unless it is beaten.
        if found.fun < values[i] - 1e-10:
            return _Minimum(float(found.x), float(found.fun))
    return _Minimum(float(grid[i]), values[i])


def _deviance(fits: Sequence[Fit], d_prime: float) -> float:
    total = 0.0
    for fit in fits:
        total += fit.maximum_for("A common d′").root(_estimand(fit), d_prime).item() ** 2
    return total


def _range(fits: Sequence[Fit]) -> tuple[float, float]:
    return max(-_FARTHEST, *(_estimand(fit).bounds[0, 0] for fit in fits)), _FARTHEST


def _best(fits: Sequence[Fit]) -> _Minimum:
    """Return the common d′ that fits best, and its deviance."""
    own = np.array([_d_prime_and_sd(fit)[0] for fit in fits])
    if np.isnan(own).any():
        raise DataError(
            "One of these results has no estimate of d′, so there is nothing to compare."
        )
    low, high = np.clip([own.min(), own.max()], *_range(fits))
    if (own == own[0]).all():
        return _Minimum(float(own[0]), 0.0)
    return _minimum(lambda d: _deviance(fits, d), np.linspace(low, high, 17), tolerance=1e-7)


def _common_interval(fits: Sequence[Fit], best: _Minimum, level: float) -> list[float]:
    """Return the profile limits of the common d′."""
    limit = best.value + critical_z(level) ** 2
    inside = float(np.clip(best.at, *_range(fits)))

    def excess(d_prime: float) -> float:
        return min(_deviance(fits, d_prime), _HUGE_DEVIANCE) - limit

    ends = []
    for end in _range(fits):
        if _deviance(fits, end) <= limit:  # The interval reaches 0, or has no end on this side.
            ends.append(end * np.inf if end else 0.0)
        else:
            ends.append(scipy.optimize.brentq(excess, inside, end, xtol=1e-7))
    return ends


def _common(fits: Sequence[Fit], level: float) -> dict[str, Any]:
    """Return the keys of the common d′, and of the likelihood-ratio test that there is one."""
    best = _best(fits)
    d_prime, deviance, df = best.at, best.value, len(fits) - 1
    ends = _common_interval(fits, best, level)
    p_value = float(chdtrc(df, deviance))
    evidence = p_evidence(p_value, round(1 - level, 10))
    verdict = (
        f"The tests do not share one d′ ({evidence})."
        if p_value <= 1 - level
        else f"One d′ of {with_interval(d_prime, ends[0], ends[1])} fits them all ({evidence})."
    )
    test = {"statistic": deviance, "df": df, "p_value": p_value, "verdict": verdict}
    return {"d_prime": d_prime, "ci_d_prime": tuple(ends), **test}
