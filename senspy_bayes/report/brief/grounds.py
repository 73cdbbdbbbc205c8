"""What an outcome rests on beside the answers: a user's prior, pooling, and rows left out."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.descriptions import prior_rows
from senspy_bayes.design.design import Design
from senspy_bayes.design.trials import column_names
from senspy_bayes.design.trials.pooling import codes_of, count_pairs, with_pooling
from senspy_bayes.design.trials.rows import named_columns
from senspy_bayes.design.words import Noun, and_list, column_words, people_in, things_in
from senspy_bayes.estimates.columns import encoders_of, numeric_columns, sample_columns
from senspy_bayes.estimates.panel_size import people_columns
from senspy_bayes.fitting.run import run
from senspy_bayes.inference.fit_state import EXTENSIONS, FitState
from senspy_bayes.report.brief.answer import as_many_as_fit, cut, listed
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Note, Setting, as_note, note, without_doubts
from senspy_bayes.support.rounding import significant

_DEPENDS_ON_PRIOR = (
    "This outcome depends on a prior: a belief that the analyst added to the answers."
)

UNCHECKED = "", "Whether the outcome is the same without it could not be checked."
_OTHER_OUTCOME_LETTERS = 450
# The kinds of a fit's notes that say which answers did not count. Before format 5 a saved fit's
# notes had no kinds, so any of those may be one.
_LEFT_OUT = (
    "rows_left_out",
    "rows_without_group",
    "read_as_missing",
    "files_skipped",
    "sheets_skipped",
    "empty_file_skipped",
    "log_cut_short",
    "unknown",
)
# The kinds of a table's notes that the page says in its own words, or that only an analyst needs.
_SAID_ELSEWHERE = (
    "population_mean",
    "typical_group",
    "meaning",
    "letter_groups",
    "no_letters",
    "no_prob_best",
    "prob_best_approximate",
    "curve_undetermined",
    "simulated_data",
)


def has_own_prior(fit: FitState) -> bool:
    """Return whether something that the user believed went into the fit."""
    return bool(fit.extension or (fit.specification.priors and fit.settings.uses_priors))


def without_own_prior[T](fit: FitState, ask: Callable[[FitState], T]) -> T | None:
    """Put a question to the same model by maximum likelihood, which owes nothing to any prior.

    The result is `None` if the user set no prior, or if the data alone give no answer.
    """
    if not has_own_prior(fit):
        return None
    model = replace(fit.specification, priors={}, kept_priors={})
    settings = replace(fit.settings, method="ml", engine="numpy")
    try:
        return ask(run(model, settings, progress=False))
    except DataError:
        return None


def other_outcome(sentences: Iterable[str]) -> tuple[str, str]:
    """Return a proviso for the top of the page, and what the answers show without the prior."""
    said = " ".join(as_many_as_fit(sentences, _OTHER_OUTCOME_LETTERS))
    return _DEPENDS_ON_PRIOR, f"From the answers alone, the outcome differs: {said}"


def prior_sentences(fit: FitState, effect: str) -> list[str]:
    """Say what prior the user set, and its `effect` on the outcome."""
    if not has_own_prior(fit):
        return []
    said = [EXTENSIONS[fit.extension]] if fit.extension else []
    if priors := fit.specification.priors:
        beliefs = [_belief(fit.design, key, prior) for key, prior in priors.items()]
        said.append(
            f"The analyst set a prior, which counts along with the answers. It assumes beforehand "
            f"{listed(beliefs, 260)}."
        )
    return [" ".join([*said, effect]).strip()]


def _belief(design: Design, key: str, given: object) -> str:
    """Return a prior as the range that it expects, if it is of a parameter itself."""
    text = given if isinstance(given, str) else dict(prior_rows(design)).get(key, "a distribution")
    blocks = [block for block in design.blocks if (block.prior_key or block.name) == key]
    if key not in design.predictors or key not in design.quantities:
        return f"{text} for “{key}”"
    quantity = design.quantity(key)
    if quantity.size or len(blocks) != 1:
        return f"{text} for {quantity.spoken}"
    low, high = (
        significant(float(x), 2) for x in blocks[0].prior.quantile(np.array([0.025, 0.975]))
    )
    return f"that {quantity.spoken} very likely lies between {low} and {high} (95% of {text})"


def trend_notes(design: Design, labels: pd.DataFrame) -> list[Note]:
    """Say where the rows of a table lie on one fitted line, and so are no separate tests."""
    numeric = numeric_columns(encoders_of(design, design.predictors, []))
    return [
        note(
            "read_from_trend",
            "The results come from a trend that was fitted over {column}, so each also draws on "
            "the answers at the other values.",
            column=column_words(column),
        )
        for column in labels
        if column in numeric
    ]


def row_sentences(fit_notes: Iterable[str], table_notes: Iterable[str]) -> list[str]:
    """Say which rows were chosen or left out, and what a table's results average or hold."""
    kept = [
        n for n in map(as_note, without_doubts(fit_notes)) if n.kind in (*_LEFT_OUT, "rows_chosen")
    ]
    kept += [n for n in map(as_note, without_doubts(table_notes)) if n.kind not in _SAID_ELSEWHERE]
    kept.sort(key=lambda each: each.kind == "unknown")
    return [_chosen(n) if n.kind == "rows_chosen" else n for n in dict.fromkeys(kept)]


def _chosen(about: Note) -> str:
    kept, rows, where = (about.values[key] for key in ("kept", "rows", "where"))
    rule = where.value if isinstance(where, Setting) else where
    if isinstance(rule, dict):
        choices = {k: v if isinstance(v, list) else [v] for k, v in rule.items()}
        rule = [f"{column} is {' or '.join(map(str, own))}" for column, own in choices.items()]
    rule = cut(" and ".join(map(str, rule)) if isinstance(rule, list) else rule, 140)
    if kept == rows:
        return f"Rows were chosen by the rule “{rule}”, which all {rows:,} met."
    return f"Only {kept:,} of the table's {rows:,} rows were used, chosen by the rule “{rule}”."


def unmodelled_people(fit: FitState) -> tuple[Hashable, int] | None:
    """Return a column of people that the model does not have, and how many they are."""
    rows, table = fit.design.cells.rows, fit.specification.table
    named = [c for c in table.columns.drop_duplicates(keep=False) if column_names.names_a_person(c)]
    if rows is None or not named:
        return None
    return named[0], int(codes_of(table[named[0]], rows).max()) + 1


def pooling_sentences(fit: FitState) -> list[str]:
    """Say over which people, lots, products or sessions the answers were counted together.

    It is worked out from the table, since pooling on purpose leaves no note.
    """
    design, table = fit.design, fit.specification.table
    cells, people = design.cells, people_columns(fit)
    if cells.rows is None or cells.cell_of_row is None:
        return []
    samples = sample_columns(design)
    person = next(iter(people), None)
    found = with_pooling(design.family, table, replace(cells, notes=[]), person, samples=samples)
    noticed = [each.values["column"] for each in found.notes if each.kind == "pooled_over"]
    columns = _pooled_columns(fit, noticed, found.clusters)
    if not columns and found.pooled and not cells.rows.single:
        rows = len(np.unique(cells.rows.position))
        return [
            f"The table's {rows:,} rows were added up, as if each answer were another person's."
        ]
    return _pooled(design, columns, found.clusters)


def _pooled_columns(
    fit: FitState, noticed: Sequence[Hashable], clusters: Sequence[str]
) -> list[tuple[Hashable, int]]:
    """Return the columns whose values share a condition, each with its number of values."""
    design, table = fit.design, fit.specification.table
    cells, people = design.cells, people_columns(fit)
    assert cells.rows is not None
    frame = pd.DataFrame(index=range(len(cells))) if cells.frame is None else cells.frame
    predictors = [c for c in frame if c in design.predictor_columns]
    condition = group_rows(frame, columns=predictors)[0][cells.cell_of_row]
    used = (*named_columns(design.family, table), *frame, *people)
    answers, found = cells.rows.counts.sum(axis=1), []
    for column in (c for c in table.columns.drop_duplicates(keep=False) if c not in used):
        is_person = column_names.names_a_person(column)
        if not (
            column in noticed or repr(column) in clusters or is_person or _names_a_sample(column)
        ):
            continue
        codes = codes_of(table[column], cells.rows)
        pairs, known = count_pairs(codes, condition), codes >= 0
        # A value that has only one answer in each condition has nothing to be pooled.
        if len(np.unique(condition[known])) < pairs < answers[known].sum() and not (
            is_person and people
        ):
            found.append((column, len(np.unique(codes[known]))))
    return found


def _names_a_sample(column: Hashable) -> bool:
    names = column_names
    is_sample = names.names_a_product(column) or names.names_other_groups(column)
    counts_trials = names.names_a_trial(column) or names.names_a_replicate(column)
    return (is_sample or names.names_an_item(column)) and not counts_trials


def _pooled(
    design: Design, columns: Sequence[tuple[Hashable, int]], clusters: Sequence[str]
) -> list[str]:
    """Say what was pooled: the people, then all else, and then which of those differ."""
    said, things, differing = [], [], []
    for column, count in columns:
        is_person = column_names.names_a_person(column)
        called = people_in(design.family, column) if is_person else _called(column)
        if is_person:
            said.append(
                f"The answers of {called.counted(count)} were pooled, as if each answer came from "
                "another person. That can make the outcome look surer than it is."
            )
        else:
            things.append(cut(called.counted(count), 50))
        if repr(column) in clusters:
            differing.append(cut(f"the {called.many}", 50))
    if things:
        said.append(
            f"The answers for {and_list(things)} were pooled, so the outcome is for them "
            "together, and not for each."
        )
    if differing:
        said[-1] += f" The answers do differ by more than chance between {and_list(differing)}."
    return said


def _called(column: Hashable) -> Noun:
    if _names_a_sample(column):
        return things_in(column)
    return Noun(f"value of “{column}”", f"values of “{column}”")
