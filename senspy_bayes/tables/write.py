"""Write CSV files that a spreadsheet opens safely."""

import os
import re

import pandas as pd

from senspy_bayes.tables.atomic import replacing

# Apostrophes already in front are part of the pattern, so that escaping can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def escape(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    >>> escape("=1+1"), escape(-1.5)
    ("'=1+1", -1.5)
    """
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unescape(text: str) -> str:
    """Undo `escape`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, with its index if that has a name or holds labels.

    The file is UTF-8 with a byte-order mark, without which Excel garbles accents.
    """
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    safe = frame.set_axis([escape(label) for label in frame.columns], axis="columns")
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            cells = [escape(value) for value in frame.iloc[:, position]]
            safe.isetitem(position, pd.Series(cells, index=frame.index, dtype=object).array)
    with replacing(path) as temporary:
        safe.to_csv(
            temporary, index=False, encoding="utf-8-sig", lineterminator="\r\n", compression=None
        )
