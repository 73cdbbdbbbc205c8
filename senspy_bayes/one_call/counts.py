"""The steps that every function of counts takes: check the counts, fit them, and give a verdict.

A function checks its own arguments, states what it wants as a `CountsRequest`, and hands that to
`analyse_counts`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from senspy_bayes.design.priors import Priors
from senspy_bayes.design.specification import Specification
from senspy_bayes.engines.optimize.starts import to_coordinates
from senspy_bayes.engines.settings import Settings
from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.split_preference import split_notes
from senspy_bayes.families.base import Family
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.run import run
from senspy_bayes.inference.count_tests import is_one_count
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.one_call.result import Result, decision_keys, goodness_keys, result_of
from senspy_bayes.support.arguments import as_numbers, refuse_where
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Argument, Message

# A starting value at the edge of its range is infinite on the link scale, and is brought back to
# this distance. On a log link that is 2e-9, which is as good as 0 for a start.
_FARTHEST_START = 20


@dataclass(frozen=True, kw_only=True)
class CountsRequest:
    """What to fit, what to ask of the fit, and what the result holds besides the usual keys.

    Attributes
    ----------
    counts
        The counts as (rows, categories). In a task with two kinds of trial, noise comes first.
    shown
        The quantities that the printed result lists.
    start
        Values of parameters, on their natural scales, from which the search starts too.
    interval
        The kind of interval of an ML fit, if it is not the usual one.
    aliases
        Second names for quantities, each with the quantity that it stands for.
    own_keys, own_notes
        What the function knows without the fit, such as the counts that it was given.
    goodness_of_fit
        Whether the result has the test of the model's fit.
    """

    family: Family
    counts: np.ndarray
    question: Question
    settings: Settings
    priors: Priors | None
    shown: Sequence[str]
    start: Mapping[str, Any] | None = None
    interval: str | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    own_keys: Mapping[str, Any] = field(default_factory=dict)
    own_notes: Sequence[str] = ()
    goodness_of_fit: bool = False


def analyse_counts(request: CountsRequest) -> Result:
    """Fit the counts, and return the estimates, the request's own keys, and then the tests."""
    fit = _fit(request)
    result = result_of(fit, request.shown)
    for alias, name in request.aliases.items():
        result |= {prefix + alias: result[prefix + name] for prefix in ("", "se_", "ci_")}
    result |= request.own_keys
    result["notes"].extend(request.own_notes)
    if _has_verdict(fit, request.question):
        # The fit keeps the question, so that its report gives the same verdict.
        result["fit"] = replace(fit, question=asdict(request.question))
        result |= decision_keys(fit, request.question, result)
        result["notes"].extend(split_notes(fit.design, request.question, result["passed"]))
    if request.goodness_of_fit:
        result |= goodness_keys(fit)
    return result


def _fit(request: CountsRequest) -> Fit:
    family, counts = request.family, request.counts
    stimulus = np.arange(2) if family.stimulus_kind == "binary" else np.zeros(len(counts))
    specification = Specification.of_counts(family, stimulus, counts, request.priors)
    start = _start_coordinates(specification, request.start) if request.start else None
    fit = Fit.of(run(specification, request.settings, progress=False, start=start))
    if request.interval is None:
        return fit
    return replace(fit, inference=replace(fit.maximum_for("An interval"), limits=request.interval))


def _start_coordinates(specification: Specification, start: Mapping[str, Any]) -> np.ndarray:
    design, working = specification.design, {}
    for name, value in start.items():
        link = design.predictors[name].parameter.link
        with np.errstate(all="ignore"):
            linked = link.forward(numpy_ops, np.atleast_1d(value))
        working[name] = np.clip(linked, -_FARTHEST_START, _FARTHEST_START)
    return to_coordinates(design.flat, working)[0, 0]


def _has_verdict(fit: Fit, question: Question) -> bool:
    """Say whether there is something to decide.

    The posterior of a quantity that cannot be negative lies above 0 whatever the data, so it is
    judged only against a limit. A single binomial count always gets a verdict.
    """
    if not fit.settings.samples or question.limit or is_one_count(fit.design.family):
        return True
    return fit.design.quantity(question.quantity).bounds[0] != 0


def counts_of(name: str, given: object, *, single: bool = False) -> np.ndarray:
    """Return an argument as one count, or as a list of counts."""
    counts = as_numbers(name, given)
    if counts.ndim != (0 if single else 1) or not counts.size:
        wanted = "a single count" if single else "a list of counts"
        raise DataError(
            Message(
                "{argument} must be {wanted}, but it is {given!r:.80}.",
                argument=Argument(name),
                wanted=wanted,
                given=given,
            )
        )
    wrong = ~((counts >= 0) & (counts == np.floor(counts)) & (counts < np.inf))
    refuse_where(wrong, name, given, "a count: a whole number, 0 or more")
    check_limit(
        "trials in a row", counts.max(), Message("Check {argument}.", argument=Argument(name))
    )
    return counts


def successes_of(correct: ArrayLike, total: ArrayLike, *, single: bool) -> np.ndarray:
    """Return the wrong and right answers, as (rows, 2)."""
    right = np.atleast_1d(counts_of("correct", correct, single=single))
    trials = counts_of("total", total, single=single or not np.ndim(total))
    if trials.ndim and len(trials) != len(right):
        raise DataError(f"`correct` has {len(right)} values but `total` has {len(trials)}.")
    refuse_where((right > trials).reshape(np.shape(correct)), "correct", correct, "at most `total`")
    if not trials.any():
        raise DataError("`total` is 0: there are no trials.")
    return np.column_stack([trials - right, right])


def two_by_two(given: Mapping[str, object]) -> np.ndarray:
    """Return four single counts, by the names of their arguments, as a table filled by rows."""
    counts = [counts_of(name, value, single=True) for name, value in given.items()]
    return np.reshape(counts, (2, 2))


def two_rows(family: Family, **rows: ArrayLike) -> np.ndarray:
    """Return the counts of noise and of signal trials, in that order, as (2, categories)."""
    (noise_name, noise), (signal_name, signal) = ((k, counts_of(k, v)) for k, v in rows.items())
    if len(noise) != len(signal) or len(noise) < 2:
        raise DataError(
            Message(
                "{noise} has {noise_size} categories and {signal} {signal_size}. They need the "
                "same number, 2 or more; write 0 for an answer that was never given.",
                noise=Argument(noise_name),
                noise_size=len(noise),
                signal=Argument(signal_name),
                signal_size=len(signal),
            )
        )
    check_limit("response categories", len(noise), "Join neighbouring answers.")
    for name, counts, kind in zip(rows, (noise, signal), family.stimulus_names, strict=True):
        if not counts.any():
            raise DataError(
                Message(
                    "{argument} is all 0, but the model needs {kind} trials too.",
                    argument=Argument(name),
                    kind=kind,
                )
            )
    return np.array([noise, signal])
