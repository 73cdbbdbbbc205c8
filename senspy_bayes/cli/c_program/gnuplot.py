"""The gnuplot commands that `psychometric` prints."""

import os
import re


def plot_commands(data: str, curve: str) -> list[str]:
    """Return three lines that draw the jittered trials in one file and the curve in another."""
    return [
        "set yrange [-.05:1.15]",
        f"plot {quoted(data)} using 1:($2 + (rand(0)/20)) title 'data' with points, \\",
        f"     {quoted(curve)} using 1:2 title 'model' with lines",
    ]


def quoted(name: str) -> str:
    r"""Return a file's name as a gnuplot string that is neither run nor expanded.

    >>> print(quoted("my data"), quoted("<it's `ls`"))
    'my data' "./<it's \140ls\140"
    """
    if re.match(r"[<|$+~-]", name):  # These start pipes, data blocks and pseudo-files.
        name = f"./{name}"
    if name.isascii() and name.isprintable() and "'" not in name:
        return f"'{name}'"
    # Octal bytes name the same file whatever the encoding of the terminal.
    letters = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\`' else f"\\{byte:03o}"
        for byte in os.fsencode(name)
    )
    return f'"{"".join(letters)}"'
