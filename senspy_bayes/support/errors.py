"""The package's error and warning, and the phrases that its messages share."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path


class Worded(Exception):
    """An exception that keeps its `message` whole, with any mentions of arguments.

    Its `args` are plain text, since test runners and loggers serialise only the built-in types.
    """

    def __init__(self, message: object = "", *more: object) -> None:
        super().__init__(str(message), *more)
        self.message = message if isinstance(message, str) else str(message)


class DataError(Worded, ValueError):
    """Input that cannot be analysed. The message gives the cause, the place and the remedy."""


class FitWarning(Worded, UserWarning):
    """A doubt about a result, to be read before its numbers are used."""


def warn(message: str) -> None:
    """Raise a `FitWarning` that points at the caller's own line."""
    warnings.warn(message, FitWarning, skip_file_prefixes=(str(Path(__file__).parents[1]),))


def listing(values: Iterable[object], most: int = 12, quote: bool = True) -> str:
    """Return values as a short list for a message, with text in quotes.

    >>> listing(["a", 2, 3.5, 4], most=3)
    "'a', 2, 3.5 and 1 more"
    """
    items = list(values)
    shown = ", ".join(
        repr(str(v)[:60]) if quote and isinstance(v, str) else str(v) for v in items[:most]
    )
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def clause_listing(clauses: Sequence[str], most: int) -> str:
    """Return a short list of phrases that may have commas of their own.

    >>> clause_listing(["a, b", "c", "d"], most=2)
    'a, b; c; and 1 more'
    """
    more = [f"and {len(clauses) - most:,} more"] if len(clauses) > most else []
    return "; ".join([*clauses[:most], *more])


def did_you_mean(given: object, choices: Iterable[object]) -> str:
    """Return a sentence, with a leading space, that names the nearest choice; or nothing.

    >>> did_you_mean("Triangel", ["tetrad", "triangle"])
    " Did you mean 'triangle'?"
    """
    folded = {str(choice).casefold(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(given).casefold()[:200], folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""
