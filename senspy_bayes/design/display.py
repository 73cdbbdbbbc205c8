"""Tables and sentences as text for a terminal, and as HTML for a notebook."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from html import escape
from textwrap import fill
from typing import Any
from unicodedata import combining, east_asian_width

import numpy as np
import pandas as pd

from senspy_bayes.design.rounded_table import label_count, rounded_table
from senspy_bayes.design.words import column_words, condition_names
from senspy_bayes.support.rounding import UNDEFINED, significant

type Render = Callable[..., str]

METHOD_NAMES = {"ml": "maximum likelihood", "map": "posterior mode", "bayes": "posterior"}

WIDTH = 100

ESTIMATES = {
    "ml": ("Maximum-likelihood estimates", "confidence intervals"),
    "map": ("Posterior modes", "intervals"),
    "bayes": ("Posterior medians", "credible intervals"),
}
# The headings of results' columns, where a reader has no DataFrame to look their names up in.
HEADINGS: dict[Hashable, str] = {
    "df_error": "error df",
    "p_value": "p",
    "p_adjusted": "adjusted p",
    "prob_below": "P(below limit)",
    "prob_positive": "P(higher)",
    "prob_in_rope": "P(negligible)",
    "prob_best": "P(best)",
    "prob_exists": "P(exists)",
    "prob_in_range": "P(within the data)",
    "bayes_factor": "Bayes factor",
}
_LONGEST_CELL = 50  # Longer text is a sentence, which reads better beneath a table than in it.
_KEPT_TOGETHER = re.compile(r" \[[^ ]+, [^ ]+\]| [=<>] ")
_NUMBER = re.compile(r"([<>] )?-?[0-9][0-9.e+-]*|-?∞|–|…")


def describe_method(method: str, level: float) -> str:
    return f"{METHOD_NAMES[method]}, {100 * level:g}% intervals"


def describe_estimates(method: str, level: float) -> str:
    """Return the title of a table of estimates and their intervals."""
    estimates, intervals = ESTIMATES.get(method, ("Estimates", "confidence intervals"))
    return f"{estimates} with {100 * level:g}% {intervals}"


def number(value: object) -> str:
    """Return a cell of a table that does not say how uncertain it is.

    >>> [number(x) for x in (1.23456, 0.00123456, 1234.56, 4e-9, float("inf"), 12)]
    ['1.23', '0.00123', '1235', '4.00e-09', '∞', '12']
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    return significant(value) if isinstance(value, float) else str(value)


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """Return rows under a header, with the first `labels` columns to the left."""
    lines = [[_printable(number(cell)) for cell in row] for row in (header, *rows)]
    columns = [
        _padded(column, to_left=j < labels) for j, column in enumerate(zip(*lines, strict=True))
    ]
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    cells = pd.DataFrame([header, *rows], dtype=object).map(number).map(html_text)
    cells.iloc[:, :labels] = cells.iloc[:, :labels].map('<div align="left">{}</div>'.format)
    table = cells[1:].set_axis(list(cells.iloc[0]), axis="columns")
    return table.to_html(index=False, escape=False, border=0).replace(' class="dataframe"', "", 1)


def result_table(table: pd.DataFrame, render: Render, labels: int | None = None) -> str:
    """Return a table of results, rounded by its uncertainty, from `text_table` or `html_table`.

    The first `labels` columns name the rows; by default they are those before the estimate.

    >>> found = {"": ["PSE", "lapse"], "estimate": [12.503, 0.0161], "sd": [0.166, 0.0031]}
    >>> print(result_table(pd.DataFrame(found), text_table))
           estimate     sd
    PSE      12.50   0.17
    lapse     0.016  0.003
    """
    labels = label_count(table) if labels is None else labels
    return _rendered(rounded_table(table, labels), render, labels)


def table_in_words(
    table: pd.DataFrame, render: Render, labels: int | None = None, *, method: str = "ml"
) -> str:
    """Return a `result_table` whose columns are headed in words, and not by their keys."""
    # The column `sd` holds a posterior's SD, or the standard error of a maximum.
    words = HEADINGS | {"sd": "SD" if method == "bayes" else "SE"}
    labels = label_count(table) if labels is None else labels
    headings = [
        column_words(name if j < labels else words.get(name, name))
        for j, name in enumerate(table.columns)
    ]
    texts = rounded_table(table, labels).set_axis(headings, axis="columns")
    return _rendered(texts, render, labels)


def _rendered(texts: pd.DataFrame, render: Render, labels: int) -> str:
    """Return cells with their words to the left, and the decimal points of numbers in line."""
    columns = []
    for j, (name, column) in enumerate(texts.items()):
        cells = [str(name), *column]
        if render is text_table and j >= labels:
            is_numeric = all(_NUMBER.fullmatch(cell) for cell in column)
            cells = [cells[0], *on_the_point(cells[1:])] if is_numeric else _padded(cells)
        columns.append(cells)
    header, *rows = zip(*columns, strict=True)
    return render(header, rows, labels)


def on_the_point(numbers: list[str]) -> list[str]:
    """Return numbers with spaces after them, so that set to the right their points are in line."""
    tails = [len(text) - text.index(".") if "." in text else 0 for text in numbers]
    longest = max(tails, default=0)
    return [
        text + " " * (longest - tail) if text[-1].isdigit() else text
        for text, tail in zip(numbers, tails, strict=True)
    ]


def _padded(cells: Sequence[str], to_left: bool = True) -> list[str]:
    """Return cells of one width on a terminal, where a Chinese character takes two places."""
    widths = [
        sum(0 if combining(c) else 2 if east_asian_width(c) in ("W", "F") else 1 for c in cell)
        for cell in cells
    ]
    widest = max(widths)
    gaps = [" " * (widest - width) for width in widths]
    return [cell + gap if to_left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]


def html_text(text: object) -> str:
    """Return text that a page shows as written. Alone in a span, a '$' starts no formula."""
    return escape(str(text)).replace("$", "<span>$</span>")


def as_text(title: str, table: str, notes: Iterable[str]) -> str:
    items = (_wrapped(each, "- ", "  ") for each in notes)
    return "\n".join(filter(None, [_wrapped(title), table, *items]))


def _wrapped(text: str, first: str = "", later: str = "") -> str:
    """Return a paragraph in lines. A number stays on one line with its limits."""
    tied = _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", "\0"), _printable(text))
    lines = fill(
        tied,
        WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return lines.replace("\0", " ")


def as_html(title: str, table: str, notes: Iterable[str]) -> str:
    heading = f"<p><strong>{html_text(title)}</strong></p>" if title else ""
    items = "".join(f"<li>{html_text(each)}</li>" for each in notes)
    return heading + table + (f"<ul>{items}</ul>" if items else "")


def paragraph(sentences: Sequence[str], page: Render) -> str:
    """Return sentences that stand alone, as an answer does. Each starts a line."""
    return "\n".join(page(each, "", []) for each in sentences)


class Shown:
    """A result that prints as text, and as HTML in a notebook, from one `_show`."""

    def _show(self, table: Render, page: Render) -> str:
        """Return the result, made with `text_table` and `as_text` or with their HTML forms."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._show(text_table, as_text)

    def _repr_html_(self) -> str:
        return self._show(html_table, as_html)


class _AnyFrame(type):
    """`assert_frame_equal` asks that one table be of the other's class. Any DataFrame will do."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)


class NotedTable(Shown, pd.DataFrame, metaclass=_AnyFrame):
    """A DataFrame that prints rounded, with its notes beneath it. Its data keep every digit.

    Anything computed from it is a plain DataFrame, except that `round` keeps the notes.
    """

    @classmethod
    def of(cls, table: pd.DataFrame) -> "NotedTable":
        noted = cls(table)
        noted.attrs = table.attrs
        return noted

    def round(self, *args: Any, **kwargs: Any) -> "NotedTable":
        """Return the table rounded as by pandas. It prints with those digits, and its notes."""
        return PandasStyleTable.of(super().round(*args, **kwargs))

    def _show(self, table: Render, page: Render) -> str:
        notes = list(self.attrs.get("notes", ()))
        if self.columns.empty:
            return page("", "", notes)
        shown, labels = pd.DataFrame(self), label_count(self)
        if self.index.names != [None] or not pd.api.types.is_integer_dtype(self.index):
            names = ["" if name is None else name for name in self.index.names]
            shown = shown.reset_index(names=names, allow_duplicates=True)
            labels += len(names)
        # As in pandas, a table of more than `max_rows` shows `min_rows`, half from either end.
        most, few = pd.get_option("display.max_rows"), pd.get_option("display.min_rows")
        end = max(min(few or most, most) // 2, 1) if most and len(self) > most else 0
        if end:
            shown = shown.iloc[np.r_[:end, -end:0]]
            notes.insert(0, f"{2 * end} of the {len(self):,} rows are shown.")
        texts, sentences = _without_sentences(rounded_table(shown, labels), labels)
        if end:
            cells = np.insert(texts.to_numpy(dtype=object), end, "…", axis=0)
            texts = pd.DataFrame(cells, columns=texts.columns)
        return page("", _rendered(texts, table, labels), [*sentences, *notes])


class PandasStyleTable(NotedTable):
    """A table that pandas lays out, above its notes: a wide one, or one that a user rounded."""

    def _show(self, table: Render, page: Render) -> str:
        plain, option = pd.DataFrame(self), pd.get_option
        most, few = option("display.max_rows"), option("display.min_rows")
        layout: dict[str, Any] = {
            "na_rep": UNDEFINED,
            "max_rows": few or most if most and len(self) > most else None,
            "max_cols": option("display.max_columns"),
            "show_dimensions": option("display.show_dimensions"),
        }
        if table is text_table:
            body = plain.to_string(line_width=option("display.width"), **layout)
        else:
            body = plain.to_html(notebook=True, **layout)
        return page("", body, self.attrs.get("notes", ()))


def _without_sentences(texts: pd.DataFrame, labels: int) -> tuple[pd.DataFrame, list[str]]:
    """Take out the columns of whole sentences, and return those, each after its row's name."""
    naming = texts.iloc[:, :labels]
    names = condition_names(naming.loc[:, ~naming.columns.duplicated()])
    kept, sentences = [], []
    for j, (_, column) in enumerate(texts.items()):
        if j < labels or max(map(len, column), default=0) <= _LONGEST_CELL:
            kept.append(j)
        else:
            said = zip(names, column, strict=True)
            sentences += [f"{name}: {text}" if name else text for name, text in said if text]
    return texts.iloc[:, kept], sentences


def _printable(text: str) -> str:
    """Keep a label's control characters from acting on the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
