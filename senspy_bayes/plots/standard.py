"""The figures that open a report: the task's main quantities by condition, with their captions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import columns_along, task_needs
from senspy_bayes.design.words import Noun, and_list, capitalised, column_words
from senspy_bayes.estimates.columns import covariates, groupings_of, predictors_of, sample_columns
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.effect.drawing import draw_effects, limit_name, population_name
from senspy_bayes.plots.effect.marks import EffectMarks, EffectRequest, effect_marks, usual_axis
from senspy_bayes.plots.effect.plot import subject_matter, what_was_held
from senspy_bayes.plots.kinds import plot
from senspy_bayes.plots.panels import estimates_name, intervals_name
from senspy_bayes.plots.scale import scale_caption
from senspy_bayes.plots.style import Drawn
from senspy_bayes.support.errors import DataError

_MOST_QUANTITIES = 4  # They make a square of panels.
_MOST_COVARIATES = 3  # Each takes a figure.


class StandardFigure(NamedTuple):
    """`draw()` makes the figure. Its `name` suits a file.

    `short_caption` leaves the marks to the legend, and is empty if the `caption` is short already.
    """

    draw: Callable[[], Drawn]
    caption: str
    name: str
    short_caption: str = ""


def standard_figures(
    analysis: FitState, tables: Iterable[pd.DataFrame] = ()
) -> list[StandardFigure]:
    """Return the figures that open a fit's report, each with a caption for a paper.

    They show the task's main quantities by condition, or a scale's items. A fit with no predictor
    and no subjects has none. Each has a `draw()` that returns its Axes, a `caption` and a `name`.

    Parameters
    ----------
    analysis
        A `Fit`.
    tables
        Results of the fit. The limit of the first verdict among them is drawn.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> table = {"recipe": ["old", "new"], "correct": [18, 25], "n": [40, 40]}
    >>> family = sb.ForcedChoice("triangle", response="correct", trials="n")
    >>> (figure,) = standard_figures(sb.Model(family, table, "recipe").fit("ml"))
    >>> figure.caption
    'd′ by recipe. Points show the estimates, with their 95% confidence intervals.'
    >>> figure.draw().get_xlabel()
    'recipe'
    """
    fit = analysis
    if fit.design.items:
        return [StandardFigure(partial(plot, fit, "scale"), scale_caption(fit), "scale")]
    figures: list[StandardFigure] = []
    for requests in _requests(fit.design, _question(fit, tables)):
        for effects in _in_figures(_marks(fit, requests)):
            name = f"effect_{len(figures) + 1}" if figures else "effect"
            short = " ".join([_title(effects), *what_was_held(effects)])
            draw = partial(_draw, fit, effects)
            figures.append(StandardFigure(draw, _caption(fit, effects), name, short))
    return figures


def _draw(fit: FitState, effects: Sequence[EffectMarks]) -> Drawn:
    with np.errstate(all="ignore"):
        return draw_effects(fit, effects, fit.settings.conf_level, "", None)


def _question(fit: FitState, tables: Iterable[pd.DataFrame]) -> Question | None:
    """Return the first question that has a limit."""
    asked = [table.attrs.get("asked", {}).get("question") for table in tables if "verdict" in table]
    questions = (Question(**each) for each in [*asked, fit.question] if each)
    question = next((question for question in questions if question.limit), None)
    if question and question.as_d_prime and not (fit.design.groupings or question.panel):
        # With no mean over people, the limit that was given as d′ is the same limit in d′.
        return replace(question, quantity="d_prime", limit=question.as_d_prime)
    return question


def _leading_quantities(design: Design) -> list[Quantity]:
    """Return what the task is about, and then any main parameter that this leaves out."""
    highlights = [design.quantity(name) for name in design.family.highlights]
    # A derived proportion, such as the area under the ROC, only says d′ over again.
    found = [q for q in highlights or main_quantities(design) if not q.is_proportion]
    # A law's curve shows all that its parameters do.
    found = [
        q for q in found if not (q.name in design.predictors and design.parameter(q.name).part_of)
    ]
    covered = {name for quantity in found for name in task_needs(design, quantity.needs)}
    found += [
        design.quantity(p.name)
        for p in design.family.parameters()
        if ((p.is_main and p.prior) or p.name in design.laws) and p.name not in covered
    ]
    return sorted(found, key=lambda quantity: not columns_along(design, quantity.needs))


def _quantities(design: Design, question: Question | None) -> list[Quantity]:
    """Return the quantities that depend on the conditions, or else those in which people differ."""
    found = _leading_quantities(design)
    if question:
        found.insert(0, design.quantity(question.quantity))
    distinct: dict[frozenset[str], Quantity] = {}
    for quantity in found:
        # Two quantities of one parameter say the same. Two of a pair, as PSE and JND, need not.
        needs = task_needs(design, quantity.needs)
        alike = needs if len(needs) == 1 else (*needs, quantity.name)
        distinct.setdefault(frozenset(alike), quantity)
    scalars = [q for q in distinct.values() if q.needs and not q.size]
    moving = [q for q in scalars if predictors_of(design, q)]
    return (moving or [q for q in scalars if groupings_of(design, q)])[:_MOST_QUANTITIES]


def _requests(design: Design, question: Question | None) -> Iterator[list[EffectRequest]]:
    """Yield what the first figure shows, and then a figure for each covariate that it holds."""
    usual = (
        EffectRequest(quantity=quantity, over=usual_axis(design, quantity), rows=GridRequest())
        for quantity in _quantities(design, question)
    )
    first = [_for_verdict(design, request, question) for request in usual]
    yield first
    for column in covariates(design)[:_MOST_COVARIATES]:
        holding = (r for r in first if column in predictors_of(design, r.quantity))
        yield [replace(request, over=column) for request in holding if request.over != column]


def _for_verdict(
    design: Design, request: EffectRequest, question: Question | None
) -> EffectRequest:
    """Add a verdict's limits. It is about the mean of the people, so that is what is drawn."""
    if question is None or question.quantity != request.quantity.name:
        return request
    return replace(
        request,
        rows=GridRequest(average_over=sample_columns(design)),
        limits=question.limits,
        question=question,
    )


def _marks(fit: FitState, requests: Sequence[EffectRequest]) -> list[EffectMarks]:
    effects = []
    for request in requests:
        # A quantity that cannot be drawn, as in too many conditions, must not cost the report.
        with suppress(DataError), np.errstate(all="ignore"):
            effects.append(effect_marks(fit, request, fit.settings.conf_level))
    return effects


def _in_figures(effects: list[EffectMarks]) -> list[list[EffectMarks]]:
    """Return the quantities as panels of one figure, unless some need several panels themselves."""
    if any(each.population["panel"].nunique() > 1 for each in effects):
        return [[each] for each in effects]
    return [effects] if effects else []


def _title(effects: Sequence[EffectMarks]) -> str:
    names = [each.grid.quantity.spoken for each in effects]
    if len(effects) > 1:
        names = [f"{name} ({letter})" for name, letter in zip(names, ascii_uppercase, strict=False)]
    return f"{capitalised(subject_matter(effects, names))}."


def _caption(fit: FitState, effects: Sequence[EffectMarks]) -> str:
    sentences = [_title(effects)]
    for describe in (partial(_population, fit), _subjects, _data, _not_shown, _limit):
        sentences += _for_panels([describe(each) for each in effects])
    return " ".join([*sentences, *what_was_held(effects)])


def _for_panels(sentences: Sequence[str]) -> Iterator[str]:
    """Yield each sentence once, naming its panels unless it holds for all."""
    for sentence in dict.fromkeys(filter(None, sentences)):
        letters = [ascii_uppercase[i] for i, own in enumerate(sentences) if own == sentence]
        if len(letters) == len(sentences):
            yield capitalised(sentence)
        else:
            yield f"In {and_list(letters)}, {sentence}"


def _population(fit: FitState, marks: EffectMarks) -> str:
    what, interval = estimates_name(fit), intervals_name(fit)
    whose = population_name(fit.design, marks)
    if whose:
        what += f" of the {whose}" if marks.grid.populations else f" for a {whose}"
    bold = marks.called is not None
    rows = marks.population[np.isfinite(marks.population["value"])]
    if rows[["lower", "upper"]].isna().any(axis=None):
        interval += ", where these could be found"
    if marks.levels is None:
        what += " under the law" if marks.follows_law else ""
        return f"{'thick lines' if bold else 'lines'} show the {what}, and bands their {interval}."
    return f"{'large points' if bold else 'points'} show the {what}, with their {interval}."


def _counted(called: Noun, rows: pd.DataFrame) -> str:
    return called.counted(rows["who"].nunique())


def _subjects(marks: EffectMarks) -> str:
    if not marks.called or not len(marks.subjects):
        return ""
    shapes = "thin lines" if marks.joins_subjects else "small filled marks"
    conditions = len(marks.population) * marks.subjects["who"].nunique()
    incomplete = marks.within and marks.levels is not None and _some_missed(marks, conditions)
    return (
        f"{shapes} show the model's estimates for each of the "
        f"{_counted(marks.called, marks.subjects)}"
        f"{', in the conditions that they met' if incomplete else ''}; these are shrunk towards "
        f"the group, and so vary less than the data.{_unjoined(marks)}"
    )


def _some_missed(marks: EffectMarks, conditions: int) -> bool:
    met = marks.subjects.groupby("who")["x"].nunique()
    return len(marks.subjects) < conditions and bool(met.min() < len(marks.levels or ()))


def _unjoined(marks: EffectMarks) -> str:
    if not marks.called or not marks.one_effect_for_all:
        return ""
    return (
        f" The fitted model gives every {marks.called.one} the same effect of "
        f"{column_words(marks.request.over)}, so these estimates cannot show how consistent that "
        "effect is."
    )


def _data(marks: EffectMarks) -> str:
    if not len(marks.data):
        return ""
    if marks.called and marks.data_by_person:
        one = marks.called.one
        joined = f", joined for each {one}" if marks.joins_data else ""
        return f"open circles show the values from each {one}'s own trials alone{joined}."
    part = f"bin of {column_words(marks.request.over)}" if marks.binned else "condition"
    if not marks.called:
        bars = ", with their confidence intervals" if "lower" in marks.data else ""
        return f"open circles show the values from the trials of each {part} alone{bars}."
    return (
        f"open circles show the values from the trials of each {part}, pooled over "
        f"{marks.called.many}, most of whom have no finite value of their own; pooling "
        "ignores how they differ, so these need not match the model."
    )


def _not_shown(marks: EffectMarks) -> str:
    values = marks.data["value"].to_numpy(float)
    infinite, undefined, parts = np.isinf(values).sum(), np.isnan(values).sum(), []
    if infinite:
        are = "is infinite (triangle" if infinite == 1 else "are infinite (triangles"
        parts.append(f"{infinite:,} of these {len(values):,} values {are} at the edge)")
    if undefined:
        of = "" if infinite else f" of these {len(values):,} values"
        parts.append(f"{undefined:,}{of} cannot be determined")
    return f"{' and '.join(parts)}." if parts else ""


def _limit(marks: EffectMarks) -> str:
    if not (limits := marks.request.limits):
        return ""
    lines = "the dashed line marks" if len(limits) == 1 else "the dashed lines mark"
    return (
        f"{lines} the {limit_name(marks.request)}; the verdict rests on its own test, and "
        "not on whether these intervals cross it."
    )
