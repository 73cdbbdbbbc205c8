"""Difference and similarity decisions, each with a plain sentence."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.arguments import checked_probability
from senspy_bayes.display import spoken
from senspy_bayes.errors import warn
from senspy_bayes.estimates.labelled import with_columns
from senspy_bayes.estimates.reference_grid import make_grid, model_columns
from senspy_bayes.families.base import Family
from senspy_bayes.inference.data_warnings import data_doubts
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import Maximum
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.numerics.normal import upper_tail

NO_LIMIT = (
    "No verdict: this d′ cannot be negative, so any posterior puts it above 0. Give the smallest "
    "difference that matters as `d_prime0`, or use the Bayes factor or method='ml'."
)


@dataclass(frozen=True)
class Question:
    """Whether `quantity` is above `limit` (a "difference" test) or below it ("similarity")."""

    test: str
    quantity: str
    limit: float
    alpha: float
    panel: bool = False
    two_sided: bool = False
    as_d_prime: float | None = None  # The limit as the user gave it, if it was converted.
    signed: bool = False  # A two-sided test is of the limit itself, and not of ± the limit.

    @property
    def subject(self) -> str:
        return "the panel's mean " * self.panel + spoken(self.quantity)

    @property
    def limit_text(self) -> str:
        given = f", which is d′ = {self.as_d_prime:.3g}" if self.as_d_prime else ""
        return f"{self.limit:.3g}{given}"

    def described(self, method: str) -> str:
        """Return a sentence for a methods paragraph."""
        rule = f"by the likelihood root at α = {self.alpha:g}"
        if method == "bayes":
            rule = f"and required a posterior probability of {1 - self.alpha:g}"
        return f"A {self.test} test compared {self.subject} with {self.limit_text}, {rule}."

    def sentence(self, passed: bool, evidence: str, doubtful: bool) -> str:
        what, limit = self.subject, self.limit_text
        if doubtful and self.test == "similarity":
            return (
                f"No verdict ({evidence}): the data run against the model, or the fit is unsound, "
                "so a small estimate is no evidence of likeness. Read the notes."
            )
        if self.test == "similarity":
            if passed:
                return f"The products are similar: {what} is below {limit} ({evidence})."
            return f"Similarity is not shown: {what} may reach {limit} ({evidence})."
        if passed:
            relation = "is above"
            if self.two_sided and not self.signed:
                relation = "is not" if not self.limit else "is further from 0 than"
            return f"The products differ: {what} {relation} {limit} ({evidence})."
        if self.signed:
            return f"It is not shown that {what} is above {limit} (two-sided {evidence})."
        beyond = f" beyond {what} = {limit}" if self.limit else ""
        return f"No difference{beyond} is shown ({evidence}). That alone does not show likeness."


def make_question(
    family: Family,
    test: str = "difference",
    d_prime0: float | None = None,
    pd0: float | None = None,
    alpha: float = 0.05,
) -> Question:
    quantity, limit = family.limit(test, d_prime0, pd0)
    two_sided = bool(family.null and family.null.two_sided)
    alpha = checked_probability("alpha", alpha)
    as_d_prime = None if quantity == "d_prime" else d_prime0
    return Question(test, quantity, limit, alpha, family.overdispersed, two_sided, as_d_prime)


def is_doubtful(fit: FitState) -> bool:
    """Return whether a small estimate could be an artefact."""
    return not fit.converged or bool(fit.design.doubts or data_doubts(fit.design))


def p_evidence(p_value: float, alpha: float, statistic: str = "likelihood") -> str:
    shown = "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.4g}"
    return f"{statistic.replace('wald', 'Wald')} {shown}, at α = {alpha:g}"


def probability_text(p: float) -> str:
    return "over 0.999" if p > 0.999 else "under 0.001" if p < 0.001 else f"{p:.3f}"


def p_values(inference: Maximum, question: Question, estimand: Estimand) -> np.ndarray:
    """Return the p-values of the likelihood-root test, as (tables, columns of the estimand)."""
    limit, similarity = question.limit, question.test == "similarity"
    upper = inference.root(estimand, limit)
    p_value = upper_tail(-upper if similarity else upper)
    if estimand.bounds[0, 0] >= 0 or not (similarity or question.two_sided):
        return p_value
    lower = inference.root(estimand, -limit) if limit and not question.signed else upper
    other = upper_tail(lower if similarity else -lower)
    if similarity:
        return np.maximum(p_value, other)
    return np.minimum(2 * np.minimum(p_value, other), 1)


def decide(fit: FitState, question: Question, estimand: Estimand) -> dict[str, Any]:
    """Return, for each column of an estimand, the evidence, `passed` and `verdict`."""
    inference, limit, alpha = fit.inference, question.limit, question.alpha
    similarity = question.test == "similarity"
    doubtful = similarity and is_doubtful(fit)
    signed = estimand.bounds[0, 0] < 0
    if isinstance(inference, Posterior):
        values = estimand(inference.draws.points)
        sizes = np.abs(values) if similarity or (question.two_sided and limit) else values
        below = (sizes < limit).mean(axis=0)
        support = below if similarity else 1 - below
        either_sign = question.two_sided and not limit
        passed = (
            np.maximum(below, support) >= 1 - alpha / 2 if either_sign else support >= 1 - alpha
        )
        results: dict[str, Any] = {"prob_below": below}
        side = "below" if similarity else "above"
        evidence = [f"the probability that it is {side} is {probability_text(p)}" for p in support]
        if not (limit or signed):
            # The prior already rules out exactly 0, so the posterior cannot be asked about it.
            none = np.zeros(len(estimand), dtype=bool)
            return {"prob_below": below, "passed": none, "verdict": [NO_LIMIT] * len(estimand)}
    else:
        p_value = p_values(inference, question, estimand)[0]
        passed, results = p_value <= alpha, {"p_value": p_value}
        if question.signed:
            passed &= inference.summarise(estimand, None).estimate[0] > limit
        evidence = [p_evidence(p, alpha) for p in p_value]
    passed = passed & (not doubtful)
    sentences = [
        question.sentence(bool(p), e, doubtful) for p, e in zip(passed, evidence, strict=True)
    ]
    return {**results, "passed": passed, "verdict": sentences}


def verdict_table(fit: FitState, question: Question, by: Any = None) -> pd.DataFrame:

    design = fit.design
    chosen = model_columns(design, by, "by")
    people = [c for c in design.group_columns if c not in (*chosen, *design.predictor_columns)]
    grid = make_grid(design, question.quantity, by, people)
    question = replace(question, panel=question.panel or bool(people))
    if question.limit and design.pooling:
        warn(f"This verdict passes too easily. {' '.join(design.pooling)}")
    found = fit.inference.summarise(grid.estimand, fit.settings.conf_level)
    about = {"quantity": question.quantity, "limit": question.limit}
    decided = decide(fit, question, grid.estimand)
    decided["verdict"] = [" ".join([said, *grid.notes]) for said in decided["verdict"]]
    table = with_columns(grid.table(found), {**about, **decided})
    table.attrs["method"] = question.described(fit.method)
    return table
