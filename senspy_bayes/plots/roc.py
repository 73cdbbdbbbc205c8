"""ROCs of choices, and type-2 ROCs of confidence.

Families do not define their ROCs. The curve is traced by sweeping the parameter of response bias
through its range, and interpolating the hit rate at each false-alarm rate. Where no one parameter
does that, the model is drawn only at the boundaries between answers.

A type-2 ROC shows how well confidence tells correct choices from errors, for each choice.
"""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri, ndtri_exp

from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.families.counts import cumulative_shares
from senspy_bayes.families.parameters import PROPORTION, Values
from senspy_bayes.inference.estimands import Estimand, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.latent import with_signals
from senspy_bayes.plots.marks import Intervals, draw_band, draw_expected, draw_observed
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.series import View, band, make_view
from senspy_bayes.plots.style import GUIDE_LINE, Drawn, Look
from senspy_bayes.support.arguments import Columns

# Working values, dense where a criterion or the log of a boundary usually lies.
_SWEEP = np.sinh(np.linspace(-4.2, 4.2, 85))
# A parameter is no response bias if its whole sweep moves the false-alarm rate by less than this.
_LEAST_REACH = 0.05
# A hit rate further than this from the curve would be seen to miss it.
_OFF_THE_CURVE = 0.01
_Z_GRID = np.linspace(-4, 4, 81)  # z(F). Beyond 4, a rate is within 0.0001 of 0 or 1.
# Type-2 false-alarm rates, crowded near 0, where the curve is steep.
_TYPE2_GRID = np.linspace(0.02, 0.999, 40) ** 2
_RATE_LIMITS = (-0.02, 1.02)


def _bias_parameter(view: View) -> str | None:
    """Return the parameter that moves false alarms most, if all answers lie on its curve."""
    design, best = view.design, view.fit.inference.best
    noise, signal = _layouts(view)
    reach = {}
    for parameter in design.family.parameters()[1:]:
        if parameter.takes_formula and not parameter.signal_only:
            rates = ndtr(_swept(design, noise, best, parameter.name, 0))
            reach[parameter.name] = np.nanmax(rates, initial=0) - np.nanmin(rates, initial=1)
    if not reach or max(reach.values()) < _LEAST_REACH:
        return None
    name = max(reach, key=reach.__getitem__)
    pairs = (noise, 0), (signal, 1)
    x, y = (_swept(design, layout, best, name, kind)[0, 0] for layout, kind in pairs)
    at_x, at_y = (
        _z_rates(design, design.values(layout, best), kind)[0, 0] for layout, kind in pairs
    )
    strays = np.abs(ndtr(_interpolate(at_x, x, y)) - ndtr(at_y)) > _OFF_THE_CURVE
    return None if strays.any() else name


def _layouts(view: View) -> tuple[Layout, Layout]:
    """Return each series' noise row, and its signal row."""
    index = np.arange(len(view.series))
    return view.layout(index, np.zeros(len(index))), view.layout(index, np.ones(len(index)))


def _z_rates(design: Design, values: Values, kind: int) -> np.ndarray:
    """Return z of the probability of an answer above each boundary, accurate in both tails."""
    stimulus = design.family.code_stimulus(np.full((1, 1), float(kind)))
    log_probs = design.family.log_probs(numpy_ops, values, stimulus)
    below = np.logaddexp.accumulate(log_probs, axis=-1)[..., :-1]
    above = np.logaddexp.accumulate(log_probs[..., ::-1], axis=-1)[..., -2::-1]
    return np.sign(below - above) * ndtri_exp(np.minimum(below, above))


def _curve_estimand(view: View, name: str, z_false_alarms: np.ndarray) -> Estimand:
    """Return z(H) at each z(F), series after series. It is NaN where the model cannot go."""
    design, count, (noise, signal) = view.design, len(view.series), _layouts(view)

    def function(points: ParameterValues) -> np.ndarray:
        shape = len(points), count, len(_SWEEP)
        x, y = (
            np.broadcast_to(_swept(design, layout, points, name, kind), shape).reshape(-1, shape[2])
            for layout, kind in ((noise, 0), (signal, 1))
        )
        curves = [_interpolate(z_false_alarms, *pair) for pair in zip(x, y, strict=True)]
        return np.reshape(curves, (len(points), -1))

    work = 40 * count * len(_SWEEP) * len(design.cells.answers)
    return Estimand(
        function, bounded((-np.inf, np.inf), count * len(z_false_alarms)), work, is_curve=True
    )


def _points_estimand(view: View) -> Estimand:
    """Return z(F), and then z(H), at each series' boundaries."""
    design, pair = view.design, _layouts(view)
    shape = len(view.series), len(design.cells.answers) - 1

    def function(points: ParameterValues) -> np.ndarray:
        rates = [
            np.broadcast_to(
                _z_rates(design, design.values(layout, points), k), (len(points), *shape)
            )
            for k, layout in enumerate(pair)
        ]
        return np.stack(rates, axis=1).reshape(len(points), -1)

    columns = 2 * shape[0] * shape[1]
    return Estimand(function, bounded((-np.inf, np.inf), columns), 20 * columns)


def _swept(
    design: Design, layout: Layout, points: ParameterValues, name: str, kind: int
) -> np.ndarray:
    """Return z of the rate above the middle boundary, as (points, rows, values of a parameter)."""
    working = design.working(layout, points)
    rows = max(value.shape[1] for value in working.values())
    working = {
        key: np.broadcast_to(value, (len(points), rows, value.shape[2])).repeat(len(_SWEEP), axis=1)
        for key, value in working.items()
    }
    working[name] = np.broadcast_to(
        np.tile(_SWEEP, rows)[:, None], (len(points), rows * len(_SWEEP), 1)
    )
    rates = _z_rates(design, Values(numpy_ops, design.parameters, working), kind)
    return rates[..., (rates.shape[-1] - 1) // 2].reshape(len(points), rows, -1)


def _interpolate(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    known = np.isfinite(x) & ~np.isnan(y)
    if known.sum() < 2:
        return np.full(len(at), np.nan)
    order = np.argsort(x[known])
    return np.interp(at, x[known][order], y[known][order], left=np.nan, right=np.nan)


def without_two_stimuli(fit: FitState) -> str | None:
    if fit.design.family.stimulus_kind != "binary":
        return "an ROC needs two kinds of trial, such as noise and signal."
    return None


def plot_roc(
    fit: FitState,
    *,
    by: Columns = None,
    only: object = None,
    conf_level: float | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw the hit rate against the false-alarm rate, with a band for the hit rate."""
    return _plot(fit, by, only, fit.level(conf_level), ax, z_axes=False)


def plot_zroc(
    fit: FitState,
    *,
    by: Columns = None,
    only: object = None,
    conf_level: float | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw the ROC on z axes. Rates of 0 and 1 are infinite there, and are marked at the edge."""
    return _plot(fit, by, only, fit.level(conf_level), ax, z_axes=True)


def _plot(
    fit: FitState, by: Columns, only: object, level: float, ax: Drawn | None, *, z_axes: bool
) -> Drawn:
    view = with_signals(make_view(fit, by, only))
    name = _bias_parameter(view)
    observed = _z_points(view, view.design.cells.counts)
    finite = observed[np.isfinite(observed)]
    low, high = min(finite.min(initial=0) - 0.4, -2.5), max(finite.max(initial=0) + 0.4, 2.5)

    def scale(z: np.ndarray) -> np.ndarray:
        # Matplotlib drops infinite points, so they are put far outside the axes instead.
        return np.clip(z, -50, 50) if z_axes else ndtr(z)

    model = _model_rates(view, name, level)
    pooled = _z_points(view, view.expected) if view.drawn_for else None
    panels = Panels(len(view.panels), ax, aspect=0.8)
    for i, series in enumerate(view.series):
        each, k = panels.axes[view.panels.index(series.panel)], view.labels.index(series.label)
        if name:
            draw_band(each, scale(_Z_GRID), Intervals(*scale(model[:, i])), look.colour(k), lw=1.5)
        else:
            _draw_points(each, scale(model[:, i]), look.colour(k))
        dots = np.clip(observed[i], low, high) if z_axes else ndtr(observed[i])
        edge = z_axes & np.isinf(observed[i]).any(axis=0)
        dot = _dot_style(panels, k)
        draw_observed(each, dots[0, ~edge], dots[1, ~edge], look.marker(k), **dot)
        if edge.any():
            each.plot(*dots[:, edge], look.marker(k), mfc="white", gid="infinite", **dot)
        if pooled is not None:
            draw_expected(each, *scale(pooled[i]))
    _square_axes(panels, (low, high) if z_axes else _RATE_LIMITS)
    names = ("z(false-alarm rate)", "z(hit rate)") if z_axes else ("False-alarm rate", "Hit rate")
    panels.label(view.panels, *names)
    key = look.key_series(view.labels)
    key.append(look.key_interval(f"model, {look.interval_name(level)}"))
    if z_axes and np.isinf(observed).any():
        key.append(look.key_mark("rate of 0 or 1 (infinite z)", "o", mfc="white"))
    return _finish(panels, view, key)


def _finish(panels: Panels, view: View, key: list[Artist]) -> Drawn:
    """Say what the marks are. A pooled point need not lie on any one subject's curve."""
    heading = "Data (dots) and model (lines)"
    if view.drawn_for:
        heading = f"Pooled data (dots) and the model {view.drawn_for} (lines)"
        key.append(look.key_mark("model, pooled like the data", "x", markersize=5))
    return panels.finish(view.fit, heading, key)


def _model_rates(view: View, bias: str | None, level: float) -> np.ndarray:
    """Return z-rates as (estimate, lower and upper; series; …).

    With a `bias` parameter they are z(H) along the grid, and otherwise (z(F) and z(H); boundaries).
    """
    count = len(view.series)
    if bias:
        return band(view.fit, _curve_estimand(view, bias, _Z_GRID), level).reshape(3, count, -1)
    return band(view.fit, _points_estimand(view), level).reshape(3, 2, count, -1).swapaxes(1, 2)


def _z_points(view: View, counts: np.ndarray) -> np.ndarray:
    """Return z(F) and z(H) from the cells' counts, as (series, 2, boundaries)."""
    return -ndtri(cumulative_shares(view.totals(counts)))


def _dot_style(panels: Panels, k: int) -> Look:
    return {"color": look.colour(k), "ms": 4 if panels.crowded else 5.5, "clip_on": False}


def _square_axes(panels: Panels, limits: tuple[float, float]) -> None:
    """Give both axes the same limits, and draw the diagonal of chance."""
    for ax in panels.axes:
        ax.plot(limits, limits, zorder=0, **GUIDE_LINE)
        ax.set(xlim=limits, ylim=limits, aspect="equal")


def _draw_points(ax: Axes, model: np.ndarray, colour: str) -> None:
    """Draw the model at each boundary, in the box of its two intervals."""
    (x, y), (left, bottom), (right, top) = model
    box: Look = {
        "color": colour,
        "alpha": look.BAND_ALPHA,
        "linewidth": 0,
        "align": "edge",
    }
    ax.bar(left, top - bottom, right - left, bottom, gid="band", **box)
    ax.plot(x, y, "+-", color=colour, linewidth=1, markersize=10, gid="model")


def without_confidence(fit: FitState) -> str | None:
    design = fit.design
    with np.errstate(all="ignore"):
        curve = design.family._type2_roc(
            design.values(design.cell_layout, fit.inference.best), _TYPE2_GRID
        )
    return "its family has no model of confidence apart from the choice." if curve is None else None


def plot_type2_roc(
    fit: FitState,
    *,
    by: object = None,
    only: object = None,
    conf_level: float | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw the rate of high confidence when correct against that when wrong."""
    view, level = with_signals(make_view(fit, by, only, per_panel=1)), fit.level(conf_level)
    count = len(view.series)
    model = band(fit, _type2_curves(view), level).reshape(3, count, 2, -1)
    observed = _type2_points(view, view.design.cells.counts)
    pooled = _type2_points(view, view.expected) if view.drawn_for else None
    panels = Panels(count, ax, aspect=0.8)
    for i, each in enumerate(panels.axes):
        for k in range(2):
            draw_band(each, _TYPE2_GRID, Intervals(*model[:, i, k]), look.colour(k), lw=1.5)
            wrong, correct = observed[i, k]
            draw_observed(each, wrong, correct, look.marker(k), **_dot_style(panels, k))
            if pooled is not None:
                draw_expected(each, *pooled[i, k])
    _square_axes(panels, _RATE_LIMITS)
    panels.label([s.title for s in view.series], "Confident when wrong", "Confident when correct")
    key = look.key_series([f"chose the {name}" for name in view.design.family.stimulus_names])
    key.append(look.key_interval(f"model, {look.interval_name(level)}"))
    return _finish(panels, view, key)


def _type2_curves(view: View) -> Estimand:
    design, layout, shape = view.design, _layouts(view)[1], (len(view.series), 2 * len(_TYPE2_GRID))

    def function(points: ParameterValues) -> np.ndarray:
        hits = design.family._type2_roc(design.values(layout, points), _TYPE2_GRID)
        assert hits is not None
        return np.broadcast_to(hits, (len(points), *shape)).reshape(len(points), -1)

    columns = shape[0] * shape[1]
    return Estimand(function, bounded(PROPORTION, columns), 10 * columns, is_curve=True)


def _type2_points(view: View, counts: np.ndarray) -> np.ndarray:
    """Return the rates as (series, choices, wrong and correct, boundaries)."""
    first, second = np.split(view.totals(counts), 2, axis=-1)
    # From the surest answer inwards. A first choice is wrong on the second stimulus.
    return cumulative_shares(np.stack([first[:, ::-1], second[..., ::-1]], axis=1))
