"""The brief page's answer to when a quantity reaches a limit, such as a shelf life."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from senspy_bayes.design.words import and_list, capitalised
from senspy_bayes.estimates.grid_rows import spans_decades
from senspy_bayes.inference.estimands import Interval
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.marks import IntervalAxis, Intervals, draw_band, log_axis
from senspy_bayes.plots.style import GUIDE_LINE, Look, axes, font, line_style, plain
from senspy_bayes.report.brief.answer import (
    MOST_DRAWN,
    MOST_ROWS,
    PageAnswer,
    Row,
    as_many_as_fit,
    cut,
    heading_of,
    row_names,
)
from senspy_bayes.report.brief.estimates import meaning_of
from senspy_bayes.report.contents import embedded
from senspy_bayes.report.crossings import MOST_IN_SENTENCES, CrossingWords, Reached
from senspy_bayes.support.messages import as_note

_MOST_BANDS = 4  # More would hide each other, and the curves are then drawn alone.
_POINTS = 41
_FURTHEST = 2  # The picture follows a curve so many times the tested range beyond the data.
_MARGIN = 0.04
_STACKED = 0.015  # Intervals on one limit are drawn this share of the height apart.
# The page says these in its own words, by their kinds: the first if it has room for every row.
_SAID_OF_ROWS = (
    *("crossing_extrapolated", "never_reached", "already_passed", "crossing_undetermined"),
    *("may_never_reach", "may_have_passed"),
)
_SAID = (
    "crossing",
    "crossing_of_mean",
    "draws_without_crossing",
    "typical_group",
    "population_mean",
)


def crossing_answer(fit: FitState, words: CrossingWords, table: pd.DataFrame) -> PageAnswer:
    """Return the answer to a table of crossings."""
    curves, rows = words.curves, words.rows
    # The earliest decide a shelf life, so they are the ones to show if not all can be.
    by_risk = sorted(rows, key=lambda row: np.nan_to_num([row.lower, row.estimate]).tolist())
    shown = rows if len(rows) <= MOST_ROWS else by_risk[:MOST_ROWS]
    drawn = rows if len(rows) <= MOST_DRAWN else by_risk[:MOST_DRAWN]
    footnotes = [meaning_of(fit, curves.quantity), _whose(words)]
    if len(shown) < len(rows):
        footnotes.append(f"The table has the {len(shown)} of {len(rows):,} with the lowest ranges.")
    notes = map(as_note, table.attrs.get("notes", []))
    said = _SAID if len(shown) < len(rows) else (*_SAID, *_SAID_OF_ROWS)
    return PageAnswer(
        question=_question(words),
        proviso=_proviso(words),
        summary=[*as_many_as_fit(_outcomes(words)), _caution(words)],
        name_heading=heading_of(curves.grid.labels) or ("Value" if len(rows) > 1 else ""),
        headings=[f"{capitalised(cut(words.column, 30))} ({100 * words.level:g}% interval)"],
        rows=[_row(words, row) for row in shown] if len(rows) > MOST_IN_SENTENCES else [],
        footnotes=footnotes,
        picture=embedded(partial(_draw, fit, replace(words, rows=drawn)), _caption(words, drawn)),
        notes=[each for each in notes if each.kind not in said],
    )


def _question(words: CrossingWords) -> str:
    goals = and_list(list(dict.fromkeys(words.goal(row.value) for row in words.rows)))
    verb = "fall to" if all(row.sign < 0 for row in words.rows) else "reach"
    when = f"After how many {words.unit.many}" if words.unit else f"At what {words.column}"
    return f"{when} does {words.curves.quantity.spoken} {verb} {goals}?"


def _outcomes(words: CrossingWords) -> list[str]:
    rows = words.rows
    if len(rows) <= MOST_IN_SENTENCES:
        return list(map(words.sentence, rows))
    known = sorted((row for row in rows if not np.isnan(row.estimate)), key=lambda r: r.estimate)
    ends = [words.sentence(row) for row in (*known[:1], *known[1:][-1:])]
    return [f"Of the {len(rows):,} results, these are the lowest and the highest.", *ends]


def _proviso(words: CrossingWords) -> str:
    outside = [r for r in words.rows if r.estimate > -np.inf and not words.is_tested(r, r.estimate)]
    if not outside:
        return ""
    which = "This answer lies" if len(words.rows) == 1 else "Part of this answer lies"
    return (
        f"{which} outside {words.tested(outside[0])}. It assumes that the curve keeps its shape "
        "there, which this study cannot show."
    )


def _caution(words: CrossingWords) -> str:
    """Say which end of an interval to go by, and where that is."""
    rows = words.rows
    sides = {row.short_of for row in rows}
    stay = f"to stay {sides.pop()}" if len(sides) == 1 else "not to pass"
    example, end = (", as for a shelf life,", "earlier") if words.unit else (",", "lower")
    rule = f"If that is a limit {stay}{example} the cautious end of an interval is the {end} one"
    if len(rows) > MOST_IN_SENTENCES or np.isnan([row.lower for row in rows]).any():
        return f"{rule}."
    several = len({row.value for row in rows}) > 1
    ends = []
    for row in rows:
        whose = ", ".join(
            filter(None, [cut(row.name, 40), words.goal(row.value) if several else ""])
        )
        ends.append(_cautious_end(words, row) + (f" for {whose}" if whose else ""))
    return f"{rule}: {'; '.join(ends)}."


def _cautious_end(words: CrossingWords, row: Reached) -> str:
    if row.lower == -np.inf:
        return f"no {words.unit.one if words.unit else 'value'} is shown to be safe"
    if row.lower == np.inf:
        return f"beyond {words.tested(row)}"
    outside = "" if words.is_tested(row, row.lower) else " (not tested)"
    return words.counted(row.texts[1]) + outside


def _row(words: CrossingWords, row: Reached) -> Row:
    ends = {"∞": "never", "-∞": "start"}
    estimate, lower, upper = (ends.get(text, text) for text in row.texts)
    number = estimate if lower == upper else f"{estimate} ({lower} to {upper})"
    name = row_names(words.curves.grid.labels)[row.curve]
    if len({each.value for each in words.rows}) > 1:
        name = ", ".join(filter(None, [name, words.goal(row.value)]))
    if words.is_tested(row, row.estimate):
        return Row(name, [number], "inconclusive", "Within the tested range")
    if np.isfinite(row.estimate):
        return Row(name, [number], "qualified", "Outside the tested range")
    if np.isnan(row.estimate):
        return Row(name, [number], "qualified", "Not determined")
    label = f"Stays {row.short_of}" if row.estimate > 0 else f"{row.beyond} from the start"
    return Row(name, [number], "qualified", capitalised(label))


def _whose(words: CrossingWords) -> str:
    notes = words.curves.grid.whose
    is_mean = bool(words.curves.grid.populations)
    return " ".join([*notes, *(["The answer is where that mean gets there."] if is_mean else [])])


def _caption(words: CrossingWords, drawn: list[Reached]) -> str:
    caption = "A line is the fitted curve, and a dot is where it reaches the dashed limit."
    if len({row.curve for row in drawn}) <= _MOST_BANDS:
        caption += f" Bands and bars are {100 * words.level:g}% intervals."
    if len(drawn) < len(words.rows):
        caption += f" The {len(drawn)} with the lowest ranges are drawn."
    return caption


def _draw(fit: FitState, words: CrossingWords) -> Axes:
    """Draw each curve, the limit, and the place where they meet with its interval."""
    curves, ax = words.curves, axes(size=(6.4, 3.4))
    numbers = sorted({row.curve for row in words.rows})
    has_bands, (low, high), is_log = len(numbers) <= _MOST_BANDS, *_extent(words)
    x = (np.geomspace if is_log else np.linspace)(low, high, _POINTS)
    along = curves.at(np.repeat(numbers, len(x)), np.tile(x, len(numbers)))
    along = replace(along, is_curve=True, interval=Interval.ELLIPSOID)
    inference = fit.inference
    found = inference.sketch(along, words.level) if has_bands else inference.summarise(along, None)
    bands = np.array([found.estimate, found.lower, found.upper]).reshape(3, len(numbers), -1)
    names = {row.curve: row.name for row in words.rows}
    for k, number in enumerate(numbers):
        look = line_style(k)
        colour, label = look.pop("color"), plain(cut(names[number], 30))
        band = bands[:, k] if has_bands else np.where([[1], [0], [0]], bands[:, k], np.nan)
        draw_band(ax, x, Intervals(*band), colour, label=label, **look)
    _frame(ax, words, x, bands if has_bands else bands[:1])
    if is_log:
        log_axis(ax, "x", low, high)
    ax.set_xlim(low, high)
    _mark_crossings(IntervalAxis(ax, low, high), words, numbers, with_bars=has_bands)
    if 1 < len(numbers) <= MOST_ROWS:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=font(9))
    return ax


def _extent(words: CrossingWords) -> tuple[tuple[float, float], bool]:
    """Return the ends of the picture, and whether its axis is logarithmic."""
    curves = words.curves
    is_log = spans_decades(curves.tested_values)
    forth, back = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    low, high = forth(curves.tested_values[[0, -1]])
    found = np.array([(row.estimate, row.lower, row.upper) for row in words.rows])
    found = forth(found[np.isfinite(found)])
    near = found[np.abs(found - np.clip(found, low, high)) <= _FURTHEST * (high - low)]
    first, last = near.min(initial=low), near.max(initial=high)
    margin = _MARGIN * (last - first)
    ends = back([first - margin * (first < low), last + margin * (last > high)])
    first, last = np.clip(ends, curves.reach[0], curves.reach[-1]).tolist()
    return (first, last), is_log


def _frame(ax: Axes, words: CrossingWords, x: np.ndarray, bands: np.ndarray) -> None:
    """Draw the limits and the axes, and shade what was not tested."""
    curves, goals = words.curves, sorted({row.value for row in words.rows})
    for goal in goals:
        ax.axhline(goal, **GUIDE_LINE)
    low, high = curves.tested_values[[0, -1]]
    for start, end in ((x[0], low), (high, x[-1])):
        if start < end and not np.isclose(start, end, rtol=1e-12, atol=0):
            ax.axvspan(start, end, color="#808080", alpha=0.12, lw=0)
            edge, side = (end, "right") if end == low else (start, "left")
            where: Look = {"transform": ax.get_xaxis_transform(), "ha": side, "va": "bottom"}
            ax.text(edge, 1, " not tested ", fontsize=font(8), color="#555555", **where)
    # Beyond the data a band can grow so wide that it would flatten all else.
    seen = np.r_[bands[0].ravel(), bands[..., (x >= low) & (x <= high)].ravel(), goals]
    least, most = np.min(seen[np.isfinite(seen)]), np.max(seen[np.isfinite(seen)])
    margin = 2 * _MARGIN * ((most - least) or 1)
    ax.set_ylim(least - margin, most + margin)
    ax.set(xlabel=plain(cut(words.column, 60)), ylabel=plain(cut(curves.quantity.caption, 45)))
    if curves.quantity.is_proportion:
        ax.yaxis.set_major_formatter(PercentFormatter(1))


def _mark_crossings(
    axis: IntervalAxis, words: CrossingWords, numbers: list[int], *, with_bars: bool
) -> None:
    apart = _STACKED * np.ptp(axis.ax.get_ylim()) if with_bars else 0
    for row in words.rows:
        k = numbers.index(row.curve)
        colour = line_style(k)["color"]
        height = np.array([row.value + apart * (k - (len(numbers) - 1) / 2)])
        own = Intervals(*np.array([[row.estimate], [row.lower], [row.upper]]))
        if with_bars:
            axis.bars(height, own, colour, lw=2.5)
            for limit in own[1:]:
                axis.mark_beyond(height, limit, colour)
        if axis.low <= row.estimate <= axis.high:
            axis.points(height, own.estimate, "o", color=colour, mec="white", ms=8, zorder=5)
