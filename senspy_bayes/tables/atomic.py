"""Write files so that a failed or interrupted run leaves the earlier ones whole."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from senspy_bayes.errors import DataError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place if the block succeeds."""
    with replacing_all([path]) as (temporary,):
        yield temporary


@contextmanager
def replacing_all(paths: Iterable[str | os.PathLike[str]]) -> Iterator[list[Path]]:
    """Yield a temporary path for each path, and move them into place once all are written."""
    given = [Path(path).expanduser() for path in paths]
    targets: list[Path] = []
    temporaries: list[Path] = []
    try:
        for path in given:
            targets.append(_writable_target(path))
            # The suffix is kept because some writers choose their format by it.
            temporary = targets[-1].with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
            temporary.touch(exist_ok=False)
            temporaries.append(temporary)
        yield list(temporaries)
        for temporary, target in zip(temporaries, targets, strict=True):
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
        for temporary, target in zip(temporaries, targets, strict=True):
            temporary.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(
            f"Cannot write {', '.join(map(str, given))}: {error.strerror or error}. "
            "Close any program that has it open, or choose another place."
        ) from error
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)


def _writable_target(path: Path) -> Path:
    target = Path(os.path.realpath(path))  # A link keeps pointing at the new file.
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise DataError(f"Cannot write {path}: it is {kind}. Give a file name.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if target.exists() and not os.access(target, os.W_OK):
        raise DataError(f"Cannot write {path}: it is read-only. Choose another name.")
    return target
