"""A folder of results that is replaced whole or not at all.

`results.json` lists the files of the last run. Only those are ever overwritten or removed.
"""

import fnmatch
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Argument, Message
from senspy_bayes.tables.files import local_path
from senspy_bayes.tables.write import PARTIAL, WriteError, flush, partial_name, writing

RECORD = "results.json"


def needed_for(option: str) -> DataError:
    """Return the error for an option of the report that is given without a folder."""
    return DataError(
        Message(
            "{argument} is for the report. Give its folder as {@out}.", argument=Argument(option)
        )
    )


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
    return [name for name in _listed(folder) if (folder / name).is_file()]


def _listed(folder: Path) -> list[str]:
    try:
        names = json.loads((folder / RECORD).read_bytes())["files"]
        return [name for name in names if name == Path(name).name]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []


def mend(folder: Path) -> None:
    """Make a folder whole again, if a run was killed while it exchanged the files."""
    with writing(f"to the folder {folder}"):
        for old in list(folder.glob(f"{PARTIAL}*/old")):
            _settle(folder, old.parent)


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
    # Not a folder of `tempfile`'s: on Windows, files moved out of one stay private to their owner.
    work, what = folder / partial_name(), f"to the folder {folder}"
    if folder.is_file():
        raise WriteError(f"Cannot write {what}: it is a file. Choose another place.")
    try:
        with writing(what):
            (work / "new").mkdir(parents=True)
            yield work / "new"
            _exchange(folder, work)
    finally:
        if not (work / "old").exists():  # What could not be put back is kept for `mend`.
            shutil.rmtree(work, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _exchange(folder: Path, work: Path) -> None:
    """Move the earlier files to `old` and the `new` ones into their place, the record last."""
    new, old = work / "new", work / "old"
    names = sorted((path.name for path in new.iterdir()), key=lambda name: name == RECORD)
    for name in names:
        flush(new / name)
    refuse_foreign_files(folder, names)
    old.mkdir()
    try:
        for name in dict.fromkeys(earlier_files(folder)):
            (folder / name).rename(old / name)
        for name in names:
            (new / name).rename(folder / name)
    finally:
        _settle(folder, work)


def _settle(folder: Path, work: Path) -> None:
    """Undo an exchange unless its record has arrived, and clear up. This can be repeated too."""
    new, old = work / "new", work / "old"
    if (new / RECORD).exists():
        for name in _listed(new):
            if not (new / name).exists():
                (folder / name).rename(new / name)
        for path in list(old.iterdir()):
            path.rename(folder / path.name)
        (new / RECORD).unlink()
    for path in (new, work):
        shutil.rmtree(path, ignore_errors=True)
