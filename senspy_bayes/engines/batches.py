"""Running a long batch in pieces, here or on an executor.

The caller fixes the pieces and their seeds, so results do not depend on who computes them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from senspy_bayes.errors import DataError
from senspy_bayes.progress import progress_bar

if TYPE_CHECKING:
    from concurrent.futures import Executor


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
