"""Sides that run in a process of their own, on this checkout or on the package of a commit.

Usage: python -m benchmarks.jobs MODULE FUNCTION ARGUMENTS. The arguments are a list in JSON, and
the last line that it prints has the function's figures.
"""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.inputs import scratch
from benchmarks.timing import Figures, Side
from measuring.cpu import with_seconds
from measuring.sources import PACKAGE, ROOT

_ATTEMPTS = 4


def job(
    function: Callable[..., Figures],
    *arguments: object,
    commit: str | None = None,
    cold: bool = False,
    limit: float | None = None,
) -> Side:
    """Return a side that calls a function in a new process. `cold` empties its compilers' caches.

    Its figures include those of `whole_process`, and the peak memory in `gigabytes`.
    """
    # With -P, the package in the current folder cannot take the place of the commit's.
    command = [sys.executable, "-P", "-m", "benchmarks.jobs", function.__module__]
    command += [function.__name__, json.dumps(arguments, default=str)]

    def side() -> Figures:
        code = ROOT if commit is None else _package_at(commit)
        variables = {"PYTHONPATH": f"{code}{os.pathsep}{ROOT}"}
        with tempfile.TemporaryDirectory() as empty:
            if cold:
                variables["PYTENSOR_FLAGS"] = f"base_compiledir={empty}"
                variables["NUMBA_CACHE_DIR"] = empty
            process = whole_process(command, variables, limit)
        found = json.loads(process.pop("printed").splitlines()[-1])
        if not Path(found.pop("package")).is_relative_to(code):
            raise RuntimeError(f"The job did not import the package from {code}.")
        return process | found

    return side


def here_and_at(commit: str, function: Callable[..., Figures], *arguments: object) -> list[Side]:
    """Return the same job on this checkout and on a commit."""
    return [job(function, *arguments, commit=each) for each in (None, commit)]


def whole_process(
    command: Sequence[Any], variables: Mapping[str, str] | None = None, limit: float | None = None
) -> Figures:
    """Return what a command `printed`, and its time: `whole` by the clock, and `whole_cpu`.

    A run that passes its time limit is not counted, but made again.
    """
    words, environment = list(map(str, command)), {**os.environ, **(variables or {})}
    run = partial(
        subprocess.run, words, env=environment, capture_output=True, text=True, timeout=limit
    )
    for _ in range(_ATTEMPTS):
        start = time.perf_counter()
        try:
            done, cpu = with_seconds(run)
        except subprocess.TimeoutExpired:
            print(f"Repeating a run that took over {limit} s.", file=sys.stderr)
            continue
        whole = time.perf_counter() - start
        if done.returncode:
            raise RuntimeError(f"{words} failed:\n{done.stderr[-2000:]}")
        return {"printed": done.stdout, "whole": whole, "whole_cpu": cpu}
    raise RuntimeError(f"{_ATTEMPTS} runs in a row passed their time limit.")


def peak_gigabytes() -> float:
    """Return this process's peak memory. On Linux, `ru_maxrss` would count its parent's too."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    kibibytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return int(kibibytes) * 1024 / 1e9


@cache
def _package_at(commit: str) -> Path:
    done = subprocess.run(["git", "-C", str(ROOT), "archive", commit, PACKAGE], capture_output=True)
    if done.returncode:
        raise FileNotFoundError(f"This copy of the repository lacks commit {commit}.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder := scratch() / commit, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def main(module: str, function: str, arguments: str) -> None:
    warnings.simplefilter("ignore")
    found = getattr(import_module(module), function)(*json.loads(arguments))
    package = find_spec(PACKAGE)
    assert package is not None
    found = {"gigabytes": peak_gigabytes(), **found, "package": package.origin}
    print("\n" + json.dumps(found, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main(*sys.argv[1:])
