"""Running the sides of a comparison in turn, and taking the medians of their figures.

A side returns figures by name: its times, and the answers by which it is checked. `seconds` are
always CPU time.
"""

from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

import numpy as np

from measuring.cpu import with_seconds
from measuring.journal import Journal

type Figures = dict[str, Any]
type Side = Callable[[], Figures]

_ENOUGH_SECONDS = 1.0  # Quicker work is repeated until it has taken this long.


def race(journal: Journal, *sides: Side, rounds: int, warm_up: bool = False) -> list[Figures]:
    """Return each side's medians. Taking turns evens out any drift.

    A whole round is one step of the journal, so that a stop never separates a side from its peer.
    """
    runs = [journal.once(lambda: [side() for side in sides]) for _ in range(warm_up + rounds)]
    return [medians(own) for own in zip(*runs[warm_up:], strict=True)]


def in_turn(*sides: Callable[[], Any], repeats: int) -> list[tuple[float, list[Any]]]:
    """Return each side's median CPU time in this process and its results, after a warm-up."""
    runs = [[with_seconds(side) for side in sides] for _ in range(1 + repeats)]
    return [
        (median(seconds for _, seconds in own), [result for result, _ in own])
        for own in zip(*runs[1:], strict=True)
    ]


def timed(work: Side) -> Figures:
    found, seconds = with_seconds(work)
    return {**found, "seconds": seconds}


def warm(work: Side, warm_up: Side | None = None) -> Figures:
    """Time some work after one run of it, or of `warm_up`, whose time is given as `first`."""
    first, runs = timed(warm_up or work), [timed(work)]
    while sum(run["seconds"] for run in runs) < _ENOUGH_SECONDS:
        runs.append(timed(work))
    return {**medians(runs), "first": first["seconds"]}


def medians(runs: Sequence[Figures]) -> Figures:
    """Return the median of each number. A flag must hold in every run, and text is the first's."""
    found: Figures = {}
    for name, first in runs[0].items():
        values = np.array([run[name] for run in runs])
        if values.dtype == bool:
            found[name] = bool(values.all())
        else:
            found[name] = first if values.dtype.kind == "U" else np.median(values, axis=0)
    return found
