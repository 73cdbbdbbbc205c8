"""What any kind of result puts on the brief page, and how it is shortened to fit there."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.design.words import capitalised, column_words, level_labels
from senspy_bayes.report.contents import Figure
from senspy_bayes.support.rounding import UNDEFINED, Limited, shared_decimals, with_limits

# These limits keep the report to one A4 page.
MOST_ROWS = 12
MOST_DRAWN = 24
_LONGEST_LABEL, _LONGEST_NAME = 40, 60
_SUMMARY_LETTERS = 900


class Row(NamedTuple):
    """A row of the page's table. `look` is "passed", "failed", "inconclusive" or "qualified"."""

    name: str
    numbers: Sequence[str]
    look: str = ""
    label: str = ""
    said: str = ""


@dataclass(frozen=True, kw_only=True)
class PageAnswer:
    """A question and its answer: first in a `summary`, then in a table and a picture.

    `proviso` must be read before the answer, and `prior_effect` says what came of the same question
    without the user's prior. `notes` are those of the tables behind the answer.
    """

    question: str
    picture: Figure
    proviso: str = ""
    summary: Sequence[str] = ()
    name_heading: str = ""
    headings: Sequence[str] = ()
    rows: Sequence[Row] = ()
    footnotes: Sequence[str] = ()
    prior_effect: str = ""
    notes: Sequence[str] = ()
    method: str = ""


def short_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose long labels, and headings of labels, are cut short."""
    table = table.copy()
    for column in list(table)[: list(table).index("estimate")]:
        if any(len(str(label)) > _LONGEST_LABEL for label in table[column]):
            table[column] = [cut(label, _LONGEST_LABEL) for label in table[column]]
        if len(str(column)) > _LONGEST_LABEL:
            table = table.rename(columns={column: cut(column, _LONGEST_LABEL)})
    return table


def row_names(labels: pd.DataFrame) -> list[str]:
    """Return the rows' names, for beneath a `heading_of` their columns."""
    columns = [level_labels(labels[column].tolist()) for column in labels]
    rows = zip(*columns, strict=True) if columns else [()] * len(labels)
    return [cut(", ".join(row), _LONGEST_NAME) for row in rows]


def heading_of(labels: pd.DataFrame) -> str:
    return capitalised(cut(", ".join(map(column_words, labels)), _LONGEST_NAME))


def with_ranges(table: pd.DataFrame, *, percent: bool = False) -> list[str]:
    """Return each row's estimate with the range that the data allow."""
    rows: list[Limited] = list(
        table[["estimate", "lower", "upper"]].astype(float).itertuples(False, None)
    )
    texts = []
    for row, places in zip(rows, shared_decimals(rows), strict=True):
        middle, low, high = map(percentage, row) if percent else with_limits(*row, places=places)
        if np.isnan(row[0]):
            texts.append("not determined")
        elif np.isnan(row[1:]).all() or row[1] == row[2]:
            texts.append(middle)
        else:
            texts.append(f"{middle} ({low} to {high})")
    return texts


def percentage(share: float) -> str:
    """Return a share in whole percentages. Only none and all are 0% and 100%.

    >>> [percentage(share) for share in (0, 0.002, 0.304, 0.999, 1)]
    ['0%', '<1%', '30%', '>99%', '100%']
    """
    if np.isnan(share):
        return UNDEFINED
    text = f"{share:z.0%}"
    if 1e-6 < share < 1 - 1e-6:  # Nearer than that is only the search's rounding error.
        return {"0%": "<1%", "100%": ">99%"}.get(text, text)
    return text


def ranges_caption(level: float, with_prior: bool) -> str:
    source = "the data and the prior" if with_prior else "the data"
    return (
        f"Dots are estimates, and bars the range that {source} allow ({100 * level:g}% intervals)."
    )


def as_many_as_fit(sentences: Iterable[str], letters: int = _SUMMARY_LETTERS) -> list[str]:
    """Return the first sentences that fit in so many letters, and say if others are left off."""
    whole = list(sentences)
    fitting = max(int(np.searchsorted(np.cumsum([len(each) for each in whole]), letters)), 1)
    shown = [cut(each, letters) for each in whole[:fitting]]
    return [*shown, "The rest is left out for want of room."] if fitting < len(whole) else shown


def listed(names: Sequence[str], letters: int) -> str:
    """List as many names as fit in so many letters, and count the rest."""
    fitting = max(int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), letters)), 1)
    rest = f" and {len(names) - fitting:,} more" if len(names) > fitting else ""
    return cut("; ".join(names[:fitting]), letters) + rest


def cut(text: object, most: int) -> str:
    """Shorten a text in its middle, since labels often differ only at the end."""
    text = " ".join(str(text).split())
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"
