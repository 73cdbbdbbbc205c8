"""What the one-call functions share: checking counts, fitting, and filling in the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from senspy_bayes.design.specification import Specification
from senspy_bayes.engines.settings import Settings
from senspy_bayes.engines.starts import to_coordinates
from senspy_bayes.errors import DataError, warn
from senspy_bayes.families import numpy_ops
from senspy_bayes.families.base import Family
from senspy_bayes.fit import Fit
from senspy_bayes.limits import check_limit
from senspy_bayes.measures import as_numbers, refuse_where
from senspy_bayes.results import display
from senspy_bayes.results.analysis import Analysis
from senspy_bayes.results.fitting import run
from senspy_bayes.results.posterior import Posterior
from senspy_bayes.results.result import Result
from senspy_bayes.results.targets import of_quantities
from senspy_bayes.results.verdicts import Question, decide


def counts_of(name: str, given: Any, *, single: bool = False) -> np.ndarray:
    """Return an argument as one count, or as a list of counts."""
    counts = as_numbers(name, given)
    if counts.ndim != (not single) or not counts.size:
        wanted = "a single count" if single else "a list of counts"
        raise DataError(f"`{name}` must be {wanted}, but it is {given!r:.80}.")
    wrong = ~((counts >= 0) & (counts == np.floor(counts)) & (counts < np.inf))
    refuse_where(wrong, name, given, "a count: a whole number, 0 or more")
    check_limit("trials in a row", counts.max(), f"Check `{name}`.")
    return counts


def successes_of(correct: Any, total: Any, *, single: bool) -> np.ndarray:
    """Return the wrong and right answers, as (rows, 2)."""
    right = np.atleast_1d(counts_of("correct", correct, single=single))
    trials = counts_of("total", total, single=single or not np.ndim(total))
    if trials.ndim and len(trials) != len(right):
        raise DataError(f"`correct` has {len(right)} values but `total` has {len(trials)}.")
    refuse_where((right > trials).reshape(np.shape(correct)), "correct", correct, "at most `total`")
    if not trials.any():
        raise DataError("`total` is 0: there are no trials.")
    return np.column_stack([trials - right, right])


def two_rows(family: Family, **rows: Any) -> np.ndarray:
    """Return the counts of noise and of signal trials, in that order, as (2, categories)."""
    (noise_name, noise), (signal_name, signal) = ((k, counts_of(k, v)) for k, v in rows.items())
    if len(noise) != len(signal) or len(noise) < 2:
        raise DataError(
            f"`{noise_name}` has {len(noise)} categories and `{signal_name}` {len(signal)}. They "
            "need the same number, 2 or more; write 0 for an answer that was never given."
        )
    check_limit("response categories", len(noise), "Join neighbouring answers.")
    for name, counts, kind in zip(rows, (noise, signal), family.stimulus_names, strict=True):
        if not counts.any():
            raise DataError(f"`{name}` is all 0, but the model needs {kind} trials too.")
    return np.array([noise, signal])


def fit_counts(
    family: Family,
    counts: np.ndarray,
    settings: Settings,
    priors: Any,
    start: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit counts (rows, categories). For a task with two kinds of trial, noise comes first."""
    stimulus = np.arange(2) if family.stimulus_kind == "binary" else np.zeros(len(counts))
    specification = Specification.of_counts(family, stimulus, counts, priors)
    coordinates = None
    if start:
        design = specification.design
        links = {name: design.predictors[name].parameter.link for name in start}
        with np.errstate(all="ignore"):
            working = {
                name: np.clip(links[name].forward(numpy_ops, np.atleast_1d(value)), -20, 20)
                for name, value in start.items()
            }
        coordinates = to_coordinates(design.flat, working)[0, 0]
    return Fit.of(run(specification, settings, progress=False, start=coordinates))


def result_of(fit: Fit, shown: Sequence[str]) -> Result:
    """Return the keys that every result has, and raise the fit's doubts as warnings."""
    quantities, level = list(fit.design.quantities.values()), fit.settings.conf_level
    found = fit.inference.summarise(of_quantities(fit.design, quantities), level)
    estimate, sd, lower, upper = (part[0] for part in found)
    result, start = Result(), 0
    result.title, result.shown = display.describe_data(fit.design), shown
    for quantity in quantities:
        name, own = quantity.name, slice(start, start := start + (quantity.size or 1))
        ends = np.column_stack([lower[own], upper[own]])
        if quantity.size:
            result |= {name: estimate[own], f"se_{name}": sd[own], f"ci_{name}": ends}
        else:
            result |= {name: estimate[own].item(), f"se_{name}": sd[own].item()}
            result[f"ci_{name}"] = tuple(ends[0].tolist())
    notes = list(fit.notes)
    if fit.status == "ok" and np.isnan(found).any():
        names = np.repeat(fit.quantities, [quantity.size or 1 for quantity in quantities])
        undefined = dict.fromkeys(names[np.isnan(found).any(axis=(0, 1))].tolist())
        notes.append(f"{', '.join(undefined)}: undefined at or near this estimate, and so NaN.")
    result |= {
        "loglik": fit.loglik,
        "method": fit.method,
        "conf_level": level,
        "convergence_status": fit.converged,
        "status": fit.status,
        "notes": notes,
        "fit": fit,
    }
    if isinstance(fit.inference, Posterior):
        info = fit.inference.draws.info
        result |= {"idata": fit.idata, **{k: info[k] for k in ("ess", "pareto_k") if k in info}}
    for doubt in fit.doubts:
        warn(doubt)
    return result


def with_flat_priors(fit: Fit) -> Analysis:
    """Return a MAP fit's ML twin, since a p-value must owe nothing to a prior; or else the fit."""
    if fit.method != "map":
        return fit
    return run(fit.specification, replace(fit.settings, method="ml", engine="numpy"))


def goodness_keys(fit: Fit) -> dict[str, Any]:
    test = fit.goodness_of_fit()
    return {f"gof_{key}": value for key, value in test._asdict().items()} if test else {}


def decision_keys(fit: Fit, question: Question) -> dict[str, Any]:
    """Return the test's keys: `p_value` or `prob_below`, `passed` and `verdict`."""
    target = of_quantities(fit.design, [fit.design.quantity(question.quantity)])
    decided = decide(with_flat_priors(fit), question, target)
    keys = {key: np.asarray(values)[0].item() for key, values in decided.items()}
    if fit.method == "bayes" and not question.limit and target.bounds[0, 0] == 0:
        return {}  # Nothing was asked: such a posterior is always above 0.
    return {**keys, "test": question.test, "alpha": question.alpha}
