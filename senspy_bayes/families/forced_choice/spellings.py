"""The names of protocols as people write them in the cells of a table."""

import re
from itertools import pairwise

from senspy_bayes.families.forced_choice.protocols import Protocol, get_protocol
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import message_of

_WORD = re.compile(r"[^\W\d_]+|\d+(?:\W+\d+)*")  # "2-3" stays whole, and so is never read as 23.
_FILLERS = {"the", "test", "tests", "method", "protocol", "task", "unspecified"}
_PREFIXES = ("double", "specified")  # People also write these last, as in "tetrad (specified)".
_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_DIGITS = {word: str(n) for n, word in enumerate(_NUMBERS, 2)}
_HINT = re.compile("afc|forced|duo|triang|tetrad|hexad|five|2.*5|abx|oddity")
_MOST_WORDS = 5  # A longer text is a remark, and no label.
_SPELLINGS = (
    (re.compile(r"(alternatives?)?forcedchoice"), "afc"),
    (re.compile(r"2(outof|of)?5(?!afc)"), "twofive"),
    (re.compile(r"triangular"), "triangle"),
)


def read_protocol(cell: object, double: bool = False) -> Protocol | None:
    """Return the protocol that a cell names, as people write them, or `None`.

    >>> [read_protocol(cell).name for cell in ("Tetrad test", "three-AFC", "Duo/trio (double)")]
    ['tetrad', '3afc', 'double_duotrio']
    """
    if not isinstance(cell, str):
        return None
    words = [_DIGITS.get(w, w) for w in _WORD.findall(cell.casefold()) if w not in _FILLERS]
    if words[1:] and "".join(words[:2]).isdigit() and words[:2] != ["2", "5"]:
        return None  # The numbers of "two three AFC" must not be joined.
    first = [word for word in _PREFIXES if word in words]
    spelling = "".join([*first, *(word for word in words if word not in first)])
    for pattern, usual in _SPELLINGS:
        spelling = pattern.sub(usual, spelling)
    for name in (cell, spelling):
        try:
            return get_protocol(name, double)
        except DataError:
            continue
    return None


def protocols_within(cell: object) -> list[Protocol]:
    """Return the protocols that a cell names, perhaps among a few other words.

    >>> [task.name for task in protocols_within("Duo-trio, week 2")]
    ['duotrio']
    """
    # Every label of every forced-choice table comes here, so most are ruled out at a glance.
    if not (isinstance(cell, str) and _HINT.search(cell.casefold())):
        return []
    if whole := read_protocol(cell):
        return [whole]
    words = _WORD.findall(cell)
    parts = [*words, *map(" ".join, pairwise(words))] if len(words) <= _MOST_WORDS else []
    return list(dict.fromkeys(filter(None, map(read_protocol, parts))))


def why_no_protocol(name: object) -> str:
    """Return what is wrong with a protocol's name, or nothing."""
    try:
        get_protocol(str(name))
    except DataError as error:
        return message_of(error)
    return ""
