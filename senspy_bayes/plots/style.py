"""What all plots share. Nothing here changes Matplotlib's global settings."""

from __future__ import annotations

import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# One Axes, or a flat array of them if a plot has several panels.
type Drawn = Axes | np.ndarray
# Matplotlib's keyword arguments for one artist.
type Look = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart, less their faint yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GUIDE_LINE: Look = {"color": "#666666", "linewidth": 0.8, "linestyle": "--"}
_DASHES = ("-", "--", ":", "-.")


def axes(ax: Axes | None = None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return the given Axes untouched, or new ones on a figure of `size` inches."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=PALETTE)
    return ax


def start_backend() -> None:
    """Call before changing settings for a while: a notebook's first figure turns on their display,
    and restoring the earlier settings would turn it off again."""
    from matplotlib import pyplot

    pyplot.close(pyplot.figure())


def line_style(index: int) -> Look:
    """Return the look of one line among many: when the colours run out, the dashes change.

    >>> line_style(7)
    {'color': '#0072B2', 'linestyle': '--'}
    """
    lap, colour = divmod(index, len(PALETTE))
    return {"color": PALETTE[colour], "linestyle": _DASHES[lap % len(_DASHES)]}


def plain(text: object) -> str:
    r"""Return a user's label in the form that Matplotlib draws as it was written.

    >>> print(plain("$5 or $6"))
    \$5 or \$6
    """
    # Control characters have no glyph, and are not allowed in SVG.
    label = "".join(
        " " if unicodedata.category(letter) in ("Cc", "Cs") and letter != "\n" else letter
        for letter in str(text)
    ).replace("$", r"\$")
    # Legends leave out labels that are empty or start with an underscore.
    return "\N{ZERO WIDTH SPACE}" + label if label[:1] in ("", "_") else label
