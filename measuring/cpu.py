"""CPU time, which unlike the time on the clock hardly depends on what else the machine does."""

import os
import time
from collections.abc import Callable


def cpu_seconds() -> float:
    """Count all threads, and any processes that have ended."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def with_seconds[T](work: Callable[[], T]) -> tuple[T, float]:
    """Return the result of some work, and its CPU time."""
    start = cpu_seconds()
    result = work()
    return result, cpu_seconds() - start
