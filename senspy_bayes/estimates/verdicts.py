"""Difference and similarity decisions, each with a plain sentence."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from senspy_bayes.arguments import Columns, checked_probability
from senspy_bayes.display import spoken
from senspy_bayes.errors import warn
from senspy_bayes.estimates.labelled import with_columns
from senspy_bayes.estimates.reference_grid import make_grid, model_columns
from senspy_bayes.families.base import Family
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.data_warnings import data_doubts
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.hypotheses import Hypothesis

NO_LIMIT = (
    "No verdict: this d′ cannot be negative, so any posterior puts it above 0. Give the smallest "
    "difference that matters as `d_prime0`, or use the Bayes factor or method='ml'."
)


@dataclass(frozen=True, kw_only=True)
class Question(Hypothesis):
    """A hypothesis about a `quantity`, which with `panel` is the mean over the subjects."""

    quantity: str
    panel: bool = False
    as_d_prime: float | None = None  # The limit as the user gave it, if it was converted.

    @property
    def subject(self) -> str:
        name = spoken(self.quantity)
        return f"the panel's mean {name}" if self.panel else name

    @property
    def limit_text(self) -> str:
        given = f", which is d′ = {self.as_d_prime:.3g}" if self.as_d_prime else ""
        return f"{self.limit:.3g}{given}"

    def described(self, inference: Inference) -> str:
        """Return a sentence for a methods paragraph."""
        rule = inference.described_test(self)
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
    return Question(
        test=test,
        limit=limit,
        alpha=alpha,
        two_sided=two_sided,
        quantity=quantity,
        panel=family.overdispersed,
        as_d_prime=as_d_prime,
    )


def is_doubtful(fit: FitState) -> bool:
    """Return whether a small estimate could be an artefact."""
    return not fit.converged or bool(fit.design.doubts or data_doubts(fit.design))


def decide(fit: FitState, question: Question, estimand: Estimand) -> dict[str, Any] | None:
    """Return, for each column of an estimand, the evidence, `passed` and `verdict`; if any."""
    if (evidence := fit.inference.test(estimand, question)) is None:
        return None
    doubtful = question.test == "similarity" and is_doubtful(fit)
    passed = evidence.passed & (not doubtful)
    sentences = [
        question.sentence(bool(p), phrase, doubtful)
        for p, phrase in zip(passed, evidence.phrases, strict=True)
    ]
    return {**evidence.columns, "passed": passed, "verdict": sentences}


def verdict_table(fit: FitState, question: Question, by: Columns = None) -> pd.DataFrame:

    design = fit.design
    chosen = model_columns(design, by, "by")
    people = [c for c in design.group_columns if c not in (*chosen, *design.predictor_columns)]
    grid = make_grid(design, question.quantity, by, people)
    question = replace(question, panel=question.panel or bool(people))
    if question.limit and design.pooling:
        warn(f"This verdict passes too easily. {' '.join(design.pooling)}")
    found = fit.inference.summarise(grid.estimand, fit.settings.conf_level)
    about = {"quantity": question.quantity, "limit": question.limit}
    undecided = {"prob_below": 0.0, "passed": False, "verdict": [NO_LIMIT] * len(grid.estimand)}
    decided: dict[str, Any] = decide(fit, question, grid.estimand) or undecided
    decided["verdict"] = [" ".join([said, *grid.notes]) for said in decided["verdict"]]
    table = with_columns(grid.table(found), {**about, **decided})
    table.attrs["method"] = question.described(fit.inference)
    return table
