"""Difference and similarity decisions, with three outcomes and a plain sentence each."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.known_parameters import pooled_by_protocol
from senspy_bayes.design.laws.values import null_is_a_floor
from senspy_bayes.design.split import split_cells
from senspy_bayes.design.trials.pooling import cluster_doubts
from senspy_bayes.estimates.columns import model_columns, sample_columns
from senspy_bayes.estimates.grid_request import EACH_CONDITION, GridRequest, read_at
from senspy_bayes.estimates.grid_rows import match_rows
from senspy_bayes.estimates.information import priors_against_null
from senspy_bayes.estimates.law_notes import verdict_notes
from senspy_bayes.estimates.panel_size import panel_sizes, with_advice
from senspy_bayes.estimates.question import Question, refuse_p_values
from senspy_bayes.estimates.reference_grid import GridTable, ReferenceGrid, make_grid
from senspy_bayes.estimates.split_preference import split_notes
from senspy_bayes.estimates.verdict_sentences import (
    NO_LIMIT,
    NO_P_VALUE,
    NO_VALUE,
    Finding,
    method_sentence,
    risk_sentence,
    sentence,
    side_names,
)
from senspy_bayes.families.base import Family
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.count_tests import (
    Binomial,
    CountTest,
    count_test,
    is_one_count,
    statistics_for,
)
from senspy_bayes.inference.data_warnings import data_doubts
from senspy_bayes.inference.estimands import Estimates
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import Maximum, fit_maximum
from senspy_bayes.inference.mixed_counts import MixedCounts
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message, Setting, joined
from senspy_bayes.tables.plain_types import with_columns

# With one of these doubts, a model may put a value below a limit although the answers do not.
_MISLEADING = (
    "law_misses_badly",
    "law_at_end_of_range",
    "population_leaves_range",
    "protocols_disagree",
)


@dataclass(frozen=True)
class Decision:
    """The verdicts on a grid's rows. `columns` has the evidence, `passed` and `outcome`."""

    fit: FitState
    inference: Inference  # The one that decided, which need not be the fit's own.
    question: Question
    grid: ReferenceGrid
    tests: list[CountTest | None]
    columns: dict[str, np.ndarray]
    withheld: np.ndarray
    phrases: list[str]
    deciding: np.ndarray  # The p-value or probability that each outcome rests on.

    @property
    def statistics(self) -> list[str]:
        return list(dict.fromkeys(test.statistic if test else "likelihood" for test in self.tests))

    @property
    def undefined(self) -> np.ndarray:
        """Marks the rows that have neither a p-value nor a probability."""
        return np.isnan(self.columns.get("p_value", self.deciding))

    @property
    def no_verdict(self) -> np.ndarray:
        """Marks the inconclusive rows that more data of the same kind would not settle."""
        return (self.columns["outcome"] == "inconclusive") & (self.withheld | self.undefined)

    def sentences(self, found: Estimates) -> list[str]:
        parts = self.columns["outcome"], self.withheld, self.phrases
        numbers = found.estimate[0], found.lower[0], found.upper[0]
        lacking = NO_VALUE if self.fit.design.laws else NO_P_VALUE
        return [
            lacking if no_p else sentence(self.fit.design, self.question, Finding(*row))
            for no_p, *row in zip(self.undefined, *parts, *numbers, strict=True)
        ]


def estimates_for(
    fit: FitState, question: Question, grid: ReferenceGrid
) -> tuple[Estimates, str | None]:
    """Return estimates with the intervals that go with a question, and their kind if a count's."""
    inference, tables, kind = fit.inference, _own_tables(fit.design, grid), None
    if question.interval:  # Refuses it for a row that has no count of its own.
        for each in tables:
            _test_of(fit.design, replace(question, statistic="exact", limit=np.nan), grid, each)
    counted = isinstance(inference, Maximum) and inference.own_counts is not None
    if counted and inference.interval_source == "likelihood" and any(len(t) == 1 for t in tables):
        assert isinstance(inference, Maximum)
        inference = replace(inference, limits=(kind := question.interval or "exact"))
    found = inference.summarise(grid.estimand, fit.settings.conf_level)
    if grid.quantity.name == "d_prime" and _has_mixed_limits(fit, tables):
        return _with_mixed_limits(fit, found, tables), "weighted"
    return found, kind


def _has_mixed_limits(fit: FitState, tables: list[np.ndarray]) -> bool:
    """Return whether some row is one condition's ML estimate from a count for each protocol."""
    inference, design = fit.inference, fit.design
    if not (design.family._row_protocols and isinstance(inference, Maximum)):
        return False
    plain = inference.interval_source == "likelihood" and not fit.settings.uses_priors
    return plain and _is_saturated(design) and any(len(each) == 1 for each in tables)


def _with_mixed_limits(fit: FitState, found: Estimates, tables: list[np.ndarray]) -> Estimates:
    """Give such rows the limits at which their exact test passes."""
    ends = np.vstack([found.lower, found.upper])
    for row, own in enumerate(tables):
        if len(own) == 1 and own.any():
            counts = MixedCounts(fit.design.family._row_protocols, own[0])
            ends[:, row] = counts.limits(fit.settings.conf_level, found.estimate[0, row])
    return found._replace(lower=ends[:1], upper=ends[1:])


def judge(fit: FitState, question: Question, grid: ReferenceGrid) -> Decision | None:
    """Return the verdicts, or `None` if the question cannot be put to this kind of fit."""
    design, tables = fit.design, _own_tables(fit.design, grid)
    tests: list[CountTest | None] = [None] * len(grid.estimand)
    inference = _deciding(fit, question, grid, tables)
    if inference.draws is None:
        tests = [_test_of(design, question, grid, each) for each in tables]
    if (evidence := inference.test(grid.estimand, question, tests)) is None:
        return None
    if inference is not fit.inference and (own := fit.inference.test(grid.estimand, question)):
        evidence = evidence._replace(columns={**own.columns, **evidence.columns})
    if inference is fit.inference and (reasons := priors_against_null(fit)):
        raise DataError(joined(["This posterior gives no verdict.", reasons[0]]))
    # Data that run against the model can look like no difference, so they never show likeness.
    doubtful = _doubtful(fit, tables) if question.limit else np.zeros(len(tests), dtype=bool)
    passed, failed = evidence.passed, evidence.failed
    if question.test == "similarity":
        passed, failed = passed & ~doubtful, failed & fit.converged
    else:
        failed = failed & ~doubtful
    outcome = np.select([passed, failed], ["passed", "failed"], "inconclusive").astype(object)
    columns = {**evidence.columns, "passed": passed, "outcome": outcome}
    phrases = [
        "the data are in doubt" if overruled else phrase
        for overruled, phrase in zip(evidence.failed & ~failed, evidence.phrases, strict=True)
    ]
    withheld, deciding = doubtful & ~failed, evidence.deciding
    return Decision(fit, inference, question, grid, tests, columns, withheld, phrases, deciding)


def _deciding(
    fit: FitState, question: Question, grid: ReferenceGrid, tables: list[np.ndarray]
) -> Inference:
    """Return the inference that decides: the fit's own, or else the maximum of its likelihood.

    A posterior cannot test a d′ against a floor of 0, which its prior rules out. And one count has
    an exact test, from which a default prior should not lead away.
    """
    design = fit.design
    if not fit.settings.samples or fit.extension:
        return fit.inference
    one_count = _has_one_value(design.family) and _is_saturated(design)
    exact = one_count and not fit.specification.priors and all(len(t) == 1 for t in tables)
    has_sign = grid.estimand.bounds[0, 0] < 0 and not null_is_a_floor(design)
    if not exact and (question.limit or has_sign):
        return fit.inference
    return fit_maximum(design)


def _refuse_pooled_likeness(design: Design, question: Question) -> None:
    """Refuse to call products alike on average when the answers show that some are not."""
    if question.test == "similarity" and design.family._is_forced_choice and design.cells.clusters:
        raise DataError(
            joined(["There is no verdict of similarity.", cluster_doubts(design.cells)[0]])
        )


def verdict_table(
    fit: FitState, question: Question, request: GridRequest = EACH_CONDITION
) -> GridTable:
    """Return the table of `Fit.verdict`, which is about the mean of the people not in `request`."""
    design = fit.design
    if fit.settings.samples:
        refuse_p_values(question.adjust, question.statistic, question.interval)
    _refuse_pooled_likeness(design, question)
    chosen = [*model_columns(design, request.by, "by"), *read_at(design, request.at)]
    people = [c for c in sample_columns(design) if c not in chosen]
    of_panel = replace(request, average_over=people)
    grid = make_grid(design, question.quantity, of_panel, fitted=fit.inference)
    if people and not (question.limit or grid.populations) and null_is_a_floor(design):
        # The population has no mean. But under such a law, a typical member at 0 means all are.
        grid, people = make_grid(design, question.quantity, replace(request, average_over=())), []
    question = replace(question, panel=question.panel or bool(people))
    columns: dict[str, object]
    if decision := judge(fit, question, grid):
        found, limits = estimates_for(fit, question, grid)
        columns, said = dict(decision.columns), decision.sentences(found)
    else:
        found, said = fit.inference.summarise(grid.estimand, fit.settings.conf_level), [NO_LIMIT]
        columns = {"prob_below": 0.0, "passed": False, "outcome": "inconclusive"}
        said, limits = said * len(grid.estimand), None
    outcome, sizes = columns.pop("outcome"), {}
    if question.power and decision:
        open_ = (decision.columns["outcome"] == "inconclusive") & ~decision.withheld
        sizes = panel_sizes(fit, question, grid, found.estimate[0], decision.columns, open_)
        said = with_advice(fit, said, sizes, question)
    sentences = [joined([each, *grid.notes]) for each in said]
    results = {"quantity": question.quantity, "limit": question.limit, **columns}
    results |= {
        "verdict": list(map(str, sentences)),
        "outcome": outcome,
        **sizes,
    }
    table = with_columns(
        grid.table(found, fit.inference.degrees_of_freedom(grid.estimand)), results
    )
    decided = decision.inference if decision else fit.inference
    rule = decided.described_test(question, decision.statistics if decision else [])
    method = method_sentence(design, question, rule, limits)
    risk = risk_sentence(question, decided.draws is not None, len(table))
    table.attrs |= {"method": f"{method} {risk}", "risk": risk}
    # A column of text cannot keep the arguments that its sentences mention, so they are here too.
    table.attrs |= {
        "notes": [
            *grid.table_notes,
            *verdict_notes(design, grid.quantity, grid.full),
            *split_notes(design, question, table["passed"]),
        ],
        "sentences": sentences,
    }
    table.attrs["asked"] = {"question": asdict(question), "by": request.by, "at": request.at}
    table.attrs |= _what_decided(decision, len(table))
    table.attrs["wording"] = {"compared": design.family.compared, "sides": side_names(design)}
    return GridTable(table, grid)


def _what_decided(decision: Decision | None, rows: int) -> dict[str, object]:
    """Return what a report needs beside a table: the rows with no verdict, and the evidence."""
    if decision is None:
        deciding = {"figures": [np.nan] * rows, "by_posterior": True, "apart_from_estimates": False}
        return {"no_verdict": list(range(rows)), "deciding": deciding}
    fit = decision.fit
    ignores_priors = decision.inference is not fit.inference or any(decision.tests)
    return {
        "no_verdict": np.flatnonzero(decision.no_verdict).tolist(),
        "deciding": {
            "figures": decision.deciding.tolist(),
            "by_posterior": decision.inference.draws is not None,
            "apart_from_estimates": fit.settings.uses_priors and ignores_priors,
        },
    }


def _own_tables(design: Design, grid: ReferenceGrid) -> list[np.ndarray]:
    """Return for each row the counts (conditions, kinds of trial, answers) that it is a mean of.

    A row has none if the family has no exact test, if it is not about the design's own cells, or if
    a law ties it to other rows. Each protocol of a column is a kind of trial.
    """
    family, cells = design.family, design.cells
    none = np.zeros((0, 1, 2))
    if design.groupings or design.laws or len(statistics_for(family)) == 1:
        return [none] * len(grid.estimand)
    split = split_cells(family, cells, design.condition_columns)
    if family._row_protocols:
        tables = split.tables(family, design.stimulus, cells.counts)[1]
    else:
        kinds, binary = cells.stimulus[split.cell].astype(int), family.stimulus_kind == "binary"
        tables = np.zeros((len(split), 2 if binary else 1, family.categories))
        np.add.at(tables, (split.group, kinds), cells.counts[split.cell])
    rows, conditions = match_rows(
        grid.full[[c for c in grid.full if c in split.labels]], split.labels
    )
    found = []
    for own in np.split(rows, np.flatnonzero(np.diff(grid.owner)) + 1):
        found.append(tables[np.isin(conditions, own)] if np.isin(own, conditions).all() else none)
    return found


def _has_one_value(family: Family) -> bool:
    """Return whether a condition is one count of right answers, or one for each protocol."""
    return is_one_count(family) or bool(family._row_protocols)


def _is_saturated(design: Design) -> bool:
    if design.family._row_protocols and not (design.laws or design.groupings):
        conditions = split_cells(design.family, design.cells, design.condition_columns)
        return bool((~design.discrete).sum() == len(conditions))
    each_its_own = design.size == len(design.cells) or design.cells.frame is None
    return each_its_own and not (design.laws or design.family._row_protocols)


def _test_of(
    design: Design, question: Question, grid: ReferenceGrid, tables: np.ndarray
) -> CountTest | None:
    """Return the test of a row that depends on its own counts alone. `None` is the likelihood's."""
    statistic, name = question.statistic, question.quantity
    if statistic == "likelihood":
        return None
    if len(tables) == 1 and (statistic == "wilcoxon" or _is_saturated(design)):
        return count_test(design, name, tables[0], statistic, question.limit)
    at_chance = question.limit == grid.quantity.bounds[0] and _has_one_value(design.family)
    if at_chance and (len(tables) > 1 or (len(tables) and statistic)):
        # A mean of 0 says that every trial is a guess, so their sum is binomial. The likelihood
        # root would have a degree of freedom for each condition, and reject far too often.
        if design.family._row_protocols:
            return MixedCounts(design.family._row_protocols, tables.sum(axis=0))
        correct, total = tables[..., 1].sum(), tables.sum()
        return Binomial(design.family, name, correct, total, statistic or "exact")
    key = "interval" if question.interval else "statistic"
    if statistic and design.laws:
        raise DataError(
            Message(
                "{setting} takes one condition's own counts, and cannot allow for this model's "
                "law. Leave out {argument}, or fit the model without the law.",
                setting=Setting(key, getattr(question, key)),
                argument=Argument(key),
            )
        )
    if statistic:
        raise DataError(
            Message(
                "{setting} takes one condition's own counts, but here {quantity} draws on other "
                "conditions or on group terms. Give each condition its own parameters and list "
                "them all in {@by}, or leave out {argument}.",
                setting=Setting(key, getattr(question, key)),
                quantity=name,
                argument=Argument(key),
            )
        )
    return None


def _doubtful(fit: FitState, tables: list[np.ndarray]) -> np.ndarray:
    """Mark the rows whose small estimate could be an artefact."""
    design = fit.design
    misled = any(each.kind in _MISLEADING for each in fit.doubts)
    if not fit.converged or design.doubts or misled:
        return np.ones(len(tables), dtype=bool)
    if not (_is_saturated(design) and all(map(len, tables))):
        return np.full(len(tables), bool(data_doubts(design)))
    # Each condition stands alone, so one with odd data casts no doubt on the others.
    doubts, stimulus = design.family.doubts, np.arange(tables[0].shape[1], dtype=float)[:, None]
    whole = bool(doubts(*pooled_by_protocol(design)))
    return np.array([whole or any(doubts(stimulus, each) for each in own) for own in tables])
