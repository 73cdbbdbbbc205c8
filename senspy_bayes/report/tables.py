"""The tables of the full report, as text with their notes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.row_words import row_words
from senspy_bayes.design.design import Design
from senspy_bayes.design.display import HEADINGS
from senspy_bayes.design.rounded_table import label_count, rounded_table
from senspy_bayes.design.terms import model_terms
from senspy_bayes.design.words import column_words, level_labels
from senspy_bayes.report.effects import Comparison
from senspy_bayes.report.phrases import RowNames, columns_text, typeset
from senspy_bayes.report.prose import Conditions
from senspy_bayes.support.messages import Note, doubts_in, without_doubts
from senspy_bayes.support.rounding import Limited, rounded, shared_decimals, short, with_interval

_MOST_ROWS = 200  # A longer table is cut short, so that the page stays readable.
_MOST_OPEN_ROWS = 30  # A longer table is folded away, so that it does not bury what follows.
_HEADINGS = HEADINGS | {
    "sd": "SD",
    "se": "SE",
    "statistic": "F",
    "r_hat": "R-hat",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
}


class Table(NamedTuple):
    """Cells as text. The first `labels` columns name the rows; `left_out` rows did not fit.

    The `problems` are doubts about the table, and the page's banner repeats them.
    """

    header: list[str]
    rows: list[list[str]]
    labels: int
    left_out: int = 0
    title: str = ""
    notes: Sequence[str] = ()
    problems: Sequence[str] = ()

    @property
    def is_long(self) -> bool:
        return len(self.rows) > _MOST_OPEN_ROWS


def plain_table(table: pd.DataFrame, labels: int) -> Table:
    """Return a table of results, rounded by its uncertainty and headed in words."""
    shown = table.head(_MOST_ROWS)
    texts = rounded_table(shown, labels)
    columns = [
        level_labels(shown.iloc[:, j].tolist(), name) if j < labels else list(column)
        for j, (name, column) in enumerate(texts.items())
    ]
    for j in range(labels, len(columns)):
        if pd.api.types.is_numeric_dtype(shown.iloc[:, j]):
            columns[j] = list(map(typeset, columns[j]))
    header = [
        column_words(name if j < labels else _HEADINGS.get(name, name))
        for j, name in enumerate(table.columns)
    ]
    rows = list(map(list, zip(*columns, strict=True)))
    return Table(header, rows, labels, len(table) - len(shown))


def given_table(design: Design, title: str, table: pd.DataFrame) -> Table:
    """Return the answer to a question, with its notes. Its verdicts are among the findings."""
    notes = table.attrs.get("notes", [])
    shown = _with_spoken_names(design, pd.DataFrame(table).drop(columns="verdict", errors="ignore"))
    labels = label_count(shown)
    if {"statistic", "df_error"} <= set(shown):
        shown = _as_quoted(shown)
    if not pd.api.types.is_integer_dtype(shown.index):
        names = ["" if name is None else name for name in shown.index.names]
        shown, labels = shown.reset_index(names=names, allow_duplicates=True), labels + len(names)
    return plain_table(shown, labels)._replace(
        title=title, notes=without_doubts(notes), problems=doubts_in(notes)
    )


def _as_quoted(tests: pd.DataFrame) -> pd.DataFrame:
    """Return joint tests with the statistics that the findings quote: an F, or else a χ²."""
    statistic, is_chi_square = tests["statistic"], np.isinf(tests["df_error"]).all()
    values = statistic * tests["df"] if is_chi_square else statistic
    tests = tests.assign(
        statistic=[rounded(value, 2) for value in values], df_error=tests["df_error"].map(short)
    )
    if is_chi_square:
        return tests.drop(columns="df_error").rename(columns={"statistic": "χ²"})
    return tests


def _with_spoken_names(design: Design, table: pd.DataFrame) -> pd.DataFrame:
    """Put into words the columns of ours that hold quantities' and terms' keys."""
    users = () if design.cells.frame is None else design.cells.frame.columns
    ours = [name for name in ("quantity", "parameter", "term") if name not in users]
    if not table.columns.isin(ours).any():  # The words take a grid for each quantity.
        return table
    captions = {p.name: p.spoken.removeprefix("the ") for p in design.parameters}
    captions |= {row: str(words).removeprefix("the ") for row, words in row_words(design).items()}
    captions |= {name: quantity.caption for name, quantity in design.quantities.items()}
    captions |= {t.name: " × ".join(map(column_words, t.columns)) for t in model_terms(design)}
    table = table.copy()
    for j, (name, column) in enumerate(table.items()):
        if name in ours:
            table.isetitem(j, column.map(lambda key: captions.get(key, key)).to_numpy())
    return table


def condition_tables(conditions: Iterable[Conditions], interval: str) -> Iterator[Table]:
    """Yield the estimates in each condition. Quantities with the same conditions share a table."""
    alike: list[list[Conditions]] = []
    for each in (each for each in conditions if each.grid.labels.shape[1]):
        same = (own for own in alike if own[0].grid.labels.equals(each.grid.labels))
        if (group := next(same, None)) is None:
            alike.append(group := [])
        group.append(each)
    for group in alike:
        labels = group[0].grid.labels
        columns = [level_labels(labels[name].tolist(), name) for name in labels]
        columns += [_intervals(each.values) for each in group]
        header = [*map(column_words, labels), *(each.grid.quantity.caption for each in group)]
        rows = list(map(list, zip(*columns, strict=True)))
        notes = [note for each in group for note in each.grid.table_notes]
        yield Table(
            header,
            rows[:_MOST_ROWS],
            labels.shape[1],
            max(len(rows) - _MOST_ROWS, 0),
            f"Estimates by {columns_text(list(labels))} [{interval}]",
            _said_once(without_doubts(notes), len(group)),
            list(dict.fromkeys(doubts_in(notes))),
        )


def _said_once(notes: Sequence[Note], columns: int) -> list[Note]:
    """Leave out what the opening of the findings has said of every column of a table."""
    general = ("typical_group", "held_at_mean", "held_near_mean")
    counts = Counter(each.kind for each in notes)
    kept = (each for each in notes if each.kind not in general or counts[each.kind] < columns)
    return list(dict.fromkeys(kept))


def _intervals(values: Sequence[Limited]) -> list[str]:
    # A reference item's value is 0 by definition, and has no interval to show.
    rows = [(v[0], np.nan, np.nan) if v[1] == v[2] else v for v in values]
    pairs = zip(rows, shared_decimals(rows), strict=True)
    return [typeset(with_interval(*row, places)) for row, places in pairs]


def comparison_tables(comparisons: Iterable[Comparison], interval: str) -> Iterator[Table]:
    """Yield every difference that the findings chose from."""
    for each in (each for each in comparisons if each.differences):
        labels, rows = each.grid.labels, []
        sides = [RowNames(labels[[column]]) for column in each.columns]
        where = [level_labels(labels[column].tolist(), column) for column in each.within]
        values = _intervals([difference.value for difference in each.differences])
        for (first, second, _), value in zip(each.differences, values, strict=True):
            pairs = [f"{side.name(first)} − {side.name(second)}" for side in sides]
            name = pairs[0] if len(pairs) == 1 else " × ".join(f"({pair})" for pair in pairs)
            rows.append([*(names[first] for names in where), name, value])
        term = " × ".join(map(column_words, each.columns))
        yield Table(
            [*map(column_words, each.within), "comparison", f"difference [{interval}]"],
            rows,
            len(each.within) + 1,
            title=f"{each.grid.quantity.caption}: {term}",
        )
