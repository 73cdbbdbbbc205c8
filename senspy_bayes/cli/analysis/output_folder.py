"""A folder of results that is replaced whole or not at all.

`results.json` lists the files of the last run. Only those are ever overwritten or removed.
"""

import fnmatch
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from senspy_bayes.errors import DataError, listing
from senspy_bayes.tables.files import local_path

RECORD = "results.json"


def same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False


def refuse_to_overwrite(source: str, targets: Iterable[Path]) -> None:
    """Refuse files that are the input, or that a folder or pattern would read as input later."""
    path = local_path(source)
    pattern = os.path.realpath(path)
    for target in targets:
        place = Path(os.path.realpath(target))
        if path.exists():
            clash = same_file(path, target) or same_file(path, place.parent)
        elif "**" in pattern:
            clash = fnmatch.fnmatch(str(place), pattern.replace(f"**{os.sep}", "*"))
        else:
            clash = place.match(pattern)
        if clash:
            raise DataError(
                f"Writing {target} would overwrite or add to the input, {source}. Choose another "
                "place for the results."
            )


def earlier_files(folder: Path) -> list[str]:
    """Return the names of the files that the last run wrote."""
    try:
        names = json.loads((folder / RECORD).read_bytes())["files"]
        return [name for name in names if name == Path(name).name and (folder / name).is_file()]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []


def refuse_foreign_files(folder: Path, names: Iterable[str]) -> None:
    ours = earlier_files(folder)
    if foreign := [n for n in names if n not in ours and os.path.lexists(folder / n)]:
        raise DataError(
            f"{folder} already holds {listing(foreign)}, which {RECORD} does not list as results "
            "of an earlier run. Move what is in the way, or choose another folder."
        )


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the earlier results if the block succeeds."""
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            work = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        try:
            with _writing(folder):
                (work / "new").mkdir()
                (work / "old").mkdir()
                yield work / "new"
                _exchange(folder, work / "new", work / "old")
        finally:
            shutil.rmtree(work / "new", ignore_errors=True)
            for empty in (work / "old", work):  # What could not be put back is not deleted.
                with suppress(OSError):
                    empty.rmdir()
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _exchange(folder: Path, new: Path, old: Path) -> None:
    names = sorted((path.name for path in new.iterdir()), key=lambda name: name == RECORD)
    refuse_foreign_files(folder, names)
    moves = [(folder / name, old / name) for name in dict.fromkeys(earlier_files(folder))]
    moves += [(new / name, folder / name) for name in names]
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(started):
            if not os.path.lexists(source):
                target.rename(source)
        raise
    shutil.rmtree(old, ignore_errors=True)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror or error
        raise DataError(
            f"Cannot write to the folder {folder}: {cause}. Close any program that has its files "
            "open, or choose another place."
        ) from error
