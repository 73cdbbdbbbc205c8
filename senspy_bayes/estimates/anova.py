"""A test of each term of a model that was fitted by maximum likelihood.

The usual test is Wald's, of all a term's contrasts together. It fails where a value is at the end
of its range or near it, since the link scale stretches to infinity there. Then the model is fitted
again without the term, and the likelihood ratio decides. Either is reported as an F, whose
denominator allows for few subjects.
"""

from collections.abc import Hashable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import chdtrc, fdtrc

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.indexed import combine
from senspy_bayes.design.restricted import without_term
from senspy_bayes.design.terms import ModelTerm, model_terms, term_contrasts
from senspy_bayes.design.words import and_list, people, person_column
from senspy_bayes.estimates.columns import covariates, values_in_use
from senspy_bayes.estimates.grid_rows import usual_value
from senspy_bayes.inference.estimands import Estimand, Interval, bounded
from senspy_bayes.inference.few_groups import Allowance
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import Maximum, fit_maximum
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubt, doubts_first, note

# On these links ordinary data put estimates near an end of the range: a d′ of 0, or a rate of 1.
_LINKS_WITH_AN_END = ("softplus", "logit")
# On a log link, a contrast with a larger standard error rests on a value that may well be 0.
_LARGEST_LOG_ERROR = 0.3
# A value that is this near to the end of its range is no different from it to the data, and yet
# can go any distance along the link scale.
_NEAR_THE_END = {"softplus": 0.1, "logit": 0.005}
_USUAL_ALPHA = 0.05
_NO_GAIN = 1e-7  # Two searches that reach the same maximum differ by less than this.
# A restricted fit that beats the whole by more than this shows that the whole missed its maximum.
# It is a few times the error that the integral of a hierarchy's likelihood may have.
_LOGLIK_SLACK = 0.1
HIDDEN = Message(
    "A condition at or near the end of the range, as at chance, can hide any such effect on the "
    "link scale. Use {@contrast}, which compares the estimates themselves."
)


class JointTest(NamedTuple):
    df: int
    df_error: float
    statistic: float
    p_value: float
    test: str


def tested_terms(design: Design) -> Iterator[tuple[ModelTerm, np.ndarray]]:
    """Yield each term with its contrasts, or refuse a model that has none."""
    if not (terms := model_terms(design)) and design.laws:
        raise DataError(
            "The parameters of this model's law have no predictors, and so no terms to test. To "
            "test the law itself, give `compare` this fit and one with another formula."
        )
    if not terms:
        raise DataError(
            Message(
                "This model has no predictors, and so no terms to test. Name some in "
                "{@formulas}. To test against chance, ask for a {@verdict}."
            )
        )
    for term in terms:
        yield term, term_contrasts(design, term, _held_covariates(design, term.parameter))


def _held_covariates(design: Design, parameter: str) -> dict[Hashable, float]:
    return {
        column: usual_value(design, column, values_in_use(design, column, [parameter]).index)[0]
        for column in covariates(design)
    }


def term_phrase(design: Design, term: ModelTerm) -> str:
    """Return a term in words, as "an effect of light on d′"."""
    kind = "effect" if len(term.columns) == 1 else "interaction"
    columns = and_list(list(map(str, term.columns)))
    link = "on" if len(term.columns) == 1 else "in"
    return f"an {kind} of {columns} {link} {design.quantity(term.parameter).spoken}"


def term_notes(design: Design) -> list[Note]:
    """Say what the terms' hypotheses average over and hold, and on which scale they lie."""
    terms, notes = model_terms(design), []
    crossed = [(term.parameter, c) for term in terms for c in _crossed_with(term, terms)]
    continuous = covariates(design)
    held = [(c, _held_covariates(design, name)[c]) for name, c in crossed if c in continuous]
    if len(held) < len(crossed):
        notes.append(
            note(
                "averaged",
                "A term that is part of an interaction is averaged over the other factors in it, "
                "with equal weights.",
            )
        )
    notes += [
        note(
            "held_at_mean",
            "A term that interacts with {column} is tested at its mean, {value:.4g}.",
            column=column,
            value=value,
        )
        for column, value in dict.fromkeys(held)
    ]
    person = person_column(design)
    if person in design.predictor_columns and person not in design.group_columns:
        notes.append(
            note(
                "these_people_alone",
                "The tests are of these {many} alone, and not of a wider population.",
                many=people(design).many,
            )
        )
    return [*notes, *_link_notes(design, terms)]


def _crossed_with(term: ModelTerm, terms: list[ModelTerm]) -> list[Hashable]:
    """Return the other columns of the interactions that a term is part of."""
    own = set(term.columns)
    larger = (t for t in terms if t.parameter == term.parameter and own < set(t.columns))
    return [column for each in larger for column in each.columns if column not in own]


def _link_notes(design: Design, terms: list[ModelTerm]) -> Iterator[Note]:
    for name in dict.fromkeys(term.parameter for term in terms):
        link = design.predictors[name].parameter.link.kind
        if link != "identity" and sum(term.parameter == name for term in terms) > 1:
            yield note(
                "link_scale",
                "The terms of {quantity} add up on the {link} scale, and are tested there.",
                quantity=design.quantity(name).spoken,
                link=link,
            )


def joint_tests(fit: FitState) -> pd.DataFrame:
    """Return a row for each parameter and term, with its F and p-value."""
    tested, nodes = list(tested_terms(fit.design)), fit.settings.quadrature
    maximum = fit.inference
    if fit.settings.uses_priors or not isinstance(maximum, Maximum):
        maximum = fit_maximum(fit.design, nodes=nodes)  # A p-value must owe nothing to a prior.
    if maximum.statuses[0] == "not_converged":
        raise DataError(
            Message(
                "The search for the maximum did not converge, so its terms cannot be tested. Use "
                "{@method='bayes'}, or a simpler model."
            )
        )
    terms = [term for term, _ in tested]
    tests, hidden = zip(*(_test(maximum, *each, nodes) for each in tested), strict=True)
    table = pd.DataFrame(tests)
    table.insert(0, "parameter", [term.parameter for term in terms])
    table.insert(1, "term", [term.name for term in terms])
    notes = [*term_notes(fit.design), *_test_notes(fit, terms, table, np.array(hidden))]
    table.attrs = {"notes": doubts_first(notes), "method": _method(table)}
    return table


def _test(
    maximum: Maximum, term: ModelTerm, contrasts: np.ndarray, nodes: int | None
) -> tuple[JointTest, bool]:
    """Return a term's test, and whether it is withheld since the link scale hides the term."""
    predictor = maximum.design.predictors[term.parameter]
    rows = np.kron(np.eye(len(predictor.elements)), contrasts)
    covariance = maximum.covariance_of(_combinations(predictor, rows))
    # Along the axes of their covariance, the contrasts are independent and have a t each.
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
    independent = _combinations(predictor, axes.T @ rows)
    allowance = maximum.solver.allowance(independent)
    df, df_error = len(rows), _pooled_df(allowance.df)
    null = None
    if np.isfinite(covariance).all() and _suits_wald(predictor.parameter.link.kind, variances):
        squares = maximum.at_best(independent)[0] ** 2 / (variances * allowance.inflation)
        statistic, test = float(squares.mean()), "Wald"
    else:
        null = fit_maximum(without_term(maximum.design, term.parameter, contrasts), nodes=nodes)
        ratio = _likelihood_ratio(maximum, null)
        statistic, test = _f_of_ratio(ratio, allowance, df_error), "likelihood ratio"
    tail = chdtrc(df, df * statistic) if np.isinf(df_error) else fdtrc(df, df_error, statistic)
    if null and tail > _USUAL_ALPHA and may_be_hidden(term, maximum.design, null.design, null.best):
        return JointTest(df, df_error, np.nan, np.nan, test), True
    return JointTest(df, df_error, statistic, float(tail), test), False


def _suits_wald(link: str, variances: np.ndarray) -> bool:
    """Return whether the likelihood is about quadratic along contrasts with rising `variances`."""
    near_zero = link == "log" and variances[-1] > _LARGEST_LOG_ERROR**2
    return bool(variances[0] > 0) and link not in _LINKS_WITH_AN_END and not near_zero


def may_be_hidden(term: ModelTerm, whole: Design, design: Design, points: ParameterValues) -> bool:
    """Return whether a term of the `whole` model may be cancelled at some points of a design.

    Two products that are both at chance in week 0 can differ there by any amount on the link scale.
    That offsets what they differ by later, in their main effect and in their interaction.
    """
    terms = model_terms(whole)
    link = design.predictors[term.parameter].parameter.link
    if link.kind not in _NEAR_THE_END or not (len(term.columns) > 1 or _crossed_with(term, terms)):
        return False
    with np.errstate(all="ignore"):
        working = design.working(design.cell_layout.typical, points)[term.parameter]
        distances = np.abs(link.inverse(numpy_ops, working)[..., None] - np.array(link.bounds))
    return bool((distances < _NEAR_THE_END[link.kind]).any(axis=(1, 2, 3)).mean() > _USUAL_ALPHA)


def _combinations(predictor: Predictor, rows: np.ndarray) -> Estimand:
    def function(points: ParameterValues) -> np.ndarray:
        return combine(points.fixed[:, predictor.index], rows)

    return Estimand(function, bounded((-np.inf, np.inf), len(rows)), interval=Interval.DELTA)


def _pooled_df(each: np.ndarray) -> float:
    """Return the df of an F that has the mean of some squared t's (Fai and Cornelius, 1996)."""
    if np.isinf(each).all() or (each <= 2).any():  # With 2 df or fewer, t² has no mean.
        return float(each.min())
    return float(2 + 1 / np.mean(1 / (each - 2)))


def _likelihood_ratio(maximum: Maximum, null: Maximum) -> float:
    """Return twice the log-likelihood that the term gains, or NaN if a search failed."""
    gain = maximum.loglik - null.loglik
    if null.statuses[0] == "not_converged" or gain < -_LOGLIK_SLACK:
        return np.nan
    return 0.0 if gain < _NO_GAIN else 2 * gain


def _f_of_ratio(ratio: float, allowance: Allowance, df_error: float) -> float:
    """Return the F that has a likelihood ratio's p-value.

    In a linear model the ratio is N·log(1 + q·F/df), with N the df before ML's loss of them. That
    holds while the variance is free, so no F is returned that would beat the ratio's own χ².
    """
    q = len(allowance.df)
    if np.isinf(df_error) or not ratio > 0:
        return ratio / q
    with np.errstate(over="ignore"):
        statistic = df_error / q * np.expm1(ratio / (allowance.inflation.mean() * df_error))
    return float(np.fmin(statistic, scipy.stats.f.isf(chdtrc(q, ratio), q, df_error)))


def _test_notes(
    fit: FitState, terms: list[ModelTerm], table: pd.DataFrame, hidden: np.ndarray
) -> list[Note]:
    notes = []
    if fit.settings.uses_priors:
        notes.append(
            note("priors_unused", "These tests are by maximum likelihood, with no priors.")
        )
    if names := [term_phrase(fit.design, t) for t in compress(terms, hidden)]:
        notes.append(
            doubt(
                "term_hidden",
                "There is no test of {terms}. {reason}",
                terms=" or of ".join(names),
                reason=HIDDEN,
            )
        )
    failed = table["p_value"].isna() & ~hidden
    if names := [term_phrase(fit.design, t) for t in compress(terms, failed)]:
        notes.append(
            doubt(
                "term_not_tested",
                "There is no test of {terms}, because a search for the maximum failed. Use "
                "{@method='bayes'}.",
                terms=and_list(names),
            )
        )
    if len(table) > 1:
        notes.append(note("not_adjusted", "The p-values are not adjusted for the number of terms."))
    return notes


def _method(table: pd.DataFrame) -> str:
    """Return a sentence for a methods paragraph."""
    tests = " or ".join(table["test"].unique())
    few = np.isfinite(table["df_error"]).any()
    reference = "F with Satterthwaite's degrees of freedom" if few else "χ²"
    return f"Each term had a type III {tests} test, referred to {reference}."
