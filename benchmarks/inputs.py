"""Where the benchmarks find real studies, and put their own files.

A benchmark that lacks something raises `FileNotFoundError`, and is skipped.
"""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

STUDIES = Path(os.environ.get("SENSPY_BAYES_STUDIES", Path(__file__).parents[2] / "shared"))
# The commits that rows compare with, by what the package did not yet have.
BEFORE_LARGE_HIERARCHIES, BEFORE_SLOPES = "2330270", "c1ec4ed"


def study(name: str) -> Path:
    if not (path := STUDIES / "data" / name).exists():
        raise FileNotFoundError(f"{name} is third-party data; set SENSPY_BAYES_STUDIES.")
    return path


@cache
def scratch() -> Path:
    """Return a folder that lasts as long as this process."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return Path(folder)
