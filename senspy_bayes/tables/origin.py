"""Remember which line of which file each row of a table came from.

The record is one JSON string in `attrs`, because pandas deep-copies `attrs` at every step.
"""

import json
import zlib
from bisect import bisect_right
from collections.abc import Iterable

import numpy as np
import pandas as pd


def record_origin(frame: pd.DataFrame, parts: Iterable[tuple[str, str, np.ndarray]]) -> None:
    """Record the unit ("line"), source name and line numbers of each run of rows in turn."""
    sources, first = [], 0
    for unit, name, lines in parts:
        jumps = np.flatnonzero(np.diff(lines, prepend=-1) != 1)
        sources.append([first, unit, name, jumps.tolist(), lines[jumps].tolist()])
        first += len(lines)
    frame.attrs["origin"] = json.dumps(sources)


def origin_of(data: pd.DataFrame | pd.Series, label: object) -> str | None:
    """Return the place in its file of the row with this index label, if that is known."""
    if "origin" not in data.attrs or not isinstance(label, int | np.integer) or label < 0:
        return None
    sources = json.loads(data.attrs["origin"])
    first, unit, name, jumps, lines = next(s for s in reversed(sources) if s[0] <= label)
    run = bisect_right(jumps, label - first) - 1
    return f"{unit} {lines[run] + label - first - jumps[run]} of {name}"


def seal_origin(frame: pd.DataFrame) -> None:
    """Mark the table as it leaves the reader, so that later rearranging can be noticed."""
    if "origin" in frame.attrs:
        frame.attrs["origin_seal"] = _checksum(frame)


def drop_stale_origin(frame: pd.DataFrame) -> None:
    """Forget the lines of a table that has been changed: its index may have been renumbered."""
    if "origin" in frame.attrs and frame.attrs.get("origin_seal") != _checksum(frame):
        del frame.attrs["origin"]


def _checksum(frame: pd.DataFrame) -> int:
    sample = frame.iloc[:: max(1, frame.size // 5_000)]
    text = repr((len(frame), sample.index.tolist(), sample.to_numpy(dtype=object).tolist()))
    return zlib.crc32(text.encode(errors="replace"))
