"""PyTensor's cache on disk, whose faults must cost only time. Nothing here imports PyTensor."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def ensure_usable() -> None:
    """Before PyTensor loads, point it at a temporary folder if it cannot write to its own."""
    if "pytensor" in sys.modules:
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    chosen = dict(flag.partition("=")[::2] for flag in flags.split(","))
    folder = Path(os.path.expanduser(chosen.get("base_compiledir", "~/.pytensor")))  # noqa: PTH111
    try:
        (folder / "numba").mkdir(parents=True, exist_ok=True)
        for place in (folder, folder / "numba", *folder.glob("compiledir_*")):
            tempfile.TemporaryFile(dir=place).close()
    except OSError:
        spare = tempfile.mkdtemp(prefix="senspy-bayes-")
        atexit.register(shutil.rmtree, spare, ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={spare}".lstrip(",")


def remove_damaged(folder: Path) -> None:
    """Delete Numba's cache files that are not whole, so that the next run is quick again."""
    for path in folder.glob("*.nb[ic]"):
        with suppress(OSError):
            content = path.read_bytes()
            # Each is a stream of pickles, which start and end with these bytes.
            if not (content.startswith(b"\x80") and content.endswith(b".")):
                path.unlink()
