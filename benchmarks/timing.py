"""Timing two sides in turn, and what a comparison reports."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

STUDIES = Path(os.environ.get("SENSPY_BAYES_STUDIES", Path(__file__).parents[2] / "shared"))
_ATTEMPTS = 4


class Row(NamedTuple):
    """`ratio` is how many times better we are, and `target` the least that it should be."""

    work: str
    against: str
    ours: str
    theirs: str
    ratio: float
    target: float
    also_met: bool = True

    @property
    def met(self) -> bool:
        return self.ratio >= self.target and self.also_met


def timed_row(work: str, against: str, ours: float, theirs: float, target: float) -> Row:
    return Row(work, against, duration(ours), duration(theirs), theirs / ours, target)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def in_turn(
    *sides: Callable[[], Any], repeats: int, warm_up: bool = True
) -> list[tuple[float, list[Any]]]:
    """Return each side's median seconds and its results. Taking turns evens out any drift."""
    runs: list[list[tuple[float, Any]]] = [[] for _ in sides]
    for _ in range(repeats + warm_up):
        for own, side in zip(runs, sides, strict=True):
            own.append(_timed(side))
    kept = [own[warm_up:] for own in runs]
    return [(median(t for t, _ in own), [result for _, result in own]) for own in kept]


def _timed(side: Callable[[], Any]) -> tuple[float, Any]:
    """Time one run. One that passes its time limit is not counted, but made again."""
    for _ in range(_ATTEMPTS):
        start = time.perf_counter()
        try:
            result = side()
        except subprocess.TimeoutExpired as error:
            print(f"Repeating a run that took over {error.timeout:.0f} s.", file=sys.stderr)
        else:
            return time.perf_counter() - start, result
    raise RuntimeError(f"{_ATTEMPTS} runs in a row passed their time limit.")


def output_of(
    command: Sequence[Any], environment: Mapping[str, str] | None = None, limit: float | None = None
) -> str:
    variables = {**os.environ, **(environment or {})}
    done = subprocess.run(
        list(map(str, command)), env=variables, capture_output=True, timeout=limit
    )
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr.decode()[-2000:]}")
    return done.stdout.decode()


def cpu_seconds() -> float:
    """Count all threads, and any processes that have ended."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def peak_gigabytes() -> float:
    """Return this process's peak memory. On Linux, `ru_maxrss` would count its parent's too."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    kibibytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return int(kibibytes) * 1024 / 1e9


def last_json(text: str) -> dict[str, Any]:
    return json.loads(text.splitlines()[-1])


def check_same(ours: Any, theirs: Any, tolerance: float) -> None:
    """Stop if the two sides did not reach the same answer."""
    np.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=0, equal_nan=False)


def study(name: str) -> Path:
    if not (path := STUDIES / "data" / name).exists():
        raise FileNotFoundError(f"{name} is third-party data; set SENSPY_BAYES_STUDIES.")
    return path
