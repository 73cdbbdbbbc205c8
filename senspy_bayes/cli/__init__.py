"""The `senspy-bayes` command."""

import gc
import os
import sys
from collections.abc import Sequence

from senspy_bayes.cli.exit_status import exit_status
from senspy_bayes.support.imports import collector_paused


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # Arrow's own allocator reserves a gigabyte, which counts against a cap on memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

    def command() -> None:
        with collector_paused():
            from senspy_bayes.cli.app import invoke  # Ctrl-C during the imports must be quiet too.

            # In a process of our own the imported modules live to the end, so the garbage
            # collector is told not to search them again.
            if arguments is None:
                gc.freeze()
        invoke(list(sys.argv[1:] if arguments is None else arguments))

    return exit_status(command)
