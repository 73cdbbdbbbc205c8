"""A choice between two products, as the percentage who choose each."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.estimates.grid_request import At, GridRequest
from senspy_bayes.estimates.grid_rows import match_rows
from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.estimates.verdict_sentences import side_names
from senspy_bayes.estimates.verdicts import estimates_for
from senspy_bayes.families.parameters import PROPORTION, Quantity, Values
from senspy_bayes.families.two_products import chooses_between_two
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.report.brief.answer import cut

_LIKING = re.compile(r"pref|lik(e|ing)|favou?r", re.IGNORECASE)
# With one of these the answer may be the product that is liked less, or the two may be "alike".
_NOT_LIKING = re.compile(
    r"(dis|un|non|not|least|less)[ _.-]?(pref|lik|favo)"
    r"|(pref|lik)[a-z]*[ _.-]?(least|less)|alike|likely",
    re.IGNORECASE,
)
_LONGEST_HEADING = 36


def is_preference(design: Design) -> bool:
    return chooses_between_two(design.family)


def _is_of_liking(design: Design) -> bool:
    """Return whether the table says so. The same task also asks which is sweeter or louder."""
    words = f"{design.family.response} {design.cells.answers}"
    return bool(_LIKING.search(words)) and not _NOT_LIKING.search(words)


def winning_words(design: Design) -> str:
    return "is preferred" if _is_of_liking(design) else "is chosen more often"


def share_headings(design: Design) -> list[str]:
    """Return a heading for each answer, with the products' own names."""
    verb, tie = ("Prefer", "No preference") if _is_of_liking(design) else ("Choose", "Neither")
    first, second = (cut(f"{verb} {name}", _LONGEST_HEADING) for name in side_names(design))
    return [first, tie, second] if len(design.cells.answers) == 3 else [first, second]


def shares(fit: FitState, question: Question, labels: pd.DataFrame, at: At) -> list[pd.DataFrame]:
    """Return for each answer its share in each of a verdict's rows, as a mean over people."""
    by: list[Hashable] = list(labels)
    tables = []
    for answer in range(len(fit.design.cells.answers)):
        grid = make_grid(fit.design, _share(fit.design, answer), GridRequest(by=by, at=at))
        table = grid.table(estimates_for(fit, question, grid)[0])
        wanted, found = match_rows(labels, grid.labels[by])
        tables.append(table.iloc[pd.Index(found).get_indexer(wanted)])
    return tables


def _share(design: Design, answer: int) -> Quantity:
    def share(values: Values) -> np.ndarray:
        log_probs = design.family.log_probs(values.ops, values, np.zeros(1))
        return np.exp(log_probs[..., answer : answer + 1])

    # A profile for each share of a hierarchy would take longer than the fit did.
    needs, profiled = tuple(design.predictors), not design.groupings
    return Quantity("share", share, needs, PROPORTION, label="each share", profiled=profiled)


def limit_as_split(design: Design, question: Question) -> str:
    """Return what a limit in d′ is in percentages, where no other parameter has a say in that."""
    parameters = design.family.parameters()
    if not is_preference(design) or len(parameters) > 1:
        return ""
    working = parameters[0].link.forward(numpy_ops, np.array([question.limit]))
    second = _share(design, 1).compute(Values(numpy_ops, parameters, {"d_prime": working})).item()
    return f", which is a split of {second:.0%} to {1 - second:.0%}"
