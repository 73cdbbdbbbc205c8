"""Cutting work into chunks that fit in memory, and running a long batch here or on an executor.

The caller fixes a batch's pieces and their seeds, so results do not depend on who computes them.
Where the size of a piece decides what a random generator draws, it is part of a seeded result. Such
a size is a constant of the caller's, and does not follow the budgets here.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from time import monotonic

from senspy_bayes.support.errors import DataError

# How many numbers one array of a chunk may hold. A million take 8 MB: few enough that dozens of
# intermediate arrays do no harm, and so many that the fixed cost of NumPy's calls is lost in them.
MEMORY_BUDGET = 1_000_000
# For inner loops that pass over the same arrays many times, and are quicker if those stay in the
# processor's cache.
CACHE_BUDGET = 120_000
_PATIENCE = 0.5  # Seconds before a bar is worth drawing.


def run_batch[T](
    function: Callable[..., T],
    pieces: Sequence[tuple[object, ...]],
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


def chunks(total: int, width: int, budget: int = MEMORY_BUDGET) -> list[slice]:
    """Split `total` rows, each of which handles `width` numbers, into chunks within a budget.

    >>> chunks(5, 400_000)
    [slice(0, 2, None), slice(2, 4, None), slice(4, 5, None)]
    """
    size = max(budget // max(width, 1), 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def piece_sizes(total: int, most: int) -> list[int]:
    """Split a number of items into pieces of at most `most`.

    >>> piece_sizes(25, 10)
    [10, 10, 5]
    """
    return [min(most, total - start) for start in range(0, total, most)]


@contextmanager
def progress_bar(total: int, label: str, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that is told how many more of `total` items are done."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (show and watched):
        yield lambda items: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # A notebook is treated as a terminal, since Rich's own display there needs ipywidgets.
    console = Console(stderr=True, force_terminal=True, force_jupyter=False)
    bar = Progress(console=console, redirect_stdout=False, redirect_stderr=False)
    task, started = bar.add_task(label, total=total), monotonic()

    def advance(items: int) -> None:
        bar.advance(task, items)
        if not bar.finished and monotonic() - started > _PATIENCE:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
