"""The command line of both programs: choosing measurements, printing rows, and stopping."""

import signal
import sys
import traceback
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from typing import NoReturn

from measuring.journal import Cells, Journal, SourcesChanged
from measuring.sources import ROOT, Sources

_VERDICTS = {True: "yes", False: "**no**", None: ""}


def parser_for(program: str, description: str | None) -> ArgumentParser:
    parser = ArgumentParser(f"python -m {program}", description=description)
    parser.add_argument("names", nargs="*", metavar="NAME", help="what to run; by default, all")
    parser.add_argument("--afresh", action="store_true", help="discard their saved results first")
    return parser


def journals_for(
    program: str,
    measurements: Mapping[str, Callable[..., object]],
    given: Namespace,
    facts: Iterable[str],
    modules: Iterable[str] = (),
) -> dict[str, Journal]:
    """Return a journal for each chosen name. All depend on `facts` and `modules`, too."""
    if unknown := set(given.names) - set(measurements):
        sys.exit(f"There is no {', '.join(unknown)}. Choose from {', '.join(measurements)}.")
    journals = {}
    for name in given.names or measurements:
        sources = Sources([measurements[name].__module__, "measuring.journal", *modules], facts)
        journals[name] = Journal(ROOT / "output" / program / name, sources)
        if given.afresh:
            journals[name].discard()
    return journals


def as_cells(row: Mapping[str, object]) -> Cells:
    """Return a row as text. Its last value says whether it met its rule, or is `None`."""
    *_, (last, met) = row.items()
    verdict = _VERDICTS[None if met is None else bool(met)]
    return {column: str(value) for column, value in row.items()} | {last: verdict}


def print_heading(columns: Iterable[str]) -> None:
    names = list(columns)
    print(f"| {' | '.join(names)} |\n{'|---' * len(names)}|")


def print_row(cells: Cells) -> bool:
    """Print a row, and return whether it missed its rule."""
    print(f"| {' | '.join(cells.values())} |", flush=True)
    return _VERDICTS[False] in cells.values()


def run_all(journals: Mapping[str, Journal], show: Callable[[str, Journal], int]) -> int:
    """Call `show`, which prints rows and counts their misses, on each. Return the exit status.

    CPU times go last and to stderr, so that the tables are the same however often a run stopped.
    """
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    failures, seconds = 0, {}
    for name, journal in journals.items():
        try:
            failures += show(name, journal)
            seconds[name] = journal.seconds
        except SourcesChanged:
            sys.exit(f"The code changed while {name} was running. Run it again.")
        except Exception:  # The others may still have hours of work to do.
            print(f"{name} failed:\n{traceback.format_exc()}", file=sys.stderr)
            failures += 1
    print(file=sys.stderr)
    for name, spent in {**seconds, "In all": sum(seconds.values())}.items():
        print(f"{name}: {spent:,.0f} s of CPU time", file=sys.stderr)
    return 1 if failures else 0


def _stop(number: int, frame: object) -> NoReturn:
    # Samplers catch KeyboardInterrupt and return early, which would be saved as a quick fit.
    print("\nStopped. The same command, without --afresh, goes on from here.", file=sys.stderr)
    sys.exit(128 + number)
