"""The rows that E-Prime and Qualtrics put above or below the column names."""

import numpy as np

from senspy_bayes.tables.grid import Grid

_MOST_ROWS = 10  # With any titles.


def without_extra_headers(grid: Grid) -> Grid | None:
    """Return the column names and the data alone, if the grid is such an export."""
    top = [grid.row(index) for index in range(min(len(grid), _MOST_ROWS))]
    for i, (first, second, third) in enumerate(zip(top, top[1:], top[2:], strict=False)):
        # E-Prime: each column's type, its role and its level, and then the names.
        typed = {"STRING", "INTEGER"} & set(map(str.upper, first))
        roles = {"EXPNAME", "SUBJECT", "VARIABLE"} & set(map(str.upper, second))
        if typed and roles and any(map(str.isdecimal, third)) and len(grid) > i + 3:
            return grid.take(slice(i + 3, None))
        # Qualtrics: the names, each question's text and, except in a workbook, its identifier.
        identified = any(cell.startswith('{"ImportId"') for cell in third)
        if identified or ("ResponseId", "Response ID") in zip(first, second, strict=False):
            return grid.take(np.r_[i, i + (3 if identified else 2) : len(grid)])
    return None
