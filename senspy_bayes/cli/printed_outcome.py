"""What an analysis prints: the answer to what was asked, and then the checks.

It fits on a screen. With the key `full` it also has every row, the summary and each check.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from senspy_bayes.checks.diagnosis import Checks, Diagnosis
from senspy_bayes.checks.row_words import convergence_of
from senspy_bayes.cli.analysis.execute import Outcome
from senspy_bayes.cli.analysis.questions import Answer
from senspy_bayes.cli.terminal import worded
from senspy_bayes.design import display
from senspy_bayes.design.descriptions import describe_conditions, describe_data
from senspy_bayes.design.words import and_list, column_words, level_labels, people
from senspy_bayes.estimates.summary import shown_summary
from senspy_bayes.families.base import Family
from senspy_bayes.fit import Fit
from senspy_bayes.report import printed
from senspy_bayes.report.crossings import MOST_IN_SENTENCES, crossing_words
from senspy_bayes.report.overview import interval_cells, interval_tables, main_estimates
from senspy_bayes.support.messages import Message, as_note, without_doubts

# A longer table is cut to the fewer rows, so that a cut never hides just one or two.
_MOST_ROWS, _ROWS_AFTER_A_CUT = 30, 20
# These answers hold estimates of their own, beside which the main ones would only distract.
_WITH_ESTIMATES = ("verdict", "estimates", "threshold", "ranking")
_ROUTES = ["closed_form", "ml", "marginal_ml", "posterior"]


def outcome_text(outcome: Outcome, title: str | None, doubts: list[str], *, full: bool) -> str:
    fit, diagnosis = outcome.fit, outcome.diagnosis
    if fit is None or diagnosis is None:
        about, status = f"{outcome.family.heading}: a separate fit for each group", "ok"
        sections = [_each_group(outcome, full=full)]
    else:
        about, status = describe_data(fit.specification), fit.status
        sections = list(_sections(outcome, fit, diagnosis, full=full))
    opening = [title, about] if title else [about]
    if {answer.kind for answer in outcome.answers} & set(_WITH_ESTIMATES) - {"verdict"}:
        # The headings of those answers say neither the method nor the level.
        settings = outcome.settings
        opening.append(display.describe_estimates(settings.method, settings.conf_level))
    opening += printed.status_sentences(status)
    if doubts:  # They are printed once, after the results, where they are the last thing seen.
        count = "the warning" if len(doubts) == 1 else f"the {len(doubts)} warnings"
        opening.append(f"Read {count} on standard error before you use these results.")
    return "\n\n".join(filter(None, [display.paragraph(opening, _page), *sections]))


def notes_left(outcome: Outcome) -> list[str]:
    """Return the notes that `outcome_text` does not print beneath their tables."""
    beneath = {each for answer in outcome.answers for each in answer.table.attrs.get("notes", ())}
    return [each for each in outcome.notes if each not in beneath]


def _page(title: str, table: str, notes: Sequence[str]) -> str:
    return display.as_text(worded(title), table, map(worded, notes))


def _sections(outcome: Outcome, fit: Fit, diagnosis: Diagnosis, *, full: bool) -> Iterator[str]:
    # A decision comes before any other answer.
    for answer in sorted(outcome.answers, key=lambda answer: answer.kind != "verdict"):
        if answer.kind == "verdict":
            yield _verdict(fit, answer.table, outcome.reason, full=full)
        else:
            yield _answer(fit, answer, full=full)
    if full or not any(answer.kind in _WITH_ESTIMATES for answer in outcome.answers):
        yield main_estimates(fit, display.text_table, _page)
    yield printed.rank_sums_section(fit.design, display.text_table, _page)
    if "assessors" in outcome.tables:
        yield _assessors(fit, outcome.tables["assessors"], full=full)
    if full:
        yield from _details(fit, diagnosis, outcome.checks)
    else:
        yield from _checks(fit, outcome.checks)


def _verdict(fit: Fit, verdicts: pd.DataFrame, reason: str, *, full: bool) -> str:
    numbers, remarks = printed.verdict_numbers(verdicts)
    notes = without_doubts(verdicts.attrs["notes"])
    if len(verdicts) > 1 and not full:
        remarks += notes
    else:  # The sentence of a row already says what the other notes would.
        remarks += printed.row_sentences(verdicts) if len(verdicts) > 1 else []
        remarks += [each for each in notes if as_note(each).kind == "similar_on_average"]
    remarks += [reason] if reason else []
    table = _table(fit, printed.verdict_title(fit, verdicts), numbers, remarks, full=full)
    return f"{display.paragraph(printed.verdict_lead(verdicts), _page)}\n\n{table}"


def _answer(fit: Fit, answer: Answer, *, full: bool) -> str:
    notes = without_doubts(answer.table.attrs.get("notes", ()))
    table = pd.DataFrame(answer.table).copy()
    captions = {name: quantity.caption for name, quantity in fit.design.quantities.items()}
    for column in {"parameter", "quantity"} & set(table) - set(fit.design.predictor_columns):
        table[column] = [captions.get(name, name) for name in table[column]]
    shown = _table(fit, answer.heading, table, notes, full=full)
    if len(table) <= MOST_IN_SENTENCES and (words := crossing_words(fit, answer.table)):
        return f"{display.paragraph(list(map(words.sentence, words.rows)), _page)}\n\n{shown}"
    return shown


def _table(fit: Fit, title: str, table: pd.DataFrame, notes: list[str], *, full: bool) -> str:
    shown, cut = _first_rows(table, full=full)
    text = display.table_in_words(shown, display.text_table, method=fit.method)
    return _page(title, text, [*cut, *notes])


def _first_rows(table: pd.DataFrame, *, full: bool) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows that fit on a screen, and a sentence if they are not all."""
    if full or len(table) <= _MOST_ROWS:
        return table, []
    said = Message(
        "The first {shown} of {rows:,} rows are shown. {@full} prints them all.",
        shown=_ROWS_AFTER_A_CUT,
        rows=len(table),
    )
    return table.head(_ROWS_AFTER_A_CUT), [said]


def _assessors(fit: Fit, table: pd.DataFrame, *, full: bool) -> str:
    """Return how many people have each finding, and their rows."""
    counts = table["finding"].value_counts()
    found = and_list([f"“{finding}” for {count:,}" for finding, count in counts.items()])
    if not full and len(table) > _MOST_ROWS:  # The cut must spare the people who stand out.
        table = table.iloc[np.argsort(table["finding"].map(counts).to_numpy(), kind="stable")]
    labels = list(table).index("trials")
    shown, cut = _first_rows(table[[*table.columns[: labels + 4], "finding"]], full=full)
    name = fit.design.quantity(table.attrs["quantity"]).caption
    text = display.table_in_words(shown, display.text_table, labels)
    return _page(
        f"Each {people(fit.design).one}'s own {name}", text, [*cut, f"The finding is {found}."]
    )


def _checks(fit: Fit, checks: Checks | None) -> Iterator[str]:
    """Yield each check that failed in full, and then one line for those that passed."""
    passed = [printed.passed_fitting(fit, convergence_of(fit.inference))]
    if checks is not None:
        routes = checks.crosscheck.filter(items=_ROUTES).notna().sum(axis="columns")
        if not checks.crosscheck["agrees"].all():
            yield repr(checks.crosscheck)
        elif (routes > 1).any():  # With a single route there was nothing to check.
            passed.append("the cross-check")
        for name, check in checks.in_words.items():
            if check.ok:
                passed.append(f"the {column_words(name).removesuffix(' check')} check")
            else:
                yield _page(check.headline, "", check.sentences)
    said = [f"Checks passed: {and_list(names)}."] if (names := list(filter(None, passed))) else []
    pointer = Message("{@full} prints every parameter and each check.")
    yield display.paragraph([*said, pointer], _page)


def _details(fit: Fit, diagnosis: Diagnosis, checks: Checks | None) -> Iterator[str]:
    summary = shown_summary(fit).reset_index(names="")
    table = display.result_table(summary, display.text_table, 1)
    yield _page("Summary", table, describe_conditions(fit.design))
    if checks is not None:
        yield repr(checks.crosscheck)
    yield _page("Diagnosis", "", diagnosis.findings)
    for check in checks.in_words.values() if checks else ():
        yield _page(check.headline, "", check.sentences)


def _each_group(outcome: Outcome, *, full: bool) -> str:
    """Return the main quantities of groups that were fitted apart. JSON and CSV have them all."""
    table, settings = outcome.tables["each"], outcome.settings
    quantities = table.attrs["quantities"]
    names = [name for name in table if f"se_{name}" in table and f"lower_{name}" in table]
    groups = list(table.columns[: table.columns.get_loc(names[0])])
    shown, notes = _first_rows(table, full=full)
    labels = [[column_words(c), *level_labels(shown[c].tolist())] for c in groups]
    if (table["status"] != "ok").any():
        labels.append(["status", *map(column_words, shown["status"])])
    columns = []
    for quantity, caption in _main_captions(outcome.family, table.attrs["laws"], full=full).items():
        for name in (name for name in names if quantities[name] == quantity):
            rows = shown[[name, f"lower_{name}", f"upper_{name}"]].to_numpy(float).tolist()
            columns.append((name.replace(quantity, caption, 1), interval_cells(rows)))
    title = display.describe_estimates(settings.method, settings.conf_level)
    return _page(title, interval_tables(labels, columns, display.text_table), notes)


def _main_captions(family: Family, laws: Mapping[str, list[str]], *, full: bool) -> dict[str, str]:
    """Return the names of the quantities to print, with their words. A threshold was asked for."""
    labels = {p.name: p.label for p in family.parameters()}
    labels |= {quantity.name: quantity.label for quantity in family.derived()}
    others = [p.name for p in family.parameters() if p.takes_formula]
    others += [quantity.name for quantity in family.derived() if quantity.summary]
    names = ["threshold", *family.highlights, *(others if full or not family.highlights else ())]
    names = _with_laws(names, family, laws, full=full)
    return {name: (labels.get(name) or name).removeprefix("the ") for name in names}


def _with_laws(
    names: list[str], family: Family, laws: Mapping[str, list[str]], *, full: bool
) -> list[str]:
    """Add each law's parameters, which unless `full` stand in for all that follows from them."""
    names = [*(name for own in laws.values() for name in own), *names]
    follow = {q.name for q in family.derived() if laws.keys() & set(q.needs)} | laws.keys()
    return names if full else [name for name in names if name not in follow - {"threshold"}]
