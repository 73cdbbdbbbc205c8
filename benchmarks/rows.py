"""What a comparison reports, and the check that its two sides agree."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

COLUMNS = ("Work", "Against", "Ours", "Theirs", "Ratio", "Target", "Met")


class Row(NamedTuple):
    """`ratio` is how many times better we are, and `target` the least that it should be."""

    work: str
    against: str
    ours: str
    theirs: str
    ratio: float
    target: float | None
    also_met: bool = True

    def by_column(self) -> dict[str, object]:
        met = None if self.target is None else self.ratio >= self.target and self.also_met
        values = (*self[:4], _ratio(self.ratio), _ratio(self.target), met)
        return dict(zip(COLUMNS, values, strict=True))


type Rows = Iterator[Row]


def timed_row(
    work: str, against: str, ours: float, theirs: float, target: float | None, also_met: bool = True
) -> Row:
    return Row(work, against, duration(ours), duration(theirs), theirs / ours, target, also_met)


def first_fit_row(against: str, ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> Row:
    """Show what a warm process leaves out: loading the library, and any compilation."""
    work = "The same, as the first fit of a process, with its imports"
    return timed_row(work, against, ours["first"], theirs["first"], None)


def memory_row(work: str, found: Mapping[str, Any]) -> Row:
    used = found["gigabytes"]
    return Row(work, "a limit", f"{used:.2f} GB", "1 GB", 1 / used, 1, found["ok"])


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def with_ess(seconds: float, ess: float) -> str:
    return f"{duration(seconds)}, ESS {ess:,.0f}"


def _ratio(x: float | None) -> str:
    return "" if x is None else f"{x:,.0f}" if x >= 100 else f"{x:.3g}"


def check_same(ours: Any, theirs: Any, tolerance: float) -> None:
    """Stop if the two sides did not reach the same answer."""
    np.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=0, equal_nan=False)


def check_same_summary(
    ours: Mapping[str, Any],
    theirs: Mapping[str, Any],
    share: float,
    columns: Sequence[str] = ("estimate", "lower", "upper"),
) -> None:
    """Compare some columns in each row of `theirs`, to a share of its `sd`."""
    rows = [ours["rows"].index(name) for name in theirs["rows"]]
    for column in columns:
        own, other = np.take(ours[column], rows), np.array(theirs[column])
        check_same(own / theirs["sd"], other / theirs["sd"], share)


def summary_figures(summary: Any) -> dict[str, Any]:
    """Return what `check_same_summary` reads of a fit's summary."""
    columns = {name: summary[name].to_numpy() for name in ("estimate", "sd", "lower", "upper")}
    return {"rows": list(summary.index), **columns}
