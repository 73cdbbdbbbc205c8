"""Progress bars for long batches, on a terminal or in a notebook and nowhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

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
