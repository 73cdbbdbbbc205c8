"""What a model's priors imply, before any fit: whole curves or rates, and then each quantity."""

from dataclasses import replace

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from senspy_bayes.checks.priors.check import LEVEL, quantiles
from senspy_bayes.checks.priors.implications import (
    Implied,
    PriorDraws,
    implications,
    upper_answers,
)
from senspy_bayes.design.cells import sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.likelihood import evenly_spaced
from senspy_bayes.estimates.phrases import one_of_each, stimulus_words
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.bins import bin_levels
from senspy_bayes.plots.marks import draw_observed
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.style import Drawn, font
from senspy_bayes.support.arguments import checked_seed
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.tables.labels import as_list

ANSWERS = "answers"  # The name of the panel of curves, or of both kinds of trial.
_MOST_PANELS = 12  # More would not fit a page. The others can be asked for by name.
_CURVES, _DOTS = 40, 800  # Enough draws to show the range, and few enough to tell apart.
_BINS, _GRID = 40, 101
_SHOWN = 0.99  # An axis holds this share of the draws, so that a long tail does not squeeze them.
_LONG_TAIL = 20  # It ends this many times further from 0 than the median.
_LABEL = 26  # The letters that fit across a small panel.


def plot_prior(
    design: Design, name: object = None, seed: int | None = None, ax: Drawn | None = None
) -> Drawn:
    """Draw the panels with these names, by default all."""
    prior = PriorDraws.of(design, np.random.default_rng(checked_seed(seed)))
    rows: dict[str, list[Implied]] = {} if design.family.stimulus_kind == "none" else {ANSWERS: []}
    for row in implications(prior):
        rows.setdefault(row.name, []).append(row)
    names = list(rows)[:_MOST_PANELS] if name is None else _known(as_list(name), list(rows))
    panels = Panels(len(names), ax)
    key: dict[object, Artist] = {}
    for each, own in zip(panels.axes, names, strict=True):
        if rows[own]:
            entries = _draw_draws(each, rows[own])
        elif design.family.stimulus_kind == "numeric":
            entries = _draw_curves(each, prior)
        else:
            entries = _draw_rates(each, prior)
        key |= {entry.get_label(): entry for entry in entries}
    whose = one_of_each(design, design.groupings)
    heading = f"What the priors imply{f' for a typical {whose}' if whose else ''}"
    return panels.finish(None, heading, list(key.values()))


def _known(asked: list[object], names: list[str]) -> list[str]:
    unknown = [name for name in asked if name not in names]
    if unknown or not asked:
        hint = did_you_mean(unknown[0], names) if unknown else ""
        raise DataError(
            f"The prior plot has no panel {listing(unknown) or 'at all in an empty list'}.{hint} "
            f"It has {listing(names, most=30)}."
        )
    return list(map(str, asked))


def _label(ax: Axes, x: str, y: str = "", where: str = "") -> None:
    lines = [look.wrapped(text, _LABEL) for text in (x, where and f"({where})") if text]
    ax.set_xlabel("\n".join(lines), fontsize=font(9, "axes.labelsize"))
    if y:
        ax.set_ylabel(look.wrapped(y, _LABEL - 6), fontsize=font(9, "axes.labelsize"))


def _draw_draws(ax: Axes, rows: list[Implied]) -> list[Artist]:
    """Draw a histogram of each row, and beneath it the median and the interval."""
    edges, log = _edges(rows)
    shares = [np.histogram(row.draws, edges)[0] / len(row.draws) for row in rows]
    top = max(share.max() for share in shares) or 1.0
    for i, (row, share) in enumerate(zip(rows, shares, strict=True)):
        colour, height = look.colour(i), -0.09 * top * (i + 1)
        ax.stairs(share, edges, fill=True, color=colour, alpha=look.BAND_ALPHA, linewidth=0)
        ax.stairs(share, edges, color=colour, gid="prior", label=look.wrapped(row.where, _LABEL))
        middle, *limits = np.clip(quantiles(row), edges[0], edges[-1])
        ax.plot(limits, [height] * 2, color=colour, gid="interval")
        ax.plot(middle, height, "|", color=colour, ms=7, mew=2, gid="median")
    ax.set(yticks=[], ylim=(-0.09 * top * (len(rows) + 1), top * (0.75 + 0.3 * len(rows))))
    ax.spines["left"].set_visible(False)
    if log:
        _log_axis(ax)
    if len(rows) > 1:
        ax.legend(fontsize=font(7, "legend.fontsize"), frameon=False, handlelength=1, borderpad=0)
    _label(ax, rows[0].what, where=rows[0].where if len(rows) == 1 else "")
    return [
        look.key_line(f"median and {LEVEL:.0%} of the prior", look.colour(0), marker="|", mew=2)
    ]


def _edges(rows: list[Implied]) -> tuple[np.ndarray, bool]:
    """Return the edges of the bins, and whether they are even on a log axis."""
    finite = [own for row in rows if len(own := row.draws[np.isfinite(row.draws)])]
    if not finite:
        return np.linspace(0, 1, _BINS + 1), False
    ends = np.array([np.quantile(own, [(1 - _SHOWN) / 2, 0.5, (1 + _SHOWN) / 2]) for own in finite])
    low, middle, high = ends[:, 0].min(), np.median(ends[:, 1]), ends[:, 2].max()
    # A log axis suits a long tail, but not draws that merely reach down to 0.
    if low > 0 and rows[0].bounds[1] == np.inf and high > _LONG_TAIL * middle:
        return np.geomspace(low, high, _BINS + 1), True
    # A little more is shown, but nothing beyond the draws, where a bin would look half empty.
    margin = (high - low) / 20
    low, high = (
        max(low - margin, min(map(np.min, finite))),
        min(high + margin, max(map(np.max, finite))),
    )
    return np.linspace(low, high if high > low else low + 1, _BINS + 1), False


def _log_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(ticker.LogLocator(numticks=4))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _some(prior: PriorDraws, count: int) -> PriorDraws:
    return replace(prior, points=prior.points[:count])


def _observed(design: Design, group: np.ndarray) -> np.ndarray:
    """Return the share of "yes" in each group of cells."""
    totals = sum_by(group, design.cells.counts, group.max() + 1)
    return np.asarray(totals[:, upper_answers(design)[0]].sum(axis=1) / totals.sum(axis=1))


def _draw_curves(ax: Axes, prior: PriorDraws) -> list[Artist]:
    """Draw whole curves, from conditions in turn, over the proportions of all the trials."""
    design, sample = prior.design, prior.sample
    x, trials = design.cells.stimulus, design.cells.trials
    log = bool(getattr(design.family, "log_x", False))
    shown = (trials > 0) & ((x > 0) | (not log))  # A log axis has no place for catch trials.
    grid = (np.geomspace if log else np.linspace)(x[shown].min(), x[shown].max(), _GRID)
    coded, (answers, what) = design.family.code_stimulus(grid[:, None]), upper_answers(design)
    cells = np.resize(evenly_spaced(len(sample.cells), _CURVES), _CURVES)
    for i, cell in enumerate(cells):
        probs = replace(prior, points=prior.points[[i]]).typical(np.full(_GRID, cell), coded)
        curve = probs[0, :, answers].sum(axis=1)
        ax.plot(grid, curve, color=look.colour(0), alpha=0.35, linewidth=0.8, gid="draw")
    bins = np.zeros(len(x), dtype=int)
    bins[shown] = 1 + bin_levels(x[shown], trials[shown])
    with np.errstate(invalid="ignore"):
        places = (np.bincount(bins, trials * x) / np.bincount(bins, trials))[1:]
        draw_observed(ax, places, _observed(design, bins)[1:], "o", color=look.colour(1))
    if log:
        _log_axis(ax)
    ax.set_ylim(-0.04, 1.04)
    _label(ax, stimulus_words(design), what)
    one = look.key_line("one draw from the priors", look.colour(0), linewidth=0.8, alpha=0.6)
    return [one, look.key_mark("your data, pooled", "o", look.colour(1))]


def _draw_rates(ax: Axes, prior: PriorDraws) -> list[Artist]:
    """Draw the share of "yes" on one kind of trial against the other, in one condition.

    Along a law the draws take conditions in turn, since it may fix the first whatever the priors.
    """
    design, sample = prior.design, prior.sample
    answers, what = upper_answers(design)
    signal = np.flatnonzero(sample.cells.stimulus == sample.cells.stimulus.max())
    signal = signal[evenly_spaced(len(signal), _CURVES)] if design.laws else signal[:1]
    coded = design.family.code_stimulus(np.tile([[0.0], [1.0]], (len(signal), 1)))
    rates = _some(prior, _DOTS).typical(signal.repeat(2), coded)[..., answers].sum(axis=-1)
    draw = np.arange(len(rates))
    rates = rates.reshape(len(rates), -1, 2)[draw, draw % len(signal)]
    ax.plot(*rates.T, ".", color=look.colour(0), alpha=0.35, ms=3, mew=0, gid="draw")
    observed = _observed(design, design.cells.stimulus.astype(int))
    draw_observed(ax, observed[:1], observed[1:], "o", color=look.colour(1), ms=7)
    ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
    if {"false_alarm_rate", "hit_rate"} <= design.quantities.keys():
        _label(ax, *(design.quantities[name].caption for name in ("false_alarm_rate", "hit_rate")))
    else:
        _label(ax, *(f"{what}, {kind} trials" for kind in design.family.stimulus_names))
    one = look.key_mark("one draw from the priors", ".", look.colour(0), alpha=0.6)
    return [one, look.key_mark("your data, pooled", "o", look.colour(1))]
