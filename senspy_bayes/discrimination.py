"""Sensory discrimination tests from counts, each in one call.

Every function returns a `dict` with `p`, `se_p` and `ci_p` for each parameter and derived quantity,
and `loglik`, `status`, `notes` and the whole `fit`. All take `method` ("ml", "map" or "bayes"),
`conf_level`, `engine`, `priors` and `seed` as `Model` and `Model.fit` do.
"""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from senspy_bayes.design.priors import Priors
from senspy_bayes.engines.settings import make_settings
from senspy_bayes.estimates.question import make_question, refuse_p_values
from senspy_bayes.families.differencing import DegreeOfDifference, SameDifferent
from senspy_bayes.families.forced_choice.betabin import BetaBinomial
from senspy_bayes.families.forced_choice.family import ForcedChoice
from senspy_bayes.families.forced_choice.protocols import get_protocol
from senspy_bayes.families.parameters import Values
from senspy_bayes.families.two_products import PairedComparison, TwoAC
from senspy_bayes.fit import Fit
from senspy_bayes.inference.count_tests import Binomial
from senspy_bayes.numerics import binomial, numpy_ops
from senspy_bayes.one_call.common_d_prime import compare_d_primes
from senspy_bayes.one_call.counts import (
    CountsRequest,
    analyse_counts,
    counts_of,
    successes_of,
    two_by_two,
    two_rows,
)
from senspy_bayes.one_call.result import Result, critical_count, search_keys, with_flat_priors
from senspy_bayes.support.arguments import as_numbers, one_number
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Argument, Message, Note

__all__ = ["betabin", "compare_d_primes", "discrim", "dod", "par2prob_dod", "samediff", "twoac"]

# The start of a d′ or a τ that is not given or not possible: one perceptual standard deviation.
_USUAL_START = 1.0
# An infinite d′ is computed as this one, which gives the same probabilities and avoids ∞ − ∞.
_HUGE_D_PRIME = 1e6


@described
def samediff(
    nsamesame: int,
    ndiffsame: int,
    nsamediff: int,
    ndiffdiff: int,
    initial_tau: float | None = None,
    initial_delta: float | None = None,
    method: str = "ml",
    conf_level: float = 0.95,
    *,
    test: str | None = None,
    d_prime0: float | None = None,
    alpha: float = 0.05,
    engine: str | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
    rule: str = "differencing",
) -> Result:
    """Analyse a same-different test.

    d′ is given as `d_prime` and as `delta`, and `vcov` is ordered (τ, δ). See `SameDifferent`.

    Parameters
    ----------
    nsamesame, ndiffsame
        The numbers of "same" and of "different" answers to same pairs.
    nsamediff, ndiffdiff
        The numbers of "same" and of "different" answers to different pairs.
    initial_tau, initial_delta
        A starting value. The search always starts from the data too, so it cannot change the
        result.

    Examples
    --------
    >>> result = samediff(40, 60, 30, 70)
    >>> round(result["delta"], 3), np.round(result["ci_delta"], 3), round(result["p_value"], 3)
    (1.123, array([0.   , 1.756]), 0.069)
    """
    given = {
        "nsamesame": nsamesame,
        "ndiffsame": ndiffsame,
        "nsamediff": nsamediff,
        "ndiffdiff": ndiffdiff,
    }
    counts = two_by_two(given)
    whole = tuple(map(int, counts.ravel()))
    if np.count_nonzero(counts) < 2:
        raise DataError(f"At least two of the four counts must be above 0; they are {whole}.")
    tau = _starting_value("initial_tau", initial_tau) or _USUAL_START  # τ must be above 0.
    delta = _starting_value("initial_delta", initial_delta)
    family = SameDifferent(rule=rule)
    settings = make_settings(method=method, engine=engine, conf_level=conf_level, seed=seed)
    bias = family.parameters()[1].name  # The independent rule has `log_beta` in place of τ.
    start = None
    if initial_tau is not None or initial_delta is not None:
        start = {"tau": tau, "d_prime": delta} if bias == "tau" else {"d_prime": delta}
    request = CountsRequest(
        family=family,
        counts=counts,
        question=make_question(family, test, d_prime0, alpha=alpha),
        settings=settings,
        priors=priors,
        shown=["d_prime", bias],
        start=start,
        aliases={"delta": "d_prime"},
        own_keys=dict(zip(given, whole, strict=True)),
    )
    result = analyse_counts(request)
    result |= search_keys(result, bias, covariance_key="vcov")
    if not settings.samples:
        result["initial_params"] = np.array([tau, delta])
    return result


@described
def dod(
    same_counts: ArrayLike,
    diff_counts: ArrayLike,
    initial_tau: ArrayLike | None = None,
    initial_d_prime: float | None = None,
    method: str = "ml",
    conf_level: float = 0.95,
    *,
    test: str | None = None,
    d_prime0: float | None = None,
    alpha: float = 0.05,
    engine: str | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
    statistic: str | None = None,
) -> Result:
    """Analyse a degree-of-difference test, from counts that run from "no difference" upwards.

    `tau` holds the boundaries and `tpar` their increments; `vcov_optim_params` is ordered (tpar…,
    d′). `auc` is the area that a yes/no task with this d′ would have, and `roc_area` that under
    this task's own ROC. See `DegreeOfDifference`.

    Parameters
    ----------
    same_counts, diff_counts
        How often each rating was given to same and to different pairs, from "no difference"
        upwards.
    initial_tau, initial_d_prime
        A starting value. The search always starts from the data too, so it cannot change the
        result.
    statistic
        The test: "likelihood" or "wilcoxon".

    Examples
    --------
    >>> result = dod([25, 22, 33, 20], [18, 22, 33, 27])
    >>> round(result["d_prime"], 3), result["tau"].round(2)
    (0.836, array([0.42, 0.89, 1.82]))
    """
    family = DegreeOfDifference()
    settings = make_settings(method=method, engine=engine, conf_level=conf_level, seed=seed)
    counts = two_rows(family, same_counts=same_counts, diff_counts=diff_counts)
    boundaries = counts.shape[1] - 1
    if initial_tau is None:  # Evenly spaced boundaries, from 1 to below 4.
        increments = np.r_[_USUAL_START, np.full(boundaries - 1, 3 / boundaries)]
    else:
        increments = _increments("initial_tau", initial_tau, boundaries)
    d_prime = _starting_value("initial_d_prime", initial_d_prime)
    start = None
    if initial_tau is not None or initial_d_prime is not None:
        start = {"tpar": increments, "d_prime": d_prime}
    question = make_question(family, test, d_prime0, alpha=alpha, statistic=statistic)
    if settings.samples:
        refuse_p_values(adjust=None, statistic=statistic)
    request = CountsRequest(
        family=family,
        counts=counts,
        question=question,
        settings=settings,
        priors=priors,
        shown=["d_prime", "tau"],
        start=start,
        own_keys={"same_counts": counts[0].astype(int), "diff_counts": counts[1].astype(int)},
        goodness_of_fit=True,
    )
    result = analyse_counts(request)
    result |= search_keys(result, "tpar", covariance_key="vcov_optim_params")
    if not settings.samples:
        result["initial_params_optim"] = np.r_[increments, d_prime]
    return result


@described
def par2prob_dod(tau: ArrayLike, d_prime: float) -> np.ndarray:
    """Return the probabilities of the ratings: one row for same pairs and one for different pairs.

    Parameters
    ----------
    tau
        The boundaries between ratings, positive and increasing.

    Examples
    --------
    >>> par2prob_dod([1, 2], 1.5).round(3)
    array([[0.52 , 0.322, 0.157],
           [0.323, 0.308, 0.369]])
    """
    increments = _increments("tau", tau, None)
    distance = one_number("d_prime", d_prime, "0 or more", lambda x: x >= 0)
    family = DegreeOfDifference(categories=len(increments) + 1)
    parameters = family.parameters()
    natural = {
        "d_prime": np.array([min(distance, _HUGE_D_PRIME)]),
        "tau": np.ones(1),
        "tpar": increments,
    }
    with np.errstate(all="ignore"):
        working = {p.name: p.link.forward(numpy_ops, natural[p.name]) for p in parameters}
        values = Values(numpy_ops, parameters, working)
        return np.exp(family.log_probs(numpy_ops, values, np.array([[0.0], [1.0]])))


@described
def discrim(
    correct: int,
    total: int,
    protocol: str,
    *,
    test: str | None = None,
    d_prime0: float | None = None,
    pd0: float | None = None,
    statistic: str = "exact",
    two_sided: bool = False,
    alpha: float = 0.05,
    method: str = "ml",
    conf_level: float = 0.95,
    engine: str | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
    interval: str = "exact",
    double: bool = False,
) -> Result:
    """Analyse a forced-choice test in which each assessor answered once.

    Under Bayes, `prob_below` is the probability of being below the limit.

    Parameters
    ----------
    correct, total
        The numbers of correct answers and of assessors.
    statistic, interval
        The test, and under ML the interval: "exact", "likelihood", "score" or "wald".
    two_sided
        For 2-AFC, where either product may win. d′ then has a sign, and `correct` counts the
        choices of the second product.

    Examples
    --------
    >>> discrim(15, 30, "triangle")["verdict"][:64]
    'The products differ: the proportion of discriminators is above 0'
    """
    task = get_protocol(protocol, double)
    if np.ndim(correct):
        raise DataError("`correct` must be a single count. For a replicated panel, use `betabin`.")
    if two_sided:
        task.require_two_sides()
    counts = successes_of(correct, total, single=True)
    family = PairedComparison() if two_sided else ForcedChoice(task.name)
    question = make_question(
        family, test, d_prime0, pd0, alpha, statistic=statistic, interval=interval
    )
    settings = make_settings(method=method, engine=engine, conf_level=conf_level, seed=seed)
    limits = str(question.interval)
    if settings.uses_priors:
        refuse_p_values(adjust=None, interval=None if limits == "exact" else limits)
        question = replace(question, interval=None)
    keys = {"protocol": task.name, "correct": int(counts[0, 1]), "total": int(counts.sum())}
    notes: list[Note] = []
    if settings.samples:
        question = replace(question, statistic=None)
    else:
        count = Binomial(family, question.quantity, counts[0, 1], counts.sum())
        keys["critical_count"], notes = critical_count(count, question)
    request = CountsRequest(
        family=family,
        counts=counts,
        question=question,
        settings=settings,
        priors=priors,
        shown=["d_prime", "pc", "pd"],
        interval=None if settings.uses_priors else limits,
        own_keys=keys,
        own_notes=notes,
    )
    return analyse_counts(request)


@described
def betabin(
    correct: ArrayLike,
    total: ArrayLike,
    protocol: str,
    *,
    corrected: bool = True,
    test: str | None = None,
    d_prime0: float | None = None,
    pd0: float | None = None,
    alpha: float = 0.05,
    method: str = "ml",
    conf_level: float = 0.95,
    engine: str | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
    double: bool = False,
) -> Result:
    """Analyse a replicated forced-choice panel, from each assessor's counts.

    `pc`, `pd`, `d_prime` and the verdict are about the panel's mean. Under ML and MAP,
    `overdispersion_deviance` and `overdispersion_p_value` test whether the assessors differ, by
    likelihood ratio against the binomial. `double` is as for `discrim`. See `BetaBinomial`.

    Parameters
    ----------
    correct, total
        Each assessor's numbers of correct answers and of trials.
    corrected
        Whether it is pd that varies between assessors, or else pc.

    Examples
    --------
    >>> result = betabin([1, 2, 2, 3, 4, 5, 6, 7, 8, 3], 8, "triangle")
    >>> round(result["mu"], 2), round(result["gamma"], 2)
    (0.27, 0.56)
    """
    family = BetaBinomial(get_protocol(protocol).name, corrected=bool(corrected), double=double)
    counts = successes_of(correct, total, single=False)
    request = CountsRequest(
        family=family,
        counts=counts,
        question=make_question(family, test, d_prime0, pd0, alpha),
        settings=make_settings(method=method, engine=engine, conf_level=conf_level, seed=seed),
        priors=priors,
        shown=["d_prime", "pc", "pd", "gamma"],
        own_keys={"protocol": family.protocol},
    )
    result = analyse_counts(request)
    guess = family.task.guess
    if "p_value" in result and not request.question.limit:
        # If nobody discriminates, all answers are independent guesses, and this test is exact.
        result["p_value_pooled"] = float(binomial.at_least(counts[:, 1].sum(), counts.sum(), guess))
    if not request.settings.samples:
        result |= _overdispersion_keys(result["fit"], counts, least_pc=guess if corrected else 0)
    return result


@described
def twoac(
    counts: ArrayLike,
    *,
    test: str = "difference",
    d_prime0: float | None = None,
    alpha: float = 0.05,
    method: str = "ml",
    conf_level: float = 0.95,
    engine: str | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
    alternative: str = "two-sided",
) -> Result:
    """Analyse a 2-AC test, from the counts of "first", "no difference" and "second".

    In a difference test `p_value` is that of d′ = `d_prime0`, and a limit above 0 is `passed` only
    by an estimate above it. So that is the default test even with a limit. See `TwoAC`.

    Parameters
    ----------
    counts
        How often the answer was "first", "no difference" and "second".
    alternative
        "two-sided", "greater" (the second product wins) or "less".

    Examples
    --------
    >>> round(twoac([5, 0, 15])["d_prime"], 4)
    0.9539
    """
    row = counts_of("counts", counts)
    if len(row) != 3 or not row.any():
        raise DataError(
            f"`counts` must hold three counts, not all 0, for first, no difference and second; it "
            f"is {counts!r:.80}."
        )
    family = TwoAC()
    question = make_question(family, test, d_prime0, alpha=alpha, alternative=alternative)
    settings = make_settings(method=method, engine=engine, conf_level=conf_level, seed=seed)
    if test == "difference" and question.two_sided and question.limit and not settings.samples:
        question = replace(question, signed=True)
    request = CountsRequest(
        family=family,
        counts=row[None],
        question=question,
        settings=settings,
        priors=priors,
        shown=["d_prime", "tau"],
    )
    return analyse_counts(request)


def _starting_value(name: str, given: object) -> float:
    """Return the start that was given, or the usual one in place of none or a negative one."""
    if given is None:
        return _USUAL_START
    value = one_number(name, given, "finite", np.isfinite)
    return value if value >= 0 else _USUAL_START


def _increments(name: str, boundaries: ArrayLike, size: int | None) -> np.ndarray:
    """Return the increments of boundaries. Only a fitted result may have two that are equal."""
    values = np.atleast_1d(as_numbers(name, boundaries))
    with np.errstate(all="ignore"):
        increments = np.diff(values, prepend=0)
    rising = (increments > 0) if size else (increments >= 0)
    if (
        values.ndim != 1
        or not len(values)
        or size not in (None, len(values))
        or not (rising & np.isfinite(values)).all()
    ):
        raise DataError(
            Message(
                "{argument} must hold {size} boundaries, finite, positive and increasing, but it "
                "is {given!r:.80}.",
                argument=Argument(name),
                size=size or "the",
                given=boundaries,
            )
        )
    return increments


def _overdispersion_keys(fit: Fit, counts: np.ndarray, least_pc: float) -> dict[str, float]:
    """Return the likelihood-ratio test of a beta-binomial against one pc for all assessors."""
    pc = max(counts[:, 1].sum() / counts.sum(), least_pc)
    binomial_loglik = scipy.special.xlogy(counts.sum(axis=0), [1 - pc, pc]).sum()
    deviance = max(2 * float(with_flat_priors(fit).loglik - binomial_loglik), 0.0)
    p_value = float(scipy.special.chdtrc(1, deviance))
    return {"overdispersion_deviance": deviance, "overdispersion_p_value": p_value}
