"""Tests and intervals for a single binomial count."""

from typing import Any

import numpy as np

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.estimates.verdicts import Question, is_doubtful
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.hypotheses import p_evidence
from senspy_bayes.numerics import binomial, numpy_ops
from senspy_bayes.numerics.normal import upper_tail

STATISTICS = ("exact", "likelihood", "wald")


def exact_intervals(fit: FitState) -> dict[str, tuple[float, float]]:
    """Return each quantity's interval at the Clopper-Pearson limits of the proportion."""
    design = fit.design
    (wrong, right), parameter = design.cells.counts[0], design.parameters[0]
    ends = np.array(binomial.clopper_pearson(right, wrong + right, fit.settings.conf_level))
    with np.errstate(all="ignore"):
        tables = np.column_stack([1 - ends, ends])[:, None]
        natural = design.family.closed_form(design.stimulus[None], tables)[parameter.name]
        points = ParameterValues(parameter.link.forward(numpy_ops, natural)[:, None])
    values = of_quantities(design, list(design.quantities.values()))(points)
    return {
        f"ci_{name}": tuple(pair)
        for name, pair in zip(design.quantities, values.T.tolist(), strict=True)
    }


def binomial_test(
    fit: FitState, question: Question, pc0: float, statistic: str
) -> tuple[dict[str, Any], list[str]]:
    """Return the exact test's critical count, with the keys of an exact or Wald test; and notes."""
    wrong, right = fit.design.cells.counts[0]
    total, test, notes = wrong + right, question.test, []
    # A two-sided test is about the larger count, at half of alpha if it looks for a difference.
    count = max(wrong, right) if question.two_sided else right
    sides = 2 if question.two_sided and test == "difference" else 1
    critical = int(binomial.critical_count(total, pc0, question.alpha / sides, test))
    keys: dict[str, Any] = {"statistic": statistic, "critical_count": critical}
    if not 0 <= critical <= total:
        notes.append(
            f"With {total:.0f} trials no result could be significant at α = {question.alpha:g}."
        )
    if statistic == "likelihood":
        return keys, notes
    if statistic == "exact":
        p_value = min(sides * float(binomial.p_value(count, total, pc0, test)), 1.0)
        passed = count >= critical if test == "difference" else count <= critical
    elif wrong and right:
        z = (count / total - pc0) / np.sqrt(wrong * right / total**3)
        p_value = min(sides * float(upper_tail(z if test == "difference" else -z)), 1.0)
        passed = p_value <= question.alpha
    else:
        p_value, passed = np.nan, False
        notes.append(
            "The Wald test is undefined when all answers are alike. Use statistic='exact'."
        )
    doubtful = test == "similarity" and is_doubtful(fit)
    passed = bool(passed) and not doubtful
    verdict = question.sentence(passed, p_evidence(p_value, question.alpha, statistic), doubtful)
    if np.isnan(p_value):
        verdict = "No verdict: this test has no p-value for these counts."
    keys |= {"p_value": p_value, "passed": passed, "verdict": verdict}
    return {**keys, "test": test, "alpha": question.alpha}, notes
