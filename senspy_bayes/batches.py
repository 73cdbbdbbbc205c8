"""Running a long batch in pieces, here or on an executor.

The caller fixes the pieces and their seeds, so results do not depend on who computes them.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from time import monotonic
from typing import Any

from senspy_bayes.errors import DataError


def run_batch[T](
    function: Callable[..., T],
    pieces: Sequence[tuple[Any, ...]],
    *,
    executor: Executor | None = None,
    progress: bool = True,
    label: str = "Fitting",
    sizes: Sequence[int] | None = None,
) -> list[T]:
    """Return `function(*piece)` for each piece, in order. `sizes` weighs them in the bar."""
    if executor is not None and not hasattr(executor, "submit"):
        raise DataError(
            "`executor` must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or a "
            f"Dask client's get_executor(), not {executor!r:.60}."
        )
    sizes = [1] * len(pieces) if sizes is None else sizes
    futures = [] if executor is None else [executor.submit(function, *piece) for piece in pieces]
    results = []
    try:
        with progress_bar(sum(sizes), label, progress) as advance:
            for i, piece in enumerate(pieces):
                results.append(futures[i].result() if futures else function(*piece))
                advance(sizes[i])
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results


def piece_sizes(total: int, most: int) -> list[int]:
    """Split a number of items into pieces of at most `most`.

    >>> piece_sizes(25, 10)
    [10, 10, 5]
    """
    return [min(most, total - start) for start in range(0, total, most)]


_PATIENCE = 0.5  # Seconds before a bar is worth drawing.


@contextmanager
def progress_bar(total: int, label: str, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that is told how many more of `total` items are done."""
    notebook = "ipykernel" in sys.modules
    show = show and (notebook or (sys.stderr is not None and sys.stderr.isatty()))
    started, done, shown = monotonic(), 0, -1

    def advance(items: int) -> None:
        nonlocal done, shown
        done += items
        percent = 100 * done // total
        waited = monotonic() - started > _PATIENCE and (shown >= 0 or done < total)
        if show and waited and percent > shown:
            shown = percent
            bar = "█" * (percent // 4) + "░" * (25 - percent // 4)
            # A carriage return is the one redraw that terminals and every notebook agree on.
            print(f"\r{label} {bar} {done:,}/{total:,}", end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if shown >= 0:
            print(file=sys.stderr)
