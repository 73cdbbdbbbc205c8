"""Cut a grid down to its table: named columns, and rows that are data."""

import re
from dataclasses import dataclass

import numpy as np

from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, note
from senspy_bayes.tables.grid import SAMPLE_ROWS, Grid, check_size, rows_holding
from senspy_bayes.tables.header import is_units_row, row_key
from senspy_bayes.tables.labels import is_missing, tidy
from senspy_bayes.tables.numerals import is_number
from senspy_bayes.tables.totals import total_rows

# A higher limit would allow for longer closing remarks, but put more rows of data at risk.
_MOST_FOOTER_ROWS = 30
_NUMBERED_LABEL = re.compile(r"#\s?\w?[0-9]")  # Such as #12 or #S3, which is no comment.
# Each kind of note on skipped rows, and the words for such rows.
_SKIPPED = {
    "titles_skipped": "above the table",
    "headers_skipped": "repeating the header",
    "units_skipped": "of units",
    "remarks_skipped": "of remarks",
    "totals_skipped": "of totals",
}


@dataclass(frozen=True)
class Body:
    """The data rows of a file, with the name and position of each column."""

    grid: Grid
    names: list[str]
    positions: list[int]


def cut_body(grid: Grid, first: int, named: bool) -> Body:
    """Return the table that starts at row `first`, which is the header if the table is `named`.

    What is left out goes into the grid's notes.
    """
    _note_skipped(grid, np.arange(first), "titles_skipped")
    if named:
        header = grid.row(first)
        titles = [grid.row(index) for index in range(first)]
        rows = _without_repeats(grid.take(slice(first + 1, None)), header, titles)
        rows = _without_units(rows)
    else:
        header, rows = [], grid.take(slice(first, None))
    rows = _without_remarks(rows, _first_filled(grid.row(first)))
    if not len(rows):
        return Body(rows, [], [])
    names, positions = _columns(rows, header)
    rows = _without(rows, total_rows(rows, positions), "totals_skipped")
    return Body(rows, names, positions)


def _first_filled(row: list[str]) -> int:
    return next(position for position, cell in enumerate(row) if cell)


def _columns(rows: Grid, header: list[str]) -> tuple[list[str], list[int]]:
    """Return the names and positions of the columns that have a heading or hold anything."""
    usual_width = int(np.bincount(rows.widths).argmax())
    if header and usual_width == len(header) + 1 and _has_row_names(rows):
        header = ["", *header]
    _check_widths(rows, len(header) or usual_width, header)
    names = [tidy(name) for name in header] + [""] * (rows.widths.max() - len(header))
    check_size(len(rows), len(names), len(rows) * len(names), rows.name)
    positions = [p for p, name in enumerate(names) if name or any(rows.column(p))]
    names = [names[position] or f"column{number}" for number, position in enumerate(positions, 1)]
    return names, positions


def _note_skipped(grid: Grid, rows: np.ndarray, kind: str) -> None:
    if not len(rows):
        return
    several = len(rows) > 1
    grid.notes.append(
        note(
            kind,
            "Skipped {rows:,} {unit} {what} ({place}: {start}).",
            file=grid.name,
            rows=len(rows),
            unit=f"{grid.unit}s" if several else grid.unit,
            what=_SKIPPED[kind],
            place=f"first {grid.place(rows[0])}" if several else grid.place(rows[0]),
            start=grid.quote(rows[0]),
        )
    )


def _without(grid: Grid, rows: list[int], kind: str) -> Grid:
    skipped = np.array(sorted(rows), dtype=int)
    _note_skipped(grid, skipped, kind)
    return grid.take(np.delete(np.arange(len(grid)), skipped)) if rows else grid


def _without_repeats(grid: Grid, header: list[str], titles: list[list[str]]) -> Grid:
    """Drop the headers, and the titles above them, that joining files leaves among the rows."""
    key = row_key(header)
    if len(key) == 1 and _may_be_an_answer(grid, header):
        return grid
    repeats = []
    for index in _rows_starting_with_a_name(grid, header):
        cells = row_key(grid.row(index))
        if cells == key:
            above = range(max(index - len(titles), 0), index)
            repeats += [index, *(row for row in above if grid.row(row) in titles)]
        elif len(key) > 1 and set(cells) == set(key) and not any(map(is_number, cells)):
            raise DataError(
                f"The header comes again, in another order, on {grid.place(index)}. "
                "Save each table in a file of its own and give the folder."
            )
    return _without(grid, repeats, "headers_skipped")


def _may_be_an_answer(grid: Grid, header: list[str]) -> bool:
    """Return whether a lone column's name may be one of its values, as "correct" may be.

    Among numbers it cannot.
    """
    position = _first_filled(header)
    others = {text.strip().casefold() for text in set(grid.column(position).tolist())}
    return not any(map(is_number, others - {"", header[position].strip().casefold()}))


def _rows_starting_with_a_name(grid: Grid, header: list[str]) -> list[int]:
    """Return the rows that may repeat the header. Looking at one column keeps this quick."""
    column = grid.column(_first_filled(header))
    names = {*row_key(header), *(cell.casefold() for cell in header if cell)}
    spellings = {text for text in set(column.tolist()) if text.strip().casefold() in names}
    return rows_holding(column, spellings)


def _without_remarks(grid: Grid, first_column: int) -> Grid:
    """Drop `#` comments, and closing lines that are too short to be data."""
    if not len(grid):
        return grid
    usual = float(np.median(grid.filled))
    column = grid.column(first_column)
    hashed = rows_holding(column, {text for text in column.tolist() if text[:1] == "#"})
    comments = [index for index in hashed if _is_comment(column[index], grid.filled[index], usual)]
    return _without(grid, list({*comments, *_footer_rows(grid, column, usual)}), "remarks_skipped")


def _footer_rows(grid: Grid, column: np.ndarray, usual: float) -> list[int]:
    """Return the closing remarks. `usual` is the number of cells that a row of data fills."""
    gaps = np.flatnonzero(np.diff(grid.lines) > 1)
    # A blank line sets a footer apart only if blank lines are rare in the table.
    rare_gaps = 0 < len(gaps) <= max(1, len(grid) / 4)
    footer = []
    for index in reversed(range(1, len(grid))[-_MOST_FOOTER_ROWS:]):
        label = column[index].strip()
        if is_missing(label) or is_number(label) or column[index] in column[:index]:
            break  # The row starts as a row of data does.
        set_apart = rare_gaps and index > gaps[-1]
        like_remark = grid.filled[index] == 1 or set_apart or label.endswith(":")
        if not (like_remark and _is_unlike_data(grid, index, usual)):
            break
        footer.append(index)
    return footer


def _is_unlike_data(grid: Grid, index: int, usual: float) -> bool:
    if grid.sep != " ":
        return grid.filled[index] < usual
    # Where spaces separate, a remark has a cell for each word, and so may have any width.
    lacks_numbers = any(map(is_number, grid.row(0))) and not any(map(is_number, grid.row(index)))
    return grid.filled[index] != usual or lacks_numbers


def _is_comment(text: str, filled: int, usual: float) -> bool:
    if is_missing(text) or _NUMBERED_LABEL.match(text):  # Excel writes #N/A for a missing value.
        return False
    return bool(re.match(r"#+(\s|$)", text) or filled == 1 or filled > usual)


def _without_units(grid: Grid) -> Grid:
    """Drop a first row such as `(ms)`, `%`, `-`, if the rows below are not like it."""
    if len(grid) < 2 or not is_units_row(cells := grid.row(0)):
        return grid
    units = [p for p, cell in enumerate(cells) if not is_missing(cell)]
    below = grid.take(slice(1, SAMPLE_ROWS))
    if any(cells[p] in below.column(p) for p in units):
        return grid
    if units and not any(is_number(cell) for p in units for cell in below.column(p)):
        return grid
    return _without(grid, [0], "units_skipped")


def _has_row_names(grid: Grid) -> bool:
    """Say whether the rows start with the names that R's write.table gives no heading."""
    return grid.sep != "," and len(set(grid.column(0).tolist())) == len(grid) > 1


def _check_widths(grid: Grid, width: int, header: list[str]) -> None:
    """Refuse rows whose cells cannot be matched to columns, and note those that end early."""
    if grid.sep is None:
        return
    needed = max((position for position, name in enumerate(header, 1) if name), default=width)
    long = np.zeros(len(grid), dtype=bool)
    for position in range(needed, grid.widths.max()):
        long |= (grid.widths > width) & (grid.column(position) != "")
    short = grid.widths < (needed if header else np.median(grid.filled))
    wrong = long | short if grid.sep == " " else long
    if wrong.any():
        index = int(wrong.argmax())
        remedy = {
            " ": "Write NA for a missing value and quote labels that hold spaces",
            ",": "Quote cells that hold a comma, decimal commas too",
        }.get(grid.sep, "Quote cells that hold the separator")
        raise DataError(
            Message(
                "Expected {width} cells on {place}, but found {found}: "
                "{start}. {remedy}; if the separator was misjudged, give {@sep}.",
                width=width,
                place=grid.place(index),
                found=grid.widths[index],
                start=grid.quote(index),
                remedy=remedy,
            )
        )
    if short.any():
        grid.notes.append(
            note(
                "short_rows_filled",
                "Rows that end early were filled with missing values ({rows:,} in all, "
                "first {place}).",
                file=grid.name,
                rows=int(short.sum()),
                place=grid.place(int(short.argmax())),
            )
        )
