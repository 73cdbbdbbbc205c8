"""Recognise the rows of totals that people add to a table, which would count its data twice."""

import re

import numpy as np

from senspy_bayes.tables.grid import Grid, is_filled
from senspy_bayes.tables.labels import as_number, is_missing
from senspy_bayes.tables.numerals import is_number

_TOTAL = r"(grand |sub-? ?)?total[se]?|totaal|totalt|sum|summe|somme|suma|gesamt|overall|all"
_STATISTIC = r"mean|average|avg|median|sd|stdev|min|max|count|n|mittelwert|moyenne"
_SUMMARY = re.compile(
    rf"\s*(({_TOTAL}|{_STATISTIC})\s*:?|total\W.*|.*\stotal)\s*", re.IGNORECASE | re.DOTALL
)
_LABEL_COLUMNS = 3
_MOST_CLOSING_ROWS = 8


def total_rows(grid: Grid, positions: list[int]) -> list[int]:
    """Return the rows that summarise others. A word is not enough: a product may be "Total"."""
    labelled: dict[int, int] = {}
    for position in positions[:_LABEL_COLUMNS]:
        column = grid.column(position)
        words = [text for text in set(column.tolist()) if _SUMMARY.fullmatch(text)]
        if words:
            labelled |= dict.fromkeys(np.flatnonzero(np.isin(column, words)).tolist(), position)
    closing: list[int] = []
    while (row := len(grid) - 1 - len(closing)) in labelled and len(closing) < _MOST_CLOSING_ROWS:
        closing.insert(0, row)
    inner = sorted(labelled.keys() - set(closing))
    data = grid.take(np.delete(np.arange(len(grid)), list(labelled)))
    if not len(data):
        return []
    if not labelled:
        return [len(grid) - 1] if _is_bare_total(grid, positions) else []

    subtotals = inner if inner and _are_subtotals(grid, inner, positions) else []
    if inner and not subtotals:
        labels = {grid.row(row)[labelled[row]] for row in inner[:1000]}
        closing = [row for row in closing if grid.row(row)[labelled[row]] not in labels]
        data = grid.take(np.delete(np.arange(len(grid)), closing))
    if subtotals or any(_summarises(grid.row(r), labelled[r], data, positions) for r in closing):
        return subtotals + closing
    if closing:
        grid.notes.append(
            f"Kept {grid.place(closing[0])} ({grid.quote(closing[0])}) as data, since it does not "
            "add up the rows above. If it is a summary, leave it out with `where`."
        )
    return []


def _numbers(column: np.ndarray) -> np.ndarray:
    texts = column.tolist()
    values = {text: as_number(text) for text in set(texts)}
    return np.array([values[text] for text in texts], dtype=float)


def _summarises(row: list[str], label: int, data: Grid, positions: list[int]) -> bool:
    """Say whether a row has a word among numbers, gaps that no data row has, or a sum or mean."""
    labels = [text for text in data.column(label)[:200].tolist() if not is_missing(text)]
    if all(map(is_number, labels)) or sum(map(bool, row)) < data.filled.min():
        return True
    matches = []
    for position in positions:
        if position < len(row) and is_number(row[position]):
            numbers, value = _numbers(data.column(position)), as_number(row[position])
            numbers = numbers[np.isfinite(numbers)]
            if value and len(numbers):
                if np.isclose(value, numbers.sum()) and len(numbers) > 1:
                    return True
                matches.append(abs(value - numbers.mean()) <= 0.051)
    return bool(matches) and all(matches)


def _are_subtotals(grid: Grid, rows: list[int], positions: list[int]) -> bool:
    """Say whether, in some column, each of the rows adds up the rows since the last of them."""
    ends = np.array(rows)
    starts = np.append(0, ends[:-1] + 1)
    if (ends - starts).min() < 2:
        return False
    for position in positions:
        numbers = np.nan_to_num(_numbers(grid.column(position)), posinf=0, neginf=0)
        running = np.append(0, np.cumsum(numbers))
        sums = running[ends] - running[starts]
        # Sums of 0 and 1 match a single trial's answer by chance.
        if sums.max() > 6 and np.allclose(sums, numbers[ends]):
            return True
    return False


def _is_bare_total(grid: Grid, positions: list[int]) -> bool:
    """Say whether the last row has no label, unlike the others, and holds only their sums."""
    last, above = grid.row(-1), grid.take(slice(-1))
    if len(above) < 2 or last[positions[0]] or not is_filled(above.column(positions[0])).all():
        return False
    return all(
        is_number(cell) and np.isclose(as_number(cell) or 0, np.nansum(_numbers(above.column(p))))
        for p, cell in enumerate(last)
        if cell
    )
