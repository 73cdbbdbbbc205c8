"""Read a file of two columns, a stimulus level and an answer, without loading pandas."""

import os

import numpy as np

from senspy_bayes.errors import DataError, listing
from senspy_bayes.tables.body import Body, cut_body
from senspy_bayes.tables.decimals import plain_columns
from senspy_bayes.tables.files import local_path, open_grid
from senspy_bayes.tables.grid import Grid
from senspy_bayes.tables.header import usual_fill
from senspy_bayes.tables.labels import as_number, fold, is_missing, tidy
from senspy_bayes.tables.numerals import is_number


def read_xy(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[np.ndarray, np.ndarray | list[str], list[str]]:
    r"""Return the levels, the answers and notes, from a file with or without a header.

    The answers are floats if all are numbers, and text otherwise. Rows with a missing answer are
    left out and counted in a note.

    >>> path = getfixture("tmp_path") / "trials.txt"
    >>> _ = path.write_text("-0,5 0\n1,5 1\n")
    >>> read_xy(path)
    (array([-0.5,  1.5]), array([0., 1.]), [])
    """
    file = local_path(path)
    grid, names = open_grid(
        file, file.name, sheet=sheet, sep=sep, decimal=decimal, encoding=encoding
    )
    if not len(grid):
        raise DataError(f"{file} has no rows of data.")
    body = _two_columns(Body(grid, names, list(range(len(names)))) if names else _body(grid))
    levels, answers = (column.tolist() for column in plain_columns(body, decimal))

    values = {text: as_number(text) for text in set(answers)}
    absent = {text for text in values if is_missing(text)}
    kept = [index for index, text in enumerate(answers) if text not in absent]
    if not kept:
        raise DataError(f"The second column of {grid.name} holds no answers.")
    if absent:
        first = next(index for index, text in enumerate(answers) if text in absent)
        grid.notes.append(
            f"Rows with a missing answer were left out ({len(answers) - len(kept):,} in all, "
            f"first {body.grid.place(first)})."
        )
    x = _levels([levels[index] for index in kept], body.grid.take(np.array(kept)))
    if set(x.tolist()) <= {0, 1} and len({values[text] for text in values.keys() - absent}) > 2:
        raise DataError(
            f"The columns of {grid.name} seem to be swapped: the first holds only 0 and 1. "
            "Put the stimulus level first and the answer second."
        )
    if None in values.values():
        return x, [tidy(answers[index]) for index in kept], grid.notes
    return x, np.array([values[answers[index]] for index in kept], dtype=float), grid.notes


def _body(grid: Grid) -> Body:
    """Start at the first row that could be a trial: here a number is never a column's name."""
    usual = usual_fill(grid)
    sample = [[cell for cell in grid.row(index) if cell] for index in range(min(len(grid), 200))]
    answers = {fold(row[-1]) for row in sample if len(row) > 1 and is_number(row[0])}
    first = next((i for i, row in enumerate(sample) if _is_trial(row, usual, answers)), None)
    if first is None:
        raise DataError(
            f"Found no row with a number and then an answer in {grid.name}, which starts with "
            f"{grid.quote(0)}. Put the stimulus level first and the answer second; "
            "if the separator was misjudged, give `sep`."
        )
    while first and len(sample[first - 1]) == 1 and is_number(sample[first - 1][0]):
        first -= 1  # Trials with no answer.
    if first and len(sample[first - 1]) in (2, usual):
        return cut_body(grid, first - 1, named=True)
    return cut_body(grid, first, named=False)


def _is_trial(row: list[str], usual: int, answers: set[str]) -> bool:
    if len(row) > 1 and is_number(row[0]):
        return len(row) == usual or all(map(is_number, row))
    # A trial with a mistyped level must not pass for a title.
    return len(row) == usual and fold(row[-1]) in answers and not row[0].endswith(":")


def _two_columns(body: Body) -> Body:
    if len(body.names) == 3 and body.names[0] == "column1" and body.names[1] != "column2":
        return Body(body.grid, body.names[1:], body.positions[1:])  # Row names from R or pandas.
    if len(body.names) != 2:
        start = f", starting with {body.grid.quote(0)}" if len(body.grid) else ""
        raise DataError(
            f"{body.grid.name} should have two columns, the stimulus level and the answer, but it "
            f"has {len(body.names)}{start}. Save those two alone, or name them with "
            "`senspy-bayes fit psychometric`. Decimal commas need another separator than a comma."
        )
    return body


def _levels(texts: list[str], grid: Grid) -> np.ndarray:
    values = {text: as_number(text) for text in set(texts)}
    x = np.array([values[text] for text in texts], dtype=float)
    if not np.isfinite(x).all():
        index = int(np.isfinite(x).argmin())
        raise DataError(
            f"The stimulus level must be a finite number, but {grid.place(index)} has "
            f"{listing([texts[index]])}. Correct the value or delete the {grid.unit}."
        )
    return x
