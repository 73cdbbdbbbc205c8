"""Summing a table's rows into cells."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows, labels_of, sum_by
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.design.trials.column_names import names_a_count
from senspy_bayes.design.trials.rows import named_columns, refuse_rows
from senspy_bayes.families.base import Family
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubt
from senspy_bayes.tables.notes import notes_on


def tabulate(
    family: Family, table: pd.DataFrame, columns: Sequence[Hashable], block: Hashable = None
) -> Cells:
    """Return the cells of a table, split by the stimulus and by `columns`.

    Overdispersed rows of counts stay apart, unless a `block` column says which belong together.
    """
    presentation = presentation_of(family)
    # The presentation reads its own columns, and a name that it reserves is none of the table's.
    own = (*presentation.columns_in(table), *presentation.reserved_names)
    rows, frame = presentation.read(table, [c for c in columns if c not in own])
    notes = [*notes_on(table, [*columns, block, *named_columns(family, table)]), *rows.notes]
    if block is not None:
        blocks = labels_of(table, [block], notes)[block].iloc[rows.position]
        refuse_rows(table, rows.position[blocks.isna()], f"The subject column {block!r} is empty")
        cell, first = group_rows(frame, blocks, rows.stimulus)
    elif family.overdispersed and not rows.single:
        cell = first = np.arange(len(frame))
    elif family.overdispersed and family.stimulus_kind == "none":
        raise DataError(
            Message(
                "A beta-binomial needs each assessor's counts. Name the assessors' column with "
                "{@subject=}, or give the number correct as {@response} and of tests as {@trials}."
            )
        )
    else:
        cell, first = group_rows(frame, rows.stimulus)
    counts = sum_by(cell, rows.counts, len(first))
    if rows.single:
        notes += _count_doubts(family, table, columns, counts)
    return Cells(
        rows.stimulus[first],
        counts,
        rows.answers,
        frame.iloc[first].reset_index(drop=True) if frame.shape[1] else None,
        rows,
        cell,
    ).with_notes(notes)


def _count_doubts(
    family: Family, table: pd.DataFrame, columns: Sequence[Hashable], counts: np.ndarray
) -> list[Note]:
    """Notice a table with a row for each answer, whose column of counts was not named."""
    used = (*columns, *named_columns(family, table))
    names = [name for name in table if names_a_count(name) and name not in used]
    if family.count is not None or not names or np.ptp(counts, axis=1).any():
        return []
    return [
        doubt(
            "counts_read_as_trials",
            "Each row is read as one trial, and every answer occurs equally often. If column "
            "{column!r} says how often it was given, set {@count=column}.",
            column=names[0],
        )
    ]
