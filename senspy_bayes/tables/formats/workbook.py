"""Read the sheets of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import IO
from xml.parsers import expat

from pandas.api.types import is_list_like
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from senspy_bayes.errors import DataError, did_you_mean, listing
from senspy_bayes.limits import check_limit
from senspy_bayes.tables.grid import Grid, build_grid, cell_text, check_size
from senspy_bayes.tables.labels import as_list, fold

type Sheet = str | int | Sequence[str | int] | None

# Cells that close at once (`<c r="A1" s="2"/>`) carry only formatting, and take no memory.
_CELL_ADDRESS = re.compile(rb""" r=["']([A-Za-z]{1,7})([0-9]{1,12})["'][^>]{0,200}(?<!/)>""")
_SHEET_REMEDY = "Delete stray cells far from the table, or save the sheet as CSV."
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, expat.ExpatError)


def read_workbook(raw: bytes, name: str, sheet: Sheet, decimal: str | None) -> list[Grid]:
    """Return the cells of the named sheets, of all that hold a table, or of the only such one."""
    try:
        if raw.startswith(b"PK"):
            _check_archive(raw, name)
        with CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            if sheet is None or (fold(sheet) == "all" and "all" not in map(fold, book.sheet_names)):
                return _tables(book, name, decimal, several=sheet is not None)
            titles = [_find_sheet(book.sheet_names, one, name) for one in as_list(sheet)]
            grids = [_read_sheet(book, title, name, decimal) for title in dict.fromkeys(titles)]
            return grids if is_list_like(sheet) else [replace(grids[0], sheet="")]
    except DataError:
        raise
    except BaseException as error:
        # A panic in the Rust reader is no Exception, and its class cannot be imported.
        expected = (*_DAMAGE, OSError, EOFError, RuntimeError, ValueError, OverflowError)
        if not isinstance(error, expected) and type(error).__name__ != "PanicException":
            raise
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). If it is damaged or has a "
            "password, save it again as .xlsx or CSV; if it is an archive, unpack it."
        ) from None


def _find_sheet(sheets: list[str], wanted: str | int, name: str) -> str:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_name = {fold(sheet): sheet for sheet in sheets}
    found = (by_name | by_number if isinstance(wanted, int) else by_number | by_name).get(
        fold(wanted)
    )
    if found is None:
        raise DataError(
            f"{name} has no sheet {wanted!r}.{did_you_mean(wanted, sheets)} "
            f"Its sheets, numbered from 1, are {listing(sheets)}."
        )
    return found


def _tables(book: CalamineWorkbook, name: str, decimal: str | None, several: bool) -> list[Grid]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    best: dict[str, Grid] = {}
    best_rank, used = (False, False), []
    for sheet in sheets:
        grid = _read_sheet(book, sheet.name, name, decimal)
        if not len(grid):
            continue
        used.append(sheet.name)
        # A hidden sheet, or a column of remarks, yields to a visible table.
        rank = (sheet.visible == SheetVisibleEnum.Visible, bool((grid.filled > 1).sum() > 1))
        if rank > best_rank:
            best, best_rank = {}, rank
        if rank == best_rank:
            best[sheet.name] = grid
        check_size(
            sum(map(len, best.values())) - len(best),
            0,
            sum(g.cells.size for g in best.values()),
            name,
        )
        if len(best) > 1 and all(best_rank) and not several:
            break
    if not best:
        raise DataError(f"{name} is empty: none of its sheets holds any cells.")
    if len(best) > 1 and not several:
        raise DataError(
            f"{name} has data on several sheets. Choose one with `sheet`: "
            f"{listing(sheet.name for sheet in sheets)}; or give sheet='all'."
        )
    grids = list(best.values())
    if others := [sheet for sheet in used if sheet not in best]:
        grids[0].note(
            "other sheets",
            f"Read {listing(best)} in {name}, and not {listing(others)} (hidden, or not a table). "
            "Choose another with `sheet`.",
        )
    return grids if several else [replace(grids[0], sheet="")]


def _read_sheet(book: CalamineWorkbook, title: str, name: str, decimal: str | None) -> Grid:
    sheet = book.get_sheet_by_name(title)
    check_limit("cells in a sheet", sheet.height * sheet.width, _SHEET_REMEDY)
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    merged = 0
    for (first, column), (last, _) in sheet.merged_cell_ranges or []:
        if last > first and 0 <= first - top < len(rows) and 0 <= column - left < sheet.width:
            for row in rows[first - top + 1 : last - top + 1]:
                if any(cell != "" for cell in row):
                    row[column - left] = rows[first - top][column - left]
                    merged += 1
    texts = ([cell_text(cell, decimal) for cell in row] for row in rows)
    grid = build_grid(enumerate(texts, top + 1), f"sheet {title!r} in {name}", "row")
    if merged:
        grid.note(
            "merged cells", f"In {grid.name}, cells merged over several rows count for each row."
        )
    return replace(grid, sheet=title)


def _check_archive(raw: bytes, name: str) -> None:
    """Measure the sheets first: the reader allocates the whole rectangle that a sheet spans."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        check_limit("bytes in an unpacked workbook", unpacked, f"Save {name} as CSV.")
        for member in members:
            if member.filename.endswith("workbook.bin"):
                raise DataError(f"{name} is a binary workbook. Save it as .xlsx or CSV.")
            with archive.open(member) as stream:
                if member.filename == "content.xml":
                    _check_open_document(stream)
                elif "worksheets/" in member.filename:
                    _check_excel_sheet(stream)


def _check_excel_sheet(stream: IO[bytes]) -> None:
    height = width = 0
    overlap = b""
    while block := stream.read(4_000_000):
        addresses = _CELL_ADDRESS.findall(overlap + block)
        overlap = block[-256:]
        for letters in {letters for letters, _ in addresses}:
            number = sum((code - 64) * 26**i for i, code in enumerate(letters.upper()[::-1]))
            width = max(width, number)
        height = max(height, *map(int, {digits for _, digits in addresses}), 0)
        check_limit("cells in a sheet", height * width, _SHEET_REMEDY)


def _check_open_document(stream: IO[bytes]) -> None:
    row = column = width = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width
        if tag == "table:table":
            row = width = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                width = max(width, column)
                check_limit("cells in a sheet", row * width, _SHEET_REMEDY)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(stream)
