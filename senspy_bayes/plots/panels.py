"""A figure of one panel or of many, with its labels, heading and key."""

from collections.abc import Sequence
from math import ceil
from string import ascii_uppercase
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import Normal, Stroke

from senspy_bayes.design.design import Design
from senspy_bayes.design.groups import Grouping
from senspy_bayes.estimates.phrases import one_of_each
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.style import Drawn, Look, font, new_figure, palette, plain, styled, zoom
from senspy_bayes.support.errors import DataError
from senspy_bayes.tables.labels import as_list

WIDTH = 6.4  # Inches, as in Matplotlib's default figure.
INK = "#707070"  # Shows on a light and on a dark ground.
BAND_ALPHA = 0.22
_MOST_PANELS = 400  # Beyond this a figure is too slow to draw, and too large to read.
_CROWD = 12  # With more panels, inner ones lose their tick labels and the layout is fixed.
_USUAL_LINES = 3  # A label that needs more is also made wider.
_LETTER, _LINE = 0.072, 0.15  # The inches that a letter of a tick takes, and a line of them.
_MARKERS = "osD^vP"
_WARNINGS = {
    "not_converged": "NOT CONVERGED: do not rely on this fit.",
    "unbounded": "An estimate is unbounded: see the notes.",
    "unidentified": "The data do not determine every parameter: see the notes.",
}


def colour(index: int) -> str:
    return palette()[index % len(palette())]


def marker(index: int) -> str:
    """Return a shape to go with a colour, for print in black and white."""
    return _MARKERS[index % len(_MARKERS)]


def wrapped(text: object, width: int = 34) -> str:
    r"""Return a user's label whole, as plain text. A very long one gets longer lines.

    >>> wrapped("reformulated_recipe, week 8", 12)
    'reformulated_recipe,\nweek 8'
    """
    text = str(text)
    # A word is broken only if it would take twice the room that there is.
    longest_word = min(max(map(len, text.split()), default=0), 2 * width)
    width = max(width, longest_word, min(len(text) // _USUAL_LINES, 2 * width))
    return plain(fill(text, width, break_on_hyphens=False))


def key_line(label: str, color: str = INK, **look: Any) -> Line2D:
    return Line2D([], [], label=wrapped(label, 35), color=color, **look)


def key_mark(label: str, shape: str, color: str = INK, **look: Any) -> Line2D:
    return key_line(label, color, marker=shape, linestyle="", **look)


def key_band(label: str, color: str = INK) -> Patch:
    return Patch(label=wrapped(label, 35), color=color, alpha=BAND_ALPHA, linewidth=0)


def key_interval(label: str, color: str = INK) -> Line2D:
    """Return one entry for a line and the band around it."""
    band = Stroke(linewidth=9, foreground=color, alpha=BAND_ALPHA)
    return key_line(label, color, path_effects=[band, Normal()], solid_capstyle="butt")


def key_series(labels: Sequence[str]) -> list[Artist]:
    return [key_line(text, colour(i), marker=marker(i)) for i, text in enumerate(labels) if text]


def axis_label(quantity: Quantity) -> str:
    """Return a quantity's label without the article that it has for use in sentences."""
    return f"{quantity.caption} ({quantity.units})" if quantity.units else quantity.caption


def share_label(design: Design, answer: str | None = None) -> str:
    """Return the axis label for the share of an answer, by default the second of two."""
    family, answers = design.family, design.cells.answers
    if answer is None and len(answers) != 2:
        return "Proportion"
    if answer not in (None, answers[-1]):
        return f"Proportion “{answer}”"
    if family._scores_accuracy or (family.answers and family.answers[-1].casefold() == "correct"):
        return "Proportion correct"
    counted = family.trials is not None and family.stimulus_kind == "numeric"
    return f"Proportion “{family.response if counted else _own_answer(design) or answers[-1]}”"


def _own_answer(design: Design) -> str | None:
    """Return the user's word for the second of two answers, if it is a word and not a code."""
    family = design.family
    given = as_list(family.response if family.levels is None else family.levels)
    is_word = len(given) == 2 and isinstance(given[1], str) and len(given[1]) > 1
    return given[1] if is_word and given[1].replace(" ", "").isalpha() else None


def no_value(quantity: Quantity) -> str:
    """Return what a plot says in the place of an estimate that is NaN."""
    return "never reached" if quantity.absent else "undetermined"


def typical(design: Design, groupings: Sequence[Grouping]) -> str:
    """Return whose values those are that have no effects of some groupings: "typical subject"."""
    # Someone who is typical is so in every condition, which needs no saying.
    plain = [g for g in groupings if not set(g.columns) & set(design.predictor_columns)]
    return f"typical {one_of_each(design, plain or groupings)}" if groupings else ""


def interval_name(level: float) -> str:
    return f"{100 * level:g}% interval"


def intervals_name(fit: FitState) -> str:
    """Return what a paper calls a fit's intervals."""
    settings = fit.settings
    kind = "credible " if settings.samples else "" if settings.uses_priors else "confidence "
    return f"{100 * settings.conf_level:g}% {kind}intervals"


def estimates_name(fit: FitState) -> str:
    return "posterior medians" if fit.settings.samples else "estimates"


class Panels:
    """The user's Axes, or new ones: a grid of like panels, or a column with the given `heights`."""

    def __init__(
        self, count: int, ax: Drawn | None, *, aspect: float = 0.62, heights: Sequence[float] = ()
    ) -> None:
        self.own, self.columns, self.crowded = ax is None, 1, False
        self._turned = 0.0  # The inches that turned names take below a panel.
        # Lengths here are inches at the default font size.
        page = styled("figure.figsize", [WIDTH * zoom()])[0] / zoom() if self.own else WIDTH
        self.letters = page / WIDTH  # How much text fits in a line, against the usual.
        if ax is not None:
            self.axes = _given(ax, count)
            self.across = self.axes[0].bbox.width / self.axes[0].figure.dpi / zoom()
            return
        if count > _MOST_PANELS:
            raise DataError(
                f"This plot would have {count:,} panels, and the most is {_MOST_PANELS}. Pick some "
                "with `by` and `only`."
            )
        if heights:
            width, ratios = page, list(heights)
        else:
            self.crowded = count > _CROWD
            self.columns, width, height = _grid_shape(count, page, aspect)
            ratios = [height] * ceil(count / self.columns)
        figure = new_figure(width, sum(ratios), "none" if self.crowded else "constrained")
        grid = figure.subplots(len(ratios), self.columns, height_ratios=ratios, squeeze=False)
        for spare in grid.flat[count:]:
            spare.remove()
        self.axes = grid.ravel()[:count]
        for each in self.axes:
            each.spines[["top", "right"]].set_visible(False)
            each.tick_params(labelsize=font(8 if self.columns > 1 else 9, "xtick.labelsize"))
        self.figure, self.across = figure, (width - 0.5) / self.columns - 0.4

    @property
    def letters_across(self) -> float:
        """About how many letters of a tick's size fit across a panel."""
        return self.across / _LETTER

    def name_places(self, ax: Axes, places: np.ndarray, names: Sequence[str]) -> None:
        """Name places that are about 1 apart along the x axis: wrapped, or else turned."""
        span = places[-1] - places[0] + 1.2
        ax.set_xlim(places[0] - 0.6, places[-1] + 0.6)
        if not any(names):
            ax.set_xticks([])
            return
        room = max(int(self.letters_across / span), 1)
        level = [fill(n, room, break_long_words=False, break_on_hyphens=False) for n in names]
        if _longest_line(level) <= room and max(n.count("\n") for n in level) <= _USUAL_LINES:
            ax.set_xticks(places, list(map(plain, level)))
            return
        # Where even upright names would overlap, only every second or third place is named.
        inches = self.across / span
        step, upright = ceil(0.8 * _LINE / inches), inches < 2 * _LINE
        width = 22 if inches > 3 * _LINE else _longest_line(names)
        turned = [wrapped(name, width) for name in names[::step]]
        slant: Look = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        if upright or max(n.count("\n") + 1 for n in turned) * _LINE > 0.7 * inches:
            slant = {"rotation": 90, "fontsize": font(7 if upright else 8)}
        ax.set_xticks(places[::step], turned, **slant)
        self._turned = max(self._turned, 0.8 * _LETTER * _longest_line(turned))

    def label_each(self, titles: Sequence[str], xs: Sequence[str], ys: Sequence[str]) -> None:
        """Letter, title and label panels that show different things."""
        size = font(10 if self.columns == 1 else 9, "axes.labelsize")
        for ax, title, x, y in zip(self.axes, titles, xs, ys, strict=True):
            ax.set_title(wrapped(title) if title else "", fontsize=font(9, "axes.titlesize"))
            ax.set_xlabel(wrapped(x) if x else "", fontsize=size)
            ax.set_ylabel(wrapped(y, 30), fontsize=size)
        corner: Look = {"loc": "left", "x": -0.35 / self.across, "fontweight": "bold"}
        for letter, ax in zip(ascii_uppercase, self.axes, strict=False):
            ax.set_title(letter, fontsize=font(11), **corner)

    def label(self, titles: Sequence[str], x: str, y: str, *, alike: bool = True) -> None:
        """Title each panel and label the outer ones. Panels that are `alike` share ticks."""
        # The size of the text in points, and the letters of it that fit across a panel.
        if self.columns == 1:
            size, width = 10, 60
        else:
            size, width = (8, 20) if self.crowded or self.columns > 3 else (9, 26)
        width = max(int(width * self.letters), 16)
        title_size, label_size = font(size, "axes.titlesize"), font(size, "axes.labelsize")
        for i, (ax, title) in enumerate(zip(self.axes, titles, strict=True)):
            bottom, left = i + self.columns >= len(self.axes), i % self.columns == 0
            ax.set_title(wrapped(title, width) if title else "", fontsize=title_size, pad=4)
            if x and (bottom or not self.own):
                ax.set_xlabel(wrapped(x, width), fontsize=label_size)
            if y and left:
                ax.set_ylabel(wrapped(y, min(width, 40)), fontsize=label_size)
            if self.crowded:
                ax.tick_params(labelbottom=bottom or not alike, labelleft=left)

    def finish(self, fit: FitState | None, heading: str, key: Sequence[Artist]) -> Drawn:
        """Add the heading, with any warning about the fit, and the key. Return the Axes."""
        lines = [line for line in (heading, fit and _WARNINGS.get(fit.status)) if line]
        if self.own:
            self._frame("\n".join(plain(fill(line, int(76 * self.letters))) for line in lines), key)
        else:
            first = self.axes[0]
            above = "\n".join(plain(fill(line, 50)) for line in lines)
            first.set_title(
                f"{above}\n{first.get_title()}".strip("\n"), fontsize=font(9, "axes.titlesize")
            )
            if key:
                first.legend(handles=key, fontsize=font(8, "legend.fontsize"), frameon=False)
        return self.axes[0] if len(self.axes) == 1 else self.axes

    def _frame(self, heading: str, key: Sequence[Artist]) -> None:
        """Put the heading above and the key below, and make the figure taller to hold them."""
        figure, labels = self.figure, [str(entry.get_label()) for entry in key]
        width, height = figure.get_size_inches() / zoom()
        columns, lines = _key_shape(labels, width)
        top, bottom = 0.2 * len(heading.splitlines()) + 0.1, 0.2 * lines + 0.1
        rows = 1 if self.crowded else ceil(len(self.axes) / self.columns)
        wrapped_titles = _LINE * max(ax.get_title().count("\n") for ax in self.axes)
        height += top + bottom + rows * (self._turned + wrapped_titles)
        figure.set_size_inches(width * zoom(), height * zoom())
        where: Look = {"y": 1 - 0.1 / height} if self.crowded else {}
        if heading:
            figure.suptitle(heading, fontsize=font(10, "figure.titlesize"), **where)
        if key:
            place: Any = "outside lower center"
            figure.legend(
                handles=key,
                loc=place,
                ncols=columns,
                fontsize=font(9, "legend.fontsize"),
                frameon=False,
            )
        if self.crowded:
            self._set_margins(width, height, top, bottom + self._turned)

    def _set_margins(self, width: float, height: float, top: float, bottom: float) -> None:
        """Lay out a crowded grid by hand, leaving `top` and `bottom` inches free."""
        further_lines = max(ax.get_title().count("\n") for ax in self.axes)
        title, gap = 0.25 + 0.15 * further_lines, 0.3 + 0.25 * further_lines
        if any(label.get_visible() for label in self.axes[0].get_xticklabels()):
            gap += 0.3
        self.figure.subplots_adjust(
            left=1.1 / width,
            right=1 - 0.15 / width,
            bottom=(bottom + 0.7) / height,
            top=1 - (top + title) / height,
            hspace=gap,
            wspace=0.14,
        )


def _key_shape(labels: Sequence[str], width: float) -> tuple[int, int]:
    """Return the most columns of a key that fit in so many inches, and its lines of text."""
    for rows in range(1, len(labels) + 1):
        columns = [list(part) for part in np.array_split(labels, ceil(len(labels) / rows))]
        # Allow 0.068 inches for a letter, and 0.6 for an entry's symbol.
        if len(columns) == 1 or sum(0.068 * _longest_line(c) + 0.6 for c in columns) < width:
            return len(columns), max(sum(text.count("\n") + 1 for text in c) for c in columns)
    return 1, 0


def _longest_line(texts: Sequence[str]) -> int:
    return max((len(line) for text in texts for line in text.split("\n")), default=1)


def _grid_shape(count: int, page: float, aspect: float) -> tuple[int, float, float]:
    """Return a grid's columns, and in inches its width and the height of one of its rows."""
    # Somewhat fewer columns than rows, since panels are wider than they are tall.
    columns = {1: 1, 2: 2, 4: 2}.get(count, max(3, ceil((0.8 * count) ** 0.5)))
    if columns > 2 and page == WIDTH:  # A width that the user has set is left alone.
        page += 0.8
    width = max(page, 1.45 * columns + 1)
    title = 0.5 if count > 1 else 0
    return columns, width, min(aspect * width / columns + title, 4.8)


def _given(ax: Drawn | None, count: int) -> np.ndarray:
    axes = np.ravel(np.asarray(ax, dtype=object))
    if not all(isinstance(each, Axes) for each in axes):
        raise DataError(f"`ax` must be Matplotlib Axes, or a list of them, not {ax!r:.60}.")
    if len(axes) < count:
        raise DataError(
            f"This plot has {count} panels, and `ax` has {len(axes)}. Give {count} Axes, or leave "
            "`ax` out."
        )
    return axes[:count]
