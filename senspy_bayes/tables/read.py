"""Turn a file, a folder or a user's own table into a DataFrame."""

import os
from typing import Any

import pandas as pd

from senspy_bayes.errors import DataError
from senspy_bayes.tables.where import Where, choose_rows


def read_table(source: Any, *, where: Where = None) -> pd.DataFrame:
    """Read a CSV file."""
    return as_table(pd.read_csv(source), where)


def as_table(data: Any, where: Where = None) -> pd.DataFrame:
    """Return a DataFrame, a dict of columns or a path as a table of the chosen rows."""
    if isinstance(data, str | os.PathLike):
        return read_table(data, where=where)
    frame = pd.DataFrame(data)
    if frame.empty:
        raise DataError("The table has no rows.")
    keep, notes = choose_rows(frame, where)
    frame = frame[keep]
    frame.attrs["notes"] = notes
    return frame
