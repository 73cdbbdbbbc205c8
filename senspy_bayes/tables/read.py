"""Turn a file, a folder or a user's own table into a DataFrame."""

import os
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from senspy_bayes.errors import DataError, listing
from senspy_bayes.limits import check_limit
from senspy_bayes.tables.body import Body, cut_body
from senspy_bayes.tables.column_types import typed_column
from senspy_bayes.tables.decimals import only_numbers, plain_columns
from senspy_bayes.tables.files import find_files, local_path, open_grid
from senspy_bayes.tables.grid import Grid, check_size
from senspy_bayes.tables.header import Header, find_header
from senspy_bayes.tables.labels import fold, tidy
from senspy_bayes.tables.origin import FIRST_RULES, drop_stale_origin, record_origin, seal_origin
from senspy_bayes.tables.replicates import replicates_as_rows
from senspy_bayes.tables.stack import Part, stacked_columns
from senspy_bayes.tables.where import Where, choose_rows
from senspy_bayes.tables.write import unescape

_MOST_NOTES = 40


def read_table(
    source: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    where: Where = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: Header = None,
    replicates: Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    r"""Read CSV, TSV, white-space text, a workbook, JSON records or JSON Lines.

    Parameters
    ----------
    source : path
        A file, a folder, or a pattern such as ``"data/*.csv"``. The last two add a column `file`.
    sheet : str or int, optional
        A sheet's name, or its number counting from 1. Needed if several sheets hold data.
    where : str, list or dict, optional
        The rows to keep, such as ``"task == response and rt > 200"``. It is never run as code.
    sep, decimal, encoding : str, optional
        The separator, decimal mark and text encoding. Each is detected if not given.
    header : bool or int, optional
        The line of the column names, counting from 1, or False if there are none.
    replicates : list, optional
        Columns that each hold one trial's answer. They become rows of `replicate` and `answer`.

    Returns
    -------
    pandas.DataFrame
        Whatever was skipped, merged or assumed is listed in ``attrs["notes"]``.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "panel.csv"
    >>> _ = path.write_text("Salt study\nassessor;dose\n007;0,5\n012;1,5\n")
    >>> read_table(path, where="dose < 1")
      assessor  dose
    0      007   0.5
    """
    path = local_path(source)
    several = find_files(path)
    files, notes = several or ({path.name: path}, [])
    parts, rows, cells = [], 0, 0
    for file, member in files.items():
        grid, names = open_grid(
            member, file, sheet=sheet, sep=sep, decimal=decimal, encoding=encoding
        )
        body = _body(grid, names, header)
        rows, cells = rows + len(body.grid), cells + len(body.grid) * len(body.names)
        check_size(rows, len(body.names), cells, str(path))
        if len(body.grid):
            columns = list(plain_columns(body, decimal))
            origin = (grid.unit, grid.name, body.grid.lines)
            part = Part(file, [unescape(name) for name in body.names], columns, origin)
            parts.append(part if replicates is None else replicates_as_rows(part, replicates))
        else:
            notes.append(f"Skipped {file}, which has no rows of data.")
        notes += grid.notes
        del grid, body
    if not parts:
        raise DataError(f"{path} has no rows of data.")

    frame = _typed_frame(parts, notes)
    if several:
        _add_file_column(frame, parts, notes)
    record_origin(frame, [part.origin for part in parts])
    if where is not None:
        frame = _retyped(frame, _chosen(frame, where, notes))
    frame.attrs["notes"] = notes
    seal_origin(frame)
    return frame


def as_table(data: object, where: Where = None) -> pd.DataFrame:
    """Return a DataFrame, a dict of columns or a path as a table of the chosen rows.

    >>> as_table({"block": ["practice", "main"], "correct": [0, 1]}, "block == main")
      block  correct
    1  main        1
    """
    if isinstance(data, str | os.PathLike):
        return read_table(data, where=where)
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=False)
    elif isinstance(data, Mapping):
        frame = _from_columns(data)
    else:
        raise DataError(
            "The data must be a pandas DataFrame, a dict of columns or the path of a file, "
            f"not {type(data).__name__!r}. Convert it with pandas.DataFrame first."
        )
    if frame.empty:
        raise DataError("The table is empty: it has no rows of data.")
    check_limit("rows in a table", len(frame), "Sum the trials into counts.")
    check_limit("columns in a table", frame.shape[1], "Keep only the columns that are needed.")
    drop_stale_origin(frame)
    frame.attrs.pop(FIRST_RULES, None)
    earlier = frame.attrs.get("notes")
    notes = list(earlier) if isinstance(earlier, list) else []
    if where is not None:
        frame = frame[_chosen(frame, where, notes)]
    frame.attrs["notes"] = notes
    seal_origin(frame)
    return frame


def _from_columns(columns: Mapping[Hashable, object]) -> pd.DataFrame:
    try:
        return pd.DataFrame(dict(columns))
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The columns {listing(columns)} do not make a table ({error}). "
            "Give each as a list with one value for every row."
        ) from None


def _body(grid: Grid, names: list[str] | None, header: Header) -> Body:
    if names is not None or not len(grid):
        return Body(grid, [tidy(name) for name in names or []], list(range(len(names or []))))
    first, named = find_header(grid, header)
    if not named and header is None:
        grid.notes.append(
            f"{grid.name} seems to have no header, so its columns are column1, column2 and so on. "
            f"If it has one, give the number of its {grid.unit} as `header`."
        )
    return cut_body(grid, first, named)


def _typed_frame(parts: list[Part], notes: list[str]) -> pd.DataFrame:
    # A folder can repeat one note for every file; those on single columns must not be lost in them.
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES:,} more notes on the files."]
    columns = []
    for name, cells in stacked_columns(parts, notes):
        column, column_notes = typed_column(cells, name)
        columns.append(column)
        notes += column_notes
    return pd.concat(columns, axis="columns")


def _add_file_column(frame: pd.DataFrame, parts: list[Part], notes: list[str]) -> None:
    if taken := [name for name in frame.columns if fold(name) == "file"]:
        frame.columns = [f"{name}_in_table" if name in taken else name for name in frame.columns]
        notes.append(f"The files' own column {taken[0]!r} is now '{taken[0]}_in_table'.")
    names = pd.array([part.file.encode(errors="replace").decode() for part in parts], dtype="str")
    frame.insert(0, "file", names.repeat([len(part) for part in parts]))


def _chosen(frame: pd.DataFrame, where: Where, notes: list[str]) -> np.ndarray:
    keep, where_notes = choose_rows(frame, where)
    notes += where_notes
    return keep


def _retyped(whole: pd.DataFrame, keep: np.ndarray) -> pd.DataFrame:
    """Return the kept rows, typed again: the words or gaps may all have been in the others."""
    frame = whole[keep]
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if isinstance(column.dtype, pd.Int64Dtype | pd.BooleanDtype) and not column.hasnans:
            frame.isetitem(position, column.to_numpy(column.dtype.numpy_dtype))
        elif column.dtype.kind == "O":
            retyped, _ = typed_column(column.fillna("").to_numpy(), column.name)
            identifiers = only_numbers(whole.iloc[:, position].dropna().unique().tolist())
            # An equal count shows that no label such as NA has become a missing value.
            if retyped.dtype.kind != "O" and not identifiers and retyped.count() == column.count():
                frame.isetitem(position, retyped.array)
    return frame
