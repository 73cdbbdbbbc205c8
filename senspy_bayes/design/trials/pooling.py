"""Noticing that a model takes several people's repeated trials for independent ones."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from senspy_bayes.design.cells import Cells, group_rows, sum_by
from senspy_bayes.design.trials.column_names import names_a_person, names_a_trial
from senspy_bayes.design.trials.rows import Rows, named_columns
from senspy_bayes.errors import DataError
from senspy_bayes.families.base import Family
from senspy_bayes.tables.labels import distinct

_PANEL = 8  # More values than the orders of serving (6 in a triangle test) or the days of a week.
_FEW = 4  # Fewer runs of rows than this are as likely to be sessions or sites as people.
_UNEVEN = 0.35  # The largest SD of the groups' sizes, over their mean, that a plan would give.
_SIGNIFICANT = 0.001  # Strict, since every column is tried.
_MOST_CELLS = 5_000_000  # Of the table, to search for a column of people.
_REMEDY = "Replicates are not independent trials, so intervals may be too narrow."


class _Grouping(NamedTuple):
    """How a column divides the rows. Of several, the greatest is the likeliest to be people."""

    typical: bool  # Of a panel, many groups; of an experiment, a run of rows for each.
    answers_differ: bool
    labelled: bool
    size: int
    name: Hashable


def pooling_notes(
    family: Family, table: pd.DataFrame, cells: Cells, *, grouped: bool = False
) -> list[str]:
    """Say so if the trials of several people, with replicates, are treated as independent.

    People are known by the table's shape. A column's name settles only what the shape cannot: two
    observers look like two sessions. `grouped` says that the model has group terms.
    """
    if (rows := cells.rows) is None or cells.cell_of_row is None:
        return []
    blocks = family.overdispersed and not rows.single  # Their own replicates are allowed for.
    trials = np.ones(len(rows.counts)) if blocks else rows.counts.sum(axis=1)
    modelled = [] if cells.frame is None else list(cells.frame)
    condition = np.zeros(len(trials), dtype=np.int64)
    if cells.frame is not None:
        condition = group_rows(cells.frame)[0][cells.cell_of_row]
    used = named_columns(family, table)
    if any(map(names_a_person, modelled)):
        return []
    unused = [
        name for name in table.columns.drop_duplicates(keep=False) if name not in (*used, *modelled)
    ]
    found = []
    if named := list(filter(names_a_person, unused)):
        found = [n for n in named if _replicates(_codes(table[n], rows), condition, trials)]
    elif grouped:
        return []
    elif unused:
        found = _people_by_shape(family, table[unused], cells, condition, trials)
    if found:
        advice = f"If it identifies people, use subject={found[0]!r}. {family.replicate_advice}"
        return [f"The table was pooled over {found[0]!r}. {_REMEDY} {advice}".strip()]
    if named or rows.single or np.count_nonzero(trials > 1) <= np.count_nonzero(cells.trials):
        return []
    return [
        f"{len(trials):,} rows of counts were pooled into {len(cells):,}. {_REMEDY} If the rows "
        "are different people, name their column with `subject=`."
    ]


def _people_by_shape(
    family: Family, others: pd.DataFrame, cells: Cells, condition: np.ndarray, trials: np.ndarray
) -> list[Hashable]:
    """Return the columns that divide the trials as people would, the likeliest first."""
    assert cells.rows is not None
    rows, found = cells.rows, []
    others = others.iloc[:, : max(_MOST_CELLS // len(others), _PANEL)]
    columns = {name: _codes(column, rows) for name, column in others.items() if _could_name(column)}
    # With one answer from each person, a column numbers the rows, and the others describe people.
    numbered = family.stimulus_kind == "none" and any(
        trials.max() == 1 and _numbers_rows(others[name], codes, condition)
        for name, codes in columns.items()
    )
    for name, codes in columns.items():
        if names_a_trial(name) or not _replicates(codes, condition, trials):
            continue
        if family.stimulus_kind != "none" and _pairs(codes, rows.stimulus) == codes.max() + 1:
            continue  # A person meets more than one stimulus.
        sizes = np.bincount(codes[codes >= 0], trials[codes >= 0])
        in_runs = np.count_nonzero(np.diff(codes[codes >= 0])) < _pairs(codes, condition)
        # Reaction times also repeat now and then, but less often than a person's trials.
        enough = family.stimulus_kind == "none" or sizes.mean() >= _FEW
        even = enough and sizes.std() <= _UNEVEN * sizes.mean()
        labelled, many = others[name].dtype.kind == "O", len(sizes) >= _PANEL
        planned = in_runs or (enough and np.ptp(sizes) == 0)
        if np.median(sizes) == 1 or not (planned or (many and (even or labelled))):
            continue
        differ = _answers_differ(codes, cells) and (in_runs or len(sizes) >= _FEW)
        if numbered:
            shaped = planned and many and len(sizes) >= sizes.mean()
        else:
            shaped = many or (in_runs and len(sizes) >= _FEW)
        if shaped or (differ and not (numbered and len(sizes) < _FEW)):
            typical = many if family.stimulus_kind == "none" else in_runs
            found.append(_Grouping(bool(typical), bool(differ), labelled, len(sizes), name))
    return [one.name for one in sorted(found, key=lambda one: one[:-1], reverse=True)]


def _could_name(column: pd.Series) -> bool:
    return column.dtype.kind in "Oiu" or (column.dtype.kind == "f" and not (column % 1).any())


def _codes(column: pd.Series, rows: Rows) -> np.ndarray:
    try:
        return distinct(column.iloc[rows.position])[0]
    except DataError:  # Its cells hold lists.
        return np.full(len(rows.position), -1)


def _pairs(codes: np.ndarray, other: np.ndarray) -> int:
    """Return the number of different pairs, in the rows that have a code."""
    index = pd.factorize(other)[0]
    return len(pd.unique((codes * (index.max() + 1) + index)[codes >= 0]))


def _numbers_rows(column: pd.Series, codes: np.ndarray, condition: np.ndarray) -> bool:
    """Say whether a column tells apart the rows of each condition, and is no measurement."""
    compact = column.dtype.kind == "O" or column.max() - column.min() < 2 * len(column)
    return bool(compact) and _pairs(codes, condition) == len(codes)


def _replicates(codes: np.ndarray, condition: np.ndarray, trials: np.ndarray) -> bool:
    """Say whether groups share a condition, and some have several trials in one."""
    known = codes >= 0
    if codes.max() < 1 or _pairs(codes, condition) <= len(np.unique(condition[known])):
        return False
    own = pd.factorize((codes * (condition.max() + 1) + condition)[known])[0]
    return bool(np.bincount(own, trials[known]).max() > 1)


def _answers_differ(codes: np.ndarray, cells: Cells) -> bool:
    """Test whether the groups' answers depart from their cells' means by more than chance."""
    assert cells.rows is not None
    known = codes >= 0
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(cells.counts / cells.trials[:, None])
    ranks = np.arange(shares.shape[1])
    mean = shares @ ranks
    variance = shares @ ranks**2 - mean**2
    counts, cell = cells.rows.counts[known], np.asarray(cells.cell_of_row)[known]
    trials = counts.sum(axis=1)
    parts = np.column_stack([counts @ ranks - trials * mean[cell], trials * variance[cell]])
    excess, spread = sum_by(codes[known], parts, codes.max() + 1).T
    informative = spread > 1e-9
    chi_square = (excess[informative] ** 2 / spread[informative]).sum()
    return bool(chdtrc(max(informative.sum() - 1, 1), chi_square) < _SIGNIFICANT)
