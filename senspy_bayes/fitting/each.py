"""A separate fit for each subject or condition of a table."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from senspy_bayes.checks.split_rankings import split_ranking_doubts
from senspy_bayes.design.build import Formulas, check_family, parse_formulas
from senspy_bayes.design.display import PandasStyleTable
from senspy_bayes.design.formula import Formula
from senspy_bayes.design.presentation import presentation_of
from senspy_bayes.design.priors import Priors
from senspy_bayes.design.specification import Specification, read_cells
from senspy_bayes.design.split import by_columns, cells_by_group
from senspy_bayes.design.trials.pooling import cluster_doubts
from senspy_bayes.design.trials.protocol_column import with_protocols
from senspy_bayes.engines.settings import make_settings
from senspy_bayes.estimates.information import NO_INTERVALS, too_few_for_intervals
from senspy_bayes.estimates.tables import checked_performances
from senspy_bayes.families.base import Family
from senspy_bayes.fitting.groups import Job, fit_piece, make_pieces, stacked
from senspy_bayes.inference.base import count_of_status
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.batches import run_batch
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message, Note, doubt, doubts_first, joined, warn_doubts
from senspy_bayes.tables.plain_types import with_columns
from senspy_bayes.tables.read import read_table

_FLAGS = {
    "doubted": "had answers that run against the model",
    "misses": "had a curve that misses the data or shows no slope",
    "thin": Message("had too little information for intervals (use {@method='bayes'})"),
    "unreached": "had a curve that never reaches the performance, and so no finite threshold",
}
_UNREACHED = doubt(
    "does_not_exist", "The curve never reaches the performance asked for, or is flat."
)


@described
def fit_each(
    family: Family,
    data: object,
    by: Columns,
    method: str = "ml",
    *,
    formulas: Formulas = None,
    subject: Hashable = None,
    item: Hashable = None,
    priors: Priors | None = None,
    where: Any = None,
    conf_level: float | None = None,
    engine: str | None = None,
    seed: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    executor: Executor | None = None,
    progress: bool = True,
    threshold: float | Sequence[float] | None = None,
) -> pd.DataFrame:
    """Fit every group of the columns in `by` on its own, and return one row for each.

    A row has `p` and `se_p` for each parameter and derived quantity, then `loglik`, `trials`,
    `status` and `notes`. With `conf_level`, and always under Bayes, it has `lower_p` and `upper_p`
    too. A group that cannot be fitted gets a status and NaN. Each group's model is completed as
    in `Model`, so a group of several people is a hierarchy.

    Parameters
    ----------
    by
        The columns whose groups are fitted apart.
    conf_level
        The level of the intervals. Without it, ML gives none.
    threshold
        A performance, which adds the column `threshold` for a psychometric function. Several give
        columns such as `threshold(0.6)`.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> table = {"assessor": ["A", "B"], "correct": [7, 12], "total": [12, 12]}
    >>> family = sb.ForcedChoice("triangle", response="correct", trials="total")
    >>> fit_each(family, table, "assessor")[["assessor", "d_prime", "status"]].round(2)
      assessor  d_prime     status
    0        A     1.89         ok
    1        B      inf  unbounded
    """
    check_family(family)
    settings = make_settings(
        method=method,
        engine=engine,
        conf_level=0.95 if conf_level is None else conf_level,
        seed=seed,
        draws=draws,
        chains=chains,
    )
    performances = () if threshold is None else checked_performances(family, threshold)
    family, table = with_protocols(family, read_table(data, where=where))
    written, groups = parse_formulas(family, table, formulas, priors), by_columns(table, by)
    cells, samples = read_cells(family, table, written, subject, item, groups)
    cells = cells.with_notes(_on_split_rankings(family, table, written, subject))
    cells, split = cells_by_group(family, table, cells, groups)
    intervals = conf_level is not None or settings.samples
    job = Job(
        family,
        written,
        priors,
        settings,
        intervals=intervals,
        performances=performances,
        samples=samples,
        groups=len(split),
        presented_columns=tuple(presentation_of(family).columns_in(table)),
    )
    pieces = make_pieces(job, cells, split)
    sizes = [len(piece.groups) for piece in pieces]
    parts = run_batch(
        fit_piece,
        [(job, piece) for piece in pieces],
        executor=executor,
        progress=progress,
        sizes=sizes,
    )
    rows = stacked(parts).sort_index()
    if (rows["loglik"].isna()).all():
        raise DataError(joined(["No group could be fitted.", *rows["notes"].iloc[0]]))
    if intervals and not settings.samples and "thin" in rows:
        curve = split.group[np.argsort(split.cell)]
        few = too_few_for_intervals(cells, curve, settings.method)
        rows = _without_poor_intervals(rows, few, settings.method)
    if "unreached" in rows:
        _add_note(rows, rows["unreached"].eq(True), _UNREACHED)
    rows["notes"] = [" ".join(notes) for notes in rows["notes"]]
    last = ["loglik", "trials", "status", "notes"]
    columns = [name for name in rows if name not in (*last, *_FLAGS)] + last
    result = with_columns(split.labels, {name: rows[name].to_numpy() for name in columns})
    notes = doubts_first([*cells.notes, *cluster_doubts(cells), *_doubts(rows)])
    result.attrs = {"notes": notes, "quantities": rows.attrs["quantities"]}
    result.attrs["laws"] = _parameters_of_laws(written)
    warn_doubts(notes)
    return PandasStyleTable.of(result)


def _parameters_of_laws(formulas: Mapping[str, Formula]) -> dict[str, list[str]]:
    return {name: f.equation.parameter_names for name, f in formulas.items() if f.equation}


def _without_poor_intervals(rows: pd.DataFrame, few: np.ndarray, method: str) -> pd.DataFrame:
    """Take the intervals from curves that are marked as thin, or whose trials are too `few`."""
    thin = rows["thin"].eq(True) | (few & rows["thin"].notna())
    ends = [name for name in rows if name.startswith(("lower_", "upper_"))]
    rows = rows.assign(thin=thin)
    _add_note(rows, thin, NO_INTERVALS[method])
    rows.loc[thin, ends] = np.nan
    return rows


def _add_note(rows: pd.DataFrame, marked: pd.Series, added: Note) -> None:
    rows["notes"] = [
        [*notes, added] if mark else notes
        for notes, mark in zip(rows["notes"], marked, strict=True)
    ]


def _doubts(rows: pd.DataFrame) -> list[Note]:
    """Return one doubt that counts the groups with each bad status and each flag."""
    statuses = rows["status"].value_counts().drop(["ok", "boundary"], errors="ignore").to_dict()
    flags = {flag: int(rows[flag].eq(True).sum()) for flag in _FLAGS if flag in rows}
    found = [count_of_status(str(status), n) for status, n in statuses.items()]
    found += [joined([f"{n:,}", _FLAGS[flag]]) for flag, n in flags.items() if n]
    if not found:
        return []
    return [
        doubt(
            "groups_in_doubt",
            "Among the {total:,} separate fits, {found}. The columns `status` and `notes` say "
            "which.",
            total=len(rows),
            found=joined(found, "; "),
            statuses=statuses,
            flags=flags,
        )
    ]


def _on_split_rankings(
    family: Family, table: pd.DataFrame, written: Mapping[str, Formula], subject: Hashable
) -> list[Note]:
    """Refuse or doubt rankings that were split into pairs, as a model of the whole table would."""
    if family._as_scaling() is None or family._as_ordering():
        return []
    try:
        whole = Specification.of_table(family, table, subject=False)
    except DataError:  # The groups need not have a scale in common.
        return []
    return split_ranking_doubts(whole, written, subject)
