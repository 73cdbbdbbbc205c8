"""The Thurstonian picture: densities on the decision axis, and the boundaries between answers."""

from typing import Any

import numpy as np

from senspy_bayes.design.design import ParameterValues
from senspy_bayes.families.noise import NORMAL
from senspy_bayes.families.parameters import POSITIVE, Latent, Values
from senspy_bayes.inference.estimands import Estimand, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.series import View, make_view
from senspy_bayes.plots.style import Drawn, Look, font, line_style
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError

_BOUNDARY: Look = {"color": look.INK, "linewidth": 0.9, "linestyle": ":"}


def obstacle(fit: FitState) -> str | None:
    design = fit.design
    working = design.working(design.cell_layout, fit.inference.best)
    first = Values(numpy_ops, design.parameters, {k: v[:, :1] for k, v in working.items()})
    with np.errstate(all="ignore"):
        if design.family.latent(first) is None:
            return "its family defines no densities on a decision axis."
    return None


def plot_latent(
    fit: FitState, *, by: Columns = None, only: object = None, ax: Drawn | None = None
) -> Drawn:
    """Draw the densities and boundaries at the estimates, with a panel for each condition."""
    view = with_signals(make_view(fit, by, only, per_panel=1, by_protocol=False))
    example, numbers = _estimates(view)
    count = len(example.densities)
    means, sds, weights, boundaries = np.split(numbers, count * np.arange(1, 4), axis=1)
    shape = example.shape or NORMAL.density
    z = np.linspace(-10, 10, 401)
    # The axis reaches to where a density is too low to tell from 0.
    low, high = z[shape(z) > 2e-3 * shape(z).max()][[0, -1]]
    drawable = np.isfinite(means + sds + weights) & (sds > 0)
    ends = np.r_[(means + low * sds)[drawable], (means + high * sds)[drawable]]
    ends = np.r_[ends, boundaries[np.isfinite(boundaries)]] if len(ends) else np.array([-4, 4])
    peak = shape(z).max() / sds[drawable].min(initial=2)
    panels = Panels(len(view.series), ax, aspect=0.5)
    for i, each in enumerate(panels.axes):
        for k in np.flatnonzero(drawable[i]).tolist():
            x, y = means[i, k] + sds[i, k] * z, weights[i, k] * shape(z) / sds[i, k]
            each.fill_between(x, y, color=look.colour(k), alpha=0.15, linewidth=0)
            each.plot(x, y, gid="density", **_line(k))
        for place in boundaries[i][np.isfinite(boundaries[i])]:
            each.axvline(place, gid="boundary", **_BOUNDARY)
        absent = [name for k, name in enumerate(example.densities) if not drawable[i, k]]
        if not np.isfinite(boundaries[i]).all():
            absent.append("a boundary")
        if absent:
            text = look.wrapped(f"Infinite or undetermined, so not drawn: {', '.join(absent)}", 26)
            each.text(1, 1, text, transform=each.transAxes, ha="right", va="top", fontsize=font(8))
        each.set(xlim=(ends.min() - 0.2, ends.max() + 0.2), ylim=(0, 1.25 * peak), yticks=[])
    panels.label([s.title for s in view.series], example.axis, "Density")
    key = [look.key_line(name, **_line(k)) for k, name in enumerate(example.densities)]
    if boundaries.size:
        key.append(look.key_line("boundary between answers", **_BOUNDARY))
    return panels.finish(fit, f"Latent densities {view.drawn_for}".strip(), key)


def with_signals(view: View) -> View:
    """Leave out series of noise trials alone, whose labels may give no d′."""
    if view.design.family.stimulus_kind != "binary":
        return view
    series = [each for each in view.series if len(view.cells_at(each, 1))]
    if not series:
        raise DataError("The levels in `only` have no signal trials. Pick others.")
    return View(view.fit, series, view.groupings, view.held)


def _in_a_row(picture: Latent) -> np.ndarray:
    """Return all the locations, then the scales, the weights and the boundaries."""
    weights = [(picture.weights or {}).get(name, 1.0) for name in picture.densities]
    return np.r_[*zip(*picture.densities.values(), strict=True), weights, picture.boundaries]


def _line(k: int) -> Look:
    return {**line_style(k), "linestyle": "-" if k % 2 == 0 else "--"}


def _estimates(view: View) -> tuple[Latent, np.ndarray]:
    """Return one picture, and each series' locations, scales, weights and boundaries."""
    design, inference, count = view.design, view.fit.inference, len(view.series)
    binary = design.family.stimulus_kind == "binary"
    stimulus = np.full(count, 1.0 if binary else np.median(design.cells.stimulus))
    layout = view.layout(np.arange(count), stimulus)

    def pictures(points: ParameterValues) -> list[Any]:
        working = {
            name: np.broadcast_to(value, (len(points), count, value.shape[-1]))
            for name, value in design.working(layout, points).items()
        }
        singles = (
            {name: value[p, i][None, None] for name, value in working.items()}
            for p, i in np.ndindex(len(points), count)
        )
        return [design.family.latent(Values(numpy_ops, design.parameters, w)) for w in singles]

    def numbers(points: ParameterValues) -> np.ndarray:
        return np.reshape([_in_a_row(picture) for picture in pictures(points)], (len(points), -1))

    example, size = pictures(inference.best)[0], numbers(inference.best).size
    bounds = bounded((-np.inf, np.inf), size).reshape(count, -1, 2)
    # The scales and the weights, which follow the locations, cannot be negative.
    bounds[:, len(example.densities) : 3 * len(example.densities)] = POSITIVE
    found = inference.at_best(Estimand(numbers, bounds.reshape(-1, 2)))
    return example, found.reshape(count, -1)
