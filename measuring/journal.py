"""The saved progress of one benchmark or check.

A measurement is a fixed sequence of costly steps, such as fits, with cheap code between them. To
resume, it is run again from the top, and each step that was saved returns its result at once. A
step is known by its place in the sequence, which cannot change while the digest of the code stays
the same. When the last row is done, the rows take the place of the steps.
"""

import json
import os
import pickle
import shutil
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

from measuring.cpu import cpu_seconds, with_seconds
from measuring.sources import Sources

type Cells = dict[str, str]

# Steps are written once they add up to this much CPU time, so that quick ones share a file.
_UNSAVED_SECONDS = 1.0


class SourcesChanged(BaseException):
    """A file was edited during a run, whose further results could mix two versions.

    Like an interrupt, it is not an `Exception`, so that it ends the whole run.
    """


class Journal:
    """Keeps its files in a subfolder of `folder` that is named by the digest of its sources."""

    def __init__(self, folder: Path, sources: Sources) -> None:
        self.seconds = 0.0  # Once the rows are done, their CPU time over all the runs they took.
        self._parent, self._folder, self._sources = folder, folder / sources.digest, sources
        self._numbers = count()
        self._steps: dict[int, tuple[Any, float]] = {}
        self._unsaved: dict[int, tuple[Any, float]] = {}
        self._lock = threading.RLock()  # A pool reports its steps from another thread.
        self._seconds_in_steps = 0.0  # Of this process's own time.

    def discard(self) -> None:
        """Delete what is saved, for every version of the sources."""
        if self._parent.exists():
            shutil.rmtree(self._parent)

    def rows(self, measure: Callable[[], Iterable[Cells]]) -> Iterator[Cells]:
        """Yield the saved rows, or else those of `measure`, which takes its steps from here."""
        if (finished := self._folder / "rows.json").exists():
            saved = json.loads(finished.read_bytes())
            self.seconds = saved["cpu_seconds"]
            yield from saved["rows"]
            return
        for path in self._folder.glob("*.steps"):
            self._steps |= pickle.loads(path.read_bytes())
        rows, start = [], cpu_seconds()
        try:
            for row in measure():
                rows.append(row)
                self._save_steps()
                yield row
        finally:
            self._save_steps()
        between_steps = cpu_seconds() - start - self._seconds_in_steps
        self.seconds = between_steps + sum(seconds for _, seconds in self._steps.values())
        saved = {"cpu_seconds": self.seconds, "rows": rows}
        self._write(finished, json.dumps(saved, indent=1, ensure_ascii=False).encode())
        self._steps.clear()
        for path in self._folder.iterdir():
            if path != finished:
                path.unlink()

    def once[T](self, work: Callable[[], T]) -> T:
        """Take the next step in this process, unless it is saved."""
        number, saved = self.next_step()
        if saved is None:
            saved = with_seconds(work)
            self._seconds_in_steps += saved[1]
            self.record(number, *saved)
        return saved[0]

    def next_step(self) -> tuple[int, tuple[Any, float] | None]:
        """Return the next step's number, and its result and CPU time if those are saved."""
        number = next(self._numbers)
        return number, self._steps.get(number)

    def record(self, number: int, result: object, seconds: float) -> None:
        with self._lock:
            self._steps[number] = self._unsaved[number] = result, seconds
            if sum(each for _, each in self._unsaved.values()) >= _UNSAVED_SECONDS:
                self._save_steps()

    def _save_steps(self) -> None:
        with self._lock:
            if self._unsaved:
                # Results are arbitrary objects, and only the code that wrote them reads them.
                self._write(self._folder / f"{uuid.uuid4().hex}.steps", pickle.dumps(self._unsaved))
                self._unsaved = {}

    def _write(self, path: Path, content: bytes) -> None:
        """Write the whole file or none of it, even if the machine stops."""
        if self._sources.changed():
            raise SourcesChanged
        self._folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
