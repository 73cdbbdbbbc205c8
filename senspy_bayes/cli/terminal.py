"""Results to standard output and all else to standard error, always as plain text."""

import errno
import shlex
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

from senspy_bayes.support.errors import FitWarning
from senspy_bayes.support.messages import Argument, Mention, Message, message_of, without_doubts

# The running command's options, by which messages then name the arguments of Python functions.
OPTIONS: ContextVar[frozenset[str]] = ContextVar("options", default=frozenset())


def printable(text: object) -> str:
    r"""Return one line that cannot act on a terminal.

    >>> printable("soup\x1b[2J\n")
    'soup [2J '
    """
    text = str(text)
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def show(text: str) -> None:
    """Print a result."""
    _write("\n".join(map(printable, text.split("\n"))), sys.stdout)


def tell(message: str) -> None:
    """Print one message. It stays on one line, so that a log can be searched for it."""
    _write(printable(message), sys.stderr)


def _write(text: str, stream: TextIO | None) -> None:
    try:
        if stream is not None:
            print(text, file=stream, flush=True)
    except OSError as error:
        if error.errno == errno.EINVAL:  # How Windows reports a closed pipe.
            raise BrokenPipeError from error
        raise


def progress(message: str) -> None:
    """Say what is being done, to someone who is watching."""
    if sys.stderr is not None and sys.stderr.isatty():
        tell(message)


def worded(message: str) -> str:
    """Return a message with the arguments that it mentions spelt as the command's options."""
    if not isinstance(message, Message):
        return message
    return message.worded(lambda mention: as_option(mention, OPTIONS.get()))


def tell_notes(doubts: Iterable[str], notes: Iterable[str] = ()) -> None:
    """Print each note once, and then each doubt, where it is the last thing seen.

    `doubts` are the warnings that were caught, so they include any doubt among the `notes`.
    """
    for each in dict.fromkeys(without_doubts(notes)):
        tell(f"Note: {worded(each)}")
    for each in dict.fromkeys(doubts):
        tell(f"Warning: {worded(each)}")


@contextmanager
def caught_doubts() -> Iterator[list[str]]:
    """Yield a list that gains each distinct warning in place of Python's own display of it."""
    doubts: list[str] = []

    def keep(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        # A library's notices to programmers say nothing of the analysis.
        for_programmers = issubclass(category, DeprecationWarning | FutureWarning)
        said = message_of(message) if isinstance(message, Warning) else message
        if not for_programmers and said not in doubts:
            doubts.append(said)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = keep
        yield doubts


# The arguments whose options go by another name.
_OTHER_NAMES = {"fit_each": "by", "formulas": "formula", "priors": "prior", "labels": "label"}


def as_option(mention: Mention, options: Collection[str]) -> str:
    """Return a mention as a user would type it, or in Python's spelling if it is no option.

    >>> from senspy_bayes.support.messages import Setting
    >>> as_option(Setting("levels", ["no", "yes"]), {"levels"})
    '--levels "no, yes"'
    """
    if mention.name == "fit_each" and "by" not in options:
        return "`by`"  # The key of an analysis file.
    option = _OTHER_NAMES.get(mention.name, mention.name)
    if mention.name == "by" or option not in options:  # Contrasts have a `by` of their own.
        return str(mention)
    dashed = option.replace("_", "-")
    if isinstance(mention, Argument) or mention.value is True:
        return f"--{dashed}"
    if mention.value is False:
        return f"--no-{dashed}" if f"no_{option}" in options else f"--{dashed} false"
    return " ".join(f"--{dashed} {_for_shell(text)}" for text in _option_texts(mention.value))


def _option_texts(value: object) -> list[str]:
    """Return a value as `option_values` reads it: one text for each time the option is given."""
    # This module is loaded before Ctrl-C is handled, so it must not wait for NumPy and pandas.
    from senspy_bayes.design.laws.names import is_equation

    if not isinstance(value, dict):
        return [_value_text(value)]
    if len(value) == 1:  # A column and its codes.
        ((name, text),) = ((name, _value_text(codes)) for name, codes in value.items())
        return [f"{name} ={text}" if is_equation(text) else f"{name} = {text}"]
    # Only an example has several keys. It stands for "noise columns", then "signal columns".
    return [f"{key} {_value_text(words)}" for key, words in value.items()]


def _value_text(value: object) -> str:
    if isinstance(value, list) and not any(isinstance(item, list) for item in value):
        return ", ".join(map(_item_text, value))
    return str(value)


def _item_text(item: object) -> str:
    """Return an item of a list, in quotes only if it has a sign that would divide the list."""
    if isinstance(item, str) and set(item) & set(",[]"):
        return repr(item)
    return str(item)


def _for_shell(text: str) -> str:
    # Double quotes suit every shell, but do not keep one from expanding a user's label.
    harmless = all(letter.isalnum() or letter in "_-., []" for letter in text)
    if harmless and (not text or set(text) & set(" []")):
        return f'"{text}"'
    return shlex.quote(text)
