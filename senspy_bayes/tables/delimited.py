"""Split text into cells, finding the separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from senspy_bayes.errors import DataError
from senspy_bayes.limits import LIMITS
from senspy_bayes.tables.grid import Grid, build_grid, check_size

_SEP_LINE = re.compile(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', re.IGNORECASE)
_SEP_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "\\s+": " "}
_SEP_NAMES |= {"comma": ",", "semicolon": ";"}
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<![0-9]),|,(?![0-9])")
_BLOCK = 1_000_000


def read_delimited(text: str, name: str, sep: str | None) -> Grid:
    r"""Return the cells of separated text.

    >>> read_delimited("x;answer\n0,5;1\n", "trials.csv", None).row(1)
    ['0,5', '1']
    """
    if declared := _SEP_LINE.match(text):
        sep, text = sep or declared[1], text[declared.end() :]
    sep = _find_separator(text) if sep is None else _checked(sep)
    if '"' not in text:
        rows = text.count("\n") - text.count("\n\n") - 1
        check_size(rows, 0, 0 if sep == " " else rows + text.count(sep), name)
    elif sep != " " and '" ' in text:
        text = re.sub(rf'(?<=[^"{re.escape(sep)}\n])" +(?={re.escape(sep)}|\n|$)', '"', text)

    spanning: list[int] = []
    field_limit = csv.field_size_limit(LIMITS["bytes in a file"])
    try:
        grid = build_grid(_rows(text, name, sep, spanning), name, "line", sep)
    finally:
        csv.field_size_limit(field_limit)
    if spanning:
        grid.notes.append(
            f"A quoted cell runs over several lines, first at line {spanning[0]} of {name}. "
            "If that is not meant, remove the stray quotation marks."
        )
    return grid


def _checked(sep: str) -> str:
    sep = _SEP_NAMES.get(str(sep).lower(), str(sep))
    if len(sep) != 1 or sep in '"\r\n':
        raise DataError(f"`sep` must be one character, 'tab' or 'space', not {sep!r}.")
    return sep


def _rows(text: str, name: str, sep: str, spanning: list[int]) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text, sep), delimiter=sep, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            if reader.line_num > line and not spanning:
                spanning.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"A quotation mark on line {line} of {name} is not closed at the end of its cell. "
            "Close or remove it; if the separator was misjudged, give `sep`."
        ) from None


def _lines(text: str, sep: str) -> Iterator[str]:
    start = 0
    while start < len(text):  # In blocks, because StringIO takes four bytes a character.
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        block = text[start:end]
        if len(block) > 2 * _BLOCK and '"' not in block:
            check_size(0, block.count(sep, _BLOCK), 0, "the longest line")
        if sep == " ":
            yield from (" ".join(line.split()) + "\n" for line in io.StringIO(block))
        else:
            yield from io.StringIO(block)
        start = end


def _find_separator(text: str) -> str:
    """Return the separator that splits most of the first lines into equally many cells."""
    lines = [line for line in text[:_BLOCK].split("\n")[:2000] if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith("#")] or lines
    sample = "\n".join(lines[:300])
    shapes = {sep: _shape(sample, sep) for sep in "\t;|, "}
    space_share, _, space_width = shapes.pop(" ")
    # With white space between the columns, commas that lie only between digits are decimal ones.
    marked = [line for line in lines[:300] if line.count(",") == shapes[","][2] - 1]
    decimal_commas = not any(_COMMA_OUTSIDE_NUMBER.search(line) for line in marked)
    if decimal_commas and space_share >= shapes[","][0]:
        shapes[","] = (0, 0, 0)
    sep = max(shapes, key=lambda candidate: shapes[candidate][:2])
    share, presence, width = shapes[sep]
    aligned = sep == "\t" and space_share > share and space_width <= width
    if aligned or (presence < 0.5 and space_share > max(share, 0.5)):
        return " "
    return sep if share else ","


def _shape(sample: str, sep: str) -> tuple[float, float, int]:
    """Return the share of rows with the commonest width, the share split at all, and that width."""
    widths: list[int] = []
    with suppress(csv.Error):
        reader = csv.reader(_lines(sample, sep), delimiter=sep, skipinitialspace=True)
        widths.extend(len(row) for row in islice(reader, 300))
    split = Counter(width for width in reversed(widths) if width > 1)
    if not split:
        return 0, 0, 0
    width, count = split.most_common(1)[0]
    return count / len(widths), split.total() / len(widths), width
