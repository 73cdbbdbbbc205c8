"""The rows of a summary in words, for a check's sentences about particular estimates."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.groups import Effect, Grouping
from senspy_bayes.design.words import and_list, column_words, condition_names, members, term_words
from senspy_bayes.estimates.summary import Variable, named_estimand, summary_variables
from senspy_bayes.inference.base import Convergence, Inference
from senspy_bayes.inference.estimands import Estimand

_MOST_NAMED = 4  # The rest are counted, to keep a list to a sentence.


class RowWords(NamedTuple):
    """`what` a row estimates, and `where`: its condition, or its place in a vector."""

    what: str
    where: str = ""

    def __str__(self) -> str:
        return f"{self.what} ({self.where})" if self.where else self.what


def is_intercept(effect: Effect) -> bool:
    return effect.encoder is None or effect.encoder.labels[effect.column] == "Intercept"


def is_of_one_condition(grouping: Grouping, effect: Effect) -> bool:
    """Return whether an effect is an intercept beside an uncentred slope, and so is no mean."""
    own = [e.encoder for e in grouping.effects if e.parameter == effect.parameter and e.encoder]
    factors = (factor for encoder in own for term in encoder.terms for factor in term)
    return is_intercept(effect) and not all(factor.centred for factor in factors)


def effect_words(effect: Effect) -> str:
    """Return what a group effect moves: a parameter, or a predictor's effect on it."""
    spoken = effect.parameter.spoken
    if effect.parameter.size and effect.parameter.size > 1:
        spoken = f"number {effect.element + 1} of {spoken}"
    if effect.encoder is None or is_intercept(effect):
        return spoken
    kind = "curved effect" if effect.encoder.curved else "effect"
    return f"the {kind} of {and_list(list(map(column_words, effect.encoder.columns)))} on {spoken}"


def sd_words(design: Design, grouping: Grouping, effect: Effect) -> str:
    return f"the between-{members(design, grouping).one} SD of {effect_words(effect)}"


def convergence_of(inference: Inference) -> Convergence:
    """Return an engine's diagnosis of the summary's rows, which it names in words."""
    return inference.diagnose(*summary_in_words(inference.design))


def summary_in_words(design: Design) -> tuple[list[str], Estimand]:
    """Return the summary's rows in words, and their estimand."""
    variables = summary_variables(design)
    (names, estimand), words = named_estimand(variables), row_words(design, variables)
    return [str(words[name]) for name in names], estimand


def row_words(design: Design, variables: Iterable[Variable] | None = None) -> dict[str, RowWords]:
    """Return the words for each row of a design's summary, or of some `variables`, by its name."""
    words: dict[str, RowWords] = {}
    for variable in summary_variables(design) if variables is None else variables:
        if variable.kind == "parameter":
            what = design.quantity(variable.name).spoken
            rows = (RowWords(what, where) for where in _places(variable))
            words |= dict(zip(variable.row_names, rows, strict=True))
    for grouping in design.groupings:
        effects = grouping.effects
        for k in grouping.with_own_sd:
            words[grouping.sd_name(k)] = RowWords(sd_words(design, grouping, effects[k]))
        for k, j in grouping.pairs:
            words[grouping.correlation_name(k, j)] = RowWords(
                f"the correlation over {members(design, grouping).many} between "
                f"{effect_words(effects[j])} and {effect_words(effects[k])}"
            )
    for predictor in design.predictors.values():
        words |= zip(predictor.coefficient_names, _coefficients(predictor), strict=True)
    return words


def _coefficients(predictor: Predictor) -> list[RowWords]:
    """Return the words for labels such as `light[dim]:dose`, for each element of a vector."""
    if not (encoder := predictor.encoder):
        return []
    factors = {str(factor): factor for term in encoder.terms for factor in term}
    known = "|".join(map(re.escape, factors))
    part = re.compile(rf"({known})(?:\[(.*?)\])?(?::(?={known})|$)")

    def in_words(found: re.Match[str]) -> str:
        words = term_words((factors[found[1]],))
        if factors[found[1]].width > 1:
            return f"part {found[2]} of the curve in {words}"
        return " ".join(filter(None, [words, found[2]]))

    terms = [
        "the intercept" if label == "Intercept" else " × ".join(map(in_words, part.finditer(label)))
        for label in encoder.labels
    ]
    what = f"a coefficient of {predictor.parameter.spoken}"
    return [
        RowWords(what, ", ".join(filter(None, [element, term])))
        for element in _elements(predictor.parameter.size)
        for term in terms
    ]


def _elements(size: int | None) -> list[str]:
    return [f"number {j + 1}" for j in range(size)] if size and size > 1 else [""]


def _places(variable: Variable) -> list[str]:
    levels = pd.DataFrame(list(variable.levels_by_column), columns=list(variable.columns))
    return [
        ", ".join(filter(None, [element, condition]))
        for condition in condition_names(levels) or [""]
        for element in _elements(variable.size)
    ]


def named_rows(design: Design, names: Iterable[str]) -> str:
    """Return some rows of the summary as a phrase. Conditions are named unless all are meant."""
    words = row_words(design)
    chosen = [words[name] for name in names]
    phrases = []
    for what in dict.fromkeys(row.what for row in chosen):
        places = {row.where: None for row in chosen if row.what == what}
        if places.keys() == {row.where for row in words.values() if row.what == what}:
            phrases.append(what)
        else:
            phrases.append(str(RowWords(what, some_of(list(places), "; "))))
    return some_of(phrases)


def some_of(phrases: Sequence[str], between: str = "", most: int = _MOST_NAMED) -> str:
    """Return the first few phrases as a list, and count the others.

    >>> some_of(["a", "b", "c"]), some_of(list("abcdef")), some_of(["a, 1", "b, 2"], "; ")
    ('a, b and c', 'a, b, c, d and 2 more', 'a, 1; b, 2')
    """
    shown = list(phrases)
    if len(shown) > most + 1:  # To count one more would take as long as to name it.
        shown = [*shown[:most], f"{len(shown) - most:,} more"]
    return (
        between.join(shown) if between and any("," in each for each in shown) else and_list(shown)
    )
