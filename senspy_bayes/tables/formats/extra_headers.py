"""The rows that E-Prime and Qualtrics put above or below the column names."""

import numpy as np

from senspy_bayes.tables.grid import Grid


def without_extra_headers(grid: Grid) -> Grid | None:
    """Return the column names and the data alone, if the grid is such an export."""
    top = [grid.row(index) for index in range(min(len(grid), 6))]
    # E-Prime: each column's type, its role and its level, perhaps under the name of the file.
    for index, (types, roles, levels) in enumerate(zip(top, top[1:], top[2:-1], strict=False)):
        described = "STRING" in types or "INTEGER" in types
        numbered = all(level.isdecimal() for level in levels if level)
        if described and numbered and {"EXPNAME", "SUBJECT", "VARIABLE"} & set(roles):
            return grid.take(slice(index + 3, None))
    # Qualtrics: each question's text and, but in a workbook, its identifier in JSON.
    if len(top) > 2 and any(cell.startswith('{"ImportId"') for cell in top[2]):
        return grid.take(np.delete(np.arange(len(grid)), [1, 2]))
    if len(top) > 1 and any(
        pair in (("ResponseId", "Response ID"), ("StartDate", "Start Date"))
        for pair in zip(top[0], top[1], strict=False)
    ):
        return grid.take(np.delete(np.arange(len(grid)), 1))
    return None
